//! Makes cases by chance: new ones, and ones that differ a little from another.

use iotsv_c::probe::Scalar;

use iotsv_iots::Hazard;
use iotsv_iots::interpret::Halt;

use super::Search;
use crate::model::case::{Case, MOST_FUEL, NULL, Overwrites, Read, SHARED, SPECIAL, Step};
use crate::model::number;
use crate::model::subject::SPARE_REGISTERS;
use crate::run::WILD;
use crate::run::machine::Run;

const MOST_STEPS: usize = 256;
const MOST_TIMES: i128 = 70_000;

impl Search<'_, '_> {
    /// One call of an entry point. A quiet one has every input as it is at start-up.
    pub(super) fn fresh(&mut self, entry: usize, is_quiet: bool) -> Case {
        let step = Step::new(self.entries[entry].id, if is_quiet { 0 } else { self.rng.u64(1..) });
        Case { steps: vec![step], fuel: self.entries[entry].fuel, ..Case::default() }
    }

    pub(super) fn joined(&mut self, first: &Case, second: &Case) -> Case {
        if first.steps.len() + second.steps.len() > MOST_STEPS { second.clone() } else { first.then(second) }
    }

    /// A case whose run has taken a number for an address, with an input that may be that number set to a good one.
    pub(super) fn with_registers(&mut self, case: &Case, run: &Run) -> Option<Case> {
        match &run.stop.as_ref()?.halt {
            Halt::Undefined(Hazard::Alignment | Hazard::Null) => {}
            Halt::Unsupported(what) if **what == *WILD => {}
            _ => return None,
        }
        let leaves = &self.bench.main.roots.leaves;
        let is_wide =
            |read: &&Read| matches!(leaves[read.leaf].domain.scalar, Scalar::Integer { width: 32.., signed: false });
        let (read, mut case) =
            (Search::pick(&mut self.rng, &run.reads.iter().filter(is_wide).collect::<Vec<_>>())?, case.clone());
        case.set(read, SPARE_REGISTERS.into());
        Some(case)
    }

    /// Whether the sources have ever written an input.
    pub(super) fn is_state(&self, read: &Read) -> bool {
        let roots = &self.bench.main.roots;
        let unit = &roots.units[roots.leaves[read.leaf].unit];
        unit.is_state && !unit.is_volatile
    }

    /// A case near `base`, whose run is given. With `is_natural`, it sets no state if `base` sets none.
    pub(super) fn vary(&mut self, base: &Case, run: &Run, is_natural: bool) -> Case {
        let mut case = base.clone();
        if is_natural && !run.is_natural {
            // Its inputs may still lead somewhere, from the state that other calls leave.
            for step in &mut case.steps {
                (step.seed, step.overwrites) = (0, Overwrites::None);
                step.values.clear();
            }
            run.reads.iter().filter(|read| !self.is_state(read)).for_each(|read| case.set(read, read.value));
            return match Search::pick(&mut self.rng, &self.found.natural) {
                Some(earlier) if !self.one_in(4) => self.joined(&earlier, &case),
                _ => case,
            };
        }
        let sequences = if run.is_stateful || is_natural { 2 } else { 24 };
        if run.reads.is_empty() || self.one_in(sequences) {
            self.vary_steps(&mut case, run, is_natural);
            return case;
        }
        if !is_natural && self.one_in(6) {
            // Keeps some of the inputs, and draws the others anew.
            let (step, odds) = (self.below(case.steps.len()), 2 + self.rng.u32(..6));
            case.steps[step].seed = self.rng.u64(1..);
            case.steps[step].values.clear();
            run.reads
                .iter()
                .filter(|it| it.step == step && self.rng.u32(..odds) > 0)
                .for_each(|it| case.set(it, it.value));
            return case;
        }
        let focus = self.focus.filter(|_| base.steps.len() > 1 && !self.one_in(3));
        let near: Vec<Read> = run.reads.iter().filter(|read| Some(read.step) == focus).copied().collect();
        for _ in 0..1 << self.rng.u32(..3) {
            let read = Search::pick(&mut self.rng, &near).unwrap_or_else(|| run.reads[self.below(run.reads.len())]);
            if !is_natural || !self.is_state(&read) {
                let value = self.vary_value(&read, run);
                case.set(&read, value);
            }
        }
        case
    }

