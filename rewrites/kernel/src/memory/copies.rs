//! Goes between pieces and the array terms that are made of them.
//!
//! Soundness: a scalar that was read from an array at a constant offset is those bytes of the array, and a zero is
//! zeros. A write at a constant offset leaves the bytes that it writes, and all others as they were.

use std::ops::Range;

use iotsv_iots::{Op, Term};

use super::{Block, Piece, Provenance, Scalar, Span, Spans, Value, Values};

/// The most terms that are taken apart for one array.
const MAX_LAYERS: usize = 20_000;

/// A scalar as a part of the array that it was copied from.
fn as_copy(values: &Values, span: &Span) -> Option<Piece> {
    let Piece::Scalar(Scalar { value, undefined: None, .. }) = span.piece else { return None };
    let node = values.terms.node(value.term);
    let (array, shift) = match node.op {
        Op::Select => (node.arg(0), values.offset(node.arg(1)).filter(|at| at.unsigned_abs() < 1 << 30)? - span.start),
        _ if node.value() == Some(0) => (values.splat(0), 0),
        _ => return None,
    };
    Some(Piece::Array { bytes: Value { term: array, ..value }, undefined: None, shift })
}

/// The same bytes, with a block that was copied or cleared word by word as one piece.
pub(super) fn with_copies_joined(values: &mut Values, spans: &[Span]) -> Spans {
    let plain = |values: &Values, piece: Piece| match piece {
        Piece::Array { bytes, undefined: None, shift } => {
            Some((bytes.term, if values.terms.node(bytes.term).op == Op::Splat { 0 } else { shift }))
        }
        _ => None,
    };
    let mut joined = Spans::new();
    for span in spans {
        let source = |span: &Span| plain(values, as_copy(values, span).unwrap_or(span.piece));
        let continued = joined.last_mut().filter(|last| last.end == span.start);
        match continued.and_then(|last| Some((source(last).filter(|&it| Some(it) == source(span))?, last))) {
            Some(((array, shift), last)) => {
                let provenance = values.provenances.union(last.piece.provenance(), span.piece.provenance());
                last.piece = Piece::Array { bytes: Value::new(array, provenance), undefined: None, shift };
                last.end = span.end;
            }
            None => joined.push(*span),
        }
    }
    joined
}

/// An array within a range, taken apart as far as it is made by writes at constant offsets.
pub(super) fn taken_apart(values: &Values, array: Term, range: &Range<i64>) -> Spans {
    let (terms, mut layers, mut beneath) = (&values.terms, Vec::new(), array);
    let whole = |array: Term| match terms.node(array) {
        node if node.op == Op::Shift && values.exact(node.arg(1), values.word(0)).is_some() => {
            Piece::array(node.arg(0), Provenance::NONE).moved(-values.offset(node.arg(1)).unwrap_or(0))
        }
        _ => Piece::array(array, Provenance::NONE),
    };
    while layers.len() < MAX_LAYERS {
        let node = terms.node(beneath);
        let layer = match node.op {
            Op::Store => values
                .exact(node.arg(1), values.word((terms.width(node.arg(2)) / 8).into()))
                .map(|at| Span::new(at, Piece::Scalar(Value::machine(node.arg(2)).into()))),
            Op::Patch => values.exact(node.arg(2), node.arg(3)).map(|at| Span::new(at, whole(node.arg(1)))),
            _ => None,
        };
        let Some(layer) = layer else { break };
        layers.push(layer);
        beneath = node.arg(0);
    }
    let mut block = Block::uniform(whole(beneath));
    layers.iter().rev().for_each(|layer| block.write(terms, &[*layer]));
    block.slice(terms, range)
}
