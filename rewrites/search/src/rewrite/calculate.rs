//! Chooses the facts, opaque terms and case distinctions of an integer calculation.

use iotsv_iots::term::MAX_WIDTH;
use iotsv_iots::{Dag, Op, Term};
use iotsv_kernel::logic::integer::{Calculation, Finding, MAX_DEPTH, MAX_WORK, compare, is_arithmetic};
use rustc_hash::FxHashSet;

/// The kernel handles about this many monomials in a microsecond.
const MONOMIALS_PER_WORK: u64 = 2;
const MAX_FACTS: usize = 12;

struct Goal<'a> {
    dag: &'a Dag,
    sides: [Term; 2],
    /// Those of signed divisions.
    dividends: FxHashSet<Term>,
}

impl Goal<'_> {
    /// Conditions go first, then the signs that decide how divisions round, then other signs.
    fn urgency(&self, bit: Term) -> u8 {
        match (self.dag[bit].width, self.dividends.contains(&bit)) {
            (1, _) => 0,
            (_, true) => 1,
            (_, false) => 2,
        }
    }
}

pub fn is_beyond_sat(dag: &Dag, term: Term) -> bool {
    let node = &dag[term];
    let is_product = node.op == Op::Mul && dag[node.arg(1)].value().is_none();
    node.width >= 16 && (is_product || matches!(node.op, Op::UDiv | Op::URem | Op::SDiv | Op::SRem))
}

pub fn calculate(dag: &Dag, facts: &[Term], sides: [Term; 2], work: u64) -> Option<Calculation> {
    let [left, right] = sides.map(|side| arithmetic_cone(dag, side));
    let computes = |term: &Term| matches!(dag[*term].op, Op::Add | Op::Mul | Op::UDiv | Op::URem | Op::SDiv | Op::SRem);
    if dag[sides[0]].width > MAX_WIDTH || !left.iter().chain(&right).any(computes) {
        return None;
    }
    // What both sides share rarely matters, unless it is a sum that one of them has taken apart.
    let blurs = |term: &&Term| matches!(dag[**term].op, Op::Ite | Op::And | Op::Or | Op::Xor) && dag[**term].width > 1;
    let mut shared: Vec<Term> = left.intersection(&right).filter(blurs).copied().collect();
    shared.sort_unstable();
    let touches = |fact: Term| {
        let is_shared = |term: &Term| dag[*term].value().is_none() && (left.contains(term) || right.contains(term));
        arithmetic_cone(dag, fact).iter().any(is_shared)
    };
    let relevant: Vec<u32> =
        (0..facts.len() as u32).filter(|&at| touches(facts[at as usize])).take(MAX_FACTS).collect();
    let all = || left.iter().chain(&right).map(|&term| &dag[term]);
    let dividends = all().filter(|node| matches!(node.op, Op::SDiv | Op::SRem)).map(|node| node.arg(0)).collect();
    let goal = Goal { dag, sides, dividends };
    let mut work = work.saturating_mul(MONOMIALS_PER_WORK).min(MAX_WORK);
    let is_linear = |&at: &u32| !arithmetic_cone(dag, facts[at as usize]).iter().any(|&term| is_beyond_sat(dag, term));
    let linear = relevant.iter().copied().filter(is_linear).collect();
    let mut attempts = vec![(vec![], shared), (vec![], vec![]), (linear, vec![]), (relevant, vec![])];
    attempts.dedup();
    attempts.into_iter().find_map(|(used, opaque)| {
        let mut given = used.iter().map(|&at| (facts[at as usize], true)).collect();
        let mut proof = Calculation { facts: used, opaque, cases: Vec::new() };

        split(&goal, &mut given, &mut proof, &mut work).then_some(proof)
    })
}

/// The terms that the integer reading of `root` visits.
fn arithmetic_cone(dag: &Dag, root: Term) -> FxHashSet<Term> {
    let (mut pending, mut seen) = (vec![root], FxHashSet::default());
    while let Some(term) = pending.pop() {
        if seen.insert(term) && is_arithmetic(&dag[term]) {
            pending.extend(dag[term].args());
        }
    }
    seen
}

/// Closes one case, by splitting it on the innermost bit that its difference depends on.
fn split(goal: &Goal, given: &mut Vec<(Term, bool)>, proof: &mut Calculation, work: &mut u64) -> bool {
    let choice = match compare(goal.dag, given, &proof.opaque, goal.sides, work) {
        Finding::Equal => {
            proof.cases.push(None);
            return true;
        }
        Finding::Open(bits) if given.len() < proof.facts.len() + MAX_DEPTH => {
            let fresh = bits.into_iter().filter(|&bit| given.iter().all(|fact| fact.0 != bit));
            fresh.min_by_key(|bit| (goal.urgency(*bit), *bit))
        }
        Finding::Open(_) | Finding::OutOfWork => None,
    };
    let Some(bit) = choice else { return false };
    proof.cases.push(Some(bit));
    [false, true].into_iter().all(|set| {
        given.push((bit, set));
        let closed = split(goal, given, proof, work);
        given.pop();
        closed
    })
}
