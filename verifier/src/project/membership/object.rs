//! Compares the object file that a command has left with the binary.

use std::path::Path;

use goblin::elf::Elf;
use goblin::elf::header::{EM_386, EM_ARM, EM_X86_64};
use goblin::elf::section_header::SHT_PROGBITS;
use goblin::elf::sym::{STB_GLOBAL, STT_FUNC, STT_OBJECT};
use iotsv_iots::Image;

use crate::files;

/// Whether the binary has the bytes of each of the object's definitions that it names, but where a linker patches
/// them. `None` if there is no such object, or if they have no name in common.
pub fn is_linked(path: &Path, image: &Image) -> Option<bool> {
    let bytes = files::read(path).ok()?;
    let elf = Elf::parse(&bytes).ok().filter(Elf::is_object_file)?;
    // An x86 linker may also change the opcode before an address.
    let before = if matches!(elf.header.e_machine, EM_X86_64 | EM_386) { 3 } else { 0 };
    let mut outcome = None;
    for symbol in elf.syms.iter().filter(|it| matches!(it.st_type(), STT_FUNC | STT_OBJECT) && it.st_size > 0) {
        let section = elf.section_headers.get(symbol.st_shndx).filter(|it| it.sh_type == SHT_PROGBITS);
        let name = elf.strtab.get_at(symbol.st_name)?;
        let mut namesakes = image.symbols.iter().filter(|(own, _)| own == name).map(|(_, range)| range).peekable();
        let Some(section) = section.filter(|_| namesakes.peek().is_some()) else { continue };
        let is_thumb = elf.header.e_machine == EM_ARM && symbol.st_type() == STT_FUNC;
        let start = symbol.st_value & !u64::from(is_thumb);
        let own = bytes.get(section.sh_offset.checked_add(start)? as usize..)?.get(..symbol.st_size as usize)?;
        let mut patched = vec![false; own.len()];
        let after = if elf.is_64 && !section.is_executable() { 8 } else { 4 };
        let tables =
            elf.shdr_relocs.iter().filter(|(at, _)| elf.section_headers[*at].sh_info as usize == symbol.st_shndx);
        for place in tables.flat_map(|(_, table)| table.iter()).map(|relocation| relocation.r_offset) {
            for at in (place.saturating_sub(before)..place.saturating_add(after)).filter_map(|at| at.checked_sub(start))
            {
                patched.get_mut(at as usize).into_iter().for_each(|is_patched| *is_patched = true);
            }
        }
        let is_there = namesakes.any(|range| {
            let same = |((address, &byte), &patched)| patched || image.byte(address) == Some(byte);
            range.end - range.start == symbol.st_size && range.clone().zip(own).zip(&patched).all(same)
        });
        // The binary's `static` or weak namesake may be another file's.
        if is_there {
            outcome = Some(true);
        } else if symbol.st_bind() == STB_GLOBAL {
            return Some(false);
        }
    }
    outcome
}
