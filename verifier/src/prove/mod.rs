//! Decides each entry point, and keeps and replays the proofs.

mod attempt;
mod cache;
mod calls;
mod replay;
mod schedule;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, GlobalId, Subject};
use iotsv_kernel::{AddressMap, Cause, Dependencies, Inconclusive, Mismatch, Proof, Resolution, Theorems};

use serde::{Deserialize, Serialize};

use crate::certificate::{Assumed, unpack};
use crate::output::Folder;
use crate::refute::Counterexample;
use crate::{Progress, Shard};
use attempt::Attempts;
use calls::Calls;
pub use calls::reach;
pub use replay::{Refusal, replay, some_of};
pub use schedule::{guarded, in_parallel};

pub struct Settings {
    pub deadline: Option<Instant>,
    pub jobs: usize,
    pub cache: Option<Folder>,
    pub shard: Option<Shard>,
    pub allow_absent: bool,
    /// Whether the whole program is wanted, and not only functions that the user named.
    pub whole: bool,
}

impl Settings {
    fn in_time(&self) -> Result<(), Inconclusive> {
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Cause::Timeout.into())
        } else {
            Ok(())
        }
    }
}

/// What is known before the whole outcome is.
pub enum News<'a> {
    Progress(Progress),
    Mismatch(&'a Mismatch),
    Difference(&'a Counterexample),
}

pub type Watch<'a> = &'a (dyn Fn(News) + Sync);

/// How many proof goals each method closed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Goals {
    pub normal_form: u64,
    /// By the e-graph and its word-level rules.
    pub egraph: u64,
    pub sat: u64,
}

pub enum Conclusion {
    /// `unmatched` lists the globals that are not proved to correspond at the head of an endless loop.
    Proved {
        assumptions: Vec<Assumed>,
        goals: Goals,
        unmatched: Vec<GlobalId>,
    },
    Refuted(Box<Counterexample>),
    /// With [`Cause::Dependency`], `because` says why that other function is not proved.
    Open {
        obstacle: Inconclusive,
        because: Option<Inconclusive>,
    },
}

