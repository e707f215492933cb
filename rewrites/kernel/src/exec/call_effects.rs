//! Memory at events: what the outside, or a proved callee, sees and may change.
//!
//! Soundness: all that the callee can read is first shown to correspond, so it does the same on both
//! sides, and all that it can write is replaced on both sides by the same unknown bytes. A proved
//! callee's assumptions about its pointers are goals at the call.

use std::sync::Arc;

use iotsv_iots::Term;
use iotsv_iots::term::ARRAY;

use super::contents::{Alternatives, Content, ResolvedAddress};
use super::{CallEffects, Executor, ObjectKind, Operand, Outcome, PassedRange, Path, State};
use crate::memory::{Block, EVERYWHERE, ObjectId, Piece, Provenance, Span, Spans, Value};
use crate::{Footprint, Inconclusive, Obligation, Root, Side, Summary};

impl Executor<'_> {
    fn provenance_of_spans<'s>(&mut self, spans: impl IntoIterator<Item = &'s Span>) -> Provenance {
        spans
            .into_iter()
            .fold(Provenance::NONE, |all, span| self.values.provenances.union(all, span.piece.provenance()))
    }

    /// Exposes the pointers that the source has stored in an object.
    pub(super) fn expose_contents(&mut self, object: ObjectId, state: &mut State) {
        let Some(block) = state.memory.get(object.index()) else { return };
        let provenance = self.provenance_of_spans(block.overlapping(&EVERYWHERE));
        self.objects[object.index()].held =
            self.values.provenances.union(self.objects[object.index()].held, provenance);
        // A static that the binary has dropped shows its pointers to nobody.
        let dropped = matches!(self.objects[object.index()].key.root, Root::Global(id) if self.objects[object.index()].invented && self.parts(id).is_empty());
        if !dropped {
            self.expose_provenance(provenance, state);
        }
    }

    pub(super) fn expose_operand(&mut self, operand: &Operand, state: &mut State) {
        let provenance = match operand {
            Operand::Scalar(value) => value.provenance,
            Operand::Aggregate(spans) => self.provenance_of_spans(spans),
        };
        self.expose_provenance(provenance, state);
    }

    pub(crate) fn reachable_dirty(&self, state: &State) -> Vec<ObjectId> {
        state
            .memory
            .occupied()
            .into_iter()
            .map(|index| ObjectId(index as u32))
            .filter(|&object| self.is_reachable(object))
            .collect()
    }

    fn call_effects(&mut self, state: &State, arguments: Vec<Operand>) -> CallEffects {
        let (before, epoch) = (state.clone(), self.values.fresh(32));
        CallEffects {
            before,
            epoch,
            open: false,
            globals: Vec::new(),
            passed_ranges: Vec::new(),
            arguments,
            result: None,
        }
    }

    /// Lets the outside see and change all that it can reach in the source.
    pub(super) fn open_call_effects(&mut self, path: &mut Path, arguments: Vec<Operand>) -> CallEffects {
        let mut call_effects = self.call_effects(&path.state, arguments);
        if self.sealed {
            return call_effects;
        }
        let state = &mut path.state;
        (call_effects.open, self.open) = (true, true);
        call_effects.arguments.iter().for_each(|argument| self.expose_operand(argument, state));
        self.reachable_dirty(state).into_iter().for_each(|object| self.expose_contents(object, state));
        let mut known = Provenance::NONE;
        while std::mem::replace(&mut known, state.escaped) != state.escaped {
            self.members(known).into_iter().for_each(|object| self.expose_contents(object, state));
        }
        for object in self.members(known) {
            let (info, block) = (self.objects[object.index()].clone(), self.block(Side::Source, state, object));
            let after = Span::new(info.span.clone(), self.foreign(object, call_effects.epoch));
            let (name, before) = (self.name(&info.key).into(), block.slice(self.terms(), &info.span));
            self.put(Side::Source, state, object, &[after]);
            call_effects.passed_ranges.push(PassedRange {
                name,
                address: info.base,
                before,
                after: Some(after),
                passed_on: false,
            });
        }
        self.renew_all(state, call_effects.epoch);
        call_effects
    }

    fn renew_all(&mut self, state: &mut State, epoch: Term) {
        self.reachable_dirty(state).into_iter().for_each(|object| state.memory.set(object.index(), None));
        (state.epoch, state.recent) = (epoch, [None; 2]);
    }

    fn renew_globals(&mut self, side: Side, state: &mut State, call_effects: &CallEffects) {
        for &(object, _) in call_effects.globals.iter().filter(|&&(_, written)| written && !call_effects.open) {
            let spans = self.untouched(side, object, call_effects.epoch).slice(self.terms(), &EVERYWHERE);
            let unknown = |span: &Span| Span { piece: span.piece.with_provenance(Provenance::UNKNOWN), ..*span };
            let spans: Spans = if side == Side::Source { spans.iter().map(unknown).collect() } else { spans };
            let mut block = Block::uniform(Piece::Junk);
            block.write(self.terms(), &spans);
            state.memory.set(object.index(), Some(block));
        }
    }

    /// Lets a proved callee see and change its footprint in the source.
    pub(super) fn proved_call_effects(
        &mut self,
        path: &mut Path,
        summary: &Summary,
        callee: &Arc<str>,
        arguments: Vec<Operand>,
    ) -> Outcome<CallEffects> {
        let mut globals = Vec::new();
        for &(global, written) in &summary.globals {
            let flags = self
                .parts(global)
                .iter()
                .filter(|part| part.flag_for.is_some())
                .map(|part| Root::Flag(global, part.offset));
            for root in flags.chain([Root::Global(global)]) {
                let object = self.object(&root.into())?;
                let info = &mut self.objects[object.index()];
                (info.named, info.touched, info.plain) = (true, true, info.span.clone());
                info.written[Side::Source as usize] =
                    if written { info.span.clone() } else { info.written[Side::Source as usize].clone() };
                globals.push((object, written));
            }
        }
        let (mut lent, mut passed_ranges): (Vec<(&Footprint, Alternatives)>, _) = (Vec::new(), Vec::new());
        for footprint in &summary.footprints {
            let Some(&Operand::Scalar(pointer)) = arguments.get(footprint.parameter as usize) else {
                return Err(Inconclusive::invalid("a summary for another signature"));
            };
            if self.terms().value(pointer.term) != Some(0) {
                let (alternatives, passed_range) = self.lend(path, pointer, footprint, callee)?;
                self.keep_apart(path, (footprint, &alternatives), &lent, &globals, callee);
                lent.push((footprint, alternatives));
                passed_ranges.push(passed_range);
            }
        }
        let mut call_effects = if summary.open {
            self.open_call_effects(path, arguments)
        } else {
            self.call_effects(&path.state, arguments)
        };
        if !summary.open {
            call_effects.arguments.iter().for_each(|argument| self.expose_operand(argument, &mut path.state));
            globals.iter().for_each(|&(object, _)| self.expose_contents(object, &mut path.state));
            for ((_, alternatives), passed_range) in lent.iter().zip(&passed_ranges) {
                self.expose_operand(&Operand::Aggregate(passed_range.before.clone()), &mut path.state);
                let Some(after) = passed_range.after else { continue };
                let alternatives: Alternatives = alternatives
                    .iter()
                    .map(|resolved| ResolvedAddress {
                        offset: self.terms().offset(resolved.offset, after.start.into()),
                        ..resolved.clone()
                    })
                    .collect();
                let length = self.values.word(after.end - after.start);
                let accesses = self.record.accesses.len();
                alternatives.iter().for_each(|resolved| self.access(Side::Source, path, resolved, length, true));
                self.record.accesses.truncate(accesses);
                self.deliver(
                    Side::Source,
                    &mut path.state,
                    &alternatives,
                    &Content::Spans([after.moved(-after.start)].into_iter().collect()),
                    length,
                );
            }
            (call_effects.globals, call_effects.passed_ranges) = (globals, passed_ranges);
            self.renew_globals(Side::Source, &mut path.state, &call_effects);
        }
        self.check_placement(&self.members(path.state.escaped))?;
        Ok(call_effects)
    }

    /// Shows that a pointer is as valid as a callee's proof assumed.
    fn lend(
        &mut self,
        path: &Path,
        pointer: Value,
        footprint: &Footprint,
        callee: &Arc<str>,
    ) -> Outcome<(Alternatives, PassedRange)> {
        let (hazards, accesses, length) =
            (self.record.hazards.len(), self.record.accesses.len(), self.values.word(footprint.size as i64));
        let passed_on = self.roots.get(&pointer.term).is_some_and(|&declared| footprint.size <= declared);
        self.dereference(path, pointer, footprint.size, footprint.align, false);
        let alternatives = self.range_alternatives(path, pointer, length, !footprint.written.is_empty())?;
        // What would be undefined in an access is here a condition of the callee's proof.
        for hazard in self.record.hazards.split_off(hazards) {
            self.record.fatal.remove(&(hazard.guard, hazard.count.term));
            if hazard.kind != iotsv_iots::Hazard::Null || !passed_on {
                self.require(path, self.terms().not(hazard.when), Obligation::Precondition(callee.clone()));
            }
        }
        let unproved = self.record.accesses.split_off(accesses).into_iter().filter(|_| !passed_on);
        self.record.accesses.extend(unproved.map(|access| super::MemoryAccess { side: Side::Machine, ..access }));
        let devices = alternatives.iter().any(|resolved| !self.objects[resolved.object.index()].devices.is_empty());
        let content = self.fetch(Side::Source, &path.state, &alternatives, length).filter(|_| !devices);
        let content =
            content.ok_or_else(|| self.reason(crate::Cause::Unproved(Obligation::Precondition(callee.clone()))))?;
        let before = self.as_spans(Side::Source, content, footprint.size as i64);
        let after = (!footprint.written.is_empty())
            .then(|| Span::new(footprint.written.clone(), Piece::array(self.values.fresh(ARRAY), Provenance::UNKNOWN)));
        let name = format!("the target of argument {} of {callee}", footprint.parameter + 1).into();
        Ok((alternatives, PassedRange { name, address: pointer.term, before, after, passed_on }))
    }

    /// Shows that a range meets no other part of a callee's footprint, unless both are only read.
    fn keep_apart(
        &mut self,
        path: &Path,
        (footprint, alternatives): (&Footprint, &Alternatives),
        lent: &[(&Footprint, Alternatives)],
        globals: &[(ObjectId, bool)],
        callee: &Arc<str>,
    ) {
        let (terms, writes) = (self.terms(), !footprint.written.is_empty());
        let mut clashes = Vec::new();
        for resolved in alternatives {
            let shared = globals.iter().any(|&(object, written)| object == resolved.object && (written || writes));
            clashes.extend(shared.then_some(resolved.when));
            for (other, others) in lent.iter().filter(|(other, _)| writes || !other.written.is_empty()) {
                for twin in others.iter().filter(|twin| twin.object == resolved.object) {
                    let ahead = |a: &ResolvedAddress, b: &ResolvedAddress, size: u64| {
                        terms.ult(terms.sub(a.offset, b.offset), self.values.word(size as i64))
                    };
                    clashes.push(terms.all([
                        resolved.when,
                        twin.when,
                        terms.or(ahead(resolved, twin, other.size), ahead(twin, resolved, footprint.size)),
                    ]));
                }
            }
        }
        self.require(path, terms.not(terms.any(clashes)), Obligation::Precondition(callee.clone()));
    }

    /// Shows that the machine's memory is what the source hands over.
    pub(super) fn show(&mut self, path: &Path, call_effects: &CallEffects) -> Outcome<()> {
        let site = (self.guard(path), path.state.count);
        if call_effects.open {
            self.check_placement(&self.members(call_effects.before.escaped))?;
            self.compare_reachable(site, &call_effects.before, &path.state)?;
        }
        for &(object, _) in &call_effects.globals {
            self.compare_object(site, object, &call_effects.before, &path.state)?;
        }
        for passed_range in call_effects.passed_ranges.iter().filter(|passed_range| !passed_range.before.is_empty()) {
            let (size, accesses) = (passed_range.before[passed_range.before.len() - 1].end, self.record.accesses.len());
            if let Some((content, _)) = self.machine_fetch(path, passed_range.address, self.values.word(size))? {
                let machine = self.as_spans(Side::Machine, content, size);
                self.compare_spans(
                    site,
                    &passed_range.before,
                    &machine,
                    &Obligation::Memory(passed_range.name.clone()),
                );
            }
            self.record.accesses.truncate(if passed_range.passed_on { accesses } else { usize::MAX });
        }
        Ok(())
    }

    /// Changes the machine's memory as the event has changed the source's.
    pub(super) fn receive(&mut self, path: &mut Path, call_effects: &CallEffects) -> Outcome<()> {
        if call_effects.open {
            self.renew_all(&mut path.state, call_effects.epoch);
        }
        self.renew_globals(Side::Machine, &mut path.state, call_effects);
        for (passed_range, after) in
            call_effects.passed_ranges.iter().filter_map(|passed_range| Some((passed_range, passed_range.after?)))
        {
            let (address, accesses) =
                (self.terms().offset(passed_range.address, after.start.into()), self.record.accesses.len());
            let content = Content::Spans([after.moved(-after.start)].into_iter().collect());
            self.machine_deliver(path, address, content, self.values.word(after.end - after.start))?;
            self.record.accesses.truncate(if passed_range.passed_on { accesses } else { usize::MAX });
        }
        Ok(())
    }

    /// Lets the outside change memory in a call that the source does not make.
    pub(super) fn receive_anything(&mut self, state: &mut State) {
        let epoch = self.values.fresh(32);
        self.renew_all(state, epoch);
    }

    /// The footprint of a finished run, if that can stand for it.
    pub(crate) fn summary(&self) -> Option<Summary> {
        let clobbers = self
            .assigned
            .iter()
            .enumerate()
            .filter(|&(_, &assigned)| assigned)
            .map(|(var, _)| iotsv_iots::Var(var as u32));
        let mut summary = Summary {
            open: self.open,
            clobbers: clobbers.collect(),
            any_stack: self.hints.any_stack,
            ..Summary::default()
        };
        for (index, info) in self.objects.iter().enumerate().filter(|(_, info)| info.touched) {
            let written = crate::memory::hull(&info.written[0], &info.written[1]);
            match (info.kind, &info.key.root, &info.footprints[..]) {
                _ if !info.devices.is_empty() => return None,
                (ObjectKind::Variable, Root::Global(global) | Root::Flag(global, _), _) => {
                    summary.globals.push((*global, !written.is_empty()))
                }
                (ObjectKind::Outside, Root::Parameter(parameter), footprints)
                    if info.key.path.is_empty() && info.targets.is_empty() =>
                {
                    let (size, align) = footprints
                        .iter()
                        .fold((0, 1), |(size, align), footprint| (footprint.1.max(size), footprint.2.max(align)));
                    let alone = self
                        .objects
                        .iter()
                        .enumerate()
                        .all(|(other, info)| other == index || info.home.index() != index);
                    let inside = |range: &std::ops::Range<i64>| {
                        range.is_empty() || crate::memory::encloses(&(0..size as i64), range)
                    };
                    if !alone || size == 0 || ![&info.plain, &info.reach, &written].into_iter().all(inside) {
                        return None;
                    }
                    summary.footprints.push(Footprint { parameter: *parameter, size, align, written });
                }
                (ObjectKind::Outside, ..) => return None,
                _ => {}
            }
        }
        // An outside pointer that is only compared, or only passed on, was still assumed to be something.
        let assumed =
            |info: &super::ObjectInfo| info.kind == ObjectKind::Outside && !info.touched && !info.footprints.is_empty();
        summary.globals.sort_unstable_by_key(|&(global, written)| (global, !written));
        summary.globals.dedup_by_key(|&mut (global, _)| global);
        let stated = |&(parameter, align): &(u32, u64)| {
            align == 1
                || summary
                    .footprints
                    .iter()
                    .any(|footprint| footprint.parameter == parameter && footprint.align >= align)
        };
        (!self.objects.iter().any(assumed) && self.entry.aligned.iter().all(stated)).then_some(summary)
    }
}
