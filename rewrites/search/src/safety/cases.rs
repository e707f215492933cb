//! Finds an invariant case by case: for each value of the control latches, the other latches that it fixes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::circuit::{Circuit, Lit};
use super::control::{NODES, State, Step, positions};
use super::frames::Cube;
use super::{Limits, Timeout};

/// How many latches are tried as further control latches.
const TRIALS: usize = 24;

/// An inductive invariant that lists the control values which may occur, and the latches that each of them fixes.
#[derive(Default)]
pub struct Cases {
    /// The states that it excludes.
    pub cubes: Vec<Cube>,
    /// For each bad literal, whether the invariant rules it out.
    pub excludes: Vec<bool>,
}

/// The cases of the circuit's own control latches.
pub fn cases(circuit: &Circuit, limits: Limits) -> Result<Cases, Timeout> {
    Surveyor { circuit, limits, allowance: NODES }.survey(positions(circuit), false).map(|it| it.cases(circuit))
}

/// Cases that rule out every bad literal, if some further control latches bring that about.
///
/// A flag that says "start again" lets the state's own latches hold anything, and a case that mixes both of its values
/// then fixes nothing. Such a flag is among the first latches that are forgotten.
pub fn sufficient_cases(circuit: &Circuit, limits: Limits) -> Option<Vec<Cube>> {
    let (mut surveyor, own) = (Surveyor { circuit, limits, allowance: NODES }, positions(circuit).len());
    let progress = |it: &Survey| it.known.keys().map(|value| &value[..own]).collect::<BTreeSet<_>>().len();
    let (mut best, mut tried) = (surveyor.survey(positions(circuit), true).ok()?, Vec::new());
    while best.excludes.contains(&false) {
        let latch = *best.forgotten.iter().find(|latch| !tried.contains(*latch)).filter(|_| tried.len() < TRIALS)?;
        tried.push(latch);
        let other = surveyor.survey([&best.control[..], &[latch]].concat(), true).ok()?;
        if !other.excludes.contains(&false) || progress(&other) > progress(&best) {
            best = other;
        }
    }
    Some(best.cases(circuit).cubes)
}

struct Surveyor<'a> {
    circuit: &'a Circuit,
    limits: Limits,
    allowance: usize,
}

struct Survey {
    control: Vec<usize>,
    known: BTreeMap<Vec<bool>, State>,
    excludes: Vec<bool>,
    /// The latches that some case has forgotten, in that order.
    forgotten: Vec<usize>,
}

impl Surveyor<'_> {
    /// Starts from the initial state, and forgets each latch that a successor changes, until none does. If `is_hasty`,
    /// it stops at the first case that may be bad.
    fn survey(&mut self, control: Vec<usize>, is_hasty: bool) -> Result<Survey, Timeout> {
        let (circuit, mut random) = (self.circuit, fastrand::Rng::with_seed(1));
        let key = |state: &State| control.iter().map(|&position| state[position] == Some(true)).collect::<Vec<bool>>();
        let initial = vec![Some(false); circuit.latches().count()];
        let (mut pending, mut forgotten) = (VecDeque::from([key(&initial)]), Vec::new());
        let (mut known, mut excludes) = (BTreeMap::from([(key(&initial), initial)]), vec![true; circuit.bad.len()]);
        while let Some(value) = pending.pop_front() {
            self.allowance = self.allowance.checked_sub(circuit.nodes.len()).ok_or(Timeout)?;
            let (part, _) = circuit.specialised(&known[&value]);
            let mut step = Step::new(&part, circuit, self.limits);
            for (excluded, &bad) in excludes.iter_mut().zip(step.bad) {
                *excluded = *excluded && !step.solve(&[bad], &mut random)?;
            }
            if is_hasty && excludes.contains(&false) {
                break;
            }
            for goals in step.choices(&control)? {
                step.solve(&goals, &mut random)?;
                let (reached, value) = (step.successor(0), key(&step.successor(0)));
                let before = known.get(&value).cloned();
                let (state, mut position) = (known.entry(value.clone()).or_insert(reached), 0);
                while step.novel(&goals, state, &mut position, &mut random)?.is_some() {}
                for open in (0..state.len()).filter(|&position| state[position].is_none()) {
                    forgotten.extend((forgotten.len() < 4 * TRIALS && !forgotten.contains(&open)).then_some(open));
                }
                if before.as_ref() != Some(state) && !pending.contains(&value) {
                    pending.push_back(value);
                }
            }
        }
        Ok(Survey { control, known, excludes, forgotten })
    }
}

impl Survey {
    fn cases(self, circuit: &Circuit) -> Cases {
        let latches: Vec<usize> = circuit.latches().map(|(latch, _)| latch).collect();
        let (states, mut cubes) = (Vec::from_iter(self.known.values()), Vec::new());
        describe(&latches, &self.control, &states, &vec![None; latches.len()], &mut Vec::new(), &mut cubes);
        Cases { cubes, excludes: self.excludes }
    }
}

/// Adds the cubes that exclude all but `states` from those in `prefix`, of which `said` is known already. What many
/// control values have in common is thus said once.
fn describe(
    latches: &[usize],
    control: &[usize],
    states: &[&State],
    said: &State,
    prefix: &mut Cube,
    cubes: &mut Vec<Cube>,
) {
    let common =
        |position: usize| states[0][position].filter(|_| states.iter().all(|it| it[position] == states[0][position]));
    let shared: State = (0..latches.len()).map(common).collect();
    for (position, value) in shared.iter().enumerate().filter(|&(position, _)| said[position].is_none()) {
        cubes.extend(value.map(|value| {
            let mut cube = [&prefix[..], &[Lit::new(latches[position], !value)]].concat();
            cube.sort_unstable();
            cube
        }));
    }
    let Some(&split) = control.iter().find(|&&position| shared[position].is_none()) else { return };
    for value in [false, true] {
        let (half, mut said): (Vec<&State>, _) =
            (states.iter().copied().filter(|it| it[split] == Some(value)).collect(), shared.clone());
        said[split] = Some(value);
        prefix.push(Lit::new(latches[split], value));
        describe(latches, control, &half, &said, prefix, cubes);
        prefix.pop();
    }
}
