//! Reads ACSL annotations, each at its place in the code and with the names of that place.
//!
//! What is not ACSL is an error. What is ACSL and is not supported becomes a clause that says so, and that no proof passes.

mod contract;
mod logic;
mod primary;
mod statement;
mod term;
mod typed;

use std::sync::Arc;

use iotsv_iots::Place;
use iotsv_iots::contract::{Clause, ClauseId, Label, Spec, Statement};

use super::{Parsed, Parser, fail};
use crate::error::Fault;
use crate::lex::Class;
use crate::remarks::{Annotation, spelt};
use crate::tree::Span;
use crate::types::Type;
use typed::Ty;

/// How deeply the operators of one clause may nest.
const MAX_DEPTH: usize = 2000;

/// Why a clause is not read to its end.
enum Stop {
    Error(Fault),
    Unsupported(String),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Stop {
        Stop::Error(fault)
    }
}

type Read<T> = Result<T, Stop>;

fn unsupported<T>(what: impl Into<String>) -> Read<T> {
    Err(Stop::Unsupported(what.into()))
}

fn wrong<T>(span: Span, cause: impl Into<String>) -> Read<T> {
    Ok(fail(span, cause)?)
}

/// What the clause being read may name, besides the code's variables.
#[derive(Default)]
struct Names {
    bound: Vec<(Arc<str>, Ty)>,
    labels: Vec<(Arc<str>, Label)>,
    parameters: Vec<(Arc<str>, Type)>,
    result: Option<Type>,
}

#[derive(Default)]
pub struct Acsl {
    /// Whether annotations are read at all.
    pub is_on: bool,
    /// Those not read yet, the last first.
    unread: Vec<Annotation>,
    /// Those that wait for the function or the loop that follows them.
    waiting: Vec<Annotation>,
    names: Names,
    signatures: Vec<logic::Signature>,
    /// The logic names whose declarations are not supported, with the reason.
    refused: Vec<(Arc<str>, String)>,
    /// The behaviours of each function's contracts, by its symbol, with what each assumes.
    behaviours: Vec<(u32, Arc<str>, Spec)>,
    body: statement::BodyNames,
    is_in_ghost: bool,
    /// How many operators the clause being read has had.
    operators: usize,
}

impl Acsl {
    pub fn new(annotations: Option<Vec<Annotation>>) -> Acsl {
        let is_on = annotations.is_some();
        Acsl { is_on, unread: annotations.into_iter().flatten().rev().collect(), ..Acsl::default() }
    }
}

