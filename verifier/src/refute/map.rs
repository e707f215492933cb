//! Where both programs keep things during a run, and which of those places can be relied on.
//!
//! The homes of statics are guesses, and the compiler may keep anything in them. So statics are
//! never set from outside and never compared: both sides start from their own initial values.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::sync::Arc;

use iotsv_iots::interpret::{Layout, ObjectKind, PAGE};
use iotsv_iots::{FunctionId, GlobalId, Home, Linkage, Referent, RegionKind, ShapeKind, Subject};
use rustc_hash::{FxHashMap, FxHashSet};

use super::space::Space;
use crate::shapes::{leaves_at, padding_at};

/// The most pages whose classes are remembered.
const MOST_PAGES: usize = 1 << 15;

/// What it costs to find a byte in its variable's type.
const SHAPE_COST: u64 = 10;
const MOST_VOLATILE_MEMBERS: usize = 32;
const ERRNO_LOCATION: &str = "__errno_location";

/// An outside function whose calls a correct compiler may drop, merge or replace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    /// Gives the same address each time, and is no event.
    ErrnoLocation,
    /// Fails, and sets `errno`.
    Allocator,
    /// Ends the run.
    Other,
}

/// What a byte of the machine's address space is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// A device, or nothing.
    Unmapped,
    Volatile,
    Constant,
    /// May hold a part of one of the source's statics.
    Private,
    /// Writable, and none of the source's business.
    Foreign,
    Stack,
    /// The outside sees it, and may set it to anything.
    Shared,
    /// The same, but it may be a `_Bool`: unless the source shows its type, it holds 0 or 1.
    SharedFlag,
}

impl Class {
    pub fn is_device(self) -> bool {
        matches!(self, Class::Unmapped | Class::Volatile)
    }

    pub fn is_shared(self) -> bool {
        matches!(self, Class::Shared | Class::SharedFlag)
    }
}

/// What never changes about a page.
pub struct PageInfo {
    pub classes: [Class; PAGE as usize],
    pub initial: [u8; PAGE as usize],
    pub padding: [u8; PAGE as usize],
}

pub struct MemoryMap<'a> {
    pub subject: Subject<'a>,
    pub space: Space,
    pub layout: Layout,
    pub pointer_size: u64,
    /// The globals that are certainly at the same address on both sides.
    anchored: Vec<bool>,
    /// Their extents, in order.
    extents: Vec<(Range<u64>, GlobalId)>,
    /// The globals that the outside can point to.
    reachable: Vec<bool>,
    /// The stand-in addresses of the functions whose place in the binary is not certain.
    unplaced: FxHashSet<u64>,
    outside_functions: FxHashMap<u64, FunctionId>,
    uses_errno: bool,
    /// The addresses of the globals' volatile bytes, in order.
    declared_volatile: Vec<Range<u64>>,
    /// The names of the globals that the machine may write unobserved.
    private_names: FxHashSet<&'a str>,
    pages: RefCell<FxHashMap<u64, Arc<PageInfo>>>,
    /// The pages that this search has paid for. It pays even for those that an earlier one has classified.
    paid: RefCell<FxHashSet<u64>>,
    outside_page: Arc<PageInfo>,
    volatile_members: RefCell<FxHashMap<u32, Arc<[Range<u64>]>>>,
    /// The work of classifying pages, in locations.
    pub work: Cell<u64>,
}

fn count<'a>(names: impl Iterator<Item = &'a str>) -> FxHashMap<&'a str, u32> {
    names.fold(FxHashMap::default(), |mut counts, name| {
        *counts.entry(name).or_default() += 1;
        counts
    })
}

