//! The memory of a source run: objects whose bytes know whether they are initialised, what type last
//! touched them and what they point into.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::Halt;
use crate::{FunctionId, GlobalId, Hazard, Referent, Scenario, Source, Width};

/// The number of bytes in a page of shared memory.
pub const PAGE: u64 = 64;
/// The largest object that a run keeps whole.
const LARGEST_OBJECT: u64 = 1 << 26;

/// Where a run puts things.
#[derive(Clone, Debug)]
pub struct Layout {
    pub pointer_width: Width,
    /// Each global's address.
    pub globals: Vec<u64>,
    /// Whether the outside supplies a global's contents. The others start from their initial values.
    pub shared: Vec<bool>,
    /// Each function's address.
    pub functions: Vec<u64>,
    /// The address from which local objects are laid out upward.
    pub locals: u64,
    /// Where each object that is reached through a pointer from outside starts.
    pub outside: Vec<u64>,
}

impl Layout {
    /// A layout that owes nothing to a binary, in which every global starts from its initial value.
    pub fn apart(source: &dyn Source, pointer_width: Width) -> Layout {
        Layout::from_base(source, pointer_width, 0xC000_0000)
    }

    /// The same with the functions, globals and locals in the 192 MiB from `base`.
    pub fn from_base(source: &dyn Source, pointer_width: Width, base: u64) -> Layout {
        let mut next = base + 0x0100_0000;
        let globals = source.globals().iter().map(|global| {
            let address = next.next_multiple_of(global.align.max(16));
            next = address + global.size.min(LARGEST_OBJECT) + 1;
            address
        });
        Layout {
            pointer_width,
            globals: globals.collect(),
            shared: vec![false; source.globals().len()],
            functions: (0..source.functions().len() as u64).map(|index| base + 16 * index).collect(),
            locals: base + 0x0800_0000,
            outside: (0..Scenario::OUTSIDE_OBJECTS).map(Scenario::outside_object).collect(),
        }
    }
}

/// An object's number within one run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectId(u32);

/// A scalar. One of at most 64 bits may carry, above them, the object that it points into.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Value(pub u128);

impl Value {
    pub fn pointer(address: u64, object: Option<ObjectId>) -> Value {
        Value(u128::from(object.map_or(0, |object| object.0 + 1)) << 64 | u128::from(address))
    }

    pub fn address(self) -> u64 {
        self.0 as u64
    }

    /// The object that a pointer was derived from, if the run kept track of it.
    pub fn object(self) -> Option<ObjectId> {
        ((self.0 >> 64) as u32).checked_sub(1).map(ObjectId)
    }

    /// The bits of a scalar of `size` bytes.
    pub fn bits(self, size: u64) -> u128 {
        if size <= 8 { u128::from(self.address()) } else { self.0 }
    }
}

/// A byte that the outside supplies: what `address` held at the start of an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Origin {
    pub epoch: u16,
    pub address: u64,
}

/// One byte of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cell {
    /// Supplied by the outside, which is asked only when a load shows the byte's type.
    Unread { epoch: u16, low: u32, high: u32 },
    /// `indeterminate` marks bits of `value`. `class` is the alias class of the last access.
    Data { value: u8, indeterminate: u8, class: u32 },
    /// Byte number `index` of a pointer into `object`.
    Pointer { value: u8, index: u8, object: ObjectId },
    /// Byte number `index` of a NaN of `size` bytes, whose payload means nothing.
    Nan { value: u8, index: u8, size: u8 },
}

impl Cell {
    /// The bytes of the host's memory that a cell takes.
    pub const SIZE: u64 = size_of::<Cell>() as u64;
    pub const INDETERMINATE: Cell = Cell::Data { value: 0, indeterminate: 0xFF, class: 0 };

    pub fn byte(value: u8) -> Cell {
        Cell::Data { value, indeterminate: 0, class: 0 }
    }

    pub fn unread(origin: Origin) -> Cell {
        Cell::Unread { epoch: origin.epoch, low: origin.address as u32, high: (origin.address >> 32) as u32 }
    }

    /// The byte and its indeterminate bits, or where to get it.
    pub fn contents(self) -> Result<(u8, u8), Origin> {
        match self {
            Cell::Unread { epoch, low, high } => Err(Origin { epoch, address: u64::from(high) << 32 | u64::from(low) }),
            Cell::Data { value, indeterminate, .. } => Ok((value, indeterminate)),
            Cell::Pointer { value, .. } | Cell::Nan { value, .. } => Ok((value, 0)),
        }
    }

