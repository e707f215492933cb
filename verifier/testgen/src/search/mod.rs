//! Looks for a case for each goal. Every run serves all open goals, whichever it was made for.
//!
//! Cases come from chance ([`vary`]), from moving one input until two sides of a comparison meet ([`steer`]), and from
//! the solver ([`solve`]). Effort is counted in work, so the outcome does not depend on the machine.

pub mod select;
mod solve;
mod steer;
mod symbolic;
mod vary;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Instant;

use fastrand::Rng;
use iotsv_c::probe::ProbeKind;
use iotsv_iots::FunctionId;
use iotsv_iots::interpret::{Halt, Stop};
use rustc_hash::FxHashMap;

use crate::model::case::{Case, MOST_FUEL};
use crate::model::subject::Subject;
use crate::run::bench::{Bench, Exposure, Start, setting};
use crate::run::goals::{Agenda, Aim, Goal, Site, Vector};
use crate::run::machine::Run;
use crate::run::watch::Purpose;
use crate::{Progress, Stage};

/// The work of a whole search, and how much more it gets for each goal. A unit takes some 40 ns.
const WORK: (u64, u64) = (200_000_000, 60_000);
/// The search ends after so many rounds in a row that find nothing.
const IDLE_ROUNDS: u32 = 6;
/// A goal's work in the first round. It doubles in each of the next few.
const GOAL_WORK: u64 = 12_000;
const DOUBLINGS: u32 = 5;
const USUAL_FUEL: u64 = 60_000;
/// How many runs of one function that are short of fuel get the most.
const DEAR_RUNS: u32 = 4;
/// How many cases that hold only for the target's types are found before a goal makes do with one.
const BOUND_TRIES: u32 = 12;
/// How many tests are made for a fault that only makes the program undefined.
pub const SPARES: usize = 3;
const POOL_SIZE: usize = 6;
const MOST_VECTORS: usize = 400;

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
    /// Cases on which the fault makes the program undefined.
    pub spares: Vec<Rc<Case>>,
    pub obstacle: Option<Obstacle>,
    /// A case in which the fault changes a value, or the one that came nearest, with its distance.
    start: Option<(Rc<Case>, u128)>,
    tries: u32,
    bound: u32,
    likely: u32,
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
                    (self.aimed, self.limit) = (Some(goal), self.work() + effort);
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
            self.consider(case);
            if self.is_done() {
                break;
            }
        }
        if let Some(Some(Obstacle::Stop(Stop { halt: Halt::OutOfFuel, .. }))) = self.found.obstacles.get(&id) {
            self.entries[entry].fuel = (4 * self.entries[entry].fuel).min(MOST_FUEL / 16);
        }
    }

    fn pursue(&mut self, goal: usize, round: u32) {
        while !self.is_done() {
            let pool = match self.goals[goal].site {
                Site::Probe(probe) => self.pools.get(&probe).and_then(|pool| Search::pick(&mut self.rng, &pool.cases)),
                Site::Initial { .. } => None,
            };
            let own = self.found.leads[goal].start.clone().map(|(case, _)| case);
            let Some(base) = (if self.one_in(3) { pool.or(own) } else { own.or(pool) }) else { return };
            let (base, run) = self.consider(Case::clone(&base));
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

    fn watched(&mut self, case: &Case) -> Run {
        let purpose = Purpose { agenda: Some((self.goals, &self.agenda)), ..Purpose::default() };
        self.bench.main.run(case, setting(&self.start.main, purpose, case.fuel))
    }

    /// Runs a case, and keeps it wherever it is of use.
    fn consider(&mut self, mut case: Case) -> (Rc<Case>, Run) {
        let mut run = self.watched(&case);
        let entry = self.entries.iter().position(|entry| case.steps.last().is_some_and(|last| last.entry == entry.id));
        if matches!(run.stop, Some(Stop { halt: Halt::OutOfFuel, .. }))
            && let Some(entry) = entry.filter(|&it| self.aimed.is_some() && self.entries[it].dear_runs < DEAR_RUNS)
            && self.one_in(8)
        {
            self.entries[entry].dear_runs += 1;
            let dear = Case { fuel: MOST_FUEL, ..case.clone() };
            let longer = self.watched(&dear);
            if longer.stop.is_none() {
                (case, run) = (dear, longer);
            }
        }
        let case = Rc::new(case);
        self.pool(&case, &run);
        match &run.stop {
            None => self.harvest(&case, &run),
            Some(stop) => self.blame(&case, &run.seen.met, Obstacle::Stop(stop.clone())),
        }
        (case, run)
    }

    fn pool(&mut self, case: &Rc<Case>, run: &Run) {
        // A dear case makes every case that comes from it dear.
        let odds = 1 + (run.work / USUAL_FUEL) as u32;
        for probe in &run.seen.passed {
            let pool = self.pools.entry(*probe).or_default();
            if run.stop.is_none() {
                pool.cases.truncate(pool.seen as usize);
                pool.seen += 1;
            } else if pool.seen > 0 {
                continue;
            }
            let place = self.rng.u32(..(pool.seen.min(200) + POOL_SIZE as u32) * odds) as usize;
            match pool.cases.len() {
                POOL_SIZE => pool.cases.get_mut(place).into_iter().for_each(|it| *it = case.clone()),
                length => pool.cases.extend((length == 0 || odds == 1).then(|| case.clone())),
            }
        }
        let Some(goal) = self.aimed.filter(|_| run.stop.is_none()) else { return };
        let gap = steer::nearest(self.subject, &self.goals[goal], run);
        let lead = &mut self.found.leads[goal];
        if let Some(gap) = gap.filter(|&gap| lead.start.as_ref().is_none_or(|(_, known)| gap < *known)) {
            lead.start = Some((case.clone(), gap));
        }
    }

    fn blame(&mut self, case: &Case, goals: &[usize], obstacle: Obstacle) {
        for &goal in goals {
            self.found.leads[goal].obstacle.get_or_insert_with(|| obstacle.clone());
        }
        if let [step] = &case.steps[..]
            && let Some(known) = self.found.obstacles.get_mut(&step.entry)
        {
            // Undefined behaviour is more often the inputs' doing than anything else is.
            if known.as_ref().is_none_or(|it| matches!(it, Obstacle::Stop(Stop { halt: Halt::Undefined(_), .. }))) {
                *known = Some(obstacle);
            }
        }
    }

    fn admit(&mut self, case: Case, goals: &[usize]) -> Option<Witness> {
        let vetted =
            self.bench.vet(&case, &self.start).map_err(|cause| self.blame(&case, goals, Obstacle::Depends(cause)));
        let witness = Witness { is_bound: vetted.ok()?.is_bound, case: Rc::new(case) };
        for step in &witness.case.steps {
            self.found.obstacles.remove(&step.entry);
            self.found.calls.entry(step.entry).or_insert_with(|| witness.clone());
        }
        let mut is_new = false;
        for &goal in goals {
            let lead = &mut self.found.leads[goal];
            is_new |= lead.witness.is_none();
            lead.bound += 1;
            if !witness.is_bound || lead.witness.is_none() {
                lead.witness = Some(witness.clone());
            }
            if !witness.is_bound || lead.bound == BOUND_TRIES {
                self.close(goal);
            }
        }
        self.found.corpus.extend((is_new || self.found.corpus.is_empty()).then(|| witness.case.clone()));
        Some(witness)
    }

    fn close(&mut self, goal: usize) {
        self.agenda.close(self.goals, goal);
        self.closed += 1;
    }

    fn harvest(&mut self, case: &Rc<Case>, run: &Run) {
        let (faults, mut met): (Vec<usize>, Vec<usize>) =
            run.seen.met.iter().partition(|&&goal| matches!(self.goals[goal].aim, Aim::Fault(_)));
        met.retain(|&goal| self.goals[goal].aim != Aim::Arrival || run.is_natural);
        let mut vectors = run.seen.vectors.clone();
        vectors.retain(|vector| match self.found.vectors.get(vector) {
            Some(known) => known.is_bound && self.rng.u32(..16) == 0,
            None => self.found.vectors_of(vector.decision).nth(MOST_VECTORS).is_none(),
        });
        let is_first = case.steps.iter().any(|step| self.found.obstacles.contains_key(&step.entry));
        let is_novel = is_first || !met.is_empty() || !vectors.is_empty();
        if is_novel {
            let Some(witness) = self.admit(case.settled(&run.reads), &met) else { return };
            vectors.into_iter().for_each(|vector| self.add_vector(vector, &witness));
            self.found.natural.extend(run.is_natural.then_some(witness.case));
        }
        let is_dear = run.work > USUAL_FUEL;
        for goal in faults {
            let (tries, is_aimed) = (self.found.leads[goal].tries, self.aimed == Some(goal));
            let odds = if is_dear { 1 + tries * tries } else { 1 + tries / 2 };
            if (is_aimed || is_novel && !is_dear || self.one_in(odds)) && !self.is_late() {
                self.try_fault(goal, case, run);
            }
        }
    }

    fn add_vector(&mut self, vector: Vector, witness: &Witness) {
        self.found.vectors.insert(vector, witness.clone());
        let ProbeKind::Decision { conditions } = &self.subject.probes[vector.decision as usize].kind else { return };
        let causes: Vec<u32> =
            self.found.vectors_of(vector.decision).filter_map(|(it, _)| it.sole_cause(&vector)).collect();
        for position in causes {
            let mut open = self.agenda.at_probe(conditions[position as usize]).iter().copied();
            if let Some(goal) = open.find(|&goal| self.goals[goal].aim == Aim::Independence) {
                self.close(goal);
            }
        }
    }

    fn try_fault(&mut self, goal: usize, case: &Rc<Case>, run: &Run) {
        let is_kept = self.found.leads[goal].start.as_ref().is_none_or(|(_, gap)| *gap > 0) || self.one_in(16);
        let lead = &mut self.found.leads[goal];
        lead.tries = lead.tries.saturating_add(1).min(u16::MAX.into());
        if is_kept {
            lead.start = Some((case.clone(), 0));
        }
        let (mut exposure, mut faulty) = self.bench.expose(case, &self.start.main, run, &self.goals[goal]);
        if exposure == Exposure::Likely {
            let lead = &mut self.found.leads[goal];
            lead.likely += 1;
            // Later cases replace earlier ones ever more seldom, so that the spares differ.
            if lead.spares.len() == SPARES && self.rng.u32(..lead.likely) >= SPARES as u32 {
                return;
            }
        }
        let mut case = Case::clone(case);
        for round in 0..3 {
            if exposure == Exposure::Hidden {
                return;
            } else if round == 0 {
                case = case.settled(&run.reads);
            }
            let own = self.bench.main.run(&case, setting(&self.start.main, Purpose::default(), 2 * case.fuel));
            if !self.bench.pin(&mut case, &own, &faulty) {
                break;
            }
            let own = self.bench.main.run(&case, setting(&self.start.main, Purpose::default(), 2 * case.fuel));
            (exposure, faulty) = self.bench.expose(&case, &self.start.main, &own, &self.goals[goal]);
        }
        if exposure == Exposure::Certain {
            self.admit(case, &[goal]);
        } else if exposure == Exposure::Likely && self.admit(case.clone(), &[]).is_some_and(|it| !it.is_bound) {
            let spares = &mut self.found.leads[goal].spares;
            spares.push(Rc::new(case));
            if spares.len() > SPARES {
                spares.swap_remove(self.rng.u32(..SPARES as u32) as usize);
            }
        }
    }
}
