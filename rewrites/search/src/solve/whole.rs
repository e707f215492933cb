//! Proves a claim by one refutation of its whole circuit, where word-level reasoning has nothing to add.

use iotsv_iots::{Term, Terms};
use iotsv_kernel::logic::{Blaster, Clauses, Derivation, Evidence, Fact, Lemma, ProofState, Step};

use super::budget::{Budget, Meter};
use super::sat::{self, Answer};

/// A derivation of the sequent whose only line is the goal `claim`.
pub(crate) fn prove_whole(terms: &Terms, claim: Term, budget: Budget) -> Option<Derivation> {
    let (originals, mut proof_state) = (terms.dag(), ProofState::default());
    proof_state.load(&originals, claim);
    let copied = std::iter::from_fn(|| proof_state.copy_next(&originals)).count() as u32;
    let left = proof_state.copy_of(claim)?;
    if left == Term::TRUE {
        let steps = (claim != Term::TRUE).then_some(Step::Enter(0)).into_iter().collect();
        return Some(Derivation { steps, refutations: Vec::new() });
    }
    let mut blaster = Blaster::default();
    let violation = blaster.violation(&proof_state.terms().dag(), [], Fact::holds(left))?;
    let (clauses, gates) = Clauses::of(&blaster.circuit, violation);
    let Answer::Refuted(refutation) = sat::solve(&blaster.circuit, &gates, clauses, true, &mut Meter::new(budget))
    else {
        return None;
    };
    let lemma =
        Lemma { left, right: Term::TRUE, premises: Vec::new(), cut: Vec::new(), evidence: Evidence::Refutation(0) };
    let steps = vec![Step::Load(0), Step::Copy(copied), Step::Lemma(Box::new(lemma)), Step::Enter(0)];
    Some(Derivation { steps, refutations: vec![std::rc::Rc::unwrap_or_clone(refutation)] })
}
