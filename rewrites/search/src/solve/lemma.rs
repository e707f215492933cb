//! Proves one equation by bit-blasting a window, which grows for as long as its solutions are spurious.

use iotsv_iots::Term;
use iotsv_kernel::logic::{Blaster, Circuit, Fact, Gate, Lemma, Lit, Step};

use super::facts::{Bearing, REACH, Source, is_within, top};
use super::model::Model;
use super::order::Blasted;
use super::prover::{Decision, Prover};
use super::settle::Verdict;
use super::window::{Kind, Window, kind};

/// How many gates are blasted in a unit of work.
const GATES_BLASTED: u64 = 30;
/// A merge is given up after this many spurious solutions, or one that comes after this much work.
const MERGE_PATIENCE: u64 = 4000;
const MERGE_ROUNDS: usize = 6;
const GUARDED_ROUNDS: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ambition {
    /// Gives up early, and never looks at all the facts, so what it calls refuted only seems to be.
    Merge,
    /// Like `Goal`, but gives up when a solution depends on a product, a division or a float operation.
    Plain,
    /// Goes on until it has a proof or a true model.
    Goal,
}

/// An input on which a window's claim fails.
pub(super) struct Solution {
    blaster: Blaster,
    gates: Vec<bool>,
    pub reached: Vec<Term>,
    /// The unknowns whose values make the claim fail, whatever the others are. Oldest first.
    pub relevant: Vec<Term>,
    /// By gate: whether it is one of those that make the claim fail.
    needed: Vec<bool>,
}

pub(super) enum Round {
    Proved,
    Solved(Box<Solution>),
    Unknown,
}

impl Solution {
    /// Whether a bit of a term is among those that make the claim fail.
    pub fn needs(&self, term: Term) -> bool {
        self.blaster.known(term).into_iter().flatten().any(|bit| self.needed[bit.gate()])
    }

    pub fn value(&self, term: Term) -> Option<u128> {
        let bit = |lit: &Lit| u128::from(self.gates[lit.gate()] != lit.is_negated());
        self.blaster.known(term).map(|bits| bits.iter().rev().fold(0, |value, lit| value << 1 | bit(lit)))
    }
}

