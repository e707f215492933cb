//! Reads the terms of a system as formulas over the integers.
//!
//! Soundness: a word of `w` bits becomes a *residue*: an integer that equals it modulo `2^w`. Sums, products and
//! bitwise operations of residues are residues. Any other operator first makes its operands exact, by a remainder, or
//! by a proof that they are in range already.

use iotsv_iots::contract::Word;
use iotsv_iots::term::signed;
use iotsv_iots::{Op, Term, Width};
use num_bigint::BigInt;
use rustc_hash::FxHashMap;

use super::state::{Frame, State};
use super::{Flowing, Generator, unsupported};
use crate::logic::formula::{Expr, Function, Interval, power};

/// No question is asked about a word that is narrower than this.
const ASKED_WIDTH: Width = 8;

/// The terms of one effect.
pub struct Reading<'r> {
    frame: &'r Frame,
    state: &'r State,
    /// By term, guard, and whether it is read as a condition.
    done: FxHashMap<(Term, Expr, bool), Expr>,
}

impl<'r> Reading<'r> {
    pub fn new(frame: &'r Frame, state: &'r State) -> Reading<'r> {
        Reading { frame, state, done: FxHashMap::default() }
    }

    fn node(&self, term: Term) -> iotsv_iots::Node {
        self.frame.routine.body.system.terms[term]
    }
}

