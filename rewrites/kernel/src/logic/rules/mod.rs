//! Word-level proofs that two terms are equal: by the catalogue's rules, or by integer calculation.
//!
//! Soundness: either kind shows an equation for all values that meet the facts that it cites, or is refused.

mod rewriting;

use iotsv_iots::{Term, Terms};
use serde::{Deserialize, Serialize};

pub use rewriting::{Rewrite, equations};

use crate::logic::Means;
use crate::logic::integer::Calculation;
pub use crate::logic::word_error::WordError;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum WordProof {
    Rewriting(Vec<Rewrite>),
    Calculation(Calculation),
}

/// Checks that `left` equals `right` wherever all `facts` hold. It may add to `terms`.
pub fn check(terms: &Terms, facts: &[Term], left: Term, right: Term, proof: &WordProof) -> Result<(), WordError> {
    if terms.width(left) != terms.width(right) || facts.iter().any(|&fact| terms.width(fact) != 1) {
        return Err(WordError::WrongWidth);
    }
    match proof {
        WordProof::Rewriting(steps) => rewriting::check(terms, facts, [left, right], steps),
        WordProof::Calculation(calculation) => calculation.check(&terms.dag(), facts, [left, right]),
    }
}

impl WordProof {
    pub fn means(&self) -> Means {
        match self {
            WordProof::Rewriting(_) => Means::EGraph,
            WordProof::Calculation(_) => Means::Integers,
        }
    }

    /// Each rule that the proof applies, with the terms before and after, built in the `terms` of
    /// its goal. A calculation applies none.
    pub fn instances(&self, terms: &Terms) -> Result<Vec<(&str, Term, Term)>, WordError> {
        match self {
            WordProof::Rewriting(steps) => Ok(rewriting::replay(terms, steps)?.instances),
            WordProof::Calculation(_) => Ok(Vec::new()),
        }
    }
}
