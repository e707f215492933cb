//! Finds string and compound literals. They have no symbols, and the linker merges and overlaps them.

use std::collections::BTreeSet;

use iotsv_iots::{FunctionId, Global, Home, Linkage, Referent, RegionKind};

use super::{Evidence, absent};

pub(super) fn place(evidence: &Evidence, homes: &mut [Home]) {
    let globals = evidence.source.globals();
    let is_literal = |position: &usize| globals[*position].linkage == Linkage::Literal;
    follow_pointers(evidence, homes, (0..globals.len()).filter(|position| !is_literal(position)).collect());

    let mut users: Vec<Vec<FunctionId>> = vec![Vec::new(); globals.len()];
    for (id, function) in evidence.source.functions().iter().enumerate() {
        function.globals.iter().for_each(|global| users[global.index()].push(FunctionId(id as u32)));
    }
    for position in (0..globals.len()).filter(is_literal) {
        if homes[position] == absent()
            && let Some(address) = find(evidence, &globals[position], &users[position], homes)
        {
            homes[position] = Home::At { address, size: None };
            follow_pointers(evidence, homes, vec![position]);
        }
    }
}

/// A literal that an initial value points to is where the image's pointer points.
fn follow_pointers(evidence: &Evidence, homes: &mut [Home], mut waiting: Vec<usize>) {
    let (globals, program) = (evidence.source.globals(), &evidence.loaded.program);
    while let Some(holder) = waiting.pop() {
        let (&Home::At { address, .. }, Ok(initial)) = (&homes[holder], &globals[holder].initial) else { continue };
        for &(offset, referent, addend) in &initial.addresses {
            let pointer =
                program.image.read(address.wrapping_add(offset), (program.isa.abi().pointer_width / 8).into());
            if let (Referent::Global(id), Some(pointer)) = (referent, pointer)
                && globals[id.index()].linkage == Linkage::Literal
                && homes[id.index()] == absent()
            {
                homes[id.index()] = Home::At { address: (pointer as u64).wrapping_sub(addend as u64), size: None };
                waiting.push(id.index());
            }
        }
    }
}

/// Where the literal's bytes are: best where the code that names it points.
fn find(evidence: &Evidence, literal: &Global, users: &[FunctionId], homes: &[Home]) -> Option<u64> {
    let image = &evidence.loaded.program.image;
    let kind = if literal.constant { RegionKind::Constant } else { RegionKind::Writable };
    let is_unnamed = |address: u64| {
        image.symbol_at(address).is_none_or(|(name, range)| range.start == address && is_literal_symbol(name))
    };
    let fits = |&address: &u64| {
        evidence.starts_as(literal, 0, literal.size, address)
            && address.is_multiple_of(literal.align.max(1))
            && image.is(kind, address..address.saturating_add(literal.size))
            && is_unnamed(address)
    };
    let surveys = evidence.surveys(users.iter().copied());
    let computed: BTreeSet<u64> = surveys.iter().flat_map(|survey| &survey.computed).copied().collect();
    if !literal.constant {
        let is_free = |address: &u64| !homes.contains(&Home::At { address: *address, size: None });
        let named = image
            .symbols
            .iter()
            .filter(|(name, range)| is_literal_symbol(name) && range.end - range.start == literal.size);
        return named
            .map(|(_, range)| range.start)
            .filter(fits)
            .filter(is_free)
            .min_by_key(|address| !computed.contains(address));
    }
    let sections = &evidence.loaded.constants;
    let in_section = |address: &u64| sections.iter().any(|section| section.contains(address));
    let pointed_to = computed.iter().copied().filter(in_section).find(fits);
    pointed_to.or_else(|| {
        let first = literal.initial.as_ref().ok()?.bytes.first().copied().unwrap_or(0);
        let mut found = Vec::new();
        for section in sections {
            let Some(region) = image.region(section.start) else { continue };
            let addressed = (region.range.start..section.end)
                .zip(region.bytes.iter())
                .skip((section.start - region.range.start) as usize);
            found.extend(
                addressed.filter(|(_, byte)| **byte == first).map(|(address, _)| address).filter(fits).take(64),
            );
        }
        // One that starts a string is likelier than the tail of another.
        found.into_iter().min_by_key(|address| image.byte(address.wrapping_sub(1)).is_some_and(|byte| byte != 0))
    })
}

fn is_literal_symbol(name: &str) -> bool {
    ["__compound_literal", ".compoundliteral", "__func__", "__FUNCTION__", "__PRETTY_FUNCTION__", ".L"]
        .iter()
        .any(|prefix| name.starts_with(prefix))
}
