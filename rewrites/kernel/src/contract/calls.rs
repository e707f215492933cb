//! Calls: by the callee's contract, by its code if it has none, and else as a change of anything.
//!
//! Soundness: the caller owes each precondition. Then the callee's own proof shows that only what its `assigns` clauses
//! name has changed, and that its postconditions hold; each fact names the clause that it rests on. For a recursive call
//! that is induction on the length of a run that ends. The contract of an outside function is a listed assumption.

use std::rc::Rc;

use iotsv_iots::contract::{ClauseId, Spec, Statement};
use iotsv_iots::{CallResult, Effect, Exit, FunctionId, Hazard, Place, ShapeKind, Signature, Term};

use super::clauses::word_of;
use super::objects::Owner;
use super::state::{Frame, Path, Scope, State, Value, Write};
use super::words::Reading;
use super::{Duty, Flowing, Generator, Halt, Topic, unsupported};
use crate::logic::formula::{Expr, Interval, Region};

/// How deeply calls are followed, and how often a search for inputs follows a function into itself.
const MAX_DEPTH: usize = 400;
const MAX_RECURSION: usize = 3;

#[derive(Default)]
pub struct Calls {
    pub stack: Vec<FunctionId>,
    /// How many of those have contracts, and so answer for themselves.
    trusted: u32,
    /// How many calls have changed memory.
    pub changes: u64,
    /// The topic's clauses about ending, each with its condition or its measure at the start.
    promises: Vec<(ClauseId, Expr)>,
}

impl Calls {
    pub fn is_muted(&self) -> bool {
        self.trusted > 0
    }
}

/// One call, after its arguments are evaluated.
struct Call<'c> {
    function: FunctionId,
    clauses: &'c [ClauseId],
    signature: &'c Signature,
    parameters: Vec<Value>,
    buffer: Option<Expr>,
    before: Scope,
}

