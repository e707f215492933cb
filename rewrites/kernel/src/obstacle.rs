//! What a proof owes, and why there may be none.

use std::fmt;
use std::sync::Arc;

use iotsv_iots::Place;

/// One thing that equivalence demands, in the user's terms.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Obligation {
    Result,
    /// The named object's contents correspond.
    Memory(Arc<str>),
    /// The source performs the same event at this point.
    Event,
    /// The argument with this number, from one, of a call to the named function corresponds.
    Argument(usize, Arc<str>),
    /// The source has performed as many events, and returns or loops when the binary does.
    Progress,
    NoTrap(&'static str),
    /// An access stays within memory that the function may touch.
    Access,
    /// The named part of the machine's state is as the ABI demands.
    Convention(Arc<str>),
    /// Something that is not modelled is never reached.
    Unreached(Arc<str>),
    /// An unrolled loop goes round no more.
    LoopEnds,
    JumpTarget,
    LoopRelation,
    /// A call meets the assumptions of its callee's proof.
    Contract(Arc<str>),
}

impl fmt::Display for Obligation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Result => write!(f, "the result is the same"),
            Self::Memory(name) => write!(f, "{name} holds the same value"),
            Self::Event => write!(f, "the source performs the same input or output"),
            Self::Argument(number, callee) => write!(f, "argument {number} of {callee} is the same"),
            Self::Progress => write!(f, "source and binary get equally far, with the same number of events"),
            Self::NoTrap(reason) => write!(f, "the binary does not trap ({reason})"),
            Self::Access => write!(f, "a memory access stays within its object"),
            Self::Convention(what) => write!(f, "{what} is as the calling convention demands"),
            Self::Unreached(what) => write!(f, "this is never reached: {what}"),
            Self::LoopEnds => write!(f, "a loop ends within the rounds that were unrolled"),
            Self::JumpTarget => write!(f, "a computed jump has no other target"),
            Self::LoopRelation => write!(f, "the relation at a loop's head holds"),
            Self::Contract(callee) => write!(f, "a call meets the assumptions of the proof of {callee}"),
        }
    }
}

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
    /// A branch is unreachable only because pointers are assumed not to alias.
    Disjointness,
    /// The proof relies on the named function, which is not proved.
    Dependency(String),
    /// The work that one function may take is used up.
    Budget,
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
            Self::Disjointness => write!(f, "a branch is unreachable only if pointers do not alias"),
            Self::Dependency(name) => write!(f, "the proof relies on {name}, which is not proved"),
            Self::Budget => write!(f, "the proof needs more work than one function may take"),
            Self::Timeout => write!(f, "the time ran out"),
            Self::Invalid(why) => write!(f, "the proof is not valid: {why}"),
            Self::Internal(what) => write!(f, "a fault in iotsv stopped the proof: {what}"),
        }
    }
}

/// A [`Cause`] and its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Obstacle {
    pub cause: Cause,
    pub place: Option<Place>,
}

impl Obstacle {
    pub(crate) fn invalid(why: impl Into<String>) -> Obstacle {
        Cause::Invalid(why.into()).into()
    }
}

impl From<Cause> for Obstacle {
    fn from(cause: Cause) -> Obstacle {
        Obstacle { cause, place: None }
    }
}

impl fmt::Display for Obstacle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.cause.fmt(f)
    }
}

impl std::error::Error for Obstacle {}
