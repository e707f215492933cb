//! Proves the goals that share a guard in one case, where the guard simplifies them all.
//!
//! All of memory is compared at a call and at the end of an edge, under the condition that the run gets there.

use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::SequentLine;

use super::prover::Prover;

/// A case has a simulation of its own, so it is only worth its work after a goal that took this much.
const DEAR_WORK: u64 = 5_000;

/// The two conditions that a goal says never hold together.
fn halves(dag: &Dag, goal: Term) -> Option<[Term; 2]> {
    let both = &dag[dag[goal].arg(0)];
    (dag[goal].op == Op::Not && both.op == Op::And).then(|| [both.arg(0), both.arg(1)])
}

impl Prover<'_> {
    /// The guard that a line shares with the next, and the lines from it on that have that guard.
    fn sharing_guard(&self, line: usize) -> Option<(Term, Vec<usize>)> {
        let goal = |at: usize| if let SequentLine::Prove(goal) = *self.lines.get(at)? { Some(goal) } else { None };
        let halves_at = |at: usize| halves(self.originals, goal(at)?);
        let has = |at: usize, guard: Term| halves_at(at).is_some_and(|halves| halves.contains(&guard));
        let sharing = |guard: Term| {
            let goals = (line..self.lines.len()).take_while(|&at| goal(at).is_some());
            (guard, goals.filter(|&at| has(at, guard)).collect::<Vec<usize>>())
        };
        halves_at(line)?
            .map(sharing)
            .into_iter()
            .max_by_key(|(_, lines)| lines.len())
            .filter(|(_, lines)| lines.len() > 1)
    }

    /// Tries to make known the goal of a line, which is copied, and the later ones with its guard.
    pub(super) fn under_guard(&mut self, line: usize, first: Term) {
        if !self.session.with_proof || self.last_goal < DEAR_WORK || self.proof_state.knows(first) {
            return;
        }
        let Some((original, lines)) = self.sharing_guard(line).filter(|it| !self.tried_guards.contains(&it.0)) else {
            return;
        };
        self.tried_guards.push(original);
        let mut goals = Vec::new();
        for at in lines {
            let goal = self.copy(at, true);
            let guard = self.proof_state.copy_of(original).unwrap_or(Term::TRUE);
            let halves = halves(&self.proof_state.terms().dag(), goal).filter(|halves| halves.contains(&guard));
            let denied = halves.map(|[a, b]| if a == guard { b } else { a });
            goals.extend(denied.map(|denied| self.build(Op::Not, 1, &[denied])));
        }
        let Some(guard) = self.proof_state.copy_of(original).filter(|_| goals.len() > 1) else { return };
        let (before, count) = (self.session.meter.spent, goals.len());
        let outer = self.session.meter.narrow(self.session.meter.left() / 4 * 3);
        let outcome = self.suppose(guard, goals);
        self.session.meter.limit = outer;
        trace!(2, "  {count} with one guard: {} after {} work", outcome.name(), self.session.meter.spent - before);
    }
}
