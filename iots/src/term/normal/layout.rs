//! Terms that only move bits: slices, concatenations, extensions, masks and constant shifts.
//!
//! Such a term is read as a row of [`Piece`]s, lowest first, and written back with neighbours
//! merged, as `Concat(highest piece, the rest)`. A row that starts with zeros is written as a product.

use smallvec::SmallVec;

use super::step::{Found, Step};
use crate::term::{MAX_WIDTH, Node, Op, Term, Terms, Width, mask};

/// `taken` bits of `term` from `low` up, perhaps inverted, and extended with their sign to `width`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slice {
    pub term: Term,
    pub low: u32,
    pub taken: Width,
    pub width: Width,
    pub inverted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Piece {
    Bits(u128, Width),
    Slice(Slice),
}

pub(super) type Row = SmallVec<[Piece; 4]>;

impl Piece {
    pub fn width(self) -> Width {
        match self {
            Piece::Bits(_, width) | Piece::Slice(Slice { width, .. }) => width,
        }
    }

    pub fn cut(self, low: u32, width: Width) -> Piece {
        match self {
            Piece::Bits(value, _) => Piece::Bits(value >> low & mask(width), width),
            Piece::Slice(slice) => {
                let skipped = low.min(slice.taken - 1);
                let taken = (slice.taken - skipped).min(width);
                Piece::Slice(Slice { low: slice.low + skipped, taken, width, ..slice })
            }
        }
    }

    pub fn inverted(self) -> Piece {
        match self {
            Piece::Bits(value, width) => Piece::Bits(!value & mask(width), width),
            Piece::Slice(slice) => Piece::Slice(Slice { inverted: !slice.inverted, ..slice }),
        }
    }

    /// Extended with its sign by `more` bits.
    fn extended(self, more: Width) -> Piece {
        match self {
            Piece::Bits(value, width) => {
                Piece::Bits(crate::term::signed(value, width) as u128 & mask(width + more), width + more)
            }
            Piece::Slice(slice) => Piece::Slice(Slice { width: slice.width + more, ..slice }),
        }
    }
}

/// `width` bits of `row` from `low` up.
pub(super) fn cut(row: &[Piece], low: u32, width: Width) -> Row {
    let mut start = 0;
    let within = |&piece: &Piece| {
        let (from, to) = (low.max(start), (low + width).min(start + piece.width()));
        let part = (from < to).then(|| piece.cut(from - start, to - from));
        start += piece.width();
        part
    };
    row.iter().filter_map(within).collect()
}

pub(super) fn row_width(row: &[Piece]) -> Width {
    row.iter().map(|piece| piece.width()).sum()
}

/// The narrowest width of a machine operation that holds `bits` bits.
pub(super) fn natural(bits: Width) -> Width {
    bits.next_power_of_two().max(8)
}

impl Terms {
    /// The pieces of `term`. With `products`, any multiple of a power of two shows its low bits.
    pub(super) fn row(&self, term: Term, products: bool) -> Row {
        let mut row = Row::new();
        self.read_row(term, products, MAX_WIDTH + 8, &mut row);
        row
    }

    fn read_row(&self, term: Term, products: bool, depth: u32, row: &mut Row) {
        let node = self.node(term);
        let (a, width) = (node.arg(0), node.width);
        let slice = |term, low| Piece::Slice(Slice { term, low, taken: width, width, inverted: false });
        let start = row.len();
        match node.op {
            Op::Const(bits) => row.push(Piece::Bits(bits.get(), width)),
            _ if depth == 0 => row.push(slice(term, 0)),
            Op::Extract(low) => row.push(slice(a, low)),
            Op::Concat => {
                self.read_row(node.arg(1), products, depth - 1, row);
                self.read_row(a, products, depth - 1, row);
            }
            Op::Not => {
                self.read_row(a, products, depth - 1, row);
                row[start..].iter_mut().for_each(|piece| *piece = piece.inverted());
            }
            Op::SExt => {
                self.read_row(a, products, depth - 1, row);
                let top = row.len() - 1;
                row[top] = row[top].extended(width - self.width(a));
            }
            Op::Add | Op::Mul => match self.shifted(term, products) {
                Some((high, count, low)) => {
                    let mut inner = Row::new();
                    self.read_row(high, false, depth / 2, &mut inner);
                    row.push(Piece::Bits(low, count));
                    row.extend(cut(&inner, 0, width - count));
                }
                None => row.push(slice(term, 0)),
            },
            _ => row.push(slice(term, 0)),
        }
    }

