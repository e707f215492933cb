//! GNU and standard attributes.

use std::sync::Arc;

use super::{Parsed, Parser, fail};
use crate::dialect::Dialect;
use crate::lex::Class;
use crate::tree::Span;
use crate::types::{Kind, MAY_ALIAS, Type};

/// The attributes that matter to a declaration's meaning.
#[derive(Clone, Default)]
pub struct Attributes {
    pub packed: bool,
    pub aligned: Option<u64>,
    /// The part of that which `_Alignas` asks for.
    pub alignas: Option<u64>,
    pub may_alias: bool,
    pub weak: bool,
    pub alias: Option<Arc<str>>,
    pub used: bool,
    pub section: bool,
    pub noreturn: bool,
    pub gnu_inline: bool,
    pub promises: bool,
    /// The name of one whose effect is not modelled.
    pub unsupported: Option<Arc<str>>,
    mode: Option<Arc<str>>,
    vector_size: Option<u64>,
}

/// Takes from an `optimize` attribute or pragma the options that define more behaviour. They then
/// hold for the whole unit, which is safe: a proof may assume less.
pub fn obey_optimize(dialect: &mut Dialect, options: &str) {
    dialect.signed_overflow_wraps |= options.contains("wrapv") || options.contains("no-strict-overflow");
    dialect.strict_aliasing &= !options.contains("no-strict-aliasing");
    dialect.null_is_invalid &= !options.contains("no-delete-null-pointer-checks");
}

