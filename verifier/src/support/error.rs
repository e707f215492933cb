//! Why a command could not do its work.

use std::fmt::{self, Display};
use std::path::Path;

/// Bad usage or unusable input, or an audit that [reached no verdict](Error::is_unknown). Its message names the file,
/// the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    message: String,
    help: Option<String>,
    unknown: bool,
}

impl Error {
    pub(crate) fn new(message: impl Display) -> Error {
        Error { message: message.to_string(), help: None, unknown: false }
    }

    pub(crate) fn unknown(reason: impl Display) -> Error {
        Error { unknown: true, ..Error::new(reason) }
    }

    /// Whether nothing is wrong with the inputs, and an audit ran out of time or memory, or met a fault in iotsv.
    pub fn is_unknown(&self) -> bool {
        self.unknown
    }

    pub(crate) fn in_file(path: &Path, cause: impl Display) -> Error {
        Error::new(format_args!("{}: {cause}", path.display()))
    }

    /// Adds what the user can do about it.
    pub(crate) fn with_help(self, help: impl Display) -> Error {
        Error { help: Some(help.to_string()), ..self }
    }

    /// Suggests the known name that is nearest to a wrong one, if any is near.
    pub(crate) fn suggesting<'a>(self, wrong: &str, known: impl IntoIterator<Item = &'a str>) -> Error {
        let folded = wrong.to_lowercase();
        let distances =
            known.into_iter().map(|name| (strsim::damerau_levenshtein(&folded, &name.to_lowercase()), name));
        match distances.min().filter(|&(distance, _)| distance <= wrong.len().div_ceil(3)) {
            Some((_, name)) => self.with_help(format_args!("did you mean `{name}`?")),
            None => self,
        }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(f, "\n  help: {help}"))
    }
}

impl std::error::Error for Error {}
