//! Makes tests of the cases that were found: each for a goal that no earlier one meets.
//!
//! No test can set a `static` back, so those that touch one form *sessions*, each of which needs a start of the
//! program. A case joins the present session if it meets its goal from the state there, perhaps after other calls.
//! Those that lead to a dead end come last.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Instant;

use fastrand::Rng;
use iotsv_c::probe::ProbeKind;
use iotsv_iots::FunctionId;

use super::{Findings, Witness};
use crate::model::case::{Case, MOST_FUEL, Step};
use crate::model::script::Script;
use crate::run::bench::{Bench, Exposure, Start, Vetted, setting};
use crate::run::goals::{Agenda, Aim, Goal, Site, Vector};
use crate::run::machine::Run;
use crate::run::watch::Purpose;
use crate::{Progress, Stage};

/// How many cases are tried as a way back to the state that a case needs, and the work that all of that may take.
const WAYS_BACK: usize = 12;
const CHAINING_WORK: u64 = 100_000_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    Goal(usize),
    /// One of the pair of evaluations that a goal of independence needs.
    Vector(usize, Vector),
    /// The goal's fault makes the program undefined.
    Spare(usize),
    /// It only calls a function.
    Call(FunctionId),
}

pub struct Test {
    /// What it is for, and then what else it is the first to meet.
    pub reasons: Vec<Reason>,
    pub script: Script,
    pub is_bound: bool,
    /// From zero, if it touches a hidden state.
    pub session: Option<usize>,
}

#[derive(Default)]
pub struct Selection {
    pub tests: Vec<Test>,
    /// For each goal.
    pub is_met: Vec<bool>,
    /// For each goal: a bit for each kind of test on which its fault makes the program undefined.
    pub likely: Vec<u8>,
    pub called: BTreeSet<FunctionId>,
    pub is_stopped: bool,
}

pub struct Selector<'s, 'a> {
    bench: &'s mut Bench<'a>,
    goals: &'s [Goal],
    found: &'s Findings,
    agenda: Agenda,
    chosen: Selection,
    vectors: BTreeSet<Vector>,
    session: usize,
    /// The state in the present session, unless that has no test yet.
    state: Option<Start>,
    chaining: u64,
    /// While this is set, a test waits if it leaves less than so much to be done.
    least_variety: Option<usize>,
    rng: Rng,
    /// When to stop looking for what else a test meets, and when to stop.
    deadlines: Option<[Instant; 2]>,
}

impl<'s, 'a> Selector<'s, 'a> {
    pub fn new(
        bench: &'s mut Bench<'a>,
        goals: &'s [Goal],
        found: &'s Findings,
        deadlines: Option<[Instant; 2]>,
    ) -> Self {
        let (agenda, vectors) = (Agenda::new(bench.main.subject, goals), Default::default());
        let chosen =
            Selection { is_met: vec![false; goals.len()], likely: vec![0; goals.len()], ..Selection::default() };
        Selector {
            bench,
            goals,
            found,
            agenda,
            chosen,
            vectors,
            session: 0,
            state: None,
            chaining: 0,
            least_variety: None,
            rng: Rng::with_seed(2),
            deadlines,
        }
    }

    fn is_past(&mut self, deadline: usize) -> bool {
        let is_past = self.deadlines.is_some_and(|deadlines| Instant::now() >= deadlines[deadline]);
        self.chosen.is_stopped |= is_past;
        is_past
    }

    /// The decision of a goal of independence, and its condition's position.
    fn condition(&self, goal: &Goal) -> Option<(u32, u32)> {
        let (Site::Probe(probe), Aim::Independence) = (goal.site, goal.aim) else { return None };
        let ProbeKind::Condition { decision, position, .. } = self.bench.main.subject.probes[probe as usize].kind
        else {
            return None;
        };
        Some((decision, position))
    }

    fn wanted(&self) -> Vec<(Reason, Witness)> {
        let mut wanted = Vec::new();
        for (number, (goal, lead)) in self.goals.iter().zip(&self.found.leads).enumerate() {
            wanted.extend(lead.witness.clone().map(|witness| (Reason::Goal(number), witness)));
            let spares = lead.spares.iter().flatten().filter(|_| lead.witness.is_none());
            wanted.extend(spares.map(|case| (Reason::Spare(number), Witness { case: case.clone(), is_bound: false })));
            if let Some((decision, position)) = self.condition(goal) {
                let vectors = self.found.vectors_of(decision);
                let pairs =
                    vectors.clone().filter(|it| it.0.outcome).flat_map(|a| vectors.clone().map(move |b| [a, b]));
                let pair = pairs
                    .filter(|[a, b]| a.0.sole_cause(b.0) == Some(position))
                    .min_by_key(|[a, b]| a.1.is_bound || b.1.is_bound);
                wanted.extend(
                    pair.into_iter().flatten().map(|(&vector, it)| (Reason::Vector(number, vector), it.clone())),
                );
            }
        }
        wanted.extend(self.found.calls.iter().map(|(&id, witness)| (Reason::Call(id), witness.clone())));
        wanted.sort_by_key(|(reason, witness)| {
            let rank = match *reason {
                Reason::Goal(goal) => match self.goals[goal].aim {
                    Aim::Arrival => 0,
                    Aim::Class(_) | Aim::Case(_) => 1,
                    Aim::Fault(_) => 4,
                    _ => 3,
                },
                Reason::Vector(..) => 2,
                Reason::Spare(_) => 5,
                Reason::Call(_) => 6,
            };
            (witness.is_bound, rank)
        });
        wanted
    }

