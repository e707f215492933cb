//! Initializers: designators, elided braces and strings.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Parsed, Parser, fail};
use crate::lex::Class;
use crate::shape::merged;
use crate::tree::{Definition, ExprId, ExprKind, Initializer, Item, ItemValue, Span, Visibility};
use crate::types::{BitField, Kind, Length, Type};
use crate::{MAX_INITIALIZED_BYTES, MAX_INITIALIZER_ITEMS};

/// A part of the object being initialised.
#[derive(Clone, Copy)]
struct Part {
    ty: Type,
    offset: u64,
    bits: Option<BitField>,
}

/// An aggregate being filled, and which of its members or elements is next.
struct Cursor {
    whole: Part,
    next: u64,
}

#[derive(Default)]
struct Items {
    items: Vec<Item>,
    /// The end of all that is initialised so far, in bytes.
    reached: u64,
    /// The member that each union holds, by the union's offset and type.
    active: FxHashMap<(u64, Type), u64>,
    /// A member was left out, or might have been.
    gaps: bool,
}

impl Parser<'_> {
    /// Also gives the object's type, with any array length that the initializer settles.
    pub(super) fn initializer(&mut self, mut ty: Type) -> Parsed<(Initializer, Type)> {
        let (span, types) = (self.span(), &self.tree.types);
        let open =
            types.array(ty).filter(|&(element, length)| length == Length::Unknown && types.size(element).is_some());
        if open.is_none() && types.size(ty).is_none() {
            return fail(span, format!("cannot initialise this {}, whose size is not known", types.describe(ty)));
        }
        let (whole, mut out) = (Part { ty, offset: 0, bits: None }, Items::default());
        let length = if self.peek() == "{" {
            self.braced(whole, &mut out)?
        } else {
            let value = self.assignment()?;
            match self.string_item(whole, value, &mut out) {
                Some(length) => length,
                None if self.tree.types.array(ty).is_some() => {
                    return fail(span, "an array's initializer needs braces");
                }
                None => self.value_item(whole, value, &mut out).map(|()| 0)?,
            }
        };
        if let Some((element, _)) = open {
            ty = self.array_of(element, Length::Known(length), span)?;
        }
        let mut initializer =
            Initializer { items: out.items, complete: !out.gaps, disjoint: true, unspecified: Vec::new() };
        if self.are_in_order(&initializer.items) {
            initializer.unspecified = self.union_tails(&out.active);
        } else {
            self.drop_overridden(&mut initializer.items);
            let mut sorted = initializer.items.clone();
            // What these undid is gone, and the whole object starts as zeros.
            sorted.retain(|item| !matches!(item.value, ItemValue::Zero));
            sorted.sort_by_key(|item| item.bit_range(&self.tree.types).start);
            let undoes = |(position, item): (usize, &Item)| {
                let (types, earlier) = (&self.tree.types, &initializer.items[..position]);
                let own = item.bit_range(types);
                let meets =
                    |other: &Item| other.bit_range(types).start < own.end && own.start < other.bit_range(types).end;
                matches!(item.value, ItemValue::Zero) && earlier.iter().any(meets)
            };
            initializer.complete = false;
            initializer.disjoint = !self.in_static_initializer
                && self.are_in_order(&sorted)
                && !initializer.items.iter().enumerate().any(undoes);
            if initializer.disjoint {
                initializer.items = sorted;
            }
        }
        Ok((initializer, ty))
    }

    /// The bytes beyond the member that each union is given. C17 6.2.6.1p7 leaves them unspecified in a local, but gcc
    /// cleared them before version 15, and programs rely on that.
    fn union_tails(&self, active: &FxHashMap<(u64, Type), u64>) -> Vec<Range<u64>> {
        let types = &self.tree.types;
        let tail = |(&(offset, ty), &member): (&(u64, Type), &u64)| {
            let field = types.record(ty)?.fields.get(member as usize)?;
            Some(offset + types.size(field.ty)?..offset + types.size(ty)?)
        };
        let may_leave = types.model.compiler.is_some_and(|compiler| compiler.is_clang() || compiler.version >= 15);
        merged(active.iter().filter(|_| may_leave).filter_map(tail).collect())
    }

    fn are_in_order(&self, items: &[Item]) -> bool {
        let types = &self.tree.types;
        items.windows(2).all(|pair| pair[0].bit_range(types).end <= pair[1].bit_range(types).start)
    }

    /// C17 6.7.9p19 lets an item that later ones override go unevaluated, and gcc and clang both leave it so.
    fn drop_overridden(&mut self, items: &mut Vec<Item>) {
        // The end of each run of bits that later items set, by its start. No two runs touch.
        let mut later: BTreeMap<u128, u128> = BTreeMap::new();
        items.reverse();
        items.retain(|item| {
            let own = item.bit_range(&self.tree.types);
            let (mut start, mut end, mut is_cut) = (own.start, own.end, false);
            while let Some((&from, &to)) = later.range(..=end).next_back().filter(|(_, to)| **to >= start) {
                if from <= own.start && own.end <= to && !own.is_empty() {
                    return false;
                }
                is_cut |= from < own.end && own.start < to;
                (start, end) = (start.min(from), end.max(to));
                later.remove(&from);
            }
            later.insert(start, end);
            // gcc drops the whole of such a value, and clang keeps the rest.
            if let (true, ItemValue::Expr(value)) = (is_cut, &item.value) {
                self.raise("an item of an initializer that a later one overrides in part", self.tree[*value].span);
            }
            true
        });
        items.reverse();
    }

    /// The member or element that a cursor is at, unless it has passed the last.
    fn part_at(&self, cursor: &Cursor) -> Option<Part> {
        let (types, Cursor { whole, next }) = (&self.tree.types, cursor);
        match *types.kind(whole.ty) {
            Kind::Array(_, Length::Known(length)) if *next >= length => None,
            Kind::Array(ty, _) => {
                let offset = whole.offset.saturating_add(next.saturating_mul(types.size(ty)?));
                Some(Part { ty, offset, bits: None })
            }
            _ => {
                let field = types.record(whole.ty)?.fields.get(usize::try_from(*next).ok()?)?;
                Some(Part { ty: field.ty, offset: whole.offset.saturating_add(field.offset), bits: field.bits })
            }
        }
    }

    /// Whether an initializer lists the parts of such an object.
    fn has_parts(&self, ty: Type) -> bool {
        self.tree.types.is_aggregate(ty) && self.tree.types.complex_part(ty).is_none()
    }

    fn is_union(&self, ty: Type) -> bool {
        self.tree.types.record(ty).is_some_and(|record| record.is_union)
    }

    fn advance(&self, cursor: &mut Cursor) {
        cursor.next = if self.is_union(cursor.whole.ty) { u64::MAX } else { cursor.next.saturating_add(1) };
    }

    /// Reads a list in braces for `whole`, and gives the number of its elements.
    fn braced(&mut self, whole: Part, out: &mut Items) -> Parsed<u64> {
        self.take();
        if whole.offset < out.reached && whole.bits.is_none() {
            self.add_item(whole, ItemValue::Zero, out);
        }
        if !self.has_parts(whole.ty) {
            return self.braced_scalar(whole, out).map(|()| 0);
        }
        let (mut path, mut length) = (vec![Cursor { whole, next: 0 }], 0);
        while !self.eat("}") {
            let (span, first_item) = (self.span(), out.items.len());
            let repeats = self.designation(&mut path, out)?;
            if self.peek() == "{" {
                match self.enter_part(&path, out) {
                    Some(part) => drop(self.nested(|parser| parser.braced(part, out))?),
                    None => self.skip_brackets()?,
                }
            } else {
                let value = self.assignment()?;
                if length == 0
                    && let Some(length) = self.string_item(whole, value, out)
                {
                    self.eat(",");
                    return self.expect("}").map(|()| length);
                }
                self.elided(&mut path, value, out)?;
            }
            for (level, last) in repeats.into_iter().rev() {
                self.repeat(&mut path, level, last, first_item, out, span)?;
            }
            if out.reached > MAX_INITIALIZED_BYTES {
                return fail(
                    span,
                    format!("this initializer reaches past the limit of {} MiB", MAX_INITIALIZED_BYTES >> 20),
                );
            }
            length = length.max(path[0].next.saturating_add(1));
            self.move_on(&mut path);
            if self.peek() != "}" && !self.eat(",") {
                return self.expected("`,` or `}`");
            }
        }
        let is_open = matches!(self.tree.types.array(whole.ty), Some((_, Length::Unknown)));
        out.gaps |= path.len() > 1 || !is_open && self.part_at(&path[0]).is_some();
        Ok(length)
    }

    fn braced_scalar(&mut self, part: Part, out: &mut Items) -> Parsed<()> {
        match self.peek() {
            "}" => {
                let zero = self.constant(0, Type::INT, self.span())?;
                self.value_item(part, zero, out)?;
            }
            _ if self.tree.types.is_opaque(part.ty) => {
                let (span, mut operands) = (self.span(), Vec::new());
                while self.peek() != "}" && (operands.is_empty() || self.eat(",")) && self.peek() != "}" {
                    operands.push(self.assignment()?);
                }
                let value = self.unsupported("a vector", &operands, part.ty.unqualified(), span)?;
                self.value_item(part, value, out)?;
            }
            "{" => drop(self.nested(|parser| parser.braced(part, out))?),
            _ => {
                let mut value = self.assignment()?;
                // clang takes a second value for the imaginary part, and gcc drops it.
                if self.tree.types.complex_part(part.ty).is_some() && self.fixed(1) != "}" && self.eat(",") {
                    let operands = [value, self.assignment()?];
                    value =
                        self.unsupported("a complex number in braces", &operands, part.ty.unqualified(), self.span())?;
                }
                self.value_item(part, value, out)?;
            }
        }
        self.eat(",");
        self.expect("}")
    }

    /// Steps past the part just filled, and out of each aggregate that it completes.
    fn move_on(&self, path: &mut Vec<Cursor>) {
        while let Some(cursor) = path.last_mut() {
            self.advance(cursor);
            if self.part_at(cursor).is_some() || path.len() == 1 {
                return;
            }
            path.pop();
        }
    }

    /// The part that the innermost cursor is at. Moving to another member of a union clears the union.
    fn enter_part(&self, path: &[Cursor], out: &mut Items) -> Option<Part> {
        let cursor = path.last()?;
        let (part, whole) = (self.part_at(cursor)?, cursor.whole);
        if self.is_union(whole.ty) {
            out.gaps = true;
            let previous = out.active.insert((whole.offset, whole.ty.unqualified()), cursor.next);
            if previous.is_some_and(|previous| previous != cursor.next) {
                self.add_item(whole, ItemValue::Zero, out);
            }
        }
        Some(part)
    }

    /// Moves to what any designators name. Gives each range's level in the path and its last index.
    fn designation(&mut self, path: &mut Vec<Cursor>, out: &mut Items) -> Parsed<Vec<(usize, u64)>> {
        let mut repeats = Vec::new();
        let mut obsolete = self.token(0).class == Class::Name && self.fixed(1) == ":";
        let mut first = true;
        while obsolete || matches!(self.peek(), "." | "[") {
            let span = self.span();
            if std::mem::take(&mut first) {
                path.truncate(1);
                out.gaps = true;
            } else if let Some(whole) = self.enter_part(path, out) {
                path.push(Cursor { whole, next: 0 });
            }
            let level = path.len() - 1;
            let ty = path[level].whole.ty;
            if self.eat("[") {
                let low = self.integer_constant()?.0;
                let high = if self.eat("...") { self.integer_constant()?.0 } else { low };
                self.expect("]")?;
                let length = match self.tree.types.array(ty) {
                    Some((_, Length::Known(length))) => length,
                    Some(_) => MAX_INITIALIZED_BYTES,
                    None => return fail(span, "this designates an element of what is no array"),
                };
                if low < 0 || high < low || high >= length.into() {
                    return fail(span, "this designator is outside the array");
                }
                path[level].next = low as u64;
                repeats.extend((high > low).then_some((level, high as u64)));
                continue;
            }
            self.eat(".");
            let name = self.identifier()?;
            for (step, position) in self.member_path(ty, name)?.into_iter().enumerate() {
                if step > 0 {
                    let inner = self.enter_part(path, out).map(|whole| Cursor { whole, next: 0 });
                    path.extend(inner);
                }
                path[level + step].next = position as u64;
            }
            if std::mem::take(&mut obsolete) {
                return self.expect(":").map(|()| repeats);
            }
        }
        if !first {
            self.eat("=");
        }
        Ok(repeats)
    }

    /// Copies the items from `first` on to each further element up to index `last`.
    fn repeat(
        &mut self,
        path: &mut [Cursor],
        level: usize,
        last: u64,
        first: usize,
        out: &mut Items,
        span: Span,
    ) -> Parsed<()> {
        let Some(element) = self.part_at(&path[level]) else { return Ok(()) };
        let (stride, count) = (self.tree.types.size(element.ty).unwrap_or(0), last - path[level].next);
        let within = element.offset..element.offset.saturating_add(stride);
        let inside = |item: &&Item| within.contains(&item.offset) && self.tree.types.size(item.ty) <= Some(stride);
        let mut pattern: Vec<Item> = out.items[first..].iter().filter(inside).cloned().collect();
        // A list in braces replaces all that an element held.
        if self.lexed.spelling(self.text, self.lexed.tokens[self.at - 1]) == b"}" && level + 1 == path.len() {
            pattern.insert(0, Item { offset: element.offset, bits: None, ty: element.ty, value: ItemValue::Zero });
        }
        if (pattern.len() as u64).saturating_mul(count).saturating_add(out.items.len() as u64) > MAX_INITIALIZER_ITEMS {
            return fail(span, format!("this range makes more than the limit of {MAX_INITIALIZER_ITEMS} items"));
        }
        let varies = |item: &Item| matches!(item.value, ItemValue::Expr(value) if self.folder().value(value).is_err());
        if !self.in_static_initializer && pattern.iter().any(varies) {
            self.function
                .unsupported
                .get_or_insert(("a range of elements with a value that is not constant".into(), span));
        }
        for shift in (1..=count).take_while(|_| !pattern.is_empty()).map(|step| step * stride) {
            for item in &pattern {
                let part = Part { ty: item.ty, offset: item.offset.saturating_add(shift), bits: item.bits };
                self.add_item(part, item.value.clone(), out);
            }
        }
        path[level].next = last;
        for inner in &mut path[level + 1..] {
            inner.whole.offset = inner.whole.offset.saturating_add(count * stride);
        }
        Ok(())
    }

    /// Stores a value in the first part that it fits, entering aggregates whose braces were left out.
    fn elided(&mut self, path: &mut Vec<Cursor>, value: ExprId, out: &mut Items) -> Parsed<()> {
        // Compilers drop an excess item, with a warning.
        while let Some(part) = self.enter_part(path, out) {
            let types = &self.tree.types;
            if !self.has_parts(part.ty) || types.record(part.ty).is_some() && part.ty.is(self.ty(value)) {
                return self.value_item(part, value, out);
            }
            if self.string_item(part, value, out).is_some() {
                break;
            }
            path.push(Cursor { whole: part, next: 0 });
        }
        Ok(())
    }

    /// Stores a string literal if `part` is an array for it, and gives its length.
    fn string_item(&self, part: Part, value: ExprId, out: &mut Items) -> Option<u64> {
        let types = &self.tree.types;
        let ExprKind::Symbol(symbol) = self.tree[value].kind else { return None };
        let symbol = Some(&self.tree[symbol]).filter(|symbol| symbol.visibility == Visibility::String)?;
        let Definition::Data(data) = &symbol.definition else { return None };
        let (element, _) = types.array(part.ty)?;
        let size = types.size(element).filter(|&size| Some(size) == types.size(types.innermost(symbol.ty)))?;
        if !types.is_integer(element) {
            return None;
        }
        let (length, room) = (data.bytes.len() as u64, types.size(part.ty));
        if room.is_some_and(|room| room > length) {
            out.gaps = true;
            if part.offset < out.reached {
                self.add_item(part, ItemValue::Zero, out);
            }
        }
        self.add_item(part, ItemValue::Bytes(data.bytes[..length.min(room.unwrap_or(length)) as usize].into()), out);
        Some(length / size)
    }

    fn value_item(&mut self, part: Part, value: ExprId, out: &mut Items) -> Parsed<()> {
        let value = self.rvalue(value)?;
        let value = self.convert(value, part.ty)?;
        self.add_item(part, ItemValue::Expr(value), out);
        Ok(())
    }

    fn add_item(&self, Part { ty, offset, bits }: Part, value: ItemValue, out: &mut Items) {
        let item = Item { offset, bits, ty, value };
        out.reached = out.reached.max(offset.saturating_add(item.size(&self.tree.types)));
        out.items.push(item);
    }
}
