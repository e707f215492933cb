//! Scalar floating point, under the default control register: round to nearest, and no flush to zero.

use iotsv_iots::term::{Rounding, float};
use iotsv_iots::{Op, Term, Width};

use super::cpu::Cpu;
use super::flags::Flags;
use super::form::{Form, Meaning, form, require};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("fmov (register)",           "000111100T100000010000nnnnnddddd", |c| unary(c, |a| a)),
    form("fabs",                      "000111100T100000110000nnnnnddddd", |c| unary(c, |a| c.fabs(a))),
    form("fneg",                      "000111100T100001010000nnnnnddddd", |c| unary(c, |a| c.fneg(a))),
    form("fsqrt",                     "000111100T100001110000nnnnnddddd", |c| unary(c, |a| square_root(c, a))),
    form("fcvt",                      "000111100T100010D10000nnnnnddddd", convert),
    form("frint",                     "000111100T1001RRR10000nnnnnddddd", round_scalar),
    form("fmul",                      "000111100T1mmmmm000010nnnnnddddd", |c| binary(c, |a, b| c.fmul(a, b))),
    form("fdiv",                      "000111100T1mmmmm000110nnnnnddddd", |c| binary(c, |a, b| c.fdiv(a, b))),
    form("fadd",                      "000111100T1mmmmm001010nnnnnddddd", |c| binary(c, |a, b| c.fadd(a, b))),
    form("fsub",                      "000111100T1mmmmm001110nnnnnddddd", |c| binary(c, |a, b| c.fsub(a, b))),
    form("fmax fmin",                 "000111100T1mmmmm010A10nnnnnddddd", |c| binary(c, extreme(c))),
    form("fmaxnm fminnm",             "000111100T1mmmmm011A10nnnnnddddd", |c| binary(c, extreme_number(c))),
    form("fnmul",                     "000111100T1mmmmm100010nnnnnddddd", |c| binary(c, |a, b| c.fneg(c.fmul(a, b)))),
    form("fmadd fmsub fnmadd fnmsub", "000111110TNmmmmmOaaaaannnnnddddd", multiply_add),
    form("fcmp fcmpe",                "000111100T1mmmmm001000nnnnnE0000", |c| c.set_flags(compare(c, c.scalar('m')))),
    form("fcmp fcmpe (zero)",         "000111100T100000001000nnnnnE1000", compare_with_zero),
    form("fccmp fccmpe",              "000111100T1mmmmmcccc01nnnnnEffff", conditional_compare),
    form("fcsel",                     "000111100T1mmmmmcccc11nnnnnddddd", conditional_select),
    form("fmov (immediate)",       "000111100T1iiiiiiii10000000ddddd", |c| c.set_scalar(immediate(c, c.float_width()))),
    form("fmov (to general)",         "X00111100T100110000000nnnnnddddd", move_to_general),
    form("fmov (from general)",       "X00111100T100111000000nnnnnddddd", move_from_general),
    form("fmov (from high half)",  "1001111010101110000000nnnnnddddd", |c| c.set_reg('d', c.lane(c.field('n'), 1, 64))),
    form("fmov (to high half)",       "1001111010101111000000nnnnnddddd", move_to_high_half),
    form("fcvtn fcvtp fcvtm fcvtz",  "X00111100T1RR00U000000nnnnnddddd", |c| to_general(c, rounding(c.field('R'))?, 0)),
    form("fcvta",                     "X00111100T10010U000000nnnnnddddd", |c| to_general(c, Rounding::NearestAway, 0)),
    form("scvtf ucvtf",               "X00111100T10001U000000nnnnnddddd", |c| from_general(c, 0)),
    form("fcvtz (fixed point)",       "X00111100T01100Ussssssnnnnnddddd", to_fixed_point),
    form("scvtf ucvtf (fixed point)", "X00111100T00001Ussssssnnnnnddddd", |c| from_general(c, fraction_bits(c)?)),
];

fn unary(c: &Cpu, operation: impl Fn(Term) -> Term) -> Meaning {
    c.set_scalar(operation(c.scalar('n')))
}

fn binary(c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    c.set_scalar(operation(c.scalar('n'), c.scalar('m')))
}

pub fn square_root(c: &Cpu, a: Term) -> Term {
    c.make(Op::FSqrt, c.width(a), &[a])
}

pub fn fused(c: &Cpu, a: Term, b: Term, addend: Term) -> Term {
    c.make(Op::FFma, c.width(a), &[a, b, addend])
}

pub fn negated_if(c: &Cpu, negate: bool, a: Term) -> Term {
    if negate { c.fneg(a) } else { a }
}

