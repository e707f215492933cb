//! Finds the files that a preprocessor read, in its line markers.

use std::path::Path;

use super::{literal, path_from};
use crate::{Included, Origin, Preprocessor, Unit, text_hash};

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
        Origin { path: unit.locate(&unit.path), hash: text_hash(original), headers }
    }
}
