//! What attributes promise of pointers. gcc's and clang's manuals leave a broken promise undefined.

use iotsv_iots::{Hazard, Op, Term};

use super::Lifter;
use crate::extras::Promises;
use crate::types::Type;

impl Lifter<'_> {
    /// States that a pointer is not null. Where address zero is valid, compilers differ on whether they rely on that.
    pub(super) fn forbid_null(&mut self, pointer: Term, unless: Term) {
        let mut base = pointer;
        while self.t.node(base).op == Op::Advance {
            base = self.t.node(base).arg(0);
        }
        if !matches!(self.t.node(base).op, Op::Global(_) | Op::Local(_) | Op::Function(_)) {
            let kind = if self.dialect.null_is_invalid { Hazard::Null } else { Hazard::Unspecified };
            self.hazard(self.t.and(self.t.is_zero(pointer), self.t.not(unless)), kind);
        }
    }

    /// States that a pointer is null, or `offset` modulo `align` if that is a power of two.
    pub(super) fn forbid_misalignment(&mut self, pointer: Term, align: Term, offset: Term) {
        let (t, low) = (self.t, self.t.offset(align, -1));
        let is_power = t.and(t.not(t.is_zero(align)), t.is_zero(t.and(align, low)));
        let fits = t.or(t.is_zero(pointer), t.is_zero(t.and(t.sub(pointer, offset), low)));
        self.hazard(t.and(is_power, t.not(fits)), Hazard::Alignment);
    }

    pub(super) fn promise_arguments(&mut self, promises: &Promises, arguments: &[(Term, Type)]) {
        for (position, &(value, ty)) in arguments.iter().enumerate() {
            if self.types.is_pointer(ty) && (promises.all_nonnull || promises.nonnull.contains(&position)) {
                self.forbid_null(value, Term::FALSE);
            }
        }
    }

    /// The alignment that `alloc_align` takes from these arguments, kept until the call returns.
    pub(super) fn asked_alignment(&mut self, promises: &Promises, arguments: &[(Term, Type)]) -> Option<Term> {
        let &(value, _) = arguments.get(promises.result_aligned_by?).filter(|(_, ty)| self.types.is_integer(*ty))?;
        Some(self.kept(self.t.zext(value, self.pointer_width())))
    }

    pub(super) fn promise_result(&mut self, promises: &Promises, (result, ty): (Term, Type), asked: Option<Term>) {
        if !self.types.is_pointer(ty) {
            return;
        }
        if promises.result_nonnull {
            self.forbid_null(result, Term::FALSE);
        }
        if let Some((align, offset)) = promises.result_aligned {
            self.forbid_misalignment(result, self.word(align), self.word(offset));
        }
        asked.into_iter().for_each(|align| self.forbid_misalignment(result, align, self.word(0)));
    }
}
