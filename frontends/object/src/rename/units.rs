//! Pairs each source file with its local symbols and its debug information.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use iotsv_iots::{FunctionId, Linkage, Place, Source};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::elf::symbols::{CLASH_MARKS, Kind, Symbol, demangle};
use crate::elf::{Loaded, debug};

/// A local symbol with its name taken apart.
#[derive(Clone)]
pub struct Local<'a> {
    pub symbol: &'a Symbol,
    /// The function that the name says it is local to.
    pub function: Option<&'a str>,
    pub name: &'a str,
    /// The numbers that end the name: `count.2`, `state.0.1`.
    pub numbers: Vec<u64>,
    /// Whether it is a changed copy of a function: `step.part.0`, `step.cold`.
    clone: bool,
}

impl<'a> Local<'a> {
    pub fn of(symbol: &'a Symbol) -> Local<'a> {
        if let Some(plain) = demangle(&symbol.name) {
            return Local { symbol, function: plain.function, name: plain.name, numbers: Vec::new(), clone: false };
        }
        let text = CLASH_MARKS.iter().fold(symbol.name.as_str(), |text, mark| text.split(mark).next().unwrap_or(text));
        let mut parts = text.split('.');
        let first = parts.next().unwrap_or(text);
        if symbol.kind == Kind::Function {
            return Local { symbol, function: None, name: first, numbers: Vec::new(), clone: first != text };
        }
        let second = parts.clone().next().filter(|part| part.parse::<u64>().is_err());
        let numbers = parts.filter_map(|part| part.parse().ok()).collect();
        Local { symbol, function: second.map(|_| first), name: second.unwrap_or(first), numbers, clone: false }
    }
}

/// What the binary has of one translation unit.
#[derive(Default)]
pub struct Unit<'a> {
    locals: FxHashMap<&'a str, Vec<Local<'a>>>,
    variables: FxHashMap<&'a str, Vec<&'a debug::Variable>>,
}

impl<'a> Unit<'a> {
    pub fn locals(&self, name: &str) -> &[Local<'a>] {
        self.locals.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn variables(&self, name: &str) -> &[&'a debug::Variable] {
        self.variables.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn function(&self, name: &str) -> Option<&'a Symbol> {
        self.locals(name)
            .iter()
            .find(|local| local.symbol.kind == Kind::Function && !local.clone)
            .map(|local| local.symbol)
    }

    /// A function's local symbol and its clones.
    pub fn copies(&self, name: &str) -> impl Iterator<Item = &'a Symbol> {
        self.locals(name).iter().map(|local| local.symbol).filter(|symbol| symbol.kind == Kind::Function)
    }
}

pub struct Units<'a> {
    by_file: FxHashMap<u32, Unit<'a>>,
    /// The file that each function's text is in.
    function_files: Vec<Option<u32>>,
    empty: Unit<'a>,
}

/// What a source file defines.
#[derive(Default)]
struct Names<'a> {
    statics: BTreeSet<&'a str>,
    /// The addresses of its external functions, without a mode bit.
    code: Vec<u64>,
}

