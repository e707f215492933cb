//! What every other folder uses: errors, files, options, places in the sources, and text.

pub mod error;
pub mod files;
pub mod location;
pub mod options;
pub mod output;
pub mod shapes;
pub mod supervise;

/// The stack that a thread needs for the most deeply nested input within the limits.
pub const STACK_SIZE: usize = 512 << 20;

/// `text` without the characters that would steer a terminal.
pub fn harmless(text: &str) -> String {
    text.replace(char::is_control, "\u{FFFD}")
}
