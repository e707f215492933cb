//! What the user asks to have proved, loaded and ready to be modelled.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use iotsv_c::{Program, Unit};
use iotsv_iots::{DataModel, FunctionId, Linkage, Place, Shape, ShapeKind, Source, Width};
use iotsv_railway::Network;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::closed::Closed;
use super::property::{self, Property, type_name};
use crate::project::defined_function;
use crate::{Error, files};

/// What a certificate proves of its inputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Claim {
    /// The target whose types and macros the sources get.
    pub target: String,
    /// Without one, the claim is that a network's conditions hold and its routes can be run.
    pub always: Option<Always>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Always {
    pub function: String,
    pub expression: String,
    pub inputs: Vec<String>,
}

/// The files that a claim is about.
#[derive(Clone)]
pub struct Inputs {
    pub network: Option<PathBuf>,
    /// For a network, none means its generated controller.
    pub units: Vec<Unit>,
}

pub enum Subject {
    Network(Network),
    Property {
        function: FunctionId,
        expression: String,
        /// Whether the function takes the step's result after the step's parameters.
        takes_result: bool,
        /// Whether it has a `next`.
        looks_ahead: bool,
    },
}

pub struct Task {
    pub source: Closed,
    pub pointer_width: Width,
    pub step: FunctionId,
    pub subject: Subject,
    pub digest: [u8; 32],
}

/// Reads and checks a description, and prints its warnings. Returns its bytes too.
pub fn read_network(path: &Path) -> Result<(Network, Vec<u8>), Error> {
    let bytes = files::read(path)?;
    let (network, findings) = iotsv_railway::read(&bytes);
    let lines: String = findings.iter().map(|finding| format!("\n{}:{finding}", path.display())).collect();
    let network = network.ok_or_else(|| Error::in_file(path, format_args!("the description has errors{lines}")))?;
    if !lines.is_empty() {
        let _ = writeln!(anstream::stderr(), "{}", lines.trim_start_matches('\n'));
    }
    Ok((network, bytes))
}

impl Task {
    pub fn load(claim: &Claim, inputs: Inputs) -> Result<Task, Error> {
        let model = iotsv_object::data_model(&claim.target);
        let model = model.ok_or_else(|| Error::new(format_args!("unknown target {:?}", claim.target)))?;
        let (mut units, mut digest) = (inputs.units, Sha256::new());
        let (program, subject) = match (&claim.always, inputs.network) {
            (None, Some(path)) => {
                let (network, mut bytes) = read_network(&path)?;
                bytes.retain(|&byte| byte != b'\r');
                digest.update(Sha256::digest(bytes));
                if units.is_empty() {
                    units.push(Unit::memory("controller.c", iotsv_railway::controller(&network)));
                }
                (iotsv_c::load(&units, &model).map_err(Error::new)?, Subject::Network(network))
            }
            (Some(always), None) => with_property(always, units, &model)?,
            (None, None) => return Err(Error::new("this is about a network: name its description, a .toml file")),
            (Some(_), Some(path)) => {
                return Err(Error::in_file(&path, "a property is about C sources, not about a network"));
            }
        };
        let (name, inputs) =
            claim.always.as_ref().map_or((iotsv_railway::STEP, &[][..]), |it| (&it.function, &it.inputs));
        let digest = digest.chain_update(program.digest()).finalize().into();
        let step = defined_function(&program, name)?;
        Ok(Task { source: Closed::new(program, inputs)?, pointer_width: model.pointer_width, step, subject, digest })
    }

    /// The functions that a cycle calls: the step, and perhaps the property's.
    pub fn functions(&self) -> Vec<FunctionId> {
        match self.subject {
            Subject::Network(_) => vec![self.step],
            Subject::Property { function, .. } => vec![self.step, function],
        }
    }

    pub fn parameter_shapes(&self) -> &[Arc<Shape>] {
        self.source.functions()[self.step.index()].signature.as_ref().map_or(&[], |signature| &signature.parameters)
    }

    /// ` at FILE:LINE:COLUMN`, or nothing.
    pub fn at(&self, place: Option<Place>) -> String {
        let Some(Place::Text { file, line, column, .. }) = place else { return String::new() };
        let file = self.source.files().get(file as usize);
        file.map_or_else(String::new, |file| format!(" at {}:{line}:{column}", file.display()))
    }
}

/// Loads the sources with the property's function after the step's, where it sees the same names and macros.
fn with_property(always: &Always, mut units: Vec<Unit>, model: &DataModel) -> Result<(Program, Subject), Error> {
    let property = Property::parse(&always.expression)?;
    let plain = iotsv_c::load(&units, model).map_err(Error::new)?;
    let step = &plain.functions()[defined_function(&plain, &always.function)?.index()];
    let signature = step.signature.as_ref().map_err(|why| Error::new(format_args!("{}: {why}", step.name)))?;
    let mut parameters = Vec::new();
    for (shape, name) in signature.parameters.iter().zip(&step.parameter_names) {
        let kind = if matches!(shape.kind, ShapeKind::Pointer(_)) { "a pointer" } else { "not a number" };
        let refusal = || {
            Error::new(format_args!("parameter `{name}` of {} is {kind}, and so has no initial state", step.name))
                .with_help("prove a function of your own that calls it on global variables, and name the inputs among them with --input")
        };
        parameters.push(format!("{} {name}", type_name(shape).ok_or_else(refusal)?));
    }
    let mut names = plain.globals().iter().map(|global| &global.name).chain(&step.parameter_names);
    let result = signature.result.as_deref().and_then(type_name).filter(|_| names.all(|name| name != "result"));
    let takes_result = result.is_some() && property.names_result()?;
    parameters.extend(result.filter(|_| takes_result).map(|name| format!("{name} result")));

    let file = match (&step.linkage, step.place) {
        (Linkage::Static { file }, _) => plain.files().get(*file as usize),
        (_, Place::Text { file, .. }) => plain.files().get(file as usize),
        (_, Place::Code(_)) => None,
    };
    let is_home = |unit: &Unit| file.is_some_and(|file| files::resolved(file) == files::resolved(&located(unit)));
    let home = units.iter().position(is_home).unwrap_or(0);
    let unit = &mut units[home];
    let mut text = files::read_text(&located(unit))?;
    if text.contains('\u{fffd}') {
        // The file is in some code page, and its strings must keep their bytes.
        text = format!("#include \"{}\"", files::absolute(&located(unit)).display());
    }
    unit.text = Some(text + &property.function(&parameters));
    let program = iotsv_c::load(&units, model).map_err(Error::new)?;
    let function = defined_function(&program, property::FUNCTION)?;
    let (expression, looks_ahead) = (always.expression.clone(), property.looks_ahead());
    Ok((program, Subject::Property { function, expression, takes_result, looks_ahead }))
}

fn located(unit: &Unit) -> PathBuf {
    unit.directory.as_ref().map_or_else(|| unit.path.clone(), |directory| directory.join(&unit.path))
}
