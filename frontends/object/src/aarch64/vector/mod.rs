//! Advanced SIMD. In the patterns `Q` selects 128 bits, `Z` or `T` the width of a lane, `U`
//! unsigned lanes, and `S` the scalar variant, which works on the first lane alone.

pub mod float;
pub mod integer;
pub mod moves;
pub mod shift;

use iotsv_iots::term::mask;
use iotsv_iots::{Term, Width};

use super::cpu::Cpu;
use super::form::{Meaning, require};
use super::registers;

/// A number of lanes of one width.
#[derive(Clone, Copy)]
struct Arrangement {
    count: u32,
    width: Width,
}

impl Arrangement {
    /// The lanes that `Q` and `S` select. A vector has at least two.
    fn of(c: &Cpu, width: Width) -> Option<Arrangement> {
        let count = if c.has('S') { 1 } else { (64 << c.field('Q')) / width };
        require(if c.has('S') { c.has('Q') } else { count > 1 })?;
        Some(Arrangement { count, width })
    }

    /// Integer lanes of any width; a scalar has 64 bits.
    fn integers(c: &Cpu) -> Option<Arrangement> {
        require(!c.has('S') || c.field('Z') == 3)?;
        Arrangement::of(c, 8 << c.field('Z'))
    }

    /// Integer lanes of up to 32 bits.
    fn short_integers(c: &Cpu) -> Option<Arrangement> {
        require(c.field('Z') < 3)?;
        Arrangement::integers(c)
    }

    fn floats(c: &Cpu) -> Option<Arrangement> {
        Arrangement::of(c, c.float_width())
    }

    /// The lanes of twice the width `narrow` that fill a register.
    fn doubled(narrow: Width) -> Option<Arrangement> {
        (narrow < 64).then_some(Arrangement { count: 64 / narrow, width: 2 * narrow })
    }

    fn read(self, c: &Cpu, letter: char) -> Vec<Term> {
        c.lanes(letter, self.count, self.width)
    }

    /// As many lanes of half the width, from the half of a register that `Q` selects.
    fn read_narrow(self, c: &Cpu, letter: char) -> Vec<Term> {
        c.lanes(letter, 2 * self.count, self.width / 2)[(c.field('Q') * self.count) as usize..][..self.count as usize]
            .into()
    }

    /// The same, extended to the full width.
    fn read_extended(self, c: &Cpu, letter: char) -> Vec<Term> {
        self.read_narrow(c, letter).into_iter().map(|lane| c.extend(lane, self.width, c.signed())).collect()
    }

    fn unary(self, c: &Cpu, operation: impl Fn(Term) -> Term) -> Meaning {
        c.set_lanes(self.read(c, 'n').into_iter().map(operation))
    }

    fn binary(self, c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
        self.ternary(c, |_, a, b| operation(a, b))
    }

    fn ternary(self, c: &Cpu, operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
        self.combine(c, &self.read(c, 'n'), &self.read(c, 'm'), operation)
    }

    /// Sets each lane of the destination from its old value and two operands.
    fn combine(self, c: &Cpu, a: &[Term], b: &[Term], operation: impl Fn(Term, Term, Term) -> Term) -> Meaning {
        c.set_lanes(self.read(c, 'd').into_iter().enumerate().map(|(at, old)| operation(old, a[at], b[at])))
    }

    /// Combines adjacent lanes of `n`, and then those of `m`.
    fn pairwise(self, c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
        c.set_lanes([self.read(c, 'n'), self.read(c, 'm')].concat().chunks(2).map(|pair| operation(pair[0], pair[1])))
    }

    /// The lane of `m` that a "by element" form selects, as often as there are lanes.
    fn element(self, c: &Cpu, width: Width) -> Option<Vec<Term>> {
        let (high, low, register) = (c.field('h'), c.field('l'), c.field('m'));
        let (register, index) = match width {
            16 => (register % 16, high << 2 | low << 1 | register >> 4),
            32 => (register, high << 1 | low),
            64 if low == 0 => (register, high),
            _ => return None,
        };
        Some(vec![c.lane(register, index, width); self.count as usize])
    }
}

/// Combines lanes as a balanced tree, which is the architecture's order for floats.
fn reduce(lanes: &[Term], operation: &impl Fn(Term, Term) -> Term) -> Term {
    match lanes.split_at(lanes.len() / 2) {
        ([], [only]) => *only,
        (low, high) => operation(reduce(low, operation), reduce(high, operation)),
    }
}

/// Writes 64 bits of lanes: to the high half if `Q` is set, keeping the low, or else as the whole register.
fn set_narrow(c: &Cpu, lanes: impl IntoIterator<Item = Term>) -> Meaning {
    if !c.has('Q') {
        return c.set_lanes(lanes);
    }
    c.set(registers::vector_half(c.field('d'), 1), c.join(&lanes.into_iter().collect::<Vec<_>>()));
    Some(())
}

/// A lane of ones where the condition holds, and of zeros elsewhere.
fn lane_mask(c: &Cpu, condition: Term, like: Term) -> Term {
    c.sext(condition, c.width(like))
}

/// The nearest value to the signed number `exact` that has `width` bits.
fn saturate(c: &Cpu, exact: Term, width: Width, signed: bool) -> Term {
    let highest = mask(width - u32::from(signed)) as i128;
    let lowest = if signed { !highest } else { 0 };
    let cut = c.extract(exact, 0, width);
    let bounded = c.ite(c.slt(c.like(exact, highest), exact), c.like(cut, highest), cut);
    c.ite(c.slt(exact, c.like(exact, lowest)), c.like(cut, lowest), bounded)
}
