//! One function's part of the page.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Instant;

use iotsv_iots::{
    FunctionId, Home, JumpTargets, Linkage, Listing, Loc, Machine, Orders, Place, Slot, Source, Transfer,
};
use iotsv_kernel::AddressMap;

use super::markup::Markup;
use super::{Details, finding, graph, status_class};
use crate::evidence::coverage::{instructions, mode_bit};
use crate::evidence::explain::explain;
use crate::files;
use crate::prove::guarded;
use crate::report::{FunctionReport, HazardReport, Report, Verdict};

/// The lines that all listings of one kind have together, and the least and the most for one of them.
const LINES_IN_ALL: usize = 120_000;
const LINES: (usize, usize) = (60, 2_000);
/// Up to this many functions start unfolded.
const FEW: usize = 3;

pub struct Sections<'a> {
    details: &'a Details<'a>,
    map: AddressMap<'a>,
    /// Each source file's lines.
    texts: Vec<OnceLock<Vec<String>>>,
    /// By file and line.
    hazards: BTreeMap<(u32, u32), Vec<&'a HazardReport>>,
    most_lines: usize,
    unfolded: Vec<&'a str>,
}

fn line_of(place: Place) -> Option<(u32, u32)> {
    if let Place::Text { file, line, .. } = place { Some((file, line)) } else { None }
}

