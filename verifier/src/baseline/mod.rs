//! Lets a gate pass on the `unknown`s that a team has listed, and on nothing else.
//!
//! A baseline changes no verdict and makes no certificate. It can list only a finding that is `unknown`, that is about
//! one function or variable, and that a run has come to by itself: not by a limit of the run or a fault of iotsv.

mod format;

use std::collections::BTreeMap;
use std::path::Path;

use crate::report::{BaselineReport, Finding, Resolved};
use crate::support::supervise::Overrun;
use crate::{Error, Report, Verdict};
use format::Entry;
pub use format::OUTPUT;

/// The causes that say only how the search gave up, which changes with a function's share of the work.
const GAVE_UP: [&str; 4] = ["unproved", "loop-unmatched", "budget", "memory"];
/// The other causes that can be listed.
const LASTING: [&str; 7] = [
    "unsupported",
    "missing-function",
    "missing-variable",
    "always-undefined",
    "disjointness",
    "dependency",
    "initial-image",
];

#[derive(Clone)]
pub struct Baseline {
    file: String,
    entries: Vec<Entry>,
    /// Whether the run has all entry points, so that it can tell that an entry is of none.
    is_whole: bool,
}

/// The entry that would list a finding, if any can.
fn entry(finding: &Finding) -> Option<Entry> {
    let is_listable = GAVE_UP.contains(&finding.cause) || LASTING.contains(&finding.cause);
    let about = finding.about.as_ref().filter(|_| is_listable && finding.verdict == Verdict::Unknown)?;
    let detail = finding.summary.strip_prefix(&format!("{}: ", about.name)).unwrap_or(&finding.summary);
    Some(Entry {
        name: about.name.clone(),
        file: about.file.clone(),
        cause: finding.cause.into(),
        detail: detail.into(),
    })
}

/// What a finding must share with its entry.
fn key(entry: &Entry) -> (String, Option<String>, String) {
    let cause = if GAVE_UP.contains(&&*entry.cause) { GAVE_UP[0] } else { &entry.cause };
    (entry.name.clone(), entry.file.clone(), cause.into())
}

fn was_stopped(report: &Report) -> bool {
    let overruns = [Overrun::Time, Overrun::Memory, Overrun::Fault].map(Overrun::id);
    report.problems.iter().any(|problem| overruns.contains(&problem.cause))
}

impl Baseline {
    pub fn read(path: &Path, is_whole: bool) -> Result<Baseline, Error> {
        Ok(Baseline { file: path.display().to_string(), entries: format::read(path)?, is_whole })
    }

    /// Marks each finding as known or not, and says whether the gate passes.
    pub fn judge(&self, report: &mut Report) {
        // An entry serves once, since statics may share a name and a file.
        let mut unused: BTreeMap<_, usize> = BTreeMap::new();
        self.entries.iter().for_each(|entry| *unused.entry(key(entry)).or_default() += 1);
        let of_functions = report.functions.iter_mut().filter_map(|function| function.finding.as_mut());
        for finding in report.problems.iter_mut().chain(of_functions) {
            let left = entry(finding).and_then(|entry| unused.get_mut(&key(&entry))).filter(|left| **left > 0);
            finding.known = Some(left.map(|left| *left -= 1).is_some());
        }
        let known = report.findings().filter(|finding| finding.is_known()).count();
        let new = report.findings().count() - known;
        let passes = match report.verdict {
            Verdict::Equivalent => true,
            Verdict::Unknown => known > 0 && new == 0,
            Verdict::Different => false,
        };
        let unused = unused.into_iter().filter(|&(_, left)| left > 0);
        let resolved = unused.filter_map(|((name, file, _), _)| self.resolved(name, file, report)).collect();
        report.baseline = Some(BaselineReport { file: self.file.clone(), passes, known, new, resolved });
    }

    /// What has become of an entry that no finding needs, if the run shows that.
    fn resolved(&self, name: String, file: Option<String>, report: &Report) -> Option<Resolved> {
        let function = report.functions.iter().find(|it| it.name == name && it.file == file);
        let is_open = report.findings().filter_map(|it| it.about.as_ref()).any(|it| it.name == name && it.file == file);
        let proved = function.is_some_and(|function| function.verdict == Verdict::Equivalent);
        let is_gone = function.is_none() && self.is_whole && !was_stopped(report);
        (!is_open && (proved || is_gone)).then_some(Resolved { name, file, proved })
    }
}

/// The baseline of a report, with the number of its entries. A run that was stopped has none.
pub fn of(report: &Report) -> Option<(String, usize)> {
    let entries: Vec<Entry> = report.findings().filter_map(entry).collect();
    let count = entries.len();
    (!was_stopped(report)).then(|| (format::text(entries), count))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Project;
    use crate::report::About;

    fn finding(verdict: Verdict, cause: &'static str, file: Option<&str>) -> Finding {
        let about = Some(About { name: "step".into(), file: file.map(Into::into) });
        Finding { about, ..Finding::new(verdict, cause, "step: it is hard".into()) }
    }

    fn passes(listed: &[&str], findings: &[Finding]) -> bool {
        let entry = |cause: &&str| Entry { name: "step".into(), file: None, cause: (*cause).into(), detail: "".into() };
        let verdict = findings.iter().map(|finding| finding.verdict).max().unwrap_or(Verdict::Unknown);
        let mut report = Report::new(&Project::default(), verdict, Vec::new(), findings.to_vec());
        Baseline { file: "known".into(), entries: listed.iter().map(entry).collect(), is_whole: true }
            .judge(&mut report);
        assert_eq!(report.verdict, verdict);
        report.passes()
    }

    #[test]
    fn an_entry_serves_one_finding_of_its_name_file_and_cause() {
        let unknown = |cause| finding(Verdict::Unknown, cause, None);
        assert!(passes(&["unsupported"], &[unknown("unsupported")]));
        assert!(passes(&["budget"], &[unknown("loop-unmatched")]));
        assert!(!passes(&["unsupported"], &[unknown("unproved")]));
        assert!(!passes(&["unsupported"], &[unknown("unsupported"), unknown("unsupported")]));
        assert!(!passes(&["unsupported"], &[finding(Verdict::Unknown, "unsupported", Some("b.c"))]));
        assert!(!passes(&["unsupported"], &[]));
    }

    #[test]
    fn no_entry_serves_a_difference_a_fault_or_a_stopped_run() {
        for cause in ["counterexample", "initial-image", "flashed-image"] {
            assert!(!passes(&[cause], &[finding(Verdict::Different, cause, None)]));
        }
        for cause in ["timeout", "internal", "open-hazards"] {
            assert!(!passes(&[cause], &[finding(Verdict::Unknown, cause, None)]));
        }
        let stopped = Finding::new(Verdict::Unknown, "memory", "the run is stopped".into());
        assert!(!passes(&["memory", "memory"], &[finding(Verdict::Unknown, "memory", None), stopped]));
    }
}
