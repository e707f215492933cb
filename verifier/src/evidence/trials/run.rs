//! Runs an entry point once, and notes where the run came close to something new.

use std::collections::{BTreeSet, VecDeque};

use iotsv_iots::interpret::{
    Cell, Halt, ObjectId, ObjectKind, Objects, Observer, Origin, Outside, OutsideCall, SourceRun, Stop, Value, Wanted,
};
use iotsv_iots::{Datum, Exit, FunctionId, Hazard, Heap, Loc, Op, Place, ShapeKind, System, Width};
use rustc_hash::FxHashMap;

use super::world::{Key, World};

/// An address below this, in a run with a null pointer, is taken to come from that.
const NULL_PAGES: u64 = 1 << 16;

/// How many comparisons before a location are taken to decide what happens there.
const RECENT: usize = 12;

/// A location: its system's number in [`Watch::systems`], and its own.
pub type Spot = (usize, Loc);

#[derive(Clone, Copy)]
pub struct Comparison {
    pub op: Op,
    pub width: Width,
    pub operands: [u128; 2],
}

/// A run's visit to a location that matters.
#[derive(Clone)]
pub struct Visit {
    pub spot: Spot,
    /// How many inputs had been drawn when the run left it.
    pub drawn: usize,
    /// The latest before it left, in order.
    pub comparisons: Vec<Comparison>,
    /// The addresses that it read and wrote last.
    pub accessed: [Option<u64>; 2],
}

impl Visit {
    /// The outcomes of its comparisons, as bits.
    pub fn outcomes(&self) -> u32 {
        let outcome = |it: &Comparison| iotsv_iots::term::evaluate(it.op, 1, it.width, &it.operands) as u32;
        self.comparisons.iter().fold(1, |all, it| all << 1 | outcome(it))
    }
}

#[derive(Clone)]
pub struct Seen {
    pub place: Place,
    pub is_covered: bool,
    /// For a branch, where it leads.
    pub ways: Option<[Loc; 2]>,
    /// The last run that has noted a visit.
    run: u64,
}

pub struct Watch<'a> {
    pub world: World<'a>,
    /// Of the hazards that are looked for.
    pub places: BTreeSet<Place>,
    /// The locations of each system that has run. None, if it has no such place and is not the entry point.
    pub systems: Vec<Vec<Seen>>,
    /// By a system's address, which the interpreter keeps alive.
    numbers: FxHashMap<usize, usize>,
    last: (usize, usize),
    pub visits: Vec<Visit>,
    is_noting: bool,
    /// The run's latest comparisons.
    recent: VecDeque<Comparison>,
    /// Whether the run has covered a location that none had.
    pub is_new: bool,
    runs: u64,
    events: u32,
    yields: FxHashMap<u64, u32>,
}

fn kind_of(wanted: &Wanted) -> ShapeKind {
    match &wanted.access.datum {
        Datum::Pointer(pointer) => ShapeKind::Pointer(pointer.clone()),
        Datum::Float => ShapeKind::Float,
        Datum::Integer if wanted.boolean => ShapeKind::Bool,
        Datum::Integer => ShapeKind::Integer { signed: wanted.access.signed, names: Vec::new() },
    }
}

/// Lets the outside supply the bytes of an object.
fn leave_open(objects: &mut Objects, start: Value, size: u64) -> Result<(), Halt> {
    let unread = (start.address()..).map(|address| Cell::unread(Origin { epoch: objects.epoch(), address }));
    objects.write(start, &unread.take(size as usize).collect::<Vec<_>>())
}

