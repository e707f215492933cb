//! The effects, calls and returns of the source.
//!
//! Soundness: effects are performed as they were lifted. A call goes to each function that its pointer may name, and
//! any other is an event.

mod bools;
mod memory;
mod numbers;
mod pointers;
mod types;

use iotsv_iots::{CallResult, Effect, Exit, FunctionId, Hazard, Linkage, Loc, Signature, Term};

pub(super) use bools::OutsideBools;
use pointers::Pointee;

use crate::ObjectKind;
use crate::exec::walk::Frame;
use crate::exec::{Act, Action, Executor, Outcome, Path};
use crate::memory::{SharedVec, Value};
use crate::program::Mode;
use crate::program::flow::Flow;
use crate::{Call, Root, Side};

/// Where a returning call leaves its result, in the frame that is about to go.
const RESULT: usize = 0;

/// Whether a call's types fit its callee's definition. `hidden` is one if that takes the address of variable arguments.
fn fits(call: &Signature, callee: &Signature, hidden: usize) -> bool {
    let count = if callee.named.is_some() { callee.parameters.len() } else { usize::MAX };
    let outline = |signature: &Signature| -> Vec<_> {
        let shapes = signature.parameters.iter().take(count).map(Some).chain([signature.result.as_ref()]);
        shapes.map(|shape| shape.map(|shape| (shape.size, shape.is_aggregate()))).collect()
    };
    outline(call) == outline(callee) && callee.named.is_none_or(|named| call.named == Some(named + hidden))
}

