//! Decides whether conditions hold in every cycle of a synchronous system.
//!
//! Random runs find the easy faults, and suggest latches that are constant or equal. Those that
//! are so by induction leave the circuit, and IC3 decides the rest. Float arithmetic has any
//! result at first, and is spelt out in bits only if that lets a run fail which truly does not.

mod aiger;
mod analogy;
mod blast;
mod bounded;
mod candidates;
mod cases;
mod circuit;
mod control;
mod frames;
mod heap;
mod ic3;
mod parts;
mod sat;
mod simulate;
#[cfg(test)]
mod tests;
mod tour;
mod view;
mod words;

use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Stimulus};
use iotsv_kernel::logic::Derivation;
use iotsv_kernel::safety::{Clause, Literal, SafetyProof, induction, with_exact_floats};

use self::candidates::Classes;
use self::circuit::{Circuit, Trace};
use self::frames::Cube;
use self::ic3::Reachability;
use crate::solve::{self, Budget};

/// How many gates the first random runs evaluate, within [`CYCLES`].
const EXPLORATION: usize = 1 << 21;
const CYCLES: (usize, usize) = (64, 1 << 16);
/// How many gates later runs evaluate for each literal that IC3 has assigned.
const GATES_PER_ASSIGNMENT: usize = 6;
const LONGEST_RUN: usize = 1 << 21;
/// How many states with one control value a patient tour leaves from, which lets short timers run out.
const PATIENCE: usize = 64;
/// How many literals IC3 may assign to tell whether some goals can be reached.
const REACHING: u64 = 1 << 26;
/// A circuit with more is decided one condition at a time.
const MANY_LATCHES: usize = 256;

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

/// The time has run out, or the work.
struct Timeout;

#[derive(Clone, Copy)]
struct Limits {
    deadline: Option<Instant>,
    /// How many literals one solver may assign.
    work: u64,
}

impl Limits {
    fn until(deadline: Option<Instant>) -> Limits {
        Limits { deadline, work: u64::MAX }
    }

    fn is_late(self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

impl From<Timeout> for Undecided {
    fn from(_: Timeout) -> Undecided {
        Undecided::Timeout
    }
}

/// Searches for an invariant that implies the `conditions`, or for a run that breaks one.
pub fn decide(system: &Cyclic, conditions: &[Term], deadline: Option<Instant>) -> Result<Outcome, Undecided> {
    Search { system, control: &[], deadline }.decide(conditions)
}

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub system: &'a Cyclic,
    /// Latches that take few values, and that hold the state of a state machine. With them, a trace is also made as
    /// short as a fixed effort allows.
    pub control: &'a [Term],
    pub deadline: Option<Instant>,
}

impl Search<'_> {
    /// As [`decide`].
    pub fn decide(self, conditions: &[Term]) -> Result<Outcome, Undecided> {
        let guess = match self.decide_bits(conditions)? {
            Outcome::Fails(guess) => guess,
            holds => return Ok(holds),
        };
        let real = words::realise(self.system, conditions, &guess);
        // A run that had to be drawn out may have a shorter one among those that the open results hid.
        let is_final = real.as_ref().is_some_and(|real| self.control.is_empty() || real.len() <= guess.len());
        let exact = (!is_final).then(|| with_exact_floats(self.system, conditions)).flatten();
        let Some((system, conditions)) = exact else { return Ok(Outcome::Fails(real.unwrap_or(guess))) };
        let same = |&latch: &Term| Some(system.wires()[self.system.number(latch)? as usize].term);
        let control: Vec<Term> = self.control.iter().filter_map(same).collect();
        let circuit = blast::circuit(&system, &conditions, &control);
        let limits = Limits::until(self.deadline);
        match (real, circuit) {
            (Some(real), circuit) => {
                let shorter =
                    circuit.and_then(|it| Some(fails(&it, bounded::shorter(&it, real.len(), limits)?, limits)));
                Ok(shorter.unwrap_or(Outcome::Fails(real)))
            }
            (None, circuit) => {
                let suffices = |invariant: &[Clause]| derive(&system, &conditions, invariant, self.deadline).is_some();
                Ok(decide_circuit(circuit.ok_or(Undecided::TooLarge)?, Some(&suffices), limits)?)
            }
        }
    }

    fn decide_bits(self, conditions: &[Term]) -> Result<Outcome, Undecided> {
        let circuit = blast::circuit(self.system, conditions, self.control).ok_or(Undecided::TooLarge)?;
        Ok(decide_circuit(circuit, None, Limits::until(self.deadline))?)
    }

    /// For each goal, whether some run meets it, as far as a fixed effort tells. An operator without a circuit may
    /// make one seem to be met.
    pub fn reaches(self, goals: &[Term]) -> Vec<Option<bool>> {
        let (avoided, mut answers): (Vec<Term>, _) =
            (goals.iter().map(|&goal| self.system.terms.not(goal)).collect(), vec![None; goals.len()]);
        let Some(circuit) = blast::circuit(self.system, &avoided, self.control) else { return answers };
        let (circuit, limits) = (circuit.reduced(&candidates::stuck(&circuit)), Limits::until(self.deadline));
        let cases = cases::cases(&circuit, limits).unwrap_or_default();
        answers.iter_mut().zip(cases.excludes).filter(|it| it.1).for_each(|(answer, _)| *answer = Some(false));
        _ = tour::tour(&circuit, PATIENCE, limits, |goal, _| {
            answers[goal] = Some(true);
            answers.contains(&None)
        });
        let open: Vec<usize> = (0..goals.len()).filter(|&goal| answers[goal].is_none()).collect();
        let limits = Limits { work: REACHING / open.len().max(1) as u64, ..limits };
        for goal in open {
            let alone = Circuit { bad: vec![circuit.bad[goal]], ..circuit.clone() };
            let outcome = ic3::decide(&alone, &cases.cubes, limits, longer_runs(&alone, CYCLES.0));
            answers[goal] = outcome.ok().map(|outcome| matches!(outcome, Reachability::Unsafe(_)));
        }
        answers
    }
}

