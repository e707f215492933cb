//! The types of terms, and the step from a location to its value.

use iotsv_iots::contract::{Cells, Field, Operator, Sort, Spec, Word};

use super::{Read, unsupported, wrong};
use crate::parse::Parser;
use crate::tree::Span;
use crate::types::{BitField, Length, Scalar, Type};

/// The most scalars that one comparison of structs or arrays is made of.
const MAX_COMPARED: usize = 1000;

#[derive(Clone, Copy, PartialEq)]
pub enum Ty {
    Truth,
    Integer,
    C(Type),
}

#[derive(Clone)]
pub enum Form {
    Value(Spec),
    /// In memory, at an address.
    Place(Spec, Option<BitField>),
    /// A scalar local.
    Local(u32),
    /// At an offset in a record that is a value.
    Part(Spec, Spec, Option<BitField>),
    /// The first integer, and how many there are.
    Range(Spec, Spec),
}

#[derive(Clone)]
pub struct Term {
    pub form: Form,
    pub ty: Ty,
    pub span: Span,
    /// For a set of pointers or places, of which `form` is the first: how many, and how far apart.
    pub spread: Option<(Spec, u64)>,
    /// How many adjacent ones each member of that set stands for.
    pub run: u64,
    /// The pointer to a struct that a place, or its address, was reached through, with its alignment.
    pub through: Option<(Spec, u64)>,
}

impl Term {
    pub fn new(form: Form, ty: Ty, span: Span) -> Term {
        Term { form, ty, span, spread: None, run: 1, through: None }
    }
}

pub fn number(value: i128) -> Spec {
    let size = Spec::Number(value.unsigned_abs());
    if value < 0 { Spec::binary(Operator::Subtract, Spec::Number(0), size) } else { size }
}

pub fn plus(base: Spec, count: Spec, stride: u64) -> Spec {
    Spec::binary(Operator::Add, base, Spec::binary(Operator::Multiply, count, Spec::Number(stride.into())))
}

pub fn choice(condition: Spec, then: Spec, otherwise: Spec) -> Spec {
    Spec::If(Box::new([condition, then, otherwise]))
}

/// A balanced conjunction or disjunction.
pub fn joined(operator: Operator, mut parts: Vec<Spec>) -> Spec {
    if parts.len() <= 1 {
        return parts.pop().unwrap_or(Spec::Truth(operator == Operator::And));
    }
    let second = parts.split_off(parts.len() / 2);
    Spec::binary(operator, joined(operator, parts), joined(operator, second))
}

/// The value of plain arithmetic on numbers.
pub fn constant(spec: &Spec) -> Option<i128> {
    match spec {
        Spec::Number(value) => i128::try_from(*value).ok(),
        Spec::Binary(Operator::Add, sides) => constant(&sides[0])?.checked_add(constant(&sides[1])?),
        Spec::Binary(Operator::Subtract, sides) => constant(&sides[0])?.checked_sub(constant(&sides[1])?),
        Spec::Binary(Operator::Multiply, sides) => constant(&sides[0])?.checked_mul(constant(&sides[1])?),
        _ => None,
    }
}

