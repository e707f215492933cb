//! A loaded binary: the machine that proofs and concrete runs see.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use iotsv_iots::{
    Abi, Compiler, DataModel, Image, JumpTargets, Machine, Passing, Renaming, Signature, Source, System, Variable,
};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::symbols::Kind;
use crate::elf::{self, Loaded};
use crate::{Compilation, Error, build, library, rename};

/// The cache is emptied when its systems have more locations than this together.
const MOST_CACHED_LOCATIONS: usize = 1 << 20;

/// A linked executable or shared object.
pub struct Binary {
    loaded: Loaded,
    compiler: Option<Compiler>,
    cache: Mutex<Cache>,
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
        Ok(Binary { compiler: build::compiler(&loaded, &[]), loaded, cache: Mutex::default() })
    }

    /// Says which files it is to be compared with. Their records and options name the compiler, and what it promised.
    pub fn built_from(&mut self, files: &[Compilation]) {
        self.cache = Mutex::default();
        self.compiler = build::compiler(&self.loaded, files);
        self.loaded.program.strict_alignment = build::is_strictly_aligned(&self.loaded, files);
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
        self.loaded.program.isa.data_model(self.compiler)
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

    /// Whether it defines or imports an external symbol.
    pub fn links(&self, name: &str) -> bool {
        self.loaded.symbols.all.iter().any(|symbol| symbol.name == name && symbol.file.is_none())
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