impl Parser<'_> {
    pub(super) fn at_attribute(&self) -> bool {
        self.peek() == "__attribute__" || self.peek() == "[" && self.fixed(1) == "["
    }

    pub(super) fn attributes(&mut self, into: &mut Attributes) -> Parsed<()> {
        while self.at_attribute() {
            let (open, close) = if self.eat("__attribute__") { ("(", ")") } else { ("[", "]") };
            self.expect(open)?;
            self.expect(open)?;
            while !self.eat(close) {
                if !self.eat(",") {
                    self.nested(|parser| parser.attribute(into))?;
                }
            }
            self.expect(close)?;
        }
        Ok(())
    }

    fn attribute(&mut self, into: &mut Attributes) -> Parsed<()> {
        if (self.fixed(1), self.fixed(2)) == (":", ":") {
            self.at += 3;
        }
        if !matches!(self.token(0).class, Class::Name | Class::Keyword) {
            return self.expected("an attribute");
        }
        let token = self.take();
        let name = self.name(token);
        let is_cortex_m = || {
            self.tree
                .types
                .model
                .macros
                .iter()
                .any(|(name, value)| name == "__ARM_ARCH_PROFILE" && (value == "77" || value == "'M'"))
        };
        match name.trim_matches('_') {
            "packed" => into.packed = true,
            "aligned" => {
                let align = if self.peek() == "(" { self.alignment()? } else { Some(self.tree.types.model.max_align) };
                into.aligned = into.aligned.max(align);
            }
            "may_alias" => into.may_alias = true,
            "weak" => into.weak = true,
            "alias" => into.alias = Some(self.argument(Self::text_literal)?.into()),
            "used" | "retain" | "constructor" | "destructor" => into.used = true,
            "section" => into.section = true,
            "noreturn" | "Noreturn" => into.noreturn = true,
            "gnu_inline" => into.gnu_inline = true,
            "pure" | "const" | "leaf" | "malloc" | "returns_nonnull" | "assume_aligned" => into.promises = true,
            "mode" => into.mode = Some(self.argument(|parser| parser.identifier().map(|token| parser.name(token)))?),
            "vector_size" => into.vector_size = self.alignment()?,
            "optimize" if self.peek() == "(" => {
                let start = self.at;
                self.skip_brackets()?;
                for &token in &self.lexed.tokens[start..self.at] {
                    obey_optimize(
                        &mut self.tree.dialect,
                        &String::from_utf8_lossy(self.lexed.spelling(self.text, token)),
                    );
                }
            }
            // A Cortex-M's handlers are ordinary functions.
            "interrupt" | "isr" if is_cortex_m() => into.used = true,
            known @ ("interrupt"
            | "isr"
            | "naked"
            | "regparm"
            | "stdcall"
            | "fastcall"
            | "thiscall"
            | "ms_abi"
            | "pcs"
            | "sseregparm"
            | "vectorcall"
            | "preserve_most"
            | "preserve_all"
            | "cmse_nonsecure_entry"
            | "cmse_nonsecure_call"
            | "returns_twice"
            | "ifunc"
            | "weakref"
            | "cleanup") => {
                into.unsupported = Some(format!("the attribute `{known}`").into());
                self.note_named_in_arguments()?;
            }
            known @ ("scalar_storage_order" | "ms_struct" | "copy" | "ext_vector_type" | "address_space") => {
                return fail(token.span, format!("the attribute `{known}` is not supported"));
            }
            "neon_vector_type" | "neon_polyvector_type" => into.vector_size = Some(0),
            _ => {}
        }
        if self.peek() == "(" { self.skip_brackets() } else { Ok(()) }
    }

    /// Code that is not modelled may use the symbols that an attribute's arguments name.
    fn note_named_in_arguments(&mut self) -> Parsed<()> {
        let start = self.at;
        if self.peek() == "(" {
            self.skip_brackets()?;
        }
        let words = self.lexed.tokens[start..self.at].iter().map(|&token| self.lexed.spelling(self.text, token));
        self.assembly.extend(words.map(|word| String::from_utf8_lossy(word).into_owned()));
        Ok(())
    }

    pub(super) fn argument<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.expect("(")?;
        let value = parse(self)?;
        self.expect(")")?;
        Ok(value)
    }

    /// A power of two or a type in parentheses. Zero asks for nothing.
    pub(super) fn alignment(&mut self) -> Parsed<Option<u64>> {
        self.argument(|parser| {
            let span = parser.span();
            if parser.at_type(0) {
                let ty = parser.type_name()?;
                return Ok(Some(parser.tree.types.align(ty)));
            }
            match u64::try_from(parser.integer_constant()?.0) {
                Ok(0) => Ok(None),
                Ok(align) if align.is_power_of_two() && align <= 1 << 28 => Ok(Some(align)),
                _ => fail(span, "expected a power of two, up to 2^28"),
            }
        })
    }

    /// The type that a declaration's attributes make of its base type.
    pub(super) fn attributed(&mut self, base: Type, attributes: &Attributes, span: Span) -> Parsed<Type> {
        let types = &mut self.tree.types;
        let mut ty = base;
        if let Some(mode) = &attributes.mode {
            let signed = types.scalar(base).is_some_and(|scalar| scalar.signed());
            let integer = |size| types.integer_of_size(size, signed).filter(|_| types.is_integer(base));
            let resized = match mode.trim_matches('_') {
                "QI" | "byte" => integer(1),
                "HI" => integer(2),
                "SI" => integer(4),
                "DI" => integer(8),
                "TI" => integer(16),
                "word" | "pointer" | "unwind_word" => integer(types.pointer_size()),
                "SF" => Some(Type::FLOAT),
                "DF" => Some(Type::DOUBLE),
                "TF" => Some(types.intern(Kind::Opaque("_Float128", 16, 16))),
                "TC" => Some(types.intern(Kind::Opaque("_Complex", 32, 16))),
                _ => None,
            };
            let Some(resized) = resized else { return fail(span, format!("the mode `{mode}` is not supported here")) };
            ty = types.qualified(resized, base.qualifiers);
        }
        match attributes.vector_size {
            Some(0) => fail(span, "NEON vector types are not supported"),
            Some(size) => Ok(types.intern(Kind::Opaque("vector", size, size.min(types.model.max_align)))),
            None => Ok(if attributes.may_alias { types.qualified(ty, MAY_ALIAS) } else { ty }),
        }
    }
}