impl<'a> Watch<'a> {
    pub fn new(world: World<'a>) -> Watch<'a> {
        Watch {
            world,
            places: BTreeSet::new(),
            systems: Vec::new(),
            numbers: FxHashMap::default(),
            last: (0, 0),
            visits: Vec::new(),
            is_noting: false,
            recent: VecDeque::new(),
            is_new: false,
            runs: 0,
            events: 0,
            yields: FxHashMap::default(),
        }
    }

    /// Whether there is a hazard to look for at a location, or a way out that no run has taken.
    pub fn matters(&self, (system, at): Spot) -> bool {
        let (all, seen) = (&self.systems[system], &self.systems[system][at.index()]);
        seen.ways.is_some_and(|ways| ways.iter().any(|way| !all[way.index()].is_covered))
            || self.places.contains(&seen.place)
    }

    /// Runs the world's trial.
    pub fn run(&mut self, interpreter: &mut SourceRun, function: FunctionId) -> Result<Value, Stop> {
        interpreter.objects.reset();
        (self.runs, self.events, self.is_new, self.is_noting) = (self.runs + 1, 0, false, false);
        self.world.draws.clear();
        self.world.epochs.clear();
        self.visits.clear();
        self.recent.clear();
        self.yields.clear();
        let declared = &self.world.source.functions()[function.index()];
        let stop = |halt| Stop { halt, place: declared.place };
        let signature = declared.signature.as_ref().ok().filter(|it| it.named.is_none()).ok_or(stop(Halt::Stopped))?;
        let (objects, mut arguments) = (&mut interpreter.objects, Vec::new());
        for (position, (shape, name)) in signature.parameters.iter().zip(&declared.parameter_names).enumerate() {
            if shape.is_aggregate() {
                let copy = objects.allocate(shape.size);
                self.world.lend(copy.address(), name.clone(), shape.clone(), true);
                leave_open(objects, copy, shape.size).map_err(stop)?;
                arguments.push(copy);
                continue;
            }
            let part =
                |world: &World| Ok(vec![world.part((name.clone(), true, shape.kind.clone()), "", 0, shape.width())]);
            let value =
                Value(self.world.draw((Key::Parameter(position), shape.width(), &shape.kind), part).map_err(stop)?);
            let is_pointer = matches!(shape.kind, ShapeKind::Pointer(_));
            arguments.push(if is_pointer { Value::pointer(value.address(), objects.object_of(value)) } else { value });
        }
        let buffer = signature.result.as_ref().filter(|it| it.is_aggregate()).map(|it| objects.allocate(it.size));
        let outcome = interpreter.call(function, &arguments, buffer, self);
        self.end_visit();
        outcome
    }

    fn end_visit(&mut self) {
        if let Some(visit) = self.visits.last_mut().filter(|_| std::mem::take(&mut self.is_noting)) {
            (visit.drawn, visit.comparisons) = (self.world.draws.len(), self.recent.iter().copied().collect());
        }
    }

    /// The value of a volatile read, or the result of an outside call.
    fn yielded(
        &mut self,
        address: u64,
        width: Width,
        kind: &ShapeKind,
        name: impl FnOnce(&World) -> (String, bool, ShapeKind),
    ) -> Result<u128, Halt> {
        let count = *self.yields.entry(address).and_modify(|count| *count += 1).or_insert(1);
        self.world.draw((Key::Event(address, count), width, kind), |world| {
            let occasion = if count > 1 { format!("#{count}") } else { String::new() };
            Ok(vec![world.part(name(world), &occasion, 0, width)])
        })
    }

    fn next_epoch(&mut self, objects: &mut Objects) -> Result<(), Halt> {
        self.world.epochs.push(self.events);
        objects.next_epoch().map(drop)
    }
}

impl Observer for Watch<'_> {
    fn visit(&mut self, system: &System, at: Loc) {
        self.end_visit();
        let address = std::ptr::from_ref(system) as usize;
        if self.last.0 != address {
            let number = *self.numbers.entry(address).or_insert_with(|| {
                let seen = system.locations.iter().map(|location| {
                    let ways = if let Exit::Branch { then, otherwise, .. } = location.exit {
                        Some([then, otherwise])
                    } else {
                        None
                    };
                    Seen { place: location.place, is_covered: false, ways, run: 0 }
                });
                let matters =
                    self.systems.is_empty() || system.locations.iter().any(|it| self.places.contains(&it.place));
                self.systems.push(seen.filter(|_| matters).collect());
                self.systems.len() - 1
            });
            self.last = (address, number);
        }
        let Some(seen) = self.systems[self.last.1].get_mut(at.index()) else { return };
        self.is_new |= !std::mem::replace(&mut seen.is_covered, true);
        if std::mem::replace(&mut seen.run, self.runs) != self.runs && self.matters((self.last.1, at)) {
            self.visits.push(Visit { spot: (self.last.1, at), drawn: 0, comparisons: Vec::new(), accessed: [None; 2] });
            self.is_noting = true;
        }
    }

    fn compare(&mut self, _: u32, op: Op, width: Width, operands: [u128; 2]) {
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(Comparison { op, width, operands });
    }
}

