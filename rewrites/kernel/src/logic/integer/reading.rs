//! Reads terms as polynomials.
//!
//! Soundness: a term of `w` bits gets a *residue*: a polynomial that equals its value modulo `2^w`. Sums and
//! products of residues are residues. Any other operator first makes its operands exact.

use std::rc::Rc;

use iotsv_iots::term::{MAX_WIDTH, mask, signed};
use iotsv_iots::{Dag, Node, Op, Term};
use num_bigint::BigInt;
use num_traits::{Signed, Zero};
use rustc_hash::{FxHashMap, FxHashSet};

use super::poly::{Poly, Range, power_of_two};
use super::ring::{Calculated, Meaning, Ring};

/// Bitwise operations are read in parts of this many bits, as a 32-bit machine does them.
const LIMB: u32 = 32;

pub struct Reader<'a> {
    dag: &'a Dag,
    pub ring: Ring,
    opaque: FxHashSet<Term>,
    /// The terms that are read with their sign. If opaque, they are simplest as signed atoms.
    signed_uses: FxHashSet<Term>,
    /// For a read that lies within a wider one: that read, and the bit at which it starts there.
    containers: FxHashMap<Term, (Term, u32)>,
    assumed: FxHashMap<Term, bool>,
    residues: FxHashMap<Term, Rc<Poly>>,
    /// The terms whose highest bit was needed and is not known, with that bit.
    pub undecided: Vec<(Term, Poly)>,
}

/// Whether the integer reading looks into the operands of `node`.
pub fn is_arithmetic(node: &Node) -> bool {
    use Op::*;
    node.width <= MAX_WIDTH
        && matches!(
            node.op,
            Not | And
                | Or
                | Xor
                | Add
                | Mul
                | UDiv
                | URem
                | SDiv
                | SRem
                | Eq
                | Ult
                | Slt
                | Ite
                | Extract(_)
                | Concat
                | SExt
                | Tag(_)
        )
}

