//! Integer arithmetic, comparison and logic on lanes.

use iotsv_iots::Term;

use super::{Arrangement, lane_mask, reduce, saturate, set_narrow};
use crate::aarch64::cpu::Cpu;
use crate::aarch64::form::{Form, Meaning, form, require};
use crate::aarch64::integer::{leading_signs, sum};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("add sub (vector)",    "0QOS1110ZZ1mmmmm100001nnnnnddddd", |c| binary(c, |a, b| sum(c, a, b))),
    form("mul (vector)",        "0Q001110ZZ1mmmmm100111nnnnnddddd", |c| short(c, |_, a, b| c.mul(a, b))),
    form("mla mls",             "0QO01110ZZ1mmmmm100101nnnnnddddd", |c| short(c, multiply_add(c))),
    form("max min",             "0QU01110ZZ1mmmmm0110A1nnnnnddddd", |c| short(c, |_, a, b| extreme(c, a, b))),
    form("abd aba",             "0QU01110ZZ1mmmmm0111A1nnnnnddddd", |c| short(c, add_distance(c, c.has('A')))),
    form("hadd hsub",           "0QU01110ZZ1mmmmm00O001nnnnnddddd", |c| halving(c, 0)),
    form("rhadd",               "0QU01110ZZ1mmmmm000101nnnnnddddd", |c| halving(c, 1)),
    form("qadd qsub",           "0QUS1110ZZ1mmmmm00O011nnnnnddddd", saturating_sum),
    form("cmgt cmhi",           "0QUS1110ZZ1mmmmm001101nnnnnddddd", |c| compare(c, |a, b| less(c, b, a))),
    form("cmge cmhs",           "0QUS1110ZZ1mmmmm001111nnnnnddddd", |c| compare(c, |a, b| c.not(less(c, a, b)))),
    form("cmeq",                "0Q1S1110ZZ1mmmmm100011nnnnnddddd", |c| compare(c, |a, b| c.eq(a, b))),
    form("cmtst",               "0Q0S1110ZZ1mmmmm100011nnnnnddddd", test_bits),
    form("cmgt (zero)",         "0Q0S1110ZZ100000100010nnnnnddddd", |c| with_zero(c, |a, zero| c.slt(zero, a))),
    form("cmge (zero)",         "0Q1S1110ZZ100000100010nnnnnddddd", |c| with_zero(c, |a, zero| c.sle(zero, a))),
    form("cmeq (zero)",         "0Q0S1110ZZ100000100110nnnnnddddd", |c| with_zero(c, |a, zero| c.eq(a, zero))),
    form("cmle (zero)",         "0Q1S1110ZZ100000100110nnnnnddddd", |c| with_zero(c, |a, zero| c.sle(a, zero))),
    form("cmlt (zero)",         "0Q0S1110ZZ100000101010nnnnnddddd", |c| with_zero(c, |a, zero| c.slt(a, zero))),
    form("abs",                 "0Q0S1110ZZ100000101110nnnnnddddd", |c| unary(c, |a| magnitude(c, a))),
    form("neg (vector)",        "0Q1S1110ZZ100000101110nnnnnddddd", |c| unary(c, |a| c.neg(a))),
    form("sqabs sqneg",         "0QNS1110ZZ100000011110nnnnnddddd", saturating_sign),
    form("cls (vector)",        "0Q001110ZZ100000010010nnnnnddddd", |c| short(c, |_, a, _| leading_signs(c, a))),
    form("clz (vector)",        "0Q101110ZZ100000010010nnnnnddddd", |c| short(c, |_, a, _| c.leading_zeros(a))),
    form("cnt",                 "0Q00111000100000010110nnnnnddddd", |c| unary(c, |a| c.count_ones(a))),
    form("rbit (vector)",       "0Q10111001100000010110nnnnnddddd", |c| unary(c, |a| c.reverse(a, 1))),

    form("not",                 "0Q10111000100000010110nnnnnddddd", |c| bitwise(c, |_, a, _| c.not(a))),
    form("and (vector)",        "0Q001110001mmmmm000111nnnnnddddd", |c| bitwise(c, |_, a, b| c.and(a, b))),
    form("bic (vector)",        "0Q001110011mmmmm000111nnnnnddddd", |c| bitwise(c, |_, a, b| c.and(a, c.not(b)))),
    form("orr (vector)",        "0Q001110101mmmmm000111nnnnnddddd", |c| bitwise(c, |_, a, b| c.or(a, b))),
    form("orn (vector)",        "0Q001110111mmmmm000111nnnnnddddd", |c| bitwise(c, |_, a, b| c.or(a, c.not(b)))),
    form("eor (vector)",        "0Q101110001mmmmm000111nnnnnddddd", |c| bitwise(c, |_, a, b| c.xor(a, b))),
    form("bsl",                 "0Q101110011mmmmm000111nnnnnddddd", |c| bitwise(c, |d, a, b| select(c, d, a, b))),
    form("bit",                 "0Q101110101mmmmm000111nnnnnddddd", |c| bitwise(c, |d, a, b| select(c, b, a, d))),
    form("bif",                 "0Q101110111mmmmm000111nnnnnddddd", |c| bitwise(c, |d, a, b| select(c, b, d, a))),

    form("addl subl",           "0QU01110ZZ1mmmmm00O000nnnnnddddd", |c| long(c, |_, a, b| sum(c, a, b))),
    form("addw subw",           "0QU01110ZZ1mmmmm00O100nnnnnddddd", wide_sum),
    form("abal abdl",           "0QU01110ZZ1mmmmm01D100nnnnnddddd", |c| long(c, add_distance(c, !c.has('D')))),
    form("mull",                "0QU01110ZZ1mmmmm110000nnnnnddddd", |c| long(c, |_, a, b| c.mul(a, b))),
    form("mlal mlsl",           "0QU01110ZZ1mmmmm10O000nnnnnddddd", |c| long(c, multiply_add(c))),
    form("addhn subhn",         "0QR01110ZZ1mmmmm01O000nnnnnddddd", high_half_of_sum),
    form("xtn",                 "0Q001110ZZ100001001010nnnnnddddd", |c| narrow(c, |a, width| c.zext(a, width))),
    form("sqxtn uqxtn",         "0QU01110ZZ100001010010nnnnnddddd", |c| saturating_narrow(c, c.signed())),
    form("sqxtun",              "0Q101110ZZ100001001010nnnnnddddd", |c| saturating_narrow(c, false)),

    form("mul (element)",       "0Q001111ZZlmmmmm1000h0nnnnnddddd", |c| by_element(c, |_, a, b| c.mul(a, b))),
    form("mla mls (element)",   "0Q101111ZZlmmmmm0O00h0nnnnnddddd", |c| by_element(c, multiply_add(c))),
    form("mull (element)",      "0QU01111ZZlmmmmm1010h0nnnnnddddd", |c| long_by_element(c, |_, a, b| c.mul(a, b))),
    form("mlal mlsl (element)", "0QU01111ZZlmmmmm0O10h0nnnnnddddd", |c| long_by_element(c, multiply_add(c))),

    form("addp",                "0Q001110ZZ1mmmmm101111nnnnnddddd", pairwise_sum),
    form("addp (scalar)",       "0101111011110001101110nnnnnddddd", sum_of_halves),
    form("maxp minp",           "0QU01110ZZ1mmmmm1010A1nnnnnddddd", pairwise_extreme),
    form("addlp adalp",         "0QU01110ZZ1000000A1010nnnnnddddd", pairwise_long_sum),
    form("addv",                "0Q001110ZZ110001101110nnnnnddddd", |c| across(c, 1, |a, b| c.add(a, b))),
    form("addlv",               "0QU01110ZZ110000001110nnnnnddddd", |c| across(c, 2, |a, b| c.add(a, b))),
    form("maxv minv",           "0QU01110ZZ11000A101010nnnnnddddd", |c| across(c, 1, |a, b| extreme(c, a, b))),
];

