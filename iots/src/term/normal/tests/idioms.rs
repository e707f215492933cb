//! Terms in the shapes that compilers emit, which chance alone seldom builds, keep their values too.

use super::random::{Builder, Pair, assert_values_are_kept, awkward};
use crate::term::Op::{self, *};
use crate::term::{ARRAY, Width};

impl Builder {
    fn variables(&mut self, count: u32, width: Width) -> Vec<Pair> {
        (0..count).map(|id| self.apply(Var(width + 200 * id), width, &[])).collect()
    }

    /// Applies an operator to operands from these pools.
    fn among(&mut self, op: Op, width: Width, pools: &[&[Pair]]) -> Pair {
        let operands: Vec<Pair> = pools.iter().map(|pool| self.pick(pool)).collect();
        self.apply(op, width, &operands)
    }

    fn gate(&mut self, conditions: &[Pair]) -> Pair {
        let op = self.pick(&[And, And, Or, Xor, Not]);
        self.among(op, 1, &[conditions; 2][..op.arity()])
    }

    fn extended(&mut self, term: Pair, from: Width, to: Width) -> Pair {
        let zeros = self.constant(0, to - from);
        if self.rng.u32(..4) == 0 { self.apply(SExt, to, &[term]) } else { self.apply(Concat, to, &[zeros, term]) }
    }
}

#[test]
fn nested_choices_keep_their_values() {
    assert_values_are_kept(|builder, _| {
        let (mut words, constants) = (builder.variables(2, 32), [0, 1, 2].map(|value| builder.constant(value, 32)));
        let (mut conditions, mut arrays) = (builder.variables(1, 1), builder.variables(1, ARRAY));
        for _ in 0..5 {
            let op = builder.pick(&[Eq, Eq, Slt]);
            conditions.push(builder.among(op, 1, &[&words, &constants]));
            conditions.push(builder.gate(&conditions));
            let arms = [&words[..], &constants[..1]].concat();
            words.push(builder.among(Ite, 32, &[&conditions, &arms, &arms]));
            arrays.push(builder.among(Store, ARRAY, &[&arrays[..1], &words[..2], &arms]));
            arrays.push(builder.among(Ite, ARRAY, &[&conditions, &arrays, &arrays]));
            builder.among(Select, 32, &[&arrays[arrays.len() - 1..], &words[..2]]);
        }
    });
}

#[test]
fn sums_over_register_pairs_keep_their_values() {
    assert_values_are_kept(|builder, _| {
        let (mut words, minus) = (builder.variables(3, 32), builder.constant(u32::MAX.into(), 32));
        let value = awkward(&mut builder.rng, 32);
        words.push(builder.constant(value, 32));
        for _ in 0..2 {
            let [a, b, c] = [(); 3].map(|()| builder.pick(&words));
            let (op, wide) = (builder.pick(&[Add, Mul]), [a, b].map(|word| builder.extended(word, 32, 64)));
            let (whole, low) = (builder.apply(op, 64, &wide), builder.apply(Add, 32, &[a, b]));
            let mut carry = builder.among(Ult, 1, &[&[low, low, a], &[a, b]]);
            carry = if builder.rng.bool() { carry } else { builder.apply(Not, 1, &[carry]) };
            let (carry, high) = (builder.extended(carry, 1, 32), builder.apply(Extract(32), 32, &[whole]));
            let (cross, negated) =
                (builder.among(Mul, 32, &[&[a, b], &[c]]), builder.among(Mul, 32, &[&[carry, c], &[minus]]));
            let mut sum = builder.pick(&[carry, high, negated]);
            for _ in 0..3 {
                sum = builder.among(Add, 32, &[&[sum], &[&words[..], &[cross, negated, carry]].concat()]);
            }
            builder.apply(Concat, 64, &[sum, low]);
            words.extend([low, sum]);
        }
    });
}

#[test]
fn logic_on_float_comparisons_keeps_its_value() {
    assert_values_are_kept(|builder, _| {
        let (mut floats, value) = (builder.variables(2, 32), awkward(&mut builder.rng, 32));
        floats[1] =
            [floats[1], builder.constant(value, 32), builder.apply(FFromInt, 32, &floats[1..])][builder.rng.usize(..3)];
        let mut conditions = [FEq, FEq, FEq, FLt, FLt].map(|op| builder.among(op, 1, &[&floats, &floats])).to_vec();
        for _ in 0..10 {
            conditions.push(builder.gate(&conditions));
        }
    });
}

#[test]
fn aligning_an_address_keeps_its_value() {
    assert_values_are_kept(|builder, _| {
        let (known, count) = (builder.rng.u32(1..6), builder.rng.u128(1..6));
        let (low, offset) = (builder.rng.u128(..), builder.rng.u128(..100));
        let parts = [builder.variables(1, 64 - known)[0], builder.constant(low, known)];
        let (base, offset, count) =
            (builder.apply(Concat, 64, &parts), builder.constant(offset, 64), builder.constant(count, 64));
        let (address, op) = (builder.apply(Add, 64, &[base, offset]), builder.pick(&[LShr, AShr]));
        let lowered = builder.apply(op, 64, &[address, count]);
        builder.apply(Shl, 64, &[lowered, count]);
    });
}
