//! The 32-bit Thumb encodings of the integer instructions.

use super::cpu::{Cpu, LR, PC, SP};
use super::data::{Alu, LSL, Operand};
use super::features::*;
use super::form::{Fields, Form, Lifted, Refusal, form, known, predictable, sign_extend};
use super::memory::{Address, Move};
use super::multiply::*;
use super::{control, data, memory};

#[rustfmt::skip]
pub(super) static FORMS: &[Form] = &[
    form("bl",                      "11110 S iiiiiiiiii 11J1K iiiiiiiiiii",     BASE, branch_with_link),
    form("blx immediate",           "11110 S iiiiiiiiii 11J0K iiiiiiiiiii",     V5, call_a32),
    form("b",                       "11110 S iiiiiiiiii 10J1K iiiiiiiiiii",     WIDE, branch),
    form("hint",                    "111100111010 1111 1000 00000000 0ooo",     T2, control::hint),
    form("dsb, dmb, isb",           "111100111011 1111 1000 1111 01oo hhhh",    BARRIERS, control::barrier),
    form("udf",                     "111101111111 iiii 1010 iiiiiiiiiiii",      BASE, control::undefined),
    form("b conditional",           "11110 S oooo iiiiii 10J0K iiiiiiiiiii",    T2, branch_if),
    form("tbb, tbh",                "111010001101 BBBB 1111 0000 000o mmmm",    T2, table_branch),

    form("test immediate",          "11110i0 oooo 1 NNNN 0iii 1111 iiiiiiii",   T2, test),
    form("test register",           "1110101 oooo 1 NNNN 0iii 1111 iiyy mmmm",  T2, test),
    form("mov, mvn immediate",      "11110i0 001o s 1111 0iii dddd iiiiiiii",   T2, assign),
    form("mov",                     "1110101 0010 0 1111 0000 DDDD 0000 MMMM",  T2, copy),
    form("mov, mvn, shift",         "1110101 001o s 1111 0iii dddd iiyy mmmm",  T2, assign),
    form("pkhbt, pkhtb",            "1110101 0110 0 nnnn 0iii dddd iio0 mmmm",  MEDIA, pack_halves),
    form("data immediate",          "11110i0 oooo s NNNN 0iii DDDD iiiiiiii",   T2, combine),
    form("data register",           "1110101 oooo s NNNN 0iii DDDD iiyy mmmm",  T2, combine),
    form("shift by register",       "11111010 0oos nnnn 1111 dddd 0000 mmmm",   T2, shift),
    form("addw, subw, adr",         "11110i 10o0o0 NNNN 0iii DDDD iiiiiiii",    T2, add_wide),
    form("movw, movt",              "11110i 10o100 jjjj 0iii dddd iiiiiiii",    WIDE, data::move_wide),
    form("ssat, usat",              "111100 11o0y0 nnnn 0iii dddd ii0 wwwww",   T2, data::saturate),
    form("sbfx, ubfx",              "111100 11o100 nnnn 0iii dddd ii0 wwwww",   T2, data::extract_field),
    form("bfc",                     "111100 110110 1111 0iii dddd ii0 wwwww",   T2, data::insert_field),
    form("bfi",                     "111100 110110 nnnn 0iii dddd ii0 wwwww",   T2, data::insert_field),
    form("sxth, uxth",              "11111010 000o 1111 1111 dddd 10rr mmmm",   T2, data::extend::<16>),
    form("sxtb, uxtb",              "11111010 010o 1111 1111 dddd 10rr mmmm",   T2, data::extend::<8>),
    form("sxtb16, uxtb16",          "11111010 001o 1111 1111 dddd 10rr mmmm",   MEDIA, extend_two_bytes),
    form("sxtah, uxtah",            "11111010 000o nnnn 1111 dddd 10rr mmmm",   MEDIA, data::extend::<16>),
    form("sxtab, uxtab",            "11111010 010o nnnn 1111 dddd 10rr mmmm",   MEDIA, data::extend::<8>),
    form("sxtab16, uxtab16",        "11111010 001o nnnn 1111 dddd 10rr mmmm",   MEDIA, extend_two_bytes),
    form("rev, rev16, rbit, revsh", "11111010 1001 nnnn 1111 dddd 10oo mmmm",   T2, data::reverse),
    form("clz",                     "11111010 1011 nnnn 1111 dddd 1000 mmmm",   T2, data::count_leading_zeros),

    form("mul",                     "11111011 0000 nnnn 1111 dddd 0000 mmmm",   T2, multiply),
    form("mla",                     "11111011 0000 nnnn aaaa dddd 0000 mmmm",   T2, multiply),
    form("mls",                     "11111011 0000 nnnn aaaa dddd 0001 mmmm",   T2, multiply_subtract),
    form("smull, smlal",            "11111011 1o00 nnnn tttt uuuu 0000 mmmm",   T2, multiply_long::<true>),
    form("umull, umlal",            "11111011 1o10 nnnn tttt uuuu 0000 mmmm",   T2, multiply_long::<false>),
    form("umaal",                   "11111011 1110 nnnn tttt uuuu 0110 mmmm",   MEDIA, multiply_add_both),
    form("smulxy",                  "11111011 0001 nnnn 1111 dddd 00NM mmmm",   MEDIA, multiply_halves),
    form("smlaxy",                  "11111011 0001 nnnn aaaa dddd 00NM mmmm",   MEDIA, multiply_halves),
    form("smlalxy",                 "11111011 1100 nnnn tttt uuuu 10NM mmmm",   MEDIA, multiply_halves_long),
    form("smulwy",                  "11111011 0011 nnnn 1111 dddd 000M mmmm",   MEDIA, multiply_word_by_half),
    form("smlawy",                  "11111011 0011 nnnn aaaa dddd 000M mmmm",   MEDIA, multiply_word_by_half),
    form("smuad",                   "11111011 0010 nnnn 1111 dddd 000M mmmm",   MEDIA, multiply_dual::<false>),
    form("smlad",                   "11111011 0010 nnnn aaaa dddd 000M mmmm",   MEDIA, multiply_dual::<false>),
    form("smusd",                   "11111011 0100 nnnn 1111 dddd 000M mmmm",   MEDIA, multiply_dual::<true>),
    form("smlsd",                   "11111011 0100 nnnn aaaa dddd 000M mmmm",   MEDIA, multiply_dual::<true>),
    form("smlald, smlsld",          "11111011 110o nnnn tttt uuuu 110M mmmm",   MEDIA, multiply_dual_long),
    form("smmul",                   "11111011 0101 nnnn 1111 dddd 000R mmmm",   MEDIA, multiply_high::<false>),
    form("smmla",                   "11111011 0101 nnnn aaaa dddd 000R mmmm",   MEDIA, multiply_high::<false>),
    form("smmls",                   "11111011 0110 nnnn aaaa dddd 000R mmmm",   MEDIA, multiply_high::<true>),
    form("sdiv, udiv",              "11111011 10o1 nnnn 1111 dddd 1111 mmmm",   THUMB_DIVIDE, divide),
    form("qadd, qsub",              "11111010 1000 nnnn 1111 dddd 10ow mmmm",   MEDIA, saturating_sum),
    form("parallel add16",          "11111010 1001 nnnn 1111 dddd 0ooo mmmm",   MEDIA, parallel::<16, false>),
    form("parallel sub16",          "11111010 1101 nnnn 1111 dddd 0ooo mmmm",   MEDIA, parallel::<16, true>),
    form("parallel add8",           "11111010 1000 nnnn 1111 dddd 0ooo mmmm",   MEDIA, parallel::<8, false>),
    form("parallel sub8",           "11111010 1100 nnnn 1111 dddd 0ooo mmmm",   MEDIA, parallel::<8, true>),
    form("sel",                     "11111010 1010 nnnn 1111 dddd 1000 mmmm",   MEDIA, select_bytes),

    form("pld",                     "11111000 1001 BBBB 1111 iiiiiiiiiiii",     T2, control::preload),
    form("load literal",            "1111100o Uooo 1111 TTTT iiiiiiiiiiii",     T2, literal),
    form("load, store offset",      "1111100o 1ooo bbbb TTTT iiiiiiiiiiii",     T2, at_offset),
    form("load, store indexing",    "1111100o 0ooo BBBB TTTT 1PUW iiiiiiii",    T2, indexing),
    form("load, store register",    "1111100o 0ooo bbbb TTTT 000000 ii mmmm",   T2, indexed),
    form("ldrd, strd",              "1110100P U1Wo BBBB TTTT VVVV iiiiiiii",    T2, double),
    form("ldm, stm",                "1110100o o0WL bbbb ll0 lllllllllllll",     T2, multiple),
];

