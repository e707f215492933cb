//! Laws about the operators that a lemma leaves opaque: reads, products, divisions and floats.
//!
//! Soundness: every instance is true for all values of its terms, for the reason given with its function.
//! Terms that a law is not about have no instance.

use iotsv_iots::term::{ARRAY, MAX_WIDTH, float};
use iotsv_iots::{Node, Op, Term, Terms, Width};
use serde::{Deserialize, Serialize};

use super::{Fact, conversion};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Axiom {
    /// A read of a compound array, a float conversion or a float sum equals its definition.
    Unfold(Term),
    /// Two terms of one family agree as far as their operands do.
    Congruence(Term, Term),
    /// What a product, a division or a float operation gives in the simple cases.
    Outline(Term),
    /// An operator on a choice, which is its operand at this position, is the choice between two applications.
    Distribute(Term, u8),
    /// The normal form of a word's low half, which is computed apart, is that half.
    LowHalf(Term),
}

impl Axiom {
    /// The fact that it states, if it is about these terms.
    pub fn instance(&self, terms: &Terms) -> Option<Fact> {
        let size = terms.dag().len();
        let node = |term: Term| (term.index() < size).then(|| terms.node(term)).filter(|node| node.width <= MAX_WIDTH);
        match *self {
            Axiom::Unfold(term) => {
                let node = node(term)?;
                let right = if node.op == Op::Select { read(terms, node) } else { conversion::define(terms, node) };
                Some(Fact { left: term, right: right? })
            }
            Axiom::Distribute(term, position) => {
                let (outer, position) = (node(term)?, usize::from(position));
                let choice = node(*outer.args().get(position)?).filter(|choice| choice.op == Op::Ite)?;
                let applied = |arm| {
                    let mut operands = outer.args().to_vec();
                    operands[position] = choice.arg(arm);
                    terms.make(outer.op, outer.width, &operands)
                };
                Some(Fact { left: term, right: terms.ite(choice.arg(0), applied(1), applied(2)) })
            }
            Axiom::LowHalf(term) => {
                let half = Some(node(term)?.width / 2).filter(|&half| half > 0)?;
                Some(Fact { left: terms.extract(term, 0, half), right: bits_of(terms, term, 0, half) })
            }
            Axiom::Congruence(x, y) => congruence(terms, (x, node(x)?), (y, node(y)?)).map(Fact::holds),
            Axiom::Outline(term) => outline(terms, term, node(term)?).map(Fact::holds),
        }
    }
}

/// Bits of an opaque term itself. Their normal form could be another opaque term, and say nothing about this one.
fn bits_of(terms: &Terms, value: Term, low: u32, width: Width) -> Term {
    if terms.width(value) == width { value } else { terms.verbatim(Node::new(Op::Extract(low), width, &[value])) }
}

fn byte(terms: &Terms, value: Term, at: u32) -> Term {
    terms.extract(value, 8 * at, 8)
}

/// A read in terms of its array's parts, byte by byte as the array operators are defined.
fn read(terms: &Terms, node: Node) -> Option<Term> {
    let (array, address) = (terms.node(node.arg(0)), node.arg(1));
    let select = |array, address| terms.make(Op::Select, node.width, &[array, address]);
    let bytes = |each: &dyn Fn(u32) -> Term| terms.join(&(0..node.width / 8).map(each).collect::<Vec<_>>());
    let place = |at| Some(array.arg(at)).filter(|&place| terms.width(place) == terms.width(address));
    Some(match array.op {
        Op::Splat => bytes(&|_| array.arg(0)),
        Op::Shift => select(array.arg(0), terms.add(address, place(1)?)),
        Op::Ite => terms.ite(array.arg(0), select(array.arg(1), address), select(array.arg(2), address)),
        Op::Space(_) => {
            let epoch = Some(terms.node(array.arg(0))).filter(|epoch| epoch.op == Op::Ite)?;
            let at = |position| select(terms.make(array.op, ARRAY, &[epoch.arg(position)]), address);
            terms.ite(epoch.arg(0), at(1), at(2))
        }
        Op::Store => {
            let (distance, value, old) = (terms.sub(address, place(1)?), array.arg(2), select(array.arg(0), address));
            bytes(&|at| {
                (0..terms.width(value) / 8).fold(byte(terms, old, at), |otherwise, stored| {
                    let meets = terms.eq(distance, terms.like(distance, i128::from(stored) - i128::from(at)));
                    terms.ite(meets, byte(terms, value, stored), otherwise)
                })
            })
        }
        Op::Patch => {
            let distance = terms.sub(address, place(2)?);
            let (outer, inner) = (select(array.arg(0), address), select(array.arg(1), address));
            bytes(&|at| {
                let within = terms.ult(terms.offset(distance, at.into()), array.arg(3));
                terms.ite(within, byte(terms, inner, at), byte(terms, outer, at))
            })
        }
        _ => return None,
    })
}

