//! Compares the source's values with the machine's bytes.
//!
//! Indeterminate bits and padding are not compared, and one NaN is as good as another. A local, a
//! literal or a static lies where the compiler chose, so a pointer to one is followed on both sides.

use iotsv_iots::interpret::{Cell, ObjectId, ObjectKind, Objects, Origin, PAGE, Value};
use iotsv_iots::term::{float, mask};
use rustc_hash::FxHashMap;

use super::map::Class;
use super::memory::Memory;
use super::trace::Snapshot;
use super::world::World;
use crate::shapes::{leaves_at, little_endian, padding_at};

/// What holds some compared bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Result,
    Argument(usize),
    /// The value of a volatile write.
    Written,
    /// Shared memory, in which an offset is an address.
    Shared,
    /// An object that the machine keeps at this address.
    Object(ObjectId, u64),
}

/// Bytes that differ, among their neighbours.
#[derive(Clone, Debug)]
pub struct Contrast {
    pub owner: Owner,
    /// The offset of the first byte that differs.
    pub offset: u64,
    /// The offset at which `expected` and `found` start.
    pub start: u64,
    pub expected: Vec<u8>,
    pub found: Vec<u8>,
}

pub enum Unequal {
    Differs(Contrast),
    /// The bytes differ in a way that proves nothing.
    Doubtful,
}

pub struct Comparer<'c, 'a> {
    pub world: &'c mut World<'a>,
    pub memory: &'c mut Memory,
    objects: &'c Objects<'c>,
    snapshot: Option<&'c Snapshot>,
    /// Where the machine's pointers have shown each object to be.
    places: FxHashMap<ObjectId, u64>,
    /// The objects still to compare: each with its machine address and the offset to start from.
    pending: Vec<(ObjectId, u64, u64)>,
}

impl<'c, 'a> Comparer<'c, 'a> {
    pub fn new(
        world: &'c mut World<'a>,
        memory: &'c mut Memory,
        objects: &'c Objects<'c>,
        snapshot: Option<&'c Snapshot>,
    ) -> Comparer<'c, 'a> {
        Comparer { world, memory, objects, snapshot, places: FxHashMap::default(), pending: Vec::new() }
    }

    /// Compares `cells` with `found`, which both start at offset `start` of their owner. `ignored`
    /// gives the bits at an offset that do not count.
    pub fn values(
        &mut self,
        (owner, start): (Owner, u64),
        cells: &[Cell],
        found: &[u8],
        ignored: impl Fn(u64) -> u8,
    ) -> Result<(), Unequal> {
        let word = self.world.map.pointer_size as usize;
        self.memory.compared += cells.len() as u64;
        let mut at = 0;
        while at < cells.len() {
            let number = |size: usize| found.get(at..at + size).map(|bytes| little_endian(bytes.iter().copied()));
            let (length, bits) = match cells[at] {
                Cell::Nan { index: 0, size, .. }
                    if number(size.into()).is_some_and(|bits| float::is_nan(bits, 8 * u32::from(size.min(10)))) =>
                {
                    (size.into(), 0)
                }
                Cell::Pointer { object, index, .. } if !self.is_fixed(object) => {
                    let own = cells.get(at..at + word).filter(|_| index == 0).ok_or(Unequal::Doubtful)?;
                    let own = little_endian(own.iter().map(|cell| cell.contents().unwrap_or_default().0)) as u64;
                    (word, if self.follow(object, own, number(word).unwrap_or(0) as u64) { 0 } else { 0xFF })
                }
                cell => {
                    let (byte, indeterminate) = self.resolve(cell);
                    (1, (byte ^ found[at]) & !indeterminate)
                }
            };
            let bits = if bits == 0 { 0 } else { bits & !ignored(start + at as u64) };
            if bits != 0 {
                let expected: Vec<u8> = cells.iter().map(|&cell| self.resolve(cell).0).collect();
                let words = expected[at.saturating_sub(word - 1)..cells.len().min(at + word)].windows(word);
                let unplaced = words
                    .into_iter()
                    .any(|bytes| self.world.map.is_unplaced(little_endian(bytes.iter().copied()) as u64));
                if unplaced || matches!(cells[at], Cell::Nan { index: 1.., .. }) && at == 0 {
                    return Err(Unequal::Doubtful);
                }
                let offset = start + at as u64;
                return Err(Unequal::Differs(Contrast { owner, offset, start, expected, found: found.to_vec() }));
            }
            at += length;
        }
        Ok(())
    }

    fn resolve(&mut self, cell: Cell) -> (u8, u8) {
        cell.contents().unwrap_or_else(|origin| (self.world.byte(origin), 0))
    }

    fn is_fixed(&self, object: ObjectId) -> bool {
        self.world.map.is_fixed(self.objects.object(object).kind)
    }

