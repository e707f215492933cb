//! The rules of iotsv, and the checker that replays a certificate. It searches for nothing.

mod exec;
pub mod logic;
mod memory;
mod product;
mod program;
mod theorem;

pub use exec::{
    Action, Answer, Count, Event, Goal, Kind, ObjectInfo, Oracle, Question, Record, Risk, Run, Setting, Touch,
};
pub use memory::{EVERYWHERE, ObjectId};
pub use product::{Binding, Claim, Link, Move, Pair, Phi, Position, Product, Recipe, Relation, Segment, Sequent, Stop};
pub use program::{
    Call, Cause, Cell, Contract, Cut, Demand, Extent, Flow, Layout, Loop, Mismatch, MismatchKind, Object, Obligation,
    Obstacle, Plan, Point, Root, Side, Step, Tenant, Variation,
};
pub use theorem::{
    Assessed, Assessment, Case, CheckedCase, Closure, Cycle, Findings, Hazards, Instance, PAPER_INSTANCES, Proof,
    Rating, STRUCTURAL_RULES, Script, Site, Standing, StructuralRule, Theorem, Theorems, WORK_LIMIT, safety,
};
