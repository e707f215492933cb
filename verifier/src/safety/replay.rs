//! Runs a trace on the system and, cycle by cycle beside it, the C source in the interpreter.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use iotsv_iots::cyclic::{Run, Stimulus};
use iotsv_iots::interpret::{
    self, Halt, Layout, ObjectKind, Objects, Observer, Outside, OutsideCall, SourceRun, Stop, Value, Wanted,
};
use iotsv_iots::{GlobalId, Hazard, Orders, Place, Source, Term};

use super::model::{Cell, Model, Phase};
use super::property::RECORD;
use crate::shapes::little_endian;

/// How many locations the interpreter may run in one cycle.
const FUEL: u64 = 1 << 28;

/// Why a replay ended before its trace did.
pub enum Fault {
    Undefined(Hazard, Place),
    /// The interpreter does not do what the system says.
    Diverged,
}

impl From<Stop> for Fault {
    fn from(stop: Stop) -> Fault {
        if let Halt::Undefined(hazard) = stop.halt { Fault::Undefined(hazard, stop.place) } else { Fault::Diverged }
    }
}

impl From<Halt> for Fault {
    fn from(_: Halt) -> Fault {
        Fault::Diverged
    }
}

/// The outside of one call.
#[derive(Default)]
struct Surroundings {
    /// What the step's reads and calls get, in order. The property reads `devices` instead.
    answers: Option<VecDeque<u128>>,
    devices: BTreeMap<Cell, u8>,
}

fn cell_at(objects: &Objects, pointer: Value) -> Cell {
    match objects.object_of(pointer).map(|id| objects.object(id)) {
        Some(&interpret::Object { kind: ObjectKind::Global(global), ref range, .. }) => {
            Cell::Global(global, pointer.address() - range.start)
        }
        _ => Cell::Device(pointer.address()),
    }
}

impl Observer for Surroundings {}

impl Outside for Surroundings {
    fn volatile_read(&mut self, objects: &Objects, pointer: Value, wanted: Wanted) -> Result<u128, Halt> {
        let byte = |at| self.devices.get(&cell_at(objects, pointer).plus(at)).map_or(0, |&byte| u128::from(byte));
        let held = (0..wanted.size).rev().fold(0, |value, at| value << 8 | byte(at));
        self.answers.as_mut().map_or(Some(held), VecDeque::pop_front).ok_or(Halt::Stopped)
    }

    fn volatile_write(&mut self, objects: &Objects, pointer: Value, value: Value, what: Wanted) -> Result<(), Halt> {
        let start = cell_at(objects, pointer);
        self.devices.extend((0..what.size).map(|at| start.plus(at)).zip(value.0.to_le_bytes()));
        Ok(())
    }

    fn barrier(&mut self, _: &mut Objects, _: &Arc<str>, _: bool, _: Place) -> Result<(), Halt> {
        Ok(())
    }

    fn call(&mut self, _: &mut Objects, _: OutsideCall) -> Result<u128, Halt> {
        self.answers.as_mut().and_then(VecDeque::pop_front).ok_or(Halt::Stopped)
    }
}

pub struct Replay<'a> {
    model: &'a Model<'a>,
    pub run: Run,
    interpreter: SourceRun<'a>,
    world: Surroundings,
    has_started: bool,
}

