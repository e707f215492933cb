//! Reads a build's `compile_commands.json`.

pub(super) mod command;
mod entry;
mod precompiled;
pub(super) mod relocation;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use iotsv_c::{Preprocessor, Unit};

use super::membership::is_built_for;
use crate::{Error, files};
use command::program_name;
use entry::{Entry, Step, Written, extension};
use precompiled::Precompiled;
use relocation::{Relocation, Spelling, is_from_windows};

const FILE_NAME: &str = "compile_commands.json";
/// How each note on a file that is passed over ends.
pub(super) const NOT_CHECKED: &str = ", and is not checked";
const HOW_TO_MAKE: &str = "CMake writes one under -DCMAKE_EXPORT_COMPILE_COMMANDS=ON, and Meson always does; \
    otherwise use `ninja -t compdb -x` or `bear -- make`";

/// The C files of a build, each with the command that compiled it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Database {
    pub units: Vec<Unit>,
    /// What was passed over, and why.
    pub notes: Vec<String>,
    /// The database itself, and the response files.
    pub(crate) read_from: Vec<PathBuf>,
    pub(crate) relocation: Relocation,
    /// Why a C file of the build is not among the units.
    pub(crate) incomplete: Option<Error>,
}

impl Database {
    /// Reads a compilation database, or the one in a folder, and maps its paths to where the project is now. It gives
    /// the units of every program of the build, with the commands for `binary`'s own target first. Under
    /// [`Project::whole_build`](crate::Project::whole_build), a check takes those that the binary was linked from.
    pub fn read(path: &Path, binary: &Path) -> Result<Database, Error> {
        let mut database = Database::with_compiler(path, binary, None)?;
        database.incomplete.take().map_or(Ok(database), Err)
    }

    /// The same, with a command in place of each entry's compiler. Its options come after the entry's.
    pub(super) fn with_compiler(path: &Path, binary: &Path, compiler: Option<&[String]>) -> Result<Database, Error> {
        let path = &if path.is_dir() { path.join(FILE_NAME) } else { path.to_owned() };
        let in_entry = |at: usize, cause: String| Error::in_file(path, format_args!("entry {}: {cause}", at + 1));
        let written = parse(path)?;
        let spelling = Spelling { windows: written.iter().any(Written::is_from_windows) };
        let home = files::resolved(path.parent().filter(|it| *it != Path::new("")).unwrap_or(Path::new(".")));
        let read = |(at, entry): (usize, Written)| entry.read(&home, spelling).map_err(|cause| in_entry(at, cause));
        let entries: Vec<Entry> = written.into_iter().enumerate().map(read).collect::<Result<_, _>>()?;
        let of_c = || entries.iter().filter(|entry| entry.is_c());
        let directories = Vec::from_iter(of_c().map(|entry| entry.directory.clone()).collect::<BTreeSet<_>>());
        let sources = of_c().map(|entry| entry.file.clone()).collect();
        let relocation = Relocation::find(&files::resolved(path), spelling, &directories, &sources);

        let (mut read_from, mut notes) = (vec![path.clone()], Vec::from_iter(relocation.notes()));
        let (mut compiled, mut precompiled, mut passed_over) = (Vec::new(), Precompiled::default(), BTreeSet::new());
        let mut incomplete = None;
        for (at, entry) in entries.iter().enumerate() {
            let (step, words) = entry.step(&relocation, &mut read_from).map_err(|cause| in_entry(at, cause))?;
            let (directory, file) = (files::resolved(&relocation.now(&entry.directory)), entry.located(&relocation));
            let is_lost = spelling.windows && relocation.moved(&entry.file).is_none();
            let name = || if is_lost { spelling.shown(&entry.file) } else { files::shown(&file) };
            match step {
                Step::CompilesC if is_lost => _ = incomplete.get_or_insert_with(|| not_here(path, &name())),
                Step::CompilesC => compiled.push((directory, file, words)),
                Step::PrecompilesHeader => precompiled.add(&directory, &file, &words),
                Step::CompilesOther => _ = passed_over.insert((file.clone(), format!("{} is not C", name()))),
                Step::Other if entry.is_c() => {
                    passed_over.insert((file.clone(), format!("{} has no command that compiles it", name())));
                }
                Step::Other => {}
            }
        }

        let (mut units, mut replaced) = (Vec::new(), BTreeSet::new());
        for (directory, file, words) in compiled {
            let mut words = precompiled.as_source(&directory, words, &relocation, &mut read_from);
            match compiler {
                Some(compiler) => words = overridden(&words, compiler),
                None => replaced.extend(find_compiler(&mut words, &directory)),
            }
            // One command may compile several files, of which Ninja's entry names the first.
            let further = words.iter().zip(&words[1..]).filter(|(before, word)| is_source(before, word));
            let further = further.map(|(_, word)| directory.join(word)).filter(|path| path.is_file());
            let further: Vec<PathBuf> = further.filter(|it| files::resolved(it) != files::resolved(&file)).collect();
            for path in [file].into_iter().chain(further) {
                let (text, preprocessor) = (relocation.text(&path), Preprocessor::Compiler(words.clone()));
                units.push(Unit { path, text, preprocessor, directory: Some(directory.clone()), ..Unit::default() });
            }
        }
        units.sort_by_cached_key(|unit| (files::resolved(&unit.path), !is_built_for(unit, binary)));
        units.dedup();
        notes.extend(replaced);
        let paths: BTreeSet<&PathBuf> = units.iter().map(|unit| &unit.path).collect();
        let unchecked = passed_over.iter().filter(|(file, _)| !paths.contains(file));
        notes.extend(unchecked.map(|(_, reason)| format!("{reason}{NOT_CHECKED}")));
        if units.is_empty() {
            return Err(incomplete.unwrap_or_else(|| Error::in_file(path, "it lists no C file")));
        }
        Ok(Database { units, notes, read_from, relocation, incomplete })
    }
}

