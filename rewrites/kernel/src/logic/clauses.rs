//! A circuit as clauses, and the checker of LRAT refutations of them.
//!
//! Soundness: if some input makes the root true, the gates' values there satisfy every clause, since each
//! restates a gate. A step is accepted only if its hints, under the negation of its clause, force one literal
//! after another and then a conflict, so it follows from the clauses before it. Only the empty clause ends a check.

use serde::{Deserialize, Serialize};

use super::{Circuit, Gate, Lit};

/// Clauses over the variables from 1 up. A literal is twice its variable, plus one if negated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Clauses {
    variables: u32,
    literals: Vec<u32>,
    ends: Vec<u32>,
}

/// An LRAT proof without deletions or RAT steps. Each step is the number of its literals, the literals, the
/// number of its hints, and for each hint how many clauses back it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refutation(pub Vec<u32>);

impl Refutation {
    /// The literals and hints of each step, as far as they are complete.
    pub fn steps(&self) -> impl Iterator<Item = (&[u32], &[u32])> {
        fn list(words: &[u32]) -> Option<(&[u32], &[u32])> {
            let (&length, rest) = words.split_first()?;
            rest.split_at_checked(length as usize)
        }
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (literals, after) = list(rest)?;
            let (hints, after) = list(after)?;
            rest = after;
            Some((literals, hints))
        })
    }
}

impl Clauses {
    /// Clauses that have a solution if an input makes `root` true, and the gate of each variable in turn.
    pub fn of(circuit: &Circuit, root: Lit) -> (Clauses, Vec<usize>) {
        let mut numbers = vec![0; root.gate() + 1];
        let mut pending = vec![root.gate()];
        while let Some(gate) = pending.pop() {
            if std::mem::replace(&mut numbers[gate], 1) == 0 {
                match (circuit.as_mux(gate), circuit.gates()[gate]) {
                    (Some(operands), _) => pending.extend(operands.map(Lit::gate)),
                    (None, Gate::And(a, b)) => pending.extend([a.gate(), b.gate()]),
                    (None, _) => {}
                }
            }
        }
        let gates: Vec<usize> = (0..numbers.len()).filter(|&gate| numbers[gate] != 0).collect();
        let mut clauses = Clauses::default();
        for &gate in &gates {
            clauses.variables += 1;
            numbers[gate] = clauses.variables;
            let literal = |lit: Lit| 2 * numbers[lit.gate()] + u32::from(lit.is_negated());
            let (yes, no) = (2 * clauses.variables, 2 * clauses.variables + 1);
            match (circuit.as_mux(gate), circuit.gates()[gate]) {
                (Some([condition, then, otherwise]), _) => {
                    for (unless, choice) in [(!condition, then), (condition, otherwise)] {
                        clauses.push(&[literal(unless), literal(!choice), yes]);
                        clauses.push(&[literal(unless), literal(choice), no]);
                    }
                }
                (None, Gate::And(a, b)) => {
                    clauses.push(&[literal(a), no]);
                    clauses.push(&[literal(b), no]);
                    clauses.push(&[literal(!a), literal(!b), yes]);
                }
                (None, Gate::False) => clauses.push(&[no]),
                (None, Gate::Input) => {}
            }
        }
        clauses.push(&[2 * numbers[root.gate()] + u32::from(root.is_negated())]);
        (clauses, gates)
    }

    pub fn variables(&self) -> u32 {
        self.variables
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        (0..self.ends.len()).map(|number| self.clause(number))
    }

    fn clause(&self, number: usize) -> &[u32] {
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before]);
        &self.literals[start as usize..self.ends[number] as usize]
    }

    fn push(&mut self, clause: &[u32]) {
        self.literals.extend(clause);
        self.ends.push(self.literals.len() as u32);
    }

    /// Whether `refutation` derives the empty clause, within the `fuel` that it uses up.
    pub fn are_refuted_by(mut self, refutation: &Refutation, fuel: &mut u64) -> bool {
        // A literal is false in a step if it bears that step's number, so nothing needs undoing.
        let mut false_in = vec![usize::MAX; 2 * self.variables as usize + 2];
        for (step, (clause, hints)) in refutation.steps().enumerate() {
            for &literal in clause {
                let Some(mark) = false_in.get_mut(literal as usize) else { return false };
                *mark = step;
            }
            let mut conflict = false;
            for &back in hints {
                let Some(number) = self.ends.len().checked_sub(back as usize).filter(|_| back > 0) else {
                    return false;
                };
                let hint = self.clause(number);
                let Some(rest) = fuel.checked_sub(hint.len() as u64) else { return false };
                *fuel = rest;
                let mut open = hint.iter().filter(|&&literal| false_in[literal as usize] != step);
                let Some(&forced) = open.next() else {
                    conflict = true;
                    break;
                };
                if open.any(|&other| other != forced) {
                    return false;
                }
                false_in[forced as usize ^ 1] = step;
            }
            if !conflict || clause.is_empty() {
                return conflict;
            }
            self.push(clause);
        }
        false
    }
}
