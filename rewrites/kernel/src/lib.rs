//! The rules of iotsv, and the checker that replays a certificate. It searches for nothing.

mod exec;
pub mod logic;
mod memory;
mod product;
mod program;
mod theorem;

pub use exec::{
    Action, Answer, Count, Event, Executor, Goal, HazardCondition, MemoryAccess, ObjectInfo, ObjectKind, Oracle,
    Question, Record, Setting,
};
pub use memory::{EVERYWHERE, ObjectId};
pub use product::{
    Binding, Move, PathEnd, Phi, Position, Product, ProductEdge, ProductNode, Relation, Segment, Sequent,
    StoredRelation, VerificationConditions,
};
pub use program::{
    AddressMap, Call, Cause, Cell, Cut, Flow, Footprint, Hints, Hop, Inconclusive, Loop, Mismatch, MismatchKind,
    MissingHint, Object, Obligation, Placement, Point, Root, Side, Summary, Variation, after_folded_constructors,
};
pub use theorem::{
    Assessed, Assessment, CheckedCase, Dependencies, Findings, Hazards, PAPER_INSTANCES, PaperRule, Proof, Rating,
    Resolution, STRUCTURAL_RULES, Site, StackCase, StepRelation, StructuralRule, Theorem, Theorems, WORK_LIMIT,
    Witness, safety,
};