impl<'a> Units<'a> {
    pub fn of(&self, file: u32) -> &Unit<'a> {
        self.by_file.get(&file).unwrap_or(&self.empty)
    }

    pub fn file_of(&self, function: FunctionId) -> Option<u32> {
        self.function_files[function.index()]
    }

    pub fn pair(loaded: &'a Loaded, source: &dyn Source) -> Units<'a> {
        let plain = |address| loaded.program.isa.byte_address(address);
        let file_of = |place| if let Place::Text { file, .. } = place { Some(file) } else { None };
        let function_files: Vec<_> = source.functions().iter().map(|function| file_of(function.place)).collect();
        let mut files: BTreeMap<u32, Names> = BTreeMap::new();
        let linkages = source.globals().iter().map(|global| (&global.name, &global.linkage));
        for (name, linkage) in
            linkages.chain(source.functions().iter().map(|function| (&function.name, &function.linkage)))
        {
            if let Linkage::Static { file } | Linkage::Local { file, .. } = linkage {
                files.entry(*file).or_default().statics.insert(name);
            }
        }
        for (function, file) in source.functions().iter().zip(&function_files) {
            if let (Linkage::External, Some(file), Some(symbol)) =
                (&function.linkage, file, loaded.symbols.external(&function.name))
            {
                files.entry(*file).or_default().code.push(plain(symbol.address));
            }
        }

        let mut groups: Vec<Unit> = loaded.symbols.files.iter().map(|_| Unit::default()).collect();
        let mut unfiled = Unit::default();
        let mut group_at: FxHashMap<u64, usize> = FxHashMap::default();
        let is_static = |it: &&Symbol| it.local || it.merged || it.hidden && loaded.private.contains(&it.name);
        for symbol in loaded.symbols.all.iter().filter(is_static).filter(|symbol| symbol.kind != Kind::Untyped) {
            let (local, filed) = (Local::of(symbol), symbol.file.filter(|_| !symbol.merged));
            let address = if symbol.kind == Kind::Function { plain(symbol.address) } else { symbol.address };
            group_at.extend(filed.map(|file| (address, file)));
            filed.map_or(&mut unfiled, |file| &mut groups[file]).locals.entry(local.name).or_default().push(local);
        }
        let path = |file: u32| source.files().get(file as usize).map_or(Path::new(""), |path| path.as_path());

        let code_units: FxHashMap<u64, usize> = (loaded.units.iter().enumerate())
            .flat_map(|(position, unit)| unit.functions.iter().map(move |&address| (plain(address), position)))
            .collect();
        let units_named = index(loaded.units.iter().map(|unit| stem(Path::new(&unit.path))));
        let described = assign(files.iter().flat_map(|(&file, names)| {
            let by_code: Vec<usize> =
                names.code.iter().filter_map(|address| code_units.get(address).copied()).collect();
            let candidates: BTreeSet<usize> =
                by_code.iter().chain(units_named.get(stem(path(file))).into_iter().flatten()).copied().collect();
            candidates.into_iter().map(move |unit| {
                let shared = by_code.iter().filter(|&&other| other == unit).count();
                (
                    [
                        usize::from(!names.statics.is_empty()),
                        shared,
                        common_tail(path(file), Path::new(&loaded.units[unit].path)),
                    ],
                    file,
                    unit,
                )
            })
        }));

        let groups_named = index(loaded.symbols.files.iter().map(|name| stem(Path::new(name))));
        let claimed: FxHashSet<&str> = files.keys().map(|&file| stem(path(file))).collect();
        let grouped = assign(files.iter().filter(|(_, names)| !names.statics.is_empty()).flat_map(|(&file, names)| {
            let unit = described.get(&file).map(|&unit| &loaded.units[unit]);
            let variables = unit.iter().flat_map(|unit| &unit.variables).map(|variable| variable.pieces[0].address);
            let code = unit.iter().flat_map(|unit| &unit.functions).map(|&address| plain(address));
            let by_address: BTreeSet<usize> =
                variables.chain(code).filter_map(|address| group_at.get(&address).copied()).collect();
            let by_name = groups_named.get(stem(path(file)));
            // A file under another name, without debug information, is known only by its statics.
            let strangers = (0..groups.len()).filter(|&group| {
                let fits = |name: &&str| names.statics.contains(name) || loaded.symbols.external(name).is_some();
                unit.is_none()
                    && by_name.is_none()
                    && !claimed.contains(stem(Path::new(&loaded.symbols.files[group])))
                    && 2 * groups[group].locals.keys().filter(|name| fits(name)).count() > groups[group].locals.len()
            });
            let candidates: BTreeSet<usize> =
                by_address.iter().chain(by_name.into_iter().flatten()).copied().chain(strangers).collect();
            let reached: BTreeSet<usize> = if candidates.len() > 1 && by_address.is_empty() {
                let extent = |&address: &u64| loaded.program.image.symbol_at(address).map(|(_, range)| range.clone());
                let mode = |address: u64| {
                    loaded.program.functions.range(address..).next().map_or(address, |(&entry, _)| entry)
                };
                let surveys = names
                    .code
                    .iter()
                    .filter_map(extent)
                    .map(|range| loaded.program.survey(mode(range.start)..range.end));
                surveys
                    .flat_map(|survey| survey.accessed.into_iter().chain(survey.computed))
                    .filter_map(|address| group_at.get(&address).copied())
                    .collect()
            } else {
                by_address
            };
            let groups = &groups;
            candidates.into_iter().map(move |group| {
                let shared = names.statics.iter().filter(|name| groups[group].locals.contains_key(**name)).count();
                ([usize::from(shared > 0), usize::from(reached.contains(&group)), shared], file, group)
            })
        }));

        let (mut by_file, rivals) = (FxHashMap::default(), Rivals::of(source));
        for (&file, names) in &files {
            let mut unit = grouped.get(&file).map(|&group| std::mem::take(&mut groups[group])).unwrap_or_default();
            if loaded.link_time {
                let code = described.get(&file).map(|&unit| &loaded.units[unit].functions[..]);
                for (name, merged) in names.statics.iter().filter_map(|name| unfiled.locals.get_key_value(*name)) {
                    unit.locals.entry(name).or_insert_with(|| rivals.share(merged, file, code, plain));
                }
            } else if unit.locals.is_empty() {
                unit.locals = names.statics.iter().filter_map(|name| unfiled.locals.remove_entry(*name)).collect();
            }
            for variable in described.get(&file).into_iter().flat_map(|&unit| &loaded.units[unit].variables) {
                unit.variables.entry(&variable.name).or_default().push(variable);
            }
            by_file.insert(file, unit);
        }
        Units { by_file, function_files, empty: Unit::default() }
    }
}

