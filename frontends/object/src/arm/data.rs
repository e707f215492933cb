//! Arithmetic, logic, shifts and bit fields on general registers.

use iotsv_iots::Term;

use super::cpu::{Cpu, PC};
use super::features::T2;
use super::form::{Fields, Lifted, known, predictable};

/// The data-processing operations, in the order of their A32 opcodes, and Thumb's `orn`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Alu {
    And,
    Eor,
    Sub,
    Rsb,
    Add,
    Adc,
    Sbc,
    Rsc,
    Tst,
    Teq,
    Cmp,
    Cmn,
    Orr,
    Mov,
    Bic,
    Mvn,
    Orn,
}

impl Alu {
    pub fn of_a32(opcode: u32) -> Alu {
        use Alu::*;
        [And, Eor, Sub, Rsb, Add, Adc, Sbc, Rsc, Tst, Teq, Cmp, Cmn, Orr, Mov, Bic, Mvn][opcode as usize]
    }

    pub fn only_tests(self) -> bool {
        matches!(self, Alu::Tst | Alu::Teq | Alu::Cmp | Alu::Cmn)
    }
}

/// A second operand, with the shifter's carry unless that is the C flag itself.
#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub value: Term,
    pub carry: Option<Term>,
}

impl From<Term> for Operand {
    fn from(value: Term) -> Operand {
        Operand { value, carry: None }
    }
}

pub(super) const LSL: u32 = 0;
pub(super) const LSR: u32 = 1;
pub(super) const ASR: u32 = 2;
pub(super) const ROR: u32 = 3;

impl Cpu<'_> {
    /// Shifts by a five-bit field, in which zero stands for `lsr #32`, `asr #32` and `rrx`.
    pub fn shift_by_field(&self, value: Term, kind: u32, field: u32) -> Operand {
        let count = if field == 0 { 32 } else { field };
        let (shifted, last_out) = match (kind, field) {
            (LSL, 0) => return value.into(),
            (LSL, _) => (self.shl(value, self.word(count)), 32 - count),
            (LSR, _) => (self.lshr(value, self.word(count)), count - 1),
            (ASR, _) => (self.ashr(value, self.word(count)), count - 1),
            (_, 0) => (self.concat(self.carry(), self.extract(value, 1, 31)), 0),
            (_, _) => (self.rotate_right(value, self.word(count)), count - 1),
        };
        Operand { value: shifted, carry: Some(self.bit(value, last_out)) }
    }

    /// Shifts by the low byte of `amount`. A count of zero leaves the carry alone.
    pub fn shift_by_register(&self, value: Term, kind: u32, amount: Term) -> Operand {
        let count = self.zext(self.extract(amount, 0, 8), 32);
        let one_less = self.offset(count, -1);
        let (shifted, last_out) = match kind {
            LSL => (self.shl(value, count), self.sign(self.shl(value, one_less))),
            LSR => (self.lshr(value, count), self.bit(self.lshr(value, one_less), 0)),
            ASR => (self.ashr(value, count), self.bit(self.ashr(value, one_less), 0)),
            _ => (self.rotate_right(value, count), self.sign(self.rotate_right(value, count))),
        };
        Operand { value: shifted, carry: Some(self.ite(self.is_zero(count), self.carry(), last_out)) }
    }

    /// An immediate. If it was rotated, its top bit is the carry.
    pub fn rotated(&self, value: u32, rotation: u32) -> Operand {
        let value = self.word(value.rotate_right(rotation));
        Operand { value, carry: (rotation != 0).then(|| self.sign(value)) }
    }

    /// Performs a data-processing operation. Those that only test ignore `destination`.
    pub fn alu(&self, operation: Alu, destination: u32, a: Term, operand: impl Into<Operand>, sets_flags: bool) {
        let Operand { value: b, carry } = operand.into();
        let logical = |result| {
            if sets_flags {
                self.set_logical_flags(result, carry);
            }
            result
        };
        let result = match operation {
            Alu::And | Alu::Tst => logical(self.and(a, b)),
            Alu::Eor | Alu::Teq => logical(self.xor(a, b)),
            Alu::Orr => logical(self.or(a, b)),
            Alu::Orn => logical(self.or(a, self.not(b))),
            Alu::Bic => logical(self.and(a, self.not(b))),
            Alu::Mov => logical(b),
            Alu::Mvn => logical(self.not(b)),
            Alu::Add | Alu::Cmn => self.sum(a, b, sets_flags),
            Alu::Sub | Alu::Cmp => self.difference(a, b, sets_flags),
            Alu::Rsb => self.difference(b, a, sets_flags),
            Alu::Adc => self.sum_with_carry(a, b, sets_flags),
            Alu::Sbc => self.difference_with_carry(a, b, sets_flags),
            Alu::Rsc => self.difference_with_carry(b, a, sets_flags),
        };
        if !operation.only_tests() {
            self.set_result(destination, result);
        }
    }

    fn sum(&self, a: Term, b: Term, sets_flags: bool) -> Term {
        let sum = self.add(a, b);
        if sets_flags {
            // Compilers compare with a negative constant by adding its negation. The flags are those
            // of that comparison, except for the two constants that are their own negation.
            if self.value(b).is_some_and(|constant| constant & 0x7fff_ffff != 0) {
                return self.difference(a, self.neg(b), true);
            }
            self.set_flags([self.sign(sum), self.is_zero(sum), self.ult(sum, a), self.add_overflows(a, b)]);
        }
        sum
    }

    fn difference(&self, a: Term, b: Term, sets_flags: bool) -> Term {
        let difference = self.sub(a, b);
        if sets_flags {
            self.set_flags([self.sign(difference), self.eq(a, b), self.ule(b, a), self.sub_overflows(a, b)]);
        }
        difference
    }

    fn sum_with_carry(&self, a: Term, b: Term, sets_flags: bool) -> Term {
        let partial = self.add(a, b);
        let sum = self.add(partial, self.zext(self.carry(), 32));
        if sets_flags {
            let carry = self.or(self.ult(partial, a), self.and(self.carry(), self.is_zero(sum)));
            let negative = self.sign(sum);
            let overflow = self.and(self.xor(self.sign(a), negative), self.xor(self.sign(b), negative));
            self.set_flags([negative, self.is_zero(sum), carry, overflow]);
        }
        sum
    }

    /// The flags are stated as the comparison of two long numbers whose lower words left the carry.
    fn difference_with_carry(&self, a: Term, b: Term, sets_flags: bool) -> Term {
        let borrow = self.not(self.carry());
        let difference = self.sub(self.sub(a, b), self.zext(borrow, 32));
        if sets_flags {
            let decided_below = self.and(self.eq(a, b), borrow);
            let [below, less] = [self.ult(a, b), self.slt(a, b)].map(|high| self.or(high, decided_below));
            let negative = self.sign(difference);
            self.set_flags([negative, self.is_zero(difference), self.not(below), self.xor(less, negative)]);
        }
        difference
    }
}

