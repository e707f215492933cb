//! Which symbols matter, and at which pairs.

use iotsv_iots::Term;
use iotsv_kernel::{Binding, Cell, Link, Phi, Product, Root, Segment};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{number, segment, symbols};

pub(super) struct Uses {
    /// The symbols on which some goal depends, at once or in later segments.
    pub needed: FxHashSet<Term>,
    /// For each pair, the symbols that are read from there on before a link binds them anew.
    pub live: Vec<FxHashSet<Term>>,
}

impl Uses {
    pub fn of(product: &Product) -> Uses {
        let needed = needed(product);
        Uses { live: live(product, &needed), needed }
    }
}

/// The terms that a segment's sequents are made of, apart from its relations.
fn stated(segment: &Segment) -> impl Iterator<Item = Term> {
    let goals = segment.record.goals.iter().chain(segment.links.iter().flat_map(|link| &link.goals));
    let accesses = segment
        .record
        .touches
        .iter()
        .map(|touch| touch.address)
        .chain(segment.record.risks.iter().map(|risk| risk.when));
    goals
        .flat_map(|goal| [goal.guard, goal.claim])
        .chain(segment.stops.iter().flatten().map(|stop| stop.guard))
        .chain(accesses)
}

fn bound<'p>(product: &'p Product, link: &'p Link) -> impl Iterator<Item = (&'p Phi, &'p Binding)> {
    link.target.iter().flat_map(|&target| &product.pairs()[target].phis).zip(&link.bindings)
}

fn needed(product: &Product) -> FxHashSet<Term> {
    let (terms, mut roots) = (product.terms(), Vec::new());
    let mut flows: FxHashMap<Term, Vec<Term>> = FxHashMap::default();
    for (index, pair) in product.pairs().iter().enumerate() {
        let segment = segment(product, index);
        roots.extend(stated(segment));
        let visible = |cell: &Cell| matches!(cell, Cell::Bytes(key, ..) if matches!(key.root, Root::Global(_)));
        roots.extend(pair.phis.iter().filter(|phi| visible(&phi.cell)).map(|phi| phi.symbol));
        for (phi, binding) in segment.links.iter().flat_map(|link| bound(product, link)) {
            flows.entry(phi.symbol).or_default().push(binding.value);
        }
    }
    let mut seen = FxHashSet::default();
    while let Some(term) = roots.pop() {
        if seen.insert(term) {
            roots.extend(terms.node(term).args());
            roots.extend(flows.get(&term).into_iter().flatten());
        }
    }
    seen
}

fn live(product: &Product, needed: &FxHashSet<Term>) -> Vec<FxHashSet<Term>> {
    let (terms, pairs) = (product.terms(), product.pairs());
    let read = |pair: usize| {
        let segment = segment(product, pair);
        let handed_on =
            segment.links.iter().flat_map(|link| bound(product, link)).filter(|(phi, _)| needed.contains(&phi.symbol));
        let values = handed_on.flat_map(|(_, binding)| binding.undefined.into_iter().chain([binding.value]));
        symbols(terms, stated(segment).chain(values).collect::<Vec<_>>()).into_iter().collect()
    };
    let (mut live, mut grown): (Vec<FxHashSet<Term>>, _) = ((0..pairs.len()).map(read).collect(), true);
    while std::mem::take(&mut grown) {
        for pair in (0..pairs.len()).rev() {
            for target in
                segment(product, pair).links.iter().filter_map(|link| link.target).filter(|&target| target != pair)
            {
                let own = pairs[target].phis.first().map_or(pairs[target].age, |phi| number(terms, phi.symbol));
                let older: Vec<Term> =
                    live[target].iter().copied().filter(|&symbol| number(terms, symbol) < own).collect();
                older.into_iter().for_each(|symbol| grown |= live[pair].insert(symbol));
            }
        }
    }
    live
}
