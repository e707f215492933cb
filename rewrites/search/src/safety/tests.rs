use std::collections::{HashSet, VecDeque};
use std::time::Instant;

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Stimulus};
use iotsv_kernel::safety::{InvariantRefusal, Literal, SafetyProof, check};

use super::analogy::Shapes;
use super::circuit::Lit;
use super::ic3::Reachability;
use super::{Limits, Outcome, Search, Undecided, aiger, blast, certify, decide, fails, ic3, parts};

/// Four words of three bits, which move on by random operators under one input of two bits.
fn random_system(seed: u64) -> (Cyclic, Term) {
    let (mut random, mut system) = (fastrand::Rng::with_seed(seed), Cyclic::default());
    let input = system.input("input", 2);
    let latches = ["a", "b", "c", "d"].map(|name| system.latch(name, 3, random.u128(..8)));
    let mut words = [&latches[..], &[system.terms.zext(input, 3)]].concat();
    for _ in 0..12 {
        let t = &system.terms;
        let [a, b, c] = [(); 3].map(|()| words[random.usize(..words.len())]);
        let constant = t.constant(random.u128(..8), 3);
        let choices = [t.add(a, b), t.and(a, b), t.xor(a, constant), t.ite(t.ult(a, constant), b, c), t.offset(a, 1)];
        words.push(choices[random.usize(..choices.len())]);
    }
    latches.into_iter().for_each(|latch| system.drive(latch, words[random.usize(..words.len())]));
    let t = &system.terms;
    let bad = [(); 3].map(|()| t.eq(words[random.usize(..words.len())], t.constant(random.u128(..8), 3)));
    let holds = t.not(t.all(bad));
    (system, holds)
}

fn cycles_to_violation(system: &Cyclic, holds: Term) -> Option<usize> {
    let latches: Vec<Term> = system.wires()[1..].iter().map(|wire| wire.term).collect();
    let mut run = system.run(&[&latches[..], &[holds]].concat()).unwrap();
    let mut pending = VecDeque::from([(Vec::from_iter(latches.iter().map(|&latch| run.value(latch))), 1)]);
    let mut seen = HashSet::new();
    while let Some((state, cycles)) = pending.pop_front() {
        for input in (0..4).filter(|&input| seen.insert((state.clone(), input))) {
            latches.iter().zip(&state).for_each(|(&latch, &value)| run.force(latch, value));
            run.apply(&[(0, input)]);
            if !run.holds(holds) {
                return Some(cycles);
            }
            run.advance();
            pending.push_back((latches.iter().map(|&latch| run.value(latch)).collect(), cycles + 1));
        }
    }
    None
}

fn ends_in_violation(system: &Cyclic, holds: Term, trace: &[Stimulus]) -> bool {
    let mut run = system.run(&[holds]).unwrap();
    let verdicts = trace.iter().map(|stimulus| {
        run.apply(stimulus);
        let held = run.holds(holds);
        run.advance();
        held
    });
    verdicts.collect::<Vec<_>>().split_last().is_some_and(|(last, earlier)| !last && !earlier.contains(&false))
}

#[test]
fn verdicts_agree_with_a_search_of_all_states() {
    let mut safe = 0;
    for seed in 0..300 {
        let (system, holds) = random_system(seed);
        // Random runs would find nearly every fault first, so IC3 is also tried alone.
        let circuit = blast::circuit(&system, &[holds], &[]).unwrap();
        let searches = [ic3::decide, parts::decide].map(|decide| decide(&circuit, &[], Limits::until(None), |_| None));
        let [alone, in_parts] = searches.map(|search| match search.ok().unwrap() {
            Reachability::Safe(cubes) => {
                Outcome::Holds(cubes.iter().map(|cube| super::clause(&circuit, cube)).collect())
            }
            Reachability::Unsafe(trace) => fails(&circuit, trace, Limits::until(None)),
        });
        let expected = cycles_to_violation(&system, holds).is_none();
        safe += usize::from(expected);
        let control = [system.wires()[1].term];
        let guided = Search { system: &system, control: &control, deadline: None };
        assert_eq!(guided.reaches(&[system.terms.not(holds)]), [Some(!expected)], "seed {seed}");
        let shortest = guided.decide(&[holds]).unwrap();
        if let Outcome::Fails(trace) = &shortest {
            assert_eq!(Some(trace.len()), cycles_to_violation(&system, holds), "seed {seed}");
        }
        for outcome in [alone, in_parts, shortest, decide(&system, &[holds], None).unwrap()] {
            match outcome {
                Outcome::Holds(invariant) => {
                    assert!(expected, "seed {seed}");
                    let proof = certify(&system, &[holds], invariant, None).unwrap();
                    assert_eq!(check(&system, &[holds], &proof), Ok(()), "seed {seed}");
                }
                Outcome::Fails(trace) => assert!(!expected && ends_in_violation(&system, holds, &trace), "seed {seed}"),
            }
        }
    }
    assert!((30..290).contains(&safe), "{safe}");
}

