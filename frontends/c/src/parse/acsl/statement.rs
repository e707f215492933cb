//! The annotations in a body: assertions, loop clauses, statement contracts and ghost code.
//!
//! Ghost code must leave the real code as it is. So it may assign only ghost variables, it may neither jump, loop nor
//! call, and the real code may not name what it declares.

use std::sync::Arc;

use iotsv_iots::contract::{ClauseId, Label, Mark, MarkKind, Operator, Spec, Statement};

use super::Names;
use super::typed::joined;
use crate::lex::Token;
use crate::parse::specifier::Storage;
use crate::parse::{Binding, Parsed, Parser, fail};
use crate::remarks::Annotation;
use crate::tree::{ExprId, ExprKind, Span, Stmt, StmtKind, SymbolId, Visibility, each_statement};
use crate::types::Type;

/// What the annotations of the function being read can refer to.
#[derive(Default)]
pub struct BodyNames {
    labels: Vec<(Arc<str>, Label)>,
    /// The marks of the loops around, innermost last.
    loops: Vec<u32>,
    ghosts: Vec<u32>,
}

impl Parser<'_> {
    fn add_mark(&mut self, kind: MarkKind, clauses: Vec<ClauseId>) -> u32 {
        let (outer_locals, marks) = (self.function.body.locals.len() as u32, &mut self.tree.annotations.marks);
        marks.push(Mark { kind, clauses, outer_locals, limits: Vec::new() });
        marks.len() as u32 - 1
    }

    fn start_clause(&mut self) {
        let mut labels = self.acsl.body.labels.clone();
        labels.extend([("Here".into(), Label::Here), ("Pre".into(), Label::Pre)]);
        if let Some(&mark) = self.acsl.body.loops.last() {
            labels.extend([("LoopEntry".into(), Label::Mark(mark)), ("LoopCurrent".into(), Label::Mark(mark + 1))]);
        }
        self.acsl.names = Names { labels, ..Names::default() };
    }

    /// Lets annotations name the state at a label of the code.
    pub(in crate::parse) fn mark_label(&mut self, name: Token, out: &mut Vec<Stmt>) {
        if self.acsl.is_on {
            let mark = self.add_mark(MarkKind::Label, Vec::new());
            self.acsl.body.labels.push((self.name(name), Label::Mark(mark)));
            out.push(Stmt { kind: StmtKind::Mark(mark), span: name.span });
        }
    }

    /// Reads the annotations before a statement or a closing brace. Gives what ends the statement, if it has a contract.
    pub(in crate::parse) fn inner_annotations(&mut self, out: &mut Vec<Stmt>) -> Parsed<Option<Stmt>> {
        let mut contract = Vec::new();
        while let Some(annotation) = self.next_annotation()? {
            let word = self.within(annotation, |parser| {
                parser.for_behaviours()?;
                let is_prefix = ["check", "admit"].contains(&parser.word(0).as_str());
                Ok(Some(parser.word(usize::from(is_prefix)))
                    .filter(|it| !is_prefix || ["loop", "requires", "ensures"].contains(&it.as_str())))
            })?;
            match word.as_deref() {
                Some("ghost") => self.ghost(annotation, out)?,
                Some("loop") => self.acsl.waiting.push(annotation),
                None | Some("assert" | "invariant") => {
                    let clauses = self.within(annotation, Self::assertions)?;
                    out.push(Stmt {
                        kind: StmtKind::Mark(self.add_mark(MarkKind::Assertion, clauses)),
                        span: annotation.span,
                    });
                }
                Some(_) => contract.push(annotation),
            }
        }
        if let Some(stray) = self
            .acsl
            .waiting
            .first()
            .filter(|_| !self.acsl.is_in_ghost && !["for", "while", "do"].contains(&self.peek()))
        {
            return fail(stray.span, "no loop follows these clauses");
        }
        let Some(span) = contract.first().map(|annotation| annotation.span) else { return Ok(None) };
        self.start_clause();
        let (mut after, _) = self.contract(&contract, None)?;
        if self.peek() == "}" || self.fixed(1) == ":" || ["case", "default"].contains(&self.peek()) {
            return fail(span, "no statement follows this contract");
        }
        let before = self.add_mark(MarkKind::Before, after.clone());
        after.retain(|id| {
            matches!(
                self.tree.annotations.clauses[id.0 as usize].statement,
                Statement::Ensures(_) | Statement::Assigns(..)
            )
        });
        out.push(Stmt { kind: StmtKind::Mark(before), span });
        Ok(Some(Stmt { kind: StmtKind::Mark(self.add_mark(MarkKind::After(before), after)), span }))
    }

    /// Reads `for a, b:` if it is there, and gives what those behaviours assume.
    fn for_behaviours(&mut self) -> Parsed<Option<Spec>> {
        if !self.eat("for") {
            return Ok(None);
        }
        let conditions = self.comma_list(|parser| {
            let (span, name, function) = (parser.span(), parser.logic_name()?, parser.function.symbol.map(|it| it.0));
            let found = parser.acsl.behaviours.iter().find(|known| Some(known.0) == function && known.1 == name);
            found.map_or_else(
                || fail(span, format!("this function has no behaviour `{name}`")),
                |known| Ok(known.2.clone()),
            )
        })?;
        self.want(":")?;
        let mut condition = joined(Operator::Or, conditions);
        condition.walk(&mut |part| match part {
            Spec::At(label, _) if *label == Label::Here => *label = Label::Pre,
            Spec::Apply(_, labels, _) => {
                labels.iter_mut().filter(|it| **it == Label::Here).for_each(|it| *it = Label::Pre)
            }
            _ => {}
        });
        Ok(Some(condition.at(Label::Pre)))
    }

    fn holding(&mut self, condition: &Option<Spec>) -> Parsed<Statement> {
        let claim = self.spec_until_semicolon(Self::predicate)?;
        Ok(Statement::Holds(
            condition.iter().fold(claim, |claim, it| Spec::binary(Operator::Implies, it.clone(), claim)),
        ))
    }

    fn assertions(&mut self) -> Parsed<Vec<ClauseId>> {
        let mut clauses = Vec::new();
        while !self.is_over() {
            self.start_clause();
            let (span, condition, word) = (self.span(), self.for_behaviours()?, self.word(0));
            if !["assert", "check", "admit", "invariant"].contains(&word.as_str()) {
                return self.missing("`assert`");
            }
            self.take();
            let name = self.naming();
            let statement = if word == "assert" || word == "check" {
                self.holding(&condition)?
            } else {
                self.refused_clause(&format!("`{word}`"))?
            };
            clauses.push(self.add_clause(&word, name, span, statement));
        }
        Ok(clauses)
    }

    /// Reads the clauses that wait for a loop, whose body is next. [`Parser::leave_loop`] comes after that.
    pub(in crate::parse) fn enter_loop(&mut self) -> Parsed<Option<u32>> {
        if !self.acsl.is_on || self.acsl.is_in_ghost {
            return Ok(None);
        }
        // The second number stands for the start of a round.
        let mark = [(); 2].map(|()| self.add_mark(MarkKind::Loop, Vec::new()))[0];
        self.acsl.body.loops.push(mark);
        let (mut clauses, mut assigns) = (Vec::new(), None);
        for annotation in std::mem::take(&mut self.acsl.waiting) {
            self.within(annotation, |parser| {
                let mut condition = None;
                while !parser.is_over() {
                    condition = parser.for_behaviours()?.or(condition);
                    clauses.extend(parser.loop_clause(&condition, &mut assigns)?);
                }
                Ok(())
            })?;
        }
        self.tree.annotations.marks[mark as usize].clauses = clauses;
        Ok(Some(mark))
    }

    pub(in crate::parse) fn leave_loop(&mut self, mark: Option<u32>) {
        self.acsl.body.loops.retain(|&other| Some(other) != mark);
    }

    fn loop_clause(&mut self, condition: &Option<Spec>, assigns: &mut Option<ClauseId>) -> Parsed<Vec<ClauseId>> {
        self.start_clause();
        let (span, is_admitted) = (self.span(), !self.eat_word("check") && self.eat_word("admit"));
        self.want("loop")?;
        let word = self.word(0);
        if !["invariant", "assigns", "variant", "allocates", "frees", "unroll", "pragma"].contains(&word.as_str()) {
            return self.missing("`invariant`, `assigns` or `variant`");
        }
        self.take();
        let (keyword, name) = (format!("loop {word}"), self.naming());
        let statement = match word.as_str() {
            // These only steer other tools.
            "unroll" | "pragma" => return self.refused_clause("").map(|_| Vec::new()),
            "allocates" | "frees" if self.eat_word("\\nothing") => return self.want(";").map(|()| Vec::new()),
            "invariant" if !is_admitted => self.holding(condition)?,
            "variant" if !is_admitted => Statement::Variant(self.spec_until_semicolon(Self::measure_term)?),
            "assigns" if condition.is_none() => return self.assigns(&keyword, name, span, assigns),
            _ => self.refused_clause(&format!("this form of `{keyword}`"))?,
        };
        Ok(vec![self.add_clause(&keyword, name, span, statement)])
    }

    pub(super) fn ghost(&mut self, annotation: Annotation, out: &mut Vec<Stmt>) -> Parsed<()> {
        let (exprs, locals, symbols) =
            (self.tree.exprs.len(), self.function.body.locals.len(), self.tree.symbols.len());
        let (mut statements, is_inner) = (Vec::new(), self.function.symbol.is_some());
        self.acsl.is_in_ghost = true;
        let declares_types = self.within(annotation, |parser| {
            parser.take();
            while !parser.is_over() {
                if is_inner {
                    parser.statement(&mut statements)?
                } else {
                    parser.declaration(Storage::Automatic, &mut statements)?
                }
            }
            let length = std::mem::replace(&mut parser.at, annotation.first) - annotation.first;
            let is_type = |at| {
                ["typedef", "enum"].contains(&parser.fixed(at))
                    || ["struct", "union"].contains(&parser.fixed(at)) && parser.fixed(at + 2) == "{"
            };
            Ok((0..length).any(is_type))
        })?;
        self.acsl.is_in_ghost = false;
        self.acsl.body.ghosts.extend(locals as u32..self.function.body.locals.len() as u32);
        for id in (symbols as u32..self.tree.symbols.len() as u32).map(SymbolId) {
            if !matches!(self.tree[id].visibility, Visibility::String | Visibility::Literal) {
                // So it is linked only with other ghosts.
                self.symbol(id).name = format!("ghost {}", self.tree[id].name).into();
                self.tree.annotations.ghosts.push(id.0);
            }
        }
        if !is_inner {
            return Ok(());
        }
        let mut obstacle = declares_types.then_some("a type that ghost code declares");
        each_statement(&statements, &mut |statement| match statement.kind {
            StmtKind::Expr(_)
            | StmtKind::Declare(..)
            | StmtKind::Block(_)
            | StmtKind::If(..)
            | StmtKind::Label(_)
            | StmtKind::Mark(_) => {}
            _ => obstacle = Some("a loop or a jump in ghost code"),
        });
        for id in (exprs as u32..self.tree.exprs.len() as u32).map(ExprId) {
            match self.tree[id].kind {
                ExprKind::Assign(target, _) | ExprKind::Update { target, .. } => self.check_ghost_target(target)?,
                ExprKind::Call(..) | ExprKind::Builtin(..) | ExprKind::Assembly(_) | ExprKind::Block(..) => {
                    obstacle = Some("a call in ghost code")
                }
                _ => {}
            }
        }
        if let Some(what) = obstacle {
            // A jump may lead past the place, so the whole function is refused.
            self.function.unsupported.get_or_insert((what.into(), annotation.span));
            let refusal = self.unsupported(what, &[], Type::VOID, annotation.span)?;
            out.push(Stmt { kind: StmtKind::Expr(refusal), span: annotation.span });
        }
        out.extend(statements);
        Ok(())
    }

    fn is_ghost(&self, binding: Option<Binding>) -> bool {
        match binding {
            Some(Binding::Local(local)) => self.acsl.body.ghosts.contains(&local.0),
            Some(Binding::Symbol(symbol)) => self.tree.annotations.ghosts.contains(&symbol.0),
            _ => false,
        }
    }

    fn check_ghost_target(&self, target: ExprId) -> Parsed<()> {
        let binding = match self.tree[self.tree.root(target)].kind {
            ExprKind::Local(local) => Some(Binding::Local(local)),
            ExprKind::Symbol(symbol) => Some(Binding::Symbol(symbol)),
            _ => None,
        };
        if self.is_ghost(binding) {
            Ok(())
        } else {
            fail(self.tree[target].span, "ghost code may assign only ghost variables, by name")
        }
    }

    pub(in crate::parse) fn check_not_ghost(&self, name: Token, span: Span) -> Parsed<()> {
        if self.acsl.is_on && !self.acsl.is_in_ghost && self.is_ghost(self.binding(name)) {
            return fail(span, format!("`{}` is a ghost variable, which code cannot name", self.name(name)));
        }
        Ok(())
    }
}
