//! Looks for code outside the sources that uses what link-time optimisation has made private.
//!
//! Such a name counts as `static`, which is right if the sources are all that was optimised together. Anything else in
//! the link would have kept the name public. The verdict lists that as an assumption, and it is refused wherever the
//! binary speaks against it.

use std::collections::BTreeMap;
use std::ops::Range;

use iotsv_iots::{FunctionId, Linkage, Renaming};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Evidence, name_in_source};
use crate::elf::memory::PAGE;
use crate::elf::symbols::{Kind, Symbol};

pub(super) const ASSUMPTION: &str = "no code outside the sources uses what link-time optimisation has made private";

/// How the functions start that compilers make of their own accord.
const MADE_UP: [&str; 5] = ["OUTLINED_FUNCTION_", "_GLOBAL__", "_sub_I_", "_sub_D_", "__x86"];

/// How far from its start a survey may follow a loop that fills memory.
const FIRST_ROUND: u64 = 16;

/// What only the sources may use, by name.
struct Private<'a> {
    /// By its start, with its end.
    data: BTreeMap<u64, (u64, &'a str)>,
    code: FxHashMap<u64, &'a str>,
}

impl<'a> Private<'a> {
    fn of(evidence: &Evidence<'a>, renaming: &Renaming) -> Private<'a> {
        let (mut data, mut code) = (BTreeMap::new(), FxHashMap::default());
        for (global, home) in evidence.source.globals().iter().zip(&renaming.globals) {
            let is_inert = global.constant && global.initial.as_ref().is_ok_and(|it| it.addresses.is_empty());
            if !global.escapes && !is_inert {
                data.extend(super::extents(global, home).iter().map(|it| (it.start, (it.end, &*global.name))));
            }
        }
        let plain = |address| evidence.loaded.program.isa.byte_address(address);
        let functions = (0..).map(FunctionId).zip(evidence.source.functions());
        let (own, public): (Vec<_>, Vec<_>) =
            functions.partition(|(_, it)| matches!(it.linkage, Linkage::Static { .. }) && !it.escapes);
        for (id, function) in own {
            code.extend(evidence.copies(id).map(|symbol| (plain(symbol.address), &*function.name)));
        }
        // Identical functions may share their code.
        public.iter().filter_map(|&(id, _)| renaming.code_address(id)).for_each(|at| _ = code.remove(&plain(at)));
        Private { data, code }
    }

    fn variable_at(&self, address: u64) -> Option<&'a str> {
        self.data.range(..=address).next_back().filter(|(_, (end, _))| address < *end).map(|(_, (_, name))| *name)
    }
}

/// Why the sources cannot be taken for all that was optimised together.
pub(super) fn refusal(evidence: &Evidence, renaming: &Renaming) -> Option<String> {
    let Evidence { loaded, source, .. } = evidence;
    if loaded.private.is_empty() {
        return None;
    }
    // Nothing would compare such a table, or prove the functions in it.
    let mut unplaced = source.globals().iter().zip(&renaming.globals).filter(|(_, home)| **home == super::absent());
    if let Some((global, _)) =
        unplaced.find(|(it, _)| it.attributes.section.is_some() && loaded.private.contains(&it.name))
    {
        return Some(format!("link-time optimisation after which `{}` cannot be found", global.name));
    }
    let (private, foreign) = (Private::of(evidence, renaming), foreign(evidence, renaming));
    let described = loaded.units.iter().filter(|unit| unit.link_time).flat_map(|unit| &unit.functions);
    let described: FxHashSet<u64> = described.map(|&address| loaded.program.isa.byte_address(address)).collect();
    let was_optimised = |symbol: &&&Symbol| {
        symbol.kind == Kind::Function
            && (symbol.merged
                || symbol.local && loaded.private.contains(name_in_source(symbol))
                || described.contains(&loaded.program.isa.byte_address(symbol.address)))
    };
    let what = match foreign.iter().find(was_optimised) {
        Some(symbol) => format!("`{}`, which the sources do not define or do not use", symbol.name),
        None => foreign.iter().find_map(|symbol| {
            let used = match symbol.kind {
                Kind::Function => used_by_code(evidence, &private, symbol),
                _ => used_by_data(evidence, &private, symbol),
            };
            Some(format!("`{}`, which is not in the sources and uses `{}`", symbol.name, used?))
        })?,
    };
    Some(format!(
        "link-time optimisation together with {what}; check all files of it, or build the others with -fno-lto"
    ))
}

