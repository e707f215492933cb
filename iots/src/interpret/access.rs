//! The source's loads and stores: events, effective types, and bits that are not set.

use super::objects::{Cell, ObjectKind, Objects, Origin, Value};
use super::{Halt, Outside, Wanted};
use crate::term::{float, mask};
use crate::{Access, Datum, Hazard};

impl Objects<'_> {
    /// Checks the address of an access. `literal` tells whether the source spells out its base: only
    /// then is address 0 a place like any other.
    #[inline]
    pub(super) fn approach(
        &self,
        pointer: Value,
        size: u64,
        literal: impl Fn() -> bool,
        outside: &mut impl Outside,
    ) -> Result<(), Halt> {
        match pointer.object() {
            Some(_) => Ok(()),
            None if pointer.address() == 0 && !literal() => Err(Halt::Undefined(Hazard::Null)),
            None => outside.numbered(self, pointer.address(), size, literal()),
        }
    }

    /// Whether an access goes to the outside. A volatile local is ordinary memory.
    fn is_event(&self, pointer: Value, access: &Access) -> bool {
        let local = |id| matches!(self.object(id).kind, ObjectKind::Local { .. } | ObjectKind::Buffer);
        access.volatile && !pointer.object().is_some_and(local)
    }

    fn check_event(&self, pointer: Value, size: u64, write: bool) -> Result<(), Halt> {
        match self.object_of(pointer) {
            None => Ok(()),
            Some(_) => self.locate(pointer, size, write).map(drop),
        }
    }

    /// The value, and those of its bits that are not set.
    pub(super) fn load(
        &mut self,
        pointer: Value,
        wanted: Wanted,
        outside: &mut impl Outside,
    ) -> Result<(Value, u128), Halt> {
        let Wanted { size, access, .. } = wanted;
        if self.is_event(pointer, access) {
            self.check_event(pointer, size, false)?;
            return outside.volatile_read(self, pointer, wanted).map(|value| (Value(value), 0));
        }
        outside.accessed(pointer.address(), size, false, wanted.place);
        let mut buffer = [Cell::INDETERMINATE; 16];
        let cells = &mut buffer[..size as usize];
        let span = (pointer, size, false);
        self.with_cells(span, |offset, run| cells[offset..offset + run.len()].copy_from_slice(run))?;

        let mut changed = false;
        if let Err(origin) = cells[0].contents() {
            let follows = |(cell, at): (&Cell, u64)| *cell == Cell::unread(Origin { address: at, ..origin });
            if cells.iter().zip(origin.address..).all(follows) {
                let value = Value(outside.supply(origin, wanted)?);
                if matches!(access.datum, Datum::Pointer(_)) {
                    cells.iter_mut().zip(Cell::of_pointer(value, size)).for_each(|(cell, new)| *cell = new);
                } else {
                    cells.iter_mut().zip(value.0.to_le_bytes()).for_each(|(cell, byte)| *cell = Cell::byte(byte));
                }
                changed = true;
            }
        }
        let (mut bits, mut missing) = (0u128, 0u128);
        for cell in cells.iter_mut().rev() {
            if let Err(origin) = cell.contents() {
                (*cell, changed) = (Cell::byte(outside.supply_byte(origin)?), true);
            }
            match cell {
                Cell::Data { class, .. } if access.alias_class != 0 && *class != access.alias_class => {
                    if *class != 0 {
                        return Err(Halt::Undefined(Hazard::EffectiveType));
                    }
                    (*class, changed) = (access.alias_class, true);
                }
                Cell::Nan { size: whole, .. } if access.datum != Datum::Float || u64::from(*whole) != size => {
                    return Err(Halt::Unspecified("the bits of a NaN"));
                }
                Cell::Pointer { object, .. } if !matches!(access.datum, Datum::Pointer(_)) => {
                    outside.exposed(self, *object)?;
                }
                _ => {}
            }
            let (value, indeterminate) = cell.contents().unwrap_or_default();
            (bits, missing) = (bits << 8 | u128::from(value), missing << 8 | u128::from(indeterminate));
        }
        missing &= access.bits.unwrap_or(u128::MAX);
        // Only an integer is sure to be moved bit by bit.
        if missing != 0 && access.datum != Datum::Integer {
            missing = mask(8 * size as u32);
        }
        if changed {
            self.with_cells(span, |offset, run| run.copy_from_slice(&cells[offset..offset + run.len()]))?;
        }
        let value = match (&access.datum, cells[0]) {
            (Datum::Pointer(_), Cell::Pointer { object, .. }) => Value::pointer(bits as u64, Some(object)),
            (Datum::Pointer(_), _) => Value::pointer(bits as u64, self.object_of(Value(bits))),
            _ => Value(bits),
        };
        Ok((value, missing))
    }

    /// Stores a value, of which the bits `unset` mean nothing.
    pub(super) fn store(
        &mut self,
        pointer: Value,
        (stored, unset): (Value, u128),
        what: Wanted,
        outside: &mut impl Outside,
    ) -> Result<(), Halt> {
        let Wanted { size, access, .. } = what;
        if self.is_event(pointer, access) {
            self.check_event(pointer, size, true)?;
            if unset != 0 {
                return Err(super::unset::USED);
            }
            return outside.volatile_write(self, pointer, stored, what);
        }
        outside.accessed(pointer.address(), size, true, what.place);
        let nan =
            unset == 0 && access.datum == Datum::Float && float::is_nan(stored.bits(size), 8 * size.min(10) as u32);
        let is_pointer = unset == 0 && matches!(access.datum, Datum::Pointer(_));
        let object = stored.object().filter(|_| is_pointer);
        if is_pointer && object.is_none() && self.object_of(stored).is_some() {
            outside.numbered(self, stored.address(), 1, false)?;
        }
        // Only memory that may be allocated has no declared type.
        let retypes = self.retyping
            && self.object_of(pointer).is_some_and(|id| matches!(self.object(id).kind, ObjectKind::Outside(_)));
        let unset = unset.to_le_bytes();
        let (bytes, changed) = (stored.0.to_le_bytes(), access.bits.unwrap_or(u128::MAX).to_le_bytes());
        let mut outcome = Ok(());
        self.with_cells((pointer, size, true), |offset, cells| {
            for (cell, at) in cells.iter_mut().zip(offset..) {
                let (value, index, class) = (bytes[at], at as u8, access.alias_class);
                if matches!(*cell, Cell::Data { class: old, .. } if old != 0 && class != 0 && old != class) && !retypes
                {
                    outcome = Err(Halt::Undefined(Hazard::EffectiveType));
                }
                *cell = match (changed[at], object) {
                    (0, _) => *cell,
                    (0xFF, _) if nan => Cell::Nan { value, index, size: size as u8 },
                    (0xFF, Some(object)) => Cell::Pointer { value, index, object },
                    (0xFF, None) => Cell::Data { value, indeterminate: unset[at], class },
                    (bits, _) => match resolve(*cell, outside) {
                        Ok((old, unknown)) => Cell::Data {
                            value: old & !bits | value & bits,
                            indeterminate: unknown & !bits | unset[at] & bits,
                            class,
                        },
                        Err(halt) => return outcome = Err(halt),
                    },
                };
            }
        })?;
        outcome
    }

    pub(super) fn forget(&mut self, pointer: Value, bits: u8, outside: &mut impl Outside) -> Result<(), Halt> {
        let mut outcome = Ok(());
        self.with_cells((pointer, 1, true), |_, cells| match bits {
            0xFF => cells[0] = Cell::INDETERMINATE,
            _ => {
                outcome = resolve(cells[0], outside)
                    .map(|(value, unknown)| cells[0] = Cell::Data { value, indeterminate: unknown | bits, class: 0 });
            }
        })?;
        outcome
    }
}

/// A cell's byte and indeterminate bits, asking the outside if need be.
fn resolve(cell: Cell, outside: &mut impl Outside) -> Result<(u8, u8), Halt> {
    cell.contents().or_else(|origin| Ok((outside.supply_byte(origin)?, 0)))
}
