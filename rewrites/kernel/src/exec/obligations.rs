//! All that a run has to show, and all that it may take for granted.
//!
//! Invariant: nothing that has been noted is changed or taken back. A segment's record leaves only whole.
//!
//! Soundness: a fact enters only together with the assumption that justifies it, so the verdict lists every
//! assumption that any goal may have used. A goal is left out only if it is plainly true.

use std::collections::BTreeSet;

use iotsv_iots::{Term, Terms};

use super::record::Sweep;
use super::{Action, Event, Goal, HazardCondition, MemoryAccess, RangeUse, Record};
use crate::{Assumption, MissingHint, Side};

#[derive(Default)]
pub(crate) struct Obligations {
    record: Record,
    /// What the assumptions say about the symbols, at all times.
    axioms: BTreeSet<Term>,
    assumptions: BTreeSet<Assumption>,
    missing_hints: BTreeSet<MissingHint>,
    /// How many comparisons were true as soon as they were stated.
    trivial: u64,
    has_finished: bool,
}

impl Obligations {
    /// What the segment in progress has met so far.
    pub fn record(&self) -> &Record {
        &self.record
    }

    pub fn finish_segment(&mut self) -> Record {
        self.has_finished = true;
        std::mem::take(&mut self.record)
    }

    /// Whether the segment in progress starts at the entry, so that a run has only one value for each of its symbols.
    pub fn is_first_segment(&self) -> bool {
        !self.has_finished
    }

    pub fn require(&mut self, goal: Goal) {
        if goal.claim != Term::TRUE && goal.guard != Term::FALSE {
            self.record.goals.push(goal);
        } else if goal.sides.is_some() {
            self.trivial += 1;
        }
    }

    pub fn trivial(&self) -> u64 {
        self.trivial
    }

    /// Notes an assumption that the executor's own rules rest on, and that no formula states.
    pub fn rely_on(&mut self, assumption: Assumption) {
        self.assumptions.insert(assumption);
    }

    /// Takes a fact about the symbols for granted in every segment.
    pub fn assume_always(&mut self, assumption: Assumption, fact: Term) {
        self.rely_on(assumption);
        self.axioms.insert(fact);
    }

    /// Takes a fact for granted in this segment.
    pub fn assume_here(&mut self, assumption: Assumption, fact: Term) {
        self.rely_on(assumption);
        self.record.facts.push(fact);
    }

    /// Takes for granted that a condition is avoided, from its count of events on.
    pub fn assume_avoided(&mut self, assumption: Assumption, condition: HazardCondition) {
        self.rely_on(assumption);
        self.record.hazards.extend((condition.when != Term::FALSE).then_some(condition));
    }

    pub fn axioms(&self) -> &BTreeSet<Term> {
        &self.axioms
    }

    pub fn assumptions(&self) -> &BTreeSet<Assumption> {
        &self.assumptions
    }

    pub fn note_hazard(&mut self, hazard: HazardCondition) {
        self.record.hazards.push(hazard);
        self.record.fatal.extend((hazard.when == Term::TRUE).then_some((hazard.guard, hazard.count.term)));
    }

    pub fn note_event(&mut self, terms: &Terms, event: Event) {
        let (record, address) = (&mut self.record, event.action.address().and_then(|address| terms.value(address)));
        let is_silent = matches!(&event.action, Action::Barrier(instruction) if instruction.is_empty());
        record.silent.extend(is_silent.then_some(record.events.len()));
        record.by_address.entry(address).or_default().push(record.events.len());
        record.events.push(event);
    }

    pub fn note_access(&mut self, access: MemoryAccess) {
        self.record.accesses.push(access);
    }

    pub fn note_use(&mut self, side: Side, range: RangeUse) {
        self.record.uses[side as usize].push(range);
    }

    pub fn note_sweep(&mut self, address: u64, sweep: Sweep) {
        self.record.sweeps.entry(address).or_default().push(sweep);
    }

    /// Voids the run.
    pub fn miss(&mut self, hint: MissingHint) {
        self.missing_hints.insert(hint);
    }

    pub fn missing_hints(&self) -> &BTreeSet<MissingHint> {
        &self.missing_hints
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Count, Obligation};

    #[test]
    fn only_a_goal_that_is_plainly_true_is_left_out() {
        let (terms, mut obligations) = (Terms::new(), Obligations::default());
        let open = terms.var(0, 1);
        for (guard, claim) in [(open, Term::TRUE), (Term::FALSE, open), (open, Term::FALSE), (Term::TRUE, open)] {
            obligations.require(Goal::new(guard, claim, Count::zero(&terms), Obligation::Result, None));
        }
        let claims: Vec<Term> = obligations.finish_segment().goals.iter().map(|goal| goal.claim).collect();
        assert_eq!(claims, [Term::FALSE, open]);
    }

    #[test]
    fn an_assumption_outlasts_the_segment_that_its_fact_is_for() {
        let (terms, mut obligations) = (Terms::new(), Obligations::default());
        let [here, always] = [0, 1].map(|id| terms.var(id, 1));
        obligations.assume_here(Assumption::BoundedCount, here);
        obligations.assume_always(Assumption::OutsidePointers, always);
        assert_eq!(obligations.finish_segment().facts, [here]);
        assert!(obligations.record().facts.is_empty());
        assert_eq!(obligations.axioms(), &BTreeSet::from([always]));
        assert_eq!(obligations.assumptions(), &BTreeSet::from([Assumption::OutsidePointers, Assumption::BoundedCount]));
    }
}
