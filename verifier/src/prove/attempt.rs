//! Proves or refutes functions one by one, callees first.
//!
//! What a function is offered depends only on what it can reach, so the order in which threads
//! finish changes neither a verdict nor a proof.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, GlobalId, Place, Scenario, Subject};
use iotsv_kernel::{AddressMap, Cause, EntryPoints, Inconclusive, Mismatch, MismatchKind, Proof, Summary, Theorem};
use iotsv_search::{Allowance, Request};

use super::Settings;
use super::cache::Cache;
use super::calls::{Calls, reach};
use super::differences::Differences;
use super::rounds::{Attempted, Reached, Running, in_rounds, lock};
use super::schedule::{Job, guarded};
use crate::refute::Effort;
use crate::{Error, Progress, certificate};

/// A callee that runs fewer locations than this is cheaper to inline than to replace by its summary.
const WORTH_A_SUMMARY: u64 = 60;
/// For how many functions a difference is looked for at length.
pub const THOROUGH_SEARCHES: usize = 24;

pub struct Proved {
    pub theorem: Theorem,
    pub packed: Vec<u8>,
    /// About how many locations it would run with all its callees inlined.
    weight: u64,
    pub cached: bool,
}

pub type Attempt = Result<Proved, Inconclusive>;

pub struct Attempts<'a> {
    subject: Subject<'a>,
    map: &'a AddressMap<'a>,
    calls: &'a Calls<'a>,
    settings: &'a Settings,
    cache: Option<Cache<'a>>,
    /// The globals whose initial image differs.
    altered: Vec<GlobalId>,
    /// Those of them that lie in read-only memory, or are cleared.
    unsettled: Vec<GlobalId>,
    /// By function: its last attempt, and the time of all.
    made: Vec<(OnceLock<Attempt>, Mutex<Duration>)>,
    pub differences: Differences<'a>,
    pub running: Running,
    /// Why the cache could not be written.
    pub cache_error: OnceLock<Error>,
}

impl<'a> Attempts<'a> {
    pub fn new(subject: Subject<'a>, map: &'a AddressMap<'a>, calls: &'a Calls<'a>, settings: &'a Settings) -> Self {
        let mismatches = map.mismatches();
        let unsettled =
            mismatches.iter().filter(|it| matches!(it.kind, MismatchKind::ReadOnly { .. } | MismatchKind::Cleared));
        Attempts {
            subject,
            map,
            calls,
            settings,
            cache: settings.cache.as_ref().map(|folder| Cache::new(folder, subject, calls, &map.alias_rules)),
            altered: mismatches.iter().filter_map(Mismatch::global).collect(),
            unsettled: unsettled.filter_map(Mismatch::global).collect(),
            made: subject.source.functions().iter().map(|_| Default::default()).collect(),
            differences: Differences::new(subject, &map.alias_rules, &settings.stop),
            running: Running::default(),
            cache_error: OnceLock::new(),
        }
    }

    pub fn get(&self, function: FunctionId) -> Option<&Attempt> {
        self.made[function.index()].0.get()
    }

    pub fn proved(&self, function: FunctionId) -> Option<&Proved> {
        self.get(function)?.as_ref().ok()
    }

    /// All that are proved so far.
    pub fn all_proved(&self) -> impl Iterator<Item = (FunctionId, &Proved)> {
        (0..self.made.len() as u32).map(FunctionId).filter_map(|id| Some((id, self.proved(id)?)))
    }

    pub fn time(&self, function: FunctionId) -> Duration {
        *lock(&self.made[function.index()].1)
    }

    fn name(&self, function: FunctionId) -> &str {
        &self.subject.source.functions()[function.index()].name
    }

    fn file(&self, function: FunctionId) -> Option<u32> {
        if let Place::Text { file, .. } = self.subject.source.functions()[function.index()].place {
            Some(file)
        } else {
            None
        }
    }

