//! The run-time errors that the sources may have: each hazard with its status.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Mutex, OnceLock};

use iotsv_iots::{Effect, FunctionId, GlobalId, Hazard, Orders, Place, Source, Term};
use iotsv_kernel::{AddressMap, Assessed, Cause, Inconclusive, Product, Rating, Theorems};
use iotsv_search::Allowance;
use iotsv_search::hazards::{Inquiry, Rated, Ratings, rate};
use iotsv_search::solve::Model;
use serde::Serialize;

use super::kept::{self, Bounded, Guess};
use super::names::Names;
use super::ranges;
use crate::project::{FilesRead, InputRange};
use crate::prove::{Attempted, Job, Reached, Running, guarded, in_rounds, lock, reach};
use crate::refute::{Input, Step};
use crate::support::location::{Location, Locator};
use crate::support::supervise::{Overrun, Stop};

/// The most inputs that are given for one hazard.
const MOST_INPUTS: usize = 16;
/// How often the entry points are examined again with guessed ranges of statics.
const MOST_GUESSES: usize = 4;

/// What is known of the hazards of a program.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Hazards {
    /// How many are not shown to be safe or unreachable.
    pub open: usize,
    /// Whether proofs were sought. If not, `open` counts all that normal forms leave in the proved functions.
    pub examined: bool,
    pub list: Vec<HazardReport>,
    /// The entry points that could not be examined, each with the reason. Each counts as open.
    pub unexamined: Vec<String>,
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
    /// A call in which it fails. Without one, a hazard that may fail is undecided.
    pub input: Option<Step>,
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
    let system = source.lift(function, &Orders::default());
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
    outcomes: BTreeMap<FunctionId, OnceLock<Result<Ratings<Step>, Inconclusive>>>,
    /// The keys of the ranges that fit an input.
    used: Mutex<BTreeSet<String>>,
    /// The hazards that are not to be rated.
    assumed: BTreeSet<(Place, Hazard)>,
    kept: OnceLock<Kept>,
}

