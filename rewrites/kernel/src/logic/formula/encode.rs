//! Formulas as circuits. Each comparison and each quantifier is an input, and a comparison may be tied to its bits.
//!
//! Soundness: given any values of the terms, set the input of each condition to its value, and the inputs of each
//! opaque integer to its bits if it lies within their range. Then each condition's literal has its value, every
//! constraint holds, and each integer whose `fits` holds has its value in its bits and within their range: each
//! circuit computes its operator on a width that holds the result.

use std::rc::Rc;

use iotsv_iots::contract::Word;
use num_bigint::BigInt;
use num_integer::Integer;
use rustc_hash::FxHashMap;

use super::lemma::MAX_COUNT;
use super::{Expr, Formulas, Function, Interval, Node, Sort, logarithm, power};
use crate::logic::{Circuit, Lit};

/// The width that an integer without bounds is given.
const WINDOW: u32 = 72;
const MAX_WIDTH: u32 = 400;

/// An integer in two's complement, lowest bit first.
pub struct Bits {
    pub bits: Vec<Lit>,
    /// The bits mean something only if this holds.
    pub fits: Lit,
    range: Interval,
}

impl Bits {
    fn at_width(&self, width: usize) -> Vec<Lit> {
        (0..width).map(|at| self.bits[at.min(self.bits.len() - 1)]).collect()
    }

    fn sign(&self) -> Lit {
        self.bits[self.bits.len() - 1]
    }
}

fn constant(value: &BigInt, width: usize) -> Vec<Lit> {
    (0..width as u64).map(|at| Lit::constant(value.bit(at))).collect()
}

fn width_of(range: &Interval) -> Option<usize> {
    range.bits().filter(|&bits| bits <= MAX_WIDTH).map(|bits| bits as usize)
}

#[derive(Default)]
pub struct Encoder {
    pub circuit: Circuit,
    /// What holds of the inputs.
    pub constraints: Vec<Lit>,
    /// For each integer without bounds that has bits, the condition that it fits them.
    pub windows: FxHashMap<Expr, Expr>,
    pub literals: FxHashMap<Expr, Lit>,
    pub words: FxHashMap<Expr, Rc<Bits>>,
}

impl Encoder {
    /// For a closed condition.
    pub fn literal(&mut self, x: &Formulas, condition: Expr) -> Lit {
        if let Some(&known) = self.literals.get(&condition) {
            return known;
        }
        let literal = match &x.get(condition).node {
            Node::True => Lit::TRUE,
            Node::Not(inner) => !self.literal(x, *inner),
            Node::All(parts) => parts.iter().fold(Lit::TRUE, |all, &part| {
                let part = self.literal(x, part);
                self.circuit.and(all, part)
            }),
            _ => self.circuit.input(),
        };
        *self.literals.entry(condition).or_insert(literal)
    }

    /// Ties a closed comparison to its bits.
    pub fn open(&mut self, x: &Formulas, comparison: Expr) -> Option<()> {
        let entry = x.get(comparison);
        let (Node::AtMost(form, limit) | Node::Equals(form, limit)) = &entry.node else { return None };
        // Both sides add up their own parts, so that neither subtracts.
        let mut right = x.as_sum(x.scale(*form, -1));
        right.parts.retain(|part| part.1 > BigInt::ZERO);
        right.constant = limit.max(&BigInt::ZERO).clone();
        let right = x.sum(right);
        let (left, right) = (self.word(x, x.add(x.offset(*form, -limit), right)), self.word(x, right));
        let width = left.bits.len().max(right.bits.len());
        let (mut a, mut b) = (left.at_width(width), right.at_width(width));
        (a[width - 1], b[width - 1]) = (!a[width - 1], !b[width - 1]);
        let value = if matches!(entry.node, Node::Equals(..)) {
            self.circuit.equal(&a, &b)
        } else {
            !self.circuit.less(&b, &a)
        };
        let (own, fits) = (self.literal(x, comparison), self.circuit.and(left.fits, right.fits));
        let differs = self.circuit.xor(own, value);
        self.constraints.push(!self.circuit.and(fits, differs));
        Some(())
    }

