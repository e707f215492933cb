//! Rewrites small goals, and remembers the outcome by their outline.
//!
//! An unrolled loop has one goal many times over, with other variables and addresses. One saturation serves them all.

use iotsv_iots::{Node, Op, Term, Terms};
use iotsv_kernel::logic::rules::{WordProof, check};
use rustc_hash::FxHashMap;

use super::egraph;

/// Enough for a few rules on each term.
const WORK: u64 = 240;

#[derive(Default)]
pub(crate) struct Rewriter {
    outcomes: FxHashMap<(Vec<Node>, [Term; 2]), Option<WordProof>>,
}

/// The terms, without what tells one variable or one address from another.
fn outline(terms: &Terms) -> Vec<Node> {
    let dag = terms.dag();
    let mut nodes: Vec<Node> = (0..dag.len() as u32).map(|number| dag[Term(number)]).collect();
    for number in 0..nodes.len() {
        match nodes[number].op {
            Op::Var(_) => nodes[number].op = Op::Var(0),
            Op::Select => {
                let address = nodes[number].arg(1).index();
                nodes[address].op = nodes[address].value().map_or(nodes[address].op, |_| Op::Var(0));
            }
            _ => {}
        }
    }
    nodes
}

impl Rewriter {
    /// A proof by the e-graph alone, and the work that looking for it took. `terms` holds nothing but the goal.
    pub fn prove(
        &mut self,
        terms: &Terms,
        facts: &[Term],
        sides @ [left, right]: [Term; 2],
    ) -> (Option<WordProof>, u64) {
        let (key, size) = ((outline(terms), sides), terms.dag().len() as u64);
        match self.outcomes.get(&key) {
            Some(None) => (None, size / 4),
            Some(Some(proof)) if check(&terms.clone(), facts, left, right, proof).is_ok() => {
                (Some(proof.clone()), size / 2)
            }
            _ => {
                let proof = egraph::rewrite(terms, facts, sides, WORK);
                self.outcomes.insert(key, proof.clone());
                (proof, 4 * size)
            }
        }
    }
}
