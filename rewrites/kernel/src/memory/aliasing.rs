//! The regions of memory: which objects share an array, and how each has been used.
//!
//! Invariant: an outside object lies in the array of its home, which is its own home. A pointer to it may point into
//! one of that region's targets instead. All that is noted only grows.
//!
//! Soundness: an access through a pointer from outside goes to a target if its address lies in one, and else to the
//! region's array, at its distance from the home's base. So accesses of one region, and those of its targets, see
//! each other whatever their addresses. For all others, `separation.rs` must find a reason.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use iotsv_iots::Term;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Memory, ObjectId, ObjectKind, hull};
use crate::{GlobalUse, MissingHint, Side};

/// How the accesses of a run use one array.
#[derive(Default)]
pub(super) struct Usage {
    /// The alias classes of the source's lvalues, each with whether it is written. Zero may meet any.
    pub classes: BTreeSet<(u32, bool)>,
    /// Whether either side accesses it after memory that others can reach may have changed.
    pub is_late: bool,
    /// The offsets that each side accesses.
    pub windows: [FxHashSet<Range<i64>>; 2],
    /// Those that either writes.
    pub written: FxHashSet<Range<i64>>,
    /// The hull of the offsets that the source lets the machine read, and write, without doing so itself.
    pub granted: [Range<i64>; 2],
    /// The types as which the source follows pointers into it, each with its offsets if those are constant.
    /// A copy has no type.
    pub views: FxHashSet<(Option<u32>, Option<Range<i64>>)>,
}

/// What is known of the pointers to an outside object.
#[derive(Default)]
pub(super) struct Pointers {
    /// The size of what they are declared to point to.
    pub pointee_size: u64,
    pub restrict: bool,
    /// Whether the sources may have copied one from another pointer from outside.
    pub linked: bool,
    /// Whether the outside has been shown one.
    pub exposed: bool,
    /// The local objects whose address the outside knew when one was followed.
    pub lent: BTreeSet<ObjectId>,
    pub followed: bool,
    /// Whether one was made from a number that is not constant.
    pub numbered: bool,
    /// The size of the largest global that the sources can make one point into, where hazards are examined.
    pub own: Option<u64>,
}

#[derive(Default)]
pub(crate) struct Aliasing {
    /// By object.
    homes: Vec<ObjectId>,
    targets: FxHashMap<ObjectId, Vec<ObjectId>>,
    pub(super) usage: FxHashMap<ObjectId, Usage>,
    pub(super) pointers: BTreeMap<ObjectId, Pointers>,
    /// The terms that are pointers from outside.
    roots: FxHashSet<Term>,
    /// The objects that the machine reaches through a pointer that it was given or has loaded, by that pointer.
    anchors: FxHashMap<Term, ObjectId>,
    /// An outside object whose address has been converted to a number.
    numbered: Option<ObjectId>,
    /// The objects whose disjointness has let a stored value through to a load.
    passed: BTreeSet<(ObjectId, ObjectId)>,
    beside_outside: BTreeSet<ObjectId>,
    stores: u32,
    /// For each side, whether any path so far may have changed memory that a pointer from outside can reach.
    has_changed: [bool; 2],
}

impl Aliasing {
    /// The first object that has no region yet, if there is such an object.
    pub fn next_unplaced(&self) -> ObjectId {
        ObjectId(self.homes.len() as u32)
    }

    /// Gives that object an array of its own.
    pub fn add_region(&mut self) {
        self.homes.push(self.next_unplaced());
    }

    /// Moves an object that has not been used into another's array.
    pub fn share(&mut self, object: ObjectId, home: ObjectId) {
        self.homes[object.index()] = home;
    }

    pub fn note_own_target(&mut self, object: ObjectId, size: u64) {
        let own = &mut self.pointers.entry(object).or_default().own;
        *own = Some(size).max(*own);
    }

    /// For pointers that may point into the program's own globals: the sizes of their pointee and of the largest.
    pub fn own_target(&self, object: ObjectId) -> Option<(u64, u64)> {
        self.pointers.get(&object).and_then(|pointers| Some((pointers.pointee_size, pointers.own?)))
    }

    pub fn add_target(&mut self, object: ObjectId, target: ObjectId) {
        self.targets.entry(object).or_default().push(target);
    }

    pub fn home(&self, object: ObjectId) -> ObjectId {
        self.homes.get(object.index()).copied().unwrap_or(object)
    }

    pub fn targets(&self, home: ObjectId) -> &[ObjectId] {
        self.targets.get(&home).map_or(&[], Vec::as_slice)
    }

    /// Whether an object is reached by more than one name.
    pub fn is_shared(&self, object: ObjectId) -> bool {
        self.targets.values().any(|targets| targets.contains(&object))
            || self.homes.iter().enumerate().any(|(other, &home)| home == object && other != object.index())
    }

    /// The hint that lets two objects meet, unless they can already, or never can.
    pub fn hint_to_meet(&self, memory: &Memory, a: ObjectId, b: ObjectId) -> Option<MissingHint> {
        let [a, b] = [a, b].map(|object| self.home(object));
        let (a, b) = if memory[a].kind == ObjectKind::Outside { (a, b) } else { (b, a) };
        let keys = || (memory[a].key.clone(), memory[b].key.clone());
        let is_lent = || self.members(a).any(|(_, pointers)| pointers.lent.contains(&b));
        match (memory[a].kind, memory[b].kind) {
            (ObjectKind::Outside, ObjectKind::Outside) if a != b => Some(MissingHint::Share(keys().0, keys().1)),
            (ObjectKind::Outside, _) if self.targets(a).contains(&b) => None,
            (ObjectKind::Outside, ObjectKind::Variable) => Some(MissingHint::Target(keys().0, keys().1)),
            (ObjectKind::Outside, ObjectKind::Local) if is_lent() => Some(MissingHint::Target(keys().0, keys().1)),
            _ => None,
        }
    }

