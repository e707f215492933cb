//! What every other folder uses: errors, files, options, places in the sources, and text.

pub mod error;
pub mod files;
pub mod options;
pub mod output;
pub mod shapes;

/// The stack that a thread needs for the most deeply nested input within the limits.
pub const STACK_SIZE: usize = 512 << 20;
