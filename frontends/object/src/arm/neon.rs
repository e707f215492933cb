//! The integer instructions of Advanced SIMD, by their A32 encodings.
//!
//! Registers are named as in [`vfp`](super::vfp). `Q` selects 128 bits, `e` the size of a lane, and
//! `U` unsigned lanes. Its floating-point arithmetic flushes to zero, which C does not, and is left out.

use iotsv_iots::{Term, Width};

use super::cpu::{Cpu, PC, SP};
use super::features::NEON;
use super::form::{Fields, Form, Lifted, Refusal, form, known, predictable};
use super::vfp::small_float;

#[rustfmt::skip]
pub(super) static FORMS: &[Form] = &[
    form("vand, vorr, veor, vbsl", "1111001o 0Xoo yyyy xxxx 0001 YQZ1 zzzz", NEON, bitwise),
    form("vhadd, vrhadd, vhsub",   "1111001U 0Xee yyyy xxxx 00oo YQZ0 zzzz", NEON, halve_or_greater),
    form("vqadd, vqsub",           "1111001U 0Xee yyyy xxxx 00o0 YQZ1 zzzz", NEON, saturating),
    form("vcge",                   "1111001U 0Xee yyyy xxxx 0011 YQZ1 zzzz", NEON, at_least),
    form("vshl by vector",         "1111001U 0Xee yyyy xxxx 0100 YQZ0 zzzz", NEON, shift_by_vector),
    form("vmax, vmin, vabd, vaba", "1111001U 0Xee yyyy xxxx 011o YQZo zzzz", NEON, order),
    form("vadd, vsub",             "1111001o 0Xee yyyy xxxx 1000 YQZ0 zzzz", NEON, add),
    form("vtst, vceq",             "1111001o 0Xee yyyy xxxx 1000 YQZ1 zzzz", NEON, test),
    form("vmla, vmls, vmul",       "1111001o 0Xee yyyy xxxx 1001 YQZo zzzz", NEON, multiply),
    form("vpmax, vpmin, vpadd",    "1111001U 0Xee yyyy xxxx 101o Y0Zo zzzz", NEON, pairwise),
    form("vector immediate",       "1111001i 1X00 0iii xxxx oooo 0Qo1 iiii", NEON, immediate),
    form("vshr, vsra",             "1111001U 1Xii iiii xxxx 000o LQZ1 zzzz", NEON, shift_right),
    form("vshl, vsli",             "1111001o 1Xii iiii xxxx 0101 LQZ1 zzzz", NEON, shift_left),
    form("vshrn",                  "11110010 1Xii iiii xxxx 1000 00Z1 zzzz", NEON, shift_and_narrow),
    form("vmovl, vshll",           "1111001U 1Xii iiii xxxx 1010 00Z1 zzzz", NEON, widen_and_shift),
    form("vext",                   "11110010 1X11 yyyy xxxx iiii YQZ0 zzzz", NEON, extract),
    form("vrev",                   "11110011 1X11 ee00 xxxx 000o oQZ0 zzzz", NEON, reverse),
    form("vpaddl, vpadal",         "11110011 1X11 ee00 xxxx 0o10 UQZ0 zzzz", NEON, add_neighbours),
    form("vclz, vcnt, vmvn",       "11110011 1X11 ee00 xxxx 010o oQZ0 zzzz", NEON, bits),
    form("vabs, vneg, with zero",  "11110011 1X11 ee01 xxxx 0ooo oQZ0 zzzz", NEON, signs),
    form("vswp, vtrn, vuzp, vzip", "11110011 1X11 ee10 xxxx 000o oQZ0 zzzz", NEON, permute),
    form("vmovn, vqmovn",          "11110011 1X11 ee10 xxxx 0010 ooZ0 zzzz", NEON, narrow),
    form("vshll by a lane",        "11110011 1X11 ee10 xxxx 0011 00Z0 zzzz", NEON, widen_upward),
    form("vcvt of lanes",          "11110011 1X11 1011 xxxx 011o UQZ0 zzzz", NEON, convert),
    form("vtbl",                   "11110011 1X11 yyyy xxxx 10oo Y0Z0 zzzz", NEON, look_up),
    form("vdup lane",              "11110011 1X11 iiii xxxx 1100 0QZ0 zzzz", NEON, duplicate),
    form("long arithmetic",        "1111001U 1Xee yyyy xxxx oooo Y0Z0 zzzz", NEON, long),
    form("multiply by lane",       "1111001Q 1Xee yyyy xxxx oo00 Y1Z0 zzzz", NEON, multiply_by_lane),
    form("long multiply by lane",  "1111001U 1Xee yyyy xxxx oo10 Y1Z0 zzzz", NEON, multiply_by_lane),
    form("vld, vst",               "11110100 0XL0 bbbb xxxx oooo eell MMMM", NEON, move_structures),
    form("vld1 to all lanes",      "11110100 1X10 bbbb xxxx 1100 eeol MMMM", NEON, load_everywhere),
    form("vld1, vst1 of a lane",   "11110100 1Xo0 bbbb xxxx ee00 iiii MMMM", NEON, move_lane),
];

