//! The bytes that a source loop has stepped through while the machine waited, as for a call of `memset`.
//!
//! Soundness: let a node have one edge from elsewhere, and one of its own. If a goal of the latter shows that each round
//! accesses some bytes and moves their address by just their length, then by induction all bytes between the first
//! address and the present one have been accessed. The first mentions only older symbols, which no round changes.

use iotsv_iots::term::{MAX_WIDTH, Memo, Node, mask, signed};
use iotsv_iots::{Op, Term};

use super::{Product, ProductEdge};
use crate::{AccessedRange, Goal, Obligation, RangeUse, Side, UseKind};

/// Accesses of earlier rounds, and what they rest on.
#[derive(Default)]
pub(super) struct AccessedRanges {
    pub ranges: Vec<AccessedRange>,
    /// Each with the edge at whose end it is required.
    pub goals: Vec<(usize, Goal)>,
}

impl Product<'_> {
    pub(super) fn accessed_ranges(&self, index: usize) -> AccessedRanges {
        let (terms, node, mut found) = (self.terms(), &self.nodes[index], AccessedRanges::default());
        let Some(segment) = &node.segment else { return found };
        let leads_here = |edge: &&ProductEdge| edge.target == Some(index);
        let others = self.nodes.iter().enumerate().filter(|&(at, _)| at != index).flat_map(|(_, node)| &node.segment);
        let entries: Vec<&ProductEdge> = others.flat_map(|segment| &segment.edges).filter(leads_here).collect();
        let cycles: Vec<_> = segment.edges.iter().enumerate().filter(|(_, edge)| leads_here(edge)).collect();
        let ([entry], &[(position, cycle @ ProductEdge { path_ends: [round, 0], .. })]) = (&entries[..], &cycles[..])
        else {
            return found;
        };
        let round = &segment.path_ends[0][*round];
        let [mut first, mut next] = [entry, cycle].map(|edge| node.bound_to(&edge.bindings));

        let is_block = |need: &RangeUse| terms.value(need.range.length).is_none_or(|length| length > 8);
        let blocks: Vec<AccessedRange> = self.needs(segment).filter(is_block).map(|need| need.range).collect();
        let wanted = |used: &&RangeUse| {
            let in_round = matches!(used.kind, UseKind::Access(_)) && used.cuts_passed == 0 && round.count.high == 0;
            in_round
                && blocks.iter().any(|block| block.object == used.range.object && (used.range.write || !block.write))
        };
        let symbols =
            |term: Term| terms.dag().cone([term]).into_iter().filter(|&it| matches!(terms.node(it).op, Op::Var(_)));
        let is_old = |symbol: Term| matches!(terms.node(symbol).op, Op::Var(number) if number < node.age);
        let is_fixed = |symbol: Term| is_old(symbol) && node.phis.iter().all(|phi| phi.symbol != symbol);
        for &RangeUse { range: access, place, .. } in segment.record.uses[Side::Source as usize].iter().filter(wanted) {
            let [start, after] = [&mut first, &mut next].map(|memo| terms.substitute(access.offset, memo, |_, _| None));
            if !symbols(access.offset).all(is_old) || !symbols(start).all(is_fixed) {
                continue;
            }
            // Any values tell which way it goes, since the goal has the last word.
            let any = |_, top: &Node| {
                (matches!(top.op, Op::Var(_)) && top.width <= MAX_WIDTH)
                    .then(|| terms.constant(16 & mask(top.width), top.width))
            };
            let step = terms.substitute(terms.sub(after, access.offset), &mut Memo::default(), any);
            let (offset, length) =
                match (terms.value(step).map(|by| signed(by, terms.width(step))), terms.value(access.length)) {
                    (Some(by @ 1..), Some(length)) if by.unsigned_abs() == length => {
                        (start, terms.sub(access.offset, start))
                    }
                    (Some(by @ ..=-1), Some(length)) if by.unsigned_abs() == length => {
                        (terms.add(access.offset, access.length), terms.sub(start, access.offset))
                    }
                    _ => continue,
                };
            let claim = terms.and(access.when, terms.eq(after, terms.add(access.offset, step)));
            found.goals.push((position, Goal::new(Term::TRUE, claim, round.count, Obligation::Access, place)));
            found.ranges.push(AccessedRange { offset, length, when: Term::TRUE, ..access });
        }
        found
    }
}
