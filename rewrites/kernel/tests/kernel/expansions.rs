//! An expansion has the value of its equation, whatever is cut.

use fastrand::Rng;
use iotsv_iots::Term;
use iotsv_kernel::logic::{Expansion, MAX_EXPANSION, ProofState};

use crate::values::{corner, evaluator};

/// Words that choose among each other in many places.
fn choosing_words(state: &ProofState, rng: &mut Rng) -> Vec<Term> {
    let t = state.terms();
    let mut words: Vec<Term> = (0..3).map(|id| t.var(id, 32)).collect();
    words.extend([0, 1, 0x3f80_0000].map(|value| t.constant(value, 32)));
    for _ in 0..10 {
        let [a, b, c, d] = [(); 4].map(|()| words[rng.usize(..words.len())]);
        let tests = [t.slt(a, b), t.eq(a, b), t.sign(a), t.and(t.ult(a, b), t.not(t.bit(c, 0)))];
        let test = t.xor(tests[rng.usize(..4)], if rng.bool() { Term::FALSE } else { t.bit(d, 1) });
        let made = [
            t.ite(test, c, d),
            t.ite(test, t.neg(c), c),
            t.zext(test, 32),
            t.add(a, b),
            t.fadd(a, b),
            t.fmul(a, t.constant(0xbf80_0000, 32)),
        ];
        words.push(made[[0, 0, 1, 2, 3, 4, 5][rng.usize(..7)]]);
    }
    words
}

#[test]
fn random_equations_keep_their_values() {
    let (mut rng, mut changed) = (Rng::with_seed(3), 0);
    for round in 0..400 {
        let mut state = ProofState::default();
        let words = choosing_words(&state, &mut rng);
        let cut = words.iter().copied().filter(|_| rng.usize(..6) == 0).collect();
        let claim = [words[words.len() - 1], words[rng.usize(6..words.len())]];
        let fact = state.expand(&Expansion { claim, cut, fuel: MAX_EXPANSION }).unwrap();
        changed += usize::from(fact.left != fact.right);
        let dag = state.terms().dag();
        for _ in 0..40 {
            let few = [corner(&mut rng, 32), corner(&mut rng, 32), 0, 1];
            let mut evaluator = evaluator(&dag, (0..3).map(|_| few[rng.usize(..4)]).collect());
            let holds = u128::from(evaluator.value(claim[0]) == evaluator.value(claim[1]));
            assert_eq!([fact.left, fact.right].map(|side| evaluator.value(side)), [holds; 2], "round {round}");
        }
    }
    assert!(changed >= 200, "{changed}");
}

/// Compares a few words with a few constants in every way, and tries the values at and beside those.
#[test]
fn comparisons_with_constants_keep_their_values() {
    let (mut rng, mut decided) = (Rng::with_seed(5), 0);
    let marks = [0, 1, 5, 0x3f80_0000, 0x7f80_0000, 0x7fff_ffff, 0x8000_0000, 0xbf80_0000, 0xff80_0000, 0xffff_ffff];
    for round in 0..3000 {
        let mut state = ProofState::default();
        let t = state.terms();
        let mut conditions = Vec::new();
        for _ in 0..4 {
            let [a, b] = [rng.u32(..8) / 7, 1].map(|id| t.var(id, 32));
            let c = if rng.u8(..5) == 0 { b } else { t.constant(marks[rng.usize(..marks.len())], 32) };
            let moved = t.offset(a, rng.i128(-1..2));
            let words = [t.eq(moved, c), t.ult(moved, c), t.slt(moved, c), t.slt(c, a), t.sign(moved)];
            let floats = [t.feq(a, c), t.flt(a, c), t.flt(c, a), t.flt(a, c), t.feq(a, a)];
            conditions.push(if round % 2 == 0 { words } else { floats }[rng.usize(..5)]);
        }
        let [p, q, r, s] = conditions[..] else { unreachable!() };
        let claim = [t.ite(p, t.not(q), t.or(r, t.xor(s, q))), Term::TRUE];
        let fact = state.expand(&Expansion { claim, cut: Vec::new(), fuel: MAX_EXPANSION }).unwrap();
        decided += usize::from(fact.left != fact.right && state.terms().value(fact.right).is_some());
        let dag = state.terms().dag();
        for value in marks.iter().flat_map(|mark| (-2..3).map(move |by| mark.wrapping_add_signed(by) & 0xffff_ffff)) {
            let mut evaluator = evaluator(&dag, vec![value, marks[rng.usize(..marks.len())]]);
            assert_eq!(evaluator.value(fact.right), evaluator.value(claim[0]), "round {round} at {value:#x}");
        }
    }
    assert!(decided >= 50, "{decided}");
}

#[test]
fn a_sum_moves_into_the_arms_of_a_choice_unless_the_fuel_runs_out() {
    let mut state = ProofState::default();
    let t = state.terms();
    let [a, b, c] = [0, 1, 2].map(|id| t.var(id, 32));
    let claim = [t.fadd(t.ite(t.slt(a, b), a, b), c), t.ite(t.slt(a, b), t.fadd(a, c), t.fadd(b, c))];
    let starved = state.expand(&Expansion { claim, cut: Vec::new(), fuel: 3 }).unwrap();
    assert_eq!(starved.left, starved.right);
    assert_eq!(state.expand(&Expansion { claim, cut: Vec::new(), fuel: 1000 }).unwrap().right, Term::TRUE);
}

#[test]
fn a_claim_that_is_no_equation_gives_no_fact() {
    let mut state = ProofState::default();
    let [word, byte] = [32, 8].map(|width| state.terms().var(width, width));
    for (claim, fuel) in [([word, byte], 100), ([word, Term(999)], 100), ([word, word], MAX_EXPANSION + 1)] {
        assert!(state.expand(&Expansion { claim, cut: Vec::new(), fuel }).is_none());
    }
}
