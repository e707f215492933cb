//! What the volatile accesses and outside calls of a cycle mean.
//!
//! A volatile cell that the step writes and never reads is an output, and keeps what was last
//! written. Any other is an input: its value in a cycle is what the first read finds, and each
//! further read finds anything.

use iotsv_iots::{GlobalId, ShapeKind, Source, Term, Width};
use iotsv_kernel::{Action, Cause, Inconclusive, StepRelation};
use rustc_hash::FxHashMap;

use super::inputs::Occasion;
use super::model::{Answer, Cell, Check, Model, Phase, unsupported};
use crate::certificate::Assumed;

#[derive(Clone, Copy)]
struct Access {
    /// Its number among the events.
    event: usize,
    guard: Term,
    address: Term,
    value: Term,
    width: Width,
    write: bool,
    /// Its first cell, if the address is constant.
    start: Option<Cell>,
    /// The global that the address seems to lie in. Only precision depends on this.
    near: Option<GlobalId>,
}

impl Access {
    fn all(cycle: &StepRelation) -> impl Iterator<Item = Access> {
        cycle.record.events.iter().enumerate().filter_map(|(event, it)| {
            let (address, value, write) = match it.action {
                Action::Read { address, value } => (address, value, false),
                Action::Write { address, value, .. } => (address, value, true),
                Action::Barrier(_) | Action::Call { .. } => return None,
            };
            let t = cycle.terms();
            let cell = |address: u128| {
                cycle
                    .global_at(address as u64)
                    .map_or(Cell::Device(address as u64), |(global, at)| Cell::Global(global, at))
            };
            let cone = t.dag().cone([address]);
            let near = cone.into_iter().rev().find_map(|term| Some(cycle.global_at(t.value(term)? as u64)?.0));
            Some(Access {
                event,
                guard: it.guard,
                address,
                value,
                width: t.width(value),
                write,
                start: t.value(address).map(cell),
                near,
            })
        })
    }
}

/// One run's volatile accesses.
pub struct Devices {
    /// Those with a constant address, under each of their cells.
    fixed: FxHashMap<Cell, Vec<Access>>,
    computed: Vec<Access>,
    /// The reads by their symbols.
    reads: FxHashMap<Term, Access>,
}

impl Devices {
    pub fn of(cycle: &StepRelation) -> Devices {
        let mut devices = Devices { fixed: FxHashMap::default(), computed: Vec::new(), reads: Default::default() };
        for access in Access::all(cycle) {
            devices.reads.extend((!access.write).then_some((access.value, access)));
            match access.start {
                Some(start) => (0..access.width / 8)
                    .for_each(|at| devices.fixed.entry(start.plus(at.into())).or_default().push(access)),
                None => devices.computed.push(access),
            }
        }
        devices
    }

    /// The first cell and the symbol of each read at a constant address that touches a cell.
    pub fn reads_of(&self, cell: Cell) -> impl Iterator<Item = (Cell, Term)> {
        self.fixed.get(&cell).into_iter().flatten().filter(|it| !it.write).filter_map(|it| Some((it.start?, it.value)))
    }

    /// The accesses that seem to touch a cell.
    fn near(&self, cell: Cell) -> impl Iterator<Item = &Access> {
        let global = if let Cell::Global(global, _) = cell { Some(global) } else { None };
        self.fixed
            .get(&cell)
            .into_iter()
            .flatten()
            .chain(self.computed.iter().filter(move |access| access.near == global))
    }

    /// Whether the run accesses a cell as volatile, whatever its declaration says.
    pub fn is_accessed(&self, cell: Cell) -> bool {
        self.near(cell).next().is_some()
    }

    pub fn is_output(&self, cell: Cell) -> bool {
        self.is_accessed(cell) && self.near(cell).all(|access| access.write)
    }

    /// All reads or writes before an event that can touch a cell, in order.
    fn before(&self, event: usize, cell: Cell, write: bool) -> Vec<Access> {
        let all = self.fixed.get(&cell).into_iter().flatten().chain(&self.computed);
        let mut accesses: Vec<Access> =
            all.copied().filter(|access| access.event < event && access.write == write).collect();
        accesses.sort_by_key(|access| access.event);
        accesses
    }
}

