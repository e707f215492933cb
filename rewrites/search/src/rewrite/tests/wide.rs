//! Sums and products, reordered and spread over several registers.

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Term, Terms};

use super::{high_product, proved, refused, vars};

fn halves(t: &Terms, term: Term) -> (Term, Term) {
    let half = t.width(term) / 2;
    (t.extract(term, 0, half), t.extract(term, half, half))
}

fn pair_sum(t: &Terms, a: Term, b: Term) -> Term {
    let ((a0, a1), (b0, b1)) = (halves(t, a), halves(t, b));
    let low = t.add(a0, b0);
    t.concat(t.add(t.add(a1, b1), t.zext(t.ult(low, a0), t.width(low))), low)
}

fn pair_product(t: &Terms, a: Term, b: Term) -> Term {
    let ((a0, a1), (b0, b1)) = (halves(t, a), halves(t, b));
    t.concat(t.add(high_product(t, a0, b0, false), t.add(t.mul(a0, b1), t.mul(a1, b0))), t.mul(a0, b0))
}

#[test]
fn register_pairs_add_and_multiply() {
    let t = &Terms::new();
    let ([a, b, c], [x, y]) = (vars(t, 64), vars(t, 32));
    let (sx, sy) = (t.sext(x, 64), t.sext(y, 64));
    proved(t, &[], t.add(t.add(a, b), c), pair_sum(t, c, pair_sum(t, b, a)));
    proved(t, &[], t.mul(a, b), pair_product(t, a, b));
    proved(t, &[], t.mul(t.mul(a, b), c), pair_product(t, a, pair_product(t, c, b)));
    proved(t, &[], t.add(t.mul(sx, sy), c), pair_sum(t, pair_product(t, sx, sy), c));
    let difference = t.sext(t.sub(x, y), 64);
    let (source, machine) = (t.add(t.mul(difference, sy), sx), pair_sum(t, pair_product(t, sy, difference), sx));
    proved(t, &[], t.extract(source, 12, 32), t.extract(machine, 12, 32));
    proved(t, &[], source, machine);
    refused(t, &[], t.mul(sx, sy), pair_product(t, sx, t.zext(y, 64)));
}

#[test]
fn a_wide_product_is_built_from_half_words() {
    let t = &Terms::new();
    let [x, y] = vars(t, 32);
    let parts = |term| [0, 16].map(|low| t.zext(t.extract(term, low, 16), 32));
    let ([x0, x1], [y0, y1]) = (parts(x), parts(y));
    let middle = t.add(t.add(t.mul(x0, y1), parts(t.mul(x0, y0))[1]), t.mul(x1, y0));
    let carried = |carry| t.add(t.add(t.mul(x1, y1), parts(middle)[1]), t.ite(carry, t.like(x, 0x10000), t.like(x, 0)));
    proved(t, &[], high_product(t, x, y, false), carried(t.ult(middle, t.mul(x1, y0))));
    refused(t, &[], high_product(t, x, y, false), carried(Term::FALSE));
}

#[test]
fn long_sums_are_reordered_across_lanes_and_extensions() {
    let t = &Terms::new();
    let bytes: [Term; 64] = vars(t, 8);
    let total = |terms: &mut dyn Iterator<Item = Term>| terms.reduce(|a, b| t.add(a, b)).expect("a summand");
    let lanes = |width| {
        let lane = |first| total(&mut bytes[first..].iter().step_by(4).map(|&byte| t.zext(byte, width)));
        total(&mut (0..4).map(|first| t.zext(lane(first), 32)))
    };
    let serial = total(&mut bytes.iter().map(|&byte| t.zext(byte, 32)));
    proved(t, &[], serial, lanes(16));
    refused(t, &[], serial, lanes(11));
}

#[test]
fn products_distribute_and_widen() {
    let t = &Terms::new();
    let ([a, b, c], [x, y]) = (vars(t, 32), vars(t, 16));
    proved(t, &[], t.mul(t.add(a, b), c), t.add(t.mul(c, a), t.mul(b, c)));
    proved(t, &[], t.sext(t.mul(t.sext(x, 32), t.sext(y, 32)), 64), t.mul(t.sext(x, 64), t.sext(y, 64)));
    let (narrow, wide) = (t.sext(t.mul(a, b), 64), t.mul(t.sext(a, 64), t.sext(b, 64)));
    proved(t, &[t.not(t.mul_overflows(a, b))], t.mul(narrow, narrow), t.mul(wide, wide));
    refused(t, &[], narrow, wide);
    let (narrow, wide) = (t.sext(t.add(a, b), 64), t.add(t.sext(a, 64), t.sext(b, 64)));
    proved(t, &[t.not(t.add_overflows(a, b))], t.mul(narrow, t.sext(c, 64)), t.mul(wide, t.sext(c, 64)));
}

#[test]
fn overflow_checks_agree() {
    let t = &Terms::new();
    let [a, b] = vars(t, 32);
    let fill = t.ashr(t.mul(a, b), t.like(a, 31));
    proved(t, &[], t.mul_overflows(a, b), t.ne(high_product(t, a, b, true), fill));
    let wide = t.mul(t.zext(a, 64), t.zext(b, 64));
    proved(t, &[], t.ult(wide, t.constant(1 << 32, 64)), t.is_zero(high_product(t, a, b, false)));
    let overflows = t.not(t.is_zero(high_product(t, a, b, false)));
    proved(t, &[], t.and(t.not(t.is_zero(b)), t.ult(t.udiv(t.like(a, -1), b), a)), overflows);
    proved(t, &[], t.and(t.not(t.is_zero(a)), t.ne(t.udiv(t.mul(a, b), a), b)), overflows);
    refused(t, &[], t.mul_overflows(a, b), t.ne(high_product(t, a, b, false), fill));
}

#[test]
fn a_read_is_related_to_the_word_around_it() {
    let t = &Terms::new();
    let read = |array, address, width| t.make(Op::Select, width, &[t.var(array, ARRAY), t.constant(address, 32)]);
    let word = read(0, 4, 32);
    let times_eight = |byte| t.concat(t.zext(t.extract(byte, 5, 3), 32), t.mul(word, t.like(word, 8)));
    let wide = t.mul(t.zext(word, 64), t.constant(8, 64));
    proved(t, &[], wide, times_eight(read(0, 7, 8)));
    for (array, address) in [(0, 6), (0, 8), (0, 3), (1, 7)] {
        refused(t, &[], wide, times_eight(read(array, address, 8)));
    }
}
