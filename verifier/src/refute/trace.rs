//! What a run of the source has done, and the binary therefore owes.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::interpret::{Cell, Halt, ObjectId, Origin, PAGE, View};
use iotsv_iots::{FunctionId, Place, Signature};
use rustc_hash::{FxHashMap, FxHashSet};

/// The memory that others can reach at one moment.
#[derive(Debug, Default, PartialEq)]
pub struct Snapshot {
    /// The pages of shared memory that the source used in this epoch.
    pub pages: FxHashMap<u64, Box<[Cell; PAGE as usize]>>,
    /// The other objects that those pages, or the values being passed, point into.
    pub objects: FxHashMap<ObjectId, Vec<Cell>>,
    /// What the outside then writes into local objects: each offset with its byte.
    pub changes: Vec<(ObjectId, Vec<(u64, Origin)>)>,
}

#[derive(Debug, PartialEq)]
pub enum Action {
    Read {
        address: u64,
        size: u64,
        value: u128,
    },
    Write {
        address: u64,
        value: Vec<Cell>,
    },
    Barrier {
        instruction: Arc<str>,
        memory: Option<Snapshot>,
    },
    Call {
        address: u64,
        signature: Arc<Signature>,
        arguments: Vec<Vec<Cell>>,
        result: Vec<Cell>,
        memory: Snapshot,
    },
    Return {
        result: Vec<Cell>,
        memory: Snapshot,
    },
    /// A call of an allocator, which fails. It changes no memory but `errno`.
    Allocate {
        address: u64,
    },
    /// The source goes on for ever, and does nothing more.
    Idle {
        memory: Snapshot,
    },
}

impl Action {
    pub fn memory(&self) -> Option<&Snapshot> {
        match self {
            Action::Call { memory, .. } | Action::Return { memory, .. } | Action::Idle { memory } => Some(memory),
            Action::Barrier { memory, .. } => memory.as_ref(),
            Action::Read { .. } | Action::Write { .. } | Action::Allocate { .. } => None,
        }
    }
}

#[derive(Debug, PartialEq)]
pub struct Event {
    pub action: Action,
    pub place: Place,
    /// Whether the compiler chooses the width and number of accesses, as it does for a bit-field.
    pub loose: bool,
}

/// One call of an entry point. Its events end with the return or in idling, unless the run was cut short.
#[derive(Debug, PartialEq)]
pub struct Recording {
    pub function: FunctionId,
    pub signature: Arc<Signature>,
    pub epoch: u16,
    pub arguments: Vec<Vec<Cell>>,
    pub events: Vec<Event>,
}

impl Recording {
    pub fn is_complete(&self) -> bool {
        matches!(self.events.last(), Some(Event { action: Action::Return { .. } | Action::Idle { .. }, .. }))
    }
}

#[derive(Debug, Default)]
pub struct Trace {
    pub calls: Vec<Recording>,
    /// The bytes that are not declared volatile, but were accessed as such.
    pub volatile: FxHashSet<u64>,
    /// Why the last call did not return.
    pub halt: Option<Halt>,
    /// Whether the last call was cut short while it was still stepping through an object from outside.
    pub walking: bool,
    /// The last two pointers into different objects that were compared.
    pub unrelated: Option<[u64; 2]>,
    /// A bit for each outside object that the source never writes, and which may therefore be constant.
    pub constants: u64,
    /// The parts of outside objects that may be a device's registers, although the run need not access them.
    pub devices: Vec<Range<u64>>,
    /// Some of the addresses that were accessed as ordinary memory.
    pub touched: Vec<u64>,
    /// The types as which each call accessed memory through pointers, unless there are too many.
    pub views: Option<Vec<(usize, View)>>,
    /// Whether the run entered a function with a `restrict` pointer.
    pub restricted: bool,
    /// What running and recording it cost, in locations.
    pub work: u64,
}
