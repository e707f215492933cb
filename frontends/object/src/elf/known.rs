//! What an ELF file may ask of its loader. Each request is modelled or harmless, and any other is refused.

use goblin::elf::dynamic::*;
use goblin::elf::header::{EI_OSABI, EM_386, EM_AARCH64, EM_ARM, EM_X86_64};
use goblin::elf::program_header::*;
use goblin::elf::section_header::*;

use super::file::File;
use crate::lift::Protection;

pub const DT_RELRSZ: u64 = 35;
pub const DT_RELR: u64 = 36;
pub const DT_RELRENT: u64 = 37;
const SHT_RELR: u32 = 19;
const SHT_GNU_SFRAME: u32 = 0x6fff_fff4;
const PT_GNU_SFRAME: u32 = 0x6474_e554;
const NT_GNU_PROPERTY: u32 = 5;

/// Why no proof about a file can stand. It reads on from "not supported: ".
pub type Refusal = String;

/// Goes through the file's header, program headers and section headers.
pub fn headers(file: &File) -> Result<(), Refusal> {
    let (elf, machine) = (&file.elf, file.elf.header.e_machine);
    match (machine, elf.header.e_ident[EI_OSABI]) {
        // System V, NetBSD, GNU, FreeBSD, OpenBSD and bare metal share each processor's ABI.
        (_, 0 | 2 | 3 | 9 | 12 | 255) => {}
        (_, other) => return Err(format!("the operating system's ABI number {other} in the ELF header")),
    }
    if matches!(machine, EM_X86_64 | EM_386) && elf.header.e_flags != 0 {
        return Err(format!("the flags {:#x} in the ELF header", elf.header.e_flags));
    }
    for segment in &elf.program_headers {
        let kind = segment.p_type;
        let is_alone = || elf.program_headers.iter().filter(|other| other.p_type == kind).count() == 1;
        // The loader reads these from memory, and they are read here from the file.
        let distance = |header: &ProgramHeader| header.p_vaddr.wrapping_sub(header.p_offset);
        let holds = |load: &ProgramHeader| segment.p_vaddr.wrapping_sub(load.p_vaddr) < load.p_filesz;
        let is_loaded = || file.segments().any(|load| holds(load) && distance(load) == distance(segment));
        match (machine, kind) {
            (_, PT_PHDR | PT_GNU_PROPERTY)
                if !is_loaded() || kind == PT_PHDR && segment.p_offset != elf.header.e_phoff =>
            {
                return Err(format!("a program header of type {kind:#x} whose bytes are not at its address"));
            }
            (_, PT_LOAD) if segment.p_flags & !(PF_R | PF_W | PF_X) == 0 => {}
            (_, PT_LOAD) => return Err(format!("a segment with the flags {:#x}", segment.p_flags)),
            (_, PT_DYNAMIC | PT_INTERP | PT_GNU_RELRO | PT_GNU_PROPERTY) if is_alone() => {}
            // These describe bytes that another header loads, for tools and for the unwinder.
            (_, PT_NULL | PT_NOTE | PT_PHDR | PT_GNU_EH_FRAME | PT_GNU_SFRAME) | (EM_ARM, PT_ARM_EXIDX) => {}
            // Thread-local storage is modelled or cannot be reached, and no proof runs code on the stack.
            (_, PT_TLS | PT_GNU_STACK) => {}
            _ => return Err(format!("a program header of type {kind:#x}")),
        }
    }
    let is_loader = |name: &str| ["ld-", "ld.", "linker"].iter().any(|prefix| name.starts_with(prefix));
    if let Some(path) = elf.interpreter.filter(|path| !path.rsplit('/').next().is_some_and(is_loader)) {
        return Err(format!("the program interpreter `{path}`, which is no known dynamic loader"));
    }
    // A section that takes no memory cannot change a run.
    for section in elf.section_headers.iter().filter(|section| section.is_alloc()) {
        let name = elf.shdr_strtab.get_at(section.sh_name).unwrap_or_default();
        if !is_known_section(machine, section.sh_type) {
            return Err(format!("the section {name}, of type {:#x}", section.sh_type));
        }
        let unknown = section.sh_flags & !u64::from(known_section_flags(machine));
        if unknown != 0 {
            return Err(format!("the section {name}, with the flags {unknown:#x}"));
        }
    }
    Ok(())
}

