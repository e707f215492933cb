//! Float products, quotients and square roots, defined by operations on bits.
//!
//! Soundness: each computes the digits of the exact result to two places beyond those that are kept, with one more that
//! is set if any lower one is, and rounds them once as a conversion does. The tests compare each with
//! [`evaluate`](iotsv_iots::term::evaluate).

use iotsv_iots::term::float;
use iotsv_iots::{Node, Op, Term, Terms};

use super::conversion::{self, Parts, nearest};

/// What a float operation equals, if it has a definition.
pub fn define_float(terms: &Terms, node: Node) -> Option<Term> {
    let operand = |position| Parts::of(terms, node.arg(position));
    let special = match (node.op, node.width) {
        (Op::FMul, _) => product(terms, &operand(0), &operand(1)),
        (Op::FDiv, 32 | 64) => quotient(terms, &operand(0), &operand(1)),
        (Op::FSqrt, 32 | 64) => root(terms, &operand(0)),
        _ => return conversion::define(terms, node),
    };
    let (format, Outcome { sign, digits, scale, infinite, zero, invalid }) = (operand(0).format, special);
    let finite = nearest(terms, format, digits, scale);
    let magnitude = terms.ite(infinite, format.infinity(terms), terms.ite(zero, terms.like(finite, 0), finite));
    let invalid = terms.or(invalid, terms.any(node.args().iter().map(|&operand| terms.is_nan(operand))));
    Some(terms.ite(
        invalid,
        terms.constant(float::nan(node.width), node.width),
        format.assemble(terms, sign, magnitude),
    ))
}

/// A result before it is rounded. The highest bit of `digits` is worth `2^scale`.
struct Outcome {
    sign: Term,
    digits: Term,
    scale: Term,
    infinite: Term,
    zero: Term,
    invalid: Term,
}

fn is_infinite(terms: &Terms, parts: &Parts) -> Term {
    terms.eq(parts.magnitude, parts.format.infinity(terms))
}

/// The significand with its highest bit set unless it is zero, and the scale that goes with that.
fn normalised(terms: &Terms, parts: &Parts) -> (Term, Term) {
    let (mut digits, mut scale, width) = (parts.significand, parts.scale, terms.width(parts.significand));
    for step in (0..6).rev().map(|power| 1 << power).filter(|&step| step < width) {
        let leading_zeros = terms.is_zero(terms.extract(digits, width - step, step));
        digits = terms.ite(leading_zeros, terms.shl(digits, terms.like(digits, step.into())), digits);
        scale = terms.ite(leading_zeros, terms.offset(scale, -i128::from(step)), scale);
    }
    (digits, scale)
}

fn product(terms: &Terms, a: &Parts, b: &Parts) -> Outcome {
    let width = 2 * terms.width(a.significand);
    let infinite = terms.or(is_infinite(terms, a), is_infinite(terms, b));
    let zero = terms.or(terms.is_zero(a.magnitude), terms.is_zero(b.magnitude));
    Outcome {
        sign: terms.xor(a.sign, b.sign),
        digits: terms.mul(terms.zext(a.significand, width), terms.zext(b.significand, width)),
        scale: terms.offset(terms.add(a.scale, b.scale), 1),
        infinite,
        zero,
        invalid: terms.and(infinite, zero),
    }
}

fn quotient(terms: &Terms, a: &Parts, b: &Parts) -> Outcome {
    let ((dividend, above), (divisor, below)) = (normalised(terms, a), normalised(terms, b));
    let kept = terms.width(dividend);
    let (mut rest, divisor) = (terms.zext(dividend, kept + 1), terms.zext(divisor, kept + 1));
    let mut digits = Vec::new();
    // The first digit may be zero, so there are three more than are kept.
    for _ in 0..kept + 3 {
        let fits = terms.ule(divisor, rest);
        rest = terms.concat(terms.extract(terms.ite(fits, terms.sub(rest, divisor), rest), 0, kept), Term::FALSE);
        digits.push(fits);
    }
    digits.push(terms.not(terms.is_zero(rest)));
    digits.reverse();
    let infinite = terms.or(is_infinite(terms, a), terms.is_zero(b.magnitude));
    let zero = terms.or(terms.is_zero(a.magnitude), is_infinite(terms, b));
    Outcome {
        sign: terms.xor(a.sign, b.sign),
        digits: terms.join(&digits),
        scale: terms.sub(above, below),
        infinite,
        zero,
        invalid: terms.and(infinite, zero),
    }
}

