//! The report for people.

use std::fmt::Write;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use anstyle::AnsiColor;

use super::{Finding, Location, Report, Stats, Step, Verdict};
use crate::files;
use crate::support::harmless;

/// The most findings, calls, inputs and names that are spelt out.
const MOST_FINDINGS: usize = 20;
const MOST_STEPS: usize = 12;
const MOST_INPUTS: usize = 12;
const MOST_NAMES: usize = 12;

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first `most` items, and how many more there are.
fn abridged(mut items: Vec<String>, most: usize) -> Vec<String> {
    if items.len() > most + 1 {
        let more = items.split_off(most).len();
        items.push(format!("and {more} more (see --format json)"));
    }
    items
}

impl Step {
    /// The inputs in a few words, or nothing if there are none.
    fn condition(&self) -> Option<String> {
        let few = self.inputs.len() <= MOST_INPUTS / 3;
        let shown: Vec<String> = self
            .inputs
            .iter()
            .filter(|input| few || input.notable)
            .map(|input| format!("{} {} {}", input.name, if input.meets { "==" } else { "=" }, input.value))
            .collect();
        let rest = match (shown.len(), self.inputs.len()) {
            (_, 0) => return None,
            (0, _) => "all inputs are 0",
            (shown, all) if shown < all => ", and the other inputs are 0",
            _ => "",
        };
        Some(abridged(shown, MOST_INPUTS).join(", ") + rest)
    }
}

impl Finding {
    /// What the binary does, and when.
    pub(super) fn remarks(&self) -> Vec<String> {
        let at = self.instruction.as_ref().map(|it| format!("at {} ({})", it.address, it.text));
        let mut remarks: Vec<String> = match (&self.binary, at) {
            (Some(binary), Some(at)) => vec![format!("{binary}, {at}")],
            (None, Some(at)) => vec![format!("in the binary {at}")],
            (binary, None) => binary.iter().cloned().collect(),
        };
        let Some((last, before)) = self.counterexample.split_last() else { return remarks };
        let calls = before.chunk_by(|a, b| a == b).enumerate().map(|(position, same)| {
            let times = if same.len() > 1 { format!(", {} times", same.len()) } else { String::new() };
            let inputs = same[0].condition().map(|inputs| format!(" with {inputs}")).unwrap_or_default();
            format!(
                "{} {}{inputs}{times}",
                if position == 0 { "from start-up, call" } else { "then" },
                same[0].function
            )
        });
        remarks.extend(abridged(calls.collect(), MOST_STEPS));
        remarks.extend(match (before.is_empty(), last.condition()) {
            (true, inputs) => inputs.map(|inputs| format!("when {inputs}")),
            (false, Some(inputs)) => Some(format!("then {} with {inputs}", last.function)),
            (false, None) => Some(format!("then {}", last.function)),
        });
        remarks
    }

    /// The finding with its line of source, in colour.
    pub(crate) fn styled(&self) -> String {
        self.styled_as(&self.verdict.to_string())
    }

    /// The same, under another word than its verdict.
    pub(super) fn styled_as(&self, word: &str) -> String {
        let level = if self.verdict == Verdict::Different { Level::ERROR } else { Level::WARNING };
        let mut group = Group::with_title(level.with_name(word).primary_title(harmless(&self.summary)));
        let mut remarks = self.remarks();
        match self.location.as_ref().map(|location| (location, excerpt(location))) {
            Some((location, Some((line, span)))) => {
                let mark = AnnotationKind::Primary.span(span).label(self.source.as_deref().map(harmless));
                let snippet = Snippet::source(line).line_start(location.line as usize).path(harmless(&location.file));
                group = group.element(snippet.annotation(mark));
            }
            other => {
                let origin = |(at, _): (&Location, _)| {
                    Origin::path(harmless(&at.file)).line(at.line as usize).char_column(at.column as usize)
                };
                group = group.elements(other.map(origin));
                remarks.splice(..0, self.source.clone());
            }
        }
        let remarks = remarks.iter().map(|remark| Level::NOTE.no_name().message(harmless(remark)));
        let help = self.help.iter().map(|help| Level::HELP.message(harmless(help)));
        Renderer::styled().render(&[group.elements(remarks.chain(help))]) + "\n\n"
    }
}

