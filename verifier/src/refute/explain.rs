//! Puts a difference into words.

use iotsv_iots::term::mask;
use iotsv_iots::{Place, Slot, Transfer, Var};
use rustc_hash::FxHashMap;

use super::bus::{Deed, Difference, Mismatch};
use super::compare::{Contrast, Owner};
use super::lasso::Endless;
use super::names::{Named, Names, Spot};
use super::probe::History;
use super::space::NEAR_NULL;
use super::trace::{Action, Event, Recording};
use super::world::{Draw, Key, Kind};
use super::{Counterexample, FloatCause, Input, Step, reproducer};
use crate::shapes::little_endian;

/// How many of a call's events are listed.
const MAX_EVENTS: usize = 100;

/// What the two sides do.
struct Account {
    /// Follows the function's name.
    summary: String,
    /// These follow "the source" and "the binary".
    source: String,
    binary: String,
    place: Place,
    instruction: Place,
}

pub struct Explainer<'e, 'a> {
    pub names: Names<'e, 'a>,
    pub difference: &'e Difference,
    pub source: &'e History,
    pub machine: &'e History,
}

fn deed_of(action: &Action) -> Deed {
    match action {
        Action::Read { address, size, .. } => Deed::Read { address: *address, size: *size },
        Action::Write { address, value } => {
            let bytes = value.iter().map(|cell| cell.contents().unwrap_or_default().0);
            Deed::Write { address: *address, size: value.len() as u64, value: little_endian(bytes) }
        }
        Action::Barrier { instruction, .. } => Deed::Barrier(instruction.clone()),
        Action::Call { address, .. } | Action::Allocate { address } => Deed::Call(*address),
        Action::Idle { .. } => Deed::Endless(Endless::Loop),
        Action::Return { .. } => Deed::Return,
    }
}

impl Explainer<'_, '_> {
    pub fn counterexample(&self) -> Counterexample {
        let Account { summary, source, binary, place, instruction } = self.account();
        let about_values = matches!(self.difference.mismatch, Mismatch::Value(_) | Mismatch::Event(_));
        let float_cause = match (self.machine.fused, self.machine.extended) {
            _ if !about_values || !self.source.uses_floats => None,
            (Some(at), _) if self.source.fused.is_none() => Some(FloatCause::Fused(at)),
            (_, Some(at)) if self.source.extended.is_none() => Some(FloatCause::ExcessPrecision(at)),
            _ => Some(FloatCause::Other),
        };
        Counterexample {
            summary: format!("{} {summary}", self.names.function(self.recording()).name),
            source: format!("the source {source}"),
            binary: format!("the binary {binary}"),
            place,
            instruction,
            steps: (0..=self.difference.call).map(|call| self.step(call)).collect(),
            float_cause,
            reproducer: reproducer::write(&self.names, self.difference),
        }
    }

    fn recording(&self) -> &Recording {
        &self.names.outcome.trace.calls[self.difference.call]
    }

    fn event(&self) -> &Event {
        &self.recording().events[self.difference.event]
    }

    fn address(&self, address: u64) -> Spot {
        self.names.address(self.difference.call, address)
    }

    fn step(&self, call: usize) -> Step {
        let recording = &self.names.outcome.trace.calls[call];
        let parameters = &self.names.function(recording).parameter_names;
        let mut times: FxHashMap<String, u32> = FxHashMap::default();
        let draws = self.names.outcome.inputs_before(self.difference).filter(|draw| draw.call == call);
        let inputs = draws.filter_map(|draw| {
            let spot = self.names.input(draw)?;
            let named = spot.scalar(draw.size);
            let value = self.names.show_input(draw, &named);
            // A pointer to an object of its own is what a reader takes for granted.
            let is_pointer = matches!(draw.kind, Kind::Pointer(_));
            if is_pointer && value == named.name && self.names.map.space.outside_object(draw.value as u64).is_some() {
                return None;
            }
            let time = times.entry(named.name.clone()).and_modify(|time| *time += 1).or_insert(1);
            let name = self.dated(named.name, *time, draw, recording);
            let notable = draw.value != 0 || is_pointer || matches!(draw.key, Key::Argument(_));
            // Two equal parameters are named in their order.
            let is_earlier = draw.meets && matches!(draw.key, Key::Argument(_)) && parameters.contains(&value);
            let (name, value) = if is_earlier { (value, name) } else { (name, value) };
            Some(Input { name, value, notable, meets: draw.meets })
        });
        Step {
            function: self.names.function(recording).name.clone(),
            inputs: inputs.collect(),
            events: self.events(call),
        }
    }

