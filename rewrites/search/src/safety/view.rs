//! The latches that a proof of one condition speaks of. The others are hidden: they may hold anything in any cycle.
//!
//! A condition of a large plant usually rests on its neighbourhood alone. Hiding the rest keeps IC3 from learning how
//! many cycles a signal takes to get there, which no invariant needs.

use rustc_hash::FxHashSet;

use super::circuit::{Circuit, Lit, Node};

/// What one cycle of a run relies on, besides the visible latches.
#[derive(Clone)]
pub struct Choices {
    /// Those that are one.
    pub inputs: Vec<usize>,
    pub hidden: Vec<Lit>,
}

#[derive(Default)]
pub struct View {
    visible: FxHashSet<usize>,
}

impl View {
    pub fn shows(&self, latch: usize) -> bool {
        self.visible.contains(&latch)
    }

    /// Shows the latches from which the run takes values that they would not have, or else all that it relies on.
    pub fn widen(&mut self, circuit: &Circuit, run: &[Choices]) {
        let relied = || run.iter().flat_map(|cycle| &cycle.hidden).map(|lit| lit.node());
        let latches = Vec::from_iter(FxHashSet::from_iter(relied().chain(self.visible.iter().copied())));
        let next: Vec<Lit> = latches.iter().map(|&latch| circuit.next(Lit::new(latch, true))).collect();
        let (gates, mut values, mut wrong) = (gates_below(circuit, &next), vec![0; circuit.nodes.len()], Vec::new());
        for cycle in run {
            for lit in &cycle.hidden {
                if lit.lanes(&values) == 0 {
                    values[lit.node()] ^= u64::MAX;
                    wrong.push(lit.node());
                }
            }
            cycle.inputs.iter().for_each(|&input| values[input] = u64::MAX);
            gates.iter().for_each(|&(gate, a, b)| values[gate] = a.lanes(&values) & b.lanes(&values));
            let later: Vec<u64> = next.iter().map(|next| next.lanes(&values)).collect();
            latches.iter().zip(later).for_each(|(&latch, value)| values[latch] = value);
            cycle.inputs.iter().for_each(|&input| values[input] = 0);
        }
        if wrong.is_empty() { self.visible.extend(relied()) } else { self.visible.extend(wrong) }
    }
}

/// The gates that `roots` read within one cycle, operands first.
fn gates_below(circuit: &Circuit, roots: &[Lit]) -> Vec<(usize, Lit, Lit)> {
    let (mut pending, mut seen, mut gates) = (roots.to_vec(), FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop().map(Lit::node) {
        if let Node::And(a, b) = circuit.nodes[node]
            && seen.insert(node)
        {
            gates.push((node, a, b));
            pending.extend([a, b]);
        }
    }
    gates.sort_unstable();
    gates
}
