//! Simulates a sequent: refutes goals, and tells which terms have always been equal.

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{Dag, Op, Term, Width};
use iotsv_kernel::logic::SequentLine;

use super::budget::Meter;
use super::lanes::{LANES, Lanes};
use super::model::Model;

/// How often a batch tries to mend its lanes that break assumptions.
const REPAIRS: usize = 6;
/// A value that a condition has in at most one run of so many is rare.
const RARE: u32 = 12;
const ALL_LANES: u32 = (1 << LANES) - 1;

/// What a term's values have in common with those of every term that may equal it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Signature {
    Constant(u128),
    /// A hash of the values. For a condition, of it or of its negation.
    Varying(Width, u64),
}

pub(super) struct Samples {
    lanes: Lanes,
    /// The lines, over the lanes' numbers.
    lines: Vec<SequentLine>,
    /// For each term, the sum of its values, each times its run's weight.
    sums: Vec<u64>,
    weight: u64,
    /// Each term's value in the first run that counted.
    firsts: Vec<u128>,
    /// In how many of the runs that counted each condition has held, and how many those were.
    held: Vec<u32>,
    runs: u32,
    /// For each line, the position in `witnesses` of a model that refutes it.
    refutations: Vec<Option<usize>>,
    witnesses: Vec<Model>,
    pub first_refuted: Option<usize>,
    /// Models of all the assumptions, from the last batch that had any.
    pub valid: Vec<Model>,
    pub batches: usize,
}

fn folded(low: u64, high: u64) -> u64 {
    let value = low ^ high.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    value ^ value >> 29
}

impl Samples {
    pub fn new(dag: &Dag, lines: &[SequentLine], meter: &mut Meter) -> Samples {
        let lanes = Lanes::new(dag, lines.iter().map(|line| line.term()));
        meter.spend(lanes.nodes.len() as u64 / 8);
        let renumber = |line: &SequentLine| match line {
            SequentLine::Assume(term) => SequentLine::Assume(lanes.numbers[term]),
            SequentLine::Prove(term) => SequentLine::Prove(lanes.numbers[term]),
        };
        Samples {
            lines: lines.iter().map(renumber).collect(),
            sums: vec![0; lanes.nodes.len()],
            weight: 0,
            firsts: Vec::new(),
            held: vec![0; lanes.nodes.len()],
            runs: 0,
            refutations: vec![None; lines.len()],
            witnesses: Vec::new(),
            first_refuted: None,
            valid: Vec::new(),
            batches: 0,
            lanes,
        }
    }

    /// The terms of the sequent, operands first.
    pub fn cone(&self) -> &[Term] {
        &self.lanes.originals
    }

    /// A term's position in the cone.
    pub fn position(&self, original: Term) -> usize {
        self.lanes.numbers[&original].index()
    }

    /// A term's values in the last batch.
    pub fn latest(&self, original: Term) -> impl Iterator<Item = u128> {
        let number = self.lanes.numbers[&original];
        (0..LANES).map(move |lane| self.lanes.value(number, lane))
    }

    /// The work of evaluating everything once.
    pub fn pass_cost(&self) -> u64 {
        2 + self.lanes.nodes.len() as u64 / 8
    }

    /// A model of the assumptions before a goal in which the goal is false.
    pub fn refutation(&self, line: usize) -> Option<&Model> {
        self.refutations[line].map(|position| &self.witnesses[position])
    }

    /// The signature of a bit-vector term, and whether it is that of the term's negation.
    pub fn signature(&self, original: Term) -> Option<(Signature, bool)> {
        let number = self.lanes.numbers.get(&original)?.index();
        let (width, first, sum) = (self.lanes.nodes[number].width, *self.firsts.get(number)?, self.sums[number]);
        Some(match width {
            _ if width > MAX_WIDTH => return None,
            _ if sum == folded(first as u64, (first >> 64) as u64).wrapping_mul(self.weight) => {
                (Signature::Constant(first), false)
            }
            1 if first == 1 => (Signature::Varying(1, self.weight.wrapping_sub(sum)), true),
            _ => (Signature::Varying(width, sum), false),
        })
    }

