//! What C's rule of effective types says about accesses that lie in one array.
//!
//! Soundness: if objects keep their types, two lvalues of different alias classes never meet, and two structs meet only
//! if one lies within the other. That is a listed assumption. Without it a store may give memory a new type, and all
//! that is undefined is to load, as another type, what that store has left.

use iotsv_iots::{Hazard, Shape, ShapeKind, Term};

use crate::exec::{Executor, HazardCondition, RangeUse, UseKind};
use crate::memory::{is_alike, may_share};
use crate::{Assumption, ObjectId, Side};

/// The most uses of one array between which facts are stated.
const MAX_USES: usize = 64;

impl Executor<'_> {
    /// States the facts about what the source has accessed in this segment.
    pub(crate) fn state_effective_types(&mut self) {
        if self.hints().shared.is_empty() && self.hints().targets.is_empty() {
            return;
        }
        for object in
            (0..self.objects().len() as u32).map(ObjectId).filter(|&it| self.is_shared(it)).collect::<Vec<_>>()
        {
            let all = self.record().uses[Side::Source as usize].iter().filter(|it| it.range.object == object);
            let uses: Vec<RangeUse> = all.copied().collect();
            if self.map().alias_rules.deny {
                self.state_reinterpretations(&uses[..uses.len().min(MAX_USES)]);
            } else {
                self.state_kept_types(object, &uses);
            }
        }
    }

    /// The condition that two uses both happen and meet, unless their distance is known anyway.
    fn both_meet(&self, a: &RangeUse, b: &RangeUse) -> Option<Term> {
        let (terms, a, b) = (self.terms(), a.range, b.range);
        let meet = || terms.all([a.when, b.when, self.values.meet((a.offset, a.length), (b.offset, b.length))]);
        terms.value(terms.sub(a.offset, b.offset)).is_none().then(meet)
    }

    /// How two objects of these types can lie if they meet: at one address, or not at all. `None` for any way.
    fn may_coincide(a: &Shape, b: &Shape) -> Option<bool> {
        let is_record = matches!(a.kind, ShapeKind::Record { .. });
        if is_record && is_alike(a, b) { Some(true) } else { (!may_share(a, b)).then_some(false) }
    }

    fn state_kept_types(&mut self, object: ObjectId, uses: &[RangeUse]) {
        let (terms, source, mut facts) = (self.terms(), self.map().source, Vec::new());
        let mut seen = rustc_hash::FxHashSet::default();
        let uses: Vec<&RangeUse> = uses.iter().filter(|it| seen.insert((it.range, it.kind))).take(MAX_USES).collect();
        let shape = |it: &RangeUse| if let UseKind::Whole(id) = it.kind { source.shape_of(id?) } else { None };
        let declared = self
            .shape(&self.memory[object].key.root)
            .filter(|_| self.memory[object].kind != crate::ObjectKind::Outside);
        for (index, a) in uses.iter().enumerate() {
            if let Some((ours, declared)) = shape(a).zip(declared.as_ref())
                && let Some(coincide) = Self::may_coincide(&ours, declared)
            {
                facts.push(
                    terms.implies(a.range.when, if coincide { terms.is_zero(a.range.offset) } else { Term::FALSE }),
                );
            }
            for b in &uses[..index] {
                let coincide = match (a.kind, b.kind) {
                    (UseKind::Access(x @ 1..), UseKind::Access(y @ 1..))
                        if x != y && (a.range.write || b.range.write) =>
                    {
                        Some(false)
                    }
                    _ => shape(a).zip(shape(b)).and_then(|(a, b)| Self::may_coincide(&a, &b)),
                };
                let same = |coincide| if coincide { terms.eq(a.range.offset, b.range.offset) } else { Term::FALSE };
                facts.extend(coincide.and_then(|coincide| Some(terms.implies(self.both_meet(a, b)?, same(coincide)))));
            }
        }
        facts.into_iter().for_each(|fact| self.obligations.assume_here(Assumption::KeepsType, fact));
    }

    fn state_reinterpretations(&mut self, uses: &[RangeUse]) {
        for (index, load) in uses.iter().enumerate().filter(|(_, it)| !it.range.write) {
            let (UseKind::Access(class @ 1..), Some(place)) = (load.kind, load.place) else { continue };
            let stores = uses[..index].iter().rev().filter(|it| it.range.write);
            let is_other = |store: &&RangeUse| {
                store.epoch == load.epoch && matches!(store.kind, UseKind::Access(other @ 1..) if other != class)
            };
            let when = self.terms().any(stores.take_while(is_other).filter_map(|store| self.both_meet(load, store)));
            let (kind, count, cuts_passed) = (Hazard::EffectiveType, load.count, load.cuts_passed);
            if when != Term::FALSE {
                self.obligations.note_hazard(HazardCondition {
                    guard: load.range.when,
                    when,
                    kind,
                    count,
                    cuts_passed,
                    place,
                });
            }
        }
    }
}
