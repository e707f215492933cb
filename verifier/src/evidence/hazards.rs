//! The run-time errors that the sources may have: each hazard with its status.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Mutex, OnceLock};

use iotsv_iots::{Effect, FunctionId, Hazard, Place, Source};
use iotsv_kernel::{AddressMap, Assessed, Cause, Inconclusive, Rating, Surveyed, Theorems, hazard_orders};
use iotsv_search::Allowance;
use serde::Serialize;

use super::edited::trusting_noreturn;
use super::kept::{self, Guess};
use super::rating::{Examined, Examiner, survey_all};
use super::trials::Site;
use super::unrated::unrated;
use crate::project::{FilesRead, InputRange};
use crate::prove::{Attempted, Job, Reached, Running, guarded, in_rounds, lock, reach, some_of};
use crate::refute::Step;
use crate::support::location::{Location, Locator};
use crate::support::supervise::{Overrun, Stop};

/// Among more entry points than this, the solver gets one short attempt at what the survey leaves of each, and none if it
/// would have to inline more than so many hazards.
const FEW: usize = 100;
const SHORT_WORK: u64 = 600_000;
const MOST_INLINED: usize = 300;
/// How often the entry points are examined again with guessed ranges of statics.
const MOST_GUESSES: usize = 6;

/// What is known of the hazards of a program.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Hazards {
    /// How many are not shown to be safe or unreachable.
    pub open: usize,
    /// How many of those in the list may fail, with no input that shows it.
    pub undecided: usize,
    /// Whether proofs were sought. If not, `open` counts all that normal forms leave in the proved functions.
    pub examined: bool,
    pub list: Vec<HazardReport>,
    /// The entry points that could not be examined, each with the reason. Each counts as open.
    pub unexamined: Vec<String>,
    /// The undefined behaviour that the sources might have, and that nothing looks for. It does not count as open.
    pub unrated: Vec<String>,
    pub assumptions: Vec<String>,
    pub notes: Vec<String>,
    /// Missing within the report of a check, which has its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read: Option<FilesRead>,
}

/// One kind of undefined behaviour at one place.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HazardReport {
    pub function: String,
    pub kind: &'static str,
    pub status: HazardStatus,
    pub location: Option<Location>,
    /// A call in which the interpreter has stopped here. The inputs that it leaves out are zero.
    pub input: Option<Step>,
    /// Whether it may fail, with no such call.
    pub undecided: bool,
    #[serde(skip)]
    pub(crate) place: Place,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum HazardStatus {
    Unreachable,
    /// The kernel accepted a proof that it never fails.
    Safe,
    MayFail,
    /// On every run that gets there.
    Fails,
}

impl HazardStatus {
    pub fn is_open(self) -> bool {
        self >= HazardStatus::MayFail
    }

    /// The status over two sets of runs together.
    fn and(self, other: HazardStatus) -> HazardStatus {
        if self == other || self.min(other) == HazardStatus::Unreachable {
            self.max(other)
        } else {
            HazardStatus::MayFail
        }
    }
}

impl From<Rating> for HazardStatus {
    fn from(rating: Rating) -> HazardStatus {
        match rating {
            Rating::Unreachable => HazardStatus::Unreachable,
            Rating::Safe => HazardStatus::Safe,
            Rating::Fails => HazardStatus::Fails,
            Rating::MayFail => HazardStatus::MayFail,
        }
    }
}

impl fmt::Display for HazardStatus {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            HazardStatus::Unreachable => "unreachable",
            HazardStatus::Safe => "safe",
            HazardStatus::MayFail => "may fail",
            HazardStatus::Fails => "fails",
        })
    }
}

pub(crate) fn kind_name(kind: Hazard) -> &'static str {
    match kind {
        Hazard::Overflow => "signed overflow",
        Hazard::Shift => "shift out of range",
        Hazard::Division => "division by zero or overflow",
        Hazard::Index | Hazard::Overrun => "index out of bounds",
        Hazard::Null => "null pointer",
        Hazard::Alignment => "misaligned pointer",
        Hazard::Uninitialised => "uninitialised read",
        Hazard::InvalidBool => "invalid _Bool",
        Hazard::FloatToInt => "float out of the integer's range",
        Hazard::Restrict => "restrict broken",
        Hazard::EffectiveType => "access through the wrong type",
        Hazard::Overlap => "overlapping copy",
        Hazard::Object | Hazard::Wrap => "access outside an object",
        Hazard::Unreachable => "unreachable code or a builtin's domain",
        Hazard::Unspecified => "a result that C leaves to the compiler",
    }
}

