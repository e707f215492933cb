//! The questions that a run asks, and who answers them.

use std::ops::Range;

use iotsv_iots::Term;
use serde::{Deserialize, Serialize};

use super::Executor;
use crate::{Inconclusive, Object, Point, Side};

/// What a run cannot tell by itself.
#[derive(Clone, Copy, Debug)]
pub enum Question<'a> {
    /// Does the loop go round again? `counted` says that an exit test of this round had a constant
    /// outcome, and `open` that one had not.
    Round { head: &'a Point, round: u64, counted: bool, open: bool },
    /// Which memory can an access of `length` bytes touch?
    Locate { side: Side, address: Term, length: Term },
    /// Which values can the target of a machine's jump or call take?
    Targets { target: Term },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// Another round.
    Proceed,
    Unreachable,
    /// Ranges of offsets in objects.
    Within(Vec<(Object, Range<i64>)>),
    /// A device at an address that belongs to no object.
    Device,
    /// Any other target is a pointer from outside.
    Targets(Vec<u64>),
}

/// Answers questions: the search by thinking, an audit from the certificate.
pub trait Oracle {
    /// `guard` is the condition under which the run gets to the question.
    fn answer(&self, executor: &Executor, guard: Term, question: Question) -> Result<Answer, Inconclusive>;
}
