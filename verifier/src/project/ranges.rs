//! The ranges that the settings give to inputs.

use std::fmt;

use iotsv_iots::{ShapeKind, Term, Terms};
use serde::Deserialize;
use toml::Value;

/// The values that an input takes. Both bounds are among them.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "Value")]
pub enum InputRange {
    Whole(i64, i64),
    Real(f64, f64),
    NonNull,
}

impl InputRange {
    /// The condition that a value is in range, and the lowest and the highest that are, unless none of its type is.
    pub(crate) fn bounds(self, terms: &Terms, term: Term, kind: &ShapeKind) -> Option<(Term, [Term; 2])> {
        let width = terms.width(term);
        let (whole, real) = match self {
            InputRange::NonNull => {
                return matches!(kind, ShapeKind::Pointer(_))
                    .then(|| (terms.not(terms.is_zero(term)), [1, -1].map(|it| terms.like(term, it))));
            }
            InputRange::Whole(low, high) => ((low.into(), high.into()), (low as f64, high as f64)),
            InputRange::Real(low, high) => ((low.ceil() as i128, high.floor() as i128), (low, high)),
        };
        let (least, most): (i128, i128) = match kind {
            ShapeKind::Float if matches!(width, 32 | 64) => {
                let (low, high) = (terms.float(real.0, width), terms.float(real.1, width));
                return Some((terms.and(terms.fle(low, term), terms.fle(term, high)), [low, high]));
            }
            ShapeKind::Bool => (0, 1),
            ShapeKind::Integer { signed: true, .. } if width <= 64 => (-1 << (width - 1), (1 << (width - 1)) - 1),
            ShapeKind::Integer { signed: false, .. } if width <= 64 => (0, (1 << width) - 1),
            _ => return None,
        };
        let (low, high) = (least.max(whole.0), most.min(whole.1));
        let at_most = |a, b| if least < 0 { terms.sle(a, b) } else { terms.ule(a, b) };
        let holds = || terms.and(at_most(terms.like(term, low), term), at_most(term, terms.like(term, high)));
        (low <= high).then(|| (holds(), [low, high].map(|it| terms.like(term, it))))
    }

    /// A key with `[]` for each index.
    pub(crate) fn any_index(key: &str) -> String {
        let mut parts = key.split('[');
        let first = parts.next().unwrap_or_default().to_owned();
        parts.fold(first, |key, part| key + "[" + part.trim_start_matches(|it: char| it.is_ascii_digit()))
    }

    /// As the settings write it. JSON has no infinity, so a claim holds this text.
    pub(crate) fn to_toml(self) -> String {
        match self {
            InputRange::Whole(low, high) => format!("[{low}, {high}]"),
            InputRange::Real(low, high) => format!("[{low:?}, {high:?}]"),
            InputRange::NonNull => "\"non-null\"".into(),
        }
    }

    pub(crate) fn from_toml(text: &str) -> Option<InputRange> {
        InputRange::try_from(text.parse::<Value>().ok()?).ok()
    }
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
