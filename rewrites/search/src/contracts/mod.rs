//! Proves a function's contract or a lemma, or finds inputs that break it.

mod guess;
mod refute;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use iotsv_kernel::contract::{Arguer, Conditions, Duty, Manner, Plan, Specified, Topic};
use iotsv_kernel::logic::formula::{Argument, Expr, Formulas, Sequent};
use iotsv_kernel::{Examined, TopicProof};

use crate::formulas::{Decision, Effort, Valuation, decide};
use crate::solve::Budget;
pub use refute::Failure;

/// The work for a question, for a goal at first and at last, and for a sign that nothing meets a condition.
const QUESTION_WORK: u64 = 30_000;
const FIRST_WORK: u64 = 400_000;
const LAST_WORK: u64 = 6_000_000;
const VACUITY_WORK: u64 = 150_000;
/// How many goals of one function may use up the last allowance.
const DEAR_GOALS: usize = 3;

/// All that was found of one topic.
pub struct Findings {
    pub proof: TopicProof,
    pub examined: Option<Examined>,
    /// Each has been replayed.
    pub failures: Vec<Failure>,
    /// Why some duties could not be stated.
    pub obstacles: BTreeMap<Duty, String>,
    /// The duties for which the solver ran out of work.
    pub too_hard: BTreeSet<Duty>,
    /// Nothing meets the precondition. If `is_inconsistent`, the axioms alone are to blame.
    pub is_vacuous: bool,
    pub is_inconsistent: bool,
    /// The code returns, but no run that the contracts allow does.
    pub never_returns: bool,
}

#[derive(Clone, Copy)]
struct Search<'a> {
    program: Specified<'a>,
    topic: Topic,
    deadline: Option<Instant>,
}

/// Answers the kernel's questions, and keeps the answers.
struct Answering {
    effort: Effort<'static>,
    answers: Vec<Option<Argument>>,
}

impl Arguer for Answering {
    fn argue(&mut self, formulas: &Formulas, sequent: &Sequent) -> Option<Argument> {
        let answer =
            if let Decision::Proved(argument) = decide(formulas, sequent, self.effort) { Some(argument) } else { None };
        self.answers.push(answer.clone());
        answer
    }
}

/// The conditions under one plan, and how far their goals have come.
struct Attempt {
    plan: Plan,
    conditions: Conditions,
    answers: Vec<Option<Argument>>,
    decisions: Vec<Decision>,
}

impl Attempt {
    fn open(&self) -> impl Iterator<Item = usize> {
        (0..self.decisions.len()).filter(|&at| !matches!(self.decisions[at], Decision::Proved(_)))
    }

    fn open_duties(&self) -> BTreeSet<&Duty> {
        self.open().map(|at| &self.conditions.goals[at].duty).collect()
    }
}

/// The terms that are plainly pointers.
fn pointers(conditions: &Conditions) -> Vec<Expr> {
    let x = &conditions.formulas;
    let starts = conditions
        .granted
        .iter()
        .filter_map(|granted| x.as_sum(granted.0.start).parts.into_iter().map(|part| part.0).min());
    let mut all: Vec<Expr> = starts.chain(conditions.globals.values().copied()).collect();
    all.sort_unstable();
    all.dedup();
    all
}

