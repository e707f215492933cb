//! Describes C types in the terms that the rest of the validator knows.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use iotsv_iots::{Declared, GlobalId, Member, Padding, Pointer, Shape, ShapeKind, Signature};
use rustc_hash::FxHashMap;

use crate::deep;
use crate::types::{ATOMIC, Field, Kind, Length, Scalar, Type, Types, VOLATILE};

/// The most bytes of padding that are listed for one type. Beyond that all count as data, which
/// only makes a proof stricter, and suits the block copies that compilers use for such types.
pub const MOST_PADDING: u64 = 1 << 12;

/// The most ranges of volatile bytes that are told apart in one object.
const MOST_RANGES: usize = 1 << 20;

type Table<K, V> = Mutex<FxHashMap<K, V>>;

/// What has been worked out about one unit's types.
#[derive(Default)]
pub struct Known {
    shapes: Table<(Type, Vec<GlobalId>), Arc<Shape>>,
    paddings: Table<Type, Option<Padding>>,
}

#[derive(Clone, Copy)]
pub struct Shapes<'a> {
    pub types: &'a Types,
    pub known: &'a Known,
    /// The number of the unit's first type in the whole program.
    pub first_type: u32,
}

fn remembered<K: Eq + std::hash::Hash, V: Clone>(table: &Table<K, V>, key: K, make: impl FnOnce() -> V) -> V {
    let lock = || table.lock().unwrap_or_else(PoisonError::into_inner);
    let known = lock().get(&key).cloned();
    known.unwrap_or_else(|| {
        let made = deep(make);
        lock().entry(key).or_insert(made).clone()
    })
}

