//! Each kind of sequent is proved when it holds, and refuted when it does not.

use fastrand::Rng;
use iotsv_iots::term::{ARRAY, EPOCH, MathFunction};
use iotsv_iots::{Op, Term, Terms};
use iotsv_kernel::logic::{GoalCounts, Means, SequentLine, check};
use iotsv_search::solve::{Budget, Stuck, prove};

use crate::programs::Program;

#[track_caller]
fn proved(terms: &Terms, lines: &[SequentLine]) -> GoalCounts {
    let size = terms.dag().len();
    let derivation = prove(terms, lines, Budget::default()).unwrap();
    let goal_counts = check(terms, lines, &derivation).unwrap();
    assert_eq!(terms.dag().len(), size);
    goal_counts
}

#[track_caller]
fn assert_refutes(terms: &Terms, lines: &[SequentLine], stuck: Stuck) {
    let (model, dag) = (stuck.model.expect("a model"), terms.dag());
    let mut assumptions = lines[..stuck.line].iter().filter(|line| matches!(line, SequentLine::Assume(_)));
    assert!(assumptions.all(|assumption| model.value(&dag, assumption.term()) == 1));
    assert_eq!(model.value(&dag, lines[stuck.line].term()), 0);
}

#[track_caller]
fn refuted(terms: &Terms, lines: &[SequentLine]) {
    assert_refutes(terms, lines, prove(terms, lines, Budget::default()).unwrap_err());
}

/// `goal` holds with `needed`, and not without.
#[track_caller]
fn depends_on(terms: &Terms, needed: Term, goal: Term) {
    proved(terms, &[SequentLine::Assume(needed), SequentLine::Prove(goal)]);
    proved(terms, &[SequentLine::Prove(terms.implies(needed, goal))]);
    refuted(terms, &[SequentLine::Prove(goal), SequentLine::Assume(needed)]);
}

#[test]
fn random_programs_are_proved() {
    for seed in 0..12 {
        let Program { terms, lines } = Program::random(seed, 15, None);
        let derivation = prove(&terms, &lines, Budget::default()).unwrap_or_else(|stuck| panic!("{seed}: {stuck:?}"));
        assert_eq!(check(&terms, &lines, &derivation).err(), None, "{seed}");
        assert_eq!(prove(&terms, &lines, Budget::default()), Ok(derivation), "{seed}");
    }
}

#[test]
fn rare_faults_are_refuted_unless_they_are_unreachable() {
    let mut refutations = 0;
    for seed in 0..20 {
        let Program { terms, lines } = Program::random(seed, 12, Some(seed as usize % 12));
        match prove(&terms, &lines, Budget::work(200_000)) {
            Ok(derivation) => assert_eq!(check(&terms, &lines, &derivation).err(), None, "{seed}"),
            Err(Stuck { model: None, .. }) => {}
            Err(stuck) => {
                assert_refutes(&terms, &lines, stuck);
                refutations += 1;
            }
        }
    }
    assert!(refutations >= 15, "{refutations}");
}

#[test]
fn a_long_chain_of_saturating_sums_is_proved_link_by_link() {
    let t = Terms::new();
    let [mut source, mut machine] = [t.var(0, 16); 2];
    for round in 1..3000 {
        let (limit, input) = (t.like(source, 30_000 + i128::from(round)), t.var(round, 16));
        let (sum, other) = (t.add(source, input), t.add(machine, input));
        (source, machine) = (t.ite(t.ult(limit, sum), limit, sum), t.ite(t.ult(other, limit), other, limit));
    }
    assert_eq!(proved(&t, &[SequentLine::Prove(t.eq(source, machine))])[Means::EarlierFacts], 0);
}

