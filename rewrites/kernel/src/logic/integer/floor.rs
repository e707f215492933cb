//! Quotients by constants, rounded down, in a normal form.
//!
//! Soundness: with `[x]` for the floor of `x`, integers `n` and `q`, and positive `a` and `d`, this uses:
//! `[(d q + n) / d] = q + [n / d]`, `[-n / d] = -[(n + d - 1) / d]`, and
//! `[(q + [n / a]) / d] = [(a q + n) / (a d)]`, the last in both directions.

use std::rc::Rc;

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{One, Signed, Zero};

use super::poly::{Atom, Poly, Range, is_power_of_two, nearest, power_of_two};
use super::ring::{Calculated, Fraction, Meaning, Ring};

/// How many identities one quotient goes through, and how many divisions it is compared with.
const MAX_STEPS: u32 = 24;
const MAX_DIVISIONS: usize = 24;

impl Ring {
    /// `poly / divisor` rounded down, for a positive divisor.
    pub fn floor(&mut self, poly: &Poly, divisor: &BigInt) -> Calculated<Poly> {
        let new = self.next_atom();
        let quotient = self.floor_within(poly, divisor, MAX_STEPS)?;
        self.note_origin(&quotient, Fraction { numerator: poly.clone(), divisor: divisor.clone() }, new);
        Ok(quotient)
    }

    /// One if `poly` is negative, else zero.
    pub fn negative(&mut self, poly: &Poly) -> Calculated<Poly> {
        let largest = poly.iter().map(|(_, coefficient)| coefficient.bits()).max().unwrap_or(0);
        let beyond = self.bounds(poly)?.magnitude().bits().max(largest) + 1;
        Ok(-self.floor(poly, &power_of_two(beyond as u32))?)
    }

    /// The quotient, if ranges show it to be a polynomial in the atoms at hand.
    pub fn exact_floor(&mut self, poly: &Poly, divisor: &BigInt) -> Calculated<Option<Poly>> {
        if let Some(value) = self.bounds(poly)?.floor(divisor).value() {
            return Ok(Some(Poly::constant(value.clone())));
        }
        let (quotient, rest) = poly.reduce(divisor);
        let mut guesses = vec![Poly::default(), self.cancelling_multiples(&rest, divisor, None)?];
        for atom in self.pinned.clone() {
            guesses.push(self.cancelling_multiples(&rest, divisor, Some(atom))?);
        }
        guesses.dedup();
        for more in guesses {
            if let Some(value) = self.bounds(&(rest.clone() - &more.scaled(divisor)))?.floor(divisor).value() {
                return Ok(Some((quotient + &more).plus(value.clone())));
            }
        }
        Ok(None)
    }

    /// A guess at the multiples of `divisor` that keep the quotients in `poly` from cancelling
    /// against their numerators, where `absent` may join them. Any result is sound.
    fn cancelling_multiples(&mut self, poly: &Poly, divisor: &BigInt, mut absent: Option<Atom>) -> Calculated<Poly> {
        let (mut scaled, mut unit, mut multiples) = (poly.clone(), divisor.clone(), Poly::default());
        for _ in 0..MAX_STEPS {
            let linear = scaled.varying().filter(|(monomial, _)| monomial.len() == 1).map(|(monomial, _)| monomial[0]);
            let quotients = linear.chain(absent).filter_map(|atom| Some((atom, self.fraction(atom)?)));
            let Some((atom, fraction)) = quotients.max_by_key(|quotient| quotient.0) else { break };
            absent.take_if(|absent| *absent == atom);
            let Some((base, weight)) = fraction.numerator.varying().next() else { break };
            self.spend(scaled.len() + fraction.numerator.len())?;
            let own = scaled.coefficient(&[atom]);
            let excess = (scaled.coefficient(base) * &fraction.divisor + &own * weight) * weight.signum();
            let count = nearest(&excess, &(&unit * weight.abs()));
            let expanded = fraction.numerator.scaled(&(&own - &count * &unit));
            scaled = (scaled - &Poly::atom(atom).scaled(&own)).scaled(&fraction.divisor) + &expanded;
            unit *= &fraction.divisor;
            multiples = multiples + &Poly::atom(atom).scaled(&count);
        }
        Ok(multiples)
    }

