//! Tries to prove the runs in which pointers meet that a first proof has assumed apart.

use iotsv_iots::Scenario;
use iotsv_kernel::{Cause, Hints, Inconclusive, Proof, Theorem};

use crate::guess::{Request, amend};

/// The work for that, unless it is demanded: so much, and so many times that of the first proof.
const WORK: (u64, u64) = (40_000, 1);

/// Every access then has a variable offset, and the work grows with the square of their number. So beyond this much
/// work for the first proof, it is only tried on demand. The limit is lower if a callee's summary needs its arguments
/// apart, since that callee's work is then done again.
const MAX_FIRST_WORK: u64 = 40_000;

/// How often more pairs may be added to those that meet.
const MAX_WIDENINGS: usize = 3;

pub(super) fn widen(request: Request, (proof, theorem): (Proof, Theorem)) -> Result<(Proof, Theorem), Inconclusive> {
    let (apart, spent) = (&theorem.findings().apart, request.allowance.spent());
    let Some(first) = proof.cases.first().map(|case| &case.witness.hints) else { return Ok((proof, theorem)) };
    let must_inline = first.summaries.values().any(|summary| summary.footprints.len() > 1);
    let most = if must_inline { MAX_FIRST_WORK / 5 } else { MAX_FIRST_WORK };
    if apart.is_empty() || request.doubtful || (spent > most && !request.must_meet) {
        return Ok((proof, theorem));
    }
    let (orders, shared, targets) = (first.orders.clone(), first.shared.clone(), first.targets.clone());
    let mut hints = Hints { orders, shared, targets, raw_bools: first.raw_bools.clone(), ..Hints::default() };
    amend::let_meet(&mut hints, apart);
    let allowance = request.allowance.part(if request.must_meet { u64::MAX } else { WORK.0 + WORK.1 * spent });
    // The runs in which nothing meets are proved, so only the solver's own inputs are worth trying.
    let refute = |scenario: Option<&Scenario>| {
        scenario.is_some_and(|it| *it != Scenario::default()) && (request.refute)(scenario)
    };
    let mut outcome = super::search(Request { allowance: &allowance, refute: &refute, ..request }, &hints);
    // A pointer that is stored in a shared region is a new object, which may meet the others in its turn.
    for _ in 0..MAX_WIDENINGS {
        let Some((_, widened)) = outcome.as_ref().ok().filter(|it| !it.1.findings().apart.is_empty()) else { break };
        amend::let_meet(&mut hints, &widened.findings().apart);
        outcome = super::search(Request { allowance: &allowance, refute: &refute, ..request }, &hints);
    }
    request.allowance.charge(allowance.spent());
    let is_called = request.map.source.functions().iter().any(|caller| caller.callees.contains(&request.function));
    let serves_callers = is_called && theorem.findings().summary.is_some();
    match outcome {
        // The first proof's names for such pairs are the ones that the user and the refuter know.
        Ok((_, widened)) if !widened.findings().apart.is_empty() => Ok((proof, theorem)),
        Ok((general, widened)) if serves_callers && !widened.findings().uses.contains_key(&request.function) => {
            Ok((Proof { meeting: general.cases, ..proof }, theorem.with_meeting(widened)?))
        }
        Ok(general) => Ok(general),
        // Whether the time runs out must not decide which pairs a verdict assumes.
        Err(fault @ Inconclusive { cause: Cause::Invalid(_) | Cause::Internal(_) | Cause::Timeout, .. }) => Err(fault),
        Err(_) => Ok((proof, theorem)),
    }
}
