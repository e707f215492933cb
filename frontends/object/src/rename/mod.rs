//! The renaming map: finds the source's functions and globals in the binary.
//!
//! External names are tied by the symbol table. Everything else is a guess, from debug information
//! where there is some, and otherwise from the way that gcc and clang name their symbols.

mod literals;
mod statics;
mod units;

use std::cell::RefCell;
use std::rc::Rc;

use iotsv_iots::{FunctionId, Global, Home, Linkage, Region, RegionKind, Renaming, Source};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::Loaded;
use crate::elf::symbols::{Kind, Symbol};
use crate::library;
use crate::lift::Survey;
use units::Units;

const WEAK_IMPORTS: &str = "the weak symbols that the sources use and the binary imports are defined at run time";

/// What the guesses draw on.
struct Evidence<'a> {
    loaded: &'a Loaded,
    source: &'a dyn Source,
    units: &'a Units<'a>,
    functions: &'a [Option<u64>],
    callers: Vec<Vec<FunctionId>>,
    surveys: RefCell<FxHashMap<u64, Rc<Survey>>>,
}

pub fn rename(loaded: &mut Loaded, source: &dyn Source) -> Renaming {
    let units = Units::pair(loaded, source);
    let (functions, defined) = functions(loaded, source, &units);
    let mut globals: Vec<Home> = source.globals().iter().map(|global| external_home(loaded, global)).collect();
    let mut callers = vec![Vec::new(); functions.len()];
    for (caller, function) in source.functions().iter().enumerate() {
        function.callees.iter().for_each(|callee| callers[callee.index()].push(FunctionId(caller as u32)));
    }
    let evidence =
        Evidence { loaded, source, units: &units, functions: &functions, callers, surveys: RefCell::default() };
    statics::place(&evidence, &mut globals);
    literals::place(&evidence, &mut globals);

    let outside_functions =
        source.functions().iter().zip(&functions).filter(|(function, _)| function.linkage == Linkage::Outside);
    let outside: FxHashSet<u64> = outside_functions.filter_map(|(_, address)| *address).collect();
    let taken = defined.union(&outside).copied().collect();
    loaded.program.library = library::bind(&*loaded.program.isa, &loaded.symbols, &taken);
    loaded.program.outside = outside;
    admit_imports(loaded, source, &globals);
    Renaming { globals, functions }
}

/// Each function's code address, and the addresses of those that the source defines.
fn functions(loaded: &Loaded, source: &dyn Source, units: &Units) -> (Vec<Option<u64>>, FxHashSet<u64>) {
    let find = |function: &iotsv_iots::Function| {
        let external = || loaded.symbols.external(&function.name).filter(|symbol| symbol.kind != Kind::Object);
        match function.linkage {
            Linkage::Outside => external(),
            Linkage::Static { file } => units.of(file).function(&function.name),
            _ => external().filter(|symbol| !symbol.imported),
        }
    };
    let mut addresses: Vec<Option<u64>> =
        source.functions().iter().map(|function| Some(find(function)?.address)).collect();
    let is_outside = |position: &usize| source.functions()[*position].linkage == Linkage::Outside;
    let defined: FxHashSet<u64> =
        (0..addresses.len()).filter(|at| !is_outside(at)).filter_map(|at| addresses[at]).collect();
    // A call to such an address could not be told from a call to the source's own function.
    for position in (0..addresses.len()).filter(is_outside) {
        addresses[position].take_if(|address| defined.contains(address));
    }
    (addresses, defined)
}

fn absent() -> Home {
    Home::Parts(Vec::new())
}

fn at(symbol: &Symbol) -> Home {
    Home::At {
        address: symbol.address,
        size: Some(symbol.size).filter(|&size| size > 0 || symbol.kind == Kind::Object),
    }
}

