//! The run-time errors that the sources may have: each hazard with its status.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use iotsv_iots::{Effect, FunctionId, Hazard, Orders, Place, Source, Term, Width};
use iotsv_kernel::{AddressMap, Product, Rating};
use iotsv_search::hazards::{Inquiry, rate};
use iotsv_search::solve::Model;
use serde::Serialize;

use super::names::Names;
use super::ranges;
use crate::project::InputRange;
use crate::prove::{guarded, in_parallel, reach};
use crate::refute::{Input, Step};
use crate::support::location::{Location, Locator};

/// The most inputs that are given for one hazard.
const MOST_INPUTS: usize = 16;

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

fn kind_name(kind: Hazard) -> &'static str {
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

/// What to examine, and how.
pub struct Examination<'a> {
    pub source: &'a dyn Source,
    pub pointer_width: Width,
    pub entries: &'a [FunctionId],
    pub ranges: &'a BTreeMap<String, InputRange>,
    pub jobs: usize,
    pub deadline: Option<Instant>,
}

impl Examination<'_> {
    /// The conditions that the ranges put on a run's inputs. Adds their keys to `used`.
    fn given(&self, product: &Product, function: &str, used: &Mutex<BTreeSet<String>>) -> Vec<Term> {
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
                used.lock().unwrap_or_else(PoisonError::into_inner).insert(key.clone());
                conditions.push(condition);
            }
        }
        conditions
    }

    pub fn run(&self) -> Hazards {
        let (map, functions) = (AddressMap::of_source(self.source, self.pointer_width), self.source.functions());
        let mut entries = self.entries.to_vec();
        let called_back = |id: &FunctionId| functions[id.index()].escapes && !self.entries.contains(id);
        entries.extend(reach(self.source, self.entries).into_iter().filter(called_back));
        let used = Mutex::default();
        // Callees go first, in waves that do not depend on the threads. What is open there is not tried again.
        let mut cut_limit = BTreeMap::<u32, Vec<FunctionId>>::new();
        entries
            .iter()
            .for_each(|&id| cut_limit.entry(reach(self.source, &[id]).len().max(1).ilog2()).or_default().push(id));
        let (mut open, mut outcomes) = (BTreeSet::new(), Vec::new());
        for cuts_passed in cut_limit.into_values() {
            let found = in_parallel(&cuts_passed, self.jobs, |&function| {
                let (name, deadline) = (&functions[function.index()].name, self.deadline);
                let given = |product: &Product| self.given(product, name, &used);
                let witness = |product: &Product, claim, model: &Model| witness(product, name, claim, model);
                guarded(|| {
                    rate(&Inquiry { map: &map, function, deadline, open: &open, given: &given, witness: &witness })
                })
            });
            let rated = found.iter().flatten().flat_map(|(rated, _)| rated);
            open.extend(rated.filter(|it| it.rating == Rating::MayFail).map(|it| (it.place, it.kind)));
            outcomes.extend(cuts_passed.into_iter().zip(found));
        }

        let (mut sites, mut owners, mut own_sites) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        for function in reach(self.source, &entries) {
            let (stated, places) = stated(self.source, function);
            sites.extend(stated.iter().map(|&site| (site, (true, HazardStatus::Unreachable, None))));
            owners.extend(places.into_iter().map(|place| (place, function)));
            own_sites.insert(function, stated);
        }
        let mut note = |site, status: HazardStatus, witness: Option<Step>| {
            let (_, known, input) = sites.entry(site).or_insert((false, HazardStatus::Unreachable, None));
            (*known, *input) = (known.and(status), input.take().or(witness));
        };
        let (mut unexamined, mut assumptions) = (Vec::new(), BTreeSet::new());
        for (entry, outcome) in outcomes {
            match outcome {
                Ok((rated, assumed)) => {
                    rated.into_iter().for_each(|it| note((it.place, it.kind), it.rating.into(), it.witness));
                    assumptions.extend(assumed);
                }
                Err(reason) => {
                    unexamined.push(format!("{}: {reason}", functions[entry.index()].name));
                    let below = reach(self.source, &[entry]).into_iter().flat_map(|function| &own_sites[&function]);
                    below.for_each(|&site| note(site, HazardStatus::MayFail, None));
                }
            }
        }
        let locator = Locator::new(self.source);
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
        let used = used.into_inner().unwrap_or_else(PoisonError::into_inner);
        let (used, unused): (Vec<_>, Vec<_>) = self.ranges.iter().partition(|(key, _)| used.contains(*key));
        Hazards {
            open: list.iter().filter(|hazard| hazard.status.is_open()).count() + unexamined.len(),
            examined: true,
            list,
            unexamined,
            assumptions: used.iter().map(|(key, range)| format!("{key} {range}")).chain(assumptions).collect(),
            notes: unused.iter().map(|(key, _)| format!("the range of `{key}` fits no input that is read")).collect(),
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
