//! The check that objects and functions whose addresses can be compared have addresses of their own.
//!
//! Soundness: a proof gives the source the binary's addresses. Two constants or functions that the linker has merged
//! would then be one to the source too, and no goal would notice. Variables are held apart by [`super::values`].

use iotsv_iots::{Effect, FunctionId, GlobalId, Linkage, Op, Orders, Referent, Term};
use rustc_hash::FxHashSet;

use super::{Declaration, Mismatch, MismatchKind, referents};
use crate::AddressMap;

pub(super) fn check(map: &AddressMap) -> Vec<Mismatch> {
    let extent = |about: Referent| match about {
        // C lets literals share their bytes.
        _ if matches!(Declaration::of(map.source, about).linkage, Linkage::Outside | Linkage::Literal) => None,
        Referent::Global(global) => {
            Some((map.renaming.address(global)?, map.source.globals()[global.index()].size, about))
        }
        Referent::Function(function) => Some((map.renaming.code_address(function)?, 1, about)),
    };
    let mut extents: Vec<_> = referents(map.source).filter_map(extent).filter(|&(_, size, _)| size > 0).collect();
    extents.sort_unstable();
    let mut found = Vec::new();
    for (position, &(start, size, first)) in extents.iter().enumerate() {
        let others = extents[position + 1..].iter().take_while(|other| other.0 - start < size).map(|other| other.2);
        let mut others = others.filter(|&other| !are_aliases(map, first, other));
        let Some((other, certain)) = others.find_map(|other| Some((other, told_apart(map, [first, other])?))) else {
            continue;
        };
        found.push(Mismatch::of(
            first,
            MismatchKind::SameAddress { other: Declaration::of(map.source, other).name.into(), certain },
        ));
    }
    found
}

/// Whether two names stand for one definition.
fn are_aliases(map: &AddressMap, a: Referent, b: Referent) -> bool {
    let (Referent::Function(a), Referent::Function(b)) = (a, b) else { return false };
    let definition = |id: FunctionId| map.source.functions()[id.index()].alias_of.unwrap_or(id);
    definition(a) == definition(b)
}

/// `Some` if a run may compare the two addresses, with whether the outside can do so.
fn told_apart(map: &AddressMap, pair: [Referent; 2]) -> Option<bool> {
    let escapes = |about: &Referent| Declaration::of(map.source, *about).escapes;
    // A linker folds public functions only if no file of the program takes their addresses.
    let is_taken = |about: &Referent| matches!(about, Referent::Global(_)) || is_address_taken(map, *about);
    if !pair.iter().all(is_taken) {
        return None;
    }
    if pair.iter().all(escapes) {
        return Some(true);
    }
    // A comparison of pointers to functions leaves no mark in a system, so any may be one.
    let is_function = |about: &Referent| matches!(about, Referent::Function(_));
    pair.iter().all(|about| escapes(about) || is_function(about) || may_reach_comparison(map, *about)).then_some(false)
}

fn is_address_taken(map: &AddressMap, about: Referent) -> bool {
    let mut stored = map.source.globals().iter().flat_map(|global| &global.initial).flat_map(|it| &it.addresses);
    stored.any(|&(_, target, _)| target == about)
        || namers(map, about).any(|id| {
            let system = map.source.lift(id, &Orders::default());
            let used = system.locations.iter().flat_map(|location| {
                let mut terms = location.exit.terms();
                if let iotsv_iots::Exit::Call { callee, arguments, .. } = &location.exit {
                    terms.retain(|term| term != callee || system.terms[*term].op.arity() > 0 || arguments.contains(term));
                }
                terms.into_iter().chain(location.effects.iter().flat_map(Effect::terms))
            });
            let is_it = |term: &Term| matches!(system.terms[*term].op, Op::Function(id) if about == Referent::Function(FunctionId(id)));
            system.terms.cone(used.collect::<Vec<_>>()).iter().any(is_it)
        })
}

/// The defined functions that name something, themselves or through the initial value of a global.
fn namers<'a>(map: &'a AddressMap, about: Referent) -> impl Iterator<Item = FunctionId> + 'a {
    let mut holders: FxHashSet<GlobalId> =
        if let Referent::Global(global) = about { [global].into_iter().collect() } else { FxHashSet::default() };
    let mut count = 0;
    while count < holders.len() {
        count = holders.len();
        for (id, global) in (0..).map(GlobalId).zip(map.source.globals()) {
            let mut targets = global.initial.iter().flat_map(|initial| &initial.addresses);
            if targets.any(|(_, target, _)| matches!(target, Referent::Global(target) if holders.contains(target))) {
                holders.insert(id);
            }
        }
    }
    let names = move |function: &iotsv_iots::Function| match about {
        Referent::Global(_) => function.globals.iter().any(|global| holders.contains(global)),
        Referent::Function(id) => function.callees.contains(&id),
    };
    (0..).map(FunctionId).zip(map.source.functions()).filter(move |(_, function)| names(function)).map(|(id, _)| id)
}

/// Whether pointers are compared or made numbers in a function that names it, in their callers, or below any of those.
fn may_reach_comparison(map: &AddressMap, about: Referent) -> bool {
    let functions = map.source.functions();
    let mut work: Vec<FunctionId> = namers(map, about).collect();
    let mut seen: FxHashSet<FunctionId> = work.iter().copied().collect();
    while let Some(id) = work.pop() {
        let function = &functions[id.index()];
        if function.linkage == Linkage::Outside {
            continue;
        }
        let system = map.source.lift(id, &Orders::default());
        let mut effects = system.locations.iter().flat_map(|location| &location.effects);
        if effects.any(|effect| matches!(effect, Effect::Relate(..) | Effect::Expose(_))) {
            return true;
        }
        // A function that hands nothing back keeps the address from its callers.
        let gives_back = function.signature.as_ref().ok().is_none_or(|signature| {
            signature.parameters.iter().chain(&signature.result).any(|shape| holds_pointer(shape))
        });
        let callers = (0..).map(FunctionId).zip(functions).filter(|(_, it)| gives_back && it.callees.contains(&id));
        work.extend(function.callees.iter().copied().chain(callers.map(|(id, _)| id)).filter(|&id| seen.insert(id)));
    }
    false
}

fn holds_pointer(shape: &iotsv_iots::Shape) -> bool {
    shape.is_aggregate() || matches!(shape.kind, iotsv_iots::ShapeKind::Pointer(_))
}
