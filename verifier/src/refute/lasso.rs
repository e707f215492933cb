//! Sees that the machine will never reach another event.
//!
//! Once it has run for much longer than the source, its state is marked, and marked anew whenever it
//! has run twice as long. Coming back to the marked state shows an endless loop. Coming back to it at
//! a function's entry, with all that points into the stack moved down alike, shows endless recursion.

use iotsv_iots::{Loc, System};
use rustc_hash::{FxHashMap, FxHashSet};

use super::memory::Memory;
use super::world::World;
use crate::shapes::little_endian;

/// How many locations run between the first two marks.
const FIRST_INTERVAL: u64 = 256;
/// The most bytes that are followed from one mark.
const MOST_BYTES: usize = 1 << 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Endless {
    Loop,
    Recursion,
}

struct Mark {
    /// The address of the system, and the location in it.
    at: (usize, Loc),
    variables: Vec<u128>,
    stack: u64,
    /// What each byte that has since been written held.
    old: FxHashMap<u64, u8>,
    /// The words of the callers' frames that have since been read.
    read: FxHashSet<u64>,
}

pub struct Lasso {
    /// How many locations may run unwatched after an event.
    grace: u64,
    /// How many have run since the last event.
    steps: u64,
    /// How many locations the current mark is kept for.
    interval: u64,
    mark: Option<Mark>,
}

impl Lasso {
    pub fn new(grace: u64) -> Lasso {
        Lasso { grace, steps: 0, interval: FIRST_INTERVAL, mark: None }
    }

    /// Starts afresh, after an event.
    pub fn reset(&mut self) {
        *self = Lasso::new(self.grace);
    }

    #[inline]
    pub fn is_watching(&self) -> bool {
        self.steps > self.grace
    }

    #[inline]
    pub fn will_read(&mut self, world: &World, address: u64, size: u64) {
        let Some(mark) = &mut self.mark else { return };
        let word = world.map.pointer_size;
        if (mark.stack.saturating_sub(size - 1)..world.map.space.stack().end).contains(&address) {
            mark.read.extend((address - address % word..address + size).step_by(word as usize));
        }
    }

    #[inline]
    pub fn will_write(&mut self, world: &mut World, memory: &mut Memory, address: u64, size: u64) {
        let Some(mark) = &mut self.mark else { return };
        for at in (0..size).map(|at| address.wrapping_add(at)) {
            mark.old.entry(at).or_insert_with(|| memory.get(world, at).0);
        }
        if mark.old.len() + mark.read.len() > MOST_BYTES {
            self.mark = None;
        }
    }

    /// Counts a location, and tells whether it is watched.
    #[inline]
    pub fn step(&mut self) -> bool {
        self.steps += 1;
        self.is_watching()
    }

    pub fn inspect(
        &mut self,
        world: &mut World,
        memory: &mut Memory,
        system: &System,
        at: Loc,
        variables: &[u128],
    ) -> Option<Endless> {
        let stack = variables[world.map.subject.machine.abi().stack_pointer.index()] as u64;
        let place = (std::ptr::from_ref(system).addr(), at);
        if let Some(mark) = self.mark.as_ref().filter(|mark| mark.at == place) {
            if mark.variables == variables && mark.is_memory_kept(world, memory, 0) {
                return Some(Endless::Loop);
            }
            if at == Loc::ENTRY && stack < mark.stack && mark.recurs(world, memory, variables, mark.stack - stack) {
                return Some(Endless::Recursion);
            }
        }
        // A function's entry makes the better mark, so it is waited for.
        let watched = self.steps - self.grace;
        if watched >= self.interval && at == Loc::ENTRY || watched >= self.interval + self.interval / 2 {
            let (old, read) = Default::default();
            self.mark = Some(Mark { at: place, variables: variables.to_vec(), stack, old, read });
            self.interval *= 2;
        }
        None
    }
}

impl Mark {
    /// Whether memory is as it was, apart from the stack below `floor`.
    fn is_memory_kept(&self, world: &mut World, memory: &mut Memory, floor: u64) -> bool {
        let dead = world.map.space.stack().start..floor;
        self.old.iter().all(|(&at, &byte)| {
            memory.compared += 1;
            dead.contains(&at) || memory.get(world, at).0 == byte
        })
    }

    /// Whether the state is the marked one with the stack `depth` bytes lower.
    fn recurs(&self, world: &mut World, memory: &mut Memory, variables: &[u128], depth: u64) -> bool {
        let (map, stack) = (world.map, world.map.space.stack());
        let is_moved =
            |old: u128, new: u128| old == new || stack.contains(&(old as u64)) && old.wrapping_sub(new) == depth.into();
        let mut pairs = map.subject.machine.variables().iter().zip(self.variables.iter().zip(variables));
        pairs.all(|(variable, (&old, &new))| variable.scratch || is_moved(old, new))
            && self.is_memory_kept(world, memory, self.stack)
            && self.read.iter().all(|&at| {
                let [old, new] =
                    [at, at - depth].map(|at| little_endian(memory.read(world, at, map.pointer_size).into_iter()));
                is_moved(old, new)
            })
    }
}
