//! One attempt at a proof: amends its hints until the kernel has verification conditions, and then solves those.

use std::cell::Cell;

use iotsv_iots::Scenario;
use iotsv_kernel::logic::Derivation;
use iotsv_kernel::{
    Cause, CheckedCase, Hints, Inconclusive, Move, Obligation, Position, Product, Proof, Relation, Setting, StackCase,
    StoredRelation, Theorem, VerificationConditions, Witness,
};
use iotsv_kernel::{Example, Part, Point};

use super::{example, scenario};
use crate::guess::{Guide, Halt, Loops, Policy, Request, Steered, amend, census};
use crate::loops::{self, LoopAnalysis};
use crate::solve::{self, Doubt, Stuck};

/// How often the hints may be amended.
const MAX_AMENDMENTS: u32 = 200;

/// How many facts may be withdrawn from the relations.
const MAX_WITHDRAWALS: u32 = 12;

/// At how many points between its inner loops a source's round may be cut.
const MAX_PAUSES: usize = 4;

/// The solver's work for one sequent: so much, and so much more for each goal.
const SOLVER_WORK: (u64, u64) = (20_000_000, 20_000);

/// Why an attempt gave no proof.
pub(super) struct Failure {
    pub reason: Inconclusive,
    /// Inputs on which a goal fails.
    pub scenario: Option<Box<Scenario>>,
    /// Whether a goal is known to be false.
    pub refuted: bool,
    /// Whether that goal is that an edge keeps a relation.
    pub is_unkept: bool,
    /// How many goals were proved before that.
    pub progress: u32,
    pub kept_loops: bool,
    /// Whether a loop of the binary was too long to unroll.
    pub machine_loops: bool,
    pub shared_head: bool,
    pub leftovers: bool,
    /// If the binary enters its loop in the middle of the source's round, where that may be.
    pub pauses: Box<[Point]>,
    /// Whether it relied on a guess that was not confirmed.
    pub guessed: bool,
    /// Whether it matched loops by their order alone, or tried for a stack of any alignment.
    pub matched_in_order: bool,
    /// Whether it was the former, which is a likelier cause than a fault in the binary.
    pub is_hasty: bool,
    /// Whether the solver gave up with less work than a larger allowance would have given it.
    pub starved: bool,
}

/// The derivations of the sequents, the example, the work of the run, and the kernel's word on them.
type Solved = (Vec<Derivation>, Example, u64, CheckedCase);

