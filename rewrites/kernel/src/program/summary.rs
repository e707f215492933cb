//! What a function's proof lets its callers conclude.
//!
//! Soundness: a summary is only data until the theorem that offers it stands, which `theorem/dependencies.rs` decides.

use std::ops::Range;

use iotsv_iots::{GlobalId, Var};
use serde::{Deserialize, Serialize};

/// The memory behind a pointer parameter that a proof touches, and took to be apart from all else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footprint {
    pub parameter: u32,
    /// The offsets that either side may access, and those that it may write.
    pub accessed: Range<i64>,
    pub written: Range<i64>,
    /// The type as which the source follows the pointer, if that is one.
    pub pointee_type: Option<u32>,
}

/// A proved function's footprint. Called with the same arguments, and with the footprint
/// corresponding, source and binary do the same, leave it corresponding, and access nothing else.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub footprints: Vec<Footprint>,
    /// The globals that it touches, and whether it may write them.
    pub globals: Vec<(GlobalId, bool)>,
    /// Whether it lets the outside see and change memory.
    pub open: bool,
    /// The machine's variables that it may change.
    pub clobbers: Vec<Var>,
    /// Whether its stack pointer need only be a whole number of words.
    pub any_stack: bool,
}
