//! Sets each input when the sources first read it. The script sets it before the call.

use fastrand::Rng;
use iotsv_c::probe::Scalar;
use iotsv_iots::Initial;
use iotsv_iots::interpret::{Cell, Halt, Objects, Origin, Value};
use iotsv_iots::term::mask;
use smallvec::SmallVec;

use super::world::{BACKGROUND, Home, World};
use crate::model::case::{NULL, OWN, Overwrites, Read, SHARED, Slot};
use crate::model::roots::{Leaf, RootKind};
use crate::model::script::{Datum, Item};
use crate::model::subject::CALLBACKS;
use crate::model::{mix, number};

/// Unless a case says otherwise, the pointers beyond so many are null, so that lists end.
const USUAL_DEPTH: u32 = 4;

pub fn little_endian(bytes: impl DoubleEndedIterator<Item = u8>) -> u128 {
    bytes.rev().fold(0, |high, byte| high << 8 | u128::from(byte))
}

impl Leaf {
    /// Its bits among those of its unit, which starts at `start`.
    pub fn field(&self, start: u64) -> (u32, u32) {
        let (low, width) = self.bits.unwrap_or((0, self.domain.scalar.width()));
        (8 * (self.offset - start) as u32 + low, width)
    }

    /// Its bits, given the bytes from its offset on.
    pub fn bits_in(&self, byte: impl Fn(u64) -> u8) -> u128 {
        let (low, width) = self.field(self.offset);
        little_endian((0..(low + width).div_ceil(8)).map(|at| byte(self.offset + u64::from(at)))) >> low & mask(width)
    }
}

impl World<'_, '_> {
    /// The unit at an address of memory that the test sets, and the offset in it.
    pub fn unit_at(&mut self, address: u64) -> Result<Option<(usize, usize)>, Halt> {
        let Home::Shared(root, offset) = self.home(address)? else { return Err(Halt::Stopped) };
        Ok(self.roots.unit_at(root, offset).map(|unit| (unit, (offset - self.roots.units[unit].bytes.start) as usize)))
    }

    pub fn is_pointer(&self, unit: usize) -> bool {
        matches!(self.roots.leaves[self.roots.units[unit].leaves.start].domain.scalar, Scalar::Pointer(_))
    }

    fn initial(&self, root: usize) -> Option<&Initial> {
        self.global_of(root)?.initial.as_ref().ok()
    }

    pub fn initial_byte(&self, root: usize, offset: u64) -> u8 {
        self.initial(root).and_then(|initial| initial.bytes.get(offset as usize).copied()).unwrap_or(0)
    }

    /// What a byte holds that no test has set. An object that starts with addresses in it keeps its initial value.
    pub fn background(&self, root: usize, offset: u64) -> u8 {
        let is_kept = self.initial(root).is_some_and(|initial| !initial.addresses.is_empty());
        if is_kept { self.initial_byte(root, offset) } else { BACKGROUND }
    }

    pub fn initial_pointer(&self, leaf: usize) -> Option<u64> {
        let Leaf { unit, offset, .. } = self.roots.leaves[leaf];
        let initial = self.initial(self.roots.units[unit].root)?;
        let &(_, referent, addend) = initial.addresses.iter().find(|it| it.0 == offset)?;
        Some(self.subject.address_of(referent).wrapping_add_signed(addend))
    }

    /// The value that the case has for an input, or else `usual`, or else one from the seed.
    pub fn choose(&mut self, leaf: usize, moment: u32, usual: Option<i128>) -> i128 {
        let (own, step) = (&self.roots.leaves[leaf], &self.case.steps[self.step]);
        let (slot, root) = (Slot { spot: own.spot, moment }, self.roots.units[own.unit].root);
        let is_pointer = matches!(own.domain.scalar, Scalar::Pointer(_));
        let is_lasting = is_pointer && !matches!(self.roots.list[root].kind, RootKind::Call(_));
        let (values, seed) =
            if is_lasting { (&self.case.pointers, self.case.steps[0].seed) } else { (&step.values, step.seed) };
        let value = values.get(&slot).copied().or(usual).unwrap_or_else(|| match seed {
            _ if is_pointer && self.roots.list[root].depth >= USUAL_DEPTH => NULL,
            0 => self.start_value(leaf),
            seed => {
                let mut rng =
                    Rng::with_seed(mix(mix(seed, own.spot.root), u64::from(own.spot.leaf) << 16 ^ u64::from(moment)));
                own.domain.draw(self.subject, seed, &mut rng)
            }
        });
        let value = own.domain.clamp(value);
        if self.noted.insert(slot) {
            self.reads.push(Read { step: self.step, slot, value, leaf, is_lasting });
        }
        value
    }

