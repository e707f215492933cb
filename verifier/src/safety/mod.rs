//! Proves conditions of a cyclic controller for all time, alone or joined to a network's physical model.
//!
//! An audit trusts all that turns the inputs into the system that the kernel's check is about: every file here but
//! [`replay`], [`trace`], [`chart_trace`] and [`report`], and the search in this one.

mod chart;
mod chart_trace;
mod closed;
mod devices;
mod inputs;
mod lower;
mod model;
mod node;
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
use iotsv_kernel::{Reachable, first_cycles};
use iotsv_search::safety::{self as search, Outcome, Search, Undecided};

use self::problem::{Failure, Problem};
use self::proof::Proof;
use self::report::{Function, Route};
pub use self::report::{Moment, OutputValue, Picture, Report, Verdict};
use self::task::Subject;
pub use self::task::{Inputs, Request, Task, read_flowchart, read_network};
use crate::certificate::{Always, Certificate, Claim, Established, Requirement};
use crate::output::{Guard, Output};
use crate::project::InputRange;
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
        let control = problem.watch.as_ref().map_or(&[][..], |watch| &watch.control);
        let search = Search { system: &problem.model.system, control, deadline };
        let mut prover = SafetySearch { problem, search, seconds: 0.0 };
        let report = match prover.prove() {
            Ok(report) => report,
            Err(Unproved::Report(report)) => *report,
            Err(Unproved::Chart(error)) => return Err(error),
        };
        Ok(Report { search_seconds: prover.seconds, warnings: prover.warnings(report.verdict), ..report })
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
    report.read = task.read.clone();
    let name = task.source.functions()[task.step.index()].name.clone();
    report.functions.push(Function { name, verdict: report.verdict });
    let sources = task.files.sources.iter().map(|it| (it.name.clone(), it.sha256.clone()));
    report.files = sources.chain(task.files.headers.iter().map(|it| (it.name.clone(), it.sha256.clone()))).collect();
    report.picture = match &task.subject {
        Subject::Network(network) => Some(Picture::Track(network.clone())),
        Subject::Chart { chart, .. } => Some(Picture::Chart(chart.clone())),
        Subject::Property { .. } => None,
    };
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
        Some(Always { function, requirement, inputs, .. }) => {
            let inputs = if inputs.is_empty() { String::new() } else { format!(", for any {}", inputs.join(", ")) };
            match requirement {
                Requirement::Expression(expression) => {
                    format!("{expression} holds in every cycle of {function}{inputs}")
                }
                Requirement::Flowchart(chart) => {
                    let line = if chart.line > 1 { format!(":{}", chart.line) } else { String::new() };
                    let file = problem.task.chart_file();
                    format!("{function} gives the outputs of {file}{line} in every cycle{inputs}")
                }
            }
        }
    }
}

struct SafetySearch<'a> {
    problem: &'a Problem<'a>,
    search: Search<'a>,
    seconds: f64,
}

/// Why a problem is not shown to be safe.
enum Unproved {
    Report(Box<Report>),
    /// The chart means nothing.
    Chart(Error),
}

impl From<Report> for Unproved {
    fn from(report: Report) -> Unproved {
        Unproved::Report(Box::new(report))
    }
}

impl SafetySearch<'_> {
    fn prove(&mut self) -> Result<Report, Unproved> {
        let problem = self.problem;
        if let Some(watch) = &problem.watch {
            self.invariant(&[watch.is_decided], ", in checking that no two arrows hold at once", true)?;
        }
        // Apart, so that a counter that overflows after years cannot hide a fault of the first minute.
        let mut invariant = self.invariant(&problem.condition_terms(), "", false)?;
        invariant.extend(self.invariant(&problem.check_terms(), &self.open_checks(), false)?);
        let mut seen = rustc_hash::FxHashSet::default();
        invariant.retain(|clause| seen.insert(clause.clone()));
        let invariant = search::certify(&problem.model.system, &problem.obligations(), invariant, self.search.deadline);
        let invariant = invariant.map_err(|why| Report::unknown(wording(why)))?;
        let (journeys, routes) = self.journeys()?;
        let report = conclude(problem, &Proof { invariant, journeys });
        Ok(Report { routes, ..report.map_err(|why| Report::unknown(format!("the kernel refused the proof: {why}")))? })
    }

    fn invariant(&mut self, terms: &[Term], context: &str, is_of_arrows: bool) -> Result<Vec<Clause>, Unproved> {
        let start = Instant::now();
        let outcome = self.search.decide(terms);
        self.seconds += start.elapsed().as_secs_f64();
        match outcome {
            Ok(Outcome::Holds(invariant)) => Ok(invariant),
            Ok(Outcome::Fails(trace)) => {
                Err(trace::confirm(self.problem, &trace, is_of_arrows).map_err(Unproved::Chart)?.into())
            }
            Err(why) => Err(Report::unknown(format!("{}{context}", wording(why))).into()),
        }
    }

    /// What may make a verdict say less than the user thinks.
    fn warnings(&self, verdict: Verdict) -> Vec<String> {
        let (problem, task, mut warnings) = (self.problem, self.problem.task, Vec::new());
        if let (Subject::Chart { chart, file }, Some(watch)) = (&task.subject, &problem.watch) {
            let mut findings = chart.warnings.clone();
            if verdict != Verdict::Unknown {
                let arrivals: Vec<Term> = watch.arrivals.iter().map(|&(_, arrives)| arrives).collect();
                findings.extend(watch.warnings(chart, &self.search.reaches(&arrivals)));
            }
            findings.sort_by_key(|finding| finding.at);
            warnings.extend(findings.iter().map(|finding| chart::located(file, finding)));
        }
        let idle =
            |name| format!("nothing changes *{name} from cycle to cycle; if it holds inputs, say --input {name}");
        warnings.extend(problem.idle_contexts().into_iter().map(idle));
        let is_ours = |key: &str| key.split_once(':').is_none_or(|(function, _)| function == task.name());
        let ranges = task.ranges.iter().filter(|&(key, &range)| range != InputRange::NonNull && is_ours(key));
        let unused = ranges.filter(|(key, _)| !problem.model.used_ranges.contains(*key));
        warnings.extend(unused.map(|(key, _)| format!("the range of `{key}` fits no input that is read")));
        warnings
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
    fn journeys(&self) -> Result<(Vec<Vec<Stimulus>>, Vec<Route>), Unproved> {
        let (Some(track), Subject::Network(network)) = (&self.problem.track, &self.problem.task.subject) else {
            return Ok(Default::default());
        };
        let (system, mut traces, mut routes) = (&self.problem.model.system, Vec::new(), Vec::new());
        let held = track.journeys.iter().map(|it| Reachable {
            goal: it.done,
            inputs: std::slice::from_ref(&it.stimulus),
            patience: it.patience,
        });
        let ends = first_cycles(system, &held.collect::<Vec<_>>());
        for ((journey, name), end) in track.journeys.iter().zip(network.route_names()).zip(ends) {
            let trace = match end {
                Some(last) => Some((vec![journey.stimulus.clone()], last + 1)),
                None => match self.search.decide(&[system.terms.not(journey.done)]) {
                    Ok(Outcome::Fails(trace)) => Some((trace.clone(), trace.len())),
                    Ok(Outcome::Holds(_)) => None,
                    Err(why) => {
                        let reason =
                            format!("the conditions hold, but no tram was seen to run {name}: {}", wording(why));
                        return Err(Report::unknown(reason).into());
                    }
                },
            };
            routes.push(Route { name: name.into(), cycles: trace.as_ref().map(|it| it.1) });
            traces.extend(trace.map(|it| it.0));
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
