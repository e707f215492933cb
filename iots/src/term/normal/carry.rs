//! Sums and products that a 32-bit machine spreads over two registers.
//!
//! A sum for the high word becomes the high half of one 64-bit sum. With `hi` for that half, and
//! comparisons as 0 or 1, this uses `hi(s) + h = hi(s + 2^32 h)`, `x < y = hi(y + (x - y) mod 2^32)`
//! and `-(x < y) = hi(x - y)`. Only a summand that completes a 64-bit operand moves inside.

use smallvec::{SmallVec, smallvec};

use super::layout::row_width;
use super::sum::Sum;
use crate::term::{Op, Term, Terms, Width, mask};

const WORD: Width = 32;
const PAIR: Width = 2 * WORD;
const MINUS_ONE: u128 = u32::MAX as u128;

/// `hi(sum of parts) + constant`.
struct High {
    parts: SmallVec<[(Term, u128); 8]>,
    constant: u128,
    /// Whether it is the carry of a sum that is visible.
    evident: bool,
}

impl Terms {
    /// The 64-bit sum or product of which `term` is the high word.
    fn below_high_word(&self, term: Term) -> Option<Term> {
        let [wide, ..] = self.operands(term, Op::Extract(WORD))?;
        (self.width(term) == WORD && self.width(wide) == PAIR && matches!(self.op(wide), Op::Add | Op::Mul))
            .then_some(wide)
    }

    /// `high + constant`, for the high word of a sum.
    pub(super) fn offset_high_word(&self, high: Term, constant: u128) -> Option<Term> {
        let wide = self.below_high_word(high).filter(|&wide| self.op(wide) == Op::Add)?;
        Some(self.extract(self.offset(wide, ((constant & mask(WORD)) << WORD) as i128), WORD, WORD))
    }

    /// `coefficient * atom` as the high word of something.
    fn high(&self, atom: Term, coefficient: u128) -> Option<High> {
        if let Some(wide) = self.below_high_word(atom).filter(|_| coefficient == 1) {
            let sum = self.sum_of(PAIR, &[(wide, 1)])?;
            let parts = sum.parts.into_iter().chain([(self.constant(sum.constant, PAIR), 1)]).collect();
            return Some(High { parts, constant: 0, evident: false });
        }
        let node = self.node(atom);
        let (flag, weight) = match node.op {
            Op::Concat if self.value(node.arg(0)) == Some(0) => (node.arg(1), coefficient),
            Op::SExt => (node.arg(0), coefficient.wrapping_neg() & mask(WORD)),
            _ => return None,
        };
        let (less, negated) = self.literal(flag);
        let [x, y, ..] = self.operands(less, Op::Ult).filter(|&[x, ..]| self.width(x) == WORD)?;
        let (weight, constant) = if negated { (weight.wrapping_neg() & mask(WORD), weight) } else { (weight, 0) };
        let (wide, minus) = (|word| self.zext(word, PAIR), mask(PAIR));
        Some(match (weight, self.value(y)) {
            (MINUS_ONE, _) => High { parts: smallvec![(wide(x), 1), (wide(y), minus)], constant, evident: false },
            // `x < y` is `1 - (y - 1 < x)`.
            (1, Some(1..)) => High {
                parts: smallvec![(wide(self.offset(y, -1)), 1), (wide(x), minus)],
                constant: constant + 1,
                evident: false,
            },
            (1, None) => {
                let (other, summands) = (self.sub(x, y), |term| Some(self.sum_of(WORD, &[(term, 1)])?.parts.len()));
                let evident = summands(other)? + summands(y)? == summands(x)?;
                High { parts: smallvec![(wide(y), 1), (wide(other), 1)], constant, evident }
            }
            _ => return None,
        })
    }

    /// `wide + 2^32 * high`, if that is one operand or one product.
    fn completed(&self, wide: Term, high: Term) -> Option<Term> {
        let whole = |wide: Term, high: Term| {
            let joined = (self.unsigned_bits(wide) <= WORD).then(|| self.concat(high, self.extract(wide, 0, WORD)))?;
            let row = self.row(joined, false);
            (1..row.len()).all(|count| row_width(&row[..count]) != WORD).then_some(joined)
        };
        let cross_term = || {
            let ([a, b, ..], [c, d, ..]) = (self.operands(wide, Op::Mul)?, self.operands(high, Op::Mul)?);
            [[a, b, c, d], [a, b, d, c], [b, a, c, d], [b, a, d, c]].into_iter().find_map(
                |[grown, kept, upper, low]| {
                    (self.extract(kept, 0, WORD) == low).then(|| Some(self.mul(whole(grown, upper)?, kept)))?
                },
            )
        };
        cross_term().or_else(|| whole(wide, high))
    }

    /// A sum of words as the high word of a wider sum, plus what does not belong to that.
    pub(super) fn simplify_high_word(&self, sum: &Sum) -> Option<Term> {
        if sum.width != WORD {
            return None;
        }
        sum.parts.iter().enumerate().rev().find_map(|(position, &(atom, coefficient))| {
            let (mut high, mut rest) = (self.high(atom, coefficient)?, sum.parts.clone());
            rest.remove(position);
            rest.retain(|&mut (upper, weight)| {
                let alike = high.parts.iter_mut().filter(|part| part.1 & mask(WORD) == weight);
                let found = { alike }.find_map(|part| Some((self.completed(part.0, upper)?, part)));
                found.map(|(whole, part)| part.0 = whole).is_none()
            });
            if !high.evident && rest.len() + 1 == sum.parts.len() {
                return None;
            }
            high.parts.push((self.constant(sum.constant.wrapping_add(high.constant) << WORD, PAIR), 1));
            let word = self.extract(self.write_sum(&self.sum_of(PAIR, &high.parts)?), WORD, WORD);
            Some(if rest.is_empty() { word } else { self.add(word, self.write_sum(&self.sum_of(WORD, &rest)?)) })
        })
    }
}
