//! Proofs that conditions hold in every cycle of a synchronous system.
//!
//! Soundness: the invariant is a set of clauses over bits of latches. The initial state satisfies
//! each, which is checked by looking. The induction step says that a state that satisfies them all meets the
//! conditions and leads to a state that satisfies them all, whatever the inputs. By induction the
//! conditions hold for ever. In that step, a bit that a clause of one literal fixes is replaced by
//! its value, which changes nothing in a state that satisfies the invariant. A float operator
//! has any result in that step, or else is replaced by its definition, which gives every term the same value.

use iotsv_iots::cyclic::{Cyclic, Latch};
use iotsv_iots::{Dag, Op, Term, Terms};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::logic::{self, Derivation, SequentLine};

/// Says that one bit of a latch has this value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Literal {
    pub wire: u32,
    pub bit: u32,
    pub value: bool,
}

/// Holds when one of its literals does.
pub type Clause = Vec<Literal>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SafetyProof {
    pub invariant: Vec<Clause>,
    /// Of the invariant's [`induction`] step.
    pub derivation: Derivation,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvariantRefusal {
    #[error("clause {0} of the invariant names a bit that no latch has")]
    NotState(usize),
    #[error("clause {0} of the invariant is false in the initial state")]
    NotInitial(usize),
    #[error("the invariant is not shown to be inductive and safe: {0}")]
    NotInductive(#[from] logic::Refusal),
}

/// Succeeds only if all `conditions`, terms of one bit, hold in every cycle of every run.
pub fn check(system: &Cyclic, conditions: &[Term], proof: &SafetyProof) -> Result<(), InvariantRefusal> {
    let check = |system: &Cyclic, conditions: &[Term]| {
        let Induction { terms, claim, .. } = induction(system, conditions, &proof.invariant)?;
        logic::check(&terms, &[SequentLine::Prove(claim)], &proof.derivation)?;
        Ok(())
    };
    check(system, conditions).or_else(|refusal| {
        let (system, conditions) = with_exact_floats(system, conditions).ok_or(refusal)?;
        check(&system, &conditions)
    })
}

/// The same wires and conditions, with float arithmetic spelt out in bits. `None` if that changes nothing.
pub fn with_exact_floats(system: &Cyclic, conditions: &[Term]) -> Option<(Cyclic, Vec<Term>)> {
    let (originals, mut exact) = (system.terms.dag(), Cyclic::default());
    let is_float = |term: &Term| matches!(originals[*term].op, Op::FAdd | Op::FMul | Op::FDiv | Op::FSqrt);
    system.cone(conditions).into_iter().find(is_float)?;
    for wire in system.wires() {
        match wire.latch {
            Some(latch) => exact.latch(&wire.name, originals[wire.term].width, latch.initial),
            None => exact.input(&wire.name, originals[wire.term].width),
        };
    }
    let latches: Vec<(Term, Term)> = system.wires().iter().filter_map(|it| Some((it.term, it.latch?.next))).collect();
    let mut copies = vec![Term::FALSE; originals.len()];
    for term in originals.cone(conditions.iter().copied().chain(latches.iter().flat_map(|&(now, next)| [now, next]))) {
        let copy = copy(&exact.terms, &originals, term, &copies);
        let node = Some(exact.terms.node(copy)).filter(|_| is_float(&term));
        copies[term.index()] = node.and_then(|node| logic::define_float(&exact.terms, node)).unwrap_or(copy);
    }
    latches.into_iter().for_each(|(now, next)| exact.drive(copies[now.index()], copies[next.index()]));
    Some((exact, conditions.iter().map(|condition| copies[condition.index()]).collect()))
}

/// A term's operator on the copies of its operands.
fn copy(terms: &Terms, originals: &Dag, term: Term, copies: &[Term]) -> Term {
    let node = originals[term];
    let args: Vec<Term> = node.args().iter().map(|arg| copies[arg.index()]).collect();
    match node.op {
        Op::Const(bits) => terms.constant(bits.get(), node.width),
        Op::Table(id) => terms.table(originals.table(id)),
        op => terms.make(op, node.width, &args),
    }
}

/// What is left to prove of an invariant that holds in the initial state: that the premises imply the goals.
pub struct Induction {
    pub terms: Terms,
    pub claim: Term,
    pub premises: Vec<Term>,
    pub goals: Vec<Term>,
}

pub fn induction(system: &Cyclic, conditions: &[Term], invariant: &[Clause]) -> Result<Induction, InvariantRefusal> {
    let mut latches: FxHashMap<u32, (Term, Latch)> = FxHashMap::default();
    let mut fixed: FxHashMap<Term, Vec<Literal>> = FxHashMap::default();
    let mut roots = conditions.to_vec();
    for (number, clause) in invariant.iter().enumerate() {
        let mut initially = false;
        for literal in clause {
            let wire = system.wires().get(literal.wire as usize);
            let wire = wire.filter(|wire| literal.bit < system.terms.width(wire.term));
            let (term, latch) =
                wire.and_then(|wire| Some((wire.term, wire.latch?))).ok_or(InvariantRefusal::NotState(number))?;
            initially |= (latch.initial >> literal.bit & 1 == 1) == literal.value;
            latches.insert(literal.wire, (term, latch));
            roots.push(term);
            if clause.len() == 1 {
                fixed.entry(term).or_default().push(*literal);
            }
        }
        if !initially {
            return Err(InvariantRefusal::NotInitial(number));
        }
    }

    let (t, originals) = (Terms::new(), system.terms.dag());
    let mut copies = vec![Term::FALSE; originals.len()];
    for term in system.cone(&roots) {
        let copy = copy(&t, &originals, term, &copies);
        let fix = |word, literal: &Literal| t.insert(word, literal.bit, t.constant(literal.value.into(), 1));
        copies[term.index()] = fixed.get(&term).into_iter().flatten().fold(copy, fix);
    }
    let holds = |clause: &Clause, one_cycle_on: bool| {
        t.any(clause.iter().map(|literal| {
            let (now, latch) = latches[&literal.wire];
            let bit = t.bit(copies[if one_cycle_on { latch.next } else { now }.index()], literal.bit);
            if literal.value { bit } else { t.not(bit) }
        }))
    };
    let (mut premises, mut goals) = (Vec::new(), Vec::new());
    let assumed = t.all(invariant.iter().map(|clause| holds(clause, false)).inspect(|&it| premises.push(it)));
    let kept = t.all(invariant.iter().map(|clause| holds(clause, true)).inspect(|&it| goals.push(it)));
    let met = t.all(conditions.iter().map(|condition| copies[condition.index()]).inspect(|&it| goals.push(it)));
    let claim = t.implies(assumed, t.and(kept, met));
    Ok(Induction { terms: t, claim, premises, goals })
}
