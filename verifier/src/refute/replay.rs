//! Runs the binary against the source's trace, playing its caller and its callees by the ABI.

use std::rc::Rc;
use std::sync::Arc;

use iotsv_iots::interpret::{Cell, Halt, MachineRun, Observer, Value};
use iotsv_iots::term::{evaluate, mask};
use iotsv_iots::{Abi, Op, Passing, Piece, Shape, ShapeKind, Signature, Slot, Transfer, Var};
use rustc_hash::FxHashMap;

use super::bus::{Deed, Ending, Mismatch, Replayer};
use super::compare::{Owner, machine_address};
use super::map::{Library, MemoryMap};
use super::record::NO_MEMORY;
use super::space::AGGREGATE;
use super::trace::Action;
use crate::shapes::{leaves_at, little_endian, padding_at};

/// A processor, with the calling conventions that it has needed.
pub struct Processor<'a> {
    pub run: MachineRun<'a>,
    passings: FxHashMap<Arc<Signature>, Option<Rc<Passing>>>,
}

impl<'a> Processor<'a> {
    pub fn new(map: &MemoryMap<'a>) -> Processor<'a> {
        Processor { run: MachineRun::new(map.subject.machine), passings: FxHashMap::default() }
    }

    /// Replays every call of the trace.
    pub fn replay(&mut self, bus: &mut Replayer) -> Ending {
        let abi = bus.world.map.subject.machine.abi();
        for call in 0..bus.trace.calls.len() {
            (bus.call, bus.matched) = (call, 0);
            bus.begin_stretch();
            if let Err(ending) = (Caller { processor: self, bus, abi }).call() {
                return ending;
            }
        }
        bus.fallback.take().unwrap_or(Ending::Agrees)
    }
}

/// The byte that extends a narrow integer.
fn extension(bytes: &[u8], shape: &Shape) -> Option<u8> {
    match shape.kind {
        ShapeKind::Integer { signed: true, .. } if bytes.last()? & 0x80 != 0 => Some(0xFF),
        ShapeKind::Integer { .. } | ShapeKind::Bool => Some(0),
        _ => None,
    }
}

struct Caller<'c, 'p, 'r, 'a> {
    processor: &'c mut Processor<'p>,
    bus: &'c mut Replayer<'r, 'a>,
    abi: &'a Abi,
}

impl Caller<'_, '_, '_, '_> {
    fn passing(&mut self, signature: &Arc<Signature>) -> Result<Rc<Passing>, Ending> {
        let machine = self.bus.world.map.subject.machine;
        let known = self.processor.passings.entry(signature.clone());
        known.or_insert_with(|| machine.passing(signature).ok().map(Rc::new)).clone().ok_or(Ending::Doubtful)
    }

    fn variable(&mut self, var: Var) -> &mut u128 {
        &mut self.processor.run.variables[var.index()]
    }

    fn width(&self, var: Var) -> u32 {
        self.bus.world.map.subject.machine.variables()[var.index()].width
    }

    /// Gives arbitrary values to the variables that `changes` selects.
    fn scramble(&mut self, changes: impl Fn(Var) -> bool) {
        for var in (0..self.processor.run.variables.len() as u32).map(Var).filter(|&var| changes(var)) {
            *self.variable(var) = self.bus.arbitrary() & mask(self.width(var));
        }
    }

    fn set_all(&mut self, values: &[(Var, u128)]) {
        values.iter().for_each(|&(var, value)| *self.variable(var) = value);
    }

    fn put(&mut self, slot: Slot, stack: u64, bytes: &[u8]) {
        let (value, width) = (little_endian(bytes.iter().copied().take(16)), 8 * bytes.len() as u32);
        match slot {
            Slot::Register(var, low) => {
                let kept = *self.variable(var) & !(mask(width) << low);
                *self.variable(var) = (kept | value << low) & mask(self.width(var));
            }
            Slot::Converted(var) => *self.variable(var) = evaluate(Op::FConvert, self.width(var), width, &[value]),
            Slot::Stack(offset) => self.bus.memory.write(self.bus.world, stack.wrapping_add(offset), bytes),
        }
    }

