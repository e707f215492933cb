//! Proves that a compiled controller does exactly what its C source says.

#[doc(hidden)]
pub mod commands;
mod error;
mod files;
pub mod refute;

pub use error::Error;

/// The stack that a thread needs for the most deeply nested input within the limits.
pub const STACK_SIZE: usize = 512 << 20;
