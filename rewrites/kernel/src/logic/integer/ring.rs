//! The atoms of polynomials, and what is known about the values of both.
//!
//! Soundness: each atom stands for one integer function of the terms' variables, and never changes its
//! meaning. Every range recorded here holds wherever the assumptions made so far hold, so an empty
//! one shows that they never do.

use std::rc::Rc;

use iotsv_iots::Term;
use num_bigint::BigInt;
use num_traits::{One, Signed, Zero};
use rustc_hash::FxHashMap;

use super::poly::{Atom, Monomial, Poly, Range};

/// A larger or higher product keeps its factors as atoms.
const MAX_PRODUCT: usize = 400;
const MAX_DEGREE: usize = 8;
/// How many quotients one bound looks into, and how far one constraint is passed on.
const MAX_EXPANSIONS: usize = 16;
const MAX_PROPAGATION: u32 = 4;

/// Why a calculation ends early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GiveUp {
    /// The assumptions cannot all hold.
    Contradiction,
    OutOfWork,
}

pub type Calculated<T> = Result<T, GiveUp>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Meaning {
    /// A term's bits as an unsigned number.
    Word(Term),
    /// The same as a signed number, for a term of this width.
    Signed(Term, u32),
    /// A polynomial that is not multiplied out.
    Whole(Poly),
    /// A quotient by a positive constant, rounded down.
    Floor(Poly, BigInt),
    /// One if the polynomial is negative, else zero.
    Negative(Poly),
    /// A quotient rounded toward zero; zero if the divisor is.
    Quotient(Poly, Poly),
    /// The bits that two natural numbers share.
    And(Poly, Poly),
}

/// `numerator / divisor`, rounded down. The divisor is positive.
#[derive(Debug, PartialEq, Eq)]
pub struct Fraction {
    pub numerator: Poly,
    pub divisor: BigInt,
}

struct AtomInfo {
    meaning: Rc<Meaning>,
    range: Range,
    /// Equal to the atom, and over lower atoms.
    fraction: Option<Rc<Fraction>>,
    /// The same, as the quotient that was asked for before it was simplified.
    origin: Option<Rc<Fraction>>,
    /// Equal to the atom by an assumption.
    replacement: Option<Poly>,
}

#[derive(Default)]
pub struct Ring {
    atoms: Vec<AtomInfo>,
    numbers: FxHashMap<Rc<Meaning>, Atom>,
    /// Ranges of primitive polynomials, beyond what their atoms' ranges show.
    known: FxHashMap<Poly, Range>,
    bounds: FxHashMap<Poly, Range>,
    /// Polynomials that assumptions make zero.
    zeros: Vec<Poly>,
    /// The divisions by other numbers than powers of two, which a multiplication may imitate, with their quotients.
    pub divisions: Vec<Rc<(Fraction, Poly)>>,
    /// Whether such a division is being brought into normal form.
    pub dividing: bool,
    /// The quotients whose remainders assumptions speak of.
    pub pinned: Vec<Atom>,
    /// How many more monomials may be handled.
    pub work: u64,
}

impl Ring {
    pub fn with_work(work: u64) -> Ring {
        Ring { work, ..Ring::default() }
    }

    pub fn spend(&mut self, work: usize) -> Calculated<()> {
        self.work = self.work.checked_sub(work as u64 + 1).ok_or(GiveUp::OutOfWork)?;
        Ok(())
    }

    /// The atom for `meaning`, whose value lies in `range` and equals `fraction`.
    pub fn atom(&mut self, meaning: Meaning, range: Range, fraction: Option<Fraction>) -> Calculated<Poly> {
        let atom = self.numbers.get(&meaning).copied().unwrap_or_else(|| {
            let (meaning, atom) = (Rc::new(meaning), self.atoms.len() as Atom);
            self.numbers.insert(meaning.clone(), atom);
            self.atoms.push(AtomInfo {
                meaning,
                range: range.clone(),
                fraction: fraction.map(Rc::new),
                origin: None,
                replacement: None,
            });
            atom
        });
        let entry = &mut self.atoms[atom as usize];
        entry.range = entry.range.meet(&range).ok_or(GiveUp::Contradiction)?;
        let fixed = entry.range.value().cloned().map(Poly::constant);
        Ok(fixed.or_else(|| entry.replacement.clone()).unwrap_or_else(|| Poly::atom(atom)))
    }

