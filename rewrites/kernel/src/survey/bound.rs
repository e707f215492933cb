//! What is known of one value: its span as an integer, and its interval as a float.
//!
//! Soundness: rounding to nearest is monotonic, so the rounded results at the ends of intervals bound all others. The
//! host computes them in binary64, whose result rounds to the right binary32 one. An interval does not tell the zeros
//! apart, and an operation that might meet an infinity or a zero divisor gives anything.

use iotsv_iots::{Op, Width};

use super::span::{Span, WIDEST};

/// Holds no number if `low` exceeds `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Real {
    pub low: f64,
    pub high: f64,
    pub may_be_nan: bool,
}

fn rounded(value: f64, width: Width) -> f64 {
    if width == 32 { f64::from(value as f32) } else { value }
}

impl Real {
    pub const ANY: Real = Real { low: f64::NEG_INFINITY, high: f64::INFINITY, may_be_nan: true };
    pub const NAN: Real = Real { low: f64::INFINITY, high: f64::NEG_INFINITY, may_be_nan: true };

    fn point(value: f64) -> Real {
        if value.is_nan() { Real::NAN } else { Real { low: value, high: value, may_be_nan: false } }
    }

    fn join(self, other: Real) -> Real {
        let may_be_nan = self.may_be_nan || other.may_be_nan;
        Real { low: self.low.min(other.low), high: self.high.max(other.high), may_be_nan }
    }

    fn meet(self, other: Real) -> Option<Real> {
        let may_be_nan = self.may_be_nan && other.may_be_nan;
        let both = Real { low: self.low.max(other.low), high: self.high.min(other.high), may_be_nan };
        if both.low <= both.high { Some(both) } else { may_be_nan.then_some(Real::NAN) }
    }

    pub fn negated(self) -> Real {
        Real { low: -self.high, high: -self.low, ..self }
    }

    pub fn magnitude(self) -> Real {
        let both = self.join(self.negated());
        Real { low: self.low.max(-self.high).max(0.0), ..both }
    }

    fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    fn corners(self, other: Real, width: Width, apply: fn(f64, f64) -> f64) -> Real {
        let pairs = [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        let none = Real { may_be_nan: self.may_be_nan || other.may_be_nan, ..Real::NAN };
        pairs.into_iter().map(|(a, b)| Real::point(rounded(apply(a, b), width))).fold(none, Real::join)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bound {
    pub span: Span,
    /// Anything, unless the value has 32 or 64 bits.
    pub real: Real,
}

impl From<Span> for Bound {
    fn from(span: Span) -> Bound {
        Bound { span, real: Real::ANY }
    }
}

impl Bound {
    pub fn any(width: Width) -> Bound {
        Span::any(width).into()
    }

    pub fn real(real: Real, width: Width) -> Bound {
        Bound { real: if matches!(width, 32 | 64) { real } else { Real::ANY }, span: Span::any(width) }
    }

    pub fn constant(bits: u128, width: Width) -> Bound {
        let number = if width == 32 { f32::from_bits(bits as u32).into() } else { f64::from_bits(bits as u64) };
        Bound { span: Span::new(bits as i128, bits as i128, width), ..Bound::real(Real::point(number), width) }
    }

    pub fn join(self, other: Bound, width: Width) -> Bound {
        Bound { span: self.span.join(other.span, width), real: self.real.join(other.real) }
    }

    pub fn meet(self, other: Bound, width: Width) -> Option<Bound> {
        Some(Bound { span: self.span.meet(other.span, width)?, real: self.real.meet(other.real)? })
    }

    /// Holds both, and equals `self` if that holds `next`.
    pub fn widened(self, next: Bound, width: Width) -> Bound {
        let low = if next.real.low < self.real.low { f64::NEG_INFINITY } else { self.real.low };
        let high = if next.real.high > self.real.high { f64::INFINITY } else { self.real.high };
        Bound { span: self.span.widened(next.span, width), real: Real { low, high, ..self.real.join(next.real) } }
    }

    /// The results of an operator of at most two operands, of which the first has `first` bits.
    pub fn of(op: Op, width: Width, first: Width, a: Bound, b: Bound) -> Bound {
        let (x, y, real) = (a.real, b.real, |real| Bound::real(real, width));
        let (is_finite, are_numbers) = (x.is_finite() && y.is_finite(), !x.may_be_nan && !y.may_be_nan);
        let truth = |can: bool, must: bool| Span { low: (can && must && are_numbers).into(), high: can.into() }.into();
        match op {
            Op::FAdd if is_finite => real(x.corners(y, width, |a, b| a + b)),
            Op::FMul if is_finite => real(x.corners(y, width, |a, b| a * b)),
            Op::FDiv if is_finite && (y.low > 0.0 || y.high < 0.0) => real(x.corners(y, width, |a, b| a / b)),
            Op::FSqrt if x.is_finite() && x.low >= 0.0 => real(x.corners(x, width, |a, _| a.sqrt())),
            Op::FConvert if x.is_finite() => real(x.corners(x, width, |a, _| a)),
            Op::FRound(_) if x.is_finite() => real(Real { low: x.low.floor(), high: x.high.ceil(), ..x }),
            Op::FFromInt if first <= WIDEST => {
                let whole = a.span.read(first, true);
                let [low, high] =
                    [whole.low, whole.high].map(|it| if width == 32 { (it as f32).into() } else { it as f64 });
                real(Real { low, high, may_be_nan: false })
            }
            Op::FToInt if x.is_finite() && (2..=WIDEST).contains(&width) => {
                let whole = Span::whole(width, true);
                let [low, high] = [x.low, x.high].map(|it| (it as i128).clamp(whole.low, whole.high));
                let all = Span { low, high }.hull(Span::point(if x.may_be_nan { 0 } else { low }));
                Span::new(all.low, all.high, width).into()
            }
            Op::FLt => truth(x.low < y.high, x.high < y.low),
            Op::FEq => truth(x.low.max(y.low) <= x.high.min(y.high), x.high <= y.low && y.high <= x.low),
            _ => Span::of(op, width, first, a.span, b.span).into(),
        }
    }
}
