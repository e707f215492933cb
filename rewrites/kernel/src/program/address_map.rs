//! What all proofs about one source and one binary share: what lies at which address, and the systems.
//!
//! Soundness: the renaming map is a guess. The check of the initial image shows that it holds at start-up and that no
//! two variables share a byte, and each proof shows that its function keeps it. A system reaches a proof only through
//! here, and only if it is I/O-safe.

use iotsv_iots::{Op, Term};
use rustc_hash::FxHashSet;
use std::sync::{Arc, Mutex, PoisonError};

use iotsv_iots::{
    FunctionId, Global, GlobalId, Home, JumpTargets, Linkage, Machine, Orders, RegionKind, Renaming, Source, Subject,
    System, Var, Width,
};
use rustc_hash::FxHashMap;

use crate::program::flow::Flow;
use crate::{AliasRules, Cause, Inconclusive};

/// Bytes of the binary that stand for bytes of a global.
#[derive(Clone, Copy, Debug)]
pub struct Placement {
    pub address: u64,
    pub size: u64,
    pub global: GlobalId,
    pub offset: u64,
    pub flag: bool,
}

/// A source, and unless only the source is run, the binary with the map between them.
pub struct AddressMap<'a> {
    pub source: &'a dyn Source,
    machine: Option<&'a dyn Machine>,
    pub renaming: Renaming,
    pub pointer_width: Width,
    pub alias_rules: AliasRules,
    /// In order of address.
    placements: Vec<Placement>,
    functions: FxHashMap<u64, Vec<FunctionId>>,
    flows: Mutex<FxHashMap<usize, Arc<Flow>>>,
}

