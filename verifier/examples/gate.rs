use std::time::Duration;

use iotsv::{Audit, Options, Project, Verdict};

/// Checks the binary and sources that the arguments name, and audits the proof.
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut files = std::env::args_os().skip(1);
    let project = Project::new(files.next().ok_or("usage: gate BINARY SOURCE...")?, files);
    let mut options = Options::default();
    options.timeout = Some(Duration::from_secs(60));

    let report = iotsv::check(&project, &options)?;
    for function in &report.functions {
        println!("{}: {}", function.name, function.verdict);
    }
    if report.verdict != Verdict::Equivalent {
        eprint!("{}", report.to_text());
        return Err("the binary is not proved".into());
    }
    match iotsv::audit(report.certificate.into_iter().collect(), &project, &options)? {
        Audit::Accepted { .. } => Ok(()),
        Audit::Rejected { reason } => Err(reason.into()),
    }
}