/// The maximum, or the minimum if the field `A` is set. A NaN wins.
pub fn extreme(c: &Cpu) -> impl Fn(Term, Term) -> Term {
    move |a, b| {
        let nan = c.constant(float::nan(c.width(a)), c.width(a));
        c.ite(c.unordered(a, b), nan, c.float_extreme(a, b, !c.has('A')))
    }
}

/// The same, but a quiet NaN loses.
pub fn extreme_number(c: &Cpu) -> impl Fn(Term, Term) -> Term {
    move |a, b| c.extreme_number(a, b, !c.has('A'))
}

pub fn rounding(code: u32) -> Option<Rounding> {
    match code {
        // Codes 6 and 7 take the mode of the control register.
        0 | 6 | 7 => Some(Rounding::NearestEven),
        1 => Some(Rounding::Up),
        2 => Some(Rounding::Down),
        3 => Some(Rounding::TowardZero),
        4 => Some(Rounding::NearestAway),
        _ => None,
    }
}

pub fn round(c: &Cpu, a: Term, rounding: Rounding) -> Term {
    c.make(Op::FRound(rounding), c.width(a), &[a])
}

/// `a` times a power of two. That is exact in a conversion: the product never underflows, and one
/// that overflows saturates the integer either way.
fn scale(c: &Cpu, a: Term, exponent: i32) -> Term {
    let power = f64::from_bits(((1023 + exponent) as u64) << 52);
    if exponent == 0 { a } else { c.fmul(a, c.float(power, c.width(a))) }
}

/// A float as an integer of `width` bits, of which `fraction` lie after the point.
pub fn to_int(c: &Cpu, a: Term, rounding: Rounding, fraction: u32, width: Width) -> Term {
    let scaled = scale(c, a, fraction as i32);
    let whole = if rounding == Rounding::TowardZero { scaled } else { round(c, scaled, rounding) };
    c.float_to_int(whole, c.signed(), width)
}

/// An integer with `fraction` bits after the point as a float of `width` bits.
pub fn from_int(c: &Cpu, a: Term, fraction: u32, width: Width) -> Term {
    scale(c, c.float_from_int(a, c.signed(), width), -(fraction as i32))
}

/// The field `i` as a float: a sign, three bits of exponent and four of fraction.
pub fn immediate(c: &Cpu, width: Width) -> Term {
    let bits = c.field('i');
    let magnitude = f64::from((16 + bits % 16) << (bits >> 4 & 7 ^ 4)) / 128.0;
    c.float(if bits < 128 { magnitude } else { -magnitude }, width)
}

fn convert(c: &Cpu) -> Meaning {
    require(c.field('D') != c.field('T'))?;
    unary(c, |a| c.fconvert(a, 32 << c.field('D')))
}

fn round_scalar(c: &Cpu) -> Meaning {
    c.set_scalar(round(c, c.scalar('n'), rounding(c.field('R'))?))
}

fn multiply_add(c: &Cpu) -> Meaning {
    let addend = negated_if(c, c.has('N'), c.scalar('a'));
    binary(c, |a, b| fused(c, negated_if(c, c.has('N') != c.has('O'), a), b, addend))
}

fn compare(c: &Cpu, b: Term) -> Flags {
    Flags::of_float_comparison(c, c.scalar('n'), b)
}

fn compare_with_zero(c: &Cpu) -> Meaning {
    c.set_flags(compare(c, c.constant(0, c.float_width())))
}

fn conditional_compare(c: &Cpu) -> Meaning {
    c.set_flags_conditionally(compare(c, c.scalar('m')))
}

fn conditional_select(c: &Cpu) -> Meaning {
    binary(c, |a, b| c.ite(c.condition(), a, b))
}

fn move_to_general(c: &Cpu) -> Meaning {
    require(c.int_width() == c.float_width())?;
    c.set_reg('d', c.scalar('n'))
}

fn move_from_general(c: &Cpu) -> Meaning {
    require(c.int_width() == c.float_width())?;
    c.set_scalar(c.reg('n'))
}

fn move_to_high_half(c: &Cpu) -> Meaning {
    c.set_lane(c.field('d'), 1, c.reg_at('n', 64))
}

fn fraction_bits(c: &Cpu) -> Option<u32> {
    Some(64 - c.field('s')).filter(|&bits| bits <= c.int_width())
}

fn to_general(c: &Cpu, rounding: Rounding, fraction: u32) -> Meaning {
    c.set_reg('d', to_int(c, c.scalar('n'), rounding, fraction, c.int_width()))
}

fn to_fixed_point(c: &Cpu) -> Meaning {
    to_general(c, Rounding::TowardZero, fraction_bits(c)?)
}

fn from_general(c: &Cpu, fraction: u32) -> Meaning {
    c.set_scalar(from_int(c, c.reg('n'), fraction, c.float_width()))
}
