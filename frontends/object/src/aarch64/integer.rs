//! Data processing on general registers.

use iotsv_iots::term::mask;
use iotsv_iots::{Term, Width};

use super::cpu::Cpu;
use super::flags::Flags;
use super::form::{Form, Meaning, form, require};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("adr adrp",                    "Pll10000iiiiiiiiiiiiiiiiiiiddddd", address),
    form("add sub (immediate)",         "XOS100010Hiiiiiiiiiiiinnnnnddddd", add_immediate),
    form("add sub (shifted)",           "XOS01011HH0mmmmmiiiiiinnnnnddddd", add_shifted),
    form("add sub (extended)",          "XOS01011001mmmmmEZZiiinnnnnddddd", add_extended),
    form("adc sbc",                     "XOS11010000mmmmm000000nnnnnddddd", add_with_carry),
    form("and orr eor (immediate)",     "XOO100100Nrrrrrrssssssnnnnnddddd", logic_immediate),
    form("and bic orr orn eor eon",     "XOO01010HHNmmmmmiiiiiinnnnnddddd", logic_shifted),
    form("movn movz movk",              "XOO100101HHiiiiiiiiiiiiiiiiddddd", move_wide),
    form("sbfm bfm ubfm",               "XOO100110Nrrrrrrssssssnnnnnddddd", bit_field),
    form("extr",                        "X00100111N0mmmmmssssssnnnnnddddd", extract),
    form("ccmn ccmp",                   "XO111010010mmmmmccccI0nnnnn0ffff", conditional_compare),
    form("csel csinc csinv csneg",      "XO011010100mmmmmcccc0Pnnnnnddddd", conditional_select),
    form("udiv",                        "X0011010110mmmmm000010nnnnnddddd", |c| binary(c, |a, b| c.udiv(a, b))),
    form("sdiv",                        "X0011010110mmmmm000011nnnnnddddd", |c| binary(c, |a, b| c.sdiv(a, b))),
    form("lslv lsrv asrv rorv",         "X0011010110mmmmm0010HHnnnnnddddd", shift_by_register),
    form("crc32 crc32c",                "X0011010110mmmmm010PZZnnnnnddddd", checksum),
    form("rbit",                        "X101101011000000000000nnnnnddddd", |c| unary(c, |a| c.reverse(a, 1))),
    form("rev16 rev32 rev",             "X1011010110000000000ZZnnnnnddddd", reverse_bytes),
    form("clz",                         "X101101011000000000100nnnnnddddd", |c| unary(c, |a| c.leading_zeros(a))),
    form("cls",                         "X101101011000000000101nnnnnddddd", |c| unary(c, |a| leading_signs(c, a))),
    form("madd msub",                   "X0011011000mmmmmOaaaaannnnnddddd", multiply_add),
    form("smaddl smsubl umaddl umsubl", "10011011U01mmmmmOaaaaannnnnddddd", multiply_add_long),
    form("smulh umulh",                 "10011011U10mmmmm011111nnnnnddddd", multiply_high),
];

fn unary(c: &Cpu, operation: impl Fn(Term) -> Term) -> Meaning {
    c.set_reg('d', operation(c.reg('n')))
}

fn binary(c: &Cpu, operation: impl Fn(Term, Term) -> Term) -> Meaning {
    c.set_reg('d', operation(c.reg('n'), c.reg('m')))
}

fn address(c: &Cpu) -> Meaning {
    let distance = c.signed_field('i') << 2 | i64::from(c.field('l'));
    let (base, distance) = if c.has('P') { (c.address() & !0xfff, distance << 12) } else { (c.address(), distance) };
    c.set_reg('d', c.constant(base.wrapping_add_signed(distance).into(), 64))
}

pub fn shift_left(c: &Cpu, value: Term, count: u32) -> Term {
    if count == 0 { value } else { c.shl(value, c.like(value, count.into())) }
}

/// The shift that the field `H` names, by a count below the width.
fn shift(c: &Cpu, value: Term, count: Term) -> Term {
    match c.field('H') {
        _ if c.value(count) == Some(0) => value,
        0 => c.shl(value, count),
        1 => c.lshr(value, count),
        2 => c.ashr(value, count),
        _ => c.rotate_right(value, count),
    }
}

