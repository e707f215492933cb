//! Chooses the units that a binary was linked from, among those of a build with several programs.
//!
//! A unit that is wrongly taken costs a false alarm, but one that is wrongly passed over goes unchecked. So the
//! binary's records and the outputs' folders only rank the units. One that defines something which the binary has and
//! no other unit explains is passed over only on evidence against it, and each that is passed over gets a note.

mod definitions;
mod object;
mod records;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use iotsv_c::{Preprocessor, Unit};
use iotsv_iots::Machine;
use iotsv_object::{Binary, Compilation};

use super::database::command::{last_value, values};
use super::database::relocation::normal;
use super::{folder, located};
use crate::files;
use definitions::Definitions;
use records::Records;

fn words(unit: &Unit) -> &[String] {
    if let Preprocessor::Compiler(words) = &unit.preprocessor { words } else { &[] }
}

fn output(unit: &Unit) -> Option<PathBuf> {
    last_value(words(unit), "-o").map(|path| normal(&folder(unit).join(path)))
}

/// The folder in which CMake or Meson keeps the objects of the unit's target.
fn target_folder(unit: &Unit) -> Option<PathBuf> {
    let is_targets = |folder: &&Path| folder.extension().is_some_and(|end| end == "dir" || end == "p");
    let own = Path::new(last_value(words(unit), "-o")?).ancestors().skip(1).filter(is_targets).last()?;
    Some(normal(&folder(unit).join(own)))
}

/// Whether a unit's target has the binary's name.
pub fn is_built_for(unit: &Unit, binary: &Path) -> bool {
    let name = binary.file_name().unwrap_or_default().to_string_lossy();
    let library = name.strip_prefix("lib").and_then(|rest| rest.split_once(".so")).map(|(name, _)| name.as_ref());
    let names = [binary.file_name(), binary.file_stem(), library];
    target_folder(unit).is_some_and(|folder| names.contains(&folder.file_stem()))
}

/// Tells the binary which files it is compared with, and how the user says that they were compiled.
pub fn introduce(units: &[Unit], binary: &mut Binary) {
    let files = units.iter().map(|unit| Compilation {
        path: &unit.path,
        words: words(unit).iter().chain(&unit.options).map(String::as_str).collect(),
    });
    binary.built_from(&files.collect::<Vec<_>>());
}

/// For each unit, the positions of those that read its file in another way.
fn rivals(units: &[Unit]) -> Vec<Vec<usize>> {
    let mut files: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    units.iter().enumerate().for_each(|(at, unit)| files.entry((located(unit), &unit.text)).or_default().push(at));
    let others =
        |unit: &Unit| files[&(located(unit), &unit.text)].iter().copied().filter(|&at| units[at] != *unit).collect();
    units.iter().map(others).collect()
}

/// The units, with only the first command of a file that has several.
pub fn first_commands(units: &[Unit]) -> Vec<Unit> {
    let firsts = rivals(units).into_iter().enumerate().filter(|(at, rivals)| rivals.iter().all(|rival| rival > at));
    firsts.map(|(at, _)| units[at].clone()).collect()
}

/// The units of a build, before the binary has chosen among them.
pub struct Candidates<'a> {
    pub units: &'a [Unit],
    /// Whether a whole file may be passed over, and not only some of its commands.
    pub whole_build: bool,
    /// The build's other files, which the binary's records may mean.
    pub excluded: &'a [PathBuf],
}

