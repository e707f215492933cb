//! Finds proofs for the kernel to check. Nothing here is trusted.

pub mod safety;
mod loops;
mod prove;
pub mod solve;
pub mod words;

pub use prove::{Request, prove};
