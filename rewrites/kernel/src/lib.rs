//! The rules of iotsv, and the checker that replays a certificate. It searches for nothing.

mod closure;
mod contract;
mod cycle;
mod flow;
mod image;
pub mod integer;
mod layout;
pub mod logic;
mod memory;
mod obstacle;
mod plan;
mod product;
pub mod rules;
mod run;
pub mod safety;
mod structure;
mod theorem;

pub use closure::{Closure, Standing, Theorems};
pub use contract::{Contract, Extent};
pub use cycle::Cycle;
pub use flow::{Flow, Loop};
pub use image::{Mismatch, MismatchKind};
pub use layout::{Layout, Tenant};
pub use memory::{EVERYWHERE, ObjectId};
pub use obstacle::{Cause, Obligation, Obstacle};
pub use plan::*;
pub use product::hazards::{Assessed, Assessment, Hazards, Rating, Site};
pub use product::{Binding, Claim, Link, Move, Pair, Phi, Position, Product, Recipe, Relation, Segment, Sequent, Stop};
pub use run::{Action, Count, Event, Goal, Kind, ObjectInfo, Record, Risk, Run, Setting, Touch};
pub use structure::{Instance, PAPER_INSTANCES, STRUCTURAL_RULES, StructuralRule};
pub use theorem::{Case, CheckedCase, Findings, Proof, Script, Theorem, WORK_LIMIT};
