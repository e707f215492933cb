//! Proves or refutes functions one by one, callees first.
//!
//! What a function is offered depends only on what it can reach, so the order in which threads
//! finish changes neither a verdict nor a proof.

use super::{News, Watch};
use iotsv_iots::GlobalId;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Scenario, Subject};
use iotsv_kernel::{AddressMap, Cause, Inconclusive, Proof, Summary, Theorem};
use iotsv_search::Request;

use super::Settings;
use super::cache::Cache;
use super::calls::{Calls, reach};
use super::schedule::{self, Task, guarded};
use crate::certificate;
use crate::refute::{self, Counterexample, Effort, refute};
use crate::{Error, Progress};

/// A callee that runs fewer locations than this is cheaper to inline than to replace by its contract.
const WORTH_A_CONTRACT: u64 = 60;

pub struct Proved {
    pub theorem: Theorem,
    pub packed: Vec<u8>,
    /// About how many locations it would run with all its callees inlined.
    weight: u64,
    pub cached: bool,
}

pub struct Attempt {
    pub result: Result<Proved, Inconclusive>,
    pub counterexample: Option<Counterexample>,
    pub time: Duration,
    /// The part of `time` that went into concrete runs.
    pub refuting: Duration,
}

pub struct Attempts<'a> {
    subject: Subject<'a>,
    layout: &'a AddressMap<'a>,
    calls: &'a Calls<'a>,
    settings: &'a Settings,
    cache: Option<Cache<'a>>,
    /// The globals whose initial image differs.
    altered: &'a [GlobalId],
    /// By function.
    pub made: Vec<OnceLock<Attempt>>,
    /// Why the cache could not be written.
    pub cache_error: OnceLock<Error>,
}

impl<'a> Attempts<'a> {
    pub fn new(
        subject: Subject<'a>,
        layout: &'a AddressMap<'a>,
        calls: &'a Calls<'a>,
        settings: &'a Settings,
        altered: &'a [GlobalId],
    ) -> Self {
        let cache = settings.cache.as_ref().map(|folder| Cache::new(folder, subject, calls));
        let made = subject.source.functions().iter().map(|_| OnceLock::new()).collect();
        Attempts { subject, layout, calls, settings, cache, altered, made, cache_error: OnceLock::new() }
    }

    pub fn get(&self, function: FunctionId) -> Option<&Attempt> {
        self.made[function.index()].get()
    }

    pub fn proved(&self, function: FunctionId) -> Option<&Proved> {
        self.get(function)?.result.as_ref().ok()
    }

    fn name(&self, function: FunctionId) -> &str {
        &self.subject.source.functions()[function.index()].name
    }

    /// Attempts `wanted`, and first the external functions that they call. Only for those in
    /// `reported` is a difference looked for at length.
    pub fn make(&self, wanted: &[FunctionId], reported: &BTreeSet<FunctionId>, watch: Watch) {
        let mut batch = reach(self.subject.source, wanted);
        batch.retain(|&id| self.get(id).is_none() && (self.calls.is_exported(id) || wanted.binary_search(&id).is_ok()));
        let suppliers: Vec<_> = batch.iter().map(|&id| self.calls.suppliers(id)).collect();
        let task = |(&id, suppliers): (&FunctionId, &Vec<FunctionId>)| Task {
            cost: self.calls.size(id),
            after: suppliers.iter().filter_map(|supplier| batch.binary_search(supplier).ok()).collect(),
        };
        let tasks: Vec<Task> = batch.iter().zip(&suppliers).map(task).collect();
        let before = self.made.iter().filter(|attempt| attempt.get().is_some()).count();
        let (done, total) = (AtomicUsize::new(before), before + batch.len());
        watch(News::Progress(Progress { done: before, total }));
        schedule::run(&tasks, self.settings.jobs, self.settings.deadline, |position| {
            let id = batch[position];
            let attempt = self.made[id.index()].get_or_init(|| self.attempt(id, &suppliers[position], reported));
            attempt.counterexample.iter().filter(|_| reported.contains(&id)).for_each(|it| watch(News::Difference(it)));
            watch(News::Progress(Progress { done: done.fetch_add(1, Ordering::Relaxed) + 1, total }));
        });
    }

    /// Looks for a difference. A fault in that search only means that it finds none.
    pub fn refute(&self, function: FunctionId, scenario: Option<&Scenario>) -> Option<Counterexample> {
        let effort = if scenario.is_some() { Effort::Quick } else { Effort::Thorough };
        let request = refute::Request { deadline: self.settings.deadline, ..effort.into() };
        let search = || Ok(refute(self.subject, function, scenario, request));
        self.settings.in_time().and_then(|()| guarded(search)).ok().flatten()
    }

