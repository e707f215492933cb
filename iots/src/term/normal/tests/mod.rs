mod idioms;
mod random;
mod statements;

use crate::term::{ARRAY, Memo, Op, Term, Terms};

#[track_caller]
fn same(t: &Terms, a: Term, b: Term) {
    let dag = t.dag();
    assert!(a == b, "{} is not {}", dag.display(a, &|_| None), dag.display(b, &|_| None));
}

fn vars<const N: usize>(t: &Terms, width: u32) -> [Term; N] {
    std::array::from_fn(|id| t.var(100 * width + id as u32, width))
}

fn samples(t: &Terms, width: u32) -> Vec<Term> {
    let ([a, b], [c]) = (vars(t, width), vars(t, 1));
    let load = t.make(Op::Select, width, &[t.var(0, ARRAY), t.var(1, 64)]);
    let scaled = t.mul(a, t.like(a, 4));
    let (sum, choice) = (t.add(a, b), t.ite(c, a, b));
    let shifted = [scaled, t.offset(scaled, 1), t.shl(sum, t.like(a, 2)), t.shl(choice, t.like(a, 3))];
    [a, t.not(a), sum, t.mul(a, b), t.and(a, b), choice, t.ite(c, sum, t.like(a, 7)), load, t.sext(t.var(2, 8), width)]
        .into_iter()
        .chain(shifted)
        .collect()
}

#[test]
fn sums_have_one_order() {
    let t = &Terms::new();
    let [p, i, j] = vars(t, 32);
    same(t, t.sub(t.add(p, i), p), i);
    same(t, t.add(t.offset(j, 3), t.add(i, t.offset(p, 4))), t.offset(t.add(t.add(p, i), j), 7));
    same(t, t.add(t.shl(i, t.like(i, 2)), i), t.mul(i, t.like(i, 5)));
    same(t, t.offset(t.not(i), 1), t.neg(i));
    same(t, t.extract(t.mul(i, t.like(i, 0xb5)), 0, 2), t.extract(i, 0, 2));
    same(t, t.mul(t.mul(j, t.neg(p)), i), t.neg(t.mul(t.mul(p, i), j)));
    assert_eq!(t.split_offset(t.offset(t.add(t.offset(p, 1), i), 4)), (Some(t.add(p, i)), 5));
}

#[test]
fn a_value_split_and_joined_is_the_value() {
    let t = &Terms::new();
    for value in [32, 64].into_iter().flat_map(|width| samples(t, width)) {
        for lane in [8, 16, 32] {
            let parts: Vec<Term> = (0..t.width(value) / lane).map(|at| t.extract(value, at * lane, lane)).collect();
            same(t, t.join(&parts), value);
        }
        same(t, t.fneg(t.fneg(value)), value);
    }
}

#[test]
fn narrow_operations_in_wide_registers_are_narrow_operations() {
    let t = &Terms::new();
    for a in samples(t, 32) {
        let (b, sixteen) = (t.var(3, 32), t.like(a, 16));
        for op in [Op::Add, Op::Mul, Op::And, Op::Xor, Op::Shl, Op::LShr, Op::UDiv] {
            same(t, t.extract(t.make(op, 64, &[t.zext(a, 64), t.zext(b, 64)]), 0, 32), t.make(op, 32, &[a, b]));
        }
        same(t, t.ashr(t.shl(a, sixteen), sixteen), t.sext(t.extract(a, 0, 16), 32));
        same(t, t.lshr(t.shl(a, sixteen), sixteen), t.and(a, t.like(a, 0xffff)));
    }
}

#[test]
fn an_aligned_base_stays_a_base() {
    let t = &Terms::new();
    let sp = t.concat(t.var(0, 60), t.constant(8, 4));
    same(t, t.and(sp, t.like(sp, -16)), t.offset(sp, -8));
    same(t, t.and(t.offset(sp, -20), t.like(sp, -16)), t.offset(sp, -24));
    same(t, t.or(t.offset(sp, -8), t.like(sp, 4)), t.offset(sp, -4));
    same(t, t.is_zero(t.and(t.offset(sp, 24), t.like(sp, 15))), Term::TRUE);
    same(t, t.eq(t.offset(sp, 8), t.offset(sp, 16)), Term::FALSE);
    let moved = t.offset(sp, -40);
    same(t, t.join(&[0, 8, 16, 24, 32, 40, 48, 56].map(|low| t.extract(moved, low, 8))), moved);
    assert_eq!(t.split_offset(moved).0, Some(sp));
}

#[test]
fn flags_after_a_compare_are_comparisons() {
    let t = &Terms::new();
    let [x, y] = vars(t, 32);
    let (byte, five, zero) = (t.zext(t.var(0, 8), 32), t.like(x, 5), t.like(x, 0));
    for (a, b) in [(x, y), (y, x), (x, five), (five, x), (x, zero), (x, t.like(x, 1)), (byte, five), (t.add(x, y), y)] {
        let difference = t.sub(a, b);
        let (zero, less) = (t.is_zero(difference), t.xor(t.sign(difference), t.sub_overflows(a, b)));
        same(t, zero, t.eq(a, b));
        same(t, less, t.slt(a, b));
        same(t, t.or(zero, less), t.sle(a, b));
        same(t, t.and(t.not(t.ult(a, b)), t.not(zero)), t.ult(b, a));
    }
}

