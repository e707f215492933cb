//! Places the members of structs and unions as the System V and Arm ABIs do.

use std::sync::Arc;

use iotsv_iots::Compiler;

use crate::types::{BitField, Field, Record, Type, Types};

/// A member as it was declared.
pub struct Declared {
    pub name: Option<Arc<str>>,
    pub ty: Type,
    pub width: Option<u8>,
    pub packed: bool,
    pub aligned: Option<u64>,
    /// For an anonymous struct or union, the part of that which `_Alignas` asks for. gcc obeys no attribute there.
    pub alignas: Option<u64>,
}

/// What applies to a whole record.
pub struct Packing {
    pub packed: bool,
    /// From `#pragma pack`.
    pub limit: Option<u64>,
    /// From `-fpack-struct=N`, the only limit that holds for a bit-field of width zero too.
    pub unit_limit: Option<u64>,
    pub aligned: Option<u64>,
}

/// Where the members lie.
#[derive(PartialEq, Eq)]
struct Places {
    /// Each one's first bit and alignment.
    members: Vec<(u128, u64)>,
    end: u128,
}

fn round_up(bits: u128, align: u64) -> u128 {
    bits.next_multiple_of(u128::from(align) * 8)
}

fn place(types: &Types, is_union: bool, members: &[Declared], packing: &Packing, compiler: Compiler) -> Places {
    let limited = |align: u64| align.min(packing.limit.unwrap_or(u64::MAX));
    let mut places = Places { members: Vec::with_capacity(members.len()), end: 0 };
    for member in members {
        let ignores_attributes = member.name.is_none() && member.width.is_none() && !compiler.is_clang();
        let (packed, aligned) =
            if ignores_attributes { (false, member.alignas) } else { (member.packed, member.aligned) };
        let packed = packed || packing.packed;
        let (natural, size) = (types.align(member.ty), u128::from(types.size(member.ty).unwrap_or(0)) * 8);
        let asked = limited(aligned.unwrap_or(1));
        let mut start = if is_union { 0 } else { places.end };
        let align = match member.width.map(u128::from) {
            None => {
                let align = if packed { asked } else { limited(natural).max(asked) };
                start = round_up(start, align);
                align
            }
            Some(0) => {
                let limit = packing.unit_limit.filter(|_| !compiler.is_clang());
                let align = natural.max(aligned.unwrap_or(1)).min(limit.unwrap_or(u64::MAX));
                start = round_up(start, align);
                align
            }
            Some(width) => {
                let align = if packed && packing.limit.is_none() { asked } else { limited(natural).max(asked) };
                let unit = u128::from(natural) * 8;
                if compiler.is_clang() {
                    // It asks first whether the field fits, and drops an alignment beyond the limit altogether.
                    if packing.limit.is_none() && !packed && start % (u128::from(align) * 8) + width > size {
                        start = round_up(start, align);
                    } else if aligned == Some(asked) {
                        start = round_up(start, asked);
                    }
                } else {
                    start = if aligned.is_some() { round_up(start, asked) } else { start };
                    if !packed && packing.limit.is_none() && (start % unit + width).div_ceil(unit) > size / unit {
                        start = round_up(start, natural);
                    }
                }
                align
            }
        };
        places.end = places.end.max(start + member.width.map_or(size, u128::from));
        places.members.push((start, align));
    }
    places
}

/// Completes `record`, and says whether the compiler is known or all agree on it. Sizes saturate; the caller checks
/// them against its limit.
pub fn lay_out(types: &mut Types, record: &mut Record, members: Vec<Declared>, packing: &Packing) -> bool {
    let by = |compiler| place(types, record.is_union, &members, packing, compiler);
    let agreed = Compiler::agreed(types.model.compiler, by);
    let (is_agreed, places) = (agreed.is_some(), agreed.unwrap_or_else(|| by(Compiler::gcc(12))));
    record.member_align = 1;
    for (member, (start, align)) in members.into_iter().zip(places.members) {
        let is_padding = member.width.is_some() && member.name.is_none();
        if !is_padding || types.model.unnamed_bit_fields_align {
            record.member_align = record.member_align.max(align);
        }
        let bits = member.width.map(|width| BitField { low: (start % 8) as u8, width });
        let field = Field { name: member.name, ty: member.ty, offset: (start / 8) as u64, align, bits };
        if is_padding {
            record.unnamed.push(field);
            continue;
        }
        let inner = types.record(types.innermost(member.ty)).map_or(0, |inner| inner.depth);
        record.depth = record.depth.max(inner.saturating_add(types.depth(member.ty)));
        record.has_volatile |= types.has_volatile(member.ty);
        record.has_const |= types.has_const(member.ty);
        record.has_union |= types.has_union(member.ty);
        record.has_pointer |= types.has_pointer(member.ty);
        let element = types.innermost(member.ty);
        record.has_opaque |= types.is_unmodelled(element) || types.record(element).is_some_and(|it| it.has_opaque);
        member.width.into_iter().for_each(|width| types.admit_bit_field(member.ty, width));
        record.fields.push(field);
    }
    record.fields.shrink_to_fit();
    record.align = record.member_align.max(packing.aligned.unwrap_or(1));
    record.size = Some(u64::try_from(round_up(places.end, record.align) / 8).unwrap_or(u64::MAX));
    is_agreed
}
