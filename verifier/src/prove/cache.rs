//! Earlier proofs, one a file. A key is only a guess at which proof fits: the kernel decides.

use std::hash::{BuildHasher, Hash};
use std::sync::OnceLock;

use iotsv_iots::{FunctionId, Orders, Subject};
use iotsv_kernel::AliasRules;
use rustc_hash::FxBuildHasher;
use sha2::{Digest, Sha256};

use super::calls::{Calls, reach};
use crate::certificate::{REVISION, compress, decompress};
use crate::output::Folder;
use crate::{Error, files};

pub struct Cache<'a> {
    folder: &'a Folder,
    subject: Subject<'a>,
    calls: &'a Calls<'a>,
    /// A hash of what proofs may assume about pointers.
    alias_rules: u64,
    fingerprints: Vec<OnceLock<u64>>,
}

impl<'a> Cache<'a> {
    pub fn new(folder: &'a Folder, subject: Subject<'a>, calls: &'a Calls<'a>, rules: &AliasRules) -> Cache<'a> {
        let fingerprints = vec![OnceLock::new(); subject.source.functions().len()];
        Cache { folder, subject, calls, alias_rules: FxBuildHasher.hash_one(rules), fingerprints }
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
    fn name(&self, function: FunctionId) -> String {
        let mut key = Sha256::new().chain_update(env!("CARGO_PKG_VERSION")).chain_update(REVISION.to_le_bytes());
        key.update(&self.subject.source.functions()[function.index()].name);
        key.update(self.alias_rules.to_le_bytes());
        self.subject.machine.variables().iter().for_each(|variable| key.update(&variable.name));
        reach(self.subject.source, &[function])
            .into_iter()
            .for_each(|id| key.update(self.fingerprint(id).to_le_bytes()));
        files::hex(&key.finalize()[..16]) + ".proof"
    }

    /// A function's packed proof, unless its file is missing or damaged.
    pub fn read(&self, function: FunctionId) -> Option<Vec<u8>> {
        decompress(&files::read(&self.folder.path().join(self.name(function))).ok()?).ok()
    }

    pub fn write(&self, function: FunctionId, packed: &[u8]) -> Result<(), Error> {
        self.folder.file(&self.name(function))?.write(&compress(packed))
    }
}
