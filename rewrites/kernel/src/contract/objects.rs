//! Where objects lie, and which memory is valid.
//!
//! Soundness: an object is a symbol for its address. Locals, and globals to which no pointer is ever formed, are
//! *hidden*: they lie in one stretch that nothing from outside reaches. That is so of a frame, and no code can tell
//! where such a global lies. Memory is valid if it is within a live object, or if `Access` allows it outside that
//! stretch. An offset from a known object must stay within that object.

use iotsv_iots::{Effect, FunctionId, GlobalId};
use num_bigint::BigInt;
use num_integer::Integer;
use rustc_hash::FxHashMap;

use super::state::State;
use super::{Generator, Manner};
use crate::logic::formula::{Expr, Function, Interval, Node, Region, Sort, power};

#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    Global(GlobalId),
    Function(FunctionId),
    /// With whether a pointer to it may be handed on.
    Local(bool),
}

#[derive(Default)]
pub struct Objects {
    pub owners: FxHashMap<Expr, Owner>,
    /// In the order in which they were made.
    pub all: Vec<(Expr, Region)>,
    functions: FxHashMap<FunctionId, Expr>,
    pub hidden: Option<Region>,
    /// Whether the precondition is being read.
    pub is_granting: bool,
    /// Whether a lemma is, which knows no frame.
    pub is_generic: bool,
    /// The accesses so far with their alias classes, by the part of their addresses that varies.
    pub typed: FxHashMap<Expr, Vec<(Region, u32)>>,
    /// The bytes that a concrete run has given to objects.
    allotted: BigInt,
}

