//! Ordered binary decision diagrams, which settle sums and comparisons far faster than clauses do.
//!
//! Soundness: a diagram denotes a function of the inputs, and [`Diagrams::and`] gives the conjunction of two, by
//! Shannon's expansion on the highest input of either. Inputs fall along every path, because each has a level of its
//! own. So a gate's diagram denotes the gate, and one whose diagram is the constant "false" is never true.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::{Circuit, Lit};

/// The most inputs, which bounds the depth of recursion.
const MAX_LEVELS: usize = 1500;

/// Twice a node's number, plus one for its negation. Node zero is "false".
type Edge = u32;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Decision {
    /// From one up. Higher levels are tested first.
    level: u32,
    /// Never negated, which makes diagrams unique.
    low: Edge,
    high: Edge,
}

struct Diagrams<'a> {
    nodes: Vec<Decision>,
    known: FxHashMap<Decision, Edge>,
    /// Recent pairs and their conjunctions, each at a place that the pair's hash gives.
    conjunctions: Vec<[Edge; 3]>,
    fuel: &'a mut u64,
}

impl Diagrams<'_> {
    fn decide(&mut self, level: u32, low: Edge, high: Edge) -> Edge {
        if low == high {
            return low;
        }
        let negated = low & 1;
        let node = Decision { level, low: low ^ negated, high: high ^ negated };
        let edge = self.known.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            2 * (self.nodes.len() as Edge - 1)
        });
        *edge ^ negated
    }

    fn level(&self, edge: Edge) -> u32 {
        self.nodes[edge as usize >> 1].level
    }

    /// What remains of `edge` when the input at `level` is clear, and when it is set.
    fn halves(&self, edge: Edge, level: u32) -> [Edge; 2] {
        let node = self.nodes[edge as usize >> 1];
        if node.level == level { [node.low ^ (edge & 1), node.high ^ (edge & 1)] } else { [edge; 2] }
    }

    fn and(&mut self, a: Edge, b: Edge) -> Option<Edge> {
        let (a, b) = (a.min(b), a.max(b));
        if a == 0 || a == b ^ 1 {
            return Some(0);
        }
        if a == 1 || a == b {
            return Some(b);
        }
        let place = FxBuildHasher.hash_one((a, b)) as usize & (self.conjunctions.len() - 1);
        if self.conjunctions[place][..2] == [a, b] {
            return Some(self.conjunctions[place][2]);
        }
        *self.fuel = self.fuel.checked_sub(1)?;
        let level = self.level(a).max(self.level(b));
        let ([a_low, a_high], [b_low, b_high]) = (self.halves(a, level), self.halves(b, level));
        let (low, high) = (self.and(a_low, b_low)?, self.and(a_high, b_high)?);
        let both = self.decide(level, low, high);
        self.conjunctions[place] = [a, b, both];
        Some(both)
    }
}

impl Circuit {
    /// The inputs to set so that `root` is true, or `Some(None)` if there are none. `order` gives the positions of
    /// its cone's inputs, from the lowest level up. `None` if that is no permutation, or the `fuel` runs out.
    pub fn satisfy(&self, root: Lit, order: &[u32], fuel: &mut u64) -> Option<Option<Vec<usize>>> {
        let (inputs, ands) = self.cone(root);
        if order.len() != inputs.len() || order.len() > MAX_LEVELS {
            return None;
        }
        let nodes = vec![Decision { level: 0, low: 0, high: 0 }];
        let mut diagrams = Diagrams { nodes, known: FxHashMap::default(), conjunctions: vec![[0; 3]; 1024], fuel };
        diagrams.known.reserve(2 * ands.len());

        let mut edges: Vec<Edge> = vec![0; root.gate() + 1];
        for (level, &position) in (1..).zip(order) {
            let input = *inputs.get(position as usize).filter(|&&input| edges[input] == 0)?;
            edges[input] = diagrams.decide(level, 0, 1);
        }
        let edge = |edges: &[Edge], lit: Lit| edges[lit.gate()] ^ Edge::from(lit.is_negated());
        for (gate, a, b) in ands {
            if diagrams.conjunctions.len() < diagrams.nodes.len() {
                diagrams.conjunctions.extend_from_within(..);
            }
            edges[gate] = diagrams.and(edge(&edges, a), edge(&edges, b))?;
        }
        let (mut rest, mut set) = (edge(&edges, root), Vec::new());
        while rest > 1 {
            let level = diagrams.level(rest);
            let [low, high] = diagrams.halves(rest, level);
            set.extend((low == 0).then(|| inputs[order[level as usize - 1] as usize]));
            rest = if low == 0 { high } else { low };
        }
        Some((rest == 1).then_some(set))
    }
}
