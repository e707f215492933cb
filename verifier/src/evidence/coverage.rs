//! Which executable bytes of the binary the proofs account for.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use iotsv_iots::{Exit, JumpTargets, Loc, Machine, Place};
use iotsv_kernel::Theorems;
use iotsv_object::Binary;
use serde::Serialize;

use crate::prove::in_parallel;

/// Executable bytes, with the class and the name of their symbol.
type Stretch = (Range<u64>, Option<(Class, String)>);

/// The instructions that assemblers and linkers fill gaps with.
const FILLERS: [&str; 3] = ["nop", "int3", "xchg ax,"];

/// Executable bytes, each in one of four classes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Bytes {
    /// Instructions that a proof covers.
    pub proved: u64,
    /// Library and run-time functions that get their standard meaning, and are not proved to have it.
    pub assumed: u64,
    /// Fillers, constants, and what no instruction of a proved function leads to.
    pub padding_or_data: u64,
    pub not_covered: u64,
}

/// Every executable byte of a binary.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    pub total: Bytes,
    /// In order of address. Gaps that are only padding are left out.
    pub parts: Vec<CodePart>,
}

/// The bytes under one symbol, or between two.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CodePart {
    pub symbol: Option<String>,
    pub address: String,
    pub bytes: Bytes,
    /// An entry point whose proof covers it, or for a run-time helper "its standard meaning".
    pub proved_with: Option<String>,
}

impl Bytes {
    pub fn all(&self) -> u64 {
        self.proved + self.assumed + self.padding_or_data + self.not_covered
    }
}

impl Coverage {
    /// Counts the helpers at these code addresses as proved.
    pub(crate) fn add_helpers(&mut self, binary: &Binary, proved: &std::collections::BTreeSet<u64>) {
        for entry in proved {
            let address = format!("{:#x}", (entry & !mode_bit(binary)).wrapping_sub(binary.image().bias));
            for part in self.parts.iter_mut().filter(|part| part.address == address) {
                let bytes = std::mem::take(&mut part.bytes.assumed);
                (part.bytes.proved, part.proved_with) =
                    (part.bytes.proved + bytes, Some("its standard meaning".into()));
                (self.total.proved, self.total.assumed) = (self.total.proved + bytes, self.total.assumed - bytes);
            }
        }
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Bytes { proved, assumed, padding_or_data, not_covered } = self;
        write!(
            f,
            "{proved} bytes proved, {assumed} assumed, {padding_or_data} padding or data, {not_covered} not covered"
        )
    }
}

/// The bit of a code address that selects Thumb, if the target has one.
pub fn mode_bit(binary: &Binary) -> u64 {
    u64::from(["arm", "cortex"].iter().any(|family| binary.target().starts_with(family)))
}

/// The code addresses of the instructions that can run from `entry` until it returns, in order.
pub fn instructions(binary: &Binary, entry: u64, jumps: &JumpTargets) -> Vec<u64> {
    let system = binary.lift(entry, jumps);
    let address = |at: Loc| if let Place::Code(address) = system.locations[at.index()].place { address } else { entry };
    let symbol = |at: Loc| binary.image().symbol_at(address(at)).map(|(_, range)| range.start);
    let (mut work, mut seen, mut found) = (vec![Loc::ENTRY], vec![false; system.locations.len()], Vec::new());
    while let Some(at) = work.pop() {
        if !std::mem::replace(&mut seen[at.index()], true) {
            found.push(address(at));
            match &system.locations[at.index()].exit {
                // A call that ends its function does not return, and what follows is no part of it.
                Exit::Enter { next, .. } if symbol(*next) != symbol(at) => {}
                exit => work.extend(exit.successors()),
            }
        }
    }
    found.sort_unstable();
    found.dedup();
    found
}

fn is_padding(binary: &Binary, range: &Range<u64>) -> bool {
    let mut at = range.start;
    while at < range.end {
        let filler =
            |address| binary.disassemble(address).filter(|(text, _)| FILLERS.iter().any(|it| text.contains(it)));
        at += match (binary.image().byte(at), filler(at | mode_bit(binary)).or_else(|| filler(at))) {
            (_, Some((_, length))) => length.max(1),
            (Some(0 | 0xFF), _) => 1,
            _ => return false,
        };
    }
    true
}

