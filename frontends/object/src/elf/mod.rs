//! Loads a linked ELF file as the system's loader or the start-up code would.

pub mod debug;
mod dynamic;
mod file;
mod hooks;
mod known;
pub mod memory;
pub mod programmed;
mod relocate;
pub mod symbols;
pub mod thread;

use std::ops::Range;

use goblin::elf::dynamic::DT_PLTGOT;
use goblin::elf::header::{EM_386, EM_AARCH64, EM_ARM, EM_X86_64, ET_DYN};
use goblin::elf::program_header::{PT_DYNAMIC, PT_INTERP};
use goblin::elf::sym::STB_LOCAL;
use iotsv_iots::{Image, OutputSection, RegionKind};

use crate::Error;
use crate::lift::isa::{Header, InstructionSet};
use crate::lift::{Program, containing};
use debug::Unit;
use dynamic::Dynamic;
use file::File;
use known::Refusal;
use memory::{Memory, PAGE};
use symbols::{Kind, Symbols};

/// Position-independent files are loaded from just below the start of this range, in their low 32 bits.
const LOAD_RANGE: Range<u64> = 0xd100_0000..0xf100_0000;

/// A file in memory, with all that it says about itself.
pub struct Loaded {
    pub program: Program,
    pub symbols: Symbols,
    pub units: Vec<Unit>,
    pub producer: String,
    /// The sections that hold code.
    pub code: Vec<Range<u64>>,
    /// The sections that may hold string literals.
    pub constants: Vec<Range<u64>>,
    /// The memory that the loader fills with the variables of shared objects.
    pub copied: Vec<Range<u64>>,
    /// The slots whose values depend on the made-up address of an import, each with that address.
    pub import_slots: Vec<(u64, u64)>,
    /// What the file asks for that is not modelled, whatever the sources are.
    pub refusal: Option<Refusal>,
    pub entry: u64,
    /// Whether the file, or the command of a source, shows link-time optimisation.
    pub link_time: bool,
    /// The sources' external names that it has made private.
    pub private: rustc_hash::FxHashSet<String>,
}

