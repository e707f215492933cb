//! Why there may be no proof.
//!
//! Soundness: each cause ends a run without a theorem, so a wrong one can only mislead the reader.

use std::fmt;

use iotsv_iots::Place;

use super::{Obligation, PairNames};

/// Why a function is not proved.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cause {
    /// An instruction or construct that is not modelled.
    Unsupported(String),
    /// The binary lacks the named function.
    Missing(String),
    Unproved(Obligation),
    /// A loop has no match in the other system.
    LoopUnmatched,
    /// Every run meets undefined behaviour before it returns or completes a cycle.
    AlwaysUndefined,
    /// The runs in which these two meet are not proved, and may not be assumed away.
    Aliasing(PairNames),
    /// The proof relies on the named function, which is not proved.
    Dependency(String),
    /// The work that one function may take is used up.
    Budget,
    /// So is the memory.
    Memory,
    Timeout,
    /// The proof breaks the kernel's rules.
    Invalid(String),
    /// iotsv itself failed.
    Internal(String),
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unsupported(what) => write!(f, "not supported: {what}"),
            Self::Missing(name) => write!(f, "the binary has no function {name}"),
            Self::Unproved(Obligation::Unreached(what)) => write!(f, "not supported: {what}"),
            Self::Unproved(obligation) => write!(f, "could not prove that {obligation}"),
            Self::LoopUnmatched => write!(f, "a loop has no match between source and binary"),
            Self::AlwaysUndefined => write!(f, "every run of the source meets undefined behaviour"),
            Self::Aliasing(pair) => write!(f, "{pair} may meet, and those runs are not proved"),
            Self::Dependency(name) => write!(f, "the proof relies on {name}, which is not proved"),
            Self::Budget => write!(f, "the proof needs more work than one function may take"),
            Self::Memory => write!(f, "the proof needs more memory than one function may take"),
            Self::Timeout => write!(f, "the time ran out"),
            Self::Invalid(why) => write!(f, "the proof is not valid: {why}"),
            Self::Internal(what) => write!(f, "a fault in iotsv stopped the proof: {what}"),
        }
    }
}

/// A [`Cause`] and its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inconclusive {
    pub cause: Cause,
    pub place: Option<Place>,
}

impl Inconclusive {
    pub(crate) fn invalid(why: impl Into<String>) -> Inconclusive {
        Cause::Invalid(why.into()).into()
    }
}

impl From<Cause> for Inconclusive {
    fn from(cause: Cause) -> Inconclusive {
        Inconclusive { cause, place: None }
    }
}

impl fmt::Display for Inconclusive {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.cause.fmt(f)
    }
}

impl std::error::Error for Inconclusive {}
