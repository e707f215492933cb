//! The only way to write a file. An [`Output`] exists only where a [`Guard`] has found that writing it loses nothing:
//! no input of the run, no other output, and no C source or header.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use sha2::{Digest, Sha256};

use crate::{Error, files};

/// The extensions of C and C++ sources, and of what they include.
const C_EXTENSIONS: [&str; 13] = ["c", "h", "i", "inc", "inl", "def", "cc", "cpp", "cxx", "c++", "hh", "hpp", "hxx"];
/// How a C file with any other name is likely to start. No output of iotsv starts so, unless it is C.
const C_OPENINGS: &str = "/*|//|#include|#define|#if|#pragma|#line|# 0 \"|# 1 \"|typedef |static |extern |const |volatile \
    |struct |union |enum |void |char |short |int |long |unsigned |signed |float |double |_Bool |__attribute__";
/// Files that describe a project, and that are kept even by a run that does not read them.
const PROJECT_FILES: [&str; 2] = ["iotsv.toml", "compile_commands.json"];

/// What an output is, and which earlier file it may replace.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    /// For messages, such as "the report". Two outputs of different names never share a file.
    pub name: &'static str,
    pub replaces: Replaces,
}

#[derive(Clone, Copy, Debug)]
pub enum Replaces {
    /// Any file but those from which programs are made, and the programs themselves.
    Data,
    /// Only what this test recognises as the thing that the noun names.
    Only(&'static str, fn(&Path) -> bool),
    /// The same, for an output that is itself C, and so may have a C file's name.
    OwnSource(&'static str, fn(&Path) -> bool),
    Nothing,
}

impl Kind {
    pub const fn data(name: &'static str) -> Kind {
        Kind { name, replaces: Replaces::Data }
    }
}

/// The inputs and outputs of one run. Either may be declared first: headers are known only after preprocessing.
#[derive(Clone, Default)]
pub struct Guard(Arc<Mutex<Declared>>);

#[derive(Default)]
struct Declared {
    inputs: FxHashSet<Identity>,
    /// By where they land: the path as the user gave it, and the name of its kind.
    outputs: FxHashMap<PathBuf, (PathBuf, &'static str)>,
    /// The folders that hold outputs.
    folders: FxHashMap<PathBuf, &'static str>,
}

/// A file that may be written.
#[derive(Clone)]
pub struct Output {
    path: PathBuf,
    kind: Kind,
    guard: Guard,
}

/// A folder for outputs whose names iotsv chooses.
#[derive(Clone)]
pub struct Folder(Output);

/// The same for all links to a file.
#[cfg(unix)]
type Identity = (u64, u64);
#[cfg(not(unix))]
type Identity = PathBuf;

fn identity(path: &Path) -> Option<Identity> {
    let _metadata = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    #[cfg(unix)]
    return Some((std::os::unix::fs::MetadataExt::dev(&_metadata), std::os::unix::fs::MetadataExt::ino(&_metadata)));
    #[cfg(not(unix))]
    return Some(files::resolved(path));
}

/// A device or a pipe, which takes any number of outputs and loses nothing.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn has_c_name(path: &Path) -> bool {
    path.extension().is_some_and(|extension| C_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// What a file is, if programs are made from it or it is one.
fn precious(path: &Path) -> Option<&'static str> {
    let start = files::opening(path);
    if start.starts_with("\x7fELF") {
        Some("an ELF file")
    } else if C_OPENINGS.split('|').any(|opening| start.trim_start().starts_with(opening)) {
        Some("a C source or header")
    } else {
        (path.is_file() && PROJECT_FILES.iter().any(|name| path.ends_with(name))).then_some("a project's description")
    }
}

fn refusal(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::in_file(path, cause).with_help("choose another name; an option that names an output takes the next word")
}

impl Guard {
    fn declared(&self) -> MutexGuard<'_, Declared> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Declares inputs. Fails if one of them is already an output.
    pub fn protect(&self, inputs: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<(), Error> {
        let mut declared = self.declared();
        declared.inputs.extend(inputs.into_iter().filter_map(|input| identity(input.as_ref())));
        declared.outputs.iter().try_for_each(|(target, (path, name))| declared.spare_inputs(path, target, name))
    }

    /// Declares a file that the run may write.
    pub fn file(&self, path: &Path, kind: Kind) -> Result<Output, Error> {
        let output = Output { path: path.to_owned(), kind, guard: self.clone() };
        output.admit().map(|_| output)
    }

    /// Declares a folder, which is made when the first file is written.
    pub fn folder(&self, path: &Path, kind: Kind) -> Result<Folder, Error> {
        let target = files::resolved(path);
        if target.exists() && !target.is_dir() {
            return Err(refusal(path, format_args!("this is a file, and {} needs a folder", kind.name)));
        }
        self.declared().hold_folders(path, &target, kind.name)?;
        Ok(Folder(Output { path: path.to_owned(), kind, guard: self.clone() }))
    }
}

impl Declared {
    fn spare_inputs(&self, path: &Path, target: &Path, name: &str) -> Result<(), Error> {
        match identity(target).is_some_and(|file| self.inputs.contains(&file)) {
            true => Err(refusal(path, format_args!("{name} would overwrite this input"))),
            false => Ok(()),
        }
    }

    /// Takes note that `folder` and those above it must stay folders.
    fn hold_folders(&mut self, path: &Path, folder: &Path, name: &'static str) -> Result<(), Error> {
        for above in folder.ancestors() {
            if let Some((_, other)) = self.outputs.get(above) {
                return Err(refusal(path, format_args!("{name} needs a folder where {other} is to be written")));
            }
            self.folders.entry(above.to_owned()).or_insert(name);
        }
        Ok(())
    }
}

impl Output {
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Applies the guard's rules to things as they are now. Gives the file to replace, or none for a stream.
    fn admit(&self) -> Result<Option<PathBuf>, Error> {
        let (path, Kind { name, replaces }) = (&self.path, self.kind);
        if is_stream(path) {
            return Ok(None);
        }
        let target = files::resolved(path);
        if target.is_dir() {
            return Err(refusal(path, format_args!("this is a folder, and {name} needs a file")));
        }
        self.guard.declared().spare_inputs(path, &target, name)?;
        let has_contents = target.metadata().is_ok_and(|metadata| metadata.len() > 0);
        let objection = match replaces {
            Replaces::Nothing => path.symlink_metadata().is_ok().then(|| "it already exists".to_owned()),
            Replaces::Only(noun, is_own) | Replaces::OwnSource(noun, is_own) if has_contents && !is_own(&target) => {
                Some(format!("this is not {noun}, and would be overwritten"))
            }
            Replaces::OwnSource(..) => None,
            _ if has_c_name(path) || has_c_name(&target) => {
                Some(format!("this is the name of a C source or header, which {name} must not take"))
            }
            Replaces::Only(..) => None,
            Replaces::Data => precious(&target).map(|what| format!("this is {what}, which {name} would overwrite")),
        };
        if let Some(objection) = objection {
            return Err(refusal(path, objection));
        }
        let mut declared = self.guard.declared();
        let file = declared.outputs.get(&target).map(|&(_, other)| other).filter(|&other| other != name);
        if let Some(other) = file.or_else(|| declared.folders.get(&target).copied()) {
            return Err(refusal(path, format_args!("both {other} and {name} would be written here")));
        }
        declared.hold_folders(path, target.parent().unwrap_or(&target), name)?;
        declared.outputs.insert(target.clone(), (path.clone(), name));
        Ok(Some(target))
    }

    /// Replaces the file in one step, so that a failure leaves the old contents. A link stays a link.
    pub fn write(&self, contents: &[u8]) -> Result<(), Error> {
        let replace = |target: PathBuf| -> io::Result<()> {
            let folder = target.parent().unwrap_or(&target);
            fs::create_dir_all(folder)?;
            let mut draft =
                tempfile::Builder::new().prefix(".iotsv-").make_in(folder, |path| File::create_new(path))?;
            draft.write_all(contents)?;
            draft.persist(&target).map(drop).map_err(|failure| failure.error)
        };
        let outcome = self.admit()?.map_or_else(|| fs::write(&self.path, contents), replace);
        outcome.map_err(|error| Error::in_file(&self.path, format_args!("cannot write it: {}", files::cause(&error))))
    }

    /// Removes what an earlier run wrote, so that it cannot pass for the outcome of this one.
    pub fn withdraw(&self) -> Result<(), Error> {
        let earlier = self.admit()?.filter(|target| target.metadata().is_ok_and(|metadata| metadata.len() > 0));
        let outcome = earlier.map_or(Ok(()), fs::remove_file);
        outcome.map_err(|error| Error::in_file(&self.path, format_args!("cannot remove it: {}", files::cause(&error))))
    }
}

impl Folder {
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    pub fn file(&self, name: &str) -> Result<Output, Error> {
        self.0.guard.file(&self.0.path.join(name), self.0.kind)
    }
}

/// A folder of iotsv's own, with these files in it, which lasts as long as the value does.
pub fn scratch<'a>(files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> io::Result<tempfile::TempDir> {
    let folder = tempfile::Builder::new().prefix("iotsv-").tempdir()?;
    files.into_iter().try_for_each(|(name, contents)| fs::write(folder.path().join(name), contents))?;
    Ok(folder)
}

/// How a language opens and closes a comment.
#[derive(Clone, Copy)]
pub struct Comment(&'static str, &'static str);

impl Comment {
    pub const C: Comment = Comment("/*", "*/");
    pub const XML: Comment = Comment("<!--", "-->");

    fn seal(self, text: &[u8]) -> String {
        format!("{} checksum {:.16x} {}\n", self.0, Sha256::digest(text), self.1)
    }

    /// `text` with a last line that shows whether the rest has been edited.
    pub fn sealed(self, text: &str) -> String {
        text.to_owned() + &self.seal(text.as_bytes())
    }

    /// Whether a text is as it was sealed.
    pub fn is_intact(self, sealed: &[u8]) -> bool {
        let (text, last) = sealed.split_at(sealed.len().saturating_sub(self.seal(b"").len()));
        last == self.seal(text).as_bytes()
    }

    /// Whether a text was sealed once, whatever has happened to it since.
    pub fn has_seal(self, text: &str) -> bool {
        let digits = |line| str::strip_prefix(line, self.0)?.strip_prefix(" checksum ")?.strip_suffix(self.1);
        text.lines().filter_map(digits).any(|it| it.len() == 17 && u64::from_str_radix(it.trim_end(), 16).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_replaces_the_file_and_leaves_no_draft() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/out");
        for contents in ["first", "second"] {
            Guard::default().file(&path, Kind::data("the report")).unwrap().write(contents.as_bytes()).unwrap();
        }
        assert_eq!(fs::read(&path).unwrap(), b"second");
        assert_eq!(fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    }

    #[test]
    fn an_input_that_is_found_late_stops_an_output_that_was_admitted() {
        let (folder, guard) = (scratch([("table", &b"1, 2"[..])]).unwrap(), Guard::default());
        let path = folder.path().join("table");
        let output = guard.file(&path, Kind::data("the report")).unwrap();
        assert!(guard.protect([&path]).is_err() && output.write(b"lost").is_err() && output.withdraw().is_err());
        assert_eq!(fs::read(&path).unwrap(), b"1, 2");
    }
}
