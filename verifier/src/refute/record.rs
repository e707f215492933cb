//! Runs the source and records everything that the binary owes.
//!
//! The source runs first, because it alone knows the types of its inputs, and because a run that
//! meets undefined behaviour shows nothing and need not be replayed.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::interpret::{
    Cell, Halt, ObjectId, ObjectKind, Objects, Origin, Outside, OutsideCall, SourceRun, Value, View, Wanted,
};
use iotsv_iots::term::float;
use iotsv_iots::{Datum, Place, Shape};
use rustc_hash::{FxHashMap, FxHashSet};

use super::map::{Library, MemoryMap};
use super::probe::{Probe, observe_through_probe};
use super::space::{AGGREGATE, ERRNO, NEAR_NULL};
use super::trace::{Action, Event, Recording, Snapshot, Trace};
use super::world::{Draw, Key, Kind, Loan, World};

/// What an event costs, in locations.
const EVENT_COST: u64 = 4;
/// About how many bytes of the host's memory an event takes, with its input.
const EVENT_SIZE: u64 = 2 * size_of::<Event>() as u64;
/// The same for an input, and for each byte that is noted as volatile or as changed by the outside.
const DRAW_SIZE: u64 = 2 * size_of::<Draw>() as u64;
const NOTE_SIZE: u64 = 24;

/// The most views that are kept.
const MOST_VIEWS: usize = 1 << 12;
/// The most pointers behind which devices are looked for, and how many bytes of registers are taken to follow one another.
const MOST_DEVICES: usize = 16;
const REGISTER_BLOCK: u64 = 256;
/// The first accesses are all noted as touched, and later ones if they lie far from those before.
const TOUCHED: (usize, usize) = (128, 512);
/// What an allocator that fails leaves in `errno`: `ENOMEM`.
pub const NO_MEMORY: [u8; 4] = [12, 0, 0, 0];

/// Runs the calls of `world`'s trial from start-up, until one does not return.
pub fn record<'a>(run: &mut SourceRun, world: &mut World<'a>, probe: &mut Probe) -> Trace {
    run.objects.reset();
    run.fuel = world.trial.fuel;
    let map = world.map;
    let mut recorder = Recorder {
        map,
        world,
        probe,
        trace: Trace { views: Some(Vec::new()), ..Trace::default() },
        exposed: FxHashSet::default(),
        uses: Uses::default(),
        call: 0,
        events: Vec::new(),
        plain: FxHashMap::default(),
        frontier: (0, 0),
        cost: 0,
        room: run.objects.room,
    };
    for call in 0..recorder.world.trial.calls.len() {
        recorder.call = call;
        if let Err(halt) = recorder.enter(run) {
            recorder.trace.halt = Some(halt);
            break;
        }
    }
    recorder.trace.work = recorder.world.trial.fuel - run.fuel + recorder.cost + run.objects.cells_made() / 16;
    recorder.finish()
}

/// A bit for each outside object that the run has used in some way.
#[derive(Default)]
struct Uses {
    plain: u64,
    volatile: u64,
    written: u64,
    /// At an address that was made from a number.
    numbered: u64,
}

struct Recorder<'r, 'a> {
    map: &'a MemoryMap<'a>,
    world: &'r mut World<'a>,
    probe: &'r mut Probe,
    trace: Trace,
    /// The objects whose addresses have become numbers.
    exposed: FxHashSet<ObjectId>,
    uses: Uses,
    call: usize,
    events: Vec<Event>,
    /// A bit for each byte that was accessed as ordinary memory, in groups of 64.
    plain: FxHashMap<u64, u64>,
    /// How many of those groups are in objects from outside, and the event before which the latest was first accessed.
    frontier: (usize, usize),
    /// The work of recording, in locations.
    cost: u64,
    /// How many more bytes the events and inputs may take.
    room: u64,
}

observe_through_probe!(Recorder<'_, '_>);

fn unread(epoch: u16, start: u64, size: u64) -> Result<Vec<Cell>, Halt> {
    if size > AGGREGATE {
        return Err(Halt::Unsupported("a huge aggregate passed by value".into()));
    }
    Ok((start..start + size).map(|address| Cell::unread(Origin { epoch, address })).collect())
}

fn scalar_cells(value: Value, size: u64, kind: &Kind) -> Vec<Cell> {
    let bytes = value.0.to_le_bytes().into_iter().take(size as usize);
    match kind {
        Kind::Pointer(_) => Cell::of_pointer(value, size).collect(),
        Kind::Float if float::is_nan(value.bits(size), 8 * size.min(10) as u32) => {
            bytes.zip(0..).map(|(value, index)| Cell::Nan { value, index, size: size as u8 }).collect()
        }
        _ => bytes.map(Cell::byte).collect(),
    }
}

