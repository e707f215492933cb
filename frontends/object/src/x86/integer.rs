//! Moves, arithmetic and string instructions on the general registers.

use iced_x86::Mnemonic::*;
use iced_x86::{OpKind, Register};
use iotsv_iots::{Term, Width};

use super::{AX, CX, Cpu, DI, DX, SI};

impl Cpu<'_> {
    /// States the instruction's meaning if it is one of this file's.
    pub fn integer(&self) -> bool {
        let condition = || self.holds(self.instruction.condition_code());
        let combine = |operation: &dyn Fn(Term, Term) -> Term| self.write(0, operation(self.read(0), self.read(1)));
        match self.mnemonic() {
            Mov => self.write(0, self.read(1)),
            Movzx => self.write(0, self.zext(self.read(1), self.size(0))),
            // Without REX.W, processors disagree on how much `movsxd` reads.
            Movsxd if self.size(0) != 64 => return false,
            Movsx | Movsxd => self.write(0, self.sext(self.read(1), self.size(0))),
            Lea if self.instruction.has_segment_prefix() => return false,
            Lea => self.write(0, self.effective_address(self.size(0))),
            Xchg => {
                let homes = [self.home(0), self.home(1)];
                let [first, second] = homes.map(|home| self.fetch(home));
                self.put(homes[0], second);
                self.put(homes[1], first);
            }
            Cbw => self.widen_accumulator(8),
            Cwde => self.widen_accumulator(16),
            Cdqe => self.widen_accumulator(32),
            Cwd => self.set_general(DX, self.extension(self.accumulator(16), true)),
            Cdq => self.set_general(DX, self.extension(self.accumulator(32), true)),
            Cqo => self.set_general(DX, self.extension(self.accumulator(64), true)),
            Cmovo | Cmovno | Cmovb | Cmovae | Cmove | Cmovne | Cmovbe | Cmova | Cmovs | Cmovns | Cmovp | Cmovnp
            | Cmovl | Cmovge | Cmovle | Cmovg => combine(&|old, new| self.ite(condition(), new, old)),
            Seto | Setno | Setb | Setae | Sete | Setne | Setbe | Seta | Sets | Setns | Setp | Setnp | Setl | Setge
            | Setle | Setg => self.write(0, self.zext(condition(), 8)),

            Add => combine(&|a, b| self.sum(a, b)),
            Adc => combine(&|a, b| self.sum_with_carry(a, b)),
            Sub => combine(&|a, b| self.difference(a, b)),
            Sbb => combine(&|a, b| self.difference_with_borrow(a, b)),
            And => combine(&|a, b| self.logical(self.and(a, b))),
            Or => combine(&|a, b| self.logical(self.or(a, b))),
            Xor => combine(&|a, b| self.logical(if a == b { self.like(a, 0) } else { self.xor(a, b) })),
            Cmp => _ = self.difference(self.read(0), self.read(1)),
            Test => _ = self.logical(self.and(self.read(0), self.read(1))),
            Not => self.write(0, self.not(self.read(0))),
            Neg => self.write(0, self.difference(self.constant(0, self.size(0)), self.read(0))),
            Inc | Dec => {
                let (carry, value, one) =
                    (self.get(self.registers.carry), self.read(0), self.constant(1, self.size(0)));
                self.write(0, if self.mnemonic() == Inc { self.sum(value, one) } else { self.difference(value, one) });
                self.set(self.registers.carry, carry);
            }
            Clc => self.set(self.registers.carry, Term::FALSE),
            Stc => self.set(self.registers.carry, Term::TRUE),
            Cmc => self.set(self.registers.carry, self.not(self.get(self.registers.carry))),

            Mul => self.multiply_accumulator(false),
            Imul if self.instruction.op_count() == 1 => self.multiply_accumulator(true),
            Imul => {
                let last = self.instruction.op_count() - 1;
                let (a, b) = (self.read(last - 1), self.read(last));
                self.set_product_flags(self.mul_overflows(a, b));
                self.write(0, self.mul(a, b));
            }
            Mulx => {
                let (a, b) = (self.general(DX, self.size(0)), self.read(2));
                self.write(1, self.mul(a, b));
                self.write(0, self.high_product(a, b, false));
            }
            Div => self.divide(false),
            Idiv => self.divide(true),

            Movsb | Movsw | Movsd | Movsq | Stosb | Stosw | Stosd | Stosq
                if self.instruction.is_string_instruction() =>
            {
                return self.string();
            }
            _ => return false,
        }
        true
    }

    fn widen_accumulator(&self, width: Width) {
        self.set_general(AX, self.sext(self.accumulator(width), 2 * width));
    }

    /// The upper half of `value` extended to twice its width.
    fn extension(&self, value: Term, signed: bool) -> Term {
        if signed { self.ashr(value, self.like(value, i128::from(self.width(value)) - 1)) } else { self.like(value, 0) }
    }

    fn high_product(&self, a: Term, b: Term, signed: bool) -> Term {
        let width = self.width(a);
        self.extract(self.mul(self.extend(a, 2 * width, signed), self.extend(b, 2 * width, signed)), width, width)
    }

    fn set_product_flags(&self, overflows: Term) {
        self.undefine_flags();
        self.set_carry_and_overflow(overflows, overflows);
    }

    /// The accumulator's upper partner is `ah` for bytes, and otherwise the data register.
    fn set_pair(&self, high: Term, low: Term) {
        self.set_general(AX, low);
        if self.width(high) == 8 { self.set_register(Register::AH, high) } else { self.set_general(DX, high) }
    }

    fn multiply_accumulator(&self, signed: bool) {
        let (a, b) = (self.accumulator(self.size(0)), self.read(0));
        let high = self.high_product(a, b, signed);
        self.set_product_flags(if signed { self.mul_overflows(a, b) } else { self.not(self.is_zero(high)) });
        self.set_pair(high, self.mul(a, b));
    }

    /// Compilers extend the dividend into the upper register. That case is stated at the operands' own width.
    fn divide(&self, signed: bool) {
        let width = self.size(0);
        let (low, divisor) = (self.accumulator(width), self.read(0));
        let high = if width == 8 { self.register(Register::AH) } else { self.general(DX, width) };
        let divide =
            |a, b| if signed { (self.sdiv(a, b), self.srem(a, b)) } else { (self.udiv(a, b), self.urem(a, b)) };
        let extended = self.eq(high, self.extension(low, signed));
        let narrow = divide(low, divisor);
        let wide = divide(self.concat(high, low), self.extend(divisor, 2 * width, signed));
        let overflows = if signed {
            let lowest =
                self.and(self.eq(low, self.constant(1 << (width - 1), width)), self.eq(divisor, self.like(low, -1)));
            self.ite(extended, lowest, self.ne(wide.0, self.sext(self.zext(wide.0, width), 2 * width)))
        } else {
            self.and(self.not(extended), self.ule(divisor, high))
        };
        self.trap(self.or(self.is_zero(divisor), overflows), "a division by zero or with a quotient too large");
        self.undefine_flags();
        let either = |narrow, wide| self.ite(extended, narrow, self.zext(wide, width));
        self.set_pair(either(narrow.1, wide.1), either(narrow.0, wide.0));
    }

    /// `movs` and `stos`. With `rep` they are one block operation.
    fn string(&self) -> bool {
        if self.instruction.has_repne_prefix() {
            return false;
        }
        let width = self.instruction.memory_size().size() as Width * 8;
        let moves = self.instruction.op1_kind() != OpKind::Register;
        let (to, from) = (self.general(DI, self.bits), self.general(SI, self.bits));
        let mut length = self.pointer((width / 8).into());
        if self.instruction.has_rep_prefix() {
            let count = self.general(CX, self.bits);
            let spare = (width / 8).trailing_zeros();
            if spare > 0 {
                let too_long = self.not(self.is_zero(self.extract(count, self.bits - spare, spare)));
                self.trap(too_long, "a string instruction that runs through all memory");
            }
            length = self.mul(count, length);
            if moves {
                let overtakes = self.and(self.ne(to, from), self.ult(self.sub(to, from), length));
                self.refuse_if(overtakes, "a `rep movs` that reads what it has written");
                self.copy(to, from, length);
            } else {
                let byte = self.accumulator(8);
                let uniform = self.eq(self.accumulator(width), self.join(&vec![byte; width as usize / 8]));
                self.refuse_if(self.not(uniform), "a `rep stos` of unlike bytes");
                self.fill(to, byte, length);
            }
            self.set_general(CX, self.pointer(0));
        } else {
            self.store(to, if moves { self.load(from, width) } else { self.accumulator(width) });
        }
        self.set_general(DI, self.add(to, length));
        if moves {
            self.set_general(SI, self.add(from, length));
        }
        true
    }
}
