//! Asking the solver without proofs, and looking at the runs that it finds.

use std::cell::RefCell;
use std::hash::BuildHasher;

use iotsv_iots::term::{Evaluator, Valuation};
use iotsv_iots::{Op, Term, Terms, Width};
use rustc_hash::FxBuildHasher;

use super::Allowance;
use crate::solve::{self, Adviser, Epoch, Leaf, Memory, Model};

/// The solver's work for one question.
const QUESTION_WORK: u64 = 1_000_000;

/// Values for all symbols: a model's, and for the rest zeros or scattered bits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sample {
    pub model: Model,
    salt: Option<u64>,
}

impl Sample {
    fn leaf(&self, leaf: Leaf) -> u128 {
        let scattered = |salt: u64| {
            let low = fastrand::Rng::with_seed(FxBuildHasher.hash_one((salt, leaf))).u64(..);
            // Moderate numbers overflow less, and so are more often on defined runs.
            u128::from(if matches!(leaf, Leaf::Cell { address, .. } if address % 4 == 3) {
                low & 0x03
            } else {
                low >> 8 & !0xF000_0000
            })
        };
        self.model.get(leaf).or(self.salt.map(scattered)).unwrap_or(0)
    }

    pub fn values(&self, terms: &Terms, roots: &[Term]) -> Vec<u128> {
        let dag = terms.dag();
        let mut evaluator = Evaluator::new(&dag, self);
        roots.iter().map(|&root| evaluator.value(root)).collect()
    }

    pub fn value(&self, terms: &Terms, root: Term) -> u128 {
        self.values(terms, &[root])[0]
    }

    pub fn satisfies(&self, terms: &Terms, facts: &[Term]) -> bool {
        let dag = terms.dag();
        let mut evaluator = Evaluator::new(&dag, self);
        facts.iter().all(|&fact| evaluator.value(fact) == 1)
    }

    /// The same with the free symbols scattered, if the facts then still hold.
    pub fn scattered(&self, terms: &Terms, facts: &[Term], salt: u64) -> Sample {
        let sample = Sample { model: self.model.clone(), salt: Some(salt) };
        if sample.satisfies(terms, facts) { sample } else { self.clone() }
    }
}

impl Valuation for &Sample {
    fn var(&mut self, leaf: Op, width: Width) -> u128 {
        if let Op::Var(id) = leaf { self.leaf(Leaf::Var { id, width }) } else { 0 }
    }

    fn input(&mut self, _: Op, _: Width, event: u128) -> u128 {
        event
    }

    fn byte(&mut self, array: Op, event: u128, address: u64) -> u8 {
        let memory = match array {
            Op::Space(space) => Memory::Space { space, epoch: Epoch::After { stream: 0, event } },
            Op::Var(id) => Memory::Var(id),
            _ => return 0,
        };
        self.leaf(Leaf::Cell { memory, address }) as u8
    }
}

pub(crate) enum Reply {
    Holds,
    Fails(Sample),
    Unknown,
}

/// An adviser for one graph of terms, whose work is charged to an allowance.
pub(crate) struct Queries<'a> {
    adviser: RefCell<Adviser>,
    allowance: &'a Allowance,
}

impl Queries<'_> {
    pub fn new(allowance: &Allowance) -> Queries<'_> {
        Queries { adviser: RefCell::default(), allowance }
    }

    pub fn forget(&self) {
        self.adviser.take();
    }

    fn ask<T>(&self, question: impl FnOnce(&mut Adviser) -> T) -> T {
        let adviser = &mut *self.adviser.borrow_mut();
        let answer = question(adviser);
        self.allowance.charge(adviser.take_spent());
        answer
    }

    pub fn decide_within(&self, terms: &Terms, facts: &[Term], claim: Term, work: u64) -> Reply {
        if facts.contains(&Term::FALSE) {
            return Reply::Holds;
        }
        match self.ask(|adviser| adviser.decide(&terms.dag(), facts, claim, self.allowance.budget(work))) {
            solve::Advice::Holds => Reply::Holds,
            solve::Advice::Fails(model) => Reply::Fails(Sample { model, salt: None }),
            solve::Advice::Unknown => Reply::Unknown,
        }
    }

    pub fn decide(&self, terms: &Terms, facts: &[Term], claim: Term) -> Reply {
        self.decide_within(terms, facts, claim, QUESTION_WORK)
    }

    pub fn holds(&self, terms: &Terms, facts: &[Term], claim: Term) -> bool {
        matches!(self.decide(terms, facts, claim), Reply::Holds)
    }

    /// Values that satisfy the facts.
    pub fn example(&self, terms: &Terms, facts: &[Term]) -> Option<Sample> {
        if let Reply::Fails(sample) = self.decide(terms, facts, Term::FALSE) { Some(sample) } else { None }
    }

    pub fn screen(&self, terms: &Terms, facts: &[Term], candidates: &[Term]) -> Option<Vec<bool>> {
        self.ask(|adviser| adviser.screen(&terms.dag(), facts, candidates))
    }

    pub fn filter(&self, terms: &Terms, facts: &[Term], candidates: &[Term], work: u64) -> Vec<bool> {
        self.ask(|adviser| adviser.filter(&terms.dag(), facts, candidates, self.allowance.budget(work)))
    }
}

/// The conditions that a condition is the conjunction of.
pub(crate) fn conjuncts(terms: &Terms, condition: Term) -> Vec<Term> {
    let (mut work, mut found, mut seen) = (vec![condition], Vec::new(), rustc_hash::FxHashSet::default());
    while let Some(term) = work.pop() {
        match terms.node(term) {
            _ if term == Term::TRUE || !seen.insert(term) => {}
            node if node.op == Op::And => work.extend(node.args()),
            _ => found.push(term),
        }
    }
    found
}
