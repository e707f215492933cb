//! The instructions that update memory in one step.

use iced_x86::Mnemonic::*;
use iced_x86::Register;

use super::{AX, Cpu};

impl Cpu<'_> {
    /// An exchange with memory needs no prefix.
    pub fn is_locked(&self) -> bool {
        self.instruction.has_lock_prefix() || self.mnemonic() == Xchg && (self.is_memory(0) || self.is_memory(1))
    }

    /// States the meaning of a locked instruction, if it is modelled.
    pub fn locked(&self) -> bool {
        if self.is_fence() {
            self.barrier("locked fence");
            self.undefine_flags();
            return true;
        }
        self.marked("atomic update", || self.exchange() || self.integer() || self.bits())
    }

    /// Whether it leaves the top of the stack as it is, which is gcc's way to order accesses.
    fn is_fence(&self) -> bool {
        let instruction = &self.instruction;
        let stack = if self.bits == 64 { Register::RSP } else { Register::ESP };
        matches!(self.mnemonic(), Or | Add)
            && (instruction.memory_base(), instruction.memory_index()) == (stack, Register::None)
            && instruction.memory_displacement64() == 0
            && !instruction.has_segment_prefix()
            && instruction.try_immediate(1).is_ok_and(|value| value == 0)
    }

    fn exchange(&self) -> bool {
        if !matches!(self.mnemonic(), Xadd | Cmpxchg) {
            return false;
        }
        let (home, operand) = (self.home(0), self.read(1));
        let old = self.fetch(home);
        if self.mnemonic() == Xadd {
            self.put(home, self.sum(old, operand));
            self.write(1, old);
            return true;
        }
        let (expected, whole) = (self.accumulator(self.size(0)), self.general(AX, self.bits));
        let holds = self.eq(expected, old);
        self.difference(expected, old);
        self.put(home, self.ite(holds, operand, old));
        self.set_general(AX, old);
        // Where the comparison holds, the accumulator is not written, and so keeps its upper half.
        if (self.size(0), self.bits) == (32, 64) {
            let upper = self.ite(holds, self.extract(whole, 32, 32), self.constant(0, 32));
            self.set_general(AX, self.concat(upper, old));
        }
        true
    }
}
