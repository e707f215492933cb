//! Runs a cyclic system under given inputs, to see that it reaches some states.
//!
//! Soundness: where every operator has a circuit, the gates compute what the terms do, and 64 runs go side by side, each
//! in its own bit of a word. Otherwise each run evaluates the terms.

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Stimulus};

use crate::logic::{Blaster, Gate, Lit};

/// A state that some run must get to, with the inputs that are claimed to lead there.
pub struct Reachable<'a> {
    pub goal: Term,
    pub inputs: &'a [Stimulus],
    /// The last inputs are held until the run has had this many cycles.
    pub patience: usize,
}

impl Reachable<'_> {
    fn cycles(&self) -> usize {
        if self.inputs.is_empty() { 0 } else { self.inputs.len().max(self.patience) }
    }
}

/// For each goal, the first cycle in which it holds under its inputs.
pub fn first_cycles(system: &Cyclic, goals: &[Reachable]) -> Vec<Option<usize>> {
    match Gates::of(system, goals) {
        Some(gates) => {
            goals.chunks(64).zip(gates.goals.chunks(64)).flat_map(|(runs, lits)| gates.run(runs, lits)).collect()
        }
        None => goals.iter().map(|goal| by_terms(system, goal)).collect(),
    }
}

fn by_terms(system: &Cyclic, it: &Reachable) -> Option<usize> {
    let mut run = system.run(&[it.goal]).ok()?;
    (0..it.cycles()).find(|&cycle| {
        run.apply(&it.inputs[cycle.min(it.inputs.len() - 1)]);
        let reached = run.holds(it.goal);
        run.advance();
        reached
    })
}

struct Gates {
    count: usize,
    ands: Vec<(u32, Lit, Lit)>,
    /// By wire: the gates of an input's bits.
    inputs: Vec<Vec<usize>>,
    /// Each bit's gate, initial value and next value.
    latches: Vec<(usize, bool, Lit)>,
    goals: Vec<Lit>,
}

impl Gates {
    fn of(system: &Cyclic, goals: &[Reachable]) -> Option<Gates> {
        let (dag, mut blaster) = (system.terms.dag(), Blaster::default());
        let goals = goals.iter().map(|it| Some(blaster.bits(&dag, it.goal)?[0])).collect::<Option<_>>()?;
        let (mut inputs, mut latches, mut done) = (vec![Vec::new(); system.wires().len()], Vec::new(), 0);
        while let Some(&term) = blaster.unknowns().get(done) {
            done += 1;
            let (wire, bits) = (system.number(term)? as usize, blaster.bits(&dag, term)?);
            match system.wires()[wire].latch {
                None => inputs[wire] = bits.into_iter().map(Lit::gate).collect(),
                Some(latch) => {
                    let pairs = bits.into_iter().zip(blaster.bits(&dag, latch.next)?).enumerate();
                    latches.extend(pairs.map(|(bit, (now, next))| (now.gate(), latch.initial >> bit & 1 == 1, next)));
                }
            }
        }
        let all = blaster.circuit.gates();
        let ands =
            (0..).zip(all).filter_map(|(gate, it)| if let Gate::And(a, b) = *it { Some((gate, a, b)) } else { None });
        Some(Gates { count: all.len(), ands: ands.collect(), inputs, latches, goals })
    }

    fn run(&self, runs: &[Reachable], goals: &[Lit]) -> Vec<Option<usize>> {
        let (mut values, mut first) = (vec![0; self.count], vec![None; runs.len()]);
        self.latches.iter().for_each(|&(gate, initial, _)| values[gate] = u64::from(initial).wrapping_neg());
        for cycle in 0.. {
            let open: Vec<usize> =
                (0..runs.len()).filter(|&run| first[run].is_none() && cycle < runs[run].cycles()).collect();
            if open.is_empty() {
                break;
            }
            for (run, stimulus) in open.iter().filter_map(|&run| Some((run, runs[run].inputs.get(cycle)?))) {
                self.inputs.iter().flatten().for_each(|&gate| values[gate] &= !(1 << run));
                for &(wire, value) in stimulus {
                    let bits = self.inputs.get(wire as usize).into_iter().flatten().enumerate();
                    bits.for_each(|(bit, &gate)| values[gate] |= ((value >> bit & 1) as u64) << run);
                }
            }
            for &(gate, a, b) in &self.ands {
                values[gate as usize] = a.among(&values) & b.among(&values);
            }
            open.into_iter().for_each(|run| first[run] = (goals[run].among(&values) >> run & 1 == 1).then_some(cycle));
            let next: Vec<u64> = self.latches.iter().map(|(.., next)| next.among(&values)).collect();
            self.latches.iter().zip(next).for_each(|(&(gate, ..), next)| values[gate] = next);
        }
        first
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gates_and_terms_reach_each_goal_in_the_same_cycle() {
        let (mut system, mut random) = (Cyclic::default(), fastrand::Rng::with_seed(1));
        let (step, sum) = (system.input("step", 3), system.latch("sum", 6, 5));
        system.drive(sum, system.terms.add(sum, system.terms.zext(step, 6)));
        let inputs: Vec<Vec<Stimulus>> =
            (0..150).map(|_| (0..random.usize(..4)).map(|_| vec![(0, random.u128(..8))]).collect()).collect();
        let goal = |value| system.terms.eq(sum, system.terms.like(sum, value));
        let goals: Vec<_> = inputs
            .iter()
            .zip(0..)
            .map(|(inputs, value)| Reachable { goal: goal(value), inputs, patience: 30 })
            .collect();
        let expected: Vec<_> = goals.iter().map(|goal| by_terms(&system, goal)).collect();
        assert!(Gates::of(&system, &goals).is_some() && (20..130).contains(&expected.iter().flatten().count()));
        assert_eq!(first_cycles(&system, &goals), expected);
    }
}
