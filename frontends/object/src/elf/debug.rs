//! Hints from DWARF: the compilers, and where they put each `static`. No proof trusts them.

use gimli::{AttributeValue, DebugInfoOffset, EndianSlice, LittleEndian, Operation};
use rustc_hash::FxHashMap;

use super::file::File;

type Reader<'a> = EndianSlice<'a, LittleEndian>;
type Entry<'a> = gimli::DebuggingInformationEntry<Reader<'a>>;

/// A translation unit.
#[derive(Debug, Default)]
pub struct Unit {
    pub path: String,
    pub producer: String,
    /// The addresses of the functions that have code of their own.
    pub functions: Vec<u64>,
    pub variables: Vec<Variable>,
    /// Whether gcc has made its code at link time.
    pub link_time: bool,
}

/// gcc's link-time optimiser says in a unit of its own where things lie, and refers to the sources' units for the rest.
#[derive(Default)]
struct Split {
    /// Each variable without a place, with the position of its unit.
    declared: FxHashMap<DebugInfoOffset, (usize, Variable)>,
    /// The position of each function's unit.
    units: FxHashMap<DebugInfoOffset, usize>,
    variables: Vec<(DebugInfoOffset, Vec<Piece>)>,
    functions: Vec<(DebugInfoOffset, u64)>,
}

impl Split {
    fn join(mut self, units: &mut [Unit]) {
        for (origin, pieces) in self.variables {
            if let Some((unit, variable)) = self.declared.remove(&origin) {
                units[unit].variables.push(Variable { pieces, ..variable });
            }
        }
        for (origin, address) in self.functions {
            if let Some(&unit) = self.units.get(&origin) {
                units[unit].functions.push(address);
                units[unit].link_time = true;
            }
        }
    }
}

/// A variable with static storage that the binary still has, in whole or in part.
#[derive(Debug)]
pub struct Variable {
    pub name: String,
    /// The function that it is local to; empty if that has lost its name by inlining.
    pub function: Option<String>,
    pub line: u64,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub offset: u64,
    /// `None` for the whole variable.
    pub size: Option<u64>,
    pub address: u64,
    /// Whether the value is computed from the byte at `address`.
    pub computed: bool,
}

/// The units that can be read. Damage in one loses only hints.
pub(super) fn units(file: &File, bias: u64) -> Vec<Unit> {
    let section =
        |id: gimli::SectionId| Ok::<_, ()>(EndianSlice::new(file.section(id.name()).unwrap_or_default(), LittleEndian));
    let Ok(dwarf) = gimli::Dwarf::load(section) else { return Vec::new() };
    let mut headers = dwarf.units();
    let headers = std::iter::from_fn(|| headers.next().ok().flatten());
    let (mut units, mut split) = (Vec::new(), Split::default());
    for unit in headers.filter_map(|header| dwarf.unit(header).ok()) {
        units.push(read_unit(unit.unit_ref(&dwarf), bias, (units.len(), &mut split)).unwrap_or_default());
    }
    split.join(&mut units);
    units.retain(|unit| !unit.path.is_empty() || !unit.producer.is_empty());
    units
}

