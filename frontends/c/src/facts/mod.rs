//! What a whole program may do to its objects, found by a flow-insensitive points-to analysis.
//!
//! Proofs trust these facts, so each is an over-approximation. A pointer is followed through values
//! of pointer and aggregate type. Wherever it could turn into a number (a cast, a union, an access
//! through another type, a byte copy) its target escapes, and a pointer made from a number may point
//! to anything that has escaped.

mod flow;
mod sharing;
mod solve;

use std::collections::BTreeMap;
use std::ops::{BitOrAssign, Range};

use iotsv_iots::{FunctionId, GlobalId, Referent, Terms};
use rustc_hash::FxHashMap;

use crate::link::Linked;
use crate::shape::merged;
use crate::tree::{Definition, ExprId, LocalId, Visibility};
use crate::types::{Type, Types};
use flow::{Deed, Deeds, Spot};
pub use sharing::Sharing;
use solve::{ESCAPED, FIRST_OBJECT, Node, OUTSIDE, Role, Solver};

#[derive(Default)]
pub struct GlobalFacts {
    pub escapes: bool,
    pub written: Vec<Range<u64>>,
    pub only_assigned: Vec<(u64, u128)>,
    pub writers: Vec<FunctionId>,
    /// What the pointers in it may point to.
    pub targets: Vec<GlobalId>,
}

#[derive(Default)]
pub struct FunctionFacts {
    pub escapes: bool,
    /// What the pointer loaded from each lvalue may point to.
    pub targets: FxHashMap<ExprId, Vec<GlobalId>>,
    /// What expressions do themselves, apart from their operands.
    pub footprints: Vec<(ExprId, Footprint)>,
    /// The atomic operations whose object may be a local.
    pub reach_locals: Vec<ExprId>,
}

/// Roughly what some code touches: enough to tell when the order of two pieces cannot matter.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Footprint {
    /// A bit for each object, shared among many.
    pub reads: u128,
    pub writes: u128,
    pub events: bool,
    pub calls: bool,
}

impl Footprint {
    const EVERYTHING: Footprint = Footprint { reads: u128::MAX, writes: u128::MAX, events: true, calls: true };

    /// Unsequenced accesses to one object are undefined; only a call orders them in some unknown way.
    pub fn conflicts_with(self, other: Footprint) -> bool {
        let shared = self.writes & (other.reads | other.writes) | other.writes & self.reads;
        self.events && other.events || (self.calls || other.calls) && shared != 0
    }
}

impl BitOrAssign for Footprint {
    fn bitor_assign(&mut self, other: Footprint) {
        self.reads |= other.reads;
        self.writes |= other.writes;
        self.events |= other.events;
        self.calls |= other.calls;
    }
}

pub struct Facts {
    pub globals: Vec<GlobalFacts>,
    pub functions: Vec<FunctionFacts>,
    pub sharing: Sharing,
}

/// The numbering of objects: the globals, then the functions, then each function's locals.
struct Objects {
    globals: u32,
    first_locals: Vec<Node>,
    end: Node,
}

impl Objects {
    fn global(&self, global: GlobalId) -> Node {
        FIRST_OBJECT + global.0
    }

    fn function(&self, function: FunctionId) -> Node {
        FIRST_OBJECT + self.globals + function.0
    }

    fn referent(&self, referent: Referent) -> Node {
        match referent {
            Referent::Global(global) => self.global(global),
            Referent::Function(function) => self.function(function),
        }
    }

    fn local(&self, function: FunctionId, local: LocalId) -> Node {
        self.first_locals[function.index()] + local.0
    }

    fn as_global(&self, object: Node) -> Option<GlobalId> {
        object.checked_sub(FIRST_OBJECT).filter(|&index| index < self.globals).map(GlobalId)
    }

    fn as_function(&self, object: Node) -> Option<FunctionId> {
        object
            .checked_sub(FIRST_OBJECT + self.globals)
            .filter(|&index| (index as usize) < self.first_locals.len())
            .map(FunctionId)
    }
}

struct Analysis<'a> {
    linked: &'a Linked,
    objects: Objects,
    solver: Solver,
    /// The objects in which a function's address would be in writable memory.
    writable: Vec<Node>,
    /// What an outside pointer may point to because the sources put it there, if the solver lost track.
    untracked: Vec<GlobalId>,
}

