//! The library functions that walk over bytes, as loops.

use iotsv_iots::{Access, Effect, Exit, Hazard, Loc, OrderKind, Term, Var};

use super::Lifter;
use super::order::Choice;
use crate::library::{Scan, StringFunction};
use crate::tree::ExprId;

/// A loop over positions from zero, which is being built.
struct Walk {
    index: Var,
    head: Loc,
}

impl Lifter<'_> {
    /// Starts a loop's body. It goes to `end` after `limit` rounds.
    fn walk(&mut self, limit: Option<Term>, end: Loc) -> (Walk, Term) {
        let (index, head) = (self.temporary(self.pointer_width()), self.graph.fresh());
        self.set(index, self.word(0));
        self.graph.mark_head(head, false);
        self.graph.go_on(Exit::Goto(head), head);
        let at = self.read(index);
        limit.into_iter().for_each(|limit| self.leave_if(self.t.eq(at, limit), end));
        (Walk { index, head }, at)
    }

    /// Ends a loop's body, and goes on building at `next`.
    fn go_round(&mut self, Walk { index, head }: Walk, step: i128, next: Loc) {
        self.set(index, self.t.offset(self.read(index), step));
        self.graph.go_on(Exit::Goto(head), next);
    }

    fn leave_if(&mut self, condition: Term, then: Loc) {
        let otherwise = self.graph.fresh();
        self.graph.go_on(Exit::Branch { condition, then, otherwise }, otherwise);
    }

    fn byte_at(&mut self, start: Term, at: Term) -> Term {
        self.fetch(Access::at(self.t.advance(start, at)), 8)
    }

    pub(super) fn scan(&mut self, scan: Scan, values: &[Term]) -> Term {
        let (t, start, result) = (self.t, values[0], self.temporary(self.pointer_width()));
        let limit = matches!(scan, Scan::BoundedLength | Scan::Byte).then(|| values[values.len() - 1]);
        let [found, end] = [(); 2].map(|()| self.graph.fresh());
        let counts = matches!(scan, Scan::Length | Scan::BoundedLength);
        self.set(result, self.word(0));
        let (walk, at) = self.walk(limit, if counts { found } else { end });
        let (index, byte) = (walk.index, self.byte_at(start, at));
        let is_wanted = |byte: Term| t.eq(byte, t.zext(values[1], 8));
        if matches!(scan, Scan::Byte | Scan::First) {
            self.leave_if(is_wanted(byte), found);
        }
        if scan != Scan::Byte {
            self.leave_if(t.is_zero(byte), if scan == Scan::First { end } else { found });
        }
        self.go_round(walk, 1, found);
        if scan == Scan::Last {
            let (head, last) = (self.graph.fresh(), self.graph.fresh());
            self.graph.mark_head(head, false);
            self.graph.go_on(Exit::Goto(head), head);
            let byte = self.byte_at(start, at);
            self.leave_if(is_wanted(byte), last);
            self.leave_if(t.is_zero(at), end);
            self.go_round(Walk { index, head }, -1, last);
        }
        self.set(result, if counts { at } else { t.advance(start, at) });
        self.graph.go_on(Exit::Goto(end), end);
        self.read(result)
    }

    /// `memcmp`, which may read all of both blocks, wherever they first differ.
    pub(super) fn compare_blocks(&mut self, id: ExprId, a: Term, b: Term, length: Term) -> Term {
        let (t, after) = (self.t, self.graph.fresh());
        self.leave_if(t.is_zero(length), after);
        for start in [a, b] {
            if let Some(size @ 1..) = t.value(length).and_then(|length| u32::try_from(length).ok()) {
                self.require_bytes(start, size.into());
            }
            self.byte_at(start, t.offset(length, -1));
        }
        self.graph.go_on(Exit::Goto(after), after);
        // clang subtracts short blocks as big-endian numbers.
        let short = t.value(length).filter(|length| (2..4).contains(length));
        match (self.choose(id, Choice::Convention, OrderKind::Magnitude, 2 + u32::from(short.is_some()), false), short)
        {
            (2, Some(length)) => {
                let [left, right] = [a, b].map(|start| {
                    let bytes: Vec<Term> =
                        (0..length as u64).rev().map(|at| self.byte_at(start, self.word(at))).collect();
                    t.zext(t.join(&bytes), 32)
                });
                t.sub(left, right)
            }
            (magnitude, _) => self.compare_bytes([a, b], Some(length), false, magnitude == 1),
        }
    }

    /// The first difference between two runs of bytes, or its sign. C fixes no more than that.
    fn compare_bytes(&mut self, starts: [Term; 2], limit: Option<Term>, is_text: bool, subtracts: bool) -> Term {
        let (t, result) = (self.t, self.temporary(32));
        let [differs, end] = [(); 2].map(|()| self.graph.fresh());
        self.set(result, t.constant(0, 32));
        let (walk, at) = self.walk(limit, end);
        let [left, right] = starts.map(|start| self.byte_at(start, at));
        self.leave_if(t.ne(left, right), differs);
        if is_text {
            // Both are tested, so that either being a literal bounds the loop plainly.
            self.leave_if(t.or(t.is_zero(left), t.is_zero(right)), end);
        }
        self.go_round(walk, 1, differs);
        let sign = t.ite(t.ult(left, right), t.constant(u128::MAX, 32), t.constant(1, 32));
        self.set(result, if subtracts { t.sub(t.zext(left, 32), t.zext(right, 32)) } else { sign });
        self.graph.go_on(Exit::Goto(end), end);
        self.read(result)
    }

    /// Whether to take a call to a string function as done in line. Otherwise it is an event.
    pub(super) fn is_in_line(&mut self, id: ExprId, function: StringFunction) -> bool {
        self.program.unlinked.contains(&function.name())
            || self.choose(id, Choice::Library, OrderKind::Library, 2, false) == 1
    }

    pub(super) fn string_function(&mut self, id: ExprId, function: StringFunction, values: &[Term]) -> Term {
        self.emit(Effect::Assume(format!("`{}` has its standard meaning", function.name()).into()));
        match function {
            StringFunction::Length => self.scan(Scan::Length, values),
            StringFunction::BoundedLength => self.scan(Scan::BoundedLength, values),
            StringFunction::Compare | StringFunction::BoundedCompare => {
                let subtracts = self.choose(id, Choice::Convention, OrderKind::Magnitude, 2, false) == 0;
                self.compare_bytes([values[0], values[1]], values.get(2).copied(), true, subtracts)
            }
            StringFunction::Copy => {
                let length = self.scan(Scan::Length, &values[1..]);
                let (to, from, length) = (values[0], values[1], self.t.offset(length, 1));
                self.hazard(self.overlap(to, from, length), Hazard::Overlap);
                self.emit(Effect::Copy { to, from, length });
                to
            }
        }
    }
}
