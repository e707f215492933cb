//! Finds room beside the image for what a run brings along: outside objects, locals and a stack.

use std::ops::Range;

use iotsv_iots::{Home, Scenario, Subject};

/// Room is handed out in slots of this size, all below 4 GiB.
const SLOT: u64 = Scenario::OUTSIDE_SPAN;
const SLOTS: usize = ((1 << 32) / SLOT) as usize;
/// How many slots in a row hold the source's own objects, the aggregates that are passed, and the stack.
const WORKSPACE: usize = 16;
/// Addresses below this may come from a null pointer.
pub const NEAR_NULL: u64 = 1 << 12;
/// The room for each aggregate that is passed or returned.
pub const AGGREGATE: u64 = 1 << 18;
/// The outside object that is `errno`. No input points to it.
pub const ERRNO: u64 = Scenario::OUTSIDE_OBJECTS - 1;

pub struct Space {
    pub workspace: Range<u64>,
    /// Where each outside object starts.
    pub outside: Vec<u64>,
    /// The outside object in each slot.
    owners: [Option<u8>; SLOTS],
}

fn slot_of(address: u64) -> usize {
    (address / SLOT).min(SLOTS as u64) as usize
}

impl Space {
    /// Fails if the binary is spread over nearly all addresses.
    pub fn new(Subject { machine, renaming, .. }: Subject) -> Option<Space> {
        let mut free = [true; SLOTS + 1];
        let homes = renaming
            .globals
            .iter()
            .filter_map(|home| if let Home::At { address, .. } = home { Some(*address) } else { None });
        let symbols = homes.chain(renaming.functions.iter().flatten().copied()).map(|address| address..address);
        for range in machine.image().regions.iter().map(|region| region.range.clone()).chain(symbols) {
            free[slot_of(range.start)..=slot_of(range.end)].fill(false);
        }
        // Scenarios put their objects in the slots from 0x90, and most devices lie from 0x40 and at 0xE0.
        let spare = || (0xC0..0xE0).chain(0x60..0x90).chain(0xE1..0xFF).chain(0x01..0x40).chain(0x40..0x60);
        let usual = slot_of(Scenario::outside_object(0))..slot_of(Scenario::outside_object(Scenario::OUTSIDE_OBJECTS));
        let is_spare = |slot: usize| slot < SLOTS && free[slot] && !usual.contains(&slot);
        let first = spare().find(|&first| (first..first + WORKSPACE).all(is_spare))?;
        free[first..first + WORKSPACE].fill(false);

        let (mut outside, mut owners, mut others) = (Vec::new(), [None; SLOTS], spare().filter(|&slot| free[slot]));
        for (number, slot) in (0..).zip(usual) {
            let slot = if free[slot] { slot } else { others.next()? };
            owners[slot] = Some(number);
            outside.push(slot as u64 * SLOT + SLOT / 2);
        }
        Some(Space { workspace: first as u64 * SLOT..(first + WORKSPACE) as u64 * SLOT, outside, owners })
    }

    /// The number of the outside object that holds `address`.
    #[inline]
    pub fn outside_object(&self, address: u64) -> Option<u64> {
        self.owners.get(slot_of(address)).copied().flatten().map(u64::from)
    }

    pub fn errno(&self) -> u64 {
        self.outside[ERRNO as usize]
    }

    /// Where a run has what a scenario puts at `address`.
    pub fn relocated(&self, address: u64) -> u64 {
        let number = slot_of(address).wrapping_sub(slot_of(Scenario::outside_object(0)));
        self.outside.get(number).map_or(address, |start| start - SLOT / 2 + address % SLOT)
    }

    /// Where the outside's memory holds the aggregate that it passes at this position.
    pub fn passed(&self, position: usize) -> u64 {
        self.workspace.start + 12 * SLOT + position as u64 * AGGREGATE
    }

    /// The position of the passed aggregate that would hold `address`, and the offset in it.
    pub fn passed_at(&self, address: u64) -> Option<(usize, u64)> {
        let within = (self.passed(0)..self.stack().start).contains(&address);
        within.then(|| (((address - self.passed(0)) / AGGREGATE) as usize, address % AGGREGATE))
    }

    /// Where it holds the aggregate that a call returns.
    pub fn returned(&self) -> Range<u64> {
        self.passed(0) - AGGREGATE..self.passed(0)
    }

    /// The machine's stack, with its caller's frame above [`Space::stack_top`].
    pub fn stack(&self) -> Range<u64> {
        self.workspace.start + 14 * SLOT..self.workspace.end - SLOT / 16
    }

    pub fn stack_top(&self) -> u64 {
        self.workspace.start + 15 * SLOT
    }

    /// Where an entry point returns to, less any mode bits.
    pub fn caller(&self) -> u64 {
        self.workspace.end - 0x1_0000
    }
}
