//! The untrusted answers that steer a run, and its budget.
//!
//! Invariant: questions are numbered from one in the order in which they are asked, and the log has every answer but
//! the usual one, so that it gives the same run again.
//!
//! Soundness: an answer only chooses among sound steps, and whatever it claims becomes a goal. A run that is out of
//! budget stops, and proves nothing.

use std::ops::Range;

use iotsv_iots::Term;
use serde::{Deserialize, Serialize};

use crate::{Cause, Object, ObjectId, Point, Side};

/// What a run cannot tell by itself.
#[derive(Clone, Copy, Debug)]
pub enum Question<'a> {
    /// Does the loop go round again? `counted` says that an exit test of this round had a constant
    /// outcome, and `open` that one had not.
    Round { head: &'a Point, round: u64, counted: bool, open: bool },
    /// Does the machine get to this copy or fill of variable length, which may stand for a loop of the source?
    Block { at: &'a Point },
    /// Which memory can an access of `length` bytes touch?
    Locate { side: Side, address: Term, length: Term },
    /// Which window does an access of the source keep to, at a variable offset of an outside object?
    Confine { object: ObjectId, offset: Term, length: Term },
    /// Which values can the target of a machine's jump or call take?
    Targets { target: Term },
    /// Has the machine passed the place of the source's event with this position, a barrier that left no instruction?
    /// It is about to make an access, given as object, offset and whether it writes, or else stands at a cut point.
    Barrier { event: usize, access: Option<(ObjectId, Term, bool)> },
    /// Which of the source's events can this one of the machine be? Each is given by its position, with the condition
    /// that it is.
    Partners { candidates: &'a [(usize, Term)] },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// Another round, or past the barrier.
    Proceed,
    /// The barrier is still ahead.
    Later,
    Unreachable,
    /// Ranges of offsets in objects.
    Within(Vec<(Object, Range<i64>)>),
    Window(Range<i64>),
    /// A device at an address that belongs to no object.
    Device,
    /// Any other target is a pointer from outside.
    Targets(Vec<u64>),
    /// The positions of events.
    Partners(Vec<usize>),
}

/// What one run may take.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// About one for each location that is run.
    pub work: u64,
    /// How many terms there may be, which bounds the run's memory.
    pub terms: usize,
}

pub(crate) struct Steering {
    questions: u64,
    answers: Vec<(u64, Answer)>,
    work: u64,
    limits: Limits,
}

impl Steering {
    pub fn new(limits: Limits) -> Steering {
        Steering { questions: 0, answers: Vec::new(), work: 0, limits }
    }

    pub fn open_question(&mut self) {
        self.questions += 1;
    }

    /// The number of the latest question.
    pub fn questions(&self) -> u64 {
        self.questions
    }

    pub fn log(&mut self, answer: &Answer) {
        self.answers.extend((*answer != Answer::Proceed).then(|| (self.questions, answer.clone())));
    }

    /// Every answer but [`Answer::Proceed`], with the number of its question.
    pub fn answers(&self) -> &[(u64, Answer)] {
        &self.answers
    }

    /// `terms` is how many there are now.
    pub fn spend(&mut self, work: u64, terms: usize) -> Result<(), Cause> {
        self.work = self.work.saturating_add(work);
        match (self.work > self.limits.work, terms > self.limits.terms) {
            (true, _) => Err(Cause::Budget),
            (_, true) => Err(Cause::Memory),
            _ => Ok(()),
        }
    }

    pub fn work(&self) -> u64 {
        self.work
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_log_numbers_all_questions_and_keeps_the_unusual_answers() {
        let mut steering = Steering::new(Limits { work: 0, terms: 0 });
        for answer in [Answer::Proceed, Answer::Device, Answer::Proceed, Answer::Unreachable] {
            steering.open_question();
            steering.log(&answer);
        }
        assert_eq!(steering.answers(), [(2, Answer::Device), (4, Answer::Unreachable)]);
    }

    #[test]
    fn work_beyond_the_limit_stops_the_run_for_good() {
        let mut steering = Steering::new(Limits { work: 10, terms: 5 });
        assert_eq!(steering.spend(0, 6), Err(Cause::Memory));
        assert_eq!(
            [10, u64::MAX, 0].map(|work| steering.spend(work, 5)),
            [Ok(()), Err(Cause::Budget), Err(Cause::Budget)]
        );
    }
}
