//! Events: the source performs them, and the machine must match each.
//!
//! Soundness: what an event yields is a fresh symbol, so all inputs are covered. The events of one
//! run have different counts, so a machine event whose goals hold has found the source's event with
//! its own number; it is right to give it the same input, and by induction the traces are equal.

use std::sync::Arc;

use iotsv_iots::{CallResult, Datum, Heap, Shape, ShapeKind, Term, Width};

use super::summaries::Callee;
use super::{Action, CallEffects, Count, Event, Executor, Operand, Outcome, Path};
use super::{Intent, Occasion};
use crate::memory::Content;
use crate::memory::{Piece, Provenance, Scalar, Span, Value};
use crate::{Answer, Obligation, Question, Root, Side};

/// Among so few events, a choice costs less than a guess.
const FEW_CANDIDATES: usize = 2;

impl Action {
    /// The address that it accesses or calls.
    pub fn address(&self) -> Option<Term> {
        match *self {
            Action::Read { address, .. } | Action::Write { address, .. } | Action::Call { callee: address, .. } => {
                Some(address)
            }
            Action::Barrier(_) => None,
        }
    }
}

pub(super) fn datum(shape: &Shape) -> Datum {
    match &shape.kind {
        ShapeKind::Pointer(pointer) => Datum::Pointer(pointer.clone()),
        ShapeKind::Float => Datum::Float,
        _ => Datum::Integer,
    }
}

