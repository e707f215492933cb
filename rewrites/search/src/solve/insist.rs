//! The dear means for a merge between the two sides, for which simulation vouches and a quick attempt has failed.
//!
//! All that is computed from two unmerged terms stays unmerged too. So the first such pair gets much work, and those
//! above it get little, unless they are choices, which may hide the difference.

use iotsv_iots::{Op, Term};
use iotsv_kernel::logic::Fact;

use super::facts::Source;
use super::lemma::Ambition;
use super::model::Model;
use super::paths::Rest;
use super::prover::{Decision, Prover};
use super::window::Window;

const PATHS: (u64, Rest) = (10_000, Rest::Together(6_000));
const CUBES: (u64, Rest) = (30_000, Rest::ByCubes(120_000));
const RULES_WORK: u64 = 10_000;
/// The work on the circuit of a first pair, before cubes are tried and after.
const FIRST_PAIR_WORK: [u64; 2] = [60_000, 600_000];
const MERGE_WORK: u64 = 150_000;
const STARVED_WORK: u64 = 5000;

/// What speaks against much work on a merge.
#[derive(Clone, Copy)]
pub(super) struct Odds {
    /// Conditions that seldom change agree by chance.
    pub is_rare: bool,
    /// Failed merges have taken more than their share of the work.
    pub is_starved: bool,
}

impl Prover<'_> {
    pub(super) fn insist(&mut self, claim: Fact, window: &mut Window, odds: Odds) -> bool {
        let is_first = !self.has_unmerged(claim.left, window);
        let is_choice = matches!(self.proof_state.terms().node(claim.left).op, Op::Ite | Op::And | Op::Or);
        let outcome =
            if is_first || is_choice { self.by_all_means(claim, window, is_first, odds) } else { Decision::Open };
        match outcome {
            Decision::Proved => return true,
            Decision::Refuted(model) => self.sweep.hints.extend((model != Model::default()).then_some(model)),
            Decision::Open => _ = self.sweep.unmerged.insert(claim.left),
        }
        false
    }

    /// Whether the side of `top` has a term of its own that could not be merged.
    fn has_unmerged(&self, top: Term, window: &Window) -> bool {
        let dag = self.proof_state.terms().dag();
        let own = window.sides.iter().filter(|&(_, &sides)| sides == 1);
        let mut below = own.flat_map(|(term, _)| dag[*term].args().iter().chain([term]));
        below.any(|term| *term != top && self.sweep.unmerged.contains(term))
    }

    fn by_all_means(&mut self, claim: Fact, window: &mut Window, is_first: bool, odds: Odds) -> Decision {
        let Odds { is_rare, is_starved } = odds;
        let on_floats = window.meets_floats(&self.proof_state.terms().dag());
        let has_paths = match self.by_paths(claim, window, PATHS, Source::Merge) {
            Some(Decision::Open) => true,
            Some(decided) => return decided,
            None => false,
        };
        if self.merge_by_arms(claim) {
            return Decision::Proved;
        }
        // Floats that are not computed alike on every path are equal by chance.
        if on_floats && has_paths {
            return Decision::Open;
        }
        if self.calculate(claim, window, RULES_WORK, false, Source::Merge) {
            return Decision::Proved;
        }
        if is_first
            && !is_rare
            && let decided @ (Decision::Proved | Decision::Refuted(_)) = self.as_first_pair(claim, window)
        {
            return decided;
        }
        if !is_starved && !on_floats && window.meets_hard && self.merge_by_case(claim, window) {
            return Decision::Proved;
        }
        self.sweep.starved |= is_starved;
        let work = if is_starved || on_floats { STARVED_WORK } else { MERGE_WORK << self.depth.min(2) };
        self.attempt_within(work, claim, window, Ambition::Merge)
    }

    fn as_first_pair(&mut self, claim: Fact, window: &mut Window) -> Decision {
        let mut outcome = Decision::Open;
        for (turn, work) in FIRST_PAIR_WORK.into_iter().enumerate() {
            if matches!(outcome, Decision::Open) && window.is_plain(&self.proof_state.terms().dag()) {
                outcome = self.attempt_within(work, claim, window, Ambition::Plain);
                if turn == 0 && matches!(outcome, Decision::Open) {
                    outcome = self.by_paths(claim, window, CUBES, Source::Merge).unwrap_or(outcome);
                }
            }
        }
        outcome
    }
}
