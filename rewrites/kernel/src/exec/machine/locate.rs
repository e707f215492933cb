//! Which memory an address of the machine, or one that the source has made from a number, can reach.
//!
//! Soundness: every byte that is accessed is shown to lie in the stack, in a global, in the image or in an outside
//! object. Any other access, and any that may touch a volatile byte, is an event, which the source must perform too.

use std::ops::Range;

use iotsv_iots::{RegionKind, Term};
use smallvec::{SmallVec, smallvec};

use super::STACK_LIMIT;
use crate::exec::{Executor, Path};
use crate::memory::{Alternatives, EVERYWHERE, ResolvedAddress, encloses, overlap};
use crate::program::Outcome;
use crate::{Answer, Inconclusive, ObjectId, ObjectKind, Obligation, Question, Root, Side};

/// Ranges of offsets in objects.
type Windows = Vec<(ObjectId, Range<i64>)>;

/// What some bytes at a constant address are.
pub(super) enum Ground {
    Object(ObjectId, i64),
    /// Constants of the binary at this address.
    Image(u64),
    /// Readable bytes that are unknown and never change.
    Environment(u64),
    /// Memory of the binary that is not the source's.
    Foreign,
}

pub(super) enum Located {
    /// Pieces of a range at a constant address, by their offsets within it.
    Fixed(SmallVec<[(Range<i64>, Ground); 1]>),
    Alternatives(Alternatives),
    Device,
}

