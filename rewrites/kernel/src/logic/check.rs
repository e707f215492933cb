//! Replays a derivation.
//!
//! Soundness: goals are closed in their order, and an assumption is entered only when every goal before it
//! is closed. So when a goal is closed, the proof state has learnt only assumptions that come before it, axioms, and
//! lemmas and cases that were checked against earlier facts. By the proof state's invariant, a goal whose copy has
//! been replaced by "true" then holds. A case is a sequent too, and what it proves with a hypothesis is
//! learnt as an implication. The replay succeeds only when no goal is left.

use std::slice::Iter;

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{Dag, Op, Term, Terms, Width};

use super::{
    Axiom, Blaster, Case, Circuit, Clauses, Derivation, Evidence, Fact, GoalCounts, Lemma, Lit, Means, ProofState,
    Refutation, SequentLine, Step,
};
use crate::logic::rules::{self, WordError};

/// The most work of one replay, in units of about a gate or a literal.
const FUEL: u64 = 1 << 36;
/// What a visited term costs in those units.
const TERM_COST: u64 = 64;
/// The most gates that one enumeration evaluates.
pub const MAX_ENUMERATION: u64 = 1 << 30;
/// The most steps that one lemma's decision diagrams take.
pub const MAX_DIAGRAM: u64 = 1 << 21;
const MAX_TERMS: usize = 1 << 26;
const MAX_DEPTH: usize = 32;

/// Why a derivation is not a proof.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("step {step} of the derivation {flaw}")]
pub struct Refusal {
    /// Counted from one.
    pub step: usize,
    pub flaw: Flaw,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    #[error("names a stage, term, fact or refutation that does not exist")]
    Dangling,
    #[error("uses a term of the wrong sort")]
    Sort,
    #[error("enters stage {0} out of turn")]
    OutOfTurn(usize),
    #[error("leaves the goal of stage {0} open")]
    Open(usize),
    #[error("applies an axiom to terms that it is not about")]
    Axiom,
    #[error("states a lemma that its evidence does not prove")]
    Lemma,
    #[error("has a wrong word-level proof: {0}")]
    Rules(WordError),
    #[error("comes after the last goal")]
    Surplus,
    #[error("needs more work than the kernel allows")]
    TooLarge,
}

