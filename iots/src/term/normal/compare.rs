//! Comparisons: a constant is second, extensions are stripped, and equal summands cancel.

use super::layout::{Piece, Row};
use super::step::{Found, Step};
use super::sum::Sum;
use crate::term::{Node, Op, Term, Terms, Width, mask, signed};

impl Terms {
    /// Compares the arms of a choice with a constant, if that decides one of them.
    fn compare_arms(&self, op: Op, choice: Term, constant: Term) -> Found {
        let [condition, then, otherwise, _] = self.operands(choice, Op::Ite)?;
        let arm = |arm| self.make(op, 1, &[arm, constant]);
        (self.is_constant(constant) && (self.is_constant(then) || self.is_constant(otherwise)))
            .then(|| (Step::CompareArms, self.ite(condition, arm(then), arm(otherwise))))
    }

    fn compare_low(&self, op: Op, a: Term, b: Term, bits: Width) -> Found {
        let low = [a, b].map(|operand| self.extract(operand, 0, bits.max(1)));
        Step::NarrowComparison.gives(self.make(op, 1, &low))
    }

    pub(super) fn simplify_eq(&self, a: Term, b: Term) -> Found {
        let width = self.width(a);
        if a == b {
            return Step::EqualSame.gives(Term::TRUE);
        }
        if width == 1 {
            return Step::BitEquation.gives(self.not(self.xor(a, b)));
        }
        if let Some(value) = self.value(b) {
            let row = self.row(a, false);
            if row.len() > 1 || row.iter().any(|piece| matches!(piece, Piece::Slice(s) if s.width > s.taken)) {
                return Step::ArrangeBits.gives(self.row_equals(&row, value));
            }
            if let Some([x, y, ..]) = self.operands(a, Op::Xor).filter(|_| value == 0) {
                return Step::XorZero.gives(self.eq(x, y));
            }
            if let Some(decided) = self.compare_arms(Op::Eq, a, b) {
                return Some(decided);
            }
        }
        let bits = self.unsigned_bits(a).max(self.unsigned_bits(b)).min(self.signed_bits(a).max(self.signed_bits(b)));
        if bits < width {
            return self.compare_low(Op::Eq, a, b, bits);
        }
        let is_sum = |term| matches!(self.op(term), Op::Add | Op::Mul | Op::Not);
        if is_sum(a) || is_sum(b) { Step::LinearSum.finds(self.balance(a, b)) } else { None }
    }

    /// Compares the bits of a row that can vary, once the others agree.
    fn row_equals(&self, row: &[Piece], value: u128) -> Term {
        let (mut varying, mut wanted, mut low) = (Row::new(), Row::new(), 0);
        for &piece in row {
            let bits = value >> low & mask(piece.width());
            low += piece.width();
            match piece {
                Piece::Bits(own, _) if own == bits => {}
                Piece::Slice(slice) if signed(bits, slice.taken) == signed(bits, slice.width) => {
                    varying.push(piece.cut(0, slice.taken));
                    wanted.push(Piece::Bits(bits & mask(slice.taken), slice.taken));
                }
                _ => return Term::FALSE,
            }
        }
        if varying.is_empty() {
            return Term::TRUE;
        }
        let (left, right) = (self.assemble(&varying), self.assemble(&wanted));
        if self.width(left) == low { self.intern(Node::new(Op::Eq, 1, &[left, right])) } else { self.eq(left, right) }
    }

    /// Writes `a == b` with positive coefficients only, the oldest atom on the left, the constant on the right.
    fn balance(&self, a: Term, b: Term) -> Option<Term> {
        let width = self.width(a);
        let difference = self.sum_of(width, &[(a, 1), (b, u128::MAX)])?;
        let Some(&(_, leading)) = difference.parts.first() else {
            return Some(self.constant((difference.constant == 0).into(), 1));
        };
        let negated = |value: u128| value.wrapping_neg() & mask(width);
        let oriented = |value| if signed(leading, width) < 0 { negated(value) } else { value };
        let (mut left, mut right) = (Sum::new(width), Sum::new(width));
        right.constant = negated(oriented(difference.constant));
        for &(atom, coefficient) in &difference.parts {
            match oriented(coefficient) {
                coefficient if coefficient <= negated(coefficient) => left.parts.push((atom, coefficient)),
                coefficient => right.parts.push((atom, negated(coefficient))),
            }
        }
        let (left, right) = (self.write_sum(&left), self.write_sum(&right));
        let unchanged = (left, right) == (a, b) || (left, right) == (b, a);
        let plain = |term| !matches!(self.op(term), Op::Add | Op::Mul | Op::Not);
        Some(if !unchanged && plain(left) && plain(right) {
            self.eq(left, right)
        } else {
            self.intern(Node::new(Op::Eq, 1, &[left, right]))
        })
    }

