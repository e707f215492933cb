//! The integer helpers of libgcc and compiler-rt, and C's `abs`.

use iotsv_iots::{Term, Terms};

use super::Type::{Integer, Word};
use super::{INT, Standard};
use crate::lift::Code;

type Operator = fn(&Terms, Term, Term) -> Term;

pub fn named(name: &str) -> Option<Standard> {
    if let Some(operand) = [("abs", INT), ("labs", Word), ("llabs", Integer(64)), ("imaxabs", Integer(64))]
        .iter()
        .find(|entry| entry.0 == name)
    {
        return Some(Standard::pure(&[operand.1], operand.1, |code, x| {
            code.ite(code.sign(x[0]), code.neg(x[0]), x[0])
        }));
    }
    // A helper's name is its operation, its operands' mode, and the count of its operands and result.
    let name = name.strip_prefix("__")?;
    let (operation, ending) = name.split_at_checked(name.len().checked_sub(3)?)?;
    let (mode, count) = ending.split_at_checked(2)?;
    let width = [("si", 32), ("di", 64), ("ti", 128)].iter().find(|entry| entry.0 == mode)?.1;
    let own = Integer(width);

    let divide =
        |operator: Operator| Standard::pure(&[own, own], own, move |code, x| operator(code, x[0], divisor(code, x[1])));
    let divide_both = |quotient: Operator, remainder: Operator| {
        Standard::writing(&[own, own, Word], Some(own), move |code, x| {
            let (rest, word) = (remainder(code, x[0], divisor(code, x[1])), code.width(x[2]));
            (0..width / word.min(width)).for_each(|at| {
                code.store(code.offset(x[2], (at * word / 8).into()), code.extract(rest, at * word, word.min(width)));
            });
            Some(quotient(code, x[0], x[1]))
        })
    };
    let shift = |operator: Operator| {
        Standard::pure(&[own, INT], own, move |code, x| {
            let undefined = code.join(&(0..width / 32).map(|_| code.arbitrary(32)).collect::<Vec<_>>());
            code.ite(
                code.ult(x[1], code.constant(width.into(), 32)),
                operator(code, x[0], code.zext(x[1], width)),
                undefined,
            )
        })
    };
    let compare = |less: Operator| {
        Standard::pure(&[own, own], INT, move |code, x| {
            let [below, same, above] = [0, 1, 2].map(|value| code.constant(value, 32));
            code.ite(less(code, x[0], x[1]), below, code.ite(code.eq(x[0], x[1]), same, above))
        })
    };
    let tally =
        |value: fn(&Code, Term) -> Term| Standard::pure(&[own], INT, move |code, x| code.zext(value(code, x[0]), 32));
    let tally_nonzero = |value: fn(&Terms, Term) -> Term| {
        Standard::pure(&[own], INT, move |code, x| {
            code.ite(code.is_zero(x[0]), code.arbitrary(32), code.zext(value(code, x[0]), 32))
        })
    };
    Some(match (operation, count) {
        ("mul", "3") => Standard::pure(&[own, own], own, |code, x| code.mul(x[0], x[1])),
        ("div", "3") => divide(Terms::sdiv),
        ("mod", "3") => divide(Terms::srem),
        ("udiv", "3") => divide(Terms::udiv),
        ("umod", "3") => divide(Terms::urem),
        ("divmod", "4") => divide_both(Terms::sdiv, Terms::srem),
        ("udivmod", "4") => divide_both(Terms::udiv, Terms::urem),
        ("ashl", "3") => shift(Terms::shl),
        ("lshr", "3") => shift(Terms::lshr),
        ("ashr", "3") => shift(Terms::ashr),
        ("cmp", "2") => compare(Terms::slt),
        ("ucmp", "2") => compare(Terms::ult),
        ("neg", "2") => Standard::pure(&[own], own, |code, x| code.neg(x[0])),
        ("bswap", "2") => Standard::pure(&[own], own, |code, x| code.reverse(x[0], 8)),
        ("clz", "2") => tally_nonzero(Terms::leading_zeros),
        ("ctz", "2") => tally_nonzero(Terms::trailing_zeros),
        ("popcount", "2") => tally(|code, x| code.count_ones(x)),
        ("parity", "2") => tally(|code, x| code.bit(code.count_ones(x), 0)),
        ("ffs", "2") => tally(|code, x| code.ite(code.is_zero(x), x, code.offset(code.trailing_zeros(x), 1))),
        ("clrsb", "2") => tally(|code, x| code.offset(code.leading_zeros(code.ite(code.sign(x), code.not(x), x)), -1)),
        _ => return None,
    })
}

fn divisor(code: &Code, value: Term) -> Term {
    code.trap(code.is_zero(value), "a division by zero");
    value
}
