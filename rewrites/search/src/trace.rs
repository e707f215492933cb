//! Describes the search on standard error, as far as `IOTSV_TRACE` asks for it.

use std::sync::LazyLock;
use std::time::Instant;

pub(crate) static LEVEL: LazyLock<u32> =
    LazyLock::new(|| std::env::var("IOTSV_TRACE").map_or(0, |level| level.parse().unwrap_or(1)));
pub(crate) static STARTED: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Writes a line, after the milliseconds since the first, if the trace has at least this level.
macro_rules! trace {
    ($level:literal, $($message:tt)*) => {
        if *$crate::trace::LEVEL >= $level {
            eprintln!("{:5} {}", $crate::trace::STARTED.elapsed().as_millis(), format_args!($($message)*));
        }
    };
}
