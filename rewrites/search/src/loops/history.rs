//! Finds what the source has accessed before a node, for a binary that does its access only after it.
//!
//! A compiler may keep a variable in a register throughout a loop and store it afterwards, perhaps under a flag that
//! says whether any round wrote it. It may also load through a pointer that only an earlier segment followed.

use iotsv_iots::{Hazard, Term};
use iotsv_kernel::{AccessedRange, Product, Relation, Side, VerificationConditions};

use super::inductive::hypotheses;
use super::{edge, edges_into, number, segment, symbols};
use crate::guess::Guide;

const MAX_RANGES: usize = 24;
const MAX_FLAGS: usize = 12;
const WORK: u64 = 2_000_000;

/// The conditions that a register or a stack slot is set, for those that may be flags.
fn flags(product: &Product, node: usize) -> Vec<Term> {
    let terms = product.terms();
    let is_flag = |at: usize| {
        let values = edges_into(product, node).into_iter().map(|id| edge(product, id).bindings[at].value);
        values.into_iter().any(|value| terms.value(value) == Some(0) || symbols(terms, [value]) == [value])
    };
    let phis = product.nodes()[node].phis.iter().enumerate();
    let phis = phis
        .filter(|&(at, phi)| phi.side == Side::Machine && (8..=64).contains(&terms.width(phi.symbol)) && is_flag(at));
    // A flag is tested as a byte or as a word. The rest of its register may hold anything.
    let parts = |symbol| [8, 32].map(|width| terms.extract(symbol, 0, terms.width(symbol).min(width)));
    phis.take(MAX_FLAGS).flat_map(|(_, phi)| parts(phi.symbol)).map(|part| terms.not(terms.is_zero(part))).collect()
}

/// The ranges that may have been accessed before a node, and the pointers that may be known to be aligned there.
fn candidates(product: &Product, node: usize) -> (Vec<AccessedRange>, Vec<Term>) {
    let (terms, own) = (product.terms(), &product.nodes()[node]);
    let is_fixed = |roots: &[Term]| {
        let mut all = symbols(terms, roots.iter().copied()).into_iter();
        all.all(|symbol| number(terms, symbol) < own.age && own.phis.iter().all(|phi| phi.symbol != symbol))
    };
    let segments = || (0..product.nodes().len()).map(|node| segment(product, node));
    let needs: Vec<AccessedRange> =
        segments().skip(1).flat_map(|it| product.needs(it)).map(|need| need.range).collect();
    let is_read = |range: &AccessedRange| needs.iter().any(|need| need.object == range.object && !need.write);
    let given = segments().flat_map(|it| &it.record.uses[Side::Source as usize]).map(|used| used.range);
    let reads = given.filter(is_read).map(|range| AccessedRange { write: false, ..range });
    let mut ranges: Vec<AccessedRange> = Vec::new();
    for range in
        needs.iter().copied().filter(|need| need.write).chain(reads).map(|it| AccessedRange { when: Term::TRUE, ..it })
    {
        if ranges.len() < MAX_RANGES && !ranges.contains(&range) && is_fixed(&[range.offset, range.length]) {
            ranges.push(range);
        }
    }
    let flags = flags(product, node);
    let written = ranges.iter().filter(|range| range.write);
    let flagged: Vec<_> =
        written.flat_map(|&range| flags.iter().map(move |&when| AccessedRange { when, ..range })).collect();
    ranges.extend(flagged);
    let hazards = segments().flat_map(|it| &it.record.hazards).filter(|it| it.kind == Hazard::Alignment);
    let mut aligned: Vec<Term> = hazards.filter(|it| is_fixed(&[it.when])).map(|it| terms.not(it.when)).collect();
    aligned.sort_unstable();
    aligned.dedup();
    (ranges, aligned)
}

/// The relations with the largest part of the candidates that every edge keeps, unless that is none.
pub(crate) fn recall(conditions: &VerificationConditions, guide: &Guide) -> Option<Vec<Relation>> {
    let (product, terms, known) = (conditions.product(), conditions.product().terms(), conditions.relations());
    let mut relations = known.to_vec();
    for (node, relation) in relations.iter_mut().enumerate().skip(1) {
        let (ranges, aligned) = candidates(product, node);
        relation.accessed = ranges;
        relation.facts.extend(aligned);
    }
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (target, id) in
            (1..known.len()).flat_map(|node| edges_into(product, node).into_iter().map(move |id| (node, id)))
        {
            let (from, into, old) = (&relations[id.0], &relations[target], known[target].facts.len());
            let (mut start, mut carried) = (from.substitution(), product.carry(id.0, id.1, &into.definitions));
            let facts = hypotheses(product, id, from, &mut start);
            let mut claims = product.accessed_after(id, (&from.accessed, &into.accessed), &mut carried, &mut start);
            claims.extend(into.facts[old..].iter().map(|&fact| terms.substitute(fact, &mut start, |_, _| None)));
            let kept = guide.queries.filter(terms, &facts, &claims, WORK);
            changed |= kept.contains(&false);
            let (mut kept, mut position) = (kept.into_iter(), 0..);
            relations[target].accessed.retain(|_| kept.next() == Some(true));
            relations[target].facts.retain(|_| position.next() < Some(old) || kept.next() == Some(true));
        }
    }
    (relations != known).then_some(relations)
}
