//! IC3: builds an inductive invariant from lemmas that exclude the predecessors of bad states.
//!
//! Frame `k` holds in all states that are reachable within `k` cycles. A lemma is stored once, in
//! the last frame where it is known to hold. When a frame has no lemma of its own it equals the
//! next, and so is inductive. In a large system that takes as many frames as a run needs to get everywhere, so the lemmas
//! that are inductive sooner are set aside, and early frames are left as they are.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};

use super::circuit::{Circuit, Lit, Trace};
use super::frames::{Cube, FOR_EVER, Frames};
use super::sat::IncrementalSolver;
use super::view::{Choices, View};
use super::{Limits, Timeout};

/// How many predecessors that stand in the way of a shorter lemma are themselves excluded.
const DETOURS: usize = 3;
/// Every so many frames, the inductive lemmas are set aside.
const SIFTING_INTERVAL: usize = 8;
/// How many of the last frames have their lemmas and their obligations moved on.
const WINDOW: usize = 24;

pub enum Reachability {
    /// The states outside all these cubes are closed under the transitions, and none is bad.
    Safe(Vec<Cube>),
    Unsafe(Trace),
}

/// Whether no state at all is bad, reachable or not.
pub fn never_bad(circuit: &Circuit, limits: Limits) -> Result<bool, Timeout> {
    let mut solver = IncrementalSolver::new(circuit, limits);
    circuit.bad.iter().try_fold(true, |never, &bad| Ok(never && !solver.solve(1, &[bad], None)?))
}

/// `known` are unreachable, and the states outside them are closed under the transitions.
/// Now and then `rival` is told how much work the solver has done, and may find a trace by its own means.
pub fn decide(
    circuit: &Circuit,
    known: &[Cube],
    limits: Limits,
    rival: impl FnMut(u64) -> Option<Trace>,
) -> Result<Reachability, Timeout> {
    Ic3::new(circuit, known, limits).finish(circuit.bad.clone(), rival)
}

/// States that lead to a bad one under these choices.
struct Obligation {
    cube: Cube,
    choices: Choices,
    successor: Option<usize>,
}

pub struct Ic3<'a> {
    circuit: &'a Circuit,
    solver: IncrementalSolver<'a>,
    frames: Frames,
    /// Without one, no latch is hidden.
    view: Option<View>,
    /// How much each latch has figured in recent lemmas.
    usage: Vec<f64>,
    weight: f64,
}

fn is_initial(cube: &[Lit]) -> bool {
    !cube.iter().any(|lit| lit.is_positive())
}

