//! Looks for a trial that shows a difference, guided by coverage and comparisons on both sides.

use fastrand::Rng;
use iotsv_iots::interpret::Halt;
use iotsv_iots::{FunctionId, Scenario};

use super::entries::companions;
use super::harness::Harness;
use super::meeting::Path;
use super::mutate::Sample;
use super::shrink::shrink;
use super::trace::Recording;
use super::world::{Call, Trial};

/// The lengths of run that are tried. Each gets an equal share of the work.
const FUELS: [u64; 4] = [1 << 12, 1 << 15, 1 << 18, 1 << 21];
/// The search ends when this many trials show a difference that cannot be laid at the binary's door.
const MOST_DOUBTS: u32 = 24;
const MOST_SAMPLES: usize = 2000;
const LONGEST_SEQUENCE: usize = 1100;

pub struct Search<'s, 'a> {
    harness: &'s mut Harness<'a>,
    entry: FunctionId,
    /// The entry points that share statics with the entry, itself included. Empty if it has no statics.
    companions: Vec<FunctionId>,
    /// The pairs that most trials make meet, in turn, and how many have been tried.
    pairs: &'s [[Path; 2]],
    meetings: usize,
    samples: Vec<Sample>,
    /// A late trial that showed nothing new. Those that did have many inputs at bounds already.
    ordinary: Option<Sample>,
    /// About how many bytes the samples take.
    kept: u64,
    rng: Rng,
    /// The trials since one showed something new.
    stale: u64,
    /// The work of those of them that were single calls and ran to their end. Longer runs may
    /// be on their way to something new.
    tedium: u64,
    doubts: u32,
}

impl<'s, 'a> Search<'s, 'a> {
    pub fn new(harness: &'s mut Harness<'a>, entry: FunctionId, pairs: &'s [[Path; 2]]) -> Search<'s, 'a> {
        let companions = companions(harness.map, entry);
        Search {
            harness,
            entry,
            companions,
            pairs,
            meetings: 0,
            samples: Vec::new(),
            ordinary: None,
            kept: 0,
            rng: Rng::with_seed(1),
            stale: 0,
            tedium: 0,
            doubts: 0,
        }
    }

    /// A small trial whose difference is confirmed. The search starts from `start`.
    pub fn run(&mut self, start: Scenario) -> Option<Trial> {
        let budget = self.harness.budget;
        let first = Call { function: self.entry, scenario: start };
        // The first run lifts the code, whose constants all later runs draw on.
        self.harness.run(&Trial { calls: vec![first.clone()], fuel: FUELS[0] });
        self.harness.mine_constants();
        self.harness.probe.forget();
        if let Some(found) = self.attempt(Trial { calls: vec![first], fuel: budget.search / 4 }) {
            return Some(found);
        }
        let mut spent = [0; FUELS.len()];
        while self.harness.work < budget.search
            && self.stale < budget.patience
            && self.tedium < budget.tedium
            && self.doubts < MOST_DOUBTS
            && !self.harness.is_spent()
        {
            let tier = (0..FUELS.len()).min_by_key(|&tier| spent[tier] + FUELS[tier] / 4)?;
            let before = self.harness.work;
            let trial = Trial { fuel: FUELS[tier].min(budget.search - before), ..self.propose() };
            if let Some(found) = self.attempt(trial) {
                return Some(found);
            }
            spent[tier] += self.harness.work - before;
        }
        None
    }

    /// Runs a trial, and a few repairs of it while it is undefined.
    fn attempt(&mut self, mut trial: Trial) -> Option<Trial> {
        for _ in 0..4 {
            let before = self.harness.work;
            let outcome = self.harness.run(&trial);
            if let Some(difference) = outcome.difference() {
                trial.calls.truncate(difference.call + 1);
                let events = |calls: &[Recording]| calls.iter().map(|call| call.events.len() as u64).sum::<u64>();
                let (needed, all) = (
                    events(&outcome.trace.calls[..difference.call]) + difference.event as u64,
                    events(&outcome.trace.calls),
                );
                // An endless loop runs until its fuel is gone, however early it goes wrong.
                let brief = Trial {
                    fuel: (trial.fuel / all.max(1) * 2 * (needed + 1) + FUELS[0]).min(trial.fuel),
                    ..trial.clone()
                };
                let suffices = brief.fuel < trial.fuel && self.harness.run(&brief).difference().is_some();
                return self.accuse(if suffices { brief } else { trial });
            }
            let (novel, undefined) = (
                self.harness.probe.novel,
                matches!(outcome.trace.halt, Some(Halt::Undefined(_) | Halt::Questionable(_))),
            );
            self.stale = if novel { 0 } else { self.stale + 1 };
            let is_whole_call = trial.calls.len() == 1 && outcome.trace.halt.is_none();
            self.tedium = if novel { 0 } else { self.tedium + u64::from(is_whole_call) * (self.harness.work - before) };
            let is_ordinary = !novel && !undefined;
            let is_idle = is_ordinary && !(is_whole_call && self.pairs.is_empty() && self.stale.is_multiple_of(5));
            if is_idle || self.harness.work > self.harness.budget.search {
                break;
            }
            let sample = Sample::new(trial, outcome, self.harness, &mut self.rng);
            if is_ordinary {
                self.ordinary = Some(sample);
                break;
            }
            let repaired = undefined.then(|| sample.repair(self.harness, &mut self.rng)).flatten();
            if novel && self.samples.len() < MOST_SAMPLES && self.kept < self.harness.budget.room / 2 {
                self.kept += sample.size();
                self.samples.push(sample);
            }
            trial = repaired?;
        }
        None
    }

