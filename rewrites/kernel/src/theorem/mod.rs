//! Theorems, and the only code that makes them.

mod dependencies;
mod equivalence;
mod hazards;
pub mod safety;
mod step_relation;
mod structure;

pub use dependencies::{Dependencies, Resolution, Theorems};
pub use equivalence::{CheckedCase, Findings, Proof, StackCase, Theorem, WORK_LIMIT, Witness};
pub use hazards::{Assessed, Assessment, Hazards, Rating, Site};
pub use step_relation::StepRelation;
pub use structure::{PAPER_INSTANCES, PaperRule, STRUCTURAL_RULES, StructuralRule};
