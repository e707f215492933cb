//! Finds and prints the scalars inside a type.

use std::fmt::Write;

use iotsv_iots::term::{float, mask, signed};
use iotsv_iots::{Shape, ShapeKind, Width};

/// A scalar within a larger value.
#[derive(Clone, Debug)]
pub struct Leaf<'a> {
    /// What selects it in C, such as `.leaves[2].closed`.
    pub path: String,
    pub offset: u64,
    pub shape: &'a Shape,
    /// For a bit-field: its lowest bit, counted from the byte at `offset`, and its width.
    pub bits: Option<(u32, Width)>,
}

impl Leaf<'_> {
    pub fn size(&self) -> u64 {
        self.bits.map_or(self.shape.size, |(low, width)| u64::from((low + width).div_ceil(8)))
    }

    /// Its value, given the bytes from its offset on.
    pub fn value(&self, bytes: u128) -> u128 {
        self.bits.map_or(bytes & mask(self.shape.width()), |(low, width)| bytes >> low & mask(width))
    }

    pub fn show(&self, value: u128) -> String {
        show(value, self.bits.map_or(self.shape.width(), |(_, width)| width), &self.shape.kind)
    }
}

/// The scalars that have a part in the byte at `offset`: several in a union or among bit-fields.
pub fn leaves_at(shape: &Shape, offset: u64) -> Vec<Leaf<'_>> {
    let mut found = Vec::new();
    collect(Leaf { path: String::new(), offset: 0, shape, bits: None }, offset, &mut found);
    found
}

fn collect<'a>(mut at: Leaf<'a>, wanted: u64, found: &mut Vec<Leaf<'a>>) {
    let first = at.offset + at.bits.map_or(0, |(low, _)| u64::from(low / 8));
    if wanted < first || wanted >= at.offset + at.size() {
        return;
    }
    match &at.shape.kind {
        ShapeKind::Array { element, .. } => {
            let index = (wanted - at.offset) / element.size;
            let _ = write!(at.path, "[{index}]");
            collect(Leaf { offset: at.offset + index * element.size, shape: element, ..at }, wanted, found);
        }
        ShapeKind::Record { members, .. } => {
            let near = |member: &&iotsv_iots::Member| {
                wanted.checked_sub(at.offset + member.offset).is_some_and(|into| into < member.shape.size + 8)
            };
            for member in members.iter().filter(near) {
                let path =
                    if member.name.is_empty() { at.path.clone() } else { format!("{}.{}", at.path, member.name) };
                let offset = at.offset + member.offset;
                collect(Leaf { path, offset, shape: &member.shape, bits: member.bits }, wanted, found);
            }
        }
        _ => found.push(at),
    }
}

/// The bits of the byte at `offset` that belong to no scalar.
pub fn padding_at(leaves: &[Leaf], offset: u64) -> u8 {
    let used =
        |leaf: &Leaf| leaf.bits.map_or(0xFF, |(low, width)| (mask(width) << low >> (8 * (offset - leaf.offset))) as u8);
    !leaves.iter().map(used).fold(0, |all, bits| all | bits)
}

/// Whether a part of `shape` that has `size` bytes starts at `offset`.
pub fn has_part(shape: &Shape, offset: u64, size: u64) -> bool {
    offset == 0 && shape.size == size
        || match &shape.kind {
            ShapeKind::Array { element, .. } => offset < shape.size && has_part(element, offset % element.size, size),
            ShapeKind::Record { members, .. } => members.iter().any(|member| {
                member.bits.is_none()
                    && offset.checked_sub(member.offset).is_some_and(|at| has_part(&member.shape, at, size))
            }),
            _ => false,
        }
}

/// A scalar of `width` bits as C would write it.
pub fn show(value: u128, width: Width, kind: &ShapeKind) -> String {
    match kind {
        ShapeKind::Bool if value < 2 => (value == 1).to_string(),
        ShapeKind::Float if width == 32 => format!("{:?}", f32::from_bits(value as u32)),
        ShapeKind::Float if width == 64 => format!("{:?}", float::to_f64(value, width)),
        ShapeKind::Integer { signed: is_signed, names } => {
            let number = if *is_signed { signed(value, width) } else { value as i128 };
            match names.iter().find(|(constant, _)| *constant == number) {
                Some((_, name)) => name.clone(),
                None if *is_signed => number.to_string(),
                None => show_bits(value),
            }
        }
        _ => show_bits(value),
    }
}

/// A value of unknown type.
pub fn show_bits(value: u128) -> String {
    if value < 1 << 16 { value.to_string() } else { format!("{value:#x}") }
}

pub fn little_endian(bytes: impl DoubleEndedIterator<Item = u8>) -> u128 {
    bytes.rev().fold(0, |high, byte| high << 8 | u128::from(byte))
}
