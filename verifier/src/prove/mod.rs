//! Decides each entry point, and keeps and replays the proofs.

mod attempt;
mod cache;
mod calls;
mod differences;
mod goals;
mod replay;
mod rounds;
mod schedule;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use iotsv_iots::{FunctionId, GlobalId, Subject};
use iotsv_kernel::{
    AddressMap, Cause, Conclusion, Dependencies, Doubt, EntryPoints, FunctionVerdict, HazardGate, Inconclusive,
    Premises, Proof, Resolution, Theorems, conclude,
};
use serde::{Deserialize, Serialize};

use crate::certificate::{Assumed, unpack};
use crate::output::Folder;
use crate::refute::{Counterexample, Effort};
use crate::support::supervise::{Overrun, Stop};
use crate::{Progress, Shard};
use attempt::{Attempts, THOROUGH_SEARCHES};
pub use calls::{Calls, reach};
pub use goals::{Goals, Methods};
pub use replay::{Refusal, replay, some_of};
pub use rounds::{Attempted, Reached, Running, in_rounds, lock};
pub use schedule::{Job, guarded, in_parallel};

pub struct Settings {
    pub stop: Stop,
    pub jobs: usize,
    pub cache: Option<Folder>,
    pub shard: Option<Shard>,
}

impl Settings {
    fn in_time(&self) -> Result<(), Inconclusive> {
        self.stop.reason().map_or(Ok(()), |_| Err(Cause::Timeout.into()))
    }
}

/// What there is to say about the kernel's verdict on a function.
pub enum Grounds {
    /// `unmatched` lists the globals that are not proved to correspond at the head of an endless loop.
    Proved {
        assumptions: Vec<Assumed>,
        goals: Goals,
        unmatched: Vec<GlobalId>,
        /// The sections that it sets up, as start-up code.
        set_up: Vec<String>,
    },
    Refuted(Box<Counterexample>),
    /// With [`Cause::Dependency`], `because` says why that other function is not proved.
    Open {
        reason: Inconclusive,
        because: Option<Inconclusive>,
    },
    /// The run was stopped before it, or a function that it relies on, was decided.
    Stopped(Overrun),
}

pub struct Decision {
    pub conclusion: Conclusion,
    /// For each function of the conclusion, with the time that it took.
    pub grounds: Vec<(Grounds, Duration)>,
    pub notes: Vec<String>,
    pub phases: Vec<(&'static str, Duration)>,
    pub proofs: Proofs,
}

/// Entry points that are proved, each with its assumptions.
pub struct Proven {
    pub functions: Vec<(FunctionId, Vec<Assumed>)>,
    pub proofs: Proofs,
}

/// The theorems that stand, with their proofs.
pub struct Proofs {
    pub theorems: Theorems,
    /// In order of function.
    pub entries: Vec<Entry>,
}

/// One function's proof, as a certificate stores it. It stays packed until the kernel needs it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Tells static functions of one name apart.
    pub function: FunctionId,
    pub name: String,
    pub proof: Vec<u8>,
}

impl Proofs {
    pub fn proof(&self, function: FunctionId) -> Option<Proof> {
        let at = self.entries.binary_search_by_key(&function, |entry| entry.function).ok()?;
        unpack(&self.entries[at].proof).ok()
    }
}

/// The reason for a doubt of the kernel's.
fn reason(map: &AddressMap, doubt: &Doubt) -> Inconclusive {
    match doubt {
        Doubt::NoTheorem => Cause::Invalid("it has no proof".into()).into(),
        Doubt::Apart(pair) => Cause::Aliasing(pair.clone()).into(),
        Doubt::ReliesOn(culprit) => {
            let function = &map.source.functions()[culprit.index()];
            Inconclusive { cause: Cause::Dependency(function.name.clone()), place: Some(function.place) }
        }
    }
}

/// The work on one project. Another thread may ask for a conclusion while it goes on.
pub struct Prover<'a> {
    map: &'a AddressMap<'a>,
    calls: &'a Calls<'a>,
    settings: &'a Settings,
    attempts: Attempts<'a>,
    pub entry_points: EntryPoints,
}

impl<'a> Prover<'a> {
    pub fn new(
        (subject, map, calls): (Subject<'a>, &'a AddressMap<'a>, &'a Calls<'a>),
        all: &EntryPoints,
        settings: &'a Settings,
    ) -> Prover<'a> {
        let entry_points =
            settings.shard.map_or_else(|| all.clone(), |shard| all.share(&calls.share(all.functions(), shard)));
        Prover { map, calls, settings, attempts: Attempts::new(subject, map, calls, settings), entry_points }
    }

    pub fn running(&self) -> &Running {
        &self.attempts.running
    }

    fn theorems(&self) -> Theorems {
        self.attempts.all_proved().map(|(id, proved)| (id, proved.theorem.clone())).collect()
    }