impl<'a> AddressMap<'a> {
    /// Literals get the homes to which the initial image points.
    pub fn new(subject: Subject<'a>) -> AddressMap<'a> {
        let mut renaming = subject.renaming.clone();
        crate::program::image::follow_pointers(subject, &mut renaming);
        AddressMap::with(subject.source, Some(subject.machine), renaming, subject.machine.abi().pointer_width)
    }

    pub fn of_source(source: &'a dyn Source, pointer_width: Width) -> AddressMap<'a> {
        let globals = vec![Home::Parts(Vec::new()); source.globals().len()];
        AddressMap::with(
            source,
            None,
            Renaming { globals, functions: vec![None; source.functions().len()] },
            pointer_width,
        )
    }

    pub fn with_alias_rules(self, alias_rules: AliasRules) -> Self {
        AddressMap { alias_rules, ..self }
    }

    fn with(
        source: &'a dyn Source,
        machine: Option<&'a dyn Machine>,
        renaming: Renaming,
        pointer_width: Width,
    ) -> Self {
        let unchanging = |global: &Global| {
            (global.constant || global.written.is_empty()) && global.initial.is_ok() && global.volatile.is_empty()
        };
        let read_only = |address: u64, size: u64| {
            machine
                .is_some_and(|machine| machine.image().is(RegionKind::Constant, address..address.saturating_add(size)))
        };
        let mut placements = Vec::new();
        for (index, (home, declared)) in renaming.globals.iter().zip(source.globals()).enumerate() {
            let global = GlobalId(index as u32);
            match home {
                // Constants may overlap each other, and the machine reads them from the image.
                Home::At { address, .. } if unchanging(declared) && read_only(*address, declared.size) => {}
                Home::At { address, size } => {
                    let size = if declared.size == 0 { size.unwrap_or(0) } else { declared.size };
                    placements.push(Placement { address: *address, size, global, offset: 0, flag: false });
                }
                Home::Parts(parts) => placements.extend(parts.iter().map(|part| {
                    let flag = part.flag_for.is_some();
                    Placement {
                        address: part.address,
                        size: if flag { 1 } else { part.size },
                        global,
                        offset: part.offset,
                        flag,
                    }
                })),
            }
        }
        placements.retain(|placement| placement.size > 0);
        // A mark stands for memory of its own only where nothing else lies.
        let is_mark = |it: &Placement| mark(source, machine, &renaming, it.global).is_some();
        for own in placements.extract_if(.., |it| is_mark(it)).collect::<Vec<_>>() {
            let range = own.address..own.address.saturating_add(own.size);
            let meets = |start: u64, end: u64| start < range.end && range.start < end;
            let is_taken = placements.iter().any(|it| meets(it.address, it.address.saturating_add(it.size)))
                || machine.is_some_and(|it| {
                    it.image()
                        .regions
                        .iter()
                        .any(|it| it.kind == RegionKind::Constant && meets(it.range.start, it.range.end))
                });
            placements.extend((!is_taken).then_some(own));
        }
        placements.sort_by_key(|placement| placement.address);
        let mut functions: FxHashMap<u64, Vec<FunctionId>> = FxHashMap::default();
        for (index, address) in renaming.functions.iter().enumerate() {
            address.iter().for_each(|&address| functions.entry(address).or_default().push(FunctionId(index as u32)));
        }
        AddressMap {
            source,
            machine,
            renaming,
            pointer_width,
            alias_rules: AliasRules::default(),
            placements,
            functions,
            flows: Mutex::default(),
        }
    }

    pub fn machine(&self) -> Result<&'a dyn Machine, Inconclusive> {
        self.machine.ok_or_else(|| Cause::Unsupported("this needs a binary".into()).into())
    }

    pub(crate) fn placements(&self) -> &[Placement] {
        &self.placements
    }

    /// The placement of an address, or else the address of the next one.
    pub fn placement(&self, address: u64) -> Result<Placement, u64> {
        let after = self.placements.partition_point(|placement| placement.address <= address);
        let found = self.placements[..after].last().filter(|placement| address - placement.address < placement.size);
        found.copied().ok_or_else(|| self.placements.get(after).map_or(u64::MAX, |next| next.address))
    }

    /// The writable bytes around an address that belong to no variable of the source.
    pub(crate) fn gap(&self, address: u64) -> Option<std::ops::Range<u64>> {
        let region = self.machine?.image().region(address).filter(|region| region.kind == RegionKind::Writable)?;
        let before = self.placements[..self.placements.partition_point(|it| it.address <= address)].last();
        let (start, end) = (before.map_or(0, |it| it.address + it.size), self.placement(address).err()?);
        Some(start.max(region.range.start)..end.min(region.range.end))
    }

    /// The address of an outside variable that is only a symbol of the linker's. It marks a place, and pointers made
    /// from it reach whatever lies there.
    pub fn mark(&self, global: GlobalId) -> Option<u64> {
        mark(self.source, self.machine, &self.renaming, global)
    }

    pub fn functions_at(&self, address: u64) -> &[FunctionId] {
        self.functions.get(&address).map_or(&[], Vec::as_slice)
    }

    /// Whether the code at an address belongs to a function that the sources only declare.
    pub fn is_outside(&self, address: u64) -> bool {
        self.functions_at(address).iter().any(|id| self.source.functions()[id.index()].linkage == Linkage::Outside)
    }

    /// Whether the text of a function, or of one that it can call, names a global.
    pub fn mentions(&self, function: FunctionId, global: GlobalId) -> bool {
        let (functions, mut work, mut seen) = (self.source.functions(), vec![function], FxHashSet::default());
        while let Some(id) = work.pop() {
            if functions[id.index()].linkage != Linkage::Outside && seen.insert(id) {
                let terms = &self.source.lift(id, &Orders::default()).terms;
                if (0..terms.len() as u32).any(|term| terms[Term(term)].op == Op::Global(global.0)) {
                    return true;
                }
                work.extend(&functions[id.index()].callees);
            }
        }
        false
    }

    pub fn source_flow(&self, function: FunctionId, orders: &Orders) -> Result<Arc<Flow>, Inconclusive> {
        self.flow(self.source.lift(function, orders), iotsv_iots::Side::Source(self.source), |_| true)
    }

    pub fn machine_flow(&self, entry: u64, jumps: &JumpTargets) -> Result<Arc<Flow>, Inconclusive> {
        let (machine, side) = (self.machine()?, iotsv_iots::Side::Machine);
        self.flow(machine.lift(entry, jumps), side, |var| machine.variables()[var.index()].scratch)
    }

    /// A flow keeps its system alive, so that the system's address names it for good.
    fn flow(
        &self,
        system: Arc<System>,
        side: iotsv_iots::Side,
        limited: impl Fn(Var) -> bool,
    ) -> Result<Arc<Flow>, Inconclusive> {
        let flows = || self.flows.lock().unwrap_or_else(PoisonError::into_inner);
        let key = Arc::as_ptr(&system) as usize;
        if let Some(known) = flows().get(&key) {
            return Ok(known.clone());
        }
        system.check(side, self.pointer_width).map_err(|flaw| Inconclusive {
            cause: Cause::Internal(format!("the system of {} is not I/O-safe: {}", system.name, flaw.flaw)),
            place: flaw.at.map(|at| system.locations[at.index()].place),
        })?;
        let flow = Arc::new(Flow::new(system, limited));
        Ok(flows().entry(key).or_insert(flow).clone())
    }
}

fn mark(source: &dyn Source, machine: Option<&dyn Machine>, renaming: &Renaming, id: GlobalId) -> Option<u64> {
    let global =
        source.globals().get(id.index()).filter(|it| it.linkage == Linkage::Outside && it.volatile.is_empty())?;
    renaming.address(id).filter(|address| machine.is_some_and(|it| it.image().marks.get(&global.name) == Some(address)))
}
