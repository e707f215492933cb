//! Why sources could not be loaded.

use std::fmt;
use std::path::PathBuf;

/// A source that cannot be read, preprocessed, parsed or linked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub file: PathBuf,
    /// The line and column, counted from one, unless the fault is with the whole file.
    pub position: Option<(u32, u32)>,
    pub cause: String,
}

impl Error {
    pub(crate) fn in_file(file: impl Into<PathBuf>, cause: impl Into<String>) -> Error {
        Error { file: file.into(), position: None, cause: cause.into() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.position {
            Some((line, column)) => write!(out, "{}:{line}:{column}: {}", self.file.display(), self.cause),
            None => write!(out, "{}: {}", self.file.display(), self.cause),
        }
    }
}

impl std::error::Error for Error {}
