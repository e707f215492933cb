//! Loops within loops, whose lengths come from outside.

use std::collections::BTreeMap;

use iotsv_iots::Term;
use iotsv_kernel::{Executor, Inconclusive, Move, PathEnd, Point, Position, Product, Side};

use super::LoopAnalysis;
use super::partners::{is_within, rank};
use crate::guess::{Guide, Policy, census};

/// The most loops that are matched by their nesting.
const MAX_LOOPS: usize = 6;

/// The source's loop for each of the binary, if both sides nest theirs alike. An outer loop does little by itself, so
/// on examples it is easily taken for an inner one.
pub(super) fn twins(executor: &Executor, guide: &Guide, analysis: &LoopAnalysis) -> Option<BTreeMap<Point, Point>> {
    let (request, hints) = (guide.request, executor.hints());
    let [sources, machines] = [Side::Source, Side::Machine].map(|side| {
        let mut points: Vec<Point> = analysis.points(side).cloned().collect();
        points.sort_by_cached_key(|point| rank(executor, point));
        points
    });
    // Another order of evaluation is tried under one policy only.
    let is_first = guide.policy.match_in_order || (guide.policy == Policy::FIRST && !hints.orders.reversed.is_empty());
    (is_first && sources.len() == machines.len() && sources.len() <= MAX_LOOPS).then_some(())?;
    // The loops of a callee get their lengths from its caller, and are better matched in order.
    sources.windows(2).all(|pair| pair[0].calls == pair[1].calls).then_some(())?;
    let nesting = |points: &[Point]| -> Vec<bool> {
        let pairs = points.iter().flat_map(|inner| points.iter().map(move |outer| (inner, outer)));
        pairs
            .map(|(inner, outer)| inner != outer && is_within(executor, &Position::Cut(inner.clone()), outer))
            .collect()
    };
    let shape = nesting(&sources);
    (shape.contains(&true) && shape == nesting(&machines)).then_some(())?;
    let can_end = sources.iter().all(|point| analysis.profiles[point].can_end);
    (can_end && !census::counts_to_constant(request, hints)).then_some(())?;
    // Only then is a failure followed by an attempt that goes by examples alone.
    census::twin_loops(request, guide.policy, hints)?;
    Some(machines.into_iter().zip(sources).collect())
}

/// The heads that the source passes from a position if it does one round there, and no other. `None` for a nest only
/// two deep. In a deeper one, paths that pass different heads would otherwise be joined, and their counters with them.
pub(super) fn way_out(executor: &Executor, twins: &BTreeMap<Point, Point>, from: &Position) -> Option<Vec<Point>> {
    let mut heads: Vec<&Point> = twins.values().collect();
    heads.sort_by_cached_key(|head| rank(executor, head));
    let parent = |inner: &Point| {
        let position = Position::Cut(inner.clone());
        heads.iter().copied().rfind(|&outer| outer != inner && is_within(executor, &position, outer))
    };
    heads.iter().find_map(|head| parent(parent(head)?))?;
    let (mut way, mut around, mut left) = (Vec::new(), from.point(), None);
    loop {
        let is_ahead = |head: &&Point| left.is_none_or(|left| rank(executor, head) > rank(executor, left));
        way.extend(heads.iter().copied().filter(|head| parent(head) == around).filter(is_ahead).chain(around).cloned());
        let Some(head) = around else { return Some(way) };
        (around, left) = (parent(head), Some(head));
    }
}

/// The condition that the source gets to a loop's head before it gets to that of any loop around it.
pub(super) fn reaches(product: &Product, path_ends: &[PathEnd], head: &Point) -> Term {
    let (terms, goal) = (product.terms(), Position::Cut(head.clone()));
    let is_around = |end: &PathEnd| end.position.point().is_some_and(|it| is_within(product.executor(), &goal, it));
    let later =
        |rest, end: &PathEnd| terms.ite(end.guard, if end.position == goal { Term::TRUE } else { Term::FALSE }, rest);
    path_ends[1..].iter().rev().filter(|end| end.position == goal || is_around(end)).fold(Term::FALSE, later)
}

/// Has the kernel bound the counts of outer loops, which a compiler may have turned into end pointers.
pub(super) fn bound_counts(product: &mut Product) -> Result<(), Inconclusive> {
    let positions: Vec<Position> = product.nodes().iter().map(|node| node.positions[0].clone()).collect();
    for (node, head) in positions.iter().enumerate().filter_map(|(node, it)| Some((node, it.point()?))) {
        let is_first = |&at: &usize| !positions[node..at].contains(&positions[at]);
        let later = (node + 1..positions.len()).filter(is_first);
        let inner: Vec<usize> = later.filter(|&at| is_within(product.executor(), &positions[at], head)).collect();
        if !inner.is_empty() {
            product.make(Move::BoundNest { node, inner })?;
        }
    }
    Ok(())
}
