//! Reads files as people save them, and writes them whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::Error;

/// The largest binary or certificate.
const LARGEST_FILE: u64 = 1 << 30;
/// The largest configuration file, compilation database or response file.
const LARGEST_TEXT: u64 = 1 << 28;

/// `path` from the root.
pub fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned())
}

/// The one name of a file, whichever way `path` leads to it.
pub fn resolved(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| absolute(path))
}

/// `path` for a message: from the current folder if it lies within.
pub fn shown(path: &Path) -> String {
    let within = std::env::current_dir().ok().and_then(|here| Some(resolved(path).strip_prefix(here).ok()?.to_owned()));
    within.as_deref().unwrap_or(path).display().to_string()
}

/// An I/O error without the number that the system adds to it.
fn cause(error: &io::Error) -> String {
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

/// A text in UTF-8 or UTF-16, with `\n` for every line end. Bytes of another encoding, which do no
/// harm in comments, become U+FFFD.
pub fn read_text(path: &Path) -> Result<String, Error> {
    read_up_to(path, LARGEST_TEXT).map(|bytes| decode(&bytes))
}

fn decode(bytes: &[u8]) -> String {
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

/// Replaces the file in one step, so that a failure leaves the old contents.
pub fn write(path: &Path, contents: &[u8]) -> Result<(), Error> {
    let attempt = || {
        // A link or a device stays what it is.
        let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        if target.exists() && !target.is_file() {
            return fs::write(target, contents);
        }
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        let mut draft = tempfile::Builder::new().prefix(".iotsv-").make_in(folder, |path| File::create_new(path))?;
        draft.write_all(contents)?;
        draft.persist(&target).map(drop).map_err(|failure| failure.error)
    };
    attempt().map_err(|error| Error::in_file(path, format_args!("cannot write it: {}", cause(&error))))
}

/// Removes a file if it is there.
pub fn remove(path: &Path) -> Result<(), Error> {
    match fs::remove_file(path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => {
            Err(Error::in_file(path, format_args!("cannot remove it: {}", cause(&error))))
        }
        _ => Ok(()),
    }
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
    fn a_write_replaces_the_file_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/out");
        write(&path, b"first").unwrap();
        write(&path, b"second").unwrap();
        assert_eq!(read(&path).unwrap(), b"second");
        assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    }

    #[test]
    fn a_file_past_the_limit_is_refused_unread() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(LARGEST_FILE + 1).unwrap();
        assert!(read(file.path()).unwrap_err().to_string().ends_with("larger than the limit of 1024 MiB"));
    }
}
