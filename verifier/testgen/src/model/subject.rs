//! The program under test, for one target: its functions with probes, and where everything lies in a run.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use iotsv_c::Program;
use iotsv_c::interface::{Exported, Interface, Pointee};
use iotsv_c::probe::{Probe, ProbeKind, Probes, Scalar};
use iotsv_iots::interpret::Layout;
use iotsv_iots::{
    Effect, Exit, Function, FunctionId, Global, GlobalId, Hazard, Linkage, Op, Orders, Referent, Scenario, Shape,
    Source, System, Term, Width,
};
use rustc_hash::FxHashMap;

use super::number;

/// Where the objects lie that a test points to.
pub const BUFFERS: Range<u64> = 0x9000_0000..0xC000_0000;
/// Where functions, globals and locals lie.
pub const PROGRAM: Range<u64> = 0xC000_0000..0xD000_0000;
pub const CALLBACKS: u64 = 0xC080_0000;
pub const PROBES: u64 = 0xCF00_0000;
/// No system maps memory below this for a program.
pub const FIRST_REGISTER: u64 = 0x1_0000;
/// The constants from here on are masks.
const REGISTERS_END: u64 = 0xF000_0000;
/// What a test passes where the sources take a number for the address of some registers.
pub const SPARE_REGISTERS: u64 = 0x5A00_0000;
/// How far beyond a constant of the sources a fixed address may lie.
const REGISTER_SPAN: u64 = 1 << 20;

pub struct Subject<'a> {
    pub program: &'a Program,
    pub interface: Interface,
    pub probes: Vec<Probe>,
    /// The function that each probe is in.
    pub owners: Vec<FunctionId>,
    pub layout: Layout,
    /// The constants of the probed functions, in order.
    pub integers: Vec<i128>,
    pub reals: Vec<f64>,
    globals: Vec<Global>,
    /// Each as it runs in a test, and as it was lifted.
    systems: FxHashMap<FunctionId, (Arc<System>, System)>,
    orders: Orders,
    pointees: FxHashMap<u32, usize>,
    addresses: BTreeSet<u64>,
}

/// The defined functions that these can reach, in order.
pub fn reach(source: &dyn Source, roots: &[FunctionId]) -> BTreeSet<FunctionId> {
    let (mut pending, mut found) = (roots.to_vec(), BTreeSet::new());
    while let Some(id) = pending.pop() {
        let function = &source.functions()[id.index()];
        if function.linkage != Linkage::Outside && found.insert(id) {
            pending.extend(&function.callees);
        }
    }
    found
}

