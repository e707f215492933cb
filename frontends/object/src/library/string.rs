//! `strlen` and the other functions that look for a byte.

use iotsv_iots::Term;

use super::Type::Word;
use super::{INT, Standard, Step};
use crate::lift::{Code, Target};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Scan {
    Length,
    BoundedLength,
    Byte,
    First,
    Last,
}

pub fn named(name: &str) -> Option<Standard> {
    let (scan, parameters) = match name {
        "strlen" => (Scan::Length, vec![Word]),
        "strnlen" => (Scan::BoundedLength, vec![Word, Word]),
        "memchr" => (Scan::Byte, vec![Word, INT, Word]),
        "strchr" => (Scan::First, vec![Word, INT]),
        "strrchr" => (Scan::Last, vec![Word, INT]),
        _ => return None,
    };
    let body = Box::new(move |code: &Code, arguments: &[Term]| step(code, arguments, scan));
    Some(Standard { parameters, result: Some(Word), writes_memory: false, body })
}

/// A loop up to the byte that is sought. For the last one, it goes to the end and then back.
fn step(code: &Code, arguments: &[Term], scan: Scan) -> Step {
    const START: u32 = 0;
    const HEAD: u32 = 1;
    const MATCH: u32 = 2;
    const END: u32 = 3;
    const ADVANCE: u32 = 4;
    const MATCH_BACK: u32 = 5;
    const BEGINNING: u32 = 6;
    const RETREAT: u32 = 7;
    const FOUND: u32 = 8;
    const ABSENT: u32 = 9;
    let cursor = code.variables().cursor;
    let (at, counts) = (code.get(cursor), matches!(scan, Scan::Length | Scan::BoundedLength));
    let byte = || code.load(code.add(arguments[0], at), 8);
    let is_wanted = || code.eq(byte(), code.extract(arguments[1], 0, 8));
    let choose = |condition, then, otherwise| code.choose(condition, Target::Step(then), Target::Step(otherwise));
    let move_to = |position, next| {
        code.set(cursor, position);
        code.go(Target::Step(next));
    };
    let head = match scan {
        Scan::BoundedLength | Scan::Byte => HEAD,
        Scan::First => MATCH,
        Scan::Length | Scan::Last => END,
    };
    match (code.state(), scan) {
        (START, _) => move_to(code.pointer(0), head),
        (ADVANCE, _) => move_to(code.offset(at, 1), head),
        (HEAD, Scan::Byte) => choose(code.eq(at, arguments[2]), ABSENT, MATCH),
        (HEAD, _) => choose(code.eq(at, arguments[1]), FOUND, END),
        (MATCH, _) => choose(is_wanted(), FOUND, if scan == Scan::Byte { ADVANCE } else { END }),
        (END, Scan::First) => choose(code.is_zero(byte()), ABSENT, ADVANCE),
        (END, _) => choose(code.is_zero(byte()), if counts { FOUND } else { MATCH_BACK }, ADVANCE),
        (MATCH_BACK, _) => choose(is_wanted(), FOUND, BEGINNING),
        (BEGINNING, _) => choose(code.is_zero(at), ABSENT, RETREAT),
        (RETREAT, _) => move_to(code.offset(at, -1), MATCH_BACK),
        (FOUND, _) => return Step::Return(Some(if counts { at } else { code.add(arguments[0], at) })),
        _ => return Step::Return(Some(code.pointer(0))),
    }
    Step::Continue
}
