//! GNU and standard attributes. Each is modelled here, or is listed in tables/attributes.txt as harmless, or raises a
//! doubt about the declaration that holds it.

use std::sync::Arc;

use iotsv_iots::{SymbolVisibility, Turn};

use super::{Binding, Parsed, Parser, fail};
use crate::lex::{Class, optimize_options, target_options};
use crate::tables;
use crate::tree::{Extras, Span, SymbolId};
use crate::types::{Kind, MAY_ALIAS, Type};

/// The attributes that C23 lets stand without a prefix. Compilers ignore all others that do.
const STANDARD: [&str; 8] =
    ["deprecated", "fallthrough", "maybe_unused", "nodiscard", "noreturn", "_Noreturn", "reproducible", "unsequenced"];

/// The attributes that matter to a declaration's meaning.
#[derive(Clone, Default)]
pub struct Attributes {
    pub packed: bool,
    pub aligned: Option<u64>,
    /// The part of that which `_Alignas` asks for.
    pub alignas: Option<u64>,
    pub may_alias: bool,
    pub weak: bool,
    /// The target of `alias`, or the resolver of `ifunc`.
    pub alias: Option<Arc<str>>,
    pub weakref: bool,
    /// Something outside the sources may call it.
    pub handler: bool,
    pub noreturn: bool,
    pub gnu_inline: bool,
    /// Compilers may drop, merge or move its calls.
    pub foldable: bool,
    /// A local is exempt from `-ftrivial-auto-var-init`.
    pub uninitialized: bool,
    /// The function that a local's address is passed to when its scope ends.
    pub cleanup: Option<SymbolId>,
    pub visibility: Option<SymbolVisibility>,
    pub extras: Extras,
    mode: Option<Arc<str>>,
    vector_size: Option<u64>,
}

/// `__name__` means `name`.
fn bare(name: &str) -> &str {
    name.strip_prefix("__").and_then(|name| name.strip_suffix("__")).unwrap_or(name)
}

