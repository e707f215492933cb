//! The floating-point instructions, which A32 and Thumb-2 encode alike.
//!
//! The fields `x`, `y` and `z` name the destination and the two sources, each with one more bit in
//! its capital letter; `P` selects double precision. The meanings hold for the FPSCR that the ABI
//! fixes: round to nearest, no flushing to zero, no short vectors and no exception traps.

use iotsv_iots::term::Rounding;
use iotsv_iots::{Op, Term, Width};

use super::cpu::{Cpu, FLOAT_FLAGS, PC};
use super::features::*;
use super::form::{Fields, Form, Lifted, Refusal, form, known, predictable};

#[rustfmt::skip]
pub(super) static FORMS: &[Form] = &[
    form("vldr, vstr",            "cccc 1101 UX0o BBBB xxxx 101P iiiiiiii",  VFP, move_one),
    form("vmov two words",        "cccc 1100 010o uuuu tttt 101P 00Z1 zzzz", VFP, exchange_pair),
    form("vldm, vstm",            "cccc 110o oXWL bbbb xxxx 101P 000iiiii",  VFP, move_multiple),
    form("vmov word",             "cccc 1110 000o yyyy tttt 1010 Y001 0000", VFP, exchange_word),
    form("vmov to lane",          "cccc 1110 0oo0 yyyy tttt 1011 Yoo1 0000", VFP, write_lane),
    form("vmov from lane",        "cccc 1110 Uoo1 yyyy tttt 1011 Yoo1 0000", VFP, read_lane),
    form("vdup register",         "cccc 1110 1oQ0 yyyy tttt 1011 Y0o1 0000", NEON, duplicate),
    form("vmrs flags",            "cccc 1110 1111 0001 1111 1010 0001 0000", VFP, fetch_flags),
    form("vmla, vmls, vnmla",     "cccc 1110 0X0o yyyy xxxx 101P YoZ0 zzzz", VFP, multiply_add),
    form("vmul, vnmul, vadd",     "cccc 1110 0X1o yyyy xxxx 101P YoZ0 zzzz", VFP, arithmetic),
    form("vdiv",                  "cccc 1110 1X00 yyyy xxxx 101P Y0Z0 zzzz", VFP, divide),
    form("vfma, vfms",            "cccc 1110 1X10 yyyy xxxx 101P YoZ0 zzzz", FUSED, fused::<false>),
    form("vfnms, vfnma",          "cccc 1110 1X01 yyyy xxxx 101P YoZ0 zzzz", FUSED, fused::<true>),
    form("vmov immediate",        "cccc 1110 1X11 iiii xxxx 101P 0000 iiii", VFP3, immediate),
    form("vmov, vabs, vneg, vsqrt","cccc 1110 1X11 000o xxxx 101P o1Z0 zzzz", VFP, unary),
    form("vcmp",                  "cccc 1110 1X11 0100 xxxx 101P o1Z0 zzzz", VFP, compare),
    form("vcmp with zero",        "cccc 1110 1X11 0101 xxxx 101P o100 0000", VFP, compare),
    form("vcvt between widths",   "cccc 1110 1X11 0111 xxxx 101P 11Z0 zzzz", DOUBLE, change_width),
    form("vcvt from integer",     "cccc 1110 1X11 1000 xxxx 101P o1Z0 zzzz", VFP, from_integer),
    form("vcvt to integer",       "cccc 1110 1X11 110S xxxx 101P o1Z0 zzzz", VFP, to_integer),
    form("vcvt fixed point",      "cccc 1110 1X11 1o1o xxxx 101P o1I0 iiii", VFP3, fixed_point),
    form("vrintr, vrintz",        "cccc 1110 1X11 0110 xxxx 101P o1Z0 zzzz", VFP5, round),
    form("vrintx",                "cccc 1110 1X11 0111 xxxx 101P 01Z0 zzzz", VFP5, round),
    form("vrint directed",        "1111 1110 1X11 10oo xxxx 101P 01Z0 zzzz", VFP5, round),
    form("vcvt directed",         "1111 1110 1X11 11oo xxxx 101P S1Z0 zzzz", VFP5, to_integer),
    form("vsel",                  "1111 1110 0Xoo yyyy xxxx 101P Y0Z0 zzzz", VFP5, select),
    form("vmaxnm, vminnm",        "1111 1110 1X00 yyyy xxxx 101P YoZ0 zzzz", VFP5, extreme),
];

