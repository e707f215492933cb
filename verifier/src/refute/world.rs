//! The inputs of one trial: what its scenarios fix, and the rest drawn from their seeds.

use std::ops::Range;

use fastrand::Rng;
use iotsv_iots::interpret::{Halt, ObjectId, ObjectKind, Origin, PAGE, Value};
use iotsv_iots::term::mask;
use iotsv_iots::{Datum, FunctionId, Pointer, Scenario, Shape, ShapeKind};
use rustc_hash::FxHashMap;

use super::map::{Class, MemoryMap};
use super::palette::{Palette, QUIET_SEEDS, Style};
use super::space::ERRNO;
use crate::shapes::{has_part, little_endian};

const MOST_STORED_LOANS: usize = 16;

/// Calls of entry points, one after the other from start-up.
#[derive(Clone, Debug)]
pub struct Trial {
    pub calls: Vec<Call>,
    /// How many locations the source may run in all.
    pub fuel: u64,
}

impl Trial {
    /// How many calls and fixed values it holds: what it costs to keep or to copy.
    pub fn weight(&self) -> u64 {
        let weight =
            |scenario: &Scenario| 4 + 2 * scenario.arguments.len() + scenario.memory.len() + scenario.inputs.len();
        self.calls.iter().map(|call| weight(&call.scenario) as u64).sum()
    }
}

#[derive(Clone, Debug)]
pub struct Call {
    pub function: FunctionId,
    pub scenario: Scenario,
}

/// Where a [`Scenario`] keeps a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Argument(usize),
    Memory { epoch: u64, address: u64 },
    Event(u64),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Boolean,
    Integer,
    Float,
    Pointer(Pointer),
}

impl Kind {
    pub fn of_shape(shape: &Shape) -> Kind {
        match &shape.kind {
            ShapeKind::Bool => Kind::Boolean,
            ShapeKind::Float => Kind::Float,
            ShapeKind::Pointer(pointer) => Kind::Pointer(pointer.clone()),
            _ => Kind::Integer,
        }
    }

    pub fn of_datum(datum: &Datum, boolean: bool) -> Kind {
        match datum {
            Datum::Integer if boolean => Kind::Boolean,
            Datum::Integer => Kind::Integer,
            Datum::Float => Kind::Float,
            Datum::Pointer(pointer) => Kind::Pointer(pointer.clone()),
        }
    }
}

/// An input that the source used.
#[derive(Clone, Debug)]
pub struct Draw {
    /// The position of its call in the trial.
    pub call: usize,
    pub key: Key,
    pub size: u64,
    pub kind: Kind,
    pub value: u128,
    /// The epoch whose lent locals it may point into.
    pub epoch: Option<u16>,
    /// Whether it points into something that the run can reach in another way.
    pub meets: bool,
}

/// A local that the outside can reach at the start of an epoch.
#[derive(Clone, Debug)]
pub struct Loan {
    pub epoch: u16,
    pub object: ObjectId,
    pub kind: ObjectKind,
    pub range: Range<u64>,
}

impl Draw {
    /// Fixes this input of `trial` at `value`.
    pub fn pin(&self, trial: &mut Trial, value: u128) {
        let scenario = &mut trial.calls[self.call].scenario;
        let bytes = value.to_le_bytes().into_iter().take(self.size as usize);
        match self.key {
            Key::Argument(position) => drop(scenario.arguments.insert(position, bytes.collect())),
            Key::Memory { epoch, address } => {
                scenario.memory.extend((0..).map(|at| (epoch, address.wrapping_add(at))).zip(bytes))
            }
            Key::Event(number) => drop(scenario.inputs.insert(number, value)),
        }
    }
}

/// Mixes numbers into one that looks random.
pub fn mix(parts: [u64; 3]) -> u64 {
    parts.into_iter().fold(0, |state, part| Rng::with_seed(state ^ part.wrapping_mul(0x9E37_79B9_7F4A_7C15)).u64(..))
}

/// What a page of shared memory holds at the start of an epoch.
pub struct Page {
    pub bytes: [u8; PAGE as usize],
    /// The bytes that the source has seen, and that can therefore no longer change.
    settled: u64,
}

/// The inputs that a run used.
#[derive(Default)]
pub struct Inputs {
    pub draws: Vec<Draw>,
    /// In order of epoch.
    pub loans: Vec<Loan>,
    pages: FxHashMap<(u16, u64), Box<Page>>,
}

