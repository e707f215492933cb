//! Branches, hints, barriers, system registers and pointer authentication.

use iotsv_iots::Term;

use super::cpu::Cpu;
use super::flags::Flags;
use super::form::{Form, Meaning, form, require};
use super::registers::{FPCR, KEYS, LINK, STACK_POINTER};

#[rustfmt::skip]
pub const FORMS: &[Form] = &[
    form("b",                   "000101iiiiiiiiiiiiiiiiiiiiiiiiii", |c| jump(c, c.pointer(c.relative()))),
    form("bl",                  "100101iiiiiiiiiiiiiiiiiiiiiiiiii", |c| call(c, c.pointer(c.relative()))),
    form("b.cond",              "01010100iiiiiiiiiiiiiiiiiii0CCCC", |c| branch(c, c.condition())),
    form("cbz cbnz",            "X011010Niiiiiiiiiiiiiiiiiiittttt", |c| branch(c, c.is_zero(c.reg('t')))),
    form("tbz tbnz",            "X011011Nbbbbbiiiiiiiiiiiiiittttt", test_bit),
    form("br",                  "1101011000011111000000nnnnn00000", |c| jump(c, c.reg_at('n', 64))),
    form("blr",                 "1101011000111111000000nnnnn00000", |c| call(c, c.reg_at('n', 64))),
    form("ret",                 "1101011001011111000000nnnnn00000", |c| jump(c, c.reg_at('n', 64))),
    form("brk",                 "11010100001iiiiiiiiiiiiiiii00000", |c| stop(c, "a breakpoint instruction")),
    form("udf",                 "0000000000000000iiiiiiiiiiiiiiii", |c| stop(c, "an undefined instruction")),
    form("nop",                 "11010101000000110010000000011111", |_| Some(())),
    form("bti",                 "110101010000001100100100JJ011111", |_| Some(())),
    form("yield wfe wfi sev",   "110101010000001100100000HHH11111", hint),
    form("dsb dmb",             "11010101000000110011DDDD10M11111", data_barrier),
    form("isb",                 "11010101000000110011111111011111", |c| barrier(c, "isb sy")),
    form("msr daifset daifclr", "11010101000000110100iiii11C11111", mask_interrupts),
    form("mrs nzcv",            "110101010011101101000010000ttttt", read_flags),
    form("msr nzcv",            "110101010001101101000010000ttttt", write_flags),
    form("mrs fpcr",            "110101010011101101000100000ttttt", |c| c.set_reg('t', c.read(FPCR))),
    form("paciasp pacibsp",     "1101010100000011001000110K111111", sign),
    form("autiasp autibsp",     "1101010100000011001000111K111111", authenticate),
    form("retaa retab",         "110101100101111100001K1111111111", |c| jump(c, authenticated(c))),
];

/// Whether guarded code lets this branch, or else a call through a pointer, arrive at the instruction `target`.
pub fn lands(branch: Option<u32>, target: u32) -> bool {
    let named = |word: u32| FORMS.iter().find(|form| form.fits(word));
    let (for_calls, for_jumps) = match named(target) {
        Some(form) if form.name == "bti" => {
            let kinds = form.field(target, 'J').0;
            (kinds & 1 != 0, kinds & 2 != 0)
        }
        Some(form) => (form.name == "paciasp pacibsp", false),
        None => (false, false),
    };
    let Some(branch) = branch else { return for_calls };
    match named(branch).map(|form| (form.name, form)) {
        Some(("blr", _)) => for_calls,
        // A jump through one of the linker's two registers may be a call that a stub passes on.
        Some(("br", form)) => for_jumps || for_calls && matches!(form.field(branch, 'n').0, 16 | 17),
        _ => true,
    }
}

fn jump(c: &Cpu, target: Term) -> Meaning {
    c.branch(target);
    Some(())
}

fn call(c: &Cpu, target: Term) -> Meaning {
    c.set(LINK, c.pointer(c.next_address()));
    c.call(target);
    Some(())
}

/// The field `N` negates the condition.
fn branch(c: &Cpu, condition: Term) -> Meaning {
    c.branch_if(if c.has('N') { c.not(condition) } else { condition }, c.pointer(c.relative()));
    Some(())
}

fn test_bit(c: &Cpu) -> Meaning {
    branch(c, c.not(c.bit(c.reg('t'), 32 * c.field('X') + c.field('b'))))
}

fn stop(c: &Cpu, reason: &'static str) -> Meaning {
    c.stop(reason);
    Some(())
}

fn barrier(c: &Cpu, instruction: &str) -> Meaning {
    c.barrier(instruction);
    Some(())
}

fn hint(c: &Cpu) -> Meaning {
    barrier(c, ["yield", "wfe", "wfi", "sev", "sevl"].get(c.field('H').checked_sub(1)? as usize)?)
}

fn data_barrier(c: &Cpu) -> Meaning {
    let (domain, accesses) = (c.field('D') as usize / 4, c.field('D') as usize % 4);
    require(accesses != 0)?;
    let option = [["osh", "nsh", "ish", ""][domain], ["ld", "st", ""][accesses - 1]].concat();
    barrier(
        c,
        &format!("{} {}", if c.has('M') { "dmb" } else { "dsb" }, if option.is_empty() { "sy" } else { &option }),
    )
}

fn mask_interrupts(c: &Cpu) -> Meaning {
    barrier(c, &format!("msr {}, #{}", if c.has('C') { "daifclr" } else { "daifset" }, c.field('i')))
}

fn read_flags(c: &Cpu) -> Meaning {
    c.set_reg('t', c.concat(c.nzcv(), c.constant(0, 28)))
}

fn write_flags(c: &Cpu) -> Meaning {
    c.set_flags(Flags::from_bits(c, c.extract(c.reg_at('t', 32), 28, 4)))
}

/// The two low bits of a signed return address name its key. Those of a plain one are zero, so
/// signing twice, authenticating what was never signed and using the other key are all refused.
fn key_tag(c: &Cpu) -> Term {
    c.constant((1 + c.field('K')).into(), 2)
}

/// What signing adds to the return address. It depends on an unknown key and on the stack
/// pointer, so it cancels only against the same key and the same stack pointer.
fn signature(c: &Cpu, tag_before: Term) -> Term {
    c.assume("the binary does nothing with a signed return address but save, restore and authenticate it");
    c.require_aligned_stack();
    let unpaired = c.ne(c.extract(c.read(LINK), 0, 2), tag_before);
    c.refuse_if(unpaired, "a return address that is not signed and authenticated in pairs");
    c.insert(c.xor(c.read(STACK_POINTER), c.read(KEYS[c.field('K') as usize])), 0, key_tag(c))
}

fn sign(c: &Cpu) -> Meaning {
    c.set(LINK, c.add(c.read(LINK), signature(c, c.constant(0, 2))));
    Some(())
}

fn authenticated(c: &Cpu) -> Term {
    c.sub(c.read(LINK), signature(c, key_tag(c)))
}

fn authenticate(c: &Cpu) -> Meaning {
    c.set(LINK, authenticated(c));
    Some(())
}
