//! The baseline as a file: TOML, with one table for each finding, in order of name.

use std::fmt::Write;
use std::path::Path;

use serde::Deserialize;

use crate::output::{Kind, Replaces};
use crate::project::config::syntax_error;
use crate::support::harmless;
use crate::{Error, files};

const FORMAT: &str = "iotsv-baseline";
const VERSION: i64 = 1;
const OPENING: &str = "# What `iotsv check --baseline` lets pass as unknown. Nothing here is proved.";
const HOW_TO_WRITE: &str = "`iotsv check --write-baseline FILE` writes one";

/// A baseline as an output.
pub const OUTPUT: Kind = Kind { name: "the baseline", replaces: Replaces::Only("a baseline", is_baseline) };

/// One known `unknown`. It has no line and no address, so that it outlasts edits and new builds.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    /// Of a function or a variable.
    pub name: String,
    /// The source whose `static` it is.
    pub file: Option<String>,
    pub cause: String,
    /// For the reader alone, since a release may word it otherwise.
    #[serde(default)]
    pub detail: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(rename = "format")]
    _format: String,
    #[serde(rename = "version")]
    _version: i64,
    #[serde(default)]
    unknown: Vec<Entry>,
}

/// What every version starts with.
#[derive(Deserialize)]
struct Heading {
    format: Option<String>,
    version: Option<i64>,
}

/// Whether a text is meant to be a baseline. It may be damaged, as by a merge.
fn is_marked(text: &str) -> bool {
    text.lines().any(|line| line.trim_start().starts_with("format") && line.contains(FORMAT))
}

fn is_baseline(path: &Path) -> bool {
    files::read_text(path).is_ok_and(|text| is_marked(&text))
}

pub fn read(path: &Path) -> Result<Vec<Entry>, Error> {
    let text = files::read_text(path).map_err(|error| error.with_help(HOW_TO_WRITE))?;
    let foreign = || Error::in_file(path, "this is not a baseline of iotsv").with_help(HOW_TO_WRITE);
    if !is_marked(&text) {
        return Err(foreign());
    }
    let malformed = |error| syntax_error(path, &text, &error);
    let heading: Heading = toml::from_str(&text).map_err(malformed)?;
    if heading.format.as_deref() != Some(FORMAT) {
        return Err(foreign());
    } else if let Some(version) = heading.version.filter(|&version| version != VERSION) {
        let cause = format_args!("version {version} is not known; this iotsv reads version {VERSION}");
        return Err(Error::in_file(path, cause));
    }
    Ok(toml::from_str::<Document>(&text).map_err(malformed)?.unknown)
}

pub fn text(mut entries: Vec<Entry>) -> String {
    entries.sort();
    let mut text = format!("{OPENING}\nformat = \"{FORMAT}\"\nversion = {VERSION}\n");
    for Entry { name, file, cause, detail } in entries {
        text += "\n[[unknown]]\n";
        let keys = [("name", Some(name)), ("file", file), ("cause", Some(cause)), ("detail", Some(harmless(&detail)))];
        for (key, value) in keys.into_iter().filter_map(|(key, value)| Some((key, toml::Value::from(value?)))) {
            let _ = writeln!(text, "{key} = {value}");
        }
    }
    text
}