impl Shapes<'_> {
    pub fn pointer(&self, ty: Type, targets: &[GlobalId]) -> Pointer {
        let pointee = self.types.pointee(ty).unwrap_or(Type::VOID);
        Pointer {
            targets: targets.to_vec(),
            pointee_size: self.types.size(pointee).unwrap_or(0),
            pointee_type: self.number(pointee),
        }
    }

    /// A type's number in the whole program.
    pub fn number(&self, ty: Type) -> u32 {
        self.first_type + ty.number()
    }

    /// `targets` holds for every pointer in it.
    pub fn shape(&self, ty: Type, targets: &[GlobalId]) -> Arc<Shape> {
        let types = self.types;
        let targets = if types.has_pointer(ty) { targets } else { &[] };
        remembered(&self.known.shapes, (ty, targets.to_vec()), || {
            let size = types.size(ty).unwrap_or(0);
            let member = |field: &Field| Member {
                name: field.name.as_deref().unwrap_or_default().into(),
                offset: field.offset,
                bits: field.bits.map(|bits| (bits.low.into(), bits.width.into())),
                shape: self.shape(field.ty, targets),
            };
            let kind = match (types.kind(ty), types.scalar(ty), types.record(ty)) {
                (_, Some(Scalar::Bool), _) => ShapeKind::Bool,
                (_, Some(Scalar::Float(_)), _) => ShapeKind::Float,
                (_, Some(Scalar::Pointer(_)), _) => ShapeKind::Pointer(self.pointer(ty, targets)),
                (kind, Some(Scalar::Integer { signed, .. }), _) => {
                    let constants =
                        if let Kind::Enum(id) = kind { &types.enumerations[*id as usize].constants[..] } else { &[] };
                    ShapeKind::Integer {
                        signed,
                        names: constants.iter().map(|(value, name)| (*value, name.to_string())).collect(),
                    }
                }
                (&Kind::Array(element, length), ..) => {
                    let element = self.shape(element, targets);
                    // Of elements without a size, it matters only whether there are any.
                    let any = u64::from(matches!(length, Length::Known(1..)));
                    ShapeKind::Array { count: size.checked_div(element.size).unwrap_or(any), element }
                }
                (.., Some(record)) if record.size.is_some() => {
                    let (is_union, member_align) = (record.is_union, record.member_align);
                    let declared =
                        Declared { is_union, member_align, unnamed: record.unnamed.iter().map(member).collect() };
                    ShapeKind::Record {
                        members: record.fields.iter().map(member).collect(),
                        padding: self.padding(ty),
                        declared,
                    }
                }
                _ => ShapeKind::Opaque,
            };
            Arc::new(Shape { size, align: types.align(ty), kind })
        })
    }

    /// The error names a type that cannot be passed.
    pub fn signature(&self, parameters: &[Type], result: Type, named: Option<usize>) -> Result<Signature, Arc<str>> {
        let passed = |ty: Type| {
            let types = self.types;
            let modelled = types
                .record(ty)
                .map_or(types.scalar(ty).is_some(), |record| record.size.is_some() && !record.has_opaque);
            if modelled {
                Ok(self.shape(ty.unqualified(), &[]))
            } else {
                Err(Arc::from(format!("passing {}", types.describe(ty))))
            }
        };
        // Everywhere else a complex number travels like its struct.
        let is_i386 = self.types.model.macros.iter().any(|(name, _)| name == "__i386__");
        if is_i386 && self.types.complex_part(result) == Some(Type::FLOAT) {
            return Err("returning a `float _Complex` on i386".into());
        }
        Ok(Signature {
            parameters: parameters.iter().map(|&ty| passed(ty)).collect::<Result<_, _>>()?,
            result: if result.is(Type::VOID) { None } else { Some(passed(result)?) },
            named,
            unprototyped: false,
            compiler: self.types.model.compiler,
        })
    }

    pub fn padding(&self, ty: Type) -> Padding {
        self.listed_padding(ty).unwrap_or_default()
    }

    /// `None` if there is too much to list.
    fn listed_padding(&self, ty: Type) -> Option<Padding> {
        let types = self.types;
        let element = types.innermost(ty).unqualified();
        let (Some(record), Some(size @ 1..)) = (types.record(element), types.size(ty)) else {
            return Some(Padding::default());
        };
        let stride = record.size?;
        let one = remembered(&self.known.paddings, element, || {
            if !record.is_union {
                return self.gaps(&record.fields, stride).map(Padding::from);
            }
            // What one member has too much of to list, another may cover.
            let mut lists = record.fields.iter().filter_map(|field| self.gaps(std::slice::from_ref(field), stride));
            let mut common = lists.next()?;
            for list in lists {
                common.retain_mut(|(offset, bits)| {
                    *bits &= list.binary_search_by_key(offset, |entry| entry.0).map_or(0, |at| list[at].1);
                    *bits != 0
                });
            }
            let all_listed =
                || record.fields.iter().all(|field| self.gaps(std::slice::from_ref(field), stride).is_some());
            (common.is_empty() || all_listed()).then(|| common.into())
        })?;
        if size == stride || one.is_empty() {
            return Some(one);
        }
        let shifted = |start: u64| one.iter().map(move |&(offset, bits)| (start + offset, bits));
        let count = size / stride;
        (count * one.len() as u64 <= MOST_PADDING)
            .then(|| (0..count).flat_map(|index| shifted(index * stride)).collect())
    }

    /// The bits of `size` bytes that these fields, which follow each other, leave unused.
    fn gaps(&self, fields: &[Field], size: u64) -> Option<Vec<(u64, u8)>> {
        let mut list: Vec<(u64, u8)> = Vec::new();
        let skip = |list: &mut Vec<(u64, u8)>, bits: Range<u64>| {
            for bit in bits.take(8 * (MOST_PADDING as usize + 1)) {
                match list.last_mut() {
                    Some((offset, bits)) if *offset == bit / 8 => *bits |= 1 << (bit % 8),
                    _ => list.push((bit / 8, 1 << (bit % 8))),
                }
            }
            (list.len() as u64 <= MOST_PADDING).then_some(())
        };
        let mut end = 0;
        for field in fields {
            let start = 8 * field.offset + field.bits.map_or(0, |bits| bits.low.into());
            skip(&mut list, end..start)?;
            list.extend(self.listed_padding(field.ty)?.iter().map(|&(offset, bits)| (field.offset + offset, bits)));
            end = start + field.bits.map_or(8 * self.types.size(field.ty).unwrap_or(0), |bits| bits.width.into());
        }
        skip(&mut list, end..8 * size)?;
        Some(list)
    }

    /// The volatile bytes of an object of this type and size.
    pub fn volatile(&self, ty: Type, size: u64) -> Vec<Range<u64>> {
        let mut ranges = Vec::new();
        let mut pending = vec![(ty, 0..size)];
        while let Some((ty, range)) = pending.pop() {
            let element = self.types.innermost(ty);
            match self.types.record(element) {
                _ if !self.types.has_volatile(ty) => {}
                Some(record) if !element.has(VOLATILE | ATOMIC) => {
                    let count = self.types.size(ty).and_then(|total| total.checked_div(record.size?)).unwrap_or(0);
                    let parts = count.saturating_mul(record.fields.len() as u64);
                    if count == 0 || parts.saturating_add((ranges.len() + pending.len()) as u64) > MOST_RANGES as u64 {
                        ranges.push(range);
                        continue;
                    }
                    for start in (0..count).map(|index| range.start + index * record.size.unwrap_or(0)) {
                        pending.extend(record.fields.iter().map(|field| {
                            let length = field.bits.map(|bits| bits.bytes()).or(self.types.size(field.ty));
                            let start = start + field.offset;
                            (field.ty, start..length.map_or(size, |length| start + length))
                        }));
                    }
                }
                _ => ranges.push(range),
            }
        }
        merged(ranges)
    }
}

/// The same bytes as ordered ranges that do not touch.
pub fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        kept.end = if touches { kept.end.max(next.end) } else { kept.end };
        touches
    });
    ranges
}
