//! Calls across the border: the test's to the sources, and theirs to the functions that the test defines.

use iotsv_c::interface::{Exported, Passed, Pointee};
use iotsv_iots::interpret::{Cell, Halt, ObjectKind, Objects, Origin, OutsideCall, Value};
use iotsv_iots::{Member, Orders, ShapeKind, Source};

use super::inputs::little_endian;
use super::outputs::in_order;
use super::world::{Home, World, refusal};
use crate::model::anatomy;
use crate::model::script::{Answer, Datum, Item};
use crate::model::subject::{BUFFERS, CALLBACKS, PROGRAM};

/// The most outside calls in one step.
const MOST_ANSWERS: usize = 600;
/// The most bytes of an array that are checked or set behind one pointer.
const MOST_BEHIND: u64 = 256;
/// The functions of the C library that a test lets the sources call, if they pass only numbers and constants.
const PRINTERS: [&str; 4] = ["printf", "puts", "putchar", "__printf_chk"];

impl World<'_, '_> {
    fn units_of_member(&mut self, root: usize, member: &Member) -> Vec<usize> {
        self.roots.units_in(root, member.offset..member.offset + member.shape.size).collect()
    }

    /// Chooses a unit that is no part of the test's memory.
    fn choose_cells(&mut self, unit: usize, turn: u32, sets: &mut Vec<Item>) -> Result<(Value, Vec<Cell>), Halt> {
        let own = self.roots.units[unit].clone();
        let (value, cells): (Value, Vec<Cell>) = if self.is_pointer(unit) {
            let pointer = self.choose_pointer(own.leaves.start, turn)?;
            (pointer, Cell::of_pointer(pointer, own.bytes.end - own.bytes.start).collect())
        } else {
            let bytes = self.compose(unit, |world, leaf| world.choose(leaf, turn, None));
            (Value(little_endian(bytes.iter().copied())), bytes.into_iter().map(Cell::byte).collect())
        };
        self.items(unit, &cells, sets);
        Ok((value, cells))
    }

    /// Chooses an argument or a result. An aggregate goes to `buffer`.
    pub fn choose_member(
        &mut self,
        objects: &mut Objects,
        (root, member, turn): (usize, &Member, u32),
        buffer: Option<Value>,
        sets: &mut Vec<Item>,
    ) -> Result<Value, Halt> {
        let mut whole = Value(0);
        for unit in self.units_of_member(root, member) {
            let (value, cells) = self.choose_cells(unit, turn, sets)?;
            let offset = self.roots.units[unit].bytes.start - member.offset;
            match buffer {
                Some(buffer) => objects.write(Value(buffer.0 + u128::from(offset)), &cells)?,
                None => whole.0 |= value.0 << (8 * offset),
            }
        }
        Ok(buffer.unwrap_or(whole))
    }

    /// Checks an argument or a result, and what it points to.
    pub fn check_member(
        &mut self,
        objects: &mut Objects,
        (root, member): (usize, &Member),
        value: Value,
        checks: &mut Vec<Item>,
    ) -> Result<(), Halt> {
        let cells: Vec<Cell> = match member.shape.is_aggregate() {
            true => objects
                .read(value, member.shape.size)?
                .into_iter()
                .map(|it| self.resolve(it))
                .collect::<Result<_, _>>()?,
            false => value.0.to_le_bytes().map(Cell::byte).into(),
        };
        for unit in self.units_of_member(root, member) {
            self.items(unit, &cells[(self.roots.units[unit].bytes.start - member.offset) as usize..], checks);
        }
        for (unit, at) in self.behind(objects, (root, member), value) {
            let size = self.roots.units[unit].bytes.end - self.roots.units[unit].bytes.start;
            let cells = objects.read(at, size)?;
            if !is_unset_input(&cells, at) {
                let cells: Vec<Cell> = cells.into_iter().map(|cell| self.resolve(cell)).collect::<Result<_, _>>()?;
                self.items(unit, &cells, checks);
            }
        }
        checks.retain(|item| item.datum != Datum::Unknown);
        Ok(())
    }

