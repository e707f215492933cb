//! Puts [probes](crate::probe) into a system. Every operand then counts as impure, so that none is evaluated early.

use std::sync::Arc;

use iotsv_iots::{CallResult, Exit, Term};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Lifter;
use super::lvalue::Lvalue;
use crate::arithmetic::{self, Binary};
use crate::deep;
use crate::library::{Builtin, Pure};
use crate::probe::{Probe, ProbeKind, Probes, Target};
use crate::tree::{ExprId, ExprKind, Span, Switch};
use crate::types::Type;

pub(super) struct Prober<'a> {
    probes: &'a mut Probes,
    /// The arithmetic expressions that are made of constants alone.
    constants: FxHashSet<ExprId>,
    /// Where each of those is assigned, if that is to memory.
    targets: FxHashMap<ExprId, Target>,
}

impl<'a> Lifter<'a> {
    pub(super) fn start_probing(&mut self, probes: &'a mut Probes) {
        use ExprKind::*;
        let (mut constants, mut targets) = (FxHashSet::default(), FxHashMap::default());
        for &id in &self.body.exprs {
            let kind = &self.tree[id].kind;
            let mut is_constant = self.types.scalar(self.ty(id)).is_some()
                && matches!(kind, Constant(_) | Convert(_) | Unary(..) | Binary(..) | Compare(..) | Not(_));
            kind.operands(&mut |operand| is_constant &= constants.contains(&operand));
            constants.extend(is_constant.then_some(id));
            if let Assign(lvalue, value) = *kind {
                targets.extend(self.target(lvalue).filter(|_| constants.contains(&value)).map(|it| (value, it)));
            }
        }
        self.notes.iter_mut().for_each(|note| note.impure = true);
        self.prober = Some(Prober { probes, constants, targets });
    }

    fn target(&self, mut lvalue: ExprId) -> Option<Target> {
        let unit = self.program.linked.definition(self.function).unit;
        while let ExprKind::Index(array, _) = self.tree[lvalue].kind {
            lvalue = array;
        }
        match self.tree[lvalue].kind {
            ExprKind::Symbol(symbol) => Some(Target(unit, None, symbol.0.into())),
            ExprKind::Member(outer, member) => {
                let bit = 8 * member.offset + member.bits.map_or(0, |bits| bits.low.into());
                Some(Target(unit, Some(self.ty(outer).number()), bit))
            }
            _ => None,
        }
    }

    fn add_probe(&mut self, span: Span, kind: ProbeKind) -> Option<u32> {
        let (place, probes) = (self.module.place(span), &mut self.prober.as_mut()?.probes);
        probes.list.push(Probe { place, kind });
        Some(probes.list.len() as u32 - 1)
    }

    /// Calls a probe with a value and its operands, and gives the value to go on with.
    fn call_probe(&mut self, number: Option<u32>, values: &[Term]) -> Term {
        let Some((number, prober)) = number.zip(self.prober.as_ref()) else { return values[0] };
        let callee = self.word(prober.probes.address + u64::from(number));
        let (into, next) = (self.temporary(self.t.width(values[0])), self.graph.fresh());
        let (arguments, result) = (values.to_vec(), CallResult::Scalar(into));
        self.graph.go_on(Exit::Call { callee, signature: Arc::default(), arguments, result, next }, next);
        self.read(into)
    }

    fn probe(&mut self, span: Span, kind: ProbeKind, values: &[Term]) -> Term {
        let number = self.add_probe(span, kind);
        self.call_probe(number, values)
    }

    fn is_probed_constant(&self, id: ExprId) -> bool {
        self.prober.as_ref().is_some_and(|prober| prober.constants.contains(&id))
    }

    fn unprobed(&mut self, lift: impl FnOnce(&mut Self) -> Term) -> Term {
        let prober = self.prober.take();
        let value = lift(self);
        self.prober = prober;
        value
    }

    /// Computes a value, with the probes that need no more than its result.
    pub(super) fn probed_value(&mut self, id: ExprId) -> Term {
        let (ty, span) = (self.ty(id), self.tree[id].span);
        let scalar = self.scalar(ty);
        if self.is_probed_constant(id) {
            let term = self.unprobed(|lifter| lifter.compute(id));
            let Some(value) = self.t.value(term).filter(|_| self.types.is_arithmetic(ty)) else { return term };
            let target = self.prober.as_ref().and_then(|prober| prober.targets.get(&id).copied());
            return self.probe(span, ProbeKind::Constant { scalar, value, target }, &[term]);
        }
        let value = self.compute(id);
        match self.module.builtin(id) {
            Some((Builtin::Pure(Pure::Math(_)), _)) => self.probe(span, ProbeKind::Inexact(scalar), &[value]),
            _ => value,
        }
    }

