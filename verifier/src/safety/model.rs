//! A C function that is called once a cycle, as a synchronous system.
//!
//! The kernel runs the function once from arbitrary memory. Each byte that this run reads becomes a
//! latch or an input, and each way in which the run may not describe the function becomes a check
//! that a proof must cover as well. A reset function, a property and a chart are runs of their own, which differ only in
//! the values that they find.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_flowchart::Stage;
use iotsv_iots::cyclic::Cyclic;
use iotsv_iots::{FunctionId, GlobalId, Hazard, Linkage, Op, Orders, Place, ShapeKind, Source, Term};
use iotsv_kernel::{Action, AddressMap, Cause, Hints, Inconclusive, Obligation, StepRelation};
use rustc_hash::FxHashMap;

use super::closed::{Closed, Unrestricted};
use super::devices::Devices;
use super::inputs::Occasion;
use super::property::RECORD;
use super::task::Task;
use crate::certificate::Assumed;
use crate::shapes::leaves_at;

/// A byte of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Cell {
    Global(GlobalId, u64),
    /// At a fixed address.
    Device(u64),
}

impl Cell {
    pub fn plus(self, bytes: u64) -> Cell {
        match self {
            Cell::Global(global, offset) => Cell::Global(global, offset + bytes),
            Cell::Device(address) => Cell::Device(address.wrapping_add(bytes)),
        }
    }
}

/// One of the calls of a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    Step,
    /// The reset function, whose effect only the first cycle sees.
    Init,
    /// The property's function, on the state after the step, to record the operands of `next`.
    Later,
    /// The property's function, on the state before the step.
    Now,
    Chart(Stage),
}

impl Phase {
    /// Whether it is the controller that runs, and not something that watches it.
    pub fn acts(self) -> bool {
        matches!(self, Phase::Step | Phase::Init)
    }
}

/// Something that must hold in every cycle, besides the conditions.
pub struct Check {
    pub holds: Term,
    /// The undefined behaviour that it rules out, or else what is not modelled.
    pub otherwise: Result<Hazard, Cause>,
    pub place: Option<Place>,
}

/// What the outside gives the step, at a volatile read or an outside call.
pub struct Answer {
    pub phase: Phase,
    pub guard: Term,
    pub value: Option<Term>,
    /// How a trace shows it, unless it is always the value of some cells.
    pub label: Option<String>,
}

pub struct Model<'a> {
    pub task: &'a Task,
    pub source: &'a Closed,
    pub interpreted: Unrestricted<'a>,
    pub system: Cyclic,
    /// The value at the start of a cycle of each cell that matters.
    pub cells: BTreeMap<Cell, Term>,
    /// Those of them that keep their value from the cycle before, each with its latch.
    pub latches: BTreeMap<Cell, Term>,
    /// The cells that hold anything before the reset function runs, and that function's arguments.
    pub first_cells: BTreeMap<Cell, Term>,
    pub first_arguments: Vec<Term>,
    /// The value that `next` sees in an input.
    pub later_inputs: BTreeMap<Cell, Term>,
    /// The same for the other cells that it reads, whose earlier values may not matter.
    pub later_state: BTreeMap<Cell, Term>,
    /// The volatile globals that hold still during a cycle and read back what was written.
    pub steady: BTreeSet<GlobalId>,
    pub checks: Vec<Check>,
    /// In the order in which the step asks for them.
    pub answers: Vec<Answer>,
    pub assumptions: BTreeSet<Assumed>,
    /// The keys of the ranges that fit an input.
    pub used_ranges: BTreeSet<String>,
    /// A run of each function, the step's first, and its volatile accesses.
    pub(super) cycles: Vec<StepRelation<'a>>,
    pub(super) devices: Vec<Devices>,
    functions: Vec<FunctionId>,
    pub(super) lowered: FxHashMap<(Phase, Term), Term>,
    pub(super) raw_bytes: FxHashMap<(Cell, Occasion), Term>,
    /// What the functions of the maths library give.
    pub(super) results: FxHashMap<(Op, Vec<Term>), Term>,
    started: Option<Term>,
    undriven: Vec<Cell>,
}

