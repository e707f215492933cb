//! Looks for a case for each goal. Every run serves all open goals, whichever it was made for.
//!
//! Cases come from chance ([`vary`]), from moving one input until two sides of a comparison meet ([`steer`]), and from
//! the solver ([`solve`]). Effort is counted in work, so the outcome does not depend on the machine.

mod harvest;
pub mod select;
mod solve;
mod steer;
mod symbolic;
mod vary;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use fastrand::Rng;
use iotsv_iots::FunctionId;
use iotsv_iots::interpret::{Halt, Stop};
use rustc_hash::FxHashMap;

use crate::model::case::{Case, MOST_FUEL};
use crate::model::subject::Subject;
use crate::run::bench::{Bench, Start};
use crate::run::goals::{Agenda, Aim, Goal, Site, Vector};
use crate::{Progress, Stage};

/// The work of a whole search, and how much more it gets for each goal. A unit takes some 40 ns.
const WORK: (u64, u64) = (200_000_000, 60_000);
/// The search ends after so many rounds in a row that find nothing.
const IDLE_ROUNDS: u32 = 6;
/// A goal's work in the first round. It doubles in each of the next few.
const GOAL_WORK: u64 = 12_000;
const DOUBLINGS: u32 = 5;
const USUAL_FUEL: u64 = 60_000;

#[derive(Clone)]
pub struct Witness {
    pub case: Rc<Case>,
    pub is_bound: bool,
}

/// Why a run that was found makes no test.
#[derive(Clone, Debug)]
pub enum Obstacle {
    Stop(Stop),
    /// Its outcome depends on this.
    Depends(&'static str),
}

/// What is known about one goal.
#[derive(Clone, Default)]
pub struct Lead {
    pub witness: Option<Witness>,
    /// A case of each kind on which the fault makes the program undefined. Which of them a build fails is not known.
    pub spares: [Option<Rc<Case>>; Case::KINDS],
    pub obstacle: Option<Obstacle>,
    /// A case in which the fault changes a value, or the one that came nearest, with its distance.
    start: Option<(Rc<Case>, u128)>,
    tries: u32,
    bound: u32,

    solved: u32,
}

#[derive(Default)]
pub struct Findings {
    pub leads: Vec<Lead>,
    pub vectors: BTreeMap<Vector, Witness>,
    /// The entry points of which no call has made a test yet.
    pub obstacles: BTreeMap<FunctionId, Option<Obstacle>>,
    /// The cases that met a goal first.
    pub corpus: Vec<Rc<Case>>,
    /// Those of them that set no state.
    natural: Vec<Rc<Case>>,
    /// A case for each entry point that has one.
    pub calls: BTreeMap<FunctionId, Witness>,
    pub is_stopped: bool,
}

/// Some cases that pass a probe.
#[derive(Default)]
struct Pool {
    cases: Vec<Rc<Case>>,
    /// How many have passed it and ended well. Until one has, `cases` holds others.
    seen: u32,
    /// The case that gets there after the fewest calls, with their number and the step.
    soonest: Option<(u32, Rc<Case>, usize)>,
}

/// What is known about the calls of one entry point.
struct Entry {
    id: FunctionId,
    fuel: u64,
    dear_runs: u32,
}

pub struct Search<'s, 'a> {
    bench: &'s mut Bench<'a>,
    subject: &'a Subject<'a>,
    goals: &'s [Goal],
    agenda: Agenda,
    found: Findings,
    entries: Vec<Entry>,
    pools: FxHashMap<u32, Pool>,
    rng: Rng,
    start: Start,
    /// The goal that is being worked on, and the work at which that ends.
    aimed: Option<usize>,
    limit: u64,
    /// The step in which the goal's probe is passed.
    focus: Option<usize>,
    solver_work: u64,
    deadline: Option<Instant>,
    closed: usize,
}

impl Findings {
    /// The ways in which a decision has been evaluated.
    pub fn vectors_of(&self, decision: u32) -> impl Iterator<Item = (&Vector, &Witness)> + Clone {
        let first = Vector { decision, evaluated: 0, held: 0, outcome: false };
        self.vectors.range(first..).take_while(move |(vector, _)| vector.decision == decision)
    }
}

impl<'s, 'a> Search<'s, 'a> {
    pub fn new(bench: &'s mut Bench<'a>, goals: &'s [Goal], entries: &[FunctionId], deadline: Option<Instant>) -> Self {
        let (subject, obstacles) = (bench.main.subject, entries.iter().map(|&id| (id, None)).collect());
        Search {
            bench,
            subject,
            goals,
            agenda: Agenda::new(subject, goals),
            found: Findings { leads: vec![Lead::default(); goals.len()], obstacles, ..Findings::default() },
            entries: entries.iter().map(|&id| Entry { id, fuel: USUAL_FUEL, dear_runs: 0 }).collect(),
            pools: FxHashMap::default(),
            rng: Rng::with_seed(1),
            start: Start::default(),
            aimed: None,
            limit: 0,
            focus: None,
            solver_work: 0,
            deadline,
            closed: 0,
        }
    }

    fn work(&self) -> u64 {
        self.bench.work() + self.solver_work
    }

