//! What the user asks to have proved, loaded and ready to be modelled.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use iotsv_c::{Program, Unit};
use iotsv_iots::{DataModel, FunctionId, Linkage, Place, Shape, ShapeKind, Source, Width};
use iotsv_railway::Network;

use super::closed::Closed;
use super::property::{self, Property, type_name};
use crate::certificate::{Always, Statement, format1};
use crate::output::{Comment, Guard};
use crate::project::{Manifest, defined_function, in_canonical_order, located, protect_units};
use crate::{Error, files};

/// What is to be proved of some inputs.
#[derive(Clone, Debug)]
pub struct Request {
    /// The target whose types and macros the sources get.
    pub target: String,
    /// Without one, the claim is that a network's conditions hold and its routes can be run.
    pub always: Option<Always>,
}

/// The files that a claim is about.
#[derive(Clone)]
pub struct Inputs {
    pub network: Option<PathBuf>,
    /// For a network, none means its generated controller.
    pub units: Vec<Unit>,
    /// The settings, the database and the response files that named them.
    pub read_from: Vec<PathBuf>,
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
    pub request: Request,
    pub statement: Statement,
    pub files: Manifest,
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

impl Request {
    fn model(&self) -> Result<DataModel, Error> {
        iotsv_object::data_model(&self.target)
            .ok_or_else(|| Error::new(format_args!("unknown target {:?}", self.target)))
    }
}

impl Inputs {
    pub fn protect(&self, guard: &Guard) -> Result<(), Error> {
        guard.protect(self.read_from.iter().chain(&self.network))?;
        protect_units(&self.units, guard)
    }
}

fn generated_controller(network: &Network) -> Unit {
    Unit::memory("controller.c", Comment::C.sealed(&iotsv_railway::controller(network)))
}

impl Task {
    pub fn load(request: &Request, inputs: &Inputs, guard: &Guard) -> Result<Task, Error> {
        let (model, mut units) = (request.model()?, in_canonical_order(&inputs.units));
        let (program, subject, files, statement) = match (&request.always, &inputs.network) {
            (None, Some(path)) => {
                let (network, bytes) = read_network(path)?;
                let generated = units.is_empty();
                units.extend(generated.then(|| generated_controller(&network)));
                let program = iotsv_c::load(&units, &model).map_err(Error::new)?;
                let files = Manifest::new(&units, &program)?;
                let statement = Statement::Network { network: files::hex(&iotsv_c::text_hash(&bytes)), generated };
                (program, Subject::Network(network), files, statement)
            }
            (Some(always), None) => {
                let plain = iotsv_c::load(&units, &model).map_err(Error::new)?;
                let files = Manifest::new(&units, &plain)?;
                let takes_result = add_property(always, &mut units, &plain)?;
                let program = iotsv_c::load(&units, &model).map_err(Error::new)?;
                let function = defined_function(&program, property::FUNCTION)?;
                let looks_ahead = Property::parse(&always.expression)?.looks_ahead();
                let expression = always.expression.clone();
                let subject = Subject::Property { function, expression, takes_result, looks_ahead };
                (program, subject, files, Statement::Property(always.clone()))
            }
            (None, None) => return Err(Error::new("this is about a network: name its description, a .toml file")),
            (Some(_), Some(path)) => {
                return Err(Error::in_file(path, "a property is about C sources, not about a network"));
            }
        };
        guard.protect(program.files())?;
        let (name, free) =
            request.always.as_ref().map_or((iotsv_railway::STEP, &[][..]), |it| (&it.function, &it.inputs));
        let step = defined_function(&program, name)?;
        let (source, request) = (Closed::new(program, free)?, request.clone());
        Ok(Task { source, pointer_width: model.pointer_width, step, subject, request, statement, files })
    }

    /// The hash that a certificate of format 1 would have for these inputs, in the order in which they were given.
    pub fn format1_hash(&self, inputs: &Inputs) -> Result<Option<[u8; 32]>, Error> {
        let mut units = inputs.units.clone();
        if let Subject::Network(network) = &self.subject {
            units.extend(units.is_empty().then(|| generated_controller(network)));
        } else if let Some(always) = &self.request.always {
            let plain = iotsv_c::load(&units, &self.request.model()?).map_err(Error::new)?;
            add_property(always, &mut units, &plain)?;
        }
        let network = inputs.network.as_deref().map(files::read).transpose()?;
        format1::safety_hash(&self.request.target, network.as_deref(), &units)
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

/// Puts the property's function after the step's, where it sees the same names and macros. `plain` is the program
/// without it. Gives whether it takes the step's result. The tokens that it adds are part of format 1's hash.
fn add_property(always: &Always, units: &mut [Unit], plain: &Program) -> Result<bool, Error> {
    let property = Property::parse(&always.expression)?;
    let step = &plain.functions()[defined_function(plain, &always.function)?.index()];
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
    Ok(takes_result)
}
