//! A loaded binary: the machine that proofs and concrete runs see.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use iotsv_iots::{
    Abi, Compiler, DataModel, Image, JumpTargets, Machine, Passing, Renaming, Signature, Source, System, Variable,
};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::symbols::Kind;
use crate::elf::{self, Loaded};
use crate::lift::assembly;
use crate::{Compilation, Error, build, library, rename};

/// The cache is emptied when its systems have more locations than this together.
const MOST_CACHED_LOCATIONS: usize = 1 << 20;

/// A linked executable or shared object.
pub struct Binary {
    loaded: Loaded,
    compiler: Option<Compiler>,
    cache: Mutex<Cache>,
    /// The names in C of the local symbols, and of those that link-time optimisation has renamed.
    local_names: OnceLock<FxHashSet<String>>,
}

/// What link-time optimisation has made of an external name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Public,
    /// gcc hides what is private to its optimiser and shared among the parts in which that works.
    Hidden,
    /// Only a local symbol has the name, or a changed copy of a function.
    Local,
    Absent,
}

#[derive(Default)]
struct Cache {
    systems: FxHashMap<(u64, JumpTargets), Arc<System>>,
    locations: usize,
}

/// A function that a binary defines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FunctionSymbol {
    pub name: String,
    /// Its code address, with any mode bit.
    pub entry: u64,
    /// Its bytes; empty if the symbol has no size.
    pub extent: Range<u64>,
    /// Whether calls to it get a standard meaning instead of following its code.
    pub assumed: bool,
}

impl Binary {
    /// Loads an ELF file. `symbols_from` is its unstripped twin, if it is stripped itself.
    pub fn load(bytes: &[u8], symbols_from: Option<&[u8]>) -> Result<Binary, Error> {
        let mut loaded = elf::load(bytes, symbols_from)?;
        loaded.program.library = library::bind(&*loaded.program.isa, &loaded.symbols, &FxHashSet::default());
        Ok(Binary {
            compiler: build::compiler(&loaded, &[]),
            loaded,
            cache: Mutex::default(),
            local_names: OnceLock::new(),
        })
    }

    /// Says which files it is to be compared with. Their records and options name the compiler, and what it promised.
    pub fn built_from(&mut self, files: &[Compilation]) {
        self.cache = Mutex::default();
        self.compiler = build::compiler(&self.loaded, files);
        self.loaded.program.strict_alignment = build::is_strictly_aligned(&self.loaded, files);
        self.loaded.link_time |= build::asks_for_link_time(files);
    }

    pub fn is_link_time_optimised(&self) -> bool {
        self.loaded.link_time
    }

    pub fn standing(&self, name: &str) -> Standing {
        let symbols = &self.loaded.symbols;
        let local_names = || {
            let locals = symbols.all.iter().filter(|symbol| symbol.local || symbol.merged);
            locals.map(|symbol| rename::name_in_source(symbol).to_owned()).collect()
        };
        match symbols.external(name) {
            Some(symbol) if symbol.merged => Standing::Local,
            Some(symbol) if symbol.hidden && self.compiler.is_some_and(|it| !it.is_clang()) => Standing::Hidden,
            Some(_) => Standing::Public,
            None if self.local_names.get_or_init(local_names).contains(name) => Standing::Local,
            None => Standing::Absent,
        }
    }

    /// Says which external names the source that is renamed next takes for `static`.
    pub fn made_private(&mut self, names: &[String]) {
        self.loaded.private = names.iter().cloned().collect();
    }

    /// Whether it defines a function or a variable with this external name.
    pub fn defines(&self, name: &str) -> bool {
        self.loaded.symbols.external(name).is_some_and(|symbol| !symbol.imported)
    }

    /// Finds the source's globals and functions. From here on, lifting stops at the functions that
    /// the source calls and does not define, and follows the code of all that it defines.
    pub fn rename(&mut self, source: &dyn Source) -> Renaming {
        self.cache = Mutex::default();
        rename::rename(&mut self.loaded, source)
    }

    pub fn data_model(&self) -> DataModel {
        assembly::data_model(&*self.loaded.program.isa, self.compiler, Some(&self.loaded.program))
    }

