//! Audits certificates of any release: replays a proof of today's revision, and proves any other claim again.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::Instant;

use iotsv_iots::{FunctionId, Linkage, Source};
use iotsv_kernel::Cause;
use serde::Serialize;

use crate::certificate::{self, Assumed, Certificate, Claim, Established, Outdated, Statement, Stored, format1};
use crate::check::{Checking, compiled, load, settings};
use crate::contracts::{self, ClauseVerdict, ContractReport};
use crate::output::{Guard, Kind, Output};
use crate::project::{FilesRead, Loaded, Manifest};
use crate::prove::{self, Entry, Proven, Refusal, Settings, some_of};
use crate::report::{Bytes, Verdict};
use crate::safety::{self, Inputs, Request, Task};
use crate::support::supervise::{Overrun, Stop};
use crate::{Error, HazardPolicy, Options, Project, evidence};

const OTHER_BINARY: &str = "the certificate is for another binary";
const OTHER_SOURCES: &str = "the certificate is for other sources, headers or preprocessor options";
const OTHER_INPUTS: &str = "the certificate is for other inputs";

/// What an audit found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
pub enum Audit {
    /// The certificates' claim holds of these functions. `not_covered` lists those left out or absent.
    Accepted {
        functions: Vec<String>,
        assumptions: Vec<String>,
        not_covered: Vec<String>,
        /// Missing for a safety certificate, which is about no binary.
        coverage: Option<Bytes>,
        /// The steps of the proofs, if [`Options::explain`] is set.
        #[serde(skip_serializing_if = "Option::is_none")]
        explanation: Option<String>,
        /// Among them: that the claim was proved again, and each assumption that is new.
        notes: Vec<String>,
    },
    Rejected {
        reason: String,
    },
}

/// Lifts the project's inputs again, and replays the certificates of all its shards in the kernel, with no search and
/// no solver. If one is of another revision, proves their claim again instead, unless [`Options::replay_only`] is set.
///
/// # Errors
/// As for [`check`](crate::check()). An audit that runs out of time or memory neither accepts nor rejects: it gives an
/// error of which [`Error::is_unknown`] holds.
pub fn audit(certificates: Vec<Vec<u8>>, project: &Project, options: &Options) -> Result<Audit, Error> {
    let outcome = match certificates.iter().map(|bytes| Stored::decode(bytes)).collect() {
        Ok(stored) => equivalence(stored, project, options, Guard::default())?,
        Err(damage) => Outcome::rejected(damage),
    };
    match outcome {
        Outcome::Accepted(accepted) => {
            let Acceptance { functions, assumptions, not_covered, coverage, explanation, mut notes, .. } = *accepted;
            notes.extend(accepted.contracts.iter().map(|contracts| format!("contracts: {}", contracts.summary())));
            notes.extend(accepted.new_assumptions.iter().map(|text| format!("new assumption: {text}")));
            Ok(Audit::Accepted { functions, assumptions, not_covered, coverage, explanation, notes })
        }
        Outcome::Rejected { reason } => Ok(Audit::Rejected { reason }),
        Outcome::Unknown { reason, help, .. } => Err(Error::unknown(reason).with_help(help)),
    }
}

