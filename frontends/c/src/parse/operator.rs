//! The types of operators' operands and results, and the conversions between them.

use iotsv_iots::term::Bits;

use super::expression::Infix;
use super::{Parsed, Parser, fail};
use crate::arithmetic::{Binary, Unary};
use crate::constant::Constant;
use crate::deep;
use crate::lex::{Token, literal};
use crate::tree::{Definition, ExprId, ExprKind, Member, Span, Visibility};
use crate::types::{CONST, Kind, MAY_ALIAS, RESTRICT, Rank, Scalar, Type};

impl Parser<'_> {
    pub(super) fn designates(&self, id: ExprId) -> bool {
        use ExprKind::*;
        matches!(self.tree[id].kind, Symbol(_) | Local(_) | Literal(..) | Deref(_) | Member(..) | Index(..))
    }

    fn mismatch<T>(&self, what: &str, id: ExprId) -> Parsed<T> {
        fail(self.tree[id].span, format!("expected {what}, found {}", self.tree.types.describe(self.ty(id))))
    }

    /// The value of an expression: arrays and functions decay, and objects are read.
    pub(super) fn rvalue(&mut self, id: ExprId) -> Parsed<ExprId> {
        let (ty, span) = (self.ty(id), self.tree[id].span);
        let designates = self.designates(id);
        if designates && self.is_atomic(id) {
            return self.atomic_load(id, span);
        }
        let types = &mut self.tree.types;
        let (kind, ty) = match *types.kind(ty) {
            Kind::Array(element, _) => (ExprKind::Address(id), types.pointer_to(element)),
            Kind::Function(_) => (ExprKind::Address(id), types.pointer_to(ty)),
            _ if !designates => return Ok(id),
            Kind::Void => (ExprKind::Convert(self.address(id, span)?), Type::VOID),
            _ if types.size(ty).is_none() => return self.mismatch("a complete type", id),
            _ => (ExprKind::Load(id), ty.unqualified()),
        };
        self.push(kind, ty, span)
    }

    pub(super) fn scalar_operand(&mut self, id: ExprId) -> Parsed<ExprId> {
        let id = self.rvalue(id)?;
        // What is left here only asks whether a complex number is zero.
        let id = if self.is_complex(id) { self.convert(id, Type::BOOL)? } else { id };
        let (types, ty) = (&self.tree.types, self.ty(id));
        if types.is_aggregate(ty) || ty.is(Type::VOID) { self.mismatch("a number or a pointer", id) } else { Ok(id) }
    }

    /// The promoted value of an integer expression.
    pub(super) fn integer_operand(&mut self, id: ExprId) -> Parsed<ExprId> {
        let id = self.rvalue(id)?;
        if !self.tree.types.is_integer(self.ty(id)) && !self.tree.types.is_opaque(self.ty(id)) {
            return self.mismatch("an integer", id);
        }
        self.convert(id, self.promoted(id))
    }

    /// The type of a value after the integer promotions, which look at a bit-field's width.
    fn promoted(&self, id: ExprId) -> Type {
        let mut source = id;
        while let ExprKind::Load(inner)
        | ExprKind::Assign(inner, _)
        | ExprKind::Update { target: inner, .. }
        | ExprKind::Comma(_, inner) = self.tree[source].kind
        {
            source = inner;
        }
        let types = &self.tree.types;
        match self.tree.bit_field(source).map(|bits| bits.width) {
            Some(..32) => Type::INT,
            Some(32) if types.scalar(self.ty(id)).is_some_and(Scalar::signed) => Type::INT,
            Some(32) => Type::UNSIGNED,
            Some(width) if !self.tree.dialect.cplusplus => {
                types.narrowed(self.ty(id), width).unwrap_or(types.promoted(self.ty(id)))
            }
            _ => types.promoted(self.ty(id)),
        }
    }

    /// The default argument promotions.
    pub(super) fn argument_type(&self, ty: Type) -> Type {
        match *self.tree.types.kind(ty) {
            Kind::Narrowed(_, signed) => Type::integer(Rank::LongLong, signed),
            _ if ty.is(Type::FLOAT) => Type::DOUBLE,
            _ => self.tree.types.promoted(ty),
        }
    }

    /// The width of `long double`'s bits where it is wider than `double`.
    pub(super) fn long_double_width(&self) -> u32 {
        let model = &self.tree.types.model;
        let x87 = model.macros.iter().any(|(name, _)| name == "__x86_64__");
        match model.long_double.0 {
            8 => 64,
            16 if !x87 => 128,
            _ => 80,
        }
    }

    /// Converts a value. Whatever a cast allows is allowed, as compilers only warn of it.
    pub(super) fn convert(&mut self, id: ExprId, ty: Type) -> Parsed<ExprId> {
        let (types, from, ty, span) = (&self.tree.types, self.ty(id), ty.unqualified(), self.tree[id].span);
        let is_union = types.record(ty).is_some_and(|record| record.is_union);
        let float_and_pointer = |a, b| types.is_float(a) && types.is_pointer(b);
        let is_scalar = |ty| types.is_arithmetic(ty) || types.is_pointer(ty) || types.is_opaque(ty);
        let kind = match (&self.tree[id].kind, types.scalar(ty)) {
            _ if from.is(ty) => return Ok(id),
            _ if ty.is(Type::VOID) => ExprKind::Convert(id),
            _ if types.complex_part(from).or(types.complex_part(ty)).is_some() => {
                return self.complex_conversion(id, ty, span);
            }
            (ExprKind::Constant(bits), Some(Scalar::Float(width))) if types.scalar(from).is_none() => {
                ExprKind::Constant(Bits::new(literal::shorten(bits.get(), self.long_double_width(), width)))
            }
            _ if is_scalar(from) && is_scalar(ty) && !float_and_pointer(from, ty) && !float_and_pointer(ty, from) => {
                ExprKind::Convert(id)
            }
            _ if is_union && !from.is(Type::VOID) && !types.is_aggregate(from) => {
                ExprKind::Unsupported("a conversion to a union".into(), [id].into())
            }
            _ if types.is_opaque(from) && types.size(ty).is_some() && types.record(ty).is_some() => {
                ExprKind::Unsupported("a conversion to a record".into(), [id].into())
            }
            _ => return fail(span, format!("cannot convert {} to {}", types.describe(from), types.describe(ty))),
        };
        self.push(kind, ty, span)
    }

    pub(super) fn address(&mut self, id: ExprId, span: Span) -> Parsed<ExprId> {
        let is_unknown = matches!(self.tree[id].kind, ExprKind::Unsupported(..));
        if !(self.designates(id) || is_unknown) || self.tree.bit_field(id).is_some() {
            return fail(span, "this has no address");
        }
        let pointee = self.ty(id);
        let ty = self.tree.types.pointer_to(pointee);
        self.push(ExprKind::Address(id), ty, span)
    }

    /// The array of which this value is the decayed form.
    fn decayed(&self, pointer: ExprId) -> Option<ExprId> {
        let ExprKind::Address(array) = self.tree[pointer].kind else { return None };
        let (element, _) = self.tree.types.array(self.ty(array))?;
        (self.tree.types.pointee(self.ty(pointer)) == Some(element)).then_some(array)
    }

    pub(super) fn deref(&mut self, pointer: ExprId, span: Span) -> Parsed<ExprId> {
        let pointer = self.rvalue(pointer)?;
        if self.tree.types.is_opaque(self.ty(pointer)) {
            return self.unsupported("an element of a vector", &[pointer], self.ty(pointer), span);
        }
        let Some(ty) = self.tree.types.pointee(self.ty(pointer)) else { return self.mismatch("a pointer", pointer) };
        let kind = match (&self.tree[pointer].kind, self.decayed(pointer)) {
            (_, Some(array)) => ExprKind::Index(array, self.constant(0, Type::INT, span)?),
            (&ExprKind::Address(lvalue), _) if self.designates(lvalue) => return Ok(lvalue),
            (&ExprKind::Binary(Binary::Add, base, index), _) => {
                self.decayed(base).map_or(ExprKind::Deref(pointer), |array| ExprKind::Index(array, index))
            }
            _ => ExprKind::Deref(pointer),
        };
        self.push(kind, ty, span)
    }

    pub(super) fn subscript(&mut self, base: ExprId, index: ExprId, span: Span) -> Parsed<ExprId> {
        let element = self.combine(Infix::Binary(Binary::Add), base, index, span)?;
        if self.tree.types.is_arithmetic(self.ty(element)) {
            return self.mismatch("an array or a pointer", base);
        }
        self.deref(element, span)
    }

    /// The positions of the members that lead to the one with this name, through anonymous ones.
    pub(super) fn find_member(&self, record: Type, name: &str) -> Option<Vec<usize>> {
        let fields = &self.tree.types.record(record)?.fields;
        fields.iter().enumerate().find_map(|(position, field)| match &field.name {
            // Names are interned.
            Some(known) => std::ptr::eq(&**known, name).then(|| vec![position]),
            None => deep(|| self.find_member(field.ty, name)).map(|path| [vec![position], path].concat()),
        })
    }

    pub(super) fn member_path(&self, record: Type, name: Token) -> Parsed<Vec<usize>> {
        let (types, spelling) = (&self.tree.types, self.name(name));
        self.find_member(record, &spelling).map_or_else(
            || {
                let state =
                    if types.record(record).is_some() && types.size(record).is_none() { "the incomplete " } else { "" };
                fail(name.span, format!("{state}{} has no member `{spelling}`", types.describe(record)))
            },
            Ok,
        )
    }

    pub(super) fn member(&mut self, mut outer: ExprId, name: Token, span: Span) -> Parsed<ExprId> {
        for position in self.member_path(self.ty(outer), name)? {
            let outer_type = self.ty(outer);
            let Some(record) = self.tree.types.record(outer_type) else { break };
            let (field, in_union) = (&record.fields[position], record.is_union);
            let last = in_union || position + 1 == record.fields.len();
            let member = Member { offset: field.offset, bits: field.bits, in_union, last };
            let qualifiers = outer_type.qualifiers & !RESTRICT | if record.may_alias { MAY_ALIAS } else { 0 };
            let ty = field.ty;
            let ty = self.tree.types.qualified(ty, qualifiers);
            outer = self.push(ExprKind::Member(outer, member), ty, span)?;
        }
        Ok(outer)
    }

    /// `None` is unary plus.
    pub(super) fn apply(&mut self, op: Option<Unary>, operand: ExprId, span: Span) -> Parsed<ExprId> {
        let operand = self.rvalue(operand)?;
        if self.is_complex(operand) {
            return op.map_or(Ok(operand), |op| self.complex_unary(op, operand, span));
        }
        let is_float = self.tree.types.is_float(self.ty(operand)) && op != Some(Unary::Complement);
        let operand = if is_float { operand } else { self.integer_operand(operand)? };
        let ty = self.ty(operand);
        let kind = match (op, &self.tree[operand].kind) {
            (None, ExprKind::Constant(_)) => return Ok(operand),
            (None, _) => ExprKind::Convert(operand),
            (Some(_), ExprKind::Constant(bits)) if is_float => {
                let width = self.tree.types.scalar(ty).map_or(self.long_double_width(), Scalar::width);
                ExprKind::Constant(Bits::new(bits.get() ^ 1 << (width - 1)))
            }
            (Some(op), _) => ExprKind::Unary(op, operand),
        };
        self.push(kind, ty, span)
    }

    /// The type in which two numbers meet. One that is not modelled wins.
    pub(super) fn common_type(&self, left: ExprId, right: ExprId) -> Parsed<Type> {
        let types = &self.tree.types;
        if let Some(opaque) = [left, right].into_iter().find(|&id| types.is_opaque(self.ty(id))) {
            return Ok(self.ty(opaque));
        }
        match [left, right].into_iter().find(|&id| !types.is_arithmetic(self.ty(id))) {
            Some(other) => self.mismatch("a number", other),
            None => Ok(types.common(self.promoted(left), self.promoted(right))),
        }
    }

    /// The type in which `op` computes, and its right operand as it needs it.
    fn operation(&mut self, op: Binary, left: ExprId, right: ExprId) -> Parsed<(Type, ExprId)> {
        let types = &self.tree.types;
        if let (Binary::Add | Binary::Subtract, Some(pointee)) = (op, types.pointee(self.ty(left))) {
            if types.stride(pointee).is_none() && !types.is_variable(pointee) {
                return fail(self.tree[left].span, format!("the size of {} is not known", types.describe(pointee)));
            }
            return Ok((self.ty(left).unqualified(), self.integer_operand(right)?));
        }
        let common = self.common_type(left, right)?;
        if types.is_float(common) && !matches!(op, Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Divide) {
            return self.mismatch("an integer", if types.is_float(self.ty(left)) { left } else { right });
        }
        if matches!(op, Binary::ShiftLeft | Binary::ShiftRight) && !types.is_opaque(common) {
            return Ok((self.promoted(left), self.integer_operand(right)?));
        }
        Ok((common, self.convert(right, common)?))
    }

    pub(super) fn combine(&mut self, op: Infix, left: ExprId, right: ExprId, span: Span) -> Parsed<ExprId> {
        if (self.is_complex(left) || self.is_complex(right)) && !matches!(op, Infix::And | Infix::Or) {
            let (left, right) = (self.rvalue(left)?, self.rvalue(right)?);
            return self.complex_operation(op, left, right, span);
        }
        let (left, right) = (self.scalar_operand(left)?, self.scalar_operand(right)?);
        let pointers = [left, right].map(|id| self.tree.types.is_pointer(self.ty(id)));
        let (kind, ty) = match (op, pointers) {
            (Infix::And, _) => (ExprKind::And(left, right), Type::INT),
            (Infix::Or, _) => (ExprKind::Or(left, right), Type::INT),
            (Infix::Compare(op), _) => {
                let ty = match pointers {
                    [true, _] => self.ty(left),
                    [_, true] => self.ty(right),
                    _ => self.common_type(left, right)?,
                };
                (ExprKind::Compare(op, self.convert(left, ty)?, self.convert(right, ty)?), Type::INT)
            }
            (Infix::Binary(Binary::Subtract), [true, true]) => {
                (ExprKind::Difference(left, right), self.tree.types.word(true))
            }
            (Infix::Binary(Binary::Add), [false, true]) => return self.combine(op, right, left, span),
            (Infix::Binary(op), _) => {
                let (ty, right) = self.operation(op, left, right)?;
                (ExprKind::Binary(op, self.convert(left, ty)?, right), ty)
            }
        };
        self.push(kind, ty, span)
    }

    pub(super) fn check_assignable(&self, target: ExprId) -> Parsed<()> {
        let (root, ty, span) = (self.tree.root(target), self.ty(target), self.tree[target].span);
        let is_object = self.designates(root) || matches!(self.tree[root].kind, ExprKind::Unsupported(..));
        if !is_object || self.tree.types.array(ty).is_some() || self.tree.types.size(ty).is_none() {
            return fail(span, "this cannot be assigned to");
        }
        if ty.has(CONST) { fail(span, "this is `const`, and cannot be assigned to") } else { Ok(()) }
    }

    pub(super) fn assign(&mut self, target: ExprId, value: ExprId, span: Span) -> Parsed<ExprId> {
        self.check_assignable(target)?;
        let (value, ty) = (self.rvalue(value)?, self.ty(target).unqualified());
        if self.is_atomic(target) {
            return self.atomic_assign(target, value, span);
        }
        let value = self.convert(value, ty)?;
        self.push(ExprKind::Assign(target, value), ty, span)
    }

    pub(super) fn update(
        &mut self,
        target: ExprId,
        op: Binary,
        operand: ExprId,
        postfix: bool,
        span: Span,
    ) -> Parsed<ExprId> {
        self.check_assignable(target)?;
        if self.is_complex(target) || self.is_complex(operand) {
            return self.complex_update(target, op, operand, postfix, span);
        }
        let operand = self.scalar_operand(operand)?;
        let (via, operand) = self.operation(op, target, operand)?;
        if self.is_atomic(target) {
            return self.atomic_update(target, op, operand, postfix, span);
        }
        self.push(ExprKind::Update { target, op, operand, via, postfix }, self.ty(target).unqualified(), span)
    }

    fn is_null_constant(&self, id: ExprId) -> bool {
        let is_plain = match self.tree[id].kind {
            ExprKind::Convert(inner) => self.tree.types.is_integer(self.ty(inner)),
            ExprKind::Constant(_) => true,
            _ => false,
        };
        is_plain
            && self.tree.types.pointee(self.ty(id)) == Some(Type::VOID)
            && self.folder().value(id) == Ok(Constant { base: None, bits: 0 })
    }

    /// The conditional operator. GNU C lets it omit `then`, which is the condition's value.
    pub(super) fn choose(
        &mut self,
        condition: ExprId,
        then: Option<ExprId>,
        otherwise: ExprId,
        span: Span,
    ) -> Parsed<ExprId> {
        if then.is_none() && self.is_complex(condition) {
            return self.unknown_value("`?:` of a complex number without a middle", &[condition, otherwise], span);
        }
        let mut condition = self.scalar_operand(condition)?;
        let then = match then {
            Some(then) => then,
            None if self.function.symbol.is_none() || self.folder().value(condition).is_ok() => condition,
            None => {
                let ty = self.promoted(condition);
                let local = self.add_local("condition".into(), ty, None);
                let kept = self.push(ExprKind::Local(local), ty, span)?;
                condition = self.assign(kept, condition, span)?;
                kept
            }
        };
        let (then, otherwise) = (self.rvalue(then)?, self.rvalue(otherwise)?);
        let (a, b) = (self.ty(then), self.ty(otherwise));
        let ty = match (self.tree.types.pointee(a), self.tree.types.pointee(b)) {
            _ if a.is(Type::VOID) || b.is(Type::VOID) => Type::VOID,
            (Some(_), Some(_)) if self.is_null_constant(otherwise) => a,
            (Some(_), Some(_)) if self.is_null_constant(then) => b,
            (Some(left), Some(right)) => {
                let types = &mut self.tree.types;
                let alike = types.array(left).and(types.array(right)).is_some()
                    && types.size(left) == types.size(right)
                    || types.compatible(left.unqualified(), right.unqualified());
                let pointee = if alike { types.composite(left, right) } else { Type::VOID };
                let pointee = types.qualified(pointee, left.qualifiers | right.qualifiers);
                types.pointer_to(pointee)
            }
            (Some(_), None) => a,
            (None, Some(_)) => b,
            _ if self.is_complex(then) || self.is_complex(otherwise) => {
                match self.common_part(then, otherwise).and_then(|part| self.tree.types.complex(part)) {
                    Some(ty) => ty,
                    None => {
                        return self.unknown_value(
                            "a complex number of this type",
                            &[condition, then, otherwise],
                            span,
                        );
                    }
                }
            }
            _ if self.tree.types.is_aggregate(a) => a,
            _ => self.common_type(then, otherwise)?,
        };
        let kind = ExprKind::Conditional(condition, self.convert(then, ty)?, self.convert(otherwise, ty)?);
        self.push(kind, ty, span)
    }

    pub(super) fn call(&mut self, callee: ExprId, arguments: Vec<ExprId>, span: Span) -> Parsed<ExprId> {
        let callee = self.rvalue(callee)?;
        if let Some(symbol) = self.tree.named_function(callee).map(|symbol| &self.tree[symbol])
            && matches!(symbol.definition, Definition::None)
            && symbol.visibility == Visibility::External
            && arguments.iter().all(|&argument| self.is_complex(argument))
            && self.tree.dialect.is_builtin(&symbol.name)
            && let Some(value) = self.complex_function(&symbol.name.clone(), &arguments, span)?
        {
            return Ok(value);
        }
        let types = &self.tree.types;
        let Some(prototype) = types.pointee(self.ty(callee)).and_then(|ty| types.prototype(ty)).cloned() else {
            return self.mismatch("a function", callee);
        };
        if !prototype.result.is(Type::VOID) && types.size(prototype.result).is_none() {
            return fail(span, format!("this call returns the incomplete type {}", types.describe(prototype.result)));
        }
        let parameters = prototype.parameters.as_deref();
        let arguments =
            self.pass(arguments, parameters.unwrap_or_default(), prototype.variadic || parameters.is_none(), span)?;
        let callee = self.specialised(callee, &arguments, span)?;
        self.push(ExprKind::Call(callee, arguments), prototype.result, span)
    }

    /// Converts arguments for these parameters, and for more if `open`.
    pub(super) fn pass(
        &mut self,
        arguments: Vec<ExprId>,
        parameters: &[Type],
        open: bool,
        span: Span,
    ) -> Parsed<Box<[ExprId]>> {
        if arguments.len() < parameters.len() || !open && arguments.len() > parameters.len() {
            let (needed, given) = (parameters.len(), arguments.len());
            let plural = if needed == 1 { "" } else { "s" };
            return fail(span, format!("this call needs {needed} argument{plural}, not {given}"));
        }
        let convert = |(position, argument): (usize, ExprId)| {
            if self.ty(argument).is(Type::VOID) {
                return self.mismatch("a value", argument);
            }
            let promoted = || self.argument_type(self.promoted(argument));
            self.convert(argument, parameters.get(position).copied().unwrap_or_else(promoted))
        };
        arguments.into_iter().enumerate().map(convert).collect()
    }
}
