//! Reading and writing memory once an address has been resolved into objects and offsets.
//!
//! Soundness: the caller sees to it that the alternatives of an access exclude each other, and that on the runs that
//! count one of them holds and keeps to its window. A store then changes just its bytes of just that object.

use std::ops::Range;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Term, Width};
use smallvec::{SmallVec, smallvec};

use super::{Block, EVERYWHERE, Memory, ObjectId, Piece, Scalar, SharedVec, Span, Spans, Value, Values};
use crate::Side;

/// How many elements an array may have that is kept as scalars under a variable index.
const MAX_ELEMENTS: i64 = 16;

/// What all objects hold on one path.
#[derive(Clone, Debug)]
pub(crate) struct Contents {
    /// An object without a block holds what it held at the epoch.
    pub blocks: SharedVec<Option<Block>>,
    /// Names the last event at which the outside could change memory.
    pub epoch: Term,
}

/// Where an access goes when a condition holds.
#[derive(Clone, Debug)]
pub(crate) struct ResolvedAddress {
    pub when: Term,
    pub object: ObjectId,
    pub offset: Term,
    /// The offsets that it is confined to.
    pub window: Range<i64>,
}

/// Their conditions exclude each other, and on defined runs one of them holds.
pub(crate) type Alternatives = SmallVec<[ResolvedAddress; 2]>;

/// What a copy or a fill writes.
pub(crate) enum Content {
    /// From offset zero.
    Spans(Spans),
    /// An array and its mask, from an offset.
    Array(Value, Option<Term>, Term),
}

impl Content {
    /// One byte, as often as needed.
    pub fn repeated(values: &Values, byte: Value) -> Content {
        let splat = |byte: Term| values.terms.make(Op::Splat, ARRAY, &[byte]);
        Content::Array(Value::new(splat(byte.term), byte.provenance), byte.indeterminate.map(splat), values.word(0))
    }
}

/// Lets the arrays at the ends of a copy take in the words beside them that hold just what they would there.
fn widen(block: &Block, values: &mut Values, spans: &mut Spans) {
    let mut continues = |array: &Span, offset: i64| {
        let beside = block.overlapping(&(offset..offset + 1)).next()?;
        let (Piece::Scalar(_), Piece::Array { .. }) = (beside.piece, array.piece) else { return None };
        let range = if offset < array.start { beside.start..array.start } else { array.end..beside.end };
        let [held, continued] = [beside.clip(&values.terms, &range), Span::new(range.clone(), array.piece)];
        let [held, continued] = [held, continued].map(|span| values.scalar(Side::Machine, &span).value.term);
        (held == continued).then_some(range)
    };
    if let Some(first) = spans.first_mut() {
        first.start = continues(first, first.start - 1).map_or(first.start, |range| range.start);
    }
    if let Some(last) = spans.last_mut() {
        last.end = continues(last, last.end).map_or(last.end, |range| range.end);
    }
}

