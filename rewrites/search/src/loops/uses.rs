//! Which symbols matter, and at which nodes.

use iotsv_iots::Term;
use iotsv_kernel::{Binding, Cell, Phi, Product, ProductEdge, Root, Segment};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{number, segment, symbols};

pub(super) struct Uses {
    /// The symbols on which some goal depends, at once or in later segments.
    pub needed: FxHashSet<Term>,
    /// For each node, the symbols that are read from there on before an edge binds them anew.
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
    let goals = segment.record.goals.iter().chain(segment.edges.iter().flat_map(|edge| &edge.goals));
    let accesses = segment
        .record
        .accesses
        .iter()
        .map(|access| access.address)
        .chain(segment.record.hazards.iter().map(|hazard| hazard.when));
    goals
        .flat_map(|goal| [goal.guard, goal.claim])
        .chain(segment.path_ends.iter().flatten().map(|path_end| path_end.guard))
        .chain(accesses)
}

fn bound<'p>(product: &'p Product, edge: &'p ProductEdge) -> impl Iterator<Item = (&'p Phi, &'p Binding)> {
    edge.target.iter().flat_map(|&target| &product.nodes()[target].phis).zip(&edge.bindings)
}

fn needed(product: &Product) -> FxHashSet<Term> {
    let (terms, mut roots) = (product.terms(), Vec::new());
    let mut flows: FxHashMap<Term, Vec<Term>> = FxHashMap::default();
    for (index, node) in product.nodes().iter().enumerate() {
        let segment = segment(product, index);
        roots.extend(stated(segment));
        let visible = |cell: &Cell| matches!(cell, Cell::Bytes(key, ..) if matches!(key.root, Root::Global(_)));
        roots.extend(node.phis.iter().filter(|phi| visible(&phi.cell)).map(|phi| phi.symbol));
        for (phi, binding) in segment.edges.iter().flat_map(|edge| bound(product, edge)) {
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
    let (terms, nodes) = (product.terms(), product.nodes());
    let read = |node: usize| {
        let segment = segment(product, node);
        let handed_on =
            segment.edges.iter().flat_map(|edge| bound(product, edge)).filter(|(phi, _)| needed.contains(&phi.symbol));
        let values = handed_on.flat_map(|(_, binding)| binding.undefined.into_iter().chain([binding.value]));
        symbols(terms, stated(segment).chain(values).collect::<Vec<_>>()).into_iter().collect()
    };
    let (mut live, mut grown): (Vec<FxHashSet<Term>>, _) = ((0..nodes.len()).map(read).collect(), true);
    while std::mem::take(&mut grown) {
        for node in (0..nodes.len()).rev() {
            for target in
                segment(product, node).edges.iter().filter_map(|edge| edge.target).filter(|&target| target != node)
            {
                let own = nodes[target].phis.first().map_or(nodes[target].age, |phi| number(terms, phi.symbol));
                let older: Vec<Term> =
                    live[target].iter().copied().filter(|&symbol| number(terms, symbol) < own).collect();
                older.into_iter().for_each(|symbol| grown |= live[node].insert(symbol));
            }
        }
    }
    live
}
