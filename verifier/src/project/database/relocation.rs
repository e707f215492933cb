//! Finds where a build's folders are now, if the project was moved, copied or brought from Windows.
//!
//! A database holds absolute paths. Followed as they stand in a copy, they lead to the sources of the original.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use crate::{Error, files};

/// The options whose value is a path, each before any other that starts like it.
const PATH_OPTIONS: &str = "-I -isystem -iquote -idirafter -include-pch -include -imacros -isysroot -iprefix \
    -ivfsoverlay --include-directory= --include= --imacros= --sysroot= -B -specs= --specs= --config= --gcc-toolchain= \
    -resource-dir= -fprofile-use= -fprofile-instr-use= -o";
const PREFIX_MAPS: [&str; 2] = ["-fmacro-prefix-map=", "-ffile-prefix-map="];
/// Files that mark the top of a build folder.
const BUILD_MARKS: [&str; 2] = ["CMakeCache.txt", "meson-info"];
/// How many of the sources are looked for in each place where the project may be.
const MOST_PROBES: usize = 64;

/// Whether a path starts with a drive's letter or a server's name.
pub fn is_from_windows(path: &str) -> bool {
    matches!(path.as_bytes(), [b'A'..=b'Z' | b'a'..=b'z', b':', b'/' | b'\\', ..] | [b'\\', b'\\', ..])
}

/// `path` without `.` and `..`, by its spelling alone.
pub fn normal(path: &Path) -> PathBuf {
    let mut found = PathBuf::new();
    for part in path.components().filter(|part| *part != Component::CurDir) {
        if part != Component::ParentDir || !found.pop() {
            found.push(part);
        }
    }
    found
}

/// The system that wrote a database, by how it spells paths.
#[derive(Clone, Copy, Debug, Default)]
pub struct Spelling {
    pub windows: bool,
}

impl Spelling {
    /// What `text` meant in `directory`. A drive counts as a folder of the root.
    pub fn path(self, directory: &Path, text: &str) -> PathBuf {
        let root = if is_from_windows(text) { "/" } else { "" };
        normal(&directory.join(if self.windows { format!("{root}{}", text.replace('\\', "/")) } else { text.into() }))
    }

    pub fn shown(self, path: &Path) -> String {
        let text = path.to_string_lossy();
        text.strip_prefix('/').filter(|rest| self.windows && rest.get(1..2) == Some(":")).unwrap_or(&text).into()
    }

    /// The part of `path` below `folder`.
    fn below(self, path: &Path, folder: &Path) -> Option<PathBuf> {
        let mut parts = path.iter();
        let is_next = |it| parts.next().is_some_and(|part| part == it || self.windows && part.eq_ignore_ascii_case(it));
        folder.iter().all(is_next).then(|| parts.collect())
    }
}

/// The folders that have moved, each from where it was to where it is. An inner one comes first.
#[derive(Clone, Debug, Default)]
pub struct Relocation {
    pub spelling: Spelling,
    moves: Vec<(PathBuf, PathBuf)>,
}

impl Relocation {
    /// `directories` and `sources` are as the database at `place` records them.
    pub fn find(place: &Path, spelling: Spelling, directories: &[PathBuf], sources: &BTreeSet<PathBuf>) -> Relocation {
        let mut found = Relocation { spelling, moves: Vec::new() };
        let (Some(home), Some(first)) = (place.parent(), directories.first()) else { return found };
        let holds_all = |folder: &&Path| directories.iter().all(|it| spelling.below(it, folder).is_some());
        let Some(built_in) = first.ancestors().find(holds_all) else { return found };
        let probes: Vec<&PathBuf> = sources.iter().step_by(sources.len().div_ceil(MOST_PROBES).max(1)).collect();
        let stands = directories.iter().all(|it| it.is_dir()) && probes.iter().any(|it| it.is_file());
        if stands && directories.iter().any(|directory| files::resolved(directory).starts_with(home)) {
            return found;
        }
        let score = |(old, new): (&Path, &Path)| {
            let inside: Vec<PathBuf> = probes.iter().filter_map(|it| spelling.below(it, old)).collect();
            let there = inside.iter().filter(|rest| new.join(rest).is_file()).count();
            let holds_build = spelling.below(built_in, old).is_some_and(|rest| new.join(rest).starts_with(home));
            // While the recorded place stands, a database that was merely put elsewhere must not look like a copy.
            let is_copy = || {
                let has_twin = place.strip_prefix(new).is_ok_and(|rest| old.join(rest).is_file());
                has_twin || holds_build && (old != built_in || there == inside.len())
            };
            let is_likely = there > 0 && files::resolved(old) != new && (!stands || is_copy());
            is_likely.then(|| ((there, holds_build, new.iter().count()), (old.to_owned(), new.to_owned())))
        };
        let pairs = built_in.ancestors().flat_map(|old| home.ancestors().map(move |new| (old, new)));
        // Of pairs that come to the same, the innermost is taken, so that a toolchain beside the project stays.
        found.moves.extend(pairs.filter_map(score).max().map(|(_, pair)| pair));
        let mapped = found.now(built_in);
        if !mapped.starts_with(home) && (!mapped.is_dir() || BUILD_MARKS.iter().any(|mark| home.join(mark).exists())) {
            let tops = built_in.ancestors().filter(|top| {
                spelling.below(built_in, top).is_some_and(|rest| home.join(rest).is_dir())
                    && sources.iter().any(|source| spelling.below(source, top).is_none())
            });
            let top = tops.last().filter(|top| files::resolved(top) != home);
            found.moves.splice(..0, top.map(|top| (top.to_owned(), home.to_owned())));
        }
        found
    }

