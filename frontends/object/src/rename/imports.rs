//! Ties what the sources only declare to what the binary imports.

use std::sync::Arc;

use iotsv_iots::{Linkage, Region, RegionKind, Source, SymbolAttributes};

use crate::elf::Loaded;
use crate::elf::symbols::{Kind, Symbol, Symbols};

const WEAK: &str = "the weak symbols that the sources use and the binary imports are defined at run time";
const VERSIONS: &str = "each import for which the sources name no version is bound to the version that they mean";

/// The symbol that a declaration stands for: of the version that it names, or else the only one of its name.
pub(super) fn declared<'a>(symbols: &'a Symbols, name: &str, attributes: &SymbolAttributes) -> Option<&'a Symbol> {
    match attributes.versions.first().and_then(|name| versioned(name)) {
        Some((name, version)) => symbols.imports(name).find(|symbol| symbol.version.as_deref() == Some(version)),
        None => symbols.external(name).filter(|_| symbols.imports(name).count() < 2),
    }
}

/// The parts of `name@version`, with any number of `@`.
pub(super) fn versioned(text: &str) -> Option<(&str, &str)> {
    text.split_once('@').map(|(name, version)| (name, version.trim_start_matches('@')))
}

/// Gives each imported variable memory, at an address that has the alignment of its type and no more.
pub(super) fn place_variables(loaded: &mut Loaded, source: &dyn Source) {
    let word = (loaded.program.isa.abi().pointer_width / 8) as usize;
    for global in source.globals().iter().filter(|global| global.linkage == Linkage::Outside) {
        let symbol = declared(&loaded.symbols, &global.name, &global.attributes);
        let symbol =
            symbol.filter(|it| it.kind != Kind::Function && it.imported && loaded.symbols.is_made_up(it.address));
        let (Some(old), room) = (symbol.map(|symbol| symbol.address), loaded.symbols.import_room) else { continue };
        let align = loaded.program.isa.variable_alignment(&global.shape).max(global.align).max(1);
        let (start, image) = (old / room * room, &mut loaded.program.image);
        if align.saturating_add(global.size) > room || image.region(old).is_some() {
            continue;
        }
        let (address, end) = (start + align, if global.size == 0 { start + room } else { start + align + global.size });
        for (slot, target) in loaded.import_slots.iter_mut().filter(|(_, target)| *target == old) {
            *target = address;
            let Some(held) = image.read(*slot, word as u64) else { continue };
            let moved = (held as u64).wrapping_add(address.wrapping_sub(old)).to_le_bytes();
            for (at, byte) in (*slot..).zip(&moved[..word]) {
                let position = image.regions.partition_point(|region| region.range.end <= at);
                let region = &mut image.regions[position];
                Arc::make_mut(&mut region.bytes)[(at - region.range.start) as usize] = *byte;
            }
        }
        loaded.symbols.move_import(old, address);
        let position = image.regions.partition_point(|region| region.range.start < address);
        image.regions.insert(position, Region { range: address..end, kind: RegionKind::Writable, bytes: [].into() });
    }
}

/// Notes what the binding of imports takes for granted.
pub(super) fn assume(loaded: &mut Loaded, source: &dyn Source) {
    let Loaded { program, symbols, .. } = loaded;
    let functions = source.functions().iter().map(|function| (&function.name, &function.attributes));
    let names = functions.chain(source.globals().iter().map(|global| (&global.name, &global.attributes)));
    let (mut weak, mut versioned) = (false, false);
    for (name, attributes) in names {
        if let Some(symbol) = declared(symbols, name, attributes).filter(|symbol| symbol.imported) {
            weak |= symbol.weak;
            versioned |= attributes.versions.is_empty() && symbol.version.is_some();
        }
    }
    program.assumptions.retain(|sentence| sentence != WEAK && sentence != VERSIONS);
    program.assumptions.extend([(weak, WEAK), (versioned, VERSIONS)].iter().filter(|it| it.0).map(|it| it.1.into()));
}
