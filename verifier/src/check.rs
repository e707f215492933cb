//! The library's front door: checks a project, or audits a certificate.

use crate::proof::News;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Source};
use serde::Serialize;

use crate::project::Loaded;
use crate::proof::{self, Conclusion, Settings};
use crate::report::describe::Describer;
use crate::report::{Bytes, Details, Finding, FunctionReport, Goals, Report, Stats, Timing, Verdict};
use crate::{Error, Options, Project, evidence};

/// The number of functions that the statistics name.
const SLOWEST: usize = 10;

/// Proves each entry point of the binary equivalent to its source, or shows a difference, or says
/// why it can do neither. Runs the project's C preprocessors.
///
/// # Errors
/// If an input cannot be read, preprocessed or parsed, or names a function that is not there.
pub fn check(project: &Project, options: &Options) -> Result<Report, Error> {
    let (own_project, own_options) = (project.clone(), options.clone());
    // A difference stands even if the run is then stopped.
    let early = Arc::new(Mutex::new(Vec::new()));
    let found = early.clone();
    let report = options.supervise(move |deadline| decide(&own_project, &own_options, deadline, &found))?;
    Ok(report.unwrap_or_else(|overrun| {
        let help = Some(overrun.help().into());
        let problem = Finding { help, ..Finding::new(Verdict::Unknown, overrun.reason().into()) };
        let mut problems = std::mem::take(&mut *early.lock().unwrap_or_else(PoisonError::into_inner));
        problems.push(problem);
        Report::new(project, Vec::new(), problems)
    }))
}

/// What an audit found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
pub enum Audit {
    /// The certificates prove these functions. `not_covered` lists those left out or absent.
    Accepted {
        functions: Vec<String>,
        assumptions: Vec<String>,
        not_covered: Vec<String>,
        /// Missing for a safety certificate, which is about no binary.
        coverage: Option<Bytes>,
        /// The steps of the proofs, if [`Options::explain`] is set.
        #[serde(skip_serializing_if = "Option::is_none")]
        explanation: Option<String>,
        notes: Vec<String>,
    },
    Rejected {
        reason: String,
    },
}

/// Lifts the project's inputs again, and replays the certificates of all its shards in the kernel,
/// with no search and no solver.
///
/// # Errors
/// As for [`check`].
pub fn audit(certificates: Vec<Vec<u8>>, project: &Project, options: &Options) -> Result<Audit, Error> {
    let (project, own_options) = (project.clone(), options.clone());
    let outcome = options.supervise(move |deadline| {
        let loaded = project.load()?;
        let settings = settings(&project, &loaded, &own_options, deadline);
        Ok(match proof::audit(loaded.subject(), &loaded.entries, &settings, &certificates) {
            Ok(accepted) => {
                let not_covered = project.left_out.into_keys().chain(names(&loaded, &loaded.absent)).collect();
                let (proofs, jobs) = (&accepted.proofs, settings.jobs);
                let all: Vec<FunctionId> = proofs.theorems.keys().copied().collect();
                let explained = if settings.whole { &all } else { &accepted.functions };
                let explanation = own_options.explain.then(|| evidence::explanation(&loaded, explained, proofs, jobs));
                let exported = own_options.export.iter().map(|folder| evidence::export(&loaded, proofs, folder, jobs));
                Audit::Accepted {
                    functions: names(&loaded, &accepted.functions),
                    assumptions: [loaded.assumptions.clone(), accepted.assumptions].concat(),
                    not_covered,
                    coverage: Some(
                        evidence::coverage::measure(&loaded.binary, &loaded.source, &proofs.theorems, jobs).total,
                    ),
                    explanation: explanation.transpose()?,
                    notes: exported.collect::<Result<_, _>>()?,
                }
            }
            Err(rejection) => Audit::Rejected { reason: rejection.to_string() },
        })
    })?;
    Ok(outcome.unwrap_or_else(|overrun| Audit::Rejected { reason: overrun.reason().into() }))
}

fn names(loaded: &Loaded, functions: &[FunctionId]) -> Vec<String> {
    functions.iter().map(|function| loaded.source.functions()[function.index()].name.clone()).collect()
}

