//! Goals that say that the machine accesses an outside object only where that is valid.
//!
//! Soundness: a byte is valid if it lies within the type of a pointer from outside that the source
//! dereferences and that is not null, or if the source itself accesses it. An outside call may never
//! return, or may be what makes the byte valid, so a source access counts only if none comes first.

use iotsv_iots::term::Memo;
use iotsv_iots::{Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{Action, Count, Executor, Goal, MemoryAccess, ObjectKind, Obligation, Record, Side};

/// Accesses up to this long are looked at byte by byte.
const MAX_BYTES: i64 = 16;

/// Bytes that are valid when a condition holds.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ValidRange {
    when: Term,
    address: Term,
    length: Term,
}

/// Of the source's accesses, each with its count, what a machine access after `count` events may rely on.
fn in_time(terms: &Terms, accesses: &[(ValidRange, Count)], count: Count, calls: &[Count]) -> Vec<ValidRange> {
    let next_call = calls.iter().filter(|call| call.high >= count.low).map(|call| call.low.max(count.low)).min();
    let usable = |&(known, own): &(ValidRange, Count)| match next_call {
        Some(call) if own.high > call => {
            ValidRange { when: terms.and(known.when, terms.ule(own.term, count.term)), ..known }
        }
        _ => known,
    };
    accesses.iter().map(usable).filter(|known| known.when != Term::FALSE).collect()
}

fn covered(terms: &Terms, evidence: &[ValidRange], address: Term) -> Term {
    terms.any(
        evidence.iter().map(|known| terms.and(known.when, terms.ult(terms.sub(address, known.address), known.length))),
    )
}

impl Executor<'_> {
    pub(super) fn validity_goals(
        &mut self,
        record: &Record,
        earlier: &[MemoryAccess],
        definitions: &mut Memo,
    ) -> Vec<Goal> {
        let (index, terms) = (self.values.fresh(self.values.pointer_width), self.terms());
        let mut defined = |term: Term| terms.substitute(term, definitions, |_, _| None);
        let outside = || {
            record
                .accesses
                .iter()
                .chain(earlier)
                .filter(|access| self.objects[access.object.index()].kind == ObjectKind::Outside)
        };
        let (mut evidence, mut seen): (FxHashMap<_, Vec<_>>, _) = (FxHashMap::default(), FxHashSet::default());
        let calls = record.events.iter().filter(|event| matches!(event.action, Action::Call { proved: None, .. }));
        let calls: Vec<Count> = calls.map(|event| event.count).collect();
        // Without calls, no count matters.
        let moment = |count: Count| (!calls.is_empty()).then_some((count.term, count.low, count.high));
        for access in outside().filter(|access| access.side == Side::Source) {
            let known = ValidRange {
                when: defined(access.guard),
                address: defined(access.address),
                length: defined(access.length),
            };
            let is_new = seen.insert((access.object, known, moment(access.count)));
            evidence.entry(access.object).or_default().extend(is_new.then_some((known, access.count)));
        }
        let (mut goals, mut usable) = (Vec::new(), FxHashMap::default());
        for access in outside().filter(|access| access.side == Side::Machine) {
            let (info, address, length) =
                (&self.objects[access.object.index()], defined(access.address), defined(access.length));
            let whole = |&(root, size, _): &(Term, u64, u64)| {
                let address = defined(root);
                ValidRange { when: terms.not(terms.is_zero(address)), address, length: self.values.word(size as i64) }
            };
            let footprints: Vec<ValidRange> = info.footprints.iter().map(whole).collect();
            let accessed: &[ValidRange] = usable.entry((access.object, moment(access.count))).or_insert_with(|| {
                in_time(terms, evidence.get(&access.object).map_or(&[], Vec::as_slice), access.count, &calls)
            });
            let claim = if access.write && info.written[Side::Source as usize].is_empty() {
                Term::FALSE
            } else {
                let plain = self
                    .plainly_covered(&footprints, address, length)
                    .or_else(|| self.plainly_covered(accessed, address, length));
                plain.unwrap_or_else(|| {
                    let byte = terms.add(address, index);
                    terms.implies(
                        terms.ult(index, length),
                        terms.or(covered(terms, &footprints, byte), covered(terms, accessed, byte)),
                    )
                })
            };
            goals.push(Goal {
                guard: access.guard,
                claim,
                count: access.count,
                obligation: Obligation::Access,
                place: access.place,
                sides: None,
                fact: None,
            });
        }
        goals
    }

    /// The condition under which ranges at a constant distance cover an access, if they can.
    fn plainly_covered(&self, evidence: &[ValidRange], address: Term, length: Term) -> Option<Term> {
        let (terms, base) = (self.terms(), self.terms().split_offset(address).0);
        let near: Vec<ValidRange> =
            evidence.iter().copied().filter(|known| terms.split_offset(known.address).0 == base).collect();
        let claim = match self.offset_value(length).filter(|length| (0..=MAX_BYTES).contains(length)) {
            Some(length) => terms.all((0..length).map(|at| covered(terms, &near, terms.offset(address, at.into())))),
            None => terms.any(near.iter().map(|known| {
                let room = terms.ule(terms.sub(address, known.address), terms.sub(known.length, length));
                let fits = terms.and(terms.ule(length, known.length), room);
                if fits == Term::TRUE { known.when } else { Term::FALSE }
            })),
        };
        (claim != Term::FALSE).then_some(claim)
    }
}
