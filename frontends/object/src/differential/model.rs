//! Runs a case through its lifted system, and compares the outcome with the oracle's.

use std::sync::Arc;

use iotsv_iots::term::{evaluate, float, mask};
use iotsv_iots::{Effect, Exit, JumpTargets, Loc, Op, Place, Region, RegionKind, System, Term};

use super::oracle::Observed;
use super::{CODE, Case, DATA, PAGE, RESERVED, START, Subject, digest};
use crate::lift::Program;
use crate::lift::isa::InstructionSet;

const MOST_STEPS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Fault,
    /// Control left the case's code for `next`.
    Left {
        next: u64,
        registers: Vec<u128>,
        memory: Vec<u8>,
    },
}

pub struct Prediction {
    pub outcome: Outcome,
    /// The bits of each register that the instruction leaves undefined.
    undefined: Vec<u128>,
    /// Whether it computes with floats, so that a NaN stands for any NaN.
    floating: bool,
}

impl Prediction {
    pub fn digest(&self, start: u64) -> u64 {
        let Outcome::Left { next, registers, memory } = &self.outcome else { return digest(start, []) };
        let words = registers.iter().chain(&self.undefined).flat_map(|word| word.to_le_bytes());
        digest(start, next.to_le_bytes().into_iter().chain(words).chain(memory.iter().copied()))
    }
}

enum Stop {
    Fault,
    /// Refused by the lifter, endless, or reaching memory that the oracle itself may use.
    NotComparable,
}

pub struct Model {
    program: Program,
    filler: Vec<u8>,
}

impl Model {
    pub fn new(subject: &dyn Subject) -> Model {
        let filler = subject.filler().iter().copied().cycle().take(PAGE as usize).collect();
        Model { program: Program::of_code(subject.isa(), START, &[]), filler }
    }

    pub fn isa(&self) -> &dyn InstructionSet {
        &*self.program.isa
    }

    pub fn predict(&mut self, case: &Case) -> Option<Prediction> {
        let mut page = self.filler.clone();
        page[(START - CODE) as usize..][..case.code.len()].copy_from_slice(&case.code);
        let page: Arc<[u8]> = page.into();
        self.program.image.regions =
            vec![Region { range: CODE..DATA, kind: RegionKind::Constant, bytes: page.clone() }];
        self.program.executable[0] = START..START + case.code.len() as u64;
        let system = self.program.lift(case.entry, &JumpTargets::new());
        if let Err(fault) = system.check(iotsv_iots::Side::Machine, self.isa().abi().pointer_width) {
            panic!("{} lifts to a malformed system: {fault}", self.show(case));
        }
        let run = |arbitrary| {
            let mut variables = case.registers.clone();
            variables.resize(system.variables.len(), 0);
            let memory = case.memory.clone();
            match (Run { program: &self.program, system: &system, page: &page, variables, memory, arbitrary }).finish()
            {
                Ok(outcome) => Some(outcome),
                Err(Stop::Fault) => Some(Outcome::Fault),
                Err(Stop::NotComparable) => None,
            }
        };
        let outcome = run(0)?;
        let undefined = match (&outcome, run(u128::MAX)?) {
            (Outcome::Left { registers, .. }, Outcome::Left { registers: others, .. }) => {
                registers.iter().zip(others).map(|(one, other)| one ^ other).collect()
            }
            _ => Vec::new(),
        };
        let floating = (0..system.terms.len() as u32).any(|term| {
            use Op::*;
            matches!(system.terms[Term(term)].op, FAdd | FMul | FDiv | FSqrt | FFma | FConvert | FRound(_) | FEq | FLt)
        });
        // Arithmetic on literals is folded, and leaves only its NaN behind.
        let folded_nan = (0..system.terms.len() as u32)
            .map(|term| system.terms[Term(term)])
            .any(|node| matches!(node.width, 32 | 64 | 80) && node.value() == Some(float::nan(node.width)));
        Some(Prediction { outcome, undefined, floating: floating || folded_nan })
    }

