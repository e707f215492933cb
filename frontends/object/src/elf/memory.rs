//! The segments in memory, and which of their bytes can change.

use std::collections::BTreeMap;
use std::ops::Range;

use goblin::elf::ProgramHeader;
use goblin::elf::program_header::PT_GNU_RELRO;
use goblin::elf::section_header::SHT_NOBITS;
use iotsv_iots::{Region, RegionKind};

use super::file::{File, Section};
use super::known::Refusal;
use crate::Error;

/// The smallest page of any system.
pub const PAGE: u64 = 4096;

struct Segment {
    range: Range<u64>,
    /// Its first bytes; the rest are zero.
    bytes: Vec<u8>,
}

#[derive(Default)]
pub struct Memory {
    pub bias: u64,
    /// The size of an address in bytes.
    pub word: usize,
    pub executable: Vec<Range<u64>>,
    /// The code that cannot be read as data.
    pub execute_only: Vec<Range<u64>>,
    /// The segments that the loader can write, and the pages among them that it then makes read-only.
    pub writable: Vec<Range<u64>>,
    pub sealed: Range<u64>,
    /// In order of address, and disjoint.
    segments: Vec<Segment>,
    /// The kind of memory from each address up to the next one listed; `None` where there is none.
    kinds: BTreeMap<u64, Option<RegionKind>>,
}

impl Memory {
    /// Maps the segments of `file`. The section headers come from `described`.
    pub fn map(file: &File, described: &File, bias: u64, hosted: bool) -> Result<Memory, Error> {
        let (word, limit) = if file.elf.is_64 { (8, u64::MAX) } else { (4, 1 << 32) };
        let mut memory = Memory { bias, word, ..Memory::default() };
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
            let first = if hosted { start } else { first_section(&sections, start..end) };
            let contents = file.bytes.get(header.p_offset as usize..).unwrap_or_default();
            let bytes = contents.get((first - start) as usize..header.p_filesz as usize).unwrap_or_default().to_vec();
            if !hosted && bias == 0 && header.p_paddr != header.p_vaddr && !bytes.is_empty() {
                let at = header.p_paddr.saturating_add(first - start);
                load_images.push(Segment {
                    range: at..at.saturating_add(bytes.len() as u64).min(limit),
                    bytes: bytes.clone(),
                });
            }
            // Segments that overlap are refused by `check_placement`.
            if !memory.insert(Segment { range: first..end, bytes }, RegionKind::Constant) {
                continue;
            }
            if header.is_write() {
                memory.writable.push(first..end);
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
                memory.execute_only.extend((!header.is_read()).then_some(first..end));
            }
        }
        for image in load_images {
            memory.insert(image, RegionKind::Constant);
        }
        for relro in file.elf.program_headers.iter().filter(|header| header.p_type == PT_GNU_RELRO) {
            let start = relro.p_vaddr.saturating_add(bias);
            let end = start.saturating_add(relro.p_memsz);
            // The loader rounds both ends down. No proved code may write the rest of the last page either.
            memory.sealed = start / PAGE * PAGE..end / PAGE * PAGE;
            let start = if hosted && !memory.sealed.is_empty() { memory.sealed.start } else { start };
            for segment in memory.writable.clone() {
                memory.set(start.max(segment.start)..end.min(segment.end), Some(RegionKind::Constant));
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

    /// Adds memory that the system provides, at addresses that are free.
    pub fn add(&mut self, range: Range<u64>, bytes: Vec<u8>, kind: RegionKind) {
        self.insert(Segment { range, bytes }, kind);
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

    /// The bytes that the file holds from `address` to the end of its segment.
    pub fn bytes_from(&self, address: u64) -> Option<&[u8]> {
        let segment = &self.segments[self.segment(address)?];
        segment.bytes.get((address - segment.range.start) as usize..)
    }

    /// The little-endian value of up to eight bytes, if the file holds them.
    pub fn read(&self, address: u64, size: u64) -> Option<u64> {
        let bytes = self.bytes_from(address)?.get(..size as usize)?;
        Some(bytes.iter().rev().fold(0, |high, &low| high << 8 | u64::from(low)))
    }

    pub fn write_word(&mut self, address: u64, value: u64) -> Option<()> {
        let position = self.segment(address)?;
        let segment = &mut self.segments[position];
        let slot = segment.bytes.get_mut((address - segment.range.start) as usize..)?.get_mut(..self.word)?;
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

/// Where a segment's first section starts. Nothing puts the file's own headers into a bare machine's memory.
pub(super) fn first_section(sections: &[Section], segment: Range<u64>) -> u64 {
    let inside =
        sections.iter().filter(|section| segment.start <= section.range.start && section.range.end <= segment.end);
    inside.map(|section| section.range.start).min().unwrap_or(segment.start)
}

/// Checks that the segments can all be where [`Memory::map`] has put them.
pub fn check_placement(file: &File, described: &File, hosted: bool) -> Result<(), Refusal> {
    let extent = |header: &ProgramHeader| header.p_vaddr..header.p_vaddr.saturating_add(header.p_memsz);
    if hosted {
        // A system maps whole pages of the file, in order, and each mapping replaces what was there.
        let mut free = 0;
        for header in file.segments() {
            let fault = match extent(header) {
                range if range.start / PAGE < free => "shares a page with the one before it",
                range if range.start % PAGE != header.p_offset % PAGE => {
                    "lies elsewhere in its page than in the file's"
                }
                _ if !header.is_write() && header.p_memsz > header.p_filesz => "is read-only and ends in zeros",
                _ if !header.is_read() && !header.is_executable() => "cannot be read",
                range => {
                    free = range.end.div_ceil(PAGE);
                    continue;
                }
            };
            return Err(format!("the segment at {:#x}, which {fault}", header.p_vaddr));
        }
        return Ok(());
    }
    let sections: Vec<Section> = described.sections(0).collect();
    let (mut run, mut programmed) = (Vec::new(), Vec::new());
    for header in file.segments() {
        let first = first_section(&sections, extent(header));
        run.push(first..extent(header).end);
        programmed.push(
            header.p_paddr.saturating_add(first - header.p_vaddr)..header.p_paddr.saturating_add(header.p_filesz),
        );
    }
    for (mut ranges, verb) in [(run, "run"), (programmed, "are programmed")] {
        ranges.retain(|range| !range.is_empty());
        ranges.sort_by_key(|range| range.start);
        if let Some(pair) = ranges.windows(2).find(|pair| pair[1].start < pair[0].end) {
            return Err(format!("two segments that both {verb} at {:#x}", pair[1].start));
        }
    }
    // Some tools program a device from the segments, and others from the sections.
    let stored =
        file.elf.section_headers.iter().filter(|it| it.is_alloc() && it.sh_type != SHT_NOBITS && it.sh_size > 0);
    for section in stored {
        let holds = |header: &ProgramHeader| {
            let offset = section.sh_addr.checked_sub(header.p_vaddr);
            offset == section.sh_offset.checked_sub(header.p_offset)
                && offset.is_some_and(|offset| offset.saturating_add(section.sh_size) <= header.p_filesz)
        };
        if !file.segments().any(holds) {
            let name = file.elf.shdr_strtab.get_at(section.sh_name).unwrap_or_default();
            return Err(format!("the section {name}, whose bytes no segment loads at its address"));
        }
    }
    Ok(())
}
