//! Proofs that conditions on terms hold.
//!
//! A sequent is a list of [`SequentLine`]s. A [`Derivation`] copies its terms into a private [`ProofState`], where it
//! establishes equations and replaces equals by equals until each goal is known. [`check`] replays that.
//!
//! "Holds" means: for every value of the variables, and every choice of the functions `Input`, `After`,
//! `Space` and `Math` (which cannot tell NaNs apart, and of which `fmod` is the exact remainder).
//! An array maps addresses of one width to bytes, and addresses wrap at that width.
//!
//! Soundness: a goal is closed only from the assumptions before it, and each step adds only what follows from what is
//! known.

mod axiom;
mod blast;
mod check;
mod circuit;
mod clauses;
mod coding;
mod conversion;
mod derivation;
mod diagram;
mod expansion;
mod float_arithmetic;
pub mod formula;
pub mod integer;
mod means;
mod proof_state;
pub mod rules;
mod scale;
mod word_error;

use iotsv_iots::Term;

pub use axiom::Axiom;
pub use blast::{Blaster, is_opaque, split_address};
pub use check::{Accepted, Flaw, MAX_DIAGRAM, MAX_ENUMERATION, Refusal, check, replay};
pub use circuit::{Circuit, Gate, Lit};
pub use clauses::{Clauses, Refutation};
pub use derivation::{Case, Derivation, Evidence, Lemma, Step};
pub use expansion::{Expansion, MAX_EXPANSION};
pub use float_arithmetic::define_float;
pub use means::{GoalCounts, Means};
pub use proof_state::{Fact, ProofState};

/// One line of a sequent. A goal may use the assumptions and goals before it, and no later ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SequentLine {
    Assume(Term),
    Prove(Term),
}

impl SequentLine {
    pub fn term(self) -> Term {
        let (SequentLine::Assume(term) | SequentLine::Prove(term)) = self;
        term
    }
}
