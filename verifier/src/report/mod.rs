//! The outcome of a check, as data and in each output format.

mod baseline;
mod contracts;
pub(crate) mod describe;
mod hazards;
mod html;
mod junit;
mod safety;
mod safety_page;
mod sarif;
mod template;
mod text;

use std::fmt;

use serde::Serialize;

use crate::Project;
pub use crate::contracts::{ClauseReport, ClauseVerdict, ContractReport};
pub use crate::evidence::coverage::{Bytes, CodePart, Coverage};
pub use crate::evidence::hazards::{HazardReport, HazardStatus, Hazards};
pub use crate::project::FilesRead;
pub use crate::prove::{Goals, Methods};
pub use crate::refute::{Input, Step};
pub use crate::support::location::Location;
pub(crate) use baseline::About;
pub use baseline::{BaselineReport, Resolved};
pub(crate) use html::Details;

/// The version of the JSON form, which docs/report.schema.json describes.
const VERSION: u32 = 1;

/// The later verdicts outrank the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// The kernel accepted a proof.
    Equivalent,
    Unknown,
    /// The initial image differs, or the flashed file, or a replayed run.
    Different,
}

impl From<iotsv_kernel::Verdict> for Verdict {
    fn from(verdict: iotsv_kernel::Verdict) -> Verdict {
        match verdict {
            iotsv_kernel::Verdict::Equivalent => Verdict::Equivalent,
            iotsv_kernel::Verdict::Unknown => Verdict::Unknown,
            iotsv_kernel::Verdict::Different => Verdict::Different,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Verdict::Equivalent => "equivalent",
            Verdict::Unknown => "unknown",
            Verdict::Different => "different",
        })
    }
}

/// All that a check found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    version: u32,
    /// The worst verdict of any function or problem.
    pub verdict: Verdict,
    pub binary: String,
    /// The processor and ABI, unless time ran out before the binary was read.
    pub target: Option<String>,
    pub functions: Vec<FunctionReport>,
    /// What concerns no one function: the initial image, or the run as a whole.
    pub problems: Vec<Finding>,
    /// Everything that any proof relies on.
    pub assumptions: Vec<String>,
    pub left_out: Vec<LeftOut>,
    /// The functions and variables that the linker removed.
    pub absent: Vec<String>,
    pub notes: Vec<String>,
    pub goals: Goals,
    /// Like `coverage`, missing if there was no result in time.
    pub inputs: Option<InputHashes>,
    pub read: FilesRead,
    pub coverage: Option<Coverage>,
    pub hazards: Hazards,
    /// If [`Options::contracts`](crate::Options::contracts) is set.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contracts: Option<ContractReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baseline: Option<BaselineReport>,
    /// Times differ from run to run, so the command prints them only on request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stats: Option<Stats>,
    /// What [`audit`](crate::audit()) checks. Only an `equivalent` report has one.
    #[serde(skip)]
    pub certificate: Option<Vec<u8>>,
    #[serde(skip)]
    pub(crate) html: Option<String>,
}

/// The SHA-256 hashes that tie a certificate to its inputs, in hexadecimal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct InputHashes {
    pub binary: String,
    /// Of the binary's unstripped twin.
    pub symbols: Option<String>,
    /// Of the file that is flashed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image: Option<String>,
    /// Of the sources after preprocessing, and of the names of the ports.
    pub sources: String,
}

/// The outcome for one entry point.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FunctionReport {
    pub name: String,
    pub verdict: Verdict,
    pub location: Option<Location>,
    pub assumptions: Vec<String>,
    pub goals: Goals,
    /// Why it is not `equivalent`.
    pub finding: Option<Finding>,
    /// The source whose `static` it is.
    #[serde(skip)]
    pub(crate) file: Option<String>,
}

