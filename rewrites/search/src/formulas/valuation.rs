//! The values that arithmetic has found, and what other formulas then evaluate to.

use std::collections::BTreeMap;

use iotsv_iots::contract::Word;
use iotsv_kernel::logic::formula::{Expr, Formulas, Function, Interval, Node, Sort, power};
use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;

use super::relevance::Relevant;
use super::simplex::Simplex;

/// The most values of a quantifier that are tried.
const MAX_TRIED: u32 = 600;

/// A read or an application without its integer operands, and their values.
type Key = (Node, Vec<BigInt>);
/// A condition's value is zero or one.
type Value = Option<BigInt>;

pub struct Valuation {
    pub values: FxHashMap<Expr, BigInt>,
    table: FxHashMap<Key, Expr>,
    /// What each memory that is made of no others must hold, each byte with a read that says so.
    pub bytes: FxHashMap<Expr, BTreeMap<BigInt, (u8, Expr)>>,
    /// Terms of one function that differ on equal operands, and reads that differ on a byte.
    pub clashes: Vec<(Expr, Expr)>,
    pub overlaps: Vec<(Expr, Expr)>,
    /// Whether whatever has no value is zero, and every quantifier is tried.
    pub is_total: bool,
    bound: Vec<(Expr, BigInt)>,
    closed: FxHashMap<Expr, Value>,
    pub steps: usize,
}

fn wrapped(value: BigInt, bytes: u32, signed: bool) -> BigInt {
    let low = Interval::of(Word { width: 8 * bytes, signed }).low.unwrap_or_default();
    (value - &low).mod_floor(&power(8 * bytes)) + low
}

impl Valuation {
    pub(super) fn new(x: &Formulas, relevant: &Relevant, simplex: &mut Simplex) -> Valuation {
        let mut value = |term: Expr| {
            let unknown = simplex.unknown(x, term);
            (term, simplex.unknowns[unknown].value.floor())
        };
        let truths = relevant.quantifiers.iter().map(|&(all, holds)| (all, u8::from(holds).into()));
        let values = relevant.terms.iter().map(|&term| value(term)).chain(truths).collect();
        let (table, bytes, clashes, overlaps, bound, closed) = Default::default();
        let mut own = Valuation { values, table, bytes, clashes, overlaps, is_total: false, bound, closed, steps: 0 };
        for &term in &relevant.terms {
            let entry = x.get(term);
            let Some(key) = matches!(entry.node, Node::Read { .. } | Node::Apply(..))
                .then(|| own.key(x, &entry.node, &entry.operands))
                .flatten()
            else {
                continue;
            };
            if let (Node::Read { memory, bytes, .. }, [address]) = (&entry.node, &key.1[..])
                && x.get(*memory).operands.is_empty()
            {
                for at in 0..*bytes {
                    let byte = ((&own.values[&term] >> (8 * at)) & BigInt::from(255)).to_u8().unwrap_or(0);
                    let known = own.bytes.entry(*memory).or_default().entry(address + at).or_insert((byte, term));
                    own.overlaps.extend((known.0 != byte).then_some((known.1, term)));
                }
            }
            let first = *own.table.entry(key).or_insert(term);
            own.clashes.extend((own.values[&first] != own.values[&term]).then_some((first, term)));
        }
        own
    }

    pub fn make_total(&mut self) {
        self.is_total = true;
        self.closed.clear();
    }

    fn key(&mut self, x: &Formulas, node: &Node, operands: &[Expr]) -> Option<Key> {
        let is_integer = |operand: Expr| x.get(operand).sort == Sort::Integer;
        let values =
            operands.iter().filter(|&&it| is_integer(it)).map(|&it| self.value(x, it)).collect::<Option<_>>()?;
        Some((node.map(|operand| if is_integer(operand) { Expr::TRUE } else { operand }), values))
    }

    pub fn holds(&mut self, x: &Formulas, condition: Expr) -> Option<bool> {
        self.value(x, condition).map(|value| value != BigInt::ZERO)
    }

    /// The value of a term with one more variable bound.
    pub fn value_at(&mut self, x: &Formulas, expr: Expr, bound: Expr, value: BigInt) -> Value {
        self.bound.push((bound, value));
        let value = self.value(x, expr);
        self.bound.pop();
        value
    }

    pub fn value(&mut self, x: &Formulas, expr: Expr) -> Value {
        if let Some(known) = self.values.get(&expr) {
            return Some(known.clone());
        } else if let Some(known) = self.closed.get(&expr) {
            return known.clone();
        }
        let value = self.computed(x, expr);
        if x.is_closed(expr) {
            self.closed.insert(expr, value.clone());
        }
        value
    }

