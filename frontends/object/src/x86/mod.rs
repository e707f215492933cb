//! x86-64 and i386 with the System V ABIs.
//!
//! The direction flag is always clear and MXCSR keeps its default, because the instructions that
//! change them are refused. So are those that read the adjust flag, which is not modelled.

mod abi;
mod atomic;
mod bits;
mod control;
mod encode;
mod flags;
mod integer;
mod operands;
mod packed;
mod shuffle;
mod sse;
mod syntax;
#[cfg(test)]
mod tests;
mod vector;
mod x87;

use iced_x86::{
    Decoder, DecoderOptions, EncodingKind, Formatter, Instruction, IntelFormatter, MemorySizeOptions, Mnemonic,
    Register,
};
use iotsv_iots::{Abi, Compiler, DataModel, Passing, Shape, ShapeKind, Signature, Var, Width};

use crate::lift::assembly::Syntax;
use crate::lift::isa::{Declarations, InstructionSet, Lifted, Resolver, Variables, Word};
use crate::lift::{Code, Program};
use operands::Cpu;

pub const NAMES: &[&str] = &["x86-64", "i386"];

pub fn named(name: &str) -> Option<Box<dyn InstructionSet>> {
    match name {
        "x86-64" | "x86_64" => Some(Box::new(X86::new(64))),
        "i386" => Some(Box::new(X86::new(32))),
        _ => None,
    }
}

/// The general registers' numbers in the encoding.
const AX: usize = 0;
const CX: usize = 1;
const DX: usize = 2;
const BX: usize = 3;
const SP: usize = 4;
const BP: usize = 5;
const SI: usize = 6;
const DI: usize = 7;

struct Registers {
    general: Vec<Var>,
    carry: Var,
    parity: Var,
    zero: Var,
    sign: Var,
    overflow: Var,
    /// Each of 256 bits, in words of 64 from the lowest.
    vector: Vec<[Var; 4]>,
    /// The x87 stack from its top. A push or a pop moves the values.
    stack: [Var; 8],
    /// How many of those hold a value.
    depth: Var,
    control_word: Var,
}

pub struct X86 {
    /// 32 or 64.
    bits: Width,
    registers: Registers,
    variables: Variables,
    abi: Abi,
}

impl X86 {
    pub fn new(bits: Width) -> X86 {
        let (count, prefix) = if bits == 64 { (16, "r") } else { (8, "e") };
        let legacy = ["ax", "cx", "dx", "bx", "sp", "bp", "si", "di"];
        let name = |n: usize| legacy.get(n).map_or(format!("r{n}"), |name| format!("{prefix}{name}"));
        let mut declare = Declarations::default();
        let registers = Registers {
            general: (0..count).map(|n| declare.register(name(n), bits)).collect(),
            carry: declare.flag("cf"),
            parity: declare.flag("pf"),
            zero: declare.flag("zf"),
            sign: declare.flag("sf"),
            overflow: declare.flag("of"),
            vector: (0..count)
                .map(|n| std::array::from_fn(|word| declare.register(format!("ymm{n}_{word}"), 64)))
                .collect(),
            stack: std::array::from_fn(|n| declare.register(format!("st{n}"), 80)),
            depth: declare.register("x87_depth", 4),
            control_word: declare.register("x87_control", 16),
        };
        let variables = declare.finish(bits, &[(1, 3), (16, 2)]);
        X86 { bits, abi: abi::abi(bits, &registers), registers, variables }
    }

    fn decode(&self, bytes: &[u8], address: u64) -> Option<Instruction> {
        let instruction = Decoder::with_ip(self.bits, bytes, address, DecoderOptions::NONE).decode();
        (!instruction.is_invalid()).then_some(instruction)
    }
}

