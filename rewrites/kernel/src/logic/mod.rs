//! Proofs that conditions on terms hold.

use iotsv_iots::Term;

/// One line of a sequent. A goal may use the assumptions and goals before it, and no later ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Assume(Term),
    Prove(Term),
}
