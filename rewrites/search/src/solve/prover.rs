//! Walks through a sequent's lines, and keeps its proof state in step with the one that the kernel will have.

use std::cell::Cell;
use std::rc::Rc;

use iotsv_iots::{Dag, Op, Term, Width};
use iotsv_kernel::logic::{Derivation, Evidence, Fact, ProofState, Refutation, SequentLine, Step};
use rustc_hash::FxHashMap;

use super::Stuck;
use super::batch::Batching;
use super::budget::{Budget, Meter};
use super::facts::{FactIndex, Source};
use super::model::Model;
use super::samples::Samples;
use super::sweep::Sweep;
use super::theory::Instances;
use crate::rewrite::Rewriter;

/// The work of the passes that look for a false goal before a true one gets its dearest means.
const SUSPICION_WORK: u64 = 8_000;

/// What a sequent and the cases within it share.
pub(super) struct Session {
    pub meter: Meter,
    pub with_proof: bool,
    /// Whether it may use the word-level rules and decision diagrams.
    pub with_rules: bool,
    pub rewriter: Rewriter,
    pub refutations: Vec<Rc<Refutation>>,
}

impl Session {
    pub fn new(budget: Budget, with_proof: bool) -> Session {
        Session {
            meter: Meter::new(budget),
            with_proof,
            with_rules: true,
            rewriter: Rewriter::default(),
            refutations: Vec::new(),
        }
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

/// Is asked whether the goals are known to be false by other means: briefly after so much work, and at length after more.
#[derive(Clone, Copy)]
pub(crate) struct Doubt<'a> {
    pub after: &'a [Cell<u64>; 2],
    pub is_refuted: &'a dyn Fn(bool) -> bool,
}

pub(super) enum Decision {
    Proved,
    /// By a model of all the proof state's facts.
    Refuted(Model),
    Open,
}

impl Decision {
    pub fn name(&self) -> &'static str {
        match self {
            Decision::Proved => "proved",
            Decision::Refuted(_) => "refuted",
            Decision::Open => "open",
        }
    }
}

/// How far the copying of a line has come since the last recorded step.
#[derive(Default)]
struct CopyProgress {
    load: Option<u32>,
    copied: u32,
}

pub(super) struct Prover<'a> {
    pub originals: &'a Dag,
    pub lines: &'a [SequentLine],
    pub session: &'a mut Session,
    /// How many cases this sequent is inside of.
    pub depth: usize,
    pub doubt: Option<Doubt<'a>>,
    /// Whether it neither simulates nor merges, and gives up at the first goal that needs more than a glance.
    pub is_hasty: bool,
    pub proof_state: ProofState,
    pub facts: FactIndex,
    pub instances: Instances,
    pub samples: Samples,
    pub sweep: Sweep,
    pub batching: Batching,
    /// The guards whose goals have been tried together.
    pub tried_guards: Vec<Term>,
    steps: Vec<Step>,
    progress: CopyProgress,
    /// The first line that has not been passed.
    next: usize,
    /// The work that the last goal took by itself.
    pub last_goal: u64,
}

fn is_work(line: &SequentLine) -> bool {
    matches!(*line, SequentLine::Prove(goal) if goal != Term::TRUE)
}

impl<'a> Prover<'a> {
    /// Simulation starts from `seeds`.
    pub fn new(
        originals: &'a Dag,
        lines: &'a [SequentLine],
        session: &'a mut Session,
        depth: usize,
        seeds: Vec<Model>,
    ) -> Self {
        let mut prover = Prover::unsimulated(originals, lines, session, depth);
        if !prover.lines.is_empty() {
            prover.samples.extend(originals, seeds, &[], &mut prover.session.meter);
        }
        prover
    }

    pub fn hasty(originals: &'a Dag, lines: &'a [SequentLine], session: &'a mut Session) -> Self {
        Prover { is_hasty: true, ..Prover::unsimulated(originals, lines, session, 0) }
    }

    fn unsimulated(originals: &'a Dag, lines: &'a [SequentLine], session: &'a mut Session, depth: usize) -> Self {
        let lines = &lines[..lines.iter().rposition(is_work).map_or(0, |last| last + 1)];
        let samples = Samples::new(originals, lines, &mut session.meter);
        Prover {
            sweep: Sweep::new(originals, lines, &samples, depth > 0),
            originals,
            lines,
            session,
            depth,
            doubt: None,
            is_hasty: false,
            batching: Batching::default(),
            tried_guards: Vec::new(),
            proof_state: ProofState::default(),
            facts: FactIndex::default(),
            instances: Instances::default(),
            samples,
            steps: Vec::new(),
            progress: CopyProgress::default(),
            next: 0,
            last_goal: 0,
        }
    }

    pub fn with_doubt(self, doubt: Option<Doubt<'a>>) -> Self {
        Prover { doubt, ..self }
    }

    pub fn is_exhausted(&mut self) -> bool {
        if let Some(doubt) = self.doubt {
            for (after, at_length) in doubt.after.iter().zip([false, true]) {
                if self.session.meter.spent > after.get() {
                    after.set(u64::MAX);
                    self.session.meter.is_stopped |= (doubt.is_refuted)(at_length);
                }
            }
        }
        self.session.meter.is_exhausted()
    }

