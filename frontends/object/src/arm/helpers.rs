//! The helpers of the run-time ABI, `__aeabi_*`. All of them take floats in general registers.

use iotsv_iots::{Term, Var, Width};

use super::cpu::FLAGS;
use crate::lift::Code;
use crate::lift::isa::Helper;

/// The helpers that libgcc has under another name.
const RENAMED: &[(&str, &str)] = &[
    ("idiv", "__divsi3"),
    ("uidiv", "__udivsi3"),
    ("lmul", "__muldi3"),
    ("llsl", "__ashldi3"),
    ("llsr", "__lshrdi3"),
    ("lasr", "__ashrdi3"),
    ("fadd", "__addsf3"),
    ("fsub", "__subsf3"),
    ("fmul", "__mulsf3"),
    ("fdiv", "__divsf3"),
    ("fneg", "__negsf2"),
    ("dadd", "__adddf3"),
    ("dsub", "__subdf3"),
    ("dmul", "__muldf3"),
    ("ddiv", "__divdf3"),
    ("dneg", "__negdf2"),
    ("f2d", "__extendsfdf2"),
    ("d2f", "__truncdfsf2"),
    ("f2iz", "__fixsfsi"),
    ("f2uiz", "__fixunssfsi"),
    ("f2lz", "__fixsfdi"),
    ("f2ulz", "__fixunssfdi"),
    ("d2iz", "__fixdfsi"),
    ("d2uiz", "__fixunsdfsi"),
    ("d2lz", "__fixdfdi"),
    ("d2ulz", "__fixunsdfdi"),
    ("i2f", "__floatsisf"),
    ("ui2f", "__floatunsisf"),
    ("l2f", "__floatdisf"),
    ("ul2f", "__floatundisf"),
    ("i2d", "__floatsidf"),
    ("ui2d", "__floatunsidf"),
    ("l2d", "__floatdidf"),
    ("ul2d", "__floatundidf"),
];