    /// The units that a pointer is meant for, each with its address.
    fn behind(&mut self, objects: &Objects, (root, member): (usize, &Member), pointer: Value) -> Vec<(usize, Value)> {
        let is_memory = (BUFFERS.start..PROGRAM.end).contains(&pointer.address());
        let object =
            objects.object_of(pointer).filter(|_| is_memory && matches!(member.shape.kind, ShapeKind::Pointer(_)));
        let (Some(object), Some(unit)) = (object.map(|id| objects.object(id)), self.roots.unit_at(root, member.offset))
        else {
            return Vec::new();
        };
        let leaf = self.roots.units[unit].leaves.start;
        let fits = match self.roots.pointee(leaf) {
            Some(Pointee::Object(_, shape)) => pointer.address().is_multiple_of(shape.align),
            pointee => pointee.is_none() && !self.is_opaque(leaf),
        };
        let ((view, stride), room) = (self.roots.behind(leaf), object.range.end.saturating_sub(pointer.address()));
        let shape = match object.kind {
            ObjectKind::Global(id) => Some(self.subject.globals()[id.index()].shape.clone()),
            ObjectKind::Local { function, index, .. } => {
                self.subject.lift(function, &Orders::default()).locals[index as usize].shape.clone()
            }
            _ => None,
        };
        if let ObjectKind::Global(id) = object.kind {
            self.is_stateful |= self.subject.is_hidden_state(id);
        }
        let size = match (shape, self.home(pointer.address())) {
            _ if !fits || !object.alive || pointer.address() < object.range.start => 0,
            (Some(shape), _) => anatomy::extent(&shape, pointer.address() - object.range.start, stride),
            (None, Ok(Home::Shared(root, offset))) => {
                self.buffers.iter().find(|it| it.0 == root).map_or(0, |it| it.1.saturating_sub(offset))
            }
            _ => 0,
        };
        let size = size.min(room).min(MOST_BEHIND.max(stride)) / stride * stride;
        let units: Vec<usize> = self.roots.units_in(view, 0..size).collect();
        units
            .into_iter()
            .map(|unit| (unit, Value(pointer.0 + u128::from(self.roots.units[unit].bytes.start))))
            .collect()
    }

    /// Whether a pointer is a handle: one to a struct that its unit does not define.
    fn is_opaque(&self, leaf: usize) -> bool {
        let own = &self.roots.leaves[leaf];
        let call = self.roots.call(self.roots.units[own.unit].root);
        let passed = call.iter().flat_map(|call| call.passed()).find(|(_, member)| member.offset == own.offset);
        passed.is_none_or(|(passed, _)| !passed.spelling.declare("").contains("void"))
    }

    /// Lets an outside function write where an argument points.
    fn fill(
        &mut self,
        objects: &mut Objects,
        (root, member, turn): (usize, &Member, u32),
        pointer: Value,
        sets: &mut Vec<Item>,
    ) -> Result<(), Halt> {
        let is_local = match objects.object_of(pointer).map(|id| objects.object(id).kind) {
            Some(ObjectKind::Local { constant: false, .. }) => true,
            Some(ObjectKind::Global(id)) if !self.subject.globals()[id.index()].constant => false,
            Some(ObjectKind::Outside(_)) => false,
            _ => return Ok(()),
        };
        // In half of the steps, what outlives the call stays as it is, but for the values that the case names.
        let keeps = !is_local && self.case.steps[self.step].seed >> 3 & 1 == 0;
        for (unit, at) in self.behind(objects, (root, member), pointer) {
            let size = self.roots.units[unit].bytes.end - self.roots.units[unit].bytes.start;
            let old = objects.read(at, size)?;
            if self.is_pointer(unit) || is_unset_input(&old, at) {
                continue;
            }
            let mut is_changed = false;
            let bytes = self.compose(unit, |world, leaf| {
                let held = if let Datum::Number(held) = world.datum(leaf, &old) { Some(held) } else { None };
                let value = world.choose(leaf, turn, held.filter(|_| keeps));
                is_changed |= held != Some(value);
                value
            });
            if is_changed {
                let cells: Vec<Cell> = bytes.into_iter().map(Cell::byte).collect();
                objects.write(at, &cells)?;
                self.items(unit, &cells, sets);
                match self.home(at.address())? {
                    Home::Shared(root, offset) => {
                        self.answered.push(at.address()..at.address() + size);
                        self.dirty.extend(self.roots.units_in(root, offset..offset + size));
                    }
                    Home::Hidden(id) => (_, self.is_stateful) = (self.statics.insert(id, true), true),
                    Home::Local => {}
                }
            }
        }
        Ok(())
    }