/// The cells of an argument or result, which is in memory if it is an aggregate.
fn cells(objects: &mut Objects, value: Value, shape: &Shape) -> Result<Vec<Cell>, Halt> {
    if shape.is_aggregate() {
        objects.read(value, shape.size)
    } else {
        Ok(scalar_cells(value, shape.size, &Kind::of_shape(shape)))
    }
}

impl Recorder<'_, '_> {
    fn finish(self) -> Trace {
        let Recorder { trace, uses, world, probe, .. } = &self;
        let void = |what| Trace { halt: Some(Halt::Unspecified(what)), work: trace.work, ..Trace::default() };
        // The binary does not say which of its accesses to such bytes is the volatile one.
        let declared =
            self.plain.keys().flat_map(|&it| self.map.volatile_within(it * 64..(it * 64).saturating_add(64)));
        if trace.volatile.iter().copied().chain(declared).any(|at| self.is_plain(at)) {
            return void("memory that is only sometimes volatile");
        }
        if uses.numbered & (world.taken | 1 << ERRNO) != 0 {
            return void("where an object from outside lies");
        }
        // Only a whole run shows all that the source does with an object.
        let known = if trace.halt.is_none() && !probe.restricted { world.taken } else { 0 };
        let (constants, restricted) = (known & !uses.written, probe.restricted);
        let pointers = world.inputs.draws.iter().filter(|draw| self.outside_bit(draw.value as u64) & known != 0);
        let devices = pointers.take(MOST_DEVICES).flat_map(|draw| self.registers_behind(draw)).collect();
        Trace { constants, devices, restricted, ..self.trace }
    }

    /// What is volatile behind a pointer from outside: the members that are declared so, or else all that it
    /// points to, if the run accesses that as volatile and in no other way.
    fn registers_behind(&self, draw: &Draw) -> Vec<Range<u64>> {
        let (Kind::Pointer(pointer), start) = (&draw.kind, draw.value as u64) else { return Vec::new() };
        let members = self.map.volatile_members(pointer.pointee_type);
        if members.is_empty() {
            let only_volatile = self.outside_bit(start) & self.uses.volatile & !self.uses.plain != 0;
            return Vec::from_iter(only_volatile.then_some(start..start + pointer.pointee_size.max(REGISTER_BLOCK)));
        }
        let members =
            members.iter().map(|range| start + range.start..start + range.end.min(range.start + REGISTER_BLOCK));
        members.filter(|range| !range.clone().any(|at| self.is_plain(at))).collect()
    }

    fn is_plain(&self, address: u64) -> bool {
        self.plain.get(&(address / 64)).is_some_and(|bits| bits >> (address % 64) & 1 == 1)
    }

    fn outside_bit(&self, address: u64) -> u64 {
        self.map.space.outside_object(address).map_or(0, |object| 1 << object)
    }

    fn enter(&mut self, run: &mut SourceRun) -> Result<(), Halt> {
        let function = self.world.trial.calls[self.call].function;
        let signature =
            self.map.subject.source.functions()[function.index()].signature.clone().map_err(Halt::Unsupported)?;
        // The return of the call before has already started this epoch.
        let epoch = run.objects.epoch();
        self.world.begin_epoch(self.call, 0);
        let (mut values, mut arguments) = (Vec::new(), Vec::new());
        for (position, shape) in signature.parameters.iter().enumerate() {
            let value = if shape.is_aggregate() {
                let copy = run.objects.allocate(shape.size);
                run.objects.write(copy, &unread(epoch, self.map.space.passed(position), shape.size)?)?;
                copy
            } else {
                let value = Value(self.world.draw(
                    self.call,
                    Key::Argument(position),
                    None,
                    shape.size,
                    Kind::of_shape(shape),
                )?);
                self.with_object(&run.objects, value, &Kind::of_shape(shape))
            };
            self.spend(shape.size / 8, shape.size * Cell::SIZE)?;
            arguments.push(cells(&mut run.objects, value, shape)?);
            values.push(value);
        }
        let buffer = signature
            .result
            .as_ref()
            .filter(|shape| shape.is_aggregate())
            .map(|shape| run.objects.allocate(shape.size));

        let outcome = run.call(function, &values, buffer, self).map_err(|stop| stop.halt).and_then(|value| {
            let result = match &signature.result {
                Some(shape) => cells(&mut run.objects, buffer.unwrap_or(value), shape)?,
                None => Vec::new(),
            };
            let memory = self.snapshot(&mut run.objects, std::slice::from_ref(&result))?;
            self.probe.event();
            self.events.push(Event {
                action: Action::Return { result, memory },
                place: self.probe.place,
                loose: false,
            });
            Ok(())
        });
        let mut events = std::mem::take(&mut self.events);
        let idles = matches!(events.last(), Some(Event { action: Action::Idle { .. }, .. }));
        if let (Err(halt), false) = (&outcome, idles) {
            // An outside function need not return, so nothing that follows can excuse what went
            // before it. Elsewhere a compiler may move undefined behaviour, which may lie just
            // beyond the end of the fuel, ahead of the latest events.
            let certain =
                events.iter().rposition(|event| matches!(event.action, Action::Call { .. })).map_or(0, |at| at + 1);
            let undefined = matches!(halt, Halt::Undefined(_) | Halt::Questionable(_));
            self.trace.walking = self.frontier.0 > 1 && 2 * self.frontier.1 >= events.len();
            events.truncate(if undefined { certain } else { certain.max(events.len().div_ceil(2)) });
        }
        if !events.is_empty() {
            self.trace.calls.push(Recording { function, signature, epoch, arguments, events });
        }
        outcome
    }