    /// The cells of a pointer of `size` bytes.
    pub fn of_pointer(pointer: Value, size: u64) -> impl Iterator<Item = Cell> {
        (0..size as u8).map(move |index| {
            let value = (pointer.0 >> (8 * index)) as u8;
            pointer.object().map_or(Cell::byte(value), |object| Cell::Pointer { value, index, object })
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Global(GlobalId),
    /// Reached through a pointer from outside, and numbered as in [`Layout::outside`].
    Outside(u64),
    /// A function's numbered local object, and whether any part of it is `const`.
    Local {
        function: FunctionId,
        index: u32,
        constant: bool,
    },
    /// Made by [`Objects::allocate`].
    Buffer,
}

#[derive(Clone, Debug)]
pub struct Object {
    pub kind: ObjectKind,
    pub range: Range<u64>,
    pub alive: bool,
    /// Whether its bytes are in the pages that each epoch starts afresh.
    pub shared: bool,
    /// Empty until first used.
    cells: Vec<Cell>,
}

/// All the memory of a source run.
pub struct Objects<'a> {
    source: &'a dyn Source,
    pub(super) layout: Layout,
    /// The globals, then the outside objects, then the rest in order of birth.
    objects: Vec<Object>,
    /// The globals in order of address.
    by_address: Vec<ObjectId>,
    /// The globals whose cells are in use.
    loaded: Vec<ObjectId>,
    pages: FxHashMap<u64, Box<[Cell; PAGE as usize]>>,
    epoch: u16,
    pub(super) next_local: u64,
    /// Whether a store may give an object from outside a new effective type.
    pub retyping: bool,
    /// How many bytes of the host's memory a run may take before it ends for want of fuel.
    pub room: u64,
    /// How many it has taken. Pages stay counted after their epoch, since the outside may keep them.
    taken: u64,
    /// How many cells have been made since start-up.
    made: u64,
}

impl<'a> Objects<'a> {
    pub(super) fn new(source: &'a dyn Source, layout: Layout) -> Objects<'a> {
        let object = |kind, start: u64, size, shared| Object {
            kind,
            range: start..start.saturating_add(size),
            alive: true,
            shared,
            cells: Vec::new(),
        };
        let globals = source.globals().iter().enumerate().map(|(index, global)| {
            object(ObjectKind::Global(GlobalId(index as u32)), layout.globals[index], global.size, layout.shared[index])
        });
        let span = Scenario::OUTSIDE_SPAN;
        let outside =
            (0..).zip(&layout.outside).map(|(n, start)| object(ObjectKind::Outside(n), start - span / 2, span, true));
        let objects: Vec<Object> = globals.chain(outside).collect();
        let mut by_address: Vec<ObjectId> = (0..objects.len() as u32).map(ObjectId).collect();
        by_address.sort_by_key(|id| (objects[id.0 as usize].range.start, objects[id.0 as usize].range.end));
        let next_local = layout.locals;
        Objects {
            source,
            layout,
            objects,
            by_address,
            loaded: Vec::new(),
            pages: FxHashMap::default(),
            epoch: 0,
            next_local,
            retyping: false,
            room: u64::MAX,
            taken: 0,
            made: 0,
        }
    }

    /// Goes back to start-up.
    pub fn reset(&mut self) {
        for id in self.loaded.drain(..) {
            self.objects[id.0 as usize].cells = Vec::new();
        }
        self.objects.truncate(self.by_address.len());
        self.pages.clear();
        (self.epoch, self.next_local, self.taken, self.made) = (0, self.layout.locals, 0, 0);
    }

    /// Counts `bytes` against [`Objects::room`].
    pub fn take_room(&mut self, bytes: u64) -> Result<(), Halt> {
        self.taken = self.taken.saturating_add(bytes);
        if self.taken > self.room { Err(Halt::OutOfFuel) } else { Ok(()) }
    }

    /// How many cells have been made since start-up: a measure of work.
    pub fn cells_made(&self) -> u64 {
        self.made
    }

    fn make_cells(&mut self, count: u64) -> Result<(), Halt> {
        self.take_room(count * Cell::SIZE)?;
        self.made += count;
        Ok(())
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn object(&self, id: ObjectId) -> &Object {
        &self.objects[id.0 as usize]
    }

    /// A pointer to the start of a global.
    pub fn global(&self, global: GlobalId) -> Value {
        self.start(ObjectId(global.0))
    }

    pub fn start(&self, id: ObjectId) -> Value {
        Value::pointer(self.object(id).range.start, Some(id))
    }

    /// The object that a pointer was derived from, or else the global or outside object at its address.
    pub fn object_of(&self, pointer: Value) -> Option<ObjectId> {
        pointer.object().or_else(|| {
            let after = self.by_address.partition_point(|&id| self.object(id).range.start <= pointer.address());
            self.by_address[..after].last().copied().filter(|&id| self.object(id).range.contains(&pointer.address()))
        })
    }

    /// A new object with indeterminate contents.
    pub fn allocate(&mut self, size: u64) -> Value {
        let id = self.add(ObjectKind::Buffer, size, 16);
        self.set_alive(id, true);
        self.start(id)
    }

    pub(super) fn add(&mut self, kind: ObjectKind, size: u64, align: u64) -> ObjectId {
        let start = self.next_local.next_multiple_of(align.max(1));
        self.next_local = start + size.min(LARGEST_OBJECT) + 1;
        let range = start..start.saturating_add(size);
        self.taken += size_of::<Object>() as u64;
        self.objects.push(Object { kind, range, alive: false, shared: false, cells: Vec::new() });
        ObjectId(self.objects.len() as u32 - 1)
    }

    /// Starts or ends a lifetime. Either way the contents are lost.
    pub(super) fn set_alive(&mut self, id: ObjectId, alive: bool) {
        let object = &mut self.objects[id.0 as usize];
        self.taken -= object.cells.len() as u64 * Cell::SIZE;
        (object.alive, object.cells) = (alive, Vec::new());
    }

    /// Gives an array of variable length that has just begun its bytes.
    pub(super) fn set_length(&mut self, id: ObjectId, length: u64) {
        let range = &mut self.objects[id.0 as usize].range;
        range.end = range.start + length;
    }

    pub fn epoch(&self) -> u16 {
        self.epoch
    }

    /// Lets the outside replace all shared memory. Returns the pages used since it last did, by address.
    pub fn next_epoch(&mut self) -> Result<FxHashMap<u64, Box<[Cell; PAGE as usize]>>, Halt> {
        self.epoch = self.epoch.checked_add(1).ok_or(Halt::OutOfFuel)?;
        Ok(std::mem::take(&mut self.pages))
    }

    /// The object that holds `size` bytes at `pointer`, if C allows the access.
    pub(super) fn locate(&self, pointer: Value, size: u64, write: bool) -> Result<ObjectId, Halt> {
        let address = pointer.address();
        let id = self.object_of(pointer).ok_or(Halt::Unspecified("memory at a fixed address that is not volatile"))?;
        let object = self.object(id);
        let inside =
            object.range.start <= address && address.checked_add(size).is_some_and(|end| end <= object.range.end);
        let constant =
            matches!(object.kind, ObjectKind::Global(global) if self.source.globals()[global.index()].constant);
        if inside && object.alive && !(write && constant) { Ok(id) } else { Err(Halt::Undefined(Hazard::Object)) }
    }

    /// Calls `visit` on the cells of `size` bytes at `pointer`, a run at a time, with each run's offset.
    pub(super) fn with_cells(
        &mut self,
        (pointer, size, write): (Value, u64, bool),
        mut visit: impl FnMut(usize, &mut [Cell]),
    ) -> Result<(), Halt> {
        let id = self.locate(pointer, size, write)?;
        let address = pointer.address();
        if !self.object(id).shared {
            let offset = (address - self.object(id).range.start) as usize;
            visit(0, &mut self.cells(id)?[offset..offset + size as usize]);
            return Ok(());
        }
        let (mut at, epoch) = (address, self.epoch);
        while at < address + size {
            let start = at - at % PAGE;
            let unread = |index| Cell::unread(Origin { epoch, address: start + index as u64 });
            let known = self.pages.len();
            let page = self.pages.entry(start).or_insert_with(|| Box::new(std::array::from_fn(unread)));
            let end = (address + size).min(start + PAGE);
            visit((at - address) as usize, &mut page[(at - start) as usize..(end - start) as usize]);
            if self.pages.len() > known {
                self.make_cells(PAGE)?;
            }
            at = end;
        }
        Ok(())
    }

    /// The cells of `size` bytes at `pointer`.
    pub fn read(&mut self, pointer: Value, size: u64) -> Result<Vec<Cell>, Halt> {
        let mut all = Vec::new();
        self.with_cells((pointer, size, false), |_, cells| all.extend_from_slice(cells))?;
        Ok(all)
    }

    pub fn write(&mut self, pointer: Value, new: &[Cell]) -> Result<(), Halt> {
        self.with_cells((pointer, new.len() as u64, true), |offset, cells| {
            cells.copy_from_slice(&new[offset..offset + cells.len()]);
        })
    }

    fn cells(&mut self, id: ObjectId) -> Result<&mut [Cell], Halt> {
        let object = self.object(id);
        if object.cells.is_empty() {
            let size = object.range.end - object.range.start;
            if size > LARGEST_OBJECT {
                return Err(Halt::Unsupported("an object of more than 64 MiB".into()));
            }
            let kind = object.kind;
            self.make_cells(size)?;
            self.objects[id.0 as usize].cells = match kind {
                ObjectKind::Global(global) => {
                    self.loaded.push(id);
                    self.initial_cells(global)?
                }
                _ => vec![Cell::INDETERMINATE; size as usize],
            };
        }
        Ok(&mut self.objects[id.0 as usize].cells)
    }

    fn initial_cells(&self, global: GlobalId) -> Result<Vec<Cell>, Halt> {
        let global = &self.source.globals()[global.index()];
        let initial = global.initial.as_ref().map_err(|why| Halt::Unsupported(why.clone()))?;
        let mut cells: Vec<Cell> = initial.bytes.iter().map(|&value| Cell::byte(value)).collect();
        cells.resize(global.size as usize, Cell::byte(0));
        for &(offset, referent, addend) in &initial.addresses {
            let base = match referent {
                Referent::Global(target) => self.global(target),
                Referent::Function(target) => Value::pointer(self.layout.functions[target.index()], None),
            };
            let pointer = Value::pointer(base.address().wrapping_add_signed(addend), base.object());
            let new = Cell::of_pointer(pointer, u64::from(self.layout.pointer_width / 8));
            cells.iter_mut().skip(offset as usize).zip(new).for_each(|(cell, new)| *cell = new);
        }
        Ok(cells)
    }
}
