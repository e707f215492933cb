//! The meaning of the terms of a contract.
//!
//! Soundness: each construct is evaluated as ACSL defines it, over the unbounded integers. A definition is replaced by
//! its body. One that is recursive becomes a function with its equation as a fact, which is consistent if a measure
//! falls at each of its applications; where none is shown to, that is listed as an assumption. What is evaluated under
//! a condition is used only under that condition.

use std::rc::Rc;

use iotsv_iots::contract::{self, Cells, Definition, Label, LocalHome, Meaning, Operator, Spec};

use super::state::{Scope, State, Value};
use super::{Flowing, Generator, unsupported};
use crate::logic::formula::{Expr, Function, Interval, Region, Sort, power};

/// How deeply a concrete run follows a recursive definition.
const MAX_RECURSION: u32 = 2000;
/// A measure must stay above the negative of two to this power.
const MEASURE_BITS: u32 = 16;

/// A guard and the arguments.
type Application = (Expr, Vec<Value>);

#[derive(Default)]
pub struct Defining {
    stated: Vec<u32>,
    /// The definition whose measure is being sought, and its applications.
    applications: Option<(u32, Vec<Application>)>,
    depth: u32,
}

fn range_of(sort: contract::Sort) -> Interval {
    match sort {
        contract::Sort::Truth => Interval::new(0, 1),
        contract::Sort::Word(word) => Interval::of(word),
        _ => Interval::default(),
    }
}

