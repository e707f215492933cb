//! A quick look at which addresses a function computes, to guess where statics and literals are.
//!
//! It reads the instructions in order, whatever the control flow, and lets a register keep its
//! last constant value. That can be wrong, which costs only a guess.

use std::collections::BTreeSet;
use std::ops::Range;

use iotsv_iots::{Effect, RegionKind, Terms, Var};
use rustc_hash::FxHashMap;

use super::Program;
use super::stub::value;

#[derive(Default)]
pub struct Survey {
    /// The addresses in the image that it puts into a register or into memory.
    pub computed: BTreeSet<u64>,
    /// The addresses that it loads from or stores to.
    pub accessed: BTreeSet<u64>,
    /// The constant bytes that it stores, with their addresses.
    pub stored_bytes: BTreeSet<(u64, u8)>,
}

impl Program {
    /// Surveys the code at a range of code addresses.
    pub fn survey(&self, range: Range<u64>) -> Survey {
        let terms = Terms::new();
        let mut survey = Survey::default();
        let mut values: FxHashMap<Var, u128> = FxHashMap::default();
        let in_image =
            |value: Option<u128>| value.map(|value| value as u64).filter(|&at| self.image.region(at).is_some());
        let (mut address, mut state) = (range.start, 0);
        while address < range.end && !self.bytes_at(address).is_empty() {
            let Ok(meaning) = self.instruction(&terms, address, state) else {
                (address, state) =
                    (address.saturating_add(self.disassemble(address).map_or(4, |(_, length)| length.max(1))), 0);
                continue;
            };
            for effect in &meaning.effects {
                match effect {
                    Effect::Load { into, access } => {
                        let at = in_image(value(&terms, &values, access.address));
                        let size = u64::from(self.isa.variables().width(*into) / 8);
                        let constant =
                            at.filter(|&at| self.image.is(RegionKind::Constant, at..at.saturating_add(size)));
                        values.remove(into);
                        values.extend(constant.and_then(|at| Some((*into, self.image.read(at, size)?))));
                        survey.accessed.extend(at);
                    }
                    Effect::Store { value: stored, access } => {
                        let (at, constant) =
                            (in_image(value(&terms, &values, access.address)), value(&terms, &values, *stored));
                        survey.accessed.extend(at);
                        survey.computed.extend(in_image(constant));
                        let byte = constant.filter(|_| terms.width(*stored) == 8).map(|byte| byte as u8);
                        survey.stored_bytes.extend(at.zip(byte));
                    }
                    _ => {}
                }
            }
            let known = |&(var, term): &(Var, Option<_>)| Some((var, value(&terms, &values, term?)?));
            let written: Vec<(Var, u128)> = meaning.writes.iter().filter_map(known).collect();
            survey.computed.extend(written.iter().filter_map(|write| in_image(Some(write.1))));
            values.extend(written);
            (address, state) = (address.saturating_add(meaning.length), meaning.next_state);
        }
        survey
    }
}
