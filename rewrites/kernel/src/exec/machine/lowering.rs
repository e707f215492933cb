//! A stack pointer that is lowered once by an amount that is not constant, for an array of variable length.
//!
//! The frame then has two parts. Addresses in the lower count from a second symbol, which stands for the first stack
//! pointer less that amount, and their offsets in the stack's object are [`GAP`] further down.
//!
//! Soundness: the symbol is fresh, and is tied to the amount once, in the first segment and under a guard that does not
//! mention it. So every run gives it a value. While the stack pointer is in the lower part, goals keep each access to the
//! upper part at or above a boundary, and each to the lower part below it, so no byte has two offsets. What the other part
//! held below the boundary is forgotten whenever the stack pointer changes parts. An array that a callee sees must fit
//! below the boundary at its true length, since C lets nobody touch the offsets beyond that.

use std::ops::Range;

use iotsv_iots::{Term, Var};

use crate::exec::{Executor, Intent, Path, UseKind};
use crate::memory::{Piece, ResolvedAddress, Span, Value, Values};
use crate::program::Outcome;
use crate::{Assumption, ObjectId, ObjectInfo, Obligation, Root, Side};

pub(super) const GAP: i64 = 1 << 24;

/// The distances from its symbol that the lower part may have. The upper one starts at the first of them.
pub(super) const PART: Range<i64> = -GAP / 4..GAP / 4;

pub(super) fn is_lower(offset: i64) -> bool {
    offset < -GAP / 2
}

#[derive(Clone, Copy)]
pub(super) struct Lowering {
    pub pointer: Term,
    /// The lowest distance from it that has been taken to be an address.
    pub lowest: i64,
    split: Option<Split>,
}

/// Where the parts meet, by offsets of the upper one.
#[derive(Clone, Copy)]
struct Split {
    /// The stack pointer before it was lowered.
    top: i64,
    /// Above that if the room for arguments has moved down with it.
    boundary: i64,
}

impl Lowering {
    pub fn new(values: &mut Values, stack: Term) -> Lowering {
        let aligned = values.terms.node(stack);
        let high = values.fresh(values.terms.width(aligned.arg(0)));
        Lowering { pointer: values.terms.concat(high, aligned.arg(1)), lowest: 0, split: None }
    }
}

