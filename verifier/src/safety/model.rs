//! A C function that is called once a cycle, as a synchronous system.
//!
//! The kernel runs the function once from arbitrary memory. Each byte that this run reads becomes a
//! latch or an input, and each way in which the run may not describe the function becomes a check
//! that a proof must cover as well.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::cyclic::Cyclic;
use iotsv_iots::{FunctionId, GlobalId, Hazard, Linkage, Op, Orders, Place, ShapeKind, Source, Term, Terms, Width};
use iotsv_kernel::logic::Axiom;
use iotsv_kernel::{Action, AddressMap, Cause, Hints, Inconclusive, Obligation, StepRelation};
use rustc_hash::FxHashMap;

use super::closed::Closed;
use super::devices::Devices;
use super::property::RECORD;
use crate::certificate::Assumed;
use crate::shapes::leaves_at;

/// The largest object that a variable index may select from, in bytes.
const LARGEST_INDEXED: u64 = 1 << 20;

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
    /// The property's function, on the state after the step, to record the operands of `next`.
    Later,
    /// The property's function, on the state before the step.
    Now,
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
    pub guard: Term,
    pub value: Option<Term>,
    /// How a trace shows it, unless it is always the value of some cells.
    pub label: Option<String>,
}

pub struct Model<'a> {
    pub source: &'a Closed,
    pub system: Cyclic,
    /// The value at the start of a cycle of each cell that matters.
    pub cells: BTreeMap<Cell, Term>,
    /// The value that `next` sees in an input.
    pub later_inputs: BTreeMap<Cell, Term>,
    /// The volatile globals that hold still during a cycle and read back what was written.
    pub steady: BTreeSet<GlobalId>,
    pub checks: Vec<Check>,
    /// In the order in which the step asks for them.
    pub answers: Vec<Answer>,
    pub assumptions: BTreeSet<Assumed>,
    pub(super) devices: Devices,
    /// The step's run, and then the property's.
    pub(super) cycles: Vec<StepRelation<'a>>,
    lowered: FxHashMap<(Phase, Term), Term>,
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
    /// `functions` are the step and, if there is one, the property's function.
    pub fn new(
        source: &'a Closed,
        map: &'a AddressMap,
        hints: &'a Hints,
        functions: &[FunctionId],
    ) -> Result<Self, Inconclusive> {
        let cycles: Vec<StepRelation> =
            functions.iter().map(|&id| StepRelation::run(map, hints, id, true)).collect::<Result<_, _>>()?;
        if cycles[0].returns == Term::FALSE {
            let place = Some(source.functions()[functions[0].index()].place);
            let endless = unsupported("a step function that never returns, or always has undefined behaviour");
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
        let (mut reached, mut fixed, mut pending) = (BTreeSet::new(), BTreeSet::new(), functions.to_vec());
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
                if !source.lift(id, &Orders::default()).order_sites.is_empty() {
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
            source,
            system: Cyclic::default(),
            cells: BTreeMap::new(),
            later_inputs: BTreeMap::new(),
            steady: BTreeSet::new(),
            checks: Vec::new(),
            answers: Vec::new(),
            assumptions,
            devices: Devices::of(&cycles),
            cycles,
            lowered: FxHashMap::default(),
            undriven: Vec::new(),
        })
    }

    pub(super) fn cycle(&self, phase: Phase) -> &StepRelation<'a> {
        &self.cycles[usize::from(phase != Phase::Step)]
    }

    /// The step's parameters, which are free, and its result.
    pub fn interface(&mut self) -> Result<(Vec<Term>, Option<Term>), Inconclusive> {
        let (parameters, result) = (self.cycles[0].parameters().to_vec(), self.cycles[0].result);
        let parameters = parameters.into_iter().map(|term| self.lower(Phase::Step, term)).collect::<Result<_, _>>()?;
        Ok((parameters, result.map(|term| self.lower(Phase::Step, term)).transpose()?))
    }

    /// Gives the property's function its arguments in one phase, and returns its result.
    pub fn call(&mut self, phase: Phase, arguments: &[Term]) -> Result<Term, Inconclusive> {
        for (parameter, &argument) in self.cycle(phase).parameters().to_vec().into_iter().zip(arguments) {
            // A parameter is a variable, or one bit of a variable extended to a `_Bool`.
            let dag = self.cycles[1].terms().dag();
            for variable in dag.cone([parameter]).into_iter().filter(|&term| matches!(dag[term].op, Op::Var(_))) {
                self.lowered.insert((phase, variable), self.system.terms.zext(argument, dag[variable].width));
            }
        }
        self.add_checks(phase)?;
        let result = self.cycle(phase).result.ok_or(Cause::AlwaysUndefined)?;
        self.lower(phase, result)
    }

    /// Whether the property's function does anything but read.
    pub fn property_has_effects(&self) -> bool {
        let cycle = self.cycle(Phase::Now);
        cycle.record.events.iter().any(|event| !matches!(event.action, Action::Read { .. }))
            || cycle.written().any(|global| !self.is_record(global))
    }

    /// Adds the step's checks and answers, and gives every latch its next value.
    pub fn finish(&mut self) -> Result<(), Inconclusive> {
        self.add_checks(Phase::Step)?;
        self.add_answers()?;
        while let Some(cell) = self.undriven.pop() {
            let next = self.next(cell)?;
            self.system.drive(self.cells[&cell], next);
        }
        Ok(())
    }

    fn add_checks(&mut self, phase: Phase) -> Result<(), Inconclusive> {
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

    fn is_record(&self, global: GlobalId) -> bool {
        self.source.globals()[global.index()].name.starts_with(RECORD)
    }

    pub fn is_volatile(&self, cell: Cell) -> bool {
        let Cell::Global(global, offset) = cell else { return true };
        self.source.globals()[global.index()].volatile.iter().any(|range| range.contains(&offset))
    }

    pub fn is_device(&self, cell: Cell) -> bool {
        self.is_volatile(cell) || self.devices.is_accessed(cell)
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
            Cell::Global(global, _) if !self.is_device(cell) => self.source.is_input(global),
            _ => !self.devices.is_output(cell),
        }
    }

    /// The scalar that a cell is part of, as C names it, and the kind of that scalar.
    pub(super) fn describe(&self, cell: Cell) -> (String, Option<&'a ShapeKind>) {
        match cell {
            Cell::Device(address) => (format!("*{address:#x}"), None),
            Cell::Global(id, offset) => {
                let global = &self.source.globals()[id.index()];
                match &leaves_at(&global.shape, offset)[..] {
                    [leaf] => (
                        format!("{}{}", global.name, leaf.path),
                        Some(&leaf.shape.kind).filter(|_| leaf.bits.is_none()),
                    ),
                    _ => (format!("{}+{offset}", global.name), None),
                }
            }
        }
    }

    /// A new input that takes any value that the cell's type allows.
    pub(super) fn free_byte(&mut self, cell: Cell) -> Term {
        let (name, kind) = self.describe(cell);
        let input = self.system.input(name, if kind == Some(&ShapeKind::Bool) { 1 } else { 8 });
        self.system.terms.zext(input, 8)
    }

    /// A cell's value at the start of a cycle.
    pub fn now(&mut self, cell: Cell) -> Result<Term, Inconclusive> {
        if let Some(&known) = self.cells.get(&cell) {
            return Ok(known);
        }
        let (name, kind) = self.describe(cell);
        let value = if self.is_input(cell) {
            self.free_byte(cell)
        } else {
            if let Cell::Global(id, offset) = cell {
                let initial = self.source.globals()[id.index()].initial.as_ref();
                let initial = initial.map_err(|why| unsupported(format!("the initial value of {name}: {why}")))?;
                if self.source.globals()[id.index()].linkage == Linkage::Outside {
                    self.assumptions.insert(Assumed::new(
                        "outside-outputs-zero",
                        "outputs that the sources do not define start as zero",
                    ));
                }
                let size = u64::from(self.cycles[0].pointer_width() / 8);
                let address = initial.addresses.iter().any(|&(start, ..)| (start..start + size).contains(&offset));
                if address || matches!(kind, Some(ShapeKind::Pointer(_))) {
                    return Err(unsupported(format!("the pointer {name} as part of the state")));
                }
            } else {
                self.assumptions.insert(Assumed::new("fixed-outputs-zero", "outputs at fixed addresses start as zero"));
            }
            self.undriven.push(cell);
            self.system.latch(name, 8, self.initial(cell).into())
        };
        self.cells.insert(cell, value);
        Ok(value)
    }

    /// A cell's value at the start of the next cycle.
    fn next(&mut self, cell: Cell) -> Result<Term, Inconclusive> {
        match cell {
            _ if self.is_input(cell) => {
                let value = self.later_inputs.get(&cell).copied().unwrap_or_else(|| self.free_byte(cell));
                self.later_inputs.insert(cell, value);
                Ok(value)
            }
            Cell::Global(global, offset) if !self.is_device(cell) => {
                let after = self.cycles[0].after(global, offset, 8)?;
                self.lower(Phase::Step, after)
            }
            _ => self.last_written(cell, usize::MAX),
        }
    }

    /// A cell's value as one phase finds it.
    pub(super) fn seen(&mut self, phase: Phase, cell: Cell) -> Result<Term, Inconclusive> {
        match (phase, cell) {
            (Phase::Now, Cell::Global(global, offset)) if self.is_record(global) => {
                let recorded = self.cycles[1].after(global, offset, 8)?;
                self.lower(Phase::Later, recorded)
            }
            (Phase::Later, Cell::Global(global, _)) if self.is_record(global) => Ok(self.system.terms.constant(0, 8)),
            (Phase::Later, _) => self.next(cell),
            (Phase::Step | Phase::Now, _) => self.now(cell),
        }
    }

    /// A term of a run, as a term over the system's wires.
    pub(super) fn lower(&mut self, phase: Phase, term: Term) -> Result<Term, Inconclusive> {
        if let Some(&known) = self.lowered.get(&(phase, term)) {
            return Ok(known);
        }
        let node = self.cycle(phase).terms().node(term);
        let unfolds = matches!(node.op, Op::Select | Op::FConvert | Op::FFromInt | Op::FToInt | Op::FRound(_));
        let definition = unfolds.then(|| Axiom::Unfold(term).instance(self.cycle(phase).terms())).flatten();
        let lowered = match (node.op, definition.filter(|definition| definition.right != term)) {
            (_, Some(definition)) => self.lower(phase, definition.right)?,
            (Op::Const(bits), _) => self.system.terms.constant(bits.get(), node.width),
            (Op::Select, _) => self.select(phase, node.arg(0), node.arg(1), node.width)?,
            (Op::Tag(_), _) => self.lower(phase, node.arg(0))?,
            (Op::Var(_) | Op::Input(_) | Op::Math(_), _) => match self.read_value(phase, term)? {
                Some(value) => value,
                None => self.system.input("free", node.width),
            },
            (op, _) => {
                let mut args = Vec::new();
                for &arg in node.args() {
                    args.push(self.lower(phase, arg)?);
                }
                self.system.terms.make(if op == Op::Advance { Op::Add } else { op }, node.width, &args)
            }
        };
        self.lowered.insert((phase, term), lowered);
        Ok(lowered)
    }

    fn select(&mut self, phase: Phase, array: Term, offset: Term, width: Width) -> Result<Term, Inconclusive> {
        let offset = self.lower(phase, offset)?;
        let cycle = self.cycle(phase);
        if let Op::Table(id) = cycle.terms().node(array).op {
            let table = cycle.terms().dag().table(id).to_vec();
            let byte = |model: &mut Self, at: u64| Ok(model.system.terms.constant(table[at as usize].into(), 8));
            return self.indexed(offset, width, table.len() as u64, &byte);
        }
        let global = cycle.global_of(array).ok_or_else(|| unsupported("memory that is no variable of the sources"))?;
        let declared = &self.source.globals()[global.index()];
        if declared.size == 0 {
            return Err(unsupported(format!("{}, whose size is not known", declared.name)));
        }
        self.indexed(offset, width, declared.size, &|model, at| model.seen(phase, Cell::Global(global, at)))
    }

    /// The value at any offset among `size` bytes, with zeros beyond them.
    pub(super) fn indexed(
        &mut self,
        offset: Term,
        width: Width,
        size: u64,
        byte: &ByteReader<'_, 'a>,
    ) -> Result<Term, Inconclusive> {
        let t = &self.system.terms;
        if t.value(offset).is_none() && size > LARGEST_INDEXED {
            return Err(unsupported("a variable index into an object of more than 1 MiB"));
        }
        let inside = t.ult(offset, t.like(offset, size.into()));
        let value = self.choose(&Index { offset, width, size, byte }, 0, size.next_power_of_two().ilog2())?;
        let t: &Terms = &self.system.terms;
        Ok(t.ite(inside, value, t.constant(0, width)))
    }

    /// The value at the offset whose low `bits` are those of the index, and whose others are those of `start`.
    fn choose(&mut self, index: &Index<'_, 'a>, start: u64, bits: u32) -> Result<Term, Inconclusive> {
        if start >= index.size {
            return Ok(self.system.terms.constant(0, index.width));
        }
        let Some(bit) = bits.checked_sub(1) else {
            let mut bytes = Vec::new();
            for at in start..start + u64::from(index.width / 8) {
                bytes.push(if at < index.size { (index.byte)(self, at)? } else { self.system.terms.constant(0, 8) });
            }
            return Ok(self.system.terms.join(&bytes));
        };
        match self.system.terms.bit(index.offset, bit) {
            Term::FALSE => self.choose(index, start, bit),
            Term::TRUE => self.choose(index, start | 1 << bit, bit),
            high => {
                let (upper, lower) = (self.choose(index, start | 1 << bit, bit)?, self.choose(index, start, bit)?);
                Ok(self.system.terms.ite(high, upper, lower))
            }
        }
    }
}

/// Gives the byte at an offset.
pub(super) type ByteReader<'f, 'a> = dyn Fn(&mut Model<'a>, u64) -> Result<Term, Inconclusive> + 'f;

struct Index<'f, 'a> {
    offset: Term,
    width: Width,
    size: u64,
    byte: &'f ByteReader<'f, 'a>,
}
