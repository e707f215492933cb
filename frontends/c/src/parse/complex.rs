//! Complex numbers. Each is a struct of two floats, and each operator is spelt out on those as C17's annex G has it.

use iotsv_iots::Compiler;

use super::expression::Infix;
use super::{Parsed, Parser};
use crate::arithmetic::{Binary, Comparison, Unary};
use crate::tree::{Data, Definition, ExprId, ExprKind, Initializer, Item, ItemValue, Member, Span, Visibility};
use crate::types::{ATOMIC, Type};

/// A number that has been evaluated, so that its parts may be used freely. A real one has no imaginary part.
struct Parts {
    evaluation: Option<ExprId>,
    real: ExprId,
    imaginary: Option<ExprId>,
}

impl Parser<'_> {
    pub(super) fn is_complex(&self, id: ExprId) -> bool {
        self.tree.types.complex_part(self.ty(id)).is_some()
    }

    fn has_locals(&self) -> bool {
        self.function.symbol.is_some() && !self.in_static_initializer
    }

    /// `__real__` or `__imag__` of a complex number, which is an lvalue if that is.
    pub(super) fn part(&mut self, whole: ExprId, is_imaginary: bool, span: Span) -> Parsed<ExprId> {
        let (qualifiers, types) = (self.ty(whole).qualifiers, &self.tree.types);
        let ty = types.complex_part(self.ty(whole)).unwrap_or(Type::DOUBLE);
        let offset = u64::from(is_imaginary) * types.size(ty).unwrap_or(0);
        let ty = self.tree.types.qualified(ty, qualifiers);
        self.push(ExprKind::Member(whole, Member { offset, bits: None, in_union: false, last: false }), ty, span)
    }

    /// What starts a new local with a value, and that local.
    fn kept(&mut self, value: ExprId, span: Span) -> Parsed<(ExprId, ExprId)> {
        let ty = self.ty(value).unqualified();
        let local = self.add_local("operand".into(), ty, None);
        let object = self.push(ExprKind::Local(local), ty, span)?;
        let item = Item { offset: 0, bits: None, ty, value: ItemValue::Expr(value) };
        let literal = self.push(ExprKind::Literal(local, Box::new(Initializer::of(vec![item]))), ty, span)?;
        Ok((self.push(ExprKind::Load(literal), ty, span)?, object))
    }

    /// The parts of a value, converted to `ty`.
    fn parts(&mut self, value: ExprId, ty: Type, span: Span) -> Parsed<Parts> {
        let (evaluation, whole) = match self.tree[value].kind {
            _ if self.has_locals() => self.kept(value, span).map(|(evaluation, local)| (Some(evaluation), local))?,
            ExprKind::Load(constant) => (None, constant),
            _ => (None, value),
        };
        let is_complex = self.is_complex(value);
        let mut read = |is_imaginary: Option<bool>| {
            let part = is_imaginary.map_or(Ok(whole), |is_imaginary| self.part(whole, is_imaginary, span))?;
            self.rvalue(part).and_then(|part| self.convert(part, ty))
        };
        let (real, imaginary) = (read(is_complex.then_some(false))?, is_complex.then(|| read(Some(true))).transpose()?);
        Ok(Parts { evaluation, real, imaginary })
    }

    /// The same for an operator. clang gives an integer there an imaginary part of zero.
    fn operand_parts(&mut self, value: ExprId, ty: Type, span: Span) -> Parsed<Parts> {
        let (types, mut zero) = (&self.tree.types, None);
        if types.is_integer(self.ty(value)) && types.model.compiler.is_some_and(Compiler::is_clang) {
            zero = Some(self.constant(0, ty, span)?);
        }
        self.parts(value, ty, span).map(|own| Parts { imaginary: own.imaginary.or(zero), ..own })
    }

    fn after(&mut self, operands: &[&Parts], value: ExprId, span: Span) -> Parsed<ExprId> {
        let mut evaluations = operands.iter().rev().filter_map(|parts| parts.evaluation);
        evaluations.try_fold(value, |value, first| self.push(ExprKind::Comma(first, value), self.ty(value), span))
    }

    /// The number with these parts, which have one type.
    pub(super) fn complex(&mut self, parts: [ExprId; 2], span: Span) -> Parsed<ExprId> {
        let part = self.ty(parts[0]).unqualified();
        let (Some(ty), Some(size)) = (self.tree.types.complex(part), self.tree.types.size(part)) else {
            return self.unknown_value("a complex number of this type", &parts, span);
        };
        let object = if self.has_locals() {
            let item =
                |at: usize| Item { offset: at as u64 * size, bits: None, ty: part, value: ItemValue::Expr(parts[at]) };
            let local = self.add_local("complex".into(), ty, None);
            ExprKind::Literal(local, Box::new(Initializer::of(vec![item(0), item(1)])))
        } else {
            let [Ok(real), Ok(imaginary)] = parts.map(|part| self.lenient_folder().value(part)) else {
                return self.unsupported("this complex constant", &parts, ty, span);
            };
            let bytes =
                [real, imaginary].into_iter().flat_map(|it| it.bits.to_le_bytes().into_iter().take(size as usize));
            let data = Data { bytes: bytes.collect(), end: 2 * size, ..Data::default() };
            let symbol = self.add_symbol("a complex constant".into(), ty, span, Visibility::Literal);
            self.symbol(symbol).definition = Definition::Data(Box::new(data));
            ExprKind::Symbol(symbol)
        };
        let object = self.push(object, ty, span)?;
        self.rvalue(object)
    }

    /// The type of the parts in which two numbers meet, if that is modelled.
    pub(super) fn common_part(&self, left: ExprId, right: ExprId) -> Option<Type> {
        let types = &self.tree.types;
        let part = |id: ExprId| {
            let ty = types.complex_part(self.ty(id)).unwrap_or(self.ty(id));
            (types.is_arithmetic(ty) && types.scalar(ty).is_some()).then(|| types.promoted(ty))
        };
        Some(types.common(part(left)?, part(right)?))
    }

    /// A conversion between different types, of which one at least is complex.
    pub(super) fn complex_conversion(&mut self, value: ExprId, ty: Type, span: Span) -> Parsed<ExprId> {
        let (types, part) = (&self.tree.types, self.tree.types.complex_part(ty));
        if self.common_part(value, value).is_none() || !types.is_arithmetic(part.unwrap_or(ty)) {
            return self.unsupported("this conversion of a complex number", &[value], ty, span);
        }
        if ty.is(Type::BOOL) {
            let zero = self.constant(0, Type::INT, span)?;
            let holds = self.complex_operation(Infix::Compare(Comparison::Unequal), value, zero, span)?;
            return self.convert(holds, ty);
        }
        let parts = self.parts(value, part.unwrap_or(ty), span)?;
        let result = match part {
            Some(part) => {
                let imaginary = parts.imaginary.map_or_else(|| self.constant(0, part, span), Ok)?;
                self.complex([parts.real, imaginary], span)?
            }
            None => parts.real,
        };
        self.after(&[&parts], result, span)
    }

    /// `-`, or `~`, which gives the conjugate.
    pub(super) fn complex_unary(&mut self, op: Unary, value: ExprId, span: Span) -> Parsed<ExprId> {
        let parts = self.parts(value, self.common_part(value, value).unwrap_or(Type::DOUBLE), span)?;
        let real = if op == Unary::Negate { self.apply(Some(op), parts.real, span)? } else { parts.real };
        let imaginary = self.apply(Some(Unary::Negate), parts.imaginary.unwrap_or(parts.real), span)?;
        let result = self.complex([real, imaginary], span)?;
        self.after(&[&parts], result, span)
    }

    /// An arithmetic operator or a comparison of values, of which one at least is complex.
    pub(super) fn complex_operation(&mut self, op: Infix, left: ExprId, right: ExprId, span: Span) -> Parsed<ExprId> {
        use Binary::{Add, Divide, Multiply, Subtract};
        let Some(ty) = self.common_part(left, right) else {
            return self.unknown_value("a complex number with a value of this type", &[left, right], span);
        };
        let (a, b) = (self.operand_parts(left, ty, span)?, self.operand_parts(right, ty, span)?);
        let real = self.combine(op, a.real, b.real, span)?;
        let imaginary = match (op, a.imaginary, b.imaginary) {
            (Infix::Compare(comparison @ (Comparison::Equal | Comparison::Unequal)), x, y) => {
                let zero = self.constant(0, ty, span)?;
                let imaginary = self.combine(op, x.unwrap_or(zero), y.unwrap_or(zero), span)?;
                let joint = if comparison == Comparison::Equal { Infix::And } else { Infix::Or };
                let both = self.combine(joint, real, imaginary, span)?;
                return self.after(&[&a, &b], both, span);
            }
            (Infix::Binary(Add | Subtract), Some(x), Some(y)) => self.combine(op, x, y, span)?,
            (Infix::Binary(Add | Subtract), Some(only), None) | (Infix::Binary(Add), None, Some(only)) => only,
            (Infix::Binary(Subtract), None, Some(y)) => self.apply(Some(Unary::Negate), y, span)?,
            (Infix::Binary(Multiply | Divide), Some(x), None) => self.combine(op, x, b.real, span)?,
            (Infix::Binary(Multiply), None, Some(y)) => self.combine(op, a.real, y, span)?,
            // Their treatment of infinities is left to the runtime.
            _ => {
                let ty = self.tree.types.complex(ty).unwrap_or(ty);
                return self.unsupported(
                    "a product of complex numbers, or a division by one",
                    &[left, right],
                    ty,
                    span,
                );
            }
        };
        let result = self.complex([real, imaginary], span)?;
        self.after(&[&a, &b], result, span)
    }

    /// A compound assignment, which finds its target once, and reads it after its operand.
    pub(super) fn complex_update(
        &mut self,
        target: ExprId,
        op: Binary,
        operand: ExprId,
        postfix: bool,
        span: Span,
    ) -> Parsed<ExprId> {
        let operand = self.rvalue(operand)?;
        if postfix || !self.has_locals() || self.tree.bit_field(target).is_some() || self.ty(target).has(ATOMIC) {
            return self.unsupported(
                "this update with a complex number",
                &[target, operand],
                self.ty(target).unqualified(),
                span,
            );
        }
        let address = self.address(target, span)?;
        let (finding, pointer) = self.kept(address, span)?;
        let (evaluation, operand) = self.kept(operand, span)?;
        let target = self.deref(pointer, span)?;
        let value = self.combine(Infix::Binary(op), target, operand, span)?;
        let assignment = self.assign(target, value, span)?;
        let rest = self.push(ExprKind::Comma(finding, assignment), self.ty(assignment), span)?;
        self.push(ExprKind::Comma(evaluation, rest), self.ty(rest), span)
    }

    /// `creal`, `cimag` or `conj`, for `float` or `double`, if `name` is one.
    pub(super) fn complex_function(&mut self, name: &str, arguments: &[ExprId], span: Span) -> Parsed<Option<ExprId>> {
        let (stem, part) = name.strip_suffix('f').map_or((name, Type::DOUBLE), |stem| (stem, Type::FLOAT));
        let ("creal" | "cimag" | "conj", &[value]) = (stem, arguments) else { return Ok(None) };
        let ty = self.tree.types.complex(part).unwrap_or(part);
        let value = self.convert(value, ty)?;
        if stem == "conj" {
            return self.complex_unary(Unary::Complement, value, span).map(Some);
        }
        let parts = self.parts(value, part, span)?;
        self.after(&[&parts], parts.imaginary.filter(|_| stem == "cimag").unwrap_or(parts.real), span).map(Some)
    }
}