    fn accuse(&mut self, trial: Trial) -> Option<Trial> {
        self.doubts += 1;
        if !self.harness.confirm(&trial) {
            return None;
        }
        let orders = self.harness.orders().clone();
        let mut found = shrink(self.harness, trial.clone());
        if !self.harness.confirm(&found) {
            self.harness.adopt(orders);
            found = trial;
        }
        if found.calls.iter().any(|call| call.function == self.entry) {
            return Some(found);
        }
        // The fault is another function's, and will be reported there.
        let culprit = found.calls.last()?.function;
        self.companions.retain(|&function| function != culprit);
        self.samples.retain(|sample| sample.trial.calls.iter().all(|call| call.function != culprit));
        None
    }

    fn fresh_call(&mut self) -> Call {
        let companion = self.rng.choice(&self.companions).filter(|_| self.rng.bool());
        Call {
            function: *companion.unwrap_or(&self.entry),
            scenario: Scenario { seed: self.rng.u64(..), ..Scenario::default() },
        }
    }

    fn meet_next_pair(&mut self) -> Option<Trial> {
        // The other trials look for the paths on which both pointers are used.
        if self.pairs.is_empty() || self.rng.u8(..3) == 0 {
            return None;
        }
        self.meetings += 1;
        let sample = self.rng.choice(&self.samples)?;
        let mut trial = sample.trial.clone();
        sample.meet(&mut trial, Some(&self.pairs[self.meetings % self.pairs.len()]), self.harness, &mut self.rng)?;
        self.harness.work += sample.size() / 256;
        Some(trial)
    }

    fn propose(&mut self) -> Trial {
        if let Some(trial) = self.meet_next_pair() {
            return trial;
        }
        if let Some(sample) = self.ordinary.as_ref().filter(|_| self.stale % 5 < 2) {
            return sample.at_a_bound(self.harness, &mut self.rng);
        }
        let stateful = !self.companions.is_empty();
        if self.samples.is_empty() || self.rng.u8(..4) == 0 {
            let mut calls = vec![Call { function: self.entry, ..self.fresh_call() }];
            if stateful {
                (0..self.rng.usize(..8)).for_each(|_| self.extend(&mut calls));
            }
            return Trial { calls, fuel: 0 };
        }
        // Later samples reach deeper.
        let count = self.samples.len();
        let sample = &self.samples[self.rng.usize(..count).max(self.rng.usize(..count))];
        let mut trial = sample.mutate(self.harness, &mut self.rng);
        self.harness.work += sample.size() / 256;
        if stateful && self.rng.bool() {
            self.extend(&mut trial.calls);
        }
        trial
    }

    /// Adds a new call, or repeats the last few so that counters and timers run up.
    fn extend(&mut self, calls: &mut Vec<Call>) {
        match self.rng.u8(..64) {
            0..30 => calls.push(self.fresh_call()),
            30..42 => calls.insert(self.rng.usize(..calls.len()), self.fresh_call()),
            42..48 => calls.push(calls[self.rng.usize(..calls.len())].clone()),
            chance => {
                let period = calls[calls.len() - self.rng.usize(1..=calls.len().min(3))..].to_vec();
                let count = self.rng.usize(1..[12, 12, 40, LONGEST_SEQUENCE][usize::from(chance - 48) / 5]);
                calls.extend(period.into_iter().cycle().take(count));
            }
        }
        calls.truncate(LONGEST_SEQUENCE);
    }
}
