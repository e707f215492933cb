//! Reading and writing memory once an address has been resolved into objects and offsets.

use std::ops::Range;

use iotsv_iots::term::ARRAY;
use iotsv_iots::{Op, Term, Width};
use smallvec::{SmallVec, smallvec};

use super::{Executor, MemoryAccess, ObjectKind, Path, State};
use crate::Side;
use crate::memory::{Block, EVERYWHERE, ObjectId, Piece, Scalar, Span, Spans, Value, hull};

/// How many ways one address may be taken apart.
const MAX_CASES: usize = 16;

/// How many elements an array may have that is kept as scalars under a variable index.
const MAX_ELEMENTS: i64 = 16;
/// Offsets from here on are treated as variable.
const MAX_CONSTANT_OFFSET: i64 = 1 << 30;

/// Where an access goes when a condition holds.
#[derive(Clone, Debug)]
pub(super) struct ResolvedAddress {
    pub when: Term,
    pub object: ObjectId,
    pub offset: Term,
    /// The offsets that it is confined to.
    pub window: Range<i64>,
}

/// Their conditions exclude each other, and on defined runs one of them holds.
pub(super) type Alternatives = SmallVec<[ResolvedAddress; 2]>;

/// What a copy or a fill writes.
pub(super) enum Content {
    /// From offset zero.
    Spans(Spans),
    /// An array and its mask, from an offset.
    Array(Value, Option<Term>, Term),
}