    /// Whether a term is a condition that has nearly always had one value.
    pub fn is_rare(&self, original: Term) -> bool {
        self.is_steady(self.position(original))
    }

    fn is_steady(&self, number: usize) -> bool {
        self.lanes.nodes[number].width == 1 && self.held[number].min(self.runs - self.held[number]) <= self.runs / RARE
    }

    /// Runs one batch of lanes, which start from `seeds` as far as those go. The others stir up the `suspects`.
    pub fn extend(&mut self, dag: &Dag, seeds: Vec<Model>, suspects: &[Term], meter: &mut Meter) {
        let seeded = seeds.len().min(LANES);
        self.lanes.models = seeds;
        self.lanes.models.resize(LANES, Model::default());
        self.pass(dag, meter);
        if self.batches > 0 && seeded < LANES {
            for _ in 0..2 {
                if suspects.is_empty() {
                    self.excite(seeded);
                } else {
                    self.stir(seeded, suspects);
                }
                self.pass(dag, meter);
            }
        }
        let mut changed = Vec::new();
        let mut valid = self.judge();
        for _ in 0..REPAIRS {
            if valid.count_ones() as usize >= LANES * 3 / 4 {
                break;
            }
            self.repair(&mut changed);
            self.pass(dag, meter);
            valid = self.judge();
        }
        self.batches += 1;
        if valid != 0 {
            self.keep(valid, changed);
        }
        self.weigh(if valid == 0 && self.valid.is_empty() { self.least_broken() } else { valid });
    }

    fn pass(&mut self, dag: &Dag, meter: &mut Meter) {
        self.lanes.run(dag);
        meter.spend(self.pass_cost());
    }

    /// Notes the goals that a lane refutes, and gives the lanes that satisfy every assumption.
    fn judge(&mut self) -> u32 {
        let (mut valid, mut positions) = (ALL_LANES, [None; LANES]);
        for (number, (line, refutation)) in self.lines.iter().zip(&mut self.refutations).enumerate() {
            let broken = valid & !self.lanes.holds(line.term());
            match line {
                SequentLine::Assume(_) => valid &= !broken,
                SequentLine::Prove(_) if broken != 0 && refutation.is_none() => {
                    let lane = broken.trailing_zeros() as usize;
                    self.first_refuted = Some(self.first_refuted.map_or(number, |first| first.min(number)));
                    *refutation = Some(*positions[lane].get_or_insert_with(|| {
                        self.witnesses.push(self.lanes.models[lane].clone());
                        self.witnesses.len() - 1
                    }));
                }
                SequentLine::Prove(_) => {}
            }
        }
        valid
    }

    fn repair(&mut self, changed: &mut Vec<Term>) {
        for line in &self.lines {
            let SequentLine::Assume(assumption) = *line else { continue };
            let holds = self.lanes.holds(assumption);
            for lane in (0..LANES).filter(|lane| holds >> lane & 1 == 0) {
                self.lanes.steer(assumption, lane, 1, changed);
            }
        }
    }

    /// Steers the lanes from `first` on toward the values that conditions have seldom had.
    fn excite(&mut self, first: usize) {
        let is_quiet =
            |&number: &usize| self.is_steady(number) && !matches!(self.lanes.nodes[number].op, Op::Const(_) | Op::Not);
        let mut quiet: Vec<usize> = (0..self.firsts.len()).filter(is_quiet).collect();
        let mut assumed = vec![false; self.lanes.nodes.len()];
        for line in self.lines.iter().filter(|line| matches!(line, SequentLine::Assume(_))) {
            assumed[line.term().index()] = true;
        }
        for (number, node) in self.lanes.nodes.iter().enumerate().rev() {
            if assumed[number] && matches!(node.op, Op::And | Op::Not | Op::Or) {
                assumed[node.args().iter().max().map_or(number, |newest| newest.index())] = true;
            }
        }
        quiet.retain(|&number| !assumed[number]);
        self.lanes.rng.shuffle(&mut quiet);
        for (turn, &number) in quiet.iter().cycle().take(quiet.len().max(LANES - first)).enumerate() {
            let lane = first + (turn + self.batches) % (LANES - first);
            let seldom = u128::from(2 * self.held[number] < self.runs);
            self.lanes.steer(Term(number as u32), lane, seldom, &mut Vec::new());
        }
    }