    fn events(&self, call: usize) -> Vec<String> {
        let all = &self.names.outcome.trace.calls[call].events;
        let agreed = if call == self.difference.call { &all[..self.difference.event] } else { all };
        let skipped = agreed.len().saturating_sub(MAX_EVENTS);
        let show = |event: &Event| {
            let deed = self.deed_in(call, &deed_of(&event.action));
            let Action::Read { address, size, value } = event.action else { return deed };
            format!(
                "{deed}, which yields {}",
                self.names.show(call, &self.names.address(call, address).scalar(size), value)
            )
        };
        (skipped > 0)
            .then(|| format!("{skipped} earlier events"))
            .into_iter()
            .chain(agreed[skipped..].iter().map(show))
            .collect()
    }

    /// Adds to an input's name when it was read, if that is not at the start or for the first time.
    fn dated(&self, name: String, time: u32, draw: &Draw, recording: &Recording) -> String {
        let cause = match draw.key {
            Key::Memory { epoch: epoch @ 1.., .. } if !name.contains("()") => {
                &recording.events[epoch as usize - 1].action
            }
            _ if time == 1 => return name,
            _ => return format!("{name} ({} {time})", if name.contains("()") { "call" } else { "read" }),
        };
        match cause {
            Action::Call { address, .. } => format!("{name} (after {})", self.names.callee(draw.call, *address)),
            Action::Barrier { instruction, .. } => format!("{name} (after {instruction})"),
            _ => name,
        }
    }

    fn account(&self) -> Account {
        let account = |summary: &str, binary: String| Account {
            summary: summary.into(),
            source: self.deed(&deed_of(&self.event().action)),
            binary,
            place: self.event().place,
            instruction: self.difference.place,
        };
        let in_function = |summary, source: &str, binary| Account {
            source: source.into(),
            place: self.names.function(self.recording()).place,
            ..account(summary, binary)
        };
        match &self.difference.mismatch {
            Mismatch::Value(contrast) => self.contrast(contrast),
            Mismatch::Event(
                deed @ (Deed::Read { address: ..NEAR_NULL, .. } | Deed::Write { address: ..NEAR_NULL, .. }),
            ) if matches!(self.event().action, Action::Return { .. }) => {
                in_function("goes through a null pointer", "makes no such access", self.deed(deed))
            }
            Mismatch::Event(deed @ Deed::Endless(_)) => account("never returns", self.deed(deed)),
            Mismatch::Event(deed) if matches!(self.event().action, Action::Idle { .. }) => {
                account("leaves an endless loop", self.deed(deed))
            }
            Mismatch::Unasked { address, size } => {
                let binary = format!("writes {size} bytes to {}", self.address(*address).scalars(*size)[0].name);
                in_function("writes an object that may be constant", "writes no part of it", binary)
            }
            Mismatch::Event(deed @ Deed::Return) => account("returns too early", self.deed(deed)),
            Mismatch::Event(deed) if matches!(self.event().action, Action::Return { .. }) => {
                account("does something more before it returns", self.deed(deed))
            }
            Mismatch::Event(deed) => account("performs other I/O", self.deed(deed)),
            Mismatch::Stray { address, size } if self.names.map.space.stack().contains(address) => {
                let above = address
                    .wrapping_sub(self.names.map.space.stack_top() + self.names.map.subject.machine.abi().stack_residue)
                    as i64;
                let binary = format!(
                    "writes {size} bytes of its caller's stack, {above} bytes above the stack pointer at entry"
                );
                in_function("writes outside its frame", "makes no such write", binary)
            }
            Mismatch::Stray { address, size } => {
                let binary = format!("writes {size} bytes to {}", self.address(*address).scalars(*size)[0].name);
                in_function("writes memory that is not its own", "makes no such write", binary)
            }
            Mismatch::Trap(reason) => {
                in_function("traps", "is well defined for these inputs", format!("traps: {reason}"))
            }
            Mismatch::State { var, expected, found } => {
                let name = &self.names.map.subject.machine.variables()[var.index()].name;
                let binary = format!("returns with {name} = {found:#x} instead of {expected:#x}");
                let account = in_function("breaks the calling convention", "leaves its caller's state alone", binary);
                Account { instruction: self.assignment(*var), ..account }
            }
            Mismatch::Extension(owner) => {
                let what =
                    if let Owner::Argument(at) = owner { format!("argument {}", at + 1) } else { "the result".into() };
                account(
                    "breaks the calling convention",
                    format!("does not extend {what} to the width that the ABI demands"),
                )
            }
        }
    }

