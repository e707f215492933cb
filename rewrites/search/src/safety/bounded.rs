//! Looks for a shorter trace by unrolling the circuit.

use super::Limits;
use super::circuit::{Builder, Circuit, Lit, Node, Trace};
use super::sat::IncrementalSolver;

/// The size of the largest unrolling, and how many literals the solver may assign in all.
const NODES: usize = 1 << 19;
const ASSIGNMENTS: u64 = 1 << 24;

/// The shortest bad trace of fewer than `cycles`, if a fixed effort finds one.
pub fn shorter(circuit: &Circuit, cycles: usize, limits: Limits) -> Option<Trace> {
    let (mut unrolled, mut map) = (Builder::default(), vec![Lit::FALSE; circuit.nodes.len()]);
    let (mut inputs, mut bad) = (Vec::<Vec<(usize, Lit)>>::new(), Vec::new());
    while bad.len() + 1 < cycles && (bad.len() + 1) * circuit.nodes.len() < NODES {
        inputs.push(circuit.inputs().map(|input| (input, unrolled.add(Node::Input(None)))).collect());
        inputs[bad.len()].iter().for_each(|&(input, copy)| map[input] = copy);
        circuit.gates().for_each(|(gate, a, b)| map[gate] = unrolled.and(a.through(&map), b.through(&map)));
        bad.push(!circuit.bad.iter().fold(Lit::TRUE, |good, bad| unrolled.and(good, !bad.through(&map))));
        let next: Vec<(usize, Lit)> = circuit.latches().map(|(latch, next)| (latch, next.through(&map))).collect();
        next.into_iter().for_each(|(latch, next)| map[latch] = next);
    }
    let unrolled = Circuit { nodes: unrolled.nodes, bad, control: Vec::new() };
    let mut solver = IncrementalSolver::new(&unrolled, Limits { work: ASSIGNMENTS, ..limits });
    for (last, &bad) in unrolled.bad.iter().enumerate() {
        if solver.solve(1, &[bad], None).ok()? {
            let ones = |cycle: &Vec<(usize, Lit)>| {
                cycle.iter().filter(|it| solver.is_one(it.1.node())).map(|it| it.0).collect()
            };
            return Some(inputs[..=last].iter().map(ones).collect());
        }
    }
    None
}
