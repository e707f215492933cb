//! The proof format. It is flat, so that reading a hostile one cannot exhaust the stack.
//!
//! Soundness: it is data. Every index in it is checked where it is used.

use iotsv_iots::{Op, Term, Width};
use serde::{Deserialize, Serialize};

use super::{Axiom, Expansion, Refutation};
use crate::logic::rules::WordProof;

/// A proof of a sequent. Its terms and facts are numbered as the [`ProofState`](super::ProofState) makes them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Derivation {
    pub steps: Vec<Step>,
    /// Kept apart, because lemmas of one shape share one.
    pub refutations: Vec<Refutation>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Step {
    /// Queues the terms below this line that are not on the proof state yet.
    Load(u32),
    /// Copies this many queued terms to the proof state.
    Copy(u32),
    /// Copies the rest of this line. An assumption becomes a fact; a goal must be known, and is closed.
    Enter(u32),
    Build(Op, Width, Vec<Term>),
    /// Adds an instance of an axiom to the facts.
    Axiom(Axiom),
    Lemma(Box<Lemma>),
    /// The steps that follow prove this case on a proof state of its own, until its last goal is closed.
    Case(Box<Case>),
    /// Adds the fact that an equation holds just if its expansion does.
    Expand(Box<Expansion>),
    /// Builds a condition as it stands, without its normal form.
    Connect(Op, Vec<Term>),
}

/// A proof that two terms are equal, after which the right one replaces the left.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lemma {
    pub left: Term,
    pub right: Term,
    /// The facts that it uses, by number.
    pub premises: Vec<u32>,
    /// Terms that it treats as unknowns.
    pub cut: Vec<Term>,
    pub evidence: Evidence,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Evidence {
    /// The lemma's circuit has so few inputs that the kernel tries them all.
    Enumeration,
    /// With its inputs in this order, the circuit's decision diagram is the constant "holds".
    Diagram(Vec<u32>),
    /// The refutation with this number shows that the lemma's clauses have no solution.
    Refutation(u32),
    /// The word-level rules prove the lemma's [isolated](super::Fact::isolate) form.
    Rules(WordProof),
}

/// A sequent over the proof state's terms. Once it is proved, `hypothesis -> goal` is a fact for each goal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Case {
    pub hypothesis: Term,
    /// The facts that it may assume as well, by number.
    pub premises: Vec<u32>,
    pub goals: Vec<Term>,
}
