//! What an auditor reads besides the verdict. No proof of equivalence depends on it.

pub mod coverage;
mod edited;
pub mod explain;
mod export;
pub mod hazards;
mod kept;
mod names;
mod ranges;
mod rating;
pub mod runtime;
mod trials;
mod unrated;

use iotsv_iots::{FunctionId, Source};
use iotsv_kernel::AddressMap;

use crate::output::Folder;
use crate::project::{FilesRead, Loaded};
use crate::prove::{Proofs, Running, in_parallel};
use crate::support::harmless;
use crate::{Error, Options, Project};
use hazards::{Examination, Hazards};

/// Lists the undefined behaviour that the project's sources may have, with proofs where they have none.
/// They get the types of `target`, or else of the project's binary, which is otherwise not read.
///
/// # Errors
/// As for [`check`](crate::check()), and if the target is not known.
pub fn hazards(project: &Project, target: Option<&str>, options: &Options) -> Result<Hazards, Error> {
    let (project, target, jobs) = (project.clone(), target.map(str::to_owned), options.threads());
    let outcome = options.supervise(move |supervisor| {
        let (source, entry_points, pointer_width) = project.load_sources(target.as_deref())?;
        let map = AddressMap::of_source(&source, pointer_width).with_alias_rules(project.alias_rules(&source)?);
        let running = Running::default();
        let examination = Examination::new(&map, entry_points.functions(), &project.ranges, &running);
        let list = |overrun| Hazards { read: Some(FilesRead::of(&source.inner)), ..examination.hazards(overrun) };
        let work = || {
            examination.run(jobs, &supervisor.stop);
            list(supervisor.stop.reason())
        };
        Ok(supervisor.salvaging(work, |overrun| list(Some(overrun))))
    })?;
    Ok(outcome.unwrap_or_else(|overrun| Hazards {
        open: 1,
        examined: true,
        unexamined: vec![overrun.reason().into()],
        ..Hazards::default()
    }))
}

/// The steps of these functions' proofs, as text.
pub(crate) fn explanation(
    loaded: &Loaded,
    functions: &[FunctionId],
    proofs: &Proofs,
    unfold: bool,
    jobs: usize,
) -> Result<String, Error> {
    let map = loaded.address_map();
    let explain = |&id: &FunctionId| {
        let Some(proof) = proofs.proof(id) else { return Ok(String::new()) };
        let steps = explain::explain(&map, id, &proof, usize::MAX).map_err(Error::new)?;
        let steps = if unfold { format!("{steps:#}") } else { steps.to_string() };
        Ok(format!("proof of {}\n{steps}\n", harmless(&loaded.source.functions()[id.index()].name)))
    };
    in_parallel(functions, jobs, explain).into_iter().collect()
}

/// Writes the goals and lemmas of all proofs into a folder, and says how many.
pub(crate) fn export(loaded: &Loaded, proofs: &Proofs, folder: &Folder, jobs: usize) -> Result<String, Error> {
    let (map, functions): (_, Vec<_>) = (loaded.address_map(), proofs.theorems.keys().copied().collect());
    let write = |&id: &FunctionId| proofs.proof(id).map(|proof| export::export(&map, id, &proof, folder));
    let all: Vec<_> = in_parallel(&functions, jobs, write).into_iter().flatten().collect::<Result<_, _>>()?;
    let total = |count: fn(&export::Exported) -> usize| all.iter().map(count).sum::<usize>();
    let (goals, lemmas, without) = (total(|it| it.goals), total(|it| it.lemmas), total(|it| it.without_lrat));
    let (lrat, steps) = (lemmas - without, total(|it| it.steps));
    Ok(format!(
        "wrote {goals} goals as SMT-LIB, with {steps} steps of the normal forms, and {lemmas} lemmas as DIMACS, {lrat} of \
         them with LRAT, to {}",
        folder.path().display()
    ))
}