impl Cpu<'_> {
    /// The number of the register of 32, 64 or 128 bits that a field names.
    pub fn float_number(&self, f: Fields, field: char, width: Width) -> Lifted<u32> {
        let (four_bits, extra) = (f.get(field), f.get(field.to_ascii_uppercase()));
        if width == 32 {
            return Ok(four_bits << 1 | extra);
        }
        let double = extra << 4 | four_bits;
        self.require_double(double)?;
        known(double.is_multiple_of(width / 64)).map(|()| double / (width / 64))
    }

    pub fn require_double(&self, number: u32) -> Lifted {
        predictable(number < 32)?;
        self.require(if number < 16 { VFP } else { D32 })
    }

    pub fn operand(&self, f: Fields, field: char, width: Width) -> Lifted<Term> {
        Ok(self.float_reg(self.float_number(f, field, width)?, width))
    }

    /// Writes the destination register that is as wide as the value.
    pub fn result(&self, f: Fields, value: Term) -> Lifted {
        self.set_float_reg(self.float_number(f, 'x', self.width(value))?, value);
        Ok(())
    }

    /// The width at which an instruction computes. A single-precision unit only moves doubles.
    fn precision(&self, f: Fields) -> Lifted<Width> {
        predictable(f.has('c') || !self.in_it_block())?;
        if f.is('P') { self.require(DOUBLE).map(|()| 64) } else { Ok(32) }
    }

    fn floats<const N: usize>(&self, f: Fields, fields: [char; N]) -> Lifted<[Term; N]> {
        let width = self.precision(f)?;
        let mut values = [Term::FALSE; N];
        for (value, field) in values.iter_mut().zip(fields) {
            *value = self.operand(f, field, width)?;
        }
        Ok(values)
    }

    fn negated_if(&self, negates: bool, value: Term) -> Term {
        if negates { self.fneg(value) } else { value }
    }

    /// Moves consecutive words of the register file to or from memory.
    fn move_float_words(&self, loads: bool, words: std::ops::Range<u32>, base: u32, lowest: Term) {
        for (word, offset) in words.zip((0..).step_by(4)) {
            let at = self.offset(lowest, offset);
            if loads {
                self.set_float_reg(word, self.read(base, at, 32));
            } else {
                self.store(at, self.float_reg(word, 32));
            }
        }
    }
}

/// The first word of the register that a field names, and how many words the register has.
fn first_word(cpu: &Cpu, f: Fields, field: char) -> Lifted<(u32, u32)> {
    let words = 1 + f.get('P');
    Ok((words * cpu.float_number(f, field, 32 * words)?, words))
}

fn move_one(cpu: &Cpu, f: Fields) -> Lifted {
    let ((first, words), base) = (first_word(cpu, f, 'x')?, f.get('B'));
    predictable(base != PC || f.is('o'))?;
    let distance = 4 * i128::from(f.get('i'));
    cpu.align(cpu.base(base), 4);
    let at = cpu.offset(cpu.base(base), if f.is('U') { distance } else { -distance });
    cpu.move_float_words(f.is('o'), first..first + words, base, at);
    Ok(())
}

fn move_multiple(cpu: &Cpu, f: Fields) -> Lifted {
    let ((first, size), words, upward) = (first_word(cpu, f, 'x')?, f.get('i'), f.get('o') == 1);
    known((upward || f.get('o') == 2 && f.is('W')) && words.is_multiple_of(size) && words <= 16)?;
    predictable(words > 0 && first + words <= 32 * size)?;
    cpu.require_double((first + words - 1) / 2)?;
    let block = cpu.block(f.get('b'), words, upward, !upward, f.is('W'));
    if block.base != super::cpu::SP {
        cpu.restartable(words as usize);
    }
    cpu.move_float_words(f.is('L'), first..first + words, block.base, block.at);
    if let Some(value) = block.written_back {
        cpu.set_reg(block.base, value);
    }
    Ok(())
}

fn exchange(cpu: &Cpu, to_general: bool, general: u32, word: u32) {
    if to_general {
        cpu.set_reg(general, cpu.float_reg(word, 32));
    } else {
        cpu.set_float_reg(word, cpu.reg(general));
    }
}

