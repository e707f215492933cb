//! Turns what the sources have left in memory into checks.

use std::ops::Range;

use iotsv_c::interface::Exported;
use iotsv_c::probe::Scalar;
use iotsv_iots::interpret::{Cell, Halt, Objects, Value};
use iotsv_iots::{FunctionId, GlobalId, Linkage, Source};

use super::inputs::little_endian;
use super::world::{Home, World};
use crate::model::number;
use crate::model::roots::RootKind;
use crate::model::script::{Datum, Item, Key, Spot};
use crate::model::subject::{BUFFERS, CALLBACKS, PROGRAM};

/// The most scalars of one variable whose initial values are checked.
const MOST_INITIAL: usize = 16_384;

fn sorted(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_unstable_by_key(|range| (range.start, range.end));
    ranges.dedup();
    ranges
}

pub fn in_order(mut items: Vec<Item>) -> Vec<Item> {
    items.sort_by_key(|item| item.spot);
    items.dedup_by_key(|item| item.spot);
    items
}

impl World<'_, '_> {
    pub fn datum_of_pointer(&mut self, address: u64) -> Datum {
        let subject = self.subject;
        let (root, offset) = match subject.global_at(address) {
            _ if address == 0 => return Datum::Null,
            _ if !(BUFFERS.start..PROGRAM.end).contains(&address) => return Datum::Number(address.into()),
            _ if BUFFERS.contains(&address) => match self.stretch(address + 1).and_then(|()| self.home(address)) {
                Ok(Home::Shared(root, offset)) => (root, offset),
                _ => return Datum::Unknown,
            },
            _ if address >= subject.layout.locals => return Datum::Somewhere,
            Some((id, offset)) => match self.roots.of_global(id) {
                Some(root) => (root, offset),
                None => return Datum::Somewhere,
            },
            None if address >= CALLBACKS => {
                let root = self.roots.list.get((address - CALLBACKS) as usize / 16);
                return root.map_or(Datum::Unknown, |root| Datum::Callback(root.key));
            }
            None => {
                let id = (address - PROGRAM.start) as usize / 16;
                let is_named = matches!(subject.interface.functions.get(id), Some(Exported::Declared(_)));
                let is_named = is_named && subject.functions()[id].name != "main";
                return if is_named { Datum::Function(FunctionId(id as u32)) } else { Datum::Somewhere };
            }
        };
        let unit = self.roots.unit_at(root, offset).filter(|_| offset > 0);
        let leaf =
            unit.map(|unit| &self.roots.leaves[self.roots.units[unit].leaves.start]).filter(|it| it.bits.is_none());
        let offset = offset - leaf.map_or(0, |leaf| leaf.offset);
        Datum::Address { root: self.roots.list[root].key, leaf: leaf.map(|leaf| leaf.spot.leaf), offset }
    }

    /// The value of a leaf, given the cells of its unit.
    pub fn datum(&mut self, leaf: usize, cells: &[Cell]) -> Datum {
        let own = &self.roots.leaves[leaf];
        let (start, scalar) = (self.roots.units[own.unit].bytes.start, own.domain.scalar);
        let contents = |offset: u64| match (cells[(offset - start) as usize], scalar) {
            (Cell::Pointer { value, .. }, Scalar::Pointer(_)) | (Cell::Nan { value, .. }, Scalar::Float(_)) => {
                (value, 0)
            }
            (Cell::Data { value, indeterminate, .. }, _) => (value, indeterminate),
            _ => (0, 0xFF),
        };
        match (scalar, own.bits_in(|offset| contents(offset).0)) {
            _ if own.bits_in(|offset| contents(offset).1) != 0 => Datum::Unknown,
            (Scalar::Bool, 2..) => Datum::Unknown,
            (Scalar::Pointer(_), address) => self.datum_of_pointer(address as u64),
            (_, bits) => Datum::Number(number::point(scalar, bits)),
        }
    }

    /// Checks of a unit's leaves.
    pub fn items(&mut self, unit: usize, cells: &[Cell], into: &mut Vec<Item>) {
        for leaf in self.roots.units[unit].leaves.clone() {
            into.push(Item { spot: self.roots.leaves[leaf].spot, datum: self.datum(leaf, cells), is_new: true });
        }
    }

    /// The cells of some bytes, once every input among them is set.
    fn settle(&mut self, objects: &mut Objects, bytes: Range<u64>) -> Result<Vec<Cell>, Halt> {
        let start = Value(bytes.start.into());
        let mut cells = objects.read(start, bytes.end - bytes.start)?;
        if cells.iter().any(|cell| cell.contents().is_err()) {
            cells = cells.into_iter().map(|cell| self.resolve(cell)).collect::<Result<_, _>>()?;
            objects.write(start, &cells)?;
        }
        Ok(cells)
    }

    /// The units that have a part in some bytes, each with its addresses.
    fn units_of(&mut self, bytes: &Range<u64>) -> Result<Vec<(usize, Range<u64>)>, Halt> {
        let Home::Shared(root, offset) = self.home(bytes.start)? else { return Ok(Vec::new()) };
        let (base, units) = (bytes.start - offset, self.roots.units_in(root, offset..offset + bytes.end - bytes.start));
        let units: Vec<usize> = units.collect();
        let addresses =
            |unit: usize| base + self.roots.units[unit].bytes.start..base + self.roots.units[unit].bytes.end;
        Ok(units.into_iter().map(|unit| (unit, addresses(unit))).collect())
    }

