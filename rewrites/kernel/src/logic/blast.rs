//! Terms as circuits.
//!
//! Soundness: given any values of the terms, set the inputs of each cut or opaque term to its bits (terms
//! share inputs only where they read the same byte). Then every other term's literals take that term's value, as
//! each operator's circuit computes what [`evaluate`](iotsv_iots::term::evaluate) does.
//! So whatever no input can violate, holds. [`coding`] says why some unknowns need fewer inputs than they have bits.

use std::ops::Range;

use iotsv_iots::term::{MAX_WIDTH, float, mask};
use iotsv_iots::{Dag, Node, Op, Term, Width};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Circuit, Fact, Lit, coding};

/// The most gates that one blaster asks for, which bounds its time and memory.
const MAX_EFFORT: u64 = 1 << 26;

/// Whether the blaster has no circuit for a bit-vector term, and gives it inputs of its own.
pub fn is_opaque(dag: &Dag, term: Term) -> bool {
    use Op::*;
    match dag[term].op {
        Const(_) | Not | And | Or | Xor | Add | Mul | UDiv | URem | SDiv | SRem | Shl | LShr | AShr | Eq | Ult
        | Slt | Ite | Extract(_) | Concat | SExt | FEq | FLt | Tag(_) | Advance => false,
        Select => !matches!(dag[dag[term].arg(0)].op, Table(_)),
        _ => true,
    }
}

/// An address as a base plus a constant. A constant has no base.
pub fn split_address(dag: &Dag, address: Term) -> (Option<Term>, u128) {
    let node = &dag[address];
    match (node.op, dag[node.arg(1)].value()) {
        (Op::Const(offset), _) => (None, offset.get()),
        (Op::Add, Some(offset)) => (Some(node.arg(0)), offset),
        _ => (Some(address), 0),
    }
}

/// Builds the circuits of bit-vector terms of one [`Dag`]. Bits are lowest first.
#[derive(Clone, Debug, Default)]
pub struct Blaster {
    pub circuit: Circuit,
    cut: FxHashSet<Term>,
    /// The unknowns that are zero above so many bits.
    codes: FxHashMap<Term, Width>,
    places: FxHashMap<Term, Range<usize>>,
    literals: Vec<Lit>,
    unknowns: Vec<Term>,
    /// The inputs of each byte that has been read: by array, base address, and offset from that.
    cells: FxHashMap<(Term, Option<Term>, u128), [Lit; 8]>,
}

impl Blaster {
    /// A blaster that also treats the terms of `cut` as opaque.
    pub fn cutting(cut: &[Term]) -> Blaster {
        Blaster { cut: cut.iter().copied().collect(), ..Blaster::default() }
    }

    /// The terms whose bits are inputs.
    pub fn unknowns(&self) -> &[Term] {
        &self.unknowns
    }

    /// The bits of a term that has been blasted.
    pub fn known(&self, term: Term) -> Option<&[Lit]> {
        self.places.get(&term).map(|place| &self.literals[place.clone()])
    }

    /// The bits of `root`. `None` if it is no bit-vector, or the circuit grows too large.
    pub fn bits(&mut self, dag: &Dag, root: Term) -> Option<Vec<Lit>> {
        let mut pending = vec![root];
        while let Some(&term) = pending.last() {
            let node = dag[term];
            if node.width > MAX_WIDTH || self.circuit.effort() > MAX_EFFORT {
                return None;
            }
            if self.places.contains_key(&term) {
                pending.pop();
            } else if self.is_unknown(dag, term) {
                let inputs = self.inputs(dag, term);
                self.unknowns.push(term);
                self.place(term, &inputs);
            } else {
                let operands = &node.args()[usize::from(node.op == Op::Select)..];
                if let Some(&missing) = operands.iter().find(|operand| !self.places.contains_key(operand)) {
                    pending.push(missing);
                    continue;
                }
                let operand = |at| operands.get(at).map_or(&[][..], |term| &self.literals[self.places[term].clone()]);
                let bits = self.circuit.operator(dag, &node, [0, 1, 2].map(operand));
                self.place(term, &bits);
            }
        }
        self.known(root).map(<[Lit]>::to_vec)
    }

