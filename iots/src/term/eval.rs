//! The one definition of what each operator computes.

use super::{Op, Width, float};

/// The largest value of `width` bits.
#[inline]
pub fn mask(width: Width) -> u128 {
    u128::MAX.checked_shr(128u32.saturating_sub(width)).unwrap_or(0)
}

/// `value` read as a two's complement number of `width` bits.
pub fn signed(value: u128, width: Width) -> i128 {
    (value << (128 - width)) as i128 >> (128 - width)
}

/// Applies `op` to `args`, of which the first has `first_width` bits, for a result of `width`.
///
/// # Panics
/// On variables, addresses and arrays, whose values only the caller can know.
pub fn evaluate(op: Op, width: Width, first_width: Width, args: &[u128]) -> u128 {
    let arg = |position: usize| args.get(position).copied().unwrap_or(0);
    let (a, b) = (arg(0), arg(1));
    let sign = |value| signed(value, first_width);
    let count = || b.min(128) as u32;
    let result = match op {
        Op::Const(bits) => bits.get(),
        Op::Not => !a,
        Op::And => a & b,
        Op::Or => a | b,
        Op::Xor => a ^ b,
        Op::Add | Op::Advance => a.wrapping_add(b),
        Op::Mul => a.wrapping_mul(b),
        Op::UDiv => a.checked_div(b).unwrap_or(0),
        Op::URem => a.checked_rem(b).unwrap_or(a),
        Op::SDiv if b == 0 => 0,
        Op::SDiv => sign(a).wrapping_div(sign(b)) as u128,
        Op::SRem if b == 0 => a,
        Op::SRem => sign(a).wrapping_rem(sign(b)) as u128,
        Op::Shl => a.checked_shl(count()).unwrap_or(0),
        Op::LShr => a.checked_shr(count()).unwrap_or(0),
        Op::AShr => (sign(a) >> count().min(127)) as u128,
        Op::Eq => u128::from(a == b),
        Op::Ult => u128::from(a < b),
        Op::Slt => u128::from(sign(a) < sign(b)),
        Op::Ite => arg(if a == 1 { 1 } else { 2 }),
        Op::Extract(low) => a >> low,
        Op::Concat => a << (width - first_width) | b,
        Op::SExt => sign(a) as u128,
        Op::Tag(_) => a,
        Op::FAdd
        | Op::FMul
        | Op::FDiv
        | Op::FSqrt
        | Op::FFma
        | Op::FEq
        | Op::FLt
        | Op::FConvert
        | Op::FFromInt
        | Op::FToInt
        | Op::FRound(_)
        | Op::Math(_) => float::evaluate(op, width, first_width, [a, b, arg(2)]),
        _ => panic!("{op:?} has no value of its own"),
    };
    result & mask(width)
}