impl Executor<'_> {
    /// The operands of a sum.
    pub fn summands(&self, mut term: Term) -> SmallVec<[Term; 4]> {
        let mut found = SmallVec::new();
        loop {
            let node = self.terms().node(term);
            if node.op != Op::Add || found.len() > 32 {
                found.push(term);
                return found;
            }
            let (nested, plain) = if self.terms().node(node.arg(1)).op == Op::Add { (1, 0) } else { (0, 1) };
            found.push(node.arg(plain));
            term = node.arg(nested);
        }
    }

    /// An address as a few plainer ones, each with its condition.
    pub fn cases(&self, address: Term) -> SmallVec<[(Term, Term); 2]> {
        let terms = self.terms();
        let (mut work, mut done): (SmallVec<[_; 2]>, _) = (smallvec![(Term::TRUE, address)], SmallVec::new());
        while let Some((when, sum)) = work.pop() {
            match self.outermost_choice(sum) {
                _ if work.len() + done.len() >= MAX_CASES => return smallvec![(Term::TRUE, address)],
                None => done.push((when, sum)),
                Some((condition, arms)) => {
                    let parts =
                        [(terms.and(when, condition), arms[0]), (terms.and(when, terms.not(condition)), arms[1])];
                    work.extend(parts.into_iter().filter(|&(when, _)| when != Term::FALSE));
                }
            }
        }
        if done.is_empty() { smallvec![(Term::TRUE, address)] } else { done }
    }

    /// The condition of the first summand that is a choice, and the sum with each of its arms.
    pub fn outermost_choice(&self, sum: Term) -> Option<(Term, [Term; 2])> {
        let (choice, (condition, arms)) =
            self.summands(sum).into_iter().find_map(|term| Some((term, self.as_choice(term)?)))?;
        let rest = self.terms().sub(sum, choice);
        Some((condition, arms.map(|arm| self.terms().add(rest, arm))))
    }

    /// The choice that a term is or extends, and whether it extends it with its sign.
    pub(super) fn choice_within(&self, term: Term) -> Option<(iotsv_iots::Node, bool)> {
        let (terms, node) = (self.terms(), self.terms().node(term));
        let inner = match node.op {
            Op::Concat if terms.value(node.arg(0)) == Some(0) => terms.node(node.arg(1)),
            Op::SExt => terms.node(node.arg(0)),
            _ => node,
        };
        (inner.op == Op::Ite).then_some((inner, node.op == Op::SExt))
    }

    /// The condition and the arms of a choice.
    fn as_choice(&self, term: Term) -> Option<(Term, [Term; 2])> {
        let (terms, (choice, signed)) = (self.terms(), self.choice_within(term)?);
        Some((choice.arg(0), [1, 2].map(|arm| terms.extend(choice.arg(arm), terms.width(term), signed))))
    }

    /// The offsets of an access, if they are constant.
    pub(super) fn exact(&self, offset: Term, length: Term) -> Option<Range<i64>> {
        let (start, length) = (self.offset_value(offset)?, self.offset_value(length)?);
        let small =
            (-MAX_CONSTANT_OFFSET..MAX_CONSTANT_OFFSET).contains(&start) && (0..=MAX_CONSTANT_OFFSET).contains(&length);
        small.then(|| start..start + length)
    }

    pub(super) fn resolved(&self, when: Term, object: ObjectId, address: Term) -> ResolvedAddress {
        let info = &self.objects[object.index()];
        ResolvedAddress { when, object, offset: self.terms().sub(address, info.base), window: info.span.clone() }
    }

    /// Notes an access that is no event.
    pub(super) fn access(&mut self, side: Side, path: &Path, resolved: &ResolvedAddress, length: Term, write: bool) {
        let exact = self.exact(resolved.offset, length);
        let window = exact.clone().unwrap_or_else(|| resolved.window.clone());
        let info = &mut self.objects[resolved.object.index()];
        info.touched = true;
        if side == Side::Source {
            (info.plain, info.named) = (hull(&info.plain, &window), true);
        } else {
            info.reach = hull(&info.reach, &window);
        }
        if write {
            info.written[side as usize] = hull(&info.written[side as usize], &window);
        }
        if info.kind == ObjectKind::Outside {
            self.plain_offsets.entry(resolved.object).or_default().push(window.clone());
        }
        if info.kind == ObjectKind::Outside || exact.is_none() {
            let (terms, count) = (&self.values.terms, path.state.count);
            let (guard, address) =
                (terms.and(self.guards.term(path.guard), resolved.when), terms.add(info.base, resolved.offset));
            let (object, cuts_passed, place) = (resolved.object, self.cuts_passed, self.place);
            self.record.accesses.push(MemoryAccess {
                side,
                guard,
                count,
                cuts_passed,
                object,
                window,
                address,
                length,
                write,
                place,
            });
        }
    }

    fn window(&mut self, side: Side, block: &Block, window: &Range<i64>) -> (Value, Option<Term>) {
        let spans = block.slice(self.terms(), window);
        self.work += spans.len() as u64 / 4;
        self.values.gather(side, &spans)
    }

    /// The elements among which a variable index selects, if they are few and are scalars already.
    /// Across a loop, an array is better kept whole.
    fn elements(&self, block: &Block, resolved: &ResolvedAddress, width: Width) -> Option<Vec<(Term, Range<i64>)>> {
        let (terms, size, window) = (self.terms(), i64::from(width / 8), &resolved.window);
        let few = width.is_power_of_two() && (size..=MAX_ELEMENTS * size).contains(&(window.end - window.start));
        let scalars = || block.overlapping(window).all(|span| !matches!(span.piece, Piece::Array { .. }));
        if !(few && self.hints.cuts.is_empty() && scalars()) {
            return None;
        }
        let skew = if size == 1 { 0 } else { terms.value(terms.extract(resolved.offset, 0, size.ilog2()))? as i64 };
        let starts = (window.start..=window.end - size).filter(|start| start.rem_euclid(size) == skew);
        let elements = starts.map(|start| (terms.eq(resolved.offset, self.values.word(start)), start..start + size));
        Some(elements.filter(|element| element.0 != Term::FALSE).collect::<Vec<_>>()).filter(|all| !all.is_empty())
    }

    /// The element whose condition holds, or else the last.
    fn pick_element(&mut self, side: Side, block: &Block, elements: &[(Term, Range<i64>)]) -> Option<Scalar> {
        let mut chosen: Option<Span> = None;
        for (when, range) in elements.iter().rev() {
            let spans = block.slice(self.terms(), range);
            let piece = if let [only] = spans[..] { only.piece } else { Piece::Scalar(self.values.join(side, &spans)) };
            let element = Span::new(0..range.end - range.start, piece);
            chosen = Some(chosen.map_or(element, |later| self.values.choose_span(side, *when, &element, &later)));
        }
        chosen.map(|span| self.values.scalar(side, &span))
    }

    pub(super) fn load(
        &mut self,
        side: Side,
        state: &State,
        alternatives: &[ResolvedAddress],
        width: Width,
    ) -> Option<Scalar> {
        let length = self.values.word(i64::from(width / 8));
        alternatives.iter().rev().fold(None, |later, resolved| {
            let block = self.block(side, state, resolved.object);
            let read = match self.exact(resolved.offset, length) {
                Some(range) => self.values.join(side, &block.slice(&self.values.terms, &range)),
                None => {
                    let elements = self.elements(&block, resolved, width).unwrap_or_default();
                    self.pick_element(side, &block, &elements).unwrap_or_else(|| {
                        let (bytes, undefined) = self.window(side, &block, &resolved.window);
                        self.values.pick(bytes, undefined, resolved.offset, width)
                    })
                }
            };
            Some(later.map_or(read, |later| self.values.choose_scalar(resolved.when, read, later)))
        })
    }

    /// Changes an object where a condition holds.
    fn update(&mut self, side: Side, state: &mut State, when: Term, object: ObjectId, spans: &[Span]) {
        let mut block =
            state.memory.slot(object.index()).take().unwrap_or_else(|| self.untouched(side, object, state.epoch));
        let before = (when != Term::TRUE).then(|| block.clone());
        block.write(self.terms(), spans);
        before.iter().for_each(|before| self.values.choose_block(side, when, &mut block, before));
        *state.memory.slot(object.index()) = Some(block);
    }

    /// Overwrites constant offsets.
    pub(crate) fn put(&mut self, side: Side, state: &mut State, object: ObjectId, spans: &[Span]) {
        self.update(side, state, Term::TRUE, object, spans);
    }

    /// The one resolved address of a defined access needs no condition.
    fn condition(alternatives: &[ResolvedAddress], resolved: &ResolvedAddress) -> Term {
        if alternatives.len() == 1 { Term::TRUE } else { resolved.when }
    }

    pub(super) fn store(&mut self, side: Side, state: &mut State, alternatives: &[ResolvedAddress], scalar: Scalar) {
        let length = self.values.word(i64::from(self.terms().width(scalar.value.term) / 8));
        for resolved in alternatives {
            let span = match self.exact(resolved.offset, length) {
                Some(range) => Span::new(range, Piece::Scalar(scalar)),
                None => {
                    let block = self.block(side, state, resolved.object);
                    if let Some(elements) = self.elements(&block, resolved, self.terms().width(scalar.value.term)) {
                        for (when, range) in elements {
                            let when = self.terms().and(Self::condition(alternatives, resolved), when);
                            self.update(side, state, when, resolved.object, &[Span::new(range, Piece::Scalar(scalar))]);
                        }
                        continue;
                    }
                    let (bytes, mask) = self.window(side, &block, &resolved.window);
                    let provenance = self.values.provenances.union(bytes.provenance, scalar.value.provenance);
                    let store = |array, value| self.terms().make(Op::Store, ARRAY, &[array, resolved.offset, value]);
                    let undefined = mask.or(scalar.undefined).map(|_| {
                        let cleared = || self.terms().like(scalar.value.term, 0);
                        store(mask.unwrap_or_else(|| self.values.splat(0)), scalar.undefined.unwrap_or_else(cleared))
                    });
                    let bytes = Value { term: store(bytes.term, scalar.value.term), provenance };
                    Span::new(resolved.window.clone(), Piece::Array { bytes, undefined, shift: 0 })
                }
            };
            self.update(side, state, Self::condition(alternatives, resolved), resolved.object, &[span]);
        }
    }

    /// Reads `length` bytes.
    pub(super) fn fetch(
        &mut self,
        side: Side,
        state: &State,
        alternatives: &[ResolvedAddress],
        length: Term,
    ) -> Option<Content> {
        let mut whole: Option<Content> = None;
        for resolved in alternatives.iter().rev() {
            let block = self.block(side, state, resolved.object);
            let read = match self.exact(resolved.offset, length) {
                Some(range) => Content::Spans(
                    block.slice(self.terms(), &range).iter().map(|span| span.moved(-range.start)).collect(),
                ),
                None => {
                    let (bytes, undefined) = self.window(side, &block, &resolved.window);
                    Content::Array(bytes, undefined, resolved.offset)
                }
            };
            whole = Some(match (read, whole) {
                (read, None) => read,
                (Content::Spans(a), Some(Content::Spans(b))) => {
                    let nodes = crate::memory::overlay(self.terms(), &a, &b);
                    Content::Spans(
                        nodes.iter().map(|(a, b)| self.values.choose_span(side, resolved.when, a, b)).collect(),
                    )
                }
                (read, Some(later)) => {
                    let zero = self.values.word(0);
                    let [a, b] =
                        [read, later].map(|content| Span::new(EVERYWHERE, self.as_piece(side, &content, zero)));
                    let chosen = self.values.choose_span(side, resolved.when, &a, &b);
                    let (bytes, undefined) = self.values.gather(side, &[chosen]);
                    Content::Array(bytes, undefined, zero)
                }
            });
        }
        whole
    }

    /// Content as arrays in which it starts at an offset.
    fn as_piece(&mut self, side: Side, content: &Content, at: Term) -> Piece {
        let (bytes, undefined, from) = match content {
            Content::Array(bytes, undefined, from) => (*bytes, *undefined, *from),
            Content::Spans(spans) => {
                let (bytes, undefined) = self.values.gather(side, spans);
                (bytes, undefined, self.values.word(0))
            }
        };
        let shift = |array| self.values.shift(array, self.terms().sub(from, at));
        Piece::Array { bytes: Value { term: shift(bytes.term), ..bytes }, undefined: undefined.map(shift), shift: 0 }
    }

    /// Content of a constant length as spans from offset zero.
    pub(super) fn as_spans(&mut self, side: Side, content: Content, length: i64) -> Spans {
        match content {
            Content::Spans(spans) => spans,
            array => smallvec![Span::new(0..length, self.as_piece(side, &array, self.values.word(0)))],
        }
    }

    /// Writes `length` bytes.
    pub(super) fn deliver(
        &mut self,
        side: Side,
        state: &mut State,
        alternatives: &[ResolvedAddress],
        content: &Content,
        length: Term,
    ) {
        for resolved in alternatives {
            let spans: Spans = match (self.exact(resolved.offset, length), content) {
                (Some(range), Content::Spans(spans)) => spans.iter().map(|span| span.moved(range.start)).collect(),
                (Some(range), _) => smallvec![Span::new(range, self.as_piece(side, content, resolved.offset))],
                (None, _) => {
                    let block = self.block(side, state, resolved.object);
                    let (outer, outer_mask) = self.window(side, &block, &resolved.window);
                    let piece = self.as_piece(side, content, resolved.offset);
                    let (inner, inner_mask) = self.values.gather(side, &[Span::new(EVERYWHERE, piece)]);
                    let provenance = self.values.provenances.union(outer.provenance, inner.provenance);
                    let patch =
                        |outer, inner| self.terms().make(Op::Patch, ARRAY, &[outer, inner, resolved.offset, length]);
                    let clear = self.values.splat(0);
                    let undefined = outer_mask
                        .or(inner_mask)
                        .map(|_| patch(outer_mask.unwrap_or(clear), inner_mask.unwrap_or(clear)));
                    let bytes = Value { term: patch(outer.term, inner.term), provenance };
                    smallvec![Span::new(resolved.window.clone(), Piece::Array { bytes, undefined, shift: 0 })]
                }
            };
            self.work += spans.len() as u64 / 4;
            self.update(side, state, Self::condition(alternatives, resolved), resolved.object, &spans);
        }
    }

    /// One byte, as often as needed.
    pub(super) fn repeated(&mut self, byte: Value) -> Content {
        Content::Array(
            Value { term: self.terms().make(Op::Splat, ARRAY, &[byte.term]), ..byte },
            None,
            self.values.word(0),
        )
    }
}
