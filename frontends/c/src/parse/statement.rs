//! Statements and function bodies.

use std::collections::BTreeMap;
use std::sync::Arc;

use iotsv_iots::term::mask;
use rustc_hash::FxHashMap;

use super::attribute::Attributes;
use super::declarator::Parameter;
use super::specifier::Storage;
use super::{Binding, Parsed, Parser, fail};
use crate::constant::Varies;
use crate::lex::{Class, Token};
use crate::tree::{
    Block, Body, Case, Definition, ExprId, ExprKind, LabelId, Local, LocalId, Loop, Scope, ScopeId, Span, Stmt,
    StmtKind, Switch, SymbolId, Tree, Visibility, each_statement,
};
use crate::types::{CONST, Type};

/// The function being read.
#[derive(Default)]
pub struct Function {
    pub symbol: Option<SymbolId>,
    pub name: Arc<str>,
    pub body: Body,
    /// Something that acts at a distance and is not modelled, so that none of the body is.
    pub unsupported: Option<(Arc<str>, Span)>,
    /// The symbols named in expressions that were dropped for not being modelled.
    dropped: Vec<SymbolId>,
    /// How many assembly statements and uses of volatile locals it has had so far.
    pub hidden_effects: u32,
    result: Option<Type>,
    scope: ScopeId,
    labels: FxHashMap<u32, LabelId>,
    /// The labels that `__label__` hid, to be restored when its block ends.
    hidden_labels: Vec<(u32, Option<LabelId>)>,
    /// For each named label that is not placed yet, its first use.
    unplaced: FxHashMap<LabelId, Token>,
    /// For each use of a label's address, the object that stands for the label.
    pub taken_labels: Vec<(LabelId, SymbolId)>,
    exit: Option<LabelId>,
    next: Option<LabelId>,
    switch: Option<OpenSwitch>,
}

struct OpenSwitch {
    ty: Type,
    scope: ScopeId,
    cases: Vec<Case>,
    default: Option<LabelId>,
}

impl Function {
    /// A length that is not constant is never evaluated, which matters if it has effects.
    pub fn note_variable_length(&mut self, tree: &Tree, length: ExprId) {
        let parts = tree.evaluated(vec![length]);
        let acts = |&id: &ExprId| match tree[id].kind {
            ExprKind::Load(lvalue) => tree.types.has_volatile(tree[lvalue].ty),
            ExprKind::Assign(..) | ExprKind::Update { .. } | ExprKind::Call(..) => true,
            ExprKind::Builtin(..) | ExprKind::Block(..) => true,
            ExprKind::Unsupported(_, ref operands) => !operands.is_empty(),
            _ => false,
        };
        if parts.iter().any(acts) {
            self.unsupported.get_or_insert(("an array length with side effects".into(), tree[length].span));
            let named = |&id: &ExprId| if let ExprKind::Symbol(symbol) = tree[id].kind { Some(symbol) } else { None };
            self.dropped.extend(parts.iter().filter_map(named));
        }
    }

    /// Notes that a jump from `outer` or from within it may land in the current scope.
    fn mark_scopes_below(&mut self, outer: Option<ScopeId>) {
        let mut scope = Some(self.scope);
        while let Some(inner) = scope.filter(|_| scope != outer) {
            self.body.scopes[inner].has_label = true;
            scope = self.body.scopes[inner].parent;
        }
    }
}

