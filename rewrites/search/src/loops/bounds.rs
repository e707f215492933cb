//! What comparisons with constants say together: which add nothing, and which leave a symbol one value.

use iotsv_iots::term::mask;
use iotsv_iots::{Op, Term, Terms};
use std::collections::BTreeMap;

/// The `count` values from `first` up, which wrap around after `last`.
#[derive(Clone, Copy)]
struct Arc {
    first: u128,
    count: u128,
    last: u128,
}

impl Arc {
    fn contains(self, value: u128) -> bool {
        value.wrapping_sub(self.first) & self.last < self.count
    }

    fn complement(self) -> Arc {
        Arc { first: (self.first + self.count) & self.last, count: self.last + 1 - self.count, ..self }
    }
}

/// The term that a fact compares with a constant, and the values that it allows.
fn bound(terms: &Terms, fact: Term) -> Option<(Term, Arc)> {
    let node = terms.node(fact);
    if node.op == Op::Not {
        return bound(terms, node.arg(0)).map(|(subject, arc)| (subject, arc.complement()));
    }
    let width = Some(terms.width(node.arg(0))).filter(|&width| width <= 64)?;
    let (last, lowest) = (mask(width), 1 << (width - 1));
    let (first, count) = match node.op {
        Op::Eq => (terms.value(node.arg(1))?, 1),
        Op::Ult => (0, terms.value(node.arg(1))?),
        Op::Slt => (lowest, terms.value(node.arg(1))? ^ lowest),
        Op::Extract(low) if low == width - 1 => (lowest, lowest),
        _ => return None,
    };
    let (subject, offset) = terms.split_offset(node.arg(0));
    Some((subject?, Arc { first: first.wrapping_sub(offset) & last, count, last }))
}

type Bounds = BTreeMap<Term, Vec<(usize, Arc)>>;

fn by_subject(terms: &Terms, facts: &[Term]) -> Bounds {
    let mut bounds = Bounds::new();
    for (position, &fact) in facts.iter().enumerate() {
        if let Some((subject, arc)) = bound(terms, fact) {
            bounds.entry(subject).or_default().push((position, arc));
        }
    }
    bounds
}

fn is_symbol(terms: &Terms, term: Term) -> bool {
    matches!(terms.node(term).op, Op::Var(_))
}

/// Whether a fact compares a symbol with a constant.
pub(super) fn bounds_symbol(terms: &Terms, fact: Term) -> bool {
    bound(terms, fact).is_some_and(|(subject, _)| is_symbol(terms, subject))
}

/// The symbols to which the facts leave one value.
pub(super) fn pinned(terms: &Terms, facts: &[Term]) -> Vec<(Term, Term)> {
    let only_value = |(subject, arcs): (Term, Vec<(usize, Arc)>)| {
        let allowed = |value: u128| arcs.iter().all(|(_, arc)| arc.contains(value));
        let mut starts = arcs.iter().map(|(_, arc)| arc.first).filter(|&first| allowed(first));
        let first = starts.next().filter(|&first| starts.all(|other| other == first) && !allowed(first + 1))?;
        is_symbol(terms, subject).then(|| (subject, terms.constant(first, terms.width(subject))))
    };
    by_subject(terms, facts).into_iter().filter_map(only_value).collect()
}

/// For each fact, whether it follows from those for which the answer is no.
pub(super) fn implied(terms: &Terms, facts: &[Term]) -> Vec<bool> {
    let mut implied = vec![false; facts.len()];
    for arcs in by_subject(terms, facts).values_mut() {
        // The loosest go first.
        arcs.sort_by_key(|&(position, arc)| (std::cmp::Reverse(arc.count), position));
        for &(position, arc) in arcs.iter() {
            let others = arcs.iter().filter(|&&(other, _)| other != position && !implied[other]).map(|other| other.1);
            // If arcs have a value in common, then one of them starts at such a value.
            let against: Vec<Arc> = others.chain([arc.complement()]).collect();
            implied[position] = !against.iter().any(|start| against.iter().all(|arc| arc.contains(start.first)));
        }
    }
    implied
}
