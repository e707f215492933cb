//! Finds concrete runs in which the binary does something other than its source.
//!
//! A trial is a sequence of calls from start-up. The source runs first and leaves a trace of events
//! (`record`); the binary is then replayed against it (`replay`). A mismatch is reported only if
//!
//! - the source's run is defined, and depends on no address or value that C leaves to the compiler;
//! - its pointers meet only where effective types and `restrict` allow (`typing`), and no address that
//!   it makes from a number falls by chance on the stack, the image or an object (`record`);
//! - both sides start from corresponding states: statics, which the compiler may reshape, are never
//!   set or compared directly (`map`);
//! - it remains under every order of evaluation that C allows (`harness`).

mod budget;
mod bus;
mod compare;
mod entries;
mod explain;
mod harness;
mod lasso;
mod map;
mod meeting;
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
mod space;
#[cfg(test)]
mod tests;
mod trace;
mod typing;
mod world;

use std::sync::{Mutex, PoisonError};

use iotsv_iots::{FunctionId, Place, Scenario, Subject};

use budget::Budget;
pub use budget::{Effort, Request};
use explain::Explainer;
use harness::Harness;
use map::MemoryMap;
pub use meeting::{Path, Root};
use names::Names;
use search::Search;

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
    /// Whether it is a pointer that meets another, a global or a local.
    #[serde(skip)]
    pub(crate) meets: bool,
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

/// Looks for differences in one program, on any number of threads.
pub struct Refuter<'a> {
    subject: Subject<'a>,
    /// The maps that no search is using. A map costs as much as the program is large, so each serves many searches.
    idle: Mutex<Vec<MemoryMap<'a>>>,
}

impl<'a> Refuter<'a> {
    pub fn new(subject: Subject<'a>) -> Refuter<'a> {
        Refuter { subject, idle: Mutex::default() }
    }

    fn with_map(&self, search: impl FnOnce(&MemoryMap) -> Option<Counterexample>) -> Option<Counterexample> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let known = idle().pop();
        let mut map = known.or_else(|| MemoryMap::new(self.subject))?;
        let found = search(&map);
        map.restart();
        idle().push(map);
        found
    }

    /// Looks for a difference in `entry`, starting from `scenario` if there is one.
    pub fn refute(&self, entry: FunctionId, scenario: Option<&Scenario>, request: Request) -> Option<Counterexample> {
        self.with_map(|map| look(&mut Harness::new(map, request.effort.budget(), request), entry, scenario, &[]))
    }

    /// Looks for a difference in the runs of `entry` in which the two objects of one of `pairs` meet.
    /// With [`Effort::Quick`] it is cheap enough to follow every proof that assumes them apart.
    pub fn refute_meeting(&self, entry: FunctionId, pairs: &[[Path; 2]], request: Request) -> Option<Counterexample> {
        if pairs.is_empty() {
            return None;
        }
        let budget = Budget::for_meetings(request.effort, pairs.len());
        self.with_map(|map| look(&mut Harness::new(map, budget, request), entry, None, pairs))
    }
}

/// `scenario` with its memory where a run has it, the aggregates that it passes included.
fn placed(map: &MemoryMap, entry: FunctionId, mut scenario: Scenario) -> Scenario {
    let moved = |address| if map.global_at(address).is_some() { address } else { map.space.relocated(address) };
    scenario.memory =
        scenario.memory.into_iter().map(|((epoch, address), byte)| ((epoch, moved(address)), byte)).collect();
    let parameters = map.subject.source.functions()[entry.index()].signature.iter().flat_map(|it| &it.parameters);
    for (position, _) in parameters.enumerate().filter(|(_, shape)| shape.is_aggregate()) {
        let keys = (map.space.passed(position)..).map(|address| (0, address));
        scenario.memory.extend(keys.zip(scenario.arguments.remove(&position).unwrap_or_default()));
    }
    scenario
}

fn look(
    harness: &mut Harness,
    entry: FunctionId,
    scenario: Option<&Scenario>,
    pairs: &[[Path; 2]],
) -> Option<Counterexample> {
    if entries::follows_a_constructor(harness.map.subject, entry) || !entries::is_entry(harness, entry) {
        return None;
    }
    let start = placed(harness.map, entry, scenario.cloned().unwrap_or_default());
    let trial = Search::new(harness, entry, pairs).run(start)?;
    let outcome = harness.run_for_history(&trial);
    let explainer = Explainer {
        names: Names { map: harness.map, source: &harness.source, outcome: &outcome },
        difference: outcome.difference()?,
        source: outcome.history.as_ref()?,
        machine: harness.probe.history.as_ref()?,
    };
    Some(explainer.counterexample())
}
