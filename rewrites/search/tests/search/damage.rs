//! No damaged derivation proves a sequent that is false, and none makes the kernel panic.

use fastrand::Rng;
use iotsv_iots::{Op, Term};
use iotsv_kernel::logic::{Axiom, Derivation, Evidence, Expansion, SequentLine, Step, check};
use iotsv_search::solve::{Budget, prove, prove_by_sat};

use crate::programs::Program;

fn nudged(rng: &mut Rng, number: u32) -> u32 {
    [number.wrapping_add(1), number.wrapping_sub(1), rng.u32(..=number), rng.u32(..2), rng.u32(..)][rng.usize(..5)]
}

fn damage(derivation: &mut Derivation, rng: &mut Rng) {
    let Derivation { steps, refutations } = derivation;
    let (at, other) = (rng.usize(..steps.len()), rng.usize(..steps.len()));
    let term = |rng: &mut Rng| Term(rng.u32(..120));
    match (rng.u32(..11), &mut steps[at]) {
        (0, _) if at > 0 => _ = steps.remove(at),
        (1, _) => steps.swap(at, other),
        (2, _) => steps.truncate(at + 1),
        (3, step) => {
            let axioms = [Axiom::Unfold(term(rng)), Axiom::Outline(term(rng)), Axiom::Congruence(term(rng), term(rng))];
            *step = Step::Axiom(rng.choice(axioms).unwrap());
        }
        (4, step) => {
            *step = Step::Build([Op::Eq, Op::Concat, Op::Select][other % 3], rng.u32(..65), vec![term(rng), term(rng)])
        }
        (5, _) if !refutations.is_empty() => {
            let number = other % refutations.len();
            let word = rng.choice(refutations[number].0.iter_mut()).unwrap();
            *word = nudged(rng, *word);
        }
        (10, step) => {
            let (claim, cut) = ([term(rng), term(rng)], vec![term(rng)]);
            *step = Step::Expand(Box::new(Expansion { claim, cut, fuel: nudged(rng, 1000) }));
        }
        (_, Step::Load(number) | Step::Copy(number) | Step::Enter(number)) => *number = nudged(rng, *number),
        (_, Step::Lemma(lemma)) => match rng.u32(..6) {
            0 => lemma.left.0 = nudged(rng, lemma.left.0),
            1 => lemma.right.0 = nudged(rng, lemma.right.0),
            2 => lemma.premises.push(nudged(rng, 3)),
            3 => lemma.cut.push(term(rng)),
            4 => {
                lemma.evidence = match &lemma.evidence {
                    Evidence::Diagram(order) => {
                        Evidence::Diagram(order.iter().map(|&position| position ^ rng.u32(..2)).collect())
                    }
                    _ => Evidence::Refutation(nudged(rng, 1)),
                }
            }
            _ => _ = lemma.premises.pop(),
        },
        (_, Step::Case(case)) => case.hypothesis.0 = nudged(rng, case.hypothesis.0),
        (_, step) => *step = Step::Enter(rng.u32(..8)),
    }
}

#[test]
fn the_proof_of_a_right_program_never_passes_for_a_faulty_one() {
    let (mut rng, mut tried) = (Rng::with_seed(9), 0);
    for seed in 0..30 {
        let right = Program::random(seed, 5, None);
        let derivation =
            [prove, prove_by_sat][seed as usize % 2](&right.terms, &right.lines, Budget::default()).unwrap();
        let faulty = Program::random(seed, 5, Some(4));
        let is_false =
            prove(&faulty.terms, &faulty.lines, Budget::work(200_000)).is_err_and(|stuck| stuck.model.is_some());
        if !is_false || derivation.steps.is_empty() {
            continue;
        }
        let unprovable = [right.lines.clone(), vec![SequentLine::Prove(right.terms.var(99, 1))]].concat();
        for round in 0..100 {
            let mut damaged = derivation.clone();
            (0..round % 4).for_each(|_| damage(&mut damaged, &mut rng));
            assert!(check(&faulty.terms, &faulty.lines, &damaged).is_err(), "{seed} {round}");
            assert!(check(&right.terms, &unprovable, &damaged).is_err(), "{seed} {round}");
            tried += 1;
        }
    }
    assert!(tried >= 1000, "{tried}");
}
