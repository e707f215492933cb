//! Carries lemmas over from one part of a circuit to another that is built alike.
//!
//! A plant repeats its equipment, so the proof of one condition mostly fits the next. The match is a guess, and need
//! not be exact: only the lemmas that prove inductive are kept.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use super::circuit::{Circuit, Lit, Node};
use super::frames::Cube;

/// The depths, in gates, to which two nodes are compared.
const DEPTHS: [usize; 5] = [0, 2, 4, 8, 16];
/// How many nodes one match pairs at most.
const MOST_PAIRS: usize = 1 << 15;

pub struct Shapes<'a> {
    circuit: &'a Circuit,
    /// For each depth and each node, a hash of what lies below it.
    hashes: Vec<Vec<u64>>,
}

impl<'a> Shapes<'a> {
    pub fn of(circuit: &'a Circuit) -> Shapes<'a> {
        let (mut hashes, mut below) = (Vec::new(), vec![0; circuit.nodes.len()]);
        for depth in 0..=DEPTHS[DEPTHS.len() - 1] {
            let operand = |lit: Lit| if depth == 0 { 0 } else { lit.lanes(&below) };
            let hash = |node: &Node| match *node {
                Node::False => 0,
                Node::Input(_) => 1,
                Node::Latch(_, next) => FxBuildHasher.hash_one((2, operand(next))),
                Node::And(a, b) => FxBuildHasher.hash_one((3, operand(a).min(operand(b)), operand(a).max(operand(b)))),
            };
            below = circuit.nodes.iter().map(hash).collect();
            hashes.extend(DEPTHS.contains(&depth).then(|| below.clone()));
        }
        Shapes { circuit, hashes }
    }

    /// To how many of the depths two literals are alike.
    pub fn likeness(&self, a: Lit, b: Lit) -> usize {
        self.hashes.iter().take_while(|hashes| a.lanes(hashes) == b.lanes(hashes)).count()
    }

    /// The cubes that are to `to` what these are to `from`, for those whose latches all have a counterpart.
    pub fn translate(&self, cubes: &[Cube], from: Lit, to: Lit) -> Vec<Cube> {
        let pairs = self.pairs(from, to, cubes.iter().flatten().map(|lit| lit.node()).collect());
        let translated = cubes.iter().filter_map(|cube| {
            let counterpart = |lit: &Lit| Some(Lit::new(*pairs.get(&lit.node())?, lit.is_positive()));
            let mut cube: Cube = cube.iter().map(counterpart).collect::<Option<_>>()?;
            cube.sort_unstable();
            cube.windows(2).all(|pair| pair[0].node() != pair[1].node()).then_some(cube)
        });
        translated.collect()
    }

    /// Walks back from both literals in step, nearest first, until the `wanted` nodes have their counterparts.
    fn pairs(&self, from: Lit, to: Lit, mut wanted: FxHashSet<usize>) -> FxHashMap<usize, usize> {
        let (mut pairs, mut pending) = (FxHashMap::default(), VecDeque::from([(from, to)]));
        while let Some((from, to)) = pending.pop_front().filter(|_| !wanted.is_empty() && pairs.len() < MOST_PAIRS) {
            if self.likeness(from, to) == 0 || pairs.contains_key(&from.node()) {
                continue;
            }
            pairs.insert(from.node(), to.node());
            wanted.remove(&from.node());
            match (self.circuit.nodes[from.node()], self.circuit.nodes[to.node()]) {
                (Node::Latch(_, a), Node::Latch(_, b)) => pending.push_back((a, b)),
                (Node::And(a, b), Node::And(c, d)) => {
                    let fit = |&(a, b): &(Lit, Lit)| match pairs.get(&a.node()) {
                        Some(&known) if Lit::new(known, a.is_positive()) == b => 2 * DEPTHS.len(),
                        Some(_) => 0,
                        None => self.likeness(a, b),
                    };
                    let ways = [[(a, d), (b, c)], [(a, c), (b, d)]].into_iter();
                    pending.extend(ways.max_by_key(|way| way.iter().map(fit).sum::<usize>()).into_iter().flatten());
                }
                _ => {}
            }
        }
        pairs
    }
}
