//! Polynomials and intervals over the unbounded integers.
//!
//! Soundness: coefficients and bounds are exact integers, and an interval holds every value that its operation can
//! give.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Add, Neg, Sub};

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, Zero};
use smallvec::SmallVec;

/// The number of an unknown integer.
pub type Atom = u32;

/// A product of atoms, highest first. The empty product is one.
pub type Monomial = SmallVec<[Atom; 4]>;

pub fn power_of_two(exponent: u32) -> BigInt {
    BigInt::one() << exponent
}

pub fn is_power_of_two(value: &BigInt) -> bool {
    value.is_positive() && value.trailing_zeros() == Some(value.bits() - 1)
}

/// `value / divisor` to the nearest integer, with halves rounded down. The divisor is positive.
pub fn nearest(value: &BigInt, divisor: &BigInt) -> BigInt {
    (value * 2u8 + divisor - 1u8).div_floor(&(divisor * 2u8))
}

/// The integers from `low` to `high`, both included.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: BigInt,
    pub high: BigInt,
}

impl Range {
    pub fn new(low: impl Into<BigInt>, high: impl Into<BigInt>) -> Range {
        Range { low: low.into(), high: high.into() }
    }

    pub fn point(value: impl Into<BigInt>) -> Range {
        let value = value.into();
        Range { low: value.clone(), high: value }
    }

    pub fn unsigned(width: u32) -> Range {
        Range::new(0, power_of_two(width) - 1)
    }

    pub fn signed(width: u32) -> Range {
        Range::unsigned(width).shifted(&-power_of_two(width - 1))
    }

    pub fn value(&self) -> Option<&BigInt> {
        (self.low == self.high).then_some(&self.low)
    }

    pub fn magnitude(&self) -> BigInt {
        self.low.abs().max(self.high.abs())
    }

    pub fn meet(&self, other: &Range) -> Option<Range> {
        let (low, high) = ((&self.low).max(&other.low), (&self.high).min(&other.high));
        (low <= high).then(|| Range::new(low.clone(), high.clone()))
    }

    pub fn hull(&self, other: &Range) -> Range {
        Range::new((&self.low).min(&other.low).clone(), (&self.high).max(&other.high).clone())
    }

    pub fn shifted(&self, by: &BigInt) -> Range {
        Range::new(&self.low + by, &self.high + by)
    }

    pub fn scaled(&self, by: &BigInt) -> Range {
        let (low, high) = (&self.low * by, &self.high * by);
        if by.is_negative() { Range::new(high, low) } else { Range::new(low, high) }
    }

    pub fn times(&self, other: &Range) -> Range {
        self.scaled(&other.low).hull(&self.scaled(&other.high))
    }

    /// The quotients by a positive divisor, rounded down.
    pub fn floor(&self, divisor: &BigInt) -> Range {
        Range::new(self.low.div_floor(divisor), self.high.div_floor(divisor))
    }

    /// The integers whose product with `factor` lies in the range, if there are any.
    pub fn divided(&self, factor: &BigInt) -> Option<Range> {
        let (range, factor) = (self.scaled(&factor.signum()), factor.abs());
        let (low, high) = (Integer::div_ceil(&range.low, &factor), range.high.div_floor(&factor));
        (low <= high).then_some(Range { low, high })
    }
}

/// A sum of monomials with coefficients that are not zero.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Poly(BTreeMap<Monomial, BigInt>);

impl Poly {
    pub fn constant(value: impl Into<BigInt>) -> Poly {
        Poly::from_iter([(Monomial::new(), value.into())])
    }