fn width(f: Fields) -> Width {
    64 << f.get('Q')
}

fn size(f: Fields) -> Width {
    8 << f.get('e')
}

/// The lane size of an instruction that has no lanes of 64 bits.
fn small_size(f: Fields) -> Lifted<Width> {
    known(size(f) < 64).map(|()| size(f))
}

impl Cpu<'_> {
    /// Copies of a lane that fill `width` bits.
    pub fn repeat(&self, lane: Term, width: Width) -> Term {
        self.join(&vec![lane; (width / self.width(lane)) as usize])
    }

    fn each_lane(&self, value: Term, size: Width, operation: impl Fn(Term) -> Term) -> Term {
        self.join(&self.lanes(value, size).into_iter().map(operation).collect::<Vec<_>>())
    }

    /// Combines the lanes of the two sources.
    fn combined(&self, f: Fields, size: Width, operation: impl Fn(Term, Term) -> Term) -> Lifted<Term> {
        Ok(self.lanewise(self.operand(f, 'y', width(f))?, self.operand(f, 'z', width(f))?, size, operation))
    }

    /// Combines each lane with its neighbour.
    fn neighbours(&self, value: Term, size: Width, operation: impl Fn(Term, Term) -> Term) -> Term {
        self.each_lane(value, 2 * size, |pair| operation(self.extract(pair, 0, size), self.extract(pair, size, size)))
    }

    /// Adds lanes to those of the destination, or subtracts them.
    fn accumulated(&self, f: Fields, value: Term, size: Width, subtracts: bool) -> Lifted {
        let before = self.operand(f, 'x', self.width(value))?;
        self.result(f, self.lanewise(before, value, size, |a, b| self.add_or_subtract(a, b, subtracts)))
    }

    fn add_or_subtract(&self, a: Term, b: Term, subtracts: bool) -> Term {
        if subtracts { self.sub(a, b) } else { self.add(a, b) }
    }

    fn doubled(&self, f: Fields, lane: Term) -> Term {
        self.extend(lane, 2 * self.width(lane), !f.is('U'))
    }

    fn below(&self, f: Fields, a: Term, b: Term) -> Term {
        if f.is('U') { self.ult(a, b) } else { self.slt(a, b) }
    }

    fn extreme(&self, f: Fields, a: Term, b: Term, least: bool) -> Term {
        if least { self.ite(self.below(f, a, b), a, b) } else { self.ite(self.below(f, a, b), b, a) }
    }

    fn distance(&self, f: Fields, a: Term, b: Term) -> Term {
        self.ite(self.below(f, a, b), self.sub(b, a), self.sub(a, b))
    }

    /// A lane of ones if the condition holds, else of zeros.
    fn mask(&self, condition: Term, size: Width) -> Term {
        self.sext(condition, size)
    }

    fn shifted_right(&self, f: Fields, lane: Term, count: Term) -> Term {
        if f.is('U') { self.lshr(lane, count) } else { self.ashr(lane, count) }
    }

    /// The address of a vector access of `bytes`, whose base register it steps as the field `M` says.
    fn vector_address(&self, f: Fields, bytes: u32, alignment: u32) -> Term {
        let base = self.reg(f.get('b'));
        self.align(base, alignment);
        match f.get('M') {
            PC => {}
            SP => self.set_reg(f.get('b'), self.offset(base, bytes.into())),
            step => self.set_reg(f.get('b'), self.add(base, self.reg(step))),
        }
        base
    }
}