/// Counts from `start` while the input is on, and wraps after `last`. The condition is that it stays below 10.
fn counter(start: u128, last: i128) -> (Cyclic, Term) {
    let mut system = Cyclic::default();
    let (on, count) = (system.input("on", 1), system.latch("count", 8, start));
    let t = &system.terms;
    let next = t.ite(on, t.ite(t.eq(count, t.like(count, last)), t.like(count, 0), t.offset(count, 1)), count);
    let holds = t.ult(count, t.like(count, 10));
    system.drive(count, next);
    (system, holds)
}

#[test]
fn the_kernel_refuses_a_proof_that_is_not_of_this_system() {
    let (system, holds) = counter(0, 9);
    let Ok(Outcome::Holds(invariant)) = decide(&system, &[holds], None) else { panic!("the counter is safe") };
    let proof = certify(&system, &[holds], invariant, None).unwrap();
    assert_eq!(check(&system, &[holds], &proof), Ok(()));

    let verdict = |(system, holds): (Cyclic, Term), proof: &SafetyProof| check(&system, &[holds], proof);
    assert!(matches!(verdict(counter(12, 9), &proof), Err(InvariantRefusal::NotInitial(_))));
    assert!(matches!(verdict(counter(0, 10), &proof), Err(InvariantRefusal::NotInductive(_))));
    assert!(matches!(verdict(counter(0, 9), &SafetyProof::default()), Err(InvariantRefusal::NotInductive(_))));
    assert!(matches!(check(&system, &[holds, Term::FALSE], &proof), Err(InvariantRefusal::NotInductive(_))));
    let only = |clause| SafetyProof { invariant: vec![clause], ..SafetyProof::default() };
    assert_eq!(verdict(counter(0, 10), &only(Vec::new())), Err(InvariantRefusal::NotInitial(0)));
    for (wire, bit) in [(0, 0), (1, 8), (2, 0)] {
        assert_eq!(
            verdict(counter(0, 10), &only(vec![Literal { wire, bit, value: false }])),
            Err(InvariantRefusal::NotState(0))
        );
    }
    // True at the start, and enough for the condition, but not kept.
    let frozen: Vec<_> = (0..8).map(|bit| vec![Literal { wire: 1, bit, value: false }]).collect();
    assert_eq!(certify(&system, &[holds], frozen.clone(), None), Err(Undecided::Uncertified));
    assert!(matches!(
        verdict(counter(0, 10), &SafetyProof { invariant: frozen, ..proof }),
        Err(InvariantRefusal::NotInductive(_))
    ));
}

#[test]
fn a_trace_has_no_idle_cycle() {
    let (system, holds) = counter(3, 10);
    let Ok(Outcome::Fails(trace)) = decide(&system, &[holds], None) else { panic!("the counter reaches 10") };
    assert_eq!(trace, [vec![vec![(0, 1)]; 7], vec![Vec::new()]].concat());
}

#[test]
fn a_deadline_ends_the_search() {
    let (system, holds) = counter(0, 9);
    assert!(matches!(decide(&system, &[holds], Some(Instant::now())), Err(Undecided::Timeout)));
}

#[test]
fn aiger_stores_a_latch_that_starts_at_one_inverted() {
    let mut system = Cyclic::default();
    let (input, latch) = (system.input("key on", 1), system.latch("lamp", 1, 1));
    system.drive(latch, input);
    let expected = b"aig 3 1 1 1 1\n3\n7\n\x01\x04i0 key_on#0.0\nl0 !lamp#1.0\no0 violated\n";
    assert_eq!(aiger(&system, &[latch]).unwrap(), expected);
}

