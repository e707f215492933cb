//! `iotsv.toml`, and the project that it and the command line describe together.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use iotsv_c::{Preprocessor, Unit};
use serde::Deserialize;

use super::Project;
use super::database::command::compiler_command;
use super::database::{Database, NOT_CHECKED};
use crate::{Error, InputRange, files};

pub const FILE_NAME: &str = "iotsv.toml";
pub const VERSION: u32 = 1;

/// What to check, as a file or the command line says it.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Config {
    pub version: Option<u32>,
    pub binary: Option<PathBuf>,
    pub symbols: Option<PathBuf>,
    pub image: Option<PathBuf>,
    pub sources: Vec<PathBuf>,
    pub compile_commands: Option<PathBuf>,
    pub exclude: Vec<PathBuf>,
    pub cc: Option<String>,
    pub include: Vec<PathBuf>,
    pub define: Vec<String>,
    pub functions: Vec<String>,
    pub allow_absent: bool,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub leave_out: BTreeMap<String, String>,
    pub ranges: BTreeMap<String, InputRange>,
    pub disjoint: BTreeMap<String, DisjointSets>,
    pub deny_aliasing: bool,
    pub baseline: Option<PathBuf>,
    /// Where `cc` runs.
    #[serde(skip)]
    pub folder: Option<PathBuf>,
    /// The file that these settings come from.
    #[serde(skip)]
    pub file: Option<PathBuf>,
}

/// One function's entry under `[disjoint]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a list of names, or a list of such lists")]
pub enum DisjointSets {
    One(Vec<String>),
    Several(Vec<Vec<String>>),
}

impl DisjointSets {
    fn to_vec(&self) -> Vec<Vec<String>> {
        match self {
            DisjointSets::One(set) => vec![set.clone()],
            DisjointSets::Several(sets) => sets.clone(),
        }
    }
}

