//! What to check: a binary, its sources and its entry points.

mod annotated;
pub(crate) mod config;
mod database;
mod flashed;
mod manifest;
mod membership;
mod ports;
mod private;
mod ranges;
mod read;
mod recorded;
mod roles;
mod target;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use iotsv_c::{Program, Unit};
use iotsv_iots::{DataModel, FunctionId, Linkage, Renaming, Source, Subject, Width};
use iotsv_kernel::{AddressMap, AliasRules, Disjoint, EntryPoints, Selection};
use iotsv_object::{Binary, Programmed};
use sha2::{Digest, Sha256};

use crate::output::Guard;
use crate::{Error, files};
pub(crate) use annotated::AnnotatedSources;
use config::Config;
pub use database::Database;
use database::relocation::Relocation;
use flashed::Flashed;
pub(crate) use manifest::{Manifest, command, folder, in_canonical_order, located};
use membership::Candidates;
pub(crate) use membership::first_commands;
use ports::WithPorts;
use private::Private;
pub use ranges::InputRange;
pub use read::FilesRead;
pub(crate) use target::target_of;

pub(crate) const ELF_MAGIC: &[u8] = b"\x7fELF";

/// A binary and the sources that it was built from.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Project {
    /// A linked ELF executable or shared object.
    pub binary: PathBuf,
    /// Its unstripped twin, if it is stripped.
    pub symbols: Option<PathBuf>,
    /// The file that is flashed, as Intel hex, S-records or raw bytes. It must hold what the binary loads.
    pub image: Option<PathBuf>,
    pub units: Vec<Unit>,
    /// Whether the units are those of a whole build, of which only the ones in the binary are checked.
    pub whole_build: bool,
    /// The entry points. If empty, all external functions that the sources define.
    pub functions: Vec<String>,
    /// Functions that are not entry points after all, each with the reason.
    pub left_out: BTreeMap<String, String>,
    /// Whether what the linker removed is listed instead of being `unknown`.
    pub allow_absent: bool,
    /// Objects of which no two meet, by function or `*` for all, as verdicts name them.
    pub disjoint: BTreeMap<String, Vec<Vec<String>>>,
    /// Whether a proof may assume no other pair apart, nor that an object keeps its type.
    pub deny_aliasing: bool,
    /// Variables whose every read and write is an I/O event, although they are not `volatile`.
    pub ports: Vec<String>,
    /// What is assumed of inputs when hazards are examined, by the keys of docs/hazards.md.
    pub ranges: BTreeMap<String, InputRange>,
    /// A file of known `unknown`s, which change [`Report::passes`](crate::Report::passes) and no verdict.
    pub baseline: Option<PathBuf>,
    /// Remarks for the report.
    pub notes: Vec<String>,
    /// The settings, the database and the response files that all this was taken from.
    pub(crate) read_from: Vec<PathBuf>,
    /// The sources that the settings exclude.
    pub(crate) excluded: Vec<PathBuf>,
    pub(crate) relocation: Relocation,
}

/// The SHA-256 hashes of all that the lifted systems depend on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hashes {
    pub binary: [u8; 32],
    /// The binary's unstripped twin.
    pub symbols: Option<[u8; 32]>,
    /// Of the tokens and the options, as this release reads them.
    pub sources: [u8; 32],
}

impl Project {
    /// A project whose sources the host's C compiler preprocesses.
    pub fn new(binary: impl Into<PathBuf>, sources: impl IntoIterator<Item = impl Into<PathBuf>>) -> Project {
        Project { binary: binary.into(), units: sources.into_iter().map(Unit::file).collect(), ..Project::default() }
    }

    /// The project that an `iotsv.toml` describes.
    pub fn from_config(path: impl AsRef<Path>) -> Result<Project, Error> {
        Config::read(path.as_ref())?.into_project()
    }

    /// Declares the inputs that are known before any is read.
    pub(crate) fn protect(&self, guard: &Guard) -> Result<(), Error> {
        guard.protect([&self.symbols, &self.image, &self.baseline].into_iter().flatten())?;
        guard.protect(self.read_from.iter().chain([&self.binary]))?;
        protect_units(&self.units, guard)
    }