    pub fn show(&self, case: &Case) -> String {
        let text = self.isa().disassemble(&case.code, case.entry).map_or(String::new(), |(text, _)| text);
        format!("{:02x?} `{text}`", case.code)
    }

    /// How the oracle's run departs from the prediction, if it does.
    pub fn difference(&self, case: &Case, prediction: &Prediction, observed: &Observed) -> Option<String> {
        let faulted = (START..START + case.code.len() as u64).contains(&self.isa().byte_address(observed.next));
        let Outcome::Left { next, registers, memory } = &prediction.outcome else {
            return (!faulted).then(|| "the oracle does not fault".to_owned());
        };
        if faulted {
            return Some(format!("the oracle faults with signal {}", observed.signal));
        }
        let mut differences = Vec::new();
        if *next != observed.next {
            differences.push(format!("goes to {next:#x}, the oracle to {:#x}", observed.next));
        }
        let variables = &self.isa().variables().all;
        for (index, (&ours, &theirs)) in registers.iter().zip(&observed.registers).enumerate() {
            let mut excused = prediction.undefined[index] | !mask(variables[index].width);
            if prediction.floating {
                // A double may lie across two variables of 32 bits.
                let pair = |words: &[u128]| Some(words.get(index & !1)? | words.get(index | 1)? << 32);
                let pairs = pair(registers).zip(pair(&observed.registers)).filter(|_| variables[index].width == 32);
                excused |= both_nan(ours, theirs) | pairs.map_or(0, |(a, b)| both_nan(a, b) >> (index % 2 * 32));
            }
            if (ours ^ theirs) & !excused != 0 {
                let (name, before) = (&variables[index].name, case.registers[index]);
                differences.push(format!("{name} {before:#x} becomes {ours:#x}, the oracle's {theirs:#x}"));
            }
        }
        let word = |bytes: &[u8], at: usize| {
            bytes[at..].iter().take(10).rev().fold(0, |high, &low| high << 8 | u128::from(low))
        };
        let in_nan = |at: usize| {
            let covers = |start: usize| {
                both_nan(word(memory, start), word(&observed.memory, start)) >> ((at - start) * 8) & 1 == 1
            };
            prediction.floating && (at.saturating_sub(9)..=at).any(covers)
        };
        if let Some(at) = (0..memory.len()).find(|&at| memory[at] != observed.memory[at] && !in_nan(at)) {
            let (ours, theirs) = (word(memory, at), word(&observed.memory, at));
            differences.push(format!("memory at {:#x} becomes {ours:#x}, the oracle's {theirs:#x}", DATA + at as u64));
        }
        (!differences.is_empty()).then(|| differences.join("; "))
    }
}

/// The lanes that hold a NaN on both sides: all NaNs are one value.
fn both_nan(ours: u128, theirs: u128) -> u128 {
    let lanes = [(0, 32), (32, 32), (64, 32), (96, 32), (0, 64), (64, 64), (0, 80)];
    let is_nan = |value: u128, (low, width): (u32, u32)| float::is_nan(value >> low & mask(width), width);
    lanes
        .into_iter()
        .filter(|&lane| is_nan(ours, lane) && is_nan(theirs, lane))
        .fold(0, |all, (low, width)| all | mask(width) << low)
}

struct Run<'a> {
    program: &'a Program,
    system: &'a System,
    page: &'a [u8],
    variables: Vec<u128>,
    memory: Vec<u8>,
    arbitrary: u128,
}