fn exchange_word(cpu: &Cpu, f: Fields) -> Lifted {
    exchange(cpu, f.is('o'), f.get('t'), cpu.float_number(f, 'y', 32)?);
    Ok(())
}

fn exchange_pair(cpu: &Cpu, f: Fields) -> Lifted {
    let (first, _) = first_word(cpu, f, 'z')?;
    predictable(first != 31 && !(f.is('o') && f.get('t') == f.get('u')))?;
    exchange(cpu, f.is('o'), f.get('t'), first);
    exchange(cpu, f.is('o'), f.get('u'), first + 1);
    Ok(())
}

/// The word that holds the lane which a `vmov` names, and the lane's lowest bit and width there.
fn lane(cpu: &Cpu, f: Fields) -> Lifted<(u32, u32, Width)> {
    let (selector, word) = (f.get('o'), 2 * cpu.float_number(f, 'y', 64)? + (f.get('o') >> 2 & 1));
    match selector & 0b1011 {
        0 => known(!f.is('U')).map(|()| (word, 0, 32)),
        1 | 3 => cpu.require(NEON).map(|()| (word, 8 * (selector & 2), 16)),
        2 => Err(Refusal::Unknown),
        _ => cpu.require(NEON).map(|()| (word, 8 * (selector & 3), 8)),
    }
}

fn write_lane(cpu: &Cpu, f: Fields) -> Lifted {
    let (word, low, width) = lane(cpu, f)?;
    cpu.set_float_reg(word, cpu.insert(cpu.float_reg(word, 32), low, cpu.zext(cpu.reg(f.get('t')), width)));
    Ok(())
}

fn read_lane(cpu: &Cpu, f: Fields) -> Lifted {
    let (word, low, width) = lane(cpu, f)?;
    cpu.set_reg(f.get('t'), cpu.extend(cpu.extract(cpu.float_reg(word, 32), low, width), 32, !f.is('U')));
    Ok(())
}

fn duplicate(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('o') != 3)?;
    let (lane, width) = (cpu.zext(cpu.reg(f.get('t')), 32 >> f.get('o')), 64 << f.get('Q'));
    cpu.set_float_reg(cpu.float_number(f, 'y', width)?, cpu.repeat(lane, width));
    Ok(())
}

fn fetch_flags(cpu: &Cpu, _: Fields) -> Lifted {
    cpu.set_flags(FLOAT_FLAGS.map(|flag| cpu.get(flag)));
    Ok(())
}

/// The product is rounded before the sum.
fn multiply_add(cpu: &Cpu, f: Fields) -> Lifted {
    let [d, n, m] = cpu.floats(f, ['x', 'y', 'z'])?;
    let (negates_addend, negates_product) = (f.get('o') & 2 != 0, f.get('o') & 1 != 0);
    cpu.result(f, cpu.fadd(cpu.negated_if(negates_addend, d), cpu.negated_if(negates_product, cpu.fmul(n, m))))
}

fn fused<const NEGATES_ADDEND: bool>(cpu: &Cpu, f: Fields) -> Lifted {
    let [d, n, m] = cpu.floats(f, ['x', 'y', 'z'])?;
    let operands = [cpu.negated_if(f.is('o'), n), m, cpu.negated_if(NEGATES_ADDEND, d)];
    cpu.result(f, cpu.make(Op::FFma, cpu.width(d), &operands))
}

fn arithmetic(cpu: &Cpu, f: Fields) -> Lifted {
    let [n, m] = cpu.floats(f, ['y', 'z'])?;
    let value = match f.get('o') {
        0 => cpu.fmul(n, m),
        1 => cpu.fneg(cpu.fmul(n, m)),
        2 => cpu.fadd(n, m),
        _ => cpu.fsub(n, m),
    };
    cpu.result(f, value)
}

fn divide(cpu: &Cpu, f: Fields) -> Lifted {
    let [n, m] = cpu.floats(f, ['y', 'z'])?;
    cpu.result(f, cpu.fdiv(n, m))
}

/// The number that eight bits stand for: a sign, an exponent from -3 to 4, and four bits of fraction.
pub(super) fn small_float(bits: u32) -> f64 {
    let exponent = (bits >> 4 & 7 ^ 4) as i32 - 3;
    let magnitude = f64::from(16 + (bits & 15)) / 16.0 * 2f64.powi(exponent);
    if bits >> 7 == 1 { -magnitude } else { magnitude }
}

