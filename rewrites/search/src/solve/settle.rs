//! Decides whether any input makes a circuit's output true, by the cheapest means that can.

use fastrand::Rng;
use iotsv_kernel::logic::{Circuit, Clauses, Evidence, Gate, Lit, MAX_DIAGRAM, MAX_ENUMERATION};

use super::equivalences::{randomise, simulate};
use super::order::{Blasted, by_group, by_use};
use super::prover::Session;
use super::sat::{self, Answer};

/// How many gates are evaluated, and how many nodes of a diagram are made, in a unit of work.
const GATES_EVALUATED: u64 = 500;
const NODES_MADE: u64 = 12;
/// Up to this cost, enumeration comes before everything else.
const CHEAP_ENUMERATION: u64 = 1 << 15;

const SHORT_DIAGRAM: u64 = 30_000;

pub(super) enum Verdict {
    Holds(Evidence),
    /// With the value of every gate.
    Fails(Vec<bool>),
    Unknown,
}

impl Session {
    pub(super) fn settle(&mut self, window: &Blasted, root: Lit) -> Verdict {
        let circuit = &window.blaster.circuit;
        if root == Lit::FALSE {
            return Verdict::Holds(Evidence::Enumeration);
        }
        let size = circuit.gates().len() as u64;
        self.meter.spend(size / 40);
        if let Some(gates) = guess(circuit, root) {
            return Verdict::Fails(gates);
        }
        let enumeration = circuit.enumeration_cost(root);
        let enumeration_work = if enumeration <= MAX_ENUMERATION { enumeration / GATES_EVALUATED } else { u64::MAX };
        let can_enumerate = enumeration_work / 8 < self.meter.left();
        if enumeration > CHEAP_ENUMERATION {
            let outer = self.meter.narrow(if can_enumerate { enumeration_work / 2 } else { u64::MAX });
            // Each means gets a short turn before either gets a long one.
            let mut verdict = self.draw(
                window,
                root,
                (24 * size).min(SHORT_DIAGRAM).min(self.meter.left().saturating_mul(NODES_MADE) / 4),
            );
            for turn in 0..3 {
                let left = self.meter.left();
                verdict = match (verdict, turn) {
                    (Verdict::Unknown, _) if self.meter.is_exhausted() || (turn > 0 && left < size) => Verdict::Unknown,
                    (Verdict::Unknown, 0) => self.solve(circuit, root, 40_000 + 4 * size),
                    (Verdict::Unknown, 1) => {
                        self.draw(window, root, (left / 8).saturating_mul(NODES_MADE).min(300 * size))
                    }
                    (Verdict::Unknown, _) if left > 60_000 => self.solve(circuit, root, left),
                    (settled, _) => settled,
                };
            }
            self.meter.limit = outer;
            if !matches!(verdict, Verdict::Unknown) || !can_enumerate {
                return verdict;
            }
        }
        self.meter.spend(enumeration_work);
        match circuit.enumerate(root) {
            None => Verdict::Holds(Evidence::Enumeration),
            Some(values) => fails(circuit, (0..values.len()).filter(|&gate| values[gate])),
        }
    }

    /// Tries decision diagrams of up to about `nodes` nodes.
    fn draw(&mut self, window: &Blasted, root: Lit, nodes: u64) -> Verdict {
        if !self.with_rules {
            return Verdict::Unknown;
        }
        let (circuit, nodes) = (&window.blaster.circuit, nodes.min(MAX_DIAGRAM));
        let inputs = circuit.cone(root).0;
        let orders: [&dyn Fn() -> Vec<u32>; 2] = [&|| by_group(window, &inputs), &|| by_use(circuit, root, &inputs)];
        for (order, nodes) in orders.into_iter().zip([nodes, nodes / 3]) {
            let (order, mut fuel) = (order(), nodes);
            let outcome = circuit.satisfy(root, &order, &mut fuel);
            trace!(5, "        diagram: {} after {} nodes", outcome.is_some(), nodes - fuel);
            self.meter.spend((nodes - fuel + circuit.gates().len() as u64) / NODES_MADE);
            match outcome {
                Some(None) => return Verdict::Holds(Evidence::Diagram(order)),
                Some(Some(set)) => return fails(circuit, set.into_iter()),
                None => {}
            }
        }
        Verdict::Unknown
    }

    fn solve(&mut self, circuit: &Circuit, root: Lit, work: u64) -> Verdict {
        let (clauses, gates) = Clauses::of(circuit, root);
        if 300 + u64::from(clauses.variables()) > self.meter.left() {
            return Verdict::Unknown;
        }
        let outer = self.meter.narrow(work);
        let answer = sat::solve(circuit, &gates, clauses, self.with_proof, &mut self.meter);
        self.meter.limit = outer;
        trace!(5, "        solver: {} at {}", !matches!(answer, Answer::Unknown), self.meter.spent);
        match answer {
            Answer::Refuted(refutation) => Verdict::Holds(self.evidence(refutation)),
            Answer::Solution(values) => {
                fails(circuit, gates.iter().zip(values.iter()).filter(|set| *set.1).map(|set| *set.0))
            }
            Answer::Unknown => Verdict::Unknown,
        }
    }
}

/// The failure in which, of the inputs, only those among `set` are true.
fn fails(circuit: &Circuit, set: impl Iterator<Item = usize>) -> Verdict {
    let mut values = vec![0; circuit.gates().len()];
    set.for_each(|gate| values[gate] = 1);
    simulate(circuit, &mut values);
    Verdict::Fails(values.iter().map(|runs| runs & 1 == 1).collect())
}

/// Tries some random inputs.
fn guess(circuit: &Circuit, root: Lit) -> Option<Vec<bool>> {
    let (mut rng, mut values) = (Rng::with_seed(circuit.gates().len() as u64), vec![0; circuit.gates().len()]);
    for sparseness in [0, 2, 4] {
        let inputs = (0..values.len()).filter(|&gate| circuit.gates()[gate] == Gate::Input);
        randomise(&mut values, inputs, sparseness, &mut rng);
        simulate(circuit, &mut values);
        if root.among(&values) != 0 {
            let run = root.among(&values).trailing_zeros();
            return Some(values.iter().map(|runs| runs >> run & 1 == 1).collect());
        }
    }
    None
}
