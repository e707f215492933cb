//! IEEE 754 binary32, binary64 and x87 extended arithmetic on bit patterns.
//!
//! An 80-bit value's explicit integer bit is ignored when read, and written as its exponent implies.

use std::cmp::Ordering;

use rustc_apfloat::ieee::{Double, Quad, Single, X87DoubleExtended};
use rustc_apfloat::{Float, FloatConvert, Round};

use super::{MathFunction, Op, Rounding, Width, mask, signed};

/// The number of fraction bits, and the position of the exponent's lowest bit.
pub fn layout(width: Width) -> (u32, u32) {
    match width {
        32 => (23, 23),
        64 => (52, 52),
        _ => (63, 64),
    }
}

/// Positive infinity.
pub fn infinity(width: Width) -> u128 {
    mask(width - 1) & !mask(layout(width).0)
}

/// The NaN that every operator gives.
pub fn nan(width: Width) -> u128 {
    infinity(width) | 1 << (layout(width).0 - 1)
}

pub fn is_nan(bits: u128, width: Width) -> bool {
    let (fraction, exponent) = layout(width);
    (bits & mask(width - 1)) >> exponent == mask(width - 1 - exponent) && bits & mask(fraction) != 0
}

/// The float of `width` bits nearest to `value`.
pub fn from_f64(value: f64, width: Width) -> u128 {
    narrow(widen(value.to_bits().into(), 64), width)
}

/// The `f64` nearest to a float of `width` bits.
pub fn to_f64(bits: u128, width: Width) -> f64 {
    f64::from_bits(narrow(widen(bits, width), 64) as u64)
}

pub(super) fn evaluate(op: Op, width: Width, first_width: Width, args: [u128; 3]) -> u128 {
    let wide = |position: usize| widen(args[position], first_width);
    match op {
        Op::FEq => u128::from(wide(0).partial_cmp(&wide(1)) == Some(Ordering::Equal)),
        Op::FLt => u128::from(wide(0).partial_cmp(&wide(1)) == Some(Ordering::Less)),
        Op::FConvert => narrow(wide(0), width),
        Op::FToInt => wide(0).to_i128_r(width as usize, Round::TowardZero, &mut false).value as u128,
        Op::FSqrt if width == 80 => extended_root(args[0]),
        // Rounding a binary64 square root again to binary32 is known to give the correct result.
        Op::FSqrt => from_f64(to_f64(args[0], width).sqrt(), width),
        Op::Math(function) => from_f64(library(function, to_f64(args[0], width), to_f64(args[1], width)), width),
        _ => match width {
            32 => arithmetic::<Single>(op, first_width, args),
            64 => arithmetic::<Double>(op, first_width, args),
            _ => arithmetic::<X87DoubleExtended>(op, first_width, args),
        },
    }
}

fn read<F: Float>(bits: u128) -> F {
    if F::BITS != 80 {
        return F::from_bits(bits);
    }
    let normal = u128::from(bits >> 64 & 0x7fff != 0);
    F::from_bits(bits & !(1 << 63) | normal << 63)
}

fn write<F: Float>(value: F) -> u128 {
    if value.is_nan() { nan(F::BITS as Width) } else { value.to_bits() }
}

fn widen(bits: u128, width: Width) -> Quad {
    match width {
        32 => read::<Single>(bits).convert(&mut false).value,
        64 => read::<Double>(bits).convert(&mut false).value,
        _ => read::<X87DoubleExtended>(bits).convert(&mut false).value,
    }
}

fn narrow(value: Quad, width: Width) -> u128 {
    match width {
        32 => write::<Single>(value.convert(&mut false).value),
        64 => write::<Double>(value.convert(&mut false).value),
        _ => write::<X87DoubleExtended>(value.convert(&mut false).value),
    }
}

fn arithmetic<F: Float>(op: Op, first_width: Width, args: [u128; 3]) -> u128 {
    if op == Op::FFromInt {
        return write(F::from_i128(signed(args[0], first_width)).value);
    }
    let [a, b, c] = args.map(read::<F>);
    let result = match op {
        Op::FAdd => a + b,
        Op::FMul => a * b,
        Op::FDiv => a / b,
        Op::FFma => a.mul_add(b, c),
        Op::FRound(rounding) => a.round_to_integral(match rounding {
            Rounding::NearestEven => Round::NearestTiesToEven,
            Rounding::NearestAway => Round::NearestTiesToAway,
            Rounding::Down => Round::TowardNegative,
            Rounding::Up => Round::TowardPositive,
            Rounding::TowardZero => Round::TowardZero,
        }),
        _ => unreachable!("{op:?} is not float arithmetic"),
    };
    write(result.value)
}

fn extended_root(bits: u128) -> u128 {
    let value = read::<X87DoubleExtended>(bits);
    if value.is_negative() && !value.is_zero() {
        return nan(80);
    }
    if !value.is_finite_non_zero() {
        return write(value);
    }
    let exponent = value.ilogb();
    let square = (value.scalbn(-exponent).to_bits() & mask(64)) << (63 + exponent.rem_euclid(2));
    // `square` exceeds `(root + 1/2)^2` just when it exceeds `root^2 + root`.
    let root = square.isqrt();
    let rounded = root + u128::from(square - root * root > root);
    write(X87DoubleExtended::from_u128(rounded).value.scalbn(exponent.div_euclid(2) - 63))
}

/// The host's version of a library function. Concrete runs use it; proofs never do.
fn library(function: MathFunction, x: f64, y: f64) -> f64 {
    use MathFunction::*;
    match function {
        Sin => x.sin(),
        Cos => x.cos(),
        Tan => x.tan(),
        Asin => x.asin(),
        Acos => x.acos(),
        Atan => x.atan(),
        Sinh => x.sinh(),
        Cosh => x.cosh(),
        Tanh => x.tanh(),
        Exp => x.exp(),
        Exp2 => x.exp2(),
        Log => x.ln(),
        Log2 => x.log2(),
        Log10 => x.log10(),
        Cbrt => x.cbrt(),
        Atan2 => x.atan2(y),
        Pow => x.powf(y),
        Hypot => x.hypot(y),
        Fmod => x % y,
    }
}
