//! Start-up code: stores between the linker's symbols, which sweep over variables, padding and volatile bytes alike.
//!
//! Soundness: such a store has a constant address, and is cut into the pieces that lie in each object. Each side writes
//! its pieces like any others, so they need the source's leave and are compared. A variable that counts as constant must
//! get the value that it has. A volatile store is an event besides. Volatile bytes are written plainly by the machine only
//! once, and between the same two events as by the source, so no event can see them in another state on one side.
//!
//! The binary then leaves in memory what the source does, which for a function that goes on to `main` is compared with
//! the initial image.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{Linkage, RegionKind, Term};

use super::record::Sweep;
use super::{Executor, Intent, Occasion, Path};
use crate::memory::{Block, EVERYWHERE, Piece, Provenance, ResolvedAddress, Span, Spans, Value, overlap};
use crate::program::Outcome;
use crate::{Cause, Inconclusive, ObjectId, ObjectKind, Obligation, Root, Side};

/// The longest copy or fill that is cut into pieces.
const MAX_LENGTH: i64 = 1 << 28;

/// The largest object that is kept as scalars when it is cleared.
const MAX_SCALARS: i64 = 64;

#[derive(Default)]
pub(super) struct SetUp {
    /// Whether the source has taken the address of one of the linker's symbols.
    pub has_mark: bool,
    /// What the source has stored, by address.
    stored: Option<Block>,
    /// Whether some run may leave out one of those stores.
    is_conditional: bool,
    /// For the search: how many bytes more the source has swept over than the machine, and whether the round of a loop
    /// that is in progress has swept over any.
    lead: i64,
    pub is_sweeping: bool,
}

impl SetUp {
    pub fn has_stored(&self) -> bool {
        self.stored.is_some()
    }
}

/// Some writable bytes of the binary, cut where objects end.
pub(super) struct Spread {
    address: u64,
    /// The offsets from that address, each with its object and the offset there at which it starts.
    pieces: Vec<(Range<i64>, ObjectId, i64)>,
}

impl Spread {
    pub fn length(&self) -> i64 {
        self.pieces.last().map_or(0, |(range, ..)| range.end)
    }
}