    /// An input's value at start-up. What the test defines starts as zero, with an object for each pointer.
    pub fn start_value(&self, leaf: usize) -> i128 {
        let own = &self.roots.leaves[leaf];
        let root = self.roots.units[own.unit].root;
        match own.domain.scalar {
            Scalar::Pointer(_) if self.initial(root).is_some() && self.initial_pointer(leaf).is_none() => NULL,
            Scalar::Pointer(_) => OWN,
            scalar => number::point(scalar, own.bits_in(|offset| self.initial_byte(root, offset))),
        }
    }

    pub fn choose_pointer(&mut self, leaf: usize, moment: u32) -> Result<Value, Halt> {
        let choice = self.choose(leaf, moment, None);
        let (owner, index) = match choice {
            NULL => return Ok(Value(0)),
            OWN => match self.initial_pointer(leaf) {
                Some(address) => return Ok(Value(address.into())),
                None => (leaf, 0),
            },
            _ => (self.roots.sibling(leaf).unwrap_or(leaf), (choice - SHARED) as u64),
        };
        let root = self.roots.target(owner);
        let RootKind::Buffer { stride, .. } = self.roots.list[root].kind else {
            return Ok(Value((CALLBACKS + 16 * root as u64).into()));
        };
        let start = self.start(root)?;
        self.stretch(start.address() + index * stride)?;
        Ok(Value::pointer(start.address() + index * stride, start.object()))
    }

    /// The pointer that a unit of memory is set to.
    pub fn pointer_in(&mut self, unit: usize) -> Result<Value, Halt> {
        let leaf = self.roots.units[unit].leaves.start;
        let pointer = self.choose_pointer(leaf, 0)?;
        if !self.given.contains_key(&unit) {
            let (spot, datum) = (self.roots.leaves[leaf].spot, self.datum_of_pointer(pointer.address()));
            let is_new = self.initial_pointer(leaf) != Some(pointer.address());
            self.action.sets.push(Item { spot, datum, is_new });
            self.held.insert(leaf, datum);
            self.given.insert(unit, SmallVec::new());
        }
        Ok(pointer)
    }

    /// The bytes of a unit without a pointer, with each leaf as `value` has it.
    pub fn compose(&mut self, unit: usize, mut value: impl FnMut(&mut Self, usize) -> i128) -> SmallVec<[u8; 8]> {
        let own = self.roots.units[unit].clone();
        let mut bytes: SmallVec<[u8; 8]> = own.bytes.clone().map(|offset| self.background(own.root, offset)).collect();
        for leaf in own.leaves {
            let point = value(self, leaf);
            let leaf = &self.roots.leaves[leaf];
            let ((low, width), bits) = (leaf.field(own.bytes.start), number::bits(leaf.domain.scalar, point));
            let (field, bits) = (mask(width) << (low % 8), (bits & mask(width)) << (low % 8));
            for (byte, shift) in bytes[low as usize / 8..].iter_mut().zip((0..128).step_by(8)) {
                *byte = *byte & !(field >> shift) as u8 | (bits >> shift) as u8;
            }
        }
        bytes
    }

