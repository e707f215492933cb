//! The loads, stores and copies of a walk.
//!
//! Soundness: each access demands that it stays inside the object that its pointer was derived from. A cell is known
//! from its last load or store until anything may have written one of its bytes. Two pointers may meet unless one is to
//! a local, to another global, or to a global that is only ever accessed by its name; or unless their lvalues' types
//! differ, which is a listed assumption. A load is in doubt if it may touch a byte that may be indeterminate.

use iotsv_iots::{Access, Datum, Effect, Global, Hazard, Op, Padding, Term, Var, Width};

use super::bound::Bound;
use super::span::Span;
use super::state::{Cell, Slot};
use super::summary::{Demand, Extent};
use super::values::Base;
use super::walk::{Note, Walk};
use crate::{Assumption, Rating};

/// The most entries of a constant table whose values are looked at for one load.
const MOST_ENTRIES: i128 = 4096;

/// The most bytes of a block that are known to be zero after it is cleared.
const MOST_ZEROS: i128 = 64;

/// The base under which the indeterminate bytes behind a pointer are kept.
pub(super) fn keeper(base: Base) -> Base {
    if matches!(base, Base::Local(_) | Base::Parameter(_)) { base } else { Base::Unknown }
}

/// The bound of all that a load can find in a global that never changes.
fn entries(global: &Global, at: Extent, width: Width) -> Option<Bound> {
    let is_unwritten = !global.escapes && global.written.is_empty() && global.attributes.section.is_none();
    let is_fixed = (global.constant || is_unwritten && !global.attributes.retained) && global.volatile.is_empty();
    let initial = global.initial.as_ref().ok().filter(|initial| is_fixed && initial.addresses.is_empty())?;
    let (step, size) = (1 << at.zeros.min(16), i128::from(width / 8));
    let starts = at.offsets.common(Span { low: 0, high: i128::from(global.size) - size })?;
    let entry = |start: i128| {
        let bytes = (start..start + size).rev().map(|at| initial.bytes.get(at as usize).copied().unwrap_or(0));
        Bound::constant(bytes.fold(0, |high, byte| high << 8 | u128::from(byte)), width)
    };
    let steps =
        Some((starts.low + step - 1) / step..=starts.high / step).filter(|it| it.end() - it.start() < MOST_ENTRIES)?;
    steps.map(|it| entry(it * step)).reduce(|all, next| all.join(next, width))
}

impl Extent {
    /// The bytes of an access that starts here.
    fn bytes(self, length: i128) -> Extent {
        Extent { offsets: self.offsets.plus(Span { low: 0, high: length - 1 }), ..self }
    }
}

impl Walk<'_, '_> {
    pub(super) fn extent(&mut self, pointer: Term) -> Extent {
        let (base, (_, offset)) = (self.values.base(pointer), self.values.split(pointer));
        if base == Base::Unknown {
            return Extent { base, offsets: Span::point(0), zeros: 0 };
        }
        Extent { base, offsets: self.values.span(offset, true), zeros: self.values.zeros(offset, 6) }
    }

    pub(super) fn demand(&mut self, kind: Hazard, demand: Demand) {
        self.notes.push(Note::Demanded((self.place, kind), demand));
    }

    pub(super) fn touch(&mut self, write: bool, base: Base, offsets: Span) {
        if !matches!(base, Base::Local(_)) {
            self.summary.touched.entry((write, base)).and_modify(|it| *it = it.hull(offsets)).or_insert(offsets);
        }
    }

    fn access(&mut self, bytes: Extent, write: bool, volatile: bool) {
        self.demand(Hazard::Object, Demand::Inside { bytes, write, volatile });
        self.touch(write, bytes.base, bytes.offsets);
    }

    /// Forgets the cells that a write may change. `root` is the pointer that its offsets count from, if that is known.
    pub(super) fn overwrite(&mut self, bytes: Extent, root: Option<Term>, alias_class: u32) {
        let (values, survey, mut by_type) = (&mut self.values, &mut *self.survey, false);
        values.work += self.state.slots.len() as u64 / 8;
        self.state.slots.retain(|slot, _| {
            let Slot::Cell(cell) = *slot else { return true };
            let (own, _) = values.split(cell.address);
            let is_beside = || {
                cell.bytes.is_some_and(|(low, high)| bytes.offsets.high < low.into() || bytes.offsets.low > high.into())
            };
            match (values.base(own), bytes.base) {
                (_, Base::Unknown) => false,
                (ours, theirs) if root == Some(own) || ours == theirs && !matches!(ours, Base::Stored(_)) => {
                    is_beside()
                }
                (Base::Local(_), _) | (_, Base::Local(_)) | (Base::Global(_), Base::Global(_)) => true,
                (Base::Global(id), _) | (_, Base::Global(id)) if survey.is_only_named(id) => true,
                _ => {
                    let differs = alias_class != 0 && cell.alias_class != 0 && alias_class != cell.alias_class;
                    by_type |= differs;
                    differs
                }
            }
        });
        self.change_memory();
        if by_type {
            self.rely_on(Assumption::KeepsType);
        }
    }