/// Says whether an invariant is inductive and implies the conditions.
type Judge<'a> = &'a dyn Fn(&[Clause]) -> bool;

/// With a `judge`, the circuit has arithmetic that is hard for IC3's own solver. Then the conditions themselves are
/// tried as the invariant first.
fn decide_circuit(circuit: Circuit, judge: Option<Judge>, limits: Limits) -> Result<Outcome, Timeout> {
    let merge = |circuit: Circuit, merges: Vec<(usize, usize)>, invariant: &mut Vec<Clause>| {
        let cubes = merges.iter().flat_map(|&pair| candidates::differences(pair));
        invariant.extend(cubes.map(|cube| clause(&circuit, &cube)));
        circuit.reduced(&merges)
    };
    let (stuck, mut invariant) = (candidates::stuck(&circuit), Vec::new());
    let circuit = merge(circuit, stuck, &mut invariant);
    if judge.is_none() && ic3::never_bad(&circuit, limits)? {
        return Ok(Outcome::Holds(invariant));
    }
    let is_guided = !circuit.control.is_empty();
    let tour = |circuit: &Circuit, most: usize| {
        let mut nearest = None;
        _ = is_guided.then(|| tour::tour(circuit, most, limits, |_, trace| nearest.replace(trace).is_some()));
        nearest
    };
    let nearest = tour(&circuit, 1);
    let mut classes = Classes::new(&circuit);
    // Each guess that these runs leave standing costs a question to the solver, so many latches get longer runs.
    let least = (circuit.latches().count() / 4).clamp(CYCLES.0, 2048);
    let cycles = (EXPLORATION / circuit.nodes.len()).clamp(least, CYCLES.1);
    if let Some(trace) = nearest.or_else(|| simulate::explore(&circuit, cycles, |values| classes.refine(values))) {
        return Ok(fails(&circuit, trace, limits));
    }
    if let Some(judge) = judge {
        let cubes = candidates::bad_states(&circuit, limits)?;
        let guess = Vec::from_iter(invariant.iter().cloned().chain(cubes.iter().map(|cube| clause(&circuit, cube))));
        if judge(&guess) {
            return Ok(Outcome::Holds(guess));
        }
    }
    let equal = classes.prove(&circuit, limits)?;
    let circuit = merge(circuit, equal, &mut invariant);
    let cubes = match is_guided.then(|| cases::sufficient_cases(&circuit, limits)).flatten() {
        Some(cubes) => cubes,
        None => {
            if let Some(trace) = tour(&circuit, PATIENCE) {
                return Ok(fails(&circuit, trace, limits));
            }
            let known = is_guided.then(|| cases::cases(&circuit, limits).ok()).flatten().unwrap_or_default().cubes;
            let decide = if circuit.latches().count() > MANY_LATCHES { parts::decide } else { ic3::decide };
            match decide(&circuit, &known, limits, longer_runs(&circuit, cycles))? {
                Reachability::Unsafe(trace) => return Ok(fails(&circuit, trace, limits)),
                Reachability::Safe(more) => [known, more].concat(),
            }
        }
    };
    invariant.extend(cubes.iter().map(|cube| clause(&circuit, cube)));
    Ok(Outcome::Holds(invariant))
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
    let exactly = |(system, conditions): (Cyclic, Vec<Term>)| derive(&system, &conditions, &invariant, deadline);
    match derive(system, conditions, &invariant, deadline)
        .or_else(|| with_exact_floats(system, conditions).and_then(exactly))
    {
        Some(derivation) => Ok(SafetyProof { invariant, derivation }),
        None if Limits::until(deadline).is_late() => Err(Undecided::Timeout),
        None => Err(Undecided::Uncertified),
    }
}

fn derive(system: &Cyclic, conditions: &[Term], invariant: &[Clause], deadline: Option<Instant>) -> Option<Derivation> {
    solve::prove_whole(&induction(system, conditions, invariant).ok()?, Budget { work: u64::MAX, deadline })
}

/// The problem as a binary AIGER file, less the latches that are plainly stuck, such as the upper bits of a `_Bool`.
pub fn aiger(system: &Cyclic, conditions: &[Term]) -> Result<Vec<u8>, Undecided> {
    let circuit = blast::circuit(system, conditions, &[]).ok_or(Undecided::TooLarge)?;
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

fn fails(circuit: &Circuit, trace: Trace, limits: Limits) -> Outcome {
    let stimulus = |ones: Vec<usize>| {
        let mut words: BTreeMap<u32, u128> = BTreeMap::new();
        for origin in ones.into_iter().filter_map(|input| circuit.origin(input)) {
            *words.entry(origin.wire).or_default() |= 1 << origin.bit;
        }
        words.into_iter().collect()
    };
    let trace = simulate::shrink(circuit, trace);
    let shorter = (!circuit.control.is_empty()).then(|| bounded::shorter(circuit, trace.len(), limits)).flatten();
    Outcome::Fails(
        shorter.map_or(trace, |shorter| simulate::shrink(circuit, shorter)).into_iter().map(stimulus).collect(),
    )
}
