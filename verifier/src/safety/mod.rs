//! Proves conditions of a cyclic controller for all time, alone or joined to a network's physical model.
//!
//! An audit trusts [`task`], [`property`], [`closed`], [`model`], [`devices`], [`problem`] and
//! [`certificate`], which turn the inputs into the system that the kernel's check is about.

mod certificate;
mod closed;
mod devices;
mod model;
mod problem;
mod property;
mod replay;
mod report;
mod task;
mod trace;

use std::path::{Path, PathBuf};
use std::time::Instant;

use iotsv_iots::cyclic::Stimulus;
use iotsv_iots::{Source, Term};
use iotsv_kernel::safety::Clause;
use iotsv_search::safety::{self as search, Outcome, Undecided};

pub use self::certificate::{Certificate, MAGIC};
use self::problem::{Failure, Problem};
use self::report::{Function, Route};
pub use self::report::{Report, Verdict};
pub use self::task::{Always, Claim, Inputs, read_network};
use self::task::{Subject, Task};
use crate::report::text::harmless;
use crate::{Audit, Error, Options, files};

const TIMEOUT: &str = "the time ran out (see --timeout)";

/// Decides a claim. If asked to, first exports the problem for other model checkers.
pub fn prove(claim: Claim, inputs: Inputs, aiger: Option<PathBuf>, options: &Options) -> Result<Report, Error> {
    let report = options.supervise(move |deadline| {
        let task = Task::load(&claim, inputs)?;
        let attempt = Problem::with(&task, |problem| {
            aiger.iter().try_for_each(|path| export(problem, path))?;
            let mut prover = Prover { problem, deadline, seconds: 0.0 };
            let mut report = prover.prove(claim).unwrap_or_else(|report| *report);
            report.search_seconds = prover.seconds;
            report.conditions = problem.conditions.iter().map(|condition| condition.name.clone()).collect();
            report.assumptions = problem.model.assumptions.iter().cloned().collect();
            Ok(report)
        });
        let mut report = match attempt {
            Ok(report) => report?,
            Err(Failure::Input(error)) => return Err(error),
            Err(Failure::Unknown(obstacle)) => Report::unknown(format!("{obstacle}{}", task.at(obstacle.place))),
        };
        report
            .functions
            .push(Function { name: task.source.functions()[task.step.index()].name.clone(), verdict: report.verdict });
        Ok(report)
    })?;
    Ok(report.unwrap_or_else(|overrun| Report::unknown(overrun.reason())))
}

/// Builds the system from the inputs again, and checks a certificate against it with no search.
/// Gives what was proved, if it is accepted.
pub fn audit(certificate: Certificate, inputs: Inputs, options: &Options) -> Result<(Audit, String), Error> {
    let rejected = |reason: String| (Audit::Rejected { reason }, String::new());
    let outcome = options.supervise(move |_| {
        let task = Task::load(&certificate.claim, inputs)?;
        if task.digest != certificate.digest {
            return Ok(rejected("the certificate is for other inputs".into()));
        }
        let attempt = Problem::with(&task, |problem| {
            certificate.check(problem)?;
            let functions = vec![task.source.functions()[task.step.index()].name.clone()];
            let assumptions = problem.model.assumptions.iter().cloned().collect();
            Ok((
                Audit::Accepted {
                    functions,
                    assumptions,
                    not_covered: Vec::new(),
                    coverage: None,
                    explanation: None,
                    notes: Vec::new(),
                },
                harmless(&summary(problem, &certificate.claim)),
            ))
        });
        match attempt {
            Ok(checked) => Ok(checked.unwrap_or_else(rejected)),
            Err(Failure::Input(error)) => Err(error),
            Err(Failure::Unknown(obstacle)) => Ok(rejected(obstacle.to_string())),
        }
    })?;
    Ok(outcome.unwrap_or_else(|overrun| rejected(overrun.reason().into())))
}

fn export(problem: &Problem, path: &Path) -> Result<(), Error> {
    let bytes = search::aiger(&problem.model.system, &problem.obligations());
    files::write(path, &bytes.map_err(|why| Error::in_file(path, format_args!("cannot write it: {}", wording(why))))?)
}

fn wording(undecided: Undecided) -> &'static str {
    match undecided {
        Undecided::Timeout => TIMEOUT,
        Undecided::TooLarge => "the circuit of one cycle is too large",
        Undecided::Uncertified => "an invariant was found, but no proof of it",
    }
}