    pub(super) fn change_memory(&mut self) {
        let version = self.values.any(1);
        self.state.slots.insert(Slot::Version, version);
    }

    /// Lets the outside change all memory.
    pub(super) fn open_memory(&mut self) {
        self.state.slots.retain(|slot, _| matches!(slot, Slot::Variable(_)));
        self.change_memory();
        self.touch(true, Base::Unknown, Span::EVERYWHERE);
        self.state.has_stored = true;
    }

    /// Makes all of a local indeterminate.
    pub(super) fn renew(&mut self, local: u32) {
        let offsets = Span { low: 0, high: i128::from(self.summary.locals[local as usize].0) - 1 };
        let whole = Extent { base: Base::Local(local), offsets, zeros: 0 };
        self.overwrite(whole, None, 0);
        self.state.unset.retain(|(base, _)| *base != whole.base);
        self.spoil(whole);
    }

    /// Notes that some bytes may become indeterminate, and so may all that other pointers see.
    pub(super) fn spoil(&mut self, bytes: Extent) {
        let system = self.flow.system.clone();
        let mut new = vec![(bytes.base, bytes.offsets)];
        if !matches!(bytes.base, Base::Local(_)) {
            let parameters = (0..=system.parameters.len() as u32).map(Base::Parameter).filter(|&it| it != bytes.base);
            let locals = (0..system.locals.len() as u32).map(Base::Local).filter(|_| bytes.base == Base::Unknown);
            new.retain(|(base, _)| matches!(base, Base::Parameter(_)));
            new.extend(parameters.chain(locals).chain([Base::Unknown]).map(|base| (base, Span::EVERYWHERE)));
            self.summary.spoils = true;
        }
        self.state.unset.extend(new);
        self.state.unset.sort_unstable();
        self.state.unset.dedup();
    }

    /// Notes that exactly these bytes get determinate values.
    fn set(&mut self, bytes: Extent) {
        let (before, after) = (
            Span { high: bytes.offsets.low - 1, ..Span::EVERYWHERE },
            Span { low: bytes.offsets.high + 1, ..Span::EVERYWHERE },
        );
        let rest = |(base, span): (Base, Span)| match base == bytes.base && base != Base::Unknown {
            true => [span.common(before), span.common(after)].map(|part| Some((base, part?))),
            false => [Some((base, span)), None],
        };
        self.state.unset = std::mem::take(&mut self.state.unset).into_iter().flat_map(rest).flatten().collect();
    }

    fn may_be_unset(&self, bytes: Extent) -> bool {
        let meets = |&(base, span): &(Base, Span)| base == keeper(bytes.base) && span.common(bytes.offsets).is_some();
        self.state.unset.iter().any(|it| bytes.base == Base::Unknown || meets(it))
    }

    pub(super) fn dereference(&mut self, pointer: Term, align: u64, pointee_type: Option<u32>) -> Option<()> {
        let pointer = self.eval(pointer);
        let (at, (root, _), width) = (self.extent(pointer), self.values.split(pointer), self.values.width(pointer));
        if !self.flow.system.null_is_valid {
            let (zero, is_moved) = (self.values.constant(0, width), root != pointer && at.base != Base::Unknown);
            let is_null = self.values.make(Op::Eq, 1, &[if is_moved { root } else { pointer }, zero]);
            if self.values.is_possible(is_null) {
                self.notes.push(Note::Null((self.place, Hazard::Null), at));
            }
            self.hazard(is_null, Hazard::Null)?;
        }
        let bits = align.max(1).ilog2();
        if bits > 0 && self.values.dag[pointer].value().is_none_or(|address| address.trailing_zeros() < bits) {
            self.demand(Hazard::Alignment, Demand::Aligned(at, bits));
        }
        pointee_type.into_iter().for_each(|id| self.demand(Hazard::EffectiveType, Demand::Typed(at.base, id)));
        Some(())
    }

