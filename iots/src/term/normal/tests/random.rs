//! Random terms, built both as they are and through the normal forms, have the same values.

use std::hash::BuildHasher;

use fastrand::Rng;
use proptest::proptest;
use proptest::test_runner::{Config, RngSeed};
use rustc_hash::FxBuildHasher;

use super::statements::{assert_equal, assert_steps_are_stated};
use crate::term::{ARRAY, MAX_CALLS, Node, Op, Rounding, Term, Terms, Valuation, Width, float, mask};

const WIDTHS: [Width; 12] = [1, 1, 3, 8, 8, 16, 32, 32, 32, 64, 64, 128];

pub(super) fn awkward(rng: &mut Rng, width: Width) -> u128 {
    let bit = rng.u32(..width);
    let value = match rng.u32(..9) {
        0 => rng.u128(..3),
        1 => rng.u128(..12).wrapping_neg(),
        2 => rng.u128(..70),
        3 => 1 << bit,
        4 => mask(bit) << rng.u32(..width),
        5 => !mask(bit),
        6 => mask(width - 1) + rng.u128(..3),
        7 if matches!(width, 32 | 64 | 80) => {
            let floats = [0.0, 1.0, 2.0, 0.25, 3.0, 0.1, 1e-40, 3e38, 1e-310, f64::INFINITY, f64::NAN];
            float::from_f64(floats[rng.usize(..floats.len())], width) ^ rng.u128(..2) << (width - 1)
        }
        _ => rng.u128(..),
    };
    value & mask(width)
}

pub(super) struct Seeded(pub u64);

impl Valuation for Seeded {
    fn var(&mut self, leaf: Op, width: Width) -> u128 {
        awkward(&mut Rng::with_seed(FxBuildHasher.hash_one((self.0, leaf))), width)
    }

    fn input(&mut self, _: Op, _: Width, event: u128) -> u128 {
        event
    }

    fn byte(&mut self, array: Op, _: u128, address: u64) -> u8 {
        Rng::with_seed(FxBuildHasher.hash_one((self.0, array, address))).u8(..)
    }
}

/// A term as built, and its normal form.
pub(super) type Pair = (Term, Term);

pub(super) struct Builder {
    pub terms: Terms,
    pub rng: Rng,
    pairs: Vec<Pair>,
    /// Half of the runs use few widths, so that their terms meet more often.
    widths: Vec<Width>,
    /// Whether some operands are not in normal form, as when the bound on effort has cut a step short.
    mixes_in_raw: bool,
}

impl Builder {
    pub(super) fn new(seed: u64) -> Builder {
        let mut terms = Terms::new();
        terms.start_trace();
        Builder { terms, rng: Rng::with_seed(seed), pairs: Vec::new(), widths: WIDTHS.into(), mixes_in_raw: false }
    }

    pub(super) fn apply(&mut self, op: Op, width: Width, args: &[Pair]) -> Pair {
        let (raw, mut normal): (Vec<Term>, Vec<Term>) = args.iter().copied().unzip();
        if self.mixes_in_raw && !args.is_empty() && self.rng.u32(..10) == 0 {
            normal[0] = raw[0];
        }
        let pair = (self.terms.intern(Node::new(op, width, &raw)), self.terms.make(op, width, &normal));
        let calls = self.terms.effort.get().1;
        assert!(calls < MAX_CALLS / 4, "{} took {calls} calls", self.terms.dag().display(pair.0, &|_| None));
        self.pairs.push(pair);
        pair
    }

    pub(super) fn constant(&mut self, value: u128, width: Width) -> Pair {
        let term = self.terms.constant(value, width);
        (term, term)
    }

