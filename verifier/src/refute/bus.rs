//! The machine's view of the world during a replay: each access is ordinary, the event that the
//! source made next, or a difference.

use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::interpret::{Bus, Halt, Objects};
use iotsv_iots::term::mask;
use iotsv_iots::{Loc, Place, System, Var};

use super::compare::{Comparer, Contrast, Owner, Unequal};
use super::lasso::{Endless, Lasso};
use super::map::Class;
use super::memory::Memory;
use super::probe::{Probe, observe_through_probe};
use super::space::{AGGREGATE, NEAR_NULL};
use super::trace::{Action, Event, Recording, Snapshot, Trace};
use super::world::World;

/// Across how many events a compiler is taken to move a load.
const HOISTING_REACH: usize = 8;

/// Something that the binary does and the outside can see.
#[derive(Clone, Debug)]
pub enum Deed {
    Read { address: u64, size: u64 },
    Write { address: u64, size: u64, value: u128 },
    Barrier(Arc<str>),
    Call(u64),
    Return,
    Endless(Endless),
}

#[derive(Clone, Debug)]
pub enum Mismatch {
    Value(Contrast),
    /// The binary does this instead of the source's next event.
    Event(Deed),
    /// A write to memory that is not the function's.
    Stray {
        address: u64,
        size: u64,
    },
    /// A write to an outside object that the source never writes.
    Unasked {
        address: u64,
        size: u64,
    },
    Trap(&'static str),
    /// A variable does not hold what the ABI demands at the return.
    State {
        var: Var,
        expected: u128,
        found: u128,
    },
    /// The bits beyond a narrow value are not its extension.
    Extension(Owner),
}

/// How a replay ends.
#[derive(Clone, Debug)]
pub enum Ending {
    Agrees,
    /// It cannot go on, and has shown nothing.
    Doubtful,
    Differs(Box<Difference>),
}

#[derive(Clone, Debug)]
pub struct Difference {
    pub mismatch: Mismatch,
    /// The call in the trial, and the source's event in that call.
    pub call: usize,
    pub event: usize,
    /// The instruction at which it shows.
    pub place: Place,
}

pub struct Replayer<'r, 'a> {
    pub world: &'r mut World<'a>,
    pub probe: &'r mut Probe,
    pub objects: &'r Objects<'r>,
    pub trace: &'r Trace,
    pub memory: Memory,
    /// How many pages the machine may fill.
    pub most_fills: u64,
    /// The running call, and the number of its events that have been matched.
    pub call: usize,
    pub matched: usize,
    /// The parts of the stack that the running call may write.
    pub frame: Vec<Range<u64>>,
    pub lasso: Lasso,
    /// A difference that is reported only if no plainer one follows.
    pub fallback: Option<Ending>,
    /// Why the bus stopped the machine.
    pub ending: Option<Ending>,
}

observe_through_probe!(Replayer<'_, '_>);

impl<'r, 'a> Replayer<'r, 'a> {
    pub fn recording(&self) -> &'r Recording {
        &self.trace.calls[self.call]
    }