    fn with_object(&self, objects: &Objects, value: Value, kind: &Kind) -> Value {
        if matches!(kind, Kind::Pointer(_)) { Value::pointer(value.address(), objects.object_of(value)) } else { value }
    }

    /// The value of the event that is about to be pushed. A pointer may point into a local that is lent in `epoch`.
    fn input(&mut self, objects: &Objects, epoch: Option<u16>, size: u64, kind: Kind) -> Result<Value, Halt> {
        let value = self.world.draw(self.call, Key::Event(self.events.len() as u64), epoch, size, kind.clone())?;
        Ok(self.with_object(objects, Value(value), &kind))
    }

    fn push(&mut self, action: Action, place: Place, loose: bool) -> Result<(), Halt> {
        self.probe.event();
        self.events.push(Event { action, place, loose });
        self.spend(EVENT_COST, EVENT_SIZE)
    }

    fn spend(&mut self, work: u64, bytes: u64) -> Result<(), Halt> {
        self.cost += work;
        self.room = self.room.checked_sub(bytes).ok_or(Halt::OutOfFuel)?;
        if self.cost > self.world.trial.fuel { Err(Halt::OutOfFuel) } else { Ok(()) }
    }

    /// Ends the epoch.
    fn snapshot(&mut self, objects: &mut Objects, passed: &[Vec<Cell>]) -> Result<Snapshot, Halt> {
        let mut snapshot = Snapshot { pages: objects.next_epoch()?, ..Snapshot::default() };
        let target = |cell: &Cell| if let Cell::Pointer { index: 0, object, .. } = cell { Some(*object) } else { None };
        let roots = passed.iter().flatten().chain(snapshot.pages.values().flat_map(|page| page.iter()));
        let mut pending: Vec<ObjectId> = roots.filter_map(target).collect();
        let passed = passed.iter().map(Vec::len).sum::<usize>() as u64;
        self.spend(4 * snapshot.pages.len() as u64 + passed / 16, passed * Cell::SIZE)?;
        while let Some(id) = pending.pop() {
            let object = objects.object(id);
            if !object.shared && object.alive && !snapshot.objects.contains_key(&id) {
                let size = object.range.end - object.range.start;
                let cells = objects.read(objects.start(id), size)?;
                pending.extend(cells.iter().filter_map(target));
                snapshot.objects.insert(id, cells);
                self.spend(size / 8, size * Cell::SIZE)?;
            }
        }
        Ok(snapshot)
    }

