//! Flowcharts as requirements: Mermaid text, its meaning as one cycle in C, and its drawing.
//!
//! A proof trusts all of this crate but the drawing. The labels are C, which only the C front end understands, so the
//! chart's cycle is handed to it as statements that see the controller's own names.

mod chart;
mod cycle;
mod expression;
mod layout;
mod mermaid;
mod page;
mod text;

pub use chart::{Arrow, Chart, Node};
pub use cycle::{FILE, RECORD, Record, STAGE, Stage};
pub use layout::{Caption, Drawing};
pub use mermaid::Kind;
pub use page::{Excerpt, find};
pub use text::{Finding, Position};
