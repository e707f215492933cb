//! Looks for the order of evaluation that the compiler chose.

use std::collections::BTreeSet;

use iotsv_iots::{FunctionId, Linkage, OrderKind, OrderSite, Orders};
use iotsv_kernel::{Cause, Hints};

use super::Progress;
use super::attempt::Failure;
use crate::guess::Request;

/// How many other orders are tried.
const MAX_TRIES: usize = 48;

fn sites(request: Request, hints: &Hints) -> Vec<(FunctionId, OrderSite)> {
    let source = request.map.source;
    let (mut work, mut seen, mut sites) = (vec![request.function], BTreeSet::from([request.function]), Vec::new());
    while let Some(function) = work.pop() {
        sites.extend(source.lift(function, &Orders::default()).order_sites.iter().map(|&site| (function, site)));
        let inlined = |id: &FunctionId| {
            source.functions()[id.index()].linkage != Linkage::Outside && !hints.summaries.contains_key(id)
        };
        work.extend(
            source.functions()[function.index()].callees.iter().copied().filter(|id| inlined(id) && seen.insert(*id)),
        );
    }
    sites
}

/// Reverses whole kinds of construct and then single ones, and keeps each change that gets further.
pub(super) fn improve(
    request: Request,
    hints: &mut Hints,
    mut failure: Failure,
    attempt: impl Fn(&Hints) -> Progress,
) -> Progress {
    // Only a goal that is false, and not one that is hard, can be the fault of an order. But a call that the compiler
    // has done in line may leave its literals out of the binary.
    let is_unsupported = |failure: &Failure| matches!(failure.reason.cause, Cause::Unsupported(_));
    if !failure.refuted && !is_unsupported(&failure) {
        return Ok(failure);
    }
    let mut sites = sites(request, hints);
    sites.retain(|(_, site)| failure.refuted || matches!(site.kind, OrderKind::Library | OrderKind::Magnitude));
    let kinds: BTreeSet<_> = sites.iter().map(|(_, site)| site.kind).collect();
    let by_kind = kinds.into_iter().map(Ok);
    let by_site = sites
        .iter()
        .flat_map(|&(function, site)| (1..site.alternatives.min(6)).map(move |step| Err((function, site, step))));
    let changes: Vec<_> = by_kind.chain(by_site).collect();
    let mut since_gain = 0;
    for change in changes.iter().cycle().take(MAX_TRIES) {
        if since_gain == changes.len() || !(failure.refuted || is_unsupported(&failure)) {
            break;
        }
        let mut changed = hints.clone();
        match *change {
            Ok(kind) if hints.orders.reversed.contains(&kind) => changed.orders.reversed.retain(|&known| known != kind),
            Ok(kind) => changed.orders.reversed.push(kind),
            Err((function, site, step)) => {
                changed.orders.sites.extend([((function, site.id), hints.orders.alternative(function, &site) + step)])
            }
        }
        let outcome = attempt(&changed)?;
        since_gain += 1;
        if outcome.progress > failure.progress {
            (*hints, failure, since_gain) = (changed, outcome, 1);
        }
    }
    Ok(failure)
}