    fn goals(&self) -> impl Iterator<Item = usize> + use<'a> {
        let lines = self.lines;
        (0..lines.len()).filter(move |&line| is_work(&lines[line]))
    }

    /// Simulates at the edges of comparisons, and says whether any goal fails. A fault that makes one goal hard to decide
    /// often shows plainly in another.
    pub fn is_any_refuted(&mut self) -> bool {
        if self.depth > 0 || !self.session.with_proof {
            return false;
        }
        let compares = |&term: &Term| matches!(self.originals[term].op, Op::FLt | Op::Ult | Op::Slt);
        let mut suspects: Vec<Term> = self.samples.cone().iter().copied().filter(compares).collect();
        for batch in 0..SUSPICION_WORK / self.samples.pass_cost() {
            if self.samples.first_refuted.is_some() || suspects.is_empty() {
                break;
            }
            fastrand::Rng::with_seed(batch + self.samples.batches as u64).shuffle(&mut suspects);
            self.simulate(&suspects);
        }
        self.samples.first_refuted.is_some()
    }

    pub fn prove_all(mut self) -> Result<Vec<Step>, Stuck> {
        for line in self.goals() {
            let line = self.samples.first_refuted.unwrap_or(line);
            match self.decide(line) {
                Decision::Proved => {}
                Decision::Refuted(model) => return Err(Stuck { line, model: Some(model) }),
                Decision::Open => {
                    let line = self.samples.first_refuted.unwrap_or(line);
                    return Err(Stuck { line, model: self.samples.refutation(line).cloned() });
                }
            }
        }
        Ok(self.steps)
    }

    /// Enters the assumptions before a goal, and works on the goal. Goals come in their order.
    pub fn decide(&mut self, line: usize) -> Decision {
        if let Some(model) = self.samples.refutation(line) {
            return Decision::Refuted(model.clone());
        }
        for before in std::mem::replace(&mut self.next, line + 1)..line {
            if matches!(self.lines[before], SequentLine::Assume(assumption) if assumption != Term::TRUE) {
                let assumption = self.copy(before, true);
                self.enter(before);
                let first = self.proof_state.facts().len();
                self.proof_state.learn(Fact::holds(assumption));
                self.facts.attribute(&self.proof_state, Source::Assumption);
                self.narrow_words(first);
            }
        }
        let start = self.session.meter.spent;
        let goal = self.copy(line, true);
        let before = self.session.meter.spent;
        let outcome = match self.samples.refutation(line) {
            Some(model) => Decision::Refuted(model.clone()),
            None => {
                self.batching.note(before - start);
                self.under_guard(line, goal);
                self.batch_from(line, goal);
                let alone = self.session.meter.spent;
                let outcome = self.establish(goal, self.depth > 0 || self.sweep.covers(line));
                self.last_goal = self.session.meter.spent - alone;
                self.batching.note(self.last_goal);
                outcome
            }
        };
        if goal != Term::TRUE {
            trace!(
                2,
                "  goal {line} at depth {}: {} after {before} + {} work: {}",
                self.depth,
                outcome.name(),
                self.session.meter.spent - before,
                self.show(goal)
            );
        }
        match outcome {
            Decision::Proved => self.enter(line),
            Decision::Refuted(ref model) if !self.refutes(model, line) => return Decision::Open,
            _ => {}
        }
        outcome
    }

    fn refutes(&self, model: &Model, line: usize) -> bool {
        let assumptions = self.lines[..line].iter().filter(|line| matches!(line, SequentLine::Assume(_)));
        let terms: Vec<Term> = assumptions.chain([&self.lines[line]]).map(|line| line.term()).collect();
        let mut values = model.values(self.originals, &terms);
        values.pop() == Some(0) && values.iter().all(|&value| value == 1)
    }

    /// Copies a line to the proof state, merging its terms with older ones on the way.
    pub fn copy(&mut self, line: usize, merging: bool) -> Term {
        let root = self.lines[line].term();
        self.record_copying();
        self.proof_state.load(self.originals, root);
        self.progress = CopyProgress { load: Some(line as u32), copied: 0 };
        let mut count = 0;
        while let Some((original, copy)) = self.proof_state.copy_next(self.originals) {
            self.progress.copied += 1;
            count += 1;
            if merging && !self.is_hasty && original != root && self.samples.refutation(line).is_none() {
                self.merge(original, copy);
            }
        }
        self.session.meter.spend(1 + count / 3);
        self.proof_state.copy(self.originals, root)
    }

    fn enter(&mut self, line: usize) {
        self.progress = CopyProgress::default();
        self.steps.push(Step::Enter(line as u32));
    }

    pub fn show(&self, term: Term) -> String {
        super::sketch(&self.proof_state.terms().dag(), term)
    }

    fn record_copying(&mut self) {
        let CopyProgress { load, copied } = std::mem::take(&mut self.progress);
        if copied > 0 {
            self.steps.extend(load.map(Step::Load));
            self.steps.push(Step::Copy(copied));
        }
    }

    pub fn record(&mut self, step: Step) {
        self.record_copying();
        self.steps.push(step);
    }

    pub fn build(&mut self, op: Op, width: Width, operands: &[Term]) -> Term {
        self.record(Step::Build(op, width, operands.to_vec()));
        self.proof_state.build(op, width, operands)
    }
}
