//! The report as one page that needs no other file.

mod function;
mod graph;

use iotsv_iots::FunctionId;
use minijinja::value::Serde;
use minijinja::{Value, context};

use super::{Finding, HazardReport, Report, Verdict, template};
use crate::project::Loaded;
use crate::prove::{Proofs, in_parallel};
use function::Sections;

/// The functions of a report with what their sections show.
pub struct Details<'a> {
    pub loaded: &'a Loaded,
    /// One for each of the report's functions.
    pub functions: &'a [FunctionId],
    pub proofs: &'a Proofs,
    pub jobs: usize,
    /// After this, a section has only the verdict and the finding.
    pub deadline: Option<std::time::Instant>,
}

impl Report {
    pub(crate) fn render_html(&self, details: Option<Details>) -> String {
        let sections = details.map(|details| {
            let (sections, mut order) = (Sections::new(self, &details), Vec::from_iter(0..self.functions.len()));
            order.sort_by_key(|&at| std::cmp::Reverse(self.functions[at].verdict));
            in_parallel(&order, details.jobs, |&at| sections.of(details.functions[at], &self.functions[at]))
        });
        let open = self.hazards.list.iter().filter(|hazard| hazard.status.is_open()).map(|it| {
            let (status, kind) = (it.status.to_string(), it.kind.to_string());
            context! { class => status_class(it), status, kind, function => it.function.clone(), place => it.position(), input => it.circumstances() }
        });
        let hazards = self.hazards.examined.then(|| {
            let assumptions = if self.hazards.list.is_empty() { &[][..] } else { &self.hazards.assumptions };
            let (unexamined, assumptions) = (Serde(&self.hazards.unexamined), Serde(assumptions));
            context! { summary => self.hazards.summary(), unexamined, assumptions, open => open.collect::<Vec<_>>() }
        });
        let values = context! {
            verdict => self.verdict.to_string(),
            binary => self.binary.clone(),
            target => self.target.clone(),
            version => env!("CARGO_PKG_VERSION"),
            proved => self.functions.iter().filter(|function| function.verdict == Verdict::Equivalent).count(),
            functions => self.functions.len(),
            baseline => self.baseline.as_ref().map(ToString::to_string),
            problems => self.problems.iter().map(finding).collect::<Vec<_>>(),
            inputs => Serde(&self.inputs),
            read => Serde(&self.read),
            assumptions => Serde(&self.assumptions),
            coverage => Serde(&self.coverage),
            resolved => self.resolved(),
            left_out => self.left_out.iter().map(|it| format!("{}: {}", it.name, it.reason)).collect::<Vec<_>>(),
            absent => Serde(&self.absent),
            notes => Serde(&self.notes),
            hazards,
            sections,
            style => Value::from_safe_string(include_str!("style.css").into()),
            script => Value::from_safe_string(include_str!("page.js").into()),
        };
        template::render("page.html", include_str!("page.html"), values).expect("the template takes every report")
    }
}

fn status_class(hazard: &HazardReport) -> String {
    hazard.status.to_string().replace(' ', "-")
}

fn finding(finding: &Finding) -> Value {
    let place = finding.location.iter().map(|at| format!("{}:{}:{}", at.file, at.line, at.column));
    let places = place.chain(finding.instruction.iter().map(|at| format!("{} ({})", at.address, at.text)));
    context! {
        verdict => finding.verdict.to_string(),
        summary => finding.summary.clone(),
        places => places.collect::<Vec<_>>(),
        is_known => finding.is_known(),
        source => finding.source.clone(),
        binary => finding.binary.clone(),
        calls => Serde(&finding.counterexample),
        help => finding.help.clone(),
    }
}
