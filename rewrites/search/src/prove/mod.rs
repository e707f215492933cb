//! The search for one function's proof: a series of attempts, cheapest first.

mod attempt;
mod example;
pub mod hazards;
mod meeting;
mod orders;
pub mod rules;
mod scenario;

use std::cell::Cell;

use iotsv_iots::Scenario;
use iotsv_kernel::{Cause, Cut, Hints, Inconclusive, Obligation, Proof, Theorem};

use crate::guess::{Policy, Request, callees, census};
use attempt::{Attempt, Failure};

/// How many failed attempts the refuter is told of.
const SCENARIOS: u32 = 3;

/// How many levels of a recursion a compiler may have inlined.
const MAX_UNFOLDED: usize = 8;

/// The work after which no deeper level is tried. Over a tree, each costs many times as much as the last.
const UNFOLDING_WORK: u64 = 1_000_000;

/// The work for the dearest policies together: so much, and so many times that of the attempts before them.
const LAST_WORK: (u64, u64) = (10_000_000, 4);

/// The bytes of the largest callee that is included in a proof which would only assume less than a known one.
const MAX_OPTIONAL_CALLEE: u64 = 256;

struct Search<'a> {
    request: Request<'a>,
    /// What every attempt starts from.
    given: &'a Hints,
    /// How many more failed goals are shown to the refuter.
    scenarios: Cell<u32>,
    /// Why the first attempt failed.
    first: std::cell::OnceCell<Inconclusive>,
    /// Whether any attempt might have ended otherwise with a larger allowance.
    starved: Cell<bool>,
}

/// The proof, or whether the search is over.
type Progress = Result<Failure, Box<Outcome>>;
type Outcome = Result<(Proof, Theorem), Inconclusive>;

