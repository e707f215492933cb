//! Goals that say that the machine touches memory only by the source's leave.
//!
//! Soundness: a byte of an outside object may be read if the source accesses it on the same run, or follows a pointer
//! to a type that holds it and has no volatile part. A byte that others can reach may be written only if the source
//! writes it too, in the same epoch. A call may never return, or may be what makes a byte valid, so what the source
//! does later counts only if no call comes first. What it did before the segment is a part of the node's relation.

use iotsv_iots::term::{Memo, signed};
use iotsv_iots::{Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Product, Segment};
use crate::{AccessedRange, Action, Count, Goal, ObjectId, ObjectKind, Obligation, RangeUse, Root, Side, UseKind};

/// An access is looked for in at most so many pieces, and among so many ranges at an unknown distance besides.
const MAX_PIECES: i128 = 32;
const MAX_FAR_RANGES: usize = 16;

/// Bytes that the machine may read, or also write.
#[derive(Clone, Copy)]
struct Grant {
    range: AccessedRange,
    count: Count,
    epoch: Term,
    /// Its distances from its base, if its length is constant.
    ends: Option<(i128, i128)>,
}

/// The grants of one object for reading, or for writing.
#[derive(Default)]
struct Grants {
    /// Those of constant length by their base and in order, each with the greatest end so far.
    near: FxHashMap<Option<Term>, Vec<(Grant, i128)>>,
    all: Vec<Grant>,
}

/// What the source has let the machine do.
pub struct Permissions<'t> {
    terms: &'t Terms,
    grants: FxHashMap<(ObjectId, bool), Grants>,
    /// A symbol that nothing constrains.
    index: Term,
}

fn split(terms: &Terms, range: &AccessedRange) -> (Option<Term>, Option<(i128, i128)>) {
    let (base, constant) = terms.split_offset(range.offset);
    let start = signed(constant, terms.width(range.offset));
    (base, terms.value(range.length).filter(|&length| length < 1 << 30).map(|length| (start, start + length as i128)))
}

impl AccessedRange {
    pub fn substituted(self, terms: &Terms, memo: &mut Memo) -> AccessedRange {
        if memo.is_empty() {
            return self;
        }
        let [offset, length, when] =
            [self.offset, self.length, self.when].map(|it| terms.substitute(it, memo, |_, _| None));
        AccessedRange { offset, length, when, ..self }
    }
}

impl<'t> Permissions<'t> {
    fn new(terms: &'t Terms, index: Term, given: impl Iterator<Item = (AccessedRange, Count, Term)>) -> Self {
        let (mut grants, mut seen) = (FxHashMap::<_, Grants>::default(), FxHashSet::default());
        for (range, count, epoch) in given.filter(|&(range, count, epoch)| seen.insert((range, count.term, epoch))) {
            let (base, ends) = split(terms, &range);
            for write in [false, true].into_iter().filter(|&write| range.write || !write) {
                let (own, grant) =
                    (grants.entry((range.object, write)).or_default(), Grant { range, count, epoch, ends });
                own.all.push(grant);
                own.near.entry(base).or_default().extend(ends.map(|(_, end)| (grant, end)));
            }
        }
        for near in grants.values_mut().flat_map(|own| own.near.values_mut()) {
            near.sort_by_key(|(grant, _)| grant.ends);
            (1..near.len()).for_each(|at| near[at].1 = near[at].1.max(near[at - 1].1));
        }
        Permissions { terms, grants, index }
    }