impl Executor<'_> {
    fn fixed(&mut self, address: u64, length: u64) -> Outcome<Located> {
        let (image, mut grounds, mut done) = (self.context.machine()?.image(), SmallVec::new(), 0);
        while done < length {
            let Some(at) = address.checked_add(done) else { return Ok(Located::Device) };
            let (room, ground) = match (self.map().placement(at), image.region(at)) {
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
                (Err(_), None) if done == 0 => return Ok(self.beyond_image(address, length)),
                (Err(_), None) => return Ok(Located::Device),
            };
            let count = room.min(length - done) as i64;
            if matches!(ground, Ground::Object(object, offset) if self.memory[object].is_device(&(offset..offset + count)))
            {
                return Ok(Located::Device);
            }
            grounds.push((done as i64..done as i64 + count, ground));
            done += count as u64;
        }
        Ok(Located::Fixed(grounds))
    }

    /// The windows of an address that is a constant, or a constant distance from an object's base.
    fn plain_windows(&mut self, when: Term, address: Term, length: Term) -> Outcome<Option<Windows>> {
        let Some(size) = self.offset_value(length).filter(|size| (1..STACK_LIMIT).contains(size)) else {
            return Ok(None);
        };
        let in_stack = self.stack_offset(address);
        let passed = self.variable_arguments().filter(|arguments| in_stack >= Some(arguments.saved.end));
        if let (Some(offset), None) = (in_stack, passed) {
            return Ok(Some(vec![(ObjectId::STACK, offset..offset + size)]));
        }
        let object = match self.terms().split_offset(address) {
            _ if in_stack.is_some() => passed.map(|arguments| self.home(arguments.objects[1])),
            (None, at) => match self.fixed(at as u64, size as u64)? {
                Located::Fixed(grounds) => match grounds[..] {
                    [(_, Ground::Object(object, _))] if !self.memory[object].invented => Some(object),
                    [(_, Ground::Image(at))] => Some(self.object(&Root::Image(at, at + size as u64).into())?),
                    _ => None,
                },
                _ => None,
            },
            (Some(base), _) if base == self.memory[ObjectId::STACK].base => None,
            (Some(base), _) => self.aliasing.anchored(base),
        };
        let Some(object) = object else { return Ok(None) };
        let resolved = self.memory.resolved(&self.values, when, object, address);
        let mut windows = self.targets(object);
        Ok(self.values.exact(resolved.offset, length).map(|offsets| {
            windows.push((object, offsets));
            windows
        }))
    }

    /// The offsets of an object that may be touched at all.
    fn bounds(&self, side: Side, object: ObjectId) -> Range<i64> {
        let info = &self.memory[object];
        match info.kind {
            ObjectKind::Stack => -STACK_LIMIT..self.entry.passing.stack_end as i64,
            ObjectKind::Function | ObjectKind::Unknown => 0..0,
            ObjectKind::Local if side == Side::Machine && self.stack_offset(info.base).is_some() => 0..0,
            _ if self.home(object) != object => 0..0,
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
        let plain_windows = if side == Side::Machine { self.plain_windows(when, address, length)? } else { None };
        let windows = match plain_windows {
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
            let (info, bounds) = (&self.memory[object], self.bounds(side, *object));
            // An outside object is whatever is left, so the globals that it may stand for come first.
            let targets_first = self.targets(*object).iter().all(|target| windows[..index].contains(target));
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
                ..self.memory.resolved(&self.values, rest, *object, self.address_in(*object, address, window))
            };
            let mut inside = self.values.within(resolved.offset, length, window);
            if self
                .values
                .exact(resolved.offset, length)
                .is_some_and(|offsets| self.memory[*object].is_device(&offsets))
            {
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
        let info = &self.memory[object];
        let parts = if let Root::Global(global) = info.key.root { self.context.parts(global) } else { &[] };
        let covers = |part: &&iotsv_iots::Part| {
            part.flag_for.is_none() && encloses(&(part.offset as i64..(part.offset + part.size) as i64), window)
        };
        match parts.iter().find(covers) {
            _ if object == ObjectId::STACK => self.stack_address(address, window),
            _ if !info.invented => address,
            Some(part) => self
                .terms()
                .add(self.terms().offset(address, i128::from(part.offset) - i128::from(part.address)), info.base),
            None => self.terms().offset(info.base, -1),
        }
    }

    fn avoid_devices(&mut self, path: &Path, resolved: &ResolvedAddress, length: Term) {
        let info = &self.memory[resolved.object];
        let devices: Vec<_> = info
            .volatile
            .iter()
            .chain(&info.devices)
            .filter(|range| overlap(range, &resolved.window))
            .cloned()
            .collect();
        for range in devices {
            let (terms, size) = (self.terms(), self.values.word(range.end - range.start));
            let meets = self.values.meet((resolved.offset, length), (self.values.word(range.start), size));
            let meets = if range == EVERYWHERE { Term::TRUE } else { meets };
            self.require(path, terms.not(terms.and(resolved.when, meets)), Obligation::Access);
        }
    }

    pub(super) fn machine_locate(&mut self, path: &Path, address: Term, length: Term) -> Outcome<Located> {
        if let (Some(address), Some(length)) = (self.terms().value(address), self.terms().value(length)) {
            return self.fixed(address as u64, length as u64);
        }
        let mut alternatives = Alternatives::new();
        for (when, address) in self.cases(address) {
            match self.locate(Side::Machine, path, when, address, length)? {
                Some(found) => alternatives.extend(found),
                None => return Ok(Located::Device),
            }
        }
        Ok(Located::Alternatives(alternatives))
    }

    /// Memory outside the image is a device, unless the source accesses these very bytes as plain memory.
    fn beyond_image(&self, address: u64, length: u64) -> Located {
        let (address, length) = (self.values.word(address as i64), self.values.word(length as i64));
        let is_plain = |object: &ObjectId| {
            let uses = self.record().uses[Side::Source as usize].iter().map(|it| it.range);
            let mut ranges = uses.filter(|range| range.object == *object);
            ranges.any(|range| self.values.meet((address, length), (range.offset, range.length)) == Term::TRUE)
        };
        let home = self.find(&Root::Fixed.into()).map(|fixed| self.home(fixed));
        let at = home.filter(is_plain).map(|home| self.memory.resolved(&self.values, Term::TRUE, home, address));
        at.map_or(Located::Device, |at| Located::Alternatives(smallvec![at]))
    }
}
