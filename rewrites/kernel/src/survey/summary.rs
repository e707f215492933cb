//! What a walk finds out about a function, for all calls that fit a context.
//!
//! Soundness: a summary assumes nothing of the objects behind its pointer parameters, which may also meet. What its
//! accesses need of them is a list of demands, which are judged for each chain of calls.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{Hazard, Place};

use super::bound::Bound;
use super::span::Span;
use super::state::Unset;
use super::values::Base;
use crate::Assumption;

/// What is known of a hazard. The later outrank the earlier when runs are put together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rating {
    Unreachable,
    Safe,
    /// On every run that gets there.
    Fails,
    /// Nothing is claimed.
    MayFail,
}

pub(super) type Key = (Place, Hazard);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Context {
    pub arguments: Vec<Bound>,
    pub unset: Unset,
}

/// Where a pointer points, or which bytes lie behind it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Extent {
    pub base: Base,
    pub offsets: Span,
    /// How many of the lowest bits of the pointer's offset are zero.
    pub zeros: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Demand {
    Inside {
        bytes: Extent,
        write: bool,
        volatile: bool,
    },
    /// To so many zero bits.
    Aligned(Extent, u32),
    /// The object has a part of the numbered type.
    Typed(Base, u32),
    Apart(Extent, Extent),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallSite {
    pub summary: usize,
    pub arguments: Vec<Extent>,
    /// As [`State::has_stored`](super::state::State::has_stored) before the call.
    pub has_stored: bool,
}

/// What a function leaves behind when it returns.
pub(super) struct Return {
    pub result: Option<Bound>,
    /// For each argument, whether it was not zero.
    pub not_null: Vec<bool>,
    pub unset: Unset,
    pub has_stored: bool,
}

#[derive(Default)]
pub(super) struct Summary {
    /// Of the function's own hazards, those that a run may get to.
    pub ratings: BTreeMap<Key, Rating>,
    /// The pointers that may be null where they are followed.
    pub nulls: BTreeSet<(Key, Extent)>,
    pub demands: BTreeSet<(Key, Demand)>,
    pub calls: BTreeSet<CallSite>,
    /// The size and the alignment of each local object.
    pub locals: Vec<(u64, u64)>,
    /// The offsets that it and its callees may read and write, by whether they write.
    pub touched: BTreeMap<(bool, Base), Span>,
    /// Whether it may make bytes outside its frame indeterminate.
    pub spoils: bool,
    pub returns: Option<Return>,
    pub assumptions: BTreeSet<Assumption>,
}

impl Rating {
    /// The rating over two sets of runs together.
    pub fn and(self, other: Rating) -> Rating {
        if self == other || self.min(other) == Rating::Unreachable { self.max(other) } else { Rating::MayFail }
    }
}

pub(super) fn rate(ratings: &mut BTreeMap<Key, Rating>, key: Key, rating: Rating) {
    ratings.entry(key).and_modify(|known| *known = known.and(rating)).or_insert(rating);
}
