//! The terms and symbols of a run, and the ways between the forms that bytes can take.
//!
//! Invariant: each symbol is made once, and numbered by its age.
//!
//! Soundness: each operation gives the same bytes in another form. The machine's junk is a fresh symbol at each
//! reading, and the source's may take any value, since its mask says that it does not count.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::term::{ARRAY, signed};
use iotsv_iots::{Op, Shape, ShapeKind, Term, Terms, Width};
use rustc_hash::FxHashMap;

use super::copies::with_copies_joined;
use super::{Block, EVERYWHERE, ObjectId, Piece, Provenance, Provenances, Scalar, Span, Spans, Value};
use crate::{Assumption, Side};

/// Offsets from here on are treated as variable.
const MAX_CONSTANT_OFFSET: i64 = 1 << 30;

/// The terms of a run, with its supply of symbols.
pub(crate) struct Values {
    pub terms: Terms,
    pub provenances: Provenances,
    pub pointer_width: Width,
    symbols: u32,
    selections: FxHashMap<Term, Term>,
    /// The declared types of the spaces that are globals.
    shapes: FxHashMap<u32, Arc<Shape>>,
    /// The bytes from outside that are taken to be valid `_Bool`s.
    bools: BTreeSet<Term>,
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
    pub fn new(pointer_width: Width) -> Values {
        Values {
            terms: Terms::new(),
            provenances: Provenances::new(),
            pointer_width,
            symbols: 0,
            selections: FxHashMap::default(),
            shapes: FxHashMap::default(),
            bools: BTreeSet::new(),
        }
    }

    pub fn fresh(&mut self, width: Width) -> Term {
        self.symbols += 1;
        self.terms.var(self.symbols - 1, width)
    }

    /// How many symbols have been made.
    pub fn symbols(&self) -> u32 {
        self.symbols
    }

    /// Takes each `_Bool` that the outside leaves in a global to hold 0 or 1, as [`Values::premises`] then says.
    pub fn trust_bools(&mut self, global: ObjectId, shape: Arc<Shape>) {
        self.shapes.insert(global.0, shape);
    }

    /// What has been assumed of the symbols.
    pub fn premises(&self) -> impl Iterator<Item = (Assumption, Term)> {
        self.bools.iter().map(|&byte| (Assumption::ValidBools, self.terms.ule(byte, self.terms.like(byte, 1))))
    }

    /// A constant as an offset, which may be negative.
    pub fn offset(&self, term: Term) -> Option<i64> {
        self.terms.value(term).map(|value| signed(value, self.terms.width(term)) as i64)
    }

    /// The offsets of an access, if they are constant.
    pub fn exact(&self, offset: Term, length: Term) -> Option<Range<i64>> {
        let (start, length) = (self.offset(offset)?, self.offset(length)?);
        let small =
            (-MAX_CONSTANT_OFFSET..MAX_CONSTANT_OFFSET).contains(&start) && (0..=MAX_CONSTANT_OFFSET).contains(&length);
        small.then(|| start..start + length)
    }

    /// Whether two ranges, each an address and a length, share a byte.
    pub fn meet(&self, (a, first): (Term, Term), (b, second): (Term, Term)) -> Term {
        let terms = &self.terms;
        terms.or(terms.ult(terms.sub(a, b), second), terms.ult(terms.sub(b, a), first))
    }

    /// A constant as wide as a pointer.
    pub fn word(&self, value: i64) -> Term {
        self.terms.constant(value as u128, self.pointer_width)
    }

    /// A source value that is no pointer.
    pub fn number(&self, term: Term) -> Value {
        Value::new(term, if self.terms.value(term) == Some(0) { Provenance::NONE } else { Provenance::UNKNOWN })
    }

    pub fn choose(&mut self, condition: Term, a: Value, b: Value) -> Value {
        let mask = |value: Value| value.indeterminate.unwrap_or_else(|| self.terms.like(value.term, 0));
        match condition {
            Term::TRUE => a,
            Term::FALSE => b,
            _ => Value {
                indeterminate: a.indeterminate.or(b.indeterminate).map(|_| self.terms.ite(condition, mask(a), mask(b))),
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
                value: Value::new(term, provenance),
                undefined,
                float: Term::FALSE,
                stamp: whole.stamp.max(high.stamp),
            };
        }
        whole
    }

    /// Adjacent spans as an array and its mask, right at their offsets and arbitrary elsewhere.
    pub fn gather(&mut self, side: Side, spans: &[Span]) -> (Value, Option<Term>) {
        let spans = &with_copies_joined(self, spans);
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
        (Value::new(bytes, provenance), masked.then_some(mask))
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
            Piece::Array { bytes: Value::new(self.terms.ite(condition, x[0], y[0]), provenance), undefined, shift }
        };
        Span::new(a.range(), piece)
    }

    /// Whether a piece is an array that has just been written at a variable offset.
    fn is_indexed(&self, piece: &Piece) -> bool {
        let Piece::Array { bytes, .. } = piece else { return false };
        let node = self.terms.node(bytes.term);
        let is_variable = |position| self.terms.value(node.arg(position)).is_none();
        (node.op == Op::Store && is_variable(1)) || (node.op == Op::Patch && is_variable(2))
    }

    /// Makes one array of the pieces that lie against such a one. A scalar read from it would have to try each write.
    fn keep_indexed_whole(&mut self, side: Side, pairs: &mut Vec<(Span, Span)>) {
        for _ in 0..2 {
            if pairs.iter().any(|(own, _)| self.is_indexed(&own.piece)) {
                let mut joined = Vec::new();
                for run in pairs.chunk_by(|(a, _), (b, _)| a.end == b.start && a.piece == b.piece) {
                    if run.len() == 1 || !self.is_indexed(&run[0].0.piece) {
                        joined.extend(run);
                        continue;
                    }
                    let (bytes, undefined) = self.gather(side, &Vec::from_iter(run.iter().map(|&(_, other)| other)));
                    let whole = Span { end: run[run.len() - 1].0.end, ..run[0].0 };
                    joined.push((whole, Span { piece: Piece::Array { bytes, undefined, shift: 0 }, ..whole }));
                }
                *pairs = joined;
            }
            pairs.iter_mut().for_each(|(a, b)| std::mem::swap(a, b));
        }
    }

    /// Makes `block` hold what it does where the condition holds, and what `other` does elsewhere.
    pub fn choose_block(&mut self, side: Side, condition: Term, block: &mut Block, other: &Block) {
        let (mut run, mut differences) = (Spans::new(), block.differences(&self.terms, other));
        self.keep_indexed_whole(side, &mut differences);
        for (a, b) in differences {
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