impl Inputs {
    /// The local that holds `address`, if it is lent in `epoch`.
    pub fn loan_at(&self, epoch: Option<u16>, address: u64) -> Option<&Loan> {
        let from = self.loans.partition_point(|loan| Some(loan.epoch) < epoch);
        self.loans[from..]
            .iter()
            .take_while(|loan| Some(loan.epoch) == epoch)
            .find(|loan| loan.range.contains(&address))
    }

    /// The pages of an epoch with their addresses, in order.
    pub fn pages_of(&self, epoch: u16) -> Vec<(u64, &Page)> {
        let pages = self.pages.iter().filter(|(key, _)| key.0 == epoch);
        let mut pages: Vec<(u64, &Page)> = pages.map(|(key, page)| (key.1, &**page)).collect();
        pages.sort_by_key(|&(start, _)| start);
        pages
    }
}

pub struct World<'a> {
    pub map: &'a MemoryMap<'a>,
    palette: &'a Palette,
    pub trial: &'a Trial,
    /// For each epoch of the run: its call, and its number in that call's scenario.
    epochs: Vec<(usize, u64)>,
    pub inputs: Inputs,
    /// The outside object that each pointer reaches.
    objects: FxHashMap<Slot, u64>,
    /// The first pointer into each of them.
    first: FxHashMap<u64, Slot>,
    /// A bit for each outside object that is spoken for.
    pub taken: u64,
    /// The parts of outside objects whose types let them hold any bytes.
    plain: Vec<std::ops::Range<u64>>,
    /// The pointers in memory that point into lent locals. Each side has addresses of its own for those.
    pub stored_loans: Vec<(Origin, Value)>,
    /// Whether a store may give allocated memory a new type.
    pub retyping: bool,
    /// Whether an allocator sets `errno` when it fails.
    pub sets_errno: bool,
}

/// A pointer from outside, through all epochs and calls: its key without an epoch, and the type that it points to.
type Slot = (Key, u32);