impl Prover<'_> {
    pub(super) fn attempt(&mut self, claim: Fact, window: &mut Window, ambition: Ambition, source: Source) -> Decision {
        let limit = self.session.meter.limit;
        let outcome = self.widen(claim, window, ambition, source);
        self.session.meter.limit = limit;
        outcome
    }

    /// May leave the limit of work lowered.
    fn widen(&mut self, claim: Fact, window: &mut Window, ambition: Ambition, source: Source) -> Decision {
        let start = self.session.meter.spent;
        self.tie_halves(window);
        for round in 0.. {
            let solution = match self.round(claim, window, source) {
                Round::Proved => return Decision::Proved,
                Round::Solved(solution) => solution,
                Round::Unknown => break,
            };
            let is_last = ambition == Ambition::Merge
                && (round == MERGE_ROUNDS || self.session.meter.spent > start + MERGE_PATIENCE);
            if ambition == Ambition::Merge && round < 2 {
                // Each spurious solution makes it likelier that the claim is false.
                self.session.meter.narrow(([15, 2][round] * MERGE_PATIENCE) << self.depth.min(3));
            }
            let is_refined = !is_last && self.refine(window, &solution, ambition, round);
            if ambition == Ambition::Plain && !window.is_plain(&self.proof_state.terms().dag()) {
                break;
            } else if is_refined {
                continue;
            }
            if ambition == Ambition::Merge {
                self.leave_hint(&solution);
                let is_exact = !is_last && window.obstacles.is_empty();
                return if is_exact { Decision::Refuted(Model::default()) } else { Decision::Open };
            }
            if let Some(outcome) = self.confront(claim, window, &solution) {
                return outcome;
            }
        }
        Decision::Open
    }

    /// An attempt with limited work, for a goal if that is its ambition, and else for a merge.
    pub(super) fn attempt_within(
        &mut self,
        work: u64,
        claim: Fact,
        window: &mut Window,
        ambition: Ambition,
    ) -> Decision {
        let outer = self.session.meter.narrow(work);
        let source = if ambition == Ambition::Goal { Source::Goal } else { Source::Merge };
        let outcome = self.attempt(claim, window, ambition, source);
        self.session.meter.limit = outer;
        outcome
    }

    /// Blasts a window as it is, and learns the claim if that proves it.
    pub(super) fn round(&mut self, claim: Fact, window: &mut Window, source: Source) -> Round {
        if self.is_exhausted() {
            return Round::Unknown;
        }
        self.order_premises(window);
        let premises: Vec<Fact> =
            window.premises.iter().map(|&number| self.proof_state.facts()[number as usize]).collect();
        let dag = self.proof_state.terms().dag();
        let (reached, cut) = window.extent(&dag, premises.iter().copied().chain([claim]));
        let mut blaster = Blaster::cutting(&cut);
        let violation = blaster.violation(&dag, premises.iter().copied(), claim);
        self.session.meter.spend(3 + reached.len() as u64 / 2 + blaster.circuit.effort() / GATES_BLASTED);
        trace!(
            4,
            "      round: {} terms, {} cut, {} premises, {} gates, at {}",
            reached.len(),
            cut.len(),
            premises.len(),
            blaster.circuit.gates().len(),
            self.session.meter.spent
        );
        let Some(violation) = violation else { return Round::Unknown };
        let facts = [&[claim], &premises[..]].concat();
        let verdict =
            self.session.settle(&Blasted { dag: &dag, blaster: &blaster, facts: &facts, reached: &reached }, violation);
        drop(dag);
        let gates = match verdict {
            Verdict::Holds(evidence) => {
                let premises = window.premises.clone();
                self.conclude(Lemma { left: claim.left, right: claim.right, premises, cut, evidence }, source);
                return Round::Proved;
            }
            Verdict::Fails(gates) => gates,
            Verdict::Unknown => return Round::Unknown,
        };
        let needed = justification(&blaster.circuit, violation, &gates);
        let matters = |term: &&Term| blaster.known(**term).into_iter().flatten().any(|bit| needed[bit.gate()]);
        let mut relevant: Vec<Term> = blaster.unknowns().iter().filter(matters).copied().collect();
        relevant.sort_unstable();
        Round::Solved(Box::new(Solution { blaster, gates, reached, relevant, needed }))
    }

    pub(super) fn conclude(&mut self, lemma: Lemma, source: Source) {
        self.proof_state.learn(Fact { left: lemma.left, right: lemma.right });
        self.facts.attribute(&self.proof_state, source);
        self.record(Step::Lemma(Box::new(lemma)));
    }

    /// Widens the window against a solution, cheapest means first. False if nothing near it is left to add.
    fn refine(&mut self, window: &mut Window, solution: &Solution, ambition: Ambition, round: usize) -> bool {
        let bearings = self.bearings(window, solution);
        let broken = bearings.first().is_some_and(|&(bearing, _)| bearing == Bearing::Broken);
        if broken {
            self.add_facts(window, solution, &bearings, Bearing::Broken);
        }
        let instantiated = !broken && self.instantiate(window, solution);
        if broken || (instantiated && round < 2) {
            return true;
        }
        let deepened = {
            let (dag, size) = (self.proof_state.terms().dag(), window.size().max(12));
            // A goal's guard is often beside the point, so it stays shut for as long as anything else can be opened.
            let is_guard = |window: &Window, term| round < GUARDED_ROUNDS && window.guards.contains(&term);
            window.deepen(&dag, solution.relevant.iter().copied(), size, is_guard)
                || window.deepen(&dag, solution.relevant.iter().copied(), size, |_, _| false)
        };
        let loosest = if ambition != Ambition::Merge && round >= 4 { Bearing::Undecided } else { Bearing::HalfBroken };
        // Only the facts that a model breaks are added once nothing is cut, as far as there is a model to try.
        let guessing = if ambition == Ambition::Merge { round > 1 || !deepened } else { round > 1 && deepened };
        let added = guessing && self.add_facts(window, solution, &bearings, loosest);
        deepened
            || instantiated
            || added
            || (ambition == Ambition::Merge && self.open_hard(window, &solution.relevant, solution))
    }

    /// The facts near the window that it does not use yet, most telling first.
    fn bearings(&mut self, window: &Window, solution: &Solution) -> Vec<(Bearing, u32)> {
        let (dag, facts) = (self.proof_state.terms().dag(), self.proof_state.facts());
        let mut near = self.facts.near(&dag, facts, &solution.reached);
        let has_upper_bits = |word, kept: u32| {
            solution
                .blaster
                .known(word)
                .is_some_and(|bits| bits[kept as usize..].iter().any(|bit| solution.needed[bit.gate()]))
        };
        near.retain(|&number| match self.facts.source(number as usize) {
            _ if window.premises.contains(&number) => false,
            Source::Narrow(word, kept) => has_upper_bits(word, kept),
            _ => true,
        });
        self.session.meter.spend(near.len() as u64 / 3);
        let bearing = |number| self.facts.bearing(&dag, number, facts[number as usize], &|term| solution.value(term));
        let mut bearings: Vec<_> = near.into_iter().filter_map(|number| Some((bearing(number)?, number))).collect();
        // Of the broken facts, those that need the fewest new bits keep the circuit small.
        let growth = |number: u32| -> u32 {
            let Fact { left, right } = facts[number as usize];
            top(&dag, [left, right])
                .into_iter()
                .filter(|&term| solution.blaster.known(term).is_none())
                .map(|term| dag[term].width)
                .sum()
        };
        bearings.sort_by_cached_key(|&(bearing, number)| {
            (bearing, if bearing == Bearing::Broken { growth(number) } else { 0 }, std::cmp::Reverse(number))
        });
        bearings
    }

    fn add_facts(
        &mut self,
        window: &mut Window,
        solution: &Solution,
        bearings: &[(Bearing, u32)],
        loosest: Bearing,
    ) -> bool {
        let before = window.premises.len();
        let fits = |bearing| bearing <= loosest && bearing != Bearing::Decided;
        let most = before + 4;
        for &(_, number) in bearings.iter().filter(|&&(bearing, _)| fits(bearing)).take(most) {
            self.add_premise(window, number, solution);
        }
        window.premises.len() > before
    }

    /// Adds a fact, and reveals it down to the terms that the window has already.
    pub(super) fn add_premise(&self, window: &mut Window, number: u32, solution: &Solution) {
        let Fact { left, right } = self.proof_state.facts()[number as usize];
        window.premises.push(number);
        let stop = |_: &Window, term| term != left && solution.blaster.known(term).is_some();
        let dag = self.proof_state.terms().dag();
        // A fact that reaches far beyond the window is opened only at its top.
        let size = if is_within(&dag, [left, right], &|term| solution.value(term)) { REACH } else { REACH / 5 };
        window.deepen(&dag, [left, right], size, stop);
    }

    /// Definitions come first and innermost first, so that the blaster can substitute them.
    fn order_premises(&self, window: &mut Window) {
        let dag = self.proof_state.terms().dag();
        window.premises.sort_by_cached_key(|&number| {
            let left = self.proof_state.facts()[number as usize].left;
            let rank = match kind(&dag, left) {
                Kind::Leaf | Kind::Read => Term::FALSE,
                Kind::CompoundRead | Kind::Float => dag[left].arg(0),
                _ => Term(u32::MAX),
            };
            (rank, number)
        });
    }
}

/// The gates whose values alone make `root` true.
fn justification(circuit: &Circuit, root: Lit, values: &[bool]) -> Vec<bool> {
    let mut needed = vec![false; values.len()];
    needed[root.gate()] = true;
    for number in (0..=root.gate()).rev() {
        let (true, Gate::And(a, b)) = (needed[number], circuit.gates()[number]) else { continue };
        let is_false = |lit: Lit| values[lit.gate()] == lit.is_negated();
        if values[number] {
            (needed[a.gate()], needed[b.gate()]) = (true, true);
        } else {
            let reason = if is_false(a) && !(is_false(b) && needed[b.gate()]) { a } else { b };
            needed[reason.gate()] = true;
        }
    }
    needed
}
