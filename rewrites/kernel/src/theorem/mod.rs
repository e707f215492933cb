//! Theorems, and the only code that makes them.

mod dependencies;
mod equivalence;
mod hazards;
pub mod safety;
mod step_relation;
mod structure;

pub use dependencies::{Closure, Standing, Theorems};
pub use equivalence::{Case, CheckedCase, Findings, Proof, Script, Theorem, WORK_LIMIT};
pub use hazards::{Assessed, Assessment, Hazards, Rating, Site};
pub use step_relation::Cycle;
pub use structure::{Instance, PAPER_INSTANCES, STRUCTURAL_RULES, StructuralRule};
