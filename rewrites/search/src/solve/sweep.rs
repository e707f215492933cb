//! Merges each newly copied term with an older one that simulation cannot tell from it.

use iotsv_iots::term::Bits;
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Fact, SequentLine};
use rustc_hash::{FxHashMap, FxHashSet};

use super::goal::conjuncts;
use super::insist::Odds;
use super::lanes::LANES;
use super::lemma::Ambition;
use super::model::Model;
use super::prover::{Decision, Prover};
use super::samples::{Samples, Signature};
use super::window::{GUARD, Kind, Sides, Window, kind};

/// A goal with no more terms of its own than this, and none of them hard, is tried in one piece.
const SMALL_GOAL: u32 = 160;
/// The batches of simulation that come before the first merge.
const FIRST_BATCHES: usize = 4;
/// Up to this cost of a pass, every long attempt is preceded by a batch of simulation.
const CHEAP_PASS: u64 = 300;
const DOUBTING_BATCHES: u64 = 3;
const MIN_ALLOWANCE: u64 = 20_000;
const QUICK_WORK: u64 = 500;
const WINDOW_SIZE: usize = 96;
/// Marks the terms below a goal that has no two sides.
const LOOSE: Sides = 8;

#[derive(Default)]
pub(super) struct Sweep {
    /// By position in the cone: the parts of goals that each term lies below, and whether it is worth merging.
    sides: Vec<Sides>,
    wanted: Vec<bool>,
    /// By line: whether all the goal's terms are worth merging.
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
    /// The copies that seem to equal a term of the other side, and are not proved to.
    pub unmerged: FxHashSet<Term>,
    /// The signed quotients and remainders by constants.
    pub divisions: Vec<Term>,
    /// The words that have been replaced by so many of their lowest bits.
    pub narrowed: FxHashMap<Term, u32>,
    /// Whether an attempt has been cut short for the sake of that balance.
    pub starved: bool,
}

impl Sweep {
    pub fn new(dag: &Dag, lines: &[SequentLine], samples: &Samples, everything: bool) -> Sweep {
        // The first and the last goal that each term lies below.
        let mut users = vec![(usize::MAX, 0); samples.cone().len()];
        let mut sides = vec![0; users.len()];
        let widen = |span: &mut (usize, usize), by: (usize, usize)| *span = (span.0.min(by.0), span.1.max(by.1));
        for (number, line) in lines.iter().enumerate().filter(|(_, line)| matches!(line, SequentLine::Prove(_))) {
            widen(&mut users[samples.position(line.term())], (number, number));
            sides[samples.position(line.term())] |= GUARD;
            for part in conjuncts(dag, line.term()) {
                let roots = Window::of_goal(dag, part, 0).roots;
                // The source's terms are the older ones. A goal that compares nothing may need any equality.
                let is_pair = roots.len() == 2 && roots.iter().all(|root| dag[root.0].value().is_none());
                roots
                    .iter()
                    .for_each(|&(root, side)| sides[samples.position(root)] |= if is_pair { side } else { LOOSE });
            }
        }
        let mut sizes = vec![0; lines.len()];
        for (position, &term) in samples.cone().iter().enumerate().rev() {
            let span = users[position];
            if span.0 <= span.1 {
                for operand in dag[term].args().iter().map(|&arg| samples.position(arg)) {
                    widen(&mut users[operand], span);
                    sides[operand] |= sides[position];
                }
            }
            if span.0 == span.1 {
                sizes[span.0] += if matches!(kind(dag, term), Kind::Hard | Kind::Float) { SMALL_GOAL } else { 1 };
            }
        }
        let covered: Vec<bool> = sizes.iter().map(|&size| everything || size > SMALL_GOAL).collect();
        Sweep {
            wanted: users.iter().map(|&(first, last)| first < last || (first == last && covered[first])).collect(),
            sides,
            covered,
            divisions: samples.cone().iter().copied().filter(|&term| super::quotient::divides(dag, term)).collect(),
            ..Sweep::default()
        }
    }

