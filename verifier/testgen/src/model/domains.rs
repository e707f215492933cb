//! The values that each leaf may take: those of its type, within the user's ranges.

use iotsv_c::probe::Scalar;
use iotsv_iots::ShapeKind;

use super::anatomy::{self, Anatomy};
use super::case::{Domain, NULL, OWN, SHARED};
use super::number;
use super::roots::{Root, RootKind, Roots};
use crate::Bounds;

/// How far a pointer may point into the buffer of another.
const MOST_SHARED: i128 = 64;

impl Roots<'_> {
    /// What the user's ranges call a leaf.
    pub(super) fn aliases(&self, root: usize, leaf: u32) -> Vec<String> {
        let Root { kind, text, aliases, .. } = &self.list[root];
        let path = self.text(root, leaf, u32::MAX);
        let path = path.strip_prefix(&**text).unwrap_or(&path);
        match kind {
            RootKind::Registers => vec![format!("*{:#x}", 4 * u64::from(leaf))],
            RootKind::Call(call) => match path.strip_prefix(".result").filter(|_| call.is_outside) {
                Some(rest) => vec![format!("{}(){rest}", call.name)],
                None => vec![format!("{}:{}", call.name, path.trim_start_matches('.'))],
            },
            _ => aliases.iter().map(|alias| format!("{alias}{path}")).collect(),
        }
    }

    pub(super) fn domain(&mut self, root: usize, leaf: &anatomy::Scalar) -> Domain {
        let width = leaf.bits.map_or(leaf.shape.width(), |(_, width)| width);
        let scalar = match leaf.shape.kind {
            ShapeKind::Bool => Scalar::Bool,
            ShapeKind::Float => Scalar::Float(width),
            ShapeKind::Pointer(_) => Scalar::Pointer(width),
            ref kind => Scalar::Integer { width, signed: matches!(kind, ShapeKind::Integer { signed: true, .. }) },
        };
        let (mut low, mut high) = number::limits(scalar);
        if let Scalar::Pointer(_) = scalar {
            let has_sibling = sibling(&self.list[root].anatomy, leaf.number, &leaf.shape.kind).is_some();
            high = if has_sibling { SHARED + MOST_SHARED } else { NULL };
        }
        let names = if self.ranges.is_empty() { Vec::new() } else { self.aliases(root, leaf.number) };
        for name in names.iter().flat_map(|name| [name.clone(), without_indices(name)]) {
            let Some((key, bounds)) = self.ranges.get_key_value(&name) else { continue };
            let (least, most) = match (*bounds, scalar) {
                (Bounds::NonNull, Scalar::Pointer(_)) => (OWN, OWN),
                (Bounds::NonNull, _) | (_, Scalar::Pointer(_)) => continue,
                (Bounds::Whole(low, high), Scalar::Float(_)) => inside(scalar, low as f64, high as f64),
                (Bounds::Whole(low, high), _) => (low.into(), high.into()),
                (Bounds::Real(low, high), _) => inside(scalar, low, high),
            };
            if low.max(least) <= high.min(most) {
                (low, high) = (low.max(least), high.min(most));
                self.used_ranges.insert(key);
            }
        }
        Domain { scalar, low, high, shape: leaf.shape.clone() }
    }
}

/// The outermost points between two numbers.
fn inside(scalar: Scalar, low: f64, high: f64) -> (i128, i128) {
    let [least, most] = [low, high].map(|bound| number::nearest(scalar, bound));
    (
        least.saturating_add((number::real(scalar, least) < low).into()),
        most.saturating_sub((number::real(scalar, most) > high).into()),
    )
}

fn without_indices(name: &str) -> String {
    let mut parts = name.split('[');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |key, part| key + "[" + part.trim_start_matches(|it: char| it.is_ascii_digit()))
}

/// The nearest pointer before a leaf that points to the same type.
pub(super) fn sibling(anatomy: &Anatomy, leaf: u32, kind: &ShapeKind) -> Option<u32> {
    let pointee = |kind: &ShapeKind| if let ShapeKind::Pointer(it) = kind { Some(it.pointee_type) } else { None };
    let is_alike =
        |&other: &u32| anatomy.at(anatomy.offset_of(other)).iter().any(|it| pointee(&it.shape.kind) == pointee(kind));
    let is_data = matches!(kind, ShapeKind::Pointer(it) if it.pointee_size > 0);
    (leaf.saturating_sub(4)..leaf).filter(|_| is_data).find(is_alike)
}