fn unary(c: &Cpu, operation: impl Fn(Term) -> Term) -> Meaning {
    Arrangement::integers(c)?.unary(c, operation)
}

fn binary(c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    Arrangement::integers(c)?.binary(c, operation)
}

fn short(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    Arrangement::short_integers(c)?.ternary(c, operation)
}

fn bitwise(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    Arrangement { count: 1 + c.field('Q'), width: 64 }.ternary(c, operation)
}

fn select(c: &Cpu, mask: Term, ones: Term, zeros: Term) -> Term {
    c.or(c.and(mask, ones), c.and(c.not(mask), zeros))
}

fn less(c: &Cpu, a: Term, b: Term) -> Term {
    if c.signed() { c.slt(a, b) } else { c.ult(a, b) }
}

/// The maximum, or the minimum if the field `A` is set.
fn extreme(c: &Cpu, a: Term, b: Term) -> Term {
    if c.has('A') { c.ite(less(c, a, b), a, b) } else { c.ite(less(c, a, b), b, a) }
}

fn magnitude(c: &Cpu, a: Term) -> Term {
    c.ite(c.sign(a), c.neg(a), a)
}

fn multiply_add(c: &Cpu) -> impl Fn(Term, Term, Term) -> Term {
    move |old, a, b| sum(c, old, c.mul(a, b))
}

fn add_distance(c: &Cpu, accumulate: bool) -> impl Fn(Term, Term, Term) -> Term {
    move |old, a, b| {
        let distance = c.ite(less(c, a, b), c.sub(b, a), c.sub(a, b));
        if accumulate { c.add(old, distance) } else { distance }
    }
}

