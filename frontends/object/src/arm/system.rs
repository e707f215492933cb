//! The instructions that are events and move a value: system registers, and exclusive and ordered accesses.

use iotsv_iots::Width;

use super::cpu::{Cpu, PC, SP};
use super::decode::{Encoding, Set};
use super::features::*;
use super::form::{Fields, Form, Lifted, Refusal, form, known, predictable};

/// `L` loads, `E` is exclusive, `O` is ordered and `P` is not, `Z` is the size and `S` takes a store's status.
#[rustfmt::skip]
pub(super) static THUMB2: &[Form] = &[
    form("ldrex, strex",   "11101000010L bbbb tttt SSSS iiiiiiii",      EXCLUSIVE, exclusive_word),
    form("other accesses", "11101000110L bbbb tttt 1111 OEZZ SSSS",     EXCLUSIVE, thumb_access),
    form("clrex",          "111100111011 1111 1000 1111 0010 1111",     EXCLUSIVE, clear_exclusive),
    form("mrs",            "111100111110 1111 1000 dddd rrrrrrrr",      BASE, read_special),
    form("msr",            "111100111000 nnnn 1000 1000 rrrrrrrr",      BASE, write_special),
    form("mrc tpidruro",   "1110 111000011101 tttt 111101110000",       A32, read_thread_pointer),
];

#[rustfmt::skip]
pub(super) static THUMB1: &[Form] = &[
    form("bkpt",           "10111110 iiiiiiii",                         V5, breakpoint),
];

#[rustfmt::skip]
pub(super) static A32_FORMS: &[Form] = &[
    form("loads",          "cccc 00011ZZ1 bbbb tttt 11EP 1001 1111",    EXCLUSIVE, a32_access),
    form("stores",         "cccc 00011ZZ0 bbbb SSSS 11EP 1001 tttt",    EXCLUSIVE, a32_access),
    form("clrex",          "1111 01010111 1111 1111 0000 0001 1111",    EXCLUSIVE, clear_exclusive),
    form("mrc tpidruro",   "cccc 111000011101 tttt 111101110000",       V6, read_thread_pointer),
];

/// A Cortex-M's special registers, each with whether it may be written. Writing the others may move the stack, and
/// those that are left out hold flags.
pub(super) const SPECIAL: [(&str, u32, bool); 8] = [
    ("ipsr", 5, false),
    ("msp", 8, false),
    ("psp", 9, false),
    ("primask", 16, true),
    ("basepri", 17, true),
    ("basepri_max", 18, true),
    ("faultmask", 19, true),
    ("control", 20, false),
];

pub(super) fn decode(Encoding { set, bits }: Encoding) -> Option<Fields> {
    let forms = match set {
        Set::A32 => A32_FORMS,
        Set::Thumb1 => THUMB1,
        Set::Thumb2 => THUMB2,
    };
    forms.iter().find(|form| form.matches(bits)).map(|form| Fields { form, bits })
}

fn special(cpu: &Cpu, f: Fields) -> Lifted<(&'static str, bool)> {
    known(!cpu.features.has(A32))?;
    let &(name, _, is_writable) = SPECIAL.iter().find(|it| it.1 == f.get('r')).ok_or(Refusal::Unknown)?;
    if matches!(name, "basepri" | "basepri_max" | "faultmask") {
        cpu.require(T2)?;
    }
    Ok((name, is_writable))
}

fn read_special(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.set_reg(f.get('d'), cpu.read_system(&format!("mrs {}", special(cpu, f)?.0)));
    Ok(())
}

fn write_special(cpu: &Cpu, f: Fields) -> Lifted {
    let (name, is_writable) = special(cpu, f)?;
    cpu.write_system(&format!("msr {name}"), cpu.reg(f.get('n')));
    known(is_writable)
}

fn read_thread_pointer(cpu: &Cpu, f: Fields) -> Lifted {
    cpu.set_reg(f.get('t'), cpu.thread_pointer().ok_or(Refusal::Unknown)?);
    Ok(())
}

fn breakpoint(cpu: &Cpu, f: Fields) -> Lifted {
    // It ignores the condition of an IT block. With this number it asks a debugger for a service, through `r0`.
    const SEMIHOSTING: u32 = 0xab;
    cpu.barrier(&format!("bkpt #{}", f.get('i')));
    known(!cpu.in_it_block() && f.get('i') != SEMIHOSTING)
}

fn clear_exclusive(cpu: &Cpu, _: Fields) -> Lifted {
    cpu.barrier("clrex");
    Ok(())
}

fn exclusive_word(cpu: &Cpu, f: Fields) -> Lifted {
    access(cpu, f, f.is('L'), (true, false), 32)
}

fn thumb_access(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('Z') < 2 || f.get('Z') == 2 && f.is('O'))?;
    access(cpu, f, f.is('L'), (f.is('E'), f.is('O')), 8 << f.get('Z'))
}

fn a32_access(cpu: &Cpu, f: Fields) -> Lifted {
    known(f.get('Z') != 1)?;
    access(cpu, f, !f.has('S'), (f.is('E'), !f.is('P')), [32, 64, 8, 16][f.get('Z') as usize])
}

fn access(cpu: &Cpu, f: Fields, loads: bool, (exclusive, ordered): (bool, bool), width: Width) -> Lifted {
    known(exclusive || ordered)?;
    cpu.require(if ordered { ORDERED } else { BASE })?;
    let (base, register, status) = (f.get('b'), f.get('t'), f.get('S'));
    let has_status = exclusive && !loads;
    predictable(if has_status { ![PC, SP, base, register].contains(&status) } else { !f.has('S') || status == PC })?;
    let address = cpu.offset(cpu.reg(base), (4 * f.get('i')).into());
    cpu.align(address, width / 8);
    let names = if loads { ["lda", "ldrex", "ldaex"] } else { ["stl", "strex", "stlex"] };
    let (name, value) = (names[usize::from(exclusive) << usize::from(ordered)], cpu.zext(cpu.reg(register), width));
    if loads {
        cpu.set_reg(register, cpu.zext(cpu.marked(name, || cpu.load(address, width)), 32));
    } else if has_status {
        cpu.set_reg(status, cpu.zext(cpu.store_exclusive(name, address, value), 32));
    } else {
        cpu.marked(name, || cpu.store(address, value));
    }
    Ok(())
}
