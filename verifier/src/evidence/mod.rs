//! What an auditor reads besides the verdict. No proof of equivalence depends on it.

pub mod coverage;
pub mod explain;
mod export;
pub mod hazards;
mod names;
mod ranges;

use std::collections::BTreeSet;
use std::time::Instant;

use iotsv_iots::{FunctionId, Machine, Source};
use iotsv_kernel::AddressMap;

use crate::output::Folder;
use crate::project::Loaded;
use crate::prove::{Proofs, in_parallel};
use crate::support::harmless;
use crate::{Error, HazardPolicy, Options, Project};
use hazards::{Examination, Hazards};

/// Lists the undefined behaviour that the project's sources may have, with proofs where they have none.
/// They get the types of `target`, or else of the project's binary, which is otherwise not read.
///
/// # Errors
/// As for [`check`](crate::check()), and if the target is not known.
pub fn hazards(project: &Project, target: Option<&str>, options: &Options) -> Result<Hazards, Error> {
    let (project, target, jobs) = (project.clone(), target.map(str::to_owned), options.threads());
    let outcome = options.supervise(move |deadline| {
        let (source, entries, pointer_width) = project.load_sources(target.as_deref())?;
        Ok(Examination { source: &source, pointer_width, entries: &entries, ranges: &project.ranges, jobs, deadline }
            .run())
    })?;
    Ok(outcome.unwrap_or_else(|overrun| Hazards {
        open: 1,
        examined: true,
        unexamined: vec![overrun.reason().into()],
        ..Hazards::default()
    }))
}

/// The hazards of a check's entry points, counted or examined as the options say.
pub(crate) fn hazards_of(
    (project, loaded): (&Project, &Loaded),
    (entries, proofs): (&[FunctionId], &Proofs),
    options: &Options,
    deadline: Option<Instant>,
) -> Hazards {
    let jobs = options.threads();
    if options.hazards == HazardPolicy::Count {
        let sites: BTreeSet<_> = proofs.theorems.values().flat_map(|theorem| &theorem.findings().hazards).collect();
        Hazards { open: sites.len(), ..Hazards::default() }
    } else {
        // Some of the time is left for the page.
        let deadline = deadline.map(|end| end - end.saturating_duration_since(Instant::now()) / 4);
        let (source, pointer_width) = (&loaded.source, loaded.binary.abi().pointer_width);
        Examination { source, pointer_width, entries, ranges: &project.ranges, jobs, deadline }.run()
    }
}

/// The steps of these functions' proofs, as text.
pub(crate) fn explanation(
    loaded: &Loaded,
    functions: &[FunctionId],
    proofs: &Proofs,
    jobs: usize,
) -> Result<String, Error> {
    let layout = AddressMap::new(loaded.subject());
    let explain = |&id: &FunctionId| {
        let Some(proof) = proofs.proof(id) else { return Ok(String::new()) };
        let steps = explain::explain(&layout, id, &proof, usize::MAX).map_err(Error::new)?;
        Ok(format!("proof of {}\n{steps}\n", harmless(&loaded.source.functions()[id.index()].name)))
    };
    in_parallel(functions, jobs, explain).into_iter().collect()
}

/// Writes the goals and lemmas of all proofs into a folder, and says how many.
pub(crate) fn export(loaded: &Loaded, proofs: &Proofs, folder: &Folder, jobs: usize) -> Result<String, Error> {
    let (layout, functions): (_, Vec<_>) =
        (AddressMap::new(loaded.subject()), proofs.theorems.keys().copied().collect());
    let write = |&id: &FunctionId| proofs.proof(id).map(|proof| export::export(&layout, id, &proof, folder));
    let all: Vec<_> = in_parallel(&functions, jobs, write).into_iter().flatten().collect::<Result<_, _>>()?;
    let total = |count: fn(&export::Exported) -> usize| all.iter().map(count).sum::<usize>();
    let (goals, lemmas, without) = (total(|it| it.goals), total(|it| it.lemmas), total(|it| it.without_lrat));
    let lrat = lemmas - without;
    Ok(format!(
        "wrote {goals} goals as SMT-LIB, and {lemmas} lemmas as DIMACS, {lrat} of them with LRAT, to {}",
        folder.path().display()
    ))
}
