//! Which files a unit was read from.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::lex::{literal, path_from};
use crate::{Preprocessor, Unit};

/// The files of one unit.
#[derive(Clone, Debug, Default)]
pub struct Origin {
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

impl Origin {
    pub(crate) fn new(unit: &Unit, original: &[u8], preprocessed: &[u8], bundle: Option<&Path>) -> Origin {
        // A line marker is `# LINE "FILE" FLAGS`. Flag 1 starts a file, and flag 3 makes it a system header.
        let entered = |line: &[u8]| {
            let marker = line.strip_prefix(b"# ")?;
            let (open, close) = (marker.iter().position(|&it| it == b'"')?, marker.iter().rposition(|&it| it == b'"')?);
            let flags = Some(&marker[close..]).filter(|flags| flags.contains(&b'1'))?;
            let path = path_from(&literal::narrow(marker.get(open + 1..close)?).ok()?);
            let bundled = bundle.is_some_and(|bundle| path.starts_with(bundle));
            (!bundled).then(|| Included { path: unit.locate(&path), system: flags.contains(&b'3') })
        };
        let markers = if unit.preprocessor == Preprocessor::Done { &[] } else { preprocessed };
        let mut headers: Vec<Included> = markers.split(|&byte| byte == b'\n').filter_map(entered).collect();
        headers.sort();
        headers.dedup();
        Origin { hash: text_hash(original), headers }
    }
}
