//! Which objects a source pointer can reach.
//!
//! Soundness: a pointer's provenance holds every object that it may have been derived from, so leaving
//! them all is undefined. Where the provenance is lost, the object is a guess that becomes a goal. Two
//! pointers from outside that may be the same stored pointer, or that are compared, get one region.

use iotsv_iots::{Datum, Hazard, Op, Pointer, Term};
use smallvec::SmallVec;

use crate::exec::{AccessedRange, Executor, HazardCondition, Path, State, UseKind};
use crate::memory::{Alternatives, EVERYWHERE, Provenance, Value, encloses};
use crate::program::{Mode, Outcome};
use crate::{
    Answer, Assumption, Hop, Inconclusive, MissingHint, Object, ObjectId, ObjectKind, Obligation, Question, Root, Side,
};

/// Constant addresses below this are taken to come from a null pointer, unless they were made from a number.
const NULL_PAGE: u128 = 4096;

/// The bytes of a window that says next to nothing, such as that of a struct's last array.
const UNBOUNDED: i64 = 1 << 28;

/// Where an access through a pointer goes.
pub(in crate::exec) struct Reach {
    pub alternatives: Alternatives,
    /// When it leaves every object that the pointer may have been derived from.
    pub stray: Term,
    /// When it does so near address zero.
    pub low: Term,
}

/// A type as which a pointer is followed.
#[derive(Clone, Copy)]
pub(super) struct Pointee {
    pub size: u64,
    pub align: u64,
    pub id: Option<u32>,
    pub has_volatile: bool,
}

type Objects = SmallVec<[ObjectId; 4]>;

/// How many arms of a choice between pointers are looked at.
const MAX_LEAVES: usize = 64;