    pub fn fraction(&self, atom: Atom) -> Option<Rc<Fraction>> {
        self.atoms[atom as usize].fraction.clone()
    }

    pub fn origin(&self, atom: Atom) -> Option<Rc<Fraction>> {
        self.atoms[atom as usize].origin.clone().or_else(|| self.fraction(atom))
    }

    /// The number that the next new atom will get.
    pub fn next_atom(&self) -> Atom {
        self.atoms.len() as Atom
    }

    /// Notes that `quotient` equals `fraction`, if it is plus or minus one atom from `new` up, and older ones.
    pub fn note_origin(&mut self, quotient: &Poly, fraction: Fraction, new: Atom) {
        let mut fresh = quotient.varying().filter(|(monomial, _)| monomial[0] >= new);
        if let (Some((monomial, sign)), None) = (fresh.next(), fresh.next())
            && let (&[atom], true) = (&monomial[..], sign.abs().is_one())
        {
            let Fraction { numerator, divisor } = fraction;
            let others = quotient.clone() - &Poly::atom(atom).scaled(sign);
            let rounding = if sign.is_negative() { &divisor - 1 } else { BigInt::zero() };
            let numerator = (numerator - &others.scaled(&divisor)).scaled(sign).plus(rounding);
            self.atoms[atom as usize].origin = Some(Rc::new(Fraction { numerator, divisor }));
        }
    }

    pub fn range(&self, atom: Atom) -> &Range {
        &self.atoms[atom as usize].range
    }

    /// The atoms that an atom is defined by.
    pub fn parts(&self, atom: Atom) -> Vec<Atom> {
        let mut parts = match &*self.atoms[atom as usize].meaning {
            Meaning::Word(_) | Meaning::Signed(..) => Vec::new(),
            Meaning::Whole(a) | Meaning::Floor(a, _) | Meaning::Negative(a) => a.atoms().collect(),
            Meaning::Quotient(a, b) | Meaning::And(a, b) => a.atoms().chain(b.atoms()).collect(),
        };
        parts.extend(self.origin(atom).iter().flat_map(|origin| origin.numerator.atoms()));
        parts
    }

    /// `poly` as one atom, unless it is a constant.
    pub fn whole(&mut self, poly: &Poly) -> Calculated<Poly> {
        let range = self.bounds(poly)?;
        self.atom(Meaning::Whole(poly.clone()), range, None)
    }

    pub fn multiply(&mut self, a: &Poly, b: &Poly) -> Calculated<Poly> {
        let large = a.len().min(b.len()) > 1 && a.len() * b.len() > MAX_PRODUCT;
        if large || a.degree().min(b.degree()) > 0 && a.degree() + b.degree() > MAX_DEGREE {
            return Ok(self.whole(a)?.times(&self.whole(b)?, |_| false));
        }
        self.spend(a.len() * b.len())?;
        let product = a.times(b, |atom| !self.range(atom).low.is_negative() && self.range(atom).high <= BigInt::one());
        if a.value().is_none() && b.value().is_none() {
            let range = self.bounds(a)?.times(&self.bounds(b)?);
            self.record(&product, &range)?;
        }
        Ok(product)
    }

    pub fn add(&mut self, a: &Poly, b: &Poly) -> Calculated<Poly> {
        let (first, second, sum) = (self.rough_bounds(a)?, self.rough_bounds(b)?, a.clone() + b);
        self.record(&sum, &Range::new(first.low + second.low, first.high + second.high))?;
        Ok(sum)
    }

    /// A range for `poly` that looks into no atom.
    fn rough_bounds(&self, poly: &Poly) -> Calculated<Range> {
        self.recorded(poly, self.interval(poly, &[]))
    }

    /// A range for `poly` from those of its atoms, where `others` gives those beyond the ring's own.
    fn interval(&self, poly: &Poly, others: &[Range]) -> Range {
        let of_atom = |atom: Atom| match (atom as usize).checked_sub(self.atoms.len()) {
            Some(other) => &others[other],
            None => self.range(atom),
        };
        poly.iter().fold(Range::point(0), |sum, (monomial, coefficient)| {
            let part = match monomial[..] {
                [atom] => of_atom(atom).scaled(coefficient),
                _ => monomial.iter().fold(Range::point(coefficient.clone()), |all, &atom| all.times(of_atom(atom))),
            };
            Range::new(sum.low + part.low, sum.high + part.high)
        })
    }

