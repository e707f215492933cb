//! Writes a circuit as binary AIGER, for other model checkers.

use iotsv_iots::cyclic::Cyclic;

use super::circuit::{Circuit, Lit, Node};

/// A file with one output, which is one when a condition fails.
pub fn write(system: &Cyclic, mut circuit: Circuit) -> Vec<u8> {
    let mut bad = Lit::FALSE;
    for other in std::mem::take(&mut circuit.bad) {
        circuit.nodes.push(Node::And(!bad, !other));
        bad = Lit::new(circuit.nodes.len() - 1, false);
    }
    let inputs: Vec<usize> = circuit.inputs().collect();
    let latches: Vec<usize> = circuit.latches().map(|(latch, _)| latch).collect();
    let mut map = vec![Lit::FALSE; circuit.nodes.len()];
    let order = inputs.iter().chain(&latches).copied().chain(circuit.gates().map(|(gate, ..)| gate));
    order.zip(1..).for_each(|(node, number)| map[node] = Lit::new(number, true));

    let all = circuit.nodes.len() - 1;
    let mut text = format!("aig {all} {} {} 1 {}\n", inputs.len(), latches.len(), circuit.gates().count());
    text.extend(circuit.latches().map(|(_, next)| next).chain([bad]).map(|lit| format!("{}\n", lit.through(&map).0)));
    let mut bytes = text.into_bytes();
    for (gate, a, b) in circuit.gates() {
        let (a, b) = (a.through(&map).0, b.through(&map).0);
        for mut delta in [map[gate].0 - a.max(b), a.abs_diff(b)] {
            while delta >= 0x80 {
                bytes.push(delta as u8 | 0x80);
                delta >>= 7;
            }
            bytes.push(delta as u8);
        }
    }
    for (kind, nodes) in [('i', inputs), ('l', latches)] {
        for (position, node) in nodes.into_iter().enumerate() {
            let Some(origin) = circuit.origin(node) else { continue };
            let name = system.wires()[origin.wire as usize].name.replace(char::is_whitespace, "_");
            let not = if origin.inverted { "!" } else { "" };
            bytes.extend(format!("{kind}{position} {not}{name}#{}.{}\n", origin.wire, origin.bit).bytes());
        }
    }
    bytes.extend(b"o0 violated\n");
    bytes
}
