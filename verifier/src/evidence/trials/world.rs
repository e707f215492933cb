//! The inputs of one run of an entry point in the interpreter, drawn when the source first needs them.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::rc::Rc;
use std::sync::Arc;

use iotsv_iots::interpret::{Halt, Layout, Origin, Value};
use iotsv_iots::term::{float, mask};
use iotsv_iots::{Global, GlobalId, Pointer, Scenario, Shape, ShapeKind, Source, Terms, Width};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::super::names::Holder;
use super::super::ranges;
use crate::project::InputRange;
use crate::refute::Input;
use crate::shapes::show;

/// Tells one input from another, the same in every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Parameter(usize),
    /// With its number of bytes.
    Memory(Origin, u64),
    /// The address of a volatile read or of an outside function, and how often it has yielded before.
    Event(u64, u32),
}

/// What inputs are that a trial says nothing of.
#[derive(Clone, Copy, Default)]
pub enum Filling {
    #[default]
    Zeros,
    Ones,
    /// From a seed: numbers below a limit.
    Small(u64, u64),
    /// From a seed: small numbers, and some at the ends of their types.
    Mixed(u64),
}

#[derive(Clone, Default)]
pub struct Trial {
    pub filling: Filling,
    pub chosen: FxHashMap<Key, u128>,
    /// Values by the names of scalars, as a solver has found them.
    pub named: Rc<BTreeMap<String, u128>>,
}

/// A scalar of the source within an input.
pub struct Part {
    name: String,
    /// Its lowest bit in the input.
    low: u32,
    width: Width,
    kind: ShapeKind,
    /// With its key in the settings.
    range: Option<(String, InputRange)>,
}

/// What does not change of an input.
pub struct About {
    pub key: Key,
    pub width: Width,
    pub is_float: bool,
    /// For a pointer: its declaration, and the address of the object that it has to itself.
    pub pointer: Option<(Pointer, u64)>,
    parts: Vec<Part>,
    /// The value of a part of a static that nothing writes.
    fixed: Option<u128>,
}

pub struct Draw {
    pub about: Rc<About>,
    pub value: u128,
}

impl Draw {
    pub fn is_usual(&self) -> bool {
        self.about.fixed.is_some() || self.value == self.about.pointer.as_ref().map_or(0, |(_, own)| (*own).into())
    }
}

/// An object that has inputs in it.
struct Region {
    holder: Holder,
    /// Whether its name belongs to the entry point.
    is_local: bool,
}

pub struct World<'a> {
    pub source: &'a dyn Source,
    function: &'a str,
    ranges: &'a BTreeMap<String, InputRange>,
    pub layout: Layout,
    /// A pointer to each global.
    pub globals: Vec<Value>,
    /// By address, besides the globals.
    regions: BTreeMap<u64, Region>,
    /// How many objects outside pointers have got.
    pointed_to: usize,
    known: FxHashMap<Key, Rc<About>>,
    terms: Terms,
    pub trial: Trial,
    /// Those of the present run, in order.
    pub draws: Vec<Draw>,
    /// For each epoch but the first, the number of the event that began it.
    pub epochs: Vec<u32>,
}

/// A value that often matters, as an integer or a float of some width.
pub fn extreme(choice: u64, width: Width, is_float: bool) -> u128 {
    let (top, choice) = (1u128 << (width - 1), choice as usize);
    let integers = [top - 1, top, mask(width), top + 1, top >> 1, top | top >> 1, 1 << (width / 2), width.into()];
    let floats = [1e30, -1e30, f64::NAN, 3e9, -1.0, 1e-30, 0.5, 70_000.0];
    if is_float { float::from_f64(floats[choice % 8], width) } else { integers[choice % 8] & mask(width) }
}

pub fn number(value: i128, width: Width, is_float: bool) -> u128 {
    if is_float { float::from_f64(value as f64, width) } else { value as u128 & mask(width) }
}

pub fn is_shared(global: &Global) -> bool {
    global.initial.is_err() || !global.constant && (global.escapes || !global.written.is_empty())
}

impl<'a> World<'a> {
    pub fn new(
        source: &'a dyn Source,
        layout: Layout,
        function: &'a str,
        ranges: &'a BTreeMap<String, InputRange>,
    ) -> Self {
        World {
            source,
            function,
            ranges,
            layout,
            globals: Vec::new(),
            regions: BTreeMap::new(),
            pointed_to: 0,
            known: FxHashMap::default(),
            terms: Terms::new(),
            trial: Trial::default(),
            draws: Vec::new(),
            epochs: Vec::new(),
        }
    }

    /// Names an object that the outside fills.
    pub fn lend(&mut self, address: u64, name: String, shape: Arc<Shape>, is_local: bool) {
        self.regions.insert(address, Region { holder: Holder { name, is_pointer: false, shape }, is_local });
    }

