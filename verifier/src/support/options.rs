//! How a check or an audit works, as opposed to what it works on.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use crate::{Error, STACK_SIZE};

/// How long after the deadline the work may take to wind down and report what it has.
const GRACE: Duration = Duration::from_secs(1);
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// None of these but the two limits can change a function's verdict.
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
    /// Whether a check prepares each function's part of [`Report::to_html`](crate::Report::to_html).
    pub html: bool,
    /// Whether an audit lists the steps of the proofs.
    pub explain: bool,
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

    /// Runs `work` with its deadline, on a stack that is large enough for any input. If it overruns a
    /// limit, leaves it to finish unheeded.
    pub(crate) fn supervise<T: Send + 'static>(
        &self,
        work: impl FnOnce(Option<Instant>) -> Result<T, Error> + Send + 'static,
    ) -> Result<Result<T, Overrun>, Error> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let (sender, receiver) = mpsc::channel();
        let worker =
            std::thread::Builder::new().stack_size(STACK_SIZE).spawn(move || drop(sender.send(work(deadline))));
        let worker = worker.map_err(|error| Error::new(format_args!("cannot start a thread: {error}")))?;
        loop {
            match receiver.recv_timeout(WATCH_INTERVAL) {
                Ok(outcome) => return outcome.map(Ok),
                Err(RecvTimeoutError::Disconnected) => {
                    drop(worker.join());
                    return Ok(Err(Overrun::Fault));
                }
                Err(RecvTimeoutError::Timeout) if deadline.is_some_and(|deadline| deadline.elapsed() > GRACE) => {
                    return Ok(Err(Overrun::Time));
                }
                Err(RecvTimeoutError::Timeout)
                    if self.max_memory.zip(resident_bytes()).is_some_and(|(most, used)| used > most) =>
                {
                    return Ok(Err(Overrun::Memory));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }
}

/// Why work was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overrun {
    Time,
    Memory,
    /// It panicked, and the panic has printed its message.
    Fault,
}

impl Overrun {
    /// The `cause` of a finding.
    pub fn id(self) -> &'static str {
        match self {
            Overrun::Time => "timeout",
            Overrun::Memory => "memory",
            Overrun::Fault => "internal",
        }
    }

    pub fn reason(self) -> &'static str {
        match self {
            Overrun::Time => "the time ran out",
            Overrun::Memory => "the work needs more memory than it may use",
            Overrun::Fault => "iotsv met a fault of its own",
        }
    }

    pub fn help(self) -> &'static str {
        match self {
            Overrun::Time => "raise --timeout, or split the work with --function or --shard",
            Overrun::Memory => "raise --max-memory, or lower --jobs",
            Overrun::Fault => "report it, with these inputs and the message on standard error",
        }
    }
}

/// The memory that this process holds, where the system tells.
fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: u64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}
