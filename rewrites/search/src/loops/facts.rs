//! Guesses at the conditions that hold at a node.

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Hazard, Node, Op, Term, Width};
use iotsv_kernel::{Cell, MemoryAccess, Phi, Side};
use rustc_hash::FxHashSet;

use super::candidates::{Evidence, is_shared};
use super::{EdgeId, edge, segment, symbols};
use crate::guess::conjuncts;

/// How many comparisons are varied, and how many conditions are handed on along an edge.
const MAX_COMPARISONS: usize = 24;
const MAX_HANDED_ON: usize = 120;
const MAX_FLAGS: usize = 8;

/// How many terms a premise that is handed on may have.
const SMALL: usize = 16;

impl Evidence<'_> {
    /// Rewrites what is known at the end of an edge in terms of the symbols that it binds.
    fn rebinding(&self, id: EdgeId) -> Memo {
        let (terms, mut memo) = (self.terms, Memo::default());
        let bound = self.node.phis.iter().zip(&edge(self.product, id).bindings).enumerate();
        for (_, (phi, binding)) in bound.filter(|&(index, (phi, binding))| {
            self.used[index] && terms.width(phi.symbol) <= MAX_WIDTH && terms.value(binding.value).is_none()
        }) {
            let (mut value, mut symbol) = (binding.value, phi.symbol);
            memo.entry(value).or_insert(symbol);
            let top = terms.node(value);
            if top.op == Op::SExt || (top.op == Op::Concat && terms.value(top.arg(0)) == Some(0)) {
                value = top.arg(usize::from(top.op == Op::Concat));
                symbol = terms.extract(symbol, 0, terms.width(value));
                memo.entry(value).or_insert(symbol);
            }
            if let (Some(base), offset) = terms.split_offset(value) {
                memo.entry(base).or_insert_with(|| terms.sub(symbol, terms.constant(offset, terms.width(symbol))));
            }
        }
        memo
    }

    /// A fact's node, without a negation.
    fn bare(&self, fact: Term) -> Node {
        let node = self.terms.node(fact);
        if node.op == Op::Not { self.terms.node(node.arg(0)) } else { node }
    }

    /// Whether a fact only compares symbols and what the loop leaves alone, and none that will be defined by the source's.
    fn is_plain(&self, fact: Term) -> bool {
        let (terms, cone) = (self.terms, self.terms.dag().cone([fact]));
        let derived = |term: &Term| self.node.phis.iter().any(|phi| phi.side == Side::Machine && phi.symbol == *term);
        let is_order = matches!(self.bare(fact).op, Op::Ult | Op::Slt);
        let plain = |term: &Term| {
            !matches!(terms.node(*term).op, Op::Mul | Op::And | Op::Select | Op::Ite)
                || (is_order && !self.counts(*term))
        };
        // A compiler may use what it has found equal to a constant in place of that constant.
        let (top, reads) = (terms.node(fact), |term: Term| terms.node(term).op == Op::Select);
        let pins = top.op == Op::Eq && reads(top.arg(0)) && terms.value(top.arg(1)).is_some();
        !cone.iter().any(derived) && (pins || cone.iter().all(plain))
    }

    /// Whether either side branches on the signed order of words of a width. If not, that order is of no use.
    fn compares_signed(&self, width: Width) -> bool {
        let segments = self.product.nodes().iter().flat_map(|node| &node.segment);
        let tests = segments.flat_map(|segment| {
            let hazards = segment.record.hazards.iter().map(|hazard| hazard.when);
            segment.path_ends.iter().flatten().map(|path_end| path_end.guard).chain(hazards)
        });
        let dag = self.terms.dag();
        dag.cone(tests).into_iter().any(|term| dag[term].op == Op::Slt && dag[dag[term].arg(0)].width == width)
    }

    /// A source loop that runs by itself may be left at once. Much holds only once its counter has moved.
    fn once_moved(&self, guesses: &[Term]) -> Vec<Term> {
        let (terms, own) = (self.terms, segment(self.product, self.index));
        let is_lone = self.cycles.iter().all(|&id| edge(self.product, id).path_ends[1] == 0);
        let ([entry], true) = (&self.entries[..], is_lone) else { return Vec::new() };
        let mut first = self.node.bound_to(&edge(self.product, *entry).bindings);
        let tested = symbols(
            terms,
            own.path_ends[0].iter().filter(|path_end| path_end.cuts_passed == 0).map(|path_end| path_end.guard),
        );
        let counter = self.strides.iter().map(|stride| stride.symbol).find(|symbol| tested.contains(symbol));
        let is_open = |counter: &Term| tested.len() > 1 || terms.value(first[counter]).is_none();
        let Some(counter) = counter.filter(is_open) else { return Vec::new() };
        let unmoved = terms.eq(counter, first[&counter]);
        let bounds =
            guesses.iter().copied().filter(|&fact| symbols(terms, [fact]).contains(&counter)).take(MAX_COMPARISONS);
        let assumed = own.record.facts.iter().map(|&fact| terms.substitute(fact, &mut first, |_, _| None));
        bounds.chain(assumed).map(|fact| terms.or(unmoved, fact)).collect()
    }

    /// A compiler that moves a store out of a loop sets a flag in its place. Until then, memory is alike on both
    /// sides, and from then on a register has the value.
    fn unwritten(&self) -> Vec<Term> {
        let terms = self.terms;
        let stays = |&(index, phi): &(usize, &Phi)| self.after.get(index) == Some(&phi.symbol);
        let is_flag = |it @ &(index, _): &(usize, &Phi)| {
            let is_set = |after: Term| {
                self.product.executor().cases(after).iter().any(|&(_, case)| terms.value(case) == Some(1))
            };
            !stays(it)
                && self.initial(index).any(|start| terms.value(start) == Some(0))
                && self.after.get(index).is_some_and(|&after| is_set(after))
        };
        let is_clear = |flag: Term| terms.is_zero(terms.extract(flag, 0, terms.width(flag).min(8)));
        let mut found = Vec::new();
        for (_, kept) in self.scalars(Side::Machine).filter(|it| matches!(it.1.cell, Cell::Bytes(..))).filter(stays) {
            let Some((_, twin)) = self.scalars(Side::Source).find(|(_, phi)| phi.cell == kept.cell) else { continue };
            for (_, flag) in self.scalars(Side::Machine).filter(is_flag).take(MAX_FLAGS) {
                found.push(terms.implies(is_clear(flag.symbol), terms.eq(twin.symbol, kept.symbol)));
                let width = terms.width(twin.symbol);
                let holders = self.scalars(Side::Machine).filter(|it| {
                    !stays(it) && !is_flag(it) && !is_shared(&it.1.cell) && terms.width(it.1.symbol) >= width
                });
                let holds = |(_, holder): (_, &Phi)| terms.eq(twin.symbol, terms.extract(holder.symbol, 0, width));
                found.extend(holders.map(|holder| terms.or(is_clear(flag.symbol), holds(holder))));
            }
        }
        found
    }

    /// What holds in an unrolled loop, and in the one that does its leftover rounds.
    fn about_unrolling(&self) -> Vec<Term> {
        let (terms, own, mut found) = (self.terms, segment(self.product, self.index), Vec::new());
        // An unrolled round is entered only if the source has that many rounds left.
        for &id in self.cycles.iter().filter(|id| id.0 == self.index) {
            let last = &own.path_ends[0][edge(self.product, id).path_ends[0]];
            let before = own.path_ends[0]
                .iter()
                .find(|path_end| path_end.position == last.position && path_end.cuts_passed + 1 == last.cuts_passed);
            let earlier = before.map(|path_end| conjuncts(terms, path_end.guard));
            found.extend(
                earlier.iter().flat_map(|earlier| {
                    conjuncts(terms, last.guard).into_iter().filter(|test| !earlier.contains(test))
                }),
            );
        }
        // The rounds that are left over lie in the last block.
        if let Some(bits) = self.block_bits() {
            let rounds = own.path_ends[0]
                .iter()
                .skip(1)
                .filter(|path_end| path_end.cuts_passed == 0 && path_end.position == self.node.positions[0]);
            for test in
                rounds.map(|path_end| terms.node(path_end.guard)).filter(|test| matches!(test.op, Op::Ult | Op::Slt))
            {
                let block = |side: usize| terms.lshr(test.arg(side), terms.like(test.arg(side), bits.into()));
                found.push(terms.eq(block(0), block(1)));
            }
        }
        found
    }

    /// Whether a term depends on a word that varies at the node.
    fn counts(&self, term: Term) -> bool {
        symbols(self.terms, [term]).iter().any(|&symbol| self.owns(symbol) && self.terms.width(symbol) <= MAX_WIDTH)
    }

    /// Drops the guesses that would cost more than they are worth.
    fn prune(&self, found: &mut Vec<Term>) {
        let terms = self.terms;
        found.retain(|&fact| !self.in_step || self.is_plain(fact));
        // A guess about a quotient is seldom needed, and can take longer to decide than all the rest.
        let divides = |&term: &Term| {
            let top = terms.node(term);
            matches!(top.op, Op::UDiv | Op::SDiv) && terms.value(top.arg(1)).is_none() && self.counts(term)
        };
        found.retain(|&fact| !terms.dag().cone([fact]).iter().any(divides));
        // A loop that some way in goes past has left nothing to speak of.
        let first = self.entries.iter().map(|id| id.0).min().unwrap_or(0);
        let passed: Vec<Term> = self.product.nodes()[..self.index]
            .iter()
            .skip(first + 1)
            .flat_map(|node| &node.phis)
            .map(|phi| phi.symbol)
            .collect();
        found.retain(|&fact| passed.is_empty() || !symbols(terms, [fact]).iter().any(|symbol| passed.contains(symbol)));
        for width in [32, 64].into_iter().filter(|&width| !self.in_step && !self.compares_signed(width)) {
            // The sign of a narrower counter still says how it is extended.
            found.retain(|&fact| {
                !matches!(self.bare(fact).op, Op::Slt | Op::Extract(63)) || terms.width(self.bare(fact).arg(0)) != width
            });
        }
    }

    /// `inherited` gives the facts that still stand at a node.
    pub fn facts(&self, inherited: impl Fn(usize) -> Vec<Term>) -> Vec<Term> {
        let (terms, own, mut found) = (self.terms, segment(self.product, self.index), Vec::new());
        let mut tested: Vec<Term> = own
            .path_ends
            .iter()
            .flatten()
            .filter(|path_end| path_end.cuts_passed == 0)
            .map(|path_end| path_end.guard)
            .collect();
        for &id in self.entries.iter().chain(&self.cycles) {
            let (edge, segment, mut memo) = (edge(self.product, id), segment(self.product, id.0), self.rebinding(id));
            let mut known = conjuncts(terms, edge.condition);
            let entering = self.entries.contains(&id);
            // The tests of an unrolled round's earlier parts follow from its last.
            if let Some(passed) = segment.path_ends[0].iter().find(|path_end| {
                path_end.cuts_passed + 2 == segment.path_ends[0][edge.path_ends[0]].cuts_passed
                    && path_end.cuts_passed > 0
                    && path_end.position == self.node.positions[0]
            }) {
                let earlier = conjuncts(terms, passed.guard);
                known.retain(|fact| !earlier.contains(fact));
            }
            if entering {
                known.extend(inherited(id.0).into_iter().chain(segment.count_bound));
                found.extend(&known);
                // Of what the source looks ahead to, only the nearest is worth keeping: that a pointer is not null, say.
                let cuts_passed = segment.path_ends[0][edge.path_ends[0]].cuts_passed;
                let telling = |kind| !self.in_step || !matches!(kind, Hazard::Overflow | Hazard::Index);
                let near = segment
                    .record
                    .hazards
                    .iter()
                    .filter(|hazard| hazard.cuts_passed <= cuts_passed + 1 && telling(hazard.kind));
                let near = near.map(|hazard| hazard.avoided(terms));
                found.extend(near.filter(|&premise| terms.dag().cone([premise]).len() <= SMALL).take(MAX_HANDED_ON));
            }
            let rebound: Vec<Term> = known.iter().map(|&fact| terms.substitute(fact, &mut memo, |_, _| None)).collect();
            tested.extend(rebound.iter().filter(|_| !entering));
            found.extend(rebound);
        }
        found.extend(self.about_unrolling());
        for stride in &self.strides {
            let (lane, now) = (stride.lanes[0], terms.extract(stride.symbol, 0, stride.lanes[0].width));
            let aligned = terms.value(lane.step).map_or(0, u128::trailing_zeros).min(lane.width - 1);
            // The order of the binary's pointers is costly to decide, and follows from the source's counters.
            let is_base = |access: &MemoryAccess| terms.split_offset(access.address).0 == Some(stride.symbol);
            let ordered = stride.side == Side::Source || !own.record.accesses.iter().any(is_base);
            for start in self.initial(stride.index).map(|start| terms.extract(start, 0, lane.width)) {
                for (low, high) in [(start, now), (now, start)].into_iter().filter(|_| ordered) {
                    found.extend([terms.ule(low, high), terms.sle(low, high)]);
                }
                found.extend(
                    (aligned > 0).then(|| terms.eq(terms.extract(now, 0, aligned), terms.extract(start, 0, aligned))),
                );
            }
            found.extend(ordered.then(|| terms.not(terms.sign(now))));
        }
        for (_, phi) in self.scalars(Side::Source).take(64) {
            found.extend([terms.ule(phi.symbol, terms.like(phi.symbol, 1)), terms.not(terms.sign(phi.symbol))]);
        }
        tested.extend(
            own.record
                .hazards
                .iter()
                .filter(|hazard| hazard.cuts_passed == 0 && hazard.kind == Hazard::Index)
                .map(|hazard| hazard.when)
                .take(4),
        );
        let cone = terms.dag().cone(tested);
        let comparisons = cone
            .into_iter()
            .map(|term| (term, terms.node(term)))
            .filter(|(_, top)| matches!(top.op, Op::Eq | Op::Ult | Op::Slt));
        for (term, top) in comparisons
            .take(20 * MAX_COMPARISONS)
            .filter(|&(term, _)| self.is_old(term) && self.counts(term))
            .take(MAX_COMPARISONS)
        {
            found.extend([term, terms.not(term)]);
            for (a, b) in [(top.arg(0), top.arg(1)), (top.arg(1), top.arg(0))] {
                found.extend([terms.ult(a, b), terms.ule(a, b), terms.slt(a, b), terms.sle(a, b)]);
            }
        }
        self.prune(&mut found);
        found.extend(self.once_moved(&found));
        found.extend(self.unwritten());
        let mut seen = FxHashSet::default();
        found.retain(|&fact| terms.value(fact).is_none() && seen.insert(fact) && self.is_old(fact));
        found
    }
}