    pub(super) fn probe_load(&mut self, id: ExprId, source: &Lvalue, value: Term) -> Term {
        match source {
            Lvalue::Memory(spot) if self.types.is_arithmetic(self.ty(id)) => {
                self.probe(self.tree[id].span, ProbeKind::Load(self.scalar(self.ty(id))), &[value, spot.address])
            }
            _ => value,
        }
    }

    pub(super) fn probe_unary(&mut self, id: ExprId, values: [Term; 2]) -> Term {
        self.probe(self.tree[id].span, ProbeKind::Unary(self.scalar(self.ty(id))), &values)
    }

    pub(super) fn probe_operation(&mut self, id: ExprId, op: Binary, ty: Type, [value, a, b]: [Term; 3]) -> Term {
        let (span, assigns) = (self.tree[id].span, matches!(self.tree[id].kind, ExprKind::Update { .. }));
        if self.types.is_pointer(ty) {
            return self.probe(span, ProbeKind::Pointer, &[value, a]);
        }
        self.probe(span, ProbeKind::Operation { op, scalar: self.scalar(ty), assigns }, &[value, a, b])
    }

    pub(super) fn probe_switch(&mut self, switch: &Switch, value: Term) -> Term {
        if self.prober.is_none() || self.is_probed_constant(switch.value) {
            return value;
        }
        let cases = switch.cases.iter().map(|case| (case.low, case.high, self.module.place(case.span))).collect();
        let kind = ProbeKind::Switch { scalar: self.scalar(self.ty(switch.value)), cases };
        self.probe(self.tree[switch.value].span, kind, &[value])
    }

    /// Lifts a statement that its probe may leave out.
    pub(super) fn optional(&mut self, span: Span, lift: impl FnOnce(&mut Self)) {
        if self.prober.is_none() {
            return lift(self);
        }
        let variables = self.busy.len();
        let condition = self.probe(span, ProbeKind::Statement, &[Term::TRUE]);
        let [then, otherwise] = [(); 2].map(|()| self.graph.fresh());
        self.graph.go_on(Exit::Branch { condition, then, otherwise }, then);
        self.release(variables);
        lift(self);
        self.graph.go_on(Exit::Goto(otherwise), otherwise);
    }

    /// Whether a whole Boolean expression holds.
    pub(super) fn decision(&mut self, id: ExprId) -> Term {
        if self.is_probed_constant(id) {
            return self.unprobed(|lifter| lifter.truth(id));
        }
        let number = self.add_probe(self.tree[id].span, ProbeKind::Decision { conditions: Vec::new() });
        let mut conditions = Vec::new();
        let holds = self.clause(id, number.unwrap_or(0), &mut conditions);
        if let Some((number, prober)) = number.zip(self.prober.as_mut()) {
            prober.probes.list[number as usize].kind = ProbeKind::Decision { conditions };
        }
        self.call_probe(number, &[holds])
    }

    fn clause(&mut self, id: ExprId, decision: u32, conditions: &mut Vec<u32>) -> Term {
        if self.is_probed_constant(id) {
            return self.unprobed(|lifter| lifter.truth(id));
        } else if self.refuses(id) {
            return Term::FALSE;
        }
        let t = self.t;
        let (comparison, operands, values) = match (&self.tree[id].kind, self.widened(id)) {
            (_, Some(operand)) => return deep(|| self.clause(operand, decision, conditions)),
            (&ExprKind::Not(operand), _) => return t.not(deep(|| self.clause(operand, decision, conditions))),
            (kind @ (&ExprKind::And(a, b) | &ExprKind::Or(a, b)), _) => {
                let (result, first) = (self.temporary(1), deep(|| self.clause(a, decision, conditions)));
                let [then, otherwise] = [(); 2].map(|()| self.graph.fresh());
                self.set(result, first);
                let condition = if matches!(kind, ExprKind::And(..)) { first } else { t.not(first) };
                self.graph.go_on(Exit::Branch { condition, then, otherwise }, then);
                let second = deep(|| self.clause(b, decision, conditions));
                self.set(result, second);
                self.graph.go_on(Exit::Goto(otherwise), otherwise);
                return self.read(result);
            }
            (&ExprKind::Compare(op, a, b), _) => {
                let (scalar, (left, right)) = (self.scalar(self.ty(a)), self.pair(id, a, b));
                if self.relates(a, b) {
                    self.emit(iotsv_iots::Effect::Relate(left, right));
                }
                (Some(op), scalar, [arithmetic::compare(t, op, scalar, left, right), left, right])
            }
            _ => {
                let (scalar, value) = (self.scalar(self.ty(id)), self.value(id));
                (None, scalar, [arithmetic::truth(t, scalar, value), value, t.like(value, 0)])
            }
        };
        let kind = ProbeKind::Condition { decision, position: conditions.len() as u32, comparison, operands };
        let number = self.add_probe(self.tree[id].span, kind);
        conditions.extend(number);
        self.call_probe(number, &values)
    }
}