    /// A literal that can be true just if all `premises` can hold while `claim` does not, and is true only there.
    /// Nothing may have been blasted before.
    pub fn violation(&mut self, dag: &Dag, premises: impl IntoIterator<Item = Fact>, claim: Fact) -> Option<Lit> {
        let facts: Vec<Fact> = premises.into_iter().chain([claim]).collect();
        self.codes = coding::code_lengths(dag, &facts, |term| self.is_unknown(dag, term));
        let mut all = Lit::TRUE;
        for premise in &facts[..facts.len() - 1] {
            let right = self.bits(dag, premise.right)?;
            let is_memory = dag[premise.left].op == Op::Select
                && matches!(dag[dag[premise.left].arg(0)].op, Op::Var(_) | Op::Space(_));
            if self.is_unknown(dag, premise.left) && !is_memory && self.known(premise.left).is_none() {
                // An unknown that a premise defines needs no inputs.
                self.place(premise.left, &right);
            }
            let left = self.bits(dag, premise.left)?;
            let equal = self.circuit.equal(&left, &right);
            all = self.circuit.and(all, equal);
        }
        let (left, right) = (self.bits(dag, claim.left)?, self.bits(dag, claim.right)?);
        let equal = self.circuit.equal(&left, &right);
        Some(self.circuit.and(all, !equal))
    }

    /// The inputs for an unknown. Reads of one array share those of the bytes that they plainly have in common.
    fn inputs(&mut self, dag: &Dag, term: Term) -> Vec<Lit> {
        let (node, code) = (&dag[term], self.codes.get(&term).copied());
        if node.op != Op::Select || code.is_some() {
            let bits = code.unwrap_or(node.width);
            return (0..node.width).map(|at| if at < bits { self.circuit.input() } else { Lit::FALSE }).collect();
        }
        let (base, offset) = split_address(dag, node.arg(1));
        let byte = |at: u32| {
            let cell = (node.arg(0), base, offset.wrapping_add(at.into()) & mask(dag[node.arg(1)].width));
            *self.cells.entry(cell).or_insert_with(|| std::array::from_fn(|_| self.circuit.input()))
        };
        (0..node.width / 8).flat_map(byte).collect()
    }

    fn is_unknown(&self, dag: &Dag, term: Term) -> bool {
        is_opaque(dag, term) || self.cut.contains(&term)
    }

    fn place(&mut self, term: Term, bits: &[Lit]) {
        self.places.insert(term, self.literals.len()..self.literals.len() + bits.len());
        self.literals.extend(bits);
    }
}

fn constant(value: u128, width: usize) -> Vec<Lit> {
    (0..width).map(|at| Lit::constant(value >> at & 1 == 1)).collect()
}

fn inverted(bits: &[Lit]) -> Vec<Lit> {
    bits.iter().map(|&bit| !bit).collect()
}

fn sign(bits: &[Lit]) -> Lit {
    bits[bits.len() - 1]
}

fn is_constant(bit: Lit) -> bool {
    bit.gate() == 0
}

