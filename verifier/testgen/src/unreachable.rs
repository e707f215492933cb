//! Has the kernel prove that no run takes an outcome.
//!
//! Each outcome in question gets a location with a hazard that never happens. The kernel rates a hazard `unreachable`
//! only with a proof that no run gets to it before its first undefined behaviour.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use iotsv_c::Program;
use iotsv_c::probe::{Probe, ProbeKind};
use iotsv_iots::{
    CallResult, Construct, Effect, Exit, Function, FunctionId, Global, Hazard, Loc, Location, Node, Op, Orders, Place,
    Referent, Shape, Source, System, Term, Terms,
};
use iotsv_kernel::{AddressMap, AliasRules, Rating};
use iotsv_search::Allowance;
use iotsv_search::hazards::{Inquiry, rate};

use crate::model::subject::{PROBES, reach};
use crate::run::goals::{Aim, Goal, Site};
use crate::{Progress, Stage};

/// The solver's work and the most terms for one entry point, and the work for all of them.
const ALLOWANCE: (u64, usize) = (8_000_000, 2_000_000);
const POOL: u64 = 40_000_000;
/// Where all but the marks stand. No work goes into the hazards there.
const ELSEWHERE: Place = Place::Code(u64::MAX);
const KINDS: [Hazard; 17] = {
    use Hazard::*;
    [
        Overflow,
        Shift,
        Division,
        Index,
        Null,
        Alignment,
        Uninitialised,
        InvalidBool,
        FloatToInt,
        Restrict,
        EffectiveType,
        Overlap,
        Object,
        Wrap,
        Unreachable,
        Overrun,
        Unspecified,
    ]
};

/// The program with a mark at each outcome in question. A mark's place is its goal's number.
struct Marked<'a> {
    program: &'a Program,
    systems: BTreeMap<FunctionId, Arc<System>>,
}

/// The outcomes in question, each with its number among the goals and its function.
pub struct Questions<'a> {
    pub(crate) program: &'a Program,
    pub(crate) pointer_width: u32,
    pub(crate) probes: Vec<Probe>,
    pub(crate) systems: Vec<(FunctionId, System)>,
    pub(crate) entries: Vec<FunctionId>,
    pub(crate) open: Vec<(usize, Goal, FunctionId)>,
}

#[derive(Default)]
pub struct Answers {
    pub unreachable: BTreeSet<usize>,
    pub assumptions: BTreeSet<String>,
}

/// Turns the probes of a system into assignments, with a mark behind those in question.
fn marked(mut system: System, probes: &[Probe], open: &[(usize, Goal, FunctionId)]) -> System {
    let (t, mut added) = (Terms::new(), Vec::new());
    for term in 0..system.terms.len() as u32 {
        t.verbatim(system.terms[Term(term)]);
    }
    let count = system.locations.len();
    for location in &mut system.locations {
        location.place = ELSEWHERE;
        let Exit::Call { callee, ref arguments, result: CallResult::Scalar(into), mut next, .. } = location.exit else {
            continue;
        };
        let number = system.terms[callee].value().and_then(|address| (address as u64).checked_sub(PROBES));
        let Some(number) = number.filter(|&it| it < probes.len() as u64 && is_probe(&location.exit)) else { continue };
        location.effects.push(Effect::Assign(vec![(into, arguments[0])]));
        let value = t.verbatim(Node::new(Op::Var(into.0), t.width(arguments[0]), &[]));
        for &(goal, Goal { aim, .. }, _) in open.iter().filter(|it| it.1.site == Site::Probe(number as u32)) {
            let condition = match (aim, &probes[number as usize].kind) {
                (Aim::Outcome(outcome), _) => {
                    if outcome {
                        value
                    } else {
                        t.not(value)
                    }
                }
                (Aim::Case(position), ProbeKind::Switch { scalar, cases }) => {
                    let at_most = |a, b| if scalar.signed() { t.sle(a, b) } else { t.ule(a, b) };
                    let bound = |bits| t.constant(bits, scalar.width());
                    let takes = |case: &(u128, u128, Place)| {
                        t.and(at_most(bound(case.0), value), at_most(value, bound(case.1)))
                    };
                    position.map_or_else(|| t.not(t.any(cases.iter().map(takes))), |at| takes(&cases[at]))
                }
                _ => Term::TRUE,
            };
            let (then, effects) = (
                Loc((count + added.len()) as u32),
                vec![Effect::Hazard { when: Term::FALSE, kind: Hazard::Unreachable }],
            );
            added.push(Location { place: Place::Code(goal as u64), effects, exit: Exit::Goto(next) });
            added.push(Location {
                place: ELSEWHERE,
                effects: Vec::new(),
                exit: Exit::Branch { condition, then, otherwise: next },
            });
            next = Loc(then.0 + 1);
        }
        location.exit = Exit::Goto(next);
    }
    system.locations.extend(added);
    System { terms: t.into_dag(), ..system }
}

