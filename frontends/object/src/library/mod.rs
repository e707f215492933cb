//! The standard meaning of library functions and runtime helpers.

use crate::isa::{InstructionSet, Lifted};
use crate::lift::Code;

/// A library function that the binary has.
pub struct Routine {
    name: String,
}

impl Routine {
    pub fn lift(&self, _: &dyn InstructionSet, _: &Code, _: Option<u64>) -> Lifted {
        Err(format!("a call to `{}`", self.name))
    }
}
