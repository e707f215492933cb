//! The blaster's circuits compute what the evaluator does.

use fastrand::Rng;
use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Term, Terms, Width};
use iotsv_kernel::logic::{Blaster, Circuit, Fact, Gate, Lit};

use crate::values::{corner, evaluator};

/// Compares them in 64 runs, with variables numbered from zero and as wide as `widths` say.
fn compare(terms: &Terms, term: Term, widths: &[Width], rng: &mut Rng) {
    let variables: Vec<Term> = (0..).zip(widths).map(|(id, &width)| terms.var(id, width)).collect();
    let (dag, mut blaster) = (terms.dag(), Blaster::default());
    let bits = blaster.bits(&dag, term).unwrap();
    assert!(blaster.unknowns().iter().all(|unknown| variables.contains(unknown)));
    let runs: Vec<Vec<u128>> = (0..64).map(|_| widths.iter().map(|&width| corner(rng, width)).collect()).collect();
    let mut gates = vec![0; blaster.circuit.gates().len()];
    for (id, &variable) in variables.iter().enumerate() {
        for (at, bit) in blaster.known(variable).unwrap_or(&[]).iter().enumerate() {
            gates[bit.gate()] = runs.iter().rev().fold(0, |column, run| column << 1 | (run[id] >> at & 1) as u64);
        }
    }
    for (number, gate) in blaster.circuit.gates().iter().enumerate() {
        if let Gate::And(a, b) = *gate {
            gates[number] = a.among(&gates) & b.among(&gates);
        }
    }
    for (run, values) in runs.into_iter().enumerate() {
        let computed = bits.iter().rev().fold(0, |value, bit| value << 1 | u128::from(bit.among(&gates) >> run & 1));
        let expected = evaluator(&dag, values.clone()).value(term);
        assert_eq!(computed, expected, "{} at {values:x?}", dag.display(term, &|_| None));
    }
}

#[test]
fn integer_operators_agree_with_the_evaluator() {
    use Op::*;
    let mut rng = Rng::with_seed(1);
    for width in [1, 2, 3, 5, 8, 13, 32, 64, 66, 128] {
        for op in [And, Or, Xor, Add, Mul, UDiv, URem, SDiv, SRem, Shl, LShr, AShr, Eq, Ult, Slt] {
            let terms = Terms::new();
            let (a, b) = (terms.var(0, width), terms.var(1, width));
            let (narrow, constant) = (terms.zext(terms.extract(b, 0, width.div_ceil(2)), width), terms.like(a, -3));
            let random = terms.constant(corner(&mut rng, width), width);
            for operands in [[a, b], [a, narrow], [a, constant], [a, random], [random, b], [a, terms.not(b)]] {
                let result = if matches!(op, Eq | Ult | Slt) { 1 } else { width };
                compare(&terms, terms.make(op, result, &operands), &[width; 2], &mut rng);
            }
        }
    }
}

#[test]
fn moves_and_choices_agree_with_the_evaluator() {
    let terms = Terms::new();
    let (a, b) = (terms.var(0, 24), terms.var(1, 24));
    let chosen = terms.ite(terms.bit(a, 3), terms.sext(terms.extract(a, 5, 9), 24), b);
    compare(&terms, terms.concat(chosen, terms.not(a)), &[24; 2], &mut Rng::with_seed(2));
}

#[test]
fn float_comparisons_agree_with_the_evaluator() {
    let mut rng = Rng::with_seed(3);
    for width in [32, 64, 80].repeat(20) {
        let terms = Terms::new();
        let (a, b) = (terms.var(0, width), terms.var(1, width));
        for other in [b, a, terms.fneg(a), terms.xor(a, terms.like(a, 1 << 63))] {
            compare(&terms, terms.concat(terms.feq(a, other), terms.flt(a, other)), &[width; 2], &mut rng);
        }
    }
}

#[test]
fn tables_agree_with_the_evaluator_also_where_addresses_wrap() {
    let mut rng = Rng::with_seed(4);
    for (length, address, width) in [(0, 32, 8), (1, 32, 16), (37, 32, 32), (64, 64, 8), (300, 64, 64)] {
        let terms = Terms::new();
        let table = terms.table(&(0..length).map(|_| rng.u8(..)).collect::<Vec<u8>>());
        let index = terms.var(0, address);
        for place in [index, terms.mul(index, terms.like(index, 4)), terms.sext(terms.extract(index, 0, 7), address)] {
            compare(&terms, terms.make(Op::Select, width, &[table, place]), &[address], &mut rng);
        }
    }
}

