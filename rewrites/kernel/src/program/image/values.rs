//! The check that the binary starts with the source's values.
//!
//! Soundness: proofs start from any state in which the globals correspond, and take those that are
//! never written to hold their initial values. This shows that start-up is such a state, and that
//! no two variables share a byte.

use iotsv_iots::{
    Global, GlobalId, Home, Image, Initial, Linkage, Referent, RegionKind, Renaming, Shape, ShapeKind, Subject,
};

use super::{Mismatch, MismatchKind};
use crate::AddressMap;

/// Gives each global without a symbol the home to which a pointer in the initial image leads.
pub(crate) fn follow_pointers(subject: Subject, renaming: &mut Renaming) {
    let (globals, size) = (subject.source.globals(), u64::from(subject.machine.abi().pointer_width / 8));
    let mut work: Vec<usize> = (0..globals.len()).collect();
    while let Some(holder) = work.pop() {
        let Ok(initial) = &globals[holder].initial else { continue };
        for &(offset, referent, addend) in &initial.addresses {
            let Referent::Global(target) = referent else { continue };
            let cell = address_of(&renaming.globals[holder], offset);
            let Some(pointer) = cell.and_then(|cell| subject.machine.image().read(cell, size)) else { continue };
            let nameless = !matches!(globals[target.index()].linkage, Linkage::External | Linkage::Outside);
            if nameless && renaming.globals[target.index()] == Home::Parts(Vec::new()) {
                let address = (pointer as u64).wrapping_sub(addend as u64);
                renaming.globals[target.index()] = Home::At { address, size: None };
                work.push(target.index());
            }
        }
    }
}

/// Where the binary keeps a global's byte unchanged.
fn address_of(home: &Home, offset: u64) -> Option<u64> {
    match home {
        Home::At { address, .. } => address.checked_add(offset),
        Home::Parts(parts) => parts
            .iter()
            .find(|part| part.flag_for.is_none() && offset.wrapping_sub(part.offset) < part.size)
            .map(|part| part.address + (offset - part.offset)),
    }
}

/// The bits of the byte at `offset` that belong to no member.
pub(crate) fn padding_at(shape: &Shape, offset: u64) -> u8 {
    match &shape.kind {
        ShapeKind::Array { element, .. } if element.size > 0 => padding_at(element, offset % element.size),
        ShapeKind::Record { padding, .. } => {
            padding.binary_search_by_key(&offset, |&(at, _)| at).map_or(0, |found| padding[found].1)
        }
        _ => 0,
    }
}

