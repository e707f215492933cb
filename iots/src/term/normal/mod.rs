//! The normal forms that [`Terms::make`] keeps.
//!
//! Every step here replaces a node by a term with the same value under every valuation, and none
//! relies on its operands being normal. So a step that is missed, or cut short by the bound on
//! effort, can cost a proof but never makes a false one. Each result names its [`Step`].

mod array;
mod carry;
mod choice;
mod compare;
mod ieee;
mod layout;
mod logic;
mod narrow;
mod ordering;
mod step;
mod sum;
#[cfg(test)]
mod tests;

use super::{Node, Op, Term, Terms};
use step::Found;
pub use step::Step;

impl Terms {
    /// A better term for `node`, of whose operands a commuting constant is second.
    pub(super) fn simplify(&self, node: Node) -> Found {
        let (a, b, width) = (node.arg(0), node.arg(1), node.width);
        match node.op {
            Op::Not => self.simplify_not(a),
            Op::And | Op::Or | Op::Xor => self.simplify_bitwise(node),
            Op::Ite => self.simplify_ite(node),
            Op::Add if width == 1 => Step::BitArithmetic.gives(self.xor(a, b)),
            Op::Mul if width == 1 => Step::BitArithmetic.gives(self.and(a, b)),
            Op::Add => self.simplify_add(a, b),
            Op::Mul => self.simplify_mul(a, b),
            Op::UDiv | Op::URem | Op::SDiv | Op::SRem => self.simplify_division(node),
            Op::Shl | Op::LShr | Op::AShr => self.simplify_shift(node),
            Op::Eq => self.remembered(node, || self.simplify_eq(a, b)),
            Op::Ult | Op::Slt => self.remembered(node, || self.simplify_less(node.op, a, b)),
            Op::Extract(_) | Op::SExt if width == self.width(a) => Step::ArrangeBits.gives(a),
            Op::Extract(low) => self.remembered(node, || self.simplify_extract(a, low, width)),
            Op::Concat => Step::ArrangeBits.gives(self.simplify_concat(a, b)),
            Op::SExt => Step::ArrangeBits.gives(self.simplify_sext(a, width)),
            Op::Select => self.remembered(node, || Step::ReadOverWrite.gives(self.simplify_select(a, b, width))),
            Op::Store | Op::Shift | Op::Patch => self.simplify_array(node),
            Op::FAdd | Op::FMul | Op::FDiv | Op::FFma | Op::FEq | Op::FLt => self.simplify_float(node),
            Op::FFromInt => Step::ExactConversion.finds(self.convert_arms(a, width)),
            Op::FConvert | Op::FToInt | Op::FRound(_) | Op::FSqrt | Op::Math(_) => self.simplify_conversion(node),
            _ => None,
        }
    }

    /// A node that no step applies to. At most its operands have been put in order.
    pub(super) fn kept(&self, node: Node) -> (Step, Term) {
        (Step::Commute, self.intern(node))
    }

    /// Simplifies `node` once, so that descending into shared operands takes linear time.
    fn remembered(&self, node: Node, simplify: impl FnOnce() -> Found) -> Found {
        if let Some(&found) = self.simplified.borrow().get(&node) {
            return Some(found);
        }
        let found = simplify().unwrap_or_else(|| self.kept(node));
        self.simplified.borrow_mut().insert(node, found);
        Some(found)
    }

    fn op(&self, term: Term) -> Op {
        self.dag.borrow()[term].op
    }

    /// The operands of `term`, if its operator is `op`.
    fn operands(&self, term: Term, op: Op) -> Option<[Term; 4]> {
        let node = self.node(term);
        (node.op == op).then_some(node.operands)
    }

    fn is_constant(&self, term: Term) -> bool {
        matches!(self.op(term), Op::Const(_))
    }

    fn not_if(&self, negate: bool, term: Term) -> Term {
        if negate { self.not(term) } else { term }
    }

    /// `term` without a leading `Not`, and whether it had one.
    fn literal(&self, term: Term) -> (Term, bool) {
        self.operands(term, Op::Not).map_or((term, false), |[inner, ..]| (inner, true))
    }
}
