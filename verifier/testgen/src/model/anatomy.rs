//! A type as a numbered row of scalars, its *leaves*. The numbers are the same on every target, where offsets are not.

use std::fmt::Write;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use iotsv_iots::{Member, Shape, ShapeKind, Width};

use super::{mix, mix_text};

pub struct Anatomy {
    pub size: u64,
    pub leaves: u32,
    /// A hash of all that a leaf's number and path depend on.
    pub outline: u64,
    form: Form,
}

enum Form {
    Scalar(Arc<Shape>),
    Array(Rc<Anatomy>),
    /// What no member of a union covers well, and integers that are too wide. With a member that starts where they do.
    Bytes(Option<String>),
    Record(Vec<Part>),
}

struct Part {
    /// Empty for an anonymous member.
    name: String,
    offset: u64,
    bits: Option<(u32, Width)>,
    first: u32,
    anatomy: Rc<Anatomy>,
}

pub struct Scalar {
    pub number: u32,
    pub offset: u64,
    pub bits: Option<(u32, Width)>,
    pub shape: Arc<Shape>,
}

pub fn unsigned(size: u64) -> Arc<Shape> {
    Arc::new(Shape { size, align: size, kind: ShapeKind::Integer { signed: false, names: Vec::new() } })
}

impl Part {
    fn bytes(&self) -> Range<u64> {
        let size = self.bits.map_or(self.anatomy.size, |(low, width)| (low + width).div_ceil(8).into());
        self.offset..self.offset + size
    }
}

/// Whether every byte is part of an integer that may hold any bits.
fn is_dense(shape: &Shape) -> bool {
    match &shape.kind {
        ShapeKind::Integer { names, .. } => names.is_empty() && shape.size <= 8,
        ShapeKind::Array { element, .. } => is_dense(element),
        ShapeKind::Record { members, padding, declared } => {
            !declared.is_union && padding.is_empty() && members.iter().all(|member| is_dense(&member.shape))
        }
        _ => false,
    }
}

impl Anatomy {
    pub fn of(shape: &Arc<Shape>) -> Rc<Anatomy> {
        let size = shape.size;
        let bytes =
            |first| Rc::new(Anatomy { size, leaves: size as u32, outline: mix(1, size), form: Form::Bytes(first) });
        match &shape.kind {
            ShapeKind::Array { element, count } => Anatomy::array(Anatomy::of(element), *count),
            ShapeKind::Record { members, declared, .. } if declared.is_union => {
                let is_pointer = |member: &Member| matches!(member.shape.kind, ShapeKind::Pointer(_));
                let covers = |it: &&Member| it.bits.is_none() && it.shape.size == size && is_dense(&it.shape);
                let chosen = members.iter().find(covers).or(members.first().filter(|_| members.iter().all(is_pointer)));
                let first =
                    members.iter().find(|it| it.bits.is_none() && !it.name.is_empty()).map(|it| it.name.clone());
                chosen.map_or_else(|| bytes(first), |member| Anatomy::record(size, std::slice::from_ref(member)))
            }
            ShapeKind::Record { members, .. } => Anatomy::record(size, members),
            ShapeKind::Opaque => Anatomy::record(size, &[]),
            _ if size > 8 => bytes(None),
            _ => Rc::new(Anatomy { size, leaves: 1, outline: 0, form: Form::Scalar(shape.clone()) }),
        }
    }

    pub fn array(element: Rc<Anatomy>, count: u64) -> Rc<Anatomy> {
        let leaves = u32::try_from(count.saturating_mul(element.leaves.into())).unwrap_or(u32::MAX);
        let (size, outline) = (element.size * count, mix(element.outline, count));
        Rc::new(Anatomy { size, leaves, outline, form: Form::Array(element) })
    }

    pub fn record(size: u64, members: &[Member]) -> Rc<Anatomy> {
        let (mut leaves, mut outline, mut parts) = (0u32, 2, Vec::new());
        for Member { name, offset, bits, shape } in members {
            let anatomy = Anatomy::of(shape);
            if name.is_empty() && anatomy.has_unnamed_bytes() {
                outline = mix(outline, *offset);
            }
            let first = leaves;
            (leaves, outline) = (leaves.saturating_add(anatomy.leaves), mix(mix_text(outline, name), anatomy.outline));
            parts.extend((leaves > first).then(|| Part {
                name: name.clone(),
                offset: *offset,
                bits: *bits,
                first,
                anatomy,
            }));
        }
        Rc::new(Anatomy { size, leaves, outline, form: Form::Record(parts) })
    }

