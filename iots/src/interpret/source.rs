//! Runs source functions, and stops at the first undefined behaviour.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::code::Code;
use super::objects::{Cell, Layout, ObjectId, ObjectKind, Objects, Origin, Value};
use super::{Halt, Observer, Stop};
use crate::term::{float, mask};
use crate::{
    Access, CallResult, Datum, Effect, Exit, FunctionId, GlobalId, Hazard, Linkage, Loc, Location, Op, Orders, Place,
    Signature, Source, System, Term,
};

/// The deepest nest of calls.
const DEEPEST_CALL: u32 = 200;

/// A scalar that the source is about to get from outside.
#[derive(Clone, Copy, Debug)]
pub struct Wanted<'a> {
    pub size: u64,
    pub access: &'a Access,
    /// Whether anything but 0 and 1 would be undefined.
    pub boolean: bool,
    pub place: Place,
}

/// A call to a function that the sources do not define.
#[derive(Clone, Copy, Debug)]
pub struct OutsideCall<'a> {
    pub address: u64,
    /// The declaration, unless the pointer came from outside.
    pub callee: Option<FunctionId>,
    pub signature: &'a Arc<Signature>,
    pub arguments: &'a [Value],
    /// Where an aggregate result goes.
    pub buffer: Option<Value>,
    pub place: Place,
}

/// The world around a source run. By default it ends the run when asked for anything.
pub trait Outside: Observer {
    /// The scalar that starts at a byte of shared memory which the run has not yet seen.
    fn supply(&mut self, _origin: Origin, _wanted: Wanted) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    /// One such byte, where a load takes its bytes from different places.
    fn supply_byte(&mut self, _origin: Origin) -> Result<u8, Halt> {
        Err(Halt::Stopped)
    }

    fn volatile_read(&mut self, _objects: &Objects, _pointer: Value, _wanted: Wanted) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    fn volatile_write(
        &mut self,
        _objects: &Objects,
        _pointer: Value,
        _value: Value,
        _what: Wanted,
    ) -> Result<(), Halt> {
        Err(Halt::Stopped)
    }

    fn barrier(&mut self, _: &mut Objects, _instruction: &Arc<str>, _clobbers: bool, _: Place) -> Result<(), Halt> {
        Err(Halt::Stopped)
    }

    /// Performs the call and gives its scalar result.
    fn call(&mut self, _objects: &mut Objects, _call: OutsideCall) -> Result<u128, Halt> {
        Err(Halt::Stopped)
    }

    /// Notes an access that is not volatile.
    fn accessed(&mut self, _address: u64, _size: u64, _write: bool, _place: Place) {}

    /// Two pointers into different objects are ordered or subtracted, which is about to end the run.
    fn unrelated(&mut self, _first: Value, _second: Value) {}

    /// A pointer into `object` becomes an integer.
    fn exposed(&mut self, _objects: &Objects, _object: ObjectId) -> Result<(), Halt> {
        Ok(())
    }
}

impl Outside for () {}

/// Runs a program's functions on one memory. It keeps the code that it has lifted from one run to the next.
pub struct SourceRun<'a> {
    source: &'a dyn Source,
    orders: Orders,
    pub objects: Objects<'a>,
    /// How much more work may be done. The unit is a short location, or a few bytes of a block.
    pub fuel: u64,
    codes: Vec<Option<Code>>,
    by_address: FxHashMap<u64, FunctionId>,
    /// For each function that has related two objects, the pairs of terms that it tests for equality.
    equalities: FxHashMap<FunctionId, FxHashSet<[Term; 2]>>,
    depth: u32,
}

struct Frame {
    function: FunctionId,
    variables: Vec<u128>,
    locals: Vec<ObjectId>,
}

