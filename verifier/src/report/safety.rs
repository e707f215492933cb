//! The outcome of `iotsv prove`, for people.

use std::fmt::Write;

use anstyle::AnsiColor;

use crate::safety::{Moment, OutputValue, Report, Verdict};
use crate::support::harmless;

/// How many cycles are shown from each end of a long trace.
const TRACE_END: usize = 100;

/// One cycle of a trace in which something changes.
pub(super) struct Row<'a> {
    pub moment: &'a Moment,
    /// The boxes of the chart that it passes.
    pub way: Option<String>,
    /// The outputs that are new, or wrong.
    pub outputs: Vec<&'a OutputValue>,
    /// How many rows are left out before this one.
    pub skipped: usize,
}

impl Report {
    pub(super) fn rows(&self) -> Vec<Row<'_>> {
        let (mut rows, mut before): (Vec<Row>, &[OutputValue]) = (Vec::new(), &[]);
        for moment in &self.trace {
            let now = moment.chart.as_ref().map_or(&[][..], |step| &step.outputs);
            let outputs: Vec<_> = now.iter().filter(|output| !output.agrees || !before.contains(output)).collect();
            let way = moment.chart.as_ref().map(|step| {
                step.way.join(" -> ") + &step.remark.map(|remark| format!(" ({remark})")).unwrap_or_default()
            });
            let moves = moment.chart.as_ref().is_some_and(|step| step.way.len() > 1);
            if moves || !moment.events.is_empty() || !outputs.is_empty() {
                rows.push(Row { moment, way, outputs, skipped: 0 });
            }
            before = now;
        }
        if rows.len() > 2 * TRACE_END {
            rows[TRACE_END].skipped = rows.drain(TRACE_END..rows.len() - TRACE_END).count();
        }
        rows
    }

    /// The verdict comes last, where a long trace cannot hide it.
    pub fn text(&self) -> String {
        let style = AnsiColor::Yellow.on_default().bold();
        let mut text: String =
            self.warnings.iter().map(|it| format!("{style}warning{style:#}: {}\n", harmless(it))).collect();
        for Row { moment, way, outputs, skipped } in self.rows() {
            if skipped > 0 {
                let _ = writeln!(text, "... {skipped} more, which --format json shows");
            }
            let events = if moment.events.is_empty() { "no input changes".into() } else { moment.events.join(", ") };
            let _ = writeln!(text, "cycle {}: {}", moment.cycle, harmless(&events));
            let _ = way.map(|way| writeln!(text, "   chart: {}", harmless(&way)));
            let output = |it: &&OutputValue| match it.agrees {
                true => format!("{} = {}", it.name, it.code),
                false => format!("{} = {} (the chart gives {})", it.name, it.code, it.chart),
            };
            if !outputs.is_empty() {
                let _ = writeln!(
                    text,
                    "    code: {}",
                    harmless(&outputs.iter().map(output).collect::<Vec<_>>().join(", "))
                );
            }
        }
        if self.verdict == Verdict::Safe {
            text += "assuming:\n";
            text.extend(self.assumptions.iter().map(|assumption| format!("  - {}\n", harmless(assumption))));
        }
        text.extend(self.read.line().map(|line| harmless(&line) + "\n"));
        let (colour, word) = match self.verdict {
            Verdict::Safe => (AnsiColor::Green, "safe"),
            Verdict::Unsafe => (AnsiColor::Red, "unsafe"),
            Verdict::Unknown => (AnsiColor::Yellow, "unknown"),
        };
        let style = colour.on_default().bold();
        text + &format!("{style}{word}{style:#}: {}\n", harmless(&self.reason))
    }
}