impl Search<'_> {
    /// Makes one attempt. An error ends the search, for better or worse.
    fn attempt(&self, hints: &Hints, policy: Policy) -> Progress {
        let name = &self.request.map.source.functions()[self.request.function.index()].name;
        trace!(1, "{name}: {policy:?}, {} summaries, {:?}", hints.summaries.len(), hints.orders);
        let failure = match Attempt::new(self.request, hints.clone(), policy).run() {
            Ok(proved) => return Err(Box::new(Ok(proved))),
            Err(failure) => failure,
        };
        trace!(1, "{name}: {} at {:?}", failure.reason, failure.reason.place);
        self.starved.set(self.starved.get() || failure.starved);
        let first = self.first.get_or_init(|| failure.reason.clone());
        match self.request.allowance.check() {
            // What stopped an earlier attempt says more than that the later ones were too dear.
            Err(stop) if stop.cause == Cause::Budget && !matches!(first.cause, Cause::Budget | Cause::Memory) => {
                return Err(Box::new(Err(first.clone())));
            }
            Err(stop) => return Err(Box::new(Err(Inconclusive { place: failure.reason.place, ..stop }))),
            Ok(()) => {}
        }
        let anything = Scenario::default();
        let first = self.scenarios.get() == SCENARIOS;
        let shown = failure
            .scenario
            .as_deref()
            .or(first.then_some(&anything))
            .filter(|_| !failure.is_hasty || self.request.doubtful)
            // Inputs that only miss a summary's conditions say nothing about the binary.
            .filter(|_| callees::unfit(self.request, hints, &failure.reason).is_none())
            .filter(|_| self.scenarios.replace(self.scenarios.get().saturating_sub(1)) > 0);
        let settled = matches!(
            failure.reason.cause,
            Cause::Missing(_)
                | Cause::AlwaysUndefined
                | Cause::Invalid(_)
                | Cause::Internal(_)
                | Cause::Unproved(Obligation::SetUp(_))
        );
        if settled || shown.is_some_and(|scenario| (self.request.refute)(Some(scenario))) {
            return Err(Box::new(Err(failure.reason)));
        }
        Ok(failure)
    }

    /// Whether there is a proof already, and this one would only assume less.
    fn is_optional(&self) -> bool {
        *self.given != Hints::default() && !self.request.must_meet
    }

    fn run(&self) -> Progress {
        let mut hints = Hints { summaries: callees::worth_using(self.request, 0), ..self.given.clone() };
        let lenient = Hints { any_stack: callees::may_be_misaligned(self.request), ..hints.clone() };
        let first = census::for_searches(self.request, &hints).unwrap_or(Policy::FIRST);
        let mut failure = self.attempt(&lenient, Policy { match_in_order: true, ..first })?;
        if self.request.doubtful {
            return Ok(failure);
        }
        if failure.is_hasty && failure.guessed && failure.is_unkept {
            let careful = self.attempt(&hints, Policy { match_in_order: true, careful: true, ..first })?;
            // With relations that every edge keeps, a false goal is more likely a fault than a wrong match.
            let refute = self.request.refute;
            if careful.refuted && !careful.is_unkept && (refute(careful.scenario.as_deref()) || refute(None)) {
                return Err(Box::new(Err(careful.reason)));
            }
        }
        let mut inlined = Vec::new();
        while let Some(unfit) = callees::unfit(self.request, &hints, &failure.reason) {
            if self.is_optional() && callees::size(self.request, unfit) > MAX_OPTIONAL_CALLEE {
                return Ok(failure);
            }
            inlined.push(unfit);
            hints.summaries.extend(callees::below(self.request, unfit));
            hints.summaries.retain(|callee, _| !inlined.contains(callee));
            failure = self.attempt(&hints, first)?;
        }
        let has_kept = first != Policy::FIRST && failure.kept_loops;
        if has_kept && (first.rotated || failure.matched_in_order) {
            self.attempt(&hints, Policy::KEEP_SEARCHES)?;
        }
        if has_kept || failure.matched_in_order {
            failure = self.attempt(&hints, Policy::FIRST)?;
        }
        failure = orders::improve(self.request, &mut hints, failure, |hints| self.attempt(hints, Policy::FIRST))?;
        let recursive = hints.summaries.keys().copied().filter(|&id| callees::is_recursive(self.request, id));
        let recursive: Vec<_> = recursive.collect();
        let limit = self.request.allowance.spent() + UNFOLDING_WORK;
        for depth in (1..=MAX_UNFOLDED).take_while(|_| !recursive.is_empty() && self.request.allowance.spent() < limit)
        {
            let unfolded = recursive.iter().map(|&id| (id, depth)).collect();
            self.attempt(&Hints { unfolded, ..hints.clone() }, Policy::FIRST)?;
        }
        for skipped in [1, usize::MAX] {
            let summaries = callees::worth_using(self.request, skipped);
            if !summaries.keys().eq(hints.summaries.keys()) {
                hints.summaries = summaries;
                failure = self.attempt(&hints, Policy::FIRST)?;
            }
        }
        if failure.leftovers {
            self.attempt(&hints, Policy { leftovers: true, ..Policy::FIRST })?;
        }
        if failure.shared_head {
            self.attempt(&hints, Policy { latches: true, ..Policy::FIRST })?;
        }
        if failure.machine_loops && failure.reason.cause == Cause::LoopUnmatched {
            self.attempt(&hints, Policy { after_tests: true, cut_limit: 3, ..Policy::FIRST })?;
            if !failure.pauses.is_empty() {
                let cuts = failure.pauses.iter().map(|point| (point.clone(), Cut::default())).collect();
                self.attempt(
                    &Hints { cuts, ..hints.clone() },
                    Policy { cut_limit: failure.pauses.len() as u32, ..Policy::FIRST },
                )?;
            }
        }
        let careful = [Policy { careful: true, ..Policy::FIRST }];
        let policies =
            if failure.kept_loops { &Policy::WITH_LOOPS[..] } else { &careful[..usize::from(failure.guessed)] };
        // Without a loop in the binary, only unrolling more of the source's can help.
        let useful = |policy: &&Policy| {
            failure.machine_loops || !failure.kept_loops || policy.open_rounds > Policy::FIRST.open_rounds
        };
        self.last_resorts(&hints, policies.iter().filter(useful).copied())?;
        Ok(failure)
    }

    /// Tries the dearest policies, with work in proportion to what the others took. A wrong binary fails them all.
    fn last_resorts(&self, hints: &Hints, policies: impl Iterator<Item = Policy>) -> Result<(), Box<Outcome>> {
        let whole = self.request.allowance;
        let allowance = whole.part(LAST_WORK.0 + LAST_WORK.1 * whole.spent());
        let request = Request { allowance: &allowance, ..self.request };
        let (scenarios, first) = (self.scenarios.clone(), self.first.clone());
        let search = Search { request, given: self.given, scenarios, first, starved: Cell::new(false) };
        let outcome = policies
            .enumerate()
            .take_while(|&(index, _)| index != 1 || !(request.refute)(None))
            .try_for_each(|(_, policy)| search.attempt(hints, policy).map(drop));
        whole.charge(allowance.spent());
        self.starved.set(self.starved.get() || search.starved.get() && whole.left() <= allowance.left());
        outcome
    }
}

fn search(request: Request, given: &Hints) -> Result<(Proof, Theorem), Inconclusive> {
    let (scenarios, first, starved) = (Cell::new(SCENARIOS), Default::default(), Cell::new(false));
    let search = Search { request, given, scenarios, first, starved };
    search.run().map_or_else(
        |end| *end,
        |failure| {
            // Only a function that has used up its allowance gets a larger one.
            if search.starved.get() && !(request.refute)(None) {
                request.allowance.charge(request.allowance.left());
            }
            Err(failure.reason)
        },
    )
}

/// A proof, with the theorem that the kernel gave for it.
pub fn prove(request: Request) -> Result<(Proof, Theorem), Inconclusive> {
    meeting::widen(request, search(request, &Hints::default())?)
}