fn bitwise(cpu: &Cpu, f: Fields) -> Lifted {
    let [d, n, m] = ['x', 'y', 'z'].map(|field| cpu.operand(f, field, width(f)).map(|value| cpu.lanes(value, 32)));
    let choose = |mask, set, clear| cpu.or(cpu.and(mask, set), cpu.and(cpu.not(mask), clear));
    let word = |((d, n), m)| match f.get('o') {
        0 => cpu.and(n, m),
        1 => cpu.and(n, cpu.not(m)),
        2 => cpu.or(n, m),
        3 => cpu.or(n, cpu.not(m)),
        4 => cpu.xor(n, m),
        5 => choose(d, n, m),
        6 => choose(m, n, d),
        _ => choose(m, d, n),
    };
    cpu.result(f, cpu.join(&d?.into_iter().zip(n?).zip(m?).map(word).collect::<Vec<_>>()))
}

fn halve_or_greater(cpu: &Cpu, f: Fields) -> Lifted {
    let size = small_size(f)?;
    let lane = |n, m| match f.get('o') {
        3 => cpu.mask(cpu.below(f, m, n), size),
        operation => {
            let exact = cpu.add_or_subtract(cpu.doubled(f, n), cpu.doubled(f, m), operation == 2);
            cpu.extract(cpu.offset(exact, (operation == 1).into()), 1, size)
        }
    };
    cpu.result(f, cpu.combined(f, size, lane)?)
}

fn saturating(cpu: &Cpu, f: Fields) -> Lifted {
    let exact = |n, m| cpu.add_or_subtract(cpu.doubled(f, n), cpu.doubled(f, m), f.is('o'));
    let lane = |n, m| cpu.extract(cpu.saturate(exact(n, m), size(f), !f.is('U')), 0, size(f));
    cpu.result(f, cpu.combined(f, size(f), lane)?)
}

fn at_least(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.result(f, cpu.combined(f, small_size(f)?, |n, m| cpu.mask(cpu.not(cpu.below(f, n, m)), size(f)))?)
}

/// The low byte of each count is signed: a negative one shifts right.
fn shift_by_vector(cpu: &Cpu, f: Fields) -> Lifted {
    let lane = |count, value| {
        let count = cpu.sext(cpu.extract(count, 0, 8), size(f));
        cpu.ite(cpu.sign(count), cpu.shifted_right(f, value, cpu.neg(count)), cpu.shl(value, count))
    };
    cpu.result(f, cpu.combined(f, size(f), lane)?)
}

fn order(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, operation) = (small_size(f)?, f.get('o'));
    let lane = |n, m| if operation < 2 { cpu.extreme(f, n, m, operation == 1) } else { cpu.distance(f, n, m) };
    let value = cpu.combined(f, size, lane)?;
    if operation == 3 { cpu.accumulated(f, value, size, false) } else { cpu.result(f, value) }
}

fn add(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.result(f, cpu.combined(f, size(f), |n, m| cpu.add_or_subtract(n, m, f.is('o')))?)
}

fn test(cpu: &Cpu, f: Fields) -> Lifted {
    let holds = |n, m| if f.is('o') { cpu.eq(n, m) } else { cpu.not(cpu.is_zero(cpu.and(n, m))) };
    cpu.result(f, cpu.combined(f, small_size(f)?, |n, m| cpu.mask(holds(n, m), size(f)))?)
}

