//! Compares two equations by the product or quotient that one of them hides in a sum.
//!
//! Normal forms move summands across an equation, so the term that equals that one may exist on neither side.

use iotsv_iots::term::{Bits, mask};
use iotsv_iots::{Op, Term};
use iotsv_kernel::logic::Fact;

use super::facts::Source;
use super::prover::Prover;
use super::window::Window;

const WORK: u64 = 10_000;
const WINDOW_SIZE: usize = 96;

impl Prover<'_> {
    fn difference(&mut self, a: Term, b: Term) -> Term {
        let width = self.proof_state.terms().width(a);
        let minus_one = self.build(Op::Const(Bits::new(mask(width))), width, &[]);
        let negated = self.build(Op::Mul, width, &[b, minus_one]);
        self.build(Op::Add, width, &[a, negated])
    }

    /// Proves what one of the window's obstacles must be for a claim to hold, and makes that a premise.
    pub(super) fn isolate_obstacle(&mut self, claim: Fact, window: &mut Window) -> bool {
        let terms = self.proof_state.terms();
        let [ours, theirs] = [claim.left, claim.right].map(|side| terms.node(side));
        let width = terms.width(ours.arg(0));
        if (ours.op, theirs.op, width) != (Op::Eq, Op::Eq, terms.width(theirs.arg(0))) {
            return false;
        }
        let divides = |term: Term| matches!(terms.node(term).op, Op::UDiv | Op::SDiv | Op::URem | Op::SRem);
        let Some(&obstacle) = window.obstacles.iter().find(|&&it| divides(it) && terms.width(it) == width) else {
            return false;
        };
        let [first, second] = [ours, theirs].map(|equation| self.difference(equation.arg(0), equation.arg(1)));
        let gaps = [self.difference(first, second), self.build(Op::Add, width, &[first, second])];
        for gap in gaps {
            for value in [self.difference(obstacle, gap), self.build(Op::Add, width, &[obstacle, gap])] {
                let (dag, models) = (self.proof_state.terms().dag(), &self.samples.valid);
                let agrees = models.iter().all(|model| matches!(model.values(&dag, &[obstacle, value])[..], [a, b] if a == b));
                if !agrees || dag.cone([value]).contains(&obstacle) {
                    continue;
                }
                let (inner, first) = (Window::between(&dag, obstacle, value, WINDOW_SIZE), self.proof_state.facts().len());
                drop(dag);
                if self.calculate(Fact { left: obstacle, right: value }, &inner, WORK, false, Source::Merge) {
                    window.premises.extend(first as u32..self.proof_state.facts().len() as u32);
                    window.deepen(&self.proof_state.terms().dag(), [value], 4, |_, _| false);
                    return true;
                }
            }
        }
        false
    }
}
