//! One thread's copy of a program's thread-local variables, at a made-up address.
//!
//! The ABIs put a program's own block at a fixed distance from the thread pointer. Those of shared objects are
//! wherever the loader finds room, and are not modelled.

use std::ops::Range;

use goblin::elf::header::{EM_AARCH64, EM_ARM, ET_EXEC};
use goblin::elf::program_header::PT_TLS;
use iotsv_iots::RegionKind;

use super::file::File;
use super::memory::{Memory, PAGE};

/// How much room a block may take.
const ROOM: u64 = 1 << 24;

pub const ASSUMPTION: &str = "thread-local variables behave at their real addresses as at those where they were proved";

#[derive(Clone, Debug)]
pub struct ThreadBlock {
    pub range: Range<u64>,
    /// The value of the thread pointer.
    pub pointer: u64,
    /// Where the block's first bytes are copied from.
    template: Range<u64>,
}

impl ThreadBlock {
    /// Places the block of a program that an operating system loads, from `free` on.
    pub(super) fn place(file: &File, memory: &Memory, free: u64) -> Option<ThreadBlock> {
        let mut segments = file.elf.program_headers.iter().filter(|segment| segment.p_type == PT_TLS);
        let (segment, None) = (segments.next()?, segments.next()) else { return None };
        let (align, size) = (segment.p_align.max(1), segment.p_memsz);
        let is_program = file.elf.header.e_type == ET_EXEC || file.elf.interpreter.is_some();
        let fits = align.is_power_of_two() && align <= PAGE && (segment.p_filesz..ROOM / 2).contains(&size);
        if !is_program || !fits || !segment.p_vaddr.is_multiple_of(align) || !memory.is_free(&(free..free + ROOM)) {
            return None;
        }
        // It is aligned no better than it asks for.
        let start = free + 2 * PAGE + align;
        let pointer = match file.elf.header.e_machine {
            EM_ARM | EM_AARCH64 => start - (2 * memory.word as u64).next_multiple_of(align),
            _ => start + size.next_multiple_of(align),
        };
        let template = segment.p_vaddr.checked_add(memory.bias)?;
        Some(ThreadBlock {
            range: start..start + size,
            pointer,
            template: template..template.checked_add(segment.p_filesz)?,
        })
    }

    /// Adds the block to memory, once its template is relocated. Gives the thread pointer.
    pub(super) fn load(&self, memory: &mut Memory) -> Option<u64> {
        let length = (self.template.end - self.template.start) as usize;
        let bytes = if length == 0 { &[] } else { memory.bytes_from(self.template.start)?.get(..length)? };
        memory.add(self.range.clone(), bytes.into(), RegionKind::Writable);
        // On x86 the pointer leads to a word that holds its value.
        if self.pointer >= self.range.end {
            let own = self.pointer..self.pointer + memory.word as u64;
            memory.add(own, self.pointer.to_le_bytes()[..memory.word].into(), RegionKind::Constant);
        }
        Some(self.pointer)
    }
}
