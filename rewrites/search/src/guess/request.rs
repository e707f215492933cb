//! What one search is for, and what it may spend.

use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::{FunctionId, Scenario};
use iotsv_kernel::{AddressMap, Cause, Inconclusive, Summary};

use crate::solve::Budget;

/// What a search is for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub map: &'a AddressMap<'a>,
    pub function: FunctionId,
    /// The proved callees that the search may leave out instead of inlining them.
    pub summaries: &'a BTreeMap<FunctionId, Summary>,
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

    pub(crate) fn check_time(&self) -> Result<(), Inconclusive> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Cause::Timeout.into())
        } else {
            Ok(())
        }
    }
}
