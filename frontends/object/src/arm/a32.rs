//! The A32 encodings of the integer instructions.

use super::cpu::{Cpu, PC};
use super::data::{Alu, Operand};
use super::features::*;
use super::form::{Fields, Form, Lifted, form, known, predictable};
use super::memory::{Address, Move};
use super::multiply::*;
use super::{control, data, memory};

#[rustfmt::skip]
pub(super) static FORMS: &[Form] = &[
    form("b",                       "cccc 1010 iiiiiiiiiiiiiiiiiiiiiiii",           BASE, branch),
    form("bl",                      "cccc 1011 iiiiiiiiiiiiiiiiiiiiiiii",           BASE, branch_with_link),
    form("blx immediate",           "1111 101H iiiiiiiiiiiiiiiiiiiiiiii",           V5, call_thumb),
    form("bx, blx",                 "cccc 00010010 111111111111 00o1 MMMM",         BASE, control::branch_exchange),
    form("hint",                    "cccc 00110010 0000 1111 00000000 0ooo",        HINTS, control::hint),
    form("dsb, dmb, isb",           "1111 01010111 1111 1111 0000 01oo hhhh",       BARRIERS, control::barrier),
    form("cpsie, cpsid",            "1111 00010000 1o00 0000000 AIF 000000",        V6, control::change_masks),
    form("pld",                     "1111 0101U101 BBBB 1111 iiiiiiiiiiii",         DSP, control::preload),
    form("udf",                     "1110 01111111 iiiiiiiiiiii 1111 iiii",         BASE, control::undefined),

    form("movw, movt",              "cccc 00110o00 jjjj dddd iiiiiiiiiiii",         T2, data::move_wide),
    form("clz",                     "cccc 00010110 1111 dddd 1111 0001 mmmm",       V5, data::count_leading_zeros),
    form("rev, rev16, rbit, revsh", "cccc 01101o11 1111 dddd 1111 o011 mmmm",       V6, data::reverse),
    form("sbfx, ubfx",              "cccc 01111o1 wwwww dddd iiiii 101 nnnn",       T2, data::extract_field),
    form("bfc",                     "cccc 0111110 wwwww dddd iiiii 001 1111",       T2, data::insert_field),
    form("bfi",                     "cccc 0111110 wwwww dddd iiiii 001 nnnn",       T2, data::insert_field),
    form("ssat, usat",              "cccc 01101o1 wwwww dddd iiiii y01 nnnn",       V6, data::saturate),
    form("sxtb, uxtb",              "cccc 01101o10 1111 dddd rr00 0111 mmmm",       V6, data::extend::<8>),
    form("sxth, uxth",              "cccc 01101o11 1111 dddd rr00 0111 mmmm",       V6, data::extend::<16>),
    form("sxtb16, uxtb16",          "cccc 01101o00 1111 dddd rr00 0111 mmmm",       MEDIA, extend_two_bytes),
    form("sxtab, uxtab",            "cccc 01101o10 nnnn dddd rr00 0111 mmmm",       MEDIA, data::extend::<8>),
    form("sxtah, uxtah",            "cccc 01101o11 nnnn dddd rr00 0111 mmmm",       MEDIA, data::extend::<16>),
    form("sxtab16, uxtab16",        "cccc 01101o00 nnnn dddd rr00 0111 mmmm",       MEDIA, extend_two_bytes),

    form("mul",                     "cccc 0000000s dddd 0000 mmmm 1001 nnnn",       BASE, multiply),
    form("mla",                     "cccc 0000001s dddd aaaa mmmm 1001 nnnn",       BASE, multiply),
    form("mls",                     "cccc 00000110 dddd aaaa mmmm 1001 nnnn",       T2, multiply_subtract),
    form("umull, umlal",            "cccc 000010os uuuu tttt mmmm 1001 nnnn",       BASE, multiply_long::<false>),
    form("smull, smlal",            "cccc 000011os uuuu tttt mmmm 1001 nnnn",       BASE, multiply_long::<true>),
    form("umaal",                   "cccc 00000100 uuuu tttt mmmm 1001 nnnn",       MEDIA, multiply_add_both),
    form("smulxy",                  "cccc 00010110 dddd 0000 mmmm 1MN0 nnnn",       DSP, multiply_halves),
    form("smlaxy",                  "cccc 00010000 dddd aaaa mmmm 1MN0 nnnn",       DSP, multiply_halves),
    form("smlalxy",                 "cccc 00010100 uuuu tttt mmmm 1MN0 nnnn",       DSP, multiply_halves_long),
    form("smulwy",                  "cccc 00010010 dddd 0000 mmmm 1M10 nnnn",       DSP, multiply_word_by_half),
    form("smlawy",                  "cccc 00010010 dddd aaaa mmmm 1M00 nnnn",       DSP, multiply_word_by_half),
    form("smuad",                   "cccc 01110000 dddd 1111 mmmm 00M1 nnnn",       MEDIA, multiply_dual::<false>),
    form("smlad",                   "cccc 01110000 dddd aaaa mmmm 00M1 nnnn",       MEDIA, multiply_dual::<false>),
    form("smusd",                   "cccc 01110000 dddd 1111 mmmm 01M1 nnnn",       MEDIA, multiply_dual::<true>),
    form("smlsd",                   "cccc 01110000 dddd aaaa mmmm 01M1 nnnn",       MEDIA, multiply_dual::<true>),
    form("smlald, smlsld",          "cccc 01110100 uuuu tttt mmmm 0oM1 nnnn",       MEDIA, multiply_dual_long),
    form("smmul",                   "cccc 01110101 dddd 1111 mmmm 00R1 nnnn",       MEDIA, multiply_high::<false>),
    form("smmla",                   "cccc 01110101 dddd aaaa mmmm 00R1 nnnn",       MEDIA, multiply_high::<false>),
    form("smmls",                   "cccc 01110101 dddd aaaa mmmm 11R1 nnnn",       MEDIA, multiply_high::<true>),
    form("sdiv, udiv",              "cccc 011100o1 dddd 1111 mmmm 0001 nnnn",       A32_DIVIDE, divide),
    form("qadd, qsub",              "cccc 00010wo0 nnnn dddd 0000 0101 mmmm",       DSP, saturating_sum),
    form("parallel add16",          "cccc 01100ooo nnnn dddd 1111 0001 mmmm",       MEDIA, parallel::<16, false>),
    form("parallel sub16",          "cccc 01100ooo nnnn dddd 1111 0111 mmmm",       MEDIA, parallel::<16, true>),
    form("parallel add8",           "cccc 01100ooo nnnn dddd 1111 1001 mmmm",       MEDIA, parallel::<8, false>),
    form("parallel sub8",           "cccc 01100ooo nnnn dddd 1111 1111 mmmm",       MEDIA, parallel::<8, true>),
    form("sel",                     "cccc 01101000 nnnn dddd 1111 1011 mmmm",       MEDIA, select_bytes),
    form("pkhbt, pkhtb",            "cccc 01101000 nnnn dddd iiiii o01 mmmm",       MEDIA, pack_halves),

    form("test immediate",          "cccc 00110oo1 NNNN 0000 rrrr iiiiiiii",        BASE, test),
    form("test register",           "cccc 00010oo1 NNNN 0000 iiiii yy0 MMMM",       BASE, test),
    form("test shifted by register","cccc 00010oo1 nnnn 0000 aaaa 0yy1 mmmm",       BASE, test),
    form("mov, mvn immediate",      "cccc 00111o1s 0000 DDDD rrrr iiiiiiii",        BASE, assign),
    form("mov, mvn, shift",         "cccc 00011o1s 0000 DDDD iiiii yy0 MMMM",       BASE, assign),
    form("shift by register",       "cccc 00011o1s 0000 dddd aaaa 0yy1 mmmm",       BASE, assign),
    form("data immediate",          "cccc 001oooos NNNN DDDD rrrr iiiiiiii",        BASE, combine),
    form("data register",           "cccc 000oooos NNNN DDDD iiiii yy0 MMMM",       BASE, combine),
    form("data shifted by register","cccc 000oooos nnnn dddd aaaa 0yy1 mmmm",       BASE, combine),

    form("ldr, str immediate",      "cccc 010PUoWo BBBB TTTT iiiiiiiiiiii",         BASE, word_or_byte),
    form("ldr, str register",       "cccc 011PUoWo BBBB TTTT iiiii yy0 mmmm",       BASE, word_or_byte),
    form("ldrh, ldrd immediate",    "cccc 000PU1Wo BBBB tttt iiii 1oo1 iiii",       BASE, other_sizes),
    form("ldrh, ldrd register",     "cccc 000PU0Wo BBBB tttt 0000 1oo1 mmmm",       BASE, other_sizes),
    form("ldm, stm",                "cccc 100oo0WL bbbb llllllllllllllll",          BASE, multiple),
];

