//! Proves that a compiled controller does exactly what its C source says.
//!
//! Describe the inputs in a [`Project`], and give it to [`check()`]. The [`Report`] holds a verdict for
//! each function, and a certificate that [`audit()`] checks.
//!
//! ```no_run
#![doc = include_str!("../examples/gate.rs")]
//! ```

mod audit;
mod baseline;
mod certificate;
mod check;
#[doc(hidden)]
pub mod commands;
mod contracts;
mod evidence;
mod project;
mod prove;
mod refute;
pub mod report;
mod safety;
mod suite;
mod support;

pub use audit::{Audit, audit};
pub use check::check;
pub use evidence::hazards;
pub use iotsv_c::{Preprocessor, Unit};
pub use project::{Database, InputRange, Project};
pub use report::{Report, Verdict};
pub use support::error::Error;
pub use support::options::{HazardPolicy, Options, Progress, Shard};

use support::{STACK_SIZE, files, output, shapes};
