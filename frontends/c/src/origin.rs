//! Which files a unit was read from.

use std::path::PathBuf;

use sha2::{Digest, Sha256};

/// The files of one unit.
#[derive(Clone, Debug, Default)]
pub struct Origin {
    /// The main file.
    pub path: PathBuf,
    /// The [`text_hash`] of the main file.
    pub hash: [u8; 32],
    /// What the preprocessor included, but for the bundled headers. A name that only `#line` gives is none of them.
    pub headers: Vec<Included>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Included {
    pub path: PathBuf,
    /// Whether the preprocessor took it for a system header.
    pub system: bool,
}

/// The SHA-256 hash of a text without its byte-order mark, and with LF for CRLF. Certificates store it.
pub fn text_hash(text: &[u8]) -> [u8; 32] {
    let mut hash = Sha256::new();
    for line in text.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(text).split_inclusive(|&byte| byte == b'\n') {
        match line.strip_suffix(b"\r\n") {
            Some(start) => [start, b"\n"].iter().for_each(|part| hash.update(part)),
            None => hash.update(line),
        }
    }
    hash.finalize().into()
}
