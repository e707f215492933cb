//! Finds proofs for the kernel to check. Nothing here is trusted.

pub mod hazards;
mod loops;
mod prove;
pub mod safety;
pub mod solve;
pub mod words;

pub use prove::{Request, prove};
