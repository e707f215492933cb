//! Which objects a source pointer can reach.
//!
//! Soundness: a pointer's provenance holds every object that it may have been derived from, so leaving
//! them all is undefined. Where the provenance is lost, the object is a guess that becomes a goal. Two
//! pointers from outside reach different objects only if they cannot be the same stored pointer.

use iotsv_iots::{Datum, Hazard, Op, Pointer, Term};
use smallvec::SmallVec;

use crate::exec::contents::Alternatives;
use crate::exec::{Executor, MemoryAccess, ObjectKind, Outcome, Path, State};
use crate::memory::{EVERYWHERE, ObjectId, Provenance, Value};
use crate::{Hop, MissingHint, Root, Side};

type Objects = SmallVec<[ObjectId; 4]>;

/// How many arms of a choice between pointers are looked at.
const MAX_LEAVES: usize = 64;

impl Executor<'_> {
    /// The arms of a choice, if they are few.
    fn leaves(&self, term: Term) -> Option<Vec<Term>> {
        let (mut seen, mut next) = (vec![term], 0);
        while let Some(node) = seen.get(next).map(|&term| self.terms().node(term)) {
            for arm in node.args().iter().skip(1).filter(|_| node.op == Op::Ite) {
                if !seen.contains(arm) {
                    seen.push(*arm);
                }
            }
            next += 1;
            if seen.len() > MAX_LEAVES {
                return None;
            }
        }
        seen.retain(|&term| self.terms().node(term).op != Op::Ite);
        Some(seen)
    }

    /// The object and the offset, if a term is what the outside left there.
    fn cell_of(&self, term: Term) -> Option<(ObjectId, Option<i64>)> {
        let node = self.terms().node(term);
        match (node.op, self.terms().node(node.arg(0)).op) {
            (Op::Select, Op::Space(object)) => Some((ObjectId(object), self.offset_value(node.arg(1)))),
            _ => None,
        }
    }

    /// Whether an object stands for any pointer in another, and in which.
    fn cells_of(&self, object: ObjectId) -> Option<ObjectId> {
        let mut key = self.objects[object.index()].key.clone();
        (key.path.pop() == Some(Hop::Cells)).then(|| self.find(&key)).flatten()
    }

    /// Narrows the provenance of a pointer that was just loaded, or that an event has yielded.
    /// `typed` says that its bytes are a pointer on every path, as they need not be in a union.
    pub(in crate::exec) fn loaded_pointer(&mut self, value: Value, declared: &Pointer, typed: bool) -> Outcome<Value> {
        let (leaves, members) = (self.leaves(value.term), self.members(value.provenance));
        let is_foreign = |executor: &Self, object: ObjectId| executor.cells_of(object).is_some();
        let mut objects: Objects = members.iter().copied().filter(|&object| !is_foreign(self, object)).collect();
        let anchored = |executor: &Self, leaf: Term| {
            let bases = executor.summands(leaf);
            executor.terms().value(leaf).is_some()
                || objects.iter().any(|object| bases.contains(&executor.objects[object.index()].base))
        };
        let explained = leaves
            .as_ref()
            .is_some_and(|leaves| leaves.iter().all(|&leaf| self.cell_of(leaf).is_some() || anchored(self, leaf)));
        let mut foreign: Objects =
            members.iter().copied().filter(|&object| !explained && is_foreign(self, object)).collect();
        for leaf in leaves.iter().flatten().copied() {
            let Some((holder, offset)) = self.cell_of(leaf) else { continue };
            // What a proved callee left behind is no pointer from outside.
            if members.iter().any(|&member| self.cells_of(member) == Some(holder)) {
                let mut key = self.objects[holder.index()].key.clone();
                key.path.push(offset.map_or(Hop::Cells, Hop::Cell));
                foreign.push(self.object(&key)?);
                // What is assumed of a root holds on every path, and elsewhere an index may select other data.
                self.roots.extend((typed && offset.is_some()).then_some((leaf, declared.pointee_size)));
            }
        }
        for &object in &foreign {
            self.may_point_into(object, declared)?;
            let mut holder = self.objects[object.index()].key.clone();
            holder.path.pop();
            let held = self.find(&holder).map_or(Provenance::NONE, |holder| self.objects[holder.index()].held);
            objects.extend(
                self.members(held).into_iter().filter(|&held| held != ObjectId::UNKNOWN && !is_foreign(self, held)),
            );
        }
        objects.extend(foreign);
        if let Some(address) = self.terms().value(value.term) {
            let around = |object: &ObjectId| {
                let info = &self.objects[object.index()];
                self.terms()
                    .value(info.base)
                    .is_some_and(|base| info.span != EVERYWHERE && address.wrapping_sub(base) <= info.span.end as u128)
            };
            objects =
                if objects.iter().any(around) { objects.iter().copied().filter(around).collect() } else { objects };
        }
        let provenance = if objects.is_empty() {
            self.values.number(value.term).provenance
        } else {
            self.values.provenances.of(objects)
        };
        Ok(Value { provenance, ..value })
    }

    /// Sees to it that pointers to an outside object may point into the globals that the sources can put in them.
    fn may_point_into(&mut self, object: ObjectId, declared: &Pointer) -> Outcome<()> {
        for &target in &declared.targets {
            if !self.global(target)?.constant {
                let target = self.object(&Root::Global(target).into())?;
                self.let_alias(object, target);
            }
        }
        Ok(())
    }

    /// A fresh symbol that the outside supplies.
    pub(in crate::exec) fn supplied(&mut self, term: Term, datum: &Datum) -> Outcome<Value> {
        let Datum::Pointer(declared) = datum else { return Ok(self.values.number(term)) };
        let object = self.object(&Root::Returned.into())?;
        self.may_point_into(object, declared)?;
        self.roots.insert(term, declared.pointee_size);
        Ok(Value { term, provenance: self.values.provenances.of([object]) })
    }

    /// Notes that the pointers in something are observed.
    pub(in crate::exec) fn expose_provenance(&mut self, provenance: Provenance, state: &mut State) {
        self.members(provenance).into_iter().for_each(|object| self.expose(object, Some(state)));
    }

    /// Numbers that were made from pointers can be compared, so these may share an object.
    pub(in crate::exec) fn expose_pointer(&mut self, pointer: Value, state: &mut State) {
        self.expose_provenance(pointer.provenance, state);
        for object in self.members(pointer.provenance) {
            if self.objects[object.index()].kind == ObjectKind::Outside {
                let first = *self.exposed.get_or_insert(object);
                self.let_alias(first, object);
            }
        }
    }

    /// The home of an outside object that is about to be accessed.
    fn enter_outside(&mut self, object: ObjectId) -> ObjectId {
        if !std::mem::replace(&mut self.objects[object.index()].named, true) {
            self.assume("each pointer from outside is null, or aligned, valid for its type and outside the frame");
            self.assume("pointers from outside reach objects that are disjoint from each other and from the globals that the function names");
            let key = self.objects[object.index()].key.clone();
            let same_holder = |other: &crate::Object| {
                other.root == key.root
                    && other.path.split_last().map(|(_, holder)| holder)
                        == key.path.split_last().map(|(_, holder)| holder)
            };
            let any = |object: &crate::Object| object.path.last() == Some(&Hop::Cells);
            let rivals: Objects = (0..self.objects.len() as u32)
                .map(ObjectId)
                .filter(|other| {
                    let other = &self.objects[other.index()];
                    other.named && same_holder(&other.key) && (any(&key) || any(&other.key))
                })
                .collect();
            rivals.into_iter().for_each(|rival| self.let_alias(object, rival));
        }
        let home = self.objects[object.index()].home;
        self.anchors.insert(self.objects[home.index()].base, home);
        home
    }

    /// The objects that an address can be in, given its provenance: the named ones, and an outside one.
    fn candidates(&mut self, address: Term, members: &[ObjectId]) -> (Objects, Option<ObjectId>) {
        let of_kind = |executor: &Self, wanted: &[ObjectKind]| -> Objects {
            members.iter().copied().filter(|object| wanted.contains(&executor.objects[object.index()].kind)).collect()
        };
        let (mut named, mut outside) = (
            of_kind(self, &[ObjectKind::Variable, ObjectKind::Constant, ObjectKind::Local]),
            of_kind(self, &[ObjectKind::Outside]),
        );
        if members.len() > 1 {
            let summands = self.summands(address);
            let anchored = |object: &ObjectId| {
                let base = self.terms().split_offset(self.objects[object.index()].base).0;
                base.is_some_and(|base| summands.contains(&base))
            };
            if self.terms().value(address).is_some() && !named.is_empty() {
                outside.clear();
            } else if named.iter().chain(&outside).any(anchored) {
                named.retain(|object| anchored(object));
                outside.retain(|object| anchored(object));
            }
        }
        let homes: Objects = outside.iter().map(|&object| self.enter_outside(object)).collect();
        homes.windows(2).for_each(|node| self.let_alias(node[0], node[1]));
        if let Some(&home) = homes.first() {
            named.iter().for_each(|&object| self.expose(object, None));
            let targets = self.objects[home.index()].targets.iter().filter(|target| !named.contains(target));
            named.extend(targets.copied().collect::<Objects>());
        }
        (named, homes.first().copied())
    }

    /// Where an access goes. With no resolved addresses it is undefined, or a goal says that it is unreachable.
    /// `None` stands for a fixed address that belongs to no object.
    pub(in crate::exec) fn resolve(
        &mut self,
        path: &Path,
        pointer: Value,
        length: Term,
    ) -> Outcome<Option<Alternatives>> {
        let (members, mut alternatives) = (self.members(pointer.provenance), Alternatives::new());
        let unknown = members.contains(&ObjectId::UNKNOWN);
        let mut undefined = Term::FALSE;
        for (when, address) in self.cases(pointer.term) {
            let (named, outside) = self.candidates(address, &members);
            let (mut rest, alone) = (when, named.len() == 1 && outside.is_none() && !unknown);
            for &object in &named {
                let mut resolved = self.resolved(when, object, address);
                let inside = self.values.within(resolved.offset, length, &resolved.window);
                resolved.when = if alone { when } else { self.terms().and(rest, inside) };
                rest = self.terms().and(rest, self.terms().not(inside));
                alternatives.extend((inside != Term::FALSE).then_some(resolved));
            }
            let anchored =
                |home: &ObjectId| !unknown || self.summands(address).contains(&self.objects[home.index()].base);
            if rest == Term::FALSE {
                continue;
            } else if let Some(home) = outside.filter(anchored).filter(|_| self.terms().value(address).is_none()) {
                alternatives.push(self.resolved(rest, home, address));
            } else if unknown && self.terms().value(address).is_none_or(|address| address >= 4096) {
                match self.locate(Side::Source, path, rest, address, length)? {
                    Some(found) => alternatives.extend(found),
                    None => return Ok(None),
                }
            } else {
                undefined = self.terms().or(undefined, rest);
            }
        }
        let kind =
            if members.iter().all(|&object| object == ObjectId::UNKNOWN) { Hazard::Null } else { Hazard::Object };
        let undefined = self.terms().and(undefined, self.terms().not(self.terms().is_zero(length)));
        self.hazard(path, undefined, kind);
        Ok(Some(alternatives))
    }

    /// Says whether the path goes on.
    pub(in crate::exec) fn dereference(
        &mut self,
        path: &Path,
        pointer: Value,
        size: u64,
        align: u64,
        write: bool,
    ) -> bool {
        let misaligned = |executor: &Self, address: Term| match align.checked_ilog2() {
            Some(bits @ 1..) => {
                executor.terms().not(executor.terms().is_zero(executor.terms().extract(address, 0, bits)))
            }
            _ => Term::FALSE,
        };
        let members = self.members(pointer.provenance);
        for (when, address) in self.cases(pointer.term) {
            let (named, Some(home)) = self.candidates(address, &members) else { continue };
            let end = self.terms().offset(address, size.into());
            let footprint = (address, size, align);
            if self.roots.get(&address).is_some_and(|&declared| size <= declared) && named.is_empty() {
                if !self.objects[home.index()].footprints.contains(&footprint) {
                    self.objects[home.index()].footprints.push(footprint);
                    self.axioms.extend([
                        self.values.terms.not(misaligned(self, address)),
                        self.values.terms.ule(address, end),
                    ]);
                }
            } else if size > 0 && named.is_empty() && !members.contains(&ObjectId::UNKNOWN) {
                self.record.accesses.push(MemoryAccess {
                    side: Side::Source,
                    guard: self.terms().and(self.guard(path), when),
                    count: path.state.count,
                    cuts_passed: self.cuts_passed,
                    object: home,
                    window: EVERYWHERE,
                    address,
                    length: self.values.word(size as i64),
                    write,
                    place: self.place,
                });
            }
        }
        let in_stack = self.stack_offset(pointer.term).is_some();
        let null = if in_stack { Term::FALSE } else { self.terms().is_zero(pointer.term) };
        self.hazard(path, null, Hazard::Null) && self.hazard(path, misaligned(self, pointer.term), Hazard::Alignment)
    }

    /// Notes how the source reads bytes of an outside object.
    pub(in crate::exec) fn note_outside_load(
        &mut self,
        object: ObjectId,
        offsets: Option<std::ops::Range<i64>>,
        value: Term,
        is_bool: bool,
    ) {
        let pristine = self.leaves(value).unwrap_or_default().into_iter().find(|&leaf| self.cell_of(leaf).is_some());
        match (offsets, pristine) {
            (Some(offsets), Some(byte)) if is_bool && self.cell_of(byte) == Some((object, Some(offsets.start))) => {
                self.outside_bytes.entry((object, offsets.start)).or_insert(Some(byte));
            }
            (Some(offsets), _) if !is_bool => self.outside_bytes.extend(offsets.map(|offset| ((object, offset), None))),
            _ => {}
        }
    }

    /// The bytes of outside objects that the source reads as `_Bool`s and as nothing else.
    pub(crate) fn outside_bools(&self) -> impl Iterator<Item = Term> {
        self.outside_bytes.values().flatten().copied()
    }

    /// Requires that live local objects whose addresses are observed do not share their place in the frame.
    pub(in crate::exec) fn check_placement(&mut self, objects: &[ObjectId]) -> Outcome<()> {
        let placed = objects.iter().map(|object| &self.objects[object.index()]);
        let mut ranges: Vec<_> =
            placed.filter_map(|info| Some((self.stack_offset(info.base)?, info.span.end))).collect();
        ranges.sort_unstable();
        if ranges.windows(2).any(|node| node[0].0 + node[0].1 > node[1].0)
            && !self.missing_hints.iter().any(|missing_hint| matches!(missing_hint, MissingHint::Place(_)))
        {
            return Err(self.unsupported("two local objects that share their place in the frame"));
        }
        Ok(())
    }
}
