//! The `_Bool`s that a function finds in memory.
//!
//! Soundness: that one holds 0 or 1 is a listed assumption, and is made only of bytes that the source reads as nothing
//! else. Through a character type, any value may be inspected.

use std::collections::BTreeMap;
use std::ops::Range;

use iotsv_iots::{Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::exec::Executor;
use crate::memory::{ResolvedAddress, has_bool};
use crate::{Assumption, MissingHint, ObjectId, ObjectKind, Root};

#[derive(Default)]
pub(in crate::exec) struct OutsideBools {
    /// The first value of each byte of an outside object that the source loads as a `_Bool`.
    loaded: BTreeMap<(ObjectId, i64), Term>,
    /// The offsets that it reads as bytes.
    raw: FxHashMap<ObjectId, FxHashSet<Range<i64>>>,
}

impl OutsideBools {
    pub fn premises(&self, terms: &Terms) -> impl Iterator<Item = (Assumption, Term)> {
        let is_raw = |(object, offset): &(ObjectId, i64)| {
            self.raw.get(object).is_some_and(|raw| raw.iter().any(|it| it.contains(offset)))
        };
        let bytes = self.loaded.iter().filter(move |(at, _)| !is_raw(at));
        bytes.map(|(_, &byte)| (Assumption::ValidBools, terms.ule(byte, terms.like(byte, 1))))
    }
}

impl Executor<'_> {
    pub(super) fn note_bool(&mut self, at: &ResolvedAddress, value: Term) {
        let Some(offset) = self.offset_value(at.offset).filter(|_| self.memory[at.object].kind == ObjectKind::Outside)
        else {
            return;
        };
        let mut leaves = self.leaves(value).into_iter().flatten();
        if let Some(byte) = leaves.find(|&leaf| self.cell_of(leaf) == Some((at.object, Some(offset)))) {
            self.bools.loaded.entry((at.object, offset)).or_insert(byte);
        }
    }

    /// Notes a read that is defined whatever the bytes hold.
    pub(super) fn note_raw_read(&mut self, at: &ResolvedAddress, length: Term) {
        let (info, offsets) =
            (&self.memory[at.object], self.values.exact(at.offset, length).unwrap_or(at.window.clone()));
        match (info.kind, &info.key.root) {
            (ObjectKind::Outside, _) => _ = self.bools.raw.entry(at.object).or_default().insert(offsets),
            (_, &Root::Global(id)) if !self.hints().raw_bools.contains(&id) => {
                let global = &self.map().source.globals()[id.index()];
                if !(global.constant && global.initial.is_ok()) && has_bool(&global.shape, &offsets) {
                    self.obligations.miss(MissingHint::RawBools(id));
                }
            }
            _ => {}
        }
    }
}
