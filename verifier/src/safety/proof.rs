//! The proof in a safety certificate, and its check.

use iotsv_iots::cyclic::Stimulus;
use iotsv_kernel::{Reachable, Safe, SafetyRefusal, conclude_safety, safety};
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::task::Subject;

#[derive(Serialize, Deserialize)]
pub struct Proof {
    pub invariant: safety::SafetyProof,
    /// For each route, inputs under which a tram runs it. The last of them are held.
    pub journeys: Vec<Vec<Stimulus>>,
}

impl Proof {
    /// Succeeds only if the problem is safe, and a tram can run each of its routes.
    pub fn check(&self, problem: &Problem) -> Result<Safe, String> {
        let journeys = problem.track.iter().flat_map(|track| &track.journeys).enumerate();
        let inputs = |number: usize| self.journeys.get(number).map_or(&[][..], Vec::as_slice);
        let goals: Vec<_> = journeys
            .map(|(number, it)| Reachable { goal: it.done, inputs: inputs(number), patience: it.patience })
            .collect();
        let route = |number| match &problem.task.subject {
            Subject::Network(network) => network.route_names().nth(number),
            _ => None,
        };
        conclude_safety(&problem.model.system, &problem.obligations(), &self.invariant, &goals).map_err(|why| match why
        {
            SafetyRefusal::Invariant(refusal) => refusal.to_string(),
            SafetyRefusal::Unreached(at) => format!("no tram is shown to run route {}", route(at).unwrap_or_default()),
        })
    }
}
