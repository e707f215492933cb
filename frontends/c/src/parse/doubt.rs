//! Confines what is not understood to the functions and variables that it touches.
//!
//! An unknown attribute or pragma raises a doubt about the declaration in which it stands. Every symbol, type and
//! constant that is declared under a doubt keeps it, and raises it again in each declaration or body that mentions it.
//! So nothing whose type, layout or value may depend on the unknown thing is left without a doubt.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Parsed, Parser};
use crate::lex::Token;
use crate::tree::{Doubt, Span, SymbolId};
use crate::types::{Kind, Type};

#[derive(Default)]
pub struct Doubts {
    /// The first in the declaration or body being read.
    current: Option<Doubt>,
    /// One about all that the unit defines.
    pub everything: Option<Doubt>,
    /// Of type names and enumeration constants, by word. Ignoring scopes only doubts more.
    names: FxHashMap<u32, Doubt>,
    /// Of records and enumerations, by number.
    types: FxHashMap<u32, Doubt>,
    symbols: FxHashMap<SymbolId, Doubt>,
}

impl Parser<'_> {
    pub(super) fn raise(&mut self, what: impl Into<Arc<str>>, span: Span) {
        self.doubts.current.get_or_insert_with(|| Doubt { what: what.into(), span });
    }

    /// The doubt about what has just been read.
    pub(super) fn doubt(&self) -> Option<Doubt> {
        self.doubts.current.as_ref().or(self.pragmas().refused.as_ref()).cloned()
    }

    /// Reads a declaration with doubts of its own, which pass on to the function around it.
    pub(super) fn doubting(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<()>) -> Parsed<()> {
        let outer = self.doubts.current.take();
        parse(self)?;
        let inner = self.doubts.current.take();
        self.doubts.current = outer.or(inner).filter(|_| self.function.symbol.is_some());
        Ok(())
    }

    pub(super) fn doubt_name(&mut self, name: Token) {
        self.doubts.names.extend(self.doubt().map(|doubt| (name.index, doubt)));
    }

    pub(super) fn doubt_type(&mut self, ty: Type) {
        self.doubts.types.extend(self.doubt().map(|doubt| (ty.number(), doubt)));
    }

    pub(super) fn doubt_symbol(&mut self, id: SymbolId) {
        if let Some(doubt) = self.doubt() {
            self.refuse_symbol(id, &doubt);
            self.doubts.symbols.entry(id).or_insert(doubt);
        }
    }

    /// Makes every use of a symbol, and its definition, `unknown`.
    pub(super) fn refuse_symbol(&mut self, id: SymbolId, doubt: &Doubt) {
        let reason = self.reason(doubt, self.tree[id].span);
        self.symbol(id).unsupported.get_or_insert(reason);
    }

    /// Words a doubt for a message about `place`.
    fn reason(&self, Doubt { what, span }: &Doubt, place: Span) -> Arc<str> {
        if (span.file, span.line) == (place.file, place.line) {
            return what.clone();
        }
        let file = self.tree.files[span.file as usize].file_name().unwrap_or_default();
        format!("{what} at {}:{}", file.display(), span.line).into()
    }

    pub(super) fn mention_name(&mut self, name: Token) {
        self.mention(self.doubts.names.get(&name.index).cloned());
    }

    pub(super) fn mention_symbol(&mut self, id: SymbolId) {
        self.mention(self.doubts.symbols.get(&id).cloned());
    }

    pub(super) fn mention_type(&mut self, ty: Type) {
        self.mention(self.doubt_of(ty).cloned());
    }

    fn mention(&mut self, doubt: Option<Doubt>) {
        self.doubts.current = self.doubts.current.take().or(doubt);
    }

    /// The doubt about the record or enumeration to which a type leads. It may have been completed since.
    pub(super) fn doubt_of(&self, mut ty: Type) -> Option<&Doubt> {
        while !self.doubts.types.is_empty() {
            ty = match self.tree.types.kind(ty) {
                Kind::Pointer(inner) | Kind::Array(inner, _) => *inner,
                Kind::Function(prototype) => prototype.result,
                _ => return self.doubts.types.get(&ty.number()),
            };
        }
        None
    }
}
