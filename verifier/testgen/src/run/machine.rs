//! Runs cases on one subject.

use std::collections::BTreeMap;
use std::rc::Rc;

use iotsv_iots::interpret::{Cell, Halt, ObjectId, ObjectKind, SourceRun, Stop, Value};
use iotsv_iots::{FunctionId, GlobalId, Orders, Scenario, Source};

use super::watch::{Purpose, Sightings, Watch};
use super::world::{World, refusal};
use crate::Bounds;
use crate::model::case::{Case, Overwrites, Read};
use crate::model::roots::{RootKind, Roots};
use crate::model::script::{Action, Script};
use crate::model::subject::Subject;

/// The most statements in one test.
const LONGEST_SCRIPT: usize = 40_000;
/// The most memory of the host that a run takes.
const ROOM: u64 = 1 << 28;
/// The work of starting a run, of an action, and of each of its items. The unit is the interpreter's fuel.
const OVERHEAD: (u64, u64, u64) = (40, 30, 6);

/// The hidden states that earlier tests have written.
pub type Statics = BTreeMap<GlobalId, Rc<[Cell]>>;

pub struct Run {
    /// Without a `stop`, all of it.
    pub script: Script,
    pub stop: Option<Stop>,
    pub reads: Vec<Read>,
    pub seen: Sightings,
    /// Whether it touches a hidden state.
    pub is_stateful: bool,
    /// Whether it gives no variable that the sources write another value than it has at start-up.
    pub is_natural: bool,
    pub work: u64,
    written: Vec<GlobalId>,
}

/// How a case is to be run.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub start: &'a Statics,
    pub purpose: Purpose<'a>,
    pub fuel: u64,
    /// Its script under another order of evaluation.
    pub guide: Option<&'a Script>,
}

pub struct Machine<'a> {
    pub subject: &'a Subject<'a>,
    pub roots: Roots<'a>,
    /// The work of all its runs.
    pub work: u64,
    run: SourceRun<'a>,
    spaces: Vec<ObjectId>,
}

impl<'a> Machine<'a> {
    pub fn new(subject: &'a Subject<'a>, ranges: &'a BTreeMap<String, Bounds>, entries: &[FunctionId]) -> Machine<'a> {
        let mut run = SourceRun::new(subject, subject.layout.clone(), Orders::default());
        run.objects.room = ROOM;
        let starts = (0..Scenario::OUTSIDE_OBJECTS).map(|number| Value(Scenario::outside_object(number).into()));
        let spaces = starts.filter_map(|start| run.objects.object_of(start)).collect();
        Machine { subject, roots: Roots::new(subject, ranges, entries), work: 0, run, spaces }
    }

    fn world<'w>(
        roots: &'w mut Roots<'a>,
        subject: &'a Subject<'a>,
        spaces: &'w [ObjectId],
        case: &'w Case,
        purpose: Purpose<'w>,
    ) -> World<'w, 'a> {
        let (action, reads, noted, buffers, given, held, state, dirty, writes, answered, statics) = Default::default();
        World {
            subject,
            roots,
            spaces,
            watch: Watch::new(subject, purpose),
            case,
            step: 0,
            action,
            guide: None,
            reads,
            noted,
            buffers,
            given,
            held,
            state,
            dirty,
            writes,
            flushed: 0,
            answered,
            statics,
            is_stateful: false,
            refused: None,
        }
    }

    /// The test of the external variables' initial values.
    pub fn initial_script(&mut self) -> Script {
        let case = Case::default();
        let checks =
            Machine::world(&mut self.roots, self.subject, &self.spaces, &case, Purpose::default()).initial_checks();
        Script { actions: vec![(Action { checks, ..Action::default() }, 1)], ..Script::default() }
    }

    pub fn run(&mut self, case: &Case, setting: Setting) -> Run {
        let mut world = Machine::world(&mut self.roots, self.subject, &self.spaces, case, setting.purpose);
        let (run, mut script) = (&mut self.run, Script::default());
        run.objects.reset();
        run.fuel = setting.fuel;
        let stop = perform(run, &mut world, setting, &mut script).err();
        script.extents = world.extents();
        let is_natural = world.reads.iter().all(|read| {
            let unit = &world.roots.units[world.roots.leaves[read.leaf].unit];
            let is_kept = case.steps[read.step].overwrites == Overwrites::None;
            !unit.is_state || unit.is_volatile || is_kept && read.value == world.start_value(read.leaf)
        });
        let written = world.statics.iter().filter(|(_, is_written)| **is_written).map(|(&id, _)| id).collect();
        let work = OVERHEAD.0 + setting.fuel - run.fuel + run.objects.cells_made() / 32;
        self.work += work;
        let World { reads, watch, is_stateful, .. } = world;
        Run { script, stop, reads, seen: watch.finish(), is_stateful, is_natural, work, written }
    }

