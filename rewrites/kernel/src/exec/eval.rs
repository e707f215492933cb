//! The value of a system's term in a symbolic state.
//!
//! Soundness: a term is rebuilt over the values of its variables. A bit of the result is marked indeterminate if it may
//! depend on one that is, and only then.

use iotsv_iots::{FunctionId, GlobalId, Op, Term, Var, Width};

use super::walk::Frame;
use super::{Act, Executor, Outcome, State};
use crate::memory::{ObjectId, Provenance, Value};
use crate::program::flow::Flow;
use crate::{Root, Side};

/// Marks the value of a term that is the same in every state.
const FOR_GOOD: u32 = u32::MAX;

impl Executor<'_> {
    /// A variable's value. One that is unset takes an arbitrary value, and keeps it.
    pub(super) fn variable(&mut self, side: Side, state: &mut State, var: Var, width: Width) -> Value {
        state.get(var).unwrap_or_else(|| {
            let term = self.values.fresh(width);
            let value = if side == Side::Source { self.values.number(term) } else { Value::machine(term) };
            state.set(var, Some(value));
            value
        })
    }

    /// The caller raises `frame.evaluation` whenever variables have changed.
    pub(super) fn eval(&mut self, frame: &mut Frame, state: &mut State, term: Term) -> Outcome<Value> {
        let (evaluation, known) = frame.memo[term.index()];
        if evaluation >= frame.evaluation {
            return Ok(known);
        }
        let node = frame.flow.system.terms[term];
        if (node.op, frame.side) == (Op::Mul, Side::Machine)
            && let Some(rounded) = self.rounded_pointer(frame, state, node)?
        {
            return Ok(Value::machine(rounded));
        }
        let value = match node.op {
            Op::Var(var) => {
                let value = self.variable(frame.side, state, Var(var), node.width);
                return Ok(if frame.side == Side::Machine {
                    Value::machine(self.given(frame.given, value.term))
                } else {
                    value
                });
            }
            Op::Const(bits) => self.plain(frame.side, self.terms().constant(bits.get(), node.width)),
            Op::Global(global) => match self.map().mark(GlobalId(global)) {
                Some(place) => {
                    self.set_up.has_mark = true;
                    self.values.number(self.values.word(place as i64))
                }
                None => self.address_of(Root::Global(GlobalId(global)))?,
            },
            Op::Function(function) => self.address_of(Root::Function(FunctionId(function)))?,
            Op::Local(local) => {
                let object = self.local(frame, local)?;
                self.pointer_to(object)
            }
            Op::Ite => {
                let condition = self.eval(frame, state, node.arg(0))?;
                if self.decides(condition)? && condition.indeterminate.is_none() {
                    self.eval(frame, state, node.arg(if condition.term == Term::TRUE { 1 } else { 2 }))?
                } else {
                    let then = self.eval_given(frame, state, node.arg(1), condition.term)?;
                    let otherwise = self.eval_given(frame, state, node.arg(2), self.terms().not(condition.term))?;
                    let chosen = self.values.choose(condition.term, then, otherwise);
                    let spoiled = self.spoiled(&[condition], node.width);
                    let both = spoiled.zip(chosen.indeterminate).map(|(a, b)| self.terms().or(a, b));
                    Value { indeterminate: both.or(spoiled).or(chosen.indeterminate), ..chosen }
                }
            }
            Op::Advance => {
                let (pointer, offset) = (self.eval(frame, state, node.arg(0))?, self.eval(frame, state, node.arg(1))?);
                let indeterminate = self.spoiled(&[pointer, offset], node.width);
                Value { term: self.terms().add(pointer.term, offset.term), indeterminate, ..pointer }
            }
            op => {
                let mut operands = [Value::machine(Term::FALSE); 4];
                for (slot, &arg) in operands.iter_mut().zip(node.args()) {
                    *slot = self.eval(frame, state, arg)?;
                }
                let (args, operands) = (operands.map(|value| value.term), &operands[..op.arity()]);
                let frame_of_machine = self.machine_frame.as_mut().filter(|_| matches!(op, Op::Eq | Op::Ult));
                let folded = frame_of_machine.and_then(|it| it.compare(&self.values.terms, op, args[0], args[1]));
                let term = folded.unwrap_or_else(|| self.terms().make(op, node.width, &args[..op.arity()]));
                let apart = operands.iter().any(|value| value.provenance == Provenance::APART);
                let value = if apart { Value::new(term, Provenance::APART) } else { self.plain(frame.side, term) };
                Value { indeterminate: self.indeterminate(op, node.width, operands), ..value }
            }
        };
        frame.memo[term.index()] = (if node.op.arity() == 0 { FOR_GOOD } else { frame.evaluation }, value);
        Ok(value)
    }

    /// A value that is right where a condition holds. Nothing is remembered across that change of view.
    fn eval_given(&mut self, frame: &mut Frame, state: &mut State, term: Term, condition: Term) -> Outcome<Value> {
        if frame.side == Side::Source || frame.within_arm {
            return self.eval(frame, state, term);
        }
        let outer = std::mem::replace(&mut frame.given, condition);
        (frame.evaluation, frame.within_arm) = (frame.evaluation + 1, true);
        let value = self.eval(frame, state, term);
        (frame.evaluation, frame.within_arm, frame.given) = (frame.evaluation + 1, false, outer);
        value
    }

    /// The arm of a choice that a condition selects: what an earlier instruction under that condition has left.
    fn given(&self, condition: Term, term: Term) -> Term {
        let (terms, denial) = (self.terms(), self.terms().node(condition));
        let (tested, arm) = if denial.op == Op::Not { (denial.arg(0), 2) } else { (condition, 1) };
        match self.choice_within(term) {
            Some((choice, signed)) if choice.arg(0) == tested => {
                terms.extend(choice.arg(arm), terms.width(term), signed)
            }
            _ => term,
        }
    }

    fn plain(&self, side: Side, term: Term) -> Value {
        if side == Side::Source { self.values.number(term) } else { Value::machine(term) }
    }

    /// Whether a condition is constant. One that is so only by disjointness withdraws that assumption.
    pub(super) fn decides(&mut self, condition: Value) -> Outcome<bool> {
        let constant = condition.term == Term::TRUE || condition.term == Term::FALSE;
        if constant && condition.provenance == Provenance::APART {
            self.aliasing.passed().collect::<Vec<_>>().into_iter().try_for_each(|(a, b)| self.let_alias(a, b))?;
        }
        Ok(constant)
    }

    /// A mask that is full if any bit of any operand is indeterminate.
    fn spoiled(&self, operands: &[Value], width: Width) -> Option<Term> {
        let (terms, masks) = (self.terms(), operands.iter().filter_map(|value| value.indeterminate));
        let any = terms.any(masks.map(|mask| terms.not(terms.is_zero(mask))));
        (any != Term::FALSE).then(|| terms.extend(any, width, true))
    }

    /// The indeterminate bits of an operator's result.
    fn indeterminate(&self, op: Op, width: Width, operands: &[Value]) -> Option<Term> {
        operands.iter().find_map(|value| value.indeterminate)?;
        let terms = self.terms();
        let mask = |value: &Value| value.indeterminate.unwrap_or_else(|| terms.like(value.term, 0));
        // The bits at which an operand lets the other one through.
        let open =
            |value: &Value| terms.or(mask(value), if op == Op::And { value.term } else { terms.not(value.term) });
        let result = match (op, operands) {
            (Op::Not, [a]) => mask(a),
            (Op::Extract(_) | Op::SExt, [a]) => terms.make(op, width, &[mask(a)]),
            (Op::Concat, [a, b]) => terms.concat(mask(a), mask(b)),
            (Op::Xor, [a, b]) => terms.or(mask(a), mask(b)),
            (Op::And | Op::Or, [a, b]) => terms.or(terms.and(mask(a), open(b)), terms.and(mask(b), open(a))),
            (Op::Shl | Op::LShr | Op::AShr, [a, b]) if b.indeterminate.is_none() => {
                terms.make(op, width, &[mask(a), b.term])
            }
            _ => self.spoiled(operands, width)?,
        };
        (terms.value(result) != Some(0)).then_some(result)
    }

    /// Performs a parallel assignment, less its dead parts.
    pub(super) fn assign(
        &mut self,
        frame: &mut Frame,
        dead: impl Fn(Var) -> bool,
        assignments: &[(Var, Term)],
        state: &mut State,
    ) -> Outcome<()> {
        let mut values = smallvec::SmallVec::<[Option<Value>; 8]>::new();
        for &(var, term) in assignments {
            values.push(if dead(var) { None } else { Some(self.eval(frame, state, term)?) });
        }
        for (&(var, _), value) in assignments.iter().zip(values) {
            self.note(|| Act::Assign(var, value.map(|value| value.term)));
            state.set(var, value);
        }
        Ok(())
    }

    pub(super) fn width_of(flow: &Flow, var: Var) -> Width {
        flow.system.variables[var.index()].width
    }

    fn address_of(&mut self, root: Root) -> Outcome<Value> {
        let object = self.object(&root.into())?;
        self.memory.note_named(object);
        Ok(self.pointer_to(object))
    }

    pub(super) fn pointer_to(&mut self, object: ObjectId) -> Value {
        Value::new(self.memory[object].base, self.values.provenances.of([object]))
    }

    pub(super) fn local(&mut self, frame: &mut Frame, local: u32) -> Outcome<ObjectId> {
        if let Some(object) = frame.locals[local as usize] {
            return Ok(object);
        }
        let object = self.object(&Root::Local(frame.calls.clone(), local).into())?;
        frame.locals[local as usize] = Some(object);
        Ok(object)
    }
}
