//! Decides whether a run makes a test that every right build passes, and which faults that test exposes.

use iotsv_c::probe::Scalar;

use super::goals::Goal;
use super::machine::{Machine, Run, Setting, Statics};
use super::watch::Purpose;
use crate::model::case::Case;
use crate::model::number;
use crate::model::script::{Datum, Item, Script};

/// How the C library's inexact results are moved, by turns, to see what depends on them.
const SHAKES: [[i8; 2]; 3] = [[1, 1], [-1, -1], [1, -1]];

/// The same sources in three ways.
pub struct Bench<'a> {
    pub main: Machine<'a>,
    /// With the other order of evaluation, if any can matter.
    pub reversed: Option<Machine<'a>>,
    /// For a target whose types differ as much as they can.
    pub twin: Option<Machine<'a>>,
}

/// The hidden states on each machine.
#[derive(Clone, Default)]
pub struct Start {
    pub main: Statics,
    reversed: Statics,
    twin: Statics,
    /// Whether the twin could not follow.
    is_bound: bool,
}

pub struct Vetted {
    pub script: Script,
    /// Whether it holds only for the target's types.
    pub is_bound: bool,
    pub end: Start,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exposure {
    Hidden,
    /// The faulty program is undefined or does not end, so a build of it may or may not fail.
    Likely,
    Certain,
}

pub fn setting<'a>(start: &'a Statics, purpose: Purpose<'a>, fuel: u64) -> Setting<'a> {
    Setting { start, purpose, fuel, guide: None }
}

/// Enough fuel for a run that is much like this one.
fn like(run: &Run) -> u64 {
    3 * run.work + 2000
}

impl Bench<'_> {
    pub fn work(&self) -> u64 {
        self.reversed.iter().chain(&self.twin).chain([&self.main]).map(|machine| machine.work).sum()
    }

    /// Runs a settled case again in every way. The error says what its outcome depends on.
    pub fn vet(&mut self, case: &Case, start: &Start) -> Result<Vetted, &'static str> {
        const ORDER: &str = "the order of evaluation";
        let plain = Purpose::default();
        let run = self.main.run(case, setting(&start.main, plain, 2 * case.fuel));
        let mut end = Start { main: self.main.statics(&run), ..start.clone() };
        let (fuel, mut script, mut is_bound) = (like(&run), run.script.clone(), false);
        if run.stop.is_some() {
            return Err("inputs that were not set");
        }
        if let Some(machine) = &mut self.reversed {
            let other = machine.run(case, Setting { guide: Some(&script), ..setting(&start.reversed, plain, fuel) });
            script.is_unordered = other.script.actions != script.actions;
            if other.stop.is_some() || script.is_unordered && !script.is_reordering_of(&other.script) {
                return Err(ORDER);
            }
            end.reversed = machine.statics(&other);
        }
        if let Some(machine) = &mut self.twin {
            let other = machine.run(case, setting(&start.twin, plain, fuel));
            is_bound =
                other.stop.is_some() || other.script.actions != script.actions || run.is_stateful && start.is_bound;
            script.extents.extend(other.script.extents.iter().filter(|_| !is_bound));
            (end.twin, end.is_bound) = (machine.statics(&other), start.is_bound || is_bound && run.is_stateful);
        }
        if run.seen.is_inexact {
            let mut others = Vec::new();
            for shake in SHAKES {
                let other = self.main.run(case, setting(&start.main, Purpose { shake: Some(shake), ..plain }, fuel));
                // What a later test would find there is not known.
                for (id, cells) in self.main.statics(&other) {
                    let known = end.main.entry(id).or_insert_with(|| cells.clone());
                    if *known != cells {
                        *known = cells.iter().map(|_| iotsv_iots::interpret::Cell::INDETERMINATE).collect();
                    }
                }
                others.push(if other.stop.is_none() { other.script } else { Script::default() });
            }
            let roots = &mut self.main.roots;
            let mut real =
                |item: &Item| match (roots.leaf_of(item.spot).map(|leaf| roots.leaves[leaf].domain.scalar), item.datum)
                {
                    (Some(scalar @ Scalar::Float(_)), Datum::Number(point)) => Some(number::real(scalar, point)),
                    _ => None,
                };
            if !script.tolerate(others, &mut real) {
                return Err("the C library");
            }
        }
        Ok(Vetted { script, is_bound, end })
    }

    /// Runs a case with a fault. `run` is that of the sources.
    pub fn expose(&mut self, case: &Case, start: &Statics, run: &Run, goal: &Goal) -> (Exposure, Run) {
        let faulty =
            self.main.run(case, setting(start, Purpose { fault: Some(goal), ..Purpose::default() }, like(run)));
        let exposure = match faulty.stop {
            _ if run.script.rejects(&faulty.script) => Exposure::Certain,
            Some(_) => Exposure::Likely,
            None => Exposure::Hidden,
        };
        (exposure, faulty)
    }

    /// Makes a case set the inputs that only a faulty run of it reads. Says whether there are any.
    pub fn pin(&self, case: &mut Case, run: &Run, faulty: &Run) -> bool {
        let known: rustc_hash::FxHashSet<_> = run.reads.iter().map(|read| (read.step, read.slot.spot)).collect();
        let mut is_changed = false;
        for read in faulty
            .reads
            .iter()
            .filter(|read| self.main.is_memory(read) && !known.contains(&(read.step, read.slot.spot)))
        {
            case.set(read, read.value);
            let pinned = &mut case.steps[read.step].pinned;
            if !pinned.contains(&read.slot.spot) {
                pinned.push(read.slot.spot);
                is_changed = true;
            }
        }
        is_changed
    }
}
