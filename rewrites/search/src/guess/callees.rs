//! Which calls are left to their callees' own proofs.

use iotsv_iots::{Op, Term};
use iotsv_kernel::{Demand, ObjectId, Obligation, Product};
use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{Exit, FunctionId, JumpTargets, Linkage, Place};
use iotsv_kernel::Contract;

use super::Request;

/// The code addresses that a function calls or jumps into, short of those in `stops`.
fn called(request: Request, stops: &BTreeSet<u64>) -> BTreeSet<u64> {
    let (layout, mut found) = (request.layout, BTreeSet::new());
    let mut work = Vec::from_iter(layout.renaming.code_address(request.function));
    while let Some(flow) = work.pop().and_then(|entry| layout.machine_flow(entry, &JumpTargets::new()).ok()) {
        for location in &flow.system.locations[1..] {
            found.extend(if let Place::Code(address) = location.place { stops.get(&address) } else { None });
        }
        for location in &flow.system.locations {
            let Exit::Enter { target, .. } = location.exit else { continue };
            let target = flow.system.terms[target].value().map(|target| target as u64);
            work.extend(
                target.filter(|&target| found.insert(target) && !stops.contains(&target) && !layout.is_outside(target)),
            );
        }
    }
    found
}

/// The contracts of the nearest callees that the binary still calls, after inlining `skipped` levels of them.
pub(crate) fn worth_using(request: Request, skipped: usize) -> BTreeMap<FunctionId, Contract> {
    let (layout, mut chosen) = (request.layout, BTreeMap::new());
    let functions = layout.source.functions();
    let own = layout.renaming.code_address(request.function);
    let address = |id: FunctionId| {
        layout.renaming.code_address(id).filter(|&address| request.contracts.contains_key(&id) && Some(address) != own)
    };
    let (mut level, mut seen) = (vec![request.function], BTreeSet::from([request.function]));
    let mut stops = BTreeSet::new();
    for depth in 0.. {
        level = level
            .iter()
            .flat_map(|id| &functions[id.index()].callees)
            .copied()
            .filter(|&id| functions[id.index()].linkage != Linkage::Outside && seen.insert(id))
            .collect();
        if level.is_empty() || request.contracts.is_empty() {
            break;
        }
        let offered: Vec<(FunctionId, u64)> =
            level.iter().filter_map(|&id| Some((id, address(id)?))).filter(|_| depth >= skipped).collect();
        if !offered.is_empty() {
            stops.extend(offered.iter().map(|&(_, address)| address));
            let called = called(request, &stops);
            chosen.extend(
                offered
                    .iter()
                    .filter(|(_, address)| called.contains(address))
                    .map(|(id, _)| (*id, request.contracts[id].clone())),
            );
            level.retain(|id| !chosen.contains_key(id));
        }
    }
    chosen
}

/// Whether a caller may skip the ABI's alignment. Where a call pushes its return address, that takes an
/// instruction, which compilers save if they know that the callee can do without.
pub(crate) fn may_be_misaligned(request: Request) -> bool {
    let pushes = request.layout.machine().is_ok_and(|machine| machine.abi().stack_residue != 0);
    pushes && request.layout.source.functions().iter().any(|caller| caller.callees.contains(&request.function))
}

/// Whether a run has met anything that depends on the bits of the stack pointer above a word's.
pub(crate) fn needs_alignment(product: &Product) -> bool {
    let (run, dag) = (product.run(), product.terms().dag());
    let goals = product.pairs().iter().flat_map(|pair| &pair.segment).flat_map(|segment| &segment.record.goals);
    let claims = goals.filter(|goal| matches!(goal.obligation, Obligation::Convention(_) | Obligation::NoTrap(_)));
    let stack = dag[run.objects()[ObjectId::STACK.index()].base].arg(0);
    let takes_bits = |term: &Term| matches!(dag[*term].op, Op::Extract(_)) && dag[*term].arg(0) == stack;
    run.demands().iter().any(|demand| matches!(demand, Demand::Align(_)))
        || dag.cone(claims.map(|goal| goal.claim)).iter().any(takes_bits)
}
