//! What to load.

use std::path::PathBuf;

/// One translation unit.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unit {
    /// The main file, which is C whatever its extension.
    pub path: PathBuf,
    /// Its contents, if they are not to be read from `path`.
    pub text: Option<String>,
    pub preprocessor: Preprocessor,
    /// More folders to search for headers, as with `-I`.
    pub includes: Vec<PathBuf>,
    /// More macros, each `NAME` or `NAME=VALUE`, as with `-D`.
    pub defines: Vec<String>,
    /// More compiler options. Those that change what C means, such as `-fwrapv`, are honoured.
    pub options: Vec<String>,
    /// Where the preprocessor runs, and so where relative paths start. By default, the current folder.
    pub directory: Option<PathBuf>,
}

/// Who expands a unit's macros and includes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Preprocessor {
    /// The host's `cc -E`, with bundled standard headers and the target's macros.
    #[default]
    Host,
    /// The build's own compiler and its options, run as an argument list. It may be the whole
    /// command that compiled the file: options that name inputs, outputs or stages are dropped.
    Compiler(Vec<String>),
    /// Nobody: the text holds no directive but line markers and pragmas.
    Done,
}

impl Unit {
    /// A file for the host's preprocessor, or for none if its name ends in `.i`.
    pub fn file(path: impl Into<PathBuf>) -> Unit {
        let path = path.into();
        let done = path.extension().is_some_and(|extension| extension == "i");
        Unit { preprocessor: if done { Preprocessor::Done } else { Preprocessor::Host }, path, ..Unit::default() }
    }

    /// C in memory, which messages call `name`. No preprocessor runs unless the text has a `#`.
    pub fn memory(name: impl Into<PathBuf>, text: impl Into<String>) -> Unit {
        let text = text.into();
        let preprocessor = if text.contains('#') { Preprocessor::Host } else { Preprocessor::Done };
        Unit { path: name.into(), text: Some(text), preprocessor, ..Unit::default() }
    }
}