fn external_home(loaded: &Loaded, global: &Global) -> Home {
    let Some(symbol) = loaded.symbols.external(&global.name).filter(|symbol| symbol.kind != Kind::Function) else {
        return absent();
    };
    let made_up = symbol.imported && loaded.symbols.is_made_up(symbol.address);
    match global.linkage {
        Linkage::External if !symbol.imported => at(symbol),
        Linkage::Outside if made_up && global.size <= loaded.symbols.import_room => {
            Home::At { address: symbol.address, size: None }
        }
        Linkage::Outside if !made_up => at(symbol),
        _ => absent(),
    }
}

/// Gives imported variables memory, and notes when the source relies on a weak import.
fn admit_imports(loaded: &mut Loaded, source: &dyn Source, homes: &[Home]) {
    let Loaded { program, symbols, .. } = loaded;
    for (global, home) in source.globals().iter().zip(homes) {
        if let &Home::At { address, .. } = home
            && symbols.is_made_up(address)
            && program.image.region(address).is_none()
        {
            let size = if global.size == 0 { symbols.import_room } else { global.size };
            let position = program.image.regions.partition_point(|region| region.range.start < address);
            program.image.regions.insert(
                position,
                Region { range: address..address + size, kind: RegionKind::Writable, bytes: [].into() },
            );
        }
    }
    let names = source
        .functions()
        .iter()
        .map(|function| &function.name)
        .chain(source.globals().iter().map(|global| &global.name));
    program.assumptions.retain(|sentence| sentence != WEAK_IMPORTS);
    if names.filter_map(|name| symbols.external(name)).any(|symbol| symbol.imported && symbol.weak) {
        program.assumptions.push(WEAK_IMPORTS.into());
    }
}

impl Evidence<'_> {
    /// Surveys of the code that may hold the bodies of `functions`: their own, their clones', and their callers'.
    fn surveys(&self, functions: impl IntoIterator<Item = FunctionId>) -> Vec<Rc<Survey>> {
        let mut waiting: std::collections::VecDeque<FunctionId> = functions.into_iter().collect();
        let mut seen: FxHashSet<FunctionId> = waiting.iter().copied().collect();
        let mut found = Vec::new();
        while let Some(id) = waiting.pop_front() {
            let function = &self.source.functions()[id.index()];
            let file =
                if let Linkage::Static { file } = function.linkage { Some(file) } else { self.units.file_of(id) };
            let own = self
                .loaded
                .symbols
                .external(&function.name)
                .filter(|symbol| Some(symbol.address) == self.functions[id.index()]);
            let copies = file.into_iter().flat_map(|file| self.units.of(file).copies(&function.name));
            let before = found.len();
            found.extend(own.into_iter().chain(copies).map(|symbol| self.survey(symbol)));
            if found.len() == before {
                waiting.extend(self.callers[id.index()].iter().filter(|&&caller| seen.insert(caller)));
            }
        }
        found
    }

    fn survey(&self, symbol: &Symbol) -> Rc<Survey> {
        let extent = symbol.address..symbol.address.saturating_add(symbol.size);
        self.surveys
            .borrow_mut()
            .entry(symbol.address)
            .or_insert_with(|| Rc::new(self.loaded.program.survey(extent)))
            .clone()
    }

    /// Whether the image holds the global's initial bytes `offset..offset + size` at `address`. Pointers match anything.
    fn starts_as(&self, global: &Global, offset: u64, size: u64, address: u64) -> bool {
        let Ok(initial) = &global.initial else { return true };
        let (image, word) = (&self.loaded.program.image, u64::from(self.loaded.program.isa.abi().pointer_width / 8));
        // The first bytes tell candidates apart, and a proof checks them all.
        (0..size.min(4096)).all(|at| {
            let expected = initial.bytes.get((offset + at) as usize).copied().unwrap_or(0);
            image.byte(address.wrapping_add(at)) == Some(expected)
                || initial.addresses.iter().any(|pointer| (pointer.0..pointer.0 + word).contains(&(offset + at)))
        })
    }
}
