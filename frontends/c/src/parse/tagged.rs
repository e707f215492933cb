//! Structs, unions and enumerations.

use super::attribute::Attributes;
use super::{Binding, Parsed, Parser, fail};
use crate::layout::{Declared, Packing, lay_out};
use crate::lex::{Class, Token};
use crate::tree::Span;
use crate::types::{Enumeration, Kind, Length, Rank, Record, Scalar, Type};

impl Parser<'_> {
    pub(super) fn tagged_type(&mut self) -> Parsed<Type> {
        let keyword = self.peek();
        let span = self.take().span;
        let mut attributes = Attributes::default();
        let own_attributes = self.at_attribute();
        self.attributes(&mut attributes)?;
        let shapes = attributes.packed || attributes.aligned.is_some() || attributes.may_alias;
        let tag = (self.token(0).class == Class::Name).then(|| self.take());
        let fixed =
            if keyword == "enum" && self.peek() == ":" && self.at_type(1) { self.fixed_underlying()? } else { None };
        let defines = self.peek() == "{";
        let known = match tag {
            None if !defines => return self.expected("a tag or `{`"),
            None => None,
            Some(tag) if defines || self.peek() == ";" => self.tags.innermost(tag.index),
            Some(tag) => self.tags.get(tag.index),
        };
        let ty = known.unwrap_or_else(|| self.declare_tag(keyword, tag));
        let types = &self.tree.types;
        let (declared_as, complete) = match *types.kind(ty) {
            Kind::Enum(id) => ("enum", types.enumerations[id as usize].complete),
            _ => (
                if types.record(ty).is_some_and(|record| record.is_union) { "union" } else { "struct" },
                types.size(ty).is_some(),
            ),
        };
        if declared_as != keyword {
            return fail(span, format!("this tag was declared with `{declared_as}`"));
        }
        if defines && complete {
            return fail(self.since(span), format!("{} is defined twice", types.describe(ty)));
        }
        match *types.kind(ty) {
            Kind::Enum(id) if defines => self.enumeration(ty, id, fixed, attributes)?,
            Kind::Enum(id) if !complete => {
                let enumeration = &mut self.tree.types.enumerations[id as usize];
                enumeration.underlying = fixed.unwrap_or(enumeration.underlying);
            }
            Kind::Record(id) if defines => self.record(ty, id, attributes, span)?,
            _ => {}
        }
        // clang applies these to the definition that follows, and gcc does not.
        if !defines && !complete && shapes {
            self.raise("an attribute on a tag that is not defined there", span);
        }
        if defines || !complete && own_attributes {
            self.doubt_type(ty);
        }
        Ok(ty)
    }

    fn declare_tag(&mut self, keyword: &str, tag: Option<Token>) -> Type {
        let name = tag.map(|tag| self.name(tag));
        let types = &mut self.tree.types;
        let kind = if keyword == "enum" {
            types.enumerations.push(Enumeration { underlying: Type::UNSIGNED, complete: false, constants: Vec::new() });
            Kind::Enum(types.enumerations.len() as u32 - 1)
        } else {
            types.records.push(Record { tag: name, is_union: keyword == "union", ..Record::default() });
            Kind::Record(types.records.len() as u32 - 1)
        };
        let ty = types.intern(kind);
        if let Some(tag) = tag {
            self.tags.bind(tag.index, ty);
            // In C++ a tag is a type name too.
            if self.tree.dialect.cplusplus && self.binding(tag).is_none() {
                self.names.bind(tag.index, Binding::Typedef(ty));
            }
        }
        ty
    }

    fn fixed_underlying(&mut self) -> Parsed<Option<Type>> {
        let span = self.take().span;
        let ty = self.specifiers()?.ty;
        if !self.tree.types.is_integer(ty) {
            return fail(span, "an enumeration needs an integer type");
        }
        Ok(Some(self.tree.types.underlying(ty)))
    }

    fn enumeration(&mut self, ty: Type, id: u32, fixed: Option<Type>, mut attributes: Attributes) -> Parsed<()> {
        let span = self.take().span;
        let fits_int = |value: i128| i32::try_from(value).is_ok();
        let mut constants: Vec<(Token, i128)> = Vec::new();
        let mut given_type = Type::INT;
        while constants.is_empty() || !self.eat("}") {
            let name = self.identifier()?;
            self.attributes(&mut Attributes::default())?;
            let mut value = constants.last().map_or(0, |&(_, last)| last.saturating_add(1));
            if self.eat("=") {
                (value, given_type) = self.integer_constant()?;
            } else if !self.holds(given_type, value) {
                given_type = Type::integer(Rank::LongLong, true);
            }
            self.check_fresh(name)?;
            let own_type = fixed.unwrap_or(if fits_int(value) { Type::INT } else { given_type.unqualified() });
            self.names.bind(name.index, Binding::Constant(value, own_type));
            self.doubt_name(name);
            constants.push((name, value));
            if self.peek() != "}" {
                self.expect(",")?;
            }
        }
        self.closing_attributes(&mut attributes)?;
        let types = &self.tree.types;
        let signed = constants.iter().any(|&(_, value)| value < 0);
        let sizes: &[u64] = if attributes.packed || types.model.short_enums { &[1, 2, 4, 8] } else { &[4, 8] };
        let candidates = fixed.into_iter().chain(sizes.iter().filter_map(|&size| types.integer_of_size(size, signed)));
        let holds_all = |&candidate: &Type| constants.iter().all(|&(_, value)| self.holds(candidate, value));
        let Some(underlying) = candidates.take(if fixed.is_some() { 1 } else { 4 }).find(holds_all) else {
            return fail(span, "no integer type holds all of this enumeration's constants");
        };
        if attributes.aligned.is_some() {
            self.raise("an enumeration with the attribute `aligned`", span);
        }
        let underlying = self.attributed(underlying, &attributes, span).unqualified();
        if !self.tree.types.is_integer(underlying) {
            return fail(span, "an enumeration needs an integer type");
        }
        for &(name, value) in constants.iter().filter(|&&(_, value)| !fits_int(value)) {
            self.names.bind(name.index, Binding::Constant(value, ty));
        }
        let constants = constants.into_iter().map(|(name, value)| (value, self.name(name))).collect();
        self.tree.types.enumerations[id as usize] = Enumeration { underlying, complete: true, constants };
        Ok(())
    }

    /// Whether an integer type has this value.
    pub(super) fn holds(&self, ty: Type, value: i128) -> bool {
        match self.tree.types.scalar(ty) {
            Some(Scalar::Integer { width, signed: true }) => matches!(value >> (width - 1), 0 | -1),
            Some(Scalar::Integer { width, .. }) => value >> width.min(127) == 0,
            _ => matches!(value, 0 | 1),
        }
    }

    fn record(&mut self, ty: Type, id: u32, mut attributes: Attributes, span: Span) -> Parsed<()> {
        self.take();
        let limit = self.pragmas().pack;
        let mut members = Vec::new();
        while !self.eat("}") {
            self.member_declaration(&mut members)?;
        }
        // clang takes the limit at the opening brace, and gcc at the closing one.
        if self.pragmas().pack != limit {
            self.raise("`#pragma pack` within a struct or union", span);
        }
        if members.is_empty() && self.tree.dialect.cplusplus {
            self.raise("an empty struct or union in C++", span);
        }
        self.closing_attributes(&mut attributes)?;
        let types = &mut self.tree.types;
        if types.size(ty).is_some() {
            return fail(span, format!("{} is defined twice", types.describe(ty)));
        }
        if members.iter().rev().skip(1).any(|member| types.size(member.ty).is_none()) {
            return fail(span, "only the last member can be an array without a length");
        }
        let packed = attributes.packed || self.tree.dialect.packed;
        let mut record = std::mem::take(&mut types.records[id as usize]);
        record.may_alias = attributes.may_alias;
        let is_agreed = lay_out(
            types,
            &mut record,
            members,
            &Packing { packed, limit, unit_limit: self.tree.dialect.pack, aligned: attributes.aligned },
        );
        let depth = record.depth;
        types.records[id as usize] = record;
        if !is_agreed {
            self.raise("a type that gcc and clang lay out differently, under a compiler that is not known", span);
        }
        self.check_depth(depth, span)?;
        self.check_size(ty, span)
    }

    fn member_declaration(&mut self, members: &mut Vec<Declared>) -> Parsed<()> {
        while self.eat("__extension__") {}
        if self.eat(";") || self.static_assertion()? {
            return Ok(());
        }
        if !self.at_specifier() && !self.at_attribute() && self.token(0).class != Class::Name {
            return self.expected("a member or `}`");
        }
        let specifiers = self.specifiers()?;
        if self.eat(";") {
            if specifiers.anonymous_record {
                let Attributes { packed, aligned, alignas, .. } = specifiers.attributes;
                members.push(Declared { name: None, ty: specifiers.ty, width: None, packed, aligned, alignas });
            }
            return Ok(());
        }
        loop {
            let mut declarator = self.declarator(&specifiers)?;
            let (ty, span) = (declarator.ty, declarator.span);
            let width = if self.eat(":") { Some(self.bit_width(ty, declarator.name.is_some())?) } else { None };
            self.attributes(&mut declarator.attributes)?;
            if declarator.name.is_none() && width.is_none() {
                return self.expected("a member's name");
            }
            let types = &self.tree.types;
            if types.size(ty).is_none() && !matches!(types.array(ty), Some((_, Length::Unknown)))
                || types.is_variable(ty)
            {
                return fail(
                    span,
                    format!("a member needs a type of known size, which this {} lacks", types.describe(ty)),
                );
            }
            let Attributes { packed, aligned, .. } = declarator.attributes;
            members.push(Declared {
                name: declarator.name.map(|name| self.name(name)),
                ty,
                width,
                packed,
                aligned,
                alignas: None,
            });
            if !self.eat(",") {
                return if self.peek() == "}" { Ok(()) } else { self.expect(";") };
            }
        }
    }

    fn bit_width(&mut self, ty: Type, named: bool) -> Parsed<u8> {
        let span = self.span();
        let width = self.integer_constant()?.0;
        let most = match self.tree.types.scalar(ty) {
            Some(Scalar::Bool) => 1,
            Some(Scalar::Integer { width: width @ ..=64, .. }) => width.into(),
            _ => return fail(span, "a bit-field needs an integer type of at most 64 bits"),
        };
        if !(i128::from(named)..=most).contains(&width) {
            return fail(span, format!("this bit-field cannot be {width} bits wide"));
        }
        Ok(width as u8)
    }
}
