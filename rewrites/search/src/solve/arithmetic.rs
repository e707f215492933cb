//! Hands a claim to the e-graph and the word-level rules, before any of it is bit-blasted.

use std::collections::BinaryHeap;

use iotsv_iots::{Dag, Op, Term, Terms};
use iotsv_kernel::logic::{Evidence, Fact, Lemma};
use rustc_hash::FxHashMap;

use super::facts::{Bearing, Source};
use super::prover::Prover;
use super::window::{Kind, Sides, Window, kind, operands};
use crate::rewrite;

/// The most terms that are followed where the sides differ, and below where they meet.
const PRIVATE_TERMS: usize = 300;
const SHARED_TERMS: usize = 10;
/// A goal of no more terms goes to the e-graph even without arithmetic.
const SMALL_CLAIM: usize = 16;
/// One of no more goes there before anything else is tried.
const TINY_CLAIM: usize = 24;
/// How many terms beyond its outline a claim shows the rules, and how many a tiny one does.
const SPARE_TERMS: usize = 200;
const TINY_SPARE: usize = 8;
const MAX_PREMISES: usize = 12;
/// The work for a claim that turns on a product or a division, which nothing else could prove.
const LAST_RESORT: u64 = 60_000;
/// The work for one whose products have not mattered to any solution.
const IDLE_WORK: u64 = 4_000;

/// Terms of its own, the conditions that may be used, and the sides.
type Isolated = (Terms, Vec<Term>, Fact);

/// The terms that the rules see.
#[derive(Default)]
struct Outline {
    inside: FxHashMap<Term, Sides>,
    /// How many products, divisions and float operations, and how many sums, only one side has.
    hard: usize,
    sums: usize,
    /// How many other terms that compute only one side has.
    others: usize,
}

impl Outline {
    fn of(dag: &Dag, roots: &[(Term, Sides)], mut shared: usize) -> Outline {
        let mut outline = Outline::default();
        let mut reached: FxHashMap<Term, Sides> = roots.iter().copied().collect();
        let mut heap: BinaryHeap<Term> = reached.keys().copied().collect();
        let (mut private, mut divides) = (PRIVATE_TERMS, false);
        while let Some(term) = heap.pop() {
            let (sides, kind, op) = (reached[&term], kind(dag, term), dag[term].op);
            let is_private = sides.count_ones() == 1;
            let allowance = match kind {
                Kind::Wiring => &mut 1,
                _ if op == Op::Select => continue,
                Kind::Plain | Kind::Hard | Kind::Float if is_private => &mut private,
                // A compiler picks its multiplier from the range of the dividend.
                Kind::Plain if divides && op == Op::Add && shared > 0 => &mut private,
                Kind::Plain | Kind::Hard if op != Op::Ite || divides => &mut shared,
                _ => continue,
            };
            let Some(rest) = allowance.checked_sub(1) else { continue };
            *allowance = rest;
            outline.inside.insert(term, sides);
            divides |= is_private && matches!(op, Op::UDiv | Op::URem | Op::SDiv | Op::SRem);
            outline.hard += usize::from(is_private && matches!(kind, Kind::Hard | Kind::Float));
            let count = if matches!(op, Op::Add | Op::Mul) { &mut outline.sums } else { &mut outline.others };
            *count += usize::from(is_private && kind == Kind::Plain);
            for operand in operands(dag, term) {
                *reached.entry(operand).or_insert_with(|| {
                    heap.push(operand);
                    0
                }) |= sides;
            }
        }
        outline
    }
}

fn is_fixed_read(dag: &Dag, term: Term) -> bool {
    dag[term].op == Op::Select && kind(dag, term) == Kind::Read && dag[dag[term].arg(1)].value().is_some()
}