impl<'a> MemoryMap<'a> {
    /// Fails if the image leaves no room for a run.
    pub fn new(subject: Subject<'a>) -> Option<MemoryMap<'a>> {
        let Subject { source, machine, renaming } = subject;
        let image = machine.image();
        let space = Space::new(subject)?;
        let names = source.globals().iter().map(|global| &*global.name);
        let in_source = count(names.chain(source.functions().iter().map(|function| &*function.name)));
        let in_binary = count(image.symbols.iter().flat_map(|(name, _)| name.split('.')));
        let certain = |name: &str, linkage: &Linkage| match linkage {
            Linkage::External | Linkage::Outside => true,
            Linkage::Static { .. } | Linkage::Local { .. } => in_source[name] == 1 && in_binary.get(name) == Some(&1),
            Linkage::Literal => false,
        };

        let mut layout = Layout::from_base(source, machine.abi().pointer_width, space.workspace.start);
        layout.outside.clone_from(&space.outside);
        let (mut anchored, mut extents, mut private_names) = (Vec::new(), Vec::new(), FxHashSet::default());
        for (index, global) in source.globals().iter().enumerate() {
            let public = matches!(global.linkage, Linkage::External | Linkage::Outside);
            let home = match renaming.globals[index] {
                Home::At { address, size } if size.is_none_or(|size| size == global.size) => Some(address),
                _ => None,
            };
            let home = home.filter(|&at| {
                at.checked_add(global.size + PAGE).is_some()
                    && certain(&global.name, &global.linkage)
                    && (public || !global.constant)
            });
            anchored.push(home.is_some());
            if let Some(address) = home {
                layout.globals[index] = address;
                layout.shared[index] = public && (!global.constant || global.linkage == Linkage::Outside);
                extents.push((address..address.saturating_add(global.size), GlobalId(index as u32)));
            }
            if !layout.shared[index] && !global.constant {
                private_names.insert(&*global.name);
            }
        }
        extents.sort_by_key(|(range, _)| (range.start, range.end));

        let mut reachable = layout.shared.clone();
        for global in source.globals().iter().filter(|global| global.linkage == Linkage::External) {
            for (_, referent, _) in global.initial.iter().flat_map(|initial| &initial.addresses) {
                if let Referent::Global(target) = referent {
                    reachable[target.index()] |= anchored[target.index()];
                }
            }
        }

        let (mut unplaced, mut outside_functions) = (FxHashSet::default(), FxHashMap::default());
        for (index, function) in source.functions().iter().enumerate() {
            match renaming.functions[index].filter(|_| certain(&function.name, &function.linkage)) {
                Some(address) => layout.functions[index] = address,
                None => drop(unplaced.insert(layout.functions[index])),
            }
            if function.linkage == Linkage::Outside {
                outside_functions.insert(layout.functions[index], FunctionId(index as u32));
            }
        }
        let placed = source.globals().iter().zip(&layout.globals);
        let mut declared_volatile: Vec<Range<u64>> = placed
            .flat_map(|(global, &at)| global.volatile.iter().map(move |it| at + it.start..at.saturating_add(it.end)))
            .collect();
        declared_volatile.sort_by_key(|range| range.start);
        Some(MemoryMap {
            declared_volatile,
            subject,
            space,
            pointer_size: u64::from(layout.pointer_width / 8),
            layout,
            anchored,
            extents,
            reachable,
            unplaced,
            outside_functions,
            uses_errno: in_source.contains_key(ERRNO_LOCATION),
            private_names,
            pages: RefCell::default(),
            paid: RefCell::default(),
            volatile_members: RefCell::default(),
            work: Cell::new(0),
            outside_page: Arc::new(PageInfo { classes: [Class::SharedFlag; _], initial: [0; _], padding: [0; _] }),
        })
    }

    /// Readies it for another search, whose work must not depend on those before.
    pub fn restart(&mut self) {
        self.paid.get_mut().clear();
        self.work.set(0);
    }

    /// The addresses in a range that are those of a global's volatile bytes.
    pub fn volatile_within(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let first = self.declared_volatile.partition_point(|it| it.end <= range.start);
        let overlapping = self.declared_volatile[first..].iter().take_while(move |it| it.start < range.end);
        overlapping.flat_map(move |it| it.start.max(range.start)..it.end.min(range.end))
    }

    pub fn is_anchored(&self, global: GlobalId) -> bool {
        self.anchored[global.index()]
    }

    /// Whether an object has the same address on both sides.
    pub fn is_fixed(&self, kind: ObjectKind) -> bool {
        match kind {
            ObjectKind::Global(global) => self.is_anchored(global),
            ObjectKind::Outside(_) => true,
            ObjectKind::Local { .. } | ObjectKind::Buffer => false,
        }
    }

    pub fn is_reachable(&self, global: GlobalId) -> bool {
        self.reachable[global.index()]
    }

    /// Whether `address` stands in for a function that the binary has elsewhere, or not at all.
    pub fn is_unplaced(&self, address: u64) -> bool {
        self.unplaced.contains(&address)
    }

    pub fn outside_function(&self, address: u64) -> Option<FunctionId> {
        self.outside_functions.get(&address).copied()
    }

    /// The anchored global that holds `address`, and the offset within it.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        let after = self.extents.partition_point(|(range, _)| range.start <= address);
        let (range, global) = self.extents[..after].last().filter(|(range, _)| range.contains(&address))?;
        Some((*global, address - range.start))
    }

