//! Tests of the C front end.

mod errors;
mod events;
mod execution;
mod facts;
mod files;
mod fuzz;
mod hazards;
mod layout;
mod support;
mod symbols;
mod unforeseen;
