//! Matches loops without examples, where the binary has kept them one for one and in their order.

use iotsv_iots::Effect;
use std::collections::BTreeMap;

use iotsv_iots::{Exit, Loc};
use iotsv_kernel::{Executor, Flow, PathEnd, Point, Position, Side};

use super::LoopAnalysis;

const MIN_AFFINITY: f64 = 0.7;

pub(super) struct Partners {
    /// The source's loop for each of the binary.
    sources: BTreeMap<Point, Point>,
    /// The source's loops whose test the binary has moved to the end of a round.
    rotated: Vec<Point>,
    /// Those that the binary starts without a test.
    entered: Vec<Point>,
}

/// Orders one side's cut points as its code runs through them.
pub(super) fn rank(executor: &Executor, point: &Point) -> Vec<u32> {
    let places = point.calls.iter().map(|call| call.at).chain([point.at]).enumerate();
    places
        .filter_map(|(depth, at)| {
            Some(executor.flow_under(point.side, &point.calls[..depth]).ok()?.position[at.index()])
        })
        .collect()
}

/// Whether a round begins with a test that can leave the loop, and has more to do after that.
fn tests_first(flow: &Flow, head: Loc) -> Option<bool> {
    let (index, locations) = (flow.within[head.index()]?, &flow.system.locations);
    let straight = |from: Loc| {
        let next = |at: &Loc| if let Exit::Goto(next) = locations[at.index()].exit { Some(next) } else { None };
        std::iter::successors(Some(from), next).take(locations.len())
    };
    let stores = |at: Loc| locations[at.index()].effects.iter().any(|effect| matches!(effect, Effect::Store { .. }));
    let Exit::Branch { then, otherwise, .. } = locations[straight(head).last()?.index()].exit else {
        return Some(false);
    };
    let stay = match [then, otherwise].map(|next| flow.contains(index, next)) {
        [true, false] => then,
        [false, true] => otherwise,
        _ => return Some(false),
    };
    let returns_at_once = straight(stay).find(|&at| at == head || stores(at)) == Some(head);
    Some(!straight(head).any(stores) && !returns_at_once)
}

/// Whether a position lies in the loop with this head.
pub(super) fn is_within(executor: &Executor, position: &Position, head: &Point) -> bool {
    let Some(point) = position.point().filter(|point| point.calls.starts_with(&head.calls)) else { return false };
    let at = point.calls.get(head.calls.len()).map_or(point.at, |call| call.at);
    let flow = executor.flow_under(head.side, &head.calls);
    flow.is_ok_and(|flow| flow.within[head.at.index()].is_some_and(|index| flow.contains(index, at)))
}

impl Partners {
    pub fn find(executor: &Executor, analysis: &LoopAnalysis) -> Option<Partners> {
        let [sources, machines] = [Side::Source, Side::Machine].map(|side| {
            let mut points: Vec<&Point> = analysis.points(side).collect();
            points.sort_by_cached_key(|point| rank(executor, point));
            points
        });
        if sources.len() != machines.len() {
            return None;
        }
        let mut partners = Partners { sources: BTreeMap::new(), rotated: Vec::new(), entered: Vec::new() };
        for (source, machine) in sources.into_iter().zip(machines) {
            let first = |point: &Point| tests_first(&*executor.flow_under(point.side, &point.calls).ok()?, point.at);
            let is_alike =
                analysis.affinity(source, machine) >= MIN_AFFINITY || analysis.have_one_role(source, machine);
            if !is_alike || analysis.factor(source, machine) != 1 {
                return None;
            }
            let flow = executor.flow_under(source.side, &source.calls).ok()?;
            let is_head = flow.loops.iter().any(|it| it.head == source.at);
            partners.rotated.extend((is_head && first(source)? & !first(machine)?).then(|| source.clone()));
            partners.entered.extend((!is_head || !first(machine)?).then(|| source.clone()));
            partners.sources.insert(machine.clone(), source.clone());
        }
        trace!(1, "  in order, {} of {} with their tests moved", partners.rotated.len(), partners.sources.len());
        Some(partners)
    }

    /// The tests that the source passes between two positions, innermost first, and the binary has passed already.
    fn tests_between(&self, executor: &Executor, from: &Position, to: &Position) -> Vec<Point> {
        self.rotated
            .iter()
            .rev()
            .filter(|head| is_within(executor, from, head) && !is_within(executor, to, head))
            .cloned()
            .collect()
    }

    fn next_loop(&self, executor: &Executor, from: &Position) -> Option<&Point> {
        let here = from.point().map_or(Vec::new(), |point| rank(executor, point));
        self.sources.values().filter(|head| rank(executor, head) > here).min_by_key(|head| rank(executor, head))
    }

    /// The loop after a position whose first test may fail, so that the binary never comes to its head.
    fn skippable(&self, executor: &Executor, from: &Position) -> Option<&Point> {
        self.next_loop(executor, from).filter(|head| self.rotated.contains(head))
    }

    /// All cut points that the source may pass in a segment. Before a loop that it is sure to run, the binary may load
    /// what the source loads in the first round.
    pub fn tests_from(&self, executor: &Executor, from: &Position) -> Vec<Point> {
        let mut tests = self.tests_between(executor, from, &Position::Exit);
        let next = self.next_loop(executor, from).filter(|it| self.entered.contains(it));
        tests.extend(next.filter(|_| tests.len() <= 1).cloned());
        tests
    }

    /// The source's path ends that go with a path end of the machine.
    pub fn path_ends_for(&self, executor: &Executor, sources: &[PathEnd], machine: &PathEnd) -> Vec<usize> {
        let Some(head) = machine.position.point().and_then(|point| self.sources.get(point)) else { return Vec::new() };
        let (from, to) = (&sources[0].position, Position::Cut(head.clone()));
        let passed = self.tests_between(executor, from, &to).len() as u32;
        let is_beyond =
            |skipped: &Point| rank(executor, head) > rank(executor, skipped) && !is_within(executor, &to, skipped);
        let most = passed + u32::from(self.skippable(executor, from).is_some_and(is_beyond));
        let fits = |path_end: &PathEnd| path_end.position == to && (passed..=most).contains(&path_end.cuts_passed);
        (1..sources.len()).filter(|&index| fits(&sources[index])).collect()
    }
}