fn is_known_section(machine: u16, kind: u32) -> bool {
    match kind {
        SHT_PROGBITS | SHT_NOBITS | SHT_INIT_ARRAY | SHT_FINI_ARRAY | SHT_PREINIT_ARRAY => true,
        // The loader's tables, which are read as it reads them: through the dynamic tags.
        SHT_DYNAMIC | SHT_DYNSYM | SHT_STRTAB | SHT_HASH | SHT_GNU_HASH | SHT_REL | SHT_RELA | SHT_RELR => true,
        SHT_GNU_VERSYM | SHT_GNU_VERDEF | SHT_GNU_VERNEED | SHT_NOTE => true,
        // Tables for unwinding, which no proved function does.
        SHT_GNU_SFRAME => true,
        SHT_X86_64_UNWIND => matches!(machine, EM_X86_64 | EM_ARM),
        // ARM's build attributes, where a linker script has given them memory.
        0x7000_0003 => machine == EM_ARM,
        _ => false,
    }
}

fn known_section_flags(machine: u16) -> u32 {
    const RETAINED: u32 = 1 << 21;
    let modelled = SHF_WRITE | SHF_ALLOC | SHF_EXECINSTR | SHF_TLS;
    // These steer the linker, whose work is done.
    let spent = SHF_MERGE | SHF_STRINGS | SHF_INFO_LINK | SHF_LINK_ORDER | SHF_GROUP | RETAINED;
    let own = match machine {
        // A large section is only placed far away.
        EM_X86_64 => 1 << 28,
        // Code that cannot be read. Its segment says so too.
        EM_ARM | EM_AARCH64 => 1 << 29,
        _ => 0,
    };
    modelled | spent | own
}

/// Checks one entry of the dynamic section.
pub fn dynamic_tag(machine: u16, tag: u64, value: u64) -> Result<(), Refusal> {
    let flags = |name: &str, known: u64| match value & !known {
        0 => Ok(()),
        unknown => Err(format!("the flags {unknown:#x} in {name}")),
    };
    match (machine, tag) {
        (_, DT_SYMTAB | DT_SYMENT | DT_STRTAB | DT_STRSZ | DT_HASH | DT_GNU_HASH) => Ok(()),
        (_, DT_VERSYM | DT_VERDEF | DT_VERDEFNUM | DT_VERNEED | DT_VERNEEDNUM) => Ok(()),
        (_, DT_PLTGOT | DT_JMPREL | DT_PLTREL | DT_PLTRELSZ | DT_RELR | DT_RELRSZ | DT_RELRENT) => Ok(()),
        // Each processor's loader reads one form of relocation.
        (EM_X86_64 | EM_AARCH64, DT_RELA | DT_RELASZ | DT_RELAENT | DT_RELACOUNT) => Ok(()),
        (EM_386 | EM_ARM, DT_REL | DT_RELSZ | DT_RELENT | DT_RELCOUNT) => Ok(()),
        (_, DT_INIT | DT_INIT_ARRAY | DT_INIT_ARRAYSZ | DT_PREINIT_ARRAY | DT_PREINIT_ARRAYSZ) => Ok(()),
        (_, DT_FINI | DT_FINI_ARRAY | DT_FINI_ARRAYSZ | DT_TEXTREL | DT_BIND_NOW) => Ok(()),
        // These choose the files that define the imports, whose behaviour is left open.
        (_, DT_NEEDED | DT_SONAME | DT_RPATH | DT_RUNPATH) => Ok(()),
        // The file's own definitions are taken to come first anyway.
        (_, DT_SYMBOLIC) => Ok(()),
        // For debuggers, and for a shared object's thread-local storage, which no proof passes.
        (_, DT_DEBUG | DT_TLSDESC_PLT | DT_TLSDESC_GOT) => Ok(()),
        // These describe the stubs of the PLT, whose code is followed, and a convention that saves more registers.
        (EM_AARCH64, 0x7000_0001 | 0x7000_0003 | 0x7000_0005) => Ok(()),
        // Besides the two that are modelled: where to search, whose definitions win, and thread-local storage.
        (_, DT_FLAGS) => flags("DT_FLAGS", DF_TEXTREL | DF_BIND_NOW | DF_ORIGIN | DF_SYMBOLIC | DF_STATIC_TLS),
        (_, DT_FLAGS_1) => {
            let search = DF_1_GLOBAL | DF_1_ORIGIN | DF_1_INTERPOSE | DF_1_NODEFLIB;
            let when_loaded = DF_1_NODELETE | DF_1_NOOPEN | DF_1_INITFIRST | DF_1_NODUMP;
            flags("DT_FLAGS_1", DF_1_NOW | DF_1_PIE | search | when_loaded)
        }
        (_, DT_AUDIT | DT_DEPAUDIT) => Err("an audit library, which may redirect any call".into()),
        (_, 0x7fff_fffd | 0x7fff_ffff) => Err("a filter, which takes its definitions from another library".into()),
        (_, 0x6000_000f..=0x6000_0012 | 0x6fff_e000) => Err("Android's packed relocations".into()),
        _ => Err(format!("the dynamic tag {tag:#x}")),
    }
}

