//! Which duties of a topic are proved, and on what they rest.
//!
//! Soundness: the conditions were generated here and cover all runs of their topic. A duty is met only if each of its
//! goals has an argument that checks. It rests on all that those arguments' premises rest on.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::contract::{Arguer, Conditions, Duty, Manner, Plan, Specified, Support, Topic};
use crate::logic::formula::{Argument, Formulas, Sequent};
use crate::program::Assumption;

/// All that the kernel needs to check a topic again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TopicProof {
    pub topic: Topic,
    pub plan: Plan,
    /// To the questions, in turn.
    pub answers: Vec<Option<Argument>>,
    /// For the goals, in turn.
    pub arguments: Vec<Option<Argument>>,
}

/// The kernel's word on one topic.
#[derive(Clone, Debug)]
pub struct Examined {
    pub(crate) topic: Topic,
    /// Whether each duty's goals are proved, and what it rests on.
    pub(crate) duties: BTreeMap<Duty, (bool, BTreeSet<Support>)>,
    pub(crate) assumptions: BTreeSet<Assumption>,
}

impl Examined {
    /// `None` unless the conditions are those of a proof.
    pub fn new(conditions: &Conditions, arguments: &[Option<Argument>]) -> Option<Examined> {
        let topic = conditions.covered?;
        let start = |(duty, supports): (&Duty, &BTreeSet<Support>)| {
            (duty.clone(), (true, supports.iter().cloned().chain([(topic, Duty::Runs)]).collect()))
        };
        let mut duties: BTreeMap<Duty, (bool, BTreeSet<Support>)> = conditions.duties.iter().map(start).collect();
        for (position, goal) in conditions.goals.iter().enumerate() {
            let (is_met, supports) = duties.get_mut(&goal.duty)?;
            let argument = arguments.get(position).and_then(Option::as_ref);
            match argument.filter(|argument| argument.proves(&conditions.formulas, &conditions.sequent(goal))) {
                Some(argument) => supports.extend(conditions.supports(argument, goal.facts())),
                None => *is_met = false,
            }
        }
        Some(Examined { topic, duties, assumptions: conditions.assumptions.clone() })
    }

    /// Replays a proof, with no search.
    pub fn replay(program: Specified, proof: &TopicProof) -> Option<Examined> {
        struct Stored<'a>(std::slice::Iter<'a, Option<Argument>>);
        impl Arguer for Stored<'_> {
            fn argue(&mut self, _: &Formulas, _: &Sequent) -> Option<Argument> {
                self.0.next()?.clone()
            }
        }
        let answers = &mut Stored(proof.answers.iter());
        Examined::new(
            &Conditions::generate(program, proof.topic, Manner::Prove(&proof.plan), answers),
            &proof.arguments,
        )
    }
}