    fn library(&mut self, objects: &Objects, name: &str, call: OutsideCall) -> Result<u128, Halt> {
        let is_plain = |(shape, value): (&std::sync::Arc<iotsv_iots::Shape>, &Value)| {
            let object = objects.object_of(*value).map(|id| objects.object(id).kind);
            !matches!(shape.kind, ShapeKind::Pointer(_))
                || matches!(object, Some(ObjectKind::Global(id)) if self.subject.globals()[id.index()].constant)
        };
        match PRINTERS.contains(&name) && call.signature.parameters.iter().zip(call.arguments).all(is_plain) {
            true => Ok((self.watch.shake() + 1) as u128),
            false => Err(refusal(format!("a call to `{name}` of the C library"))),
        }
    }

    /// How many calls of this function came before. Under another order of evaluation, the same call gets the same turn.
    fn turn(&self, callee: u64, checks: &[Item]) -> u32 {
        let earlier = || self.action.answers.iter().filter(|answer| answer.callee == callee);
        let mut guides = self.guide.iter().flat_map(|guide| &guide.answers);
        let same =
            guides.find(|it| it.callee == callee && it.checks == checks && earlier().all(|own| own.turn != it.turn));
        same.map_or_else(|| earlier().count() as u32, |answer| answer.turn)
    }

    pub fn answer(&mut self, objects: &mut Objects, call: OutsideCall) -> Result<u128, Halt> {
        let root = match call.callee.map(|id| (id, &self.subject.functions()[id.index()])) {
            Some((id, function)) => match self.subject.interface.functions[id.index()] {
                Exported::Library => return self.library(objects, &function.name, call),
                _ if function.foldable => {
                    return Err(refusal(format!("a call to `{}`, which compilers may drop", function.name)));
                }
                _ => self.roots.of_function(id),
            },
            None => {
                call.address.checked_sub(CALLBACKS).map(|it| it as usize / 16).filter(|&it| it < self.roots.list.len())
            }
        };
        let callee = root.and_then(|root| Some((root, self.roots.call(root)?)));
        let (root, record) = callee.ok_or_else(|| refusal("a call to a function that a test cannot define"))?;
        let prototype = &record.prototype;
        let declared = prototype.parameters.iter().chain(&prototype.result).map(|passed| passed.shape.size);
        let named = call.signature.parameters.iter().take(call.signature.named.unwrap_or(usize::MAX));
        if !declared.eq(named.chain(&call.signature.result).map(|shape| shape.size)) {
            return Err(refusal(format!("a call to `{}` with other types than it is declared with", record.name)));
        } else if self.action.answers.len() == MOST_ANSWERS {
            return Err(Halt::OutOfFuel);
        }
        let (mut checks, mut sets) = (Vec::new(), Vec::new());
        let arguments: Vec<((&Passed, &Member), Value)> =
            record.passed().take(prototype.parameters.len()).zip(call.arguments.iter().copied()).collect();
        for &((_, member), value) in &arguments {
            self.check_member(objects, (root, member), value, &mut checks)?;
        }
        self.volatile_checks(objects, &mut checks)?;
        let (callee, checks) = (self.roots.list[root].key, in_order(checks));
        let turn = self.turn(callee, &checks);
        self.action.leaves =
            prototype.never_returns || self.case.steps[self.step].patience == Some(self.action.answers.len() as u32);
        let mut result = Value(0);
        if !self.action.leaves {
            for &((_, member), value) in arguments.iter().filter(|((passed, _), _)| !passed.reads_only) {
                self.fill(objects, (root, member, turn), value, &mut sets)?;
            }
            if let Some(member) = record.members.get(prototype.parameters.len()) {
                result = self.choose_member(objects, (root, member, turn), call.buffer, &mut sets)?;
            }
        }
        self.action.answers.push(Answer { callee, turn, checks, sets });
        let is_free = |unit: &usize| self.roots.units[*unit].is_volatile && !self.dirty.contains(unit);
        let free = self.given.keys().copied().filter(is_free).collect();
        self.release(objects, free)?;
        if self.action.leaves { Err(Halt::Stopped) } else { Ok(result.0) }
    }
}

/// Whether these are cells of the test's memory that nothing has read or written.
fn is_unset_input(cells: &[Cell], at: Value) -> bool {
    cells.iter().zip(at.address()..).any(|(cell, address)| *cell == Cell::unread(Origin { epoch: 0, address }))
}