    fn assignment(&self, var: Var) -> Place {
        self.machine.assignments.get(&var).copied().unwrap_or(self.difference.place)
    }

    fn deed(&self, deed: &Deed) -> String {
        self.deed_in(self.difference.call, deed)
    }

    fn deed_in(&self, call: usize, deed: &Deed) -> String {
        match *deed {
            Deed::Read { address, size } => format!("reads {}", self.names.address(call, address).scalar(size).name),
            Deed::Write { address, size, value } => {
                let spot = self.names.address(call, address);
                let target = spot.scalar(size);
                format!("writes {} to {}", self.names.show(call, &target, value), target.name)
            }
            Deed::Barrier(ref instruction) => format!("executes `{instruction}`"),
            Deed::Call(address) => format!("calls {}", self.names.callee(call, address)),
            Deed::Return => "returns".into(),
            Deed::Endless(Endless::Loop) => "goes round for ever".into(),
            Deed::Endless(Endless::Recursion) => "calls itself until the stack is gone".into(),
        }
    }

    /// The name of the scalar at `spot` in which the sides differ, and its two values.
    fn values(&self, contrast: &Contrast, spot: &Spot, mut span: (u64, u64)) -> (String, [String; 2]) {
        let at = |bytes: &[u8], start: u64, size: u64| {
            little_endian(
                bytes.iter().copied().skip(start.wrapping_sub(contrast.start) as usize).take(size.min(16) as usize),
            )
        };
        if span.1 > 8 || !span.1.is_power_of_two() {
            span = (contrast.offset, 1);
        }
        let back = if spot.shape.is_none() { (contrast.offset - span.0) as i64 } else { 0 };
        let spot = Spot { offset: spot.offset - back, ..spot.clone() };
        let scalars = spot.scalars(span.1);
        let bytes = |named: &Named| {
            let start = if spot.shape.is_none() { span.0 } else { contrast.offset - named.back };
            [&contrast.expected, &contrast.found]
                .map(|bytes| at(bytes, start, named.size) & mask(8 * named.size as u32))
        };
        let differing = scalars.iter().find(|named| {
            let [expected, found] = bytes(named).map(|bytes| named.value(bytes));
            expected != found
        });
        let named = differing.unwrap_or(&scalars[0]);
        (named.name.clone(), bytes(named).map(|bytes| self.names.show(self.difference.call, named, bytes)))
    }

    /// The instruction that last set the register which carries this byte of a value.
    fn carrier(&self, transfer: Option<&Transfer>, offset: u64) -> Place {
        let pieces = if let Some(Transfer::Direct(pieces)) = transfer { &pieces[..] } else { &[] };
        match pieces
            .iter()
            .find(|piece| (piece.offset..piece.offset + piece.size).contains(&offset))
            .map(|piece| piece.slot)
        {
            Some(Slot::Register(var, _) | Slot::Converted(var)) => self.assignment(var),
            _ => self.difference.place,
        }
    }

