//! Symbolic execution of both systems: the structural rules, applied in one pass.
//!
//! Soundness: the paths of a run exclude each other and cover every concrete run, and each state
//! denotes the concrete state wherever its guard holds. A path ends early only at undefined
//! behaviour of the source, with a goal that it is unreachable, or with a [`MissingHint`], which voids the run.

mod call_effects;
pub(crate) mod compare;
mod contents;
mod entry;
mod eval;
mod events;
mod guard;
mod machine;
mod objects;
mod record;
mod source;
mod state;
mod steering;
mod walk;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::{Hazard, Place, Term, Terms};
use rustc_hash::FxHashMap;

pub(crate) use entry::Entry;
pub(crate) use guard::Guards;
pub(crate) use machine::MAX_STACK_ALIGN;
pub use objects::{ObjectInfo, ObjectKind};
pub use record::{Action, Count, Event, Goal, HazardCondition, MemoryAccess, Record};
pub(crate) use record::{CallEffects, Operand, PassedRange};
pub(crate) use state::{Path, State};
pub use steering::{Answer, Oracle, Question};

use crate::memory::{Block, ObjectId, Values};
use crate::{AddressMap, Cause, Hints, Inconclusive, MissingHint, Object, Obligation, Point, Root, Side};

pub(crate) type Outcome<T> = Result<T, Inconclusive>;

/// What a run is about, and who steers it.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub map: &'a AddressMap<'a>,
    pub hints: &'a Hints,
    pub oracle: &'a dyn Oracle,
    /// How many locations may be run.
    pub work: u64,
}

/// The symbolic execution of one entry point.
pub struct Executor<'a> {
    pub map: &'a AddressMap<'a>,
    pub hints: &'a Hints,
    oracle: &'a dyn Oracle,
    pub(crate) values: Values,
    pub(crate) guards: Guards,
    pub(crate) objects: Vec<ObjectInfo>,
    ids: FxHashMap<Object, ObjectId>,
    defaults: FxHashMap<(Side, ObjectId, Term), Block>,
    spaces: FxHashMap<(ObjectId, Term), Term>,
    /// The pointers from outside, with the size of what they are declared to point to.
    roots: FxHashMap<Term, u64>,
    /// The objects that the machine reaches through a pointer that it was given or has loaded, by that pointer.
    anchors: FxHashMap<Term, ObjectId>,
    next_invented: u64,
    first_epoch: Term,
    /// The stack pointer at entry, and the offsets from it that are taken to be addresses.
    stack: Term,
    stack_used: Range<i64>,
    /// The lowest stack offset that the current instruction has touched.
    stack_reach: i64,
    pub(crate) entry: Entry,
    /// The machine's variables that have been assigned.
    pub(crate) assigned: Vec<bool>,
    /// An outside object whose address has been converted to a number.
    exposed: Option<ObjectId>,
    /// The objects whose disjointness has let a stored value through to a load.
    apart: BTreeSet<(ObjectId, ObjectId)>,
    stores: u32,
    /// The offsets of outside objects that either side accesses as memory.
    plain_offsets: FxHashMap<ObjectId, Vec<Range<i64>>>,
    /// The bytes of outside objects that the source loads, each with its first value if only as a `_Bool`.
    outside_bytes: BTreeMap<(ObjectId, i64), Option<Term>>,
    /// Whether outside calls leave memory alone. Only for runs of a source by itself.
    pub(crate) sealed: bool,
    /// Whether even the hazards that plainly cannot happen are noted.
    pub(crate) thorough: bool,
    /// Whether the outside has had a look at memory.
    pub(crate) open: bool,
    pub(crate) record: Record,
    /// The paths that have reached a cut point, or the exit.
    pub(crate) path_ends: Vec<(Option<Point>, Path)>,
    /// The machine code that has been run, by the addresses from which it was lifted.
    pub(crate) entered: BTreeSet<u64>,
    pub(crate) cuts_passed: u32,
    pub(crate) place: Option<Place>,
    /// What the listed assumptions say about the symbols, at all times.
    pub(crate) axioms: BTreeSet<Term>,
    pub(crate) assumptions: BTreeSet<Arc<str>>,
    pub(crate) missing_hints: BTreeSet<MissingHint>,
    /// How many goals were true as soon as they were stated.
    pub(crate) trivial: u64,
    questions: u64,
    /// Every answer but [`Answer::Proceed`], with the number of its question.
    pub(crate) answers: Vec<(u64, Answer)>,
    work: u64,
    work_limit: u64,
}

