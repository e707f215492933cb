//! The x87 unit. It computes at 80 bits, so its results never pass for float or double arithmetic.

use iced_x86::Mnemonic::*;
use iced_x86::{ConditionCode, OpKind};
use iotsv_iots::term::Rounding;
use iotsv_iots::{Op, Term};

use super::Cpu;
use super::abi::DEFAULT_CONTROL_WORD;

const EXCEPTION_MASKS: u128 = 0x3f;
const PRECISION_AND_ROUNDING: u128 = 0xf00;
const STACK_FAULT: &str = "an x87 stack that overflows or is empty";

impl Cpu<'_> {
    /// States the instruction's meaning if it is one of this file's.
    pub fn x87(&self) -> bool {
        let last = self.instruction.op_count().saturating_sub(1);
        let move_if = |condition| self.set_st(0, self.ite(self.holds(condition), self.float_operand(1), self.st(0)));
        match self.mnemonic() {
            Fld | Fild => self.push_float(self.float_operand(0)),
            Fldz => self.push_float(self.float(0.0, 80)),
            Fld1 => self.push_float(self.float(1.0, 80)),
            Fst | Fstp if self.is_register(0) => self.set_st(self.instruction.op0_register().number(), self.st(0)),
            Fst | Fstp if self.size(0) == 80 => {
                let value = self.st(0);
                self.store(self.memory_address(), self.extract(value, 0, 64));
                self.store(self.offset(self.memory_address(), 8), self.extract(value, 64, 16));
            }
            Fst | Fstp => {
                self.require_default_control(PRECISION_AND_ROUNDING);
                self.write(0, self.fconvert(self.st(0), self.size(0)));
            }
            Fist | Fistp => self.write(0, self.truncated(self.rounded(self.st(0)), self.size(0))),
            Fisttp => self.write(0, self.truncated(self.st(0), self.size(0))),
            Fxch => {
                let (top, other) = (self.st(0), self.float_operand(last));
                self.set_st(0, other);
                self.set_st(self.instruction.op_register(last).number(), top);
            }
            Fchs => self.set_st(0, self.fneg(self.st(0))),
            Fabs => self.set_st(0, self.fabs(self.st(0))),
            Fsqrt => {
                self.require_default_control(PRECISION_AND_ROUNDING);
                self.set_st(0, self.make(Op::FSqrt, 80, &[self.st(0)]));
            }
            Frndint => self.set_st(0, self.rounded(self.st(0))),
            Fadd | Faddp | Fiadd => self.arithmetic(|a, b| self.fadd(a, b)),
            Fsub | Fsubp | Fisub => self.arithmetic(|a, b| self.fsub(a, b)),
            Fsubr | Fsubrp | Fisubr => self.arithmetic(|a, b| self.fsub(b, a)),
            Fmul | Fmulp | Fimul => self.arithmetic(|a, b| self.fmul(a, b)),
            Fdiv | Fdivp | Fidiv => self.arithmetic(|a, b| self.fdiv(a, b)),
            Fdivr | Fdivrp | Fidivr => self.arithmetic(|a, b| self.fdiv(b, a)),
            Fcomi | Fcomip | Fucomi | Fucomip => self.compare_floats(self.st(0), self.float_operand(1)),
            Fcmovb => move_if(ConditionCode::b),
            Fcmove => move_if(ConditionCode::e),
            Fcmovbe => move_if(ConditionCode::be),
            Fcmovu => move_if(ConditionCode::p),
            Fcmovnb => move_if(ConditionCode::ae),
            Fcmovne => move_if(ConditionCode::ne),
            Fcmovnbe => move_if(ConditionCode::a),
            Fcmovnu => move_if(ConditionCode::np),
            Fnstcw => self.write(0, self.get(self.registers.control_word)),
            Fldcw => {
                // The reserved bits read as they do by default.
                let word = self.or(self.and(self.read(0), self.constant(0x1f3f, 16)), self.constant(0x40, 16));
                self.set(self.registers.control_word, word);
                self.require_default_control(EXCEPTION_MASKS);
            }
            _ => return false,
        }
        if matches!(
            self.mnemonic(),
            Fstp | Fistp | Fisttp | Faddp | Fsubp | Fsubrp | Fmulp | Fdivp | Fdivrp | Fcomip | Fucomip
        ) {
            self.pop_float();
        }
        true
    }

    /// A float's whole part as a signed integer, or the lowest integer if it does not fit.
    pub fn truncated(&self, value: Term, width: u32) -> Term {
        let whole = self.extract(self.whole_part(value), 0, width);
        self.ite(self.float_fits(value, true, width), whole, self.constant(1 << (width - 1), width))
    }

    fn require_default_control(&self, bits: u128) {
        let held = self.and(self.get(self.registers.control_word), self.constant(bits, 16));
        self.refuse_if(
            self.ne(held, self.constant(DEFAULT_CONTROL_WORD & bits, 16)),
            "x87 arithmetic in another mode than the default",
        );
    }

    fn require_depth(&self, position: usize) {
        self.refuse_if(self.ule(self.get(self.registers.depth), self.constant(position as u128, 4)), STACK_FAULT);
    }

    fn st(&self, position: usize) -> Term {
        self.require_depth(position);
        self.get(self.registers.stack[position])
    }

    fn set_st(&self, position: usize, value: Term) {
        self.require_depth(position);
        self.set(self.registers.stack[position], value);
    }

    fn push_float(&self, value: Term) {
        let (stack, depth) = (self.registers.stack, self.get(self.registers.depth));
        self.refuse_if(self.bit(depth, 3), STACK_FAULT);
        (1..8).rev().for_each(|position| self.set(stack[position], self.get(stack[position - 1])));
        self.set(stack[0], value);
        self.set(self.registers.depth, self.offset(depth, 1));
    }

    /// The old top stays in its register, which becomes the last.
    fn pop_float(&self) {
        let values = self.registers.stack.map(|var| self.get(var));
        (0..8).for_each(|position| self.set(self.registers.stack[position], values[(position + 1) % 8]));
        self.set(self.registers.depth, self.offset(self.get(self.registers.depth), -1));
    }

    /// An operand at 80 bits, which hold every float and integer exactly.
    fn float_operand(&self, operand: u32) -> Term {
        match self.instruction.op_kind(operand) {
            OpKind::Register => self.st(self.instruction.op_register(operand).number()),
            _ if self.name().starts_with("fi") => self.float_from_int(self.read(operand), true, 80),
            _ if self.size(operand) == 80 => {
                let (fraction, exponent) = (self.load_operand(0, 64), self.load_operand(8, 16));
                let malformed = self.eq(self.sign(fraction), self.is_zero(self.extract(exponent, 0, 15)));
                self.refuse_if(malformed, "an 80-bit float whose integer bit contradicts its exponent");
                self.concat(exponent, fraction)
            }
            _ => self.fconvert(self.read(operand), 80),
        }
    }

    fn arithmetic(&self, operation: impl Fn(Term, Term) -> Term) {
        self.require_default_control(PRECISION_AND_ROUNDING);
        let (position, source) = if self.is_memory(0) { (0, 0) } else { (self.instruction.op0_register().number(), 1) };
        self.set_st(position, operation(self.st(position), self.float_operand(source)));
    }

    /// Rounds to a whole number as the control word says.
    fn rounded(&self, value: Term) -> Term {
        let word = self.get(self.registers.control_word);
        let [nearest, down, up, toward_zero] =
            [Rounding::NearestEven, Rounding::Down, Rounding::Up, Rounding::TowardZero]
                .map(|rounding| self.make(Op::FRound(rounding), 80, &[value]));
        let (high, low) = (self.bit(word, 11), self.bit(word, 10));
        self.ite(high, self.ite(low, toward_zero, up), self.ite(low, down, nearest))
    }
}