#[test]
fn choices_and_guards_simplify() {
    let t = &Terms::new();
    let ([g, c, d], [x, y]) = (vars(t, 1), vars(t, 32));
    same(t, t.or(t.and(g, c), t.and(g, t.not(c))), g);
    let otherwise = t.or(t.and(g, t.not(c)), t.and(t.and(g, c), t.not(d)));
    same(t, t.or(t.and(t.and(g, c), d), otherwise), g);
    same(t, t.ite(t.not(c), x, t.ite(c, y, x)), t.ite(c, y, x));
    same(t, t.eq(t.ite(c, t.like(x, 3), t.like(x, 9)), t.like(x, 9)), t.not(c));
    same(t, t.ne(t.zext(c, 32), t.like(x, 0)), c);
    same(t, t.ite(c, x, t.ite(d, y, x)), t.ite(t.and(t.not(c), d), y, x));
    let is = |value| t.eq(x, t.like(x, value));
    same(t, t.and(is(1), t.not(is(2))), is(1));
    same(t, t.ult(t.zext(t.var(0, 8), 32), t.like(x, 256)), Term::TRUE);
}

#[test]
fn reads_pass_through_writes() {
    let t = &Terms::new();
    let ([p, x], memory) = (vars(t, 32), t.var(0, ARRAY));
    let read = |array, offset, width| t.make(Op::Select, width, &[array, t.offset(p, offset)]);
    let written = t.make(Op::Store, ARRAY, &[memory, t.offset(p, 4), x]);
    same(t, read(written, 0, 64), t.concat(x, read(memory, 0, 32)));
    same(t, read(written, 5, 8), t.extract(x, 8, 8));
    let table = t.make(Op::Shift, ARRAY, &[t.table(&[1, 2, 3]), t.neg(p)]);
    same(t, read(t.make(Op::Patch, ARRAY, &[written, table, p, t.like(p, 3)]), 1, 16), t.constant(0x302, 16));
}

#[test]
fn exact_float_identities_hold_and_inexact_ones_do_not() {
    let t = &Terms::new();
    let [x, y] = vars(t, 32);
    let (number, wide) = (|value| t.float(value, 32), |term| t.fconvert(term, 64));
    same(t, t.fmul(number(2.0), x), t.fadd(x, x));
    same(t, t.fdiv(x, number(8.0)), t.fmul(x, number(0.125)));
    same(t, t.fsub(y, t.fmul(x, number(3.0))), t.fadd(t.fmul(x, number(-3.0)), y));
    same(t, t.fconvert(t.fmul(wide(x), wide(y)), 32), t.fmul(x, y));
    same(t, t.flt(wide(x), t.float(0.5, 64)), t.flt(x, number(0.5)));
    assert_ne!(t.fdiv(x, number(10.0)), t.fmul(x, number(0.1)));
    assert_ne!(t.fadd(x, number(0.0)), x);
    assert_ne!(t.fmul(t.fneg(x), y), t.fneg(t.fmul(x, y)));
}

#[test]
fn deep_terms_need_no_deep_stack() {
    let t = &Terms::new();
    let [x, y] = vars(t, 64);
    let deep = (0..50_000).fold(x, |below, id| t.ite(t.var(id, 1), t.add(t.xor(below, y), below), x));
    assert_eq!(t.width(t.extract(deep, 0, 8)), 8);
    let zero = t.like(x, 0);
    same(t, t.substitute(deep, &mut Memo::default(), |term, _| (term == x || term == y).then_some(zero)), zero);
    assert!(t.dag().display(deep, &|_| None).contains('…'));
}

#[test]
fn extended_square_roots_round_to_nearest() {
    let t = &Terms::new();
    let root = |value| t.make(Op::FSqrt, 80, &[t.float(value, 80)]);
    assert_eq!(t.value(root(2.0)), Some(0x3fff_b504_f333_f9de_6484));
    for (square, wanted) in [(9.0, 3.0), (0.0625, 0.25), (-0.0, -0.0), (-1.0, f64::NAN), (f64::INFINITY, f64::INFINITY)]
    {
        same(t, root(square), t.float(wanted, 80));
    }
}

#[test]
fn a_shift_is_narrowed_only_if_its_count_fits() {
    let t = &Terms::new();
    let [a] = vars(t, 32);
    for (bits, fits) in [(8, true), (9, false)] {
        let count = t.zext(t.var(bits, bits), 32);
        let narrow = t.shl(t.extract(a, 0, 8), t.extract(count, 0, 8));
        assert_eq!(t.extract(t.shl(a, count), 0, 8) == narrow, fits, "a count of {bits} bits");
    }
}