    /// The source's next event. The machine is stopped when there is none.
    pub fn expected(&self) -> &'r Event {
        &self.recording().events[self.matched]
    }

    /// Notes that the machine is on its way to another event.
    pub fn begin_stretch(&mut self) {
        self.lasso.reset();
        self.probe.steady = false;
    }

    /// Goes past the expected event.
    pub fn advance(&mut self) -> Result<(), Ending> {
        self.matched += 1;
        self.begin_stretch();
        if self.matched == self.recording().events.len() { Err(Ending::Agrees) } else { Ok(()) }
    }

    pub fn differs(&self, mismatch: Mismatch) -> Ending {
        let cut_short = !self.recording().is_complete();
        let loose = self.recording().events[self.matched.saturating_sub(1)..].iter().take(2).any(|event| event.loose);
        let doubtful = match mismatch {
            // The source may be on its way out of the object, and a compiler may count on it that no loop is.
            _ if cut_short && self.trace.walking => true,
            // The source may be on its way to the undefined behaviour that makes the binary fault.
            Mismatch::Trap(_) | Mismatch::Event(Deed::Read { address: ..NEAR_NULL, .. } | Deed::Endless(_))
                if cut_short =>
            {
                true
            }
            // An ordinary load may be moved up from beyond the end of the recording, where its pointer has no value yet.
            Mismatch::Event(Deed::Read { address, .. })
                if cut_short
                    && self.matched + HOISTING_REACH >= self.recording().events.len()
                    && !self.trace.volatile.contains(&address)
                    && self.world.map.global_at(address).is_none() =>
            {
                true
            }
            Mismatch::Event(Deed::Call(target)) => loose || self.world.map.library_function(target).is_some(),
            Mismatch::Event(_) => loose,
            _ => false,
        };
        let difference = Difference { mismatch, call: self.call, event: self.matched, place: self.probe.place };
        if doubtful { Ending::Doubtful } else { Ending::Differs(Box::new(difference)) }
    }

    /// Makes comparisons, then compares memory and hands it to the outside if there is a snapshot.
    pub fn compare(
        &mut self,
        snapshot: Option<&'r Snapshot>,
        values: impl FnOnce(&mut Comparer) -> Result<(), Unequal>,
    ) -> Result<(), Ending> {
        let mut comparer = Comparer::new(self.world, &mut self.memory, self.objects, snapshot);
        let mut outcome = values(&mut comparer);
        if outcome.is_ok() && snapshot.is_some() {
            outcome = comparer.memory().and_then(|()| comparer.hand_over());
        }
        outcome.map_err(|unequal| match unequal {
            Unequal::Differs(contrast) => self.differs(Mismatch::Value(contrast)),
            Unequal::Doubtful => Ending::Doubtful,
        })
    }

    fn is_event(&self, address: u64, class: Class) -> bool {
        class.is_device()
            || class != Class::Stack && !self.trace.volatile.is_empty() && self.trace.volatile.contains(&address)
    }

    fn may_be_constant(&self, address: u64) -> bool {
        self.world.map.space.outside_object(address).is_some_and(|object| self.trace.constants >> object & 1 == 1)
    }

    /// The words of an access that is an event: each with its offset and size.
    fn words(&self, size: u64) -> impl Iterator<Item = (u64, u64)> + use<> {
        let word = self.world.map.pointer_size;
        (0..size).step_by(word as usize).map(move |offset| (offset, word.min(size - offset)))
    }

    fn read_device(&mut self, start: u64, length: u64) -> Result<u128, Ending> {
        let mut whole = 0;
        for (offset, size) in self.words(length) {
            let address = start.wrapping_add(offset);
            match self.expected().action {
                Action::Read { address: own, size: own_size, value } if (own, own_size) == (address, size) => {
                    whole |= value << (8 * offset);
                }
                _ => return Err(self.differs(Mismatch::Event(Deed::Read { address, size }))),
            }
            self.advance()?;
        }
        Ok(whole)
    }

    fn write_device(&mut self, start: u64, length: u64, whole: u128) -> Result<(), Ending> {
        for (offset, size) in self.words(length) {
            let (address, value) = (start.wrapping_add(offset), whole >> (8 * offset) & mask(8 * size as u32));
            match &self.expected().action {
                Action::Write { address: own, value: cells } if (*own, cells.len() as u64) == (address, size) => {
                    let found = &value.to_le_bytes()[..size as usize];
                    self.compare(None, |comparer| comparer.values((Owner::Written, 0), cells, found, |_| 0))?;
                }
                _ => return Err(self.differs(Mismatch::Event(Deed::Write { address, size, value }))),
            }
            self.advance()?;
        }
        Ok(())
    }

    #[inline]
    fn check_room(&self) -> Result<(), Halt> {
        if self.memory.fills > self.most_fills { Err(Halt::OutOfFuel) } else { Ok(()) }
    }

    fn stop<T>(&mut self, outcome: Result<T, Ending>) -> Result<T, Halt> {
        outcome.map_err(|ending| {
            self.ending = Some(ending);
            Halt::Stopped
        })
    }
}

