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

#[test]
fn capstone_agrees_on_every_form() {
    let (mut rng, mut program) = (fastrand::Rng::with_seed(0), Program::new(isa()));
    let (mut doubts, mut confirmed) = (std::collections::BTreeMap::new(), 0);
    for form in super::FORMS.into_iter().flatten().chain(super::system::FORMS) {
        for _ in 0..2000 {
            // Aliases have fields at their bounds.
            let field = |word: u32, letter| {
                let (bits, value) = (form.bits(letter), [0, 7, 15, 31, u32::MAX].get(rng.usize(..10)).copied());
                word & !bits | value.map_or(rng.u32(..), |value| value << bits.trailing_zeros()) & bits
            };
            let bytes = ('A'..='z').filter(|&letter| form.bits(letter) != 0).fold(form.bits('1'), field).to_le_bytes();
            match crate::lift::opinion::dissent(&mut program, ENTRY, &bytes).zip(super::fetch(&bytes).ok()) {
                Some((Err(doubt), (form, word))) => {
                    doubts.entry((form.name, form.field(word, 'O').0)).or_insert(doubt);
                }
                outcome => confirmed += usize::from(outcome.is_some()),
            }
        }
    }
    assert!(doubts.is_empty() && confirmed > 100_000, "{confirmed} confirmed, but {doubts:#?}");
}
