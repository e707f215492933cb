//! The general simplex method of Dutertre and de Moura. The tableau and its values outlast the bounds.

use iotsv_kernel::logic::formula::{Expr, Formulas, Lemma, Node};
use num_bigint::BigInt;
use num_integer::Integer;
use rustc_hash::FxHashMap;

use super::ratio::Ratio;

/// After so many pivots in one check, Bland's rule takes over, under which it ends.
const FREE_PIVOTS: u32 = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason {
    /// The term's own range.
    Range,
    Literal(Expr),
    /// The value that its circuit has.
    Circuit,
}

/// Bounds that contradict each other, each with whether it is an upper one, and with its multiple.
pub struct Conflict(Vec<(Reason, bool, Ratio)>);

/// The lower and the upper one.
pub type Bounds = [Option<(Ratio, Reason)>; 2];
type Row = Vec<(usize, Ratio)>;

pub struct Unknown {
    pub expr: Expr,
    pub value: Ratio,
    pub bounds: Bounds,
    range: Bounds,
    /// What it equals, if it is basic. In the order of the unknowns.
    pub row: Option<Row>,
}

#[derive(Default)]
pub struct Simplex {
    pub unknowns: Vec<Unknown>,
    numbers: FxHashMap<Expr, usize>,
    /// Where some terms would rather start than at zero.
    pub starts: FxHashMap<Expr, BigInt>,
    pub work: u64,
}

impl Conflict {
    pub fn literals(&self) -> impl Iterator<Item = Expr> {
        self.0.iter().filter_map(|bound| if let Reason::Literal(literal) = bound.0 { Some(literal) } else { None })
    }

    /// `None` if it holds only of the circuit's present values.
    pub fn lemma(&self, x: &Formulas) -> Option<Lemma> {
        let scale = self.0.iter().fold(BigInt::from(1), |scale, bound| scale.lcm(bound.2.big().denom()));
        let mut multiples = Vec::new();
        for (reason, is_upper, multiple) in &self.0 {
            match *reason {
                Reason::Range => {}
                Reason::Circuit => return None,
                Reason::Literal(literal) => {
                    let multiple = (multiple.big() * &scale).to_integer();
                    let is_reversed = !is_upper && matches!(x.get(literal).node, Node::Equals(..));
                    multiples.push((literal, if is_reversed { -multiple } else { multiple }));
                }
            }
        }
        Some(Lemma::Farkas(multiples))
    }
}

fn factor_in(row: &Row, unknown: usize) -> Option<&Ratio> {
    row.binary_search_by_key(&unknown, |entry| entry.0).ok().map(|at| &row[at].1)
}

/// `row + factor * other`, without one unknown.
fn combined(row: &Row, factor: &Ratio, other: &Row, without: usize) -> Row {
    let (mut sum, mut ours) =
        (Vec::with_capacity(row.len() + other.len()), row.iter().filter(|it| it.0 != without).peekable());
    for (unknown, theirs) in other {
        sum.extend(std::iter::from_fn(|| ours.next_if(|entry| entry.0 < *unknown).cloned()));
        let added = factor.times(theirs);
        let total = ours.next_if(|entry| entry.0 == *unknown).map_or(added.clone(), |entry| entry.1.plus(&added));
        if total != Ratio::ZERO {
            sum.push((*unknown, total));
        }
    }
    sum.extend(ours.cloned());
    sum
}

impl Unknown {
    /// The side of a bound that a value is beyond.
    fn broken_by(&self, value: &Ratio) -> Option<usize> {
        let is_low = self.bounds[0].as_ref().is_some_and(|low| *value < low.0);
        if is_low { Some(0) } else { self.bounds[1].as_ref().filter(|high| *value > high.0).map(|_| 1) }
    }
}

impl Simplex {
    /// For a term, or a sum without a constant.
    pub fn unknown(&mut self, x: &Formulas, expr: Expr) -> usize {
        if let Some(&known) = self.numbers.get(&expr) {
            return known;
        }
        let entry = x.get(expr);
        let mut new = Unknown { expr, value: Ratio::ZERO, bounds: [None, None], range: [None, None], row: None };
        if let Node::Sum(sum) = &entry.node {
            let mut row = Row::new();
            for (part, factor) in &sum.parts {
                let (part, factor) = (self.unknown(x, *part), Ratio::from(factor));
                let own = &self.unknowns[part];
                new.value = new.value.plus(&factor.times(&own.value));
                row = combined(&row, &factor, own.row.as_ref().unwrap_or(&vec![(part, Ratio::ONE)]), usize::MAX);
            }
            new.row = Some(row);
        } else {
            new.range =
                [&entry.range.low, &entry.range.high].map(|end| end.as_ref().map(|end| (end.into(), Reason::Range)));
            new.bounds = new.range.clone();
            new.value = self.starts.get(&expr).map_or(Ratio::ZERO, Ratio::from);
            if let Some((bound, _)) = new.broken_by(&new.value).and_then(|side| new.bounds[side].clone()) {
                new.value = bound;
            }
        }
        self.unknowns.push(new);
        *self.numbers.entry(expr).or_insert(self.unknowns.len() - 1)
    }

