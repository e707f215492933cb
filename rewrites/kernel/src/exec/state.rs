//! Symbolic states, and how paths part and join.

use std::collections::BinaryHeap;

use iotsv_iots::{Term, Var};

use super::guard::Guard;
use super::{Count, Executor};
use crate::Side;
use crate::memory::{Block, ObjectId, Provenance, SharedVec, Value};

/// A store that another object's pointer might have been meant to see.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RecentStore {
    pub object: ObjectId,
    pub stamp: u32,
    pub alias_class: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    /// The variables of each call in progress. One that is unset is arbitrary.
    pub frames: Vec<SharedVec<Option<Value>>>,
    /// An object without a block holds what it held at the epoch.
    pub memory: SharedVec<Option<Block>>,
    pub epoch: Term,
    pub count: Count,
    /// The local objects whose address the outside may know.
    pub escaped: Provenance,
    /// Whether the path has gone round a loop that C does not let a compiler assume to end.
    pub endless: bool,
    /// The latest store, and the latest to another object.
    pub recent: [Option<RecentStore>; 2],
}

impl State {
    pub fn new(epoch: Term, count: Count) -> State {
        let (frames, memory) = (vec![SharedVec::default()], SharedVec::default());
        State { frames, memory, epoch, count, escaped: Provenance::NONE, endless: false, recent: [None; 2] }
    }

    pub fn get(&self, var: Var) -> Option<Value> {
        self.frames[self.frames.len() - 1].get(var.index())
    }

    pub fn set(&mut self, var: Var, value: Option<Value>) {
        let top = self.frames.len() - 1;
        self.frames[top].set(var.index(), value);
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub guard: Guard,
    pub state: State,
}

impl Executor<'_> {
    /// The parts of a path on which a condition holds, and does not.
    pub(crate) fn fork(&mut self, path: Path, condition: Term) -> (Option<Path>, Option<Path>) {
        match self.guards.decided(&self.values.terms, path.guard, condition) {
            Some(true) => (Some(path), None),
            Some(false) => (None, Some(path)),
            None => {
                let (then, otherwise) = self.guards.split(&self.values.terms, path.guard, condition);
                (Some(Path { guard: then, state: path.state.clone() }), Some(Path { guard: otherwise, ..path }))
            }
        }
    }

    /// Joins paths from the innermost branches outwards. Variables that are not `live` become unset.
    pub(crate) fn join(&mut self, side: Side, mut paths: Vec<Path>, live: &dyn Fn(Var) -> bool) -> Option<Path> {
        if paths.len() <= 1 {
            return paths.pop();
        }
        let rank = |executor: &Self, path: &Path, index: usize| (executor.guards.rank(path.guard), index);
        let mut order: BinaryHeap<_> = paths.iter().enumerate().map(|(index, path)| rank(self, path, index)).collect();
        let mut paths: Vec<Option<Path>> = paths.into_iter().map(Some).collect();
        loop {
            let (family, index) = order.pop()?;
            let mut path = paths[index].take()?;
            match order.peek() {
                None => return Some(path),
                Some(&(next, sibling)) if next == family => {
                    order.pop();
                    let other = paths[sibling].take()?;
                    let (guard, choice) = self.guards.join(&self.values.terms, path.guard, other.guard);
                    self.choose_state(side, choice, &mut path.state, &other.state, live);
                    path.guard = guard;
                }
                Some(_) => path.guard = self.guards.hoist(&self.values.terms, path.guard),
            }
            order.push(rank(self, &path, index));
            paths[index] = Some(path);
        }
    }

    /// Makes `state` what it is where the condition holds, and `other` elsewhere.
    fn choose_state(
        &mut self,
        side: Side,
        condition: Term,
        state: &mut State,
        other: &State,
        live: &dyn Fn(Var) -> bool,
    ) {
        let top = state.frames.len() - 1;
        for (depth, (frame, others)) in state.frames.iter_mut().zip(&other.frames).enumerate() {
            for index in frame.differences(others) {
                let value = match (frame.get(index), others.get(index)) {
                    _ if depth == top && !live(Var(index as u32)) => None,
                    (Some(a), Some(b)) => Some(self.values.choose(condition, a, b)),
                    (a, b) if side == Side::Source => a.or(b),
                    (a, b) => a.or(b).map(|known| {
                        let arbitrary = Value::machine(self.values.fresh(self.values.terms.width(known.term)));
                        self.values.choose(condition, a.unwrap_or(arbitrary), b.unwrap_or(arbitrary))
                    }),
                };
                frame.set(index, value);
            }
        }
        for index in state.memory.differences(&other.memory) {
            let object = ObjectId(index as u32);
            let (mut block, others) = (self.block(side, state, object), self.block(side, other, object));
            self.values.choose_block(side, condition, &mut block, &others);
            state.memory.set(index, Some(block));
        }
        let (terms, a, b) = (&self.values.terms, state.count, other.count);
        state.epoch = terms.ite(condition, state.epoch, other.epoch);
        state.count =
            Count { term: terms.ite(condition, a.term, b.term), low: a.low.min(b.low), high: a.high.max(b.high) };
        state.escaped = self.values.provenances.union(state.escaped, other.escaped);
        state.endless |= other.endless;
        if other.recent[0].map(|store| store.stamp) > state.recent[0].map(|store| store.stamp) {
            state.recent = other.recent;
        }
    }
}