    fn attempt(&self, function: FunctionId, suppliers: &[FunctionId], reported: &BTreeSet<FunctionId>) -> Attempt {
        let started = Instant::now();
        let (found, tried, refuting) = (RefCell::new(None), RefCell::new(Vec::new()), Cell::new(Duration::ZERO));
        let refute = |scenario: Option<&Scenario>| {
            if found.borrow().is_none() && !tried.borrow().contains(&scenario.cloned()) {
                tried.borrow_mut().push(scenario.cloned());
                let started = Instant::now();
                found.replace(self.refute(function, scenario));
                refuting.set(refuting.get() + started.elapsed());
            }
            found.borrow().is_some()
        };
        let below = || suppliers.iter().filter_map(|&callee| Some((callee, self.get(callee)?)));
        // Once a callee is reported as different the verdict is settled, so its callers are worth little work.
        let faulty = below().find(|(callee, it)| it.counterexample.is_some() && reported.contains(callee));
        let blame = faulty.map(|(callee, _)| Inconclusive::from(Cause::Dependency(self.name(callee).into())));
        let doubtful = blame.is_some() || self.altered.iter().any(|&global| self.layout.mentions(function, global));
        let mut result = match blame {
            Some(blame) if below().any(|(_, it)| it.result.is_err() && it.counterexample.is_none()) => Err(blame),
            _ => guarded(|| self.prove(function, suppliers, doubtful, &refute)).map_err(|own| blame.unwrap_or(own)),
        };
        if result.is_err() && reported.contains(&function) && !doubtful {
            refute(None);
        }
        if result.is_ok() && found.borrow().is_some() {
            result = Err(Cause::Internal("a run contradicts a proof".into()).into());
        }
        Attempt { result, counterexample: found.take(), time: started.elapsed(), refuting: refuting.get() }
    }

    fn prove(
        &self,
        function: FunctionId,
        suppliers: &[FunctionId],
        doubtful: bool,
        refute: &dyn Fn(Option<&Scenario>) -> bool,
    ) -> Result<Proved, Inconclusive> {
        let name = self.name(function);
        if self.subject.renaming.code_address(function).is_none() {
            return Err(Cause::Missing(name.into()).into());
        }
        self.settings.in_time()?;
        let offer = |&id: &FunctionId| {
            let callee = self.proved(id).filter(|callee| callee.weight > WORTH_A_CONTRACT)?;
            Some((id, callee.theorem.findings().summary.clone()?))
        };
        let contracts: BTreeMap<FunctionId, Summary> = suppliers.iter().filter_map(offer).collect();
        let stored = self.cache.as_ref().and_then(|cache| cache.read(function));
        if let Some(proved) = stored.and_then(|packed| self.replay(function, packed, &contracts)) {
            return Ok(proved);
        }
        let deadline = self.settings.deadline;
        let (proof, theorem) = iotsv_search::prove(Request {
            map: self.layout,
            function,
            summaries: &contracts,
            deadline,
            doubtful,
            refute,
        })?;
        let packed = certificate::pack(&proof);
        if let Some(Err(error)) = self.cache.as_ref().map(|cache| cache.write(function, &packed)) {
            self.cache_error.get_or_init(|| error);
        }
        Ok(Proved { weight: self.weight(&proof, &theorem), theorem, packed, cached: false })
    }

    fn replay(
        &self,
        function: FunctionId,
        packed: Vec<u8>,
        contracts: &BTreeMap<FunctionId, Summary>,
    ) -> Option<Proved> {
        let proof: Proof = certificate::unpack(&packed).ok()?;
        let mut used = proof.cases.iter().flat_map(|case| &case.witness.hints.summaries);
        used.all(|(callee, contract)| contracts.get(callee) == Some(contract)).then_some(())?;
        let theorem = guarded(|| proof.check(self.layout, function)).ok()?;
        Some(Proved { weight: self.weight(&proof, &theorem), theorem, packed, cached: true })
    }

    fn weight(&self, proof: &Proof, theorem: &Theorem) -> u64 {
        let callees = theorem.findings().uses.keys().filter_map(|&callee| self.proved(callee));
        callees.map(|callee| callee.weight).fold(proof.cases.first().map_or(0, |case| case.work), u64::saturating_add)
    }
}
