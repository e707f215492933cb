//! Makes sure that a proof is about some run: one that returns, or completes a cycle, with no undefined behaviour.

use iotsv_iots::{Hazard, Term};
use iotsv_kernel::{Cause, Claim, Obstacle, Position, Risk};

use crate::guess::{Advice, Counsel, Request};

const WORK: u64 = 10_000_000;

pub(super) fn check(claim: &Claim, request: Request) -> Result<(), Obstacle> {
    let (product, counsel) = (claim.product(), Counsel::new(request.budget(0)));
    // The claim's own graph must stay as an audit will find it.
    let terms = product.terms().clone();
    let (mut work, mut reached, mut undecided) = (vec![0], vec![0], false);
    // Whether both sides go round a loop together, and whether a hazard ends any way through the function.
    let (mut circles, mut barred) = (false, false);
    while let Some(pair) = work.pop() {
        let (Some(segment), relation) = (&product.pairs()[pair].segment, &claim.relations()[pair]) else { continue };
        let mut definitions = relation.substitution();
        let mut possible = |guard: Term, avoided: &dyn Fn(&Risk) -> bool| {
            let risks = segment.record.risks.iter().filter(|risk| avoided(risk)).map(|risk| risk.avoided(&terms));
            let facts = relation.facts.iter().copied().chain(risks).chain([guard]);
            let facts: Vec<Term> = facts
                .map(|fact| if pair == 0 { fact } else { terms.substitute(fact, &mut definitions, |_, _| None) })
                .collect();
            let advice = counsel.decide_within(&terms, &facts, Term::FALSE, WORK);
            undecided |= matches!(advice, Advice::Unknown);
            matches!(advice, Advice::Fails(_))
        };
        // A call to a function that never returns ends a run too.
        let ends = |risk: &Risk| risk.kind == Hazard::Unreachable && risk.when == Term::TRUE && risk.count.low > 0;
        let exits = segment.stops[0].iter().filter(|stop| stop.position == Position::Exit).map(|stop| stop.guard);
        if exits.clone().any(|guard| possible(guard, &|_| true))
            || segment.record.risks.iter().filter(|risk| ends(risk)).any(|end| possible(end.guard, &|risk| !ends(risk)))
        {
            return Ok(());
        }
        let certain = segment.record.risks.iter().filter(|risk| risk.when == Term::TRUE).map(|risk| risk.guard);
        barred = barred || exits.chain(certain).any(|guard| possible(guard, &|_| false));
        for (link, target) in segment.links.iter().filter_map(|link| Some((link, link.target?))) {
            let stop = &segment.stops[0][link.stops[0]];
            if possible(link.condition, &|risk| risk.wave <= stop.wave) {
                if target <= pair && (product.is_endless(stop) || stop.count.high > 0) {
                    return Ok(());
                }
                circles |= target <= pair && link.stops[1] != 0;
                if !reached.contains(&target) {
                    reached.push(target);
                    work.push(target);
                }
            } else {
                barred = barred || possible(link.condition, &|_| false);
            }
        }
    }
    // A loop whose condition happens never to fail is as endless as one without a condition.
    if circles && !barred && !undecided {
        return Ok(());
    }
    let risks = product.pairs().iter().flat_map(|pair| &pair.segment).flat_map(|segment| &segment.record.risks);
    let place = risks.max_by_key(|risk| risk.when == Term::TRUE).map(|risk| risk.place);
    Err(if undecided { Cause::Budget.into() } else { Obstacle { cause: Cause::AlwaysUndefined, place } })
}
