//! The dynamic loader's work: fills the GOT and the pointers in data.

use std::ops::Range;

use goblin::elf::dynamic::*;
use goblin::elf::header::{EM_386, EM_AARCH64, EM_ARM, EM_X86_64, ET_EXEC};
use goblin::elf::reloc::*;
use goblin::elf::sym::{STB_LOCAL, STV_DEFAULT};
use iotsv_iots::RegionKind;
use rustc_hash::FxHashMap;

use super::dynamic::Dynamic;
use super::file::File;
use super::known::Refusal;
use super::memory::Memory;
use super::symbols::Symbols;
use crate::lift::LazySlot;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Nothing,
    /// The bias plus the addend.
    Relative,
    /// The symbol plus the addend.
    Absolute,
    /// The same, less the slot's own address.
    Displacement,
    /// The symbol, whatever the slot held.
    Slot,
    /// The same for a call. Until it is bound, the slot leads to code that asks the loader to bind it.
    Call,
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
        (EM_X86_64, R_X86_64_GLOB_DAT) | (EM_386, R_386_GLOB_DAT) | (EM_ARM, R_ARM_GLOB_DAT) => Kind::Slot,
        (EM_AARCH64, R_AARCH64_GLOB_DAT) => Kind::Absolute,
        (EM_X86_64, R_X86_64_JUMP_SLOT) | (EM_386, R_386_JMP_SLOT) => Kind::Call,
        (EM_ARM, R_ARM_JUMP_SLOT) | (EM_AARCH64, R_AARCH64_JUMP_SLOT) => Kind::Call,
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

/// The memory that copy relocations fill with the variables of shared objects, by the file's addresses.
pub fn copied(file: &File, dynamic: &Dynamic) -> Vec<Range<u64>> {
    let copies = dynamic.relocations.iter().filter(|it| kind(file.elf.header.e_machine, it.r_type) == Some(Kind::Copy));
    copies.map(|it| it.r_offset..it.r_offset.saturating_add(dynamic.symbols[it.r_sym].raw.st_size)).collect()
}

/// What relocation leaves to be known.
#[derive(Default)]
pub struct Relocated {
    /// The slots that are bound at their first call, by address.
    pub lazy: FxHashMap<u64, LazySlot>,
    /// The slots that calls go through, each with the function's address.
    pub calls: Vec<(u64, u64)>,
    /// The slots whose values depend on the made-up address of an import, each with that address.
    pub imports: Vec<(u64, u64)>,
    /// Whether a reference to one of the file's own definitions goes by its name.
    pub interposable: bool,
}

struct Relocator<'a> {
    file: &'a File<'a>,
    dynamic: &'a Dynamic,
    symbols: &'a Symbols,
    memory: &'a mut Memory,
    /// All that has been written.
    slots: Vec<Range<u64>>,
    done: Relocated,
}

pub fn apply(file: &File, dynamic: &Dynamic, symbols: &Symbols, memory: &mut Memory) -> Result<Relocated, Refusal> {
    let mut relocator = Relocator { file, dynamic, symbols, memory, slots: Vec::new(), done: Relocated::default() };
    if dynamic.is_present() { relocator.as_loader() } else { relocator.as_start_up_code() }?;
    let Relocator { mut slots, done, memory, .. } = relocator;
    slots.sort_by_key(|slot| slot.start);
    match slots.windows(2).find(|pair| pair[1].start < pair[0].end) {
        Some(pair) => Err(format!("two relocations at {:#x}", pair[1].start - memory.bias)),
        None => Ok(done),
    }
}