fn multiply(cpu: &Cpu, f: Fields) -> Lifted {
    let product = cpu.combined(f, small_size(f)?, |n, m| cpu.mul(n, m))?;
    match f.get('o') {
        0 | 2 => cpu.accumulated(f, product, size(f), f.is('o')),
        1 => cpu.result(f, product),
        _ => Err(Refusal::Unknown),
    }
}

fn pairwise(cpu: &Cpu, f: Fields) -> Lifted {
    let adds = f.get('o') == 3 && !f.is('U');
    known(adds || f.get('o') < 2)?;
    let both = cpu.concat(cpu.operand(f, 'z', 64)?, cpu.operand(f, 'y', 64)?);
    let lane = |a, b| if adds { cpu.add(a, b) } else { cpu.extreme(f, a, b, f.is('o')) };
    cpu.result(f, cpu.neighbours(both, small_size(f)?, lane))
}

/// `vmov`, `vmvn`, `vorr` and `vbic` of eight bits spread over the lanes.
fn immediate(cpu: &Cpu, f: Fields) -> Lifted {
    let (mode, inverts, byte) = (f.get('o') >> 1, f.get('o') & 1 == 1, u128::from(f.get('i')));
    predictable(byte != 0 || matches!(mode >> 1, 0 | 4 | 7))?;
    let lane = match (mode, inverts) {
        (0..=7, _) => cpu.constant(byte << (8 * (mode >> 1)), 32),
        (8..=11, _) => cpu.constant(byte << (8 * (mode >> 1 & 1)), 16),
        (12, _) => cpu.constant(byte << 8 | 0xff, 32),
        (13, _) => cpu.constant(byte << 16 | 0xffff, 32),
        (14, false) => cpu.constant(byte, 8),
        (14, true) => cpu.each_lane(cpu.constant(byte, 8), 1, |bit| cpu.mask(bit, 8)),
        (_, false) => cpu.float(small_float(f.get('i')), 32),
        (_, true) => return Err(Refusal::Unknown),
    };
    let value = cpu.repeat(if inverts && mode < 14 { cpu.not(lane) } else { lane }, width(f));
    if mode >= 12 || mode & 1 == 0 {
        return cpu.result(f, value);
    }
    let merge = |d, value| if inverts { cpu.and(d, value) } else { cpu.or(d, value) };
    cpu.result(f, cpu.lanewise(cpu.operand(f, 'x', width(f))?, value, 32, merge))
}

/// The lane size that a shift's highest set bit gives, and the number below that bit.
fn shift_field(f: Fields) -> Lifted<(Width, u32)> {
    let field = f.get('L') << 6 | f.get('i');
    known(field >= 8)?;
    let size = 1 << field.ilog2();
    Ok((size, field - size))
}

fn shift_right(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, rest) = shift_field(f)?;
    let count = cpu.constant((size - rest).into(), size);
    let value = cpu.each_lane(cpu.operand(f, 'z', width(f))?, size, |lane| cpu.shifted_right(f, lane, count));
    if f.is('o') { cpu.accumulated(f, value, size, false) } else { cpu.result(f, value) }
}

fn shift_left(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, count) = shift_field(f)?;
    let kept = cpu.constant(if f.is('o') { (1 << count) - 1 } else { 0 }, size);
    let lane = |d, m| cpu.or(cpu.shl(m, cpu.like(m, count.into())), cpu.and(d, kept));
    cpu.result(f, cpu.lanewise(cpu.operand(f, 'x', width(f))?, cpu.operand(f, 'z', width(f))?, size, lane))
}

fn shift_and_narrow(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, rest) = shift_field(f)?;
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', 128)?, 2 * size, |lane| cpu.extract(lane, size - rest, size)))
}

fn widen(cpu: &Cpu, f: Fields, size: Width, count: u32) -> Lifted {
    let count = cpu.constant(count.into(), 2 * size);
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', 64)?, size, |lane| cpu.shl(cpu.doubled(f, lane), count)))
}