/// The proved bounds of statics, and the ratings that follow from them.
struct Kept {
    bounds: BTreeMap<GlobalId, u128>,
    ratings: BTreeMap<FunctionId, Ratings<Step>>,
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
            kept: OnceLock::new(),
        }
    }

    /// The conditions that the ranges put on a run's inputs.
    fn given(&self, product: &Product, function: &str) -> Vec<Term> {
        if self.ranges.is_empty() {
            return Vec::new();
        }
        let (terms, mut conditions) = (product.terms(), Vec::new());
        let all = (0..terms.dag().len() as u32).map(Term).collect();
        for input in Names::new(product).inputs(all, &|offset| terms.value(offset)) {
            let Some((key, range)) =
                ranges::keys(function, &input).iter().find_map(|key| self.ranges.get_key_value(key))
            else {
                continue;
            };
            if let Some(condition) = range.condition(terms, &input) {
                lock(&self.used).insert(key.clone());
                conditions.push(condition);
            }
        }
        conditions
    }

    fn rated(&self, function: FunctionId) -> impl Iterator<Item = &Rated<Step>> {
        self.outcomes[&function].get().into_iter().flatten().flat_map(|ratings| &ratings.rated)
    }

    pub fn run(&self, jobs: usize, stop: &Stop) {
        self.rate_all(jobs, stop);
        let (source, entries) = (self.map.source, self.outcomes.keys().copied().collect::<Vec<_>>());
        let witnesses = entries.iter().flat_map(|&entry| self.rated(entry)).flat_map(|rated| &rated.witness);
        let blamed: BTreeSet<&String> = witnesses.flat_map(|step| &step.inputs).map(|input| &input.name).collect();
        let suspects = (0..).map(GlobalId).zip(source.globals()).filter(|(_, global)| blamed.contains(&global.name));
        let mut guesses: BTreeMap<_, _> =
            suspects.filter_map(|(id, _)| Some((id, kept::guess(source, &entries, id)?))).collect();
        for _ in 0..MOST_GUESSES {
            guesses.retain(|_, guess| !guess.bounds.is_empty());
            if guesses.is_empty() || stop.reason().is_some() || self.confirm(&mut guesses, jobs, stop) {
                break;
            }
        }
    }

    /// Says whether all stores keep to the lowest guessed bounds, and otherwise drops those that they may break.
    fn confirm(&self, guesses: &mut BTreeMap<GlobalId, Guess>, jobs: usize, stop: &Stop) -> bool {
        let source = Bounded::new(self.map.source, guesses);
        let map = AddressMap::of_source(&source, self.map.pointer_width).with_alias_rules(self.map.alias_rules.clone());
        let again = Examination {
            outcomes: guesses.values().flat_map(|guess| &guess.entries).map(|&id| (id, OnceLock::new())).collect(),
            assumed: guesses.values().flat_map(|guess| &guess.loads).map(|&place| (place, kept::ASSUMED)).collect(),
            ..Examination::new(&map, &[], self.ranges, self.running)
        };
        again.rate_all(jobs, stop);
        let mut holds = true;
        for guess in guesses.values_mut() {
            let breaks = |it: &Rated<Step>| {
                it.kind == kept::OWED && it.rating > Rating::Safe && guess.stores.contains(&it.place)
            };
            let is_kept = |entry: &FunctionId| {
                matches!(again.outcomes[entry].get(), Some(Ok(_))) && !again.rated(*entry).any(breaks)
            };
            if !guess.entries.iter().all(is_kept) {
                holds = false;
                guess.bounds.pop();
            }
        }
        if holds {
            let bounds = guesses.iter().filter_map(|(&id, guess)| Some((id, *guess.bounds.last()?))).collect();
            let ratings =
                again.outcomes.into_iter().filter_map(|(id, it)| Some((id, it.into_inner()?.ok()?))).collect();
            self.kept.get_or_init(|| Kept { bounds, ratings });
        }
        holds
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
        let attempt = |position: usize, allowance: &Allowance| {
            let (map, function) = (self.map, entries[position]);
            let name = &map.source.functions()[function.index()].name;
            let rated = tasks[position].after.iter().flat_map(|&callee| self.rated(entries[callee]));
            let open = rated.filter(|it| it.rating == Rating::MayFail).map(|it| (it.place, it.kind));
            let open = &open.chain(self.assumed.iter().copied()).collect();
            let given = &|product: &Product| self.given(product, name);
            let witness = &|product: &Product, claim, model: &Model| witness(product, name, claim, model);
            let work = || match stop.reason() {
                Some(_) => Err(Cause::Timeout.into()),
                None => guarded(|| rate(&Inquiry { map, function, allowance, open, given, witness })),
            };
            let outcome = self.running.during(function, stop, work);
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
        let mut note = |site, status: HazardStatus, witness: Option<Step>| {
            let (_, known, input) = sites.entry(site).or_insert((false, HazardStatus::Unreachable, None));
            (*known, *input) = (known.and(status), input.take().or(witness));
        };
        let (mut unexamined, mut assumptions) = (Vec::new(), BTreeSet::new());
        let kept = self.kept.get();
        for (id, bound) in kept.iter().flat_map(|kept| &kept.bounds) {
            let name = &self.map.source.globals()[id.index()].name;
            assumptions
                .insert(format!("`{name}` starts with its initial value; it is proved to stay from 0 to {bound}"));
        }
        for (&entry, outcome) in &self.outcomes {
            let better = kept.and_then(|kept| kept.ratings.get(&entry));
            match better.map(Ok).or(outcome.get().map(Result::as_ref)) {
                Some(Ok(Ratings { rated, assumptions: assumed, .. })) => {
                    rated.iter().for_each(|it| note((it.place, it.kind), it.rating.into(), it.witness.clone()));
                    assumptions.extend(assumed.iter().map(ToString::to_string));
                }
                unfinished => {
                    let own = unfinished.and_then(Result::err).filter(|it| it.cause != Cause::Timeout);
                    let reason =
                        own.map_or_else(|| overrun.unwrap_or(Overrun::Time).reason().into(), ToString::to_string);
                    unexamined.push(format!("{}: {reason}", functions[entry.index()].name));
                    let below = reach(self.map.source, &[entry]).into_iter().flat_map(|function| &own_sites[&function]);
                    below.for_each(|&site| note(site, HazardStatus::MayFail, None));
                }
            }
        }
        let locator = Locator::new(self.map.source);
        // Every access could leave its object in principle; such a hazard is listed only where it is open.
        let listed = sites.into_iter().filter(|((_, kind), (stated, status, _))| {
            !matches!(kind, Hazard::Wrap | Hazard::Unspecified) && (*stated || status.is_open())
        });
        let list: Vec<HazardReport> = listed
            .map(|((place, kind), (_, status, input))| HazardReport {
                function: owners.get(&place).map(|id| functions[id.index()].name.clone()).unwrap_or_default(),
                kind: kind_name(kind),
                status,
                location: locator.location(place),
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
            examined: true,
            read: None,
            list,
            unexamined,
            assumptions: used.iter().map(|(key, range)| format!("{key} {range}")).chain(assumptions).collect(),
            notes: unused
                .iter()
                .map(|(key, _)| format!("the range of `{key}` fits no input that is read"))
                .chain(stopped)
                .collect(),
        }
    }
}

fn witness(product: &Product, function: &str, claim: Term, model: &Model) -> Step {
    let terms = product.terms();
    let value = |term| model.value(&terms.dag(), term);
    let mut supplied = Names::new(product).inputs(vec![claim], &|offset| Some(value(offset)));
    // Any pointer but null will do, and the hazard itself is stated last.
    supplied.retain(|input| !matches!(input.kind, iotsv_iots::ShapeKind::Pointer(_)) || value(input.term) == 0);
    let first = supplied.len().saturating_sub(MOST_INPUTS);
    let input = |input: &super::names::Supplied| Input {
        meets: false,
        name: format!("{}{}", input.name, input.occasion),
        value: input.show(terms, value(input.term)),
        notable: true,
    };
    Step { function: function.into(), inputs: supplied[first..].iter().map(input).collect(), events: Vec::new() }
}
