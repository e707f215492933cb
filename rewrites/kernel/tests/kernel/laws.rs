//! Every axiom's instances hold under the evaluator.

use fastrand::Rng;
use iotsv_iots::Node;
use iotsv_iots::term::float;
use iotsv_iots::term::{ARRAY, EPOCH, MathFunction, Rounding, mask};
use iotsv_iots::{Op, Term, Terms, Width};
use iotsv_kernel::logic::Axiom;

use crate::values::{corner, evaluator};

/// Later variables often repeat an earlier one, or nearly, so that the laws' conditions are met.
fn assert_holds(terms: &Terms, axiom: &Axiom, widths: &[Width], runs: usize) {
    let fact = axiom.instance(terms).unwrap_or_else(|| panic!("{axiom:?} has no instance"));
    let (dag, mut rng) = (terms.dag(), Rng::with_seed(5));
    for _ in 0..runs {
        let mut values: Vec<u128> = Vec::new();
        for &width in widths {
            let earlier = rng.choice(values.iter().copied()).unwrap_or(0);
            let related = [earlier, earlier, earlier.wrapping_neg(), earlier ^ 1 << (width - 1)];
            let near = earlier.wrapping_add_signed(rng.i128(-9..9));
            let choices = [related[rng.usize(..4)], near, corner(&mut rng, width)];
            values.push(choices[if values.is_empty() { 2 } else { [0, 0, 0, 1, 2, 2][rng.usize(..6)] }] & mask(width));
        }
        let mut evaluator = evaluator(&dag, values.clone());
        let subject = dag.display(fact.left, &|_| None);
        assert_eq!(evaluator.value(fact.left), evaluator.value(fact.right), "{axiom:?}: {subject} at {values:x?}");
    }
}

#[test]
fn conversions_equal_their_definitions() {
    use Rounding::*;
    let floats = [32, 64, 80];
    let roundings = [NearestEven, NearestAway, Down, Up, TowardZero].map(Op::FRound);
    for float in floats {
        let mut cases: Vec<(Op, Width, Width)> = roundings.map(|op| (op, float, float)).into();
        cases.extend(floats.iter().filter(|&&other| other != float).map(|&other| (Op::FConvert, other, float)));
        cases.extend([2, 8, 33, 65, 128].map(|integer| (Op::FFromInt, integer, float)));
        cases.extend([8, 32, 66, 128].map(|integer| (Op::FToInt, float, integer)));
        for (op, from, to) in cases {
            let terms = Terms::new();
            let converted = terms.make(op, to, &[terms.var(0, from)]);
            let inner = terms.dag().cone([converted]).into_iter().rfind(|&term| terms.node(term).op == op).unwrap();
            assert_holds(&terms, &Axiom::Unfold(inner), &[from], 600);
        }
    }
}

#[test]
fn float_sums_equal_their_definitions() {
    for width in [32, 64, 80] {
        let terms = Terms::new();
        let [a, b] = [0, 1].map(|id| terms.var(id, width));
        assert_holds(&terms, &Axiom::Unfold(terms.fadd(a, b)), &[width; 2], 4000);
        // Exponents that are close make the digits overlap, which chance alone seldom does.
        let close = float::layout(width).1 + 6;
        let near = terms.insert(b, close, terms.extract(a, close, width - 1 - close));
        let sum = terms.verbatim(Node::new(Op::FAdd, width, &[a, near]));
        assert_holds(&terms, &Axiom::Unfold(sum), &[width; 2], 8000);
    }
}

#[test]
fn a_low_half_is_the_half_of_its_word() {
    for op in [Op::Add, Op::Mul] {
        let terms = Terms::new();
        assert_holds(&terms, &Axiom::LowHalf(application(&terms, op, 64, 0)), &[64; 2], 400);
    }
}

#[test]
fn reads_equal_their_definitions() {
    for (address, read, written) in [(32, 8, 8), (32, 32, 8), (64, 8, 32), (64, 32, 32), (32, 64, 16)] {
        let terms = Terms::new();
        let ([p, q], [old, new]) = ([0, 1].map(|id| terms.var(id, address)), [8, 9].map(|id| terms.var(id, ARRAY)));
        let (value, short) = (terms.var(2, written), terms.zext(terms.extract(terms.var(2, written), 0, 3), address));
        let epoch = terms.ite(terms.bit(q, 0), terms.var(7, EPOCH), terms.make(Op::After(0), EPOCH, &[q]));
        let arrays = [
            terms.make(Op::Store, ARRAY, &[old, q, value]),
            terms.make(Op::Patch, ARRAY, &[old, new, q, short]),
            terms.make(Op::Patch, ARRAY, &[old, new, q, terms.not(short)]),
            terms.ite(terms.bit(q, 1), old, new),
            terms.make(Op::Space(1), ARRAY, &[epoch]),
        ];
        for array in arrays {
            let read = terms.make(Op::Select, read, &[array, p]);
            assert_holds(&terms, &Axiom::Unfold(read), &[address, address, written], 400);
        }
    }
}

