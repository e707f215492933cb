//! The 16-bit Thumb encodings. Most of them set the flags only outside an IT block.

use super::cpu::{Cpu, LR, PC, SP};
use super::data::{ASR, Alu, LSL, LSR, ROR};
use super::features::*;
use super::form::{Fields, Form, Lifted, form, known, predictable};
use super::memory::Move;
use super::{control, data};

#[rustfmt::skip]
pub(super) static FORMS: &[Form] = &[
    form("add, sub register",      "000110 o mmm nnn ddd",  BASE, add_or_subtract),
    form("add, sub small",         "000111 o iii nnn ddd",  BASE, add_or_subtract),
    form("lsl, lsr, asr",          "000 oo iiiii mmm ddd",  BASE, shift),
    form("data immediate",         "001 oo ddd iiiiiiii",   BASE, with_immediate),
    form("data register",          "010000 oooo mmm ddd",   BASE, with_register),
    form("add high",               "01000100 D MMMM DDD",   BASE, add_high),
    form("cmp high",               "01000101 N MMMM NNN",   BASE, compare_high),
    form("mov high",               "01000110 D MMMM DDD",   BASE, move_high),
    form("bx, blx",                "01000111 o MMMM 000",   BASE, control::branch_exchange),
    form("ldr literal",            "01001 ttt iiiiiiii",    BASE, load_literal),
    form("load, store register",   "0101 ooo mmm bbb ttt",  BASE, move_indexed),
    form("ldr, str",               "0110 o iiiii bbb ttt",  BASE, move_at_offset::<32>),
    form("ldrb, strb",             "0111 o iiiii bbb ttt",  BASE, move_at_offset::<8>),
    form("ldrh, strh",             "1000 o iiiii bbb ttt",  BASE, move_at_offset::<16>),
    form("ldr, str on the stack",  "1001 o ttt iiiiiiii",   BASE, move_on_stack),
    form("adr, add from sp",       "1010 o ddd iiiiiiii",   BASE, form_address),
    form("add, sub sp",            "10110000 o iiiiiii",    BASE, move_stack_pointer),
    form("cbz, cbnz",              "1011 o0i1 iiiii nnn",   WIDE, compare_and_branch),
    form("sxth, uxth",             "10110010 o0 mmm ddd",   V6, data::extend::<16>),
    form("sxtb, uxtb",             "10110010 o1 mmm ddd",   V6, data::extend::<8>),
    form("push, pop",              "1011 o10 R llllllll",   BASE, push_or_pop),
    form("cpsie, cpsid",           "10110110 011 o 0 AIF",  V6, control::change_masks),
    form("rev, rev16, revsh",      "10111010 oo mmm ddd",   V6, reverse),
    form("hint",                   "10111111 oooo 0000",    BARRIERS, control::hint),
    form("it",                     "10111111 kkkk llll",    T2, if_then),
    form("ldm, stm",               "1100 o bbb llllllll",   BASE, multiple),
    form("udf",                    "11011110 iiiiiiii",     BASE, control::undefined),
    form("b conditional",          "1101 oooo iiiiiiii",    BASE, branch_if),
    form("b",                      "11100 iiiiiiiiiii",     BASE, branch),
];

fn add_or_subtract(cpu: &Cpu, f: Fields) -> Lifted {
    let operand = if f.has('m') { cpu.reg(f.get('m')) } else { cpu.word(f.get('i')) };
    let operation = if f.is('o') { Alu::Sub } else { Alu::Add };
    cpu.alu(operation, f.get('d'), cpu.reg(f.get('n')), operand, !cpu.in_it_block());
    Ok(())
}

fn shift(cpu: &Cpu, f: Fields) -> Lifted {
    predictable(f.is('o') || f.is('i') || !cpu.in_it_block())?;
    let value = cpu.reg(f.get('m'));
    cpu.alu(Alu::Mov, f.get('d'), value, cpu.shift_by_field(value, f.get('o'), f.get('i')), !cpu.in_it_block());
    Ok(())
}

fn with_immediate(cpu: &Cpu, f: Fields) -> Lifted {
    let (operation, d) = ([Alu::Mov, Alu::Cmp, Alu::Add, Alu::Sub][f.get('o') as usize], f.get('d'));
    cpu.alu(operation, d, cpu.reg(d), cpu.word(f.get('i')), operation.only_tests() || !cpu.in_it_block());
    Ok(())
}

