//! Format 1, read as a claim alone: its hashes and its names.
//!
//! Its hash of the sources covers how that release read them: its headers, macros, options, pragmas and data models,
//! and the `Debug` text of three of its types. So this folder holds an edition of each, which uses nothing of today's C
//! front end and must never change. It only compares inputs: no proof rests on it.

mod preprocess;
mod target;
#[cfg(test)]
mod tests;
mod tokens;

use std::path::Path;

use iotsv_c::{Preprocessor, Unit};
use iotsv_object::Binary;
use miniz_oxide::inflate;
use sha2::{Digest, Sha256};

use super::{Always, Damage, LARGEST_PROOF, Requirement, decompress, unpack};
use crate::project::Project;
use crate::{Error, files};
use target::Model;

/// How the certificates of `check` start.
pub const EQUIVALENCE: &[u8] = b"iotsv-proof\n";
/// How those of `prove` start.
pub const SAFETY: &[u8] = b"iotsv-safety ";

/// The options that were adopted from debug information, without `-f` or `-fno-`.
const ADOPTED: &str =
    "signed-char unsigned-char short-enums short-wchar pack-struct wrapv strict-overflow strict-aliasing";

type Hash = [u8; 32];

/// What a certificate of `check` claims.
#[derive(Clone, Debug)]
pub struct Equivalence {
    pub binary: Hash,
    pub symbols: Option<Hash>,
    pub sources: Hash,
    pub functions: Vec<String>,
}

/// What a certificate of `prove` claims.
#[derive(Clone, Debug)]
pub struct Safety {
    pub target: String,
    pub always: Option<Always>,
    pub digest: Hash,
}

impl Equivalence {
    pub fn decode(bytes: &[u8]) -> Result<Equivalence, Damage> {
        let (&version, rest) = bytes.strip_prefix(EQUIVALENCE).and_then(<[u8]>::split_first).ok_or(Damage::Foreign)?;
        if version != 1 {
            return Err(Damage::Version(version.into()));
        }
        let (body, checksum) = rest.split_last_chunk::<32>().ok_or(Damage::Checksum)?;
        if Sha256::digest(&bytes[..bytes.len() - checksum.len()])[..] != checksum[..] {
            return Err(Damage::Checksum);
        }
        let body = inflate::decompress_to_vec_with_limit(body, LARGEST_PROOF).map_err(|_| Damage::Packing)?;
        // Each entry is a function's number, its name and its proof.
        let (binary, symbols, sources, entries): (_, _, _, Vec<(u32, String, Vec<u8>)>) = unpack(&body)?;
        Ok(Equivalence { binary, symbols, sources, functions: entries.into_iter().map(|(_, name, _)| name).collect() })
    }
}

impl Safety {
    pub fn decode(bytes: &[u8]) -> Result<Safety, Damage> {
        let body = match bytes.strip_prefix(SAFETY).ok_or(Damage::Foreign)? {
            [b'1', b'\n', body @ ..] => decompress(body)?,
            [digit @ b'2'..=b'9', ..] => return Err(Damage::Version((digit - b'0').into())),
            _ => return Err(Damage::Malformed),
        };
        type Head = (String, Option<(String, String, Vec<String>)>, Hash);
        let ((target, always, digest), _proof) =
            postcard::take_from_bytes::<Head>(&body).map_err(|_| Damage::Malformed)?;
        let always = always.map(|(function, expression, inputs)| Always {
            function,
            requirement: Requirement::Expression(expression),
            inputs,
            init: None,
            ranges: Default::default(),
        });
        Ok(Safety { target, always, digest })
    }
}

/// The hash of a project's sources and ports. `None` if that release could not have read them.
pub fn sources_hash(project: &Project, binary: &Binary, adopt: bool) -> Result<Option<Hash>, Error> {
    let (bytes, twin) = (files::read(&project.binary)?, project.symbols.as_deref().map(files::read).transpose()?);
    let Some(model) = Model::of_binary(&bytes, twin.as_deref(), binary.producer()) else { return Ok(None) };
    let mut units = crate::project::first_commands(&project.units);
    let is_open = |unit: &&mut Unit| !matches!(unit.preprocessor, Preprocessor::Compiler(_)) && unit.options.is_empty();
    for unit in units.iter_mut().filter(is_open).filter(|_| adopt) {
        unit.options = recorded_options(binary, &unit.path);
    }
    let mut ports = project.ports.clone();
    ports.sort();
    let ports: String = ports.iter().flat_map(|name| [name, "\0"]).collect();
    Ok(program_hash(&units, &model)?.map(|hash| Sha256::new().chain_update(hash).chain_update(ports).finalize().into()))
}

/// The hash of a safety claim's inputs: a network's description, if there is one, and the units that are modelled.
pub fn safety_hash(target: &str, network: Option<&[u8]>, units: &[Unit]) -> Result<Option<Hash>, Error> {
    let Some(model) = Model::named(target) else { return Ok(None) };
    let mut hash = Sha256::new();
    if let Some(network) = network {
        hash.update(Sha256::digest(network.iter().copied().filter(|&byte| byte != b'\r').collect::<Vec<u8>>()));
    }
    Ok(program_hash(units, &model)?.map(|program| hash.chain_update(program).finalize().into()))
}

fn program_hash(units: &[Unit], model: &Model) -> Result<Option<Hash>, Error> {
    let headers = preprocess::headers()?;
    let mut hash = Sha256::new();
    for unit in units {
        let read = preprocess::read(unit, model.clone(), headers.path())?;
        let Some(unit) = read.and_then(|read| tokens::hash(&read.text, &read.context, read.pack)) else {
            return Ok(None);
        };
        hash.update(unit);
    }
    Ok(Some(hash.finalize().into()))
}

/// The options of the binary's units that have the name of `source`, or else of all its units, if they agree.
fn recorded_options(binary: &Binary, source: &Path) -> Vec<String> {
    let is_adopted = |word: &&str| {
        let name = word.strip_prefix("-fno-").or_else(|| word.strip_prefix("-f")).and_then(|it| it.split('=').next());
        ADOPTED.split(' ').any(|adopted| Some(adopted) == name)
    };
    let is_namesake = |path: &Path| path.file_stem() == source.file_stem();
    let any_namesake = binary.compilations().any(|(path, _)| is_namesake(path));
    let candidates = binary.compilations().filter(|(path, _)| !any_namesake || is_namesake(path));
    let mut lists = candidates.map(|(_, it)| it.split_whitespace().filter(is_adopted).map(String::from).collect());
    lists.next().filter(|first: &Vec<String>| lists.all(|other| other == *first)).unwrap_or_default()
}