fn immediate(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.result(f, cpu.float(small_float(f.get('i')), cpu.precision(f)?))
}

fn unary(cpu: &Cpu, f: Fields) -> Lifted {
    let [m] = cpu.floats(f, ['z'])?;
    let value = match f.get('o') {
        0 => m,
        1 => cpu.fabs(m),
        2 => cpu.fneg(m),
        _ => cpu.make(Op::FSqrt, cpu.width(m), &[m]),
    };
    cpu.result(f, value)
}

fn compare(cpu: &Cpu, f: Fields) -> Lifted {
    let [a] = cpu.floats(f, ['x'])?;
    let b = if f.has('z') { cpu.operand(f, 'z', cpu.width(a))? } else { cpu.like(a, 0) };
    let less = cpu.flt(a, b);
    // Stated so that "N equals V" reduces to "greater or equal".
    let unordered = cpu.xor(less, cpu.not(cpu.fle(b, a)));
    for (flag, value) in FLOAT_FLAGS.into_iter().zip([less, cpu.feq(a, b), cpu.not(less), unordered]) {
        cpu.write(flag, value);
    }
    Ok(())
}

fn change_width(cpu: &Cpu, f: Fields) -> Lifted {
    let [m] = cpu.floats(f, ['z'])?;
    cpu.result(f, cpu.fconvert(m, if f.is('P') { 32 } else { 64 }))
}

fn from_integer(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.result(f, cpu.float_from_int(cpu.operand(f, 'z', 32)?, f.is('o'), cpu.precision(f)?))
}

/// The unconditional forms name their rounding; the others truncate or round as the FPSCR says.
fn rounding(f: Fields) -> Rounding {
    use Rounding::*;
    let choices: &[Rounding] =
        if f.has('c') { &[NearestEven, TowardZero] } else { &[NearestAway, NearestEven, Up, Down] };
    choices[f.get('o') as usize]
}

fn round(cpu: &Cpu, f: Fields) -> Lifted {
    let [m] = cpu.floats(f, ['z'])?;
    cpu.result(f, cpu.make(Op::FRound(rounding(f)), cpu.width(m), &[m]))
}

fn to_integer(cpu: &Cpu, f: Fields) -> Lifted {
    let [m] = cpu.floats(f, ['z'])?;
    let rounded = match rounding(f) {
        Rounding::TowardZero => m,
        rounding => cpu.make(Op::FRound(rounding), cpu.width(m), &[m]),
    };
    cpu.result(f, cpu.float_to_int(rounded, f.is('S'), 32))
}

/// Scaling by a power of two is exact here, or overflows where the conversion saturates anyway.
fn fixed_point(cpu: &Cpu, f: Fields) -> Lifted {
    let [d] = cpu.floats(f, ['x'])?;
    let (to_fixed, signed, size) = (f.get('o') & 4 != 0, f.get('o') & 2 == 0, 16 << (f.get('o') & 1));
    let fraction = size as i32 - (f.get('i') << 1 | f.get('I')) as i32;
    predictable(fraction >= 0)?;
    let width = cpu.width(d);
    let scaled = |value, power| cpu.fmul(value, cpu.float(2f64.powi(power), width));
    let value = if to_fixed {
        cpu.extend(cpu.float_to_int(scaled(d, fraction), signed, size), width, signed)
    } else {
        scaled(cpu.float_from_int(cpu.extract(d, 0, size), signed, width), -fraction)
    };
    cpu.result(f, value)
}

fn select(cpu: &Cpu, f: Fields) -> Lifted {
    let [n, m] = cpu.floats(f, ['y', 'z'])?;
    let (equal, overflow, greater_or_equal, greater) = (0, 6, 10, 12);
    cpu.result(f, cpu.ite(cpu.condition([equal, overflow, greater_or_equal, greater][f.get('o') as usize]), n, m))
}

fn extreme(cpu: &Cpu, f: Fields) -> Lifted {
    let [n, m] = cpu.floats(f, ['y', 'z'])?;
    cpu.result(f, cpu.extreme_number(n, m, !f.is('o')))
}