    /// The objects of a region to which the source has followed a pointer.
    pub(super) fn members(&self, home: ObjectId) -> impl Iterator<Item = (ObjectId, &Pointers)> {
        let all = self.pointers.iter().map(|(&object, pointers)| (object, pointers));
        all.filter(move |&(object, pointers)| pointers.followed && self.home(object) == home)
    }

    /// Notes how pointers to an outside object are declared.
    pub fn note_pointer(&mut self, object: ObjectId, pointee_size: u64, restrict: bool, linked: bool) {
        let known = self.pointers.entry(object).or_default();
        (known.pointee_size, known.restrict, known.linked) = (pointee_size, restrict, known.linked || linked);
    }

    pub fn note_followed(&mut self, object: ObjectId, lent: &[ObjectId]) {
        let known = self.pointers.entry(object).or_default();
        known.followed = true;
        known.lent.extend(lent);
    }

    pub fn note_number(&mut self, object: ObjectId, lent: &[ObjectId]) {
        self.note_followed(object, lent);
        self.pointers.entry(object).or_default().numbered = true;
    }

    /// Notes a local that one pointer may reach as well as an outside object.
    pub fn note_beside_outside(&mut self, local: ObjectId) {
        self.beside_outside.insert(local);
    }

    pub fn beside_outside(&self) -> impl Iterator<Item = ObjectId> {
        self.beside_outside.iter().copied()
    }

    pub fn has_escaped(&self, local: ObjectId) -> bool {
        self.pointers.get(&local).is_some_and(|pointers| pointers.exposed)
    }

    pub fn note_exposed(&mut self, object: ObjectId) {
        self.pointers.entry(object).or_default().exposed = true;
    }

    pub fn note_access(&mut self, side: Side, object: ObjectId, window: &Range<i64>, class: u32, write: bool) {
        let usage = self.usage.entry(object).or_default();
        usage.is_late |= self.has_changed[side as usize];
        usage.windows[side as usize].insert(window.clone());
        usage.written.extend(write.then(|| window.clone()));
        usage.classes.extend((side == Side::Source).then_some((class, write)));
    }

    /// Makes every later access of a side late. The walk keeps the order of the steps of each path.
    pub fn note_change(&mut self, side: Side) {
        self.has_changed[side as usize] = true;
    }

    /// A copy of the machine may write its first bytes before it reads its last.
    pub fn note_copied(&mut self, object: ObjectId) {
        self.usage.entry(object).and_modify(|usage| usage.is_late |= self.has_changed[Side::Machine as usize]);
    }

    pub fn note_grant(&mut self, object: ObjectId, offsets: &Range<i64>, write: bool) {
        let granted = &mut self.usage.entry(object).or_default().granted;
        granted.iter_mut().take(1 + usize::from(write)).for_each(|known| *known = hull(known, offsets));
    }

    /// The hulls of the offsets of an outside object that a proved run accesses, and that it writes. Whatever window
    /// the machine's accesses have, goals keep them to the source's leave.
    pub fn extents(&self, memory: &Memory, object: ObjectId) -> [Range<i64>; 2] {
        let (info, granted) = (&memory[object], self.usage.get(&object).map(|usage| usage.granted.clone()));
        let [read, write] = granted.unwrap_or_default();
        [(&info.accessed, read), (&info.written, write)].map(|([source, machine], granted)| {
            let allowed = hull(source, &granted);
            hull(source, &(machine.start.max(allowed.start)..machine.end.min(allowed.end)))
        })
    }

    pub fn note_view(&mut self, object: ObjectId, pointee_type: Option<u32>, offsets: Option<Range<i64>>) {
        self.usage.entry(object).or_default().views.insert((pointee_type, offsets));
    }

    /// The offsets of an object that either side accesses as memory.
    pub fn windows(&self, object: ObjectId) -> impl Iterator<Item = &Range<i64>> {
        self.usage.get(&object).into_iter().flat_map(|usage| usage.windows.iter().flatten())
    }

    /// The same within an object's span, and those that are written.
    pub fn use_of(&self, object: ObjectId, span: &Range<i64>) -> GlobalUse {
        let clipped = |window: &Range<i64>| window.start.max(span.start)..window.end.min(span.end);
        let written = self.usage.get(&object).into_iter().flat_map(|usage| &usage.written);
        GlobalUse { accessed: self.windows(object).map(clipped).collect(), written: written.map(clipped).collect() }
    }

    pub fn add_root(&mut self, pointer: Term) {
        self.roots.insert(pointer);
    }

    pub fn is_root(&self, term: Term) -> bool {
        self.roots.contains(&term)
    }

    pub fn add_anchor(&mut self, base: Term, object: ObjectId) {
        self.anchors.insert(base, object);
    }

    pub fn anchored(&self, base: Term) -> Option<ObjectId> {
        self.anchors.get(&base).copied()
    }

    /// The first outside object whose address became a number, which is this one if there was none.
    pub fn first_numbered(&mut self, object: ObjectId) -> ObjectId {
        *self.numbered.get_or_insert(object)
    }

    /// The stamp of a new store.
    pub fn next_store(&mut self) -> u32 {
        self.stores += 1;
        self.stores
    }

    pub fn note_passed(&mut self, loaded: ObjectId, stored: ObjectId) {
        self.passed.insert((loaded, stored));
    }

    pub fn passed(&self) -> impl Iterator<Item = (ObjectId, ObjectId)> {
        self.passed.iter().copied()
    }
}