/// The distance of `b` and `bl`, whose two highest bits are stored relative to the sign.
fn far_distance(f: Fields) -> u32 {
    let high = |bit| !(f.get(bit) ^ f.get('S')) & 1;
    sign_extend(f.get('S') << 24 | high('J') << 23 | high('K') << 22 | f.get('i') << 1, 25)
}

/// Before Thumb-2, `bl` is a pair of instructions with less reach.
fn call_distance(cpu: &Cpu, f: Fields) -> Lifted<u32> {
    known(f.is('J') && f.is('K') || cpu.features.has(T2) || cpu.features.has(BARRIERS))?;
    Ok(far_distance(f))
}

fn branch_with_link(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_with_link(cpu.relative(call_distance(cpu, f)?))
}

fn call_a32(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.require(A32)?;
    known(f.get('i') & 1 == 0)?;
    cpu.branch_with_link((cpu.pc() & !3).wrapping_add(call_distance(cpu, f)?))
}

fn branch(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_relative(far_distance(f))
}

fn branch_if(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('o') < 14)?;
    let distance = f.get('S') << 20 | f.get('K') << 19 | f.get('J') << 18 | f.get('i') << 1;
    cpu.branch_relative_if(cpu.condition(f.get('o')), sign_extend(distance, 21))
}

