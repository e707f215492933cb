//! Finds proofs for the kernel to check. Nothing here is trusted.

#[macro_use]
mod trace;

pub mod contracts;
mod formulas;
mod guess;
mod loops;
mod prove;
pub mod rewrite;
pub mod safety;
pub mod solve;

pub use guess::{Allowance, Request};
pub use prove::{hazards, prove, rules};
