//! Proofs of formulas.
//!
//! Soundness: a proof names some premises and some lemmas, each of which holds. If the goal could fail while those
//! premises hold, the circuit of all of them with the denied goal could be made true. The refutation shows that it cannot.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Encoder, Expr, Formulas, Lemma, Node};
use crate::logic::{Circuit, Clauses, Lit, Refutation};

/// The most work of checking one refutation.
const FUEL: u64 = 1 << 34;

/// A closed condition that is to follow from others.
#[derive(Clone, Debug)]
pub struct Sequent {
    pub premises: Vec<Expr>,
    /// How many of the first are axioms and lemmas, which most goals have no use for.
    pub theory: usize,
    pub goal: Expr,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Argument {
    /// The terms that the lemmas name, by their positions here. Operands come first.
    pub nodes: Vec<Node>,
    /// The positions of the premises that it uses.
    pub premises: Vec<u32>,
    pub lemmas: Vec<Lemma>,
    pub refutation: Refutation,
}

impl Argument {
    /// One that still lacks its refutation.
    pub fn new(x: &Formulas, premises: Vec<u32>, mut lemmas: Vec<Lemma>) -> Argument {
        let cone = x.cone(lemmas.iter_mut().flat_map(Lemma::terms).map(|term| *term));
        let positions: FxHashMap<Expr, Expr> = cone.iter().copied().zip((0..).map(Expr)).collect();
        lemmas.iter_mut().flat_map(Lemma::terms).for_each(|term| *term = positions[term]);
        let nodes = cone.iter().map(|&expr| x.get(expr).node.map(|operand| positions[&operand])).collect();
        Argument { nodes, premises, lemmas, refutation: Refutation::default() }
    }

    /// A circuit, and its literal that is true wherever the sequent fails. `None` if the argument is malformed.
    pub fn violation(&self, x: &Formulas, sequent: &Sequent) -> Option<(Circuit, Lit)> {
        let mut terms: Vec<Expr> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let mut operands = Vec::new();
            let node = node.map(|operand| {
                operands.push(terms.get(operand.0 as usize).copied());
                operands[operands.len() - 1].unwrap_or(Expr::TRUE)
            });
            terms.push(x.adopt(node, &operands.into_iter().collect::<Option<Vec<_>>>()?)?);
        }
        let (mut encoder, mut holding) = (Encoder::default(), vec![x.not(sequent.goal)]);
        for &position in &self.premises {
            holding.push(*sequent.premises.get(position as usize)?);
        }
        for mut lemma in self.lemmas.iter().cloned() {
            for term in lemma.terms() {
                *term = terms.get(term.0 as usize).copied().filter(|&term| x.is_closed(term))?;
            }
            match lemma {
                Lemma::Circuit(comparison) => encoder.open(x, comparison)?,
                lemma => holding.push(lemma.statement(x)?),
            }
        }
        let literals: Vec<Lit> = holding.into_iter().map(|condition| encoder.literal(x, condition)).collect();
        let Encoder { mut circuit, constraints, .. } = encoder;
        let all = constraints.into_iter().chain(literals).fold(Lit::TRUE, |all, literal| circuit.and(all, literal));
        Some((circuit, all))
    }

    pub fn proves(&self, x: &Formulas, sequent: &Sequent) -> bool {
        self.violation(x, sequent).is_some_and(|(circuit, violation)| {
            violation == Lit::FALSE
                || Clauses::of(&circuit, violation).0.are_refuted_by(&self.refutation, &mut { FUEL })
        })
    }
}
