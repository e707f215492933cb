//! `iotsv prove`, and the options that the audit of its certificates shares with it.

use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::certificate::{self, Always};
use crate::output::{Guard, Kind, Output};
use crate::project::config::Config;
use crate::safety::{self, Inputs, Request, USUAL_TIMEOUT, Verdict};
use crate::{Database, Error, files};

const EXAMPLES: &str = "\
Examples:
  iotsv prove junction.toml --certificate junction.proof
  iotsv prove junction.toml --controller edited.c
  iotsv prove point.c --function step --input occupied --always '!occupied || next(position) == position'

Exit status: 0 safe, 1 unsafe, 2 bad usage or unreadable input, 3 unknown";

const USAGE: &str = "iotsv prove [OPTIONS] <NETWORK.toml>
       iotsv prove [OPTIONS] <SOURCE>... --function <NAME> --always <EXPRESSION>";

#[derive(Clone, Copy, ValueEnum)]
enum ProveFormat {
    Text,
    Json,
}

#[derive(Args)]
#[command(next_help_heading = "Safety")]
pub struct SafetyOptions {
    /// Take this controller for the network, and not the generated one
    #[arg(long, value_name = "FILE", conflicts_with = "always")]
    controller: Vec<PathBuf>,
    /// A C expression that must hold in every cycle; next(e) is the value of e one cycle on
    #[arg(long, value_name = "EXPRESSION", allow_hyphen_values = true)]
    always: Option<String>,
    /// A variable that takes any value before each cycle, as volatile ones and parameters do
    #[arg(long = "input", value_name = "NAME", requires = "always")]
    free: Vec<String>,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, override_usage = USAGE)]
#[command(mut_arg("timeout", |arg| arg.help("Give up after this long [default: 600]")))]
#[command(mut_arg("functions", |arg| arg.help("The function that runs one cycle")))]
#[command(mut_arg("symbols", |arg| arg.hide(true)), mut_arg("allow_absent", |arg| arg.hide(true)), mut_arg("jobs", |arg| arg.hide(true)))]
pub struct Prove {
    /// A network's description, or C sources
    #[arg(value_name = "FILE", required_unless_present_any = ["compile_commands", "config"])]
    files: Vec<PathBuf>,
    #[command(flatten)]
    safety: SafetyOptions,
    #[command(flatten)]
    inputs: InputOptions,
    /// The target whose types and macros the sources get
    #[arg(long, help_heading = "Inputs", value_parser = PossibleValuesParser::new(iotsv_object::targets()), default_value = iotsv_object::targets()[0])]
    target: String,
    #[command(flatten)]
    run: RunOptions,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: ProveFormat,
    /// Write the proof of `safe`, for `iotsv audit`
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    certificate: Option<PathBuf>,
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
        let (inputs, config) = self.safety.inputs(self.files, self.inputs, self.safety.always.is_none())?;
        let always = self.safety.always(&config)?;
        if always.is_none() && config.functions.iter().any(|name| name != iotsv_railway::STEP) {
            return Err(Error::new("--function needs --always, with the expression to prove"));
        }
        inputs.protect(&guard)?;
        let aiger = self.emit_aiger.map(|path| guard.file(&path, Kind::data("the AIGER file"))).transpose()?;
        let mut options = self.run.options();
        options.timeout.get_or_insert(USUAL_TIMEOUT);
        let report = safety::prove(Request { target: self.target, always }, inputs, aiger, &options, guard)?;
        files::print(&match self.format {
            ProveFormat::Text => report.text(),
            ProveFormat::Json => serde_json::to_string_pretty(&report).map_err(Error::new)? + "\n",
        })?;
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
        self.controller.is_empty() && self.always.is_none()
    }

    /// For a network, the first file is its description and any others are its controller.
    fn inputs(
        &self,
        mut files: Vec<PathBuf>,
        options: InputOptions,
        of_network: bool,
    ) -> Result<(Inputs, Config), Error> {
        let has_extension = |file: &PathBuf, wanted| file.extension().is_some_and(|it| it.eq_ignore_ascii_case(wanted));
        if let Some(file) = files.first().filter(|file| has_extension(file, if of_network { "c" } else { "toml" })) {
            let cause = if of_network {
                "this is a C source, not a network"
            } else {
                "a property is about C sources, not a network"
            };
            return Err(Error::in_file(file, cause).with_help(format_args!("the two forms are\n       {USAGE}")));
        }
        let network = (of_network && !files.is_empty()).then(|| files.remove(0));
        files.extend(self.controller.iter().cloned());
        if let Some(path) = network.clone().filter(|_| files.is_empty()) {
            let (config, file) = options.config(None, vec![path])?;
            return Ok((Inputs { network, units: Vec::new(), read_from: file.into_iter().collect() }, config));
        }
        let (config, _) = options.config(None, files)?;
        let Database { units, read_from, .. } = config.units(config.binary.as_deref().unwrap_or(Path::new("")))?;
        if units.is_empty() {
            return Err(Error::new(if of_network { "name the network's description" } else { "name the C sources" }));
        }
        Ok((Inputs { network, units, read_from }, config))
    }

    fn always(&self, config: &Config) -> Result<Option<Always>, Error> {
        let Some(expression) = self.always.clone() else { return Ok(None) };
        let [function] = &config.functions[..] else {
            return Err(Error::new("--always needs one --function, which runs one cycle"));
        };
        let mut inputs = [&self.free[..], &config.inputs].concat();
        inputs.sort();
        inputs.dedup();
        Ok(Some(Always { function: function.clone(), expression, inputs }))
    }

    /// The inputs for the audit of a certificate that states `claimed`. `None` if these options ask for something else.
    pub fn confirm(
        &self,
        claimed: Option<&Always>,
        files: Vec<PathBuf>,
        inputs: InputOptions,
    ) -> Result<Option<Inputs>, Error> {
        let (inputs, config) = self.inputs(files, inputs, claimed.is_none())?;
        let step = claimed.map_or(iotsv_railway::STEP, |always| &always.function);
        let differs = config.functions.iter().any(|name| name != step)
            || self.always(&config)?.is_some_and(|own| Some(&own) != claimed);
        Ok((!differs).then_some(inputs))
    }
}