    fn computed(&mut self, x: &Formulas, expr: Expr) -> Value {
        let (entry, truth) = (x.get(expr), |holds: bool| BigInt::from(u8::from(holds)));
        self.steps += 1;
        Some(match &entry.node {
            Node::Sum(sum) => sum
                .parts
                .iter()
                .try_fold(sum.constant.clone(), |total, (part, by)| Some(total + self.value(x, *part)? * by))?,
            Node::Bound(..) => self.bound.iter().rev().find(|bound| bound.0 == expr)?.1.clone(),
            Node::Variable(..) if self.is_total => entry.range.low.clone().unwrap_or_default().max(BigInt::ZERO),
            Node::Floor(value, by) => self.value(x, *value)?.div_floor(by),
            Node::Modulo(value, by) => self.value(x, *value)?.mod_floor(by),
            Node::Choice(condition, then, otherwise) => {
                let taken = if self.holds(x, *condition)? { then } else { otherwise };
                self.value(x, *taken)?
            }
            Node::Apply(function, _) => {
                let key = self.key(x, &entry.node, &entry.operands)?;
                let is_computed = self.is_total || *function == Function::Product;
                self.table
                    .get(&key)
                    .map(|term| self.values[term].clone())
                    .or_else(|| function.compute(&key.1).filter(|_| is_computed))?
            }
            &Node::Read { memory, address, bytes, signed } => {
                let address = self.value(x, address)?;
                self.read(x, memory, address, bytes, signed)?
            }
            Node::True => truth(true),
            Node::Not(inner) => truth(!self.holds(x, *inner)?),
            Node::All(parts) => {
                let mut is_known = true;
                for &part in parts {
                    match self.holds(x, part) {
                        Some(false) => return Some(truth(false)),
                        holds => is_known &= holds.is_some(),
                    }
                }
                is_known.then(|| truth(true))?
            }
            Node::AtMost(form, bound) => truth(self.value(x, *form)? <= *bound),
            Node::Equals(form, value) => truth(self.value(x, *form)? == *value),
            Node::Forall(..) if self.is_total => truth(self.exceptions(x, expr, 1)?.is_empty()),
            _ => return None,
        })
    }

    /// Where a quantifier's variable can make its body fail.
    pub fn span(&mut self, x: &Formulas, bound: Expr, body: Expr) -> Interval {
        let own = std::cell::RefCell::new(self);
        let range = |term| {
            own.borrow_mut()
                .value(x, term)
                .map_or_else(|| x.get(term).range.clone(), |it| Interval::new(it.clone(), it))
        };
        x.confined(bound, x.not(body), &range).meet(&x.get(bound).range)
    }

    /// Some values for which a quantifier's body fails. `None` if there seem to be none, and not all could be tried.
    pub fn exceptions(&mut self, x: &Formulas, all: Expr, most: usize) -> Option<Vec<BigInt>> {
        let Node::Forall(bound, body) = x.get(all).node else { return None };
        let span = self.span(x, bound, body);
        let (low, mut found, mut is_known) = (span.low.clone()?, Vec::new(), true);
        let tried = if self.bound.is_empty() { MAX_TRIED } else { MAX_TRIED / 8 };
        for value in (0..tried).map(|at| &low + at).take_while(|value| span.holds(value)) {
            match self.value_at(x, body, bound, value.clone()) {
                Some(holds) if holds == BigInt::ZERO => found.push(value),
                holds => is_known &= holds.is_some(),
            }
            if found.len() >= most || !is_known && found.is_empty() {
                break;
            }
        }
        (!found.is_empty() || is_known && !span.holds(&(low + tried))).then_some(found)
    }

    fn read(&mut self, x: &Formulas, mut memory: Expr, mut address: BigInt, bytes: u32, signed: bool) -> Value {
        loop {
            self.steps += 1;
            let key = (Node::Read { memory, address: Expr::TRUE, bytes, signed }, vec![address.clone()]);
            if let Some(term) = self.table.get(&key) {
                return Some(self.values[term].clone());
            }
            let (entry, end) = (x.get(memory), &address + bytes);
            let (start, last) = match entry.node {
                Node::Choice(condition, then, otherwise) => {
                    memory = if self.holds(x, condition)? { then } else { otherwise };
                    continue;
                }
                Node::Splat(byte) => {
                    return Some(wrapped(
                        wrapped(self.value(x, byte)?, 1, false) * ((power(8 * bytes) - 1u8) / 255u8),
                        bytes,
                        signed,
                    ));
                }
                Node::Store { address, bytes, .. } => {
                    self.value(x, address).map(|start| (start.clone(), start + bytes))?
                }
                Node::Patch { region, .. } => (self.value(x, region.start)?, self.value(x, region.end)?),
                Node::Memory(_) if self.is_total && bytes == 1 => {
                    let byte = self.bytes.get(&memory).and_then(|held| held.get(&address)).map_or(0, |byte| byte.0);
                    return Some(wrapped(byte.into(), 1, signed));
                }
                Node::Memory(_) if self.is_total => break,
                _ => return None,
            };
            let (is_apart, is_inside) =
                (end <= start || last <= address || last <= start, start <= address && end <= last);
            match entry.node {
                _ if is_apart => memory = entry.operands[0],
                Node::Store { value, .. } if is_inside => {
                    return Some(wrapped(self.value(x, value)? >> (8 * (address - start).to_u32()?), bytes, signed));
                }
                Node::Patch { outer, inner, region, shift } if is_inside && (bytes == 1 || !region.has_gaps()) => {
                    let is_in_gap = (&address - start) % region.stride >= region.size.into();
                    (memory, address) =
                        if is_in_gap { (outer, address) } else { (inner, address + self.value(x, shift)?) };
                }
                _ => break,
            }
        }
        let value = (0..bytes).try_fold(BigInt::ZERO, |low, at| {
            Some(low + (self.read(x, memory, &address + at, 1, false)? << (8 * at)))
        })?;
        Some(wrapped(value, bytes, signed))
    }
}
