//! Tells which claims follow from some facts, as far as a solver can with little work.

use iotsv_iots::{Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::guess::{Guide, Reply};

/// The solver's work on one edge's candidates, when it only looks for counterexamples and when it must prove them.
const GLANCE_WORK: u64 = 8_000;
pub(super) const QUICK_WORK: u64 = 40_000;
const EXAMPLE_WORK: u64 = 600_000;
const CAREFUL_WORK: u64 = 6_000_000;

/// How many terms a large claim has.
const LARGE: usize = 120;

/// Which claims follow from the facts. Unless `careful`, one stands as long as no counterexample turns up.
pub(super) fn sift(guide: &Guide, terms: &Terms, facts: &[Term], claims: &[Term]) -> Vec<bool> {
    // A large claim is a computation that both sides do. If it is false, simulation shows that at once.
    let is_large = |claim: Term| {
        let (mut work, mut seen) = (vec![claim], FxHashSet::default());
        while let Some(term) = work.pop().filter(|_| seen.len() <= LARGE) {
            work.extend(terms.node(term).args().iter().filter(|&&arg| seen.insert(arg)));
        }
        seen.len() > LARGE && !guide.policy.careful
    };
    let large: Vec<bool> = claims.iter().map(|&claim| is_large(claim)).collect();
    let part = |wanted: bool| -> Vec<Term> {
        claims.iter().zip(&large).map(|(&claim, &large)| if large == wanted { claim } else { Term::TRUE }).collect()
    };
    let small = sift_within(guide, terms, facts, &part(false), QUICK_WORK);

    small.into_iter().zip(sift_within(guide, terms, facts, &part(true), GLANCE_WORK)).map(|(a, b)| a && b).collect()
}

fn sift_within(guide: &Guide, terms: &Terms, facts: &[Term], claims: &[Term], work: u64) -> Vec<bool> {
    let mut stands: Vec<bool> = claims.iter().map(|&claim| claim != Term::FALSE).collect();
    let (mut salt, mut has_asked) = (0, false);
    loop {
        let open: Vec<usize> = (0..claims.len()).filter(|&at| stands[at] && claims[at] != Term::TRUE).collect();
        let mut roots: Vec<Term> = open.iter().map(|&at| claims[at]).collect();
        let (by_claim, mut seen) = (roots.clone(), FxHashSet::default());
        roots.retain(|&root| seen.insert(root));
        match guide.queries.decide_within(terms, facts, terms.all(roots.iter().copied()), work) {
            Reply::Holds => return stands,
            Reply::Fails(sample) => {
                salt += 1;
                let before = stands.clone();
                for sample in [sample.scattered(terms, facts, salt), sample] {
                    open.iter().zip(sample.values(terms, &by_claim)).for_each(|(&at, value)| stands[at] &= value == 1);
                }
                if stands == before {
                    return stands;
                }
            }
            Reply::Unknown if work == GLANCE_WORK => {
                guide.guessed.set(true);
                return stands;
            }
            // With no run along the edge in sight, every guess would stand.
            Reply::Unknown if salt == 0 && !has_asked && work == QUICK_WORK => {
                has_asked = true;
                match guide.queries.decide_within(terms, facts, Term::FALSE, EXAMPLE_WORK) {
                    Reply::Holds => return stands,
                    Reply::Fails(sample) => open
                        .iter()
                        .zip(sample.values(terms, &by_claim))
                        .for_each(|(&at, value)| stands[at] &= value == 1),
                    Reply::Unknown => {}
                }
            }
            Reply::Unknown => {
                guide.guessed.set(true);
                let verdicts: FxHashMap<Term, bool> = if guide.policy.careful {
                    roots.iter().copied().zip(guide.queries.filter(terms, facts, &roots, CAREFUL_WORK)).collect()
                } else {
                    let share = QUICK_WORK * 4 / (roots.len() as u64).clamp(4, 200);
                    let mut verdicts: FxHashMap<Term, bool> = roots.iter().map(|&root| (root, true)).collect();
                    for &root in roots.iter().take(200) {
                        if let Some(Reply::Fails(sample)) =
                            verdicts[&root].then(|| guide.queries.decide_within(terms, facts, root, share))
                        {
                            verdicts.extend(
                                roots
                                    .iter()
                                    .zip(sample.values(terms, &roots))
                                    .filter(|&(_, value)| value == 0)
                                    .map(|(&root, _)| (root, false)),
                            );
                        }
                    }
                    verdicts
                };
                open.iter().for_each(|&at| stands[at] = verdicts[&claims[at]]);
                return stands;
            }
        }
    }
}
