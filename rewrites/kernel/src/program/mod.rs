//! What is known of a source and a binary before either is run.
//!
//! Soundness: all of it is computed from the lifted inputs and the user's settings, except the hints, which nothing
//! trusts.

mod address_map;
mod alignment;
mod assumption;
mod context;
mod disjoint;
mod entry_points;
pub(crate) mod flow;
mod hints;
pub(crate) mod image;
mod inconclusive;
mod obligation;
mod summary;

pub use address_map::{AddressMap, Placement};
pub use assumption::{Assumption, PairNames};
pub(crate) use context::{Context, Mode};
pub use disjoint::{AliasRules, Disjoint};
pub(crate) use entry_points::is_called_back;
pub use entry_points::{EntryPoints, Selection};
pub use flow::{Flow, Loop};
pub use hints::*;
pub use image::{Mismatch, MismatchKind, after_folded_constructors};
pub use inconclusive::{Cause, Inconclusive};
pub use obligation::Obligation;
pub use summary::{Footprint, GlobalUse, Offsets, Summary};

pub(crate) type Outcome<T> = Result<T, Inconclusive>;