    fn is_needed(&self, reason: Reason, case: &Case) -> bool {
        match reason {
            Reason::Goal(goal) => !self.chosen.is_met[goal],
            Reason::Vector(_, vector) => !self.vectors.contains(&vector),
            Reason::Spare(goal) => !self.chosen.is_met[goal] && self.chosen.likely[goal] >> case.kind() & 1 == 0,
            Reason::Call(id) => !self.chosen.called.contains(&id),
        }
    }

    pub fn run(mut self, progress: &dyn Fn(Progress)) -> Selection {
        let wanted = self.wanted();
        let (total, mut done, variety) = (wanted.len(), 0, self.variety(&Start::default()) * 2 / 3);
        self.least_variety = Some(variety);
        // Those that hold on every target come first, so that none of them has to follow one that does not.
        for part in wanted.chunk_by(|a, b| a.1.is_bound == b.1.is_bound) {
            let mut waiting: Vec<(Reason, Witness, Option<Case>)> =
                part.iter().map(|(it, witness)| (*it, witness.clone(), None)).collect();
            while !waiting.is_empty() && !self.is_past(1) {
                let tests = self.chosen.tests.len();
                waiting.retain_mut(|(reason, witness, short)| {
                    let is_fresh = self.state.is_none() && self.least_variety.is_none();
                    let is_over = !self.is_needed(*reason, &witness.case) || self.is_past(1) || {
                        let short = short.get_or_insert_with(|| self.shortened(*reason, &witness.case));
                        self.place(*reason, witness, short) || is_fresh
                    };
                    done += usize::from(is_over);
                    progress(Progress { stage: Stage::Choosing, done, total });
                    !is_over
                });
                let is_hurried = self.chaining > CHAINING_WORK || self.is_past(0);
                if waiting.is_empty() || self.chosen.tests.len() > tests && !is_hurried {
                    continue;
                } else if self.least_variety.take().is_none() {
                    (self.session, self.state) = (self.session + usize::from(self.state.is_some()), None);
                    self.least_variety = Some(variety).filter(|_| !is_hurried);
                }
            }
        }
        for (number, goal) in self.goals.iter().enumerate() {
            let Some((decision, position)) = self.condition(goal) else { continue };
            let first = Vector { decision, evaluated: 0, held: 0, outcome: false };
            let own = self.vectors.range(first..).take_while(|it| it.decision == decision);
            self.chosen.is_met[number] = own.clone().any(|a| own.clone().any(|b| a.sole_cause(b) == Some(position)));
        }
        self.chosen
    }

    fn watched(&mut self, case: &Case, start: &Start) -> Run {
        let purpose = Purpose { agenda: Some((self.goals, &self.agenda)), ..Purpose::default() };
        self.bench.main.run(case, setting(&start.main, purpose, 2 * case.fuel))
    }

    /// In how many ways some cases evaluate the decisions, from a state. There are few from one that has no way out.
    fn variety(&mut self, start: &Start) -> usize {
        let corpus = &self.found.corpus;
        let sample =
            corpus.iter().step_by(corpus.len().div_ceil(2 * WAYS_BACK).max(1)).filter(|case| case.fuel < MOST_FUEL / 8);
        sample.flat_map(|case| self.watched(case, start).seen.vectors).collect::<BTreeSet<_>>().len()
    }

    /// The run of a case, if it serves its reason.
    fn serving(&mut self, reason: Reason, case: &Case, start: &Start) -> Option<Run> {
        let run = Some(self.watched(case, start)).filter(|run| run.stop.is_none())?;
        let serves = match reason {
            Reason::Goal(goal) | Reason::Spare(goal) if !run.seen.met.contains(&goal) => false,
            Reason::Goal(goal) | Reason::Spare(goal) => match self.goals[goal].aim {
                Aim::Fault(_) => match self.bench.expose(case, &start.main, &run, &self.goals[goal]).0 {
                    Exposure::Likely => reason == Reason::Spare(goal),
                    exposure => exposure == Exposure::Certain,
                },
                // What was not known to be a state when the case was found may be by now.
                Aim::Arrival => run.is_natural,
                _ => true,
            },
            Reason::Vector(_, vector) => run.seen.vectors.contains(&vector),
            Reason::Call(id) => case.steps.iter().any(|step| step.entry == id),
        };
        serves.then_some(run)
    }

