//! Replays stored proofs: no search, no solver, and nothing taken on trust.

use iotsv_iots::{FunctionId, Subject};
use iotsv_kernel::{AddressMap, Dependencies, Inconclusive, Proof, Theorems};

use super::schedule::{guarded, in_parallel};
use super::{Entry, Proofs, Proven, Settings, entry_points};
use crate::certificate::{self, Assumed, Damage};

/// Why stored proofs do not prove a project.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Damaged(#[from] Damage),
    #[error("the certificate names a function that the sources do not have: {}", .0.escape_debug())]
    UnknownFunction(String),
    #[error("the certificate leaves out {}", some_of(.0))]
    LeftOut(Vec<String>),
    #[error("{0}")]
    Image(String),
    #[error("{0}: {1}")]
    Refused(String, Inconclusive),
}

pub fn some_of(names: &[String]) -> String {
    const SHOWN: usize = 5;
    let more = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    names[..names.len().min(SHOWN)].join(", ") + &more
}

fn arrange(subject: Subject, mut entries: Vec<Entry>) -> Result<Vec<Entry>, Refusal> {
    let functions = subject.source.functions();
    let is_foreign = |entry: &&Entry| functions.get(entry.function.index()).is_none_or(|it| it.name != entry.name);
    if let Some(entry) = entries.iter().find(is_foreign) {
        return Err(Refusal::UnknownFunction(entry.name.chars().take(80).collect()));
    }
    // Shards repeat the proofs that they share.
    entries.sort_by_key(|entry| entry.function);
    entries.dedup();
    Ok(entries)
}

/// Replays the proofs, which together must prove all `entries`.
pub fn replay(
    subject: Subject,
    entries: &[FunctionId],
    settings: &Settings,
    stored: Vec<Entry>,
) -> Result<Proven, Refusal> {
    let stored = arrange(subject, stored)?;
    let layout = AddressMap::new(subject);
    let closure = Dependencies::new(&layout, settings.allow_absent);
    let name = |id: FunctionId| subject.source.functions()[id.index()].name.clone();
    let functions = entry_points(subject, &closure, entries, settings);
    let is_left_out = |id: &&FunctionId| stored.binary_search_by_key(*id, |entry| entry.function).is_err();
    let left_out: Vec<String> = functions.iter().filter(is_left_out).map(|&id| name(id)).collect();
    if !left_out.is_empty() {
        return Err(Refusal::LeftOut(left_out));
    }
    let globals = subject.source.globals();
    if let Some(mismatch) = layout.mismatches().first() {
        return Err(Refusal::Image(mismatch.describe(subject.source)));
    }
    if let Some(absent) = closure.absent_variables().first().filter(|_| !settings.allow_absent) {
        return Err(Refusal::Image(format!("the binary has no variable {}", globals[absent.index()].name)));
    }

    let checked = in_parallel(&stored, settings.jobs, |entry| {
        let proof: Proof = certificate::unpack(&entry.proof)?;
        let theorem = settings.in_time().and_then(|()| guarded(|| proof.check(&layout, entry.function)));
        Ok((entry.function, theorem.map_err(|obstacle| Refusal::Refused(name(entry.function), obstacle))?))
    });
    let mut theorems: Theorems = checked.into_iter().collect::<Result<_, Refusal>>()?;
    let standing = closure.resolve(&functions, &theorems);
    let stands = |&id: &FunctionId| {
        let assumptions = closure.verdict(&standing, id).map_err(|obstacle| Refusal::Refused(name(id), obstacle))?;
        Ok((id, assumptions.iter().map(Assumed::by_kernel).collect()))
    };
    let functions = functions.iter().map(stands).collect::<Result<_, Refusal>>()?;
    theorems.retain(|&id, _| standing.culprit(id).is_none());
    Ok(Proven { functions, proofs: Proofs { theorems, entries: stored } })
}
