//! One function's part of the page.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::Instant;

use iotsv_iots::{
    FunctionId, Home, JumpTargets, Linkage, Listing, Loc, Machine, Orders, Place, Slot, Source, Transfer,
};
use iotsv_kernel::AddressMap;
use minijinja::{Value, context};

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

    /// As many lines as there is room for, and how many are left out.
    fn listing<T>(&self, lines: &[T], show: impl FnMut(&T) -> Value) -> Value {
        let shown: Vec<Value> = lines.iter().take(self.most_lines).map(show).collect();
        context! { rest => lines.len() - shown.len(), lines => shown }
    }

    fn source(&self, functions: &[FunctionId]) -> Value {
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
        self.listing(&lines, |&line| {
            let Some(line) = line else { return Value::from(()) };
            let hazards = self.hazards.get(&line).map_or(&[][..], Vec::as_slice);
            let (worst, told) =
                (hazards.iter().max_by_key(|it| it.status), |it: &&HazardReport| format!("{}: {}", it.kind, it.status));
            context! {
                number => format!("{:4}", line.1),
                text => self.line(line),
                hazard => worst.map(told),
                class => worst.map(|it| status_class(it)),
                hazards => hazards.iter().map(told).collect::<Vec<_>>().join("\n"),
            }
        })
    }

    fn disassembly(&self, entries: &[u64], jumps: &JumpTargets, marked: Option<&str>) -> Value {
        let (binary, mut current) = (&self.details.loaded.binary, None);
        let addresses: Vec<u64> = entries.iter().flat_map(|&entry| instructions(binary, entry, jumps)).collect();
        self.listing(&addresses, |&address| {
            let symbol = binary.image().symbol_at(address);
            context! {
                symbol => symbol.filter(|_| std::mem::replace(&mut current, symbol) != symbol).map(|(name, _)| name.clone()),
                is_marked => marked == Some(&self.address(address & !mode_bit(binary))),
                text => self.instruction(address),
            }
        })
    }

    fn systems(&self, function: FunctionId, jumps: &JumpTargets) -> Vec<Value> {
        let (source, binary) = (self.map.source, &self.details.loaded.binary);
        let machine = self.map.renaming.code_address(function).map(|entry| binary.lift(entry, jumps));
        let mut shown = Vec::new();
        for system in [Some(source.lift(function, &Orders::default())), machine].into_iter().flatten() {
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
            let drawing = graph::draw(&system, self.most_lines / 8, &label);
            shown.push(
                context! { drawing, text => (system.locations.len() <= self.most_lines / 8).then(|| text.clone()) },
            );
        }
        shown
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

    fn renaming(&self, functions: &[FunctionId]) -> Value {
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
        self.listing(&rows, |(name, home)| context! { name, home })
    }

    fn proof(&self, function: FunctionId) -> Option<Value> {
        let proof = self.details.proofs.proof(function)?;
        Some(match guarded(|| explain(&self.map, function, &proof, self.most_lines / 6)) {
            Err(reason) => context! { failure => reason.to_string() },
            Ok(explanation) => {
                let relations =
                    explanation.relations.iter().map(|(heads, facts)| context! { heads, facts => facts.join("\n") });
                let relations: Vec<Value> = relations.collect();
                context! { relations, steps => explanation.to_string(), is_abridged => explanation.abridged }
            }
        })
    }

    pub fn of(&self, function: FunctionId, report: &FunctionReport) -> Value {
        let is_in_time = self.details.deadline.is_none_or(|deadline| Instant::now() < deadline);
        context! {
            name => report.name.clone(),
            verdict => report.verdict.to_string(),
            place => report.location.as_ref().map(|at| format!("{}:{}", at.file, at.line)).unwrap_or_default(),
            is_open => self.unfolded.contains(&&*report.name),
            finding => report.finding.as_ref().map(finding),
            evidence => is_in_time.then(|| self.evidence(function, report)),
        }
    }

    fn evidence(&self, function: FunctionId, report: &FunctionReport) -> Value {
        let (findings, no_jumps) =
            (self.details.proofs.theorems.get(&function).map(|it| it.findings()), JumpTargets::new());
        let (jumps, entry) = (findings.map_or(&no_jumps, |it| &it.jumps), self.map.renaming.code_address(function));
        let inlined = findings.iter().flat_map(|it| &it.entered).copied().filter(|&address| Some(address) != entry);
        let (functions, entries) = (self.with_helpers(function), entry.into_iter().chain(inlined).collect::<Vec<_>>());
        let marked = report.finding.as_ref().and_then(|it| it.instruction.as_ref()).map(|it| &*it.address);
        context! {
            source => self.source(&functions),
            binary => self.disassembly(&entries, jumps, marked),
            systems => self.systems(function, jumps),
            renaming => self.renaming(&functions),
            proof => self.proof(function),
        }
    }
}
