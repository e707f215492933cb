//! Runs machine code.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::code::Code;
use super::{Halt, Observer, Stop};
use crate::term::mask;
use crate::{Effect, Exit, Image, JumpTargets, Loc, Machine, RegionKind, System};

/// The longest block that one effect may copy or fill.
const LONGEST_BLOCK: u64 = 1 << 22;

/// The memory and devices that machine code sees.
pub trait Bus: Observer {
    /// The little-endian value of up to 16 bytes.
    fn load(&mut self, address: u64, size: u64) -> Result<u128, Halt>;
    fn store(&mut self, address: u64, size: u64, value: u128) -> Result<(), Halt>;
    fn barrier(&mut self, instruction: &Arc<str>) -> Result<(), Halt>;

    /// Is shown the processor's state before each location, and may end the run.
    fn inspect(&mut self, _system: &System, _at: Loc, _variables: &[u128]) -> Result<(), Halt> {
        Ok(())
    }
}

/// Plain memory in which every address is valid. What nobody wrote comes from the image, or is zero.
#[derive(Clone, Debug, Default)]
pub struct FlatMemory<'a> {
    pub image: Option<&'a Image>,
    pub written: BTreeMap<u64, u8>,
    pub barriers: Vec<Arc<str>>,
}

impl Observer for FlatMemory<'_> {}

impl Bus for FlatMemory<'_> {
    fn load(&mut self, address: u64, size: u64) -> Result<u128, Halt> {
        let byte = |at| self.written.get(&at).copied().or_else(|| self.image?.byte(at)).unwrap_or(0);
        Ok((0..size).rev().fold(0, |high, at| high << 8 | u128::from(byte(address.wrapping_add(at)))))
    }

    fn store(&mut self, address: u64, size: u64, value: u128) -> Result<(), Halt> {
        if self.image.and_then(|image| image.region(address)).is_some_and(|region| region.kind != RegionKind::Writable)
        {
            return Err(Halt::Trap("a write to constant memory"));
        }
        self.written.extend((0..size).map(|at| (address.wrapping_add(at), (value >> (8 * at)) as u8)));
        Ok(())
    }

    fn barrier(&mut self, instruction: &Arc<str>) -> Result<(), Halt> {
        self.barriers.push(instruction.clone());
        Ok(())
    }
}

/// Runs one machine system from its entry until it calls, or jumps to code that it does not hold,
/// and returns that target. `fuel` bounds the number of locations.
pub fn run_machine_system(
    system: Arc<System>,
    variables: &mut [u128],
    bus: &mut impl Bus,
    mut fuel: u64,
) -> Result<u64, Stop> {
    run(&mut Code::new(system), Loc::ENTRY, variables, bus, &mut fuel).map(|leaving| leaving.target)
}

/// A processor that runs a binary. It keeps the code that it has lifted from one run to the next.
pub struct MachineRun<'a> {
    machine: &'a dyn Machine,
    /// The value of each of [`Machine::variables`].
    pub variables: Vec<u128>,
    /// How many more locations may run.
    pub fuel: u64,
    codes: Vec<Code>,
    /// Where to go on for a code address. All systems share one state, so any that holds it will do.
    entries: FxHashMap<u64, (usize, Loc)>,
}