/// The hazards that a function's own text states, and the places of all its steps.
fn stated(source: &dyn Source, function: FunctionId) -> (Vec<(Place, Hazard)>, Vec<Place>) {
    let system = source.lift(function, &hazard_orders());
    let kind = |effect: &Effect| match effect {
        Effect::Hazard { kind, .. } => Some(*kind),
        Effect::Dereference { .. } => Some(Hazard::Null),
        Effect::Load { access, .. } | Effect::Store { access, .. } => access.array.map(|_| Hazard::Index),
        _ => None,
    };
    let sites = system.locations.iter().flat_map(|at| at.effects.iter().filter_map(kind).map(|kind| (at.place, kind)));
    (sites.collect(), system.locations.iter().map(|location| location.place).collect())
}

impl Hazards {
    /// Counts the places that the proofs rely on.
    pub(crate) fn counted(theorems: &Theorems) -> Hazards {
        let sites: BTreeSet<_> = theorems.values().flat_map(|theorem| &theorem.findings().hazards).collect();
        Hazards { open: sites.len(), ..Hazards::default() }
    }
}

/// The work on the hazards of some entry points. Another thread may ask for the list while it goes on.
pub struct Examination<'a> {
    /// Of a source by itself.
    map: &'a AddressMap<'a>,
    ranges: &'a BTreeMap<String, InputRange>,
    running: &'a Running,
    outcomes: BTreeMap<FunctionId, OnceLock<Result<Examined, Inconclusive>>>,
    /// The keys of the ranges that fit an input.
    used: Mutex<BTreeSet<String>>,
    /// The hazards that are not to be rated.
    assumed: BTreeSet<Site>,
    surveys: OnceLock<BTreeMap<FunctionId, Surveyed>>,
    kept: OnceLock<Kept>,
}

/// The proved bounds of statics, and the ratings that follow from them.
struct Kept {
    bounds: Vec<(String, u128)>,
    ratings: BTreeMap<FunctionId, Examined>,
}

