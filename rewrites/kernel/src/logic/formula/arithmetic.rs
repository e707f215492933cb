//! Constructors of integers.
//!
//! Soundness: each shortcut is an identity of integer arithmetic, under the ranges that it tests.

use iotsv_iots::contract::Word;
use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, ToPrimitive, Zero};

use super::{Expr, Formulas, Function, Interval, MAX_EXPONENT, Node, Sum, logarithm, power};

/// The most monomials that a product is multiplied out to.
const MAX_MONOMIALS: usize = 24;
/// A mask with more runs of ones than this is not read as a sum of fields.
const MAX_RUNS: usize = 2;

impl Sum {
    /// The greatest divisor of all its factors and of `start`.
    pub fn divisor(&self, start: BigInt) -> BigInt {
        self.parts.iter().fold(start, |divisor, (_, factor)| divisor.gcd(factor))
    }

    fn divided(mut self, divisor: &BigInt) -> Sum {
        self.parts.iter_mut().for_each(|part| part.1 /= divisor);
        Sum { constant: self.constant.div_floor(divisor), ..self }
    }
}

impl Formulas {
    pub fn number(&self, value: impl Into<BigInt>) -> Expr {
        self.intern(Node::Sum(Sum { constant: value.into(), parts: Vec::new() }))
    }

    pub fn as_sum(&self, expr: Expr) -> Sum {
        match &self.get(expr).node {
            Node::Sum(sum) => sum.clone(),
            _ => Sum { constant: BigInt::ZERO, parts: vec![(expr, BigInt::one())] },
        }
    }