    /// The name of the processor and ABI.
    pub fn target(&self) -> &'static str {
        self.loaded.program.isa.name()
    }

    /// The compilers that built it, one a line, with their options where the file records them.
    pub fn producer(&self) -> &str {
        &self.loaded.producer
    }

    /// Each main source file that the debug information names, with its compiler and options.
    pub fn compilations(&self) -> impl Iterator<Item = (&Path, &str)> {
        self.loaded.units.iter().map(|unit| (Path::new(&unit.path), unit.producer.as_str()))
    }

    /// The names, without their folders, that the symbol table has for the files that were linked.
    pub fn file_symbols(&self) -> &[String] {
        &self.loaded.symbols.files
    }

    /// The main source file whose code the debug information has at an external function's address.
    pub fn compiled_from(&self, function: &str) -> Option<&Path> {
        let symbol = self.loaded.symbols.external(function).filter(|symbol| symbol.kind == Kind::Function)?;
        let start = |address| self.loaded.program.isa.byte_address(address);
        // The linker writes zero for what it has discarded.
        let is_there = |&address: &u64| address != self.image().bias && start(address) == start(symbol.address);
        self.loaded.units.iter().find(|unit| unit.functions.iter().any(is_there)).map(|unit| Path::new(&unit.path))
    }

    /// Whether it defines or imports an external symbol.
    pub fn links(&self, name: &str) -> bool {
        self.loaded.symbols.all.iter().any(|symbol| symbol.name == name && symbol.file.is_none())
    }

    /// Whether its definition of a name is still weak, so that no strong one has replaced that.
    pub fn defines_weakly(&self, name: &str) -> bool {
        self.loaded.symbols.external(name).is_some_and(|symbol| !symbol.imported && symbol.weak)
    }

    /// Whether a weak reference to a name leads anywhere, unless that is left to the loader.
    pub fn has_weak(&self, name: &str) -> Option<bool> {
        match self.loaded.symbols.external(name) {
            Some(symbol) => (!symbol.imported && symbol.address != 0).then_some(true),
            // Link-time optimisation may have inlined it, and a linker may have made it local.
            None => (!self.loaded.link_time && self.standing(name) == Standing::Absent && !self.links(name))
                .then_some(false),
        }
    }

    /// The sections that hold code, in order. Like all addresses, they include [`Image::bias`].
    pub fn executable(&self) -> &[Range<u64>] {
        &self.loaded.code
    }

    /// The functions that it defines, in order of address. Aliases appear one after another.
    pub fn functions(&self) -> Vec<FunctionSymbol> {
        let program = &self.loaded.program;
        let defined = self.loaded.symbols.all.iter().filter(|symbol| symbol.kind == Kind::Function && !symbol.imported);
        let describe = |symbol: &elf::symbols::Symbol| {
            let start = program.isa.byte_address(symbol.address);
            FunctionSymbol {
                name: symbol.name.clone(),
                entry: symbol.address,
                extent: start..start.saturating_add(symbol.size),
                assumed: program.library.contains_key(&symbol.address),
            }
        };
        let mut functions: Vec<_> = defined.map(describe).collect();
        functions.sort_by_key(|function| function.entry);
        functions
    }
}

impl Machine for Binary {
    fn image(&self) -> &Image {
        &self.loaded.program.image
    }

    fn abi(&self) -> &Abi {
        self.loaded.program.isa.abi()
    }

    fn variables(&self) -> &Arc<[Variable]> {
        &self.loaded.program.isa.variables().all
    }

    fn passing(&self, signature: &Signature) -> Result<Passing, String> {
        self.loaded.program.isa.passing(signature)
    }

    fn lift(&self, entry: u64, jumps: &JumpTargets) -> Arc<System> {
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (entry, jumps.clone());
        if let Some(system) = cache().systems.get(&key) {
            return system.clone();
        }
        let system = Arc::new(self.loaded.program.lift(entry, jumps));
        let mut cache = cache();
        if cache.locations > MOST_CACHED_LOCATIONS {
            *cache = Cache::default();
        }
        cache.locations += system.locations.len();
        cache.systems.entry(key).or_insert(system).clone()
    }

    fn disassemble(&self, address: u64) -> Option<(String, u64)> {
        self.loaded.program.disassemble(address)
    }
}