    pub fn covers(&self, line: usize) -> bool {
        self.covered[line] && !self.starved
    }
}

/// A term that a new one may equal, or be the negation of.
struct Candidate {
    term: Term,
    /// None for a constant.
    original: Option<Term>,
    negated: bool,
    window: Window,
}

impl Candidate {
    fn new(dag: &Dag, new: Term, term: Term, original: Option<Term>, negated: bool) -> Candidate {
        Candidate { term, original, negated, window: Window::between(dag, new, term, WINDOW_SIZE) }
    }
}

impl Prover<'_> {
    pub(super) fn merge(&mut self, original: Term, copy: Term) {
        let (node, position) = (self.proof_state.terms().node(copy), self.samples.position(original));
        if self.sweep.sides[position] == 0 || node.value().is_some() || !self.sweep.seen.insert(copy) {
            return;
        }
        let is_negation = node.op == Op::Not && self.sweep.seen.contains(&node.arg(0));
        let is_leaf = kind(&self.proof_state.terms().dag(), copy) == Kind::Leaf;
        if is_negation && node.width == 1 {
            return;
        }
        if self.sweep.wanted[position] && self.express_by_quotient(original, copy) {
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
        self.refresh_classes(&[]);
        let width = self.proof_state.terms().width(copy);
        let mut candidates = match self.samples.signature(original) {
            None => return false,
            Some((Signature::Constant(value), _)) => {
                let constant =
                    if width == 1 { Term(value as u32) } else { self.build(Op::Const(Bits::new(value)), width, &[]) };
                vec![Candidate::new(&self.proof_state.terms().dag(), copy, constant, None, false)]
            }
            Some((signature, negated)) => {
                let members = self.sweep.classes.get(&signature).map_or(&[][..], Vec::as_slice);
                let candidate = |&(member, other_negated): &(Term, bool)| {
                    let other = self.proof_state.copy_of(member).filter(|&other| other != copy)?;
                    Some(Candidate::new(
                        &self.proof_state.terms().dag(),
                        copy,
                        other,
                        Some(member),
                        other_negated != negated,
                    ))
                };
                members.iter().rev().take(6).filter_map(candidate).collect()
            }
        };
        // A choice often looks like one of its arms, only because no run has taken the other.
        let is_within = |candidate: &Candidate| candidate.window.sides.get(&candidate.term) == Some(&3);
        candidates.sort_by_key(|it| (!self.is_opposed(original, it), is_within(it), it.window.size()));
        // Two floats that are seldom equal look like any other rare condition.
        let is_float_equation = self.proof_state.terms().node(copy).op == Op::FEq;
        candidates.retain(|it| !is_float_equation || self.is_opposed(original, it));
        for mut candidate in candidates.into_iter().take(2) {
            let other = if candidate.negated { self.build(Op::Not, 1, &[candidate.term]) } else { candidate.term };
            let (claim, before) = (Fact { left: copy, right: other }, self.session.meter.spent);
            let proved =
                other != copy && !self.follows_failure(copy, other) && self.try_merge(claim, original, &mut candidate);
            let cost = self.session.meter.spent - before;
            trace!(
                3,
                "    merge: {} after {cost} work: {} = {}",
                if proved { "proved" } else { "open" },
                self.show(copy),
                self.show(other)
            );
            if proved {
                self.sweep.fruitful += cost;
                return true;
            }
            self.sweep.failed.insert(claim);
            self.sweep.fruitless += cost;
            self.sweep.wasted += cost;
        }
        false
    }

    /// Whether a goal has the two on its two sides. Other equalities may be true, but are seldom needed.
    fn is_opposed(&self, original: Term, candidate: &Candidate) -> bool {
        let Some(other) = candidate.original else { return false };
        let [ours, theirs] = [original, other].map(|term| self.sweep.sides[self.samples.position(term)]);
        match (ours & 3, theirs & 3) {
            (0, _) | (_, 0) => (ours | theirs) & LOOSE != 0,
            (3, 3) => ours & LOOSE != 0 && self.depth > 0,
            (ours, theirs) => ours | theirs == 3,
        }
    }

    /// A quick attempt, and a long one for a claim that matters and that simulation fails to refute when it tries to.
    fn try_merge(&mut self, claim: Fact, original: Term, candidate: &mut Candidate) -> bool {
        let (is_opposed, window) = (self.is_opposed(original, candidate), &mut candidate.window);
        match self.attempt_within(QUICK_WORK << self.depth.min(1), claim, window, Ambition::Merge) {
            Decision::Proved => return true,
            Decision::Refuted(_) => return false,
            Decision::Open => {}
        }
        let Some(other) = candidate.original.filter(|_| is_opposed) else { return false };
        // Conditions on floats often coincide for reasons of magnitude, which no compiler has relied on.
        let is_condition = self.proof_state.terms().width(claim.left) == 1;
        if (is_condition && window.meets_floats(&self.proof_state.terms().dag())) || self.tells_apart(original, other) {
            return false;
        }
        let initial = if self.depth == 0 { 100 * self.samples.pass_cost() } else { self.session.meter.left() / 16 };
        let is_starved = self.sweep.fruitless > MIN_ALLOWANCE + initial + 2 * self.sweep.fruitful;
        self.insist(claim, window, Odds { is_rare: self.samples.is_rare(original), is_starved })
    }

    /// Whether more simulation, if that is worth its work, shows two terms to differ.
    fn tells_apart(&mut self, original: Term, other: Term) -> bool {
        let cost = self.samples.pass_cost();
        let batches = (CHEAP_PASS / cost).clamp(u64::from(self.sweep.wasted > 8 * cost), DOUBTING_BATCHES);
        (0..batches).any(|_| {
            self.refresh_classes(&[original, other]);
            let signature = |term| self.samples.signature(term).map(|(signature, _)| signature);
            signature(original) != signature(other)
        })
    }

    /// Whether two terms are the same wiring around terms that could not be merged.
    fn follows_failure(&self, copy: Term, other: Term) -> bool {
        let dag = self.proof_state.terms().dag();
        let mut pairs = dag[copy].args().iter().zip(dag[other].args());
        let failed = |(&left, &right)| left == right || self.sweep.failed.contains(&Fact { left, right });
        let keeps_all = matches!(dag[copy].op, Op::Not | Op::Concat | Op::SExt);
        keeps_all && dag[copy].op == dag[other].op && pairs.all(failed)
    }

    /// Runs one more batch, after which the members have to be sorted anew.
    pub(super) fn simulate(&mut self, suspects: &[Term]) {
        let sweep = &mut self.sweep;
        sweep.hints.drain(..sweep.hints.len().saturating_sub(LANES * 3 / 4));
        self.samples.extend(self.originals, std::mem::take(&mut sweep.hints), suspects, &mut self.session.meter);
        (sweep.wasted, sweep.classified) = (0, 0);
        sweep.classes.clear();
    }

    /// Simulates more, if there are `suspects` to tell apart or false candidates have cost as much as that would,
    /// and sorts new members into classes.
    fn refresh_classes(&mut self, suspects: &[Term]) {
        let due = !suspects.is_empty() || self.sweep.wasted > 16 * self.samples.pass_cost();
        if due {
            self.simulate(suspects);
        }
        while self.samples.batches < FIRST_BATCHES {
            self.simulate(suspects);
        }
        let sweep = &mut self.sweep;
        for &member in &sweep.members[sweep.classified..] {
            if let Some((signature @ Signature::Varying(..), negated)) = self.samples.signature(member) {
                sweep.classes.entry(signature).or_default().push((member, negated));
            }
        }
        sweep.classified = sweep.members.len();
    }
}
