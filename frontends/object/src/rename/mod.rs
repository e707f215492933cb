//! The renaming map: finds the source's functions and globals in the binary.
//!
//! External names are tied by the symbol table. Everything else is a guess, from debug information
//! where there is some, and otherwise from the way that gcc and clang name their symbols.

mod closed;
mod demands;
mod imports;
mod literals;
mod statics;
mod units;

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use iotsv_iots::{Construct, FunctionId, Global, Home, Linkage, Renaming, Source};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::symbols::{Kind, Symbol};
use crate::elf::{Loaded, merged, thread};
use crate::library;
use crate::lift::Survey;
use units::Units;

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
    imports::place_variables(loaded, source);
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

    let constructs =
        [Construct::WideVolatile, Construct::FloatExtreme, Construct::Trap].map(|it| (it, evidence.code_with(it)));
    let renaming = Renaming { globals, functions: functions.clone() };
    let (refusal, refused) =
        (demands::refusal(&evidence, &renaming), demands::without_landing_pads(&evidence, &renaming));
    let refusal = refusal.or_else(|| closed::refusal(&evidence, &renaming));
    let refusal = refusal.or_else(|| other_storage(loaded, source, &renaming));

    let outside_functions =
        source.functions().iter().zip(&functions).filter(|(function, _)| function.linkage == Linkage::Outside);
    let outside: FxHashSet<u64> = outside_functions.filter_map(|(_, address)| *address).collect();
    let taken = defined.union(&outside).copied().collect();
    loaded.program.library = library::bind(&*loaded.program.isa, &loaded.symbols, &taken);
    loaded.program.outside = outside;
    (loaded.program.refusal, loaded.program.refused) = (loaded.refusal.clone().or(refusal), refused);
    loaded.program.variables = variables(source, &renaming);
    loaded.program.constructs = constructs.into();
    imports::assume(loaded, source);
    loaded.program.assumptions.retain(|sentence| ![closed::ASSUMPTION, thread::ASSUMPTION].contains(&&**sentence));
    let has_threads = source.globals().iter().any(|global| global.attributes.is_thread_local);
    loaded.program.assumptions.extend(has_threads.then(|| thread::ASSUMPTION.into()));
    loaded.program.assumptions.extend((!loaded.private.is_empty()).then(|| closed::ASSUMPTION.into()));
    renaming
}

/// A symbol's name without what compilers add to that of a `static`.
pub fn name_in_source(symbol: &Symbol) -> &str {
    units::Local::of(symbol).name
}

/// Each function's code address, and the addresses of those that the source defines.
fn functions(loaded: &Loaded, source: &dyn Source, units: &Units) -> (Vec<Option<u64>>, FxHashSet<u64>) {
    let find = |function: &iotsv_iots::Function| {
        let is_code = |symbol: &&Symbol| symbol.kind != Kind::Object;
        match function.linkage {
            Linkage::Outside => {
                imports::declared(&loaded.symbols, &function.name, &function.attributes).filter(is_code)
            }
            Linkage::Static { file } => units.of(file).function(&function.name),
            _ => loaded.symbols.external(&function.name).filter(is_code).filter(|symbol| !symbol.imported),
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

/// The start and end of each piece of memory that holds bytes of a global.
fn extents(global: &Global, home: &Home) -> Vec<Range<u64>> {
    let extent = |start: u64, size| start..start.saturating_add(size);
    match home {
        Home::At { address, .. } => vec![extent(*address, global.size)],
        Home::Parts(parts) => {
            parts.iter().map(|it| extent(it.address, if it.flag_for.is_some() { 1 } else { it.size })).collect()
        }
    }
}

/// Refuses a variable that each thread has for itself on one side, and that all share on the other.
fn other_storage(loaded: &Loaded, source: &dyn Source, renaming: &Renaming) -> Option<String> {
    let block = loaded.symbols.thread_block.as_ref().map_or(0..0, |block| block.range.clone());
    let differs = |(global, home): &(&Global, &Home)| {
        extents(global, home).iter().any(|extent| match global.attributes.is_thread_local {
            true => extent.start < block.start || block.end < extent.end,
            false => extent.start < block.end && block.start < extent.end,
        })
    };
    let (global, _) = source.globals().iter().zip(&renaming.globals).find(differs)?;
    Some(format!("`{}`, which is thread-local in only one of source and binary", global.name))
}

/// The memory of the variables that the source defines and may write.
fn variables(source: &dyn Source, renaming: &Renaming) -> Vec<Range<u64>> {
    let all = source.globals().iter().zip(&renaming.globals);
    let written = all.filter(|(global, _)| global.linkage != Linkage::Outside && !global.written.is_empty());
    merged(written.flat_map(|(global, home)| extents(global, home)).collect())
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
    let symbol = match global.linkage {
        Linkage::Outside => imports::declared(&loaded.symbols, &global.name, &global.attributes),
        _ => loaded.symbols.external(&global.name),
    };
    let Some(symbol) = symbol.filter(|symbol| symbol.kind != Kind::Function) else {
        return absent();
    };
    let made_up = symbol.imported && loaded.symbols.is_made_up(symbol.address);
    match global.linkage {
        Linkage::External if !symbol.imported => at(symbol),
        Linkage::Outside if made_up && loaded.program.image.region(symbol.address).is_some() => {
            Home::At { address: symbol.address, size: None }
        }
        Linkage::Outside if !made_up => at(symbol),
        _ => absent(),
    }
}

impl Evidence<'_> {
    /// A function's own symbol and those of its clones.
    fn copies(&self, id: FunctionId) -> impl Iterator<Item = &Symbol> {
        let function = &self.source.functions()[id.index()];
        let file = if let Linkage::Static { file } = function.linkage { Some(file) } else { self.units.file_of(id) };
        let own = self.loaded.symbols.external(&function.name);
        let own = own.filter(|symbol| Some(symbol.address) == self.functions[id.index()]);
        own.into_iter().chain(file.into_iter().flat_map(|file| self.units.of(file).copies(&function.name)))
    }

    /// The code of the functions that use a construct, and of all into which those may have been inlined.
    fn code_with(&self, construct: Construct) -> Vec<Range<u64>> {
        let all = (0..self.functions.len() as u32).map(FunctionId);
        let mut waiting: Vec<FunctionId> = all.filter(|&id| self.source.uses(id, construct)).collect();
        let (mut seen, mut code) = (waiting.iter().copied().collect::<FxHashSet<_>>(), Vec::new());
        while let Some(id) = waiting.pop() {
            waiting.extend(self.callers[id.index()].iter().filter(|&&caller| seen.insert(caller)));
            code.extend(self.copies(id).map(|symbol| {
                let start = self.loaded.program.isa.byte_address(symbol.address);
                start..start.saturating_add(symbol.size)
            }));
        }
        merged(code)
    }

    /// Surveys of the code that may hold the bodies of `functions`: their own, their clones', and their callers'.
    fn surveys(&self, functions: impl IntoIterator<Item = FunctionId>) -> Vec<Rc<Survey>> {
        let mut waiting: std::collections::VecDeque<FunctionId> = functions.into_iter().collect();
        let mut seen: FxHashSet<FunctionId> = waiting.iter().copied().collect();
        let mut found = Vec::new();
        while let Some(id) = waiting.pop_front() {
            let before = found.len();
            found.extend(self.copies(id).map(|symbol| self.survey(symbol)));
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
