//! Declarations, function definitions and linkage.

use std::sync::Arc;

use super::declarator::{Declarator, Parameter};
use super::specifier::{Specifiers, Storage};
use super::{Binding, Parsed, Parser, fail};
use crate::lex::{Class, Token};
use crate::tree::{
    Definition, Doubt, ExprId, ExprKind, Initializer, Item, ItemValue, Span, Stmt, StmtKind, SymbolId, Visibility,
};
use crate::types::{CONST, Kind, Prototype, Rank, Type};

impl Parser<'_> {
    pub(super) fn translation_unit(&mut self) -> Parsed<()> {
        let mut linkage_blocks = 0u32;
        loop {
            self.outer_annotations()?;
            if self.token(0).class == Class::End {
                break;
            } else if self.peek() == "extern" && self.token(1).class == Class::String {
                self.take();
                let span = self.span();
                if self.text_literal()? != "C" {
                    return fail(span, "only `extern \"C\"` is supported");
                }
                if self.eat("{") {
                    linkage_blocks += 1;
                } else {
                    self.declaration(Storage::Extern, &mut Vec::new())?;
                }
            } else if linkage_blocks > 0 && self.eat("}") {
                linkage_blocks -= 1;
            } else if self.peek() == "__asm__" {
                self.file_assembly()?;
            } else if !self.eat(";") && !self.eat("__extension__") {
                if !self.at_specifier() && !self.at_attribute() && !matches!(self.peek(), "" | "_Static_assert") {
                    return self.expected("a declaration");
                }
                self.declaration(Storage::Automatic, &mut Vec::new())?;
            }
        }
        if linkage_blocks > 0 {
            return self.expected("`}`");
        }
        self.finish_symbols()
    }

    pub(super) fn at_static_assertion(&self) -> bool {
        let token = self.token(0);
        let unbound = token.class == Class::Name && self.binding(token).is_none();
        self.peek() == "_Static_assert" || unbound && self.lexed.spelling(self.text, token) == b"static_assert"
    }

    /// Reads a static assertion if one is at hand.
    pub(super) fn static_assertion(&mut self) -> Parsed<bool> {
        if !self.at_static_assertion() {
            return Ok(false);
        }
        let span = self.take().span;
        self.expect("(")?;
        let (value, _) = self.integer_constant()?;
        let message = if self.eat(",") { self.text_literal()? } else { String::new() };
        self.expect(")")?;
        self.expect(";")?;
        // Under a doubt, it may be this reading that is wrong.
        if value == 0 && self.doubt().is_none() && self.tree.dialect.refused.is_none() {
            return fail(span, format!("this static assertion fails: {message:?}"));
        }
        Ok(true)
    }

    /// Appends what a declaration in a function must do when it is reached.
    pub(super) fn declaration(&mut self, implied: Storage, out: &mut Vec<Stmt>) -> Parsed<()> {
        self.doubting(|parser| parser.declarators(implied, out))
    }

    fn declarators(&mut self, implied: Storage, out: &mut Vec<Stmt>) -> Parsed<()> {
        if self.static_assertion()? {
            return Ok(());
        }
        if self.function.symbol.is_none() {
            self.function.unsupported = None;
        }
        let mut specifiers = self.specifiers()?;
        if specifiers.storage == Storage::Automatic {
            specifiers.storage = implied;
        }
        if self.eat(";") {
            return Ok(());
        }
        loop {
            let declarator = self.declarator(&specifiers)?;
            let Some(name) = declarator.name else { return self.expected("a name to declare") };
            let is_function = self.tree.types.prototype(declarator.ty).is_some();
            if declarator.parameters.is_some() && (self.peek() == "{" || self.at_old_parameters(&declarator)) {
                return self.function_definition(&specifiers, declarator, name);
            }
            match specifiers.storage {
                Storage::Typedef => self.declare_typedef(&declarator, name)?,
                Storage::Automatic if self.function.symbol.is_some() && !is_function => {
                    self.declare_automatic(&specifiers, &declarator, name, out)?;
                }
                _ => self.declare_static(&specifiers, &declarator, name)?,
            }
            if !self.eat(",") {
                return self.expect(";");
            }
        }
    }

    /// Refuses a name that the innermost scope has declared already.
    pub(super) fn check_fresh(&self, name: Token) -> Parsed<()> {
        match self.names.innermost(name.index) {
            Some(_) => fail(name.span, format!("`{}` is declared twice", self.name(name))),
            None => Ok(()),
        }
    }

    fn declare_typedef(&mut self, declarator: &Declarator, name: Token) -> Parsed<()> {
        let ty = declarator.attributes.aligned.map_or(declarator.ty, |align| declarator.ty.aligned(align));
        match self.names.innermost(name.index) {
            Some(Binding::Typedef(known)) if self.tree.types.compatible(known, ty) => {}
            _ => self.check_fresh(name)?,
        }
        self.names.bind(name.index, Binding::Typedef(ty));
        self.doubt_name(name);
        Ok(())
    }

    fn declare_automatic(
        &mut self,
        specifiers: &Specifiers,
        declarator: &Declarator,
        name: Token,
        out: &mut Vec<Stmt>,
    ) -> Parsed<()> {
        self.check_fresh(name)?;
        let (mut ty, mut initializer) = (declarator.ty, None);
        if specifiers.inferred {
            self.expect("=")?;
            let value = self.assignment()?;
            let value = self.rvalue(value)?;
            let value_type = self.tree.types.storable(self.tree[value].ty);
            let value = self.convert(value, value_type)?;
            ty = self.tree.types.qualified(value_type, ty.qualifiers);
            let item = Item { offset: 0, bits: None, ty, value: ItemValue::Expr(value) };
            initializer = Some(Initializer::of(vec![item]));
        }
        let local = self.add_local(self.name(name), ty, declarator.attributes.aligned);
        self.names.bind(name.index, Binding::Local(local));
        self.function.body.locals[local.0 as usize].uninitialized = declarator.attributes.uninitialized;
        if declarator.label.is_some() {
            self.raise("a variable in a named register", name.span);
        }
        if initializer.is_none() && self.eat("=") {
            // `int x = x;` only silences a warning.
            let next = self.token(0);
            if next.class == Class::Name && next.index == name.index && matches!(self.fixed(1), ";" | ",") {
                self.take();
            } else {
                let (items, completed) = self.initializer(ty)?;
                (initializer, ty) = (Some(items), completed);
                self.function.body.locals[local.0 as usize].ty = ty;
            }
        }
        let span = self.since(name.span);
        let types = &self.tree.types;
        let is_fixed = |(element, _)| types.size(element).is_some_and(|size| size > 0) && !types.is_variable(element);
        if let Some(count) = declarator.count.filter(|_| initializer.is_none() && types.array(ty).is_some_and(is_fixed))
        {
            let wide = Type::integer(Rank::LongLong, true);
            let holder = self.add_local(format!("{}.count", self.name(name)).into(), wide, None);
            self.function.body.locals[local.0 as usize].count = Some(holder);
            let item = Item { offset: 0, bits: None, ty: wide, value: ItemValue::Expr(self.convert(count, wide)?) };
            out.push(Stmt { kind: StmtKind::Declare(holder, Some(Initializer::of(vec![item]))), span });
        } else if self.tree.types.is_variable(ty) {
            let refusal = self.unsupported("a variable-length array", &[], Type::VOID, span)?;
            out.push(Stmt { kind: StmtKind::Expr(refusal), span });
        } else if self.tree.types.size(ty).is_none() {
            return fail(name.span, format!("the size of `{}` is not known", self.name(name)));
        }
        out.push(Stmt { kind: StmtKind::Declare(local, initializer), span });
        if let Some(function) = declarator.attributes.cleanup {
            self.mention_symbol(function);
            let callee = self.push(ExprKind::Symbol(function), self.tree[function].ty, span)?;
            let object = self.push(ExprKind::Local(local), ty, span)?;
            let address = self.address(object, span)?;
            out.push(Stmt { kind: StmtKind::Cleanup(self.call(callee, vec![address], span)?), span });
        }
        Ok(())
    }

    /// Declares a function, or an object with static storage.
    fn declare_static(&mut self, specifiers: &Specifiers, declarator: &Declarator, name: Token) -> Parsed<()> {
        if specifiers.inferred {
            self.raise("an inferred type with static storage", name.span);
        }
        if let Some(register) = declarator.label.as_ref().filter(|_| specifiers.register) {
            self.raise("a variable in a named register", name.span);
            // No function may use that register for anything else, which holds of the stack pointer anyway.
            if !["sp", "esp", "rsp"].contains(&register.trim_start_matches('%')) {
                let what = format!("reserving the register `{register}`").into();
                self.doubts.everything.get_or_insert(Doubt { what, span: name.span });
            }
            return self.declare_symbol(specifiers, declarator, name).map(drop);
        }
        let id = self.declare_symbol(specifiers, declarator, name)?;
        let (ty, is_defined) =
            (self.tree[id].ty, !matches!(self.tree[id].definition, Definition::None | Definition::Tentative));
        let is_function = self.tree.types.prototype(ty).is_some();
        if is_function {
            self.function_contract(id, declarator.parameters.as_deref().unwrap_or_default())?;
        }
        if self.tree.types.size(ty).is_none() && self.tree.types.is_variable(ty) {
            return fail(name.span, "an array with static storage needs a constant length");
        }
        let definition = if !is_function && self.eat("=") {
            let labels = self.function.taken_labels.len();
            let (data, ty) = self.static_initializer(ty)?;
            // The binary's table holds code addresses. Under another name, this one counts as dropped, and so must
            // be constant and seen by nobody else.
            if self.function.taken_labels.len() > labels {
                self.symbol(id).name = format!("{} (of labels)", self.name(name)).into();
            }
            self.symbol(id).ty = ty;
            Definition::Data(Box::new(data))
        } else if let Some(target) = declarator.attributes.alias.as_ref().filter(|_| !declarator.attributes.weakref) {
            Definition::Alias(target.clone())
        } else if is_function || is_defined || specifiers.storage == Storage::Extern || declarator.attributes.weakref {
            return Ok(());
        } else {
            Definition::Tentative
        };
        if is_defined {
            return fail(name.span, format!("`{}` is defined twice", self.name(name)));
        }
        let symbol = self.symbol(id);
        (symbol.definition, symbol.span) = (definition, name.span);
        self.doubt_symbol(id);
        self.apply_pragmas(id);
        Ok(())
    }

    fn declare_symbol(&mut self, specifiers: &Specifiers, declarator: &Declarator, name: Token) -> Parsed<SymbolId> {
        let (ty, attributes, storage) = (declarator.ty, &declarator.attributes, specifiers.storage);
        let is_function = self.tree.types.prototype(ty).is_some();
        let id = match self.function.symbol {
            Some(function) if storage == Storage::Static && !is_function => {
                self.check_fresh(name)?;
                self.add_symbol(self.name(name), ty, name.span, Visibility::Local(function))
            }
            _ => {
                match self.names.innermost(name.index) {
                    Some(Binding::Symbol(known)) if self.linked.get(&name.index) == Some(&known) => {}
                    // In C++ an object or a function may hide a tag.
                    Some(Binding::Typedef(_)) if self.tree.dialect.cplusplus => {}
                    _ => self.check_fresh(name)?,
                }
                let private_constant = specifiers.constexpr && !is_function
                    || self.tree.dialect.cplusplus && self.tree.types.innermost(ty).has(CONST);
                let unshared =
                    storage == Storage::Automatic && private_constant && !self.linked.contains_key(&name.index);
                self.link(name, ty, storage == Storage::Static || unshared)?
            }
        };
        self.names.bind(name.index, Binding::Symbol(id));
        if is_function && self.function.symbol.is_none() {
            let tuning = &self.pragmas().tuning;
            if !tuning.is_empty() {
                self.symbol(id).extras_mut().tuning.extend_from_slice(tuning);
            }
            let said = self.pending.inlining.entry(id).or_default();
            said.gnu |= attributes.gnu_inline;
            said.standard_symbol |= !specifiers.inline || storage == Storage::Extern;
            said.gnu_symbol |= specifiers.inline && storage != Storage::Extern;
        }
        let symbol = self.symbol(id);
        symbol.name = declarator.label.clone().unwrap_or(symbol.name.clone());
        if specifiers.thread_local {
            symbol.extras_mut().symbol.is_thread_local = true;
        }
        self.apply_attributes(id, attributes);
        Ok(id)
    }

    /// The symbol that this and all other declarations of a name with linkage share.
    pub(super) fn link(&mut self, name: Token, ty: Type, is_static: bool) -> Parsed<SymbolId> {
        let Some(&id) = self.linked.get(&name.index) else {
            let visibility = if is_static { Visibility::Static } else { Visibility::External };
            let id = self.add_symbol(self.name(name), ty, name.span, visibility);
            self.linked.insert(name.index, id);
            return Ok(id);
        };
        let (known, line) = (self.tree[id].ty, self.tree[id].span.line);
        let types = &mut self.tree.types;
        let unprototyped = types.prototype(known).is_some_and(|known| known.parameters.is_none());
        let merged = if types.compatible(known, ty) {
            types.composite(known, ty)
        } else if unprototyped && types.prototype(ty).is_some_and(|new| new.result.is(Type::VOID)) {
            // Compilers let a `void` function be called before it is declared.
            ty
        } else {
            return fail(name.span, format!("`{}` was declared with another type on line {line}", self.name(name)));
        };
        if is_static && self.tree[id].visibility == Visibility::External {
            return fail(name.span, format!("`{}` was declared without `static` on line {line}", self.name(name)));
        }
        self.symbol(id).ty = merged;
        Ok(id)
    }

    fn at_old_parameters(&self, declarator: &Declarator) -> bool {
        let unprototyped = self.tree.types.prototype(declarator.ty).is_some_and(|f| f.parameters.is_none());
        unprototyped && declarator.parameters.as_ref().is_some_and(|names| !names.is_empty()) && self.at_specifier()
    }

    fn old_parameters(&mut self, parameters: &mut [Parameter]) -> Parsed<()> {
        while self.at_specifier() {
            let specifiers = self.specifiers()?;
            loop {
                let declarator = self.declarator(&specifiers)?;
                let word = |name: Option<Token>| name.map(|name| name.index);
                match parameters.iter_mut().find(|parameter| word(parameter.name) == word(declarator.name)) {
                    Some(parameter) => parameter.ty = self.adjusted(declarator.ty),
                    None => return fail(declarator.span, "this declares no parameter of the function"),
                }
                if !self.eat(",") {
                    break;
                }
            }
            self.expect(";")?;
        }
        Ok(())
    }

    fn function_definition(&mut self, specifiers: &Specifiers, mut declarator: Declarator, name: Token) -> Parsed<()> {
        let Some(prototype) = self.tree.types.prototype(declarator.ty).cloned() else { return self.expected("`;`") };
        if self.function.symbol.is_some() || specifiers.storage == Storage::Typedef {
            return fail(name.span, "a function can be defined only at file scope");
        }
        let mut parameters = declarator.parameters.take().unwrap_or_default();
        if prototype.parameters.is_none() {
            self.old_parameters(&mut parameters)?;
        }
        let id = self.declare_symbol(specifiers, &declarator, name)?;
        let said = self.pending.inlining.entry(id).or_default();
        if !matches!(self.tree[id].definition, Definition::None) && (said.gnu_symbol || !said.gnu) {
            return fail(name.span, format!("`{}` is defined twice", self.name(name)));
        }
        said.gnu_symbol |= !specifiers.inline;
        let declared = self.tree.types.prototype(self.tree[id].ty).and_then(|declared| declared.parameters.clone());
        let passed = declared.unwrap_or_else(|| parameters.iter().map(|each| self.argument_type(each.ty)).collect());
        let types = &self.tree.types;
        let convertible = |(parameter, &passed): (&Parameter, &Type)| {
            let ty = parameter.ty;
            types.compatible(ty.unqualified(), passed) || types.scalar(ty).and(types.scalar(passed)).is_some()
        };
        if passed.len() != parameters.len() || !parameters.iter().zip(&passed).all(convertible) {
            return fail(name.span, format!("`{}` was declared with other parameters", self.name(name)));
        }
        let unknown = |ty: &Type| types.size(*ty).is_none();
        if passed.iter().any(unknown) || !prototype.result.is(Type::VOID) && unknown(&prototype.result) {
            return fail(
                name.span,
                format!("a parameter or the result of `{}` has an incomplete type", self.name(name)),
            );
        }
        let nonnull = parameters.iter().enumerate().filter(|(_, parameter)| parameter.nonnull);
        nonnull.for_each(|(position, _)| self.symbol(id).extras_mut().promises.nonnull.push(position));
        self.function_contract(id, &parameters)?;
        let body = self.function_body(id, self.name(name), prototype.result, parameters.into_iter().zip(passed))?;
        let symbol = self.symbol(id);
        (symbol.definition, symbol.span) = (Definition::Body(Box::new(body)), name.span);
        self.apply_pragmas(id);
        Ok(())
    }

    /// Declares a function that is called before any declaration, as old C allows.
    pub(super) fn implicit_function(&mut self, name: Token, span: Span) -> Parsed<ExprId> {
        let id = match self.linked.get(&name.index) {
            Some(&id) => id,
            None => {
                let prototype = match crate::library::standard(&self.tree.types, &self.name(name)) {
                    Some(entry) => self.prototype_of(&entry),
                    None => Prototype { result: Type::INT, parameters: None, variadic: false },
                };
                let ty = self.tree.types.intern(Kind::Function(Arc::new(prototype)));
                self.link(name, ty, false)?
            }
        };
        self.push(ExprKind::Symbol(id), self.tree[id].ty, span)
    }
}
