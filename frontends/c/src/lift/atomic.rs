//! Atomic operations. Each is the events of a sequence of instructions that the target knows to implement it, so a
//! weaker order in the binary is other I/O.

use iotsv_iots::{Atomic, AtomicKind, AtomicUpdate, Compiler, Effect, Exit, Hazard, OrderKind, Term};

use super::Lifter;
use super::lvalue::{Pointee, Spot};
use super::order::Choice;
use crate::library::{AtomicCall, Yield};
use crate::tree::ExprId;
use crate::types::Type;

impl Lifter<'_> {
    pub(super) fn atomic(
        &mut self,
        id: ExprId,
        call: AtomicCall,
        operands: &[ExprId],
        values: &[Term],
        is_used: bool,
    ) -> Term {
        let (t, zero, atomic) = (self.t, self.word(0), Atomic { is_used, ..call.atomic });
        let assembler = self.types.model.assembler.as_ref().ok_or_else(|| "an atomic operation".to_owned());
        let sequences = match assembler.and_then(|assembler| assembler.atomic(atomic)) {
            Ok(sequences) => sequences,
            Err(what) => {
                self.refuse(what, self.tree[id].span);
                return self.nothing(self.ty(id));
            }
        };
        let object = operands.first().and_then(|&pointer| self.types.pointee(self.ty(pointer))).unwrap_or(Type::CHAR);
        let ty = object.unqualified();
        let [address, value, mut expected] = [0, 1, 2].map(|at| values.get(at).copied().unwrap_or(zero));
        let found = Spot::at(expected);
        if !operands.is_empty() {
            self.dereference(Pointee { pointer: address, ty: object }, atomic.kind != AtomicKind::Load);
        }
        // An access to a local that nobody else can see is no event, and a failed exclusive store would change it.
        if self.program.facts[self.function.index()].reach_locals.contains(&id) {
            self.emit(Effect::Expose(address));
        }
        if call.yields == Yield::SuccessOrFound {
            self.dereference(Pointee { pointer: found.address, ty }, false);
            expected = self.fetch(self.access(&found, ty, None), atomic.width);
        }
        let is_comparison = matches!(atomic.kind, AtomicKind::CompareAndSwap { .. });
        if is_comparison && self.types.is_pointer(ty) {
            self.emit(Effect::Expose(expected));
        }
        // clang has more ways than are listed: it turns some updates into loads, stores or comparisons.
        let updates = is_comparison || matches!(atomic.kind, AtomicKind::Update(_));
        if updates && self.types.model.compiler.is_none_or(Compiler::is_clang) {
            self.hazard(Term::TRUE, Hazard::Unspecified);
        }
        let chosen = match sequences.len() as u32 {
            1 => 0,
            count => self.choose(id, Choice::Convention, OrderKind::Mapping, count, true),
        };
        self.compiler_barrier(atomic.order.releases());
        let (given, datum) =
            ([zero, zero, zero, address, value, expected].map(Some), self.access(&found, ty, None).datum);
        let left = self.fragment(&sequences[chosen as usize], &given, false, &datum);
        let (old, succeeded) = (t.zext(left[0][0], atomic.width), t.is_zero(left[2][0]));
        self.compiler_barrier(atomic.acquires() && atomic.kind != AtomicKind::Store);
        if ty.is(Type::BOOL) && is_used && self.ty(id).is(Type::BOOL) && call.yields == Yield::Old {
            self.hazard(t.ult(t.like(old, 1), old), Hazard::InvalidBool);
        }
        match (call.yields, atomic.kind) {
            (Yield::Old, _) => old,
            (Yield::New, AtomicKind::Update(update)) => self.updated(update, old, value, ty),
            (Yield::New, _) => value,
            (Yield::Success, _) => t.zext(succeeded, 8),
            (Yield::SuccessOrFound, _) => {
                let (then, otherwise) = (self.graph.fresh(), self.graph.fresh());
                self.graph.go_on(Exit::Branch { condition: succeeded, then, otherwise }, otherwise);
                self.emit(Effect::Store { value: old, access: self.access(&found, ty, None) });
                self.graph.go_on(Exit::Goto(then), then);
                t.zext(succeeded, 8)
            }
        }
    }

    /// Atomic arithmetic wraps.
    fn updated(&self, update: AtomicUpdate, old: Term, operand: Term, ty: Type) -> Term {
        let t = self.t;
        let add = |step: Term| if self.types.is_pointer(ty) { t.advance(old, step) } else { t.add(old, step) };
        match update {
            AtomicUpdate::Swap => operand,
            AtomicUpdate::Add => add(operand),
            AtomicUpdate::Subtract => add(t.neg(operand)),
            AtomicUpdate::And => t.and(old, operand),
            AtomicUpdate::Or => t.or(old, operand),
            AtomicUpdate::Xor => t.xor(old, operand),
            AtomicUpdate::Nand => t.not(t.and(old, operand)),
        }
    }
}