pub struct Outcome {
    pub functions: Vec<(FunctionId, Conclusion, Duration)>,
    pub mismatches: Vec<Mismatch>,
    /// The external variables that the binary lacks.
    pub absent: Vec<GlobalId>,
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

/// `entries`, and in a whole program the static functions that only the outside can reach, as through a vector table.
fn entry_points(
    subject: Subject,
    closure: &Dependencies,
    entries: &[FunctionId],
    settings: &Settings,
) -> Vec<FunctionId> {
    let mut all = entries.to_vec();
    if settings.whole {
        let reached = reach(subject.source, entries);
        let functions = (0..subject.source.functions().len() as u32).map(FunctionId);
        all.extend(functions.filter(|&id| closure.is_implicit_entry(id) && reached.binary_search(&id).is_err()));
    }
    all.sort_unstable();
    all
}

/// Attempts `entries`, and then whatever their theorems turn out to rely on.
fn settle(attempts: &Attempts, closure: &Dependencies, entries: &[FunctionId], watch: Watch) -> (Theorems, Resolution) {
    let (reported, mut wanted): (BTreeSet<_>, _) = (entries.iter().copied().collect(), entries.to_vec());
    loop {
        attempts.make(&wanted, &reported, watch);
        let functions = (0..attempts.made.len() as u32).map(FunctionId);
        let theorems = functions.filter_map(|id| Some((id, attempts.proved(id)?.theorem.clone()))).collect();
        let standing = closure.resolve(entries, &theorems);
        wanted = standing.needed().iter().copied().filter(|&id| attempts.get(id).is_none()).collect();
        if wanted.is_empty() {
            return (theorems, standing);
        }
    }
}

pub fn prove(subject: Subject, entries: &[FunctionId], settings: &Settings, watch: Watch) -> Outcome {
    let started = Instant::now();
    let (layout, calls) = (AddressMap::new(subject), Calls::new(subject));
    let closure = Dependencies::new(&layout, settings.allow_absent);
    let (mismatches, absent) = (layout.mismatches(), closure.absent_variables());
    mismatches.iter().for_each(|mismatch| watch(News::Mismatch(mismatch)));
    let mut phases = vec![("compare the initial image", started.elapsed())];

    let entries = entry_points(subject, &closure, entries, settings);
    let entries = settings.shard.map_or_else(|| entries.clone(), |shard| calls.share(&entries, shard));
    let altered: Vec<GlobalId> = mismatches.iter().filter_map(Mismatch::global).collect();
    let attempts = Attempts::new(subject, &layout, &calls, settings, &altered);
    let (mut theorems, standing) = settle(&attempts, &closure, &entries, watch);

    // A function whose proof has lost its footing may show the fault that brought the other one down.
    let fallen = |id: FunctionId| theorems.contains_key(&id) && standing.culprit(id).is_some();
    let explained =
        |id| standing.culprit(id).is_some_and(|culprit| is_reported_different(&attempts, &entries, culprit));
    let suspects: Vec<FunctionId> = entries.iter().copied().filter(|&id| fallen(id) && !explained(id)).collect();
    let late = in_parallel(&suspects, settings.jobs, |&id| attempts.refute(id, None));
    let conclude = |&id: &FunctionId| {
        let attempt = attempts.get(id).expect("every entry point is attempted");
        let late = suspects.binary_search(&id).ok().and_then(|at| late[at].as_ref());
        let conclusion =
            match (attempt.counterexample.as_ref().or(late), &attempt.result, closure.verdict(&standing, id)) {
                (Some(counterexample), ..) => Conclusion::Refuted(Box::new(counterexample.clone())),
                (None, Err(obstacle), _) => Conclusion::Open { obstacle: obstacle.clone(), because: None },
                (None, Ok(_), Err(obstacle)) => {
                    let culprit = standing.culprit(id).and_then(|culprit| attempts.get(culprit));
                    let culprit = culprit.filter(|culprit| culprit.counterexample.is_none());
                    Conclusion::Open { obstacle, because: culprit.and_then(|it| it.result.as_ref().err().cloned()) }
                }
                (None, Ok(proved), Ok(assumptions)) => {
                    let findings = proved.theorem.findings();
                    let tally = findings.goal_counts;
                    Conclusion::Proved {
                        assumptions: assumptions.iter().map(Assumed::by_kernel).collect(),
                        goals: Goals { normal_form: tally.normal_form, egraph: tally.rules, sat: tally.sat },
                        unmatched: findings.unmatched.iter().copied().collect(),
                    }
                }
            };
        (id, conclusion, attempt.time)
    };
    let functions = entries.iter().map(conclude).collect();

    let made = || attempts.made.iter().filter_map(|attempt| attempt.get());
    phases.push(("search for proofs and check them", made().map(|it| it.time.saturating_sub(it.refuting)).sum()));
    phases.push(("search for differences", made().map(|it| it.refuting).sum()));
    let mut notes: Vec<String> =
        attempts.cache_error.get().iter().map(|it| format!("the cache is not kept: {it}")).collect();
    if settings.cache.is_some() {
        let cached = made().filter(|it| it.result.as_ref().is_ok_and(|proved| proved.cached)).count();
        notes.push(format!("{cached} of {} proofs came from the cache", theorems.len()));
    }

    theorems.retain(|&id, _| standing.culprit(id).is_none());
    let entry = |&function: &FunctionId| {
        let proof = attempts.proved(function)?.packed.clone();
        Some(Entry { function, name: subject.source.functions()[function.index()].name.clone(), proof })
    };
    let proofs = Proofs { entries: theorems.keys().filter_map(entry).collect(), theorems };
    Outcome { functions, mismatches, absent, notes, phases, proofs }
}

fn is_reported_different(attempts: &Attempts, entries: &[FunctionId], function: FunctionId) -> bool {
    entries.binary_search(&function).is_ok() && attempts.get(function).is_some_and(|it| it.counterexample.is_some())
}
