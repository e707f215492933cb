//! The dynamic loader's work: fills the GOT and the pointers in data, with every symbol bound at once.

use goblin::elf::dynamic::Dynamic;
use goblin::elf::header::{EM_386, EM_AARCH64, EM_ARM, EM_X86_64};
use goblin::elf::reloc::*;
use goblin::elf::section_header::SHN_UNDEF;
use goblin::elf::sym::{STB_LOCAL, STV_DEFAULT};
use iotsv_iots::RegionKind;

use super::file::File;
use super::memory::Memory;
use super::symbols::Symbols;
use crate::Error;

const DT_RELRSZ: u64 = 35;
const DT_RELR: u64 = 36;
/// Android's packed relocations.
const DT_PACKED: [u64; 3] = [0x6000_000f, 0x6000_0011, 0x6fff_e000];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Nothing,
    /// The bias plus the addend.
    Relative,
    /// The symbol plus the addend.
    Absolute,
    /// The same, less the slot's own address.
    Displacement,
    /// The symbol; what the slot held serves lazy binding only.
    Slot,
    /// A shared object's variable moves here.
    Copy,
    /// What the resolver function at the addend returns.
    Resolved,
    /// So many words that only the running loader knows.
    ThreadLocal(u64),
}

fn kind(machine: u16, number: u32) -> Option<Kind> {
    Some(match (machine, number) {
        (_, 0) => Kind::Nothing,
        (EM_X86_64, R_X86_64_RELATIVE) | (EM_386, R_386_RELATIVE) => Kind::Relative,
        (EM_ARM, R_ARM_RELATIVE) | (EM_AARCH64, R_AARCH64_RELATIVE) => Kind::Relative,
        (EM_X86_64, R_X86_64_64) | (EM_386, R_386_32) => Kind::Absolute,
        (EM_ARM, R_ARM_ABS32) | (EM_AARCH64, R_AARCH64_ABS64) => Kind::Absolute,
        (EM_386, R_386_PC32) | (EM_ARM, R_ARM_REL32) => Kind::Displacement,
        (EM_X86_64, R_X86_64_GLOB_DAT | R_X86_64_JUMP_SLOT) | (EM_386, R_386_GLOB_DAT | R_386_JMP_SLOT) => Kind::Slot,
        (EM_ARM, R_ARM_GLOB_DAT | R_ARM_JUMP_SLOT) => Kind::Slot,
        (EM_AARCH64, R_AARCH64_GLOB_DAT | R_AARCH64_JUMP_SLOT) => Kind::Absolute,
        (EM_X86_64, R_X86_64_COPY) | (EM_386, R_386_COPY) => Kind::Copy,
        (EM_ARM, R_ARM_COPY) | (EM_AARCH64, R_AARCH64_COPY) => Kind::Copy,
        (EM_X86_64, R_X86_64_IRELATIVE) | (EM_386, R_386_IRELATIVE) => Kind::Resolved,
        (EM_ARM, R_ARM_IRELATIVE) | (EM_AARCH64, R_AARCH64_IRELATIVE) => Kind::Resolved,
        (EM_X86_64, R_X86_64_DTPMOD64..=R_X86_64_TPOFF64) => Kind::ThreadLocal(1),
        (EM_386, R_386_TLS_TPOFF | R_386_TLS_DTPMOD32..=R_386_TLS_TPOFF32) => Kind::ThreadLocal(1),
        (EM_ARM, R_ARM_TLS_DTPMOD32..=R_ARM_TLS_TPOFF32) => Kind::ThreadLocal(1),
        (EM_AARCH64, R_AARCH64_TLS_DTPMOD..=R_AARCH64_TLS_TPREL) => Kind::ThreadLocal(1),
        (EM_X86_64, R_X86_64_TLSDESC) | (EM_386, R_386_TLS_DESC) => Kind::ThreadLocal(2),
        (EM_ARM, R_ARM_TLS_DESC) | (EM_AARCH64, R_AARCH64_TLSDESC) => Kind::ThreadLocal(2),
        _ => return None,
    })
}

pub fn tag(dynamic: &Dynamic, tag: u64) -> Option<u64> {
    dynamic.dyns.iter().find(|entry| entry.d_tag == tag).map(|entry| entry.d_val)
}

/// The relocations that are applied at start-up. A static program applies its own.
fn relocations(file: &File) -> Vec<Reloc> {
    let elf = &file.elf;
    if elf.dynamic.is_some() {
        return elf.dynrelas.iter().chain(elf.dynrels.iter()).chain(elf.pltrelocs.iter()).collect();
    }
    let loaded = |index: usize| elf.section_headers.get(index).is_some_and(|section| section.is_alloc());
    elf.shdr_relocs.iter().filter(|(index, _)| loaded(*index)).flat_map(|(_, section)| section.iter()).collect()
}