impl InstructionSet for X86 {
    fn name(&self) -> &'static str {
        NAMES[usize::from(self.bits == 32)]
    }

    fn variables(&self) -> &Variables {
        &self.variables
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn data_model(&self, compiler: Option<Compiler>) -> DataModel {
        abi::data_model(self.bits, compiler)
    }

    fn passing(&self, signature: &Signature) -> Result<Passing, String> {
        if self.bits == 64 {
            abi::passing_64(&self.registers, signature)
        } else {
            abi::passing_32(&self.registers, signature)
        }
    }

    fn lift(&self, bytes: &[u8], code: &Code) -> Lifted {
        let instruction = self.decode(bytes, code.address()).ok_or_else(String::new)?;
        code.decoded(instruction.len() as u64);
        if !matches!(instruction.encoding(), EncodingKind::Legacy | EncodingKind::VEX) {
            return Err("AVX-512 and XOP are not supported".into());
        }
        // AMD's processors fault on these two with VEX.W set outside 64-bit mode, and Intel's ignore it.
        let wide_vex = || {
            bytes
                .iter()
                .position(|&byte| byte == 0xc4)
                .and_then(|at| bytes.get(at + 2))
                .is_some_and(|&byte| byte >= 0x80)
        };
        if self.bits == 32 && matches!(instruction.mnemonic(), Mnemonic::Vpinsrd | Mnemonic::Vpextrd) && wide_vex() {
            return Err("processors disagree on this encoding".into());
        }
        let cpu =
            Cpu { code, registers: &self.registers, bits: self.bits, instruction, bytes: &bytes[..instruction.len()] };
        cpu.check_operands()?;
        let plain = || cpu.integer() || cpu.control() || cpu.bits() || cpu.x87() || cpu.vector();
        let is_modelled = if cpu.is_locked() { cpu.locked() } else { plain() };
        if is_modelled { Ok(()) } else { Err(String::new()) }
    }

    fn disassemble(&self, bytes: &[u8], address: u64) -> Option<(String, u64)> {
        let instruction = self.decode(bytes, address)?;
        let mut formatter = IntelFormatter::new();
        let options = formatter.options_mut();
        options.set_hex_prefix("0x");
        options.set_hex_suffix("");
        options.set_uppercase_hex(false);
        options.set_space_after_operand_separator(true);
        options.set_branch_leading_zeros(false);
        options.set_show_branch_size(false);
        options.set_rip_relative_addresses(true);
        options.set_memory_size_options(MemorySizeOptions::Default);
        let mut text = String::new();
        formatter.format(&instruction, &mut text);
        Some((text, instruction.len() as u64))
    }

    fn syntax(&self, compiler: Option<Compiler>, _: Option<&Program>) -> Box<dyn Syntax> {
        Box::new(syntax::X86Syntax { bits: self.bits, compiler })
    }

    fn got_register(&self) -> Option<Var> {
        (self.bits == 32).then(|| self.registers.general[BX])
    }

    fn resolver(&self) -> Resolver {
        let (scale, clobbers) =
            if self.bits == 64 { (1, self.registers.general[10..12].to_vec()) } else { (8, Vec::new()) };
        Resolver { pushed: vec![Word::Handle, Word::Number { scale }], registers: Vec::new(), clobbers }
    }

    fn lands(&self, branch: Option<&[u8]>, target: &[u8]) -> bool {
        // The prefix `notrack` is spelt like that of the segment `ds`.
        let is_tracked = |branch: Instruction| {
            (branch.is_jmp_near_indirect() || branch.is_call_near_indirect()) && branch.segment_prefix() != Register::DS
        };
        let pad = if self.bits == 64 { Mnemonic::Endbr64 } else { Mnemonic::Endbr32 };
        !branch.is_none_or(|bytes| self.decode(bytes, 0).is_some_and(is_tracked))
            || self.decode(target, 0).is_some_and(|instruction| instruction.mnemonic() == pad)
    }

    fn variable_alignment(&self, shape: &Shape) -> u64 {
        let is_long_array = self.bits == 64 && matches!(shape.kind, ShapeKind::Array { .. }) && shape.size >= 16;
        shape.align.max(if is_long_array { 16 } else { 1 })
    }
}