impl Executor<'_> {
    fn lowering(&self) -> Option<Lowering> {
        self.machine_frame.as_ref()?.lowering
    }

    /// Once the stack pointer has been lowered: the symbol in its addresses, and the offset at which the room starts.
    pub fn lowered(&self) -> Option<(Term, i64)> {
        let lowering = self.lowering()?;
        Some((self.terms().node(lowering.pointer).arg(0), lowering.split?.boundary - GAP))
    }

    /// An address as the stack's object sees it in a window.
    pub(super) fn stack_address(&self, address: Term, window: &Range<i64>) -> Term {
        let Some(lowering) = self.lowering().filter(|_| is_lower(window.start)) else { return address };
        let (terms, stack) = (self.terms(), self.memory[ObjectId::STACK].base);
        terms.add(terms.sub(address, lowering.pointer), terms.offset(stack, (-GAP).into()))
    }

    /// The offsets of the stack pointer before and after an instruction, unless it is irregular.
    pub(super) fn follow_stack_pointer(&mut self, path: &mut Path, before: Option<i64>) -> Outcome<Option<(i64, i64)>> {
        if let (Some(top), None) = (before, self.stack_pointer(&path.state)?) {
            self.lower(path, top)?;
        }
        let Some(after) = self.stack_pointer(&path.state)? else { return Ok(None) };
        let Some(lowering) = self.lowering() else { return Ok(before.map(|before| (before, after))) };
        let forgotten = match (before, lowering.split) {
            (_, split) if is_lower(after) && split.is_none_or(|split| after + GAP > split.top) => return Ok(None),
            (Some(before), Some(split)) if is_lower(after) && !is_lower(before) => PART.start..split.boundary,
            (Some(before), _) => return Ok(Some((before, after))),
            // Paths have joined of which only some had lowered it.
            (None, Some(split)) if !is_lower(after) => PART.start - GAP..split.boundary,
            (None, _) => return Ok(None),
        };
        let junk = [Span::new(forgotten, Piece::Junk)];
        self.memory.put(&mut self.values, Side::Machine, &mut path.state.memory, ObjectId::STACK, &junk);
        Ok(Some((before.unwrap_or(after), after)))
    }

    /// Takes a stack pointer that has left a constant offset to be lowered from there, if that is allowed.
    fn lower(&mut self, path: &mut Path, top: i64) -> Outcome<()> {
        let pointer = path.state.get(self.context.machine()?.abi().stack_pointer).map(|pointer| pointer.term);
        let is_first = |lowering: &Lowering| lowering.split.is_none() && self.obligations.is_first_segment();
        let (Some(lowering), Some(pointer)) = (self.lowering().filter(is_first), pointer) else { return Ok(()) };
        let (terms, guard, symbol) = (self.terms(), self.guard(path), self.terms().node(lowering.pointer));
        let amount = terms.sub(self.in_stack(top), pointer);
        if self.realignment(pointer).is_some() || terms.dag().cone([guard, amount]).contains(&symbol.arg(0)) {
            return Ok(());
        }
        let is_aligned = terms.is_zero(terms.extract(amount, 0, terms.width(symbol.arg(1))));
        let fits = terms.and(is_aligned, terms.ult(amount, self.values.word(PART.end)));
        let tied = terms.eq(lowering.pointer, terms.sub(self.in_stack(0), amount));
        let fact = terms.implies(terms.and(guard, fits), tied);
        self.require(path, fits, Obligation::Convention("the room for an array of variable length".into()));
        self.obligations.assume_always(Assumption::EnoughStack, fact);

        for var in path.state.frames[0].occupied().into_iter().map(|index| Var(index as u32)) {
            let word = path.state.get(var).filter(|value| self.terms().width(value.term) == self.values.pointer_width);
            if let Some(distance) = word.and_then(|value| self.offset_value(self.terms().sub(value.term, pointer))) {
                let address = self.terms().offset(lowering.pointer, i128::from(top) + i128::from(distance));
                path.state.set(var, Some(Value::machine(address)));
            }
        }
        let locals = self.hints().placed.iter().filter(|(key, _)| matches!(key.root, Root::Local(..)));
        let placed = locals.filter(|&(_, &offset)| is_lower(offset)).map(|(_, offset)| offset + GAP);
        let split = Some(Split { top, boundary: placed.fold(top, i64::max).min(0).max(top) });
        self.machine_frame()?.lowering = Some(Lowering { split, ..lowering });
        Ok(())
    }

    /// Requires that an access to the stack keeps to its side of the boundary.
    pub(super) fn mind_boundary(
        &mut self,
        path: &Path,
        at: &ResolvedAddress,
        length: Term,
        intent: Intent,
    ) -> Outcome<()> {
        let Some(lowering) = self.lowering() else { return Ok(()) };
        let (is_sound, terms) = (self.machine_frame()?.has_offsets(&at.window), self.terms());
        let is_above = self.stack_pointer(&path.state)?.is_some_and(|pointer| !is_lower(pointer));
        let claim = match lowering.split {
            _ if !is_sound => Term::FALSE,
            split if !is_lower(at.window.start) => {
                if is_above || split.is_some_and(|split| split.boundary <= at.window.start) {
                    Term::TRUE
                } else {
                    Term::FALSE
                }
            }
            Some(split) if at.window.end + GAP <= split.boundary => Term::TRUE,
            Some(split) => {
                let is_whole = |info: &&ObjectInfo| {
                    let start = self.stack_offset(info.base);
                    intent.kind == UseKind::ByCallee
                        && start.is_some_and(|start| {
                            Some(start..start + info.span.end) == self.values.exact(at.offset, length)
                        })
                };
                let length = self.objects().iter().filter(is_whole).find_map(|info| info.length).unwrap_or(length);
                let end = terms.offset(terms.add(at.offset, length), (GAP - split.boundary).into());
                terms.sle(end, terms.sub(self.in_stack(0), lowering.pointer))
            }
            None => Term::FALSE,
        };
        let is_made = terms.and(at.when, terms.not(terms.is_zero(length)));
        self.require(path, terms.implies(is_made, claim), Obligation::Access);
        Ok(())
    }

    /// Whether the arguments of a call, which end at an offset, lie on the stack pointer's side of the boundary.
    pub(super) fn holds_arguments(&self, end: i64) -> bool {
        let lowering = self.lowering().filter(|_| is_lower(end));
        lowering.is_none_or(|lowering| lowering.split.is_some_and(|split| end + GAP <= split.boundary))
    }
}
