//! Proves a run of goals at once, where each is dear for the same reason.
//!
//! The goals of a state machine all turn on its transitions. One call of the SAT solver learns those once.

use iotsv_iots::{Op, Term};
use iotsv_kernel::logic::{Fact, SequentLine};

use super::facts::Source;
use super::lemma::Ambition;
use super::prover::{Decision, Prover};
use super::window::{Kind, Window, kind};

/// The work from which a goal is dear, and how many dear ones make a batch worth trying.
const DEAR_WORK: u64 = 15_000;
const DEAR_GOALS: u32 = 3;
const MIN_GOALS: usize = 4;
/// The work that a batch gets for each of its goals, and in all.
const WORK: (u64, u64) = (60_000, 4_000_000);

#[derive(Default)]
pub(super) struct Batching {
    dear: u32,
    has_failed: bool,
}

impl Batching {
    pub fn note(&mut self, work: u64) {
        self.dear += u32::from(work >= DEAR_WORK);
    }
}

impl Prover<'_> {
    /// Tries to make known the goal of a line, which is copied, and those that follow it without a new assumption.
    pub(super) fn batch_from(&mut self, line: usize, first: Term) {
        let is_goal = |at: &usize| matches!(self.lines[*at], SequentLine::Prove(_));
        let later: Vec<usize> = (line + 1..self.lines.len()).take_while(is_goal).collect();
        let is_due = self.depth == 0 && self.batching.dear >= DEAR_GOALS && !self.batching.has_failed;
        if !is_due || later.len() < MIN_GOALS || self.proof_state.knows(first) {
            return;
        }
        let mut all = self.build(Op::And, 1, &[first, Term::TRUE]);
        // Only products and floats need their operands merged before SAT can get through them.
        let cone = self.originals.cone(later.iter().map(|&at| self.lines[at].term()));
        let is_hard = |&term: &Term| matches!(kind(self.originals, term), Kind::Hard | Kind::Float);
        let merging = cone.iter().any(is_hard);
        for &at in &later {
            let goal = self.copy(at, merging);
            all = self.build(Op::And, 1, &[all, goal]);
        }
        let mut window = Window::default();
        window.deepen(&self.proof_state.terms().dag(), [all], usize::MAX, |_, _| false);
        let before = self.session.meter.spent;
        let outer = self.session.meter.narrow(
            (if merging { WORK.1 / 16 } else { WORK.1 })
                .min(WORK.0 * later.len() as u64)
                .min(self.session.meter.left() / 2),
        );
        let outcome = self.attempt(Fact::holds(all), &mut window, Ambition::Goal, Source::Goal);
        self.session.meter.limit = outer;
        trace!(
            2,
            "  batch of {}: {} after {} work",
            later.len() + 1,
            outcome.name(),
            self.session.meter.spent - before
        );
        self.batching = Batching { has_failed: !matches!(outcome, Decision::Proved), ..self.batching };
    }
}