impl<'a> SourceRun<'a> {
    pub fn new(source: &'a dyn Source, layout: Layout, orders: Orders) -> SourceRun<'a> {
        let by_address =
            layout.functions.iter().enumerate().map(|(index, &at)| (at, FunctionId(index as u32))).collect();
        SourceRun {
            source,
            orders,
            objects: Objects::new(source, layout),
            fuel: u64::MAX,
            codes: source.functions().iter().map(|_| None).collect(),
            by_address,
            equalities: FxHashMap::default(),
            depth: 0,
        }
    }

    /// The system of a defined function.
    pub fn system(&mut self, function: FunctionId) -> Arc<System> {
        let lift = || Code::new(self.source.lift(function, &self.orders));
        self.codes[function.index()].get_or_insert_with(lift).system.clone()
    }

    /// The functions that have run so far, with their systems.
    pub fn lifted(&self) -> impl Iterator<Item = (FunctionId, &System)> {
        self.codes.iter().zip(0..).filter_map(|(code, index)| Some((FunctionId(index), &*code.as_ref()?.system)))
    }

    /// Calls a defined function and gives its scalar result. An aggregate argument is a pointer to a
    /// copy, and an aggregate result goes to `buffer`: see [`Objects::allocate`].
    pub fn call(
        &mut self,
        function: FunctionId,
        arguments: &[Value],
        buffer: Option<Value>,
        outside: &mut impl Outside,
    ) -> Result<Value, Stop> {
        let system = self.system(function);
        let place = self.source.functions()[function.index()].place;
        if self.depth == DEEPEST_CALL {
            return Err(Stop { halt: Halt::OutOfFuel, place });
        }
        if system.restricted && self.may_alias(function, arguments) {
            return Err(Stop { halt: Halt::Unspecified("restrict pointers that may share an object"), place });
        }
        self.pay(system.variables.len() as u64 / 32 + system.locals.len() as u64)
            .and_then(|()| self.objects.take_room(0))
            .map_err(|halt| Stop { halt, place })?;
        let mut variables = vec![0; system.variables.len()];
        for (parameter, argument) in system.parameters.iter().zip(arguments).chain(system.result.iter().zip(&buffer)) {
            variables[parameter.index()] = argument.0;
        }
        let first_free = self.objects.next_local;
        let locals = system.locals.iter().zip(0..);
        let locals = locals.map(|(local, index)| {
            self.objects.add(ObjectKind::Local { function, index, constant: local.constant }, local.size, local.align)
        });
        let mut frame = Frame { function, variables, locals: locals.collect() };
        self.depth += 1;
        let outcome = self.run(&system, &mut frame, outside);
        self.depth -= 1;
        outcome?;
        frame.locals.iter().for_each(|&local| self.objects.set_alive(local, false));
        self.objects.next_local = first_free;
        Ok(Value(system.result.map_or(0, |result| frame.variables[result.index()])))
    }

    /// Whether a function may reach what an argument points into in some other way as well.
    fn may_alias(&self, function: FunctionId, arguments: &[Value]) -> bool {
        let function = &self.source.functions()[function.index()];
        let objects: Vec<ObjectId> = arguments.iter().filter_map(|argument| argument.object()).collect();
        objects.iter().enumerate().any(|(position, &id)| match self.objects.object(id).kind {
            ObjectKind::Global(global) if function.globals.contains(&global) || !function.callees.is_empty() => true,
            _ => objects[..position].contains(&id),
        })
    }

    fn code(&self, frame: &Frame) -> &Code {
        self.codes[frame.function.index()].as_ref().expect("a running function is lifted")
    }

    #[inline]
    fn compute(&mut self, frame: &Frame, part: (Loc, usize), outside: &mut impl Outside) {
        let objects = &self.objects;
        let address_of = |op| match op {
            Op::Global(id) => objects.global(GlobalId(id)).0,
            Op::Local(id) => objects.start(frame.locals[id as usize]).0,
            Op::Function(id) => u128::from(objects.layout.functions[id as usize]),
            _ => 0,
        };
        if let Some(code) = &mut self.codes[frame.function.index()] {
            code.compute(part, &frame.variables, address_of, outside);
        }
    }

    fn run(&mut self, system: &System, frame: &mut Frame, outside: &mut impl Outside) -> Result<(), Stop> {
        let mut at = Loc::ENTRY;
        loop {
            let location = &system.locations[at.index()];
            let stop = |halt| Stop { halt, place: location.place };
            self.pay(1 + location.effects.len() as u64 / 4).map_err(stop)?;
            outside.visit(system, at);
            for part in 0..location.effects.len() {
                self.compute(frame, (at, part), outside);
                self.perform(location, part, frame, outside).map_err(stop)?;
            }
            self.compute(frame, (at, location.effects.len()), outside);
            let code = self.code(frame);
            at = match &location.exit {
                Exit::Goto(next) => *next,
                Exit::Branch { condition, then, .. } if code.word(*condition) == 1 => *then,
                Exit::Branch { otherwise, .. } => *otherwise,
                Exit::Return => return Ok(()),
                Exit::Call { callee, signature, arguments, result, next } => {
                    let arguments: Vec<Value> = arguments.iter().map(|&term| Value(code.value(term))).collect();
                    let address = code.word(*callee);
                    let callee = match system.terms[*callee].op {
                        Op::Function(id) => Some(FunctionId(id)),
                        _ => self.by_address.get(&address).copied(),
                    };
                    let buffer =
                        if let CallResult::Buffer(term) = result { Some(Value(code.value(*term))) } else { None };
                    let call = OutsideCall {
                        address,
                        callee,
                        signature,
                        arguments: &arguments,
                        buffer,
                        place: location.place,
                    };
                    let value = self.dispatch(call, outside)?;
                    if let CallResult::Scalar(var) = result {
                        frame.variables[var.index()] = value.0;
                    }
                    *next
                }
                Exit::Unsupported(what) => return Err(stop(Halt::Unsupported(what.clone()))),
                Exit::Enter { .. } | Exit::Jump { .. } => return Err(stop(Halt::Unsupported("a machine exit".into()))),
            };
        }
    }

    fn dispatch(&mut self, call: OutsideCall, outside: &mut impl Outside) -> Result<Value, Stop> {
        let stop = |halt| Stop { halt, place: call.place };
        match call.callee.map(|id| (id, &self.source.functions()[id.index()])) {
            Some((id, function)) if function.linkage != Linkage::Outside => {
                let sizes = |signature: &Signature| {
                    let named = signature.parameters.iter().take(signature.named.unwrap_or(usize::MAX));
                    (
                        named.map(|shape| shape.size).collect::<Vec<_>>(),
                        signature.result.as_ref().map(|shape| shape.size),
                    )
                };
                match &function.signature {
                    Ok(own) if Arc::ptr_eq(own, call.signature) || sizes(own) == sizes(call.signature) => {
                        self.call(id, call.arguments, call.buffer, outside)
                    }
                    Ok(_) => Err(stop(Halt::Undefined(Hazard::EffectiveType))),
                    Err(why) => Err(stop(Halt::Unsupported(why.clone()))),
                }
            }
            _ if call.address == 0 => Err(stop(Halt::Undefined(Hazard::Null))),
            _ => outside.call(&mut self.objects, call).map(Value).map_err(stop),
        }
    }

    fn perform(
        &mut self,
        location: &Location,
        part: usize,
        frame: &mut Frame,
        outside: &mut impl Outside,
    ) -> Result<(), Halt> {
        let (code, place) = (self.code(frame), location.place);
        let value = |term: &Term| Value(code.value(*term));
        let undefined = |holds: bool, hazard| if holds { Err(Halt::Undefined(hazard)) } else { Ok(()) };
        let within = |access: &Access, size: u64| {
            let leaves = |(start, length): (Term, u64)| {
                size > length || code.word(access.address).wrapping_sub(code.word(start)) > length - size
            };
            undefined(access.array.is_some_and(leaves), Hazard::Index)
        };
        match &location.effects[part] {
            Effect::Assign(pairs) => {
                pairs.iter().for_each(|&(var, term)| frame.variables[var.index()] = code.value(term))
            }
            Effect::Havoc(var) => {
                frame.variables[var.index()] = outside.arbitrary() & mask(code.system.variables[var.index()].width);
            }
            Effect::Load { into, access } => {
                let size = u64::from(code.system.variables[into.index()].width / 8);
                within(access, size)?;
                let mut until_next_load =
                    location.effects[part + 1..].iter().take_while(|effect| !matches!(effect, Effect::Load { .. }));
                let boolean = size == 1
                    && until_next_load.any(|effect| matches!(effect, Effect::Hazard { kind: Hazard::InvalidBool, .. }));
                let pointer = value(&access.address);
                frame.variables[into.index()] = self.load(pointer, Wanted { size, access, boolean, place }, outside)?.0;
            }
            Effect::Store { value: stored, access } => {
                let size = u64::from(code.width(*stored) / 8);
                within(access, size)?;
                let (pointer, stored) = (value(&access.address), value(stored));
                self.store(pointer, stored, Wanted { size, access, boolean: false, place }, outside)?;
            }
            Effect::Copy { to, from, length } if code.word(*length) != 0 => {
                let (to, from, length) = (value(to), value(from), code.word(*length));
                self.pay(length / 8)?;
                let mut cells = self.objects.read(from, length)?;
                for cell in &mut cells {
                    if let Cell::Data { class, .. } = cell {
                        *class = 0;
                    }
                }
                outside.accessed(from.address(), length, false, place);
                outside.accessed(to.address(), length, true, place);
                self.objects.write(to, &cells)?;
            }
            Effect::Fill { to, byte, length } if code.word(*length) != 0 => {
                let (to, cell, length) = (value(to), Cell::byte(code.word(*byte) as u8), code.word(*length));
                self.pay(length / 8)?;
                outside.accessed(to.address(), length, true, place);
                self.objects.with_cells((to, length, true), |_, cells| cells.fill(cell))?;
            }
            Effect::Copy { .. } | Effect::Fill { .. } | Effect::Assume(_) => {}
            Effect::Barrier { instruction, clobbers } => {
                outside.barrier(&mut self.objects, instruction, *clobbers, place)?
            }
            Effect::Trap { when, reason } if code.word(*when) == 1 => return Err(Halt::Trap(reason)),
            Effect::Trap { .. } => {}
            Effect::Hazard { when, kind } => undefined(code.word(*when) == 1, *kind)?,
            Effect::Dereference { pointer, size, align, .. } => {
                let pointer = value(pointer);
                undefined(pointer.address() == 0, Hazard::Null)?;
                undefined(!pointer.address().is_multiple_of((*align).max(1)), Hazard::Alignment)?;
                if self.objects.object_of(pointer).is_some() {
                    self.objects.locate(pointer, *size, false)?;
                }
            }
            Effect::Relate(a, b) => self.relate(frame, [*a, *b], outside)?,
            Effect::Expose(pointer) => {
                if let Some(object) = self.objects.object_of(value(pointer)) {
                    outside.exposed(&self.objects, object)?;
                }
            }
            Effect::Forget { address, padding } => {
                let start = value(address);
                self.pay(padding.len() as u64 / 2)?;
                for &(offset, bits) in padding.iter() {
                    self.forget(Value::pointer(start.address().wrapping_add(offset), start.object()), bits, outside)?;
                }
            }
            Effect::Begin(local) => {
                self.pay(code.system.locals[*local as usize].size / 32)?;
                self.objects.set_alive(frame.locals[*local as usize], true);
            }
            Effect::End(local) => self.objects.set_alive(frame.locals[*local as usize], false),
        }
        Ok(())
    }

    #[inline]
    fn pay(&mut self, work: u64) -> Result<(), Halt> {
        self.fuel = self.fuel.checked_sub(work).ok_or(Halt::OutOfFuel)?;
        Ok(())
    }

    /// Pointers into different objects may be tested for equality, and for nothing else.
    fn relate(&mut self, frame: &Frame, terms: [Term; 2], outside: &mut impl Outside) -> Result<(), Halt> {
        let pointers = terms.map(|term| Value(self.code(frame).value(term)));
        let objects = pointers.map(|pointer| self.objects.object_of(pointer));
        for (pointer, object) in pointers.iter().zip(objects) {
            let object = object.map(|id| self.objects.object(id));
            if object.is_some_and(|it| !it.alive || !(it.range.start..=it.range.end).contains(&pointer.address())) {
                return Err(Halt::Undefined(Hazard::Object));
            }
        }
        if objects[0] == objects[1] {
            return Ok(());
        }
        let system = self.code(frame).system.clone();
        let equalities = self.equalities.entry(frame.function).or_insert_with(|| {
            let nodes = (0..system.terms.len() as u32).map(|term| system.terms[Term(term)]);
            let pairs = |op| nodes.clone().filter(move |node| node.op == op).map(|node| [node.arg(0), node.arg(1)]);
            let ordered: FxHashSet<[Term; 2]> = pairs(Op::Ult).flat_map(|[a, b]| [[a, b], [b, a]]).collect();
            pairs(Op::Eq).flat_map(|[a, b]| [[a, b], [b, a]]).filter(|pair| !ordered.contains(pair)).collect()
        });
        let with_null = terms.iter().any(|&term| system.terms[term].value() == Some(0));
        outside.unrelated(pointers[0], pointers[1]);
        if !equalities.contains(&terms) && !with_null {
            return Err(Halt::Undefined(Hazard::Object));
        }
        let [Some(first), Some(second)] = objects.map(|id| Some(self.objects.object(id?))) else { return Ok(()) };
        let mergeable = |kind| matches!(kind, ObjectKind::Global(id) if self.source.globals()[id.index()].constant);
        let past_an_end = first.range.end == pointers[0].address() || second.range.end == pointers[1].address();
        if past_an_end || mergeable(first.kind) && mergeable(second.kind) {
            return Err(Halt::Unspecified("where two objects lie"));
        }
        Ok(())
    }

    /// Whether an access goes to the outside. A volatile local is ordinary memory.
    fn is_event(&self, pointer: Value, access: &Access) -> bool {
        let local = |id| matches!(self.objects.object(id).kind, ObjectKind::Local { .. } | ObjectKind::Buffer);
        access.volatile && !pointer.object().is_some_and(local)
    }

    fn check_event(&self, pointer: Value, size: u64, write: bool) -> Result<(), Halt> {
        match self.objects.object_of(pointer) {
            None if pointer.address() != 0 => Ok(()),
            _ => self.objects.locate(pointer, size, write).map(drop),
        }
    }

    fn load(&mut self, pointer: Value, wanted: Wanted, outside: &mut impl Outside) -> Result<Value, Halt> {
        let Wanted { size, access, .. } = wanted;
        if self.is_event(pointer, access) {
            self.check_event(pointer, size, false)?;
            return outside.volatile_read(&self.objects, pointer, wanted).map(Value);
        }
        outside.accessed(pointer.address(), size, false, wanted.place);
        let mut buffer = [Cell::INDETERMINATE; 16];
        let cells = &mut buffer[..size as usize];
        let span = (pointer, size, false);
        self.objects.with_cells(span, |offset, run| cells[offset..offset + run.len()].copy_from_slice(run))?;

        let mut changed = false;
        if let Err(origin) = cells[0].contents() {
            let follows = |(cell, at): (&Cell, u64)| *cell == Cell::unread(Origin { address: at, ..origin });
            if cells.iter().zip(origin.address..).all(follows) {
                let bytes = outside.supply(origin, wanted)?.to_le_bytes();
                cells.iter_mut().zip(bytes).for_each(|(cell, byte)| *cell = Cell::byte(byte));
                changed = true;
            }
        }
        let (mut bits, mut missing) = (0u128, 0u128);
        for cell in cells.iter_mut().rev() {
            if let Err(origin) = cell.contents() {
                (*cell, changed) = (Cell::byte(outside.supply_byte(origin)?), true);
            }
            match cell {
                Cell::Data { class, .. } if access.alias_class != 0 && *class != access.alias_class => {
                    if *class != 0 {
                        return Err(Halt::Undefined(Hazard::EffectiveType));
                    }
                    (*class, changed) = (access.alias_class, true);
                }
                Cell::Nan { size: whole, .. } if access.datum != Datum::Float || u64::from(*whole) != size => {
                    return Err(Halt::Unspecified("the bits of a NaN"));
                }
                Cell::Pointer { object, .. } if !matches!(access.datum, Datum::Pointer(_)) => {
                    outside.exposed(&self.objects, *object)?;
                }
                _ => {}
            }
            let (value, indeterminate) = cell.contents().unwrap_or_default();
            (bits, missing) = (bits << 8 | u128::from(value), missing << 8 | u128::from(indeterminate));
        }
        if missing & access.bits.unwrap_or(u128::MAX) != 0 {
            return Err(Halt::Undefined(Hazard::Uninitialised));
        }
        if changed {
            self.objects.with_cells(span, |offset, run| run.copy_from_slice(&cells[offset..offset + run.len()]))?;
        }
        Ok(match (&access.datum, cells[0]) {
            (Datum::Pointer(_), Cell::Pointer { object, .. }) => Value::pointer(bits as u64, Some(object)),
            (Datum::Pointer(_), _) => Value::pointer(bits as u64, self.objects.object_of(Value(bits))),
            _ => Value(bits),
        })
    }

    fn store(&mut self, pointer: Value, stored: Value, what: Wanted, outside: &mut impl Outside) -> Result<(), Halt> {
        let Wanted { size, access, .. } = what;
        if self.is_event(pointer, access) {
            self.check_event(pointer, size, true)?;
            return outside.volatile_write(&self.objects, pointer, stored, what);
        }
        outside.accessed(pointer.address(), size, true, what.place);
        let nan = access.datum == Datum::Float && float::is_nan(stored.bits(size), 8 * size.min(10) as u32);
        let object = stored.object().filter(|_| matches!(access.datum, Datum::Pointer(_)));
        let (bytes, changed) = (stored.0.to_le_bytes(), access.bits.unwrap_or(u128::MAX).to_le_bytes());
        let mut outcome = Ok(());
        self.objects.with_cells((pointer, size, true), |offset, cells| {
            for (cell, at) in cells.iter_mut().zip(offset..) {
                let (value, index, class) = (bytes[at], at as u8, access.alias_class);
                if matches!(*cell, Cell::Data { class: old, .. } if old != 0 && class != 0 && old != class) {
                    outcome = Err(Halt::Undefined(Hazard::EffectiveType));
                }
                *cell = match (changed[at], object) {
                    (0, _) => *cell,
                    (0xFF, _) if nan => Cell::Nan { value, index, size: size as u8 },
                    (0xFF, Some(object)) => Cell::Pointer { value, index, object },
                    (0xFF, None) => Cell::Data { value, indeterminate: 0, class },
                    (bits, _) => match resolve(*cell, outside) {
                        Ok((old, unknown)) => {
                            Cell::Data { value: old & !bits | value & bits, indeterminate: unknown & !bits, class }
                        }
                        Err(halt) => return outcome = Err(halt),
                    },
                };
            }
        })?;
        outcome
    }

    fn forget(&mut self, pointer: Value, bits: u8, outside: &mut impl Outside) -> Result<(), Halt> {
        let mut outcome = Ok(());
        self.objects.with_cells((pointer, 1, true), |_, cells| match bits {
            0xFF => cells[0] = Cell::INDETERMINATE,
            _ => {
                outcome = resolve(cells[0], outside)
                    .map(|(value, unknown)| cells[0] = Cell::Data { value, indeterminate: unknown | bits, class: 0 });
            }
        })?;
        outcome
    }
}

/// A cell's byte and indeterminate bits, asking the outside if need be.
fn resolve(cell: Cell, outside: &mut impl Outside) -> Result<(u8, u8), Halt> {
    cell.contents().or_else(|origin| Ok((outside.supply_byte(origin)?, 0)))
}
