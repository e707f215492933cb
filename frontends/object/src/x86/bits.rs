//! Shifts, rotations, bit tests and counts, and the BMI extensions.

use iced_x86::Mnemonic::*;
use iotsv_iots::{Term, Var};

use super::Cpu;
use super::operands::Home;

impl Cpu<'_> {
    /// States the instruction's meaning if it is one of this file's.
    pub fn bits(&self) -> bool {
        let registers = self.registers;
        match self.mnemonic() {
            Shl | Sal | Shr | Sar => self.shift(),
            Rol | Ror => self.rotate(),
            Shld | Shrd if self.size(0) >= 32 => self.double_shift(),
            Shlx => self.write(0, self.shl(self.read(1), self.count(2))),
            Shrx => self.write(0, self.lshr(self.read(1), self.count(2))),
            Sarx => self.write(0, self.ashr(self.read(1), self.count(2))),
            Rorx => self.write(0, self.rotate_right(self.read(1), self.count(2))),
            Bswap if self.size(0) >= 32 => self.write(0, self.reverse(self.read(0), 8)),
            Movbe => self.write(0, self.reverse(self.read(1), 8)),
            Bt | Bts | Btr | Btc => self.test_bit(),
            Bsf | Bsr => {
                let value = self.read(1);
                let highest = self.sub(self.like(value, i128::from(self.size(0)) - 1), self.leading_zeros(value));
                self.write(0, if self.mnemonic() == Bsf { self.trailing_zeros(value) } else { highest });
                let var = registers.general[self.instruction.op0_register().number()];
                self.set(var, self.ite(self.is_zero(value), self.arbitrary(self.bits), self.get(var)));
                self.undefine_flags();
                self.set(registers.zero, self.is_zero(value));
            }
            Tzcnt | Lzcnt => {
                let value = self.read(1);
                let count =
                    if self.mnemonic() == Tzcnt { self.trailing_zeros(value) } else { self.leading_zeros(value) };
                self.undefine_flags();
                self.set(registers.carry, self.is_zero(value));
                self.set(registers.zero, self.is_zero(count));
                self.write(0, count);
            }
            Popcnt => {
                let value = self.read(1);
                self.set_carry_and_overflow(Term::FALSE, Term::FALSE);
                self.set(registers.sign, Term::FALSE);
                self.set(registers.parity, Term::FALSE);
                self.set(registers.zero, self.is_zero(value));
                self.write(0, self.count_ones(value));
            }
            Andn => self.manipulated(self.and(self.not(self.read(1)), self.read(2)), Term::FALSE),
            Blsi | Blsr | Blsmsk => {
                let value = self.read(1);
                match self.mnemonic() {
                    Blsi => self.manipulated(self.and(value, self.neg(value)), self.not(self.is_zero(value))),
                    Blsr => self.manipulated(self.and(value, self.offset(value, -1)), self.is_zero(value)),
                    _ => self.manipulated(self.xor(value, self.offset(value, -1)), self.is_zero(value)),
                }
            }
            Bzhi => {
                let (value, length) = (self.read(1), self.control_byte(0));
                self.manipulated(self.low_bits(value, length), self.ule(self.like(value, self.size(0).into()), length));
            }
            Bextr => {
                self.manipulated(
                    self.low_bits(self.lshr(self.read(1), self.control_byte(0)), self.control_byte(8)),
                    Term::FALSE,
                );
                self.havoc(registers.sign);
            }
            _ => return false,
        }
        true
    }

    /// Writes a BMI instruction's result and flags.
    fn manipulated(&self, value: Term, carry: Term) {
        self.write(0, self.result(value));
        self.set_carry_and_overflow(carry, Term::FALSE);
        self.havoc(self.registers.parity);
    }

    fn control_byte(&self, low: u32) -> Term {
        self.zext(self.extract(self.read(2), low, 8), self.size(0))
    }

    fn low_bits(&self, value: Term, length: Term) -> Term {
        self.and(value, self.not(self.shl(self.like(value, -1), length)))
    }

    /// A shift count, masked as the processor masks it, and as wide as the first operand.
    fn count(&self, operand: u32) -> Term {
        let width = self.size(0);
        self.zext(self.extract(self.read(operand), 0, if width == 64 { 6 } else { 5 }), width)
    }

    /// A count of zero leaves the flags alone, and the flag is undefined unless `defined`.
    fn set_shifted(&self, flag: Var, count: Term, defined: Term, value: Term) {
        match (self.value(count), self.value(defined)) {
            (Some(0), _) => {}
            (Some(_), Some(0)) => self.havoc(flag),
            (Some(_), _) => self.set(flag, value),
            (None, _) => {
                let value = if defined == Term::TRUE { value } else { self.ite(defined, value, self.arbitrary(1)) };
                self.set(flag, self.ite(self.is_zero(count), self.get(flag), value));
            }
        }
    }

    fn set_shifted_overflow(&self, count: Term, overflow: Term) {
        self.set_shifted(self.registers.overflow, count, self.eq(count, self.like(count, 1)), overflow);
    }

    fn write_shifted(&self, result: Term, count: Term) {
        self.set_shifted(self.registers.zero, count, Term::TRUE, self.is_zero(result));
        self.set_shifted(self.registers.sign, count, Term::TRUE, self.sign(result));
        self.set_shifted(self.registers.parity, count, Term::TRUE, self.even_parity(result));
        self.write(0, result);
    }

    fn shift(&self) {
        let (value, count, width) = (self.read(0), self.count(1), self.size(0));
        let shifted = |count| match self.mnemonic() {
            Shr => self.lshr(value, count),
            Sar => self.ashr(value, count),
            _ => self.shl(value, count),
        };
        let (result, before) = (shifted(count), shifted(self.offset(count, -1)));
        let carry = if matches!(self.mnemonic(), Shr | Sar) { self.bit(before, 0) } else { self.sign(before) };
        let within = if width >= 32 || self.mnemonic() == Sar {
            Term::TRUE
        } else {
            self.ult(count, self.like(count, width.into()))
        };
        self.set_shifted(self.registers.carry, count, within, carry);
        self.set_shifted_overflow(count, self.xor(self.sign(value), self.sign(result)));
        self.write_shifted(result, count);
    }

    fn double_shift(&self) {
        let (value, incoming, count) = (self.read(0), self.read(1), self.count(2));
        let (rest, fewer) = (self.sub(self.like(count, self.size(0).into()), count), self.offset(count, -1));
        let (result, carry) = if self.mnemonic() == Shld {
            (self.or(self.shl(value, count), self.lshr(incoming, rest)), self.sign(self.shl(value, fewer)))
        } else {
            (self.or(self.lshr(value, count), self.shl(incoming, rest)), self.bit(self.lshr(value, fewer), 0))
        };
        self.set_shifted(self.registers.carry, count, Term::TRUE, carry);
        self.set_shifted_overflow(count, self.xor(self.sign(value), self.sign(result)));
        self.write_shifted(result, count);
    }

    fn rotate(&self) {
        let (value, count, left) = (self.read(0), self.count(1), self.mnemonic() == Rol);
        let result = self.rotate_right(value, if left { self.neg(count) } else { count });
        self.set_shifted(
            self.registers.carry,
            count,
            Term::TRUE,
            if left { self.bit(result, 0) } else { self.sign(result) },
        );
        self.set_shifted_overflow(count, self.xor(self.sign(value), self.sign(result)));
        self.write(0, result);
    }

    fn test_bit(&self) {
        let (width, position) = (self.size(0), self.read(1));
        let within = width.trailing_zeros();
        let home = match self.home(0) {
            // A register's bit number may reach beyond the operand, in either direction.
            Home::Memory(address, _) if self.is_register(1) => {
                let words = self.sext(self.extract(position, within, width - within), self.bits);
                Home::Memory(self.add(address, self.mul(words, self.pointer((width / 8).into()))), width)
            }
            home => home,
        };
        let (value, position) = (self.fetch(home), self.zext(self.extract(position, 0, within), width));
        let bit = self.shl(self.like(value, 1), position);
        let zero = self.get(self.registers.zero);
        self.undefine_flags();
        self.set(self.registers.zero, zero);
        self.set(self.registers.carry, self.bit(self.lshr(value, position), 0));
        match self.mnemonic() {
            Bts => self.put(home, self.or(value, bit)),
            Btr => self.put(home, self.and(value, self.not(bit))),
            Btc => self.put(home, self.xor(value, bit)),
            _ => {}
        }
    }
}
