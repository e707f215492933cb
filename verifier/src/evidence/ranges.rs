//! What the user says about inputs.

use iotsv_iots::{ShapeKind, Term, Terms};

use super::names::Supplied;
use crate::project::InputRange;

impl InputRange {
    /// The condition that an input is in range, unless no value of its type is.
    pub(super) fn condition(self, terms: &Terms, input: &Supplied) -> Option<Term> {
        let (term, width) = (input.term, terms.width(input.term));
        let (whole, real) = match self {
            InputRange::NonNull => {
                return matches!(input.kind, ShapeKind::Pointer(_)).then(|| terms.not(terms.is_zero(term)));
            }
            InputRange::Whole(low, high) => ((low.into(), high.into()), (low as f64, high as f64)),
            InputRange::Real(low, high) => ((low.ceil() as i128, high.floor() as i128), (low, high)),
        };
        let (least, most): (i128, i128) = match input.kind {
            ShapeKind::Float if matches!(width, 32 | 64) => {
                let (low, high) = (terms.float(real.0, width), terms.float(real.1, width));
                return Some(terms.and(terms.fle(low, term), terms.fle(term, high)));
            }
            ShapeKind::Bool => (0, 1),
            ShapeKind::Integer { signed: true, .. } if width <= 64 => (-1 << (width - 1), (1 << (width - 1)) - 1),
            ShapeKind::Integer { signed: false, .. } if width <= 64 => (0, (1 << width) - 1),
            _ => return None,
        };
        let (low, high) = (least.max(whole.0), most.min(whole.1));
        let at_most = |a, b| if least < 0 { terms.sle(a, b) } else { terms.ule(a, b) };
        (low <= high).then(|| terms.and(at_most(terms.like(term, low), term), at_most(term, terms.like(term, high))))
    }
}

/// The keys under which a range may name an input of an entry point: as it is, and with `[]` for each index.
pub fn keys(function: &str, input: &Supplied) -> [String; 2] {
    let exact = if input.is_local { format!("{function}:{}", input.name) } else { input.name.clone() };
    let mut parts = exact.split('[');
    let first = parts.next().unwrap_or_default().to_owned();
    let any = parts.fold(first, |key, part| key + "[" + part.trim_start_matches(|it: char| it.is_ascii_digit()));
    [exact, any]
}