impl<'a> Reader<'a> {
    pub fn new(dag: &'a Dag, opaque: &[Term], work: u64) -> Reader<'a> {
        let (ring, opaque) = (Ring::with_work(work), opaque.iter().copied().collect());
        Reader {
            dag,
            ring,
            opaque,
            signed_uses: FxHashSet::default(),
            containers: FxHashMap::default(),
            assumed: FxHashMap::default(),
            residues: FxHashMap::default(),
            undecided: Vec::new(),
        }
    }

    /// The terms at and below `roots` that have no residue yet, operands first.
    fn unread(&self, roots: &[Term]) -> Vec<Term> {
        let (mut pending, mut seen) = (roots.to_vec(), FxHashSet::default());
        while let Some(term) = pending.pop() {
            if !self.residues.contains_key(&term) && seen.insert(term) && self.is_open(term) {
                pending.extend(self.dag[term].args());
            }
        }
        let mut terms: Vec<Term> = seen.into_iter().collect();
        terms.sort_unstable();
        terms
    }

    fn is_open(&self, term: Term) -> bool {
        is_arithmetic(&self.dag[term]) && !self.opaque.contains(&term)
    }

    /// Looks over all that will be read, before any of it is.
    pub fn survey(&mut self, roots: &[Term]) {
        let (mut signed, mut unsigned) = (FxHashSet::default(), FxHashSet::default());
        let terms = self.unread(roots);
        for node in terms.iter().map(|&term| &self.dag[term]) {
            match node.op {
                Op::SExt | Op::Slt | Op::SDiv | Op::SRem => signed.extend(node.args()),
                Op::Concat | Op::UDiv | Op::URem => unsigned.extend(node.args().last()),
                _ => {}
            }
        }
        self.signed_uses = signed.difference(&unsigned).copied().filter(|&term| self.dag[term].width > 1).collect();
        let mut reads: Vec<Term> = terms.into_iter().filter(|&term| self.dag[term].op == Op::Select).collect();
        reads.sort_by_key(|&read| std::cmp::Reverse(self.dag[read].width));
        for &read in &reads {
            let mut wider = reads.iter().take_while(|&&other| self.dag[other].width > self.dag[read].width);
            let container = wider.find_map(|&other| Some((other, self.position_within(read, other)?)));
            self.containers.extend(container.map(|container| (read, container)));
        }
    }

    /// The bit of the read `outer` from which it holds all of the read `inner`.
    fn position_within(&self, inner: Term, outer: Term) -> Option<u32> {
        let (inner, outer) = (&self.dag[inner], &self.dag[outer]);
        let (address, start) = (&self.dag[inner.arg(1)], &self.dag[outer.arg(1)]);
        let offset = u32::try_from(address.value()?.checked_sub(start.value()?)?).ok()?.checked_mul(8)?;
        let is_alike = inner.arg(0) == outer.arg(0) && address.width == start.width;
        (is_alike && offset <= outer.width.checked_sub(inner.width)?).then_some(offset)
    }

    /// The atom for a term whose operands are not looked into.
    fn atom(&mut self, term: Term) -> Calculated<Poly> {
        let width = self.dag[term].width;
        if self.signed_uses.contains(&term) {
            self.ring.atom(Meaning::Signed(term, width), Range::signed(width), None)
        } else {
            self.ring.atom(Meaning::Word(term), Range::unsigned(width), None)
        }
    }

    /// Finds the residues of `roots`. Divisions go first, so that their imitations are recognised.
    pub fn read(&mut self, roots: &[Term]) -> Calculated<()> {
        let all = self.unread(roots);
        let divides = |term: &&Term| matches!(self.dag[**term].op, Op::UDiv | Op::URem | Op::SDiv | Op::SRem);
        let divisions: Vec<Term> = all.iter().filter(divides).copied().collect();
        let first: Vec<Term> = divisions.iter().flat_map(|&division| self.unread(&[division])).collect();
        self.ring.spend(first.len())?;
        for term in first.into_iter().chain(all) {
            if !self.residues.contains_key(&term) {
                let residue = self.compute(term)?;
                self.ring.spend(residue.len())?;
                self.residues.insert(term, Rc::new(residue));
            }
        }
        Ok(())
    }

    /// The residue of a term that has been read.
    pub fn residue(&self, term: Term) -> Poly {
        Poly::clone(&self.residues[&term])
    }

    fn modulo(&mut self, poly: Poly, bits: u32) -> Calculated<Poly> {
        let modulus = power_of_two(bits);
        let multiple = self.ring.floor(&poly, &modulus)?.scaled(&modulus);
        let value = poly - &multiple;
        self.ring.record(&value, &Range::unsigned(bits))?;
        Ok(value)
    }

    fn unsigned(&mut self, term: Term) -> Calculated<Poly> {
        self.modulo(self.residue(term), self.dag[term].width)
    }

    /// The highest bit of a term.
    fn sign(&mut self, term: Term) -> Calculated<Poly> {
        let (value, half) = (self.unsigned(term)?, power_of_two(self.dag[term].width - 1));
        let bit = self.ring.floor(&value, &half)?;
        if bit.value().is_none() {
            self.undecided.push((term, bit.clone()));
        }
        Ok(bit)
    }

    fn signed(&mut self, term: Term) -> Calculated<Poly> {
        let (residue, width) = (self.residue(term), self.dag[term].width);
        let modulus = power_of_two(width);
        if let Some(wraps) = self.ring.exact_floor(&residue.clone().plus(power_of_two(width - 1)), &modulus)? {
            return Ok(residue - &wraps.scaled(&modulus));
        }
        let value = self.unsigned(term)? - &self.sign(term)?.scaled(&modulus);
        self.ring.record(&value, &Range::signed(width))?;
        Ok(value)
    }

    fn exact(&mut self, node: &Node) -> Calculated<(Poly, Poly)> {
        let view = if matches!(node.op, Op::Slt | Op::SDiv | Op::SRem) { Self::signed } else { Self::unsigned };
        Ok((view(self, node.arg(0))?, view(self, node.arg(1))?))
    }

    fn compute(&mut self, term: Term) -> Calculated<Poly> {
        let node = self.dag[term];
        let (a, b, width) = (node.arg(0), node.arg(1), node.width);
        if let Some(&holds) = self.assumed.get(&term) {
            return Ok(Poly::constant(u8::from(holds)));
        }
        Ok(match node.op {
            Op::Const(bits) if width == 1 => Poly::constant(bits.get()),
            Op::Const(bits) => Poly::constant(signed(bits.get(), width)),
            _ if !self.is_open(term) => {
                let (whole, low) = self.containers.get(&term).copied().unwrap_or((term, 0));
                let value = self.atom(whole)?;
                self.ring.floor(&value, &power_of_two(low))?
            }
            Op::Tag(_) => self.residue(a),
            Op::Not => (-self.residue(a)).plus(if width == 1 { 1 } else { -1 }),
            Op::Add => self.ring.add(&self.residues[&a], &self.residues[&b])?,
            Op::Mul => {
                let product = self.ring.multiply(&self.residues[&a], &self.residues[&b])?;
                let huge = product.iter().any(|(_, coefficient)| coefficient.bits() > u64::from(width) + 1);
                if huge { product.reduce(&power_of_two(width)).1 } else { product }
            }
            Op::Concat => self.residue(a).scaled(&power_of_two(self.dag[b].width)) + &self.unsigned(b)?,
            Op::SExt => self.signed(a)?,
            Op::Extract(low) if low + 1 == self.dag[a].width => self.sign(a)?,
            Op::Extract(low) => self.ring.floor(&self.residues[&a], &power_of_two(low))?,
            Op::Ult | Op::Slt => {
                let (x, y) = self.exact(&node)?;
                let difference = self.ring.add(&x, &-y)?;
                let less = -self.ring.floor(&difference, &power_of_two(self.dag[a].width))?;
                self.ring.record(&less, &Range::unsigned(1))?;
                less
            }
            Op::Eq => {
                let difference = self.difference(a, b)?;
                self.ring.negative(&difference.clone().plus(-1))? - &self.ring.negative(&difference)?
            }
            Op::Ite => {
                let (condition, then, otherwise) = (self.sign(a)?, self.residue(b), self.residue(node.arg(2)));
                let range = self.ring.bounds(&then)?.hull(&self.ring.bounds(&otherwise)?);
                let choice = self.ring.multiply(&condition, &(then - &otherwise))? + &otherwise;
                self.ring.record(&choice, &range)?;
                choice
            }
            Op::And => self.shared_bits(a, b)?,
            Op::Or | Op::Xor => {
                let (x, y) = self.exact(&node)?;
                let bits = self.ring.bounds(&x)?.hull(&self.ring.bounds(&y)?).high.bits();
                let result = x + &y - &self.shared_bits(a, b)?.scaled(&BigInt::from(1 + u8::from(node.op == Op::Xor)));
                self.ring.record(&result, &Range::unsigned(bits as u32))?;
                result
            }
            _ => self.divide(&node)?,
        })
    }

    /// A polynomial that is zero just when two terms are equal.
    fn difference(&mut self, a: Term, b: Term) -> Calculated<Poly> {
        let modulus = power_of_two(self.dag[a].width);
        let difference = self.ring.add(&self.residues[&a], &-self.residue(b))?;
        for candidate in [difference.clone(), difference.reduce(&modulus).1] {
            if self.ring.bounds(&candidate)?.magnitude() < modulus {
                return Ok(candidate);
            }
        }
        Ok(self.unsigned(a)? - &self.unsigned(b)?)
    }

    fn divide(&mut self, node: &Node) -> Calculated<Poly> {
        let (dividend, divisor) = self.exact(node)?;
        let (above, below) = (self.ring.bounds(&dividend)?, self.ring.bounds(&divisor)?);
        let is_signed = matches!(node.op, Op::SDiv | Op::SRem);
        let quotient = match divisor.value() {
            Some(divisor) if divisor.is_zero() => Poly::default(),
            Some(divisor) => {
                let negative = if is_signed { self.sign(node.arg(0))? } else { Poly::default() };
                let biased = negative.scaled(&(divisor.abs() - 1)) + &dividend;
                self.ring.floor(&biased, &divisor.abs())?.scaled(&divisor.signum())
            }
            None => {
                let largest = above.magnitude();
                let natural = !above.low.is_negative() && !below.low.is_negative();
                let range = Range::new(if natural { BigInt::zero() } else { -&largest }, largest);
                self.ring.atom(Meaning::Quotient(dividend.clone(), divisor.clone()), range, None)?
            }
        };
        let remainder = dividend - &self.ring.multiply(&quotient, &divisor)?;
        if matches!(node.op, Op::UDiv | Op::SDiv) {
            return Ok(quotient);
        }
        self.ring.record(&remainder, &above.hull(&Range::point(0)))?;
        if below.meet(&Range::point(0)).is_none() {
            self.ring.record(&remainder, &Range::new(1 - below.magnitude(), below.magnitude() - 1))?;
        }
        Ok(remainder)
    }

    /// The exact value of `a & b`.
    fn shared_bits(&mut self, a: Term, b: Term) -> Calculated<Poly> {
        let width = self.dag[a].width;
        for (selector, other) in [(b, a), (a, b)] {
            if let Some(value) = self.dag[selector].value() {
                return self.masked(other, value);
            }
            let node = self.dag[selector];
            if width == 1 || node.op == Op::SExt && self.dag[node.arg(0)].width == 1 {
                let (bit, value) = (self.sign(selector)?, self.unsigned(other)?);
                return self.ring.multiply(&bit, &value);
            }
        }
        let mut all = Poly::default();
        for low in (0..width).step_by(LIMB as usize) {
            let bits = LIMB.min(width - low);
            let (x, y) = (self.field(a, low, bits)?, self.field(b, low, bits)?);
            all = all + &self.shared_limb(x, y, bits)?.scaled(&power_of_two(low));
        }
        Ok(all)
    }

    fn shared_limb(&mut self, x: Poly, y: Poly, bits: u32) -> Calculated<Poly> {
        let highest = [self.ring.bounds(&x)?.high, self.ring.bounds(&y)?.high];
        for (one, other, highest) in [(&x, &y, &highest[0]), (&y, &x, &highest[1])] {
            if one.value() == Some(mask(bits).into()) {
                return Ok(other.clone());
            }
            if self.ring.divides(&power_of_two(highest.bits() as u32), other)? {
                return Ok(Poly::default());
            }
        }
        let range = Range::new(0, highest.into_iter().fold(mask(bits).into(), BigInt::min));
        self.ring.atom(if x < y { Meaning::And(x, y) } else { Meaning::And(y, x) }, range, None)
    }

    fn field(&mut self, term: Term, low: u32, bits: u32) -> Calculated<Poly> {
        let shifted = self.ring.floor(&self.residues[&term], &power_of_two(low))?;
        self.modulo(shifted, bits)
    }

    fn masked(&mut self, term: Term, mut selected: u128) -> Calculated<Poly> {
        let mut all = Poly::default();
        while selected != 0 {
            let low = selected.trailing_zeros();
            let bits = (selected >> low).trailing_ones();
            all = all + &self.field(term, low, bits)?.scaled(&power_of_two(low));
            selected &= !mask(low + bits);
        }
        Ok(all)
    }

    /// Assumes that the highest bit of `term` is `set`. For a condition, that is its value.
    pub fn assume(&mut self, term: Term, set: bool) -> Calculated<()> {
        let mut pending = vec![(term, set)];
        while let Some((term, set)) = pending.pop() {
            let node = self.dag[term];
            self.ring.spend(1)?;
            match node.op {
                Op::Not => pending.push((node.arg(0), !set)),
                Op::And if set => pending.extend([(node.arg(1), true), (node.arg(0), true)]),
                Op::Extract(low) if low + node.width == self.dag[node.arg(0)].width => pending.push((node.arg(0), set)),
                Op::SExt => pending.push((node.arg(0), set)),
                _ => self.assume_sign(term, set)?,
            }
        }
        Ok(())
    }

    fn assume_sign(&mut self, term: Term, set: bool) -> Calculated<()> {
        let node = self.dag[term];
        self.read(&[term])?;
        let (bit, value) = (self.sign(term)?, self.unsigned(term)?);
        let half = Range::unsigned(node.width - 1);
        self.ring.assume(&bit, &Range::point(u8::from(set)))?;
        self.ring.assume(&value, &half.shifted(&(power_of_two(node.width - 1) * u8::from(set))))?;
        if matches!(node.op, Op::Eq | Op::Ult | Op::Slt) && self.is_open(term) {
            self.assume_comparison(&node, set)?;
        }
        if node.width == 1 {
            self.assumed.insert(term, set);
        }
        self.residues.clear();
        self.ring.divisions.clear();
        Ok(())
    }

    fn assume_comparison(&mut self, node: &Node, holds: bool) -> Calculated<()> {
        let (a, b) = (node.arg(0), node.arg(1));
        let modulus = power_of_two(self.dag[a].width);
        match (node.op, holds) {
            (Op::Eq, false) => return Ok(()),
            (Op::Eq, true) => {
                for view in [Self::unsigned, Self::signed] {
                    let (x, y) = (view(self, a)?, view(self, b)?);
                    let ranges = [self.ring.bounds(&y)?, self.ring.bounds(&x)?];
                    self.ring.assume(&x, &ranges[0])?;
                    self.ring.assume(&y, &ranges[1])?;
                }
                let difference = self.difference(a, b)?;
                self.ring.assume_zero(&difference)?;
            }
            _ => {
                let (x, y) = self.exact(node)?;
                self.ring.assume(&(x - &y), &if holds { Range::new(-modulus, -1) } else { Range::new(0, modulus) })?;
            }
        }
        match self.dag[b].value() {
            Some(bound) if holds && node.op != Op::Slt => self.assume_short(a, 128 - bound.leading_zeros()),
            _ => Ok(()),
        }
    }

    /// Assumes that `term` is below `2^bits`: so are the operands of an `Or`.
    fn assume_short(&mut self, term: Term, bits: u32) -> Calculated<()> {
        let mut pending = vec![(term, bits)];
        while let Some((term, bits)) = pending.pop() {
            let (node, value) = (self.dag[term], self.unsigned(term)?);
            self.ring.assume(&value, &Range::unsigned(bits))?;
            match node.op {
                _ if !self.is_open(term) => {}
                Op::Or => pending.extend([(node.arg(0), bits), (node.arg(1), bits)]),
                Op::Extract(low) if low + node.width == self.dag[node.arg(0)].width => {
                    pending.push((node.arg(0), bits + low))
                }
                _ => {}
            }
        }
        Ok(())
    }
}