impl Bus for Replayer<'_, '_> {
    #[inline]
    fn load(&mut self, address: u64, size: u64) -> Result<u128, Halt> {
        self.check_room()?;
        self.lasso.will_read(self.world, address, size);
        if self.trace.devices.iter().any(|range| range.contains(&address) && size <= range.end - address) {
            let outcome = self.read_device(address, size);
            return self.stop(outcome);
        }
        let mut bytes = [0; 16];
        if let Some((page, span)) = self.memory.within_page(self.world, address, size)
            && page.info.classes[span.clone()]
                .iter()
                .all(|&class| !class.is_device() && (class == Class::Stack || self.trace.volatile.is_empty()))
        {
            bytes[..span.len()].copy_from_slice(&page.bytes[span]);
            return Ok(u128::from_le_bytes(bytes));
        }
        for (byte, at) in bytes.iter_mut().zip(0..size) {
            let at = address.wrapping_add(at);
            let class;
            (*byte, class) = self.memory.get(self.world, at);
            if self.is_event(at, class) {
                // Compilers read past the end of an object where alignment makes that safe.
                let harmless =
                    class == Class::Unmapped && at != address && address.is_multiple_of(size.next_power_of_two());
                if !harmless || self.trace.volatile.contains(&at) {
                    let outcome = self.read_device(address, size);
                    return self.stop(outcome);
                }
            }
        }
        Ok(u128::from_le_bytes(bytes))
    }

    #[inline]
    fn store(&mut self, address: u64, size: u64, value: u128) -> Result<(), Halt> {
        self.check_room()?;
        self.probe.stored(address, size);
        self.lasso.will_write(self.world, &mut self.memory, address, size);
        let (bottom, top) = (self.world.map.space.stack().start, self.world.map.space.stack_top());
        if (bottom + AGGREGATE..top - size).contains(&address)
            && let Some((page, span)) = self.memory.within_page(self.world, address, size)
        {
            page.bytes[span].copy_from_slice(&value.to_le_bytes()[..size as usize]);
            return Ok(());
        }
        for at in (0..size).map(|at| address.wrapping_add(at)) {
            let class = self.memory.get(self.world, at).1;
            if self.is_event(at, class) {
                let outcome = self.write_device(address, size, value);
                return self.stop(outcome);
            }
            let stray = match class {
                Class::Stack => !self.frame.iter().any(|range| range.contains(&at)),
                _ => matches!(class, Class::Constant | Class::Foreign),
            };
            if stray {
                return self.stop(Err(self.differs(Mismatch::Stray { address, size })));
            }
        }
        if self.fallback.is_none() && self.may_be_constant(address) {
            self.fallback = Some(self.differs(Mismatch::Unasked { address, size }));
        }
        // The deepest frames of a runaway recursion say nothing about the real stack.
        if (bottom..bottom + AGGREGATE).contains(&address) {
            return self.stop(Err(Ending::Doubtful));
        }
        self.memory.write(self.world, address, &value.to_le_bytes()[..size as usize]);
        Ok(())
    }

    #[inline]
    fn inspect(&mut self, system: &System, at: Loc, variables: &[u128]) -> Result<(), Halt> {
        if !self.lasso.step() {
            return Ok(());
        }
        self.probe.steady = true;
        let Some(endless) = self.lasso.inspect(self.world, &mut self.memory, system, at, variables) else {
            return Ok(());
        };
        let ending = match &self.expected().action {
            Action::Idle { memory } if endless == Endless::Loop => {
                self.compare(Some(memory), |_| Ok(())).err().unwrap_or(Ending::Agrees)
            }
            _ => self.differs(Mismatch::Event(Deed::Endless(endless))),
        };
        self.stop(Err(ending))
    }

    fn barrier(&mut self, instruction: &Arc<str>) -> Result<(), Halt> {
        let outcome = match &self.expected().action {
            Action::Barrier { instruction: own, memory } if own == instruction => {
                self.compare(memory.as_ref(), |_| Ok(())).and_then(|()| self.advance())
            }
            _ => Err(self.differs(Mismatch::Event(Deed::Barrier(instruction.clone())))),
        };
        self.stop(outcome)
    }
}
