//! Makes new trials from old ones.

use fastrand::Rng;
use iotsv_iots::term::{float, mask, signed};

use super::harness::{Harness, Outcome};
use super::meeting::{Meeter, Path};
use super::palette::{Palette, Style};
use super::probe::Comparison;
use super::world::{Draw, Kind, Loan, Trial};

/// The most inputs, and the most comparisons, that are remembered of one trial.
const MOST_DRAWS: usize = 600;
const MOST_COMPARISONS: usize = 400;
const MOST_LOANS: usize = 64;

/// A trial that showed something new.
pub struct Sample {
    pub trial: Trial,
    draws: Vec<Draw>,
    comparisons: Vec<Comparison>,
    unrelated: Option<[u64; 2]>,
    /// In order of address.
    touched: Vec<u64>,
    loans: Vec<Loan>,
}

impl Sample {
    /// Keeps the trial that `harness` has just run.
    pub fn new(mut trial: Trial, outcome: Outcome, harness: &Harness, rng: &mut Rng) -> Sample {
        let mut draws = outcome.inputs.draws;
        // Objects are numbered in order of use, so a change elsewhere would renumber them.
        for draw in draws.iter().filter(|draw| matches!(draw.kind, Kind::Pointer(_))) {
            draw.pin(&mut trial, draw.value);
        }
        let (count, mut position) = (draws.len(), 0);
        draws.retain(|_| {
            position += 1;
            position + 8 > count || rng.usize(..count) < MOST_DRAWS
        });
        draws.shrink_to_fit();
        let mut comparisons = rng.choose_multiple(harness.probe.comparisons.iter().copied(), MOST_COMPARISONS);
        comparisons.shrink_to_fit();
        let (mut touched, loans) = (outcome.trace.touched, outcome.inputs.loans.into_iter().take(MOST_LOANS).collect());
        touched.sort_unstable();
        touched.dedup();
        Sample { trial, draws, comparisons, unrelated: outcome.trace.unrelated, touched, loans }
    }

    /// About how many bytes it takes.
    pub fn size(&self) -> u64 {
        48 * self.trial.weight()
            + (size_of_val(&self.draws[..])
                + size_of_val(&self.comparisons[..])
                + size_of_val(&self.touched[..])
                + size_of_val(&self.loans[..])) as u64
    }

    /// Tames one of the last inputs, which are the likeliest cause of undefined behaviour.
    pub fn repair(&self, harness: &Harness, rng: &mut Rng) -> Option<Trial> {
        let mut trial = self.trial.clone();
        if self.share_object(&mut trial, harness, rng).is_none() {
            let back = if rng.bool() { 0 } else { rng.usize(..self.draws.len().clamp(1, 6)) };
            let draw = self.draws.iter().rev().nth(back)?;
            redraw(draw, &mut trial, &harness.palette, [Style::Small, Style::Bits][rng.usize(..2)], rng);
        }
        Some(trial)
    }

    pub fn mutate(&self, harness: &Harness, rng: &mut Rng) -> Trial {
        let mut trial = self.trial.clone();
        for _ in 0..[1, 1, 1, 2, 3, 8][rng.usize(..6)] {
            let Some(draw) = rng.choice(&self.draws) else { break };
            let done = match (rng.u8(..16), &draw.kind) {
                (0..7, _) => self.satisfy_comparison(&mut trial, harness, rng),
                (7, _) => self.share_object(&mut trial, harness, rng),
                (8, Kind::Integer | Kind::Float) => {
                    draw.pin(&mut trial, draw.value ^ 1 << rng.u64(..8 * draw.size));
                    Some(())
                }
                (9, Kind::Integer | Kind::Float) => {
                    draw.pin(&mut trial, draw.value.wrapping_add_signed(rng.i128(-4..=4)));
                    Some(())
                }
                (10, Kind::Integer | Kind::Float) => {
                    let other = rng.choice(&self.draws).filter(|other| other.kind == draw.kind);
                    other.map(|other| draw.pin(&mut trial, other.value))
                }
                (11 | 12, _) => self.meet(&mut trial, None, harness, rng),
                _ => None,
            };
            if done.is_none() {
                redraw(draw, &mut trial, &harness.palette, Style::of(rng.u64(1..)), rng);
            }
        }
        trial
    }

    /// The same trial, but for one input that is moved to where a comparison turns.
    pub fn at_a_bound(&self, harness: &Harness, rng: &mut Rng) -> Trial {
        let mut trial = self.trial.clone();
        // Modes and counters beside floats often mask what a comparison decides, and least so at rest.
        if self.comparisons.iter().any(|comparison| comparison.float) && rng.bool() {
            self.draws.iter().filter(|draw| draw.kind == Kind::Integer).for_each(|draw| draw.pin(&mut trial, 0));
        }
        self.satisfy_comparison(&mut trial, harness, rng);
        trial
    }

