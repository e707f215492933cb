//! Runs source functions, and stops at the first undefined behaviour.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::code::Code;
use super::objects::{Cell, Layout, ObjectId, ObjectKind, Objects, Value};
use super::unset::Unset;
use super::{Halt, Outside, OutsideCall, Stop, View, Wanted};
use crate::term::mask;
use crate::{
    Access, CallResult, Effect, Exit, FunctionId, GlobalId, Hazard, Linkage, Loc, Location, Op, Orders, Signature,
    Source, System, Term,
};

/// The deepest nest of calls.
const DEEPEST_CALL: u32 = 200;
/// How many locations a call runs before it is watched for coming back to the same state.
const FIRST_MARK: u64 = 32;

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
    /// Counts the writes, the events and the arbitrary values.
    changes: u64,
}

struct Frame {
    function: FunctionId,
    variables: Vec<u128>,
    locals: Vec<ObjectId>,
    unset: Unset,
}

/// A state that a call has been in. It is taken anew whenever the call has run twice as long.
#[derive(Default)]
struct Mark {
    at: Option<Loc>,
    changes: u64,
    variables: Vec<u128>,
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
            changes: 0,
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
        let mut frame = Frame { function, variables, locals: locals.collect(), unset: Unset::default() };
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
    fn compute(&mut self, frame: &mut Frame, part: (Loc, usize), outside: &mut impl Outside) -> Result<(), Halt> {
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
        if frame.unset.is_empty() {
            return Ok(());
        }
        self.pay(2)?;
        let code = self.code(frame);
        frame.unset.follow(code, part)
    }

