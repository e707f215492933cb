//! What a proof of contracts needs to know of a body besides its system.

use iotsv_iots::Referent;
use iotsv_iots::contract::{Field, LocalHome, Mark, NamedLocal, Operator, Spec, Word};

use super::{Lifter, Storage};
use crate::arithmetic::Binary;
use crate::tree::{ExprId, ExprKind, Loop};
use crate::types::{Scalar, Type};

/// The most operands of a loop's comparisons that are offered as limits, and how deeply one may nest.
const MAX_LIMITS: usize = 8;
const MAX_DEPTH: u32 = 8;

impl Lifter<'_> {
    pub(super) fn mark(&self, number: u32) -> (u32, Mark) {
        (number, self.tree.annotations.marks[number as usize].clone())
    }

    pub(super) fn loop_mark(&self, number: u32, repeat: &Loop) -> (u32, Mark) {
        let (number, mut mark) = self.mark(number);
        for id in repeat.exprs.clone().map(ExprId) {
            let ExprKind::Compare(_, a, b) = self.tree[id].kind else { continue };
            for limit in [a, b].into_iter().filter_map(|side| self.as_spec(side, MAX_DEPTH)) {
                let is_inner = limit
                    .has(|part| matches!(*part, Spec::Local(id) | Spec::LocalAddress(id) if id >= mark.outer_locals));
                if !is_inner && !mark.limits.contains(&limit) && mark.limits.len() < MAX_LIMITS {
                    mark.limits.push(limit);
                }
            }
        }
        (number, mark)
    }

    fn as_word(&self, ty: Type) -> Option<Word> {
        let scalar = self.types.scalar(ty).filter(|scalar| !matches!(scalar, Scalar::Float(_)))?;
        Some(Word { width: scalar.width(), signed: scalar.signed() })
    }

    /// A term that is much like an expression's value, or like an lvalue's address.
    fn as_spec(&self, id: ExprId, depth: u32) -> Option<Spec> {
        let inner = |operand| self.as_spec(operand, depth.checked_sub(1)?);
        Some(match self.tree[id].kind {
            ExprKind::Constant(bits) => Spec::Wrap(Box::new(Spec::Number(bits.get())), self.as_word(self.ty(id))?),
            ExprKind::Convert(operand) | ExprKind::Deref(operand) | ExprKind::Address(operand) => inner(operand)?,
            ExprKind::Load(lvalue) if self.tree.bit_field(lvalue).is_none() && !self.is_event(lvalue) => {
                match (&self.tree[lvalue].kind, self.as_word(self.ty(id))?) {
                    (ExprKind::Local(local), _) => Spec::Local(local.0),
                    (_, word) => Spec::Load(Box::new(inner(lvalue)?), Field { word, low: None, is_bool: false }),
                }
            }
            ExprKind::Local(local) => Spec::LocalAddress(local.0),
            ExprKind::Symbol(symbol) => {
                if let Referent::Global(global) = self.module.referent(symbol)? {
                    Spec::Global(global)
                } else {
                    return None;
                }
            }
            ExprKind::Member(outer, member) => {
                Spec::binary(Operator::Add, inner(outer)?, Spec::Number(member.offset.into()))
            }
            ExprKind::Binary(op, a, b) => {
                let operator = match op {
                    Binary::Add => Operator::Add,
                    Binary::Subtract => Operator::Subtract,
                    Binary::Multiply => Operator::Multiply,
                    _ => return None,
                };
                let stride =
                    self.types.pointee(self.ty(id)).and_then(|pointee| self.types.stride(pointee)).unwrap_or(1);
                Spec::binary(
                    operator,
                    inner(a)?,
                    Spec::binary(Operator::Multiply, inner(b)?, Spec::Number(stride.into())),
                )
            }
            _ => return None,
        })
    }

    pub(super) fn named_locals(&self) -> Vec<NamedLocal> {
        let named = |(id, (local, storage)): (u32, (&crate::tree::Local, &Option<Storage>))| NamedLocal {
            name: local.name.clone(),
            home: storage.map(|storage| match storage {
                Storage::Variable(var, _) => LocalHome::Variable(var),
                Storage::Object(object) => LocalHome::Object(object),
                Storage::Passed(var) => LocalHome::Passed(var),
            }),
            word: self.as_word(local.ty),
            size: self.size(local.ty),
            is_pointer: self.types.is_pointer(local.ty),
            is_addressed: local.addressed,
            parameter: self.body.parameters.iter().position(|(own, _)| own.0 == id).map(|position| position as u32),
        };
        (0..).zip(self.body.locals.iter().zip(&self.storage)).map(named).collect()
    }
}
