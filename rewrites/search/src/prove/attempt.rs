//! One attempt at a proof: amends its hints until the kernel has a claim, and then solves that.

use crate::solve::Stuck;
use iotsv_iots::Scenario;
use iotsv_kernel::Point;
use iotsv_kernel::{
    Cause, CheckedCase, Hints, Inconclusive, Move, Obligation, Position, Product, Proof, Relation, Setting, StackCase,
    StoredRelation, Theorem, VerificationConditions, Witness,
};

use super::{scenario, vacuity};
use crate::guess::{Guide, Halt, Loops, Policy, Request, Steered, amend, census};
use crate::loops::{self, LoopAnalysis};
use crate::solve;

/// How often the hints may be amended.
const MAX_AMENDMENTS: u32 = 200;

/// How many facts may be withdrawn from the relations.
const MAX_WITHDRAWALS: u32 = 12;

/// At how many points between its inner loops a source's round may be cut.
const MAX_PAUSES: usize = 4;

/// How many locations one run may take.
const RUN_WORK: u64 = 60_000_000;

/// The solver's work for one sequent: so much, and so much more for each goal.
const SOLVER_WORK: (u64, u64) = (20_000_000, 20_000);

/// Why an attempt gave no proof.
pub(super) struct Failure {
    pub reason: Inconclusive,
    /// Inputs on which a goal fails.
    pub scenario: Option<Box<Scenario>>,
    /// Whether a goal is known to be false.
    pub refuted: bool,
    /// How many goals were proved before that.
    pub progress: usize,
    pub kept_loops: bool,
    /// Whether a loop of the binary was too long to unroll.
    pub machine_loops: bool,
    pub shared_head: bool,
    pub leftovers: bool,
    /// If the binary enters its loop in the middle of the source's round, where that may be.
    pub pauses: Vec<Point>,
    /// Whether it relied on a guess that was not confirmed.
    pub guessed: bool,
    /// Whether it matched loops by their order alone, or tried for a stack of any alignment.
    pub matched_in_order: bool,
}

/// The derivations of a claim, the kernel's word on them, and the work of its run.
type Solved = (Vec<iotsv_kernel::logic::Derivation>, CheckedCase, u64);

pub(super) struct Attempt<'a> {
    request: Request<'a>,
    hints: Hints,
    policy: Policy,
    loops: Loops,
    analysis: Option<LoopAnalysis>,
    /// The fact at which the last claim was stuck, by its node and its position there.
    unkept: Option<(usize, usize)>,
    scenario: Option<Scenario>,
    refuted: bool,
    progress: usize,
    guessed: bool,
    matched_in_order: bool,
}

