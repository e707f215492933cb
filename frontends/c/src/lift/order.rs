//! Orders of evaluation: where they can matter, and which one to take.

use iotsv_iots::{OrderKind, OrderSite, Term};

use super::Lifter;
use crate::facts::Footprint;
use crate::library::Builtin;
use crate::tree::{ExprId, ExprKind};
use crate::types::Type;

/// The most operands whose every permutation is offered.
const MOST_PERMUTED: usize = 5;

/// What evaluating an expression involves. For an lvalue, that is only finding it.
#[derive(Clone, Copy, Default)]
pub struct Note {
    pub footprint: Footprint,
    /// The number of its accesses and calls, up to two.
    deeds: u8,
    /// It takes more than terms and hazards.
    pub impure: bool,
    /// It holds statements, which may change variables that its neighbours read.
    pub has_statements: bool,
    /// It leaves a temporary object behind.
    pub has_buffers: bool,
}

/// The choices that one expression may need.
#[derive(Clone, Copy)]
pub enum Choice {
    Operands,
    LoadWords,
    StoreWords,
    /// What compilers each define in their own way.
    Convention,
    Library,
    /// Of the initializer whose first item the expression is.
    Items,
}

impl Lifter<'_> {
    pub(super) fn take_notes(&mut self) {
        let body = self.body;
        self.notes = vec![Note::default(); body.range.len()];
        for &(id, footprint) in &self.program.facts[self.function.index()].footprints {
            let note = &mut self.notes[(id.0 - body.range.start) as usize];
            note.footprint |= footprint;
            note.deeds = u8::from(note.footprint != Footprint::default());
        }
        for &id in &body.exprs {
            let mut note = self.note(id);
            note.impure = !self.is_pure_itself(id);
            note.has_statements = matches!(self.tree[id].kind, ExprKind::Block(..));
            note.has_buffers = self.types.is_aggregate(self.ty(id))
                && matches!(self.tree[id].kind, ExprKind::Block(..) | ExprKind::Call(..));
            let is_volatile_struct = |it| self.is_event(it) && self.types.is_aggregate(self.ty(it));
            note.has_buffers |= matches!(self.tree[id].kind, ExprKind::Load(it) if is_volatile_struct(it));
            self.tree[id].kind.operands(&mut |operand| {
                let inner = self.note(operand);
                note.footprint |= inner.footprint;
                note.deeds = (note.deeds + inner.deeds).min(2);
                note.has_buffers |= inner.has_buffers;
                note.impure |= inner.impure;
                note.has_statements |= inner.has_statements;
            });
            self.notes[(id.0 - body.range.start) as usize] = note;
        }
    }

    pub(super) fn note(&self, id: ExprId) -> Note {
        self.notes[(id.0 - self.body.range.start) as usize]
    }

    fn is_pure_itself(&self, id: ExprId) -> bool {
        use ExprKind::*;
        let (types, ty) = (self.types, self.ty(id));
        self.obstacle(id).is_none()
            && match self.tree[id].kind {
                Local(_) | Symbol(_) | Deref(_) | Member(..) | Index(..) | Constant(_) | Address(_) => true,
                Unary(..) | Binary(..) | Not(_) | And(..) | Or(..) => true,
                Conditional(..) => types.scalar(ty).is_some(),
                Convert(_) if ty.is(Type::VOID) => false,
                Load(lvalue) => matches!(self.tree[lvalue].kind, Local(local) if self.is_variable(local)),
                Convert(operand) => !types.is_pointer(self.ty(operand)) || types.is_pointer(ty) || ty.is(Type::BOOL),
                Compare(_, a, b) => !self.relates(a, b),
                Builtin(builtin, _) => matches!(builtin, self::Builtin::Pure(_)),
                _ => false,
            }
    }

    /// Records a site, and gives the alternative to take there.
    pub(super) fn choose(
        &mut self,
        id: ExprId,
        choice: Choice,
        kind: OrderKind,
        alternatives: u32,
        exhaustive: bool,
    ) -> u32 {
        let site = OrderSite { id: 8 * (id.0 - self.body.range.start) + choice as u32, kind, alternatives, exhaustive };
        self.sites.push(site);
        self.orders.alternative(self.function, &site)
    }

    /// The positions of `parts` in the order in which to evaluate them.
    pub(super) fn order(&mut self, id: ExprId, kind: OrderKind, parts: &[Note]) -> Vec<usize> {
        let mut order: Vec<usize> = (0..parts.len()).collect();
        let active: Vec<usize> = order.iter().copied().filter(|&position| parts[position].deeds > 0).collect();
        let conflicts =
            |&a: &usize| active.iter().any(|&b| a != b && parts[a].footprint.conflicts_with(parts[b].footprint));
        let slots: Vec<usize> = active.iter().copied().filter(conflicts).collect();
        if slots.is_empty() {
            return order;
        }
        let all = slots.len() <= MOST_PERMUTED;
        let count = if all { (1..=slots.len() as u32).product() } else { 2 };
        // The steps of different operands may also interleave, which no alternative shows.
        let exhaustive = all && slots.iter().all(|&slot| parts[slot].deeds == 1);
        let choice = if kind == OrderKind::Items { Choice::Items } else { Choice::Operands };
        let mut rank = match self.choose(id, choice, kind, count, exhaustive) {
            0 => return order,
            1 => return order.into_iter().rev().collect(),
            alternative => alternative as usize - 1,
        };
        let mut unplaced = slots.clone();
        for &slot in &slots {
            let block: usize = (1..unplaced.len()).product();
            order[slot] = unplaced.remove(rank / block);
            rank %= block;
        }
        order
    }

    /// Evaluates operands in the chosen order, each with `evaluate`, which also gets its position.
    pub(super) fn operands(
        &mut self,
        id: ExprId,
        kind: OrderKind,
        operands: &[ExprId],
        evaluate: impl Fn(&mut Self, usize, ExprId) -> Term,
    ) -> Vec<Term> {
        let notes: Vec<Note> = operands.iter().map(|&operand| self.note(operand)).collect();
        let mut values = vec![Term::FALSE; operands.len()];
        let mut with_statements = notes.iter().filter(|note| note.has_statements).count();
        for position in self.order(id, kind, &notes) {
            let value = evaluate(self, position, operands[position]);
            with_statements -= usize::from(notes[position].has_statements);
            values[position] = if with_statements > 0 { self.kept(value) } else { value };
        }
        values
    }

    pub(super) fn pair(&mut self, id: ExprId, a: ExprId, b: ExprId) -> (Term, Term) {
        let (first, second) = (self.note(a), self.note(b));
        if !first.footprint.conflicts_with(second.footprint) && !second.has_statements {
            return (self.value(a), self.value(b));
        }
        let values = self.operands(id, OrderKind::Operands, &[a, b], |lifter, _, operand| lifter.value(operand));
        (values[0], values[1])
    }

    /// Whether to find an assignment's target before evaluating its right side. With `reads`, the
    /// target is read then too.
    pub(super) fn target_first(&mut self, id: ExprId, target: ExprId, value: ExprId, reads: bool) -> bool {
        let (mut left, right) = (self.note(target), self.note(value));
        if reads {
            left.footprint.events = true;
            left.deeds += 1;
        }
        left.footprint.conflicts_with(right.footprint) && self.order(id, OrderKind::Assignment, &[right, left])[0] == 1
    }
}
