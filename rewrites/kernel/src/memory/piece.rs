//! The forms that a run of bytes can take, and the ways between them.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Shape, ShapeKind, Term, Terms, Width};
use rustc_hash::FxHashMap;

use super::{Block, EVERYWHERE, Provenance, Provenances, Span, Spans};
use crate::Side;

/// A term, and for the source where it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Value {
    pub term: Term,
    pub provenance: Provenance,
}

impl Value {
    pub fn machine(term: Term) -> Value {
        Value { term, provenance: Provenance::NONE }
    }
}

/// Up to sixteen bytes as one term.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scalar {
    pub value: Value,
    /// The bits that are indeterminate.
    pub undefined: Option<Term>,
    /// When it was stored as a float, and so all its NaNs are one value.
    pub float: Term,
    /// When it was stored, counted in stores; zero for what was there before.
    pub stamp: u32,
}

impl From<Value> for Scalar {
    fn from(value: Value) -> Scalar {
        Scalar { value, undefined: None, float: Term::FALSE, stamp: 0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    /// Indeterminate in the source; anything, at each reading, in the machine.
    Junk,
    Scalar(Scalar),
    /// Holds at each offset what the arrays hold `shift` further on.
    Array {
        bytes: Value,
        undefined: Option<Term>,
        shift: i64,
    },
}

impl Piece {
    pub fn array(term: Term, provenance: Provenance) -> Piece {
        Piece::Array { bytes: Value { term, provenance }, undefined: None, shift: 0 }
    }

    pub fn is_scalar(&self) -> bool {
        matches!(self, Piece::Scalar(_))
    }

    pub fn provenance(&self) -> Provenance {
        match self {
            Piece::Junk => Provenance::NONE,
            Piece::Scalar(Scalar { value, .. }) | Piece::Array { bytes: value, .. } => value.provenance,
        }
    }

    pub fn with_provenance(mut self, provenance: Provenance) -> Piece {
        if let Piece::Scalar(Scalar { value, .. }) | Piece::Array { bytes: value, .. } = &mut self {
            value.provenance = provenance;
        }
        self
    }

    pub fn may_be_undefined(&self) -> bool {
        !matches!(self, Piece::Scalar(Scalar { undefined: None, .. }) | Piece::Array { undefined: None, .. })
    }

    /// The piece for `length` of its bytes, after the first `skip`.
    pub fn part(&self, terms: &Terms, skip: i64, length: i64) -> Piece {
        let Piece::Scalar(whole) = *self else { return *self };
        let cut = |term| terms.extract(term, skip as u32 * 8, length as Width * 8);
        let value = Value { term: cut(whole.value.term), ..whole.value };
        let undefined = whole.undefined.map(cut).filter(|&mask| terms.value(mask) != Some(0));
        Piece::Scalar(Scalar { value, undefined, float: Term::FALSE, ..whole })
    }

    pub fn moved(mut self, by: i64) -> Piece {
        if let Piece::Array { shift, .. } = &mut self {
            *shift -= by;
        }
        self
    }
}

/// The terms of a run, with its supply of symbols.
pub(crate) struct Values {
    pub terms: Terms,
    pub provenances: Provenances,
    pub pointer_width: Width,
    /// How many symbols have been made.
    pub symbols: u32,
    selections: FxHashMap<Term, Term>,
    /// The declared types of the spaces that are globals.
    pub shapes: FxHashMap<u32, Arc<Shape>>,
    /// The bytes from outside that are taken to be valid `_Bool`s.
    pub bools: BTreeSet<Term>,
}

/// Whether the byte at an offset, or else every byte, is a `_Bool` and nothing else.
fn is_bool(shape: &Shape, offset: Option<u64>) -> bool {
    match (&shape.kind, offset) {
        (ShapeKind::Bool, _) => true,
        (ShapeKind::Array { element, .. }, _) if element.size > 0 => {
            is_bool(element, offset.map(|at| at % element.size))
        }
        (ShapeKind::Record { members, .. }, Some(offset)) => {
            let mut around = members.iter().filter(|member| offset.wrapping_sub(member.offset) < member.shape.size);
            let only = around.next().filter(|member| member.bits.is_none() && around.next().is_none());
            only.is_some_and(|member| is_bool(&member.shape, Some(offset - member.offset)))
        }
        _ => false,
    }
}

impl Values {
    pub fn new(terms: Terms, first_symbol: u32, pointer_width: Width) -> Values {
        Values {
            terms,
            provenances: Provenances::new(),
            pointer_width,
            symbols: first_symbol,
            selections: FxHashMap::default(),
            shapes: FxHashMap::default(),
            bools: BTreeSet::new(),
        }
    }

    pub fn fresh(&mut self, width: Width) -> Term {
        self.symbols += 1;
        self.terms.var(self.symbols - 1, width)
    }

    /// A constant as wide as a pointer.
    pub fn word(&self, value: i64) -> Term {
        self.terms.constant(value as u128, self.pointer_width)
    }

    /// A source value that is no pointer.
    pub fn number(&self, term: Term) -> Value {
        Value {
            term,
            provenance: if self.terms.value(term) == Some(0) { Provenance::NONE } else { Provenance::UNKNOWN },
        }
    }

    pub fn choose(&mut self, condition: Term, a: Value, b: Value) -> Value {
        match condition {
            Term::TRUE => a,
            Term::FALSE => b,
            _ => Value {
                term: self.terms.ite(condition, a.term, b.term),
                provenance: self.provenances.union(a.provenance, b.provenance),
            },
        }
    }

    /// Reads an array, taking a choice between arrays to a choice between values.
    pub fn select(&mut self, array: Term, offset: Term, width: Width) -> Term {
        let read = self.terms.make(Op::Select, width, &[array, offset]);
        let node = self.terms.node(read);
        let array = self.terms.node(node.arg(0));
        match (node.op, array.op) {
            (Op::Select, Op::Ite) => {}
            (Op::Select, Op::Space(space)) if width == 8 => {
                let offset = self.terms.value(node.arg(1)).map(|offset| offset as u64);
                if !self.shapes.get(&space).is_some_and(|shape| is_bool(shape, offset)) {
                    return read;
                }
                self.bools.insert(read);
                return self.terms.zext(self.terms.bit(read, 0), 8);
            }
            _ => return read,
        }
        if let Some(&known) = self.selections.get(&read) {
            return known;
        }
        let [a, b] = [1, 2].map(|arm| self.select(array.arg(arm), node.arg(1), width));
        let chosen = self.terms.ite(array.arg(0), a, b);
        self.selections.insert(read, chosen);
        chosen
    }

    pub fn splat(&self, byte: u8) -> Term {
        self.terms.make(Op::Splat, ARRAY, &[self.terms.constant(byte.into(), 8)])
    }

    pub fn shift(&self, array: Term, by: Term) -> Term {
        if self.terms.value(by) == Some(0) { array } else { self.terms.make(Op::Shift, ARRAY, &[array, by]) }
    }

    /// A span of at most sixteen bytes.
    pub fn scalar(&mut self, side: Side, span: &Span) -> Scalar {
        let width = (span.end - span.start) as Width * 8;
        match span.piece {
            Piece::Scalar(scalar) => scalar,
            Piece::Junk if side == Side::Machine => Value::machine(self.fresh(width)).into(),
            Piece::Junk => {
                let undefined = Some(self.terms.constant(u128::MAX, width));
                Scalar { undefined, ..Value::machine(self.terms.constant(0, width)).into() }
            }
            Piece::Array { bytes, undefined, shift } => {
                self.pick(bytes, undefined, self.word(span.start + shift), width)
            }
        }
    }

    /// The scalar at an offset of an array and of its mask.
    pub fn pick(&mut self, bytes: Value, undefined: Option<Term>, offset: Term, width: Width) -> Scalar {
        let value = Value { term: self.select(bytes.term, offset, width), ..bytes };
        let undefined = undefined.map(|mask| self.select(mask, offset, width));
        Scalar { undefined: undefined.filter(|&mask| self.terms.value(mask) != Some(0)), ..value.into() }
    }

    /// Adjacent spans of at most sixteen bytes in all.
    pub fn join(&mut self, side: Side, spans: &[Span]) -> Scalar {
        let mut whole = self.scalar(side, &spans[0]);
        for span in &spans[1..] {
            let high = self.scalar(side, span);
            let mask = |part: &Scalar| part.undefined.unwrap_or_else(|| self.terms.like(part.value.term, 0));
            let undefined = whole.undefined.or(high.undefined).map(|_| self.terms.concat(mask(&high), mask(&whole)));
            let term = self.terms.concat(high.value.term, whole.value.term);
            let provenance = self.provenances.union(whole.value.provenance, high.value.provenance);
            whole = Scalar {
                value: Value { term, provenance },
                undefined,
                float: Term::FALSE,
                stamp: whole.stamp.max(high.stamp),
            };
        }
        whole
    }

    /// Adjacent spans as an array and its mask, right at their offsets and arbitrary elsewhere.
    pub fn gather(&mut self, side: Side, spans: &[Span]) -> (Value, Option<Term>) {
        let masked = side == Side::Source && spans.iter().any(|span| span.piece.may_be_undefined());
        let provenance =
            spans.iter().fold(Provenance::NONE, |all, span| self.provenances.union(all, span.piece.provenance()));
        let backdrop = spans.iter().find(|span| !span.piece.is_scalar()).map(|span| span.piece);
        let clear = self.splat(0);
        let [mut bytes, mut mask] = backdrop.map_or([clear; 2], |piece| self.arrays(side, piece));
        let behind = bytes;
        for span in spans.iter().filter(|span| Some(span.piece) != backdrop) {
            let start = self.word(span.start);
            if let Piece::Scalar(Scalar { value, undefined, .. }) = span.piece {
                // A copy made of words leaves what the backdrop holds there anyway.
                if backdrop.is_none() || self.select(behind, start, self.terms.width(value.term)) != value.term {
                    bytes = self.terms.make(Op::Store, ARRAY, &[bytes, start, value.term]);
                }
                if masked {
                    let undefined = undefined.unwrap_or_else(|| self.terms.like(value.term, 0));
                    mask = self.terms.make(Op::Store, ARRAY, &[mask, start, undefined]);
                }
            } else {
                let ([inner, inner_mask], length) = (self.arrays(side, span.piece), self.word(span.end - span.start));
                bytes = self.terms.make(Op::Patch, ARRAY, &[bytes, inner, start, length]);
                mask =
                    if masked { self.terms.make(Op::Patch, ARRAY, &[mask, inner_mask, start, length]) } else { mask };
            }
        }
        (Value { term: bytes, provenance }, masked.then_some(mask))
    }

    fn arrays(&mut self, side: Side, piece: Piece) -> [Term; 2] {
        match (piece, side) {
            (Piece::Array { bytes, undefined, shift }, _) => {
                let shifted = |array| self.shift(array, self.word(shift));
                [shifted(bytes.term), undefined.map_or_else(|| self.splat(0), shifted)]
            }
            (_, Side::Source) => [self.splat(0), self.splat(0xFF)],
            (_, Side::Machine) => [self.fresh(ARRAY), self.splat(0)],
        }
    }

    pub fn choose_scalar(&mut self, condition: Term, a: Scalar, b: Scalar) -> Scalar {
        let mask = |part: &Scalar| part.undefined.unwrap_or_else(|| self.terms.like(part.value.term, 0));
        let undefined = a.undefined.or(b.undefined).map(|_| self.terms.ite(condition, mask(&a), mask(&b)));
        let float = self.terms.ite(condition, a.float, b.float);
        Scalar { value: self.choose(condition, a.value, b.value), undefined, float, stamp: a.stamp.max(b.stamp) }
    }

    /// The first span where the condition holds, and the second elsewhere. They have one range.
    pub fn choose_span(&mut self, side: Side, condition: Term, a: &Span, b: &Span) -> Span {
        let junk = |span: &Span| side == Side::Source && span.piece == Piece::Junk;
        let piece = if a.piece == b.piece {
            a.piece
        } else if a.piece.is_scalar() || b.piece.is_scalar() {
            let (mut x, mut y) = (self.scalar(side, a), self.scalar(side, b));
            x.value = if junk(a) { y.value } else { x.value };
            y.value = if junk(b) { x.value } else { y.value };
            Piece::Scalar(self.choose_scalar(condition, x, y))
        } else {
            // The older array stays in place, so that the order of the arms does not matter.
            let shift = match (a.piece, b.piece) {
                (Piece::Array { bytes: x, shift: ours, .. }, Piece::Array { bytes: y, shift: theirs, .. }) => {
                    (x.term, ours).min((y.term, theirs)).1
                }
                (Piece::Array { shift, .. }, _) | (_, Piece::Array { shift, .. }) => shift,
                _ => 0,
            };
            let [mut x, mut y] = [a, b].map(|span| self.arrays(side, span.piece.moved(shift)));
            x[0] = if junk(a) { y[0] } else { x[0] };
            y[0] = if junk(b) { x[0] } else { y[0] };
            let provenance = self.provenances.union(a.piece.provenance(), b.piece.provenance());
            let masked = side == Side::Source && (a.piece.may_be_undefined() || b.piece.may_be_undefined());
            let undefined = masked.then(|| self.terms.ite(condition, x[1], y[1]));
            Piece::Array { bytes: Value { term: self.terms.ite(condition, x[0], y[0]), provenance }, undefined, shift }
        };
        Span::new(a.range(), piece)
    }

    /// Makes `block` hold what it does where the condition holds, and what `other` does elsewhere.
    pub fn choose_block(&mut self, side: Side, condition: Term, block: &mut Block, other: &Block) {
        let mut run = Spans::new();
        for (a, b) in block.differences(&self.terms, other) {
            if run.last().is_some_and(|last| last.end != a.start) {
                block.write(&self.terms, &std::mem::take(&mut run));
            }
            run.push(self.choose_span(side, condition, &a, &b));
        }
        block.write(&self.terms, &run);
    }

    /// Whether `length` bytes from `offset` lie within a window.
    pub fn within(&self, offset: Term, length: Term, window: &Range<i64>) -> Term {
        if *window == EVERYWHERE {
            return Term::TRUE;
        }
        let (terms, size) = (&self.terms, self.word(window.end - window.start));
        terms.and(
            terms.ule(length, size),
            terms.ule(terms.offset(offset, (-window.start).into()), terms.sub(size, length)),
        )
    }

    /// Whether the machine's bits are the source's, as far as the source determines them.
    pub fn agree(&self, source: &Scalar, machine: Term) -> Term {
        let (terms, value) = (&self.terms, source.value.term);
        let same = match source.undefined {
            None => terms.eq(value, machine),
            Some(mask) => terms.eq(terms.or(value, mask), terms.or(machine, mask)),
        };
        if source.float == Term::FALSE || same == Term::TRUE {
            return same;
        }
        terms.or(same, terms.all([source.float, terms.is_nan(value), terms.is_nan(machine)]))
    }
}