pub(super) struct Attempt<'a> {
    request: Request<'a>,
    hints: Hints,
    policy: Policy,
    loops: Loops,
    analysis: Option<LoopAnalysis>,
    /// The part of a relation at which the solver was last stuck, with its node.
    unkept: Option<(usize, Part)>,
    /// The relations with what the source has accessed earlier, if a goal may need that.
    recalled: Option<Vec<StoredRelation>>,
    scenario: Option<Scenario>,
    /// Inputs on which the first round of an endless loop leaves the sides apart.
    parting: Option<Scenario>,
    refuted: bool,
    is_unkept: bool,
    progress: u32,
    guessed: bool,
    matched_in_order: bool,
    starved: bool,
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
            recalled: None,
            scenario: None,
            parting: None,
            refuted: false,
            is_unkept: false,
            progress: 0,
            guessed: false,
            matched_in_order: false,
            starved: false,
        }
    }

    pub fn run(mut self) -> Result<(Proof, Theorem), Failure> {
        let long = census::long_loops(self.request, self.policy, &self.hints);
        let is_hasty =
            self.policy.match_in_order && long.is_none() && !census::counts_to_constant(self.request, &self.hints);
        let twins = is_hasty.then(|| census::twin_loops(self.request, self.policy, &self.hints)).flatten();
        (self.loops.keeps_counted, self.loops.keeps_long) = (long.is_some(), long.is_some());
        self.matched_in_order = twins.is_some();
        for head in long.or(twins).into_iter().flatten() {
            self.hints = amend::keep(self.request, self.policy, &self.hints, head);
        }
        self.all_cases().map_err(|reason| Failure {
            reason,
            pauses: self.pauses(),
            scenario: self.scenario.map(Box::new),
            refuted: self.refuted,
            is_unkept: self.is_unkept,
            progress: self.progress,
            kept_loops: !self.hints.cuts.is_empty() || self.loops.gave_up,
            machine_loops: self.hints.cuts.keys().any(|point| point.side == iotsv_kernel::Side::Machine),
            shared_head: self.loops.shared_head,
            leftovers: self.loops.leftovers,
            guessed: self.guessed,
            starved: self.starved,
            is_hasty: self.matched_in_order,
            matched_in_order: self.matched_in_order || self.hints.any_stack,
        })
    }

    fn pauses(&self) -> Box<[Point]> {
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
            self.request.allowance.check()?;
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
                || next.summaries != hints.summaries
                || next.shared_statics != hints.shared_statics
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
            .then(|| census::twin_loops(self.request, self.policy, hints))
            .flatten();
        self.matched_in_order |= twins.is_some();
        let heads = twins.into_iter().flatten().chain([head]);
        heads.fold(hints.clone(), |hints, head| amend::keep(self.request, self.policy, &hints, head))
    }

    /// Builds a product, and charges its run.
    fn build<'p, T>(
        &self,
        hints: &'p Hints,
        guide: &'p Guide,
        steer: impl FnOnce(&mut Product<'p>) -> Steered<T>,
    ) -> Steered<(Product<'p>, T)> {
        let Request { map, allowance, function, .. } = guide.request;
        let mut product = Product::new(Setting { map, hints, oracle: guide, limits: allowance.limits() }, function)?;
        let outcome = steer(&mut product);
        allowance.charge_run(product.executor());
        Ok((product, outcome?))
    }

    fn under(&mut self, hints: &Hints, guide: &Guide) -> Steered<(StackCase, CheckedCase)> {
        if !hints.cuts.is_empty() && self.analysis.is_none() {
            self.analysis = Some(self.build(hints, guide, |product| LoopAnalysis::take(product, guide))?.1);
            guide.forget();
        }
        let (product, relations) = self.build(hints, guide, |product| match &self.analysis {
            Some(analysis) => loops::relate(product, guide, analysis),
            None => Self::straight(product, guide),
        })?;
        self.parting =
            guide.parting.take().and_then(|it| scenario::of(&product, (it.node, &it.definitions), &it.model));
        amend::settle_recursion(&product)?;
        let mut witness = Witness {
            hints: hints.clone(),
            answers: product.answers().to_vec(),
            moves: product.moves().to_vec(),
            relations: relations.iter().map(|relation| StoredRelation::of(product.terms(), relation)).collect(),
        };
        // The terms of the sequents must have the numbers that an audit will give them.
        let (derivations, example, work, checked) = if self.analysis.is_none() && !guide.built_terms.get() {
            self.solve(product.close(relations)?, guide, false)?
        } else {
            drop(product);
            self.solve_witness(&mut witness, guide)?
        };
        Ok((StackCase { witness, work, derivations, example }, checked))
    }

    /// What was only guessed to be kept, and is not proved to be, is withdrawn. The rest may do without it.
    fn solve_witness(&mut self, witness: &mut Witness, guide: &Guide) -> Steered<Solved> {
        let (Request { map, allowance, function, .. }, mut withdrawals, mut may_recall) = (self.request, 0, true);
        loop {
            let conditions = witness.replay(map, function, u64::MAX)?;
            allowance.charge_run(conditions.product().executor());
            guide.forget();
            let outcome = self.solve(conditions, guide, may_recall);
            match (self.unkept.take().filter(|_| withdrawals < MAX_WITHDRAWALS), self.recalled.take()) {
                (Some((node, Part::Fact(at))), _) => _ = witness.relations[node].facts.remove(at),
                (Some((node, Part::Accessed(at))), _) => _ = witness.relations[node].accessed.remove(at),
                (None, Some(relations)) => (witness.relations, may_recall) = (relations, false),
                (None, None) => return outcome,
            }
            trace!(1, "  a relation is amended");
            withdrawals += 1;
        }
    }

    /// The product of two systems without cut points.
    fn straight(product: &mut Product, guide: &Guide) -> Steered<Vec<Relation>> {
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

    fn solve(&mut self, conditions: VerificationConditions, guide: &Guide, may_recall: bool) -> Steered<Solved> {
        let (terms, mut derivations) = (conditions.product().terms(), Vec::new());
        let allowance = self.request.allowance;
        self.progress = 0;
        for sequent in conditions.sequents() {
            trace!(
                1,
                "  pair {}: {} stages, {} goals, {} terms",
                sequent.node,
                sequent.lines.len(),
                sequent.goals.len(),
                terms.dag().len()
            );
            let work = SOLVER_WORK.0 + SOLVER_WORK.1 * sequent.goals.len() as u64;
            let is_short = allowance.left() < work;
            // A goal that is hard to prove may be easy to refute by running both programs.
            let is_refuted = |at_length: bool| (self.request.refute)((!at_length).then(Scenario::default).as_ref());
            let after = [work / 32, work / 16].map(Cell::new);
            let prove = |work: u64| {
                let doubt = Some(Doubt { after: &after, is_refuted: &is_refuted });
                let (outcome, spent) = solve::prove_counting(terms, &sequent.lines, allowance.budget(work), doubt);
                allowance.charge(spent);
                outcome
            };
            let fact_at = |stuck: &Stuck| sequent.goal(stuck.line)?.part;
            let is_guess = |stuck: &Stuck| !self.policy.careful && fact_at(stuck).is_some();
            let is_hard = |stuck: &Stuck| stuck.model.is_none() && !is_guess(stuck) && !self.request.doubtful;
            // A guess that is hard to prove is better withdrawn.
            let is_brief = self.request.doubtful || sequent.goals.iter().any(|(_, goal)| goal.part.is_some());
            let outcome = match prove(if is_brief { work / 32 } else { work }) {
                Err(stuck) if is_brief && is_hard(&stuck) && allowance.check().is_ok() && !is_refuted(false) => {
                    prove(work)
                }
                outcome => outcome,
            };
            let stuck = match outcome {
                Ok(derivation) => {
                    derivations.push(derivation);
                    self.progress += sequent.goals.len() as u32;
                    continue;
                }
                Err(stuck) => stuck,
            };
            allowance.check().or_else(|stop| if stop.cause == Cause::Timeout { Err(stop) } else { Ok(()) })?;
            self.progress += sequent.goals.iter().filter(|(line, _)| *line < stuck.line).count() as u32;
            self.refuted = stuck.model.is_some();
            self.starved = is_short && is_hard(&stuck);
            self.unkept = fact_at(&stuck);
            let start = (sequent.node, &conditions.relations()[sequent.node].substitution());
            let own = || scenario::of(conditions.product(), start, stuck.model.as_ref()?);
            self.scenario = self.parting.clone().filter(|_| sequent.node > 0).or_else(own);
            let goal = sequent.goal(stuck.line).ok_or(Cause::Budget)?;
            self.is_unkept = self.refuted && goal.obligation == Obligation::LoopRelation;
            if *crate::trace::LEVEL > 0 {
                scenario::trace_failure(terms, sequent, &stuck, goal);
            }
            if stuck.model.is_none() && allowance.is_used_up() {
                self.unkept = None;
                return Err(Inconclusive { cause: Cause::Budget, place: goal.place }.into());
            }
            if may_recall
                && sequent.node > 0
                && matches!(goal.obligation, Obligation::Access | Obligation::Write | Obligation::NoTrap(_))
            {
                let stored = |relation: &Relation| StoredRelation::of(terms, relation);
                self.recalled =
                    loops::recall(&conditions, guide).map(|relations| relations.iter().map(stored).collect());
            }
            let about_loops =
                matches!(goal.obligation, Obligation::LoopRelation | Obligation::Progress) && self.analysis.is_some();
            let cause = if about_loops { Cause::LoopUnmatched } else { Cause::Unproved(goal.obligation.clone()) };
            return Err(Inconclusive { cause, place: goal.place }.into());
        }
        let (example, work) = (example::find(&conditions, allowance)?, conditions.product().executor().work());
        let checked = conditions.discharge(&derivations, &example)?;
        Ok((derivations, example, work, checked))
    }
}