    /// Where an access goes, and the cell there. It has no extent if it goes to a device at a fixed address.
    fn locate(&mut self, access: &Access, width: Width, write: bool) -> Option<(Option<Extent>, Cell)> {
        let (mut address, size) = (self.eval(access.address), i128::from(width / 8));
        let word = self.values.width(address);
        if let Some((start, room)) = access.array {
            let offset = self.distance(access.address, start);
            let limit = self.values.constant((i128::from(room) - size + 1).max(0) as u128, word);
            let inside = self.values.make(Op::Ult, 1, &[offset, limit]);
            let outside = self.values.not(inside);
            self.hazard(outside, Hazard::Index)?;
        }
        let (at, is_device) = (self.extent(address), access.volatile && self.values.dag[address].value().is_some());
        let exact = at.offsets.value().filter(|it| at.base != Base::Unknown && it.abs() < 1 << 62);
        if let Some(offset) = exact {
            let parts = [self.values.split(address).0, self.values.constant(offset as u128, word)];
            address = self.values.make(Op::Advance, word, &parts);
        }
        if is_device {
            self.rely_on(Assumption::DeviceIsNoData);
        } else {
            self.access(at.bytes(size), write, access.volatile);
        }
        let alias_class = if self.survey.map.alias_rules.deny { 0 } else { access.alias_class };
        let bytes = exact.map(|offset| (offset as i64, (offset + size - 1) as i64));
        Some(((!is_device).then_some(at), Cell { address, width, bytes, alias_class }))
    }

    /// How far one of the system's addresses lies after another.
    fn distance(&mut self, address: Term, start: Term) -> Term {
        let node = self.flow.system.terms[address];
        if node.op == Op::Advance && address != start && self.flow.system.terms[address].arg(0) >= start {
            let parts = [self.distance(node.arg(0), start), self.eval(node.arg(1))];
            return self.values.make(Op::Add, node.width, &parts);
        }
        let (address, start) = (self.eval(address), self.eval(start));
        let (ours, theirs) = (self.values.split(address), self.values.split(start));
        let (more, less) = if ours.0 == theirs.0 { (ours.1, theirs.1) } else { (address, start) };
        if more == less {
            return self.values.constant(0, node.width);
        }
        let minus = self.values.constant(u128::MAX, node.width);
        let less = self.values.make(Op::Mul, node.width, &[less, minus]);
        self.values.make(Op::Add, node.width, &[more, less])
    }

    pub(super) fn load(&mut self, into: Var, access: &Access) -> Option<()> {
        let (width, source) = (self.flow.system.variables[into.index()].width, self.survey.map.source);
        let (at, cell) = self.locate(access, width, false)?;
        if at.is_some_and(|at| self.may_be_unset(at.bytes((width / 8).into()))) {
            self.note(Hazard::Uninitialised, Rating::MayFail);
        }
        let [first, last] = [0, u32::MAX].map(|alias_class| Slot::Cell(Cell { alias_class, ..cell }));
        let known = self.state.slots.range(first..=last).next().map(|(_, &value)| value);
        let value = match at.filter(|at| !access.volatile && at.base != Base::Unknown) {
            None => self.values.any(width),
            Some(_) if known.is_some() => known?,
            Some(at) => {
                let global = if let Base::Global(id) = at.base { source.globals().get(id.index()) } else { None };
                let bound = global.and_then(|global| entries(global, at, width));
                if bound.is_some() && global.is_some_and(|global| !global.constant) {
                    self.rely_on(Assumption::UnwrittenStatics);
                }
                let base = match &access.datum {
                    Datum::Pointer(it)
                        if it.targets.is_empty()
                            && cell.alias_class != 0
                            && !self.state.has_stored
                            && bound.is_none() =>
                    {
                        Base::Stored(super::aligned_bits(source, it))
                    }
                    _ => Base::Unknown,
                };
                let value = match (bound, bound.and_then(|it| it.span.value())) {
                    (_, Some(constant)) => self.values.constant(constant as u128, width),
                    (Some(bound), None) => self.values.fresh(width, bound, base),
                    (None, None) => {
                        let load = (self.state.slots[&Slot::Version], cell.address, width);
                        *self.loaded.entry(load).or_insert_with(|| self.values.fresh(width, Bound::any(width), base))
                    }
                };
                self.state.slots.insert(Slot::Cell(cell), value);
                value
            }
        };
        self.write(into, value);
        Some(())
    }

    pub(super) fn store(&mut self, value: Term, access: &Access) -> Option<()> {
        let value = self.eval(value);
        let (Some(at), cell) = self.locate(access, self.values.width(value), true)? else { return Some(()) };
        let (bytes, (root, _)) = (at.bytes((cell.width / 8).into()), self.values.split(cell.address));
        self.overwrite(bytes, Some(root), cell.alias_class);
        self.state.has_stored |= cell.alias_class == 0 || matches!(access.datum, Datum::Pointer(_));
        if access.bits.is_none() && cell.bytes.is_some() {
            self.set(bytes);
        }
        if access.bits.is_none() && !access.volatile && at.base != Base::Unknown {
            self.state.slots.insert(Slot::Cell(cell), value);
        }
        Some(())
    }

