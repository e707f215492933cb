//! A recursive-descent parser that checks types as it goes.

mod acsl;
mod assembly;
mod atomic;
mod attribute;
mod builtin;
mod complex;
mod constancy;
mod data;
mod declaration;
mod declarator;
mod doubt;
mod expression;
mod initializer;
mod operator;
mod primary;
mod scope;
mod specifier;
mod statement;
mod symbol;
mod tagged;
mod variadic;

use std::sync::Arc;

use iotsv_iots::Terms;
use iotsv_iots::term::{Bits, mask};
use rustc_hash::FxHashMap;

use crate::constant::Folder;
use crate::error::Fault;
use crate::lex::{Class, Lexed, State, Token};
use crate::stamp::Stamps;
use crate::tree::{Definition, Expr, ExprId, ExprKind, LocalId, Span, Symbol, SymbolId, Tree, Visibility};
use crate::types::{Kind, Rank, Type};
use crate::{MAX_NESTING, deep};
use scope::Scoped;
use statement::Function;

type Parsed<T> = Result<T, Fault>;

/// What an ordinary identifier stands for.
#[derive(Clone, Copy)]
enum Binding {
    Typedef(Type),
    Symbol(SymbolId),
    Local(LocalId),
    Constant(i128, Type),
    /// A parameter, while its prototype is being read.
    Parameter(Type),
}

struct Parser<'a> {
    lexed: &'a Lexed,
    text: &'a [u8],
    at: usize,
    nesting: u32,
    tree: &'a mut Tree,
    /// How deeply each expression nests.
    depths: Vec<u32>,
    terms: Terms,
    names: Scoped<Binding>,
    tags: Scoped<Type>,
    /// The symbols with linkage, by word.
    linked: FxHashMap<u32, SymbolId>,
    pending: symbol::Pending,
    doubts: doubt::Doubts,
    stamps: Stamps<'a>,
    strings: FxHashMap<(Vec<u8>, Type), SymbolId>,
    /// The text of each assembly statement that is not modelled.
    assembly: Vec<String>,
    /// Blank outside a function.
    function: Function,
    in_static_initializer: bool,
    in_typeof: bool,
    acsl: acsl::Acsl,
}

/// Fills `tree` with a unit's declarations.
pub fn parse<'a>(
    lexed: &'a Lexed,
    text: &'a [u8],
    stamps: Stamps<'a>,
    annotations: Option<Vec<crate::remarks::Annotation>>,
    tree: &'a mut Tree,
) -> Parsed<()> {
    let mut parser = Parser {
        lexed,
        text,
        at: 0,
        nesting: 0,
        tree,
        depths: Vec::new(),
        terms: Terms::new(),
        names: Scoped::new(lexed.words.len()),
        tags: Scoped::new(lexed.words.len()),
        linked: FxHashMap::default(),
        pending: Default::default(),
        doubts: Default::default(),
        stamps,
        strings: FxHashMap::default(),
        assembly: Vec::new(),
        function: Function::default(),
        in_static_initializer: false,
        in_typeof: false,
        acsl: acsl::Acsl::new(annotations),
    };
    parser.predeclare();
    parser.open_scope();
    parser.translation_unit()
}

fn fail<T>(span: Span, cause: impl Into<String>) -> Parsed<T> {
    Err(Fault::new(span, cause))
}

