//! The options that say how to work, which `check` and `audit` share.

use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use clap::Args;

use crate::Options;

/// A year: longer than any run, and short enough to add to any moment.
const LONGEST_TIMEOUT: f64 = 365.0 * 24.0 * 3600.0;

#[derive(Args)]
#[command(next_help_heading = "Work")]
pub struct RunOptions {
    /// Stop the whole run after this long; what is not decided by then is unknown
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Work on this many functions at once [default: one for each core]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Stop the run when it holds more memory than this
    #[arg(long, value_name = "MIB", default_value = "16384")]
    max_memory: NonZeroU32,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds =
        text.parse().ok().filter(|&seconds: &f64| seconds > 0.0).ok_or("expected a number of seconds above zero")?;
    Ok(Duration::from_secs_f64(seconds.min(LONGEST_TIMEOUT)))
}

impl RunOptions {
    pub fn options(&self) -> Options {
        let max_memory = Some(u64::from(self.max_memory.get()) << 20);
        Options { timeout: self.timeout, max_memory, jobs: self.jobs, ..Options::default() }
    }
}
