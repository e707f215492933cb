//! Certificates: a claim that lasts, and a proof for one revision. docs/certificate.md describes each format.

mod claim;
pub mod format1;
mod format2;
#[cfg(test)]
mod tests;

use std::fmt;
use std::path::Path;

use miniz_oxide::{deflate, inflate};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::files;
use crate::output::{Kind, Replaces};
pub use claim::{
    Always, Assumed, Claim, ClaimedContracts, Compiled, Established, Flowchart, Requirement, Statement, new_assumptions,
};
pub use format2::Certificate;

/// Stands for all that a stored proof depends on: how the front ends lift, which terms the kernel builds, in which
/// order, and how a proof is laid out. Raise it when a sample no longer replays, and run `fixtures/stored/renew`.
pub const REVISION: u32 = 10;

/// A certificate as an output.
pub const OUTPUT: Kind = Kind { name: "the certificate", replaces: Replaces::Only("a certificate", is_certificate) };

/// The most that a proof may unpack to.
const LARGEST_PROOF: usize = 1 << 30;
/// Higher levels save little on proofs, and take several times as long.
const COMPRESSION: u8 = 2;

/// Why bytes are not a certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("this is not a certificate of iotsv")]
    Foreign,
    #[error("the certificate is of version {0} of the format, which this iotsv does not read; use a later release")]
    Version(u64),
    #[error("the certificate is damaged: its checksum is wrong")]
    Checksum,
    #[error("the certificate is damaged: it cannot be unpacked within {} MiB", LARGEST_PROOF >> 20)]
    Packing,
    #[error("the certificate is damaged: its contents are malformed")]
    Malformed,
}

/// A certificate of any release.
#[derive(Clone, Debug)]
pub enum Stored {
    Equivalence1(format1::Equivalence),
    Safety1(format1::Safety),
    Format2(Certificate),
}

/// Why today's kernel cannot follow a certificate's proof.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outdated {
    Format1,
    Revision(u32),
}

impl fmt::Display for Outdated {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Outdated::Format1 => write!(f, "the certificate is of format 1, of which only the claim is read"),
            Outdated::Revision(other) => {
                write!(f, "the certificate's proof is for revision {other}, and this iotsv is at revision {REVISION}")
            }
        }
    }
}

impl Stored {
    pub fn decode(bytes: &[u8]) -> Result<Stored, Damage> {
        if bytes.starts_with(format1::EQUIVALENCE) {
            format1::Equivalence::decode(bytes).map(Stored::Equivalence1)
        } else if bytes.starts_with(format1::SAFETY) {
            format1::Safety::decode(bytes).map(Stored::Safety1)
        } else {
            Certificate::decode(bytes).map(Stored::Format2)
        }
    }

    /// The certificate, if its proof is for today's revision.
    pub fn current(&self) -> Result<&Certificate, Outdated> {
        match self {
            Stored::Format2(certificate) if certificate.revision == REVISION => Ok(certificate),
            Stored::Format2(certificate) => Err(Outdated::Revision(certificate.revision)),
            _ => Err(Outdated::Format1),
        }
    }

    /// The claim, if it is in today's form.
    pub fn claim(&self) -> Option<&Claim> {
        if let Stored::Format2(certificate) = self { Some(&certificate.claim) } else { None }
    }

    /// For a certificate of `prove`: the target, and the property unless it is about a network.
    pub fn safety(&self) -> Option<(&str, Option<&Always>)> {
        match self {
            Stored::Equivalence1(_) => None,
            Stored::Safety1(safety) => Some((&safety.target, safety.always.as_ref())),
            Stored::Format2(Certificate { claim, .. }) => match &claim.statement {
                Statement::Equivalence(_) | Statement::Contracts => None,
                Statement::Network { .. } => Some((&claim.target, None)),
                Statement::Property(always) => Some((&claim.target, Some(always))),
            },
        }
    }

    /// The functions that it claims.
    pub fn names(&self) -> Vec<&str> {
        match self {
            Stored::Equivalence1(equivalence) => equivalence.functions.iter().map(String::as_str).collect(),
            Stored::Safety1(_) => Vec::new(),
            Stored::Format2(certificate) => certificate.claim.entry_points.iter().map(|it| &*it.name).collect(),
        }
    }
}

/// Whether a file is meant to be a certificate, of any format. It may be damaged.
pub fn is_certificate(path: &Path) -> bool {
    let opening = files::opening(path);
    [format1::EQUIVALENCE, format1::SAFETY].iter().any(|magic| opening.as_bytes().starts_with(magic))
        || opening.trim_start().starts_with('{') && files::read(path).is_ok_and(|bytes| format2::is_marked(&bytes))
}

/// A proof, or a part of one, in today's layout.
pub fn pack(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("every sequence in a proof has a known length")
}

pub fn unpack<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Damage> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        _ => Err(Damage::Malformed),
    }
}

pub fn compress(bytes: &[u8]) -> Vec<u8> {
    deflate::compress_to_vec_zlib(bytes, COMPRESSION)
}

pub fn decompress(bytes: &[u8]) -> Result<Vec<u8>, Damage> {
    inflate::decompress_to_vec_zlib_with_limit(bytes, LARGEST_PROOF).map_err(|_| Damage::Packing)
}
