//! The report as one page that needs no other file.

mod function;
mod graph;
mod markup;

use iotsv_iots::FunctionId;

use super::{Coverage, Finding, HazardReport, Hazards, Report, Verdict};
use crate::project::Loaded;
use crate::prove::{Proofs, in_parallel};
use function::Sections;
use markup::Markup;

/// The page may load nothing.
const HEAD: &str = "<!DOCTYPE html><html lang=en><meta charset=utf-8>\
<meta name=viewport content=\"width=device-width,initial-scale=1\">\
<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">";

const ARROW: &str = "<svg width=0 height=0 aria-hidden=true style=\"position:absolute\"><marker id=arrow viewBox=\"0 0 8 8\" \
refX=8 refY=4 markerWidth=7 markerHeight=7 orient=auto><path d=\"M0 0L8 4L0 8z\" /></marker></svg>";

const TOOLS: &str = "<p id=tools hidden><input id=filter type=search aria-label=\"Filter the functions\" \
placeholder=\"Name, file or verdict\"> <button id=unfold>Fold or unfold all</button></p>";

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
        let mut out = Markup::default();
        out.raw(HEAD).fill("<title>{}: {}</title><style>", &[&self.verdict, &self.binary]);
        out.raw(include_str!("style.css")).raw("</style><body>").raw(ARROW);
        out.fill("<h1><span class=\"badge {}\">{}</span> {}</h1>", &[&self.verdict, &self.verdict, &self.binary]);
        let proved = self.functions.iter().filter(|function| function.verdict == Verdict::Equivalent).count();
        let target = self.target.as_deref().unwrap_or("an unread target");
        out.fill(
            "<p class=faint>{} of {} functions proved, for {}, by iotsv {}.</p>",
            &[&proved, &self.functions.len(), &target, &env!("CARGO_PKG_VERSION")],
        );
        self.baseline.iter().for_each(|baseline| _ = out.fill("<p>Baseline: {}.</p>", &[baseline]));
        self.problems.iter().for_each(|problem| finding(&mut out, problem));
        if let Some(inputs) = &self.inputs {
            out.raw("<h2>Inputs</h2><table>");
            let hashes = [
                ("Binary", Some(&inputs.binary)),
                ("Symbols", inputs.symbols.as_ref()),
                ("Flashed image", inputs.image.as_ref()),
                ("Preprocessed sources", Some(&inputs.sources)),
            ];
            for (name, hash) in hashes.iter().filter_map(|(name, hash)| Some((name, (*hash)?))) {
                out.fill("<tr><th>{}<td><code>SHA-256 {}</code>", &[name, hash]);
            }
            out.raw("</table>");
        }
        out.list("<h2>Sources</h2>", &self.read.sources);
        if !self.read.headers.is_empty() {
            out.raw("<details>").list("<summary>Headers</summary>", &self.read.headers).raw("</details>");
        }
        out.list("<h2>Assumptions</h2>", &self.assumptions);
        self.coverage.iter().for_each(|it| coverage(&mut out, it));
        out.list("<h2>No longer needed in the baseline</h2>", self.resolved());
        out.list("<h2>Left out</h2>", self.left_out.iter().map(|it| format!("{}: {}", it.name, it.reason)));
        out.list("<h2>Absent from the binary</h2>", &self.absent).list("<h2>Notes</h2>", &self.notes);
        hazards(&mut out, &self.hazards);
        if let Some(details) = details {
            out.raw("<h2>Functions</h2>").raw(TOOLS);
            let sections = Sections::new(self, &details);
            let mut order: Vec<usize> = (0..self.functions.len()).collect();
            order.sort_by_key(|&at| std::cmp::Reverse(self.functions[at].verdict));
            for section in
                in_parallel(&order, details.jobs, |&at| sections.render(details.functions[at], &self.functions[at]))
            {
                out.append(section);
            }
            out.raw("<script>").raw(include_str!("page.js")).raw("</script>");
        }
        out.raw("</body></html>\n");
        out.finish()
    }
}

