//! Pairs of a circuit's gates that simulation cannot tell apart. Proving them equal, inputs first, spares the
//! solver from discovering that two adders carry alike.

use fastrand::Rng;
use iotsv_kernel::logic::{Circuit, Gate, Lit};
use rustc_hash::FxHashMap;

const ROUNDS: usize = 8;

/// Gives every gate its values in 64 runs, from those of the inputs.
pub(super) fn simulate(circuit: &Circuit, values: &mut [u64]) {
    for (number, gate) in circuit.gates().iter().enumerate() {
        if let Gate::And(a, b) = *gate {
            values[number] = a.among(values) & b.among(values);
        }
    }
}

/// Gives `inputs` random values. In half of the runs a bit seldom differs from the one before it, which is how
/// small and extreme numbers look; in the other half it is seldom set.
pub(super) fn randomise(values: &mut [u64], inputs: impl Iterator<Item = usize>, sparseness: usize, rng: &mut Rng) {
    let mut previous = 0;
    for input in inputs {
        let changes = (0..sparseness).fold(rng.u64(..), |changes, _| changes & rng.u64(..));
        previous = (previous & u64::from(u32::MAX)) ^ changes;
        values[input] = previous;
    }
}

/// For the variables of clauses, whose gates are `gates`: pairs of literals that may be equal, the newer one first.
/// Literal zero stands for "false".
pub(super) fn candidates(circuit: &Circuit, gates: &[usize]) -> Vec<(u32, u32)> {
    let (mut rng, mut values) = (Rng::with_seed(7), vec![0; circuit.gates().len()]);
    let mut signatures = vec![[0; ROUNDS]; gates.len()];
    for round in 0..ROUNDS {
        let inputs = gates.iter().copied().filter(|&gate| circuit.gates()[gate] == Gate::Input);
        randomise(&mut values, inputs, [0, 0, 0, 1, 2, 3, 4, 5][round], &mut rng);
        simulate(circuit, &mut values);
        signatures.iter_mut().zip(gates).for_each(|(signature, &gate)| signature[round] = values[gate]);
    }
    let (mut first, mut pairs) = (FxHashMap::default(), Vec::new());
    for ((variable, signature), &gate) in (1..).zip(signatures).zip(gates) {
        let flip = (signature[0] & 1).wrapping_neg();
        let (literal, signature) = (2 * variable + (flip & 1) as u32, signature.map(|runs| runs ^ flip));
        let is_comparison = |[_, then, otherwise]: [Lit; 3]| then == !otherwise;
        match signature.iter().map(|runs| runs.count_ones()).sum::<u32>() {
            // Most gates that never change are merely rare, but not those that compare two bits.
            0 => pairs.extend(circuit.as_mux(gate).filter(|&mux| is_comparison(mux)).map(|_| (literal, 0))),
            1..4 | 509.. => {}
            _ => pairs
                .extend(Some((literal, *first.entry(signature).or_insert(literal))).filter(|pair| pair.0 != pair.1)),
        }
    }
    pairs
}
