//! Reads a build's `compile_commands.json`.

use std::path::{Path, PathBuf};

use iotsv_c::{Preprocessor, Unit};
use serde::Deserialize;

use crate::{Error, files};

/// Programs that only pass their arguments on to a compiler.
const LAUNCHERS: [&str; 5] = ["ccache", "sccache", "distcc", "icecc", "buildcache"];
/// The extensions of sources in other languages.
const NOT_C: [&str; 14] = ["s", "S", "sx", "asm", "ASM", "C", "cc", "cp", "cpp", "CPP", "cxx", "c++", "m", "mm"];
/// The most response files that one command may use, which also ends a cycle of them.
const MOST_RESPONSE_FILES: usize = 256;

#[derive(Deserialize)]
struct Compilation {
    directory: PathBuf,
    file: PathBuf,
    arguments: Option<Vec<String>>,
    command: Option<String>,
}

/// The C files of a build, each with the command that compiled it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Database {
    pub units: Vec<Unit>,
    /// What was passed over, and why.
    pub notes: Vec<String>,
    /// The database itself, and the response files.
    pub(crate) read_from: Vec<PathBuf>,
}

impl Database {
    /// Reads a compilation database, or the one in a folder. Where a file is compiled for several
    /// targets, the commands that name `binary` as their CMake target win. Otherwise all are kept, and a check takes
    /// those whose definitions the binary has.
    pub fn read(path: &Path, binary: &Path) -> Result<Database, Error> {
        let path = &if path.is_dir() { path.join("compile_commands.json") } else { path.to_owned() };
        let entries: Vec<Compilation> = serde_json::from_str(&files::read_text(path)?).map_err(|error| {
            let text = error.to_string();
            let cause = text.rsplit_once(" at line ").map_or(&*text, |(cause, _)| cause);
            Error::new(format_args!(
                "{}:{}:{}: not a compilation database: {cause}",
                path.display(),
                error.line(),
                error.column()
            ))
        })?;
        let mut database = Database { read_from: vec![path.clone()], ..Database::default() };
        let mut all = Vec::new();
        for (entry, number) in entries.into_iter().zip(1..) {
            let unit = unit(entry, path, &mut database.read_from)
                .map_err(|cause| Error::in_file(path, format_args!("entry {number}: {cause}")))?;
            if unit.path.extension().is_some_and(|extension| NOT_C.iter().any(|other| extension == *other)) {
                database.notes.push(format!("{} is not C, and is not checked", files::shown(&unit.path)));
            } else {
                all.push(unit);
            }
        }
        let targets = [binary.file_name(), binary.file_stem()]
            .map(|name| format!("/{}.dir/", name.unwrap_or_default().display()));
        let for_binary = |unit: &Unit| matches!(&unit.preprocessor, Preprocessor::Compiler(words) if words.iter().any(|word| targets.iter().any(|target| word.contains(target))));
        all.sort_by_cached_key(|unit| (unit.path.clone(), !for_binary(unit)));
        for same in all.chunk_by(|a, b| a.path == b.path) {
            let start = database.units.len();
            for unit in same.iter().filter(|unit| for_binary(unit) == for_binary(&same[0])) {
                if !database.units[start..].contains(unit) {
                    database.units.push(unit.clone());
                }
            }
            if let count @ 2.. = database.units.len() - start {
                let file = files::shown(&same[0].path);
                database.notes.push(format!(
                    "{file} has {count} commands; of those that define the same names, the first is used"
                ));
            }
        }
        if database.units.is_empty() {
            return Err(Error::in_file(path, "it lists no C file"));
        }
        Ok(database)
    }
}

fn unit(entry: Compilation, database: &Path, read_from: &mut Vec<PathBuf>) -> Result<Unit, String> {
    let directory = files::resolved(&database.parent().unwrap_or(Path::new("")).join(entry.directory));
    let words = match (entry.arguments, entry.command) {
        (Some(arguments), _) => arguments,
        (None, Some(command)) => shlex::split(&command).ok_or("its command has an unclosed quote")?,
        (None, None) => return Err("it has neither `arguments` nor `command`".into()),
    };
    let path = files::resolved(&directory.join(entry.file));
    let preprocessor = Preprocessor::Compiler(compiler_command(words, &directory, read_from)?);
    Ok(Unit { path, preprocessor, directory: Some(directory), ..Unit::default() })
}

