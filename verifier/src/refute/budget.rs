//! How much a search may do.
//!
//! Work is counted in locations run, and all else is priced in that unit: the bytes that are made,
//! copied and compared, the objects, the inputs and the events. So no outcome depends on the load.

use std::time::Instant;

/// What a search may do.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub effort: Effort,
    /// Whether a store may give allocated memory a new type during a call. Otherwise, as in a proof that
    /// lists this assumption, an object keeps its type.
    pub retyping: bool,
    /// Ends the search early. Nothing else makes its answer depend on time.
    pub deadline: Option<Instant>,
}

impl From<Effort> for Request {
    fn from(effort: Effort) -> Request {
        Request { effort, retyping: false, deadline: None }
    }
}

/// How hard to look for a difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Enough for a solver's scenario, and for faults that most inputs show.
    Quick,
    /// Also long runs, long sequences of calls, and rare inputs.
    Thorough,
}

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// No new trial starts after this much work.
    pub search: u64,
    /// Nor after this many trials in a row that showed nothing new.
    pub patience: u64,
    /// Nor after this much work in such trials, counting only single calls that ran to their end.
    pub tedium: u64,
    /// The work of making one trial smaller.
    pub shrinking: u64,
    /// After this much work, a difference that is not yet confirmed is given up.
    pub ceiling: u64,
    /// The bytes that the source's memory may take in one run. Its events may take as many.
    pub room: u64,
}

impl Effort {
    pub(super) fn budget(self) -> Budget {
        let (search, patience, ceiling, room) = match self {
            Effort::Quick => (800_000, 1000, 6_000_000, 8 << 20),
            Effort::Thorough => (6_000_000, 20_000, 24_000_000, 24 << 20),
        };
        Budget { search, patience, tedium: 2_000_000, shrinking: 3_000_000, ceiling, room }
    }
}

impl Budget {
    /// For trying `pairs` pairs of pointers meeting, in a function that is right as long as they do not.
    pub fn for_meetings(effort: Effort, pairs: usize) -> Budget {
        let (whole, pairs) = (effort.budget(), pairs as u64);
        match effort {
            Effort::Quick => {
                Budget { search: whole.search / 4, patience: (300 + 100 * pairs).min(whole.patience), ..whole }
            }
            Effort::Thorough => whole,
        }
    }
}
