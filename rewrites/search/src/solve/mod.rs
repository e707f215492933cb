//! Finds derivations for sequents, or models that refute them.
//!
//! [`prover`] copies a sequent's terms bottom-up and merges those that simulation ([`samples`]) says are equal.
//! Each merge and each goal is a [`lemma`] over a small [`window`] of terms, which grows only as far as
//! spurious solutions demand.

mod adviser;
mod budget;
mod concrete;
pub mod export;
mod facts;
mod goal;
mod lanes;
mod lemma;
mod model;
mod prover;
mod samples;
mod sat;
mod steer;
mod sweep;
mod theory;
mod whole;
mod window;

use iotsv_iots::Terms;
use iotsv_kernel::logic::{Derivation, Stage};

pub use adviser::{Advice, Adviser};
pub use budget::Budget;
pub use model::{Epoch, Leaf, Memory, Model};
use prover::{Prover, Session};
pub(crate) use whole::prove_whole;

/// A goal that the search did not prove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stuck {
    pub stage: usize,
    /// Satisfies the assumptions before the goal, and not the goal. Without one, nothing is known.
    pub model: Option<Model>,
}

/// A derivation of `stages` for the kernel to check.
pub fn prove(terms: &Terms, stages: &[Stage], budget: Budget) -> Result<Derivation, Stuck> {
    let mut session = Session::new(budget, true);
    let steps = Prover::new(&terms.dag(), stages, &mut session, 0, Vec::new()).prove_all()?;
    Ok(session.derivation(steps))
}
