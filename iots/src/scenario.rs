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
    /// Where the `n`th object that is reached through an outside pointer starts: far from any
    /// image, device or stack, with 8 MiB to itself on either side. There is room for 48.
    pub fn outside_object(n: u64) -> u64 {
        0x9080_0000 + (n << 24)
    }
}
