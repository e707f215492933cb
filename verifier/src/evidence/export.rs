//! Writes a proof's goals and lemmas for other tools to check.

use iotsv_iots::term::{ARRAY, EPOCH, Step};
use iotsv_iots::{FunctionId, Node, Op, Terms, Width};
use iotsv_kernel::logic::SequentLine;
use iotsv_kernel::{AddressMap, Proof, Traced};
use iotsv_search::solve::export::{lemmas, smtlib};
use rustc_hash::FxHashSet;

use crate::Error;
use crate::output::Folder;

/// How much has been written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Exported {
    pub goals: usize,
    /// The steps of the normal forms.
    pub steps: usize,
    pub lemmas: usize,
    /// The lemmas that the kernel checks by other means, and for which no LRAT proof was found in time.
    pub without_lrat: usize,
}

/// A goal for each call that the normal forms have answered with another term. Arrays are compared at any address.
fn steps(terms: &Terms, address_width: Width) -> Vec<SequentLine> {
    let (trace, mut seen) = (terms.trace().map(|trace| trace.clone()).unwrap_or_default(), FxHashSet::default());
    let build = |op, width, operands: &[_]| terms.verbatim(Node::new(op, width, operands));
    let byte = |array| build(Op::Select, 8, &[array, build(Op::Var(u32::MAX), address_width, &[])]);
    let bits = |term| match terms.width(term) {
        ARRAY => byte(term),
        EPOCH => byte(build(Op::Space(0), ARRAY, &[term])),
        _ => term,
    };
    let changed = trace.iter().filter(|made| !made.is_nested && made.step.is_some_and(|step| step != Step::Commute));
    let sides = changed.filter(|made| seen.insert(made.node)).map(|made| [terms.verbatim(made.node), made.result]);
    sides.map(|sides| SequentLine::Prove(build(Op::Eq, 1, &sides.map(bits)))).collect()
}

/// Writes `NAME-ID.N.smt2` for each sequent, and `NAME-ID.N.M.cnf` and `.lrat` for each of its lemmas.
/// `NAME-ID.steps-K.smt2` has the steps of the normal forms by which the K-th run stated its sequents.
pub fn export(map: &AddressMap, function: FunctionId, proof: &Proof, folder: &Folder) -> Result<Exported, Error> {
    // A symbol's name may hold any character, and static functions may share one.
    let name = map.source.functions()[function.index()].name.chars().take(100);
    let name: String = name.map(|it| if it.is_ascii_alphanumeric() { it } else { '_' }).collect();
    let (mut exported, mut number) = (Exported::default(), 0);
    for (case, run) in proof.cases.iter().chain(&proof.meeting).zip(1..) {
        let traced = Traced(case);
        let claim = traced.replay(map, function).map_err(Error::new)?;
        let (terms, steps) = (claim.product().terms(), steps(claim.product().terms(), map.pointer_width));
        folder.file(&format!("{name}-{}.steps-{run}.smt2", function.0))?.write(smtlib(terms, &steps).as_bytes())?;
        exported.steps += steps.len();
        for (sequent, derivation) in claim.sequents().iter().zip(&case.derivations) {
            number += 1;
            let write = |ending: &str, text: &str| {
                folder.file(&format!("{name}-{}.{number}.{ending}", function.0))?.write(text.as_bytes())
            };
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
