//! The summary of a finished run, and its use at a call.
//!
//! Soundness: a summary holds all that either side of the run may access. Its theorem assumes that the footprints are
//! apart where one is written, which is a goal at the call, as is that each lies within the object that it is taken
//! from. That a pointer is valid is no premise: the callee's source follows it, or else its binary leaves it alone.
//!
//! A static that only callees touch is left out of the run: each call keeps it corresponding, and nothing else changes
//! it. A callee that roams is treated like the outside. Its theorem covers pointers to all that the outside can know,
//! and to what the sources can store in memory, so an argument must not be the only way to a static that it names.

use std::sync::Arc;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{GlobalId, ShapeKind, Signature, Term};

use super::{CallEffects, Executor, Intent, Operand, PassedRange, Path, State};
use crate::memory::{Alternatives, Content, Piece, Provenance, ResolvedAddress, Span, Value, encloses};
use crate::program::Outcome;
use crate::{
    Assumption, Cause, Footprint, GlobalUse, Inconclusive, ObjectId, ObjectInfo, ObjectKind, Obligation, Root, Side,
    Summary,
};

/// The offsets within which a footprint must lie.
const FOOTPRINT_LIMIT: std::ops::Range<i64> = -(1 << 29)..1 << 29;

/// A footprint at a call.
struct Lent<'f> {
    footprint: &'f Footprint,
    alternatives: Alternatives,
    length: Term,
}

/// A proved function at a call.
pub(super) struct Callee<'c> {
    pub name: &'c Arc<str>,
    pub signature: &'c Signature,
}

fn global_of(info: &ObjectInfo) -> Option<GlobalId> {
    match (info.kind, &info.key.root) {
        (ObjectKind::Variable, Root::Global(global) | Root::Flag(global, _)) => Some(*global),
        _ => None,
    }
}

