//! What the user asks to have proved, loaded and ready to be modelled.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use iotsv_c::{Program, Unit};
use iotsv_flowchart::Chart;
use iotsv_iots::{DataModel, Function, FunctionId, Linkage, Place, Shape, Source, Width};
use iotsv_railway::Network;

use super::chart::{self, STAGES};
use super::closed::Closed;
use super::model::Phase;
use super::node::{self, Node};
use super::property::{self, Property, type_name};
use crate::certificate::{Always, Flowchart, Requirement, Statement, format1};
use crate::output::{Comment, Guard};
use crate::project::{FilesRead, InputRange, Manifest, defined_function, in_canonical_order, located, protect_units};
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
    /// The file that the claim's chart was read from, if it was.
    pub chart: Option<PathBuf>,
    /// For a network, none means its generated controller.
    pub units: Vec<Unit>,
    /// The settings, the database and the response files that named them.
    pub read_from: Vec<PathBuf>,
}

pub enum Subject {
    Network(Network),
    Property {
        expression: String,
        /// Whether the function takes the step's result after the step's parameters.
        takes_result: bool,
        /// Whether it has a `next`.
        looks_ahead: bool,
    },
    Chart {
        chart: Arc<Chart>,
        /// What messages call it.
        file: String,
    },
}

pub struct Task {
    pub source: Closed,
    pub pointer_width: Width,
    pub step: FunctionId,
    /// The calls that the model is made of, the step's first. Their parameters are numbers.
    pub phases: Vec<(Phase, FunctionId)>,
    pub ranges: BTreeMap<String, InputRange>,
    pub subject: Subject,
    pub request: Request,
    pub statement: Statement,
    pub files: Manifest,
    pub read: FilesRead,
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

/// Finds the chart of `function` in a file. Also gives the warnings about the file.
pub fn read_flowchart(path: &Path, function: &str) -> Result<(Flowchart, Vec<String>), Error> {
    let place = |finding: &_| chart::located(&path.display().to_string(), finding);
    let (excerpt, warnings) =
        iotsv_flowchart::find(&files::read_text(path)?, function).map_err(|it| Error::new(place(&it)))?;
    let file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let text = excerpt.text.lines().map(String::from).collect();
    Ok((Flowchart { file, line: excerpt.line, text }, warnings.iter().map(place).collect()))
}

impl Request {
    fn model(&self) -> Result<DataModel, Error> {
        iotsv_object::data_model(&self.target)
            .ok_or_else(|| Error::new(format_args!("unknown target {:?}", self.target)))
    }
}

impl Inputs {
    pub fn protect(&self, guard: &Guard) -> Result<(), Error> {
        guard.protect(self.read_from.iter().chain(&self.network).chain(&self.chart))?;
        protect_units(&self.units, guard)
    }
}

fn generated_controller(network: &Network) -> Unit {
    Unit::memory("controller.c", Comment::C.sealed(&iotsv_railway::controller(network)))
}

impl Task {
    pub fn load(request: &Request, inputs: &Inputs, guard: &Guard) -> Result<Task, Error> {
        let (model, mut units) = (request.model()?, in_canonical_order(&inputs.units));
        let read;
        let (program, files, statement, Harness { subject, node, phases }) = match (&request.always, &inputs.network) {
            (None, Some(path)) => {
                let (network, bytes) = read_network(path)?;
                let generated = units.is_empty();
                units.extend(generated.then(|| generated_controller(&network)));
                let program = iotsv_c::load(&units, &model).map_err(Error::new)?;
                let files = Manifest::new(&units, &program)?;
                read = if generated { FilesRead::default() } else { FilesRead::of(&program) };
                let statement = Statement::Network { network: files::hex(&iotsv_c::text_hash(&bytes)), generated };
                let phases = vec![(Phase::Step, iotsv_railway::STEP.into())];
                (
                    program,
                    files,
                    statement,
                    Harness { subject: Subject::Network(network), node: Node::default(), phases },
                )
            }
            (Some(always), None) => {
                let plain = iotsv_c::load(&units, &model).map_err(Error::new)?;
                let files = Manifest::new(&units, &plain)?;
                read = FilesRead::of(&plain);
                let harness = Harness::add(always, inputs, &mut units, &plain, &files)?;
                let program = iotsv_c::load(&units, &model).map_err(|mut error| {
                    error.file = harness.subject.shown(&error.file).into();
                    Error::new(error)
                })?;
                (program, files, Statement::Property(always.clone()), harness)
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
        let phases = phases.iter().map(|(phase, name)| Ok((*phase, defined_function(&program, name)?)));
        let phases = phases.collect::<Result<_, Error>>()?;
        let range = |(key, text): (&String, &String)| match InputRange::from_toml(text) {
            Some(range) => Ok((key.clone(), range)),
            None => Err(Error::new(format_args!("the range of `{key}` cannot be read"))),
        };
        let ranges = request.always.iter().flat_map(|always| &always.ranges).map(range).collect::<Result<_, _>>()?;
        let (pointer_width, request) = (model.pointer_width, request.clone());
        let source = Closed::new(program, free, node, (pointer_width / 8).into())?;
        Ok(Task { source, pointer_width, step, phases, ranges, subject, request, statement, files, read })
    }

    /// The hash that a certificate of format 1 would have for these inputs, in the order in which they were given.
    pub fn format1_hash(&self, inputs: &Inputs) -> Result<Option<[u8; 32]>, Error> {
        let mut units = inputs.units.clone();
        if let Subject::Network(network) = &self.subject {
            units.extend(units.is_empty().then(|| generated_controller(network)));
        } else if let Some(always) = &self.request.always {
            let plain = iotsv_c::load(&units, &self.request.model()?).map_err(Error::new)?;
            Harness::add(always, inputs, &mut units, &plain, &self.files)?;
        }
        let network = inputs.network.as_deref().map(files::read).transpose()?;
        format1::safety_hash(&self.request.target, network.as_deref(), &units)
    }

    pub fn always(&self) -> Option<&Always> {
        self.request.always.as_ref()
    }

    /// The name of the user's step function.
    pub fn name(&self) -> &str {
        &self.source.functions()[self.step.index()].name
    }

    pub fn has(&self, phase: Phase) -> bool {
        self.phases.iter().any(|&(own, _)| own == phase)
    }

    /// The function of one of its phases.
    pub fn function(&self, phase: Phase) -> FunctionId {
        self.phases.iter().find(|&&(own, _)| own == phase).expect("only the task's own phases run").1
    }

    pub fn parameter_shapes(&self) -> &[Arc<Shape>] {
        let signature = &self.source.functions()[self.function(Phase::Step).index()].signature;
        signature.as_ref().map_or(&[], |signature| &signature.parameters)
    }

    pub fn chart_file(&self) -> &str {
        if let Subject::Chart { file, .. } = &self.subject { file } else { "" }
    }

    /// `FILE:LINE:COLUMN`.
    pub fn position(&self, place: Option<Place>) -> Option<String> {
        let Some(Place::Text { file, line, column, .. }) = place else { return None };
        Some(format!("{}:{line}:{column}", self.subject.shown(self.source.files().get(file as usize)?)))
    }

    /// ` at FILE:LINE:COLUMN`, or nothing.
    pub fn at(&self, place: Option<Place>) -> String {
        self.position(place).map(|position| format!(" at {position}")).unwrap_or_default()
    }
}

impl Subject {
    fn shown(&self, path: &Path) -> String {
        match self {
            Subject::Chart { file, .. } if path.ends_with(iotsv_flowchart::FILE) => file.clone(),
            _ => path.display().to_string(),
        }
    }
}

/// The functions that are added to the sources.
struct Harness {
    subject: Subject,
    node: Node,
    phases: Vec<(Phase, String)>,
}

impl Harness {
    /// Puts each after the function that it is about, where it sees the same names and macros. `plain` is the program
    /// without them. For a step that takes only numbers, the tokens of a property are part of format 1's hash.
    fn add(
        always: &Always,
        inputs: &Inputs,
        units: &mut [Unit],
        plain: &Program,
        files: &Manifest,
    ) -> Result<Harness, Error> {
        let names = plain.globals().iter().map(|it| &it.name).chain(plain.functions().iter().map(|it| &it.name));
        if let Some(name) = names.into_iter().find(|name| name.starts_with("__iotsv")) {
            return Err(Error::new(format_args!(
                "the sources have the name `{name}`, and iotsv needs those that start so"
            )));
        }
        let id = defined_function(plain, &always.function)?;
        let (step, mut node) = (&plain.functions()[id.index()], Node::new(plain, id)?);
        let mut names = plain.globals().iter().map(|global| &global.name).chain(&step.parameter_names);
        let has_own_result = names.any(|name| name == "result");
        let mut phases = vec![(Phase::Step, node::STEP.to_owned())];
        let (subject, code) = match &always.requirement {
            Requirement::Expression(expression) => {
                let property = Property::parse(expression)?;
                let result = step.signature.iter().flat_map(|it| &it.result).find_map(|shape| type_name(shape));
                let takes_result = result.is_some() && !has_own_result && property.names_result()?;
                let mut parameters = node.numbers.clone();
                parameters.extend(result.filter(|_| takes_result).map(|name| format!("{name} result")));
                if node.objects.is_empty() {
                    (phases[0].1, node.code) = (step.name.clone(), String::new());
                }
                phases.extend([Phase::Later, Phase::Now].map(|phase| (phase, property::FUNCTION.to_owned())));
                let (expression, looks_ahead) = (expression.clone(), property.looks_ahead());
                (
                    Subject::Property { expression, takes_result, looks_ahead },
                    property.function(&parameters, &node.bindings),
                )
            }
            Requirement::Flowchart(claimed) => {
                let file =
                    inputs.chart.as_ref().map_or_else(|| claimed.file.clone(), |path| path.display().to_string());
                let chart = chart::read(claimed, &file, &step.name, plain, files)?;
                phases.extend(STAGES.map(|stage| (Phase::Chart(stage), chart::function(stage))));
                let code = chart::code(&chart, &node, has_own_result);
                (Subject::Chart { chart, file }, code)
            }
        };
        append(units, plain, step, &(node.code.clone() + &code))?;
        if let Some(name) = &always.init {
            let init = defined_function(plain, name)?;
            append(units, plain, &plain.functions()[init.index()], &node.init(plain, init)?)?;
            phases.push((Phase::Init, node::INIT.into()));
        }
        Ok(Harness { subject, node, phases })
    }
}

/// Adds code to the end of the unit that defines a function.
fn append(units: &mut [Unit], plain: &Program, function: &Function, code: &str) -> Result<(), Error> {
    let file = match (&function.linkage, function.place) {
        (Linkage::Static { file }, _) => plain.files().get(*file as usize),
        (_, Place::Text { file, .. }) => plain.files().get(file as usize),
        (_, Place::Code(_)) => None,
    };
    let is_home = |path: &Path| file.is_some_and(|file| files::resolved(file) == files::resolved(path));
    let includer = || plain.origins().position(|origin| origin.headers.iter().any(|header| is_home(&header.path)));
    let home = units.iter().position(|unit| is_home(&located(unit))).or_else(includer).unwrap_or(0);
    let unit = &mut units[home];
    let mut text = unit.text.take().map_or_else(|| files::read_text(&located(unit)), Ok)?;
    if text.contains('\u{fffd}') {
        // The file is in some code page, and its strings must keep their bytes.
        text = format!("#include \"{}\"", files::absolute(&located(unit)).display());
    }
    unit.text = Some(text + code);
    Ok(())
}