fn widen_and_shift(cpu: &Cpu, f: Fields) -> Lifted {
    shift_field(f).and_then(|(size, count)| widen(cpu, f, size, count))
}

fn widen_upward(cpu: &Cpu, f: Fields) -> Lifted {
    widen(cpu, f, small_size(f)?, size(f))
}

fn extract(cpu: &Cpu, f: Fields) -> Lifted {
    let (first, count) = (f.get('i') as usize, width(f) as usize / 8);
    known(first < count)?;
    let bytes = [cpu.lanes(cpu.operand(f, 'y', width(f))?, 8), cpu.lanes(cpu.operand(f, 'z', width(f))?, 8)].concat();
    cpu.result(f, cpu.join(&bytes[first..first + count]))
}

fn reverse(cpu: &Cpu, f: Fields) -> Lifted {
    let group = 64 >> f.get('o');
    known(size(f) < group)?;
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', width(f))?, group, |lanes| cpu.reverse(lanes, size(f))))
}

fn add_neighbours(cpu: &Cpu, f: Fields) -> Lifted {
    let sum = |a, b| cpu.add(cpu.doubled(f, a), cpu.doubled(f, b));
    let sums = cpu.neighbours(cpu.operand(f, 'z', width(f))?, small_size(f)?, sum);
    if f.is('o') { cpu.accumulated(f, sums, 2 * size(f), false) } else { cpu.result(f, sums) }
}

fn bits(cpu: &Cpu, f: Fields) -> Lifted {
    let value = cpu.operand(f, 'z', width(f))?;
    let result = match (f.get('o'), small_size(f)?) {
        (1, size) => cpu.each_lane(value, size, |lane| cpu.leading_zeros(lane)),
        (2, 8) => cpu.each_lane(value, 8, |lane| cpu.count_ones(lane)),
        (3, 8) => cpu.each_lane(value, 32, |word| cpu.not(word)),
        _ => return Err(Refusal::Unknown),
    };
    cpu.result(f, result)
}

/// Comparisons with zero, `vabs` and `vneg`; the last two also on floats, where they are exact.
fn signs(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, operation) = (small_size(f)?, f.get('o'));
    known(matches!(operation, 0..=4 | 6 | 7) || operation >= 14 && size == 32)?;
    let zero = cpu.constant(0, size);
    let lane = |m| match operation {
        0 => cpu.mask(cpu.slt(zero, m), size),
        1 => cpu.mask(cpu.sle(zero, m), size),
        2 => cpu.mask(cpu.is_zero(m), size),
        3 => cpu.mask(cpu.sle(m, zero), size),
        4 => cpu.mask(cpu.slt(m, zero), size),
        6 => cpu.ite(cpu.slt(m, zero), cpu.neg(m), m),
        7 => cpu.neg(m),
        14 => cpu.fabs(m),
        _ => cpu.fneg(m),
    };
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', width(f))?, size, lane))
}

fn permute(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, width, operation) = (small_size(f)?, width(f), f.get('o'));
    let [d, m] = [cpu.float_number(f, 'x', width)?, cpu.float_number(f, 'z', width)?];
    known(if operation == 0 { size == 8 } else { operation == 1 || 2 * size < width })?;
    predictable(d != m)?;
    let both = [d, m].map(|number| cpu.lanes(cpu.float_reg(number, width), size)).concat();
    let count = both.len() / 2;
    // Where the lane at a position of the two registers, taken in a row, comes from.
    let source = |at: usize| match operation {
        0 => at ^ count,
        1 => at % 2 * count + at % count / 2 * 2 + at / count,
        2 => at % count * 2 + at / count,
        _ => at % 2 * count + at / 2,
    };
    let lanes: Vec<Term> = (0..2 * count).map(|at| both[source(at)]).collect();
    cpu.set_float_reg(d, cpu.join(&lanes[..count]));
    cpu.set_float_reg(m, cpu.join(&lanes[count..]));
    Ok(())
}

