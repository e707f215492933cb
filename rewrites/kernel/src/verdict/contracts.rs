//! The verdict on a program's contracts.
//!
//! Soundness: a duty is proved only if it is met, and so is all that it rests on, however far. Duties may rest on each
//! other, since each fact comes from a point of a run before the goals that use it: no run can break one of them first.
//! A topic that was not examined proves nothing.

use std::collections::{BTreeMap, BTreeSet};

use iotsv_iots::FunctionId;

use crate::contract::{Duty, Specified, Support, Topic};
use crate::program::Assumption;
use crate::theorem::Examined;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Standing {
    Proved,
    /// It holds if this does, which is open.
    RestsOn(Support),
    Open,
}

pub struct ContractConclusion {
    standings: BTreeMap<Support, Standing>,
    assumptions: BTreeSet<Assumption>,
}

impl ContractConclusion {
    pub fn standings(&self) -> &BTreeMap<Support, Standing> {
        &self.standings
    }

    pub fn assumptions(&self) -> &BTreeSet<Assumption> {
        &self.assumptions
    }

    /// Whether there is anything to prove, and all of it is proved. A guess counts only where something rests on it.
    pub fn holds(&self) -> bool {
        let is_fine = |((_, duty), standing): (&Support, &Standing)| {
            *standing == Standing::Proved || matches!(duty, Duty::Guess(..))
        };
        !self.standings.is_empty() && self.standings.iter().all(is_fine)
    }
}

/// For the whole program, or for some functions and all that they can rest on.
pub fn conclude_contracts(program: Specified, only: &[FunctionId], examined: &[Examined]) -> ContractConclusion {
    let (mut standings, mut assumptions) = (BTreeMap::new(), BTreeSet::new());
    let mut resting: BTreeMap<&Support, Vec<Support>> = BTreeMap::new();
    let by_topic: BTreeMap<Topic, &Examined> = examined.iter().map(|own| (own.topic, own)).collect();
    for topic in program.topics(only) {
        standings.insert((topic, Duty::Runs), Standing::Open);
        let Some(own) = by_topic.get(&topic) else { continue };
        assumptions.extend(own.assumptions.iter().cloned());
        for (duty, (is_met, supports)) in &own.duties {
            standings.insert((topic, duty.clone()), if *is_met { Standing::Proved } else { Standing::Open });
            supports.iter().for_each(|support| resting.entry(support).or_default().push((topic, duty.clone())));
        }
    }
    let is_open = |support: &Support| standings.get(support) != Some(&Standing::Proved);
    let mut pending: Vec<(Support, Support)> =
        resting.keys().filter(|it| is_open(it)).map(|&it| (it.clone(), it.clone())).collect();
    while let Some((support, cause)) = pending.pop() {
        for dependant in resting.get(&support).into_iter().flatten() {
            if let Some(standing @ Standing::Proved) = standings.get_mut(dependant) {
                *standing = Standing::RestsOn(cause.clone());
                pending.push((dependant.clone(), cause.clone()));
            }
        }
    }
    ContractConclusion { standings, assumptions }
}
