//! The proof in a safety certificate, and its check.

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Run, Stimulus};
use iotsv_kernel::safety;
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::task::Subject;

#[derive(Serialize, Deserialize)]
pub struct Proof {
    pub invariant: safety::SafetyProof,
    /// For each route, inputs under which a tram runs it.
    pub journeys: Vec<Vec<Stimulus>>,
}

impl Proof {
    /// Succeeds only if the problem is safe, and a tram can run each of its routes.
    pub fn check(&self, problem: &Problem) -> Result<(), String> {
        let system = &problem.model.system;
        safety::check(system, &problem.obligations(), &self.invariant).map_err(|refusal| refusal.to_string())?;
        let (Some(track), Subject::Network(network)) = (&problem.track, &problem.task.subject) else { return Ok(()) };
        for (number, (journey, name)) in track.journeys.iter().zip(network.route_names()).enumerate() {
            let trace = self.journeys.get(number).map_or(&[][..], Vec::as_slice);
            first_cycle(system, journey.done, trace).ok_or_else(|| format!("no tram is shown to run route {name}"))?;
        }
        Ok(())
    }
}

/// The first cycle in which `goal` holds, under these inputs from the start.
pub fn first_cycle<'a>(system: &Cyclic, goal: Term, trace: impl IntoIterator<Item = &'a Stimulus>) -> Option<usize> {
    let mut run: Run = system.run(&[goal]).ok()?;
    trace.into_iter().position(|stimulus| {
        run.apply(stimulus);
        let reached = run.holds(goal);
        run.advance();
        reached
    })
}