impl<'a> Subject<'a> {
    /// `counted` are the functions that get probes.
    pub fn new(program: &'a Program, width: Width, counted: &BTreeSet<FunctionId>, orders: Orders) -> Subject<'a> {
        let (interface, mut globals) = (program.interface(), program.globals().to_vec());
        let (mut probes, mut owners) = (Probes { address: PROBES, list: Vec::new() }, Vec::new());
        let mut systems = FxHashMap::default();
        for &id in counted.iter().filter(|id| !program.is_in_library(program.functions()[id.index()].place)) {
            let system = program.lift_probed(id, &orders, &mut probes);
            systems.insert(id, (Arc::new(plain(system.clone())), system));
            owners.resize(probes.list.len(), id);
        }
        let mut shared = Vec::new();
        for (global, exported) in globals.iter_mut().zip(&interface.globals) {
            let Exported::Declared((spelling, shape)) = exported else {
                shared.push(false);
                continue;
            };
            if global.linkage == Linkage::Outside {
                (global.size, global.shape, global.constant) = (shape.size, shape.clone(), false);
            }
            shared.push(!global.constant && !spelling.is_constant());
        }
        let pointees = interface.pointees.iter().enumerate().map(|(at, (number, _))| (*number, at)).collect();
        let layout = Layout::apart(program, width);
        let (probes, (integers, reals, addresses)) = (probes.list, Default::default());
        let mut subject = Subject {
            program,
            interface,
            probes,
            owners,
            layout,
            integers,
            reals,
            globals,
            systems,
            orders,
            pointees,
            addresses,
        };
        subject.layout = Layout { shared, ..Layout::apart(&subject, width) };
        // Memory at fixed addresses is made of objects too, which follow those for buffers.
        let spans = (FIRST_REGISTER..1 << 32).step_by(Scenario::OUTSIDE_SPAN as usize);
        let free = spans.filter(|start| start + Scenario::OUTSIDE_SPAN <= BUFFERS.start || *start >= PROGRAM.end);
        subject.layout.outside.extend(free.map(|start| start + Scenario::OUTSIDE_SPAN / 2));
        subject.collect_constants();
        subject
    }

    fn collect_constants(&mut self) {
        for probe in &self.probes {
            match &probe.kind {
                &ProbeKind::Constant { scalar: Scalar::Float(width), value, .. } => {
                    self.reals.push(number::real_of_bits(value, width))
                }
                &ProbeKind::Constant { scalar, value, .. } => self.integers.push(number::point(scalar, value)),
                ProbeKind::Switch { scalar, cases } => {
                    self.integers.extend(cases.iter().map(|case| number::point(*scalar, case.0)))
                }
                _ => {}
            }
        }
        self.integers.retain(|it| it.unsigned_abs() >> 64 == 0);
        self.integers.sort_unstable();
        self.integers.dedup();
        self.reals.extend(self.integers.iter().map(|&it| it as f64));
        self.reals.sort_by(f64::total_cmp);
        self.reals.dedup();
        for terms in self.systems.values().map(|(system, _)| &system.terms) {
            let nodes = (0..terms.len() as u32).map(|term| terms[Term(term)]);
            self.addresses.extend(nodes.filter_map(|node| u64::try_from(node.value()?).ok()));
        }
        let words = self.globals.iter().flat_map(|global| &global.initial).flat_map(|it| it.bytes.chunks_exact(4));
        self.addresses.extend(words.map(|word| word.iter().rev().fold(0, |high, &byte| high << 8 | u64::from(byte))));
    }

    /// Whether the sources spell out this address or one just below it, so that it is not one that a test made up.
    pub fn is_register(&self, address: u64) -> bool {
        let near = self.addresses.range(address.saturating_sub(REGISTER_SPAN).max(FIRST_REGISTER)..);
        let is_spelt = near.into_iter().next().is_some_and(|&base| base <= address) && address < REGISTERS_END;
        is_spelt || (SPARE_REGISTERS..SPARE_REGISTERS + REGISTER_SPAN).contains(&address)
    }

    /// The number of the probe that is called at an address.
    pub fn probe_at(&self, address: u64) -> Option<u32> {
        address.checked_sub(PROBES).filter(|&number| number < self.probes.len() as u64).map(|number| number as u32)
    }

    /// The system of a function that has probes, with its volatile accesses.
    pub fn probed(&self, function: FunctionId) -> System {
        self.systems[&function].1.clone()
    }

    pub fn pointee(&self, number: u32) -> Option<&Pointee> {
        self.pointees.get(&number).map(|&at| &self.interface.pointees[at].1)
    }

    /// The global in which an address lies, or at whose end, with the offset.
    pub fn global_at(&self, address: u64) -> Option<(GlobalId, u64)> {
        let index = self.layout.globals.partition_point(|&start| start <= address).checked_sub(1)?;
        let offset = address - self.layout.globals[index];
        (offset <= self.globals[index].size).then_some((GlobalId(index as u32), offset))
    }

    pub fn address_of(&self, referent: Referent) -> u64 {
        match referent {
            Referent::Global(id) => self.layout.globals[id.index()],
            Referent::Function(id) => self.layout.functions[id.index()],
        }
    }

    /// Whether a test sets a global. It can only read the constant ones, and knows nothing of the static ones.
    pub fn is_shared(&self, global: GlobalId) -> bool {
        self.layout.shared[global.index()]
    }

    /// Whether a global keeps a state that no test can set.
    pub fn is_hidden_state(&self, id: GlobalId) -> bool {
        let global = &self.globals[id.index()];
        !self.is_shared(id) && !global.constant && !global.written.is_empty()
    }

    /// Whether a function has no way back to a test: neither a return, nor a call to anything but the sources.
    pub fn is_endless(&self, id: FunctionId) -> bool {
        let exits = |id| self.program.lift(id, &Orders::default());
        let is_own = |system: &System, callee: Term| matches!(system.terms[callee].op, Op::Function(it) if self.functions()[it as usize].linkage != Linkage::Outside);
        let calls_out = |id| {
            let system = exits(id);
            system.locations.iter().any(|it| matches!(it.exit, Exit::Call { callee, .. } if !is_own(&system, callee)))
        };
        !exits(id).locations.iter().any(|it| matches!(it.exit, Exit::Return | Exit::Unsupported(_)))
            && !reach(self.program, &[id]).into_iter().any(calls_out)
    }

    pub fn has_orders(&self) -> bool {
        self.systems.values().any(|(system, _)| !system.order_sites.is_empty())
    }
}

/// In a test, what is volatile is memory like any other.
fn plain(mut system: System) -> System {
    // The widths and the order in which a volatile struct is copied then do not matter.
    for effects in system.locations.iter_mut().map(|location| &mut location.effects) {
        for at in 0..effects.len() {
            if let [
                Effect::Hazard { when, kind: Hazard::Unspecified },
                Effect::Load { into, access: from },
                Effect::Store { value, access: to },
                ..,
            ] = &mut effects[at..]
                && (from.volatile || to.volatile)
                && [from.alias_class, to.alias_class] == [0; 2]
                && system.terms[*value].op == Op::Var(into.0)
            {
                *when = Term::FALSE;
            }
        }
    }
    for effect in system.locations.iter_mut().flat_map(|location| &mut location.effects) {
        if let Effect::Load { access, .. } | Effect::Store { access, .. } = effect {
            access.volatile = false;
        }
    }
    system
}

impl Source for Subject<'_> {
    fn files(&self) -> &[PathBuf] {
        self.program.files()
    }

    fn globals(&self) -> &[Global] {
        &self.globals
    }

    fn functions(&self) -> &[Function] {
        self.program.functions()
    }

    fn lift(&self, function: FunctionId, _: &Orders) -> Arc<System> {
        let unprobed = || Arc::new(plain(System::clone(&self.program.lift(function, &self.orders))));
        self.systems.get(&function).map_or_else(unprobed, |(system, _)| system.clone())
    }

    fn shape_of(&self, pointee_type: u32) -> Option<Arc<Shape>> {
        self.program.shape_of(pointee_type)
    }
}