    /// `range` for `poly`, narrowed by what was recorded about it.
    fn recorded(&self, poly: &Poly, range: Range) -> Calculated<Range> {
        if !self.known.is_empty()
            && let Some((factor, core, offset)) = poly.primitive()
            && let Some(known) = self.known.get(&core)
        {
            return range.meet(&known.scaled(&factor).shifted(&offset)).ok_or(GiveUp::Contradiction);
        }
        Ok(range)
    }

    /// A range for `poly`. A quotient `n / d` is `(n - r) / d` for a remainder `r` from 0 to `d - 1`:
    /// writing it so, highest first, lets it cancel against the atoms that it came from.
    pub fn bounds(&mut self, poly: &Poly) -> Calculated<Range> {
        self.spend(poly.len())?;
        if poly.varying().nth(1).is_none() && poly.degree() < 2 {
            return Ok(self.interval(poly, &[]));
        }
        if let Some(range) = self.bounds.get(poly) {
            return self.recorded(poly, range.clone());
        }
        let mut best = self.rough_bounds(poly)?;
        let (mut scaled, mut scale, mut remainders) = (poly.clone(), BigInt::one(), Vec::new());
        while remainders.len() < MAX_EXPANSIONS && scaled.len() <= MAX_PRODUCT {
            let expandable = |&atom: &Atom| self.atoms.get(atom as usize).is_some_and(|entry| entry.fraction.is_some());
            let Some((atom, fraction)) =
                scaled.atoms().filter(expandable).max().and_then(|a| Some((a, self.fraction(a)?)))
            else {
                break;
            };
            let Fraction { numerator, divisor } = &*fraction;
            let remainder = numerator.clone() - &Poly::atom(atom).scaled(divisor);
            let multiple = numerator.clone() - &Poly::atom((self.atoms.len() + remainders.len()) as Atom);
            remainders.push(self.recorded(&remainder, Range::new(0, divisor - 1))?);
            // Each round multiplies by the divisor, and turns one factor `divisor * atom` into `multiple`.
            while scaled.atoms().any(|other| other == atom) {
                let (mut without, mut with) = (Poly::default(), Poly::default());
                for (monomial, coefficient) in scaled.iter() {
                    let mut others = Monomial::clone(monomial);
                    match monomial.iter().position(|&other| other == atom).map(|at| others.remove(at)) {
                        Some(_) => with.accumulate(others, coefficient.clone()),
                        None => without.accumulate(others, coefficient * divisor),
                    }
                }
                self.spend(without.len() + with.len() * multiple.len())?;
                scaled = without + &with.times(&multiple, |_| false);
                scale *= divisor;
            }
            let range = self.interval(&scaled, &remainders).divided(&scale);
            best = range.and_then(|range| range.meet(&best)).ok_or(GiveUp::Contradiction)?;
        }
        self.bounds.insert(poly.clone(), best.clone());
        Ok(best)
    }

    /// Records that `poly` lies in `range`, and gives the primitive form of that.
    pub fn record(&mut self, poly: &Poly, range: &Range) -> Calculated<Option<(Poly, Range)>> {
        self.spend(poly.len())?;
        let before = self.rough_bounds(poly)?;
        let range = range.meet(&before).ok_or(GiveUp::Contradiction)?;
        let Some((factor, core, offset)) = poly.primitive().filter(|_| range != before) else { return Ok(None) };
        let range = range.shifted(&-offset).divided(&factor).ok_or(GiveUp::Contradiction)?;
        match core.sole_atom() {
            Some(atom) => self.atoms[atom as usize].range = range.clone(),
            None => drop(self.known.insert(core.clone(), range.clone())),
        }
        Ok(Some((core, range)))
    }

    /// Assumes that `poly` lies in `range`, and passes that on to its atoms.
    pub fn assume(&mut self, poly: &Poly, range: &Range) -> Calculated<()> {
        let range = range.meet(&self.bounds(poly)?).ok_or(GiveUp::Contradiction)?;
        if let Some(atom) =
            poly.atoms().max().filter(|&atom| poly.sole_atom().is_none() && self.fraction(atom).is_some())
        {
            self.pinned.push(atom);
        }
        self.propagate(poly, &range, MAX_PROPAGATION)
    }

