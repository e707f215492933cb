//! Finds a state from which one round of a loop leaves a global different on the two sides.
//!
//! A wrong round breaks the relation, and the goals that then fail say nothing of how. This state does.

use iotsv_iots::Term;
use iotsv_iots::term::Memo;
use iotsv_kernel::{Cell, Product, Root};

use super::sift::QUICK_WORK;
use crate::guess::{Guide, Parting, Reply};

/// `dropped` has the equations that a round does not keep, each with the claim that it does.
pub(super) fn note(
    (product, guide): (&Product, &Guide),
    (node, definitions): (usize, &Memo),
    facts: &[Term],
    mut dropped: impl Iterator<Item = ((Term, Term), Term)>,
) {
    let segments = product.nodes().iter().flat_map(|node| &node.segment);
    if guide.parting.borrow().is_some() || segments.flat_map(|it| &it.edges).any(|edge| edge.target.is_none()) {
        return;
    }
    let cell = |symbol: Term| product.nodes()[node].phis.iter().find(|phi| phi.symbol == symbol).map(|phi| &phi.cell);
    let is_global = |cell: &Cell| matches!(cell, Cell::Bytes(key, ..) if matches!(key.root, Root::Global(_)));
    let twin =
        dropped.find(|&((ours, theirs), _)| cell(ours).is_some_and(|it| is_global(it) && cell(theirs) == Some(it)));
    if let Some(Reply::Fails(sample)) =
        twin.map(|it| guide.queries.decide_within(product.terms(), facts, it.1, QUICK_WORK))
    {
        guide.parting.replace(Some(Parting { node, model: sample.model, definitions: definitions.clone() }));
    }
}
