//! The bytes that a programmer writes to a device, at their load addresses.

use goblin::elf::header::EM_ARM;
use goblin::elf::section_header::SHT_NOBITS;

use super::file::{File, Section};
use super::memory::first_section;
use crate::Error;

/// What an ELF file asks to be programmed.
pub struct Programmed<'a> {
    /// In order of address. A file without section headers has its segments here.
    pub sections: Vec<Span<'a>>,
    /// What the segments hold between those. Most tools leave it out, or fill it otherwise.
    pub padding: Vec<Span<'a>>,
    pub entry: u64,
    /// The bit of a code address that gives the instruction set, if any does.
    pub mode_bit: u64,
}

pub struct Span<'a> {
    /// Empty if it is no section.
    pub name: &'a str,
    pub address: u64,
    pub bytes: &'a [u8],
}

impl Span<'_> {
    pub fn end(&self) -> u64 {
        self.address + self.bytes.len() as u64
    }
}

impl<'a> Programmed<'a> {
    /// The bytes come from the segments, as those of a proof do. The section headers only say which ones matter.
    pub fn read(bytes: &'a [u8]) -> Result<Programmed<'a>, Error> {
        let file = File::parse(bytes)?;
        let all: Vec<Section> = file.sections(0).collect();
        let mut stored: Vec<_> = file.elf.section_headers.iter().collect();
        stored.retain(|header| header.is_alloc() && header.sh_type != SHT_NOBITS && header.sh_size > 0);
        stored.sort_by_key(|header| header.sh_addr);
        let (mut sections, mut padding) = (Vec::new(), Vec::new());
        for segment in file.segments().filter(|segment| segment.p_filesz > 0) {
            let (start, size) = (segment.p_vaddr, segment.p_filesz);
            let contents = file.contents(segment).filter(|_| segment.p_paddr.checked_add(size).is_some());
            let contents =
                contents.ok_or_else(|| Error::Damaged(format!("the segment at {start:#x} has an impossible size")))?;
            let span = |name, from: u64, to: u64| Span {
                name,
                address: segment.p_paddr + from,
                bytes: &contents[from as usize..to as usize],
            };
            if stored.is_empty() {
                sections.push(span("", 0, size));
                continue;
            }
            let mut done = first_section(&all, start..start.saturating_add(segment.p_memsz)) - start;
            for header in &stored {
                let Some(from) = header.sh_addr.checked_sub(start).filter(|&from| from < size) else { continue };
                let to = from.saturating_add(header.sh_size).min(size);
                padding.extend((done < from).then(|| span("", done, from)));
                sections.push(span(file.elf.shdr_strtab.get_at(header.sh_name).unwrap_or_default(), from, to));
                done = done.max(to);
            }
            padding.extend((done < size).then(|| span("", done, size)));
        }
        sections.sort_by_key(|span| span.address);
        padding.sort_by_key(|span| span.address);
        let header = &file.elf.header;
        Ok(Programmed { sections, padding, entry: header.e_entry, mode_bit: u64::from(header.e_machine == EM_ARM) })
    }
}
