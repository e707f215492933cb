//! Matches the loops that are not unrolled: pairs their cut points, and finds a relation at each pair.

mod align;
mod bounds;
mod candidates;
mod facts;
mod inductive;
mod partners;
mod peeling;
mod sift;
mod standing;
mod strides;
mod survey;
mod uses;

use iotsv_iots::{Op, Term, Terms};
use iotsv_kernel::{Link, Move, Obstacle, Position, Product, Relation, Segment};

pub(crate) use survey::Survey;

use crate::guess::{Guide, Step};

/// The most pairs in one product.
const MAX_PAIRS: usize = 400;

/// A link, by its pair and its position in that pair's segment.
type LinkId = (usize, usize);

/// How each pair of a product was first reached.
struct Tree {
    parents: Vec<Option<LinkId>>,
    /// The machine's stops that get a pair of their own, by their pair and their position in its segment.
    apart: Vec<(usize, usize)>,
}

impl Tree {
    fn new() -> Tree {
        Tree { parents: vec![None], apart: Vec::new() }
    }

    /// The links from the entry to a pair.
    fn route(&self, pair: usize) -> Vec<LinkId> {
        let mut route: Vec<LinkId> =
            std::iter::successors(self.parents[pair], |&(from, _)| self.parents[from]).collect();
        route.reverse();
        route
    }

    fn descends(&self, pair: usize, ancestor: usize) -> bool {
        pair == ancestor || self.route(pair).iter().any(|&(from, _)| from == ancestor)
    }

    /// Links two stops to the pair at their positions, which is made if there is none.
    fn link(&mut self, product: &mut Product, pair: usize, stops: [usize; 2]) -> Result<(), Obstacle> {
        let positions = [0, 1].map(|side| segment(product, pair).stops[side][stops[side]].position.clone());
        let fits = |other: &usize| product.pairs()[*other].positions == positions;
        let mut others = (0..product.pairs().len()).filter(|_| !self.apart.contains(&(pair, stops[1])));
        let known =
            self.route(pair).into_iter().map(|(from, _)| from).chain([pair]).rfind(fits).or_else(|| others.find(fits));
        let target = (positions[0] != Position::Exit).then(|| known.unwrap_or(product.pairs().len()));
        if target == Some(MAX_PAIRS) {
            return Err(iotsv_kernel::Cause::Budget.into());
        }
        if target == Some(product.pairs().len()) {
            self.parents.push(Some((pair, segment(product, pair).links.len())));
        }
        product.make(Move::Link { pair, stops, target })
    }
}

/// The segment of a pair that is explored.
fn segment<'p>(product: &'p Product, pair: usize) -> &'p Segment {
    product.pairs()[pair].segment.as_ref().expect("a pair is explored before it is linked")
}

fn link<'p>(product: &'p Product, (pair, index): LinkId) -> &'p Link {
    &segment(product, pair).links[index]
}

fn links_into(product: &Product, target: usize) -> Vec<LinkId> {
    let explored = product.pairs().iter().enumerate().filter_map(|(pair, each)| Some((pair, each.segment.as_ref()?)));
    let all = explored
        .flat_map(|(pair, segment)| segment.links.iter().enumerate().map(move |(index, link)| ((pair, index), link)));
    all.filter(|(_, link)| link.target == Some(target)).map(|(id, _)| id).collect()
}

/// The symbols below some terms, in order.
fn symbols(terms: &Terms, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
    let dag = terms.dag();
    dag.cone(roots).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_))).collect()
}

fn number(terms: &Terms, symbol: Term) -> u32 {
    if let Op::Var(number) = terms.node(symbol).op { number } else { 0 }
}

/// Builds the whole product, and gives a relation for each of its pairs.
pub(crate) fn relate(product: &mut Product, guide: &Guide, survey: &Survey) -> Step<Vec<Relation>> {
    trace!(1, "  surveyed");
    let tree = align::build(product, guide, survey)?;
    trace!(1, "  aligned");
    inductive::relations(product, guide, &tree)
}
