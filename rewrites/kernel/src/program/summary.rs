//! What a function's proof lets its callers conclude.
//!
//! Soundness: a summary is only data until the theorem that offers it stands, which `theorem/dependencies.rs` decides.

use std::collections::BTreeMap;
use std::ops::Range;

use iotsv_iots::{GlobalId, Var};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// Ranges of offsets in rising order, no two of which touch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Offsets(SmallVec<[Range<i64>; 1]>);

impl Offsets {
    pub fn ranges(&self) -> &[Range<i64>] {
        &self.0
    }
}

impl FromIterator<Range<i64>> for Offsets {
    fn from_iter<I: IntoIterator<Item = Range<i64>>>(ranges: I) -> Offsets {
        let mut ranges: SmallVec<[Range<i64>; 1]> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
        Offsets(ranges)
    }
}

/// The bytes of a global that either side of a proof may access, and those that it may write.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GlobalUse {
    pub accessed: Offsets,
    pub written: Offsets,
}

impl GlobalUse {
    pub(crate) fn absorb(&mut self, other: &GlobalUse) {
        for (own, more) in [(&mut self.accessed, &other.accessed), (&mut self.written, &other.written)] {
            *own = own.0.iter().chain(&more.0).cloned().collect();
        }
    }

    pub(crate) fn writes(&self) -> bool {
        !self.written.0.is_empty()
    }
}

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
    pub globals: BTreeMap<GlobalId, GlobalUse>,
    /// Whether it lets the outside see and change memory.
    pub open: bool,
    /// Whether it follows pointers beyond its footprints. It is then open, and its theorem lets all of those meet.
    pub roams: bool,
    /// The machine's variables that it may change.
    pub clobbers: Vec<Var>,
    /// Whether its stack pointer need only be a whole number of words.
    pub any_stack: bool,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_keep_every_byte_and_add_none() {
        let offsets: Offsets = [8..12, 0..4, 20..20, 4..6, 9..10, 11..16].into_iter().collect();
        assert_eq!(offsets.ranges(), [0..6, 8..16]);
    }
}