impl Parser<'_> {
    pub(super) fn function_body(
        &mut self,
        symbol: SymbolId,
        name: Arc<str>,
        result: Type,
        parameters: impl Iterator<Item = (Parameter, Type)>,
    ) -> Parsed<Body> {
        let first = self.tree.exprs.len() as u32;
        (self.function.symbol, self.function.name, self.function.result) = (Some(symbol), name, Some(result));
        self.function.body.scopes.push(Scope::default());
        self.function.body.position = self.at as u32;
        self.open_scope();
        for (Parameter { name, ty, length, .. }, passed) in parameters {
            let local = self.add_local(name.map_or("".into(), |name| self.name(name)), ty, None);
            self.function.body.parameters.push((local, passed));
            self.function.body.declared_lengths.push(length);
            if let Some(name) = name {
                self.check_fresh(name)?;
                self.names.bind(name.index, Binding::Local(local));
            }
        }
        let mut statements = self.braced_statements()?;
        self.close_scope();
        let taken: BTreeMap<LabelId, SymbolId> = self.function.taken_labels.iter().copied().collect();
        for (label, symbol) in taken {
            let address = self.void_pointer_to(symbol, self.tree[symbol].span)?;
            self.function.body.taken_labels.push((label, address));
        }
        let Function { mut body, unsupported, unplaced, dropped, hidden_effects, .. } =
            std::mem::take(&mut self.function);
        if let Some((_, &name)) = unplaced.iter().min_by_key(|(label, _)| **label) {
            return fail(name.span, format!("there is no label `{}`", self.name(name)));
        }
        if let Some((reason, span)) = self.doubt().map(|doubt| (doubt.what, doubt.span)).or(unsupported) {
            let refusal = self.unsupported(&reason, &[], Type::VOID, span)?;
            statements.insert(0, Stmt { kind: StmtKind::Expr(refusal), span });
        }
        dropped.into_iter().for_each(|symbol| self.symbol(symbol).exposed = true);
        let mut roots: Vec<ExprId> = body.taken_labels.iter().map(|&(_, address)| address).collect();
        each_statement(&statements, &mut |statement| statement.exprs(&mut |root| roots.push(root)));
        body.exprs = self.tree.evaluated(roots);
        for &id in &body.exprs {
            if let ExprKind::Address(lvalue) = self.tree[id].kind
                && let ExprKind::Local(local) | ExprKind::Literal(local, _) = self.tree[self.tree.root(lvalue)].kind
            {
                body.locals[local.0 as usize].addressed = true;
            }
        }
        let end = self.lexed.tokens[self.at - 1].span;
        Ok(Body {
            statements,
            range: first..self.tree.exprs.len() as u32,
            end,
            has_hidden_effects: hidden_effects > 0,
            ..body
        })
    }

    /// Where a label would stand if it came next.
    fn here(&self) -> (ScopeId, ExprId) {
        (self.function.scope, ExprId(self.tree.exprs.len() as u32))
    }

    fn new_label(&mut self) -> LabelId {
        let here = self.here();
        self.function.body.labels.push(here);
        self.function.body.labels.len() - 1
    }

    /// `&&label` is the address of a constant that the binary does not have, so no proof lets anyone else see it.
    pub(super) fn label_address(&mut self, start: Span) -> Parsed<ExprId> {
        let Some(function) = self.function.symbol else {
            return fail(start, "a label can be named only in a function");
        };
        let (name, label, span) = (self.token(0), self.named_label()?, self.since(start));
        let known = self.function.taken_labels.iter().find(|taken| taken.0 == label).map(|taken| taken.1);
        let symbol = known.unwrap_or_else(|| {
            let (name, ty) = (format!("&&{}", self.name(name)), self.tree.types.qualified(Type::CHAR, CONST));
            let symbol = self.add_symbol(name.into(), ty, span, Visibility::Local(function));
            self.symbol(symbol).definition = Definition::Tentative;
            symbol
        });
        self.function.taken_labels.push((label, symbol));
        self.void_pointer_to(symbol, span)
    }

    fn void_pointer_to(&mut self, symbol: SymbolId, span: Span) -> Parsed<ExprId> {
        let object = self.push(ExprKind::Symbol(symbol), self.tree[symbol].ty, span)?;
        let (address, ty) = (self.address(object, span)?, self.tree.types.pointer_to(Type::VOID));
        self.convert(address, ty)
    }

    pub(super) fn add_local(&mut self, name: Arc<str>, ty: Type, aligned: Option<u64>) -> LocalId {
        let body = &mut self.function.body;
        let local = LocalId(body.locals.len() as u32);
        let align = aligned.unwrap_or(self.tree.types.align(ty));
        body.locals.push(Local { name, ty, align, addressed: false, uninitialized: false, count: None });
        body.scopes[self.function.scope].locals.push(local);
        local
    }

    fn braced_statements(&mut self) -> Parsed<Vec<Stmt>> {
        self.expect("{")?;
        let (mut statements, mark) = (Vec::new(), self.function.hidden_labels.len());
        while self.eat("__label__") {
            loop {
                let word = self.identifier()?.index;
                self.function.hidden_labels.push((word, self.function.labels.remove(&word)));
                if !self.eat(",") {
                    break;
                }
            }
            self.expect(";")?;
        }
        while self.has_annotation() || !self.eat("}") {
            if self.token(0).class == Class::End {
                return self.expected("`}`");
            }
            self.statement(&mut statements)?;
        }
        for (word, hidden) in self.function.hidden_labels.drain(mark..).rev() {
            self.function.labels.remove(&word);
            self.function.labels.extend(hidden.map(|label| (word, label)));
        }
        Ok(statements)
    }

    fn scoped(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<Vec<Stmt>>) -> Parsed<Block> {
        let (outer, scope) = (self.function.scope, self.function.body.scopes.len());
        self.function.body.scopes.push(Scope { parent: Some(outer), ..Scope::default() });
        self.function.scope = scope;
        self.open_scope();
        let statements = self.nested(parse)?;
        self.close_scope();
        self.function.scope = outer;
        Ok(Block { scope, statements })
    }

    /// One statement in a scope of its own.
    pub(super) fn block(&mut self) -> Parsed<Block> {
        self.scoped(|parser| {
            if parser.peek() == "{" && !parser.has_annotation() {
                return parser.braced_statements();
            }
            let mut statements = Vec::new();
            parser.statement(&mut statements)?;
            Ok(statements)
        })
    }

    pub(super) fn statement(&mut self, out: &mut Vec<Stmt>) -> Parsed<()> {
        let mut may_be_empty = self.has_annotation();
        let mut contract_end = self.inner_annotations(out)?;
        while let (name, Some(label)) = (self.token(0), self.label()?) {
            out.push(label);
            if name.class == Class::Name {
                self.mark_label(name, out);
            }
            (may_be_empty, contract_end) = (true, self.inner_annotations(out)?);
        }
        if !(may_be_empty && (self.peek() == "}" || self.token(0).class == Class::End)) {
            self.bare_statement(out)?;
        }
        out.extend(contract_end);
        Ok(())
    }

    fn bare_statement(&mut self, out: &mut Vec<Stmt>) -> Parsed<()> {
        let (keyword, span) = (self.peek(), self.span());
        let kind = match keyword {
            "{" => StmtKind::Block(self.block()?),
            "if" => self.if_chain()?,
            "while" | "do" => self.while_loop()?,
            "for" => StmtKind::Block(self.scoped(Self::for_loop)?),
            "switch" => self.switch()?,
            "__asm__" => return self.assembly_statement(out),
            _ if self.at_declaration()? => return self.declaration(Storage::Automatic, out),
            _ if self.eat(";") => return Ok(()),
            _ => {
                let kind = self.simple_statement()?;
                out.push(Stmt { kind, span: self.since(span) });
                return self.expect(";");
            }
        };
        out.push(Stmt { kind, span });
        Ok(())
    }

    /// Whether a declaration follows. If not, skips the attributes of the statement that does.
    fn at_declaration(&mut self) -> Parsed<bool> {
        let start = self.at;
        while self.eat("__extension__") {}
        self.attributes(&mut Attributes::default())?;
        let unknown_type = self.token(0).class == Class::Name && self.token(1).class == Class::Name;
        if self.at_static_assertion() {
            return Ok(true);
        }
        let declares = self.at_specifier() || unknown_type && self.binding(self.token(0)).is_none();
        if declares {
            self.at = start;
        }
        Ok(declares)
    }

    fn simple_statement(&mut self) -> Parsed<StmtKind> {
        let (keyword, span) = (self.peek(), self.span());
        if !matches!(keyword, "goto" | "break" | "continue" | "return") {
            return Ok(StmtKind::Expr(self.full_expression()?));
        }
        self.take();
        match keyword {
            "goto" if self.eat("*") => {
                let target = self.full_expression()?;
                let ty = self.tree.types.pointer_to(Type::VOID);
                Ok(StmtKind::ComputedGoto(self.convert(target, ty)?))
            }
            "goto" => Ok(StmtKind::Goto(self.named_label()?)),
            "return" if self.peek() == ";" => Ok(StmtKind::Return(None)),
            "return" => {
                let value = self.full_expression()?;
                let result = self.function.result.unwrap_or(Type::VOID);
                Ok(StmtKind::Return(Some(self.convert(value, result)?)))
            }
            _ => match if keyword == "break" { self.function.exit } else { self.function.next } {
                Some(label) => Ok(StmtKind::Goto(label)),
                None => fail(span, format!("this `{keyword}` is in no loop")),
            },
        }
    }

    fn full_expression(&mut self) -> Parsed<ExprId> {
        let expr = self.expression()?;
        self.rvalue(expr)
    }

    fn condition(&mut self) -> Parsed<ExprId> {
        let expr = self.expression()?;
        self.scalar_operand(expr)
    }

    pub(super) fn named_label(&mut self) -> Parsed<LabelId> {
        let name = self.identifier()?;
        if let Some(&label) = self.function.labels.get(&name.index) {
            return Ok(label);
        }
        let label = self.new_label();
        self.function.labels.insert(name.index, label);
        self.function.unplaced.insert(label, name);
        Ok(label)
    }

    fn label(&mut self) -> Parsed<Option<Stmt>> {
        let token = self.token(0);
        let kind = match self.peek() {
            "case" | "default" => StmtKind::Case(self.case_label()?),
            _ if token.class == Class::Name && self.fixed(1) == ":" => {
                let label = self.named_label()?;
                if self.function.unplaced.remove(&label).is_none() {
                    return fail(token.span, format!("the label `{}` is defined twice", self.name(token)));
                }
                self.function.body.labels[label] = self.here();
                self.function.mark_scopes_below(None);
                StmtKind::Label(label)
            }
            _ => return Ok(None),
        };
        self.expect(":")?;
        Ok(Some(Stmt { kind, span: token.span }))
    }

    fn case_label(&mut self) -> Parsed<LabelId> {
        let (is_default, span) = (self.peek() == "default", self.take().span);
        let mut range = None;
        if !is_default {
            let low = self.integer_constant()?.0;
            range = Some((low, if self.eat("...") { self.integer_constant()?.0 } else { low }));
        }
        let (label, span) = (self.new_label(), self.since(span));
        let Some(switch) = &mut self.function.switch else { return fail(span, "this label is in no `switch`") };
        match range.zip(self.tree.types.scalar(switch.ty)) {
            Some(((low, high), scalar)) => {
                let [low, high] = [low, high].map(|value| value as u128 & mask(scalar.width()));
                let bias = u128::from(scalar.signed()) << (scalar.width() - 1);
                if low ^ bias <= high ^ bias {
                    switch.cases.push(Case { low, high, label, span });
                }
            }
            None if is_default && switch.default.replace(label).is_some() => {
                return fail(span, "this is a second `default`");
            }
            None => {}
        }
        let outer = switch.scope;
        self.function.mark_scopes_below(Some(outer));
        Ok(label)
    }

    fn if_chain(&mut self) -> Parsed<StmtKind> {
        let mut arms = Vec::new();
        while !self.has_annotation() && self.eat("if") {
            arms.push((self.argument(Self::condition)?, self.block()?));
            if !self.eat("else") {
                return Ok(StmtKind::If(arms, None));
            }
        }
        Ok(StmtKind::If(arms, Some(self.block()?)))
    }

    fn loop_body(&mut self, condition: Option<ExprId>, step: Option<ExprId>) -> Parsed<Loop> {
        let (next, exit) = (self.new_label(), self.new_label());
        let outer = (self.function.next.replace(next), self.function.exit.replace(exit));
        let mark = self.enter_loop()?;
        let body = self.block()?;
        self.leave_loop(mark);
        (self.function.next, self.function.exit) = outer;
        Ok(Loop { condition, tests_first: true, finite: false, exprs: 0..0, step, body, mark, next, exit })
    }

    /// How many expressions and hidden effects there have been before a loop.
    fn start_loop(&self) -> (u32, u32) {
        (self.tree.exprs.len() as u32, self.function.hidden_effects)
    }

    fn finish_loop(&self, repeat: Loop, (first, hidden_effects): (u32, u32)) -> StmtKind {
        // Compilers take for constant whatever they can fold, so only a plain use of state counts as varying.
        let folder = self.lenient_folder();
        let varies = repeat.condition.is_some_and(|test| folder.truth(test) == Err(Varies::Plainly));
        let finite = varies && self.function.hidden_effects == hidden_effects;
        StmtKind::Loop(Box::new(Loop { finite, exprs: first..self.tree.exprs.len() as u32, ..repeat }))
    }

    fn while_loop(&mut self) -> Parsed<StmtKind> {
        let start = self.start_loop();
        let repeat = if self.eat("while") {
            let condition = self.argument(Self::condition)?;
            self.loop_body(Some(condition), None)?
        } else {
            self.take();
            let repeat = self.loop_body(None, None)?;
            self.expect("while")?;
            let condition = Some(self.argument(Self::condition)?);
            self.expect(";")?;
            Loop { condition, tests_first: false, ..repeat }
        };
        Ok(self.finish_loop(repeat, start))
    }

    fn for_loop(&mut self) -> Parsed<Vec<Stmt>> {
        let (span, mut statements) = (self.take().span, Vec::new());
        self.expect("(")?;
        if self.at_declaration()? {
            self.declaration(Storage::Automatic, &mut statements)?;
        } else if !self.eat(";") {
            let first = self.full_expression()?;
            statements.push(Stmt { kind: StmtKind::Expr(first), span: self.tree[first].span });
            self.expect(";")?;
        }
        let start = self.start_loop();
        let condition = if self.peek() == ";" { None } else { Some(self.condition()?) };
        self.expect(";")?;
        let step = if self.peek() == ")" { None } else { Some(self.full_expression()?) };
        self.expect(")")?;
        let repeat = self.loop_body(condition, step)?;
        statements.push(Stmt { kind: self.finish_loop(repeat, start), span });
        Ok(statements)
    }

    fn switch(&mut self) -> Parsed<StmtKind> {
        self.take();
        let value = self.argument(Self::expression)?;
        let value = self.integer_operand(value)?;
        let (ty, exit) = (self.ty(value), self.new_label());
        let open = OpenSwitch { ty, scope: self.function.scope, cases: Vec::new(), default: None };
        let outer = (self.function.switch.replace(open), self.function.exit.replace(exit));
        let body = self.block()?;
        self.function.exit = outer.1;
        let closed = std::mem::replace(&mut self.function.switch, outer.0);
        let (cases, default) = closed.map(|closed| (closed.cases, closed.default)).unwrap_or_default();
        let bias = self.tree.types.scalar(ty).map_or(0, |scalar| u128::from(scalar.signed()) << (scalar.width() - 1));
        let mut sorted: Vec<&Case> = cases.iter().collect();
        sorted.sort_by_key(|case| case.low ^ bias);
        if let Some(pair) = sorted.windows(2).find(|pair| pair[1].low ^ bias <= pair[0].high ^ bias) {
            return fail(pair[1].span, "another `case` has this value");
        }
        Ok(StmtKind::Switch(Box::new(Switch { value, cases, default: default.unwrap_or(exit), body, exit })))
    }
}