/// A call of the sources' own has the types of its arguments.
fn is_probe(exit: &Exit) -> bool {
    matches!(exit, Exit::Call { signature, arguments, .. } if signature.parameters.is_empty() && !arguments.is_empty())
}

impl Questions<'_> {
    pub(crate) fn answer(self, rules: AliasRules, deadline: Option<Instant>, progress: &dyn Fn(Progress)) -> Answers {
        let systems =
            self.systems.into_iter().map(|(id, system)| (id, Arc::new(marked(system, &self.probes, &self.open))));
        let source = Marked { program: self.program, systems: systems.collect() };
        let map = &AddressMap::of_source(&source, self.pointer_width).with_alias_rules(rules);
        let called_back =
            reach(self.program, &self.entries).into_iter().filter(|id| self.program.functions()[id.index()].escapes);
        let mut entries: Vec<_> =
            self.entries.iter().copied().chain(called_back).map(|id| (reach(self.program, &[id]), id)).collect();
        entries.sort_by_key(|(below, id)| (below.len(), *id));
        entries.dedup();
        let mut standing: BTreeMap<usize, (FunctionId, BTreeSet<String>)> =
            self.open.iter().map(|it| (it.0, (it.2, BTreeSet::new()))).collect();
        let (mut left, total) = (POOL, entries.len());
        for (done, (below, function)) in entries.into_iter().enumerate() {
            progress(Progress { stage: Stage::Proving, done, total });
            if !standing.values().any(|(owner, _)| below.contains(owner)) {
                continue;
            }
            let fallen = self.open.iter().filter(|it| !standing.contains_key(&it.0));
            let open = &fallen
                .map(|it| (Place::Code(it.0 as u64), Hazard::Unreachable))
                .chain(KINDS.map(|kind| (ELSEWHERE, kind)))
                .collect();
            let allowance = &Allowance::new(ALLOWANCE.0.min(left), ALLOWANCE.1, deadline);
            let ratings =
                rate(&Inquiry { map, function, allowance, open, given: &|_| Vec::new(), witness: &|_, _, _| () });
            left = left.saturating_sub(allowance.spent());
            standing.retain(|&goal, (owner, assumptions)| {
                let Ok(ratings) = &ratings else { return !below.contains(owner) };
                assumptions
                    .extend(ratings.assumptions.iter().filter(|_| below.contains(owner)).map(ToString::to_string));
                let mut own = ratings.assessed.sites().iter().filter(|site| site.0 == Place::Code(goal as u64));
                own.all(|site| site.2 == Rating::Unreachable)
            });
        }
        let unreachable = standing.keys().copied().collect();
        Answers { unreachable, assumptions: standing.into_values().flat_map(|(_, assumptions)| assumptions).collect() }
    }
}

impl Source for Marked<'_> {
    fn files(&self) -> &[PathBuf] {
        self.program.files()
    }

    fn globals(&self) -> &[Global] {
        self.program.globals()
    }

    fn functions(&self) -> &[Function] {
        self.program.functions()
    }

    fn lift(&self, function: FunctionId, orders: &Orders) -> Arc<System> {
        self.systems.get(&function).cloned().unwrap_or_else(|| self.program.lift(function, orders))
    }

    fn shape_of(&self, pointee_type: u32) -> Option<Arc<Shape>> {
        self.program.shape_of(pointee_type)
    }

    fn volatile_members(&self, pointee_type: u32) -> Vec<Range<u64>> {
        self.program.volatile_members(pointee_type)
    }

    fn gives_away(&self, referent: Referent) -> bool {
        self.program.gives_away(referent)
    }

    fn links_pointers(&self, pointee_size: u64) -> bool {
        self.program.links_pointers(pointee_size)
    }

    fn uses(&self, function: FunctionId, construct: Construct) -> bool {
        self.program.uses(function, construct)
    }
}