    /// `term` as `high << count | low`.
    fn shifted(&self, term: Term, products: bool) -> Option<(Term, u32, u128)> {
        if let Some([factor, coefficient, ..]) = self.operands(term, Op::Mul)
            && let Some(coefficient) = self.value(coefficient).filter(|value| value.is_power_of_two() && *value > 1)
            && (products || matches!(self.op(factor), Op::Concat | Op::SExt | Op::Extract(_)))
        {
            return Some((factor, coefficient.trailing_zeros(), 0));
        }
        if products { self.factor_out_twos(term) } else { None }
    }

    /// The term for a row.
    pub(super) fn assemble(&self, pieces: &[Piece]) -> Term {
        let mut row = Row::new();
        pieces.iter().for_each(|&piece| self.append(&mut row, piece));
        let width = row_width(&row);
        if let [Piece::Bits(value, count), rest @ ..] = &row[..]
            && !rest.is_empty()
            && !self.is_anchor_row(&row)
        {
            let of_sum = matches!(rest, [Piece::Slice(Slice { term, low: 0, taken, width: all, .. })]
                if taken == all && (self.width(*term) >= width || self.op(*term) == Op::Add));
            if *value == 0 || of_sum {
                let product = self.mul(self.widen(rest, width), self.constant(1 << count, width));
                return self.offset(product, *value as i128);
            }
        }
        self.chain(&row)
    }

    fn chain(&self, row: &[Piece]) -> Term {
        row[1..].iter().fold(self.piece(row[0]), |low, &piece| {
            let high = self.piece(piece);
            self.intern(Node::new(Op::Concat, self.width(low) + piece.width(), &[high, low]))
        })
    }

    pub(super) fn piece(&self, piece: Piece) -> Term {
        let slice = match piece {
            Piece::Bits(value, width) => return self.constant(value, width),
            Piece::Slice(slice) => slice,
        };
        let bits = self.not_if(slice.inverted, self.extract(slice.term, slice.low, slice.taken));
        match self.op(bits) {
            _ if slice.width == slice.taken => bits,
            Op::Const(_) | Op::Concat | Op::SExt => self.sext(bits, slice.width),
            _ => self.intern(Node::new(Op::SExt, slice.width, &[bits])),
        }
    }

    /// The one term of `width` bits that stands for all whose low bits are `row`.
    pub(super) fn widen(&self, row: &[Piece], width: Width) -> Term {
        let mut row = Row::from_slice(row);
        let (missing, top) = (width - row_width(&row), row.len() - 1);
        if let Piece::Slice(slice) = &mut row[top] {
            if slice.width > slice.taken {
                slice.width += missing;
            } else {
                slice.taken = (slice.taken + missing).min(self.width(slice.term) - slice.low);
                slice.width = slice.taken;
            }
        }
        let zeros = width - row_width(&row);
        if zeros > 0 {
            row.push(Piece::Bits(0, zeros));
        }
        self.assemble(&row)
    }

    /// Whether the row is an aligned address: a variable above a few constant bits. Sums keep it whole.
    pub(super) fn is_anchor_row(&self, row: &[Piece]) -> bool {
        matches!(row, &[Piece::Bits(_, count @ ..=12), Piece::Slice(Slice { term, width, taken, inverted: false, .. })]
            if matches!(count + width, 32 | 64) && taken == width && self.width(term) == width
                && matches!(self.op(term), Op::Var(_)))
    }

    /// Puts `piece` on top of `row`, merged with what it continues.
    fn append(&self, row: &mut Row, piece: Piece) {
        let merged = match (row.last().copied(), piece) {
            (Some(Piece::Bits(low, count)), Piece::Bits(high, width)) => {
                Some(Piece::Bits(high << count | low, count + width))
            }
            (Some(Piece::Slice(lower)), Piece::Slice(upper)) => self.merge(lower, upper).map(Piece::Slice),
            _ => None,
        };
        if let Some(merged) = merged {
            row.pop();
            return self.append(row, merged);
        }
        // The low bits of a computed term may have been simplified beyond recognition.
        let below = row_width(row);
        if let Piece::Slice(upper) = piece
            && (1..=below).contains(&upper.low)
            && matches!(self.op(upper.term), Op::Add | Op::Mul | Op::And | Op::Or | Op::Xor | Op::Ite | Op::Shl)
            && self.assemble(&cut(row, below - upper.low, upper.low))
                == self.not_if(upper.inverted, self.extract(upper.term, 0, upper.low))
        {
            *row = cut(row, 0, below - upper.low);
            return self.append(row, Piece::Slice(lowered(upper, upper.low)));
        }
        row.push(piece);
    }

