//! Floating point on lanes.

use iotsv_iots::Term;
use iotsv_iots::term::Rounding;

use super::shift::{lane_width, right_count};
use super::{Arrangement, lane_mask, reduce, set_narrow};
use crate::aarch64::cpu::Cpu;
use crate::aarch64::float::{
    extreme, extreme_number, from_int, fused, negated_if, round, rounding, square_root, to_int,
};
use crate::aarch64::form::{Form, Meaning, form, require};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("fadd (vector)",            "0Q0011100T1mmmmm110101nnnnnddddd", |c| binary(c, |a, b| c.fadd(a, b))),
    form("fsub (vector)",            "0Q0011101T1mmmmm110101nnnnnddddd", |c| binary(c, |a, b| c.fsub(a, b))),
    form("fmul (vector)",            "0Q1011100T1mmmmm110111nnnnnddddd", |c| binary(c, |a, b| c.fmul(a, b))),
    form("fdiv (vector)",            "0Q1011100T1mmmmm111111nnnnnddddd", |c| binary(c, |a, b| c.fdiv(a, b))),
    form("fabd",                     "0Q1S11101T1mmmmm110101nnnnnddddd", |c| binary(c, |a, b| c.fabs(c.fsub(a, b)))),
    form("fmax fmin (vector)",       "0Q001110AT1mmmmm111101nnnnnddddd", |c| binary(c, extreme(c))),
    form("fmaxnm fminnm (vector)",   "0Q001110AT1mmmmm110001nnnnnddddd", |c| binary(c, extreme_number(c))),
    form("fmla fmls",                "0Q001110OT1mmmmm110011nnnnnddddd", multiply_add_lanes),
    form("fmul (element)",           "0Q0S11111Tlmmmmm1001h0nnnnnddddd", |c| by_element(c, |_, a, b| c.fmul(a, b))),
    form("fmla fmls (element)",      "0Q0S11111Tlmmmmm0O01h0nnnnnddddd", |c| by_element(c, multiply_add(c))),
    form("fabs (vector)",            "0Q0011101T100000111110nnnnnddddd", |c| unary(c, |a| c.fabs(a))),
    form("fneg (vector)",            "0Q1011101T100000111110nnnnnddddd", |c| unary(c, |a| c.fneg(a))),
    form("fsqrt (vector)",           "0Q1011101T100001111110nnnnnddddd", |c| unary(c, |a| square_root(c, a))),

    form("fcmeq",                    "0Q0S11100T1mmmmm111001nnnnnddddd", |c| compare(c, |a, b| c.feq(a, b))),
    form("fcmge facge",              "0Q1S11100T1mmmmm1110M1nnnnnddddd", |c| compare(c, |a, b| c.fle(b, a))),
    form("fcmgt facgt",              "0Q1S11101T1mmmmm1110M1nnnnnddddd", |c| compare(c, |a, b| c.flt(b, a))),
    form("fcmgt (zero)",             "0Q0S11101T100000110010nnnnnddddd", |c| with_zero(c, |a, zero| c.flt(zero, a))),
    form("fcmge (zero)",             "0Q1S11101T100000110010nnnnnddddd", |c| with_zero(c, |a, zero| c.fle(zero, a))),
    form("fcmeq (zero)",             "0Q0S11101T100000110110nnnnnddddd", |c| with_zero(c, |a, zero| c.feq(a, zero))),
    form("fcmle (zero)",             "0Q1S11101T100000110110nnnnnddddd", |c| with_zero(c, |a, zero| c.fle(a, zero))),
    form("fcmlt (zero)",             "0Q0S11101T100000111010nnnnnddddd", |c| with_zero(c, |a, zero| c.flt(a, zero))),

    form("frint (vector)",           "0QA01110LT100001100H10nnnnnddddd", round_lanes),
    form("fcvtn-z (vector)",         "0QUS1110LT100001101H10nnnnnddddd", |c| to_integers(c, lane_rounding(c)?)),
    form("fcvta (vector)",           "0QUS11100T100001110010nnnnnddddd", |c| to_integers(c, Rounding::NearestAway)),
    form("scvtf ucvtf (vector)",   "0QUS11100T100001110110nnnnnddddd", |c| unary(c, |a| from_int(c, a, 0, c.width(a)))),
    form("fcvtz (fixed lanes)",      "0QUS11110iiiiiii111111nnnnnddddd", to_fixed_point),
    form("cvtf (fixed lanes)",       "0QUS11110iiiiiii111001nnnnnddddd", from_fixed_point),
    form("fcvtl",                    "0Q00111001100001011110nnnnnddddd", lengthen),
    form("fcvtn",                    "0Q00111001100001011010nnnnnddddd", narrow),

    form("faddp",                    "0Q1011100T1mmmmm110101nnnnnddddd", |c| pairwise(c, |a, b| c.fadd(a, b))),
    form("fmaxp fminp",              "0Q101110AT1mmmmm111101nnnnnddddd", |c| pairwise(c, extreme(c))),
    form("fmaxnmp fminnmp",          "0Q101110AT1mmmmm110001nnnnnddddd", |c| pairwise(c, extreme_number(c))),
    form("faddp (scalar)",           "011111100T110000110110nnnnnddddd", |c| across(c, 2, |a, b| c.fadd(a, b))),
    form("fmaxp fminp (scalar)",     "01111110AT110000111110nnnnnddddd", |c| across(c, 2, extreme(c))),
    form("fmaxnmp fminnmp (scalar)", "01111110AT110000110010nnnnnddddd", |c| across(c, 2, extreme_number(c))),
    form("fmaxv fminv",              "01101110A0110000111110nnnnnddddd", |c| across(c, 4, extreme(c))),
    form("fmaxnmv fminnmv",          "01101110A0110000110010nnnnnddddd", |c| across(c, 4, extreme_number(c))),
];

