//! What a proof may add to its premises.
//!
//! Soundness: each lemma's statement holds for all values of its terms, for the reason given with it. Terms that a
//! lemma is not about give no statement.

use num_bigint::BigInt;
use num_traits::Signed;
use serde::{Deserialize, Serialize};

use super::{Expr, Formulas, Function, Interval, Node, Sort, Sum, power};
use iotsv_iots::contract::Word;

/// The greatest count of a power that a circuit computes.
pub(super) const MAX_COUNT: u32 = 128;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Lemma {
    /// What a node means, as far as that can be said without bits.
    Definition(Expr),
    /// A read is made of its bytes.
    Bytes(Expr),
    /// One function gives equal results on equal operands.
    Congruence(Expr, Expr),
    /// What holds for all values holds for this one.
    Instance(Expr, Expr),
    /// Two objects share no byte.
    Apart(Expr, Expr),
    /// A product of natural numbers is natural.
    Product(Expr, Expr),
    /// Powers of two grow with these two counts.
    Powers(Expr, Expr),
    /// Integers with the same bits are equal.
    SameBits(Expr, Expr),
    /// These comparisons do not all hold, since these multiples of them add up to one that plainly fails.
    Farkas(Vec<(Expr, BigInt)>),
    /// This comparison has the value that its circuit gives. The encoder states that.
    Circuit(Expr),
}

impl Lemma {
    pub fn terms(&mut self) -> Vec<&mut Expr> {
        use Lemma::*;
        match self {
            Definition(one) | Bytes(one) | Circuit(one) => vec![one],
            Congruence(a, b) | Instance(a, b) | Apart(a, b) | Product(a, b) | Powers(a, b) | SameBits(a, b) => {
                vec![a, b]
            }
            Farkas(multiples) => multiples.iter_mut().map(|multiple| &mut multiple.0).collect(),
        }
    }

    /// For closed terms.
    pub fn statement(&self, x: &Formulas) -> Option<Expr> {
        let integers = |a: Expr, b: Expr| [a, b].iter().all(|&it| x.get(it).sort == Sort::Integer).then_some(());
        Some(match *self {
            Lemma::Definition(expr) => x.definition(expr)?,
            Lemma::Bytes(read) => match x.get(read).node {
                Node::Read { memory, address, bytes, signed: true } => {
                    x.eq(read, x.wrap(x.read(memory, address, bytes, false), Word { width: 8 * bytes, signed: true }))
                }
                Node::Read { memory, address, bytes, .. } => x.eq(read, x.read_bytes(memory, address, bytes)),
                _ => return None,
            },
            Lemma::Congruence(a, b) => {
                let (first, second) = (x.get(a), x.get(b));
                integers(a, b).filter(|()| first.node.map(|_| Expr::TRUE) == second.node.map(|_| Expr::TRUE))?;
                let same =
                    |(&p, &q): (&Expr, &Expr)| (p == q).then_some(Expr::TRUE).or(integers(p, q).map(|()| x.eq(p, q)));
                let equal: Vec<Expr> = first.operands.iter().zip(&second.operands).map(same).collect::<Option<_>>()?;
                x.implies(x.all(equal), x.eq(a, b))
            }
            Lemma::Instance(all, value) => {
                let Node::Forall(bound, body) = x.get(all).node else { return None };
                Some(()).filter(|()| x.get(bound).sort == x.get(value).sort)?;
                x.implies(x.and(all, x.lies_in(value, &x.get(bound).range)), x.substitute(body, bound, value)?)
            }
            Lemma::Apart(a, b) => match (&x.get(a).node, &x.get(b).node) {
                (&Node::Object(_, first, _), &Node::Object(_, second, _)) if a != b => {
                    x.are_apart(x.bytes_at(a, first), x.bytes_at(b, second))
                }
                _ => return None,
            },
            Lemma::Product(a, b) => {
                integers(a, b)?;
                x.implies(x.and(x.is_natural(a), x.is_natural(b)), x.is_natural(x.product(a, b)))
            }
            Lemma::Powers(a, b) => {
                integers(a, b)?;
                let grows = |low: Expr, high: Expr| {
                    let [first, second] = [low, high].map(|count| x.apply(Function::Power, vec![count]));
                    let (twice, next) = (x.scale(first, 2), x.offset(low, 1));
                    let laws = [
                        x.implies(x.le(low, high), x.le(first, second)),
                        x.implies(x.le(next, high), x.le(twice, second)),
                        x.implies(x.eq(next, high), x.eq(twice, second)),
                    ];
                    x.implies(x.is_natural(low), x.all(laws))
                };
                x.and(grows(a, b), grows(b, a))
            }
            Lemma::SameBits(a, b) => {
                integers(a, b)?;
                let position = x.bound(0, Sort::Integer, Interval::from(0));
                let [first, second] = [a, b].map(|value| x.is_zero(x.apply(Function::Bit, vec![value, position])));
                x.implies(x.forall(position, x.iff(first, second)), x.eq(a, b))
            }
            Lemma::Farkas(ref multiples) => {
                let parts =
                    multiples.iter().map(|(literal, factor)| Some((x.excess(*literal, factor)?, factor.clone())));
                let total = x.flattened(Sum { constant: BigInt::ZERO, parts: parts.collect::<Option<_>>()? });
                x.range_of_sum(&total).low.filter(Signed::is_positive)?;
                x.not(x.all(multiples.iter().map(|multiple| multiple.0)))
            }
            Lemma::Circuit(_) => return None,
        })
    }
}