fn branch(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_relative(f.signed('i') << 2)
}

fn branch_with_link(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_with_link(cpu.relative(f.signed('i') << 2))
}

fn call_thumb(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_with_link(cpu.relative(f.signed('i') << 2 | f.get('H') << 1) | 1)
}

fn second_operand(cpu: &Cpu, f: Fields) -> Operand {
    if f.has('r') {
        cpu.rotated(f.get('i'), 2 * f.get('r'))
    } else if f.has('a') {
        cpu.shift_by_register(cpu.reg(f.get('m')), f.get('y'), cpu.reg(f.get('a')))
    } else {
        cpu.shift_by_field(cpu.reg(f.get('M')), f.get('y'), f.get('i'))
    }
}

fn process(cpu: &Cpu, f: Fields, operation: Alu) -> Lifted {
    let (destination, first) = (f.get('D') | f.get('d'), f.get('N') | f.get('n'));
    // With `pc` as its destination, an instruction that sets flags returns from an exception.
    known(!(destination == PC && f.is('s')))?;
    cpu.alu(operation, destination, cpu.reg(first), second_operand(cpu, f), f.is('s') || operation.only_tests());
    Ok(())
}

fn test(cpu: &Cpu, f: Fields) -> Lifted {
    process(cpu, f, Alu::of_a32(8 + f.get('o')))
}