    /// Attempts the entry points, and then whatever their theorems turn out to rely on.
    pub fn run(&self, progress: &(dyn Fn(Progress) + Sync)) {
        let dependencies = Dependencies::new(self.map, self.entry_points.allow_absent());
        let mut wanted = self.entry_points.functions().to_vec();
        loop {
            self.attempts.make(&wanted, &self.entry_points, progress);
            let resolution = dependencies.resolve(self.entry_points.functions(), &self.theorems());
            wanted = resolution.needed().iter().copied().filter(|&id| self.attempts.get(id).is_none()).collect();
            if wanted.is_empty() {
                return self.search_at_length(&resolution);
            }
        }
    }

    /// Looks for differences in the smallest functions that are still open. One whose proof has lost its footing may
    /// show the fault that brought the other down.
    fn search_at_length(&self, resolution: &Resolution) {
        let (attempts, entry_points) = (&self.attempts, &self.entry_points);
        let is_different = |id| entry_points.contains(id) && attempts.differences.get(id).is_some();
        let is_open = |&id: &FunctionId| {
            resolution.culprit(id).is_some_and(|culprit| !is_different(culprit) && !is_different(id))
                && !attempts.is_doubtful(id, entry_points)
        };
        let mut open: Vec<FunctionId> = entry_points.functions().iter().copied().filter(is_open).collect();
        open.retain(|&id| self.map.renaming.code_address(id).is_some());
        open.sort_by_key(|&id| (attempts.proved(id).is_some(), self.calls.size(id)));
        let efforts = std::iter::repeat_n(Effort::Thorough, THOROUGH_SEARCHES).chain(std::iter::repeat(Effort::Quick));
        let searches: Vec<(FunctionId, Effort)> = open.into_iter().zip(efforts).collect();
        in_parallel(&searches, self.settings.jobs, |&(id, effort)| {
            attempts.on(id, || attempts.differences.search(id, None, effort))
        });
    }

    fn grounds(&self, id: FunctionId, verdict: &FunctionVerdict, theorems: &Theorems) -> Grounds {
        let failure = |id| self.attempts.get(id).and_then(|attempt| attempt.as_ref().err().cloned());
        let stopped = || Grounds::Stopped(self.settings.stop.reason().unwrap_or(Overrun::Fault));
        let is_cut_short = |id| !theorems.contains_key(&id) && failure(id).is_none_or(|it| it == Cause::Timeout.into());
        match verdict {
            FunctionVerdict::Equivalent(assumptions) => {
                let findings = theorems[&id].findings();
                Grounds::Proved {
                    assumptions: assumptions.iter().map(Assumed::by_kernel).collect(),
                    goals: Goals::counted(findings.goal_counts),
                    set_up: findings.set_up.iter().cloned().collect(),
                    unmatched: findings.unmatched.iter().copied().collect(),
                }
            }
            FunctionVerdict::Different => {
                self.attempts.differences.get(id).map_or_else(stopped, |it| Grounds::Refuted(Box::new(it.clone())))
            }
            FunctionVerdict::Unknown(Doubt::NoTheorem) => match failure(id).filter(|_| !is_cut_short(id)) {
                Some(reason) => Grounds::Open { reason, because: None },
                None => stopped(),
            },
            &FunctionVerdict::Unknown(Doubt::ReliesOn(culprit)) if is_cut_short(culprit) => stopped(),
            FunctionVerdict::Unknown(doubt) => {
                let because = match *doubt {
                    Doubt::ReliesOn(culprit) if self.attempts.differences.get(culprit).is_none() => failure(culprit),
                    _ => None,
                };
                Grounds::Open { reason: reason(self.map, doubt), because }
            }
        }
    }

    /// What the kernel concludes from the work so far.
    pub fn conclude(&self, hazards: HazardGate) -> Decision {
        let (attempts, mut theorems) = (&self.attempts, self.theorems());
        let entries = self.entry_points.functions().iter().copied();
        let refuted: BTreeSet<FunctionId> = entries.filter(|&id| attempts.differences.get(id).is_some()).collect();
        let premises = Premises { theorems: &theorems, refuted: &refuted, hazards };
        let conclusion = conclude(self.map, &self.entry_points, premises);
        let grounds = conclusion.functions().iter();
        let grounds =
            grounds.map(|(id, verdict)| (self.grounds(*id, verdict, &theorems), attempts.time(*id))).collect();

        let functions = self.map.source.functions();
        let (all, refuting): (Duration, _) =
            ((0..functions.len() as u32).map(|id| attempts.time(FunctionId(id))).sum(), attempts.differences.time());
        let phases = vec![
            ("search for proofs and check them", all.saturating_sub(refuting)),
            ("search for differences", refuting),
        ];
        let mut notes: Vec<String> =
            attempts.cache_error.get().iter().map(|it| format!("the cache is not kept: {it}")).collect();
        if self.settings.cache.is_some() {
            let cached = attempts.all_proved().filter(|(_, proved)| proved.cached).count();
            notes.push(format!("{cached} of {} proofs came from the cache", theorems.len()));
        }

        theorems.retain(|&id, _| conclusion.stands(id));
        let entry = |&function: &FunctionId| {
            let proof = attempts.proved(function)?.packed.clone();
            Some(Entry { function, name: functions[function.index()].name.clone(), proof })
        };
        let proofs = Proofs { entries: theorems.keys().filter_map(entry).collect(), theorems };
        Decision { conclusion, grounds, notes, phases, proofs }
    }
}
