//! What the layouts of types say about the bytes of objects.
//!
//! Soundness: types are compared by layout and by the names of their members, which C demands of compatible types,
//! and anything doubtful may hold anything. So "no" is certain, and "yes" is not.

use std::ops::Range;

use iotsv_iots::{Shape, ShapeKind};
use rustc_hash::FxHashSet;

/// Whether a `_Bool` has any of these offsets.
pub(crate) fn has_bool(shape: &Shape, offsets: &Range<i64>) -> bool {
    match &shape.kind {
        _ if !super::overlap(offsets, &(0..shape.size as i64)) => false,
        ShapeKind::Bool => true,
        ShapeKind::Array { element, .. } => has_bool(element, &(0..element.size as i64)),
        ShapeKind::Record { members, .. } => members.iter().any(|member| {
            has_bool(&member.shape, &(offsets.start - member.offset as i64..offsets.end - member.offset as i64))
        }),
        _ => false,
    }
}

/// Whether objects of two types can have a byte in common: only if one is, or lies in, the other.
pub(crate) fn may_share(a: &Shape, b: &Shape) -> bool {
    is_untyped(a) || is_untyped(b) || may_hold(a, b) || may_hold(b, a)
}

/// Whether an object of the first type can be, or have in it, one of the second.
pub(crate) fn may_hold(outer: &Shape, inner: &Shape) -> bool {
    let inner = innermost(inner);
    let (mut work, mut seen) = (vec![outer], FxHashSet::default());
    while let Some(shape) = work.pop() {
        match &shape.kind {
            _ if !seen.insert(std::ptr::from_ref(shape)) => {}
            _ if is_untyped(inner) || is_alike(shape, inner) => return true,
            // Programs keep other objects in arrays of bytes.
            ShapeKind::Array { element, .. }
                if is_untyped(element) && (shape.size >= inner.size || shape.size == 0) =>
            {
                return true;
            }
            ShapeKind::Array { element, .. } => work.push(element),
            ShapeKind::Record { members, .. } => work.extend(members.iter().map(|member| &*member.shape)),
            ShapeKind::Opaque => return true,
            _ => {}
        }
    }
    false
}

fn innermost(shape: &Shape) -> &Shape {
    if let ShapeKind::Array { element, .. } = &shape.kind { innermost(element) } else { shape }
}

/// Whether any object may be seen through this type.
fn is_untyped(shape: &Shape) -> bool {
    let shape = innermost(shape);
    shape.kind == ShapeKind::Opaque || (shape.size == 1 && matches!(shape.kind, ShapeKind::Integer { .. }))
}

pub(crate) fn is_alike(a: &Shape, b: &Shape) -> bool {
    a.size == b.size
        && match (&a.kind, &b.kind) {
            (ShapeKind::Record { members: ours, .. }, ShapeKind::Record { members: theirs, .. }) => {
                ours.len() == theirs.len() && ours.iter().all(|it| theirs.iter().any(|other| other.name == it.name))
            }
            (a, b) => std::mem::discriminant(a) == std::mem::discriminant(b),
        }
}
