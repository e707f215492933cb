//! `iotsv prove`, and the options that the audit of its certificates shares with it.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::project::config::Config;
use crate::safety::{self, Always, Certificate, Claim, Inputs, Verdict};
use crate::{Audit, Error, Options, files};

const EXAMPLES: &str = "\
Examples:
  iotsv prove junction.toml --certificate junction.proof
  iotsv prove junction.toml --controller edited.c
  iotsv prove point.c --function step --input occupied --always '!occupied || next(position) == position'

Exit status: 0 safe, 1 unsafe, 2 bad usage or unreadable input, 3 unknown";

const USAGE: &str = "iotsv prove [OPTIONS] <NETWORK.toml>
       iotsv prove [OPTIONS] <SOURCE>... --function <NAME> --always <EXPRESSION>";

/// A search for an overflow that takes years to happen would not end by itself.
const USUAL_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, ValueEnum)]
enum Format {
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
    format: Format,
    /// Write the proof of `safe`, for `iotsv audit`
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    certificate: Option<PathBuf>,
    /// Write the problem as binary AIGER, for other model checkers
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    emit_aiger: Option<PathBuf>,
}

impl Prove {
    pub fn run(self) -> Result<Status, Error> {
        let (inputs, config) = self.safety.inputs(self.files, self.inputs, self.safety.always.is_none())?;
        let always = self.safety.always(&config)?;
        if always.is_none() && config.functions.iter().any(|name| name != iotsv_railway::STEP) {
            return Err(Error::new("--function needs --always, with the expression to prove"));
        }
        let read = || inputs.network.iter().chain(inputs.units.iter().map(|unit| &unit.path));
        for output in self.certificate.iter().chain(&self.emit_aiger) {
            if read().any(|input| files::resolved(input) == files::resolved(output)) {
                return Err(Error::in_file(output, "this is an input, and would be overwritten"));
            }
        }
        let mut options = self.run.options();
        options.timeout.get_or_insert(USUAL_TIMEOUT);
        let report = safety::prove(Claim { target: self.target, always }, inputs, self.emit_aiger, &options)?;
        files::print(&match self.format {
            Format::Text => report.text(),
            Format::Json => serde_json::to_string_pretty(&report).map_err(Error::new)? + "\n",
        })?;
        match (&self.certificate, &report.certificate) {
            (Some(path), Some(bytes)) => files::write(path, bytes)?,
            // An older proof must not pass for the outcome of this run.
            (Some(path), None) if files::starts_with(path, safety::MAGIC) => files::remove(path)?,
            _ => {}
        }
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
            return Ok((Inputs { network, units: Vec::new() }, options.config(None, vec![path])?.0));
        }
        let (config, _) = options.config(None, files)?;
        let units = config.units(config.binary.as_deref().unwrap_or(Path::new("")))?.units;
        if units.is_empty() {
            return Err(Error::new(if of_network { "name the network's description" } else { "name the C sources" }));
        }
        Ok((Inputs { network, units }, config))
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

    /// Audits a safety certificate. It states its own claim, which these options may only confirm.
    pub fn audit(
        self,
        bytes: &[u8],
        files: Vec<PathBuf>,
        inputs: InputOptions,
        options: &Options,
    ) -> Result<(Audit, String), Error> {
        let rejected = |reason: &str| Ok((Audit::Rejected { reason: reason.into() }, String::new()));
        let certificate = match Certificate::decode(bytes) {
            Ok(certificate) => certificate,
            Err(reason) => return rejected(reason),
        };
        let claimed = &certificate.claim.always;
        let (inputs, config) = self.inputs(files, inputs, claimed.is_none())?;
        let step = claimed.as_ref().map_or(iotsv_railway::STEP, |always| &always.function);
        if config.functions.iter().any(|name| name != step)
            || self.always(&config)?.is_some_and(|own| Some(&own) != claimed.as_ref())
        {
            return rejected("the certificate is of another claim");
        }
        safety::audit(certificate, inputs, options)
    }
}
