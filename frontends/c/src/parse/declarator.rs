//! Declarators and type names.

use std::sync::Arc;

use iotsv_iots::Compiler;

use super::attribute::Attributes;
use super::specifier::{Specifiers, Storage, qualifier};
use super::{Binding, Parsed, Parser, fail};
use crate::MAX_OBJECT_BYTES;
use crate::lex::{Class, Token};
use crate::tree::{ExprId, Span};
use crate::types::{Kind, Length, MAY_ALIAS, Prototype, Type};

pub struct Declarator {
    pub name: Option<Token>,
    pub span: Span,
    pub ty: Type,
    /// With those among the specifiers.
    pub attributes: Attributes,
    /// The name for the linker.
    pub label: Option<Arc<str>>,
    /// Present if it has the form that a function's definition needs.
    pub parameters: Option<Vec<Parameter>>,
    /// The number of elements, if it declares an array and that is not constant.
    pub count: Option<ExprId>,
}

#[derive(Clone, Copy)]
pub struct Parameter {
    pub name: Option<Token>,
    pub ty: Type,
    /// It is declared as `p[static N]`, or is `nonnull` itself.
    pub nonnull: bool,
    /// The `N` of `p[N]`.
    pub length: Option<u64>,
}

/// One step from a type to the next.
enum Derivation {
    Pointer(u8, Option<u64>),
    Array(Length, Option<ExprId>),
    Function { parameters: Vec<Parameter>, prototyped: bool, variadic: bool },
}

