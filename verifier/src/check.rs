//! The library's front door: checks a project.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use iotsv_iots::{FunctionId, Machine, Source};
use iotsv_kernel::{AddressMap, Assessed, HazardGate};

use crate::baseline::Baseline;
use crate::certificate::{Assumed, Certificate, Claim, Compiled, Established, Statement};
use crate::contracts::{self, ContractReport};
use crate::evidence::hazards::{Examination, Hazards};
use crate::files::hex;
use crate::output::{Guard, Kind};
use crate::project::Loaded;
use crate::prove::{Calls, Decision, Grounds, Proofs, Proven, Prover, Settings, some_of};
use crate::report::describe::Describer;
use crate::report::{Details, Finding, FunctionReport, Goals, InputHashes, Report, Stats, Timing, Verdict};
use crate::support::supervise::{Overrun, Stop, Supervisor};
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
    let is_whole = options.shard.is_none() && project.functions.is_empty();
    let baseline = project.baseline.as_deref().map(|path| Baseline::read(path, is_whole)).transpose()?;
    let (own_project, own_options, own_baseline) = (project.clone(), options.clone(), baseline.clone());
    let guard = guard.clone();
    let report = options.supervise(move |supervisor| {
        let (started, settings) = (Instant::now(), Settings { stop: supervisor.stop.clone(), ..settings });
        let loaded = load(&own_project, &guard)?;
        let (project, options, baseline) = (&own_project, &own_options, own_baseline.as_ref());
        let task = options.contracts.then(|| contracts::Task::load(project, None, &guard)).transpose()?;
        let outcome = task.map(|task| task.prove(settings.jobs, &settings.stop.sparing(2)));
        let contracts = outcome.as_ref().map(|outcome| &outcome.report);
        let run = Checking { project, loaded: &loaded, options, settings: &settings, baseline, contracts, started };
        let (mut report, proved) = run.decide(Some(supervisor));
        report.certificate = proved.and_then(|proved| proved.certificate(&own_project, &loaded, outcome.as_ref()));
        Ok(report)
    })?;
    Ok(report.unwrap_or_else(|overrun| {
        let mut report = Report::new(project, Verdict::Unknown, Vec::new(), vec![stopped(overrun, &[])]);
        baseline.iter().for_each(|baseline| baseline.judge(&mut report));
        report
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
        stop: Stop::default(),
        jobs: options.threads(),
        cache: options.cache.as_deref().map(|path| guard.folder(path, Kind::data("the cache"))).transpose()?,
        shard: options.shard,
    })
}

/// What a certificate for these inputs says of their binary.
pub(crate) fn compiled(project: &Project, loaded: &Loaded) -> Compiled {
    let ports: BTreeSet<String> = project.ports.iter().cloned().collect();
    let (binary, symbols) = (hex(&loaded.inputs.binary), loaded.inputs.symbols.map(|hash| hex(&hash)));
    let (image, ports) = (loaded.image_hash(), ports.into_iter().collect());
    Compiled { binary, symbols, image, ports, deny_aliasing: project.deny_aliasing }
}

impl Proven {
    pub fn established(&self, loaded: &Loaded) -> Vec<Established> {
        let reading: Vec<_> = loaded.assumptions.iter().map(|text| Assumed::new("recorded-options", text)).collect();
        let one = |(id, own): &(FunctionId, Vec<Assumed>)| {
            Established::new(&loaded.source, &loaded.files, *id, [&reading[..], own].concat())
        };
        self.functions.iter().map(one).collect()
    }

    /// `None` if contracts were asked for, and are not proved.
    pub fn certificate(
        &self,
        project: &Project,
        loaded: &Loaded,
        contracts: Option<&contracts::Outcome>,
    ) -> Option<Vec<u8>> {
        let (statement, established) = (Statement::Equivalence(compiled(project, loaded)), self.established(loaded));
        let claim = Claim::new(statement, loaded.binary.target(), &loaded.files, &established);
        let certificate = Certificate::new(claim, &self.proofs.entries);
        match contracts {
            Some(contracts) => contracts.added_to(certificate),
            None => Some(certificate.encode()),
        }
    }
}

fn timing(name: &str, time: Duration) -> Timing {
    Timing { name: name.into(), seconds: time.as_secs_f64() }
}

/// The finding for a run that was stopped during the work on these functions.
fn stopped(overrun: Overrun, running: &[String]) -> Finding {
    Finding {
        help: Some(overrun.help().into()),
        ..Finding::new(Verdict::Unknown, overrun.id(), overrun.during(running))
    }
}

fn other_image(deviation: &str) -> Finding {
    Finding {
        help: Some("make the image again from this binary; put a checksum or a header into the binary first".into()),
        ..Finding::new(Verdict::Different, "flashed-image", deviation.into())
    }
}