fn coverage(out: &mut Markup, coverage: &Coverage) {
    let total = coverage.total;
    let classes = [
        ("proved", total.proved, "proved"),
        ("assumed", total.assumed, "assumed (library)"),
        ("padding", total.padding_or_data, "padding or data"),
        ("uncovered", total.not_covered, "not covered"),
    ];
    out.fill("<h2>Coverage of the {} executable bytes</h2><div class=bar>", &[&total.all()]);
    for (class, bytes, _) in classes {
        out.fill("<span class={} style=\"flex:{}\"></span>", &[&class, &bytes]);
    }
    out.raw("</div><p>");
    for (class, bytes, name) in classes {
        out.fill("<span class=\"key {}\"></span>{} {} &emsp;", &[&class, &bytes, &name]);
    }
    out.raw("</p><details><summary>By symbol</summary><table>");
    out.raw("<tr><th>Address<th>Symbol<th>Proved<th>With<th>Assumed<th>Padding or data<th>Not covered");
    for part in &coverage.parts {
        let (bytes, class) = (part.bytes, if part.bytes.not_covered > 0 { "unknown" } else { "" });
        let (symbol, with) = (part.symbol.as_deref().unwrap_or("(none)"), part.proved_with.as_deref().unwrap_or(""));
        out.fill(
            "<tr class=\"{}\"><td><code>{}</code><td>{}<td>{}<td>{}<td>{}<td>{}<td>{}",
            &[
                &class,
                &part.address,
                &symbol,
                &bytes.proved,
                &with,
                &bytes.assumed,
                &bytes.padding_or_data,
                &bytes.not_covered,
            ],
        );
    }
    out.raw("</table></details>");
}

fn status_class(hazard: &HazardReport) -> String {
    hazard.status.to_string().replace(' ', "-")
}

fn hazards(out: &mut Markup, hazards: &Hazards) {
    if !hazards.examined {
        return;
    }
    out.fill("<h2>Hazards</h2><p>{}. A proof holds only on runs in which none fails.</p>", &[&hazards.summary()]);
    out.list("<h3>Not examined</h3>", &hazards.unexamined);
    if hazards.list.iter().any(|hazard| hazard.status.is_open()) {
        out.raw(
            "<details><summary>Open hazards</summary><table><tr><th>Status<th>Hazard<th>Function<th>Place<th>Input",
        );
        for hazard in hazards.list.iter().filter(|hazard| hazard.status.is_open()) {
            out.fill(
                "<tr><td><span class=\"badge {}\">{}</span><td>{}<td>{}<td>{}<td>{}",
                &[
                    &status_class(hazard),
                    &hazard.status,
                    &hazard.kind,
                    &hazard.function,
                    &hazard.position(),
                    &hazard.circumstances(),
                ],
            );
        }
        out.raw("</table></details>");
    }
    if !hazards.list.is_empty() {
        out.raw("<details><summary>What the statuses assume</summary>")
            .list("", &hazards.assumptions)
            .raw("</details>");
    }
}

/// A difference as a table that ends in the first step on which the two disagree, or the reason for an `unknown`.
fn finding(out: &mut Markup, finding: &Finding) {
    out.fill("<p><span class=\"badge {}\">{}</span> {}", &[&finding.verdict, &finding.verdict, &finding.summary]);
    let place = finding.location.iter().map(|at| format!("{}:{}:{}", at.file, at.line, at.column));
    for place in place.chain(finding.instruction.iter().map(|at| format!("{} ({})", at.address, at.text))) {
        out.fill(" <code class=faint>at {}</code>", &[&place]);
    }
    out.raw(if finding.is_known() { " <span class=faint>(listed in the baseline)</span></p>" } else { "</p>" });
    if let (Some(source), Some(binary)) = (&finding.source, &finding.binary) {
        out.raw("<table><tr><th>Call<th>Source<th>Binary");
        for (step, number) in finding.counterexample.iter().zip(1..) {
            out.fill("<tr><td>{}<td colspan=2>call <b>{}</b>", &[&number, &step.function]);
            for input in &step.inputs {
                out.fill("<tr><td><td colspan=2><code>{} = {}</code>", &[&input.name, &input.value]);
            }
            for event in &step.events {
                out.fill("<tr><td><td>{}<td>{}", &[event, event]);
            }
        }
        out.fill("<tr class=different><td>first difference<td>{}<td>{}</table>", &[source, binary]);
    }
    out.list("<h3>What to try</h3>", &finding.help);
}
