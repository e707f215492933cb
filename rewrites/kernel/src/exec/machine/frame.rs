//! The machine's stack, and what its code has done to the registers.
//!
//! Invariant: `used` holds every offset from the first stack pointer that the run has taken to be an address.
//!
//! Soundness: that there is enough stack means that those addresses neither wrap nor are null, which is all that
//! [`MachineFrame::premises`] says and all that [`MachineFrame::compare`] uses.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::term::signed;
use iotsv_iots::{Abi, Op, Term, Terms, Var};

use super::lowering::{GAP, Lowering, PART, is_lower};
use crate::memory::{Values, encloses};
use crate::program::Outcome;
use crate::{Assumption, Hints, Inconclusive};

/// The widest alignment that code may give its stack pointer.
pub(crate) const MAX_STACK_ALIGN: u64 = 128;

/// How far from the first stack pointer an address still counts as one in the stack.
pub(crate) const STACK_LIMIT: i64 = 1 << 27;

pub(crate) struct MachineFrame {
    /// The stack pointer at entry.
    stack: Term,
    used: Range<i64>,
    /// Present once the source has an array of variable length.
    pub(super) lowering: Option<Lowering>,
    /// The lowest offset that the current instruction has touched.
    reach: Option<i64>,
    /// By variable.
    assigned: Vec<bool>,
    /// The machine code that has been run, by the addresses from which it was lifted.
    entered: BTreeSet<u64>,
}

/// How many low bits of the stack pointer are fixed when a function is entered.
pub(crate) fn fixed_stack_bits(abi: &Abi, any_stack: bool) -> u32 {
    if any_stack { (abi.pointer_width / 8).ilog2() } else { abi.stack_align.ilog2() }
}

impl MachineFrame {
    /// Any stack pointer with the alignment that the hints are for.
    pub fn new(values: &mut Values, abi: &Abi, variables: usize, hints: &Hints) -> Outcome<MachineFrame> {
        let (extra, case) = hints.stack_case;
        if extra > (MAX_STACK_ALIGN / abi.stack_align).ilog2() || case >> extra != 0 || (hints.any_stack && extra > 0) {
            return Err(Inconclusive::invalid("no such alignment of the stack"));
        }
        let known = fixed_stack_bits(abi, hints.any_stack) + extra;
        let (high, terms) = (values.fresh(abi.pointer_width - known), &values.terms);
        let stack = terms.concat(high, terms.constant((case * abi.stack_align + abi.stack_residue).into(), known));
        Ok(MachineFrame {
            stack,
            used: 0..0,
            lowering: None,
            reach: None,
            assigned: vec![false; variables],
            entered: BTreeSet::new(),
        })
    }

    pub fn stack(&self) -> Term {
        self.stack
    }

    /// The distance of an address from the first stack pointer, if that is constant.
    pub fn offset(&self, terms: &Terms, address: Term) -> Option<i64> {
        let (base, offset) = terms.split_offset(address);
        let offset = signed(offset, terms.width(address)) as i64;
        match &self.lowering {
            Some(lowering) if base == Some(lowering.pointer) => PART.contains(&offset).then(|| offset - GAP),
            _ => Some(offset).filter(|offset| base == Some(self.stack) && self.upper().contains(offset)),
        }
    }

    /// The offsets that count from the first stack pointer.
    fn upper(&self) -> Range<i64> {
        if self.lowering.is_some() { PART.start..STACK_LIMIT } else { -STACK_LIMIT..STACK_LIMIT }
    }

    /// Whether offsets stand for addresses that follow each other.
    pub fn has_offsets(&self, offsets: &Range<i64>) -> bool {
        encloses(&self.upper(), offsets)
            || (self.lowering.is_some() && encloses(&(PART.start - GAP..PART.end - GAP), offsets))
    }

    pub fn allow_lowering(&mut self, values: &mut Values) -> Outcome<()> {
        if self.lowering.is_none() {
            if self.used.start < PART.start {
                return Err(
                    crate::Cause::Unsupported("an array of variable length in a very large frame".into()).into()
                );
            }
            self.lowering = Some(Lowering::new(values, self.stack));
        }
        Ok(())
    }

    /// The address at an offset, if that lies in the lower part.
    pub fn lowered_address(&self, terms: &Terms, offset: i64) -> Option<Term> {
        let lowering = self.lowering.as_ref().filter(|_| is_lower(offset))?;
        Some(terms.offset(lowering.pointer, (offset + GAP).into()))
    }

