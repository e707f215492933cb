//! What one search is for, and what it may spend.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::{FunctionId, Scenario};
use iotsv_kernel::{AddressMap, Cause, Executor, Inconclusive, Limits, Summary};

use crate::solve::Budget;

/// How many locations one run may take.
const RUN_WORK: u64 = 60_000_000;

/// What all attempts at one function may take together. A unit of work is about a microsecond.
pub struct Allowance {
    work: u64,
    /// The most terms in one run.
    terms: usize,
    /// The outer stop, which only ever turns an answer into "unknown".
    deadline: Option<Instant>,
    spent: Cell<u64>,
}

impl Allowance {
    pub fn new(work: u64, terms: usize, deadline: Option<Instant>) -> Allowance {
        Allowance { work, terms, deadline, spent: Cell::new(0) }
    }

    pub fn spent(&self) -> u64 {
        self.spent.get()
    }

    /// Whether more might have led to another outcome.
    pub fn is_used_up(&self) -> bool {
        self.left() == 0
    }

    pub fn left(&self) -> u64 {
        self.work.saturating_sub(self.spent())
    }

    /// A part of what is left. What it spends must be charged here afterwards.
    pub(crate) fn part(&self, work: u64) -> Allowance {
        Allowance::new(work.min(self.left()), self.terms, self.deadline)
    }

    pub fn charge(&self, work: u64) {
        self.spent.set(self.spent().saturating_add(work));
    }

    pub(crate) fn charge_run(&self, executor: &Executor) {
        self.charge(executor.work() + executor.terms().dag().len() as u64);
    }

    /// For the solver.
    pub(crate) fn budget(&self, work: u64) -> Budget {
        Budget { work: work.min(self.left()), deadline: self.deadline }
    }

    /// For the kernel's run.
    pub(crate) fn limits(&self) -> Limits {
        Limits { work: RUN_WORK.min(self.left()), terms: self.terms.min(self.left().try_into().unwrap_or(usize::MAX)) }
    }

    pub(crate) fn check(&self) -> Result<(), Inconclusive> {
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(Cause::Timeout.into()),
            _ if self.is_used_up() => Err(Cause::Budget.into()),
            _ => Ok(()),
        }
    }
}

/// What a search is for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub map: &'a AddressMap<'a>,
    pub function: FunctionId,
    /// The proved callees that the search may leave out instead of inlining them.
    pub summaries: &'a BTreeMap<FunctionId, &'a Summary>,
    pub allowance: &'a Allowance,
    /// Whether the function uses data or code that is known to differ, so that a proof is worth only one short attempt.
    pub doubtful: bool,
    /// Whether a proof that assumes two pointers apart is of no use, so that one in which they meet is worth all the work.
    pub must_meet: bool,
    /// Is shown inputs on which a goal fails, or `None` to look by itself, and says whether it has
    /// found a real difference. That ends the search.
    pub refute: &'a dyn Fn(Option<&Scenario>) -> bool,
}