/// What a replay has just accepted.
pub enum Accepted<'a> {
    Assumed(Term),
    /// The goal of the line with this number.
    Closed(usize),
    Axiom(&'a Axiom, Fact),
    Expanded(Fact),
    /// With the facts that it uses.
    Lemma(&'a Lemma, &'a [Fact]),
    /// The events up to the matching `Concluded` are on the case's own proof state.
    Supposed(&'a Case),
    Concluded,
}

/// Succeeds only if every goal of `lines` follows from the assumptions before it.
pub fn check(terms: &Terms, lines: &[SequentLine], derivation: &Derivation) -> Result<GoalCounts, Refusal> {
    run(terms, lines, derivation, None)
}

/// Checks like [`check`], and shows each accepted step to `observer` with the terms that it speaks of.
pub fn replay(
    terms: &Terms,
    lines: &[SequentLine],
    derivation: &Derivation,
    observer: &mut dyn FnMut(&Dag, Accepted),
) -> Result<GoalCounts, Refusal> {
    run(terms, lines, derivation, Some(observer))
}

type Observer<'a> = &'a mut dyn FnMut(&Dag, Accepted);

fn run(
    terms: &Terms,
    lines: &[SequentLine],
    derivation: &Derivation,
    observer: Option<Observer>,
) -> Result<GoalCounts, Refusal> {
    let (steps, refutations) = (derivation.steps.iter(), &derivation.refutations[..]);
    let mut replay = Replay { steps, refutations, observer, fuel: FUEL, used: Means::EarlierFacts };
    let outcome = replay.sequent(&terms.dag(), lines, 0);
    let outcome = outcome.and_then(|goal_counts| replay.steps.next().map_or(Ok(goal_counts), |_| Err(Flaw::Surplus)));
    outcome.map_err(|flaw| Refusal { step: derivation.steps.len() - replay.steps.len(), flaw })
}

struct Replay<'a, 'b> {
    steps: Iter<'a, Step>,
    refutations: &'a [Refutation],
    observer: Option<Observer<'b>>,
    fuel: u64,
    /// The strongest means used since the last goal.
    used: Means,
}

fn require(condition: bool, flaw: Flaw) -> Result<(), Flaw> {
    if condition { Ok(()) } else { Err(flaw) }
}

fn width_of(dag: &Dag, term: Term) -> Result<Width, Flaw> {
    if term.index() < dag.len() { Ok(dag[term].width) } else { Err(Flaw::Dangling) }
}

fn facts_of(proof_state: &ProofState, numbers: &[u32]) -> Result<Vec<Fact>, Flaw> {
    numbers.iter().map(|&number| proof_state.facts().get(number as usize).copied().ok_or(Flaw::Dangling)).collect()
}

impl Replay<'_, '_> {
    fn sequent(&mut self, originals: &Dag, lines: &[SequentLine], depth: usize) -> Result<GoalCounts, Flaw> {
        for line in lines {
            require(width_of(originals, line.term())? == 1, Flaw::Sort)?;
        }
        let line = |number: u32| lines.get(number as usize).copied().ok_or(Flaw::Dangling);
        let (mut proof_state, mut goal_counts) = (ProofState::default(), GoalCounts::default());
        for (turn, &goal) in lines.iter().enumerate() {
            let SequentLine::Prove(goal) = goal else { continue };
            let mut closed = goal == Term::TRUE;
            while !closed {
                let effort = proof_state.effort();
                match self.steps.next().ok_or(Flaw::Open(turn))? {
                    &Step::Load(number) => proof_state.load(originals, line(number)?.term()),
                    &Step::Copy(count) => {
                        require((0..count).all(|_| proof_state.copy_next(originals).is_some()), Flaw::Dangling)?;
                    }
                    &Step::Enter(number) if number as usize == turn => {
                        let copy = proof_state.copy(originals, goal);
                        require(proof_state.knows(copy), Flaw::Open(turn))?;
                        closed = true;
                    }
                    &Step::Enter(number) => {
                        require((number as usize) < turn, Flaw::OutOfTurn(number as usize))?;
                        let assumption = proof_state.copy(originals, line(number)?.term());
                        proof_state.learn(Fact::holds(assumption));
                        self.show(&proof_state, Accepted::Assumed(assumption));
                    }
                    Step::Build(op, width, operands) => {
                        check_sorts(&proof_state, *op, *width, operands)?;
                        proof_state.build(*op, *width, operands);
                    }
                    Step::Connect(op, operands) => {
                        require(matches!(op, Op::And | Op::Not), Flaw::Sort)?;
                        check_sorts(&proof_state, *op, 1, operands)?;
                        proof_state.connect(*op, operands);
                    }
                    Step::Axiom(axiom) => {
                        let fact = axiom.instance(proof_state.terms()).ok_or(Flaw::Axiom)?;
                        proof_state.record(fact);
                        self.show(&proof_state, Accepted::Axiom(axiom, fact));
                    }
                    Step::Expand(expansion) => {
                        let fact = proof_state.expand(expansion).ok_or(Flaw::Sort)?;
                        self.used = self.used.max(if fact.left == fact.right { self.used } else { Means::Paths });
                        self.show(&proof_state, Accepted::Expanded(fact));
                    }
                    Step::Lemma(lemma) => self.lemma(&mut proof_state, lemma)?,
                    Step::Case(case) => self.case(&mut proof_state, case, depth)?,
                }
                self.spend((proof_state.effort() - effort) * TERM_COST)?;
                require(proof_state.terms().dag().len() < MAX_TERMS, Flaw::TooLarge)?;
            }
            self.show(&proof_state, Accepted::Closed(turn));
            goal_counts[if depth == 0 { std::mem::replace(&mut self.used, Means::EarlierFacts) } else { self.used }] +=
                1;
        }
        Ok(goal_counts)
    }

    fn lemma(&mut self, proof_state: &mut ProofState, lemma: &Lemma) -> Result<(), Flaw> {
        let claim = Fact { left: lemma.left, right: lemma.right };
        let premises = facts_of(proof_state, &lemma.premises)?;
        let dag = proof_state.terms().dag();
        let width = width_of(&dag, claim.left)?;
        require(width <= MAX_WIDTH && width == width_of(&dag, claim.right)?, Flaw::Sort)?;
        match &lemma.evidence {
            Evidence::Enumeration => {
                let (circuit, violation) = self.blast(&dag, lemma, &premises)?;
                let cost = circuit.enumeration_cost(violation);
                require(cost <= MAX_ENUMERATION, Flaw::TooLarge)?;
                self.spend(cost)?;
                require(circuit.enumerate(violation).is_none(), Flaw::Lemma)?;
            }
            Evidence::Diagram(order) => {
                let ((circuit, violation), mut fuel) = (self.blast(&dag, lemma, &premises)?, MAX_DIAGRAM);
                require(circuit.satisfy(violation, order, &mut fuel) == Some(None), Flaw::Lemma)?;
                self.spend((MAX_DIAGRAM - fuel) * TERM_COST)?;
            }
            &Evidence::Refutation(number) => {
                let refutation = self.refutations.get(number as usize).ok_or(Flaw::Dangling)?;
                let (circuit, violation) = self.blast(&dag, lemma, &premises)?;
                self.spend(refutation.0.len() as u64)?;
                require(Clauses::of(&circuit, violation).0.are_refuted_by(refutation, &mut self.fuel), Flaw::Lemma)?;
            }
            Evidence::Rules(proof) => {
                let (terms, given, sides) = claim.isolate(&dag, &premises, &lemma.cut);
                self.spend(terms.dag().len() as u64 * TERM_COST)?;
                rules::check(&terms, &given, sides.left, sides.right, proof).map_err(Flaw::Rules)?;
                self.used = self.used.max(proof.means());
            }
        }
        drop(dag);
        self.show(proof_state, Accepted::Lemma(lemma, &premises));
        proof_state.learn(claim);
        Ok(())
    }

    /// A circuit, and its literal that is true where the lemma fails.
    fn blast(&mut self, dag: &Dag, lemma: &Lemma, premises: &[Fact]) -> Result<(Circuit, Lit), Flaw> {
        let (mut blaster, claim) = (Blaster::cutting(&lemma.cut), Fact { left: lemma.left, right: lemma.right });
        let violation = blaster.violation(dag, premises.iter().copied(), claim).ok_or(Flaw::TooLarge)?;
        self.spend(blaster.circuit.effort())?;
        // A lemma that only cites an expansion has no gates.
        self.used = if violation == Lit::FALSE && self.used == Means::Paths { self.used } else { Means::Circuit };
        Ok((blaster.circuit, violation))
    }

    fn case(&mut self, proof_state: &mut ProofState, case: &Case, depth: usize) -> Result<(), Flaw> {
        require(depth < MAX_DEPTH, Flaw::TooLarge)?;
        facts_of(proof_state, &case.premises)?;
        for &term in case.goals.iter().chain([&case.hypothesis]) {
            require(width_of(&proof_state.terms().dag(), term)? == 1, Flaw::Sort)?;
        }
        let lines = proof_state.lines_of(case);
        self.show(proof_state, Accepted::Supposed(case));
        self.sequent(&proof_state.terms().dag(), &lines, depth + 1)?;
        proof_state.conclude(case);
        self.show(proof_state, Accepted::Concluded);
        Ok(())
    }

    fn spend(&mut self, work: u64) -> Result<(), Flaw> {
        self.fuel = self.fuel.checked_sub(work).ok_or(Flaw::TooLarge)?;
        Ok(())
    }

    fn show(&mut self, proof_state: &ProofState, event: Accepted) {
        if let Some(observer) = &mut self.observer {
            observer(&proof_state.terms().dag(), event);
        }
    }
}

fn check_sorts(proof_state: &ProofState, op: Op, width: Width, operands: &[Term]) -> Result<(), Flaw> {
    let widths: Result<Vec<Width>, Flaw> =
        operands.iter().map(|&term| width_of(&proof_state.terms().dag(), term)).collect();
    // A new leaf could take the name of one that is copied later, or of no table at all.
    require(op.admits(width, &widths?) && (op.arity() > 0 || matches!(op, Op::Const(_))), Flaw::Sort)
}
