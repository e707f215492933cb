//! The inputs of one concrete run.

use std::collections::BTreeMap;

/// A start state and the outside's answers for one call of an entry point. Whatever it leaves
/// open is drawn from `seed` when the source first needs it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scenario {
    pub seed: u64,
    /// The bytes of each parameter, by position, lowest first.
    pub arguments: BTreeMap<usize, Vec<u8>>,
    /// Bytes of shared memory by epoch and address. Epoch 0 is the start, and epoch `n + 1` follows
    /// event number `n` if that is an outside call or clobbers memory.
    pub memory: BTreeMap<(u64, u64), u8>,
    /// The value of a volatile read, or a call's scalar result, by event number from 0.
    pub inputs: BTreeMap<u64, u128>,
    /// The machine's other variables at the start, by index.
    pub registers: BTreeMap<u32, u128>,
}

impl Scenario {
    /// How many objects can be reached through outside pointers.
    pub const OUTSIDE_OBJECTS: u64 = 48;
    /// The addresses that each has to itself, half of them on either side of its start.
    pub const OUTSIDE_SPAN: u64 = 1 << 24;

    /// Where the `n`th of them starts. A run moves it, and the pointers to it, if the image lies there.
    pub fn outside_object(n: u64) -> u64 {
        0x9080_0000 + n * Scenario::OUTSIDE_SPAN
    }
}
