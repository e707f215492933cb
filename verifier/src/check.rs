//! The library's front door: checks a project.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Source};

use crate::certificate::{Assumed, Certificate, Claim, Compiled, Established, Statement};
use crate::files::hex;
use crate::output::{Guard, Kind};
use crate::project::Loaded;
use crate::prove::{self, Conclusion, News, Proofs, Proven, Settings};
use crate::report::describe::Describer;
use crate::report::{Details, Finding, FunctionReport, Goals, InputHashes, Report, Stats, Timing, Verdict};
use crate::{Error, HazardPolicy, Options, Project, evidence};

/// The number of functions that the statistics name.
const SLOWEST: usize = 10;

/// Proves each entry point of the binary equivalent to its source, or shows a difference, or says
/// why it can do neither. Runs the project's C preprocessors.
///
/// # Errors
/// If an input cannot be read, preprocessed or parsed, or names a function that is not there.
pub fn check(project: &Project, options: &Options) -> Result<Report, Error> {
    check_guarded(project, options, &Guard::default())
}

/// The same, for a caller that has outputs of its own.
pub(crate) fn check_guarded(project: &Project, options: &Options, guard: &Guard) -> Result<Report, Error> {
    let settings = settings(project, options, guard)?;
    let (own_project, own_options, guard) = (project.clone(), options.clone(), guard.clone());
    // A difference stands even if the run is then stopped.
    let early = Arc::new(Mutex::new(Vec::new()));
    let found = early.clone();
    let report = options.supervise(move |deadline| {
        let (started, settings) = (Instant::now(), Settings { deadline, ..settings });
        let loaded = load(&own_project, &guard)?;
        let (mut report, proved) = decide((&own_project, &loaded), (&own_options, &settings), started, &found);
        report.certificate = (report.verdict == Verdict::Equivalent).then(|| proved.certificate(&own_project, &loaded));
        Ok(report)
    })?;
    Ok(report.unwrap_or_else(|overrun| {
        let help = Some(overrun.help().into());
        let problem = Finding { help, ..Finding::new(Verdict::Unknown, overrun.id(), overrun.reason().into()) };
        let mut problems = std::mem::take(&mut *early.lock().unwrap_or_else(PoisonError::into_inner));
        problems.push(problem);
        conclude(project, Vec::new(), problems)
    }))
}

/// A project's inputs, once the guard knows all of them.
pub(crate) fn load(project: &Project, guard: &Guard) -> Result<Loaded, Error> {
    let loaded = project.load()?;
    guard.protect(loaded.source.files()).map(|()| loaded)
}

pub(crate) fn names(loaded: &Loaded, functions: &[FunctionId]) -> Vec<String> {
    functions.iter().map(|function| loaded.source.functions()[function.index()].name.clone()).collect()
}

/// Declares the project's inputs and the cache.
pub(crate) fn settings(project: &Project, options: &Options, guard: &Guard) -> Result<Settings, Error> {
    project.protect(guard)?;
    Ok(Settings {
        deadline: None,
        jobs: options.threads(),
        cache: options.cache.as_deref().map(|path| guard.folder(path, Kind::data("the cache"))).transpose()?,
        shard: options.shard,
        allow_absent: project.allow_absent,
        whole: project.functions.is_empty(),
    })
}

/// What a certificate for these inputs says of their binary.
pub(crate) fn compiled(project: &Project, loaded: &Loaded) -> Compiled {
    let ports: BTreeSet<String> = project.ports.iter().cloned().collect();
    let (binary, symbols) = (hex(&loaded.inputs.binary), loaded.inputs.symbols.map(|hash| hex(&hash)));
    Compiled { binary, symbols, ports: ports.into_iter().collect() }
}

impl Proven {
    pub fn established(&self, loaded: &Loaded) -> Vec<Established> {
        let reading: Vec<_> = loaded.assumptions.iter().map(|text| Assumed::new("recorded-options", text)).collect();
        let one = |(id, own): &(FunctionId, Vec<Assumed>)| {
            Established::new(&loaded.source, &loaded.files, *id, [&reading[..], own].concat())
        };
        self.functions.iter().map(one).collect()
    }

    pub fn certificate(&self, project: &Project, loaded: &Loaded) -> Vec<u8> {
        let (statement, established) = (Statement::Equivalence(compiled(project, loaded)), self.established(loaded));
        let claim = Claim::new(statement, loaded.binary.target(), &loaded.files, &established);
        Certificate::new(claim, &self.proofs.entries).encode()
    }
}

/// A report with the worst verdict of its parts.
fn conclude(project: &Project, functions: Vec<FunctionReport>, problems: Vec<Finding>) -> Report {
    let verdicts = functions.iter().map(|function| function.verdict).chain(problems.iter().map(|it| it.verdict));
    Report::new(project, verdicts.max().unwrap_or(Verdict::Equivalent), functions, problems)
}

