//! Lifts C source to I/O-safe transition systems.

mod error;
mod unit;

use std::path::PathBuf;
use std::sync::Arc;

use iotsv_iots::{DataModel, Function, FunctionId, Global, Orders, Source, System};

pub use error::Error;
pub use unit::{Preprocessor, Unit};

/// Preprocesses, checks and links the units of one program.
pub fn load(units: &[Unit], _model: &DataModel) -> Result<Program, Error> {
    Err(Error::in_file(units.first().map(|unit| unit.path.clone()).unwrap_or_default(), "C cannot be parsed yet"))
}

/// Loads a program of one file that is held in memory.
pub fn load_text(name: &str, text: &str, model: &DataModel) -> Result<Program, Error> {
    load(&[Unit::memory(name, text)], model)
}

/// A C program, all its files linked.
pub struct Program {
    digest: [u8; 32],
}

impl Program {
    /// A hash of the preprocessed tokens and of the options that give them their meaning. Paths,
    /// comments and line ends do not change it.
    pub fn digest(&self) -> [u8; 32] {
        self.digest
    }
}

impl Source for Program {
    fn files(&self) -> &[PathBuf] {
        &[]
    }

    fn globals(&self) -> &[Global] {
        &[]
    }

    fn functions(&self) -> &[Function] {
        &[]
    }

    fn lift(&self, _function: FunctionId, _orders: &Orders) -> Arc<System> {
        Arc::default()
    }
}
