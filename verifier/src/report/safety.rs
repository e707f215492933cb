//! The outcome of `iotsv prove`, for people.

use std::fmt::Write;

use anstyle::AnsiColor;

use crate::safety::{Moment, Report, Verdict};
use crate::support::harmless;

/// How many cycles the text shows from each end of a long trace.
const TRACE_END: usize = 100;

impl Report {
    /// The verdict comes last, where a long trace cannot hide it.
    pub fn text(&self) -> String {
        let mut text = String::new();
        let moments: Vec<&Moment> = self.trace.iter().filter(|moment| !moment.events.is_empty()).collect();
        let hidden = TRACE_END..moments.len().saturating_sub(TRACE_END);
        for (number, moment) in moments.into_iter().enumerate() {
            if !hidden.contains(&number) {
                let _ = writeln!(text, "cycle {}: {}", moment.cycle, harmless(&moment.events.join(", ")));
            } else if number == hidden.start {
                let _ = writeln!(text, "... {} more, which --format json shows", hidden.len());
            }
        }
        if self.verdict == Verdict::Safe {
            text += "assuming:\n";
            text.extend(self.assumptions.iter().map(|assumption| format!("  - {}\n", harmless(assumption))));
        }
        let (colour, word) = match self.verdict {
            Verdict::Safe => (AnsiColor::Green, "safe"),
            Verdict::Unsafe => (AnsiColor::Red, "unsafe"),
            Verdict::Unknown => (AnsiColor::Yellow, "unknown"),
        };
        let style = colour.on_default().bold();
        text + &format!("{style}{word}{style:#}: {}\n", harmless(&self.reason))
    }
}