fn parse(path: &Path) -> Result<Vec<Written>, Error> {
    let text = files::read_text(path).map_err(|error| error.with_help(HOW_TO_MAKE))?;
    serde_json::from_str(&text).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        let (file, line, column) = (path.display(), error.line(), error.column());
        let error = Error::new(format_args!("{file}:{line}:{column}: not a compilation database: {cause}"));
        if text.trim_start().starts_with('[') { error } else { error.with_help(HOW_TO_MAKE) }
    })
}

fn not_here(database: &Path, file: &str) -> Error {
    Error::in_file(database, format_args!("it was written on Windows, and {file} is not in this copy of the project"))
        .with_help("keep the folders around the database as they were, or name the sources to check after the binary")
}

/// Whether a word of a command is a C file to compile.
fn is_source(before: &str, word: &str) -> bool {
    let is_value = ["-include", "-imacros", "-Xclang", "-o", "-D", "-dumpbase", "-dumpbase-ext"].contains(&before);
    !is_value && !before.starts_with("-M") && !word.starts_with('-') && extension(word.as_ref()) == "c"
}

/// An entry's command with another compiler.
fn overridden(words: &[String], compiler: &[String]) -> Vec<String> {
    let first_option = |words: &[String]| words.iter().position(|word| word.starts_with('-')).unwrap_or(words.len());
    let (program, options) = compiler.split_at(first_option(compiler));
    let own = words.iter().enumerate().filter(|&(at, word)| at >= first_option(words) || is_source("", word));
    let own: Vec<String> = own.map(|(_, word)| word.clone()).collect();
    [program, &without_missing_roots(own), options].concat()
}

/// Makes the compiler's path absolute. If it is not there, takes the one of its name on the search path, and says so.
fn find_compiler(words: &mut Vec<String>, directory: &Path) -> Option<String> {
    let (recorded, name) = (words[0].clone(), program_name(&words[0]).to_owned());
    let place = files::absolute(&directory.join(&recorded));
    if recorded == name {
        None
    } else if !is_from_windows(&recorded) && place.is_file() && !recorded.to_lowercase().ends_with(".exe") {
        words[0] = place.to_string_lossy().into_owned();
        None
    } else {
        *words = without_missing_roots(std::mem::take(words));
        words[0].clone_from(&name);
        Some(format!("the build's compiler {recorded} is not here, so `{name}` preprocesses the sources"))
    }
}

/// Another compiler has its own headers in place of those of a toolchain that is not here.
fn without_missing_roots(mut words: Vec<String>) -> Vec<String> {
    let is_missing = |root: &str| is_from_windows(root) || root.starts_with('/') && !Path::new(root).is_dir();
    words.retain(|word| !word.strip_prefix("--sysroot=").is_some_and(is_missing));
    words
}
