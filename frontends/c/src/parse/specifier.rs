//! Declaration specifiers.

use super::attribute::Attributes;
use super::{Binding, Parsed, Parser, fail};
use crate::lex::Class;
use crate::tree::Span;
use crate::types::{ATOMIC, CONST, Kind, RESTRICT, Rank, Type, VOLATILE};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Automatic,
    Typedef,
    Extern,
    Static,
}

pub struct Specifiers {
    pub ty: Type,
    pub storage: Storage,
    pub inline: bool,
    pub thread_local: bool,
    pub register: bool,
    pub constexpr: bool,
    /// `__auto_type`, or C23's `auto`: the initializer gives the type, and `ty` only the qualifiers.
    pub inferred: bool,
    /// They define a struct or union without a tag.
    pub anonymous_record: bool,
    pub attributes: Attributes,
}

/// The keywords that name a basic type together.
#[derive(Default)]
struct Basic {
    base: Option<&'static str>,
    sign: Option<bool>,
    short: bool,
    longs: u32,
    complex: bool,
}

impl Basic {
    fn is_blank(&self) -> bool {
        self.base.is_none() && self.sign.is_none() && !self.short && self.longs == 0
    }

    fn resolve(&self) -> Option<Type> {
        let rank = match (self.base.unwrap_or("int"), self.sign, self.short, self.longs) {
            ("int", None, false, 0) if self.complex && self.base.is_none() => return Some(Type::DOUBLE),
            ("void", None, false, 0) => return Some(Type::VOID),
            ("_Bool", None, false, 0) => return Some(Type::BOOL),
            ("char", None, false, 0) => return Some(Type::CHAR),
            ("float", None, false, 0) => return Some(Type::FLOAT),
            ("double", None, false, 0) => return Some(Type::DOUBLE),
            ("double", None, false, 1) => return Some(Type::LONG_DOUBLE),
            ("char", _, false, 0) => Rank::Char,
            ("int", _, true, 0) => Rank::Short,
            ("int", _, false, 0) => Rank::Int,
            ("int", _, false, 1) => Rank::Long,
            ("int", _, false, 2) => Rank::LongLong,
            ("__int128", _, false, 0) => Rank::Int128,
            _ => return None,
        };
        Some(Type::integer(rank, self.sign.unwrap_or(true)))
    }
}

pub fn qualifier(keyword: &str) -> Option<u8> {
    match keyword {
        "const" => Some(CONST),
        "volatile" => Some(VOLATILE),
        "restrict" => Some(RESTRICT),
        "_Atomic" => Some(ATOMIC),
        _ => None,
    }
}