    /// Lets the outside look at memory and change it, during the event that is about to be pushed.
    fn yield_memory(&mut self, objects: &mut Objects, passed: &[Vec<Cell>]) -> Result<Snapshot, Halt> {
        if self.probe.restricted {
            return Err(Halt::Unspecified("what the outside does behind a restrict pointer"));
        }
        let mut snapshot = self.snapshot(objects, passed)?;
        self.world.begin_epoch(self.call, self.events.len() as u64 + 1);
        for (&id, cells) in &snapshot.objects {
            let object = objects.object(id);
            let ObjectKind::Local { constant, .. } = object.kind else { continue };
            let (start, epoch) = (object.range.start, objects.epoch());
            if !constant {
                self.world.inputs.loans.push(Loan {
                    epoch,
                    object: id,
                    kind: object.kind,
                    range: object.range.clone(),
                });
            }
            // A pointer is left alone: the outside knows nothing better to put there.
            let open = |cell: &Cell| *cell == Cell::INDETERMINATE || !constant && !matches!(cell, Cell::Pointer { .. });
            let offsets = (0..cells.len() as u64).filter(|&offset| open(&cells[offset as usize]));
            let changes: Vec<(u64, Origin)> =
                offsets.map(|offset| (offset, Origin { epoch, address: start + offset })).collect();
            self.spend(changes.len() as u64 / 4, changes.len() as u64 * NOTE_SIZE)?;
            let mut new = cells.clone();
            changes.iter().for_each(|&(offset, origin)| new[offset as usize] = Cell::unread(origin));
            objects.write(objects.start(id), &new)?;
            snapshot.changes.push((id, changes));
        }
        Ok(snapshot)
    }

    /// Checks that the binary can be told to make this access.
    fn volatile(&mut self, objects: &Objects, pointer: Value, size: u64) -> Result<u64, Halt> {
        let address = pointer.address();
        self.uses.volatile |= self.outside_bit(address);
        let declared = match objects.object_of(pointer).map(|id| objects.object(id).kind) {
            Some(ObjectKind::Global(id)) if !self.map.is_anchored(id) => {
                return Err(Halt::Unspecified("where a volatile static lies"));
            }
            Some(ObjectKind::Global(id)) => {
                let offset = address - self.map.layout.globals[id.index()];
                self.map.subject.source.globals()[id.index()].volatile.iter().any(|range| range.contains(&offset))
            }
            _ => false,
        };
        if !declared {
            self.spend(1, size * NOTE_SIZE)?;
            self.trace.volatile.extend(address..address.saturating_add(size));
        }
        Ok(address)
    }
}

impl Outside for Recorder<'_, '_> {
    fn supply(&mut self, origin: Origin, wanted: Wanted) -> Result<u128, Halt> {
        self.spend(4, DRAW_SIZE)?;
        self.world.read(origin, wanted.size, Kind::of_datum(&wanted.access.datum, wanted.boolean))
    }

    fn supply_byte(&mut self, origin: Origin) -> Result<u8, Halt> {
        self.spend(2, DRAW_SIZE)?;
        self.world.read(origin, 1, Kind::Integer).map(|byte| byte as u8)
    }

    fn volatile_read(&mut self, objects: &Objects, pointer: Value, wanted: Wanted) -> Result<u128, Halt> {
        let Wanted { size, access, boolean, place } = wanted;
        let address = self.volatile(objects, pointer, size)?;
        let value = self.input(objects, None, size, Kind::of_datum(&access.datum, boolean))?;
        self.push(Action::Read { address, size, value: value.bits(size) }, place, access.bits.is_some())?;
        Ok(value.0)
    }

    fn volatile_write(&mut self, objects: &Objects, pointer: Value, value: Value, what: Wanted) -> Result<(), Halt> {
        let address = self.volatile(objects, pointer, what.size)?;
        self.uses.written |= self.outside_bit(address);
        if let (Datum::Pointer(_), Some(object)) = (&what.access.datum, value.object()) {
            self.exposed(objects, object)?;
        }
        let value = scalar_cells(value, what.size, &Kind::of_datum(&what.access.datum, false));
        self.push(Action::Write { address, value }, what.place, what.access.bits.is_some())
    }

    fn barrier(
        &mut self,
        objects: &mut Objects,
        instruction: &Arc<str>,
        clobbers: bool,
        place: Place,
    ) -> Result<(), Halt> {
        // A barrier for the compiler alone leaves no mark in the binary.
        if instruction.is_empty() {
            return Ok(());
        }
        let memory = if clobbers { Some(self.yield_memory(objects, &[])?) } else { None };
        self.push(Action::Barrier { instruction: instruction.clone(), memory }, place, false)
    }

