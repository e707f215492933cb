//! Division by constants, in the forms of Granlund and Montgomery that compilers use.

use iotsv_iots::term::mask;
use iotsv_iots::{Term, Terms};

use super::{high_product, method, proved, refused, vars};

const DIVISORS: [u128; 10] = [3, 5, 6, 7, 10, 14, 19, 60, 100, 125];

/// The multiplier, of up to `width + 1` bits, and the shift for dividends of `precision` bits.
fn magic(divisor: u128, width: u32, precision: u32) -> (u128, u32) {
    let mut shift = (divisor - 1).ilog2() + 1;
    let mut low = (1 << (width + shift)) / divisor;
    let mut high = ((1 << (width + shift)) + (1 << (width + shift - precision))) / divisor;
    while low / 2 < high / 2 && shift > 0 {
        (low, high, shift) = (low / 2, high / 2, shift - 1);
    }
    (high, shift)
}

fn unsigned_quotient(t: &Terms, x: Term, divisor: u128, error: u128) -> Term {
    let width = t.width(x);
    let right = |term, count: u32| t.lshr(term, t.like(x, count.into()));
    let high = |term, multiplier: u128| high_product(t, term, t.constant(multiplier - error, width), false);
    match (magic(divisor, width, width), divisor.trailing_zeros()) {
        ((multiplier, shift), _) if multiplier <= mask(width) => right(high(x, multiplier), shift),
        ((multiplier, shift), 0) => {
            right(t.add(right(t.sub(x, high(x, multiplier)), 1), high(x, multiplier)), shift - 1)
        }
        (_, twos) => {
            let (multiplier, shift) = magic(divisor >> twos, width, width - twos);
            right(high(right(x, twos), multiplier), shift)
        }
    }
}

fn signed_quotient(t: &Terms, x: Term, divisor: u128, sign_of_estimate: bool) -> Term {
    let width = t.width(x);
    let (multiplier, shift) = magic(divisor, width, width - 1);
    let high = high_product(t, x, t.constant(multiplier, width), true);
    let estimate = if multiplier > mask(width - 1) { t.add(high, x) } else { high };
    let sign = t.sign(if sign_of_estimate { estimate } else { x });
    t.add(t.ashr(estimate, t.like(x, shift.into())), t.zext(sign, width))
}

fn dividends(t: &Terms, width: u32) -> Vec<Term> {
    let ([a, b], [c], [half]) = (vars(t, width), vars(t, 1), vars(t, width / 2));
    let scaled = t.offset(t.mul(a, t.like(a, 12)), 5);
    vec![a, t.add(a, b), t.sub(a, b), t.mul(a, b), scaled, t.ite(c, a, b), t.sext(half, width), t.zext(half, width)]
}

#[test]
fn magic_numbers_divide() {
    for (width, divisor) in [8, 16, 32, 64].into_iter().flat_map(|width| DIVISORS.map(|divisor| (width, divisor))) {
        // Every divisor meets a variable, and one other shape of dividend.
        for shape in [0, 1 + (divisor + u128::from(width)) as usize % 7] {
            let t = &Terms::new();
            let (x, d) = (dividends(t, width)[shape], t.constant(divisor, width));
            let quotient = unsigned_quotient(t, x, divisor, 0);
            proved(t, &[], t.udiv(x, d), quotient);
            proved(t, &[], t.urem(x, d), t.sub(x, t.mul(quotient, d)));
            for quotient in [false, true].map(|of_estimate| signed_quotient(t, x, divisor, of_estimate)) {
                proved(t, &[], t.sdiv(x, d), quotient);
                proved(t, &[], t.sdiv(x, t.neg(d)), t.neg(quotient));
                proved(t, &[], t.srem(x, d), t.sub(x, t.mul(quotient, d)));
            }
        }
    }
}

#[test]
fn a_wrong_magic_number_or_sign_is_refused() {
    for (width, divisor) in [32, 64].into_iter().flat_map(|width| DIVISORS.map(|divisor| (width, divisor))) {
        let t = &Terms::new();
        let (x, d) = (t.var(0, width), t.constant(divisor, width));
        refused(t, &[], t.udiv(x, d), unsigned_quotient(t, x, divisor, 1));
        refused(t, &[], t.sdiv(x, d), unsigned_quotient(t, x, divisor, 0));
        refused(t, &[], t.udiv(x, d), signed_quotient(t, x, divisor, false));
    }
}

#[test]
fn the_error_bound_is_exact() {
    for (divisor, shift) in (3..40).flat_map(|divisor| (8..16).map(move |shift| (divisor, shift))) {
        for multiplier in (0..3).map(|more| (1u128 << shift) / divisor + more) {
            let t = &Terms::new();
            let x = t.zext(t.var(0, 8), 32);
            let estimate = t.lshr(t.mul(x, t.constant(multiplier, 32)), t.like(x, shift));
            let holds = (0..256).all(|x| (x * multiplier) >> shift == x / divisor);
            let found = method(t, &[], t.udiv(x, t.constant(divisor, 32)), estimate);
            assert_eq!(found.is_some(), holds, "x * {multiplier} >> {shift} for x / {divisor}");
        }
    }
}

