//! Takes what the sources leave to the build from the binary's own record of it: the options, the date and the files' names.

use std::path::Path;

use iotsv_c::{Built, Preprocessor, Program, Public, Unit};
use iotsv_iots::Machine;
use iotsv_object::Binary;

use crate::files;

/// The words of a `DW_AT_producer`, in which clang escapes spaces and backslashes. `None` if it is no C compiler's.
fn recorded_words(producer: &str) -> Option<Vec<String>> {
    let (mut words, mut letters) = (vec![String::new()], producer.chars());
    while let Some(letter) = letters.next() {
        match letter {
            ' ' => words.push(String::new()),
            '\\' => words.last_mut()?.extend(letters.next()),
            _ => words.last_mut()?.push(letter),
        }
    }
    // gcc names the standard, even where it is the default.
    match (words[0].as_str(), words.get(1).map(String::as_str)) {
        ("GNU", Some(name @ ("C89" | "C99" | "C2X" | "C23" | "C2Y"))) => {
            let is_stated = words.iter().any(|word| word.starts_with("-std=") || word == "-ansi");
            words.extend((!is_stated).then(|| format!("-std=gnu{}", name[1..].to_lowercase())));
        }
        ("GNU", Some(language)) if !language.starts_with('C') => return None,
        _ => {}
    }
    Some(words)
}

/// The binary's units whose paths end most like that of `source`, with their producers, and whether they have its name.
fn likeliest<'a>(binary: &'a Binary, source: &Unit) -> (Vec<(&'a Path, &'a str)>, bool) {
    let own = files::resolved(&source.directory.as_deref().unwrap_or(Path::new("")).join(&source.path));
    let likeness = |path: &Path| {
        let folders = path.components().rev().zip(own.components().rev()).skip(1).take_while(|(a, b)| a == b);
        if path.file_stem() == own.file_stem() { 1 + folders.count() } else { 0 }
    };
    let best = binary.compilations().map(|(path, _)| likeness(path)).max().unwrap_or(0);
    (binary.compilations().filter(|(path, _)| likeness(path) == best).collect(), best > 0)
}

/// The options that those units have in common, and whether that leaves out none of a namesake's.
fn options_for(binary: &Binary, source: &Unit) -> (Vec<String>, bool) {
    let (units, are_namesakes) = likeliest(binary, source);
    let mut producers: Vec<&str> = units.into_iter().map(|(_, producer)| producer).collect();
    producers.sort_unstable();
    producers.dedup();
    // Another file's macros say nothing about this one.
    let (model, with_macros) = (binary.data_model(), source.defines.is_empty() && are_namesakes);
    let lists: Vec<Vec<String>> = (producers.into_iter().filter_map(recorded_words))
        .map(|words| iotsv_c::bearing_on_source(&words, &model, with_macros))
        .collect();
    let mut common = lists.first().cloned().unwrap_or_default();
    common.retain(|option| lists.iter().all(|list| list.contains(option)));
    let is_plain = !are_namesakes || lists.iter().all(|list| *list == common);
    (common, is_plain)
}

/// Gives the recorded options to each unit for which the user names no compiler and no options.
/// Debug information is not trusted, so whatever is adopted comes back as an assumption.
pub fn adopt(units: &[Unit], binary: &Binary) -> (Vec<Unit>, Vec<String>) {
    let (mut units, mut assumptions) = (units.to_vec(), Vec::new());
    let is_open = |unit: &&mut Unit| !matches!(unit.preprocessor, Preprocessor::Compiler(_)) && unit.options.is_empty();
    for unit in units.iter_mut().filter(is_open) {
        let (file, (options, agreed)) = (files::shown(&unit.path), options_for(binary, unit));
        unit.options = options;
        if !unit.options.is_empty() {
            let options = unit.options.join(" ");
            assumptions
                .push(format!("{file} is meant to be read with {options}, as the binary's debug information records"));
        }
        if !agreed {
            assumptions
                .push(format!("{file} needs none of the options on which the binary's units of that name disagree"));
        }
    }
    (units, assumptions)
}

/// Loads the sources with the choices that the binary shows its build to have made.
pub fn load(
    units: &[Unit],
    binary: &Binary,
    is_private: &(dyn Fn(&Public) -> bool + Sync),
) -> Result<Program, iotsv_c::Error> {
    let data: Vec<_> = binary.image().regions.iter().map(|region| region.bytes.clone()).collect();
    let strings = data.iter().flat_map(|bytes| bytes.split(|&byte| byte == 0));
    let names: Vec<Vec<u8>> = strings.filter(|string| string.ends_with(b".c")).map(Vec::from).collect();
    // The longest end of the recorded path that the binary holds as a string.
    let file_name = |unit: &Unit| {
        let (units, true) = likeliest(binary, unit) else { return None };
        let path = units.first()?.0.to_str()?;
        let mut ends = [0].into_iter().chain(path.match_indices('/').map(|(at, _)| at + 1)).map(|at| &path[at..]);
        ends.find(|end| names.iter().any(|name| name.ends_with(end.as_bytes()))).map(String::from)
    };
    let has_weak = &|name: &str| binary.has_weak(name);
    let built = Built { data, has_function: &|name| binary.links(name), file_name: &file_name, is_private, has_weak };
    iotsv_c::load_as_built(units, &binary.data_model(), Some(&built))
}
