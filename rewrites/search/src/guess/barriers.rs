//! Guesses where the machine passes a compiler barrier that has left no instruction.

use iotsv_iots::Term;
use iotsv_kernel::{Answer, Executor, ObjectId, ObjectKind, RangeUse, Side, UseKind};

use super::Guide;

/// An object, the offset in it if that is constant, and whether it is written.
type Cell = (ObjectId, Option<i64>, bool);

/// The cell of an access as the source knows it: the machine's stack holds its local objects.
fn cell(executor: &Executor, object: ObjectId, offset: Term, write: bool) -> Cell {
    let offset = executor.offset_value(offset);
    let locals = (0..).map(ObjectId).zip(executor.objects()).filter(|(_, info)| info.kind == ObjectKind::Local);
    let mut holders = locals.filter(|_| object == ObjectId::STACK).filter_map(|(local, info)| {
        let inner = offset? - executor.stack_offset(info.base)?;
        info.span.contains(&inner).then_some((local, Some(inner), write))
    });
    holders.next().unwrap_or((object, offset, write))
}

fn matches(executor: &Executor, used: &RangeUse, (object, offset, write): Cell) -> bool {
    let (start, length) = (executor.offset_value(used.range.offset), executor.offset_value(used.range.length));
    let holds = |((offset, start), length): ((i64, i64), i64)| (start..start + length).contains(&offset);
    matches!(used.kind, UseKind::Access(_))
        && (used.range.object, used.range.write) == (object, write)
        && offset.zip(start).zip(length).is_none_or(holds)
}

impl Guide<'_> {
    /// An access comes before a barrier if the source makes it there, and the machine has not done so yet.
    pub(super) fn barrier(&self, executor: &Executor, event: usize, access: Option<(ObjectId, Term, bool)>) -> Answer {
        let (barrier, [source, machine]) = (&executor.record().events[event], &executor.record().uses);
        let like = |side: Side, cell: Cell| {
            executor.record().uses[side as usize].iter().filter(move |used| matches(executor, used, cell))
        };
        let is_passed = match access {
            // A compiler may have peeled the start of a round off a loop.
            None => {
                barrier.cuts_passed == 0
                    || machine.iter().any(|used| {
                        let cell = cell(executor, used.range.object, used.range.offset, used.range.write);
                        like(Side::Source, cell).map(|twin| twin.cuts_passed).min() >= Some(barrier.cuts_passed)
                    })
            }
            Some((object, offset, write)) => {
                let cell = cell(executor, object, offset, write);
                let is_before =
                    |used: &&RangeUse| used.count.may_equal(&barrier.count) && Some(used.epoch) != barrier.epoch();
                let is_after = |used: &RangeUse| used.count.high > barrier.count.low;
                let [wanted, made] =
                    [Side::Source, Side::Machine].map(|side| like(side, cell).filter(is_before).count());
                let follows = source.iter().any(|used| is_after(used) && matches(executor, used, cell));
                self.guessed.set(self.guessed.get() || (follows && wanted > 1));
                // An optimiser makes one access of several, and otherwise the careful attempt counts them.
                follows && made >= if self.policy.careful { wanted } else { wanted.min(1) }
            }
        };
        if is_passed { Answer::Proceed } else { Answer::Later }
    }
}