pub fn load(bytes: &[u8], symbols_from: Option<&[u8]>) -> Result<Loaded, Error> {
    let file = File::parse(bytes)?;
    if file.is_debug_only() {
        return Err(Error::DebugOnly);
    }
    let in_twin = |error| Error::SymbolFile(Box::new(error));
    let twin = symbols_from.map(File::parse).transpose().map_err(in_twin)?;
    let described = twin.as_ref().unwrap_or(&file);
    if described.elf.syms.is_empty() {
        return Err(if twin.is_some() {
            in_twin(Error::Unsupported("it is stripped".into()))
        } else {
            Error::Stripped
        });
    }
    file.require_twin(described)?;

    let bias = if file.elf.header.e_type == ET_DYN { load_address(&file, described) } else { 0 };
    let units = debug::units(described, bias);
    let producer = producer(described, &units);
    let hosted = file.elf.program_headers.iter().any(|segment| matches!(segment.p_type, PT_INTERP | PT_DYNAMIC))
        || described.section(".note.ABI-tag").is_some()
        || defined(described, "__libc_start_main").is_some();
    let attributes = file.section(".ARM.attributes").or(described.section(".ARM.attributes")).unwrap_or_default();
    let isa = instruction_set(&file, &Header { flags: file.elf.header.e_flags, attributes, hosted })?;

    let mut memory = Memory::map(&file, described, bias, hosted)?;
    if bias != 0 && memory.end() - bias > LOAD_RANGE.end - LOAD_RANGE.start {
        let most = (LOAD_RANGE.end - LOAD_RANGE.start) >> 20;
        return Err(Error::Unsupported(format!("it takes more than {most} MiB of memory")));
    }
    // Loading goes on after a refusal, so that each function can be reported as unknown.
    let mut refusal = isa.refusal().or(known::headers(&file).err());
    refusal = refusal.or(memory::check_placement(&file, described, hosted).err());
    let protection = or_refuse(known::properties(&file), &mut refusal);
    let dynamic = or_refuse(Dynamic::read(&file, &memory), &mut refusal);
    let symbols = Symbols::read((&file, described), &dynamic, &memory, isa.abi(), hosted)?;
    let relocated = or_refuse(relocate::apply(&file, &dynamic, &symbols, &mut memory), &mut refusal);
    let all_sections: Vec<_> = described.sections(bias).collect();
    let hooks = or_refuse(hooks::read(&dynamic, &all_sections, &symbols, &memory), &mut refusal);
    let entry = file.elf.header.e_entry;
    if hosted && defined(described, "_start").is_some_and(|start| start != entry) {
        refusal.get_or_insert(format!("a program that starts at {entry:#x}, and not at `_start`"));
    }
    let assumed = [
        (
            !hooks.is_empty(),
            "the start-up code runs the listed constructors, and the toolchain's own do no harm".into(),
        ),
        (
            relocated.interposable && file.elf.interpreter.is_none(),
            "no other shared object or program replaces a symbol that the binary defines".into(),
        ),
        (
            bias != 0,
            "the position-independent binary behaves at its real address as at the awkward one where it was proved"
                .into(),
        ),
        (bias == 0 && !hosted, "the start-up code gives .data and .bss the contents that the ELF file states".into()),
        (
            protection.landing_pads || protection.shadow_stack,
            "where branches are protected, the return instruction makes every return and no other jump".into(),
        ),
    ];
    let assumptions = assumed.into_iter().filter_map(|(holds, sentence)| holds.then_some(sentence)).collect();
    let word = u64::from(isa.abi().pointer_width / 8);
    let thread_pointer = symbols.thread_block.as_ref().and_then(|block| block.load(&mut memory));
    let stack_guard = symbols.stack_guard(&memory);
    memory.set_environment(stack_guard..stack_guard.saturating_add(word));

    let sections = |wanted: &dyn Fn(&file::Section) -> bool| -> Vec<Range<u64>> {
        merged(all_sections.iter().filter(|section| wanted(section)).map(|section| section.range.clone()).collect())
    };
    let mut stubs = sections(&|section| matches!(section.name, ".plt" | ".plt.got" | ".plt.sec" | ".iplt"));
    let extent = |symbol: &symbols::Symbol| {
        let start = if symbol.kind == Kind::Function { isa.byte_address(symbol.address) } else { symbol.address };
        start..start.saturating_add(symbol.size)
    };
    stubs.extend(symbols.all.iter().filter(|symbol| symbol.is_veneer()).map(extent));
    let objects = merged(symbols.all.iter().filter(|symbol| symbol.kind == Kind::Object).map(extent).collect());
    let sized = symbols.all.iter().filter(|symbol| symbol.size > 0 && !symbol.imported);
    let mut extents: Vec<_> = sized.map(|symbol| (symbol.name.clone(), extent(symbol))).collect();
    extents.sort_by_key(|(_, range)| range.start);

    let executable = merged(std::mem::take(&mut memory.executable));
    let unreadable = merged(std::mem::take(&mut memory.execute_only));
    let (execute_only, regions) =
        memory.into_regions().into_iter().partition(|region| containing(&unreadable, region.range.start).is_some());
    let is_mark = |symbol: &&symbols::Symbol| symbol.kind == Kind::Untyped && symbol.size == 0 && !symbol.imported;
    let output = |section: &file::Section| OutputSection {
        name: section.name.into(),
        range: section.range.clone(),
        executable: section.executable,
    };
    let image = Image {
        regions,
        symbols: extents,
        marks: symbols.all.iter().filter(is_mark).map(|symbol| (symbol.name.clone(), symbol.address)).collect(),
        sections: all_sections.iter().map(output).collect(),
        hooks,
        bias,
    };
    let holds_literals = |section: &file::Section| {
        section.has_contents && !section.is_loader_data() && image.is(RegionKind::Constant, section.range.clone())
    };
    let constants =
        Some(sections(&|section| holds_literals(section) && !section.executable)).filter(|found| !found.is_empty());
    let constants = constants.unwrap_or_else(|| sections(&holds_literals));
    let code = sections(&|section| section.executable);
    let mut program = Program {
        functions: symbols.functions(),
        got: dynamic.tag(DT_PLTGOT).map(|got| got.wrapping_add(bias)),
        stack_guard: Some(stack_guard),
        thread_pointer,
        image,
        execute_only: Image { regions: execute_only, ..Image::default() },
        executable,
        objects,
        stubs: merged(stubs),
        lazy: relocated.lazy,
        protection,
        assumptions,
        confirms: true,
        ..Program::new(isa)
    };
    // A stub that stands for an import is never run by a proof, so it must be the stub of that import alone.
    for (entry, &address) in dynamic.symbols.iter().zip(&symbols.dynamic) {
        if entry.is_imported() && entry.raw.st_value != 0 && !program.stands_for_import(address, &relocated.calls) {
            refusal.get_or_insert(format!("a stub for `{}` that does not lead to it", entry.name));
        }
    }
    program.refusal = refusal.clone();
    let biased = |range: Range<u64>| range.start.saturating_add(bias)..range.end.saturating_add(bias);
    let copied = merged(relocate::copied(&file, &dynamic).into_iter().map(biased).collect());
    Ok(Loaded {
        link_time: symbols.link_time || units.iter().any(|unit| unit.link_time),
        program,
        symbols,
        units,
        producer,
        code,
        constants,
        copied,
        import_slots: relocated.imports,
        refusal,
        entry: entry.wrapping_add(bias),
        private: Default::default(),
    })
}

