//! An ELF file's headers, checked against its size.

use std::ops::Range;

use goblin::elf::header::{self, EM_386, EM_AARCH64, EM_ARM, EM_X86_64, ET_DYN, ET_EXEC, ET_REL};
use goblin::elf::program_header::PT_LOAD;
use goblin::elf::section_header::{SHF_COMPRESSED, SHF_TLS, SHT_NOBITS, SHT_PROGBITS};
use goblin::elf::{Elf, ProgramHeader};

use crate::Error;

pub struct File<'a> {
    pub bytes: &'a [u8],
    pub elf: Elf<'a>,
}

/// A section that takes memory.
pub struct Section<'a> {
    pub name: &'a str,
    pub range: Range<u64>,
    pub writable: bool,
    pub executable: bool,
    /// Whether it holds the program's own bytes, and not zeros or a table for the loader.
    pub has_contents: bool,
}

impl Section<'_> {
    /// Whether only the loader and the unwinder look into it.
    pub fn is_loader_data(&self) -> bool {
        [".interp", ".eh_frame", ".got", ".ARM.ex"].iter().any(|prefix| self.name.starts_with(prefix))
    }
}

pub fn foreign(machine: u16, detail: &str) -> Error {
    Error::Foreign(match header::machine_to_str(machine) {
        "EM_UNKNOWN" => format!("the ELF machine number {machine}{detail}"),
        name => format!("{name}{detail}"),
    })
}

/// A guess at what a file is, from its first bytes.
fn other_format(bytes: &[u8]) -> &'static str {
    match bytes {
        [] => "it is empty",
        [b'M', b'Z', ..] => "it looks like a Windows program",
        [0xce | 0xcf, 0xfa, 0xed, 0xfe, ..] => "it looks like a Mach-O program",
        [b'!', b'<', b'a', b'r', b'c', b'h', b'>', ..] | [b'!', b'<', b't', b'h', b'i', b'n', b'>', ..] => {
            "it is a static library; give the program that it is linked into"
        }
        [b'B', b'C', 0xc0, 0xde, ..] => "it is an object file of LLVM bitcode; give the program that it is linked into",
        [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4, ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => "it is compressed; unpack it",
        [b'#', b'!', ..] => "it is a script; give the program that it runs",
        [b':', rest @ ..] | [b'S', b'0', rest @ ..] if rest.iter().take(8).all(u8::is_ascii_hexdigit) => {
            "it looks like a hex image; give the ELF file that it was made from, and this one with --image"
        }
        _ if !bytes.iter().take(512).any(|&byte| byte < 9) => "it looks like text; the binary comes before the sources",
        _ => "it does not start with the ELF magic number; a raw image goes with --image, beside its ELF file",
    }
}

impl<'a> File<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<File<'a>, Error> {
        if !bytes.starts_with(header::ELFMAG) {
            return Err(Error::NotElf(other_format(bytes)));
        }
        let size = bytes.len() as u64;
        let within = |part: &str, start: u64, length: u64| match start.saturating_add(length) {
            end if end > size && length > 0 => Err(Error::Truncated { part: part.into(), end, size }),
            _ => Ok(()),
        };
        let damaged = |error: goblin::error::Error| Error::Damaged(error.to_string());
        within("header", 0, if bytes.get(header::EI_CLASS) == Some(&header::ELFCLASS64) { 64 } else { 52 })?;
        let header = Elf::parse_header(bytes).map_err(damaged)?;
        if header.e_ident[header::EI_DATA] != header::ELFDATA2LSB {
            return Err(foreign(header.e_machine, ", big-endian"));
        }
        if !matches!(header.e_machine, EM_X86_64 | EM_386 | EM_ARM | EM_AARCH64) {
            return Err(foreign(header.e_machine, ""));
        }
        match header.e_type {
            ET_EXEC | ET_DYN => {}
            ET_REL => return Err(Error::NotLinked("an object file that is still to be linked")),
            _ => return Err(Error::NotLinked("a core dump or another kind of ELF file")),
        }
        within("program headers", header.e_phoff, u64::from(header.e_phnum) * u64::from(header.e_phentsize))?;
        within("section headers", header.e_shoff, u64::from(header.e_shnum) * u64::from(header.e_shentsize))?;
        let file = File { bytes, elf: Elf::parse(bytes).map_err(damaged)? };
        for (number, segment) in file.segments().enumerate() {
            within(&format!("segment {number}"), segment.p_offset, segment.p_filesz)?;
        }
        Ok(file)
    }

    pub fn segments(&self) -> impl Iterator<Item = &ProgramHeader> {
        self.elf.program_headers.iter().filter(|segment| segment.p_type == PT_LOAD && segment.p_memsz > 0)
    }

    /// The bytes of the file that a program header describes.
    pub fn contents(&self, header: &ProgramHeader) -> Option<&'a [u8]> {
        self.bytes.get(header.p_offset as usize..)?.get(..header.p_filesz as usize)
    }

    pub fn sections(&self, bias: u64) -> impl Iterator<Item = Section<'a>> {
        let in_memory = self.elf.section_headers.iter().filter(|section| {
            let thread_zeros = section.sh_flags & u64::from(SHF_TLS) != 0 && section.sh_type == SHT_NOBITS;
            section.is_alloc() && section.sh_size > 0 && !thread_zeros
        });
        in_memory.map(move |section| {
            let name = self.elf.shdr_strtab.get_at(section.sh_name).unwrap_or_default();
            let start = section.sh_addr.saturating_add(bias);
            Section {
                name,
                range: start..start.saturating_add(section.sh_size),
                writable: section.is_writable(),
                executable: section.is_executable(),
                // A file of debug information alone keeps the other sections' headers without their bytes.
                has_contents: section.sh_type == SHT_PROGBITS || name.starts_with(".rodata"),
            }
        })
    }

    /// The contents of the section with this name, unless they are absent or compressed.
    pub fn section(&self, name: &str) -> Option<&'a [u8]> {
        let named = |section: &&goblin::elf::SectionHeader| self.elf.shdr_strtab.get_at(section.sh_name) == Some(name);
        let section = self.elf.section_headers.iter().find(named)?;
        let plain = section.sh_type != SHT_NOBITS && section.sh_flags & u64::from(SHF_COMPRESSED) == 0;
        self.bytes.get(section.sh_offset as usize..)?.get(..section.sh_size as usize).filter(|_| plain)
    }

    /// Whether it has the headers of its code's sections without their bytes, as `objcopy --only-keep-debug` leaves it.
    pub fn is_debug_only(&self) -> bool {
        let code = || self.elf.section_headers.iter().filter(|section| section.is_executable() && section.sh_size > 0);
        code().next().is_some() && code().all(|section| section.sh_type == SHT_NOBITS)
    }

    /// Checks that `other` describes the same link. Its code and data are never used.
    pub fn require_twin(&self, other: &File) -> Result<(), Error> {
        let layout =
            |file: &File| file.segments().map(|segment| (segment.p_vaddr, segment.p_memsz)).collect::<Vec<_>>();
        let kind = |file: &File| (file.elf.header.e_machine, file.elf.header.e_type, file.elf.is_64);
        let build_ids = self.section(".note.gnu.build-id").zip(other.section(".note.gnu.build-id"));
        if kind(self) != kind(other) {
            Err(Error::NotTwins("the architectures or the kinds of file differ"))
        } else if build_ids.is_some_and(|(ours, theirs)| ours != theirs) {
            Err(Error::NotTwins("the build ids differ"))
        } else if layout(self) != layout(other) {
            Err(Error::NotTwins("the segments differ in address or size"))
        } else {
            Ok(())
        }
    }
}
