//! The value of a system's term in a symbolic state.

use iotsv_iots::{FunctionId, GlobalId, Op, Term, Var, Width};

use super::walk::Frame;
use super::{Executor, Outcome, State};
use crate::memory::{ObjectId, Provenance, Value};
use crate::program::flow::Flow;
use crate::{Root, Side};

/// Marks the value of a term that is the same in every state.
const FOR_GOOD: u32 = u32::MAX;

/// How far from the first stack pointer an address still counts as one in the stack.
pub(super) const STACK_LIMIT: i64 = 1 << 27;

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
            Op::Global(global) => match self.map.mark(GlobalId(global)) {
                Some(place) => self.values.number(self.values.word(place as i64)),
                None => self.address_of(Root::Global(GlobalId(global)))?,
            },
            Op::Function(function) => self.address_of(Root::Function(FunctionId(function)))?,
            Op::Local(local) => {
                let object = self.local(frame, local)?;
                self.pointer_to(object)
            }
            Op::Ite => {
                let condition = self.eval(frame, state, node.arg(0))?;
                if self.decides(condition) {
                    self.eval(frame, state, node.arg(if condition.term == Term::TRUE { 1 } else { 2 }))?
                } else {
                    let then = self.eval_given(frame, state, node.arg(1), condition.term)?;
                    let otherwise = self.eval_given(frame, state, node.arg(2), self.terms().not(condition.term))?;
                    self.values.choose(condition.term, then, otherwise)
                }
            }
            Op::Advance => {
                let (pointer, offset) = (self.eval(frame, state, node.arg(0))?, self.eval(frame, state, node.arg(1))?);
                Value { term: self.terms().add(pointer.term, offset.term), ..pointer }
            }
            op => {
                let (mut args, mut apart) = ([Term::FALSE; 4], false);
                for (slot, &arg) in args.iter_mut().zip(node.args()) {
                    let value = self.eval(frame, state, arg)?;
                    (*slot, apart) = (value.term, apart || value.provenance == Provenance::APART);
                }
                let folded =
                    if matches!(op, Op::Eq | Op::Ult) { self.compare_in_stack(op, args[0], args[1]) } else { None };
                let term = folded.unwrap_or_else(|| self.terms().make(op, node.width, &args[..op.arity()]));
                if apart { Value { term, provenance: Provenance::APART } } else { self.plain(frame.side, term) }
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
    pub(super) fn decides(&mut self, condition: Value) -> bool {
        let constant = condition.term == Term::TRUE || condition.term == Term::FALSE;
        if constant && condition.provenance == Provenance::APART {
            std::mem::take(&mut self.apart).into_iter().for_each(|(a, b)| self.let_alias(a, b));
        }
        constant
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
        assignments.iter().zip(values).for_each(|(&(var, _), value)| state.set(var, value));
        Ok(())
    }

    pub(super) fn width_of(flow: &Flow, var: Var) -> Width {
        flow.system.variables[var.index()].width
    }

    fn address_of(&mut self, root: Root) -> Outcome<Value> {
        let object = self.object(&root.into())?;
        self.objects[object.index()].named = true;
        Ok(self.pointer_to(object))
    }

    pub(super) fn pointer_to(&mut self, object: ObjectId) -> Value {
        Value { term: self.objects[object.index()].base, provenance: self.values.provenances.of([object]) }
    }

    pub(super) fn local(&mut self, frame: &mut Frame, local: u32) -> Outcome<ObjectId> {
        if let Some(object) = frame.locals[local as usize] {
            return Ok(object);
        }
        let object = self.object(&Root::Local(frame.calls.clone(), local).into())?;
        frame.locals[local as usize] = Some(object);
        Ok(object)
    }

    /// A constant as an offset, which may be negative.
    pub fn offset_value(&self, term: Term) -> Option<i64> {
        self.terms().value(term).map(|value| iotsv_iots::term::signed(value, self.terms().width(term)) as i64)
    }

    /// The distance of an address from the first stack pointer, if that is constant.
    pub fn stack_offset(&self, address: Term) -> Option<i64> {
        let (base, offset) = self.terms().split_offset(address);
        let offset =
            (base == Some(self.stack)).then(|| iotsv_iots::term::signed(offset, self.values.pointer_width) as i64);
        offset.filter(|offset| (-STACK_LIMIT..STACK_LIMIT).contains(offset))
    }

    /// Within the stack that is assumed to exist, addresses neither wrap nor are null.
    fn compare_in_stack(&mut self, op: Op, a: Term, b: Term) -> Option<Term> {
        let first = self.stack_offset(a)?;
        let (second, holds) = match self.stack_offset(b) {
            Some(second) => (second, if op == Op::Eq { first == second } else { first < second }),
            None if self.terms().value(b) == Some(0) => (first, false),
            None => return None,
        };
        self.use_stack(first.min(second)..first.max(second));
        Some(if holds { Term::TRUE } else { Term::FALSE })
    }

    pub(super) fn use_stack(&mut self, offsets: std::ops::Range<i64>) {
        self.stack_used = self.stack_used.start.min(offsets.start)..self.stack_used.end.max(offsets.end);
    }

    /// What the assumptions say about the symbols.
    pub fn axioms(&self) -> Vec<Term> {
        let (terms, used) = (self.terms(), &self.stack_used);
        let above_null = terms.ult(self.values.word(-used.start), self.stack);
        let below_top = terms.ule(self.stack, self.values.word(-1 - used.end));
        let stack = [above_null, below_top].into_iter().filter(|_| terms.value(self.stack).is_none());
        let bools = self
            .values
            .bools
            .iter()
            .copied()
            .chain(self.outside_bools())
            .map(|byte| terms.ule(byte, terms.like(byte, 1)));
        self.axioms.iter().copied().chain(stack).chain(bools).filter(|&axiom| axiom != Term::TRUE).collect()
    }
}