impl<'a> MachineRun<'a> {
    /// A processor whose variables are zero, but for the control state that the ABI fixes.
    pub fn new(machine: &'a dyn Machine) -> MachineRun<'a> {
        let mut variables = vec![0; machine.variables().len()];
        for &(var, value) in &machine.abi().fixed {
            variables[var.index()] = value;
        }
        MachineRun { machine, variables, fuel: u64::MAX, codes: Vec::new(), entries: FxHashMap::default() }
    }

    /// The systems that have run so far.
    pub fn lifted(&self) -> impl Iterator<Item = &System> {
        self.codes.iter().map(|code| &*code.system)
    }

    /// Runs from a code address, through calls and returns, until control passes to an address for
    /// which `leaves` holds, and returns that address.
    pub fn run(&mut self, entry: u64, bus: &mut impl Bus, leaves: impl Fn(u64) -> bool) -> Result<u64, Stop> {
        let mut target = entry;
        while !leaves(target) {
            let (index, at) = *self.entries.entry(target).or_insert_with(|| {
                self.codes.push(Code::new(self.machine.lift(target, &JumpTargets::new())));
                (self.codes.len() - 1, Loc::ENTRY)
            });
            let leaving = run(&mut self.codes[index], at, &mut self.variables, bus, &mut self.fuel)?;
            if let Some((returns_to, next)) = leaving.resumes {
                self.entries.entry(returns_to).or_insert((index, next));
            }
            target = leaving.target;
        }
        Ok(target)
    }
}

struct Leaving {
    target: u64,
    /// For a call: its return address, and the location that stands for it.
    resumes: Option<(u64, Loc)>,
}

fn run(
    code: &mut Code,
    mut at: Loc,
    variables: &mut [u128],
    bus: &mut impl Bus,
    fuel: &mut u64,
) -> Result<Leaving, Stop> {
    let system = code.system.clone();
    loop {
        let location = &system.locations[at.index()];
        let stop = |halt| Stop { halt, place: location.place };
        *fuel = fuel.checked_sub(1).ok_or_else(|| stop(Halt::OutOfFuel))?;
        bus.visit(&system, at);
        bus.inspect(&system, at, variables).map_err(stop)?;
        for (part, effect) in location.effects.iter().enumerate() {
            code.compute((at, part), variables, |_| 0, bus);
            perform(effect, code, variables, bus, fuel).map_err(stop)?;
        }
        code.compute((at, location.effects.len()), variables, |_| 0, bus);
        at = match &location.exit {
            Exit::Goto(next) => *next,
            Exit::Branch { condition, then, .. } if code.value(*condition) == 1 => *then,
            Exit::Branch { otherwise, .. } => *otherwise,
            Exit::Enter { target, returns_to, next } => {
                return Ok(Leaving { target: code.word(*target), resumes: Some((*returns_to, *next)) });
            }
            Exit::Jump { target, known } => match known.iter().find(|(address, _)| *address == code.word(*target)) {
                Some(&(_, next)) => next,
                None => return Ok(Leaving { target: code.word(*target), resumes: None }),
            },
            Exit::Unsupported(what) => return Err(stop(Halt::Unsupported(what.clone()))),
            Exit::Call { .. } | Exit::Return => return Err(stop(Halt::Unsupported("a source exit".into()))),
        };
    }
}

fn perform(
    effect: &Effect,
    code: &Code,
    variables: &mut [u128],
    bus: &mut impl Bus,
    fuel: &mut u64,
) -> Result<(), Halt> {
    let width = |var: &crate::Var| code.system.variables[var.index()].width;
    match effect {
        Effect::Assign(pairs) => pairs.iter().for_each(|&(var, term)| variables[var.index()] = code.value(term)),
        Effect::Havoc(var) => variables[var.index()] = bus.arbitrary() & mask(width(var)),
        Effect::Load { into, access } => {
            variables[into.index()] = bus.load(code.word(access.address), u64::from(width(into) / 8))?;
        }
        Effect::Store { value, access } => {
            bus.store(code.word(access.address), u64::from(code.width(*value) / 8), code.value(*value))?;
        }
        Effect::Copy { to, from, length } => {
            let (to, from) = (code.word(*to), code.word(*from));
            let chunks = chunks(code.word(*length), fuel)?;
            let values: Result<Vec<u128>, Halt> =
                chunks.clone().map(|(offset, size)| bus.load(from.wrapping_add(offset), size)).collect();
            for ((offset, size), value) in chunks.zip(values?) {
                bus.store(to.wrapping_add(offset), size, value)?;
            }
        }
        Effect::Fill { to, byte, length } => {
            let value = u128::from_le_bytes([code.word(*byte) as u8; 16]);
            for (offset, size) in chunks(code.word(*length), fuel)? {
                bus.store(code.word(*to).wrapping_add(offset), size, value & mask(8 * size as u32))?;
            }
        }
        Effect::Barrier { instruction, .. } => bus.barrier(instruction)?,
        Effect::Trap { when, reason } if code.value(*when) == 1 => return Err(Halt::Trap(reason)),
        Effect::Trap { .. } | Effect::Assume(_) => {}
        _ => return Err(Halt::Unsupported("a source effect".into())),
    }
    Ok(())
}

/// The offsets and sizes in which a block moves, paid for from `fuel`.
fn chunks(length: u64, fuel: &mut u64) -> Result<impl Iterator<Item = (u64, u64)> + Clone + use<>, Halt> {
    *fuel = fuel.checked_sub(length / 16).filter(|_| length <= LONGEST_BLOCK).ok_or(Halt::OutOfFuel)?;
    Ok((0..length).step_by(16).map(move |offset| (offset, (length - offset).min(16))))
}
