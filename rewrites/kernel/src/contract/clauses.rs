//! What each kind of clause asks, and what it gives.
//!
//! Soundness: a clause is assumed only after it has become a goal at the same point, or where a caller owes it. One that
//! cannot be evaluated is a goal that fails, and is never assumed. A lemma may use only the lemmas before it.

use std::rc::Rc;

use iotsv_iots::contract::{ClauseId, Label, LocalHome, Mark, MarkKind, Spec, Statement, Target, Word};
use iotsv_iots::{FunctionId, Hazard, ShapeKind};

use super::objects::Owner;
use super::state::{Frame, Path, Scope, State, Value};
use super::{Duty, Flowing, Generator, Halt, Manner, Topic, unsupported};
use crate::logic::formula::{Expr, Interval, Region, Sort};
use crate::program::Assumption;

/// What may change.
#[derive(Clone, Default, PartialEq)]
pub struct Changes {
    pub regions: Vec<Region>,
    pub locals: Vec<u32>,
}

impl Generator<'_> {
    pub(super) fn run(&mut self) -> Flowing<()> {
        if let Topic::Function(function) = self.topic {
            self.reserve_hidden(function);
        }
        let contracts = self.contracts;
        let mut is_before = true;
        for &id in &contracts.theory {
            is_before &= self.topic != Topic::Lemma(id);
            let (labels, claim, origin) = match &contracts[id].statement {
                Statement::Axiom(labels, claim) => (labels, claim, None),
                Statement::Lemma(labels, claim) if is_before && self.is_proof() => {
                    (labels, claim, Some((Topic::Lemma(id), Duty::Clause(id))))
                }
                _ => continue,
            };
            if let Ok(fact) = self.for_all(*labels, &[], |own, scope, _| own.truth(scope, claim)) {
                if origin.is_none() {
                    self.take_for_granted(format!(
                        "the axiom `{}` holds",
                        contracts[id].name.as_deref().unwrap_or_default()
                    ));
                }
                self.out.theory.push((fact, origin));
            }
        }
        match self.topic {
            Topic::Function(function) => self.run_function(function),
            Topic::Lemma(id) => self.checking(Duty::Clause(id), |own| {
                own.out.entered = own.out.facts.len();
                match &contracts[id].statement {
                    Statement::Lemma(labels, claim) => {
                        let claim = own.for_all(*labels, &[], |own, scope, _| own.truth(scope, claim))?;
                        own.require(Duty::Clause(id), claim);
                        Ok(())
                    }
                    Statement::Unsupported(what) => unsupported(what),
                    _ => unsupported("this clause outside a function"),
                }
            }),
        }
    }

    /// Does the work for a duty, which fails if that meets something unsupported.
    pub(super) fn checking(&mut self, duty: Duty, work: impl FnOnce(&mut Self) -> Flowing<()>) -> Flowing<()> {
        if self.calls.is_muted() {
            return Ok(());
        }
        self.declare(duty.clone());
        match work(self) {
            Err(Halt::Unsupported(why)) => self.refuse(duty, why),
            outcome => outcome?,
        }
        Ok(())
    }

    /// Makes a goal of a claim, and then takes it for a fact.
    pub(super) fn assert(&mut self, duty: Duty, scope: &Scope, claim: &Spec) -> Flowing<()> {
        self.checking(duty.clone(), |own| {
            let claim = own.truth(scope, claim)?;
            own.require(duty.clone(), claim);
            if own.is_proof() { own.assume(claim, Some((own.topic, duty))) } else { Ok(()) }
        })
    }

    fn argument(&mut self, position: usize, shape: &iotsv_iots::Shape, state: &mut State) -> Value {
        let given = match self.manner {
            Manner::Concrete(inputs) => inputs.arguments.get(position).and_then(Option::as_ref),
            _ => None,
        };
        if shape.is_aggregate() {
            let address = self.object(Owner::Local(true), shape.size, shape.align, given);
            self.place_object(address, &shape.align.max(1).into());
            state.live.push(address);
            return Value::Record { memory: state.memory, address };
        }
        let range = if shape.kind == ShapeKind::Bool { Interval::new(0, 1) } else { Interval::of(word_of(shape)) };
        Value::Plain(match self.is_concrete() {
            true => self.x.number(given.filter(|given| range.holds(given)).cloned().unwrap_or_default()),
            false => self.fresh(range),
        })
    }

    fn run_function(&mut self, function: FunctionId) -> Flowing<()> {
        let (x, contracts, own) = (self.x, self.contracts, &self.program.source.functions()[function.index()]);
        let clauses = self.program.contract(function).unwrap_or_default();
        clauses.iter().for_each(|&id| self.declare(Duty::Clause(id)));
        let signature = own.signature.as_ref().map_err(|why| Halt::Stop(why.to_string()))?;
        self.out.assumptions.extend([Assumption::NoInterference, Assumption::EnoughStack, Assumption::KeepsType]);
        let mut state = State::of(x, self.supply_memory("memory"));
        let parameters: Vec<Value> =
            signature.parameters.iter().enumerate().map(|(at, shape)| self.argument(at, shape, &mut state)).collect();
        self.out.arguments =
            parameters.iter().map(|&(Value::Plain(it) | Value::Record { address: it, .. })| it).collect();
        let before = Rc::new(State { live: Vec::new(), ..state.clone() });
        let scope = Scope::of_contract(&parameters, None, &before, &before);
        self.objects.is_granting = true;
        for &id in clauses {
            let Statement::Requires(claim) = &contracts[id].statement else { continue };
            match self.truth(&scope, claim) {
                Ok(claim) => self.assume(claim, None)?,
                Err(Halt::Unsupported(why)) if self.is_proof() => self.refuse(Duty::Clause(id), why),
                Err(halt) => return Err(halt),
            }
        }
        (self.objects.is_granting, self.out.entered) = (false, self.out.facts.len());
        for &id in clauses {
            match &contracts[id].statement {
                Statement::Follows(claim) => self.checking(Duty::Clause(id), |own| {
                    own.truth(&scope, claim).map(|claim| own.require(Duty::Clause(id), claim))
                })?,
                Statement::Unsupported(what) => self.refuse(Duty::Clause(id), what.clone()),
                _ => self.checking(Duty::Clause(id), |own| own.promise(id, &scope))?,
            }
        }
        let buffer = signature
            .result
            .as_ref()
            .filter(|shape| shape.is_aggregate())
            .map(|shape| self.argument(usize::MAX, shape, &mut state));
        let buffer = buffer.map(|(Value::Plain(address) | Value::Record { address, .. })| address);
        let exit = self.enter(function, &parameters, buffer, &state);
        self.guard = Expr::TRUE;
        self.check_restrict(function, &parameters);
        let Some((path, result)) = exit? else { return Ok(()) };
        (self.guard, self.out.returns, self.place) = (path.guard, path.guard, own.place);
        self.out.result =
            result.zip(signature.result.as_ref()).map(|(result, shape)| self.exact(result, word_of(shape)));
        let result = buffer
            .map(|address| Value::Record { memory: path.state.memory, address })
            .or(self.out.result.map(Value::Plain));
        let after = Rc::new(State { live: Vec::new(), ..path.state });
        self.check_outcome(clauses, &scope, &Scope::of_contract(&parameters, result, &before, &after), u32::MAX)
    }

    /// A `restrict` pointer's memory must be apart from all else that the function may reach, unless neither is written.
    fn check_restrict(&mut self, function: FunctionId, parameters: &[Value]) {
        let (x, system) = (self.x, self.routine(function).body.system.clone());
        self.place = self.program.place(self.topic);
        let is_asked = self.is_proof() && self.program.is_annotated(self.topic);
        for &position in system.restrict_parameters.iter().filter(|_| is_asked) {
            let Some(&Value::Plain(pointer)) = parameters.get(position as usize) else { continue };
            let is_own = |it: &&(Region, bool)| x.as_sum(it.0.start).parts.iter().any(|part| part.0 == pointer);
            let (own, mut others): (Vec<(Region, bool)>, Vec<_>) = self.out.granted.iter().partition(is_own);
            let globals =
                self.out.globals.values().filter(|it| self.objects.owners.contains_key(it) && !self.is_constant(**it));
            others.extend(globals.map(|&global| (self.extent(global), true)));
            let pairs = own
                .iter()
                .flat_map(|a| others.iter().filter(|b| a.1 || b.1).map(|b| x.or(x.is_empty(b.0), x.misses(a.0, b.0))));
            self.require(Duty::Defined(self.place, Hazard::Restrict), x.all(pairs));
        }
    }

    /// The `ensures` and `assigns` of a function or a statement. So many locals outlive it.
    fn check_outcome(&mut self, clauses: &[ClauseId], before: &Scope, after: &Scope, outer_locals: u32) -> Flowing<()> {
        let contracts = self.contracts;
        for &id in clauses {
            let duty = Duty::Clause(id);
            match &contracts[id].statement {
                // What one postcondition says would only burden the proofs of the others.
                Statement::Ensures(claim) if after.frame.is_none() => {
                    self.checking(duty.clone(), |own| own.truth(after, claim).map(|claim| own.require(duty, claim)))?;
                }
                Statement::Ensures(claim) => self.assert(duty, after, claim)?,
                Statement::Assigns(condition, targets) => self.checking(duty.clone(), |own| {
                    let condition = own.truth(before, condition)?;
                    own.supposing(condition, |own| {
                        let changes = own.changes(&Scope { result: after.result, ..before.clone() }, targets)?;
                        own.check_memory(
                            &duty,
                            &before.current,
                            &after.current,
                            &changes.regions,
                            before.current.writes,
                        );
                        own.check_locals(&duty, before, after, &changes.locals, outer_locals)
                    })
                })?,
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn changes(&mut self, scope: &Scope, targets: &[Target]) -> Flowing<Changes> {
        let mut changes = Changes::default();
        for target in targets {
            match *target {
                Target::Cells(ref cells) => changes.regions.push(self.region(scope, cells)?),
                Target::Local(id) => {
                    let local = scope.frame.as_ref().and_then(|frame| frame.routine.body.locals.get(id as usize));
                    if let Some(local) =
                        local.filter(|local| !matches!(local.home, None | Some(LocalHome::Variable(_))))
                    {
                        changes.regions.push(self.x.bytes_at(self.local_address(scope, id)?, local.size));
                    }
                    changes.locals.push(id);
                }
            }
        }
        Ok(changes)
    }

    /// Each write from number `first` on is within the regions or a younger local, or has left memory as it was.
    pub(super) fn check_memory(
        &mut self,
        duty: &Duty,
        before: &State,
        after: &State,
        regions: &[Region],
        first: usize,
    ) {
        let x = self.x;
        let is_younger =
            |object: Expr| matches!(self.objects.owners[&object], Owner::Local(_)) && !before.live.contains(&object);
        let younger =
            self.objects.all.iter().filter(|it| is_younger(it.0) && self.objects.owners[&it.0] == Owner::Local(true));
        let allowed: Vec<Region> = regions.iter().copied().chain(younger.map(|it| it.1)).collect();
        let byte = x.bound(0, Sort::Integer, Interval::default());
        let (single, mut claims) = (x.bytes_at(byte, 1), Vec::new());
        for write in &self.writes[first..] {
            let is_within = write.region.map_or(Expr::FALSE, |region| {
                let covers = allowed.iter().map(|&it| {
                    if it == region {
                        Expr::TRUE
                    } else if region.has_gaps() && it.has_gaps() {
                        Expr::FALSE
                    } else {
                        x.covers(it, region)
                    }
                });
                x.or(x.is_empty(region), x.any(covers))
            });
            if is_within == Expr::TRUE
                || write.region.and_then(|it| x.root(it.start)).is_some_and(|root| is_younger(root.0))
            {
                continue;
            }
            let is_written = write.region.map_or(Expr::TRUE, |region| x.covers(region, single));
            let is_same = x.eq(x.read(before.memory, byte, 1, false), x.read(after.memory, byte, 1, false));
            let is_fine =
                x.any(allowed.iter().map(|&it| x.covers(it, single)).chain((!write.is_event).then_some(is_same)));
            let claim = x.implies(write.guard, x.or(is_within, x.forall(byte, x.implies(is_written, is_fine))));
            if !claims.contains(&claim) {
                claims.push(claim);
            }
        }
        claims.into_iter().for_each(|claim| self.require(duty.clone(), claim));
    }

    /// Each of so many locals that is not listed has kept its value.
    pub(super) fn check_locals(
        &mut self,
        duty: &Duty,
        before: &Scope,
        after: &Scope,
        listed: &[u32],
        count: u32,
    ) -> Flowing<()> {
        let Some(frame) = &after.frame else { return Ok(()) };
        for (_, local) in (0..count).zip(&frame.routine.body.locals).filter(|(id, _)| !listed.contains(id)) {
            let Some(LocalHome::Variable(var)) = local.home else { continue };
            let word = Word {
                width: frame.routine.body.system.variables[var.index()].width,
                signed: local.word.is_some_and(|it| it.signed),
            };
            match (before.current.variables[var.index()], after.current.variables[var.index()]) {
                (old, new) if old == new => {}
                (Some(old), Some(new)) => {
                    let claim = self.x.eq(self.exact(old, word), self.exact(new, word));
                    self.require(duty.clone(), claim);
                }
                _ => self.require(duty.clone(), Expr::FALSE),
            }
        }
        Ok(())
    }

    /// Passes a mark that heads no loop.
    pub(super) fn pass_mark(&mut self, frame: &Rc<Frame>, number: u32, mark: &Mark, path: &mut Path) -> Flowing<()> {
        let contracts = self.contracts;
        if let MarkKind::Label | MarkKind::Before | MarkKind::Loop = mark.kind {
            let here = Rc::new(State { writes: self.writes.len(), ..path.state.clone() });
            path.set_label(Label::Mark(number), here.clone());
            if mark.kind == MarkKind::Loop {
                path.set_label(Label::Mark(number + 1), here);
            }
        }
        if mark.clauses.is_empty() {
            return Ok(());
        }
        let mut scope = Scope::of_path(frame, path);
        if let MarkKind::After(first) = mark.kind {
            let Some((_, old)) = path.labels.iter().find(|label| label.0 == Label::Mark(first)) else {
                return unsupported("a jump into a statement with a contract");
            };
            scope.labels.push((Label::Old, old.clone()));
            let mut before = Scope { current: old.clone(), ..scope.clone() };
            before.labels.push((Label::Here, old.clone()));
            return self.check_outcome(&mark.clauses, &before, &scope, mark.outer_locals);
        }
        for &id in &mark.clauses {
            match &contracts[id].statement {
                Statement::Holds(claim) | Statement::Requires(claim) | Statement::Follows(claim) => {
                    self.assert(Duty::Clause(id), &scope, claim)?
                }
                Statement::Unsupported(what) => self.refuse(Duty::Clause(id), what.clone()),
                Statement::Ensures(_) | Statement::Assigns(..) | Statement::Variant(_) => {}
                _ => self.refuse(Duty::Clause(id), "this clause on a statement".into()),
            }
        }
        Ok(())
    }
}

/// How the values of a scalar are read. A float is its bits.
pub(super) fn word_of(shape: &iotsv_iots::Shape) -> Word {
    Word { width: shape.width(), signed: matches!(shape.kind, ShapeKind::Integer { signed: true, .. }) }
}
