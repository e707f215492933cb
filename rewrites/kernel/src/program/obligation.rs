//! What a proof must show.
//!
//! Soundness: an obligation only labels a goal for messages. Every goal is proved, whatever its label.

use std::fmt;
use std::sync::Arc;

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
    /// The binary writes shared memory only where the source does.
    Write,
    /// The named part of the machine's state is as the ABI demands.
    Convention(Arc<str>),
    /// Something that is not modelled is never reached.
    Unreached(Arc<str>),
    /// An unrolled loop goes round no more.
    LoopEnds,
    JumpTarget,
    LoopRelation,
    /// A call meets the assumptions of its callee's proof.
    Precondition(Arc<str>),
    /// Start-up code gives the named variable the value that the ELF file states.
    SetUp(Arc<str>),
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
            Self::Write => write!(f, "the binary writes only what the source writes"),
            Self::Convention(what) => write!(f, "{what} is as the calling convention demands"),
            Self::Unreached(what) => write!(f, "this is never reached: {what}"),
            Self::LoopEnds => write!(f, "a loop ends within the rounds that were unrolled"),
            Self::SetUp(name) => write!(f, "start-up code gives {name} its initial value"),
            Self::JumpTarget => write!(f, "a computed jump has no other target"),
            Self::LoopRelation => write!(f, "the relation at a loop's head holds"),
            Self::Precondition(callee) => write!(f, "a call meets the assumptions of the proof of {callee}"),
        }
    }
}
