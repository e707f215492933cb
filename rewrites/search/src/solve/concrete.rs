//! Turns a window's solution into a model, and learns from where the two disagree.

use std::hash::BuildHasher;

use iotsv_iots::term::mask;
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Axiom, Fact};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::lemma::Solution;
use super::model::{Evaluation, Leaf, Leaves, Memory, Model};
use super::prover::{Decision, Prover};
use super::theory::family;
use super::window::{Kind, Window, kind, operands};

/// The most work that a hint for the simulation is worth, in terms evaluated.
const HINT_TERMS: usize = 2000;
/// The most reads at fixed addresses that one read at an unknown address is related to at once.
const EAGER_READS: usize = 48;

/// Gives each leaf the value that the solution has for the first term that reads it.
struct Assembly<'a> {
    dag: &'a Dag,
    solution: &'a Solution,
    /// Supplies the leaves that the solution does not care about.
    background: Option<&'a Model>,
    /// The words that are assumed to fit so many bits.
    narrowed: &'a FxHashMap<Term, u32>,
    model: Model,
    readers: FxHashMap<Leaf, Term>,
    /// Pairs of terms that read one leaf, and that the solution sets apart.
    clashes: Vec<(Term, Term)>,
}

impl Assembly<'_> {
    /// The value of a leaf that is `reader`'s bits from `low` up.
    fn leaf(&mut self, reader: Term, leaf: Leaf, low: u32, ones: u128) -> u128 {
        let is_relevant = self.solution.relevant.binary_search(&reader).is_ok();
        let is_direct = kind(self.dag, reader) != Kind::CompoundRead;
        let used = self.narrowed.get(&reader).map_or(u128::MAX, |&bits| mask(bits));
        let solved = self.solution.value(reader).filter(|_| is_direct).map(|value| (value & used) >> low & ones);
        if let Some(value) = self.model.get(leaf) {
            if is_relevant && solved.is_some_and(|solved| solved != value) {
                self.clashes.extend(self.readers.get(&leaf).map(|&first| (first, reader)));
            }
            return value;
        }
        let background = self.background.and_then(|model| model.get(leaf));
        // Unrelated pointers should not meet by default.
        let apart = || u128::from(FxBuildHasher.hash_one(leaf).rotate_left(17) >> 1) & ones & !0xfff;
        let value = if is_relevant { solved } else { background.or(solved) }.unwrap_or_else(apart);
        self.model.set(leaf, value);
        self.readers.insert(leaf, reader);
        value
    }
}

impl Leaves for Assembly<'_> {
    fn scalar(&mut self, reader: Term, leaf: Leaf) -> u128 {
        self.leaf(reader, leaf, 0, mask(self.dag[reader].width))
    }

    fn cells(&mut self, reader: Term, memory: Memory, address: u64, bytes: u32) -> u128 {
        (0..bytes).fold(0, |value, at| {
            value | self.leaf(reader, Leaf::Cell { memory, address: address + u64::from(at) }, 8 * at, 0xff) << (8 * at)
        })
    }
}

impl<'a> Assembly<'a> {
    fn new(
        dag: &'a Dag,
        solution: &'a Solution,
        background: Option<&'a Model>,
        narrowed: &'a FxHashMap<Term, u32>,
    ) -> Self {
        Assembly {
            narrowed,
            dag,
            solution,
            background,
            model: Model::default(),
            readers: FxHashMap::default(),
            clashes: Vec::new(),
        }
    }
}

