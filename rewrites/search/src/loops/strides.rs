//! Induction variables: the symbols of a node that each round moves by a fixed amount.

use iotsv_iots::term::{MAX_WIDTH, Memo, Node, mask, signed};
use iotsv_iots::{Op, Term, Terms, Width};
use iotsv_kernel::{Product, Side};

use super::{EdgeId, Tree, edge, edges_into, number, symbols};

/// Some bits of a symbol, and what a round adds to them.
#[derive(Clone, Copy, Debug)]
pub(super) struct StrideLane {
    pub low: u32,
    pub width: Width,
    pub step: Term,
}

#[derive(Clone, Debug)]
pub(super) struct Stride {
    /// The symbol's position among those of its node.
    pub index: usize,
    pub symbol: Term,
    pub side: Side,
    /// Side by side from bit zero. The bits above them are their extension.
    pub lanes: Vec<StrideLane>,
    pub signed: bool,
    /// Whether some rounds leave it alone.
    pub conditional: bool,
}

impl Stride {
    /// The symbol's value, given that of each lane.
    pub fn assemble(&self, terms: &Terms, lane: impl FnMut(&StrideLane) -> Option<Term>) -> Option<Term> {
        let lanes: Vec<Term> = self.lanes.iter().map(lane).collect::<Option<_>>()?;
        Some(terms.extend(terms.join(&lanes), terms.width(self.symbol), self.signed))
    }

    /// Its value so many rounds after it was `from`.
    pub fn after(&self, terms: &Terms, from: Term, rounds: Term) -> Term {
        let moved =
            |lane: &StrideLane| {
                Some(terms.add(
                    terms.extract(from, lane.low, lane.width),
                    terms.mul(terms.sext(rounds, lane.width), lane.step),
                ))
            };
        self.assemble(terms, moved).unwrap_or(from)
    }
}

/// The value of a difference that is constant but for overflows.
pub(super) fn typical(terms: &Terms, difference: Term) -> Option<i128> {
    let [first, second] = [16, 21].map(|value| {
        let fixed = |_, node: &Node| {
            (matches!(node.op, Op::Var(_)) && node.width <= MAX_WIDTH)
                .then(|| terms.constant(value & mask(node.width), node.width))
        };
        terms.value(terms.substitute(difference, &mut Memo::default(), fixed))
    });
    first.filter(|_| first == second).map(|value| signed(value, terms.width(difference)))
}

/// What a round adds to a lane, and whether only sometimes. `first` is the node's oldest symbol.
fn step(terms: &Terms, before: Term, after: Term, first: u32, depth: u32) -> Option<(Term, bool)> {
    let (difference, node) = (terms.sub(after, before), terms.node(after));
    if terms.value(difference).is_some() {
        return Some((difference, false));
    }
    if node.op == Op::Ite && depth > 0 {
        let [a, b] = [1, 2].map(|arm| step(terms, before, node.arg(arm), first, depth - 1).map(|(step, _)| step));
        let moving = a.zip(b).filter(|&(a, b)| a == b || terms.value(a) == Some(0) || terms.value(b) == Some(0));
        return moving.map(|(a, b)| (if terms.value(a) == Some(0) { b } else { a }, true));
    }
    symbols(terms, [difference]).iter().all(|&symbol| number(terms, symbol) < first).then_some((difference, false))
}

fn stride(terms: &Terms, symbol: Term, after: Term, first: u32) -> Option<(Vec<StrideLane>, bool, bool)> {
    let width = terms.width(symbol);
    let lane = |low: u32, width: Width| {
        let (step, conditional) =
            step(terms, terms.extract(symbol, low, width), terms.extract(after, low, width), first, 3)?;
        Some((StrideLane { low, width, step }, conditional))
    };
    for size in [width, 32, 16, 8].into_iter().filter(|&size| size <= width && width.is_multiple_of(size)) {
        let Some((lowest, conditional)) = lane(0, size) else { continue };
        let low_bits = terms.extract(after, 0, size);
        let rest: Option<Vec<StrideLane>> =
            (0..width / size).map(|at| lane(at * size, size).map(|(lane, _)| lane)).collect();
        match rest {
            Some(lanes) => return Some((lanes, false, conditional)),
            None => return Some((vec![lowest], after == terms.sext(low_bits, width), conditional)),
        }
    }
    None
}

/// An edge that closes a cycle through a node, with what the node's symbols are then.
pub(super) fn round(product: &Product, tree: &Tree, node: usize) -> Option<(EdgeId, Vec<Term>)> {
    let closing = edges_into(product, node)
        .into_iter()
        .filter(|&(from, _)| tree.descends(from, node))
        .min_by_key(|&(from, _)| from)?;
    let (terms, mut memo) = (product.terms(), Memo::default());
    // An inner loop hands on what none of its own rounds changes.
    for id in tree.route(closing.0).into_iter().skip_while(|&(from, _)| from != node) {
        let inner = edge(product, id).target?;
        let own: Vec<EdgeId> = edges_into(product, inner).into_iter().filter(|&(from, _)| from == inner).collect();
        for (index, (phi, binding)) in product.nodes()[inner].phis.iter().zip(&edge(product, id).bindings).enumerate() {
            if own.iter().all(|&id| edge(product, id).bindings[index].value == phi.symbol) {
                let value = terms.substitute(binding.value, &mut memo, |_, _| None);
                memo.insert(phi.symbol, value);
            }
        }
    }
    Some((
        closing,
        edge(product, closing)
            .bindings
            .iter()
            .map(|binding| terms.substitute(binding.value, &mut memo, |_, _| None))
            .collect(),
    ))
}

/// The symbols of a node that move, among those that are `wanted`.
pub(super) fn strides(product: &Product, node: usize, after: &[Term], wanted: impl Fn(usize) -> bool) -> Vec<Stride> {
    let (terms, phis) = (product.terms(), &product.nodes()[node].phis);
    let first = phis.first().map_or(0, |phi| number(terms, phi.symbol));
    let scalars = phis.iter().zip(after).enumerate().filter(|&(index, (phi, &after))| {
        terms.width(phi.symbol) <= MAX_WIDTH && !phi.mask && after != phi.symbol && wanted(index)
    });
    let found = scalars.filter_map(|(index, (phi, &after))| {
        let (lanes, signed, conditional) = stride(terms, phi.symbol, after, first)?;
        let moves = lanes.iter().any(|lane| terms.value(lane.step) != Some(0));
        moves.then_some(Stride { index, symbol: phi.symbol, side: phi.side, lanes, signed, conditional })
    });
    found.collect()
}