    pub(super) fn simplify_less(&self, op: Op, a: Term, b: Term) -> Found {
        let width = self.width(a);
        // A constant's place in the order, from zero for the lowest number.
        let rank = |term| self.value(term).map(|value| if op == Op::Slt { value ^ 1 << (width - 1) } else { value });
        if a == b || rank(b) == Some(0) || rank(a) == Some(mask(width)) {
            return Step::NeverLess.gives(Term::FALSE);
        }
        if self.is_constant(a) {
            return Step::ConstantSecond.gives(self.not(self.make(op, 1, &[b, self.offset(a, 1)])));
        }
        if width == 1 {
            let less = if op == Op::Ult { self.and(self.not(a), b) } else { self.and(a, self.not(b)) };
            return Step::BitOrder.gives(less);
        }
        if let Some(decided) = self.compare_arms(op, a, b) {
            return Some(decided);
        }
        let (unsigned_bits, signed_bits) = (self.unsigned_bits(a), self.signed_bits(a));
        if let Some(value) = self.value(b) {
            let (lowest, highest) = match op {
                Op::Ult => (0, mask(unsigned_bits)),
                _ if unsigned_bits < width => (1 << (width - 1), 1 << (width - 1) | mask(unsigned_bits)),
                _ => ((1 << (width - 1)) - (1 << (signed_bits - 1)), 1 << (width - 1) | mask(signed_bits - 1)),
            };
            match rank(b)? {
                bound if bound <= lowest => return Step::RangeDecides.gives(Term::FALSE),
                bound if bound > highest => return Step::RangeDecides.gives(Term::TRUE),
                _ if op == Op::Slt && value == 0 => return Step::SignTest.gives(self.sign(a)),
                1 => return Step::ExtremeBound.gives(self.eq(a, self.offset(b, -1))),
                bound if bound == mask(width) => return Step::ExtremeBound.gives(self.ne(a, b)),
                _ if op == Op::Ult && value == 1 << (width - 1) => return Step::SignTest.gives(self.not(self.sign(a))),
                _ => {}
            }
        }
        let bits = unsigned_bits.max(self.unsigned_bits(b));
        if bits < width {
            return self.compare_low(Op::Ult, a, b, bits);
        }
        // Sign extension keeps both orders.
        let bits = signed_bits.max(self.signed_bits(b));
        if bits < width { self.compare_low(op, a, b, bits) } else { None }
    }

    /// `0 <= x` and `x < bound`, for a constant that is not negative, as one unsigned comparison.
    pub(super) fn in_range(&self, natural: Term, below: Term) -> Option<Term> {
        let ([x, bound, ..], [negative, ..]) = (self.operands(below, Op::Slt)?, self.operands(natural, Op::Not)?);
        let fits = self.value(bound)? <= mask(self.width(x) - 1);
        (fits && matches!(self.op(negative), Op::Extract(_)) && self.sign(x) == negative).then(|| self.ult(x, bound))
    }

    /// A term that equals one constant equals no other.
    pub(super) fn one_value(&self, equal: Term, other: Term) -> Option<Term> {
        let (other, negated) = self.literal(other);
        let ([x, a, ..], [y, b, ..]) = (self.operands(equal, Op::Eq)?, self.operands(other, Op::Eq)?);
        (x == y && self.value(a)? != self.value(b)?).then_some(if negated { equal } else { Term::FALSE })
    }

    /// `a <= b` and `a != b` as `a < b`: how machines test for "above" and "greater".
    pub(super) fn strict_order(&self, at_most: Term, differs: Term) -> Option<Term> {
        let (equal, true) = self.literal(differs) else { return None };
        let [x, y, ..] = self.operands(equal, Op::Eq)?;
        let (order, negated) = self.literal(at_most);
        let node = self.node(order);
        let (a, b) = (node.arg(0), node.arg(1));
        let (op, low, high) = match node.op {
            Op::Ult | Op::Slt if negated => (node.op, b, a),
            // `a < b` is `a <= b - 1`, unless `b` is the lowest number.
            Op::Ult if self.value(b).is_some_and(|bound| bound != 0) => (Op::Ult, a, self.offset(b, -1)),
            Op::Slt if self.value(b).is_some_and(|bound| bound != 1 << (self.width(b) - 1)) => {
                (Op::Slt, a, self.offset(b, -1))
            }
            Op::Eq if negated && a == x && self.value(b) == Some(0) && self.value(y) == Some(1) => (Op::Ult, y, x),
            Op::Extract(_) if negated && self.value(y) == Some(0) && self.sign(x) == order => (Op::Slt, y, x),
            _ => return None,
        };
        (self.eq(low, high) == equal).then(|| self.make(op, 1, &[low, high]))
    }
}
