//! The loads, stores and copies of machine code.
//!
//! Soundness: every byte that the machine accesses is shown to lie in the stack, in a global, in the
//! image or in an outside object, whose validity is a goal of its own. Any other access, and any
//! that may touch a volatile byte, is an event, which the source must perform too.

use std::ops::Range;

use iotsv_iots::{RegionKind, Term, Width};
use smallvec::{SmallVec, smallvec};

use crate::exec::contents::{Alternatives, Content, ResolvedAddress};
use crate::exec::eval::STACK_LIMIT;
use crate::exec::{Executor, ObjectKind, Outcome, Path};
use crate::memory::{EVERYWHERE, ObjectId, Piece, Span, Spans, Value, encloses, overlap};
use crate::{Answer, Goal, Inconclusive, Obligation, Question, Root, Side};

/// Ranges of offsets in objects.
type Windows = Vec<(ObjectId, Range<i64>)>;

/// What some bytes at a constant address are.
enum Ground {
    Object(ObjectId, i64),
    /// Constants of the binary at this address.
    Image(u64),
    /// Readable bytes that are unknown and never change.
    Environment(u64),
    /// Memory of the binary that is not the source's.
    Foreign,
}

enum Located {
    /// Pieces of a range at a constant address, by their offsets within it.
    Fixed(SmallVec<[(Range<i64>, Ground); 1]>),
    Alternatives(Alternatives),
    Device,
}

