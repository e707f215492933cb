//! Takes the options that change what C means from the binary's own record of its build.

use std::path::Path;

use iotsv_c::{Preprocessor, Unit};
use iotsv_object::Binary;

use crate::files;

/// The options that are adopted, without `-f` or `-fno-`. None of them names a file or runs anything.
const ADOPTED: [&str; 8] = [
    "signed-char",
    "unsigned-char",
    "short-enums",
    "short-wchar",
    "pack-struct",
    "wrapv",
    "strict-overflow",
    "strict-aliasing",
];

fn adopted(producer: &str) -> Vec<&str> {
    let is_adopted = |word: &&str| {
        let name = word.strip_prefix("-fno-").or_else(|| word.strip_prefix("-f"));
        name.and_then(|name| name.split('=').next()).is_some_and(|name| ADOPTED.contains(&name))
    };
    producer.split_whitespace().filter(is_adopted).collect()
}

/// The options of the binary's units that have the name of `source`, or else of all its units, if they agree.
fn options_for<'a>(binary: &'a Binary, source: &Path) -> Vec<&'a str> {
    let is_namesake = |path: &Path| path.file_stem() == source.file_stem();
    let any_namesake = binary.compilations().any(|(path, _)| is_namesake(path));
    let candidates = binary.compilations().filter(|(path, _)| !any_namesake || is_namesake(path));
    let mut lists = candidates.map(|(_, producer)| adopted(producer));
    lists.next().filter(|first| lists.all(|other| other == *first)).unwrap_or_default()
}

/// Gives the recorded options to each unit for which the user names no compiler and no options.
/// Debug information is not trusted, so whatever is adopted comes back as an assumption.
pub fn adopt(units: &[Unit], binary: &Binary) -> (Vec<Unit>, Vec<String>) {
    let (mut units, mut assumptions) = (units.to_vec(), Vec::new());
    let is_open = |unit: &&mut Unit| !matches!(unit.preprocessor, Preprocessor::Compiler(_)) && unit.options.is_empty();
    for unit in units.iter_mut().filter(is_open) {
        unit.options = options_for(binary, &unit.path).into_iter().map(String::from).collect();
        if !unit.options.is_empty() {
            let (file, options) = (files::shown(&unit.path), unit.options.join(" "));
            assumptions
                .push(format!("{file} is meant to be read with {options}, as the binary's debug information records"));
        }
    }
    (units, assumptions)
}