    /// The bytes of a block, unless it has none, and whether they are exactly those.
    fn block(&mut self, pointer: Term, length: Term) -> Option<(Extent, bool)> {
        let (pointer, length) = (self.eval(pointer), self.eval(length));
        let (at, length) = (self.extent(pointer), self.values.span(length, false));
        (length.high > 0).then(|| (at.bytes(length.high), at.offsets.value().and(length.value()).is_some()))
    }

    /// The cells that lie wholly in some bytes behind a pointer, each with its distance from their start.
    fn cells_within(&mut self, pointer: Term, bytes: Span) -> Vec<(i128, Width, Term)> {
        let (root, values) = (self.values.split(pointer).0, &mut self.values);
        let within = |(slot, &value): (&Slot, &Term)| {
            let Slot::Cell(Cell { address, width, bytes: Some((low, high)), .. }) = *slot else { return None };
            let is_inside =
                bytes.encloses(Span { low: low.into(), high: high.into() }) && values.split(address).0 == root;
            is_inside.then_some((i128::from(low) - bytes.low, width, value))
        };
        self.state.slots.iter().filter_map(within).collect()
    }

    /// Copies a block from a pointer, or else fills it with a byte.
    pub(super) fn copy(&mut self, to: Term, from: Result<Term, Term>, length: Term) {
        let Some((target, is_exact)) = self.block(to, length) else { return };
        let (source, from) = (
            from.ok().and_then(|from| self.block(from, length)),
            from.map(|it| self.eval(it)).map_err(|it| self.eval(it)),
        );
        let cells = match (from, source) {
            (Ok(from), Some((bytes, true))) => self.cells_within(from, bytes.offsets),
            (Err(byte), _) if self.values.dag[byte].value() == Some(0) => {
                let size = MOST_ZEROS.min(target.offsets.high - target.offsets.low + 1);
                let words = [4, 8]
                    .into_iter()
                    .flat_map(|bytes| (0..size / bytes).map(move |at| (at * bytes, 8 * bytes as Width)));
                words.map(|(at, width)| (at, width, self.values.constant(0, width))).collect()
            }
            _ => Vec::new(),
        };
        source.into_iter().for_each(|(from, _)| self.access(from, false, false));
        self.access(target, true, false);
        self.overwrite(target, None, 0);
        self.state.has_stored = true;
        if source.is_some_and(|(from, _)| self.may_be_unset(from)) {
            self.spoil(target);
        } else if is_exact {
            self.set(target);
        }
        let to = self.eval(to);
        let (root, word) = (self.values.split(to).0, self.values.width(to));
        for (at, width, value) in
            cells.into_iter().filter(|_| is_exact && target.base != Base::Unknown && target.offsets.low.abs() < 1 << 61)
        {
            let (start, offset) =
                ((target.offsets.low + at) as i64, self.values.constant((target.offsets.low + at) as u128, word));
            let (address, bytes) =
                (self.values.make(Op::Advance, word, &[root, offset]), Some((start, start + i64::from(width / 8) - 1)));
            self.state.slots.insert(Slot::Cell(Cell { address, width, bytes, alias_class: 0 }), value);
        }
    }

    /// The hazard of an overlap is a demand of the copy that comes next. An earlier copy may have made it already.
    pub(super) fn overlap(&mut self, when: Term, rest: &[Effect]) -> Option<()> {
        let (key, when) = ((self.place, Hazard::Overlap), self.eval(when));
        let next = rest.iter().find(|it| !matches!(it, Effect::Dereference { .. } | Effect::Assume(_)));
        let Some(&Effect::Copy { to, from, length }) = next else { return self.hazard(when, Hazard::Overlap) };

        let (Some((to, _)), Some((from, _))) = (self.block(to, length), self.block(from, length)) else {
            return self.hazard(when, Hazard::Overlap);
        };
        if to.base == from.base || [to, from].iter().all(|it| matches!(it.base, Base::Parameter(_) | Base::Stored(_))) {
            self.notes.push(Note::DemandedIf(key, Demand::Apart(to, from), when, self.state.path.clone()));
            self.state.path.push(self.values.not(when));
        } else {
            self.note(Hazard::Overlap, Rating::Safe);
            self.demand(Hazard::Overlap, Demand::Apart(to, from));
        }
        Some(())
    }

    pub(super) fn forget(&mut self, address: Term, padding: &Padding) {
        let Some(&(last, _)) = padding.last() else { return };
        let pointer = self.eval(address);
        let at = self.extent(pointer);
        self.access(at.bytes(i128::from(last) + 1), true, false);

        for run in padding.chunk_by(|one, next| one.0 + 1 == next.0) {
            let bytes = Extent { offsets: at.offsets.moved(run[0].0.into()), ..at }.bytes(run.len() as i128);
            self.overwrite(bytes, None, 0);
            self.spoil(bytes);
        }
    }
}