fn shifted_operand(c: &Cpu) -> Option<Term> {
    let width = c.int_width();
    require(c.field('i') < width)?;
    Some(shift(c, c.reg('m'), c.constant(c.field('i').into(), width)))
}

fn shift_by_register(c: &Cpu) -> Meaning {
    binary(c, |value, count| shift(c, value, c.and(count, c.like(count, (c.int_width() - 1).into()))))
}

/// The low `8 << size` bits of the register `m`, extended with their sign if the field `E` says so.
pub fn extended_operand(c: &Cpu, size: u32, width: Width) -> Term {
    c.extend(c.reg_at('m', width.min(8 << size)), width, c.has('E'))
}

/// A sum, or a difference if the field `O` says so.
pub fn sum(c: &Cpu, a: Term, b: Term) -> Term {
    if c.has('O') { c.sub(a, b) } else { c.add(a, b) }
}

fn flags_of_sum(c: &Cpu, a: Term, b: Term) -> Flags {
    if c.has('O') { Flags::of_subtraction(c, a, b) } else { Flags::of_addition(c, a, b) }
}

/// In the forms that reach the stack pointer, it is the destination only if no flags are set.
fn add_to_stack_or_register(c: &Cpu, b: Term) -> Meaning {
    let a = c.reg_or_sp('n', c.int_width());
    if c.has('S') { add_registers(c, a, b) } else { c.set_reg_or_sp('d', sum(c, a, b)) }
}

fn add_registers(c: &Cpu, a: Term, b: Term) -> Meaning {
    if c.has('S') {
        c.set_flags(flags_of_sum(c, a, b))?;
    }
    c.set_reg('d', sum(c, a, b))
}

fn add_immediate(c: &Cpu) -> Meaning {
    add_to_stack_or_register(c, c.constant((c.field('i') << (12 * c.field('H'))).into(), c.int_width()))
}

fn add_shifted(c: &Cpu) -> Meaning {
    require(c.field('H') != 3)?;
    add_registers(c, c.reg('n'), shifted_operand(c)?)
}

fn add_extended(c: &Cpu) -> Meaning {
    require(c.field('i') <= 4)?;
    add_to_stack_or_register(c, shift_left(c, extended_operand(c, c.field('Z'), c.int_width()), c.field('i')))
}

fn add_with_carry(c: &Cpu) -> Meaning {
    let (a, b) = (c.reg('n'), if c.has('O') { c.not(c.reg('m')) } else { c.reg('m') });
    let result = c.add(c.add(a, b), c.zext(c.carry(), c.int_width()));
    if c.has('S') {
        c.set_flags(Flags::of_addition_with_carry(c, a, b, c.carry(), result))?;
    }
    c.set_reg('d', result)
}

/// `and`, `orr`, `eor` or `ands`, by the field `O`.
fn logic(c: &Cpu, b: Term) -> Option<Term> {
    let a = c.reg('n');
    let result = match c.field('O') {
        1 => c.or(a, b),
        2 => c.xor(a, b),
        _ => c.and(a, b),
    };
    if c.field('O') == 3 {
        c.set_flags(Flags::of_logic(c, result))?;
    }
    Some(result)
}

/// The immediate is a run of ones, rotated within an element that repeats to fill the register.
fn logic_immediate(c: &Cpu) -> Meaning {
    let element = 1 << (c.field('N') << 6 | !c.field('s') & 63).checked_ilog2()?;
    let (ones, rotation) = (c.field('s') % element + 1, c.field('r') % element);
    require(ones < element && element <= c.int_width())?;
    let rotated = (mask(ones) >> rotation | mask(ones) << (element - rotation)) & mask(element);
    let result = logic(c, c.constant(rotated * (mask(64) / mask(element)), c.int_width()))?;
    if c.field('O') == 3 { c.set_reg('d', result) } else { c.set_reg_or_sp('d', result) }
}

fn logic_shifted(c: &Cpu) -> Meaning {
    let operand = shifted_operand(c)?;
    c.set_reg('d', logic(c, if c.has('N') { c.not(operand) } else { operand })?)
}

