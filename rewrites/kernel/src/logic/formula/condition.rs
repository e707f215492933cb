//! Constructors of conditions and choices.
//!
//! Soundness: each shortcut is a law of Boolean algebra, or of the order of the integers under the ranges that it tests.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::{Signed, Zero};

use super::{Expr, Formulas, Interval, Node, Sort, Sum};

fn truth(holds: bool) -> Expr {
    if holds { Expr::TRUE } else { Expr::FALSE }
}

impl Formulas {
    pub fn not(&self, a: Expr) -> Expr {
        if let Node::Not(inner) = self.get(a).node { inner } else { self.intern(Node::Not(a)) }
    }

    /// The conditions that all hold just if this one does.
    pub fn conjuncts(&self, condition: Expr) -> Vec<Expr> {
        match &self.get(condition).node {
            Node::True => Vec::new(),
            Node::All(parts) => parts.clone(),
            _ => vec![condition],
        }
    }

    pub fn all(&self, conditions: impl IntoIterator<Item = Expr>) -> Expr {
        let mut parts: Vec<Expr> = conditions.into_iter().flat_map(|condition| self.conjuncts(condition)).collect();
        parts.sort_by_key(|&part| self.rank(part));
        parts.dedup();
        let has = |part: Expr| parts.binary_search_by_key(&self.rank(part), |&other| self.rank(other)).is_ok();
        let is_denied = |&part: &Expr| match self.get(part).node {
            Node::Not(inner) => self.conjuncts(inner).into_iter().all(has),
            _ => false,
        };
        match parts[..] {
            [] => Expr::TRUE,
            [only] => only,
            _ if parts.iter().any(is_denied) => Expr::FALSE,
            _ => self.intern(Node::All(parts)),
        }
    }

    pub fn any(&self, conditions: impl IntoIterator<Item = Expr>) -> Expr {
        self.not(self.all(conditions.into_iter().map(|condition| self.not(condition))))
    }

    pub fn and(&self, a: Expr, b: Expr) -> Expr {
        self.all([a, b])
    }

    pub fn or(&self, a: Expr, b: Expr) -> Expr {
        self.any([a, b])
    }

    pub fn implies(&self, a: Expr, b: Expr) -> Expr {
        self.or(self.not(a), b)
    }

    pub fn iff(&self, a: Expr, b: Expr) -> Expr {
        self.and(self.implies(a, b), self.implies(b, a))
    }

    /// Between two of any one sort.
    pub fn choice(&self, condition: Expr, then: Expr, otherwise: Expr) -> Expr {
        match self.get(condition).node {
            Node::True => then,
            _ if then == otherwise => then,
            Node::Not(inner) => self.choice(inner, otherwise, then),
            _ if self.get(then).sort == Sort::Condition => {
                self.and(self.implies(condition, then), self.or(condition, otherwise))
            }
            _ => self.intern(Node::Choice(condition, then, otherwise)),
        }
    }

    /// One if the condition holds, and else zero.
    pub fn indicator(&self, condition: Expr) -> Expr {
        self.choice(condition, self.number(1), self.number(0))
    }

    /// `a - b` as `factor * form + constant`, where the form has no constant and starts with a positive multiple.
    fn difference(&self, a: Expr, b: Expr) -> (Expr, BigInt, BigInt) {
        let Sum { constant, mut parts } =
            self.flattened(Sum { constant: BigInt::ZERO, parts: vec![(a, 1.into()), (b, (-1).into())] });
        let Some(sign) = parts.first().map(|part| part.1.signum()) else { return (self.number(0), 1.into(), constant) };
        let factor = parts.iter().fold(BigInt::ZERO, |divisor, part| divisor.gcd(&part.1)) * sign;
        parts.iter_mut().for_each(|part| part.1 /= &factor);
        (self.sum(Sum { constant: BigInt::ZERO, parts }), factor, constant)
    }

    pub fn le(&self, a: Expr, b: Expr) -> Expr {
        let (form, factor, constant) = self.difference(a, b);
        if factor.is_positive() {
            self.at_most(form, (-constant).div_floor(&factor))
        } else {
            self.not(self.at_most(form, constant.div_ceil(&-factor) - 1))
        }
    }

    pub fn lt(&self, a: Expr, b: Expr) -> Expr {
        self.not(self.le(b, a))
    }

    fn at_most(&self, form: Expr, bound: BigInt) -> Expr {
        let range = &self.get(form).range;
        if range.high.as_ref().is_some_and(|high| *high <= bound) {
            Expr::TRUE
        } else if range.low.as_ref().is_some_and(|low| *low > bound) {
            Expr::FALSE
        } else if let Some((condition, then, otherwise)) = self.simple_choice(form) {
            let bound = self.number(bound);
            self.choice(condition, self.le(then, bound), self.le(otherwise, bound))
        } else {
            self.intern(Node::AtMost(form, bound))
        }
    }

    pub fn eq(&self, a: Expr, b: Expr) -> Expr {
        let (form, factor, constant) = self.difference(a, b);
        let ((value, rest), range) = ((-constant).div_rem(&factor), &self.get(form).range);
        if !rest.is_zero() || !range.holds(&value) || range.value().is_some() {
            truth(rest.is_zero() && range.holds(&value))
        } else if let Some((condition, then, otherwise)) = self.simple_choice(form) {
            let value = self.number(value);
            self.choice(condition, self.eq(then, value), self.eq(otherwise, value))
        } else if range.low.as_ref() == Some(&value) {
            self.at_most(form, value)
        } else if range.high.as_ref() == Some(&value) {
            self.not(self.at_most(form, value - 1))
        } else {
            self.intern(Node::Equals(form, value))
        }
    }

    pub fn is_zero(&self, a: Expr) -> Expr {
        self.eq(a, self.number(0))
    }

    pub fn is_natural(&self, a: Expr) -> Expr {
        self.le(self.number(0), a)
    }

    pub fn lies_in(&self, a: Expr, range: &Interval) -> Expr {
        let low = range.low.iter().map(|low| self.le(self.number(low.clone()), a));
        self.all(low.chain(range.high.iter().map(|high| self.le(a, self.number(high.clone())))))
    }
}
