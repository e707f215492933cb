//! C's rule of effective types, for the objects in which pointers from outside meet.
//!
//! Compilers tell accesses apart by the whole path of types that leads to them. So two views of the
//! same bytes are allowed only if one is of a member or an element of the other. Every doubt about
//! whether two types are the same counts against the run.

use std::sync::Arc;

use iotsv_iots::interpret::{ObjectKind, SourceRun, View};
use iotsv_iots::{Member, Shape, ShapeKind};

use super::map::MemoryMap;

/// How far a struct's last member is taken to reach, if it may be a flexible array.
const FLEXIBLE_REACH: u64 = 1 << 16;

fn is_same(a: &Arc<Shape>, b: &Arc<Shape>, pointer_size: u64) -> bool {
    Arc::ptr_eq(a, b)
        || a.size == b.size
            && match (&a.kind, &b.kind) {
                // `long` has the size of another type, and a shape does not tell which of the two it is.
                (ShapeKind::Integer { names, .. }, ShapeKind::Integer { names: others, .. }) => {
                    names.is_empty() && others.is_empty() && a.size != pointer_size
                }
                (ShapeKind::Pointer(a), ShapeKind::Pointer(b)) => a.pointee_type == b.pointee_type,
                (ShapeKind::Bool, ShapeKind::Bool) => true,
                (ShapeKind::Float, ShapeKind::Float) => a.size == 4,
                _ => false,
            }
}

fn is_union(members: &[Member]) -> bool {
    members.iter().filter(|member| member.offset == 0 && member.bits.is_none()).count() > 1
        || members.len() > 1 && members.iter().all(|member| member.offset == 0)
}

/// Whether `whole` has an object of the type `part` at `offset`. The members of a union do not count.
pub fn holds(whole: &Arc<Shape>, offset: u64, part: &Arc<Shape>, pointer_size: u64) -> bool {
    offset == 0 && is_same(whole, part, pointer_size)
        || offset < whole.size
            && match &whole.kind {
                ShapeKind::Array { element, .. } => holds(element, offset % element.size, part, pointer_size),
                ShapeKind::Record { members, .. } if !is_union(members) => members.iter().any(|member| {
                    let within = offset.checked_sub(member.offset).filter(|_| member.bits.is_none());
                    within.is_some_and(|within| holds(&member.shape, within, part, pointer_size))
                }),
                _ => false,
            }
}

/// How many bytes an access through this type may reach.
fn reach(shape: &Shape) -> u64 {
    match &shape.kind {
        ShapeKind::Array { count: 0 | 1, .. } => FLEXIBLE_REACH,
        ShapeKind::Record { members, .. } => {
            members.last().map_or(0, |last| last.offset + reach(&last.shape)).max(shape.size)
        }
        _ => shape.size,
    }
}

/// Whether one call may take these views in this order. With `retyping`, the store of a scalar ends the
/// scalars that were in its place.
pub fn allows(map: &MemoryMap, run: &SourceRun, views: impl Iterator<Item = View>, retyping: bool) -> bool {
    let source = map.subject.source;
    let mut taken: Vec<(u64, u64, Arc<Shape>)> = Vec::new();
    for view in views {
        let Some(shape) = source.shape_of(view.pointee_type) else { return false };
        if view.classless && !shape.is_aggregate() {
            continue;
        }
        let within = |start: u64, whole: &Arc<Shape>, at: u64, part: &Arc<Shape>| {
            at.checked_sub(start).is_some_and(|offset| holds(whole, offset, part, map.pointer_size))
        };
        let object = run.objects.object(view.object);
        if !matches!(object.kind, ObjectKind::Outside(_)) {
            let declared = declared_shape(map, run, object.kind);
            if !declared.is_some_and(|whole| within(object.range.start, &whole, view.address, &shape)) {
                return false;
            }
            continue;
        }
        let (start, end) = (view.address, view.address + reach(&shape));
        let conflicts = |(other, other_end, other_shape): &(u64, u64, Arc<Shape>)| {
            *other < end
                && start < *other_end
                && !within(*other, other_shape, start, &shape)
                && !within(start, &shape, *other, other_shape)
        };
        if retyping && view.write && !shape.is_aggregate() {
            taken.retain(|other| other.2.is_aggregate() || !conflicts(other));
        }
        if taken.iter().any(conflicts) {
            return false;
        }
        if !taken.iter().any(|other| other.0 == start && Arc::ptr_eq(&other.2, &shape)) {
            taken.push((start, end, shape));
        }
    }
    true
}

pub fn declared_shape(map: &MemoryMap, run: &SourceRun, kind: ObjectKind) -> Option<Arc<Shape>> {
    match kind {
        ObjectKind::Global(id) => Some(map.subject.source.globals()[id.index()].shape.clone()),
        ObjectKind::Local { function, index, .. } => {
            run.lifted().find(|&(lifted, _)| lifted == function)?.1.locals[index as usize].shape.clone()
        }
        ObjectKind::Outside(_) | ObjectKind::Buffer => None,
    }
}
