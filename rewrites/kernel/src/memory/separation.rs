//! Why two accesses may lie in different arrays. This is the only code that calls two objects disjoint.
//!
//! Soundness: distinct variables and locals never meet. A pointer from outside may reach another region, a global
//! whose address can be known, or a local that was lent out. That matters only if one of the two is written. Nor does
//! it if the other is only read, and by both sides before they change anything that such a pointer can reach: those
//! reads find the first contents, and the sides then write alike whatever lies there. Each other
//! pair gets a reason: C's rule for `restrict`, C's rule for types under the listed assumption that objects keep
//! theirs, or a listed assumption that names it. That last is refused where the sources can make the two meet. A pair
//! with no reason voids the run.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{Referent, Shape, ShapeKind};

use super::aliasing::{Pointers, Usage};
use super::{Aliasing, Memory, ObjectId, ObjectKind, encloses, may_hold, may_share};
use crate::program::Mode;
use crate::{Assumption, MissingHint, Object, Offsets, PairNames, Root, Side};

/// The function that is run.
pub(crate) struct Scope<'s> {
    pub function: &'s str,
    /// Whether the sources may call it through a pointer, or have the outside do so, with arguments of their own.
    pub is_callback: bool,
    pub name: &'s dyn Fn(&Object) -> String,
    /// The declared type of a variable.
    pub shape: &'s dyn Fn(&Root) -> Option<Arc<Shape>>,
}

/// Two objects that a proof takes to be disjoint on nobody's word.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AssumedApart {
    pub names: PairNames,
    /// The first is reached through a pointer from outside.
    pub objects: [Object; 2],
}

#[derive(Default)]
pub(crate) struct Separation {
    pub missing_hints: BTreeSet<MissingHint>,
    pub assumptions: BTreeSet<Assumption>,
    pub assumed: BTreeSet<AssumedApart>,
}

/// One array that a run has used.
struct Array<'u> {
    id: ObjectId,
    usage: &'u Usage,
    written: bool,
    /// Whether it is only read, and before anything has changed.
    is_early: bool,
    shape: Option<Arc<Shape>>,
}

impl Usage {
    /// Whether the classes of the source's lvalues also tell the type of all that the machine accesses.
    fn covers_machine(&self) -> bool {
        let source: Offsets = self.windows[Side::Source as usize].iter().cloned().collect();
        let merged = source.ranges();
        self.windows[Side::Machine as usize].iter().all(|window| {
            let around = merged.partition_point(|known| known.start <= window.start);
            merged[..around].last().is_some_and(|known| encloses(known, window))
        })
    }
}

fn is_parameter(key: &Object) -> bool {
    matches!(key.root, Root::Parameter(_)) && key.path.is_empty()
}

fn differ_in_type(memory: &Memory, region: &Array, other: &Array) -> bool {
    let by_shape = region.shape.as_ref().zip(other.shape.as_ref()).is_some_and(|(ours, theirs)| {
        // A variable lies within nothing else.
        if memory[other.id].kind == ObjectKind::Outside { !may_share(ours, theirs) } else { !may_hold(theirs, ours) }
    });
    let conflict = |&(a, writes): &(u32, bool)| {
        other.usage.classes.iter().any(|&(b, too)| (writes || too) && (a == b || a == 0 || b == 0))
    };
    by_shape
        || (!region.usage.classes.iter().any(conflict) && [region, other].iter().all(|it| it.usage.covers_machine()))
}

impl Aliasing {
    /// The type of an outside object, if the source sees all that it accesses there as a part of one such.
    pub fn type_of(&self, memory: &Memory, object: ObjectId) -> Option<(u32, Arc<Shape>)> {
        let (usage, declared) = (self.usage.get(&object)?, self.pointers.get(&object)?.pointee_size);
        let source = memory.context.map().source;
        let types: BTreeSet<u32> = usage.views.iter().filter_map(|&(pointee_type, _)| pointee_type).collect();
        let mut shapes = types.into_iter().filter_map(|id| Some((id, source.shape_of(id)?)));
        let (id, shape) = shapes.find(|(_, shape)| shape.size == declared && !self.is_shared(object))?;
        let whole = 0..shape.size as i64;
        let is_part = |(seen, offsets): &(Option<u32>, Option<Range<i64>>)| match offsets {
            Some(offsets) if *offsets != whole && encloses(&whole, offsets) => true,
            _ => seen.map_or(*offsets == Some(whole.clone()), |seen| {
                seen == id || source.shape_of(seen).is_some_and(|other| super::is_alike(&other, &shape))
            }),
        };
        (shape.kind != ShapeKind::Opaque && usage.views.iter().all(is_part)).then_some((id, shape))
    }