fn narrow(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, operation) = (small_size(f)?, f.get('o'));
    let lane = |wide| match operation {
        0 => wide,
        1 | 2 => cpu.saturate(wide, size, operation == 2),
        _ => cpu.saturate(cpu.zext(wide, 4 * size), size, false),
    };
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', 128)?, 2 * size, |wide| cpu.extract(lane(wide), 0, size)))
}

/// Exact in spite of the flushing: a subnormal converts to zero anyway, and no integer converts to one.
fn convert(cpu: &Cpu, f: Fields) -> Lifted {
    let signed = !f.is('U');
    let lane = |m| if f.is('o') { cpu.float_to_int(m, signed, 32) } else { cpu.float_from_int(m, signed, 32) };
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', width(f))?, 32, lane))
}

fn look_up(cpu: &Cpu, f: Fields) -> Lifted {
    let first = cpu.float_number(f, 'y', 64)?;
    cpu.require_double(first + f.get('o'))?;
    let table: Vec<Term> = (0..=f.get('o')).flat_map(|at| cpu.lanes(cpu.float_reg(first + at, 64), 8)).collect();
    let entry = |index| {
        let choose = |rest, (at, &byte)| cpu.ite(cpu.eq(index, cpu.like(index, at)), byte, rest);
        (0..).zip(&table).fold(cpu.constant(0, 8), choose)
    };
    cpu.result(f, cpu.each_lane(cpu.operand(f, 'z', 64)?, 8, entry))
}

fn duplicate(cpu: &Cpu, f: Fields) -> Lifted {
    let log_size = f.get('i').trailing_zeros();
    known(log_size < 3)?;
    let lane = cpu.lanes(cpu.operand(f, 'z', 64)?, 8 << log_size)[(f.get('i') >> (log_size + 1)) as usize];
    cpu.result(f, cpu.repeat(lane, width(f)))
}

/// `vaddl`, `vaddw`, `vsubl`, `vsubw`, `vaddhn`, `vsubhn`, `vabal`, `vabdl`, `vmlal`, `vmlsl` and `vmull`.
fn long(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, operation) = (small_size(f)?, f.get('o'));
    let subtracts = operation & 2 != 0;
    let widened = |field| Ok(cpu.each_lane(cpu.operand(f, field, 64)?, size, |lane| cpu.doubled(f, lane)));
    let sums = |n, m| cpu.lanewise(n, m, 2 * size, |n, m| cpu.add_or_subtract(n, m, subtracts));
    let products = || Ok(cpu.lanewise(widened('y')?, widened('z')?, 2 * size, |n, m| cpu.mul(n, m)));
    let distances = || cpu.combined(f, size, |n, m| cpu.zext(cpu.distance(f, n, m), 2 * size));
    match operation {
        0 | 2 => cpu.result(f, sums(widened('y')?, widened('z')?)),
        1 | 3 => cpu.result(f, sums(cpu.operand(f, 'y', 128)?, widened('z')?)),
        4 | 6 if !f.is('U') => {
            let exact = sums(cpu.operand(f, 'y', 128)?, cpu.operand(f, 'z', 128)?);
            cpu.result(f, cpu.each_lane(exact, 2 * size, |lane| cpu.extract(lane, size, size)))
        }
        5 => cpu.accumulated(f, distances()?, 2 * size, false),
        7 => cpu.result(f, distances()?),
        8 | 10 => cpu.accumulated(f, products()?, 2 * size, subtracts),
        12 => cpu.result(f, products()?),
        _ => Err(Refusal::Unknown),
    }
}

