//! Shifts of lanes. The field `i` holds a lane's width plus the count of a left shift, or twice
//! the width less the count of a right shift.

use iotsv_iots::{Term, Width};

use super::{Arrangement, set_narrow};
use crate::aarch64::cpu::Cpu;
use crate::aarch64::form::{Form, Meaning, form, require};
use crate::aarch64::integer::shift_left;

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("shr sra rshr rsra", "0QUS11110iiiiiii00RA01nnnnnddddd", shift_right),
    form("sri",               "0Q1S11110iiiiiii010001nnnnnddddd", insert_right),
    form("shl sli",           "0QIS11110iiiiiii010101nnnnnddddd", shift_or_insert_left),
    form("shrn rshrn",        "0Q0011110iiiiiii1000R1nnnnnddddd", shift_right_narrow),
    form("sshll ushll",       "0QU011110iiiiiii101001nnnnnddddd", |c| long(c, lane_width(c)?, left_count(c)?)),
    form("shll",              "0Q101110ZZ100001001110nnnnnddddd", |c| long(c, 8 << c.field('Z'), 8 << c.field('Z'))),
    form("sshl ushl",         "0QUS1110ZZ1mmmmm010001nnnnnddddd", shift_by_lanes),
];

pub(super) fn lane_width(c: &Cpu) -> Option<Width> {
    Some(1 << c.field('i').checked_ilog2()?).filter(|&width| width >= 8)
}

fn left_count(c: &Cpu) -> Option<u32> {
    Some(c.field('i') - lane_width(c)?)
}

pub(super) fn right_count(c: &Cpu) -> Option<u32> {
    Some(2 * lane_width(c)? - c.field('i'))
}

fn arrangement(c: &Cpu) -> Option<Arrangement> {
    let width = lane_width(c)?;
    require(!c.has('S') || width == 64)?;
    Arrangement::of(c, width)
}

fn right(c: &Cpu, a: Term, count: Term) -> Term {
    if c.signed() { c.ashr(a, count) } else { c.lshr(a, count) }
}

/// The field `R` rounds, by adding the last bit shifted out.
fn rounded_right(c: &Cpu, a: Term, count: u32) -> Term {
    let shifted = right(c, a, c.like(a, count.into()));
    if c.has('R') { c.add(shifted, c.zext(c.bit(a, count - 1), c.width(a))) } else { shifted }
}

fn shift_right(c: &Cpu) -> Meaning {
    let count = right_count(c)?;
    arrangement(c)?.ternary(c, |old, a, _| {
        let shifted = rounded_right(c, a, count);
        if c.has('A') { c.add(old, shifted) } else { shifted }
    })
}

fn insert_right(c: &Cpu) -> Meaning {
    let (lanes, count) = (arrangement(c)?, right_count(c)?);
    let kept = lanes.width - count;
    lanes.ternary(c, |old, a, _| if kept == 0 { old } else { c.insert(old, 0, c.extract(a, count, kept)) })
}

fn shift_or_insert_left(c: &Cpu) -> Meaning {
    let (lanes, count) = (arrangement(c)?, left_count(c)?);
    let kept = lanes.width - count;
    lanes.ternary(
        c,
        |old, a, _| if c.has('I') { c.insert(old, count, c.zext(a, kept)) } else { shift_left(c, a, count) },
    )
}

fn shift_right_narrow(c: &Cpu) -> Meaning {
    let (width, count) = (lane_width(c)?, right_count(c)?);
    let lanes = Arrangement::doubled(width)?.read(c, 'n');
    set_narrow(c, lanes.into_iter().map(|a| c.zext(rounded_right(c, a, count), width)))
}

fn long(c: &Cpu, narrow: Width, count: u32) -> Meaning {
    c.set_lanes(Arrangement::doubled(narrow)?.read_extended(c, 'n').into_iter().map(|a| shift_left(c, a, count)))
}

/// Each count is the signed low byte of its lane, and a negative one shifts right.
fn shift_by_lanes(c: &Cpu) -> Meaning {
    Arrangement::integers(c)?.binary(c, |a, counts| {
        let (count, width) = (c.zext(counts, 8), c.width(a));
        c.ite(c.sign(count), right(c, a, c.zext(c.neg(count), width)), c.shl(a, c.zext(count, width)))
    })
}
