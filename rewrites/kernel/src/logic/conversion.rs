//! Float conversions, rounding and sums, defined by operations on bits.
//!
//! Soundness: each definition follows IEEE 754 as [`float`] does, and the tests compare the two. All work on a
//! float's magnitude, which is its exponent above its fraction, without the 80-bit format's integer bit.

use iotsv_iots::term::{Rounding, float, mask};
use iotsv_iots::{Node, Op, Term, Terms, Width};

/// The width of exponent arithmetic, in which nothing overflows.
const EXPONENT: Width = 18;

#[derive(Clone, Copy)]
pub(super) struct Format {
    width: Width,
    fraction: Width,
    exponent: Width,
}

impl Format {
    fn of(width: Width) -> Format {
        let (fraction, lowest) = float::layout(width);
        Format { width, fraction, exponent: width - 1 - lowest }
    }

    fn bias(self) -> i128 {
        mask(self.exponent - 1) as i128
    }

    pub(super) fn infinity(self, terms: &Terms) -> Term {
        terms.constant(mask(self.exponent) << self.fraction, self.exponent + self.fraction)
    }

    pub(super) fn assemble(self, terms: &Terms, sign: Term, magnitude: Term) -> Term {
        let (exponent, fraction) =
            (terms.extract(magnitude, self.fraction, self.exponent), terms.extract(magnitude, 0, self.fraction));
        match self.width {
            80 => terms.join(&[fraction, terms.not(terms.is_zero(exponent)), exponent, sign]),
            _ => terms.concat(sign, magnitude),
        }
    }
}

/// A float's parts. A finite one is `significand * 2^(scale - fraction bits)`.
pub(super) struct Parts {
    pub format: Format,
    pub sign: Term,
    pub magnitude: Term,
    pub significand: Term,
    pub scale: Term,
}

impl Parts {
    pub(super) fn of(terms: &Terms, value: Term) -> Parts {
        let format = Format::of(terms.width(value));
        let exponent = terms.extract(value, format.width - 1 - format.exponent, format.exponent);
        let fraction = terms.extract(value, 0, format.fraction);
        let subnormal = terms.is_zero(exponent);
        let biased = terms.zext(terms.ite(subnormal, terms.like(exponent, 1), exponent), EXPONENT);
        Parts {
            format,
            sign: terms.sign(value),
            magnitude: terms.concat(exponent, fraction),
            significand: terms.concat(terms.not(subnormal), fraction),
            scale: terms.offset(biased, -format.bias()),
        }
    }
}

/// What a conversion, a rounding or a sum equals.
pub(super) fn define(terms: &Terms, node: Node) -> Option<Term> {
    let value = node.arg(0);
    let unless_nan =
        |result| terms.ite(terms.is_nan(value), terms.constant(float::nan(node.width), node.width), result);
    match node.op {
        Op::FFromInt => {
            let (format, negative) = (Format::of(node.width), terms.sign(value));
            let scale = terms.constant((terms.width(value) - 1).into(), EXPONENT);
            let magnitude = nearest(terms, format, terms.ite(negative, terms.neg(value), value), scale);
            Some(format.assemble(terms, negative, magnitude))
        }
        Op::FConvert => {
            let (format, parts) = (Format::of(node.width), Parts::of(terms, value));
            let infinite = terms.eq(parts.magnitude, parts.format.infinity(terms));
            let finite = nearest(terms, format, parts.significand, parts.scale);
            Some(unless_nan(format.assemble(terms, parts.sign, terms.ite(infinite, format.infinity(terms), finite))))
        }
        Op::FToInt if node.width >= 8 => {
            let whole = whole_part(terms, &Parts::of(terms, value), node.width);
            Some(terms.ite(terms.is_nan(value), terms.like(whole, 0), whole))
        }
        Op::FAdd => Some(sum(terms, value, node.arg(1))),
        Op::FRound(rounding) => {
            let parts = Parts::of(terms, value);
            Some(unless_nan(parts.format.assemble(terms, parts.sign, rounded(terms, &parts, rounding))))
        }
        _ => None,
    }
}

/// The smaller operand is aligned with three more bits, the last of which is set if any lower one was.
fn sum(terms: &Terms, a: Term, b: Term) -> Term {
    const SPARE: Width = 3;
    let swapped = terms.ult(Parts::of(terms, a).magnitude, Parts::of(terms, b).magnitude);
    let [larger, smaller] = [(b, a), (a, b)].map(|(x, y)| Parts::of(terms, terms.ite(swapped, x, y)));
    let format = larger.format;
    let widened = |parts: &Parts| terms.join(&[terms.constant(0, SPARE), parts.significand, Term::FALSE]);
    let (high, low) = (widened(&larger), widened(&smaller));
    let count = shift_count(terms, terms.sub(larger.scale, smaller.scale), low);
    let lost = terms.and(low, terms.not(terms.shl(terms.like(low, -1), count)));
    let aligned = terms.or(terms.lshr(low, count), terms.zext(terms.not(terms.is_zero(lost)), terms.width(low)));
    let opposed = terms.xor(larger.sign, smaller.sign);
    let digits = terms.ite(opposed, terms.sub(high, aligned), terms.add(high, aligned));
    let finite = nearest(terms, format, digits, terms.offset(larger.scale, 1));
    let [infinite, both_infinite] = [&larger, &smaller].map(|parts| terms.eq(parts.magnitude, format.infinity(terms)));
    let sign = terms.and(larger.sign, terms.not(terms.and(opposed, terms.is_zero(digits))));
    let number = format.assemble(terms, sign, terms.ite(infinite, format.infinity(terms), finite));
    let invalid = terms.or(terms.unordered(a, b), terms.and(opposed, both_infinite));
    terms.ite(invalid, terms.constant(float::nan(format.width), format.width), number)
}

