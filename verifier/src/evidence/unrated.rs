//! The undefined behaviour that nothing looks for, as far as some functions can have it.

use std::collections::BTreeSet;

use iotsv_iots::{Effect, FunctionId, Hazard, Heap, Linkage, Op, ShapeKind, Source};
use iotsv_kernel::hazard_orders;

use crate::prove::some_of;

pub fn unrated(source: &dyn Source, functions: &[FunctionId]) -> Vec<String> {
    let (all, mut names) = (source.functions(), [const { BTreeSet::new() }; 6]);
    let [lengths, outside, frees, restricted, relating, leaking] = &mut names;
    for (function, system) in functions.iter().map(|&id| (&all[id.index()], source.lift(id, &hazard_orders()))) {
        let (name, effects) = (format!("`{}`", function.name), || system.locations.iter().flat_map(|at| &at.effects));
        for callee in function.callees.iter().map(|id| &all[id.index()]).filter(|it| it.linkage == Linkage::Outside) {
            let takes_pointers = callee.signature.iter().any(|signature| {
                signature.named.is_some()
                    || signature.parameters.iter().any(|it| matches!(it.kind, ShapeKind::Pointer(_)))
            });
            let is_in_line = || {
                effects().any(|it| matches!(it, Effect::Assume(text) if text.contains(&format!("`{}`", callee.name))))
            };
            outside.extend((takes_pointers && !is_in_line()).then(|| format!("`{}`", callee.name)));
            frees.extend((callee.heap == Some(Heap::Releases)).then(|| name.clone()));
        }
        let stores_pointer = |it: &Effect| matches!(it, Effect::Store { access, .. } if matches!(access.datum, iotsv_iots::Datum::Pointer(_)));
        let begins_anew = !system.finite_loops.is_empty() && effects().any(|it| matches!(it, Effect::End(_)));
        leaking
            .extend((begins_anew || !system.locals.is_empty() && effects().any(stores_pointer)).then(|| name.clone()));
        relating.extend(effects().any(|it| matches!(it, Effect::Relate(..))).then(|| name.clone()));
        let moves =
            |it: &Effect| matches!(it, Effect::Dereference { pointer, .. } if system.terms[*pointer].op == Op::Advance);
        let is_copy = |it: &Effect| {
            matches!(it, Effect::Copy { .. } | Effect::Fill { .. } | Effect::Hazard { kind: Hazard::Wrap, .. })
        };
        let follows = effects().any(|it| matches!(it, Effect::Dereference { .. }));
        lengths.extend((follows && effects().any(|it| moves(it) || is_copy(it))).then(|| name.clone()));
        restricted.extend(system.restricted.then_some(name));
    }
    let sentences = [
        "the lengths of arrays behind pointers from outside, or from the heap, in",
        "what these outside functions do with their pointers:",
        "the lifetimes of blocks of the heap, which end in",
        "`restrict`, other than that of parameters at direct calls, in",
        "whether pointers that are ordered or subtracted share an object, in",
        "the lifetimes of locals whose addresses are kept for a later call or round, in",
    ];
    let named = sentences.iter().zip(names).filter(|(_, names)| !names.is_empty());
    let named = named.map(|(sentence, names)| format!("{sentence} {}", some_of(&Vec::from_iter(names))));
    named.chain(["unsequenced changes, and orders of evaluation other than from left to right".into()]).collect()
}