impl Relocator<'_> {
    fn kind(&self, relocation: &Reloc) -> Option<Kind> {
        kind(self.file.elf.header.e_machine, relocation.r_type)
    }

    /// A static program runs its own resolvers, and nothing else is applied.
    fn as_start_up_code(&mut self) -> Result<(), Refusal> {
        let elf = &self.file.elf;
        let loaded = |index: usize| elf.section_headers.get(index).is_some_and(|section| section.is_alloc());
        for relocation in elf.shdr_relocs.iter().filter(|(index, _)| loaded(*index)).flat_map(|(_, all)| all.iter()) {
            let kind = self.kind(&relocation).filter(|kind| matches!(kind, Kind::Nothing | Kind::Resolved));
            self.relocate(&relocation, kind, None)?;
        }
        Ok(())
    }

    fn as_loader(&mut self) -> Result<(), Refusal> {
        let (dynamic, elf) = (self.dynamic, &self.file.elf);
        let is_program = elf.header.e_type == ET_EXEC || dynamic.has_flag(DT_FLAGS_1, DF_1_PIE);
        if is_program && elf.interpreter.is_none() && dynamic.tag(DT_NEEDED).is_some() {
            return Err("a program that needs shared objects and names no loader".into());
        }
        for &r_offset in &dynamic.compact {
            self.relocate(&Reloc { r_offset, ..Reloc::default() }, Some(Kind::Relative), None)?;
        }
        // The loader takes so many to be relative, and does not look at their types.
        let relative = dynamic.tag(DT_RELACOUNT).or(dynamic.tag(DT_RELCOUNT)).unwrap_or(0);
        if relative > dynamic.relocations.iter().take_while(|it| self.kind(it) == Some(Kind::Relative)).count() as u64 {
            return Err("a count of relative relocations that is too high".into());
        }
        for relocation in &dynamic.relocations {
            self.relocate(relocation, self.kind(relocation), None)?;
        }
        for (relocation, number) in dynamic.calls.iter().zip(0..) {
            let may_wait =
                |kind: &Kind| matches!(kind, Kind::Nothing | Kind::Call | Kind::Resolved | Kind::ThreadLocal(2));
            self.relocate(
                relocation,
                self.kind(relocation).filter(may_wait),
                Some(number).filter(|_| !dynamic.binds_now()),
            )?;
        }
        if !self.done.lazy.is_empty() {
            // The loader keeps its handle and its resolver's address here. A handle in the file means prelinking.
            let (got, word) = (dynamic.tag(DT_PLTGOT).ok_or("lazy binding without a GOT")?, self.memory.word as u64);
            let own = self.claim(got.wrapping_add(word), 2 * word)?;
            (self.memory.read(own.start, word) == Some(0)).then_some(()).ok_or("a prelinked GOT")?;
            self.memory.set_environment(own);
        }
        Ok(())
    }

    /// The memory at one of the file's addresses, if the loader can write it and changes no table of its own there.
    fn claim(&mut self, offset: u64, size: u64) -> Result<Range<u64>, Refusal> {
        let start = offset.saturating_add(self.memory.bias);
        let slot = start..start.saturating_add(size);
        let in_text = self.dynamic.tag(DT_TEXTREL).is_some() || self.dynamic.has_flag(DT_FLAGS, DF_TEXTREL);
        let holds = |segment: &Range<u64>| segment.start <= slot.start && slot.end <= segment.end;
        let tables = &self.dynamic.tables;
        if !in_text && !self.memory.writable.iter().any(holds) {
            Err(format!("the relocation at {offset:#x}, where nothing can be written"))
        } else if tables.get(tables.partition_point(|it| it.end <= slot.start)).is_some_and(|it| it.start < slot.end) {
            Err(format!("the relocation at {offset:#x}, which changes the loader's own tables"))
        } else {
            self.slots.push(slot.clone());
            Ok(slot)
        }
    }

    /// `lazy` is the relocation's number, if the loader may put it off.
    fn relocate(&mut self, relocation: &Reloc, kind: Option<Kind>, lazy: Option<u64>) -> Result<(), Refusal> {
        let (offset, bias, word) = (relocation.r_offset, self.memory.bias, self.memory.word as u64);
        let unknown = || format!("the relocation of type {} at {offset:#x}", relocation.r_type);
        let symbol = self.dynamic.symbols.get(relocation.r_sym);
        let (kind, size) = match (kind.ok_or_else(unknown)?, symbol) {
            (Kind::Nothing, _) => return Ok(()),
            // Loaders disagree on whether to add an addend to these.
            (Kind::Slot | Kind::Call, _) if relocation.r_addend.is_some_and(|it| it != 0) => return Err(unknown()),
            (Kind::Copy, Some(symbol)) if symbol.raw.st_value == offset => (Kind::Copy, symbol.raw.st_size),
            (Kind::Copy, _) => return Err(unknown()),
            (kind @ Kind::ThreadLocal(words), _) => (kind, words * word),
            (kind, _) => (kind, word),
        };
        let slot = self.claim(offset, size)?;
        if kind == Kind::Copy {
            if self.memory.kind(slot.start) == Some(RegionKind::Constant) {
                self.memory.set_environment(slot);
            }
            return Ok(());
        }
        let held =
            self.memory.read(slot.start, word).ok_or_else(|| format!("{}, outside the file's data", unknown()))?;
        let addend = relocation.r_addend.map_or(held, |addend| addend as u64);
        let address = self.symbols.dynamic.get(relocation.r_sym).copied().unwrap_or(0);
        let value = match kind {
            Kind::Relative => Some(bias.wrapping_add(addend)),
            Kind::Absolute => Some(address.wrapping_add(addend)),
            Kind::Displacement => Some(address.wrapping_add(addend).wrapping_sub(slot.start)),
            Kind::Slot | Kind::Call => Some(address),
            Kind::Resolved => self.symbols.resolved.get(&bias.wrapping_add(addend)).copied(),
            Kind::Nothing | Kind::Copy | Kind::ThreadLocal(_) => None,
        };
        self.done.calls.extend((kind == Kind::Call).then_some((slot.start, address)));
        self.done.interposable |= symbol.is_some_and(|symbol| {
            symbol.is_defined() && symbol.raw.st_bind() != STB_LOCAL && symbol.raw.st_visibility() == STV_DEFAULT
        });
        match (value, lazy.filter(|_| kind == Kind::Call)) {
            (_, Some(_)) if self.memory.sealed.contains(&slot.start) => {
                return Err(format!("the lazy slot at {offset:#x}, which is read-only by the time that it is bound"));
            }
            (_, Some(number)) => {
                self.done
                    .lazy
                    .insert(slot.start, LazySlot { bound: address, unbound: held.wrapping_add(bias), number });
                // It holds one value and then the other, so only a stub may rely on it.
                self.memory.set_environment(slot);
            }
            (Some(value), None) => {
                let imported = !matches!(kind, Kind::Relative | Kind::Resolved) && self.symbols.is_made_up(address);
                self.done.imports.extend(imported.then_some((slot.start, address)));
                self.memory.write_word(slot.start, value).ok_or_else(unknown)?;
            }
            (None, None) => self.memory.set_environment(slot),
        }
        Ok(())
    }
}