impl<'a> Examination<'a> {
    pub fn new(
        map: &'a AddressMap<'a>,
        entries: &[FunctionId],
        ranges: &'a BTreeMap<String, InputRange>,
        running: &'a Running,
    ) -> Examination<'a> {
        let called_back =
            reach(map.source, entries).into_iter().filter(|id| map.source.functions()[id.index()].escapes);
        let outcomes = entries.iter().copied().chain(called_back).map(|id| (id, OnceLock::new())).collect();
        Examination {
            map,
            ranges,
            running,
            outcomes,
            used: Mutex::default(),
            assumed: BTreeSet::new(),
            surveys: OnceLock::new(),
            kept: OnceLock::new(),
        }
    }

    fn examined(&self, function: FunctionId) -> Option<&Examined> {
        self.outcomes[&function].get()?.as_ref().ok()
    }

    pub fn run(&self, jobs: usize, stop: &Stop) {
        self.rate_all(jobs, stop);
        let (source, entries) = (self.map.source, self.outcomes.keys().copied().collect::<Vec<_>>());
        let examined = entries.iter().filter_map(|&entry| self.examined(entry));
        let blamed: BTreeSet<&String> = examined.flat_map(|examined| &examined.blamed).collect();
        let mut guesses = kept::guesses(source, &entries, &blamed);
        guesses.retain(|guess| entries.len() <= FEW || reach(source, &guess.entries).len() <= FEW);
        for _ in 0..MOST_GUESSES {
            guesses.retain(|guess| !guess.bounds.is_empty());
            if guesses.is_empty() || stop.reason().is_some() {
                break;
            }
            let broken = self.confirm(&guesses, jobs, stop);
            if broken.is_empty() {
                break;
            }
            broken.into_iter().for_each(|position| _ = guesses[position].bounds.pop());
        }
    }

    /// Gives the positions of the guesses whose lowest bounds may be broken. If there are none, the bounds are kept.
    fn confirm(&self, guesses: &[Guess], jobs: usize, stop: &Stop) -> Vec<usize> {
        let source = kept::bounded(self.map.source, self.map.pointer_width, guesses);
        let map = AddressMap::of_source(&source, self.map.pointer_width).with_alias_rules(self.map.alias_rules.clone());
        let again = Examination {
            outcomes: guesses.iter().flat_map(|guess| &guess.entries).map(|&id| (id, OnceLock::new())).collect(),
            assumed: guesses.iter().map(Guess::assumed).collect(),
            ..Examination::new(&map, &[], self.ranges, self.running)
        };
        again.rate_all(jobs, stop);
        let is_kept = |guess: &Guess| {
            let breaks = |&(place, kind, rating): &(Place, Hazard, Rating)| {
                place == guess.owed().0 && kind != guess.assumed().1 && rating > Rating::Safe
            };
            guess
                .entries
                .iter()
                .all(|&entry| again.examined(entry).is_some_and(|it| !it.assessed.sites().iter().any(breaks)))
        };
        let broken: Vec<usize> = (0..guesses.len()).filter(|&position| !is_kept(&guesses[position])).collect();
        if broken.is_empty() {
            let bounds = guesses.iter().filter_map(|guess| Some((guess.name.clone(), *guess.bounds.last()?))).collect();
            let ratings =
                again.outcomes.into_iter().filter_map(|(id, it)| Some((id, it.into_inner()?.ok()?))).collect();
            self.kept.get_or_init(|| Kept { bounds, ratings });
        }
        broken
    }

    /// Callees go first, and what is open in them is not tried again.
    fn rate_all(&self, jobs: usize, stop: &Stop) {
        let entries: Vec<FunctionId> = self.outcomes.keys().copied().collect();
        let reached: Vec<Vec<FunctionId>> = entries.iter().map(|&id| reach(self.map.source, &[id])).collect();
        let task = |below: &Vec<FunctionId>| {
            let callees = below.iter().filter_map(|id| entries.binary_search(id).ok());
            Job { cost: below.len() as u64, after: callees.filter(|&at| reached[at].len() < below.len()).collect() }
        };
        let tasks: Vec<Job> = reached.iter().map(task).collect();
        let source = trusting_noreturn(self.map.source);
        let map =
            &AddressMap::of_source(&source, self.map.pointer_width).with_alias_rules(self.map.alias_rules.clone());
        let mut order: Vec<usize> = (0..entries.len()).collect();
        order.sort_by_key(|&position| reached[position].len());
        let surveys = self
            .surveys
            .get_or_init(|| survey_all(map, order.into_iter().map(|position| entries[position]), self.running, stop));
        let examiner = |&function| Examiner::new(map, function, surveys.get(&function), self.ranges, &self.used, stop);
        let examiners: Vec<Examiner> = entries.iter().map(examiner).collect();
        let attempt = |position: usize, allowance: &Allowance| {
            let callees = tasks[position].after.iter().filter_map(|&callee| self.examined(entries[callee]));
            let open = callees.flat_map(|examined| &examined.open).chain(&self.assumed).copied().collect();
            let work = || match stop.reason() {
                Some(_) => examiners[position].surveyed().ok_or(Cause::Timeout.into()),

                None if entries.len() > FEW && surveys.contains_key(&entries[position]) => {
                    let work = if surveys[&entries[position]].sites().count() > MOST_INLINED { 0 } else { SHORT_WORK };
                    let short = Allowance::new(work, work as usize, stop.deadline);
                    guarded(|| examiners[position].examine(&open, &short))
                }
                None => guarded(|| examiners[position].examine(&open, allowance)),
            };
            let outcome = self.running.during(entries[position], stop, work);
            Attempted { result: if outcome.is_ok() { Reached::Success } else { Reached::Failure }, outcome }
        };
        in_rounds(&tasks, (jobs, stop), attempt, |at, outcome| _ = self.outcomes[&entries[at]].get_or_init(|| outcome));
    }

    pub fn into_assessed(self) -> BTreeMap<FunctionId, Assessed> {
        let first = self.outcomes.into_iter().filter_map(|(id, outcome)| Some((id, outcome.into_inner()?.ok()?)));
        let second = self.kept.into_inner().into_iter().flat_map(|kept| kept.ratings);
        first.chain(second).map(|(id, ratings)| (id, ratings.assessed)).collect()
    }

    /// What is known so far. `overrun` says why the work was stopped, if it was.
    pub fn hazards(&self, overrun: Option<Overrun>) -> Hazards {
        let (functions, entries) = (self.map.source.functions(), self.outcomes.keys().copied().collect::<Vec<_>>());
        let (mut sites, mut owners, mut own_sites) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for function in reach(self.map.source, &entries) {
            let (stated, places) = stated(self.map.source, function);
            sites.extend(stated.iter().map(|&site| (site, (true, HazardStatus::Unreachable, None))));
            owners.extend(places.into_iter().map(|place| (place, function)));
            own_sites.insert(function, stated);
        }
        let mut note = |site, status: HazardStatus, witness: Option<&Step>| {
            let (_, known, input) = sites.entry(site).or_insert((false, HazardStatus::Unreachable, None));
            (*known, *input) = (known.and(status), input.take().or_else(|| witness.cloned()));
        };
        let (mut unexamined, mut assumptions) = (Vec::new(), BTreeSet::new());
        let (kept, mut shortfalls) = (self.kept.get(), BTreeMap::<String, Vec<String>>::new());
        for (name, bound) in kept.iter().flat_map(|kept| &kept.bounds) {
            assumptions.insert(format!("`{name}` starts with its initial value, and no interrupt reads it while it is being changed; it is proved to stay from 0 to {bound}"));
        }
        for (&entry, outcome) in &self.outcomes {
            let better = kept.and_then(|kept| kept.ratings.get(&entry));
            match better.map(Ok).or(outcome.get().map(Result::as_ref)) {
                Some(Ok(Examined { assessed, inputs, assumptions: assumed, shortfall, .. })) => {
                    let name = || format!("`{}`", functions[entry.index()].name);
                    shortfall
                        .iter()
                        .for_each(|reason| shortfalls.entry(reason.cause.to_string()).or_default().push(name()));
                    for &(place, kind, rating) in assessed.sites() {
                        note(
                            (place, kind),
                            rating.into(),
                            inputs.get(&(place, kind)).filter(|_| rating > Rating::Safe),
                        );
                    }
                    assumptions.extend(assumed.iter().map(ToString::to_string));
                }
                unfinished => {
                    let own = unfinished.and_then(Result::err).filter(|it| it.cause != Cause::Timeout);
                    let reason =
                        own.map_or_else(|| overrun.unwrap_or(Overrun::Time).reason().into(), ToString::to_string);
                    unexamined.push(format!("{}: {reason}", functions[entry.index()].name));
                    if let Some(survey) = self.surveys.get().and_then(|surveys| surveys.get(&entry)) {
                        survey.sites().for_each(|(place, kind, rating)| note((place, kind), rating.into(), None));
                        assumptions.extend(survey.assumptions.iter().map(ToString::to_string));
                        continue;
                    }
                    let below = reach(self.map.source, &[entry]).into_iter().flat_map(|function| &own_sites[&function]);
                    below.for_each(|&site| note(site, HazardStatus::MayFail, None));
                }
            }
        }
        let locator = Locator::new(self.map.source);
        // Every access could leave its object in principle; such a hazard is listed only where it is open.
        let listed = sites.into_iter().filter(|((place, kind), (stated, status, _))| {
            let stated = *stated || *kind == Hazard::Restrict;
            !matches!(kind, Hazard::Wrap | Hazard::Unspecified)
                && (stated || status.is_open())
                && !matches!(place, Place::Code(_))
        });
        let list: Vec<HazardReport> = listed
            .map(|((place, kind), (_, status, input))| HazardReport {
                function: owners.get(&place).map(|id| functions[id.index()].name.clone()).unwrap_or_default(),
                kind: kind_name(kind),
                status,
                location: locator.location(place),
                undecided: status == HazardStatus::MayFail && input.is_none(),
                input,
                place,
            })
            .collect();
        let running: Vec<String> =
            self.running.functions().iter().map(|id| functions[id.index()].name.clone()).collect();
        let stopped = overrun.filter(|_| !unexamined.is_empty()).map(|overrun| overrun.during(&running));
        let used = lock(&self.used);
        let (used, unused): (Vec<_>, Vec<_>) = self.ranges.iter().partition(|(key, _)| used.contains(*key));
        Hazards {
            open: list.iter().filter(|hazard| hazard.status.is_open()).count() + unexamined.len(),
            undecided: list.iter().filter(|hazard| hazard.undecided).count(),
            unrated: unrated(self.map.source, &own_sites.into_keys().collect::<Vec<_>>()),
            examined: true,
            read: None,
            list,
            unexamined,
            assumptions: used.iter().map(|(key, range)| format!("{key} {range}")).chain(assumptions).collect(),
            notes: unused
                .iter()
                .map(|(key, _)| format!("the range of `{key}` fits no input that is read"))
                .chain(
                    shortfalls
                        .iter()
                        .map(|(reason, names)| format!("{} had only intervals and runs: {reason}", some_of(names))),
                )
                .chain(stopped)
                .collect(),
        }
    }
}
