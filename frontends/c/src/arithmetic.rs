//! The meaning of C's operators and conversions, for the constant evaluator and the lifter alike.

use iotsv_iots::{Hazard, Term, Terms};

use crate::types::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unary {
    Negate,
    Complement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Unequal,
    Less,
    Greater,
    AtMost,
    AtLeast,
}

/// A value, and when computing it is undefined.
pub struct Outcome {
    pub value: Term,
    pub undefined: Option<(Term, Hazard)>,
}

impl Outcome {
    pub fn defined(value: Term) -> Outcome {
        Outcome { value, undefined: None }
    }

    pub fn unless(value: Term, when: Term, kind: Hazard) -> Outcome {
        Outcome { value, undefined: Some((when, kind)) }
    }
}

/// Whether a scalar differs from zero.
pub fn truth(t: &Terms, scalar: Scalar, value: Term) -> Term {
    match scalar {
        Scalar::Float(_) => t.not(t.feq(value, t.like(value, 0))),
        _ => t.not(t.is_zero(value)),
    }
}

pub fn is_lowest(t: &Terms, value: Term) -> Term {
    let width = t.width(value);
    t.eq(value, t.constant(1 << (width - 1), width))
}

/// What a processor that saturates makes of a conversion to a word or less. It is C's value wherever C has one.
pub fn saturated(t: &Terms, from: Scalar, to: Scalar, value: Term) -> Option<Term> {
    let is_cast = matches!(from, Scalar::Float(..=64)) && !matches!(to, Scalar::Float(_) | Scalar::Bool);
    (is_cast && to.width() <= 32).then(|| t.zext(t.float_to_int(value, to.signed(), 32), to.width()))
}

/// `None` between floats and 128-bit integers. A pointer widens with zeros.
pub fn convert(t: &Terms, from: Scalar, to: Scalar, value: Term) -> Option<Outcome> {
    Some(Outcome::defined(match (from, to) {
        _ if from == to => value,
        (_, Scalar::Bool) => t.zext(truth(t, from, value), 8),
        (Scalar::Float(_), Scalar::Float(width)) => t.fconvert(value, width),
        (Scalar::Float(_), _) | (_, Scalar::Float(_)) if from.width().max(to.width()) > 64 => return None,
        (Scalar::Float(_), _) => {
            let fits = t.float_fits(value, to.signed(), to.width());
            return Some(Outcome::unless(t.zext(t.whole_part(value), to.width()), t.not(fits), Hazard::FloatToInt));
        }
        (_, Scalar::Float(width)) => t.float_from_int(value, from.signed(), width),
        _ => t.extend(value, to.width(), from.signed()),
    }))
}

pub fn unary(t: &Terms, op: Unary, scalar: Scalar, a: Term) -> Outcome {
    match (op, scalar) {
        (Unary::Complement, _) => Outcome::defined(t.not(a)),
        (Unary::Negate, Scalar::Float(_)) => Outcome::defined(t.fneg(a)),
        (Unary::Negate, _) if scalar.signed() => Outcome::unless(t.neg(a), is_lowest(t, a), Hazard::Overflow),
        (Unary::Negate, _) => Outcome::defined(t.neg(a)),
    }
}

/// `a` has the type `scalar`, and so has `b` unless it is a shift's count.
pub fn binary(t: &Terms, op: Binary, scalar: Scalar, a: Term, b: Term) -> Outcome {
    if let Scalar::Float(_) = scalar {
        return Outcome::defined(match op {
            Binary::Add => t.fadd(a, b),
            Binary::Subtract => t.fsub(a, b),
            Binary::Multiply => t.fmul(a, b),
            _ => t.fdiv(a, b),
        });
    }
    let (width, signed) = (scalar.width(), scalar.signed());
    match op {
        Binary::Add if signed => Outcome::unless(t.add(a, b), t.add_overflows(a, b), Hazard::Overflow),
        Binary::Subtract if signed => Outcome::unless(t.sub(a, b), t.sub_overflows(a, b), Hazard::Overflow),
        Binary::Multiply if signed && width <= 64 => {
            Outcome::unless(t.mul(a, b), t.mul_overflows(a, b), Hazard::Overflow)
        }
        Binary::Add => Outcome::defined(t.add(a, b)),
        Binary::Subtract => Outcome::defined(t.sub(a, b)),
        Binary::Multiply => Outcome::defined(t.mul(a, b)),
        Binary::Divide | Binary::Remainder if signed => {
            let value = if op == Binary::Divide { t.sdiv(a, b) } else { t.srem(a, b) };
            let overflows = t.and(is_lowest(t, a), t.eq(b, t.like(b, -1)));
            Outcome::unless(value, t.or(t.is_zero(b), overflows), Hazard::Division)
        }
        Binary::Divide => Outcome::unless(t.udiv(a, b), t.is_zero(b), Hazard::Division),
        Binary::Remainder => Outcome::unless(t.urem(a, b), t.is_zero(b), Hazard::Division),
        Binary::And => Outcome::defined(t.and(a, b)),
        Binary::Or => Outcome::defined(t.or(a, b)),
        Binary::Xor => Outcome::defined(t.xor(a, b)),
        // GNU C defines a signed left shift that loses bits, and firmware is full of `1 << 31`.
        Binary::ShiftLeft | Binary::ShiftRight => {
            let count = t.zext(b, width);
            let value = match op {
                Binary::ShiftLeft => t.shl(a, count),
                _ if signed => t.ashr(a, count),
                _ => t.lshr(a, count),
            };
            Outcome::unless(value, t.not(t.ult(b, t.like(b, width.into()))), Hazard::Shift)
        }
    }
}

pub fn compare(t: &Terms, op: Comparison, scalar: Scalar, a: Term, b: Term) -> Term {
    let float = matches!(scalar, Scalar::Float(_));
    match op {
        Comparison::Unequal => t.not(compare(t, Comparison::Equal, scalar, a, b)),
        Comparison::Greater => compare(t, Comparison::Less, scalar, b, a),
        Comparison::AtLeast => compare(t, Comparison::AtMost, scalar, b, a),
        Comparison::Equal if float => t.feq(a, b),
        Comparison::Equal => t.eq(a, b),
        Comparison::Less if float => t.flt(a, b),
        Comparison::Less if scalar.signed() => t.slt(a, b),
        Comparison::Less => t.ult(a, b),
        Comparison::AtMost if float => t.fle(a, b),
        Comparison::AtMost => t.not(compare(t, Comparison::Less, scalar, b, a)),
    }
}

/// The number of elements of `stride` bytes from `b` up to `a`, which lie in one array.
pub fn difference(t: &Terms, a: Term, b: Term, stride: u64) -> Outcome {
    let bytes = t.sub(a, b);
    let (count, rest) = match stride {
        1 => return Outcome::defined(bytes),
        _ if stride.is_power_of_two() => {
            let log = stride.trailing_zeros();
            (t.ashr(bytes, t.like(bytes, log.into())), t.extract(bytes, 0, log))
        }
        _ => (t.sdiv(bytes, t.like(bytes, stride.into())), t.srem(bytes, t.like(bytes, stride.into()))),
    };
    Outcome::unless(count, t.not(t.is_zero(rest)), Hazard::Object)
}