    fn get(&mut self, slot: Slot, stack: u64, size: u64) -> Vec<u8> {
        let value = match slot {
            Slot::Register(var, low) => *self.variable(var) >> low,
            Slot::Converted(var) => evaluate(Op::FConvert, 8 * size as u32, self.width(var), &[*self.variable(var)]),
            Slot::Stack(offset) => return self.bus.memory.read(self.bus.world, stack.wrapping_add(offset), size),
        };
        value.to_le_bytes().into_iter().take(size as usize).collect()
    }

    fn put_address(&mut self, slot: Slot, stack: u64, address: u64) {
        self.put(slot, stack, &address.to_le_bytes()[..self.bus.world.map.pointer_size as usize]);
    }

    fn get_address(&mut self, slot: Slot, stack: u64) -> u64 {
        little_endian(self.get(slot, stack, self.bus.world.map.pointer_size).into_iter()) as u64
    }

    fn bytes(&mut self, cells: &[Cell]) -> Vec<u8> {
        cells
            .iter()
            .map(|cell| cell.contents().map_or_else(|origin| self.bus.world.byte(origin), |(byte, _)| byte))
            .collect()
    }

    fn send(&mut self, pieces: &[Piece], stack: u64, bytes: &[u8], shape: &Shape) {
        let filler = extension(bytes, shape).unwrap_or(0);
        for piece in pieces {
            let part =
                (piece.offset..piece.offset + piece.size).map(|at| bytes.get(at as usize).copied().unwrap_or(filler));
            self.put(piece.slot, stack, &part.collect::<Vec<u8>>());
        }
    }

    /// The bytes of a value that the binary sends in pieces, and whether it extends them as it must.
    fn receive(&mut self, pieces: &[Piece], stack: u64, shape: &Shape) -> (Vec<u8>, bool) {
        let end = pieces.iter().map(|piece| piece.offset + piece.size).fold(shape.size, u64::max);
        let mut bytes = vec![0; end as usize];
        for piece in pieces {
            let part = self.get(piece.slot, stack, piece.size);
            bytes[piece.offset as usize..][..part.len()].copy_from_slice(&part);
        }
        let beyond = bytes.split_off(shape.size as usize);
        let extended = extension(&bytes, shape).is_none_or(|filler| beyond.iter().all(|&byte| byte == filler));
        (bytes, extended)
    }

    /// Compares the values that the binary passes with the source's, and then memory.
    fn compare(&mut self, values: Vec<Sent>) -> Result<(), Ending> {
        let (Action::Call { memory, .. } | Action::Return { memory, .. }) = &self.bus.expected().action else {
            return Err(Ending::Doubtful);
        };
        self.bus.compare(Some(memory), |comparer| {
            values.iter().try_for_each(|sent| {
                let padding = |offset| padding_at(&leaves_at(sent.shape, offset), offset);
                comparer.values((sent.owner, 0), sent.expected, &sent.found.0, padding)
            })
        })?;
        match values.iter().find(|sent| !sent.found.1) {
            Some(sent) => Err(self.bus.differs(Mismatch::Extension(sent.owner))),
            None => Ok(()),
        }
    }

