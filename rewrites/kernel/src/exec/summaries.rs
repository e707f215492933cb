//! The summary of a finished run, and its use at a call.
//!
//! Soundness: a summary holds all that either side of the run may access. Its theorem assumes that the footprints are
//! apart where one is written, which is a goal at the call, as is that each lies within the object that it is taken
//! from. That a pointer is valid is no premise: the callee's source follows it, or else its binary leaves it alone.

use std::sync::Arc;

use iotsv_iots::Term;
use iotsv_iots::term::ARRAY;

use super::{CallEffects, Executor, Intent, Operand, PassedRange, Path};
use crate::memory::{Alternatives, Content, Piece, Provenance, ResolvedAddress, Span, Value, encloses, hull};
use crate::program::Outcome;
use crate::{Cause, Footprint, Inconclusive, ObjectId, ObjectKind, Obligation, Root, Side, Summary};

/// The offsets within which a footprint must lie.
const FOOTPRINT_LIMIT: std::ops::Range<i64> = -(1 << 29)..1 << 29;

/// A footprint at a call.
struct Lent<'f> {
    footprint: &'f Footprint,
    alternatives: Alternatives,
    length: Term,
}

impl Executor<'_> {
    /// The objects of a summary's globals, and whether it may write them.
    fn lend_globals(&mut self, summary: &Summary) -> Outcome<Vec<(ObjectId, bool)>> {
        let mut globals = Vec::new();
        for &(global, written) in &summary.globals {
            let flags = self.context.parts(global).iter().filter(|part| part.flag_for.is_some());
            for root in flags.map(|part| Root::Flag(global, part.offset)).chain([Root::Global(global)]) {
                let object = self.object(&root.into())?;
                let span = self.memory[object].span.clone();
                self.memory.note_access(Side::Source, object, &span, written);
                self.aliasing.note_access(Side::Source, object, &span, 0, written);
                globals.push((object, written));
            }
        }
        Ok(globals)
    }

    /// Lets a proved callee see and change its footprint in the source.
    pub(super) fn proved_call_effects(
        &mut self,
        path: &mut Path,
        summary: &Summary,
        callee: &Arc<str>,
        arguments: Vec<Operand>,
    ) -> Outcome<CallEffects> {
        let globals = self.lend_globals(summary)?;
        let (mut lent, mut ranges) = (Vec::new(), Vec::new());
        for footprint in &summary.footprints {
            let Some(&Operand::Scalar(pointer)) = arguments.get(footprint.parameter as usize) else {
                return Err(Inconclusive::invalid("a summary for another signature"));
            };
            if self.terms().value(pointer.term) != Some(0) {
                let (next, range) = self.lend(path, pointer, footprint, callee)?;
                self.keep_apart(path, &next, &lent, &globals, callee);
                lent.push(next);
                ranges.push(range);
            }
        }
        if summary.open {
            let effects = self.open_call_effects(path, arguments);
            return self.check_placement(&self.members(path.state.escaped)).map(|()| effects);
        }
        let mut effects = self.call_effects(&path.state, arguments);
        effects.arguments.iter().for_each(|argument| self.expose_operand(argument, &mut path.state));
        globals.iter().for_each(|&(object, _)| self.expose_contents(object, &mut path.state));
        for (lent, range) in lent.iter().zip(&ranges) {
            self.expose_operand(&Operand::Aggregate(range.before.clone()), &mut path.state);
            let Some(after) = range.after else { continue };
            let moved = |at: &ResolvedAddress| ResolvedAddress {
                offset: self.terms().offset(at.offset, after.start.into()),
                ..at.clone()
            };
            let written: Alternatives = lent.alternatives.iter().map(moved).collect();
            let content = Content::Spans([after.moved(-after.start)].into_iter().collect());
            let length = self.values.word(after.end - after.start);
            self.memory.deliver(&mut self.values, Side::Source, &mut path.state.memory, &written, &content, length);
        }
        (effects.globals, effects.passed_ranges) = (globals, ranges);
        self.renew_globals(Side::Source, &mut path.state, &effects);
        self.check_placement(&self.members(path.state.escaped))?;
        Ok(effects)
    }

    /// Finds a footprint in the source's memory. What would be undefined in an access is here a goal.
    fn lend<'f>(
        &mut self,
        path: &Path,
        pointer: Value,
        footprint: &'f Footprint,
        callee: &Arc<str>,
    ) -> Outcome<(Lent<'f>, PassedRange)> {
        let (Footprint { accessed, written, .. }, unmet) = (footprint, Obligation::Precondition(callee.clone()));
        if !encloses(&FOOTPRINT_LIMIT, accessed)
            || accessed.is_empty()
            || !(written.is_empty() || encloses(accessed, written))
        {
            return Err(Inconclusive::invalid("a footprint that no proof has"));
        }
        self.determinate(path, pointer);
        let (address, size) = (self.terms().offset(pointer.term, accessed.start.into()), accessed.end - accessed.start);
        let length = self.values.word(size);
        let reach = self.resolve(path, Value { term: address, ..pointer }, length)?;
        let reach = reach.ok_or_else(|| self.reason(Cause::Unproved(unmet.clone())))?;
        self.require(path, self.terms().not(self.terms().or(reach.stray, reach.low)), unmet.clone());
        for at in &reach.alternatives {
            let (info, exact) = (&self.memory[at.object], self.values.exact(at.offset, length));
            if info.is_device(exact.as_ref().unwrap_or(&at.window))
                || (!written.is_empty() && info.kind == ObjectKind::Constant)
            {
                self.require(path, self.terms().not(at.when), unmet.clone());
            }
            let whole = footprint.pointee_type.and_then(|id| self.map().source.shape_of(id)).map(|shape| {
                self.values.exact(
                    self.terms().offset(at.offset, (-accessed.start).into()),
                    self.values.word(shape.size as i64),
                )
            });
            self.aliasing.note_view(at.object, footprint.pointee_type, whole.unwrap_or(exact));
            self.note_access(Side::Source, path, at, length, Intent::by_callee(!written.is_empty()));
        }
        let content =
            self.memory.fetch(&mut self.values, Side::Source, &path.state.memory, &reach.alternatives, length);
        let content = content.ok_or_else(|| self.reason(Cause::Unproved(unmet)))?;
        let before = self.memory.as_spans(&mut self.values, Side::Source, content, size);
        let after = (!written.is_empty()).then(|| {
            Span::new(written.clone(), Piece::array(self.values.fresh(ARRAY), Provenance::UNKNOWN))
                .moved(-accessed.start)
        });
        let name = format!("the target of argument {} of {callee}", footprint.parameter + 1).into();
        Ok((Lent { footprint, alternatives: reach.alternatives, length }, PassedRange { name, address, before, after }))
    }

    /// Shows that a footprint meets no other part of its summary, unless both are only read.
    fn keep_apart(
        &mut self,
        path: &Path,
        new: &Lent,
        earlier: &[Lent],
        globals: &[(ObjectId, bool)],
        callee: &Arc<str>,
    ) {
        let (terms, writes) = (self.terms(), !new.footprint.written.is_empty());
        let mut clashes = Vec::new();
        for at in &new.alternatives {
            let shared = globals.iter().any(|&(object, written)| object == at.object && (written || writes));
            clashes.extend(shared.then_some(at.when));
            for other in earlier.iter().filter(|other| writes || !other.footprint.written.is_empty()) {
                for twin in other.alternatives.iter().filter(|twin| twin.object == at.object) {
                    let meet = self.values.meet((at.offset, new.length), (twin.offset, other.length));
                    clashes.push(terms.all([at.when, twin.when, meet]));
                }
            }
        }
        self.require(path, terms.not(terms.any(clashes)), Obligation::Precondition(callee.clone()));
    }

    /// The summary of a finished run, if one can stand for it.
    pub(crate) fn summary(&self) -> Option<Summary> {
        let mut summary = Summary {
            open: self.entry.is_open,
            clobbers: self.machine_frame.as_ref()?.assigned().collect(),
            any_stack: self.hints().any_stack,
            ..Summary::default()
        };
        for (object, info) in (0..).map(ObjectId).zip(self.objects()).filter(|(_, info)| info.is_touched()) {
            let [accessed, written] = [&info.accessed, &info.written].map(|sides| hull(&sides[0], &sides[1]));
            match (info.kind, &info.key.root) {
                _ if !info.devices.is_empty() => return None,
                (ObjectKind::Variable, Root::Global(global) | Root::Flag(global, _)) => {
                    summary.globals.push((*global, !written.is_empty()));
                }
                (ObjectKind::Outside, &Root::Parameter(parameter))
                    if info.key.path.is_empty()
                        && self.targets(object).is_empty()
                        && !self.is_shared(object)
                        && encloses(&FOOTPRINT_LIMIT, &accessed) =>
                {
                    let pointee_type = self.aliasing.type_of(&self.memory, object).map(|(id, _)| id);
                    summary.footprints.push(Footprint { parameter, accessed, written, pointee_type });
                }
                (ObjectKind::Outside, _) => return None,
                _ => {}
            }
        }
        summary.globals.sort_unstable_by_key(|&(global, written)| (global, !written));
        summary.globals.dedup_by_key(|&mut (global, _)| global);
        Some(summary)
    }
}
