//! Earlier proofs, one a file. A key is only a guess at which proof fits: the kernel decides.

use std::hash::{BuildHasher, Hash};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use iotsv_iots::{FunctionId, Orders, Subject};
use rustc_hash::FxBuildHasher;
use sha2::{Digest, Sha256};

use super::calls::{Calls, reach};
use super::certificate::{Certificate, Entry, Inputs};
use crate::{Error, files};

pub struct Cache<'a> {
    folder: &'a Path,
    subject: Subject<'a>,
    calls: &'a Calls<'a>,
    fingerprints: Vec<OnceLock<u64>>,
}

impl<'a> Cache<'a> {
    pub fn new(folder: &'a Path, subject: Subject<'a>, calls: &'a Calls<'a>) -> Cache<'a> {
        Cache { folder, subject, calls, fingerprints: vec![OnceLock::new(); subject.source.functions().len()] }
    }

    /// What one function is made of. Lines and addresses are left out, since many proofs survive a move.
    fn fingerprint(&self, id: FunctionId) -> u64 {
        fn hash(value: impl Hash) -> u64 {
            FxBuildHasher.hash_one(value)
        }
        *self.fingerprints[id.index()].get_or_init(|| {
            let system = self.subject.source.lift(id, &Orders::default());
            let nodes: Vec<_> =
                (0..system.terms.len() as u32).map(|term| system.terms[iotsv_iots::Term(term)]).collect();
            let steps: Vec<_> = system.locations.iter().map(|it| (it.effects.len(), it.exit.successors())).collect();
            hash((&system.name, nodes, steps, self.calls.size(id)))
        })
    }

    /// The file for a function as it and its callees are now.
    pub fn path(&self, function: FunctionId) -> PathBuf {
        let mut key = Sha256::new().chain_update(env!("CARGO_PKG_VERSION"));
        key.update(&self.subject.source.functions()[function.index()].name);
        self.subject.machine.variables().iter().for_each(|variable| key.update(&variable.name));
        reach(self.subject.source, &[function])
            .into_iter()
            .for_each(|id| key.update(self.fingerprint(id).to_le_bytes()));
        self.folder.join(super::hex(&key.finalize()[..16]) + ".proof")
    }
}

/// The packed proof in a file, unless that is missing or damaged.
pub fn read(path: &Path) -> Option<Vec<u8>> {
    Some(Certificate::decode(&files::read(path).ok()?).ok()?.entries.pop()?.proof)
}

pub fn write(path: &Path, inputs: Inputs, entry: Entry) -> Result<(), Error> {
    files::write(path, &Certificate { inputs, entries: vec![entry] }.encode())
}
