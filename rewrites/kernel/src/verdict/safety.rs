//! The verdict on a cyclic system.
//!
//! Soundness: the conditions hold by an inductive invariant. A system that does nothing meets most conditions, so each
//! state that it is meant to reach is reached here by running it.

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Run, Stimulus};

use crate::safety::{self, InvariantRefusal, SafetyProof};

/// The kernel's word that the conditions always hold, and that the goals can be reached.
pub struct Safe(());

/// A state that some run must get to, with the inputs that are claimed to lead there.
pub struct Reachable<'a> {
    pub goal: Term,
    pub inputs: &'a [Stimulus],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SafetyRefusal {
    Invariant(InvariantRefusal),
    /// The goal at this position is not reached.
    Unreached(usize),
}

pub fn conclude_safety(
    system: &Cyclic,
    conditions: &[Term],
    proof: &SafetyProof,
    goals: &[Reachable],
) -> Result<Safe, SafetyRefusal> {
    safety::check(system, conditions, proof).map_err(SafetyRefusal::Invariant)?;
    let unreached = goals.iter().position(|it| first_cycle(system, it.goal, it.inputs).is_none());
    unreached.map_or(Ok(Safe(())), |position| Err(SafetyRefusal::Unreached(position)))
}

/// The first cycle in which `goal` holds, under these inputs from the start.
pub fn first_cycle<'a>(system: &Cyclic, goal: Term, trace: impl IntoIterator<Item = &'a Stimulus>) -> Option<usize> {
    let mut run: Run = system.run(&[goal]).ok()?;
    trace.into_iter().position(|stimulus| {
        run.apply(stimulus);
        let reached = run.holds(goal);
        run.advance();
        reached
    })
}
