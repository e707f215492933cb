//! Names, literals and the other primary expressions.

use iotsv_iots::term::{Bits, signed};

use super::{Binding, Parsed, Parser, fail};
use crate::error::Fault;
use crate::lex::literal::{self, Number};
use crate::lex::{Class, Token};
use crate::tree::{Data, Definition, ExprId, ExprKind, Span, StmtKind, Visibility};
use crate::types::{CONST, Length, Rank, Scalar, Type};

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Parsed<ExprId> {
        let token = self.token(0);
        match (token.class, self.peek()) {
            (Class::Name, _) => self.named(),
            (Class::Number, _) => self.number(),
            (Class::Character, _) => self.character(),
            (Class::String, _) => {
                let (mut bytes, element) = self.string_bytes()?;
                if let Err(name) = self.stamps.fill(&mut bytes, self.tree.types.size(element).unwrap_or(1) as usize) {
                    self.raise(format!("a `{name}` whose value the binary does not show"), token.span);
                }
                self.string(bytes, element, self.since(token.span))
            }
            (_, "(") if self.fixed(1) == "{" => self.argument(Self::statement_expression),
            (_, "(") => self.argument(|parser| parser.nested(Self::expression)),
            (_, "_Generic") => self.nested(Self::generic_selection),
            _ => self.expected("an expression"),
        }
    }

    fn named(&mut self) -> Parsed<ExprId> {
        let token = self.token(0);
        let span = token.span;
        if let Some(Binding::Typedef(_)) = self.binding(token) {
            return self.expected("an expression");
        }
        self.take();
        self.check_not_ghost(token, span)?;
        match self.binding(token) {
            Some(Binding::Local(local)) => {
                let ty = self.function.body[local].ty;
                self.function.hidden_effects += u32::from(self.tree.types.has_volatile(ty));
                self.push(ExprKind::Local(local), ty, span)
            }
            Some(Binding::Symbol(symbol)) => {
                // A function's address is the same, however it is called and whatever it does.
                if self.tree.types.prototype(self.tree[symbol].ty).is_none() || self.peek() == "(" || self.in_typeof {
                    self.mention_symbol(symbol);
                }
                self.push(ExprKind::Symbol(symbol), self.tree[symbol].ty, span)
            }
            Some(Binding::Constant(value, ty)) => {
                self.mention_name(token);
                self.constant(value, ty, span)
            }
            Some(Binding::Parameter(ty)) => self.unsupported("a variable-length array", &[], ty, span),
            _ => match &*self.name(token) {
                "__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__" => {
                    let element = self.tree.types.qualified(Type::CHAR, CONST);
                    self.string(self.function.name.as_bytes().to_vec(), element, span)
                }
                name if self.peek() != "(" => fail(span, format!("`{name}` is not declared")),
                name if ["__builtin_", "__sync_", "__atomic_", "__c11_"]
                    .iter()
                    .any(|start| name.starts_with(start)) =>
                {
                    self.nested(|parser| parser.builtin(name, span))
                }
                _ => self.implicit_function(token, span),
            },
        }
    }

    fn number(&mut self) -> Parsed<ExprId> {
        let token = self.take();
        let (span, mut text) = (token.span, String::from_utf8_lossy(self.lexed.spelling(self.text, token)));
        if text.contains('\'') {
            text = text.replace('\'', "").into();
        }
        match literal::number(&text).map_err(|cause| Fault::new(span, cause))? {
            Number::Integer { value, decimal, unsigned, longs } => {
                let ranks = &[Rank::Int, Rank::Long, Rank::LongLong][longs..];
                // Before C99 a decimal constant could become an `unsigned long`.
                let is_old = self.tree.dialect.standard < 1999;
                let signs = |rank| {
                    [
                        (!unsigned).then_some(true),
                        (unsigned || !decimal || is_old && rank == Rank::Long).then_some(false),
                    ]
                };
                let mut types = ranks
                    .iter()
                    .flat_map(|&rank| signs(rank).into_iter().flatten().map(move |sign| Type::integer(rank, sign)));
                let ty = types.find(|&ty| self.holds(ty, value as i128));
                self.constant(value as i128, ty.unwrap_or(Type::integer(Rank::LongLong, false)), span)
            }
            Number::Float(digits, suffix) => {
                let suffix = suffix.to_ascii_lowercase();
                let real = suffix.strip_prefix(['i', 'j']).or(suffix.strip_suffix(['i', 'j']));
                let ty = match real.unwrap_or(&suffix) {
                    "" if self.tree.dialect.single_precision_constants => Type::FLOAT,
                    "f" | "f32" => Type::FLOAT,
                    "" | "d" | "f64" | "f32x" => Type::DOUBLE,
                    "l" | "f64x" => Type::LONG_DOUBLE,
                    "q" | "f128" | "f16" => {
                        return self.unknown_value(&format!("the constant `{text}`"), &[], span);
                    }
                    _ => return fail(span, format!("`{text}` is not a number")),
                };
                let width = self.tree.types.scalar(ty).map_or(self.long_double_width(), Scalar::width);
                let Some(bits) = literal::float(digits, width) else {
                    return fail(span, format!("`{text}` is not a number"));
                };
                let value = self.push(ExprKind::Constant(Bits::new(bits)), ty, span)?;
                if real.is_none() {
                    return Ok(value);
                }
                let zero = self.constant(0, ty, span)?;
                self.complex([zero, value], span)
            }
        }
    }

    /// The type of the characters in a literal with this prefix.
    fn character_type(&self, prefix: &[u8]) -> Type {
        let types = &self.tree.types;
        match prefix {
            b"L" => types.integer_of_size(types.model.wchar_size, types.model.wchar_signed).unwrap_or(Type::INT),
            b"u" => Type::integer(Rank::Short, false),
            b"U" => Type::UNSIGNED,
            _ => Type::CHAR,
        }
    }

    fn code_units(&self, token: Token, element: Type) -> Parsed<Vec<u32>> {
        let (_, text) = literal::unquote(self.lexed.spelling(self.text, token));
        literal::code_units(text, self.tree.types.size(element).unwrap_or(1))
            .map_err(|cause| Fault::new(token.span, cause))
    }

    fn character(&mut self) -> Parsed<ExprId> {
        let token = self.take();
        let (prefix, _) = literal::unquote(self.lexed.spelling(self.text, token));
        let ty = self.character_type(prefix);
        let (value, ty) = match self.code_units(token, ty)?[..] {
            [] => return fail(token.span, "this character constant is empty"),
            [unit] if prefix == b"u8" => (unit.into(), Type::integer(Rank::Char, false)),
            [unit] if prefix.is_empty() && self.tree.dialect.cplusplus => (unit.into(), Type::CHAR),
            [unit] if prefix.is_empty() && self.tree.types.model.char_signed => (signed(unit.into(), 8), Type::INT),
            ref units if prefix.is_empty() => (units.iter().fold(0, |high, &unit| high << 8 | unit).into(), Type::INT),
            [.., last] => (last.into(), ty),
        };
        self.constant(value, ty, token.span)
    }

    /// Adjacent string literals, without the final zero, and the type of their characters.
    fn string_bytes(&mut self) -> Parsed<(Vec<u8>, Type)> {
        let (lexed, first) = (self.lexed, self.at);
        while self.token(0).class == Class::String {
            self.take();
        }
        let tokens = &lexed.tokens[first..self.at];
        if tokens.is_empty() {
            return self.expected("a string");
        }
        let mut prefixes = tokens.iter().map(|&token| literal::unquote(lexed.spelling(self.text, token)).0);
        let element = self.character_type(prefixes.find(|prefix| !prefix.is_empty()).unwrap_or_default());
        let size = self.tree.types.size(element).unwrap_or(1) as usize;
        let mut bytes = Vec::new();
        for &token in tokens {
            bytes.extend(
                self.code_units(token, element)?.into_iter().flat_map(|unit| unit.to_le_bytes().into_iter().take(size)),
            );
        }
        Ok((bytes, element))
    }

    /// A string that is part of the syntax, and no object.
    pub(super) fn text_literal(&mut self) -> Parsed<String> {
        Ok(String::from_utf8_lossy(&self.string_bytes()?.0).into_owned())
    }

    fn string(&mut self, mut bytes: Vec<u8>, element: Type, span: Span) -> Parsed<ExprId> {
        let size = self.tree.types.size(element).unwrap_or(1);
        bytes.resize(bytes.len() + size as usize, 0);
        let ty = self.array_of(element, Length::Known(bytes.len() as u64 / size), span)?;
        let key = (bytes, element);
        let symbol = match self.strings.get(&key) {
            Some(&symbol) => symbol,
            None => {
                let bytes = key.0.clone();
                let shown: String = String::from_utf8_lossy(&bytes).chars().filter(|&c| c != '\0').take(32).collect();
                let symbol = self.add_symbol(format!("{shown:?}").into(), ty, span, Visibility::String);
                let data = Data { end: bytes.len() as u64, bytes, ..Data::default() };
                self.symbol(symbol).definition = Definition::Data(Box::new(data));
                *self.strings.entry(key).or_insert(symbol)
            }
        };
        self.push(ExprKind::Symbol(symbol), ty, span)
    }

    pub(super) fn compound_literal(&mut self, ty: Type, start: Span) -> Parsed<ExprId> {
        if self.function.symbol.is_none() || self.in_static_initializer {
            let (data, ty) = self.static_initializer(ty)?;
            let span = self.since(start);
            let symbol = self.add_symbol("a compound literal".into(), ty, span, Visibility::Literal);
            self.symbol(symbol).definition = Definition::Data(Box::new(data));
            self.doubt_symbol(symbol);
            return self.push(ExprKind::Symbol(symbol), ty, span);
        }
        let (initializer, ty) = self.initializer(ty)?;
        let local = self.add_local("literal".into(), ty, None);
        self.push(ExprKind::Literal(local, Box::new(initializer)), ty, self.since(start))
    }

    fn statement_expression(&mut self) -> Parsed<ExprId> {
        let start = self.span();
        if self.function.symbol.is_none() {
            return fail(start, "a statement expression can stand only in a function");
        }
        let was_static = std::mem::take(&mut self.in_static_initializer);
        let mut block = self.block()?;
        self.in_static_initializer = was_static;
        let last = match block.statements.last().map(|statement| &statement.kind) {
            Some(&StmtKind::Expr(last)) => block.statements.pop().map(|_| last),
            _ => None,
        };
        let ty = last.map_or(Type::VOID, |last| self.ty(last));
        self.push(ExprKind::Block(Box::new(block), last), ty, self.since(start))
    }

    fn generic_selection(&mut self) -> Parsed<ExprId> {
        let span = self.take().span;
        self.expect("(")?;
        let control = self.assignment()?;
        let control = self.rvalue(control)?;
        let (mut chosen, mut default) = (None, None);
        while self.eat(",") {
            let ty = if self.eat("default") { None } else { Some(self.type_name()?) };
            self.expect(":")?;
            let value = Some(self.assignment()?);
            match ty {
                None => default = value,
                Some(ty) if self.tree.types.compatible(ty, self.ty(control)) => chosen = chosen.or(value),
                Some(_) => {}
            }
        }
        self.expect(")")?;
        if self.tree.types.is_opaque(self.ty(control)) {
            return self.unknown_value("a selection by a type that is not modelled", &[], span);
        }
        chosen.or(default).ok_or_else(|| Fault::new(span, "no association of this `_Generic` fits"))
    }
}
