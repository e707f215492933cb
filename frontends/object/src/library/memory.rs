//! `memcpy` and its kin.

use iotsv_iots::Term;

use super::Type::Word;
use super::{INT, Standard, Step, difference, ordering};
use crate::lift::{Code, Target};

/// Gives a function's result from its three arguments.
type Body = fn(&Code, Term, Term, Term) -> Term;

pub const FORTIFY: &str = "a fortified library function stops the program";

pub fn named(name: &str) -> Option<Standard> {
    let checked = name.strip_prefix("__").and_then(|name| name.strip_suffix("_chk"));
    let (second, body): (_, Body) = match checked.unwrap_or(name) {
        "memcpy" => (Word, copy),
        "mempcpy" => (Word, |code, to, from, length| code.add(copy(code, to, from, length), length)),
        "memmove" => (Word, |code, to, from, length| {
            code.copy(to, from, length);
            to
        }),
        "memset" => (INT, |code, to, byte, length| {
            code.fill(to, code.extract(byte, 0, 8), length);
            to
        }),
        "memcmp" | "bcmp" if checked.is_none() => {
            let ordered = name == "memcmp";
            let body = Box::new(move |code: &Code, arguments: &[Term]| compare(code, arguments, ordered));
            return Some(Standard { parameters: vec![Word; 3], result: Some(INT), writes_memory: false, body });
        }
        _ => return None,
    };
    let parameters = [Word, second, Word, Word];
    Some(Standard::writing(&parameters[..3 + usize::from(checked.is_some())], Some(Word), move |code, arguments| {
        if let Some(&room) = arguments.get(3) {
            code.trap(code.ult(room, arguments[2]), FORTIFY);
        }
        Some(body(code, arguments[0], arguments[1], arguments[2]))
    }))
}

/// Compilers assign a struct to itself through `memcpy`, so the same block twice is allowed.
fn copy(code: &Code, to: Term, from: Term, length: Term) -> Term {
    let meet = code.or(code.ult(code.sub(to, from), length), code.ult(code.sub(from, to), length));
    code.trap(code.and(code.ne(to, from), meet), "memcpy on blocks that overlap");
    code.copy(to, from, length);
    to
}

/// A loop over the bytes, up to the first pair that differs. It may read all of both blocks even so.
fn compare(code: &Code, arguments: &[Term], ordered: bool) -> Step {
    const START: u32 = 0;
    const HEAD: u32 = 1;
    const TEST: u32 = 2;
    const ADVANCE: u32 = 3;
    const EQUAL: u32 = 4;
    const UNEQUAL: u32 = 5;
    const REACH: u32 = 6;
    const FIRST: u32 = 7;
    let cursor = code.variables().cursor;
    let at = code.get(cursor);
    let byte = |side: usize| code.load(code.add(arguments[side], at), 8);
    match code.state() {
        START => code.choose(code.is_zero(arguments[2]), Target::Step(FIRST), Target::Step(REACH)),
        REACH => {
            for start in &arguments[..2] {
                code.load(code.add(*start, code.offset(arguments[2], -1)), 8);
            }
            code.go(Target::Step(FIRST));
        }
        FIRST | ADVANCE => {
            code.set(cursor, if code.state() == FIRST { code.pointer(0) } else { code.offset(at, 1) });
            code.go(Target::Step(HEAD));
        }
        HEAD => code.choose(code.ult(at, arguments[2]), Target::Step(TEST), Target::Step(EQUAL)),
        TEST => code.choose(code.eq(byte(0), byte(1)), Target::Step(ADVANCE), Target::Step(UNEQUAL)),
        EQUAL => return Step::Return(Some(code.constant(0, 32))),
        _ if ordered => return Step::Return(Some(ordering(code, code.ult(byte(0), byte(1)), Term::FALSE))),
        _ => return Step::Return(Some(difference(code, Term::FALSE))),
    }
    Step::Continue
}
