//! The calls of a walk.
//!
//! Soundness: a call uses a summary whose context holds its arguments and all the indeterminate bytes that they can
//! reach. The caller then forgets all that the callee may write. An outside function may write anything.

use iotsv_iots::{CallResult, Exit, FunctionId, Hazard, Heap, Linkage, Op, ShapeKind, Term};

use super::accesses::keeper;
use super::bound::Bound;
use super::span::Span;
use super::state::{Slot, Unset};
use super::summary::{CallSite, Context, Demand, Extent, Summary};
use super::values::Base;
use super::walk::{Note, Walk};
use crate::program::Outcome;

impl Walk<'_, '_> {
    /// `None` if the call never returns.
    pub(super) fn call(&mut self, exit: &Exit) -> Outcome<Option<()>> {
        let Exit::Call { callee, signature, arguments, result, .. } = exit else { return Ok(None) };
        let Op::Function(id) = self.flow.system.terms[*callee].op else {
            return Err(self.refusal("a call through a pointer"));
        };
        let (declared, buffer) = (
            &self.survey.map.source.functions()[id as usize],
            match *result {
                CallResult::Buffer(buffer) => Some(buffer),
                _ => None,
            },
        );
        let arguments: Vec<Term> = arguments.iter().chain(&buffer).map(|&it| self.eval(it)).collect();
        let (mut bound, mut base) = (None, Base::Unknown);
        if declared.heap == Some(Heap::Releases) {
            return Err(self.refusal("the end of a block of the heap"));
        } else if declared.linkage == Linkage::Outside {
            self.open_memory();
            // The outside may know a local, and give it back.
            if let Some(ShapeKind::Pointer(pointer)) = signature.result.as_ref().map(|shape| &shape.kind)
                && pointer.targets.is_empty()
                && self.flow.system.locals.is_empty()
            {
                base = Base::Stored(super::aligned_bits(self.survey.map.source, pointer));
                self.rely_on(crate::Assumption::OutsidePointers);
            }
        } else {
            let Some(returned) = self.call_own(FunctionId(id), &arguments, *result)? else { return Ok(None) };
            bound = returned;
        }
        if let CallResult::Scalar(var) = *result {
            let width = self.flow.system.variables[var.index()].width;
            let value = self.values.fresh(width, bound.unwrap_or(Bound::any(width)), base);
            self.write(var, value);
        }
        Ok(Some(()))
    }

    /// Gives the bound of the result, if the callee returns.
    fn call_own(
        &mut self,
        callee: FunctionId,
        arguments: &[Term],
        result: CallResult,
    ) -> Outcome<Option<Option<Bound>>> {
        let system = self.survey.flow(callee)?.system.clone();
        let shapes = super::passed(&self.survey.map.source.functions()[callee.index()])?;
        let (own, theirs) = (
            |var: iotsv_iots::Var| self.flow.system.variables[var.index()].width,
            |var: &iotsv_iots::Var| system.variables[var.index()].width,
        );
        let widths = system.parameters.iter().chain(&system.result).map(theirs).take(shapes.len());
        let gives = !matches!(result, CallResult::Scalar(var) if system.result.as_ref().map(theirs) != Some(own(var)));
        if !gives || !arguments.iter().map(|&it| self.values.width(it)).eq(widths) {
            return Err(self.refusal("a call with types that do not fit"));
        }
        let (mut context, mut extents) = (Context { arguments: Vec::new(), unset: Unset::new() }, Vec::new());
        for ((index, &argument), shape) in (0..).zip(arguments).zip(shapes) {
            let (at, width) = (self.extent(argument), self.values.width(argument));
            let Some(bound) = self.values.bound(argument) else { return Ok(None) };
            context.arguments.push(bound);
            extents.push(at);
            let seen = self.state.unset.iter().filter(|(base, _)| at.base == Base::Unknown || *base == keeper(at.base));
            for (base, span) in seen.filter(|_| super::is_address(shape) && bound.span != Span::new(0, 0, width)) {
                let moved = at
                    .offsets
                    .value()
                    .filter(|_| *base == at.base)
                    .and_then(|it| span.moved(-it).common(Span::EVERYWHERE));
                context.unset.push((Base::Parameter(index), moved.unwrap_or(Span::EVERYWHERE)));
            }
        }
        context.unset.extend(self.state.unset.iter().filter(|(base, _)| *base == Base::Unknown));
        context.unset.sort_unstable();
        context.unset.dedup();
        let (index, summary) = self.survey.summary(callee, context)?;
        self.demand_restricted(&summary, &system.restrict_parameters, &extents);
        self.apply(&summary, &extents);
        self.notes.push(Note::Called(CallSite {
            summary: index,
            arguments: extents,
            has_stored: self.state.has_stored,
        }));
        let Some(returned) = &summary.returns else { return Ok(None) };
        self.state.has_stored |= returned.has_stored;
        for ((index, &argument), _) in (0..).zip(arguments).zip(&returned.not_null).filter(|(_, not_null)| **not_null) {
            let (root, width) = (self.values.split(argument).0, self.values.width(argument));
            // A null pointer that was moved is one still, where the callee follows it.
            let is_followed = summary.nulls.iter().any(|(_, at)| at.base == Base::Parameter(index));
            if self.values.base(root) != Base::Unknown && (root == argument || is_followed) {
                let zero = self.values.constant(0, width);
                let is_null = self.values.make(Op::Eq, 1, &[root, zero]);
                let not_null = self.values.not(is_null);
                let Some(()) = self.assume(not_null) else { return Ok(None) };
            }
        }
        Ok(Some(returned.result))
    }

