//! Guesses at the conditions that hold at a pair.

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Hazard, Op, Term};
use iotsv_kernel::Side;
use rustc_hash::FxHashSet;

use super::candidates::Evidence;
use super::{LinkId, link, segment, symbols};
use crate::prove::conjuncts;

/// How many comparisons are varied, and how many conditions are handed on along a link.
const MAX_COMPARISONS: usize = 24;
const MAX_HANDED_ON: usize = 120;

/// How many terms a premise that is handed on may have.
const SMALL: usize = 16;

impl Evidence<'_> {
    /// Rewrites what is known at the end of a link in terms of the symbols that it binds.
    fn rebinding(&self, id: LinkId) -> Memo {
        let (terms, mut memo) = (self.terms, Memo::default());
        let bound = self.pair.phis.iter().zip(&link(self.product, id).bindings).enumerate();
        for (_, (phi, binding)) in bound.filter(|&(index, (phi, binding))| {
            self.used[index] && terms.width(phi.symbol) <= MAX_WIDTH && terms.value(binding.value).is_none()
        }) {
            let (mut value, mut symbol) = (binding.value, phi.symbol);
            memo.entry(value).or_insert(symbol);
            let node = terms.node(value);
            if node.op == Op::SExt || (node.op == Op::Concat && terms.value(node.arg(0)) == Some(0)) {
                value = node.arg(usize::from(node.op == Op::Concat));
                symbol = terms.extract(symbol, 0, terms.width(value));
                memo.entry(value).or_insert(symbol);
            }
            if let (Some(base), offset) = terms.split_offset(value) {
                memo.entry(base).or_insert_with(|| terms.sub(symbol, terms.constant(offset, terms.width(symbol))));
            }
        }
        memo
    }

    /// Whether a fact only compares symbols and constants, and none that will be defined by the source's.
    fn is_plain(&self, fact: Term) -> bool {
        let (terms, cone) = (self.terms, self.terms.dag().cone([fact]));
        let derived = |term: &Term| self.pair.phis.iter().any(|phi| phi.side == Side::Machine && phi.symbol == *term);
        let plain = |term: &Term| !matches!(terms.node(*term).op, Op::Mul | Op::And | Op::Select | Op::Ite);
        // A compiler may use what it has found equal to a constant in place of that constant.
        let (node, reads) = (terms.node(fact), |term: Term| terms.node(term).op == Op::Select);
        let pins = node.op == Op::Eq && reads(node.arg(0)) && terms.value(node.arg(1)).is_some();
        !cone.iter().any(derived) && (pins || cone.iter().all(plain))
    }

    /// `inherited` gives the facts that still stand at a pair.
    pub fn facts(&self, inherited: impl Fn(usize) -> Vec<Term>) -> Vec<Term> {
        let (terms, own, mut found) = (self.terms, segment(self.product, self.index), Vec::new());
        let mut tested: Vec<Term> =
            own.stops.iter().flatten().filter(|stop| stop.wave == 0).map(|stop| stop.guard).collect();
        for &id in self.entries.iter().chain(&self.cycles) {
            let (link, segment, mut memo) = (link(self.product, id), segment(self.product, id.0), self.rebinding(id));
            let mut known = conjuncts(terms, link.condition);
            let entering = self.entries.contains(&id);
            if entering {
                known.extend(inherited(id.0));
                found.extend(&known);
                // Of what the source looks ahead to, only the nearest is worth keeping: that a pointer is not null, say.
                let wave = segment.stops[0][link.stops[0]].wave;
                let telling = |kind| !self.in_step || !matches!(kind, Hazard::Overflow | Hazard::Index);
                let near = segment.record.risks.iter().filter(|risk| risk.wave <= wave + 1 && telling(risk.kind));
                let near = near.map(|risk| risk.avoided(terms));
                found.extend(near.filter(|&premise| terms.dag().cone([premise]).len() <= SMALL).take(MAX_HANDED_ON));
            }
            let rebound: Vec<Term> = known.iter().map(|&fact| terms.substitute(fact, &mut memo, |_, _| None)).collect();
            tested.extend(rebound.iter().filter(|_| !entering));
            found.extend(rebound);
        }
        for stride in &self.strides {
            let (lane, now) = (stride.lanes[0], terms.extract(stride.symbol, 0, stride.lanes[0].width));
            let aligned = terms.value(lane.step).map_or(0, u128::trailing_zeros).min(lane.width - 1);
            for start in self.initial(stride.index).map(|start| terms.extract(start, 0, lane.width)) {
                found.extend([
                    terms.ule(start, now),
                    terms.ule(now, start),
                    terms.sle(start, now),
                    terms.sle(now, start),
                ]);
                found.extend(
                    (aligned > 0).then(|| terms.eq(terms.extract(now, 0, aligned), terms.extract(start, 0, aligned))),
                );
            }
            found.push(terms.not(terms.sign(now)));
        }
        for (_, phi) in self.scalars(Side::Source).take(64) {
            found.extend([terms.ule(phi.symbol, terms.like(phi.symbol, 1)), terms.not(terms.sign(phi.symbol))]);
        }
        tested.extend(
            own.record
                .risks
                .iter()
                .filter(|risk| risk.wave == 0 && risk.kind == Hazard::Index)
                .map(|risk| risk.when)
                .take(4),
        );
        let cone = terms.dag().cone(tested);
        let comparisons = cone
            .into_iter()
            .map(|term| (term, terms.node(term)))
            .filter(|(_, node)| matches!(node.op, Op::Eq | Op::Ult | Op::Slt));
        let counts = |term: Term| {
            symbols(terms, [term]).iter().any(|&symbol| self.owns(symbol) && terms.width(symbol) <= MAX_WIDTH)
        };
        for (term, node) in comparisons
            .take(20 * MAX_COMPARISONS)
            .filter(|&(term, _)| self.is_old(term) && counts(term))
            .take(MAX_COMPARISONS)
        {
            found.extend([term, terms.not(term)]);
            for (a, b) in [(node.arg(0), node.arg(1)), (node.arg(1), node.arg(0))] {
                found.extend([terms.ult(a, b), terms.ule(a, b), terms.slt(a, b), terms.sle(a, b)]);
            }
        }
        found.retain(|&fact| !self.in_step || self.is_plain(fact));
        let mut seen = FxHashSet::default();
        found.retain(|&fact| terms.value(fact).is_none() && seen.insert(fact) && self.is_old(fact));
        found
    }
}
