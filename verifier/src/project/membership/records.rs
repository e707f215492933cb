//! What a binary's debug information and symbol table say about the files that it was linked from.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use iotsv_object::Binary;

use crate::project::database::command::base_name;
use crate::project::database::relocation::normal;

pub struct Records {
    /// How many of the debug information's units have each file's name, and a path that ends most like its own.
    described: BTreeMap<PathBuf, usize>,
    /// How often the symbol table has each name of the build's files.
    listed: BTreeMap<String, usize>,
    /// How many of the build's files have each name.
    namesakes: BTreeMap<String, usize>,
}

fn name(file: &Path) -> String {
    base_name(&file.to_string_lossy()).to_owned()
}

/// In how many of their last parts two paths agree.
fn likeness(recorded: &Path, file: &Path) -> usize {
    let recorded = normal(recorded.to_string_lossy().replace('\\', "/").as_ref());
    recorded.iter().rev().zip(file.iter().rev()).take_while(|(a, b)| a == b).count()
}

impl Records {
    pub fn new(binary: &Binary, files: &BTreeSet<PathBuf>) -> Records {
        let mut by_name: BTreeMap<String, Vec<&PathBuf>> = BTreeMap::new();
        files.iter().for_each(|file| by_name.entry(name(file)).or_default().push(file));
        let (mut described, mut listed) = (BTreeMap::new(), BTreeMap::new());
        for (path, _) in binary.compilations() {
            let namesakes = by_name.get(&name(path)).map_or(&[][..], Vec::as_slice);
            let best = namesakes.iter().map(|file| likeness(path, file)).max();
            for &file in namesakes.iter().filter(|file| Some(likeness(path, file)) == best) {
                *described.entry(file.clone()).or_default() += 1;
            }
        }
        for symbol in binary.file_symbols().iter().map(|it| base_name(it)).filter(|it| by_name.contains_key(*it)) {
            *listed.entry(symbol.to_owned()).or_default() += 1;
        }
        Records { described, listed, namesakes: by_name.into_iter().map(|(name, all)| (name, all.len())).collect() }
    }

    pub fn describes(&self, file: &Path) -> bool {
        self.described.contains_key(file)
    }

    fn described_namesakes(&self, file: &Path) -> impl Iterator<Item = &PathBuf> {
        self.described.keys().filter(move |other| other.file_name() == file.file_name())
    }

    /// Whether they name this file, and no other file of the build can be meant.
    pub fn single_out(&self, file: &Path) -> bool {
        let name = name(file);
        if self.namesakes[&name] == 1 {
            return self.describes(file) || self.listed.contains_key(&name);
        }
        let described = self.described_namesakes(file).count();
        self.describes(file) && (described == 1 || self.listed.get(&name) >= Some(&described))
    }

    /// Whether they name a file of this name more often than those that are `taken` account for.
    pub fn have_room_for<'a>(&self, file: &Path, taken: impl Iterator<Item = &'a Path>) -> bool {
        let name = name(file);
        let taken: Vec<&Path> = taken.filter(|other| other.file_name() == file.file_name()).collect();
        match self.listed.get(&name) {
            Some(&count) if self.describes(file) => count > taken.len(),
            Some(&count) => {
                count > self.described_namesakes(file).count() + taken.iter().filter(|it| !self.describes(it)).count()
            }
            None => self.described.get(file).is_some_and(|&it| it > taken.iter().filter(|it| **it == file).count()),
        }
    }

    /// Whether they would name a file that was compiled with these words, had it been linked.
    pub fn cover(&self, words: &[String], is_link_time_optimised: bool) -> bool {
        let level = words.iter().rfind(|word| word.starts_with("-g") && !word.starts_with("-gno-"));
        let has_debug = level.is_some_and(|word| word != "-g0") && !self.described.is_empty();
        has_debug || !self.listed.is_empty() && !is_link_time_optimised
    }
}
