//! The widths and positions that a rule leaves open.

use serde::{Deserialize, Serialize};

use crate::Width;
use crate::term::MAX_WIDTH;

/// The widths at which rules are proved.
pub const WIDTHS: [Width; 5] = [1, 8, 16, 32, 64];

/// What a rule does not speak of is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Shape {
    /// That of a word, a float or an address.
    pub width: Width,
    /// That of a part of a word, or of a value in an array.
    pub part: Width,
    /// Where a slice starts.
    pub low: u32,
}

impl Shape {
    pub fn of_words(width: Width) -> Shape {
        Shape { width, part: 0, low: 0 }
    }
}

/// What a rule's operators ask of its shape.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    pub words: bool,
    pub parts: bool,
    /// A part is narrower than a word.
    pub narrower: bool,
    pub slices: bool,
    pub halves: bool,
    pub arrays: bool,
    pub floats: bool,
    /// A word is a double, and a part is a float.
    pub precisions: bool,
}

impl Needs {
    fn is_well_sorted(self, Shape { width, part, low }: Shape) -> bool {
        (1..=MAX_WIDTH).contains(&width)
            && part <= MAX_WIDTH
            && (self.words || width == 1)
            && self.parts == (part > 0)
            && (!self.narrower || part < width)
            && (low == 0 || self.slices && low <= width - part)
            && (!self.halves || 2 * part == width)
            && (!self.arrays || matches!(width, 32 | 64) && part % 8 == 0)
            && (!self.floats || matches!(width, 32 | 64 | 80))
            && (!self.precisions || (width, part) == (64, 32))
    }

    pub fn admits(self, shape: Shape) -> bool {
        let is_usual = |width: Width| WIDTHS[1..].contains(&width);
        self.is_well_sorted(shape)
            && self.words == is_usual(shape.width)
            && match self.arrays || self.floats {
                true => !self.parts || is_usual(shape.part),
                false => shape.part < shape.width,
            }
    }

    /// The well-sorted shapes with words of these widths.
    pub fn shapes(self, widths: &[Width]) -> impl Iterator<Item = Shape> {
        let parts = if self.parts { 1..=MAX_WIDTH } else { 0..=0 };
        let sized = widths.iter().flat_map(move |&width| parts.clone().map(move |part| (width, part)));
        let lows = move |width: Width, part| 0..=if self.slices { width.saturating_sub(part) } else { 0 };
        let all = sized.flat_map(move |(width, part)| lows(width, part).map(move |low| Shape { width, part, low }));
        all.filter(move |&shape| self.is_well_sorted(shape))
    }
}