    /// The same sum with its inner sums opened, and equal parts merged.
    pub(super) fn flattened(&self, Sum { mut constant, parts: given }: Sum) -> Sum {
        let mut parts = Vec::with_capacity(given.len());
        for (part, factor) in given {
            if let Node::Sum(inner) = &self.get(part).node {
                constant += &inner.constant * &factor;
                parts.extend(inner.parts.iter().map(|(part, own)| (*part, own * &factor)));
            } else {
                parts.push((part, factor));
            }
        }
        parts.sort_by_key(|part| self.rank(part.0));
        parts.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            if is_same {
                kept.1 += &next.1;
            }
            is_same
        });
        parts.retain(|part| !part.1.is_zero());
        Sum { constant, parts }
    }

    pub fn sum(&self, sum: Sum) -> Expr {
        let sum = self.flattened(sum);
        match &sum.parts[..] {
            [(only, factor)] if factor.is_one() && sum.constant.is_zero() => *only,
            _ => self.intern(Node::Sum(sum)),
        }
    }

    pub fn add(&self, a: Expr, b: Expr) -> Expr {
        self.sum(Sum { constant: BigInt::ZERO, parts: vec![(a, 1.into()), (b, 1.into())] })
    }

    pub fn sub(&self, a: Expr, b: Expr) -> Expr {
        self.sum(Sum { constant: BigInt::ZERO, parts: vec![(a, 1.into()), (b, (-1).into())] })
    }

    pub fn offset(&self, a: Expr, by: impl Into<BigInt>) -> Expr {
        self.sum(Sum { constant: by.into(), parts: vec![(a, 1.into())] })
    }

    pub fn scale(&self, a: Expr, by: impl Into<BigInt>) -> Expr {
        self.sum(Sum { constant: BigInt::ZERO, parts: vec![(a, by.into())] })
    }

    /// The parts of a choice of which an arm is constant.
    pub(crate) fn simple_choice(&self, expr: Expr) -> Option<(Expr, Expr, Expr)> {
        let Node::Choice(condition, then, otherwise) = self.get(expr).node else { return None };
        self.value(then).or_else(|| self.value(otherwise)).map(|_| (condition, then, otherwise))
    }

    /// For a positive divisor.
    pub fn floor(&self, value: Expr, divisor: &BigInt) -> Expr {
        let Sum { constant, parts } = self.as_sum(value);
        let (whole, rest): (Vec<_>, Vec<_>) = parts.into_iter().partition(|part| part.1.is_multiple_of(divisor));
        let rest = Sum { constant: constant.mod_floor(divisor), parts: rest };
        let common = rest.divisor(divisor.clone());
        let (rest, by) = (self.sum(rest.divided(&common)), divisor / common);
        let fraction = match &self.get(rest).node {
            _ if by.is_one() => rest,
            Node::Floor(inner, first) => self.floor(*inner, &(first * by)),
            _ => self.folded(Node::Floor(rest, by)),
        };
        self.add(self.sum(Sum { constant, parts: whole }.divided(divisor)), fraction)
    }

    /// `value` less the multiple of `modulus` that plainly brings it into a range of that size.
    pub fn shifted_into(&self, value: Expr, low: &BigInt, modulus: &BigInt) -> Option<Expr> {
        let turns = self.get(value).range.plus(&Interval::new(-low, -low)).floor(modulus);
        turns.value().map(|turns| self.offset(value, -turns * modulus))
    }

    /// For a positive modulus.
    pub fn modulo(&self, value: Expr, modulus: &BigInt) -> Expr {
        if let Some(plain) = self.shifted_into(value, &BigInt::ZERO, modulus) {
            return plain;
        }
        let mut sum = self.as_sum(value);
        for (part, factor) in &mut sum.parts {
            if let Node::Modulo(inner, own) = &self.get(*part).node
                && (own * &*factor).is_multiple_of(modulus)
            {
                *part = *inner;
            }
        }
        let mut sum = self.flattened(sum);
        sum.parts.retain(|part| !part.1.is_multiple_of(modulus));
        sum.constant = sum.constant.mod_floor(modulus);
        let (common, reduced) = (sum.divisor(modulus.clone()), self.sum(sum.clone()));
        if reduced != value {
            self.modulo(reduced, modulus)
        } else if !common.is_one() {
            let rest = sum.constant.mod_floor(&common);
            let inner = self.modulo(self.sum(sum.divided(&common)), &(modulus / &common));
            self.offset(self.scale(inner, common), rest)
        } else if sum.parts[0].1.is_negative() {
            let mirrored = self.modulo(self.offset(self.scale(value, -1), -1), modulus);
            self.offset(self.scale(mirrored, -1), modulus - 1)
        } else {
            match &self.get(value).node {
                Node::Apply(Function::ShiftRight, of) if *modulus == 2.into() => self.apply(Function::Bit, of.clone()),
                _ => self.folded(Node::Modulo(value, modulus.clone())),
            }
        }
    }

    /// The machine integer with the same low bits.
    pub fn wrap(&self, value: Expr, word: Word) -> Expr {
        let bias = if word.signed { power(word.width - 1) } else { BigInt::ZERO };
        self.offset(self.modulo(self.offset(value, bias.clone()), &power(word.width)), -bias)
    }

    /// `width` bits from bit `low` up, as a natural number.
    pub fn slice(&self, value: Expr, low: u32, width: u32) -> Expr {
        self.modulo(self.floor(value, &power(low)), &power(width))
    }

    pub fn product(&self, a: Expr, b: Expr) -> Expr {
        let (left, right) = (self.as_sum(a), self.as_sum(b));
        if left.parts.len() * right.parts.len() > MAX_MONOMIALS {
            return self.monomial(a, b);
        }
        let mut parts = vec![(b, left.constant)];
        for (first, factor) in left.parts {
            parts.push((first, &factor * &right.constant));
            parts.extend(right.parts.iter().map(|(second, other)| (self.monomial(first, *second), &factor * other)));
        }
        self.sum(Sum { constant: BigInt::ZERO, parts })
    }

    fn monomial(&self, a: Expr, b: Expr) -> Expr {
        let mut factors = Vec::new();
        for (own, other) in [(a, b), (b, a)] {
            if let Some((condition, then, otherwise)) = self.simple_choice(own) {
                return self.choice(condition, self.product(then, other), self.product(otherwise, other));
            }
            match &self.get(own).node {
                Node::Apply(Function::Product, inner) => factors.extend(inner),
                _ => factors.push(own),
            }
        }
        factors.sort_by_key(|&factor| self.rank(factor));
        self.folded(Node::Apply(Function::Product, factors))
    }

    pub fn apply(&self, function: Function, mut of: Vec<Expr>) -> Expr {
        let values: Option<Vec<BigInt>> = of.iter().map(|&argument| self.value(argument)).collect();
        if let Some(value) = values.and_then(|values| function.compute(&values)) {
            return self.number(value);
        }
        if matches!(function, Function::And | Function::Or | Function::Xor) {
            of.sort_by_key(|&argument| (self.value(argument).is_some(), self.rank(argument)));
        }
        self.simplified(&function, &of).unwrap_or_else(|| self.folded(Node::Apply(function, of)))
    }

    fn simplified(&self, function: &Function, of: &[Expr]) -> Option<Expr> {
        let (&a, second) = (of.first()?, of.get(1).and_then(|&second| self.value(second)));
        let exponent = |value: &BigInt| value.to_u32().filter(|&exponent| exponent <= MAX_EXPONENT);
        Some(match (function, second) {
            (Function::Product, _) => of[1..].iter().fold(a, |product, &factor| self.product(product, factor)),
            (Function::Quotient | Function::Remainder, Some(divisor)) if !divisor.is_zero() => {
                let is_quotient = *function == Function::Quotient;
                let of = |value| {
                    if is_quotient { self.floor(value, &divisor.abs()) } else { self.modulo(value, &divisor.abs()) }
                };
                let natural = self.le(self.number(0), a);
                let result = self.choice(natural, of(a), self.scale(of(self.scale(a, -1)), -1));
                self.scale(result, if is_quotient { divisor.signum() } else { 1.into() })
            }
            (Function::ShiftRight, Some(count)) => self.floor(a, &power(exponent(&count)?)),
            (Function::Power, _) => {
                let sum = self.as_sum(a);
                let (rest, shift) = (self.offset(a, -&sum.constant), exponent(&sum.constant).filter(|&it| it > 0)?);
                let is_natural = self.get(rest).range.is_natural();
                is_natural.then(|| self.scale(self.apply(Function::Power, vec![rest]), power(shift)))?
            }
            (Function::And, Some(mask)) => self.masked(a, &mask)?,
            (Function::Or, Some(mask)) => self.offset(self.masked(a, &!&mask)?, mask),
            (Function::Xor, Some(mask)) if mask.is_zero() => a,
            (Function::Xor, Some(mask)) if mask == (-1).into() => self.offset(self.scale(a, -1), -1),
            (Function::And | Function::Or, _) if a == of[1] => a,
            (Function::Or | Function::Xor, _) if self.is_below(a, of[1]) || self.is_below(of[1], a) => {
                self.add(a, of[1])
            }
            _ => return None,
        })
    }

    /// Whether all the bits that `low` can have lie below those that `high` can.
    fn is_below(&self, low: Expr, high: Expr) -> bool {
        let sum = self.as_sum(high);
        let zeros = sum.divisor(sum.constant.clone()).trailing_zeros().unwrap_or(0).min(MAX_EXPONENT.into());
        self.get(low).range.is_within(&Interval::new(0, power(zeros as u32) - 1))
    }

    /// `value & mask`, as a sum of fields.
    fn masked(&self, value: Expr, mask: &BigInt) -> Option<Expr> {
        let (mut rest, mut parts) = (mask.clone(), Vec::new());
        while let Some(low) = rest.trailing_zeros().map(|low| low as u32) {
            let width = (!(&rest >> low)).trailing_zeros().map(|width| width as u32);
            let field = width.map_or_else(|| self.floor(value, &power(low)), |width| self.slice(value, low, width));
            rest = width.map_or(BigInt::ZERO, |width| &rest >> (low + width) << (low + width));
            parts.push((field, power(low)));
            if parts.len() > MAX_RUNS {
                return None;
            }
        }
        Some(self.sum(Sum { constant: BigInt::ZERO, parts }))
    }

    pub fn shift_left(&self, value: Expr, count: Expr) -> Expr {
        self.product(value, self.apply(Function::Power, vec![count]))
    }

    /// The count of a power of two that is not constant.
    pub fn exponent(&self, expr: Expr) -> Option<Expr> {
        match &self.get(expr).node {
            Node::Apply(Function::Power, of) => Some(of[0]),
            _ => self.value(expr).as_ref().and_then(logarithm).map(|count| self.number(count)),
        }
    }
}
