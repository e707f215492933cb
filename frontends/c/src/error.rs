//! Why sources could not be loaded.

use std::fmt;
use std::path::PathBuf;

use crate::tree::Span;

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

    pub(crate) fn at(files: &[PathBuf], span: Span, cause: String) -> Error {
        Error { file: files[span.file as usize].clone(), position: Some((span.line, span.column.into())), cause }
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

/// An error within a unit, whose file is known only by number. Boxed, to keep results small.
#[derive(Debug)]
pub(crate) struct Fault(Box<(Span, String)>);

impl Fault {
    pub fn new(span: Span, cause: impl Into<String>) -> Fault {
        Fault(Box::new((span, cause.into())))
    }

    pub fn located(self, files: &[PathBuf]) -> Error {
        let (span, cause) = *self.0;
        Error::at(files, span, cause)
    }
}