/// The value of a step of loading. If it is refused, the first reason is kept and loading goes on without it.
fn or_refuse<T: Default>(outcome: Result<T, Refusal>, refusal: &mut Option<Refusal>) -> T {
    outcome.unwrap_or_else(|reason| {
        refusal.get_or_insert(reason);
        T::default()
    })
}

/// The least convenient address at which a system may load a position-independent file. Bit 31 is set, and so are
/// all higher bits that an address of a process can have, and it is aligned no better than the file demands. So an
/// address that is cut short, extended by its sign or taken to be rounder than it is comes out wrong.
fn load_address(file: &File, described: &File) -> u64 {
    let high = match file.elf.header.e_machine {
        EM_X86_64 => 0x7fff << 32,
        EM_AARCH64 => 0xffff << 32,
        _ => 0,
    };
    let wanted = described.elf.section_headers.iter().filter(|it| it.is_alloc()).map(|it| it.sh_addralign).max();
    let granted = file.segments().map(|segment| segment.p_align).max();
    high + LOAD_RANGE.start - wanted.min(granted).unwrap_or(0).clamp(PAGE, 1 << 23).next_power_of_two()
}

/// The value of a public symbol that the file defines.
fn defined(file: &File, name: &str) -> Option<u64> {
    let mut public = file.elf.syms.iter().filter(|symbol| symbol.st_bind() != STB_LOCAL && symbol.st_shndx != 0);
    public.find(|symbol| file.elf.strtab.get_at(symbol.st_name) == Some(name)).map(|symbol| symbol.st_value)
}

fn instruction_set(file: &File, header: &Header) -> Result<Box<dyn InstructionSet>, Error> {
    match (file.elf.header.e_machine, file.elf.is_64) {
        (EM_X86_64, true) => Ok(Box::new(crate::x86::X86::new(64))),
        (EM_386, false) => Ok(Box::new(crate::x86::X86::new(32))),
        (EM_ARM, false) => crate::arm::for_header(header).map_err(Error::Unsupported),
        (EM_AARCH64, true) => crate::aarch64::for_header(header).map_err(Error::Unsupported),
        (machine, wide) => Err(file::foreign(machine, if wide { " in a 64-bit file" } else { " in a 32-bit file" })),
    }
}

/// The distinct compilers and options that the debug information or `.comment` names, one a line.
fn producer(file: &File, units: &[Unit]) -> String {
    let comments = file.section(".comment").unwrap_or_default().split(|&byte| byte == 0).map(String::from_utf8_lossy);
    let mut seen = rustc_hash::FxHashSet::default();
    let all = units.iter().map(|unit| unit.producer.as_str().into()).chain(comments);
    all.filter(|line| !line.is_empty() && seen.insert(line.clone())).collect::<Vec<_>>().join("\n")
}

/// The same addresses as ordered, disjoint ranges.
pub fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    ranges
}
