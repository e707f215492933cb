//! The sets of objects that a source pointer may point into.

use rustc_hash::FxHashMap;

/// An object's number within one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(pub u32);

impl ObjectId {
    pub(crate) const LOST: ObjectId = ObjectId(0);
    pub const STACK: ObjectId = ObjectId(1);

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set in [`Origins`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Origin(u32);

impl Origin {
    /// Of a null pointer, and of everything in the machine.
    pub const NONE: Origin = Origin(0);
    /// Of any other number.
    pub const LOST: Origin = Origin(1);
    /// Of a number that was loaded past a store through a pointer that is assumed not to alias it.
    pub const APART: Origin = Origin(2);
}

pub(crate) struct Origins {
    sets: Vec<Vec<ObjectId>>,
    known: FxHashMap<Vec<ObjectId>, Origin>,
    unions: FxHashMap<(Origin, Origin), Origin>,
}

impl Origins {
    pub fn new() -> Origins {
        let mut origins = Origins { sets: Vec::new(), known: FxHashMap::default(), unions: FxHashMap::default() };
        origins.of([]);
        origins.of([ObjectId::LOST]);
        origins.sets.push(vec![ObjectId::LOST]);
        origins
    }

    pub fn of(&mut self, objects: impl IntoIterator<Item = ObjectId>) -> Origin {
        let mut set: Vec<ObjectId> = objects.into_iter().collect();
        set.sort_unstable();
        set.dedup();
        *self.known.entry(set).or_insert_with_key(|set| {
            self.sets.push(set.clone());
            Origin(self.sets.len() as u32 - 1)
        })
    }

    pub fn members(&self, origin: Origin) -> &[ObjectId] {
        &self.sets[origin.0 as usize]
    }

    pub fn union(&mut self, a: Origin, b: Origin) -> Origin {
        let (a, b) = (a.min(b), a.max(b));
        if a == b || a == Origin::NONE {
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
