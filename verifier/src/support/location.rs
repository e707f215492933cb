//! Places in the sources, as reports give them.

use std::path::PathBuf;

use iotsv_iots::{Place, Source};
use serde::Serialize;

use super::files;

/// A place in a source file. Lines and columns count from one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Location {
    /// From the current folder, if the file lies within it.
    pub file: String,
    pub line: u32,
    pub column: u32,
    pub length: u32,
    #[serde(skip)]
    pub(crate) path: PathBuf,
}

/// Turns places in the sources into locations.
pub struct Locator<'a> {
    source: &'a dyn Source,
    /// Each source file as messages name it.
    files: Vec<String>,
}

impl<'a> Locator<'a> {
    pub fn new(source: &'a dyn Source) -> Locator<'a> {
        Locator { source, files: source.files().iter().map(|path| files::shown(path)).collect() }
    }

    pub fn location(&self, place: Place) -> Option<Location> {
        let Place::Text { file, line, column, length } = place else { return None };
        let path = self.source.files().get(file as usize)?.clone();
        Some(Location { file: self.files[file as usize].clone(), line, column, length, path })
    }
}