impl Parser<'_> {
    pub(super) fn at_attribute(&self) -> bool {
        self.peek() == "__attribute__" || self.peek() == "[" && self.fixed(1) == "["
    }

    pub(super) fn attributes(&mut self, into: &mut Attributes) -> Parsed<()> {
        while self.at_attribute() {
            self.attribute_list(into)?;
        }
        Ok(())
    }

    /// Those after a closing brace that belong to the type it ends: the ones in double brackets do not.
    pub(super) fn closing_attributes(&mut self, into: &mut Attributes) -> Parsed<()> {
        while self.peek() == "__attribute__" {
            self.attribute_list(into)?;
        }
        Ok(())
    }

    fn attribute_list(&mut self, into: &mut Attributes) -> Parsed<()> {
        let is_gnu = self.eat("__attribute__");
        let (open, close) = if is_gnu { ("(", ")") } else { ("[", "]") };
        self.expect(open)?;
        self.expect(open)?;
        while !self.eat(close) {
            if !self.eat(",") {
                self.nested(|parser| parser.attribute(is_gnu, into))?;
            }
        }
        self.expect(close)
    }

    fn attribute_word(&mut self) -> Parsed<Arc<str>> {
        if !matches!(self.token(0).class, Class::Name | Class::Keyword) {
            return self.expected("an attribute");
        }
        let token = self.take();
        Ok(self.name(token))
    }

    fn attribute(&mut self, is_gnu: bool, into: &mut Attributes) -> Parsed<()> {
        let (span, mut prefix, mut word) = (self.span(), None, self.attribute_word()?);
        if (self.peek(), self.fixed(1)) == (":", ":") {
            self.at += 2;
            prefix = Some(std::mem::replace(&mut word, self.attribute_word()?));
        }
        let (name, arguments) = (bare(&word), self.at);
        let may_be_modelled = prefix.as_deref().map_or(is_gnu || STANDARD.contains(&name), |it| bare(it) == "gnu");
        let modelled = may_be_modelled && self.modelled_attribute(name, into)?.is_some();
        if !modelled {
            self.at = arguments;
        }
        if self.at == arguments && self.peek() == "(" {
            self.skip_brackets()?;
        }
        if !modelled && !tables::ATTRIBUTES.lists(name) {
            let prefix = prefix.map(|prefix| format!("{prefix}::")).unwrap_or_default();
            self.raise(format!("the attribute `{prefix}{name}`"), span);
            // Code that is not modelled may use the symbols that the arguments name.
            let words = self.lexed.tokens[arguments..self.at].iter().map(|&it| self.lexed.spelling(self.text, it));
            self.assembly.extend(words.map(|word| String::from_utf8_lossy(word).into_owned()));
        }
        Ok(())
    }

    /// Takes note of an attribute, unless it or its arguments are not modelled.
    fn modelled_attribute(&mut self, name: &str, into: &mut Attributes) -> Parsed<Option<()>> {
        let (symbol, promises) = (&mut into.extras.symbol, &mut into.extras.promises);
        match name {
            "packed" => into.packed = true,
            "aligned" => {
                let align = if self.peek() == "(" { self.alignment()? } else { Some(self.tree.types.model.max_align) };
                into.aligned = into.aligned.max(align);
            }
            "may_alias" => into.may_alias = true,
            "mode" => into.mode = Some(self.argument(Self::attribute_word)?),
            "vector_size" => into.vector_size = self.alignment()?,
            "scalar_storage_order" => return Ok((self.argument(Self::text_literal)? == "little-endian").then_some(())),
            "uninitialized" => into.uninitialized = true,
            "cleanup" => {
                let name = self.argument(Self::identifier)?;
                // Compilers differ on which of two they call.
                let (Some(Binding::Symbol(function)), None) = (self.binding(name), into.cleanup) else {
                    return Ok(None);
                };
                into.cleanup = Some(function);
            }

            "weak" => into.weak = true,
            "alias" => into.alias = Some(self.argument(Self::text_literal)?.into()),
            // These two are refused, but say first what is defined.
            "ifunc" => {
                into.alias = Some(self.argument(Self::text_literal)?.into());
                return Ok(None);
            }
            "weakref" => {
                into.weakref = true;
                return Ok(None);
            }
            "gnu_inline" => into.gnu_inline = true,
            "used" | "retain" => symbol.retained = true,
            "section" => symbol.section = Some(self.argument(Self::text_literal)?),
            "noinit" | "persistent" => symbol.section = Some(format!(".{name}")),
            "symver" => symbol.versions.push(self.argument(Self::text_literal)?),
            "visibility" => {
                into.visibility = SymbolVisibility::named(&self.argument(Self::text_literal)?);
                return Ok(into.visibility.map(drop));
            }
            "constructor" | "destructor" => {
                into.handler = true;
                let Ok(priority) = self.numbers()?.first().map(|&number| number.try_into()).transpose() else {
                    return Ok(None);
                };
                let turn = if name == "constructor" { &mut symbol.constructor } else { &mut symbol.destructor };
                *turn = Some(Turn { priority, ..Turn::default() });
            }
            // A Cortex-M's handlers are ordinary functions.
            "interrupt" | "isr" => {
                into.handler = true;
                let mut macros = self.tree.types.model.macros.iter();
                let profile = macros.find(|(name, _)| name == "__ARM_ARCH_PROFILE");
                return Ok(profile.filter(|(_, value)| value == "77" || value == "'M'").map(drop));
            }

            "noreturn" | "_Noreturn" => into.noreturn = true,
            "pure" | "const" | "leaf" | "malloc" | "reproducible" | "unsequenced" => into.foldable = true,
            "nonnull" => match &self.numbers()?[..] {
                [] => promises.all_nonnull = true,
                numbers => promises.nonnull.extend(numbers.iter().map(|number| number.wrapping_sub(1) as usize)),
            },
            "returns_nonnull" => promises.result_nonnull = true,
            "assume_aligned" => match self.numbers()?[..] {
                [align] if align.is_power_of_two() => promises.result_aligned = Some((align, 0)),
                [align, offset] if align.is_power_of_two() => promises.result_aligned = Some((align, offset)),
                _ => return Ok(None),
            },
            "alloc_align" => promises.result_aligned_by = self.numbers()?.first().map(|it| it.wrapping_sub(1) as usize),

            "optimize" => into.extras.tuning.extend(self.texts()?.iter().flat_map(|text| optimize_options(text))),
            "target" => into.extras.tuning.extend(self.texts()?.iter().flat_map(|text| target_options(text))),
            _ => return Ok(None),
        }
        Ok(Some(()))
    }

    /// An attribute's arguments, if it has any.
    fn listed<T>(&mut self, parse: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        if self.eat("(") {
            while !self.eat(")") {
                if !items.is_empty() {
                    self.expect(",")?;
                }
                items.push(parse(self)?);
            }
        }
        Ok(items)
    }

    fn numbers(&mut self) -> Parsed<Vec<u64>> {
        self.listed(|parser| Ok(parser.integer_constant()?.0 as u64))
    }

    fn texts(&mut self) -> Parsed<Vec<String>> {
        self.listed(|parser| match parser.token(0).class {
            Class::String => parser.text_literal(),
            _ => Ok(parser.integer_constant()?.0.to_string()),
        })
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
    pub(super) fn attributed(&mut self, base: Type, attributes: &Attributes, span: Span) -> Type {
        let mut ty = base;
        if let Some(mode) = &attributes.mode {
            let types = &mut self.tree.types;
            let signed = types.scalar(base).is_some_and(|scalar| scalar.signed());
            let integer = |size| types.integer_of_size(size, signed).filter(|_| types.is_integer(base));
            let resized = match bare(mode) {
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
            match resized {
                Some(resized) => ty = types.qualified(resized, base.qualifiers),
                None => self.raise(format!("the mode `{mode}`"), span),
            }
        }
        let types = &mut self.tree.types;
        match attributes.vector_size {
            Some(size) => types.intern(Kind::Opaque("vector", size, size.min(types.model.max_align))),
            None if attributes.may_alias => types.qualified(ty, MAY_ALIAS),
            None => ty,
        }
    }
}