    fn is_late(&mut self) -> bool {
        self.found.is_stopped |= self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.found.is_stopped
    }

    /// Whether the work on the present goal is over.
    fn is_done(&mut self) -> bool {
        self.is_late() || self.work() > self.limit || self.aimed.is_some_and(|it| !self.agenda.is_open(self.goals, it))
    }

    fn below(&mut self, count: usize) -> usize {
        self.rng.u32(..count as u32) as usize
    }

    fn one_in(&mut self, count: u32) -> bool {
        self.rng.u32(..count.max(1)) == 0
    }

    fn pick<T: Clone>(rng: &mut Rng, list: &[T]) -> Option<T> {
        (!list.is_empty()).then(|| list[rng.u32(..list.len() as u32) as usize].clone())
    }

    pub fn run(mut self, progress: &dyn Fn(Progress)) -> Findings {
        let (budget, mut idle) = (WORK.0 + WORK.1 * self.goals.len() as u64, 0);
        for round in 0.. {
            let (closed, effort) = (self.closed, GOAL_WORK << DOUBLINGS.min(round));
            for entry in 0..self.entries.len() {
                self.explore(entry, round);
                progress(Progress { stage: Stage::Searching, done: self.closed, total: self.goals.len() });
            }
            for goal in 0..self.goals.len() {
                if self.agenda.is_open(self.goals, goal) && self.work() < budget && !self.is_late() {
                    // A probe that lies many calls deep makes each run dearer.
                    let depth = self.soonest(goal).map_or(1, |case| 1 + case.steps.len() as u64 / 4);
                    (self.aimed, self.limit) = (Some(goal), self.work() + effort * depth);
                    self.pursue(goal, round);
                    progress(Progress { stage: Stage::Searching, done: self.closed, total: self.goals.len() });
                }
            }
            idle = if self.closed == closed { idle + 1 } else { 0 };
            let is_complete = self.closed == self.goals.len() && self.found.obstacles.is_empty();
            if is_complete || idle >= IDLE_ROUNDS && round > DOUBLINGS || self.work() >= budget || self.is_late() {
                break;
            }
        }
        self.found
    }

    /// Tries an entry point at random, by itself and after the cases found so far.
    fn explore(&mut self, entry: usize, round: u32) {
        let id = self.entries[entry].id;
        (self.aimed, self.limit) = (None, self.work() + 40 * self.entries[entry].fuel);
        for attempt in 0..48 {
            let mut case = self.fresh(entry, round == 0 && attempt == 0);
            let is_blocked = self.found.obstacles.contains_key(&id);
            if is_blocked && attempt % 2 == 1 {
                case.steps[0].patience = Some(self.rng.u32(0..24));
            }
            if attempt % 3 == 2
                && let Some(earlier) = Search::pick(&mut self.rng, &self.found.corpus)
            {
                case = self.joined(&earlier, &case);
            }
            let (case, run) = self.consider(case);
            if let Some(case) = self.with_registers(&case, &run) {
                self.consider(case);
            }
            if self.is_done() {
                break;
            }
        }
        if let Some(Some(Obstacle::Stop(Stop { halt: Halt::OutOfFuel, .. }))) = self.found.obstacles.get(&id) {
            self.entries[entry].fuel = (4 * self.entries[entry].fuel).min(MOST_FUEL / 16);
        }
    }

    /// The shortest way that is known to a goal's probe, and a little beyond it.
    fn soonest(&mut self, goal: usize) -> Option<Case> {
        let Site::Probe(probe) = self.goals[goal].site else { return None };
        let (_, case, step) = self.pools.get(&probe)?.soonest.as_ref()?;
        let mut case = Case::clone(case);
        case.steps.truncate(step + 1 + self.rng.u32(..3) as usize);
        Some(case)
    }

    fn pursue(&mut self, goal: usize, round: u32) {
        while !self.is_done() {
            let pool = match self.goals[goal].site {
                Site::Probe(probe) => self.pools.get(&probe).and_then(|pool| Search::pick(&mut self.rng, &pool.cases)),
                Site::Initial { .. } => None,
            };
            let own = self.found.leads[goal].start.clone().map(|(case, _)| case);
            let Some(base) = (if self.one_in(3) { pool.or(own) } else { own.or(pool) }) else { return };
            let base = self
                .soonest(goal)
                .filter(|_| base.steps.len() > 3 && self.one_in(2))
                .unwrap_or_else(|| Case::clone(&base));
            let (base, run) = self.consider(base);
            let mut passed = run.seen.passed.iter().map(|&(probe, step)| (Site::Probe(probe), step));
            self.focus = passed.find(|it| it.0 == self.goals[goal].site).map(|it| it.1);
            if round >= 2 && self.found.leads[goal].solved + 2 <= round.min(6) {
                self.found.leads[goal].solved += 1;
                self.solve(goal, &base, &run);
            } else if self.one_in(2) {
                self.steer_for(goal, base, run);
            } else {
                for _ in 0..6 {
                    let varied = self.vary(&base, &run, self.goals[goal].aim == Aim::Arrival);
                    self.consider(varied);
                    if self.is_done() {
                        return;
                    }
                }
            }
        }
    }
}
