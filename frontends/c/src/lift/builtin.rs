//! Builtins, and the library functions with a standard meaning.

use iotsv_iots::{Effect, Exit, Hazard, OrderKind, TRAP, Term};

use super::Lifter;
use super::lvalue::{Pointee, Spot};
use super::order::Choice;
use crate::library::{self, Builtin};
use crate::tree::{ExprId, ExprKind, LocalId};
use crate::types::Type;

impl Lifter<'_> {
    pub(super) fn builtin(&mut self, id: ExprId, builtin: Builtin, operands: &[ExprId]) -> Term {
        let (t, ty) = (self.t, self.ty(id));
        let is_used = self.discarded != Some(id);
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
            (Builtin::AssumeAligned, &[pointer, align, offset]) => {
                self.forbid_misalignment(pointer, align, offset);
                pointer
            }
            (Builtin::PassArgument, &[last, align, size]) => self.pass_argument(last, align, size),
            (Builtin::PassedArgument, &[end]) => self.passed_argument(end, ty),
            (Builtin::Scan(scan), _) => {
                self.forbid_null(values[0], Term::FALSE);
                self.scan(scan, &values)
            }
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
                self.compare_blocks(id, a, b, length)
            }
            (Builtin::Overflows(op), &[a, b, pointer]) => {
                let result = self.types.pointee(self.ty(operands[2])).unwrap_or(Type::INT);
                let typed = [(a, self.scalar(self.ty(operands[0]))), (b, self.scalar(self.ty(operands[1])))];
                let (value, overflows) = library::checked(t, op, typed, self.scalar(result));
                self.dereference(Pointee { pointer, ty: result }, true);
                self.emit(Effect::Store { value, access: self.access(&Spot::at(pointer), result, None) });
                t.zext(overflows, 8)
            }
            (Builtin::Atomic(call), _) => self.atomic(id, call, operands, &values, is_used),
            (Builtin::Trap, _) => {
                self.trap();
                self.nothing(ty)
            }
            (Builtin::Unreachable, _) => {
                self.unreachable();
                self.nothing(ty)
            }
            _ => {
                self.refuse("a library function with other arguments than its own", self.tree[id].span);
                self.nothing(ty)
            }
        }
    }

    /// An event, after which nothing happens for ever.
    fn trap(&mut self) {
        self.emit(Effect::Barrier { instruction: TRAP.into(), clobbers: false });
        let trapped = *self.trapped.get_or_insert_with(|| self.graph.fresh());
        self.graph.mark_head(trapped, false);
        self.graph.go_on(Exit::Goto(trapped), trapped);
        self.graph.leave(Exit::Goto(trapped));
    }

    /// `__builtin_constant_p`. It may always be false, and it may be true of what this call's constants decide.
    pub(super) fn is_constant(&mut self, id: ExprId, locals: Option<&[LocalId]>) -> bool {
        let (body, linked) = (self.body, &self.program.linked);
        let constants = &linked.symbol(linked.functions[self.function.index()]).extras().constant_parameters;
        let changes = |local: LocalId, id: ExprId| {
            let is_local = |target: ExprId| matches!(self.tree[target].kind, ExprKind::Local(own) if own == local);
            match &self.tree[id].kind {
                ExprKind::Assign(target, _) | ExprKind::Update { target, .. } => is_local(*target),
                ExprKind::Assembly(assembly) => assembly.operands.iter().any(|&(operand, _)| is_local(operand)),
                _ => false,
            }
        };
        let is_known = |&local: &LocalId| {
            constants.iter().any(|&at| body.parameters.get(at).is_some_and(|parameter| parameter.0 == local))
                && self.is_variable(local)
                && !body.exprs.iter().any(|&id| changes(local, id))
        };
        if locals.is_some_and(|locals| locals.iter().all(is_known)) {
            return self.choose(id, Choice::Convention, OrderKind::Constancy, 2, true) == 0;
        }
        // The compiler may know more.
        self.hazard(Term::TRUE, Hazard::Unspecified);
        false
    }

    /// States what C demands of a pointer to `length` bytes, and what its type promises.
    fn block_operand(&mut self, operand: ExprId, pointer: Term, length: Term, write: bool) {
        let original = self.tree.before_casts(operand);
        // A compiler that knows nothing of these functions makes nothing of a null pointer to no bytes.
        let is_harmless = if self.dialect.builtins { Term::FALSE } else { self.t.is_zero(length) };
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
            _ if self.dialect.null_is_invalid => {
                self.forbid_null(pointer, is_harmless);
                self.hazard(self.t.and(is_harmless, self.t.is_zero(pointer)), Hazard::Unspecified);
            }
            _ => {}
        }
    }

    /// Whether no cast but the one to `void *` stands between an operand and its original.
    fn is_direct(&self, operand: ExprId, original: ExprId) -> bool {
        matches!(self.tree[operand].kind, ExprKind::Convert(inner) if inner == original)
    }
}
