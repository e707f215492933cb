//! The flags N, Z, C and V, kept as the seven conditions that instructions can ask about.
//!
//! Storing `gt` itself, and not the three flags that it is made of, leaves a comparison a plain
//! comparison through any `ccmp` and any join of paths. Every write sets all seven consistently.

use iotsv_iots::Term;

use super::cpu::Cpu;
use super::form::Meaning;
use super::registers;

/// Whether `eq`, `hs`, `mi`, `vs`, `hi`, `ge` and `gt` hold: the order of their codes.
#[derive(Clone, Copy)]
pub struct Flags([Term; 7]);

impl Flags {
    pub fn from_nzcv(c: &Cpu, [negative, zero, carry, overflow]: [Term; 4]) -> Flags {
        let at_least = c.not(c.xor(negative, overflow));
        Flags([zero, carry, negative, overflow, c.and(carry, c.not(zero)), at_least, c.and(at_least, c.not(zero))])
    }

    /// From a term whose four bits are N, Z, C and V, highest first.
    pub fn from_bits(c: &Cpu, bits: Term) -> Flags {
        Flags::from_nzcv(c, [3, 2, 1, 0].map(|at| c.bit(bits, at)))
    }

    pub fn of_subtraction(c: &Cpu, a: Term, b: Term) -> Flags {
        let negative = c.sign(c.sub(a, b));
        Flags([c.eq(a, b), c.ule(b, a), negative, c.sub_overflows(a, b), c.ult(b, a), c.sle(b, a), c.slt(b, a)])
    }

    pub fn of_addition(c: &Cpu, a: Term, b: Term) -> Flags {
        // `cmn` with a constant is how compilers compare with a negative one. Adding differs from
        // subtracting the negation only for zero and the most negative number, their own negations.
        if c.value(b).is_some() && c.neg(b) != b {
            return Flags::of_subtraction(c, a, c.neg(b));
        }
        let sum = c.add(a, b);
        Flags::from_nzcv(c, [c.sign(sum), c.is_zero(sum), c.ult(sum, a), c.add_overflows(a, b)])
    }

    /// Of `a + b + carry`, which is `sum`.
    pub fn of_addition_with_carry(c: &Cpu, a: Term, b: Term, carry: Term, sum: Term) -> Flags {
        let carry_out = c.ite(carry, c.ule(sum, a), c.ult(sum, a));
        let overflow = c.and(c.xor(c.sign(a), c.sign(sum)), c.xor(c.sign(b), c.sign(sum)));
        Flags::from_nzcv(c, [c.sign(sum), c.is_zero(sum), carry_out, overflow])
    }

    pub fn of_logic(c: &Cpu, result: Term) -> Flags {
        let (negative, positive, never) = (c.sign(result), c.slt(c.like(result, 0), result), Term::FALSE);
        Flags([c.is_zero(result), never, negative, never, never, c.not(negative), positive])
    }

    pub fn of_float_comparison(c: &Cpu, a: Term, b: Term) -> Flags {
        let less = c.flt(a, b);
        Flags([c.feq(a, b), c.not(less), less, c.unordered(a, b), c.not(c.fle(a, b)), c.fle(b, a), c.flt(b, a)])
    }
}

impl Cpu<'_> {
    fn stored_condition(&self, number: u32) -> Term {
        self.var(registers::condition(number).0, 1)
    }

    /// Whether the condition holds whose code is in the field `C` or `c`.
    pub fn condition(&self) -> Term {
        match self.field('C') | self.field('c') {
            14 | 15 => Term::TRUE,
            code if code % 2 == 0 => self.stored_condition(code / 2),
            code => self.not(self.stored_condition(code / 2)),
        }
    }

    pub fn carry(&self) -> Term {
        self.stored_condition(1)
    }

    /// Four bits: N, Z, C and V, highest first.
    pub fn nzcv(&self) -> Term {
        self.join(&[3, 1, 0, 2].map(|number| self.stored_condition(number)))
    }

    pub fn set_flags(&self, flags: Flags) -> Meaning {
        for (number, holds) in (0..).zip(flags.0) {
            self.set(registers::condition(number), holds);
        }
        Some(())
    }

    /// Sets `flags` if the condition holds, and otherwise those in the field `f`.
    pub fn set_flags_conditionally(&self, flags: Flags) -> Meaning {
        let otherwise = Flags::from_bits(self, self.constant(self.field('f').into(), 4));
        self.set_flags(Flags(std::array::from_fn(|at| self.ite(self.condition(), flags.0[at], otherwise.0[at]))))
    }
}
