//! Choices: the condition is not negated, is decided within the arms, and is tested once.

use super::layout::natural;
use super::step::{Found, Step};
use crate::term::{MAX_WIDTH, Node, Op, Term, Terms, mask};

impl Terms {
    pub(super) fn simplify_ite(&self, node: Node) -> Found {
        let [condition, then, otherwise, _] = node.operands;
        let width = node.width;
        if then == otherwise {
            return Step::SameArms.gives(then);
        }
        if let Some(holds) = self.value(condition) {
            return Step::ChooseKnown.gives(if holds == 1 { then } else { otherwise });
        }
        if let Some([opposite, ..]) = self.operands(condition, Op::Not) {
            return Step::ChooseNegated.gives(self.ite(opposite, otherwise, then));
        }
        let decided = |arm, position: usize| {
            self.operands(arm, Op::Ite).filter(|inner| inner[0] == condition).map_or(arm, |inner| inner[position])
        };
        if (decided(then, 1), decided(otherwise, 2)) != (then, otherwise) {
            return Step::ChooseAgain.gives(self.ite(condition, decided(then, 1), decided(otherwise, 2)));
        }
        // A machine may keep the register that it has just found equal to a constant.
        if let Some([tested, constant, ..]) = self.operands(condition, Op::Eq)
            && tested == then
            && self.is_constant(constant)
        {
            return Step::ChooseTested.gives(self.ite(condition, constant, otherwise));
        }
        if width == 1 {
            return self.choose_condition(node);
        }
        if let Some(single) = self.two_way_choice(condition, then, otherwise) {
            return Step::TwoWayChoice.gives(single);
        }
        if width > MAX_WIDTH {
            return Step::ChooseStored.finds(self.choose_stored(condition, then, otherwise));
        }
        match (self.value(then), self.value(otherwise)) {
            (Some(value), Some(0)) | (Some(0), Some(value)) if value == 1 || value == mask(width) => {
                let bit = self.not_if(self.value(then) == Some(0), condition);
                Step::ChooseBit.gives(self.extend(bit, width, value != 1))
            }
            (Some(_), Some(_)) => None,
            _ => {
                let unsigned = natural(self.unsigned_bits(then).max(self.unsigned_bits(otherwise)));
                let signed = || natural(self.signed_bits(then).max(self.signed_bits(otherwise)));
                let narrow = if unsigned < width { unsigned } else { signed() };
                let low = |arm| self.extract(arm, 0, narrow);
                let choice = (narrow < width).then(|| self.ite(condition, low(then), low(otherwise)))?;
                Step::NarrowChoice.gives(self.extend(choice, width, unsigned >= width))
            }
        }
    }

    /// A choice within a choice, with only two outcomes between them, as one.
    fn two_way_choice(&self, condition: Term, then: Term, otherwise: Term) -> Option<Term> {
        let nested = |enters: bool, choice: Term, usual: Term| {
            let [inner, a, b, _] =
                self.operands(choice, Op::Ite).filter(|inner| inner[1] == usual || inner[2] == usual)?;
            let leaves = self.and(self.not_if(!enters, condition), self.not_if(a == usual, inner));
            Some(self.ite(leaves, if a == usual { b } else { a }, usual))
        };
        nested(true, then, otherwise).or_else(|| nested(false, otherwise, then))
    }

    fn choose_condition(&self, node: Node) -> Found {
        let [condition, then, otherwise, _] = node.operands;
        let settled = |arm, holds: bool| match self.literal(arm) {
            (inner, negated) if inner == condition => self.constant((holds != negated).into(), 1),
            _ => arm,
        };
        match (settled(then, true), settled(otherwise, false)) {
            (Term::TRUE, other) => Step::ChooseCondition.gives(self.or(condition, other)),
            (Term::FALSE, other) => Step::ChooseCondition.gives(self.and(self.not(condition), other)),
            (other, Term::TRUE) => Step::ChooseCondition.gives(self.implies(condition, other)),
            (other, Term::FALSE) => Step::ChooseCondition.gives(self.and(condition, other)),
            _ if self.literal(then).1 => {
                Step::NegatedArm.gives(self.not(self.ite(condition, self.not(then), self.not(otherwise))))
            }
            _ if self.literal(otherwise) == (then, true) => Step::NegatedArm.gives(self.xor(condition, otherwise)),
            _ => Step::TruthTable.finds(self.existing_gate(node)),
        }
    }
}
