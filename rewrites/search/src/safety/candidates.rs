//! Latches that are always zero or always equal: guessed from runs, and kept as far as they are inductive.

use super::circuit::{Circuit, Lit, Node};
use super::sat::IncrementalSolver;
use super::simulate::Simulator;
use super::{Limits, Timeout};

/// A bound on a word takes about as many cubes as the word has bits.
const MOST_CUBES: usize = 2048;

/// The latches that stay zero whatever the other latches and the inputs hold, each paired with node 0.
pub fn stuck(circuit: &Circuit) -> Vec<(usize, usize)> {
    // Which literals can be true. A newly possible literal can make only its readers' possible.
    let mut possible = vec![false; 2 * circuit.nodes.len()];
    let mut readers = vec![Vec::new(); circuit.nodes.len()];
    let mut pending = vec![Lit::TRUE];
    for (number, node) in circuit.nodes.iter().enumerate() {
        match *node {
            Node::And(a, b) => [a, b].into_iter().for_each(|lit| readers[lit.node()].push(number)),
            Node::Latch(_, next) => {
                readers[next.node()].push(number);
                pending.push(Lit::new(number, false));
            }
            Node::Input(_) => pending.extend([Lit::new(number, false), Lit::new(number, true)]),
            Node::False => {}
        }
    }
    while let Some(lit) = pending.pop() {
        if std::mem::replace(&mut possible[lit.index()], true) {
            continue;
        }
        for &reader in &readers[lit.node()] {
            match circuit.nodes[reader] {
                Node::And(a, b) if a == !lit || b == !lit => pending.push(Lit::new(reader, false)),
                Node::And(a, b) if possible[a.index()] && possible[b.index()] => pending.push(Lit::new(reader, true)),
                Node::Latch(_, next) if next == lit => pending.push(Lit::new(reader, true)),
                _ => {}
            }
        }
    }
    circuit
        .latches()
        .filter(|&(latch, _)| !possible[Lit::new(latch, true).index()])
        .map(|(latch, _)| (latch, 0))
        .collect()
}

/// Cubes that cover the states which are bad whatever the inputs are, as far as the gates at the top tell that.
pub fn bad_states(circuit: &Circuit, limits: Limits) -> Result<Vec<Vec<Lit>>, Timeout> {
    let mut reads_input = vec![false; circuit.nodes.len()];
    circuit.inputs().for_each(|input| reads_input[input] = true);
    circuit.gates().for_each(|(gate, a, b)| reads_input[gate] = reads_input[a.node()] || reads_input[b.node()]);
    let (mut solver, mut pending, mut cubes) =
        (IncrementalSolver::new(circuit, limits), circuit.bad.clone(), Vec::new());
    let mut seen = rustc_hash::FxHashSet::default();
    while let Some(bad) = pending.pop() {
        match circuit.nodes[bad.node()] {
            _ if !seen.insert(bad) => {}
            _ if !reads_input[bad.node()] => {
                while cubes.len() < MOST_CUBES && solver.solve(1, &[bad], None)? {
                    let (cube, _) = solver.justify(&[bad]);
                    if !cube.iter().any(|lit| lit.is_positive()) {
                        break;
                    }
                    solver.exclude(&cube, 1);
                    cubes.push(cube);
                }
            }
            Node::And(a, b) if !bad.is_positive() => pending.extend([!a, !b]),
            _ => {}
        }
    }
    Ok(cubes)
}

/// The cubes that say that a latch differs from an earlier one, or from node 0.
pub fn differences((latch, kept): (usize, usize)) -> Vec<Vec<Lit>> {
    match kept {
        0 => vec![vec![Lit::new(latch, true)]],
        _ => [true, false].map(|value| vec![Lit::new(kept, value), Lit::new(latch, !value)]).into(),
    }
}

/// A partition of the latches and node 0 into those that no state has told apart.
pub struct Classes {
    /// Each latch that is not the first of its class, in order, with that first member.
    members: Vec<(usize, usize)>,
}

impl Classes {
    pub fn new(circuit: &Circuit) -> Classes {
        Classes { members: circuit.latches().map(|(latch, _)| (latch, 0)).collect() }
    }

    /// Splits the classes by 64 states.
    pub fn refine(&mut self, values: &[u64]) {
        let mut founders = rustc_hash::FxHashMap::default();
        self.members.retain_mut(|(latch, first)| {
            if values[*latch] != values[*first] {
                *first = *founders.entry((*first, values[*latch])).or_insert(*latch);
            }
            first != latch
        });
    }

    /// Splits the classes until they are inductive. Returns each latch with the one that it equals.
    pub fn prove(mut self, circuit: &Circuit, limits: Limits) -> Result<Vec<(usize, usize)>, Timeout> {
        let mut simulator = Simulator::new(circuit);
        let mut random = fastrand::Rng::with_seed(1);
        let latches: Vec<usize> = circuit.latches().map(|(latch, _)| latch).collect();
        loop {
            let assumed = self.members.clone();
            let mut solver = IncrementalSolver::new(circuit, limits);
            assumed.iter().flat_map(|&pair| differences(pair)).for_each(|cube| _ = solver.exclude(&cube, 1));
            for &pair in &assumed {
                for cube in differences(pair) {
                    let goals: Vec<Lit> = cube.iter().map(|&lit| circuit.next(lit)).collect();
                    if self.members.binary_search(&pair).is_err() || !solver.solve(1, &goals, None)? {
                        continue;
                    }
                    // Whatever follows from a state within the classes must stay within them.
                    latches
                        .iter()
                        .for_each(|&latch| simulator.values[latch] = u64::from(solver.is_one(latch)).wrapping_neg());
                    for _ in 0..4 {
                        for &input in &simulator.inputs {
                            simulator.values[input] = random.u64(..) << 1 | u64::from(solver.is_one(input));
                        }
                        simulator.cycle(0);
                        self.refine(&simulator.values);
                    }
                }
            }
            if self.members == assumed {
                return Ok(assumed);
            }
        }
    }
}
