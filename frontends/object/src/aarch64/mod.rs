//! AArch64 with AAPCS64. Instructions are decoded from their bits; capstone gives a second opinion, and spells them.

mod abi;
mod control;
mod cpu;
mod encode;
mod flags;
mod float;
mod form;
mod integer;
mod memory;
mod opinion;
mod registers;
mod syntax;
mod system;
#[cfg(test)]
mod tests;
mod vector;

use iotsv_iots::{Abi, Compiler, DataModel, Passing, Signature};

use crate::lift::assembly::Syntax;
use crate::lift::isa::{Header, Helper, InstructionSet, Lifted, Resolver, Variables, Word};
use crate::lift::opinion::Spelling;
use crate::lift::{Code, Program};
use cpu::Cpu;
use form::Form;
use registers::{LINK, general};

/// The names that [`named`] knows.
pub const NAMES: &[&str] = &["aarch64"];

/// Where patterns overlap, the first that fits decides.
const FORMS: [&[Form]; 8] = [
    integer::FORMS,
    memory::FORMS,
    control::FORMS,
    float::FORMS,
    vector::moves::FORMS,
    vector::integer::FORMS,
    vector::shift::FORMS,
    vector::float::FORMS,
];

/// The processor and ABI that an ELF file is built for. The error says what is not supported.
pub fn for_header(header: &Header) -> Result<Box<dyn InstructionSet>, String> {
    match header.flags {
        0 => Ok(Aarch64::boxed(header.hosted)),
        flags => Err(format!("the ELF flags {flags:#x} name a variant of AArch64 that is not supported")),
    }
}

/// The target with one of the [`NAMES`].
pub fn named(name: &str) -> Option<Box<dyn InstructionSet>> {
    NAMES.contains(&name).then(|| Aarch64::boxed(true))
}

struct Aarch64 {
    variables: Variables,
    abi: Abi,
    hosted: bool,
}

impl Aarch64 {
    fn boxed(hosted: bool) -> Box<dyn InstructionSet> {
        Box::new(Aarch64 { variables: registers::variables(), abi: abi::abi(), hosted })
    }
}

fn decode(word: u32) -> Option<&'static Form> {
    FORMS.into_iter().flatten().find(|form| form.fits(word))
}

fn fetch(bytes: &[u8]) -> Result<(&'static Form, u32), String> {
    let word = u32::from_le_bytes(*bytes.first_chunk().ok_or("the code ends inside it")?);
    let form = decode(word).or_else(|| system::FORMS.iter().find(|form| form.fits(word)));
    Ok((form.ok_or_else(String::new)?, word))
}

impl InstructionSet for Aarch64 {
    fn name(&self) -> &'static str {
        NAMES[0]
    }

    fn variables(&self) -> &Variables {
        &self.variables
    }

    fn abi(&self) -> &Abi {
        &self.abi
    }

    fn data_model(&self, compiler: Option<Compiler>) -> DataModel {
        abi::data_model(self.hosted, compiler)
    }

    fn passing(&self, signature: &Signature) -> Result<Passing, String> {
        abi::passing(signature)
    }

    fn lift(&self, bytes: &[u8], code: &Code) -> Lifted {
        if !code.address().is_multiple_of(4) {
            return Err("its address is not a multiple of 4".into());
        }
        let (form, word) = fetch(bytes)?;
        code.decoded(4);
        (form.meaning)(&Cpu { code, form, word })
            .ok_or_else(|| format!("this variant of `{}` is not modelled", form.name))
    }

    fn confirm(&self, bytes: &[u8], code: &Code) -> Lifted {
        let (form, word) = fetch(bytes)?;
        opinion::confirm(form, word, code)
    }

    fn disassemble(&self, bytes: &[u8], address: u64) -> Option<(String, u64)> {
        opinion::spell(bytes, address).map(Spelling::with_length)
    }

    fn syntax(&self, compiler: Option<Compiler>, program: Option<&Program>) -> Box<dyn Syntax> {
        Box::new(syntax::Aarch64Syntax::new(compiler, program))
    }

    fn helper(&self, name: &str) -> Option<Helper> {
        system::helper(name)
    }

    fn resolver(&self) -> Resolver {
        Resolver {
            pushed: vec![Word::Slot, Word::Saved(LINK)],
            registers: vec![(general(16), Word::ResolverSlot)],
            clobbers: (9..=17).map(general).collect(),
        }
    }

    fn lands(&self, branch: Option<&[u8]>, target: &[u8]) -> bool {
        let word = |bytes: &[u8]| bytes.first_chunk().map_or(0, |&bytes| u32::from_le_bytes(bytes));
        control::lands(branch.map(word), word(target))
    }
}