    /// Reads and lifts the inputs.
    pub(crate) fn load(&self) -> Result<Loaded, Error> {
        self.check_roles()?;
        let (mut binary, mut inputs, bytes) = load_binary(&self.binary, self.symbols.as_deref())?;
        let programmed = || Programmed::read(&bytes).map_err(|error| Error::in_file(&self.binary, error));
        let flashed = self.image.as_deref().map(|path| Flashed::read(path, &programmed()?)).transpose()?;
        drop(bytes);
        let (linked, notes) = self.linked(&mut binary)?;
        let (model, given) = (binary.data_model(), in_canonical_order(&linked));
        let (units, assumptions) = recorded::adopt(&given, &binary);
        let program = recorded::load(&units, &binary, &|it| self.is_private(&binary, it)).map_err(Error::new)?;
        self.check_headers(&program)?;
        let read = FilesRead::of(&program);
        let private = Private::of(&program, &binary);
        binary.made_private(program.made_private());
        let files = Manifest::new(&given, &program)?;
        let mut ports: Vec<&String> = self.ports.iter().collect();
        ports.sort();
        let mut hash = Sha256::new().chain_update(program.digest());
        ports.iter().for_each(|name| hash.update([name.as_bytes(), b"\0"].concat()));
        inputs.sources = hash.finalize().into();
        let mut source = WithPorts::new(program, &self.ports, model.pointer_width)?;
        source.settle_weak(|name| binary.defines_weakly(name));
        let mut renaming = binary.rename(&source);
        let subject = Subject { source: &source, machine: &binary, renaming: &renaming };
        if let Some(declarations) = iotsv_kernel::after_folded_constructors(subject) {
            source.start_from(declarations);
            renaming = binary.rename(&source);
        }
        let project = self.without_unused(&source, &private)?;
        let entry_points = project.entry_points(&source, Some(&renaming), &private)?;
        let alias_rules = project.alias_rules(&source)?;
        Ok(Loaded {
            source,
            binary,
            renaming,
            entry_points,
            alias_rules,
            inputs,
            files,
            read,
            notes,
            assumptions,
            flashed,
            private,
        })
    }

    /// The units that the binary was linked from, and a note on each that is passed over.
    fn linked(&self, binary: &mut Binary) -> Result<(Vec<Unit>, Vec<String>), Error> {
        let candidates = Candidates { units: &self.units, whole_build: self.whole_build, excluded: &self.excluded };
        match candidates.linked(&self.binary, binary) {
            (units, notes) if units.is_empty() => {
                let error = Error::in_file(&self.binary, "it was linked from none of the database's C files");
                Err(notes.first().into_iter().fold(error, Error::with_help))
            }
            chosen => Ok(chosen),
        }
    }

    /// For work on the sources alone: the binary's units if there is one, and otherwise each file's first command.
    pub(crate) fn source_units(&self) -> Result<Vec<Unit>, Error> {
        let firsts = first_commands(&self.units);
        if self.binary.is_file() && (self.whole_build || firsts.len() < self.units.len()) {
            Ok(self.linked(&mut load_binary(&self.binary, self.symbols.as_deref())?.0)?.0)
        } else {
            Ok(firsts)
        }
    }

    /// Refuses what a project that has moved still reads from its old place.
    fn check_headers(&self, program: &Program) -> Result<(), Error> {
        let headers: BTreeSet<_> = program.origins().flat_map(|origin| &origin.headers).collect();
        headers.iter().try_for_each(|header| self.relocation.check_read(&header.path))
    }

    /// Reads the sources alone, for a target or else for that of the binary. Gives their entry points too.
    pub(crate) fn load_sources(&self, target: Option<&str>) -> Result<(WithPorts<Program>, EntryPoints, Width), Error> {
        self.load_with_model(target).map(|(source, entry_points, model)| (source, entry_points, model.pointer_width))
    }

    /// The same, with all that is known of the target's types.
    pub(crate) fn load_with_model(
        &self,
        target: Option<&str>,
    ) -> Result<(WithPorts<Program>, EntryPoints, DataModel), Error> {
        self.check_roles()?;
        let (model, units) = match target {
            Some(name) => {
                let unknown = || Error::new(format_args!("unknown target {name}"));
                (iotsv_object::data_model(name).ok_or_else(unknown)?, self.source_units()?)
            }
            None => {
                let (mut binary, ..) = load_binary(&self.binary, self.symbols.as_deref())?;
                let (units, _) = self.linked(&mut binary)?;
                (binary.data_model(), recorded::adopt(&units, &binary).0)
            }
        };
        let program = iotsv_c::load(&units, &model).map_err(Error::new)?;
        self.check_headers(&program)?;
        let source = WithPorts::new(program, &self.ports, model.pointer_width)?;
        let entry_points = self.entry_points(&source, None, &Private::default())?;
        Ok((source, entry_points, model))
    }