/// A difference, or the reason for an `unknown`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    pub verdict: Verdict,
    /// Tells findings apart, by an id that stays from release to release. docs/report.schema.json lists them.
    pub cause: &'static str,
    pub summary: String,
    pub location: Option<Location>,
    /// What the source does there.
    pub source: Option<String>,
    /// What the binary does instead.
    pub binary: Option<String>,
    pub instruction: Option<Instruction>,
    /// The calls from start-up that show a difference.
    pub counterexample: Vec<Step>,
    /// What to try.
    pub help: Option<String>,
    /// Whether the baseline lists it, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub known: Option<bool>,
    #[serde(skip)]
    pub(crate) about: Option<About>,
    /// For a counterexample: a C program that shows it, or why there is none.
    #[serde(skip)]
    pub reproducer: Option<Result<String, &'static str>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Instruction {
    /// In hexadecimal, as a disassembler shows it.
    pub address: String,
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    pub name: String,
    pub reason: String,
}

/// Where the time went.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Stats {
    pub seconds: f64,
    /// Phases that run in parallel count the time of all their threads.
    pub phases: Vec<Timing>,
    pub slowest_functions: Vec<Timing>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Timing {
    pub name: String,
    pub seconds: f64,
}

impl Report {
    /// A report whose totals follow from its parts.
    pub(crate) fn new(
        project: &Project,
        verdict: Verdict,
        functions: Vec<FunctionReport>,
        problems: Vec<Finding>,
    ) -> Report {
        let mut seen = rustc_hash::FxHashSet::default();
        let assumptions = functions.iter().flat_map(|function| &function.assumptions).filter(|&it| seen.insert(it));
        let left_out = project.left_out.iter().filter(|(name, _)| !project.functions.contains(name));
        Report {
            version: VERSION,
            verdict,
            binary: project.binary.display().to_string(),
            target: None,
            assumptions: assumptions.cloned().collect(),
            goals: Goals::total(functions.iter().map(|function| function.goals)),
            functions,
            problems,
            left_out: left_out.map(|(name, reason)| LeftOut { name: name.clone(), reason: reason.clone() }).collect(),
            absent: Vec::new(),
            notes: project.notes.clone(),
            stats: None,
            certificate: None,
            inputs: None,
            read: FilesRead::default(),
            coverage: None,
            hazards: Hazards::default(),
            contracts: None,
            baseline: None,
            html: None,
        }
    }

    /// The findings about the whole program, and then those about functions.
    pub fn findings(&self) -> impl Iterator<Item = &Finding> {
        self.problems.iter().chain(self.functions.iter().filter_map(|function| function.finding.as_ref()))
    }

    /// One page that needs no other file. It shows the functions only if [`Options::html`](crate::Options::html) was set.
    pub fn to_html(&self) -> String {
        self.html.clone().unwrap_or_else(|| self.render_html(None))
    }

    /// The files read, and the totals of coverage, hazards and the baseline, one a line.
    fn totals(&self) -> Vec<String> {
        let lines =
            |coverage: &Coverage| [format!("code: {}", coverage.total), format!("hazards: {}", self.hazards.summary())];
        let baseline = self.baseline.iter().map(|baseline| format!("baseline: {baseline}"));
        self.read
            .line()
            .into_iter()
            .chain(self.coverage.iter().flat_map(lines))
            .chain(self.contracts.iter().map(|it| format!("contracts: {}", it.summary())))
            .chain(baseline)
            .collect()
    }

    /// One JSON object.
    pub fn to_json(&self) -> String {
        pretty(self)
    }
}

fn pretty(value: &impl Serialize) -> String {
    serde_json::to_string_pretty(value).expect("a report has only string keys") + "\n"
}

impl Finding {
    pub(crate) fn new(verdict: Verdict, cause: &'static str, summary: String) -> Finding {
        Finding {
            verdict,
            cause,
            summary,
            location: None,
            source: None,
            binary: None,
            instruction: None,
            counterexample: Vec::new(),
            help: None,
            known: None,
            about: None,
            reproducer: None,
        }
    }

    pub(crate) fn is_known(&self) -> bool {
        self.known == Some(true)
    }

    /// The whole finding as plain lines, for formats that show the source themselves.
    fn plain(&self) -> String {
        let help = self.help.iter().map(|help| format!("help: {help}"));
        let lines = [self.summary.clone()].into_iter().chain(self.source.clone()).chain(self.remarks()).chain(help);
        lines.collect::<Vec<_>>().join("\n")
    }
}
