//! Bounds on integers.
//!
//! Soundness: each operation's result holds every value that the operation gives on members of its operands.

use iotsv_iots::contract::Word;
use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, Zero};
use serde::{Deserialize, Serialize};

/// Both ends are included. A missing one is infinite.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Interval {
    pub low: Option<BigInt>,
    pub high: Option<BigInt>,
}

pub fn power(bits: u32) -> BigInt {
    BigInt::one() << bits
}

/// The exponent of a power of two.
pub fn logarithm(value: &BigInt) -> Option<u32> {
    value.trailing_zeros().filter(|&zeros| value.is_positive() && zeros + 1 == value.bits()).map(|zeros| zeros as u32)
}

/// How many bits a number takes in two's complement.
pub(super) fn signed_bits(value: &BigInt) -> u32 {
    1 + if value.is_negative() { (!value).bits() } else { value.bits() } as u32
}

fn both(a: &Option<BigInt>, b: &Option<BigInt>, join: impl Fn(&BigInt, &BigInt) -> BigInt) -> Option<BigInt> {
    Some(join(a.as_ref()?, b.as_ref()?))
}

impl Interval {
    pub fn new(low: impl Into<BigInt>, high: impl Into<BigInt>) -> Interval {
        Interval { low: Some(low.into()), high: Some(high.into()) }
    }

    pub fn from(low: impl Into<BigInt>) -> Interval {
        Interval { low: Some(low.into()), high: None }
    }

    pub fn of(Word { width, signed }: Word) -> Interval {
        let low = if signed { -power(width - 1) } else { BigInt::zero() };
        Interval::new(low.clone(), low + power(width) - 1)
    }

    pub fn ends(&self) -> Option<(&BigInt, &BigInt)> {
        self.low.as_ref().zip(self.high.as_ref())
    }

    /// Its only member.
    pub fn value(&self) -> Option<&BigInt> {
        self.ends().filter(|(low, high)| low == high).map(|(low, _)| low)
    }

    pub fn is_empty(&self) -> bool {
        self.ends().is_some_and(|(low, high)| low > high)
    }

    pub fn is_natural(&self) -> bool {
        self.low.as_ref().is_some_and(|low| !low.is_negative())
    }

    pub fn holds(&self, value: &BigInt) -> bool {
        self.low.as_ref().is_none_or(|low| low <= value) && self.high.as_ref().is_none_or(|high| value <= high)
    }

    pub fn is_within(&self, other: &Interval) -> bool {
        self.meet(other) == *self
    }

    /// How many bits its members take in two's complement.
    pub fn bits(&self) -> Option<u32> {
        self.ends().map(|(low, high)| signed_bits(low).max(signed_bits(high)))
    }

    pub fn meet(&self, other: &Interval) -> Interval {
        let high = both(&self.high, &other.high, |a, b| a.min(b).clone());
        Interval {
            low: self.low.as_ref().max(other.low.as_ref()).cloned(),
            high: high.or_else(|| self.high.clone()).or_else(|| other.high.clone()),
        }
    }

    pub fn hull(&self, other: &Interval) -> Interval {
        Interval {
            low: both(&self.low, &other.low, |a, b| a.min(b).clone()),
            high: both(&self.high, &other.high, |a, b| a.max(b).clone()),
        }
    }

    pub fn plus(&self, other: &Interval) -> Interval {
        Interval { low: both(&self.low, &other.low, |a, b| a + b), high: both(&self.high, &other.high, |a, b| a + b) }
    }

    pub fn scaled(&self, factor: &BigInt) -> Interval {
        let [low, high] = [&self.low, &self.high].map(|end| end.as_ref().map(|end| end * factor));
        if factor.is_negative() { Interval { low: high, high: low } } else { Interval { low, high } }
    }

    pub fn times(&self, other: &Interval) -> Interval {
        match self.ends().zip(other.ends()) {
            Some(((low, high), _)) => other.scaled(low).hull(&other.scaled(high)),
            None if self.is_natural() && other.is_natural() => {
                Interval { low: both(&self.low, &other.low, |a, b| a * b), high: None }
            }
            None => Interval::default(),
        }
    }

    /// For a positive divisor.
    pub fn floor(&self, divisor: &BigInt) -> Interval {
        let [low, high] = [&self.low, &self.high].map(|end| end.as_ref().map(|end| end.div_floor(divisor)));
        Interval { low, high }
    }

    /// All that lies between zero and a member.
    pub fn toward_zero(&self) -> Interval {
        self.hull(&Interval::new(0, 0))
    }

    /// All that is no further from zero than a member.
    pub fn mirrored(&self) -> Interval {
        self.hull(&self.scaled(&-BigInt::one()))
    }

    /// What a bitwise operation can give.
    pub fn bitwise(&self, other: &Interval, is_and: bool) -> Interval {
        let hull = self.hull(other);
        let widest = match (hull.bits(), hull.is_natural()) {
            (Some(bits), true) => Interval::new(0, power(bits - 1) - 1),
            (Some(width), false) => Interval::of(Word { width, signed: true }),
            (None, true) => Interval::from(0),
            (None, false) => Interval::default(),
        };
        let masks = [self, other].into_iter().filter(|mask| is_and && mask.is_natural());
        masks.fold(widest, |range, mask| range.meet(&mask.toward_zero()))
    }
}
