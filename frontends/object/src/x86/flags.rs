//! Arithmetic with its flags, and the conditions on them.
//!
//! A subtraction's flags are stated as comparisons of its operands, so that `cmp` and a condition
//! reduce to the comparison that the source wrote.

use iced_x86::ConditionCode;
use iotsv_iots::Term;

use super::Cpu;

impl Cpu<'_> {
    /// Whether the low byte has an even number of ones.
    pub fn even_parity(&self, value: Term) -> Term {
        let fold = |value, half| self.xor(self.extract(value, half, half), self.extract(value, 0, half));
        self.not([4, 2, 1].into_iter().fold(value, fold))
    }

    /// Sets the flags that depend on the result alone, and returns it.
    pub fn result(&self, value: Term) -> Term {
        self.set(self.registers.zero, self.is_zero(value));
        self.set(self.registers.sign, self.sign(value));
        self.set(self.registers.parity, self.even_parity(value));
        value
    }

    pub fn set_carry_and_overflow(&self, carry: Term, overflow: Term) {
        self.set(self.registers.carry, carry);
        self.set(self.registers.overflow, overflow);
    }

    pub fn logical(&self, value: Term) -> Term {
        self.set_carry_and_overflow(Term::FALSE, Term::FALSE);
        self.result(value)
    }

    pub fn sum(&self, a: Term, b: Term) -> Term {
        let sum = self.add(a, b);
        self.set_carry_and_overflow(self.ult(sum, a), self.add_overflows(a, b));
        self.result(sum)
    }

    pub fn sum_with_carry(&self, a: Term, b: Term) -> Term {
        let carry = self.get(self.registers.carry);
        let sum = self.add(self.add(a, b), self.zext(carry, self.width(a)));
        let overflow = self.and(self.xor(self.sign(a), self.sign(sum)), self.xor(self.sign(b), self.sign(sum)));
        self.set_carry_and_overflow(self.or(self.ult(sum, a), self.and(carry, self.eq(sum, a))), overflow);
        self.result(sum)
    }

    pub fn difference(&self, a: Term, b: Term) -> Term {
        let difference = self.result(self.sub(a, b));
        self.set(self.registers.zero, self.eq(a, b));
        self.set_carry_and_overflow(self.ult(a, b), self.sub_overflows(a, b));
        difference
    }

    pub fn difference_with_borrow(&self, a: Term, b: Term) -> Term {
        let borrow = self.get(self.registers.carry);
        let difference = self.sub(self.sub(a, b), self.zext(borrow, self.width(a)));
        let tipped = self.and(borrow, self.eq(a, b));
        let overflow = self.xor(self.or(self.slt(a, b), tipped), self.sign(difference));
        self.set_carry_and_overflow(self.or(self.ult(a, b), tipped), overflow);
        self.result(difference)
    }

    /// Leaves every flag undefined, until it is set again.
    pub fn undefine_flags(&self) {
        let registers = self.registers;
        for flag in [registers.carry, registers.parity, registers.zero, registers.sign, registers.overflow] {
            self.havoc(flag);
        }
    }

    /// The flags after `comiss` or `fcomi`.
    pub fn compare_floats(&self, a: Term, b: Term) {
        let unordered = self.unordered(a, b);
        self.set(self.registers.zero, self.or(unordered, self.feq(a, b)));
        self.set(self.registers.parity, unordered);
        self.set(self.registers.sign, Term::FALSE);
        self.set_carry_and_overflow(self.or(unordered, self.flt(a, b)), Term::FALSE);
    }

    pub fn holds(&self, condition: ConditionCode) -> Term {
        use ConditionCode::*;
        let (flag, registers) = (|var| self.get(var), self.registers);
        match condition {
            None => Term::TRUE,
            o => flag(registers.overflow),
            b => flag(registers.carry),
            e => flag(registers.zero),
            s => flag(registers.sign),
            p => flag(registers.parity),
            be => self.or(self.holds(b), self.holds(e)),
            l => self.xor(self.holds(s), self.holds(o)),
            le => self.or(self.holds(l), self.holds(e)),
            no => self.not(self.holds(o)),
            ae => self.not(self.holds(b)),
            ne => self.not(self.holds(e)),
            ns => self.not(self.holds(s)),
            np => self.not(self.holds(p)),
            a => self.not(self.holds(be)),
            ge => self.not(self.holds(l)),
            g => self.not(self.holds(le)),
        }
    }
}
