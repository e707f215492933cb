//! The rules of iotsv, and the checker that replays a certificate. It searches for nothing.

pub mod integer;
pub mod logic;
pub mod rules;
pub mod safety;
