//! Compares an image with what its ELF file asks to be programmed.
//!
//! The image must hold each section's bytes at their load address. Beside them it may hold only fill, and that only
//! where it adjoins a section: zeros somewhere else could be a device's option bytes.

use std::ops::Range;

use iotsv_object::{Programmed, Span};

use super::records::Contents;

/// Erased flash, and what `objcopy` fills with.
const FILLS: [u8; 2] = [0xFF, 0x00];

/// Stretches of bytes with their addresses: in order, and with room between any two.
struct Runs(Vec<(u64, Vec<u8>)>);

impl Runs {
    fn join(mut records: Vec<(u64, Vec<u8>)>) -> Result<Runs, String> {
        records.retain(|(_, bytes)| !bytes.is_empty());
        records.sort_by_key(|&(address, _)| address);
        let mut runs: Vec<(u64, Vec<u8>)> = Vec::new();
        for (address, bytes) in records {
            match runs.last_mut().filter(|(start, run)| address - start <= run.len() as u64) {
                Some((start, run)) => {
                    let again = &run[(address - *start) as usize..];
                    if let Some(at) = first_difference(again, &bytes) {
                        return Err(format!("gives two values to the byte at {:#x}", address + at as u64));
                    }
                    run.extend(bytes.get(again.len()..).unwrap_or_default());
                }
                None => runs.push((address, bytes)),
            }
        }
        Ok(Runs(runs))
    }

    /// The bytes from an address to the end of its run.
    fn from(&self, address: u64) -> &[u8] {
        let run = self.0[..self.0.partition_point(|&(start, _)| start <= address)].last();
        run.and_then(|(start, bytes)| bytes.get(usize::try_from(address - start).ok()?..)).unwrap_or_default()
    }

    fn holds(&self, section: &Span) -> Result<(), String> {
        let (found, name) = (self.from(section.address), Some(section.name).filter(|name| !name.is_empty()));
        let place = |at: usize| format!("{:#x}, in {}", section.address + at as u64, name.unwrap_or("a segment"));
        if let Some(at) = first_difference(found, section.bytes) {
            Err(format!("has {:#04x} at {}, where the binary has {:#04x}", found[at], place(at), section.bytes[at]))
        } else if found.len() < section.bytes.len() {
            let later = self.0.first().filter(|(start, _)| *start > section.address);
            let start = later.map(|(start, _)| format!("; it starts at {start:#x}")).unwrap_or_default();
            Err(format!("lacks the byte at {}{start}", place(found.len())))
        } else {
            Ok(())
        }
    }
}

fn first_difference(one: &[u8], other: &[u8]) -> Option<usize> {
    one.iter().zip(other).position(|(one, other)| one != other)
}

/// Whether bytes are all one fill, or are the ELF file's own padding with one fill around it.
fn is_fill(start: u64, bytes: &[u8], padding: &[Span]) -> bool {
    let own = |address: u64| {
        let span = padding[..padding.partition_point(|span| span.address <= address)].last()?;
        span.bytes.get(usize::try_from(address - span.address).ok()?).copied()
    };
    FILLS.iter().any(|&fill| {
        bytes.iter().all(|&byte| byte == fill)
            || bytes.iter().zip(start..).all(|(&byte, address)| byte == own(address).unwrap_or(fill))
    })
}

/// The first stretch of a run that is neither a section nor fill. Each section lies wholly in one run.
fn extra(start: u64, bytes: &[u8], elf: &Programmed) -> Option<Range<u64>> {
    let end = start.saturating_add(bytes.len() as u64);
    let before = |address| elf.sections.partition_point(|section| section.address < address);
    let (inside, mut done) = (&elf.sections[before(start)..before(end)], start);
    for taken in inside.iter().map(|section| section.address..section.end()).chain(std::iter::once(end..end)) {
        let gap = bytes.get((done - start) as usize..(taken.start - start) as usize).unwrap_or_default();
        if inside.is_empty() || !is_fill(done, gap, &elf.padding) {
            return Some(done..taken.start);
        }
        done = done.max(taken.end);
    }
    None
}

/// Says whether the image has the padding between the sections too. The error is what the image does wrong first.
pub fn compare(image: Contents, elf: &Programmed) -> Result<bool, String> {
    let runs = Runs::join(image.data)?;
    elf.sections.iter().try_for_each(|section| runs.holds(section))?;
    if let Some(Range { start, end }) = runs.0.iter().find_map(|(start, bytes)| extra(*start, bytes, elf)) {
        return Err(format!("has bytes from {start:#x} to {:#x} that the binary lacks, and that are no fill", end - 1));
    }
    if let Some(entry) = image.entries.iter().find(|&&entry| entry | elf.mode_bit != elf.entry | elf.mode_bit) {
        return Err(format!("has the entry point {entry:#x}, and the binary has {:#x}", elf.entry));
    }
    Ok(elf.padding.iter().all(|span| runs.from(span.address).starts_with(span.bytes)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Against `.text` at 0x10, two bytes of padding, `.rodata` at 0x14, a gap of two bytes, and `.data` at 0x17.
    fn against_sample(data: &[(u64, &[u8])], entries: &[u64]) -> Result<bool, String> {
        let span = |name, address, bytes: &'static [u8]| Span { name, address, bytes };
        let sections = vec![span(".text", 0x10, &[1, 2]), span(".rodata", 0x14, &[3]), span(".data", 0x17, &[4])];
        let elf = Programmed { sections, padding: vec![span("", 0x12, &[0xD4, 0xD4])], entry: 0x11, mode_bit: 1 };
        let data = data.iter().map(|&(address, bytes)| (address, bytes.into())).collect();
        compare(Contents { data, entries: entries.into() }, &elf)
    }

    const BARE: [(u64, &[u8]); 3] = [(0x17, &[4]), (0x10, &[1, 2]), (0x14, &[3])];

    #[test]
    fn gaps_fill_and_repeated_records_are_accepted() {
        assert_eq!(against_sample(&BARE, &[0x10, 0x11]), Ok(false));
        assert_eq!(against_sample(&[(0xF, &[0xFF, 1, 2, 0, 0, 3, 0xFF, 0xFF, 4, 0, 0]), (0x11, &[2])], &[]), Ok(false));
        assert_eq!(against_sample(&[(0x10, &[1, 2, 0xD4, 0xD4, 3, 0, 0, 4]), (0x99, &[])], &[]), Ok(true));
    }

    #[test]
    fn each_deviation_is_named() {
        let with = |more: (u64, &'static [u8])| against_sample(&[&BARE[..], &[more]].concat(), &[]);
        for (outcome, text) in [
            (with((0x11, &[9])), "two values to the byte at 0x11"),
            (with((0x15, &[0, 0xFF])), "from 0x15 to 0x16"),
            (with((0x18, &[7])), "from 0x18 to 0x18"),
            (with((0x0F, &[7])), "from 0xf to 0xf"),
            (with((0x40, &[0, 0])), "from 0x40 to 0x41"),
            (against_sample(&BARE[1..], &[]), "lacks the byte at 0x17, in .data"),
            (against_sample(&[(0x10, &[1])], &[]), "lacks the byte at 0x11, in .text"),
            (against_sample(&[(0x20, &[1, 2])], &[]), "it starts at 0x20"),
            (against_sample(&[(0x10, &[1, 5])], &[]), "has 0x05 at 0x11, in .text, where the binary has 0x02"),
            (against_sample(&BARE, &[0x14]), "entry point 0x14"),
        ] {
            assert!(outcome.as_ref().is_err_and(|message| message.contains(text)), "{text}: {outcome:?}");
        }
    }
}
