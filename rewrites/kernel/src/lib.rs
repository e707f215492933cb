//! The rules of iotsv, and the checker that replays a certificate. It searches for nothing.
//!
//! Soundness: each folder argues for itself from those before it: logic, program, memory, exec, product, contract,
//! survey, theorem, verdict. Whatever the search supplies is a hint, a relation or a derivation, and is checked before
//! a theorem is made.

pub mod contract;
mod exec;
pub mod logic;
mod memory;
mod product;
mod program;
mod survey;
mod theorem;
mod verdict;

pub use exec::{
    AccessedRange, Act, Action, Answer, Count, Event, Executor, Goal, HazardCondition, Limits, MemoryAccess, Note,
    Oracle, Part, Question, RangeUse, Record, Setting, UseKind, VariableArguments,
};
pub use memory::{AssumedApart, EVERYWHERE, ObjectId, ObjectInfo, ObjectKind};
pub use product::{
    Binding, Move, PathEnd, Phi, Position, Product, ProductEdge, ProductNode, Relation, Segment, Sequent,
    StoredRelation, VerificationConditions,
};
pub use program::{
    AddressMap, AliasRules, Assumption, Call, Cause, Cell, Cut, Disjoint, EntryPoints, Flow, Footprint, GlobalUse,
    Hints, Hop, Inconclusive, Loop, Mismatch, MismatchKind, MissingHint, Object, Obligation, Offsets, PairNames,
    Placement, Point, Root, Selection, Side, Summary, Variation, after_folded_constructors,
};
pub use survey::{Rating, Survey, Surveyed, hazard_orders};
pub use theorem::{
    ArrayName, Assessed, Assessment, Assignment, CheckedCase, Dependencies, Example, Findings, Hazards,
    PAPER_INSTANCES, PaperRule, Passage, Proof, REPLAY_LIMITS, Resolution, STRUCTURAL_RULES, Site, StackCase,
    StepRelation, StructuralRule, Theorem, Theorems, Traced, Witness, safety,
};
pub use verdict::{
    Conclusion, Doubt, FunctionVerdict, HazardGate, Premises, Reachable, Safe, SafetyRefusal, Verdict, conclude,
    conclude_safety, first_cycles,
};
pub use {
    theorem::Examined,
    theorem::TopicProof,
    verdict::{ContractConclusion, Standing, conclude_contracts},
};