impl<'a> Ic3<'a> {
    pub fn new(circuit: &'a Circuit, known: &[Cube], limits: Limits) -> Ic3<'a> {
        let (mut solver, nodes) = (IncrementalSolver::new(circuit, limits), circuit.nodes.len());
        known.iter().for_each(|cube| _ = solver.exclude(cube, FOR_EVER));
        Ic3 { circuit, solver, frames: Frames::new(nodes), view: None, usage: vec![0.0; nodes], weight: 1.0 }
    }

    pub fn work(&self) -> u64 {
        self.solver.work()
    }

    /// Whether the inductive lemmas so far rule a literal out.
    pub fn excludes(&mut self, bad: Lit) -> Result<bool, Timeout> {
        Ok(!self.solver.solve(FOR_EVER, &[bad], None)?)
    }

    /// For [`Ic3::cubes_since`].
    pub fn mark(&self) -> usize {
        self.frames.mark()
    }

    pub fn cubes_since(&self, mark: usize) -> Vec<Cube> {
        self.frames.cubes_since(mark)
    }

    /// Keeps the largest inductive part of some guesses, none of which holds the initial state.
    pub fn adopt(&mut self, guesses: Vec<Cube>) -> Result<(), Timeout> {
        self.frames.grow();
        for cube in guesses {
            if self.frames.excluded_up_to(&cube, 1).is_none() {
                self.frames.add(cube, 1, &mut self.solver);
            }
        }
        self.sift()?;
        self.frames.settle(FOR_EVER, &mut self.solver);
        Ok(())
    }

    /// As [`Ic3::run`], with all latches hidden at first, and limits of its own.
    pub fn run_in_view(
        &mut self,
        bad: Lit,
        limits: Limits,
        rival: impl FnMut(u64) -> Option<Trace>,
    ) -> Result<Option<Trace>, Timeout> {
        let outer = self.solver.replace_limits(limits);
        self.view = Some(View::default());
        let outcome = self.run(vec![bad], rival);
        self.view = None;
        self.solver.replace_limits(outer);
        self.frames.settle(FOR_EVER, &mut self.solver);
        outcome
    }

    /// Decides whether any of these literals can hold.
    pub fn finish(mut self, bad: Vec<Lit>, rival: impl FnMut(u64) -> Option<Trace>) -> Result<Reachability, Timeout> {
        Ok(self.run(bad, rival)?.map_or_else(|| Reachability::Safe(self.cubes_since(0)), Reachability::Unsafe))
    }

    /// Finds a trace to one of the `open` literals, or else leaves only inductive lemmas, which exclude them all.
    fn run(
        &mut self,
        mut open: Vec<Lit>,
        mut rival: impl FnMut(u64) -> Option<Trace>,
    ) -> Result<Option<Trace>, Timeout> {
        let inductive = loop {
            let last = self.frames.last();
            for &bad in &open {
                while self.solver.solve(last, &[bad], None)? {
                    let (cube, choices) = self.justify(&[bad]);
                    let run = self.block(Obligation { cube, choices, successor: None })?;
                    let trace = run.and_then(|run| self.confirm(run));
                    if let Some(trace) = trace.or_else(|| rival(self.solver.work())) {
                        return Ok(Some(trace));
                    }
                }
            }
            self.frames.grow();
            if let Some(inductive) = self.propagate()? {
                break inductive;
            } else if last % SIFTING_INTERVAL == SIFTING_INTERVAL - 1 {
                self.sift()?;
                for bad in std::mem::take(&mut open) {
                    open.extend(self.solver.solve(FOR_EVER, &[bad], None)?.then_some(bad));
                }
                if open.is_empty() {
                    break FOR_EVER;
                }
            }
        };
        self.frames.settle(inductive, &mut self.solver);
        Ok(None)
    }

    /// The trace of a run that relies on no hidden latch. Any other run widens the view.
    fn confirm(&mut self, run: Vec<Choices>) -> Option<Trace> {
        let Some(view) = self.view.as_mut().filter(|_| run.iter().any(|cycle| !cycle.hidden.is_empty())) else {
            return Some(run.into_iter().map(|cycle| cycle.inputs).collect());
        };
        view.widen(self.circuit, &run);
        None
    }

    /// After the solver has met the goals: states and choices under which they hold.
    fn justify(&mut self, goals: &[Lit]) -> (Cube, Choices) {
        let shows = |latch| self.view.as_ref().is_none_or(|view| view.shows(latch));
        let (cube, inputs) = self.solver.justify(goals);
        let (cube, hidden) = cube.iter().partition(|lit| shows(lit.node()));
        (cube, Choices { inputs, hidden })
    }

    /// Excludes a bad cube from the last frame, or finds a way there.
    fn block(&mut self, bad: Obligation) -> Result<Option<Vec<Choices>>, Timeout> {
        let last = self.frames.last();
        let mut obligations = vec![bad];
        let mut queue = BinaryHeap::from([(Reverse(last), 0)]);
        while let Some((Reverse(frame), number)) = queue.pop() {
            let cube = obligations[number].cube.clone();
            if is_initial(&cube) {
                let path = std::iter::successors(Some(number), |&number| obligations[number].successor);
                return Ok(Some(path.map(|number| obligations[number].choices.clone()).collect()));
            }
            let excluded = match self.frames.excluded_up_to(&cube, frame) {
                Some(excluded) => excluded,
                None => match self.unreachable(&cube, frame)? {
                    Some(core) => self.strengthen(core, frame, DETOURS)?,
                    None => {
                        let (cube, choices) = self.predecessor(&cube);
                        queue.extend([(Reverse(frame), number), (Reverse(frame - 1), obligations.len())]);
                        obligations.push(Obligation { cube, choices, successor: Some(number) });
                        continue;
                    }
                },
            };
            // These states are bad at any depth, so trying them again later finds long traces early.
            queue.extend(
                (last.saturating_sub(WINDOW)..last).contains(&excluded).then(|| (Reverse(excluded + 1), number)),
            );
        }
        Ok(None)
    }

    /// If no state of the frame before `frame` enters the cube from outside: a part of the cube of which that is true too.
    fn unreachable(&mut self, cube: &[Lit], frame: usize) -> Result<Option<Cube>, Timeout> {
        let mut ordered = cube.to_vec();
        ordered.sort_by(|a, b| self.usage[b.node()].total_cmp(&self.usage[a.node()]));
        let goals: Vec<Lit> = ordered.iter().map(|&lit| self.circuit.next(lit)).collect();
        if self.solver.solve(frame - 1, &goals, Some(cube))? {
            return Ok(None);
        }
        let mut core: Cube = cube.iter().copied().filter(|&lit| self.solver.needed(self.circuit.next(lit))).collect();
        if is_initial(&core) {
            core.extend(ordered.iter().find(|lit| lit.is_positive()));
            core.sort_unstable();
        }
        Ok(Some(core))
    }

    /// After [`Ic3::unreachable`] found otherwise: states that enter the cube, and how.
    fn predecessor(&mut self, cube: &[Lit]) -> (Cube, Choices) {
        let goals: Vec<Lit> = cube.iter().map(|&lit| self.circuit.next(lit)).collect();
        self.justify(&goals)
    }

    /// Makes as strong a lemma as it can of a cube that is unreachable in `frame`. Returns the lemma's frame.
    fn strengthen(&mut self, mut cube: Cube, mut frame: usize, detours: usize) -> Result<usize, Timeout> {
        let mut candidates = cube.clone();
        candidates.sort_by(|a, b| self.usage[a.node()].total_cmp(&self.usage[b.node()]));
        let mut essential = Vec::new();
        for candidate in candidates {
            if cube.contains(&candidate) {
                let larger = cube.iter().copied().filter(|&lit| lit != candidate).collect();
                match self.descend(larger, frame, &essential, detours)? {
                    Some(larger) => cube = larger,
                    None => essential.push(candidate),
                }
            }
        }
        while frame < self.frames.last() {
            let Some(core) = self.unreachable(&cube, frame + 1)? else { break };
            (cube, frame) = (core, frame + 1);
        }
        self.weight *= 1.01;
        if self.weight > 1e100 {
            self.usage.iter_mut().for_each(|usage| *usage /= self.weight);
            self.weight = 1.0;
        }
        cube.iter().for_each(|lit| self.usage[lit.node()] += self.weight);
        self.frames.add(cube, frame, &mut self.solver);
        Ok(frame)
    }

    /// Looks for an unreachable cube that keeps the `essential` literals, by excluding the states
    /// that enter `cube` or else widening it to take them in.
    fn descend(
        &mut self,
        mut cube: Cube,
        frame: usize,
        essential: &[Lit],
        detours: usize,
    ) -> Result<Option<Cube>, Timeout> {
        let mut taken = 0;
        while !is_initial(&cube) {
            if let Some(core) = self.unreachable(&cube, frame)? {
                return Ok(Some(core));
            }
            let agrees = |lit: &Lit| self.solver.is_one(lit.node()) == lit.is_positive();
            let (widened, lost): (Cube, Cube) = cube.iter().copied().partition(agrees);
            if taken < detours && frame > 1 {
                let (obstacle, _) = self.predecessor(&cube);
                if !is_initial(&obstacle)
                    && let Some(core) = self.unreachable(&obstacle, frame - 1)?
                {
                    self.strengthen(core, frame - 1, 0)?;
                    taken += 1;
                    continue;
                }
            }
            if lost.iter().any(|lit| essential.contains(lit)) {
                break;
            }
            (cube, taken) = (widened, 0);
        }
        Ok(None)
    }

    /// Sets aside the largest inductive part of the last frame, so that it is never pushed again.
    fn sift(&mut self) -> Result<(), Timeout> {
        let (last, trial) = (self.frames.last(), self.frames.last() + 1);
        let mut lemmas = self.frames.of(last);
        lemmas.iter().for_each(|&lemma| self.frames.shift(lemma, trial, &mut self.solver));
        loop {
            // For each latch, the lemmas whose check looked at it. They are the likeliest to fail once one about it has.
            let mut watchers: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
            let (mut pending, mut checked) = (VecDeque::from(lemmas.clone()), FxHashSet::default());
            while let Some(lemma) = pending.pop_front() {
                let goals: Vec<Lit> = self.frames.cube(lemma).iter().map(|&lit| self.circuit.next(lit)).collect();
                if self.solver.solve(trial, &goals, None)? {
                    self.frames.shift(lemma, last, &mut self.solver);
                    self.solver.forget_beyond(last);
                    let doubted = self.frames.cube(lemma).iter().filter_map(|lit| watchers.remove(&lit.node()));
                    pending.extend(doubted.flatten().filter(|other| checked.remove(other)));
                } else {
                    self.solver.latches().for_each(|latch| watchers.entry(latch).or_default().push(lemma));
                    checked.insert(lemma);
                }
            }
            if checked.len() == lemmas.len() {
                lemmas.into_iter().for_each(|lemma| self.frames.shift(lemma, FOR_EVER, &mut self.solver));
                return Ok(());
            }
            lemmas.retain(|lemma| checked.contains(lemma));
        }
    }

    /// Moves lemmas to later frames. Returns a frame that this left empty.
    fn propagate(&mut self) -> Result<Option<usize>, Timeout> {
        for frame in self.frames.last().saturating_sub(WINDOW).max(1)..self.frames.last() {
            for lemma in self.frames.of(frame) {
                let cube = self.frames.cube(lemma).clone();
                if !self.frames.is_in(lemma, frame) {
                    continue;
                } else if self.frames.excluded_up_to(&cube, frame + 1).is_some() {
                    self.frames.retire(lemma, &mut self.solver);
                    continue;
                }
                match self.unreachable(&cube, frame + 1)? {
                    None => {}
                    Some(core) if core.len() < cube.len() => self.frames.add(core, frame + 1, &mut self.solver),
                    Some(_) => self.frames.shift(lemma, frame + 1, &mut self.solver),
                }
            }
            if self.frames.of(frame).is_empty() {
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }
}