    fn floor_within(&mut self, poly: &Poly, divisor: &BigInt, steps: u32) -> Calculated<Poly> {
        if divisor.is_one() {
            return Ok(poly.clone());
        }
        if let Some(exact) = self.exact_floor(poly, divisor)? {
            return Ok(exact);
        }
        if self.dividing {
            return self.reduced_floor(poly, divisor, steps);
        }
        if is_power_of_two(divisor) {
            return self.imitated_division(poly, divisor)?.map_or_else(|| self.reduced_floor(poly, divisor, steps), Ok);
        }
        self.dividing = true;
        let quotient = self.reduced_floor(poly, divisor, steps)?;
        // Compilers may shift the divisor's factors of two out first, or last.
        let twos = divisor.trailing_zeros().unwrap_or(0) as u32;
        let shifted = self.floor_within(poly, &power_of_two(twos), steps)?;
        let odd = divisor >> twos;
        let by_odd = self.floor_within(poly, &odd, steps)?;
        self.dividing = false;
        for (numerator, divisor, quotient) in
            [(poly, divisor, &quotient), (&shifted, &odd, &quotient), (poly, &odd, &by_odd)]
        {
            let fraction = Fraction { numerator: numerator.clone(), divisor: divisor.clone() };
            let division = Rc::new((fraction, quotient.clone()));
            if self.divisions.len() < MAX_DIVISIONS && !self.divisions.contains(&division) {
                self.divisions.push(division);
            }
        }
        Ok(quotient)
    }

    fn reduced_floor(&mut self, poly: &Poly, divisor: &BigInt, steps: u32) -> Calculated<Poly> {
        let (quotient, rest) = poly.reduce(divisor);
        let simpler = if steps > 0 { self.simpler_floor(&rest, divisor, steps - 1)? } else { None };
        Ok(quotient + &simpler.map_or_else(|| self.floor_atom(rest, divisor), Ok)?)
    }

    fn simpler_floor(&mut self, poly: &Poly, divisor: &BigInt, steps: u32) -> Calculated<Option<Poly>> {
        // On an atom with two values, any function is linear.
        if let Some(atom) = poly.sole_atom()
            && let Range { low, high } = self.range(atom).clone()
            && (&high - &low).is_one()
        {
            let at = |value: &BigInt| (poly.coefficient(&[atom]) * value + poly.coefficient(&[])).div_floor(divisor);
            return Ok(Some(Poly::atom(atom).plus(-&low).scaled(&(at(&high) - at(&low))).plus(at(&low))));
        }
        // Low summands that never carry into a common factor drop out with it.
        let mut factors: Vec<BigInt> = poly.varying().map(|(_, coefficient)| coefficient.gcd(divisor)).collect();
        factors.push(factors.iter().fold(divisor.clone(), |gcd, factor| gcd.gcd(factor)));
        factors.sort_unstable();
        factors.dedup();
        for factor in factors.iter().rev().filter(|factor| !factor.is_one()) {
            if let Some(inner) = self.exact_floor(poly, factor)? {
                return self.floor_within(&inner, &(divisor / factor), steps).map(Some);
            }
        }
        let unit = poly.varying().rev().filter(|(monomial, weight)| {
            // A true division keeps the sign that it rounds by.
            let is_bit = |range: &Range| range.magnitude().is_one();
            monomial.len() == 1 && weight.abs().is_one() && !(self.dividing && is_bit(self.range(monomial[0])))
        });
        if let Some((atom, sign, inner)) = { unit }.find_map(|(m, sign)| Some((m[0], sign, self.origin(m[0])?))) {
            let rounding = if sign.is_negative() { &inner.divisor - 1 } else { BigInt::zero() };
            let others = (poly.clone() - &Poly::atom(atom).scaled(sign)).scaled(&inner.divisor);
            let flat = (others + &inner.numerator.scaled(sign)).plus(rounding);
            return self.floor_within(&flat, &(divisor * &inner.divisor), steps).map(Some);
        }
        let leading = poly.varying().find(|(_, coefficient)| *coefficient * 2 != *divisor);
        if leading.is_some_and(|(_, coefficient)| coefficient.is_negative()) {
            let (quotient, rest) = (-poly.clone()).plus(divisor - 1).reduce(divisor);
            return Ok(Some(-(quotient + &self.floor_atom(rest, divisor)?)));
        }
        Ok(None)
    }

