//! Decides each entry point.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Place, Subject};

use crate::refute::{Counterexample, refute};
use crate::report::Goals;
use crate::{Progress, Shard};

/// How every certificate starts.
pub const MAGIC: &[u8] = b"iotsv-proof";

pub struct Settings {
    /// A hash of all inputs.
    pub digest: [u8; 32],
    pub deadline: Option<Instant>,
    pub jobs: usize,
    pub cache: Option<PathBuf>,
    pub shard: Option<Shard>,
    pub allow_absent: bool,
}

pub enum Conclusion {
    Proved { assumptions: Vec<String>, goals: Goals },
    Refuted(Counterexample),
    Open { reason: String, places: Vec<Place> },
}

pub struct Outcome {
    pub functions: Vec<(FunctionId, Conclusion, Duration)>,
    pub phases: Vec<(&'static str, Duration)>,
    pub certificate: Vec<u8>,
}

pub fn prove(
    subject: Subject,
    entries: &[FunctionId],
    settings: &Settings,
    progress: &(dyn Fn(Progress) + Sync),
) -> Outcome {
    let decide = |(done, &entry): (usize, &FunctionId)| {
        progress(Progress { done, total: entries.len() });
        let started = Instant::now();
        let open = || Conclusion::Open {
            reason: "no run shows a difference, and there is no proof".into(),
            places: Vec::new(),
        };
        (
            entry,
            refute(subject, entry, None, settings.deadline).map_or_else(open, Conclusion::Refuted),
            started.elapsed(),
        )
    };
    Outcome { functions: entries.iter().enumerate().map(decide).collect(), phases: Vec::new(), certificate: Vec::new() }
}

/// The assumptions of the certificates' proofs, or why they do not prove all entries.
pub fn audit(
    _: Subject,
    _entries: &[FunctionId],
    _: &Settings,
    _certificates: &[Vec<u8>],
) -> Result<Vec<String>, String> {
    Err("the certificate holds no proof".into())
}