impl Outside for Watch<'_> {
    fn supply(&mut self, origin: Origin, wanted: Wanted) -> Result<u128, Halt> {
        let (kind, size) = (kind_of(&wanted), wanted.size);
        self.world.draw((Key::Memory(origin, size), 8 * size as u32, &kind), |world| world.parts(origin, size, &kind))
    }

    fn supply_byte(&mut self, origin: Origin) -> Result<u8, Halt> {
        let kind = ShapeKind::Integer { signed: false, names: Vec::new() };
        Ok(self.world.draw((Key::Memory(origin, 1), 8, &kind), |world| world.parts(origin, 1, &kind))? as u8)
    }

    fn volatile_read(&mut self, _: &Objects, pointer: Value, wanted: Wanted) -> Result<u128, Halt> {
        let (address, kind) = (pointer.address(), kind_of(&wanted));
        self.events += 1;
        let unnamed = || (format!("*{address:#x}"), false, kind.clone());
        self.yielded(address, 8 * wanted.size as u32, &kind, |world| world.name_at(address).unwrap_or_else(unnamed))
    }

    fn volatile_write(&mut self, _: &Objects, _: Value, _: Value, _: Wanted) -> Result<(), Halt> {
        self.events += 1;
        Ok(())
    }

    fn barrier(
        &mut self,
        objects: &mut Objects,
        instruction: &std::sync::Arc<str>,
        clobbers: bool,
        _: Place,
    ) -> Result<(), Halt> {
        self.events += u32::from(clobbers || !instruction.is_empty());
        match &**instruction {
            iotsv_iots::TRAP => Err(Halt::Stopped),
            _ if clobbers => self.next_epoch(objects),
            _ => Ok(()),
        }
    }

    fn call(&mut self, objects: &mut Objects, call: OutsideCall) -> Result<u128, Halt> {
        let source = self.world.source;
        let declared = call.callee.map(|id| &source.functions()[id.index()]);
        if declared.is_some_and(|it| it.heap == Some(Heap::Clears)) {
            return Err(Halt::Stopped);
        }
        let name = format!("{}()", declared.map_or("a function pointer", |it| &it.name));
        self.events += 1;
        self.next_epoch(objects)?;
        let pointers = call
            .arguments
            .iter()
            .zip(&call.signature.parameters)
            .filter(|(_, it)| matches!(it.kind, ShapeKind::Pointer(_)));
        for id in pointers.map(|(pointer, _)| pointer).chain(&call.buffer).filter_map(|pointer| pointer.object()) {
            let object = objects.object(id);
            let (size, start) = (object.range.end - object.range.start, objects.start(id));
            if let (ObjectKind::Local { function, index, constant: false }, true) = (object.kind, object.alive) {
                let local = source.lift(function, &iotsv_kernel::hazard_orders()).locals[index as usize].clone();
                local
                    .shape
                    .into_iter()
                    .for_each(|shape| self.world.lend(start.address(), local.name.clone(), shape, true));
                leave_open(objects, start, size)?;
            }
        }
        let Some(shape) = call.signature.result.as_ref().filter(|it| !it.is_aggregate()) else { return Ok(0) };
        let value =
            Value(self.yielded(call.address, shape.width(), &shape.kind, |_| (name, false, shape.kind.clone()))?);
        Ok(if matches!(shape.kind, ShapeKind::Pointer(_)) {
            Value::pointer(value.address(), objects.object_of(value)).0
        } else {
            value.0
        })
    }

    fn accessed(&mut self, address: u64, _: u64, write: bool, _: Place) {
        if let Some(visit) = self.visits.last_mut().filter(|_| self.is_noting) {
            visit.accessed[usize::from(write)] = Some(address);
        }
    }

    /// Where an object lies is the linker's choice.
    fn exposed(&mut self, objects: &Objects, object: ObjectId) -> Result<(), Halt> {
        if matches!(objects.object(object).kind, ObjectKind::Global(_)) { Err(Halt::Stopped) } else { Ok(()) }
    }

    fn numbered(&mut self, _: &Objects, address: u64, _: u64, literal: bool) -> Result<(), Halt> {
        let has_null = || self.world.draws.iter().any(|draw| draw.about.pointer.is_some() && draw.value == 0);
        if address < NULL_PAGES && !literal && has_null() { Err(Halt::Undefined(Hazard::Null)) } else { Ok(()) }
    }
}
