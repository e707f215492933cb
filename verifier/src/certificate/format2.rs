//! Format 2: one JSON object, as docs/certificate.schema.json describes it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Claim, ClaimedContracts, Damage, REVISION, compress, decompress, pack, unpack};
use crate::files;

const FORMAT: &str = "iotsv-certificate";
const VERSION: u64 = 2;

#[derive(Clone, Debug)]
pub struct Certificate {
    pub claim: Claim,
    pub revision: u32,
    /// Compressed, and of a layout that only its own revision knows.
    proof: Vec<u8>,
    /// The same for the contracts, if any are claimed.
    contracts: Vec<u8>,
}

#[derive(Serialize, Deserialize)]
struct Document {
    format: String,
    version: u64,
    claim: Claim,
    proof: StoredProof,
    #[serde(skip_serializing_if = "String::is_empty")]
    checksum: String,
}

#[derive(Serialize, Deserialize)]
struct StoredProof {
    revision: u32,
    data: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    contracts: String,
}

/// The hash of a document that has no `checksum`, with its keys in order and no white space.
fn checksum(mut document: Value) -> String {
    document.sort_all_objects();
    files::hex(&Sha256::digest(document.to_string()))
}

/// Whether a text has the format's name, as the value of a key.
pub fn is_marked(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    text.match_indices(&format!("\"{FORMAT}\"")).any(|(at, _)| text[..at].trim_end().ends_with("\"format\":"))
}

impl Certificate {
    pub fn new(claim: Claim, proof: &impl Serialize) -> Certificate {
        Certificate { claim, revision: REVISION, proof: compress(&pack(proof)), contracts: Vec::new() }
    }

    pub fn with_contracts(self, claimed: ClaimedContracts, proof: &impl Serialize) -> Certificate {
        Certificate {
            claim: Claim { contracts: Some(claimed), ..self.claim },
            contracts: compress(&pack(proof)),
            ..self
        }
    }

    /// The proof of the contracts, in a certificate of today's revision.
    pub fn contracts<T: DeserializeOwned>(&self) -> Result<T, Damage> {
        unpack(&decompress(&self.contracts)?)
    }

    /// The proof of a certificate of today's revision.
    pub fn proof<T: DeserializeOwned>(&self) -> Result<T, Damage> {
        unpack(&decompress(&self.proof)?)
    }

    pub fn encode(&self) -> Vec<u8> {
        const PLAIN: &str = "a certificate has only string keys";
        let proof = StoredProof {
            revision: self.revision,
            data: STANDARD.encode(&self.proof),
            contracts: STANDARD.encode(&self.contracts),
        };
        let mut document =
            Document { format: FORMAT.into(), version: VERSION, claim: self.claim.clone(), proof, checksum: "".into() };
        document.checksum = checksum(serde_json::to_value(&document).expect(PLAIN));
        serde_json::to_vec_pretty(&document).expect(PLAIN)
    }

    pub fn decode(bytes: &[u8]) -> Result<Certificate, Damage> {
        if !is_marked(bytes) {
            return Err(Damage::Foreign);
        }
        let text = bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes);
        let mut value: Value = serde_json::from_slice(text).map_err(|_| Damage::Malformed)?;
        match value["version"].as_u64().ok_or(Damage::Malformed)? {
            VERSION => {}
            other => return Err(Damage::Version(other)),
        }
        // From the text and not from `value`, in which a key that is given twice would hide what a reader sees first.
        let document: Document = serde_json::from_slice(text).map_err(|_| Damage::Malformed)?;
        value.as_object_mut().map(|object| object.remove("checksum"));
        if checksum(value) != document.checksum {
            return Err(Damage::Checksum);
        }
        let proof = STANDARD.decode(&document.proof.data).ok().filter(|_| document.claim.is_coherent());
        Ok(Certificate {
            claim: document.claim,
            revision: document.proof.revision,
            proof: proof.ok_or(Damage::Malformed)?,
            contracts: STANDARD.decode(&document.proof.contracts).map_err(|_| Damage::Malformed)?,
        })
    }
}