impl<'a> World<'a> {
    pub fn new(map: &'a MemoryMap<'a>, palette: &'a Palette, trial: &'a Trial) -> World<'a> {
        let (inputs, objects, first, stored_loans, epochs) = Default::default();
        World {
            map,
            palette,
            trial,
            epochs,
            inputs,
            objects,
            first,
            taken: 0,
            plain: Vec::new(),
            stored_loans,
            retyping: false,
            sets_errno: true,
        }
    }

    /// Notes that the next epoch of the run has this number in a call's scenario.
    pub fn begin_epoch(&mut self, call: usize, number: u64) {
        self.epochs.push((call, number));
    }

    pub fn page(&mut self, epoch: u16, start: u64) -> &mut Page {
        self.inputs.pages.entry((epoch, start)).or_insert_with(|| {
            let (call, number) = self.epochs[usize::from(epoch)];
            let (scenario, info) = (&self.trial.calls[call].scenario, self.map.page(start));
            let mut page = Page { bytes: [scenario.seed as u8; _], settled: 0 };
            if !QUIET_SEEDS.contains(&scenario.seed) {
                Rng::with_seed(mix([scenario.seed, number, start])).fill(&mut page.bytes);
            }
            let mut classes = info.classes;
            for range in self.plain.iter().filter(|range| range.start < start + PAGE && start < range.end) {
                classes[range.start.saturating_sub(start) as usize..(range.end - start).min(PAGE) as usize]
                    .fill(Class::Shared);
            }
            for (&(_, address), &byte) in scenario.memory.range((number, start)..(number, start + PAGE)) {
                let at = (address - start) as usize;
                page.bytes[at] = if classes[at] == Class::SharedFlag { byte.min(1) } else { byte };
            }
            for (at, byte) in page.bytes.iter_mut().enumerate() {
                match classes[at] {
                    Class::SharedFlag => *byte &= 1,
                    Class::Constant => (*byte, page.settled) = (info.initial[at], page.settled | 1 << at),
                    _ => {}
                }
            }
            Box::new(page)
        })
    }

    /// A byte, once the source has run.
    pub fn byte(&mut self, origin: Origin) -> u8 {
        self.page(origin.epoch, origin.address - origin.address % PAGE).bytes[(origin.address % PAGE) as usize]
    }

    /// Puts the machine's address for a lent local in place of the source's, once the source has run.
    pub fn replace_pointer(&mut self, origin: Origin, pointer: u64) {
        for (at, byte) in (origin.address..origin.address + self.map.pointer_size).zip(pointer.to_le_bytes()) {
            self.page(origin.epoch, at - at % PAGE).bytes[(at % PAGE) as usize] = byte;
        }
    }

    /// The scalar at `origin`, which the source now reads. A pointer into a lent local carries that object.
    pub fn read(&mut self, origin: Origin, size: u64, kind: Kind) -> Result<u128, Halt> {
        let (call, epoch) = self.epochs[usize::from(origin.epoch)];
        let addresses = origin.address..origin.address + size;
        let unsettled =
            |world: &mut World, at: u64| world.page(origin.epoch, at - at % PAGE).settled >> (at % PAGE) & 1 == 0;
        let (is_pointer, word) = (matches!(kind, Kind::Pointer(_)), self.map.pointer_size);
        let overlaps = |other: Origin| {
            other.epoch == origin.epoch && other.address < addresses.end && origin.address < other.address + word
        };
        if let Some(&(other, pointer)) = self.stored_loans.iter().find(|(other, _)| overlaps(*other)) {
            return if is_pointer && other == origin {
                Ok(pointer.0)
            } else {
                Err(Halt::Unspecified("where an object lies"))
            };
        }
        if addresses.clone().any(|at| unsettled(self, at)) {
            let is_fresh = is_pointer && addresses.clone().all(|at| unsettled(self, at));
            let lent_in = Some(origin.epoch).filter(|_| is_fresh && self.stored_loans.len() < MOST_STORED_LOANS);
            let value = self.draw(call, Key::Memory { epoch, address: origin.address }, lent_in, size, kind)?;
            for (at, byte) in addresses.clone().zip(value.to_le_bytes()) {
                if unsettled(self, at) {
                    let page = self.page(origin.epoch, at - at % PAGE);
                    page.bytes[(at % PAGE) as usize] = byte;
                    page.settled |= 1 << (at % PAGE);
                }
            }
            if is_pointer && Value(value).object().is_some() {
                self.stored_loans.push((origin, Value(value)));
                return Ok(value);
            }
        }
        Ok(little_endian(addresses.map(|address| self.byte(Origin { address, ..origin }))))
    }

    /// The value of an input, which is added to [`Inputs::draws`]. A pointer may point into a local that is
    /// lent in `epoch`, and then carries that object.
    pub fn draw(&mut self, call: usize, key: Key, epoch: Option<u16>, size: u64, kind: Kind) -> Result<u128, Halt> {
        let (scenario, width) = (&self.trial.calls[call].scenario, 8 * size as u32);
        let (pinned, covered) = pinned(scenario, key, size);
        // With half of the seeds, the outside keeps putting the same values back.
        let steady = scenario.seed >> 40 & 1 == 1;
        let mut rng = Rng::with_seed(match key {
            Key::Argument(position) => mix([scenario.seed, u64::MAX, position as u64]),
            Key::Memory { epoch, address } => mix([scenario.seed, if steady { 0 } else { epoch }, address]),
            Key::Event(number) => mix([scenario.seed, u64::MAX - 1, number]),
        });
        let style = Style::of(scenario.seed);
        let (mut local, mut meets) = (None, false);
        let value = match &kind {
            Kind::Pointer(pointer) => {
                let wish = Some(pinned as u64).filter(|_| covered == mask(width));
                let wish = wish.filter(|&address| self.is_aligned(pointer, address));
                local = wish.and_then(|address| {
                    Some(Value::pointer(address, Some(self.inputs.loan_at(epoch, address)?.object)))
                });
                let address;
                (address, meets) = match local {
                    Some(pointer) => (pointer.address(), true),
                    None => self.pointer(key, pointer, wish, style, &mut rng)?,
                };
                let shape = self.map.subject.source.shape_of(pointer.pointee_type);
                let is_own = !meets && self.map.space.outside_object(address).is_some();
                let plain = shape.filter(|shape| is_own && shape.is_aggregate() && holds_only_numbers(shape));
                self.plain.extend(plain.map(|shape| address..address.saturating_add(shape.size)));
                address.into()
            }
            Kind::Boolean if covered != 0 => pinned.min(1),
            Kind::Boolean => Palette::boolean(style, &mut rng).into(),
            Kind::Float if matches!(width, 32 | 64) => self.palette.float(width, style, &mut rng) & !covered | pinned,
            _ => self.palette.integer(width, style, &mut rng) & !covered | pinned,
        };
        self.inputs.draws.push(Draw { call, key, size, kind, value, epoch, meets });
        Ok(local.map_or(value, |pointer| pointer.0))
    }

    fn is_aligned(&self, pointer: &Pointer, address: u64) -> bool {
        let size = pointer.pointee_size.max(1);
        // An alignment divides the size, so the type is seldom needed.
        address.trailing_zeros() >= size.trailing_zeros()
            || self
                .map
                .subject
                .source
                .shape_of(pointer.pointee_type)
                .is_some_and(|shape| address.is_multiple_of(shape.align.max(1)))
    }

    /// Notes that a pointer reaches an outside object, and tells whether another does.
    fn reach(&mut self, slot: Slot, object: u64) -> bool {
        self.taken |= 1 << object;
        self.objects.insert(slot, object);
        *self.first.entry(object).or_insert(slot) != slot
    }

    /// Whether the outside may store `address` in this pointer: the address of a part of a global
    /// that has the size pointed to, or of its end.
    fn may_target(&self, pointer: &Pointer, address: u64) -> bool {
        pointer.targets.iter().filter(|&&target| self.map.is_reachable(target)).any(|target| {
            let shape = &self.map.subject.source.globals()[target.index()].shape;
            let offset = address.wrapping_sub(self.map.layout.globals[target.index()]);
            offset < shape.size && (pointer.pointee_size <= 1 || has_part(shape, offset, pointer.pointee_size))
        })
    }

    /// A value that a pointer from outside may have: `wish` if that is one. Also whether it meets
    /// something there that the sources do not lead it to.
    fn pointer(
        &mut self,
        key: Key,
        pointer: &Pointer,
        wish: Option<u64>,
        style: Style,
        rng: &mut Rng,
    ) -> Result<(u64, bool), Halt> {
        let slot = match key {
            Key::Memory { address, .. } => (Key::Memory { epoch: 0, address }, pointer.pointee_type),
            _ => (key, pointer.pointee_type),
        };
        if let Some(address) = wish {
            if address == 0 || self.may_target(pointer, address) {
                return Ok((address, false));
            }
            if self.map.global_at(address).is_some_and(|(id, _)| self.map.is_open(id)) {
                return Ok((address, true));
            }
            let address = self.map.space.relocated(address);
            if let Some(object) = self.map.space.outside_object(address).filter(|&object| object != ERRNO) {
                return Ok((address, self.reach(slot, object)));
            }
        }
        // Null ends a list, so it grows likelier as the objects run out.
        if matches!(style, Style::Mixed | Style::Wild) && rng.u8(..10) == 0 || rng.u32(8..40) < self.taken.count_ones()
        {
            return Ok((0, false));
        }
        if let Some(target) = rng.choice(&pointer.targets).filter(|_| rng.u8(..4) != 0) {
            let step = pointer.pointee_size.max(1);
            let count = (self.map.subject.source.globals()[target.index()].size / step).max(1);
            let index = [0, count - 1, count.saturating_sub(2), rng.u64(..count), rng.u64(..count)][rng.usize(..5)];
            let address = self.map.layout.globals[target.index()] + index * step;
            if self.may_target(pointer, address) {
                return Ok((address, false));
            }
        }
        let object = self.objects.get(&slot).copied().unwrap_or(self.taken.trailing_ones().into());
        let address = *self.map.space.outside[..ERRNO as usize].get(object as usize).ok_or(Halt::OutOfFuel)?;
        let may_be_code = pointer.pointee_size == 0 && rng.bool();
        let mode = if may_be_code { self.map.subject.machine.abi().code_address_bits.1 } else { 0 };
        Ok((address | mode, self.reach(slot, object)))
    }
}