    fn call(&mut self) -> Result<(), Ending> {
        let (recording, map, abi) = (self.bus.recording(), self.bus.world.map, self.abi);
        let passing = self.passing(&recording.signature)?;
        let entry = map.subject.renaming.code_address(recording.function).ok_or(Ending::Doubtful)?;
        if passing.stack_end > AGGREGATE {
            return Err(Ending::Doubtful);
        }
        self.scramble(|_| true);
        for (&index, &value) in &self.bus.world.trial.calls[self.bus.call].scenario.registers {
            if (index as usize) < self.processor.run.variables.len() {
                *self.variable(Var(index)) = value & mask(self.width(Var(index)));
            }
        }
        let (stack, caller) = (map.space.stack_top() + abi.stack_residue, map.space.caller() | abi.code_address_bits.1);
        self.set_all(&abi.fixed);
        *self.variable(abi.stack_pointer) = stack.into();
        self.bus.memory.epoch = recording.epoch;
        self.bus.frame.clear();
        self.bus.frame.push(map.space.stack().start..stack + passing.stack_end);
        self.put_address(abi.return_address, stack, caller);

        // The caller keeps the aggregates that it passes by address above the stack arguments.
        let mut free = map.space.stack_top() + AGGREGATE;
        let mut lend = |caller: &mut Self, slot, shape: &Shape| {
            let start = free;
            free = (start + shape.size + 64).next_multiple_of(64);
            caller.bus.frame.push(start..start + shape.size);
            caller.put_address(slot, stack, start);
            start
        };
        for ((transfer, cells), shape) in
            passing.parameters.iter().zip(&recording.arguments).zip(&recording.signature.parameters)
        {
            let bytes = self.bytes(cells);
            match transfer {
                Transfer::Direct(pieces) => self.send(pieces, stack, &bytes, shape),
                Transfer::Indirect(slot) => {
                    let copy = lend(self, *slot, shape);
                    self.bus.memory.write(self.bus.world, copy, &bytes);
                }
            }
        }
        let result = passing.result.as_ref().zip(recording.signature.result.as_deref());
        let buffer = if let Some((Transfer::Indirect(slot), shape)) = result { lend(self, *slot, shape) } else { 0 };
        let mut owed: Vec<(Var, u128)> = abi.preserved.iter().map(|&var| (var, *self.variable(var))).collect();
        owed.push((abi.stack_pointer, (stack + passing.popped).into()));
        let replaced = |var: Var| passing.fixed_at_return.iter().any(|&(other, _)| other == var);
        owed.extend(abi.fixed.iter().filter(|&&(var, _)| !replaced(var)).chain(&passing.fixed_at_return));

        self.run_until_return(entry, caller)?;

        let Action::Return { result: expected, .. } = &self.bus.expected().action else {
            return Err(self.bus.differs(Mismatch::Event(Deed::Return)));
        };
        let sent = result.map(|(transfer, shape)| {
            let found = match transfer {
                Transfer::Direct(pieces) => self.receive(pieces, stack, shape),
                Transfer::Indirect(_) => (self.bus.memory.read(self.bus.world, buffer, shape.size), true),
            };
            Sent { owner: Owner::Result, shape, expected, found }
        });
        self.compare(sent.into_iter().collect())?;
        if let Some(Slot::Register(var, 0)) = passing.result_address {
            owed.push((var, buffer.into()));
        }
        match owed
            .into_iter()
            .map(|(var, expected)| (var, expected, *self.variable(var)))
            .find(|(_, owed, found)| owed != found)
        {
            Some((var, expected, found)) => Err(self.bus.differs(Mismatch::State { var, expected, found })),
            None => Ok(()),
        }
    }

    fn run_until_return(&mut self, entry: u64, caller: u64) -> Result<(), Ending> {
        let map = self.bus.world.map;
        let leaves = |target| {
            target == caller || map.space.outside_object(target).is_some() || map.outside_function(target).is_some()
        };
        let mut next = entry;
        loop {
            next = match self.processor.run.run(next, self.bus, leaves) {
                Ok(target) if target == caller => return Ok(()),
                Ok(target) => self.serve(target)?,
                Err(stop) => {
                    return Err(match stop.halt {
                        Halt::Trap(reason) => self.bus.differs(Mismatch::Trap(reason)),
                        _ => self.bus.ending.take().unwrap_or(Ending::Doubtful),
                    });
                }
            };
        }
    }