impl<'a> Replay<'a> {
    /// `watched` are the terms that the caller will ask `run` about.
    pub fn new(model: &'a Model<'a>, watched: &[Term]) -> Result<Replay<'a>, Fault> {
        let mut watched = watched.to_vec();
        watched.extend(model.cells.values().chain(model.later_inputs.values()).chain(model.later_state.values()));
        watched.extend(model.first_cells.values().chain(&model.first_arguments));
        watched.extend(model.answers.iter().flat_map(|answer| answer.value.into_iter().chain([answer.guard])));
        let layout = Layout::apart(model.source, model.cycles[0].pointer_width());
        let interpreter = SourceRun::new(&model.interpreted, layout, Orders::default());
        let run = model.system.run(&watched).map_err(|_| Fault::Diverged)?;
        Ok(Replay { model, run, interpreter, world: Surroundings::default(), has_started: false })
    }

    fn pointer(&self, global: GlobalId, offset: u64) -> Value {
        let start = self.interpreter.objects.global(global);
        Value::pointer(start.address() + offset, start.object())
    }

    fn poke(&mut self, cell: Cell, term: Term) -> Result<(), Fault> {
        let byte = self.run.value(term) as u8;
        self.world.devices.insert(cell, byte);
        match cell {
            Cell::Global(global, offset) if !self.model.is_volatile(cell) => {
                Ok(self.interpreter.objects.write(self.pointer(global, offset), &[interpret::Cell::byte(byte)])?)
            }
            _ => Ok(()),
        }
    }

    /// Starts a cycle: sets the inputs, and makes sure that the interpreter's state is the system's.
    pub fn begin(&mut self, stimulus: &Stimulus) -> Result<(), Fault> {
        self.run.apply(stimulus);
        if !std::mem::replace(&mut self.has_started, true) {
            self.model.first_cells.iter().try_for_each(|(&cell, &term)| self.poke(cell, term))?;
            if self.model.task.has(Phase::Init) {
                self.step(Phase::Init, &self.model.first_arguments)?;
            }
        }
        self.set_inputs()?;
        for &cell in self.model.latches.keys() {
            let expected = self.run.value(self.model.cells[&cell]) as u8;
            let agrees = match cell {
                Cell::Global(global, offset) if !self.model.is_device(cell) => {
                    let held = self.interpreter.objects.read(self.pointer(global, offset), 1)?[0];
                    let open = matches!(held, interpret::Cell::Nan { .. });
                    open || held.contents().is_ok_and(|(byte, indeterminate)| (byte ^ expected) & !indeterminate == 0)
                }
                _ => *self.world.devices.entry(cell).or_insert(self.model.initial(cell)) == expected,
            };
            if !agrees {
                return Err(Fault::Diverged);
            }
        }
        Ok(())
    }

    /// Gives this cycle's values to the cells that are no state.
    pub fn set_inputs(&mut self) -> Result<(), Fault> {
        let model = self.model;
        let mut inputs = model.cells.iter().filter(|(cell, _)| !model.latches.contains_key(cell));
        inputs.try_for_each(|(&cell, &term)| self.poke(cell, term))
    }

    /// The value of a scalar global.
    pub fn global(&mut self, id: GlobalId) -> Result<u128, Fault> {
        let cells = self.interpreter.objects.read(self.pointer(id, 0), self.model.source.globals()[id.index()].size)?;
        Ok(little_endian(cells.into_iter().map(|cell| cell.contents().map_or(0, |(byte, _)| byte))))
    }

    /// Calls a function that watches the controller.
    pub fn observe(&mut self, phase: Phase, arguments: &[Term]) -> Result<u128, Fault> {
        let function = self.model.task.function(phase);
        let arguments: Vec<Value> = arguments.iter().map(|&term| Value(self.run.value(term))).collect();
        self.interpreter.fuel = FUEL;
        Ok(self.interpreter.call(function, &arguments, None, &mut self.world)?.0)
    }

    /// Calls the step or the reset function, and returns its result.
    pub fn step(&mut self, phase: Phase, arguments: &[Term]) -> Result<u128, Fault> {
        let given = self.model.answers.iter().filter(|answer| answer.phase == phase && self.run.holds(answer.guard));
        self.world.answers = Some(given.map(|answer| answer.value.map_or(0, |value| self.run.value(value))).collect());
        let result = self.observe(phase, arguments)?;
        self.world.answers.take().filter(VecDeque::is_empty).map(|_| result).ok_or(Fault::Diverged)
    }

    fn records(&self) -> Vec<(Value, u64)> {
        let globals = (0..).map(GlobalId).zip(self.model.source.globals());
        globals
            .filter(|(_, global)| global.name.starts_with(RECORD))
            .map(|(id, global)| (self.pointer(id, 0), global.size))
            .collect()
    }

    /// After a step: the operands of `next`, as the property's function records them.
    pub fn record(&mut self, arguments: &[Term]) -> Result<Vec<Vec<interpret::Cell>>, Fault> {
        self.model.later_inputs.iter().try_for_each(|(&cell, &term)| self.poke(cell, term))?;
        self.observe(Phase::Later, arguments)?;
        self.records().into_iter().map(|(pointer, size)| Ok(self.interpreter.objects.read(pointer, size)?)).collect()
    }

    /// Before a step: the value of the property, given those records.
    pub fn evaluate(&mut self, arguments: &[Term], records: &[Vec<interpret::Cell>]) -> Result<bool, Fault> {
        for ((pointer, _), cells) in self.records().into_iter().zip(records) {
            self.interpreter.objects.write(pointer, cells)?;
        }
        Ok(self.observe(Phase::Now, arguments)? & 1 == 1)
    }
}
