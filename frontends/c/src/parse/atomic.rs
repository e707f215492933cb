//! Atomic objects, and the `__atomic`, `__c11_atomic` and `__sync` builtins.

use iotsv_iots::{Atomic, AtomicKind, AtomicUpdate, MemoryOrder};

use super::expression::Infix;
use super::{Parsed, Parser};
use crate::arithmetic::{Binary, Comparison};
use crate::library::{AtomicCall, Builtin, Yield};
use crate::tree::{ExprId, ExprKind, Span};
use crate::types::{ATOMIC, Rank, Type};

const UPDATES: [(&str, Option<Binary>, AtomicUpdate); 6] = [
    ("add", Some(Binary::Add), AtomicUpdate::Add),
    ("sub", Some(Binary::Subtract), AtomicUpdate::Subtract),
    ("and", Some(Binary::And), AtomicUpdate::And),
    ("or", Some(Binary::Or), AtomicUpdate::Or),
    ("xor", Some(Binary::Xor), AtomicUpdate::Xor),
    ("nand", None, AtomicUpdate::Nand),
];

/// An atomic operation as the source spells it.
struct Asked {
    kind: AtomicKind,
    order: MemoryOrder,
    is_legacy: bool,
    yields: Yield,
}

fn asked(kind: AtomicKind, order: MemoryOrder) -> Asked {
    Asked { kind, order, is_legacy: false, yields: Yield::Old }
}

/// The update of `fetch_add` or `add_fetch`, say, whose words `joint` joins.
fn update(name: &str, joint: &str) -> Option<(AtomicKind, Yield)> {
    UPDATES.into_iter().find_map(|(own, _, update)| {
        let forms = [(format!("fetch{joint}{own}"), Yield::Old), (format!("{own}{joint}fetch"), Yield::New)];
        forms.into_iter().find(|(form, _)| form == name).map(|(_, yields)| (AtomicKind::Update(update), yields))
    })
}

