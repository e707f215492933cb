//! Branches, calls, the stack, and instructions that only order or stop execution.

use iced_x86::Mnemonic::*;
use iced_x86::{Code as Form, OpKind};
use iotsv_iots::Term;

use super::{BP, CX, Cpu, SP};

impl Cpu<'_> {
    /// States the instruction's meaning if it is one of this file's.
    pub fn control(&self) -> bool {
        let instruction = &self.instruction;
        let word = self.bits as i32 / 8;
        // Vendors disagree on what an operand-size prefix does to a branch.
        let is_prefix =
            |byte: &&u8| matches!(byte, 0x26 | 0x2e | 0x36 | 0x3e | 0x40..=0x4f | 0x64..=0x67 | 0xf2 | 0xf3);
        let near = !self.bytes.iter().take_while(is_prefix).any(|&byte| byte == 0x66);
        match self.mnemonic() {
            Nop | Endbr32 | Endbr64 | Cld | Prefetchnta | Prefetcht0 | Prefetcht1 | Prefetcht2 => {}
            Push if instruction.stack_pointer_increment() == -word => match instruction.op0_kind() {
                OpKind::Register | OpKind::Memory => self.push(self.read(0)),
                _ => self.push(self.pointer(self.immediate(0))),
            },
            Pop if instruction.stack_pointer_increment() == word => self.write(0, self.pop()),
            Leave if instruction.code() != Form::Leavew => {
                self.set_general(SP, self.general(BP, self.bits));
                self.set_general(BP, self.pop());
            }

            Jmp if near && (instruction.is_jmp_short_or_near() || instruction.is_jmp_near_indirect()) => {
                self.branch(self.target())
            }
            _ if near && instruction.is_jcc_short_or_near() => {
                self.branch_if(self.holds(instruction.condition_code()), self.target())
            }
            Jecxz if near => self.branch_if(self.is_zero(self.general(CX, 32)), self.target()),
            Jrcxz if near => self.branch_if(self.is_zero(self.general(CX, 64)), self.target()),
            Call if near && (instruction.is_call_near() || instruction.is_call_near_indirect()) => self.call_near(),
            Ret if near => {
                self.branch(self.pop());
                if instruction.op_count() == 1 {
                    self.set_general(SP, self.offset(self.general(SP, self.bits), self.immediate(0).into()));
                }
            }

            Ud2 => self.stop("an undefined instruction"),
            Int3 => self.halt("a breakpoint"),
            Mfence | Lfence | Sfence | Pause | Cli | Sti | Hlt => self.barrier(&self.name()),
            _ => return false,
        }
        true
    }

    /// The mnemonic in lower case.
    pub fn name(&self) -> String {
        format!("{:?}", self.mnemonic()).to_ascii_lowercase()
    }

    fn target(&self) -> Term {
        match self.instruction.op0_kind() {
            OpKind::Register | OpKind::Memory => self.read(0),
            _ => self.pointer(self.instruction.near_branch_target()),
        }
    }

    /// Position-independent i386 code learns its own address through a call, which is no call to a function.
    fn call_near(&self) {
        let (target, next) = (self.target(), self.pointer(self.next_address()));
        self.push(next);
        match self.value(target).map_or(&[][..], |address| self.bytes_at(address as u64)) {
            _ if target == next && self.bits == 32 => {}
            // mov r32, [esp]; ret
            &[0x8b, operands, 0x24, 0xc3, ..]
                if self.bits == 32 && operands & 0xc7 == 0x04 && usize::from(operands >> 3) != SP =>
            {
                self.set_general(SP, self.offset(self.general(SP, 32), 4));
                self.set_general(usize::from(operands >> 3), next);
            }
            _ => self.call(target),
        }
    }
}