impl Formulas {
    /// An integer of which this multiple is at most zero wherever the literal holds.
    fn excess(&self, literal: Expr, factor: &BigInt) -> Option<Expr> {
        match &self.get(literal).node {
            Node::Equals(form, value) => Some(self.offset(*form, -value)),
            _ if factor.is_negative() => None,
            Node::AtMost(form, bound) => Some(self.offset(*form, -bound)),
            Node::Not(denied) => match &self.get(*denied).node {
                Node::AtMost(form, bound) => Some(self.offset(self.scale(*form, -1), bound + 1)),
                _ => None,
            },
            _ => None,
        }
    }

    fn definition(&self, expr: Expr) -> Option<Expr> {
        let (x, entry) = (self, self.get(expr));
        let cases =
            |cases: Vec<(Expr, Expr)>| x.all(cases.into_iter().map(|(when, value)| x.implies(when, x.eq(expr, value))));
        Some(match entry.node {
            Node::Floor(value, ref by) => x.eq(value, x.add(x.scale(expr, by.clone()), x.modulo(value, by))),
            Node::Modulo(value, ref by) => x.eq(value, x.add(x.scale(x.floor(value, by), by.clone()), expr)),
            Node::Choice(condition, then, otherwise) if entry.sort == Sort::Integer => {
                // The constructors would see through the choice, and say nothing about the node itself.
                let is = |value: Expr| x.as_stated(x.sub(expr, value));
                x.choice(condition, is(then), is(otherwise))
            }
            Node::Read { .. } => cases(x.read_cases(expr)),
            Node::Equals(form, ref value) => {
                let [below, at_most] = [value - 1, value.clone()].map(|bound| x.le(form, x.number(bound)));
                x.iff(expr, x.and(at_most, x.not(below)))
            }
            Node::Forall(bound, body) => x.implies(x.substitute(body, bound, x.intern(Node::Witness(expr)))?, expr),
            Node::Apply(Function::Logic(..), ref arguments) => {
                let chosen = arguments
                    .iter()
                    .map(|&it| (it, x.get(it)))
                    .find(|(_, it)| it.sort == Sort::Memory && matches!(it.node, Node::Choice(..)));
                let (memory, choice) = chosen?;
                let on =
                    |arm: usize| x.build(entry.node.map(|it| if it == memory { choice.operands[arm] } else { it }));
                cases(vec![(choice.operands[0], on(1)), (x.not(choice.operands[0]), on(2))])
            }
            Node::Apply(ref function, ref arguments) => x.outline(expr, function, arguments)?,
            _ => return None,
        })
    }

