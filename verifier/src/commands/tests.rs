//! `iotsv tests`.

use std::cell::Cell;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};
use iotsv_testgen::{OPENING, Progress, Stage};

use super::Status;
use super::generate::keep_if_edited;
use super::inputs::InputOptions;
use super::run::RunOptions;
use crate::output::{Comment, Guard, Kind, Replaces};
use crate::{Error, files, suite};

const EXAMPLES: &str = "\
Examples:
  iotsv tests ctrl.c --out build; cc -ffp-contract=off ctrl.c build/tests.c -lm -o tests; ./tests
  iotsv tests src/*.c -Iinclude --function reset --function step --out build --timeout 300

Exit status: 0 all is covered or proved unreachable, 2 bad usage or unreadable input, 3 something is not reached";

const TESTS: Kind =
    Kind { name: "the tests", replaces: Replaces::OwnSource("a file of tests that iotsv wrote", is_own) };
/// How often a line tells of the progress, where no bar can be drawn.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, ValueEnum)]
enum TestsFormat {
    Text,
    Json,
}

#[derive(Args)]
#[command(after_help = EXAMPLES, mut_arg("symbols", |arg| arg.hide(true)), mut_arg("allow_absent", |arg| arg.hide(true)))]
#[command(mut_arg("jobs", |arg| arg.hide(true)))]
#[command(mut_arg("functions", |arg| arg.help("Call only this function [default: each that is external]")))]
#[command(mut_arg("timeout", |arg| arg.help("Stop after this long, and write the tests found by then")))]
pub struct Tests {
    /// The C files of the program
    #[arg(value_name = "SOURCE")]
    sources: Vec<PathBuf>,
    /// The folder for tests.c
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The target whose types and macros the sources get [default: that of the binary in iotsv.toml, or of the compiler, or x86-64]
    #[arg(long, value_parser = PossibleValuesParser::new(iotsv_object::targets()))]
    target: Option<String>,
    #[command(flatten)]
    inputs: InputOptions,
    #[command(flatten)]
    run: RunOptions,
    /// The form of the report
    #[arg(long, value_enum, default_value = "text", help_heading = "Output")]
    format: TestsFormat,
}

fn is_own(path: &Path) -> bool {
    files::opening(path).starts_with(OPENING) || files::read_text(path).is_ok_and(|it| it.contains(OPENING))
}

/// Draws on a bar if standard error is a terminal, and otherwise writes a line there now and then.
fn reporter(bar: ProgressBar) -> impl Fn(Progress) + Send {
    let style = ProgressStyle::with_template("{msg} [{bar:40}] {pos}/{len}, {elapsed}");
    bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> "));
    let logged = Cell::new(Instant::now());
    move |Progress { stage, done, total }| {
        let doing = match stage {
            Stage::Searching => "meeting goals",
            Stage::Choosing => "choosing tests",
            Stage::Proving => "proving what is unreachable",
        };
        if !bar.is_hidden() {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
            bar.set_message(doing);
        } else if logged.get().elapsed() >= LOG_INTERVAL {
            logged.set(Instant::now());
            let _ = writeln!(anstream::stderr(), "{doing}: {done} of {total}");
        }
    }
}

impl Tests {
    pub fn run(self) -> Result<Status, Error> {
        let (config, _) = self.inputs.config(None, self.sources)?;
        let has_binary = config.binary.is_some();
        let (project, target) = super::inputs::with_target(config, has_binary, self.target)?;
        let guard = Guard::default();
        project.protect(&guard)?;
        let output = guard.folder(&self.out, TESTS)?.file("tests.c")?;
        let copies =
            guard.folder(&self.out, Kind { name: "the copy of an edited file", replaces: Replaces::Nothing })?;
        let bar = ProgressBar::no_length();
        let outcome = suite::generate(project, target, &self.run.options(), guard, reporter(bar.clone()));
        bar.finish_and_clear();
        let (text, mut coverage) = match outcome {
            Err(stop) if stop.is_unknown() => {
                return files::print(&format!("unknown: {stop}\n")).map(|()| Status::Unknown);
            }
            outcome => outcome?,
        };
        coverage.notes.extend(keep_if_edited(output.path(), Comment::C, &copies)?);
        output.write(Comment::C.sealed(&text).as_bytes())?;
        files::print(&match self.format {
            TestsFormat::Text => coverage.text(&output.path().display().to_string()),
            TestsFormat::Json => serde_json::to_string_pretty(&coverage).map_err(Error::new)? + "\n",
        })?;
        Ok(if coverage.is_complete() { Status::Success } else { Status::Unknown })
    }
}
