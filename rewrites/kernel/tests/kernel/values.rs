//! Seeded values that favour the corners.

use fastrand::Rng;
use iotsv_iots::term::{Evaluator, Valuation, float, mask};
use iotsv_iots::{Dag, Op, Width};

pub fn corner(rng: &mut Rng, width: Width) -> u128 {
    let bits = match rng.u32(..8) {
        0 => rng.i128(-3..4) as u128,
        1 => (1u128 << rng.u32(..width)).wrapping_add_signed(rng.i128(-2..2)),
        2 => rng.u128(..) >> rng.u32(..128),
        3 => rng.u128(..64) << rng.u32(..width) | 1 << rng.u32(..width),
        4..7 if matches!(width, 32 | 64 | 80) => {
            let scale = [0, 0, 23, 31, 52, 63, 65, -126, -148, 127, -1022, -1070, 1023][rng.usize(..13)];
            let value = [f64::from(rng.i32(-9..9)) / 4.0, rng.f64() * 4.0, f64::INFINITY, f64::NAN];
            let value =
                value[[0, 0, 0, 1, 1, 1, 2, 3][rng.usize(..8)]] * 2f64.powi(scale / 2) * 2f64.powi(scale - scale / 2);
            (float::from_f64(value, width) ^ rng.u128(..2) << (width - 1)).wrapping_add(rng.u128(..4) / 3)
        }
        _ => rng.u128(..),
    };
    bits & mask(width)
}

/// Gives `Var(n)` the value at position `n`, and scrambles everything else.
pub struct Assignment(pub Vec<u128>);

impl Valuation for Assignment {
    fn var(&mut self, leaf: Op, _: Width) -> u128 {
        let Op::Var(id) = leaf else { panic!("{leaf:?} is no variable") };
        self.0.get(id as usize).copied().unwrap_or(id.into())
    }

    fn input(&mut self, _: Op, _: Width, event: u128) -> u128 {
        event.wrapping_mul(0x9e37_79b9).wrapping_add(7)
    }

    fn byte(&mut self, array: Op, epoch: u128, address: u64) -> u8 {
        let id = if let Op::Var(id) | Op::Space(id) = array { id } else { 0 };
        Rng::with_seed(address ^ (epoch as u64) << 20 ^ u64::from(id) << 40).u8(..)
    }
}

pub fn evaluator(dag: &Dag, values: Vec<u128>) -> Evaluator<'_, Assignment> {
    Evaluator::new(dag, Assignment(values))
}