impl Executor<'_> {
    /// Whether nothing can reach a global but the code that names it, and those that this passes it to.
    fn is_private(&self, global: GlobalId) -> Outcome<bool> {
        Ok(!self.context.global(global)?.escapes)
    }

    /// The statics that the run has touched, and has left out of its calls.
    pub(super) fn unshared_statics(&self) -> impl Iterator<Item = GlobalId> {
        let hints = self.hints();
        self.objects().iter().filter(|info| info.is_touched()).filter_map(global_of).filter(move |global| {
            self.is_private(*global) == Ok(true)
                && !hints.shared_statics.contains(global)
                && hints.summaries.values().any(|summary| summary.globals.contains_key(global))
        })
    }

    /// The objects of a summary's globals, with their uses.
    fn lend_globals(&mut self, summary: &Summary) -> Outcome<Vec<(ObjectId, GlobalUse)>> {
        let mut globals = Vec::new();
        for (&global, used) in &summary.globals {
            if self.is_private(global)? && !self.hints().shared_statics.contains(&global) {
                continue;
            }
            let flags = self.context.parts(global).iter().filter(|part| part.flag_for.is_some());
            for root in flags.map(|part| Root::Flag(global, part.offset)).chain([Root::Global(global)]) {
                let object = self.object(&root.into())?;
                let (span, is_reshaped) = (&self.memory[object].span, !self.context.parts(global).is_empty());
                let whole = |is_used: bool| is_used.then(|| span.clone()).into_iter().collect();
                let used = match is_reshaped {
                    true => GlobalUse { accessed: whole(true), written: whole(used.writes()) },
                    false => used.clone(),
                };
                if used
                    .accessed
                    .ranges()
                    .iter()
                    .chain(used.written.ranges())
                    .any(|it| it.is_empty() || !encloses(span, it))
                {
                    return Err(Inconclusive::invalid("a footprint that no proof has"));
                }
                for (offsets, write) in [(&used.accessed, false), (&used.written, true)] {
                    for range in offsets.ranges() {
                        self.memory.note_access(Side::Source, object, range, write);
                        self.aliasing.note_access(Side::Source, object, range, 0, write);
                    }
                }
                globals.push((object, used));
            }
        }
        Ok(globals)
    }

    /// Refuses the arguments that the theorem of a callee that roams does not cover.
    fn check_roaming(&self, summary: &Summary, callee: &Callee, arguments: &[Operand]) -> Outcome<()> {
        for (argument, shape) in arguments.iter().zip(&callee.signature.parameters) {
            let (Operand::Scalar(pointer), ShapeKind::Pointer(_)) = (argument, &shape.kind) else { continue };
            for info in self.members(pointer.provenance).iter().map(|object| &self.memory[object]) {
                let named = global_of(info).filter(|global| summary.globals.contains_key(global));
                if info.kind == ObjectKind::Unknown || named.is_some_and(|global| self.is_private(global) != Ok(false))
                {
                    return Err(self.reason(Cause::Unproved(Obligation::Precondition(callee.name.clone()))));
                }
            }
        }
        Ok(())
    }

    /// Lets a proved callee see and change its footprint in the source.
    pub(super) fn proved_call_effects(
        &mut self,
        path: &mut Path,
        summary: &Summary,
        callee: &Callee,
        arguments: Vec<Operand>,
    ) -> Outcome<CallEffects> {
        self.aliasing.note_change(Side::Source);
        if summary.roams {
            self.check_roaming(summary, callee, &arguments)?;
        }
        let (globals, callee) = (self.lend_globals(summary)?, callee.name);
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
            if let Some(after) = range.after {
                self.put_passed(Side::Source, &mut path.state, &lent.alternatives, after);
            }
        }
        (effects.globals, effects.passed_ranges) = (globals, ranges);
        self.renew_globals(Side::Source, &mut path.state, &effects);
        self.check_placement(&self.members(path.state.escaped))?;
        Ok(effects)
    }

    /// Writes what a callee leaves in a part of a range.
    pub(super) fn put_passed(&mut self, side: Side, state: &mut State, range: &[ResolvedAddress], after: Span) {
        let moved = |at: &ResolvedAddress| ResolvedAddress {
            offset: self.terms().offset(at.offset, after.start.into()),
            ..at.clone()
        };
        let written: Alternatives = range.iter().map(moved).collect();
        let content = Content::Spans([after.moved(-after.start)].into_iter().collect());
        let length = self.values.word(after.end - after.start);
        self.memory.deliver(&mut self.values, side, &mut state.memory, &written, &content, length);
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
        let mut reach = reach.ok_or_else(|| self.reason(Cause::Unproved(unmet.clone())))?;
        self.confine(path, &mut reach.alternatives, length)?;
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
        let is_common = |at: &ResolvedAddress| {
            let info = &self.memory[at.object];
            !info.invented && matches!(info.kind, ObjectKind::Variable | ObjectKind::Outside)
        };
        let common = reach.alternatives.iter().all(is_common).then(|| reach.alternatives.clone());
        let name = format!("the target of argument {} of {callee}", footprint.parameter + 1).into();
        Ok((
            Lent { footprint, alternatives: reach.alternatives, length },
            PassedRange { name, address, common, before, after },
        ))
    }

    /// Shows that a footprint meets no other part of its summary, unless both are only read.
    fn keep_apart(
        &mut self,
        path: &Path,
        new: &Lent,
        earlier: &[Lent],
        globals: &[(ObjectId, GlobalUse)],
        callee: &Arc<str>,
    ) {
        let (terms, writes) = (self.terms(), !new.footprint.written.is_empty());
        let mut clashes = Vec::new();
        for at in &new.alternatives {
            let shared = globals.iter().any(|(object, used)| *object == at.object && (used.writes() || writes));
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
    pub fn summary(&self) -> Option<Summary> {
        if self.entry.signature.named.is_some() || self.set_up.has_stored() {
            return None;
        }
        let mut summary = Summary {
            open: self.entry.is_open,
            clobbers: self.machine_frame.as_ref()?.assigned().collect(),
            any_stack: self.hints().any_stack,
            ..Summary::default()
        };
        for callee in self.hints().summaries.values() {
            callee.globals.iter().for_each(|(&global, used)| summary.globals.entry(global).or_default().absorb(used));
            summary.roams |= callee.roams;
        }
        // An inner call that roams has no footprints, and the summary must come out as the one that it took.
        let mut roams = self.hints().summaries.get(&self.function()).is_some_and(|own| own.roams);
        for (object, info) in (0..).map(ObjectId).zip(self.objects()).filter(|(_, info)| info.is_touched()) {
            let [accessed, written] = self.aliasing.extents(&self.memory, object);
            match (global_of(info), info.kind, &info.key.root) {
                _ if !info.devices.is_empty() => return None,
                (Some(global), ..) => {
                    summary.globals.entry(global).or_default().absorb(&self.aliasing.use_of(object, &info.span));
                }
                (_, ObjectKind::Outside, &Root::Parameter(parameter))
                    if info.key.path.is_empty()
                        && self.targets(object).is_empty()
                        && !self.is_shared(object)
                        && !accessed.is_empty()
                        && encloses(&FOOTPRINT_LIMIT, &accessed) =>
                {
                    let pointee_type = self.aliasing.type_of(&self.memory, object).map(|(id, _)| id);
                    summary.footprints.push(Footprint { parameter, accessed, written, pointee_type });
                }
                (_, ObjectKind::Outside, _) => roams = true,
                _ => {}
            }
        }
        if roams {
            (summary.roams, summary.footprints) = (true, Vec::new());
        }
        summary.open |= summary.roams;
        (!roams || !self.assumptions().iter().any(Assumption::is_pair)).then_some(summary)
    }
}