/// A token moves along a line, and no two neighbours hold one at once: an invariant of more clauses than make a group.
#[test]
fn a_large_invariant_is_proved_in_groups() {
    let line = |enters: fn(&iotsv_iots::Terms, Term, Term) -> Term| {
        let mut system = Cyclic::default();
        let (input, places): (_, Vec<Term>) =
            (system.input("in", 1), (0..1500).map(|_| system.latch("", 1, 0)).collect());
        let (moves, entering) = (system.input("moves", 1), enters(&system.terms, input, places[0]));
        for (&place, &before) in places.iter().zip([entering].iter().chain(&places)) {
            system.drive(place, system.terms.ite(moves, before, place));
        }
        let holds = system.terms.not(system.terms.and(places[1498], places[1499]));
        (system, holds)
    };
    let invariant: Vec<_> =
        (1..1500).map(|it| [it, it + 1].map(|wire| Literal { wire, bit: 0, value: false }).to_vec()).collect();
    let (system, holds) = line(|t, input, first| t.and(input, t.not(first)));
    let proof = certify(&system, &[holds], invariant.clone(), None).unwrap();
    assert_eq!((proof.derivation.refutations.len(), check(&system, &[holds], &proof)), (4, Ok(())));
    let (system, holds) = line(|_, input, _| input);
    assert!(check(&system, &[holds], &proof).is_err() && certify(&system, &[holds], invariant, None).is_err());
}

/// Counters in a row, of which each moves on when the one before wraps after its `last` value. None may come to 6.
fn odometer(last: &[i128]) -> (Cyclic, Vec<Term>) {
    let (mut system, mut conditions) = (Cyclic::default(), Vec::new());
    let mut carry = system.input("on", 1);
    for &last in last {
        let (moves, count) = (system.latch("moves", 1, 0), system.latch("count", 3, 0));
        system.drive(moves, carry);
        let t = &system.terms;
        let wraps = t.eq(count, t.like(count, last));
        let next = t.ite(moves, t.ite(wraps, t.like(count, 0), t.offset(count, 1)), count);
        conditions.push(t.ne(count, t.like(count, 6)));
        carry = t.and(moves, wraps);
        system.drive(count, next);
    }
    (system, conditions)
}

#[test]
fn a_deep_plant_is_decided_part_by_part() {
    let decide = |system: &Cyclic, conditions: &[Term]| {
        let circuit = blast::circuit(system, conditions, &[]).unwrap();
        match parts::decide(&circuit, &[], Limits { deadline: None, work: 1 << 22 }, |_| None).ok().unwrap() {
            Reachability::Safe(cubes) => Outcome::Holds(cubes.iter().map(|it| super::clause(&circuit, it)).collect()),
            Reachability::Unsafe(trace) => fails(&circuit, trace, Limits::until(None)),
        }
    };
    let mut last = [2; 100];
    let (system, conditions) = odometer(&last);
    let Outcome::Holds(invariant) = decide(&system, &conditions) else { panic!("every counter wraps in time") };
    let proof = certify(&system, &conditions, invariant, None).unwrap();
    assert_eq!(check(&system, &conditions, &proof), Ok(()));

    // The lemmas of its neighbours do not carry over to this one.
    last[2] = 7;
    let (system, conditions) = odometer(&last);
    let Outcome::Fails(trace) = decide(&system, &conditions) else { panic!("the third counter comes to 6") };
    assert!(ends_in_violation(&system, conditions[2], &trace));
}

#[test]
fn a_lemma_is_carried_over_to_the_same_bits_of_another_part() {
    let (system, conditions) = odometer(&[2; 12]);
    let circuit = blast::circuit(&system, &conditions, &[]).unwrap();
    let cube = |part: u32| {
        let bits = [(1 + 2 * part, 0, true), (2 + 2 * part, 1, false), (2 + 2 * part, 2, true), (2 * part, 0, true)];
        let node = |wire, bit| {
            (0..circuit.nodes.len())
                .find(|&node| circuit.origin(node).is_some_and(|it| (it.wire, it.bit) == (wire, bit)))
        };
        let mut cube = bits.map(|(wire, bit, value)| Lit::new(node(wire, bit).unwrap(), value)).to_vec();
        cube.sort_unstable();
        cube
    };
    assert_eq!(Shapes::of(&circuit).translate(&[cube(5)], circuit.bad[5], circuit.bad[9]), [cube(9)]);
}
