//! The segments in memory, and which of their bytes can change.

use std::collections::BTreeMap;
use std::ops::Range;

use goblin::elf::program_header::PT_GNU_RELRO;
use iotsv_iots::{Region, RegionKind};

use super::file::{File, Section};
use crate::Error;

struct Segment {
    range: Range<u64>,
    /// Its first bytes; the rest are zero.
    bytes: Vec<u8>,
}

pub struct Memory {
    pub bias: u64,
    /// The size of an address in bytes.
    pub word: usize,
    pub executable: Vec<Range<u64>>,
    /// In order of address, and disjoint.
    segments: Vec<Segment>,
    /// The kind of memory from each address up to the next one listed; `None` where there is none.
    kinds: BTreeMap<u64, Option<RegionKind>>,
}

impl Memory {
    /// Maps the segments of `file`. The section headers come from `described`.
    pub fn map(file: &File, described: &File, bias: u64, hosted: bool) -> Result<Memory, Error> {
        let (word, limit) = if file.elf.is_64 { (8, u64::MAX) } else { (4, 1 << 32) };
        let mut memory = Memory { bias, word, executable: Vec::new(), segments: Vec::new(), kinds: BTreeMap::new() };
        let sections: Vec<Section> = described.sections(bias).collect();
        let mut load_images = Vec::new();
        if file.segments().map(|header| u128::from(header.p_filesz)).sum::<u128>() > 2 * file.bytes.len() as u128 {
            return Err(Error::Damaged("its segments repeat the same bytes".into()));
        }
        for header in file.segments() {
            let start = header.p_vaddr.saturating_add(bias);
            let end =
                start.checked_add(header.p_memsz).filter(|&end| end <= limit && header.p_filesz <= header.p_memsz);
            let end = end.ok_or_else(|| {
                Error::Damaged(format!("the segment at {:#x} has an impossible size", header.p_vaddr))
            })?;
            let inside = || sections.iter().filter(|section| start <= section.range.start && section.range.end <= end);
            // Nothing puts the file's own headers into a bare machine's memory.
            let first = inside().map(|section| section.range.start).min().filter(|_| !hosted).unwrap_or(start);
            let contents = file.bytes.get(header.p_offset as usize..).unwrap_or_default();
            let bytes = contents.get((first - start) as usize..header.p_filesz as usize).unwrap_or_default().to_vec();
            if !hosted && bias == 0 && header.p_paddr != header.p_vaddr && !bytes.is_empty() {
                let at = header.p_paddr.saturating_add(first - start);
                load_images.push(Segment {
                    range: at..at.saturating_add(bytes.len() as u64).min(limit),
                    bytes: bytes.clone(),
                });
            }
            if !memory.insert(Segment { range: first..end, bytes }, RegionKind::Constant) {
                return Err(Error::Damaged(format!("the segment at {:#x} overlaps another", header.p_vaddr)));
            }
            if header.is_write() {
                memory.set(first..end, Some(RegionKind::Writable));
                let loaded_once = |name: &str| name.starts_with(".got") || name.starts_with(".data.rel.ro");
                for section in inside().filter(|section| !section.writable || loaded_once(section.name)) {
                    // A linker script may leave space for a stack or a heap without marking it writable.
                    let kind = if section.has_contents { RegionKind::Constant } else { RegionKind::Writable };
                    memory.set(section.range.clone(), Some(kind));
                }
            }
            if header.is_executable() {
                memory.executable.push(first..end);
            }
        }
        for image in load_images {
            memory.insert(image, RegionKind::Constant);
        }
        for relro in file.elf.program_headers.iter().filter(|header| header.p_type == PT_GNU_RELRO) {
            let start = relro.p_vaddr.saturating_add(bias);
            if let Some(end) = memory.segment(start).map(|position| memory.segments[position].range.end) {
                memory.set(start..end.min(start.saturating_add(relro.p_memsz)), Some(RegionKind::Constant));
            }
        }
        if memory.segments.is_empty() {
            return Err(Error::Damaged("it has no loadable segment".into()));
        }
        Ok(memory)
    }