    /// Counts `work` towards a function's time.
    pub fn on<T>(&self, function: FunctionId, work: impl FnOnce() -> T) -> T {
        let (started, outcome) = (Instant::now(), self.running.during(function, &self.settings.stop, work));
        *lock(&self.made[function.index()].1) += started.elapsed();
        outcome
    }

    /// Attempts `wanted`, and first those of their callees that get a proof of their own.
    pub fn make(&self, wanted: &[FunctionId], reported: &EntryPoints, progress: &(dyn Fn(Progress) + Sync)) {
        let mut batch = reach(self.subject.source, wanted);
        batch.retain(|&id| {
            self.get(id).is_none() && (self.calls.is_proved_apart(id) || wanted.binary_search(&id).is_ok())
        });
        let suppliers: Vec<_> = batch.iter().map(|&id| self.calls.suppliers(id)).collect();
        let task = |(&id, suppliers): (&FunctionId, &Vec<FunctionId>)| Job {
            cost: self.calls.size(id),
            after: suppliers.iter().filter_map(|supplier| batch.binary_search(supplier).ok()).collect(),
        };
        let tasks: Vec<Job> = batch.iter().zip(&suppliers).map(task).collect();
        let before = self.made.iter().filter(|(attempt, _)| attempt.get().is_some()).count();
        let (done, total) = (AtomicUsize::new(before), before + batch.len());
        progress(Progress { done: before, total });
        let attempt = |position: usize, allowance: &Allowance| {
            let id = batch[position];
            let outcome = self.on(id, || self.attempt(id, &suppliers[position], reported, allowance));
            let result = match (&outcome, self.differences.get(id)) {
                (Err(_), _) if !reported.contains(id) => Reached::Setback,
                (_, Some(_)) => Reached::Refutation,
                (Ok(_), None) => Reached::Success,
                (Err(_), None) => Reached::Failure,
            };
            Attempted { outcome, result }
        };
        in_rounds(&tasks, (self.settings.jobs, &self.settings.stop), attempt, |position, outcome| {
            self.made[batch[position].index()].0.get_or_init(|| outcome);
            progress(Progress { done: done.fetch_add(1, Ordering::Relaxed) + 1, total });
        });
    }

    /// Whether it uses data that is known to differ, or calls a function that is reported as different. The verdict is
    /// then settled, and the function is worth little work.
    pub fn is_doubtful(&self, function: FunctionId, reported: &EntryPoints) -> bool {
        self.faulty(&self.calls.suppliers(function), reported).is_some() || self.uses_altered(function)
    }

    fn faulty(&self, suppliers: &[FunctionId], reported: &EntryPoints) -> Option<FunctionId> {
        suppliers.iter().copied().find(|&callee| self.differences.get(callee).is_some() && reported.contains(callee))
    }

    fn uses_altered(&self, function: FunctionId) -> bool {
        self.altered.iter().any(|&global| self.map.mentions(function, global))
    }