impl Candidates<'_> {
    /// The units that are in the binary at `path`, and a note on each choice. The binary is told of them.
    pub fn linked(&self, path: &Path, binary: &mut Binary) -> (Vec<Unit>, Vec<String>) {
        let (units, rivals) = (self.units, rivals(self.units));
        let files: Vec<PathBuf> = units.iter().map(|unit| normal(&located(unit))).collect();
        let records = Records::new(binary, &files.iter().chain(self.excluded).cloned().collect());
        let is_certain = |at: &usize| rivals[*at].is_empty() && (!self.whole_build || records.single_out(&files[*at]));
        let (certain, doubtful): (Vec<usize>, Vec<usize>) = (0..units.len()).partition(is_certain);
        if doubtful.is_empty() {
            introduce(units, binary);
            return (units.to_vec(), Vec::new());
        }
        // Another program's options must not pass for this one's, so only its own records speak for now.
        introduce(&certain.iter().map(|&at| units[at].clone()).collect::<Vec<_>>(), binary);
        let definitions = Definitions::of_each(units, binary);
        let (taken, owners, others) = Default::default();
        let mut choice = Choice { units, files, binary, path, records, definitions, taken, owners, others };
        certain.iter().for_each(|&at| choice.take(at));
        let ranked = choice.ranked(doubtful);
        let mut refused: BTreeMap<usize, String> = BTreeMap::new();
        for &at in &ranked {
            match choice.objection(at, &rivals[at]) {
                Some(objection) => drop(refused.insert(at, objection)),
                None => choice.take(at),
            }
        }
        for &at in ranked.iter().filter(|_| !self.whole_build) {
            if !choice.taken.contains(&at) && !rivals[at].iter().any(|rival| choice.taken.contains(rival)) {
                refused.remove(&at);
                choice.take(at);
            }
        }
        let notes: BTreeSet<String> = refused.iter().map(|(&at, why)| choice.note(at, why, &rivals[at])).collect();
        let taken: Vec<Unit> = choice.taken.iter().map(|&at| units[at].clone()).collect();
        introduce(&taken, binary);
        (taken, notes.into_iter().collect())
    }
}

struct Choice<'a> {
    units: &'a [Unit],
    files: Vec<PathBuf>,
    binary: &'a Binary,
    path: &'a Path,
    records: Records,
    definitions: Vec<Result<Definitions, iotsv_c::Error>>,
    taken: BTreeSet<usize>,
    /// For each name that a taken unit defines: that unit, and whether no other can.
    owners: BTreeMap<String, (usize, bool)>,
    /// The target folders of other programs.
    others: BTreeSet<PathBuf>,
}

