//! From loaded code to transition systems, for every instruction set.

pub mod assembly;
mod code;
mod discover;
pub mod isa;
pub mod opinion;
mod stub;
mod survey;

use std::collections::BTreeMap;
use std::ops::Range;

use iotsv_iots::{Construct, Image, RegionKind, term};
use rustc_hash::{FxHashMap, FxHashSet};

pub use code::{Code, Target};
pub use stub::LazySlot;
pub use survey::Survey;

use isa::{InstructionSet, LibraryFunction};

/// What the processor is asked to check of each branch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Protection {
    /// An indirect jump or call must land on a marked instruction.
    pub landing_pads: bool,
    /// A return must go where its call came from.
    pub shadow_stack: bool,
}

/// All that lifting depends on.
pub struct Program {
    pub isa: Box<dyn InstructionSet>,
    pub image: Image,
    /// The code that can be run and not read, which `image` lacks.
    pub execute_only: Image,
    /// Where code may run, in order.
    pub executable: Vec<Range<u64>>,
    /// The source's variables, in order. Their bytes change, so they are never code.
    pub variables: Vec<Range<u64>>,
    /// The names of functions, imported ones included, by code address.
    pub functions: BTreeMap<u64, Vec<String>>,
    /// The extents of data symbols, in order and disjoint. They may be volatile, so no read of them is folded.
    pub objects: Vec<Range<u64>>,
    /// PLT sections and linker veneers.
    pub stubs: Vec<Range<u64>>,
    /// The address that [`InstructionSet::got_register`] must hold at a PLT stub.
    pub got: Option<u64>,
    /// The slots of the GOT that are bound at their first call, by address.
    pub lazy: FxHashMap<u64, LazySlot>,
    pub protection: Protection,
    /// Whether the build promised to make no misaligned access, so that one may fault.
    pub strict_alignment: bool,
    /// Whether each instruction needs a [second opinion](InstructionSet::confirm).
    pub confirms: bool,
    /// For each construct, the code of the functions that may hold it, in order.
    pub constructs: Vec<(Construct, Vec<Range<u64>>)>,
    /// Where the stack protector's value is kept.
    pub stack_guard: Option<u64>,
    /// The made-up value of the thread pointer, if thread-local storage is modelled.
    pub thread_pointer: Option<u64>,
    /// The code addresses of the functions that the sources call and do not define.
    pub outside: FxHashSet<u64>,
    /// The library functions with a standard meaning, by code address.
    pub library: FxHashMap<u64, Box<dyn LibraryFunction>>,
    /// What every proof about this binary assumes about how it is loaded.
    pub assumptions: Vec<String>,
    /// Why no code of this binary is lifted, if none is.
    pub refusal: Option<String>,
    /// The same for single functions, by code address.
    pub refused: FxHashMap<u64, String>,
}

impl Program {
    /// A program without memory or symbols.
    pub fn new(isa: Box<dyn InstructionSet>) -> Program {
        Program {
            isa,
            image: Image::default(),
            execute_only: Image::default(),
            executable: Vec::new(),
            variables: Vec::new(),
            functions: BTreeMap::new(),
            objects: Vec::new(),
            stubs: Vec::new(),
            got: None,
            lazy: FxHashMap::default(),
            protection: Protection::default(),
            strict_alignment: false,
            confirms: false,
            constructs: Vec::new(),
            stack_guard: None,
            thread_pointer: None,
            outside: FxHashSet::default(),
            library: FxHashMap::default(),
            assumptions: Vec::new(),
            refusal: None,
            refused: FxHashMap::default(),
        }
    }

    /// A program of one block of code at `address`, without symbols.
    pub fn of_code(isa: Box<dyn InstructionSet>, address: u64, bytes: &[u8]) -> Program {
        let mut program = Program::new(isa);
        program.replace_code(address, bytes);
        program
    }

    /// Makes `bytes` at `address` the only code.
    pub fn replace_code(&mut self, address: u64, bytes: &[u8]) {
        let range = address..address + bytes.len() as u64;
        self.image.regions =
            vec![iotsv_iots::Region { range: range.clone(), kind: RegionKind::Constant, bytes: bytes.into() }];
        self.executable = vec![range];
    }

    /// The executable bytes from a code address to the end of their region.
    pub fn bytes_at(&self, code_address: u64) -> &[u8] {
        let address = self.isa.byte_address(code_address);
        let bytes = || {
            let executable = containing(&self.executable, address)?;
            let region = self.image.region(address).or_else(|| self.execute_only.region(address))?;
            let variable = self.variables.get(self.variables.partition_point(|range| range.end <= address));
            let end = variable.map_or(executable.end, |range| executable.end.min(range.start.max(address)));
            let end = ((end - region.range.start) as usize).min(region.bytes.len());
            region.bytes.get((address - region.range.start) as usize..end)
        };
        bytes().unwrap_or_default()
    }

    /// Whether the processor lets the branch at a code address, or else a call through a pointer, arrive at `target`.
    pub fn lands(&self, branch: Option<u64>, target: u64) -> bool {
        let code = if self.protection.landing_pads { self.bytes_at(target) } else { &[] };
        code.is_empty() || self.isa.lands(branch.map(|branch| self.bytes_at(branch)), code)
    }

    pub fn disassemble(&self, code_address: u64) -> Option<(String, u64)> {
        self.isa.disassemble(self.bytes_at(code_address), code_address.wrapping_sub(self.image.bias))
    }

    /// The value of constant bytes that belong to no variable.
    fn literal(&self, address: u64, size: u64) -> Option<u128> {
        let end = address.checked_add(size)?;
        let after = self.objects.partition_point(|object| object.end <= address);
        let named = self.objects.get(after).is_some_and(|object| object.start < end);
        (!named && self.image.is(RegionKind::Constant, address..end)).then(|| self.image.read(address, size))?
    }

    fn wrap(&self, address: u64) -> u64 {
        address & term::mask(self.isa.abi().pointer_width) as u64
    }

    /// An address as the file has it, for messages.
    fn shown(&self, address: u64) -> u64 {
        address.checked_sub(self.image.bias).unwrap_or(address)
    }
}

/// The one of some ordered, disjoint ranges that holds `address`.
pub fn containing(ranges: &[Range<u64>], address: u64) -> Option<&Range<u64>> {
    ranges.get(ranges.partition_point(|range| range.end <= address)).filter(|range| range.start <= address)
}
