//! Names, literals, binders and the built-in predicates.

use std::sync::Arc;

use iotsv_iots::GlobalId;
use iotsv_iots::contract::{Label, Operator, Spec};

use super::typed::{Form, Term, Ty, choice, joined, number};
use super::{Read, unsupported, wrong};
use crate::lex::Class;
use crate::lex::literal::{self, Number};
use crate::parse::{Binding, Parser};
use crate::types::Type;

/// The other built-in names of ACSL.
const UNSUPPORTED: &str = "allocable allocation base_addr block_length ceil concat Cons cos dangling e empty exact \
    exit_status exp floor freeable fresh initialized inter is_finite is_infinite is_minus_infinity is_NaN \
    is_plus_infinity lambda length log log10 Nil nth numof object_pointer offset pi pow product register repeat \
    round_double round_error round_float sign sin sqrt static subset sum tan type typeof unallocated union \
    valid_function valid_index valid_range with";

impl Parser<'_> {
    pub(super) fn at_logic_type(&self, ahead: usize) -> bool {
        let (word, names) = (self.word(ahead), &self.acsl.names);
        let is_variable = names.bound.iter().any(|it| *it.0 == word) || names.parameters.iter().any(|it| *it.0 == word);
        let is_logic =
            ["integer", "boolean", "real"].contains(&word.as_str()) && self.binding(self.token(ahead)).is_none();
        !is_variable && (is_logic || self.at_type(ahead))
    }

    /// A type without its stars.
    fn base_type(&mut self) -> Read<Ty> {
        let word = self.word(0);
        if let Some((_, what)) = self.acsl.refused.iter().find(|refused| *refused.0 == word) {
            return unsupported(what);
        }
        Ok(match word.as_str() {
            "integer" | "boolean" if self.eat_word(&word) => {
                if word == "integer" {
                    Ty::Integer
                } else {
                    Ty::Truth
                }
            }
            "real" | "set" | "\\list" if !self.at_type(0) => return unsupported(format!("the type `{word}`")),
            _ if self.at_type(0) => Ty::C(self.specifiers()?.ty),
            _ => self.missing("a type")?,
        })
    }

    fn starred(&mut self, mut ty: Ty) -> Read<Ty> {
        while self.peek() == "*" {
            let Ty::C(pointee) = ty else { return wrong(self.span(), "only a C type has pointers") };
            ty = Ty::C(self.tree.types.pointer_to(pointee));
            self.take();
            while self.eat("const") || self.eat("restrict") {}
        }
        Ok(ty)
    }

    pub(super) fn logic_type(&mut self) -> Read<Ty> {
        let base = self.base_type()?;
        self.starred(base)
    }

    /// Variables with their types. One without a type has that of the one before it.
    pub(super) fn binders(&mut self) -> Read<Vec<(Arc<str>, Ty)>> {
        let mut base = None;
        self.comma_list(|parser| {
            let is_bare = parser.peek() == "*" || matches!(parser.fixed(1), "," | ";" | ")" | "[");
            let own = match base.filter(|_| is_bare) {
                Some(known) => known,
                None => *base.insert(parser.base_type()?),
            };
            let (ty, name) = (parser.starred(own)?, parser.logic_name()?);
            if parser.peek() == "[" { unsupported("a logic variable that is an array") } else { Ok((name, ty)) }
        })
    }

    pub(super) fn logic_label(&mut self) -> Read<Label> {
        let (span, name) = (self.span(), self.logic_name()?);
        match self.acsl.names.labels.iter().rev().find(|known| known.0 == name) {
            Some(known) => Ok(known.1),
            None if &*name == "Init" => unsupported("the label `Init`"),
            None => wrong(span, format!("there is no label `{name}` here")),
        }
    }

    pub(super) fn primary_term(&mut self) -> Read<Term> {
        let (token, word, span) = (self.token(0), self.word(0), self.span());
        let integer = |spec| Ok(Term::new(Form::Value(spec), Ty::Integer, span));
        match token.class {
            Class::Number => match literal::number(&word) {
                Ok(Number::Integer { value, .. }) => {
                    self.want(&word).map_err(Into::into).and(integer(Spec::Number(value)))
                }
                Ok(Number::Float(..)) => unsupported("a real number"),
                Err(cause) => {
                    match word.strip_prefix("0x").map_or(word.parse(), |digits| u128::from_str_radix(digits, 16)) {
                        Ok(value) => self.want(&word).map_err(Into::into).and(integer(Spec::Number(value))),
                        Err(_) => wrong(span, cause),
                    }
                }
            },
            Class::Character => {
                let (first, expr) = (self.tree.exprs.len(), self.primary()?);
                let value = self.folder().integer(expr).unwrap_or(0);
                self.forget_exprs(first);
                integer(number(value))
            }
            Class::String => unsupported("a string"),
            Class::Name if word.starts_with('\\') && !word.starts_with("\\_") => {
                self.counted(|parser| parser.built_in(&word))
            }
            Class::Name => self.named_term(),
            _ if self.eat("(") => {
                self.naming();
                let term = self.counted(|parser| parser.range_or_term(None))?;
                Ok(self.want(")").map(|()| term)?)
            }
            _ if self.eat("sizeof") => {
                let is_type = self.peek() == "(" && self.at_logic_type(1) && self.eat("(");
                let ty = if is_type { self.logic_type()? } else { self.counted(Self::prefix_term)?.ty };
                is_type.then(|| self.want(")")).transpose()?;
                let size = self.c_type(ty, |_, _| true).and_then(|ty| self.tree.types.size(ty));
                size.map_or_else(
                    || wrong(span, "the size of this is not known"),
                    |size| integer(Spec::Number(size.into())),
                )
            }
            _ if word == "{" => unsupported("a set or an updated struct"),
            _ => Ok(self.missing("a term")?),
        }
    }

    fn named_term(&mut self) -> Read<Term> {
        let (token, span) = (self.token(0), self.span());
        if !self.word(0).starts_with(|it: char| it.is_alphabetic() || it == '_' || it == '$') {
            return Ok(self.missing("a term")?);
        }
        let name = self.logic_name()?;
        let names = &self.acsl.names;
        if !matches!(self.peek(), "(" | "{") {
            if let Some(position) = names.bound.iter().rposition(|bound| bound.0 == name) {
                return Ok(self.valued(Spec::Bound(position as u32), names.bound[position].1, span));
            } else if let Some(position) = names.parameters.iter().position(|parameter| parameter.0 == name) {
                return Ok(self.valued(
                    Spec::Parameter(position as u32),
                    Ty::C(names.parameters[position].1.unqualified()),
                    span,
                ));
            }
            let (form, ty) = match self.binding(token) {
                Some(Binding::Constant(value, _)) => (Form::Value(number(value)), Ty::Integer),
                Some(Binding::Local(local)) => match self.function.body[local].ty {
                    ty if self.tree.types.is_aggregate(ty) => {
                        (Form::Place(Spec::LocalAddress(local.0), None), Ty::C(ty))
                    }
                    ty => (Form::Local(local.0), Ty::C(ty)),
                },
                Some(Binding::Symbol(symbol)) if self.tree.types.prototype(self.tree[symbol].ty).is_none() => {
                    self.mention_symbol(symbol);
                    self.symbol(symbol).named = true;
                    self.tree.annotations.needed.push(symbol.0);
                    (Form::Place(Spec::Global(GlobalId(symbol.0)), None), Ty::C(self.tree[symbol].ty))
                }
                Some(Binding::Symbol(_)) if !self.is_logic_name(&name) => {
                    return unsupported("the address of a function");
                }
                _ => return self.application(&name, span),
            };
            return Ok(Term::new(form, ty, span));
        }
        self.counted(|parser| parser.application(&name, span))
    }

    fn built_in(&mut self, word: &str) -> Read<Term> {
        let span = self.take().span;
        let (spec, ty) = match word {
            "\\true" | "\\false" => (Spec::Truth(word == "\\true"), Ty::Truth),
            "\\null" => (Spec::Number(0), Ty::C(self.tree.types.pointer_to(Type::VOID))),
            "\\result" => match self.acsl.names.result {
                Some(ty) => (Spec::Result, Ty::C(ty)),
                None => return wrong(span, "there is no `\\result` here"),
            },
            "\\forall" | "\\exists" => (self.quantified(word == "\\exists")?, Ty::Truth),
            "\\let" => {
                let name = self.logic_name()?;
                self.want("=")?;
                let value = self.logic_term()?;
                let value = self.decayed_term(value);
                let (ty, value) = (value.ty, self.value_of(value)?);
                self.want(";")?;
                self.acsl.names.bound.push((name, if let Ty::C(ty) = ty { Ty::C(ty.unqualified()) } else { ty }));
                let body = self.logic_term()?;
                let body = self.decayed_term(body);
                self.acsl.names.bound.pop();
                let ty = body.ty;
                (Spec::Let(Box::new([value, self.value_of(body)?])), ty)
            }
            "\\old" | "\\at" => return self.labelled(word == "\\old"),
            "\\valid" | "\\valid_read" | "\\separated" => (self.about_memory(word)?, Ty::Truth),
            "\\abs" | "\\min" | "\\max" => {
                self.want("(")?;
                let mut sides = self.comma_list(Self::integer_term)?;
                self.want(")")?;
                if word == "\\abs" {
                    sides.push(Spec::binary(Operator::Subtract, Spec::Number(0), sides[0].clone()));
                }
                let [a, b] = &sides[..] else {
                    return wrong(span, format!("`{word}` does not take this many arguments"));
                };
                let (then, otherwise) = if word == "\\min" { (a, b) } else { (b, a) };
                (
                    choice(Spec::binary(Operator::Less, a.clone(), b.clone()), then.clone(), otherwise.clone()),
                    Ty::Integer,
                )
            }
            _ if UNSUPPORTED.split(' ').any(|known| known == &word[1..]) => return unsupported(format!("`{word}`")),
            _ => return wrong(span, format!("`{word}` is not a term of ACSL")),
        };
        Ok(self.valued(spec, ty, span))
    }

    fn quantified(&mut self, is_existential: bool) -> Read<Spec> {
        let (outer, variables) = (self.acsl.names.bound.len(), self.binders()?);
        let sorts = variables.iter().map(|variable| self.sort_of(variable.1)).collect::<Read<Vec<_>>>()?;
        self.want(";")?;
        self.acsl.names.bound.extend(variables);
        self.naming();
        let deny = |spec: Spec| if is_existential { spec.negated() } else { spec };
        let body = deny(self.predicate()?);
        self.acsl.names.bound.truncate(outer);
        Ok(deny(sorts.into_iter().rev().fold(body, |body, sort| Spec::Forall(sort, Box::new(body)))))
    }

    fn labelled(&mut self, is_old: bool) -> Read<Term> {
        let span = self.span();
        self.want("(")?;
        let inner = self.range_or_term(None)?;
        let label = match self.acsl.names.labels.iter().find(|known| &*known.0 == "Old") {
            Some(old) if is_old => old.1,
            None if is_old => return wrong(span, "`\\old` is for postconditions; write `\\at(..., Pre)` here"),
            _ => self.want(",").map_err(Into::into).and_then(|()| self.logic_label())?,
        };
        self.want(")")?;
        let ty = inner.ty;
        Ok(self.valued(self.value_of(inner)?.at(label), ty, span))
    }

    fn about_memory(&mut self, word: &str) -> Read<Spec> {
        let label = if self.eat("{") { Some(self.logic_label()?) } else { None };
        label.map(|_| self.want("}")).transpose()?;
        self.want("(")?;
        let places = self.comma_list(|parser| parser.logic_term().and_then(|pointer| parser.dereferenced(pointer)))?;
        self.want(")")?;
        if word == "\\separated" {
            return Ok(Spec::Separated(places.into_iter().map(|place| self.cells_of(place)).collect::<Read<_>>()?));
        } else if label.is_some_and(|label| !matches!(label, Label::Formal(0) | Label::Here)) {
            return unsupported("validity at another label");
        }
        let mut claims = Vec::new();
        for place in places {
            let align = self.c_type(place.ty, |_, _| true).map_or(1, |ty| self.tree.types.align(ty));
            let align = place.through.as_ref().map_or(align, |through| align.min(through.1));
            // A member is valid only in a struct that could be there.
            if let Some((pointer, align)) = place.through.clone() {
                let rest = Spec::binary(Operator::Remainder, pointer.clone(), Spec::Number(align.into()));
                claims.extend([
                    Spec::binary(Operator::Less, Spec::Number(0), pointer),
                    Spec::binary(Operator::Equal, rest, Spec::Number(0)),
                ]);
            }
            claims.push(Spec::Valid { cells: Box::new(self.cells_of(place)?), align, write: word == "\\valid" });
        }
        Ok(joined(Operator::And, claims))
    }
}
