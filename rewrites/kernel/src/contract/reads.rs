//! Reads of memory, and what the outside supplies.
//!
//! Soundness: a read passes a write, or takes its value, only where that is proved. A constant holds its initial value.

use iotsv_iots::contract::{Field, Word};
use iotsv_iots::{Initial, Referent};
use num_bigint::{BigInt, BigUint};
use num_integer::Integer;
use num_traits::ToPrimitive;

use super::objects::Owner;
use super::{Generator, Manner, Supplied};
use crate::logic::formula::{Expr, Interval, Node, Sort};
use crate::program::Assumption;

/// The most writes that one read tries to pass.
const MAX_QUESTIONS: u32 = 200;
/// The most entries of a constant table that a read chooses between.
const MAX_ENTRIES: u64 = 4096;

impl Generator<'_> {
    pub(super) fn read(&mut self, memory: Expr, address: Expr, bytes: u32, signed: bool) -> Expr {
        let value = self.x.read(memory, address, bytes, signed);
        match self.constant_at(address, Word { width: 8 * bytes, signed }) {
            Some((Expr::TRUE, known)) => known,
            Some((is_inside, known)) => self.x.choice(is_inside, known, value),
            None => self.resolved(value, &mut { MAX_QUESTIONS }),
        }
    }

    pub(super) fn read_field(&mut self, memory: Expr, address: Expr, field: Field) -> Expr {
        let Some(low) = field.low else {
            let value = self.read(memory, address, field.word.width / 8, field.word.signed);
            if field.is_bool {
                self.trust_bool(value);
            }
            return value;
        };
        let container = self.read(memory, address, (low + field.word.width).div_ceil(8), false);
        self.x.wrap(self.x.slice(container, low, field.word.width), field.word)
    }

    /// Where a `_Bool` is one that the function has found in memory, it holds 0 or 1.
    pub(super) fn trust_bool(&mut self, value: Expr) {
        let x = self.x;
        for part in x.cone([value]).into_iter().filter(|&part| x.is_closed(part)) {
            let Node::Read { memory, address, bytes: 1, signed: false } = x.get(part).node else { continue };
            if part != value && !self.is_arm(value, part) {
                continue;
            }
            let is_found = |&it: &Expr| matches!(x.get(it).node, Node::Memory(_));
            for found in self.memories_under(memory).into_iter().filter(is_found) {
                let fact = x.le(x.read(found, address, 1, false), x.number(1));
                if fact != Expr::FALSE && !self.out.facts.iter().any(|known| known.0 == x.implies(self.guard, fact)) {
                    self.state_fact(x.implies(self.guard, fact), None);
                }
            }
            self.out.assumptions.insert(Assumption::ValidBools);
        }
    }

    fn is_arm(&self, choice: Expr, part: Expr) -> bool {
        let (mut pending, mut seen) = (vec![choice], Vec::new());
        while let Some(next) = pending.pop() {
            if let (Node::Choice(_, then, otherwise), false) = (&self.x.get(next).node, seen.contains(&next)) {
                pending.extend([*then, *otherwise]);
            }
            seen.push(next);
        }
        seen.contains(&part)
    }

    fn memories_under(&self, memory: Expr) -> Vec<Expr> {
        self.x.cone([memory]).into_iter().filter(|&it| self.x.get(it).sort == Sort::Memory).collect()
    }

    /// The same value on this path, with its reads taken as far back as questions allow.
    fn resolved(&mut self, value: Expr, questions: &mut u32) -> Expr {
        let x = self.x;
        if *questions == 0 || !x.is_closed(value) {
            return value;
        }
        *questions -= 1;
        match x.get(value).node {
            Node::Choice(condition, then, otherwise) => {
                let then = self.supposing(condition, |own| own.resolved(then, questions));
                x.choice(condition, then, self.supposing(x.not(condition), |own| own.resolved(otherwise, questions)))
            }
            Node::Read { .. } => match x.read_cases(value).into_iter().take(2).find(|case| self.ask(case.0)) {
                Some((_, earlier)) => self.resolved(earlier, questions),
                None => value,
            },
            // A value that was stored, and is read back in a type that it may well fit.
            Node::Modulo(inner, ref modulus) if modulus.bits() > 8 => {
                if self.ask(x.lies_in(inner, &Interval::new(0, modulus - 1))) { inner } else { value }
            }
            Node::Sum(ref sum) if sum.parts.len() == 1 && matches!(x.get(sum.parts[0].0).node, Node::Modulo(..)) => x
                .offset(
                    x.scale(self.resolved(sum.parts[0].0, questions), sum.parts[0].1.clone()),
                    sum.constant.clone(),
                ),
            _ => value,
        }
    }

    /// What a constant holds at an address, with the condition that the address is within it.
    fn constant_at(&mut self, address: Expr, word: Word) -> Option<(Expr, Expr)> {
        let (x, (object, size)) = (self.x, self.x.root(address)?);
        let Owner::Global(global) = self.objects.owners[&object] else { return None };
        let initial =
            self.program.source.globals()[global.index()].initial.as_ref().ok().filter(|_| self.is_constant(object))?;
        let offset = x.sub(address, object);
        let inside = Interval::new(0, size.checked_sub((word.width / 8).into())?);
        let (sum, range) = (x.as_sum(offset), x.get(offset).range.meet(&inside));
        let stride = sum.divisor(BigInt::ZERO).max(1.into());
        let (low, high) = range.ends()?;
        let first = (low + (&sum.constant - low).mod_floor(&stride)).to_u64()?;
        let offsets: Vec<u64> =
            (first..=high.to_u64()?).step_by(stride.to_usize()?).take(MAX_ENTRIES as usize + 1).collect();
        if offsets.is_empty() || offsets.len() as u64 > MAX_ENTRIES {
            return None;
        }
        let mut level: Vec<(u64, Expr)> =
            offsets.into_iter().map(|at| Some((at, self.entry(initial, at, word)?))).collect::<Option<_>>()?;
        while level.len() > 1 {
            let joined = |pair: &[(u64, Expr)]| match *pair {
                [(last, low), (end, high)] => (end, x.choice(x.le(offset, x.number(last)), low, high)),
                _ => pair[0],
            };
            level = level.chunks(2).map(joined).collect();
        }
        let is_inside = x.lies_in(offset, &inside);
        Some((if self.ask(is_inside) { Expr::TRUE } else { is_inside }, level[0].1))
    }

    fn entry(&mut self, initial: &Initial, at: u64, word: Word) -> Option<Expr> {
        let (bytes, pointer) = (u64::from(word.width / 8), u64::from(self.contracts.pointer_width / 8));
        match initial.addresses.iter().find(|address| address.0 < at + bytes && at < address.0 + pointer) {
            None => {
                let held: Vec<u8> =
                    (at..at + bytes).map(|at| initial.bytes.get(at as usize).copied().unwrap_or(0)).collect();
                Some(self.x.wrap(self.x.number(BigUint::from_bytes_le(&held)), word))
            }
            Some(&(start, referent, addend)) if (start, pointer, false) == (at, bytes, word.signed) => {
                let address = match referent {
                    Referent::Global(global) => self.global(global),
                    Referent::Function(function) => self.function_address(function),
                };
                Some(self.exact(self.x.offset(address, addend), word))
            }
            Some(_) => None,
        }
    }

    fn count_supplied(&self, sort: Sort) -> usize {
        self.out.supplied.iter().filter(|it| self.x.get(it.value).sort == sort).count()
    }

    /// Any value in a range.
    pub(super) fn supply(&mut self, range: Interval, what: impl Into<String>) -> Expr {
        let value = match self.manner {
            Manner::Concrete(inputs) => {
                let given = inputs.numbers.get(self.count_supplied(Sort::Integer)).filter(|value| range.holds(value));
                self.x.number(given.cloned().unwrap_or_default())
            }
            _ => self.fresh(range),
        };
        self.out.supplied.push(Supplied { guard: self.guard, value, what: what.into(), place: self.place });
        value
    }

    /// Any memory.
    pub(super) fn supply_memory(&mut self, what: impl Into<String>) -> Expr {
        let value = self.fresh_memory();
        if let Manner::Concrete(inputs) = self.manner {
            self.x.fill(value, inputs.memories.get(self.count_supplied(Sort::Memory)).cloned().unwrap_or_default());
        }
        self.out.supplied.push(Supplied { guard: self.guard, value, what: what.into(), place: self.place });
        value
    }
}