fn assign(cpu: &Cpu, f: Fields) -> Lifted {
    process(cpu, f, if f.is('o') { Alu::Mvn } else { Alu::Mov })
}

fn combine(cpu: &Cpu, f: Fields) -> Lifted {
    let operation = Alu::of_a32(f.get('o'));
    known(!operation.only_tests() && !matches!(operation, Alu::Mov | Alu::Mvn))?;
    process(cpu, f, operation)
}

fn address(cpu: &Cpu, f: Fields) -> Lifted<Address> {
    // Post-indexing with `W` set is an unprivileged access.
    known(f.is('P') || !f.is('W'))?;
    let writes_back = !f.is('P') || f.is('W');
    if !f.has('m') {
        return cpu.addressing(f, cpu.word(f.get('i')), writes_back);
    }
    predictable(cpu.features.has(V6) || !writes_back || f.get('m') != f.get('B'))?;
    cpu.addressing(f, cpu.shift_by_field(cpu.reg(f.get('m')), f.get('y'), f.get('i')).value, writes_back)
}

fn word_or_byte(cpu: &Cpu, f: Fields) -> Lifted {
    let kind = Move::of(f.get('o') & 1 == 1, if f.get('o') & 2 == 0 { 32 } else { 8 });
    cpu.move_single(kind, f.get('T'), address(cpu, f)?)
}

fn other_sizes(cpu: &Cpu, f: Fields) -> Lifted {
    let (register, address) = (f.get('t'), address(cpu, f)?);
    let kind = match f.get('o') {
        0b001 => Move::Store(16),
        0b101 => Move::Load(16),
        0b110 => Move::LoadSigned(8),
        0b111 => Move::LoadSigned(16),
        operation => {
            known(operation & 2 != 0)?;
            cpu.require(DSP)?;
            let loads = operation == 0b010;
            let loads_index = loads && f.has('m') && f.get('m') & !1 == register;
            predictable(register.is_multiple_of(2) && !loads_index)?;
            return cpu.move_double(loads, [register, register + 1], address);
        }
    };
    cpu.move_single(kind, register, address)
}

fn multiple(cpu: &Cpu, f: Fields) -> Lifted {
    memory::multiple(cpu, f, f.get('l'), f.get('o') & 1 == 1, f.get('o') & 2 != 0)
}