impl Executor<'_> {
    fn is_device(&self, object: ObjectId, offsets: &Range<i64>) -> bool {
        let info = &self.objects[object.index()];
        info.volatile.iter().chain(&info.devices).any(|range| overlap(range, offsets))
    }

    fn fixed(&mut self, address: u64, length: u64) -> Outcome<Located> {
        let (image, mut grounds, mut done) = (self.map.machine()?.image(), SmallVec::new(), 0);
        while done < length {
            let Some(at) = address.checked_add(done) else { return Ok(Located::Device) };
            let (room, ground) = match (self.map.placement(at), image.region(at)) {
                (Ok(placement), _) => {
                    let skip = at - placement.address;
                    let (root, offset) = if placement.flag {
                        (Root::Flag(placement.global, placement.offset), 0)
                    } else {
                        (Root::Global(placement.global), placement.offset + skip)
                    };
                    (placement.size - skip, Ground::Object(self.object(&root.into())?, offset as i64))
                }
                (Err(next), Some(region)) => (
                    next.min(region.range.end) - at,
                    match region.kind {
                        RegionKind::Constant => Ground::Image(at),
                        RegionKind::Environment => Ground::Environment(at),
                        RegionKind::Writable => Ground::Foreign,
                    },
                ),
                (Err(_), None) => return Ok(Located::Device),
            };
            let count = room.min(length - done) as i64;
            if matches!(ground, Ground::Object(object, offset) if self.is_device(object, &(offset..offset + count))) {
                return Ok(Located::Device);
            }
            grounds.push((done as i64..done as i64 + count, ground));
            done += count as u64;
        }
        Ok(Located::Fixed(grounds))
    }

    /// The resolved addresses of an address that is a constant, or a constant distance from an object's base.
    fn trivial(&mut self, when: Term, address: Term, length: Term) -> Outcome<Option<Windows>> {
        let Some(size) = self.offset_value(length).filter(|size| (1..STACK_LIMIT).contains(size)) else {
            return Ok(None);
        };
        let object = match self.terms().split_offset(address) {
            (None, at) => match self.fixed(at as u64, size as u64)? {
                Located::Fixed(grounds) => match grounds[..] {
                    [(_, Ground::Object(object, _))] if !self.objects[object.index()].invented => Some(object),
                    [(_, Ground::Image(at))] => Some(self.object(&Root::Image(at, at + size as u64).into())?),
                    _ => None,
                },
                _ => None,
            },
            (Some(base), _) if base == self.stack => Some(ObjectId::STACK),
            (Some(base), _) => self.anchors.get(&base).copied(),
        };
        let Some(object) = object else { return Ok(None) };
        let resolved = self.resolved(when, object, address);
        let mut windows: Vec<_> = self.objects[object.index()]
            .targets
            .iter()
            .map(|&target| (target, self.objects[target.index()].span.clone()))
            .collect();
        Ok(self.exact(resolved.offset, length).map(|offsets| {
            windows.push((object, offsets));
            windows
        }))
    }

    /// The offsets of an object that may be touched at all.
    fn bounds(&self, side: Side, object: ObjectId) -> Range<i64> {
        let info = &self.objects[object.index()];
        match info.kind {
            ObjectKind::Stack => -STACK_LIMIT..self.entry.passing.stack_end as i64,
            ObjectKind::Function | ObjectKind::Unknown => 0..0,
            ObjectKind::Local if side == Side::Machine && self.stack_offset(info.base).is_some() => 0..0,
            _ if info.home != object => 0..0,
            _ => info.span.clone(),
        }
    }

    /// Where an access goes under a condition, with the goal that it does; `None` for a device.
    pub(in crate::exec) fn locate(
        &mut self,
        side: Side,
        path: &Path,
        when: Term,
        address: Term,
        length: Term,
    ) -> Outcome<Option<Alternatives>> {
        let trivial = if side == Side::Machine { self.trivial(when, address, length)? } else { None };
        let windows = match trivial {
            Some(windows) => windows,
            None => {
                match self.ask(self.terms().and(self.guard(path), when), Question::Locate { side, address, length })? {
                    Answer::Device => return Ok(None),
                    Answer::Within(windows) => windows
                        .iter()
                        .map(|(key, window)| Ok((self.object(key)?, window.clone())))
                        .collect::<Outcome<_>>()?,
                    _ => Vec::new(),
                }
            }
        };
        let (mut rest, mut alternatives) = (when, Alternatives::new());
        for (index, (object, window)) in windows.iter().enumerate() {
            let (info, bounds) = (&self.objects[object.index()], self.bounds(side, *object));
            // An outside object is whatever is left, so the globals that it may stand for come first.
            let targets_first = info
                .targets
                .iter()
                .all(|target| windows[..index].contains(&(*target, self.objects[target.index()].span.clone())));
            let last = index + 1 == windows.len();
            let foreign = side == Side::Source && info.kind == ObjectKind::Stack;
            if window.is_empty() || (info.kind == ObjectKind::Outside && !(last && targets_first)) || foreign {
                return Err(Inconclusive::invalid("an access is resolved into objects that it cannot use"));
            }
            let limit = if *window == EVERYWHERE { EVERYWHERE } else { -(1 << 30)..1 << 30 };
            if !encloses(&bounds, window) || !encloses(&limit, window) {
                continue;
            }
            let mut resolved = ResolvedAddress {
                window: window.clone(),
                ..self.resolved(rest, *object, self.address_in(*object, address, window))
            };
            let mut inside = self.values.within(resolved.offset, length, window);
            if self.exact(resolved.offset, length).is_some_and(|offsets| self.is_device(*object, &offsets)) {
                return Ok(None);
            }
            if side == Side::Source && info.kind == ObjectKind::Outside && !self.summands(address).contains(&info.base)
            {
                inside = Term::FALSE;
            }
            resolved.when = if last { rest } else { self.terms().and(rest, inside) };
            rest = self.terms().and(rest, self.terms().not(inside));
            self.avoid_devices(path, &resolved, length);
            alternatives.extend((inside != Term::FALSE).then_some(resolved));
        }
        self.require(path, self.terms().or(self.terms().not(rest), self.terms().is_zero(length)), Obligation::Access);
        Ok(Some(alternatives))
    }

    /// The address as the object sees it. The parts of a static have each their own base; any other
    /// object without a real address is out of the machine's reach.
    fn address_in(&self, object: ObjectId, address: Term, window: &Range<i64>) -> Term {
        let info = &self.objects[object.index()];
        let parts = if let Root::Global(global) = info.key.root { self.parts(global) } else { &[] };
        let covers = |part: &&iotsv_iots::Part| {
            part.flag_for.is_none() && encloses(&(part.offset as i64..(part.offset + part.size) as i64), window)
        };
        match parts.iter().find(covers) {
            _ if !info.invented => address,
            Some(part) => self
                .terms()
                .add(self.terms().offset(address, i128::from(part.offset) - i128::from(part.address)), info.base),
            None => self.terms().offset(info.base, -1),
        }
    }

    fn avoid_devices(&mut self, path: &Path, resolved: &ResolvedAddress, length: Term) {
        let info = &self.objects[resolved.object.index()];
        let devices: Vec<_> = info
            .volatile
            .iter()
            .chain(&info.devices)
            .filter(|range| overlap(range, &resolved.window))
            .cloned()
            .collect();
        for range in devices {
            let (terms, start, size) =
                (self.terms(), self.values.word(range.start), self.values.word(range.end - range.start));
            let meets = terms.or(
                terms.ult(terms.sub(resolved.offset, start), size),
                terms.ult(terms.sub(start, resolved.offset), length),
            );
            let meets = if range == EVERYWHERE { Term::TRUE } else { meets };
            self.require(path, terms.not(terms.and(resolved.when, meets)), Obligation::Access);
        }
    }

    fn machine_locate(&mut self, path: &Path, address: Term, length: Term, write: bool) -> Outcome<Located> {
        if let (Some(address), Some(length)) = (self.terms().value(address), self.terms().value(length)) {
            let located = self.fixed(address as u64, length as u64)?;
            let Located::Fixed(grounds) = &located else { return Ok(located) };
            for (range, ground) in grounds {
                match *ground {
                    Ground::Object(object, offset)
                        if !write || self.objects[object.index()].kind == ObjectKind::Variable =>
                    {
                        let resolved = ResolvedAddress {
                            when: Term::TRUE,
                            object,
                            offset: self.values.word(offset),
                            window: EVERYWHERE,
                        };
                        self.access(Side::Machine, path, &resolved, self.values.word(range.end - range.start), write);
                    }
                    _ if write => {
                        self.require(path, Term::FALSE, Obligation::Access);
                        return Ok(Located::Alternatives(Alternatives::new()));
                    }
                    _ => {}
                }
            }
            return Ok(located);
        }
        let (cases, mut alternatives) = (self.cases(address), Alternatives::new());
        for (when, address) in cases {
            match self.locate(Side::Machine, path, when, address, length)? {
                Some(found) => alternatives.extend(found),
                None => return Ok(Located::Device),
            }
        }
        for resolved in &alternatives {
            if write && self.objects[resolved.object.index()].kind == ObjectKind::Constant {
                self.require(path, self.terms().not(resolved.when), Obligation::Access);
            } else if resolved.object == ObjectId::STACK {
                self.stack_reach = self.stack_reach.min(resolved.window.start);
                self.use_stack(0..resolved.window.end);
            }
            self.access(Side::Machine, path, resolved, length, write);
        }
        alternatives.retain(|resolved| !write || self.objects[resolved.object.index()].kind != ObjectKind::Constant);
        Ok(Located::Alternatives(alternatives))
    }

    /// The bytes at a constant address, from offset zero.
    fn read_fixed(&mut self, path: &Path, grounds: &[(Range<i64>, Ground)]) -> Outcome<Spans> {
        let (image, mut spans) = (self.map.machine()?.image(), Spans::new());
        for (range, ground) in grounds {
            let size = range.end - range.start;
            let (block, offset) = match *ground {
                Ground::Object(object, offset) => (self.block(Side::Machine, &path.state, object), offset),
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
                    (self.block(Side::Machine, &path.state, object), 0)
                }
                Ground::Environment(at) => {
                    let piece =
                        Piece::array(self.space(ObjectId::UNKNOWN, self.first_epoch), crate::memory::Provenance::NONE);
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
                self.put(Side::Machine, &mut path.state, object, &part);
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
        match self.machine_locate(path, address, self.values.word(i64::from(width / 8)), false)? {
            Located::Device => Ok(Some(self.machine_event(path, address, width, None))),
            Located::Alternatives(alternatives) => {
                Ok(self.load(Side::Machine, &path.state, &alternatives, width).map(|read| read.value.term))
            }
            Located::Fixed(grounds) => {
                let spans = self.read_fixed(path, &grounds)?;
                Ok(Some(self.values.join(Side::Machine, &spans).value.term))
            }
        }
    }

    /// Says whether the path goes on.
    pub(in crate::exec) fn machine_store(&mut self, path: &mut Path, address: Term, value: Term) -> Outcome<bool> {
        let (width, scalar) = (self.terms().width(value), Value::machine(value).into());
        match self.machine_locate(path, address, self.values.word(i64::from(width / 8)), true)? {
            Located::Device => _ = self.machine_event(path, address, width, Some(value)),
            Located::Alternatives(alternatives) if alternatives.is_empty() => return Ok(false),
            Located::Alternatives(alternatives) => self.store(Side::Machine, &mut path.state, &alternatives, scalar),
            Located::Fixed(grounds) => {
                self.write_fixed(path, &grounds, &[Span::new(0..i64::from(width / 8), Piece::Scalar(scalar))])
            }
        }
        Ok(true)
    }

    /// Reads a range. `None` if a goal says that this is unreachable or of no length.
    pub(in crate::exec) fn machine_fetch(
        &mut self,
        path: &Path,
        from: Term,
        length: Term,
    ) -> Outcome<Option<(Content, Alternatives)>> {
        Ok(match self.machine_locate(path, from, length, false)? {
            Located::Fixed(grounds) => {
                Some((Content::Spans(self.read_fixed(path, &grounds)?), self.fixed_alternatives(&grounds)))
            }
            Located::Alternatives(alternatives) => {
                self.fetch(Side::Machine, &path.state, &alternatives, length).map(|content| (content, alternatives))
            }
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
    ) -> Outcome<Alternatives> {
        Ok(match self.machine_locate(path, to, length, true)? {
            Located::Fixed(grounds) => {
                let spans = self.as_spans(Side::Machine, content, grounds.last().map_or(0, |(range, _)| range.end));
                self.write_fixed(path, &grounds, &spans);
                self.fixed_alternatives(&grounds)
            }
            Located::Alternatives(alternatives) => {
                self.deliver(Side::Machine, &mut path.state, &alternatives, &content, length);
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
        smallvec![ResolvedAddress { when: Term::TRUE, object, offset: self.values.word(0), window: EVERYWHERE }]
    }

    /// Copies from an address, or else fills with a byte. Says whether the path goes on.
    pub(in crate::exec) fn machine_copy(
        &mut self,
        path: &mut Path,
        to: Term,
        from: Result<Term, Term>,
        length: Term,
    ) -> Outcome<bool> {
        let constant = self.terms().value(length);
        if constant == Some(0) {
            return Ok(true);
        }
        // A copy may trap if its ranges meet.
        let is_trap = |goal: &Goal| matches!(goal.obligation, Obligation::NoTrap(_)) && goal.place == self.place;
        let trap = self.record.goals.last().filter(|goal| is_trap(goal)).map(|_| self.record.goals.len() - 1);
        let read = match from {
            Ok(from) => self.machine_fetch(path, from, length)?,
            Err(byte) => Some((self.repeated(Value::machine(byte)), Alternatives::new())),
        };
        let Some((content, provenances)) = read else { return Ok(constant.is_none()) };
        let alternatives = self.machine_deliver(path, to, content, length)?;
        if let (Ok(from), Some(trap)) = (from, trap) {
            let apart = self.apart((to, &alternatives), (from, &provenances), length);
            self.record.goals[trap].claim = self.terms().implies(apart, self.record.goals[trap].claim);
        }
        Ok(!alternatives.is_empty() || constant.is_none())
    }

    /// That a copy's ranges do not meet where they lie in different objects.
    ///
    /// This rests on the goals that the ranges are valid. It must not help to prove those: two ranges that are too
    /// long always meet, so it would rule them out.
    fn apart(
        &self,
        (to, targets): (Term, &[ResolvedAddress]),
        (from, provenances): (Term, &[ResolvedAddress]),
        length: Term,
    ) -> Term {
        let terms = self.terms();
        let meet = terms.or(terms.ult(terms.sub(to, from), length), terms.ult(terms.sub(from, to), length));
        let inside = |resolved: &ResolvedAddress| {
            terms.and(resolved.when, self.values.within(resolved.offset, length, &resolved.window))
        };
        let placed = |resolved: &ResolvedAddress| {
            self.objects[resolved.object.index()].kind == ObjectKind::Outside
                || terms.value(self.objects[resolved.object.index()].base).is_none()
        };
        let nodes = targets.iter().flat_map(|a| provenances.iter().map(move |b| (a, b)));
        let distinct = nodes.filter(|(a, b)| a.object != b.object && (placed(a) || placed(b)));
        terms.not(terms.and(terms.any(distinct.map(|(a, b)| terms.and(inside(a), inside(b)))), meet))
    }
}
