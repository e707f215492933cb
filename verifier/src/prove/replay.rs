//! Replays stored proofs: no search, no solver, and nothing taken on trust.

use std::collections::BTreeSet;

use iotsv_iots::{FunctionId, Source};
use iotsv_kernel::{
    AddressMap, Conclusion, EntryPoints, FunctionVerdict, HazardGate, Inconclusive, Premises, Proof, Theorems, Verdict,
    conclude,
};

use super::schedule::{guarded, in_parallel};
use super::{Entry, Proofs, Proven, Settings};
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

fn arrange(source: &dyn Source, mut entries: Vec<Entry>) -> Result<Vec<Entry>, Refusal> {
    let functions = source.functions();
    let is_foreign = |entry: &&Entry| functions.get(entry.function.index()).is_none_or(|it| it.name != entry.name);
    if let Some(entry) = entries.iter().find(is_foreign) {
        return Err(Refusal::UnknownFunction(entry.name.chars().take(80).collect()));
    }
    // Shards repeat the proofs that they share.
    entries.sort_by_key(|entry| entry.function);
    entries.dedup();
    Ok(entries)
}

/// Replays the proofs, which together must prove all `entry_points`.
pub fn replay(
    map: &AddressMap,
    entry_points: &EntryPoints,
    settings: &Settings,
    stored: Vec<Entry>,
) -> Result<Proven, Refusal> {
    let stored = arrange(map.source, stored)?;
    let name = |id: FunctionId| map.source.functions()[id.index()].name.clone();
    let is_left_out = |id: &&FunctionId| stored.binary_search_by_key(*id, |entry| entry.function).is_err();
    let left_out: Vec<String> = entry_points.functions().iter().filter(is_left_out).map(|&id| name(id)).collect();
    if !left_out.is_empty() {
        return Err(Refusal::LeftOut(left_out));
    }
    let checked = in_parallel(&stored, settings.jobs, |entry| {
        let proof: Proof = certificate::unpack(&entry.proof)?;
        let theorem = settings.in_time().and_then(|()| guarded(|| proof.check(map, entry.function)));
        Ok((entry.function, theorem.map_err(|reason| Refusal::Refused(name(entry.function), reason))?))
    });
    let mut theorems: Theorems = checked.into_iter().collect::<Result<_, Refusal>>()?;
    let premises = Premises { theorems: &theorems, refuted: &BTreeSet::new(), hazards: HazardGate::Excuse };
    let conclusion = conclude(map, entry_points, premises);
    if conclusion.verdict() != Verdict::Equivalent {
        return Err(refusal(map, &conclusion));
    }
    let assumed = |(id, verdict): &(FunctionId, FunctionVerdict)| match verdict {
        FunctionVerdict::Equivalent(assumptions) => Some((*id, assumptions.iter().map(Assumed::by_kernel).collect())),
        _ => None,
    };
    theorems.retain(|&id, _| conclusion.stands(id));
    let functions = conclusion.functions().iter().filter_map(assumed).collect();
    Ok(Proven { functions, proofs: Proofs { theorems, entries: stored } })
}

/// The first thing that keeps a conclusion from being `equivalent`.
fn refusal(map: &AddressMap, conclusion: &Conclusion) -> Refusal {
    let image = conclusion.mismatches().first().map(|it| Refusal::Image(it.describe(map.source)));
    let function = conclusion.functions().iter().find_map(|(id, verdict)| match verdict {
        FunctionVerdict::Unknown(doubt) => {
            Some(Refusal::Refused(map.source.functions()[id.index()].name.clone(), super::reason(map, doubt)))
        }
        _ => None,
    });
    image.or(function).unwrap_or_else(|| {
        let absent = conclusion.absent_variables().iter().map(|id| map.source.globals()[id.index()].name.clone());
        Refusal::Image(format!("the binary has no variable {}", some_of(&absent.collect::<Vec<_>>())))
    })
}
