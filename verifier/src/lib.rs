//! Proves that a compiled controller does exactly what its C source says.
//!
//! Describe the inputs in a [`Project`], and give it to [`check()`]. The [`Report`] holds a verdict for
//! each function, and a certificate that [`audit()`] checks.
//!
//! ```no_run
#![doc = include_str!("../examples/gate.rs")]
//! ```

mod audit;
mod certificate;
mod check;
#[doc(hidden)]
pub mod commands;
mod error;
mod evidence;
mod files;
mod options;
mod output;
mod project;
mod proof;
mod refute;
pub mod report;
mod safety;
mod shapes;

pub use audit::{Audit, audit};
pub use check::check;
pub use error::Error;
pub use evidence::hazards;
pub use evidence::ranges::InputRange;
pub use iotsv_c::{Preprocessor, Unit};
pub use options::{HazardPolicy, Options, Progress, Shard};
pub use project::{Database, Project};
pub use report::{Report, Verdict};

/// The stack that a thread needs for the most deeply nested input within the limits.
const STACK_SIZE: usize = 512 << 20;