    pub fn separate<'u>(&'u self, memory: &Memory, scope: &Scope) -> Separation {
        let mut separation = Separation::default();
        if !self.pointers.values().any(|pointers| pointers.followed) {
            return separation;
        }
        let array = |(&id, usage): (&ObjectId, &'u Usage)| {
            let info = &memory[id];
            let shape = match info.kind {
                ObjectKind::Outside => self.type_of(memory, id).map(|(_, shape)| shape),
                _ => (scope.shape)(&info.key.root),
            };
            let written = info.written.iter().any(|hull| !hull.is_empty());
            // What a source leaves in memory matters to its other theorems.
            let is_early = !written && !usage.is_late && memory.context.mode() == Mode::Equivalence;
            Array { id, usage, written, is_early, shape }
        };
        let arrays: Vec<Array> = self.usage.iter().filter(|(id, _)| memory[**id].is_touched()).map(array).collect();
        for region in arrays.iter().filter(|array| memory[array.id].kind == ObjectKind::Outside) {
            for other in arrays.iter().filter(|other| region.written || other.written) {
                // The binary has a local in its stack, whose accesses are not timed.
                let is_timed = memory[other.id].kind != ObjectKind::Local && (region.is_early || other.is_early);
                if !is_timed && (memory[other.id].kind != ObjectKind::Outside || other.id > region.id) {
                    self.separate_pair(memory, scope, [region, other], &mut separation);
                }
            }
        }
        separation
    }

    fn separate_pair(&self, memory: &Memory, scope: &Scope, [region, other]: [&Array; 2], found: &mut Separation) {
        let (map, key) = (memory.context.map(), |object: ObjectId| &memory[object].key);
        let Some(hint) = self.hint_to_meet(memory, region.id, other.id) else { return };
        let others: Vec<(ObjectId, Option<&Pointers>)> = match (memory[other.id].kind, &key(other.id).root) {
            (ObjectKind::Outside, _) => self.members(other.id).map(|(id, pointers)| (id, Some(pointers))).collect(),
            (ObjectKind::Local, _) | (_, Root::Gap(_)) => vec![(other.id, None)],
            (_, Root::Global(id)) if map.source.globals()[id.index()].escapes => vec![(other.id, None)],
            _ => return,
        };
        let by_type = !map.alias_rules.deny && differ_in_type(memory, region, other);
        for (a, ours) in self.members(region.id) {
            for &(b, theirs) in &others {
                // What the outside has been shown may come back as a pointer that is based on the restricted one.
                let excludes = |own: &Pointers, rival: ObjectId| {
                    own.restrict
                        && (!own.exposed || is_parameter(key(rival)) || memory[rival].kind != ObjectKind::Outside)
                };
                let unlent = memory[b].kind == ObjectKind::Local && !ours.lent.contains(&b);
                if unlent || excludes(ours, b) || theirs.is_some_and(|theirs| excludes(theirs, a)) {
                    continue;
                } else if by_type {
                    found.assumptions.insert(Assumption::KeepsType);
                    continue;
                }
                let objects = [a, b].map(|object| (scope.name)(key(object)).into());
                let names = PairNames { function: scope.function.into(), objects };
                let sources_can = match (theirs, &key(b).root) {
                    _ if ours.numbered || theirs.is_some_and(|theirs| theirs.numbered) => true,
                    (Some(theirs), _) => {
                        ours.linked
                            || theirs.linked
                            || (scope.is_callback && is_parameter(key(a)) && is_parameter(key(b)))
                    }
                    (None, &Root::Global(id)) => {
                        (scope.is_callback || !is_parameter(key(a))) && map.source.gives_away(Referent::Global(id))
                    }
                    (None, _) => false,
                };
                if map.alias_rules.declares(&names) {
                    found.assumptions.insert(Assumption::DeclaredApart(names));
                } else if sources_can {
                    found.missing_hints.insert(hint.clone());
                } else {
                    found.assumptions.insert(Assumption::Apart(names.clone()));
                    found.assumed.insert(AssumedApart { names, objects: [key(a).clone(), key(b).clone()] });
                }
            }
        }
    }
}
