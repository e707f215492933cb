//! Loads a linked ELF file as the system's loader or the start-up code would.

pub mod debug;
mod file;
mod memory;
mod relocate;
pub mod symbols;

use std::ops::Range;

use goblin::elf::header::{EM_386, EM_AARCH64, EM_ARM, EM_X86_64, ET_DYN};
use goblin::elf::program_header::{PT_DYNAMIC, PT_INTERP};
use iotsv_iots::{Image, RegionKind};

use crate::Error;
use crate::isa::{Header, InstructionSet};
use crate::lift::Program;
use debug::Unit;
use file::File;
use memory::Memory;
use symbols::{Kind, Symbols};

/// Where position-independent files are loaded: away from the addresses that firmware gives its devices.
const BIAS: u64 = 0x3a00_0000;
/// They must end below this.
const BIASED_END: u64 = 0x6000_0000;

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
}

pub fn load(bytes: &[u8], symbols_from: Option<&[u8]>) -> Result<Loaded, Error> {
    let file = File::parse(bytes)?;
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

    let bias = if file.elf.header.e_type == ET_DYN { BIAS } else { 0 };
    let units = debug::units(described, bias);
    let producer = producer(described, &units);
    let hosted = file.elf.program_headers.iter().any(|segment| matches!(segment.p_type, PT_INTERP | PT_DYNAMIC))
        || described.section(".note.ABI-tag").is_some();
    let attributes = file.section(".ARM.attributes").or(described.section(".ARM.attributes")).unwrap_or_default();
    let isa =
        instruction_set(&file, &Header { flags: file.elf.header.e_flags, attributes, hosted, producer: &producer })?;

    let mut memory = Memory::map(&file, described, bias, hosted)?;
    if bias != 0 && memory.end() > BIASED_END {
        return Err(Error::Unsupported(format!("it takes more than {} MiB of memory", (BIASED_END - BIAS) >> 20)));
    }
    let mut symbols = Symbols::read(&file, described, &memory, isa.abi())?;
    let mut assumptions = relocate::apply(&file, &mut memory, &symbols)?;
    if bias != 0 {
        assumptions.push(format!(
            "the position-independent binary behaves at its real address as it does at {BIAS:#x}, where it was proved"
        ));
    } else if !hosted {
        assumptions.push("the start-up code gives .data and .bss the contents that the ELF file states".into());
    }
    let word = u64::from(isa.abi().pointer_width / 8);
    let stack_guard = symbols.stack_guard();
    memory.set_environment(stack_guard..stack_guard.saturating_add(word));

    let sections = |wanted: &dyn Fn(&file::Section) -> bool| -> Vec<Range<u64>> {
        merged(described.sections(bias).filter(wanted).map(|section| section.range).collect())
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
    let image = Image { regions: memory.into_regions(), symbols: extents, bias };
    let holds_literals = |section: &file::Section| {
        section.has_contents && !section.is_loader_data() && image.is(RegionKind::Constant, section.range.clone())
    };
    let constants =
        Some(sections(&|section| holds_literals(section) && !section.executable)).filter(|found| !found.is_empty());
    let constants = constants.unwrap_or_else(|| sections(&holds_literals));
    let code = sections(&|section| section.executable);
    let program = Program {
        functions: symbols.functions(),
        got: file
            .elf
            .dynamic
            .as_ref()
            .and_then(|dynamic| relocate::tag(dynamic, goblin::elf::dynamic::DT_PLTGOT))
            .map(|got| got.wrapping_add(bias)),
        stack_guard: Some(stack_guard),
        isa,
        image,
        executable,
        objects,
        stubs: merged(stubs),
        outside: Default::default(),
        library: Default::default(),
        assumptions,
    };
    symbols.index();
    Ok(Loaded { program, symbols, units, producer, code, constants })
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
fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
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
