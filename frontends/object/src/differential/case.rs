//! A machine state with a few instructions to run, and the memory map that both sides use.

use std::ops::Range;

use fastrand::Rng;
use iotsv_iots::term::{float, mask};
use iotsv_iots::{Var, Width};

use crate::lift::isa::InstructionSet;

pub const PAGE: u64 = 4096;
/// A readable and executable page of filler, with the case's code at [`START`].
pub const CODE: u64 = 0x6000_0000;
pub const START: u64 = DATA - 0x80;
/// A readable and writable page of random bytes, within reach of loads relative to [`START`].
pub const DATA: u64 = CODE + PAGE;
/// Everything else in this range faults. A case that touches or jumps beyond it is not run.
pub const RESERVED: Range<u64> = 0x5000_0000..0x7000_0000;
/// The most bytes of code in a case.
pub const LONGEST_CODE: usize = 64;

#[derive(Clone, Debug)]
pub struct Case {
    /// One instruction, or a few, at [`START`]. They run until control leaves them.
    pub code: Vec<u8>,
    /// The code address to start at: [`START`], with any mode bit.
    pub entry: u64,
    /// The processor's variables, by index.
    pub registers: Vec<u128>,
    /// The page at [`DATA`].
    pub memory: Vec<u8>,
}

impl Case {
    /// Random and boundary values everywhere, but for the control state that the ABI fixes.
    pub fn random(isa: &dyn InstructionSet, rng: &mut Rng) -> Case {
        let variables = isa.variables();
        let mut registers: Vec<u128> = Vec::new();
        for variable in &variables.all[..variables.registers] {
            // Equal operands are a boundary too.
            let twin = rng.usize(..variables.registers * 4);
            let twin = registers.get(twin).filter(|_| variables.all[twin].width == variable.width).copied();
            registers.push(twin.unwrap_or_else(|| operand(variable.width, rng)));
        }
        for &(var, value) in &isa.abi().fixed {
            registers[var.index()] = value;
        }
        let pool: Vec<u64> = (0..32).map(|_| operand(64, rng) as u64).collect();
        let memory = (0..PAGE / 8).flat_map(|_| pool[usize::from(rng.u8(..32))].to_le_bytes()).collect();
        Case { code: Vec::new(), entry: START, registers, memory }
    }

    pub fn get(&self, var: Var) -> u128 {
        self.registers[var.index()]
    }

    pub fn set(&mut self, var: Var, value: impl Into<u128>) {
        self.registers[var.index()] = value.into();
    }

    /// Writes bytes at an address in the data page.
    pub fn poke(&mut self, address: u64, bytes: &[u8]) {
        self.memory[(address - DATA) as usize..][..bytes.len()].copy_from_slice(bytes);
    }
}

/// An address in the middle half of the data page, usually a multiple of 32.
pub fn data_address(rng: &mut Rng) -> u64 {
    let address = DATA + rng.u64(PAGE / 4..PAGE * 3 / 4);
    if rng.u8(..4) == 0 { address & !0 << rng.u32(..5) } else { address & !31 }
}

/// A value that is random, or near a boundary of an integer, a float, or the lanes of a vector.
pub fn operand(width: Width, rng: &mut Rng) -> u128 {
    let near = |value: u128, rng: &mut Rng| value.wrapping_add(rng.i128(-1..=1) as u128);
    let value = match rng.u8(..12) {
        _ if width == 80 => float_operand(80, rng),
        _ if width < 8 => rng.u128(..),
        0 => near(0, rng),
        1 => near(1 << (width - 1), rng),
        2 => near(1 << rng.u32(..width), rng),
        3 => near(u128::MAX << rng.u32(..width), rng),
        4 => rng.u128(..70),
        5..=7 if width > 8 => operand(width / 2, rng) << (width / 2) | operand(width / 2, rng),
        8 | 9 if matches!(width, 32 | 64) => float_operand(width, rng),
        _ => rng.u128(..),
    };
    value & mask(width)
}

/// A float of 32, 64 or 80 bits: special, subnormal, a tie, near an integer type's limit, or random.
pub fn float_operand(width: Width, rng: &mut Rng) -> u128 {
    let (fraction, exponent) = float::layout(width);
    let of = |value: f64| float::from_f64(value, width);
    let magnitude = match rng.u8(..12) {
        0 => 0,
        1 => float::infinity(width),
        2 => float::infinity(width) | rng.u128(1..=mask(fraction)),
        3 => rng.u128(..=mask(fraction)) >> rng.u32(..fraction),
        4 | 5 => of(f64::from(rng.u8(..40)) / 4.0),
        6 | 7 => of(2f64.powi([7, 8, 15, 16, 23, 31, 32, 52, 63, 64][rng.usize(..10)])) - u128::from(rng.bool()),
        8 | 9 => of(2f64.powi(rng.i32(-4..66))) | rng.u128(..=mask(fraction)),
        _ => rng.u128(..=mask(width - 1)),
    };
    // The x87 format's integer bit must agree with the exponent.
    let integer = u128::from(magnitude >> exponent != 0);
    let magnitude = if width == 80 { magnitude & !(1 << 63) | integer << 63 } else { magnitude };
    magnitude | u128::from(rng.bool()) << (width - 1)
}
