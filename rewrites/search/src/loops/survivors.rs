//! The candidates that still stand at a node, and the relation that they make.

use iotsv_iots::term::{MAX_WIDTH, Memo};
use iotsv_iots::{Term, Terms};
use iotsv_kernel::Relation;
use rustc_hash::{FxHashMap, FxHashSet};

use super::bounds::{bounds_symbol, implied, pinned};
use super::symbols;

/// The candidates that still stand at a node.
#[derive(Clone, Default)]
pub(super) struct Survivors {
    pub equations: Vec<(Term, Term)>,
    pub facts: Vec<Term>,
}

impl Survivors {
    /// Turns as many equations as possible into definitions, and the rest into facts.
    /// If `lean`, the rest are left out. Also gives the equations that it does not state.
    pub fn relation(&self, terms: &Terms, lean: bool) -> (Relation, FxHashSet<(Term, Term)>) {
        let mut unstated = FxHashSet::default();
        let (mut definitions, mut facts): (Vec<(Term, Term)>, _) = (Vec::new(), self.facts.clone());
        let mut defined: FxHashMap<Term, Term> = FxHashMap::default();
        for &(symbol, value) in &self.equations {
            // Following the definitions to their end shows whether this one would close a circle.
            let mut reached = symbols(terms, [value]);
            let mut next = 0;
            while let Some(&other) = reached.get(next).filter(|_| !defined.contains_key(&symbol)) {
                let more = defined.get(&other).map_or(Vec::new(), |&value| symbols(terms, [value]));
                reached.extend(more.into_iter().filter(|more| !reached.contains(more)).collect::<Vec<_>>());
                next += 1;
            }
            if !defined.contains_key(&symbol) && !reached.contains(&symbol) {
                defined.insert(symbol, value);
                definitions.push((symbol, value));
            } else if terms.width(symbol) <= MAX_WIDTH && !lean {
                facts.push(terms.eq(symbol, value));
            } else {
                unstated.insert((symbol, value));
            }
        }
        let mut memo = Memo::default();
        // A counter of a loop that has ended is often known exactly, and then so is all that was computed from it.
        let resolved: Vec<Term> = facts.iter().map(|&fact| resolve(terms, fact, &defined, &mut memo)).collect();
        for (symbol, value) in pinned(terms, &resolved) {
            defined.insert(symbol, value);
            definitions.push((symbol, value));
            memo.clear();
        }

        definitions.iter_mut().for_each(|(_, value)| *value = resolve(terms, *value, &defined, &mut memo));
        let mut seen = FxHashSet::default();
        let facts = facts
            .into_iter()
            .map(|fact| resolve(terms, fact, &defined, &mut memo))
            .filter(|&fact| fact != Term::TRUE && seen.insert(fact));
        let mut facts: Vec<Term> = facts.collect();
        let mut surplus = implied(terms, &facts).into_iter();
        facts.retain(|_| surplus.next() == Some(false));
        // The solver narrows a symbol only in the terms that come after its bound.
        facts.sort_by_key(|&fact| !bounds_symbol(terms, fact));
        (Relation { facts, definitions, accessed: Vec::new() }, unstated)
    }
}

/// Applies definitions that may build on each other, without circles.
fn resolve(terms: &Terms, term: Term, defined: &FxHashMap<Term, Term>, memo: &mut Memo) -> Term {
    if let Some(&known) = memo.get(&term) {
        return known;
    }
    for symbol in symbols(terms, [term]) {
        if let Some(&value) = defined.get(&symbol).filter(|_| !memo.contains_key(&symbol)) {
            let value = resolve(terms, value, defined, memo);
            memo.insert(symbol, value);
        }
    }
    terms.substitute(term, memo, |_, _| None)
}
