//! Looks for a bad cycle among concrete states, a few for each value of the control latches.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use super::circuit::{Circuit, Trace};
use super::control::{NODES, State, Step, positions};
use super::{Limits, Timeout};

/// Visits states, nearest first: for each control value the first, each that gives some latch a new value, and any
/// others while there are fewer than `most`.
/// `found` gets each bad literal that
/// it meets, by position, once and with the trace to it, and says whether to go on.
pub fn tour(
    circuit: &Circuit,
    most: usize,
    limits: Limits,
    mut found: impl FnMut(usize, Trace) -> bool,
) -> Result<(), Timeout> {
    let (control, mut random) = (positions(circuit), fastrand::Rng::with_seed(1));
    let key = |state: &State| control.iter().map(|&position| state[position]).collect::<State>();
    // Each state, with the one before it and the inputs between them.
    let mut states = vec![(vec![Some(false); circuit.latches().count()], 0, Vec::new())];
    let mut visits = BTreeMap::from([(key(&states[0].0), (states[0].0.clone(), vec![0]))]);
    let (mut queue, mut met) = (BinaryHeap::from([Reverse((0, 0))]), vec![false; circuit.bad.len()]);
    for _ in 0..NODES / circuit.nodes.len() {
        let Some(Reverse((_, number))) = queue.pop() else { break };
        let (part, origins) = circuit.specialised(&states[number].0);
        let mut step = Step::new(&part, circuit, limits);
        let ones = |step: &Step, run: u32| -> Vec<usize> {
            let set = step.simulator.inputs.iter().filter(|&&input| step.simulator.values[input] >> run & 1 == 1);
            set.map(|&input| origins[input]).collect()
        };
        for (position, &bad) in step.bad.iter().enumerate() {
            if !met[position] && step.solve(&[bad], &mut random)? {
                met[position] = true;
                let way = std::iter::successors(Some(number), |&later| Some(states[later].1)).take_while(|&it| it > 0);
                let mut trace: Trace = [ones(&step, 0)].into_iter().chain(way.map(|it| states[it].2.clone())).collect();
                trace.reverse();
                if !found(position, trace) {
                    return Ok(());
                }
            }
        }
        for goals in step.choices(&control)? {
            step.solve(&goals, &mut random)?;
            let (first, mut position) = (step.successor(0), 0);
            let (common, alike) = visits.entry(key(&first)).or_insert_with(|| (first.clone(), Vec::new()));
            let is_wanted = alike.len() < most.max(1) && alike.iter().all(|&other| states[other].0 != first);
            let mut run = if is_wanted { Some(0) } else { step.novel(&goals, common, &mut position, &mut random)? };
            while let Some(chosen) = run {
                queue.push(Reverse((alike.len(), states.len())));
                alike.push(states.len());
                let state = step.successor(chosen);
                common.iter_mut().zip(&state).for_each(|(old, new)| *old = old.filter(|_| *old == *new));
                states.push((state, number, ones(&step, chosen)));
                run = step.novel(&goals, common, &mut position, &mut random)?;
            }
        }
    }
    Ok(())
}