    /// Plays the outside function at `target`, and gives the address to which it returns.
    fn serve(&mut self, target: u64) -> Result<u64, Ending> {
        let map = self.bus.world.map;
        let result = match (map.library_function(target), &self.bus.expected().action) {
            (Some(Library::ErrnoLocation), _) => map.space.errno(),
            (_, Action::Allocate { address }) if *address == target => {
                if self.bus.world.sets_errno {
                    self.bus.memory.write(self.bus.world, map.space.errno(), &NO_MEMORY);
                }
                self.bus.advance()?;
                0
            }
            _ => return self.serve_event(target),
        };
        let function = map.outside_function(target).map(|id| &map.subject.source.functions()[id.index()]);
        let signature = function.and_then(|function| function.signature.as_ref().ok()).ok_or(Ending::Doubtful)?;
        self.give_back(signature, &result.to_le_bytes()[..map.pointer_size as usize])
    }

    fn serve_event(&mut self, target: u64) -> Result<u64, Ending> {
        let (signature, arguments, result) = match &self.bus.expected().action {
            Action::Call { address, signature, arguments, result, .. } if *address == target => {
                (signature, arguments, result)
            }
            _ => return Err(self.bus.differs(Mismatch::Event(Deed::Call(target)))),
        };
        let (passing, abi) = (self.passing(signature)?, self.abi);
        let stack = *self.variable(abi.stack_pointer) as u64;
        let mut sent = Vec::new();
        for (position, (transfer, shape)) in passing.parameters.iter().zip(&signature.parameters).enumerate() {
            let found = match transfer {
                Transfer::Direct(pieces) => self.receive(pieces, stack, shape),
                Transfer::Indirect(slot) => {
                    let copy = self.get_address(*slot, stack);
                    (self.bus.memory.read(self.bus.world, copy, shape.size), true)
                }
            };
            sent.push(Sent { owner: Owner::Argument(position), shape, expected: &arguments[position], found });
        }
        self.compare(sent)?;
        self.bus.advance()?;
        let mut bytes = self.bytes(result);
        if let Some(&Cell::Pointer { object, .. }) = result.first()
            && !self.bus.world.map.is_fixed(self.bus.objects.object(object).kind)
        {
            let pointer = Value::pointer(little_endian(bytes.iter().copied()) as u64, Some(object));
            let address = machine_address(&self.bus.memory, self.bus.objects, pointer).ok_or(Ending::Doubtful)?;
            bytes = address.to_le_bytes()[..bytes.len()].to_vec();
        }
        self.give_back(signature, &bytes)
    }

    /// Returns from an outside function with this result, and gives the address to which it returns.
    fn give_back(&mut self, signature: &Arc<Signature>, bytes: &[u8]) -> Result<u64, Ending> {
        let (passing, abi) = (self.passing(signature)?, self.abi);
        let stack = *self.variable(abi.stack_pointer) as u64;
        let returns_to = self.get_address(abi.return_address, stack);
        let buffer =
            if let Some(Transfer::Indirect(slot)) = passing.result { self.get_address(slot, stack) } else { 0 };
        self.scramble(|var| var != abi.stack_pointer && !abi.preserved.contains(&var));
        self.set_all(&abi.fixed);
        self.set_all(&passing.fixed_at_return);
        *self.variable(abi.stack_pointer) = stack.wrapping_add(passing.popped).into();
        match passing.result.as_ref().zip(signature.result.as_deref()) {
            Some((Transfer::Direct(pieces), shape)) => self.send(pieces, stack, bytes, shape),
            Some((Transfer::Indirect(_), _)) => self.bus.memory.write(self.bus.world, buffer, bytes),
            None => {}
        }
        if let Some(slot) = passing.result_address {
            self.put_address(slot, stack, buffer);
        }
        Ok(returns_to)
    }
}

/// An argument or result that the binary has sent.
struct Sent<'s> {
    owner: Owner,
    shape: &'s Shape,
    expected: &'s [Cell],
    /// Its bytes, and whether they are extended as the ABI demands.
    found: (Vec<u8>, bool),
}
