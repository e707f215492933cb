//! Integers and floats as points on one line, so that a search can step from each to the next.

use iotsv_c::probe::Scalar;
use iotsv_iots::Width;
use iotsv_iots::term::{float, mask, signed};

pub fn real_of_bits(bits: u128, width: Width) -> f64 {
    if width == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) }
}

pub fn bits_of_real(real: f64, width: Width) -> u128 {
    match width {
        _ if real.is_nan() => float::nan(width),
        32 => (real as f32).to_bits().into(),
        _ => real.to_bits().into(),
    }
}

/// An integer's value, or how many floats lie between a float and zero. -0.0 is at -1, and NaN beyond infinity.
pub fn point(scalar: Scalar, bits: u128) -> i128 {
    let (width, bits) = (scalar.width(), bits & mask(scalar.width()));
    match scalar {
        Scalar::Float(_) if float::is_nan(bits, width) => float::infinity(width) as i128 + 1,
        Scalar::Float(_) if bits >> (width - 1) == 1 => -1 - (bits & mask(width - 1)) as i128,
        _ if scalar.signed() => signed(bits, width),
        _ => bits as i128,
    }
}

pub fn bits(scalar: Scalar, point: i128) -> u128 {
    let width = scalar.width();
    match scalar {
        Scalar::Float(_) if point > float::infinity(width) as i128 => float::nan(width),
        Scalar::Float(_) if point < 0 => 1 << (width - 1) | (-1 - point) as u128,
        _ => point as u128 & mask(width),
    }
}

pub fn real(scalar: Scalar, point: i128) -> f64 {
    match scalar {
        Scalar::Float(width) => real_of_bits(bits(scalar, point), width),
        _ => point as f64,
    }
}

pub fn nearest(scalar: Scalar, real: f64) -> i128 {
    match scalar {
        Scalar::Float(width) => point(scalar, bits_of_real(real, width)),
        _ => real.round() as i128,
    }
}

/// How many steps `a` lies above `b`, unless one of them is NaN. The two zeros are one.
pub fn distance(scalar: Scalar, a: i128, b: i128) -> Option<i128> {
    let Scalar::Float(width) = scalar else { return Some(a.saturating_sub(b)) };
    let closed = |point: i128| point + i128::from(point < 0);
    (a.max(b) <= float::infinity(width) as i128).then(|| closed(a) - closed(b))
}

/// The lowest and the highest point of a type.
pub fn limits(scalar: Scalar) -> (i128, i128) {
    let width = scalar.width().min(64);
    match scalar {
        Scalar::Bool => (0, 1),
        Scalar::Float(_) => (-1 - float::infinity(width) as i128, float::infinity(width) as i128 + 1),
        _ if scalar.signed() => (-1 << (width - 1), (1 << (width - 1)) - 1),
        _ => (0, mask(width) as i128),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_keep_the_order_of_floats_and_lead_back_to_them() {
        let reals = [f64::NEG_INFINITY, -2.5, -0.0, 0.0, 1e-40, 1.0, f64::INFINITY];
        for width in [32, 64] {
            let scalar = Scalar::Float(width);
            let points = reals.map(|real| nearest(scalar, real));
            assert!(points.is_sorted_by(|a, b| a < b));
            assert_eq!(points.map(|point| bits(scalar, point)), reals.map(|real| bits_of_real(real, width)));
            assert_eq!((points[0], nearest(scalar, f64::NAN)), limits(scalar));
            assert_eq!(distance(scalar, points[2], points[3]), Some(0));
            assert_eq!(distance(scalar, limits(scalar).1, 0), None);
        }
    }
}
