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
    CallResult, Construct, Effect, Exit, Function, FunctionId, Global, Hazard, Linkage, Loc, Location, Node, Op,
    OrderKind, Orders, Place, Referent, Shape, ShapeKind, Source, System, Term, Terms,
};
use iotsv_kernel::{AddressMap, AliasRules, Rating};
use iotsv_search::Allowance;
use iotsv_search::hazards::{Inquiry, rate};

use crate::model::subject::{PROBES, Subject, reach};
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

const ORDER: &str = "where C leaves the order of evaluation open, operands and arguments go from left to right";

/// The program with a mark at each outcome in question. A mark's place is its goal's number.
struct Marked<'a> {
    program: &'a Program,
    systems: BTreeMap<FunctionId, Arc<System>>,
}

/// The outcomes in question, each with its number among the goals and its function.
pub struct Questions<'a> {
    program: &'a Program,
    pointer_width: u32,
    probes: Vec<Probe>,
    systems: Vec<(FunctionId, System)>,
    entries: Vec<FunctionId>,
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

/// Whether some functions may see a choice of the compiler's or the linker's, of which a proof would cover only one.
fn depends_on_choices(source: &dyn Source, functions: &BTreeSet<FunctionId>) -> bool {
    let globals = functions.iter().flat_map(|id| &source.functions()[id.index()].globals);
    // A linker script's symbols look like objects, and start-up code compares their addresses.
    let has_symbols = globals.into_iter().any(|id| source.globals()[id.index()].linkage == Linkage::Outside);
    // The kernel takes an outside array of unknown length to be empty, and every run that uses it to end there.
    let is_unsized =
        |global: &Global| global.size == 0 || matches!(global.shape.kind, ShapeKind::Array { count: ..2, .. });
    if source.globals().iter().any(|global| global.linkage == Linkage::Outside && is_unsized(global)) {
        return true;
    }
    functions.iter().map(|&id| source.lift(id, &Orders::default())).any(|system| {
        let sees = |effect: &Effect| match effect {
            Effect::Expose(_) | Effect::Hazard { kind: Hazard::Unspecified, .. } => true,
            Effect::Relate(..) => has_symbols,
            _ => false,
        };
        system.order_sites.iter().any(|site| matches!(site.kind, OrderKind::Constancy | OrderKind::Contraction))
            || system.locations.iter().flat_map(|location| &location.effects).any(sees)
    })
}

impl<'a> Questions<'a> {
    /// Asks about the outcomes among the goals for whose numbers `is_asked` holds.
    pub(crate) fn new(
        program: &'a Program,
        subject: &Subject,
        entries: &[FunctionId],
        goals: &[Goal],
        is_asked: impl Fn(usize) -> bool,
    ) -> Questions<'a> {
        let asked = goals.iter().enumerate().filter(|(number, goal)| goal.is_outcome() && is_asked(*number));
        let open = asked.filter_map(|(number, &goal)| match goal.site {
            Site::Probe(probe) => Some((number, goal, subject.owners[probe as usize])),
            Site::Initial { .. } => None,
        });
        let owners: BTreeSet<FunctionId> = subject.owners.iter().copied().collect();
        Questions {
            program,
            pointer_width: subject.layout.pointer_width,
            probes: subject.probes.clone(),
            systems: owners.into_iter().map(|id| (id, subject.probed(id))).collect(),
            entries: entries.to_vec(),
            open: open.collect(),
        }
    }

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
            if depends_on_choices(&source, &below) {
                standing.retain(|_, (owner, _)| !below.contains(owner));
                continue;
            }
            let has_orders = below
                .iter()
                .flat_map(|&id| source.lift(id, &Orders::default()).order_sites.clone())
                .any(|site| site.kind != OrderKind::Library);
            let fallen = self.open.iter().filter(|it| !standing.contains_key(&it.0));
            let open: &BTreeSet<_> = &fallen
                .map(|it| (Place::Code(it.0 as u64), Hazard::Unreachable))
                .chain(KINDS.map(|kind| (ELSEWHERE, kind)))
                .collect();
            let allowance = &Allowance::new(ALLOWANCE.0.min(left), ALLOWANCE.1, deadline);
            let ratings = rate(&Inquiry {
                map,
                function,
                orders: &Default::default(),
                allowance,
                is_settled: &|place, kind| open.contains(&(place, kind)),
                given: &|_| Vec::new(),
                witness: &|_, _, _| (),
            });
            left = left.saturating_sub(allowance.spent());
            standing.retain(|&goal, (owner, assumptions)| {
                let Ok(ratings) = &ratings else { return !below.contains(owner) };
                assumptions
                    .extend(ratings.assumptions.iter().filter(|_| below.contains(owner)).map(ToString::to_string));
                assumptions.extend((has_orders && below.contains(owner)).then(|| ORDER.into()));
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

#[cfg(test)]
mod tests {
    use iotsv_c::Unit;

    use super::*;
    use crate::run::bench::Bench;
    use crate::run::goals;
    use crate::run::machine::Machine;
    use crate::search::Search;

    /// The kernel is asked about every outcome, and the interpreter is the second opinion.
    #[test]
    fn no_outcome_that_a_run_takes_is_proved_unreachable() {
        let (model, ranges, mut proved) = (iotsv_object::data_model("x86-64").unwrap(), BTreeMap::new(), 0);
        let names = ["tests/traps", "tests/types", "tests/board", "controllers/modes", "controllers/latches"];
        for (name, length) in names.map(|name| (name, "")).into_iter().chain([("tests/board", "4")]) {
            let text =
                std::fs::read_to_string(format!("{}/../../fixtures/{name}.c", env!("CARGO_MANIFEST_DIR"))).unwrap();
            let unit = Unit::memory(name, text.replace("calibration[]", &format!("calibration[{length}]")));
            let program = &iotsv_c::load(&[unit], &model).unwrap();
            let functions = (0..).map(FunctionId).zip(program.functions());
            let entries: Vec<_> = functions.filter(|(_, it)| it.linkage == Linkage::External).map(|it| it.0).collect();
            let orders = Orders { reversed: vec![OrderKind::Library], ..Orders::default() };
            let subject = Subject::new(program, 64, &reach(program, &entries), orders);
            let goals: Vec<Goal> = goals::all(&subject).into_iter().filter(Goal::is_outcome).collect();
            let mut bench = Bench { main: Machine::new(&subject, &ranges, &entries), reversed: None, twin: None };
            let found = Search::new(&mut bench, &goals, &entries, None).run(&|_| ());
            let answers = Questions::new(program, &subject, &entries, &goals, |_| true).answer(
                AliasRules::default(),
                None,
                &|_| (),
            );
            assert!(found.leads.iter().filter(|lead| lead.witness.is_some()).count() > goals.len() / 2, "{name}");
            for &goal in &answers.unreachable {
                assert!(found.leads[goal].witness.is_none(), "{name}: {:?}", goals[goal]);
            }
            proved += answers.unreachable.len();
        }
        assert!(proved >= 4);
    }
}
