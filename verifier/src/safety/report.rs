//! The outcome of `iotsv prove`, as data.

use std::sync::Arc;

use iotsv_flowchart::Chart;
use iotsv_railway::Network;
use serde::Serialize;

use crate::certificate::Established;
use crate::project::FilesRead;

/// The version of the JSON form.
const VERSION: u32 = 1;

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chart: Option<ChartStep>,
    /// The ids of the parts of the drawing that are in use in this cycle.
    #[serde(skip)]
    pub marks: Vec<String>,
}

impl Moment {
    pub fn new(cycle: usize, events: Vec<String>) -> Moment {
        Moment { cycle, events, chart: None, marks: Vec::new() }
    }
}

/// What a chart does in one cycle.
#[derive(Serialize)]
pub struct ChartStep {
    /// The id of the state in which the cycle ends.
    pub state: String,
    /// The names of the boxes from the state in which it starts to that one.
    pub way: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remark: Option<&'static str>,
    /// Those to which the chart gives a value.
    pub outputs: Vec<OutputValue>,
}

#[derive(PartialEq, Serialize)]
pub struct OutputValue {
    pub name: String,
    pub code: String,
    pub chart: String,
    pub agrees: bool,
}

/// What a page draws.
pub enum Picture {
    Chart(Arc<Chart>),
    Track(Network),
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
    pub warnings: Vec<String>,
    pub read: FilesRead,
    /// The time from the system to an invariant or a trace, which is what another model checker would do too.
    pub search_seconds: f64,
    #[serde(skip)]
    pub certificate: Option<Vec<u8>>,
    /// Of a `safe` report, the step function with its assumptions.
    #[serde(skip)]
    pub established: Vec<Established>,
    #[serde(skip)]
    pub picture: Option<Picture>,
    /// The ids of the parts of the drawing where the trace goes wrong.
    #[serde(skip)]
    pub blamed: Vec<String>,
    /// The files that the verdict is about, each with its hash.
    #[serde(skip)]
    pub files: Vec<(String, String)>,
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
            warnings: Vec::new(),
            read: FilesRead::default(),
            picture: None,
            blamed: Vec::new(),
            files: Vec::new(),
        }
    }

    pub fn unknown(reason: impl Into<String>) -> Report {
        Report::new(Verdict::Unknown, reason.into())
    }
}

impl From<iotsv_kernel::Safe> for Verdict {
    fn from(_: iotsv_kernel::Safe) -> Verdict {
        Verdict::Safe
    }
}
