//! Finds concrete runs in which the binary does something other than its source.
//!
//! A trial is a sequence of calls from start-up. The source runs first and leaves a trace of events
//! (`record`); the binary is then replayed against it (`replay`). A mismatch is reported only if
//!
//! - the source's run is defined, and depends on no address or value that C leaves to the compiler;
//! - both sides start from corresponding states: statics, which the compiler may reshape, are never
//!   set or compared directly (`map`);
//! - it remains under every order of evaluation that C allows (`harness`).

mod budget;
mod bus;
mod compare;
mod explain;
mod harness;
mod map;
mod memory;
mod mutate;
mod names;
mod palette;
mod probe;
mod record;
mod replay;
mod reproducer;
mod search;
mod shrink;
#[cfg(test)]
mod tests;
mod world;

use std::time::Instant;

use iotsv_iots::{FunctionId, Linkage, Place, Scenario, Subject};

pub use budget::Effort;
use explain::Explainer;
use harness::Harness;
use map::{AGGREGATE, MemoryMap, PASSED};
use names::Names;
use probe::History;
use search::Search;

/// What a search may do.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub effort: Effort,
    /// Ends the search early. Nothing else makes its answer depend on time.
    pub deadline: Option<Instant>,
}

impl From<Effort> for Request {
    fn from(effort: Effort) -> Request {
        Request { effort, deadline: None }
    }
}

/// A replayed run that shows a difference.
#[derive(Clone, Debug)]
pub struct Counterexample {
    /// What differs, starting with the function's name.
    pub summary: String,
    /// What the source does at `place`.
    pub source: String,
    pub place: Place,
    /// What the binary does, by way of `instruction`.
    pub binary: String,
    pub instruction: Place,
    /// The calls from start-up. The difference shows in the last.
    pub steps: Vec<Step>,
    pub float_cause: Option<FloatCause>,
    /// A C program that shows the difference, or why there is none.
    pub reproducer: Result<String, &'static str>,
}

/// One call of an entry point.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Step {
    pub function: String,
    /// What the source read, in order.
    pub inputs: Vec<Input>,
    /// What both sides did alike before the difference, in order. A long list starts with the number left out.
    pub events: Vec<String>,
}

/// An argument, a variable, a volatile read or the result of an outside call, as C would write it.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Input {
    pub name: String,
    pub value: String,
    /// False for the zeros that a short message leaves out.
    #[serde(skip)]
    pub(crate) notable: bool,
}

/// What the binary did in a run that used floating point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FloatCause {
    /// It fused a multiplication and an addition here.
    Fused(Place),
    /// It computed with 80 bits here.
    ExcessPrecision(Place),
    Other,
}

/// Whether the ABI says how to call this function in the binary.
fn is_callable(subject: Subject, id: FunctionId) -> bool {
    let function = &subject.source.functions()[id.index()];
    function.linkage == Linkage::External
        && function.signature.as_ref().is_ok_and(|signature| signature.named.is_none())
        && subject.renaming.code_address(id).is_some()
}

/// Looks for a difference in `entry`, starting from `scenario` if there is one.
pub fn refute(
    subject: Subject,
    entry: FunctionId,
    scenario: Option<&Scenario>,
    request: Request,
) -> Option<Counterexample> {
    let signature =
        subject.source.functions()[entry.index()].signature.as_ref().ok().filter(|_| is_callable(subject, entry))?;
    let mut start = scenario.cloned().unwrap_or_default();
    for (position, _) in signature.parameters.iter().enumerate().filter(|(_, shape)| shape.is_aggregate()) {
        let keys = (PASSED + position as u64 * AGGREGATE..).map(|address| (0, address));
        start.memory.extend(keys.zip(start.arguments.remove(&position).unwrap_or_default()));
    }
    let map = MemoryMap::new(subject)?;
    let mut harness = Harness::new(&map, request.effort.budget(), request.deadline);
    let trial = Search::new(&mut harness, entry).run(start)?;

    harness.probe.history = Some(History::default());
    let outcome = harness.run(&trial);
    let explainer = Explainer {
        names: Names { map: &map, source: &harness.source, outcome: &outcome },
        difference: outcome.difference()?,
        source: outcome.history.as_ref()?,
        machine: harness.probe.history.as_ref()?,
    };
    Some(explainer.counterexample())
}