impl<'a> Attempt<'a> {
    pub fn new(request: Request<'a>, hints: Hints, policy: Policy) -> Attempt<'a> {
        Attempt {
            request,
            hints,
            policy,
            loops: Loops::default(),
            analysis: None,
            unkept: None,
            scenario: None,
            refuted: false,
            progress: 0,
            guessed: false,
            matched_in_order: false,
        }
    }

    pub fn run(mut self) -> Result<(Proof, Theorem), Failure> {
        for head in census::long_loops(self.request, self.policy, &self.hints).into_iter().flatten() {
            (self.loops.keeps_counted, self.loops.keeps_long) = (true, true);
            self.hints = amend::keep(self.request, self.policy, &self.hints, head);
        }
        self.all_cases().map_err(|reason| Failure {
            reason,
            pauses: self.pauses(),
            scenario: self.scenario.map(Box::new),
            refuted: self.refuted,
            progress: self.progress,
            kept_loops: !self.hints.cuts.is_empty() || self.loops.gave_up,
            machine_loops: self.hints.cuts.keys().any(|point| point.side == iotsv_kernel::Side::Machine),
            shared_head: self.loops.shared_head,
            leftovers: self.loops.leftovers,
            guessed: self.guessed,
            matched_in_order: self.matched_in_order || self.hints.any_stack,
        })
    }

    fn pauses(&self) -> Vec<Point> {
        let is_late = self.analysis.as_ref().is_some_and(|analysis| analysis.starts_late);
        let unrolled = self.loops.in_order().into_iter().filter(|head| is_late && !self.hints.cuts.contains_key(head));
        unrolled.filter_map(|head| amend::before_loop(self.request, &self.hints, head)).take(MAX_PAUSES).collect()
    }

    fn all_cases(&mut self) -> Result<(Proof, Theorem), Inconclusive> {
        let (mut proof, mut checked, first) = (Proof::default(), Vec::new(), self.hints.clone());
        loop {
            let (case, done) = self.one_case()?;
            proof.cases.push(case);
            checked.push(done);
            let (bits, number) = self.hints.stack_case;
            if number + 1 == 1 << bits {
                return Ok((proof, Theorem::from_cases(checked)?));
            }
            (self.hints, self.analysis) = (Hints { stack_case: (bits, number + 1), ..first.clone() }, None);
        }
    }

    fn one_case(&mut self) -> Result<(StackCase, CheckedCase), Inconclusive> {
        for _ in 0..MAX_AMENDMENTS {
            self.request.check_time()?;
            let hints = self.hints.clone();
            let guide = Guide::new(self.request, self.policy, self.loops.clone());
            let outcome = self.under(&hints, &guide);
            self.guessed |= guide.guessed.get();
            self.matched_in_order |= guide.matched_in_order.get();
            self.loops = guide.loops.into_inner();
            let next = match (outcome, self.loops.keep.take()) {
                (Ok(done), _) => return Ok(done),
                (Err(_), Some(head)) => self.keeping(&hints, head),
                (Err(Halt::Amend(next)), None) => *next,
                (Err(Halt::GiveUp(reason)), None) => return Err(reason),
            };
            if !next.cuts.keys().eq(hints.cuts.keys())
                || next.shared != hints.shared
                || next.stack_case != hints.stack_case
            {
                self.analysis = None;
            }
            self.hints = next;
        }
        Err(Cause::Budget.into())
    }

    /// The hints that keep a loop. In a hurry, the first such loop stands for all, if each seems to have a twin.
    fn keeping(&mut self, hints: &Hints, head: Point) -> Hints {
        let twins = (self.policy.match_in_order && hints.cuts.is_empty())
            .then(|| census::twin_loops(self.request, hints))
            .flatten();
        self.matched_in_order |= twins.is_some();
        let heads = twins.into_iter().flatten().chain([head]);
        heads.fold(hints.clone(), |hints, head| amend::keep(self.request, self.policy, &hints, head))
    }

    fn under(&mut self, hints: &Hints, guide: &Guide) -> Steered<(StackCase, CheckedCase)> {
        let setting = Setting { map: self.request.map, hints, oracle: guide, work: RUN_WORK };
        if !hints.cuts.is_empty() && self.analysis.is_none() {
            self.analysis = Some(LoopAnalysis::take(Product::new(setting, self.request.function)?, guide)?);
            guide.forget();
        }
        let mut product = Product::new(setting, self.request.function)?;
        let relations = match &self.analysis {
            Some(analysis) => loops::relate(&mut product, guide, analysis)?,
            None => self.straight(&mut product, guide)?,
        };
        let mut witness = Witness {
            hints: hints.clone(),
            answers: product.answers().to_vec(),
            moves: product.moves().to_vec(),
            relations: relations.iter().map(|relation| StoredRelation::of(product.terms(), relation)).collect(),
        };
        // The terms of a claim must have the numbers that an audit will give them.
        let (derivations, checked, work) = if self.analysis.is_none() && !guide.built_terms.get() {
            self.solve(product.close(relations)?, guide)?
        } else {
            drop(product);
            self.solve_witness(&mut witness, guide)?
        };
        Ok((StackCase { witness, work, derivations }, checked))
    }

    /// A fact that was only guessed to be kept, and is not proved to be, is withdrawn. The rest may do without it.
    fn solve_witness(&mut self, witness: &mut Witness, guide: &Guide) -> Steered<Solved> {
        let mut withdrawals = 0;
        loop {
            let outcome = self.solve(witness.replay(self.request.map, self.request.function, RUN_WORK)?, guide);
            let Some((node, fact)) = self.unkept.take().filter(|_| withdrawals < MAX_WITHDRAWALS) else {
                return outcome;
            };
            trace!(1, "  fact {fact} of node {node} is withdrawn");
            witness.relations[node].facts.remove(fact);
            withdrawals += 1;
        }
    }

    /// The product of two systems without cut points.
    fn straight(&mut self, product: &mut Product, guide: &Guide) -> Steered<Vec<Relation>> {
        product.make(Move::Explore { node: 0, cut_limit: 1, through: Vec::new() })?;
        let exits = product.nodes()[0]
            .segment
            .iter()
            .flat_map(|segment| &segment.path_ends)
            .map(|path_ends| path_ends.iter().position(|path_end| path_end.position == Position::Exit));
        if let [Some(source), Some(machine)] = exits.collect::<Vec<_>>()[..] {
            product.make(Move::Connect { node: 0, path_ends: [source, machine], target: None })?;
        }
        guide.heed(product)?;
        Ok(vec![Relation::default()])
    }

    fn solve(&mut self, claim: VerificationConditions, guide: &Guide) -> Steered<Solved> {
        let (terms, mut derivations) = (claim.product().terms(), Vec::new());
        self.progress = 0;
        for sequent in claim.sequents() {
            trace!(
                1,
                "  pair {}: {} stages, {} goals, {} terms",
                sequent.node,
                sequent.lines.len(),
                sequent.goals.len(),
                terms.dag().len()
            );
            let budget = self.request.budget(SOLVER_WORK.0 + SOLVER_WORK.1 * sequent.goals.len() as u64);
            // A goal that is hard to prove may be easy to refute by running both programs.
            let glance = self.request.budget(budget.work / 32);
            let fact_at = |stuck: &Stuck| sequent.goal(stuck.line)?.fact;
            let is_guess = |stuck: &Stuck| !self.policy.careful && fact_at(stuck).is_some();
            let outcome = match solve::prove(terms, &sequent.lines, glance) {
                Err(stuck)
                    if stuck.model.is_none()
                        && !self.request.doubtful
                        && !is_guess(&stuck)
                        && !(self.request.refute)(Some(&Scenario::default())) =>
                {
                    solve::prove(terms, &sequent.lines, budget)
                }
                outcome => outcome,
            };
            let stuck = match outcome {
                Ok(derivation) => {
                    derivations.push(derivation);
                    self.progress += sequent.goals.len();
                    continue;
                }
                Err(stuck) => stuck,
            };
            self.request.check_time()?;
            self.progress += sequent.goals.iter().filter(|(line, _)| *line < stuck.line).count();
            self.refuted = stuck.model.is_some();
            self.unkept = fact_at(&stuck);
            self.scenario =
                stuck.model.as_ref().filter(|_| sequent.node == 0).map(|model| scenario::of(claim.product(), model));
            let goal = sequent.goal(stuck.line).ok_or(Cause::Budget)?;
            if *crate::trace::LEVEL > 0 {
                scenario::trace_failure(terms, sequent, &stuck, goal);
            }
            let about_loops =
                matches!(goal.obligation, Obligation::LoopRelation | Obligation::Progress) && self.analysis.is_some();
            let cause = if about_loops { Cause::LoopUnmatched } else { Cause::Unproved(goal.obligation.clone()) };
            return Err(Inconclusive { cause, place: goal.place }.into());
        }
        vacuity::check(&claim, guide.request)?;
        let work = claim.product().executor().work();
        let checked = claim.discharge(&derivations)?;
        Ok((derivations, checked, work))
    }
}