pub fn unsupported(what: impl Into<String>) -> Inconclusive {
    Cause::Unsupported(what.into()).into()
}

fn unmet(obligation: &Obligation) -> Cause {
    match obligation {
        Obligation::Access => Cause::Unsupported("a write to a pointer variable or to a constant".into()),
        other => Cause::Unproved(other.clone()),
    }
}

impl<'a> Model<'a> {
    pub fn new(task: &'a Task, map: &'a AddressMap, hints: &'a Hints) -> Result<Self, Inconclusive> {
        let (source, mut functions) = (&task.source, Vec::from_iter(task.phases.iter().map(|&(_, id)| id)));
        functions.dedup();
        let cycles: Vec<StepRelation> =
            functions.iter().map(|&id| StepRelation::run(map, hints, id, true)).collect::<Result<_, _>>()?;
        if cycles[0].returns == Term::FALSE {
            let place = Some(source.functions()[task.step.index()].place);
            let cause =
                if source.objects().is_empty() { "" } else { ", or takes a pointer to an array without `p[N]`" };
            let endless =
                unsupported(format!("a step function that never returns, or always has undefined behaviour{cause}"));
            let goal = cycles[0].record.goals.iter().find(|goal| goal.obligation != Obligation::LoopEnds);
            let stopped = goal.map(|goal| Inconclusive { cause: unmet(&goal.obligation), place: goal.place });
            return Err(stopped.unwrap_or(Inconclusive { place, ..endless }));
        }
        if let Some(touch) = cycles.iter().find_map(StepRelation::outside_access) {
            return Err(Inconclusive {
                place: touch.place,
                ..unsupported("an access through a pointer that is an input or part of the state")
            });
        }
        let mut assumptions: BTreeSet<Assumed> =
            cycles.iter().flat_map(StepRelation::assumptions).map(|it| Assumed::by_kernel(&it)).collect();
        assumptions.insert(Assumed::new(
            "closed-program",
            "each variable starts at its initial value, and only the step function changes it, inputs aside",
        ));
        let (mut reached, mut fixed, mut pending) = (BTreeSet::new(), BTreeSet::new(), functions.clone());
        while let Some(id) = pending.pop() {
            let function = &source.functions()[id.index()];
            fixed.extend(
                function
                    .globals
                    .iter()
                    .filter(|&&id| source.is_never_written(id))
                    .map(|id| &source.globals()[id.index()].name[..]),
            );
            if function.linkage != Linkage::Outside && reached.insert(id) {
                pending.extend(&function.callees);
                if !source.lift(id, &Orders::default()).order_sites.is_empty()
                    && !function.name.starts_with("__iotsv_stage")
                {
                    let name = &function.name;
                    let text = format!("where C leaves it open, {name} evaluates operands from left to right");
                    assumptions.insert(Assumed::new("left-to-right", text));
                }
            }
        }
        if !fixed.is_empty() {
            // A forgotten `--input` shows here.
            let names = Vec::from_iter(fixed).join(", ");
            let text = format!("these variables, which nothing writes, keep their initial values: {names}");
            assumptions.insert(Assumed::new("unwritten-variables", text));
        }
        Ok(Model {
            task,
            source,
            interpreted: Unrestricted(source),
            system: Cyclic::default(),
            cells: BTreeMap::new(),
            latches: BTreeMap::new(),
            first_cells: BTreeMap::new(),
            first_arguments: Vec::new(),
            later_inputs: BTreeMap::new(),
            later_state: BTreeMap::new(),
            steady: BTreeSet::new(),
            checks: Vec::new(),
            answers: Vec::new(),
            assumptions,
            used_ranges: BTreeSet::new(),
            devices: cycles.iter().map(Devices::of).collect(),
            cycles,
            functions,
            lowered: FxHashMap::default(),
            raw_bytes: FxHashMap::default(),
            results: FxHashMap::default(),
            started: None,
            undriven: Vec::new(),
        })
    }