pub(super) fn move_wide(cpu: &Cpu, f: Fields) -> Lifted {
    let (half, d) = (cpu.constant((f.get('j') << 12 | f.get('i')).into(), 16), f.get('d'));
    cpu.set_reg(d, if f.is('o') { cpu.insert(cpu.reg(d), 16, half) } else { cpu.zext(half, 32) });
    Ok(())
}

pub(super) fn extract_field(cpu: &Cpu, f: Fields) -> Lifted {
    let (low, width) = (f.get('i'), f.get('w') + 1);
    predictable(low + width <= 32)?;
    cpu.set_reg(f.get('d'), cpu.extend(cpu.extract(cpu.reg(f.get('n')), low, width), 32, !f.is('o')));
    Ok(())
}

/// `bfi`, and `bfc` where the pattern has no source.
pub(super) fn insert_field(cpu: &Cpu, f: Fields) -> Lifted {
    let (low, high, d) = (f.get('i'), f.get('w'), f.get('d'));
    predictable(low <= high)?;
    let source = if f.has('n') { cpu.reg(f.get('n')) } else { cpu.word(0) };
    cpu.set_reg(d, cpu.insert(cpu.reg(d), low, cpu.extract(source, 0, high - low + 1)));
    Ok(())
}

/// `sxtb`, `uxth` and their like, which add to `n` where the pattern has it.
pub(super) fn extend<const BITS: u32>(cpu: &Cpu, f: Fields) -> Lifted {
    let rotated = match f.get('r') {
        0 => cpu.reg(f.get('m')),
        bytes => cpu.rotate_right(cpu.reg(f.get('m')), cpu.word(8 * bytes)),
    };
    let extended = cpu.extend(cpu.extract(rotated, 0, BITS), 32, !f.is('o'));
    cpu.set_reg(f.get('d'), if f.has('n') { cpu.add(cpu.reg(f.get('n')), extended) } else { extended });
    Ok(())
}

/// The one source of an instruction, which Thumb-2 encodes twice.
fn sole_source(cpu: &Cpu, f: Fields) -> Lifted<Term> {
    predictable(!f.has('n') || f.get('n') == f.get('m'))?;
    Ok(cpu.reg(f.get('m')))
}

/// `rev`, `rev16`, `rbit` and `revsh`.
pub(super) fn reverse(cpu: &Cpu, f: Fields) -> Lifted {
    let value = sole_source(cpu, f)?;
    let swapped = |low| cpu.reverse(cpu.extract(value, low, 16), 8);
    let result = match f.get('o') {
        0 => cpu.reverse(value, 8),
        1 => cpu.concat(swapped(16), swapped(0)),
        2 => cpu.require(T2).map(|()| cpu.reverse(value, 1))?,
        _ => cpu.sext(swapped(0), 32),
    };
    cpu.set_reg(f.get('d'), result);
    Ok(())
}

pub(super) fn count_leading_zeros(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.set_reg(f.get('d'), cpu.leading_zeros(sole_source(cpu, f)?));
    Ok(())
}

/// `ssat` and `usat`. The sticky Q flag is left out: no modelled instruction reads it.
pub(super) fn saturate(cpu: &Cpu, f: Fields) -> Lifted {
    known(!(cpu.thumb() && f.is('y') && !f.is('i')))?;
    let value = cpu.shift_by_field(cpu.reg(f.get('n')), f.get('y') << 1, f.get('i')).value;
    let signed = !f.is('o');
    cpu.set_reg(f.get('d'), cpu.saturate(value, f.get('w') + u32::from(signed), signed));
    Ok(())
}

/// `add` and `sub` of an unshifted immediate, without flags. From `pc`, they form an address.
pub(super) fn add_plain(cpu: &Cpu, destination: u32, source: u32, amount: u32, subtracts: bool) -> Lifted {
    predictable(destination != PC)?;
    let amount = i128::from(amount);
    cpu.set_reg(destination, cpu.offset(cpu.base(source), if subtracts { -amount } else { amount }));
    Ok(())
}