impl Choice<'_> {
    fn take(&mut self, at: usize) {
        self.taken.insert(at);
        let Ok(own) = &self.definitions[at] else { return };
        for name in &own.external {
            if own.strong.contains(name) || !self.owners.contains_key(name) {
                self.owners.insert(name.clone(), (at, own.strong.contains(name)));
            }
        }
    }

    /// The doubtful units, likeliest first. Notes which targets have a `main` that is not the binary's.
    fn ranked(&mut self, mut doubtful: Vec<usize>) -> Vec<usize> {
        let evidence = |&at: &usize| {
            let (unit, own) = (&self.units[at], self.definitions[at].as_ref().ok());
            let object = output(unit).and_then(|path| object::is_linked(&path, self.binary.image()));
            let recorded =
                (self.records.describes(&self.files[at]), is_built_for(unit, self.path), object == Some(true));
            let names = own.map(|own| (own.present.len() == own.external.len(), own.present.len()));
            (at, (recorded, names))
        };
        let evidence: BTreeMap<usize, _> = doubtful.iter().map(evidence).collect();
        let has_main = |at: &usize| self.definitions[*at].as_ref().is_ok_and(|own| own.strong.contains("main"));
        let rank = |at: usize, known: &[usize]| {
            let (recorded, names) = evidence[&at];
            let kinship = known.iter().map(|&other| kinship(&self.units[at], &self.units[other])).max();
            Reverse((recorded, names.map(|(is_whole, _)| is_whole), kinship, names))
        };
        let mut known = Vec::from_iter(self.taken.iter().copied());
        let likeliest = || doubtful.iter().copied().filter(has_main).min_by_key(|&at| rank(at, &known));
        let main = known.iter().copied().find(has_main).or_else(likeliest).filter(|_| self.binary.defines("main"));
        known.extend(main);
        let folder = |at: usize| target_folder(&self.units[at]);
        let mut others: BTreeSet<PathBuf> = doubtful.iter().copied().filter(has_main).filter_map(folder).collect();
        // A library may have a `main` for programs that lack one.
        known.iter().filter_map(|&at| folder(at)).for_each(|own| _ = others.remove(&own));
        doubtful.sort_by_cached_key(|&at| (folder(at).is_some_and(|it| others.contains(&it)), rank(at, &known)));
        self.others = others;
        doubtful
    }

    /// The unit's names that the binary has, and that nothing taken explains.
    fn unexplained<'d>(&self, own: &'d Definitions) -> Vec<&'d String> {
        let is_new =
            |name: &&String| self.owners.get(*name).is_none_or(|&(_, strong)| !strong && own.strong.contains(*name));
        own.present.iter().filter(is_new).collect()
    }

    /// Why a unit is no part of the binary, given those that are taken.
    fn objection(&self, at: usize, rivals: &[usize]) -> Option<String> {
        let (unit, file) = (&self.units[at], &self.files[at]);
        let asks_for_link_time = |&at: &usize| words(&self.units[at]).iter().any(|word| word.starts_with("-flto"));
        let is_merged = self.binary.is_link_time_optimised() || self.taken.iter().any(asks_for_link_time);
        let has_rival = rivals.iter().any(|rival| self.taken.contains(rival));
        // A file of the binary's own target that the binary lacks is a finding, not another program's.
        let is_named = is_built_for(unit, self.path) && !has_rival
            || self.records.have_room_for(file, self.taken.iter().map(|&at| &*self.files[at]));
        let is_unnamed = !is_named && self.records.cover(words(unit), is_merged);
        let other_program = target_folder(unit).filter(|folder| !is_named && self.others.contains(folder));
        let other_program =
            other_program.map(|it| format!("it belongs to {}", it.file_stem().unwrap_or_default().display()));
        let own = match &self.definitions[at] {
            Ok(own) => own,
            Err(error) if error.cause == iotsv_c::OTHER_TARGET => {
                return Some("it is compiled for another target".into());
            }
            Err(_) => {
                let is_out = is_unnamed || has_rival && !is_named && !is_merged;
                return other_program.or(is_out.then(|| "it cannot be read, and the binary does not name it".into()));
            }
        };
        let owner = |name: &String| {
            self.owners.get(name).map(|&(owner, _)| format!("`{name}` is that of {}", files::shown(&self.files[owner])))
        };
        let unexplained = self.unexplained(own);
        if is_named && !has_rival && !unexplained.is_empty() {
            // It is in the binary. If it clashes with another file, that is an error in the sources.
            return None;
        } else if let Some(name) =
            own.strong.iter().find(|name| self.owners.get(*name).is_some_and(|&(_, strong)| strong))
        {
            return other_program.or(owner(name));
        } else if is_named || other_program.is_some() {
            return other_program;
        }
        if !unexplained.is_empty() {
            // It may stand in for code that the build does not compile, as a test's double does.
            let elsewhere = |name: &&String| self.binary.compiled_from(name).filter(|_| !self.records.describes(file));
            let homes: Vec<&Path> = unexplained.iter().map(elsewhere).collect::<Option<_>>()?;
            return Some(format!("`{}` is that of {}", unexplained[0], files::shown(homes[0])));
        }
        // It shows no name of its own. It may still have been inlined, or hold a table that only the linker names.
        let is_redundant = own.external.iter().all(|name| self.owners.contains_key(name));
        let may_hide = is_merged || own.has_local;
        match own.external.first() {
            Some(name) if is_redundant => owner(name),
            Some(_) if may_hide && !is_unnamed => None,
            None if !is_unnamed && !has_rival => None,
            _ => Some("the binary has nothing of it".into()),
        }
    }

    fn note(&self, at: usize, objection: &str, rivals: &[usize]) -> String {
        let file = files::shown(&self.files[at]);
        let own = self.definitions[at].as_ref().ok();
        let unchecked = own
            .and_then(|own| self.unexplained(own).into_iter().find(|name| !objection.contains(&format!("`{name}`"))));
        let unchecked = unchecked.map(|name| format!("; no checked source defines `{name}`")).unwrap_or_default();
        let taken: Vec<&Unit> = rivals.iter().filter(|it| self.taken.contains(it)).map(|&it| &self.units[it]).collect();
        if taken.is_empty() {
            return format!("{file} is not checked: {objection}{unchecked}");
        }
        let outputs = taken.iter().map(|unit| output(unit).map(|path| files::shown(&path))).collect::<Option<Vec<_>>>();
        let which =
            outputs.map_or_else(|| "the likeliest".into(), |outputs| format!("that for {}", outputs.join(" and ")));
        format!("{file} has {} commands, and {which} is used{unchecked}", rivals.len() + 1)
    }
}

/// How much two units look like parts of one program: by their outputs' folders, and then by their macros.
fn kinship(unit: &Unit, other: &Unit) -> (usize, bool) {
    let folders =
        [unit, other].map(|it| output(it).and_then(|path| Some(path.parent()?.to_owned())).unwrap_or_default());
    let shared = folders[0].iter().zip(&folders[1]).take_while(|(a, b)| a == b).count();
    (shared, values(words(unit), &["-D"]) == values(words(other), &["-D"]))
}