    /// The global that has an address, or ends there, and the offset.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        let index = self.layout.globals.partition_point(|&start| start <= address).checked_sub(1)?;
        let offset = address - self.layout.globals[index];
        (offset <= self.source.globals()[index].size).then_some((GlobalId(index as u32), offset))
    }

    /// The scalars that have a part in some bytes, each with whether it is local and its offset from them in bits.
    fn scalars(&self, address: u64, size: u64) -> Vec<(String, bool, i64, Width, ShapeKind)> {
        let global = self.global_at(address).map(|(id, offset)| {
            let global = &self.source.globals()[id.index()];
            (
                Region {
                    holder: Holder { name: global.name.clone(), is_pointer: false, shape: global.shape.clone() },
                    is_local: false,
                },
                offset,
            )
        });
        let near = self.regions.range(..=address).next_back().map(|(start, region)| (region, address - start));
        let near = near.filter(|(_, offset)| *offset < Scenario::OUTSIDE_SPAN / 2);
        let Some((region, offset)) = global.as_ref().map(|(region, offset)| (region, *offset)).or(near) else {
            return Vec::new();
        };
        let scalars = (offset..offset + size)
            .flat_map(|at| region.holder.scalars(at))
            .filter(|(.., leaf)| (1..=16).contains(&leaf.size()));
        let mut found: Vec<(String, bool, i64, Width, ShapeKind)> = Vec::new();
        for (name, at, leaf) in scalars {
            let (low, width) = leaf.bits.unwrap_or((0, leaf.shape.width()));
            if found.iter().all(|known| known.0 != name) {
                found.push((
                    name,
                    region.is_local,
                    8 * (at as i64 - offset as i64) + i64::from(low),
                    width,
                    leaf.shape.kind.clone(),
                ));
            }
        }
        found
    }

    /// What an access at an address names, whether that is local, and its type.
    pub fn name_at(&self, address: u64) -> Option<(String, bool, ShapeKind)> {
        self.scalars(address, 1).into_iter().next().map(|(name, is_local, _, _, kind)| (name, is_local, kind))
    }

    /// A scalar by itself, or a part of memory, which must be whole if it has a range.
    pub fn part(
        &self,
        (name, is_local, kind): (String, bool, ShapeKind),
        occasion: &str,
        low: u32,
        width: Width,
    ) -> Part {
        let keys = (!self.ranges.is_empty()).then(|| ranges::keys(self.function, &name, is_local));
        let range = keys.into_iter().flatten().find_map(|key| Some((key.clone(), *self.ranges.get(&key)?)));
        Part { name: name + occasion, low, width, kind, range }
    }

    /// The scalars in some bytes of memory. An error if one with a range is there only in part.
    pub fn parts(&self, origin: Origin, size: u64, kind: &ShapeKind) -> Result<Vec<Part>, Halt> {
        let event = usize::from(origin.epoch).checked_sub(1).and_then(|epoch| self.epochs.get(epoch));
        let (occasion, mut parts) = (event.map(|event| format!("@event{event}")).unwrap_or_default(), Vec::new());
        for (name, is_local, low, width, kind) in self.scalars(origin.address, size) {
            let part = self.part((name, is_local, kind), &occasion, low.max(0) as u32, width);
            if low >= 0 && part.low + width <= 8 * size as u32 {
                parts.push(part);
            } else if part.range.is_some() {
                return Err(Halt::Stopped);
            }
        }
        if parts.is_empty() {
            let name = self
                .name_at(origin.address)
                .map_or(format!("*{:#x}", origin.address), |(name, ..)| format!("a part of {name}"));
            parts.push(self.part((name, false, kind.clone()), &occasion, 0, 8 * size as u32));
        }
        Ok(parts)
    }

    /// The value of bytes of a static that nothing writes.
    fn fixed(&self, key: Key) -> Result<Option<u128>, Halt> {
        let Key::Memory(origin, size) = key else { return Ok(None) };
        let Some((id, offset)) = self.global_at(origin.address) else { return Ok(None) };
        let (global, end) = (&self.source.globals()[id.index()], offset + size);
        let is_written = |at| global.written.iter().any(|range| range.contains(&at));
        let Some(initial) = global.initial.as_ref().ok().filter(|_| !global.escapes && !(offset..end).all(is_written))
        else {
            return Ok(None);
        };
        let word = u64::from(self.layout.pointer_width / 8);
        if (offset..end).any(is_written) || initial.addresses.iter().any(|&(at, ..)| at < end && offset < at + word) {
            return Err(Halt::Stopped);
        }
        Ok(Some(crate::shapes::little_endian(
            (offset..end).map(|at| initial.bytes.get(at as usize).copied().unwrap_or(0)),
        )))
    }

    fn describe(&mut self, key: Key, width: Width, kind: &ShapeKind, parts: Vec<Part>) -> Result<About, Halt> {
        let mut pointer = None;
        if let ShapeKind::Pointer(declared) = kind {
            let own = *self.layout.outside.get(self.pointed_to).ok_or(Halt::Stopped)?;
            let is_local = matches!(key, Key::Parameter(_))
                || matches!(key, Key::Memory(at, _) if self.name_at(at.address).is_some_and(|it| it.1));
            if let Some((shape, part)) = self.source.shape_of(declared.pointee_type).zip(parts.first()) {
                self.regions.insert(
                    own,
                    Region { holder: Holder { name: part.name.clone(), is_pointer: true, shape }, is_local },
                );
            }
            (pointer, self.pointed_to) = (Some((declared.clone(), own)), self.pointed_to + 1);
        }
        let is_float = *kind == ShapeKind::Float && matches!(width, 32 | 64);
        Ok(About { key, width, is_float, pointer, parts, fixed: self.fixed(key)? })
    }

    fn filling(&self, about: &About) -> u128 {
        let hash = |seed: u64| fastrand::Rng::with_seed(FxBuildHasher.hash_one((seed, about.key))).u64(..);
        let small = |value: u64| number(value.into(), about.width, about.is_float);
        match (self.trial.filling, &about.pointer) {
            (_, Some((_, own))) => (*own).into(),
            (Filling::Zeros, _) => 0,
            (Filling::Ones, _) => small(1),
            (Filling::Small(seed, limit), _) => small(hash(seed) % if about.width == 8 { 2 } else { limit }),
            (Filling::Mixed(seed), _) if hash(seed).is_multiple_of(4) => {
                extreme(hash(seed) >> 8, about.width, about.is_float)
            }
            (Filling::Mixed(seed), _) => small((hash(seed) >> 8) % 3),
        }
    }

    /// The trial's value for an input, within its range. `parts` is asked only the first time.
    pub fn draw(
        &mut self,
        (key, width, kind): (Key, Width, &ShapeKind),
        parts: impl FnOnce(&Self) -> Result<Vec<Part>, Halt>,
    ) -> Result<u128, Halt> {
        let about = match self.known.get(&key) {
            Some(about) => about.clone(),
            None => {
                let about = Rc::new(self.describe(key, width, kind, parts(self)?)?);
                self.known.entry(key).or_insert(about).clone()
            }
        };
        let chosen = self.trial.chosen.get(&key).copied();
        let mut value = chosen.unwrap_or_else(|| self.filling(&about)) & mask(width);
        for part in &about.parts {
            let named = self.trial.named.get(&part.name).copied();
            let mut own = match named.filter(|&named| chosen.is_none() && (about.pointer.is_none() || named == 0)) {
                Some(named) => named & mask(part.width),
                None => value >> part.low & mask(part.width),
            };
            // Only a solver knows where a `_Bool` is not assumed to be valid.
            if part.kind == ShapeKind::Bool && named != Some(own) {
                own = own.min(1);
            }
            let bounds = part
                .range
                .as_ref()
                .and_then(|(_, it)| it.bounds(&self.terms, self.terms.constant(own, part.width), &part.kind));
            if let Some((_, ends)) = bounds.filter(|(holds, _)| self.terms.value(*holds) != Some(1)) {
                let end = self.terms.value(ends[usize::from(own != 0 && own >> (part.width - 1) == 0)]);
                own = about.pointer.as_ref().map(|(_, own)| u128::from(*own)).or(end).ok_or(Halt::Stopped)?;
            }
            value = value & !(mask(part.width) << part.low) | own << part.low;
        }
        let value = about.fixed.unwrap_or(value);
        let target = about.pointer.as_ref().and_then(|_| self.global_at(value as u64));
        self.draws.push(Draw { about, value });
        Ok(target.map_or(value, |(id, _)| Value::pointer(value as u64, self.globals[id.index()].object()).0))
    }

    fn show_pointer(&self, address: u64) -> String {
        match (self.name_at(address), self.global_at(address)) {
            _ if address == 0 => "NULL".into(),
            (Some((name, ..)), _) => name.strip_prefix('*').map_or(format!("&{name}"), str::to_owned),
            (None, Some((id, offset))) => format!("(char *)&{} + {offset}", self.source.globals()[id.index()].name),
            (None, None) => format!("{address:#x}"),
        }
    }

    /// The inputs of the last run, but for the pointers that have objects to themselves.
    pub fn inputs(&self) -> Vec<Input> {
        let shown =
            self.draws.iter().filter(|it| it.about.fixed.is_none() && !(it.about.pointer.is_some() && it.is_usual()));
        let input = |draw: &Draw, part: &Part| {
            let (value, is_pointer) = (draw.value >> part.low & mask(part.width), draw.about.pointer.is_some());
            let text = if is_pointer { self.show_pointer(value as u64) } else { show(value, part.width, &part.kind) };
            Input {
                name: part.name.clone(),
                value: text,
                notable: is_pointer || value != 0,
                meets: is_pointer && value != 0,
            }
        };
        shown.flat_map(|draw| draw.about.parts.iter().map(move |part| input(draw, part))).collect()
    }
}
