//! What the user says about inputs.

use std::fmt;

use iotsv_iots::{ShapeKind, Term, Terms};
use serde::Deserialize;
use toml::Value;

use super::names::Supplied;

/// The values that an input takes. Both bounds are among them.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
pub enum InputRange {
    Whole(i64, i64),
    Real(f64, f64),
    NonNull,
}

impl TryFrom<Value> for InputRange {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<InputRange, Self::Error> {
        const EXPECTED: &str = "a range is [lowest, highest] or \"non-null\"";
        let real = |bound: &Value| bound.as_float().or(bound.as_integer().map(|whole| whole as f64)).ok_or(EXPECTED);
        let range = match (value.as_str(), value.as_array().map(Vec::as_slice)) {
            (Some("non-null"), _) => InputRange::NonNull,
            (_, Some(&[Value::Integer(low), Value::Integer(high)])) => InputRange::Whole(low, high),
            (_, Some([low, high])) => InputRange::Real(real(low)?, real(high)?),
            _ => return Err(EXPECTED),
        };
        let ordered = match range {
            InputRange::Whole(low, high) => low <= high,
            InputRange::Real(low, high) => low <= high,
            InputRange::NonNull => true,
        };
        ordered.then_some(range).ok_or("this range is empty")
    }
}

impl fmt::Display for InputRange {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            InputRange::Whole(low, high) => write!(f, "is from {low} to {high}"),
            InputRange::Real(low, high) => write!(f, "is from {low} to {high}"),
            InputRange::NonNull => write!(f, "is not null"),
        }
    }
}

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
