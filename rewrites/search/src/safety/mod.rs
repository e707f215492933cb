//! Decides whether conditions hold in every cycle of a synchronous system.
//!
//! Random runs find the easy faults, and suggest latches that are constant or equal. Those that
//! are so by induction leave the circuit, and IC3 decides the rest.

mod aiger;
mod blast;
mod candidates;
mod circuit;
mod heap;
mod ic3;
mod sat;
mod simulate;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Stimulus};
use iotsv_kernel::safety::{Clause, Literal, SafetyProof, induction};

use self::candidates::Classes;
use self::circuit::{Circuit, Trace};
use self::ic3::{Cube, Reachability};
use crate::solve::{self, Budget};

/// How many gates the first random runs evaluate, within [`CYCLES`].
const EXPLORATION: usize = 1 << 21;
const CYCLES: (usize, usize) = (64, 1 << 16);
/// How many gates later runs evaluate for each literal that IC3 has assigned.
const GATES_PER_ASSIGNMENT: usize = 6;
const LONGEST_RUN: usize = 1 << 21;

pub enum Outcome {
    /// An inductive invariant that implies the conditions, for [`certify`].
    Holds(Vec<Clause>),
    /// Inputs under which a condition fails in the last cycle. If the system has operators without
    /// a circuit, it may not: the caller replays them.
    Fails(Vec<Stimulus>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undecided {
    Timeout,
    /// The circuit of one cycle is too large to build.
    TooLarge,
    /// The invariant that was found has no proof within the budget.
    Uncertified,
}

struct Timeout;

impl From<Timeout> for Undecided {
    fn from(_: Timeout) -> Undecided {
        Undecided::Timeout
    }
}

/// Searches for an invariant that implies the `conditions`, or for a run that breaks one.
pub fn decide(system: &Cyclic, conditions: &[Term], deadline: Option<Instant>) -> Result<Outcome, Undecided> {
    Ok(match decide_circuit(blast::circuit(system, conditions).ok_or(Undecided::TooLarge)?, deadline)? {
        Outcome::Fails(guess) => Outcome::Fails(words::realise(system, conditions, guess)),
        holds => holds,
    })
}

fn decide_circuit(circuit: Circuit, deadline: Option<Instant>) -> Result<Outcome, Timeout> {
    let mut invariant = Vec::new();
    let mut merge = |circuit: Circuit, merges: Vec<(usize, usize)>| {
        invariant
            .extend(merges.iter().flat_map(|&pair| candidates::differences(pair)).map(|cube| clause(&circuit, &cube)));
        circuit.reduced(&merges)
    };
    let stuck = candidates::stuck(&circuit);
    let circuit = merge(circuit, stuck);
    if ic3::never_bad(&circuit, deadline)? {
        return Ok(Outcome::Holds(invariant));
    }
    let mut classes = Classes::new(&circuit);
    let cycles = (EXPLORATION / circuit.nodes.len()).clamp(CYCLES.0, CYCLES.1);
    if let Some(trace) = simulate::explore(&circuit, cycles, |values| classes.refine(values)) {
        return Ok(fails(&circuit, trace));
    }
    let equal = classes.prove(&circuit, deadline)?;
    let circuit = merge(circuit, equal);
    match ic3::decide(&circuit, deadline, longer_runs(&circuit, cycles))? {
        Reachability::Unsafe(trace) => Ok(fails(&circuit, trace)),
        Reachability::Safe(cubes) => {
            invariant.extend(cubes.iter().map(|cube| clause(&circuit, cube)));
            Ok(Outcome::Holds(invariant))
        }
    }
}

/// IC3 is slow to reach a fault behind a long timer, so ever longer random runs get a share of its time.
fn longer_runs(circuit: &Circuit, mut done: usize) -> impl FnMut(u64) -> Option<Trace> {
    move |work| {
        let cycles = (work as usize * GATES_PER_ASSIGNMENT / circuit.nodes.len()).min(LONGEST_RUN);
        if cycles < 2 * done {
            return None;
        }
        done = cycles;
        simulate::explore(circuit, cycles, |_| {})
    }
}

/// Derives the proof of an invariant that the kernel checks.
pub fn certify(
    system: &Cyclic,
    conditions: &[Term],
    invariant: Vec<Clause>,
    deadline: Option<Instant>,
) -> Result<SafetyProof, Undecided> {
    let (terms, claim) = induction(system, conditions, &invariant).map_err(|_| Undecided::Uncertified)?;
    match solve::prove_whole(&terms, claim, Budget { work: u64::MAX, deadline }) {
        Some(derivation) => Ok(SafetyProof { invariant, derivation }),
        None if deadline.is_some_and(|deadline| Instant::now() >= deadline) => Err(Undecided::Timeout),
        None => Err(Undecided::Uncertified),
    }
}

/// The problem as a binary AIGER file, less the latches that are plainly stuck, such as the upper bits of a `_Bool`.
pub fn aiger(system: &Cyclic, conditions: &[Term]) -> Result<Vec<u8>, Undecided> {
    let circuit = blast::circuit(system, conditions).ok_or(Undecided::TooLarge)?;
    Ok(aiger::write(system, circuit.reduced(&candidates::stuck(&circuit))))
}

/// The clause that excludes a cube.
fn clause(circuit: &Circuit, cube: &Cube) -> Clause {
    let literal = |lit: &circuit::Lit| {
        let origin = circuit.origin(lit.node())?;
        Some(Literal { wire: origin.wire, bit: origin.bit, value: lit.is_positive() == origin.inverted })
    };
    cube.iter().filter_map(literal).collect()
}

fn fails(circuit: &Circuit, trace: Trace) -> Outcome {
    let stimulus = |ones: Vec<usize>| {
        let mut words: BTreeMap<u32, u128> = BTreeMap::new();
        for origin in ones.into_iter().filter_map(|input| circuit.origin(input)) {
            *words.entry(origin.wire).or_default() |= 1 << origin.bit;
        }
        words.into_iter().collect()
    };
    Outcome::Fails(simulate::shrink(circuit, trace).into_iter().map(stimulus).collect())
}
