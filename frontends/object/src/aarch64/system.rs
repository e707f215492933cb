//! The instructions that are events and move a value: system registers, and exclusive and atomic accesses.

use iotsv_iots::{Term, Width};

use super::cpu::Cpu;
use super::form::{Form, Meaning, form, require};
use super::registers::general;
use crate::lift::Code;
use crate::lift::assembly::position;
use crate::lift::isa::Helper;

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("ldxr stxr",  "ZZ0010000L0sssssO11111nnnnnttttt", exclusive),
    form("clrex",      "11010101000000110011111101011111", clear_exclusive),
    form("ldadd swp",  "ZZ111000AR1sssssOOOO00nnnnnttttt", update),
    form("cas",        "ZZ0010001A1sssssR11111nnnnnttttt", compare_and_swap),
    form("mrs msr",    "1101010100L1rrrrrrrrrrrrrrrttttt", system_register),
];

/// The operations of the form `ldadd swp`, by its field `O`.
pub const UPDATES: &str = "ldadd ldclr ldeor ldset _ _ _ _ swp";

/// The system registers on which no modelled state depends, each with whether it may be written.
pub const REGISTERS: [(&str, u32, bool); 10] = [
    ("daif", 0x5a11, true),
    ("currentel", 0x4212, false),
    ("midr_el1", 0x4000, false),
    ("mpidr_el1", 0x4005, false),
    ("icc_pmr_el1", 0x4230, true),
    ("cntfrq_el0", 0x5f00, false),
    ("cntpct_el0", 0x5f01, false),
    ("cntvct_el0", 0x5f02, false),
    ("ctr_el0", 0x5801, false),
    ("pmccntr_el0", 0x5ce8, false),
];

fn system_register(c: &Cpu) -> Meaning {
    const TPIDR_EL0: u32 = 0x5e82;
    if c.has('L') && c.field('r') == TPIDR_EL0 {
        return c.set_reg('t', c.thread_pointer()?);
    }
    let &(name, _, is_writable) = REGISTERS.iter().find(|it| it.1 == c.field('r'))?;
    if c.has('L') {
        return c.set_reg('t', c.read_system(&format!("mrs {name}")));
    }
    c.write_system(&format!("msr {name}"), c.reg_at('t', 64));
    require(is_writable)
}

fn clear_exclusive(c: &Cpu) -> Meaning {
    c.barrier("clrex");
    Some(())
}

fn exclusive(c: &Cpu) -> Meaning {
    let (width, address, status) = (8 << c.field('Z'), c.base(), c.field('s'));
    c.require_aligned(address, (width / 8).into());
    if c.has('L') {
        require(status == 31)?;
        return c.set_reg('t', c.marked(if c.has('O') { "ldaxr" } else { "ldxr" }, || c.load(address, width)));
    }
    require(status != c.field('t') && (status != c.field('n') || status == 31))?;
    c.set_reg('s', c.store_exclusive(if c.has('O') { "stlxr" } else { "stxr" }, address, c.reg_at('t', width)))
}

/// Replaces a value in one step, and gives the old one. `order` tells whether that acquires and releases.
fn replace(code: &Code, address: Term, width: Width, order: [bool; 2], new: impl Fn(Term) -> Term) -> Term {
    let suffix = ["", ", acquiring", ", releasing", ", acquiring and releasing"];
    code.require_aligned(address, (width / 8).into());
    code.marked(&format!("atomic update{}", suffix[usize::from(order[0]) + 2 * usize::from(order[1])]), || {
        let old = code.load(address, width);
        code.store(address, new(old));
        old
    })
}

fn updated(code: &Code, operation: u32, old: Term, operand: Term) -> Term {
    match operation {
        0 => code.add(old, operand),
        1 => code.and(old, code.not(operand)),
        2 => code.xor(old, operand),
        3 => code.or(old, operand),
        _ => operand,
    }
}

/// A load into the zero register does not acquire.
fn order(c: &Cpu, result: char) -> [bool; 2] {
    [c.has('A') && c.field(result) != 31, c.has('R')]
}

fn update(c: &Cpu) -> Meaning {
    require(matches!(c.field('O'), 0..4 | 8))?;
    let width = 8 << c.field('Z');
    let new = |old| updated(c, c.field('O'), old, c.reg_at('s', width));
    c.set_reg('t', replace(c, c.base(), width, order(c, 't'), new))
}

/// Where the comparison fails, the old value counts as written again, which nobody can tell.
fn compare_and_swap(c: &Cpu) -> Meaning {
    let width = 8 << c.field('Z');
    let new = |old| c.ite(c.eq(old, c.reg_at('s', width)), c.reg_at('t', width), old);
    c.set_reg('s', replace(c, c.base(), width, order(c, 's'), new))
}

/// The runtime's atomic operations, such as `__aarch64_ldadd4_acq`, which pick their instructions for the processor.
pub fn helper(name: &str) -> Option<Helper> {
    let (stem, order) = name.strip_prefix("__aarch64_")?.split_once('_')?;
    let (stem, size) = stem.split_at_checked(stem.len().checked_sub(1)?)?;
    let width: Width = 8 << position("1 2 4 8", size)?;
    let order = match order {
        "relax" => [false, false],
        "acq" => [true, false],
        "rel" => [false, true],
        "acq_rel" => [true, true],
        "sync" => [true, stem != "swp"],
        _ => return None,
    };
    let operation = if stem == "cas" { None } else { Some(position(UPDATES, stem)? as u32) };
    Some(Helper::Own(Box::new(move |code| {
        let [first, second, third] = [0, 1, 2].map(|number| code.get(general(number)));
        let operand = code.zext(first, width);
        let old = match operation {
            Some(operation) => replace(code, second, width, order, |old| updated(code, operation, old, operand)),
            None => {
                replace(code, third, width, order, |old| code.ite(code.eq(old, operand), code.zext(second, width), old))
            }
        };
        code.set(general(0), code.zext(old, 64));
    })))
}
