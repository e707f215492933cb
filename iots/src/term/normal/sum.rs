//! Sums and products.
//!
//! A sum is a chain of `Add`s over its atoms in the order of their numbers, each perhaps times a
//! coefficient, with the constant last. A product is a chain of `Mul`s in the same way.

use smallvec::SmallVec;

use super::layout::{Piece, cut, natural};
use super::step::{Found, Step};
use crate::term::{Node, Op, Term, Terms, Width, mask, signed};

/// Longer sums and products keep the shape in which they were built.
const MAX_SUMMANDS: usize = 32;
const MAX_FACTORS: usize = 8;

/// A constant plus multiples of atoms, modulo two to the `width`.
pub(super) struct Sum {
    pub width: Width,
    pub constant: u128,
    pub parts: SmallVec<[(Term, u128); 8]>,
}

impl Sum {
    pub fn new(width: Width) -> Sum {
        Sum { width, constant: 0, parts: SmallVec::new() }
    }

    fn merge(&mut self) {
        let all = mask(self.width);
        self.parts.sort_unstable();
        self.parts.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 = kept.1.wrapping_add(next.1) & all;
            }
            same
        });
        self.parts.retain(|part| part.1 != 0);
        self.constant &= all;
    }
}

impl Terms {
    /// Adds `coefficient * term` to `sum`, unless that makes it too long. `term` may be narrower
    /// than the sum by as many bits as the coefficient has trailing zeros.
    fn gather(&self, sum: &mut Sum, term: Term, coefficient: u128) -> Option<()> {
        let mut pending: SmallVec<[(Term, u128); 8]> = SmallVec::from_slice(&[(term, coefficient)]);
        for _ in 0..4 * MAX_SUMMANDS {
            let Some((term, coefficient)) = pending.pop() else {
                return (sum.parts.len() <= 2 * MAX_SUMMANDS).then_some(());
            };
            let (node, coefficient) = (self.node(term), coefficient & mask(sum.width));
            match node.op {
                _ if coefficient == 0 => {}
                Op::Const(bits) => sum.constant = sum.constant.wrapping_add(coefficient.wrapping_mul(bits.get())),
                Op::Add => pending.extend([(node.arg(0), coefficient), (node.arg(1), coefficient)]),
                Op::Not if node.width > 1 => {
                    sum.constant = sum.constant.wrapping_sub(coefficient);
                    pending.push((node.arg(0), coefficient.wrapping_neg()));
                }
                _ => match self.scaled(term) {
                    (atom, factor) if atom != term => pending.push((atom, coefficient.wrapping_mul(factor))),
                    _ => sum.parts.push((term, coefficient)),
                },
            }
        }
        None
    }

    /// `term` as something times a constant.
    fn scaled(&self, term: Term) -> (Term, u128) {
        let product = self.operands(term, Op::Mul);
        product.and_then(|[atom, factor, ..]| Some((atom, self.value(factor)?))).unwrap_or((term, 1))
    }

    /// The sum of multiples of terms, with equal atoms merged.
    pub(super) fn sum_of(&self, width: Width, multiples: &[(Term, u128)]) -> Option<Sum> {
        let mut sum = Sum::new(width);
        for &(term, coefficient) in multiples {
            self.gather(&mut sum, term, coefficient)?;
        }
        sum.merge();
        // Bits that a coefficient shifts out must not tell atoms apart.
        for _ in 0..3 {
            let mut changed = false;
            for (atom, coefficient) in std::mem::take(&mut sum.parts) {
                let trimmed = self.trim(atom, width - coefficient.trailing_zeros(), width);
                changed |= trimmed != atom;
                self.gather(&mut sum, trimmed, coefficient)?;
            }
            sum.merge();
            if !changed {
                break;
            }
        }
        sum.parts.iter_mut().for_each(|part| part.0 = self.zext(part.0, width));
        (sum.parts.len() <= MAX_SUMMANDS).then_some(sum)
    }