/// The functions, and the public variables, that the sources do not account for.
fn foreign<'a>(evidence: &Evidence<'a>, renaming: &Renaming) -> Vec<&'a Symbol> {
    let Evidence { loaded, source, .. } = *evidence;
    let functions = source.functions().iter().filter(|function| function.linkage != Linkage::Outside);
    let names: FxHashSet<&str> = functions.map(|function| &*function.name).collect();
    let is_own = |symbol: &&Symbol| {
        names.contains(name_in_source(symbol)) || MADE_UP.iter().any(|start| symbol.name.starts_with(start))
    };
    let all = || loaded.symbols.all.iter().filter(|symbol| !symbol.imported && !symbol.is_veneer());
    let variables = source.globals().iter().zip(&renaming.globals).filter(|(it, _)| it.linkage != Linkage::Outside);
    let variables = variables.flat_map(|(global, home)| super::extents(global, home)).map(|extent| extent.start);
    let code = all().filter(|symbol| symbol.kind == Kind::Function).filter(is_own).map(|symbol| symbol.address);
    let own: FxHashSet<u64> = code.chain(variables).collect();
    // A compiler's own tables, as for a switch, are local or hidden.
    let counts = |it: &&Symbol| it.kind == Kind::Function || it.kind == Kind::Object && !it.local && !it.hidden;
    all().filter(counts).filter(|symbol| !own.contains(&symbol.address)).collect()
}

fn used_by_code<'a>(evidence: &Evidence, private: &Private<'a>, symbol: &Symbol) -> Option<&'a str> {
    let (program, survey) = (&evidence.loaded.program, evidence.survey(symbol));
    let is_mark = |address: &u64| program.image.marks.values().any(|mark| mark == address);
    // Start-up code fills memory from the linker's marks, where the first variables lie.
    let starts_up = symbol.address == evidence.loaded.entry
        || survey.computed.iter().any(|at| program.image.symbol_at(*at).is_none() && is_mark(at));
    let is_filled = |at: &u64| starts_up && program.image.marks.values().any(|mark| mark.abs_diff(*at) <= FIRST_ROUND);
    // The start of a page is what code computes on its way to any address in it.
    let computed = survey.computed.iter().filter(|at| !at.is_multiple_of(PAGE) && !is_mark(at));
    let used = survey.accessed.iter().chain(computed).filter(|at| !is_filled(at));
    let called = survey.reached.iter().filter_map(|&at| private.code.get(&program.isa.byte_address(at)).copied());
    used.filter_map(|&at| private.variable_at(at)).chain(called).next()
}

fn used_by_data<'a>(evidence: &Evidence, private: &Private<'a>, symbol: &Symbol) -> Option<&'a str> {
    let program = &evidence.loaded.program;
    let (region, word) = (program.image.region(symbol.address)?, u64::from(program.isa.abi().pointer_width / 8));
    let stored: Range<u64> =
        symbol.address..symbol.address.saturating_add(symbol.size).min(region.range.start + region.bytes.len() as u64);
    let mut values = stored.step_by(word as usize).filter_map(|at| Some(program.image.read(at, word)? as u64));
    values.find_map(|value| {
        let code = private.code.get(&program.isa.byte_address(value)).copied();
        code.or(private.variable_at(value))
            .filter(|_| value != 0 && !program.image.marks.values().any(|&at| at == value))
    })
}
