//! Tests of the kernel that need no search.

mod circuits;
mod expansions;
mod laws;
mod replays;
mod values;
