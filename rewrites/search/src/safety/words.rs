//! Runs on words, for systems whose circuit leaves the result of some operator open.

use iotsv_iots::Term;
use iotsv_iots::cyclic::{Cyclic, Stimulus};

/// How many terms each attempt evaluates at most.
const WORK: usize = 1 << 22;

/// A trace that truly breaks a condition: the circuit's `guess` if it does, or else one that
/// repeats the guess or its last inputs.
pub fn realise(system: &Cyclic, conditions: &[Term], guess: &[Stimulus]) -> Option<Vec<Stimulus>> {
    let mut run = system.run(conditions).ok()?;
    let cycles = guess.len() + (WORK / system.cone(conditions).len()).min(1 << 16);
    // The last cycle of a guess often has no inputs, since its state is already bad.
    let held = |from_end: usize| guess.len().saturating_sub(from_end);
    let schedules: [&dyn Fn(usize) -> usize; 3] =
        [&|cycle| cycle % guess.len(), &|cycle| cycle.min(held(1)), &|cycle| cycle.min(held(2))];
    for schedule in schedules {
        run.restart();
        let last = (0..cycles).find(|&cycle| {
            run.apply(&guess[schedule(cycle)]);
            let broken = conditions.iter().any(|&condition| !run.holds(condition));
            run.advance();
            broken
        });
        if let Some(last) = last {
            return Some((0..=last).map(|cycle| guess[schedule(cycle)].clone()).collect());
        }
    }
    None
}
