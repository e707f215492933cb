//! The contents of one object, as pieces that cover all its offsets.
//!
//! Soundness: the pieces never overlap and leave no gap, and splitting or joining them keeps the byte at each offset.

use std::ops::Range;
use std::rc::Rc;

use iotsv_iots::Terms;
use smallvec::SmallVec;

use super::Piece;

/// Stands for the offsets without bound. The pieces at both ends are always alike.
pub const EVERYWHERE: Range<i64> = -(1 << 61)..1 << 61;

const CHUNK: usize = 24;

/// A piece at a range of offsets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub start: i64,
    pub end: i64,
    pub piece: Piece,
}

pub(crate) type Spans = SmallVec<[Span; 2]>;

impl Span {
    pub fn new(range: Range<i64>, piece: Piece) -> Span {
        Span { start: range.start, end: range.end, piece }
    }

    pub fn range(&self) -> Range<i64> {
        self.start..self.end
    }

    pub fn clip(&self, terms: &Terms, range: &Range<i64>) -> Span {
        let (start, end) = (self.start.max(range.start), self.end.min(range.end));
        let whole = start == self.start && end == self.end;
        Span {
            start,
            end,
            piece: if whole { self.piece } else { self.piece.part(terms, start - self.start, end - start) },
        }
    }

    /// The same bytes, `by` offsets further on.
    pub fn moved(&self, by: i64) -> Span {
        Span { start: self.start + by, end: self.end + by, piece: self.piece.moved(by) }
    }
}

/// Spans in order, without gaps, in chunks that copies share.
#[derive(Clone, Debug)]
pub(crate) struct Block {
    chunks: Rc<Vec<Rc<[Span]>>>,
}

impl PartialEq for Block {
    fn eq(&self, other: &Block) -> bool {
        Rc::ptr_eq(&self.chunks, &other.chunks)
    }
}

impl Block {
    pub fn uniform(piece: Piece) -> Block {
        Block { chunks: Rc::new(vec![Rc::from([Span::new(EVERYWHERE, piece)])]) }
    }

    fn chunk_at(&self, offset: i64) -> usize {
        self.chunks.partition_point(|chunk| chunk[0].start <= offset) - 1
    }

    /// The spans that overlap a range, whole.
    pub fn overlapping(&self, range: &Range<i64>) -> impl Iterator<Item = &Span> {
        let (first, end) = (self.chunk_at(range.start), range.end);
        let before = self.chunks[first].partition_point(|span| span.end <= range.start);
        let later = self.chunks[first + 1..].iter().flat_map(|chunk| chunk.iter());
        self.chunks[first][before..].iter().chain(later).take_while(move |span| span.start < end)
    }

    pub fn slice(&self, terms: &Terms, range: &Range<i64>) -> Spans {
        self.overlapping(range).map(|span| span.clip(terms, range)).collect()
    }

    /// Overwrites the range that `spans` cover without gaps.
    pub fn write(&mut self, terms: &Terms, spans: &[Span]) {
        let (Some(first), Some(last)) = (spans.first(), spans.last()) else { return };
        let (start, end) = (first.start, last.end);
        if start >= end {
            return;
        }
        let (low, high) = (self.chunk_at(start), self.chunk_at(end - 1));
        let mut result: Vec<Span> = Vec::with_capacity(self.chunks[low].len() + spans.len() + 2);
        let before = self.chunks[low].iter().filter(|span| span.start < start);
        let after = self.chunks[high].iter().filter(|span| span.end > end);
        let before = before.map(|span| span.clip(terms, &(EVERYWHERE.start..start)));
        let after = after.map(|span| span.clip(terms, &(end..EVERYWHERE.end)));
        for span in before.chain(spans.iter().copied()).chain(after) {
            match result.last_mut() {
                Some(last) if last.piece == span.piece && !span.piece.is_scalar() => last.end = span.end,
                _ => result.push(span),
            }
        }
        let size = result.len().div_ceil(result.len().div_ceil(CHUNK));
        Rc::make_mut(&mut self.chunks).splice(low..=high, result.chunks(size).map(Rc::from));
    }

    /// The two contents side by side wherever they are not the same piece.
    pub fn differences(&self, terms: &Terms, other: &Block) -> Vec<(Span, Span)> {
        let mut found = Vec::new();
        let (mut left, mut right, mut at) = ((0, 0), (0, 0), EVERYWHERE.start);
        while self != other && left.0 < self.chunks.len() {
            let (a, b) = (&self.chunks[left.0], &other.chunks[right.0]);
            if left.1 == 0 && right.1 == 0 && Rc::ptr_eq(a, b) {
                (left.0, right.0, at) = (left.0 + 1, right.0 + 1, a[a.len() - 1].end);
                continue;
            }
            let range = at..a[left.1].end.min(b[right.1].end);
            let node = (a[left.1].clip(terms, &range), b[right.1].clip(terms, &range));
            if node.0.piece != node.1.piece {
                found.push(node);
            }
            at = range.end;
            for (cursor, chunk) in [(&mut left, a), (&mut right, b)] {
                if chunk[cursor.1].end == at {
                    *cursor = if cursor.1 + 1 == chunk.len() { (cursor.0 + 1, 0) } else { (cursor.0, cursor.1 + 1) };
                }
            }
        }
        found
    }
}

/// Two coverings of one range, cut wherever either is.
pub(crate) fn overlay(terms: &Terms, left: &[Span], right: &[Span]) -> Vec<(Span, Span)> {
    let (mut nodes, mut i, mut j) = (Vec::new(), 0, 0);
    while let (Some(a), Some(b)) = (left.get(i), right.get(j)) {
        let range = a.start.max(b.start)..a.end.min(b.end);
        nodes.push((a.clip(terms, &range), b.clip(terms, &range)));
        i += usize::from(a.end == range.end);
        j += usize::from(b.end == range.end);
    }
    nodes
}