#[test]
fn a_ladder_holds_only_for_valid_booleans() {
    let (t, mut rng) = (Terms::new(), Rng::with_seed(1));
    let memory = t.var(0, ARRAY);
    let (mut lines, mut goals) = (Vec::new(), Vec::new());
    for _ in 0..200 {
        let (mut source, mut machine) = (Term::TRUE, t.constant(1, 8));
        for _ in 0..6 {
            let byte = t.make(Op::Select, 8, &[memory, t.constant(rng.u128(..300), 64)]);
            lines.push(SequentLine::Assume(t.ule(byte, t.like(byte, 1))));
            let negated = rng.bool();
            source = t.and(source, t.eq(t.is_zero(byte), t.constant(negated.into(), 1)));
            machine = t.and(machine, t.xor(byte, t.like(byte, negated.into())));
        }
        goals.push(SequentLine::Prove(t.eq(t.zext(source, 8), machine)));
    }
    proved(&t, &[lines, goals.clone()].concat());
    refuted(&t, &goals);
}

#[test]
fn a_crc_table_matches_its_loop() {
    let t = Terms::new();
    let step =
        |crc: Term| t.xor(t.lshr(crc, t.like(crc, 1)), t.ite(t.bit(crc, 0), t.like(crc, 0xedb8_8320), t.like(crc, 0)));
    let eight = |crc| (0..8).fold(crc, |crc, _| step(crc));
    let mut bytes: Vec<u8> =
        (0..256).flat_map(|index| (t.value(eight(t.constant(index, 32))).unwrap() as u32).to_le_bytes()).collect();
    let goal = |bytes: &[u8]| {
        let [mut looped, mut tabled] = [t.var(0, 32); 2];
        for byte in (1..4).map(|id| t.zext(t.var(id, 8), 32)) {
            looped = eight(t.xor(looped, byte));
            let index = t.zext(t.extract(t.xor(tabled, byte), 0, 8), 32);
            let entry = t.make(Op::Select, 32, &[t.table(bytes), t.mul(index, t.like(index, 4))]);
            tabled = t.xor(entry, t.lshr(tabled, t.like(tabled, 8)));
        }
        [SequentLine::Prove(t.eq(looped, tabled))]
    };
    proved(&t, &goal(&bytes));
    bytes[401] ^= 4;
    refuted(&t, &goal(&bytes));
}

#[test]
fn stores_commute_only_when_they_are_apart() {
    let t = Terms::new();
    let ([p, q, probe], memory) = ([0, 1, 2].map(|id| t.var(id, 32)), t.var(3, ARRAY));
    let store = |memory, (address, id)| t.make(Op::Store, ARRAY, &[memory, address, t.var(id, 32)]);
    let after = |writes: [(Term, u32); 2]| t.make(Op::Select, 8, &[writes.into_iter().fold(memory, store), probe]);
    let apart = t.ult(t.like(p, 6), t.offset(t.sub(p, q), 3));
    depends_on(&t, apart, t.eq(after([(p, 4), (q, 5)]), after([(q, 5), (p, 4)])));
}

#[test]
fn a_block_copy_is_seen_only_within_its_length() {
    let t = Terms::new();
    let ([to, from, length, index], memory) = ([0, 1, 2, 3].map(|id| t.var(id, 32)), t.var(4, ARRAY));
    let copied = t.make(Op::Patch, ARRAY, &[memory, t.make(Op::Shift, ARRAY, &[memory, t.sub(from, to)]), to, length]);
    let read = |array, base| t.make(Op::Select, 8, &[array, t.add(base, index)]);
    depends_on(&t, t.ult(index, length), t.eq(read(copied, to), read(memory, from)));
}