    pub fn forget_bounds(&mut self) {
        self.unknowns.iter_mut().for_each(|unknown| unknown.bounds.clone_from(&unknown.range));
    }

    /// The unknown of a comparison or its denial, with its bounds. `None` for a disequality or anything else.
    pub fn bounds_of(&mut self, x: &Formulas, literal: Expr) -> Option<(usize, [Option<Ratio>; 2])> {
        let (form, bounds) = match &x.get(literal).node {
            Node::AtMost(form, bound) => (*form, [None, Some(bound.into())]),
            Node::Equals(form, value) => (*form, [Some(value.into()), Some(value.into())]),
            Node::Not(denied) => match &x.get(*denied).node {
                Node::AtMost(form, bound) => (*form, [Some(Ratio::from(bound).plus(&Ratio::ONE)), None]),
                _ => return None,
            },
            _ => return None,
        };
        Some((self.unknown(x, form), bounds))
    }

    pub fn bound(&mut self, number: usize, bounds: [Option<Ratio>; 2], reason: Reason) -> Result<(), Conflict> {
        for (side, value) in bounds.into_iter().enumerate() {
            let (Some(value), own) = (value, &mut self.unknowns[number]) else { continue };
            if own.broken_by(&value) == Some(1 - side) {
                let other = own.bounds[1 - side].as_ref().map_or(Reason::Range, |bound| bound.1);
                return Err(Conflict(vec![(reason, side == 1, Ratio::ONE), (other, side == 0, Ratio::ONE)]));
            } else if own.bounds[side].as_ref().is_none_or(|old| if side == 0 { value > old.0 } else { value < old.0 })
            {
                own.bounds[side] = Some((value.clone(), reason));
                if own.row.is_none() && own.broken_by(&own.value).is_some() {
                    let change = value.minus(&own.value);
                    self.shift(number, &change);
                }
            }
        }
        Ok(())
    }

    /// Moves an unknown that is not basic.
    fn shift(&mut self, number: usize, change: &Ratio) {
        self.work += self.unknowns.len() as u64 / 64;
        for (at, unknown) in self.unknowns.iter_mut().enumerate() {
            if let Some(factor) =
                unknown.row.as_ref().map_or((at == number).then_some(&Ratio::ONE), |row| factor_in(row, number))
            {
                unknown.value = unknown.value.plus(&factor.times(change));
            }
        }
    }

    /// Finds values within all bounds. `Ok(false)` if the work passes a limit.
    pub fn check(&mut self, limit: u64) -> Result<bool, Conflict> {
        for pivots in 0.. {
            self.work += 1 + self.unknowns.len() as u64 / 32;
            let broken = self
                .unknowns
                .iter()
                .enumerate()
                .find_map(|(at, it)| Some((at, it.row.as_ref()?, it.broken_by(&it.value)?)));
            let Some((basic, row, side)) = broken else { return Ok(true) };
            if self.work > limit {
                break;
            }
            // The bound that stops an unknown from moving the basic one toward its own.
            let stop = |(other, factor): &(usize, Ratio)| (*other, usize::from(factor.is_positive() == (side == 0)));
            let is_stuck = |(other, side): (usize, usize)| {
                self.unknowns[other].bounds[side].as_ref().is_some_and(|it| it.0 == self.unknowns[other].value)
            };
            let Some((target, reason)) = &self.unknowns[basic].bounds[side] else { break };
            let gap = target.minus(&self.unknowns[basic].value);
            let cost = |(other, factor): &&(usize, Ratio)| {
                let own = &self.unknowns[*other];
                let overshoots = || own.broken_by(&own.value.plus(&gap.times(&factor.inverse()))).is_some();
                if pivots < FREE_PIVOTS {
                    (overshoots(), !factor.is_unit(), self.starts.contains_key(&own.expr))
                } else {
                    (false, false, false)
                }
            };
            let Some((entering, factor)) = row.iter().filter(|entry| !is_stuck(stop(entry))).min_by_key(cost).cloned()
            else {
                let blamed = row.iter().map(|entry| {
                    let (other, side) = stop(entry);
                    let reason = self.unknowns[other].bounds[side].as_ref().map_or(Reason::Range, |bound| bound.1);
                    (reason, side == 1, if entry.1.is_positive() { entry.1.clone() } else { entry.1.negated() })
                });
                return Err(Conflict(blamed.chain([(*reason, side == 1, Ratio::ONE)]).collect()));
            };
            self.shift(entering, &gap.times(&factor.inverse()));
            self.pivot(basic, entering, &factor);
        }
        Ok(false)
    }

    fn pivot(&mut self, basic: usize, entering: usize, factor: &Ratio) {
        let (mut old, inverse) = (self.unknowns[basic].row.take().unwrap_or_default(), factor.inverse());
        old.retain(|entry| entry.0 != entering);
        let solved = combined(&vec![(basic, inverse.clone())], &inverse.negated(), &old, usize::MAX);
        for row in self.unknowns.iter_mut().filter_map(|unknown| unknown.row.as_mut()) {
            if let Some(factor) = factor_in(row, entering) {
                *row = combined(row, factor, &solved, entering);
                self.work += 1 + row.len() as u64 / 8;
            }
        }
        self.unknowns[entering].row = Some(solved);
    }
}