fn congruence(terms: &Terms, (x, first): (Term, Node), (y, second): (Term, Node)) -> Option<Term> {
    use Op::*;
    let ([a, b], [c, d]) = ([first.arg(0), first.arg(1)], [second.arg(0), second.arg(1)]);
    let either_way = |same: &dyn Fn(Term, Term) -> Term| {
        let straight = terms.all(first.args().iter().zip(second.args()).map(|(&p, &q)| same(p, q)));
        let crossed = match first.op {
            FFma => terms.all([same(a, d), same(b, c), same(first.arg(2), second.arg(2))]),
            op if op.commutes() => terms.and(same(a, d), same(b, c)),
            _ => Term::FALSE,
        };
        terms.or(straight, crossed)
    };
    match (first.op, second.op) {
        (Select, Select) => return overlap(terms, (x, first), (y, second)),
        (Mul, Mul) => {
            // The low bits of a product depend only on the low bits of its factors.
            let width = first.width.min(second.width);
            let same = |p, q| terms.eq(terms.zext(p, width), terms.zext(q, width));
            let [x, y] = [x, y].map(|product| bits_of(terms, product, 0, width));
            return Some(terms.implies(either_way(&same), terms.verbatim(Node::new(Op::Eq, 1, &[x, y]))));
        }
        (UDiv | SDiv, UDiv | SDiv) | (URem | SRem, URem | SRem) => {
            // Every division is one function of whole numbers, applied to the magnitudes.
            let width = first.width.max(second.width);
            let (ours, theirs) = (magnitudes(terms, x, first), magnitudes(terms, y, second));
            let same = |at: usize| terms.eq(terms.zext(ours[at], width), terms.zext(theirs[at], width));
            return Some(terms.implies(terms.and(same(0), same(1)), same(2)));
        }
        (FFromInt, FFromInt) if first.width == second.width => {
            let width = terms.width(a).max(terms.width(c));
            return Some(terms.implies(terms.eq(terms.sext(a, width), terms.sext(c, width)), terms.eq(x, y)));
        }
        _ => {}
    }
    let alike = |(&p, &q): (&Term, &Term)| terms.width(p) == terms.width(q) && terms.width(p) <= MAX_WIDTH;
    let same_function = first.op == second.op && first.width == second.width && first.op.arity() > 0;
    if !same_function || !first.args().iter().zip(second.args()).all(alike) {
        return None;
    }
    // Float operators cannot tell NaNs apart.
    let same_float = |p, q| terms.or(terms.eq(p, q), terms.and(terms.is_nan(p), terms.is_nan(q)));
    let same_size = |p, q| same_float(terms.fabs(p), terms.fabs(q));
    let plain = |same: &dyn Fn(Term, Term) -> Term| terms.implies(either_way(same), terms.eq(x, y));
    // Rounding to nearest is symmetric about zero.
    let mirrored = |same: &dyn Fn(Term, Term) -> Term| terms.implies(either_way(same), same_size(x, y));
    Some(match first.op {
        FMul | FDiv => terms.and(plain(&same_float), mirrored(&same_size)),
        FAdd => {
            let opposite = |p, q| same_float(p, terms.fneg(q));
            let negated = terms.or(terms.is_nan(x), terms.feq(x, terms.fneg(y)));
            terms.all([plain(&same_float), mirrored(&opposite), terms.implies(either_way(&opposite), negated)])
        }
        FSqrt | FFma | FConvert | FToInt | FRound(_) | Math(_) => plain(&same_float),
        _ => plain(&|p, q| terms.eq(p, q)),
    })
}

