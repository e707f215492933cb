//! 32-bit ARM: A32 and Thumb, from ARMv4T to ARMv8, with VFP and the integer part of NEON.
//!
//! Instructions are decoded from their bits by the pattern tables in `a32`, `thumb1`, `thumb2`,
//! `system`, `vfp` and `neon`. Capstone gives a second opinion, and spells them for messages.

mod a32;
mod aapcs;
mod control;
mod cpu;
mod data;
mod decode;
mod encode;
mod features;
mod form;
mod helpers;
mod memory;
mod model;
mod multiply;
mod neon;
mod opinion;
mod syntax;
mod system;
#[cfg(test)]
mod tests;
mod thumb1;
mod thumb2;
mod vfp;

use iotsv_iots::{Abi, Compiler, DataModel, Passing, Signature, Var};

use crate::lift::assembly::Syntax;
use crate::lift::isa::{Header, Helper, InstructionSet, Lifted, Resolver, Variables, Word};
use crate::lift::opinion::Spelling;
use crate::lift::{Code, Program};
use cpu::{Cpu, LR};
use decode::Encoding;
use features::{A32, Attributes, Features, T2, Tag, VFP, VFP5};

/// The names that [`named`] knows.
pub const NAMES: &[&str] = &["armv7", "cortex-m0", "cortex-m3", "cortex-m4", "cortex-m7", "cortex-r"];

const EABI_VERSION_SHIFT: u32 = 24;
const HARD_FLOAT_FLAG: u32 = 0x400;
/// The version, the two flags for passing floats, and three that old linkers set about the entry and the symbols.
const KNOWN_FLAGS: u32 = 0xff00_0000 | HARD_FLOAT_FLAG | 0x200 | 0x16;

#[derive(Clone)]
struct Arm {
    attributes: Attributes,
    features: Features,
    hard_float: bool,
    hosted: bool,
    flags: u32,
    variables: Variables,
    abi: Abi,
}

/// The processor and ABI that an ELF file is built for. The error says what is not supported.
pub fn for_header(header: &Header) -> Result<Box<dyn InstructionSet>, String> {
    if header.flags >> EABI_VERSION_SHIFT < 4 {
        return Err("it follows an ARM ABI older than EABI version 4".into());
    }
    if header.attributes.is_empty() {
        return Err("it has no section .ARM.attributes, which names the core: keep it in the linker script".into());
    }
    let attributes = Attributes::parse(header.attributes).ok_or("its section .ARM.attributes is malformed")?;
    Ok(Box::new(Arm::new(attributes, header)?))
}

/// The target with one of the [`NAMES`], as its usual toolchain configures it.
pub fn named(name: &str) -> Option<Box<dyn InstructionSet>> {
    use Tag::*;
    let attributes: &[(Tag, u8)] = match name {
        "armv7" => &[(Architecture, 10), (Profile, b'A'), (FloatArchitecture, 4), (FloatArguments, 1)],
        "cortex-m0" => &[(Architecture, 12)],
        "cortex-m3" => &[(Architecture, 10), (Profile, b'M')],
        "cortex-m4" => &[(Architecture, 13), (FloatArchitecture, 6), (HardFloatUse, 1), (FloatArguments, 1)],
        "cortex-m7" => &[(Architecture, 13), (FloatArchitecture, 8), (FloatArguments, 1)],
        "cortex-r" => &[(Architecture, 10), (Profile, b'R'), (FloatArchitecture, 4), (FloatArguments, 1)],
        _ => return None,
    };
    let header = Header { hosted: name == "armv7", ..Header::default() };
    Some(Box::new(Arm::new(Attributes::of(attributes), &header).ok()?))
}

impl Arm {
    fn new(attributes: Attributes, header: &Header) -> Result<Arm, String> {
        let features = attributes.features().ok_or_else(|| {
            format!(
                "its ARM architecture, number {} in Tag_CPU_arch, is not supported",
                attributes.get(Tag::Architecture)
            )
        })?;
        let hard_float = match attributes.get(Tag::FloatArguments) {
            2 => return Err("it passes floats by a convention of its toolchain's own".into()),
            convention => convention == 1 || header.flags & HARD_FLOAT_FLAG != 0,
        };
        if hard_float && !features.has(VFP) {
            return Err("it passes floats in VFP registers, but its attributes name no floating-point unit".into());
        }
        let (variables, abi) = (cpu::variables(features), aapcs::abi(features));
        Ok(Arm { attributes, features, hard_float, hosted: header.hosted, flags: header.flags, variables, abi })
    }
}

impl InstructionSet for Arm {
    fn name(&self) -> &'static str {
        match self.attributes.profile() {
            b'M' if !self.features.has(T2) => "cortex-m0",
            b'M' if self.features.has(VFP5) => "cortex-m7",
            b'M' if self.features.has(features::DSP) => "cortex-m4",
            b'M' => "cortex-m3",
            b'R' => "cortex-r",
            _ => "armv7",
        }
    }

    fn variables(&self) -> &Variables {
        &self.variables
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn data_model(&self, compiler: Option<Compiler>) -> DataModel {
        model::data_model(self, compiler)
    }

    fn passing(&self, signature: &Signature) -> Result<Passing, String> {
        aapcs::passing(signature, self.hard_float)
    }

    fn lift(&self, bytes: &[u8], code: &Code) -> Lifted {
        let cpu = Cpu::new(code, self.features, code.address() as u32, code.state());
        if !cpu.thumb() && !self.features.has(A32) {
            return Err("a Cortex-M faults at a code address whose bit 0 is clear".into());
        }
        let encoding = Encoding::fetch(bytes, cpu.thumb()).ok_or("the code ends inside it")?;
        code.decoded(encoding.length());
        decode::execute(cpu, encoding).map_err(|refusal| refusal.reason().into())
    }

    fn confirm(&self, bytes: &[u8], code: &Code) -> Lifted {
        opinion::confirm(self.features, bytes, code)
    }

    fn disassemble(&self, bytes: &[u8], address: u64) -> Option<(String, u64)> {
        opinion::spell(self.features, self.features.has(VFP5), bytes, address).map(Spelling::with_length)
    }

    fn syntax(&self, compiler: Option<Compiler>, _: Option<&Program>) -> Box<dyn Syntax> {
        Box::new(syntax::ArmSyntax { arm: self.clone(), compiler })
    }

    fn byte_address(&self, code_address: u64) -> u64 {
        code_address & !1
    }

    fn resolver(&self) -> Resolver {
        let (ip, lr) = (Var(12), Var(LR));
        Resolver {
            pushed: vec![Word::Saved(lr)],
            registers: vec![(ip, Word::Slot), (lr, Word::ResolverSlot)],
            clobbers: vec![ip],
        }
    }

    fn refusal(&self) -> Option<String> {
        match self.flags & !KNOWN_FLAGS {
            0 => self.attributes.refusal(),
            unknown => Some(format!("the flags {unknown:#x} in the ELF header")),
        }
    }

    fn helper(&self, name: &str) -> Option<Helper> {
        helpers::helper(name)
    }

    fn helper_passing(&self, name: &str, signature: &Signature) -> Result<Passing, String> {
        aapcs::passing(signature, self.hard_float && !helpers::uses_base_standard(name))
    }
}
