//! IC3: builds an inductive invariant from lemmas that exclude the predecessors of bad states.
//!
//! Frame `k` holds in all states that are reachable within `k` cycles. A lemma is stored once, in
//! the last frame where it is known to hold. When a frame has no lemma of its own it equals the
//! next, and so is inductive.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use super::Timeout;
use super::circuit::{Circuit, Lit, Trace};
use super::sat::{IncrementalSolver, LemmaId};

/// Sorted literals of latches: the states in which all hold.
pub type Cube = Vec<Lit>;

/// How many predecessors that stand in the way of a shorter lemma are themselves excluded.
const DETOURS: usize = 3;

pub enum Reachability {
    /// The states outside all these cubes are closed under the transitions, and none is bad.
    Safe(Vec<Cube>),
    Unsafe(Trace),
}

/// Whether no state at all is bad, reachable or not.
pub fn never_bad(circuit: &Circuit, deadline: Option<Instant>) -> Result<bool, Timeout> {
    let mut solver = IncrementalSolver::new(circuit, deadline);
    circuit.bad.iter().try_fold(true, |never, &bad| Ok(never && !solver.solve(1, &[bad], None)?))
}

/// Now and then `rival` is told how much work the solver has done, and may find a trace by its own means.
pub fn decide(
    circuit: &Circuit,
    deadline: Option<Instant>,
    mut rival: impl FnMut(u64) -> Option<Trace>,
) -> Result<Reachability, Timeout> {
    let solver = IncrementalSolver::new(circuit, deadline);
    let usage = vec![0.0; circuit.nodes.len()];
    let mut ic3 = Ic3 { circuit, solver, frames: vec![Vec::new()], usage, weight: 1.0 };
    loop {
        let last = ic3.frames.len() - 1;
        for &bad in &circuit.bad {
            while ic3.solver.solve(last, &[bad], None)? {
                let (cube, inputs) = ic3.solver.justify(&[bad]);
                let trace = ic3.block(Obligation { cube, inputs, successor: None })?;
                if let Some(trace) = trace.or_else(|| rival(ic3.solver.work())) {
                    return Ok(Reachability::Unsafe(trace));
                }
            }
        }
        ic3.frames.push(Vec::new());
        if let Some(inductive) = ic3.propagate()? {
            return Ok(Reachability::Safe(ic3.frames.drain(inductive..).flatten().map(|lemma| lemma.cube).collect()));
        }
    }
}

struct Lemma {
    cube: Cube,
    /// One bit for each literal, to rule out most tests for inclusion.
    signature: u64,
    id: LemmaId,
}

/// States that lead to a bad one under these inputs.
struct Obligation {
    cube: Cube,
    inputs: Vec<usize>,
    successor: Option<usize>,
}

struct Ic3<'a> {
    circuit: &'a Circuit,
    solver: IncrementalSolver<'a>,
    frames: Vec<Vec<Lemma>>,
    /// How much each latch has figured in recent lemmas.
    usage: Vec<f64>,
    weight: f64,
}

fn is_initial(cube: &[Lit]) -> bool {
    !cube.iter().any(|lit| lit.is_positive())
}

fn signature(cube: &[Lit]) -> u64 {
    cube.iter().fold(0, |bits, lit| bits | 1 << (lit.0.wrapping_mul(0x9e37_79b9) >> 26))
}

fn is_subset(small: &[Lit], large: &[Lit]) -> bool {
    let mut rest = large.iter();
    small.iter().all(|lit| rest.any(|other| other == lit))
}

impl Ic3<'_> {
    /// Excludes a bad cube from the last frame, or finds a way there.
    fn block(&mut self, bad: Obligation) -> Result<Option<Trace>, Timeout> {
        let last = self.frames.len() - 1;
        let mut obligations = vec![bad];
        let mut queue = BinaryHeap::from([(Reverse(last), 0)]);
        while let Some((Reverse(frame), number)) = queue.pop() {
            let cube = obligations[number].cube.clone();
            if is_initial(&cube) {
                let path = std::iter::successors(Some(number), |&number| obligations[number].successor);
                return Ok(Some(path.map(|number| obligations[number].inputs.clone()).collect()));
            }
            let excluded = match self.excluded_up_to(&cube, frame) {
                Some(excluded) => excluded,
                None => match self.unreachable(&cube, frame)? {
                    Some(core) => self.strengthen(core, frame, DETOURS)?,
                    None => {
                        let (cube, inputs) = self.predecessor(&cube);
                        queue.extend([(Reverse(frame), number), (Reverse(frame - 1), obligations.len())]);
                        obligations.push(Obligation { cube, inputs, successor: Some(number) });
                        continue;
                    }
                },
            };
            // These states are bad at any depth, so trying them again later finds long traces early.
            queue.extend((excluded < last).then_some((Reverse(excluded + 1), number)));
        }
        Ok(None)
    }

    /// The last frame, from `frame` on, in which one lemma already excludes the cube.
    fn excluded_up_to(&self, cube: &[Lit], frame: usize) -> Option<usize> {
        let bits = signature(cube);
        let excludes = |lemma: &Lemma| lemma.signature & !bits == 0 && is_subset(&lemma.cube, cube);
        (frame..self.frames.len()).rfind(|&frame| self.frames[frame].iter().any(excludes))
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

    /// After [`Ic3::unreachable`] found otherwise: states that enter the cube, and their inputs.
    fn predecessor(&mut self, cube: &[Lit]) -> (Cube, Vec<usize>) {
        let goals: Vec<Lit> = cube.iter().map(|&lit| self.circuit.next(lit)).collect();
        self.solver.justify(&goals)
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
        while frame + 1 < self.frames.len() {
            let Some(core) = self.unreachable(&cube, frame + 1)? else { break };
            (cube, frame) = (core, frame + 1);
        }
        self.weight *= 1.01;
        if self.weight > 1e100 {
            self.usage.iter_mut().for_each(|usage| *usage /= self.weight);
            self.weight = 1.0;
        }
        cube.iter().for_each(|lit| self.usage[lit.node()] += self.weight);
        self.add(cube, frame);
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

    fn add(&mut self, cube: Cube, frame: usize) {
        let bits = signature(&cube);
        for lemmas in &mut self.frames[..=frame] {
            let weaker = lemmas.extract_if(.., |lemma| bits & !lemma.signature == 0 && is_subset(&cube, &lemma.cube));
            weaker.for_each(|lemma| self.solver.retire(lemma.id));
        }
        let id = self.solver.exclude(&cube, frame);
        self.frames[frame].push(Lemma { cube, signature: bits, id });
    }

    /// Moves lemmas to later frames. Returns a frame that this left empty.
    fn propagate(&mut self) -> Result<Option<usize>, Timeout> {
        for frame in 1..self.frames.len() - 1 {
            let mut lemmas = std::mem::take(&mut self.frames[frame]);
            lemmas.sort_by_key(|lemma| lemma.cube.len());
            for lemma in lemmas {
                if self.excluded_up_to(&lemma.cube, frame + 1).is_some() {
                    self.solver.retire(lemma.id);
                    continue;
                }
                match self.unreachable(&lemma.cube, frame + 1)? {
                    None => self.frames[frame].push(lemma),
                    Some(core) if core.len() < lemma.cube.len() => {
                        self.solver.retire(lemma.id);
                        self.add(core, frame + 1);
                    }
                    Some(_) => {
                        self.solver.extend(lemma.id, frame + 1);
                        self.frames[frame + 1].push(lemma);
                    }
                }
            }
            if self.frames[frame].is_empty() {
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }
}
