//! Reads files as people save them.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Component, Path, PathBuf};

use crate::Error;

/// The largest binary or certificate.
const LARGEST_FILE: u64 = 1 << 30;
/// The largest configuration file, compilation database or response file.
const LARGEST_TEXT: u64 = 1 << 28;

/// `path` from the root.
pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// The one name of a file, whichever way `path` leads to it, and whether or not it exists yet.
pub fn resolved(path: &Path) -> PathBuf {
    fn follow(path: &Path, links_left: &mut u32) -> PathBuf {
        fs::canonicalize(path).unwrap_or_else(|_| {
            let mut found = PathBuf::new();
            for part in absolute(path).components() {
                match (part, fs::read_link(found.join(part))) {
                    (Component::ParentDir, _) => _ = found.pop(),
                    (_, Ok(target)) if *links_left > 0 => {
                        *links_left -= 1;
                        found = follow(&found.join(target), links_left);
                    }
                    _ => found.push(part),
                }
            }
            found
        })
    }
    follow(path, &mut 40)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// `path` for a message: from the current folder if it lies within.
pub fn shown(path: &Path) -> String {
    let within = std::env::current_dir().ok().and_then(|here| Some(resolved(path).strip_prefix(here).ok()?.to_owned()));
    within.as_deref().unwrap_or(path).display().to_string()
}

/// An I/O error without the number that the system adds to it.
pub fn cause(error: &io::Error) -> String {
    let text = error.to_string();
    text.split(" (os error").next().unwrap_or(&text).to_lowercase()
}

fn read_up_to(path: &Path, limit: u64) -> Result<Vec<u8>, Error> {
    let failed = |error| Error::in_file(path, format_args!("cannot read it: {}", cause(&error)));
    let metadata = fs::metadata(path).map_err(failed)?;
    if !metadata.is_file() {
        let kind = if metadata.is_dir() { "a folder" } else { "a device or a pipe" };
        return Err(Error::in_file(path, format_args!("this is {kind}, not a file")));
    }
    if metadata.len() > limit {
        return Err(Error::in_file(path, format_args!("the file is larger than the limit of {} MiB", limit >> 20)));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)).map_err(failed)?;
    Ok(bytes)
}

pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    read_up_to(path, LARGEST_FILE)
}

/// Whether `path` is a file that starts with `prefix`.
pub fn starts_with(path: &Path, prefix: &[u8]) -> bool {
    let mut start = vec![0; prefix.len()];
    path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == prefix
}

/// The first few lines of a file, as text. Empty if it is no file.
pub fn opening(path: &Path) -> String {
    let mut start = Vec::new();
    if path.is_file() {
        drop(File::open(path).and_then(|file| file.take(1024).read_to_end(&mut start)));
    }
    decode(&start)
}

/// A text in UTF-8 or UTF-16, with `\n` for every line end. Bytes of another encoding, which do no
/// harm in comments, become U+FFFD.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_up_to(path, LARGEST_TEXT).map(|bytes| decode(&bytes))
}

pub fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n")
}

/// Writes to standard output. A reader that has left, as `head` does, is no error.
pub fn print(text: &str) -> Result<(), Error> {
    let mut out = anstream::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(format_args!("cannot write to standard output: {}", cause(&error))))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_saved_form_reads_as_the_same_text() {
        let clean = "a = \"é\"\nb = 2\n";
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<u8>>();
        let marked = format!("\u{FEFF}{clean}");
        for bytes in [
            marked.clone().into_bytes(),
            clean.replace('\n', "\r\n").into_bytes(),
            clean.replace('\n', "\r").into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(clean, u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes), clean);
        }
    }

    #[test]
    fn a_file_past_the_limit_is_refused_unread() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(LARGEST_FILE + 1).unwrap();
        assert!(read(file.path()).unwrap_err().to_string().ends_with("larger than the limit of 1024 MiB"));
    }
}
