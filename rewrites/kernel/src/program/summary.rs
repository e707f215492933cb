//! What a function's proof lets its callers conclude.

use std::ops::Range;

use iotsv_iots::{GlobalId, Var};
use serde::{Deserialize, Serialize};

/// The memory behind a pointer parameter that a proof took to be valid and apart from all else.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Footprint {
    pub parameter: u32,
    pub size: u64,
    pub align: u64,
    /// The offsets that either side may write.
    pub written: Range<i64>,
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
