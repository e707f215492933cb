//! Turns a system of words into a circuit of bits.

use iotsv_iots::Term;
use iotsv_iots::cyclic::Cyclic;
use iotsv_kernel::logic::{self, Blaster, Gate};

use super::circuit::{BitSource, Circuit, Lit, Node};

/// The circuit that is bad when a condition fails, or `None` if it would be too large. An operator
/// that has no circuit, such as a product of floats, gives any result.
pub fn circuit(system: &Cyclic, conditions: &[Term], control: &[Term]) -> Option<Circuit> {
    let (dag, mut blaster) = (system.terms.dag(), Blaster::default());
    let holds: Vec<logic::Lit> =
        conditions.iter().map(|&term| Some(blaster.bits(&dag, term)?[0])).collect::<Option<_>>()?;
    let control: Vec<Vec<logic::Lit>> = control.iter().map(|&term| blaster.bits(&dag, term)).collect::<Option<_>>()?;
    let mut leaves = Vec::new();
    // Blasting a latch's next value can bring in more latches.
    let mut done = 0;
    while let Some(&term) = blaster.unknowns().get(done) {
        done += 1;
        let Some(wire) = system.number(term) else { continue };
        let latch = system.wires()[wire as usize].latch;
        let next = latch.map_or(Some(Vec::new()), |latch| blaster.bits(&dag, latch.next))?;
        for (lit, bit) in blaster.bits(&dag, term)?.into_iter().zip(0..) {
            let inverted = latch.is_some_and(|latch| latch.initial >> bit & 1 == 1);
            leaves.push((lit.gate(), BitSource { wire, bit, inverted }, next.get(bit as usize).copied()));
        }
    }
    let gates = blaster.circuit.gates();
    let mut inverted = vec![false; gates.len()];
    leaves.iter().for_each(|&(gate, origin, _)| inverted[gate] = origin.inverted);
    let convert = |lit: logic::Lit| Lit::new(lit.gate(), lit.is_negated() == inverted[lit.gate()]);
    let node = |gate: &Gate| match *gate {
        Gate::False => Node::False,
        Gate::Input => Node::Input(None),
        Gate::And(a, b) => Node::And(convert(a), convert(b)),
    };
    let mut nodes: Vec<Node> = gates.iter().map(node).collect();
    for (gate, origin, next) in leaves {
        let latch = |next: logic::Lit| Node::Latch(origin, convert(if origin.inverted { !next } else { next }));
        nodes[gate] = next.map_or(Node::Input(Some(origin)), latch);
    }
    let (bad, control) = (holds.into_iter().map(|holds| !convert(holds)), control.into_iter().flatten().map(convert));
    Some(Circuit { nodes, bad: bad.collect(), control: control.collect() }.reduced(&[]))
}
