//! Exact fractions that allocate only when they outgrow 128 bits.

use std::cmp::Ordering;

use num_bigint::BigInt;
use num_integer::Integer;
use num_rational::BigRational;
use num_traits::{Signed, ToPrimitive};

/// In lowest terms, with a positive denominator, and `Small` whenever it can be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ratio {
    Small(i128, i128),
    Big(Box<BigRational>),
}

impl From<&BigInt> for Ratio {
    fn from(value: &BigInt) -> Ratio {
        small(value).map_or_else(|| Ratio::Big(Box::new(value.clone().into())), |value| Ratio::Small(value, 1))
    }
}

fn small(value: &BigInt) -> Option<i128> {
    value.to_i128().filter(|&value| value != i128::MIN)
}

fn reduced(numerator: Option<i128>, denominator: Option<i128>) -> Option<Ratio> {
    let (numerator, denominator) = (numerator.filter(|&it| it != i128::MIN)?, denominator?);
    let common = if denominator == 1 { 1 } else { numerator.gcd(&denominator) };
    Some(if common == 1 {
        Ratio::Small(numerator, denominator)
    } else {
        Ratio::Small(numerator / common, denominator / common)
    })
}

impl Ratio {
    pub const ZERO: Ratio = Ratio::Small(0, 1);
    pub const ONE: Ratio = Ratio::Small(1, 1);

    pub fn big(&self) -> BigRational {
        match self {
            &Ratio::Small(numerator, denominator) => BigRational::new_raw(numerator.into(), denominator.into()),
            Ratio::Big(value) => (**value).clone(),
        }
    }

    fn of(value: BigRational) -> Ratio {
        small(value.numer())
            .zip(small(value.denom()))
            .map_or_else(|| Ratio::Big(Box::new(value)), |(a, b)| Ratio::Small(a, b))
    }

    pub fn plus(&self, other: &Ratio) -> Ratio {
        let quick = match (self, other) {
            (&Ratio::Small(a, b), &Ratio::Small(c, d)) if b == d => reduced(a.checked_add(c), Some(b)),
            (&Ratio::Small(a, b), &Ratio::Small(c, d)) => {
                let common = b.gcd(&d);
                let sum = a.checked_mul(d / common).zip(c.checked_mul(b / common)).and_then(|(p, q)| p.checked_add(q));
                reduced(sum, b.checked_mul(d / common))
            }
            _ => None,
        };
        quick.unwrap_or_else(|| Ratio::of(self.big() + other.big()))
    }

    pub fn minus(&self, other: &Ratio) -> Ratio {
        self.plus(&other.negated())
    }

    pub fn times(&self, other: &Ratio) -> Ratio {
        let quick = match (self, other) {
            (&Ratio::Small(a, b), &Ratio::Small(c, d)) => reduced(a.checked_mul(c), b.checked_mul(d)),
            _ => None,
        };
        quick.unwrap_or_else(|| Ratio::of(self.big() * other.big()))
    }

    pub fn negated(&self) -> Ratio {
        match self {
            &Ratio::Small(numerator, denominator) => Ratio::Small(-numerator, denominator),
            Ratio::Big(value) => Ratio::Big(Box::new(-&**value)),
        }
    }

    /// For one that is not zero.
    pub fn inverse(&self) -> Ratio {
        match self {
            &Ratio::Small(numerator, denominator) => Ratio::Small(denominator * numerator.signum(), numerator.abs()),
            Ratio::Big(value) => Ratio::of(value.recip()),
        }
    }

    pub fn is_positive(&self) -> bool {
        match self {
            Ratio::Small(numerator, _) => *numerator > 0,
            Ratio::Big(value) => value.is_positive(),
        }
    }

    pub fn is_unit(&self) -> bool {
        matches!(self, Ratio::Small(1 | -1, 1))
    }

    pub fn is_integer(&self) -> bool {
        match self {
            Ratio::Small(_, denominator) => *denominator == 1,
            Ratio::Big(value) => value.is_integer(),
        }
    }

    pub fn floor(&self) -> BigInt {
        match self {
            Ratio::Small(numerator, denominator) => numerator.div_euclid(*denominator).into(),
            Ratio::Big(value) => value.floor().to_integer(),
        }
    }

    pub fn nearest(&self) -> BigInt {
        self.plus(&Ratio::Small(1, 2)).floor()
    }
}

impl Ord for Ratio {
    fn cmp(&self, other: &Ratio) -> Ordering {
        let quick = match (self, other) {
            (&Ratio::Small(a, b), &Ratio::Small(c, d)) if b == d => Some((a, c)),
            (&Ratio::Small(a, b), &Ratio::Small(c, d)) => a.checked_mul(d).zip(c.checked_mul(b)),
            _ => None,
        };
        quick.map_or_else(|| self.big().cmp(&other.big()), |(left, right)| left.cmp(&right))
    }
}

impl PartialOrd for Ratio {
    fn partial_cmp(&self, other: &Ratio) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
