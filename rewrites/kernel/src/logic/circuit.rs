//! And-inverter graphs.
//!
//! Soundness: [`Circuit::and`] is the only way to make a gate, and each of its shortcuts is a law of
//! Boolean algebra. A gate's operands are older than the gate, so every input gives every gate one value.

use std::ops::Not;

use rustc_hash::FxHashMap;

/// A gate's output or its negation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lit(u32);

impl Lit {
    pub const FALSE: Lit = Lit(0);
    pub const TRUE: Lit = Lit(1);

    pub fn constant(value: bool) -> Lit {
        Lit(value.into())
    }

    /// The position of its gate in [`Circuit::gates`].
    pub fn gate(self) -> usize {
        self.0 as usize >> 1
    }

    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    /// Its value in 64 runs at once, from those of the gates.
    pub fn among(self, values: &[u64]) -> u64 {
        values[self.gate()] ^ u64::from(self.is_negated()).wrapping_neg()
    }
}

impl Not for Lit {
    type Output = Lit;

    fn not(self) -> Lit {
        Lit(self.0 ^ 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    /// Gate zero.
    False,
    Input,
    And(Lit, Lit),
}

#[derive(Clone, Debug)]
pub struct Circuit {
    gates: Vec<Gate>,
    known: FxHashMap<(Lit, Lit), Lit>,
    effort: u64,
}

impl Default for Circuit {
    fn default() -> Circuit {
        Circuit { gates: vec![Gate::False], known: FxHashMap::default(), effort: 0 }
    }
}

impl Circuit {
    pub fn gates(&self) -> &[Gate] {
        &self.gates
    }

    /// How many gates were asked for, whether or not they were new.
    pub fn effort(&self) -> u64 {
        self.effort
    }

    pub fn input(&mut self) -> Lit {
        self.effort += 1;
        self.gates.push(Gate::Input);
        Lit(2 * (self.gates.len() as u32 - 1))
    }

    pub fn and(&mut self, a: Lit, b: Lit) -> Lit {
        self.effort += 1;
        let (a, b) = (a.min(b), a.max(b));
        if a == Lit::FALSE || a == !b {
            return Lit::FALSE;
        }
        if a == Lit::TRUE || a == b {
            return b;
        }
        *self.known.entry((a, b)).or_insert_with(|| {
            self.gates.push(Gate::And(a, b));
            Lit(2 * (self.gates.len() as u32 - 1))
        })
    }

    pub fn or(&mut self, a: Lit, b: Lit) -> Lit {
        !self.and(!a, !b)
    }

    pub fn xor(&mut self, a: Lit, b: Lit) -> Lit {
        // Negations move to the output, so that all four forms share their gates.
        let (low, high) = (Lit(a.0.min(b.0) & !1), Lit(a.0.max(b.0) & !1));
        Lit(self.mux(low, !high, high).0 ^ ((a.0 ^ b.0) & 1))
    }

    pub fn mux(&mut self, condition: Lit, then: Lit, otherwise: Lit) -> Lit {
        self.effort += 1;
        match (then, otherwise) {
            _ if then == otherwise => then,
            (Lit::TRUE, _) => self.or(condition, otherwise),
            (_, Lit::TRUE) => self.or(!condition, then),
            _ => {
                let (first, second) = (self.and(condition, then), self.and(!condition, otherwise));
                self.or(first, second)
            }
        }
    }

    /// The condition and the two choices, if `gate` has the shape of a multiplexer.
    pub fn as_mux(&self, gate: usize) -> Option<[Lit; 3]> {
        let Gate::And(first, second) = self.gates[gate] else { return None };
        let (Gate::And(a, b), Gate::And(c, d)) = (self.gates[first.gate()], self.gates[second.gate()]) else {
            return None;
        };
        let shapes = [[a, b, c, d], [a, b, d, c], [b, a, c, d], [b, a, d, c]];
        let [condition, then, _, otherwise] = shapes.into_iter().find(|shape| shape[0] == !shape[2])?;
        (first.is_negated() && second.is_negated()).then_some([condition, !then, !otherwise])
    }

    /// The inputs and the other gates that `root` depends on, each oldest first.
    pub fn cone(&self, root: Lit) -> (Vec<usize>, Vec<(usize, Lit, Lit)>) {
        let mut needed = vec![false; root.gate() + 1];
        needed[root.gate()] = true;
        let (mut inputs, mut ands) = (Vec::new(), Vec::new());
        for gate in (0..needed.len()).rev() {
            match self.gates[gate] {
                Gate::Input if needed[gate] => inputs.push(gate),
                Gate::And(a, b) if needed[gate] => {
                    (needed[a.gate()], needed[b.gate()]) = (true, true);
                    ands.push((gate, a, b));
                }
                _ => {}
            }
        }
        inputs.reverse();
        ands.reverse();
        (inputs, ands)
    }

    /// How many gates [`Circuit::enumerate`] evaluates at most.
    pub fn enumeration_cost(&self, root: Lit) -> u64 {
        let (inputs, ands) = self.cone(root);
        ((inputs.len() + ands.len()) as u64) << inputs.len().saturating_sub(6).min(32)
    }

    /// Tries every input, 64 at a time, for one that makes `root` true, and gives the gates' values there.
    /// The caller has made sure that [`Circuit::enumeration_cost`] is below 2^32.
    pub fn enumerate(&self, root: Lit) -> Option<Vec<bool>> {
        let (inputs, ands) = self.cone(root);
        let mut values = vec![0; self.gates.len()];
        for (position, &input) in inputs.iter().take(6).enumerate() {
            values[input] = (0..64).fold(0, |column, run| column | (run >> position & 1) << run);
        }
        for round in 0..1u64 << inputs.len().saturating_sub(6) {
            for (position, &input) in inputs.iter().skip(6).enumerate() {
                values[input] = (round >> position & 1).wrapping_neg();
            }
            for &(gate, a, b) in &ands {
                values[gate] = a.among(&values) & b.among(&values);
            }
            if root.among(&values) != 0 {
                let run = root.among(&values).trailing_zeros();
                return Some(values.iter().map(|column| column >> run & 1 == 1).collect());
            }
        }
        None
    }
}
