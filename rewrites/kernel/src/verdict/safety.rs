//! The verdict on a cyclic system.
//!
//! Soundness: the conditions hold by an inductive invariant. A system that does nothing meets most conditions, so each
//! state that it is meant to reach is reached here by running it.

use iotsv_iots::Term;
use iotsv_iots::cyclic::Cyclic;

use super::{Reachable, first_cycles};
use crate::safety::{self, InvariantRefusal, SafetyProof};

/// The kernel's word that the conditions always hold, and that the goals can be reached.
pub struct Safe(());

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
    let unreached = first_cycles(system, goals).iter().position(Option::is_none);
    unreached.map_or(Ok(Safe(())), |position| Err(SafetyRefusal::Unreached(position)))
}