impl Executor<'_> {
    /// Performs a location's effects, and says whether the path goes on.
    pub(in crate::exec) fn source_effects(
        &mut self,
        frame: &mut Frame,
        flow: &Flow,
        at: Loc,
        path: &mut Path,
    ) -> Outcome<bool> {
        let (effects, dead) = (&flow.system.locations[at.index()].effects, &flow.dead[at.index()]);
        let is_examined = self.context.mode() != Mode::Equivalence;
        self.null_is_valid = flow.system.null_is_valid;
        for (index, effect) in effects.iter().enumerate() {
            frame.evaluation += 1;
            let mut eval = |executor: &mut Self, term: Term| executor.eval(frame, &mut path.state, term);
            let goes_on = match effect {
                Effect::Load { into, access } => {
                    let is_bool =
                        matches!(effects.get(index + 1), Some(Effect::Hazard { kind: Hazard::InvalidBool, .. }));
                    let target = self.target(frame, path, access)?;
                    let value = self.source_load(path, &target, Self::width_of(flow, *into), is_bool)?;
                    value.iter().for_each(|value| self.note(|| Act::Load(*into, value.term)));
                    path.state.set(*into, value);
                    value.is_some()
                }
                Effect::Store { value, access } => {
                    let value = eval(self, *value)?;
                    let target = self.target(frame, path, access)?;
                    self.note(|| Act::Store { address: target.pointer.term, value: value.term });
                    self.source_store(path, &target, value)?
                }
                Effect::Copy { to, from, length } => {
                    let (to, from, length) = (eval(self, *to)?, eval(self, *from)?, eval(self, *length)?);
                    self.determinate(path, length) && self.source_copy(path, to, Ok(from), length.term)?
                }
                Effect::Fill { to, byte, length } => {
                    let (to, byte, length) = (eval(self, *to)?, eval(self, *byte)?, eval(self, *length)?);
                    self.determinate(path, length) && self.source_copy(path, to, Err(byte), length.term)?
                }
                // Where hazards are examined, one that C leaves undefined is rated even if it excuses nothing.
                Effect::Hazard { kind, .. } if !(kind.excuses() || is_examined && *kind == Hazard::Overrun) => true,
                Effect::Hazard { when, kind } => {
                    let when = eval(self, *when)?;
                    // For these, some value that the indeterminate bits may have is undefined.
                    let is_strict = matches!(kind, Hazard::Division | Hazard::InvalidBool);
                    (!is_strict || self.determinate(path, when)) && self.hazard(path, when.term, *kind)
                }
                &Effect::Dereference { pointer, size, align, pointee_type, is_typed, has_volatile, .. } => {
                    let pointer = eval(self, pointer)?;
                    self.dereference(
                        path,
                        pointer,
                        Pointee { size, align, id: is_typed.then_some(pointee_type), has_volatile },
                    )?
                }
                Effect::Trap { .. } => return Err(self.unsupported("a trap in the source")),
                _ => {
                    self.total_effect(frame, effect, |var| dead.contains(&(index as u32, var)), path)?;
                    true
                }
            };
            if !goes_on {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// An effect after which the path always goes on.
    fn total_effect(
        &mut self,
        frame: &mut Frame,
        effect: &Effect,
        dead: impl Fn(iotsv_iots::Var) -> bool,
        path: &mut Path,
    ) -> Outcome<()> {
        match effect {
            Effect::Assign(assignments) => self.assign(frame, dead, assignments, &mut path.state)?,
            Effect::Havoc(var) => path.state.set(*var, None),
            Effect::Assume(sentence) => self.obligations.rely_on(crate::Assumption::Lifted(sentence.clone())),
            Effect::Barrier { instruction, clobbers: false } if instruction.is_empty() => {}
            Effect::Barrier { instruction, clobbers } => {
                let call_effects = clobbers.then(|| self.open_call_effects(path, Vec::new()));
                self.emit(path, Action::Barrier(instruction.clone()), call_effects);
            }
            Effect::Relate(a, b) => {
                let (a, b) = (self.eval(frame, &mut path.state, *a)?, self.eval(frame, &mut path.state, *b)?);
                for a in self.members(a.provenance) {
                    self.members(b.provenance).into_iter().try_for_each(|b| self.let_alias(a, b))?;
                }
                let both = self.values.provenances.union(a.provenance, b.provenance);
                self.check_placement(&self.members(both))?;
            }
            Effect::Expose(pointer) => {
                let pointer = self.eval(frame, &mut path.state, *pointer)?;
                self.check_address_is_known(pointer)?;
                self.expose_pointer(pointer, &mut path.state)?;
                self.check_placement(&self.members(path.state.escaped))?;
            }
            Effect::Forget { address, padding } => {
                let address = self.eval(frame, &mut path.state, *address)?;
                self.forget(path, address, padding)?;
            }
            Effect::Begin(local) | Effect::End(local) => {
                let object = self.local(frame, *local)?;
                self.end_lifetime(&mut path.state, object);
                if let (Effect::Begin(_), Some(var)) = (effect, frame.flow.system.locals[*local as usize].length) {
                    let length = self.variable(Side::Source, &mut path.state, var, self.values.pointer_width).term;
                    if !(self.obligations.is_first_segment() && self.memory.fix_length(object, length)) {
                        self.refuse(path, "an array of variable length in or after a loop");
                    }
                }
            }
            _ => return Err(self.unsupported("an effect that is out of place")),
        }
        Ok(())
    }

    pub(in crate::exec) fn source_return(&mut self, frame: &mut Frame, mut path: Path) {
        let result = frame.flow.system.result.and_then(|var| path.state.get(var));
        for local in 0..frame.locals.len() {
            let known =
                frame.locals[local].or_else(|| self.find(&Root::Local(frame.calls.clone(), local as u32).into()));
            known.into_iter().for_each(|object| self.end_lifetime(&mut path.state, object));
        }
        let mut last = SharedVec::default();
        last.set(RESULT, result);
        path.state.frames.pop();
        path.state.frames.push(last);
        frame.returned.push(path);
    }

    /// What a path that has returned gives back.
    pub(crate) fn returned(path: &Path) -> Option<Value> {
        path.state.frames.last().and_then(|frame| frame.get(RESULT))
    }

    pub(in crate::exec) fn take_result(&mut self, result: CallResult, path: &mut Path) {
        let value = Self::returned(path);
        path.state.frames.pop();
        if let CallResult::Scalar(var) = result {
            path.state.set(var, value);
        }
    }

    /// The variables with which a function starts.
    pub(crate) fn bind(
        &mut self,
        function: FunctionId,
        arguments: &[Value],
        buffer: Option<Value>,
    ) -> Outcome<SharedVec<Option<Value>>> {
        let (flow, mut variables) = (self.context.flow(Side::Source, function.0.into())?, SharedVec::default());
        for (var, &argument) in flow.system.parameters.iter().zip(arguments) {
            if Self::width_of(&flow, *var) != self.terms().width(argument.term) {
                return Err(self.unsupported("an argument of another width than its parameter"));
            }
            variables.set(var.index(), Some(argument));
        }
        flow.system.result.iter().for_each(|var| variables.set(var.index(), buffer));
        Ok(variables)
    }

    /// Makes a call, and gives the paths that come back.
    pub(in crate::exec) fn source_call(
        &mut self,
        frame: &mut Frame,
        at: Loc,
        exit: &Exit,
        mut path: Path,
    ) -> Outcome<Vec<Path>> {
        let Exit::Call { callee, signature, arguments, result, .. } = exit else { return Ok(Vec::new()) };
        let callee = self.eval(frame, &mut path.state, *callee)?;
        self.determinate(&path, callee);
        let arguments = arguments
            .iter()
            .map(|&argument| self.eval(frame, &mut path.state, argument))
            .collect::<Outcome<Vec<_>>>()?;
        let buffer = match *result {
            CallResult::Buffer(buffer) => Some(self.eval(frame, &mut path.state, buffer)?),
            _ => None,
        };
        let (place, members) = (self.place, self.members(callee.provenance));
        let functions: Vec<(FunctionId, Term)> = (members.iter().map(|object| &self.memory[object]))
            .filter_map(|info| {
                if let (ObjectKind::Function, Root::Function(id)) = (info.kind, &info.key.root) {
                    Some((*id, info.base))
                } else {
                    None
                }
            })
            .collect();
        let (mut returned, mut rest) = (Vec::new(), Some(path));
        for (index, &(function, address)) in functions.iter().enumerate() {
            let Some(path) = rest.take() else { break };
            let mut chosen = self.terms().eq(callee.term, address);
            // The address cannot tell functions apart that the binary has merged, so it may be any of them.
            if functions[index + 1..].iter().any(|&(_, other)| other == address) {
                let either = self.values.fresh(1);
                chosen = self.terms().and(chosen, either);
            }
            let taken;
            (taken, rest) = self.fork(path, chosen);
            let Some(mut path) = taken else { continue };
            self.place = place;
            let declared = &self.map().source.functions()[function.index()];
            let depth = frame.calls.iter().filter(|call| call.callee == u64::from(function.0)).count();
            let proved = self.hints().summaries.contains_key(&function)
                && self.hints().unfolded.get(&function).is_none_or(|&unfolded| depth >= unfolded);
            let hidden = usize::from(self.reads_variable_arguments(function)?);
            if declared.linkage != Linkage::Outside
                && !declared.signature.as_ref().is_ok_and(|own| fits(signature, own, hidden))
            {
                self.refuse(
                    &path,
                    &format!("a call to {} with types that do not fit or are not modelled", declared.name),
                );
            } else if declared.linkage == Linkage::Outside || proved {
                let object = self.object(&Root::Function(function).into())?;
                self.expose(object, None);
                let (name, proved) = (declared.name.as_str().into(), proved.then_some(function));
                let action =
                    (Action::Call { callee: address, name, signature: signature.clone(), proved }, declared.heap);
                returned.extend(self.call_out(&mut path, action, &arguments, *result, buffer)?.then_some(path));
            } else {
                let variables = self.bind(function, &arguments, buffer)?;
                path.state.frames.push(variables);
                if let Some(mut path) = self.inline(frame, Call { at, callee: function.0.into() }, None, path)? {
                    self.take_result(*result, &mut path);
                    returned.push(path);
                }
            }
        }
        self.place = place;
        if let Some(mut path) = rest {
            let foreign = members
                .iter()
                .any(|object| matches!(self.memory[object].kind, ObjectKind::Outside | ObjectKind::Unknown));
            if self.hazard(&path, if foreign { self.terms().is_zero(callee.term) } else { Term::TRUE }, Hazard::Null) {
                let name = "a function pointer".into();
                let action =
                    (Action::Call { callee: callee.term, name, signature: signature.clone(), proved: None }, None);
                returned.extend(self.call_out(&mut path, action, &arguments, *result, buffer)?.then_some(path));
            }
        }
        Ok(returned)
    }
}
