//! Why a word-level proof is refused, be it by rewriting or by calculation.
//!
//! Soundness: each of these refuses the step, and so the proof.

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WordError {
    #[error("a step names a term that does not exist")]
    UnknownTerm,
    #[error("a step names a fact that does not exist")]
    UnknownFact,
    #[error("there is no rule `{0}` at that width")]
    UnknownRule(String),
    #[error("a term has the wrong width for its place")]
    WrongWidth,
    #[error("the guard of the rule `{0}` does not hold")]
    FalseGuard(String),
    #[error("the rewrite steps do not join the two sides")]
    NotRewritten,
    #[error("the case distinctions do not cover every case exactly")]
    MalformedCases,
    #[error("the two sides are not the same integer polynomial")]
    NotAnIdentity,
}