fn table_branch(cpu: &Cpu, f: Fields) -> Lifted {
    predictable(f.get('B') != SP)?;
    let size = 1 + f.get('o');
    let entry = cpu.load(cpu.add(cpu.reg(f.get('B')), cpu.mul(cpu.reg(f.get('m')), cpu.word(size))), 8 * size);
    cpu.branch(cpu.add(cpu.mul(cpu.zext(entry, 32), cpu.word(2)), cpu.word(cpu.relative(0))));
    cpu.may_branch()
}

fn second_operand(cpu: &Cpu, f: Fields) -> Lifted<Operand> {
    let field = f.get('i');
    if f.has('m') {
        return Ok(cpu.shift_by_field(cpu.reg(f.get('m')), f.get('y'), field));
    }
    let value = cpu.word(expanded(field).ok_or(Refusal::Unpredictable)?);
    // The top bit of a constant that was rotated is the carry.
    Ok(Operand { value, carry: (field >> 10 != 0).then(|| cpu.sign(value)) })
}

/// The constant that a field of twelve bits stands for.
pub(super) fn expanded(field: u32) -> Option<u32> {
    let (spread, byte) = (field >> 8, field & 0xff);
    match [1, 0x0001_0001, 0x0100_0100, 0x0101_0101].get(spread as usize) {
        Some(copies) => (spread == 0 || byte != 0).then(|| byte * copies),
        None => Some((0x80 | byte).rotate_right(field >> 7)),
    }
}

fn test(cpu: &Cpu, f: Fields) -> Lifted {
    let (operation, allows_sp) = match f.get('o') {
        0 => (Alu::Tst, false),
        4 => (Alu::Teq, false),
        8 => (Alu::Cmn, true),
        13 => (Alu::Cmp, true),
        _ => return Err(Refusal::Unknown),
    };
    let n = f.get('N');
    predictable(n != PC && (n != SP || allows_sp))?;
    cpu.alu(operation, n, cpu.reg(n), second_operand(cpu, f)?, true);
    Ok(())
}

fn assign(cpu: &Cpu, f: Fields) -> Lifted {
    let operand = second_operand(cpu, f)?;
    cpu.alu(if f.is('o') { Alu::Mvn } else { Alu::Mov }, f.get('d'), operand.value, operand, f.is('s'));
    Ok(())
}

fn copy(cpu: &Cpu, f: Fields) -> Lifted {
    let (d, m) = (f.get('D'), f.get('M'));
    predictable(d != PC && m != PC && (d, m) != (SP, SP))?;
    cpu.set_reg(d, cpu.reg(m));
    Ok(())
}

