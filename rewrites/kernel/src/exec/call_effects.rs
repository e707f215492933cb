//! Memory at events: what the outside, or a proved callee, sees and may change.
//!
//! Soundness: all that the callee can read is first shown to correspond, so it does the same on both sides, and all
//! that it can write is replaced on both sides by the same unknown bytes.

use iotsv_iots::Term;

use super::{CallEffects, Executor, Intent, Operand, PassedRange, Path, State};
use crate::memory::{Content, EVERYWHERE, Provenance, Span};
use crate::program::{Mode, Outcome};
use crate::{ObjectId, Obligation, Root, Side};

impl Executor<'_> {
    fn provenance_of_spans<'s>(&mut self, spans: impl IntoIterator<Item = &'s Span>) -> Provenance {
        spans
            .into_iter()
            .fold(Provenance::NONE, |all, span| self.values.provenances.union(all, span.piece.provenance()))
    }

    /// Exposes the pointers that the source has stored in an object.
    pub(super) fn expose_contents(&mut self, object: ObjectId, state: &mut State) {
        let Some(block) = state.memory.blocks.get(object.index()) else { return };
        let provenance = self.provenance_of_spans(block.overlapping(&EVERYWHERE));
        self.memory.note_held(&mut self.values, object, provenance);
        // A static that the binary has dropped shows its pointers to nobody.
        let dropped = matches!(self.memory[object].key.root, Root::Global(id) if self.memory[object].invented && self.context.parts(id).is_empty());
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

    pub(super) fn call_effects(&mut self, state: &State, arguments: Vec<Operand>) -> CallEffects {
        let (before, epoch) = (state.clone(), self.values.fresh(32));
        CallEffects {
            before,
            epoch,
            open: false,
            globals: Vec::new(),
            passed_ranges: Vec::new(),
            arguments,
            result: None,
            cleared: None,
        }
    }

    /// Lets the outside see and change all that it can reach in the source.
    pub(super) fn open_call_effects(&mut self, path: &mut Path, arguments: Vec<Operand>) -> CallEffects {
        let mut call_effects = self.call_effects(&path.state, arguments);
        if self.context.mode() == (Mode::Step { sealed: true }) {
            return call_effects;
        }
        let state = &mut path.state;
        (call_effects.open, self.entry.is_open) = (true, true);
        call_effects.arguments.iter().for_each(|argument| self.expose_operand(argument, state));
        self.memory.reachable_dirty(&state.memory).into_iter().for_each(|object| self.expose_contents(object, state));
        let mut known = Provenance::NONE;
        while std::mem::replace(&mut known, state.escaped) != state.escaped {
            self.members(known).into_iter().for_each(|object| self.expose_contents(object, state));
        }
        for object in self.members(known) {
            let (info, block) =
                (self.memory[object].clone(), self.memory.block(&mut self.values, Side::Source, &state.memory, object));
            let after = Span::new(info.span.clone(), self.memory.foreign(&mut self.values, object, call_effects.epoch));
            let (name, before) = (self.name(&info.key).into(), block.slice(self.terms(), &info.span));
            self.memory.put(&mut self.values, Side::Source, &mut state.memory, object, &[after]);
            call_effects.passed_ranges.push(PassedRange {
                name,
                address: info.base,
                common: None,
                before,
                after: Some(after),
            });
        }
        self.renew_all(state, call_effects.epoch);
        call_effects
    }

    pub(super) fn renew_globals(&mut self, side: Side, state: &mut State, call_effects: &CallEffects) {
        for (object, used) in call_effects.globals.iter().filter(|(_, used)| used.writes()) {
            let renewed = self.memory.untouched(&mut self.values, side, *object, call_effects.epoch);
            let provenance = if side == Side::Source { Provenance::UNKNOWN } else { Provenance::NONE };
            for range in used.written.ranges() {
                let mut spans = renewed.slice(self.terms(), range);
                spans.iter_mut().for_each(|span| span.piece = span.piece.with_provenance(provenance));
                self.memory.put(&mut self.values, side, &mut state.memory, *object, &spans);
            }
        }
    }

    fn renew_all(&mut self, state: &mut State, epoch: Term) {
        self.memory.renew(&mut state.memory, epoch);
        state.recent = [None; 2];
    }

    /// Shows that the machine's memory is what the source hands over.
    pub(super) fn show(&mut self, path: &mut Path, effects: &CallEffects) -> Outcome<()> {
        let moment = (self.guard(path), path.state.count);
        if effects.open {
            self.check_placement(&self.members(effects.before.escaped))?;
            self.compare_reachable(moment, &effects.before, &path.state)?;
        }
        for (object, used) in &effects.globals {
            self.compare_object(moment, (*object, Some(&used.accessed)), &effects.before, &path.state)?;
        }
        for range in &effects.passed_ranges {
            let Some(size) = range.before.last().map(|span| span.end) else { continue };
            let length = self.values.word(size);
            let fetched = match &range.common {
                Some(common) => self.memory.fetch(&mut self.values, Side::Machine, &path.state.memory, common, length),
                None => self.machine_fetch(path, range.address, length, Intent::by_callee(false))?.map(|it| it.0),
            };
            if let Some(content) = fetched {
                let machine = self.memory.as_spans(&mut self.values, Side::Machine, content, size);
                self.compare_spans(moment, &range.before, &machine, &Obligation::Memory(range.name.clone()));
            }
        }
        Ok(())
    }

    /// Changes the machine's memory as the event has changed the source's.
    pub(super) fn receive(&mut self, path: &mut Path, effects: &CallEffects) -> Outcome<()> {
        self.aliasing.note_change(Side::Machine);
        if effects.open {
            self.renew_all(&mut path.state, effects.epoch);
        }
        self.renew_globals(Side::Machine, &mut path.state, effects);
        for (range, after) in effects.passed_ranges.iter().filter_map(|range| Some((range, range.after?))) {
            if let Some(common) = &range.common {
                self.put_passed(Side::Machine, &mut path.state, common, after);
                continue;
            }
            let address = self.terms().offset(range.address, after.start.into());
            let content = Content::Spans([after.moved(-after.start)].into_iter().collect());
            let length = self.values.word(after.end - after.start);
            self.machine_deliver(path, address, content, length, Intent::by_callee(true))?;
        }
        effects.cleared.iter().for_each(|cleared| self.clear(Side::Machine, path, cleared));
        Ok(())
    }

    /// Lets the outside change memory in a call that the source does not make.
    pub(super) fn receive_anything(&mut self, state: &mut State) {
        let epoch = self.values.fresh(32);
        self.renew_all(state, epoch);
    }
}
