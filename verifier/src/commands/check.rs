//! `iotsv check`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use super::Status;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::{Error, HazardPolicy, Options, Progress, Report, Shard, Verdict, files, proof};

const EXAMPLES: &str = "\
Examples:
  iotsv check ctrl.elf ctrl.c
  iotsv check ctrl.elf src/*.c --cc 'arm-none-eabi-gcc -mcpu=cortex-m4 -Iinclude' --function step
  iotsv check firmware.elf --compile-commands build/compile_commands.json --allow-absent
  iotsv check --format sarif --output iotsv.sarif     (with the settings in iotsv.toml)

Exit status: 0 equivalent, 1 different, 2 bad usage or unreadable input, 3 unknown";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Format {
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
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: Format,
    /// Write the report to this file, and print it as text
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    output: Option<PathBuf>,
    /// Write the proof, for `iotsv audit`, if the verdict is equivalent
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    certificate: Option<PathBuf>,
    /// Write the evidence as one page of HTML, with the hazards examined
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    report: Option<PathBuf>,
    /// Write a C program for each counterexample, which shows it on the real code
    #[arg(long, value_name = "DIR", help_heading = "Output")]
    reproducer: Option<PathBuf>,
    /// Report the time by phase, and the slowest functions
    #[arg(long, help_heading = "Output")]
    stats: bool,
}

impl Check {
    pub fn run(self) -> Result<Status, Error> {
        // First of all, so that no way of failing leaves an older proof in its place.
        self.certificate.as_deref().map(withdraw_certificate).transpose()?;
        let project = self.inputs.project(self.binary, self.sources)?;
        for output in self.output.iter().chain(&self.report) {
            let mut inputs =
                project.units.iter().map(|unit| &unit.path).chain(&project.symbols).chain([&project.binary]);
            if inputs.any(|input| files::resolved(input) == files::resolved(output)) {
                return Err(Error::in_file(output, "the report would overwrite this input"));
            }
        }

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
        let options = Options { cache, shard, hazards, html, progress: Some(progress), ..self.run.options() };
        let outcome = crate::check(&project, &options);
        bar.finish_and_clear();
        let mut report = outcome?;

        report.stats = report.stats.filter(|_| self.stats);
        if let Some(folder) = &self.reproducer {
            write_reproducers(&mut report, folder)?;
        }
        let rendered = match self.format {
            Format::Text if self.output.is_none() => report.styled(),
            Format::Text => report.to_text(),
            Format::Json => report.to_json(),
            Format::Sarif => report.to_sarif(),
            Format::Junit => report.to_junit(),
        };
        self.output.as_ref().map(|path| files::write(path, rendered.as_bytes())).transpose()?;
        self.report.as_ref().map(|path| files::write(path, report.to_html().as_bytes())).transpose()?;
        if let Some((path, certificate)) = self.certificate.as_ref().zip(report.certificate.as_ref()) {
            files::write(path, certificate)?;
        }
        if let (Some(stats), Format::Sarif | Format::Junit, None) = (&report.stats, self.format, &self.output) {
            let _ = std::io::stderr().write_all(stats.table().as_bytes());
        }
        files::print(&if self.output.is_some() { report.styled() } else { rendered })?;
        Ok(match report.verdict {
            Verdict::Equivalent => Status::Success,
            Verdict::Different => Status::Failure,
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

/// Removes an earlier certificate, and refuses to touch any other file that has contents.
fn withdraw_certificate(path: &Path) -> Result<(), Error> {
    if files::starts_with(path, proof::MAGIC) {
        files::remove(&files::resolved(path))
    } else if path.is_dir() || path.metadata().is_ok_and(|metadata| metadata.len() > 0) {
        Err(Error::in_file(path, "this is not a certificate, so it is not replaced")
            .with_help("remove it, or choose another name"))
    } else {
        Ok(())
    }
}

/// Writes the reproducers that can be written, and notes the outcome for each counterexample.
fn write_reproducers(report: &mut Report, folder: &Path) -> Result<(), Error> {
    for function in &report.functions {
        let Some(reproducer) = function.finding.as_ref().and_then(|finding| finding.reproducer.as_ref()) else {
            continue;
        };
        // A symbol's name may hold any character.
        let name = function.name.replace(|character: char| !character.is_alphanumeric(), "_");
        let path = folder.join(format!("reproduce_{name}.c"));
        report.notes.push(match reproducer {
            Ok(text) => {
                files::write(&path, text.as_bytes()).map(|()| format!("{} shows the difference", path.display()))?
            }
            Err(why) => format!("{} has no reproducer: {why}", function.name),
        });
    }
    Ok(())
}