    /// Bytes that a callee touches, as the caller sees them.
    fn seen_here(&self, base: Base, offsets: Span, arguments: &[Extent]) -> Extent {
        let (base, offsets) = match base {
            Base::Parameter(index) => (arguments[index as usize].base, arguments[index as usize].offsets.plus(offsets)),
            Base::Stored(_) if self.state.has_stored => (Base::Unknown, offsets),
            _ => (base, offsets),
        };
        Extent { base, offsets, zeros: 0 }
    }

    /// What is written, and reached through a `restrict` parameter, must not be reached in any other way.
    fn demand_restricted(&mut self, summary: &Summary, restricted: &[u32], arguments: &[Extent]) {
        let is_restricted = |base: Base| matches!(base, Base::Parameter(index) if restricted.contains(&index));
        for (&(writes, base), &offsets) in summary.touched.iter().filter(|((_, base), _)| is_restricted(*base)) {
            // An outside function touches everything in a summary, and is taken to keep to the rule.
            let others = summary
                .touched
                .iter()
                .filter(|&(&(too, other), &span)| (writes || too) && other != base && span != Span::EVERYWHERE);
            for (&(_, other), &theirs) in others {
                let demand =
                    Demand::Apart(self.seen_here(base, offsets, arguments), self.seen_here(other, theirs, arguments));
                self.demand(Hazard::Restrict, demand);
            }
        }
    }

    /// Does to memory what a callee may do.
    fn apply(&mut self, summary: &Summary, arguments: &[Extent]) {
        let (mut written, mut is_any_reachable) = (Vec::new(), false);
        for (&(write, base), &offsets) in &summary.touched {
            let bytes = self.seen_here(base, offsets, arguments);
            match base {
                Base::Global(id) if self.survey.is_only_named(id) => written.extend(write.then_some(base)),
                _ if write => self.overwrite(bytes, None, 0),
                _ => {}
            }
            is_any_reachable |= write && bytes.base == Base::Unknown;
            self.touch(write, bytes.base, bytes.offsets);
        }
        let is_written = |address| written.binary_search(&self.values.base(address)).is_ok();
        self.state.slots.retain(|slot, _| !matches!(slot, Slot::Cell(cell) if is_written(cell.address)));
        if summary.touched.keys().any(|&(write, _)| write) {
            self.change_memory();
        }
        if summary.spoils {
            let everywhere = |base| Extent { base, offsets: Span::EVERYWHERE, zeros: 0 };
            let others = if is_any_reachable { Base::Unknown } else { Base::Stored(0) };
            let targets = (0..)
                .zip(arguments)
                .filter(|&(index, _)| summary.touched.contains_key(&(true, Base::Parameter(index))));
            targets.map(|(_, at)| at.base).chain([others]).for_each(|base| self.spoil(everywhere(base)));
        } else if let Some(returned) = &summary.returns {
            for (index, at) in
                (0..).zip(arguments).filter(|(index, _)| summary.touched.contains_key(&(true, Base::Parameter(*index))))
            {
                let Some(offset) = at.offsets.value().filter(|_| keeper(at.base) != Base::Unknown) else { continue };
                // Only those bytes stay indeterminate that the callee may have left so.
                let left = returned.unset.iter().filter(|(base, _)| *base == Base::Parameter(index));
                let (own, mut rest): (Unset, Unset) = self.state.unset.iter().partition(|(base, _)| *base == at.base);
                rest.extend(left.flat_map(|(_, left)| {
                    own.iter().filter_map(|(base, span)| Some((*base, span.common(left.moved(offset))?)))
                }));
                rest.sort_unstable();
                self.state.unset = rest;
            }
        }
    }
}