    fn vary_value(&mut self, read: &Read, run: &Run) -> i128 {
        let domain = self.bench.main.roots.leaves[read.leaf].domain.clone();
        let (scalar, rng) = (domain.scalar, &mut self.rng);
        let value = match (scalar, rng.u8(..8)) {
            (Scalar::Bool, _) => 1 - read.value,
            (Scalar::Pointer(_), _) => {
                let most = [NULL, SHARED + 8, domain.high][rng.u8(..3) as usize];
                rng.i128(0..=most)
            }
            (_, 0) => {
                let other = run.reads[rng.u32(..run.reads.len() as u32) as usize];
                let own = self.bench.main.roots.leaves[other.leaf].domain.scalar;
                if own == scalar { other.value } else { number::nearest(scalar, number::real(own, other.value)) }
            }
            (Scalar::Float(_), 1) => number::nearest(scalar, number::real(scalar, read.value) * (0.5 + rng.f64())),
            (Scalar::Float(_), 2) => number::nearest(scalar, number::real(scalar, read.value) + 8.0 * rng.f64() - 4.0),
            (Scalar::Float(_), 3) => number::nearest(scalar, -number::real(scalar, read.value)),
            (Scalar::Float(_), 4) => number::nearest(scalar, SPECIAL[rng.u8(..8) as usize]),
            (Scalar::Integer { .. }, 4) if rng.bool() => [domain.low, domain.high][rng.u8(..2) as usize],
            (Scalar::Integer { width, .. }, 1) => domain.fold(read.value ^ 1 << rng.u32(..width)),
            (Scalar::Integer { .. }, 2) => read.value + rng.i128(-3..=3),
            (Scalar::Integer { .. }, 3) => {
                [0, 1, -read.value, read.value / 2, read.value * 2, read.value >> 8][rng.u8(..6) as usize]
            }
            _ => domain.draw(self.subject, rng.u64(..), rng),
        };
        domain.clamp(value)
    }

    fn vary_steps(&mut self, case: &mut Case, run: &Run, is_natural: bool) {
        let (count, entry) = (case.steps.len(), self.below(self.entries.len()));
        let at = match self.rng.u8(..4) {
            0 => self.below(count),
            1 => count - 1,
            _ => self.focus.unwrap_or(count).min(count - 1),
        };
        let other = Search::pick(&mut self.rng, if is_natural { &self.found.natural } else { &self.found.corpus });
        let (fresh, each) =
            (self.fresh(entry, is_natural), run.work / case.steps.iter().map(|it| u64::from(it.times)).sum::<u64>());
        let mut inserted = Vec::new();
        match (self.rng.u8(..12), other) {
            (0, Some(other)) => *case = self.joined(&other, case),
            (1, Some(other)) => *case = self.joined(case, &other),
            (2, Some(other)) => inserted.extend(other.steps.last().cloned()),
            (3, _) if count > 1 => drop(case.steps.remove(at)),
            (4, _) => *case = self.joined(&fresh, case),
            (5, _) => {
                let (first, copies) = (self.below(at + 1), 1 + self.below(4));
                (0..copies).for_each(|_| inserted.extend_from_slice(&case.steps[first..=at]));
            }
            (6, _) => {
                let constant =
                    Search::pick(&mut self.rng, &self.subject.integers).filter(|it| (2..MOST_TIMES).contains(it));
                let times = constant.filter(|_| self.one_in(2)).unwrap_or_else(|| self.rng.i128(1..12));
                Search::repeat(case, at, times + self.rng.i128(-1..=2), each);
            }
            (7, _) if !is_natural => {
                case.steps[at].overwrites = [Overwrites::None, Overwrites::Some, Overwrites::All][self.below(3)];
            }
            (7 | 8, _) if case.steps[at].patience.is_some() => case.steps[at].patience = Some(self.rng.u32(0..64)),
            (8 | 9, _) => {
                // The same call with one input changed, as the next cycle of a controller is.
                let own: Vec<Read> = run.reads.iter().filter(|it| it.step == at && !it.is_lasting).copied().collect();
                let mut step = Step { times: 1, ..case.steps[at].clone() };
                let read = Search::pick(&mut self.rng, &own).filter(|read| !self.is_state(read));
                step.values.extend(read.map(|read| (read.slot, self.vary_value(&read, run))));
                inserted.push(step);
            }
            _ => inserted.extend(fresh.steps),
        }
        if case.steps.len() + inserted.len() <= MOST_STEPS && !inserted.is_empty() {
            case.fuel =
                MOST_FUEL.min(case.fuel + 2 * each * inserted.iter().map(|it| u64::from(it.times)).sum::<u64>());
            case.steps.splice(at + 1..at + 1, inserted);
        }
    }

    /// Has a step done so many times, each of which takes about `each` work.
    pub(super) fn repeat(case: &mut Case, step: usize, times: i128, each: u64) {
        let times = times.clamp(1, MOST_TIMES.min((MOST_FUEL / 2 / each.max(1)).max(1).into()));
        case.steps[step].times = times as u32;
        let calls: u64 = case.steps.iter().map(|step| u64::from(step.times)).sum();
        case.fuel = case.fuel.max(MOST_FUEL.min(2 * each * calls));
    }
}
