//! Immediates, copies and permutations of lanes.

use iotsv_iots::{Term, Width};

use super::Arrangement;
use crate::aarch64::cpu::Cpu;
use crate::aarch64::float;
use crate::aarch64::form::{Form, Meaning, form, require};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("movi mvni orr bic fmov", "0QO0111100000iiiMMMM01iiiiiddddd", immediate),
    form("dup (element)",          "0Q0S1110000ppppp000001nnnnnddddd", duplicate_lane),
    form("dup (general)",          "0Q001110000ppppp000011nnnnnddddd", duplicate_general),
    form("smov umov",              "0X001110000ppppp001U11nnnnnddddd", lane_to_general),
    form("ins (general)",          "01001110000ppppp000111nnnnnddddd", insert_general),
    form("ins (element)",          "01101110000ppppp0jjjj1nnnnnddddd", insert_lane),
    form("uzp1 uzp2",              "0Q001110ZZ0mmmmm0P0110nnnnnddddd", |c| permute(c, |at, part, _| 2 * at + part)),
    form("trn1 trn2",              "0Q001110ZZ0mmmmm0P1010nnnnnddddd", transpose),
    form("zip1 zip2",              "0Q001110ZZ0mmmmm0P1110nnnnnddddd", zip),
    form("ext",                    "0Q101110000mmmmm0iiii0nnnnnddddd", extract),
    form("rev64 (vector)",         "0Q001110ZZ100000000010nnnnnddddd", |c| reverse(c, 64)),
    form("rev32 (vector)",         "0Q101110ZZ100000000010nnnnnddddd", |c| reverse(c, 32)),
    form("rev16 (vector)",         "0Q001110ZZ100000000110nnnnnddddd", |c| reverse(c, 16)),
    form("tbl tbx",                "0Q001110000mmmmm0LLK00nnnnnddddd", look_up),
];

fn immediate(c: &Cpu) -> Meaning {
    let (mode, inverted, byte) = (c.field('M'), c.has('O'), u128::from(c.field('i')));
    let lane = match mode {
        0..=7 => c.constant(byte << (8 * (mode / 2)), 32),
        8..=11 => c.constant(byte << (8 * (mode / 2 % 2)), 16),
        12 => c.constant(byte << 8 | 0xff, 32),
        13 => c.constant(byte << 16 | 0xffff, 32),
        14 if inverted => c.constant((0..8).map(|at| ((byte >> at & 1) * 0xff) << (8 * at)).sum(), 64),
        14 => c.constant(byte, 8),
        _ if inverted && !c.has('Q') => return None,
        _ => float::immediate(c, 32 << c.field('O')),
    };
    let lane = if inverted && mode < 14 { c.not(lane) } else { lane };
    let half = c.join(&vec![lane; (64 / c.width(lane)) as usize]);
    c.set_lanes(c.lanes('d', 1 + c.field('Q'), 64).into_iter().map(|old| {
        match (mode < 12 && mode % 2 == 1, inverted) {
            (false, _) => half,
            (true, false) => c.or(old, half),
            (true, true) => c.and(old, half),
        }
    }))
}

/// The lowest set bit of the field `p` gives a lane's width, and the bits above it the index.
fn position(c: &Cpu) -> Option<(u32, Width)> {
    let size = c.field('p').trailing_zeros();
    (size < 4).then(|| (c.field('p') >> (size + 1), 8 << size))
}

fn duplicate(c: &Cpu, lane: Term) -> Meaning {
    c.set_lanes((0..Arrangement::of(c, c.width(lane))?.count).map(|_| lane))
}

fn duplicate_lane(c: &Cpu) -> Meaning {
    let (index, width) = position(c)?;
    duplicate(c, c.lane(c.field('n'), index, width))
}

fn duplicate_general(c: &Cpu) -> Meaning {
    duplicate(c, c.reg_at('n', position(c)?.1))
}

fn lane_to_general(c: &Cpu) -> Meaning {
    let (index, width) = position(c)?;
    require(if c.signed() { width < c.int_width() } else { width.max(32) == c.int_width() })?;
    c.set_reg('d', c.extend(c.lane(c.field('n'), index, width), c.int_width(), c.signed()))
}

fn insert_general(c: &Cpu) -> Meaning {
    let (index, width) = position(c)?;
    c.set_lane(c.field('d'), index, c.reg_at('n', width))
}

fn insert_lane(c: &Cpu) -> Meaning {
    let (index, width) = position(c)?;
    c.set_lane(c.field('d'), index, c.lane(c.field('n'), c.field('j') / (width / 8), width))
}

/// `source` takes a lane's index, the field `P` and the number of lanes to an index into the lanes of `n` and then `m`.
fn permute(c: &Cpu, source: impl Fn(u32, u32, u32) -> u32) -> Meaning {
    let lanes = Arrangement::integers(c)?;
    let both = [lanes.read(c, 'n'), lanes.read(c, 'm')].concat();
    c.set_lanes((0..lanes.count).map(|at| both[source(at, c.field('P'), lanes.count) as usize]))
}

fn transpose(c: &Cpu) -> Meaning {
    permute(c, |at, part, count| at % 2 * count + at / 2 * 2 + part)
}

fn zip(c: &Cpu) -> Meaning {
    permute(c, |at, part, count| at % 2 * count + at / 2 + part * count / 2)
}

fn extract(c: &Cpu) -> Meaning {
    let (halves, low) = (1 + c.field('Q'), 8 * c.field('i'));
    require(low < 64 * halves)?;
    let both = [c.lanes('n', halves, 64), c.lanes('m', halves, 64)].concat();
    let pairs = both.windows(2).skip(low as usize / 64).take(halves as usize);
    c.set_lanes(pairs.map(|pair| c.extract(c.join(pair), low % 64, 64)))
}

fn reverse(c: &Cpu, group: Width) -> Meaning {
    let width = 8 << c.field('Z');
    require(width < group)?;
    permute(c, |at, _, _| at ^ (group / width - 1))
}

/// An index beyond the table gives zero, or keeps the old byte if the field `K` is set.
fn look_up(c: &Cpu) -> Meaning {
    let entries = (0..16 * (1 + c.field('L'))).map(|at| c.lane(c.field('n') + at / 16, at % 16, 8));
    let table: Vec<Term> = entries.collect();
    Arrangement::of(c, 8)?.ternary(c, |old, _, index| {
        let beyond = if c.has('K') { old } else { c.constant(0, 8) };
        (0..).zip(&table).fold(beyond, |other, (at, &entry)| c.ite(c.eq(index, c.constant(at, 8)), entry, other))
    })
}
