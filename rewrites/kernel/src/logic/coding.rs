//! Short codes for words that a lemma only compares and chooses between, as sorting and voting do.
//!
//! Soundness: put words into one class when a choice, a comparison or a fact joins them. Suppose that
//! each member of a class is a choice or one of `n` unknowns that share no input, that no other
//! operator reads a member, and that all its comparisons use one order. Replace the value of each
//! unknown by its rank among them in that order. Every member still picks the same unknown, and ranks
//! compare as the values did, with or without a sign, so no condition changes. Whatever violates the
//! lemma thus has a twin in which these unknowns are below `n`. Unless the order is signed, a class may also
//! hold constants: the values up to the greatest of them stay, and the ranks of the others follow on from there.

use iotsv_iots::term::{MAX_WIDTH, mask};
use iotsv_iots::{Dag, Op, Term, Width};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Fact, split_address};

/// How the members of a class are used, as bits.
type Uses = u8;

/// A class with a greater constant gets no code.
const MAX_CONSTANT: u128 = 255;

const SIGNED: Uses = 1;
const UNSIGNED: Uses = 2;
/// No code can stand for these words.
const COMPUTED: Uses = SIGNED | UNSIGNED;

#[derive(Default)]
struct Codes {
    parents: FxHashMap<Term, Term>,
    uses: Vec<(Term, Uses)>,
    /// The constants that words are joined with. One constant may serve many classes.
    constants: Vec<(Term, u32)>,
}

impl Codes {
    fn leader(&self, term: Term) -> Term {
        std::iter::successors(Some(term), |term| self.parents.get(term).copied()).last().unwrap_or(term)
    }

    fn join(&mut self, dag: &Dag, a: Term, b: Term) {
        if let Some((word, value)) = dag[b].value().map(|value| (a, value)).or(dag[a].value().map(|value| (b, value))) {
            self.uses.push((word, if value <= MAX_CONSTANT { UNSIGNED } else { COMPUTED }));
            return self.constants.push((word, value.min(MAX_CONSTANT) as u32));
        }
        let leaders = [self.leader(a), self.leader(b)];
        let oldest = leaders[0].min(leaders[1]);
        self.parents.extend(
            [a, b, leaders[0], leaders[1]].into_iter().filter(|&term| term != oldest).map(|term| (term, oldest)),
        );
    }
}

/// For the unknowns of these facts that can have a short code: how many bits it needs.
pub(super) fn code_lengths(dag: &Dag, facts: &[Fact], is_unknown: impl Fn(Term) -> bool) -> FxHashMap<Term, Width> {
    let (mut classes, mut unknowns, mut readers) = (Codes::default(), Vec::new(), FxHashMap::default());
    let (mut pending, mut seen) = (Vec::new(), FxHashSet::default());
    for fact in facts {
        classes.join(dag, fact.left, fact.right);
        pending.extend([fact.left, fact.right]);
    }
    while let Some(term) = pending.pop() {
        let node = &dag[term];
        if node.width > MAX_WIDTH || !seen.insert(term) {
            continue;
        }
        if is_unknown(term) {
            unknowns.push(term);
            for at in 0..if node.op == Op::Select { node.width / 8 } else { 0 } {
                let (base, offset) = split_address(dag, node.arg(1));
                let cell = (node.arg(0), base, offset.wrapping_add(at.into()) & mask(dag[node.arg(1)].width));
                let rivals = readers.insert(cell, term).into_iter().flat_map(|other| [term, other]);
                classes.uses.extend(rivals.map(|reader| (reader, COMPUTED)));
            }
            continue;
        }
        pending.extend(node.args());
        match node.op {
            Op::Ite => node.args()[1..].iter().for_each(|&arm| classes.join(dag, term, arm)),
            Op::Eq => classes.join(dag, node.arg(0), node.arg(1)),
            Op::Ult | Op::Slt => {
                classes.join(dag, node.arg(0), node.arg(1));
                classes
                    .uses
                    .extend(node.args().iter().map(|&word| (word, if node.op == Op::Slt { SIGNED } else { UNSIGNED })));
            }
            _ => classes.uses.extend(node.args().iter().chain([&term]).map(|&word| (word, COMPUTED))),
        }
    }
    let mut totals: FxHashMap<Term, (Uses, u32)> = FxHashMap::default();
    unknowns.iter().for_each(|&unknown| totals.entry(classes.leader(unknown)).or_default().1 += 1);
    let mut floors: FxHashMap<Term, u32> = FxHashMap::default();
    for &(word, value) in &classes.constants {
        let floor = floors.entry(classes.leader(word)).or_default();
        *floor = (value + 1).max(*floor);
    }
    for &(word, uses) in &classes.uses {
        totals.entry(classes.leader(word)).and_modify(|total| total.0 |= uses);
    }
    // A code leaves the sign clear, and a condition keeps its bit.
    let code = |unknown: Term| {
        let (uses, count) = totals[&classes.leader(unknown)];
        let bits = (count + floors.get(&classes.leader(unknown)).unwrap_or(&0)).next_power_of_two().ilog2().max(1);
        (uses != COMPUTED && bits < dag[unknown].width).then_some((unknown, bits))
    };
    unknowns.into_iter().filter_map(code).collect()
}