impl Circuit {
    fn operator(&mut self, dag: &Dag, node: &Node, [a, b, c]: [&[Lit]; 3]) -> Vec<Lit> {
        let width = node.width as usize;
        match node.op {
            Op::Const(value) => constant(value.get(), width),
            Op::Not => inverted(a),
            Op::And => self.bitwise(a, b, Circuit::and),
            Op::Or => self.bitwise(a, b, Circuit::or),
            Op::Xor => self.bitwise(a, b, Circuit::xor),
            Op::Add | Op::Advance => self.add(a, b, Lit::FALSE).0,
            Op::Mul => self.multiply(a, b),
            Op::UDiv => self.divide(a, b).0,
            Op::URem => self.divide(a, b).1,
            Op::SDiv | Op::SRem => {
                let (dividend, divisor) = (self.negate_if(sign(a), a), self.negate_if(sign(b), b));
                let (quotient, remainder) = self.divide(&dividend, &divisor);
                if node.op == Op::SRem {
                    return self.negate_if(sign(a), &remainder);
                }
                let negative = self.xor(sign(a), sign(b));
                self.negate_if(negative, &quotient)
            }
            Op::Shl => {
                let mirrored: Vec<Lit> = a.iter().rev().copied().collect();
                self.shift_right(&mirrored, b, Lit::FALSE).into_iter().rev().collect()
            }
            Op::LShr => self.shift_right(a, b, Lit::FALSE),
            Op::AShr => self.shift_right(a, b, sign(a)),
            Op::Eq => vec![self.equal(a, b)],
            Op::Ult => vec![self.less(a, b)],
            Op::Slt => {
                let biased = |bits: &[Lit]| [&bits[..bits.len() - 1], &[!sign(bits)]].concat();
                vec![self.less(&biased(a), &biased(b))]
            }
            Op::Ite => self.choose(a[0], b, c),
            Op::Extract(low) => a[low as usize..][..width].to_vec(),
            Op::Concat => [b, a].concat(),
            Op::SExt | Op::Tag(_) => (0..width).map(|at| a[at.min(a.len() - 1)]).collect(),
            Op::FEq | Op::FLt => vec![self.compare_floats(a, b, node.op == Op::FLt)],
            Op::Select => {
                let Op::Table(id) = dag[node.arg(0)].op else { unreachable!("other reads are opaque") };
                let byte = |at| {
                    let address = self.add(a, &constant(at as u128, a.len()), Lit::FALSE).0;
                    self.look_up(dag.table(id), &address)
                };
                (0..width / 8).flat_map(byte).collect()
            }
            op => unreachable!("{op:?} is opaque"),
        }
    }

    pub(super) fn bitwise(&mut self, a: &[Lit], b: &[Lit], gate: impl Fn(&mut Circuit, Lit, Lit) -> Lit) -> Vec<Lit> {
        a.iter().zip(b).map(|(&a, &b)| gate(self, a, b)).collect()
    }

    pub(super) fn choose(&mut self, condition: Lit, then: &[Lit], otherwise: &[Lit]) -> Vec<Lit> {
        self.bitwise(then, otherwise, |circuit, then, otherwise| circuit.mux(condition, then, otherwise))
    }

    pub(super) fn any(&mut self, bits: &[Lit]) -> Lit {
        bits.iter().rev().fold(Lit::FALSE, |any, &bit| self.or(any, bit))
    }

    pub(super) fn equal(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        let differences = self.bitwise(a, b, Circuit::xor);
        !self.any(&differences)
    }

    fn majority(&mut self, a: Lit, b: Lit, carry: Lit) -> Lit {
        let (both, either) = (self.and(a, b), self.or(a, b));
        let passed = self.and(either, carry);
        self.or(both, passed)
    }

    pub(super) fn less(&mut self, a: &[Lit], b: &[Lit]) -> Lit {
        a.iter().zip(b).fold(Lit::FALSE, |less, (&a, &b)| self.majority(!a, b, less))
    }

    /// The sum and the carry out.
    pub(super) fn add(&mut self, a: &[Lit], b: &[Lit], mut carry: Lit) -> (Vec<Lit>, Lit) {
        let mut sum = Vec::with_capacity(a.len());
        for (&a, &b) in a.iter().zip(b) {
            let half = self.xor(a, b);
            sum.push(self.xor(half, carry));
            carry = self.majority(a, b, carry);
        }
        (sum, carry)
    }

    pub(super) fn negate_if(&mut self, condition: Lit, a: &[Lit]) -> Vec<Lit> {
        let mut flips = Lit::FALSE;
        let mut result = Vec::with_capacity(a.len());
        for &bit in a {
            result.push(self.xor(bit, flips));
            let starts = self.and(condition, bit);
            flips = self.or(flips, starts);
        }
        result
    }

    pub(super) fn multiply(&mut self, a: &[Lit], b: &[Lit]) -> Vec<Lit> {
        let constants = |bits: &[Lit]| bits.iter().filter(|&&bit| is_constant(bit)).count();
        let (a, b) = if constants(a) > constants(b) { (b, a) } else { (a, b) };
        // Small negative factors have few bits once negated.
        let negative = constants(b) == b.len() && sign(b) == Lit::TRUE;
        let b = self.negate_if(Lit::constant(negative), b);
        let mut product = constant(0, a.len());
        for (at, &bit) in b.iter().enumerate().filter(|&(_, &bit)| bit != Lit::FALSE) {
            let row: Vec<Lit> = a[..a.len() - at].iter().map(|&other| self.and(bit, other)).collect();
            let sum = self.add(&product[at..], &row, Lit::FALSE).0;
            product[at..].copy_from_slice(&sum);
        }
        self.negate_if(Lit::constant(negative), &product)
    }

