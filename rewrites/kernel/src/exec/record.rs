//! What a run notes on its way: events, undefined behaviour, accesses and goals.
//!
//! Soundness: this is data only. Each item has the guard under which it happens and the count of the events before it,
//! from which `product/sequents.rs` tells what a goal may assume.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{FunctionId, Hazard, Place, Signature, Term, Terms};

use super::State;
use crate::memory::{Alternatives, ObjectId, Span, Spans, Value};
use crate::{GlobalUse, Obligation, Side};

/// How many events a path has performed since its segment began, with bounds on that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Count {
    pub term: Term,
    pub low: u32,
    pub high: u32,
}

impl Count {
    pub(crate) const WIDTH: u32 = 32;

    pub(crate) fn zero(terms: &Terms) -> Count {
        Count { term: terms.constant(0, Count::WIDTH), low: 0, high: 0 }
    }

    pub(crate) fn next(self, terms: &Terms) -> Count {
        Count { term: terms.offset(self.term, 1), low: self.low + 1, high: self.high + 1 }
    }

    pub fn may_equal(&self, other: &Count) -> bool {
        self.low <= other.high && other.low <= self.high
    }
}

/// The source's behaviour is undefined where `guard` and `when` hold.
#[derive(Clone, Copy, Debug)]
pub struct HazardCondition {
    pub guard: Term,
    pub when: Term,
    pub kind: Hazard,
    pub count: Count,
    /// How many cut points the source has passed before.
    pub cuts_passed: u32,
    pub place: Place,
}

/// `claim` must hold wherever `guard` does, unless the source is undefined within `count` events.
#[derive(Clone, Debug)]
pub struct Goal {
    pub guard: Term,
    pub claim: Term,
    pub count: Count,
    pub obligation: Obligation,
    pub place: Option<Place>,
    /// The source's value and the machine's, if the claim compares two.
    pub sides: Option<(Term, Term)>,
    /// The part of a node's relation, if the claim is that this is kept.
    pub part: Option<(usize, Part)>,
}

impl Goal {
    pub(crate) fn new(guard: Term, claim: Term, count: Count, obligation: Obligation, place: Option<Place>) -> Goal {
        Goal { guard, claim, count, obligation, place, sides: None, part: None }
    }
}

/// A fact or an accessed range of a relation, by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Fact(usize),
    Accessed(usize),
}

/// Bytes of an object that are read or written when a condition holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AccessedRange {
    pub object: ObjectId,
    pub offset: Term,
    pub length: Term,
    pub when: Term,
    pub write: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UseKind {
    /// Through an lvalue of this alias class.
    Access(u32),
    /// No access: the bytes of a type, given unless it may alias, some part of which is about to be accessed.
    Whole(Option<u32>),
    /// The memory location of a bit-field that is written, all of which the compiler may write back.
    BitFields,
    /// What a proved callee may access, which its own theorem accounts for.
    ByCallee,
}

#[derive(Clone, Copy)]
pub(crate) struct Intent {
    pub write: bool,
    pub kind: UseKind,
}

impl Intent {
    pub const READ: Intent = Intent { write: false, kind: UseKind::Access(0) };
    pub const WRITE: Intent = Intent { write: true, kind: UseKind::Access(0) };

    pub fn by_callee(write: bool) -> Intent {
        Intent { write, kind: UseKind::ByCallee }
    }
}

/// A use of memory that others can reach. Those of the source say what the machine may do.
#[derive(Clone, Copy, Debug)]
pub struct RangeUse {
    pub range: AccessedRange,
    pub kind: UseKind,
    pub count: Count,
    pub epoch: Term,
    pub cuts_passed: u32,
    pub place: Option<Place>,
}

/// An access through a pointer from outside or at a variable offset.
#[derive(Clone, Debug)]
pub struct MemoryAccess {
    pub side: Side,
    pub guard: Term,
    pub count: Count,
    pub cuts_passed: u32,
    pub object: ObjectId,
    /// The offsets that it is confined to.
    pub window: Range<i64>,
    pub address: Term,
    pub length: Term,
    pub write: bool,
    pub place: Option<Place>,
}

