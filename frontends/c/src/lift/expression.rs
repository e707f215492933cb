//! Values, conditions and assignments.

use std::sync::Arc;

use iotsv_iots::{Effect, Exit, Hazard, Loc, OrderKind, Referent, Term};

use super::Lifter;
use super::lvalue::Lvalue;
use super::order::Choice;
use crate::arithmetic::{self, Binary, Unary};
use crate::deep;
use crate::dialect::Floats;
use crate::library::{Builtin, Pure};
use crate::tree::{Block, ExprId, ExprKind};
use crate::types::{ATOMIC, Scalar, Type};

impl Lifter<'_> {
    /// Why an expression is not modelled, whatever its operands do.
    pub(super) fn obstacle(&self, id: ExprId) -> Option<Arc<str>> {
        use ExprKind::*;
        let (types, ty, kind) = (self.types, self.ty(id), &self.tree[id].kind);
        let lacks_stride = |pointer: Type| {
            types
                .pointee(pointer)
                .is_some_and(|pointee| types.stride(pointee).is_none_or(|n| n == 0 && matches!(kind, Difference(..))))
        };
        let is_wide = |ty: Type| types.scalar(ty).is_some_and(|scalar| scalar.width() > 64);
        let mixes = |a: Type, b: Type| types.is_float(a) && is_wide(b) || types.is_float(b) && is_wide(a);
        if self.dialect.signed_overflow_traps && self.may_overflow(id) {
            return Some("signed arithmetic under `-ftrapv`".into());
        }
        if self.dialect.floats == Floats::Environment && self.computes_with_floats(id) {
            return Some("float arithmetic that may depend on a rounding mode, or whose flags may be read".into());
        }
        match *kind {
            Unsupported(ref what, _) => return Some(what.clone()),
            Symbol(symbol) => {
                let home = match self.module.referent(symbol)? {
                    Referent::Global(global) => self.program.linked.globals[global.index()],
                    Referent::Function(_) => return None,
                };
                return self.program.linked.symbol(home).unsupported.clone().or(self.tree[symbol].unsupported.clone());
            }
            Address(lvalue) => {
                let is_settled = self.weak_presence(self.tree.root(lvalue))? == Some(true) || self.is_null(lvalue);
                return (!is_settled).then(|| "the address of a weak symbol that may be absent".into());
            }
            Index(..) if types.size(ty).is_none() => return Some("a variable-length array".into()),
            Local(_) | Literal(..) | Deref(_) | Member(..) | Index(..) => return None,
            Binary(_, a, _) | Difference(a, _) | Update { target: a, .. } if lacks_stride(self.ty(a)) => {
                return Some("a pointer to a type without a fixed size".into());
            }
            Convert(a) if mixes(self.ty(a), ty) => return Some("a 128-bit integer as a float".into()),
            Update { via, .. } if mixes(via, ty) => return Some("a 128-bit integer as a float".into()),
            Convert(_) if ty.is(Type::VOID) => return None,
            Comma(..) | Block(..) => return None,
            _ => {}
        }
        let (mut unmodelled, mut culprit) = (Some(ty).filter(|&ty| types.is_unmodelled(ty)), None);
        kind.operands(&mut |operand| {
            if types.is_unmodelled(self.ty(operand)) {
                unmodelled = Some(self.ty(operand));
                // An operand of an unknown type can say better what is wrong.
                if let Unsupported(what, _) = &self.tree[operand].kind {
                    culprit = Some(what.clone());
                }
            }
        });
        let ty = unmodelled?;
        let described = || {
            if ty.has(ATOMIC) { "an atomic object".into() } else { format!("a value of type {}", types.describe(ty)) }
        };
        Some(culprit.unwrap_or_else(|| described().into()))
    }

    fn may_overflow(&self, id: ExprId) -> bool {
        let is_signed = |ty: Type| self.types.scalar(ty).is_some_and(Scalar::signed);
        let may =
            |op: Binary, ty: Type| matches!(op, Binary::Add | Binary::Subtract | Binary::Multiply) && is_signed(ty);
        match self.tree[id].kind {
            ExprKind::Binary(op, ..) => may(op, self.ty(id)),
            ExprKind::Update { op, via, .. } => may(op, via),
            ExprKind::Unary(Unary::Negate, operand) => {
                is_signed(self.ty(id)) && !matches!(self.tree[operand].kind, ExprKind::Constant(_))
            }
            _ => matches!(self.module.builtin(id), Some((Builtin::Pure(Pure::Abs), _))),
        }
    }

    /// Whether an expression does more with a float than move it.
    fn computes_with_floats(&self, id: ExprId) -> bool {
        use ExprKind::*;
        let (kind, is_float) = (&self.tree[id].kind, |id: ExprId| self.types.is_float(self.ty(id)));
        let computes = matches!(kind, Unary(..) | Binary(..) | Compare(..) | Update { .. } | Not(_))
            || matches!(kind, Convert(_) if !self.ty(id).is(Type::VOID))
            || self.module.builtin(id).is_some();
        let mut any = is_float(id);
        kind.operands(&mut |operand| any |= is_float(operand));
        computes && any
    }

    /// Notes that the compiler may compute something else here than IEEE 754 does.
    fn note_relaxed_floats(&mut self, id: ExprId) {
        if self.dialect.floats == Floats::Relaxed && self.computes_with_floats(id) {
            self.hazard(Term::TRUE, Hazard::Unspecified);
        }
    }

    /// Ends the path if an expression is not modelled.
    pub(super) fn refuses(&mut self, id: ExprId) -> bool {
        self.note_relaxed_floats(id);
        let obstacle = if self.note(id).impure { self.obstacle(id) } else { None };
        obstacle.map(|what| self.refuse(what, self.tree[id].span)).is_some()
    }

    /// Evaluates an expression for its effects.
    pub(super) fn discard(&mut self, id: ExprId) {
        if self.refuses(id) {
            return;
        }
        deep(|| match self.tree[id].kind {
            ExprKind::Convert(operand) if self.ty(id).is(Type::VOID) => self.discard(operand),
            ExprKind::Comma(first, second) => [first, second].into_iter().for_each(|part| self.discard(part)),
            // `(void)x` only silences a warning, whether or not `x` has a value.
            ExprKind::Load(lvalue) if !self.is_event(lvalue) => drop(self.lvalue(lvalue, true)),
            ExprKind::Update { .. } => drop(self.update(id, false)),
            ExprKind::And(a, b) => self.fork(a, |lifter| lifter.discard(b), |_| {}),
            ExprKind::Or(a, b) => self.fork(a, |_| {}, |lifter| lifter.discard(b)),
            ExprKind::Conditional(condition, a, b) => {
                self.fork(condition, |lifter| lifter.discard(a), |lifter| lifter.discard(b))
            }
            ExprKind::Block(ref block, last) => {
                self.open_scope(block.scope);
                self.statements(&block.statements);
                last.into_iter().for_each(|last| self.discard(last));
                self.close_scope();
            }
            _ => {
                self.discarded = Some(id);
                self.value(id);
            }
        });
    }

    fn fork(&mut self, condition: ExprId, then: impl FnOnce(&mut Self), otherwise: impl FnOnce(&mut Self)) {
        let [yes, no, end] = [(); 3].map(|()| self.graph.fresh());
        debug_assert_eq!(self.guard, Term::TRUE, "a guarded operand is pure");
        self.branch(condition, yes, no);
        self.graph.resume(yes);
        then(self);
        self.graph.go_on(Exit::Goto(end), no);
        otherwise(self);
        self.graph.go_on(Exit::Goto(end), end);
    }

    /// Lifts a pure operand that is evaluated only if `condition` holds.
    fn guarded(&mut self, condition: Term, lift: impl FnOnce(&mut Self) -> Term) -> Term {
        let outer = self.guard;
        self.guard = self.t.and(outer, condition);
        let value = lift(self);
        self.guard = outer;
        value
    }

    /// The operand of a conversion that keeps zero and only zero at zero.
    pub(super) fn widened(&self, id: ExprId) -> Option<ExprId> {
        let ExprKind::Convert(operand) = self.tree[id].kind else { return None };
        let (from, to) = (self.types.scalar(self.ty(operand))?, self.types.scalar(self.ty(id))?);
        let integers = self.types.is_integer(self.ty(operand)) && self.types.is_integer(self.ty(id));
        (to == Scalar::Bool || integers && from.width() <= to.width()).then_some(operand)
    }

    /// Ends the current location, going one way or the other.
    pub(super) fn branch(&mut self, id: ExprId, then: Loc, otherwise: Loc) {
        let variables = self.busy.len();
        let modelled = self.note(id).impure && self.obstacle(id).is_none() && self.prober.is_none();
        deep(|| match self.tree[id].kind {
            ExprKind::Not(operand) if modelled => self.branch(operand, otherwise, then),
            ExprKind::And(a, b) | ExprKind::Or(a, b) if modelled && self.note(b).impure => {
                let second = self.graph.fresh();
                let is_and = matches!(self.tree[id].kind, ExprKind::And(..));
                if is_and {
                    self.branch(a, second, otherwise)
                } else {
                    self.branch(a, then, second)
                }
                self.graph.resume(second);
                self.branch(b, then, otherwise);
            }
            ExprKind::Convert(operand) if modelled && self.widened(id).is_some() => {
                self.branch(operand, then, otherwise)
            }
            _ => {
                let condition = self.truth(id);
                self.graph.leave(Exit::Branch { condition, then, otherwise });
            }
        });
        self.release(variables);
    }

    /// Whether a scalar is other than zero.
    pub(super) fn truth(&mut self, id: ExprId) -> Term {
        if self.prober.is_some() {
            return self.decision(id);
        } else if self.refuses(id) {
            return Term::FALSE;
        }
        let t = self.t;
        deep(|| match self.tree[id].kind {
            ExprKind::Not(operand) => t.not(self.truth(operand)),
            ExprKind::And(_, b) | ExprKind::Or(_, b) if self.note(b).impure => {
                let result = self.temporary(1);
                self.fork(id, |lifter| lifter.set(result, Term::TRUE), |lifter| lifter.set(result, Term::FALSE));
                self.read(result)
            }
            ExprKind::And(a, b) => {
                let first = self.truth(a);
                t.and(first, self.guarded(first, |lifter| lifter.truth(b)))
            }
            ExprKind::Or(a, b) => {
                let first = self.truth(a);
                t.or(first, self.guarded(t.not(first), |lifter| lifter.truth(b)))
            }
            ExprKind::Compare(op, a, b) => {
                let (left, right) = self.pair(id, a, b);
                if self.relates(a, b) {
                    self.emit(Effect::Relate(left, right));
                }
                arithmetic::compare(t, op, self.scalar(self.ty(a)), left, right)
            }
            _ => match self.widened(id) {
                Some(operand) => self.truth(operand),
                None => arithmetic::truth(t, self.scalar(self.ty(id)), self.value(id)),
            },
        })
    }

    /// Whether these operands of a comparison may both point to objects.
    pub(super) fn relates(&self, a: ExprId, b: ExprId) -> bool {
        let points = |operand: ExprId| {
            let operand = self.tree.before_casts(operand);
            let is_number = match self.tree[operand].kind {
                ExprKind::Convert(number) => matches!(self.tree[number].kind, ExprKind::Constant(_)),
                ref kind => matches!(kind, ExprKind::Constant(_)),
            };
            !is_number
                && self.types.pointee(self.ty(operand)).is_some_and(|pointee| self.types.prototype(pointee).is_none())
        };
        points(a) && points(b)
    }

    /// A scalar's value, or the address at which an aggregate's is.
    pub(super) fn value(&mut self, id: ExprId) -> Term {
        if self.refuses(id) {
            return self.nothing(self.ty(id));
        }
        deep(|| if self.prober.is_some() { self.probed_value(id) } else { self.compute(id) })
    }

    /// For a weak symbol that the sources only declare: whether the binary has it, if that is known.
    fn weak_presence(&self, lvalue: ExprId) -> Option<Option<bool>> {
        let ExprKind::Symbol(symbol) = self.tree[lvalue].kind else { return None };
        let (linked, declared) = (&self.program.linked, &self.tree[symbol]);
        let undefined = !linked.is_defined(linked.home(self.module.referent(symbol)?));
        (declared.weak && undefined).then(|| self.program.weak.get(&*declared.name).copied())
    }

    fn is_null(&self, lvalue: ExprId) -> bool {
        self.weak_presence(lvalue) == Some(Some(false))
    }

    pub(super) fn compute(&mut self, id: ExprId) -> Term {
        let (t, ty) = (self.t, self.ty(id));
        let scalar = self.scalar(ty);
        if let Some((builtin, operands)) = self.module.builtin(id) {
            return self.builtin(id, builtin, operands);
        }
        match self.tree[id].kind {
            ExprKind::Constant(bits) => t.constant(bits.get(), scalar.width()),
            ExprKind::Address(lvalue) if self.is_null(lvalue) => t.constant(0, scalar.width()),
            ExprKind::Address(lvalue) => self.address(id, lvalue),
            ExprKind::Load(lvalue) => {
                let source = self.lvalue(lvalue, false);
                let value = self.load(&source, lvalue);
                self.probe_load(id, &source, value)
            }
            ExprKind::Convert(_) | ExprKind::Conditional(..) | ExprKind::Block(..) if ty.is(Type::VOID) => {
                self.discard(id);
                self.nothing(ty)
            }
            ExprKind::Convert(operand) if scalar == Scalar::Bool => t.zext(self.truth(operand), 8),
            ExprKind::Convert(operand) => self.conversion(id, operand),
            ExprKind::Unary(op, operand) => {
                let operand = self.value(operand);
                let result = self.settle(arithmetic::unary(t, op, scalar, operand));
                self.probe_unary(id, [result, operand])
            }
            ExprKind::Binary(op, a, b) => {
                // An access says more about its own address than this hazard does.
                let may_wrap = self.types.is_pointer(ty) && self.followed != Some(id);
                let (left, right) = self.pair(id, a, b);
                self.note_factors(id, [left, right]);
                let fused = self.contracted(id, op, ty, [(a, left), (b, right)]);
                let result = fused.unwrap_or_else(|| self.operate(op, ty, left, right, self.ty(b)));
                // A fixed address is no object's, and firmware counts from one through all the address space.
                if may_wrap && t.value(left).is_none() && t.value(right).is_none() && !self.dialect.pointers_wrap {
                    let count = t.extend(right, self.pointer_width(), self.scalar(self.ty(b)).signed());
                    self.forbid_wrap(
                        [left, result],
                        if op == Binary::Subtract { t.neg(count) } else { count },
                        self.stride(ty),
                    );
                }
                self.probe_operation(id, op, ty, [result, left, right])
            }
            ExprKind::Difference(a, b) => {
                let (left, right) = self.pair(id, a, b);
                self.emit(Effect::Relate(left, right));
                self.settle(arithmetic::difference(t, left, right, self.stride(self.ty(a))))
            }
            ExprKind::Compare(..) | ExprKind::Not(_) | ExprKind::And(..) | ExprKind::Or(..) => {
                t.zext(self.truth(id), scalar.width())
            }
            ExprKind::Conditional(condition, a, b) if !self.note(a).impure && !self.note(b).impure => {
                let holds = self.truth(condition);
                let then = self.guarded(holds, |lifter| lifter.value(a));
                t.ite(holds, then, self.guarded(t.not(holds), |lifter| lifter.value(b)))
            }
            ExprKind::Conditional(condition, a, b) => {
                let result = self.temporary(scalar.width());
                let arm = |arm: ExprId| {
                    move |lifter: &mut Self| {
                        let (variables, value) = (lifter.busy.len(), lifter.value(arm));
                        lifter.set(result, value);
                        lifter.release(variables);
                    }
                };
                self.fork(condition, arm(a), arm(b));
                self.read(result)
            }
            ExprKind::Comma(first, second) => {
                self.discard(first);
                self.value(second)
            }
            ExprKind::Assign(target, value) => self.assign(id, target, value),
            ExprKind::Update { .. } => self.update(id, true),
            ExprKind::Call(..) => self.call(id, None),
            ExprKind::Assembly(ref assembly) => {
                self.assembly(id, assembly);
                self.nothing(ty)
            }
            ExprKind::IsConstant(ref locals) => {
                t.constant(self.is_constant(id, locals.as_deref()).into(), scalar.width())
            }
            ExprKind::Block(ref block, Some(last)) => self.block_value(block, last),
            _ => {
                self.refuse("this use of an object", self.tree[id].span);
                self.nothing(ty)
            }
        }
    }

    fn block_value(&mut self, block: &Block, last: ExprId) -> Term {
        self.open_scope(block.scope);
        self.statements(&block.statements);
        let (ty, value) = (self.ty(last), self.value(last));
        let value = if self.types.is_aggregate(ty) {
            let copy = self.buffer("value", ty);
            self.copy(copy, value, ty);
            copy
        } else {
            value
        };
        self.close_scope();
        value
    }

    fn conversion(&mut self, id: ExprId, operand: ExprId) -> Term {
        let (value, from, to) = (self.value(operand), self.ty(operand), self.ty(id));
        if self.types.is_pointer(from) && !self.types.is_pointer(to) {
            self.emit(Effect::Expose(value));
            // gcc widens a pointer with its sign, and clang with zeros.
            let width = self.scalar(to).width();
            if width > self.pointer_width() && self.choose(id, Choice::Convention, OrderKind::Words, 2, true) == 0 {
                return self.t.sext(value, width);
            }
        }
        self.converted(value, from, to)
    }

    pub(super) fn converted(&mut self, value: Term, from: Type, to: Type) -> Term {
        let (old, new) = (self.scalar(from), self.scalar(to));
        match arithmetic::convert(self.t, old, new, value) {
            Some(outcome) => {
                let saturates = self.types.model.conversions_saturate;
                let exact = self.settle(outcome);
                saturates.then(|| arithmetic::saturated(self.t, old, new, value)).flatten().unwrap_or(exact)
            }
            None => {
                self.refuse("a 128-bit integer as a float", self.body.end);
                self.nothing(to)
            }
        }
    }

    fn stride(&self, pointer: Type) -> u64 {
        self.types.pointee(pointer).and_then(|pointee| self.types.stride(pointee)).unwrap_or(1)
    }

    /// `count` steps of `stride` bytes from an address.
    pub(super) fn stepped(&self, address: Term, count: Term, count_type: Type, stride: u64) -> Term {
        let count = self.t.extend(count, self.pointer_width(), self.scalar(count_type).signed());
        let bytes = self.t.mul(count, self.word(stride));
        if self.t.value(bytes) == Some(0) { address } else { self.t.advance(address, bytes) }
    }

    /// Compilers decide `p < p + n` by the sign of `n` alone.
    fn forbid_wrap(&mut self, [from, to]: [Term; 2], count: Term, stride: u64) {
        let t = self.t;
        let most = self.word((u64::MAX >> (65 - self.pointer_width())) / stride.max(1));
        let too_far = t.or(t.slt(most, count), t.slt(count, t.neg(most)));
        let wraps = t.ite(t.sign(count), t.ult(from, to), t.ult(to, from));
        self.emit(Effect::Assume("pointer arithmetic stays within its object".into()));
        self.hazard(t.or(too_far, wraps), Hazard::Wrap);
    }

    fn operate(&mut self, op: Binary, ty: Type, left: Term, right: Term, right_type: Type) -> Term {
        if !self.types.is_pointer(ty) {
            return self.settle(arithmetic::binary(self.t, op, self.scalar(ty), left, right));
        }
        let stride = self.stride(ty);
        self.stepped(left, right, right_type, if op == Binary::Subtract { stride.wrapping_neg() } else { stride })
    }

    /// Evaluates the right side of an assignment, and then finds its target.
    fn value_then_target(&mut self, value: ExprId, target: ExprId) -> (Term, Lvalue) {
        let value = self.value(value);
        (if self.note(target).has_statements { self.kept(value) } else { value }, self.lvalue(target, false))
    }

    fn assign(&mut self, id: ExprId, target: ExprId, value: ExprId) -> Term {
        let (result, place) = if self.target_first(id, target, value, false) {
            let place = self.lvalue_before(target, value);
            (self.value(value), place)
        } else {
            self.value_then_target(value, target)
        };
        let is_named = |lvalue: ExprId| !matches!(self.tree[self.tree.root(lvalue)].kind, ExprKind::Deref(_));
        if let (Lvalue::Memory(spot), &ExprKind::Load(source)) = (&place, &self.tree[value].kind)
            && self.types.is_aggregate(self.ty(id))
            && !(is_named(target) && is_named(source))
        {
            // A record may be assigned to itself, but not to an overlapping one.
            let overlaps = self.overlap(spot.address, result, self.word(self.size(self.ty(id))));
            self.hazard(self.t.and(self.t.ne(spot.address, result), overlaps), Hazard::Overlap);
        }
        self.store(&place, target, result)
    }

    fn update(&mut self, id: ExprId, wanted: bool) -> Term {
        let ExprKind::Update { target, op, operand, via, postfix } = self.tree[id].kind else { return Term::FALSE };
        // No call comes between the read and the write.
        let reads_first = self.is_event(target) && !self.note(operand).footprint.calls;
        let (right, place, early) = if self.target_first(id, target, operand, reads_first) {
            let place = self.lvalue_before(target, operand);
            let early = reads_first.then(|| self.load(&place, target));
            (self.value(operand), place, early)
        } else {
            let (right, place) = self.value_then_target(operand, target);
            (right, place, None)
        };
        let mut old = early.unwrap_or_else(|| self.load(&place, target));
        if wanted && postfix && matches!(place, Lvalue::Variable(..)) {
            old = self.kept(old);
        }
        let left = self.converted(old, self.ty(id), via);
        let fused = self.contracted(id, op, via, [(target, left), (operand, right)]);
        let new = fused.unwrap_or_else(|| self.operate(op, via, left, right, self.ty(operand)));
        let new = self.probe_operation(id, op, via, [new, left, right]);
        let new = self.converted(new, via, self.ty(id));
        let stored = self.store(&place, target, new);
        if postfix { old } else { stored }
    }
}
