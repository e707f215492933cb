//! Where both programs keep things during a run, and which of those places can be relied on.
//!
//! The homes of statics are guesses, and the compiler may keep anything in them. So statics are
//! never set from outside and never compared: both sides start from their own initial values.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use iotsv_iots::interpret::{Layout, ObjectKind, PAGE};
use iotsv_iots::{FunctionId, GlobalId, Home, Linkage, Referent, RegionKind, Scenario, ShapeKind, Subject};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::shapes::{leaves_at, padding_at};

/// The addresses that runs use for their own ends. The image must leave them free.
const RESERVED: Range<u64> = 0x9000_0000..0xD000_0000;
/// The objects that pointers from outside reach.
pub const OUTSIDE: Range<u64> = 0x9000_0000..0xC000_0000;
/// Where the outside's memory holds the aggregates that it passes or returns, [`AGGREGATE`] bytes apart.
pub const PASSED: u64 = 0xCC00_0000;
pub const AGGREGATE: u64 = 1 << 18;
/// The machine's stack, with its caller's frame above [`STACK_TOP`].
pub const STACK: Range<u64> = 0xCE00_0000..0xCFF0_0000;
pub const STACK_TOP: u64 = 0xCF00_0000;
/// Where an entry point returns to, less any mode bits.
pub const CALLER: u64 = 0xCFFF_0000;

/// The most pages whose classes are remembered.
const MOST_PAGES: usize = 1 << 15;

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
    /// The names of the globals that the machine may write unobserved.
    private_names: FxHashSet<&'a str>,
    pages: RefCell<FxHashMap<u64, Rc<PageInfo>>>,
    outside_page: Rc<PageInfo>,
    /// How many pages have been classified: a measure of work.
    pub classified: Cell<u64>,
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
        if image.regions.iter().any(|region| region.range.start < RESERVED.end && RESERVED.start < region.range.end) {
            return None;
        }
        let names = source.globals().iter().map(|global| &*global.name);
        let in_source = count(names.chain(source.functions().iter().map(|function| &*function.name)));
        let in_binary = count(image.symbols.iter().flat_map(|(name, _)| name.split('.')));
        let certain = |name: &str, linkage: &Linkage| match linkage {
            Linkage::External | Linkage::Outside => true,
            Linkage::Static { .. } | Linkage::Local { .. } => in_source[name] == 1 && in_binary.get(name) == Some(&1),
            Linkage::Literal => false,
        };

        let mut layout = Layout::apart(source, machine.abi().pointer_width);
        let (mut anchored, mut extents, mut private_names) = (Vec::new(), Vec::new(), FxHashSet::default());
        for (index, global) in source.globals().iter().enumerate() {
            let public = matches!(global.linkage, Linkage::External | Linkage::Outside);
            let home = match renaming.globals[index] {
                Home::At { address, size } if size.is_none_or(|size| size == global.size) => Some(address),
                _ => None,
            };
            let home = home
                .filter(|&at| at < 1 << 39 && certain(&global.name, &global.linkage) && (public || !global.constant));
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
        Some(MemoryMap {
            subject,
            pointer_size: u64::from(layout.pointer_width / 8),
            layout,
            anchored,
            extents,
            reachable,
            unplaced,
            outside_functions,
            private_names,
            pages: RefCell::default(),
            classified: Cell::new(0),
            outside_page: Rc::new(PageInfo { classes: [Class::SharedFlag; _], initial: [0; _], padding: [0; _] }),
        })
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

    /// Whether a correct compiler may treat a call to `address` as something other than an event.
    pub fn is_known_to_compilers(&self, address: u64) -> bool {
        self.outside_function(address).is_some_and(|id| self.subject.source.functions()[id.index()].foldable)
    }

    /// The anchored global that holds `address`, and the offset within it.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        let after = self.extents.partition_point(|(range, _)| range.start <= address);
        let (range, global) = self.extents[..after].last().filter(|(range, _)| range.contains(&address))?;
        Some((*global, address - range.start))
    }

    /// The number of the outside object that holds `address`.
    pub fn outside_object(address: u64) -> Option<u64> {
        let spacing = Scenario::outside_object(1) - Scenario::outside_object(0);
        OUTSIDE.contains(&address).then(|| (address - OUTSIDE.start) / spacing)
    }

    /// The map of the page that starts at `start`.
    pub fn page(&self, start: u64) -> Rc<PageInfo> {
        if OUTSIDE.contains(&start) || (OUTSIDE.end..STACK.start).contains(&start) && start >= self.layout.locals {
            return self.outside_page.clone();
        }
        let mut pages = self.pages.borrow_mut();
        let image = self.subject.machine.image();
        if pages.len() >= MOST_PAGES {
            pages.clear();
        }
        let page = pages.entry(start).or_insert_with(|| {
            self.classified.set(self.classified.get() + 1);
            let classes: [(Class, u8); PAGE as usize] = std::array::from_fn(|at| self.classify(start + at as u64));
            // A stack guard's value is unknown, but never zero.
            let initial = std::array::from_fn(|at| image.byte(start + at as u64).unwrap_or(0xA5 ^ at as u8));
            Rc::new(PageInfo {
                classes: classes.map(|(class, _)| class),
                initial,
                padding: classes.map(|(_, bits)| bits),
            })
        });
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
            None if STACK.contains(&address) => Class::Stack,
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
