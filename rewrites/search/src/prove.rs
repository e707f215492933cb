//! The search for one function's proof.

use std::collections::BTreeMap;
use std::time::Instant;

use iotsv_iots::{FunctionId, Scenario};
use iotsv_kernel::{Cause, Contract, Layout, Obstacle, Proof, Theorem};

/// What a search is for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub layout: &'a Layout<'a>,
    pub function: FunctionId,
    /// The proved callees that the search may leave out instead of inlining them.
    pub contracts: &'a BTreeMap<FunctionId, Contract>,
    pub deadline: Option<Instant>,
    /// Is shown inputs on which a goal fails, or `None` to look by itself, and says whether it has
    /// found a real difference. That ends the search.
    pub refute: &'a dyn Fn(Option<&Scenario>) -> bool,
}

/// A proof, with the theorem that the kernel gave for it.
pub fn prove(_: Request) -> Result<(Proof, Theorem), Obstacle> {
    Err(Cause::Budget.into())
}
