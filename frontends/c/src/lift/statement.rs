//! Statements, scopes and jumps.

use iotsv_iots::{Access, Compiler, Effect, Exit, Hazard, Loc, LocalObject, Referent, Source, Term, Var};

use super::graph::Step;
use super::{Lifter, Storage};
use crate::arithmetic::{self, Comparison};
use crate::deep;
use crate::dialect::Locals;
use crate::tree::{
    Block, ExprId, ExprKind, Initializer, LabelId, LocalId, Loop, ScopeId, Span, Stmt, StmtKind, Switch,
};
use crate::types::Type;

/// A scope around the statement being lifted, with the objects that have begun in it.
pub struct OpenScope {
    id: ScopeId,
    objects: Vec<u32>,
    /// The calls to make on leaving it, last first.
    cleanups: Vec<ExprId>,
}

impl Lifter<'_> {
    /// Gives the parameters.
    pub(super) fn function_body(&mut self) -> Vec<Var> {
        let body = self.body;
        let symbol = self.program.linked.symbol(self.program.linked.definition(self.function));
        let all = body.parameters.iter().copied().chain(body.variable_arguments.map(|local| (local, body[local].ty)));
        let parameters: Vec<Var> = all.map(|(local, passed)| self.parameter(local, passed)).collect();
        let result = self.types.prototype(symbol.ty).map(|prototype| prototype.result).filter(|ty| !ty.is(Type::VOID));
        self.result = result.map(|ty| (self.variable("return", self.scalar(ty).width()), ty));
        let typed = body.parameters.iter().zip(&parameters).map(|(&(_, passed), &var)| (self.read(var), passed));
        self.promise_arguments(&symbol.extras().promises, &typed.collect::<Vec<_>>());
        self.open_scope(0);
        for (&(local, passed), &var) in body.parameters.iter().zip(&parameters) {
            let ty = body[local].ty;
            if matches!(self.storage(local), Storage::Passed(own) | Storage::Variable(own, _) if own == var) {
                continue;
            }
            self.begin_local(local);
            let value = self.converted(self.read(var), passed, ty);
            self.initialize_scalar(local, value);
        }
        // What a label's address is in the binary is not known, so showing it to others makes no difference.
        let shows_label = body.taken_labels.iter().any(|&(_, address)| self.escapes(address));
        self.hazard(if shows_label { Term::TRUE } else { Term::FALSE }, Hazard::Unspecified);
        self.statements(&body.statements);
        let is_special = self.dialect.hosted && self.dialect.standard >= 1999;
        let is_main = self.program.functions()[self.function.index()].name == "main" && is_special;
        match self.result {
            Some((result, ty)) if is_main && ty.is(Type::INT) && !symbol.noreturn => {
                self.graph.begin(self.module.place(body.end));
                self.set(result, self.nothing(ty));
                self.clean_up(|_, _| true);
                self.graph.leave(Exit::Return);
            }
            _ => self.return_statement(None, body.end),
        }
        parameters
    }

    /// Whether an expression is the address of a global that code outside the sources may know.
    fn escapes(&self, address: ExprId) -> bool {
        let ExprKind::Address(object) = self.tree[self.tree.before_casts(address)].kind else { return false };
        let ExprKind::Symbol(symbol) = self.tree[object].kind else { return false };
        matches!(self.module.referent(symbol), Some(Referent::Global(it)) if self.program.globals()[it.index()].escapes)
    }

    fn parameter(&mut self, id: LocalId, passed: Type) -> Var {
        let local = &self.body[id];
        let var = self.variable(&*local.name, self.scalar(passed).width());
        if self.types.is_aggregate(passed) {
            self.storage[id.0 as usize] = Some(Storage::Passed(var));
        } else if self.is_variable(id) && self.scalar(passed) == self.scalar(local.ty) {
            self.storage[id.0 as usize] = Some(Storage::Variable(var, None));
        }
        var
    }

    fn objects_of(&mut self, scope: ScopeId) -> Vec<u32> {
        let locals = self.body.scopes[scope].locals.iter();
        let in_memory: Vec<LocalId> =
            locals.copied().filter(|&local| !self.is_variable(local) && self.body[local].count.is_none()).collect();
        let object = |local| if let Storage::Object(object) = self.storage(local) { Some(object) } else { None };
        in_memory.into_iter().filter_map(object).collect()
    }

    pub(super) fn open_scope(&mut self, id: ScopeId) {
        let objects = if self.body.scopes[id].has_label { self.objects_of(id) } else { Vec::new() };
        objects.iter().for_each(|&object| self.emit(Effect::Begin(object)));
        self.scopes.push(OpenScope { id, objects, cleanups: Vec::new() });
    }

    pub(super) fn close_scope(&mut self) {
        let innermost = self.scopes.last().map(|scope| scope.id);
        self.clean_up(|scope, _| Some(scope) == innermost);
        let objects = self.scopes.pop().map(|scope| scope.objects).unwrap_or_default();
        objects.into_iter().for_each(|object| self.emit(Effect::End(object)));
    }

    /// Makes the calls of `cleanup` attributes for which `leaves` holds, given each one's scope.
    fn clean_up(&mut self, leaves: impl Fn(ScopeId, ExprId) -> bool) {
        let all = self.scopes.iter().flat_map(|scope| scope.cleanups.iter().map(|&call| (scope.id, call)));
        for (_, call) in all.filter(|&(scope, call)| leaves(scope, call)).rev().collect::<Vec<_>>() {
            self.full(self.tree[call].span, |lifter| lifter.discard(call));
        }
    }

    fn goto(&mut self, label: LabelId) {
        let (body, (home, first)) = (self.body, self.body.labels[label]);
        let encloses = |scope| std::iter::successors(Some(home), |&it| body.scopes[it].parent).any(|it| it == scope);
        self.clean_up(|scope, call| !encloses(scope) || call.0 >= first.0);
        let target = self.way_to(label);
        self.graph.leave(Exit::Goto(target));
    }

    fn computed_goto(&mut self, pointer: ExprId, span: Span) {
        if self.scopes.iter().any(|scope| !scope.cleanups.is_empty()) {
            return self.refuse("a computed `goto` in the scope of a `cleanup`", span);
        }
        // Nothing is assigned between here and the last comparison, so the value outlasts its temporaries.
        let mut target = Term::FALSE;
        self.full(span, |lifter| target = lifter.value(pointer));
        for &(label, address) in &self.body.taken_labels {
            let (condition, then, otherwise) =
                (self.t.eq(target, self.value(address)), self.way_to(label), self.graph.fresh());
            self.graph.go_on(Exit::Branch { condition, then, otherwise }, otherwise);
        }
        self.refuse("a computed `goto` to an address that is not known to be a label's", span);
    }

    /// Starts a local of the innermost scope, unless it began with the scope.
    pub(super) fn begin_local(&mut self, local: LocalId) {
        if let Storage::Object(object) = self.storage(local)
            && let Some(scope) = self.scopes.last_mut().filter(|scope| !self.body.scopes[scope.id].has_label)
        {
            scope.objects.push(object);
            self.emit(Effect::Begin(object));
        }
    }

    fn label(&mut self, label: LabelId) -> Loc {
        match self.labels[label] {
            Some(at) => at,
            None => *self.labels[label].insert(self.graph.fresh()),
        }
    }

    fn place_label(&mut self, label: LabelId) -> Loc {
        let at = self.label(label);
        self.graph.go_on(Exit::Goto(at), at);
        at
    }

    /// Where to go for a label, ending and beginning objects on the way.
    fn way_to(&mut self, label: LabelId) -> Loc {
        let (mut scope, mut begun) = (self.body.labels[label].0, Vec::new());
        // A scope's number is greater than its parent's.
        let depth = loop {
            match self.scopes.binary_search_by_key(&scope, |open| open.id) {
                Ok(depth) => break depth,
                Err(_) => begun.extend(self.objects_of(scope)),
            }
            scope = self.body.scopes[scope].parent.unwrap_or(0);
        };
        let ended = self.scopes[depth + 1..].iter().flat_map(|open| &open.objects).map(|&object| Effect::End(object));
        let effects = ended.chain(begun.into_iter().map(Effect::Begin)).collect();
        let target = self.label(label);
        self.graph.detour(effects, target)
    }

    fn block(&mut self, block: &Block) {
        self.open_scope(block.scope);
        deep(|| self.statements(&block.statements));
        self.close_scope();
    }

    pub(super) fn statements(&mut self, statements: &[Stmt]) {
        statements.iter().for_each(|statement| self.statement(statement));
    }

    /// Lifts a full expression, whose temporaries end with it.
    fn full(&mut self, span: Span, lift: impl FnOnce(&mut Self)) {
        let (variables, objects) = (self.busy.len(), self.buffers.len());
        self.graph.begin(self.module.place(span));
        lift(self);
        self.end_buffers(objects);
        self.release(variables);
    }

    fn statement(&mut self, statement: &Stmt) {
        let span = statement.span;
        match &statement.kind {
            StmtKind::Expr(expr) => self.optional(span, |it| it.full(span, |lifter| lifter.discard(*expr))),
            StmtKind::Declare(local, initializer) => self.declare(*local, initializer.as_ref(), span),
            StmtKind::Block(block) => self.block(block),
            StmtKind::If(arms, otherwise) => {
                let end = self.graph.fresh();
                for (condition, arm) in arms {
                    let (then, next) = (self.graph.fresh(), self.graph.fresh());
                    self.test(*condition, then, next);
                    self.graph.resume(then);
                    self.block(arm);
                    self.graph.go_on(Exit::Goto(end), next);
                }
                otherwise.iter().for_each(|arm| self.block(arm));
                self.graph.go_on(Exit::Goto(end), end);
            }
            StmtKind::Loop(repeat) => self.repeat(repeat, span),
            StmtKind::Switch(switch) => self.switch(switch),
            StmtKind::Label(label) => {
                let at = self.place_label(*label);
                self.graph.begin(self.module.place(span));
                self.graph.mark_head(at, false);
            }
            StmtKind::Mark(number) => {
                let (at, next) = (self.graph.add(self.module.place(span)), self.graph.fresh());
                self.graph.annotate(at, self.mark(*number));
                self.graph.go_on(Exit::Goto(at), at);
                self.graph.go_on(Exit::Goto(next), next);
            }
            StmtKind::Case(label) => drop(self.place_label(*label)),
            StmtKind::Goto(label) => self.optional(span, |lifter| lifter.goto(*label)),
            StmtKind::ComputedGoto(pointer) => self.computed_goto(*pointer, span),
            StmtKind::Return(value) => self.return_statement(*value, span),
            StmtKind::Cleanup(call) => self.scopes.last_mut().into_iter().for_each(|scope| scope.cleanups.push(*call)),
        }
    }

    /// Branches on a controlling expression.
    fn test(&mut self, condition: ExprId, then: Loc, otherwise: Loc) {
        let (variables, objects) = (self.busy.len(), self.buffers.len());
        self.graph.begin(self.place(condition));
        if self.note(condition).has_buffers {
            let holds = self.truth(condition);
            self.end_buffers(objects);
            self.graph.leave(Exit::Branch { condition: holds, then, otherwise });
        } else {
            self.branch(condition, then, otherwise);
        }
        self.release(variables);
    }

    /// Starts an array of variable length. No jump can pass that.
    fn declare_variable_length(&mut self, local: LocalId, count: LocalId, span: Span) {
        let (Storage::Object(object), Storage::Variable(count, _)) = (self.storage(local), self.storage(count)) else {
            return;
        };
        let (t, count, LocalObject { size, length, .. }) =
            (self.t, self.read(count), self.objects[object as usize].clone());
        let stride = self.types.array(self.body[local].ty).map_or(1, |(element, _)| self.size(element).max(1));
        self.graph.begin(self.module.place(span));
        self.hazard(t.sign(count), Hazard::Index);
        let [then, otherwise] = [(); 2].map(|()| self.graph.fresh());
        let condition = t.ule(count, t.like(count, (size / stride).into()));
        self.graph.go_on(Exit::Branch { condition, then, otherwise }, otherwise);
        self.refuse(format!("a variable-length array of more than {} KiB", size >> 10), span);
        self.graph.resume(then);
        if self.dialect.locals != Locals::Indeterminate {
            self.refuse("a variable-length array under `-ftrivial-auto-var-init`", span);
        }
        let bytes = t.mul(t.zext(count, self.pointer_width()), self.word(stride));
        length.into_iter().for_each(|length| self.set(length, bytes));
        self.scopes.last_mut().into_iter().for_each(|scope| scope.objects.push(object));
        self.emit(Effect::Begin(object));
    }

    fn declare(&mut self, local: LocalId, initializer: Option<&Initializer>, span: Span) {
        if let Some(count) = self.body[local].count {
            return self.declare_variable_length(local, count, span);
        }
        if initializer.is_none() && !self.body[local].uninitialized {
            match self.dialect.locals {
                Locals::Indeterminate => {}
                Locals::Zero => return self.declare(local, Some(&Initializer::default()), span),
                Locals::Pattern => self.refuse("a local that `-ftrivial-auto-var-init` fills with a pattern", span),
            }
        }
        let skippable = self.scopes.last().is_some_and(|scope| self.body.scopes[scope.id].has_label);
        match self.storage(local) {
            Storage::Variable(var, _) if initializer.is_none() || skippable => {
                let watched = self.graph.watch(var);
                self.storage[local.0 as usize] = Some(Storage::Variable(var, Some(watched)));
                if initializer.is_none() {
                    return self.graph.push(Step::Unset(watched));
                }
            }
            _ => {}
        }
        self.full(span, |lifter| {
            lifter.begin_local(local);
            initializer.into_iter().for_each(|initializer| lifter.initialize(local, initializer));
        });
    }

    /// C17 6.8.5p6: a loop with a condition that is not constant, and with no side effect, may be assumed to end. The
    /// kernel sees to the side effects that are events.
    fn may_be_assumed_to_end(&self, repeat: &Loop) -> bool {
        let hidden = &self.program.with_hidden_effects;
        let calls_hidden = |id: u32| {
            match self.tree[ExprId(id)].kind {
            ExprKind::Call(callee, _) => self.tree.named_function(callee).is_none_or(|symbol| {
                matches!(self.module.referent(symbol), Some(Referent::Function(function)) if hidden.contains(&function))
            }),
            _ => false,
        }
        };
        // A `goto` can make a loop through its head that is not this statement's.
        repeat.finite
            && self.dialect.finite_loops
            && !self.body.scopes[repeat.body.scope].has_label
            && (hidden.is_empty() || !repeat.exprs.clone().any(calls_hidden))
    }

    /// Whether the compiler keeps a loop that C would let it drop. In C, gcc drops only those that it finds to end,
    /// and one that changes nothing cannot.
    fn is_kept_anyway(&self, repeat: &Loop) -> bool {
        let acts = |id: u32| match self.tree[ExprId(id)].kind {
            ExprKind::Load(lvalue) => self.is_event(lvalue),
            ExprKind::Assign(..) | ExprKind::Update { .. } | ExprKind::Call(..) | ExprKind::Builtin(..) => true,
            _ => false,
        };
        let is_clang = self.types.model.compiler.is_some_and(Compiler::is_clang);
        !(is_clang || self.dialect.cplusplus || self.dialect.finite_loops_stated || repeat.exprs.clone().any(acts))
    }

    fn repeat(&mut self, repeat: &Loop, span: Span) {
        let head = self.graph.add(self.module.place(span));
        self.graph.go_on(Exit::Goto(head), head);
        if let Some(number) = repeat.mark {
            self.graph.annotate(head, self.loop_mark(number, repeat));
            let next = self.graph.fresh();
            self.graph.go_on(Exit::Goto(next), next);
        }
        let is_finite = self.may_be_assumed_to_end(repeat);
        let is_kept = is_finite && self.is_kept_anyway(repeat);
        self.graph.mark_head(head, is_finite && !is_kept);
        // Dropping such a loop is neither proved nor called a difference.
        let choice = (is_kept && repeat.mark.is_none())
            .then_some(Effect::Hazard { when: Term::TRUE, kind: Hazard::Unspecified });
        let again = self.graph.detour(choice.into_iter().collect(), head);
        let exit = self.label(repeat.exit);
        if let Some(condition) = repeat.condition.filter(|_| repeat.tests_first) {
            let body = self.graph.fresh();
            self.test(condition, body, exit);
            self.graph.resume(body);
        }
        self.block(&repeat.body);
        self.place_label(repeat.next);
        if let Some(step) = repeat.step {
            self.full(self.tree[step].span, |lifter| lifter.discard(step));
        }
        match repeat.condition.filter(|_| !repeat.tests_first) {
            Some(condition) => self.test(condition, again, exit),
            None => self.graph.leave(Exit::Goto(again)),
        }
        self.graph.resume(exit);
    }

    fn switch(&mut self, switch: &Switch) {
        let (t, scalar, mut value) = (self.t, self.scalar(self.ty(switch.value)), Term::FALSE);
        // Nothing is assigned between here and the last comparison, so the value outlasts its temporaries.
        self.full(self.tree[switch.value].span, |lifter| {
            value = lifter.value(switch.value);
            value = lifter.probe_switch(switch, value);
        });
        for (case, position) in switch.cases.iter().zip(0..) {
            let [low, high] = [case.low, case.high].map(|bound| t.constant(bound, scalar.width()));
            let at_most = |a, b| arithmetic::compare(t, Comparison::AtMost, scalar, a, b);
            let condition =
                if low == high { t.eq(value, low) } else { t.and(at_most(low, value), at_most(value, high)) };
            if position > 0 {
                self.graph.begin(self.module.place(case.span));
            }
            let (then, otherwise) = (self.way_to(case.label), self.graph.fresh());
            self.graph.go_on(Exit::Branch { condition, then, otherwise }, otherwise);
        }
        let default = self.way_to(switch.default);
        self.graph.leave(Exit::Goto(default));
        self.block(&switch.body);
        self.place_label(switch.exit);
    }

    fn return_statement(&mut self, value: Option<ExprId>, span: Span) {
        let symbol = self.program.linked.symbol(self.program.linked.definition(self.function));
        let noreturn = symbol.noreturn;
        self.full(span, |lifter| match (lifter.result, value) {
            (Some((result, ty)), Some(value)) if lifter.types.is_aggregate(ty) => {
                let from = lifter.value(value);
                lifter.copy(lifter.read(result), from, ty);
            }
            (Some((result, ty)), Some(value)) => {
                let value = lifter.value(value);
                lifter.promise_result(&symbol.extras().promises, (value, ty), None);
                lifter.set(result, value);
            }
            (None, Some(value)) => lifter.discard(value),
            (Some(_), None) if lifter.dialect.cplusplus => lifter.refuse("returning without a value", span),
            // C17 6.9.1p12: only using the value is undefined. It is that of an object in which nothing was stored.
            (Some((result, ty)), None) if !noreturn => {
                let unset = lifter.buffer("result", ty);
                if lifter.types.is_aggregate(ty) {
                    lifter.copy(lifter.read(result), unset, ty);
                } else {
                    let value = lifter.fetch(Access::at(unset), lifter.scalar(ty).width());
                    lifter.set(result, value);
                }
            }
            _ => {}
        });
        self.clean_up(|_, _| true);
        if noreturn {
            self.hazard(Term::TRUE, Hazard::Unreachable);
        }
        self.graph.leave(Exit::Return);
    }
}
