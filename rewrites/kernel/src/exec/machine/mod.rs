//! The effects of machine code, and the discipline of its stack.
//!
//! Soundness: an instruction's effects are performed as they were lifted, and each trap becomes a goal. The stack
//! pointer must stay a constant distance from its first value, or from the one that `lowering.rs` gives it, and all
//! below the red zone is forgotten.

mod barriers;
mod calls;
mod convention;
mod frame;
mod locate;
mod lowering;
mod memory;
mod rounding;

use iotsv_iots::{Effect, Loc, Op, Term};

pub(crate) use barriers::Occasion;
pub(super) use frame::MachineFrame;
use frame::{MAX_STACK_ALIGN, STACK_LIMIT, fixed_stack_bits};
use rounding::BlockCopy;

use super::walk::Frame;
use super::{Act, Executor, Path, State};
use crate::memory::{Piece, Span, Value};
use crate::program::Outcome;
use crate::{Assumption, Flow, MissingHint, ObjectId, Obligation, Side};

impl Executor<'_> {
    /// The stack pointer's distance from its first value, if that is constant.
    pub(in crate::exec) fn stack_pointer(&self, state: &State) -> Outcome<Option<i64>> {
        let pointer = state.get(self.context.machine()?.abi().stack_pointer);
        Ok(pointer.and_then(|pointer| self.stack_offset(pointer.term)))
    }

    /// Performs a location's effects, and says whether the path goes on.
    pub(in crate::exec) fn machine_effects(
        &mut self,
        frame: &mut Frame,
        flow: &Flow,
        at: Loc,
        path: &mut Path,
    ) -> Outcome<bool> {
        let abi = self.context.machine()?.abi();
        let (effects, dead) = (&flow.system.locations[at.index()].effects, &flow.dead[at.index()]);
        let before = path.state.get(abi.stack_pointer);
        self.machine_frame()?.take_reach();
        let mut trap = None;
        for (index, effect) in effects.iter().enumerate() {
            frame.evaluation += 1;
            let events = path.state.count.term;
            let mut eval =
                |executor: &mut Self, term: Term| executor.eval(frame, &mut path.state, term).map(|value| value.term);
            let mut goes_on = true;
            match effect {
                Effect::Assign(assignments) => {
                    self.assign(frame, |var| dead.contains(&(index as u32, var)), assignments, &mut path.state)?;
                    let machine_frame = self.machine_frame()?;
                    assignments.iter().for_each(|&(var, _)| machine_frame.note_assigned(var));
                }
                Effect::Havoc(var) => {
                    path.state.set(*var, None);
                    self.machine_frame()?.note_assigned(*var);
                }
                Effect::Load { into, access } => {
                    let address = eval(self, access.address)?;
                    let value = self.machine_load(path, address, Self::width_of(flow, *into))?;
                    value.iter().for_each(|&value| self.note(|| Act::Load(*into, value)));
                    path.state.set(*into, value.map(Value::machine));
                    self.machine_frame()?.note_assigned(*into);
                    goes_on = value.is_some();
                }
                Effect::Store { value, access } => {
                    let (value, address) = (eval(self, *value)?, eval(self, access.address)?);
                    self.note(|| Act::Store { address, value });
                    goes_on = self.machine_store(path, address, value)?;
                }
                Effect::Copy { to, from, length } => {
                    let (to, from, length) = (eval(self, *to)?, eval(self, *from)?, eval(self, *length)?);
                    goes_on = self.machine_copy(
                        frame,
                        at,
                        path,
                        BlockCopy { to, from: Ok(from), length, trap: trap.take() },
                    )?;
                }
                Effect::Fill { to, byte, length } => {
                    let (to, byte, length) = (eval(self, *to)?, eval(self, *byte)?, eval(self, *length)?);
                    goes_on =
                        self.machine_copy(frame, at, path, BlockCopy { to, from: Err(byte), length, trap: None })?;
                }
                Effect::Barrier { instruction, .. } => goes_on = self.machine_barrier(path, instruction)?,
                Effect::Assume(sentence) => self.obligations.rely_on(Assumption::Lifted(sentence.clone())),
                Effect::Trap { when, reason } if matches!(effects.get(index + 1), Some(Effect::Copy { .. })) => {
                    trap = Some((eval(self, *when)?, *reason));
                }
                Effect::Trap { when, reason } => {
                    let when = eval(self, *when)?;
                    self.require(path, self.terms().not(when), Obligation::NoTrap(reason));
                    goes_on = when != Term::TRUE;
                }
                _ => return Err(self.unsupported("an effect that only a source can have")),
            }
            if matches!(effect, Effect::Load { access, .. } | Effect::Store { access, .. } if access.restartable)
                && path.state.count.term != events
            {
                self.require(
                    path,
                    Term::FALSE,
                    Obligation::NoTrap("an access to a device that an interrupt may repeat"),
                );
            }
            if !goes_on {
                return Ok(false);
            }
        }
        let reach = self.machine_frame()?.take_reach();
        if reach.is_none() && before == path.state.get(abi.stack_pointer) {
            return Ok(true);
        }
        self.mind_stack(path, before, reach.unwrap_or(i64::MAX), abi.red_zone as i64)
    }

    /// Interrupts may overwrite all below the red zone, so nothing is kept or touched there.
    fn mind_stack(&mut self, path: &mut Path, before: Option<Value>, reach: i64, red_zone: i64) -> Outcome<bool> {
        let before = before.and_then(|pointer| self.stack_offset(pointer.term));
        let Some((before, after)) = self.follow_stack_pointer(path, before)? else {
            self.irregular_stack(path)?;
            return Ok(false);
        };
        // A call and its return may be lifted as one step, which leaves a return address just below.
        let word = i64::from(self.values.pointer_width / 8);
        if reach < before.min(after) - red_zone - word
            || after > self.entry.passing.stack_end.max(self.entry.passing.popped) as i64
        {
            self.require(path, Term::FALSE, Obligation::Access);
            return Ok(false);
        }
        self.machine_frame()?.occupy(after.min(reach)..0);
        let lowest = reach.min(before - red_zone);
        if lowest < after - red_zone {
            let freed = Span::new(lowest..after - red_zone, Piece::Junk);
            self.memory.put(&mut self.values, Side::Machine, &mut path.state.memory, ObjectId::STACK, &[freed]);
        }
        Ok(true)
    }

    fn irregular_stack(&mut self, path: &Path) -> Outcome<()> {
        let abi = self.context.machine()?.abi();
        let pointer = path.state.get(abi.stack_pointer).map(|pointer| pointer.term);
        match pointer.and_then(|pointer| self.realignment(pointer)) {
            Some(align) => self.obligations.miss(MissingHint::Align(align)),
            None => self.refuse(path, "a stack pointer that is not a constant distance from its first value"),
        }
        Ok(())
    }

    /// The alignment that an address would have to be known modulo, to be a constant offset in the stack.
    pub fn realignment(&self, address: Term) -> Option<u64> {
        let known = 1
            << (fixed_stack_bits(self.context.machine().ok()?.abi(), self.hints().any_stack)
                + self.hints().stack_case.0);
        let zeros = |align: &u64| {
            self.summands(address).into_iter().any(|term| {
                let (terms, node) = (self.terms(), self.terms().node(term));
                let from_stack = || terms.dag().cone([term]).contains(&terms.node(self.in_stack(0)).arg(0));
                node.op == Op::Concat && terms.value(terms.extract(term, 0, align.ilog2())) == Some(0) && from_stack()
            })
        };
        (0..=MAX_STACK_ALIGN.ilog2()).rev().map(|bits| 1 << bits).filter(|&align| align > known).find(zeros)
    }
}
