//! Proves conditions of a cyclic controller for all time, alone or joined to a network's physical model.
//!
//! An audit trusts [`task`], [`property`], [`closed`], [`model`], [`devices`], [`problem`] and
//! [`proof`], which turn the inputs into the system that the kernel's check is about.

mod closed;
mod devices;
mod model;
mod problem;
mod proof;
mod property;
mod replay;
mod report;
mod task;
mod trace;

use std::time::{Duration, Instant};

use iotsv_iots::cyclic::Stimulus;
use iotsv_iots::{Source, Term};
use iotsv_kernel::safety::Clause;
use iotsv_search::safety::{self as search, Outcome, Undecided};

use self::problem::{Failure, Problem};
use self::proof::Proof;
use self::report::{Function, Route};
pub use self::report::{Moment, Report, Verdict};
use self::task::Subject;
pub use self::task::{Inputs, Request, Task, read_network};
use crate::certificate::{Always, Certificate, Claim, Established};
use crate::output::{Guard, Output};
use crate::{Error, Options};

/// A search for an overflow that takes years to happen would not end by itself.
pub const USUAL_TIMEOUT: Duration = Duration::from_secs(600);
const TIMEOUT: &str = "the time ran out (see --timeout)";

/// Decides a claim. If asked to, first exports the problem for other model checkers.
pub fn prove(
    request: Request,
    inputs: Inputs,
    aiger: Option<Output>,
    options: &Options,
    guard: Guard,
) -> Result<Report, Error> {
    let report = options
        .supervise(move |it| decide(&Task::load(&request, &inputs, &guard)?, aiger.as_ref(), it.stop.deadline))?;
    Ok(report.unwrap_or_else(|overrun| Report::unknown(overrun.reason())))
}

pub fn decide(task: &Task, aiger: Option<&Output>, deadline: Option<Instant>) -> Result<Report, Error> {
    report_on(task, |problem| {
        aiger.iter().try_for_each(|output| export(problem, output))?;
        let mut prover = SafetySearch { problem, deadline, seconds: 0.0 };
        let report = prover.prove().unwrap_or_else(|report| *report);
        Ok(Report { search_seconds: prover.seconds, ..report })
    })
}

/// Builds the system from the inputs again, and checks the proof of a certificate of today's revision, with no search.
pub fn replay(task: &Task, certificate: &Certificate) -> Result<Report, Error> {
    report_on(task, |problem| {
        let proof = certificate.proof().map_err(|damage| damage.to_string());
        Ok(proof.and_then(|proof| conclude(problem, &proof)).unwrap_or_else(Report::unknown))
    })
}

fn report_on(task: &Task, work: impl FnOnce(&Problem) -> Result<Report, Error>) -> Result<Report, Error> {
    let attempt = Problem::with(task, |problem| {
        let conditions = problem.conditions.iter().map(|condition| condition.name.clone()).collect();
        let assumptions = problem.model.assumptions.iter().map(|assumed| assumed.text.clone()).collect();
        Ok(Report { conditions, assumptions, ..work(problem)? })
    });
    let mut report = match attempt {
        Ok(report) => report?,
        Err(Failure::Input(error)) => return Err(error),
        Err(Failure::Unknown(reason)) => Report::unknown(format!("{reason}{}", task.at(reason.place))),
    };
    let name = task.source.functions()[task.step.index()].name.clone();
    report.functions.push(Function { name, verdict: report.verdict });
    Ok(report)
}

/// The report on a proof, if the kernel accepts it.
fn conclude(problem: &Problem, proof: &Proof) -> Result<Report, String> {
    let safe = proof.check(problem)?;
    let (task, assumptions) = (problem.task, problem.model.assumptions.iter().cloned().collect());
    let established = vec![Established::new(&task.source, &task.files, task.step, assumptions)];
    let claim = Claim::new(task.statement.clone(), &task.request.target, &task.files, &established);
    let certificate = Some(Certificate::new(claim, proof).encode());
    Ok(Report { certificate, established, ..Report::new(safe.into(), summary(problem)) })
}

fn export(problem: &Problem, output: &Output) -> Result<(), Error> {
    let bytes = search::aiger(&problem.model.system, &problem.obligations());
    output
        .write(&bytes.map_err(|why| Error::in_file(output.path(), format_args!("cannot write it: {}", wording(why))))?)
}

fn wording(undecided: Undecided) -> &'static str {
    match undecided {
        Undecided::Timeout => TIMEOUT,
        Undecided::TooLarge => "the circuit of one cycle is too large",
        Undecided::Uncertified => "an invariant was found, but no proof of it",
    }
}

/// What `safe` means for a problem.
fn summary(problem: &Problem) -> String {
    match &problem.task.request.always {
        None => format!("all {} conditions always hold, and a tram can run every route", problem.conditions.len()),
        Some(Always { function, expression, inputs }) => {
            let inputs = if inputs.is_empty() { String::new() } else { format!(", for any {}", inputs.join(", ")) };
            format!("{expression} holds in every cycle of {function}{inputs}")
        }
    }
}

struct SafetySearch<'a> {
    problem: &'a Problem<'a>,
    deadline: Option<Instant>,
    seconds: f64,
}

/// The error is the report on a problem that is not shown to be safe.
type OrReport<T> = Result<T, Box<Report>>;

impl SafetySearch<'_> {
    fn prove(&mut self) -> OrReport<Report> {
        let problem = self.problem;
        // Apart, so that a counter that overflows after years cannot hide a fault of the first minute.
        let mut invariant = self.invariant(&problem.condition_terms(), "")?;
        invariant.extend(self.invariant(&problem.check_terms(), &self.open_checks())?);
        let mut seen = rustc_hash::FxHashSet::default();
        invariant.retain(|clause| seen.insert(clause.clone()));
        let invariant = search::certify(&problem.model.system, &problem.obligations(), invariant, self.deadline);
        let invariant = invariant.map_err(|why| Report::unknown(wording(why)))?;
        let (journeys, routes) = self.journeys()?;
        let report = conclude(problem, &Proof { invariant, journeys });
        Ok(Report { routes, ..report.map_err(|why| Report::unknown(format!("the kernel refused the proof: {why}")))? })
    }

    fn invariant(&mut self, terms: &[Term], context: &str) -> OrReport<Vec<Clause>> {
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
    fn journeys(&self) -> OrReport<(Vec<Vec<Stimulus>>, Vec<Route>)> {
        let (Some(track), Subject::Network(network)) = (&self.problem.track, &self.problem.task.subject) else {
            return Ok(Default::default());
        };
        let (system, mut traces, mut routes) = (&self.problem.model.system, Vec::new(), Vec::new());
        for (journey, name) in track.journeys.iter().zip(network.route_names()) {
            let held = std::iter::repeat_n(&journey.stimulus, journey.patience);
            let trace = match iotsv_kernel::first_cycle(system, journey.done, held) {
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
