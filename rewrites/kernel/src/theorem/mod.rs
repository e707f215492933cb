//! Theorems, and the only code that makes them.
//!
//! Soundness: a theorem's fields are private, so one exists only if its verification conditions were generated here and
//! each was derived.

mod contracts;
mod dependencies;
mod equivalence;
mod hazards;
mod non_vacuity;
pub mod safety;
mod step_relation;
mod structure;

pub use contracts::{Examined, TopicProof};
pub use dependencies::{Dependencies, Resolution, Theorems};
pub use equivalence::{CheckedCase, Findings, Proof, REPLAY_LIMITS, StackCase, Theorem, Traced, Witness};
pub use hazards::{Assessed, Assessment, Hazards, Site};
pub use non_vacuity::{ArrayName, Assignment, Example, Passage};
pub use step_relation::StepRelation;
pub use structure::{PAPER_INSTANCES, PaperRule, STRUCTURAL_RULES, StructuralRule};