    /// The leaf that has a part in a byte, or the run of bit-fields that share bytes with it. Padding has none.
    pub fn at(&self, offset: u64) -> Vec<Scalar> {
        let moved = |mut found: Vec<Scalar>, number: u64, offset: u64| {
            found.iter_mut().for_each(|it| (it.number, it.offset) = (it.number + number as u32, it.offset + offset));
            found
        };
        match &self.form {
            _ if offset >= self.size => Vec::new(),
            Form::Scalar(shape) => vec![Scalar { number: 0, offset: 0, bits: None, shape: shape.clone() }],
            Form::Bytes(_) => vec![Scalar { number: offset as u32, offset, bits: None, shape: unsigned(1) }],
            Form::Array(element) => {
                let index = offset / element.size;
                moved(element.at(offset % element.size), index * u64::from(element.leaves), index * element.size)
            }
            Form::Record(parts) => {
                let mut runs = parts.chunk_by(|a, b| a.bytes().end > b.offset);
                let run = runs.find(|run| run.iter().any(|part| part.bytes().contains(&offset))).unwrap_or_default();
                let scalars = run.iter().flat_map(|part| {
                    let mut found = part.anatomy.at(if part.bits.is_some() { 0 } else { offset - part.offset });
                    found.iter_mut().for_each(|scalar| scalar.bits = scalar.bits.or(part.bits));
                    moved(found, part.first.into(), part.offset)
                });
                scalars.collect()
            }
        }
    }

    fn part_with(parts: &[Part], leaf: u32) -> &Part {
        &parts[parts.partition_point(|part| part.first <= leaf) - 1]
    }

    pub fn offset_of(&self, leaf: u32) -> u64 {
        match &self.form {
            Form::Scalar(_) => 0,
            Form::Bytes(_) => leaf.into(),
            Form::Array(it) => u64::from(leaf / it.leaves) * it.size + it.offset_of(leaf % it.leaves),
            Form::Record(parts) => {
                let part = Anatomy::part_with(parts, leaf);
                part.offset + part.anatomy.offset_of(leaf - part.first)
            }
        }
    }

    /// The lvalue of a leaf of the object `whole`, or of the aggregate `depth` steps on the way to it.
    pub fn path(&self, whole: &str, mut leaf: u32, depth: u32) -> String {
        // The bytes of an anonymous union are counted from a member, or else from what is around it.
        let mut is_anonymous = false;
        let (mut text, mut at, mut unnamed) = (whole.to_owned(), self, 0);
        for _ in 0..depth {
            match &at.form {
                Form::Scalar(_) => break,
                Form::Bytes(Some(first)) if is_anonymous => return format!("BYTES({text}.{first})[{leaf}]"),
                Form::Bytes(_) => return format!("BYTES({text})[{}]", unnamed + u64::from(leaf)),
                Form::Array(element) => {
                    let _ = write!(text, "[{}]", leaf / element.leaves);
                    (at, leaf, unnamed, is_anonymous) = (element, leaf % element.leaves, 0, false);
                }
                Form::Record(parts) => {
                    let part = Anatomy::part_with(parts, leaf);
                    text.extend([".", &part.name].into_iter().filter(|_| !part.name.is_empty()));
                    unnamed = if part.name.is_empty() { unnamed + part.offset } else { 0 };
                    (at, leaf, is_anonymous) = (&part.anatomy, leaf - part.first, part.name.is_empty());
                }
            }
        }
        text
    }

    /// The first leaf and the depth of the smallest aggregate around some bytes, if it may have padding.
    pub fn padded_around(&self, bytes: Range<u64>) -> Option<(u32, u32)> {
        let (inner, first, start) = match &self.form {
            Form::Scalar(_) | Form::Bytes(_) => return None,
            Form::Array(element) if element.is_plain() => return None,
            Form::Array(element) => {
                let index = bytes.start / element.size;
                (element, index as u32 * element.leaves, index * element.size)
            }
            Form::Record(parts) => match parts.iter().find(|it| it.bits.is_none() && it.bytes().contains(&bytes.start))
            {
                Some(part) => (&part.anatomy, part.first, part.offset),
                None => return Some((0, 0)),
            },
        };
        if bytes.end > start + inner.size || inner.leaves == 0 {
            return Some((0, 0));
        }
        inner.padded_around(bytes.start - start..bytes.end - start).map(|(leaf, depth)| (first + leaf, depth + 1))
    }

    /// Whether some leaves are named by their offset.
    fn has_unnamed_bytes(&self) -> bool {
        match &self.form {
            Form::Record(parts) => parts.iter().any(|part| part.name.is_empty() && part.anatomy.has_unnamed_bytes()),
            form => matches!(form, Form::Bytes(None)),
        }
    }

    fn is_plain(&self) -> bool {
        match &self.form {
            Form::Array(element) => element.is_plain(),
            form => !matches!(form, Form::Record(_)),
        }
    }
}

/// How many bytes from `offset` of an object a pointer to elements of `stride` bytes is meant for.
pub fn extent(shape: &Shape, offset: u64, stride: u64) -> u64 {
    let is_whole = offset == 0 && (stride == 1 || stride == shape.size);
    match &shape.kind {
        ShapeKind::Array { element, .. } if element.size > stride && !is_whole => {
            extent(element, offset % element.size, stride)
        }
        ShapeKind::Record { members, .. } => {
            let is_text = |it: &Shape| matches!(&it.kind, ShapeKind::Array { element, .. } if element.size == 1);
            let member = members.iter().find(|it| (it.offset..it.offset + it.shape.size).contains(&offset));
            match member.filter(|it| it.bits.is_none() && (!is_whole || stride == 1 && is_text(&it.shape))) {
                Some(member) => extent(&member.shape, offset - member.offset, stride),
                None => shape.size.saturating_sub(offset),
            }
        }
        _ => shape.size.saturating_sub(offset),
    }
}