    fn give(&mut self, unit: usize) -> Result<(), Halt> {
        let own = self.roots.units[unit].clone();
        let moment = if own.is_volatile { self.action.answers.len() } else { 0 };
        let bytes = self.compose(unit, |world, leaf| {
            let usual = match world.held.get(&leaf) {
                _ if moment == 0 => None,
                Some(&Datum::Number(held)) if world.is_set_in_step(leaf) => Some(held),
                _ => Some(world.choose(leaf, 0, None)),
            };
            let value = world.choose(leaf, moment as u32, usual);
            let (spot, datum) = (world.roots.leaves[leaf].spot, Datum::Number(value));
            let item = Item { spot, datum, is_new: world.held.insert(leaf, datum) != Some(datum) };
            world.action.answers[..moment].last_mut().map_or(&mut world.action.sets, |it| &mut it.sets).push(item);
            value
        });
        self.given.insert(unit, bytes);
        if moment > 0 {
            let start = self.start(own.root)?.address();
            self.answered.push(start + own.bytes.start..start + own.bytes.end);
        }
        Ok(())
    }

    fn is_set_in_step(&self, leaf: usize) -> bool {
        let answers = self.action.answers.iter().rev().flat_map(|answer| &answer.sets);
        answers.chain(&self.action.sets).any(|item| item.spot == self.roots.leaves[leaf].spot)
    }

    /// What the test puts at an address that is no part of a pointer.
    pub fn byte(&mut self, address: u64) -> Result<u8, Halt> {
        let Some((unit, within)) = self.unit_at(address)? else {
            let Home::Shared(root, offset) = self.home(address)? else { return Err(Halt::Stopped) };
            return Ok(self.background(root, offset));
        };
        if !self.given.contains_key(&unit) {
            self.give(unit)?;
        }
        Ok(self.given[&unit][within])
    }

    /// Sets the input that a cell still waits for.
    pub fn resolve(&mut self, cell: Cell) -> Result<Cell, Halt> {
        let Err(origin) = cell.contents() else { return Ok(cell) };
        match self.unit_at(origin.address)? {
            Some((unit, within)) if self.is_pointer(unit) => {
                Cell::of_pointer(self.pointer_in(unit)?, 8).nth(within).ok_or(Halt::Stopped)
            }
            _ => self.byte(origin.address).map(Cell::byte),
        }
    }

    /// Lets the test set these units anew when they are next read.
    pub fn release(&mut self, objects: &mut Objects, mut units: Vec<usize>) -> Result<(), Halt> {
        units.retain(|&unit| !self.is_pointer(unit));
        for unit in units {
            let own = self.roots.units[unit].clone();
            let start = self.start(own.root)?.address() + own.bytes.start;
            let addresses = start..start + own.bytes.end - own.bytes.start;
            let cells: SmallVec<[Cell; 8]> =
                addresses.map(|address| Cell::unread(Origin { epoch: 0, address })).collect();
            objects.write(Value(start.into()), &cells)?;
            self.given.remove(&unit);
        }
        Ok(())
    }

    /// Starts a step, or with `is_repeated` the same once more, in which only what is volatile is set again.
    pub fn prepare(&mut self, objects: &mut Objects, is_repeated: bool) -> Result<(), Halt> {
        let step = &self.case.steps[self.step];
        let is_free = |unit: &usize| {
            let first = self.roots.leaves[self.roots.units[*unit].leaves.start].spot;
            let overwrites = match step.overwrites {
                Overwrites::None => false,
                Overwrites::Some => mix(step.seed ^ first.root, first.leaf.into()).is_multiple_of(2),
                Overwrites::All => true,
            };
            self.roots.units[*unit].is_volatile || !is_repeated && (overwrites || !self.state.contains(unit))
        };
        let free = self.given.keys().chain(&self.state).copied().filter(is_free).collect();
        if !is_repeated {
            self.noted.clear();
        }
        self.release(objects, free)
    }

    /// Sets the step's pinned inputs, but for those that hold a state.
    pub fn pin(&mut self, objects: &mut Objects) -> Result<(), Halt> {
        for &spot in &self.case.steps[self.step].pinned {
            let Some(leaf) = self.roots.leaf_of(spot) else { continue };
            let Leaf { unit, offset, .. } = self.roots.leaves[leaf];
            let root = self.roots.units[unit].root;
            if !matches!(self.roots.list[root].kind, RootKind::Call(_) | RootKind::Behind(_)) {
                let address = self.start(root)?.address() + offset;
                self.stretch(address + 1)?;
                self.resolve(objects.read(Value(address.into()), 1)?[0])?;
            }
        }
        Ok(())
    }
}
