//! The certificate of a safety proof, and its audit.

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Run, Stimulus};
use iotsv_kernel::safety::{self, SafetyProof};
use serde::{Deserialize, Serialize};

use super::problem::Problem;
use super::task::{Claim, Subject};

/// The first bytes of a certificate. A line with the format's version follows, and then the deflated body.
pub const MAGIC: &[u8] = b"iotsv-safety ";
const VERSION: &[u8] = b"1\n";
const LARGEST_BODY: usize = 1 << 30;

#[derive(Serialize, Deserialize)]
pub struct Certificate {
    pub claim: Claim,
    pub digest: [u8; 32],
    pub proof: SafetyProof,
    /// For each route, inputs under which a tram runs it.
    pub journeys: Vec<Vec<Stimulus>>,
}

impl Certificate {
    pub fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(self).expect("a certificate is plain data");
        [MAGIC, VERSION, &miniz_oxide::deflate::compress_to_vec_zlib(&body, 2)].concat()
    }

    pub fn decode(bytes: &[u8]) -> Result<Certificate, &'static str> {
        let rest = bytes.strip_prefix(MAGIC).and_then(|rest| rest.strip_prefix(VERSION));
        let rest = rest.ok_or("the certificate is of a version that this iotsv does not read")?;
        let body = miniz_oxide::inflate::decompress_to_vec_zlib_with_limit(rest, LARGEST_BODY).ok();
        let whole =
            body.as_deref().and_then(|body| postcard::take_from_bytes(body).ok()).filter(|(_, rest)| rest.is_empty());
        whole.map(|(certificate, _)| certificate).ok_or("the certificate is damaged")
    }

    /// Succeeds only if the problem is safe, and a tram can run each of its routes.
    pub fn check(&self, problem: &Problem) -> Result<(), String> {
        let system = &problem.model.system;
        safety::check(system, &problem.obligations(), &self.proof).map_err(|refusal| refusal.to_string())?;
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