    /// A term with the same low `kept` bits as `atom`: one of `width` bits, or a narrower sum.
    fn trim(&self, atom: Term, kept: Width, width: Width) -> Term {
        let own = self.width(atom);
        let moves_bits = matches!(self.op(atom), Op::Concat | Op::SExt | Op::Extract(_));
        if kept == width || (own == width && !moves_bits && natural(kept) >= width) {
            return atom;
        }
        let low = self.extract(atom, 0, natural(kept).min(own));
        if self.op(low) == Op::Add || self.scaled(low).0 != low {
            return low;
        }
        self.widen(&cut(&self.row(low, false), 0, kept), width)
    }

    pub(super) fn write_sum(&self, sum: &Sum) -> Term {
        let (width, all) = (sum.width, mask(sum.width));
        let constant = sum.constant & all;
        if let [(atom, coefficient)] = sum.parts[..]
            && coefficient == all
            && constant == all
        {
            return self.not(atom);
        }
        let multiple = |&(atom, coefficient): &(Term, u128)| match coefficient {
            1 => atom,
            _ => self.intern(Node::new(Op::Mul, width, &[atom, self.constant(coefficient, width)])),
        };
        let last = (constant != 0 || sum.parts.is_empty()).then(|| self.constant(constant, width));
        let summands = sum.parts.iter().map(multiple).chain(last);
        summands.reduce(|a, b| self.intern(Node::new(Op::Add, width, &[a, b]))).expect("a sum has a summand")
    }

    pub(super) fn simplify_add(&self, a: Term, b: Term) -> Found {
        let width = self.width(a);
        let ((first, c), (second, d)) = (self.split_offset(a), self.split_offset(b));
        let base = match (first, second) {
            (Some(base), None) if !matches!(self.op(base), Op::Not | Op::Mul) => {
                if let Some(high) = self.offset_high_word(base, c.wrapping_add(d)) {
                    return Step::PairWords.gives(high);
                }
                base
            }
            _ => match self.sum_of(width, &[(a, 1), (b, 1)]) {
                Some(sum) => {
                    let paired = Step::PairWords.finds(self.simplify_high_word(&sum));
                    return paired.or_else(|| Step::LinearSum.gives(self.write_sum(&sum)));
                }
                None => match second {
                    Some(second) => self.intern(Node::new(Op::Add, width, &[first?.min(second), first?.max(second)])),
                    None => first?,
                },
            },
        };
        Step::LinearSum.gives(match c.wrapping_add(d) & mask(width) {
            0 => base,
            offset => self.intern(Node::new(Op::Add, width, &[base, self.constant(offset, width)])),
        })
    }

    pub(super) fn simplify_mul(&self, a: Term, b: Term) -> Found {
        let width = self.width(a);
        if let Some(coefficient) = self.value(b) {
            if let Some(aligned) = self.rounded_down(a, coefficient) {
                return Step::KnownLowBits.gives(aligned);
            }
            return Step::LinearSum.gives(self.write_sum(&self.sum_of(width, &[(a, coefficient)])?));
        }
        let mut pending: SmallVec<[Term; MAX_FACTORS]> = SmallVec::from_slice(&[a, b]);
        let mut factors: SmallVec<[Term; MAX_FACTORS]> = SmallVec::new();
        let mut coefficient = 1u128;
        while let Some(term) = pending.pop() {
            let node = self.node(term);
            match node.op {
                _ if factors.len() + pending.len() > MAX_FACTORS => return None,
                Op::Const(bits) => coefficient = coefficient.wrapping_mul(bits.get()),
                Op::Mul => pending.extend_from_slice(node.args()),
                _ => factors.push(term),
            }
        }
        factors.sort_unstable();
        let product = factors.into_iter().reduce(|a, b| self.intern(Node::new(Op::Mul, width, &[a, b])))?;
        let scaled = if coefficient == 1 { product } else { self.mul(product, self.constant(coefficient, width)) };
        Step::OrderFactors.gives(scaled)
    }

