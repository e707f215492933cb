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
    /// The divisions whose quotient a term has been in the last runs: unsigned, or less one for a negative dividend.
    fn divisions_like(&self, original: Term) -> Vec<(Term, Op)> {
        let (dag, width) = (self.originals, self.originals[original].width);
        let is_alike = |&(division, op): &(Term, Op)| {
            let divisor = dag[dag[division].arg(1)].value().unwrap_or(1);
            let scaled = |dividend: u128| {
                let correction = if op == Op::SDiv { dividend >> (width - 1) } else { 0 };
                evaluate(op, width, width, &[dividend, divisor]).wrapping_sub(correction) & mask(width)
            };
            dag[division].width == width
                && self.samples.latest(dag[division].arg(0)).map(scaled).eq(self.samples.latest(original))
        };
        let ops = if dag[original].op == Op::Concat { [Op::UDiv, Op::SDiv] } else { [Op::SDiv, Op::UDiv] };
        let all = ops.into_iter().flat_map(|op| self.sweep.divisions.iter().map(move |&division| (division, op)));
        all.filter(is_alike).take(3).collect()
    }

    /// Says whether the copy of a term has been replaced.
    pub(super) fn express_by_quotient(&mut self, original: Term, copy: Term) -> bool {
        let (dag, width) = (self.originals, self.originals[original].width);
        let is_shifted = matches!(dag[original].op, Op::SExt | Op::Extract(1..) | Op::Concat);
        if self.sweep.divisions.is_empty() || !is_shifted || !is_scaled(dag, original, DEPTH) {
            return false;
        }
        for (division, op) in self.divisions_like(original) {
            let [Some(dividend), divisor] = [0, 1].map(|at| self.proof_state.copy_of(dag[division].arg(at))) else {
                continue;
            };
            let divisor = divisor.unwrap_or_else(|| self.build(dag[dag[division].arg(1)].op, width, &[]));
            let division = self.build(op, width, &[dividend, divisor]);
            let mut quotient = division;
            if op == Op::SDiv {
                let sign = self.build(Op::Extract(width - 1), 1, &[dividend]);
                let correction = self.build(Op::SExt, width, &[sign]);
                quotient = self.build(Op::Add, width, &[quotient, correction]);
            }
            let mut window = Window::between(&self.proof_state.terms().dag(), copy, quotient, WINDOW_SIZE);
            window.obstacles.push(division);
            if self.calculate(Fact { left: copy, right: quotient }, &window, WORK, false, Source::Merge) {
                return true;
            }
        }
        false
    }
}