fn settings(project: &Project, loaded: &Loaded, options: &Options, deadline: Option<Instant>) -> Settings {
    Settings {
        inputs: loaded.inputs,
        deadline,
        jobs: options.threads(),
        cache: options.cache.clone(),
        shard: options.shard,
        allow_absent: project.allow_absent,
        whole: project.functions.is_empty(),
    }
}

fn timing(name: &str, time: Duration) -> Timing {
    Timing { name: name.into(), seconds: time.as_secs_f64() }
}

fn decide(
    project: &Project,
    options: &Options,
    deadline: Option<Instant>,
    early: &Mutex<Vec<Finding>>,
) -> Result<Report, Error> {
    let started = Instant::now();
    let loaded = project.load()?;
    let mut phases = vec![timing("read the inputs", started.elapsed())];
    let describer = Describer::new(&loaded);
    let note = |finding| early.lock().unwrap_or_else(PoisonError::into_inner).push(finding);
    let watch = |news: News| match news {
        News::Progress(progress) => options.progress.iter().for_each(|report| report(progress)),
        News::Mismatch(mismatch) => note(describer.mismatch(mismatch)),
        News::Difference(found) => note(describer.difference(found.clone())),
    };
    let mut outcome =
        proof::prove(loaded.subject(), &loaded.entries, &settings(project, &loaded, options, deadline), &watch);
    phases.extend(outcome.phases.iter().map(|&(name, time)| timing(name, time)));

    let entries: Vec<FunctionId> = outcome.functions.iter().map(|&(id, ..)| id).collect();
    let (mut functions, mut slowest_functions) = (Vec::new(), Vec::new());
    for (id, conclusion, time) in outcome.functions {
        let function = &loaded.source.functions()[id.index()];
        let (assumptions, goals, finding) = match conclusion {
            Conclusion::Proved { assumptions, goals, unmatched } => {
                outcome.notes.extend(describer.unmatched(function, &unmatched));
                (assumptions, goals, None)
            }
            Conclusion::Refuted(counterexample) => {
                (Vec::new(), Goals::default(), Some(describer.difference(*counterexample)))
            }
            Conclusion::Open { obstacle, because } => {
                (Vec::new(), Goals::default(), Some(describer.obstacle(function, &obstacle, because.as_ref())))
            }
        };
        let verdict = finding.as_ref().map_or(Verdict::Equivalent, |finding| finding.verdict);
        let location = describer.location(function.place);
        functions.push(FunctionReport { name: function.name.clone(), verdict, location, assumptions, goals, finding });
        slowest_functions.push(timing(&function.name, time));
    }
    slowest_functions.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
    slowest_functions.truncate(SLOWEST);

    let mut problems: Vec<Finding> = outcome.mismatches.iter().map(|mismatch| describer.mismatch(mismatch)).collect();
    let absent = outcome.absent.iter().map(|global| &loaded.source.globals()[global.index()]);
    problems.extend(absent.clone().filter(|_| !project.allow_absent).map(|global| describer.absent(global)));
    let mut report = Report::new(project, functions, problems);
    report.target = Some(loaded.binary.target().into());
    report.absent = names(&loaded, &loaded.absent);
    report.absent.extend(absent.filter(|_| project.allow_absent).map(|global| global.name.clone()));
    report.assumptions.splice(..0, loaded.assumptions.iter().cloned());
    report.notes.extend(outcome.notes);
    report
        .notes
        .extend(options.shard.map(|shard| format!("this is shard {shard}; the others hold the other functions")));
    let decided = Instant::now();
    evidence::complete(&mut report, (project, &loaded), (&entries, &outcome.proofs), options, deadline);
    let details =
        Details { loaded: &loaded, functions: &entries, proofs: &outcome.proofs, jobs: options.threads(), deadline };
    report.html = options.html.then(|| report.render_html(Some(details)));
    report.certificate =
        (report.verdict == Verdict::Equivalent).then(|| outcome.proofs.into_certificate(loaded.inputs));
    phases.push(timing("gather the evidence", decided.elapsed()));
    report.stats = Some(Stats { seconds: started.elapsed().as_secs_f64(), phases, slowest_functions });
    Ok(report)
}
