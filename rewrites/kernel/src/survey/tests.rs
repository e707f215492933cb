//! Bounds against the one definition of the operators.

use iotsv_iots::term::{Rounding, evaluate, float, mask};
use iotsv_iots::{Op, Term, Width};

use super::bound::Bound;
use super::values::{Base, Values};

fn sample(random: &mut fastrand::Rng, width: Width) -> u128 {
    let floats = [0.0, -0.0, 0.5, -1.5, 100.0, 3e9, -3e38, 1e-40, 1e300, f64::INFINITY, f64::NEG_INFINITY, f64::NAN];
    mask(width)
        & match random.u8(..4) {
            0 if matches!(width, 32 | 64) => float::from_f64(floats[random.usize(..floats.len())], width),
            0 | 1 => random.i128(-9..9) as u128,
            2 => (1u128 << random.u32(..width)).wrapping_add(random.i128(-2..2) as u128),
            _ => random.u128(..),
        }
}

/// Random values, each with what it is in one run.
struct Run {
    random: fastrand::Rng,
    values: Values,
    made: Vec<(Term, u128)>,
}

impl Run {
    fn apply(&mut self, op: Op, width: Width, args: &[(Term, u128)]) -> (Term, u128) {
        let (terms, bits): (Vec<Term>, Vec<u128>) = args.iter().copied().unzip();
        (self.values.make(op, width, &terms), evaluate(op, width, self.values.width(terms[0]), &bits))
    }

    fn value(&mut self, width: Width, depth: u32) -> (Term, u128) {
        use Op::*;
        let earlier: Vec<_> = self.made.iter().copied().filter(|it| self.values.width(it.0) == width).collect();
        let (bits, other) =
            (sample(&mut self.random, width), [1u32, 8, 16, 32, 32, 64, 66, 128][self.random.usize(..8)]);
        let integers = [Not, And, Or, Xor, Add, Mul, UDiv, URem, SDiv, SRem, Shl, LShr, AShr, Ite, SExt, Concat];
        let floats = [FAdd, FMul, FDiv, FSqrt, FConvert, FFromInt, FToInt, FRound(Rounding::NearestAway)];
        let extracts = [Extract(0), Extract(other.saturating_sub(width))];
        let tests = if width == 1 { [Eq, Ult, Slt, FEq, FLt].repeat(5) } else { Vec::new() };
        let op = self.random.choice([&integers[..], &floats, &extracts, &tests].concat()).unwrap();
        let widths = match op {
            Ite => vec![1, width, width],
            Concat => vec![width.saturating_sub(other), other],
            Eq | Ult | Slt | FEq | FLt | SExt | Extract(_) | FConvert | FFromInt | FToInt => vec![other; op.arity()],
            _ => vec![width; op.arity()],
        };
        let made = match self.random.u8(..8) {
            0 if depth > 0 && matches!(width, 32 | 64) => {
                let float = self.value(width, depth - 1);
                let (sign, rest) =
                    (self.apply(Extract(width - 1), 1, &[float]), self.apply(Extract(0), width - 1, &[float]));
                let sign = if self.random.bool() { self.apply(Not, 1, &[sign]) } else { (Term::FALSE, 0) };
                self.apply(Concat, width, &[sign, rest])
            }
            0 if depth > 0 && width == 1 && other > 16 => {
                let wide = self.value(other, depth - 1);
                let narrow = self.apply(Extract(0), 16, &[wide]);
                let again = self.apply(SExt, other, &[narrow]);
                self.apply(Eq, 1, &[wide, again])
            }
            _ if depth > 0 && op.admits(width, &widths) => {
                let args: Vec<_> = widths.iter().map(|&width| self.value(width, depth - 1)).collect();
                self.apply(op, width, &args)
            }
            0..3 if !earlier.is_empty() => earlier[self.random.usize(..earlier.len())],
            3 | 4 => (self.values.constant(bits, width), bits),
            _ => {
                let others = [(); 2].map(|()| Bound::constant(sample(&mut self.random, width), width));
                let combine = if self.random.u8(..4) == 0 { Bound::widened } else { Bound::join };
                let bound =
                    combine(others[0], Bound::constant(bits, width), width).join(others[self.random.usize(..2)], width);
                (self.values.fresh(width, bound, Base::Unknown), bits)
            }
        };
        self.made.push(made);
        made
    }
}

#[test]
fn whatever_is_learnt_from_true_conditions_holds_every_value_of_the_run() {
    let mut narrow = 0;
    for seed in 0..40_000 {
        let mut run = Run { random: fastrand::Rng::with_seed(seed), values: Values::new(), made: Vec::new() };
        for _ in 0..3 {
            let (condition, truth) = run.value(1, 3);
            let learnt = run.values.weigh(condition, 4).and_then(|()| run.values.assume(condition, truth == 1));
            assert!(learnt.is_some(), "seed {seed}");
        }
        for (value, bits) in run.made {
            let (width, bound) = (run.values.width(value), run.values.bound(value));
            let holds = bound.and_then(|bound| bound.meet(Bound::constant(bits, width), width)).is_some();
            assert!(holds, "seed {seed}: {:?} is {bits:#x}, not in {bound:?}", run.values.dag[value]);
            narrow += usize::from(bound != Some(Bound::any(width)));
        }
    }
    assert!(narrow > 100_000);
}
