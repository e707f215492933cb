//! The arm instruction set.

use crate::isa::{Header, InstructionSet};

/// The names that [`named`] knows.
pub const NAMES: &[&str] = &[];

/// The processor and ABI that an ELF file is built for. The error says what is not supported.
pub fn for_header(_: &Header) -> Result<Box<dyn InstructionSet>, String> {
    Err("arm is not supported".into())
}

/// The target with one of the [`NAMES`].
pub fn named(_: &str) -> Option<Box<dyn InstructionSet>> {
    None
}
