//! Symbolic states, and how paths part and join.
//!
//! Soundness: a fork parts a guard by a condition, and a join chooses between two states by a condition that tells
//! their guards apart, so no run is lost and each keeps its state.

use std::collections::BinaryHeap;

use iotsv_iots::{Term, Var};

use super::guard::Guard;
use super::{Act, Count, Executor};
use crate::Side;
use crate::memory::{Contents, ObjectId, Provenance, SharedVec, Value};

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
    pub memory: Contents,
    pub count: Count,
    /// The count just after the last call, which need not have returned.
    pub last_call: Count,
    /// How many of the source's barriers without an instruction the machine has dealt with.
    pub barriers: usize,
    /// The local objects whose address the outside may know.
    pub escaped: Provenance,
    /// Whether the path has gone round a loop that C does not let a compiler assume to end.
    pub endless: bool,
    /// The latest store, and the latest to another object.
    pub recent: [Option<RecentStore>; 2],
}

impl State {
    pub fn new(epoch: Term, count: Count) -> State {
        State {
            frames: vec![SharedVec::default()],
            memory: Contents { blocks: SharedVec::default(), epoch },
            count,
            last_call: count,
            barriers: 0,
            escaped: Provenance::NONE,
            endless: false,
            recent: [None; 2],
        }
    }

    /// The same state at the start of a segment.
    pub fn restart(&mut self, zero: Count) {
        (self.count, self.last_call, self.barriers, self.endless, self.recent) = (zero, zero, 0, false, [None; 2]);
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
    pub(crate) fn join(&mut self, side: Side, paths: Vec<Path>, live: &dyn Fn(Var) -> bool) -> Option<Path> {
        self.note(|| Act::Join { at: None, paths: paths.len(), is_back: false });
        self.join_silently(side, paths, live)
    }

    /// The same, for a caller that has noted where.
    pub(super) fn join_silently(
        &mut self,
        side: Side,
        mut paths: Vec<Path>,
        live: &dyn Fn(Var) -> bool,
    ) -> Option<Path> {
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
                    self.note(|| Act::Choose(choice));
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
                if let Some(value) = value.filter(|_| depth == top) {
                    self.note(|| Act::Assign(Var(index as u32), Some(value.term)));
                }
                frame.set(index, value);
            }
        }
        for index in state.memory.blocks.differences(&other.memory.blocks) {
            let [mut block, others] = [&*state, other]
                .map(|it| self.memory.block(&mut self.values, side, &it.memory, ObjectId(index as u32)));
            self.values.choose_block(side, condition, &mut block, &others);
            state.memory.blocks.set(index, Some(block));
        }
        let terms = &self.values.terms;
        let choose = |a: Count, b: Count| Count {
            term: terms.ite(condition, a.term, b.term),
            low: a.low.min(b.low),
            high: a.high.max(b.high),
        };
        state.memory.epoch = terms.ite(condition, state.memory.epoch, other.memory.epoch);
        (state.count, state.last_call) = (choose(state.count, other.count), choose(state.last_call, other.last_call));
        state.barriers = state.barriers.min(other.barriers);
        state.escaped = self.values.provenances.union(state.escaped, other.escaped);
        state.endless |= other.endless;
        if other.recent[0].map(|store| store.stamp) > state.recent[0].map(|store| store.stamp) {
            state.recent = other.recent;
        }
    }
}