    fn propagate(&mut self, poly: &Poly, range: &Range, depth: u32) -> Calculated<()> {
        let Some((core, range)) = self.record(poly, range)?.filter(|_| depth > 0) else { return Ok(()) };
        self.bounds.clear();
        self.zeros.extend(range.value().filter(|_| core.sole_atom().is_none()).map(|value| core.clone().plus(-value)));
        if let Some(atom) = core.sole_atom() {
            let Some(fraction) = self.fraction(atom) else { return Ok(()) };
            let mut numerators = range.scaled(&fraction.divisor);
            numerators.high += &fraction.divisor - 1;
            return self.propagate(&fraction.numerator, &numerators, depth - 1);
        }
        for (monomial, coefficient) in core.varying().filter(|_| core.len() <= 4) {
            let part = Poly::from_iter([(monomial.clone(), coefficient.clone())]);
            let rest = self.bounds(&(core.clone() - &part))?;
            self.propagate(&part, &Range::new(&range.low - rest.high, &range.high - rest.low), depth - 1)?;
        }
        Ok(())
    }

    /// Assumes that `poly` is zero, and from now on writes one of its atoms through the others.
    pub fn assume_zero(&mut self, poly: &Poly) -> Calculated<()> {
        self.assume(poly, &Range::point(0))?;
        let Some((factor, core, offset)) = poly.primitive() else { return Ok(()) };
        let zero = core.plus(offset / factor);

        let solvable = zero.varying().rev().find(|(monomial, coefficient)| {
            monomial.len() == 1 && coefficient.abs().is_one() && zero.atoms().filter(|&a| a == monomial[0]).count() == 1
        });
        if let Some((monomial, sign)) = solvable {
            let atom = monomial[0];
            let replacement = Poly::atom(atom) - &zero.scaled(sign);
            self.record(&replacement, &self.range(atom).clone())?;
            self.atoms[atom as usize].replacement = Some(replacement);
            self.pinned.retain(|&other| other != atom);
        }
        Ok(())
    }

    /// Whether `poly` is always a multiple of `modulus`.
    pub fn divides(&mut self, modulus: &BigInt, poly: &Poly) -> Calculated<bool> {
        let without = |zero: &Poly| {
            let (monomial, unit) = zero.varying().find(|(_, coefficient)| coefficient.abs().is_one())?;
            Some(poly.clone() - &zero.scaled(&(poly.coefficient(monomial) * unit)))
        };
        for poly in self.zeros.iter().filter_map(without).chain([poly.clone()]).collect::<Vec<Poly>>() {
            if let Some(quotient) = self.exact_floor(&poly, modulus)?
                && self.bounds(&(poly - &quotient.scaled(modulus)))?.value().is_some_and(Zero::is_zero)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
impl Ring {
    /// The value of every atom, given those of terms. Asserts all that the ring holds about them.
    pub fn values(&self, mut word: impl FnMut(Term) -> u128) -> Vec<BigInt> {
        use num_integer::Integer;
        let mut values: Vec<BigInt> = Vec::new();
        for entry in &self.atoms {
            let of = |poly: &Poly| poly.evaluate(&values);
            let value = match &*entry.meaning {
                Meaning::Word(term) => word(*term).into(),
                Meaning::Signed(term, width) => iotsv_iots::term::signed(word(*term), *width).into(),
                Meaning::Whole(a) => of(a),
                Meaning::Floor(a, divisor) => of(a).div_floor(divisor),
                Meaning::Negative(a) => of(a).is_negative().into(),
                Meaning::Quotient(a, b) => of(a).checked_div(&of(b)).unwrap_or_default(),
                Meaning::And(a, b) => of(a) & of(b),
            };
            assert!(
                entry.fraction.iter().chain(&entry.origin).all(|it| of(&it.numerator).div_floor(&it.divisor) == value)
            );
            assert!(entry.range.meet(&Range::point(value.clone())).is_some(), "{:?}", entry.meaning);
            values.push(value);
        }
        for (poly, range) in self.known.iter().chain(&self.bounds) {
            assert!(range.meet(&Range::point(poly.evaluate(&values))).is_some(), "{poly:?} is not in {range:?}");
        }
        values
    }
}
