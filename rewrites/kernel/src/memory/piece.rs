//! The forms that a run of bytes can take.
//!
//! Soundness: a part of a piece, or a piece moved, denotes the same bytes as before.

use iotsv_iots::{Term, Terms, Width};

use super::Provenance;

/// A term, and for the source where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    pub term: Term,
    pub provenance: Provenance,
    /// The bits of a source variable that are indeterminate. In memory, the piece has them instead.
    pub indeterminate: Option<Term>,
}

impl Value {
    pub fn new(term: Term, provenance: Provenance) -> Value {
        Value { term, provenance, indeterminate: None }
    }

    pub fn machine(term: Term) -> Value {
        Value::new(term, Provenance::NONE)
    }
}

/// Up to sixteen bytes as one term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scalar {
    pub value: Value,
    /// The bits that are indeterminate.
    pub undefined: Option<Term>,
    /// When it was stored as a float, and so all its NaNs are one value.
    pub float: Term,
    /// When it was stored, counted in stores; zero for what was there before.
    pub stamp: u32,
}

impl From<Value> for Scalar {
    fn from(value: Value) -> Scalar {
        let bare = Value { indeterminate: None, ..value };
        Scalar { value: bare, undefined: value.indeterminate, float: Term::FALSE, stamp: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    /// Indeterminate in the source; anything, at each reading, in the machine.
    Junk,
    Scalar(Scalar),
    /// Holds at each offset what the arrays hold `shift` further on.
    Array {
        bytes: Value,
        undefined: Option<Term>,
        shift: i64,
    },
}

impl Piece {
    pub fn array(term: Term, provenance: Provenance) -> Piece {
        Piece::Array { bytes: Value::new(term, provenance), undefined: None, shift: 0 }
    }

    pub fn is_scalar(&self) -> bool {
        matches!(self, Piece::Scalar(_))
    }

    pub fn provenance(&self) -> Provenance {
        match self {
            Piece::Junk => Provenance::NONE,
            Piece::Scalar(Scalar { value, .. }) | Piece::Array { bytes: value, .. } => value.provenance,
        }
    }

    pub fn with_provenance(mut self, provenance: Provenance) -> Piece {
        if let Piece::Scalar(Scalar { value, .. }) | Piece::Array { bytes: value, .. } = &mut self {
            value.provenance = provenance;
        }
        self
    }

    pub fn may_be_undefined(&self) -> bool {
        !matches!(self, Piece::Scalar(Scalar { undefined: None, .. }) | Piece::Array { undefined: None, .. })
    }

    /// The piece for `length` of its bytes, after the first `skip`.
    pub fn part(&self, terms: &Terms, skip: i64, length: i64) -> Piece {
        let Piece::Scalar(whole) = *self else { return *self };
        let cut = |term| terms.extract(term, skip as u32 * 8, length as Width * 8);
        let value = Value { term: cut(whole.value.term), ..whole.value };
        let undefined = whole.undefined.map(cut).filter(|&mask| terms.value(mask) != Some(0));
        Piece::Scalar(Scalar { value, undefined, float: Term::FALSE, ..whole })
    }

    pub fn moved(mut self, by: i64) -> Piece {
        if let Piece::Array { shift, .. } = &mut self {
            *shift -= by;
        }
        self
    }
}
