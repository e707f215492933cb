//! Finds proofs for the kernel to check. Nothing here is trusted.

pub mod safety;
pub mod solve;
pub mod words;
