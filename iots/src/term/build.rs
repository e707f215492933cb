//! Constructors by name, and the operations that are defined through the operators.

use super::{Bits, Node, Op, Term, Terms, Width, float, mask};

macro_rules! binary {
    ($($name:ident $op:ident),*) => {$(
        pub fn $name(&self, a: Term, b: Term) -> Term {
            self.make(Op::$op, self.width(a), &[a, b])
        }
    )*};
}

macro_rules! comparison {
    ($($name:ident $op:ident),*) => {$(
        pub fn $name(&self, a: Term, b: Term) -> Term {
            self.make(Op::$op, 1, &[a, b])
        }
    )*};
}

impl Terms {
    binary!(and And, or Or, xor Xor, add Add, mul Mul, udiv UDiv, urem URem, sdiv SDiv, srem SRem);
    binary!(shl Shl, lshr LShr, ashr AShr, fadd FAdd, fmul FMul, fdiv FDiv, advance Advance);
    comparison!(eq Eq, ult Ult, slt Slt, feq FEq, flt FLt);

    /// The low `width` bits of `value`.
    pub fn constant(&self, value: u128, width: Width) -> Term {
        self.intern(Node::new(Op::Const(Bits::new(value & mask(width))), width, &[]))
    }

    /// A constant as wide as `like`.
    pub fn like(&self, like: Term, value: i128) -> Term {
        self.constant(value as u128, self.width(like))
    }

    pub fn var(&self, id: u32, width: Width) -> Term {
        self.make(Op::Var(id), width, &[])
    }

    pub fn not(&self, a: Term) -> Term {
        self.make(Op::Not, self.width(a), &[a])
    }

    pub fn implies(&self, a: Term, b: Term) -> Term {
        self.or(self.not(a), b)
    }

    pub fn all(&self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().fold(Term::TRUE, |all, next| self.and(all, next))
    }

    pub fn any(&self, conditions: impl IntoIterator<Item = Term>) -> Term {
        conditions.into_iter().fold(Term::FALSE, |any, next| self.or(any, next))
    }

    pub fn neg(&self, a: Term) -> Term {
        self.mul(a, self.like(a, -1))
    }

    pub fn sub(&self, a: Term, b: Term) -> Term {
        self.add(a, self.neg(b))
    }

    /// `a` plus a constant.
    pub fn offset(&self, a: Term, by: i128) -> Term {
        if by == 0 { a } else { self.add(a, self.like(a, by)) }
    }

    pub fn ne(&self, a: Term, b: Term) -> Term {
        self.not(self.eq(a, b))
    }

    pub fn ule(&self, a: Term, b: Term) -> Term {
        self.not(self.ult(b, a))
    }

    pub fn sle(&self, a: Term, b: Term) -> Term {
        self.not(self.slt(b, a))
    }

    pub fn is_zero(&self, a: Term) -> Term {
        self.eq(a, self.like(a, 0))
    }

    pub fn ite(&self, condition: Term, then: Term, otherwise: Term) -> Term {
        self.make(Op::Ite, self.width(then), &[condition, then, otherwise])
    }

    /// `width` bits of `a`, from bit `low` up.
    pub fn extract(&self, a: Term, low: u32, width: Width) -> Term {
        self.make(Op::Extract(low), width, &[a])
    }

    pub fn bit(&self, a: Term, position: u32) -> Term {
        self.extract(a, position, 1)
    }

    /// The highest bit.
    pub fn sign(&self, a: Term) -> Term {
        self.bit(a, self.width(a) - 1)
    }

    pub fn concat(&self, high: Term, low: Term) -> Term {
        self.make(Op::Concat, self.width(high) + self.width(low), &[high, low])
    }

    /// At least one part, lowest first, side by side.
    pub fn join(&self, parts: &[Term]) -> Term {
        parts[1..].iter().fold(parts[0], |low, &high| self.concat(high, low))
    }

    /// `a` with the bits from `low` up replaced by `field`.
    pub fn insert(&self, a: Term, low: u32, field: Term) -> Term {
        let (width, end) = (self.width(a), low + self.width(field));
        let lower = if low == 0 { field } else { self.concat(field, self.extract(a, 0, low)) };
        if end == width { lower } else { self.concat(self.extract(a, end, width - end), lower) }
    }

    /// `a` extended with zeros, or cut, to `width`.
    pub fn zext(&self, a: Term, width: Width) -> Term {
        match self.width(a) {
            from if from == width => a,
            from if from > width => self.extract(a, 0, width),
            from => self.concat(self.constant(0, width - from), a),
        }
    }

    /// `a` extended with its sign, or cut, to `width`.
    pub fn sext(&self, a: Term, width: Width) -> Term {
        if self.width(a) >= width { self.zext(a, width) } else { self.make(Op::SExt, width, &[a]) }
    }

    pub fn extend(&self, a: Term, width: Width, signed: bool) -> Term {
        if signed { self.sext(a, width) } else { self.zext(a, width) }
    }

    /// Rotates right by `count`, which is as wide as `a`, modulo the width (a power of two).
    pub fn rotate_right(&self, a: Term, count: Term) -> Term {
        let width = self.like(a, self.width(a).into());
        let count = self.and(count, self.offset(width, -1));
        self.or(self.lshr(a, count), self.shl(a, self.sub(width, count)))
    }

