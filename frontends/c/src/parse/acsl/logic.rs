//! Predicates, logic functions, lemmas and axioms, and the choice among definitions of one name.

use std::sync::Arc;

use iotsv_iots::contract::{Definition, Label, Meaning, Spec, Statement};

use super::typed::{Term, Ty, constant};
use super::{Names, Read, Stop, unsupported, wrong};
use crate::parse::{Parsed, Parser, fail};
use crate::tree::Span;
use crate::types::Type;

/// The words that start an annotation that belongs to no function.
pub const GLOBAL: [&str; 10] =
    ["predicate", "logic", "lemma", "axiom", "axiomatic", "inductive", "type", "global", "model", "volatile"];

pub struct Signature {
    name: Arc<str>,
    labels: u32,
    parameters: Vec<Ty>,
    result: Ty,
}

impl Parser<'_> {
    pub(super) fn is_logic_name(&self, name: &str) -> bool {
        self.acsl.signatures.iter().any(|signature| &*signature.name == name)
    }

    pub(super) fn logic_declaration(&mut self) -> Parsed<()> {
        let span = self.span();
        let is_admitted = !self.eat_word("check") && self.eat_word("admit");
        let word = self.word(0);
        if !GLOBAL.contains(&word.as_str()) {
            return self.missing("`predicate`, `logic`, `lemma`, `axiom` or `axiomatic`");
        }
        self.take();
        self.acsl.names = Names::default();
        match word.as_str() {
            "axiomatic" => {
                self.logic_name()?;
                self.want("{")?;
                while !self.eat("}") {
                    self.nested(Self::logic_declaration)?;
                }
            }
            "lemma" | "axiom" => self.lemma(if is_admitted { "axiom" } else { &word }, span)?,
            "predicate" | "logic" | "inductive" => self.logic_definition(&word, span)?,
            // A type by itself claims nothing.
            "type" if self.word(0) != "invariant" => {
                let name = self.logic_name()?;
                self.acsl.refused.push((name.clone(), format!("the logic type `{name}`")));
                self.refused_clause("")?;
            }
            _ => {
                let keyword = if self.word(0) == "invariant" { format!("{word} invariant") } else { word };
                let statement = self.refused_clause(&format!("`{keyword}`"))?;
                let id = self.add_clause(&keyword, None, span, statement);
                self.tree.annotations.theory.push(id);
            }
        }
        self.acsl.names = Names::default();
        Ok(())
    }

    /// Binds the labels in braces, and counts them.
    fn formal_labels(&mut self) -> Parsed<u32> {
        let names = if self.eat("{") { self.comma_list(Self::logic_name)? } else { Vec::new() };
        (!names.is_empty()).then(|| self.want("}")).transpose()?;
        let count = names.len() as u32;
        self.acsl.names.labels =
            [("Here".into(), Label::Here)].into_iter().chain(names.into_iter().zip((0..).map(Label::Formal))).collect();
        Ok(count)
    }

    fn lemma(&mut self, keyword: &str, span: Span) -> Parsed<()> {
        let (name, labels) = (self.logic_name()?, self.formal_labels()?);
        self.want(":")?;
        let statement = match self.until_semicolon(Self::predicate)? {
            Ok(claim) if keyword == "lemma" => Statement::Lemma(labels, claim),
            Ok(claim) => Statement::Axiom(labels, claim),
            Err(what) => Statement::Unsupported(what),
        };
        let id = self.add_clause(keyword, Some(name), span, statement);
        self.tree.annotations.theory.push(id);
        Ok(())
    }

    fn logic_definition(&mut self, word: &str, span: Span) -> Parsed<()> {
        let start = self.at;
        let (signature, mut definition) = match self.logic_signature(word == "logic") {
            Ok(both) => both,
            Err(Stop::Error(fault)) => return Err(fault),
            Err(Stop::Unsupported(what)) => {
                self.at = start;
                while !matches!(self.fixed(1), "(" | "{" | "=" | ";") && !self.is_over() {
                    self.take();
                }
                self.acsl.refused.push((self.word(0).into(), what.clone()));
                return if word == "inductive" {
                    fail(span, format!("{what} is not supported here"))
                } else {
                    self.refused_clause("").map(drop)
                };
            }
        };
        let is_same = |other: &Signature| other.name == signature.name && other.parameters == signature.parameters;
        if self.acsl.signatures.iter().any(is_same) {
            return fail(span, format!("`{}` is declared twice with these parameters", signature.name));
        }
        let (number, labels, result) = (self.acsl.signatures.len(), signature.labels, signature.result);
        let takes_pointers = signature.parameters.iter().any(|&ty| self.pointee_of(ty).is_some());
        self.acsl.signatures.push(signature);
        self.tree.annotations.definitions.push(definition.clone());
        let mut is_stateful = labels > 0 || takes_pointers;
        if self.eat("=") {
            let body = self.spec_until_semicolon(|parser| {
                parser.logic_term().and_then(|body| parser.converted_to(body, result))
            })?;
            let definitions = &self.tree.annotations.definitions;
            is_stateful = body.has(|part| match part {
                Spec::Apply(other, ..) => definitions[*other as usize].labels > 0,
                part => matches!(part, Spec::Load(..) | Spec::Record(_) | Spec::Valid { .. }),
            });
            definition.meaning =
                match body.has(|part| matches!(part, Spec::Apply(other, ..) if *other as usize == number)) {
                    true if self.speaks_of_validity(&body) => {
                        Meaning::Body(Spec::Unsupported("`\\valid` in a recursive definition".into()))
                    }
                    true => Meaning::Recursive(body),
                    false => Meaning::Body(body),
                };
        } else if self.eat_word("reads") {
            let read =
                |parser: &mut Self| parser.logic_term().and_then(|term| parser.scalar_of(term)).map(|value| value.0);
            let reads = self.until_semicolon(|parser| {
                if parser.eat_word("\\nothing") { Ok(Vec::new()) } else { parser.comma_list(read) }
            })?;
            (definition.meaning, is_stateful) = (Meaning::Abstract(reads.ok()), true);
        } else if word != "inductive" {
            self.want(";")?;
        }
        definition.labels = if labels > 1 { labels } else { is_stateful.into() };
        self.tree.annotations.definitions[number] = definition;
        if word == "inductive" {
            self.want("{")?;
            while !self.eat("}") {
                let span = self.span();
                self.want("case")?;
                self.acsl.names = Names::default();
                self.lemma("axiom", span)?;
            }
        }
        Ok(())
    }

    fn speaks_of_validity(&self, spec: &Spec) -> bool {
        spec.has(|part| match part {
            Spec::Apply(other, ..) => matches!(&self.tree.annotations.definitions[*other as usize].meaning, Meaning::Body(body) if self.speaks_of_validity(body)),
            part => matches!(part, Spec::Valid { .. }),
        })
    }

    fn logic_signature(&mut self, has_type: bool) -> Read<(Signature, Definition)> {
        let result = if has_type { self.logic_type()? } else { Ty::Truth };
        let (name, labels) = (self.logic_name()?, self.formal_labels()?);
        if self.peek() == "<" {
            return unsupported("a polymorphic definition");
        } else if self.eat("(") {
            self.acsl.names.bound = self.binders()?;
            self.want(")")?;
        }
        let parameters: Vec<Ty> = self.acsl.names.bound.iter().map(|bound| bound.1).collect();
        let sorts = parameters.iter().map(|&ty| self.sort_of(ty)).collect::<Read<_>>()?;
        let definition = Definition {
            name: name.clone(),
            labels: 0,
            parameters: sorts,
            result: self.sort_of(result)?,
            meaning: Meaning::Abstract(None),
        };
        Ok((Signature { name, labels, parameters, result }, definition))
    }

    /// How far an argument is from a parameter's type. `None` if it cannot be passed for it.
    fn distance(&self, argument: &Term, wanted: Ty) -> Option<u32> {
        let types = &self.tree.types;
        let value = || self.value_of(argument.clone()).ok().as_ref().and_then(constant);
        match (argument.ty, wanted) {
            (Ty::C(own), Ty::C(wanted)) if types.underlying(own).is(types.underlying(wanted)) => Some(0),
            (own, wanted) if own == wanted => Some(0),
            (Ty::C(own), Ty::C(wanted)) if types.is_integer(own) && types.is_integer(wanted) => {
                let (own, wanted) = (types.scalar(own)?, types.scalar(wanted)?);
                let room = wanted.width().checked_sub(own.width() + u32::from(wanted.signed() && !own.signed()));
                Some(room.filter(|_| wanted.signed() || !own.signed()).map_or(400, |room| 1 + room / 8))
            }
            (Ty::C(own), Ty::C(wanted)) => match (types.pointee(own)?, types.pointee(wanted)?) {
                (own, wanted) if types.compatible(own.unqualified(), wanted.unqualified()) => Some(0),
                (own, wanted) => (own.is(Type::VOID) || wanted.is(Type::VOID)).then_some(100),
            },
            (own, Ty::Integer) => self.is_number(own).then_some(if own == Ty::Truth { 60 } else { 30 }),
            (own, Ty::Truth) => self.is_number(own).then_some(200),
            (Ty::Integer, Ty::C(wanted)) if types.is_pointer(wanted) => (value() == Some(0)).then_some(300),
            (Ty::Integer, Ty::C(wanted)) if types.is_integer(wanted) => {
                value().filter(|&value| self.holds(wanted, value)).map(|_| 50)
            }
            _ => None,
        }
    }

    /// The labels and the arguments after a logic name.
    pub(super) fn application(&mut self, name: &str, span: Span) -> Read<Term> {
        let mut labels = if self.eat("{") { self.comma_list(Self::logic_label)? } else { Vec::new() };
        (!labels.is_empty()).then(|| self.want("}")).transpose()?;
        let argument = |parser: &mut Self| parser.logic_term().map(|term| parser.decayed_term(term));
        let arguments = if self.eat("(") { self.comma_list(argument)? } else { Vec::new() };
        (!arguments.is_empty()).then(|| self.want(")")).transpose()?;
        let namesakes = self
            .acsl
            .signatures
            .iter()
            .enumerate()
            .filter(|(_, it)| &*it.name == name && it.parameters.len() == arguments.len());
        let total = |signature: &Signature| {
            arguments.iter().zip(&signature.parameters).map(|(it, &ty)| self.distance(it, ty)).sum::<Option<u32>>()
        };
        let mut fitting: Vec<(u32, usize)> =
            namesakes.filter_map(|(number, signature)| Some((total(signature)?, number))).collect();
        fitting.sort_unstable();
        let number = match (&fitting[..], self.acsl.refused.iter().find(|refused| &*refused.0 == name)) {
            ([] | [(1.., _), ..], Some((_, what))) => return unsupported(what),
            ([], _) if self.is_logic_name(name) => {
                let types: Vec<String> = arguments.iter().map(|argument| self.describe_ty(argument.ty)).collect();
                return wrong(span, format!("no `{name}` takes ({})", types.join(", ")));
            }
            ([], _) => {
                return wrong(
                    span,
                    format!(
                        "`{name}` is not declared{}",
                        if arguments.is_empty() { "" } else { " as a predicate or a logic function" }
                    ),
                );
            }
            ([first, second, ..], _) if first.0 == second.0 => {
                return wrong(span, format!("more than one `{name}` fits these arguments"));
            }
            ([(_, number), ..], _) => *number,
        };
        let Signature { labels: wanted, ref parameters, result, .. } = self.acsl.signatures[number];
        if labels.is_empty() {
            labels.push(Label::Current);
        }
        if labels.len() != wanted.max(1) as usize {
            return wrong(span, format!("`{name}` is about {} labels", wanted.max(1)));
        }
        let arguments = arguments
            .into_iter()
            .zip(parameters.clone())
            .map(|(it, ty)| self.converted_to(it, ty))
            .collect::<Read<_>>()?;
        Ok(self.valued(Spec::Apply(number as u32, labels, arguments), result, span))
    }
}