    /// The hidden states that the latest run has left.
    pub fn statics(&mut self, latest: &Run) -> Statics {
        let objects = &mut self.run.objects;
        let mut statics = Statics::new();
        for &id in &latest.written {
            let cells = objects.read(objects.global(id), self.subject.globals()[id.index()].size).unwrap_or_default();
            // The next test has objects of its own.
            let lasting = |cell: Cell| match cell {
                Cell::Pointer { object, .. } => match objects.object(object).kind {
                    ObjectKind::Global(_) | ObjectKind::Outside(Scenario::OUTSIDE_OBJECTS..) => cell,
                    _ => Cell::INDETERMINATE,
                },
                Cell::Unread { .. } => Cell::INDETERMINATE,
                _ => cell,
            };
            statics.insert(id, cells.into_iter().map(lasting).collect());
        }
        statics
    }

    pub fn is_memory(&self, read: &Read) -> bool {
        let root = self.roots.units[self.roots.leaves[read.leaf].unit].root;
        !matches!(self.roots.list[root].kind, RootKind::Call(_) | RootKind::Behind(_))
    }
}

fn perform<'w>(
    run: &mut SourceRun,
    world: &mut World<'w, '_>,
    setting: Setting<'w>,
    script: &mut Script,
) -> Result<(), Stop> {
    let (case, subject, mut size) = (world.case, world.subject, 0);
    for (&id, cells) in setting.start {
        let place = subject.globals()[id.index()].place;
        run.objects.write(run.objects.global(id), cells).map_err(|halt| Stop { halt, place })?;
        world.statics.insert(id, true);
    }
    let mut guides = setting.guide.into_iter().flat_map(Script::unfolded);
    for (position, step) in case.steps.iter().enumerate() {
        let stop = |halt| Stop { halt, place: subject.functions()[step.entry.index()].place };
        for round in 1..=step.times {
            (world.step, world.watch.step, world.guide) = (position, position, guides.next());
            world.prepare(&mut run.objects, round > 1).map_err(stop)?;
            act(run, world, round == 1)?;
            let mut action = std::mem::take(&mut world.action);
            let items = action.size();
            let work = OVERHEAD.1 + OVERHEAD.2 * items as u64;
            run.fuel = run.fuel.checked_sub(work).ok_or(stop(Halt::OutOfFuel))?;
            action.is_checked = round == step.times;
            if !action.is_checked {
                (action.checks, action.padded) = Default::default();
            }
            let known = script.actions.len();
            script.push(action);
            size += if script.actions.len() > known { items } else { 0 };
            if size > LONGEST_SCRIPT {
                return Err(stop(refusal("a test that would be very long")));
            }
        }
    }
    Ok(())
}

/// Calls the step's function once.
fn act(run: &mut SourceRun, world: &mut World, is_first: bool) -> Result<(), Stop> {
    let entry = world.case.steps[world.step].entry;
    let stop = |halt| Stop { halt, place: world.subject.functions()[entry.index()].place };
    let root = world.roots.of_function(entry);
    let (root, call) = root.and_then(|root| Some((root, world.roots.call(root)?))).ok_or(stop(Halt::Stopped))?;
    let (parameters, result) = call.members.split_at(call.prototype.parameters.len());
    let (mut arguments, mut sets) = (Vec::new(), Vec::new());
    for member in parameters {
        let buffer = member.shape.is_aggregate().then(|| run.objects.allocate(member.shape.size));
        arguments.push(world.choose_member(&mut run.objects, (root, member, 0), buffer, &mut sets).map_err(stop)?);
    }
    world.action = Action { callee: world.roots.list[root].key, sets, ..Action::default() };
    if is_first {
        world.pin(&mut run.objects).map_err(stop)?;
    }
    let buffer = result.first().filter(|it| it.shape.is_aggregate()).map(|it| run.objects.allocate(it.shape.size));
    let outcome = run.call(entry, &arguments, buffer, world);
    world.refused.take().map_or(Ok(()), |halt| Err(stop(halt)))?;
    match outcome {
        Err(Stop { halt: Halt::Stopped, .. }) if world.action.leaves => world.watch.abandon(),
        Err(stop) => return Err(stop),
        Ok(value) => {
            let mut checks = Vec::new();
            for member in result {
                world
                    .check_member(&mut run.objects, (root, member), buffer.unwrap_or(value), &mut checks)
                    .map_err(stop)?;
            }
            world.action.checks = checks;
        }
    }
    world.conclude(&mut run.objects).map_err(stop)
}
