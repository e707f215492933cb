//! What a run does, step by step, for an auditor to read.
//!
//! Soundness: a note is only written, so a run with a trace is the same run as without.

use iotsv_iots::{Loc, Place, Term, Var};

use super::{Executor, Goal};
use crate::Side;

/// A system is named by its function's id, or by its code address.
#[derive(Clone, Debug)]
pub enum Act {
    /// The segment from this node of the product begins.
    Explore(usize),
    /// A side starts from its entry, or else from a cut point.
    Resume {
        side: Side,
        system: u64,
        at: Option<Loc>,
    },
    /// A location's effects and exit are fused with what has led to it.
    Run {
        system: u64,
        at: Loc,
    },
    /// Without a value, the assignment is dead.
    Assign(Var, Option<Term>),
    Load(Var, Term),
    Store {
        address: Term,
        value: Term,
    },
    Branch(Term),
    /// A path takes an edge, perhaps round a loop.
    Go {
        system: u64,
        from: Option<Loc>,
        to: Loc,
        is_back: bool,
    },
    /// So many paths are about to be joined at a location, or else where a call or the segment ends.
    Join {
        at: Option<(u64, Loc)>,
        paths: usize,
        is_back: bool,
    },
    /// Two of them are joined by this condition.
    Choose(Term),
    Inline {
        system: u64,
    },
    /// A loop has been gone round so often. It is entered again, or a goal says that no run does that.
    Round {
        system: u64,
        at: Loc,
        round: u64,
        goes_on: bool,
    },
    /// Both sides have ended the segment from this node.
    Meet(usize),
    /// A value of the source is compared with one of the machine.
    Compare(Box<Goal>),
}

#[derive(Clone, Debug)]
pub struct Note {
    pub act: Act,
    pub place: Option<Place>,
    /// How long the [trace of the terms](iotsv_iots::Terms::trace) was.
    pub made: usize,
}

impl Executor<'_> {
    #[inline]
    pub(crate) fn note(&mut self, act: impl FnOnce() -> Act) {
        if let Some(notes) = &mut self.notes {
            let made = self.values.terms.trace().map_or(0, |trace| trace.len());
            notes.push(Note { act: act(), place: self.place, made });
        }
    }

    /// Empty unless the oracle [wants a trace](super::Oracle::wants_trace).
    pub fn notes(&self) -> &[Note] {
        self.notes.as_deref().unwrap_or_default()
    }
}