impl Memory<'_> {
    pub fn resolved(&self, values: &Values, when: Term, object: ObjectId, address: Term) -> ResolvedAddress {
        let info = &self[object];
        ResolvedAddress { when, object, offset: values.terms.sub(address, info.base), window: info.span.clone() }
    }

    /// The objects that the outside can reach by itself, and that have been stored in since it last did.
    pub fn reachable_dirty(&self, contents: &Contents) -> Vec<ObjectId> {
        let dirty = contents.blocks.occupied().into_iter().map(|index| ObjectId(index as u32));
        dirty.filter(|&object| self.is_reachable(object)).collect()
    }

    /// Lets the outside change all that it can reach.
    pub fn renew(&self, contents: &mut Contents, epoch: Term) {
        self.reachable_dirty(contents).into_iter().for_each(|object| contents.blocks.set(object.index(), None));
        contents.epoch = epoch;
    }

    fn window(&mut self, values: &mut Values, side: Side, block: &Block, window: &Range<i64>) -> (Value, Option<Term>) {
        let spans = block.slice(&values.terms, window);
        self.work += spans.len() as u64 / 4;
        values.gather(side, &spans)
    }

    /// The elements among which a variable index selects, if they are few and are scalars already.
    /// Across a loop, an array is better kept whole.
    fn elements(
        &self,
        values: &Values,
        block: &Block,
        resolved: &ResolvedAddress,
        width: Width,
    ) -> Option<Vec<(Term, Range<i64>)>> {
        let (terms, size, window) = (&values.terms, i64::from(width / 8), &resolved.window);
        let few = width.is_power_of_two() && (size..=MAX_ELEMENTS * size).contains(&(window.end - window.start));
        let scalars = || block.overlapping(window).all(|span| !matches!(span.piece, Piece::Array { .. }));
        if !(few && self.context.hints().cuts.is_empty() && scalars()) {
            return None;
        }
        let skew = if size == 1 { 0 } else { terms.value(terms.extract(resolved.offset, 0, size.ilog2()))? as i64 };
        let starts = (window.start..=window.end - size).filter(|start| start.rem_euclid(size) == skew);
        let elements = starts.map(|start| (terms.eq(resolved.offset, values.word(start)), start..start + size));
        Some(elements.filter(|element| element.0 != Term::FALSE).collect::<Vec<_>>()).filter(|all| !all.is_empty())
    }

    /// The element whose condition holds, or else the last.
    fn pick_element(
        &mut self,
        values: &mut Values,
        side: Side,
        block: &Block,
        elements: &[(Term, Range<i64>)],
    ) -> Option<Scalar> {
        let mut chosen: Option<Span> = None;
        for (when, range) in elements.iter().rev() {
            let spans = block.slice(&values.terms, range);
            let piece = if let [only] = spans[..] { only.piece } else { Piece::Scalar(values.join(side, &spans)) };
            let element = Span::new(0..range.end - range.start, piece);
            chosen = Some(chosen.map_or(element, |later| values.choose_span(side, *when, &element, &later)));
        }
        chosen.map(|span| values.scalar(side, &span))
    }

    pub fn load(
        &mut self,
        values: &mut Values,
        side: Side,
        contents: &Contents,
        alternatives: &[ResolvedAddress],
        width: Width,
    ) -> Option<Scalar> {
        let length = values.word(i64::from(width / 8));
        alternatives.iter().rev().fold(None, |later, resolved| {
            let block = self.block(values, side, contents, resolved.object);
            let read = match values.exact(resolved.offset, length) {
                Some(range) => values.join(side, &block.slice(&values.terms, &range)),
                None => {
                    let elements = self.elements(values, &block, resolved, width).unwrap_or_default();
                    self.pick_element(values, side, &block, &elements).unwrap_or_else(|| {
                        let (bytes, undefined) = self.window(values, side, &block, &resolved.window);
                        values.pick(bytes, undefined, resolved.offset, width)
                    })
                }
            };
            Some(later.map_or(read, |later| values.choose_scalar(resolved.when, read, later)))
        })
    }

    /// Changes an object where a condition holds.
    fn update(
        &mut self,
        values: &mut Values,
        side: Side,
        contents: &mut Contents,
        when: Term,
        object: ObjectId,
        spans: &[Span],
    ) {
        let mut block = contents
            .blocks
            .slot(object.index())
            .take()
            .unwrap_or_else(|| self.untouched(values, side, object, contents.epoch));
        let before = (when != Term::TRUE).then(|| block.clone());
        block.write(&values.terms, spans);
        before.iter().for_each(|before| values.choose_block(side, when, &mut block, before));
        *contents.blocks.slot(object.index()) = Some(block);
    }

    /// Overwrites constant offsets.
    pub fn put(&mut self, values: &mut Values, side: Side, contents: &mut Contents, object: ObjectId, spans: &[Span]) {
        self.update(values, side, contents, Term::TRUE, object, spans);
    }

    /// The one resolved address of a defined access needs no condition.
    fn condition(alternatives: &[ResolvedAddress], resolved: &ResolvedAddress) -> Term {
        if alternatives.len() == 1 { Term::TRUE } else { resolved.when }
    }

    pub fn store(
        &mut self,
        values: &mut Values,
        side: Side,
        contents: &mut Contents,
        alternatives: &[ResolvedAddress],
        scalar: Scalar,
    ) {
        let length = values.word(i64::from(values.terms.width(scalar.value.term) / 8));
        for resolved in alternatives {
            let span = match values.exact(resolved.offset, length) {
                Some(range) => Span::new(range, Piece::Scalar(scalar)),
                None => {
                    let block = self.block(values, side, contents, resolved.object);
                    if let Some(elements) =
                        self.elements(values, &block, resolved, values.terms.width(scalar.value.term))
                    {
                        for (when, range) in elements {
                            let when = values.terms.and(Self::condition(alternatives, resolved), when);
                            self.update(
                                values,
                                side,
                                contents,
                                when,
                                resolved.object,
                                &[Span::new(range, Piece::Scalar(scalar))],
                            );
                        }
                        continue;
                    }
                    let (bytes, mask) = self.window(values, side, &block, &resolved.window);
                    let provenance = values.provenances.union(bytes.provenance, scalar.value.provenance);
                    let store = |array, value| values.terms.make(Op::Store, ARRAY, &[array, resolved.offset, value]);
                    let undefined = mask.or(scalar.undefined).map(|_| {
                        let cleared = || values.terms.like(scalar.value.term, 0);
                        store(mask.unwrap_or_else(|| values.splat(0)), scalar.undefined.unwrap_or_else(cleared))
                    });
                    let bytes = Value::new(store(bytes.term, scalar.value.term), provenance);
                    Span::new(resolved.window.clone(), Piece::Array { bytes, undefined, shift: 0 })
                }
            };
            self.update(values, side, contents, Self::condition(alternatives, resolved), resolved.object, &[span]);
        }
    }

    /// Reads `length` bytes.
    pub fn fetch(
        &mut self,
        values: &mut Values,
        side: Side,
        contents: &Contents,
        alternatives: &[ResolvedAddress],
        length: Term,
    ) -> Option<Content> {
        let mut whole: Option<Content> = None;
        for resolved in alternatives.iter().rev() {
            let block = self.block(values, side, contents, resolved.object);
            let read = match values.exact(resolved.offset, length) {
                Some(range) => Content::Spans(
                    block.slice(&values.terms, &range).iter().map(|span| span.moved(-range.start)).collect(),
                ),
                None => {
                    let (bytes, undefined) = self.window(values, side, &block, &resolved.window);
                    Content::Array(bytes, undefined, resolved.offset)
                }
            };
            whole = Some(match (read, whole) {
                (read, None) => read,
                (Content::Spans(a), Some(Content::Spans(b))) => {
                    let nodes = super::overlay(&values.terms, &a, &b);
                    Content::Spans(nodes.iter().map(|(a, b)| values.choose_span(side, resolved.when, a, b)).collect())
                }
                (read, Some(later)) => {
                    let zero = values.word(0);
                    let [a, b] =
                        [read, later].map(|content| Span::new(EVERYWHERE, self.as_piece(values, side, &content, zero)));
                    let chosen = values.choose_span(side, resolved.when, &a, &b);
                    let (bytes, undefined) = values.gather(side, &[chosen]);
                    Content::Array(bytes, undefined, zero)
                }
            });
        }
        whole
    }

    /// Content as arrays in which it starts at an offset.
    fn as_piece(&mut self, values: &mut Values, side: Side, content: &Content, at: Term) -> Piece {
        let (bytes, undefined, from) = match content {
            Content::Array(bytes, undefined, from) => (*bytes, *undefined, *from),
            Content::Spans(spans) => {
                let (bytes, undefined) = values.gather(side, spans);
                (bytes, undefined, values.word(0))
            }
        };
        let shift = |array| values.shift(array, values.terms.sub(from, at));
        Piece::Array { bytes: Value { term: shift(bytes.term), ..bytes }, undefined: undefined.map(shift), shift: 0 }
    }

    /// Content of a constant length as spans from offset zero.
    pub fn as_spans(&mut self, values: &mut Values, side: Side, content: Content, length: i64) -> Spans {
        match content {
            Content::Spans(spans) => spans,
            array => smallvec![Span::new(0..length, self.as_piece(values, side, &array, values.word(0)))],
        }
    }

    /// Writes `length` bytes.
    pub fn deliver(
        &mut self,
        values: &mut Values,
        side: Side,
        contents: &mut Contents,
        alternatives: &[ResolvedAddress],
        content: &Content,
        length: Term,
    ) {
        for resolved in alternatives {
            let spans: Spans = match (values.exact(resolved.offset, length), content) {
                (Some(range), _) => {
                    let mut spans: Spans = match content {
                        Content::Spans(spans) => spans.iter().map(|span| span.moved(range.start)).collect(),
                        _ => smallvec![Span::new(range, self.as_piece(values, side, content, resolved.offset))],
                    };
                    if side == Side::Machine {
                        widen(&self.block(values, side, contents, resolved.object), values, &mut spans);
                    }
                    spans
                }
                (None, _) => {
                    let block = self.block(values, side, contents, resolved.object);
                    let (outer, outer_mask) = self.window(values, side, &block, &resolved.window);
                    let piece = self.as_piece(values, side, content, resolved.offset);
                    let (inner, inner_mask) = values.gather(side, &[Span::new(EVERYWHERE, piece)]);
                    let provenance = values.provenances.union(outer.provenance, inner.provenance);
                    let patch =
                        |outer, inner| values.terms.make(Op::Patch, ARRAY, &[outer, inner, resolved.offset, length]);
                    let clear = values.splat(0);
                    let undefined = outer_mask
                        .or(inner_mask)
                        .map(|_| patch(outer_mask.unwrap_or(clear), inner_mask.unwrap_or(clear)));
                    let bytes = Value::new(patch(outer.term, inner.term), provenance);
                    smallvec![Span::new(resolved.window.clone(), Piece::Array { bytes, undefined, shift: 0 })]
                }
            };
            self.work += spans.len() as u64 / 4;
            self.update(values, side, contents, Self::condition(alternatives, resolved), resolved.object, &spans);
        }
    }
}