    /// Steers the lanes from `first` on so that a condition in a suspect, or the suspect itself, changes.
    fn stir(&mut self, first: usize, suspects: &[Term]) {
        for lane in first..LANES {
            let mut term = self.lanes.numbers[&suspects[lane % suspects.len()]];
            for _ in 0..self.lanes.rng.usize(..4) {
                let node = self.lanes.nodes[term.index()];
                let operand = node.args().get(self.lanes.rng.usize(..node.op.arity().max(1))).copied();
                let varies = |operand: &Term| {
                    self.lanes.nodes[operand.index()].width <= MAX_WIDTH
                        && self.lanes.nodes[operand.index()].value().is_none()
                };
                term = operand.filter(varies).unwrap_or(term);
            }
            let node = self.lanes.nodes[term.index()];
            let term = if node.op == Op::Ite { node.arg(0) } else { term };
            let (width, now) = (self.lanes.nodes[term.index()].width, self.lanes.value(term, lane));
            // A condition is taken to be usually what it was at first.
            let usual = self.firsts.get(term.index()).copied().filter(|_| width == 1).unwrap_or(now);
            let wanted = usual ^ 1 << self.lanes.rng.u32(..width);
            self.lanes.steer(term, lane, wanted, &mut Vec::new());
        }
    }

    /// Remembers the valid lanes, and what the leaves that needed much mending came to.
    fn keep(&mut self, valid: u32, mut changed: Vec<Term>) {
        let lanes = || (0..LANES).filter(move |lane| valid >> lane & 1 == 1);
        changed.sort_unstable();
        for mended in changed.chunk_by(|a, b| a == b).filter(|mended| mended.len() >= 3) {
            let mut pool: Vec<u128> = lanes().map(|lane| self.lanes.value(mended[0], lane)).collect();
            pool.sort_unstable();
            pool.dedup();
            if pool.len() > 1 {
                self.lanes.pools.insert(mended[0], pool);
            }
        }
        self.valid = lanes().map(|lane| std::mem::take(&mut self.lanes.models[lane])).collect();
    }

    /// Without a valid lane, those that break the fewest assumptions still tell most terms apart.
    fn least_broken(&self) -> u32 {
        let mut broken = [0; LANES];
        for line in self.lines.iter().filter(|line| matches!(line, SequentLine::Assume(_))) {
            let holds = self.lanes.holds(line.term());
            broken.iter_mut().enumerate().for_each(|(lane, count)| *count += !holds >> lane & 1);
        }
        let mut sorted = broken;
        sorted.sort_unstable();
        (0..LANES).filter(|&lane| broken[lane] <= sorted[LANES / 4]).fold(0, |lanes, lane| lanes | 1 << lane)
    }

    fn weigh(&mut self, counted: u32) {
        if self.firsts.is_empty() && counted != 0 {
            let lane = counted.trailing_zeros() as usize;
            self.firsts = (0..self.sums.len() as u32).map(|number| self.lanes.value(Term(number), lane)).collect();
        }
        let weights: [u64; LANES] = std::array::from_fn(|lane| self.lanes.rng.u64(..) * u64::from(counted >> lane & 1));
        self.weight = weights.iter().fold(self.weight, |sum, &weight| sum.wrapping_add(weight));
        self.runs += counted.count_ones();
        for (number, sum) in self.sums.iter_mut().enumerate() {
            let low = &self.lanes.low[number];
            if self.lanes.nodes[number].width == 1 {
                self.held[number] += (self.lanes.holds(Term(number as u32)) & counted).count_ones();
            }
            let is_wide = (65..=MAX_WIDTH).contains(&self.lanes.nodes[number].width);
            let high = if is_wide { &self.lanes.high[&Term(number as u32)] } else { &[0; LANES] };
            for lane in 0..LANES {
                *sum = sum.wrapping_add(folded(low[lane], high[lane]).wrapping_mul(weights[lane]));
            }
        }
    }
}
