//! How a check or an audit works, as opposed to what it works on.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use crate::Error;

/// Only the limits and the shard, which sets how many functions share the work, can change a function's verdict.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Bounds the whole run. What is not decided by then is unknown.
    pub timeout: Option<Duration>,
    /// Ends the run as unknown when the process holds more bytes than this. Linux only.
    pub max_memory: Option<u64>,
    /// The number of threads; by default, one for each core.
    pub jobs: Option<NonZeroUsize>,
    /// A folder of earlier proofs, which are replayed instead of being searched for again.
    pub cache: Option<PathBuf>,
    pub shard: Option<Shard>,
    pub hazards: HazardPolicy,
    /// Whether the linked run-time helpers are proved against their standard meaning, for the coverage.
    pub prove_runtime: bool,
    /// Whether the sources' ACSL contracts must be proved too.
    pub contracts: bool,
    /// Whether a check prepares each function's part of [`Report::to_html`](crate::Report::to_html).
    pub html: bool,
    /// Whether an audit lists the steps of the proofs.
    pub explain: bool,
    /// Whether that list folds no step, and has each lemma.
    pub unfold: bool,
    /// The folder to which an audit writes the goals and lemmas.
    pub export: Option<PathBuf>,
    /// Whether an audit rejects a certificate of another revision, instead of proving its claim again.
    pub replay_only: bool,
    /// The file to which an audit that accepts writes a certificate of today's revision.
    pub renew: Option<PathBuf>,
    /// Called from any thread as functions are decided.
    pub progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

/// What a check does about the undefined behaviour that the sources may have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum HazardPolicy {
    /// Counts the places that the proofs rely on, which costs nothing.
    #[default]
    Count,
    /// Proves as many as it can to be safe.
    Examine,
    /// The same, and the verdict is at best `unknown` while any is open.
    Deny,
}

/// How many functions are decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    pub done: usize,
    pub total: usize,
}

/// One of several shares of a program's functions, written `K/N` and counted from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub(crate) number: usize,
    pub(crate) count: usize,
}

impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Shard, Error> {
        let parse =
            |(number, count): (&str, &str)| Some(Shard { number: number.parse().ok()?, count: count.parse().ok()? });
        let shard = text.split_once('/').and_then(parse).filter(|shard| (1..=shard.count).contains(&shard.number));
        shard.ok_or_else(|| Error::new("expected K/N with K from 1 to N, such as 2/4"))
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

impl Options {
    pub(crate) fn threads(&self) -> usize {
        self.jobs.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
    }
}