impl AddressMap<'_> {
    pub(super) fn wrong_values(&self, image: &Image) -> Vec<Mismatch> {
        let globals = self.source.globals();
        let mut found: Vec<Mismatch> = (0..globals.len() as u32)
            .map(GlobalId)
            .filter_map(|global| Some(Mismatch::of(Referent::Global(global), self.compare(image, global).err()?)))
            .collect();
        for pair in self.placements().windows(2) {
            let known =
                found.iter().any(|mismatch| pair.iter().any(|placement| Some(placement.global) == mismatch.global()));
            if pair[1].address - pair[0].address < pair[0].size && !known {
                let kind = MismatchKind::Overlaps(globals[pair[1].global.index()].name.clone());
                found.push(Mismatch::of(Referent::Global(pair[0].global), kind));
            }
        }
        found
    }

    fn compare(&self, image: &Image, id: GlobalId) -> Result<(), MismatchKind> {
        let (global, home) = (&self.source.globals()[id.index()], &self.renaming.globals[id.index()]);
        if global.linkage == Linkage::Outside {
            return Ok(());
        }
        let initial = match (&global.initial, home) {
            (_, Home::Parts(parts)) if parts.is_empty() && global.linkage != Linkage::External => return Ok(()),
            (_, Home::Parts(_)) if global.linkage == Linkage::External => return Ok(()),
            (Err(why), _) => return Err(MismatchKind::Undecided(why.to_string())),
            (Ok(initial), _) => initial,
        };
        let ranges = match home {
            // A compiler may keep a static scalar that takes only two values in one byte.
            Home::At { size: Some(1), .. } if global.linkage != Linkage::External && global.size > 1 => {
                return Err(MismatchKind::Undecided("it is shrunk to a byte, in a way that is not understood".into()));
            }
            Home::At { size: Some(binary), .. } if *binary != global.size => {
                return Err(MismatchKind::Size { source: global.size, binary: *binary });
            }
            Home::At { address, .. } if global.linkage != Linkage::Literal && address % global.align.max(1) != 0 => {
                return Err(MismatchKind::Misaligned);
            }
            Home::At { address, .. } => vec![(0, global.size, *address, false)],
            Home::Parts(parts) => {
                parts.iter().map(|part| (part.offset, part.size, part.address, part.flag_for.is_some())).collect()
            }
        };
        for (offset, size, address, flag) in ranges {
            let bytes = address..address.saturating_add(if flag { 1 } else { size });
            let written = global.written.iter().any(|range| range.start < offset + size && offset < range.end);
            if flag {
                let binary = image.byte(address).unwrap_or(u8::MAX);
                (binary == 0).then_some(()).ok_or(MismatchKind::Byte { offset, source: 0, binary })?;
            } else {
                let is_static = global.linkage != Linkage::External && global.volatile.is_empty();
                let is_zero =
                    || loaded(image, address, size as usize).is_some_and(|it| it.iter().all(|&byte| byte == 0));
                self.compare_bytes(image, global, initial, offset..offset + size, address)
                    .map_err(|kind| if is_static && written && is_zero() { MismatchKind::Cleared } else { kind })?;
            }
            // An entry of a list of constructors is seldom declared `const`, and is there only for the loader to read.
            let is_listed = image.hooks.iter().any(|hook| hook.slot == Some(address))
                && !self.source.functions().iter().any(|function| function.globals.contains(&id));
            if written && !is_listed && !global.constant && !image.is(RegionKind::Writable, bytes) {
                return Err(MismatchKind::ReadOnly { certain: global.linkage == Linkage::External });
            }
        }
        Ok(())
    }

    /// Whether the image holds from `address` what a global starts with at `offsets`.
    pub(crate) fn compare_bytes(
        &self,
        image: &Image,
        global: &Global,
        initial: &Initial,
        offsets: std::ops::Range<u64>,
        address: u64,
    ) -> Result<(), MismatchKind> {
        let length = (offsets.end - offsets.start) as usize;
        let binary =
            loaded(image, address, length).ok_or_else(|| MismatchKind::Undecided("it is not loaded".into()))?;
        let mut source = initial.bytes.get(offsets.start as usize..).unwrap_or(&[]).to_vec();
        source.resize(length, 0);
        let size = self.pointer_width as usize / 8;
        for &(offset, referent, addend) in initial.addresses.iter().filter(|(offset, ..)| offsets.contains(offset)) {
            let target = match referent {
                Referent::Global(global) => self.renaming.address(global),
                Referent::Function(function) => self.renaming.code_address(function),
            };
            let target =
                target.ok_or_else(|| MismatchKind::Undecided("it points to something without a symbol".into()))?;
            let cell = (offset - offsets.start) as usize..(offset - offsets.start) as usize + size;
            let pointer = &target.wrapping_add(addend as u64).to_le_bytes()[..size];
            if binary.get(cell.clone()) != Some(pointer) {
                return Err(MismatchKind::Pointer { offset });
            }
            source[cell].copy_from_slice(pointer);
        }
        if source == binary {
            return Ok(());
        }
        let mut bytes = offsets.zip(source.into_iter().zip(binary));
        match bytes.find(|(offset, (source, binary))| (source ^ binary) & !padding_at(&global.shape, *offset) != 0) {
            Some((offset, (source, binary))) => Err(MismatchKind::Byte { offset, source, binary }),
            None => Ok(()),
        }
    }
}

/// The image's bytes from an address, if it has them all.
pub(crate) fn loaded(image: &Image, address: u64, length: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < length {
        let at = address.checked_add(bytes.len() as u64)?;
        let region = image.region(at).filter(|region| region.kind != RegionKind::Environment)?;
        let count = (length - bytes.len()).min((region.range.end - at) as usize);
        let stored = region.bytes.get((at - region.range.start) as usize..).unwrap_or(&[]);
        let end = bytes.len() + count;
        bytes.extend(&stored[..count.min(stored.len())]);
        bytes.resize(end, 0);
    }
    Some(bytes)
}
