//! Places the members of structs and unions as the System V and Arm ABIs do.

use std::sync::Arc;

use crate::types::{BitField, Field, Record, Type, Types};

/// A member as it was declared.
pub struct Declared {
    pub name: Option<Arc<str>>,
    pub ty: Type,
    pub width: Option<u8>,
    pub packed: bool,
    pub aligned: Option<u64>,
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

/// Completes `record`. Sizes saturate; the caller checks them against its limit.
pub fn lay_out(types: &Types, record: &mut Record, members: Vec<Declared>, packing: &Packing) {
    let limited = |align: u64| align.min(packing.limit.unwrap_or(u64::MAX));
    let round_up = |bits: u128, align: u64| bits.next_multiple_of(u128::from(align) * 8);
    let mut end = 0u128;
    record.align = packing.aligned.unwrap_or(1);
    for member in members {
        let packed = packing.packed || member.packed;
        let (natural, size) = (types.align(member.ty), u128::from(types.size(member.ty).unwrap_or(0)) * 8);
        let asked = limited(member.aligned.unwrap_or(1));
        let mut start = if record.is_union { 0 } else { end };
        let align = match member.width.map(u128::from) {
            None => {
                let align = if packed { asked } else { limited(natural).max(asked) };
                start = round_up(start, align);
                align
            }
            Some(0) => {
                let align = natural.max(member.aligned.unwrap_or(1)).min(packing.unit_limit.unwrap_or(u64::MAX));
                start = round_up(start, align);
                align
            }
            Some(width) => {
                start = if member.aligned.is_some() { round_up(start, asked) } else { start };
                let unit = u128::from(natural) * 8;
                if !packed && packing.limit.is_none() && (start % unit + width).div_ceil(unit) > size / unit {
                    start = round_up(start, natural);
                }
                if packed && packing.limit.is_none() { asked } else { limited(natural).max(asked) }
            }
        };
        end = end.max(start + member.width.map_or(size, u128::from));
        let is_padding = member.width.is_some() && member.name.is_none();
        if !is_padding || types.model.unnamed_bit_fields_align {
            record.align = record.align.max(align);
        }
        if !is_padding {
            let inner = types.record(types.innermost(member.ty)).map_or(0, |inner| inner.depth);
            record.depth = record.depth.max(inner.saturating_add(types.depth(member.ty)));
            record.has_volatile |= types.has_volatile(member.ty);
            record.has_const |= types.has_const(member.ty);
            record.has_union |= types.has_union(member.ty);
            record.has_pointer |= types.has_pointer(member.ty);
            let element = types.innermost(member.ty);
            record.has_opaque |= types.is_unmodelled(element) || types.record(element).is_some_and(|it| it.has_opaque);
            let bits = member.width.map(|width| BitField { low: (start % 8) as u8, width });
            record.fields.push(Field { name: member.name, ty: member.ty, offset: (start / 8) as u64, align, bits });
        }
    }
    record.fields.shrink_to_fit();
    record.size = Some(u64::try_from(round_up(end, record.align) / 8).unwrap_or(u64::MAX));
}