fn with_register(cpu: &Cpu, f: Fields) -> Lifted {
    let (d, sets_flags) = (f.get('d'), !cpu.in_it_block());
    let (first, second) = (cpu.reg(d), cpu.reg(f.get('m')));
    let shift = |kind| cpu.alu(Alu::Mov, d, first, cpu.shift_by_register(first, kind, second), sets_flags);
    match f.get('o') {
        2 => shift(LSL),
        3 => shift(LSR),
        4 => shift(ASR),
        7 => shift(ROR),
        9 => cpu.alu(Alu::Rsb, d, second, cpu.word(0), sets_flags),
        13 => {
            cpu.check_early_multiplier(d == f.get('m'), sets_flags)?;
            cpu.alu(Alu::Mov, d, first, cpu.mul(first, second), sets_flags);
        }
        // The other operations have their A32 numbers.
        opcode => cpu.alu(Alu::of_a32(opcode), d, first, second, sets_flags || Alu::of_a32(opcode).only_tests()),
    }
    Ok(())
}

fn add_high(cpu: &Cpu, f: Fields) -> Lifted {
    let (d, m) = (f.get('D'), f.get('M'));
    predictable((d, m) != (PC, PC) && (d.max(m) > 7 || cpu.features.has(BARRIERS)))?;
    cpu.set_result(d, cpu.add(cpu.reg(d), cpu.reg(m)));
    if d == PC { cpu.may_branch() } else { Ok(()) }
}

fn compare_high(cpu: &Cpu, f: Fields) -> Lifted {
    let (n, m) = (f.get('N'), f.get('M'));
    predictable((8..PC).contains(&n.max(m)))?;
    cpu.alu(Alu::Cmp, n, cpu.reg(n), cpu.reg(m), true);
    Ok(())
}

fn move_high(cpu: &Cpu, f: Fields) -> Lifted {
    let (d, m) = (f.get('D'), f.get('M'));
    predictable(d.max(m) > 7 || cpu.features.has(V6))?;
    cpu.set_result(d, cpu.reg(m));
    if d == PC { cpu.may_branch() } else { Ok(()) }
}

fn load_literal(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.move_single(Move::Load(32), f.get('t'), cpu.indexed(PC, cpu.word(4 * f.get('i'))))
}

fn move_indexed(cpu: &Cpu, f: Fields) -> Lifted {
    use Move::*;
    let kinds = [Store(32), Store(16), Store(8), LoadSigned(8), Load(32), Load(16), Load(8), LoadSigned(16)];
    cpu.move_single(kinds[f.get('o') as usize], f.get('t'), cpu.indexed(f.get('b'), cpu.reg(f.get('m'))))
}

fn move_at_offset<const BITS: u32>(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.move_single(Move::of(f.is('o'), BITS), f.get('t'), cpu.indexed(f.get('b'), cpu.word(BITS / 8 * f.get('i'))))
}

fn move_on_stack(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.move_single(Move::of(f.is('o'), 32), f.get('t'), cpu.indexed(SP, cpu.word(4 * f.get('i'))))
}

fn form_address(cpu: &Cpu, f: Fields) -> Lifted {
    data::add_plain(cpu, f.get('d'), if f.is('o') { SP } else { PC }, 4 * f.get('i'), false)
}

fn move_stack_pointer(cpu: &Cpu, f: Fields) -> Lifted {
    data::add_plain(cpu, SP, SP, 4 * f.get('i'), f.is('o'))
}

fn compare_and_branch(cpu: &Cpu, f: Fields) -> Lifted {
    let zero = cpu.is_zero(cpu.reg(f.get('n')));
    cpu.branch_relative_if(if f.is('o') { cpu.not(zero) } else { zero }, 2 * f.get('i'))
}

fn push_or_pop(cpu: &Cpu, f: Fields) -> Lifted {
    let pops = f.is('o');
    let list = f.get('l') | f.get('R') << if pops { PC } else { LR };
    if pops && f.is('R') {
        cpu.may_branch()?;
    }
    cpu.move_multiple(pops, list, cpu.block(SP, list.count_ones(), pops, !pops, true))
}

fn reverse(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('o') != 2)?;
    data::reverse(cpu, f)
}

fn if_then(cpu: &Cpu, f: Fields) -> Lifted {
    let (condition, mask) = (f.get('k'), f.get('l'));
    predictable(!cpu.in_it_block() && (condition < 14 || condition == 14 && mask.is_power_of_two()))?;
    cpu.set_next_state(condition << 4 | mask);
    Ok(())
}

fn multiple(cpu: &Cpu, f: Fields) -> Lifted {
    let (loads, base, list) = (f.is('o'), f.get('b'), f.get('l'));
    let writes_back = !loads || list >> base & 1 == 0;
    cpu.move_multiple(loads, list, cpu.block(base, list.count_ones(), true, false, writes_back))
}

fn branch_if(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('o') < 14)?;
    cpu.branch_relative_if(cpu.condition(f.get('o')), f.signed('i') << 1)
}

fn branch(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.branch_relative(f.signed('i') << 1)
}
