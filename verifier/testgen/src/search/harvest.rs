//! Runs a case, and keeps it for each goal that it meets or may lead to.

use std::rc::Rc;

use iotsv_c::probe::ProbeKind;
use iotsv_iots::interpret::{Halt, Stop};

use super::{Obstacle, Search, USUAL_FUEL, Witness, steer};
use crate::model::case::{Case, MOST_FUEL};
use crate::run::bench::{Exposure, setting};
use crate::run::goals::{Aim, Vector};
use crate::run::machine::Run;
use crate::run::watch::Purpose;

/// How many runs of one function that are short of fuel get the most.
const DEAR_RUNS: u32 = 4;
/// How many cases that hold only for the target's types are found before a goal makes do with one.
const BOUND_TRIES: u32 = 12;
const POOL_SIZE: usize = 6;
const MOST_VECTORS: usize = 400;

impl Search<'_, '_> {
    fn watched(&mut self, case: &Case) -> Run {
        let purpose = Purpose { agenda: Some((self.goals, &self.agenda)), ..Purpose::default() };
        self.bench.main.run(case, setting(&self.start.main, purpose, case.fuel))
    }

    /// Runs a case, and keeps it wherever it is of use.
    pub(super) fn consider(&mut self, mut case: Case) -> (Rc<Case>, Run) {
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
        let calls: Vec<u32> = case
            .steps
            .iter()
            .scan(0, |sum, step| {
                *sum += step.times;
                Some(*sum)
            })
            .collect();
        for &(probe, step) in &run.seen.passed {
            let pool = self.pools.entry(probe).or_default();
            if run.stop.is_none() && pool.soonest.as_ref().is_none_or(|known| calls[step] < known.0) {
                pool.soonest = Some((calls[step], case.clone(), step));
            }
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
        if exposure == Exposure::Likely && self.found.leads[goal].spares[case.kind()].is_some() {
            return;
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
            let kind = case.kind();
            self.found.leads[goal].spares[kind] = Some(Rc::new(case));
        }
    }
}
