//! The inputs of a test: a sequence of calls from start-up. What it leaves open follows from each step's seed.

use std::sync::Arc;

use fastrand::Rng;
use iotsv_c::probe::Scalar;
use iotsv_iots::{FunctionId, Shape, ShapeKind};
use rustc_hash::FxHashMap;

use super::number;
use super::script::Spot;
use super::subject::Subject;

/// A pointer's choices: to an object of its own, null, and from here on into the object of the pointer before it.
pub const OWN: i128 = 0;
pub const NULL: i128 = 1;
pub const SHARED: i128 = 2;

pub const SPECIAL: [f64; 8] = [0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN, 3e38, -3e38, 1e-38];
pub const MOST_FUEL: u64 = 12_000_000;

/// An input of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    pub spot: Spot,
    /// For an answer, the call's turn. For what is volatile, how many outside calls have been made.
    pub moment: u32,
}

/// Which of the variables that earlier steps wrote are set anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overwrites {
    None,
    Some,
    All,
}

#[derive(Clone, Debug)]
pub struct Step {
    pub entry: FunctionId,
    /// Zero leaves every input as it is at start-up.
    pub seed: u64,
    pub values: FxHashMap<Slot, i128>,
    pub times: u32,
    pub overwrites: Overwrites,
    /// The number of outside calls after which the test leaves the function.
    pub patience: Option<u32>,
    /// Inputs that the sources do not read here, and that a faulty program would.
    pub pinned: Vec<Spot>,
}

#[derive(Clone, Debug, Default)]
pub struct Case {
    pub steps: Vec<Step>,
    /// The pointers in memory, each of which is set once.
    pub pointers: FxHashMap<Slot, i128>,
    /// The most work that a run of it may take.
    pub fuel: u64,
}

/// An input that a run asked for.
#[derive(Clone, Copy, Debug)]
pub struct Read {
    pub step: usize,
    pub slot: Slot,
    pub value: i128,
    /// Its number in [`Roots::leaves`](super::roots::Roots::leaves).
    pub leaf: usize,
    pub is_lasting: bool,
}

impl Step {
    pub fn new(entry: FunctionId, seed: u64) -> Step {
        let (values, pinned) = Default::default();
        Step { entry, seed, values, times: 1, overwrites: Overwrites::None, patience: None, pinned }
    }
}

impl Case {
    /// How many kinds of case there are, by the size and the sign of their inputs.
    pub const KINDS: usize = 8;

    pub fn kind(&self) -> usize {
        self.steps.last().map_or(0, |step| step.seed as usize % 8 / 2 + 4 * usize::from(is_negative(step.seed)))
    }

    pub fn set(&mut self, read: &Read, value: i128) {
        let values = if read.is_lasting { &mut self.pointers } else { &mut self.steps[read.step].values };
        values.insert(read.slot, value);
    }

    /// The same with nothing that these reads asked for left to a seed.
    pub fn settled(&self, reads: &[Read]) -> Case {
        let mut case = self.clone();
        reads.iter().for_each(|read| case.set(read, read.value));
        case
    }

    pub fn then(&self, next: &Case) -> Case {
        let mut case = self.clone();
        case.steps.extend_from_slice(&next.steps);
        case.pointers.extend(&next.pointers);
        case.fuel = MOST_FUEL.min(self.fuel + next.fuel);
        case
    }
}

/// The values that an input may take.
#[derive(Clone, Debug)]
pub struct Domain {
    pub scalar: Scalar,
    pub low: i128,
    pub high: i128,
    pub shape: Arc<Shape>,
}

impl Domain {
    pub fn names(&self) -> &[(i128, String)] {
        if let ShapeKind::Integer { names, .. } = &self.shape.kind { names } else { &[] }
    }

    pub fn clamp(&self, value: i128) -> i128 {
        value.clamp(self.low, self.high)
    }

