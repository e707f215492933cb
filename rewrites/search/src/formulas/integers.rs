//! Decides a conjunction of comparisons over the integers, by branching on what the simplex method leaves fractional.

use iotsv_kernel::logic::formula::{Expr, Formulas, Lemma, Node, Sum};
use num_bigint::BigInt;

use super::ratio::Ratio;
use super::simplex::{Conflict, Reason, Simplex};

/// A term with at most so many values is split on directly.
const FEW_VALUES: u8 = 16;
const MAX_DEPTH: u32 = 80;

#[derive(Clone, Copy, PartialEq)]
pub enum Finding {
    Feasible,
    Infeasible,
    Undecided,
}

/// One search, within the bounds that the simplex has.
pub struct Branching<'a> {
    pub x: &'a Formulas,
    pub simplex: &'a mut Simplex,
    /// The unknowns that must be whole.
    pub whole: &'a [usize],
    /// The equations that must fail.
    pub denied: &'a [Expr],
    pub branches: u32,
    pub limit: u64,
    /// Why the branches so far have failed, with the equations that were split.
    pub conflicts: Vec<Conflict>,
    pub splits: Vec<Expr>,
}

impl Branching<'_> {
    pub fn lemmas(&self) -> Vec<Lemma> {
        let splits = self.splits.iter().map(|&equation| Lemma::Definition(equation));
        self.conflicts.iter().filter_map(|conflict| conflict.lemma(self.x)).chain(splits).collect()
    }

    pub fn run(&mut self, depth: u32) -> Finding {
        match self.simplex.check(self.limit) {
            Ok(true) => {}
            Ok(false) => return Finding::Undecided,
            Err(conflict) => {
                self.conflicts.push(conflict);
                return Finding::Infeasible;
            }
        }
        let Some((sides, equation)) = self.broken_equation().or_else(|| self.fraction(depth)) else {
            return Finding::Feasible;
        };
        if self.branches == 0 || depth > MAX_DEPTH {
            return Finding::Undecided;
        }
        self.branches -= 1;
        let mut finding = Finding::Infeasible;
        for side in sides.into_iter().filter(|&side| side != Expr::FALSE) {
            let Some((unknown, bounds)) = self.simplex.bounds_of(self.x, side) else { return Finding::Undecided };
            let (saved, first, splits) =
                (self.simplex.unknowns[unknown].bounds.clone(), self.conflicts.len(), self.splits.len());
            let own = match self.simplex.bound(unknown, bounds, Reason::Literal(side)) {
                Ok(()) => self.run(depth + 1),
                Err(conflict) => {
                    self.conflicts.push(conflict);
                    Finding::Infeasible
                }
            };
            self.simplex.unknowns[unknown].bounds = saved;
            match own {
                Finding::Infeasible
                    if self.conflicts[first..].iter().any(|it| it.literals().any(|literal| literal == side)) => {}
                Finding::Undecided => {
                    self.conflicts.truncate(first);
                    self.splits.truncate(splits);
                    finding = own;
                }
                // A failure that the branch has no part in would only be found again.
                _ => return own,
            }
        }
        self.splits.extend(equation.filter(|_| finding == Finding::Infeasible));
        finding
    }

    fn broken_equation(&mut self) -> Option<([Expr; 2], Option<Expr>)> {
        let x = self.x;
        self.denied.iter().find_map(|&equation| {
            let Node::Equals(form, value) = &x.get(equation).node else { return None };
            let unknown = self.simplex.unknown(x, *form);
            let sides = || [x.lt(x.number(value.clone()), *form), x.lt(*form, x.number(value.clone()))];
            (self.simplex.unknowns[unknown].value == value.into()).then(|| (sides(), Some(equation)))
        })
    }

    /// Splitting on an unknown less the whole part of its row cuts off what splitting on it alone never would.
    fn fraction(&mut self, depth: u32) -> Option<([Expr; 2], Option<Expr>)> {
        let (x, unknowns) = (self.x, &self.simplex.unknowns);
        let size = |at: usize| x.get(unknowns[at].expr).range.ends().map(|(low, high)| high - low);
        let fractional = self.whole.iter().copied().filter(|&at| !unknowns[at].value.is_integer());
        let chosen = fractional.min_by_key(|&at| size(at).map_or((1, BigInt::ZERO), |size| (0, size)))?;
        let (own, is_small) = (&unknowns[chosen], size(chosen).is_some_and(|size| size <= FEW_VALUES.into()));
        let (mut parts, mut value) = (vec![(own.expr, BigInt::from(1))], own.value.clone());
        for (other, factor) in own.row.iter().flatten().filter(|_| !is_small && depth % 4 != 3) {
            let (other, whole) = (&unknowns[*other], factor.nearest());
            value = value.minus(&Ratio::from(&whole).times(&other.value));
            parts.push((other.expr, -whole));
        }
        let split = |form: Expr, value: &Ratio| {
            let below = x.le(form, x.number(value.floor()));
            if value.nearest() == value.floor() { [below, x.not(below)] } else { [x.not(below), below] }
        };
        let sides = split(x.sum(Sum { constant: BigInt::ZERO, parts }), &value);
        let is_plain = sides.iter().any(|&side| matches!(x.get(side).node, Node::AtMost(..)));
        Some((if is_plain && !value.is_integer() { sides } else { split(own.expr, &own.value) }, None))
    }
}
