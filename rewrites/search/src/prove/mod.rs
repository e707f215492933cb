//! The search for one function's proof: a series of attempts, cheapest first.

mod amend;
mod attempt;
mod callees;
mod census;
mod guide;
mod interval;
mod locate;
mod orders;
mod sample;
mod scenario;
mod vacuity;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::{FunctionId, Scenario};
use iotsv_kernel::{Cause, Contract, Cut, Layout, Obstacle, Plan, Proof, Theorem};

pub(crate) use amend::meet_demand;
pub(crate) use attempt::{Halt, Step};

pub(crate) use guide::Guide;
pub(crate) use sample::{Advice, Counsel, Sample, conjuncts};

use crate::solve::Budget;
use attempt::{Attempt, Failure};

/// What a search is for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub layout: &'a Layout<'a>,
    pub function: FunctionId,
    /// The proved callees that the search may leave out instead of inlining them.
    pub contracts: &'a BTreeMap<FunctionId, Contract>,
    pub deadline: Option<Instant>,
    /// Whether the function uses data or code that is known to differ, so that a proof is worth only one short attempt.
    pub doubtful: bool,
    /// Is shown inputs on which a goal fails, or `None` to look by itself, and says whether it has
    /// found a real difference. That ends the search.
    pub refute: &'a dyn Fn(Option<&Scenario>) -> bool,
}

impl Request<'_> {
    pub(crate) fn budget(&self, work: u64) -> Budget {
        Budget { work, deadline: self.deadline }
    }

    pub(crate) fn check_time(&self) -> Result<(), Obstacle> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Cause::Timeout.into())
        } else {
            Ok(())
        }
    }
}

/// How one attempt treats loops and doubts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Policy {
    /// How many rounds of a loop whose length depends on data are unrolled before it is kept.
    pub open_rounds: u64,
    /// How many locations one loop of constant length may run before such loops are kept.
    pub loop_work: u64,
    /// How many cut points the source may pass in a segment beyond those that it needs to leave its loops.
    pub waves: u32,
    /// Whether guesses about accesses and relations are confirmed before the proof relies on them.
    pub careful: bool,
    /// Whether source loops that resemble no loop of the binary are run while the binary waits.
    pub lone_loops: bool,
    /// Whether an endless loop that shares its head with another is cut where it goes round.
    pub latches: bool,
    /// Whether a source loop is also cut after its first test, for a compiler may have rotated events to there.
    pub after_tests: bool,
    /// Whether the binary's loops over what is left from an unrolled one are kept, however few their rounds.
    pub leftovers: bool,
    /// Whether loops that look alike one by one are matched without examples.
    pub hasty: bool,
}

impl Policy {
    const FIRST: Policy = Policy {
        open_rounds: 5,
        loop_work: 12_000,
        waves: 0,
        careful: false,
        lone_loops: false,
        latches: false,
        after_tests: false,
        leftovers: false,
        hasty: false,
    };

    /// What to try when the first attempt has kept loops.
    const WITH_LOOPS: [Policy; 6] = [
        Policy { loop_work: 500_000, waves: 4, ..Policy::FIRST },
        Policy { waves: 9, lone_loops: true, ..Policy::FIRST },
        Policy { open_rounds: 70, loop_work: 500_000, waves: 9, ..Policy::FIRST },
        Policy { waves: 40, careful: true, ..Policy::FIRST },
        Policy { open_rounds: 300, loop_work: 20_000_000, waves: 9, careful: true, ..Policy::FIRST },
        Policy { waves: 140, careful: true, ..Policy::FIRST },
    ];
}

/// Writes a line about the search to standard error, if `IOTSV_TRACE` is set.
macro_rules! trace {
    ($($argument:tt)*) => {
        if *$crate::prove::TRACING {
            eprintln!("{:5} {}", $crate::prove::STARTED.elapsed().as_millis(), format_args!($($argument)*));
        }
    };
}
pub(crate) use trace;

