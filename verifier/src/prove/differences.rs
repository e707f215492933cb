//! The searches for a difference that accompany the proofs. None is made twice.

use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Scenario, Subject};
use iotsv_kernel::{AliasRules, AssumedApart, Disjoint, Hop, Object, Root};

use super::rounds::lock;
use super::schedule::guarded;
use crate::refute::{self, Counterexample, Effort, Refuter, Request};
use crate::support::supervise::Stop;

#[derive(Default)]
struct Searched {
    tried: Mutex<Vec<(Option<Scenario>, Effort)>>,
    found: OnceLock<Counterexample>,
}

pub struct Differences<'a> {
    subject: Subject<'a>,
    refuter: Refuter<'a>,
    rules: &'a AliasRules,
    stop: &'a Stop,
    /// By function.
    searched: Vec<Searched>,
    time: Mutex<Duration>,
}

/// An object as the refuter names it. A run has no place for one that it cannot name.
fn path(object: &Object) -> Option<refute::Path> {
    let root = match object.root {
        Root::Parameter(position) | Root::Argument(position) => refute::Root::Parameter(position as usize),
        Root::Global(global) => refute::Root::Global(global),
        Root::Returned => refute::Root::Result,
        Root::Local(..) => refute::Root::Local,
        _ => return None,
    };
    let offset = |hop: &Hop| if let Hop::Cell(offset) = *hop { offset } else { 0 };
    Some(refute::Path { root, offsets: object.path.iter().map(offset).collect() })
}

/// Whether two objects that the user states to be apart are among those that meet in a run.
fn may_break(run: &Counterexample, set: &Disjoint) -> bool {
    let words = |text: &str| -> Vec<String> {
        text.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|it| !it.is_empty()).map(Into::into).collect()
    };
    let meeting = run.steps.iter().flat_map(|step| &step.inputs).filter(|input| input.meets);
    let named: Vec<String> = meeting.flat_map(|input| [words(&input.name), words(&input.value)].concat()).collect();
    set.objects.iter().filter(|object| words(object).iter().all(|word| named.contains(word))).count() > 1
}

impl<'a> Differences<'a> {
    pub fn new(subject: Subject<'a>, rules: &'a AliasRules, stop: &'a Stop) -> Differences<'a> {
        let searched = subject.source.functions().iter().map(|_| Searched::default()).collect();
        Differences { subject, refuter: Refuter::new(subject), rules, stop, searched, time: Mutex::default() }
    }

    pub fn get(&self, function: FunctionId) -> Option<&Counterexample> {
        self.searched[function.index()].found.get()
    }

    /// That of all threads.
    pub fn time(&self) -> Duration {
        *lock(&self.time)
    }

    /// A fault in a search only means that it finds nothing.
    fn run(&self, function: FunctionId, effort: Effort, search: impl FnOnce(Request) -> Option<Counterexample>) {
        if self.get(function).is_none() && self.stop.reason().is_none() {
            let started = Instant::now();
            let request = Request { effort, retyping: self.rules.deny, deadline: self.stop.deadline };
            let name = &self.subject.source.functions()[function.index()].name;
            if let Ok(Some(found)) = guarded(|| Ok(search(request)))
                && !self.rules.sets_of(name).any(|set| may_break(&found, set))
            {
                self.searched[function.index()].found.get_or_init(|| found);
            }
            *lock(&self.time) += started.elapsed();
        }
    }

    /// Says whether a difference is now known.
    pub fn search(&self, function: FunctionId, scenario: Option<&Scenario>, effort: Effort) -> bool {
        let (mut tried, trial) = (lock(&self.searched[function.index()].tried), (scenario.cloned(), effort));
        if !tried.contains(&trial) {
            tried.push(trial);
            self.run(function, effort, |request| self.refuter.refute(function, scenario, request));
        }
        self.get(function).is_some()
    }

    /// Tries the runs that a proof leaves out.
    pub fn search_meeting<'p>(&self, function: FunctionId, apart: impl Iterator<Item = &'p AssumedApart>) {
        let pairs: Vec<_> = apart.filter_map(|it| Some([path(&it.objects[0])?, path(&it.objects[1])?])).collect();
        let effort = if self.rules.deny { Effort::Thorough } else { Effort::Quick };
        self.run(function, effort, |request| self.refuter.refute_meeting(function, &pairs, request));
    }
}
