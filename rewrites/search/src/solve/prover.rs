//! Walks through a sequent's stages, and keeps its bench in step with the one that the kernel will have.

use std::rc::Rc;

use iotsv_iots::{Dag, Op, Term, Width};
use iotsv_kernel::logic::{Bench, Derivation, Evidence, Fact, Refutation, Stage, Step};
use rustc_hash::FxHashMap;

use super::Stuck;
use super::budget::{Budget, Meter};
use super::facts::{FactIndex, Source};
use super::model::Model;
use super::samples::Samples;
use super::sweep::Sweep;
use super::theory::Instances;

/// What a sequent and the cases within it share.
pub(super) struct Session {
    pub meter: Meter,
    pub with_proof: bool,
    /// Whether it may use the word-level rules and decision diagrams.
    pub with_rules: bool,
    refutations: Vec<Rc<Refutation>>,
}

impl Session {
    pub fn new(budget: Budget, with_proof: bool) -> Session {
        Session { meter: Meter::new(budget), with_proof, with_rules: true, refutations: Vec::new() }
    }

    pub fn evidence(&mut self, refutation: Rc<Refutation>) -> Evidence {
        self.refutations.push(refutation);
        Evidence::Refutation(self.refutations.len() as u32 - 1)
    }

    /// Keeps the refutations that `steps` use, each once.
    pub fn derivation(self, mut steps: Vec<Step>) -> Derivation {
        let (mut refutations, mut numbers) = (Vec::new(), FxHashMap::default());
        for step in &mut steps {
            if let Step::Lemma(lemma) = step
                && let Evidence::Refutation(number) = &mut lemma.evidence
            {
                let refutation = &self.refutations[*number as usize];
                *number = *numbers.entry(&refutation.0).or_insert_with(|| {
                    refutations.push(Refutation::clone(refutation));
                    refutations.len() as u32 - 1
                });
            }
        }
        Derivation { steps, refutations }
    }
}

pub(super) enum Outcome {
    Proved,
    /// By a model of all the bench's facts.
    Refuted(Model),
    Open,
}

impl Outcome {
    pub fn name(&self) -> &'static str {
        match self {
            Outcome::Proved => "proved",
            Outcome::Refuted(_) => "refuted",
            Outcome::Open => "open",
        }
    }
}

/// How far the copying of a stage has come since the last recorded step.
#[derive(Default)]
struct Progress {
    load: Option<u32>,
    copied: u32,
}

pub(super) struct Prover<'a> {
    pub originals: &'a Dag,
    pub stages: &'a [Stage],
    pub session: &'a mut Session,
    /// How many cases this sequent is inside of.
    pub depth: usize,
    pub bench: Bench,
    pub facts: FactIndex,
    pub instances: Instances,
    pub samples: Samples,
    pub sweep: Sweep,
    steps: Vec<Step>,
    progress: Progress,
    /// The first stage that has not been passed.
    next: usize,
}

fn is_work(stage: &Stage) -> bool {
    matches!(*stage, Stage::Prove(goal) if goal != Term::TRUE)
}

impl<'a> Prover<'a> {
    /// Simulation starts from `seeds`.
    pub fn new(
        originals: &'a Dag,
        stages: &'a [Stage],
        session: &'a mut Session,
        depth: usize,
        seeds: Vec<Model>,
    ) -> Self {
        let stages = &stages[..stages.iter().rposition(is_work).map_or(0, |last| last + 1)];
        let mut samples = Samples::new(originals, stages, &mut session.meter);
        if !stages.is_empty() {
            samples.extend(originals, seeds, &[], &mut session.meter);
        }
        Prover {
            sweep: Sweep::new(originals, stages, &samples, depth > 0),
            originals,
            stages,
            session,
            depth,
            bench: Bench::default(),
            facts: FactIndex::default(),
            instances: Instances::default(),
            samples,
            steps: Vec::new(),
            progress: Progress::default(),
            next: 0,
        }
    }

