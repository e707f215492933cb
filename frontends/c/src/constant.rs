//! Evaluates constant expressions.

use iotsv_iots::term::{mask, signed};
use iotsv_iots::{Hazard, Term, Terms};

use crate::arithmetic::{self, Binary, Comparison, Outcome};
use crate::deep;
use crate::library::{self, Builtin};
use crate::tree::{Data, Definition, ExprId, ExprKind, SymbolId, Tree, Visibility};
use crate::types::{CONST, Scalar, Type};

/// A scalar's bits, or a symbol's address plus those bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Constant {
    pub base: Option<SymbolId>,
    pub bits: u128,
}

/// Why an expression has no constant value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Varies {
    /// C does not let it be constant.
    Plainly,
    /// It is undefined, or a compiler might fold it in a way that is not modelled.
    Perhaps,
}

type Folded<T> = Result<T, Varies>;

pub struct Folder<'a> {
    pub tree: &'a Tree,
    pub terms: &'a Terms,
    /// Whether `const` objects count as constants, as GNU C lets them in initializers.
    pub reads_constants: bool,
}

impl Folder<'_> {
    /// The mathematical value of an integer constant expression.
    pub fn integer(&self, id: ExprId) -> Option<i128> {
        let scalar =
            self.tree.types.scalar(self.tree[id].ty).filter(|_| self.tree.types.is_integer(self.tree[id].ty))?;
        let Constant { base: None, bits } = self.value(id).ok()? else { return None };
        if scalar.signed() { Some(signed(bits, scalar.width())) } else { i128::try_from(bits).ok() }
    }

    pub fn value(&self, id: ExprId) -> Folded<Constant> {
        match self.tree[id].kind {
            ExprKind::Constant(bits) => self.scalar(id).map(|_| Constant { base: None, bits: bits.get() }),
            _ => deep(|| self.compute(id)),
        }
    }

    pub fn truth(&self, id: ExprId) -> Folded<bool> {
        match self.value(id)? {
            Constant { base: Some(symbol), .. } if self.tree[symbol].weak => Err(Varies::Perhaps),
            Constant { base: Some(_), .. } => Ok(true),
            Constant { bits, .. } => {
                let scalar = self.scalar(id)?;
                Ok(arithmetic::truth(self.terms, scalar, self.terms.constant(bits, scalar.width())) == Term::TRUE)
            }
        }
    }

    fn scalar(&self, id: ExprId) -> Folded<Scalar> {
        self.tree.types.scalar(self.tree[id].ty).ok_or(Varies::Perhaps)
    }

    fn number(&self, id: ExprId) -> Folded<Term> {
        let Constant { base: None, bits } = self.value(id)? else { return Err(Varies::Perhaps) };
        Ok(self.terms.constant(bits, self.scalar(id)?.width()))
    }

    /// Compilers wrap a constant that overflows, with a warning.
    fn settle(&self, outcome: Outcome) -> Folded<Constant> {
        match (self.terms.value(outcome.value), outcome.undefined) {
            (Some(bits), None | Some((Term::FALSE, _) | (_, Hazard::Overflow))) => Ok(Constant { base: None, bits }),
            _ => Err(Varies::Perhaps),
        }
    }

    fn compute(&self, id: ExprId) -> Folded<Constant> {
        let (t, types) = (self.terms, &self.tree.types);
        let flag = |holds: bool| Ok(Constant { base: None, bits: holds.into() });
        match self.tree[id].kind {
            ExprKind::Address(lvalue) => self.address(lvalue),
            ExprKind::Load(lvalue) => self.read(lvalue),
            ExprKind::Convert(operand) => {
                let value = self.value(operand)?;
                let (from, to) = (self.scalar(operand)?, self.scalar(id)?);
                match (value.base, to) {
                    (Some(_), Scalar::Bool) => flag(self.truth(operand)?),
                    (Some(_), Scalar::Integer { width, .. } | Scalar::Pointer(width)) if width == from.width() => {
                        Ok(value)
                    }
                    (Some(_), _) => Err(Varies::Perhaps),
                    (None, _) if !types.is_float(self.tree[operand].ty) && matches!(to, Scalar::Integer { .. }) => {
                        let negative = value.bits >> (from.width() - 1) == 1;
                        if negative && matches!(from, Scalar::Pointer(width) if width < to.width()) {
                            return Err(Varies::Perhaps);
                        }
                        let bits = if from.signed() { signed(value.bits, from.width()) as u128 } else { value.bits };
                        Ok(Constant { base: None, bits: bits & mask(to.width()) })
                    }
                    (None, _) => {
                        let value = t.constant(value.bits, from.width());
                        self.settle(arithmetic::convert(t, from, to, value).ok_or(Varies::Perhaps)?)
                    }
                }
            }
            ExprKind::Unary(op, a) => self.settle(arithmetic::unary(t, op, self.scalar(id)?, self.number(a)?)),
            ExprKind::Binary(op, a, b) => match types.pointee(self.tree[id].ty) {
                Some(pointee) => self.advance(self.value(a)?, pointee, b, op == Binary::Subtract),
                None => self.binary(op, self.scalar(id)?, a, b),
            },
            ExprKind::Compare(op, a, b) => {
                let (left, right, scalar) = (self.value(a)?, self.value(b)?, self.scalar(a)?);
                let null = Constant { base: None, bits: 0 };
                match op {
                    _ if left.base == right.base => {
                        let [left, right] = [left, right].map(|side| t.constant(side.bits, scalar.width()));
                        flag(arithmetic::compare(t, op, scalar, left, right) == Term::TRUE)
                    }
                    Comparison::Equal | Comparison::Unequal if right == null => {
                        flag(self.truth(a)? == (op == Comparison::Unequal))
                    }
                    _ => Err(Varies::Perhaps),
                }
            }
            ExprKind::Difference(a, b) => {
                let (left, right, width) = (self.value(a)?, self.value(b)?, self.scalar(a)?.width());
                let stride = types.pointee(self.tree[a].ty).and_then(|pointee| types.stride(pointee));
                let stride = stride.filter(|_| left.base == right.base).ok_or(Varies::Perhaps)?;
                self.settle(arithmetic::difference(
                    t,
                    t.constant(left.bits, width),
                    t.constant(right.bits, width),
                    stride,
                ))
            }
            ExprKind::Not(a) => flag(!self.truth(a)?),
            ExprKind::And(a, b) => flag(self.truth(a)? && self.truth(b)?),
            ExprKind::Or(a, b) => flag(self.truth(a)? || self.truth(b)?),
            ExprKind::Conditional(condition, a, b) => self.value(if self.truth(condition)? { a } else { b }),
            ExprKind::Builtin(Builtin::Pure(function), ref operands) => {
                let operands = operands.iter().map(|&operand| self.number(operand)).collect::<Folded<Vec<Term>>>()?;
                self.settle(library::compute(t, function, &operands, self.scalar(id)?.width()))
            }
            // Where C needs a constant, compilers answer before they inline anything.
            ExprKind::IsConstant(_) if self.reads_constants => flag(false),
            ExprKind::Call(callee, _) => {
                let declared = self.tree.named_function(callee).map(|symbol| &self.tree[symbol]);
                let known = declared.is_some_and(|symbol| library::is_known_to_compilers(types, &symbol.name));
                Err(if known { Varies::Perhaps } else { Varies::Plainly })
            }
            ExprKind::Assign(..) | ExprKind::Update { .. } => Err(Varies::Plainly),
            _ => Err(Varies::Perhaps),
        }
    }

    fn binary(&self, op: Binary, scalar: Scalar, a: ExprId, b: ExprId) -> Folded<Constant> {
        let (left, right) = (self.value(a)?, self.value(b)?);
        let base = match (op, left.base, right.base) {
            (_, None, None) => None,
            (Binary::Add, base, None) | (Binary::Add, None, base) | (Binary::Subtract, base, None) => base,
            (Binary::Subtract, ..) if left.base == right.base => None,
            _ => return Err(Varies::Perhaps),
        };
        let (t, count_width) = (self.terms, self.scalar(b)?.width());
        let [left, right] = [t.constant(left.bits, scalar.width()), t.constant(right.bits, count_width)];
        Ok(Constant { base, ..self.settle(arithmetic::binary(t, op, scalar, left, right))? })
    }

    fn advance(&self, from: Constant, element: Type, index: ExprId, backward: bool) -> Folded<Constant> {
        self.value(index)?;
        let (count, stride) = self.integer(index).zip(self.tree.types.stride(element)).ok_or(Varies::Perhaps)?;
        let distance = count.wrapping_mul(if backward { -i128::from(stride) } else { stride.into() });
        Ok(self.displace(from, distance))
    }

    fn displace(&self, from: Constant, distance: i128) -> Constant {
        Constant { bits: from.bits.wrapping_add_signed(distance) & mask(self.tree.types.model.pointer_width), ..from }
    }

    pub fn address(&self, lvalue: ExprId) -> Folded<Constant> {
        deep(|| match self.tree[lvalue].kind {
            ExprKind::Symbol(symbol) => Ok(Constant { base: Some(symbol), bits: 0 }),
            ExprKind::Deref(pointer) => self.value(pointer),
            ExprKind::Member(outer, member) => Ok(self.displace(self.address(outer)?, member.offset.into())),
            ExprKind::Index(array, index) => self.advance(self.address(array)?, self.tree[lvalue].ty, index, false),
            // A compiler may fold a constant local into an initializer.
            ExprKind::Local(_) if !self.tree[lvalue].ty.has(CONST) => Err(Varies::Plainly),
            _ => Err(Varies::Perhaps),
        })
    }

    /// The constant object in which an lvalue lies, with its offset there.
    pub fn constant_object(&self, lvalue: ExprId) -> Folded<(&Data, u64)> {
        let (types, address) = (&self.tree.types, self.address(lvalue)?);
        let symbol = &self.tree[address.base.ok_or(Varies::Plainly)?];
        let constant = types.innermost(symbol.ty).has(CONST)
            || matches!(symbol.visibility, Visibility::String | Visibility::Literal);
        if !self.reads_constants || !constant || types.has_volatile(symbol.ty) {
            return Err(Varies::Plainly);
        }
        let end = address.bits + u128::from(types.size(self.tree[lvalue].ty).ok_or(Varies::Perhaps)?);
        match &symbol.definition {
            Definition::Data(data) if data.unknown.is_none() && end <= data.end.into() => {
                Ok((data, address.bits as u64))
            }
            _ => Err(Varies::Perhaps),
        }
    }

    fn read(&self, lvalue: ExprId) -> Folded<Constant> {
        let (data, offset) = self.constant_object(lvalue)?;
        let width = self.scalar(lvalue)?.width();
        let range = offset..offset + u64::from(width / 8);
        let pointer_size = self.tree.types.pointer_size();
        match data.addresses.iter().find(|(at, ..)| *at < range.end && range.start < at + pointer_size) {
            _ if self.tree.bit_field(lvalue).is_some() => Err(Varies::Perhaps),
            Some(&(at, symbol, addend)) if range == (at..at + pointer_size) => {
                Ok(Constant { base: Some(symbol), bits: addend as u128 & mask(width) })
            }
            Some(_) => Err(Varies::Perhaps),
            None => {
                let byte = |at: u64| u128::from(data.bytes.get(at as usize).copied().unwrap_or(0));
                Ok(Constant { base: None, bits: range.rev().fold(0, |high, at| high << 8 | byte(at)) })
            }
        }
    }
}