fn move_wide(c: &Cpu) -> Meaning {
    let (width, low, immediate) = (c.int_width(), 16 * c.field('H'), u128::from(c.field('i')));
    require(low < width)?;
    let result = match c.field('O') {
        0 => c.constant(!(immediate << low), width),
        2 => c.constant(immediate << low, width),
        3 => c.insert(c.reg('d'), low, c.constant(immediate, 16)),
        _ => return None,
    };
    c.set_reg('d', result)
}

/// Moves the bits `r` to `s` down to bit zero, or, if `s < r`, the bits up to `s` up by `width - r`.
fn bit_field(c: &Cpu) -> Meaning {
    let (width, r, s) = (c.int_width(), c.field('r'), c.field('s'));
    require(c.field('N') == c.field('X') && r < width && s < width)?;
    let (from, length, to) = if s >= r { (r, s - r + 1, 0) } else { (0, s + 1, width - r) };
    let (source, signed) = (c.reg('n'), c.field('O') == 0);
    let field = c.extract(source, from, length);
    let result = match c.field('O') {
        1 => c.insert(c.reg('d'), to, field),
        3 => return None,
        // The plain shifts keep the shape that they have in the source.
        _ if to + length == width => shift_left(c, source, to),
        0 if s == width - 1 => c.ashr(source, c.like(source, r.into())),
        2 if s == width - 1 => c.lshr(source, c.like(source, r.into())),
        _ => shift_left(c, c.extend(field, width, signed), to),
    };
    c.set_reg('d', result)
}

fn extract(c: &Cpu) -> Meaning {
    let (width, low) = (c.int_width(), c.field('s'));
    require(c.field('N') == c.field('X') && low < width)?;
    binary(c, |high, rest| c.extract(c.concat(high, rest), low, width))
}

fn conditional_compare(c: &Cpu) -> Meaning {
    let b = if c.has('I') { c.constant(c.field('m').into(), c.int_width()) } else { c.reg('m') };
    c.set_flags_conditionally(flags_of_sum(c, c.reg('n'), b))
}

fn conditional_select(c: &Cpu) -> Meaning {
    binary(c, |then, b| {
        let otherwise = match (c.has('O'), c.has('P')) {
            (false, false) => b,
            (false, true) => c.offset(b, 1),
            (true, false) => c.not(b),
            (true, true) => c.neg(b),
        };
        c.ite(c.condition(), then, otherwise)
    })
}

fn checksum(c: &Cpu) -> Meaning {
    require(c.has('X') == (c.field('Z') == 3))?;
    let reflected_polynomial = c.constant(if c.has('P') { 0x82f6_3b78 } else { 0xedb8_8320 }, 32);
    let data = c.reg_at('m', 64);
    let result = (0..8 << c.field('Z')).fold(c.reg_at('n', 32), |remainder, at| {
        let shifted = c.lshr(remainder, c.constant(1, 32));
        c.ite(c.xor(c.bit(remainder, 0), c.bit(data, at)), c.xor(shifted, reflected_polynomial), shifted)
    });
    c.set_reg('d', result)
}

fn reverse_bytes(c: &Cpu) -> Meaning {
    let (width, group) = (c.int_width(), 8 << c.field('Z'));
    require(group > 8 && group <= width)?;
    let groups = (0..width / group).map(|at| c.reverse(c.extract(c.reg('n'), at * group, group), 8));
    c.set_reg('d', c.join(&groups.collect::<Vec<_>>()))
}

/// How many bits after the sign equal it.
pub fn leading_signs(c: &Cpu, a: Term) -> Term {
    c.offset(c.leading_zeros(c.ite(c.sign(a), c.not(a), a)), -1)
}

fn multiply_add(c: &Cpu) -> Meaning {
    binary(c, |a, b| sum(c, c.reg('a'), c.mul(a, b)))
}

fn wide_product(c: &Cpu, width: Width) -> Term {
    let [a, b] = ['n', 'm'].map(|letter| c.extend(c.reg_at(letter, width), 2 * width, c.signed()));
    c.mul(a, b)
}

fn multiply_add_long(c: &Cpu) -> Meaning {
    c.set_reg('d', sum(c, c.reg_at('a', 64), wide_product(c, 32)))
}

fn multiply_high(c: &Cpu) -> Meaning {
    c.set_reg('d', c.extract(wide_product(c, 64), 64, 64))
}