    fn is_constant(&self, object: ObjectId) -> bool {
        match self.objects.object(object).kind {
            ObjectKind::Global(id) => self.world.map.subject.source.globals()[id.index()].constant,
            ObjectKind::Local { constant, .. } => constant,
            _ => false,
        }
    }

    /// Whether the machine's pointer can stand for the source's.
    fn follow(&mut self, object: ObjectId, own: u64, found: u64) -> bool {
        // The value of a pointer to a dead object is indeterminate.
        if !self.snapshot.is_some_and(|snapshot| snapshot.objects.contains_key(&object)) {
            return true;
        }
        let offset = own.wrapping_sub(self.objects.object(object).range.start);
        let base = found.wrapping_sub(offset) & mask(self.world.map.layout.pointer_width) as u64;
        match self.places.insert(object, base) {
            None => self.pending.push((object, base, if self.is_constant(object) { offset } else { 0 })),
            // Constants may be copied, and merged by their tails.
            Some(known) => return known == base || self.is_constant(object),
        }
        found != 0
    }

    /// Compares all shared memory that either side wrote, and the objects that pointers have led to.
    pub fn memory(&mut self) -> Result<(), Unequal> {
        let Some(snapshot) = self.snapshot else { return Ok(()) };
        let mut starts = self.memory.take_written();
        starts.extend(snapshot.pages.keys());
        starts.sort_unstable();
        starts.dedup();
        // Neighbouring pages go together, since a packed pointer or float may straddle two.
        for run in starts.chunk_by(|a, b| a + PAGE == *b) {
            let (mut cells, mut found, mut ignored) = (Vec::new(), Vec::new(), Vec::new());
            for &start in run {
                let epoch = self.memory.epoch;
                match snapshot.pages.get(&start) {
                    Some(page) => cells.extend(page.iter()),
                    None => cells.extend((start..start + PAGE).map(|address| Cell::unread(Origin { epoch, address }))),
                }
                let page = self.memory.page(self.world, start);
                found.extend(page.bytes);
                let classes = page.info.classes.iter().zip(page.info.padding);
                ignored.extend(classes.map(|(class, padding)| if class.is_shared() { padding } else { 0xFF }));
            }
            self.values((Owner::Shared, run[0]), &cells, &found, |address| ignored[(address - run[0]) as usize])?;
        }

        let source = self.world.map.subject.source;
        let fixed = snapshot.objects.keys().filter(|&&id| self.is_fixed(id) && !self.is_constant(id));
        let fixed: Vec<_> = fixed.map(|&id| (id, self.objects.object(id).range.start, 0)).collect();
        self.pending.extend(fixed);
        while let Some((object, base, from)) = self.pending.pop() {
            let cells = snapshot.objects[&object].get(from as usize..).unwrap_or_default();
            let found = self.memory.read(self.world, base.wrapping_add(from), cells.len() as u64);
            let global = match self.objects.object(object).kind {
                ObjectKind::Global(id) => Some(&source.globals()[id.index()]),
                _ => None,
            };
            let ignored = |offset| match global {
                Some(global) if global.volatile.iter().any(|range| range.contains(&offset)) => 0xFF,
                Some(global) => padding_at(&leaves_at(&global.shape, offset), offset),
                None => 0,
            };
            self.values((Owner::Object(object, base), from), cells, &found, ignored)?;
        }
        Ok(())
    }

    /// Ends the epoch: the outside changes the machine's memory as it did the source's.
    pub fn hand_over(self) -> Result<(), Unequal> {
        self.memory.lent = self.places;
        self.memory.epoch += 1;
        for (origin, pointer) in
            self.world.stored_loans.clone().into_iter().filter(|(origin, _)| origin.epoch == self.memory.epoch)
        {
            let address = machine_address(self.memory, self.objects, pointer).ok_or(Unequal::Doubtful)?;
            self.world.replace_pointer(origin, address);
        }
        for (object, changes) in self.snapshot.iter().flat_map(|snapshot| &snapshot.changes) {
            let base = *self.memory.lent.get(object).ok_or(Unequal::Doubtful)?;
            for &(offset, origin) in changes {
                let (address, byte) = (base.wrapping_add(offset), self.world.byte(origin));
                if self.memory.get(self.world, address).1 != Class::Stack {
                    return Err(Unequal::Doubtful);
                }
                self.memory.set(self.world, address, byte);
            }
        }
        Ok(())
    }
}

/// The machine's value for a pointer into a lent local.
pub fn machine_address(memory: &Memory, objects: &Objects, pointer: Value) -> Option<u64> {
    let object = pointer.object()?;
    Some(memory.lent.get(&object)?.wrapping_add(pointer.address() - objects.object(object).range.start))
}
