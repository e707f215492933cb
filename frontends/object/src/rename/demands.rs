//! What the loader and the processor demand of the source's functions and variables, once their homes are known.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{FunctionId, GlobalId, Linkage, Referent, Renaming};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Evidence;
use crate::elf::memory::PAGE;

/// Why the outside would not find the source's definitions as the proofs do.
pub(super) fn refusal(evidence: &Evidence, renaming: &Renaming) -> Option<String> {
    let Evidence { loaded, source, .. } = evidence;
    let unexported: FxHashSet<&String> = loaded.symbols.unexported.iter().collect();
    let functions = source.functions().iter().map(|function| (&function.name, &function.linkage));
    let mut all = functions.chain(source.globals().iter().map(|global| (&global.name, &global.linkage)));
    if let Some((name, _)) = all.find(|(name, linkage)| **linkage == Linkage::External && unexported.contains(name)) {
        return Some(format!("a public symbol that the loader cannot find, `{name}`"));
    }
    let functions =
        source.functions().iter().zip(&renaming.functions).map(|(it, &at)| (&it.linkage, &it.attributes, at));
    let globals =
        (0..).map(GlobalId).zip(source.globals()).map(|(id, it)| (&it.linkage, &it.attributes, renaming.address(id)));
    for (_, attributes, address) in functions.chain(globals).filter(|(linkage, ..)| **linkage != Linkage::Outside) {
        let aliases = attributes.aliases.iter().map(|name| (name, loaded.symbols.external(name).map(|it| it.address)));
        let versions = attributes.versions.iter().map(|text| {
            let key = super::imports::versioned(text).map(|(name, version)| (name.to_owned(), version.to_owned()));
            (text, key.and_then(|key| loaded.symbols.versions.get(&key).copied()))
        });
        if let Some((name, _)) = aliases.chain(versions).find(|(_, other)| other.is_some() && *other != address) {
            return Some(format!(
                "the name `{name}`, which leads elsewhere than to the definition that it is given to"
            ));
        }
    }
    let own = source.globals().iter().zip(&renaming.globals).filter(|(global, _)| global.linkage != Linkage::Outside);
    for (global, home) in own {
        let is_copied =
            |own: &Range<u64>| loaded.copied.iter().any(|range| range.start < own.end && own.start < range.end);
        if super::extents(global, home).iter().any(is_copied) {
            return Some(format!("a copy relocation that overwrites `{}`", global.name));
        }
    }
    None
}

/// The functions that can be called through a pointer and lack the landing pad for that, each with its refusal.
pub(super) fn without_landing_pads(evidence: &Evidence, renaming: &Renaming) -> FxHashMap<u64, String> {
    let Evidence { loaded, source, .. } = evidence;
    if !loaded.program.protection.landing_pads {
        return FxHashMap::default();
    }
    let present = source.globals().iter().zip(&renaming.globals).filter(|(_, home)| **home != super::absent());
    let stored: FxHashSet<Referent> =
        present.flat_map(|(global, _)| global.initial.iter().flat_map(|it| &it.addresses)).map(|it| it.1).collect();
    let mut refused = FxHashMap::default();
    for (id, function) in (0..).map(FunctionId).zip(source.functions()) {
        let Some(address) = renaming.code_address(id).filter(|&at| !loaded.program.lands(None, at)) else { continue };
        let is_public = function.linkage == Linkage::External
            && loaded.symbols.external(&function.name).is_some_and(|symbol| !symbol.local);
        // The start of a page is also what code computes on its way to any address in that page.
        let is_computed = || {
            let namers: BTreeSet<FunctionId> = evidence.callers[id.index()].iter().copied().collect();
            !address.is_multiple_of(PAGE) && evidence.surveys(namers).iter().any(|it| it.computed.contains(&address))
        };
        if is_public || function.escapes || stored.contains(&Referent::Function(id)) || is_computed() {
            let reason = "which can be called through a pointer, has no landing pad, and lies in guarded code";
            refused.insert(address, format!("`{}`, {reason}", function.name));
        }
    }
    refused
}
