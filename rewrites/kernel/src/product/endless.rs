//! Goals that say that memory corresponds before a loop that is never left.
//!
//! Soundness: no return follows at which memory would be compared, and an event need not either. So it is compared on
//! each edge into such a loop, except for the bytes that the source itself changes there, which a compiler may keep in
//! registers. Those are listed if the relation does not make them equal.

use std::collections::BTreeSet;

use iotsv_iots::Term;

use super::{Product, ProductEdge};
use crate::memory::{Piece, Span};
use crate::program::Outcome;
use crate::{Cell, Goal, Side};

impl Product<'_> {
    pub(crate) fn edges(&self, node: usize) -> &[ProductEdge] {
        self.nodes[node].segment.as_ref().map_or(&[], |segment| &segment.edges)
    }

    /// The nodes that one or more edges lead to from a node. `None` is the return.
    fn successors(&self, node: usize) -> BTreeSet<Option<usize>> {
        let (mut work, mut found) = (vec![node], BTreeSet::new());
        while let Some(node) = work.pop() {
            work.extend(
                self.edges(node).iter().filter(|edge| found.insert(edge.target)).filter_map(|edge| edge.target),
            );
        }
        found
    }

    /// For each node in a loop that may go on for ever and leads to no return, the nodes of that loop.
    pub(super) fn endless_loops(&self) -> Vec<Option<BTreeSet<usize>>> {
        let after: Vec<_> = (0..self.nodes.len()).map(|node| self.successors(node)).collect();
        let around = |node: usize| {
            let members: BTreeSet<usize> =
                after[node].iter().flatten().copied().filter(|&it| after[it].contains(&Some(node))).collect();
            let goes_on = |&member: &usize| {
                let ends = self.nodes[member].segment.iter().map(|segment| &segment.path_ends[Side::Source as usize]);
                let inner = |edge: &&ProductEdge| edge.target.is_some_and(|target| members.contains(&target));
                ends.into_iter().any(|ends| {
                    self.edges(member).iter().filter(inner).any(|edge| self.is_endless(&ends[edge.path_ends[0]]))
                })
            };
            let is_last = members.len() == after[node].len();
            (!after[node].contains(&None) && !members.is_empty() && (is_last || members.iter().any(goes_on)))
                .then_some(members)
        };
        (0..self.nodes.len()).map(around).collect()
    }

    /// The goals of an edge that enters the loop with these nodes.
    pub(super) fn settled_goals(&mut self, node: usize, edge: usize, members: &BTreeSet<usize>) -> Outcome<Vec<Goal>> {
        let (Some(segment), Some(target)) = (&self.nodes[node].segment, self.edges(node)[edge].target) else {
            return Ok(Vec::new());
        };
        let [mut source, machine] =
            [0, 1].map(|side| segment.path_ends[side][segment.edges[edge].path_ends[side]].path.state.clone());
        let mut changing = Vec::new();
        for inner in members.iter().flat_map(|&member| self.edges(member)) {
            let Some(into) = inner.target.filter(|into| members.contains(into)) else { continue };
            let phis = self.nodes[into].phis.iter().zip(&inner.bindings);
            changing.extend(
                phis.filter(|(phi, it)| phi.side == Side::Source && phi.symbol != it.value)
                    .map(|(phi, _)| phi.cell.clone()),
            );
        }
        let place = self.place_of(&self.nodes[target].positions[Side::Source as usize]);
        self.executor.move_to(place);
        for cell in changing {
            let Cell::Bytes(key, start, end) = cell else { continue };
            let Some(object) = self.executor.find(&key) else { continue };
            let (memory, values) = self.executor.memory();
            memory.put(values, Side::Source, &mut source.memory, object, &[Span::new(start..end, Piece::Junk)]);
        }
        self.executor.compare_reachable((Term::TRUE, machine.count), &source, &machine)?;
        Ok(self.executor.obligations().finish_segment().goals)
    }
}