    /// The position of a phase's run.
    pub(super) fn run(&self, phase: Phase) -> usize {
        let function = self.task.function(phase);
        self.functions.iter().position(|&it| it == function).unwrap_or_default()
    }

    pub(super) fn cycle(&self, phase: Phase) -> &StepRelation<'a> {
        &self.cycles[self.run(phase)]
    }

    /// Gives the controller's functions any arguments, and returns the step's.
    pub fn start(&mut self) -> Vec<Term> {
        if self.task.has(Phase::Init) {
            self.first_arguments = self.free_arguments(Phase::Init, "free");
            self.bind(Phase::Init, &self.first_arguments.clone());
        }
        let arguments = self.free_arguments(Phase::Step, "free");
        self.bind(Phase::Step, &arguments);
        arguments
    }

    pub fn bind(&mut self, phase: Phase, arguments: &[Term]) {
        let cycle = &self.cycles[self.run(phase)];
        for (&parameter, &argument) in cycle.parameters().iter().zip(arguments) {
            // A parameter is a variable, or one bit of a variable extended to a `_Bool`.
            let dag = cycle.terms().dag();
            for variable in dag.cone([parameter]).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_))) {
                self.lowered.insert((phase, variable), self.system.terms.zext(argument, dag[variable].width));
            }
        }
    }

    pub fn result(&mut self, phase: Phase) -> Result<Option<Term>, Inconclusive> {
        self.cycle(phase).result.map(|term| self.lower(phase, term)).transpose()
    }

    /// Whether a function that watches the controller does anything but read, and where if that is known.
    pub fn effect(&self) -> Option<Option<Place>> {
        self.task.phases.iter().filter(|(phase, _)| !phase.acts()).find_map(|&(phase, _)| {
            let cycle = self.cycle(phase);
            let event = cycle.record.events.iter().find(|event| !matches!(event.action, Action::Read { .. }));
            event.map(|event| event.place).or(cycle.written().any(|global| !self.is_record(global)).then_some(None))
        })
    }

    /// Adds the controller's checks and answers, and gives every latch its next value.
    pub fn finish(&mut self) -> Result<(), Inconclusive> {
        for phase in [Phase::Step, Phase::Init].into_iter().filter(|&phase| self.task.has(phase)) {
            let first = self.checks.len();
            self.add_checks(phase)?;
            self.add_answers(phase)?;
            self.check_pointers(phase)?;
            if phase == Phase::Init {
                let started = self.started();
                self.checks[first..]
                    .iter_mut()
                    .for_each(|check| check.holds = self.system.terms.or(started, check.holds));
            }
        }
        while let Some(cell) = self.undriven.pop() {
            let next = self.next(cell)?;
            self.system.drive(self.latches[&cell], next);
        }
        Ok(())
    }

    /// Each run finds the pointers in a node's objects as they were made. So one that is read must be left so.
    fn check_pointers(&mut self, phase: Phase) -> Result<(), Inconclusive> {
        let (run, width) = (self.run(phase), self.task.pointer_width);
        for (id, object) in self.source.objects() {
            for &(offset, inner) in &object.pointers {
                if !self.cycles.iter().any(|cycle| cycle.may_read(*id, offset..offset + u64::from(width / 8))) {
                    continue;
                }
                let cycle = &mut self.cycles[run];
                let (before, after) = (cycle.before(*id, offset, width)?, cycle.after(*id, offset, width)?);
                let stays = cycle.terms().eq(before, after);
                let what = format!("a change to the pointer {}", &self.source.objects()[inner].1.name[1..]);
                let holds = self.lower(phase, stays)?;
                self.checks.push(Check { holds, otherwise: Err(Cause::Unsupported(what)), place: None });
            }
        }
        Ok(())
    }

    /// A latch that is set in every cycle but the first.
    pub fn started(&mut self) -> Term {
        *self.started.get_or_insert_with(|| {
            let started = self.system.latch("started", 1, 0);
            self.system.drive(started, Term::TRUE);
            started
        })
    }

    pub fn add_checks(&mut self, phase: Phase) -> Result<(), Inconclusive> {
        let cycle = self.cycle(phase);
        let t = cycle.terms();
        let risks =
            cycle.record.hazards.iter().map(|risk| (risk.guard, t.not(risk.when), Ok(risk.kind), Some(risk.place)));
        let goals =
            cycle.record.goals.iter().map(|goal| (goal.guard, goal.claim, Err(unmet(&goal.obligation)), goal.place));
        let axioms = cycle.axioms().into_iter().map(|axiom| (Term::TRUE, axiom, Ok(Hazard::InvalidBool), None));
        let returns = (Term::TRUE, cycle.returns, Err(Cause::Unproved(Obligation::LoopEnds)), None);
        for (guard, claim, otherwise, place) in risks.chain(goals).chain(axioms).chain([returns]).collect::<Vec<_>>() {
            let located = |obstacle: Inconclusive| Inconclusive { place: obstacle.place.or(place), ..obstacle };
            let claim = self.lower(phase, claim).map_err(located)?;
            if claim != Term::TRUE {
                let guard = self.lower(phase, guard).map_err(located)?;
                self.checks.push(Check { holds: self.system.terms.implies(guard, claim), otherwise, place });
            }
        }
        Ok(())
    }

    pub fn is_record(&self, global: GlobalId) -> bool {
        [RECORD, iotsv_flowchart::RECORD]
            .iter()
            .any(|start| self.source.globals()[global.index()].name.starts_with(start))
    }

    pub fn is_volatile(&self, cell: Cell) -> bool {
        let Cell::Global(global, offset) = cell else { return true };
        self.source.globals()[global.index()].volatile.iter().any(|range| range.contains(&offset))
    }

    pub fn is_device(&self, cell: Cell) -> bool {
        self.is_volatile(cell) || self.devices[0].is_accessed(cell)
    }

    /// A cell's byte at start-up, or zero if that is not known.
    pub fn initial(&self, cell: Cell) -> u8 {
        let Cell::Global(global, offset) = cell else { return 0 };
        let initial = self.source.globals()[global.index()].initial.as_ref();
        initial.ok().and_then(|initial| initial.bytes.get(offset as usize).copied()).unwrap_or(0)
    }

    /// Whether a cell takes any value before each cycle.
    pub fn is_input(&self, cell: Cell) -> bool {
        match cell {
            Cell::Global(global, _) if self.steady.contains(&global) => false,
            Cell::Global(global, offset) if !self.is_device(cell) => self.source.is_input(global, offset),
            _ => !self.devices[0].is_output(cell),
        }
    }

    /// The scalar that a cell is part of, as C names it, and the kind of that scalar.
    pub(super) fn describe(&self, cell: Cell) -> (String, Option<&'a ShapeKind>) {
        match cell {
            Cell::Device(address) => (format!("*{address:#x}"), None),
            Cell::Global(id, offset) => {
                let global = &self.source.globals()[id.index()];
                match &leaves_at(&global.shape, offset)[..] {
                    [leaf] => {
                        (self.source.name(id, &leaf.path), Some(&leaf.shape.kind).filter(|_| leaf.bits.is_none()))
                    }
                    _ => (format!("{}+{offset}", self.source.name(id, "")), None),
                }
            }
        }
    }

    /// A cell's value at the start of a cycle.
    pub fn now(&mut self, cell: Cell) -> Result<Term, Inconclusive> {
        if let Some(&known) = self.cells.get(&cell) {
            return Ok(known);
        }
        let value = if self.is_input(cell) {
            self.free_byte(cell, Occasion::ThisCycle)
        } else {
            // This also refuses a cell that cannot be state.
            let mut first = self.at_start_up(cell)?;
            if self.task.has(Phase::Init) {
                first = self.left_by(Phase::Init, cell)?;
            }
            let constant = self.system.terms.value(first);
            let latch = self.system.latch(self.describe(cell).0, 8, constant.unwrap_or(0));
            self.latches.insert(cell, latch);
            self.undriven.push(cell);
            let started = if constant.is_some() { Term::TRUE } else { self.started() };
            self.system.terms.ite(started, latch, first)
        };
        self.cells.insert(cell, value);
        Ok(value)
    }

    /// A cell's value before anything has run.
    fn at_start_up(&mut self, cell: Cell) -> Result<Term, Inconclusive> {
        let mut is_free = self.is_input(cell);
        match cell {
            _ if is_free => {}
            Cell::Global(id, offset) => {
                let ((name, kind), global) = (self.describe(cell), &self.source.globals()[id.index()]);
                let initial = global.initial.as_ref();
                let initial = initial.map_err(|why| unsupported(format!("the initial value of {name}: {why}")))?;
                if global.linkage == Linkage::Outside {
                    let text = "outputs that the sources do not define start as zero";
                    self.assumptions.insert(Assumed::new("outside-outputs-zero", text));
                }
                let size = u64::from(self.task.pointer_width / 8);
                let address = initial.addresses.iter().any(|&(start, ..)| (start..start + size).contains(&offset));
                if address || matches!(kind, Some(ShapeKind::Pointer(_))) {
                    return Err(unsupported(format!("the pointer {name} as part of the state")));
                }
                is_free = self.source.object(id).is_some();
            }
            Cell::Device(_) => {
                self.assumptions.insert(Assumed::new("fixed-outputs-zero", "outputs at fixed addresses start as zero"));
            }
        }
        if !is_free {
            return Ok(self.system.terms.constant(self.initial(cell).into(), 8));
        }
        let value = self.free_byte(cell, Occasion::StartUp);
        self.first_cells.insert(cell, value);
        Ok(value)
    }

    /// What a phase leaves in a cell.
    fn left_by(&mut self, phase: Phase, cell: Cell) -> Result<Term, Inconclusive> {
        let run = self.run(phase);
        match cell {
            Cell::Global(global, offset) if !self.is_volatile(cell) && !self.devices[run].is_accessed(cell) => {
                let after = self.cycles[run].after(global, offset, 8)?;
                self.lower(phase, after)
            }
            _ => self.last_written(phase, cell, usize::MAX),
        }
    }

    /// A cell's value at the start of the next cycle.
    pub fn next(&mut self, cell: Cell) -> Result<Term, Inconclusive> {
        match cell {
            Cell::Global(global, _) if self.is_record(global) => self.left_by(Phase::Chart(Stage::Remember), cell),
            _ if self.is_input(cell) => {
                let value = self.free_byte(cell, Occasion::NextCycle);
                self.later_inputs.insert(cell, value);
                Ok(value)
            }
            _ => self.left_by(Phase::Step, cell),
        }
    }

    /// A cell's value as one phase finds it.
    pub(super) fn seen(&mut self, phase: Phase, cell: Cell) -> Result<Term, Inconclusive> {
        let is_record = matches!(cell, Cell::Global(global, _) if self.is_record(global));
        match phase {
            Phase::Init => self.at_start_up(cell),
            Phase::Later if is_record => Ok(self.system.terms.constant(0, 8)),
            Phase::Later if self.is_input(cell) => self.next(cell),
            Phase::Later => self.next(cell).inspect(|&value| _ = self.later_state.insert(cell, value)),
            Phase::Now if is_record => self.left_by(Phase::Later, cell),
            Phase::Step | Phase::Now | Phase::Chart(Stage::Expect) => self.now(cell),
            Phase::Chart(Stage::Compare) if is_record => self.left_by(Phase::Chart(Stage::Expect), cell),
            Phase::Chart(Stage::Remember) if is_record => self.left_by(Phase::Chart(Stage::Compare), cell),
            Phase::Chart(Stage::Remember) if self.is_input(cell) => self.now(cell),
            Phase::Chart(_) => self.left_by(Phase::Step, cell),
        }
    }
}
