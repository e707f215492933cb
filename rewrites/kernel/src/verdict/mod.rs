//! The only code that makes a verdict of `equivalent` or `safe`, and so the only way to an audit that accepts.
//!
//! Soundness: each verdict starts as unknown, and only what the kernel has checked raises it. What the rest of the
//! program hands in unchecked, a counterexample or a policy, can only lower it.

mod contracts;
mod equivalence;
mod reach;
mod safety;

pub use contracts::{ContractConclusion, Standing, conclude_contracts};
pub use equivalence::{Conclusion, Doubt, FunctionVerdict, HazardGate, Premises, Verdict, conclude};
pub use reach::{Reachable, first_cycles};
pub use safety::{Safe, SafetyRefusal, conclude_safety};
