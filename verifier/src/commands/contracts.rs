//! `iotsv prove --contracts`.

use super::Status;
use crate::contracts::{ClauseVerdict, Task};
use crate::output::{Guard, Output};
use crate::project::config::Config;
use crate::{Error, Options, Project, files};

/// The sources that the settings name, and their target: the one that is named, or their binary's, or their compiler's.
pub fn sources(config: Config, target: Option<String>) -> Result<(Project, Option<String>), Error> {
    let has_binary = config.binary.as_ref().is_some_and(|binary| binary.is_file());
    super::inputs::with_target(config, has_binary, target)
}

pub fn prove(
    (project, target): (Project, Option<String>),
    options: &Options,
    as_json: bool,
    proof: Option<Output>,
    guard: Guard,
) -> Result<Status, Error> {
    project.protect(&guard)?;
    let jobs = options.threads();
    let outcome = options.supervise(move |supervisor| {
        let task = Task::load(&project, target.as_deref(), &guard)?;
        // Some of the time is left for what is under way to wind down.
        let outcome = task.prove(jobs, &supervisor.stop.sparing(16));
        Ok((task.certificate(&outcome), outcome.report))
    })?;
    let (certificate, report) = match outcome {
        Ok(finished) => finished,
        Err(overrun) => {
            let json = serde_json::json!({ "verdict": "unknown", "cause": overrun.id(), "reason": overrun.reason() });
            files::print(&if as_json {
                format!("{json:#}\n")
            } else {
                format!("unknown: {}\nhelp: {}\n", overrun.reason(), overrun.help())
            })?;
            return Ok(Status::Unknown);
        }
    };
    files::print(&if as_json { report.to_json() } else { report.styled() })?;
    proof.iter().zip(&certificate).try_for_each(|(proof, certificate)| proof.write(certificate))?;
    Ok(match report.verdict {
        ClauseVerdict::Proved => Status::Success,
        ClauseVerdict::Fails => Status::Failure,
        _ => Status::Unknown,
    })
}
