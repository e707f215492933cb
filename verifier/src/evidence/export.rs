//! Writes a proof's goals and lemmas for other tools to check.

use iotsv_iots::FunctionId;
use iotsv_kernel::{AddressMap, Proof};
use iotsv_search::solve::export::{lemmas, smtlib};

use crate::Error;
use crate::output::Folder;

/// How much has been written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exported {
    pub goals: usize,
    pub lemmas: usize,
    /// The lemmas that the kernel checks by other means, and for which no LRAT proof was found in time.
    pub without_lrat: usize,
}

/// Writes `NAME-ID.N.smt2` for each sequent, and `NAME-ID.N.M.cnf` and `.lrat` for each of its lemmas.
pub fn export(map: &AddressMap, function: FunctionId, proof: &Proof, folder: &Folder) -> Result<Exported, Error> {
    // A symbol's name may hold any character, and static functions may share one.
    let name = map.source.functions()[function.index()].name.chars().take(100);
    let name: String = name.map(|it| if it.is_ascii_alphanumeric() { it } else { '_' }).collect();
    let (mut exported, mut number) = (Exported::default(), 0);
    for case in &proof.cases {
        let claim = case.witness.replay(map, function, case.work).map_err(Error::new)?;
        for (sequent, derivation) in claim.sequents().iter().zip(&case.derivations) {
            number += 1;
            let write = |ending: &str, text: &str| {
                folder.file(&format!("{name}-{}.{number}.{ending}", function.0))?.write(text.as_bytes())
            };
            let terms = claim.product().terms();
            write("smt2", &smtlib(terms, &sequent.lines))?;
            exported.goals += sequent.goals.len();
            for (lemma, position) in lemmas(terms, &sequent.lines, derivation).map_err(Error::new)?.iter().zip(1..) {
                write(&format!("{position}.cnf"), &lemma.dimacs)?;
                lemma.lrat.iter().try_for_each(|lrat| write(&format!("{position}.lrat"), lrat))?;
                exported.lemmas += 1;
                exported.without_lrat += usize::from(lemma.lrat.is_none());
            }
        }
    }
    Ok(exported)
}