impl Generator<'_> {
    /// The machine integer of which this is a residue.
    pub(super) fn exact(&mut self, residue: Expr, word: Word) -> Expr {
        let (x, range) = (self.x, Interval::of(word));
        if let Some(plain) = range.low.as_ref().and_then(|low| x.shifted_into(residue, low, &power(word.width))) {
            return plain;
        } else if let Some((condition, then, otherwise)) = x.simple_choice(residue) {
            let then = self.supposing(condition, |own| own.exact(then, word));
            return x.choice(condition, then, self.supposing(x.not(condition), |own| own.exact(otherwise, word)));
        }
        let is_in_range = word.width >= ASKED_WIDTH && self.ask(x.lies_in(residue, &range));
        if is_in_range { residue } else { x.wrap(residue, word) }
    }

    /// Whether residues look like those of signed values.
    fn look_signed(&self, residues: &[Expr]) -> bool {
        let mut parts = residues.iter().flat_map(|&residue| self.x.as_sum(residue).parts);
        parts.any(|(part, _)| !self.x.get(part).range.is_natural())
    }

    pub(super) fn exact_term(&mut self, reading: &mut Reading, term: Term, signed: bool) -> Flowing<Expr> {
        let residue = self.residue(reading, term)?;
        Ok(self.exact(residue, Word { width: reading.node(term).width, signed }))
    }

    /// What a variable of the term's width holds.
    pub(super) fn held(&mut self, reading: &mut Reading, term: Term) -> Flowing<Expr> {
        if reading.node(term).width == 1 { self.condition(reading, term) } else { self.residue(reading, term) }
    }

    pub(super) fn condition(&mut self, reading: &mut Reading, term: Term) -> Flowing<Expr> {
        if let Some(&known) = reading.done.get(&(term, self.guard, true)) {
            return Ok(known);
        }
        let (x, node) = (self.x, reading.node(term));
        let (a, b) = (node.arg(0), node.arg(1));
        let value = match node.op {
            Op::Const(bits) => {
                if bits.get() == 1 {
                    Expr::TRUE
                } else {
                    Expr::FALSE
                }
            }
            Op::Var(var) => match reading.state.variables[var as usize] {
                Some(value) => value,
                None => x.is_zero(self.fresh(Interval::new(0, 1))),
            },
            Op::Not => x.not(self.condition(reading, a)?),
            Op::And => x.and(self.condition(reading, a)?, self.condition(reading, b)?),
            Op::Or => x.or(self.condition(reading, a)?, self.condition(reading, b)?),
            Op::Xor => x.not(x.iff(self.condition(reading, a)?, self.condition(reading, b)?)),
            Op::Ite => self.chosen(reading, node, Self::condition)?,
            Op::Eq => {
                let sides = [self.residue(reading, a)?, self.residue(reading, b)?];
                let word = Word { width: reading.node(a).width, signed: self.look_signed(&sides) };
                x.eq(self.exact(sides[0], word), self.exact(sides[1], word))
            }
            Op::Ult | Op::Slt => {
                let signed = node.op == Op::Slt;
                x.lt(self.exact_term(reading, a, signed)?, self.exact_term(reading, b, signed)?)
            }
            Op::Extract(low) if low + 1 == reading.node(a).width => {
                let residue = self.residue(reading, a)?;
                if x.get(residue).range.is_within(&Interval::of(Word { width: low + 1, signed: false })) {
                    x.le(x.number(power(low)), residue)
                } else {
                    x.not(x.is_natural(self.exact(residue, Word { width: low + 1, signed: true })))
                }
            }
            _ => x.not(x.is_zero(x.slice(self.computed(reading, term)?, 0, 1))),
        };
        reading.done.insert((term, self.guard, true), value);
        Ok(value)
    }

    fn chosen(
        &mut self,
        reading: &mut Reading,
        node: iotsv_iots::Node,
        read: fn(&mut Self, &mut Reading, Term) -> Flowing<Expr>,
    ) -> Flowing<Expr> {
        self.step()?;
        let condition = self.condition(reading, node.arg(0))?;
        if condition == Expr::TRUE || condition == Expr::FALSE {
            return read(self, reading, node.arg(if condition == Expr::TRUE { 1 } else { 2 }));
        }
        let then = self.supposing(condition, |own| read(own, reading, node.arg(1)))?;
        let otherwise = self.supposing(self.x.not(condition), |own| read(own, reading, node.arg(2)))?;
        Ok(self.x.choice(condition, then, otherwise))
    }

    pub(super) fn residue(&mut self, reading: &mut Reading, term: Term) -> Flowing<Expr> {
        if let Some(&known) = reading.done.get(&(term, self.guard, false)) {
            return Ok(known);
        }
        let node = reading.node(term);
        let is_logical = matches!(node.op, Op::Const(_) | Op::Var(_) | Op::Not | Op::And | Op::Or | Op::Xor | Op::Ite);
        let value = match node.width == 1 && is_logical || matches!(node.op, Op::Eq | Op::Ult | Op::Slt) {
            true => self.x.indicator(self.condition(reading, term)?),
            false => self.computed(reading, term)?,
        };
        reading.done.insert((term, self.guard, false), value);
        Ok(value)
    }

    fn computed(&mut self, reading: &mut Reading, term: Term) -> Flowing<Expr> {
        let (x, node) = (self.x, reading.node(term));
        let (a, b, width) = (node.arg(0), node.arg(1), node.width);
        Ok(match node.op {
            Op::Const(bits) => x.number(signed(bits.get(), width)),
            Op::Var(var) => match reading.state.variables[var as usize] {
                Some(value) => value,
                None => self.fresh(Interval::of(Word { width, signed: false })),
            },
            Op::Global(global) => self.global(iotsv_iots::GlobalId(global)),
            Op::Function(function) => self.function_address(iotsv_iots::FunctionId(function)),
            Op::Local(object) => reading.frame.objects[object as usize],
            Op::Not => x.offset(x.scale(self.residue(reading, a)?, -1), -1),
            Op::Add => x.add(self.residue(reading, a)?, self.residue(reading, b)?),
            Op::Advance => {
                let base = self.residue(reading, a)?;
                let base = if x.get(base).range.value().is_some() {
                    self.exact(base, Word { width, signed: false })
                } else {
                    base
                };
                x.add(base, self.residue(reading, b)?)
            }
            Op::Mul => x.product(self.residue(reading, a)?, self.residue(reading, b)?),
            Op::And | Op::Or | Op::Xor => {
                let mut sides = vec![self.residue(reading, a)?, self.residue(reading, b)?];
                if !self.look_signed(&sides) {
                    sides
                        .iter_mut()
                        .for_each(|side| *side = x.shifted_into(*side, &BigInt::ZERO, &power(width)).unwrap_or(*side));
                }
                x.apply(
                    match node.op {
                        Op::And => Function::And,
                        Op::Or => Function::Or,
                        _ => Function::Xor,
                    },
                    sides,
                )
            }
            Op::UDiv | Op::URem | Op::SDiv | Op::SRem => {
                let signed = matches!(node.op, Op::SDiv | Op::SRem);
                let sides = vec![self.exact_term(reading, a, signed)?, self.exact_term(reading, b, signed)?];
                let is_quotient = matches!(node.op, Op::UDiv | Op::SDiv);
                match x.value(sides[1]).filter(|divisor| *divisor > BigInt::ZERO && !signed) {
                    Some(divisor) if is_quotient => x.floor(sides[0], &divisor),
                    Some(divisor) => x.modulo(sides[0], &divisor),
                    // What a division by zero gives is left open here, and a hazard rules it out.
                    None => x.apply(if is_quotient { Function::Quotient } else { Function::Remainder }, sides),
                }
            }
            Op::Shl => x.shift_left(self.residue(reading, a)?, self.exact_term(reading, b, false)?),
            Op::LShr | Op::AShr => {
                let sides =
                    vec![self.exact_term(reading, a, node.op == Op::AShr)?, self.exact_term(reading, b, false)?];
                x.apply(Function::ShiftRight, sides)
            }
            Op::Ite => self.chosen(reading, node, Self::residue)?,
            Op::Extract(low) if width == 1 && low + 1 == reading.node(a).width => {
                x.indicator(self.condition(reading, term)?)
            }
            Op::Extract(low) => x.floor(self.residue(reading, a)?, &power(low)),
            Op::Concat => {
                let high = x.scale(self.residue(reading, a)?, power(reading.node(b).width));
                x.add(high, self.exact_term(reading, b, false)?)
            }
            Op::SExt => self.exact_term(reading, a, true)?,
            op if op.folds()
                && node.args().iter().all(|&arg| reading.node(arg).width <= iotsv_iots::term::MAX_WIDTH) =>
            {
                let operands =
                    node.args().iter().map(|&arg| self.exact_term(reading, arg, false)).collect::<Flowing<_>>()?;
                x.apply(Function::Float(op, width, reading.node(a).width), operands)
            }
            Op::Math(_) => self.fresh(Interval::of(Word { width, signed: false })),
            _ => return unsupported("a table that the front end has built"),
        })
    }
}
