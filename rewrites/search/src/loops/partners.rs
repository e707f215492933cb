//! Matches loops without examples, where the binary has kept them one for one and in their order.

use std::collections::BTreeMap;

use iotsv_iots::{Exit, Loc};
use iotsv_kernel::{Flow, Point, Position, Run, Side, Stop};

use super::Survey;
use crate::prove::exits;

/// With fewer loops, examples cost too little to be worth a second attempt.
pub(crate) const MIN_LOOPS: usize = 3;
const MIN_AFFINITY: f64 = 0.7;

pub(super) struct Partners {
    /// The source's loop for each of the binary.
    sources: BTreeMap<Point, Point>,
    /// The source's loops whose test the binary has moved to the end of a round.
    rotated: Vec<Point>,
}

/// Orders one side's cut points as its code runs through them.
pub(super) fn rank(run: &Run, point: &Point) -> Vec<u32> {
    let places = point.calls.iter().map(|call| call.at).chain([point.at]).enumerate();
    places
        .filter_map(|(depth, at)| Some(run.flow_under(point.side, &point.calls[..depth]).ok()?.position[at.index()]))
        .collect()
}

/// Whether the test of a loop comes last in a round. `None` if the loop has several ways out.
fn tests_last(flow: &Flow, head: Loc) -> Option<bool> {
    let mut ways = exits(flow, flow.within[head.index()]?);
    let Some((_, next)) = ways.next() else { return Some(false) };
    let idle = |at: &Loc| match &flow.system.locations[at.index()] {
        location if location.effects.is_empty() => {
            if let Exit::Goto(next) = location.exit {
                Some(next)
            } else {
                None
            }
        }
        _ => None,
    };
    ways.next().is_none().then(|| std::iter::successors(Some(next), idle).take(4).any(|at| at == head))
}

/// Whether a position lies in the loop with this head.
fn is_within(run: &Run, position: &Position, head: &Point) -> bool {
    let Some(point) = position.point().filter(|point| point.calls.starts_with(&head.calls)) else { return false };
    let at = point.calls.get(head.calls.len()).map_or(point.at, |call| call.at);
    let flow = run.flow_under(head.side, &head.calls);
    flow.is_ok_and(|flow| flow.within[head.at.index()].is_some_and(|index| flow.contains(index, at)))
}

impl Partners {
    pub fn find(run: &Run, survey: &Survey) -> Option<Partners> {
        let [sources, machines] = [Side::Source, Side::Machine].map(|side| {
            let mut points: Vec<&Point> = survey.points(side).collect();
            points.sort_by_cached_key(|point| rank(run, point));
            points
        });
        if sources.len() != machines.len() || sources.len() < MIN_LOOPS {
            return None;
        }
        let mut partners = Partners { sources: BTreeMap::new(), rotated: Vec::new() };
        for (source, machine) in sources.into_iter().zip(machines) {
            let last = |point: &Point| tests_last(&*run.flow_under(point.side, &point.calls).ok()?, point.at);
            if survey.affinity(source, machine) < MIN_AFFINITY || survey.factor(source, machine) != 1 {
                return None;
            }
            partners.rotated.extend((last(machine)? & !last(source)?).then(|| source.clone()));
            partners.sources.insert(machine.clone(), source.clone());
        }
        Some(partners)
    }

    /// The tests that the source passes between two positions, innermost first, and the binary has passed already.
    pub fn tests_between(&self, run: &Run, from: &Position, to: &Position) -> Vec<Point> {
        self.rotated
            .iter()
            .rev()
            .filter(|head| is_within(run, from, head) && !is_within(run, to, head))
            .cloned()
            .collect()
    }

    /// The one of the source's stops that goes with a stop of the machine.
    pub fn stop_for(&self, run: &Run, sources: &[Stop], machine: &Stop) -> Option<usize> {
        let position = Position::Cut(self.sources.get(machine.position.point()?)?.clone());
        let wave = self.tests_between(run, &sources[0].position, &position).len() as u32;
        (1..sources.len()).find(|&stop| sources[stop].position == position && sources[stop].wave == wave)
    }
}
