//! One entry of a database, and what kind of step it is.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::command::{self, Quoting, last_value, program_name};
use super::relocation::{Relocation, Spelling};
use crate::files;

/// The extensions of sources in other languages, and of headers.
const NOT_C: [&str; 14] = ["s", "S", "sx", "asm", "ASM", "C", "cc", "cp", "cpp", "CPP", "cxx", "c++", "m", "mm"];
const HEADERS: [&str; 5] = ["h", "hh", "hpp", "hxx", "H"];
/// The extensions of what a linker reads.
const LINKED: [&str; 5] = ["o", "obj", "a", "lib", "so"];

/// An entry as it is written.
#[derive(Deserialize)]
pub struct Written {
    directory: String,
    file: String,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    CompilesC,
    CompilesOther,
    PrecompilesHeader,
    /// It links, copies, generates or only preprocesses, or is the compiler's call of its own back end.
    Other,
}

/// An entry, with the paths that the build had.
pub struct Entry {
    pub directory: PathBuf,
    pub file: PathBuf,
    /// The file as the entry spells it.
    name: String,
    words: Vec<String>,
    quoting: Quoting,
}

pub fn extension(path: &Path) -> &str {
    path.extension().and_then(|extension| extension.to_str()).unwrap_or_default()
}

impl Written {
    pub fn is_from_windows(&self) -> bool {
        [&self.directory, &self.file].into_iter().any(|path| super::relocation::is_from_windows(path))
    }

    /// A relative directory starts at `home`.
    pub fn read(self, home: &Path, spelling: Spelling) -> Result<Entry, String> {
        let quoting = if spelling.windows { Quoting::Windows } else { Quoting::Posix };
        let (words, entered) = match (self.arguments, self.command) {
            (Some(arguments), _) => (arguments, Vec::new()),
            (None, Some(line)) => match quoting.split(&line) {
                Some(words) => command::compiling_part(&words, &self.file),
                None if extension(self.file.as_ref()) == "c" || line.contains(" -c ") => {
                    return Err("its command has an unclosed quote".into());
                }
                None => Default::default(),
            },
            (None, None) => return Err("it has neither `arguments` nor `command`".into()),
        };
        // Only the file system knows where `..` leads after a link.
        let follow = |from: PathBuf, text: &String| match from.join(text) {
            path if text.contains("..") && path.is_dir() => files::resolved(&path),
            _ => spelling.path(&from, text),
        };
        let start = follow(home.to_owned(), &self.directory);
        let file = spelling.path(&start, &self.file);
        let name = if entered.is_empty() { self.file } else { file.to_string_lossy().into_owned() };
        Ok(Entry { directory: entered.iter().fold(start, follow), file, name, words, quoting })
    }
}

impl Entry {
    pub fn is_c(&self) -> bool {
        ["c", "i"].contains(&extension(&self.file))
    }

    /// The main file in today's place. If it is a link it stays one, since its headers are sought beside it.
    pub fn located(&self, relocation: &Relocation) -> PathBuf {
        let path = relocation.now(&self.directory).join(relocation.respelt(&self.directory, &self.name));
        let folder = files::resolved(path.parent().unwrap_or(&path));
        folder.join(path.file_name().unwrap_or_default())
    }

    /// What it does, and its compiler's words for today's place. Its response files are added to `read_from`.
    pub fn step(&self, relocation: &Relocation, read_from: &mut Vec<PathBuf>) -> Result<(Step, Vec<String>), String> {
        let kind = extension(&self.file);
        if self.words.is_empty() || LINKED.contains(&kind) {
            return Ok((Step::Other, Vec::new()));
        } else if NOT_C.contains(&kind) && last_value(&self.words, "-x") != Some("c") {
            return Ok((Step::CompilesOther, Vec::new()));
        }
        let locate = |name: &str| relocation.now(&self.directory).join(relocation.respelt(&self.directory, name));
        let words = command::unwrapped(&self.words).and_then(|words| command::expand(words, self.quoting, &locate));
        let (words, response_files) = match words {
            // A linker's response file is gone after the build.
            Err(_) if !self.is_c() && !self.words.iter().any(|word| word == "-c") => return Ok((Step::Other, vec![])),
            words => words?,
        };
        read_from.extend(response_files);
        let has = |option: &str| words.iter().any(|word| word == option);
        let program = program_name(words.first().ok_or("its command is empty")?);
        let is_compiler = ["cc", "clang", "++", "c89", "c99"].iter().any(|part| program.contains(part))
            && !["clang-tidy", "clang-format", "clang-scan-deps"].iter().any(|tool| program.starts_with(tool));
        let is_back_end = program.starts_with("cc1") || words.get(1).is_some_and(|word| word.starts_with("-cc1"));
        let makes_no_code = ["-E", "-M", "-MM", "-fsyntax-only"].into_iter().any(has);
        let is_shell =
            ["sh", "bash", "dash", "python", "python3"].contains(&program) && words.get(1).is_some_and(|it| it == "-c");
        let step = match last_value(&words, "-x") {
            _ if is_back_end || makes_no_code || is_shell => Step::Other,
            _ if !(is_compiler || has("-c") && self.is_c()) => Step::Other,
            Some(language) if language.ends_with("-header") => Step::PrecompilesHeader,
            Some(language) if language.starts_with("assembler") => Step::CompilesOther,
            Some("c") => Step::CompilesC,
            _ if HEADERS.contains(&kind) || has("-emit-pch") => Step::PrecompilesHeader,
            _ if self.is_c() || has("-c") || has("-S") => Step::CompilesC,
            _ => Step::Other,
        };
        Ok((step, relocation.command(&self.directory, &self.file, words)))
    }
}
