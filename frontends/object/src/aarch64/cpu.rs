//! What an instruction's meaning is written with: its fields, the registers and memory.

use std::ops::Deref;

use iotsv_iots::{Term, Var, Width};

use super::form::{Form, Meaning};
use super::registers::{self, STACK_POINTER};
use crate::lift::Code;

/// One instruction being lifted. Every register reads as it was before the instruction.
pub struct Cpu<'a> {
    pub code: &'a Code<'a>,
    pub form: &'a Form,
    pub word: u32,
}

impl<'a> Deref for Cpu<'a> {
    type Target = Code<'a>;

    fn deref(&self) -> &Code<'a> {
        self.code
    }
}

impl Cpu<'_> {
    pub fn field(&self, letter: char) -> u32 {
        self.form.field(self.word, letter).0
    }

    pub fn signed_field(&self, letter: char) -> i64 {
        let (value, width) = self.form.field(self.word, letter);
        i64::from(value) << (64 - width) >> (64 - width)
    }

    pub fn has(&self, letter: char) -> bool {
        self.field(letter) != 0
    }

    /// Whether the field `U` leaves integers signed.
    pub fn signed(&self) -> bool {
        !self.has('U')
    }

    /// The width of integer operands, by the field `X`.
    pub fn int_width(&self) -> Width {
        32 << self.field('X')
    }

    /// The width of floats, by the field `T`.
    pub fn float_width(&self) -> Width {
        32 << self.field('T')
    }

    pub fn read(&self, variable: Var) -> Term {
        self.initial(variable)
    }

    /// The low bits of the general register that a field names, where 31 reads as zero.
    pub fn reg_at(&self, letter: char, width: Width) -> Term {
        if self.field(letter) == 31 { self.constant(0, width) } else { self.reg_or_sp(letter, width) }
    }

    pub fn reg(&self, letter: char) -> Term {
        self.reg_at(letter, self.int_width())
    }

    pub fn reg_or_sp(&self, letter: char, width: Width) -> Term {
        self.zext(self.read(registers::general(self.field(letter))), width)
    }

    /// Writes a general register and clears its remaining bits. Register 31 discards the value.
    pub fn set_reg(&self, letter: char, value: Term) -> Meaning {
        if self.field(letter) == 31 { Some(()) } else { self.set_reg_or_sp(letter, value) }
    }

    pub fn set_reg_or_sp(&self, letter: char, value: Term) -> Meaning {
        self.set(registers::general(self.field(letter)), self.zext(value, 64));
        Some(())
    }

    /// The base register `n` of a memory access. The stack pointer traps unless it is aligned.
    pub fn base(&self) -> Term {
        if self.field('n') == 31 {
            self.require_aligned_stack();
        }
        self.reg_or_sp('n', 64)
    }

    pub fn require_aligned_stack(&self) {
        let misaligned = self.not(self.is_zero(self.extract(self.read(STACK_POINTER), 0, 4)));
        self.trap(misaligned, "the stack pointer is not a multiple of 16");
    }

    /// One lane of the vector register with this number.
    pub fn lane(&self, register: u32, index: u32, width: Width) -> Term {
        let half = self.read(registers::vector_half(register, index * width / 64));
        if width == 64 { half } else { self.extract(half, index * width % 64, width) }
    }

    /// The first `count` lanes of the vector register that a field names.
    pub fn lanes(&self, letter: char, count: u32, width: Width) -> Vec<Term> {
        let register = self.field(letter);
        (0..count).map(|index| self.lane(register, index, width)).collect()
    }

    /// The scalar float in the register that a field names.
    pub fn scalar(&self, letter: char) -> Term {
        self.lane(self.field(letter), 0, self.float_width())
    }

    /// Lanes of one width as values of 64 bits, of which the last may be narrower.
    pub fn pack(&self, lanes: &[Term]) -> Vec<Term> {
        lanes.chunks((64 / self.width(lanes[0])) as usize).map(|chunk| self.join(chunk)).collect()
    }

    /// Writes the first lanes of a vector register, and clears the rest.
    pub fn set_vector(&self, register: u32, lanes: &[Term]) {
        let halves = self.pack(lanes);
        for half in 0..2 {
            let value = halves.get(half as usize).map_or(self.constant(0, 64), |&value| self.zext(value, 64));
            self.set(registers::vector_half(register, half), value);
        }
    }

    /// The same, for the destination register `d`.
    pub fn set_lanes(&self, lanes: impl IntoIterator<Item = Term>) -> Meaning {
        self.set_vector(self.field('d'), &lanes.into_iter().collect::<Vec<_>>());
        Some(())
    }

    pub fn set_scalar(&self, value: Term) -> Meaning {
        self.set_lanes([value])
    }

    /// Writes one lane of a vector register, and keeps the rest.
    pub fn set_lane(&self, register: u32, index: u32, value: Term) -> Meaning {
        let low = index * self.width(value);
        let half = registers::vector_half(register, low / 64);
        self.set(half, self.insert(self.read(half), low % 64, value));
        Some(())
    }

    /// The address this many words from the instruction, by the field `i`.
    pub fn relative(&self) -> u64 {
        self.address().wrapping_add_signed(4 * self.signed_field('i'))
    }
}