impl Run<'_> {
    fn finish(mut self) -> Result<Outcome, Stop> {
        let inside = |address| self.program.executable[0].contains(&self.program.isa.byte_address(address));
        let mut loc = Loc::ENTRY;
        for _ in 0..MOST_STEPS {
            let location = &self.system.locations[loc.index()];
            let Place::Code(mut next) = location.place else { unreachable!("machine code has code addresses") };
            if inside(next) {
                location.effects.iter().try_for_each(|effect| self.perform(effect))?;
                match location.exit {
                    Exit::Goto(next) => loc = next,
                    Exit::Branch { condition, then, otherwise } => {
                        loc = if self.values(&[condition])[0] == 1 { then } else { otherwise };
                    }
                    Exit::Enter { target, .. } | Exit::Jump { target, .. } => next = self.values(&[target])[0] as u64,
                    _ => return Err(Stop::NotComparable),
                }
                if matches!(location.exit, Exit::Goto(_) | Exit::Branch { .. }) {
                    continue;
                }
            }
            if inside(next) || !RESERVED.contains(&next) {
                break;
            }
            self.variables.truncate(self.program.isa.variables().registers);
            return Ok(Outcome::Left { next, registers: self.variables, memory: self.memory });
        }
        Err(Stop::NotComparable)
    }

    /// Operands have smaller numbers than their users, so one pass evaluates every term.
    fn values(&self, wanted: &[Term]) -> Vec<u128> {
        let dag = &self.system.terms;
        let mut values: Vec<u128> = Vec::new();
        for term in 0..=wanted.iter().map(|term| term.0).max().unwrap_or(0) {
            let node = dag[Term(term)];
            let mut args = [0; 4];
            node.args().iter().zip(&mut args).for_each(|(arg, value)| *value = values[arg.index()]);
            values.push(match node.op {
                Op::Var(id) => self.variables[id as usize],
                op => evaluate(op, node.width, dag[node.arg(0)].width, &args),
            });
        }
        wanted.iter().map(|term| values[term.index()]).collect()
    }

    fn perform(&mut self, effect: &Effect) -> Result<(), Stop> {
        match effect {
            Effect::Assign(pairs) => {
                let values = self.values(&pairs.iter().map(|pair| pair.1).collect::<Vec<_>>());
                pairs.iter().zip(values).for_each(|((var, _), value)| self.variables[var.index()] = value);
            }
            Effect::Havoc(var) => {
                self.variables[var.index()] = self.arbitrary & mask(self.system.variables[var.index()].width);
            }
            Effect::Load { into, access } => {
                let size = self.system.variables[into.index()].width / 8;
                let bytes = self.read(self.values(&[access.address])[0], size.into())?;
                self.variables[into.index()] = bytes.iter().rev().fold(0, |high, &low| high << 8 | u128::from(low));
            }
            Effect::Store { value, access } => {
                let values = self.values(&[access.address, *value]);
                self.write(values[0], &values[1].to_le_bytes()[..self.system.terms[*value].width as usize / 8])?;
            }
            Effect::Copy { to, from, length } => {
                let values = self.values(&[*to, *from, *length]);
                let bytes = self.read(values[1], values[2])?;
                self.write(values[0], &bytes)?;
            }
            Effect::Fill { to, byte, length } => {
                let values = self.values(&[*to, *byte, *length]);
                self.write(values[0], &vec![values[1] as u8; values[2].min(2 * u128::from(PAGE)) as usize])?;
            }
            Effect::Trap { when, .. } if self.values(&[*when])[0] == 1 => return Err(Stop::Fault),
            Effect::Trap { .. } | Effect::Barrier { .. } | Effect::Assume(_) => {}
            other => unreachable!("{other:?} is not a machine's effect"),
        }
        Ok(())
    }

    fn read(&self, address: u128, size: u128) -> Result<Vec<u8>, Stop> {
        let byte = |at: u128| match at as u64 {
            at if (CODE..DATA).contains(&at) => Ok(self.page[(at - CODE) as usize]),
            at => Ok(self.memory[data_offset(at)?]),
        };
        (address..address + size).map(byte).collect()
    }

    fn write(&mut self, address: u128, bytes: &[u8]) -> Result<(), Stop> {
        for (at, &byte) in (address..).zip(bytes) {
            self.memory[data_offset(at as u64)?] = byte;
        }
        Ok(())
    }
}

fn data_offset(address: u64) -> Result<usize, Stop> {
    match address {
        _ if (DATA..DATA + PAGE).contains(&address) => Ok((address - DATA) as usize),
        _ if RESERVED.contains(&address) => Err(Stop::Fault),
        _ => Err(Stop::NotComparable),
    }
}
