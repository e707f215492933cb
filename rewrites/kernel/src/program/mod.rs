//! What is known of a source and a binary before either is run.

mod address_map;
pub(crate) mod flow;
mod hints;
pub(crate) mod image;
mod inconclusive;
mod obligation;
mod summary;

pub use address_map::{AddressMap, Placement};
pub use flow::{Flow, Loop};
pub use hints::*;
pub use image::{Mismatch, MismatchKind, after_folded_constructors};
pub use inconclusive::{Cause, Inconclusive};
pub use obligation::Obligation;
pub use summary::{Footprint, Summary};