/// A lane as a signed number with room for a sum.
fn widened(c: &Cpu, a: Term) -> Term {
    c.extend(a, c.width(a) + 2, c.signed())
}

fn halving(c: &Cpu, rounding: i128) -> Meaning {
    short(c, |_, a, b| c.extract(c.offset(sum(c, widened(c, a), widened(c, b)), rounding), 1, c.width(a)))
}

fn saturating_sum(c: &Cpu) -> Meaning {
    binary(c, |a, b| saturate(c, sum(c, widened(c, a), widened(c, b)), c.width(a), c.signed()))
}

fn saturating_sign(c: &Cpu) -> Meaning {
    unary(c, |a| {
        let exact = if c.has('N') { c.neg(widened(c, a)) } else { magnitude(c, widened(c, a)) };
        saturate(c, exact, c.width(a), true)
    })
}

fn compare(c: &Cpu, holds: impl Fn(Term, Term) -> Term) -> Meaning {
    binary(c, |a, b| lane_mask(c, holds(a, b), a))
}

fn with_zero(c: &Cpu, holds: impl Fn(Term, Term) -> Term) -> Meaning {
    unary(c, |a| lane_mask(c, holds(a, c.like(a, 0)), a))
}

fn test_bits(c: &Cpu) -> Meaning {
    compare(c, |a, b| c.not(c.is_zero(c.and(a, b))))
}

fn doubled(c: &Cpu) -> Option<Arrangement> {
    Arrangement::doubled(8 << c.field('Z'))
}

fn long(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    let lanes = doubled(c)?;
    lanes.combine(c, &lanes.read_extended(c, 'n'), &lanes.read_extended(c, 'm'), operation)
}

fn wide_sum(c: &Cpu) -> Meaning {
    let lanes = doubled(c)?;
    lanes.combine(c, &lanes.read(c, 'n'), &lanes.read_extended(c, 'm'), |_, a, b| sum(c, a, b))
}

fn high_half_of_sum(c: &Cpu) -> Meaning {
    let lanes = doubled(c)?;
    let (half, pairs) = (lanes.width / 2, lanes.read(c, 'n').into_iter().zip(lanes.read(c, 'm')));
    let rounding = i128::from(c.field('R')) << (half - 1);
    set_narrow(c, pairs.map(|(a, b)| c.extract(c.offset(sum(c, a, b), rounding), half, half)))
}

fn narrow(c: &Cpu, operation: impl Fn(Term, u32) -> Term) -> Meaning {
    let lanes = doubled(c)?;
    set_narrow(c, lanes.read(c, 'n').into_iter().map(|a| operation(a, lanes.width / 2)))
}

fn saturating_narrow(c: &Cpu, to_signed: bool) -> Meaning {
    narrow(c, |a, width| saturate(c, widened(c, a), width, to_signed))
}

fn by_element(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    let lanes = Arrangement::short_integers(c)?;
    lanes.combine(c, &lanes.read(c, 'n'), &lanes.element(c, lanes.width)?, operation)
}

fn long_by_element(c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
    let lanes = doubled(c)?;
    let extended = |old, a, b| operation(old, a, c.extend(b, lanes.width, c.signed()));
    lanes.combine(c, &lanes.read_extended(c, 'n'), &lanes.element(c, lanes.width / 2)?, extended)
}

fn pairwise_sum(c: &Cpu) -> Meaning {
    Arrangement::integers(c)?.pairwise(c, |a, b| c.add(a, b))
}

fn sum_of_halves(c: &Cpu) -> Meaning {
    c.set_scalar(reduce(&c.lanes('n', 2, 64), &|a, b| c.add(a, b)))
}

fn pairwise_extreme(c: &Cpu) -> Meaning {
    Arrangement::short_integers(c)?.pairwise(c, |a, b| extreme(c, a, b))
}

fn pairwise_long_sum(c: &Cpu) -> Meaning {
    let lanes = Arrangement::short_integers(c)?;
    let extended = |a| c.extend(a, 2 * lanes.width, c.signed());
    let (sources, olds) = (lanes.read(c, 'n'), c.lanes('d', lanes.count / 2, 2 * lanes.width));
    let sums = sources.chunks(2).map(|pair| c.add(extended(pair[0]), extended(pair[1])));
    c.set_lanes(sums.zip(olds).map(|(sum, old)| if c.has('A') { c.add(old, sum) } else { sum }))
}

/// Combines all lanes into a scalar that is `growth` times as wide as one of them.
fn across(c: &Cpu, growth: u32, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    let lanes = Arrangement::integers(c)?;
    require(lanes.count >= 4)?;
    let extended = lanes.read(c, 'n').into_iter().map(|a| c.extend(a, growth * lanes.width, c.signed()));
    c.set_scalar(reduce(&extended.collect::<Vec<_>>(), &operation))
}
