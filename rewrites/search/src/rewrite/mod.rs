//! Word-level reasoning: finds the proofs that [`iotsv_kernel::logic::rules::check`] accepts.

mod calculate;
mod egraph;
mod matching;
mod recall;
#[cfg(test)]
mod tests;

use iotsv_iots::{Term, Terms};
use iotsv_kernel::logic::rules::WordProof;

pub(crate) use calculate::is_beyond_sat;
pub(crate) use recall::Rewriter;

/// A proof that `left` equals `right` wherever all `facts` hold, found within about `work`
/// microseconds. `terms` should hold little but the goal, and is left as it is.
pub fn prove(terms: &Terms, facts: &[Term], left: Term, right: Term, work: u64) -> Option<WordProof> {
    let rewritten = egraph::rewrite(terms, facts, [left, right], work / 2);
    rewritten.or_else(|| calculate::calculate(&terms.dag(), facts, [left, right], work).map(WordProof::Calculation))
}