impl Parser<'_> {
    /// Whether a type name starts this many tokens ahead.
    pub(super) fn at_type(&self, ahead: usize) -> bool {
        match self.fixed(ahead) {
            "" => matches!(self.binding(self.token(ahead)), Some(Binding::Typedef(_))),
            "void" | "_Bool" | "char" | "short" | "int" | "long" | "float" | "double" | "signed" | "unsigned" => true,
            "__int128" | "_Complex" | "struct" | "union" | "enum" | "__typeof__" | "__typeof_unqual__" => true,
            "__attribute__" | "_Alignas" => true,
            keyword => qualifier(keyword).is_some(),
        }
    }

    pub(super) fn at_specifier(&self) -> bool {
        let storage = ["typedef", "extern", "static", "auto", "register", "inline", "_Noreturn", "_Thread_local"];
        self.at_type(0)
            || self.token(0).class == Class::Keyword && storage.contains(&self.peek())
            || matches!(self.peek(), "__auto_type" | "constexpr")
    }

    /// No type specifier means `int`, as in old C.
    pub(super) fn specifiers(&mut self) -> Parsed<Specifiers> {
        let start = self.span();
        let mut out = Specifiers {
            ty: Type::INT,
            storage: Storage::Automatic,
            inline: false,
            thread_local: false,
            register: false,
            constexpr: false,
            inferred: false,
            anonymous_record: false,
            attributes: Attributes::default(),
        };
        let (mut basic, mut named, mut qualifiers) = (Basic::default(), None, 0);
        let mut auto = false;
        let conflict = |span: Span| fail(span, "these type specifiers do not go together");
        loop {
            self.attributes(&mut out.attributes)?;
            let (keyword, token) = (self.peek(), self.token(0));
            let whole = match keyword {
                "struct" | "union" | "enum" => {
                    let ty = self.nested(Self::tagged_type)?;
                    out.anonymous_record = self.tree.types.record(ty).is_some_and(|record| record.tag.is_none());
                    Some(ty)
                }
                "__typeof__" | "__typeof_unqual__" => Some(self.nested(Self::type_of)?),
                "_Atomic" if self.fixed(1) == "(" => {
                    self.take();
                    qualifiers |= ATOMIC;
                    Some(self.argument(Self::type_name)?)
                }
                "" if token.class == Class::Name && named.is_none() && basic.is_blank() && !out.inferred => {
                    match self.binding(token) {
                        Some(Binding::Typedef(ty)) => {
                            self.take();
                            self.mention_name(token);
                            Some(ty)
                        }
                        None if self.token(1).class == Class::Name || self.fixed(1) == "*" => {
                            return fail(token.span, format!("`{}` is not a known type", self.name(token)));
                        }
                        _ => break,
                    }
                }
                _ => None,
            };
            if let Some(ty) = whole {
                if named.replace(ty).is_some() {
                    return conflict(token.span);
                }
                continue;
            }
            match keyword {
                "typedef" | "extern" | "static" if out.storage != Storage::Automatic => {
                    return fail(token.span, "a declaration has at most one storage class");
                }
                "typedef" => out.storage = Storage::Typedef,
                "extern" => out.storage = Storage::Extern,
                "static" => out.storage = Storage::Static,
                "__extension__" => {}
                "auto" => auto = true,
                "register" => out.register = true,
                "constexpr" => (out.constexpr, qualifiers) = (true, qualifiers | CONST),
                "inline" => out.inline = true,
                "_Noreturn" => out.attributes.noreturn = true,
                "_Thread_local" => out.thread_local = true,
                "__auto_type" => out.inferred = true,
                "_Alignas" => {
                    self.take();
                    out.attributes.alignas = out.attributes.alignas.max(self.alignment()?);
                    out.attributes.aligned = out.attributes.aligned.max(out.attributes.alignas);
                    continue;
                }
                "void" | "_Bool" | "char" | "int" | "float" | "double" | "__int128" => {
                    if basic.base.replace(keyword).is_some() {
                        return conflict(token.span);
                    }
                }
                "signed" | "unsigned" if basic.sign.is_some() => return conflict(token.span),
                "signed" | "unsigned" => basic.sign = Some(keyword == "signed"),
                "short" => basic.short = true,
                "long" => basic.longs += 1,
                "_Complex" => basic.complex = true,
                _ => match qualifier(keyword) {
                    Some(qualifier) => qualifiers |= qualifier,
                    None => break,
                },
            }
            self.take();
        }
        let Some(mut ty) = (if named.is_some() { named.filter(|_| basic.is_blank()) } else { basic.resolve() }) else {
            return conflict(self.since(start));
        };
        let dialect = &self.tree.dialect;
        out.inferred |= auto && named.is_none() && basic.is_blank() && (dialect.standard >= 2023 || dialect.cplusplus);
        self.mention_type(ty);
        let types = &mut self.tree.types;
        if basic.complex {
            let other = Kind::Opaque("_Complex", 2 * types.size(ty).unwrap_or(0).min(16), types.align(ty));
            ty = types.complex(ty).unwrap_or_else(|| types.intern(other));
        }
        out.ty = types.qualified(ty, qualifiers);
        Ok(out)
    }

    fn type_of(&mut self) -> Parsed<Type> {
        let keeps_qualifiers = self.peek() == "__typeof__";
        let span = self.take().span;
        let outer = std::mem::replace(&mut self.in_typeof, true);
        let ty = self.argument(|parser| {
            if parser.at_type(0) { parser.type_name() } else { parser.expression().map(|expr| parser.ty(expr)) }
        })?;
        self.in_typeof = outer;
        if !keeps_qualifiers && self.tree.types.array(ty).is_some() {
            return fail(span, "`typeof_unqual` of an array is not supported");
        }
        let ty = self.tree.types.storable(ty);
        Ok(if keeps_qualifiers { ty } else { ty.unqualified() })
    }
}