    /// A case without the calls that its reason does not need.
    fn shortened(&mut self, reason: Reason, case: &Case) -> Case {
        let (mut case, start) = (case.clone(), Start::default());
        for at in (0..case.steps.len()).rev() {
            let mut times = 0;
            while case.steps.len() > usize::from(times == 0) && times < case.steps[at].times && !self.is_past(0) {
                let mut shorter = case.clone();
                shorter.steps[at].times = times;
                shorter.steps.retain(|step| step.times > 0);
                if self.serving(reason, &shorter, &start).is_some() {
                    case = shorter;
                    break;
                }
                times = (4 * times).max(1);
            }
        }
        case
    }

    /// Adds a test for a reason, to the present session if it needs one.
    fn place(&mut self, reason: Reason, witness: &Witness, short: &Case) -> bool {
        let (start, before) = (self.state.clone().unwrap_or_default(), self.bench.work());
        if [short, &witness.case].into_iter().any(|case| self.add(reason, case, &start, witness.is_bound)) {
            return true;
        }
        let mut is_placed = false;
        if self.state.is_some() && self.chaining < CHAINING_WORK && !self.is_past(0) {
            let quiet =
                |&id: &FunctionId| Rc::new(Case { steps: vec![Step::new(id, 0)], fuel: short.fuel, ..Case::default() });
            let mut ways: Vec<Rc<Case>> = self.found.calls.keys().map(quiet).collect();
            self.rng.shuffle(&mut ways);
            ways.truncate(WAYS_BACK);
            for _ in 0..WAYS_BACK {
                let Some(whole) = super::Search::pick(&mut self.rng, &self.found.corpus) else { break };
                let steps = whole.steps[self.rng.u32(..whole.steps.len() as u32) as usize..].to_vec();
                ways.push(Rc::new(Case { steps, ..Case::clone(&whole) }));
            }
            // The session may be on the case's own way already.
            let rests = (1..short.steps.len())
                .rev()
                .map(|first| Case { steps: short.steps[first..].to_vec(), ..short.clone() });
            is_placed = rests
                .chain(ways.iter().map(|way| way.then(short)))
                .any(|case| self.add(reason, &case, &start, witness.is_bound));
        }
        self.chaining += self.bench.work() - before;
        is_placed
    }

    fn add(&mut self, reason: Reason, case: &Case, start: &Start, may_be_bound: bool) -> bool {
        let Some(run) = self.serving(reason, case, start) else { return false };
        let plain = case.settled(&run.reads);
        let Some(vetted) = self.bench.vet(&plain, start).ok().filter(|it| may_be_bound || !it.is_bound) else {
            return false;
        };
        if run.is_stateful && self.least_variety.is_some_and(|least| self.variety(&vetted.end) < least) {
            return false;
        }
        let (mut pinned, mut exposed) = (plain.clone(), Vec::new());
        for &goal in run.seen.met.iter().filter(|&&goal| matches!(self.goals[goal].aim, Aim::Fault(_))) {
            if [Reason::Goal(goal), Reason::Spare(goal)].contains(&reason) || !self.is_past(0) {
                let (exposure, faulty) = self.bench.expose(&plain, &start.main, &run, &self.goals[goal]);
                if exposure != Exposure::Hidden {
                    self.bench.pin(&mut pinned, &run, &faulty);
                    exposed.push(goal);
                }
            }
        }
        for case in [pinned, plain] {
            let Some(run) = self.serving(reason, &case, start) else { continue };
            let case = case.settled(&run.reads);
            if let Some(vetted) = self.bench.vet(&case, start).ok().filter(|it| may_be_bound || !it.is_bound) {
                self.commit(reason, (case, run, vetted), start, &exposed);
                return true;
            }
        }
        false
    }

    fn commit(
        &mut self,
        reason: Reason,
        (mut case, run, vetted): (Case, Run, Vetted),
        start: &Start,
        exposed: &[usize],
    ) {
        let mut reasons = vec![reason];
        for &goal in &run.seen.met {
            let is_met = match self.goals[goal].aim {
                Aim::Fault(_) if exposed.contains(&goal) => {
                    let (exposure, faulty) = self.bench.expose(&case, &start.main, &run, &self.goals[goal]);
                    self.chosen.likely[goal] |= u8::from(exposure == Exposure::Likely) << case.kind();
                    // A faulty run that reads what the test does not set would find other values than it did here.
                    exposure == Exposure::Certain
                        && (reason == Reason::Goal(goal) || !self.bench.pin(&mut case.clone(), &run, &faulty))
                }
                Aim::Fault(_) => false,
                Aim::Arrival => run.is_natural,
                _ => true,
            };
            if is_met {
                self.chosen.is_met[goal] = true;
                self.agenda.close(self.goals, goal);
                reasons.extend(Some(Reason::Goal(goal)).filter(|it| *it != reason));
            }
        }
        self.vectors.extend(&run.seen.vectors);
        self.chosen.called.extend(case.steps.drain(..).map(|step| step.entry));
        let Vetted { script, is_bound, end } = vetted;
        self.state = if run.is_stateful { Some(end) } else { self.state.take() };
        self.chosen.tests.push(Test { reasons, script, is_bound, session: run.is_stateful.then_some(self.session) });
    }
}