impl Executor<'_> {
    pub(super) fn emit(&mut self, path: &mut Path, action: Action, call_effects: Option<CallEffects>) {
        let (guard, count, cuts_passed, place) = (self.guard(path), path.state.count, self.cuts_passed, self.place);
        path.state.count = count.next(self.terms());
        if matches!(action, Action::Call { .. }) {
            path.state.last_call = path.state.count;
        }
        self.obligations
            .note_event(&self.values.terms, Event { guard, count, cuts_passed, action, place, call_effects });
    }

    /// Any valid value of a scalar type.
    pub(crate) fn arbitrary(&mut self, shape: &Shape) -> Term {
        let term = self.values.fresh(if shape.kind == ShapeKind::Bool { 1 } else { shape.width() });
        self.terms().zext(term, shape.width())
    }

    /// A call that is not inlined. Says whether the path goes on.
    pub(super) fn call_out(
        &mut self,
        path: &mut Path,
        (action, heap): (Action, Option<Heap>),
        values: &[Value],
        result: CallResult,
        buffer: Option<Value>,
    ) -> Outcome<bool> {
        let Action::Call { signature, proved, name, .. } = &action else { return Ok(false) };
        let heap = heap.filter(|_| self.context.mode() == crate::program::Mode::Equivalence);
        if let (Some(Heap::Releases), [block]) = (heap, values) {
            self.release(path, block.term)?;
        }
        let mut arguments = Vec::new();
        for (&value, shape) in values.iter().zip(&signature.parameters) {
            arguments.push(if shape.is_aggregate() {
                let length = self.values.word(shape.size as i64);
                let alternatives = self.range_alternatives(path, value, length, Intent::READ)?;
                let Some(content) =
                    self.memory.fetch(&mut self.values, Side::Source, &path.state.memory, &alternatives, length)
                else {
                    return Ok(false);
                };
                Operand::Aggregate(self.memory.as_spans(&mut self.values, Side::Source, content, shape.size as i64))
            } else {
                Operand::Scalar(value)
            });
        }
        let mut call_effects = match proved {
            Some(id) => {
                self.proved_call_effects(path, &self.hints().summaries[id], &Callee { name, signature }, arguments)?
            }
            None => self.open_call_effects(path, arguments),
        };
        // What a proved callee returns may point anywhere; what the outside returns is outside.
        call_effects.result = match (&signature.result, result, buffer) {
            (Some(shape), _, Some(buffer)) => {
                let answer = self.object(&Root::Returned.into())?;
                let provenance =
                    if proved.is_some() { Provenance::UNKNOWN } else { self.values.provenances.of([answer]) };
                let span = Span::new(
                    0..shape.size as i64,
                    Piece::array(self.values.fresh(iotsv_iots::term::ARRAY), provenance),
                );
                let length = self.values.word(span.end);
                let alternatives = self.range_alternatives(path, buffer, length, Intent::WRITE)?;
                self.memory.deliver(
                    &mut self.values,
                    Side::Source,
                    &mut path.state.memory,
                    &alternatives,
                    &Content::Spans([span].into_iter().collect()),
                    length,
                );
                Some(Operand::Aggregate([span].into_iter().collect()))
            }
            (Some(shape), CallResult::Scalar(var), None) => {
                let term = self.arbitrary(shape);
                let value =
                    if proved.is_some() { self.values.number(term) } else { self.supplied(term, &datum(shape))? };
                path.state.set(var, Some(value));
                Some(Operand::Scalar(value))
            }
            _ => None,
        };
        if let (Some(Heap::Clears), Some(Operand::Scalar(block))) = (heap, &call_effects.result) {
            call_effects.cleared = self.new_block(path, *block, values)?;
            call_effects.cleared.iter().for_each(|cleared| self.clear(Side::Source, path, cleared));
        }
        self.emit(path, action, Some(call_effects));
        Ok(true)
    }

    /// The source's events that a machine event may be, each with the condition that it is.
    fn candidates_for(&self, path: &Path, address: Option<Term>, fits: impl Fn(&Action) -> bool) -> Vec<(usize, Term)> {
        let (terms, guard, count, events) = (self.terms(), self.guard(path), path.state.count, &self.record().events);
        let indices: Vec<usize> = match address.map(|address| terms.value(address)) {
            Some(None) => (0..events.len()).collect(),
            constant => {
                let keys = constant.flatten().map(Some).into_iter().chain([None]);
                keys.filter_map(|key| self.record().by_address.get(&key)).flatten().copied().collect()
            }
        };
        let mut found: Vec<(usize, Term)> = Vec::new();
        for index in indices {
            let event = &events[index];
            if event.count.may_equal(&count) && fits(&event.action) {
                let same_address = event.action.address().zip(address).map_or(Term::TRUE, |(a, b)| terms.eq(a, b));
                let now = terms.and(terms.eq(event.count.term, count.term), same_address);
                if event.guard == guard && now == Term::TRUE {
                    return vec![(index, Term::TRUE)];
                }
                found.push((index, terms.and(event.guard, now)));
            }
        }
        // An event at an invented address is kept, so that the goal shows where the object is.
        if found.iter().any(|&(_, condition)| condition != Term::FALSE) {
            found.retain(|&(_, condition)| condition != Term::FALSE);
        }
        found
    }

    /// Narrows the candidates to a guess, and requires that the event is one of those.
    fn partners(&mut self, path: &Path, mut candidates: Vec<(usize, Term)>) -> Outcome<Vec<(usize, Term)>> {
        if candidates.len() > FEW_CANDIDATES
            && let Answer::Partners(guess) =
                self.ask(self.guard(path), Question::Partners { candidates: &candidates })?
        {
            candidates.retain(|(index, _)| guess.contains(index));
        }
        self.require(path, self.terms().any(candidates.iter().map(|&(_, condition)| condition)), Obligation::Event);
        Ok(candidates)
    }

    /// The count after a machine event that is one of these.
    pub(super) fn count_after(&self, count: Count, partners: &[(usize, Term)]) -> Count {
        let counts = partners.iter().map(|&(index, _)| self.record().events[index].count);
        let (low, high) = (counts.clone().map(|count| count.low).min(), counts.clone().map(|count| count.high).max());
        let term = if let [(only, _)] = partners { self.record().events[*only].count.term } else { count.term };
        Count { term, low: count.low.max(low.unwrap_or(0)), high: count.high.min(high.unwrap_or(u32::MAX)) }
            .next(self.terms())
    }

    /// A read, or a write of a value, that goes to a device. Gives what is read or written.
    pub(super) fn machine_event(
        &mut self,
        path: &mut Path,
        address: Term,
        width: Width,
        written: Option<Term>,
    ) -> Outcome<Term> {
        self.pass_barriers(path, Occasion::Event)?;
        let word = self.values.pointer_width;
        if width > word {
            let low =
                self.machine_event(path, address, word, written.map(|value| self.terms().extract(value, 0, word)))?;
            let (address, rest) = (self.terms().offset(address, (word / 8).into()), width - word);
            let high =
                self.machine_event(path, address, rest, written.map(|value| self.terms().extract(value, word, rest)))?;
            return Ok(self.terms().concat(high, low));
        }
        let value_of = |action: &Action| match (action, written) {
            (&Action::Read { value, .. }, None) => Some((value, false, None)),
            (&Action::Write { value, float, indeterminate, .. }, Some(_)) => {
                Some((value, float && matches!(width, 32 | 64), indeterminate))
            }
            _ => None,
        };
        let candidates = self.candidates_for(path, Some(address), |action| {
            value_of(action).is_some_and(|(value, ..)| self.terms().width(value) == width)
        });
        let (partners, mut read) = (self.partners(path, candidates)?, None);
        for &(index, condition) in partners.iter().rev() {
            let Some((value, float, undefined)) = value_of(&self.record().events[index].action) else { continue };
            read = Some(read.map_or(value, |later| self.terms().ite(condition, value, later)));
            if let Some(written) = written {
                let source = Scalar {
                    float: if float { Term::TRUE } else { Term::FALSE },
                    undefined,
                    ..Value::machine(value).into()
                };
                let guard =
                    self.terms().and(self.guard(path), if partners.len() == 1 { Term::TRUE } else { condition });
                self.require_under(
                    guard,
                    path.state.count,
                    self.values.agree(&source, written),
                    Obligation::Event,
                    Some((value, written)),
                );
            }
        }
        path.state.count = self.count_after(path.state.count, &partners);
        Ok(written.or(read).unwrap_or_else(|| self.values.fresh(width)))
    }

    /// Divides a path among the source's events that it may now perform. Empty if there is none.
    pub(super) fn divide(
        &mut self,
        path: &Path,
        address: Option<Term>,
        fits: impl Fn(&Action) -> bool,
    ) -> Outcome<Vec<(Path, Event, Count)>> {
        let partners = self.partners(path, self.candidates_for(path, address, fits))?;
        let (mut parts, mut rest) = (Vec::new(), Some(path.clone()));
        for (position, partner) in partners.iter().enumerate() {
            let Some(path) = rest.take() else { break };
            let taken;
            (taken, rest) = self.fork(path, if position + 1 == partners.len() { Term::TRUE } else { partner.1 });
            parts.extend(taken.map(|path| {
                let after = self.count_after(path.state.count, std::slice::from_ref(partner));
                (path, self.record().events[partner.0].clone(), after)
            }));
        }
        Ok(parts)
    }

    /// Says whether the path goes on.
    pub(super) fn machine_barrier(&mut self, path: &mut Path, instruction: &Arc<str>) -> Outcome<bool> {
        self.pass_barriers(path, Occasion::Event)?;
        let mut done = Vec::new();
        for (mut part, event, after) in
            self.divide(path, None, |action| matches!(action, Action::Barrier(text) if text == instruction))?
        {
            if let Some(call_effects) = &event.call_effects {
                self.show(&mut part, call_effects)?;
                self.receive(&mut part, call_effects)?;
            }
            part.state.count = after;
            done.push(part);
        }
        if let Some(joined) = self.join(Side::Machine, done, &|_| true) {
            *path = joined;
        }
        Ok(true)
    }
}