#[test]
fn reads_share_exactly_the_bytes_that_they_have_in_common() {
    let terms = Terms::new();
    let ([memory, other], [p, q]) = ([0, 1].map(|id| terms.var(id, ARRAY)), [2, 3].map(|id| terms.var(id, 32)));
    let mut blaster = Blaster::default();
    let mut bits = |width, array, address| {
        let read = terms.make(Op::Select, width, &[array, address]);
        blaster.bits(&terms.dag(), read).unwrap()
    };
    let word = bits(32, memory, terms.offset(p, -2));
    assert_eq!(bits(16, memory, terms.offset(p, 1))[..8], word[24..]);
    for (array, address) in [(memory, terms.offset(p, 2)), (other, p), (memory, q), (memory, terms.like(p, 0))] {
        assert!(bits(8, array, address).iter().all(|bit| !word.contains(bit)));
    }
}

#[test]
fn diagrams_agree_with_enumeration_in_any_order() {
    let (mut rng, mut unsatisfiable) = (Rng::with_seed(6), 0);
    for _ in 0..2000 {
        let mut circuit = Circuit::default();
        let mut lits: Vec<Lit> = (0..rng.usize(2..10)).map(|_| circuit.input()).collect();
        for _ in 0..40 {
            let [a, b, c] = [(); 3].map(|()| lits[rng.usize(..lits.len())]);
            lits.push([circuit.and(a, !b), circuit.xor(a, b), circuit.mux(a, b, !c)][rng.usize(..3)]);
        }
        let root = lits.iter().rev().take(4).fold(Lit::TRUE, |all, &lit| circuit.and(all, lit));
        let mut order: Vec<u32> = (0..circuit.cone(root).0.len() as u32).collect();
        rng.shuffle(&mut order);
        let found = circuit.satisfy(root, &order, &mut 100_000).unwrap();
        assert_eq!(found.is_some(), circuit.enumerate(root).is_some());
        unsatisfiable += usize::from(found.is_none() && root != Lit::FALSE);
        if order.len() > 1 {
            order[0] = order[1];
            assert_eq!(circuit.satisfy(root, &order, &mut 100_000), None);
        }
    }
    assert!(unsatisfiable > 200, "{unsatisfiable}");
}

/// Lemmas that only compare and choose get short codes, which must lose no counterexample.
#[test]
fn short_codes_decide_as_all_values_do() {
    const WIDTH: Width = 4;
    let (mut rng, mut coded, mut valid) = (Rng::with_seed(7), 0, 0);
    for _ in 0..1500 {
        let terms = Terms::new();
        let mut words: Vec<Term> = (0..3).map(|id| terms.var(id, WIDTH)).collect();
        words.extend((0..rng.usize(..3)).map(|_| terms.constant(rng.u128(..5), WIDTH)));
        words.extend((rng.u32(..8) == 0).then(|| terms.offset(words[0], 1)));
        let orders = [[Op::Eq, Op::Ult], [Op::Eq, Op::Slt], [Op::Ult, Op::Ult], [Op::Ult, Op::Slt]][rng.usize(..4)];
        let mut tests = Vec::new();
        for _ in 0..5 {
            let [a, b, c, d] = [(); 4].map(|()| words[rng.usize(..words.len())]);
            let test = terms.make(orders[rng.usize(..2)], 1, &[a, b]);
            tests.push(if rng.u32(..4) == 0 { terms.not(test) } else { test });
            words.push(terms.ite(test, c, d));
        }
        let claim = terms.not(terms.all(tests.into_iter().filter(|&test| terms.value(test).is_none())));
        let (dag, mut blaster) = (terms.dag(), Blaster::default());
        let violation = blaster.violation(&dag, [], Fact::holds(claim)).unwrap();
        let mut all = (0..1 << (3 * WIDTH)).map(|bits| vec![bits & 15, bits >> 4 & 15, bits >> 8]);
        let holds = all.all(|values| evaluator(&dag, values).value(claim) == 1);
        assert_eq!(blaster.circuit.enumerate(violation).is_none(), holds, "{}", dag.display(claim, &|_| None));
        coded += usize::from(blaster.known(words[0]).is_some_and(|bits| bits[3] == Lit::FALSE));
        valid += usize::from(holds);
    }
    assert!(coded > 200 && valid > 200, "{coded} coded, {valid} valid");
}
