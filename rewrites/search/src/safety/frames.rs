//! IC3's lemmas, each in the last frame in which it is known to hold, and indexed by the latches that it names.

use super::circuit::Lit;
use super::sat::{IncrementalSolver, LemmaId};

/// Sorted literals of latches: the states in which all hold.
pub type Cube = Vec<Lit>;

/// The frame of the lemmas that are known to be inductive.
pub const FOR_EVER: usize = usize::MAX;
/// No lemma is in frame 0, which is the initial state, so that stands for one that is gone.
const RETIRED: usize = 0;

struct Lemma {
    cube: Cube,
    /// One bit for each literal, to rule out most tests for inclusion.
    signature: u64,
    frame: usize,
    id: LemmaId,
}

pub struct Frames {
    lemmas: Vec<Lemma>,
    /// Those before this one hold for ever, or are gone.
    settled: usize,
    /// For each frame, its lemmas and some that have left it.
    members: Vec<Vec<usize>>,
    /// For each latch, the lemmas whose cube has it at one. Each cube has such a latch, as it is not initial.
    containing: Vec<Vec<usize>>,
    /// The same with each lemma only once, under the latch that was its rarest, and with its signature.
    filed: Vec<Vec<(u64, usize)>>,
}

fn signature(cube: &[Lit]) -> u64 {
    cube.iter().fold(0, |bits, lit| bits | 1 << (lit.0.wrapping_mul(0x9e37_79b9) >> 26))
}

fn is_subset(small: &[Lit], large: &[Lit]) -> bool {
    let mut rest = large.iter();
    small.iter().all(|lit| rest.any(|other| other == lit))
}

fn ones(cube: &[Lit]) -> impl Iterator<Item = usize> {
    cube.iter().filter(|lit| lit.is_positive()).map(|lit| lit.node())
}

impl Frames {
    pub fn new(nodes: usize) -> Frames {
        Frames {
            lemmas: Vec::new(),
            settled: 0,
            members: vec![Vec::new()],
            containing: vec![Vec::new(); nodes],
            filed: vec![Vec::new(); nodes],
        }
    }

    pub fn last(&self) -> usize {
        self.members.len() - 1
    }

    pub fn grow(&mut self) {
        self.members.push(Vec::new());
    }

    pub fn cube(&self, lemma: usize) -> &Cube {
        &self.lemmas[lemma].cube
    }

    pub fn is_in(&self, lemma: usize, frame: usize) -> bool {
        self.lemmas[lemma].frame == frame
    }

    /// The lemmas of one frame, shortest first.
    pub fn of(&mut self, frame: usize) -> Vec<usize> {
        let members = &mut self.members[frame];
        members.retain(|&lemma| self.lemmas[lemma].frame == frame);
        members.sort_by_key(|&lemma| (self.lemmas[lemma].cube.len(), lemma));
        members.dedup();
        members.clone()
    }

    /// Keeps for ever the lemmas of a frame that is inductive, drops the others, and starts again at frame 0.
    pub fn settle(&mut self, inductive: usize, solver: &mut IncrementalSolver) {
        for lemma in self.settled..self.lemmas.len() {
            let Lemma { cube, frame, .. } = &self.lemmas[lemma];
            if *frame != RETIRED {
                let kept = (*frame >= inductive).then(|| cube.clone());
                self.retire(lemma, solver);
                if let Some(cube) = kept.filter(|cube| self.excluded_up_to(cube, FOR_EVER).is_none()) {
                    self.add(cube, FOR_EVER, solver);
                }
            }
        }
        (self.settled, self.members) = (self.lemmas.len(), vec![Vec::new()]);
        solver.forget_all();
    }

    pub fn mark(&self) -> usize {
        self.lemmas.len()
    }

    /// The cubes of the lemmas that hold for ever, and are newer than a [`Frames::mark`].
    pub fn cubes_since(&self, mark: usize) -> Vec<Cube> {
        self.lemmas[mark..].iter().filter(|lemma| lemma.frame == FOR_EVER).map(|lemma| lemma.cube.clone()).collect()
    }

    /// The last frame, from `frame` on, in which one lemma already excludes the cube.
    pub fn excluded_up_to(&self, cube: &[Lit], frame: usize) -> Option<usize> {
        let (bits, near) = (signature(cube), ones(cube).flat_map(|latch| &self.filed[latch]));
        let near = near.filter(|(signature, _)| signature & !bits == 0).map(|&(_, lemma)| &self.lemmas[lemma]);
        near.filter(|it| it.frame >= frame && is_subset(&it.cube, cube)).map(|lemma| lemma.frame).max()
    }

    /// Adds a lemma in place of those that it implies.
    pub fn add(&mut self, cube: Cube, frame: usize, solver: &mut IncrementalSolver) {
        let (signature, rarest) = (signature(&cube), ones(&cube).min_by_key(|&latch| self.containing[latch].len()));
        let is_weaker = |it: &Lemma| it.frame <= frame && signature & !it.signature == 0 && is_subset(&cube, &it.cube);
        let near = rarest.iter().flat_map(|&latch| &self.containing[latch]).copied();
        for weaker in near.filter(|&lemma| is_weaker(&self.lemmas[lemma])).collect::<Vec<_>>() {
            self.retire(weaker, solver);
        }
        let (lemma, id) = (self.lemmas.len(), solver.exclude(&cube, frame));
        ones(&cube).for_each(|latch| self.containing[latch].push(lemma));
        rarest.into_iter().for_each(|latch| self.filed[latch].push((signature, lemma)));
        self.members.get_mut(frame).into_iter().for_each(|members| members.push(lemma));
        self.lemmas.push(Lemma { cube, signature, frame, id });
    }

    /// Moves a lemma to another frame, which may lie beyond the last.
    pub fn shift(&mut self, lemma: usize, frame: usize, solver: &mut IncrementalSolver) {
        solver.extend(self.lemmas[lemma].id, frame);
        self.lemmas[lemma].frame = frame;
        self.members.get_mut(frame).into_iter().for_each(|members| members.push(lemma));
    }

    pub fn retire(&mut self, lemma: usize, solver: &mut IncrementalSolver) {
        solver.retire(self.lemmas[lemma].id);
        self.lemmas[lemma].frame = RETIRED;
        for latch in ones(&std::mem::take(&mut self.lemmas[lemma].cube)) {
            self.containing[latch].retain(|&other| other != lemma);
            self.filed[latch].retain(|&(_, other)| other != lemma);
        }
    }
}