/// With the field `U`, the products are twice as wide as the lanes.
fn multiply_by_lane(cpu: &Cpu, f: Fields) -> Lifted {
    let (register, index) = match size(f) {
        16 => (f.get('z') & 7, f.get('Z') << 1 | f.get('z') >> 3),
        32 => (f.get('z'), f.get('Z')),
        _ => return Err(Refusal::Unknown),
    };
    let widened = |lane| if f.has('U') { cpu.doubled(f, lane) } else { lane };
    let factor = cpu.lanes(cpu.float_reg(register, 64), size(f))[index as usize];
    let product =
        cpu.each_lane(cpu.operand(f, 'y', width(f))?, size(f), |lane| cpu.mul(widened(lane), widened(factor)));
    match f.get('o') {
        0 | 1 => cpu.accumulated(f, product, cpu.width(widened(factor)), f.is('o')),
        2 => cpu.result(f, product),
        _ => Err(Refusal::Unknown),
    }
}

/// `vld1` to `vld4` and their stores. They access doublewords, which match no volatile access of a source.
fn move_structures(cpu: &Cpu, f: Fields) -> Lifted {
    // The members of a structure, the registers that each member fills, and the distance between members.
    let (members, length, spacing): (u32, u32, u32) = match f.get('o') {
        7 => (1, 1, 0),
        10 => (1, 2, 0),
        6 => (1, 3, 0),
        2 => (1, 4, 0),
        3 => (2, 2, 2),
        kind @ (8 | 9) => (2, 1, kind - 7),
        kind @ (4 | 5) => (3, 1, kind - 3),
        kind @ (0 | 1) => (4, 1, kind + 1),
        _ => return Err(Refusal::Unknown),
    };
    let (first, doubles) = (cpu.float_number(f, 'x', 64)?, members * length);
    let alignment = if f.is('l') { 4 << f.get('l') } else { 1 };
    known((8 * doubles).is_multiple_of(alignment) && (members == 1 || size(f) < 64))?;
    // The oracle does not enforce an alignment of 256 bits, so that form cannot be tested.
    known(alignment < 32)?;
    cpu.require_double(first + (members - 1) * spacing + length - 1)?;
    let (start, size) = (cpu.vector_address(f, 8 * doubles, alignment), if members == 1 { 32 } else { size(f) });
    for part in 0..length {
        let register = |member: u32| first + member * spacing + part;
        let address = |double: u32| cpu.offset(start, (8 * (part * members + double)).into());
        if f.is('L') {
            let lanes: Vec<Term> = (0..members).flat_map(|at| cpu.lanes(cpu.load(address(at), 64), size)).collect();
            for member in 0..members {
                let own: Vec<Term> = lanes.iter().copied().skip(member as usize).step_by(members as usize).collect();
                cpu.set_float_reg(register(member), cpu.join(&own));
            }
        } else {
            let lane = |at: u32| cpu.extract(cpu.float_reg(register(at % members), 64), at / members * size, size);
            let lanes: Vec<Term> = (0..members * 64 / size).map(lane).collect();
            for (at, double) in (0..).zip(lanes.chunks((64 / size) as usize)) {
                cpu.store(address(at), cpu.join(double));
            }
        }
    }
    Ok(())
}

fn load_everywhere(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, first) = (small_size(f)?, cpu.float_number(f, 'x', 64)?);
    known(size > 8 || !f.is('l'))?;
    cpu.require_double(first + f.get('o'))?;
    let lane = cpu.load(cpu.vector_address(f, size / 8, if f.is('l') { size / 8 } else { 1 }), size);
    (first..=first + f.get('o')).for_each(|register| cpu.set_float_reg(register, cpu.repeat(lane, 64)));
    Ok(())
}

fn move_lane(cpu: &Cpu, f: Fields) -> Lifted {
    let (size, register) = (small_size(f)?, cpu.float_number(f, 'x', 64)?);
    let bytes = size / 8;
    let (low, hint) = (f.get('i') / (2 * bytes) * size, f.get('i') % (2 * bytes));
    known(hint == 0 || hint == bytes - 1)?;
    let (address, vector) = (cpu.vector_address(f, bytes, hint + 1), cpu.float_reg(register, 64));
    if f.is('o') {
        cpu.set_float_reg(register, cpu.insert(vector, low, cpu.load(address, size)));
    } else {
        cpu.store(address, cpu.extract(vector, low, size));
    }
    Ok(())
}
