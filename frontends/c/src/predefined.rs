//! Asks a unit's own compiler what it predefines.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};

use crate::preprocess::{expand_response_files, preprocessing_options, run};
use crate::{Error, Preprocessor, Unit, options};

/// The macros with which the unit's compiler starts under the unit's options. `None` if it names no compiler.
pub fn predefined_macros(unit: &Unit) -> Result<Option<BTreeMap<String, String>>, Error> {
    let Preprocessor::Compiler(compiler) = &unit.preprocessor else { return Ok(None) };
    let words = expand_response_files(unit, &[&compiler[..], &unit.options].concat(), 0);
    let words = words.map_err(|cause| Error::in_file(unit.locate(&unit.path), cause))?;
    let Some(program) = words.first() else { return Ok(None) };
    let mut command = Command::new(if program.contains('/') { unit.locate(program.as_ref()) } else { program.into() });
    command.args(preprocessing_options(unit, &options::split(&words)[1..]));
    unit.includes.iter().for_each(|folder| _ = command.arg("-I").arg(folder));
    command.args(unit.defines.iter().map(|definition| format!("-D{definition}")));
    command.args(["-w", "-dM", "-E", "-x", "c", "-"]).stdin(Stdio::null());
    let text = run(unit, command)?;
    let definition = |line: &str| {
        let (name, value) = line.strip_prefix("#define ")?.split_once(' ')?;
        Some((name.to_owned(), value.trim().to_owned()))
    };
    Ok(Some(String::from_utf8_lossy(&text).lines().filter_map(definition).collect()))
}
