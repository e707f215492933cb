//! Which calls are left to their callees' own proofs.

use iotsv_iots::{Op, Term};
use iotsv_kernel::{Cause, Hints, Inconclusive, MissingHint, ObjectId, Obligation, Product};
use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{Exit, FunctionId, JumpTargets, Linkage, Place};
use iotsv_kernel::Summary;

use super::Request;

/// The code addresses that a function calls or jumps into, short of those in `path_ends`.
fn called(request: Request, path_ends: &BTreeSet<u64>) -> BTreeSet<u64> {
    let (map, mut found) = (request.map, BTreeSet::new());
    let mut work = Vec::from_iter(map.renaming.code_address(request.function));
    while let Some(flow) = work.pop().and_then(|entry| map.machine_flow(entry, &JumpTargets::new()).ok()) {
        for location in flow.system.locations.iter().filter(|it| it.place != flow.system.locations[0].place) {
            found.extend(if let Place::Code(address) = location.place { path_ends.get(&address) } else { None });
        }
        for location in &flow.system.locations {
            let Exit::Enter { target, .. } = location.exit else { continue };
            let target = flow.system.terms[target].value().map(|target| target as u64);
            work.extend(
                target
                    .filter(|&target| found.insert(target) && !path_ends.contains(&target) && !map.is_outside(target)),
            );
        }
    }
    found
}

/// Whether a function has a jump whose targets only a run can tell, such as that of a `switch`.
fn has_open_jump(request: Request) -> bool {
    let entry = request.map.renaming.code_address(request.function);
    let flow = entry.and_then(|entry| request.map.machine_flow(entry, &JumpTargets::new()).ok());
    flow.is_some_and(|flow| flow.system.locations.iter().any(|it| matches!(it.exit, Exit::Jump { .. })))
}

/// Whether a callee is likely to be called where that cannot be seen. A static that is always inlined has no symbol.
fn is_seldom_inlined(request: Request, callee: FunctionId) -> bool {
    let [own, callee] = [request.function, callee].map(|id| &request.map.source.functions()[id.index()]);
    let file = |place| if let Place::Text { file, .. } = place { Some(file) } else { None };
    callee.linkage != Linkage::External || file(own.place) != file(callee.place)
}

/// The summaries of the nearest callees that the binary still calls, after inlining `skipped` levels of them.
pub(crate) fn worth_using(request: Request, skipped: usize) -> BTreeMap<FunctionId, Summary> {
    let (map, mut chosen) = (request.map, BTreeMap::new());
    let functions = map.source.functions();
    let own = map.renaming.code_address(request.function);
    let address = |id: FunctionId| {
        map.renaming.code_address(id).filter(|&address| request.summaries.contains_key(&id) && Some(address) != own)
    };
    let (mut level, mut seen) = (vec![request.function], BTreeSet::from([request.function]));
    let mut path_ends = BTreeSet::new();
    for depth in 0.. {
        level = level
            .iter()
            .flat_map(|id| &functions[id.index()].callees)
            .copied()
            .filter(|&id| functions[id.index()].linkage != Linkage::Outside && seen.insert(id))
            .collect();
        if level.is_empty() || request.summaries.is_empty() {
            break;
        }
        let offered: Vec<(FunctionId, u64)> =
            level.iter().filter_map(|&id| Some((id, address(id)?))).filter(|_| depth >= skipped).collect();
        if !offered.is_empty() {
            path_ends.extend(offered.iter().map(|&(_, address)| address));
            let (called, is_hidden) = (called(request, &path_ends), depth == 0 && has_open_jump(request));
            chosen.extend(
                offered
                    .iter()
                    .filter(|(id, address)| called.contains(address) || is_hidden && is_seldom_inlined(request, *id))
                    .map(|(id, _)| (*id, request.summaries[id].clone())),
            );
            level.retain(|id| !chosen.contains_key(id));
        }
    }
    if let Some(own) = own.filter(|_| is_recursive(request, request.function)) {
        path_ends.insert(own);
        chosen.extend(called(request, &path_ends).contains(&own).then(|| (request.function, Summary::default())));
    }
    chosen
}

/// The callee whose summary a call is not proved to fit.
pub(crate) fn unfit(request: Request, hints: &Hints, reason: &Inconclusive) -> Option<FunctionId> {
    let Cause::Unproved(Obligation::Precondition(name)) = &reason.cause else { return None };
    let is_named = |id: &FunctionId| request.map.source.functions()[id.index()].name == **name;
    hints.summaries.keys().copied().find(is_named).filter(|&id| !is_recursive(request, id))
}

/// The bytes under a function's symbol, if it has one.
pub(crate) fn size(request: Request, function: FunctionId) -> u64 {
    let (map, address) = (request.map, request.map.renaming.code_address(function));
    let symbol = address.and_then(|address| map.machine().ok()?.image().symbol_at(address));
    symbol.map_or(0, |(_, range)| range.end - range.start)
}

/// The summaries to use within a callee that is inlined.
pub(crate) fn below(request: Request, callee: FunctionId) -> BTreeMap<FunctionId, Summary> {
    worth_using(Request { function: callee, ..request }, 0)
}

pub(crate) fn is_recursive(request: Request, function: FunctionId) -> bool {
    let functions = request.map.source.functions();
    let (mut work, mut seen) = (functions[function.index()].callees.clone(), BTreeSet::new());
    while let Some(id) = work.pop().filter(|_| !seen.contains(&function)) {
        work.extend(functions[id.index()].callees.iter().filter(|_| !seen.contains(&id)));
        seen.insert(id);
    }
    seen.contains(&function)
}

/// Whether a caller may skip the ABI's alignment. Where a call pushes its return address, that takes an
/// instruction, which compilers save if they know that the callee can do without.
pub(crate) fn may_be_misaligned(request: Request) -> bool {
    let pushes = request.map.machine().is_ok_and(|machine| machine.abi().stack_residue != 0);
    pushes && request.map.source.functions().iter().any(|caller| caller.callees.contains(&request.function))
}

/// Whether a run has met anything that depends on the bits of the stack pointer above a word's.
pub(crate) fn needs_alignment(product: &Product) -> bool {
    let (executor, dag) = (product.executor(), product.terms().dag());
    let goals = product.nodes().iter().flat_map(|node| &node.segment).flat_map(|segment| &segment.record.goals);
    let claims = goals.filter(|goal| matches!(goal.obligation, Obligation::Convention(_) | Obligation::NoTrap(_)));
    let stack = dag[executor.objects()[ObjectId::STACK.index()].base].arg(0);
    let takes_bits = |term: &Term| matches!(dag[*term].op, Op::Extract(_)) && dag[*term].arg(0) == stack;
    executor.missing_hints().iter().any(|missing_hint| matches!(missing_hint, MissingHint::Align(_)))
        || dag.cone(claims.map(|goal| goal.claim)).iter().any(takes_bits)
}