/// The file addresses of the variables that copy relocations take from shared objects.
pub fn copied(file: &File) -> Vec<u64> {
    let copies = |relocation: &Reloc| kind(file.elf.header.e_machine, relocation.r_type) == Some(Kind::Copy);
    relocations(file).into_iter().filter(copies).map(|relocation| relocation.r_offset).collect()
}

/// Relocates `memory`, and returns what that assumes.
pub fn apply(file: &File, memory: &mut Memory, symbols: &Symbols) -> Result<Vec<String>, Error> {
    let (bias, machine) = (memory.bias, file.elf.header.e_machine);
    let mut interposable = false;
    apply_compact(file, memory)?;
    for relocation in relocations(file) {
        let (number, offset) = (relocation.r_type, relocation.r_offset);
        let unknown = || Error::Unsupported(format!("the relocation of type {number} at {offset:#x} is not supported"));
        let damaged =
            || Error::Damaged(format!("the relocation at {offset:#x} points outside the file's tables or data"));
        let kind = kind(machine, number).ok_or_else(unknown)?;
        let slot = offset.wrapping_add(bias);
        let symbol = file.elf.dynsyms.get(relocation.r_sym);
        if kind == Kind::Copy && memory.kind(slot) == Some(RegionKind::Constant) {
            memory.set_environment(slot..slot.saturating_add(symbol.ok_or_else(damaged)?.st_size));
        }
        if matches!(kind, Kind::Nothing | Kind::Copy) {
            continue;
        }
        let held = memory.read_word(slot).ok_or_else(damaged)?;
        let addend = relocation.r_addend.map_or(held, |addend| addend as u64);
        let address = || symbols.dynamic.get(relocation.r_sym).copied().ok_or_else(damaged);
        let value = match kind {
            Kind::Relative => Some(bias.wrapping_add(addend)),
            Kind::Absolute => Some(address()?.wrapping_add(addend)),
            Kind::Displacement => Some(address()?.wrapping_add(addend).wrapping_sub(slot)),
            Kind::Slot => Some(address()?),
            Kind::Resolved => symbols.resolved.get(&bias.wrapping_add(addend)).copied(),
            _ => None,
        };
        let words = if let Kind::ThreadLocal(words) = kind { words } else { 1 };
        match value {
            Some(value) => memory.write_word(slot, value).ok_or_else(damaged)?,
            None => memory.set_environment(slot..slot.saturating_add(words * memory.word as u64)),
        }
        interposable |= symbol.is_some_and(|symbol| {
            symbol.st_shndx != SHN_UNDEF as usize
                && symbol.st_bind() != STB_LOCAL
                && symbol.st_visibility() == STV_DEFAULT
        });
    }
    let sentence = "no other shared object or program replaces a symbol that the binary defines";
    Ok(if interposable && file.elf.interpreter.is_none() { vec![sentence.into()] } else { Vec::new() })
}

/// `DT_RELR`: an even word is the address of a relative relocation, and an odd one a bitmap of those that follow.
fn apply_compact(file: &File, memory: &mut Memory) -> Result<(), Error> {
    let Some(dynamic) = &file.elf.dynamic else { return Ok(()) };
    if DT_PACKED.iter().any(|&packed| tag(dynamic, packed).is_some()) {
        return Err(Error::Unsupported("Android's packed relocations are not supported".into()));
    }
    let Some((table, size)) = tag(dynamic, DT_RELR).zip(tag(dynamic, DT_RELRSZ)) else { return Ok(()) };
    let (bias, word) = (memory.bias, memory.word as u64);
    let mut next = 0u64;
    let mut apply_entry = |at: u64| {
        let entry = memory.read_word(table.wrapping_add(bias).wrapping_add(at * word))?;
        let (start, bitmap, count) =
            if entry & 1 == 0 { (entry.wrapping_add(bias), 1, 1) } else { (next, entry >> 1, word * 8 - 1) };
        next = start.wrapping_add(count * word);
        (0..count).filter(|bit| bitmap >> bit & 1 == 1).try_for_each(|bit| {
            let slot = start.wrapping_add(bit * word);
            let held = memory.read_word(slot)?;
            memory.write_word(slot, held.wrapping_add(bias))
        })
    };
    (0..size / word)
        .try_for_each(&mut apply_entry)
        .ok_or_else(|| Error::Damaged("a compact relocation points outside the file's data".into()))
}
