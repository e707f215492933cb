//! Answers a search's many small questions, without proofs.

use std::collections::VecDeque;

use iotsv_iots::{Dag, Term};
use iotsv_kernel::logic::SequentLine;
use rustc_hash::{FxHashMap, FxHashSet};

use super::budget::{Budget, Meter};
use super::facts::top;
use super::lanes::LANES;
use super::model::{Evaluation, Model};
use super::prover::{Decision, Prover, Session};
use super::samples::Samples;

const WITNESSES: usize = 6;
const SCREENING_BATCHES: usize = 2;
/// Of more facts than this, at most so many are tried first.
const FEW_FACTS: usize = 24;
const FEW_FACTS_WORK: u64 = 2000;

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
    /// Where the next simulation starts.
    models: Vec<Model>,
    /// The latest counterexamples, with the values of the terms that they have been asked about.
    witnesses: VecDeque<(Model, Evaluation)>,
    /// The terms near the top of each fact.
    subjects: FxHashMap<Term, Vec<Term>>,
    /// The work that has not been accounted for.
    spent: u64,
}

impl Adviser {
    pub fn new() -> Adviser {
        Adviser::default()
    }

    /// The work done since this was last asked.
    pub fn take_spent(&mut self) -> u64 {
        std::mem::take(&mut self.spent)
    }

    /// Whether `claim` follows from `facts`.
    pub fn decide(&mut self, dag: &Dag, facts: &[Term], claim: Term, budget: Budget) -> Advice {
        if claim == Term::TRUE || facts.contains(&claim) {
            return Advice::Holds;
        }
        for (model, evaluation) in &mut self.witnesses {
            let mut holds = |term| evaluation.value(dag, term, &mut &*model) == 1;
            if !holds(claim) && facts.iter().rev().all(|&fact| holds(fact)) {
                return Advice::Fails(model.clone());
            }
        }
        self.spent += facts.len() as u64 / 4;
        if facts.len() > FEW_FACTS {
            let near = self.near(dag, facts, claim);
            let (lines, mut session) = (
                sequent(&near, &[claim]),
                Session::new(Budget { work: FEW_FACTS_WORK.min(budget.work / 16), ..budget }, false),
            );
            let decision = Prover::new(dag, &lines, &mut session, 0, Vec::new()).decide(near.len());
            self.spent += session.meter.spent;
            if let Decision::Proved = decision {
                trace!(
                    1,
                    "advice: proved from {} of {} facts after {} work",
                    near.len(),
                    facts.len(),
                    session.meter.spent
                );
                return Advice::Holds;
            }
        }
        let (lines, mut session) = (sequent(facts, &[claim]), Session::new(budget, false));
        let mut prover = Prover::new(dag, &lines, &mut session, 0, std::mem::take(&mut self.models));
        let outcome = prover.decide(facts.len());
        self.remember(&mut prover);
        trace!(1, "advice: {} from {} facts after {} work", outcome.name(), facts.len(), session.meter.spent);
        match outcome {
            Decision::Proved => Advice::Holds,
            Decision::Refuted(model) => {
                self.witnesses.truncate(WITNESSES - 1);
                self.witnesses.push_front((model.clone(), Evaluation::default()));
                Advice::Fails(model)
            }
            Decision::Open => Advice::Unknown,
        }
    }

    /// The last fact, which is usually the path's guard, and those that have most to do with it and the claim.
    fn near(&mut self, dag: &Dag, facts: &[Term], claim: Term) -> Vec<Term> {
        let (&last, rest) = facts.split_last().unwrap_or((&Term::TRUE, &[]));
        let wanted: FxHashSet<Term> =
            top(dag, [if claim == Term::FALSE { last } else { claim }; 2]).into_iter().collect();
        let mut ranked: Vec<(usize, usize)> = (rest.iter().enumerate())
            .filter_map(|(position, &fact)| {
                let subjects = self.subjects.entry(fact).or_insert_with(|| top(dag, [fact; 2]));
                Some((subjects.iter().position(|subject| wanted.contains(subject))?, position))
            })
            .collect();
        ranked.sort_unstable();
        ranked.truncate(FEW_FACTS);
        ranked.sort_unstable_by_key(|&(_, position)| position);
        ranked.into_iter().map(|(_, position)| rest[position]).chain([last]).collect()
    }

    /// Which of `candidates` hold in every simulated run that satisfies `facts`. `None` if no run does.
    pub fn screen(&mut self, dag: &Dag, facts: &[Term], candidates: &[Term]) -> Option<Vec<bool>> {
        let mut meter = Meter::new(Budget::default());
        let mut samples = Samples::new(dag, &sequent(facts, candidates), &mut meter);
        (0..SCREENING_BATCHES).for_each(|_| samples.extend(dag, Vec::new(), &[], &mut meter));
        self.spent += meter.spent;
        let stands = (0..candidates.len()).map(|position| samples.refutation(facts.len() + position).is_none());
        (!samples.valid.is_empty()).then(|| stands.collect())
    }

    /// Which of `candidates` are shown to follow from `facts`. They share the budget.
    pub fn filter(&mut self, dag: &Dag, facts: &[Term], candidates: &[Term], budget: Budget) -> Vec<bool> {
        let (lines, mut session) = (sequent(facts, candidates), Session::new(budget, false));
        let mut prover = Prover::new(dag, &lines, &mut session, 0, std::mem::take(&mut self.models));
        let mut standing = vec![true; candidates.len()];
        for (position, &candidate) in candidates.iter().enumerate() {
            if candidate == Term::TRUE || !standing[position] {
                continue;
            }
            // One hard candidate must not starve the rest.
            let share = prover.session.meter.left() / (candidates.len() - position).min(4) as u64;
            let outer = prover.session.meter.narrow(share);
            let was_simulated = prover.samples.refutation(facts.len() + position).is_some();
            match if was_simulated { Decision::Open } else { prover.decide(facts.len() + position) } {
                Decision::Proved => {}
                Decision::Open => standing[position] = false,
                Decision::Refuted(model) => {
                    let values = model.values(dag, &candidates[position..]);
                    standing[position..].iter_mut().zip(values).for_each(|(stands, value)| *stands &= value == 1);
                    prover.samples.valid.insert(0, model);
                }
            }
            prover.session.meter.limit = outer;
        }
        self.remember(&mut prover);
        trace!(1, "advice: {} candidates filtered after {} work", candidates.len(), session.meter.spent);
        standing
    }

    /// Half of the next simulation starts afresh.
    fn remember(&mut self, prover: &mut Prover) {
        self.spent += prover.session.meter.spent;
        let valid = std::mem::take(&mut prover.samples.valid);
        let stride = valid.len().div_ceil(LANES / 2).max(1);
        self.models = valid.into_iter().step_by(stride).collect();
    }
}

fn sequent(facts: &[Term], goals: &[Term]) -> Vec<SequentLine> {
    facts.iter().copied().map(SequentLine::Assume).chain(goals.iter().copied().map(SequentLine::Prove)).collect()
}