/// The line at a location, and the bytes of it to mark.
fn excerpt(location: &Location) -> Option<(String, std::ops::Range<usize>)> {
    let line = files::read_text(&location.path).ok()?.lines().nth(location.line.checked_sub(1)? as usize)?.to_owned();
    let boundary =
        |column: u32| line.char_indices().nth(column.saturating_sub(1) as usize).map_or(line.len(), |(at, _)| at);
    let span = boundary(location.column)..boundary(location.column.saturating_add(location.length.max(1)));
    Some((line, span))
}

impl Report {
    /// The findings and a summary, as plain text.
    pub fn to_text(&self) -> String {
        anstream::adapter::strip_str(&self.styled()).to_string()
    }

    /// The same, in colour.
    pub(crate) fn styled(&self) -> String {
        let (known, mut findings): (Vec<&Finding>, Vec<_>) = self.findings().partition(|finding| finding.is_known());
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.verdict));
        let mut text: String = findings.iter().take(MOST_FINDINGS).map(|finding| finding.styled()).collect();
        text.extend(self.contracts.iter().map(|contracts| contracts.table()));
        let mut list = |heading: &str, items: Vec<String>| {
            if !items.is_empty() {
                let _ = writeln!(text, "{heading}:");
                items.iter().for_each(|item| text.extend(["  - ", &harmless(item), "\n"]));
            }
        };
        list("also", findings.iter().skip(MOST_FINDINGS).map(|it| format!("{}: {}", it.verdict, it.summary)).collect());
        list("unknown, and listed in the baseline", known.iter().map(|it| it.summary.clone()).collect());
        list("no longer needed in the baseline", self.resolved());
        list("left out", self.left_out.iter().map(|it| format!("{}: {}", it.name, it.reason)).collect());
        list("absent from the binary", abridged(self.absent.clone(), MOST_NAMES));
        list("open hazards", abridged(self.hazards.open_lines(), MOST_NAMES));
        list("notes", abridged(self.notes.clone(), MOST_NAMES));
        if self.passes() {
            list("assuming", abridged(self.assumptions.clone(), MOST_FINDINGS));
        }
        text.extend(
            self.stats.as_ref().map(|stats| format!("{}goals closed by:\n{}", stats.table(), self.goals.by_method)),
        );
        text.extend(self.totals().into_iter().map(|line| harmless(&line) + "\n"));
        text + &self.summary()
    }

    fn summary(&self) -> String {
        let count = |verdict| self.functions.iter().filter(|function| function.verdict == verdict).count();
        let mut parts =
            vec![format!("{} of {} proved", count(Verdict::Equivalent), counted(self.functions.len(), "function"))];
        let failed = [Verdict::Different, Verdict::Unknown].into_iter().filter(|&verdict| count(verdict) > 0);
        parts.extend(failed.map(|verdict| format!("{} {verdict}", count(verdict))));
        parts.extend((!self.problems.is_empty()).then(|| counted(self.problems.len(), "other problem")));
        let colour = match self.verdict {
            Verdict::Equivalent => AnsiColor::Green,
            Verdict::Unknown => AnsiColor::Yellow,
            Verdict::Different => AnsiColor::Red,
        };
        let (style, target) =
            (colour.on_default().bold(), self.target.as_ref().map(|it| format!(" ({it})")).unwrap_or_default());
        format!("{style}{}{style:#}: {}{target}: {}\n", self.verdict, harmless(&self.binary), parts.join(", "))
    }
}

impl Stats {
    pub(crate) fn table(&self) -> String {
        let mut text = format!("time: {:.3} s\n", self.seconds);
        for (heading, timings) in [("by phase", &self.phases), ("slowest functions", &self.slowest_functions)] {
            let _ = writeln!(text, "{heading}:");
            text.extend(timings.iter().map(|it| format!("  {:8.3} s  {}\n", it.seconds, harmless(&it.name))));
        }
        text
    }
}
