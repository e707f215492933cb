//! Terms and I/O-safe transition systems (IOTS): the language that every front end lifts into.

mod abi;
mod assembly;
mod compiler;
pub mod contract;
pub mod cyclic;
mod ids;
mod image;
pub mod interpret;
mod orders;
mod parts;
mod program;
mod renaming;
pub mod rules;
mod scenario;
mod shape;
mod system;
pub mod term;
mod text;
mod wellformed;

pub use abi::*;
pub use assembly::*;
pub use compiler::*;
pub use ids::*;
pub use image::*;
pub use orders::*;
pub use program::*;
pub use renaming::*;
pub use scenario::*;
pub use shape::*;
pub use system::*;
pub use term::{Dag, Node, Op, Term, Terms, Width};
pub use text::Listing;
pub use wellformed::{Flaw, IllFormed, Side};
