//! Finds `static` variables, also those that the compiler has split or shrunk.
//!
//! gcc calls a function's static `name.N`, counting down in order of declaration since version 10.
//! clang calls it `function.name`, and the parts of a split one `name.0`, `name.1`. After link-time
//! optimisation the statics of all files compete for the symbols of a name.

use std::collections::BTreeMap;

use iotsv_iots::{Global, Home, Linkage, Part, Place, RegionKind, Shape, ShapeKind};
use rustc_hash::FxHashSet;

use super::units::{Local, Unit};
use super::{Evidence, at};
use crate::elf::debug::Variable;
use crate::elf::symbols::Kind;

/// One way to find a static's home.
type Way<'a> = &'a dyn Fn(&Search, &Global) -> Option<Home>;

/// Older gcc numbers its statics upward, from beyond this.
const FIRST_DECLARATION_NUMBER: u64 = 1000;
/// clang splits nothing that is accessed in more places than a small struct or array has.
const MOST_LEAVES: usize = 4096;

pub(super) fn place(evidence: &Evidence, homes: &mut [Home]) {
    let globals = evidence.source.globals();
    let link_time = evidence.loaded.link_time;
    let mut namesakes: BTreeMap<_, Vec<(u32, usize)>> = BTreeMap::new();
    for (position, global) in globals.iter().enumerate() {
        if let Linkage::Static { file } | Linkage::Local { file, .. } = global.linkage {
            namesakes.entry(((!link_time).then_some(file), &*global.name)).or_default().push((file, position));
        }
    }
    for ((_, name), mut waiting) in namesakes {
        waiting.sort_by_key(|&(file, position)| (file, globals[position].place));
        let is_one_file = waiting.iter().all(|&(file, _)| file == waiting[0].0);
        let mut search = Search {
            evidence,
            unit: evidence.units.of(waiting[0].0),
            name,
            contested: waiting.len() > 1,
            taken: FxHashSet::default(),
        };
        let ways: [(bool, Way); 7] = [
            (true, &|search, global| search.described(global)),
            (is_one_file, &|search, global| search.named(global)),
            (is_one_file, &|search, global| search.numbered(global, true)),
            (is_one_file, &|search, global| search.numbered(global, false)),
            (is_one_file, &|search, global| search.split(global)),
            (link_time, &|search, global| search.alike(global, true)),
            (link_time, &|search, global| search.alike(global, false)),
        ];
        for (_, way) in ways.into_iter().filter(|&(applies, _)| applies) {
            waiting.retain(|&(file, position)| {
                search.unit = evidence.units.of(file);
                let Some(home) = way(&search, &globals[position]) else { return true };
                match &home {
                    Home::At { address, .. } => search.taken.extend([address]),
                    Home::Parts(parts) => search.taken.extend(parts.iter().map(|part| part.address)),
                }
                homes[position] = home;
                false
            });
        }
    }
}

/// The search for the statics of one name.
struct Search<'a> {
    evidence: &'a Evidence<'a>,
    unit: &'a Unit<'a>,
    name: &'a str,
    /// Whether there are several of them.
    contested: bool,
    /// The addresses that others of that name have.
    taken: FxHashSet<u64>,
}

