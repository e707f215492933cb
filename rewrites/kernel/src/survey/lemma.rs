//! The small sequents for hazards that bounds do not settle.
//!
//! Soundness: each premise is true of every run on the path: one of its conditions, a symbol's bound, or that a run came
//! to a join by one of its arms. What is said of an arm's own symbols is said within that arm, since other runs do not
//! have them. To leave a premise out is always sound.

use iotsv_iots::{Op, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::span::Span;
use super::values::Values;
use crate::logic::SequentLine;

/// How many joins are looked through, one behind the other and in all.
const DEPTH: u32 = 6;
const MOST_JOINS: usize = 48;
/// How many of the latest conditions of a path or an arm are stated.
const MOST_CONDITIONS: usize = 12;

struct Writer<'w> {
    values: &'w Values,
    terms: &'w Terms,
    copies: FxHashMap<Term, Term>,
    joins: usize,
}

impl Writer<'_> {
    fn symbols(&self, roots: impl IntoIterator<Item = Term>) -> impl Iterator<Item = Term> {
        self.values.dag.cone(roots).into_iter().filter(|&it| self.values.symbol_of(it).is_some())
    }

    fn copy(&mut self, value: Term) -> Term {
        for part in self.values.dag.cone([value]) {
            let node = self.values.dag[part];
            let args: Vec<Term> = node.args().iter().map(|it| self.copies[it]).collect();
            let op = if node.op == Op::Advance { Op::Add } else { node.op };
            self.copies.entry(part).or_insert_with(|| self.terms.make(op, node.width, &args));
        }
        self.copies[&value]
    }

    /// The latest conditions that have to do with some values.
    fn related(&self, conditions: &[Term], about: &[Term]) -> Vec<Term> {
        let (mut symbols, mut found): (FxHashSet<Term>, _) =
            (self.symbols(about.iter().copied()).collect(), Vec::new());
        for &condition in conditions.iter().rev().take(8 * MOST_CONDITIONS) {
            let arms = self.values.symbol_of(condition).and_then(|it| it.arms.as_ref());
            let inner = arms.into_iter().flatten().flat_map(|(conditions, _)| conditions.iter().copied());
            let own: Vec<Term> = self.symbols(inner.chain([condition])).collect();
            if found.len() < MOST_CONDITIONS && own.iter().any(|it| symbols.contains(it)) {
                symbols.extend(own.into_iter().filter(|_| arms.is_none()));
                found.push(condition);
            }
        }
        found
    }

    /// Some conditions, and what is known of the symbols in them and in a value.
    fn known(&mut self, conditions: Vec<Term>, value: Term, told: &[Term], depth: u32) -> Vec<Term> {
        let (values, terms) = (self.values, self.terms);
        let new: Vec<Term> =
            self.symbols(conditions.iter().copied().chain([value])).filter(|it| !told.contains(it)).collect();
        let (mut facts, told): (Vec<Term>, _) =
            (conditions.iter().map(|&it| self.copy(it)).collect(), [told, &new].concat());
        for (symbol, about) in new.iter().rev().filter_map(|&it| Some((it, values.symbol_of(it)?))) {
            let (copy, span) = (self.copy(symbol), about.bound.span);
            if span != Span::any(values.width(symbol)) {
                facts.push(terms.ule(terms.offset(copy, -span.low), terms.like(copy, span.high - span.low)));
            }
            if let Some(arms) = about.arms.as_ref().filter(|_| depth > 0 && self.joins < MOST_JOINS) {
                self.joins += 1;
                let [one, other] = arms.each_ref().map(|(conditions, came)| {
                    let ends =
                        conditions.iter().take(1).chain(conditions.iter().skip(1).rev().take(MOST_CONDITIONS / 2));
                    let inner = self.known(ends.copied().collect(), *came, &told, depth - 1);
                    terms.and(terms.eq(copy, self.copy(*came)), terms.all(inner))
                });
                facts.push(terms.or(one, other));
            }
        }
        facts
    }
}

/// Says that a condition is false at the end of a path.
pub(super) fn sequent(terms: &Terms, values: &Values, path: &[Term], when: Term) -> Vec<SequentLine> {
    let mut writer = Writer { values, terms, copies: FxHashMap::default(), joins: 0 };
    let facts = writer.known(writer.related(path, &[when]), when, &[], DEPTH);
    facts.into_iter().map(SequentLine::Assume).chain([SequentLine::Prove(terms.not(writer.copy(when)))]).collect()
}
