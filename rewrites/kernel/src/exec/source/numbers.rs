//! Plain accesses at an address that the source has as a number.
//!
//! Soundness: they go to one outside object, by their address. A number can have been made from any pointer that has
//! been observed, so that object is never assumed apart from another: it shares their region, or has them as targets.
//! Only a proved callee can give a pointer of unknown origin to something that has not been observed.

use iotsv_iots::Term;

use crate::Root;
use crate::exec::{Executor, Path};
use crate::memory::{Alternatives, ResolvedAddress, Value};
use crate::program::{Mode, Outcome};

impl Executor<'_> {
    /// Where such an access goes under a condition, if it is allowed.
    pub(super) fn by_number(
        &mut self,
        path: &Path,
        when: Term,
        address: Term,
        length: Term,
    ) -> Outcome<Option<Alternatives>> {
        let is_open = self.context.mode() == Mode::Equivalence && self.hints().summaries.is_empty();
        if !is_open || self.terms().value(address).is_some() || self.is_from_stack(address) {
            return Ok(None);
        }
        let fixed = self.object(&Root::Fixed.into())?;
        self.aliasing.note_number(fixed, &self.members(path.state.escaped));
        let pointer = Value::new(address, self.values.provenances.of([fixed]));
        let narrowed =
            |executor: &Self, at: ResolvedAddress| ResolvedAddress { when: executor.terms().and(when, at.when), ..at };
        let reach = self.resolve(path, pointer, length)?.filter(|it| it.stray == Term::FALSE && it.low == Term::FALSE);
        Ok(reach.map(|reach| reach.alternatives.into_iter().map(|at| narrowed(self, at)).collect()))
    }
}