    fn entry_points(
        &self,
        source: &dyn Source,
        renaming: Option<&Renaming>,
        private: &Private,
    ) -> Result<EntryPoints, Error> {
        let selection = Selection {
            named: self.functions.iter().map(|name| defined_function(source, name)).collect::<Result<_, _>>()?,
            left_out: self.left_out.keys().map(|name| defined_function(source, name)).collect::<Result<_, _>>()?,
            allow_absent: self.allow_absent,
        };
        let chosen = EntryPoints::choose(source, renaming, &selection);
        match (chosen.functions(), chosen.absent()) {
            ([], _) if !private.is_empty() => Err(private::nothing_public(&self.binary)),
            ([], []) => Err(Error::new(
                "there is nothing to check: the sources define no external function that is not left out",
            )),
            ([], _) => Err(Error::in_file(&self.binary, "it holds none of the sources' functions")),
            _ => Ok(chosen),
        }
    }

    pub(crate) fn alias_rules(&self, source: &dyn Source) -> Result<AliasRules, Error> {
        let mut disjoint = Vec::new();
        for (name, sets) in &self.disjoint {
            let function = (name != "*").then(|| defined_function(source, name).map(|_| name.clone())).transpose()?;
            disjoint.extend(sets.iter().map(|set| Disjoint { function: function.clone(), objects: set.clone() }));
        }
        Ok(AliasRules { deny: self.deny_aliasing, disjoint })
    }
}

/// Declares the units' main files as inputs, with the files that their commands name.
pub(crate) fn protect_units(units: &[Unit], guard: &Guard) -> Result<(), Error> {
    let mut paths = BTreeSet::new();
    for unit in units {
        let (words, response_files) = command(unit)?;
        let named = words.iter().filter(|word| !word.starts_with('-')).map(|word| folder(unit).join(word));
        paths.extend(named.chain(response_files).chain([located(unit)]));
    }
    guard.protect(paths)
}

/// The function that the sources define under `name`. An external one hides the static ones.
pub(crate) fn defined_function(source: &dyn Source, name: &str) -> Result<FunctionId, Error> {
    let defined = || (0..).map(FunctionId).zip(source.functions()).filter(|(_, it)| it.linkage != Linkage::Outside);
    let named = defined().filter(|(_, function)| function.name == name);
    named.min_by_key(|(_, function)| function.linkage != Linkage::External).map(|(id, _)| id).ok_or_else(|| {
        Error::new(format_args!("the sources define no function `{name}`"))
            .suggesting(name, defined().map(|(_, it)| &*it.name))
    })
}

/// Loads a binary, and gives the hashes of its files and its own bytes.
pub(crate) fn load_binary(path: &Path, symbols: Option<&Path>) -> Result<(Binary, Hashes, Vec<u8>), Error> {
    let (bytes, twin) = (files::read(path)?, symbols.map(files::read).transpose()?);
    let binary = Binary::load(&bytes, twin.as_deref()).map_err(|error| match (&error, symbols) {
        (iotsv_object::Error::SymbolFile(_), Some(symbols)) => Error::in_file(symbols, error),
        _ => Error::in_file(path, error),
    })?;
    let hash = |bytes: &[u8]| Sha256::digest(bytes).into();
    Ok((binary, Hashes { binary: hash(&bytes), symbols: twin.as_deref().map(hash), sources: [0; 32] }, bytes))
}

/// A project's inputs, ready for proofs.
pub(crate) struct Loaded {
    pub source: WithPorts<Program>,
    pub binary: Binary,
    pub renaming: Renaming,
    pub entry_points: EntryPoints,
    pub alias_rules: AliasRules,
    pub inputs: Hashes,
    pub files: Manifest,
    pub read: FilesRead,
    /// Which of the build's units are no part of the binary.
    pub notes: Vec<String>,
    /// What reading the sources took for granted.
    pub assumptions: Vec<String>,
    pub flashed: Option<Flashed>,
    pub private: Private,
}

impl Loaded {
    /// The entry points that the binary lacks, and all that link-time optimisation has left no trace of.
    pub fn absent(&self) -> Vec<String> {
        let names = self.entry_points.absent().iter().map(|id| &self.source.functions()[id.index()].name);
        names.filter(|name| !self.private.absent.contains(name)).chain(&self.private.absent).cloned().collect()
    }

    /// How the image is not the binary.
    pub fn deviation(&self) -> Option<&str> {
        self.flashed.as_ref()?.deviation.as_deref()
    }

    pub fn image_hash(&self) -> Option<String> {
        self.flashed.as_ref().map(|flashed| flashed.sha256.clone())
    }

    pub fn address_map(&self) -> AddressMap<'_> {
        AddressMap::new(self.subject()).with_alias_rules(self.alias_rules.clone())
    }

    pub fn subject(&self) -> Subject<'_> {
        Subject { source: &self.source, machine: &self.binary, renaming: &self.renaming }
    }
}
