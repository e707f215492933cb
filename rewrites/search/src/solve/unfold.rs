//! Restates terms over bit-vectors alone, by the operators' definitions and with no normal form.

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Dag, Node, Op, Term, Terms, Width};
use iotsv_kernel::logic::{define_float, is_opaque};
use rustc_hash::{FxHashMap, FxHashSet};

/// What is applied: an operator, and for a byte of memory the array or the epoch that it is of.
type Function = (Op, Width, Option<Term>);

pub(super) struct Unfolding<'a> {
    from: &'a Dag,
    /// The terms that become unknowns.
    cut: &'a FxHashSet<Term>,
    /// Whether float operations get their circuits, or are functions of which nothing is known.
    defines_floats: bool,
    pub terms: Terms,
    known: FxHashMap<Term, Term>,
    /// The operands and results of each unknown function's applications.
    applied: FxHashMap<Function, Vec<(Vec<Term>, Term)>>,
    unknowns: u32,
}

impl<'a> Unfolding<'a> {
    pub fn new(from: &'a Dag, cut: &'a FxHashSet<Term>, defines_floats: bool) -> Unfolding<'a> {
        let (terms, known, applied) = (Terms::without_normal_forms(), FxHashMap::default(), FxHashMap::default());
        Unfolding { from, cut, defines_floats, terms, known, applied, unknowns: 0 }
    }

    fn unknown(&mut self, width: Width) -> Term {
        self.unknowns += 1;
        self.terms.var(self.unknowns, width)
    }

    /// The result of an earlier application to equal operands, or else an unknown.
    fn apply(&mut self, function: Function, operands: Vec<Term>) -> Term {
        let fresh = self.unknown(function.1);
        let (terms, earlier) = (&self.terms, self.applied.entry(function).or_default());
        if let Some(same) = earlier.iter().find(|(others, _)| *others == operands) {
            return same.1;
        }
        let alike = |others: &[Term]| others.iter().zip(&operands).all(|(&a, &b)| terms.width(a) == terms.width(b));
        let result = earlier.iter().filter(|(others, _)| alike(others)).fold(fresh, |otherwise, (others, result)| {
            terms.ite(terms.all(others.iter().zip(&operands).map(|(&a, &b)| terms.eq(a, b))), *result, otherwise)
        });
        earlier.push((operands, result));
        result
    }

    /// The condition that two terms are equal. Arrays are compared at an unknown address of this width.
    pub fn equal(&mut self, sides: [Term; 2], address_width: Width) -> Term {
        let address = self.unknown(address_width);
        let [left, right] = sides.map(|side| match self.from[side].width {
            ARRAY => self.byte(side, address),
            iotsv_iots::term::EPOCH => self.byte_at_epoch(Op::Space(0), side, address),
            _ => self.value(side),
        });
        self.terms.eq(left, right)
    }

    /// That of a bit-vector.
    pub fn value(&mut self, term: Term) -> Term {
        if let Some(&known) = self.known.get(&term) {
            return known;
        }
        let node = self.from[term];
        let value = match node.op {
            Op::Const(_) => self.terms.verbatim(node),
            op if op.arity() == 0 || self.cut.contains(&term) => self.unknown(node.width),
            Op::Select => {
                let start = self.value(node.arg(1));
                let byte = |at: u32| self.byte(node.arg(0), self.terms.offset(start, at.into()));
                let bytes: Vec<Term> = (0..node.width / 8).map(byte).collect();
                self.terms.join(&bytes)
            }
            op => {
                let operands: Vec<Term> = node.args().iter().map(|&operand| self.value(operand)).collect();
                let (node, is_known) = (Node::new(op, node.width, &operands), !is_opaque(self.from, term));
                let defined = || define_float(&self.terms, node);
                let known = if is_known {
                    Some(self.terms.verbatim(node))
                } else {
                    self.defines_floats.then(defined).flatten()
                };
                known.unwrap_or_else(|| self.apply((op, node.width, None), operands))
            }
        };
        self.known.insert(term, value);
        value
    }

    fn byte(&mut self, array: Term, address: Term) -> Term {
        let node = self.from[array];
        let past = |this: &mut Self, position: usize| {
            let start = this.value(node.arg(position));
            this.terms.sub(this.terms.zext(address, this.terms.width(start)), start)
        };
        match node.op {
            _ if self.cut.contains(&array) => self.apply((Op::Select, 8, Some(array)), vec![address]),
            Op::Splat => self.value(node.arg(0)),
            Op::Table(id) => self.terms.make(Op::Select, 8, &[self.terms.table(self.from.table(id)), address]),
            Op::Ite => {
                let (condition, arms) = (self.value(node.arg(0)), [1, 2].map(|arm| self.byte(node.arg(arm), address)));
                self.terms.ite(condition, arms[0], arms[1])
            }
            Op::Shift => {
                let distance = self.value(node.arg(1));
                self.byte(node.arg(0), self.terms.add(self.terms.zext(address, self.terms.width(distance)), distance))
            }
            Op::Patch => {
                let (past, length) = (past(self, 2), self.value(node.arg(3)));
                let [outer, inner] = [0, 1].map(|at| self.byte(node.arg(at), address));
                self.terms.ite(self.terms.ult(past, length), inner, outer)
            }
            Op::Store => {
                let (past, value, old) = (past(self, 1), self.value(node.arg(2)), self.byte(node.arg(0), address));
                let t = &self.terms;
                let stored =
                    |old, at: u32| t.ite(t.eq(past, t.like(past, at.into())), t.extract(value, 8 * at, 8), old);
                (0..t.width(value) / 8).fold(old, stored)
            }
            Op::Space(_) => self.byte_at_epoch(node.op, node.arg(0), address),
            _ => self.apply((Op::Select, 8, Some(array)), vec![address]),
        }
    }

    fn byte_at_epoch(&mut self, space: Op, epoch: Term, address: Term) -> Term {
        let node = self.from[epoch];
        if node.op != Op::Ite || self.cut.contains(&epoch) {
            return self.apply((space, 8, Some(epoch)), vec![address]);
        }
        let (condition, arms) =
            (self.value(node.arg(0)), [1, 2].map(|at| self.byte_at_epoch(space, node.arg(at), address)));
        self.terms.ite(condition, arms[0], arms[1])
    }
}
