//! Railway networks: their description, their controller, and their physical model.
//!
//! A safety proof trusts the reader and the physical model. It does not trust the generators.

mod check;
mod controller;
mod document;
mod network;
mod svg;
mod systemc;
mod track;

pub use check::read;
pub use controller::{Port, STEP, controller};
pub use document::{Diagnostic, Severity};
pub use network::Network;
pub use svg::drawing;
pub use systemc::systemc;
pub use track::{Commands, Condition, Journey, Observation, Track};
