//! How the sources were built: by which compiler, and with which promises about the machine code.

use std::path::Path;

use iotsv_iots::Compiler;

use crate::elf::Loaded;

/// A source file, with the words of its compile command as far as the user has given them.
pub struct Compilation<'a> {
    pub path: &'a Path,
    pub words: Vec<&'a str>,
}

/// The lines with which the debug information signs the units that have a file's name.
fn records<'a>(loaded: &'a Loaded, path: &'a Path) -> impl Iterator<Item = &'a str> {
    let namesakes = loaded.units.iter().filter(move |unit| Path::new(&unit.path).file_stem() == path.file_stem());
    namesakes.map(|unit| unit.producer.as_str())
}

/// The compiler that the binary names for these files, or else for all its code.
pub fn compiler(loaded: &Loaded, files: &[Compilation]) -> Option<Compiler> {
    let own: Vec<Compiler> =
        files.iter().flat_map(|file| records(loaded, file.path)).filter_map(Compiler::signing).collect();
    if let Some(&first) = own.first() {
        return own.iter().all(|&other| other == first).then_some(first);
    }
    // A program that clang compiles is mostly linked with gcc's start-up files, and those may be older than a gcc in use.
    loaded.producer.lines().filter_map(Compiler::signing).max_by_key(|compiler| (compiler.is_clang(), compiler.version))
}

/// Whether the command of any file leaves its optimisation to the link, or takes it for the whole program.
pub fn asks_for_link_time(files: &[Compilation]) -> bool {
    let choice = |word: &&str| match word.split('=').next() {
        Some("-flto" | "-fwhole-program") => Some(true),
        Some("-fno-lto") => Some(false),
        _ => None,
    };
    files.iter().any(|file| file.words.iter().rev().find_map(choice) == Some(true))
}

/// Whether each file was compiled for a processor that faults on a misaligned access.
pub fn is_strictly_aligned(loaded: &Loaded, files: &[Compilation]) -> bool {
    let choice = |word: &str| match word {
        "-mstrict-align" | "-mno-unaligned-access" => Some(true),
        "-mno-strict-align" | "-munaligned-access" => Some(false),
        _ => None,
    };
    let is_strict = |file: &Compilation| {
        let recorded = records(loaded, file.path).flat_map(str::split_whitespace);
        recorded.chain(file.words.iter().copied()).filter_map(choice).last() == Some(true)
    };
    !files.is_empty() && files.iter().all(is_strict)
}
