//! Seeded formulas over two small integers, against plain evaluation at all their values.

use iotsv_kernel::logic::formula::{Interval, Sort};

use super::*;

const VALUES: std::ops::RangeInclusive<i128> = -8..=7;

/// A formula, and its value at each pair of [`VALUES`].
type Sample = (Expr, Vec<i128>);

fn pairs() -> impl Iterator<Item = [i128; 2]> {
    VALUES.flat_map(|a| VALUES.map(move |b| [a, b]))
}

fn zipped(a: &Sample, b: &Sample, value: impl Fn(i128, i128) -> i128) -> Vec<i128> {
    a.1.iter().zip(&b.1).map(|(&a, &b)| value(a, b)).collect()
}

fn variable(x: &Formulas, at: usize) -> Expr {
    x.bound(at as u32, Sort::Integer, Interval::new(*VALUES.start(), *VALUES.end()))
}

fn integer(x: &Formulas, random: &mut fastrand::Rng, depth: u32) -> Sample {
    let (by, at) = (random.i128(1..9), random.usize(..2));
    if depth == 0 {
        return match random.u8(..4) {
            0 => (x.number(by - 3), pairs().map(|_| by - 3).collect()),
            _ => (variable(x, at), pairs().map(|pair| pair[at]).collect()),
        };
    }
    let (a, b) = (integer(x, random, depth - 1), integer(x, random, 0));
    let (of, count) = (vec![a.0, b.0], x.modulo(b.0, &4.into()));
    match random.u8(..12) {
        0 => (x.add(a.0, b.0), zipped(&a, &b, |a, b| a + b)),
        1 => (x.sub(x.scale(a.0, by), b.0), zipped(&a, &b, |a, b| a * by - b)),
        2 => (x.product(a.0, b.0), zipped(&a, &b, |a, b| a * b)),
        3 => (x.floor(a.0, &by.into()), zipped(&a, &b, |a, _| a.div_euclid(by))),
        4 => (x.modulo(a.0, &by.into()), zipped(&a, &b, |a, _| a.rem_euclid(by))),
        5 => (x.apply(Function::And, of), zipped(&a, &b, |a, b| a & b)),
        6 => (x.apply(Function::Or, of), zipped(&a, &b, |a, b| a | b)),
        7 => (x.apply(Function::Xor, of), zipped(&a, &b, |a, b| a ^ b)),
        8 => (x.shift_left(a.0, count), zipped(&a, &b, |a, b| a << (b & 3))),
        9 => (x.apply(Function::ShiftRight, vec![a.0, count]), zipped(&a, &b, |a, b| a >> (b & 3))),
        10 => (x.apply(Function::Remainder, vec![a.0, x.offset(b.0, 9)]), zipped(&a, &b, |a, b| a % (b + 9))),
        _ => (x.choice(x.le(a.0, b.0), a.0, b.0), zipped(&a, &b, i128::min)),
    }
}

#[test]
fn the_exact_bound_of_a_formula_is_proved_and_one_less_is_not() {
    let effort = Effort { budget: Budget { work: 2_000_000, deadline: None }, is_thorough: true, pointers: &[] };
    let mut proved = 0;
    for seed in 0..400 {
        let (x, mut random) = (Formulas::new(false), fastrand::Rng::with_seed(seed));
        let (term, values) = integer(&x, &mut random, 3);
        let [holds, fails] = [0, 1].map(|less| {
            let claim = x.le(term, x.number(values.iter().max().unwrap() - less));
            let goal = x.forall(variable(&x, 0), x.forall(variable(&x, 1), claim));
            Sequent { premises: Vec::new(), theory: 0, goal }
        });
        assert!(!matches!(decide(&x, &fails, effort), Decision::Proved(_)), "seed {seed}");
        if let Decision::Proved(argument) = decide(&x, &holds, effort) {
            assert!(argument.proves(&x, &holds) && !argument.proves(&x, &fails), "seed {seed}");
            proved += 1;
        }
    }
    assert!(proved >= 390, "{proved}");
}
