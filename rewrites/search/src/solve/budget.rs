//! Limits on a search, counted in work so that its outcome does not depend on the machine.

use std::time::Instant;

/// How long a search may go on. A unit of work is about a microsecond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Budget {
    pub work: u64,
    /// The outer stop, which only ever turns an answer into "unknown".
    pub deadline: Option<Instant>,
}

impl Budget {
    pub fn work(work: u64) -> Budget {
        Budget { work, deadline: None }
    }
}

impl Default for Budget {
    fn default() -> Budget {
        Budget::work(20_000_000)
    }
}

/// The work done so far, and the total at which the present attempt gives up.
pub(super) struct Meter {
    pub spent: u64,
    pub limit: u64,
    pub deadline: Option<Instant>,
    /// Whether the goals are known to be in vain.
    pub is_stopped: bool,
}

impl Meter {
    pub fn new(budget: Budget) -> Meter {
        Meter { spent: 0, limit: budget.work, deadline: budget.deadline, is_stopped: false }
    }

    pub fn spend(&mut self, work: u64) {
        self.spent = self.spent.saturating_add(work);
    }

    pub fn left(&self) -> u64 {
        if self.is_stopped { 0 } else { self.limit.saturating_sub(self.spent) }
    }

    pub fn is_exhausted(&self) -> bool {
        self.left() == 0 || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Allows at most `work` more, and gives the limit to restore afterwards.
    pub fn narrow(&mut self, work: u64) -> u64 {
        let outer = self.limit;
        self.limit = outer.min(self.spent.saturating_add(work));
        outer
    }
}