    /// Checks of the volatile units that were written since the last outside call.
    pub fn volatile_checks(&mut self, objects: &mut Objects, into: &mut Vec<Item>) -> Result<(), Halt> {
        let recent = sorted(self.writes[self.flushed..].to_vec());
        self.flushed = self.writes.len();
        for bytes in recent {
            for (unit, addresses) in self.units_of(&bytes)? {
                if self.roots.units[unit].is_volatile {
                    let cells = self.settle(objects, addresses)?;
                    self.items(unit, &cells, into);
                    self.dirty.insert(unit);
                }
            }
        }
        Ok(())
    }

    /// Ends an action with the checks of all that it wrote.
    pub fn conclude(&mut self, objects: &mut Objects) -> Result<(), Halt> {
        let (written, answered) =
            (sorted(std::mem::take(&mut self.writes)), sorted(std::mem::take(&mut self.answered)));
        let mut units = Vec::new();
        for (position, bytes) in written.iter().chain(&answered).enumerate() {
            self.settle(objects, bytes.clone())?;
            let own = self.units_of(bytes)?;
            for (unit, _) in own.iter().filter(|_| position < written.len()) {
                self.state.insert(*unit);
                self.roots.units[*unit].is_state = true;
            }
            units.extend(own);
            if let Home::Shared(root, offset) = self.home(bytes.start)?
                && let Some((leaf, depth)) =
                    self.roots.list[root].anatomy.padded_around(offset..offset + bytes.end - bytes.start)
            {
                self.action.padded.push((Spot { root: self.roots.list[root].key, leaf }, depth));
            }
        }
        units.sort_unstable_by_key(|(_, addresses)| addresses.start);
        units.dedup();
        for (unit, addresses) in units {
            let cells = self.settle(objects, addresses)?;
            for leaf in self.roots.units[unit].leaves.clone() {
                let datum = self.datum(leaf, &cells);
                let before = self.held.insert(leaf, datum).unwrap_or_else(|| self.untouched(leaf));
                // A pointer to a local must not even be read by now.
                let address = little_endian(cells.iter().map(|cell| cell.contents().unwrap_or_default().0)) as u64;
                let is_dangling = datum == Datum::Somewhere && address >= self.subject.layout.locals;
                let datum = if is_dangling { Datum::Unknown } else { datum };
                self.action.checks.push(Item { spot: self.roots.leaves[leaf].spot, datum, is_new: before != datum });
            }
        }
        self.action.checks = in_order(std::mem::take(&mut self.action.checks));
        self.action.sets.sort_by_key(|item| item.spot);
        self.action.answers.iter_mut().for_each(|answer| answer.sets.sort_by_key(|item| item.spot));
        self.action.padded.sort_unstable();
        self.action.padded.dedup();
        (self.flushed, self.dirty) = Default::default();
        self.answered.clear();
        Ok(())
    }

    /// What a leaf holds that nothing has set.
    fn untouched(&mut self, leaf: usize) -> Datum {
        let (own, pointer) = (&self.roots.leaves[leaf], self.initial_pointer(leaf));
        let bits = own.bits_in(|offset| self.background(self.roots.units[own.unit].root, offset));
        match own.domain.scalar {
            Scalar::Pointer(_) if pointer.is_some() || bits == 0 => self.datum_of_pointer(pointer.unwrap_or(0)),
            scalar => Datum::Number(number::point(scalar, bits)),
        }
    }

    /// Checks of the values that the external variables have at start-up.
    pub fn initial_checks(&mut self) -> Vec<Item> {
        let mut checks = Vec::new();
        for (global, id) in self.subject.globals().iter().zip(0..) {
            let is_known = global.linkage == Linkage::External && global.initial.is_ok();
            let Some(root) = self.roots.of_global(GlobalId(id)).filter(|_| is_known) else { continue };
            for unit in self.roots.units_in(root, 0..global.size).take(MOST_INITIAL).collect::<Vec<_>>() {
                let own = self.roots.units[unit].clone();
                let cells: Vec<Cell> = match self.initial_pointer(own.leaves.start) {
                    Some(address) => Cell::of_pointer(Value(address.into()), 8).collect(),
                    None => own.bytes.clone().map(|offset| Cell::byte(self.initial_byte(root, offset))).collect(),
                };
                // An address that is seen as a number has no value that a test could know.
                let width = u64::from(self.subject.layout.pointer_width / 8);
                let mut addresses = global.initial.iter().flat_map(|initial| &initial.addresses);
                if self.is_pointer(unit) || !addresses.any(|it| it.0 < own.bytes.end && own.bytes.start < it.0 + width)
                {
                    self.items(unit, &cells, &mut checks);
                }
            }
        }
        in_order(checks)
    }

    /// How many elements of each buffer are used.
    pub fn extents(&self) -> Vec<(Key, u64)> {
        let roots = &self.roots;
        let extent = |&(root, used): &(usize, u64)| match roots.list[root].kind {
            RootKind::Buffer { stride, .. } => Some((roots.list[root].key, used.div_ceil(stride))),
            _ => None,
        };
        self.buffers.iter().filter_map(extent).collect()
    }
}
