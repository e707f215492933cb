//! What a proof may take for granted, each of which is listed with its verdict.
//!
//! Soundness: this is a closed list. The executor adds a fact that rests on one of these only in a call that names
//! it, and the verdict lists all that were named.

use std::fmt;
use std::sync::Arc;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Assumption {
    EnoughStack,
    NoInterference,
    OutsidePointers,
    KeepsType,
    /// Nothing proves these two apart, and nothing in the sources can make them meet.
    Apart(PairNames),
    /// The user states that these two are apart.
    DeclaredApart(PairNames),
    DeviceIsNoData,
    ValidBools,
    UnwrittenStatics,
    FiniteLoops,
    BoundedCount,
    /// What a front end took for granted in code that the proof runs.
    Lifted(Arc<str>),
}

/// Two objects as one function names them: `*out`, `*context->cursor`, `total`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PairNames {
    pub function: Arc<str>,
    pub objects: [Arc<str>; 2],
}

impl Assumption {
    /// Whether it is about two objects of one function, which a call by summary shows to be apart.
    pub(crate) fn is_pair(&self) -> bool {
        matches!(self, Self::Apart(_) | Self::DeclaredApart(_))
    }

    /// The name of its kind, which no release changes.
    pub fn id(&self) -> &'static str {
        match self {
            Self::EnoughStack => "enough-stack",
            Self::NoInterference => "no-interference",
            Self::OutsidePointers => "outside-pointers-valid",
            Self::KeepsType => "objects-keep-their-type",
            Self::Apart(_) => "pair-apart",
            Self::DeclaredApart(_) => "pair-declared-apart",
            Self::DeviceIsNoData => "device-is-no-data",
            Self::ValidBools => "valid-bools",
            Self::UnwrittenStatics => "unwritten-statics",
            Self::FiniteLoops => "finite-loops",
            Self::BoundedCount => "bounded-count",
            Self::Lifted(_) => "lifted",
        }
    }
}

impl fmt::Display for PairNames {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "in {}, {} and {}", self.function, self.objects[0], self.objects[1])
    }
}

impl fmt::Display for Assumption {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::EnoughStack => "there is enough stack",
            Self::NoInterference => "no interrupt or other thread changes non-volatile data while the function runs",
            Self::OutsidePointers => {
                "each pointer from outside that the source follows is aligned, valid for its type and outside the frame"
            }
            Self::KeepsType => "an object keeps its type during a call",
            Self::Apart(pair) => return write!(f, "{pair} are disjoint"),
            Self::DeclaredApart(pair) => return write!(f, "{pair} are disjoint, as the settings state"),
            Self::DeviceIsNoData => "a volatile access at a computed address does not touch non-volatile data",
            Self::ValidBools => "each _Bool that a function finds in memory holds 0 or 1",
            Self::UnwrittenStatics => "static variables that the sources never write keep their initial values",
            Self::FiniteLoops => "a loop with no events and a condition that is not constant ends",
            Self::BoundedCount => {
                "no loop counts so far that it would step through more memory than the address space holds"
            }
            Self::Lifted(sentence) => sentence,
        })
    }
}