impl Config {
    /// Reads a file, whose paths start at its own folder.
    pub fn read(path: &Path) -> Result<Config, Error> {
        let text = files::read_text(path)?;
        let mut config: Config = toml::from_str(&text).map_err(|error| syntax_error(path, &text, &error))?;
        if let Some(version) = config.version.filter(|&version| version != VERSION) {
            return Err(Error::in_file(
                path,
                format_args!("version {version} is not known; this iotsv reads version {VERSION}"),
            ));
        }
        if let Some((name, _)) = config.leave_out.iter().find(|(_, reason)| reason.trim().is_empty()) {
            return Err(Error::in_file(path, format_args!("`{name}` is left out without a reason")));
        }
        if let Some((name, _)) = config.disjoint.iter().find(|(_, it)| it.to_vec().iter().any(|set| set.len() < 2)) {
            return Err(Error::in_file(
                path,
                format_args!("a set of `{name}` under [disjoint] needs two names or more"),
            ));
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let single = [&mut config.binary, &mut config.symbols, &mut config.compile_commands, &mut config.baseline];
        let single = single.into_iter().chain([&mut config.image]).flatten();
        for path in single.chain(&mut config.sources).chain(&mut config.exclude).chain(&mut config.include) {
            *path = folder.join(&path);
        }
        config.folder = Some(files::absolute(&folder.join(".")));
        config.file = Some(path.to_owned());
        Ok(config)
    }

    /// These settings over `base`. Folders and macros add to those of `base`; all else replaces.
    pub fn over(self, base: Config) -> Config {
        fn either<T>(own: Vec<T>, base: Vec<T>) -> Vec<T> {
            if own.is_empty() { base } else { own }
        }
        // Sources with their compiler stand in for a database, and a database for a compiler that came without one.
        let base_database = base.compile_commands.clone().filter(|_| self.cc.is_none() || self.sources.is_empty());
        let base_cc = base.cc.clone().filter(|_| self.compile_commands.is_none() || base.compile_commands.is_some());
        Config {
            binary: self.binary.or(base.binary),
            symbols: self.symbols.or(base.symbols),
            sources: either(self.sources, base.sources),
            compile_commands: self.compile_commands.or(base_database),
            folder: if self.cc.is_some() { self.folder } else { base.folder },
            cc: self.cc.or(base_cc),
            include: [self.include, base.include].concat(),
            define: [base.define, self.define].concat(),
            functions: either(self.functions, base.functions),
            allow_absent: self.allow_absent || base.allow_absent,
            deny_aliasing: self.deny_aliasing || base.deny_aliasing,
            ..base
        }
    }

    pub fn into_project(self) -> Result<Project, Error> {
        let binary = self.binary.clone().ok_or_else(|| {
            Error::new("no binary is named")
                .with_help("run `iotsv check BINARY SOURCE...`, or write an iotsv.toml with `iotsv init`")
        })?;
        Ok(Project {
            image: self.image.clone(),
            functions: self.functions.clone(),
            left_out: self.leave_out.clone(),
            allow_absent: self.allow_absent,
            ports: [&self.inputs[..], &self.outputs].concat(),
            ranges: self.ranges.clone(),
            disjoint: self.disjoint.iter().map(|(function, sets)| (function.clone(), sets.to_vec())).collect(),
            deny_aliasing: self.deny_aliasing,
            baseline: self.baseline.clone(),
            ..self.inputs_of(&binary)?
        })
    }

    /// The sources, each with one way to preprocess it.
    pub fn units(&self, binary: &Path) -> Result<Database, Error> {
        let project = self.inputs_of(binary)?;
        let units = project.source_units()?;
        Ok(Database { units, notes: project.notes, read_from: project.read_from, ..Database::default() })
    }

    /// A project of the binary and the sources, each with every way in which the build preprocesses it.
    fn inputs_of(&self, binary: &Path) -> Result<Project, Error> {
        let named = self.file.iter().chain(&self.binary).chain(&self.symbols).chain(&self.sources);
        let mut read_from: Vec<PathBuf> = named.cloned().collect();
        let compiler = self.cc.as_deref().map(|text| {
            let command = compiler_command(text, self.folder.as_deref().unwrap_or(Path::new(".")), &mut read_from);
            command.map_err(|cause| Error::new(format_args!("cannot use `{text}` as the compiler: {cause}")))
        });
        let compiler = compiler.transpose()?;
        let mut database = match &self.compile_commands {
            Some(path) => self.select(Database::with_compiler(path, binary, compiler.as_deref())?, path)?,
            None => Database { units: self.sources.iter().map(Unit::file).collect(), ..Database::default() },
        };
        read_from.append(&mut database.read_from);
        let unwanted: Vec<PathBuf> = self.exclude.iter().map(|path| files::resolved(path)).collect();
        let (mut seen, mut excluded) = (rustc_hash::FxHashSet::default(), Vec::new());
        database.units.retain(|unit| {
            let path = files::resolved(&unit.path);
            let keep = !unwanted.iter().any(|unwanted| path.starts_with(unwanted));
            if !keep && !excluded.contains(&unit.path) {
                database.notes.push(format!("{} is excluded{NOT_CHECKED}", files::shown(&path)));
                excluded.push(unit.path.clone());
            }
            let command =
                if let Preprocessor::Compiler(words) = &unit.preprocessor { words.clone() } else { Vec::new() };
            keep && seen.insert((path, command))
        });
        for unit in &mut database.units {
            if let (Some(compiler), Preprocessor::Host) = (&compiler, &unit.preprocessor) {
                unit.preprocessor = Preprocessor::Compiler(compiler.clone());
                if let Some(folder) = &self.folder {
                    (unit.path, unit.directory) = (files::absolute(&unit.path), Some(folder.clone()));
                }
            }
            let elsewhere = unit.directory.is_some();
            unit.includes
                .extend(self.include.iter().map(|path| if elsewhere { files::absolute(path) } else { path.clone() }));
            unit.defines.extend(self.define.iter().cloned());
        }
        let Database { units, notes, relocation, .. } = database;
        let whole_build = self.compile_commands.is_some() && self.sources.iter().all(|source| source.is_dir());
        let (binary, symbols) = (binary.to_owned(), self.symbols.clone());
        Ok(Project {
            binary,
            symbols,
            units,
            whole_build,
            notes,
            read_from,
            excluded,
            relocation,
            ..Project::default()
        })
    }

    /// Keeps the database's entries for the named sources and folders, or all if none is named.
    fn select(&self, mut database: Database, path: &Path) -> Result<Database, Error> {
        if self.sources.is_empty() {
            return database.incomplete.take().map_or(Ok(database), Err);
        }
        let paths: Vec<PathBuf> = database.units.iter().map(|unit| files::resolved(&unit.path)).collect();
        let find = |source: &PathBuf| {
            let wanted = files::resolved(source);
            let commands = database.units.iter().zip(&paths).filter(|(_, path)| path.starts_with(&wanted));
            let commands: Vec<Unit> = commands.map(|(unit, _)| unit.clone()).collect();
            Some(commands).filter(|commands| !commands.is_empty()).ok_or_else(|| {
                let known: Vec<String> = database.units.iter().map(|unit| files::shown(&unit.path)).collect();
                Error::in_file(path, format_args!("it has no command for {}", source.display()))
                    .suggesting(&files::shown(&wanted), known.iter().map(String::as_str))
            })
        };
        let units = self.sources.iter().map(find).collect::<Result<Vec<_>, _>>()?.concat();
        database.notes.retain(|note| !note.ends_with(NOT_CHECKED));
        Ok(Database { units, ..database })
    }
}

pub fn syntax_error(path: &Path, text: &str, error: &toml::de::Error) -> Error {
    let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or(text);
    let (line, column) = (before.split('\n').count(), before.rsplit('\n').next().unwrap_or("").chars().count() + 1);
    let at = |cause: &str| Error::new(format_args!("{}:{line}:{column}: {}", path.display(), cause.trim_end()));
    // The message quotes the wrong key, and then all the right ones.
    let mut quoted = error.message().split('`').skip(1).step_by(2);
    match quoted.next().filter(|_| error.message().starts_with("unknown field")) {
        Some(wrong) => {
            let keys: Vec<&str> = quoted.collect();
            at(&format!("unknown key `{wrong}`"))
                .with_help(format_args!("the keys are {}", keys.join(", ")))
                .suggesting(wrong, keys)
        }
        None => at(error.message()),
    }
}
