//! The grammar of expressions.

use super::{Parsed, Parser, fail};
use crate::arithmetic::{Binary, Comparison, Unary};
use crate::tree::{ExprId, ExprKind, Span};
use crate::types::{Kind, Type};

#[derive(Clone, Copy)]
pub enum Infix {
    Binary(Binary),
    Compare(Comparison),
    And,
    Or,
}

/// An operator with its precedence.
fn infix(spelling: &str) -> Option<(Infix, u8)> {
    Some(match spelling {
        "*" => (Infix::Binary(Binary::Multiply), 10),
        "/" => (Infix::Binary(Binary::Divide), 10),
        "%" => (Infix::Binary(Binary::Remainder), 10),
        "+" => (Infix::Binary(Binary::Add), 9),
        "-" => (Infix::Binary(Binary::Subtract), 9),
        "<<" => (Infix::Binary(Binary::ShiftLeft), 8),
        ">>" => (Infix::Binary(Binary::ShiftRight), 8),
        "<" => (Infix::Compare(Comparison::Less), 7),
        ">" => (Infix::Compare(Comparison::Greater), 7),
        "<=" => (Infix::Compare(Comparison::AtMost), 7),
        ">=" => (Infix::Compare(Comparison::AtLeast), 7),
        "==" => (Infix::Compare(Comparison::Equal), 6),
        "!=" => (Infix::Compare(Comparison::Unequal), 6),
        "&" => (Infix::Binary(Binary::And), 5),
        "^" => (Infix::Binary(Binary::Xor), 4),
        "|" => (Infix::Binary(Binary::Or), 3),
        "&&" => (Infix::And, 2),
        "||" => (Infix::Or, 1),
        _ => return None,
    })
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let mut left = self.assignment()?;
        while self.eat(",") {
            left = self.rvalue(left)?;
            let right = self.assignment()?;
            let right = self.rvalue(right)?;
            left = self.push(ExprKind::Comma(left, right), self.ty(right), self.since(start))?;
        }
        Ok(left)
    }

    pub(super) fn assignment(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let target = self.conditional()?;
        let op = match self.peek().strip_suffix('=').map(|stem| (stem, infix(stem))) {
            Some(("", _)) => None,
            Some((_, Some((Infix::Binary(op), _)))) => Some(op),
            _ => return Ok(target),
        };
        self.take();
        let value = self.nested(Self::assignment)?;
        match op {
            Some(op) => self.update(target, op, value, false, self.since(start)),
            None => self.assign(target, value, self.since(start)),
        }
    }

    pub(super) fn conditional(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let condition = self.infix_chain(1)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let then = if self.peek() == ":" { None } else { Some(self.nested(Self::expression)?) };
        self.expect(":")?;
        let otherwise = self.nested(Self::conditional)?;
        self.choose(condition, then, otherwise, self.since(start))
    }

    fn infix_chain(&mut self, weakest: u8) -> Parsed<ExprId> {
        let start = self.span();
        let mut left = self.unary()?;
        while let Some((op, precedence)) = infix(self.peek()).filter(|&(_, precedence)| precedence >= weakest) {
            self.take();
            let right = self.infix_chain(precedence + 1)?;
            left = self.combine(op, left, right, self.since(start))?;
        }
        Ok(left)
    }

    /// A unary or cast expression.
    fn unary(&mut self) -> Parsed<ExprId> {
        let (op, start) = (self.peek(), self.span());
        match op {
            "(" if self.at_type(1) => return self.nested(Self::cast),
            "sizeof" | "_Alignof" | "__alignof__" => return self.nested(Self::measure),
            "&&" => {
                self.take();
                return self.label_address(start);
            }
            "++" | "--" | "&" | "*" | "+" | "-" | "~" | "!" | "__extension__" | "__real__" | "__imag__" => self.take(),
            _ => {
                let operand = self.primary()?;
                return self.postfix(operand, start);
            }
        };
        let operand = self.nested(Self::unary)?;
        let span = self.since(start);
        match op {
            "++" | "--" => self.step(operand, op == "++", false, span),
            "&" => self.address(operand, span),
            "*" => self.deref(operand, span),
            "+" => self.apply(None, operand, span),
            "-" => self.apply(Some(Unary::Negate), operand, span),
            "~" => self.apply(Some(Unary::Complement), operand, span),
            "!" => {
                let operand = self.scalar_operand(operand)?;
                self.push(ExprKind::Not(operand), Type::INT, span)
            }
            "__extension__" => Ok(operand),
            _ if self.is_complex(operand) => self.part(operand, op == "__imag__", span),
            _ => {
                let half = self.tree.types.size(self.ty(operand)).unwrap_or(0) / 2;
                let ty = self.tree.types.intern(Kind::Opaque("_Complex", half, half.clamp(1, 8).next_power_of_two()));
                self.unsupported("a complex number", &[operand], ty, span)
            }
        }
    }

    fn cast(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        let ty = self.argument(Self::type_name)?;
        if self.peek() == "{" {
            let literal = self.compound_literal(ty, start)?;
            return self.postfix(literal, start);
        }
        let operand = self.unary()?;
        let operand = self.rvalue(operand)?;
        let converted = self.convert(operand, ty)?;
        let span = self.since(start);
        // A cast that changes nothing still hides a bit-field's width and an array's bounds.
        if converted == operand && (self.tree.types.is_integer(ty) || self.tree.types.is_pointer(ty)) {
            return self.push(ExprKind::Convert(operand), ty.unqualified(), span);
        }
        self.tree.exprs[converted.0 as usize].span = span;
        Ok(converted)
    }

    fn measure(&mut self) -> Parsed<ExprId> {
        let (op, start) = (self.peek(), self.take().span);
        let mut operand = None;
        let mut ty = Type::VOID;
        if self.peek() == "(" && self.at_type(1) {
            ty = self.argument(Self::type_name)?;
            if self.peek() == "{" {
                let literal = self.compound_literal(ty, start)?;
                operand = Some(self.postfix(literal, start)?);
            }
        } else {
            operand = Some(self.unary()?);
        }
        ty = operand.map_or(ty, |operand| self.ty(operand));
        let (types, span) = (&self.tree.types, self.since(start));
        let size_type = types.word(false);
        if operand.is_some_and(|operand| self.tree.bit_field(operand).is_some()) {
            return fail(span, "a bit-field has no size in bytes");
        }
        let value = match (op, operand) {
            ("sizeof", _) => match types.stride(ty) {
                Some(size) => size,
                None if types.is_variable(ty) => {
                    if let Some(size) = operand.map(|array| self.size_at_run_time(array, span)).transpose()?.flatten() {
                        return Ok(size);
                    }
                    return self.unsupported("a variable-length array", operand.as_slice(), size_type, span);
                }
                None => return fail(span, format!("the size of this {} is not known", types.describe(ty))),
            },
            ("_Alignof", None) => types.align(ty),
            (_, None) => types.preferred_align(ty),
            (_, Some(operand)) => match self.tree[operand].kind {
                ExprKind::Symbol(symbol) => types.preferred_align(ty).max(self.tree[symbol].align),
                ExprKind::Local(local) => types.preferred_align(ty).max(self.function.body[local].align),
                ExprKind::Member(outer, member) => self.member_align(self.ty(outer), member.offset, ty),
                _ => types.preferred_align(ty),
            },
        };
        self.constant(value.into(), size_type, span)
    }

    /// The bytes of a local array of variable length.
    fn size_at_run_time(&mut self, array: ExprId, span: Span) -> Parsed<Option<ExprId>> {
        let (ExprKind::Local(local), types) = (&self.tree[array].kind, &self.tree.types) else { return Ok(None) };
        let stride = types.array(self.ty(array)).and_then(|(element, _)| types.size(element));
        let (Some(count), Some(stride)) = (self.function.body[*local].count, stride) else { return Ok(None) };
        let size_type = types.word(false);
        let count = self.push(ExprKind::Local(count), self.function.body[count].ty, span)?;
        let count = self.rvalue(count)?;
        let (count, stride) = (self.convert(count, size_type)?, self.constant(stride.into(), size_type, span)?);
        self.push(ExprKind::Binary(Binary::Multiply, count, stride), size_type, span).map(Some)
    }

    fn member_align(&self, record: Type, offset: u64, ty: Type) -> u64 {
        let fields = self.tree.types.record(record).map_or(&[][..], |record| &record.fields);
        fields
            .iter()
            .find(|field| (field.offset, field.ty.unqualified()) == (offset, ty.unqualified()))
            .map_or(1, |field| field.align)
    }

    fn postfix(&mut self, mut operand: ExprId, start: Span) -> Parsed<ExprId> {
        loop {
            let op = self.peek();
            operand = match op {
                "[" => {
                    self.take();
                    let index = self.nested(Self::expression)?;
                    self.expect("]")?;
                    self.subscript(operand, index, self.since(start))?
                }
                "(" => {
                    let arguments = self.arguments()?;
                    self.call(operand, arguments, self.since(start))?
                }
                "." | "->" => {
                    let span = start.to(self.take().span);
                    let outer = if op == "->" { self.deref(operand, span)? } else { operand };
                    let name = self.identifier()?;
                    self.member(outer, name, self.since(start))?
                }
                "++" | "--" => {
                    self.take();
                    self.step(operand, op == "++", true, self.since(start))?
                }
                _ => return Ok(operand),
            };
        }
    }

    /// A list in parentheses, as values.
    pub(super) fn arguments(&mut self) -> Parsed<Vec<ExprId>> {
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.eat(")") {
            if !arguments.is_empty() && !self.eat(",") {
                return self.expected("`,` or `)`");
            }
            let argument = self.nested(Self::assignment)?;
            arguments.push(self.rvalue(argument)?);
        }
        Ok(arguments)
    }

    fn step(&mut self, target: ExprId, up: bool, postfix: bool, span: Span) -> Parsed<ExprId> {
        let one = self.constant(1, Type::INT, span)?;
        self.update(target, if up { Binary::Add } else { Binary::Subtract }, one, postfix, span)
    }
}
