//! Symbolic memory: objects, their contents, and the provenances of pointers.
//!
//! Soundness: every operation on contents is an identity on the bytes that they denote. The one
//! liberty is that bits which the source leaves indeterminate may take any convenient value.

mod agreement;
mod aliasing;
mod block;
mod contents;
mod copies;
mod initial;
mod objects;
mod piece;
mod provenance;
mod separation;
mod shared;
mod types;
mod values;

pub(crate) use aliasing::Aliasing;
pub use block::EVERYWHERE;
pub(crate) use block::{Block, Span, Spans, overlay};
pub(crate) use contents::{Alternatives, Content, Contents, ResolvedAddress};
pub(crate) use objects::{Description, Memory};
pub use objects::{ObjectInfo, ObjectKind};
pub(crate) use piece::{Piece, Scalar, Value};
pub use provenance::ObjectId;
pub(crate) use provenance::{Provenance, Provenances};
pub use separation::AssumedApart;
pub(crate) use separation::{Scope, Separation};
pub(crate) use shared::SharedVec;
pub(crate) use types::{has_bool, is_alike, may_hold, may_share};
pub(crate) use values::Values;

use std::ops::Range;

/// Whether two ranges have a member in common.
pub(crate) fn overlap<T: Ord + Copy>(a: &Range<T>, b: &Range<T>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

/// Whether `inner` lies within `outer`.
pub(crate) fn encloses<T: Ord>(outer: &Range<T>, inner: &Range<T>) -> bool {
    outer.start <= inner.start && inner.end <= outer.end
}

/// The least range around both; an empty one counts for nothing.
pub(crate) fn hull(a: &Range<i64>, b: &Range<i64>) -> Range<i64> {
    if a.is_empty() {
        b.clone()
    } else if b.is_empty() {
        a.clone()
    } else {
        a.start.min(b.start)..a.end.max(b.end)
    }
}
