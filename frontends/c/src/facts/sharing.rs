//! What the sources do that can make two pointers from outside meet, or one and a global.
//!
//! A proof may assume such a pair apart only if they do nothing of the kind, so "no" must be certain.

use iotsv_iots::{FunctionId, Referent};
use rustc_hash::FxHashSet;

use super::Analysis;
use super::flow::{Deeds, StoredPointer};
use super::solve::{ESCAPED, FIRST_OBJECT, Node, OUTSIDE};

#[derive(Default)]
pub struct Sharing {
    /// What the outside may be handed by the sources, or a call through a pointer may be or may be given.
    given_away: FxHashSet<Referent>,
    /// The sizes pointed to by the pointers from outside that the sources store. `None` stands for any.
    linked: FxHashSet<Option<u64>>,
}

impl Sharing {
    pub fn gives_away(&self, referent: Referent) -> bool {
        self.given_away.contains(&referent)
    }

    pub fn links_pointers(&self, pointee_size: u64) -> bool {
        self.linked.contains(&None) || self.linked.contains(&Some(pointee_size))
    }
}

impl Analysis<'_> {
    pub(super) fn sharing(&self, deeds: &[Deeds]) -> Sharing {
        let (solver, objects) = (&self.solver, &self.objects);
        let held_by = |node: Node| solver.objects(node).iter().copied();
        let mut given: FxHashSet<Node> =
            solver.flows().filter(|&(_, to)| to == ESCAPED).flat_map(|(from, _)| held_by(from)).collect();
        given.extend((FIRST_OBJECT..objects.end).flat_map(held_by).filter(|&it| objects.as_function(it).is_some()));
        given.extend(self.untracked.iter().map(|&global| objects.global(global)));
        let callbacks: Vec<FunctionId> = given.iter().filter_map(|&object| objects.as_function(object)).collect();
        for callback in callbacks {
            let parameters = self.linked.body(callback).into_iter().flat_map(|(_, body)| &body.parameters);
            given.extend(parameters.flat_map(|&(local, _)| held_by(objects.local(callback, local))));
        }
        let referent = |object| {
            objects.as_global(object).map(Referent::Global).or(objects.as_function(object).map(Referent::Function))
        };

        // What only the outside passes to a function that merely keeps it is the outside's own choice.
        let passed: FxHashSet<Node> =
            solver.flows().filter(|&(from, _)| solver.holds(from, OUTSIDE)).map(|(_, to)| to).collect();
        let links = |stored: &&StoredPointer| {
            solver.holds(stored.value, OUTSIDE) && stored.parameter.is_none_or(|it| passed.contains(&it))
        };
        Sharing {
            given_away: given.into_iter().filter_map(referent).collect(),
            linked: deeds
                .iter()
                .flat_map(|deeds| &deeds.stored)
                .filter(links)
                .map(|stored| stored.pointee_size)
                .collect(),
        }
    }
}
