//! The maths library, and the helpers that stand in for a floating-point unit.

use iotsv_iots::term::{MathFunction, Rounding};
use iotsv_iots::{Op, Term, Terms, Width};

use super::Type::{Float, Integer, Word};
use super::{INT, Standard, Type, difference, ordering};
use crate::lift::Code;

pub fn named(name: &str) -> Option<Standard> {
    match name.strip_prefix("__") {
        Some(helper) => soft_float(helper),
        None => maths(name, 64).or_else(|| maths(name.strip_suffix('f')?, 32)),
    }
}

fn maths(name: &str, width: Width) -> Option<Standard> {
    let own = Float(width);
    let operator = |op: Op| Standard::pure(&vec![own; op.arity()], own, move |code, x| code.make(op, width, x));
    let to_integer = |rounding, result: Type| {
        Standard::pure(&[own], result, move |code, x| {
            let wanted = if result == Word { code.width(code.pointer(0)) } else { 64 };
            whole(code, code.make(Op::FRound(rounding), width, x), true, wanted)
        })
    };
    Some(match name {
        "sqrt" => operator(Op::FSqrt),
        "fma" => operator(Op::FFma),
        "floor" => operator(Op::FRound(Rounding::Down)),
        "ceil" => operator(Op::FRound(Rounding::Up)),
        "trunc" => operator(Op::FRound(Rounding::TowardZero)),
        "round" => operator(Op::FRound(Rounding::NearestAway)),
        "rint" | "nearbyint" | "roundeven" => operator(Op::FRound(Rounding::NearestEven)),
        "lround" => to_integer(Rounding::NearestAway, Word),
        "llround" => to_integer(Rounding::NearestAway, Integer(64)),
        "lrint" => to_integer(Rounding::NearestEven, Word),
        "llrint" => to_integer(Rounding::NearestEven, Integer(64)),
        "fabs" => Standard::pure(&[own], own, |code, x| code.fabs(x[0])),
        "copysign" => Standard::pure(&[own, own], own, move |code, x| code.insert(x[0], width - 1, code.sign(x[1]))),
        "fmin" => Standard::pure(&[own, own], own, |code, x| code.float_extreme(x[0], x[1], false)),
        "fmax" => Standard::pure(&[own, own], own, |code, x| code.float_extreme(x[0], x[1], true)),
        "sincos" => Standard::writing(&[own, Word, Word], None, move |code, x| {
            code.store(x[1], code.make(Op::Math(MathFunction::Sin), width, &x[..1]));
            code.store(x[2], code.make(Op::Math(MathFunction::Cos), width, &x[..1]));
            None
        }),
        _ => operator(Op::Math(MathFunction::named(name)?)),
    })
}

/// A float's whole part; arbitrary if it does not fit.
fn whole(code: &Code, value: Term, signed: bool, width: Width) -> Term {
    code.ite(
        code.float_fits(value, signed, width),
        code.extract(code.whole_part(value), 0, width),
        code.arbitrary(width),
    )
}

/// A helper's name is its operation around the mode of its float: `sf` or `df`.
fn soft_float(name: &str) -> Option<Standard> {
    match name {
        "extendsfdf2" => return Some(Standard::pure(&[Float(32)], Float(64), |code, x| code.fconvert(x[0], 64))),
        "truncdfsf2" => return Some(Standard::pure(&[Float(64)], Float(32), |code, x| code.fconvert(x[0], 32))),
        _ => {}
    }
    let (parts, width) = name.split_once("sf").zip(Some(32)).or(name.split_once("df").zip(Some(64)))?;
    let own = Float(width);
    let binary = |operator: fn(&Terms, Term, Term) -> Term| {
        Standard::pure(&[own, own], own, move |code, x| operator(code, x[0], x[1]))
    };
    let compare = |result: fn(&Code, Term, Term) -> Term| {
        Standard::pure(&[own, own], INT, move |code, x| result(code, x[0], x[1]))
    };
    let fix = |signed, to| Standard::pure(&[own], Integer(to), move |code, x| whole(code, x[0], signed, to));
    let float =
        |signed, from| Standard::pure(&[Integer(from)], own, move |code, x| code.float_from_int(x[0], signed, width));
    Some(match parts {
        ("add", "3") => binary(Terms::fadd),
        ("sub", "3") => binary(Terms::fsub),
        ("mul", "3") => binary(Terms::fmul),
        ("div", "3") => binary(Terms::fdiv),
        ("neg", "2") => Standard::pure(&[own], own, |code, x| code.fneg(x[0])),
        ("eq" | "ne", "2") => compare(|code, a, b| difference(code, code.feq(a, b))),
        // With a NaN, each gives the answer that makes its own comparison false.
        ("lt" | "le" | "cmp", "2") => compare(|code, a, b| ordering(code, code.flt(a, b), code.feq(a, b))),
        ("gt" | "ge", "2") => compare(|code, a, b| ordering(code, code.not(code.flt(b, a)), code.feq(a, b))),
        ("unord", "2") => compare(|code, a, b| code.zext(code.unordered(a, b), 32)),
        ("fix", "si") => fix(true, 32),
        ("fix", "di") => fix(true, 64),
        ("fixuns", "si") => fix(false, 32),
        ("fixuns", "di") => fix(false, 64),
        ("floatsi", "") => float(true, 32),
        ("floatdi", "") => float(true, 64),
        ("floatunsi", "") => float(false, 32),
        ("floatundi", "") => float(false, 64),
        _ => return None,
    })
}