fn read_unit<'a>(
    unit: gimli::UnitRef<Reader<'a>>,
    bias: u64,
    (position, split): (usize, &mut Split),
) -> gimli::Result<Unit> {
    // A definition may leave its name to a declaration, or to the abstract copy of an inlined function.
    let attribute = |entry: &Entry<'a>, name| {
        entry.attr_value(name).or_else(|| {
            match entry.attr_value(gimli::DW_AT_specification).or(entry.attr_value(gimli::DW_AT_abstract_origin))? {
                AttributeValue::UnitRef(offset) => unit.entry(offset).ok()?.attr_value(name),
                _ => None,
            }
        })
    };
    let text = |entry: &Entry<'a>, name| {
        let value = attribute(entry, name).and_then(|value| unit.attr_string(value).ok());
        value.map(|text| text.to_string_lossy().into_owned()).unwrap_or_default()
    };
    let (mut found, mut is_early, mut is_late) = (Unit::default(), false, false);
    let mut function: Option<(isize, String)> = None;
    let mut entries = unit.entries();
    while let Some(entry) = entries.next_dfs()? {
        function.take_if(|(depth, _)| entry.depth() <= *depth);
        // Only a unit that was compiled for the link-time optimiser is referred to.
        let offset = || entry.offset().to_debug_info_offset(&unit.header).filter(|_| is_early);
        let origin = || match attribute(entry, gimli::DW_AT_abstract_origin) {
            Some(AttributeValue::DebugInfoRef(origin)) if is_late => Some(origin),
            _ => None,
        };
        match entry.tag() {
            gimli::DW_TAG_compile_unit => {
                let path =
                    std::path::Path::new(&text(entry, gimli::DW_AT_comp_dir)).join(text(entry, gimli::DW_AT_name));
                found.path = path.to_string_lossy().into_owned();
                found.producer = text(entry, gimli::DW_AT_producer);
                is_late = found.producer.starts_with("GNU GIMPLE");
                is_early = found.producer.starts_with("GNU C") && found.producer.contains(" -flto");
                found.link_time = is_late;
            }
            gimli::DW_TAG_subprogram if function.is_none() => {
                let name = text(entry, gimli::DW_AT_name);
                if let Some(Ok(Some(address))) =
                    entry.attr_value(gimli::DW_AT_low_pc).map(|value| unit.attr_address(value))
                {
                    match origin() {
                        Some(origin) => split.functions.push((origin, address.wrapping_add(bias))),
                        None => found.functions.push(address.wrapping_add(bias)),
                    }
                }
                split.units.extend(offset().map(|offset| (offset, position)));
                function = Some((entry.depth(), name));
            }
            gimli::DW_TAG_variable => {
                let location = entry.attr_value(gimli::DW_AT_location).and_then(|value| value.exprloc_value());
                let variable = |pieces| Variable {
                    name: text(entry, gimli::DW_AT_name),
                    function: function.as_ref().map(|(_, name)| name.clone()),
                    line: attribute(entry, gimli::DW_AT_decl_line).and_then(|line| line.udata_value()).unwrap_or(0),
                    pieces,
                };
                match (location.and_then(|expression| pieces(unit, expression, bias)), origin()) {
                    (Some(pieces), Some(origin)) => split.variables.push((origin, pieces)),
                    (Some(pieces), None) => found.variables.push(variable(pieces)),
                    (None, _) => split.declared.extend(offset().map(|at| (at, (position, variable(Vec::new()))))),
                }
            }
            _ => {}
        }
    }
    Ok(found)
}

/// The fixed addresses in a location expression, if it has any and nothing else.
fn pieces<'a>(
    unit: gimli::UnitRef<Reader<'a>>,
    expression: gimli::Expression<Reader<'a>>,
    bias: u64,
) -> Option<Vec<Piece>> {
    let mut pieces = Vec::new();
    let (mut offset, mut address, mut computed, mut is_value) = (0u64, None, false, false);
    let mut operations = expression.operations(unit.encoding());
    loop {
        let operation = operations.next().ok()?;
        match operation {
            Some(Operation::Address { address: at }) => address = Some(at),
            Some(Operation::AddressIndex { index }) => address = Some(unit.address(index).ok()?),
            Some(Operation::PlusConstant { value }) if !computed => address = address.map(|at| at.wrapping_add(value)),
            Some(Operation::Deref { .. }) => computed = true,
            Some(Operation::StackValue) => is_value = true,
            Some(Operation::UnsignedConstant { .. } | Operation::SignedConstant { .. }) => {}
            Some(Operation::Mul | Operation::Plus | Operation::PlusConstant { .. }) if computed => {}
            Some(Operation::Piece { .. }) | None => {
                let size = if let Some(Operation::Piece { size_in_bits, .. }) = operation {
                    Some(size_in_bits / 8)
                } else {
                    None
                };
                // The linker writes zero for what it has discarded.
                let kept = address.take().filter(|&at| at != 0 && computed == is_value);
                pieces.extend(kept.map(|at| Piece { offset, size, address: at.wrapping_add(bias), computed }));
                let Some(size) = size else { return Some(pieces).filter(|pieces| !pieces.is_empty()) };
                (offset, computed, is_value) = (offset.saturating_add(size), false, false);
            }
            Some(_) => return None,
        }
    }
}
