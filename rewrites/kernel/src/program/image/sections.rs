//! The check that what the source puts in a section of its own is present, and lies there, and that functions are aligned.
//!
//! A source names an input section, and a linked file keeps only its output sections. So a place is accepted only on
//! evidence that the definition would not have come to lie there without its attribute.

use iotsv_iots::{Home, Image, Linkage, OutputSection, Referent, SymbolAttributes};

use super::{Declaration, Mismatch, MismatchKind, referents};
use crate::AddressMap;

/// The sections in which compilers put code, and data, that names no section.
const USUAL: [&[&str]; 2] = [&[".text"], &[".text", ".rodata", ".data", ".data.rel.ro", ".bss", ".lbss", ".ldata"]];

pub(super) fn check(map: &AddressMap, image: &Image) -> Vec<Mismatch> {
    let mut named: Vec<(u64, Referent, &str)> = Vec::new();
    let mut found = Vec::new();
    for about in referents(map.source).filter(|&about| *Declaration::of(map.source, about).linkage != Linkage::Outside)
    {
        let attributes = Declaration::of(map.source, about).attributes;
        let is_misaligned = |address: &u64| !address.is_multiple_of(attributes.align.max(1));
        if matches!(about, Referent::Function(_)) && addresses(map, about).iter().any(is_misaligned) {
            found.push(Mismatch::of(about, MismatchKind::Misaligned));
        }
        let Some(section) = attributes.section.as_deref() else { continue };
        match addresses(map, about)[..] {
            [] if must_be_present(map, about, attributes) => {
                found.push(Mismatch::of(about, MismatchKind::Discarded(section.into())));
            }
            ref all => named.extend(all.iter().map(|&address| (address, about, section))),
        }
    }
    named.sort_unstable();
    for &(address, about, wanted) in &named {
        let actual = image.sections.iter().find(|section| section.range.contains(&address));
        let Some(actual) = actual.filter(|actual| !belongs(actual, wanted)) else { continue };
        let (wanted_name, actual_name) = (wanted.to_owned(), actual.name.clone());
        if image.sections.iter().any(|section| section.name == wanted) {
            found.push(Mismatch::of(about, MismatchKind::Section { source: wanted_name, binary: actual_name }));
            continue;
        }
        // The lists of constructors have a meaning of their own, and take no other name.
        let is_usual = USUAL[usize::from(matches!(about, Referent::Global(_)))].contains(&actual.name.as_str())
            || actual.name.ends_with("_array") && !wanted.starts_with(".ctors") && !wanted.starts_with(".dtors");
        // Any function may come first by chance, so that shows something only of one that the processor starts at.
        let may_lead = match about {
            Referent::Global(_) => true,
            Referent::Function(id) => {
                address == actual.range.start && !map.source.functions().iter().any(|it| it.callees.contains(&id))
            }
        };
        if is_usual && !(may_lead && leads(image, actual, address, &named)) && !is_marked(image, wanted, address) {
            found.push(Mismatch::of(about, MismatchKind::Merged { source: wanted_name, binary: actual_name }));
        }
    }
    found.dedup();
    found
}

/// Where the binary keeps a function, or each part of a variable that has any bytes.
fn addresses(map: &AddressMap, about: Referent) -> Vec<u64> {
    match about {
        // The lowest bit may be a mode.
        Referent::Function(function) => Vec::from_iter(map.renaming.code_address(function).map(|address| address & !1)),
        Referent::Global(global) => match &map.renaming.globals[global.index()] {
            Home::At { address, .. } => vec![*address],
            Home::Parts(parts) => parts.iter().map(|part| part.address).collect(),
        },
    }
}

/// Whether something is there for the hardware or for a tool to find, although no code names it: it is retained in a
/// section of its own, or it is a public table of functions there, as vectors are.
fn must_be_present(map: &AddressMap, about: Referent, attributes: &SymbolAttributes) -> bool {
    let Referent::Global(global) = about else { return attributes.retained };
    let global = &map.source.globals()[global.index()];
    let mut pointers = global.initial.iter().flat_map(|initial| &initial.addresses);
    let is_table = pointers.any(|(_, target, _)| matches!(target, Referent::Function(_)));
    global.size > 0 && (attributes.retained || is_table && global.linkage == Linkage::External)
}

/// Whether linkers put the input section there by its name: `.text.boot` goes to `.text`.
fn belongs(section: &OutputSection, input: &str) -> bool {
    input.strip_prefix(&section.name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// Whether only what names a section lies before this address in the code, which is where a script puts vectors.
fn leads(image: &Image, section: &OutputSection, address: u64, named: &[(u64, Referent, &str)]) -> bool {
    let before = image.symbols.iter().filter(|(_, range)| (section.range.start..address).contains(&range.start));
    let is_named = |start: u64| named.binary_search_by_key(&start, |entry| entry.0).is_ok();
    section.executable && is_named(section.range.start) && before.map(|(_, range)| range.start).all(is_named)
}

/// Whether the address lies between two of the linker script's symbols that are called after the section.
fn is_marked(image: &Image, section: &str, address: u64) -> bool {
    let letters = |name: &str| name.to_ascii_lowercase().replace(['_', '-'], "");
    let stem = letters(section.split('.').find(|part| !part.is_empty()).unwrap_or(section));
    let marks = image.marks.iter().filter(|(name, _)| letters(name).contains(&stem)).map(|(_, &mark)| mark);
    marks.clone().any(|mark| mark <= address) && marks.clone().any(|mark| address < mark)
}