/// What `safe` means for a problem.
fn summary(problem: &Problem, claim: &Claim) -> String {
    match &claim.always {
        None => format!("all {} conditions always hold, and a tram can run every route", problem.conditions.len()),
        Some(Always { function, expression, inputs }) => {
            let inputs = if inputs.is_empty() { String::new() } else { format!(", for any {}", inputs.join(", ")) };
            format!("{expression} holds in every cycle of {function}{inputs}")
        }
    }
}

struct Prover<'a> {
    problem: &'a Problem<'a>,
    deadline: Option<Instant>,
    seconds: f64,
}

/// The error is the report on a problem that is not shown to be safe.
type Attempt<T> = Result<T, Box<Report>>;

impl Prover<'_> {
    fn prove(&mut self, claim: Claim) -> Attempt<Report> {
        let problem = self.problem;
        // Apart, so that a counter that overflows after years cannot hide a fault of the first minute.
        let mut invariant = self.invariant(&problem.condition_terms(), "")?;
        invariant.extend(self.invariant(&problem.check_terms(), &self.open_checks())?);
        let mut seen = rustc_hash::FxHashSet::default();
        invariant.retain(|clause| seen.insert(clause.clone()));
        let proof = search::certify(&problem.model.system, &problem.obligations(), invariant, self.deadline);
        let proof = proof.map_err(|why| Report::unknown(wording(why)))?;
        let (journeys, routes) = self.journeys()?;
        let certificate = Certificate { claim, digest: problem.task.digest, proof, journeys };
        certificate.check(problem).map_err(|why| Report::unknown(format!("the kernel refused the proof: {why}")))?;
        let report = Report::new(Verdict::Safe, summary(problem, &certificate.claim));
        Ok(Report { routes, certificate: Some(certificate.encode()), ..report })
    }

    fn invariant(&mut self, terms: &[Term], context: &str) -> Attempt<Vec<Clause>> {
        let start = Instant::now();
        let outcome = search::decide(&self.problem.model.system, terms, self.deadline);
        self.seconds += start.elapsed().as_secs_f64();
        match outcome {
            Ok(Outcome::Holds(invariant)) => Ok(invariant),
            Ok(Outcome::Fails(trace)) => Err(trace::confirm(self.problem, &trace).into()),
            Err(why) => Err(Report::unknown(format!("{}{context}", wording(why))).into()),
        }
    }

    /// What is in doubt once the conditions are known to hold.
    fn open_checks(&self) -> String {
        let hazards =
            self.problem.model.checks.iter().filter_map(|check| Some((*check.otherwise.as_ref().ok()?, check.place)));
        let first = hazards.min_by_key(|&(hazard, _)| hazard);
        let example =
            first.map(|(hazard, place)| format!(", such as {}{}", trace::wording(hazard), self.problem.task.at(place)));
        format!("; nothing is violated unless undefined behaviour is reachable{}", example.unwrap_or_default())
    }

    /// Runs a tram along each route: under the inputs that should do it, or else under any that do.
    fn journeys(&self) -> Attempt<(Vec<Vec<Stimulus>>, Vec<Route>)> {
        let (Some(track), Subject::Network(network)) = (&self.problem.track, &self.problem.task.subject) else {
            return Ok(Default::default());
        };
        let (system, mut traces, mut routes) = (&self.problem.model.system, Vec::new(), Vec::new());
        for (journey, name) in track.journeys.iter().zip(network.route_names()) {
            let held = std::iter::repeat_n(&journey.stimulus, journey.patience);
            let trace = match certificate::first_cycle(system, journey.done, held) {
                Some(last) => Some(vec![journey.stimulus.clone(); last + 1]),
                None => match search::decide(system, &[system.terms.not(journey.done)], self.deadline) {
                    Ok(Outcome::Fails(trace)) => Some(trace),
                    Ok(Outcome::Holds(_)) => None,
                    Err(why) => {
                        let reason =
                            format!("the conditions hold, but no tram was seen to run {name}: {}", wording(why));
                        return Err(Report::unknown(reason).into());
                    }
                },
            };
            routes.push(Route { name: name.into(), cycles: trace.as_ref().map(Vec::len) });
            traces.extend(trace);
        }
        let closed: Vec<&str> =
            routes.iter().filter(|route| route.cycles.is_none()).map(|route| &route.name[..]).collect();
        if closed.is_empty() {
            return Ok((traces, routes));
        }
        let report = Report::unknown(format!("the conditions hold, but no tram can run {}", closed.join(", ")));
        Err(Report { routes, ..report }.into())
    }
}