    /// Long division: the quotient and the remainder.
    pub(super) fn divide(&mut self, a: &[Lit], b: &[Lit]) -> (Vec<Lit>, Vec<Lit>) {
        // A remainder is below the divisor, so it needs only as many bits as that can have.
        let used = b.iter().rposition(|&bit| bit != Lit::FALSE).map_or(0, |top| top + 1);
        let minus = inverted(&[&b[..used], &[Lit::FALSE]].concat());
        let (mut quotient, mut remainder) = (constant(0, a.len()), constant(0, used));
        let divides = self.any(b);
        for at in (0..a.len()).rev() {
            remainder.insert(0, a[at]);
            let (reduced, fits) = self.add(&remainder, &minus, Lit::TRUE);
            remainder = self.choose(fits, &reduced[..used], &remainder[..used]);
            quotient[at] = self.and(divides, fits);
        }
        remainder.resize(a.len(), Lit::FALSE);
        (quotient, self.choose(divides, &remainder, a))
    }

    pub(super) fn shift_right(&mut self, a: &[Lit], count: &[Lit], fill: Lit) -> Vec<Lit> {
        let (within, beyond) = count.split_at(a.len().next_power_of_two().ilog2() as usize);
        let mut bits = a.to_vec();
        for (power, &bit) in within.iter().enumerate() {
            let moved: Vec<Lit> = (0..a.len()).map(|at| bits.get(at + (1 << power)).copied().unwrap_or(fill)).collect();
            bits = self.choose(bit, &moved, &bits);
        }
        let everything = self.any(beyond);
        self.choose(everything, &vec![fill; a.len()], &bits)
    }

    /// The byte of `table` at `address`, which is zero beyond its end.
    fn look_up(&mut self, table: &[u8], address: &[Lit]) -> [Lit; 8] {
        let Some((&top, rest)) = address.split_last().filter(|_| !table.is_empty()) else {
            let byte = table.first().copied().unwrap_or(0);
            return std::array::from_fn(|at| Lit::constant(byte >> at & 1 == 1));
        };
        let (low, high) = table.split_at((1u64 << rest.len()).min(table.len() as u64) as usize);
        if is_constant(top) {
            return self.look_up(if top == Lit::TRUE { high } else { low }, rest);
        }
        let (low, high) = (self.look_up(low, rest), self.look_up(high, rest));
        std::array::from_fn(|at| self.mux(top, high[at], low[at]))
    }

    /// A float's exponent and fraction as one number, which orders magnitudes, and whether it is a NaN.
    fn magnitude(&mut self, a: &[Lit]) -> (Vec<Lit>, Lit) {
        let (fraction, exponent) = float::layout(a.len() as u32);
        let (fraction, exponent) = (&a[..fraction as usize], &a[exponent as usize..a.len() - 1]);
        let (finite, payload) = (self.any(&inverted(exponent)), self.any(fraction));
        ([fraction, exponent].concat(), self.and(!finite, payload))
    }

    fn compare_floats(&mut self, a: &[Lit], b: &[Lit], less: bool) -> Lit {
        let ((size_a, nan_a), (size_b, nan_b)) = (self.magnitude(a), self.magnitude(b));
        let ordered = self.and(!nan_a, !nan_b);
        let (some_a, some_b) = (self.any(&size_a), self.any(&size_b));
        let zeros = self.and(!some_a, !some_b);
        let holds = if less {
            let (smaller, larger) = (self.less(&size_a, &size_b), self.less(&size_b, &size_a));
            let (if_negative, if_positive) = (self.or(!sign(b), larger), self.and(!sign(b), smaller));
            let below = self.mux(sign(a), if_negative, if_positive);
            self.and(!zeros, below)
        } else {
            let (same_size, other_sign) = (self.equal(&size_a, &size_b), self.xor(sign(a), sign(b)));
            let same = self.and(same_size, !other_sign);
            self.or(zeros, same)
        };
        self.and(ordered, holds)
    }
}
