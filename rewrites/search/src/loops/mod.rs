//! Matches the loops that are not unrolled: pairs their cut points, and finds a relation at each node.

mod align;
mod analysis;
mod bounds;
mod candidates;
mod facts;
mod history;
mod inductive;
mod nests;
mod parting;
mod partners;
mod peeling;
mod sift;
mod strides;
mod survivors;
mod threading;
mod uses;

use iotsv_iots::{Op, Term, Terms};
use iotsv_kernel::{Inconclusive, Move, Position, Product, ProductEdge, Relation, Segment};

pub(crate) use analysis::LoopAnalysis;
pub(crate) use history::recall;

use crate::guess::{Guide, Steered};

/// The most nodes in one product.
const MAX_NODES: usize = 400;

/// An edge, by its node and its position in that node's segment.
type EdgeId = (usize, usize);

/// How each node of a product was first reached.
struct Tree {
    parents: Vec<Option<EdgeId>>,
    /// The machine's path ends that get a node of their own, by their node and their position in its segment.
    apart: Vec<(usize, usize)>,
}

impl Tree {
    fn new() -> Tree {
        Tree { parents: vec![None], apart: Vec::new() }
    }

    /// The edges from the entry to a node.
    fn route(&self, node: usize) -> Vec<EdgeId> {
        let mut route: Vec<EdgeId> =
            std::iter::successors(self.parents[node], |&(from, _)| self.parents[from]).collect();
        route.reverse();
        route
    }

    fn descends(&self, node: usize, ancestor: usize) -> bool {
        node == ancestor || self.route(node).iter().any(|&(from, _)| from == ancestor)
    }

    /// Connects two path ends to the node at their positions, which is made if there is none.
    fn connect(&mut self, product: &mut Product, node: usize, path_ends: [usize; 2]) -> Result<(), Inconclusive> {
        let positions = [0, 1].map(|side| segment(product, node).path_ends[side][path_ends[side]].position.clone());
        let fits = |other: &usize| product.nodes()[*other].positions == positions;
        let mut others = (0..product.nodes().len()).filter(|_| !self.apart.contains(&(node, path_ends[1])));
        let known =
            self.route(node).into_iter().map(|(from, _)| from).chain([node]).rfind(fits).or_else(|| others.find(fits));
        let target = (positions[0] != Position::Exit).then(|| known.unwrap_or(product.nodes().len()));
        if target == Some(MAX_NODES) {
            return Err(iotsv_kernel::Cause::Budget.into());
        }
        if target == Some(product.nodes().len()) {
            self.parents.push(Some((node, segment(product, node).edges.len())));
        }
        product.make(Move::Connect { node, path_ends, target })
    }
}

/// The segment of a node that is explored.
fn segment<'p>(product: &'p Product, node: usize) -> &'p Segment {
    product.nodes()[node].segment.as_ref().expect("a node is explored before it is linked")
}

fn edge<'p>(product: &'p Product, (node, index): EdgeId) -> &'p ProductEdge {
    &segment(product, node).edges[index]
}

fn edges_into(product: &Product, target: usize) -> Vec<EdgeId> {
    let explored = product.nodes().iter().enumerate().filter_map(|(node, each)| Some((node, each.segment.as_ref()?)));
    let all = explored
        .flat_map(|(node, segment)| segment.edges.iter().enumerate().map(move |(index, edge)| ((node, index), edge)));
    all.filter(|(_, edge)| edge.target == Some(target)).map(|(id, _)| id).collect()
}

/// The symbols below some terms, in order.
fn symbols(terms: &Terms, roots: impl IntoIterator<Item = Term>) -> Vec<Term> {
    let dag = terms.dag();
    dag.cone(roots).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_))).collect()
}

fn number(terms: &Terms, symbol: Term) -> u32 {
    if let Op::Var(number) = terms.node(symbol).op { number } else { 0 }
}

/// Builds the whole product, and gives a relation for each of its nodes.
pub(crate) fn relate(product: &mut Product, guide: &Guide, analysis: &LoopAnalysis) -> Steered<Vec<Relation>> {
    trace!(1, "  surveyed");
    let tree = align::build(product, guide, analysis)?;
    trace!(1, "  aligned");
    nests::bound_counts(product)?;
    inductive::relations(product, guide, &tree)
}
