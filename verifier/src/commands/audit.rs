//! `iotsv audit`.

use std::path::PathBuf;

use anstyle::AnsiColor;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::prove::SafetyOptions;
use super::run::RunOptions;
use crate::{Audit as Outcome, Error, Options, files, proof, safety};

const EXAMPLES: &str = "\
Examples:
  iotsv audit ctrl.proof ctrl.elf ctrl.c
  iotsv audit shard1.proof shard2.proof firmware.elf --compile-commands build/compile_commands.json
  iotsv audit firmware.proof     (with the settings in iotsv.toml)
  iotsv audit junction.proof junction.toml

Exit status: 0 accepted, 1 rejected, 2 bad usage or unreadable input";

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, override_usage = "iotsv audit [OPTIONS] <CERTIFICATE>... [BINARY] [SOURCE]...")]
pub struct Audit {
    /// What `iotsv check --certificate` or `iotsv prove --certificate` wrote
    certificate: PathBuf,
    /// The certificates of any other shards, then the binary, then its sources; for `prove`, the files that it was given
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    inputs: InputOptions,
    #[command(flatten)]
    safety: SafetyOptions,
    #[command(flatten)]
    run: RunOptions,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: Format,
    /// List each proof's steps; with --function, only that function's
    #[arg(long, help_heading = "Output")]
    explain: bool,
    /// Write the goals as SMT-LIB 2, and the lemmas as DIMACS with LRAT, for other tools to check
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    export: Option<PathBuf>,
}

impl Audit {
    pub fn run(self) -> Result<Status, Error> {
        if files::starts_with(&self.certificate, crate::project::ELF_MAGIC) {
            return Err(Error::in_file(&self.certificate, "this is an ELF file, not a certificate")
                .with_help("the certificate comes first: iotsv audit CERTIFICATE BINARY SOURCE..."));
        }
        let mut certificates = vec![files::read(&self.certificate)?];
        let (outcome, claim) = if certificates[0].starts_with(safety::MAGIC) {
            if self.explain || self.export.is_some() {
                return Err(Error::new("--explain and --export are for the certificates of `iotsv check`"));
            }
            self.safety.audit(&certificates[0], self.files, self.inputs, &self.run.options())?
        } else if !self.safety.is_empty()
            || self.files.first().is_some_and(|file| file.extension() == Some("toml".as_ref()))
        {
            (Outcome::Rejected { reason: "this is not a certificate of `iotsv prove`".into() }, String::new())
        } else {
            let mut files = self.files.into_iter().peekable();
            while let Some(shard) = files.next_if(|file| files::starts_with(file, proof::MAGIC)) {
                certificates.push(files::read(&shard)?);
            }
            let project = self.inputs.project(files.next(), files.collect())?;
            let options = Options { explain: self.explain, export: self.export, ..self.run.options() };
            (crate::audit(certificates, &project, &options)?, String::new())
        };
        files::print(&match self.format {
            Format::Text => text(&outcome, &claim),
            Format::Json => serde_json::to_string_pretty(&outcome).map_err(Error::new)? + "\n",
        })?;
        Ok(if matches!(outcome, Outcome::Accepted { .. }) { Status::Success } else { Status::Failure })
    }
}

/// `claim` is what a safety certificate proves, and otherwise empty.
fn text(outcome: &Outcome, claim: &str) -> String {
    let (red, green) = (AnsiColor::Red.on_default().bold(), AnsiColor::Green.on_default().bold());
    match outcome {
        Outcome::Rejected { reason } => format!("{red}rejected{red:#}: {reason}\n"),
        Outcome::Accepted { functions, assumptions, not_covered, coverage, explanation, notes } => {
            let list = |heading: &str, items: &[String]| match items {
                [] => String::new(),
                _ => format!("{heading}:\n  - {}\n", items.join("\n  - ")),
            };
            let proved =
                if functions.len() == 1 { "1 function".into() } else { format!("{} functions", functions.len()) };
            let proved = if claim.is_empty() { proved + " equivalent" } else { format!("that {claim}") };
            let lists = list("not covered", not_covered) + &list("notes", notes) + &list("assuming", assumptions);
            let code = coverage.map(|bytes| format!("code: {bytes}\n")).unwrap_or_default();
            let steps = explanation.as_deref().unwrap_or_default();
            format!("{steps}{lists}{code}{green}accepted{green:#}: the certificate proves {proved}\n")
        }
    }
}
