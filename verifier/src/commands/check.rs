//! `iotsv check`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::check::check_guarded;
use crate::output::{Comment, Folder, Guard, Kind, Output, Replaces};
use crate::{Error, HazardPolicy, Options, Progress, Report, Shard, Verdict, baseline, certificate, files};

const EXAMPLES: &str = "\
Examples:
  iotsv check ctrl.elf ctrl.c
  iotsv check ctrl.elf src/*.c --cc 'arm-none-eabi-gcc -mcpu=cortex-m4 -Iinclude' --function step
  iotsv check firmware.elf --compile-commands build/compile_commands.json --allow-absent
  iotsv check firmware.elf src/*.c --image firmware.hex
  iotsv check --format sarif --output iotsv.sarif     (with the settings in iotsv.toml)
  iotsv check --write-baseline iotsv.baseline; iotsv check --baseline iotsv.baseline

Exit status: 0 equivalent, or unknown only where the baseline says; 1 different; 2 bad usage or unreadable input; 3 unknown";

/// The bytes of a function's name that fit into a file's.
const LONGEST_NAME: usize = 160;
const REPRODUCER: Kind =
    Kind { name: "a reproducer", replaces: Replaces::OwnSource("an unedited reproducer", is_reproducer) };

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum CheckFormat {
    Text,
    Json,
    Sarif,
    Junit,
}

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Check {
    /// A linked ELF executable or shared object
    binary: Option<PathBuf>,
    /// The C files that it was built from
    #[arg(value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    #[command(flatten)]
    inputs: InputOptions,
    /// The file that is flashed, as Intel hex, S-records or raw bytes: it must hold what the binary loads
    #[arg(long, value_name = "FILE", help_heading = "Inputs")]
    image: Option<PathBuf>,
    #[command(flatten)]
    run: RunOptions,
    /// Keep proofs in this folder, and search again only for what has changed
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// Check only the Kth of N shares of the functions
    #[arg(long, value_name = "K/N")]
    shard: Option<Shard>,
    /// Examine the sources' undefined behaviour, and exit 3 while any hazard is open
    #[arg(long)]
    deny_hazards: bool,
    /// Also prove the linked run-time helpers against their standard meaning, where the search can
    #[arg(long)]
    prove_runtime: bool,
    /// Prove the ACSL contracts of the sources too, and so of the binary
    #[arg(long)]
    contracts: bool,
    /// Exit 0 if all that is unknown is listed in this file. The verdict stays unknown
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: CheckFormat,
    /// Write the report to this file, and print it as text
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    output: Option<PathBuf>,
    /// Write the proof, for `iotsv audit`, if the verdict is equivalent
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    certificate: Option<PathBuf>,
    /// Write the evidence as one page of HTML, with the hazards examined and the run-time helpers proved
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// Write a C program for each counterexample, which shows it on the real code
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    reproducer: Option<PathBuf>,
    /// List what is unknown in this file, for --baseline
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    write_baseline: Option<PathBuf>,
    /// Report the time by phase, and the slowest functions
    #[arg(long, help_heading = "Output")]
    stats: bool,
}

impl Check {
    pub fn run(self) -> Result<Status, Error> {
        // First of all, so that no way of failing leaves an older proof in its place.
        let guard = Guard::default();
        let declare = |path: &Option<PathBuf>, kind| path.as_deref().map(|path| guard.file(path, kind)).transpose();
        let proof = declare(&self.certificate, certificate::OUTPUT)?;
        proof.iter().try_for_each(Output::withdraw)?;
        let mut project = self.inputs.project(self.binary, self.sources)?;
        project.image = self.image.or(project.image);
        // The baseline that the settings name is no input of the run that writes it anew.
        let rewritten = self.write_baseline.as_deref().map(files::resolved);
        project.baseline = self.baseline.or(project.baseline.filter(|path| Some(files::resolved(path)) != rewritten));
        project.protect(&guard)?;
        let output = declare(&self.output, Kind::data("the report"))?;
        let page = declare(&self.report, Kind::data("the HTML report"))?;
        let new_baseline = declare(&self.write_baseline, baseline::OUTPUT)?;
        let reproducers = self.reproducer.as_deref().map(|path| guard.folder(path, REPRODUCER)).transpose()?;

        let bar = progress_bar();
        let shown = bar.clone();
        let progress = Arc::new(move |progress: Progress| {
            shown.set_length(progress.total as u64);
            shown.set_position(progress.done as u64);
        });
        let hazards = match (self.deny_hazards, &self.report) {
            (true, _) => HazardPolicy::Deny,
            (false, Some(_)) => HazardPolicy::Examine,
            (false, None) => HazardPolicy::Count,
        };
        let (cache, shard, html) = (self.cache, self.shard, self.report.is_some());
        let options = Options {
            cache,
            shard,
            hazards,
            prove_runtime: self.prove_runtime || self.report.is_some(),
            contracts: self.contracts,
            html,
            progress: Some(progress),
            ..self.run.options()
        };
        let outcome = check_guarded(&project, &options, &guard);
        bar.finish_and_clear();
        let mut report = outcome?;

        report.stats = report.stats.filter(|_| self.stats);
        if let Some(folder) = &reproducers {
            write_reproducers(&mut report, folder)?;
        }
        if let Some(output) = &new_baseline {
            write_baseline(&mut report, output)?;
        }
        if proof.is_some() && report.certificate.is_none() && report.passes() {
            report.notes.insert(0, "no certificate is written while anything is unknown".into());
        }
        let rendered = match self.format {
            CheckFormat::Text if self.output.is_none() => report.styled(),
            CheckFormat::Text => report.to_text(),
            CheckFormat::Json => report.to_json(),
            CheckFormat::Sarif => report.to_sarif(),
            CheckFormat::Junit => report.to_junit(),
        };
        output.iter().try_for_each(|output| output.write(rendered.as_bytes()))?;
        page.iter().try_for_each(|page| page.write(report.to_html().as_bytes()))?;
        proof.iter().zip(&report.certificate).try_for_each(|(proof, certificate)| proof.write(certificate))?;
        if let (Some(stats), CheckFormat::Sarif | CheckFormat::Junit, None) = (&report.stats, self.format, &self.output)
        {
            let _ = std::io::stderr().write_all(stats.table().as_bytes());
        }
        files::print(&if self.output.is_some() { report.styled() } else { rendered })?;
        Ok(match report.verdict {
            Verdict::Equivalent => Status::Success,
            Verdict::Different => Status::Failure,
            Verdict::Unknown if report.passes() => Status::Success,
            Verdict::Unknown => Status::Unknown,
        })
    }
}

/// A bar on standard error, drawn only if that is a terminal.
fn progress_bar() -> ProgressBar {
    let bar = ProgressBar::no_length();
    let style = ProgressStyle::with_template("checking [{bar:40}] {pos}/{len} functions, {elapsed}");
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
    if !bar.is_hidden() {
        bar.enable_steady_tick(std::time::Duration::from_millis(200));
    }
    bar
}

/// Writes the baseline unless the run was stopped, and notes the outcome.
fn write_baseline(report: &mut Report, output: &Output) -> Result<(), Error> {
    let path = output.path().display();
    let note = match baseline::of(report) {
        Some((text, listed)) => {
            output.write(text.as_bytes())?;
            match report.findings().count() - listed {
                0 => format!("{path} now lists {listed} unknown"),
                others => format!("{path} now lists {listed} unknown; no baseline can list the other {others}"),
            }
        }
        None => format!("{path} is not written, since the run was stopped"),
    };
    report.notes.insert(0, note);
    Ok(())
}

/// Whether a file is a reproducer as iotsv wrote it. Those of the first release have no seal.
fn is_reproducer(path: &Path) -> bool {
    files::read(path).is_ok_and(|bytes| {
        let unsealed = !Comment::C.has_seal(&String::from_utf8_lossy(&bytes));
        Comment::C.is_intact(&bytes) || unsealed && bytes.starts_with(b"/* Shows a difference that iotsv found.")
    })
}

/// Writes the reproducers that can be written, and notes the outcome for each counterexample.
fn write_reproducers(report: &mut Report, folder: &Folder) -> Result<(), Error> {
    let mut taken = BTreeSet::new();
    for function in &report.functions {
        let Some(reproducer) = function.finding.as_ref().and_then(|finding| finding.reproducer.as_ref()) else {
            continue;
        };
        // A symbol's name may hold any character, and static functions may share one.
        let mut name = function.name.replace(|character: char| !character.is_alphanumeric(), "_");
        while name.len() > LONGEST_NAME {
            name.pop();
        }
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        report.notes.push(match reproducer {
            Ok(text) => {
                let output = folder.file(&format!("reproduce_{name}.c"))?;
                output.write(Comment::C.sealed(text).as_bytes())?;
                format!("{} shows the difference", output.path().display())
            }
            Err(why) => format!("{} has no reproducer: {why}", function.name),
        });
    }
    Ok(())
}