    /// A value at random. All inputs of a step share a `temper`, so that some steps have only mild ones.
    pub fn draw(&self, subject: &Subject, temper: u64, rng: &mut Rng) -> i128 {
        let (temper, is_negative, width) = (temper % 8, is_negative(temper), self.scalar.width());
        let value = match self.scalar {
            Scalar::Bool => (rng.u8(..4) < [2, 1, 3, 2][temper as usize % 4]).into(),
            Scalar::Pointer(_) if self.high > SHARED && rng.u8(..4) == 0 => SHARED + rng.i128(0..8),
            Scalar::Pointer(_) => (rng.u8(..24) == 0).into(),
            Scalar::Float(_) => number::nearest(self.scalar, draw_real(subject, temper, rng)),
            _ if !self.names().is_empty() && rng.u8(..16) > 0 => {
                self.names()[rng.u32(..self.names().len() as u32) as usize].0
            }
            _ => {
                let magnitude = |rng: &mut Rng, most: u32| rng.u128(..1 << most) >> rng.u32(..most);
                let value = match (temper, rng.u8(..8)) {
                    (0 | 1, _) if is_negative && self.low < 0 => magnitude(rng, width.min(7)),
                    (6 | 7, _) if is_negative && self.low < 0 => return rng.i128(self.low..=self.high.min(-1)),
                    (0, _) => return self.clamp(rng.i128(0..4)),
                    (1, _) => return self.clamp(magnitude(rng, 7) as i128),
                    (2..=4, 0..=2) | (7, 0) if !subject.integers.is_empty() && !is_negative => {
                        let constant = subject.integers[rng.u32(..subject.integers.len() as u32) as usize];
                        return self.fold(constant + rng.i128(-1..=1));
                    }
                    (2 | 3, _) => magnitude(rng, width.min(10)),
                    (4 | 5, _) => magnitude(rng, width.min(if rng.clone().bool() { 15 } else { 24 })),
                    (7, 1) => return if rng.bool() { self.low } else { self.high },
                    (_, 3..=5) => magnitude(rng, width),
                    _ => return rng.i128(self.low..=self.high),
                };
                if self.low < 0 && (is_negative || rng.u8(..3) == 0) { -(value as i128) } else { value as i128 }
            }
        };
        match self.scalar {
            Scalar::Float(_) if self.clamp(value) != value => {
                let [low, high] = [self.low, self.high].map(|point| number::real(self.scalar, point));
                self.clamp(number::nearest(self.scalar, low + (high - low) * rng.f64()))
            }
            Scalar::Integer { .. } => self.fold(value),
            _ => self.clamp(value),
        }
    }

    /// An integer that is out of range, wrapped into it.
    pub fn fold(&self, value: i128) -> i128 {
        self.low + value.wrapping_sub(self.low).rem_euclid(self.high - self.low + 1)
    }
}

/// Whether a step's signed integers are all negative.
fn is_negative(seed: u64) -> bool {
    seed >> 4 & 3 == 1
}

fn draw_real(subject: &Subject, temper: u64, rng: &mut Rng) -> f64 {
    let sign = if temper > 1 && rng.u8(..4) == 0 { -1.0 } else { 1.0 };
    let scaled = |rng: &mut Rng, most: i32| (1.0 + rng.f64()) * 2f64.powi(rng.i32(-most / 2..most));
    match (temper, rng.u8(..8)) {
        (0, _) => f64::from(rng.u8(..8)) / 2.0,
        (1 | 2, _) => sign * f64::from(rng.u16(..2000)) / 8.0,
        (3 | 4, 0..=4) if !subject.reals.is_empty() => {
            let constant = subject.reals[rng.u32(..subject.reals.len() as u32) as usize];
            if rng.u8(..4) == 0 { constant } else { sign * constant * (0.5 + rng.f64()) }
        }
        (7, 0..=2) => SPECIAL[rng.u8(..8) as usize],
        (6 | 7, _) => sign * scaled(rng, 34),
        _ => sign * scaled(rng, 12),
    }
}
