//! Reads and writes an instruction's general registers, immediates and memory.

use std::ops::Deref;

use iced_x86::{Instruction, Mnemonic, OpKind, Register};
use iotsv_iots::{Term, Width};

use super::{AX, Registers, SP};
use crate::lift::Code;
use crate::lift::isa::Lifted;

/// One decoded instruction with the machine that it acts on.
pub struct Cpu<'a> {
    pub code: &'a Code<'a>,
    pub registers: &'a Registers,
    pub bits: Width,
    pub instruction: Instruction,
    pub bytes: &'a [u8],
}

impl<'a> Deref for Cpu<'a> {
    type Target = Code<'a>;

    fn deref(&self) -> &Code<'a> {
        self.code
    }
}

/// An operand that is read and then written, with its address computed once.
#[derive(Clone, Copy)]
pub enum Home {
    Register(Register),
    Memory(Term, Width),
}

impl Cpu<'_> {
    pub fn mnemonic(&self) -> Mnemonic {
        self.instruction.mnemonic()
    }

    /// Refuses the registers and ways of addressing that are not modelled.
    pub fn check_operands(&self) -> Lifted {
        let instruction = &self.instruction;
        let (base, index) = (instruction.memory_base(), instruction.memory_index());
        for operand in 0..instruction.op_count() {
            let register = instruction.op_register(operand);
            let modelled = match instruction.op_kind(operand) {
                OpKind::Register => register.is_gpr() || register.is_xmm() || register.is_ymm() || register.is_st(),
                OpKind::Memory if self.mnemonic() == Mnemonic::Nop => true,
                OpKind::Memory if matches!(instruction.segment_prefix(), Register::FS | Register::GS) => {
                    if self.guard_address().is_none() && self.thread_base().is_none() {
                        return Err("this thread-local storage is not supported".into());
                    }
                    true
                }
                OpKind::Memory => {
                    let narrow = instruction.memory_displ_size() == 2 || base == Register::EIP;
                    // Outside 64-bit mode, the code segment cannot be written.
                    let through_code = self.bits == 32 && instruction.segment_prefix() == Register::CS;
                    !narrow && !through_code && [base, index].iter().all(|part| matches!(part.size(), 0 | 4 | 8))
                }
                OpKind::MemorySegESI | OpKind::MemoryESEDI => self.bits == 32 && !instruction.has_segment_prefix(),
                OpKind::MemorySegRSI | OpKind::MemoryESRDI => !instruction.has_segment_prefix(),
                OpKind::NearBranch32 | OpKind::NearBranch64 => true,
                _ => instruction.try_immediate(operand).is_ok(),
            };
            if !modelled {
                return Err("its operands are of a kind that is not supported".into());
            }
        }
        Ok(())
    }

    /// Where the memory operand points if it is the thread's copy of the stack protector's value.
    fn guard_address(&self) -> Option<u64> {
        let instruction = &self.instruction;
        let place = if self.bits == 64 { (Register::FS, 0x28) } else { (Register::GS, 0x14) };
        let direct = instruction.memory_base() == Register::None && instruction.memory_index() == Register::None;
        let whole = instruction.memory_size().size() as Width * 8 == self.bits;
        self.stack_guard()
            .filter(|_| direct && whole && (instruction.segment_prefix(), instruction.memory_displacement64()) == place)
    }

    /// The thread pointer, if the memory operand is a plain offset from it and not the stack protector's value.
    fn thread_base(&self) -> Option<Term> {
        let instruction = &self.instruction;
        let is_plain =
            |part: Register| part == Register::None || part.is_gpr() && part.size() as Width * 8 == self.bits;
        let is_own = instruction.segment_prefix() == if self.bits == 64 { Register::FS } else { Register::GS }
            && [instruction.memory_base(), instruction.memory_index()].into_iter().all(is_plain)
            && instruction.memory_displ_size() != 2
            && self.guard_address().is_none();
        self.thread_pointer().filter(|_| is_own)
    }

    pub fn is_memory(&self, operand: u32) -> bool {
        self.instruction.op_kind(operand) == OpKind::Memory
    }

    pub fn is_register(&self, operand: u32) -> bool {
        self.instruction.op_kind(operand) == OpKind::Register
    }

    /// The width of a register or memory operand.
    pub fn size(&self, operand: u32) -> Width {
        let bytes = if self.is_register(operand) {
            self.instruction.op_register(operand).size()
        } else {
            self.instruction.memory_size().size()
        };
        bytes as Width * 8
    }

    /// The memory operand's address, cut or extended to `width`.
    pub fn effective_address(&self, width: Width) -> Term {
        let instruction = &self.instruction;
        let (base, index) = (instruction.memory_base(), instruction.memory_index());
        let displacement = instruction.memory_displacement64();
        if base == Register::RIP || base == Register::None && index == Register::None {
            return self.constant(self.guard_address().unwrap_or(displacement).into(), width);
        }
        let computed = width.min(base.size().max(index.size()) as Width * 8);
        let part =
            |register: Register| (register != Register::None).then(|| self.zext(self.register(register), computed));
        let scale = instruction.memory_index_scale();
        let scaled =
            part(index).map(|index| if scale == 1 { index } else { self.mul(index, self.like(index, scale.into())) });
        let sum = [part(base), scaled].into_iter().flatten().reduce(|base, scaled| self.add(base, scaled));
        self.zext(self.offset(sum.expect("a base or an index"), displacement.into()), width)
    }

    pub fn memory_address(&self) -> Term {
        let offset = self.effective_address(self.bits);
        self.thread_base().map_or(offset, |base| self.add(base, offset))
    }

    /// `width` bits of the memory operand, `offset` bytes into it.
    pub fn load_operand(&self, offset: u32, width: Width) -> Term {
        if self.instruction.is_ip_rel_memory_operand() {
            self.literal(self.instruction.memory_displacement64().wrapping_add(offset.into()), width)
        } else {
            self.load(self.offset(self.memory_address(), offset.into()), width)
        }
    }

    fn field(&self, register: Register) -> (usize, u32, Width) {
        let high = matches!(register, Register::AH | Register::CH | Register::DH | Register::BH);
        (register.full_register().number(), if high { 8 } else { 0 }, register.size() as Width * 8)
    }

    pub fn register(&self, register: Register) -> Term {
        let (number, low, width) = self.field(register);
        if low == 0 { self.general(number, width) } else { self.extract(self.general(number, self.bits), low, width) }
    }

    pub fn set_register(&self, register: Register, value: Term) {
        match self.field(register) {
            (number, 0, _) => self.set_general(number, value),
            (number, low, _) => self.set_general(number, self.insert(self.general(number, self.bits), low, value)),
        }
    }

    /// The low bits of the general register with this number.
    pub fn general(&self, number: usize, width: Width) -> Term {
        self.zext(self.get(self.registers.general[number]), width)
    }

    /// A value of 32 bits clears the register's upper half; a narrower one leaves the rest alone.
    pub fn set_general(&self, number: usize, value: Term) {
        let var = self.registers.general[number];
        self.set(
            var,
            if self.width(value) >= 32 { self.zext(value, self.bits) } else { self.insert(self.get(var), 0, value) },
        );
    }

    pub fn accumulator(&self, width: Width) -> Term {
        self.general(AX, width)
    }

    pub fn immediate(&self, operand: u32) -> u64 {
        self.instruction.immediate(operand)
    }

    /// An operand's value. An immediate is extended to the width of the first operand.
    pub fn read(&self, operand: u32) -> Term {
        match self.instruction.op_kind(operand) {
            OpKind::Register => self.register(self.instruction.op_register(operand)),
            OpKind::Memory => self.load_operand(0, self.size(operand)),
            _ => self.constant(self.immediate(operand).into(), self.size(0)),
        }
    }

    pub fn home(&self, operand: u32) -> Home {
        if self.is_memory(operand) {
            Home::Memory(self.memory_address(), self.size(operand))
        } else {
            Home::Register(self.instruction.op_register(operand))
        }
    }

    pub fn fetch(&self, home: Home) -> Term {
        match home {
            Home::Register(register) => self.register(register),
            Home::Memory(address, width) => self.load(address, width),
        }
    }

    pub fn put(&self, home: Home, value: Term) {
        match home {
            Home::Register(register) => self.set_register(register, value),
            Home::Memory(address, _) => self.store(address, value),
        }
    }

    pub fn write(&self, operand: u32, value: Term) {
        self.put(self.home(operand), value);
    }

    pub fn push(&self, value: Term) {
        let top = self.offset(self.general(SP, self.bits), -i128::from(self.width(value) / 8));
        self.store(top, value);
        self.set_general(SP, top);
    }

    pub fn pop(&self) -> Term {
        let top = self.general(SP, self.bits);
        self.set_general(SP, self.offset(top, (self.bits / 8).into()));
        self.load(top, self.bits)
    }
}
