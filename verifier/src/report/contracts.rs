//! Contracts in the report for people, and as findings of a check.

use anstyle::AnsiColor;

use super::{ClauseReport, ClauseVerdict, ContractReport, Finding, Location, Report, Verdict};
use crate::files;
use crate::support::harmless;

/// The most findings that are shown with their lines of source, and the most functions that a note names.
const MOST_FINDINGS: usize = 20;
const MOST_NAMES: usize = 12;

/// An annotation's tokens have lines and no columns, so its keyword is looked for.
fn at_keyword(location: &Location, clause: &str) -> Location {
    let text = files::read_text(&location.path).unwrap_or_default();
    let line = text.lines().nth(location.line.saturating_sub(1) as usize).unwrap_or_default();
    let keyword = clause.get(..location.length as usize).filter(|keyword| !keyword.is_empty());
    let found = keyword.and_then(|keyword| line.find(keyword)).map(|at| line[..at].chars().count() as u32 + 1);
    Location { column: found.unwrap_or(location.column), ..location.clone() }
}

impl ClauseReport {
    fn finding(&self) -> Option<Finding> {
        let (verdict, cause) = match self.verdict {
            ClauseVerdict::Fails => (Verdict::Different, "broken-contract"),
            ClauseVerdict::Unknown if !self.conditional => (Verdict::Unknown, "open-contract"),
            _ => return None,
        };
        let owner = self.function.as_ref().map(|function| format!("in {function}, ")).unwrap_or_default();
        Some(Finding {
            location: self.location.as_ref().map(|location| at_keyword(location, &self.clause)),
            source: self.reason.clone(),
            counterexample: self.counterexample.iter().cloned().collect(),
            help: self.help.map(String::from),
            ..Finding::new(verdict, cause, format!("{owner}{}", self.clause))
        })
    }
}

impl ContractReport {
    fn count(&self, verdict: ClauseVerdict) -> usize {
        self.clauses.iter().filter(|clause| clause.verdict == verdict).count()
    }

    /// How many clauses have each verdict.
    pub(crate) fn summary(&self) -> String {
        let total = self.clauses.len() - self.count(ClauseVerdict::Assumed);
        let mut text = format!(
            "{} of {total} clause{} proved",
            self.count(ClauseVerdict::Proved),
            if total == 1 { "" } else { "s" }
        );
        for (verdict, word) in [(ClauseVerdict::Fails, "failing"), (ClauseVerdict::Unknown, "unknown")] {
            text.extend(Some(self.count(verdict)).filter(|&count| count > 0).map(|count| format!(", {count} {word}")));
        }
        text
    }

    /// Each clause's verdict, under its function.
    pub(crate) fn table(&self) -> String {
        let place = |clause: &ClauseReport| {
            clause.location.as_ref().map(|at| format!("{}:{}", at.file, at.line)).unwrap_or_default()
        };
        let (width, mut text) =
            (self.clauses.iter().map(|clause| place(clause).chars().count()).max().unwrap_or(0), String::new());
        for own in self.clauses.chunk_by(|a, b| a.function == b.function) {
            text += &format!("{}:\n", harmless(own[0].function.as_deref().unwrap_or("lemmas")));
            for clause in own {
                let reason = clause
                    .reason
                    .as_ref()
                    .filter(|_| clause.conditional)
                    .map(|it| format!(": {it}"))
                    .unwrap_or_default();
                text +=
                    &harmless(&format!("  {:7}  {:width$}  {}{reason}", clause.verdict, place(clause), clause.clause));
                text.push('\n');
            }
        }
        text
    }

    /// The findings, the table and a summary, in colour.
    pub(crate) fn styled(&self) -> String {
        let mut findings: Vec<Finding> = self.clauses.iter().filter_map(ClauseReport::finding).collect();
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.verdict));
        let shown = |finding: &Finding| {
            finding.styled_as(if finding.verdict == Verdict::Different { "fails" } else { "unknown" })
        };
        let mut text = findings.iter().take(MOST_FINDINGS).map(shown).collect::<String>() + &self.table();
        if !self.without_contract.is_empty() {
            let (named, others) = self.without_contract.split_at(self.without_contract.len().min(MOST_NAMES));
            let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
            text += &format!("without a contract: {}{more}\n", harmless(&named.join(", ")));
        }
        if self.verdict == ClauseVerdict::Proved {
            text += "assuming:\n";
            text.extend(self.assumptions.iter().map(|assumption| format!("  - {}\n", harmless(assumption))));
        }
        text.extend(self.read.line().map(|line| harmless(&line) + "\n"));
        let colour = match self.verdict {
            ClauseVerdict::Fails => AnsiColor::Red,
            ClauseVerdict::Unknown => AnsiColor::Yellow,
            _ => AnsiColor::Green,
        };
        let style = colour.on_default().bold();
        text + &format!("{style}{}{style:#}: contracts ({}): {}\n", self.verdict, self.target, self.summary())
    }

    pub(crate) fn to_json(&self) -> String {
        super::pretty(self)
    }
}

impl Report {
    /// A contract that is not proved is a problem of the check, so that every form of the report shuts the gate.
    pub(crate) fn add_contracts(&mut self, contracts: &ContractReport) {
        for mut finding in contracts.clauses.iter().filter_map(ClauseReport::finding) {
            let outcome =
                if finding.verdict == Verdict::Different { "breaks its contract" } else { "may break its contract" };
            finding.summary = format!("the source {outcome}: {}", finding.summary);
            self.problems.push(finding);
        }
        self.verdict = self.verdict.max(match contracts.verdict {
            ClauseVerdict::Fails => Verdict::Different,
            ClauseVerdict::Proved => Verdict::Equivalent,
            _ => Verdict::Unknown,
        });
        let new: Vec<String> =
            contracts.assumptions.iter().filter(|it| !self.assumptions.contains(it)).cloned().collect();
        self.assumptions.extend(new);
        self.contracts = Some(contracts.clone());
    }
}