impl<'a> Sections<'a> {
    pub fn new(report: &'a Report, details: &'a Details<'a>) -> Sections<'a> {
        let mut hazards: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for hazard in &report.hazards.list {
            line_of(hazard.place).into_iter().for_each(|line| hazards.entry(line).or_default().push(hazard));
        }
        let worst = report.functions.iter().map(|function| function.verdict).max();
        let is_shown = |it: &&FunctionReport| {
            Some(it.verdict) == worst && (it.verdict != Verdict::Equivalent || report.functions.len() <= FEW)
        };
        Sections {
            details,
            map: details.loaded.address_map(),
            texts: vec![OnceLock::new(); details.loaded.source.files().len()],
            hazards,
            most_lines: (LINES_IN_ALL / report.functions.len().max(1)).clamp(LINES.0, LINES.1),
            unfolded: report.functions.iter().filter(is_shown).take(FEW).map(|function| &*function.name).collect(),
        }
    }

    fn line(&self, (file, line): (u32, u32)) -> &str {
        let read = || files::read_text(&self.map.source.files()[file as usize]).unwrap_or_default();
        let lines = self.texts[file as usize].get_or_init(|| read().lines().map(str::to_owned).collect());
        lines.get((line as usize).wrapping_sub(1)).map_or("", String::as_str)
    }

    fn address(&self, address: u64) -> String {
        format!("{:#x}", address.wrapping_sub(self.details.loaded.binary.image().bias))
    }

    fn instruction(&self, address: u64) -> String {
        let binary = &self.details.loaded.binary;
        let text = binary.disassemble(address).map(|(text, _)| text).unwrap_or_default();
        format!("{}  {text}", self.address(address & !mode_bit(binary)))
    }

    /// The function, and the static functions that it calls without passing an external one.
    fn with_helpers(&self, function: FunctionId) -> Vec<FunctionId> {
        let (functions, mut found, mut next) = (self.map.source.functions(), vec![function], 0);
        while let Some(caller) = found.get(next).filter(|_| found.len() < self.most_lines) {
            for &callee in &functions[caller.index()].callees {
                let is_static = matches!(functions[callee.index()].linkage, Linkage::Static { .. });
                found.extend((is_static && !found.contains(&callee)).then_some(callee));
            }
            next += 1;
        }
        found
    }

    fn rest(&self, out: &mut Markup, lines: usize) {
        if lines > self.most_lines {
            out.fill("<span class=faint>… and {} more lines</span>", &[&(lines - self.most_lines)]);
        }
    }

    fn source(&self, out: &mut Markup, functions: &[FunctionId]) {
        let mut lines = Vec::new();
        for &function in functions {
            let Some((file, first)) = line_of(self.map.source.functions()[function.index()].place) else { continue };
            let system = self.map.source.lift(function, &Orders::default());
            let places = system.locations.iter().filter_map(|location| line_of(location.place));
            let last = places.filter(|&(other, _)| other == file).map(|(_, line)| line).max().unwrap_or(first);
            // Closing braces have no steps of their own.
            let closes =
                |line: &u32| !self.line((file, line - 1)).starts_with('}') && self.line((file, *line)).trim() == "}";
            lines.extend(
                (first..=last).chain((last + 1..).take_while(closes)).map(|line| Some((file, line))).chain([None]),
            );
        }
        lines.pop();
        out.raw("<div><h3>Source</h3><pre>");
        for &line in lines.iter().take(self.most_lines) {
            let Some(line) = line else {
                out.raw("\n");
                continue;
            };
            out.fill("<span class=faint>{}</span>  ", &[&format_args!("{:4}", line.1)]);
            let hazards = self.hazards.get(&line).map_or(&[][..], Vec::as_slice);
            match hazards.iter().max_by_key(|hazard| hazard.status) {
                None => out.text(self.line(line)).raw("\n"),
                Some(worst) => {
                    let all: Vec<String> = hazards.iter().map(|it| format!("{}: {}", it.kind, it.status)).collect();
                    out.fill(
                        "<span class={} title=\"{}\">{}  <b>◀ {}: {}</b></span>\n",
                        &[&status_class(worst), &all.join("\n"), &self.line(line), &worst.kind, &worst.status],
                    )
                }
            };
        }
        self.rest(out, lines.len());
        out.raw("</pre></div>");
    }

    fn disassembly(&self, out: &mut Markup, entries: &[u64], jumps: &JumpTargets, marked: Option<&str>) {
        let binary = &self.details.loaded.binary;
        let addresses: Vec<u64> = entries.iter().flat_map(|&entry| instructions(binary, entry, jumps)).collect();
        out.raw("<div><h3>Binary</h3><pre>");
        let mut current = None;
        for &address in addresses.iter().take(self.most_lines) {
            let symbol = binary.image().symbol_at(address);
            if let Some((name, _)) = symbol.filter(|_| std::mem::replace(&mut current, symbol) != symbol) {
                out.fill("<b>{}:</b>\n", &[name]);
            }
            let is_marked = marked == Some(&self.address(address & !mode_bit(binary)));
            out.fill(
                if is_marked { "<span class=different>{}</span>\n" } else { "{}\n" },
                &[&self.instruction(address)],
            );
        }
        self.rest(out, addresses.len());
        out.raw("</pre></div>");
    }

    fn systems(&self, out: &mut Markup, function: FunctionId, jumps: &JumpTargets) {
        let (source, binary) = (self.map.source, &self.details.loaded.binary);
        let machine = self.map.renaming.code_address(function).map(|entry| binary.lift(entry, jumps));
        out.raw("<details><summary>Transition systems</summary><div class=beside>");
        for system in [Some(source.lift(function, &Orders::default())), machine].into_iter().flatten() {
            out.raw("<div>");
            let text =
                LazyCell::new(|| Listing { system: &system, source: Some(source), machine: Some(binary) }.text());
            // In the text form, each location has a heading and then its effects and transitions.
            let parts = LazyCell::new(|| text.split("\nL").skip(1).collect::<Vec<_>>());
            let label = |at: Loc| match system.locations[at.index()].place {
                Place::Code(address) => vec![self.instruction(address)],
                Place::Text { .. } => {
                    let lines = parts.get(at.index()).into_iter().flat_map(|part| part.lines().skip(1)).map(str::trim);
                    lines
                        .filter(|line| !line.starts_with("->") && !line.starts_with("[else]"))
                        .map(str::to_owned)
                        .collect()
                }
            };
            graph::draw(out, &system, self.most_lines / 8, &label);
            if system.locations.len() <= self.most_lines / 8 {
                out.fill("<details><summary>Guards and assignments</summary><pre>{}</pre></details>", &[&*text]);
            }
            out.raw("</div>");
        }
        out.raw("</div></details>");
    }

    fn transfer(&self, transfer: &Transfer) -> String {
        let variables = self.details.loaded.binary.variables();
        let slot = |slot: Slot| match slot {
            Slot::Register(var, 0) | Slot::Converted(var) => variables[var.index()].name.clone(),
            Slot::Register(var, bit) => format!("{} from bit {bit}", variables[var.index()].name),
            Slot::Stack(offset) => format!("stack + {offset}"),
        };
        match transfer {
            Transfer::Direct(pieces) => pieces.iter().map(|piece| slot(piece.slot)).collect::<Vec<_>>().join(", "),
            Transfer::Indirect(pointer) => format!("memory at {}", slot(*pointer)),
        }
    }

    fn home(&self, home: &Home) -> String {
        let part = |part: &iotsv_iots::Part| {
            let form = if part.flag_for.is_some() { "as a flag " } else { "" };
            format!("{} bytes from {} {form}at {}", part.size, part.offset, self.address(part.address))
        };
        match home {
            Home::At { address, .. } => self.address(*address),
            Home::Parts(parts) if parts.is_empty() => "no symbol".into(),
            Home::Parts(parts) => parts.iter().map(part).collect::<Vec<_>>().join(", "),
        }
    }

    fn renaming(&self, out: &mut Markup, functions: &[FunctionId]) {
        let (source, renaming) = (self.map.source, &self.map.renaming);
        let entry = &source.functions()[functions[0].index()];
        let mut rows =
            Vec::from_iter(renaming.code_address(functions[0]).map(|at| (entry.name.clone(), self.address(at))));
        if let Some(passing) = entry.signature.as_ref().ok().and_then(|it| self.details.loaded.binary.passing(it).ok())
        {
            rows.extend(
                entry.parameter_names.iter().cloned().zip(passing.parameters.iter().map(|it| self.transfer(it))),
            );
            rows.extend(passing.result.iter().map(|it| ("the result".to_owned(), self.transfer(it))));
        }
        let mut globals: Vec<_> = functions.iter().flat_map(|id| &source.functions()[id.index()].globals).collect();
        globals.sort_unstable();
        globals.dedup();
        rows.extend(
            globals
                .iter()
                .map(|id| (source.globals()[id.index()].name.clone(), self.home(&renaming.globals[id.index()]))),
        );
        out.raw("<details><summary>Renaming map</summary><table><tr><th>Source<th>Binary");
        for (name, home) in rows.iter().take(self.most_lines) {
            out.fill("<tr><td><code>{}</code><td><code>{}</code>", &[name, home]);
        }
        out.raw("</table>");
        self.rest(out, rows.len());
        out.raw("</details>");
    }

    fn proof(&self, out: &mut Markup, function: FunctionId) {
        let Some(proof) = self.details.proofs.proof(function) else { return };
        match guarded(|| explain(&self.map, function, &proof, self.most_lines / 6)) {
            Err(reason) => drop(out.fill("<p>The steps cannot be listed: {}</p>", &[&reason])),
            Ok(explanation) => {
                if !explanation.relations.is_empty() {
                    out.raw("<details><summary>Loop relations</summary><p class=faint>x@1 is the source's x at cut point 1, and r'@1 the binary's r.</p>");
                    for (heads, facts) in &explanation.relations {
                        out.fill("<h3>{}</h3><pre>{}</pre>", &[heads, &facts.join("\n")]);
                    }
                    out.raw("</details>");
                }
                let more = if explanation.abridged { "… `iotsv audit --explain` lists all steps" } else { "" };
                out.fill("<details><summary>Rewrite steps</summary><pre>{}{}</pre></details>", &[&explanation, &more]);
            }
        }
    }

    pub fn render(&self, function: FunctionId, report: &FunctionReport) -> Markup {
        let mut out = Markup::default();
        out.raw(if self.unfolded.contains(&&*report.name) {
            "<details class=function open>"
        } else {
            "<details class=function>"
        });
        let place = report.location.as_ref().map(|at| format!("{}:{}", at.file, at.line)).unwrap_or_default();
        out.fill(
            "<summary><span class=\"badge {}\">{}</span> <b>{}</b> <span class=faint>{}</span></summary>",
            &[&report.verdict, &report.verdict, &report.name, &place],
        );
        report.finding.iter().for_each(|it| finding(&mut out, it));
        if self.details.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            out.raw("<p class=faint>The time ran out before the rest was written.</p></details>\n");
            return out;
        }
        let (findings, no_jumps) =
            (self.details.proofs.theorems.get(&function).map(|it| it.findings()), JumpTargets::new());
        let (jumps, entry) = (findings.map_or(&no_jumps, |it| &it.jumps), self.map.renaming.code_address(function));
        let inlined = findings.iter().flat_map(|it| &it.entered).copied().filter(|&address| Some(address) != entry);
        let (functions, entries) = (self.with_helpers(function), entry.into_iter().chain(inlined).collect::<Vec<_>>());
        let marked = report.finding.as_ref().and_then(|it| it.instruction.as_ref()).map(|it| &*it.address);
        out.raw("<div class=beside>");
        self.source(&mut out, &functions);
        self.disassembly(&mut out, &entries, jumps, marked);
        out.raw("</div>");
        self.systems(&mut out, function, jumps);
        self.renaming(&mut out, &functions);
        self.proof(&mut out, function);
        out.raw("</details>\n");
        out
    }
}