/// One check of loaded inputs.
pub(crate) struct Checking<'a> {
    pub project: &'a Project,
    pub loaded: &'a Loaded,
    pub options: &'a Options,
    pub settings: &'a Settings,
    pub baseline: Option<&'a Baseline>,
    pub contracts: Option<&'a ContractReport>,
    pub started: Instant,
}

impl Checking<'_> {
    /// The report, with the proofs if its verdict is `equivalent`.
    pub fn decide(&self, supervisor: Option<&Supervisor<Report>>) -> (Report, Option<Proven>) {
        let (loaded, options) = (self.loaded, self.options);
        let mut phases = vec![timing("read the inputs", self.started.elapsed())];
        let (loaded_at, map, calls) = (Instant::now(), loaded.address_map(), Calls::new(loaded.subject()));
        let prover = Prover::new((loaded.subject(), &map, &calls), &loaded.entry_points, self.settings);
        phases.push(timing("compare the initial image", loaded_at.elapsed()));
        let salvage = |overrun| {
            let mut report = self.report(&prover.conclude(self.gate(&BTreeMap::new())), Some(overrun), &prover);
            // Without the evidence and the certificate that were asked for, the gate stays shut.
            report.verdict = report.verdict.max(Verdict::Unknown);
            self.baseline.iter().for_each(|baseline| baseline.judge(&mut report));
            report
        };
        let work = || {
            prover.run(&|progress| options.progress.iter().for_each(|report| report(progress)));
            let decided = Instant::now();
            let examined = (options.hazards != HazardPolicy::Count).then(|| self.examine(&prover));
            let (hazards, assessed) = examined.unzip();
            let outcome = prover.conclude(self.gate(&assessed.unwrap_or_default()));
            let is_open = outcome.conclusion.verdict() != iotsv_kernel::Verdict::Equivalent;
            let mut report = self.report(&outcome, self.settings.stop.reason().filter(|_| is_open), &prover);
            self.add_evidence(&mut report, hazards, prover.entry_points.functions(), &outcome.proofs);
            phases.extend(outcome.phases.iter().map(|&(name, time)| timing(name, time)));
            phases.push(timing("gather the evidence", decided.elapsed()));
            let times = report.functions.iter().zip(&outcome.grounds);
            let mut slowest_functions: Vec<Timing> = times.map(|(it, (_, time))| timing(&it.name, *time)).collect();
            slowest_functions.sort_by(|a, b| b.seconds.total_cmp(&a.seconds));
            slowest_functions.truncate(SLOWEST);
            report.stats = Some(Stats { seconds: self.started.elapsed().as_secs_f64(), phases, slowest_functions });
            let assumed = |(&(id, _), (grounds, _)): (&(FunctionId, _), _)| match grounds {
                Grounds::Proved { assumptions, .. } => Some((id, assumptions)),
                _ => None,
            };
            let functions = outcome.conclusion.functions().iter().zip(outcome.grounds).filter_map(assumed).collect();
            (report, (!is_open && loaded.deviation().is_none()).then_some(Proven { functions, proofs: outcome.proofs }))
        };
        match supervisor {
            Some(supervisor) => supervisor.salvaging(work, salvage),
            None => work(),
        }
    }

    fn gate<'g>(&self, assessed: &'g BTreeMap<FunctionId, Assessed>) -> HazardGate<'g> {
        if self.options.hazards == HazardPolicy::Deny { HazardGate::Deny(assessed) } else { HazardGate::Excuse }
    }

    fn examine(&self, prover: &Prover) -> (Hazards, BTreeMap<FunctionId, Assessed>) {
        let (source, pointer_width) = (&self.loaded.source, self.loaded.binary.abi().pointer_width);
        let map = &AddressMap::of_source(source, pointer_width).with_alias_rules(self.loaded.alias_rules.clone());
        // Some of the time is left for the page.
        let (stop, jobs) = (&self.settings.stop.sparing(4), self.settings.jobs);
        let examination =
            Examination::new(map, prover.entry_points.functions(), &self.project.ranges, prover.running());
        examination.run(jobs, stop);
        (examination.hazards(None), examination.into_assessed())
    }

    /// Words the kernel's conclusion.
    fn report(&self, outcome: &Decision, overrun: Option<Overrun>, prover: &Prover) -> Report {
        let (project, loaded, conclusion) = (self.project, self.loaded, &outcome.conclusion);
        let (describer, mut notes, mut functions) = (Describer::new(loaded), outcome.notes.clone(), Vec::new());
        for ((id, verdict), (grounds, _)) in conclusion.functions().iter().zip(&outcome.grounds) {
            let function = &loaded.source.functions()[id.index()];
            let (name, location) = (function.name.clone(), describer.location(function.place));
            let (assumptions, goals, verdict) = (Vec::new(), Goals::default(), verdict.verdict().into());
            let about = describer.about(&name, &function.linkage);
            let file = about.file.clone();
            let mut report = FunctionReport { name, verdict, location, assumptions, goals, finding: None, file };
            match grounds {
                Grounds::Proved { assumptions, goals, unmatched, set_up } => {
                    let sections = Some(set_up.join(" and ")).filter(|sections| !sections.is_empty());
                    notes.extend(sections.map(|it| format!("{} sets up {it} as the ELF file states", function.name)));
                    notes.extend(describer.unmatched(function, unmatched));
                    report.assumptions = assumptions.iter().map(|assumed| assumed.text.clone()).collect();
                    report.goals = *goals;
                }
                Grounds::Refuted(found) => report.finding = Some(describer.difference((**found).clone())),
                Grounds::Open { reason, because } => {
                    report.finding = Some(describer.inconclusive(function, reason, because.as_ref()));
                }
                Grounds::Stopped(overrun) => report.finding = Some(describer.stopped(function, *overrun)),
            }
            report.finding = report.finding.map(|finding| Finding { about: Some(about), ..finding });
            functions.push(report);
        }
        let mut problems: Vec<Finding> = conclusion.mismatches().iter().map(|it| describer.mismatch(it)).collect();
        let absent = conclusion.absent_variables().iter().map(|global| &loaded.source.globals()[global.index()]);
        problems.extend(absent.clone().filter(|_| !project.allow_absent).map(|global| describer.absent(global)));
        problems.extend(loaded.deviation().map(other_image));
        problems.extend(overrun.map(|overrun| stopped(overrun, &names(loaded, &prover.running().functions()))));

        let verdict = loaded.deviation().map_or(conclusion.verdict().into(), |_| Verdict::Different);
        let mut report = Report::new(project, verdict, functions, problems);
        if let Some(flashed) = &loaded.flashed {
            report.notes.splice(..0, flashed.confirmation());
            report.assumptions.splice(..0, flashed.assumptions.iter().cloned());
        }
        report.target = Some(loaded.binary.target().into());
        report.absent = loaded.absent();
        report.absent.extend(absent.filter(|_| project.allow_absent).map(|global| global.name.clone()));
        report.assumptions.splice(..0, loaded.assumptions.iter().cloned());
        if !loaded.private.is_empty() {
            let names = some_of(&[&loaded.private.local[..], &loaded.private.absent].concat());
            notes.push(format!(
                "private after link-time optimisation, so proved only as entry points use them: {names}"
            ));
        }
        notes.extend(self.options.shard.map(|it| format!("this is shard {it}; the others hold the other functions")));
        report.notes.extend(notes.into_iter().chain(loaded.notes.iter().cloned()));
        report.read = loaded.read.clone();
        self.contracts.into_iter().for_each(|contracts| report.add_contracts(contracts));
        let (inputs, symbols) = (loaded.inputs, loaded.inputs.symbols.map(|hash| hex(&hash)));
        let (binary, image, sources) = (hex(&inputs.binary), loaded.image_hash(), hex(&inputs.sources));
        report.inputs = Some(InputHashes { binary, symbols, image, sources });
        report
    }

    /// Adds the coverage, the hazards, the comparison with the baseline and the page to a report on `entries`.
    fn add_evidence(&self, report: &mut Report, examined: Option<Hazards>, entries: &[FunctionId], proofs: &Proofs) {
        let (loaded, jobs, deadline) = (self.loaded, self.settings.jobs, self.settings.stop.deadline);
        let mut coverage = evidence::coverage::measure(&loaded.binary, &loaded.source, &proofs.theorems, jobs);
        if self.options.prove_runtime {
            let helpers = evidence::runtime::prove(self.project, &loaded.binary, self.settings);
            coverage.add_helpers(&loaded.binary, &helpers.proved);
            report.notes.extend(helpers.notes);
        }
        report.coverage = Some(coverage);
        report.hazards = examined.unwrap_or_else(|| Hazards::counted(&proofs.theorems));
        report.notes.extend(report.hazards.notes.iter().cloned());
        if self.options.hazards == HazardPolicy::Deny {
            let new = report.hazards.assumptions.iter().filter(|&it| !report.assumptions.contains(it));
            report.assumptions.extend(new.cloned().collect::<Vec<_>>());
            report.problems.extend(open_hazards(&report.hazards));
        }
        self.baseline.iter().for_each(|baseline| baseline.judge(report));
        let details = Details { loaded, functions: entries, proofs, jobs, deadline };
        report.html = self.options.html.then(|| report.render_html(Some(details)));
    }
}

fn open_hazards(hazards: &Hazards) -> Option<Finding> {
    let summary = match hazards.open {
        0 => return None,
        1 => "1 hazard is open".into(),
        open => format!("{open} hazards are open"),
    };
    let first = hazards.list.iter().find(|hazard| hazard.status.is_open());
    Some(Finding {
        location: first.and_then(|hazard| hazard.location.clone()),
        source: first.map(|hazard| format!("{}: {}", hazard.kind, hazard.status)),
        help: Some("guard the operation, or state the ranges of the inputs under [ranges] in iotsv.toml".into()),
        ..Finding::new(Verdict::Unknown, "open-hazards", summary)
    })
}
