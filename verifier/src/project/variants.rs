//! Chooses among the commands of a file that a build compiles more than once.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_c::{Preprocessor, Unit};
use iotsv_iots::{Linkage, Source};
use iotsv_object::{Binary, Compilation};

use super::located;
use crate::Error;

/// Tells the binary which files it is compared with, and how the user says that they were compiled.
pub fn introduce(units: &[Unit], binary: &mut Binary) {
    let files = units.iter().map(|unit| {
        let command = if let Preprocessor::Compiler(words) = &unit.preprocessor { &words[..] } else { &[] };
        Compilation { path: &unit.path, words: command.iter().chain(&unit.options).map(String::as_str).collect() }
    });
    binary.built_from(&files.collect::<Vec<_>>());
}

/// Each file's positions among the units, and whether its commands differ.
fn by_file(units: &[Unit]) -> impl Iterator<Item = (Vec<usize>, bool)> {
    let mut files: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (position, unit) in units.iter().enumerate() {
        files.entry((located(unit), &unit.text)).or_default().push(position);
    }
    files.into_values().map(|positions| {
        let varies = positions.iter().any(|&position| units[position] != units[positions[0]]);
        (positions, varies)
    })
}

fn pick(units: &[Unit], mut positions: Vec<usize>) -> Vec<Unit> {
    positions.sort_unstable();
    positions.into_iter().map(|position| units[position].clone()).collect()
}

/// The units, with only the first command of a file that has several.
pub fn first_commands(units: &[Unit]) -> Vec<Unit> {
    pick(
        units,
        by_file(units).flat_map(|(positions, varies)| if varies { vec![positions[0]] } else { positions }).collect(),
    )
}

/// The units whose objects are in the binary. Of a file's commands, each counts that defines an external name which
/// the binary has and no earlier one of them defines. If none does, the first counts.
pub fn linked(units: &[Unit], binary: &Binary) -> Result<Vec<Unit>, Error> {
    let mut kept = Vec::new();
    for (positions, varies) in by_file(units) {
        let (before, mut covered) = (kept.len(), BTreeSet::new());
        for &position in &positions {
            let count = covered.len();
            if varies {
                covered.extend(present_names(&units[position], binary)?);
            }
            kept.extend((!varies || covered.len() > count).then_some(position));
        }
        kept.extend((kept.len() == before).then_some(positions[0]));
    }
    Ok(pick(units, kept))
}

/// The external names that a unit and the binary both define.
fn present_names(unit: &Unit, binary: &Binary) -> Result<BTreeSet<String>, Error> {
    let program = iotsv_c::load(std::slice::from_ref(unit), &binary.data_model()).map_err(Error::new)?;
    let functions = program.functions().iter().map(|function| (&function.name, &function.linkage));
    let all = functions.chain(program.globals().iter().map(|global| (&global.name, &global.linkage)));
    let present = all.filter(|(name, linkage)| **linkage == Linkage::External && binary.defines(name));
    Ok(present.map(|(name, _)| name.clone()).collect())
}