impl Generator<'_> {
    pub(super) fn term(&mut self, scope: &Scope, spec: &Spec) -> Flowing<Expr> {
        match self.value(scope, spec)? {
            Value::Plain(value) if self.x.get(value).sort == Sort::Condition => Ok(self.x.indicator(value)),
            Value::Plain(value) => Ok(value),
            Value::Record { .. } => unsupported("a struct in this place"),
        }
    }

    pub(super) fn truth(&mut self, scope: &Scope, spec: &Spec) -> Flowing<Expr> {
        match self.value(scope, spec)? {
            Value::Plain(value) if self.x.get(value).sort == Sort::Condition => Ok(value),
            Value::Plain(value) => Ok(self.x.not(self.x.is_zero(value))),
            Value::Record { .. } => unsupported("a struct in this place"),
        }
    }

    pub(super) fn region(&mut self, scope: &Scope, cells: &Cells) -> Flowing<Region> {
        let (x, start, count) = (self.x, self.term(scope, &cells.start)?, self.term(scope, &cells.count)?);
        let region = Region::new(start, x.add(start, x.scale(count, cells.stride)));
        match (cells.size, cells.stride) {
            (size, stride) if size == stride => Ok(region),
            (size @ 1.., stride) if size < stride => Ok(Region { stride, size, ..region }),
            _ => unsupported("a set of locations that overlap"),
        }
    }

    fn stretch(&mut self, scope: &Scope, cells: &Cells) -> Flowing<Region> {
        let region = self.region(scope, cells)?;
        if region.has_gaps() { unsupported("a range with gaps, other than in `assigns`") } else { Ok(region) }
    }

    fn state_at(&self, scope: &Scope, label: Label) -> Flowing<Rc<State>> {
        let known = scope.labels.iter().rev().find(|known| known.0 == label).map(|known| &known.1);
        let state = if label == Label::Current { Some(&scope.current) } else { known };
        state.cloned().map_or_else(|| unsupported("a label that not every run has just passed"), Ok)
    }

    fn value(&mut self, scope: &Scope, spec: &Spec) -> Flowing<Value> {
        let x = self.x;
        let known =
            |value: Option<&Value>| value.copied().map_or_else(|| unsupported("a name that means nothing here"), Ok);
        Ok(Value::Plain(match spec {
            Spec::Number(value) => x.number(*value),
            Spec::Truth(holds) => {
                if *holds {
                    Expr::TRUE
                } else {
                    Expr::FALSE
                }
            }
            Spec::Bound(position) => return known(scope.bound.get(*position as usize)),
            Spec::Parameter(position) => return known(scope.parameters.get(*position as usize)),
            Spec::Result => return known(scope.result.as_ref()),
            Spec::Local(local) => self.local_value(scope, *local)?,
            Spec::LocalAddress(local) => self.local_address(scope, *local)?,
            Spec::Global(global) if global.index() < self.program.source.globals().len() => self.global(*global),
            Spec::Global(_) => return known(None),
            Spec::Load(_, field) | Spec::Part(_, Some(field)) if !is_readable(field) => return known(None),
            Spec::Load(address, field) => {
                let address = self.term(scope, address)?;
                self.read_field(scope.current.memory, address, *field)
            }
            Spec::Record(address) => {
                return Ok(Value::Record { memory: scope.current.memory, address: self.term(scope, address)? });
            }
            Spec::Part(parts, field) => {
                let Value::Record { memory, address } = self.value(scope, &parts[0])? else { return known(None) };
                let address = x.add(address, self.term(scope, &parts[1])?);
                let Some(field) = field else { return Ok(Value::Record { memory, address }) };
                self.read_field(memory, address, *field)
            }
            Spec::Wrap(_, word) | Spec::Forall(contract::Sort::Word(word), _) if !(1..=128).contains(&word.width) => {
                return known(None);
            }
            Spec::Wrap(value, word) => {
                let value = self.term(scope, value)?;
                self.exact(value, *word)
            }
            Spec::Not(inner) => x.not(self.truth(scope, inner)?),
            Spec::Binary(operator, sides) => self.binary(scope, *operator, sides)?,
            Spec::If(parts) => return self.conditional(scope, parts),
            Spec::Let(parts) => {
                let mut inner = scope.clone();
                inner.bound.push(self.value(scope, &parts[0])?);
                return self.value(&inner, &parts[1]);
            }
            Spec::Forall(sort, body) => {
                let mut inner = scope.clone();
                let (variables, value) = self.bind(&mut inner.depth, *sort);
                inner.bound.push(value);
                let body = self.truth(&inner, body)?;
                variables.into_iter().rev().fold(body, |body, variable| x.forall(variable, body))
            }
            Spec::At(label, inner) => {
                return self.value(&Scope { current: self.state_at(scope, *label)?, ..scope.clone() }, inner);
            }
            Spec::Apply(definition, labels, arguments) => {
                let states = labels.iter().map(|&label| self.state_at(scope, label)).collect::<Flowing<Vec<_>>>()?;
                let arguments = arguments.iter().map(|argument| self.value(scope, argument)).collect::<Flowing<_>>()?;
                return self.applied(*definition, &states, arguments, scope.depth);
            }
            Spec::Valid { cells, align, write } => {
                let region = self.stretch(scope, cells)?;
                self.valid(&scope.current, region, *write, *align, scope.depth)
            }
            Spec::Separated(all) => {
                let regions = all.iter().map(|cells| self.stretch(scope, cells)).collect::<Flowing<Vec<_>>>()?;
                let pairs = regions.iter().enumerate().flat_map(|(at, &a)| regions[..at].iter().map(move |&b| (a, b)));
                x.all(pairs.map(|(a, b)| x.or(x.is_empty(b), x.misses(a, b))))
            }
            Spec::Initialized(_) => return unsupported("`\\initialized`"),
            Spec::Unsupported(what) => return unsupported(what),
        }))
    }

    /// The variables for a value of a sort, and that value.
    fn bind(&self, depth: &mut u32, sort: contract::Sort) -> (Vec<Expr>, Value) {
        let mut next = |sort, range| {
            *depth += 1;
            self.x.bound(*depth - 1, sort, range)
        };
        let number = next(Sort::Integer, range_of(sort));
        match sort {
            contract::Sort::Truth => (vec![number], Value::Plain(self.x.not(self.x.is_zero(number)))),
            contract::Sort::Record => {
                let memory = next(Sort::Memory, Interval::default());
                (vec![number, memory], Value::Record { memory, address: number })
            }
            _ => (vec![number], Value::Plain(number)),
        }
    }

    pub(super) fn local_address(&mut self, scope: &Scope, local: u32) -> Flowing<Expr> {
        let address =
            scope.frame.as_ref().and_then(|frame| match frame.routine.body.locals.get(local as usize)?.home? {
                LocalHome::Object(object) => Some(frame.objects[object as usize]),
                LocalHome::Passed(var) => frame.entry.variables[var.index()],
                LocalHome::Variable(_) => None,
            });
        address.map_or_else(|| unsupported("the address of a variable that the code never uses"), Ok)
    }

    pub(super) fn local_value(&mut self, scope: &Scope, id: u32) -> Flowing<Expr> {
        let found = scope.frame.as_ref().and_then(|frame| Some((frame, frame.routine.body.locals.get(id as usize)?)));
        let Some((frame, local, word)) = found.and_then(|(frame, local)| Some((frame, local, local.word?))) else {
            return unsupported("a variable that is no integer or pointer");
        };
        if let Some(position) = local.parameter.filter(|_| Rc::ptr_eq(&scope.current, &frame.entry)) {
            let value = self.term(scope, &Spec::Parameter(position))?;
            return Ok(self.exact(value, word));
        }
        let held = match local.home {
            Some(LocalHome::Variable(var)) => scope.current.variables.get(var.index()).copied().flatten(),
            Some(_) => {
                let address = self.local_address(scope, id)?;
                Some(self.read(scope.current.memory, address, word.width / 8, word.signed))
            }
            None => None,
        };
        Ok(match held {
            Some(held) => self.exact(held, word),
            None => self.fresh(Interval::of(word)),
        })
    }

    fn binary(&mut self, scope: &Scope, operator: Operator, [left, right]: &[Spec; 2]) -> Flowing<Expr> {
        let x = self.x;
        if let Operator::And | Operator::Or | Operator::Implies = operator {
            let first = self.truth(scope, left)?;
            let (matters, otherwise) = match operator {
                Operator::And => (first, Expr::FALSE),
                Operator::Or => (x.not(first), Expr::TRUE),
                _ => (first, Expr::TRUE),
            };
            if matters == Expr::FALSE {
                return Ok(otherwise);
            }
            let second = self.supposing(matters, |own| own.truth(scope, right))?;
            return Ok(if operator == Operator::And { x.and(matters, second) } else { x.implies(matters, second) });
        } else if operator == Operator::Iff {
            return Ok(x.iff(self.truth(scope, left)?, self.truth(scope, right)?));
        }
        let (a, b) = (self.term(scope, left)?, self.term(scope, right)?);
        let apply = |function| x.apply(function, vec![a, b]);
        Ok(match operator {
            Operator::Add => x.add(a, b),
            Operator::Subtract => x.sub(a, b),
            Operator::Multiply => x.product(a, b),
            Operator::Divide | Operator::Remainder => {
                let divisor = x.value(b).filter(|divisor| *divisor > 0.into());
                match divisor.filter(|_| self.ask(x.is_natural(a))) {
                    Some(divisor) if operator == Operator::Divide => x.floor(a, &divisor),
                    Some(divisor) => x.modulo(a, &divisor),
                    None => apply(if operator == Operator::Divide { Function::Quotient } else { Function::Remainder }),
                }
            }
            Operator::ShiftLeft => x.shift_left(a, b),
            Operator::ShiftRight => apply(Function::ShiftRight),
            Operator::BitAnd => apply(Function::And),
            Operator::BitOr => apply(Function::Or),
            Operator::BitXor => apply(Function::Xor),
            Operator::Less => x.lt(a, b),
            Operator::AtMost => x.le(a, b),
            _ => x.eq(a, b),
        })
    }

    fn conditional(&mut self, scope: &Scope, [condition, then, otherwise]: &[Spec; 3]) -> Flowing<Value> {
        let (x, condition) = (self.x, self.truth(scope, condition)?);
        if condition == Expr::TRUE || condition == Expr::FALSE {
            return self.value(scope, if condition == Expr::TRUE { then } else { otherwise });
        }
        let then = self.supposing(condition, |own| own.value(scope, then))?;
        match (then, self.supposing(x.not(condition), |own| own.value(scope, otherwise))?) {
            (Value::Plain(a), Value::Plain(b)) if x.get(a).sort == x.get(b).sort => {
                Ok(Value::Plain(x.choice(condition, a, b)))
            }
            (Value::Record { memory, address }, Value::Record { memory: other, address: there }) => Ok(Value::Record {
                memory: x.choice(condition, memory, other),
                address: x.choice(condition, address, there),
            }),
            _ => unsupported("a choice between values of different kinds"),
        }
    }

    fn body_scope(states: &[Rc<State>], bound: Vec<Value>, depth: u32) -> Scope {
        let formal = (0..).map(Label::Formal).zip(states.iter().cloned());
        let labels = formal.chain([(Label::Here, states[0].clone())]).collect();
        Scope { frame: None, parameters: Vec::new(), result: None, current: states[0].clone(), labels, bound, depth }
    }

    fn applied(&mut self, id: u32, states: &[Rc<State>], arguments: Vec<Value>, depth: u32) -> Flowing<Value> {
        let fits =
            |it: &&Definition| (it.labels.max(1) as usize, it.parameters.len()) == (states.len(), arguments.len());
        let Some(definition) = self.contracts.definitions.get(id as usize).filter(fits) else {
            return unsupported("a definition that does not exist");
        };
        self.step()?;
        let (x, scope) = (self.x, Self::body_scope(states, arguments, depth));
        let mut operands: Vec<Expr> = states[..definition.labels as usize].iter().map(|state| state.memory).collect();
        let mut values = scope.bound.clone();
        let is_known = |value: &Value| !matches!(*value, Value::Plain(it) if x.get(it).sort == Sort::Integer && x.value(it).is_none());
        match &definition.meaning {
            Meaning::Body(body) => return self.value(&scope, body),
            Meaning::Recursive(body)
                if self.is_concrete() && values.iter().all(is_known) && self.defining.depth < MAX_RECURSION =>
            {
                self.defining.depth += 1;
                let value = self.value(&scope, body);
                self.defining.depth -= 1;
                return value;
            }
            Meaning::Recursive(body) => self.define(id, definition, body)?,
            Meaning::Abstract(Some(reads)) => {
                operands.clear();
                for read in reads {
                    values.push(self.value(&scope, read)?);
                }
            }
            Meaning::Abstract(None) => {}
        }
        if let Some((_, applications)) = self.defining.applications.as_mut().filter(|sought| sought.0 == id) {
            applications.push((self.guard, values.clone()));
        }
        for value in values {
            match value {
                Value::Plain(value) if x.get(value).sort == Sort::Condition => operands.push(x.indicator(value)),
                Value::Plain(value) => operands.push(value),
                Value::Record { memory, address } => operands.extend([memory, address]),
            }
        }
        let result = x.apply(Function::Logic(id, range_of(definition.result)), operands);
        match definition.result {
            contract::Sort::Truth => Ok(Value::Plain(x.not(x.is_zero(result)))),
            contract::Sort::Record => unsupported("a logic function without a plain body that gives a struct"),
            _ => Ok(Value::Plain(result)),
        }
    }

    /// A claim about any states at so many labels and any values of these sorts.
    pub(super) fn for_all(
        &mut self,
        labels: u32,
        sorts: &[contract::Sort],
        claim: impl FnOnce(&mut Self, &Scope, &[Rc<State>]) -> Flowing<Expr>,
    ) -> Flowing<Expr> {
        let (x, mut depth) = (self.x, labels.max(1));
        let mut variables: Vec<Expr> =
            (0..depth).map(|depth| x.bound(depth, Sort::Memory, Interval::default())).collect();
        let states: Vec<Rc<State>> = variables.iter().map(|&memory| Rc::new(State::of(x, memory))).collect();
        let (own, values): (Vec<_>, Vec<_>) = sorts.iter().map(|&sort| self.bind(&mut depth, sort)).unzip();
        variables.extend(own.concat());
        let outer = (std::mem::replace(&mut self.guard, Expr::TRUE), self.objects.is_generic, self.objects.is_granting);
        (self.objects.is_generic, self.objects.is_granting) = (true, false);
        let body = claim(self, &Self::body_scope(&states, values, depth), &states);
        (self.guard, self.objects.is_generic, self.objects.is_granting) = outer;
        Ok(variables.into_iter().rev().fold(body?, |body, variable| x.forall(variable, body)))
    }

    /// States a recursive definition's equation, once.
    fn define(&mut self, id: u32, definition: &Definition, body: &Spec) -> Flowing<()> {
        if self.defining.stated.contains(&id) {
            return Ok(());
        }
        self.defining.stated.push(id);
        let sought = self.defining.applications.take();
        let equation = self.for_all(definition.labels, &definition.parameters, |own, scope, states| {
            let (Value::Plain(left), Value::Plain(right)) =
                (own.applied(id, states, scope.bound.clone(), scope.depth)?, own.value(scope, body)?)
            else {
                return unsupported("a recursive function that gives a struct");
            };
            Ok(if definition.result == contract::Sort::Truth { own.x.iff(left, right) } else { own.x.eq(left, right) })
        });
        if equation.is_ok() && self.is_proof() && !self.has_measure(id, definition, body) {
            self.take_for_granted(format!("the recursion of `{}` ends", definition.name));
        }
        self.defining.applications = sought;
        self.state_fact(equation?, None);
        Ok(())
    }

    /// Whether a parameter, or the difference of two, falls at each application and has a lower bound.
    fn has_measure(&mut self, id: u32, definition: &Definition, body: &Spec) -> bool {
        let x = self.x;
        let states: Vec<Rc<State>> =
            (0..definition.labels.max(1)).map(|_| Rc::new(State::of(x, self.fresh_memory()))).collect();
        let any = |&sort: &contract::Sort| match (sort, self.fresh(range_of(sort))) {
            (contract::Sort::Truth, number) => Value::Plain(x.is_zero(number)),
            (contract::Sort::Record, address) => Value::Record { memory: self.fresh_memory(), address },
            (_, number) => Value::Plain(number),
        };
        let before: Vec<Value> = definition.parameters.iter().map(any).collect();
        let outer = std::mem::replace(&mut self.guard, Expr::TRUE);
        self.defining.applications = Some((id, Vec::new()));
        let is_read = self.value(&Self::body_scope(&states, before.clone(), 0), body).is_ok();
        let applications = self.defining.applications.take().map(|sought| sought.1).unwrap_or_default();
        let number = |values: &[Value], at: usize| match values.get(at) {
            Some(&Value::Plain(value)) if x.get(value).sort == Sort::Integer => value,
            _ => x.number(0),
        };
        let positions = || 0..=before.len();
        let mut pairs = positions().flat_map(|first| positions().map(move |second| (first, second)));
        let falls =
            pairs.any(|(first, second)| {
                let measure = |values: &[Value]| x.sub(number(values, first), number(values, second));
                let is_bounded = x.le(x.number(-power(MEASURE_BITS)), measure(&before));
                self.ask(x.all(applications.iter().map(|(guard, after)| {
                    x.implies(*guard, x.and(is_bounded, x.lt(measure(after), measure(&before))))
                })))
            });
        self.guard = outer;
        is_read && falls
    }
}

fn is_readable(field: &contract::Field) -> bool {
    (1..=128).contains(&field.word.width) && field.low.map_or(field.word.width.is_multiple_of(8), |low| low < 8)
}