/// An argument or a result.
#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Scalar(Value),
    /// From offset zero.
    Aggregate(Spans),
}

#[derive(Clone, Debug)]
pub enum Action {
    /// `value` is a fresh symbol.
    Read { address: Term, value: Term },
    Write {
        address: Term,
        value: Term,
        float: bool,
        /// The bits of the value that do not count.
        indeterminate: Option<Term>,
    },
    /// Without an instruction, it only clobbers memory.
    Barrier(Arc<str>),
    /// `proved` names a callee whose summary stands for it.
    Call { callee: Term, name: Arc<str>, signature: Arc<Signature>, proved: Option<FunctionId> },
}

/// A range whose address an event is given.
#[derive(Clone, Debug)]
pub(crate) struct PassedRange {
    pub name: Arc<str>,
    pub address: Term,
    /// Where it lies, if that is in objects which both sides have at the same addresses.
    pub common: Option<Alternatives>,
    /// Its contents, from offset zero.
    pub before: Spans,
    /// What some of it holds afterwards.
    pub after: Option<Span>,
}

/// What an event hands to the outside, and what it gets back.
#[derive(Clone, Debug)]
pub(crate) struct CallEffects {
    pub before: State,
    /// Names what memory holds afterwards.
    pub epoch: Term,
    /// Whether all memory that others can reach is seen and may change.
    pub open: bool,
    /// The bytes of globals that are seen otherwise, and that may change.
    pub globals: Vec<(ObjectId, GlobalUse)>,
    pub passed_ranges: Vec<PassedRange>,
    pub arguments: Vec<Operand>,
    pub result: Option<Operand>,
    pub cleared: Option<Cleared>,
}

/// A block that a call leaves full of zeros when a condition holds.
#[derive(Clone, Debug)]
pub(crate) struct Cleared {
    pub when: Term,
    pub alternatives: Alternatives,
    pub length: Term,
}

/// A store of start-up code that is volatile, or else the volatile bytes that a plain one reaches.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sweep {
    pub end: u64,
    pub count: Term,
    pub is_event: bool,
}

/// An event of the source.
#[derive(Clone, Debug)]
pub struct Event {
    pub guard: Term,
    /// How many went before it.
    pub count: Count,
    pub cuts_passed: u32,
    pub action: Action,
    pub place: Option<Place>,
    pub(crate) call_effects: Option<CallEffects>,
}

impl Event {
    /// The symbol for what it yields: the value read, or a scalar result.
    pub fn input(&self) -> Option<Term> {
        match (&self.action, self.call_effects.as_ref().and_then(|call_effects| call_effects.result.as_ref())) {
            (Action::Read { value, .. }, _) => Some(*value),
            (_, Some(Operand::Scalar(value))) => Some(value.term),
            _ => None,
        }
    }

    /// The epoch that it begins, if memory may change at it.
    pub fn epoch(&self) -> Option<Term> {
        self.call_effects.as_ref().map(|call_effects| call_effects.epoch)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Record {
    pub hazards: Vec<HazardCondition>,
    pub events: Vec<Event>,
    pub goals: Vec<Goal>,
    pub accesses: Vec<MemoryAccess>,
    /// By side.
    pub uses: [Vec<RangeUse>; 2],
    /// The positions of the barriers that have no instruction.
    pub(crate) silent: Vec<usize>,
    /// What the assumptions say about this segment.
    pub facts: Vec<Term>,
    /// The events by the address that they access or call, where that is constant.
    pub(crate) by_address: rustc_hash::FxHashMap<Option<u128>, Vec<usize>>,
    /// By the address at which they start.
    pub(crate) sweeps: std::collections::BTreeMap<u64, Vec<Sweep>>,
    /// The guards and counts at which the source is undefined for certain.
    pub(crate) fatal: rustc_hash::FxHashSet<(Term, Term)>,
}