    fn merge(&self, lower: Slice, upper: Slice) -> Option<Slice> {
        if lower.inverted != upper.inverted {
            return None;
        }
        let same = lower.term == upper.term;
        let top = lower.low + lower.taken - 1;
        let bits = |slice: Slice, low, width| self.extract(slice.term, low, width);
        if upper.taken == 1
            && if same { top == upper.low } else { upper.width > 1 && bits(lower, top, 1) == bits(upper, upper.low, 1) }
        {
            return Some(Slice { width: lower.width + upper.width, ..lower });
        }
        if lower.width != lower.taken {
            return None;
        }
        if same {
            return (top + 1 == upper.low).then(|| lowered(upper, lower.width));
        }
        let (low_node, high_node) = (self.node(lower.term), self.node(upper.term));
        if low_node.op == Op::Select && high_node.op == Op::Select && low_node.arg(0) == high_node.arg(0) {
            let bytes = self.distance(low_node.arg(1), high_node.arg(1)).filter(|&bytes| bytes < 16)? as u32;
            let width = 8 * bytes + high_node.width;
            if 8 * bytes + upper.low != top + 1 || width > MAX_WIDTH {
                return None;
            }
            let term = self.intern(Node::new(Op::Select, width, low_node.args()));
            return Some(Slice { term, low: lower.low, ..lowered(Slice { low: top + 1, ..upper }, lower.width) });
        }
        // The lower may be a slice of a narrower copy of the same computation.
        (top + 1 == upper.low
            && lower.low > 0
            && low_node.width < high_node.width
            && bits(upper, 0, low_node.width) == lower.term)
            .then(|| lowered(upper, lower.width))
    }

    pub(super) fn simplify_concat(&self, high: Term, low: Term) -> Term {
        let mut row = self.row(low, !self.is_constant(high));
        row.extend(self.row(high, false));
        self.assemble(&row)
    }

    pub(super) fn simplify_sext(&self, term: Term, width: Width) -> Term {
        let mut row = self.row(term, false);
        let top = row.len() - 1;
        row[top] = row[top].extended(width - self.width(term));
        self.assemble(&row)
    }

    pub(super) fn simplify_extract(&self, term: Term, low: u32, width: Width) -> Found {
        let node = self.node(term);
        let (known, value) = self.known_low_bits(term);
        if low + width <= known {
            return Step::KnownLowBits.gives(self.constant(value >> low, width));
        }
        match node.op {
            Op::Extract(inner) => return Step::ArrangeBits.gives(self.extract(node.arg(0), inner + low, width)),
            Op::Select => {
                let (first, end) = (low / 8, (low + width).div_ceil(8));
                if 8 * (end - first) == node.width {
                    return None;
                }
                let address = self.offset(node.arg(1), first.into());
                let bytes = self.make(Op::Select, 8 * (end - first), &[node.arg(0), address]);
                return Step::ArrangeBits.gives(self.extract(bytes, low % 8, width));
            }
            _ => {}
        }
        let row = self.row(term, false);
        if !is_whole(&row, term) {
            return Step::ArrangeBits.gives(self.assemble(&cut(&row, low, width)));
        }
        let enough = natural(low + width);
        if enough < node.width
            && let Some(narrow) = self.compute_narrower(term, enough)
        {
            return Step::NarrowOperation.gives(self.extract(narrow, low, width));
        }
        let row = self.row(term, true);
        if !is_whole(&row, term) {
            return Step::ArrangeBits.gives(self.assemble(&cut(&row, low, width)));
        }
        if low == 0
            && let Some(reduced) = self.reduce_coefficients(term, width)
        {
            return Step::LinearSum.gives(self.extract(reduced, 0, width));
        }
        Step::TakeLane.finds(self.extract_lane(node, low, width))
    }

    /// Takes a lane out of the operands of a choice or a bitwise operation, if they have lanes.
    fn extract_lane(&self, node: Node, low: u32, width: Width) -> Option<Term> {
        let lane = |term| self.extract(term, low, width);
        let (a, b) = match node.op {
            Op::Ite => (node.arg(1), node.arg(2)),
            Op::And | Op::Or | Op::Xor => (node.arg(0), node.arg(1)),
            _ => return None,
        };
        let splits = |term| {
            let row = self.row(term, false);
            row.len() > 1 && (1..row.len()).any(|count| row_width(&row[..count]) == low)
        };
        let has_lanes = width >= 8 && low.is_multiple_of(width) && splits(a) && (splits(b) || self.is_constant(b));
        (has_lanes || node.width == MAX_WIDTH).then(|| match node.op {
            Op::Ite => self.ite(node.arg(0), lane(a), lane(b)),
            op => self.make(op, width, &[lane(a), lane(b)]),
        })
    }
}

fn is_whole(row: &[Piece], term: Term) -> bool {
    matches!(row, [Piece::Slice(slice)] if slice.term == term)
}

/// `slice` with `more` of the bits below it.
fn lowered(slice: Slice, more: Width) -> Slice {
    Slice { low: slice.low - more, taken: slice.taken + more, width: slice.width + more, ..slice }
}
