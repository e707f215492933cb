//! Decides whether any input makes a circuit's output true, by the cheapest means that can.

use std::cmp::Reverse;

use fastrand::Rng;
use iotsv_kernel::logic::{Blaster, Circuit, Clauses, Evidence, Gate, Lit, MAX_DIAGRAM, MAX_ENUMERATION};

use super::equivalences::{randomise, simulate};
use super::prover::Session;
use super::sat::{self, Answer};

/// How many gates are evaluated, and how many nodes of a diagram are made, in a unit of work.
const GATES_EVALUATED: u64 = 500;
const NODES_MADE: u64 = 12;
/// Up to this cost, enumeration comes before everything else.
const CHEAP_ENUMERATION: u64 = 1 << 15;

pub(super) enum Verdict {
    Holds(Evidence),
    /// With the value of every gate.
    Fails(Vec<bool>),
    Unknown,
}

impl Session {
    pub(super) fn settle(&mut self, blaster: &Blaster, root: Lit) -> Verdict {
        let circuit = &blaster.circuit;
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
            let mut verdict = self.draw(blaster, root, (24 * size).min(self.meter.left().saturating_mul(NODES_MADE) / 4));
            for turn in 0..3 {
                let left = self.meter.left();
                verdict = match (verdict, turn) {
                    (Verdict::Unknown, _) if self.meter.is_exhausted() => Verdict::Unknown,
                    (Verdict::Unknown, 0) => self.solve(circuit, root, 3000 + size),
                    (Verdict::Unknown, 1) => {
                        self.draw(blaster, root, (left / 8).saturating_mul(NODES_MADE).min(300 * size))
                    }
                    (Verdict::Unknown, _) => self.solve(circuit, root, left),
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
    fn draw(&mut self, blaster: &Blaster, root: Lit, nodes: u64) -> Verdict {
        if !self.with_rules {
            return Verdict::Unknown;
        }
        let (circuit, nodes) = (&blaster.circuit, nodes.min(MAX_DIAGRAM));
        let inputs = circuit.cone(root).0;
        let orders: [&dyn Fn() -> Vec<u32>; 2] = [&|| by_weight(blaster, &inputs), &|| by_use(circuit, root, &inputs)];
        for order in orders {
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
        if u64::from(clauses.variables()) > 2 * self.meter.left() {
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

/// Bits of equal weight side by side, the lowest at the bottom, where a carry starts. Conditions go on top.
fn by_weight(blaster: &Blaster, inputs: &[usize]) -> Vec<u32> {
    let mut weights = vec![0; inputs.len()];
    for bits in blaster.unknowns().iter().filter_map(|&unknown| blaster.known(unknown)) {
        for (weight, bit) in bits.iter().enumerate() {
            if let Ok(position) = inputs.binary_search(&bit.gate()) {
                weights[position] = if bits.len() == 1 { usize::MAX } else { weight };
            }
        }
    }
    let mut order: Vec<u32> = (0..inputs.len() as u32).collect();
    order.sort_by_key(|&position| weights[position as usize]);
    order
}

/// Each input just above the one that a depth-first walk met last, which aligns words that are shifted.
fn by_use(circuit: &Circuit, root: Lit, inputs: &[usize]) -> Vec<u32> {
    let gates = &circuit.gates()[..=root.gate()];
    let mut depths = vec![0u32; gates.len()];
    for (number, gate) in gates.iter().enumerate() {
        if let Gate::And(a, b) = gate {
            depths[number] = 1 + depths[a.gate()].max(depths[b.gate()]);
        }
    }
    // A list of the inputs that starts at gate zero, and the last input that was met below each gate.
    let (mut above, mut lasts, mut last) = (vec![0; gates.len()], vec![None; gates.len()], 0);
    let mut pending = vec![(root.gate(), false)];
    while let Some((gate, is_done)) = pending.pop() {
        match (lasts[gate], gates[gate]) {
            (Some(earlier), _) => last = earlier,
            (None, Gate::And(a, b)) if !is_done => {
                let mut operands = [a.gate(), b.gate()];
                operands.sort_by_key(|&operand| (depths[operand], Reverse(operand)));
                pending.extend([(gate, true), (operands[0], false), (operands[1], false)]);
                continue;
            }
            (None, Gate::Input) => (above[gate], above[last], last) = (above[last], gate, gate),
            (None, _) => {}
        }
        lasts[gate] = Some(last);
    }
    let list = std::iter::successors(Some(above[0]), |&input| Some(above[input])).take(inputs.len());
    list.filter_map(|input| inputs.binary_search(&input).ok()).map(|position| position as u32).collect()
}
