//! Proofs that conditions on terms hold.
//!
//! A sequent is a list of [`Stage`]s. A [`Derivation`] copies its terms into a private [`Bench`], where it
//! establishes equations and replaces equals by equals until each goal is known. [`check`] replays that.
//!
//! "Holds" means: for every value of the variables, and every choice of the functions `Input`, `After`,
//! `Space` and `Math` (which cannot tell NaNs apart).
//! An array maps addresses of one width to bytes, and addresses wrap at that width.

mod axiom;
mod bench;
mod blast;
mod check;
mod circuit;
mod clauses;
mod coding;
mod conversion;
mod derivation;
mod diagram;
pub mod integer;
pub mod rules;
mod word_error;

use iotsv_iots::Term;

pub use axiom::Axiom;
pub use bench::{Bench, Fact};
pub use blast::{Blaster, is_opaque, split_address};
pub use check::{Event, Flaw, MAX_DIAGRAM, MAX_ENUMERATION, Refusal, Tally, check, replay};
pub use circuit::{Circuit, Gate, Lit};
pub use clauses::{Clauses, Refutation};
pub use derivation::{Case, Derivation, Evidence, Lemma, Step};

/// One line of a sequent. A goal may use the assumptions and goals before it, and no later ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Assume(Term),
    Prove(Term),
}

impl Stage {
    pub fn term(self) -> Term {
        let (Stage::Assume(term) | Stage::Prove(term)) = self;
        term
    }
}
