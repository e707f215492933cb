//! Tests of the kernel that need no search.

mod circuits;
mod laws;
mod replays;
mod values;
