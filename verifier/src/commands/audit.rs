//! `iotsv audit`.

use std::path::PathBuf;

use anstyle::AnsiColor;
use clap::{Args, ValueEnum};

use super::Status;
use super::inputs::InputOptions;
use super::prove::SafetyOptions;
use super::run::RunOptions;
use crate::audit::{self, Acceptance, Method, Outcome};
use crate::certificate::{Damage, Statement, Stored, is_certificate};
use crate::output::Guard;
use crate::safety::Request;
use crate::support::harmless;
use crate::{Error, Options, files};

const EXAMPLES: &str = "\
Examples:
  iotsv audit ctrl.proof ctrl.elf ctrl.c
  iotsv audit shard1.proof shard2.proof firmware.elf --compile-commands build/compile_commands.json
  iotsv audit firmware.proof     (with the settings in iotsv.toml)
  iotsv audit junction.proof junction.toml
  iotsv audit old.proof ctrl.elf ctrl.c --renew ctrl.proof

Exit status: 0 accepted, 1 rejected, 2 bad usage or unreadable input, 3 unknown";

#[derive(Clone, Copy, ValueEnum)]
enum AuditFormat {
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
    /// The file that is flashed, as Intel hex, S-records or raw bytes: it must hold what the binary loads
    #[arg(long, value_name = "FILE", help_heading = "Inputs")]
    image: Option<PathBuf>,
    #[command(flatten)]
    safety: SafetyOptions,
    #[command(flatten)]
    run: RunOptions,
    /// Audit the proof of the ACSL contracts too, and reject a certificate that has none
    #[arg(long, conflicts_with_all = ["always", "flowchart", "controller"], help_heading = "Work")]
    contracts: bool,
    /// Reject a certificate of another revision, instead of proving its claim again
    #[arg(long, help_heading = "Work")]
    replay_only: bool,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: AuditFormat,
    /// List each proof's steps; with --function, only that function's
    #[arg(long, help_heading = "Output")]
    explain: bool,
    /// Have --explain fold no small step, and list each lemma
    #[arg(long, requires = "explain", help_heading = "Output")]
    unfold: bool,
    /// Write the goals as SMT-LIB 2, and the lemmas as DIMACS with LRAT, for other tools to check
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    export: Option<PathBuf>,
    /// Write a certificate of today's revision, if the audit accepts
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    renew: Option<PathBuf>,
}

impl Audit {
    pub fn run(self) -> Result<Status, Error> {
        if files::starts_with(&self.certificate, crate::project::ELF_MAGIC) {
            return Err(Error::in_file(&self.certificate, "this is an ELF file, not a certificate")
                .with_help("the certificate comes first: iotsv audit CERTIFICATE BINARY SOURCE..."));
        }
        let format = self.format;
        let outcome = self.decide()?;
        files::print(&match format {
            AuditFormat::Text => text(&outcome),
            AuditFormat::Json => serde_json::to_string_pretty(&outcome).map_err(Error::new)? + "\n",
        })?;
        Ok(match outcome {
            Outcome::Accepted(_) => Status::Success,
            Outcome::Rejected { .. } => Status::Failure,
            Outcome::Unknown { .. } => Status::Unknown,
        })
    }