fn combine(cpu: &Cpu, f: Fields) -> Lifted {
    let operation = match f.get('o') {
        0 => Alu::And,
        1 => Alu::Bic,
        2 => Alu::Orr,
        3 => Alu::Orn,
        4 => Alu::Eor,
        8 => Alu::Add,
        10 => Alu::Adc,
        11 => Alu::Sbc,
        13 => Alu::Sub,
        14 => Alu::Rsb,
        _ => return Err(Refusal::Unknown),
    };
    let (d, n) = (f.get('D'), f.get('N'));
    let small_shift = !f.has('m') || f.get('y') == LSL && f.get('i') <= 3;
    predictable(d != PC && n != PC)?;
    predictable(n != SP || matches!(operation, Alu::Add | Alu::Sub))?;
    predictable(d != SP || n == SP && small_shift)?;
    cpu.alu(operation, d, cpu.reg(n), second_operand(cpu, f)?, f.is('s'));
    Ok(())
}

fn shift(cpu: &Cpu, f: Fields) -> Lifted {
    let value = cpu.reg(f.get('n'));
    cpu.alu(Alu::Mov, f.get('d'), value, cpu.shift_by_register(value, f.get('o'), cpu.reg(f.get('m'))), f.is('s'));
    Ok(())
}

fn add_wide(cpu: &Cpu, f: Fields) -> Lifted {
    known(matches!(f.get('o'), 0 | 3))?;
    predictable(f.get('D') != SP || f.get('N') == SP)?;
    data::add_plain(cpu, f.get('D'), f.get('N'), f.get('i'), f.is('o'))
}

/// A single load or store, whose field `o` holds the sign, the size and the direction.
fn single(cpu: &Cpu, f: Fields, address: Address) -> Lifted {
    let (register, width) = (f.get('T'), 8 << (f.get('o') >> 1 & 3));
    let kind = match f.get('o') {
        0..=5 => Move::of(f.get('o') & 1 == 1, width),
        9 | 11 => Move::LoadSigned(width),
        _ => return Err(Refusal::Unknown),
    };
    predictable(register != SP || width == 32)?;
    if register == PC {
        cpu.may_branch()?;
    }
    cpu.move_single(kind, register, address)
}

fn literal(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('o') & 1 == 1)?;
    let offset = if f.is('U') { f.get('i') } else { f.get('i').wrapping_neg() };
    single(cpu, f, cpu.indexed(PC, cpu.word(offset)))
}

fn at_offset(cpu: &Cpu, f: Fields) -> Lifted {
    single(cpu, f, cpu.indexed(f.get('b'), cpu.word(f.get('i'))))
}

fn indexing(cpu: &Cpu, f: Fields) -> Lifted {
    // Without write-back, the other modes are undefined or unprivileged.
    known(f.is('W') || f.is('P') && !f.is('U'))?;
    single(cpu, f, cpu.addressing(f, cpu.word(f.get('i')), f.is('W'))?)
}

fn indexed(cpu: &Cpu, f: Fields) -> Lifted {
    single(cpu, f, cpu.indexed(f.get('b'), cpu.shift_by_field(cpu.reg(f.get('m')), LSL, f.get('i')).value))
}

fn double(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.is('P') || f.is('W'))?;
    let registers = [f.get('T'), f.get('V')];
    predictable(!registers.contains(&SP))?;
    // A Cortex-M loads a literal pair only from a word-aligned instruction.
    predictable(f.get('B') != PC || f.is('o') && (cpu.features.has(A32) || cpu.pc().is_multiple_of(4)))?;
    cpu.move_double(f.is('o'), registers, cpu.addressing(f, cpu.word(4 * f.get('i')), f.is('W'))?)
}

fn multiple(cpu: &Cpu, f: Fields) -> Lifted {
    known(matches!(f.get('o'), 1 | 2))?;
    let list = f.bits & 0xffff;
    let lists = |register: u32| list >> register & 1 == 1;
    predictable(list.count_ones() >= 2 && !(lists(PC) && lists(LR)) && !(f.is('W') && lists(f.get('b'))))?;
    if lists(PC) {
        cpu.may_branch()?;
    }
    memory::multiple(cpu, f, list, f.get('o') == 1, f.get('o') == 2)
}