impl Parser<'_> {
    pub(super) fn c_type(&self, ty: Ty, test: impl Fn(&crate::types::Types, Type) -> bool) -> Option<Type> {
        if let Ty::C(ty) = ty { Some(ty).filter(|&ty| test(&self.tree.types, ty)) } else { None }
    }

    pub(super) fn pointee_of(&self, ty: Ty) -> Option<Type> {
        if let Ty::C(ty) = ty { self.tree.types.pointee(ty) } else { None }
    }

    pub(super) fn is_number(&self, ty: Ty) -> bool {
        !matches!(ty, Ty::C(ty) if !self.tree.types.is_integer(ty))
    }

    pub(super) fn describe_ty(&self, ty: Ty) -> String {
        match ty {
            Ty::Truth => "boolean".into(),
            Ty::Integer => "integer".into(),
            Ty::C(ty) => self.tree.types.describe(ty),
        }
    }

    pub(super) fn word_of(&self, ty: Type) -> Read<Word> {
        match self.tree.types.scalar(ty) {
            Some(Scalar::Float(_)) => unsupported("a floating-point value"),
            Some(scalar) => Ok(Word { width: scalar.width(), signed: scalar.signed() }),
            None => unsupported(format!("a value of type {}", self.tree.types.describe(ty))),
        }
    }

    pub(super) fn sort_of(&self, ty: Ty) -> Read<Sort> {
        Ok(match ty {
            Ty::Truth => Sort::Truth,
            Ty::Integer => Sort::Integer,
            Ty::C(ty) if self.tree.types.is_aggregate(ty) => Sort::Record,
            Ty::C(ty) if ty.is(Type::BOOL) => Sort::Word(Word { width: 1, signed: false }),
            Ty::C(ty) => Sort::Word(self.word_of(ty)?),
        })
    }

    /// A value of a type, in the form that lets its members be taken.
    pub(super) fn valued(&self, spec: Spec, ty: Ty, span: Span) -> Term {
        let is_record = self.c_type(ty, |types, ty| types.is_aggregate(ty)).is_some();
        Term::new(if is_record { Form::Part(spec, Spec::Number(0), None) } else { Form::Value(spec) }, ty, span)
    }

    /// An array in memory as a pointer to its first element. Any other term stays as it is.
    pub(super) fn decayed_term(&mut self, term: Term) -> Term {
        match (&term.form, term.ty) {
            (Form::Place(address, _), Ty::C(ty)) if let Some((element, _)) = self.tree.types.array(ty) => {
                Term { form: Form::Value(address.clone()), ty: Ty::C(self.tree.types.pointer_to(element)), ..term }
            }
            _ => term,
        }
    }

    /// What a term is in the state at hand. For an aggregate, that is a record.
    pub(super) fn value_of(&self, term: Term) -> Read<Spec> {
        let field = |bits: Option<BitField>| match term.ty {
            Ty::C(ty) if self.tree.types.is_aggregate(ty) => Ok(None),
            Ty::C(ty) if self.tree.types.has_volatile(ty) => unsupported("the value of a volatile object"),
            Ty::C(ty) => self.word_of(ty).map(|word| {
                let word = Word { width: bits.map_or(word.width, |bits| bits.width.into()), ..word };
                Some(Field { word, low: bits.map(|bits| bits.low.into()), is_bool: ty.is(Type::BOOL) })
            }),
            _ => Ok(None),
        };
        Ok(match term.form {
            _ if term.spread.is_some() => return unsupported("a set where a value is expected"),
            Form::Range(..) => return unsupported("a range where a value is expected"),
            Form::Value(spec) => field(None).map(|_| spec)?,
            Form::Local(local) => field(None).map(|_| Spec::Local(local))?,
            Form::Place(address, bits) => match field(bits)? {
                Some(field) => Spec::Load(Box::new(address), field),
                None => Spec::Record(Box::new(address)),
            },
            Form::Part(record, offset, bits) => Spec::Part(Box::new([record, offset]), field(bits)?),
        })
    }

    /// A number or a pointer.
    pub(super) fn scalar_of(&mut self, term: Term) -> Read<(Spec, Ty)> {
        let term = self.decayed_term(term);
        let (ty, span) = (term.ty, term.span);
        if self.c_type(ty, |types, ty| types.is_aggregate(ty) || ty.is(Type::VOID)).is_some() {
            return wrong(span, format!("expected a number or a pointer, found {}", self.describe_ty(ty)));
        }
        let spec = self.value_of(term)?;
        Ok(if ty == Ty::Truth { (choice(spec, Spec::Number(1), Spec::Number(0)), Ty::Integer) } else { (spec, ty) })
    }

    pub(super) fn integer_of(&mut self, term: Term) -> Read<Spec> {
        let span = term.span;
        let (spec, ty) = self.scalar_of(term)?;
        if self.is_number(ty) { Ok(spec) } else { wrong(span, "expected an integer, found a pointer") }
    }

    pub(super) fn truth_of(&mut self, term: Term) -> Read<Spec> {
        if term.ty == Ty::Truth {
            return self.value_of(term);
        }
        Ok(Spec::binary(Operator::Equal, self.scalar_of(term)?.0, Spec::Number(0)).negated())
    }

    /// The value that a term has as one of another type.
    pub(super) fn converted_to(&mut self, term: Term, ty: Ty) -> Read<Spec> {
        Ok(match ty {
            Ty::Truth => self.truth_of(term)?,
            Ty::Integer => self.integer_of(term)?,
            Ty::C(ty) if self.tree.types.is_aggregate(ty) => match self.c_type(term.ty, |_, own| own.is(ty)) {
                Some(_) => self.value_of(term)?,
                None => return wrong(term.span, format!("expected {}", self.tree.types.describe(ty))),
            },
            Ty::C(ty) if ty.is(Type::BOOL) => choice(self.truth_of(term)?, Spec::Number(1), Spec::Number(0)),
            Ty::C(ty) => match (self.word_of(ty)?, self.scalar_of(term)?) {
                (_, (spec, own)) if self.tree.types.is_pointer(ty) && !self.is_number(own) => spec,
                (word, (spec, _)) => Spec::Wrap(Box::new(spec), word),
            },
        })
    }

    /// The bytes of a place, or of a set of places.
    pub(super) fn cells_of(&self, term: Term) -> Read<Cells> {
        let (Form::Place(start, bits), Ty::C(ty)) = (term.form, term.ty) else {
            return wrong(term.span, "expected a location in memory");
        };
        let size = match (bits, self.tree.types.stride(ty)) {
            (Some(_), _) => return unsupported("a bit-field as a location"),
            (None, Some(size @ 1..)) => size.saturating_mul(term.run),
            (None, _) => return unsupported("a location whose size is not known"),
        };
        let (count, stride) = term.spread.unwrap_or((Spec::Number(1), size));
        Ok(Cells { start, count, stride, size })
    }

    /// That two aggregates of one type hold the same in each member.
    pub(super) fn same_members(&self, sides: &[Spec; 2], ty: Type) -> Read<Spec> {
        let (types, mut pending, mut equal) = (&self.tree.types, vec![(ty, 0, None)], Vec::new());
        while let Some((ty, offset, bits)) = pending.pop() {
            match (types.array(ty), types.record(ty)) {
                _ if equal.len() + pending.len() > MAX_COMPARED => {
                    return unsupported("comparing aggregates this large");
                }
                (Some((element, Length::Known(count))), _) => {
                    let size = types.size(element).unwrap_or(0);
                    pending
                        .extend((0..count.min(2 * MAX_COMPARED as u64)).map(|at| (element, offset + at * size, None)));
                }
                (_, Some(record)) if !record.is_union && record.size.is_some() => {
                    pending.extend(record.fields.iter().map(|field| (field.ty, offset + field.offset, field.bits)));
                }
                (None, None) => {
                    let part = |side: &Spec| Form::Part(side.clone(), Spec::Number(offset.into()), bits);
                    let [a, b] =
                        sides.each_ref().map(|side| self.value_of(Term::new(part(side), Ty::C(ty), self.span())));
                    equal.push(Spec::binary(Operator::Equal, a?, b?));
                }
                _ => return unsupported("comparing unions, or aggregates of unknown size"),
            }
        }
        Ok(joined(Operator::And, equal))
    }
}
