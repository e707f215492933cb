//! Hazards for people.

use std::fmt::Write;

use anstyle::AnsiColor;

use super::{FilesRead, HazardReport, HazardStatus, Hazards, pretty};
use crate::support::harmless;

impl HazardReport {
    pub(super) fn position(&self) -> String {
        self.location.as_ref().map(|at| format!("{}:{}:{}", at.file, at.line, at.column)).unwrap_or_default()
    }

    /// When it fails, if it is open.
    pub(super) fn circumstances(&self) -> String {
        let Some(call) = &self.input else {
            return if self.undecided { "undecided" } else { "" }.into();
        };
        let inputs: Vec<String> = call.inputs.iter().map(|input| format!("{} = {}", input.name, input.value)).collect();
        let with = if inputs.is_empty() { String::new() } else { format!(" with {}", inputs.join(", ")) };
        format!("in a call of {}{with}", call.function)
    }

    fn line(&self) -> String {
        let circumstances = Some(self.circumstances()).filter(|it| !it.is_empty()).map(|it| format!(" ({it})"));
        harmless(&format!(
            "{}: {} in {}{}",
            self.position(),
            self.kind,
            self.function,
            circumstances.unwrap_or_default()
        ))
    }
}

impl Hazards {
    /// The counts, in a few words.
    pub(crate) fn summary(&self) -> String {
        if !self.examined {
            let hint = if self.open > 0 { " (not examined: see `iotsv hazards`)" } else { "" };
            return format!("{} open{hint}", self.open);
        }
        let count = |status| self.list.iter().filter(|hazard| hazard.status == status).count();
        let undecided =
            if self.undecided > 0 { format!("; {} of the open are undecided", self.undecided) } else { String::new() };
        format!(
            "{} open, {} safe, {} unreachable{undecided}",
            self.open,
            count(HazardStatus::Safe),
            count(HazardStatus::Unreachable)
        )
    }

    /// What is open, one a line.
    pub(super) fn open_lines(&self) -> Vec<String> {
        let open = self.list.iter().filter(|hazard| hazard.status.is_open());
        let unexamined = self.unexamined.iter().map(|reason| format!("not examined: {reason}"));
        open.map(|hazard| format!("{}: {}", hazard.status, hazard.line())).chain(unexamined).collect()
    }

    /// Every hazard, in colour.
    pub(crate) fn styled(&self) -> String {
        let mut text = String::new();
        for hazard in &self.list {
            let colour = match hazard.status {
                HazardStatus::Fails => AnsiColor::Red,
                HazardStatus::MayFail => AnsiColor::Yellow,
                HazardStatus::Safe | HazardStatus::Unreachable => AnsiColor::Green,
            };
            let style = colour.on_default().bold();
            let _ = writeln!(text, "{style}{:11}{style:#} {}", hazard.status, hazard.line());
        }
        for (heading, items) in [
            ("not examined", &self.unexamined),
            ("not examined, and not counted", &self.unrated),
            ("notes", &self.notes),
            ("assuming", &self.assumptions),
        ] {
            text.extend((!items.is_empty()).then(|| format!("{heading}:\n")));
            text.extend(items.iter().map(|item| format!("  - {}\n", harmless(item))));
        }
        text.extend(self.read.as_ref().and_then(FilesRead::line).map(|line| harmless(&line) + "\n"));
        text + &format!("hazards: {}\n", self.summary())
    }

    /// One JSON object.
    pub fn to_json(&self) -> String {
        pretty(self)
    }
}
