//! The sets of objects that a source pointer may point into.
//!
//! Soundness: a set only ever grows by union, so it holds every object that the pointer can have come from.

use rustc_hash::FxHashMap;

/// An object's number within one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u32);

impl ObjectId {
    pub(crate) const UNKNOWN: ObjectId = ObjectId(0);
    pub const STACK: ObjectId = ObjectId(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set in [`Provenances`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Provenance(u32);

impl Provenance {
    /// Of a null pointer, and of everything in the machine.
    pub const NONE: Provenance = Provenance(0);
    /// Of any other number.
    pub const UNKNOWN: Provenance = Provenance(1);
    /// Of a number that was loaded past a store through a pointer that is assumed not to alias it.
    pub const APART: Provenance = Provenance(2);
}

pub(crate) struct Provenances {
    sets: Vec<Vec<ObjectId>>,
    known: FxHashMap<Vec<ObjectId>, Provenance>,
    unions: FxHashMap<(Provenance, Provenance), Provenance>,
}

impl Provenances {
    pub fn new() -> Provenances {
        let mut provenances =
            Provenances { sets: Vec::new(), known: FxHashMap::default(), unions: FxHashMap::default() };
        provenances.of([]);
        provenances.of([ObjectId::UNKNOWN]);
        provenances.sets.push(vec![ObjectId::UNKNOWN]);
        provenances
    }

    pub fn of(&mut self, objects: impl IntoIterator<Item = ObjectId>) -> Provenance {
        let mut set: Vec<ObjectId> = objects.into_iter().collect();
        set.sort_unstable();
        set.dedup();
        *self.known.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            Provenance(self.sets.len() as u32 - 1)
        })
    }

    pub fn members(&self, provenance: Provenance) -> &[ObjectId] {
        &self.sets[provenance.0 as usize]
    }

    pub fn union(&mut self, a: Provenance, b: Provenance) -> Provenance {
        let (a, b) = (a.min(b), a.max(b));
        if a == b || a == Provenance::NONE {
            return b;
        }
        if let Some(&known) = self.unions.get(&(a, b)) {
            return known;
        }
        let union = self.of([self.members(a), self.members(b)].concat());
        self.unions.insert((a, b), union);
        union
    }
}
