//! How a run compares with its baseline.

use std::fmt;

use serde::Serialize;

use super::Report;

/// The findings against those that [`Project::baseline`](crate::Project::baseline) lists.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct BaselineReport {
    pub file: String,
    /// Whether it lists every finding. The verdict is `unknown` all the same while there is any.
    pub passes: bool,
    /// How many findings it lists, and how many it does not.
    pub known: usize,
    pub new: usize,
    pub resolved: Vec<Resolved>,
}

/// An entry that the baseline no longer needs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Resolved {
    pub name: String,
    /// The source whose `static` it is.
    pub file: Option<String>,
    /// If not, it is a variable without a finding, or no entry point any more.
    pub proved: bool,
}

/// The function or variable by which a baseline knows a finding.
#[derive(Clone, Debug)]
pub(crate) struct About {
    pub name: String,
    /// The source whose `static` it is.
    pub file: Option<String>,
}

impl fmt::Display for BaselineReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Self { file, known, new, .. }, gate) = (self, if self.passes { "passes" } else { "fails" });
        write!(f, "{known} unknown listed in {file}, {new} not listed; the gate {gate}")
    }
}

impl fmt::Display for Resolved {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let file = self.file.as_ref().map(|file| format!(" of {file}")).unwrap_or_default();
        write!(f, "{}{file} {}", self.name, if self.proved { "is now proved" } else { "is no longer reported" })
    }
}

impl Report {
    /// Whether a gate may pass: the verdict is `equivalent`, or the baseline lists all that is `unknown`.
    pub fn passes(&self) -> bool {
        self.verdict == super::Verdict::Equivalent || self.baseline.as_ref().is_some_and(|baseline| baseline.passes)
    }

    /// The entries that can be taken out of the baseline.
    pub(super) fn resolved(&self) -> Vec<String> {
        self.baseline.iter().flat_map(|baseline| &baseline.resolved).map(Resolved::to_string).collect()
    }
}
