//! Lifts ELF object code to I/O-safe transition systems.

mod aarch64;
mod arm;
mod binary;
mod build;
mod convention;
#[cfg(test)]
mod differential;
mod elf;
mod error;
mod library;
mod lift;
mod rename;
mod x86;

use iotsv_iots::{Compiler, DataModel};

pub use binary::{Binary, FunctionSymbol, Standing};
pub use build::Compilation;
pub use elf::programmed::{Programmed, Span};
pub use error::Error;

/// The names of the targets that [`data_model`] knows.
pub fn targets() -> Vec<&'static str> {
    [x86::NAMES, aarch64::NAMES, arm::NAMES].concat()
}

/// The data model of a target under gcc, for work on sources without a binary.
pub fn data_model(target: &str) -> Option<DataModel> {
    Some(lift::assembly::data_model(&*named(target)?, Some(Compiler::gcc(12)), None))
}

fn named(target: &str) -> Option<Box<dyn lift::isa::InstructionSet>> {
    x86::named(target).or_else(|| aarch64::named(target)).or_else(|| arm::named(target))
}
