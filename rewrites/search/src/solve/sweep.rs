//! Merges each newly copied term with an older one that simulation cannot tell from it.

use iotsv_iots::term::Bits;
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Fact, Stage};
use rustc_hash::{FxHashMap, FxHashSet};

use super::facts::Source;
use super::lanes::LANES;
use super::lemma::Ambition;
use super::model::Model;
use super::prover::{Outcome, Prover};
use super::samples::{Samples, Signature};
use super::window::{Kind, Window, kind};

/// A goal with no more terms of its own than this, and none of them hard, is tried in one piece.
const SMALL_GOAL: u32 = 160;
/// The batches of simulation that come before the first merge.
const FIRST_BATCHES: usize = 4;
const MERGE_WORK: u64 = 150_000;
const RULES_WORK: u64 = 10_000;
const STARVED_WORK: u64 = 400;
const MIN_ALLOWANCE: u64 = 5000;
const CONSTANT_WORK: u64 = 500;
const WINDOW_SIZE: usize = 96;

#[derive(Default)]
pub(super) struct Sweep {
    /// By position in the cone: the terms that some goal needs, and of those the ones worth merging.
    needed: Vec<bool>,
    wanted: Vec<bool>,
    /// By stage: whether all the goal's terms are worth merging.
    covered: Vec<bool>,
    /// The originals whose copies found no older equal.
    members: Vec<Term>,
    /// `members[..classified]` by signature, and whether each has the signature's negation.
    classes: FxHashMap<Signature, Vec<(Term, bool)>>,
    classified: usize,
    seen: FxHashSet<Term>,
    /// Models that told candidates apart, and the work lost to such candidates since the last batch.
    pub hints: Vec<Model>,
    wasted: u64,
    /// All the work of merges that succeeded, and of those that failed.
    fruitful: u64,
    fruitless: u64,
    failed: FxHashSet<Fact>,
    /// Whether an attempt has been cut short for the sake of that balance.
    starved: bool,
}

impl Sweep {
    pub fn new(dag: &Dag, stages: &[Stage], samples: &Samples, everything: bool) -> Sweep {
        // The first and the last goal that each term lies below.
        let mut users = vec![(usize::MAX, 0); samples.cone().len()];
        let widen = |span: &mut (usize, usize), by: (usize, usize)| *span = (span.0.min(by.0), span.1.max(by.1));
        for (number, stage) in stages.iter().enumerate().filter(|(_, stage)| matches!(stage, Stage::Prove(_))) {
            widen(&mut users[samples.position(stage.term())], (number, number));
        }
        let mut sizes = vec![0; stages.len()];
        for (position, &term) in samples.cone().iter().enumerate().rev() {
            let span = users[position];
            if span.0 <= span.1 {
                dag[term].args().iter().for_each(|&arg| widen(&mut users[samples.position(arg)], span));
            }
            if span.0 == span.1 {
                sizes[span.0] += if matches!(kind(dag, term), Kind::Hard | Kind::Float) { SMALL_GOAL } else { 1 };
            }
        }
        let covered: Vec<bool> = sizes.iter().map(|&size| everything || size > SMALL_GOAL).collect();
        Sweep {
            needed: users.iter().map(|&(first, last)| first <= last).collect(),
            wanted: users.iter().map(|&(first, last)| first < last || (first == last && covered[first])).collect(),
            covered,
            ..Sweep::default()
        }
    }

    pub fn covers(&self, stage: usize) -> bool {
        self.covered[stage] && !self.starved
    }
}

