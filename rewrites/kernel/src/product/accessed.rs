//! The bytes that a source loop has stepped through while the machine waited, as for a call of `memset`.
//!
//! Soundness: let a pair have one link from elsewhere, and one of its own. If a goal of the latter shows that each round
//! accesses some bytes and moves their address by just their length, then by induction all bytes between the first
//! address and the present one have been accessed. The first mentions only older symbols, which no round changes.

use iotsv_iots::term::{MAX_WIDTH, Memo, Node, mask, signed};
use iotsv_iots::{Op, Term};

use super::{Link, Product};
use crate::{Goal, Kind, Obligation, Side, Touch};

/// Accesses of earlier rounds, and what they rest on.
#[derive(Default)]
pub(super) struct Trails {
    pub touches: Vec<Touch>,
    /// Each with the link at whose end it is owed.
    pub goals: Vec<(usize, Goal)>,
}

impl Product<'_> {
    pub(super) fn trails(&self, index: usize) -> Trails {
        let (terms, pair, mut trails) = (self.terms(), &self.pairs[index], Trails::default());
        let Some(segment) = &pair.segment else { return trails };
        let leads_here = |link: &&Link| link.target == Some(index);
        let others = self.pairs.iter().enumerate().filter(|&(at, _)| at != index).flat_map(|(_, pair)| &pair.segment);
        let entries: Vec<&Link> = others.flat_map(|segment| &segment.links).filter(leads_here).collect();
        let cycles: Vec<_> = segment.links.iter().enumerate().filter(|(_, link)| leads_here(link)).collect();
        let ([entry], &[(position, cycle @ Link { stops: [round, 0], .. })]) = (&entries[..], &cycles[..]) else {
            return trails;
        };
        let round = &segment.stops[0][*round];
        let [mut first, mut next] = [entry, cycle].map(|link| pair.bound_to(&link.bindings));

        let touches = &segment.record.touches;
        let is_block =
            |touch: &&Touch| touch.side == Side::Machine && terms.value(touch.length).is_none_or(|length| length > 8);
        let wanted = |touch: &&Touch| {
            let outside = self.run.objects[touch.object.index()].kind == Kind::Outside;
            let in_round = touch.side == Side::Source && touch.wave == 0 && round.count.high == 0;
            outside && in_round && touches.iter().filter(is_block).any(|block| block.object == touch.object)
        };
        let symbols =
            |term: Term| terms.dag().cone([term]).into_iter().filter(|&it| matches!(terms.node(it).op, Op::Var(_)));
        let is_old = |symbol: Term| matches!(terms.node(symbol).op, Op::Var(number) if number < pair.age);
        let is_fixed = |symbol: Term| is_old(symbol) && pair.phis.iter().all(|phi| phi.symbol != symbol);
        for touch in touches.iter().filter(wanted) {
            let [start, after] = [&mut first, &mut next].map(|memo| terms.substitute(touch.address, memo, |_, _| None));
            if !symbols(touch.address).all(is_old) || !symbols(start).all(is_fixed) {
                continue;
            }
            // Any values tell which way it goes, since the goal has the last word.
            let any = |_, node: &Node| {
                (matches!(node.op, Op::Var(_)) && node.width <= MAX_WIDTH)
                    .then(|| terms.constant(16 & mask(node.width), node.width))
            };
            let step = terms.substitute(terms.sub(after, touch.address), &mut Memo::default(), any);
            let (address, length) =
                match (terms.value(step).map(|by| signed(by, terms.width(step))), terms.value(touch.length)) {
                    (Some(by @ 1..), Some(length)) if by.unsigned_abs() == length => {
                        (start, terms.sub(touch.address, start))
                    }
                    (Some(by @ ..=-1), Some(length)) if by.unsigned_abs() == length => {
                        (terms.add(touch.address, touch.length), terms.sub(start, touch.address))
                    }
                    _ => continue,
                };
            let claim = terms.and(touch.guard, terms.eq(after, terms.add(touch.address, step)));
            let (guard, count, place) = (Term::TRUE, round.count, touch.place);
            let goal = Goal { guard, claim, count, obligation: Obligation::Access, place, sides: None, fact: None };
            trails.goals.push((position, goal));
            trails.touches.push(Touch { guard, count, address, length, ..touch.clone() });
        }
        trails
    }
}