    /// The groups of `group` bits in reverse order: 8 swaps bytes, 1 mirrors bits.
    pub fn reverse(&self, a: Term, group: Width) -> Term {
        let parts: Vec<Term> = (0..self.width(a) / group).rev().map(|at| self.extract(a, at * group, group)).collect();
        self.join(&parts)
    }

    /// The number of leading zeros: the width, for zero.
    pub fn leading_zeros(&self, a: Term) -> Term {
        let width = self.width(a);
        // Machines test for zero by the highest bit of the count, so that bit stands apart.
        let bits = if width > 1 && width.is_power_of_two() { width.ilog2() } else { width };
        let count = (0..width).fold(self.constant(width.into(), bits), |lower, at| {
            self.ite(self.bit(a, at), self.constant((width - 1 - at).into(), bits), lower)
        });
        if bits == width { count } else { self.zext(self.concat(self.is_zero(a), count), width) }
    }

    /// The number of trailing zeros: the width, for zero.
    pub fn trailing_zeros(&self, a: Term) -> Term {
        self.leading_zeros(self.reverse(a, 1))
    }

    pub fn count_ones(&self, a: Term) -> Term {
        let width = self.width(a);
        (0..width).fold(self.like(a, 0), |sum, at| self.add(sum, self.zext(self.bit(a, at), width)))
    }

    /// Whether `a + b` leaves the signed range.
    pub fn add_overflows(&self, a: Term, b: Term) -> Term {
        let sum = self.sign(self.add(a, b));
        self.and(self.xor(self.sign(a), sum), self.xor(self.sign(b), sum))
    }

    /// Whether `a - b` leaves the signed range. Stated through `Slt`, so that a machine's
    /// "negative differs from overflow" reduces to the comparison itself.
    pub fn sub_overflows(&self, a: Term, b: Term) -> Term {
        self.xor(self.slt(a, b), self.sign(self.sub(a, b)))
    }

    /// Whether `a * b` leaves the signed range. For operands of up to 64 bits.
    pub fn mul_overflows(&self, a: Term, b: Term) -> Term {
        let wide = 2 * self.width(a);
        self.ne(self.mul(self.sext(a, wide), self.sext(b, wide)), self.sext(self.mul(a, b), wide))
    }

    pub fn fneg(&self, a: Term) -> Term {
        self.insert(a, self.width(a) - 1, self.not(self.sign(a)))
    }

    pub fn fabs(&self, a: Term) -> Term {
        self.insert(a, self.width(a) - 1, Term::FALSE)
    }

    pub fn fsub(&self, a: Term, b: Term) -> Term {
        self.fadd(a, self.fneg(b))
    }

    pub fn is_nan(&self, a: Term) -> Term {
        self.not(self.feq(a, a))
    }

    /// Whether either float is a NaN.
    pub fn unordered(&self, a: Term, b: Term) -> Term {
        self.or(self.is_nan(a), self.is_nan(b))
    }

    pub fn fle(&self, a: Term, b: Term) -> Term {
        self.or(self.flt(a, b), self.feq(a, b))
    }

    /// The float of `width` bits nearest to `value`.
    pub fn float(&self, value: f64, width: Width) -> Term {
        self.constant(float::from_f64(value, width), width)
    }

    pub fn fconvert(&self, a: Term, width: Width) -> Term {
        if self.width(a) == width { a } else { self.make(Op::FConvert, width, &[a]) }
    }

    /// The float of `width` bits nearest to an integer of up to 64 bits.
    pub fn float_from_int(&self, a: Term, signed: bool, width: Width) -> Term {
        self.make(Op::FFromInt, width, &[self.extend(a, 65, signed)])
    }

    /// The whole part of a float as a signed integer of 66 bits, saturated there; zero for NaN.
    /// Every conversion of every language and machine is a range test and a cut of this one term.
    pub fn whole_part(&self, a: Term) -> Term {
        self.make(Op::FToInt, 66, &[a])
    }

    /// Whether a float is a number whose whole part fits an integer of `width` bits.
    pub fn float_fits(&self, a: Term, signed: bool, width: Width) -> Term {
        let whole = self.whole_part(a);
        self.and(self.not(self.is_nan(a)), self.eq(whole, self.extend(self.extract(whole, 0, width), 66, signed)))
    }

    /// A float's whole part, saturated to an integer of `width` bits; zero for NaN.
    pub fn float_to_int(&self, a: Term, signed: bool, width: Width) -> Term {
        let whole = self.whole_part(a);
        let cut = self.extract(whole, 0, width);
        let highest = mask(width - u32::from(signed));
        let bound = self.ite(self.sign(whole), self.constant(!highest, width), self.constant(highest, width));
        self.ite(self.eq(whole, self.extend(cut, 66, signed)), cut, bound)
    }

    /// C's `fmin` or `fmax`: a NaN loses to a number, and -0.0 counts as below 0.0.
    pub fn float_extreme(&self, a: Term, b: Term, maximum: bool) -> Term {
        let a_below = self.or(self.flt(a, b), self.and(self.feq(a, b), self.sign(a)));
        let ordered = if maximum { self.ite(a_below, b, a) } else { self.ite(a_below, a, b) };
        // With one NaN for two, the operands may be swapped.
        let nan = self.constant(super::float::nan(self.width(a)), self.width(a));
        self.ite(self.is_nan(a), self.ite(self.is_nan(b), nan, b), self.ite(self.is_nan(b), a, ordered))
    }
}