impl Model<'_> {
    /// The distance from a cell up to an address of one phase.
    fn distance(&mut self, phase: Phase, cell: Cell, address: Term) -> Result<Term, Inconclusive> {
        let run = self.run(phase);
        let start = match cell {
            Cell::Global(global, offset) => self.cycles[run].address_of(global)? + offset,
            Cell::Device(address) => address,
        };
        let address = self.lower(phase, address)?;
        Ok(self.system.terms.offset(address, -i128::from(start)))
    }

    /// For each byte of an access, the condition that it touches a cell.
    fn hits(&mut self, phase: Phase, access: Access, cell: Cell) -> Result<Vec<Term>, Inconclusive> {
        let (guard, distance) = (self.lower(phase, access.guard)?, self.distance(phase, cell, access.address)?);
        let t = &self.system.terms;
        Ok((0..access.width / 8).map(|at| t.and(guard, t.eq(distance, t.like(distance, -i128::from(at))))).collect())
    }

    /// What a cell holds after a phase's writes before an event.
    pub(super) fn last_written(&mut self, phase: Phase, cell: Cell, event: usize) -> Result<Term, Inconclusive> {
        self.assumptions.insert(Assumed::new("own-outputs", "only the step function changes its volatile outputs"));
        let mut held = self.seen(phase, cell)?;
        for write in self.devices[self.run(phase)].before(event, cell, true) {
            let (hits, value) = (self.hits(phase, write, cell)?, self.lower(phase, write.value)?);
            let t = &self.system.terms;
            held =
                hits.into_iter().zip(0..).fold(held, |held, (hit, at)| t.ite(hit, t.extract(value, 8 * at, 8), held));
        }
        Ok(held)
    }

    /// What a read finds in a cell.
    fn read_byte(&mut self, phase: Phase, event: usize, cell: Cell) -> Result<Term, Inconclusive> {
        if phase == Phase::Init {
            return Ok(self.free_byte(cell, Occasion::Read(phase, event)));
        } else if phase != Phase::Step {
            return self.seen(phase, cell);
        }
        if matches!(cell, Cell::Global(global, _) if self.steady.contains(&global)) {
            return self.last_written(phase, cell, event);
        }
        let mut again = if self.is_input(cell) { Term::FALSE } else { Term::TRUE };
        for earlier in self.devices[0].before(event, cell, false) {
            let hits = self.hits(phase, earlier, cell)?;
            again = self.system.terms.or(again, self.system.terms.any(hits));
        }
        let first = self.now(cell)?;
        let later = if again == Term::FALSE { first } else { self.free_byte(cell, Occasion::Read(phase, event)) };
        Ok(self.system.terms.ite(again, later, first))
    }

    /// The value of a symbol, if it stands for a volatile read whose place is known.
    pub(super) fn read_value(&mut self, phase: Phase, symbol: Term) -> Result<Option<Term>, Inconclusive> {
        let Some(&read) = self.devices[self.run(phase)].reads.get(&symbol) else { return Ok(None) };
        if let Some(start) = read.start {
            let bytes = (0..read.width / 8).map(|at| self.read_byte(phase, read.event, start.plus(at.into())));
            let bytes: Vec<Term> = bytes.collect::<Result<_, _>>()?;
            return Ok(Some(self.system.terms.join(&bytes)));
        }
        let Some(global) = read.near else {
            return if phase.acts() { Ok(None) } else { Err(unsupported("a property that reads a computed address")) };
        };
        let offset = self.distance(phase, Cell::Global(global, 0), read.address)?;
        let size = self.source.globals()[global.index()].size;
        let within = self.indexed(offset, read.width, size, &|model, at| {
            model.read_byte(phase, read.event, Cell::Global(global, at))
        })?;
        let elsewhere = self.system.input("free", read.width);
        let t = &self.system.terms;
        let inside = t.ult(offset, t.like(offset, (size + 1).saturating_sub((read.width / 8).into()).into()));
        Ok(Some(t.ite(inside, within, elsewhere)))
    }

    /// Lists what the outside answers, and checks that no call hands it memory.
    pub(super) fn add_answers(&mut self, phase: Phase) -> Result<(), Inconclusive> {
        for event in self.cycle(phase).record.events.clone() {
            let guard = self.lower(phase, event.guard)?;
            let value = event.input().map(|symbol| self.lower(phase, symbol)).transpose()?;
            let label = match &event.action {
                Action::Write { .. } | Action::Barrier(_) => continue,
                Action::Read { value: symbol, .. } => {
                    let read = self.devices[self.run(phase)].reads[symbol];
                    let cells = |start: Cell| {
                        (0..read.width / 8).map(|at| self.cells.get(&start.plus(at.into())).copied()).collect()
                    };
                    let held: Option<Vec<Term>> = read.start.and_then(cells);
                    let name = read.start.map_or_else(|| "a device".into(), |start| self.describe(start).0);
                    (held.map(|bytes| self.system.terms.join(&bytes)) != value)
                        .then(|| format!("a read of {name} gives"))
                }
                Action::Call { callee, name, signature, .. } => {
                    let text = format!("{name} returns, with any result, and changes no variable of the sources");
                    self.assumptions.insert(Assumed::new("harmless-outside-call", text));
                    let plain = |kind: &ShapeKind| {
                        matches!(kind, ShapeKind::Bool | ShapeKind::Integer { .. } | ShapeKind::Float)
                    };
                    let numbers = signature.parameters.iter().chain(&signature.result).all(|shape| plain(&shape.kind));
                    if !numbers || self.cycle(phase).terms().value(*callee).is_none() {
                        let what =
                            Cause::Unsupported(format!("a call to {name}, which involves a pointer or a struct"));
                        self.checks.push(Check {
                            holds: self.system.terms.not(guard),
                            otherwise: Err(what),
                            place: event.place,
                        });
                    }
                    Some(format!("{name}() returns"))
                }
            };
            self.answers.push(Answer { phase, guard, value, label });
        }
        Ok(())
    }
}