    /// A condition under which the grants hold all of a range. `usable` gives that under which one counts.
    fn cover(&self, need: &AccessedRange, usable: impl Fn(&Grant) -> Term) -> Term {
        let (terms, (base, ends)) = (self.terms, split(self.terms, need));
        let Some(grants) = self.grants.get(&(need.object, need.write)) else { return terms.is_zero(need.length) };
        let when = |grant: &Grant| {
            terms.and(if grant.range.when == need.when { Term::TRUE } else { grant.range.when }, usable(grant))
        };
        let near = grants.near.get(&base).map_or(&[][..], Vec::as_slice);
        let plainly = ends.map_or(Term::FALSE, |ends| self.cover_nearby(near, ends, when));
        let is_far = |grant: &&Grant| grant.ends.is_none() || terms.split_offset(grant.range.offset).0 != base;
        match plainly {
            Term::FALSE => self.cover_anywhere(need, &grants.all, when),
            _ if plainly == Term::TRUE || !need.write || grants.all.len() - near.len() > MAX_FAR_RANGES => plainly,
            _ if grants.all.len() == near.len() => plainly,
            _ => terms.or(
                plainly,
                self.cover_anywhere(need, &Vec::from_iter(grants.all.iter().filter(is_far).copied()), when),
            ),
        }
    }

    fn cover_nearby(&self, near: &[(Grant, i128)], (start, end): (i128, i128), when: impl Fn(&Grant) -> Term) -> Term {
        let before = near.partition_point(|(grant, _)| grant.ends < Some((end, i128::MIN)));
        let reaching = near[..before].iter().rev().take_while(|&&(_, furthest)| furthest > start);
        let mut meeting = Vec::new();
        for (ends, grant) in reaching.filter_map(|(grant, _)| Some((grant.ends.filter(|ends| ends.1 > start)?, grant)))
        {
            meeting.push((ends.0..ends.1, when(grant)));
            if ends.0 <= start && end <= ends.1 && meeting[meeting.len() - 1].1 == Term::TRUE {
                return Term::TRUE;
            }
        }
        // Only where a grant ends can the cover get thinner.
        let mut starts: Vec<i128> =
            meeting.iter().map(|(range, _)| range.end).chain([start]).filter(|&at| at < end).collect();
        starts.sort_unstable();
        starts.dedup();
        let holding =
            |at: i128| meeting.iter().rev().filter(move |(range, _)| range.contains(&at)).map(|&(_, when)| when);
        self.terms.all(starts.into_iter().map(|at| self.terms.any(holding(at))))
    }

    fn cover_anywhere(&self, need: &AccessedRange, grants: &[Grant], when: impl Fn(&Grant) -> Term) -> Term {
        let terms = self.terms;
        let size =
            |range: &AccessedRange| terms.value(range.length).filter(|&length| length < 1 << 30).map(|it| it as i128);
        let unit = grants.first().and_then(|first| size(&first.range)).filter(|&unit| unit > 0);
        let unit = unit.filter(|&unit| grants.iter().all(|grant| size(&grant.range) == Some(unit)));
        // Equations are much easier than bounds, and enough where whole elements are accessed.
        if let (Some(unit), Some(size)) = (unit, size(need))
            && size % unit == 0
            && size / unit <= MAX_PIECES
        {
            let holds =
                |at: Term| terms.any(grants.iter().map(|it| terms.and(when(it), terms.eq(at, it.range.offset))));
            return terms.all((0..size / unit).map(|piece| holds(terms.offset(need.offset, piece * unit))));
        }
        let byte = terms.add(need.offset, self.index);
        let holds = |(offset, length, when)| terms.and(when, terms.ult(terms.sub(byte, offset), length));
        terms.implies(terms.ult(self.index, need.length), terms.any(self.joined(grants, when).into_iter().map(holds)))
    }

    /// The offset, length and condition of each grant, with those that touch under one condition made one.
    fn joined(&self, grants: &[Grant], when: impl Fn(&Grant) -> Term) -> Vec<(Term, Term, Term)> {
        let terms = self.terms;
        let mut sorted: Vec<_> = grants.iter().map(|it| ((when(it), split(terms, &it.range)), it.range)).collect();
        sorted.sort_by_key(|&(key, _)| key);
        sorted.dedup_by(|((when, (base, next)), _), ((earlier, (same, known)), range)| match (*next, known) {
            (Some((start, end)), Some(known)) if (when, base) == (earlier, same) && start <= known.1 => {
                known.1 = known.1.max(end);
                range.length = terms.like(range.length, known.1 - known.0);
                true
            }
            _ => false,
        });
        sorted.into_iter().map(|((when, _), range)| (range.offset, range.length, when)).collect()
    }

