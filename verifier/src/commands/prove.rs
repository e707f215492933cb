//! `iotsv prove`, and the options that the audit of its certificates shares with it.

use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::certificate::{self, Always, Requirement};
use crate::output::{Guard, Kind, Output};
use crate::project::config::Config;
use crate::project::target_of;
use crate::safety::{self, Inputs, Request, USUAL_TIMEOUT, Verdict};
use crate::{Database, Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv prove junction.toml --certificate junction.proof
  iotsv prove junction.toml --controller edited.c
  iotsv prove point.c --function step --input occupied --always '!occupied || next(position) == position'
  iotsv prove door.c --function door --init door_reset --input in --flowchart door.md --report door.html
  iotsv prove packet.c --contracts

Exit status: 0 safe, 1 unsafe, 2 bad usage or unreadable input, 3 unknown";

const USAGE: &str = "iotsv prove [OPTIONS] <NETWORK.toml>
       iotsv prove [OPTIONS] <SOURCE>... --function <NAME> --always <EXPRESSION>
       iotsv prove [OPTIONS] <SOURCE>... --function <NAME> --flowchart <FILE>
       iotsv prove [OPTIONS] <SOURCE>... --contracts";

#[derive(Clone, Copy, ValueEnum)]
enum ProveFormat {
    Text,
    Json,
}

#[derive(Args)]
#[command(next_help_heading = "Safety")]
pub struct SafetyOptions {
    /// Take this controller for the network, and not the generated one
    #[arg(long, value_name = "FILE", conflicts_with_all = ["always", "flowchart", "free", "init"])]
    controller: Vec<PathBuf>,
    /// A C expression that must hold in every cycle; next(e) is the value of e one cycle on
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    always: Option<String>,
    /// A Mermaid flowchart, alone or in a Markdown page, whose outputs the function must give in every cycle
    #[arg(long, value_name = "FILE", conflicts_with = "always")]
    flowchart: Option<PathBuf>,
    /// A variable, a pointer parameter or a member of either that takes any value before each cycle
    #[arg(long = "input", value_name = "NAME")]
    free: Vec<String>,
    /// The function that runs once before the first cycle, on contexts of any content
    #[arg(long, value_name = "NAME")]
    init: Option<String>,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, override_usage = USAGE)]
#[command(mut_arg("timeout", |arg| arg.help("Give up after this long [default: 600]")))]
#[command(mut_arg("functions", |arg| arg.help("The function that runs one cycle, or one whose contract is to be proved")))]
#[command(mut_arg("symbols", |arg| arg.hide(true)), mut_arg("allow_absent", |arg| arg.hide(true)))]
pub struct Prove {
    /// A network's description, or C sources
    #[arg(value_name = "FILE", required_unless_present_any = ["compile_commands", "config"])]
    files: Vec<PathBuf>,
    /// Prove the ACSL contracts of the sources
    #[arg(long, conflicts_with_all = ["always", "flowchart", "controller", "free", "init", "report", "emit_aiger"])]
    contracts: bool,
    #[command(flatten)]
    safety: SafetyOptions,
    #[command(flatten)]
    inputs: InputOptions,
    /// The target whose types and macros the sources get [default: that of --cc, or x86-64]
    #[arg(long, help_heading = "Inputs", value_parser = PossibleValuesParser::new(iotsv_object::targets()))]
    target: Option<String>,
    #[command(flatten)]
    run: RunOptions,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: ProveFormat,
    /// Write the proof of `safe`, for `iotsv audit`
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    certificate: Option<PathBuf>,
    /// Write one page of HTML that draws the chart or the track plan, with the trace marked on it
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// Write the problem as binary AIGER, for other model checkers
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    emit_aiger: Option<PathBuf>,
}

impl Prove {
    pub fn run(self) -> Result<Status, Error> {
        // First of all, so that no way of failing leaves an older proof in its place.
        let guard = Guard::default();
        let proof = self.certificate.map(|path| guard.file(&path, certificate::OUTPUT)).transpose()?;
        proof.iter().try_for_each(Output::withdraw)?;
        if self.contracts {
            let sources = super::contracts::sources(self.inputs.config(None, self.files)?.0, self.target)?;
            let options =
                crate::Options { timeout: self.run.options().timeout.or(Some(USUAL_TIMEOUT)), ..self.run.options() };
            return super::contracts::prove(sources, &options, matches!(self.format, ProveFormat::Json), proof, guard);
        }
        let of_network = !self.safety.has_requirement();
        if of_network && !(self.safety.free.is_empty() && self.safety.init.is_none()) {
            return Err(Error::new("--input and --init need --always or --flowchart, with what is to be proved"));
        }
        let (inputs, config) = self.safety.inputs(self.files, self.inputs, of_network)?;
        inputs.protect(&guard)?;
        let (always, warnings) = self.safety.always(&config)?.unzip();
        if always.is_none() && config.functions.iter().any(|name| name != iotsv_railway::STEP) {
            return Err(Error::new("--function needs --always or --flowchart, with what is to be proved"));
        }
        let page = self.report.map(|path| guard.file(&path, Kind::data("the HTML report"))).transpose()?;
        let aiger = self.emit_aiger.map(|path| guard.file(&path, Kind::data("the AIGER file"))).transpose()?;
        let mut options = self.run.options();
        options.timeout.get_or_insert(USUAL_TIMEOUT);
        let target = self.target.map_or_else(|| target_of(&inputs.units).map(String::from), Ok)?;
        let mut report = safety::prove(Request { target, always }, inputs, aiger, &options, guard)?;
        report.warnings.splice(..0, warnings.into_iter().flatten());
        files::print(&match self.format {
            ProveFormat::Text => report.text(),
            ProveFormat::Json => serde_json::to_string_pretty(&report).map_err(Error::new)? + "\n",
        })?;
        page.iter().try_for_each(|page| page.write(report.page()?.as_bytes()))?;
        proof.iter().zip(&report.certificate).try_for_each(|(proof, certificate)| proof.write(certificate))?;
        Ok(match report.verdict {
            Verdict::Safe => Status::Success,
            Verdict::Unsafe => Status::Failure,
            Verdict::Unknown => Status::Unknown,
        })
    }
}

