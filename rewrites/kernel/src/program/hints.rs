//! The choices that steer a proof.
//!
//! Soundness: none is trusted. A wrong one leaves a goal that cannot be proved, or a [`MissingHint`], which voids the run.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{FunctionId, GlobalId, JumpTargets, Loc, Orders, Referent, Var};
use serde::{Deserialize, Serialize};

use crate::Summary;

/// One of the two systems.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Side {
    Source,
    Machine,
}

/// A call that is in progress: where it was made, and the callee's id or code address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Call {
    pub at: Loc,
    pub callee: u64,
}

/// A location under a stack of inlined calls.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Point {
    pub side: Side,
    pub calls: Vec<Call>,
    pub at: Loc,
}

/// Pointers from outside, by where they are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Hop {
    /// The pointer at this offset.
    Cell(i64),
    /// Any pointer in the object.
    Cells,
}

/// What an [`Object`] is, or is reached from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Root {
    Global(GlobalId),
    /// The byte that the binary keeps for the static's scalar at this offset.
    Flag(GlobalId, u64),
    Function(FunctionId),
    /// Constant bytes of the binary: their first address and their end.
    Image(u64, u64),
    /// The machine's stack, by offset from the first stack pointer.
    Stack,
    Local(Vec<Call>, u32),
    /// The entry point's copy of an aggregate argument.
    Argument(u32),
    /// The entry point's buffer for an aggregate result.
    Result,
    /// What a pointer parameter points to.
    Parameter(u32),
    /// What the pointers that events yield point to.
    Returned,
    /// Memory outside the image that is reached through a number, by its address.
    Fixed,
    /// Stands for any object, in the provenance of a pointer that was made from a number.
    Unknown,
    /// Writable memory of the binary, from this address to the next variable of the source.
    Gap(u64),
}

/// A piece of memory, by a name that is the same in every run.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Object {
    pub root: Root,
    /// The stored pointers that lead from the root to it.
    pub path: Vec<Hop>,
}

impl From<Root> for Object {
    fn from(root: Root) -> Object {
        Object { root, path: Vec::new() }
    }
}

impl From<Referent> for Root {
    fn from(referent: Referent) -> Root {
        match referent {
            Referent::Global(global) => Root::Global(global),
            Referent::Function(function) => Root::Function(function),
        }
    }
}

/// A part of a state that may differ from one visit of a cut point to the next.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Cell {
    /// A variable of the frame at this depth. A machine has one frame.
    Variable(u32, Var),
    /// The bytes from one offset to another.
    Bytes(Object, i64, i64),
    /// The last event at which the outside could change memory.
    Epoch,
}

/// How the value of a [`Cell`] is generalised.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Variation {
    /// The objects that it may point into.
    pub provenances: BTreeSet<Object>,
    /// Whether some of its bits may be indeterminate.
    pub undefined: bool,
}

/// What varies at a cut point.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cut {
    pub cells: BTreeMap<Cell, Variation>,
    /// The local objects whose address the outside may know there.
    pub escaped: BTreeSet<Object>,
}

/// Everything that is decided before an entry point is run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hints {
    pub orders: Orders,
    pub jumps: JumpTargets,
    /// Where runs stop. Every other loop is unrolled.
    pub cuts: BTreeMap<Point, Cut>,
    /// The frame offset of a local object, or the address of a constant without a symbol.
    pub placed: BTreeMap<Object, i64>,
    /// The regions: each of these outside objects lies in the array of the one that it maps to.
    pub shared: BTreeMap<Object, Object>,
    /// The variables that the pointers to an outside object may point into instead.
    pub targets: BTreeMap<Object, BTreeSet<Object>>,
    /// The globals whose `_Bool`s the source also reads as bytes, so that nothing is assumed of them.
    pub raw_bools: BTreeSet<GlobalId>,
    /// The callees that are not inlined, with what their own proofs establish.
    pub summaries: BTreeMap<FunctionId, Summary>,
    /// Of a recursive one, so many calls within each other are inlined all the same.
    pub unfolded: BTreeMap<FunctionId, usize>,
    /// The statics that both those callees and the run itself touch.
    pub shared_statics: BTreeSet<GlobalId>,
    /// How many bits of the stack pointer above the ABI's alignment are fixed, and their value.
    pub stack_case: (u32, u64),
    /// Whether the proof covers every stack pointer that is a whole number of words.
    pub any_stack: bool,
}

/// A change to the [`Hints`] without which a run proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MissingHint {
    /// The computed jump at the first address can go to the second.
    Jump(u64, u64),
    /// The object's address is observable.
    Place(Object),
    Share(Object, Object),
    Target(Object, Object),
    RawBools(GlobalId),
    SharedStatic(GlobalId),
    /// The cell varies, with these provenances, and may be indeterminate.
    Widen(Point, Cell, BTreeSet<Object>, bool),
    Escape(Point, Object),
    /// The code aligns its stack pointer to this many bytes.
    Align(u64),
}
