//! The report as SARIF 2.1.0, for code scanning.

use std::path::Path;

use serde_json::{Value, json};

use super::{Finding, Location, Report, Verdict, pretty};
use crate::files;

/// A path as a URI reference: relative paths stay relative. A `file` URI must have no `.` or `..`, and only the file
/// system knows where `..` leads after a link.
fn uri(path: &str) -> String {
    let dotted = path.starts_with('/') && path.split('/').any(|part| part == "." || part == "..");
    let path = if dotted { files::resolved(Path::new(path)).display().to_string() } else { path.to_owned() };
    let keep = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
    let encoded: String =
        path.bytes().map(|byte| if keep(byte) { char::from(byte).into() } else { format!("%{byte:02X}") }).collect();
    if path.starts_with('/') { format!("file://{encoded}") } else { encoded }
}

/// Text in which no bracket starts a link and no brace a placeholder.
fn message(text: &str) -> Value {
    json!({"text": text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]").replace('{', "{{").replace('}', "}}")})
}

impl Report {
    /// A SARIF log with one result for each finding.
    pub fn to_sarif(&self) -> String {
        let problems = self.problems.iter().map(|finding| self.result(finding, None));
        let functions =
            self.functions.iter().filter_map(|it| Some(self.result(it.finding.as_ref()?, it.location.as_ref())));
        let rule = |verdict: Verdict, text: &str| json!({"id": verdict, "shortDescription": {"text": text}, "defaultConfiguration": {"level": "error"}});
        let artifacts = self.read.sources.iter().chain(&self.read.headers);
        let mut log = json!({
            "$schema": "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
            "version": "2.1.0",
            "runs": [{
                "tool": {"driver": {
                    "name": "iotsv",
                    "version": env!("CARGO_PKG_VERSION"),
                    "rules": [
                        rule(Verdict::Different, "The binary does something other than its source"),
                        rule(Verdict::Unknown, "The binary was not proved to do what its source says"),
                    ],
                }},
                "artifacts": artifacts.map(|file| json!({"location": {"uri": uri(file)}})).collect::<Vec<_>>(),
                "columnKind": "unicodeCodePoints",
                "results": problems.chain(functions).collect::<Vec<_>>(),
                "properties": {
                    "verdict": self.verdict,
                    "assumptions": self.assumptions,
                    "leftOut": self.left_out,
                    "absent": self.absent,
                    "coverage": self.coverage.as_ref().map(|coverage| coverage.total),
                    "openHazards": self.hazards.open,
                },
            }],
        });
        if let Some(baseline) = &self.baseline {
            log["runs"][0]["properties"]["baseline"] = json!(baseline);
        }
        pretty(&log)
    }

    fn result(&self, finding: &Finding, function: Option<&Location>) -> Value {
        let location = match finding.location.as_ref().or(function) {
            Some(at) => json!({
                "artifactLocation": {"uri": uri(&at.file)},
                "region": {
                    "startLine": at.line.max(1),
                    "startColumn": at.column.max(1),
                    "endColumn": at.column.max(1).saturating_add(at.length),
                },
            }),
            None => json!({"artifactLocation": {"uri": uri(&self.binary)}}),
        };
        let mut result = json!({
            "ruleId": finding.verdict,
            "level": if finding.verdict == Verdict::Different { "error" } else { "warning" },
            "message": message(&finding.plain()),
            "locations": [{"physicalLocation": location}],
        });
        if let Some(known) = finding.known {
            let suppression = json!({"kind": "external", "justification": "It is listed in the baseline."});
            result["baselineState"] = if known { "unchanged" } else { "new" }.into();
            result["suppressions"] = Vec::from_iter(known.then_some(suppression)).into();
        }
        result
    }
}