    pub(super) fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.rng.usize(..items.len())]
    }

    fn address(&mut self, depth: u32) -> Pair {
        let offset = self.rng.u128(..14).wrapping_sub(4);
        let offset = self.constant(offset, 32);
        let base = match self.rng.u32(..6) {
            0 => return offset,
            1 => self.term(32, depth),
            _ => {
                let parts = [self.apply(Op::Var(28), 28, &[]), self.constant(8, 4)];
                self.apply(Op::Concat, 32, &parts)
            }
        };
        self.apply(Op::Add, 32, &[base, offset])
    }

    pub(super) fn array(&mut self, depth: u32) -> Pair {
        let below = depth.saturating_sub(1);
        let (op, args) = match self.rng.u32(..if depth == 0 { 3 } else { 9 }) {
            0 => (Op::Var(ARRAY), vec![]),
            1 => return (self.terms.table(b"a table"), self.terms.table(b"a table")),
            2 => (Op::Splat, vec![self.term(8, 0)]),
            3 => (Op::Shift, vec![self.array(below), self.address(0)]),
            4 => {
                let length = awkward(&mut self.rng, 32);
                (Op::Patch, vec![self.array(below), self.array(below), self.address(0), self.constant(length, 32)])
            }
            _ => {
                let width = self.pick(&[8, 16, 32, 64]);
                (Op::Store, vec![self.array(below), self.address(0), self.term(width, 1)])
            }
        };
        self.apply(op, ARRAY, &args)
    }

    fn float(&mut self, width: Width, depth: u32) -> Pair {
        if depth == 0 {
            return self.term(width, 0);
        }
        let op = self.pick(&[Op::FAdd, Op::FMul, Op::FDiv, Op::FFma, Op::FConvert, Op::FConvert, Op::Xor, Op::Xor]);
        let op =
            if self.rng.u32(..6) == 0 { self.pick(&[Op::FSqrt, Op::FFromInt, Op::FRound(Rounding::Up)]) } else { op };
        let (other, below) = (self.pick(&[32, 64, 80]), self.rng.u32(..depth));
        let args = match op {
            Op::FConvert if other == width => return self.float(width, depth),

            Op::FConvert => vec![self.float(other, depth - 1)],
            Op::FFromInt => {
                let from = self.pick(&[8, 25, 26, 54, 55, 65]);
                vec![self.term(from, below)]
            }
            Op::Xor => vec![self.float(width, depth - 1), self.constant(1 << (width - 1), width)],
            _ => (0..op.arity()).map(|_| self.float(width, below)).collect(),
        };
        self.apply(op, width, &args)
    }

    pub(super) fn term(&mut self, width: Width, depth: u32) -> Pair {
        use Op::*;
        if depth == 0 || self.rng.u32(..8) == 0 {
            let earlier: Vec<Pair> =
                self.pairs.iter().copied().filter(|pair| self.terms.width(pair.0) == width).collect();
            return match self.rng.u32(..4) {
                0 => {
                    let value = awkward(&mut self.rng, width);
                    self.constant(value, width)
                }
                1 | 2 if !earlier.is_empty() => self.pick(&earlier[earlier.len().saturating_sub(6)..]),
                _ => {
                    let id = width + 200 * self.rng.u32(..2);
                    self.apply(Var(id), width, &[])
                }
            };
        }
        let (below, other) = (depth - 1, self.pick(&self.widths.clone()));
        let (op, args) = match self.rng.u32(..16) {
            0..8 if width == 1 => {
                let depth = self.rng.u32(..depth);
                (self.pick(&[Eq, Ult, Slt]), vec![self.term(other, below), self.term(other, depth)])
            }
            8 if width == 1 => {
                let from = self.pick(&[32, 64, 80]);
                (self.pick(&[FEq, FLt]), vec![self.float(from, 2), self.float(from, 2)])
            }
            0..3 if other > width => {
                let low = if self.rng.bool() { 0 } else { self.rng.u32(..=other - width) };
                (Extract(low), vec![self.term(other, below)])
            }
            0 if other < width => (SExt, vec![self.term(other, below)]),
            1 if other < width => (Concat, vec![self.constant(0, width - other), self.term(other, below)]),
            2 if other < width => (Concat, vec![self.term(width - other, below), self.term(other, below)]),
            3 => (Ite, vec![self.term(1, below), self.term(width, below), self.term(width, below)]),
            4 => (Not, vec![self.term(width, below)]),
            5 if width.is_multiple_of(8) && self.rng.bool() => (Select, vec![self.array(3), self.address(below)]),
            5 if width == 32 => return self.address(below),
            6 if matches!(width, 32 | 64) && self.rng.bool() => return self.float(width, 4),
            6 | 7 => {
                let count = self.rng.u128(..=u128::from(width));
                (self.pick(&[Shl, LShr, AShr]), vec![self.term(width, below), self.constant(count, width)])
            }
            8 => (
                self.pick(&[UDiv, URem, SDiv, SRem, Shl, LShr, AShr]),
                vec![self.term(width, below), self.term(width, below)],
            ),
            _ => {
                let depth = self.rng.u32(..depth);
                (self.pick(&[And, And, Or, Xor, Add, Add, Mul]), vec![self.term(width, below), self.term(width, depth)])
            }
        };
        self.apply(op, width, &args)
    }
}

/// Runs a test on many seeds, the same each time.
pub(super) fn for_seeds(cases: u32, test: impl Fn(u64)) {
    let cases = std::env::var("IOTSV_SEEDS").map_or(cases, |count| count.parse().expect("a count of seeds"));
    let (rng_seed, failure_persistence) = (RngSeed::Fixed(0), None);
    let config = Config { cases, rng_seed, failure_persistence, max_shrink_iters: 0, ..Config::default() };
    proptest!(config, |(seed in 0..1u64 << 40)| test(seed));
}

/// Builds terms from each seed. Each must have the value of its normal form, and each step must keep to its statement.
pub(super) fn assert_values_are_kept(build: impl Fn(&mut Builder, u64)) {
    for_seeds(3000, |seed| {
        let mut builder = Builder { mixes_in_raw: seed % 3 == 0, ..Builder::new(seed) };
        build(&mut builder, seed);
        if !builder.mixes_in_raw {
            assert_steps_are_stated(&builder.terms, seed);
        }
        for &(raw, normal) in &builder.pairs {
            assert_equal(&builder.terms, [raw, normal], seed, "the normal form");
        }
    });
}

#[test]
fn normal_forms_keep_values() {
    assert_values_are_kept(|builder, seed| {
        if seed % 2 == 0 {
            builder.widths = (0..3).map(|_| builder.pick(&WIDTHS)).collect();
        }
        for _ in 0..6 {
            let width = builder.pick(&builder.widths.clone());
            builder.term(width, 4);
        }
    });
}