impl SafetyOptions {
    pub fn is_empty(&self) -> bool {
        self.controller.is_empty() && self.free.is_empty() && self.init.is_none() && !self.has_requirement()
    }

    fn has_requirement(&self) -> bool {
        self.always.is_some() || self.flowchart.is_some()
    }

    /// For a network, the first file is its description and any others are its controller.
    fn inputs(
        &self,
        mut files: Vec<PathBuf>,
        options: InputOptions,
        of_network: bool,
    ) -> Result<(Inputs, Config), Error> {
        if let Some(file) = files.iter().find(|file| is_chart(file)) {
            return Err(Error::in_file(file, "this is no C source").with_help("name a chart with --flowchart"));
        }
        if let Some(file) = files.first().filter(|file| has_extension(file, if of_network { "c" } else { "toml" })) {
            let cause = if of_network {
                "this is a C source, not a network"
            } else {
                "a property is about C sources, not a network"
            };
            return Err(Error::in_file(file, cause).with_help(format_args!("the forms are\n       {USAGE}")));
        }
        let network = (of_network && !files.is_empty()).then(|| files.remove(0));
        files.extend(self.controller.iter().cloned());
        if let Some(path) = network.clone().filter(|_| files.is_empty()) {
            let (config, file) = options.config(None, vec![path])?;
            return Ok((
                Inputs { network, chart: None, units: Vec::new(), read_from: file.into_iter().collect() },
                config,
            ));
        }
        let (config, _) = options.config(None, files)?;
        let Database { units, read_from, .. } = config.units(config.binary.as_deref().unwrap_or(Path::new("")))?;
        if units.is_empty() {
            return Err(Error::new(if of_network { "name the network's description" } else { "name the C sources" }));
        }
        Ok((Inputs { network, chart: self.flowchart.clone(), units, read_from }, config))
    }

    /// The claim that these options state, if it is not about a network, and the warnings about its chart's file.
    fn always(&self, config: &Config) -> Result<Option<(Always, Vec<String>)>, Error> {
        let option = if self.always.is_some() { "--always" } else { "--flowchart" };
        match &config.functions[..] {
            _ if !self.has_requirement() => Ok(None),
            [function] => self.claim(function, config),
            _ => Err(Error::new(format_args!("{option} needs one --function, which runs one cycle"))),
        }
    }

    fn claim(&self, function: &str, config: &Config) -> Result<Option<(Always, Vec<String>)>, Error> {
        let (requirement, warnings) = match (&self.always, &self.flowchart) {
            (Some(expression), _) => (Requirement::Expression(expression.clone()), Vec::new()),
            (_, Some(path)) => safety::read_flowchart(path, function).map(|it| (Requirement::Flowchart(it.0), it.1))?,
            _ => return Ok(None),
        };
        let mut inputs = [&self.free[..], &config.inputs].concat();
        inputs.sort();
        inputs.dedup();
        let ranges = config.ranges.iter().map(|(key, range)| (key.clone(), range.to_toml())).collect();
        Ok(Some((Always { function: function.into(), requirement, inputs, init: self.init.clone(), ranges }, warnings)))
    }

    /// The inputs for the audit of a certificate that states `claimed`. `None` if these options ask for something else.
    /// What they do not mention is taken from the claim.
    pub fn confirm(
        mut self,
        claimed: Option<&Always>,
        mut files: Vec<PathBuf>,
        inputs: InputOptions,
    ) -> Result<Option<Inputs>, Error> {
        self.flowchart =
            self.flowchart.or_else(|| files.iter().position(|file| is_chart(file)).map(|at| files.remove(at)));
        let (inputs, config) = self.inputs(files, inputs, claimed.is_none())?;
        let step = claimed.map_or(iotsv_railway::STEP, |always| &always.function);
        let Some(claimed) = claimed else {
            let differs = self.has_requirement() || self.init.is_some() || !self.free.is_empty();
            return Ok((!differs && config.functions.iter().all(|name| name == step)).then_some(inputs));
        };
        let own = self.claim(step, &config)?.map(|(own, _)| own);
        let keeps_range =
            |(key, range): (&String, &String)| config.ranges.get(key).is_some_and(|it| it.to_toml() == *range);
        let differs = config.functions.iter().any(|name| name != step)
            || own.as_ref().is_some_and(|own| own.requirement != claimed.requirement)
            || own.is_some_and(|own| (self.always.is_some() || !own.inputs.is_empty()) && own.inputs != claimed.inputs)
            || self.free.iter().any(|name| !claimed.inputs.contains(name))
            || self.init.is_some() && self.init != claimed.init
            || config.file.is_some() && !claimed.ranges.iter().all(keeps_range);
        Ok((!differs).then_some(inputs))
    }
}

fn has_extension(file: &Path, wanted: &str) -> bool {
    file.extension().is_some_and(|it| it.eq_ignore_ascii_case(wanted))
}

fn is_chart(file: &Path) -> bool {
    ["mmd", "mermaid", "md", "markdown"].iter().any(|extension| has_extension(file, extension))
}
