//! What `calloc` and `free` do to their blocks, besides being events.
//!
//! Soundness: both rest on the function's standard meaning, which is a listed assumption. The block that `calloc`
//! returns holds zeros on both sides alike. The argument of `free` is the start of a block, so the bytes that the source
//! has reached from it at a constant distance upwards lie in that block, and nothing can read them afterwards.

use iotsv_iots::Term;

use super::record::Cleared;
use super::{AccessedRange, Executor, Path, UseKind};
use crate::memory::{Content, ResolvedAddress, Value};
use crate::program::Outcome;
use crate::{Assumption, ObjectKind, Side};

impl Executor<'_> {
    fn rely_on_meaning(&mut self, name: &str) {
        self.obligations.rely_on(Assumption::Lifted(format!("`{name}` has its standard meaning").into()));
    }

    fn fill_when(&mut self, side: Side, path: &mut Path, when: Term, to: (&[ResolvedAddress], Term), byte: Value) {
        let when = if when == self.guard(path) { Term::TRUE } else { when };
        let ((mut filled, others), content) = (self.fork(path.clone(), when), Content::repeated(&self.values, byte));
        if let Some(part) = &mut filled {
            self.memory.deliver(&mut self.values, side, &mut part.state.memory, to.0, &content, to.1);
        }
        let joined = self.join(side, filled.into_iter().chain(others).collect(), &|_| true);
        joined.into_iter().for_each(|joined| *path = joined);
    }

    /// The block that `calloc` has returned for its arguments.
    pub(super) fn new_block(&mut self, path: &Path, block: Value, arguments: &[Value]) -> Outcome<Option<Cleared>> {
        let is_word = |value: &Value| self.terms().width(value.term) == self.values.pointer_width;
        let ([count, size], true) = (arguments, arguments.iter().chain([&block]).all(is_word)) else { return Ok(None) };
        let (when, length) =
            (self.terms().not(self.terms().is_zero(block.term)), self.terms().mul(count.term, size.term));
        self.rely_on_meaning("calloc");
        Ok(self.resolve(path, block, length)?.map(|reach| Cleared { when, alternatives: reach.alternatives, length }))
    }

    pub(super) fn clear(&mut self, side: Side, path: &mut Path, cleared: &Cleared) {
        let zero = Value::machine(self.terms().constant(0, 8));
        self.fill_when(side, path, cleared.when, (&cleared.alternatives, cleared.length), zero);
    }

    /// Makes indeterminate what the source has stored in this segment in a block that it is about to free.
    pub(super) fn release(&mut self, path: &mut Path, block: Term) -> Outcome<()> {
        if self.terms().value(block).is_some() || self.terms().width(block) != self.values.pointer_width {
            return Ok(());
        }
        let is_inside = |range: &AccessedRange| {
            let (terms, info) = (self.terms(), &self.memory[range.object]);
            let distance = || self.offset_value(terms.sub(terms.add(info.base, range.offset), block));
            range.write && info.kind == ObjectKind::Outside && distance().is_some_and(|distance| distance >= 0)
        };
        let uses = self.record().uses[Side::Source as usize].iter();
        let stores = uses.filter(|used| matches!(used.kind, UseKind::Access(_))).map(|used| used.range);
        for range in stores.filter(is_inside).collect::<Vec<_>>() {
            self.spend(1)?;
            self.rely_on_meaning("free");
            let (object, offset, window) = (range.object, range.offset, self.memory[range.object].span.clone());
            let at = [ResolvedAddress { when: Term::TRUE, object, offset, window }];
            let indeterminate = Some(self.terms().constant(u8::MAX.into(), 8));
            let junk = Value { indeterminate, ..Value::machine(self.terms().constant(0, 8)) };
            self.fill_when(Side::Source, path, range.when, (&at, range.length), junk);
        }
        Ok(())
    }
}
