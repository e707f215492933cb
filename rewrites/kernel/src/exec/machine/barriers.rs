//! The compiler barriers that leave no instruction.
//!
//! Soundness: such a barrier is an event of the source, so the counts agree only if the machine performs it too, at
//! some place between the events before and after. Any place will do at which memory corresponds, since the outside
//! may then change it on both sides alike. So the place is a guess, and a wrong one fails a goal.

use iotsv_iots::Term;

use crate::exec::{Executor, Path};
use crate::program::Outcome;
use crate::{Answer, ObjectId, ObjectKind, Question, Side};

/// What the machine is about to do.
#[derive(Clone, Copy)]
pub(crate) enum Occasion {
    /// An event or a return, which no barrier with its count can follow.
    Event,
    Cut,
    /// An access to an offset of an object, and whether it writes.
    Access(ObjectId, Term, bool),
}

impl Executor<'_> {
    pub(crate) fn pass_barriers(&mut self, path: &mut Path, occasion: Occasion) -> Outcome<()> {
        while let Some(&index) = self.record().silent.get(path.state.barriers) {
            let (event, count, terms) = (self.record().events[index].clone(), path.state.count, self.terms());
            if event.count.low > count.high {
                return Ok(());
            }
            let due = terms.and(event.guard, terms.eq(event.count.term, count.term));
            if let Some(effects) = event.call_effects.as_ref().filter(|_| event.count.may_equal(&count)) {
                let access = match occasion {
                    Occasion::Event => None,
                    Occasion::Cut => Some(None),
                    Occasion::Access(object, ..) if self.memory[object].kind == ObjectKind::Constant => return Ok(()),
                    Occasion::Access(ObjectId::STACK, ..) if effects.passed_ranges.is_empty() => return Ok(()),
                    Occasion::Access(object, offset, write) => Some(Some((object, offset, write))),
                };
                if let Some(access) = access
                    && self.ask(self.guard(path), Question::Barrier { event: index, access })? != Answer::Proceed
                {
                    return Ok(());
                }
                let (mut passing, others) = self.fork(path.clone(), due);
                if let Some(part) = &mut passing {
                    self.show(part, effects)?;
                    self.receive(part, effects)?;
                    part.state.count = self.count_after(count, &[(index, due)]);
                }
                let joined = self.join(Side::Machine, passing.into_iter().chain(others).collect(), &|_| true);
                joined.into_iter().for_each(|joined| *path = joined);
            }
            // On some runs its count is still to come, and so are those of the barriers after it.
            if event.count.high > count.low && event.count.term != count.term && self.has_event_before(index, count) {
                return Ok(());
            }
            path.state.barriers += 1;
        }
        Ok(())
    }

    /// Whether the source has an event with an instruction before a barrier, which the machine may yet have to match.
    fn has_event_before(&self, barrier: usize, count: crate::Count) -> bool {
        let record = self.record();
        let mut earlier = record.events[..barrier].iter().enumerate().rev();
        earlier.any(|(index, event)| event.count.high >= count.low && record.silent.binary_search(&index).is_err())
    }
}
