//! A sequent and its derivation in forms that people and other tools can check.

mod dimacs;
mod listing;
mod smtlib;

pub use dimacs::{ExportedLemma, lemmas};
pub use listing::{Row, listing};
pub use smtlib::smtlib;