impl Prover<'_> {
    /// Keeps the solution's leaves for the next batch of simulation.
    pub(super) fn leave_hint(&mut self, solution: &Solution) {
        let (dag, valid) = (self.proof_state.terms().dag(), &self.samples.valid);
        let background = valid.get(self.sweep.hints.len() % valid.len().max(1));
        let (mut assembly, mut evaluation) =
            (Assembly::new(&dag, solution, background, &self.sweep.narrowed), Evaluation::default());
        for &term in solution.relevant.iter().filter(|&&term| matches!(kind(&dag, term), Kind::Leaf | Kind::Read)) {
            if evaluation.values.len() < HINT_TERMS {
                evaluation.value(&dag, term, &mut assembly);
            }
        }
        self.session.meter.spend(evaluation.values.len() as u64 / 8);
        self.sweep.hints.push(assembly.model);
    }

    /// Evaluates the claim and all facts under the solution's leaves. `None` if that has widened the window.
    pub(super) fn confront(&mut self, claim: Fact, window: &mut Window, solution: &Solution) -> Option<Decision> {
        let (dag, facts) = (self.proof_state.terms().dag(), self.proof_state.facts());
        let mut assembly = Assembly::new(&dag, solution, self.samples.valid.first(), &self.sweep.narrowed);
        let mut evaluation = Evaluation::default();
        let mut wrong = solution.relevant.clone();
        wrong.retain(|&term| Some(evaluation.value(&dag, term, &mut assembly)) != solution.value(term));
        let mut broken = Vec::new();
        for (number, fact) in facts.iter().enumerate().filter(|&(number, _)| self.facts.source(number).is_assumption())
        {
            // A variable that an assumption defines follows its definition.
            let right = evaluation.value(&dag, fact.right, &mut assembly);
            if let (Op::Var(id), false) = (dag[fact.left].op, evaluation.values.contains_key(&fact.left)) {
                assembly.model.set(Leaf::Var { id, width: dag[fact.left].width }, right);
            }
            if evaluation.value(&dag, fact.left, &mut assembly) != right {
                broken.push(number as u32);
            }
        }
        let [left, right] = [claim.left, claim.right].map(|side| evaluation.value(&dag, side, &mut assembly));
        self.session.meter.spend(evaluation.values.len() as u64 / 8);
        if left != right && broken.is_empty() {
            return Some(Decision::Refuted(assembly.model));
        }
        let mut clashes = assembly.clashes;
        let mut applications = FxHashMap::default();
        for &term in solution.relevant.iter().filter(|&&term| matches!(kind(&dag, term), Kind::Hard | Kind::Float)) {
            let mut values: Vec<u128> = operands(&dag, term).map(|operand| evaluation.values[&operand]).collect();
            values.sort_unstable();
            let first = *applications.entry((family(&dag, term), values)).or_insert(term);
            clashes.extend((solution.value(first) != solution.value(term)).then_some((first, term)));
        }
        // A read that may meet one other read may meet the rest, and the next solution would only move on to them.
        let is_fixed = |term: Term| dag[term].op == Op::Select && dag[dag[term].arg(1)].value().is_some();
        let roving =
            clashes.iter().find_map(|&(a, b)| (is_fixed(a) != is_fixed(b)).then_some(if is_fixed(a) { b } else { a }));
        if let Some(roving) = roving.filter(|&read| dag[read].op == Op::Select) {
            let may_meet = |&&other: &&Term| is_fixed(other) && dag[other].arg(0) == dag[roving].arg(0);
            clashes.extend(solution.reached.iter().filter(may_meet).take(EAGER_READS).map(|&other| (other, roving)));
        }
        drop(dag);
        clashes.dedup();
        let before = window.premises.len();
        for (first, second) in clashes {
            let is_compound = kind(&self.proof_state.terms().dag(), first) == Kind::CompoundRead;
            for first in if is_compound { self.unfold(window, first, solution) } else { vec![first] } {
                self.add_axiom(window, Axiom::Congruence(first.min(second), first.max(second)), solution);
            }
        }
        if window.premises.len() > before {
            return None;
        }
        broken.retain(|number| !window.premises.contains(number));
        // While the claim itself is evaluated wrongly, the facts that the model breaks may be beside the point.
        if (left == right || broken.is_empty()) && self.open_hard(window, &wrong, solution) {
            return None;
        }
        for &number in broken.iter().rev().take(16 + before) {
            self.add_premise(window, number, solution);
        }
        broken.is_empty().then_some(Decision::Open)
    }
}