fn unary(c: &Cpu, operation: impl Fn(Term) -> Term) -> Meaning {
    Arrangement::floats(c)?.unary(c, operation)
}

fn binary(c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    Arrangement::floats(c)?.binary(c, operation)
}

fn pairwise(c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    Arrangement::floats(c)?.pairwise(c, operation)
}

fn across(c: &Cpu, count: u32, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    c.set_scalar(reduce(&c.lanes('n', count, c.float_width()), &operation))
}

fn multiply_add(c: &Cpu) -> impl Fn(Term, Term, Term) -> Term {
    move |old, a, b| fused(c, negated_if(c, c.has('O'), a), b, old)
}

fn multiply_add_lanes(c: &Cpu) -> Meaning {
    Arrangement::floats(c)?.ternary(c, multiply_add(c))
}

fn by_element(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    let lanes = Arrangement::floats(c)?;
    lanes.combine(c, &lanes.read(c, 'n'), &lanes.element(c, lanes.width)?, operation)
}

/// The field `M` compares magnitudes.
fn compare(c: &Cpu, holds: impl Fn(Term, Term) -> Term) -> Meaning {
    binary(c, |a, b| lane_mask(c, if c.has('M') { holds(c.fabs(a), c.fabs(b)) } else { holds(a, b) }, a))
}

fn with_zero(c: &Cpu, holds: impl Fn(Term, Term) -> Term) -> Meaning {
    unary(c, |a| lane_mask(c, holds(a, c.like(a, 0)), a))
}

fn lane_rounding(c: &Cpu) -> Option<Rounding> {
    rounding(c.field('A') << 2 | c.field('H') << 1 | c.field('L'))
}

fn round_lanes(c: &Cpu) -> Meaning {
    let rounding = lane_rounding(c)?;
    unary(c, |a| round(c, a, rounding))
}

fn to_integers(c: &Cpu, rounding: Rounding) -> Meaning {
    unary(c, |a| to_int(c, a, rounding, 0, c.width(a)))
}

/// `conversion` also takes the number of bits after the point.
fn fixed_point(c: &Cpu, conversion: impl Fn(Term, u32) -> Term) -> Meaning {
    let (width, fraction) = (lane_width(c)?, right_count(c)?);
    require(width >= 32)?;
    Arrangement::of(c, width)?.unary(c, |a| conversion(a, fraction))
}

fn to_fixed_point(c: &Cpu) -> Meaning {
    fixed_point(c, |a, fraction| to_int(c, a, Rounding::TowardZero, fraction, c.width(a)))
}

fn from_fixed_point(c: &Cpu) -> Meaning {
    fixed_point(c, |a, fraction| from_int(c, a, fraction, c.width(a)))
}

fn lengthen(c: &Cpu) -> Meaning {
    c.set_lanes(Arrangement::doubled(32)?.read_narrow(c, 'n').into_iter().map(|a| c.fconvert(a, 64)))
}

fn narrow(c: &Cpu) -> Meaning {
    set_narrow(c, c.lanes('n', 2, 64).into_iter().map(|a| c.fconvert(a, 32)))
}