    pub fn occupy(&mut self, offsets: Range<i64>) {
        match self.lowering.as_mut().filter(|_| is_lower(offsets.start)) {
            Some(lowering) => lowering.lowest = lowering.lowest.min(offsets.start + GAP),
            None => self.used = self.used.start.min(offsets.start)..self.used.end.max(offsets.end),
        }
    }

    pub fn lowest(&self) -> i64 {
        self.lowering.as_ref().map_or(self.used.start, |lowering| lowering.lowest - GAP)
    }

    /// The outcome of `==` or `<` between an address in the stack and another one, or null.
    pub fn compare(&mut self, terms: &Terms, op: Op, a: Term, b: Term) -> Option<Term> {
        let first = self.offset(terms, a)?;
        let (second, holds) = match self.offset(terms, b) {
            Some(second) => (second, if op == Op::Eq { first == second } else { first < second }),
            None if terms.value(b) == Some(0) => (first, false),
            None => return None,
        };
        let (low, high) = (first.min(second), first.max(second));
        if self.lowering.is_some() && is_lower(low) && high > -GAP {
            return None;
        }
        self.occupy(low..high);
        Some(if holds { Term::TRUE } else { Term::FALSE })
    }

    pub fn premises(&self, values: &Values) -> [(Assumption, Term); 2] {
        let mut above_null = values.terms.ult(values.word(-self.used.start), self.stack);
        if let Some(Lowering { pointer, lowest, .. }) = self.lowering {
            let terms = &values.terms;
            above_null =
                terms.all([above_null, terms.ult(values.word(-lowest), pointer), terms.ule(pointer, self.stack)]);
        }
        let below_top = values.terms.ule(self.stack, values.word(-1 - self.used.end));
        [above_null, below_top].map(|fact| (Assumption::EnoughStack, fact))
    }

    pub fn note_access(&mut self, offsets: &Range<i64>) {
        self.reach = Some(self.reach.map_or(offsets.start, |lowest| lowest.min(offsets.start)));
        self.occupy(0..offsets.end);
    }

    /// The lowest offset that has been accessed since this was last asked.
    pub fn take_reach(&mut self) -> Option<i64> {
        self.reach.take()
    }

    pub fn note_assigned(&mut self, var: Var) {
        self.assigned[var.index()] = true;
    }

    pub fn assigned(&self) -> impl Iterator<Item = Var> {
        (0..).map(Var).zip(&self.assigned).filter(|&(_, &assigned)| assigned).map(|(var, _)| var)
    }

    pub fn note_entered(&mut self, address: u64) {
        self.entered.insert(address);
    }

    pub fn entered(&self) -> &BTreeSet<u64> {
        &self.entered
    }
}

#[cfg(test)]
mod tests {
    use iotsv_iots::Slot;
    use iotsv_iots::term::Memo;

    use super::*;

    fn frame(values: &mut Values, hints: &Hints) -> Outcome<MachineFrame> {
        let abi = Abi {
            pointer_width: 32,
            stack_pointer: Var(0),
            stack_align: 8,
            stack_residue: 0,
            red_zone: 0,
            return_address: Slot::Stack(0),
            code_address_bits: (0, 0),
            preserved: Vec::new(),
            fixed: Vec::new(),
        };
        MachineFrame::new(values, &abi, 1, hints)
    }

    #[test]
    fn a_comparison_is_decided_only_for_stacks_that_the_premises_leave() {
        let mut values = Values::new(32);
        let mut frame = frame(&mut values, &Hints::default()).unwrap();
        let (terms, stack) = (&values.terms, frame.stack());
        let below = terms.offset(stack, -64);
        assert_eq!(frame.compare(terms, Op::Ult, below, stack), Some(Term::TRUE));
        assert_eq!(frame.compare(terms, Op::Ult, below, values.word(4096)), None);
        let admits = |pointer: u128| {
            let mut memo = Memo::from_iter([(terms.node(stack).arg(0), terms.constant(pointer >> 3, 29))]);
            frame
                .premises(&values)
                .iter()
                .all(|&(_, fact)| terms.substitute(fact, &mut memo, |_, _| None) == Term::TRUE)
        };
        assert_eq!([32, 64, 72].map(admits), [false, false, true]);
    }

    #[test]
    fn a_case_beyond_the_alignments_is_refused() {
        for stack_case in [(1, 2), (9, 0)] {
            assert!(frame(&mut Values::new(32), &Hints { stack_case, ..Hints::default() }).is_err());
        }
    }
}