impl Prover<'_> {
    pub(super) fn merge(&mut self, original: Term, copy: Term) {
        let (node, position) = (self.bench.terms().node(copy), self.samples.position(original));
        if !self.sweep.needed[position] || node.value().is_some() || !self.sweep.seen.insert(copy) {
            return;
        }
        let is_negation = node.op == Op::Not && self.sweep.seen.contains(&node.arg(0));
        let is_leaf = kind(&self.bench.terms().dag(), copy) == Kind::Leaf;
        if is_negation && node.width == 1 {
            return;
        }
        if !self.sweep.wanted[position] || is_leaf || !self.find_equal(original, copy) {
            self.sweep.members.push(original);
        }
    }

    fn find_equal(&mut self, original: Term, copy: Term) -> bool {
        if self.session.meter.is_exhausted() {
            return false;
        }
        self.refresh_classes();
        let width = self.bench.terms().width(copy);
        let (candidates, work) = match self.samples.signature(original) {
            None => return false,
            Some((Signature::Constant(value), _)) => {
                let constant = match width {
                    1 => Term(value as u32),
                    _ => self.build(Op::Const(Bits::new(value)), width, &[]),
                };
                (vec![(constant, false)], CONSTANT_WORK)
            }
            Some((signature, negated)) => {
                let members = self.sweep.classes.get(&signature).map_or(&[][..], Vec::as_slice);
                let copies = members.iter().rev().take(6).filter_map(|&(member, other)| {
                    self.bench.copy_of(member).filter(|&other| other != copy).map(|copy| (copy, other != negated))
                });
                (copies.collect(), MERGE_WORK)
            }
        };
        let mut windows: Vec<(Window, Term, bool)> = (candidates.into_iter())
            .map(|(other, negated)| {
                (Window::between(&self.bench.terms().dag(), copy, other, WINDOW_SIZE), other, negated)
            })
            .collect();
        windows.sort_by_key(|(window, ..)| window.size());
        for (mut window, other, negated) in windows.into_iter().take(2) {
            let other = if negated { self.build(Op::Not, 1, &[other]) } else { other };
            if other == copy {
                continue;
            }
            let claim = Fact { left: copy, right: other };
            if self.follows_failure(copy, other) {
                self.sweep.failed.insert(claim);
                continue;
            }
            // Once failures have cost more than merging has been worth, only cheap attempts are made.
            let initial = if self.depth == 0 { 30 * self.samples.pass_cost() } else { self.session.meter.left() / 16 };
            let is_starved = self.sweep.fruitless > MIN_ALLOWANCE + initial + 2 * self.sweep.fruitful;
            let (is_constant, before) = (work == CONSTANT_WORK, self.session.meter.spent);
            let calculated = !is_constant && self.calculate(claim, &window, RULES_WORK, false, Source::Merge);
            let outer =
                self.session.meter.narrow(if is_starved { work.min(STARVED_WORK) } else { work << self.depth.min(2) });
            let outcome = if calculated {
                Outcome::Proved
            } else {
                self.attempt(claim, &mut window, Ambition::Merge, Source::Merge)
            };
            self.session.meter.limit = outer;
            let cost = self.session.meter.spent - before;
            trace!(3, "    merge: {} after {cost} work: {} = {}", outcome.name(), self.show(copy), self.show(other));
            if matches!(outcome, Outcome::Proved) {
                self.sweep.fruitful += cost;
                return true;
            }
            self.sweep.failed.insert(claim);
            self.sweep.starved |= is_starved;
            self.sweep.fruitless += cost;
            self.sweep.wasted += cost;
        }
        false
    }

    /// Whether two terms are the same wiring around terms that could not be merged.
    fn follows_failure(&self, copy: Term, other: Term) -> bool {
        let dag = self.bench.terms().dag();
        let mut pairs = dag[copy].args().iter().zip(dag[other].args());
        let failed = |(&left, &right)| left == right || self.sweep.failed.contains(&Fact { left, right });
        let keeps_all = matches!(dag[copy].op, Op::Not | Op::Concat | Op::SExt);
        keeps_all && dag[copy].op == dag[other].op && pairs.all(failed)
    }

    /// Replaces each word that the facts since `first` confine to 0 and 1 by its lowest bit, extended. Logic on such
    /// words then becomes logic on conditions, in the normal forms already.
    pub(super) fn narrow_booleans(&mut self, first: usize) {
        for number in first..self.bench.facts().len() {
            let Fact { left, right } = self.bench.facts()[number];
            let (node, terms) = (self.bench.terms().node(left), self.bench.terms());
            let (word, width) = (node.arg(0), terms.width(node.arg(0)));
            let confines = match node.op {
                Op::Ult => right == Term::TRUE && terms.value(node.arg(1)) == Some(2),
                Op::Extract(1) => node.width == width - 1 && terms.value(right) == Some(0),
                _ => false,
            };
            if confines
                && matches!(kind(&terms.dag(), word), Kind::Leaf | Kind::Read)
                && self.bench.current(word) == word
            {
                let (zeros, bit) =
                    (self.build(Op::Const(Bits::new(0)), width - 1, &[]), self.build(Op::Extract(0), 1, &[word]));
                let claim = Fact { left: word, right: self.build(Op::Concat, width, &[zeros, bit]) };
                let mut window = Window::default();
                window.premises.push(number as u32);
                window.reveal(left);
                self.attempt(claim, &mut window, Ambition::Merge, Source::Merge);
            }
        }
    }

    /// Simulates more once false candidates have cost as much as that would, and sorts new members into classes.
    fn refresh_classes(&mut self) {
        let sweep = &mut self.sweep;
        let due = sweep.wasted > 8 * self.samples.pass_cost() && !sweep.hints.is_empty();
        if due || self.samples.batches < FIRST_BATCHES {
            sweep.hints.drain(..sweep.hints.len().saturating_sub(LANES));
            loop {
                self.samples.extend(self.originals, std::mem::take(&mut sweep.hints), &mut self.session.meter);
                if self.samples.batches >= FIRST_BATCHES {
                    break;
                }
            }
            (sweep.wasted, sweep.classified) = (0, 0);
            sweep.classes.clear();
        }
        for &member in &sweep.members[sweep.classified..] {
            if let Some((signature @ Signature::Varying(..), negated)) = self.samples.signature(member) {
                sweep.classes.entry(signature).or_default().push((member, negated));
            }
        }
        sweep.classified = sweep.members.len();
    }
}