    /// Adds a segment, unless it overlaps another.
    fn insert(&mut self, segment: Segment, kind: RegionKind) -> bool {
        let free = !segment.range.is_empty() && self.is_free(&segment.range);
        if free {
            self.set(segment.range.clone(), Some(kind));
            let position = self.segments.partition_point(|other| other.range.start < segment.range.start);
            self.segments.insert(position, segment);
        }
        free
    }

    pub fn is_free(&self, range: &Range<u64>) -> bool {
        let after = self.segments.partition_point(|segment| segment.range.end <= range.start);
        self.segments.get(after).is_none_or(|segment| range.end <= segment.range.start)
    }

    pub fn end(&self) -> u64 {
        self.segments.last().map_or(0, |segment| segment.range.end)
    }

    fn segment(&self, address: u64) -> Option<usize> {
        let position = self.segments.partition_point(|segment| segment.range.end <= address);
        self.segments.get(position).filter(|segment| segment.range.start <= address).map(|_| position)
    }

    pub fn kind(&self, address: u64) -> Option<RegionKind> {
        self.kinds.range(..=address).next_back().and_then(|(_, &kind)| kind)
    }

    fn set(&mut self, range: Range<u64>, kind: Option<RegionKind>) {
        if !range.is_empty() {
            let after = self.kind(range.end);
            let covered: Vec<u64> = self.kinds.range(range.clone()).map(|(&address, _)| address).collect();
            covered.iter().for_each(|address| _ = self.kinds.remove(address));
            self.kinds.extend([(range.start, kind), (range.end, after)]);
        }
    }

    /// Makes bytes readable, with contents that are not known.
    pub fn set_environment(&mut self, range: Range<u64>) {
        self.set(range, Some(RegionKind::Environment));
    }

    /// The bytes of the address-sized word at `address`, if the file holds them.
    fn slot(&mut self, address: u64) -> Option<&mut [u8]> {
        let position = self.segment(address)?;
        let segment = &mut self.segments[position];
        segment.bytes.get_mut((address - segment.range.start) as usize..)?.get_mut(..self.word)
    }

    pub fn read_word(&mut self, address: u64) -> Option<u64> {
        Some(self.slot(address)?.iter().rev().fold(0, |high, &low| high << 8 | u64::from(low)))
    }

    pub fn write_word(&mut self, address: u64, value: u64) -> Option<()> {
        let slot = self.slot(address)?;
        slot.copy_from_slice(&value.to_le_bytes()[..slot.len()]);
        Some(())
    }

    pub fn into_regions(mut self) -> Vec<Region> {
        // A region's bytes come from one segment.
        for start in self.segments.iter().map(|segment| segment.range.start).collect::<Vec<_>>() {
            self.kinds.insert(start, self.kind(start));
        }
        let mut bounds: Vec<(u64, Option<RegionKind>)> = self.kinds.iter().map(|(&at, &kind)| (at, kind)).collect();
        bounds.dedup_by(|next, kept| next.1 == kept.1 && self.segment(next.0) == self.segment(kept.0));
        let region = |pair: &[(u64, Option<RegionKind>)]| {
            let (range, kind) = (pair[0].0..pair[1].0, pair[0].1?);
            let known = self.segment(range.start).filter(|_| kind != RegionKind::Environment);
            let bytes = known.map_or(&[][..], |position| {
                let Segment { range: whole, bytes } = &self.segments[position];
                let clamp = |address: u64| (address - whole.start).min(bytes.len() as u64) as usize;
                &bytes[clamp(range.start)..clamp(range.end)]
            });
            Some(Region { range, kind, bytes: bytes.into() })
        };
        bounds.windows(2).filter_map(region).collect()
    }
}