#[test]
fn quotients_nest() {
    let t = &Terms::new();
    let [x] = vars(t, 32);
    let (ten, hundred) = (t.like(x, 10), t.like(x, 100));
    let tens = unsigned_quotient(t, x, 10, 0);
    proved(t, &[], t.udiv(t.udiv(x, ten), ten), unsigned_quotient(t, x, 100, 0));
    proved(t, &[], t.udiv(tens, ten), unsigned_quotient(t, x, 100, 0));
    proved(t, &[], t.urem(t.udiv(x, ten), ten), t.sub(tens, t.mul(unsigned_quotient(t, tens, 10, 0), ten)));
    proved(t, &[], t.sdiv(t.sdiv(x, ten), ten), signed_quotient(t, x, 100, false));
    proved(t, &[], t.urem(t.urem(x, hundred), ten), t.urem(x, ten));
}

#[test]
fn a_known_range_allows_a_smaller_multiplier() {
    let t = &Terms::new();
    let [x] = vars(t, 32);
    let (quotient, estimate) = (t.sdiv(x, t.like(x, 10)), t.lshr(t.mul(x, t.like(x, 205)), t.like(x, 11)));
    proved(t, &[t.ult(x, t.like(x, 1029))], quotient, estimate);
    refused(t, &[t.ult(x, t.like(x, 1030))], quotient, estimate);
}

#[test]
fn signed_division_by_a_power_of_two_is_a_biased_shift() {
    let t = &Terms::new();
    for x in dividends(t, 64) {
        let biased = t.ite(t.sign(x), t.offset(x, 7), x);
        proved(t, &[], t.sdiv(x, t.like(x, 8)), t.ashr(biased, t.like(x, 3)));
        proved(t, &[], t.srem(x, t.like(x, 8)), t.sub(x, t.and(biased, t.like(x, -8))));
    }
}

#[test]
fn variable_divisions_give_remainders_and_narrow() {
    let t = &Terms::new();
    let [a, b] = vars(t, 64);
    proved(t, &[], t.srem(a, b), t.sub(a, t.mul(t.sdiv(a, b), b)));
    refused(t, &[], t.srem(a, b), t.sub(a, t.mul(t.udiv(a, b), b)));
    let (short, narrow) = (t.is_zero(t.extract(t.or(a, b), 32, 32)), t.udiv(t.zext(a, 32), t.zext(b, 32)));
    proved(t, &[], t.sdiv(a, b), t.ite(short, t.zext(narrow, 64), t.sdiv(a, b)));
    let [c, d] = vars(t, 32);
    proved(t, &[], t.sdiv(c, d), t.zext(t.sdiv(t.sext(c, 64), t.sext(d, 64)), 32));
}

#[test]
fn divisibility_is_tested_by_an_inverse() {
    let t = &Terms::new();
    let [x] = vars(t, 32);
    let number = |value| t.constant(value, 32);
    let rotated = |term| t.rotate_right(term, number(1));
    let product = t.mul(x, number(0xcccc_cccd));
    proved(t, &[], t.is_zero(t.urem(x, number(10))), t.ule(rotated(product), number(0x1999_9999)));
    refused(t, &[], t.is_zero(t.urem(x, number(10))), t.ule(rotated(product), number(0x1999_999a)));
    let by_four = t.rotate_right(t.offset(t.mul(x, number(0xeeee_eeef)), 0x888_8888), number(2));
    proved(t, &[], t.is_zero(t.srem(x, t.neg(number(60)))), t.ule(by_four, number(0x444_4444)));
    proved(
        t,
        &[],
        t.is_zero(t.srem(x, number(10))),
        t.ule(rotated(t.offset(product, 0x1999_9998)), number(0x1999_9998)),
    );
}

#[test]
fn a_register_pair_is_divided_through_the_sum_of_its_words() {
    let t = &Terms::new();
    let [x] = vars(t, 64);
    let (low, high) = (t.zext(x, 32), t.extract(x, 32, 32));
    let sum = t.add(t.add(low, high), t.zext(t.ult(t.add(low, high), low), 32));
    let remainder = t.zext(t.sub(sum, t.mul(unsigned_quotient(t, sum, 3, 0), t.like(sum, 3))), 64);
    proved(t, &[], t.urem(x, t.like(x, 3)), remainder);
    proved(t, &[], t.udiv(x, t.like(x, 3)), t.mul(t.sub(x, remainder), t.constant(0xaaaa_aaaa_aaaa_aaab, 64)));
}