impl Prover<'_> {
    /// Whether the rules prove a claim. They are asked only where there is arithmetic to do, unless `always`.
    pub(super) fn calculate(&mut self, claim: Fact, window: &Window, work: u64, always: bool, source: Source) -> bool {
        let shallow = Outline::of(&self.proof_state.terms().dag(), &window.roots, 0);
        self.session.meter.spend(1 + shallow.inside.len() as u64 / 8);
        let is_sum = shallow.sums > 2 + shallow.others;
        let is_arithmetic = shallow.hard > 0 || is_sum;
        let is_small = shallow.inside.len() <= SMALL_CLAIM && claim.left != Term::FALSE;
        if !self.session.with_rules || !(is_arithmetic || (always && is_small)) {
            return false;
        }
        let is_beyond_sat = |&term: &Term| rewrite::is_beyond_sat(&self.proof_state.terms().dag(), term);
        if window.obstacles.iter().any(is_beyond_sat) {
            let deep = Outline::of(&self.proof_state.terms().dag(), &window.roots, SHARED_TERMS);
            return self.apply_rules(claim, shallow, false, LAST_RESORT, source)
                || self.apply_rules(claim, deep, true, LAST_RESORT, source);
        }
        let work = if window.obstacles.is_empty() && !is_sum { work.min(IDLE_WORK) } else { work };
        // The rules do best with little to look at, but may need to know what the shared terms are.
        let deep =
            (shallow.hard > 0).then(|| Outline::of(&self.proof_state.terms().dag(), &window.roots, SHARED_TERMS));
        self.apply_rules(claim, shallow, false, if is_arithmetic { work / 2 } else { work.min(400) }, source)
            || deep.is_some_and(|deep| self.apply_rules(claim, deep, true, work, source))
    }

    /// Whether the e-graph proves a tiny goal, with no facts to help it.
    pub(super) fn rewrite(&mut self, claim: Fact, window: &Window) -> bool {
        // Rules make two sides meet. They have little to say about a bound.
        if !(self.session.with_rules && self.session.with_proof) || window.roots.len() < 2 || window.size() > TINY_CLAIM
        {
            return false;
        }
        let outline = Outline::of(&self.proof_state.terms().dag(), &window.roots, 0);
        if outline.inside.len() > TINY_CLAIM || outline.hard > 0 {
            return false;
        }
        let (lemma, (isolated, given, sides)) = self.isolate(claim, outline, false, TINY_SPARE);
        let (proof, work) = self.session.rewriter.prove(&isolated, &given, [sides.left, sides.right]);
        trace!(
            4,
            "      rewriting: {} after {} work: {}",
            proof.is_some(),
            work,
            [sides.left, sides.right].map(|it| super::sketch(&isolated.dag(), it)).join(" = ")
        );
        self.session.meter.spend(work);
        proof.map(|proof| self.conclude(Lemma { evidence: Evidence::Rules(proof), ..lemma }, Source::Goal)).is_some()
    }

    fn apply_rules(&mut self, claim: Fact, outline: Outline, with_facts: bool, work: u64, source: Source) -> bool {
        if self.session.meter.is_exhausted() {
            return false;
        }
        let (lemma, (isolated, given, sides)) = self.isolate(claim, outline, with_facts, SPARE_TERMS);
        let size = isolated.dag().len() as u64;
        let proof = rewrite::prove(&isolated, &given, sides.left, sides.right, work);
        trace!(4, "      rules: {} on {size} terms and {} premises", proof.is_some(), given.len());
        self.session.meter.spend(if proof.is_some() { 10 * size } else { (150 * size).min(work) });
        proof.map(|proof| self.conclude(Lemma { evidence: Evidence::Rules(proof), ..lemma }, source)).is_some()
    }

    /// A lemma that still lacks its evidence, and what the rules see of it: the outline, and `spare` more terms.
    fn isolate(&mut self, claim: Fact, mut outline: Outline, with_facts: bool, mut spare: usize) -> (Lemma, Isolated) {
        let (dag, facts) = (self.proof_state.terms().dag(), self.proof_state.facts());
        let mut terms: Vec<Term> = outline.inside.keys().flat_map(|&term| operands(&dag, term).chain([term])).collect();
        terms.sort_unstable();
        terms.dedup();
        let mut premises = if with_facts { self.facts.near(&dag, facts, &terms) } else { Vec::new() };
        let known = |term| terms.binary_search(&term).is_ok().then_some(0);
        premises.retain(|&number| {
            let bearing = self.facts.bearing(&dag, number, facts[number as usize], &known);
            self.facts.source(number as usize) == Source::Assumption && bearing.is_some_and(|b| b <= Bearing::Decided)
        });
        premises.drain(..premises.len().saturating_sub(MAX_PREMISES));
        let given: Vec<Fact> = premises.iter().map(|&number| facts[number as usize]).collect();
        // Whatever lies between a premise, or the claim's Boolean outline, and those terms is visible too.
        let mut pending: Vec<Term> = given.iter().chain([&claim]).flat_map(|fact| [fact.left, fact.right]).collect();
        let mut cut = Vec::new();
        outline.inside.values_mut().for_each(|visited| *visited = 0);
        while let Some(term) = pending.pop() {
            let is_new = !outline.inside.contains_key(&term) && known(term).is_none() && spare > 0;
            let is_readable = !matches!(kind(&dag, term), Kind::Leaf | Kind::Read | Kind::CompoundRead);
            match outline.inside.insert(term, 1) {
                Some(1) => {}
                Some(_) => pending.extend(operands(&dag, term)),
                None if is_new && is_readable && dag[term].op != Op::Select => {
                    spare -= 1;
                    pending.extend(operands(&dag, term));
                }
                // The rules relate the reads that lie within one word.
                None if is_fixed_read(&dag, term) => {}
                None => cut.extend(dag[term].value().is_none().then_some(term)),
            }
        }
        let isolated = claim.isolate(&dag, &given, &cut);
        (Lemma { left: claim.left, right: claim.right, premises, cut, evidence: Evidence::Enumeration }, isolated)
    }
}
