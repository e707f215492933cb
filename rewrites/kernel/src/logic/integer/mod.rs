//! Identities of integer arithmetic, which bit-level reasoning cannot reach.
//!
//! Soundness: both sides are read as polynomials over the unbounded integers, whose atoms are opaque terms,
//! quotients and comparisons. Each polynomial equals its term modulo `2^width` for every valuation
//! that meets the assumptions. So if the difference is a multiple of `2^width`, the terms are
//! equal. A proof names only the cases to tell apart; each is then one calculation.

mod floor;
mod poly;
mod reading;
mod ring;
#[cfg(test)]
mod tests;

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{Dag, Term};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use poly::{Poly, power_of_two};
use reading::Reader;
pub use reading::is_arithmetic;
use ring::{Calculated, GiveUp};

use crate::logic::word_error::WordError;

/// The most work, in monomials handled, that checking one proof may take.
pub const MAX_WORK: u64 = 4_000_000;
/// The most case distinctions that may be nested.
pub const MAX_DEPTH: usize = 10;

/// A proof by calculation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Calculation {
    /// The positions of the facts that it uses.
    pub facts: Vec<u32>,
    /// Terms whose structure does not matter.
    pub opaque: Vec<Term>,
    /// A tree in prefix order. A term splits on its highest bit, clear first; `None` is a case.
    pub cases: Vec<Option<Term>>,
}

/// What one case comes to.
#[derive(Debug, PartialEq, Eq)]
pub enum Finding {
    Equal,
    /// Not shown equal. The difference depends on the highest bits of these terms.
    Open(Vec<Term>),
    OutOfWork,
}

/// Compares two bit-vectors of one width, given the highest bits of some terms. Takes from `work`.
pub fn compare(dag: &Dag, given: &[(Term, bool)], opaque: &[Term], sides: [Term; 2], work: &mut u64) -> Finding {
    let mut reader = Reader::new(dag, opaque, *work);
    let outcome = calculate(&mut reader, given, sides, dag[sides[0]].width);
    *work = reader.ring.work;
    match outcome {
        Ok(None) | Err(GiveUp::Contradiction) => Finding::Equal,
        Ok(Some(difference)) => Finding::Open(undecided(&reader, &difference)),
        Err(GiveUp::OutOfWork) => Finding::OutOfWork,
    }
}

/// The difference of the sides, unless it vanishes.
fn calculate(reader: &mut Reader, given: &[(Term, bool)], sides: [Term; 2], width: u32) -> Calculated<Option<Poly>> {
    let mut given = given.to_vec();
    given.sort_unstable();
    reader.survey(&given.iter().map(|fact| fact.0).chain(sides).collect::<Vec<_>>());
    for &(term, set) in &given {
        reader.assume(term, set)?;
    }
    reader.read(&sides)?;
    let (difference, modulus) = (reader.residue(sides[0]) - &reader.residue(sides[1]), power_of_two(width));
    Ok((!reader.ring.divides(&modulus, &difference)?).then(|| difference.reduce(&modulus).1))
}

/// The undecided terms whose highest bit shares an atom with `difference` or its definitions.
fn undecided(reader: &Reader, difference: &Poly) -> Vec<Term> {
    let (mut pending, mut atoms): (Vec<_>, _) = (difference.atoms().collect(), FxHashSet::default());
    while let Some(atom) = pending.pop() {
        if atoms.insert(atom) {
            pending.extend(reader.ring.parts(atom));
        }
    }
    let relevant = reader.undecided.iter().filter(|(_, bit)| bit.atoms().any(|atom| atoms.contains(&atom)));
    relevant.map(|&(term, _)| term).collect()
}

impl Calculation {
    pub(crate) fn check(&self, dag: &Dag, facts: &[Term], sides: [Term; 2]) -> Result<(), WordError> {
        let is_word = |term: &Term| term.index() < dag.len() && dag[*term].width <= MAX_WIDTH;
        if !sides.iter().chain(self.cases.iter().flatten()).all(is_word) {
            return Err(WordError::UnknownTerm);
        }
        let fact = |&position: &u32| facts.get(position as usize).map(|&fact| (fact, true));
        let given: Vec<(Term, bool)> =
            self.facts.iter().map(fact).collect::<Option<_>>().ok_or(WordError::UnknownFact)?;
        let (mut open, mut work) = (vec![given], MAX_WORK);
        for case in &self.cases {
            let given = open.pop().ok_or(WordError::MalformedCases)?;
            match *case {
                Some(_) if given.len() >= self.facts.len() + MAX_DEPTH => return Err(WordError::MalformedCases),
                Some(term) => open.extend([true, false].map(|set| [&given[..], &[(term, set)]].concat())),
                None if compare(dag, &given, &self.opaque, sides, &mut work) == Finding::Equal => {}
                None => return Err(WordError::NotAnIdentity),
            }
        }
        if open.is_empty() { Ok(()) } else { Err(WordError::MalformedCases) }
    }
}