    fn word(&mut self, x: &Formulas, expr: Expr) -> Rc<Bits> {
        if let Some(known) = self.words.get(&expr) {
            return known.clone();
        }
        let mut word = self.computed(x, expr).unwrap_or_else(|| self.opaque(x, expr));
        word.range = Some(word.range.meet(&x.get(expr).range)).filter(|range| !range.is_empty()).unwrap_or(word.range);
        word.bits = word.at_width(width_of(&word.range).unwrap_or(word.bits.len()));
        if word.range.is_natural() {
            word.bits.pop();
            word.bits.push(Lit::FALSE);
        }
        self.words.entry(expr).or_insert(Rc::new(word)).clone()
    }

    fn opaque(&mut self, x: &Formulas, expr: Expr) -> Bits {
        let (mut range, mut fits) = (x.get(expr).range.clone(), Lit::TRUE);
        if width_of(&range).is_none() {
            let window = Interval::of(Word { width: WINDOW, signed: true });
            let inside = x.lies_in(expr, &window);
            self.windows.insert(expr, inside);
            (range, fits) =
                (Some(range.meet(&window)).filter(|it| !it.is_empty()).unwrap_or(window), self.literal(x, inside));
        }
        let width = width_of(&range).unwrap_or(WINDOW as usize);
        let sign = |at| at + 1 == width && range.is_natural();
        let bits: Vec<Lit> = (0..width).map(|at| if sign(at) { Lit::FALSE } else { self.circuit.input() }).collect();
        if let Some((low, high)) = range.ends() {
            let biased = |bits: &[Lit]| [&bits[..width - 1], &[!bits[width - 1]]].concat();
            let [own, low, high] = [bits.clone(), constant(low, width), constant(high, width)].map(|it| biased(&it));
            let outside = [self.circuit.less(&own, &low), self.circuit.less(&high, &own)];
            self.constraints.extend(outside.map(|outside| !outside));
        }
        Bits { bits, fits, range }
    }

    fn computed(&mut self, x: &Formulas, expr: Expr) -> Option<Bits> {
        let entry = x.get(expr);
        match entry.node {
            Node::Sum(_) | Node::Floor(..) | Node::Modulo(..) | Node::Choice(..) => {}
            Node::Apply(Function::Float(..) | Function::Access | Function::Logic(..), _) => return None,
            Node::Apply(..) => {}
            _ => return None,
        }
        let integers = entry.operands.iter().filter(|&&operand| x.get(operand).sort == Sort::Integer);
        let of: Vec<Rc<Bits>> = integers.map(|&operand| self.word(x, operand)).collect();
        let fits = of.iter().fold(Lit::TRUE, |all, operand| self.circuit.and(all, operand.fits));
        Some(match &entry.node {
            Node::Sum(sum) => {
                let multiples = || of.iter().zip(sum.parts.iter().map(|part| &part.1));
                let start = Interval::new(sum.constant.clone(), sum.constant.clone());
                let range = multiples().fold(start, |range, (part, factor)| range.plus(&part.range.scaled(factor)));
                let width = width_of(&range)?;
                let mut bits = constant(&sum.constant, width);
                for (part, factor) in multiples() {
                    let multiple = self.circuit.multiply(&part.at_width(width), &constant(factor, width));
                    bits = self.circuit.add(&bits, &multiple, Lit::FALSE).0;
                }
                Bits { bits, fits, range }
            }
            Node::Floor(_, by) => Bits { bits: self.divided(&of[0], by)?.0, fits, range: of[0].range.floor(by) },
            Node::Modulo(_, by) => Bits { bits: self.divided(&of[0], by)?.1, fits, range: Interval::new(0, by - 1) },
            Node::Choice(condition, ..) => {
                let (condition, width) = (self.literal(x, *condition), of[0].bits.len().max(of[1].bits.len()));
                let bits = self.circuit.choose(condition, &of[0].at_width(width), &of[1].at_width(width));
                let fits = self.circuit.mux(condition, of[0].fits, of[1].fits);
                Bits { bits, fits, range: of[0].range.hull(&of[1].range) }
            }
            Node::Apply(function, arguments) => {
                let counts: Vec<_> =
                    arguments.iter().map(|&it| x.exponent(it).filter(|_| x.value(it).is_none())).collect();
                let counts: Vec<_> = counts.into_iter().map(|count| count.map(|count| self.word(x, count))).collect();
                let word = self.applied(function, &of, &counts)?;
                Bits { fits: self.circuit.and(fits, word.fits), ..word }
            }
            _ => return None,
        })
    }