    fn attempt(
        &self,
        id: FunctionId,
        suppliers: &[FunctionId],
        reported: &EntryPoints,
        allowance: &Allowance,
    ) -> Attempt {
        let unguided = if reported.functions().len() <= THOROUGH_SEARCHES { Effort::Thorough } else { Effort::Quick };
        let refute = |scenario: Option<&Scenario>| {
            self.differences.search(id, scenario, if scenario.is_some() { Effort::Quick } else { unguided })
        };
        let blame =
            self.faulty(suppliers, reported).map(|it| Inconclusive::from(Cause::Dependency(self.name(it).into())));
        let doubtful = blame.is_some() || self.uses_altered(id);
        let is_open = |&callee: &FunctionId| self.proved(callee).is_none() && self.differences.get(callee).is_none();
        let result = match blame {
            Some(blame) if suppliers.iter().any(is_open) => Err(blame),
            _ => guarded(|| self.prove(id, suppliers, (allowance, doubtful), &refute))
                .map_err(|own| blame.unwrap_or(own)),
        };
        match result.as_ref().map(|proved| &proved.theorem.findings().apart) {
            Ok(apart) if apart.is_empty() && self.differences.get(id).is_some() => {
                return Err(Cause::Internal("a run contradicts a proof".into()).into());
            }
            // A pair may be assumed apart only if no difference is found with it meeting.
            Ok(apart) if reported.contains(id) => {
                self.differences.search_meeting(id, apart.iter());
                if !apart.is_empty() && self.differences.get(id).is_none() {
                    self.settings.in_time()?;
                }
            }
            Err(_) if reported.contains(id) && !doubtful && !allowance.is_used_up() => _ = refute(None),
            _ => {}
        }
        // Only a run can tell whether such a static is ever written, or its first value used.
        if reported.contains(id) && self.unsettled.iter().any(|&global| self.map.mentions(id, global)) {
            refute(None);
        }
        result
    }

    fn prove(
        &self,
        function: FunctionId,
        suppliers: &[FunctionId],
        (allowance, doubtful): (&Allowance, bool),
        refute: &dyn Fn(Option<&Scenario>) -> bool,
    ) -> Attempt {
        if self.subject.renaming.code_address(function).is_none() {
            return Err(Cause::Missing(self.name(function).into()).into());
        }
        self.settings.in_time()?;
        let offer = |&id: &FunctionId| {
            let (weight, findings) = self.proved(id).map(|callee| (callee.weight, callee.theorem.findings()))?;
            let summary = findings.summary.as_ref()?;
            // Across files, the compiler has known no more of a callee than its summary says.
            let is_foreign = !summary.footprints.is_empty() && self.file(id) != self.file(function);
            let is_worth = weight > WORTH_A_SUMMARY || is_foreign || summary.roams || findings.uses.contains_key(&id);
            is_worth.then_some((id, summary))
        };
        let summaries: &BTreeMap<FunctionId, &Summary> = &suppliers.iter().filter_map(offer).collect();
        let stored = self.cache.as_ref().and_then(|cache| cache.read(function));
        if let Some(proved) = stored.and_then(|packed| self.replay(function, packed, summaries)) {
            return Ok(proved);
        }
        let (map, must_meet) = (self.map, self.map.alias_rules.deny);
        let (proof, theorem) =
            iotsv_search::prove(Request { map, function, summaries, allowance, doubtful, must_meet, refute })?;
        let packed = certificate::pack(&proof);
        // With more work it might assume less.
        let cache = self.cache.as_ref().filter(|_| !allowance.is_used_up() || theorem.findings().apart.is_empty());
        if let Some(Err(error)) = cache.map(|cache| cache.write(function, &packed)) {
            self.cache_error.get_or_init(|| error);
        }
        Ok(Proved { weight: self.weight(&proof, &theorem), theorem, packed, cached: false })
    }

    fn replay(
        &self,
        function: FunctionId,
        packed: Vec<u8>,
        summaries: &BTreeMap<FunctionId, &Summary>,
    ) -> Option<Proved> {
        let proof: Proof = certificate::unpack(&packed).ok()?;
        let mut used = proof.cases.iter().flat_map(|case| &case.witness.hints.summaries);
        used.all(|(&callee, summary)| callee == function || summaries.get(&callee) == Some(&summary)).then_some(())?;
        let theorem = guarded(|| proof.check(self.map, function)).ok()?;
        Some(Proved { weight: self.weight(&proof, &theorem), theorem, packed, cached: true })
    }

    fn weight(&self, proof: &Proof, theorem: &Theorem) -> u64 {
        let callees = theorem.findings().uses.keys().filter_map(|&callee| self.proved(callee));
        callees.map(|callee| callee.weight).fold(proof.cases.first().map_or(0, |case| case.work), u64::saturating_add)
    }
}
