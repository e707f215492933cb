//! The user's files and options, as a certificate's claim names them.
//!
//! Nothing here depends on the order of the arguments, on where the project lies, or on the release of iotsv. It only
//! tells whether an audit is given what was certified: the audit reads the sources afresh, with all their options.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use iotsv_c::{Preprocessor, Program, Unit};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::database::command::{Quoting, expand, values};
use crate::{Error, files};

/// The `-f` options that a claim records, without `-f` or `-fno-`. Like [`VALUED`], they are part of the format: one
/// more would set every stored claim that was made with it apart from its own project.
const SWITCHES: &str = "asm builtin common delete-null-pointer-checks excess-precision exec-charset fast-math \
    finite-loops finite-math-only fp-contract freestanding gnu89-inline hosted input-charset math-errno ms-extensions \
    pack-struct rounding-math short-enums short-wchar signed-bitfields signed-char signed-zeros \
    single-precision-constant strict-aliasing strict-overflow strict-volatile-bitfields trapv unsigned-bitfields \
    unsigned-char wrapv wrapv-pointer";
/// The other options that a claim records, each of which takes `=VALUE`.
const VALUED: [&str; 7] = ["std", "target", "mabi", "march", "mcpu", "mfloat-abi", "mfpu"];
/// The options that name a folder of headers, or a header.
const SEARCHED: [&str; 6] = ["-I", "-isystem", "-iquote", "-idirafter", "-include", "-imacros"];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Manifest {
    /// In the order in which they are loaded.
    pub sources: Vec<SourceFile>,
    /// By name. Those of iotsv and of the compiler are left out.
    pub headers: Vec<Header>,
    #[serde(skip)]
    names: BTreeMap<PathBuf, String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceFile {
    pub name: String,
    pub sha256: String,
    pub options: BTreeMap<String, Value>,
    /// `None` for one that is undefined.
    pub macros: BTreeMap<String, Option<String>>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Header {
    pub name: String,
    pub sha256: String,
}

/// Where a unit's main file lies.
pub fn located(unit: &Unit) -> PathBuf {
    folder(unit).join(&unit.path)
}

/// Where a unit's preprocessor runs.
pub fn folder(unit: &Unit) -> &Path {
    unit.directory.as_deref().unwrap_or(Path::new(""))
}

/// The units by file name, and namesakes by path: an order that stays when the project moves.
pub fn in_canonical_order(units: &[Unit]) -> Vec<Unit> {
    let mut units = units.to_vec();
    units.sort_by_cached_key(|unit| {
        let path = files::resolved(&located(unit));
        (path.file_name().map(ToOwned::to_owned), path, unit.text.clone())
    });
    units
}

/// The compiler and the options that the user gave for a unit, and the response files that held some of them.
pub fn command(unit: &Unit) -> Result<(Vec<String>, Vec<PathBuf>), Error> {
    let compiler = if let Preprocessor::Compiler(words) = &unit.preprocessor { &words[..] } else { &[] };
    let words =
        compiler.iter().chain(&unit.options).filter(|word| !word.starts_with('@') || Path::new(word) != unit.path);
    expand(words.cloned().collect(), Quoting::Posix, &|name| folder(unit).join(name))
        .map_err(|cause| Error::in_file(&located(unit), cause))
}

fn named_option(word: &str) -> Option<(String, Value)> {
    let word = if word == "-ansi" { "-std=c89" } else { word };
    let (option, value) = word.split_once('=').map_or((word, None), |(option, value)| (option, Some(value)));
    let name = option.strip_prefix('-')?.trim_start_matches('-');
    if VALUED.contains(&name) {
        return Some((name.into(), value?.into()));
    }
    let (name, on) = name.strip_prefix("fno-").map_or((name.strip_prefix('f'), true), |name| (Some(name), false));
    let name = name.filter(|&name| SWITCHES.split(' ').any(|known| known == name))?;
    Some((name.into(), value.map_or(on.into(), Value::from)))
}

fn macros(unit: &Unit, words: &[String]) -> BTreeMap<String, Option<String>> {
    let given = values(words, &["-D", "-U"]).into_iter().chain(unit.defines.iter().map(|it| ("-D", it.as_str())));
    let entry = |(option, text): (&str, &str)| {
        let (name, value) = text.split_once('=').unwrap_or((text, "1"));
        (name.to_owned(), (option == "-D").then(|| value.to_owned()))
    };
    given.map(entry).collect()
}

/// Names each file by its own name, and files that share one by their paths from the folder that they share.
fn short_names(paths: BTreeSet<&PathBuf>) -> BTreeMap<PathBuf, String> {
    let mut namesakes: BTreeMap<_, Vec<&PathBuf>> = BTreeMap::new();
    paths.into_iter().for_each(|path| namesakes.entry(path.file_name()).or_default().push(path));
    let mut names = BTreeMap::new();
    for group in namesakes.values() {
        let shared = group[0].ancestors().skip(1).find(|folder| group.iter().all(|path| path.starts_with(folder)));
        for &path in group {
            let parts = path.iter().skip(shared.map_or(0, |folder| folder.iter().count()));
            names.insert(path.clone(), parts.map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/"));
        }
    }
    names
}

impl Manifest {
    /// `units` are those of `program`, in its order, with the options that the user gave.
    pub fn new(units: &[Unit], program: &Program) -> Result<Manifest, Error> {
        let (mut sources, mut mains, mut included) = (Vec::new(), Vec::new(), BTreeSet::new());
        for (unit, origin) in units.iter().zip(program.origins()) {
            let (words, _) = command(unit)?;
            let main = files::resolved(&located(unit));
            let mut own = None;
            for header in &origin.headers {
                // A system header is the user's if it lies beside the source or where an option points.
                let is_own = !header.system || {
                    let named = values(&words, &SEARCHED).into_iter().map(|(_, path)| Path::new(path));
                    let named = named.chain(unit.includes.iter().map(PathBuf::as_path)).chain(main.parent());
                    let own: &Vec<PathBuf> = own
                        .get_or_insert_with(|| named.map(|path| files::resolved(&folder(unit).join(path))).collect());
                    let path = files::resolved(&header.path);
                    own.iter().any(|folder| path.starts_with(folder))
                };
                included.extend(is_own.then_some(&header.path));
            }
            let (options, macros) =
                (words.iter().filter_map(|word| named_option(word)).collect(), macros(unit, &words));
            sources.push(SourceFile { name: String::new(), sha256: files::hex(&origin.hash), options, macros });
            mains.push(main);
        }
        let included: BTreeSet<PathBuf> =
            included.into_iter().filter(|path| path.is_file()).map(|path| files::resolved(path)).collect();
        let names = short_names(mains.iter().chain(&included).collect());
        sources.iter_mut().zip(&mains).for_each(|(source, path)| source.name.clone_from(&names[path]));
        let header = |path: &PathBuf| {
            Ok(Header { name: names[path].clone(), sha256: files::hex(&iotsv_c::text_hash(&files::read(path)?)) })
        };
        let mut headers = included.iter().map(header).collect::<Result<Vec<_>, Error>>()?;
        headers.sort();
        Ok(Manifest { sources, headers, names })
    }

    /// What the claim calls a file.
    pub fn name(&self, path: &Path) -> String {
        let plain = || path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        self.names.get(&files::resolved(path)).cloned().unwrap_or_else(plain)
    }

    /// The first way in which today's files and options are not these. Names serve only the message.
    pub fn difference(&self, today: &Manifest) -> Option<String> {
        let [old, new] = [self, today].map(|it| it.sources.iter().map(|it| (&*it.name, &*it.sha256)).collect());
        if let Some(difference) = other_file(old, new) {
            return Some(difference);
        }
        for (old, new) in self.sources.iter().zip(&today.sources) {
            let name = &new.name;
            if old.sha256 != new.sha256 {
                return Some(format!("{name} is not what the certificate calls {}", old.name));
            } else if let Some(option) = other_key(&old.options, &new.options) {
                return Some(format!("the option {option} differs for {name}"));
            } else if let Some(key) = other_key(&old.macros, &new.macros) {
                return Some(format!("the macro {key} differs for {name}"));
            }
        }
        let [old, new] = [self, today].map(|it| it.headers.iter().map(|it| (&*it.name, &*it.sha256)).collect());
        other_file(old, new)
    }
}

/// Compares two lists of names and hashes, in any order.
fn other_file(mut old: Vec<(&str, &str)>, mut new: Vec<(&str, &str)>) -> Option<String> {
    // Files that kept their names pair off first, so that the one that is left is the one to blame.
    for by_name in [true, false] {
        new.retain(|file| {
            let twin = old.iter().position(|other| other.1 == file.1 && (!by_name || other.0 == file.0));
            twin.map(|at| old.remove(at)).is_none()
        });
    }
    match (new.first(), old.first()) {
        (Some((name, _)), _) if old.iter().any(|(other, _)| other == name) => Some(format!("{name} has changed")),
        (Some((name, _)), _) => Some(format!("it does not list {name}")),
        (None, missing) => missing.map(|(name, _)| format!("it also lists {name}")),
    }
}

fn other_key<'a, V: PartialEq>(old: &'a BTreeMap<String, V>, new: &'a BTreeMap<String, V>) -> Option<&'a String> {
    old.keys().chain(new.keys()).find(|&key| old.get(key) != new.get(key))
}
