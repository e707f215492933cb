//! Symbolic execution of both systems: the structural rules, applied in one pass.
//!
//! Soundness: the paths of a run exclude each other and cover every concrete run, and each state denotes the concrete
//! state wherever its guard holds. A path ends early only at undefined behaviour of the source, with a goal that it is
//! unreachable, or with a [`MissingHint`](crate::MissingHint), which voids the run.

mod addresses;
mod call_effects;
pub(crate) mod compare;
mod entry;
mod eval;
mod events;
mod guard;
mod heap;
mod machine;
mod objects;
mod obligations;
mod record;
mod set_up;
mod source;
mod state;
mod steering;
mod summaries;
mod trace;
mod variadic;
mod view;
mod walk;

use iotsv_iots::{Hazard, Place, Term};

use entry::Entry;
use guard::Guards;
use machine::MachineFrame;
pub(crate) use machine::Occasion;
use obligations::Obligations;
pub use record::{
    AccessedRange, Action, Count, Event, Goal, HazardCondition, MemoryAccess, Part, RangeUse, Record, UseKind,
};
use record::{CallEffects, Intent, Operand, PassedRange};
use set_up::SetUp;
use source::OutsideBools;
pub(crate) use state::{Path, State};
use steering::Steering;
pub use steering::{Answer, Limits, Question};
pub use trace::{Act, Note};
pub use variadic::VariableArguments;

use crate::memory::{Aliasing, Memory, Values};
pub(crate) use crate::program::Outcome;
use crate::program::{Context, Mode};
use crate::{AddressMap, Cause, Hints, Inconclusive, Obligation, Point};

/// Answers questions: the search by thinking, an audit from the certificate.
pub trait Oracle {
    /// `guard` is the condition under which the run gets to the question.
    fn answer(&self, executor: &Executor, guard: Term, question: Question) -> Result<Answer, Inconclusive>;

    fn wants_trace(&self) -> bool {
        false
    }
}

/// What a run is about, and who steers it.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub map: &'a AddressMap<'a>,
    pub hints: &'a Hints,
    pub oracle: &'a dyn Oracle,
    pub limits: Limits,
}

/// The symbolic execution of one entry point. It walks, forks and joins, and its parts keep all else.
///
/// Outside the kernel it can only be read, through `view.rs`.
pub struct Executor<'a> {
    context: Context<'a>,
    oracle: &'a dyn Oracle,
    steering: Steering,
    values: Values,
    memory: Memory<'a>,
    aliasing: Aliasing,
    bools: OutsideBools,
    /// Absent when only a source runs.
    machine_frame: Option<MachineFrame>,
    obligations: Obligations,
    entry: Entry,
    set_up: SetUp,
    guards: Guards,
    /// The paths that have reached a cut point, or the exit.
    path_ends: Vec<(Option<Point>, Path)>,
    cuts_passed: u32,
    place: Option<Place>,
    /// Whether the source function that is running may access address zero.
    null_is_valid: bool,
    notes: Option<Vec<Note>>,
}

impl<'a> Executor<'a> {
    pub(crate) fn new(setting: Setting<'a>, mode: Mode) -> Outcome<Executor<'a>> {
        let (context, mut values) =
            (Context::new(setting.map, setting.hints, mode), Values::new(setting.map.pointer_width));
        let notes = setting.oracle.wants_trace().then(Vec::new);
        notes.iter().for_each(|_| values.terms.start_trace());
        let machine = (mode == Mode::Equivalence).then(|| context.machine()).transpose()?;
        let frame = machine.map(|it| MachineFrame::new(&mut values, it.abi(), it.variables().len(), setting.hints));
        let machine_frame = frame.transpose()?;
        let stack = machine_frame.as_ref().map_or(values.word(0), MachineFrame::stack);
        Ok(Executor {
            context,
            oracle: setting.oracle,
            steering: Steering::new(setting.limits),
            memory: Memory::new(context, &mut values, stack)?,
            values,
            aliasing: Aliasing::default(),
            bools: OutsideBools::default(),
            machine_frame,
            obligations: Obligations::default(),
            entry: Entry::default(),
            set_up: SetUp::default(),
            guards: Guards::default(),
            path_ends: Vec::new(),
            cuts_passed: 0,
            place: None,
            null_is_valid: false,
            notes,
        })
    }

    pub(crate) fn values(&mut self) -> &mut Values {
        &mut self.values
    }

    /// Memory, with the values that its operations need.
    pub(crate) fn memory(&mut self) -> (&mut Memory<'a>, &mut Values) {
        (&mut self.memory, &mut self.values)
    }

    pub(crate) fn obligations(&mut self) -> &mut Obligations {
        &mut self.obligations
    }

    fn machine_frame(&mut self) -> Outcome<&mut MachineFrame> {
        self.machine_frame.as_mut().ok_or_else(|| Inconclusive::invalid("machine code in a run of the source alone"))
    }

    /// Makes a place that of the goals that follow.
    pub(crate) fn move_to(&mut self, place: Option<Place>) {
        self.place = place;
    }

    pub(crate) fn reason(&self, cause: Cause) -> Inconclusive {
        Inconclusive { cause, place: self.place }
    }

    pub(crate) fn unsupported(&self, what: impl Into<String>) -> Inconclusive {
        self.reason(Cause::Unsupported(what.into()))
    }

    fn spend(&mut self, work: u64) -> Outcome<()> {
        self.steering
            .spend(work + self.memory.take_work(), self.values.terms.dag().len())
            .map_err(|cause| self.reason(cause))
    }

    fn ask(&mut self, guard: Term, question: Question) -> Outcome<Answer> {
        self.steering.open_question();
        let answer = self.oracle.answer(self, guard, question)?;
        self.steering.log(&answer);
        Ok(answer)
    }

    /// A path that holds on every run.
    pub(crate) fn path_from(&mut self, state: State) -> Path {
        Path { guard: self.guards.root(), state }
    }

    pub(crate) fn guard(&self, path: &Path) -> Term {
        self.guards.term(path.guard)
    }

    /// Requires that `claim` holds wherever the path's guard does.
    fn require(&mut self, path: &Path, claim: Term, obligation: Obligation) {
        self.require_under(self.guard(path), path.state.count, claim, obligation, None);
    }

    pub(crate) fn require_under(
        &mut self,
        guard: Term,
        count: Count,
        claim: Term,
        obligation: Obligation,
        sides: Option<(Term, Term)>,
    ) {
        let goal = Goal { sides, ..Goal::new(guard, claim, count, obligation, self.place) };
        sides.iter().for_each(|_| self.note(|| Act::Compare(Box::new(goal.clone()))));
        self.obligations.require(goal);
    }

    /// Requires that the path never gets here, for this is not modelled.
    fn refuse(&mut self, path: &Path, what: &str) {
        self.require(path, Term::FALSE, Obligation::Unreached(what.into()));
    }

    fn condition(&self, path: &Path, when: Term, kind: Hazard) -> Option<HazardCondition> {
        let (guard, count, cuts_passed) = (self.guard(path), path.state.count, self.cuts_passed);
        Some(HazardCondition { guard, when, kind, count, cuts_passed, place: self.place? })
    }

    /// Notes undefined behaviour, and says whether the path can go on.
    fn hazard(&mut self, path: &Path, when: Term, kind: Hazard) -> bool {
        if when != Term::FALSE || self.context.mode() == Mode::Hazards {
            self.condition(path, when, kind).into_iter().for_each(|hazard| self.obligations.note_hazard(hazard));
        }
        when != Term::TRUE
    }
}
