mod abi;
mod compiled;
mod differential;
mod semantics;

use std::sync::Arc;

use iotsv_iots::{Exit, JumpTargets, System};

use crate::lift::Program;
use crate::lift::isa::InstructionSet;

const ENTRY: u64 = 0x1000;

fn isa() -> Box<dyn InstructionSet> {
    super::named("aarch64").unwrap()
}

/// Lifts instructions at [`ENTRY`]. The error is the reason why one of them is refused.
fn lift() -> impl FnMut(&[u32]) -> Result<System, Arc<str>> {
    let mut program = Program::of_code(isa(), ENTRY, &[]);
    move |words| {
        let code = ENTRY..ENTRY + 4 * words.len() as u64;
        program.image.regions[0].bytes = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        program.image.regions[0].range = code.clone();
        program.executable[0] = code;
        let system = program.lift(ENTRY, &JumpTargets::new());
        let names_code = |reason: &str| reason.starts_with("the instruction") || reason.starts_with("the bytes");
        let refusal = system.locations.iter().find_map(|location| match &location.exit {
            Exit::Unsupported(reason) if names_code(reason) => Some(reason.clone()),
            _ => None,
        });
        refusal.map_or(Ok(system), Err)
    }
}