    fn floor_atom(&mut self, numerator: Poly, divisor: &BigInt) -> Calculated<Poly> {
        let range = self.bounds(&numerator)?.floor(divisor);
        // A quotient with two values is a comparison, which no longer depends on the divisor.
        let excess = numerator.clone().plus(-&range.high * divisor);
        if let Some((factor, core, offset)) = excess.primitive().filter(|_| (&range.high - &range.low).is_one()) {
            let (flipped, high) = (factor.is_negative(), range.high);
            // `excess` lies in `-divisor..divisor`, and is negative just when `-excess - 1` is not.
            let (excess, offset) = if flipped { ((-excess).plus(-1), -offset - 1) } else { (excess, offset) };
            let meaning = Meaning::Negative(core.plus(offset.div_floor(&factor.abs())));
            let fraction = Fraction { numerator: (-excess).plus(divisor - 1), divisor: divisor.clone() };
            let negative = self.atom(meaning, Range::new(0, 1), Some(fraction))?;
            return Ok(if flipped { negative.plus(high - 1) } else { (-negative).plus(high) });
        }
        let meaning = Meaning::Floor(numerator.clone(), divisor.clone());
        self.atom(meaning, range, Some(Fraction { numerator, divisor: divisor.clone() }))
    }

    /// `poly / power` as the true division that a multiplication by a magic number stands for.
    fn imitated_division(&mut self, poly: &Poly, power: &BigInt) -> Calculated<Option<Poly>> {
        // For a negative magic number.
        let opposite = (-poly.clone()).plus(power - 1);
        for division in self.divisions.clone() {
            if let Some(difference) = self.difference_of_floors(poly, power, &division.0)? {
                return Ok(Some(difference + &division.1));
            }
            if let Some(difference) = self.difference_of_floors(&opposite, power, &division.0)? {
                return Ok(Some(-(difference + &division.1)));
            }
        }
        // With no division to compare with, the magic number itself suggests the divisor.
        let Some((factor, core, offset)) = poly.primitive() else { return Ok(None) };
        let numerator = core.scaled(&factor.signum()).plus(nearest(&offset, &factor.abs()));
        let guess = Fraction { numerator, divisor: nearest(power, &factor.abs()) };
        if guess.divisor > BigInt::one()
            && !is_power_of_two(&guess.divisor)
            && let Some(difference) = self.difference_of_floors(poly, power, &guess)?
        {
            return Ok(Some(difference + &self.floor(&guess.numerator, &guess.divisor)?));
        }
        Ok(None)
    }

    /// `[n / p] - [y / d]`, if the error of `n / p` as an estimate is small enough to fix it.
    ///
    /// Write `n d - y p = p d q + e` and `y = d [y / d] + r`. Then the difference is
    /// `q + [(p r + e) / (p d)]`, and the last summand must be the same for all values.
    fn difference_of_floors(&mut self, n: &Poly, p: &BigInt, division: &Fraction) -> Calculated<Option<Poly>> {
        let (y, d) = (&division.numerator, &division.divisor);
        self.spend(n.len() + y.len())?;
        let (both, excess) = (p * d, n.scaled(d) - &y.scaled(p));
        let (Some((base, weight)), Some((factor, core, offset))) = (y.varying().next(), y.primitive()) else {
            return Ok(None);
        };
        // Choose `q` so that `e` is a small multiple of `y`, if it can be.
        let slope = excess.coefficient(base) - nearest(&excess.coefficient(base), &both) * &both;
        let scaled = excess.scaled(weight) - &y.scaled(&slope);
        let q = scaled.map(|_, coefficient| coefficient / (&both * weight));
        let (q, range) = match (excess.clone() - &q.scaled(&both)).primitive() {
            Some((e_factor, e_core, e_offset)) if e_core == core => {
                // Then `p r + e` is linear in `r` and `[y / d]`, and so has its extremes at the corners
                // of their region: at the ends of the range of `y`, or next to its outermost multiples of `d`.
                let Range { low, high } = self.bounds(y)?;
                let (first, last) = (low.div_floor(d) * d + d, high.div_floor(d) * d);
                let corners = [&first - 1, first, &last - 1, last];
                let at = |y: &BigInt| {
                    Range::point(p * y.mod_floor(d) + &e_offset + (&e_factor * (y - &offset)).div_floor(&factor))
                };
                let inner = corners.iter().filter(|&y| (&low..=&high).contains(&y));
                (q, inner.fold(at(&low).hull(&at(&high)), |all, y| all.hull(&at(y))))
            }
            _ => {
                let (q, e) = excess.reduce(&both);
                if e.varying().any(|(_, coefficient)| coefficient.abs() >= p * 2) {
                    return Ok(None);
                }
                (q, self.bounds(&e).map(|e| Range::new(e.low, e.high + p * (d - 1)))?)
            }
        };
        Ok(range.floor(&both).value().map(|constant| q.plus(constant.clone())))
    }
}
