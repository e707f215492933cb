//! Finds the facts that bear on a window, among thousands that do not.

use std::collections::VecDeque;

use iotsv_iots::term::evaluate;
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::{Fact, ProofState, is_opaque};
use rustc_hash::{FxHashMap, FxHashSet};

use super::window::operands;

/// How many terms near the top of a fact it is filed under, and how many are evaluated to judge it.
pub(super) const REACH: usize = 40;
/// Of the facts about one term, only this many of the oldest and of the newest are looked at.
const PER_TERM: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Assumption,
    /// The assumption that this word fits so many bits, which matters only where its upper bits do.
    Narrow(Term, u32),
    Goal,
    /// Matters only to older terms that still mention its left side.
    Merge,
    /// Is asked for by name.
    Axiom,
}

impl Source {
    pub fn is_assumption(self) -> bool {
        matches!(self, Source::Assumption | Source::Narrow(..))
    }
}

/// How a fact stands to a solution of a window.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Bearing {
    /// The window decides it, and the solution breaks it.
    Broken,
    /// The window decides it, and the solution keeps it.
    Decided,
    /// It is an implication of which the solution breaks one half.
    HalfBroken,
    Undecided,
}

#[derive(Default)]
pub(super) struct FactIndex {
    pub sources: Vec<Source>,
    about: FxHashMap<Term, Vec<u32>>,
    filed: usize,
}

impl FactIndex {
    /// Says where the facts since the last call came from.
    pub fn attribute(&mut self, proof_state: &ProofState, source: Source) {
        self.sources.resize(proof_state.facts().len(), source);
    }

    pub fn source(&self, number: usize) -> Source {
        self.sources[number]
    }

    /// The facts that mention one of `terms` near their top, each once.
    pub fn near(&mut self, dag: &Dag, facts: &[Fact], terms: &[Term]) -> Vec<u32> {
        for (number, &Fact { left, right }) in
            facts.iter().enumerate().skip(std::mem::replace(&mut self.filed, facts.len()))
        {
            let subjects = match self.sources[number] {
                Source::Axiom => Vec::new(),
                Source::Merge => vec![left],
                Source::Narrow(word, _) => vec![word],
                Source::Assumption | Source::Goal => top(dag, [left, right]),
            };
            subjects.into_iter().for_each(|subject| self.about.entry(subject).or_default().push(number as u32));
        }
        let mut near = Vec::new();
        for list in terms.iter().filter_map(|term| self.about.get(term)) {
            near.extend(list.iter().take(PER_TERM).chain(list.iter().skip(PER_TERM).rev().take(PER_TERM)));
        }
        // A contradiction bears on everything.
        near.extend(self.about.get(&Term::FALSE).into_iter().flatten());
        near.sort_unstable();
        near.dedup();
        near
    }

    /// `None` if the fact is of no use against this solution.
    pub fn bearing(&self, dag: &Dag, number: u32, fact: Fact, known: &dyn Fn(Term) -> Option<u128>) -> Option<Bearing> {
        let value = |term| partial_value(dag, term, known, &mut { REACH });
        let is_assumption = self.sources[number as usize].is_assumption();
        if let (Some(left), Some(right)) = (value(fact.left), value(fact.right)) {
            return if left != right { Some(Bearing::Broken) } else { is_assumption.then_some(Bearing::Decided) };
        }
        let node = &dag[fact.left];
        match (node.op, fact.right, [0, 1].map(|at| node.args().get(at).and_then(|&half| value(half)))) {
            (Op::And, Term::FALSE, [Some(0), _] | [_, Some(0)]) => None,
            (Op::And, Term::FALSE, [None, None]) => Some(Bearing::Undecided),
            _ => Some(Bearing::HalfBroken),
        }
    }
}

/// The terms nearest to `roots`, in that order.
pub(super) fn top(dag: &Dag, roots: [Term; 2]) -> Vec<Term> {
    if roots.iter().all(|&root| dag[root].value().is_some()) {
        return vec![Term::FALSE];
    }
    let (mut queue, mut seen, mut found) = (VecDeque::from(roots), FxHashSet::default(), Vec::new());
    while let Some(term) = queue.pop_front().filter(|_| found.len() < REACH) {
        if dag[term].value().is_none() && seen.insert(term) {
            found.push(term);
            queue.extend(operands(dag, term).filter(|_| !is_opaque(dag, term)));
        }
    }
    found
}

/// Whether the `known` terms decide these.
pub(super) fn is_within(dag: &Dag, terms: [Term; 2], known: &dyn Fn(Term) -> Option<u128>) -> bool {
    terms.iter().all(|&term| partial_value(dag, term, known, &mut { REACH }).is_some())
}

fn partial_value(dag: &Dag, term: Term, known: &dyn Fn(Term) -> Option<u128>, fuel: &mut usize) -> Option<u128> {
    let node = &dag[term];
    if let Some(value) = node.value().or_else(|| known(term)) {
        return Some(value);
    }
    *fuel = fuel.checked_sub(1)?;
    if node.op == Op::Select || is_opaque(dag, term) {
        return None;
    }
    let mut values = [0; 3];
    for (value, &operand) in values.iter_mut().zip(node.args()) {
        *value = partial_value(dag, operand, known, fuel)?;
    }
    Some(evaluate(node.op, node.width, dag[node.arg(0)].width, &values))
}
