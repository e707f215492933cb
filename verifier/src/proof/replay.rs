//! Audits certificates: no search, no solver, and nothing taken on trust.

use std::collections::BTreeSet;

use iotsv_iots::{FunctionId, Subject};
use iotsv_kernel::{AddressMap, Dependencies, Inconclusive, Theorems};

use super::certificate::{self, Certificate, Damage, Entry};
use super::schedule::{guarded, in_parallel};
use super::{Proofs, Settings, entry_points};

/// Why certificates do not prove a project.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error(transparent)]
    Damaged(#[from] Damage),
    #[error("the certificate is for another binary")]
    OtherBinary,
    #[error("the certificate is for other sources, headers or preprocessor options")]
    OtherSources,
    #[error("the certificate names a function that the sources do not have: {}", .0.escape_debug())]
    UnknownFunction(String),
    #[error("the certificate leaves out {}", some_of(.0))]
    LeftOut(Vec<String>),
    #[error("{0}")]
    Image(String),
    #[error("{0}: {1}")]
    Refused(String, Inconclusive),
}

fn some_of(names: &[String]) -> String {
    const SHOWN: usize = 5;
    let more = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    names[..names.len().min(SHOWN)].join(", ") + &more
}

/// What accepted certificates hold.
pub struct Accepted {
    /// The entry points.
    pub functions: Vec<FunctionId>,
    pub assumptions: Vec<String>,
    pub proofs: Proofs,
}

fn read(subject: Subject, settings: &Settings, certificates: &[Vec<u8>]) -> Result<Vec<Entry>, Rejection> {
    let mut entries = Vec::new();
    for bytes in certificates {
        let certificate = Certificate::decode(bytes)?;
        if (certificate.inputs.binary, certificate.inputs.symbols) != (settings.inputs.binary, settings.inputs.symbols)
        {
            return Err(Rejection::OtherBinary);
        } else if certificate.inputs.sources != settings.inputs.sources {
            return Err(Rejection::OtherSources);
        }
        entries.extend(certificate.entries);
    }
    let functions = subject.source.functions();
    let is_foreign = |entry: &&Entry| functions.get(entry.function.index()).is_none_or(|it| it.name != entry.name);
    if let Some(entry) = entries.iter().find(is_foreign) {
        return Err(Rejection::UnknownFunction(entry.name.chars().take(80).collect()));
    }
    // Shards repeat the proofs that they share.
    entries.sort_by_key(|entry| entry.function);
    entries.dedup();
    Ok(entries)
}

/// Replays the certificates, which together must prove all `entries`.
pub fn audit(
    subject: Subject,
    entries: &[FunctionId],
    settings: &Settings,
    certificates: &[Vec<u8>],
) -> Result<Accepted, Rejection> {
    let stored = read(subject, settings, certificates)?;
    let layout = AddressMap::new(subject);
    let closure = Dependencies::new(&layout, settings.allow_absent);
    let name = |id: FunctionId| subject.source.functions()[id.index()].name.clone();
    let functions = entry_points(subject, &closure, entries, settings);
    let is_left_out = |id: &&FunctionId| stored.binary_search_by_key(*id, |entry| entry.function).is_err();
    let left_out: Vec<String> = functions.iter().filter(is_left_out).map(|&id| name(id)).collect();
    if !left_out.is_empty() {
        return Err(Rejection::LeftOut(left_out));
    }
    let globals = subject.source.globals();
    if let Some(mismatch) = layout.mismatches().first() {
        return Err(Rejection::Image(format!("{} {}", globals[mismatch.global.index()].name, mismatch.kind)));
    }
    if let Some(absent) = closure.absent_variables().first().filter(|_| !settings.allow_absent) {
        return Err(Rejection::Image(format!("the binary has no variable {}", globals[absent.index()].name)));
    }

    let checked = in_parallel(&stored, settings.jobs, |entry| {
        let proof = certificate::unpack(&entry.proof)?;
        let theorem = settings.in_time().and_then(|()| guarded(|| proof.check(&layout, entry.function)));
        Ok((entry.function, theorem.map_err(|obstacle| Rejection::Refused(name(entry.function), obstacle))?))
    });
    let mut theorems: Theorems = checked.into_iter().collect::<Result<_, Rejection>>()?;
    let (standing, mut assumptions) = (closure.resolve(&functions, &theorems), BTreeSet::new());
    for &id in &functions {
        assumptions.extend(closure.verdict(&standing, id).map_err(|obstacle| Rejection::Refused(name(id), obstacle))?);
    }
    theorems.retain(|&id, _| standing.culprit(id).is_none());
    let proofs = Proofs { theorems, entries: stored };
    Ok(Accepted { functions, assumptions: assumptions.iter().map(ToString::to_string).collect(), proofs })
}