    pub fn has_moved(&self) -> bool {
        !self.moves.is_empty()
    }

    /// Where a recorded path is now, if it lies in a folder that has moved.
    pub fn moved(&self, path: &Path) -> Option<PathBuf> {
        let follow = |(old, new): &(PathBuf, PathBuf)| Some(normal(&new.join(self.spelling.below(path, old)?)));
        self.moves.iter().find_map(follow)
    }

    pub fn now(&self, path: &Path) -> PathBuf {
        self.moved(path).unwrap_or_else(|| path.to_owned())
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        let system = if self.spelling.windows { " on Windows" } else { "" };
        self.moves.iter().map(move |(old, new)| {
            format!("the build's folder {}{system} is read from {}", self.spelling.shown(old), new.display())
        })
    }

    /// A path of a command that ran in `directory`, spelt to lead to the same file from where that folder is now.
    pub fn respelt(&self, directory: &Path, text: &str) -> String {
        let Some(now) = self.moved(&self.spelling.path(directory, text)).or_else(|| {
            let leaves = text.starts_with("..") && self.moved(directory).is_some();
            leaves.then(|| self.spelling.path(directory, text))
        }) else {
            return text.into();
        };
        let plain = if self.spelling.windows { text.replace('\\', "/") } else { text.into() };
        let still_leads = !is_from_windows(text) && normal(&self.now(directory).join(&plain)) == now;
        if still_leads { plain } else { now.to_string_lossy().into_owned() }
    }

    /// A command with its paths respelt. Macros keep their values, and `__FILE__` the one that the build gave it.
    pub fn command(&self, directory: &Path, source: &Path, words: Vec<String>) -> Vec<String> {
        if !self.has_moved() {
            return words;
        }
        let (mut command, mut own_maps, mut operand) = (Vec::<String>::new(), Vec::new(), None);
        for word in words {
            let mapping = |option| Some((option, word.strip_prefix(option)?.split_once('=')?));
            let attached = |option| Some((option, word.strip_prefix(option).filter(|rest| !rest.is_empty())?));
            let is_macro = command.last().is_some_and(|last| last == "-D" || last == "-U");
            let new = if let Some((option, (from, to))) = PREFIX_MAPS.into_iter().find_map(mapping) {
                let end = if from.len() > 1 && from.ends_with(['/', '\\']) { "/" } else { "" };
                let from = self.respelt(directory, from).trim_end_matches('/').to_owned() + end;
                own_maps.push(from.clone());
                format!("{option}{from}={to}")
            } else if !word.starts_with('-') && !is_macro {
                let new = self.respelt(directory, &word);
                if self.spelling.path(directory, &word) == source {
                    operand = Some((new.clone(), word));
                }
                new
            } else if let Some((option, path)) = PATH_OPTIONS.split_whitespace().find_map(attached) {
                format!("{option}{}", self.respelt(directory, path))
            } else {
                word
            };
            command.push(new);
        }
        let folders = self.moves.iter().rev().map(|(old, new)| (new.display().to_string(), self.spelling.shown(old)));
        let is_needed = |(new, old): &(String, String)| {
            new != old && !(new.clone() + old).contains('=') && !own_maps.iter().any(|own| new.starts_with(own))
        };
        let folders = folders.map(|(new, old)| (new + "/", old + "/"));
        let maps = folders.chain(operand).filter(is_needed).map(|(new, old)| format!("-fmacro-prefix-map={new}={old}"));
        // The last map that fits wins, so the build's own come after these.
        let start = command.iter().position(|word| word.starts_with('-')).unwrap_or(command.len());
        command.splice(start..start, maps.collect::<Vec<_>>());
        command
    }

    /// The text of a file that includes others by their recorded paths, as that of a unity build does, with today's.
    pub fn text(&self, path: &Path) -> Option<String> {
        let text = self.has_moved().then(|| files::read_text(path).ok())??;
        let respelt = |line: &str| {
            let named = line.strip_prefix("#include \"")?.trim_end().strip_suffix('"')?;
            let now = self.moved(&self.spelling.path(Path::new(""), named))?;
            Some(format!("#include \"{}\"", now.display()))
        };
        let line = |line: &str| respelt(line).unwrap_or_else(|| line.into()) + "\n";
        text.lines().any(|line| respelt(line).is_some()).then(|| text.lines().map(line).collect())
    }

    /// Refuses a header that was read from the project's old place, unless the one in its new place says the same.
    pub fn check_read(&self, header: &Path) -> Result<(), Error> {
        let header = normal(header);
        let is_stale = |(old, new): &&(PathBuf, PathBuf)| {
            header.starts_with(old) && (!header.starts_with(new) || old.starts_with(new))
        };
        let Some(now) = self.moves.iter().find(is_stale).and_then(|_| self.moved(&header)) else { return Ok(()) };
        if !now.is_file() || files::read(&header)? == files::read(&now)? {
            return Ok(());
        }
        let cause = format!("it is included by this path, but the project now has another in {}", files::shown(&now));
        Err(Error::in_file(&header, cause).with_help("configure the build again in this folder"))
    }
}
