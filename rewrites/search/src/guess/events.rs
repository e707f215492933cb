//! Guesses which of the source's events one of the machine is.
//!
//! With a single partner, the machine takes over the source's count and input, so that the goals after it do not
//! depend on the paths before it.

use iotsv_iots::Term;
use iotsv_kernel::{Answer, Executor};

use super::{Guide, Reply};

/// The solver's work on whether a further partner is needed.
const WORK: u64 = 20_000;

impl Guide<'_> {
    pub(super) fn partners(&self, executor: &Executor, guard: Term, candidates: &[(usize, Term)]) -> Answer {
        let (terms, mut chosen) = (executor.terms(), Vec::new());
        let conditions: Vec<Term> = candidates.iter().map(|&(_, condition)| condition).collect();
        // In a loop, no run says much before the relation is known.
        if self.policy.careful || !self.context.borrow().first.is_empty() {
            return Answer::Proceed;
        }
        let (mut facts, mut is_defined) = (vec![guard], false);
        loop {
            let sample = match self.queries.decide_within(terms, &facts, Term::FALSE, WORK) {
                Reply::Fails(sample) => sample,
                Reply::Holds => break,
                Reply::Unknown if chosen.is_empty() => return Answer::Proceed,
                Reply::Unknown => {
                    self.guessed.set(true);
                    break;
                }
            };
            match sample.values(terms, &conditions).iter().position(|&holds| holds == 1) {
                Some(at) => {
                    chosen.push(candidates[at].0);
                    facts.push(terms.not(conditions[at]));
                }
                None if is_defined => return Answer::Proceed,
                None => {
                    is_defined = true;
                    facts.splice(0..1, self.facts(executor, guard));
                }
            }
        }
        Answer::Partners(chosen)
    }
}
