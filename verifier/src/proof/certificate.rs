//! The stored form of proofs, which docs/certificate.md describes.

use iotsv_iots::FunctionId;
use iotsv_kernel::Proof;
use miniz_oxide::{deflate, inflate};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// How every certificate starts.
pub const MAGIC: &[u8] = b"iotsv-proof\n";
const VERSION: u8 = 1;
/// The most that a certificate may unpack to.
const LARGEST_BODY: usize = 1 << 29;
/// Higher levels save little on proofs, and take several times as long.
const COMPRESSION: u8 = 2;

pub type Hash = [u8; 32];

/// The hashes of all that the lifted systems depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inputs {
    pub binary: Hash,
    /// The binary's unstripped twin.
    pub symbols: Option<Hash>,
    pub sources: Hash,
}

/// One function's proof. It stays packed until the kernel needs it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Tells static functions of one name apart.
    pub function: FunctionId,
    pub name: String,
    pub proof: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Certificate {
    pub inputs: Inputs,
    /// In order of function.
    pub entries: Vec<Entry>,
}

/// Why bytes are not a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("this is not a certificate of iotsv")]
    Foreign,
    #[error("the certificate has format {0}, and this iotsv reads format {VERSION}; run the check again")]
    Version(u8),
    #[error("the certificate is damaged: its checksum is wrong")]
    Checksum,
    #[error("the certificate is damaged: it cannot be unpacked within {} MiB", LARGEST_BODY >> 20)]
    Packing,
    #[error("the certificate is damaged: its contents are malformed")]
    Malformed,
}

fn to_bytes(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("every sequence in a proof has a known length")
}

fn from_bytes<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Damage> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(Damage::Malformed),
    }
}

pub fn pack(proof: &Proof) -> Vec<u8> {
    to_bytes(proof)
}

pub fn unpack(bytes: &[u8]) -> Result<Proof, Damage> {
    from_bytes(bytes)
}

impl Certificate {
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = [MAGIC, &[VERSION], &deflate::compress_to_vec(&to_bytes(self), COMPRESSION)].concat();
        bytes.extend(Sha256::digest(&bytes));
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Certificate, Damage> {
        let (&version, rest) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first).ok_or(Damage::Foreign)?;
        if version != VERSION {
            return Err(Damage::Version(version));
        }
        let (body, checksum) = rest.split_last_chunk::<32>().ok_or(Damage::Checksum)?;
        if Sha256::digest(&bytes[..bytes.len() - checksum.len()])[..] != checksum[..] {
            return Err(Damage::Checksum);
        }
        from_bytes(&inflate::decompress_to_vec_with_limit(body, LARGEST_BODY).map_err(|_| Damage::Packing)?)
    }
}