fn root(terms: &Terms, a: &Parts) -> Outcome {
    let (significand, scale) = normalised(terms, a);
    let kept = terms.width(significand);
    // Doubled if the scale is odd, the square is from one to four, with two bits before its point.
    let halved = terms.zext(significand, kept + 1);
    let square = terms.ite(terms.bit(scale, 0), terms.concat(significand, Term::FALSE), halved);
    let square = terms.concat(square, terms.constant(0, kept + 3));
    let (mut digits, mut rest) = (Term::FALSE, terms.constant(0, 2));
    for pair in (0..kept + 2).rev() {
        let brought = terms.concat(rest, terms.extract(square, 2 * pair, 2));
        let trial = terms.zext(terms.concat(digits, terms.constant(1, 2)), terms.width(brought));
        let fits = terms.ule(trial, brought);
        digits = terms.concat(digits, fits);
        // The rest is at most twice the root so far.
        rest = terms.extract(terms.ite(fits, terms.sub(brought, trial), brought), 0, terms.width(digits) + 1);
    }
    let zero = terms.is_zero(a.magnitude);
    Outcome {
        sign: a.sign,
        digits: terms.concat(terms.extract(digits, 0, kept + 2), terms.not(terms.is_zero(rest))),
        scale: terms.ashr(scale, terms.like(scale, 1)),
        infinite: is_infinite(terms, a),
        zero,
        invalid: terms.and(a.sign, terms.not(zero)),
    }
}

#[cfg(test)]
mod tests {
    use iotsv_iots::cyclic::Cyclic;
    use iotsv_iots::term::{evaluate, mask};

    use super::*;

    /// Extreme exponents, and fractions with few or many ones, meet the cases that are rare among random bits.
    fn awkward(random: &mut fastrand::Rng, width: u32) -> u128 {
        let (fraction, lowest) = float::layout(width);
        let top = mask(width - 1 - lowest);
        let exponents =
            [0, 1, top, top - 1, top / 2 + random.u128(..60) - 30, top / 4 + random.u128(..4), random.u128(..top)];
        let (bits, shift) = (random.u128(..) & mask(fraction), random.u32(..fraction));
        let fractions = [0, mask(fraction), bits, bits >> shift, bits >> shift << shift, 1 << shift];
        let (exponent, fraction) = (random.choice(exponents).unwrap(), random.choice(fractions).unwrap());
        random.u128(..2) << (width - 1) | exponent << lowest | fraction
    }

    #[test]
    fn each_definition_computes_what_its_operator_does() {
        let mut random = fastrand::Rng::with_seed(5);
        let all = [Op::FMul, Op::FDiv, Op::FSqrt].into_iter().flat_map(|op| [(op, 32), (op, 64)]);
        for (op, width) in all.chain([(Op::FMul, 80)]) {
            let mut system = Cyclic::default();
            let inputs = ["a", "b"].map(|name| system.input(name, width));
            let defined = define_float(&system.terms, Node::new(op, width, &inputs[..op.arity()])).unwrap();
            let mut run = system.run(&[defined]).unwrap();
            for _ in 0..20_000 {
                let values = [(); 2].map(|()| awkward(&mut random, width));
                run.apply(&[(0, values[0]), (1, values[1])]);
                assert_eq!(run.value(defined), evaluate(op, width, width, &values), "{op:?} of {values:x?}");
            }
        }
    }
}
