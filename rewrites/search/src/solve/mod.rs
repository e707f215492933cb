//! Finds derivations for sequents, or models that refute them.
//!
//! [`prover`] copies a sequent's terms bottom-up and merges those that simulation ([`samples`]) says are equal.
//! Each merge and each goal is a [`lemma`] over a small [`window`] of terms, which grows only as far as
//! spurious solutions demand.

mod adviser;
mod arithmetic;
mod batch;
mod budget;
mod circuit;
mod concrete;
mod cubes;
mod equivalences;
pub mod export;
mod facts;
mod goal;
mod guarded;
mod insist;
mod lanes;
mod lemma;
mod model;
mod narrow;
mod order;
mod paths;
mod plain;
mod prover;
mod quotient;
mod samples;
mod sat;
mod settle;
mod steer;
mod sweep;
mod theory;
mod unfold;
mod whole;
mod window;

use iotsv_iots::{Dag, Op, Term, Terms};
use iotsv_kernel::logic::{Derivation, SequentLine};

pub use adviser::{Advice, Adviser};
pub use budget::Budget;
pub(crate) use circuit::refute_circuit;
pub use model::{Epoch, Leaf, Memory, Model};
pub use plain::{Equation, Finding, decide_plainly};
pub(crate) use prover::Doubt;
use prover::{Prover, Session};
pub(crate) use whole::prove_whole;

/// Most sequents need neither simulation nor merges. They get so much work without, and so much more for each term.
const HASTY_WORK: (u64, u64) = (2000, 4);

/// The top of a term, for a trace. What lies deeper goes by its number.
pub(crate) fn sketch(dag: &Dag, root: Term) -> String {
    let (mut shown, mut next) = (vec![root], 0);
    while let Some(&term) = shown.get(next).filter(|_| shown.len() < 6 * (*crate::trace::LEVEL).max(3) as usize) {
        let inner =
            dag[term].args().iter().filter(|&&arg| !matches!(dag[arg].op, Op::Space(_)) && !shown.contains(&arg));
        shown.extend(inner.copied().collect::<Vec<_>>());
        next += 1;
    }
    let is_hidden = |term: Term| dag[term].op.arity() > 0 && !shown[..next].contains(&term);
    dag.display_with(root, &|term| is_hidden(term).then(|| format!("t{}", term.0)), &|_| None)
}

/// A goal that the search did not prove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stuck {
    pub line: usize,
    /// Satisfies the assumptions before the goal, and not the goal. Without one, nothing is known.
    pub model: Option<Model>,
}

/// A derivation of `lines` for the kernel to check.
pub fn prove(terms: &Terms, lines: &[SequentLine], budget: Budget) -> Result<Derivation, Stuck> {
    prove_counting(terms, lines, budget, None).0
}

/// As [`prove`], and gives the work that it took.
pub(crate) fn prove_counting(
    terms: &Terms,
    lines: &[SequentLine],
    budget: Budget,
    doubt: Option<Doubt>,
) -> (Result<Derivation, Stuck>, u64) {
    derive(terms, lines, Session::new(budget, true), doubt)
}

/// As [`prove`], but with neither word-level rules nor decision diagrams, so that every dear lemma has a refutation.
pub fn prove_by_sat(terms: &Terms, lines: &[SequentLine], budget: Budget) -> Result<Derivation, Stuck> {
    let mut session = Session::new(budget, true);
    session.with_rules = false;
    derive(terms, lines, session, None).0
}

fn derive(
    terms: &Terms,
    lines: &[SequentLine],
    mut session: Session,
    doubt: Option<Doubt>,
) -> (Result<Derivation, Stuck>, u64) {
    let dag = terms.dag();
    let hasty = session.with_rules.then(|| {
        let prover = Prover::hasty(&dag, lines, &mut session);
        let outer = prover.session.meter.narrow(HASTY_WORK.0 + HASTY_WORK.1 * prover.samples.cone().len() as u64);
        let steps = prover.prove_all();
        session.meter.limit = outer;
        trace!(2, "  in haste: {} after {} work", steps.is_ok(), session.meter.spent);
        steps.ok()
    });
    let thorough = || Prover::new(&dag, lines, &mut session, 0, Vec::new()).with_doubt(doubt).prove_all();
    let steps = hasty.flatten().map_or_else(thorough, Ok);
    trace!(
        1,
        "sequent of {} stages: {:?} after {} work",
        lines.len(),
        steps.as_ref().map(Vec::len).map_err(|stuck| (stuck.line, stuck.model.is_some())),
        session.meter.spent
    );
    let spent = session.meter.spent;
    (steps.map(|steps| session.derivation(steps)), spent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_false_goal_follows_from_assumptions_only_if_they_contradict_each_other() {
        let terms = Terms::new();
        let [x, y] = [0, 1].map(|id| terms.var(id, 8));
        let below =
            |bound| [terms.ult(x, y), terms.ult(y, terms.constant(bound, 8)), terms.ult(terms.constant(5, 8), x)];
        let sequent = |bound| [&below(bound).map(SequentLine::Assume)[..], &[SequentLine::Prove(Term::FALSE)]].concat();
        let derivation = prove(&terms, &sequent(7), Budget::default()).ok().unwrap();
        assert!(iotsv_kernel::logic::check(&terms, &sequent(7), &derivation).is_ok());
        assert!(iotsv_kernel::logic::check(&terms, &sequent(8), &derivation).is_err());
        assert!(prove(&terms, &sequent(8), Budget::default()).is_err());
    }
}
