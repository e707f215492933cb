//! Turns the solver's doubts into inputs, and keeps those on which a concrete run breaks a duty.

use std::rc::Rc;

use iotsv_kernel::contract::{Conditions, Duty, Inputs, Manner, Topic};
use iotsv_kernel::logic::formula::Sort;

use super::{Attempt, Search, doubt};
use crate::formulas::{Decision, Valuation};

/// The numbers of rounds to which loops are unrolled, in turn.
const DEPTHS: [u32; 4] = [1, 2, 5, 12];
/// The work for one goal, and the most goals that are tried at one depth.
const GOAL_WORK: u64 = 250_000;
const MAX_GOALS: usize = 60;
/// How many goals may use all their work before the search ends.
const MAX_LOST: u32 = 6;

/// A concrete run that breaks a duty.
pub struct Failure {
    pub duty: Duty,
    pub run: Rc<Conditions>,
}

fn inputs(conditions: &Conditions, valuation: &mut Valuation) -> Inputs {
    let x = &conditions.formulas;
    let mut inputs = Inputs {
        arguments: conditions.arguments.iter().map(|argument| valuation.values.get(argument).cloned()).collect(),
        addresses: conditions
            .globals
            .iter()
            .filter_map(|(&id, address)| Some((id, valuation.values.get(address)?.clone())))
            .collect(),
        ..Inputs::default()
    };
    valuation.make_total();
    for supplied in &conditions.supplied {
        match x.get(supplied.value).sort {
            _ if valuation.holds(x, supplied.guard) == Some(false) => {}
            Sort::Memory => {
                let bytes = valuation.bytes.get(&supplied.value).into_iter().flatten();
                inputs.memories.push(bytes.map(|(address, byte)| (address.clone(), byte.0)).collect());
            }
            _ => inputs.numbers.push(valuation.value(x, supplied.value).unwrap_or_default()),
        }
    }
    inputs
}

impl Search<'_> {
    fn replay(&self, inputs: &Inputs, failures: &mut Vec<Failure>) {
        let run = Rc::new(self.generate(Manner::Concrete(inputs)).0);
        for goal in &run.goals {
            if failures.iter().all(|known| known.duty != goal.duty) {
                failures.push(Failure { duty: goal.duty.clone(), run: run.clone() });
            }
        }
    }

    /// A doubt about a loop's round has inputs too, and a run from them often gets to such a round.
    pub(super) fn replay_doubts(&self, attempt: &mut Attempt, failures: &mut Vec<Failure>) {
        let mut tried = Vec::new();
        for (goal, decision) in attempt.conditions.goals.iter().zip(&mut attempt.decisions) {
            let is_new = failures.iter().all(|known| known.duty != goal.duty) && goal.obstacle.is_none();
            let Some(valuation) = doubt(decision).filter(|_| is_new && tried.len() < MAX_GOALS) else { continue };
            let own = inputs(&attempt.conditions, valuation);
            if !tried.contains(&own) {
                self.replay(&own, failures);
                tried.push(own);
            }
        }
    }

    /// Looks among the runs with few rounds of each loop, and with the callees' own code.
    pub(super) fn search_runs(&self, attempt: &Attempt, failures: &mut Vec<Failure>) {
        let (open, mut lost, mut size) = (attempt.open_duties(), 0, 0);
        let is_found = |failures: &[Failure], duty: &Duty| failures.iter().any(|known| known.duty == *duty);
        for depth in DEPTHS.into_iter().filter(|_| matches!(self.topic, Topic::Function(_))) {
            if open.iter().all(|duty| is_found(failures, duty)) || depth > DEPTHS[1] && !failures.is_empty() {
                return;
            }
            let (conditions, _) = self.generate(Manner::Bounded(depth));
            if std::mem::replace(&mut size, conditions.formulas.size()) == size {
                return;
            }
            // What is proved from a clause that fails may fail too.
            let is_suspect =
                |duty: &Duty| open.contains(duty) || !failures.is_empty() && matches!(duty, Duty::Clause(_));
            let suspects: Vec<_> =
                conditions.goals.iter().filter(|goal| is_suspect(&goal.duty)).take(MAX_GOALS).collect();
            for goal in suspects {
                if is_found(failures, &goal.duty) {
                    continue;
                }
                match self.decide(&conditions, &conditions.sequent(goal), GOAL_WORK) {
                    Decision::Doubted(mut valuation) => self.replay(&inputs(&conditions, &mut valuation), failures),
                    Decision::Open => lost += 1,
                    Decision::Proved(_) => {}
                }
                if lost > MAX_LOST {
                    return;
                }
            }
        }
    }
}