impl<'a> Executor<'a> {
    pub(crate) fn new(setting: Setting<'a>, mut values: Values) -> Outcome<Executor<'a>> {
        let (first_epoch, stack) = (values.fresh(32), values.word(0));
        let mut executor = Executor {
            map: setting.map,
            hints: setting.hints,
            oracle: setting.oracle,
            values,
            guards: Guards::default(),
            objects: Vec::new(),
            ids: FxHashMap::default(),
            defaults: FxHashMap::default(),
            spaces: FxHashMap::default(),
            roots: FxHashMap::default(),
            anchors: FxHashMap::default(),
            next_invented: objects::INVENTED.start,
            first_epoch,
            stack,
            stack_used: 0..0,
            stack_reach: 0,
            entry: Entry::default(),
            assigned: Vec::new(),
            exposed: None,
            apart: BTreeSet::new(),
            stores: 0,
            plain_offsets: FxHashMap::default(),
            outside_bytes: BTreeMap::new(),
            sealed: false,
            thorough: false,
            open: false,
            record: Record::default(),
            path_ends: Vec::new(),
            entered: BTreeSet::new(),
            cuts_passed: 0,
            place: None,
            axioms: BTreeSet::new(),
            assumptions: BTreeSet::new(),
            missing_hints: BTreeSet::new(),
            trivial: 0,
            questions: 0,
            answers: Vec::new(),
            work: 0,
            work_limit: setting.work,
        };
        executor.object(&Root::Unknown.into())?;
        executor.object(&Root::Stack.into())?;
        Ok(executor)
    }

    pub fn terms(&self) -> &Terms {
        &self.values.terms
    }

    pub fn objects(&self) -> &[ObjectInfo] {
        &self.objects
    }

    /// What the segment in progress has met so far.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// Whether a term is a pointer from outside.
    pub fn is_root(&self, term: Term) -> bool {
        self.roots.contains_key(&term)
    }

    /// The sentences that it has relied on so far.
    pub fn assumptions(&self) -> BTreeSet<Arc<str>> {
        let bools = !self.values.bools.is_empty() || self.outside_bools().next().is_some();
        let bools = bools.then(|| "each _Bool that a function finds in memory holds 0 or 1".into());
        self.assumptions.iter().cloned().chain(bools).collect()
    }

    /// The addresses at which it has entered machine code.
    pub fn entered(&self) -> &BTreeSet<u64> {
        &self.entered
    }

    pub fn missing_hints(&self) -> &BTreeSet<MissingHint> {
        &self.missing_hints
    }

    /// The number of the question that is being asked, from one.
    pub fn questions(&self) -> u64 {
        self.questions
    }

    /// How many locations have been run.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// The epoch of memory at entry.
    pub fn first_epoch(&self) -> Term {
        self.first_epoch
    }

    pub fn place(&self) -> Option<Place> {
        self.place
    }

    pub(crate) fn reason(&self, cause: Cause) -> Inconclusive {
        Inconclusive { cause, place: self.place }
    }

    pub(crate) fn unsupported(&self, what: impl Into<String>) -> Inconclusive {
        self.reason(Cause::Unsupported(what.into()))
    }

    pub(crate) fn spend(&mut self, work: u64) -> Outcome<()> {
        self.work += work;
        if self.work > self.work_limit { Err(self.reason(Cause::Budget)) } else { Ok(()) }
    }

    pub(crate) fn assume(&mut self, sentence: &str) {
        if !self.assumptions.contains(sentence) {
            self.assumptions.insert(sentence.into());
        }
    }

    fn ask(&mut self, guard: Term, question: Question) -> Outcome<Answer> {
        self.questions += 1;
        let answer = self.oracle.answer(self, guard, question)?;
        if answer != Answer::Proceed {
            self.answers.push((self.questions, answer.clone()));
        }
        Ok(answer)
    }

    pub(crate) fn guard(&self, path: &Path) -> Term {
        self.guards.term(path.guard)
    }

    /// Requires that `claim` holds wherever the path's guard does.
    pub(crate) fn require(&mut self, path: &Path, claim: Term, obligation: Obligation) {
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
        if claim != Term::TRUE && guard != Term::FALSE {
            self.record.goals.push(Goal { guard, claim, count, obligation, place: self.place, sides, fact: None });
        } else if sides.is_some() {
            self.trivial += 1;
        }
    }

    /// Requires that the path never gets here, for this is not modelled.
    fn refuse(&mut self, path: &Path, what: &str) {
        self.require(path, Term::FALSE, Obligation::Unreached(what.into()));
    }

    /// Notes undefined behaviour, and says whether the path can go on.
    fn hazard(&mut self, path: &Path, when: Term, kind: Hazard) -> bool {
        if let Some(place) = self.place.filter(|_| when != Term::FALSE || self.thorough) {
            let hazard = HazardCondition {
                guard: self.guard(path),
                when,
                kind,
                count: path.state.count,
                cuts_passed: self.cuts_passed,
                place,
            };
            self.record.hazards.push(hazard);
            self.record.fatal.extend((when == Term::TRUE).then_some((hazard.guard, hazard.count.term)));
        }
        when != Term::TRUE
    }
}