    /// The floor and the remainder.
    fn divided(&mut self, value: &Bits, by: &BigInt) -> Option<(Vec<Lit>, Vec<Lit>)> {
        if let Some(shift) = logarithm(by).filter(|&shift| shift < MAX_WIDTH).map(|shift| shift as usize) {
            let bits = value.at_width(value.bits.len().max(shift + 1));
            return Some((bits[shift..].to_vec(), [&bits[..shift], &[Lit::FALSE]].concat()));
        }
        let turns = value.range.low.as_ref()?.min(&BigInt::ZERO).div_floor(by);
        let width = width_of(&value.range.hull(&Interval::new(by.clone(), by.clone())))? + 2;
        let natural = self.circuit.add(&value.at_width(width), &constant(&(-&turns * by), width), Lit::FALSE).0;
        let (quotient, rest) = self.circuit.divide(&natural, &constant(by, width));
        Some((self.circuit.add(&quotient, &constant(&turns, width), Lit::FALSE).0, rest))
    }

    /// For a count that is not negative.
    fn shifted(&mut self, bits: &[Lit], count: &Bits, fill: Lit) -> Vec<Lit> {
        self.circuit.shift_right(bits, &count.at_width(count.bits.len().max(16)), fill)
    }

    fn shifted_left(&mut self, mut bits: Vec<Lit>, count: &Bits) -> Vec<Lit> {
        bits.reverse();
        self.shifted(&bits, count, Lit::FALSE).into_iter().rev().collect()
    }

    /// `counts` has the exponent of each argument that is a power of two.
    fn applied(&mut self, function: &Function, of: &[Rc<Bits>], counts: &[Option<Rc<Bits>>]) -> Option<Bits> {
        let (a, b) = (&of[0], of.last()?);
        let mut range = function.range(&of.iter().map(|it| it.range.clone()).collect::<Vec<_>>());
        let (common, mut fits) = (a.bits.len().max(b.bits.len()), Lit::TRUE);
        let (left, right) = (a.at_width(common), b.at_width(common));
        let bits = match function {
            Function::Product => {
                let width = width_of(&range)?;
                let mut order: Vec<usize> = (0..of.len()).collect();
                order.sort_by_key(|&at| counts[at].is_some());
                order.into_iter().fold(constant(&1.into(), width), |product, at| match &counts[at] {
                    Some(count) => {
                        // A power that is an opaque integer may fit although its count does not.
                        let is_exact = self.circuit.and(count.fits, !count.sign());
                        fits = self.circuit.and(fits, is_exact);
                        self.shifted_left(product, count)
                    }
                    None => self.circuit.multiply(&product, &of[at].at_width(width)),
                })
            }
            Function::Quotient | Function::Remainder => {
                let [dividend, divisor] = [a, b].map(|it| self.circuit.negate_if(it.sign(), &it.at_width(common + 1)));
                let (quotient, rest) = self.circuit.divide(&dividend, &divisor);
                fits = self.circuit.any(&divisor);
                let signs_differ = self.circuit.xor(a.sign(), b.sign());
                let (sign, size) =
                    if *function == Function::Quotient { (signs_differ, quotient) } else { (a.sign(), rest) };
                self.circuit.negate_if(sign, &size)
            }
            Function::And => self.circuit.bitwise(&left, &right, Circuit::and),
            Function::Or => self.circuit.bitwise(&left, &right, Circuit::or),
            Function::Xor => self.circuit.bitwise(&left, &right, Circuit::xor),
            Function::Power => {
                let width = a.bits.len().max(16);
                fits = self.circuit.less(&a.at_width(width), &constant(&(MAX_COUNT + 1).into(), width));
                range = Interval::new(1, range.high.unwrap_or(power(MAX_COUNT)).min(power(MAX_COUNT)));
                self.shifted_left(constant(&1.into(), width_of(&range)?), a)
            }
            Function::ShiftRight | Function::Bit => {
                fits = !b.sign();
                let bits = self.shifted(&a.bits, b, a.sign());
                if *function == Function::Bit { vec![bits[0], Lit::FALSE] } else { bits }
            }
            Function::Float(..) | Function::Access | Function::Logic(..) => return None,
        };
        width_of(&range).map(|_| Bits { bits, fits, range })
    }
}