    /// `(x >> k) << k` as `x` less its low bits, where those are known: how machines align an address.
    fn rounded_down(&self, shifted: Term, coefficient: u128) -> Option<Term> {
        let (width, count) = (self.width(shifted), coefficient.trailing_zeros());
        if self.op(shifted) != Op::Concat || !coefficient.is_power_of_two() || !(1..width).contains(&count) {
            return None;
        }
        let [upper @ Piece::Slice(slice)] = cut(&self.row(shifted, false), 0, width - count)[..] else { return None };
        let anchor = [Piece::Bits(0, count), upper];
        if self.is_anchor_row(&anchor) {
            return Some(self.assemble(&anchor));
        }
        let (known, low) = self.known_low_bits(slice.term);
        let is_rest = (slice.low, slice.taken, slice.inverted) == (count, width - count, false);
        (is_rest && known >= count && self.width(slice.term) == width)
            .then(|| self.offset(slice.term, -((low & mask(count)) as i128)))
    }

    /// The low `width` bits of a sum: no carry moves downwards.
    pub(super) fn narrow_sum(&self, term: Term, width: Width) -> Option<Term> {
        let mut sum = Sum::new(self.width(term));
        self.gather(&mut sum, term, 1)?;
        sum.parts.iter_mut().for_each(|part| part.0 = self.extract(part.0, 0, width));
        sum.parts.push((self.constant(sum.constant, width), 1));
        Some(self.write_sum(&self.sum_of(width, &sum.parts)?))
    }

    /// Another sum with the same low `bits` bits, if one has smaller coefficients.
    pub(super) fn reduce_coefficients(&self, term: Term, bits: Width) -> Option<Term> {
        let mut sum = Sum::new(self.width(term));
        self.gather(&mut sum, term, 1).filter(|()| self.op(term) != Op::Not)?;
        let (all, half) = (mask(sum.width), 1 << (bits - 1));
        let reduced = |value: u128| if value & mask(bits) == half { half } else { signed(value, bits) as u128 & all };
        sum.parts.push((self.constant(1, sum.width), sum.constant & all));
        if sum.parts.iter().all(|part| reduced(part.1) == part.1) {
            return None;
        }
        sum.parts.iter_mut().for_each(|part| part.1 = reduced(part.1));

        Some(self.write_sum(&self.sum_of(sum.width, &sum.parts)?))
    }

    /// A sum whose coefficients are all even, as `high << count | low`.
    pub(super) fn factor_out_twos(&self, term: Term) -> Option<(Term, u32, u128)> {
        let width = self.width(term);
        let mut sum = Sum::new(width);
        self.gather(&mut sum, term, 1)?;
        let count = sum.parts.iter().map(|part| part.1.trailing_zeros()).min().filter(|&count| count > 0)?;
        let divided = |value: u128| (signed(value, width) >> count) as u128;
        sum.parts.iter_mut().for_each(|part| part.1 = divided(part.1));
        sum.parts.push((self.constant(divided(sum.constant), width), 1));
        Some((self.write_sum(&self.sum_of(width, &sum.parts)?), count, sum.constant & mask(count)))
    }

    /// How many low bits of `term` are visibly constant, and their value.
    pub(super) fn known_low_bits(&self, term: Term) -> (u32, u128) {
        let mut sum = Sum::new(self.width(term));
        if !matches!(self.op(term), Op::Add | Op::Mul | Op::Concat) || self.gather(&mut sum, term, 1).is_none() {
            return (0, 0);
        }
        let (mut count, mut value) = (sum.width, sum.constant);
        for (atom, coefficient) in sum.parts {
            let low = self.operands(atom, Op::Concat).map(|[_, low, ..]| self.node(low));
            let (known, bits) = low.and_then(|low| Some((low.width, low.value()?))).unwrap_or((0, 0));
            count = count.min(known + coefficient.trailing_zeros());
            value = value.wrapping_add(coefficient.wrapping_mul(bits));
        }
        (count, value & mask(count))
    }

    /// `to - from`, if that is visibly constant.
    pub(super) fn distance(&self, from: Term, to: Term) -> Option<u128> {
        let ((base, start), (other, end), width) = (self.split_offset(from), self.split_offset(to), self.width(from));
        (base == other && width == self.width(to)).then(|| end.wrapping_sub(start) & mask(width))
    }
}
