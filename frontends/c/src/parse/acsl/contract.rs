//! The contracts of functions and of statements, and the annotations between declarations.

use std::sync::Arc;

use iotsv_iots::contract::{ClauseId, Label, Operator, Spec, Statement, Target};

use super::logic::GLOBAL;
use super::typed::{Form, joined};
use super::{Names, Read, unsupported};
use crate::parse::declarator::Parameter;
use crate::parse::{Parsed, Parser, fail};
use crate::remarks::Annotation;
use crate::tree::{Span, SymbolId};
use crate::types::Type;

#[derive(Default)]
struct Behaviour {
    /// None for the default one.
    name: Option<Arc<str>>,
    assumes: Vec<Spec>,
    clauses: Vec<ClauseId>,
    /// Several `assigns` clauses name one set together.
    assigns: Option<ClauseId>,
}

impl Behaviour {
    fn condition(&self) -> Spec {
        joined(Operator::And, self.assumes.clone())
    }
}

impl Parser<'_> {
    /// Reads the annotations before a declaration at file scope, and keeps those of a contract for its function.
    pub(in crate::parse) fn outer_annotations(&mut self) -> Parsed<()> {
        if let Some(stray) = self.acsl.waiting.first() {
            return fail(stray.span, "no function follows this contract");
        }
        while let Some(annotation) = self.next_annotation()? {
            let words = self.within(annotation, |parser| Ok([parser.word(0), parser.word(1)]))?;
            if words[0] == "ghost" {
                self.ghost(annotation, &mut Vec::new())?;
            } else if GLOBAL.contains(&words[0].as_str()) || words[1] == "lemma" {
                self.doubting(|parser| {
                    parser.within(annotation, |parser| {
                        while !parser.is_over() {
                            parser.logic_declaration()?;
                        }
                        Ok(())
                    })
                })?;
            } else {
                self.acsl.waiting.push(annotation);
            }
        }
        match self.acsl.waiting.first() {
            Some(stray) if self.is_over() => fail(stray.span, "no function follows this contract"),
            _ => Ok(()),
        }
    }

    /// Reads the contract that waits for a function, which has just been declared.
    pub(in crate::parse) fn function_contract(&mut self, function: SymbolId, parameters: &[Parameter]) -> Parsed<()> {
        if self.function.symbol.is_some() {
            return Ok(());
        }
        self.acsl.body = Default::default();
        if self.acsl.waiting.is_empty() || self.acsl.is_in_ghost {
            return Ok(());
        }
        let name = |parameter: &Parameter| parameter.name.map_or("".into(), |name| self.name(name));
        let parameters = parameters.iter().map(|parameter| (name(parameter), parameter.ty)).collect();
        self.acsl.names = Names { parameters, ..Names::default() };
        let result =
            self.tree.types.prototype(self.tree[function].ty).map(|it| it.result).filter(|ty| !ty.is(Type::VOID));
        let annotations = std::mem::take(&mut self.acsl.waiting);
        let (clauses, behaviours) = self.contract(&annotations, result)?;
        self.acsl.names = Names::default();
        self.acsl.behaviours.extend(behaviours.into_iter().map(|(name, assumes)| (function.0, name, assumes)));
        self.tree.annotations.contracts.push((function.0, clauses));
        self.tree.annotations.needed.push(function.0);
        Ok(())
    }

    /// The clauses, and what each named behaviour assumes.
    #[allow(clippy::type_complexity)]
    pub(super) fn contract(
        &mut self,
        annotations: &[Annotation],
        result: Option<Type>,
    ) -> Parsed<(Vec<ClauseId>, Vec<(Arc<str>, Spec)>)> {
        let (mut behaviours, outer) = (vec![Behaviour::default()], self.acsl.names.labels.clone());
        for &annotation in annotations {
            self.within(annotation, |parser| {
                while !parser.is_over() {
                    parser.acsl.names.labels =
                        [&outer[..], &[("Here".into(), Label::Here), ("Pre".into(), Label::Pre)]].concat();
                    parser.contract_clause(&mut behaviours, result)?;
                }
                Ok(())
            })?;
        }
        let mut all = Vec::new();
        for behaviour in &behaviours {
            for &id in &behaviour.clauses {
                let (clause, assumes) = (&mut self.tree.annotations.clauses[id.0 as usize], behaviour.condition());
                match &mut clause.statement {
                    _ if behaviour.assumes.is_empty() => {}
                    Statement::Requires(claim) => *claim = Spec::binary(Operator::Implies, assumes, claim.clone()),
                    Statement::Ensures(claim) => {
                        *claim = Spec::binary(Operator::Implies, assumes.at(Label::Old), claim.clone())
                    }
                    Statement::Assigns(condition, _) if *condition == Spec::Truth(true) => *condition = assumes,
                    _ => {}
                }
                clause.behaviour.clone_from(&behaviour.name);
                all.push(id);
            }
        }
        all.sort_unstable();
        Ok((all, behaviours.iter().filter_map(|it| Some((it.name.clone()?, it.condition()))).collect()))
    }

    fn contract_clause(&mut self, behaviours: &mut Vec<Behaviour>, result: Option<Type>) -> Parsed<()> {
        let (span, is_checked, is_admitted) = (self.span(), self.eat_word("check"), self.eat_word("admit"));
        let (word, mut current) = (self.word(0), behaviours.len() - 1);
        const WORDS: &str = "requires ensures assigns behavior assumes complete disjoint terminates decreases exits allocates frees breaks continues returns";
        if !WORDS.split(' ').any(|known| known == word) {
            return self.missing("a clause, such as `requires`, `ensures` or `assigns`");
        }
        self.take();
        let is_after = ["ensures", "exits", "assigns"].contains(&word.as_str());
        self.acsl.names.result = result.filter(|_| is_after);
        if is_after {
            self.acsl.names.labels.extend([("Old".into(), Label::Old), ("Post".into(), Label::Here)]);
        }
        if word == "behavior" {
            let name: Arc<str> = if self.eat("default") { "default".into() } else { self.logic_name()? };
            if behaviours.iter().any(|known| known.name.as_ref() == Some(&name)) {
                return fail(span, format!("there are two behaviours `{name}`"));
            }
            behaviours.push(Behaviour { name: Some(name), ..Behaviour::default() });
            return self.want(":");
        }
        let (name, mut keyword) = (self.naming(), word.clone());
        let statement = match word.as_str() {
            _ if is_admitted || is_checked && word == "requires" => {
                self.refused_clause("a clause that is only checked, or only admitted")?
            }
            "assumes" if current == 0 => return fail(span, "`assumes` is for a behaviour"),
            "assumes" => {
                let condition = self.spec_until_semicolon(Self::predicate)?;
                behaviours[current].assumes.push(condition);
                return Ok(());
            }
            "requires" => Statement::Requires(self.spec_until_semicolon(Self::predicate)?),
            "ensures" => Statement::Ensures(self.spec_until_semicolon(Self::predicate)?),
            "terminates" => Statement::Terminates(self.spec_until_semicolon(Self::predicate)?),
            "decreases" => Statement::Variant(self.spec_until_semicolon(Self::measure_term)?),
            "exits" if self.word(0) == "\\false" && self.fixed(1) == ";" => {
                self.refused_clause("").map(|_| Statement::NeverExits)?
            }
            // No code that is modelled allocates or frees.
            "allocates" | "frees" if self.eat_word("\\nothing") => return self.want(";"),
            "allocates" | "frees" => {
                self.refused_clause("")?;
                Statement::Assigns(Spec::Unsupported(format!("`{word}`")), Vec::new())
            }
            "assigns" => {
                let mut assigns = behaviours[current].assigns;
                let added = self.assigns("assigns", name, span, &mut assigns)?;
                behaviours[current].assigns = assigns;
                behaviours[current].clauses.extend(added);
                return Ok(());
            }
            "complete" | "disjoint" => {
                (keyword, current) = (format!("{word} behaviors"), 0);
                self.cover(behaviours, word == "complete")?
            }
            _ => self.refused_clause(&format!("`{word}`"))?,
        };
        let id = self.add_clause(&keyword, name, span, statement);
        behaviours[current].clauses.push(id);
        Ok(())
    }

    pub(super) fn measure_term(&mut self) -> Read<Spec> {
        let measure = self.integer_term()?;
        if self.peek() == "for" { unsupported("a variant for another relation") } else { Ok(measure) }
    }

    fn cover(&mut self, behaviours: &[Behaviour], is_complete: bool) -> Parsed<Statement> {
        self.want("behaviors")?;
        let named = |parser: &mut Self| {
            let (span, name) = (parser.span(), parser.logic_name()?);
            let found = behaviours.iter().find(|known| known.name.as_ref() == Some(&name));
            found.map_or_else(|| fail(span, format!("there is no behaviour `{name}`")), |it| Ok(it.condition()))
        };
        let conditions = if self.peek() == ";" {
            behaviours[1..].iter().map(Behaviour::condition).collect()
        } else {
            self.comma_list(named)?
        };
        self.want(";")?;
        let excluded = |(at, a): (usize, &Spec)| {
            Spec::binary(Operator::And, a.clone(), joined(Operator::Or, conditions[..at].to_vec())).negated()
        };
        Ok(Statement::Follows(match is_complete {
            true => joined(Operator::Or, conditions),
            false => joined(Operator::And, conditions.iter().enumerate().map(excluded).collect()),
        }))
    }

    /// Adds locations to a set, which is the clause `set` once there is one. Gives the new clauses.
    pub(super) fn assigns(
        &mut self,
        keyword: &str,
        name: Option<Arc<str>>,
        span: Span,
        set: &mut Option<ClauseId>,
    ) -> Parsed<Vec<ClauseId>> {
        let (mut added, mut has_sources) = (Vec::new(), false);
        let outcome = self.until_semicolon(|parser| {
            let targets = parser.targets()?;
            has_sources = parser.word(0) == "\\from";
            while has_sources && parser.peek() != ";" && !parser.is_over() {
                parser.take();
            }
            Ok(targets)
        })?;
        if set.is_none() {
            added.push(*set.insert(self.add_clause(
                keyword,
                name,
                span,
                Statement::Assigns(Spec::Truth(true), Vec::new()),
            )));
        }
        if let Some(Statement::Assigns(condition, all)) =
            set.map(|id| &mut self.tree.annotations.clauses[id.0 as usize].statement)
        {
            match outcome {
                Ok(targets) => all.extend(targets),
                Err(what) => *condition = Spec::Unsupported(what),
            }
        }
        added.extend(
            has_sources.then(|| self.add_clause("\\from", None, span, Statement::Unsupported("`\\from`".into()))),
        );
        Ok(added)
    }

    fn targets(&mut self) -> Read<Vec<Target>> {
        let target = |parser: &mut Self| {
            if parser.eat_word("\\nothing") {
                return Ok(None);
            }
            let term = parser.logic_term()?;
            match term.form {
                Form::Local(local) => Ok(Some(Target::Local(local))),
                // The caller sees neither.
                Form::Value(Spec::Parameter(_) | Spec::Result) | Form::Part(Spec::Parameter(_) | Spec::Result, ..) => {
                    Ok(None)
                }
                Form::Value(Spec::At(..)) => unsupported("a location at a label"),
                _ => parser.cells_of(term).map(|cells| Some(Target::Cells(cells))),
            }
        };
        Ok(self.comma_list(target)?.into_iter().flatten().collect())
    }
}