    pub fn atom(atom: Atom) -> Poly {
        Poly::from_iter([(Monomial::from_slice(&[atom]), BigInt::one())])
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn degree(&self) -> usize {
        self.0.keys().map(Monomial::len).max().unwrap_or(0)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Monomial, &BigInt)> {
        self.0.iter()
    }

    /// All monomials but the constant, lowest atoms first.
    pub fn varying(&self) -> impl DoubleEndedIterator<Item = (&Monomial, &BigInt)> {
        self.iter().filter(|(monomial, _)| !monomial.is_empty())
    }

    pub fn atoms(&self) -> impl Iterator<Item = Atom> {
        self.0.keys().flatten().copied()
    }

    pub fn coefficient(&self, monomial: &[Atom]) -> BigInt {
        self.0.get(monomial).cloned().unwrap_or_default()
    }

    pub fn value(&self) -> Option<BigInt> {
        self.varying().next().is_none().then(|| self.coefficient(&[]))
    }

    pub fn accumulate(&mut self, monomial: Monomial, coefficient: BigInt) {
        match self.0.entry(monomial) {
            Entry::Vacant(_) if coefficient.is_zero() => {}
            Entry::Vacant(entry) => drop(entry.insert(coefficient)),
            Entry::Occupied(mut entry) => {
                *entry.get_mut() += coefficient;
                if entry.get().is_zero() {
                    entry.remove();
                }
            }
        }
    }

    pub fn plus(mut self, constant: impl Into<BigInt>) -> Poly {
        self.accumulate(Monomial::new(), constant.into());
        self
    }

    pub fn map(&self, change: impl Fn(&Monomial, &BigInt) -> BigInt) -> Poly {
        self.iter().map(|(monomial, coefficient)| (monomial.clone(), change(monomial, coefficient))).collect()
    }

    pub fn scaled(&self, factor: &BigInt) -> Poly {
        self.map(|_, coefficient| coefficient * factor)
    }

    /// The product. An atom for which `is_bit` holds is its own square.
    pub fn times(&self, other: &Poly, is_bit: impl Fn(Atom) -> bool) -> Poly {
        let product = |(left, a): (&Monomial, &BigInt), (right, b): (&Monomial, &BigInt)| {
            let mut monomial: Monomial = left.iter().chain(right).copied().collect();
            monomial.sort_unstable_by(|a, b| b.cmp(a));
            monomial.dedup_by(|a, b| a == b && is_bit(*a));
            (monomial, a * b)
        };
        self.iter().flat_map(|left| other.iter().map(move |right| product(left, right))).collect()
    }

    /// `(quotient, rest)` with `self = divisor * quotient + rest`. The rest's constant is from zero
    /// to below the divisor, and its other coefficients are as near to zero as can be.
    pub fn reduce(&self, divisor: &BigInt) -> (Poly, Poly) {
        let quotient =
            self.map(
                |monomial, coefficient| {
                    if monomial.is_empty() { coefficient.div_floor(divisor) } else { nearest(coefficient, divisor) }
                },
            );
        let rest = self.clone() - &quotient.scaled(divisor);
        (quotient, rest)
    }

    /// `(factor, core, offset)` with `self = factor * core + offset`, the same core for all such
    /// multiples. A constant has none.
    pub fn primitive(&self) -> Option<(BigInt, Poly, BigInt)> {
        let sign = self.varying().next()?.1.signum();
        let factor = self.varying().fold(BigInt::zero(), |gcd, (_, coefficient)| gcd.gcd(coefficient)) * sign;
        let core = self.varying().map(|(monomial, coefficient)| (monomial.clone(), coefficient / &factor)).collect();
        Some((factor, core, self.coefficient(&[])))
    }

    /// The atom, if no other occurs and it only to the first power.
    pub fn sole_atom(&self) -> Option<Atom> {
        let mut atoms = self.atoms();
        atoms.next().filter(|_| atoms.next().is_none())
    }
}

impl FromIterator<(Monomial, BigInt)> for Poly {
    fn from_iter<I: IntoIterator<Item = (Monomial, BigInt)>>(parts: I) -> Poly {
        let mut poly = Poly::default();
        parts.into_iter().for_each(|(monomial, coefficient)| poly.accumulate(monomial, coefficient));
        poly
    }
}

impl Add<&Poly> for Poly {
    type Output = Poly;

    fn add(mut self, other: &Poly) -> Poly {
        other.iter().for_each(|(monomial, coefficient)| self.accumulate(monomial.clone(), coefficient.clone()));
        self
    }
}

impl Sub<&Poly> for Poly {
    type Output = Poly;

    fn sub(mut self, other: &Poly) -> Poly {
        other.iter().for_each(|(monomial, coefficient)| self.accumulate(monomial.clone(), -coefficient));
        self
    }
}

impl Neg for Poly {
    type Output = Poly;

    fn neg(mut self) -> Poly {
        self.0.values_mut().for_each(|coefficient| *coefficient = -std::mem::take(coefficient));
        self
    }
}
