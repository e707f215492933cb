//! Loads, stores and copies.

use std::ops::Range;

use iotsv_iots::term::mask;
use iotsv_iots::{Access, Datum, Effect, Hazard, Op, OrderKind, Term, Width};

use super::Lifter;
use super::graph::Step;
use super::lvalue::{Lvalue, Pointee, Spot};
use super::order::Choice;
use crate::tree::{ExprId, ExprKind};
use crate::types::{BitField, Field, MAY_ALIAS, Scalar, Type};

/// The largest volatile aggregate that is copied. Compilers call `memcpy` for much larger ones.
const MOST_VOLATILE_BYTES: u64 = 256;

/// The memory through which a volatile bit-field is accessed.
struct Container {
    access: Access,
    width: Width,
    /// The field's lowest bit in it.
    low: u32,
}

impl Lifter<'_> {
    /// Whether the accesses through an lvalue are events.
    pub(super) fn is_event(&self, lvalue: ExprId) -> bool {
        self.types.has_volatile(self.ty(lvalue)) && !self.tree.is_private(self.body, lvalue)
    }

    pub(super) fn dereference(&mut self, Pointee { pointer, ty }: Pointee, write: bool) {
        if self.dialect.null_is_invalid || self.t.value(pointer) != Some(0) {
            // Programs take arrays of floats for complex numbers, and compilers let them.
            let is_typed = self.dialect.strict_aliasing && !ty.has(MAY_ALIAS) && self.types.complex_part(ty).is_none();
            let (size, align, pointee_type) = (self.size(ty), self.types.align(ty), self.shapes.number(ty));
            let has_volatile = self.types.has_volatile(ty);
            self.emit(Effect::Dereference { pointer, size, align, write, pointee_type, is_typed, has_volatile });
        }
    }

    /// States that some bytes are about to be read, as characters.
    pub(super) fn require_bytes(&mut self, pointer: Term, size: u64) {
        if self.dialect.null_is_invalid {
            let pointee_type = self.shapes.first_type + Type::CHAR.number();
            self.emit(Effect::Dereference {
                pointer,
                size,
                align: 1,
                write: false,
                pointee_type,
                is_typed: false,
                has_volatile: false,
            });
        }
    }

    /// A plain access to a whole scalar.
    pub(super) fn access(&self, spot: &Spot, ty: Type, lvalue: Option<ExprId>) -> Access {
        let scalar = self.scalar(ty);
        let targets = lvalue.and_then(|lvalue| self.program.facts[self.function.index()].targets.get(&lvalue));
        // Integer types of one size share a class, since headers disagree on which `int32_t` is.
        let (datum, class) = match scalar {
            Scalar::Float(width) => (Datum::Float, width + 1),
            Scalar::Pointer(_) => (Datum::Pointer(self.shapes.pointer(ty, targets.map_or(&[], Vec::as_slice))), 1),
            _ => (Datum::Integer, scalar.width()),
        };
        let is_character = scalar.width() == 8 && scalar != Scalar::Bool;
        let aliases_all = is_character || spot.in_union || ty.has(MAY_ALIAS) || !self.tree.dialect.strict_aliasing;
        Access {
            datum,
            signed: scalar.signed(),
            array: spot.array,
            alias_class: if aliases_all { 0 } else { class },
            ..Access::at(spot.address)
        }
    }

    pub(super) fn fetch(&mut self, access: Access, width: Width) -> Term {
        let into = self.temporary(width);
        self.emit(Effect::Load { into, access });
        self.read(into)
    }

    /// The words of a volatile access, by number, in the order in which they move.
    fn words(&mut self, access: &Access, width: Width, lvalue: ExprId, choice: Choice) -> Vec<(u32, Access)> {
        let count = width / self.pointer_width();
        let word = |number: u32| {
            let address = self.advanced(access.address, u64::from(number) * self.types.pointer_size());
            (number, Access { address, datum: Datum::Integer, ..access.clone() })
        };
        let mut words: Vec<(u32, Access)> = (0..count).map(word).collect();
        if self.choose(lvalue, choice, OrderKind::Words, 2, count == 2) == 1 {
            words.reverse();
        }
        words
    }

    /// Reads a scalar, or gives the address of an aggregate.
    pub(super) fn load(&mut self, place: &Lvalue, lvalue: ExprId) -> Term {
        let (t, ty) = (self.t, self.ty(lvalue));
        let spot = match *place {
            Lvalue::Variable(var, watched) => {
                watched.into_iter().for_each(|watched| self.graph.push(Step::Use(watched, self.guard)));
                return self.read(var);
            }
            Lvalue::Memory(spot) => spot,
        };
        let (scalar, volatile) = (self.scalar(ty), self.is_event(lvalue));
        spot.through.into_iter().for_each(|pointee| self.dereference(pointee, false));
        if self.types.is_aggregate(ty) {
            if !volatile {
                return spot.address;
            }
            let copy = self.buffer("volatile", ty.unqualified());
            self.copy_volatile(lvalue, copy, spot.address, Choice::LoadWords);
            self.forget_padding(copy, ty);
            return copy;
        }
        if let Some(field) = self.tree.bit_field(lvalue) {
            let container = if volatile { self.container(&spot, lvalue, field) } else { plain_container(&spot, field) };
            let bits = self.fetch(container.access, container.width);
            return t.extend(t.extract(bits, container.low, field.width.into()), scalar.width(), scalar.signed());
        }
        let access = Access { volatile, ..self.access(&spot, ty, Some(lvalue)) };
        if volatile && scalar.width() > self.pointer_width() {
            let mut parts = vec![Term::FALSE; (scalar.width() / self.pointer_width()) as usize];
            for (number, word) in self.words(&access, scalar.width(), lvalue, Choice::LoadWords) {
                parts[number as usize] = self.fetch(word, self.pointer_width());
            }
            return t.join(&parts);
        }
        let value = self.fetch(access, scalar.width());
        if scalar == Scalar::Bool {
            self.hazard(t.ult(t.like(value, 1), value), Hazard::InvalidBool);
        }
        value
    }

    /// Gives the value that the lvalue has afterwards.
    pub(super) fn store(&mut self, place: &Lvalue, lvalue: ExprId, value: Term) -> Term {
        let (t, ty) = (self.t, self.ty(lvalue));
        let spot = match *place {
            Lvalue::Variable(var, watched) => {
                self.set(var, value);
                watched.into_iter().for_each(|watched| self.graph.push(Step::Set(watched)));
                return self.read(var);
            }
            Lvalue::Memory(spot) => spot,
        };
        let (scalar, volatile) = (self.scalar(ty), self.is_event(lvalue));
        spot.through.into_iter().for_each(|pointee| self.dereference(pointee, true));
        if self.types.is_aggregate(ty) {
            if volatile {
                self.copy_volatile(lvalue, spot.address, value, Choice::StoreWords);
                return value;
            }
            self.copy(spot.address, value, ty);
            return spot.address;
        }
        if let Some(field) = self.tree.bit_field(lvalue) {
            let bits = t.zext(value, field.width.into());
            if volatile {
                let Container { access, width, low } = self.container(&spot, lvalue, field);
                let whole = if width == field.width.into() {
                    bits
                } else {
                    t.insert(self.fetch(access.clone(), width), low, bits)
                };
                self.emit(Effect::Store { value: whole, access });
            } else {
                self.store_bits(&spot, field, bits, self.memory_location(lvalue));
            }
            return t.extend(bits, scalar.width(), scalar.signed());
        }
        let access = Access { volatile, ..self.access(&spot, ty, None) };
        if volatile && scalar.width() > self.pointer_width() {
            let width = self.pointer_width();
            for (number, access) in self.words(&access, scalar.width(), lvalue, Choice::StoreWords) {
                self.emit(Effect::Store { value: t.extract(value, number * width, width), access });
            }
        } else {
            self.emit(Effect::Store { value, access });
        }
        value
    }

    /// Stores the low bits of `value` in a bit-field that is not volatile.
    pub(super) fn store_bits(&mut self, spot: &Spot, field: BitField, value: Term, location: Option<Range<i64>>) {
        let Container { access, width, low } = plain_container(spot, field);
        let value = self.t.insert(self.t.constant(0, width), low, self.t.zext(value, field.width.into()));
        self.emit(Effect::Store { value, access: Access { location, ..access } });
    }

    /// The offsets from a bit-field of the bytes around it that belong to no member but bit-fields.
    fn memory_location(&self, lvalue: ExprId) -> Option<Range<i64>> {
        let ExprKind::Member(outer, member) = self.tree[lvalue].kind else { return None };
        let record = self.types.record(self.ty(outer))?;
        let (mut start, mut end) = (0, record.size?);
        for field in record.fields.iter().filter(|field| field.bits.is_none()) {
            let field_end = field.offset + self.types.size(field.ty).unwrap_or(0);
            if field_end <= member.offset {
                start = start.max(field_end);
            } else if field.offset > member.offset {
                end = end.min(field.offset);
            }
        }
        Some(start as i64 - member.offset as i64..end as i64 - member.offset as i64)
    }

    /// Compilers access a volatile bit-field through its declared type or through a narrower unit.
    /// Both are offered, unless the ABI demands the first.
    fn container(&mut self, spot: &Spot, lvalue: ExprId, field: BitField) -> Container {
        let ExprKind::Member(outer, member) = self.tree[lvalue].kind else { return plain_container(spot, field) };
        let (record_size, declared) = (self.size(self.ty(outer)), self.size(self.ty(lvalue)));
        let holds = |size: &u64| {
            let end = member.offset - member.offset % size + size;
            member.offset + field.bytes() <= end
                && end <= record_size
                && *size <= self.types.pointer_size().min(declared)
        };
        let mut sizes: Vec<u64> = [1, 2, 4, 8].into_iter().filter(holds).collect();
        if sizes.last() == Some(&declared) && self.needs_declared_width(outer, member.offset, declared) {
            sizes = vec![declared];
        } else if self.is_split_by_clang(outer, member.offset) {
            sizes.clear();
        }
        // The widest goes first if the ABI asks for it, and else second.
        if let Some(widest) = sizes.pop() {
            sizes.insert(usize::from(!self.types.model.strict_volatile_bit_fields).min(sizes.len()), widest);
        }
        let size = match sizes.len() as u32 {
            0 => {
                self.refuse("a volatile bit-field that no single access covers", self.tree[lvalue].span);
                return plain_container(spot, field);
            }
            1 => sizes[0],
            count => sizes[self.choose(lvalue, Choice::Convention, OrderKind::Words, count, false) as usize],
        };
        let before = member.offset % size;
        let access = Access {
            volatile: true,
            array: spot.array,
            ..Access::at(self.advanced(spot.address, before.wrapping_neg()))
        };
        Container { access, width: 8 * size as Width, low: 8 * before as u32 + u32::from(field.low) }
    }

    /// Whether the bit-fields around this offset take an odd number of bytes, and a member follows them too closely for
    /// the next wider access.
    fn is_split_by_clang(&self, outer: ExprId, offset: u64) -> bool {
        let is_clang = self.types.model.compiler.is_some_and(|compiler| compiler.is_clang());
        let Some(record) = self.types.record(self.ty(outer)).filter(|it| is_clang && !it.is_union) else {
            return false;
        };
        let mut runs = record.fields.chunk_by(|a, b| a.bits.is_some() == b.bits.is_some()).peekable();
        let run = runs.find(|run| run.iter().any(|field| field.bits.is_some() && field.offset == offset));
        run.zip(runs.peek()).is_some_and(|(run, next)| {
            let end = run.iter().filter_map(|field| Some(field.offset + field.bits?.bytes())).max().unwrap_or(0);
            let length = end.saturating_sub(run[0].offset);
            length < 8 && run[0].offset + length.next_power_of_two() > next[0].offset
        })
    }

    /// Whether a volatile bit-field at this offset of `outer` must be accessed through its declared type of this size.
    /// That gives way where the unit is not aligned, or holds bytes of another memory location.
    fn needs_declared_width(&self, outer: ExprId, offset: u64, size: u64) -> bool {
        let (model, unit) = (&self.types.model, offset / size * size..offset / size * size + size);
        let Some(record) = self.types.record(self.ty(outer)) else { return false };
        let is_other_location = |field: &Field| match field.bits {
            None => field.offset < unit.end && unit.start < field.offset + self.size(field.ty),
            Some(bits) => bits.width == 0 && unit.start < field.offset && field.offset < unit.end,
        };
        let mut aligned = self.types.align(self.ty(outer)) >= size && record.member_align >= size;
        let mut part = outer;
        while let ExprKind::Member(whole, _) | ExprKind::Index(whole, _) = self.tree[part].kind {
            let offset = if let ExprKind::Member(_, member) = self.tree[part].kind { member.offset } else { 0 };
            aligned &= self.types.align(self.ty(whole)) >= size && offset.is_multiple_of(size);
            part = whole;
        }
        // Before version 12, clang did not follow the rule.
        let obeyed = model.compiler.is_none_or(|compiler| !compiler.is_clang() || compiler.version >= 12);
        let alone = record.is_union || !record.fields.iter().chain(&record.unnamed).any(is_other_location);
        model.strict_volatile_bit_fields && obeyed && aligned && alone
    }

    /// Copies an aggregate, whose padding a compiler need not copy.
    pub(super) fn copy(&mut self, to: Term, from: Term, ty: Type) {
        if self.size(ty) > 0 {
            self.emit(Effect::Copy { to, from, length: self.word(self.size(ty)) });
            self.forget_padding(to, ty);
        }
    }

    /// Copies from or to a volatile aggregate, each byte once. C leaves the widths and the order to the compiler.
    fn copy_volatile(&mut self, lvalue: ExprId, to: Term, from: Term, choice: Choice) {
        let (ty, word) = (self.ty(lvalue), self.types.pointer_size());
        let size = self.size(ty);
        if size > MOST_VOLATILE_BYTES || self.types.record(ty).is_none_or(|record| record.has_opaque) {
            return self.refuse("copying this volatile struct or union", self.tree[lvalue].span);
        }
        self.hazard(Term::TRUE, Hazard::Unspecified);
        let way = self.choose(lvalue, choice, OrderKind::Words, 4, false);
        let (unit, mut parts, mut offset) =
            (if way & 1 == 0 { word } else { self.types.align(ty).min(word) }, Vec::new(), 0);
        while offset < size {
            let length = unit.min(1 << (size - offset).ilog2());
            parts.push((offset, 8 * length as Width));
            offset += length;
        }
        if way >= 2 {
            parts.reverse();
        }
        let reads = matches!(choice, Choice::LoadWords);
        for (offset, width) in parts {
            let value = self.fetch(Access { volatile: reads, ..Access::at(self.advanced(from, offset)) }, width);
            self.emit(Effect::Store {
                value,
                access: Access { volatile: !reads, ..Access::at(self.advanced(to, offset)) },
            });
        }
    }

    pub(super) fn forget_padding(&mut self, address: Term, ty: Type) {
        let padding = self.shapes.padding(ty);
        if !padding.is_empty() {
            self.emit(Effect::Forget { address, padding });
        }
    }

    /// Whether the `length` bytes from two addresses share any.
    pub(super) fn overlap(&self, a: Term, b: Term, length: Term) -> Term {
        let t = self.t;
        let object = |mut address: Term| {
            while t.node(address).op == Op::Advance {
                address = t.node(address).arg(0);
            }
            matches!(t.node(address).op, Op::Global(_) | Op::Local(_)).then_some(address)
        };
        match (object(a), object(b)) {
            (Some(first), Some(second)) if first != second => Term::FALSE,
            _ => t.or(t.ult(t.sub(a, b), length), t.ult(t.sub(b, a), length)),
        }
    }
}

/// The bytes that hold a bit-field.
fn plain_container(spot: &Spot, field: BitField) -> Container {
    let (width, low) = (8 * field.bytes() as Width, u32::from(field.low));
    let bits = Some(mask(field.width.into()) << low).filter(|&bits| bits != mask(width));
    Container { access: Access { bits, array: spot.array, ..Access::at(spot.address) }, width, low }
}
