//! Random terms under true assumptions: every residue, range and definition agrees with evaluation.

use fastrand::Rng;
use iotsv_iots::term::{Evaluator, Valuation, mask};
use iotsv_iots::{Op, Term, Terms, Width};
use num_bigint::BigInt;
use num_integer::Integer;

use super::poly::{Poly, power_of_two};
use super::reading::Reader;
use super::ring::GiveUp;

impl Poly {
    pub(super) fn evaluate(&self, atoms: &[BigInt]) -> BigInt {
        let product = |(monomial, coefficient): (&super::poly::Monomial, &BigInt)| {
            monomial.iter().fold(coefficient.clone(), |product, &atom| product * &atoms[atom as usize])
        };
        self.iter().map(product).sum()
    }
}

struct Variables([u128; 3]);

impl Valuation for Variables {
    fn var(&mut self, leaf: Op, _: Width) -> u128 {
        let Op::Var(id) = leaf else { unreachable!("only variables are built") };
        self.0[id as usize]
    }

    fn input(&mut self, _: Op, _: Width, _: u128) -> u128 {
        unreachable!("no input is built")
    }

    fn byte(&mut self, _: Op, _: u128, _: u64) -> u8 {
        unreachable!("no array is built")
    }
}

fn awkward(rng: &mut Rng, width: Width) -> u128 {
    let near = [0, mask(width - 1), 1 << rng.u32(..width), rng.u128(..), 8];
    near[rng.usize(..near.len())].wrapping_add(rng.u128(..7)).wrapping_sub(3) & mask(width)
}

/// A new word from earlier ones.
fn word(t: &Terms, rng: &mut Rng, words: &[Term], conditions: &mut Vec<Term>) -> Term {
    let mut pick = || words[rng.usize(words.len().saturating_sub(5)..words.len())];
    let (a, b, other) = (pick(), pick(), pick());
    let (width, signed) = (t.width(a), rng.bool());
    let b = if rng.u32(..3) == 0 { t.constant(awkward(rng, width), width) } else { b };
    let comparison = t.make([Op::Eq, Op::Ult, Op::Slt][rng.usize(..3)], 1, &[a, b]);
    conditions.push(comparison);
    let wide = |term| t.extend(term, 2 * width, signed);
    match rng.u32(..12) {
        0 => t.ite(comparison, other, b),
        1 => t.add(other, t.extend(comparison, width, signed)),
        2 => t.extract(t.mul(wide(a), wide(b)), rng.u32(..=width), width),
        3 => t.extend(t.extract(a, 0, rng.u32(1..width)), width, signed),
        4 => t.make(
            [Op::Shl, Op::LShr, Op::AShr][rng.usize(..3)],
            width,
            &[a, t.like(a, rng.i128(..).rem_euclid(width.into()))],
        ),
        5 => t.sub(a, b),
        // A division beside a multiplication that imitates it, or nearly does.
        6 | 7 => {
            let (divisor, shift) = (rng.u128(3..15), width - 2 + rng.u32(..6).min(width));
            let magic = t.constant((1 << shift) / divisor + rng.u128(..3), 2 * width);
            let quotient = t.make(if signed { Op::SDiv } else { Op::UDiv }, width, &[a, t.constant(divisor, width)]);
            t.add(
                t.extend(t.extract(t.mul(wide(a), magic), shift, (2 * width - shift).min(width)), width, signed),
                quotient,
            )
        }
        _ => {
            let ops = [Op::Add, Op::Add, Op::Mul, Op::And, Op::Or, Op::Xor, Op::UDiv, Op::URem, Op::SDiv, Op::SRem];
            t.make(ops[rng.usize(..ops.len())], width, &[a, b])
        }
    }
}

#[test]
fn polynomials_agree_with_their_terms() {
    let seeds = std::env::var("IOTSV_SEEDS").map_or(600, |count| count.parse().expect("a count of seeds"));
    let mut finished = 0;
    for seed in 0..seeds {
        let (t, mut rng) = (Terms::new(), Rng::with_seed(seed));
        let width = [6, 6, 8, 32, 64][rng.usize(..5)];
        let (mut words, mut conditions) = (vec![t.var(0, width), t.var(1, width), t.var(2, width)], Vec::new());
        for _ in 0..rng.u32(1..7) {
            words.push(word(&t, &mut rng, &words, &mut conditions));
        }
        let dag = t.dag();
        let sample = |rng: &mut Rng| Evaluator::new(&dag, Variables([(); 3].map(|()| awkward(rng, width))));
        let (mut first, mut reader) = (sample(&mut rng), Reader::new(&dag, &[], 30_000));
        reader.survey(&words);
        let sign = |values: &mut Evaluator<Variables>, term: Term| values.value(term) >> (dag[term].width - 1) == 1;
        let chosen = words.iter().chain(&conditions).filter(|_| rng.u32(..4) == 0);
        let given: Vec<(Term, bool)> = chosen.map(|&term| (term, sign(&mut first, term))).collect();
        match given.iter().try_for_each(|&(term, set)| reader.assume(term, set)).and_then(|()| reader.read(&words)) {
            Ok(()) => finished += 1,
            Err(GiveUp::OutOfWork) => continue,
            Err(GiveUp::Contradiction) => panic!("seed {seed}: true assumptions contradict each other"),
        }
        for mut values in (0..12).map(|_| sample(&mut rng)).chain([first]) {
            if given.iter().all(|&(term, set)| sign(&mut values, term) == set) {
                let atoms = reader.ring.values(|term| values.value(term));
                for &term in &words {
                    let residue = reader.residue(term).evaluate(&atoms).mod_floor(&power_of_two(width));
                    assert_eq!(residue, values.value(term).into(), "seed {seed}: {}", dag.display(term, &|_| None));
                }
            }
        }
    }
    assert!(finished > seeds * 9 / 10, "only {finished} of {seeds} calculations finished");
}
