//! The ranges that the settings give to inputs.

use std::fmt;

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