pub fn analyse(linked: &Linked) -> Facts {
    let globals = linked.globals.len() as u32;
    let mut objects =
        Objects { globals, first_locals: Vec::new(), end: FIRST_OBJECT + globals + linked.functions.len() as u32 };
    let functions = || (0..linked.functions.len() as u32).map(FunctionId);
    for function in functions() {
        objects.first_locals.push(objects.end);
        objects.end += linked.body(function).map_or(0, |(_, body)| body.locals.len() as u32);
    }
    let mut analysis = Analysis { linked, objects, solver: Solver::new(), writable: Vec::new(), untracked: Vec::new() };
    for _ in FIRST_OBJECT..analysis.objects.end {
        analysis.solver.node();
    }
    (0..globals).map(GlobalId).for_each(|global| analysis.declare_global(global));
    functions().for_each(|function| analysis.declare_function(function));
    let terms = Terms::new();
    let mut constrain = |function| {
        linked
            .body(function)
            .map(|body| flow::constrain(&mut analysis.solver, &analysis.objects, function, body, &terms))
    };
    let deeds: Vec<Deeds> = functions().map(|function| constrain(function).unwrap_or_default()).collect();
    let addressed = analysis.solver.pointed_to();
    analysis.solver.solve();
    if analysis.solver.overflowed {
        // A constant can be left out: nothing is written there, so sharing it changes nothing.
        let escaped = addressed.into_iter().filter(|&object| analysis.solver.holds(ESCAPED, object));
        let globals = escaped.filter_map(|object| analysis.objects.as_global(object));
        analysis.untracked = globals.filter(|&global| !linked.is_constant(global)).collect();
    }
    Facts {
        globals: analysis.global_facts(&deeds),
        functions: analysis.function_facts(&deeds),
        sharing: analysis.sharing(&deeds),
    }
}

