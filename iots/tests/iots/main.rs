//! Tests of transition systems.

mod forms;
mod interpreter;
mod support;
