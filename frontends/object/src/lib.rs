//! Lifts ELF object code to I/O-safe transition systems.

pub mod aarch64;
pub mod arm;
#[cfg(test)]
mod differential;
pub mod isa;
mod library;
pub mod lift;