    fn contrast(&self, contrast: &Contrast) -> Account {
        let (event, machine, offset) = (self.event(), self.names.map.subject.machine, contrast.offset);
        let account = |summary, [source, binary]: [String; 2], place, instruction| Account {
            summary,
            source,
            binary,
            place,
            instruction,
        };
        let whole = (0, contrast.expected.len() as u64);
        match (contrast.owner, &event.action) {
            (Owner::Result, _) => {
                let signature = &self.recording().signature;
                let spot = Spot {
                    name: String::new(),
                    indirect: false,
                    shape: signature.result.clone(),
                    offset: offset as i64,
                };
                let (member, values) = self.values(contrast, &spot, whole);
                let member = if member.is_empty() { member } else { member + " = " };
                let carrier = self.carrier(machine.passing(signature).unwrap_or_default().result.as_ref(), offset);
                let scalar = signature.result.as_ref().is_some_and(|shape| !shape.is_aggregate());
                let place = self.source.result.filter(|_| scalar).unwrap_or(event.place);
                account(
                    "returns another value".into(),
                    values.map(|value| format!("returns {member}{value}")),
                    place,
                    carrier,
                )
            }
            (Owner::Argument(position), Action::Call { address, signature, .. }) => {
                let spot =
                    Spot::whole(format!("argument {}", position + 1), &signature.parameters[position]).at(offset);
                let (name, values) = self.values(contrast, &spot, whole);
                let carrier =
                    self.carrier(machine.passing(signature).unwrap_or_default().parameters.get(position), offset);
                let summary = format!("passes another value to {}", self.names.callee(self.difference.call, *address));
                account(summary, values.map(|value| format!("passes {value} as {name}")), event.place, carrier)
            }
            (Owner::Written, Action::Write { address, .. }) => {
                let size = whole.1;
                let deeds = [&contrast.expected, &contrast.found].map(|bytes| {
                    self.deed(&Deed::Write { address: *address, size, value: little_endian(bytes.iter().copied()) })
                });
                let summary = format!("writes another value to {}", self.address(*address).scalar(size).name);
                account(summary, deeds, event.place, self.difference.place)
            }
            (owner, action) => {
                let (spot, own_base, base) = match owner {
                    Owner::Object(id, base) => {
                        (self.names.object(id).at(offset), self.names.source.objects.object(id).range.start, base)
                    }
                    _ => (self.address(offset), 0, 0),
                };
                let earlier = &self.names.outcome.trace.calls[..self.difference.call];
                let moment = earlier.iter().map(|call| call.events.len()).sum::<usize>() + self.difference.event;
                let own = self.source.last_store(own_base + offset, moment);
                let theirs = self.machine.last_store(base.wrapping_add(offset), moment);
                let span = own
                    .map_or((offset, 1), |(range, _)| (range.start.saturating_sub(own_base), range.end - range.start));
                let (name, values) = self.values(contrast, &spot, span);
                let moment = match action {
                    Action::Call { address, .. } => {
                        format!(" when it calls {}", self.names.callee(self.difference.call, *address))
                    }
                    Action::Barrier { instruction, .. } => format!(" at `{instruction}`"),
                    Action::Idle { .. } => " before its endless loop".into(),
                    _ => String::new(),
                };
                let verbs =
                    [own.is_some(), theirs.is_some()].map(|stored| if stored { "stores" } else { "leaves it at" });
                let deeds = [0, 1].map(|side| format!("{} {}", verbs[side], values[side]));
                let (place, instruction) =
                    (own.map_or(event.place, |own| own.1), theirs.map_or(self.difference.place, |own| own.1));
                account(format!("leaves another value in {name}{moment}"), deeds, place, instruction)
            }
        }
    }
}
