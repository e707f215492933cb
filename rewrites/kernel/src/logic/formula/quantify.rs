//! Quantifiers and substitution.
//!
//! Soundness: a quantifier's range is narrowed only by values for which its body plainly holds. Substitution builds
//! each node anew with its own constructor, stops where the variable is bound again, and gives up before any capture.

use num_bigint::BigInt;
use num_integer::Integer;
use num_traits::Signed;
use rustc_hash::FxHashMap;

use super::{Expr, Formulas, Interval, Node, Sort};

/// The most values for which a concrete run writes a quantifier out.
const MAX_EXPANSION: u32 = 5000;
/// How many it tries of one with more.
const MAX_TRIED: u32 = 300;
/// Beyond so many terms it tries none of those, since nested ones multiply.
const MAX_TRIED_TERMS: usize = 100_000;

impl Formulas {
    /// For a range that is not empty.
    pub fn bound(&self, depth: u32, sort: Sort, range: Interval) -> Expr {
        self.intern(Node::Bound(depth, sort, range))
    }

    pub fn forall(&self, mut bound: Expr, mut body: Expr) -> Expr {
        let own = self.get(bound);
        let Node::Bound(depth, sort, _) = own.node else { return self.intern(Node::Forall(bound, body)) };
        let range = self.confined(bound, self.not(body), &|expr| self.get(expr).range.clone()).meet(&own.range);
        if range.is_empty() {
            return Expr::TRUE;
        } else if range != own.range {
            let narrower =
                range.value().map_or_else(|| self.bound(depth, sort, range.clone()), |it| self.number(it.clone()));
            if !self.get(body).free.contains(&narrower)
                && let Some(narrowed) = self.substitute(body, bound, narrower)
            {
                (bound, body) = (narrower, narrowed);
            }
        }
        if !self.get(body).free.contains(&bound) {
            return body;
        }
        let all = self.intern(Node::Forall(bound, body));
        if self.expands && self.is_closed(all) { self.expanded(bound, body).unwrap_or(all) } else { all }
    }

    fn expanded(&self, bound: Expr, body: Expr) -> Option<Expr> {
        let range = &self.get(bound).range;
        let is_small = range.ends().is_some_and(|(low, high)| high - low < MAX_EXPANSION.into());
        let (low, mut instances) = (range.low.clone()?, Vec::new());
        for value in (0..if is_small { MAX_EXPANSION } else { MAX_TRIED }).map(|at| &low + at) {
            if !range.holds(&value) || !is_small && self.size() > MAX_TRIED_TERMS {
                break;
            }
            match self.substitute(body, bound, self.number(value))? {
                Expr::FALSE => return Some(Expr::FALSE),
                instance => instances.push(instance),
            }
        }
        is_small.then(|| self.all(instances))
    }

    /// Where `bound` lies if the condition holds, given the ranges of all else.
    pub fn confined(&self, bound: Expr, condition: Expr, range: &dyn Fn(Expr) -> Interval) -> Interval {
        let (entry, mut holds) = (self.get(condition), true);
        let mut inner = entry.clone();
        if let Node::Not(denied) = entry.node {
            (inner, holds) = (self.get(denied), false);
        }
        let (form, limits) = match (&inner.node, holds) {
            _ if !entry.free.contains(&bound) => return Interval::default(),
            (Node::All(parts), true) => {
                let each = parts.iter().map(|&part| self.confined(bound, part, range));
                return each.fold(Interval::default(), |all, one| all.meet(&one));
            }
            (Node::All(parts), false) => {
                let each = parts.iter().map(|&part| self.confined(bound, self.not(part), range));
                return each.reduce(|any, one| any.hull(&one)).unwrap_or_default();
            }
            (&Node::Forall(other, body), false) if other != bound => {
                return self.confined(bound, self.not(body), range);
            }
            (Node::AtMost(form, limit), true) => (form, Interval { low: None, high: Some(limit.clone()) }),
            (Node::AtMost(form, limit), false) => (form, Interval::from(limit + 1)),
            (Node::Equals(form, value), true) => (form, Interval::new(value.clone(), value.clone())),
            _ => return Interval::default(),
        };
        let sum = self.as_sum(*form);
        let Some(at) = sum.parts.iter().position(|part| part.0 == bound && part.1 != BigInt::ZERO) else {
            return Interval::default();
        };
        let others = sum.parts.iter().enumerate().filter(|&(position, _)| position != at);
        let start = limits.plus(&Interval::new(-&sum.constant, -&sum.constant));
        let multiple = others.fold(start, |rest, (_, (part, factor))| rest.plus(&range(*part).scaled(&-factor)));
        let factor = &sum.parts[at].1;
        let (Interval { low, high }, by) = (multiple.scaled(&factor.signum()), factor.abs());
        Interval { low: low.map(|low| low.div_ceil(&by)), high: high.map(|high| high.div_floor(&by)) }
    }

    /// `root` for a `value` within the range of `bound`. `None` if a quantifier in it would capture the value.
    pub fn substitute(&self, root: Expr, bound: Expr, value: Expr) -> Option<Expr> {
        self.replace(root, bound, &mut FxHashMap::from_iter([(bound, value)]))
    }

    fn replace(&self, expr: Expr, bound: Expr, done: &mut FxHashMap<Expr, Expr>) -> Option<Expr> {
        let entry = self.get(expr);
        if !entry.free.contains(&bound) {
            return Some(expr);
        } else if let Some(&known) = done.get(&expr) {
            return Some(known);
        } else if matches!(entry.node, Node::Forall(inner, _) if self.get(done[&bound]).free.contains(&inner)) {
            return None;
        }
        let mut new = Vec::with_capacity(entry.operands.len());
        for &operand in &entry.operands {
            new.push(self.replace(operand, bound, done)?);
        }
        let mut new = new.into_iter();
        let result = self.build(entry.node.map(|old| new.next().unwrap_or(old)));
        done.insert(expr, result);
        Some(result)
    }

    /// A node through its constructor.
    pub(super) fn build(&self, node: Node) -> Expr {
        match node {
            Node::Sum(sum) => self.sum(sum),
            Node::Floor(value, divisor) => self.floor(value, &divisor),
            Node::Modulo(value, modulus) => self.modulo(value, &modulus),
            Node::Choice(condition, then, otherwise) => self.choice(condition, then, otherwise),
            Node::Apply(function, arguments) => self.apply(function, arguments),
            Node::Read { memory, address, bytes, signed } => self.read(memory, address, bytes, signed),
            Node::Not(inner) => self.not(inner),
            Node::All(parts) => self.all(parts),
            Node::AtMost(form, bound) => self.le(form, self.number(bound)),
            Node::Equals(form, value) => self.eq(form, self.number(value)),
            Node::Forall(bound, body) => self.forall(bound, body),
            node => self.intern(node),
        }
    }
}
