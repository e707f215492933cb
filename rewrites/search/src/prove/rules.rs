//! Proves the rules themselves, with no help from any rule.

use iotsv_iots::term::mask;
use iotsv_iots::{Term, Terms, Width};
use iotsv_kernel::logic::rules::Rule;
use iotsv_kernel::logic::{self, SequentLine};

use crate::solve::{Budget, prove_by_sat};

/// An exhaustive check tries at most two to this many cases at each width.
const EXHAUSTIVE_BITS: u32 = 16;

/// What was established about a rule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Justification {
    /// The kernel accepted a bit-level proof at every width at which it admits the rule.
    Proved,
    /// The rule has a written proof, and holds for all values of up to this many bits.
    Exhausted(Width),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unjustified {
    /// The rule fails for these values of its variables.
    False {
        width: Width,
        values: Vec<u128>,
    },
    Undecided {
        width: Width,
    },
}

pub fn justify(rule: &Rule) -> Result<Justification, Unjustified> {
    if rule.argument.is_empty() {
        rule.widths().iter().try_for_each(|&width| prove_at(rule, width)).map(|()| Justification::Proved)
    } else {
        let widest = (EXHAUSTIVE_BITS / rule.variables.len().max(1) as u32).max(1);
        (1..=widest).try_for_each(|width| exhaust(rule, width)).map(|()| Justification::Exhausted(widest))
    }
}

/// The condition that the rule holds for these terms.
fn claim(rule: &Rule, terms: &Terms, width: Width, bindings: &[Term]) -> Term {
    let instance = rule.instance(terms, width, bindings).expect("the bindings have their variables' widths");
    terms.implies(instance.guard, terms.eq(instance.left, instance.right))
}

fn prove_at(rule: &Rule, width: Width) -> Result<(), Unjustified> {
    let terms = Terms::new();
    let variables = rule.unknowns(&terms, width);
    let lines = [SequentLine::Prove(claim(rule, &terms, width, &variables))];
    match prove_by_sat(&terms, &lines, Budget::default()).map_err(|stuck| stuck.model) {
        Ok(proof) if logic::check(&terms, &lines, &proof).is_ok() => Ok(()),
        Err(Some(model)) => Err(Unjustified::False { width, values: model.values(&terms.dag(), &variables) }),
        _ => Err(Unjustified::Undecided { width }),
    }
}

fn exhaust(rule: &Rule, width: Width) -> Result<(), Unjustified> {
    let (terms, widths) = (Terms::new(), rule.variables.iter().map(|variable| variable.kind.width(width)));
    for case in 0..=mask(widths.clone().sum()) {
        let next = |low: &mut u32, bits| Some(terms.constant(case >> std::mem::replace(low, *low + bits), bits));
        let constants: Vec<Term> = widths.clone().scan(0, next).collect();
        if claim(rule, &terms, width, &constants) != Term::TRUE {
            let values = constants.iter().filter_map(|&constant| terms.value(constant)).collect();
            return Err(Unjustified::False { width, values });
        }
    }
    Ok(())
}
