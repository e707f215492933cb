//! Makes a trial as small as will still show a difference: few calls, and few and small inputs.

use std::ops::Range;

use iotsv_iots::term::{float, mask, signed};

use super::harness::Harness;
use super::meeting::carry;
use super::palette::QUIET_SEEDS;
use super::space::ERRNO;
use super::world::{Draw, Kind, Trial};

const SHORT_RUN: u64 = 1 << 13;
/// The most inputs whose values are made smaller one by one.
const MOST_VALUES: usize = 40;

pub fn shrink(harness: &mut Harness, trial: Trial) -> Trial {
    let mut shrinker = Shrinker { limit: harness.work + harness.budget.shrinking, harness, trial, draws: Vec::new() };
    shrinker.accept(|_| {});
    // An endless loop need not run for longer than it takes to go wrong.
    while shrinker.trial.fuel > SHORT_RUN && shrinker.accept(|trial| trial.fuel /= 4) {}
    shrinker.pin_inputs();
    shrinker.reduce(|shrinker| shrinker.trial.calls.len(), |trial, _, part| drop(trial.calls.drain(part)));
    shrinker.separate();
    shrinker.accept(|trial| trial.calls.iter_mut().for_each(|call| call.scenario.registers.clear()));
    QUIET_SEEDS
        .into_iter()
        .any(|seed| shrinker.accept(|trial| trial.calls.iter_mut().for_each(|call| call.scenario.seed = seed)));
    for _ in 0..2 {
        shrinker.reduce(
            |shrinker| shrinker.numbers().len(),
            |trial, numbers, part| numbers[part].iter().for_each(|draw| draw.pin(trial, 0)),
        );
        shrinker.numbers().iter().take(MOST_VALUES).for_each(|draw| shrinker.lower(draw));
    }
    shrinker.trial
}

struct Shrinker<'s, 'a> {
    harness: &'s mut Harness<'a>,
    limit: u64,
    trial: Trial,
    /// The inputs that the trial uses.
    draws: Vec<Draw>,
}

impl Shrinker<'_, '_> {
    fn is_spent(&self) -> bool {
        self.harness.work > self.limit || self.harness.is_spent()
    }

    /// Keeps a change if a difference remains.
    fn accept(&mut self, change: impl FnOnce(&mut Trial)) -> bool {
        if self.is_spent() {
            return false;
        }
        let mut trial = self.trial.clone();
        change(&mut trial);
        self.harness.work += self.draws.len() as u64;
        let outcome = self.harness.run(&trial);
        let Some(difference) = outcome.difference() else { return false };
        trial.calls.truncate(difference.call + 1);
        self.draws = outcome.inputs_before(difference).cloned().collect();
        self.trial = trial;
        true
    }

    fn pin_inputs(&mut self) {
        self.draws.iter().for_each(|draw| draw.pin(&mut self.trial, draw.value));
    }

    /// Gives an object of its own to each pointer that need not meet another.
    fn separate(&mut self) {
        let (map, draws) = (self.harness.map, self.draws.clone());
        let is_used =
            |object: &u64| draws.iter().any(|draw| map.space.outside_object(draw.value as u64) == Some(*object));
        for (pointer, object) in
            draws.iter().filter(|draw| draw.meets).zip((0..ERRNO).filter(|object| !is_used(object)))
        {
            let address = map.space.outside[object as usize];
            if pointer.call < self.trial.calls.len() {
                self.accept(|trial| {
                    carry(map, &draws, pointer, address, trial);
                    pointer.pin(trial, address.into());
                });
            }
        }
    }

    /// The inputs that could be zero and are not.
    fn numbers(&self) -> Vec<Draw> {
        self.draws.iter().filter(|draw| draw.value != 0 && !matches!(draw.kind, Kind::Pointer(_))).cloned().collect()
    }

    /// Removes ever smaller parts of a list, as long as a difference remains.
    fn reduce(&mut self, length: impl Fn(&Self) -> usize, remove: impl Fn(&mut Trial, &[Draw], Range<usize>)) {
        let mut size = length(self);
        while size > 0 {
            let mut start = 0;
            while start < length(self) && !self.is_spent() {
                let (before, numbers) = (length(self), self.numbers());
                let removed = self.accept(|trial| remove(trial, &numbers, start..before.min(start + size)));
                if !removed || length(self) >= before {
                    start += size;
                }
            }
            size /= 2;
        }
    }

    /// Makes one input simpler.
    fn lower(&mut self, draw: &Draw) {
        let width = 8 * draw.size as u32;
        let mut try_value =
            |value: u128| draw.call < self.trial.calls.len() && self.accept(|trial| draw.pin(trial, value));
        if draw.kind == Kind::Float && matches!(width, 32 | 64) {
            let own = float::to_f64(draw.value, width);
            let rounded = (0..4).filter_map(|digits| format!("{own:.digits$e}").parse().ok());
            let simpler = [1.0, -1.0, 2.0, 3.0, 5.0, 0.1, 10.0].into_iter().chain(rounded);
            simpler.map(|value| float::from_f64(value, width)).take_while(|&value| value != draw.value).any(try_value);
        } else if draw.kind == Kind::Integer && draw.value != 1 && !try_value(1) {
            // Bisects between zero and the value, on the side of zero where it lies.
            let number = signed(draw.value, width);
            let with_sign = |size: u128| if number < 0 { size.wrapping_neg() & mask(width) } else { size };
            let (mut low, mut high) = (0, number.unsigned_abs());
            while high - low > 1 {
                let middle = low + (high - low) / 2;
                *(if try_value(with_sign(middle)) { &mut high } else { &mut low }) = middle;
            }
        }
    }
}