pub(crate) static STARTED: std::sync::LazyLock<Instant> = std::sync::LazyLock::new(Instant::now);
pub(crate) static TRACING: std::sync::LazyLock<bool> =
    std::sync::LazyLock::new(|| std::env::var_os("IOTSV_TRACE").is_some());

/// How many failed attempts the refuter is told of.
const SCENARIOS: u32 = 3;

struct Search<'a> {
    request: Request<'a>,
    /// How many more failed goals are shown to the refuter.
    scenarios: Cell<u32>,
}

/// The proof, or whether the search is over.
type Progress = Result<Failure, Box<Result<(Proof, Theorem), Obstacle>>>;

impl Search<'_> {
    /// Makes one attempt. An error ends the search, for better or worse.
    fn attempt(&self, plan: &Plan, policy: Policy) -> Progress {
        let name = &self.request.layout.source.functions()[self.request.function.index()].name;
        trace!("{name}: {policy:?}, {} contracts, {:?}", plan.contracts.len(), plan.orders);
        let failure = match Attempt::new(self.request, plan.clone(), policy).run() {
            Ok(proved) => return Err(Box::new(Ok(proved))),
            Err(failure) => failure,
        };
        trace!("{name}: {} at {:?}", failure.obstacle, failure.obstacle.place);
        self.request.check_time().map_err(|timeout| Box::new(Err(timeout)))?;
        let anything = Scenario::default();
        let first = self.scenarios.get() == SCENARIOS;
        let shown = failure
            .scenario
            .as_deref()
            .or(first.then_some(&anything))
            .filter(|_| self.scenarios.replace(self.scenarios.get().saturating_sub(1)) > 0);
        let settled = matches!(failure.obstacle.cause, Cause::Missing(_) | Cause::AlwaysUndefined);
        if settled || shown.is_some_and(|scenario| (self.request.refute)(Some(scenario))) {
            return Err(Box::new(Err(failure.obstacle)));
        }
        Ok(failure)
    }

    fn run(&self) -> Progress {
        let mut plan = Plan { contracts: callees::worth_using(self.request, 0), ..Plan::default() };
        let lenient = Plan { any_stack: callees::may_be_misaligned(self.request), ..plan.clone() };
        let mut failure = self.attempt(&lenient, Policy { hasty: true, ..Policy::FIRST })?;
        if self.request.doubtful {
            return Ok(failure);
        }
        if failure.hurried {
            failure = self.attempt(&plan, Policy::FIRST)?;
        }
        failure = orders::improve(self.request, &mut plan, failure, |plan| self.attempt(plan, Policy::FIRST))?;
        for skipped in [1, usize::MAX] {
            let contracts = callees::worth_using(self.request, skipped);
            if contracts != plan.contracts {
                plan.contracts = contracts;
                failure = self.attempt(&plan, Policy::FIRST)?;
            }
        }
        if failure.leftovers {
            self.attempt(&plan, Policy { leftovers: true, ..Policy::FIRST })?;
        }
        if failure.shared_head {
            self.attempt(&plan, Policy { latches: true, ..Policy::FIRST })?;
        }
        if failure.machine_loops && failure.obstacle.cause == Cause::LoopUnmatched {
            self.attempt(&plan, Policy { after_tests: true, waves: 3, ..Policy::FIRST })?;
            if !failure.pauses.is_empty() {
                let cuts = failure.pauses.iter().map(|point| (point.clone(), Cut::default())).collect();
                self.attempt(
                    &Plan { cuts, ..plan.clone() },
                    Policy { waves: failure.pauses.len() as u32, ..Policy::FIRST },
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
        for (index, &policy) in policies.iter().filter(useful).enumerate() {
            if index == 1 && (self.request.refute)(None) {
                break;
            }
            self.attempt(&plan, policy)?;
        }
        Ok(failure)
    }
}

/// A proof, with the theorem that the kernel gave for it.
pub fn prove(request: Request) -> Result<(Proof, Theorem), Obstacle> {
    Search { request, scenarios: Cell::new(SCENARIOS) }.run().map_or_else(|end| *end, |failure| Err(failure.obstacle))
}