/// Two reads of one array agree on each byte that they share.
fn overlap(terms: &Terms, (x, first): (Term, Node), (y, second): (Term, Node)) -> Option<Term> {
    if terms.width(first.arg(1)) != terms.width(second.arg(1)) {
        return None;
    }
    let same_array = same_array(terms, first.arg(0), second.arg(0))?;
    let distance = terms.sub(first.arg(1), second.arg(1));
    let (ours, theirs) = (first.width as i32 / 8, second.width as i32 / 8);
    let agreements = (1 - ours..theirs).map(|ahead| {
        let (from, to) = ((-ahead).max(0), ours.min(theirs - ahead));
        let part = |value, from: i32, width| bits_of(terms, value, 8 * from as u32, width);
        let width = 8 * (to - from) as Width;
        let agree = terms.verbatim(Node::new(Op::Eq, 1, &[part(x, from, width), part(y, from + ahead, width)]));
        terms.implies(terms.eq(distance, terms.like(distance, ahead.into())), agree)
    });
    Some(terms.implies(same_array, terms.all(agreements)))
}

/// A condition under which two arrays are one.
fn same_array(terms: &Terms, first: Term, second: Term) -> Option<Term> {
    if first == second {
        return Some(Term::TRUE);
    }
    let (first, second) = (terms.node(first), terms.node(second));
    let (ours, theirs) = (terms.node(first.arg(0)), terms.node(second.arg(0)));
    let spaces =
        matches!((first.op, ours.op), (Op::Space(_), Op::After(_))) && (first.op, ours.op) == (second.op, theirs.op);
    (spaces && terms.width(ours.arg(0)) == terms.width(theirs.arg(0))).then(|| terms.eq(ours.arg(0), theirs.arg(0)))
}

/// The dividend, divisor and result of the unsigned division that a division is defined by.
fn magnitudes(terms: &Terms, term: Term, node: Node) -> [Term; 3] {
    let (a, b) = (node.arg(0), node.arg(1));
    let negate_if = |condition, value| terms.ite(condition, terms.neg(value), value);
    let negative = match node.op {
        Op::SDiv => terms.xor(terms.sign(a), terms.sign(b)),
        Op::SRem => terms.sign(a),
        _ => return [a, b, term],
    };
    [negate_if(terms.sign(a), a), negate_if(terms.sign(b), b), negate_if(negative, term)]
}

fn outline(terms: &Terms, term: Term, node: Node) -> Option<Term> {
    let (a, b) = (node.arg(0), node.arg(1));
    let when = |condition, left, right| terms.implies(condition, terms.eq(left, right));
    let is = |value, constant| terms.eq(value, terms.like(value, constant));
    // A law without an instance must build nothing, or the search would be out of step with its replay.
    let zero = || terms.like(term, 0);
    Some(match node.op {
        Op::Mul => {
            terms.all([(a, b), (b, a)].map(|(factor, other)| {
                terms.all([when(is(factor, 0), term, zero()), when(is(factor, 1), term, other)])
            }))
        }
        Op::UDiv | Op::SDiv => {
            let [a, b, quotient] = magnitudes(terms, term, node);
            let none = terms.or(is(b, 0), terms.ult(a, b));
            terms.all([terms.ule(quotient, a), terms.eq(none, is(quotient, 0)), when(is(b, 1), quotient, a)])
        }
        Op::URem | Op::SRem => {
            let quotient = terms.make(if node.op == Op::URem { Op::UDiv } else { Op::SDiv }, node.width, &[a, b]);
            let from_quotient = terms.eq(term, terms.sub(a, terms.mul(quotient, b)));
            let [a, b, rest] = magnitudes(terms, term, node);
            let bounded = terms.and(terms.ule(rest, a), terms.or(is(b, 0), terms.ult(rest, b)));
            terms.all([from_quotient, bounded, when(terms.ult(a, b), rest, a)])
        }
        Op::FAdd | Op::FMul | Op::FDiv | Op::FSqrt | Op::FFma => {
            let nan = terms.is_nan(term);
            let passed_on = terms.implies(terms.any(node.args().iter().map(|&operand| terms.is_nan(operand))), nan);
            let one_nan = when(nan, term, terms.constant(float::nan(node.width), node.width));
            let (signs_differ, sign) = (|| terms.xor(terms.sign(a), terms.sign(b)), terms.sign(term));
            let signed = match node.op {
                Op::FMul | Op::FDiv => when(terms.not(nan), sign, signs_differ()),
                Op::FAdd => when(terms.not(terms.or(nan, signs_differ())), sign, terms.sign(a)),
                Op::FSqrt => {
                    let outside = terms.or(terms.is_nan(a), terms.flt(a, zero()));
                    terms.and(terms.eq(nan, outside), when(terms.not(nan), sign, terms.sign(a)))
                }
                _ => Term::TRUE,
            };
            terms.all([passed_on, one_nan, signed])
        }
        _ => return None,
    })
}
