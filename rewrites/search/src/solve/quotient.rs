//! Replaces the shifted product with which a machine divides by the source's quotient.
//!
//! The machine still has to add one for a negative dividend. Normal forms move that summand across equations and into
//! other sums, so the term that equals the quotient may not exist. The product always does.

use iotsv_iots::term::{evaluate, mask};
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::Fact;

use super::facts::Source;
use super::prover::Prover;
use super::window::{Kind, Window, kind, operands};

const WORK: u64 = 10_000;
const WINDOW_SIZE: usize = 96;
/// How far above the product its shifted form may lie, and how far the dividend below.
const DEPTH: u32 = 8;

pub(super) fn divides(dag: &Dag, term: Term) -> bool {
    matches!(dag[term].op, Op::SDiv | Op::SRem)
        && kind(dag, term) == Kind::Hard
        && dag[dag[term].arg(1)].value().is_some()
}

/// Whether a term is made of a product with a long constant by sums and wiring.
fn is_scaled(dag: &Dag, term: Term, depth: u32) -> bool {
    match (kind(dag, term), dag[term].op) {
        (Kind::Hard, Op::Mul) => dag[dag[term].arg(1)].value().is_some(),
        (Kind::Wiring, _) | (_, Op::Add) => depth > 0 && operands(dag, term).any(|it| is_scaled(dag, it, depth - 1)),
        _ => false,
    }
}

impl Prover<'_> {
    /// The divisions whose quotient, less one for a negative dividend, a term has been in the last runs.
    fn divisions_like(&self, original: Term) -> Vec<Term> {
        let (dag, width) = (self.originals, self.originals[original].width);
        let is_alike = |&division: &Term| {
            let divisor = dag[dag[division].arg(1)].value().unwrap_or(1);
            let floor = |dividend: u128| {
                let quotient = evaluate(Op::SDiv, width, width, &[dividend, divisor]);
                quotient.wrapping_sub(dividend >> (width - 1)) & mask(width)
            };
            dag[division].width == width
                && self.samples.latest(dag[division].arg(0)).map(floor).eq(self.samples.latest(original))
        };
        self.sweep.divisions.iter().copied().filter(is_alike).take(3).collect()
    }

    /// Says whether the copy of a term has been replaced.
    pub(super) fn express_by_quotient(&mut self, original: Term, copy: Term) -> bool {
        let (dag, width) = (self.originals, self.originals[original].width);
        let is_shifted = matches!(dag[original].op, Op::SExt | Op::Extract(1..));
        if self.sweep.divisions.is_empty() || !is_shifted || !is_scaled(dag, original, DEPTH) {
            return false;
        }
        for division in self.divisions_like(original) {
            let [Some(dividend), divisor] = [0, 1].map(|at| self.proof_state.copy_of(dag[division].arg(at))) else {
                continue;
            };
            let divisor = divisor.unwrap_or_else(|| self.build(dag[dag[division].arg(1)].op, width, &[]));
            let quotient = self.build(Op::SDiv, width, &[dividend, divisor]);
            let sign = self.build(Op::Extract(width - 1), 1, &[dividend]);
            let correction = self.build(Op::SExt, width, &[sign]);
            let claim = Fact { left: copy, right: self.build(Op::Add, width, &[quotient, correction]) };
            let window = Window::between(&self.proof_state.terms().dag(), claim.left, claim.right, WINDOW_SIZE);
            if self.calculate(claim, &window, WORK, false, Source::Merge) {
                return true;
            }
        }
        false
    }
}