/// `count`, which is not negative, as a shift count for `like`: at most its width.
fn shift_count(terms: &Terms, count: Term, like: Term) -> Term {
    let limit = terms.like(count, terms.width(like).into());
    terms.zext(terms.extract(terms.ite(terms.ult(count, limit), count, limit), 0, 8), terms.width(like))
}

/// The magnitude nearest to `digits`, whose highest bit is worth `2^scale`.
pub(super) fn nearest(terms: &Terms, format: Format, digits: Term, mut scale: Term) -> Term {
    let (given, kept) = (terms.width(digits), format.fraction + 1);
    let width = given.max(kept + 2);
    let mut normal = if width > given { terms.concat(digits, terms.constant(0, width - given)) } else { digits };
    for step in (0..7).rev().map(|power| 1 << power).filter(|&step| step < width) {
        let leading_zeros = terms.is_zero(terms.extract(normal, width - step, step));
        normal = terms.ite(leading_zeros, terms.shl(normal, terms.like(normal, step.into())), normal);
        scale = terms.ite(leading_zeros, terms.offset(scale, -i128::from(step)), scale);
    }
    // The significand's leading bit adds the missing one to this exponent, unless the result is subnormal.
    let exponent = terms.offset(scale, format.bias() - 1);
    let (subnormal, none) = (terms.sign(exponent), terms.like(exponent, 0));
    let count = shift_count(terms, terms.ite(subnormal, terms.neg(exponent), none), normal);
    let aligned = terms.lshr(normal, count);
    let lost = terms.and(normal, terms.not(terms.shl(terms.like(normal, -1), count)));
    let below_half = terms.or(lost, terms.zext(terms.extract(aligned, 0, width - kept - 1), width));
    let (odd, half) = (terms.bit(aligned, width - kept), terms.bit(aligned, width - kept - 1));
    let up = terms.and(half, terms.or(odd, terms.not(terms.is_zero(below_half))));
    let size = format.exponent + format.fraction;
    let field = terms.extract(terms.ite(subnormal, none, exponent), 0, format.exponent);
    let base = terms.concat(field, terms.constant(0, format.fraction));
    let sum =
        terms.add(terms.add(base, terms.zext(terms.extract(aligned, width - kept, kept), size)), terms.zext(up, size));
    let overflows = terms.slt(terms.like(scale, format.bias()), scale);
    terms.ite(terms.is_zero(digits), terms.like(sum, 0), terms.ite(overflows, format.infinity(terms), sum))
}

/// The whole part of a float that is no NaN, saturated to a signed integer of `width` bits.
fn whole_part(terms: &Terms, parts: &Parts, width: Width) -> Term {
    let significand = terms.zext(parts.significand, width.max(parts.format.fraction + 1));
    let left = terms.offset(parts.scale, -i128::from(parts.format.fraction));
    let raised = terms.shl(significand, shift_count(terms, left, significand));
    let lowered = terms.lshr(significand, shift_count(terms, terms.neg(left), significand));
    let size = terms.zext(terms.ite(terms.sign(left), lowered, raised), width);
    let highest = terms.constant(mask(width - 1), width);
    let fits = terms.slt(parts.scale, terms.like(parts.scale, i128::from(width) - 1));
    let bound = terms.ite(parts.sign, terms.not(highest), highest);
    terms.ite(fits, terms.ite(parts.sign, terms.neg(size), size), bound)
}

/// The magnitude of a float that is no NaN, rounded to a whole number.
fn rounded(terms: &Terms, parts: &Parts, rounding: Rounding) -> Term {
    let (format, magnitude) = (parts.format, parts.magnitude);
    let power_of_two = |scale: i128| terms.like(magnitude, (format.bias() + scale) << format.fraction);
    let (zero, small) = (terms.like(magnitude, 0), terms.sign(parts.scale));
    let fractional =
        terms.lshr(terms.like(magnitude, mask(format.fraction) as i128), shift_count(terms, parts.scale, magnitude));
    let step = terms.offset(fractional, 1);
    let down = terms.ite(small, zero, terms.and(magnitude, terms.not(fractional)));
    let up = terms.ite(small, power_of_two(0), terms.add(down, step));
    let rest = terms.ite(small, magnitude, terms.and(magnitude, fractional));
    let half = terms.ite(small, power_of_two(-1), terms.lshr(step, terms.like(step, 1)));
    // Between one and two the bit of `step` is the exponent's lowest, which is set there, as one is odd.
    let odd = terms.not(terms.is_zero(terms.and(down, step)));
    let away = match rounding {
        Rounding::TowardZero => Term::FALSE,
        Rounding::Down => parts.sign,
        Rounding::Up => terms.not(parts.sign),
        Rounding::NearestAway => terms.ule(half, rest),
        Rounding::NearestEven => terms.or(terms.ult(half, rest), terms.and(terms.eq(half, rest), odd)),
    };
    terms.ite(terms.and(away, terms.not(terms.is_zero(rest))), up, down)
}