impl Parser<'_> {
    pub(super) fn type_name(&mut self) -> Parsed<Type> {
        if !self.at_type(0) {
            return self.expected("a type");
        }
        let specifiers = self.nested(Self::specifiers)?;
        let declarator = self.declarator(&specifiers)?;
        if let Some(name) = declarator.name {
            return fail(name.span, format!("expected no name in this type, found `{}`", self.name(name)));
        }
        Ok(declarator.attributes.aligned.map_or(declarator.ty, |align| declarator.ty.aligned(align)))
    }

    /// A declarator with or without a name.
    pub(super) fn declarator(&mut self, specifiers: &Specifiers) -> Parsed<Declarator> {
        let (start, mut attributes, mut steps) = (self.span(), specifiers.attributes.clone(), Vec::new());
        let name = self.derivations(&mut steps, &mut attributes)?;
        let mut label = None;
        if self.eat("__asm__") {
            label = Some(self.argument(Self::text_literal)?.into());
            self.attributes(&mut attributes)?;
        }
        let span = name.map_or(start, |name| name.span);
        let mut ty = self.attributed(specifiers.ty, &attributes, span);
        let mut parameters = None;
        let count = if let Some(&Derivation::Array(_, count)) = steps.first() { count } else { None };
        for step in steps.into_iter().rev() {
            ty = self.derive(ty, &step, span)?;
            // Which level the attribute meant is not recorded, and more aliasing is safe.
            ty = self.tree.types.qualified(ty, if attributes.may_alias { MAY_ALIAS } else { 0 });
            parameters = if let Derivation::Function { parameters, .. } = step { Some(parameters) } else { None };
        }
        let types = &self.tree.types;
        let is_function = |ty: Type| types.prototype(ty).is_some();
        let returned = types.prototype(ty).and_then(|prototype| types.pointee(prototype.result));
        let is_noreturn_pointer = attributes.noreturn && (!is_function(ty) || specifiers.storage == Storage::Typedef);
        if returned.is_some_and(is_function) {
            // One within the declarator may be about the function whose address is returned.
            attributes.noreturn = specifiers.attributes.noreturn;
            attributes.extras.promises = specifiers.attributes.extras.promises.clone();
        }
        self.tree.has_noreturn_pointers |= is_noreturn_pointer;
        Ok(Declarator { name, span, ty, attributes, label, parameters, count })
    }

    /// Appends the steps from the declared name outward.
    fn derivations(&mut self, steps: &mut Vec<Derivation>, attributes: &mut Attributes) -> Parsed<Option<Token>> {
        let mut pointers = Vec::new();
        self.attributes(attributes)?;
        while self.eat("*") {
            let (mut qualifiers, declared) = (0, attributes.aligned.take());
            self.attributes(attributes)?;
            while let Some(qualifier) = qualifier(self.peek()) {
                qualifiers |= qualifier;
                self.take();
                self.attributes(attributes)?;
            }
            pointers.push(Derivation::Pointer(qualifiers, std::mem::replace(&mut attributes.aligned, declared)));
        }
        let name = if self.token(0).class == Class::Name {
            Some(self.take())
        } else if self.peek() == "(" && self.at_inner_declarator()? {
            self.argument(|parser| parser.nested(|parser| parser.derivations(steps, attributes)))?
        } else {
            None
        };
        loop {
            self.attributes(attributes)?;
            match self.peek() {
                "[" => steps.push(self.array_length()?),
                "(" => steps.push(self.nested(Self::parameter_list)?),
                _ => break,
            }
        }
        steps.extend(pointers.into_iter().rev());
        Ok(name)
    }

    /// Whether the parenthesis at hand groups a declarator, rather than listing parameters.
    fn at_inner_declarator(&mut self) -> Parsed<bool> {
        let start = self.at;
        self.take();
        while self.eat("__attribute__") {
            self.skip_brackets()?;
        }
        let inner = !(self.at_specifier() || self.peek() == ")" || self.peek() == "...");
        self.at = start;
        Ok(inner)
    }

    fn array_length(&mut self) -> Parsed<Derivation> {
        self.take();
        while self.peek() == "static" || qualifier(self.peek()).is_some() {
            self.take();
        }
        if self.eat("]") {
            return Ok(Derivation::Array(Length::Unknown, None));
        }
        if (self.peek(), self.fixed(1)) == ("*", "]") {
            self.at += 2;
            return Ok(Derivation::Array(Length::Variable, None));
        }
        let first = self.tree.exprs.len();
        let length = self.assignment()?;
        let length = self.integer_operand(length)?;
        let span = self.tree[length].span;
        let length = match self.lenient_folder().integer(length).map(u64::try_from) {
            Some(Ok(count)) => Length::Known(count),
            Some(Err(_)) => return fail(span, "an array's length cannot be negative"),
            None => {
                self.function.note_variable_length(self.tree, length);
                self.expect("]")?;
                return Ok(Derivation::Array(Length::Variable, Some(length)));
            }
        };
        self.forget_exprs(first);
        self.expect("]")?;
        Ok(Derivation::Array(length, None))
    }

    fn parameter_list(&mut self) -> Parsed<Derivation> {
        self.take();
        let (mut parameters, mut variadic) = (Vec::new(), false);
        let old_style = self.token(0).class == Class::Name && !self.at_type(0) && matches!(self.fixed(1), "," | ")");
        let prototyped = !old_style && (self.peek() != ")" || self.tree.dialect.cplusplus);
        self.open_scope();
        while !self.eat(")") {
            if !parameters.is_empty() {
                self.expect(",")?;
            }
            if old_style {
                parameters.push(Parameter {
                    name: Some(self.identifier()?),
                    ty: Type::INT,
                    nonnull: false,
                    length: None,
                });
            } else if self.eat("...") {
                variadic = true;
                self.expect(")")?;
                break;
            } else {
                parameters.push(self.parameter()?);
            }
        }
        self.close_scope();
        match parameters[..] {
            [Parameter { name: None, ty, .. }] if ty.is(Type::VOID) => parameters.clear(),
            _ if parameters.iter().any(|parameter| parameter.ty.is(Type::VOID)) => {
                return fail(self.span(), "`void` must be the only parameter, and have no name");
            }
            _ => {}
        }
        Ok(Derivation::Function { parameters, prototyped, variadic })
    }

    fn parameter(&mut self) -> Parsed<Parameter> {
        if !self.at_specifier() && !self.at_attribute() {
            let token = self.token(0);
            return match token.class {
                Class::Name => fail(token.span, format!("`{}` is not a known type", self.name(token))),
                _ => self.expected("a parameter"),
            };
        }
        let specifiers = self.specifiers()?;
        let is_static = self.token(0).class == Class::Name && (self.fixed(1), self.fixed(2)) == ("[", "static");
        let Declarator { name, ty, attributes, .. } = self.declarator(&specifiers)?;
        let types = &self.tree.types;
        // gcc ignores the attribute here. On a pointer to a function, it is about that function's arguments.
        let is_marked = attributes.extras.promises.all_nonnull
            && types.model.compiler.is_some_and(Compiler::is_clang)
            && types.pointee(ty).is_some_and(|pointee| types.prototype(pointee).is_none());
        let nonnull = is_marked || is_static && matches!(types.array(ty), Some((_, Length::Known(1..))));
        let length = if let Some((_, Length::Known(length @ 1..))) = types.array(ty) { Some(length) } else { None };
        let ty = self.adjusted(ty);
        if let Some(name) = name {
            self.names.bind(name.index, Binding::Parameter(ty));
        }
        Ok(Parameter { name, ty, nonnull, length })
    }

    /// The type that a parameter declared with this one has.
    pub(super) fn adjusted(&mut self, ty: Type) -> Type {
        match *self.tree.types.kind(ty) {
            Kind::Array(element, _) => self.tree.types.pointer_to(element),
            Kind::Function(_) => self.tree.types.pointer_to(ty),
            _ => ty,
        }
    }

    fn derive(&mut self, ty: Type, step: &Derivation, span: Span) -> Parsed<Type> {
        let types = &mut self.tree.types;
        let derived = match *step {
            Derivation::Pointer(qualifiers, aligned) => {
                let pointer = types.pointer_to(ty);
                types.qualified(aligned.map_or(pointer, |align| pointer.aligned(align)), qualifiers)
            }
            Derivation::Array(length, _) => self.array_of(ty, length, span)?,
            Derivation::Function { .. } if matches!(types.kind(ty), Kind::Array(..) | Kind::Function(_)) => {
                return fail(span, "a function cannot return an array or a function");
            }
            Derivation::Function { ref parameters, prototyped, variadic } => {
                let parameters = prototyped.then(|| parameters.iter().map(|each| each.ty.unqualified()).collect());
                types.intern(Kind::Function(Arc::new(Prototype { result: ty.unqualified(), parameters, variadic })))
            }
        };
        self.check_depth(self.tree.types.depth(derived), span)?;
        Ok(derived)
    }

    pub(super) fn array_of(&mut self, element: Type, length: Length, span: Span) -> Parsed<Type> {
        let types = &mut self.tree.types;
        if types.size(element).is_none() && !types.is_variable(element) {
            return fail(
                span,
                format!("an array's elements cannot have the incomplete type {}", types.describe(element)),
            );
        }
        let array = types.intern(Kind::Array(element, length));
        self.check_size(array, span)?;
        Ok(array)
    }

    pub(super) fn check_size(&self, ty: Type, span: Span) -> Parsed<()> {
        if self.tree.types.size(ty).is_some_and(|size| size > MAX_OBJECT_BYTES) {
            return fail(span, format!("this type is larger than the limit of {MAX_OBJECT_BYTES} bytes"));
        }
        Ok(())
    }
}