    /// Whether any pointer from outside may point into a global, whatever the sources do with its address.
    pub fn is_open(&self, id: GlobalId) -> bool {
        let global = &self.subject.source.globals()[id.index()];
        self.layout.shared[id.index()] && !global.constant && global.volatile.is_empty()
    }

    /// The first of the volatile bytes in the type that a pointer points to.
    pub fn volatile_members(&self, pointee_type: u32) -> Arc<[Range<u64>]> {
        let ask =
            || self.subject.source.volatile_members(pointee_type).into_iter().take(MOST_VOLATILE_MEMBERS).collect();
        self.volatile_members.borrow_mut().entry(pointee_type).or_insert_with(ask).clone()
    }

    /// What a run makes of a call to `address`, if compilers know that function.
    pub fn library_function(&self, address: u64) -> Option<Library> {
        let functions = self.subject.source.functions();
        let function = &functions[self.outside_function(address)?.index()];
        match &*function.name {
            ERRNO_LOCATION => Some(Library::ErrnoLocation),
            "malloc" | "calloc" if function.foldable && self.uses_errno => Some(Library::Allocator),
            _ => function.foldable.then_some(Library::Other),
        }
    }

    /// The map of the page that starts at `start`.
    pub fn page(&self, start: u64) -> Arc<PageInfo> {
        if self.space.outside_object(start).is_some() || (self.layout.locals..self.space.stack().start).contains(&start)
        {
            return self.outside_page.clone();
        }
        let mut pages = self.pages.borrow_mut();
        let image = self.subject.machine.image();
        if pages.len() >= MOST_PAGES {
            pages.clear();
        }
        let page = pages.entry(start).or_insert_with(|| {
            let classes: [(Class, u8); PAGE as usize] = std::array::from_fn(|at| self.classify(start + at as u64));
            // A stack guard's value is unknown, but never zero.
            let initial = std::array::from_fn(|at| image.byte(start + at as u64).unwrap_or(0xA5 ^ at as u8));
            Arc::new(PageInfo {
                classes: classes.map(|(class, _)| class),
                initial,
                padding: classes.map(|(_, bits)| bits),
            })
        });
        let mut paid = self.paid.borrow_mut();
        if paid.len() >= MOST_PAGES {
            paid.clear();
        }
        if paid.insert(start) {
            let shared = page.classes.iter().filter(|class| class.is_shared()).count() as u64;
            self.work.set(self.work.get() + PAGE + SHAPE_COST * shared);
        }
        page.clone()
    }

    /// A byte's class and padding bits.
    fn classify(&self, address: u64) -> (Class, u8) {
        let image = self.subject.machine.image();
        let region = image.region(address).map(|region| region.kind);
        if let Some((id, offset)) = self.global_at(address) {
            let global = &self.subject.source.globals()[id.index()];
            if global.volatile.iter().any(|range| range.contains(&offset)) {
                return (Class::Volatile, 0);
            }
            if self.layout.shared[id.index()] && !global.constant && region != Some(RegionKind::Constant) {
                let leaves = leaves_at(&global.shape, offset);
                let flag = leaves.iter().any(|leaf| matches!(leaf.shape.kind, ShapeKind::Bool | ShapeKind::Opaque));
                return (if flag { Class::SharedFlag } else { Class::Shared }, padding_at(&leaves, offset));
            }
        }
        let class = match region {
            None if self.space.stack().contains(&address) => Class::Stack,
            None => Class::Unmapped,
            Some(RegionKind::Constant | RegionKind::Environment) => Class::Constant,
            Some(RegionKind::Writable) => {
                let private = match image.symbol_at(address) {
                    Some((name, _)) if !name.contains("MergedGlobals") => {
                        name.split('.').any(|part| self.private_names.contains(part))
                    }
                    _ => !self.private_names.is_empty(),
                };
                if private { Class::Private } else { Class::Foreign }
            }
        };
        (class, 0)
    }
}
