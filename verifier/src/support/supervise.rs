//! Holds a run to its limits of time and memory, and keeps what it had finished when it is stopped.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Options, STACK_SIZE};

/// How long after the deadline the work may take to wind down by itself.
const GRACE: Duration = Duration::from_secs(1);
/// How long a stopped run may take to report what it has.
const SALVAGE_TIME: Duration = Duration::from_secs(5);
const WATCH_INTERVAL: Duration = Duration::from_millis(50);

/// Tells the work when to give up.
#[derive(Clone, Default)]
pub struct Stop {
    pub deadline: Option<Instant>,
    ordered: Arc<OnceLock<Overrun>>,
}

impl Stop {
    pub fn reason(&self) -> Option<Overrun> {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.ordered.get().copied().or(is_late.then_some(Overrun::Time))
    }

    /// The same, with this part of the remaining time kept back.
    pub fn sparing(&self, part: u32) -> Stop {
        let deadline = self.deadline.map(|end| end - end.saturating_duration_since(Instant::now()) / part);
        Stop { deadline, ..self.clone() }
    }
}

/// What supervised work has of its supervisor.
pub struct Supervisor<T> {
    pub stop: Stop,
    results: mpsc::Sender<Message<T>>,
}

enum Message<T> {
    /// From here on, a stopped run has something to report.
    Salvageable,
    Result(Result<T, Error>),
}

impl<T: Send> Supervisor<T> {
    /// Runs `work`. If the run is stopped meanwhile, what `salvage` gives, on another thread, is the run's result.
    pub fn salvaging<R>(&self, work: impl FnOnce() -> R, salvage: impl FnOnce(Overrun) -> T + Send) -> R {
        let (alive, ended) = mpsc::channel::<()>();
        let stand_by = move || {
            drop(self.results.send(Message::Salvageable));
            while ended.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                if let Some(&overrun) = self.stop.ordered.get() {
                    return drop(self.results.send(Message::Result(Ok(salvage(overrun)))));
                }
            }
        };
        thread::scope(|scope| {
            let _alive = alive;
            // If the system refuses the thread, a stopped run only reports less.
            drop(thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, stand_by));
            work()
        })
    }
}

impl Options {
    /// Runs `work` on a stack that is large enough for any input. If it overruns a limit, leaves it to end unheeded.
    pub(crate) fn supervise<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Supervisor<T>) -> Result<T, Error> + Send + 'static,
    ) -> Result<Result<T, Overrun>, Error> {
        let deadline = self.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let (stop, (results, receiver)) = (Stop { deadline, ..Stop::default() }, mpsc::channel());
        let supervisor = Supervisor { stop: stop.clone(), results };
        let run = move || drop(supervisor.results.send(Message::Result(work(&supervisor))));
        let worker = thread::Builder::new().stack_size(STACK_SIZE).spawn(run);
        worker.map_err(|error| Error::new(format_args!("cannot start a thread: {error}")))?;
        let mut is_salvageable = false;
        let overrun = loop {
            match receiver.recv_timeout(WATCH_INTERVAL) {
                Ok(Message::Salvageable) => is_salvageable = true,
                Ok(Message::Result(outcome)) => return outcome.map(Ok),
                Err(RecvTimeoutError::Disconnected) => return Ok(Err(Overrun::Fault)),
                Err(RecvTimeoutError::Timeout) if deadline.is_some_and(|end| end.elapsed() > GRACE) => {
                    break Overrun::Time;
                }
                Err(RecvTimeoutError::Timeout) if self.max_memory.is_some_and(|most| resident_bytes() > Some(most)) => {
                    break Overrun::Memory;
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        };
        stop.ordered.get_or_init(|| overrun);
        match is_salvageable.then(|| receiver.recv_timeout(SALVAGE_TIME)) {
            Some(Ok(Message::Result(outcome))) => outcome.map(Ok),
            _ => Ok(Err(overrun)),
        }
    }
}

/// Why work was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overrun {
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

    /// The reason, with the functions that were being worked on.
    pub fn during(self, running: &[String]) -> String {
        if running.is_empty() {
            self.reason().into()
        } else {
            format!("{} during {}", self.reason(), running.join(", "))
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