    fn decide(self) -> Result<Outcome, Error> {
        let Audit { explain, unfold, export, replay_only, renew, contracts, .. } = self;
        let (guard, options) = (
            Guard::default(),
            Options { explain, unfold, export, replay_only, renew, contracts, ..self.run.options() },
        );
        let (mut paths, mut files) = (vec![self.certificate], self.files.into_iter().peekable());
        paths.extend(std::iter::from_fn(|| files.next_if(|file| is_certificate(file))));
        guard.protect(&paths)?;
        let stored = paths.iter().map(|path| Ok(Stored::decode(&files::read(path)?)));
        let stored = match stored.collect::<Result<Result<Vec<Stored>, Damage>, Error>>()? {
            Ok(stored) => stored,
            Err(damage) => return Ok(Outcome::rejected(damage)),
        };
        let is_of_contracts = stored[0].claim().is_some_and(|claim| claim.statement == Statement::Contracts);
        if is_of_contracts && (options.explain || options.export.is_some() || self.image.is_some() || paths.len() > 1) {
            Err(Error::new(
                "a certificate of `iotsv prove` is audited alone, and without --explain, --export or --image",
            ))
        } else if is_of_contracts && self.safety.is_empty() {
            let (project, _) = super::contracts::sources(self.inputs.config(None, files.collect())?.0, None)?;
            audit::contracts(stored, project, &options, guard)
        } else if is_of_contracts || contracts && stored[0].safety().is_some() {
            Ok(Outcome::rejected("the certificate is of another claim"))
        } else if let Some((target, always)) = stored[0].safety() {
            if options.explain || options.export.is_some() || self.image.is_some() {
                return Err(Error::new("--explain, --export and --image are for the certificates of `iotsv check`"));
            } else if let Some(second) = paths.get(1) {
                return Err(Error::in_file(second, "a certificate of `iotsv prove` is audited alone"));
            }
            let Some(inputs) = self.safety.confirm(always, files.collect(), self.inputs)? else {
                return Ok(Outcome::rejected("the certificate is of another claim"));
            };
            let request = Request { target: target.into(), always: always.cloned() };
            audit::safety(stored, request, inputs, &options, guard)
        } else if !self.safety.is_empty() || files.peek().is_some_and(|it| it.extension() == Some("toml".as_ref())) {
            Ok(Outcome::rejected("this is not a certificate of `iotsv prove`"))
        } else {
            let mut project = self.inputs.project(files.next(), files.collect())?;
            project.image = self.image.or(project.image);
            audit::equivalence(stored, &project, &options, guard)
        }
    }
}

fn text(outcome: &Outcome) -> String {
    let verdict = |colour: AnsiColor, word: &str, reason: &str| {
        let style = colour.on_default().bold();
        format!("{style}{word}{style:#}: {}\n", harmless(reason))
    };
    let accepted = match outcome {
        Outcome::Rejected { reason } => return verdict(AnsiColor::Red, "rejected", reason),
        Outcome::Unknown { reason, help, .. } => {
            return verdict(AnsiColor::Yellow, "unknown", reason) + &format!("help: {help}\n");
        }
        Outcome::Accepted(accepted) => accepted,
    };
    let Acceptance { functions, assumptions, new_assumptions, not_covered, notes, .. } = &**accepted;
    let list = |heading: &str, items: &[String]| match items {
        [] => String::new(),
        _ => {
            format!("{heading}:\n") + &items.iter().map(|item| format!("  - {}\n", harmless(item))).collect::<String>()
        }
    };
    let mark = |text: &String| if new_assumptions.contains(text) { format!("(new) {text}") } else { text.clone() };
    let assumptions: Vec<String> = assumptions.iter().map(mark).collect();
    let lists = list("not covered", not_covered) + &list("notes", notes) + &list("assuming", &assumptions);
    let read = accepted.read.as_ref().and_then(|read| read.line()).map(|line| harmless(&line) + "\n");
    let code: String = read.into_iter().chain(accepted.coverage.map(|bytes| format!("code: {bytes}\n"))).collect();
    let code =
        code + &accepted.contracts.as_ref().map(|it| format!("contracts: {}\n", it.summary())).unwrap_or_default();
    let proved = match (&accepted.safety, functions.len()) {
        (Some(claim), _) => format!("that {claim}"),
        (None, 1) => "1 function equivalent".into(),
        (None, count) => format!("{count} functions equivalent"),
    };
    let last = match accepted.method {
        Method::Replayed => format!("the certificate proves {proved}"),
        Method::ProvedAgain => format!("the claim was proved again, and the new proof shows {proved}"),
    };
    accepted.explanation.clone().unwrap_or_default() + &lists + &code + &verdict(AnsiColor::Green, "accepted", &last)
}