#[test]
fn overlapping_reads_agree() {
    for (first, second) in [(8, 8), (32, 8), (16, 64), (32, 32)] {
        let terms = Terms::new();
        let [p, q, early, late] = [0, 1, 2, 3].map(|id| terms.var(id, 32));
        let read = |width, event, address| {
            let space = terms.make(Op::Space(0), ARRAY, &[terms.make(Op::After(0), EPOCH, &[event])]);
            terms.make(Op::Select, width, &[space, address])
        };
        for event in [early, late] {
            assert_holds(&terms, &Axiom::Congruence(read(first, early, p), read(second, event, q)), &[32; 4], 1500);
        }
    }
}

fn application(terms: &Terms, op: Op, width: Width, first: u32) -> Term {
    let operands: Vec<Term> = (first..).take(op.arity()).map(|id| terms.var(id, width)).collect();
    terms.make(op, width, &operands)
}

#[test]
fn integer_laws_hold() {
    use Op::*;
    let pairs = [(Mul, Mul), (UDiv, UDiv), (SDiv, UDiv), (SDiv, SDiv), (URem, SRem), (SRem, SRem), (URem, URem)];
    for ((first, second), (ours, theirs)) in
        pairs.into_iter().flat_map(|ops| [(ops, (3, 3)), (ops, (5, 3)), (ops, (32, 64))])
    {
        let terms = Terms::new();
        let (x, y) = (application(&terms, first, ours, 0), application(&terms, second, theirs, 2));
        assert_holds(&terms, &Axiom::Congruence(x, y), &[ours, ours, theirs, theirs], 1000);
        assert_holds(&terms, &Axiom::Outline(x), &[ours; 2], 400);
    }
}

#[test]
fn float_laws_hold() {
    for op in [Op::FAdd, Op::FMul, Op::FDiv, Op::FSqrt, Op::FFma, Op::Math(MathFunction::Atan2)] {
        for width in [32, 64] {
            let (terms, arity) = (Terms::new(), op.arity());
            let (x, y) = (application(&terms, op, width, 0), application(&terms, op, width, arity as u32));
            assert_holds(&terms, &Axiom::Congruence(x, y), &vec![width; 2 * arity], 2000);
            if !matches!(op, Op::Math(_)) {
                assert_holds(&terms, &Axiom::Outline(x), &vec![width; arity], 1000);
            }
        }
    }
}

#[test]
fn operators_distribute_over_choices() {
    let terms = Terms::new();
    let [a, b, c] = [0, 1, 2].map(|id| terms.var(id, 32));
    let quotient = terms.fdiv(a, terms.ite(terms.bit(c, 0), b, c));
    assert_holds(&terms, &Axiom::Distribute(quotient, 1), &[32; 3], 200);
    assert_eq!(Axiom::Distribute(quotient, 0).instance(&terms), None);
}

#[test]
fn unrelated_terms_have_no_instance() {
    let terms = Terms::new();
    let (product, quotient) = (application(&terms, Op::Mul, 8, 0), application(&terms, Op::UDiv, 8, 0));
    let read = |id| terms.make(Op::Select, 8, &[terms.var(id, ARRAY), terms.var(9, 32)]);
    let input = |stream| terms.make(Op::Input(stream), 8, &[terms.var(9, 32)]);
    let axioms = [
        Axiom::Congruence(product, quotient),
        Axiom::Congruence(read(1), read(2)),
        Axiom::Congruence(input(1), input(2)),
        Axiom::Congruence(terms.var(0, 8), terms.var(1, 8)),
        Axiom::Unfold(read(1)),
        Axiom::Unfold(terms.var(1, ARRAY)),
        Axiom::Outline(Term(u32::MAX)),
        Axiom::Outline(terms.whole_part(terms.var(5, 64))),
    ];
    let size = terms.dag().len();
    for axiom in axioms {
        assert_eq!(axiom.instance(&terms), None, "{axiom:?}");
        assert_eq!(terms.dag().len(), size, "{axiom:?} has built terms");
    }
}