/// The bits of an input that a scenario fixes, and which bits those are.
fn pinned(scenario: &Scenario, key: Key, size: u64) -> (u128, u128) {
    let whole =
        |value: Option<u128>| value.map_or((0, 0), |value| (value & mask(8 * size as u32), mask(8 * size as u32)));
    match key {
        Key::Argument(position) => {
            whole(scenario.arguments.get(&position).map(|bytes| little_endian(bytes.iter().copied().take(16))))
        }
        Key::Event(number) => whole(scenario.inputs.get(&number).copied()),
        Key::Memory { epoch, address } => scenario.memory.range((epoch, address)..(epoch, address + size)).fold(
            (0, 0),
            |(bits, covered), (key, &byte)| {
                let shift = 8 * (key.1 - address);
                (bits | u128::from(byte) << shift, covered | 0xFF << shift)
            },
        ),
    }
}

/// Whether every pattern of bits is a value of this type.
fn holds_only_numbers(shape: &Shape) -> bool {
    match &shape.kind {
        ShapeKind::Integer { names, .. } => names.is_empty(),
        ShapeKind::Float => true,
        ShapeKind::Array { element, .. } => holds_only_numbers(element),
        ShapeKind::Record { members, .. } => members.iter().all(|member| holds_only_numbers(&member.shape)),
        ShapeKind::Bool | ShapeKind::Pointer(_) | ShapeKind::Opaque => false,
    }
}