#[test]
fn unknown_functions_agree_on_equal_operands() {
    let t = Terms::new();
    let [a, b] = [0, 1].map(|id| t.var(id, 64));
    let same = t.and(t.ule(a, b), t.ule(b, a));
    let space = |event| t.make(Op::Space(0), ARRAY, &[t.make(Op::After(0), EPOCH, &[event])]);
    let functions: [&dyn Fn(Term) -> Term; 6] = [
        &|x| t.make(Op::Input(0), 16, &[x]),
        &|x| t.make(Op::Select, 32, &[t.var(2, ARRAY), x]),
        &|x| t.make(Op::Select, 32, &[space(x), t.like(x, 8)]),
        &|x| t.make(Op::Math(MathFunction::Sin), 64, &[x]),
        &|x| t.mul(x, t.var(3, 64)),
        &|x| t.fdiv(t.var(3, 64), x),
    ];
    for function in functions {
        depends_on(&t, same, t.eq(function(a), function(b)));
    }
}

#[test]
fn a_narrower_or_unsigned_division_needs_its_range() {
    let t = Terms::new();
    let [a, b] = [0, 1].map(|id| t.var(id, 64));
    let narrow = t.zext(t.udiv(t.zext(a, 32), t.zext(b, 32)), 64);
    depends_on(&t, t.is_zero(t.extract(t.or(a, b), 32, 32)), t.eq(t.sdiv(a, b), narrow));
    depends_on(&t, t.not(t.sign(t.or(a, b))), t.eq(t.srem(a, b), t.urem(a, b)));
}

#[test]
fn reads_of_different_widths_share_their_bytes() {
    let t = Terms::new();
    let word = t.make(Op::Select, 32, &[t.var(0, ARRAY), t.constant(4, 64)]);
    depends_on(&t, t.ult(word, t.like(word, 10)), t.not(t.sign(word)));
}

#[test]
fn a_choice_of_a_constant_passes_through_a_float_product() {
    let t = Terms::new();
    let (level, reset) = (t.var(0, 64), t.var(1, 1));
    let (zero, factor) = (t.float(0.0, 64), t.float(0.75, 64));
    let goal = |folded| t.eq(t.fmul(t.ite(reset, zero, level), factor), t.ite(reset, folded, t.fmul(level, factor)));
    proved(&t, &[SequentLine::Prove(goal(zero))]);
    refuted(&t, &[SequentLine::Prove(goal(t.fneg(zero)))]);
}

#[test]
fn a_product_meets_its_cases() {
    let t = Terms::new();
    let ([a, b], choice) = ([0, 1].map(|id| t.var(id, 64)), t.var(2, 1));
    let product = t.mul(a, t.ite(choice, t.offset(b, 1), t.like(b, 8)));
    let goal = |shift| t.eq(product, t.ite(choice, t.add(t.mul(a, b), a), t.shl(a, t.like(a, shift))));
    proved(&t, &[SequentLine::Prove(goal(3))]);
    refuted(&t, &[SequentLine::Prove(goal(2))]);
}

#[test]
fn float_conversions_are_exact() {
    let t = Terms::new();
    let whole = t.var(0, 32);
    let back = t.float_to_int(t.float_from_int(whole, false, 32), false, 32);
    depends_on(&t, t.ule(whole, t.like(whole, 1 << 24)), t.eq(back, whole));
}

#[test]
fn contradictory_assumptions_prove_anything_after_them() {
    let t = Terms::new();
    let (x, goal) = (t.var(0, 32), SequentLine::Prove(t.is_zero(t.var(1, 32))));
    let (low, high) = (SequentLine::Assume(t.ult(x, t.like(x, 5))), SequentLine::Assume(t.ult(t.like(x, 9), x)));
    proved(&t, &[low, high, goal]);
    proved(&t, &[SequentLine::Assume(Term::FALSE), goal]);
    refuted(&t, &[low, goal, high]);
}

#[test]
fn an_exhausted_budget_claims_nothing() {
    let Program { terms, lines } = Program::random(3, 30, None);
    let late = Budget { deadline: Some(std::time::Instant::now()), ..Budget::default() };
    for budget in [Budget::work(1), late] {
        assert_eq!(prove(&terms, &lines, budget).unwrap_err().model, None);
    }
}