impl Generator<'_> {
    /// The highest address, which is not valid, so that each valid one has one after it.
    fn top(&self) -> BigInt {
        power(self.contracts.pointer_width) - 1
    }

    /// Makes the hidden stretch, if a function or what it runs can have anything in it.
    pub(super) fn reserve_hidden(&mut self, function: FunctionId) {
        let (program, follows_all) = (self.program, !self.is_proof());
        let is_run = |id| program.is_defined(id) && (follows_all || program.contract(id).is_none());
        let mut run = program.reach(function, is_run);
        run.retain(|&id| is_run(id));
        let has_records = program.source.functions()[function.index()]
            .signature
            .iter()
            .any(|signature| signature.parameters.iter().chain(&signature.result).any(|shape| shape.is_aggregate()));
        let mut has_locals = |id| {
            let system = self.routine(id).body.system.clone();
            system.locations.iter().flat_map(|at| &at.effects).any(|effect| matches!(effect, Effect::Begin(_)))
        };
        let is_needed = has_records || run.into_iter().chain([function]).any(&mut has_locals);
        if (is_needed || !self.contracts.hidden.is_empty()) && !self.is_concrete() {
            let [start, end] = [(); 2].map(|()| self.fresh(Interval::new(1, self.top())));
            self.objects.hidden = Some(Region::new(start, end));
        }
    }

    pub(super) fn object(&mut self, owner: Owner, size: u64, align: u64, at: Option<&BigInt>) -> Expr {
        let (x, id, size, align) = (self.x, self.symbol(), size.max(1), BigInt::from(align.max(1)));
        let mut range = Interval::new(1, self.top() - size);
        if self.is_concrete() {
            let free =
                (power(self.contracts.pointer_width - 2) * 3u8 + &self.objects.allotted).next_multiple_of(&align);
            let address = at.filter(|at| range.holds(at) && at.is_multiple_of(&align)).unwrap_or(&free);
            self.objects.allotted += &align + size + 64u8;
            range = Interval::new(address.clone(), address.clone());
        }
        let object = x.intern(Node::Object(id, size, range));
        self.objects.owners.insert(object, owner);
        self.objects.all.push((object, x.bytes_at(object, size)));
        if !matches!(owner, Owner::Local(_)) {
            self.place_object(object, &align);
        }
        object
    }

    /// States what is known of an object's address. For a local that is done when it first begins.
    pub(super) fn place_object(&mut self, object: Expr, align: &BigInt) {
        let (x, region) = (self.x, self.extent(object));
        self.state_fact(x.is_zero(x.modulo(object, align)), None);
        if let Some(hidden) = self.objects.hidden {
            self.state_fact(
                if self.is_hidden(object) { x.covers(hidden, region) } else { x.are_apart(hidden, region) },
                None,
            );
        }
    }

    pub(super) fn extent(&self, object: Expr) -> Region {
        self.x.bytes_at(object, self.x.root(object).map_or(0, |(_, size)| size))
    }

    fn is_hidden(&self, object: Expr) -> bool {
        match self.objects.owners[&object] {
            Owner::Global(global) => self.contracts.hidden.contains(&global),
            owner => matches!(owner, Owner::Local(_)),
        }
    }

    pub(super) fn is_constant(&self, object: Expr) -> bool {
        match self.objects.owners[&object] {
            Owner::Global(global) => self.program.source.globals()[global.index()].constant,
            owner => matches!(owner, Owner::Function(_)),
        }
    }

    pub(super) fn function_address(&mut self, function: FunctionId) -> Expr {
        if let Some(&known) = self.objects.functions.get(&function) {
            return known;
        }
        let own = &self.program.source.functions()[function.index()];
        let address = match own.alias_of {
            Some(target) => self.function_address(target),
            None => self.object(Owner::Function(function), 1, 1, None),
        };
        *self.objects.functions.entry(function).or_insert(address)
    }

    pub(super) fn global(&mut self, id: GlobalId) -> Expr {
        if let Some(&known) = self.out.globals.get(&id) {
            return known;
        }
        let global = &self.program.source.globals()[id.index()];
        // An object whose size is not known may be a mere address that the linker supplies.
        if global.size == 0 {
            let address = self.fresh(Interval::new(0, self.top()));
            return *self.out.globals.entry(id).or_insert(address);
        }
        let at = if let Manner::Concrete(inputs) = self.manner { inputs.addresses.get(&id) } else { None };
        let object = self.object(Owner::Global(id), global.size, global.align, at);
        self.out.globals.insert(id, object);
        if !self.is_hidden(object) && !self.is_concrete() {
            let region = self.extent(object);
            self.state_fact(self.allows(region, !global.constant, 0), None);
            if global.constant {
                let (x, byte) = (self.x, self.x.bound(0, Sort::Integer, Interval::default()));
                let is_fixed = x.le(x.apply(Function::Access, vec![byte]), x.number(1));
                self.state_fact(x.forall(byte, x.implies(x.covers(region, x.bytes_at(byte, 1)), is_fixed)), None);
            }
            self.out.granted.clone().into_iter().for_each(|granted| self.relate(granted, object));
        }
        object
    }

    /// Valid memory lies in one object, so it is within a global or apart from it, and is no constant if it is writable.
    fn relate(&mut self, (region, write): (Region, bool), global: Expr) {
        let (x, extent) = (self.x, self.extent(global));
        let is_within = if write && self.is_constant(global) { Expr::FALSE } else { x.covers(extent, region) };
        let is_valid = self.valid_outside(region, write, 0);
        self.state_fact(x.implies(is_valid, x.any([x.is_empty(region), is_within, x.are_apart(extent, region)])), None);
    }

    fn allows(&self, region: Region, write: bool, depth: u32) -> Expr {
        let (x, byte) = (self.x, self.x.bound(depth, Sort::Integer, Interval::default()));
        let allowed = x.le(x.number(1 + u8::from(write)), x.apply(Function::Access, vec![byte]));
        x.forall(byte, x.implies(x.covers(region, x.bytes_at(byte, 1)), allowed))
    }

    /// For a region that is not empty.
    fn valid_outside(&self, region: Region, write: bool, depth: u32) -> Expr {
        let (x, length) = (self.x, self.x.sub(region.end, region.start));
        let is_placed = x.covers(Region::new(x.number(1), x.number(self.top())), region);
        let is_possible = x.and(is_placed, x.lt(length, x.number(power(self.contracts.pointer_width - 1))));
        if self.is_concrete() {
            let granted = self.out.granted.iter().filter(|granted| granted.1 || !write).map(|granted| granted.0);
            let open = self.objects.all.iter().filter(|it| !(self.is_hidden(it.0) || write && self.is_constant(it.0)));
            let is_known = x.any(granted.chain(open.map(|it| it.1)).map(|known| x.covers(known, region)));
            return if self.objects.is_granting && depth == 0 { is_possible } else { is_known };
        }
        let hidden = self.objects.hidden.filter(|_| !self.objects.is_generic);
        x.all(
            [is_possible, self.allows(region, write, depth)]
                .into_iter()
                .chain(hidden.map(|it| x.are_apart(it, region))),
        )
    }

    /// Whether a region without gaps may be read, or written too. `depth` counts the quantifiers around it.
    pub(super) fn valid(&mut self, state: &State, region: Region, write: bool, align: u64, depth: u32) -> Expr {
        let x = self.x;
        let is_aligned = x.is_zero(x.modulo(region.start, &align.max(1).into()));
        let is_valid = match x.root(region.start).map(|(object, _)| object) {
            Some(object) if write && self.is_constant(object) => Expr::FALSE,
            Some(object) => match self.objects.owners[&object] {
                Owner::Function(_) => Expr::FALSE,
                Owner::Local(_) if !state.live.contains(&object) => Expr::FALSE,
                _ => x.covers(self.extent(object), region),
            },
            None => {
                let outside = self.valid_outside(region, write, depth);
                let is_new = self.objects.is_granting && depth == 0 && !self.out.granted.contains(&(region, write));
                if is_new && !(self.is_concrete() && x.and(outside, is_aligned) != Expr::TRUE) {
                    self.out.granted.push((region, write));
                    let open = self
                        .out
                        .globals
                        .values()
                        .filter(|it| self.objects.owners.contains_key(it) && !self.is_hidden(**it));
                    open.copied()
                        .collect::<Vec<_>>()
                        .into_iter()
                        .for_each(|global| self.relate((region, write), global));
                }
                x.any(state.live.iter().map(|&object| x.covers(self.extent(object), region)).chain([outside]))
            }
        };
        x.or(x.is_empty(region), x.and(is_aligned, is_valid))
    }

    /// Whether the objects and the valid memory of a concrete run can really lie where they were put.
    pub(super) fn is_layout_possible(&self) -> bool {
        let x = self.x;
        let mut placed: Vec<_> = self.objects.all.iter().map(|it| (x.value(it.1.start), x.value(it.1.end))).collect();
        placed.sort();
        let fits = |&(region, _): &(Region, bool), &(object, extent): &(Expr, Region)| {
            let is_open = !self.is_hidden(object) && !self.is_constant(object);
            x.misses(region, extent) == Expr::TRUE || is_open && x.covers(extent, region) == Expr::TRUE
        };
        placed.windows(2).all(|pair| pair[0].1 <= pair[1].0)
            && self.out.granted.iter().all(|granted| self.objects.all.iter().all(|object| fits(granted, object)))
    }
}
