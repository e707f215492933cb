//! The loads, stores and copies of the source.
//!
//! Soundness: an access goes to the objects that its pointer can reach, and is undefined elsewhere. Indeterminate bits
//! may be loaded and stored like any others, and keep that mark. A volatile access is an event, unless it is to a local
//! object that nobody else can see.

use iotsv_iots::{Access, Datum, Hazard, Padding, Term, Width};

use crate::exec::state::RecentStore;
use crate::exec::walk::Frame;
use crate::exec::{AccessedRange, Action, Executor, Intent, Path, State, UseKind};
use crate::memory::{
    Alternatives, Content, Piece, Provenance, ResolvedAddress, Scalar, Span, Value, encloses, overlap,
};
use crate::program::{Mode, Outcome};
use crate::{Assumption, ObjectId, ObjectKind, Obligation, Root, Side};

/// An access with its terms evaluated.
pub(super) struct Target<'a> {
    access: &'a Access,
    pub pointer: Value,
    array: Option<(Term, u64)>,
}

impl Executor<'_> {
    pub(super) fn target<'t>(&mut self, frame: &mut Frame, path: &mut Path, access: &'t Access) -> Outcome<Target<'t>> {
        let pointer = self.eval(frame, &mut path.state, access.address)?;
        self.determinate(path, pointer);
        let array =
            access.array.map(|(start, size)| Outcome::Ok((self.eval(frame, &mut path.state, start)?.term, size)));
        Ok(Target { access, pointer, array: array.transpose()? })
    }

    /// Where an access goes, confined to its array; `None` for an event.
    fn alternatives(
        &mut self,
        path: &Path,
        target: &Target,
        width: Width,
        write: bool,
    ) -> Outcome<Option<Alternatives>> {
        let (length, mut pointer, volatile) =
            (self.values.word(i64::from(width / 8)), target.pointer, target.access.volatile);
        if let Some((start, size)) = target.array {
            let inside = self.values.within(self.terms().sub(pointer.term, start), length, &(0..size as i64));
            if !self.hazard(path, self.terms().not(inside), Hazard::Index) {
                return Ok(Some(Alternatives::new()));
            }
        }
        // Where null is no address, the front end has said so before the access.
        if pointer.provenance == Provenance::NONE {
            pointer.provenance = Provenance::UNKNOWN;
        }
        if volatile && self.members(pointer.provenance)[..] == [ObjectId::UNKNOWN] {
            return self.fixed_device(pointer.term, width).map(|()| None);
        }
        let Some(reach) = self.resolve(path, pointer, length)? else {
            return Ok((!volatile).then(|| self.not_volatile(path)));
        };
        if self.context.mode() == Mode::Equivalence {
            self.hazard(path, reach.stray, Hazard::Object);
            self.require(path, self.terms().not(reach.low), Obligation::Unreached("an access near address 0".into()));
        } else {
            self.hazard(path, self.terms().or(reach.stray, reach.low), Hazard::Object);
            reach.alternatives.iter().for_each(|at| self.may_leave_own_target(path, at, length));
        }
        let mut alternatives = reach.alternatives;
        if let (Some((start, size)), [at]) = (target.array, &mut alternatives[..]) {
            let start = self.terms().sub(start, self.memory[at.object].base);
            let array = self.values.exact(start, self.values.word(size as i64));
            if let Some(array) = array.filter(|array| encloses(&at.window, array)) {
                at.window = array;
            }
        }
        if volatile && !alternatives.iter().all(|at| self.memory[at.object].kind == ObjectKind::Local) {
            alternatives.iter().for_each(|at| self.mark_device(at, length));
            return Ok(None);
        }
        if volatile && alternatives.iter().any(|at| self.members(path.state.escaped).contains(&at.object)) {
            self.refuse(path, "a volatile local object whose address leaves the function");
            return Ok(Some(Alternatives::new()));
        }
        self.confine(path, &mut alternatives, length)?;
        Ok(Some(self.admit(
            path,
            alternatives,
            length,
            Intent { write, kind: UseKind::Access(target.access.alias_class) },
        )))
    }

    /// A pointer that the program keeps may be anywhere in a larger global, or at its end, and nothing says where.
    fn may_leave_own_target(&mut self, path: &Path, at: &ResolvedAddress, length: Term) {
        let Some((pointee, target)) = self.aliasing.own_target(at.object) else { return };
        let inside = self.values.within(at.offset, length, &(0..pointee as i64));
        let leaves = if target > pointee { Term::TRUE } else { self.terms().not(inside) };
        // The run goes on, since the pointer may also be one from outside.
        let is_own = self.values.fresh(1);
        self.hazard(path, self.terms().all([at.when, is_own, leaves]), Hazard::Object);
    }

    fn not_volatile(&mut self, path: &Path) -> Alternatives {
        self.refuse(path, "an access that is not volatile, at an address that was computed as a number");
        Alternatives::new()
    }

    /// A volatile access through a number must not be one to a variable in disguise.
    fn fixed_device(&mut self, address: Term, width: Width) -> Outcome<()> {
        let Some(address) = self.terms().value(address) else {
            self.obligations.rely_on(Assumption::DeviceIsNoData);
            return Ok(());
        };
        if let Ok(placement) = self.map().placement(address as u64) {
            let object = self.object(&Root::Global(placement.global).into())?;
            let resolved = self.memory.resolved(&self.values, Term::TRUE, object, self.values.word(address as i64));
            self.mark_device(&resolved, self.values.word(i64::from(width / 8)));
        }
        Ok(())
    }

    fn mark_device(&mut self, at: &ResolvedAddress, length: Term) {
        if self.memory[at.object].kind == ObjectKind::Outside {
            self.obligations.rely_on(Assumption::DeviceIsNoData);
        }
        let exact = self.values.exact(at.offset, length);
        self.memory.note_device(at.object, exact.clone().unwrap_or_else(|| at.window.clone()), exact.is_some());
    }

    /// Notes an access to memory, less the parts that would write a constant.
    fn admit(&mut self, path: &Path, mut alternatives: Alternatives, length: Term, intent: Intent) -> Alternatives {
        let writes_constant = |executor: &Self, at: &ResolvedAddress| {
            intent.write && executor.memory[at.object].kind == ObjectKind::Constant
        };
        for at in &alternatives {
            let (info, offsets) = (&self.memory[at.object], self.values.exact(at.offset, length));
            let volatile = offsets.is_some_and(|offsets| info.volatile.iter().any(|range| overlap(range, &offsets)));
            let declared =
                matches!(info.key.root, Root::Global(id) if self.map().source.globals()[id.index()].constant);
            let unreachable = self.terms().or(self.terms().not(at.when), self.terms().is_zero(length));
            if volatile {
                self.require(
                    path,
                    unreachable,
                    Obligation::Unreached("a volatile object accessed as plain memory".into()),
                );
            } else if writes_constant(self, at) && declared {
                self.hazard(path, self.terms().not(unreachable), Hazard::Object);
            } else if writes_constant(self, at) {
                self.require(path, unreachable, Obligation::Access);
            }
            self.note_access(Side::Source, path, at, length, intent);
        }
        alternatives.retain(|at| !writes_constant(self, at));
        alternatives
    }

    /// `None` if the path ends.
    pub(super) fn source_load(
        &mut self,
        path: &mut Path,
        target: &Target,
        width: Width,
        is_bool: bool,
    ) -> Outcome<Option<Value>> {
        let Some(alternatives) = self.alternatives(path, target, width, false)? else {
            let value = self.values.fresh(width);
            self.expose_provenance(target.pointer.provenance, &mut path.state);
            self.emit(path, Action::Read { address: target.pointer.term, value }, None);
            return self.supplied(value, &target.access.datum).map(Some);
        };
        let Some(mut read) = self.memory.load(&mut self.values, Side::Source, &path.state.memory, &alternatives, width)
        else {
            return Ok(None);
        };
        let (access, mut indeterminate) = (target.access, read.undefined);
        // A run of the source alone is to show that it uses nothing indeterminate, so there the load counts already.
        if let Some(mask) = indeterminate.take_if(|_| self.context.mode() != Mode::Equivalence) {
            let needed = access.bits.map_or(mask, |bits| self.terms().and(mask, self.terms().constant(bits, width)));
            let is_character = width == 8 && !is_bool && access.alias_class == 0 && access.bits.is_none();
            if is_character && self.context.mode() != Mode::Hazards {
                let (unknown, terms) = (self.values.fresh(width), self.terms());
                read.value.term = terms.ite(terms.is_zero(mask), read.value.term, unknown);
            } else if !self.hazard(path, self.terms().not(self.terms().is_zero(needed)), Hazard::Uninitialised) {
                return Ok(None);
            }
        }
        for at in &alternatives {
            match (is_bool, access.alias_class) {
                (true, 1..) => self.note_bool(at, read.value.term),
                (false, 0) => self.note_raw_read(at, self.values.word(i64::from(width / 8))),
                _ => {}
            }
        }
        let apart = read.value.provenance == Provenance::APART
            || self.passed_store(&path.state, &alternatives, &read, access.alias_class);
        let value = match &access.datum {
            Datum::Pointer(declared) => self.loaded_pointer(read.value, declared, access.alias_class != 0)?,
            _ if apart => Value { provenance: Provenance::APART, ..read.value },
            _ => {
                // A pointer that is read as a number is exposed. Arrays mix both, so only a lone scalar tells.
                let provenance = read.value.provenance;
                if read.stamp > 0 && provenance > Provenance::APART && self.members(provenance).len() == 1 {
                    self.expose_provenance(provenance, &mut path.state);
                }
                self.values.number(read.value.term)
            }
        };
        Ok(Some(Value { indeterminate, ..value }))
    }

    /// Whether a stored value reaches a load only because a later store is assumed to go elsewhere.
    fn passed_store(
        &mut self,
        state: &State,
        alternatives: &[ResolvedAddress],
        read: &Scalar,
        alias_class: u32,
    ) -> bool {
        let [resolved] = alternatives else { return false };
        let Some(store) = state.recent.iter().flatten().find(|store| store.object != resolved.object) else {
            return false;
        };
        let outside = |object: ObjectId| self.memory[object].kind == ObjectKind::Outside;
        let types_meet = store.alias_class == alias_class || store.alias_class == 0 || alias_class == 0;
        let passed = 0 < read.stamp && read.stamp < store.stamp && types_meet && self.may_alias(resolved.object);
        let passed = passed && (outside(resolved.object) || outside(store.object));
        if passed {
            self.aliasing.note_passed(resolved.object, store.object);
        }
        passed
    }

    /// Whether a pointer from outside could reach an object.
    pub(in crate::exec) fn may_alias(&self, object: ObjectId) -> bool {
        match &self.memory[object] {
            info if info.kind == ObjectKind::Outside => true,
            info => matches!(info.key.root, Root::Global(id) if self.map().source.globals()[id.index()].escapes),
        }
    }

    /// Says whether the path goes on.
    pub(super) fn source_store(&mut self, path: &mut Path, target: &Target, mut value: Value) -> Outcome<bool> {
        let (access, width) = (target.access, self.terms().width(value.term));
        let bytes = i64::from(width / 8);
        let sweep = self.source_sweep(target.pointer, self.values.word(bytes), access.volatile)?;
        let alternatives = match sweep.filter(|_| access.bits.is_none()) {
            Some(sweep) => {
                let span = Span::new(0..bytes, Piece::Scalar(value.into()));
                self.sweep_source(path, &sweep, &[span], access.volatile)?;
                if !access.volatile {
                    return Ok(true);
                }
                None
            }
            None => self.alternatives(path, target, width, true)?,
        };
        let Some(alternatives) = alternatives else {
            self.expose_provenance(target.pointer.provenance, &mut path.state);
            self.expose_provenance(value.provenance, &mut path.state);
            self.emit(
                path,
                Action::Write {
                    address: target.pointer.term,
                    value: value.term,
                    float: access.datum == Datum::Float,
                    indeterminate: value.indeterminate,
                },
                None,
            );
            return Ok(true);
        };
        // In a region that several outside objects share, all but one are reached by an index.
        let is_in_region = |object| self.memory[object].kind == ObjectKind::Outside && self.is_shared(object);
        let indexed = alternatives.iter().any(|at| self.terms().value(at.offset).is_none() || is_in_region(at.object));
        if indexed && access.alias_class != 0 && !matches!(access.datum, Datum::Pointer(_)) {
            // C does not let these bytes be read as a pointer, so those beside them keep their provenances.
            value.provenance = Provenance::NONE;
        }
        let stamp = self.aliasing.next_store();
        let float = if access.datum == Datum::Float && matches!(width, 32 | 64) { Term::TRUE } else { Term::FALSE };
        let mut scalar = Scalar { float, stamp, ..value.into() };
        if let Some(bits) = access.bits
            && let Some(old) =
                self.memory.load(&mut self.values, Side::Source, &path.state.memory, &alternatives, width)
        {
            let terms = self.terms();
            let merged = |new: Term, old: Term| {
                terms.or(terms.and(new, terms.constant(bits, width)), terms.and(old, terms.constant(!bits, width)))
            };
            let [new_mask, old_mask] =
                [scalar.undefined, old.undefined].map(|mask| mask.unwrap_or(terms.constant(0, width)));
            scalar.value = self.values.number(merged(value.term, old.value.term));
            scalar.undefined = Some(merged(new_mask, old_mask)).filter(|&mask| terms.value(mask) != Some(0));
        }
        if let Some(location) = &access.location {
            for at in &alternatives {
                let (offset, length) = (
                    self.terms().offset(at.offset, location.start.into()),
                    self.values.word(location.end - location.start),
                );
                let range = AccessedRange { object: at.object, offset, length, when: at.when, write: true };
                self.note_use(Side::Source, path, range, UseKind::BitFields);
            }
        }
        self.memory.store(&mut self.values, Side::Source, &mut path.state.memory, &alternatives, scalar);
        for resolved in alternatives.iter().filter(|resolved| self.may_alias(resolved.object)) {
            let recent = &mut path.state.recent;
            if recent[0].is_some_and(|store| store.object != resolved.object) {
                recent[1] = recent[0];
            }
            recent[0] = Some(RecentStore { object: resolved.object, stamp, alias_class: access.alias_class });
        }
        Ok(!alternatives.is_empty())
    }

    /// Where a range goes that is read or written as a whole.
    pub(in crate::exec) fn range_alternatives(
        &mut self,
        path: &Path,
        pointer: Value,
        length: Term,
        intent: Intent,
    ) -> Outcome<Alternatives> {
        self.determinate(path, pointer);
        let Some(mut reach) = self.resolve(path, pointer, length)? else { return Ok(self.not_volatile(path)) };
        let is_number = self.members(pointer.provenance).iter().all(|&object| object == ObjectId::UNKNOWN);
        self.hazard(
            path,
            self.terms().or(reach.stray, reach.low),
            if is_number { Hazard::Null } else { Hazard::Object },
        );
        self.confine(path, &mut reach.alternatives, length)?;
        for at in &reach.alternatives {
            let exact = self.values.exact(at.offset, length);
            if exact.is_none() && !self.memory[at.object].volatile.is_empty() {
                return Err(self.unsupported("a copy of variable extent in an object with volatile parts"));
            }
            self.aliasing.note_view(at.object, None, exact);
            if !intent.write {
                self.note_raw_read(at, length);
            }
        }
        Ok(self.admit(path, reach.alternatives, length, intent))
    }

    /// Copies from a pointer, or else fills with a byte. Says whether the path goes on.
    pub(super) fn source_copy(
        &mut self,
        path: &mut Path,
        to: Value,
        from: Result<Value, Value>,
        length: Term,
    ) -> Outcome<bool> {
        if self.terms().value(length) == Some(0) {
            return Ok(true);
        }
        let content = match from {
            Ok(pointer) => {
                let alternatives = self.range_alternatives(path, pointer, length, Intent::READ)?;
                self.memory.fetch(&mut self.values, Side::Source, &path.state.memory, &alternatives, length)
            }
            Err(byte) => Some(Content::repeated(&self.values, byte)),
        };
        if let Some(sweep) = self.source_sweep(to, length, false)? {
            let Some(content) = content else { return Ok(false) };
            let spans = self.memory.as_spans(&mut self.values, Side::Source, content, sweep.length());
            return self.sweep_source(path, &sweep, &spans, false).map(|()| true);
        }
        let alternatives = self.range_alternatives(path, to, length, Intent::WRITE)?;
        content.iter().for_each(|content| {
            self.memory.deliver(&mut self.values, Side::Source, &mut path.state.memory, &alternatives, content, length)
        });
        Ok((content.is_some() && !alternatives.is_empty()) || self.terms().value(length).is_none())
    }

    /// Makes padding indeterminate.
    pub(super) fn forget(&mut self, path: &mut Path, address: Value, padding: &Padding) -> Outcome<()> {
        let Some(&(last, _)) = padding.last() else { return Ok(()) };
        let alternatives = self.range_alternatives(path, address, self.values.word(last as i64 + 1), Intent::WRITE)?;
        self.spend(padding.len() as u64 / 4)?;
        for &(offset, bits) in padding.iter() {
            let shifted = |resolved: &ResolvedAddress| ResolvedAddress {
                offset: self.terms().offset(resolved.offset, offset.into()),
                ..resolved.clone()
            };
            let alternatives: Alternatives = alternatives.iter().map(shifted).collect();
            let Some(old) = self.memory.load(&mut self.values, Side::Source, &path.state.memory, &alternatives, 8)
            else {
                break;
            };
            let mask = self.terms().constant(bits.into(), 8);
            let undefined = Some(old.undefined.map_or(mask, |before| self.terms().or(before, mask)));
            match (&alternatives[..], alternatives.first().and_then(|resolved| self.offset_value(resolved.offset))) {
                ([resolved], Some(at)) if bits == u8::MAX => self.memory.put(
                    &mut self.values,
                    Side::Source,
                    &mut path.state.memory,
                    resolved.object,
                    &[Span::new(at..at + 1, Piece::Junk)],
                ),
                _ => self.memory.store(
                    &mut self.values,
                    Side::Source,
                    &mut path.state.memory,
                    &alternatives,
                    Scalar { undefined, ..old },
                ),
            }
        }
        Ok(())
    }

    pub(super) fn end_lifetime(&mut self, state: &mut State, object: ObjectId) {
        state.memory.blocks.set(object.index(), None);
        if state.escaped != Provenance::NONE {
            let others = self.members(state.escaped).into_iter().filter(|&other| other != object);
            state.escaped = self.values.provenances.of(others);
        }
    }
}