/// `words` with those of each response file in its place, and those files.
pub(super) fn expand(mut pending: Vec<String>, directory: &Path) -> Result<(Vec<String>, Vec<PathBuf>), String> {
    pending.reverse();
    let (mut words, mut response_files) = (Vec::new(), Vec::new());
    while let Some(word) = pending.pop() {
        let Some(name) = word.strip_prefix('@') else {
            words.push(word);
            continue;
        };
        if response_files.len() == MOST_RESPONSE_FILES {
            return Err(format!("more than {MOST_RESPONSE_FILES} response files; does {name} include itself?"));
        }
        let text = files::read_text(&directory.join(name)).map_err(|error| error.to_string())?;
        response_files.push(directory.join(name));
        pending.extend(shlex::split(&text).ok_or_else(|| format!("{name} has an unclosed quote"))?.into_iter().rev());
    }
    Ok((words, response_files))
}

/// A command as the compiler itself sees it when run in `directory`: without launchers, and with
/// the words of its response files, which are added to `read_from`.
pub(super) fn compiler_command(
    words: Vec<String>,
    directory: &Path,
    read_from: &mut Vec<PathBuf>,
) -> Result<Vec<String>, String> {
    let is_launcher =
        |word: &String| Path::new(word).file_stem().is_some_and(|stem| LAUNCHERS.iter().any(|name| stem == *name));
    let (mut command, response_files) = expand(words.into_iter().skip_while(is_launcher).collect(), directory)?;
    read_from.extend(response_files);
    let compiler = command.first_mut().ok_or("its command is empty")?;
    if compiler.contains('/') {
        *compiler = files::absolute(&directory.join(&compiler)).to_string_lossy().into_owned();
    }
    Ok(command)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn read(folder: &Path, entries: serde_json::Value) -> Result<Database, Error> {
        fs::write(folder.join("compile_commands.json"), entries.to_string()).unwrap();
        Database::read(folder, Path::new("build/app.elf"))
    }

    fn commands(database: &Database) -> Vec<String> {
        let words = |unit: &Unit| {
            if let Preprocessor::Compiler(words) = &unit.preprocessor { words.join("|") } else { String::new() }
        };
        database.units.iter().map(words).collect()
    }

    #[test]
    fn both_entry_forms_give_the_compilers_own_words() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("flags.rsp"), "\u{FEFF}-I\"my inc\"\r\n@more.rsp\r\n").unwrap();
        fs::write(folder.path().join("more.rsp"), "-fwrapv").unwrap();
        let entries = serde_json::json!([
            {"directory": ".", "file": "a.c", "command": "/usr/bin/ccache gcc -DNAME=\\\"x\\\" @flags.rsp -c a.c"},
            {"directory": ".", "file": "b.c", "arguments": ["gcc", "-DA=$(b); c", "-c", "b.c"]},
            {"directory": ".", "file": "start.S", "arguments": ["gcc", "-c", "start.S"]},
        ]);
        let database = read(folder.path(), entries).unwrap();
        assert_eq!(commands(&database), ["gcc|-DNAME=\"x\"|-Imy inc|-fwrapv|-c|a.c", "gcc|-DA=$(b); c|-c|b.c"]);
        assert!(database.notes[0].ends_with("start.S is not C, and is not checked"));
    }

    #[test]
    fn the_command_for_the_binarys_own_target_wins() {
        let folder = tempfile::tempdir().unwrap();
        let entry = |target| serde_json::json!({"directory": ".", "file": "a.c", "command": format!("cc -o CMakeFiles/{target}.dir/a.o")});
        let database = read(folder.path(), serde_json::json!([entry("boot"), entry("app")])).unwrap();
        assert_eq!(commands(&database), ["cc|-o|CMakeFiles/app.dir/a.o"]);
    }

    #[test]
    fn a_cycle_of_response_files_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("loop"), "@loop").unwrap();
        let error = read(folder.path(), serde_json::json!([{"directory": ".", "file": "a.c", "command": "cc @loop"}]));
        assert!(
            error
                .unwrap_err()
                .to_string()
                .ends_with("entry 1: more than 256 response files; does loop include itself?")
        );
    }
}
