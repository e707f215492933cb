//! Builtins, and the library functions with a standard meaning.

use iotsv_iots::{Access, Effect, Exit, Hazard, Op, OrderKind, Term};

use super::Lifter;
use super::lvalue::{Pointee, Spot};
use crate::library::{self, Builtin};
use crate::tree::{ExprId, ExprKind};
use crate::types::Type;

impl Lifter<'_> {
    pub(super) fn builtin(&mut self, id: ExprId, builtin: Builtin, operands: &[ExprId]) -> Term {
        let (t, ty) = (self.t, self.ty(id));
        let values = self.operands(id, OrderKind::Arguments, operands, |lifter, _, operand| lifter.value(operand));
        if let ExprKind::Call(callee, _) = self.tree[id].kind
            && let Some(symbol) = self.tree.named_function(callee)
        {
            self.emit(Effect::Assume(format!("`{}` has its standard meaning", self.tree[symbol].name).into()));
        } else if builtin == Builtin::Memcmp {
            self.emit(Effect::Assume("`memcmp` has its standard meaning".into()));
        }
        if self.note(id).has_statements {
            // They may have changed the variables that the pointers were read from.
            self.within.clear();
        }
        match (builtin, &values[..]) {
            (Builtin::Pure(function), _) => {
                self.settle(library::compute(t, function, &values, self.scalar(ty).width()))
            }
            (Builtin::Memcpy | Builtin::Memmove, &[to, from, length]) => {
                self.block_operand(operands[0], to, length, true);
                self.block_operand(operands[1], from, length, false);
                if builtin == Builtin::Memcpy {
                    self.hazard(self.overlap(to, from, length), Hazard::Overlap);
                }
                self.emit(Effect::Copy { to, from, length });
                to
            }
            (Builtin::Memset, &[to, byte, length]) => {
                self.block_operand(operands[0], to, length, true);
                self.emit(Effect::Fill { to, byte: t.zext(byte, 8), length });
                to
            }
            (Builtin::Memcmp, &[a, b, length]) => {
                self.block_operand(operands[0], a, length, false);
                self.block_operand(operands[1], b, length, false);
                self.compare_bytes(a, b, length)
            }
            (Builtin::Overflows(op), &[a, b, pointer]) => {
                let result = self.types.pointee(self.ty(operands[2])).unwrap_or(Type::INT);
                let typed = [(a, self.scalar(self.ty(operands[0]))), (b, self.scalar(self.ty(operands[1])))];
                let (value, overflows) = library::checked(t, op, typed, self.scalar(result));
                self.dereference(Pointee { pointer, ty: result }, true);
                self.emit(Effect::Store { value, access: self.access(&Spot::at(pointer), result, None) });
                t.zext(overflows, 8)
            }
            _ => {
                self.unreachable();
                self.nothing(ty)
            }
        }
    }

    /// States what C demands of a pointer to `length` bytes, and what its type promises.
    fn block_operand(&mut self, operand: ExprId, pointer: Term, length: Term, write: bool) {
        let original = self.tree.before_casts(operand);
        let length = self.t.value(length).unwrap_or(0);
        let whole = self.types.pointee(self.ty(original)).filter(|&ty| {
            let is_address = matches!(self.tree[original].kind, ExprKind::Address(_));
            self.types.record(ty).is_some()
                && u128::from(self.size(ty)) <= length
                && !is_address
                && self.is_direct(operand, original)
        });
        let part = self
            .within
            .remove(&original)
            .filter(|pointee| pointee.pointer != pointer || u128::from(self.size(pointee.ty)) <= length);
        match part.or(whole.map(|ty| Pointee { pointer, ty })) {
            Some(pointee) if length > 0 => self.dereference(pointee, write),
            _ => {
                let mut base = pointer;
                while self.t.node(base).op == Op::Advance {
                    base = self.t.node(base).arg(0);
                }
                if self.tree.dialect.null_is_invalid && !matches!(self.t.node(base).op, Op::Global(_) | Op::Local(_)) {
                    self.hazard(self.t.is_zero(pointer), Hazard::Null);
                }
            }
        }
    }

    /// Whether no cast but the one to `void *` stands between an operand and its original.
    fn is_direct(&self, operand: ExprId, original: ExprId) -> bool {
        matches!(self.tree[operand].kind, ExprKind::Convert(inner) if inner == original)
    }

    /// The sign of the first difference between two runs of bytes.
    fn compare_bytes(&mut self, a: Term, b: Term, length: Term) -> Term {
        let t = self.t;
        let (index, result) = (self.temporary(self.pointer_width()), self.temporary(32));
        self.emit(Effect::Assign(vec![(index, self.word(0)), (result, t.constant(0, 32))]));
        let [head, body, same, differs, end] = [(); 5].map(|()| self.graph.fresh());
        self.graph.mark_head(head, false);
        self.graph.go_on(Exit::Goto(head), head);
        let at = self.read(index);
        self.graph.go_on(Exit::Branch { condition: t.eq(at, length), then: end, otherwise: body }, body);
        let [left, right] = [a, b].map(|start| self.fetch(Access::at(t.advance(start, at)), 8));
        self.graph.go_on(Exit::Branch { condition: t.eq(left, right), then: same, otherwise: differs }, same);
        self.set(index, t.offset(at, 1));
        self.graph.go_on(Exit::Goto(head), differs);
        self.set(result, t.ite(t.ult(left, right), t.constant(u128::MAX, 32), t.constant(1, 32)));
        self.graph.go_on(Exit::Goto(end), end);
        self.read(result)
    }
}