impl Executor<'_> {
    fn spread_over_objects(&mut self, address: Term, length: Term) -> Outcome<Option<Spread>> {
        let length = self.offset_value(length).filter(|length| (1..MAX_LENGTH).contains(length));
        let (Some(address), Some(length)) = (self.terms().value(address).map(|it| it as u64), length) else {
            return Ok(None);
        };
        if !self.context.machine()?.image().is(RegionKind::Writable, address..address.saturating_add(length as u64)) {
            return Ok(None);
        }
        let mut spread = Spread { address, pieces: Vec::new() };
        while spread.length() < length {
            let (done, map) = (spread.length(), self.map());
            let at = address + done as u64;
            let (root, offset, end) = match (map.placement(at), map.gap(at)) {
                (Ok(it), _) if it.flag => (Root::Flag(it.global, it.offset), 0, at + 1),
                (Ok(it), _) => (Root::Global(it.global), it.offset + (at - it.address), it.address + it.size),
                (_, Some(gap)) => (Root::Gap(gap.start), at - gap.start, gap.end),
                _ => return Ok(None),
            };
            let range = done..length.min(done + (end - at) as i64);
            spread.pieces.push((range, self.object(&root.into())?, offset as i64));
        }
        self.spend(spread.pieces.len() as u64 / 4)?;
        Ok(Some(spread))
    }

    /// The volatile bytes among some: their addresses, their object and their offsets there.
    fn volatile_parts(&self, spread: &Spread) -> Vec<(Range<u64>, ObjectId, Range<i64>)> {
        let mut parts = Vec::new();
        for (range, object, offset) in &spread.pieces {
            let offsets = *offset..offset + range.end - range.start;
            for declared in self.memory[object].volatile.iter().filter(|declared| overlap(declared, &offsets)) {
                let part = declared.start.max(offsets.start)..declared.end.min(offsets.end);
                let address = |at: i64| spread.address + (range.start + at - offset) as u64;
                parts.push((address(part.start)..address(part.end), *object, part));
            }
        }
        parts
    }

    /// The bytes that a store of the source sweeps over, if it is one of start-up code.
    pub(super) fn source_sweep(&mut self, to: Value, length: Term, is_event: bool) -> Outcome<Option<Spread>> {
        if !self.set_up.has_mark || to.provenance != Provenance::UNKNOWN || to.indeterminate.is_some() {
            return Ok(None);
        }
        let spread = self.spread_over_objects(to.term, length)?;
        // A symbol that stands for memory of its own may be a device.
        let is_mark = |(_, object, _): &(_, ObjectId, _)| matches!(self.memory[object].key.root, Root::Global(id) if self.map().mark(id).is_some());
        Ok(spread.filter(|spread| !(is_event && spread.pieces.iter().all(is_mark))))
    }

    pub(super) fn sweep_source(
        &mut self,
        path: &mut Path,
        spread: &Spread,
        spans: &[Span],
        is_event: bool,
    ) -> Outcome<()> {
        let mut noted: Vec<_> = self.volatile_parts(spread).into_iter().map(|(addresses, ..)| addresses).collect();
        if is_event {
            noted = Vec::from_iter(Some(spread.address..spread.address + spread.length() as u64));
        }
        let stored = self.set_up.stored.get_or_insert_with(|| Block::uniform(Piece::Junk));
        let is_stored =
            |it: &Range<u64>| stored.overlapping(&(it.start as i64..it.end as i64)).any(|it| it.piece != Piece::Junk);
        let is_repeated =
            !is_event && self.cuts_passed == 0 && self.obligations.is_first_segment() && noted.iter().any(is_stored);
        stored
            .write(&self.values.terms, &spans.iter().map(|span| span.moved(spread.address as i64)).collect::<Spans>());
        if is_repeated {
            self.refuse(path, "a volatile variable that start-up code writes twice");
        }
        for addresses in noted {
            self.obligations
                .note_sweep(addresses.start, Sweep { end: addresses.end, count: path.state.count.term, is_event });
        }
        let is_sure = self.guard(path) == Term::TRUE && self.cuts_passed == 0 && self.obligations.is_first_segment();
        self.set_up.is_conditional |= !is_sure;
        (self.set_up.lead, self.set_up.is_sweeping) = (self.set_up.lead + spread.length(), true);
        self.write_pieces(Side::Source, path, spread, spans)
    }

    /// The same bytes for the machine and whether their store is an event, if it takes more than an ordinary access.
    pub(super) fn machine_sweep(
        &mut self,
        path: &Path,
        to: Term,
        length: Term,
        may_be_event: bool,
    ) -> Outcome<Option<(Spread, bool)>> {
        let spread = if self.set_up.has_stored() { self.spread_over_objects(to, length)? } else { None };
        let Some(spread) = spread else { return Ok(None) };
        self.set_up.is_sweeping |= self.set_up.lead > 0;
        self.set_up.lead -= spread.length().min(self.set_up.lead);
        let (count, addresses) = (path.state.count.term, spread.address..spread.address + spread.length() as u64);
        let here = self.record().sweeps.get(&addresses.start).map_or(&[][..], Vec::as_slice);
        // Barriers without an instruction may still lie between the machine and its next event.
        let is_due = |it: &Sweep| {
            let ahead = self.offset_value(self.terms().sub(it.count, count));
            it.is_event
                && it.end == addresses.end
                && ahead.is_some_and(|it| (0..=self.record().silent.len() as i64).contains(&it))
        };
        if may_be_event && here.iter().any(is_due) {
            return Ok(Some((spread, true)));
        }
        let volatile = self.volatile_parts(&spread);
        for (addresses, object, offsets) in &volatile {
            let now = self.memory.block(&mut self.values, Side::Machine, &path.state.memory, *object);
            let first = self.memory.untouched(&mut self.values, Side::Machine, *object, path.state.memory.epoch);
            if now.slice(self.terms(), offsets) != first.slice(self.terms(), offsets)
                || !self.is_swept(addresses, count)
            {
                return Ok(None);
            }
        }
        let addresses = addresses.start as i64..addresses.end as i64;
        let infos = || spread.pieces.iter().map(|(_, object, _)| &self.memory[object]);
        let stored = self.set_up.stored.iter().flat_map(|it| it.overlapping(&addresses));
        let is_special = infos().any(|info| info.kind == ObjectKind::Constant || matches!(info.key.root, Root::Gap(_)));
        let is_special =
            !volatile.is_empty() || (is_special && stored.into_iter().all(|span| span.piece != Piece::Junk));
        Ok((is_special && infos().all(|info| info.devices.is_empty())).then_some((spread, false)))
    }

    /// Whether the source writes all these volatile bytes plainly, and only after so many events.
    fn is_swept(&self, addresses: &Range<u64>, count: Term) -> bool {
        let (sweeps, mut covered) = (&self.record().sweeps, addresses.start);
        let first = sweeps.range(..=addresses.start).next_back().map_or(addresses.start, |(&start, _)| start);
        for (&start, here) in sweeps.range(first..addresses.end) {
            match here[..] {
                [only] if start <= covered && !only.is_event && only.count == count => covered = covered.max(only.end),
                _ => return false,
            }
        }
        covered >= addresses.end
    }

    pub(super) fn sweep_machine(
        &mut self,
        path: &mut Path,
        spread: &Spread,
        spans: &[Span],
        is_event: bool,
    ) -> Outcome<()> {
        if let Some(&(_, object, offset)) =
            spread.pieces.last().filter(|_| !is_event && self.volatile_parts(spread).is_empty())
        {
            self.pass_barriers(path, Occasion::Access(object, self.values.word(offset), true))?;
        }
        self.write_pieces(Side::Machine, path, spread, spans)
    }

    fn write_pieces(&mut self, side: Side, path: &mut Path, spread: &Spread, spans: &[Span]) -> Outcome<()> {
        for (range, object, offset) in &spread.pieces {
            let inside = spans.iter().filter(|span| overlap(&span.range(), range));
            let mut part: Spans =
                inside.map(|span| span.clip(self.terms(), range).moved(offset - range.start)).collect();
            let (mut object, mut offsets) = (*object, *offset..offset + range.end - range.start);
            let (site, key) = ((self.guard(path), path.state.count), self.memory[object].key.clone());
            if self.memory[object].kind == ObjectKind::Constant {
                let held =
                    self.memory.block(&mut self.values, side, &path.state.memory, object).slice(self.terms(), &offsets);
                self.compare_spans(site, &held, &part, &Obligation::SetUp(self.name(&key).into()));
                continue;
            }
            // Zeros that follow each other become one piece, so that a large array costs no more than a small one.
            let is_zero = |span: &Span| matches!(span.piece, Piece::Scalar(it) if it.undefined.is_none() && self.terms().value(it.value.term) == Some(0));
            if self.memory[object].span.end > MAX_SCALARS && part.iter().all(is_zero) {
                let zeros = Piece::array(self.values.splat(0), Provenance::NONE);
                part = [Span::new(offsets.clone(), zeros)].into_iter().collect();
            }
            // The source has no flag, but the value that a cleared one stands for.
            if let (Side::Source, Root::Flag(global, at)) = (side, &key.root) {
                let mut parts = self.context.parts(*global).iter().filter(|part| part.offset == *at);
                let values = parts.find_map(|part| self.memory.flag_values(&self.values, *global, part));
                let (initial, _) = values.ok_or_else(|| Inconclusive::invalid("no such flag"))?;
                let byte = self.values.join(side, &part).value.term;
                self.require(path, self.terms().is_zero(byte), Obligation::SetUp(self.name(&key).into()));
                object = self.object(&Root::Global(*global).into())?;
                offsets = *at as i64..*at as i64 + i64::from(self.terms().width(initial) / 8);
                part = [Span::new(offsets.clone(), Piece::Scalar(self.values.number(initial).into()))]
                    .into_iter()
                    .collect();
            }
            let at = ResolvedAddress {
                when: Term::TRUE,
                object,
                offset: self.values.word(offsets.start),
                window: EVERYWHERE,
            };
            self.note_access(side, path, &at, self.values.word(offsets.end - offsets.start), Intent::WRITE);
            self.memory.put(&mut self.values, side, &mut path.state.memory, object, &part);
        }
        Ok(())
    }

    fn goes_on_to_main(&self) -> bool {
        let functions = self.map().source.functions();
        let (mut work, mut seen) = (functions[self.function().index()].callees.clone(), BTreeSet::new());
        while let Some(id) = work.pop() {
            work.extend(functions[id.index()].callees.iter().filter(|_| !seen.contains(&id)));
            seen.insert(id);
        }
        seen.iter().any(|id| functions[id.index()].name == "main")
    }

    /// Whether a span, whose offsets are addresses, holds the bytes of the initial image.
    fn is_initial(&self, span: &Span) -> bool {
        let (terms, Ok(machine)) = (self.terms(), self.context.machine()) else { return false };
        span.range().step_by(8).all(|at| {
            let size = (span.end - at).min(8);
            let value = match span.clip(terms, &(at..at + size)).piece {
                Piece::Scalar(scalar) if scalar.undefined.is_none() => scalar.value.term,
                Piece::Array { bytes, undefined: None, shift } => {
                    terms.make(iotsv_iots::Op::Select, size as u32 * 8, &[bytes.term, self.values.word(at + shift)])
                }
                _ => return false,
            };
            terms.value(value).is_some_and(|value| machine.image().read(at as u64, size as u64) == Some(value))
        })
    }

    /// For start-up code that goes on to `main`: the sections in which every run gives their initial values to all
    /// variables that name no section of their own. It is an error to give one another value, or to leave only some out.
    pub(crate) fn sections_set_up(&self) -> Outcome<BTreeSet<String>> {
        let Some(stored) = self.set_up.stored.as_ref().filter(|_| self.goes_on_to_main()) else {
            return Ok(BTreeSet::new());
        };
        let mut sections = BTreeSet::new();
        for section in &self.context.machine()?.image().sections {
            let mut spans = Vec::new();
            for placement in self.map().placements().iter().filter(|it| section.range.contains(&it.address)) {
                let (global, start) = (self.context.global(placement.global)?, placement.address as i64);
                let is_plain = global.attributes.section.is_none() && !global.attributes.is_thread_local;
                if is_plain && global.linkage != Linkage::Outside {
                    let held = stored.slice(self.terms(), &(start..start + placement.size as i64));
                    spans.extend(held.into_iter().map(|span| (global, span)));
                }
            }
            let is_written = spans.iter().any(|(_, span)| span.piece != Piece::Junk);
            let must_be_whole = is_written && !self.set_up.is_conditional;
            let is_wrong = |span: &Span| if span.piece == Piece::Junk { must_be_whole } else { !self.is_initial(span) };
            if let Some((global, _)) = spans.iter().find(|(_, span)| is_wrong(span)) {
                let cause = Cause::Unproved(Obligation::SetUp(global.name.as_str().into()));
                return Err(Inconclusive { cause, place: Some(global.place) });
            }
            sections.extend(must_be_whole.then(|| section.name.clone()));
        }
        Ok(sections)
    }
}