    /// Makes the objects of `pair` meet, or else those of some plausible pair.
    pub fn meet(&self, trial: &mut Trial, pair: Option<&[Path; 2]>, harness: &Harness, rng: &mut Rng) -> Option<()> {
        Meeter { harness, draws: &self.draws, touched: &self.touched, loans: &self.loans }.meet(trial, pair, rng)?;
        // A meeting shows only if the values that meet differ, and the first samples are all zeros.
        if rng.bool() {
            trial.calls.last_mut()?.scenario.seed = rng.u64(..);
        }
        Some(())
    }

    /// Moves an input by as much as would turn one of the run's comparisons.
    fn satisfy_comparison(&self, trial: &mut Trial, harness: &Harness, rng: &mut Rng) -> Option<()> {
        // An outcome that no run has seen may open new code, but a wrong bound can be at any comparison.
        let picks = [(); 8].map(|()| rng.choice(&self.comparisons));
        let considered = picks.into_iter().flatten().take(if rng.bool() { 1 } else { picks.len() });
        let comparison = considered.min_by_key(|comparison| harness.probe.is_exhausted(comparison))?;
        let (width, kind) = (comparison.width, if comparison.float { Kind::Float } else { Kind::Integer });
        let side = rng.usize(..2);
        let (mut from, mut to) = (comparison.operands[side], comparison.operands[1 - side]);
        let candidates = || self.draws.iter().filter(|draw| draw.kind == kind);
        let holds = |draw: &Draw, operand: u128| {
            let own = 8 * draw.size as u32;
            [draw.value, signed(draw.value, own) as u128].iter().any(|value| value & mask(width) == operand)
        };
        if !candidates().any(|draw| holds(draw, from)) && candidates().any(|draw| holds(draw, to)) {
            (from, to) = (to, from);
        }
        let direct: Vec<&Draw> = candidates().filter(|draw| holds(draw, from)).collect();
        let is_direct = !direct.is_empty() && rng.u8(..4) != 0;
        let draw = rng.choice(if is_direct { direct } else { candidates().collect() })?;
        let sign = if is_direct || rng.u8(..3) != 0 { 1 } else { -1 };
        let moved = if comparison.float {
            let own = Some(8 * draw.size as u32).filter(|own| matches!(own, 32 | 64))?;
            let distance = float::to_f64(to, width) - float::to_f64(from, width);
            let shifted = float::to_f64(draw.value, own) + f64::from(sign) * distance;
            let wanted = if is_direct { float::to_f64(to, width) } else { shifted };
            // Both zeros satisfy the comparison.
            float::from_f64(if wanted == 0.0 && rng.bool() { -wanted } else { wanted }, own)
        } else {
            let distance = signed(to.wrapping_sub(from) & mask(width), width).wrapping_mul(sign.into());
            let scale = if is_direct || rng.u8(..4) != 0 { 0 } else { rng.u32(..8 * draw.size as u32) };
            draw.value.wrapping_add_signed(distance << scale)
        };
        draw.pin(trial, moved.wrapping_add_signed([0, 0, 1, -1][rng.usize(..4)]));
        Some(())
    }

    /// Puts two pointers that the source compares into one object, as a begin and an end.
    fn share_object(&self, trial: &mut Trial, harness: &Harness, rng: &mut Rng) -> Option<()> {
        let origin = |address| {
            let object = harness.map.space.outside_object(address)?;
            self.draws.iter().find_map(|draw| match &draw.kind {
                Kind::Pointer(pointer) if harness.map.space.outside_object(draw.value as u64) == Some(object) => {
                    Some((draw, pointer.pointee_size))
                }
                _ => None,
            })
        };
        let mut pair = self.unrelated?;
        rng.shuffle(&mut pair);
        let [(begin, size), (end, other_size)] = [origin(pair[0])?, origin(pair[1])?];
        let count = [rng.u64(..4), rng.u64(..40), rng.u64(..300)][rng.usize(..3)];
        (size == other_size && size < 1 << 12).then(|| end.pin(trial, begin.value + u128::from(count * size.max(1))))
    }
}

fn redraw(draw: &Draw, trial: &mut Trial, palette: &Palette, style: Style, rng: &mut Rng) {
    let width = 8 * draw.size as u32;
    let value = match &draw.kind {
        Kind::Boolean => draw.value ^ 1,
        Kind::Float if matches!(width, 32 | 64) => palette.float(width, style, rng),
        // An address that the outside could not supply is replaced by one that it could.
        Kind::Pointer(_) if draw.value == 0 => 1,
        Kind::Pointer(_) if rng.u8(..3) == 0 => 0,
        Kind::Pointer(pointer) => {
            draw.value.wrapping_add_signed(rng.i128(-8..=8) * i128::from(pointer.pointee_size.min(1 << 12)))
        }
        _ => palette.integer(width, style, rng),
    };
    draw.pin(trial, value);
}
