//! The bit-blasted lemmas as DIMACS clauses with LRAT proofs.

use iotsv_iots::Terms;
use iotsv_kernel::logic::{
    Accepted, Blaster, Clauses, Derivation, Evidence, Fact, Refusal, Refutation, SequentLine, replay,
};

use crate::solve::budget::{Budget, Meter};
use crate::solve::sat::{self, Answer};

pub struct ExportedLemma {
    pub dimacs: String,
    /// A lemma that the kernel checks by enumeration or by a diagram is refuted for the export, which may take too long.
    pub lrat: Option<String>,
}

/// The lemmas of a derivation that the kernel accepts, in their order.
pub fn lemmas(terms: &Terms, lines: &[SequentLine], derivation: &Derivation) -> Result<Vec<ExportedLemma>, Refusal> {
    let mut lemmas = Vec::new();
    replay(terms, lines, derivation, &mut |dag, event| {
        let Accepted::Lemma(lemma, premises) = event else { return };
        let stored = match lemma.evidence {
            Evidence::Rules(_) => return,
            Evidence::Enumeration | Evidence::Diagram(_) => None,
            Evidence::Refutation(number) => Some(&derivation.refutations[number as usize]),
        };
        let (mut blaster, claim) = (Blaster::cutting(&lemma.cut), Fact { left: lemma.left, right: lemma.right });
        let Some(violation) = blaster.violation(dag, premises.iter().copied(), claim) else { return };
        let (clauses, gates) = Clauses::of(&blaster.circuit, violation);
        let found =
            || match sat::solve(&blaster.circuit, &gates, clauses.clone(), true, &mut Meter::new(Budget::default())) {
                Answer::Refuted(refutation) => Some(lrat(&clauses, &refutation)),
                _ => None,
            };
        let lrat = stored.map(|refutation| lrat(&clauses, refutation)).or_else(found);
        let rows: String = clauses.iter().map(|clause| literals(clause) + "\n").collect();
        lemmas.push(ExportedLemma {
            dimacs: format!("p cnf {} {}\n{rows}", clauses.variables(), clauses.iter().len()),
            lrat,
        });
    })?;
    Ok(lemmas)
}

fn literals(clause: &[u32]) -> String {
    clause.iter().map(|&literal| format!("{} ", sat::signed(literal))).chain(["0".to_owned()]).collect()
}

fn lrat(clauses: &Clauses, refutation: &Refutation) -> String {
    let row = |(id, (clause, hints)): (usize, (&[u32], &[u32]))| {
        let hints: String = hints.iter().map(|&back| format!("{} ", id.saturating_sub(back as usize))).collect();
        format!("{id} {} {hints}0\n", literals(clause))
    };
    (clauses.iter().len() + 1..).zip(refutation.steps()).map(row).collect()
}