    fn run(&mut self, system: &System, frame: &mut Frame, outside: &mut impl Outside) -> Result<(), Stop> {
        let (mut at, mut steps, mut mark) = (Loc::ENTRY, 0u64, Mark::default());
        loop {
            let location = &system.locations[at.index()];
            let stop = |halt| Stop { halt, place: location.place };
            self.pay(1 + location.effects.len() as u64 / 4).map_err(stop)?;
            outside.visit(system, at);
            if mark.at == Some(at) && mark.changes == self.changes && mark.variables == frame.variables {
                let may_end = reaches_finite_loop(system, at);
                return Err(stop(if may_end {
                    Halt::OutOfFuel
                } else {
                    outside.endless(&mut self.objects, location.place)
                }));
            }
            steps += 1;
            if steps >= FIRST_MARK && steps.is_power_of_two() {
                mark = Mark { at: Some(at), changes: self.changes, variables: frame.variables.clone() };
            }
            for part in 0..location.effects.len() {
                self.compute(frame, (at, part), outside).map_err(stop)?;
                self.perform(location, part, frame, outside).map_err(stop)?;
            }
            self.compute(frame, (at, location.effects.len()), outside).map_err(stop)?;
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
                        frame.unset.set(*var, 0);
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
                let mut fits = |own: &Signature| {
                    let (mut expected, result) = sizes(own);
                    if let Some(named) = own.named {
                        let system = self.system(id);
                        let hidden = system.parameters.iter().skip(named).map(|var| &system.variables[var.index()]);
                        expected.extend(hidden.map(|variable| u64::from(variable.width / 8)));
                    }
                    (expected, result) == sizes(call.signature)
                };
                match &function.signature {
                    Ok(own) if (own.named.is_none() && Arc::ptr_eq(own, call.signature)) || fits(own) => {
                        self.call(id, call.arguments, call.buffer, outside)
                    }
                    Ok(_) => Err(stop(Halt::Undefined(Hazard::EffectiveType))),
                    Err(why) => Err(stop(Halt::Unsupported(why.clone()))),
                }
            }
            _ if call.address == 0 => Err(stop(Halt::Undefined(Hazard::Null))),
            _ => {
                self.changes += 1;
                outside.call(&mut self.objects, call).map(Value).map_err(stop)
            }
        }
    }

    fn perform(
        &mut self,
        location: &Location,
        part: usize,
        frame: &mut Frame,
        outside: &mut impl Outside,
    ) -> Result<(), Halt> {
        self.changes += u64::from(match &location.effects[part] {
            Effect::Load { access, .. } => access.volatile,
            Effect::Barrier { instruction, .. } => !instruction.is_empty(),
            effect => {
                matches!(effect, Effect::Store { .. } | Effect::Copy { .. } | Effect::Fill { .. } | Effect::Havoc(_))
            }
        });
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
                frame.unset.set(*var, 0);
            }
            Effect::Load { into, access } => {
                let size = u64::from(code.system.variables[into.index()].width / 8);
                within(access, size)?;
                let mut until_next_load =
                    location.effects[part + 1..].iter().take_while(|effect| !matches!(effect, Effect::Load { .. }));
                let boolean = size == 1
                    && until_next_load.any(|effect| matches!(effect, Effect::Hazard { kind: Hazard::InvalidBool, .. }));
                let pointer = value(&access.address);
                self.objects.approach(pointer, size, || is_literal(&code.system, access.address), outside)?;
                let (loaded, unset) = self.objects.load(pointer, Wanted { size, access, boolean, place }, outside)?;
                frame.variables[into.index()] = loaded.0;
                frame.unset.load(*into, unset, access);
            }
            Effect::Store { value: stored, access } => {
                let size = u64::from(code.width(*stored) / 8);
                within(access, size)?;
                let (pointer, stored) = (value(&access.address), (value(stored), frame.unset.of(*stored)));
                self.objects.approach(pointer, size, || is_literal(&code.system, access.address), outside)?;
                self.objects.store(pointer, stored, Wanted { size, access, boolean: false, place }, outside)?;
            }
            Effect::Copy { to, from, length } if code.word(*length) != 0 => {
                let (to, from, length) = (value(to), value(from), code.word(*length));
                self.pay(length / 8)?;
                self.objects.approach(from, length, || false, outside)?;
                self.objects.approach(to, length, || false, outside)?;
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
                self.objects.approach(to, length, || false, outside)?;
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
            Effect::Dereference { pointer, size, align, write, pointee_type, .. } => {
                let pointer = value(pointer);
                undefined(pointer.address() == 0, Hazard::Null)?;
                undefined(!pointer.address().is_multiple_of((*align).max(1)), Hazard::Alignment)?;
                if self.objects.object_of(pointer).is_some() {
                    let object = self.objects.locate(pointer, *size, false)?;
                    let classless = location.effects[part..].iter().find_map(|effect| match effect {
                        Effect::Load { access, .. } | Effect::Store { access, .. } => Some(access.alias_class == 0),
                        _ => None,
                    });
                    let (address, classless) = (pointer.address(), classless == Some(true));
                    outside.viewed(View { object, address, pointee_type: *pointee_type, write: *write, classless });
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
                    self.objects.forget(
                        Value::pointer(start.address().wrapping_add(offset), start.object()),
                        bits,
                        outside,
                    )?;
                }
            }
            Effect::Begin(local) => {
                let declared = &code.system.locals[*local as usize];
                let length = declared.length.map(|var| declared.size.min(frame.variables[var.index()] as u64));
                self.pay(length.unwrap_or(declared.size) / 32)?;
                self.objects.set_alive(frame.locals[*local as usize], true);
                length.into_iter().for_each(|length| self.objects.set_length(frame.locals[*local as usize], length));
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
}

/// Whether `address` is a constant, or an offset from one.
fn is_literal(system: &System, mut address: Term) -> bool {
    while system.terms[address].op == Op::Advance {
        address = system.terms[address].arg(0);
    }
    system.terms[address].value().is_some()
}

/// Whether a loop that compilers may assume to end can be reached from `start`.
fn reaches_finite_loop(system: &System, start: Loc) -> bool {
    let (mut seen, mut pending) = (FxHashSet::default(), vec![start]);
    while let Some(at) = pending.pop() {
        pending.extend(system.locations[at.index()].exit.successors().into_iter().filter(|&next| seen.insert(next)));
    }
    system.finite_loops.iter().any(|head| seen.contains(head))
}
