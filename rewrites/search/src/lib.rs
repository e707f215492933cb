//! Finds proofs for the kernel to check. Nothing here is trusted.

pub mod safety;
mod prove;
pub mod solve;
pub mod words;

pub use prove::{Request, prove};