/// What a symbol says of its bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Library,
    Function,
    Data,
}

/// The executable bytes in order, divided at the symbols.
fn divide(binary: &Binary) -> Vec<Stretch> {
    let class = |assumed| if assumed { Class::Library } else { Class::Function };
    let mut symbols: Vec<_> =
        binary.functions().into_iter().map(|it| (it.extent, class(it.assumed), it.name)).collect();
    symbols.extend(binary.image().symbols.iter().map(|(name, range)| (range.clone(), Class::Data, name.clone())));
    symbols.sort_by_key(|(range, class, _)| (range.start, *class));
    let mut parts = Vec::new();
    for section in binary.executable() {
        let (mut at, first) = (section.start, symbols.partition_point(|(range, ..)| range.start < section.start));
        for (range, class, name) in symbols[first..].iter().take_while(|(range, ..)| range.start < section.end) {
            let own = range.start.max(at)..range.end.min(section.end);
            if !own.is_empty() {
                parts.extend([(at..own.start, None), (own.clone(), Some((*class, name.clone())))]);
                at = own.end;
            }
        }
        parts.push((at..section.end, None));
    }
    parts.retain(|(range, _)| !range.is_empty());
    parts
}

/// `theorems` are those that stand.
pub fn measure(binary: &Binary, source: &dyn iotsv_iots::Source, theorems: &Theorems, jobs: usize) -> Coverage {
    let mut systems = BTreeMap::new();
    for (&function, theorem) in theorems {
        let findings = theorem.findings();
        for &entry in &findings.entered {
            // A function's own proof is the one to name.
            let own = binary
                .image()
                .symbol_at(entry)
                .is_some_and(|(name, _)| *name == source.functions()[function.index()].name);
            let known = systems.entry((entry, &findings.jumps)).or_insert(function);
            *known = if own { function } else { *known };
        }
    }
    let (systems, mode): (Vec<_>, _) = (systems.into_iter().collect(), mode_bit(binary));
    let covered = in_parallel(&systems, jobs, |&((entry, jumps), function)| {
        let extent =
            |address: u64| Some((address & !mode, (address & !mode) + binary.disassemble(address)?.1, function));
        instructions(binary, entry, jumps).into_iter().filter_map(extent).collect::<Vec<_>>()
    });
    let mut covered = covered.concat();
    covered.sort_unstable();

    let mut coverage = Coverage::default();
    for (range, symbol) in divide(binary) {
        let first = covered.partition_point(|&(start, ..)| start < range.start);
        let inside = &covered[first..covered.partition_point(|&(start, ..)| start < range.end)];
        let (mut bytes, mut at) = (Bytes::default(), range.start);
        for &(start, end, _) in inside {
            bytes.proved += end.min(range.end).saturating_sub(start.max(at));
            at = at.max(end);
        }
        let rest = range.end - range.start - bytes.proved;
        let is_entered = inside.first().is_some_and(|&(start, ..)| start == range.start);
        match &symbol {
            Some((Class::Library, _)) => (bytes.assumed, bytes.proved) = (rest + bytes.proved, 0),
            Some((Class::Data, _)) => bytes.padding_or_data = rest,
            Some((Class::Function, _)) if is_entered => bytes.padding_or_data = rest,
            None if is_padding(binary, &range) => bytes.padding_or_data = rest,
            _ => bytes.not_covered = rest,
        }
        let total = &mut coverage.total;
        (total.proved, total.assumed) = (total.proved + bytes.proved, total.assumed + bytes.assumed);
        total.padding_or_data += bytes.padding_or_data;
        total.not_covered += bytes.not_covered;
        if symbol.is_some() || bytes.padding_or_data < bytes.all() {
            coverage.parts.push(CodePart {
                symbol: symbol.map(|(_, name)| name),
                address: format!("{:#x}", range.start.wrapping_sub(binary.image().bias)),
                bytes,
                proved_with: inside
                    .first()
                    .filter(|_| bytes.proved > 0)
                    .map(|it| source.functions()[it.2.index()].name.clone()),
            });
        }
    }
    coverage
}
