//! Chooses input values that are likely to matter.

use fastrand::Rng;
use iotsv_iots::term::{float, mask, signed};
use iotsv_iots::{System, Term, Width};
use rustc_hash::FxHashSet;

/// With these seeds, memory that the source does not look at holds the seed itself in every byte.
pub const QUIET_SEEDS: [u64; 2] = [0, 1];
/// The most constants that are kept.
const CAPACITY: usize = 4096;

/// How a run's values are distributed. Large programs meet undefined behaviour, or leave by their
/// first check, unless all their inputs are tame at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Zero,
    Bits,
    MostlyZero,
    MostlyOne,
    Small,
    Moderate,
    Mixed,
    Wild,
}

impl Style {
    /// The quiet seeds make every input zero.
    pub fn of(seed: u64) -> Style {
        use Style::*;
        let styles = [Mixed, Small, Bits, Moderate, Mixed, Wild, MostlyZero, Mixed, MostlyOne, Small];
        if QUIET_SEEDS.contains(&seed) { Zero } else { styles[(seed % styles.len() as u64) as usize] }
    }
}

/// The constants of both programs.
#[derive(Default)]
pub struct Palette {
    constants: Vec<(u128, Width)>,
    known: FxHashSet<(u128, Width)>,
}

impl Palette {
    pub fn mine(&mut self, system: &System) {
        for node in (0..system.terms.len() as u32).map(|term| &system.terms[Term(term)]) {
            let constant = node.value().filter(|&value| value > 3).map(|value| (value, node.width));
            self.constants
                .extend(constant.filter(|&constant| self.known.len() < CAPACITY && self.known.insert(constant)));
        }
    }

    fn constant(&self, rng: &mut Rng) -> (u128, Width) {
        rng.choice(&self.constants).copied().unwrap_or((0, 8))
    }

    pub fn boolean(style: Style, rng: &mut Rng) -> bool {
        match style {
            Style::Zero => false,
            Style::MostlyZero => rng.u8(..8) == 0,
            Style::MostlyOne => rng.u8(..8) != 0,
            _ => rng.bool(),
        }
    }

    pub fn integer(&self, width: Width, style: Style, rng: &mut Rng) -> u128 {
        let near = |centre: u128, rng: &mut Rng| centre.wrapping_add_signed([0, 0, 1, -1][rng.usize(..4)]);
        let value = match (style, rng.u8(..16)) {
            (Style::Zero | Style::Bits | Style::MostlyOne, _) | (Style::MostlyZero, 1..) | (Style::Mixed, 0..2) => {
                Palette::boolean(style, rng).into()
            }
            (Style::Small, 0..12) | (Style::Mixed, 2..4) => rng.u128(..4),
            (Style::Small | Style::MostlyZero, _) | (Style::Mixed, 4) => rng.u128(..17),
            (Style::Moderate, 0..10) | (Style::Mixed, 5) => rng.u128(..) & mask(rng.u32(1..12)),
            (Style::Moderate, 10..13) | (Style::Mixed, 6) => (rng.u128(..) & mask(rng.u32(1..10))).wrapping_neg(),
            (Style::Moderate, _) | (Style::Mixed, 7..11) => {
                let (value, from) = self.constant(rng);
                let value = signed(value, from) as u128;
                near(if rng.u8(..4) == 0 { value.wrapping_neg() } else { value }, rng)
            }
            (Style::Mixed, 11) | (Style::Wild, 0..3) => {
                near([0, 1 << (width - 1), mask(width - 1)][rng.usize(..3)], rng)
            }
            (Style::Mixed, 12) | (Style::Wild, 3) => near(1 << rng.u32(..width), rng),
            (Style::Mixed, 13) | (Style::Wild, 4..7) => (rng.i128(..) >> (127 - rng.u32(..width))) as u128,
            _ => rng.u128(..),
        };
        value & mask(width)
    }

    pub fn float(&self, width: Width, style: Style, rng: &mut Rng) -> u128 {
        let tiny = if width == 32 { f64::from(f32::MIN_POSITIVE) } else { f64::MIN_POSITIVE };
        let huge = if width == 32 { f64::from(f32::MAX) } else { f64::MAX };
        let special = [0.0, -0.0, f64::NAN, f64::INFINITY, -f64::INFINITY, huge, -huge, tiny, tiny / 4.0, 0.5, -1.0];
        let value = match (style, rng.u8(..16)) {
            (Style::Zero | Style::Bits | Style::MostlyZero | Style::Small, _) | (Style::Mixed, 0..2) => {
                self.integer(8, style, rng) as f64
            }
            (Style::Mixed, 2..6) | (Style::Wild, 0..4) => special[rng.usize(..special.len())],
            (Style::Mixed, 6..9) | (Style::Moderate, 0..2) => match self.constant(rng) {
                (bits, from @ (32 | 64)) if bits >> (from - 8) != 0 => float::to_f64(bits, from),
                (value, _) => value as f64,
            },
            (Style::Wild, 4..10) => return rng.u128(..) & mask(width),
            (Style::MostlyOne | Style::Moderate, _) => rng.f64() * f64::from(1 << rng.u32(..11)),
            _ => (rng.f64() - 0.5) * 2f64.powi(rng.i32(-4..34)),
        };
        float::from_f64(value, width)
    }
}
