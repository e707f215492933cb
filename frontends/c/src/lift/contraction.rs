//! Sums of floats with a product, which a compiler may round once where its options allow that.

use iotsv_iots::{Effect, Op, OrderKind, Term, Var};

use super::order::Choice;
use super::{Lifter, Storage};
use crate::arithmetic::Binary;
use crate::dialect::Contraction;
use crate::tree::{ExprId, ExprKind, LocalId, StmtKind, each_statement};
use crate::types::{Type, VOLATILE};

const ASSUMPTION: &str = "products and sums of floats are fused, as the compiler's options allow, so they round \
    otherwise than C's operators would one by one";

impl Lifter<'_> {
    fn is_product(&self, id: ExprId) -> bool {
        matches!(self.tree[id].kind, ExprKind::Binary(Binary::Multiply, ..)) && self.types.is_float(self.ty(id))
    }

    fn named_local(&self, lvalue: ExprId) -> Option<LocalId> {
        if let ExprKind::Local(local) = self.tree[lvalue].kind { Some(local) } else { None }
    }

    /// Where a product may be fused with a sum in a later statement, gives each variable that carries one two more
    /// for its factors.
    pub(super) fn watch_products(&mut self) {
        if self.dialect.contraction(&self.types.model) != Contraction::Anywhere {
            return;
        }
        let (body, mut carriers, mut others) = (self.body, Vec::new(), Vec::new());
        each_statement(&body.statements, &mut |statement| {
            if let StmtKind::Declare(local, Some(initializer)) = &statement.kind {
                carriers.extend(initializer.exprs().any(|value| self.is_product(value)).then_some(*local));
            }
        });
        for &id in &body.exprs {
            match self.tree[id].kind {
                ExprKind::Assign(target, value) if self.is_product(value) => carriers.extend(self.named_local(target)),
                ExprKind::Update { target, .. } => others.extend(self.named_local(target)),
                _ => {}
            }
        }
        others.extend(body.parameters.iter().map(|&(local, _)| local));
        // A volatile variable is the usual way to keep a product from being fused.
        carriers.retain(|&local| self.is_variable(local) && !body[local].ty.has(VOLATILE) && !others.contains(&local));
        for local in carriers {
            if let Storage::Variable(var, _) = self.storage(local) {
                let (name, width) = (&body[local].name, self.graph.width(var));
                let factors = ["left", "right"].map(|side| self.variable(format!("{name}.{side}"), width));
                self.carried.insert(var, factors);
            }
        }
    }

    /// What else is assigned with a variable, so that it stays the product of its factors.
    pub(super) fn carried_factors(&self, var: Var, value: Term) -> Vec<(Var, Term)> {
        let Some(&variables) = self.carried.get(&var) else { return Vec::new() };
        let node = self.t.node(value);
        let factors =
            if node.op == Op::FMul { [node.arg(0), node.arg(1)] } else { [value, self.t.float(1.0, node.width)] };
        variables.into_iter().zip(factors).collect()
    }

    /// Keeps the factors of a product for the sum that it may be part of.
    pub(super) fn note_factors(&mut self, id: ExprId, factors: [Term; 2]) {
        if self.is_product(id) && self.dialect.contraction(&self.types.model) != Contraction::Off {
            self.factors.insert(id, factors);
        }
    }

    fn factors_of(&self, operand: ExprId) -> Option<[Term; 2]> {
        let ExprKind::Load(lvalue) = self.tree[operand].kind else { return self.factors.get(&operand).copied() };
        let Some(Storage::Variable(var, _)) = self.storage[self.named_local(lvalue)?.0 as usize] else { return None };
        Some(self.carried.get(&var)?.map(|factor| self.read(factor)))
    }

    /// The fused value of a sum or a difference, if that is allowed and chosen. Each operand comes with its value.
    pub(super) fn contracted(
        &mut self,
        id: ExprId,
        op: Binary,
        ty: Type,
        operands: [(ExprId, Term); 2],
    ) -> Option<Term> {
        // Statements in one operand may have changed the variables that the other's factors were read from.
        if !matches!(op, Binary::Add | Binary::Subtract) || self.note(id).has_statements {
            return None;
        }
        let products: Vec<_> = (0..2).filter_map(|side| Some((side, self.factors_of(operands[side].0)?))).collect();
        let count = Some(1 + products.len() as u32).filter(|&count| count > 1)?;
        let chosen = self.choose(id, Choice::Convention, OrderKind::Contraction, count, true);
        let (t, (side, [a, b])) = (self.t, products[chosen.checked_sub(1)? as usize]);
        let signed = |term: Term, side: usize| if op == Binary::Subtract && side == 1 { t.fneg(term) } else { term };
        self.emit(Effect::Assume(ASSUMPTION.into()));
        Some(t.make(Op::FFma, self.scalar(ty).width(), &[signed(a, side), b, signed(operands[1 - side].1, 1 - side)]))
    }
}
