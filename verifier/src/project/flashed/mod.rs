//! Ties the file that is flashed to the ELF file that is proved.

mod compare;
mod records;

use std::path::Path;

use iotsv_object::Programmed;
use sha2::{Digest, Sha256};

use super::ELF_MAGIC;
use crate::{Error, files};
use records::Contents;

/// A file with one of these extensions is never taken for raw bytes.
const TEXT_EXTENSIONS: [&str; 9] = ["hex", "ihex", "ihx", "srec", "sre", "mot", "s19", "s28", "s37"];
const PADDING: &str = "no code reads the padding between the binary's sections, which the image leaves out or fills";

/// An image, as compared with a binary.
pub struct Flashed {
    pub file: String,
    pub sha256: String,
    /// The first way in which it is not the binary, as a sentence.
    pub deviation: Option<String>,
    pub assumptions: Vec<String>,
}

impl Flashed {
    pub fn read(path: &Path, elf: &Programmed) -> Result<Flashed, Error> {
        let (bytes, file) = (files::read(path)?, path.display().to_string());
        let (sha256, mut assumptions) = (files::hex(&Sha256::digest(&bytes)), Vec::new());
        let contents = records(path, &bytes)?.unwrap_or_else(|| {
            let start = elf.sections.first().map_or(0, |section| section.address);
            assumptions.push(format!("the image, which holds no addresses, is programmed at {start:#x}"));
            Contents { data: vec![(start, bytes)], entries: Vec::new() }
        });
        let outcome = compare::compare(contents, elf);
        assumptions.extend((outcome == Ok(false)).then(|| PADDING.into()));
        let deviation = outcome.err().map(|what| format!("the image {file} {what}"));
        Ok(Flashed { file, sha256, deviation, assumptions })
    }

    /// A note that it is the binary, if it is.
    pub fn confirmation(&self) -> Option<String> {
        self.deviation.is_none().then(|| format!("the image {} holds the binary's bytes and no others", self.file))
    }
}

/// The records of an image, or `None` if it is raw. A programmer takes a `.bin` for raw whatever it holds.
fn records(path: &Path, bytes: &[u8]) -> Result<Option<Contents>, Error> {
    let is_named = |known: &str| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(known));
    if is_named("bin") {
        return Ok(None);
    } else if bytes.starts_with(ELF_MAGIC) {
        return Err(Error::in_file(path, "this is an ELF file, not an image")
            .with_help("name the hex, S-record or raw binary file that was made from it"));
    }
    let (text, is_text) = (files::decode(bytes), TEXT_EXTENSIONS.into_iter().any(is_named));
    let has_digits = |rest: &[u8]| is_text || rest.get(..8).is_some_and(|it| it.iter().all(u8::is_ascii_hexdigit));
    let outcome = match text.trim_start().as_bytes() {
        [b':', rest @ ..] if has_digits(rest) => records::intel_hex(&text),
        [b'S', rest @ ..] if has_digits(rest) => records::s_records(&text),
        _ if is_text => return Err(Error::in_file(path, "it starts with neither an Intel hex record nor an S-record")),
        _ => return Ok(None),
    };
    outcome.map(Some).map_err(|(line, cause)| Error::new(format_args!("{}:{line}: {cause}", path.display())))
}
