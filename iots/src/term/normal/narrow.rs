//! Operations move to the narrowest machine width that gives the same bits.

use super::layout::{Piece, natural};
use super::step::{Found, Step};
use crate::term::{Node, Op, Term, Terms, Width, mask, signed};

impl Terms {
    /// The low `width` bits of `term`, computed from the low bits of its operands.
    pub(super) fn compute_narrower(&self, term: Term, width: Width) -> Option<Term> {
        let node = self.node(term);
        let low = |position| self.extract(node.arg(position), 0, width);
        match node.op {
            Op::Add => self.narrow_sum(term, width).or_else(|| Some(self.add(low(0), low(1)))),
            Op::Mul | Op::And | Op::Or | Op::Xor => Some(self.make(node.op, width, &[low(0), low(1)])),
            Op::Shl if self.unsigned_bits(node.arg(1)) <= width => Some(self.shl(low(0), low(1))),
            Op::Ite => Some(self.ite(node.arg(0), low(1), low(2))),
            _ => None,
        }
    }

    /// How many bits `term` is visibly the zero extension of.
    pub(super) fn unsigned_bits(&self, term: Term) -> Width {
        let width = self.width(term);
        match self.row(term, false).last() {
            Some(&Piece::Bits(value, count)) => width - count + (128 - value.leading_zeros()),
            _ => width,
        }
    }

    /// How many bits `term` is visibly the sign extension of.
    pub(super) fn signed_bits(&self, term: Term) -> Width {
        let width = self.width(term);
        match self.row(term, false).last() {
            Some(&Piece::Bits(value, count)) => {
                let value = signed(value, count);
                width - count + (129 - (value ^ value >> 127).leading_zeros())
            }
            Some(Piece::Slice(slice)) => width - slice.width + slice.taken,
            None => width,
        }
    }

    /// Applies `op` to the low `bits` bits of two operands, if a narrower machine width holds them.
    fn narrowed(&self, op: Op, [a, b]: [Term; 2], bits: Width, signed: bool) -> Found {
        let (width, narrow) = (self.width(a), natural(bits));
        let (low, step) =
            (|term| self.extract(term, 0, narrow), if signed { Step::NarrowSigned } else { Step::NarrowUnsigned });
        (narrow < width).then(|| (step, self.extend(self.make(op, narrow, &[low(a), low(b)]), width, signed)))
    }

    pub(super) fn narrow_unsigned(&self, op: Op, a: Term, b: Term) -> Found {
        self.narrowed(op, [a, b], self.unsigned_bits(a).max(self.unsigned_bits(b)), false)
    }

    pub(super) fn simplify_shift(&self, node: Node) -> Found {
        let (value, count, width) = (node.arg(0), node.arg(1), node.width);
        if self.value(value) == Some(0) {
            return Step::ShiftZero.gives(value);
        }
        let Some(count) = self.value(count) else {
            return match node.op {
                Op::LShr => self.narrow_unsigned(Op::LShr, value, count),
                Op::AShr if self.unsigned_bits(value) < width => Step::LogicalShift.gives(self.lshr(value, count)),
                Op::AShr => {
                    let bits = self.signed_bits(value).max(self.unsigned_bits(count));
                    self.narrowed(Op::AShr, [value, count], bits, true)
                }
                _ => None,
            };
        };
        let kept = count.min((width - 1).into()) as u32;
        match node.op {
            Op::AShr => Step::ArrangeBits.gives(self.sext(self.extract(value, kept, width - kept), width)),
            _ if count >= width.into() => Step::ArrangeBits.gives(self.constant(0, width)),
            Op::LShr => Step::ArrangeBits.gives(self.zext(self.extract(value, kept, width - kept), width)),
            _ => Step::ShiftAsProduct.gives(self.mul(value, self.constant(1 << kept, width))),
        }
    }

    pub(super) fn simplify_division(&self, node: Node) -> Found {
        let (a, b, width) = (node.arg(0), node.arg(1), node.width);
        let divisor = self.value(b);
        let power = divisor.filter(|divisor| divisor.is_power_of_two());
        match (node.op, power) {
            (Op::UDiv, Some(power)) => {
                Step::DivideByPower.gives(self.lshr(a, self.constant(power.trailing_zeros().into(), width)))
            }
            (Op::URem, Some(power)) => Step::DivideByPower.gives(self.and(a, self.constant(power - 1, width))),
            (Op::UDiv | Op::URem, _) => self.narrow_unsigned(node.op, a, b),
            (Op::SDiv, _) if divisor == Some(mask(width)) => Step::DivideByOne.gives(self.neg(a)),
            (Op::SDiv, Some(1)) => Step::DivideByOne.gives(a),
            (Op::SRem, _) if divisor == Some(1) || divisor == Some(mask(width)) => {
                Step::DivideByOne.gives(self.constant(0, width))
            }
            (Op::SRem, None) if divisor.is_some_and(|divisor| divisor > mask(width - 1)) => {
                Step::RemainderSign.gives(self.srem(a, self.neg(b)))
            }
            _ if self.unsigned_bits(a).max(self.unsigned_bits(b)) < width => {
                Step::DivideUnsigned.gives(if node.op == Op::SDiv { self.udiv(a, b) } else { self.urem(a, b) })
            }
            _ => {
                // Only the lowest number divided by -1 has a quotient that needs one more bit.
                let spare = u32::from(node.op == Op::SDiv && divisor.is_none());
                self.narrowed(node.op, [a, b], (self.signed_bits(a) + spare).max(self.signed_bits(b)), true)
            }
        }
    }
}