    pub fn prove_all(mut self) -> Result<Vec<Step>, Stuck> {
        let goals = || (0..self.stages.len()).filter(|&stage| is_work(&self.stages[stage]));
        let refuted = goals().find(|&stage| self.samples.refutation(stage).is_some());
        for stage in refuted.into_iter().chain(goals()).collect::<Vec<_>>() {
            match self.decide(stage) {
                Outcome::Proved => {}
                Outcome::Refuted(model) => return Err(Stuck { stage, model: Some(model) }),
                Outcome::Open => return Err(Stuck { stage, model: None }),
            }
        }
        Ok(self.steps)
    }

    /// Enters the assumptions before a goal, and works on the goal. Goals come in their order.
    pub fn decide(&mut self, stage: usize) -> Outcome {
        if let Some(model) = self.samples.refutation(stage) {
            return Outcome::Refuted(model.clone());
        }
        for before in std::mem::replace(&mut self.next, stage + 1)..stage {
            if matches!(self.stages[before], Stage::Assume(assumption) if assumption != Term::TRUE) {
                let assumption = self.copy(before);
                self.enter(before);
                let first = self.bench.facts().len();
                self.bench.learn(Fact::holds(assumption));
                self.facts.attribute(&self.bench, Source::Assumption);
                self.narrow_words(first);
            }
        }
        let goal = self.copy(stage);
        let before = self.session.meter.spent;
        let outcome = match self.samples.refutation(stage) {
            Some(model) => Outcome::Refuted(model.clone()),
            None => self.establish(goal, self.depth > 0 || self.sweep.covers(stage)),
        };
        if goal != Term::TRUE {
            trace!(
                2,
                "  goal {stage} at depth {}: {} after {before} + {} work: {}",
                self.depth,
                outcome.name(),
                self.session.meter.spent - before,
                self.show(goal)
            );
        }
        match outcome {
            Outcome::Proved => self.enter(stage),
            Outcome::Refuted(ref model) if !self.refutes(model, stage) => return Outcome::Open,
            _ => {}
        }
        outcome
    }

    fn refutes(&self, model: &Model, stage: usize) -> bool {
        let assumptions = self.stages[..stage].iter().filter(|stage| matches!(stage, Stage::Assume(_)));
        let terms: Vec<Term> = assumptions.chain([&self.stages[stage]]).map(|stage| stage.term()).collect();
        let mut values = model.values(self.originals, &terms);
        values.pop() == Some(0) && values.iter().all(|&value| value == 1)
    }

    /// Copies a stage to the bench, merging its terms with older ones on the way.
    fn copy(&mut self, stage: usize) -> Term {
        let root = self.stages[stage].term();
        self.bench.load(self.originals, root);
        self.progress = Progress { load: Some(stage as u32), copied: 0 };
        let mut count = 0;
        while let Some((original, copy)) = self.bench.copy_next(self.originals) {
            self.progress.copied += 1;
            count += 1;
            if original != root && self.samples.refutation(stage).is_none() {
                self.merge(original, copy);
            }
        }
        self.session.meter.spend(1 + count / 3);
        self.bench.copy(self.originals, root)
    }

    fn enter(&mut self, stage: usize) {
        self.progress = Progress::default();
        self.steps.push(Step::Enter(stage as u32));
    }

    pub fn show(&self, term: Term) -> String {
        super::sketch(&self.bench.terms().dag(), term)
    }

    pub fn record(&mut self, step: Step) {
        let Progress { load, copied } = std::mem::take(&mut self.progress);
        if copied > 0 {
            self.steps.extend(load.map(Step::Load));
            self.steps.push(Step::Copy(copied));
        }
        self.steps.push(step);
    }

    pub fn build(&mut self, op: Op, width: Width, operands: &[Term]) -> Term {
        self.record(Step::Build(op, width, operands.to_vec()));
        self.bench.build(op, width, operands)
    }
}
