//! What an object front end offers: loaded memory, and a transition system from any code address.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use crate::{Abi, Passing, Signature, System, Variable};

/// The targets found so far for computed jumps, by the jump's code address.
pub type JumpTargets = BTreeMap<u64, BTreeSet<u64>>;

/// A linked binary. A code address is the value of a function pointer, with any mode bit.
pub trait Machine: Sync {
    fn image(&self) -> &Image;
    fn abi(&self) -> &Abi;
    /// The registers, flags and temporaries that all its systems share.
    fn variables(&self) -> &Arc<[Variable]>;
    /// Where a call's arguments and result travel. The error says what is not modelled.
    fn passing(&self, signature: &Signature) -> Result<Passing, String>;
    /// The code that can run from `entry` until it returns. Direct jumps are followed wherever
    /// they lead, except to an outside function. The same arguments always give the same system.
    fn lift(&self, entry: u64, jumps: &JumpTargets) -> Arc<System>;
    /// The instruction at a code address as an assembler would show it, and its length in bytes.
    fn disassemble(&self, address: u64) -> Option<(String, u64)>;
}

/// Memory as the program finds it at start-up, relocated.
#[derive(Clone, Debug, Default)]
pub struct Image {
    /// In order of address, and disjoint.
    pub regions: Vec<Region>,
    /// The defined data and function symbols with their extents, in order of address. Hints only.
    pub symbols: Vec<(String, Range<u64>)>,
    /// The symbols without a type or a size, such as a linker script defines. They mark places.
    pub marks: BTreeMap<String, u64>,
    pub sections: Vec<OutputSection>,
    /// The constructors and then the destructors, in the order in which they run.
    pub hooks: Vec<Hook>,
    /// What was added to the file's addresses to load it. Messages subtract it again.
    pub bias: u64,
}

/// A section of the linked file that takes memory.
#[derive(Clone, Debug)]
pub struct OutputSection {
    pub name: String,
    pub range: Range<u64>,
    pub executable: bool,
}

/// When a [`Hook`] runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Before `main`, or when a shared object is loaded.
    Start,
    Exit,
}

/// A function that runs although no code of the program calls it.
#[derive(Clone, Debug)]
pub struct Hook {
    pub phase: Phase,
    /// Its code address.
    pub address: u64,
    /// The word of the image that lists it, if one does.
    pub slot: Option<u64>,
    pub name: Option<String>,
    /// Whether the toolchain adds it to every program, and it is known to change nothing that a proof depends on.
    pub by_toolchain: bool,
}

#[derive(Clone, Debug)]
pub struct Region {
    pub range: Range<u64>,
    pub kind: RegionKind,
    /// Its first bytes; the rest are zero.
    pub bytes: Arc<[u8]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegionKind {
    /// Code, constants, and what is written only while loading, such as the GOT.
    Constant,
    Writable,
    /// Readable, with contents that are unknown and never change: a stack guard's value.
    Environment,
}

impl Image {
    pub fn region(&self, address: u64) -> Option<&Region> {
        let after = self.regions.partition_point(|region| region.range.start <= address);
        self.regions[..after].last().filter(|region| region.range.contains(&address))
    }

    /// The byte at `address` at start-up.
    pub fn byte(&self, address: u64) -> Option<u8> {
        let region = self.region(address).filter(|region| region.kind != RegionKind::Environment)?;
        Some(region.bytes.get((address - region.range.start) as usize).copied().unwrap_or(0))
    }

    /// The little-endian value of up to 16 bytes at `address` at start-up.
    pub fn read(&self, address: u64, size: u64) -> Option<u128> {
        (0..size).rev().try_fold(0, |high, at| Some(high << 8 | u128::from(self.byte(address.checked_add(at)?)?)))
    }

    /// Whether every byte of `range` lies in a region of this kind.
    pub fn is(&self, kind: RegionKind, range: Range<u64>) -> bool {
        let mut at = range.start;
        while at < range.end {
            match self.region(at) {
                Some(region) if region.kind == kind => at = region.range.end,
                _ => return false,
            }
        }
        true
    }

    /// The symbol whose extent holds `address`.
    pub fn symbol_at(&self, address: u64) -> Option<&(String, Range<u64>)> {
        let after = self.symbols.partition_point(|(_, range)| range.start <= address);
        self.symbols[..after].iter().rev().take(8).find(|(_, range)| range.contains(&address))
    }
}
