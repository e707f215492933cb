//! Decides an equation as a circuit, with no rule and no normal form, so that it can vouch for those.

use iotsv_iots::{Dag, Term, Width};
use iotsv_kernel::logic::{Blaster, Clauses, Evidence, Fact, is_opaque};
use rustc_hash::FxHashSet;

use super::Budget;
use super::order::Blasted;
use super::prover::Session;
use super::settle::Verdict;
use super::unfold::Unfolding;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Finding {
    /// By the kernel's enumeration or diagram, or by a refutation that it has checked.
    Holds,
    /// With the values of the terms that were asked for, in a case in which the sides differ if the cut terms may be anything.
    Fails(Vec<u128>),
    Undecided,
}

/// An equation between terms of any sort.
pub struct Equation<'a> {
    pub dag: &'a Dag,
    pub guard: Term,
    pub sides: [Term; 2],
    /// That of the arrays' addresses.
    pub address_width: Width,
    /// Terms that are not looked into.
    pub cut: &'a FxHashSet<Term>,
}

/// `shown` are bit-vectors whose values a failure gives.
pub fn decide_plainly(equation: &Equation, shown: &[Term], budget: Budget) -> Finding {
    let [left, right] = equation.sides;
    let is_float = |&term: &Term| {
        let (node, dag) = (&equation.dag[term], equation.dag);
        is_opaque(dag, term) && node.width <= 80 && node.op.arity() > 0 && node.op != iotsv_iots::Op::Select
    };
    match decide(equation, shown, false, budget) {
        Finding::Holds => Finding::Holds,
        _ if equation.dag.cone([left, right]).iter().any(is_float) => decide(equation, shown, true, budget),
        finding => finding,
    }
}

fn decide(equation: &Equation, shown: &[Term], defines_floats: bool, budget: Budget) -> Finding {
    let mut unfolding = Unfolding::new(equation.dag, equation.cut, defines_floats);
    let (guard, equal) = (unfolding.value(equation.guard), unfolding.equal(equation.sides, equation.address_width));
    let shown: Vec<Term> = shown.iter().map(|&term| unfolding.value(term)).collect();
    let claim = Fact::holds(unfolding.terms.implies(guard, equal));
    let (dag, mut blaster, mut session) = (unfolding.terms.dag(), Blaster::default(), Session::new(budget, true));
    let Some(violation) = blaster.violation(&dag, [], claim) else { return Finding::Undecided };
    let blasted = Blasted { dag: &dag, blaster: &blaster, facts: &[claim], reached: &dag.cone([claim.left]) };
    match session.settle(&blasted, violation) {
        Verdict::Holds(Evidence::Refutation(number)) => {
            let (clauses, _) = Clauses::of(&blaster.circuit, violation);
            let is_checked = clauses.are_refuted_by(&session.refutations[number as usize], &mut { u64::MAX });
            if is_checked { Finding::Holds } else { Finding::Undecided }
        }
        Verdict::Holds(_) => Finding::Holds,
        Verdict::Fails(gates) => {
            let value = |&term: &Term| {
                let bits = blaster.known(term).unwrap_or_default().iter().rev();
                bits.fold(0, |value, bit| value << 1 | u128::from(gates[bit.gate()] != bit.is_negated()))
            };
            Finding::Fails(shown.iter().map(value).collect())
        }
        Verdict::Unknown => Finding::Undecided,
    }
}