impl Generator<'_> {
    /// Notes a clause of the topic that its loops and calls must keep.
    pub(super) fn promise(&mut self, id: ClauseId, scope: &Scope) -> Flowing<()> {
        let value = match &self.contracts[id].statement {
            Statement::Terminates(condition) if self.is_proof() => self.truth(scope, condition)?,
            Statement::NeverExits if self.is_proof() => Expr::TRUE,
            Statement::Variant(measure) => self.term(scope, measure)?,
            Statement::Holds(_) | Statement::Lemma(..) | Statement::Axiom(..) => {
                return unsupported("this clause in a contract");
            }
            _ => return Ok(()),
        };
        self.calls.promises.push((id, value));
        Ok(())
    }

    fn promised(&self, test: impl Fn(&Statement) -> bool) -> Vec<(Duty, Expr)> {
        let kept = self.calls.promises.iter().filter(|promise| test(&self.contracts[promise.0].statement));
        kept.map(|&(id, value)| (Duty::Clause(id), value)).collect()
    }

    /// A loop ends if its variant holds. Without one, nothing is claimed.
    pub(super) fn note_loop(&mut self, place: Place, variant: Option<&Duty>) {
        if let (None, Place::Text { file, line, .. }) = (variant, place) {
            let name = self.program.source.files()[file as usize].file_name().unwrap_or_default().to_string_lossy();
            self.take_for_granted(format!("the loop at {name}:{line}, which has no variant, ends"));
        }
        for (duty, condition) in self.promised(|it| matches!(it, Statement::Terminates(_))) {
            match variant {
                Some(variant) => self.rest_on(duty, (self.topic, variant.clone())),
                None => {
                    self.supposing(condition, |own| own.refuse(duty, "ending, with a loop that has no variant".into()))
                }
            }
        }
    }

    /// Gives the path after the call, if it can return.
    pub(super) fn call(&mut self, frame: &Frame, exit: &Exit, mut path: Path) -> Flowing<Option<Path>> {
        let Exit::Call { callee, signature, arguments, result, next } = exit else { return Ok(None) };
        let reading = &mut Reading::new(frame, &path.state);
        let callee = self.residue(reading, *callee)?;
        let Some(&Owner::Function(mut function)) = self.objects.owners.get(&callee) else {
            return unsupported("a call through a pointer");
        };
        // Another name of a function may have a contract of its own.
        if let iotsv_iots::Op::Function(named) = frame.routine.body.system.terms[callee_term(exit)].op {
            function =
                Some(FunctionId(named)).filter(|&named| self.program.contract(named).is_some()).unwrap_or(function);
        }
        let own = &self.program.source.functions()[function.index()];
        if own.signature.as_ref().ok().is_none_or(|own| own.named.is_none() && own.parameters.len() != arguments.len())
        {
            return unsupported(format!("this call of `{}`", own.name));
        }
        let mut parameters = Vec::new();
        for (&argument, shape) in arguments.iter().zip(&signature.parameters) {
            parameters.push(match shape.is_aggregate() {
                true => Value::Record { memory: path.state.memory, address: self.residue(reading, argument)? },
                false => Value::Plain(self.exact_term(reading, argument, word_of(shape).signed)?),
            });
        }
        let buffer = if let CallResult::Buffer(buffer) = result { Some(self.residue(reading, *buffer)?) } else { None };
        let (state, contract) = (Rc::new(path.state.clone()), self.program.contract(function));
        let before = Scope::of_contract(&parameters, None, &state, &state);
        let call = Call { function, clauses: contract.unwrap_or_default(), signature, parameters, buffer, before };
        self.owe(&call)?;
        let writes = self.writes.len();
        let value = if self.program.is_defined(function) && (contract.is_none() || !self.is_proof()) {
            let Some((after, value)) = self.follow_call(&call, contract.is_some(), &path.state)? else {
                return Ok(None);
            };
            path = Path { guard: after.guard, state: State { variables: path.state.variables, ..after.state }, ..path };
            value
        } else {
            let value = self.replace_call(&call, contract.is_some(), &mut path.state)?;
            let first = frame.routine.body.system.locations[next.index()].effects.first();
            if let Some(Effect::Hazard { when: Term::TRUE, kind: Hazard::Unreachable }) = first {
                for (duty, _) in self.promised(|it| matches!(it, Statement::NeverExits | Statement::Terminates(_))) {
                    self.require(duty, Expr::FALSE);
                }
                return Ok(None);
            }
            value
        };
        let is_own = |write: &Write| {
            write.region.and_then(|it| self.x.root(it.start)).is_some_and(|root| {
                Some(root.0) == buffer
                    || matches!(self.objects.owners[&root.0], Owner::Local(_)) && !state.live.contains(&root.0)
            })
        };
        self.calls.changes += u64::from(!self.writes[writes..].iter().all(is_own));
        if let CallResult::Scalar(var) = result {
            path.state.variables[var.index()] = value;
        }
        Ok(Some(path))
    }

    /// The callee's preconditions, and the measure of a recursion.
    fn owe(&mut self, call: &Call) -> Flowing<()> {
        let (x, contracts) = (self.x, self.contracts);
        for &id in call.clauses {
            let Statement::Requires(claim) = &contracts[id].statement else { continue };
            let duty = Duty::Call(id, self.place);
            self.checking(duty.clone(), |own| own.truth(&call.before, claim).map(|claim| own.require(duty, claim)))?;
        }
        if !self.is_recursive(call.function) || self.program.contract(call.function).is_none() {
            return Ok(());
        }
        let measure = call.clauses.iter().find_map(|&id| {
            if let Statement::Variant(measure) = &contracts[id].statement { Some((id, measure)) } else { None }
        });
        let measures = self.promised(|it| matches!(it, Statement::Variant(_)));
        for (duty, before) in &measures {
            self.checking(duty.clone(), |own| {
                let Some((id, measure)) = measure else {
                    return unsupported("a recursion through a function without `decreases`");
                };
                let after = own.term(&call.before, measure)?;
                own.require(duty.clone(), x.and(x.is_natural(*before), x.lt(after, *before)));
                own.rest_on(duty.clone(), (Topic::Function(call.function), Duty::Clause(id)));
                Ok(())
            })?;
        }
        if measures.is_empty() {
            self.take_for_granted(format!(
                "the recursion of `{}`, which has no `decreases`, ends",
                self.program.source.functions()[call.function.index()].name
            ));
        }
        for (duty, condition) in self.promised(|it| matches!(it, Statement::Terminates(_))) {
            match measures.first() {
                Some((measure, _)) => self.rest_on(duty, (self.topic, measure.clone())),
                None => self.supposing(condition, |own| {
                    own.refuse(duty, "ending, with a recursion that has no `decreases`".into())
                }),
            }
        }
        Ok(())
    }

    fn is_recursive(&self, callee: FunctionId) -> bool {
        matches!(self.topic, Topic::Function(own) if self.program.reach(callee, |_| true).contains(&own))
    }

    fn follow_call(&mut self, call: &Call, has_contract: bool, state: &State) -> Flowing<Option<(Path, Option<Expr>)>> {
        let active = self.calls.stack.iter().filter(|&&function| function == call.function).count();
        let allowed = if self.is_proof() {
            0
        } else if self.is_concrete() {
            MAX_DEPTH
        } else {
            MAX_RECURSION
        };
        if active > allowed || self.calls.stack.len() > MAX_DEPTH {
            return unsupported("a recursive function without a contract");
        }
        self.calls.trusted += u32::from(has_contract);
        let outcome = self.enter(call.function, &call.parameters, call.buffer, state);
        self.calls.trusted -= u32::from(has_contract);
        outcome
    }

    /// Any memory but the locals to which no pointer leads.
    pub(super) fn overwrite_all(&mut self, state: &mut State, arbitrary: Expr, spares_locals: bool) {
        let x = self.x;
        let spared =
            state.live.iter().filter(|object| spares_locals && self.objects.owners[object] == Owner::Local(false));
        state.memory =
            spared.fold(arbitrary, |memory, &object| x.patch(memory, state.memory, self.extent(object), x.number(0)));
        self.writes.push(Write { guard: self.guard, region: None, is_event: false });
    }

    /// Whether a function's code, with all that it calls, has no loop, and whether it changes no memory.
    fn survey(&mut self, function: FunctionId) -> (bool, bool) {
        let reached = self.program.reach(function, |_| true);
        let (mut is_straight, mut is_pure) = (!reached.contains(&function), true);
        for id in reached.into_iter().chain([function]) {
            if !self.program.is_defined(id) {
                return (false, false);
            }
            let routine = self.routine(id);
            let locations = &routine.body.system.locations;
            let is_direct = |at: &iotsv_iots::Location| match at.exit {
                Exit::Call { callee, .. } => {
                    matches!(routine.body.system.terms[callee].op, iotsv_iots::Op::Function(_))
                }
                ref exit => !matches!(exit, Exit::Unsupported(_)),
            };
            let is_plain = locations.iter().all(is_direct);
            is_straight &= is_plain && routine.flow.loops.is_empty() && !self.program.reach(id, |_| true).contains(&id);
            is_pure &= is_plain
                && !locations
                    .iter()
                    .flat_map(|at| &at.effects)
                    .any(|it| matches!(it, Effect::Store { .. } | Effect::Copy { .. } | Effect::Fill { .. }));
        }
        (is_straight, is_pure)
    }

    fn replace_call(&mut self, call: &Call, has_contract: bool, state: &mut State) -> Flowing<Option<Expr>> {
        let (x, contracts, name) =
            (self.x, self.contracts, &self.program.source.functions()[call.function.index()].name);
        let callee = self.program.is_defined(call.function).then_some(Topic::Function(call.function));
        match callee {
            Some(callee) => self.rest_on(Duty::Runs, (callee, Duty::Runs)),
            None if ["free", "realloc"].contains(&name.as_str()) => return unsupported(format!("a call of `{name}`")),
            None if has_contract => {
                self.take_for_granted(format!("`{name}`, which the sources do not define, meets its contract"))
            }
            None => self.take_for_granted(format!(
                "`{name}`, which has no code and no contract, is called rightly and frees nothing"
            )),
        }
        self.keep_promises(call, callee)?;
        let scalar = call.signature.result.as_ref().filter(|shape| !shape.is_aggregate());
        let range = |shape: &iotsv_iots::Shape| {
            if shape.kind == ShapeKind::Bool { Interval::new(0, 1) } else { Interval::of(word_of(shape)) }
        };
        let value = scalar.map(|shape| self.supply(range(shape), format!("`{name}` returns")));
        if state.live.iter().any(|object| self.objects.owners[object] == Owner::Local(true)) {
            self.take_for_granted(
                "a callee sets all of a local that it is said to assign, and reads none that is not set",
            );
        }
        let arbitrary = self.supply_memory(format!("`{name}` writes"));
        self.change_by_contract(call, callee, value, state, arbitrary)?;
        if let Some((buffer, shape)) = call.buffer.zip(call.signature.result.as_ref()) {
            let region = x.bytes_at(buffer, shape.size);
            self.overwrite(state, region, arbitrary, x.number(0));
            self.mark_set(state, region);
        }
        let result =
            call.buffer.map(|address| Value::Record { memory: state.memory, address }).or(value.map(Value::Plain));
        let after = Scope::of_contract(&call.parameters, result, &call.before.current, &Rc::new(state.clone()));
        for &id in call.clauses {
            let Statement::Ensures(claim) = &contracts[id].statement else { continue };
            match self.truth(&after, claim) {
                Ok(claim) => self.assume(claim, callee.map(|callee| (callee, Duty::Clause(id))))?,
                Err(Halt::Unsupported(_)) if self.is_proof() => {}
                Err(halt) => return Err(halt),
            }
        }
        Ok(value)
    }

    /// What the topic says about ending must hold of its callee too.
    fn keep_promises(&mut self, call: &Call, callee: Option<Topic>) -> Flowing<()> {
        let contracts = self.contracts;
        for (id, condition) in self.calls.promises.clone() {
            let (duty, kind) = (Duty::Clause(id), std::mem::discriminant(&contracts[id].statement));
            let theirs =
                call.clauses.iter().copied().find(|&other| std::mem::discriminant(&contracts[other].statement) == kind);
            match (theirs, callee) {
                _ if matches!(contracts[id].statement, Statement::Variant(_)) => {}
                (Some(other), _) => self.checking(duty.clone(), |own| {
                    callee.into_iter().for_each(|callee| own.rest_on(duty.clone(), (callee, Duty::Clause(other))));
                    let Statement::Terminates(theirs) = &contracts[other].statement else { return Ok(()) };
                    let theirs = own.truth(&call.before, theirs)?;
                    own.require(duty.clone(), own.x.implies(condition, theirs));
                    Ok(())
                })?,
                (None, None) => {
                    self.take_for_granted("a function that the sources do not define returns, unless it says otherwise")
                }
                (None, Some(_)) if self.survey(call.function).0 => {}
                (None, Some(_)) => self.supposing(condition, |own| {
                    own.refuse(duty, "ending, with a callee that does not promise to".into())
                }),
            }
        }
        Ok(())
    }

    fn change_by_contract(
        &mut self,
        call: &Call,
        callee: Option<Topic>,
        result: Option<Expr>,
        state: &mut State,
        arbitrary: Expr,
    ) -> Flowing<()> {
        let (x, contracts, old) = (self.x, self.contracts, state.memory);
        let (scope, mut frames): (_, Vec<(Expr, Vec<Region>)>) =
            (Scope { result: result.map(Value::Plain), ..call.before.clone() }, Vec::new());
        for &id in call.clauses {
            let Statement::Assigns(condition, targets) = &contracts[id].statement else { continue };
            let condition = self.truth(&scope, condition)?;
            let regions = self.supposing(condition, |own| own.changes(&scope, targets))?.regions;
            callee.into_iter().for_each(|callee| self.rest_on(Duty::Runs, (callee, Duty::Clause(id))));
            if !frames.contains(&(Expr::TRUE, regions.clone())) {
                frames.push((condition, regions));
            }
        }
        frames.sort_by_key(|frame| frame.0 != Expr::TRUE);
        let is_open = frames.first().is_none_or(|frame| frame.0 != Expr::TRUE);
        // An outside function may well do nothing, and a concrete run takes it to.
        let is_idle = self.is_concrete() && call.clauses.iter().all(|&id| !matches!(contracts[id].statement, Statement::Ensures(ref it) if it.has(|part| matches!(part, Spec::Load(..) | Spec::Apply(..)))));
        if is_idle || is_open && callee.is_some() && self.survey(call.function).1 {
            let regions = frames.iter().filter(|frame| frame.0 == Expr::TRUE).flat_map(|frame| &frame.1);
            regions.for_each(|&region| self.mark_set(state, region));
            return Ok(());
        }
        let mut inner = arbitrary;
        if is_open {
            self.supposing(x.not(x.any(frames.iter().map(|frame| frame.0))), |own| {
                own.overwrite_all(state, arbitrary, true)
            });
            inner = state.memory;
            for object in state
                .live
                .clone()
                .into_iter()
                .filter(|object| self.objects.owners[object] == Owner::Local(true))
                .collect::<Vec<_>>()
            {
                self.mark_set(state, self.extent(object));
            }
        }
        // Each clause whose condition holds narrows the change further.
        for (position, (condition, regions)) in frames.iter().enumerate() {
            let narrowed = regions.iter().fold(old, |memory, &region| x.patch(memory, inner, region, x.number(0)));
            inner = x.choice(*condition, narrowed, inner);
            let is_last = x.and(*condition, x.not(x.any(frames[position + 1..].iter().map(|frame| frame.0))));
            let guard = x.and(self.guard, is_last);
            self.writes.extend(regions.iter().map(|&region| Write { guard, region: Some(region), is_event: false }));
            let unset = state.unset;
            regions.iter().for_each(|&region| self.mark_set(state, region));
            state.unset = x.choice(is_last, state.unset, unset);
        }
        state.memory = inner;
        Ok(())
    }
}

fn callee_term(exit: &Exit) -> Term {
    if let Exit::Call { callee, .. } = exit { *callee } else { Term::FALSE }
}
