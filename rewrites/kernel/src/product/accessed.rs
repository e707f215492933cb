//! The bytes that a source loop has stepped through while the machine waited, as for a call of `memset`.
//!
//! Soundness: let a node have one edge from elsewhere, and one of its own. If a goal of the latter shows that each round
//! accesses some bytes and moves their address by just their length, then by induction all bytes between the first
//! address and the present one have been accessed. The first mentions only older symbols, which no round changes.

use iotsv_iots::term::{MAX_WIDTH, Memo, Node, mask, signed};
use iotsv_iots::{Op, Term};

use super::{Product, ProductEdge};
use crate::{Goal, MemoryAccess, ObjectKind, Obligation, Side};

/// Accesses of earlier rounds, and what they rest on.
#[derive(Default)]
pub(super) struct AccessedRanges {
    pub accesses: Vec<MemoryAccess>,
    /// Each with the edge at whose end it is required.
    pub goals: Vec<(usize, Goal)>,
}

impl Product<'_> {
    pub(super) fn accessed_ranges(&self, index: usize) -> AccessedRanges {
        let (terms, node, mut accessed_ranges) = (self.terms(), &self.nodes[index], AccessedRanges::default());
        let Some(segment) = &node.segment else { return accessed_ranges };
        let leads_here = |edge: &&ProductEdge| edge.target == Some(index);
        let others = self.nodes.iter().enumerate().filter(|&(at, _)| at != index).flat_map(|(_, node)| &node.segment);
        let entries: Vec<&ProductEdge> = others.flat_map(|segment| &segment.edges).filter(leads_here).collect();
        let cycles: Vec<_> = segment.edges.iter().enumerate().filter(|(_, edge)| leads_here(edge)).collect();
        let ([entry], &[(position, cycle @ ProductEdge { path_ends: [round, 0], .. })]) = (&entries[..], &cycles[..])
        else {
            return accessed_ranges;
        };
        let round = &segment.path_ends[0][*round];
        let [mut first, mut next] = [entry, cycle].map(|edge| node.bound_to(&edge.bindings));

        let accesses = &segment.record.accesses;
        let is_block = |access: &&MemoryAccess| {
            access.side == Side::Machine && terms.value(access.length).is_none_or(|length| length > 8)
        };
        let wanted = |access: &&MemoryAccess| {
            let outside = self.executor.objects[access.object.index()].kind == ObjectKind::Outside;
            let in_round = access.side == Side::Source && access.cuts_passed == 0 && round.count.high == 0;
            outside && in_round && accesses.iter().filter(is_block).any(|block| block.object == access.object)
        };
        let symbols =
            |term: Term| terms.dag().cone([term]).into_iter().filter(|&it| matches!(terms.node(it).op, Op::Var(_)));
        let is_old = |symbol: Term| matches!(terms.node(symbol).op, Op::Var(number) if number < node.age);
        let is_fixed = |symbol: Term| is_old(symbol) && node.phis.iter().all(|phi| phi.symbol != symbol);
        for access in accesses.iter().filter(wanted) {
            let [start, after] =
                [&mut first, &mut next].map(|memo| terms.substitute(access.address, memo, |_, _| None));
            if !symbols(access.address).all(is_old) || !symbols(start).all(is_fixed) {
                continue;
            }
            // Any values tell which way it goes, since the goal has the last word.
            let any = |_, top: &Node| {
                (matches!(top.op, Op::Var(_)) && top.width <= MAX_WIDTH)
                    .then(|| terms.constant(16 & mask(top.width), top.width))
            };
            let step = terms.substitute(terms.sub(after, access.address), &mut Memo::default(), any);
            let (address, length) =
                match (terms.value(step).map(|by| signed(by, terms.width(step))), terms.value(access.length)) {
                    (Some(by @ 1..), Some(length)) if by.unsigned_abs() == length => {
                        (start, terms.sub(access.address, start))
                    }
                    (Some(by @ ..=-1), Some(length)) if by.unsigned_abs() == length => {
                        (terms.add(access.address, access.length), terms.sub(start, access.address))
                    }
                    _ => continue,
                };
            let claim = terms.and(access.guard, terms.eq(after, terms.add(access.address, step)));
            let (guard, count, place) = (Term::TRUE, round.count, access.place);
            let goal = Goal { guard, claim, count, obligation: Obligation::Access, place, sides: None, fact: None };
            accessed_ranges.goals.push((position, goal));
            accessed_ranges.accesses.push(MemoryAccess { guard, count, address, length, ..access.clone() });
        }
        accessed_ranges
    }
}