type Own = (&'static str, fn(&Code));

/// The helpers with a meaning or a convention of their own.
const OWN: &[Own] = &[
    ("idivmod", divide::<32, true>),
    ("uidivmod", divide::<32, false>),
    ("ldivmod", divide::<64, true>),
    ("uldivmod", divide::<64, false>),
    ("frsub", subtract_reversed::<32>),
    ("drsub", subtract_reversed::<64>),
    ("fcmpeq", |code| test(code, 32, |a, b| code.feq(a, b))),
    ("fcmplt", |code| test(code, 32, |a, b| code.flt(a, b))),
    ("fcmple", |code| test(code, 32, |a, b| code.fle(a, b))),
    ("fcmpge", |code| test(code, 32, |a, b| code.fle(b, a))),
    ("fcmpgt", |code| test(code, 32, |a, b| code.flt(b, a))),
    ("fcmpun", |code| test(code, 32, |a, b| code.unordered(a, b))),
    ("dcmpeq", |code| test(code, 64, |a, b| code.feq(a, b))),
    ("dcmplt", |code| test(code, 64, |a, b| code.flt(a, b))),
    ("dcmple", |code| test(code, 64, |a, b| code.fle(a, b))),
    ("dcmpge", |code| test(code, 64, |a, b| code.fle(b, a))),
    ("dcmpgt", |code| test(code, 64, |a, b| code.flt(b, a))),
    ("dcmpun", |code| test(code, 64, |a, b| code.unordered(a, b))),
    ("cfcmpeq", compare_into_flags::<32, false>),
    ("cfcmple", compare_into_flags::<32, false>),
    ("cfrcmple", compare_into_flags::<32, true>),
    ("cdcmpeq", compare_into_flags::<64, false>),
    ("cdcmple", compare_into_flags::<64, false>),
    ("cdrcmple", compare_into_flags::<64, true>),
    ("memcpy", copy::<1, false>),
    ("memcpy4", copy::<4, false>),
    ("memcpy8", copy::<8, false>),
    ("memmove", copy::<1, true>),
    ("memmove4", copy::<4, true>),
    ("memmove8", copy::<8, true>),
    ("memset", fill::<1, false>),
    ("memset4", fill::<4, false>),
    ("memset8", fill::<8, false>),
    ("memclr", fill::<1, true>),
    ("memclr4", fill::<4, true>),
    ("memclr8", fill::<8, true>),
];

pub(super) fn helper(symbol: &str) -> Option<Helper> {
    let name = symbol.strip_prefix("__aeabi_")?;
    let renamed = RENAMED.iter().find(|entry| entry.0 == name).map(|entry| Helper::Like(entry.1));
    renamed.or_else(|| OWN.iter().find(|entry| entry.0 == name).map(|entry| Helper::Own(Box::new(entry.1))))
}

#[cfg(test)]
pub(super) fn symbols() -> Vec<String> {
    let names = RENAMED.iter().map(|entry| entry.0).chain(OWN.iter().map(|entry| entry.0));
    names.map(|name| format!("__aeabi_{name}")).collect()
}

/// Whether a function takes floats in general registers under either variant of the call standard.
pub(super) fn uses_base_standard(symbol: &str) -> bool {
    symbol.starts_with("__aeabi_") || RENAMED.iter().any(|entry| entry.1 == symbol)
}

/// The two arguments of `width` bits in `r0` and up.
fn arguments(code: &Code, width: Width) -> [Term; 2] {
    let words = width / 32;
    [0, words].map(|first| code.join(&(first..first + words).map(|number| code.get(Var(number))).collect::<Vec<_>>()))
}

/// Leaves results in `r0` and up.
fn give(code: &Code, results: &[Term]) {
    let words = |&result| (0..code.width(result) / 32).map(move |word| code.extract(result, 32 * word, 32));
    (0..).zip(results.iter().flat_map(words)).for_each(|(number, word)| code.set(Var(number), word));
}

fn divide<const BITS: Width, const SIGNED: bool>(code: &Code) {
    let [a, b] = arguments(code, BITS);
    code.trap(code.is_zero(b), "a division by zero");
    give(code, &if SIGNED { [code.sdiv(a, b), code.srem(a, b)] } else { [code.udiv(a, b), code.urem(a, b)] });
}

fn subtract_reversed<const BITS: Width>(code: &Code) {
    let [a, b] = arguments(code, BITS);
    give(code, &[code.fsub(b, a)]);
}

fn test(code: &Code, width: Width, holds: impl Fn(Term, Term) -> Term) {
    let [a, b] = arguments(code, width);
    give(code, &[code.zext(holds(a, b), 32)]);
}

/// Z means equal and a clear C means less. The arguments stay in their registers.
fn compare_into_flags<const BITS: Width, const REVERSED: bool>(code: &Code) {
    let [a, b] = arguments(code, BITS);
    code.set(FLAGS[1], code.feq(a, b));
    code.set(FLAGS[2], code.not(if REVERSED { code.flt(b, a) } else { code.flt(a, b) }));
    // The ABI promises this of all of them, but libgcc's reversed ones swap their arguments.
    if !REVERSED {
        give(code, &arguments(code, 64));
    }
}

fn expect_aligned(code: &Code, address: Term, bytes: u64) {
    let misaligned = code.not(code.is_zero(code.and(address, code.pointer(bytes - 1))));
    code.refuse_if(misaligned, "a misaligned block for a helper that needs an aligned one");
}

fn copy<const ALIGN: u64, const MAY_OVERLAP: bool>(code: &Code) {
    let [to, from, length] = [0, 1, 2].map(|number| code.get(Var(number)));
    expect_aligned(code, to, ALIGN);
    expect_aligned(code, from, ALIGN);
    if !MAY_OVERLAP {
        // Compilers assign a struct to itself with these helpers, so only a partial overlap counts.
        let near = code.or(code.ult(code.sub(to, from), length), code.ult(code.sub(from, to), length));
        code.trap(code.and(code.ne(to, from), near), "a copy between overlapping blocks");
    }
    code.copy(to, from, length);
}

/// Unlike `memset`, these take the length before the value.
fn fill<const ALIGN: u64, const CLEARS: bool>(code: &Code) {
    let [to, length, value] = [0, 1, 2].map(|number| code.get(Var(number)));
    expect_aligned(code, to, ALIGN);
    code.fill(to, if CLEARS { code.constant(0, 8) } else { code.extract(value, 0, 8) }, length);
}