    /// A condition under which a range has been accessed, if it is written then in this epoch.
    pub fn have_accessed(&self, range: &AccessedRange, epoch: Term) -> Term {
        let usable = |grant: &Grant| if range.write { self.terms.eq(grant.epoch, epoch) } else { Term::TRUE };
        self.terms.implies(range.when, self.cover(range, usable))
    }
}

impl Product<'_> {
    /// The machine's accesses in a segment that need the source's leave.
    pub fn needs<'s>(&'s self, segment: &'s Segment) -> impl Iterator<Item = RangeUse> + 's {
        let (executor, terms) = (&self.executor, self.terms());
        segment.record.uses[Side::Machine as usize].iter().filter_map(move |&used| {
            let (info, range) = (&executor.objects()[used.range.object.index()], used.range);
            let range = match (info.kind, &info.key.root) {
                _ if used.kind == UseKind::ByCallee => return None,
                (ObjectKind::Variable, &Root::Flag(global, offset)) if range.write => {
                    let object = executor.find(&Root::Global(global).into()).unwrap_or(range.object);
                    AccessedRange { object, offset: terms.like(range.offset, offset.into()), ..range }
                }
                (ObjectKind::Variable, _) if range.write => range,
                (ObjectKind::Outside, _) => range,
                _ => return None,
            };
            Some(RangeUse { range, ..used })
        })
    }

    /// What the source has accessed before a node's segment, and in it until it has passed so many cut points.
    pub fn permissions(
        &self,
        node: usize,
        earlier: &[AccessedRange],
        cuts_passed: Option<u32>,
        definitions: &mut Memo,
    ) -> Permissions<'_> {
        let (terms, node) = (self.terms(), &self.nodes[node]);
        let uses = node.segment.iter().flat_map(|segment| &segment.record.uses[Side::Source as usize]);
        let matters = |used: &&RangeUse| {
            let is_outside = self.executor.objects()[used.range.object.index()].kind == ObjectKind::Outside;
            used.kind != UseKind::ByCallee && Some(used.cuts_passed) <= cuts_passed && (used.range.write || is_outside)
        };
        let earlier = earlier.iter().map(|&range| (range, Count::zero(terms), node.states[0].memory.epoch));
        let given = earlier.chain(uses.filter(matters).map(|used| (used.range, used.count, used.epoch)));
        Permissions::new(
            terms,
            self.index,
            given.map(|(range, count, epoch)| (range.substituted(terms, definitions), count, epoch)),
        )
    }

    pub(super) fn permission_goals(&self, node: usize, earlier: &[AccessedRange], definitions: &mut Memo) -> Vec<Goal> {
        let Some(segment) = self.nodes[node].segment.as_ref().filter(|it| self.needs(it).next().is_some()) else {
            return Vec::new();
        };
        let (terms, permissions) = (self.terms(), self.permissions(node, earlier, Some(u32::MAX), definitions));
        let calls = segment.record.events.iter().filter(|event| matches!(event.action, Action::Call { .. }));
        let calls: Vec<Count> = calls.map(|event| event.count).collect();
        let (mut goals, mut seen) = (Vec::new(), FxHashSet::default());
        for need in self.needs(segment).filter(|need| seen.insert((need.range, need.count.term, need.epoch))) {
            let (range, count) = (need.range.substituted(terms, definitions), need.count);
            let next_call =
                calls.iter().filter(|call| call.high >= count.low).map(|call| call.low.max(count.low)).min();
            let usable = |grant: &Grant| {
                let is_late = next_call.is_some_and(|call| grant.count.high > call);
                let in_time = if is_late { terms.ule(grant.count.term, count.term) } else { Term::TRUE };
                terms.and(in_time, if range.write { terms.eq(grant.epoch, need.epoch) } else { Term::TRUE })
            };
            let obligation = if range.write { Obligation::Write } else { Obligation::Access };
            let claim = permissions.cover(&range, usable);
            goals.extend((claim != Term::TRUE).then(|| Goal::new(range.when, claim, count, obligation, need.place)));
        }
        goals
    }
}