impl Parser<'_> {
    /// Whether an annotation stands before the token at hand.
    pub(super) fn has_annotation(&self) -> bool {
        self.acsl.unread.last().is_some_and(|next| next.before == self.at)
    }

    /// The next annotation before the token at hand. One that the code has gone past is an error.
    fn next_annotation(&mut self) -> Parsed<Option<Annotation>> {
        match self.acsl.unread.last() {
            _ if self.acsl.is_in_ghost => Ok(None),
            Some(next) if next.before < self.at => fail(next.span, "an annotation cannot stand here"),
            _ => Ok(if self.has_annotation() { self.acsl.unread.pop() } else { None }),
        }
    }

    /// Reads an annotation's tokens, and comes back to the code.
    fn within<T>(&mut self, annotation: Annotation, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let code = std::mem::replace(&mut self.at, annotation.first);
        let outcome = read(self);
        self.at = code;
        outcome
    }

    fn is_over(&self) -> bool {
        self.token(0).class == Class::End
    }

    /// A token as the annotation spells it.
    fn word(&self, ahead: usize) -> String {
        match self.token(ahead) {
            token if token.class == Class::End => String::new(),
            token => spelt(&String::from_utf8_lossy(self.lexed.spelling(self.text, token))),
        }
    }

    fn eat_word(&mut self, word: &str) -> bool {
        let is_there = self.word(0) == word;
        self.at += usize::from(is_there);
        is_there
    }

    fn missing<T>(&self, what: &str) -> Parsed<T> {
        match self.word(0).chars().take(40).collect::<String>().replace(char::is_control, "?") {
            found if found.is_empty() => {
                fail(self.lexed.tokens[self.at - 1].span, format!("expected {what}, but the annotation ends"))
            }
            found if found == "\\_stray" => fail(self.span(), "stray `#` or `\\` in an annotation"),
            found => fail(self.span(), format!("expected {what}, found `{found}`")),
        }
    }

    fn want(&mut self, word: &str) -> Parsed<()> {
        if self.eat_word(word) { Ok(()) } else { self.missing(&format!("`{word}`")) }
    }

    fn logic_name(&mut self) -> Parsed<Arc<str>> {
        let word = self.word(0);
        if self.token(0).class != Class::Name || word.starts_with(|it: char| it.is_ascii_punctuation() && it != '_') {
            return self.missing("a name");
        }
        self.take();
        Ok(word.into())
    }

    /// A list that commas part.
    fn comma_list<T, E>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T, E>) -> Result<Vec<T>, E> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The names before a clause or a term, each with its colon.
    fn naming(&mut self) -> Option<Arc<str>> {
        let mut names = Vec::new();
        while matches!(self.token(0).class, Class::Name | Class::Keyword | Class::String) && self.fixed(1) == ":" {
            names.push(self.word(0).trim_matches('"').to_owned());
            self.at += 2;
        }
        (!names.is_empty()).then(|| names.join(": ").into())
    }

    /// Reads up to and with a clause's `;`. The inner error says what in it is not supported.
    fn until_semicolon<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Parsed<Result<T, String>> {
        let (start, bound) = (self.at, self.acsl.names.bound.len());
        self.acsl.operators = 0;
        let outcome = read(self);
        self.acsl.names.bound.truncate(bound);
        match outcome {
            Ok(value) => self.want(";").map(|()| Ok(value)),
            Err(Stop::Error(fault)) => Err(fault),
            Err(Stop::Unsupported(what)) => {
                let (mut binders, mut brackets) = (0u32, 0u32);
                self.at = start;
                loop {
                    match self.word(0).as_str() {
                        "" => return self.missing("`;`"),
                        "(" | "[" | "{" => brackets += 1,
                        ")" | "]" | "}" => brackets = brackets.saturating_sub(1),
                        _ if brackets > 0 => {}
                        "\\forall" | "\\exists" | "\\let" | "\\lambda" => binders += 1,
                        ";" if binders == 0 => return self.want(";").map(|()| Err(what)),
                        ";" => binders -= 1,
                        _ => {}
                    }
                    self.take();
                }
            }
        }
    }

    /// A term up to its `;`.
    fn spec_until_semicolon(&mut self, read: impl FnOnce(&mut Self) -> Read<Spec>) -> Parsed<Spec> {
        Ok(self.until_semicolon(read)?.unwrap_or_else(Spec::Unsupported))
    }

    /// Passes a clause that is not supported.
    fn refused_clause(&mut self, what: &str) -> Parsed<Statement> {
        let outcome: Result<(), String> = self.until_semicolon(|_| unsupported(what))?;
        Ok(Statement::Unsupported(outcome.err().unwrap_or_default()))
    }

    fn add_clause(&mut self, keyword: &str, name: Option<Arc<str>>, span: Span, statement: Statement) -> ClauseId {
        let place =
            Place::Text { file: span.file, line: span.line, column: span.column.into(), length: keyword.len() as u32 };
        let clauses = &mut self.tree.annotations.clauses;
        clauses.push(Clause { keyword: keyword.into(), name, behaviour: None, place, statement });
        let id = ClauseId(clauses.len() as u32 - 1);
        self.tree.annotations.bodies.extend(self.function.symbol.map(|function| (function.0, id)));
        id
    }
}