/// All that an audit found. The exported [`Audit`] cannot grow.
#[derive(Serialize)]
#[serde(tag = "verdict", rename_all = "lowercase")]
pub(crate) enum Outcome {
    Accepted(Box<Acceptance>),
    Rejected { reason: String },
    Unknown { cause: &'static str, reason: &'static str, help: &'static str },
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Method {
    Replayed,
    ProvedAgain,
}

#[derive(Serialize)]
pub(crate) struct Acceptance {
    pub method: Method,
    pub functions: Vec<String>,
    pub assumptions: Vec<String>,
    /// Those that the claim does not have.
    pub new_assumptions: Vec<String>,
    pub not_covered: Vec<String>,
    pub coverage: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<String>,
    pub notes: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read: Option<FilesRead>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contracts: Option<ContractReport>,
    /// What a safety certificate claims.
    #[serde(skip)]
    pub safety: Option<String>,
}

impl Outcome {
    pub fn rejected(reason: impl Display) -> Outcome {
        Outcome::Rejected { reason: reason.to_string() }
    }
}

/// Why an audit does not accept.
enum Halt {
    Rejected(String),
    Unknown(Overrun),
    Error(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Halt {
        Halt::Error(error)
    }
}

fn reject<T>(reason: impl Display) -> Result<T, Halt> {
    Err(Halt::Rejected(reason.to_string()))
}

fn supervise(
    options: &Options,
    work: impl FnOnce(Stop) -> Result<Acceptance, Halt> + Send + 'static,
) -> Result<Outcome, Error> {
    match options.supervise(|it| Ok(work(it.stop.clone())))?.unwrap_or_else(|overrun| Err(Halt::Unknown(overrun))) {
        Ok(accepted) => Ok(Outcome::Accepted(Box::new(accepted))),
        Err(Halt::Rejected(reason)) => Ok(Outcome::Rejected { reason }),
        Err(Halt::Unknown(why)) => Ok(Outcome::Unknown { cause: why.id(), reason: why.reason(), help: why.help() }),
        Err(Halt::Error(error)) => Err(error),
    }
}

/// What the audits of both kinds of certificate have in common.
struct Auditor {
    stored: Vec<Stored>,
    replay_only: bool,
    renew: Option<Output>,
}

impl Auditor {
    fn new(stored: Vec<Stored>, options: &Options, guard: &Guard) -> Result<Auditor, Error> {
        let renew = options.renew.as_deref().map(|path| guard.file(path, certificate::OUTPUT)).transpose()?;
        Ok(Auditor { stored, replay_only: options.replay_only, renew })
    }

    fn current(&self) -> Result<Vec<&Certificate>, Outdated> {
        self.stored.iter().map(Stored::current).collect()
    }

    fn may_prove_again(&self, outdated: Outdated) -> Result<(), Halt> {
        if self.replay_only { reject(format_args!("{outdated}; --replay-only forbids a new proof")) } else { Ok(()) }
    }

    /// Holds what is established against the claims.
    fn accept(&self, established: &[Established]) -> Result<Acceptance, Halt> {
        let claims: Option<Vec<&Claim>> = self.stored.iter().map(Stored::claim).collect();
        let new = claims.as_ref().map(|claims| certificate::new_assumptions(claims, established)).unwrap_or_default();
        let (mut notes, outdated) = (Vec::new(), self.current().err());
        if let Some(outdated) = outdated {
            notes.push(format!("{outdated}; the claim was proved again with today's search and kernel"));
            notes.extend(
                claims.is_none().then(|| "format 1 records no assumptions: review each as if it were new".into()),
            );
            notes.extend(self.renew.is_none().then(|| "--renew FILE keeps the new proof for later audits".into()));
        } else if let Some(Assumed { text, .. }) = new.first() {
            return reject(format_args!("the proof assumes more than the claim says: {text}"));
        }
        let mut seen = BTreeSet::new();
        let assumptions = established.iter().flat_map(|function| &function.assumptions).filter(|&it| seen.insert(it));
        Ok(Acceptance {
            method: if outdated.is_some() { Method::ProvedAgain } else { Method::Replayed },
            functions: established.iter().map(|function| function.name.clone()).collect(),
            assumptions: assumptions.map(|assumed| assumed.text.clone()).collect(),
            new_assumptions: new.into_iter().map(|assumed| assumed.text).collect(),
            not_covered: Vec::new(),
            coverage: None,
            explanation: None,
            notes,
            read: None,
            contracts: None,
            safety: None,
        })
    }

    /// Replays the proof of the claimed contracts, or proves them again, and adds them to what is accepted.
    fn contracts(
        &self,
        task: &contracts::Task,
        jobs: usize,
        stop: &Stop,
        accepted: &mut Acceptance,
    ) -> Result<contracts::Outcome, Halt> {
        let Some((stored, claimed)) = self.stored.iter().find_map(|it| Some((it, it.claim()?.contracts.as_ref()?)))
        else {
            return reject("the certificate claims no contracts; make it with --contracts");
        };
        let outcome = match stored.current() {
            Ok(certificate) => task.replay(certificate.contracts().or_else(reject)?, jobs),
            Err(outdated) => self.may_prove_again(outdated).map(|()| task.prove(jobs, stop))?,
        };
        let mut open = outcome.report.clauses.iter().filter(|it| it.verdict > ClauseVerdict::Proved && !it.conditional);
        let new: Vec<&Assumed> = outcome.assumed.iter().filter(|it| !claimed.assumptions.contains(&it.id)).collect();
        if outcome.report.verdict != ClauseVerdict::Proved {
            let first =
                open.next().map(|it| format!(": in {}, {}", it.function.as_deref().unwrap_or("the lemmas"), it.clause));
            return stop.reason().map_or_else(
                || reject(format_args!("the contracts are not proved{}", first.unwrap_or_default())),
                |why| Err(Halt::Unknown(why)),
            );
        } else if let (Some(assumed), Ok(_)) = (new.first(), stored.current()) {
            return reject(format_args!("the proof assumes more than the claim says: {}", assumed.text));
        }
        accepted.new_assumptions.extend(new.into_iter().map(|assumed| assumed.text.clone()));
        let further: Vec<String> =
            outcome.report.assumptions.iter().filter(|it| !accepted.assumptions.contains(it)).cloned().collect();
        accepted.assumptions.extend(further);
        accepted.contracts = Some(outcome.report.clone());
        Ok(outcome)
    }

    /// Writes today's certificate if that is wanted, and says so.
    fn renew(&self, certificate: impl FnOnce() -> Vec<u8>) -> Result<Option<String>, Error> {
        let Some(output) = &self.renew else { return Ok(None) };
        output.write(&certificate())?;
        Ok(Some(format!("wrote a certificate of today's revision to {}", output.path().display())))
    }
}

fn same_files(claim: &Claim, today: &Manifest, otherwise: &str) -> Result<(), Halt> {
    claim.files.difference(today).map_or(Ok(()), |difference| reject(format_args!("{otherwise}: {difference}")))
}

fn failed_again<T>(outdated: Outdated, reason: &str) -> Result<T, Halt> {
    reject(format_args!("{outdated}, and a new proof fails: {reason}"))
}

/// Audits the certificates of `check`.
pub(crate) fn equivalence(
    stored: Vec<Stored>,
    project: &Project,
    options: &Options,
    guard: Guard,
) -> Result<Outcome, Error> {
    let own = Options { shard: None, hazards: HazardPolicy::Count, html: false, ..options.clone() };
    let (settings, mut project) = (settings(project, &own, &guard)?, project.clone());
    let denies = |claim: &Claim| matches!(&claim.statement, Statement::Equivalence(it) if it.deny_aliasing);
    project.deny_aliasing |= stored.iter().filter_map(Stored::claim).any(denies);
    let export = own.export.as_deref().map(|path| guard.folder(path, Kind::data("the export"))).transpose()?;
    let auditor = Auditor::new(stored, &own, &guard)?;
    supervise(options, move |stop| {
        let (loaded, settings) = (load(&project, &guard)?, Settings { stop, ..settings });
        same_project(&auditor.stored, &project, &loaded)?;
        let claims_image = same_image(&auditor.stored, &loaded)?;
        let proven = match auditor.current() {
            Ok(certificates) => replay(&certificates, &loaded, &settings)?,
            Err(outdated) => {
                auditor.may_prove_again(outdated)?;
                claims_all(&auditor.stored, &loaded)?;
                let started = Instant::now();
                prove_again(
                    outdated,
                    &Checking {
                        project: &project,
                        loaded: &loaded,
                        options: &own,
                        settings: &settings,
                        baseline: None,
                        contracts: None,
                        started,
                    },
                )?
            }
        };
        let mut accepted = auditor.accept(&proven.established(&loaded))?;
        let claimed: BTreeSet<&str> = auditor.stored.iter().flat_map(Stored::names).collect();
        let added: Vec<String> = accepted.functions.iter().filter(|it| !claimed.contains(&***it)).cloned().collect();
        if !added.is_empty() {
            accepted.notes.push(format!("proved too, though the claim does not name them: {}", added.join(", ")));
        }
        let (proofs, jobs) = (&proven.proofs, settings.jobs);
        let explained: Vec<FunctionId> = match project.functions.is_empty() {
            true => proofs.theorems.keys().copied().collect(),
            false => proven.functions.iter().map(|&(id, _)| id).collect(),
        };
        accepted.not_covered = project.left_out.keys().cloned().chain(loaded.absent()).collect();
        accepted.read = Some(loaded.read.clone());
        accepted.notes.extend(project.relocation.notes().chain(loaded.notes.iter().cloned()));
        match &loaded.flashed {
            Some(flashed) => {
                accepted.notes.extend(flashed.confirmation());
                accepted.assumptions.extend(flashed.assumptions.iter().cloned());
            }
            None if claims_image => accepted.not_covered.push("the claim's image, since --image names none".into()),
            None => {}
        }
        accepted.coverage =
            Some(evidence::coverage::measure(&loaded.binary, &loaded.source, &proofs.theorems, jobs).total);
        accepted.explanation =
            own.explain.then(|| evidence::explanation(&loaded, &explained, proofs, own.unfold, jobs)).transpose()?;
        accepted.notes.extend(export.map(|folder| evidence::export(&loaded, proofs, &folder, jobs)).transpose()?);
        let task = own.contracts.then(|| contracts::Task::load(&project, None, &guard)).transpose()?;
        let outcome = task.map(|task| auditor.contracts(&task, jobs, &settings.stop, &mut accepted)).transpose()?;
        if !own.contracts && auditor.stored.iter().filter_map(Stored::claim).any(|claim| claim.contracts.is_some()) {
            accepted.not_covered.push("the claim's contracts, since --contracts is not given".into());
        }
        accepted
            .notes
            .extend(auditor.renew(|| proven.certificate(&project, &loaded, outcome.as_ref()).unwrap_or_default())?);
        Ok(accepted)
    })
}

fn same_project(stored: &[Stored], project: &Project, loaded: &Loaded) -> Result<(), Halt> {
    let (new, mut confirmed) = (compiled(project, loaded), None);
    for stored in stored {
        match (stored, stored.claim().map(|claim| (claim, &claim.statement))) {
            (Stored::Equivalence1(old), _) => {
                if (old.binary, old.symbols) != (loaded.inputs.binary, loaded.inputs.symbols) {
                    return reject(OTHER_BINARY);
                }
                // Today's loader may find options in debug information that the release could not read.
                let matches =
                    |adopt| format1::sources_hash(project, &loaded.binary, adopt).map(|it| it == Some(old.sources));
                if confirmed != Some(old.sources) && !matches(true)? && !matches(false)? {
                    return reject(OTHER_SOURCES);
                }
                confirmed = Some(old.sources);
            }
            (_, Some((claim, Statement::Equivalence(old)))) => {
                if (&old.binary, &old.symbols) != (&new.binary, &new.symbols) {
                    return reject(OTHER_BINARY);
                } else if old.ports != new.ports {
                    return reject("the certificate is for other `inputs` and `outputs`");
                } else if old.deny_aliasing != new.deny_aliasing {
                    return reject("the certificate was not made with --deny-aliasing");
                }
                same_files(claim, &loaded.files, OTHER_SOURCES)?;
            }
            _ => return reject("this is a certificate of `iotsv prove`, not of `iotsv check`"),
        }
    }
    Ok(())
}

/// Compares an image afresh, and with the one that any claim names. Says whether one does.
fn same_image(stored: &[Stored], loaded: &Loaded) -> Result<bool, Halt> {
    let claimed = stored.iter().filter_map(Stored::claim).filter_map(|claim| match &claim.statement {
        Statement::Equivalence(compiled) => compiled.image.as_ref(),
        _ => None,
    });
    let claimed: Vec<&String> = claimed.collect();
    if let Some(deviation) = loaded.deviation() {
        reject(deviation)
    } else if loaded.image_hash().is_some_and(|today| claimed.iter().any(|&old| *old != today)) {
        reject("the certificate is for another image")
    } else {
        Ok(!claimed.is_empty())
    }
}

fn replay(certificates: &[&Certificate], loaded: &Loaded, settings: &Settings) -> Result<Proven, Halt> {
    let mut entries = Vec::new();
    for certificate in certificates {
        let own: Vec<Entry> = certificate.proof().or_else(reject)?;
        let proved: BTreeSet<&str> = own.iter().map(|entry| &*entry.name).collect();
        if let Some(entry) = certificate.claim.entry_points.iter().find(|entry| !proved.contains(&*entry.name)) {
            return reject(format_args!("the certificate claims {}, and has no proof of it", entry.name));
        }
        entries.extend(own);
    }
    prove::replay(&loaded.address_map(), &loaded.entry_points, settings, entries).map_err(|refusal| match refusal {
        Refusal::Refused(_, reason) if reason.cause == Cause::Timeout => Halt::Unknown(Overrun::Time),
        refusal => Halt::Rejected(refusal.to_string()),
    })
}

/// A new proof does not make up for a missing shard. It does cover the static functions that are entry points today.
fn claims_all(stored: &[Stored], loaded: &Loaded) -> Result<(), Halt> {
    let claimed: BTreeSet<&str> = stored.iter().flat_map(Stored::names).collect();
    let wanted = loaded.entry_points.functions().iter().map(|id| &loaded.source.functions()[id.index()]);
    let wanted = wanted.filter(|function| function.linkage == Linkage::External).map(|function| &function.name);
    let left_out: Vec<String> = wanted.filter(|name| !claimed.contains(name.as_str())).cloned().collect();
    if left_out.is_empty() { Ok(()) } else { reject(Refusal::LeftOut(left_out)) }
}

fn prove_again(outdated: Outdated, check: &Checking) -> Result<Proven, Halt> {
    let (report, proven) = check.decide(None);
    if let Some(proven) = proven {
        return Ok(proven);
    }
    let overrun = |cause| [Overrun::Time, Overrun::Memory, Overrun::Fault].into_iter().find(|it| it.id() == cause);
    let stopped = report.findings().find_map(|finding| overrun(finding.cause));
    let worst = report.findings().filter(|finding| finding.verdict == report.verdict);
    match stopped.filter(|_| report.verdict != Verdict::Different) {
        Some(overrun) => Err(Halt::Unknown(overrun)),
        None => failed_again(outdated, &some_of(&worst.map(|it| it.summary.clone()).collect::<Vec<_>>())),
    }
}

/// Audits one certificate of `prove --contracts`.
pub(crate) fn contracts(
    stored: Vec<Stored>,
    project: Project,
    options: &Options,
    guard: Guard,
) -> Result<Outcome, Error> {
    project.protect(&guard)?;
    let (auditor, jobs) = (Auditor::new(stored, options, &guard)?, options.threads());
    supervise(options, move |stop| {
        let Some(claim) = auditor.stored[0].claim() else { return reject(OTHER_INPUTS) };
        let task = contracts::Task::load(&project, Some(&claim.target), &guard)?;
        same_files(claim, task.files(), OTHER_SOURCES)?;
        let mut accepted = auditor.accept(&[])?;
        let outcome = auditor.contracts(&task, jobs, &stop, &mut accepted)?;
        accepted.notes.extend(auditor.renew(|| task.certificate(&outcome).unwrap_or_default())?);
        Ok(Acceptance { safety: Some("the sources meet their contracts".into()), ..accepted })
    })
}

/// Audits one certificate of `prove`, which states `request`.
pub(crate) fn safety(
    stored: Vec<Stored>,
    request: Request,
    inputs: Inputs,
    options: &Options,
    guard: Guard,
) -> Result<Outcome, Error> {
    inputs.protect(&guard)?;
    let auditor = Auditor::new(stored, options, &guard)?;
    let timeout = options.timeout.or(auditor.current().is_err().then_some(safety::USUAL_TIMEOUT));
    supervise(&Options { timeout, ..options.clone() }, move |Stop { deadline, .. }| {
        let task = Task::load(&request, &inputs, &guard)?;
        same_task(&auditor.stored[0], &task, &inputs)?;
        let outdated = auditor.current().err();
        let report = match auditor.stored[0].current() {
            Ok(certificate) => safety::replay(&task, certificate)?,
            Err(outdated) => {
                auditor.may_prove_again(outdated)?;
                safety::decide(&task, None, deadline)?
            }
        };
        match (report.verdict, outdated) {
            (safety::Verdict::Safe, _) => {}
            (safety::Verdict::Unknown, Some(_)) if deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                return Err(Halt::Unknown(Overrun::Time));
            }
            (_, Some(outdated)) => return failed_again(outdated, &report.reason),
            (_, None) => return reject(report.reason),
        }
        let mut accepted = auditor.accept(&report.established)?;
        if inputs.chart.is_none() && !task.chart_file().is_empty() {
            accepted
                .notes
                .push("the chart is the one in the certificate; --flowchart FILE compares it with a file".into());
        }
        accepted.notes.extend(auditor.renew(|| report.certificate.unwrap_or_default())?);
        Ok(Acceptance { safety: Some(report.reason), ..accepted })
    })
}

fn same_task(stored: &Stored, task: &Task, inputs: &Inputs) -> Result<(), Halt> {
    let claim = match stored {
        Stored::Format2(certificate) => &certificate.claim,
        Stored::Safety1(old) if task.format1_hash(inputs)? == Some(old.digest) => return Ok(()),
        _ => return reject(OTHER_INPUTS),
    };
    match (&claim.statement, &task.statement) {
        (Statement::Network { network: old, .. }, Statement::Network { network: new, .. }) if old != new => {
            reject(format_args!("{OTHER_INPUTS}: the network's description has changed"))
        }
        // The claim is about the controller that iotsv generates, which a later release may write otherwise.
        (Statement::Network { generated: true, .. }, Statement::Network { generated: true, .. })
            if stored.current().is_err() =>
        {
            Ok(())
        }
        _ => same_files(claim, &task.files, OTHER_INPUTS),
    }
}