impl<'a> Parser<'a> {
    /// What the pragmas say at the last token taken.
    fn pragmas(&self) -> &'a State {
        self.lexed.pragmas.at(self.at.saturating_sub(1))
    }

    /// Binds the names that compilers know, in a scope of their own so that a program may reuse them.
    fn predeclare(&mut self) {
        let types = &mut self.tree.types;
        let (size, align) = types.model.va_list;
        for (word, entry) in self.lexed.words.iter().enumerate() {
            let binding = match &*entry.name {
                "true" | "false" => Binding::Constant((&*entry.name == "true").into(), Type::BOOL),
                "nullptr" => Binding::Constant(0, types.pointer_to(Type::VOID)),
                name => Binding::Typedef(match name {
                    "bool" => Type::BOOL,
                    "_Float32" => Type::FLOAT,
                    "_Float64" | "_Float32x" => Type::DOUBLE,
                    "_Float64x" => Type::LONG_DOUBLE,
                    "_Float128" | "__float128" => types.intern(Kind::Opaque("_Float128", 16, 16)),
                    "_Float16" | "__fp16" | "__bf16" => types.intern(Kind::Opaque("_Float16", 2, 2)),
                    "__int128_t" | "__uint128_t" => Type::integer(Rank::Int128, name == "__int128_t"),
                    "__builtin_va_list" if size == types.pointer_size() => types.pointer_to(Type::CHAR),
                    "__builtin_va_list" => types.intern(Kind::Opaque("va_list", size, align)),
                    _ => continue,
                }),
            };
            self.names.bind(word as u32, binding);
        }
    }

    fn open_scope(&mut self) {
        self.names.open();
        self.tags.open();
    }

    fn close_scope(&mut self) {
        self.names.close();
        self.tags.close();
    }

    fn token(&self, ahead: usize) -> Token {
        self.lexed.tokens[(self.at + ahead).min(self.lexed.tokens.len() - 1)]
    }

    /// The usual spelling of a keyword or punctuator, and an empty one for any other token.
    fn fixed(&self, ahead: usize) -> &'static str {
        let token = self.token(ahead);
        match token.class {
            Class::Keyword | Class::Punctuator => self.lexed.words[token.index as usize].fixed,
            _ => "",
        }
    }

    fn peek(&self) -> &'static str {
        self.fixed(0)
    }

    fn span(&self) -> Span {
        self.token(0).span
    }

    /// From `start` to the last token taken.
    fn since(&self, start: Span) -> Span {
        start.to(self.lexed.tokens[self.at.saturating_sub(1)].span)
    }

    fn take(&mut self) -> Token {
        let token = self.token(0);
        self.at += usize::from(token.class != Class::End);
        token
    }

    fn eat(&mut self, spelling: &str) -> bool {
        let found = self.peek() == spelling;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, spelling: &str) -> Parsed<()> {
        if self.eat(spelling) { Ok(()) } else { self.expected(&format!("`{spelling}`")) }
    }

    fn expected<T>(&self, what: &str) -> Parsed<T> {
        let token = self.token(0);
        if token.class == Class::End {
            return fail(token.span, format!("expected {what}, but the file ends"));
        }
        let found: String = String::from_utf8_lossy(self.lexed.spelling(self.text, token)).chars().take(40).collect();
        fail(token.span, format!("expected {what}, found `{}`", found.replace(char::is_control, "?")))
    }

    fn identifier(&mut self) -> Parsed<Token> {
        if self.token(0).class == Class::Name { Ok(self.take()) } else { self.expected("a name") }
    }

    fn name(&self, token: Token) -> Arc<str> {
        self.lexed.words[token.index as usize].name.clone()
    }

    fn binding(&self, token: Token) -> Option<Binding> {
        if token.class == Class::Name { self.names.get(token.index) } else { None }
    }

    /// Skips to just after the bracket that closes the one at hand.
    fn skip_brackets(&mut self) -> Parsed<()> {
        let (start, mut open) = (self.span(), 0usize);
        loop {
            match self.peek() {
                "(" | "[" | "{" => open += 1,
                ")" | "]" | "}" => open = open.saturating_sub(1),
                _ => {}
            }
            if self.take().class == Class::End {
                return fail(start, "this bracket is never closed");
            }
            if open == 0 {
                return Ok(());
            }
        }
    }

    /// Every cycle of the grammar passes through here.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.check_depth(self.nesting, self.span())?;
        self.nesting += 1;
        let result = deep(|| parse(self));
        self.nesting -= 1;
        result
    }

    fn check_depth(&self, depth: u32, span: Span) -> Parsed<()> {
        if depth > MAX_NESTING {
            fail(span, format!("this nests deeper than the limit of {MAX_NESTING}"))
        } else {
            Ok(())
        }
    }

    fn push(&mut self, kind: ExprKind, ty: Type, span: Span) -> Parsed<ExprId> {
        let mut depth = 0;
        kind.operands(&mut |operand| depth = depth.max(self.depths[operand.0 as usize] + 1));
        self.check_depth(depth, span)?;
        self.depths.push(depth);
        if let ExprKind::Symbol(symbol) = kind {
            self.symbol(symbol).named = true;
        }
        self.mention_type(ty);
        self.tree.exprs.push(Expr { kind, ty, span });
        Ok(ExprId(self.tree.exprs.len() as u32 - 1))
    }

    /// Drops the expressions from number `first` on, which nothing refers to any more.
    fn forget_exprs(&mut self, first: usize) {
        self.tree.exprs.truncate(first);
        self.depths.truncate(first);
    }

    fn constant(&mut self, value: i128, ty: Type, span: Span) -> Parsed<ExprId> {
        let width = self.tree.types.scalar(ty).map_or(128, |scalar| scalar.width());
        self.push(ExprKind::Constant(Bits::new(value as u128 & mask(width))), ty, span)
    }

    fn unsupported(&mut self, what: &str, operands: &[ExprId], ty: Type, span: Span) -> Parsed<ExprId> {
        self.push(ExprKind::Unsupported(what.into(), operands.into()), ty, span)
    }

    fn ty(&self, id: ExprId) -> Type {
        self.tree[id].ty
    }

    fn folder(&self) -> Folder<'_> {
        Folder { tree: self.tree, terms: &self.terms, reads_constants: false }
    }

    /// One that also reads `const` objects.
    fn lenient_folder(&self) -> Folder<'_> {
        Folder { reads_constants: true, ..self.folder() }
    }

    /// Reads an integer constant expression, and gives its value and type.
    fn integer_constant(&mut self) -> Parsed<(i128, Type)> {
        let first = self.tree.exprs.len();
        let expr = self.conditional()?;
        let expr = self.rvalue(expr)?;
        let Some(value) = self.lenient_folder().integer(expr) else {
            return fail(self.tree[expr].span, "expected an integer constant expression");
        };
        let ty = self.ty(expr);
        self.forget_exprs(first);
        Ok((value, ty))
    }

    fn add_symbol(&mut self, name: Arc<str>, ty: Type, span: Span, visibility: Visibility) -> SymbolId {
        self.tree.symbols.push(Symbol {
            name,
            ty,
            span,
            visibility,
            definition: Definition::None,
            align: 0,
            weak: false,
            exposed: false,
            noreturn: false,
            foldable: false,
            named: false,
            inline_only: false,
            unsupported: None,
            extras: None,
        });
        SymbolId(self.tree.symbols.len() as u32 - 1)
    }

    fn symbol(&mut self, id: SymbolId) -> &mut Symbol {
        &mut self.tree.symbols[id.0 as usize]
    }
}