fn timing(name: &str, time: Duration) -> Timing {
    Timing { name: name.into(), seconds: time.as_secs_f64() }
}

/// The report on loaded inputs, and what is proved of them. `early` gets each difference as it is found.
pub(crate) fn decide(
    (project, loaded): (&Project, &Loaded),
    (options, settings): (&Options, &Settings),
    started: Instant,
    early: &Mutex<Vec<Finding>>,
) -> (Report, Proven) {
    let (mut phases, deadline) = (vec![timing("read the inputs", started.elapsed())], settings.deadline);
    let describer = Describer::new(loaded);
    let note = |finding| early.lock().unwrap_or_else(PoisonError::into_inner).push(finding);
    let watch = |news: News| match news {
        News::Progress(progress) => options.progress.iter().for_each(|report| report(progress)),
        News::Mismatch(mismatch) => note(describer.mismatch(mismatch)),
        News::Difference(found) => note(describer.difference(found.clone())),
    };
    let mut outcome = prove::prove(loaded.subject(), &loaded.entries, settings, &watch);
    phases.extend(outcome.phases.iter().map(|&(name, time)| timing(name, time)));

    let entries: Vec<FunctionId> = outcome.functions.iter().map(|&(id, ..)| id).collect();
    let (mut functions, mut slowest_functions, mut proved) = (Vec::new(), Vec::new(), Vec::new());
    for (id, conclusion, time) in outcome.functions {
        let function = &loaded.source.functions()[id.index()];
        let (assumptions, goals, finding) = match conclusion {
            Conclusion::Proved { assumptions, goals, unmatched } => {
                outcome.notes.extend(describer.unmatched(function, &unmatched));
                let texts = assumptions.iter().map(|assumed| assumed.text.clone()).collect();
                proved.push((id, assumptions));
                (texts, goals, None)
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
    let mut report = conclude(project, functions, problems);
    report.target = Some(loaded.binary.target().into());
    report.absent = names(loaded, &loaded.absent);
    report.absent.extend(absent.filter(|_| project.allow_absent).map(|global| global.name.clone()));
    report.assumptions.splice(..0, loaded.assumptions.iter().cloned());
    report.notes.extend(outcome.notes);
    report
        .notes
        .extend(options.shard.map(|shard| format!("this is shard {shard}; the others hold the other functions")));
    let decided = Instant::now();
    complete(&mut report, (project, loaded), (&entries, &outcome.proofs), options, deadline);
    let details = Details { loaded, functions: &entries, proofs: &outcome.proofs, jobs: options.threads(), deadline };
    report.html = options.html.then(|| report.render_html(Some(details)));
    phases.push(timing("gather the evidence", decided.elapsed()));
    report.stats = Some(Stats { seconds: started.elapsed().as_secs_f64(), phases, slowest_functions });
    (report, Proven { functions: proved, proofs: outcome.proofs })
}

/// Adds the inputs' hashes, the coverage and the hazards to a report on `entries`.
fn complete(
    report: &mut Report,
    (project, loaded): (&Project, &Loaded),
    (entries, proofs): (&[FunctionId], &Proofs),
    options: &Options,
    deadline: Option<Instant>,
) {
    let (inputs, jobs) = (loaded.inputs, options.threads());
    let symbols = inputs.symbols.map(|hash| hex(&hash));
    report.inputs = Some(InputHashes { binary: hex(&inputs.binary), symbols, sources: hex(&inputs.sources) });
    report.coverage = Some(evidence::coverage::measure(&loaded.binary, &loaded.source, &proofs.theorems, jobs));
    report.hazards = evidence::hazards_of((project, loaded), (entries, proofs), options, deadline);
    report.notes.extend(report.hazards.notes.iter().cloned());
    if options.hazards == HazardPolicy::Deny {
        let new = report.hazards.assumptions.iter().filter(|&it| !report.assumptions.contains(it));
        report.assumptions.extend(new.cloned().collect::<Vec<_>>());
    }
    if options.hazards == HazardPolicy::Deny && report.hazards.open > 0 {
        let first = report.hazards.list.iter().find(|hazard| hazard.status.is_open());
        let open = report.hazards.open;
        let summary = if open == 1 { "1 hazard is open".into() } else { format!("{open} hazards are open") };
        report.problems.push(Finding {
            location: first.and_then(|hazard| hazard.location.clone()),
            source: first.map(|hazard| format!("{}: {}", hazard.kind, hazard.status)),
            help: Some("guard the operation, or state the ranges of the inputs under [ranges] in iotsv.toml".into()),
            ..Finding::new(Verdict::Unknown, "open-hazards", summary)
        });
        report.verdict = report.verdict.max(Verdict::Unknown);
    }
}