    /// That a sum is zero, with no shortcut.
    fn as_stated(&self, sum: Expr) -> Expr {
        let Sum { constant, parts } = self.as_sum(sum);
        self.intern(Node::Equals(self.sum(Sum { constant: BigInt::ZERO, parts }), -constant))
    }

    fn outline(&self, result: Expr, function: &Function, of: &[Expr]) -> Option<Expr> {
        let (x, a, b) = (self, of[0], *of.last()?);
        let (zero, naturals) = (x.number(0), x.and(x.is_natural(a), x.is_natural(b)));
        let between = |low, high| x.and(x.le(low, result), x.le(result, high));
        Some(match function {
            Function::Product => x.iff(x.is_zero(result), x.any(of.iter().map(|&factor| x.is_zero(factor)))),
            Function::Quotient | Function::Remainder => {
                let [quotient, rest] = [Function::Quotient, Function::Remainder].map(|it| x.apply(it, vec![a, b]));
                let smaller = |limit| x.and(x.lt(rest, limit), x.lt(x.scale(limit, -1), rest));
                let is = |times: u8| x.and(x.eq(quotient, x.number(times)), x.eq(rest, x.sub(a, x.scale(b, times))));
                let plain = x.all([
                    x.is_natural(quotient),
                    x.le(quotient, a),
                    x.implies(x.lt(a, b), is(0)),
                    x.implies(x.le(b, a), x.lt(zero, quotient)),
                    x.implies(x.and(x.le(b, a), x.lt(a, x.scale(b, 2))), is(1)),
                ]);
                let laws = [
                    x.eq(a, x.add(x.product(b, quotient), rest)),
                    x.choice(
                        x.is_natural(a),
                        x.and(x.is_natural(rest), x.le(rest, a)),
                        x.and(x.le(a, rest), x.le(rest, zero)),
                    ),
                    x.choice(x.is_natural(b), smaller(b), smaller(x.scale(b, -1))),
                    x.implies(naturals, plain),
                ];
                x.or(x.is_zero(b), x.all(laws))
            }
            Function::And => x.all([a, b].map(|mask| x.implies(x.is_natural(mask), between(zero, mask)))),
            Function::Or => x.implies(naturals, x.and(x.le(a, result), between(b, x.add(a, b)))),
            Function::Xor => {
                x.and(x.implies(naturals, between(zero, x.add(a, b))), x.iff(x.is_zero(result), x.eq(a, b)))
            }
            Function::Power => {
                let is_huge = x.implies(x.lt(x.number(MAX_COUNT), a), x.lt(x.number(power(MAX_COUNT)), result));
                x.all([x.implies(x.is_zero(a), x.eq(result, x.number(1))), x.lt(a, result), is_huge])
            }
            Function::ShiftRight | Function::Bit => {
                let width = x.get(a).range.bits().filter(|&width| width <= MAX_COUNT).unwrap_or(MAX_COUNT);
                let is_gone =
                    x.and(x.lies_in(a, &Interval::of(Word { width, signed: true })), x.le(x.number(width - 1), b));
                let negative = x.number(if *function == Function::Bit { 1 } else { -1 });
                let sign = x.implies(is_gone, x.choice(x.is_natural(a), x.is_zero(result), x.eq(result, negative)));
                let shrinks = [x.implies(x.is_zero(b), x.eq(result, a)), x.implies(naturals, between(zero, a))];
                if *function == Function::Bit { sign } else { x.and(sign, x.all(shrinks)) }
            }
            Function::Float(..) | Function::Access | Function::Logic(..) => return None,
        })
    }
}