/// The static functions of each name: their files, and whether their addresses are taken.
struct Rivals<'a>(FxHashMap<&'a str, Vec<(u32, bool)>>);

impl<'a> Rivals<'a> {
    fn of(source: &'a dyn Source) -> Rivals<'a> {
        let mut rivals: FxHashMap<&str, Vec<(u32, bool)>> = FxHashMap::default();
        for function in source.functions() {
            if let Linkage::Static { file } = function.linkage {
                rivals.entry(&function.name).or_default().push((file, function.escapes));
            }
        }
        Rivals(rivals)
    }

    /// A file's share of the symbols of one name, which link-time optimisation has merged with other files'. `code` has
    /// the file's functions if it is described. A function that may be another file's counts only as a clone.
    fn share<'b>(
        &self,
        all: &[Local<'b>],
        file: u32,
        code: Option<&[u64]>,
        plain: impl Fn(u64) -> u64,
    ) -> Vec<Local<'b>> {
        // clang tells namesakes apart by a number.
        let is_whole = |local: &Local| {
            let number = local.symbol.name.strip_prefix(local.name).and_then(|rest| rest.strip_prefix('.'));
            local.symbol.kind == Kind::Function && (!local.clone || number.is_some_and(|it| it.parse::<u64>().is_ok()))
        };
        let (mut own, wholes) = (all.to_vec(), all.iter().filter(|local| is_whole(local)).count());
        for local in own.iter_mut().filter(|local| is_whole(local)) {
            let rivals = self.0.get(local.name).map_or(&[][..], Vec::as_slice);
            let is_own = match code {
                _ if rivals.len() < 2 && wholes == 1 => true,
                Some(code) => code.iter().any(|&address| plain(address) == plain(local.symbol.address)),
                None => wholes == 1 && rivals.iter().all(|&(other, escapes)| escapes == (other == file)),
            };
            local.clone = !is_own;
        }
        own
    }
}

fn stem(path: &Path) -> &str {
    let name = path.to_str().unwrap_or_default().rsplit(['/', '\\']).next().unwrap_or_default();
    name.split('.').next().unwrap_or(name)
}

/// The positions at which each name occurs.
fn index<'a>(names: impl Iterator<Item = &'a str>) -> FxHashMap<&'a str, Vec<usize>> {
    let mut positions: FxHashMap<&str, Vec<usize>> = FxHashMap::default();
    names.enumerate().for_each(|(position, name)| positions.entry(name).or_default().push(position));
    positions
}

/// How many folders two paths end with alike.
fn common_tail(one: &Path, other: &Path) -> usize {
    one.iter().rev().zip(other.iter().rev()).skip(1).take_while(|(one, other)| one == other).count()
}

/// Gives each file at most one candidate and each candidate at most one file: best scores first, then in order.
fn assign(scored: impl Iterator<Item = ([usize; 3], u32, usize)>) -> FxHashMap<u32, usize> {
    let mut scored: Vec<_> = scored.collect();
    scored.sort_by_key(|&(score, file, candidate)| (std::cmp::Reverse(score), file, candidate));
    let (mut chosen, mut taken) = (FxHashMap::default(), FxHashSet::default());
    for (_, file, candidate) in scored {
        if !chosen.contains_key(&file) && taken.insert(candidate) {
            chosen.insert(file, candidate);
        }
    }
    chosen
}