impl Search<'_> {
    fn effort<'e>(&self, work: u64, pointers: &'e [Expr]) -> Effort<'e> {
        Effort { budget: Budget { work, deadline: self.deadline }, is_thorough: true, pointers }
    }

    fn generate(&self, manner: Manner) -> (Conditions, Vec<Option<Argument>>) {
        let is_thorough = matches!(manner, Manner::Concrete(_));
        let mut answering =
            Answering { effort: Effort { is_thorough, ..self.effort(QUESTION_WORK, &[]) }, answers: Vec::new() };
        let conditions = Conditions::generate(self.program, self.topic, manner, &mut answering);
        trace!(1, "{:?}: {} goals after {} questions", self.topic, conditions.goals.len(), answering.answers.len());
        (conditions, answering.answers)
    }

    fn decide(&self, conditions: &Conditions, sequent: &Sequent, work: u64) -> Decision {
        decide(&conditions.formulas, sequent, self.effort(work, &pointers(conditions)))
    }

    fn attempt(&self, plan: Plan) -> Attempt {
        let (conditions, answers) = self.generate(Manner::Prove(&plan));
        let decisions = conditions
            .goals
            .iter()
            .map(|goal| self.decide(&conditions, &conditions.sequent(goal), FIRST_WORK))
            .collect();
        Attempt { plan, conditions, answers, decisions }
    }

    /// Gives more work to the goals that only lacked it.
    fn persist(&self, attempt: &mut Attempt) {
        let mut lost = 0;
        for (goal, decision) in attempt.conditions.goals.iter().zip(&mut attempt.decisions) {
            if matches!(decision, Decision::Open) && lost < DEAR_GOALS && goal.obstacle.is_none() {
                *decision = self.decide(&attempt.conditions, &attempt.conditions.sequent(goal), LAST_WORK);
                lost += usize::from(matches!(decision, Decision::Open));
            }
        }
    }

    /// The best attempt, and the failures that were found on the way.
    fn run(&self) -> (Attempt, Vec<Failure>) {
        let (mut best, mut failures) = (self.attempt(Plan::default()), Vec::new());
        self.replay_doubts(&mut best, &mut failures);
        let is_settled = |best: &Attempt, failures: &[Failure]| best.open().next().is_none() || !failures.is_empty();
        let is_doubted =
            |best: &Attempt| best.decisions.iter().any(|decision| matches!(decision, Decision::Doubted(_)));
        if !is_doubted(&best) {
            self.persist(&mut best);
            self.replay_doubts(&mut best, &mut failures);
        }
        let loops = best.conditions.loops.clone();
        for guess in [Search::with_invariants, Search::unrolled] {
            let Some(plan) =
                (!is_settled(&best, &failures) && is_doubted(&best)).then(|| guess(self, &loops)).flatten()
            else {
                continue;
            };
            let mut other = self.attempt(plan);
            self.replay_doubts(&mut other, &mut failures);
            if other.open_duties().len() < best.open_duties().len() {
                best = other;
            }
        }
        if best.open().next().is_some() {
            self.search_runs(&best, &mut failures);
        }
        if !is_settled(&best, &failures) && (is_doubted(&best) || best.plan != Plan::default()) {
            self.persist(&mut best);
        }
        (best, failures)
    }
}

fn doubt(decision: &mut Decision) -> Option<&mut Valuation> {
    if let Decision::Doubted(valuation) = decision { Some(valuation) } else { None }
}

pub fn examine(program: Specified, topic: Topic, deadline: Option<Instant>) -> Findings {
    let search = Search { program, topic, deadline };
    let (Attempt { plan, conditions, answers, decisions }, failures) = search.run();
    let is_proved =
        |sequent: &Sequent| matches!(search.decide(&conditions, sequent, VACUITY_WORK), Decision::Proved(_));
    let vacuity = conditions.vacuity();
    let is_vacuous = failures.is_empty() && is_proved(&vacuity);
    let is_inconsistent =
        is_vacuous && is_proved(&Sequent { premises: vacuity.premises[..vacuity.theory].to_vec(), ..vacuity.clone() });
    let never_returns = failures.is_empty() && !is_vacuous && conditions.divergence().is_some_and(|it| is_proved(&it));
    let open =
        || conditions.goals.iter().zip(&decisions).filter(|(_, decision)| !matches!(decision, Decision::Proved(_)));
    let obstacles = open().filter_map(|(goal, _)| Some((goal.duty.clone(), goal.obstacle.clone()?))).collect();
    let too_hard =
        open().filter(|(_, decision)| matches!(decision, Decision::Open)).map(|(goal, _)| goal.duty.clone()).collect();
    let arguments: Vec<_> = decisions
        .into_iter()
        .map(|it| if let Decision::Proved(argument) = it { Some(argument) } else { None })
        .collect();
    let examined = Examined::new(&conditions, &arguments);
    let proof = TopicProof { topic, plan, answers, arguments };
    Findings { proof, examined, failures, obstacles, too_hard, is_vacuous, is_inconsistent, never_returns }
}