    fn call(&mut self, objects: &mut Objects, call: OutsideCall) -> Result<u128, Halt> {
        let OutsideCall { address, signature, .. } = call;
        let (fixed_bits, their_values) = self.map.subject.machine.abi().code_address_bits;
        if call.callee.is_none() && !(self.outside_bit(address) != 0 && address & fixed_bits == their_values) {
            return Err(Halt::Unspecified("a call through a pointer to no function"));
        }
        let errno = Value(self.map.space.errno().into());
        match self.map.library_function(address) {
            None if !self.map.is_unplaced(address) => {}
            Some(Library::ErrnoLocation) => return Ok(Value::pointer(errno.address(), objects.object_of(errno)).0),
            Some(Library::Allocator) => {
                if self.world.sets_errno {
                    objects.write(errno, &NO_MEMORY.map(Cell::byte))?;
                }
                return self.push(Action::Allocate { address }, call.place, true).map(|()| 0);
            }
            _ => return Err(Halt::Unspecified("a call that the compiler may have replaced")),
        }
        let passed = call.arguments.iter().zip(&signature.parameters);
        let arguments: Vec<Vec<Cell>> =
            passed.map(|(&value, shape)| cells(objects, value, shape)).collect::<Result<_, _>>()?;
        let memory = self.yield_memory(objects, &arguments)?;
        let (value, result) = match (&signature.result, call.buffer) {
            (None, _) => (Value(0), Vec::new()),
            (Some(shape), Some(buffer)) => {
                self.spend(shape.size / 8, shape.size * Cell::SIZE)?;
                let result = unread(objects.epoch(), self.map.space.returned().start, shape.size)?;
                objects.write(buffer, &result)?;
                (Value(0), result)
            }
            (Some(shape), None) => {
                let value = self.input(objects, Some(objects.epoch()), shape.size, Kind::of_shape(shape))?;
                (value, cells(objects, value, shape)?)
            }
        };
        self.push(
            Action::Call { address, signature: signature.clone(), arguments, result, memory },
            call.place,
            false,
        )?;
        Ok(value.0)
    }

    fn accessed(&mut self, address: u64, size: u64, write: bool, _: Place) {
        let object = self.outside_bit(address);
        self.uses.plain |= object;
        if write {
            self.probe.stored(address, size);
            self.uses.written |= object;
        }
        let touched = &mut self.trace.touched;
        if touched.len() < TOUCHED.0
            || touched.len() < TOUCHED.1
                && !self.map.space.workspace.contains(&address)
                && !self.plain.contains_key(&(address / 64))
        {
            touched.push(address);
        }
        if !self.map.space.workspace.contains(&address) {
            let end = address.saturating_add(size);
            for group in address / 64..end.div_ceil(64) {
                let (first, last) = (address.max(group * 64) % 64, (end.min(group * 64 + 64) - 1) % 64);
                let accessed = self.plain.entry(group).or_default();
                if *accessed == 0 && object != 0 {
                    self.frontier = (self.frontier.0 + 1, self.events.len());
                }
                *accessed |= u64::MAX << first & u64::MAX >> (63 - last);
            }
        }
    }

    #[inline]
    fn viewed(&mut self, view: View) {
        match &mut self.trace.views {
            Some(views)
                if views.iter().rev().take(4).any(|&other| other == (self.call, view)) && !self.world.retyping => {}
            Some(views) if views.len() < MOST_VIEWS => views.push((self.call, view)),
            views => *views = None,
        }
    }

    /// The run chose where its stack and its objects lie, so no number may lead there by chance.
    fn numbered(&mut self, objects: &Objects, address: u64, size: u64, literal: bool) -> Result<(), Halt> {
        if address < NEAR_NULL && !literal {
            return Err(Halt::Questionable("an address that may come from a null pointer"));
        }
        let (space, image) = (&self.map.space, self.map.subject.machine.image());
        for at in [address, address.wrapping_add(size - 1)] {
            let is_meant = match objects.object_of(Value(at.into())).map(|id| (id, objects.object(id).kind)) {
                Some((id, _)) if self.exposed.contains(&id) => true,
                Some((_, ObjectKind::Outside(object))) => {
                    self.uses.numbered |= 1 << object;
                    true
                }
                Some((_, kind)) => literal && self.map.is_fixed(kind),
                None => {
                    !(self.map.layout.locals..space.workspace.end).contains(&at)
                        && (literal || image.region(at).is_none())
                }
            };
            if !is_meant {
                return Err(Halt::Unspecified("what lies at an address that was made from a number"));
            }
        }
        Ok(())
    }

    fn endless(&mut self, objects: &mut Objects, place: Place) -> Halt {
        let pushed = self.snapshot(objects, &[]).and_then(|memory| self.push(Action::Idle { memory }, place, false));
        pushed.err().unwrap_or(Halt::Stopped)
    }

    fn unrelated(&mut self, first: Value, second: Value) {
        self.trace.unrelated = Some([first.address(), second.address()]);
    }

    fn exposed(&mut self, objects: &Objects, object: ObjectId) -> Result<(), Halt> {
        if self.map.is_fixed(objects.object(object).kind) {
            self.exposed.insert(object);
            Ok(())
        } else {
            Err(Halt::Unspecified("where an object lies"))
        }
    }
}