impl Analysis<'_> {
    fn declare_object(&mut self, object: Node, types: &Types, ty: Type, writable: bool) {
        let holds_pointers = types.has_pointer(ty);
        self.solver.set_role(object, if holds_pointers { Role::Holder { writable } } else { Role::Plain });
        // A pointer to a union's member does not show that it shares its bytes.
        if holds_pointers && types.has_union(ty) {
            self.solver.insert(object, OUTSIDE);
            self.solver.flow(object, ESCAPED);
        }
    }

    fn declare_global(&mut self, global: GlobalId) {
        let (home, object) = (self.linked.globals[global.index()], self.objects.global(global));
        let (module, symbol) = (&self.linked.modules[home.unit], self.linked.symbol(home));
        let (types, writable) = (&module.tree.types, !self.linked.is_constant(global));
        if symbol.visibility == Visibility::String {
            self.solver.set_role(object, Role::Inert);
        } else {
            self.declare_object(object, types, symbol.ty, writable);
        }
        self.writable.extend(writable.then_some(object));
        if symbol.visibility == Visibility::External || symbol.exposed || symbol.unsupported.is_some() {
            self.solver.insert(ESCAPED, object);
        } else if types.has_volatile(symbol.ty) {
            // What is volatile is there for others to see.
            self.solver.flow(object, ESCAPED);
        }
        if let Definition::Data(data) = &symbol.definition {
            for referent in data.named().filter_map(|symbol| module.referent(symbol)) {
                self.solver.insert(object, self.objects.referent(referent));
            }
            if data.unknown.is_some() || data.confuses_addresses {
                self.solver.insert(object, OUTSIDE);
                self.solver.flow(object, ESCAPED);
            }
        }
    }

    fn declare_function(&mut self, function: FunctionId) {
        let (symbol, object) =
            (self.linked.symbol(self.linked.functions[function.index()]), self.objects.function(function));
        let mut parameters = Vec::new();
        if let Some((module, body)) = self.linked.body(function) {
            parameters = body.parameters.iter().map(|&(local, _)| self.objects.local(function, local)).collect();
            for (local, index) in body.locals.iter().zip(0..) {
                let (object, types) = (self.objects.local(function, LocalId(index)), &module.tree.types);
                self.declare_object(object, types, local.ty, true);
                self.writable.extend((local.addressed || types.is_aggregate(local.ty)).then_some(object));
            }
            // What a call passes beyond the parameters escapes.
            if let Some(local) = body.variable_arguments {
                self.solver.insert(self.objects.local(function, local), OUTSIDE);
            }
        }
        let open = self.is_open(function);
        self.solver.set_role(object, Role::Function { parameters, open });
        if symbol.visibility == Visibility::External && !symbol.inline_only || symbol.exposed || open {
            self.solver.insert(ESCAPED, object);
        }
    }

    /// Whether a call to it may run code that is not in the sources, or is not modelled.
    fn is_open(&self, function: FunctionId) -> bool {
        let symbol = self.linked.symbol(self.linked.functions[function.index()]);
        symbol.weak || symbol.unsupported.is_some() || self.linked.body(function).is_none()
    }

    fn globals_in(&self, node: Node) -> Vec<GlobalId> {
        let mut globals: Vec<GlobalId> =
            self.solver.objects(node).iter().filter_map(|&object| self.objects.as_global(object)).collect();
        if self.solver.holds(node, OUTSIDE) {
            globals.extend(&self.untracked);
        }
        globals.sort_unstable();
        globals.dedup();
        globals
    }

    fn may_reach_local(&self, pointer: Node) -> bool {
        let is_local = |object: &Node| self.objects.first_locals.first().is_some_and(|first| object >= first);
        self.solver.overflowed || self.solver.objects(pointer).iter().any(is_local)
    }

    fn global_facts(&self, deeds: &[Deeds]) -> Vec<GlobalFacts> {
        let count = self.linked.globals.len();
        let mut writes: Vec<Vec<(Range<u64>, Option<u128>)>> = vec![Vec::new(); count];
        let mut writers: Vec<Vec<FunctionId>> = vec![Vec::new(); count];
        let mut blind_writers = Vec::new();
        for (deeds, function) in deeds.iter().zip((0..).map(FunctionId)) {
            let mut record = |object: Node, write: (Range<u64>, Option<u128>)| match self.objects.as_global(object) {
                Some(global) => {
                    let (writes, writers) = (&mut writes[global.index()], &mut writers[global.index()]);
                    writes.extend((writes.last() != Some(&write)).then_some(write));
                    writers.extend((writers.last() != Some(&function)).then_some(function));
                }
                None if object == OUTSIDE && blind_writers.last() != Some(&function) => blind_writers.push(function),
                None => {}
            };
            for (_, deed) in &deeds.all {
                match deed {
                    Deed::Write(Spot::In(object, range, _), constant) => record(*object, (range.clone(), *constant)),
                    Deed::Write(Spot::Via(pointer), _) => {
                        self.solver.objects(*pointer).iter().for_each(|&object| record(object, (0..u64::MAX, None)));
                    }
                    _ => {}
                }
            }
        }
        let facts = |((mut writes, mut writers), global): ((Vec<_>, Vec<_>), GlobalId)| {
            let (object, size) = (self.objects.global(global), self.linked.size(global));
            let escapes = self.solver.holds(ESCAPED, object);
            let targets = self.globals_in(object);
            if self.linked.is_constant(global) {
                return GlobalFacts { escapes, targets, ..GlobalFacts::default() };
            }
            if escapes {
                writes = vec![(0..size, None)];
                writers.extend(&blind_writers);
                writers.sort_unstable();
                writers.dedup();
            }
            let written = merged(writes.iter().map(|(range, _)| range.start..range.end.min(size)).collect());
            GlobalFacts { escapes, written, only_assigned: self.only_assigned(global, writes), writers, targets }
        };
        writes.into_iter().zip(writers).zip((0..).map(GlobalId)).map(facts).collect()
    }

    fn only_assigned(&self, global: GlobalId, mut writes: Vec<(Range<u64>, Option<u128>)>) -> Vec<(u64, u128)> {
        let home = self.linked.globals[global.index()];
        let (symbol, types) = (self.linked.symbol(home), &self.linked.modules[home.unit].tree.types);
        let (bytes, addresses) = match &symbol.definition {
            _ if types.has_volatile(symbol.ty) => return Vec::new(),
            Definition::Data(data) if data.unknown.is_none() => (&data.bytes[..], &data.addresses[..]),
            Definition::Tentative => (&[][..], &[][..]),
            _ => return Vec::new(),
        };
        let pointers = addresses.iter().map(|&(at, ..)| (at..at + types.pointer_size(), None));
        writes.extend(pointers);
        writes.sort_unstable_by_key(|(range, _)| range.start);
        let (mut found, mut rest) = (BTreeMap::new(), &writes[..]);
        while let [(first, _), ..] = rest {
            let mut end = first.end;
            let overlapping = 1 + rest[1..]
                .iter()
                .take_while(|(range, _)| (range.start < end).then(|| end = end.max(range.end)).is_some())
                .count();
            let (group, later) = rest.split_at(overlapping);
            rest = later;
            let constants: Option<Vec<u128>> =
                group.iter().map(|(range, constant)| constant.filter(|_| range == first)).collect();
            let Some(mut constants) = constants else { continue };
            let initial = first
                .clone()
                .rev()
                .fold(0, |high, at| high << 8 | u128::from(bytes.get(at as usize).copied().unwrap_or(0)));
            constants.retain(|&constant| constant != initial);
            if constants.iter().all(|&constant| constant == constants[0]) {
                found.insert(first.start, constants.first().copied().unwrap_or(initial));
            }
        }
        found.into_iter().collect()
    }

    fn bits(&self, spot: &Spot) -> u128 {
        let bit = |&object: &Node| match self.objects.as_global(object) {
            _ if object == OUTSIDE => u128::MAX,
            Some(global) if self.linked.is_constant(global) => 0,
            _ => 1 << (object % 128),
        };
        match spot {
            Spot::In(object, ..) => bit(object),
            Spot::Via(pointer) => self.solver.objects(*pointer).iter().map(bit).fold(0, |all, bit| all | bit),
            Spot::Value(_) => 0,
        }
    }

    /// A deed's footprint, given those of whole functions.
    fn footprint(&self, deed: &Deed, functions: &[Footprint]) -> Footprint {
        let mut footprint = Footprint::default();
        match deed {
            Deed::Read(spot) => footprint.reads = self.bits(spot),
            Deed::Write(spot, _) => footprint.writes = self.bits(spot),
            Deed::Event => footprint.events = true,
            Deed::Clobber => footprint = Footprint::EVERYTHING,
            Deed::Call(callee) => {
                footprint.calls = true;
                for &object in self.solver.objects(*callee) {
                    footprint |=
                        self.objects.as_function(object).map_or(Footprint::EVERYTHING, |it| functions[it.index()]);
                }
            }
        }
        footprint
    }

    fn function_facts(&self, deeds: &[Deeds]) -> Vec<FunctionFacts> {
        let opened = |index| if self.is_open(FunctionId(index)) { Footprint::EVERYTHING } else { Footprint::default() };
        let mut whole: Vec<Footprint> = (0..deeds.len() as u32).map(opened).collect();
        let mut callers = vec![Vec::new(); deeds.len()];
        for (caller, deeds) in deeds.iter().enumerate() {
            for (_, deed) in &deeds.all {
                let footprint = self.footprint(deed, &whole);
                whole[caller] |= footprint;
                if let Deed::Call(callee) = deed {
                    let callees =
                        self.solver.objects(*callee).iter().filter_map(|&object| self.objects.as_function(object));
                    callees.for_each(|callee| callers[callee.index()].push(caller));
                }
            }
        }
        let mut pending: Vec<usize> = (0..deeds.len()).collect();
        while let Some(callee) = pending.pop() {
            for &caller in &callers[callee] {
                let (before, added) = (whole[caller], whole[callee]);
                whole[caller] |= added;
                pending.extend((whole[caller] != before).then_some(caller));
            }
        }
        let mut facts: Vec<FunctionFacts> = deeds
            .iter()
            .map(|deeds| FunctionFacts {
                escapes: false,
                reach_locals: deeds.atomics.iter().filter(|it| self.may_reach_local(it.1)).map(|it| it.0).collect(),
                targets: deeds
                    .pointers
                    .iter()
                    .map(|&(id, node)| (id, self.globals_in(node)))
                    .filter(|(_, all)| !all.is_empty())
                    .collect(),
                footprints: deeds.all.iter().map(|(id, deed)| (*id, self.footprint(deed, &whole))).collect(),
            })
            .collect();
        for &holder in self.writable.iter().chain(&[ESCAPED]) {
            for function in self.solver.objects(holder).iter().filter_map(|&object| self.objects.as_function(object)) {
                facts[function.index()].escapes = true;
            }
        }
        facts
    }
}
