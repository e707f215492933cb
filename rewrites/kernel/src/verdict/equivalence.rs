//! The verdict on a binary.
//!
//! Soundness: a function is equivalent only if its theorem stands with all that it relies on. The binary is equivalent
//! only if each entry point is, the initial image corresponds, and the user's policies are met.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::{FunctionId, GlobalId};

use crate::{AddressMap, Assessed, Assumption, Dependencies, EntryPoints, Mismatch, PairNames, Resolution, Theorems};

/// The later verdicts outrank the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Equivalent,
    Unknown,
    Different,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FunctionVerdict {
    Equivalent(BTreeSet<Assumption>),
    Unknown(Doubt),
    Different,
}

/// Why a function is not equivalent, when no run shows it to be different.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Doubt {
    NoTheorem,
    /// Its theorem relies on this function, which has none that can be used.
    ReliesOn(FunctionId),
    /// Its theorem assumes this pair apart, and the user denies that.
    Apart(PairNames),
}

/// What the sources' undefined behaviour means for the verdict.
#[derive(Clone, Copy, Default)]
pub enum HazardGate<'a> {
    /// It excuses the binary.
    #[default]
    Excuse,
    /// Each entry point must be shown to have none.
    Deny(&'a BTreeMap<FunctionId, Assessed>),
}

#[derive(Clone, Copy)]
pub struct Premises<'a> {
    /// About the inputs of the address map.
    pub theorems: &'a Theorems,
    /// The functions for which a replayed run shows a difference.
    pub refuted: &'a BTreeSet<FunctionId>,
    pub hazards: HazardGate<'a>,
}

pub struct Conclusion {
    verdict: Verdict,
    functions: Vec<(FunctionId, FunctionVerdict)>,
    mismatches: Vec<Mismatch>,
    absent: Vec<GlobalId>,
    resolution: Resolution,
}

impl Conclusion {
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The entry points, in order.
    pub fn functions(&self) -> &[(FunctionId, FunctionVerdict)] {
        &self.functions
    }

    pub fn mismatches(&self) -> &[Mismatch] {
        &self.mismatches
    }

    /// The external variables that the binary lacks.
    pub fn absent_variables(&self) -> &[GlobalId] {
        &self.absent
    }

    /// Whether a function's theorem is needed, and stands.
    pub fn stands(&self, function: FunctionId) -> bool {
        self.resolution.culprit(function).is_none()
    }
}

impl FunctionVerdict {
    pub fn verdict(&self) -> Verdict {
        match self {
            FunctionVerdict::Equivalent(_) => Verdict::Equivalent,
            FunctionVerdict::Unknown(_) => Verdict::Unknown,
            FunctionVerdict::Different => Verdict::Different,
        }
    }
}

impl Mismatch {
    pub fn verdict(&self) -> Verdict {
        if self.kind.is_undecided() { Verdict::Unknown } else { Verdict::Different }
    }
}

fn conclude_function(map: &AddressMap, resolution: &Resolution, premises: Premises, id: FunctionId) -> FunctionVerdict {
    if premises.refuted.contains(&id) {
        return FunctionVerdict::Different;
    } else if !premises.theorems.contains_key(&id) {
        return FunctionVerdict::Unknown(Doubt::NoTheorem);
    } else if let Some(culprit) = resolution.culprit(id) {
        return FunctionVerdict::Unknown(Doubt::ReliesOn(culprit));
    }
    let assumptions = resolution.assumptions(id);
    let denied = assumptions.iter().find_map(|assumption| match assumption {
        Assumption::Apart(pair) if map.alias_rules.deny => Some(Doubt::Apart(pair.clone())),
        _ => None,
    });
    denied.map_or(FunctionVerdict::Equivalent(assumptions), FunctionVerdict::Unknown)
}

pub fn conclude(map: &AddressMap, entry_points: &EntryPoints, premises: Premises) -> Conclusion {
    let (dependencies, entries) = (Dependencies::new(map, entry_points.allow_absent()), entry_points.functions());
    let resolution = dependencies.resolve(entries, premises.theorems);
    let functions: Vec<_> = entries.iter().map(|&id| (id, conclude_function(map, &resolution, premises, id))).collect();
    let (mismatches, absent) = (map.mismatches(), dependencies.absent_variables());
    let is_cleared = |&id: &FunctionId| match premises.hazards {
        HazardGate::Excuse => true,
        HazardGate::Deny(assessed) => assessed.get(&id).is_some_and(|assessed| assessed.clears(id)),
    };

    let mut verdict = Verdict::Unknown;
    let mut parts = functions.iter().map(|(_, it)| it.verdict()).chain(mismatches.iter().map(Mismatch::verdict));
    if parts.clone().any(|part| part == Verdict::Different) {
        verdict = Verdict::Different;
    } else if parts.all(|part| part == Verdict::Equivalent)
        && (absent.is_empty() || entry_points.allow_absent())
        && entries.iter().all(is_cleared)
    {
        verdict = Verdict::Equivalent;
    }
    Conclusion { verdict, functions, mismatches, absent, resolution }
}
