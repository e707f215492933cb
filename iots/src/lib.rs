//! Terms and I/O-safe transition systems (IOTS): the language that every front end lifts into.

mod abi;
mod compiler;
pub mod cyclic;
mod image;
pub mod interpret;
mod parts;
mod program;
mod renaming;
mod scenario;
mod system;
pub mod term;
mod text;
mod wellformed;

pub use abi::*;
pub use compiler::*;
pub use image::*;
pub use program::*;
pub use renaming::*;
pub use scenario::*;
pub use system::*;
pub use term::{Dag, Node, Op, Term, Terms, Width};
pub use text::Listing;
pub use wellformed::{Flaw, IllFormed, Side};
