//! What is known on the paths that get to a location, and how such states are put together.
//!
//! Soundness: a joined state keeps what both know. Where their values differ it has a new symbol, whose bound holds
//! both. The state at a loop's head is the first one, less all that a round may change.

use std::collections::BTreeMap;
use std::rc::Rc;

use iotsv_iots::{Op, Term, Width};

use super::bound::Bound;
use super::span::Span;
use super::values::{Arm, Base, Facts, Symbol, Values};

/// A variable, or the memory of some width at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slot {
    Variable(u32),
    Cell(Cell),
    /// Its value stands for the contents of all memory.
    Version,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Cell {
    pub address: Term,
    pub width: Width,
    /// The offsets of its bytes, if they are constant.
    pub bytes: Option<(i64, i64)>,
    pub alias_class: u32,
}

/// Bytes that may be indeterminate, as seen through a local or a parameter. [`Base::Unknown`] stands for all others.
pub(super) type Unset = Vec<(Base, Span)>;

#[derive(Clone, Default)]
pub(super) struct State {
    /// One that is missing may hold anything.
    pub slots: BTreeMap<Slot, Term>,
    pub facts: Facts,
    /// The conditions that have held so far, in order.
    pub path: Vec<Term>,
    /// In order.
    pub unset: Unset,
    /// Whether the function may have stored a pointer, or bytes that could be read as one.
    pub has_stored: bool,
}

/// What a new symbol takes over from the values that it stands for.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Outline {
    /// The pointer that they were all derived from. The rest is then about their offsets.
    root: Option<Term>,
    bound: Bound,
    zeros: u32,
    width: Width,
}

impl Outline {
    pub fn of(values: &mut Values, value: Term) -> Outline {
        let (width, (root, offset)) = (values.width(value), values.split(value));
        let root = (values.base(root) != Base::Unknown).then_some(root);
        let value = if root.is_some() { offset } else { value };
        Outline { root, bound: values.bound(value).unwrap_or(Bound::any(width)), zeros: values.zeros(value, 4), width }
    }

    pub fn with(self, other: Outline, combine: fn(Bound, Bound, Width) -> Bound) -> Outline {
        if self.root != other.root {
            return Outline { root: None, bound: Bound::any(self.width), zeros: 0, ..self };
        }
        Outline { bound: combine(self.bound, other.bound, self.width), zeros: self.zeros.min(other.zeros), ..self }
    }

    pub fn instance(self, values: &mut Values, arms: Option<[Arm; 2]>) -> Term {
        let arms = arms.map(|arms| {
            arms.map(|(conditions, came)| (conditions, if self.root.is_some() { values.split(came).1 } else { came }))
        });
        let symbol = Symbol { bound: self.bound, zeros: self.zeros, base: Base::Unknown, arms };
        let symbol = values.symbol(self.width, symbol);
        self.root.map_or(symbol, |root| values.make(Op::Advance, self.width, &[root, symbol]))
    }
}

impl State {
    /// The outlines of the values in some of its slots.
    pub fn outlines(&mut self, values: &mut Values, slots: &[Slot]) -> Vec<Outline> {
        let outer = values.swap(std::mem::take(&mut self.facts));
        let outlines = slots.iter().map(|slot| Outline::of(values, self.slots[slot])).collect();
        self.facts = values.swap(outer);
        outlines
    }

    /// Forgets what another state does not know of memory, and says whether there was any such thing.
    pub fn weaken(&mut self, other: &State) -> bool {
        let before = (self.slots.len(), self.unset.len(), self.has_stored);
        self.slots.retain(|slot, _| other.slots.contains_key(slot));
        let is_new = |new: &&(Base, Span)| !self.unset.iter().any(|old| old.0 == new.0 && old.1.encloses(new.1));
        self.unset.extend(other.unset.iter().filter(is_new).copied().collect::<Unset>());
        self.unset.sort_unstable();
        self.has_stored |= other.has_stored;
        before != (self.slots.len(), self.unset.len(), self.has_stored)
    }

    /// Those of its slots in which another state has another value.
    pub fn differences(&self, other: &State) -> Vec<Slot> {
        self.slots.iter().filter(|(slot, value)| other.slots.get(slot) != Some(value)).map(|(slot, _)| *slot).collect()
    }

    pub fn join(mut self, mut other: State, values: &mut Values) -> State {
        values.work += (self.slots.len() + self.facts.len()) as u64 / 4;
        self.weaken(&other);
        let shared = self.path.iter().zip(&other.path).take_while(|(ours, theirs)| ours == theirs).count();
        let ways: [Rc<[Term]>; 2] = [self.path.split_off(shared).into(), other.path[shared..].into()];
        let arms = |ours, theirs| Some([(ways[0].clone(), ours), (ways[1].clone(), theirs)]);
        let slots = self.differences(&other);
        let (ours, theirs) = (self.outlines(values, &slots), other.outlines(values, &slots));
        for ((slot, ours), theirs) in slots.into_iter().zip(ours).zip(theirs) {
            let arms = arms(self.slots[&slot], other.slots[&slot]);
            self.slots.insert(slot, ours.with(theirs, Bound::join).instance(values, arms));
        }
        let (bound, arms) = (Span::point(1).into(), arms(Term::TRUE, Term::TRUE));
        self.path.push(values.symbol(1, Symbol { bound, zeros: 0, base: Base::Unknown, arms }));
        self.facts = values.agreed(&self.facts, &other.facts);
        self
    }
}