/// The protection of branches that the file's GNU properties ask for. Other notes ask for nothing.
pub fn properties(file: &File) -> Result<Protection, Refusal> {
    let mut protection = Protection::default();
    let word = if file.elf.is_64 { 8 } else { 4 };
    let notes = file.elf.program_headers.iter().filter(|header| matches!(header.p_type, PT_NOTE | PT_GNU_PROPERTY));
    for header in notes {
        let malformed = || format!("the malformed note at {:#x}", header.p_vaddr);
        let mut rest = file.contents(header).ok_or_else(malformed)?;
        let align = if header.p_align == 8 { 8 } else { 4 };
        while let Some([name_size, size, kind]) = words(rest) {
            let start = (12 + name_size as usize).next_multiple_of(align);
            let is_property = kind == NT_GNU_PROPERTY && rest.get(12..12 + name_size as usize) == Some(b"GNU\0");
            let mut list =
                if is_property { rest.get(start..start + size as usize).ok_or_else(malformed)? } else { &[] };
            while let Some([kind, size]) = words(list) {
                let [value] = list.get(8..8 + size as usize).and_then(words).unwrap_or_default();
                property(file.elf.header.e_machine, kind, value, &mut protection)?;
                list = list.get((8 + size as usize).next_multiple_of(word)..).unwrap_or_default();
            }
            rest = rest.get((start + size as usize).next_multiple_of(align)..).unwrap_or_default();
        }
    }
    Ok(protection)
}

fn property(machine: u16, kind: u32, value: u32, protection: &mut Protection) -> Result<(), Refusal> {
    let (landing_pads, shadow_stack) = match (machine, kind) {
        // IBT and SHSTK.
        (EM_X86_64 | EM_386, 0xc000_0002) if value < 4 => (value & 1, value & 2),
        // BTI and GCS. The bit between them announces signed return addresses, whose instructions are modelled.
        (EM_AARCH64, 0xc000_0000) if value < 8 => (value & 1, value & 4),
        // The instruction sets and registers that the code needs or uses: each instruction is checked on its own.
        (EM_X86_64 | EM_386, 0xc000_0000 | 0xc000_0001 | 0xc000_8000..=0xc000_8002 | 0xc001_0000..=0xc001_0002) => {
            (0, 0)
        }
        // The size of the stack, of which there is taken to be enough, and two that forbid copy relocations.
        (_, 1 | 2) => (0, 0),
        (_, 0xb000_8000) if value < 2 => (0, 0),
        _ => return Err(format!("the GNU property {kind:#x} with the value {value:#x}")),
    };
    protection.landing_pads |= landing_pads != 0;
    protection.shadow_stack |= shadow_stack != 0;
    Ok(())
}

fn words<const N: usize>(bytes: &[u8]) -> Option<[u32; N]> {
    let bytes = bytes.get(..4 * N)?;
    Some(std::array::from_fn(|at| u32::from_le_bytes(std::array::from_fn(|byte| bytes[4 * at + byte]))))
}
