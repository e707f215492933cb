//! Conditions that say that two arrays hold the same bytes.
//!
//! Soundness: two arrays are equal if they are at a fresh index. Where an array is made by writes into another, it is
//! that other at every place that none of them covers. So it is enough to compare the arrays at those writes, and what
//! lies beneath the writes everywhere else.

use std::ops::Range;

use iotsv_iots::term::{ARRAY, MAX_WIDTH, Memo};
use iotsv_iots::{Op, Term, Terms, Width};

use super::copies::taken_apart;
use super::{EVERYWHERE, Scalar, Span, Value, Values, overlay};
use crate::Side;

/// Beyond this many writes, or terms that make them up, arrays are compared whole.
const MAX_WRITES: usize = 48;
const MAX_LAYERS: usize = 400;
/// The longest copy that counts as writes of words.
const MAX_COPY: u128 = 256;

/// Takes writes off arrays.
struct Peeler<'t> {
    terms: &'t Terms,
    /// Whether those at constant addresses go too.
    all: bool,
    writes: Vec<(Term, Width)>,
    beneath: Memo,
    fuel: usize,
}

impl Peeler<'_> {
    fn note(&mut self, address: Term, bytes: u32) -> Option<()> {
        for skip in (0..bytes).step_by(MAX_WIDTH as usize / 8) {
            let write = (self.terms.offset(address, skip.into()), MAX_WIDTH.min(8 * (bytes - skip)));
            self.writes.extend((!self.writes.contains(&write)).then_some(write));
        }
        (self.writes.len() <= MAX_WRITES).then_some(())
    }

    /// An array that differs from this one only within the writes that are noted.
    fn peel(&mut self, array: Term) -> Option<Term> {
        if let Some(&known) = self.beneath.get(&array) {
            return Some(known);
        }
        self.fuel = self.fuel.checked_sub(1)?;
        let (terms, node) = (self.terms, self.terms.node(array));
        let written = match node.op {
            Op::Store => Some((node.arg(1), terms.width(node.arg(2)) / 8)),
            Op::Patch => terms.value(node.arg(3)).filter(|&it| it <= MAX_COPY).map(|it| (node.arg(2), it as u32)),
            _ => None,
        };
        let beneath = match written.filter(|&(address, _)| self.all || terms.value(address).is_none()) {
            Some((address, bytes)) => self.note(address, bytes).and_then(|()| self.peel(node.arg(0)))?,
            None if matches!(node.op, Op::Store | Op::Patch | Op::Ite) => {
                let inner =
                    |&operand: &Term| if terms.width(operand) == ARRAY { self.peel(operand) } else { Some(operand) };
                let operands: Vec<Term> = node.args().iter().map(inner).collect::<Option<_>>()?;
                if operands == node.args() { array } else { terms.make(node.op, ARRAY, &operands) }
            }
            None => array,
        };
        self.beneath.insert(array, beneath);
        Some(beneath)
    }
}

/// Some writes, and two arrays that are these two everywhere else.
fn peel(terms: &Terms, arrays: [Term; 2]) -> (Vec<(Term, Width)>, [Term; 2]) {
    let attempt = |all| {
        let mut peeler = Peeler { terms, all, writes: Vec::new(), beneath: Memo::default(), fuel: MAX_LAYERS };
        let beneath = [peeler.peel(arrays[0])?, peeler.peel(arrays[1])?];
        Some((peeler.writes, beneath))
    };
    attempt(true).filter(|(_, [a, b])| a == b).or_else(|| attempt(false)).unwrap_or((Vec::new(), arrays))
}

impl Values {
    /// Conditions that together say that the machine's array is the source's within a span, each with the values that
    /// it compares. `index` must be a symbol that nothing else constrains.
    pub(crate) fn arrays_agree(&mut self, source: &Span, machine: Term, index: Term) -> Vec<(Term, Term, Term)> {
        let (range, (bytes, mask)) = (source.range(), self.gather(Side::Source, &[*source]));
        let (start, length) = self.extent(&range);
        let (writes, beneath) = peel(&self.terms, [bytes.term, machine]);
        let mut claims = Vec::new();
        for &(at, width) in &writes {
            let (expected, actual) = (self.pick(bytes, mask, at, width), self.select(machine, at, width));
            let mut same = self.agree(&expected, actual);
            if same != Term::TRUE && range != EVERYWHERE {
                let inner = mask.unwrap_or_else(|| self.splat(0));
                let beyond = self.terms.make(Op::Patch, ARRAY, &[self.splat(0xFF), inner, start, length]);
                let undefined = Some(self.select(beyond, at, width));
                same = self.terms.or(same, self.agree(&Scalar { undefined, ..expected }, actual));
            }
            claims.push((same, expected.value.term, actual));
        }
        if beneath[0] == beneath[1] {
            return claims;
        }
        let [ours, theirs] = beneath.map(|array| taken_apart(self, array, &range));
        for (ours, theirs) in overlay(&self.terms, &ours, &theirs).into_iter().filter(|(a, b)| a.piece != b.piece) {
            if ours.end - ours.start <= i64::from(MAX_WIDTH / 8) {
                let [expected, actual] = [ours, theirs].map(|span| self.scalar(Side::Machine, &span).value.term);
                let undefined = mask.map(|mask| self.select(mask, self.word(ours.start), self.terms.width(actual)));
                let same = self.agree(&Scalar { undefined, ..Value::machine(expected).into() }, actual);
                if same == Term::TRUE || writes.is_empty() {
                    claims.push((same, expected, actual));
                    continue;
                }
            }
            let [ours_whole, theirs_whole] = [ours, theirs].map(|span| self.gather(Side::Machine, &[span]).0);
            let (expected, actual) = (self.pick(ours_whole, mask, index, 8), self.select(theirs_whole.term, index, 8));
            let (terms, (start, length)) = (&self.terms, self.extent(&ours.range()));
            let among = |start, length| terms.ult(terms.sub(index, start), length);
            let written = terms.any(writes.iter().map(|&(at, width)| among(at, self.word((width / 8).into()))));
            let inside = if ours.range() == EVERYWHERE { Term::TRUE } else { among(start, length) };
            let claim = terms.implies(terms.and(inside, terms.not(written)), self.agree(&expected, actual));
            claims.push((claim, expected.value.term, actual));
        }
        claims
    }

    /// The start and the length of a range that is bounded on one side at least.
    fn extent(&self, range: &Range<i64>) -> (Term, Term) {
        let extreme = self.terms.constant(1 << (self.pointer_width - 1), self.pointer_width);
        let [start, end] = [(range.start, EVERYWHERE.start), (range.end, EVERYWHERE.end)]
            .map(|(bound, open)| if bound == open { extreme } else { self.word(bound) });
        (start, self.terms.sub(end, start))
    }
}