impl<'a> Search<'a> {
    fn function_of(&self, global: &Global) -> Option<&'a str> {
        let Linkage::Local { function, .. } = global.linkage else { return None };
        Some(&self.evidence.source.functions()[function.index()].name)
    }

    fn free(&self) -> impl Iterator<Item = &'a Local<'a>> {
        self.unit
            .locals(self.name)
            .iter()
            .filter(|local| local.symbol.kind == Kind::Object && !self.taken.contains(&local.symbol.address))
    }

    /// By the debug information.
    fn described(&self, global: &Global) -> Option<Home> {
        let function = self.function_of(global);
        let on_line =
            |variable: &Variable| matches!(global.place, Place::Text { line, .. } if u64::from(line) == variable.line);
        let candidates = self.unit.variables(self.name).iter().filter(|variable| {
            let scope = variable.function.as_deref();
            (scope == function || scope == Some("") && function.is_some() && on_line(variable))
                && !self.taken.contains(&variable.pieces[0].address)
        });
        let variable = candidates.min_by_key(|variable| (!on_line(variable), variable.line))?;
        let symbol_at = |address| self.free().find(|local| local.symbol.address == address);
        if let [whole] = variable.pieces[..]
            && whole.offset == 0
            && !whole.computed
            && whole.size.is_none_or(|size| size == global.size)
        {
            return Some(
                symbol_at(whole.address)
                    .map_or(Home::At { address: whole.address, size: None }, |local| at(local.symbol)),
            );
        }
        // Older clang describes a flag that is one part of a struct as if it were the whole.
        let parts = variable.pieces.iter().map(|piece| {
            let size = piece.size.unwrap_or(global.size);
            let flag_for =
                if piece.computed { Some(other_value(global, piece.offset).filter(|_| size <= 16)?) } else { None };
            let fits = piece.offset.checked_add(size)? <= global.size
                && (piece.size.is_some() || !global.shape.is_aggregate());
            let shrunk = symbol_at(piece.address).is_some_and(|local| local.symbol.size < size);
            (fits && (piece.computed || !shrunk)).then_some(Part {
                offset: piece.offset,
                size,
                address: piece.address,
                flag_for,
            })
        });
        let parts: Vec<Part> = parts.collect::<Option<_>>()?;
        (parts.len() >= self.pieces_of(global).len()).then_some(Home::Parts(parts))
    }

    /// By a symbol that says whose it is.
    fn named(&self, global: &Global) -> Option<Home> {
        let function = self.function_of(global);
        let own = self.free().filter(|local| local.function == function);
        let whole = |local: &&Local| local.numbers.is_empty() || function.is_some() && !global.shape.is_aggregate();
        Some(self.whole(
            global,
            own.filter(whole).min_by_key(|local| (local.symbol.size != global.size, local.numbers.clone()))?,
        ))
    }

    /// By gcc's numbers. `accessed` asks for a symbol that the function's own code is seen to use.
    fn numbered(&self, global: &Global, accessed: bool) -> Option<Home> {
        let Linkage::Local { function, .. } = global.linkage else { return None };
        let mut candidates: Vec<&Local> =
            self.free().filter(|local| local.function.is_none() && local.numbers.len() == 1).collect();
        if self.contested {
            candidates.retain(|local| {
                local.symbol.size == global.size
                    && self.evidence.starts_as(global, 0, global.size, local.symbol.address)
            });
        }
        if accessed && self.contested && !candidates.is_empty() {
            let surveys = self.evidence.surveys([function]);
            candidates.retain(|local| {
                let extent = local.symbol.address..local.symbol.address.saturating_add(local.symbol.size);
                surveys.iter().any(|survey| survey.accessed.range(extent.clone()).next().is_some())
            });
            candidates.truncate(if candidates.len() == 1 { 1 } else { 0 });
        }
        let rank =
            |number: u64| if number < FIRST_DECLARATION_NUMBER { FIRST_DECLARATION_NUMBER - number } else { number };
        Some(at(candidates.into_iter().min_by_key(|local| rank(local.numbers[0]))?.symbol))
    }

    /// By its size and initial value, and then by order. `accessed` asks for the one symbol that its writers use.
    fn alike(&self, global: &Global, accessed: bool) -> Option<Home> {
        // The values of pointers are not known yet, so they would tell no two apart.
        let is_plain = global.initial.as_ref().is_ok_and(|initial| initial.addresses.is_empty());
        let (function, image) = (self.function_of(global), &self.evidence.loaded.program.image);
        let extent = |local: &Local| local.symbol.address..local.symbol.address.saturating_add(local.symbol.size);
        let fits = |local: &&Local| {
            (local.function.is_none() || local.function == function)
                && (global.written.is_empty() || image.is(RegionKind::Writable, extent(local)))
                && self.part(global, (0, global.size), local).is_some()
        };
        let mut candidates: Vec<&Local> = self.free().filter(|_| is_plain).filter(fits).collect();
        if accessed && !candidates.is_empty() {
            let surveys = self.evidence.surveys(global.writers.iter().copied());
            candidates.retain(|local| surveys.iter().any(|it| it.accessed.range(extent(local)).next().is_some()));
            candidates.truncate(if candidates.len() == 1 { 1 } else { 0 });
        }
        let local = candidates.into_iter().min_by_key(|local| (local.symbol.name.len(), &local.symbol.name))?;
        Some(self.whole(global, local))
    }

    /// The symbols of the parts that clang has made of an aggregate, in order.
    fn pieces_of(&self, global: &Global) -> Vec<&'a Local<'a>> {
        let function = self.function_of(global);
        let by_clang = self.evidence.loaded.producer.contains("clang") && global.shape.is_aggregate();
        let mut pieces: Vec<&Local> =
            self.free().filter(|local| by_clang && local.function == function && !local.numbers.is_empty()).collect();
        pieces.sort_by_key(|local| &local.numbers);
        pieces
    }

    /// Part number `n` is the `n`th scalar that the code accesses, so it is at least that far along.
    fn split(&self, global: &Global) -> Option<Home> {
        let mut leaves = Vec::new();
        collect_leaves(&global.shape, 0, &mut leaves);
        let is_written = |&(offset, size): &(u64, u64)| {
            global.written.iter().any(|range| range.start < offset + size && offset < range.end)
        };
        let (mut parts, mut next) = (Vec::new(), 0);
        let mut previous = None;
        for local in self.pieces_of(global) {
            let skipped =
                local.numbers[0].saturating_sub(previous.replace(local.numbers[0]).map_or(0, |number| number + 1));
            let fitting = |position: usize| Some((position, self.part(global, leaves[position], local)?));
            let from = (skipped as usize).saturating_add(next);
            let (position, part) =
                (from..leaves.len()).filter(|&position| is_written(&leaves[position])).find_map(fitting)?;
            parts.push(part);
            next = position + 1;
        }
        (!parts.is_empty()).then_some(Home::Parts(parts))
    }

    fn whole(&self, global: &Global, local: &Local) -> Home {
        match self.part(global, (0, global.size), local) {
            Some(part) if part.flag_for.is_some() => Home::Parts(vec![part]),
            _ => at(local.symbol),
        }
    }

    /// The symbol as the home of some of a global's bytes, if its size and initial value allow that.
    fn part(&self, global: &Global, (offset, size): (u64, u64), local: &Local) -> Option<Part> {
        let address = local.symbol.address;
        let plain = local.symbol.size == size && self.evidence.starts_as(global, offset, size, address);
        let may_shrink = local.symbol.size == 1 && size <= 16 && self.evidence.loaded.producer.contains("clang");
        let other = other_value(global, offset)
            .filter(|_| may_shrink && self.evidence.loaded.program.image.byte(address) == Some(0));
        // A byte that starts as zero looks the same either way, until one sees what is stored in it.
        let stores_one = || {
            self.evidence
                .surveys(global.writers.iter().copied())
                .iter()
                .any(|survey| survey.stored_bytes.contains(&(address, 1)))
        };
        let flag_for = other.filter(|&other| !plain || other != 1 && stores_one());
        (plain || flag_for.is_some()).then_some(Part { offset, size, address, flag_for })
    }
}

/// The one value that the scalar at `offset` takes besides its initial one.
fn other_value(global: &Global, offset: u64) -> Option<u128> {
    global.only_assigned.iter().find(|entry| entry.0 == offset).map(|entry| entry.1)
}

/// The offsets and sizes of a type's scalars, in order.
fn collect_leaves(shape: &Shape, offset: u64, leaves: &mut Vec<(u64, u64)>) {
    match &shape.kind {
        _ if leaves.len() >= MOST_LEAVES || shape.size == 0 => {}
        ShapeKind::Array { element, count } => {
            (0..*count.min(&(MOST_LEAVES as u64)))
                .for_each(|index| collect_leaves(element, offset + index * element.size, leaves));
        }
        ShapeKind::Record { members, .. } => {
            let whole = members.iter().filter(|member| member.bits.is_none());
            whole.for_each(|member| collect_leaves(&member.shape, offset + member.offset, leaves));
        }
        _ if leaves.last().is_some_and(|&(start, size)| start + size > offset) => {}
        _ => leaves.push((offset, shape.size)),
    }
}
