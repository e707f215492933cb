//! The report as JUnit XML: a difference is a failure, and an `unknown` is an error, or skipped if the baseline
//! lists it.

use std::fmt::Write;

use super::{Finding, Location, Report, Verdict};

/// `text` for an attribute or an element. What XML cannot hold is replaced.
fn escaped(text: &str) -> String {
    let escape = |character: char| match character {
        '&' | '<' | '>' | '"' | '\'' | '\n' | '\t' => format!("&#{};", u32::from(character)),
        '\0'..='\x1F' | '\u{FFFE}' | '\u{FFFF}' => '\u{FFFD}'.into(),
        _ => character.into(),
    };
    text.chars().map(escape).collect()
}

fn outcome(finding: &Finding) -> String {
    if finding.is_known() {
        return format!("<skipped message=\"unknown, and listed in the baseline: {}\"/>", escaped(&finding.summary));
    }
    let element = if finding.verdict == Verdict::Different { "failure" } else { "error" };
    let place =
        finding.location.as_ref().map(|at| format!("{}:{}:{}: ", at.file, at.line, at.column)).unwrap_or_default();
    let (message, details) = (escaped(&finding.summary), escaped(&(place + &finding.plain())));
    format!("<{element} type=\"{}\" message=\"{message}\">{details}</{element}>", finding.verdict)
}

impl Report {
    /// A test suite with a case for each function and each other problem.
    pub fn to_junit(&self) -> String {
        let (binary, mut cases, mut tests) = (escaped(&self.binary), String::new(), 0);
        let mut case = |name: &str, location: Option<&Location>, inside: String| {
            let place =
                location.map(|at| format!(" file=\"{}\" line=\"{}\"", escaped(&at.file), at.line)).unwrap_or_default();
            let _ = writeln!(
                cases,
                "    <testcase classname=\"{binary}\" name=\"{}\"{place}>{inside}</testcase>",
                escaped(name)
            );
            tests += 1;
        };
        for problem in &self.problems {
            case(&problem.summary, problem.location.as_ref(), outcome(problem));
        }
        for function in &self.functions {
            case(
                &function.name,
                function.location.as_ref(),
                function.finding.as_ref().map(outcome).unwrap_or_default(),
            );
        }
        let absent = self.absent.iter().map(|name| (name, "absent from the binary"));
        for (name, reason) in self.left_out.iter().map(|it| (&it.name, &*it.reason)).chain(absent) {
            case(name, None, format!("<skipped message=\"{}\"/>", escaped(reason)));
        }
        let count =
            |verdict| self.findings().filter(|finding| finding.verdict == verdict && !finding.is_known()).count();
        let counts = format!(
            "tests=\"{tests}\" failures=\"{}\" errors=\"{}\"",
            count(Verdict::Different),
            count(Verdict::Unknown)
        );
        let (skipped, assumptions) = (
            self.left_out.len() + self.absent.len() + self.findings().filter(|it| it.is_known()).count(),
            escaped(&[&self.assumptions[..], &self.resolved(), &self.totals()].concat().join("\n")),
        );
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
             <testsuites name=\"iotsv\" {counts}>\n  \
             <testsuite name=\"{binary}\" {counts} skipped=\"{skipped}\">\n\
             {cases}    <system-out>{assumptions}</system-out>\n  \
             </testsuite>\n\
             </testsuites>\n"
        )
    }
}
