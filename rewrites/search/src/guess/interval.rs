//! Cheap bounds on a term's unsigned value, from its form alone.

use iotsv_iots::term::mask;
use iotsv_iots::{Op, Term, Terms};

const DEPTH: u32 = 10;

/// The least and the greatest value.
pub(crate) fn bounds(terms: &Terms, term: Term) -> (u128, u128) {
    within(terms, term, DEPTH)
}

fn within(terms: &Terms, term: Term, depth: u32) -> (u128, u128) {
    let node = terms.node(term);
    let top = mask(node.width);
    let of = |position: usize| within(terms, node.arg(position), depth - 1);
    let narrowed = match node.op {
        Op::Const(value) => Some((value.get(), value.get())),
        _ if depth == 0 || node.width > 64 => None,
        Op::Add => {
            let (a, b) = (of(0), of(1));
            let (low, high) = (a.0 + b.0, a.1 + b.1);
            Some(if low > top { (low - top - 1, high - top - 1) } else { (low, high) })
        }
        Op::Mul => Some((of(0), of(1))).map(|(a, b)| (a.0 * b.0, a.1 * b.1)),
        Op::Concat => {
            Some((of(0), of(1), terms.width(node.arg(1)))).map(|(a, b, shift)| (a.0 << shift | b.0, a.1 << shift | b.1))
        }
        Op::Extract(low) => Some(of(0)).map(|a| (a.0 >> low, a.1 >> low)),
        Op::SExt => Some(of(0)).filter(|a| a.1 <= mask(terms.width(node.arg(0)) - 1)),
        Op::Ite => Some((within(terms, node.arg(1), depth / 2), within(terms, node.arg(2), depth / 2)))
            .map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))),
        Op::And => Some((0, of(0).1.min(of(1).1))),
        Op::URem => Some(of(1)).filter(|b| b.0 > 0).map(|b| (0, b.1 - 1)),
        Op::UDiv => Some((0, of(0).1 / of(1).0.max(1))),
        Op::LShr => Some((0, of(0).1)),
        _ => None,
    };
    narrowed.filter(|&(_, high)| high <= top).unwrap_or((0, top))
}
