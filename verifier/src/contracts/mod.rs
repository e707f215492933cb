//! Proves the ACSL contracts of sources, or replays such a proof.

mod clauses;
mod inputs;

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use iotsv_iots::contract::Annotated;
use iotsv_iots::{FunctionId, Source};
use iotsv_kernel::contract::{Duty, Specified, Topic};
use iotsv_kernel::{Examined, TopicProof, conclude_contracts};

use crate::certificate::{Assumed, Certificate, Claim, ClaimedContracts, Statement};
use crate::output::Guard;
use crate::project::{AnnotatedSources, defined_function};
use crate::prove::in_parallel;
use crate::support::supervise::{Overrun, Stop};
use crate::{Error, Project};
pub use clauses::{ClauseReport, ClauseVerdict, ContractReport};
use inputs::Counterexample;

/// Sources whose contracts are to be proved.
pub struct Task {
    sources: AnnotatedSources,
    /// The functions that the user has picked, if any.
    only: Vec<FunctionId>,
}

/// What the search says of one topic besides its proof. None of it can raise a verdict.
#[derive(Default)]
struct Remarks {
    failures: BTreeMap<Duty, Counterexample>,
    obstacles: BTreeMap<Duty, String>,
    too_hard: BTreeSet<Duty>,
    is_vacuous: bool,
    is_inconsistent: bool,
    never_returns: bool,
    stopped: Option<Overrun>,
}

pub struct Outcome {
    pub report: ContractReport,
    pub assumed: Vec<Assumed>,
    proofs: Vec<TopicProof>,
}

impl Task {
    /// For a target, or else for that of the project's binary.
    pub fn load(project: &Project, target: Option<&str>, guard: &Guard) -> Result<Task, Error> {
        let sources = project.load_annotated(target)?;
        guard.protect(sources.source.files())?;
        let only =
            project.functions.iter().map(|name| defined_function(&sources.source, name)).collect::<Result<_, _>>()?;
        let task = Task { sources, only };
        if task.topics().is_empty() {
            let cause = if task.only.is_empty() {
                "the sources define no function with a contract"
            } else {
                "these functions have no contract, and call none"
            };
            return Err(Error::new(cause).with_help("write ACSL in a comment that starts with `/*@` or `//@`"));
        }
        Ok(task)
    }

    fn program(&self) -> Specified<'_> {
        Specified { source: &self.sources.source, annotated: &self.sources.source.inner as &dyn Annotated }
    }

    fn topics(&self) -> Vec<Topic> {
        self.program().topics(&self.only)
    }

    pub fn files(&self) -> &crate::project::Manifest {
        &self.sources.files
    }

    pub fn prove(&self, jobs: usize, stop: &Stop) -> Outcome {
        let topics = self.topics();
        let examine = |&topic: &Topic| {
            let found = iotsv_search::contracts::examine(self.program(), topic, stop.deadline);
            let failures =
                found.failures.iter().map(|it| (it.duty.clone(), Counterexample::new(self.program(), topic, &it.run)));
            let (is_vacuous, is_inconsistent, never_returns) =
                (found.is_vacuous, found.is_inconsistent, found.never_returns);
            let (failures, obstacles, too_hard, stopped) =
                (failures.collect(), found.obstacles, found.too_hard, stop.reason());
            (
                found.examined.zip(Some(found.proof)),
                Remarks { failures, obstacles, too_hard, is_vacuous, is_inconsistent, never_returns, stopped },
            )
        };
        let guarded = |topic: &Topic| {
            let outcome = stop
                .reason()
                .map_or_else(|| catch_unwind(AssertUnwindSafe(|| examine(topic))).map_err(|_| Overrun::Fault), Err);
            outcome.unwrap_or_else(|why| (None, Remarks { stopped: Some(why), ..Remarks::default() }))
        };
        let (found, remarks): (Vec<_>, Vec<_>) = in_parallel(&topics, jobs, guarded).into_iter().unzip();
        let (examined, proofs): (Vec<_>, Vec<_>) = found.into_iter().flatten().unzip();
        self.conclude(&examined, &topics.into_iter().zip(remarks).collect(), proofs)
    }

    /// With no search. The proofs of other topics are passed over.
    pub fn replay(&self, mut proofs: Vec<TopicProof>, jobs: usize) -> Outcome {
        let mut wanted: BTreeSet<Topic> = self.topics().into_iter().collect();
        proofs.retain(|proof| wanted.remove(&proof.topic));
        let examined = in_parallel(&proofs, jobs, |proof| Examined::replay(self.program(), proof));
        self.conclude(&examined.into_iter().flatten().collect::<Vec<_>>(), &BTreeMap::new(), proofs)
    }

    fn conclude(&self, examined: &[Examined], remarks: &BTreeMap<Topic, Remarks>, proofs: Vec<TopicProof>) -> Outcome {
        let conclusion = conclude_contracts(self.program(), &self.only, examined);
        let report = ContractReport::new(self.program(), &self.sources, &conclusion, remarks);
        Outcome { report, assumed: conclusion.assumptions().iter().map(Assumed::by_kernel).collect(), proofs }
    }

    /// A certificate of the contracts alone.
    pub fn certificate(&self, outcome: &Outcome) -> Option<Vec<u8>> {
        let claim = Claim::new(Statement::Contracts, &self.sources.target, &self.sources.files, &[]);
        outcome.added_to(Certificate::new(claim, &()))
    }
}

impl Outcome {
    /// A certificate that claims the contracts too, if they are proved.
    pub fn added_to(&self, certificate: Certificate) -> Option<Vec<u8>> {
        let functions = self.report.clauses.iter().filter_map(|clause| clause.function.clone()).collect();
        let claimed = ClaimedContracts {
            functions,
            assumptions: self.assumed.iter().map(|assumed| assumed.id.clone()).collect(),
        };
        (self.report.verdict == ClauseVerdict::Proved)
            .then(|| certificate.with_contracts(claimed, &self.proofs).encode())
    }
}
