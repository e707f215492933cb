//! Answers a search's many small questions, without proofs.

use iotsv_iots::{Dag, Term};
use iotsv_kernel::logic::Stage;

use super::budget::Budget;
use super::lanes::LANES;
use super::model::Model;
use super::prover::{Outcome, Prover, Session};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Advice {
    Holds,
    /// The model satisfies the facts, and not the claim.
    Fails(Model),
    Unknown,
}

/// Serves one growing [`Dag`]. The models that it found for earlier questions are tried first on later ones.
#[derive(Default)]
pub struct Adviser {
    models: Vec<Model>,
}

impl Adviser {
    pub fn new() -> Adviser {
        Adviser::default()
    }

    /// Whether `claim` follows from `facts`.
    pub fn decide(&mut self, dag: &Dag, facts: &[Term], claim: Term, budget: Budget) -> Advice {
        if claim == Term::TRUE || facts.contains(&claim) {
            return Advice::Holds;
        }
        let (stages, mut session) = (sequent(facts, &[claim]), Session::new(budget, false));
        let mut prover = Prover::new(dag, &stages, &mut session, 0, std::mem::take(&mut self.models));
        let outcome = prover.decide(facts.len());
        self.remember(&mut prover);
        match outcome {
            Outcome::Proved => Advice::Holds,
            Outcome::Refuted(model) => Advice::Fails(model),
            Outcome::Open => Advice::Unknown,
        }
    }

    /// Which of `candidates` are shown to follow from `facts`. They share the budget.
    pub fn filter(&mut self, dag: &Dag, facts: &[Term], candidates: &[Term], budget: Budget) -> Vec<bool> {
        let (stages, mut session) = (sequent(facts, candidates), Session::new(budget, false));
        let mut prover = Prover::new(dag, &stages, &mut session, 0, std::mem::take(&mut self.models));
        let mut standing = vec![true; candidates.len()];
        for (position, &candidate) in candidates.iter().enumerate() {
            if candidate == Term::TRUE || !standing[position] {
                continue;
            }
            // One hard candidate must not starve the rest.
            let share = prover.session.meter.left() / (candidates.len() - position).min(4) as u64;
            let outer = prover.session.meter.narrow(share);
            let was_simulated = prover.samples.refutation(facts.len() + position).is_some();
            match if was_simulated { Outcome::Open } else { prover.decide(facts.len() + position) } {
                Outcome::Proved => {}
                Outcome::Open => standing[position] = false,
                Outcome::Refuted(model) => {
                    let values = model.values(dag, &candidates[position..]);
                    standing[position..].iter_mut().zip(values).for_each(|(stands, value)| *stands &= value == 1);
                    prover.samples.valid.insert(0, model);
                }
            }
            prover.session.meter.limit = outer;
        }
        self.remember(&mut prover);
        standing
    }

    /// Half of the next simulation starts afresh.
    fn remember(&mut self, prover: &mut Prover) {
        let valid = std::mem::take(&mut prover.samples.valid);
        let stride = valid.len().div_ceil(LANES / 2).max(1);
        self.models = valid.into_iter().step_by(stride).collect();
    }
}

fn sequent(facts: &[Term], goals: &[Term]) -> Vec<Stage> {
    facts.iter().copied().map(Stage::Assume).chain(goals.iter().copied().map(Stage::Prove)).collect()
}
