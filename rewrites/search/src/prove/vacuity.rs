//! Makes sure that a proof is about some run: one that returns, or completes a cycle, with no undefined behaviour.

use iotsv_iots::{Hazard, Term};
use iotsv_kernel::{Cause, HazardCondition, Inconclusive, Position, VerificationConditions};

use crate::guess::{Queries, Reply, Request};

const WORK: u64 = 10_000_000;

pub(super) fn check(claim: &VerificationConditions, request: Request) -> Result<(), Inconclusive> {
    let (product, queries) = (claim.product(), Queries::new(request.budget(0)));
    // The claim's own graph must stay as an audit will find it.
    let terms = product.terms().clone();
    let (mut work, mut reached, mut undecided) = (vec![0], vec![0], false);
    // Whether both sides go round a loop together, and whether a hazard ends any way through the function.
    let (mut circles, mut barred) = (false, false);
    while let Some(node) = work.pop() {
        let (Some(segment), relation) = (&product.nodes()[node].segment, &claim.relations()[node]) else { continue };
        let mut definitions = relation.substitution();
        let mut possible = |guard: Term, avoided: &dyn Fn(&HazardCondition) -> bool| {
            let hazards =
                segment.record.hazards.iter().filter(|hazard| avoided(hazard)).map(|hazard| hazard.avoided(&terms));
            let facts = relation.facts.iter().copied().chain(hazards).chain([guard]);
            let facts: Vec<Term> = facts
                .map(|fact| if node == 0 { fact } else { terms.substitute(fact, &mut definitions, |_, _| None) })
                .collect();
            let advice = queries.decide_within(&terms, &facts, Term::FALSE, WORK);
            undecided |= matches!(advice, Reply::Unknown);
            matches!(advice, Reply::Fails(_))
        };
        // A call to a function that never returns ends a run too.
        let ends = |hazard: &HazardCondition| {
            hazard.kind == Hazard::Unreachable && hazard.when == Term::TRUE && hazard.count.low > 0
        };
        let exits = segment.path_ends[0]
            .iter()
            .filter(|path_end| path_end.position == Position::Exit)
            .map(|path_end| path_end.guard);
        if exits.clone().any(|guard| possible(guard, &|_| true))
            || segment
                .record
                .hazards
                .iter()
                .filter(|hazard| ends(hazard))
                .any(|end| possible(end.guard, &|hazard| !ends(hazard)))
        {
            return Ok(());
        }
        let certain =
            segment.record.hazards.iter().filter(|hazard| hazard.when == Term::TRUE).map(|hazard| hazard.guard);
        barred = barred || exits.chain(certain).any(|guard| possible(guard, &|_| false));
        for (edge, target) in segment.edges.iter().filter_map(|edge| Some((edge, edge.target?))) {
            let path_end = &segment.path_ends[0][edge.path_ends[0]];
            if possible(edge.condition, &|hazard| hazard.cuts_passed <= path_end.cuts_passed) {
                if target <= node && (product.is_endless(path_end) || path_end.count.high > 0) {
                    return Ok(());
                }
                circles |= target <= node && edge.path_ends[1] != 0;
                if !reached.contains(&target) {
                    reached.push(target);
                    work.push(target);
                }
            } else {
                barred = barred || possible(edge.condition, &|_| false);
            }
        }
    }
    // A loop whose condition happens never to fail is as endless as one without a condition.
    if circles && !barred && !undecided {
        return Ok(());
    }
    let hazards = product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.hazards);
    let place = hazards.max_by_key(|hazard| hazard.when == Term::TRUE).map(|hazard| hazard.place);
    Err(if undecided { Cause::Budget.into() } else { Inconclusive { cause: Cause::AlwaysUndefined, place } })
}
