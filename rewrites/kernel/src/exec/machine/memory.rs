//! The loads, stores and copies of machine code.
//!
//! Soundness: each access has been located, and is noted, so that `product/permission.rs` can require the source's
//! leave for it. A write to anything but a variable, the stack or an outside object is refused.

use std::ops::Range;

use iotsv_iots::{Term, Width};

use super::Occasion;
use super::locate::{Ground, Located};
use super::rounding::BlockCopy;
use crate::exec::{Executor, Intent, Path};
use crate::memory::{
    Alternatives, Content, EVERYWHERE, Piece, Provenance, ResolvedAddress, Span, Spans, Value, overlap,
};
use crate::program::Outcome;
use crate::{ObjectId, ObjectKind, Obligation, Root, Side};

impl Executor<'_> {
    /// The objects among the pieces of a range at a constant address, each with the length of its piece.
    fn fixed_objects(&self, grounds: &[(Range<i64>, Ground)]) -> impl Iterator<Item = (ResolvedAddress, Term)> {
        grounds.iter().filter_map(|(range, ground)| {
            let Ground::Object(object, offset) = *ground else { return None };
            let at = ResolvedAddress { when: Term::TRUE, object, offset: self.values.word(offset), window: EVERYWHERE };
            Some((at, self.values.word(range.end - range.start)))
        })
    }

    /// Locates an access, takes the machine past the barriers that come before it, and notes it.
    fn admit_machine(&mut self, path: &mut Path, address: Term, length: Term, intent: Intent) -> Outcome<Located> {
        let mut located = self.machine_locate(path, address, length)?;
        let is_writable = |executor: &Self, object| executor.memory[object].kind != ObjectKind::Constant;
        let parts: smallvec::SmallVec<[(ResolvedAddress, Term); 2]> = match &mut located {
            Located::Device => return Ok(located),
            Located::Fixed(grounds) => {
                let writable =
                    |(_, ground): &(_, Ground)| matches!(*ground, Ground::Object(it, _) if is_writable(self, it));
                if intent.write && !grounds.iter().all(writable) {
                    self.require(path, Term::FALSE, Obligation::Access);
                    return Ok(Located::Alternatives(Alternatives::new()));
                }
                self.fixed_objects(grounds).collect()
            }
            Located::Alternatives(alternatives) => {
                let barred = alternatives.iter().filter(|at| intent.write && !is_writable(self, at.object));
                self.require(path, self.terms().not(self.terms().any(barred.map(|at| at.when))), Obligation::Access);
                alternatives.retain(|at| !intent.write || is_writable(self, at.object));
                alternatives.iter().map(|at| (at.clone(), length)).collect()
            }
        };
        if let Some((at, _)) = parts.last().filter(|_| intent.kind != crate::UseKind::ByCallee) {
            self.pass_barriers(path, Occasion::Access(at.object, at.offset, intent.write))?;
        }
        for (at, length) in &parts {
            if at.object == ObjectId::STACK {
                self.machine_frame()?.note_access(&at.window);
                self.mind_boundary(path, at, *length, intent)?;
            }
            self.note_access(Side::Machine, path, at, *length, intent);
        }
        Ok(located)
    }

    /// The bytes at a constant address, from offset zero.
    fn read_fixed(&mut self, path: &Path, grounds: &[(Range<i64>, Ground)]) -> Outcome<Spans> {
        let (image, mut spans) = (self.context.machine()?.image(), Spans::new());
        for (range, ground) in grounds {
            let size = range.end - range.start;
            let (block, offset) = match *ground {
                Ground::Object(object, offset) => {
                    (self.memory.block(&mut self.values, Side::Machine, &path.state.memory, object), offset)
                }
                Ground::Image(at) if size <= 16 => {
                    let value = image
                        .read(at, size as u64)
                        .map(|value| Value::machine(self.terms().constant(value, size as Width * 8)));
                    spans
                        .push(Span::new(range.clone(), value.map_or(Piece::Junk, |value| Piece::Scalar(value.into()))));
                    continue;
                }
                Ground::Image(at) => {
                    let object = self.object(&Root::Image(at, at + size as u64).into())?;
                    (self.memory.block(&mut self.values, Side::Machine, &path.state.memory, object), 0)
                }
                Ground::Environment(at) => {
                    let piece = Piece::array(
                        self.memory.space(&mut self.values, ObjectId::UNKNOWN, self.memory.first_epoch()),
                        Provenance::NONE,
                    );
                    spans.push(Span::new(range.clone(), piece.moved(range.start - at as i64)));
                    continue;
                }
                Ground::Foreign => {
                    spans.push(Span::new(range.clone(), Piece::Junk));
                    continue;
                }
            };
            spans.extend(
                block.slice(self.terms(), &(offset..offset + size)).iter().map(|span| span.moved(range.start - offset)),
            );
        }
        Ok(spans)
    }

    fn write_fixed(&mut self, path: &mut Path, grounds: &[(Range<i64>, Ground)], spans: &[Span]) {
        for (range, ground) in grounds {
            if let Ground::Object(object, offset) = *ground {
                let inside = spans.iter().filter(|span| overlap(&span.range(), range));
                let part: Spans =
                    inside.map(|span| span.clip(self.terms(), range).moved(offset - range.start)).collect();
                self.memory.put(&mut self.values, Side::Machine, &mut path.state.memory, object, &part);
            }
        }
    }

    /// `None` if the path ends.
    pub(in crate::exec) fn machine_load(
        &mut self,
        path: &mut Path,
        address: Term,
        width: Width,
    ) -> Outcome<Option<Term>> {
        match self.admit_machine(path, address, self.values.word(i64::from(width / 8)), Intent::READ)? {
            Located::Device => self.machine_event(path, address, width, None).map(Some),
            Located::Alternatives(alternatives) => Ok(self
                .memory
                .load(&mut self.values, Side::Machine, &path.state.memory, &alternatives, width)
                .map(|read| read.value.term)),
            Located::Fixed(grounds) => {
                let spans = self.read_fixed(path, &grounds)?;
                Ok(Some(self.values.join(Side::Machine, &spans).value.term))
            }
        }
    }

    /// Says whether the path goes on.
    pub(in crate::exec) fn machine_store(&mut self, path: &mut Path, address: Term, value: Term) -> Outcome<bool> {
        let (width, scalar) = (self.terms().width(value), Value::machine(value).into());
        let length = self.values.word(i64::from(width / 8));
        if let Some((sweep, is_event)) = self.machine_sweep(path, address, length, true)? {
            if is_event {
                self.machine_event(path, address, width, Some(value))?;
            }
            let span = Span::new(0..sweep.length(), Piece::Scalar(scalar));
            return self.sweep_machine(path, &sweep, &[span], is_event).map(|()| true);
        }
        match self.admit_machine(path, address, length, Intent::WRITE)? {
            Located::Device => _ = self.machine_event(path, address, width, Some(value))?,
            Located::Alternatives(alternatives) if alternatives.is_empty() => return Ok(false),
            Located::Alternatives(alternatives) => {
                self.memory.store(&mut self.values, Side::Machine, &mut path.state.memory, &alternatives, scalar)
            }
            Located::Fixed(grounds) => {
                self.write_fixed(path, &grounds, &[Span::new(0..i64::from(width / 8), Piece::Scalar(scalar))])
            }
        }
        Ok(true)
    }

    /// Reads a range. `None` if a goal says that this is unreachable or of no length.
    pub(in crate::exec) fn machine_fetch(
        &mut self,
        path: &mut Path,
        from: Term,
        length: Term,
        intent: Intent,
    ) -> Outcome<Option<(Content, Alternatives)>> {
        Ok(match self.admit_machine(path, from, length, intent)? {
            Located::Fixed(grounds) => {
                Some((Content::Spans(self.read_fixed(path, &grounds)?), self.fixed_alternatives(&grounds)))
            }
            Located::Alternatives(alternatives) => self
                .memory
                .fetch(&mut self.values, Side::Machine, &path.state.memory, &alternatives, length)
                .map(|content| (content, alternatives)),
            Located::Device => {
                self.require(path, self.terms().is_zero(length), Obligation::Access);
                None
            }
        })
    }

    /// Writes a range, and gives the resolved addresses that it went to.
    pub(in crate::exec) fn machine_deliver(
        &mut self,
        path: &mut Path,
        to: Term,
        content: Content,
        length: Term,
        intent: Intent,
    ) -> Outcome<Alternatives> {
        let sweep = self.machine_sweep(path, to, length, false)?;
        if let Some((sweep, _)) = sweep.filter(|_| intent.kind != crate::UseKind::ByCallee) {
            let spans = self.memory.as_spans(&mut self.values, Side::Machine, content, sweep.length());
            self.sweep_machine(path, &sweep, &spans, false)?;
            return Ok(self.fixed_alternatives(&[]));
        }
        Ok(match self.admit_machine(path, to, length, intent)? {
            Located::Fixed(grounds) => {
                let spans = self.memory.as_spans(
                    &mut self.values,
                    Side::Machine,
                    content,
                    grounds.last().map_or(0, |(range, _)| range.end),
                );
                self.write_fixed(path, &grounds, &spans);
                self.fixed_alternatives(&grounds)
            }
            Located::Alternatives(alternatives) => {
                self.memory.deliver(
                    &mut self.values,
                    Side::Machine,
                    &mut path.state.memory,
                    &alternatives,
                    &content,
                    length,
                );
                alternatives
            }
            Located::Device => {
                self.require(path, self.terms().is_zero(length), Obligation::Access);
                Alternatives::new()
            }
        })
    }

    /// A range at a constant address, for telling it from others. It is in no object but a global.
    fn fixed_alternatives(&self, grounds: &[(Range<i64>, Ground)]) -> Alternatives {
        let object = if let [(_, Ground::Object(object, _))] = grounds { *object } else { ObjectId::UNKNOWN };
        smallvec::smallvec![ResolvedAddress {
            when: Term::TRUE,
            object,
            offset: self.values.word(0),
            window: EVERYWHERE
        }]
    }

    /// Says whether the path goes on.
    pub(super) fn plain_copy(&mut self, path: &mut Path, copy: BlockCopy) -> Outcome<bool> {
        let BlockCopy { to, from, length, trap } = copy;
        let (constant, mut apart) = (self.terms().value(length), Term::TRUE);
        let read = match from {
            _ if constant == Some(0) => None,
            Ok(from) => self.machine_fetch(path, from, length, Intent::READ)?,
            Err(byte) => Some((Content::repeated(&self.values, Value::machine(byte)), Alternatives::new())),
        };
        let mut goes_on = constant.is_none_or(|length| length == 0);
        if let Some((content, sources)) = read {
            let targets = self.machine_deliver(path, to, content, length, Intent::WRITE)?;
            sources.iter().for_each(|source| self.aliasing.note_copied(source.object));
            apart = from.map_or(apart, |from| self.apart((to, &targets), (from, &sources), length));
            goes_on |= !targets.is_empty();
        }
        if let Some((when, reason)) = trap {
            self.require(path, self.terms().not(self.terms().and(apart, when)), Obligation::NoTrap(reason));
        }
        Ok(goes_on)
    }

    /// That a copy's ranges do not meet where they lie in different objects.
    ///
    /// This rests on the goals that the ranges are valid. It must not help to prove those: two ranges that are too
    /// long always meet, so it would rule them out.
    fn apart(
        &self,
        (to, targets): (Term, &[ResolvedAddress]),
        (from, sources): (Term, &[ResolvedAddress]),
        length: Term,
    ) -> Term {
        let terms = self.terms();
        let meet = self.values.meet((to, length), (from, length));
        let inside = |resolved: &ResolvedAddress| {
            terms.and(resolved.when, self.values.within(resolved.offset, length, &resolved.window))
        };
        let placed = |resolved: &ResolvedAddress| {
            self.memory[resolved.object].kind == ObjectKind::Outside
                || terms.value(self.memory[resolved.object].base).is_none()
        };
        let pairs = targets.iter().flat_map(|a| sources.iter().map(move |b| (a, b)));
        let distinct = pairs.filter(|(a, b)| a.object != b.object && (placed(a) || placed(b)));
        terms.not(terms.and(terms.any(distinct.map(|(a, b)| terms.and(inside(a), inside(b)))), meet))
    }
}
