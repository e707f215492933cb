//! The loads, stores and copies of the source.

use std::ops::Range;

use iotsv_iots::{Access, Datum, Hazard, Padding, Term, Width};

use crate::exec::contents::{Alternatives, ResolvedAddress};
use crate::exec::state::RecentStore;
use crate::exec::walk::Frame;
use crate::exec::{Action, Executor, ObjectKind, Outcome, Path, State};
use crate::memory::{ObjectId, Piece, Provenance, Scalar, Span, Value, encloses, overlap};
use crate::{Root, Side};

/// An access with its terms evaluated.
pub(in crate::exec) struct Target<'a> {
    access: &'a Access,
    pointer: Value,
    array: Option<(Term, u64)>,
}

impl Executor<'_> {
    pub(in crate::exec) fn target<'t>(
        &mut self,
        frame: &mut Frame,
        path: &mut Path,
        access: &'t Access,
    ) -> Outcome<Target<'t>> {
        let pointer = self.eval(frame, &mut path.state, access.address)?;
        let array =
            access.array.map(|(start, size)| Outcome::Ok((self.eval(frame, &mut path.state, start)?.term, size)));
        Ok(Target { access, pointer, array: array.transpose()? })
    }

    /// The resolved addresses of an access, confined to its array; `None` for an event.
    fn alternatives(
        &mut self,
        path: &Path,
        target: &Target,
        width: Width,
        write: bool,
    ) -> Outcome<Option<Alternatives>> {
        let (length, pointer) = (self.values.word(i64::from(width / 8)), target.pointer);
        if let Some((start, size)) = target.array {
            let inside = self.values.within(self.terms().sub(pointer.term, start), length, &(0..size as i64));
            if !self.hazard(path, self.terms().not(inside), Hazard::Index) {
                return Ok(Some(Alternatives::new()));
            }
        }
        if target.access.volatile && self.members(pointer.provenance)[..] == [ObjectId::UNKNOWN] {
            return self.fixed_device(pointer.term, width).map(|()| None);
        }
        let Some(mut alternatives) = self.resolve(path, pointer, length)? else {
            return if target.access.volatile { Ok(None) } else { Ok(Some(self.not_volatile(path))) };
        };
        if let (Some((start, size)), [resolved]) = (target.array, &mut alternatives[..]) {
            let start = self.terms().sub(start, self.objects[resolved.object.index()].base);
            if let Some(array) =
                self.exact(start, self.values.word(size as i64)).filter(|array| encloses(&resolved.window, array))
            {
                resolved.window = array;
            }
        }
        let private = |resolved: &ResolvedAddress| self.objects[resolved.object.index()].kind == ObjectKind::Local;
        if target.access.volatile && !alternatives.iter().all(private) {
            alternatives.iter().for_each(|resolved| self.mark_device(resolved, length));
            return Ok(None);
        }
        if target.access.volatile
            && alternatives.iter().any(|resolved| self.members(path.state.escaped).contains(&resolved.object))
        {
            self.refuse(path, "a volatile local object whose address leaves the function");
            return Ok(Some(Alternatives::new()));
        }
        Ok(Some(self.admit(path, alternatives, length, write)))
    }

    fn not_volatile(&mut self, path: &Path) -> Alternatives {
        self.refuse(path, "an access to a fixed address that is not volatile");
        Alternatives::new()
    }

    /// A volatile access through a number must not be one to a variable in disguise.
    fn fixed_device(&mut self, address: Term, width: Width) -> Outcome<()> {
        let Some(address) = self.terms().value(address) else {
            self.assume("a volatile access at a computed address does not touch non-volatile data");
            return Ok(());
        };
        if let Ok(placement) = self.map.placement(address as u64) {
            let object = self.object(&Root::Global(placement.global).into())?;
            let resolved = self.resolved(Term::TRUE, object, self.values.word(address as i64));
            self.mark_device(&resolved, self.values.word(i64::from(width / 8)));
        }
        Ok(())
    }

    fn mark_device(&mut self, resolved: &ResolvedAddress, length: Term) {
        let exact = self.exact(resolved.offset, length);
        let info = &mut self.objects[resolved.object.index()];
        let range = exact.clone().unwrap_or_else(|| resolved.window.clone());
        let declared =
            |known: &Range<i64>| if exact.is_some() { encloses(known, &range) } else { overlap(known, &range) };
        info.touched = true;
        if !info.volatile.iter().any(declared) && !info.devices.contains(&range) {
            info.devices.push(range);
        }
    }

    /// Notes an access to memory, less the parts that would write a constant.
    fn admit(&mut self, path: &Path, mut alternatives: Alternatives, length: Term, write: bool) -> Alternatives {
        for resolved in &alternatives {
            let info = &self.objects[resolved.object.index()];
            let offsets = self.exact(resolved.offset, length);
            let volatile = offsets.is_some_and(|offsets| info.volatile.iter().any(|range| overlap(range, &offsets)));
            let declared = matches!(info.key.root, Root::Global(id) if self.map.source.globals()[id.index()].constant);
            let unreachable = self.terms().or(self.terms().not(resolved.when), self.terms().is_zero(length));
            if volatile {
                self.require(
                    path,
                    unreachable,
                    crate::Obligation::Unreached("a volatile object accessed as plain memory".into()),
                );
            } else if write && info.kind == ObjectKind::Constant && declared {
                self.hazard(path, self.terms().not(unreachable), Hazard::Object);
            } else if write && info.kind == ObjectKind::Constant {
                self.require(path, unreachable, crate::Obligation::Access);
            }
            self.access(Side::Source, path, resolved, length, write);
        }
        alternatives.retain(|resolved| !write || self.objects[resolved.object.index()].kind != ObjectKind::Constant);
        alternatives
    }

    /// `None` if the path ends.
    pub(in crate::exec) fn source_load(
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
        let Some(mut read) = self.load(Side::Source, &path.state, &alternatives, width) else { return Ok(None) };
        // C lets a character type read padding, and what that yields is unknown.
        let is_character = width == 8 && !is_bool && target.access.alias_class == 0 && target.access.bits.is_none();
        if let Some(mask) = read.undefined.take_if(|_| is_character && !self.thorough) {
            let (unknown, terms) = (self.values.fresh(width), self.terms());
            read.value.term = terms.ite(terms.is_zero(mask), read.value.term, unknown);
        }
        if let Some(mask) = read.undefined {
            let needed =
                target.access.bits.map_or(mask, |bits| self.terms().and(mask, self.terms().constant(bits, width)));
            if !self.hazard(path, self.terms().not(self.terms().is_zero(needed)), Hazard::Uninitialised) {
                return Ok(None);
            }
        }
        for resolved in alternatives
            .iter()
            .filter(|resolved| self.objects[resolved.object.index()].kind == ObjectKind::Outside)
            .cloned()
            .collect::<Alternatives>()
        {
            let offsets = self.exact(resolved.offset, self.values.word(i64::from(width / 8)));
            self.note_outside_load(
                resolved.object,
                offsets,
                read.value.term,
                is_bool && target.access.alias_class != 0,
            );
        }
        let apart = read.value.provenance == Provenance::APART
            || self.passed_store(&path.state, &alternatives, &read, target.access.alias_class);
        Ok(Some(match &target.access.datum {
            Datum::Pointer(declared) => self.loaded_pointer(read.value, declared, target.access.alias_class != 0)?,
            _ if apart => Value { provenance: Provenance::APART, ..read.value },
            _ => {
                // A pointer that is read as a number is exposed. Arrays mix both, so only a lone scalar tells.
                if read.stamp > 0
                    && read.value.provenance > Provenance::APART
                    && self.members(read.value.provenance).len() == 1
                {
                    self.expose_provenance(read.value.provenance, &mut path.state);
                }
                self.values.number(read.value.term)
            }
        }))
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
        let outside = |object: ObjectId| self.objects[object.index()].kind == ObjectKind::Outside;
        let types_meet = store.alias_class == alias_class || store.alias_class == 0 || alias_class == 0;
        let passed = 0 < read.stamp && read.stamp < store.stamp && types_meet && self.may_alias(resolved.object);
        let passed = passed && (outside(resolved.object) || outside(store.object));
        self.apart.extend(passed.then_some((resolved.object, store.object)));
        passed
    }

    /// Whether a pointer from outside could reach an object.
    fn may_alias(&self, object: ObjectId) -> bool {
        match &self.objects[object.index()] {
            info if info.kind == ObjectKind::Outside => true,
            info => matches!(info.key.root, Root::Global(id) if self.map.source.globals()[id.index()].escapes),
        }
    }

    /// Says whether the path goes on.
    pub(in crate::exec) fn source_store(
        &mut self,
        path: &mut Path,
        target: &Target,
        mut value: Value,
    ) -> Outcome<bool> {
        let (access, width) = (target.access, self.terms().width(value.term));
        let Some(alternatives) = self.alternatives(path, target, width, true)? else {
            self.expose_provenance(target.pointer.provenance, &mut path.state);
            self.expose_provenance(value.provenance, &mut path.state);
            self.emit(
                path,
                Action::Write { address: target.pointer.term, value: value.term, float: access.datum == Datum::Float },
                None,
            );
            return Ok(true);
        };
        let indexed = alternatives.iter().any(|resolved| self.terms().value(resolved.offset).is_none());
        if indexed && access.alias_class != 0 && !matches!(access.datum, Datum::Pointer(_)) {
            // C does not let these bytes be read as a pointer, so those beside them keep their provenances.
            value.provenance = Provenance::NONE;
        }
        self.stores += 1;
        let float = if access.datum == Datum::Float && matches!(width, 32 | 64) { Term::TRUE } else { Term::FALSE };
        let mut scalar = Scalar { value, undefined: None, float, stamp: self.stores };
        if let (Some(bits), Some(old)) =
            (access.bits, access.bits.and_then(|_| self.load(Side::Source, &path.state, &alternatives, width)))
        {
            let terms = self.terms();
            let (changed, kept) = (terms.constant(bits, width), terms.constant(!bits, width));
            scalar.value =
                self.values.number(terms.or(terms.and(value.term, changed), terms.and(old.value.term, kept)));
            scalar.undefined =
                old.undefined.map(|mask| terms.and(mask, kept)).filter(|&mask| terms.value(mask) != Some(0));
        }
        self.store(Side::Source, &mut path.state, &alternatives, scalar);
        for resolved in alternatives.iter().filter(|resolved| self.may_alias(resolved.object)) {
            let recent = &mut path.state.recent;
            if recent[0].is_some_and(|store| store.object != resolved.object) {
                recent[1] = recent[0];
            }
            recent[0] =
                Some(RecentStore { object: resolved.object, stamp: self.stores, alias_class: access.alias_class });
        }
        Ok(!alternatives.is_empty())
    }

    /// The resolved addresses of a range that is read or written as a whole.
    pub(in crate::exec) fn range_alternatives(
        &mut self,
        path: &Path,
        pointer: Value,
        length: Term,
        write: bool,
    ) -> Outcome<Alternatives> {
        let alternatives = self.resolve(path, pointer, length)?.unwrap_or_else(|| self.not_volatile(path));
        for resolved in alternatives.iter().filter(|resolved| self.exact(resolved.offset, length).is_none()) {
            if !self.objects[resolved.object.index()].volatile.is_empty() {
                return Err(self.unsupported("a copy of variable extent in an object with volatile parts"));
            }
        }
        Ok(self.admit(path, alternatives, length, write))
    }

    /// Copies from a pointer, or else fills with a byte. Says whether the path goes on.
    pub(in crate::exec) fn source_copy(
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
                let alternatives = self.range_alternatives(path, pointer, length, false)?;
                self.fetch(Side::Source, &path.state, &alternatives, length)
            }
            Err(byte) => Some(self.repeated(byte)),
        };
        let alternatives = self.range_alternatives(path, to, length, true)?;
        content.iter().for_each(|content| self.deliver(Side::Source, &mut path.state, &alternatives, content, length));
        Ok((content.is_some() && !alternatives.is_empty()) || self.terms().value(length).is_none())
    }

    /// Makes padding indeterminate.
    pub(in crate::exec) fn forget(&mut self, path: &mut Path, address: Value, padding: &Padding) -> Outcome<()> {
        let Some(&(last, _)) = padding.last() else { return Ok(()) };
        let alternatives = self.range_alternatives(path, address, self.values.word(last as i64 + 1), true)?;
        self.spend(padding.len() as u64 / 4)?;
        for &(offset, bits) in padding.iter() {
            let shifted = |resolved: &ResolvedAddress| ResolvedAddress {
                offset: self.terms().offset(resolved.offset, offset.into()),
                ..resolved.clone()
            };
            let alternatives: Alternatives = alternatives.iter().map(shifted).collect();
            let Some(old) = self.load(Side::Source, &path.state, &alternatives, 8) else { break };
            let mask = self.terms().constant(bits.into(), 8);
            let undefined = Some(old.undefined.map_or(mask, |before| self.terms().or(before, mask)));
            match (&alternatives[..], alternatives.first().and_then(|resolved| self.offset_value(resolved.offset))) {
                ([resolved], Some(at)) if bits == u8::MAX => {
                    self.put(Side::Source, &mut path.state, resolved.object, &[Span::new(at..at + 1, Piece::Junk)])
                }
                _ => self.store(Side::Source, &mut path.state, &alternatives, Scalar { undefined, ..old }),
            }
        }
        Ok(())
    }

    pub(in crate::exec) fn end_lifetime(&mut self, state: &mut State, object: ObjectId) {
        state.memory.set(object.index(), None);
        if state.escaped != Provenance::NONE {
            let others = self.members(state.escaped).into_iter().filter(|&other| other != object);
            state.escaped = self.values.provenances.of(others);
        }
    }
}
