//! Refutes a circuit that was built elsewhere.

use iotsv_kernel::logic::{Circuit, Clauses, Lit, Refutation};

use super::budget::{Budget, Meter};
use super::sat::{self, Answer};

/// A proof that no input makes `root` true.
pub(crate) fn refute_circuit(circuit: &Circuit, root: Lit, budget: Budget) -> Option<Refutation> {
    if root == Lit::FALSE {
        return Some(Refutation::default());
    }
    let (clauses, gates) = Clauses::of(circuit, root);
    match sat::solve(circuit, &gates, clauses, true, &mut Meter::new(budget)) {
        Answer::Refuted(refutation) => Some(std::rc::Rc::unwrap_or_clone(refutation)),
        _ => None,
    }
}
