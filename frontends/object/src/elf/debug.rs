//! Hints from DWARF: the compilers, and where they put each `static`. No proof trusts them.

use gimli::{AttributeValue, EndianSlice, LittleEndian, Operation};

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
    headers.filter_map(|header| read_unit(dwarf.unit(header).ok()?.unit_ref(&dwarf), bias).ok()).collect()
}

fn read_unit<'a>(unit: gimli::UnitRef<Reader<'a>>, bias: u64) -> gimli::Result<Unit> {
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
    let mut found = Unit::default();
    let mut function: Option<(isize, String)> = None;
    let mut entries = unit.entries();
    while let Some(entry) = entries.next_dfs()? {
        function.take_if(|(depth, _)| entry.depth() <= *depth);
        match entry.tag() {
            gimli::DW_TAG_compile_unit => {
                let path =
                    std::path::Path::new(&text(entry, gimli::DW_AT_comp_dir)).join(text(entry, gimli::DW_AT_name));
                found.path = path.to_string_lossy().into_owned();
                found.producer = text(entry, gimli::DW_AT_producer);
            }
            gimli::DW_TAG_subprogram if function.is_none() => {
                let name = text(entry, gimli::DW_AT_name);
                if let Some(Ok(Some(address))) =
                    entry.attr_value(gimli::DW_AT_low_pc).map(|value| unit.attr_address(value))
                {
                    found.functions.push(address.wrapping_add(bias));
                }
                function = Some((entry.depth(), name));
            }
            gimli::DW_TAG_variable => {
                let location = entry.attr_value(gimli::DW_AT_location).and_then(|value| value.exprloc_value());
                if let Some(pieces) = location.and_then(|expression| pieces(unit, expression, bias)) {
                    found.variables.push(Variable {
                        name: text(entry, gimli::DW_AT_name),
                        function: function.as_ref().map(|(_, name)| name.clone()),
                        line: attribute(entry, gimli::DW_AT_decl_line).and_then(|line| line.udata_value()).unwrap_or(0),
                        pieces,
                    });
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