impl Parser<'_> {
    fn memory_order(&self, id: ExprId) -> Option<MemoryOrder> {
        use MemoryOrder::*;
        let orders = [Relaxed, Acquire, Acquire, Release, AcquireRelease, Sequential];
        orders.get(usize::try_from(self.folder().integer(id)?).ok()?).copied()
    }

    /// The operation on what the first operand points to. The others are converted to that type.
    fn atomic(&mut self, asked: Asked, operands: &[ExprId], span: Span) -> Parsed<ExprId> {
        let types = &self.tree.types;
        let object = operands.first().map_or(Some(Type::CHAR), |&pointer| types.pointee(self.ty(pointer)));
        let Some((ty, scalar)) = object.and_then(|ty| Some((ty.unqualified(), types.scalar(ty)?))) else {
            return self.unknown_value("an atomic operation on what is no number or pointer", operands, span);
        };
        let Asked { kind, order, is_legacy, yields } = asked;
        let computes = matches!(kind, AtomicKind::Update(update) if update != AtomicUpdate::Swap);
        let is_invalid = match kind {
            AtomicKind::Load => order.releases() && order != MemoryOrder::Sequential,
            AtomicKind::Store => order.acquires() && order != MemoryOrder::Sequential,
            _ => computes && (types.is_float(ty) || ty.is(Type::BOOL)),
        };
        let result = match (kind, yields) {
            (_, Yield::Success | Yield::SuccessOrFound) => Type::BOOL,
            (AtomicKind::Fence | AtomicKind::Store, Yield::Old) => Type::VOID,
            _ => ty,
        };
        if is_invalid {
            return self.unsupported("an atomic operation with this order or on this type", operands, result, span);
        }
        let value = if computes && types.is_pointer(ty) { types.word(true) } else { ty };
        let expected = if yields == Yield::SuccessOrFound { self.tree.types.pointer_to(ty) } else { ty };
        let mut operands = operands.to_vec();
        for (operand, ty) in operands.iter_mut().skip(1).zip([value, expected]) {
            *operand = self.convert(*operand, ty)?;
        }
        let atomic = Atomic { kind, width: scalar.width(), order, is_legacy, is_used: true };
        self.push(ExprKind::Builtin(Builtin::Atomic(AtomicCall { atomic, yields }), operands.into()), result, span)
    }

    /// Whether using an lvalue is an atomic operation.
    pub(super) fn is_atomic(&self, lvalue: ExprId) -> bool {
        self.ty(lvalue).has(ATOMIC)
            && self.tree.types.scalar(self.ty(lvalue)).is_some()
            && self.tree.bit_field(lvalue).is_none()
    }

    pub(super) fn atomic_load(&mut self, lvalue: ExprId, span: Span) -> Parsed<ExprId> {
        let pointer = self.address(lvalue, span)?;
        self.atomic(asked(AtomicKind::Load, MemoryOrder::Sequential), &[pointer], span)
    }

    pub(super) fn atomic_assign(&mut self, target: ExprId, value: ExprId, span: Span) -> Parsed<ExprId> {
        let pointer = self.address(target, span)?;
        let store = Asked { yields: Yield::New, ..asked(AtomicKind::Store, MemoryOrder::Sequential) };
        self.atomic(store, &[pointer, value], span)
    }

    /// A compound assignment, an increment or a decrement.
    pub(super) fn atomic_update(
        &mut self,
        target: ExprId,
        op: Binary,
        operand: ExprId,
        postfix: bool,
        span: Span,
    ) -> Parsed<ExprId> {
        let (pointer, ty) = (self.address(target, span)?, self.ty(target).unqualified());
        let update = UPDATES.into_iter().find(|&(_, own, _)| own == Some(op));
        let Some((.., update)) = update.filter(|_| self.tree.types.is_integer(self.ty(operand))) else {
            return self.unsupported("this operator on an atomic object", &[pointer, operand], ty, span);
        };
        let (yields, operand) = (if postfix { Yield::Old } else { Yield::New }, self.in_bytes(pointer, operand, span)?);
        self.atomic(
            Asked { yields, ..asked(AtomicKind::Update(update), MemoryOrder::Sequential) },
            &[pointer, operand],
            span,
        )
    }

    /// What to add to `*object`, which counts in elements if it is a pointer.
    fn in_bytes(&mut self, object: ExprId, count: ExprId, span: Span) -> Parsed<ExprId> {
        let types = &self.tree.types;
        let Some(element) = types.pointee(self.ty(object)).and_then(|ty| types.pointee(ty)) else { return Ok(count) };
        let (word, stride) = (types.word(false), types.stride(element));
        let Some(stride) = stride else {
            return self.unsupported("a pointer to a type without a fixed size", &[count], word, span);
        };
        let (count, stride) = (self.convert(count, word)?, self.constant(stride.into(), word, span)?);
        self.combine(Infix::Binary(Binary::Multiply), count, stride, span)
    }

    /// `None` for a builtin that is not modelled, or whose orders are not constant.
    pub(super) fn atomic_builtin(&mut self, full: &str, arguments: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        if let Some(name) = full.strip_prefix("__sync_") {
            return self.legacy_builtin(name, arguments, span);
        }
        let (is_c11, name) = match (full.strip_prefix("__c11_atomic_"), full.strip_prefix("__atomic_")) {
            (Some(name), _) => (true, name),
            (_, Some(name)) => (false, name),
            _ => return Ok(None),
        };
        if let ("init", &[pointer, value]) = (name, arguments) {
            return self.atomic(asked(AtomicKind::Store, MemoryOrder::Relaxed), &[pointer, value], span).map(Some);
        }
        let Some((order, operands)) =
            arguments.split_last().and_then(|(&last, rest)| Some((self.memory_order(last)?, rest)))
        else {
            return Ok(None);
        };
        // Without `_n`, gcc's take and give values through pointers.
        let (name, is_direct) = name.strip_suffix("_n").map_or((name, is_c11), |name| (name, true));
        let given = |parser: &mut Self, value: ExprId| {
            if is_direct { Ok(value) } else { parser.deref(value, span).and_then(|lvalue| parser.rvalue(lvalue)) }
        };
        let swap = AtomicKind::Update(AtomicUpdate::Swap);
        let (asked, operands, result) = match (name, operands) {
            ("thread_fence", []) => (asked(AtomicKind::Fence, order), vec![], None),
            ("signal_fence", []) => return self.compiler_barrier(order != MemoryOrder::Relaxed, span).map(Some),
            ("load", &[pointer]) if is_direct => (asked(AtomicKind::Load, order), vec![pointer], None),
            ("load", &[pointer, result]) => (asked(AtomicKind::Load, order), vec![pointer], Some(result)),
            ("store", &[pointer, value]) => (asked(AtomicKind::Store, order), vec![pointer, given(self, value)?], None),
            ("exchange", &[pointer, value, ref result @ ..]) if result.len() == usize::from(!is_direct) => {
                (asked(swap, order), vec![pointer, given(self, value)?], result.first().copied())
            }
            ("test_and_set" | "clear", &[pointer]) => {
                return self.flag(name == "clear", pointer, order, span).map(Some);
            }
            (_, &[pointer, expected, value, ref weak @ .., success]) => {
                let weak = match (name, weak) {
                    ("compare_exchange", &[weak]) => self.folder().truth(weak).ok(),
                    ("compare_exchange_weak", []) => Some(true),
                    ("compare_exchange_strong", []) => Some(false),
                    _ => None,
                };
                let Some((weak, success)) = weak.zip(self.memory_order(success)) else { return Ok(None) };
                let success = if order == MemoryOrder::Sequential { order } else { success };
                let compare = asked(AtomicKind::CompareAndSwap { weak, failure: order }, success);
                (Asked { yields: Yield::SuccessOrFound, ..compare }, vec![pointer, given(self, value)?, expected], None)
            }
            (_, &[pointer, value]) => {
                let Some((kind, yields)) = update(name, "_") else { return Ok(None) };
                let value = if is_c11 { self.in_bytes(pointer, value, span)? } else { value };
                (Asked { yields, ..asked(kind, order) }, vec![pointer, value], None)
            }
            _ => return Ok(None),
        };
        let value = self.atomic(asked, &operands, span)?;
        let Some(result) = result else { return Ok(Some(value)) };
        let target = self.deref(result, span)?;
        let assignment = self.assign(target, value, span)?;
        self.convert(assignment, Type::VOID).map(Some)
    }

    /// Sets or clears the first byte of an object.
    fn flag(&mut self, clears: bool, pointer: ExprId, order: MemoryOrder, span: Span) -> Parsed<ExprId> {
        let types = &self.tree.types;
        let object = types.pointee(self.ty(pointer)).unwrap_or(Type::VOID);
        let first = types.record(object).and_then(|record| record.fields.first()).map_or(object, |field| field.ty);
        let byte = if first.is(Type::BOOL) { Type::BOOL } else { Type::integer(Rank::Char, false) };
        let to_byte = self.tree.types.pointer_to(byte);
        let operands = [self.convert(pointer, to_byte)?, self.constant((!clears).into(), byte, span)?];
        if clears {
            return self.atomic(asked(AtomicKind::Store, order), &operands, span);
        }
        let old = self.atomic(asked(AtomicKind::Update(AtomicUpdate::Swap), order), &operands, span)?;
        let zero = self.constant(0, Type::INT, span)?;
        let was_set = self.combine(Infix::Compare(Comparison::Unequal), old, zero, span)?;
        self.convert(was_set, Type::BOOL)
    }

    fn legacy_builtin(&mut self, name: &str, arguments: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        use MemoryOrder::{Acquire, Release, Sequential};
        let compare = AtomicKind::CompareAndSwap { weak: false, failure: Sequential };
        let (kind, order, yields, operands) = match (name, arguments, update(name, "_and_")) {
            ("synchronize", [], _) => (AtomicKind::Fence, Sequential, Yield::Old, vec![]),
            ("lock_release", &[pointer], _) => {
                (AtomicKind::Store, Release, Yield::Old, vec![pointer, self.constant(0, Type::INT, span)?])
            }
            ("lock_test_and_set", [_, _], _) => {
                (AtomicKind::Update(AtomicUpdate::Swap), Acquire, Yield::Old, arguments.into())
            }
            ("val_compare_and_swap", &[pointer, old, new], _) => {
                (compare, Sequential, Yield::Old, vec![pointer, new, old])
            }
            ("bool_compare_and_swap", &[pointer, old, new], _) => {
                (compare, Sequential, Yield::Success, vec![pointer, new, old])
            }
            (_, [_, _], Some((kind, yields))) => (kind, Sequential, yields, arguments.into()),
            _ => return Ok(None),
        };
        self.atomic(Asked { kind, order, is_legacy: true, yields }, &operands, span).map(Some)
    }
}
