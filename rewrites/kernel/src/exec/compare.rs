//! Goals that say that memory corresponds.
//!
//! Soundness: the spans of an object cover it, and each is compared, but for bits that the source leaves indeterminate.

use std::ops::Range;

use iotsv_iots::Term;

use super::{Count, Executor, Outcome, State};
use crate::memory::{Block, ObjectId, Piece, Scalar, Span, overlap, overlay};
use crate::{Obligation, Offsets, Root, Side};

/// The guard and the count under which goals are stated.
pub(crate) type Moment = (Term, Count);

impl Executor<'_> {
    pub(super) fn require_same(
        &mut self,
        (guard, count): Moment,
        source: &Scalar,
        machine: Term,
        obligation: &Obligation,
    ) {
        let claim = self.values.agree(source, machine);
        self.require_under(guard, count, claim, obligation.clone(), Some((source.value.term, machine)));
    }

    /// Compares two coverings of one range, scalar by scalar as the source has them.
    pub(super) fn compare_spans(&mut self, site: Moment, source: &[Span], machine: &[Span], obligation: &Obligation) {
        let mut next = 0;
        for span in source {
            next += machine[next..].iter().take_while(|other| other.end <= span.start).count();
            let around = machine[next..].iter().take_while(|other| other.start < span.end);
            let others: Vec<Span> = around.map(|other| other.clip(self.terms(), &span.range())).collect();
            match span.piece {
                Piece::Junk => {}
                Piece::Scalar(scalar) => {
                    let actual = self.values.join(Side::Machine, &others).value.term;
                    self.require_same(site, &scalar, actual, obligation);
                }
                Piece::Array { .. } => overlay(self.terms(), &[*span], &others)
                    .iter()
                    .for_each(|(a, b)| self.compare_span(site, a, b, obligation)),
            }
        }
    }

    fn compare_span(&mut self, site: Moment, source: &Span, machine: &Span, obligation: &Obligation) {
        if source.piece.with_provenance(machine.piece.provenance()) == machine.piece {
            return;
        }
        if machine.piece.is_scalar() || source.end - source.start <= 8 {
            let (expected, actual) =
                (self.values.scalar(Side::Source, source), self.values.scalar(Side::Machine, machine));
            return self.require_same(site, &expected, actual.value.term, obligation);
        }
        let (array, index) =
            (self.values.gather(Side::Machine, &[*machine]).0.term, self.values.fresh(self.values.pointer_width));
        for (claim, expected, actual) in self.values.arrays_agree(source, array, index) {
            self.require_under(site.0, site.1, claim, obligation.clone(), Some((expected, actual)));
        }
    }

    fn compare_range(&mut self, site: Moment, blocks: &[Block; 2], range: &Range<i64>, obligation: &Obligation) {
        let [source, machine] = blocks.each_ref().map(|block| block.slice(self.terms(), range));
        self.compare_spans(site, &source, &machine, obligation);
    }

    /// Compares an object that both sides know by one name, at least at some offsets if those are given.
    pub(super) fn compare_object(
        &mut self,
        site: Moment,
        (object, offsets): (ObjectId, Option<&Offsets>),
        source: &State,
        machine: &State,
    ) -> Outcome<()> {
        let info = self.memory[object].clone();
        let global = match info.key.root {
            Root::Flag(global, _) if info.key.path.is_empty() => {
                let whole = self.object(&Root::Global(global).into())?;
                return self.compare_object(site, (whole, None), source, machine);
            }
            Root::Global(global) if info.invented && info.key.path.is_empty() => Some(global),
            _ => None,
        };
        let obligation = Obligation::Memory(self.name(&info.key).into());
        let blocks = [
            self.memory.block(&mut self.values, Side::Source, &source.memory, object),
            self.memory.block(&mut self.values, Side::Machine, &machine.memory, object),
        ];
        let Some(global) = global else {
            for range in offsets.map_or(std::slice::from_ref(&info.span), Offsets::ranges) {
                self.compare_range(site, &blocks, range, &obligation);
            }
            return Ok(());
        };
        for part in self.context.parts(global) {
            let range = part.offset as i64..(part.offset + part.size) as i64;
            let Some((initial, other)) = self.memory.flag_values(&self.values, global, part) else {
                self.compare_range(site, &blocks, &range, &obligation);
                continue;
            };
            let flag = self.object(&Root::Flag(global, part.offset).into())?;
            let byte =
                self.memory.block(&mut self.values, Side::Machine, &machine.memory, flag).slice(self.terms(), &(0..1));
            let byte = self.values.join(Side::Machine, &byte).value.term;
            let expected = self.values.join(Side::Source, &blocks[0].slice(&self.values.terms, &range));
            let terms = self.terms();
            let (valid, meant) = (terms.ule(byte, terms.like(byte, 1)), terms.ite(terms.bit(byte, 0), other, initial));
            self.require_under(site.0, site.1, valid, obligation.clone(), None);
            self.require_same(site, &expected, meant, &obligation);
        }
        Ok(())
    }

    /// Compares all that the outside can reach by itself. What neither side has written is the same
    /// on both, for after the same events they are at the same epoch.
    pub(crate) fn compare_reachable(&mut self, site: Moment, source: &State, machine: &State) -> Outcome<()> {
        let mut objects =
            [self.memory.reachable_dirty(&source.memory), self.memory.reachable_dirty(&machine.memory)].concat();
        objects.sort_unstable();
        objects.dedup();
        objects.into_iter().try_for_each(|object| self.compare_object(site, (object, None), source, machine))
    }

    /// Refuses bytes that the source accesses both as memory and as a device.
    pub(crate) fn check_objects(&self) -> Outcome<()> {
        for (object, info) in (0..).map(ObjectId).zip(self.objects()) {
            if info.devices.iter().any(|device| self.aliasing.windows(object).any(|plain| overlap(device, plain))) {
                let what =
                    format!("{} is accessed both through volatile and through plain lvalues", self.name(&info.key));
                return Err(crate::Cause::Unsupported(what).into());
            }
        }
        Ok(())
    }
}
