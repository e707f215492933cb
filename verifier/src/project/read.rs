//! The files that a run has read, for its report.

use std::collections::BTreeSet;
use std::fmt;

use iotsv_c::Program;
use serde::Serialize;

use crate::files;

/// The most sources that a line of text names.
const MOST_NAMED: usize = 12;

/// The C files behind a verdict. Each is named from the current folder if it lies within that.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FilesRead {
    pub sources: Vec<String>,
    /// All that the sources include, but for the bundled headers.
    pub headers: Vec<String>,
}

impl FilesRead {
    pub(crate) fn of(program: &Program) -> FilesRead {
        let included: BTreeSet<_> = program.origins().flat_map(|origin| &origin.headers).map(|it| &it.path).collect();
        let headers: BTreeSet<String> =
            included.into_iter().filter(|it| it.is_file()).map(|it| files::shown(it)).collect();
        let sources: BTreeSet<String> = program.origins().map(|origin| files::shown(&origin.path)).collect();
        FilesRead { sources: sources.into_iter().collect(), headers: headers.into_iter().collect() }
    }

    /// The line of a text report, unless nothing was read.
    pub(crate) fn line(&self) -> Option<String> {
        (!self.sources.is_empty()).then(|| format!("read: {self}"))
    }
}

impl fmt::Display for FilesRead {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (named, others) = self.sources.split_at(self.sources.len().min(MOST_NAMED));
        let more = others.len();
        f.write_str(&named.join(", "))?;
        if more > 0 {
            write!(f, " and {more} more")?;
        }
        match self.headers.len() {
            0 => Ok(()),
            1 => f.write_str(", with 1 header"),
            count => write!(f, ", with {count} headers"),
        }
    }
}
