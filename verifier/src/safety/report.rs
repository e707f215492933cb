//! The outcome of `iotsv prove`, as data and as text.

use std::fmt::Write;

use anstyle::AnsiColor;
use serde::Serialize;

use crate::certificate::Established;
use crate::report::text::harmless;

/// The version of the JSON form.
const VERSION: u32 = 1;
/// How many cycles the text shows from each end of a long trace.
const TRACE_END: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Safe,
    Unsafe,
    Unknown,
}

/// What is new in one cycle of a trace.
#[derive(Serialize)]
pub struct Moment {
    pub cycle: usize,
    pub events: Vec<String>,
}

#[derive(Serialize)]
pub struct Function {
    pub name: String,
    pub verdict: Verdict,
}

#[derive(Serialize)]
pub struct Route {
    pub name: String,
    /// How many cycles from the start a tram took to run it, unless none can or none was seen to.
    pub cycles: Option<usize>,
}

#[derive(Serialize)]
pub struct Report {
    pub version: u32,
    pub verdict: Verdict,
    pub reason: String,
    pub functions: Vec<Function>,
    pub conditions: Vec<String>,
    pub routes: Vec<Route>,
    pub trace: Vec<Moment>,
    pub assumptions: Vec<String>,
    /// The time from the system to an invariant or a trace, which is what another model checker would do too.
    pub search_seconds: f64,
    #[serde(skip)]
    pub certificate: Option<Vec<u8>>,
    /// Of a `safe` report, the step function with its assumptions.
    #[serde(skip)]
    pub established: Vec<Established>,
}

impl Report {
    pub fn new(verdict: Verdict, reason: String) -> Report {
        let (functions, conditions, routes, trace, assumptions) = Default::default();
        let (search_seconds, certificate) = (0.0, None);
        Report {
            version: VERSION,
            verdict,
            reason,
            functions,
            conditions,
            routes,
            trace,
            assumptions,
            search_seconds,
            certificate,
            established: Vec::new(),
        }
    }

    pub fn unknown(reason: impl Into<String>) -> Report {
        Report::new(Verdict::Unknown, reason.into())
    }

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