impl Executor<'_> {
    /// The arms of a choice, if they are few.
    pub(in crate::exec) fn leaves(&self, term: Term) -> Option<Vec<Term>> {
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
    pub(super) fn cell_of(&self, term: Term) -> Option<(ObjectId, Option<i64>)> {
        let node = self.terms().node(term);
        match (node.op, self.terms().node(node.arg(0)).op) {
            (Op::Select, Op::Space(object)) => Some((ObjectId(object), self.offset_value(node.arg(1)))),
            _ => None,
        }
    }

    /// Whether an object stands for any pointer in another, and in which.
    fn cells_of(&self, object: ObjectId) -> Option<ObjectId> {
        let mut key = self.memory[object].key.clone();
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
                || objects.iter().any(|object| bases.contains(&executor.memory[object].base))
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
                let mut key = self.memory[holder].key.clone();
                key.path.push(offset.map_or(Hop::Cells, Hop::Cell));
                foreign.push(self.object(&key)?);
                // What is assumed of a root holds on every path, and elsewhere an index may select other data.
                if typed && offset.is_some() {
                    self.aliasing.add_root(leaf);
                }
            }
        }
        for &object in &foreign {
            self.may_point_into(object, declared)?;
            let mut holder = self.memory[object].key.clone();
            holder.path.pop();
            let held = self.find(&holder).map_or(Provenance::NONE, |holder| self.memory[holder].held);
            objects.extend(
                self.members(held).into_iter().filter(|&held| held != ObjectId::UNKNOWN && !is_foreign(self, held)),
            );
        }
        objects.extend(foreign);
        if let Some(address) = self.terms().value(value.term) {
            let around = |object: &ObjectId| {
                let info = &self.memory[object];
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
        let is_stored = !self.memory[object].key.path.is_empty();
        let linked = is_stored && self.map().source.links_pointers(declared.pointee_size);
        self.aliasing.note_pointer(object, declared.pointee_size, false, linked);
        for &target in &declared.targets {
            if self.context.mode() == Mode::Hazards {
                self.aliasing.note_own_target(object, self.context.global(target)?.size);
            }
            if !self.context.global(target)?.constant {
                let target = self.object(&Root::Global(target).into())?;
                self.let_alias(object, target)?;
            }
        }
        Ok(())
    }

    /// A fresh symbol that the outside supplies.
    pub(in crate::exec) fn supplied(&mut self, term: Term, datum: &Datum) -> Outcome<Value> {
        let Datum::Pointer(declared) = datum else { return Ok(self.values.number(term)) };
        let object = self.object(&Root::Returned.into())?;
        self.may_point_into(object, declared)?;
        self.aliasing.add_root(term);
        Ok(Value::new(term, self.values.provenances.of([object])))
    }

    /// Notes that the pointers in something are observed.
    pub(in crate::exec) fn expose_provenance(&mut self, provenance: Provenance, state: &mut State) {
        self.members(provenance).into_iter().for_each(|object| self.expose(object, Some(state)));
    }

    /// Without a binary, a global lies at an address that is made up, and on which no theorem may depend.
    pub(super) fn check_address_is_known(&self, pointer: Value) -> Outcome<()> {
        let is_global = |object: &ObjectId| matches!(self.memory[*object].key.root, Root::Global(_));
        if self.context.machine().is_err() && self.members(pointer.provenance).iter().any(is_global) {
            return Err(self.unsupported("the address of a variable as a number, which only the linker knows"));
        }
        Ok(())
    }

    /// Numbers that were made from pointers can be compared, so these may share an object.
    pub(super) fn expose_pointer(&mut self, pointer: Value, state: &mut State) -> Outcome<()> {
        self.expose_provenance(pointer.provenance, state);
        for object in self.members(pointer.provenance) {
            if self.memory[object].kind == ObjectKind::Outside {
                let first = self.aliasing.first_numbered(object);
                self.let_alias(first, object)?;
            }
        }
        Ok(())
    }

    /// The home of an outside object that is about to be accessed.
    fn enter_outside(&mut self, object: ObjectId, state: &State) -> Outcome<ObjectId> {
        let key = self.memory[object].key.clone();
        // Neither a parameter nor a fixed address can lie in this call's frame.
        let is_early = key.path.is_empty() && matches!(key.root, Root::Parameter(_) | Root::Fixed);
        self.aliasing.note_followed(object, &self.members(if is_early { Provenance::NONE } else { state.escaped }));
        if self.memory.note_named(object) {
            self.obligations.rely_on(Assumption::OutsidePointers);
            let holder =
                |object: &Object| (object.root.clone(), object.path.split_last().map(|(_, holder)| holder.to_vec()));
            let any = |object: &Object| object.path.last() == Some(&Hop::Cells);
            let is_rival = |other: &Object| (any(&key) || any(other)) && holder(other) == holder(&key);
            let others = (0..).map(ObjectId).zip(self.objects());
            let rivals: Objects =
                others.filter(|(_, other)| other.named && is_rival(&other.key)).map(|it| it.0).collect();
            rivals.into_iter().try_for_each(|rival| self.let_alias(object, rival))?;
        }
        let home = self.region(object)?;
        self.aliasing.add_anchor(self.memory[home].base, home);
        Ok(home)
    }

    /// The objects that an address can be in, given its provenance: the named ones, and an outside one.
    fn candidates(
        &mut self,
        state: &State,
        address: Term,
        members: &[ObjectId],
    ) -> Outcome<(Objects, Option<ObjectId>)> {
        let of_kind = |executor: &Self, wanted: &[ObjectKind]| -> Objects {
            members.iter().copied().filter(|object| wanted.contains(&executor.memory[object].kind)).collect()
        };
        let (mut named, mut outside) = (
            of_kind(self, &[ObjectKind::Variable, ObjectKind::Constant, ObjectKind::Local]),
            of_kind(self, &[ObjectKind::Outside]),
        );
        if members.len() > 1 {
            let summands = self.summands(address);
            let anchored = |object: &ObjectId| {
                let base = self.terms().split_offset(self.memory[object].base).0;
                base.is_some_and(|base| summands.contains(&base))
            };
            if self.terms().value(address).is_some() && !named.is_empty() {
                outside.clear();
            } else if named.iter().chain(&outside).any(anchored) {
                named.retain(|object| anchored(object));
                outside.retain(|object| anchored(object));
            }
        }
        let homes = outside.iter().map(|&object| self.enter_outside(object, state)).collect::<Outcome<Objects>>()?;
        homes.windows(2).try_for_each(|both| self.let_alias(both[0], both[1]))?;
        if let Some(&home) = homes.first() {
            for &object in &named {
                self.expose(object, None);
                if matches!(self.memory[object].key.root, Root::Local(..)) {
                    self.aliasing.note_beside_outside(object);
                }
            }
            let targets = self.aliasing.targets(home).iter().filter(|target| !named.contains(target));
            named.extend(targets.copied().collect::<Objects>());
        }
        Ok((named, homes.first().copied()))
    }

    /// Whether an address is a constant at which the binary has nothing.
    fn is_beyond_image(&self, address: Term) -> bool {
        let (Some(address), Ok(machine)) = (self.terms().value(address), self.context.machine()) else { return false };
        machine.image().region(address as u64).is_none() && self.map().placement(address as u64).is_err()
    }

    /// Where an access goes. `None` stands for a device.
    pub(in crate::exec) fn resolve(&mut self, path: &Path, pointer: Value, length: Term) -> Outcome<Option<Reach>> {
        let members = self.members(pointer.provenance);
        let unknown = members.contains(&ObjectId::UNKNOWN);
        let mut reach = Reach { alternatives: Alternatives::new(), stray: Term::FALSE, low: Term::FALSE };
        for (when, address) in self.cases(pointer.term) {
            let constant = self.terms().value(address);
            let is_null = constant.is_some_and(|address| address < NULL_PAGE) && members[..] != [ObjectId::UNKNOWN];
            let is_fixed = unknown && !is_null && self.is_beyond_image(address);
            let fixed = is_fixed.then(|| self.object(&Root::Fixed.into())).transpose()?;
            let (named, outside) = match fixed {
                Some(fixed) if members.len() == 1 => self.candidates(&path.state, address, &[fixed])?,
                _ => self.candidates(&path.state, address, &members)?,
            };
            let (mut rest, alone) = (when, named.len() == 1 && outside.is_none() && !unknown);
            for &object in &named {
                let mut at = self.memory.resolved(&self.values, when, object, address);
                let mut inside = self.values.within(at.offset, length, &at.window);
                if let (Some(size), terms) = (self.memory[object].length, self.terms()) {
                    inside = terms.and(terms.ule(length, size), terms.ule(at.offset, terms.sub(size, length)));
                }
                // An access to all of a local can start nowhere else.
                let is_whole = self.offset_value(length) == Some(at.window.end) && outside.is_some();
                if is_whole && self.memory[object].kind == ObjectKind::Local {
                    at.offset = self.values.word(0);
                }
                at.when = if alone { when } else { self.terms().and(rest, inside) };
                rest = self.terms().and(rest, self.terms().not(inside));
                reach.alternatives.extend((inside != Term::FALSE).then_some(at));
            }
            let is_own = |home: &ObjectId| match constant {
                Some(_) => is_fixed && members.len() == 1,
                None => !unknown || self.summands(address).contains(&self.memory[*home].base),
            };
            if rest == Term::FALSE {
                continue;
            } else if let Some(home) = outside.filter(is_own) {
                reach.alternatives.push(self.memory.resolved(&self.values, rest, home, address));
            } else if unknown && !is_null {
                let found = match self.locate(Side::Source, path, rest, address, length)? {
                    None if members.len() == 1 => self.by_number(path, rest, address, length)?,
                    found => found,
                };
                let Some(found) = found else { return Ok(None) };
                reach.alternatives.extend(found);
            } else if self.null_is_valid && (is_null || members.is_empty()) {
                let reason = Obligation::Unreached("an access through a null pointer, which is valid here".into());
                self.require(path, self.terms().not(rest), reason);
            } else {
                let undefined = if is_null { &mut reach.low } else { &mut reach.stray };
                *undefined =
                    self.terms().or(*undefined, self.terms().and(rest, self.terms().not(self.terms().is_zero(length))));
            }
        }
        Ok(Some(reach))
    }

    /// Narrows an access that could go anywhere in an outside object to a guessed window, which becomes a goal.
    pub(in crate::exec) fn confine(
        &mut self,
        path: &Path,
        alternatives: &mut Alternatives,
        length: Term,
    ) -> Outcome<()> {
        for at in alternatives.iter_mut().filter(|at| at.window.end - at.window.start >= UNBOUNDED) {
            if self.context.mode() != Mode::Equivalence || self.values.exact(at.offset, length).is_some() {
                continue;
            }
            let guard = self.terms().and(self.guard(path), at.when);
            let question = Question::Confine { object: at.object, offset: at.offset, length };
            if let Answer::Window(window) = self.ask(guard, question)? {
                if window.is_empty() || !encloses(&(0..1 << 29), &window) {
                    return Err(Inconclusive::invalid("a window that no object has"));
                }
                let inside = self.values.within(at.offset, length, &window);
                self.require(path, self.terms().implies(at.when, inside), Obligation::Access);
                at.window = if encloses(&at.window, &window) { window } else { at.window.clone() };
            }
        }
        Ok(())
    }

    /// Notes that an object of some type lies behind a pointer, and says whether the path goes on.
    pub(super) fn dereference(&mut self, path: &Path, pointer: Value, pointee: Pointee) -> Outcome<bool> {
        let misaligned = |executor: &Self, address: Term| match pointee.align.checked_ilog2() {
            Some(bits @ 1..) => {
                executor.terms().not(executor.terms().is_zero(executor.terms().extract(address, 0, bits)))
            }
            _ => Term::FALSE,
        };
        self.determinate(path, pointer);
        let (members, length) = (self.members(pointer.provenance), self.values.word(pointee.size as i64));
        for (when, address) in self.cases(pointer.term) {
            let (named, Some(home)) = self.candidates(&path.state, address, &members)? else { continue };
            let at = self.memory.resolved(&self.values, when, home, address);
            self.aliasing.note_view(home, pointee.id, self.values.exact(at.offset, length));
            if self.is_root(address) {
                // Code may use such a pointer early, as far back as the last call, which might not have returned.
                let terms = self.terms();
                let wraps = terms.ult(terms.add(address, length), address);
                let invalid = terms.and(when, terms.or(misaligned(self, address), wraps));
                let condition = self.condition(path, invalid, Hazard::Wrap);
                let early = condition.map(|condition| HazardCondition { count: path.state.last_call, ..condition });
                early.into_iter().for_each(|early| self.obligations.assume_avoided(Assumption::OutsidePointers, early));
            }
            if named.is_empty() && !members.contains(&ObjectId::UNKNOWN) {
                self.keep_out_of_frame(path, when, (address, length));
            }
            if pointee.size == 0 || pointee.has_volatile || members.contains(&ObjectId::UNKNOWN) {
                continue;
            }
            let whole = AccessedRange { object: home, offset: at.offset, length, when, write: false };
            self.note_use(Side::Source, path, whole, UseKind::Whole(pointee.id));
            for &object in &named {
                let at = self.memory.resolved(&self.values, when, object, address);
                let when = self.terms().and(when, self.values.within(at.offset, length, &at.window));
                self.note_use(
                    Side::Source,
                    path,
                    AccessedRange { object, offset: at.offset, when, ..whole },
                    UseKind::Whole(pointee.id),
                );
            }
            if !self.is_root(address) && named.is_empty() {
                self.note_variable_access(Side::Source, path, &at, length, false);
            }
        }
        let in_stack = self.stack_offset(pointer.term).is_some();
        let null = if in_stack || self.null_is_valid { Term::FALSE } else { self.terms().is_zero(pointer.term) };
        Ok(self.hazard(path, null, Hazard::Null)
            && self.hazard(path, misaligned(self, pointer.term), Hazard::Alignment))
    }

    /// What a pointer from outside points to lies in no local that the outside does not know. That needs saying only
    /// of those locals from which an access is told apart by its address.
    fn keep_out_of_frame(&mut self, path: &Path, when: Term, (address, length): (Term, Term)) {
        let escaped = self.members(path.state.escaped);
        for local in self.aliasing.beside_outside().filter(|local| !escaped.contains(local)).collect::<Vec<_>>() {
            let info = &self.memory[local];
            if self.stack_offset(info.base).is_some() && info.length.is_none() {
                let (terms, size) = (self.terms(), info.span.end.max(1));
                // Equations are much easier than bounds, and enough for a scalar.
                let meets =
                    match self.offset_value(length).filter(|length| size <= 8 && length / size <= MAX_LEAVES as i64) {
                        Some(length) => {
                            let starts = (0..length).step_by(size as usize).map(|at| terms.offset(address, at.into()));
                            terms.any(starts.map(|start| terms.eq(start, info.base)))
                        }
                        None => self.values.meet((address, length), (info.base, self.values.word(size))),
                    };
                let condition = self.condition(path, self.terms().and(when, meets), Hazard::Wrap);
                condition.into_iter().for_each(|it| self.obligations.assume_avoided(Assumption::OutsidePointers, it));
            }
        }
    }

    /// Notes that a value is about to decide where the run goes or what it accesses, which indeterminate bits must not.
    pub(in crate::exec) fn determinate(&mut self, path: &Path, value: Value) -> bool {
        let Some(mask) = value.indeterminate else { return true };
        self.hazard(path, self.terms().not(self.terms().is_zero(mask)), Hazard::Uninitialised)
    }

    /// Requires that live local objects whose addresses are observed do not share their place in the frame.
    pub(in crate::exec) fn check_placement(&mut self, objects: &[ObjectId]) -> Outcome<()> {
        let placed = objects.iter().map(|object| &self.memory[object]);
        let mut ranges: Vec<_> =
            placed.filter_map(|info| Some((self.stack_offset(info.base)?, info.span.end))).collect();
        ranges.sort_unstable();
        if ranges.windows(2).any(|both| both[0].0 + both[0].1 > both[1].0)
            && !self
                .obligations
                .missing_hints()
                .iter()
                .any(|missing_hint| matches!(missing_hint, MissingHint::Place(_)))
        {
            return Err(self.unsupported("two local objects that share their place in the frame"));
        }
        Ok(())
    }
}
